"""Compile SymPy formulas into numerical functions of a state and a parameter vector.

This is code generation with common-subexpression elimination, as in `sympy.lambdify`, but into a
function that fills an array, so that NumPy can run it on many states at once and Numba can compile it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from .._typing import Array
from ..errors import InputError, ModelError
from .clock import expand_scaleups

ELAPSED = sp.Symbol("time elapsed")  # the solver's own variable

# A larger integer is printed as a float, well before products of them could overflow a machine integer.
_MAX_PRINTED_INTEGER = 999


@dataclass(frozen=True)
class System:
    """Formulas in states and parameters. Calling it evaluates them, for one point or a batch."""

    states: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    formulas: tuple[sp.Expr, ...]
    clock: sp.Symbol | None = None  # set only if a formula depends on time
    given: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()  # symbols that are computed first

    def __post_init__(self) -> None:
        if self.clock is not None and not any(f.has(self.clock) for f in self.formulas):
            object.__setattr__(self, "clock", None)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, because every evaluation looks the system up in a cache."""
        return hash((self.states, self.parameters, self.formulas, self.clock, self.given))

    def __getstate__(self) -> dict[str, Any]:
        """Without the hash, which differs from one process to another."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    def __call__(self, x: Array, p: Array, t: Array | float | None = None) -> Array:
        """x is (states,) or (n, states), and p likewise; the formulas run along the last axis."""
        if t is None and self.clock is not None:
            raise needs_a_time(self.clock)
        batch_shape = x.shape[:-1]
        if p.ndim > 1 and p.shape[:-1] != batch_shape:
            batch_shape = np.broadcast_shapes(batch_shape, p.shape[:-1])
        out = np.zeros((len(self.formulas), *batch_shape))
        time = np.float64(0) if t is None else np.asarray(t)
        with np.errstate(all="ignore"):
            compile_system(self)(out, time, x.T, p.T)
        return out.T

    def jacobian(self, x: Array, p: Array, t: Array | float | None = None) -> Array:
        """Derivatives by the states, shaped (..., formulas, states)."""
        flat = _jacobian_entries(self)(x, p, t)
        return flat.reshape(*flat.shape[:-1], len(self.formulas), len(self.states))


def needs_a_time(clock: sp.Symbol) -> ModelError:
    """The error of an analysis that is defined only for constant rates."""
    return ModelError(
        f"the rates change with time ({clock}), and this needs them constant. Freeze them at one "
        "time, as in model.at(2020)"
    )


def derivative(expr: sp.Expr, by: sp.Symbol) -> sp.Expr:
    """d expr / d by, in a form that can be evaluated where `by` is zero."""
    if by not in expr.free_symbols:
        return sp.S.Zero
    result = expr.diff(by).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    if any(not power.exp.is_number for power in expr.atoms(sp.Pow)):
        return sp.powsimp(result, deep=True, combine="exp")  # p*x**p/x becomes p*x**(p - 1)
    return result


@lru_cache(maxsize=256)
def _jacobian_entries(system: System) -> System:
    """The entries of the Jacobian, row by row."""
    entries = tuple(derivative(f, x) for f in system.formulas for x in system.states)
    return replace(system, formulas=entries)


class _Printer(NumPyPrinter):
    """Prints what both NumPy and Numba can run."""

    def _print_Rational(self, expr: sp.Expr) -> str:
        return repr(float(expr))

    _print_Half = _print_Float = _print_Rational

    def _print_Integer(self, expr: sp.Expr) -> str:
        return repr(int(expr) if abs(expr) <= _MAX_PRINTED_INTEGER else float(expr))

    def _print_Pow(self, expr: sp.Expr, rational: bool = False) -> str:
        if expr.exp.is_Integer:
            return str(super()._print_Pow(expr))
        # A solver may step a hair below zero, where a fractional power has no value.
        return f"(numpy.maximum({self._print(expr.base)}, 0.0)**({self._print(expr.exp)}))"

    def _print_Max(self, expr: sp.Expr) -> str:
        name = "maximum" if isinstance(expr, sp.Max) else "minimum"
        nested, *others = map(self._print, expr.args)
        for other in others:
            nested = f"numpy.{name}({nested}, {other})"
        return str(nested)

    _print_Min = _print_Max

    def _print_Heaviside(self, expr: sp.Expr) -> str:
        return f"numpy.heaviside({self._print(expr.args[0])}, 0.5)"

    def _print_step(self, expr: sp.Expr) -> str:
        return f"(1.0*({self._print(expr.args[0])} >= 0))"


@lru_cache(maxsize=512)
def compile_system(system: System) -> Callable[..., None]:
    """A function f(out, t, y, p) that stores the formulas in `out`.

    Its source is printed from the parsed formulas with every symbol replaced by y[i] or p[i],
    so none of a user's text reaches it.
    """
    variables = _variables(system)
    unknown = {s for f in system.formulas for s in f.free_symbols} - variables.keys()
    if unknown:
        raise InputError(f"no value for {', '.join(sorted(map(str, unknown)))}")
    given = [(variables[name], value.xreplace(variables)) for name, value in system.given]
    distinct = list(dict.fromkeys(system.formulas))  # most entries of a Jacobian are 0
    formulas = [expand_scaleups(formula).xreplace(variables) for formula in distinct]
    subexpressions, results = sp.cse(formulas, order="none")
    printer = _Printer({"order": "none"})  # sorting the terms would take most of the time
    lines = [f"{name} = {printer.doprint(value)}" for name, value in given + subexpressions]
    code = dict(zip(distinct, map(printer.doprint, results), strict=True))
    lines += [f"out[{i}] = {code[formula]}" for i, formula in enumerate(system.formulas)]
    source = "\n    ".join(["def f(out, t, y, p):", *lines, "return"])
    namespace: dict[str, Any] = {"numpy": np}
    exec(source, namespace)
    function: Callable[..., None] = namespace["f"]
    return function


def _variables(system: System) -> dict[sp.Symbol, sp.Symbol]:
    """What each of the system's symbols is called in the generated source."""
    variables = {x: sp.Symbol(f"y[{i}]") for i, x in enumerate(system.states)}
    variables |= {p: sp.Symbol(f"p[{i}]") for i, p in enumerate(system.parameters)}
    variables |= {time: sp.Symbol("t") for time in (ELAPSED, system.clock) if time is not None}
    variables |= {name: sp.Symbol(f"given{i}") for i, (name, _) in enumerate(system.given)}
    return variables
