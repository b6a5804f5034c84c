"""Bounds on sums of compartments, each proved to hold in the long run, and to stay once it holds.

A sum U with the disease-free value U0 is bounded by it if U' <= -m (U - U0) for some m > 0, wherever
the bounds found before it hold. If that is an equation, U tends to U0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from ..population import reachable
from ..proofs import is_zero
from .setting import NotProved, Setting


@dataclass(frozen=True)
class Bound:
    """`pull` is m above, and zero for a total that is conserved."""

    members: tuple[sp.Symbol, ...]
    limit: sp.Expr
    pull: sp.Expr
    exact: bool
    needs: tuple["Bound", ...] = ()

    @property
    def total(self) -> sp.Expr:
        return sp.Add(*self.members)

    @property
    def relation(self) -> sp.Basic:
        return (sp.Eq if self.exact else sp.Le)(self.total, self.limit, evaluate=False)


class Region:
    """`rates` are the equations where each population that has a settled size, `sizes`, is of it."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.rates = setting, setting.rates
        self._occupied = [x for x in setting.healthy if setting.resting[x] != 0]
        self._reach = reachable(setting.model.structure)
        count, group = connected_components(self._reach, directed=False)
        self.populations = [own for g in range(count) if (own := self._among(group == g))]
        found = (self._bound(members, []) for members in self.populations)
        self.sizes = [bound for bound in found if bound and bound.exact]
        settled = {bound.total: bound.limit for bound in self.sizes if len(bound.members) > 1}
        self.rates = {x: rate.xreplace(settled) for x, rate in self.rates.items()}

    def _among(self, chosen: np.ndarray) -> tuple[sp.Symbol, ...]:
        states = self.setting.model.structure.states
        return tuple(
            x for x, inside in zip(states, chosen, strict=True) if inside and x in self.rates
        )

    @cached_property
    def bounds(self) -> list[Bound]:
        """Those that can be proved of a compartment, of all that it leads to, or of the healthy."""
        sums = [*self.populations, *map(self._among, self._reach), *((x,) for x in self._occupied)]
        sums += [tuple(x for x in own if x in self._occupied) for own in self.populations]
        found = list(self.sizes)
        waiting = [s for s in dict.fromkeys(sums) if s not in [b.members for b in found]]
        waiting = [members for members in waiting if set(members) & set(self._occupied)]
        for _ in range(3):
            for members in list(waiting):
                if bound := self._bound(members, found):
                    found.append(bound)
                    waiting.remove(members)
        return found

    def _bound(self, members: tuple[sp.Symbol, ...], earlier: Sequence[Bound]) -> Bound | None:
        setting = self.setting
        parts = setting.parts(sp.Add(*(self.rates[x] for x in members)))
        limit = setting.short.tidy(sp.Add(*(setting.resting[x] for x in members)))
        if not (parts.constant or parts.slopes or parts.others):
            return Bound(members, limit, sp.S.Zero, True)
        if not self._occupied or not setting.not_negative(-parts.rest):
            return None
        useful = [bound for bound in earlier if set(bound.members) & parts.slopes.keys()]
        slopes = sp.Matrix([parts.slopes.get(x, 0) for x in self.rates])
        rows = [i for i, x in enumerate(self.rates) if x in self._occupied]
        for needs in (some for size in range(3) for some in combinations(useful, size)):
            columns = [
                [-int(x in members), *(int(x in b.members) for b in needs)] for x in self.rates
            ]
            if np.linalg.matrix_rank(np.array(columns)[rows]) <= len(needs):
                continue
            table = sp.Matrix(columns)
            pull, *weights = (table[rows, :].pinv() * slopes[rows, :]).applyfunc(sp.expand)
            spare = table * sp.Matrix([pull, *weights]) - slopes
            if (
                all(is_zero(spare[i]) for i in rows)
                and setting.positive(pull)
                and all(
                    b.exact or setting.not_negative(w) for b, w in zip(needs, weights, strict=True)
                )
                and all(map(setting.not_negative, spare))
            ):
                exact = (
                    not parts.others and all(b.exact for b in needs) and all(map(is_zero, spare))
                )
                return Bound(members, limit, pull, exact, needs)
        return None

    def require_bounded(self) -> None:
        """Every solution must stay bounded, and away from any state that divides by zero."""
        setting, bounded, lively = self.setting, set[sp.Symbol](), []
        totals = {
            own: setting.parts(sp.Add(*(setting.rates[x] for x in own))) for own in self.populations
        }
        for own, parts in list(totals.items()) * len(totals):
            conserved = not (parts.constant or parts.slopes or parts.others)
            drains = all(setting.positive(-parts.slopes.get(x, sp.S.Zero)) for x in own)
            fed_by_bounded = parts.slopes.keys() <= {*own, *bounded}
            if conserved or (drains and fed_by_bounded and setting.not_negative(-parts.rest)):
                bounded |= set(own)
            alone = not parts.others and parts.slopes.keys() <= set(own)
            lively += [sp.Add(*own)] * (conserved or (alone and setting.positive(parts.constant)))
        for own in (own for own in totals if not set(own) <= bounded):
            change = sp.factor(sp.expand(sp.Add(*(setting.rates[x] for x in own))))
            raise NotProved(
                "The total @ changes by @, and is not proved to stay bounded. (A parameter is known "
                "to be at most 1 only if it is declared a proportion, or stands in a factor 1 - p.)",
                sp.Add(*own), change,
            )  # fmt: skip
        nobody = dict.fromkeys(self.rates, sp.S.Zero)
        for power in (
            p for rate in setting.rates.values() for p in rate.atoms(sp.Pow) if p.exp < 0
        ):
            floors = (
                *lively,
                power.base.xreplace(nobody),
            )  # a denominator holds a total, or a constant
            if not any(floor != 0 and setting.not_negative(power.base - floor) for floor in floors):
                raise NotProved(
                    "The denominator @ is not proved to stay away from zero.", power.base
                )

    def proving(self, formula: sp.Expr) -> tuple[Bound, ...] | None:
        """Bounds under which the formula is not negative, or None if there are none."""
        top, bottom = sp.fraction(sp.together(formula))
        if not self.setting.positive(bottom):
            top, bottom = -top, -bottom
            if not self.setting.positive(bottom):
                return None
        if self.setting.not_negative(top):
            return ()
        for bounds, swap in self._substitutions(top):
            if self.setting.not_negative(top.xreplace(swap)):
                return bounds
        return None

    def _substitutions(
        self, top: sp.Expr
    ) -> Iterator[tuple[tuple[Bound, ...], dict[sp.Symbol, sp.Expr]]]:
        """Ways to write compartments as their limits, less others and some room, which is positive."""
        present = [x for x in self._occupied if top.has(x)]
        for size in range(1, min(len(present), 3) + 1):
            for bounds, pivots in product(
                combinations(self.bounds, size), combinations(present, size)
            ):
                table = sp.Matrix([[int(x in bound.members) for x in pivots] for bound in bounds])
                if table.det() != 0:
                    others = (sp.Add(*(x for x in b.members if x not in pivots)) for b in bounds)
                    room = [
                        b.limit - rest - (0 if b.exact else sp.Dummy())
                        for b, rest in zip(bounds, others, strict=True)
                    ]
                    yield bounds, dict(zip(pivots, table.inv() * sp.Matrix(room), strict=True))


def with_needs(bounds: Sequence[Bound]) -> list[Bound]:
    """The bounds, each after those that its proof uses."""
    return list(dict.fromkeys(b for bound in bounds for b in (*with_needs(bound.needs), bound)))
