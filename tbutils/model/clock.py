"""Rates that change with time: a step, a smooth scale-up, and where such changes happen."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import sympy as sp


class step(sp.Function):
    """0 while its argument is negative, and 1 from zero on: step(t - 2020)."""

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(bool(x >= 0)) if x.is_comparable else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class scaleup(sp.Function):
    """0 until `start`, 1 from `end` on, and an S-shaped cubic between: scaleup(t, 2015, 2025)."""

    nargs = 3

    @classmethod
    def eval(cls, t: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr | None:
        return _cubic(t, start, end) if ((t - start) / (end - start)).is_comparable else None

    def _eval_derivative(self, by: sp.Symbol) -> sp.Expr:
        return _cubic(*self.args).diff(by)


def _cubic(t: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    share = sp.Min(sp.Max((t - start) / (end - start), 0, evaluate=False).doit(), 1)
    return share**2 * (3 - 2 * share)


def elementary(expr: sp.Expr) -> sp.Expr:
    """The formula with each scale-up written out."""
    return expr.replace(scaleup, _cubic) if expr.has(scaleup) else expr


def timeless(formulas: Iterable[sp.Expr], clock: sp.Symbol, states: Any) -> list[sp.Expr]:
    """The formulas with an arbitrary share for each function of time: what acts at any time acts."""
    shares: dict[sp.Expr, sp.Expr] = {}

    def replaced(expr: sp.Expr) -> sp.Expr:
        if not expr.has(clock):
            return expr
        if expr.is_Add or expr.is_Mul or expr.has(*states):
            return expr.func(*map(replaced, expr.args))
        return shares.setdefault(expr, sp.Float(0.37 / (1 + len(shares))))

    return list(map(replaced, formulas))


def landmarks(
    formulas: Iterable[sp.Expr], clock: sp.Symbol, states: Any
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Times at which a rate may jump, bend or peak, each with the interval at which it recurs or 0.

    They are the zeros of whatever is linear in time inside a function or a power, and the vertices
    of what is quadratic. So they include both edges of a pulse, or else its centre.
    """
    found: dict[tuple[sp.Expr, sp.Expr], None] = {}

    def visit(expr: sp.Expr, inside: bool, wave: bool = False) -> None:
        if not expr.has(clock):
            return
        if inside and not expr.has(*states) and expr.is_polynomial(clock):
            slope = expr.diff(clock)
            for line in (expr, slope):
                if (gain := line.diff(clock)) != 0 and not gain.has(clock):
                    again = sp.pi / 2 / gain if wave else sp.S.Zero
                    found[-line.xreplace({clock: sp.S.Zero}) / gain, again] = None
            if not slope.has(clock):
                return
        if isinstance(
            expr, sp.sin | sp.cos
        ):  # a solver follows a plain wave, but not a sharpened one
            visit(expr.args[0], inside, wave=True)
            return
        bends = not (expr.is_Add or expr.is_Mul)
        ties = combinations(expr.args, 2) if isinstance(expr, sp.Max | sp.Min) else ()
        for part in (*expr.args, *(a - b for a, b in ties)):
            visit(part, inside or bends)

    for formula in formulas:
        visit(elementary(formula), False)
    return list(found)
