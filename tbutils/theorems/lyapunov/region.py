"""A positively invariant and attracting region, by linear differential inequalities.

This is the comparison argument by which papers get N <= Lambda/mu from N' <= Lambda - mu N. Let U be
a sum of compartments, and U0 its value at the disease-free equilibrium. If U' <= m (U0 - U) for some
m > 0, wherever the bounds found before hold, then U <= U0 holds in the limit, and for ever once it
holds. If the inequality is an equation, U tends to U0.

Which sums to try, and how to use their bounds to prove a sign, are heuristics of our own. They may
miss a bound, but each that they find is proved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
import sympy as sp

from ...analysis._populations.population import reachable
from ...analysis.proofs import is_zero
from ..symbolic.symbolic_model import NotProved, SymbolicModel, Terms, denominators

# Rules of thumb that cap three searches. Higher ones could prove more, at a combinatorial cost.
_PASSES = 3  # over the sums that have no bound yet, since one bound may need another
_MAX_EARLIER_BOUNDS = 2  # used in the proof of one bound
_MAX_SUBSTITUTED_BOUNDS = 3  # used in the proof of one sign

Members = tuple[sp.Symbol, ...]  # the compartments of a sum


@dataclass(frozen=True)
class Bound:
    """U <= U0, or U = U0, for the sum U of `members`."""

    members: Members
    limit: sp.Expr  # U0
    decay_rate: sp.Expr  # m, which is zero for a conserved total
    is_equality: bool
    depends_on: tuple["Bound", ...] = ()
    weights: tuple[sp.Expr, ...] = ()  # U' also has each of these times that bound's U - U0

    @property
    def total(self) -> sp.Expr:
        return sp.Add(*self.members)

    @property
    def is_conserved(self) -> bool:
        return bool(self.decay_rate == 0)

    @property
    def relation(self) -> sp.Basic:
        relation = sp.Eq if self.is_equality else sp.Le
        return relation(self.total, self.limit, evaluate=False)


class Region:
    """The bounds that can be proved of a model.

    Attributes
    ----------
    populations : list
        The groups of compartments that flows connect, such as hosts and vectors.
    population_sizes : list of Bound
        An equality for each population whose size is constant or tends to a limit.
    rates : dict
        The limiting system: the equations with those sizes put in, as in beta S I / N.
    """

    def __init__(self, system: SymbolicModel) -> None:
        _require_hypotheses(system)
        self.system = system
        self.rates = system.rates
        # The compartments that are not empty at the disease-free equilibrium.
        self._occupied = [x for x in system.uninfected if system.disease_free[x] != 0]
        self._reachable = reachable(system.model.structure)
        self.populations = list(map(tuple, system.populations))
        bounds = [self._prove_bound(members, []) for members in self.populations]
        self.population_sizes = [bound for bound in bounds if bound and bound.is_equality]
        limits = {size.total: size.limit for size in self.population_sizes if len(size.members) > 1}
        self.rates = {x: rate.xreplace(limits) for x, rate in system.rates.items()}

    def _members(self, mask: np.ndarray) -> Members:
        states = self.system.model.structure.states
        return tuple(
            x for x, chosen in zip(states, mask, strict=True) if chosen and x in self.rates
        )

    @cached_property
    def bounds(self) -> list[Bound]:
        """All that can be proved of the candidate sums."""
        proved = list(self.population_sizes)
        done = [bound.members for bound in proved]
        waiting = [members for members in self._candidate_sums() if members not in done]
        for _ in range(_PASSES):
            for members in list(waiting):
                if bound := self._prove_bound(members, proved):
                    proved.append(bound)
                    waiting.remove(members)
        return proved

    def _candidate_sums(self) -> list[Members]:
        """Each population; each compartment with all downstream of it; each occupied compartment;
        and the occupied part of each population. Only those with U0 > 0 count."""
        sums = list(self.populations)
        sums += [self._members(downstream) for downstream in self._reachable]
        sums += [(x,) for x in self._occupied]
        for population in self.populations:
            sums.append(tuple(x for x in population if x in self._occupied))
        return [members for members in dict.fromkeys(sums) if set(members) & set(self._occupied)]

    def _prove_bound(self, members: Members, earlier: Sequence[Bound]) -> Bound | None:
        """The bound on this sum, proved with as few of the `earlier` bounds as possible."""
        system = self.system
        derivative = system.terms(sp.Add(*(self.rates[x] for x in members)))
        limit = system.shorthand.tidy(sp.Add(*(system.disease_free[x] for x in members)))
        if derivative.is_zero:
            return Bound(members, limit, decay_rate=sp.S.Zero, is_equality=True)
        if not self._occupied or not system.not_negative(-derivative.nonlinear_part):
            return None
        relevant = [bound for bound in earlier if set(bound.members) & derivative.linear.keys()]
        for count in range(_MAX_EARLIER_BOUNDS + 1):
            for used in combinations(relevant, count):
                if bound := self._match_coefficients(members, limit, derivative, used):
                    return bound
        return None

    def _match_coefficients(
        self, members: Members, limit: sp.Expr, derivative: Terms, used: tuple[Bound, ...]
    ) -> Bound | None:
        """Write the linear part of U' as -m U + sum(w_k U_k) - slack, with U_k the sums of `used`.

        The occupied compartments must have no slack, which fixes m and the w_k. Since U' is zero at
        the disease-free equilibrium, U' <= m (U0 - U) follows if no slack is negative, and no w_k
        of an inequality is.
        """
        system = self.system
        occupied = [i for i, x in enumerate(self.rates) if x in self._occupied]
        rows = [
            [-int(x in members), *(int(x in bound.members) for bound in used)] for x in self.rates
        ]
        if np.linalg.matrix_rank(np.array(rows)[occupied]) <= len(used):
            return None
        sums = sp.Matrix(rows)
        coefficients = sp.Matrix([derivative.linear.get(x, 0) for x in self.rates])
        solution = sums[occupied, :].pinv() * coefficients[occupied, :]
        decay_rate, *weights = solution.applyfunc(sp.expand)
        slack = sums * sp.Matrix([decay_rate, *weights]) - coefficients
        if not all(is_zero(slack[i]) for i in occupied) or not system.positive(decay_rate):
            return None
        for bound, weight in zip(used, weights, strict=True):
            if not (bound.is_equality or system.not_negative(weight)):
                return None
        if not all(map(system.not_negative, slack)):
            return None
        is_equality = (
            not derivative.nonlinear
            and all(bound.is_equality for bound in used)
            and all(map(is_zero, slack))
        )
        return Bound(members, limit, decay_rate, is_equality, used, tuple(weights))

    def require_bounded(self) -> None:
        """Every solution must stay bounded, and away from any state that divides by zero."""
        system = self.system
        totals = {
            members: sp.Add(*(system.rates[x] for x in members)) for members in self.populations
        }
        derivatives = {members: system.terms(total) for members, total in totals.items()}
        bounded: set[sp.Symbol] = set()
        for _ in self.populations:  # one may feed another, as hosts do an environment
            for members, derivative in derivatives.items():
                if self._stays_bounded(members, derivative, bounded):
                    bounded.update(members)
        for members, total in totals.items():
            if not bounded.issuperset(members):
                raise NotProved(
                    "The total #total changes by #rate, and is not proved to stay bounded. (A "
                    "parameter is known to be at most 1 only if it is declared a proportion, or one "
                    "minus it is a factor.)",
                    total=sp.Add(*members),
                    rate=sp.factor(sp.expand(total)),
                )
        persistent = [
            sp.Add(*members)
            for members, derivative in derivatives.items()
            if self._persists(members, derivative)
        ]
        self._require_denominators_away_from_zero(persistent)

    def _stays_bounded(self, members: Members, derivative: Terms, bounded: set[sp.Symbol]) -> bool:
        """A population does if it is conserved, or if all of it dies and its inflow is bounded."""
        if derivative.is_zero:
            return True
        system = self.system
        return (
            all(system.positive(-derivative.linear.get(x, sp.S.Zero)) for x in members)
            and derivative.linear.keys() <= {*members, *bounded}
            and system.not_negative(-derivative.nonlinear_part)
        )

    def _persists(self, members: Members, derivative: Terms) -> bool:
        """A population stays away from zero if it is conserved, or recruits and dies linearly."""
        if derivative.is_zero:
            return True
        is_linear_in_itself = not derivative.nonlinear and derivative.linear.keys() <= set(members)
        return is_linear_in_itself and self.system.positive(derivative.constant)

    def _require_denominators_away_from_zero(self, persistent: list[sp.Expr]) -> None:
        """Each must be at least one of the `persistent` totals, or its own constant term."""
        system = self.system
        origin = dict.fromkeys(self.rates, sp.S.Zero)
        for rate in system.rates.values():
            for denominator in denominators(rate):
                floors = [*persistent, denominator.xreplace(origin)]
                if not any(low != 0 and system.not_negative(denominator - low) for low in floors):
                    raise NotProved(
                        "The denominator #denominator is not proved to stay away from zero.",
                        denominator=denominator,
                    )

    def prove_not_negative(self, formula: sp.Expr) -> tuple[Bound, ...] | None:
        """Bounds under which the formula is not negative, or None if none are found."""
        system = self.system
        numerator, denominator = sp.fraction(sp.together(formula))
        if not system.positive(denominator):
            if not system.positive(-denominator):
                return None
            numerator = -numerator
        if system.not_negative(numerator):
            return ()
        for bounds, substitution in self._slack_substitutions(numerator):
            if system.not_negative(numerator.xreplace(substitution)):
                return bounds
        return None

    def _slack_substitutions(
        self, formula: sp.Expr
    ) -> Iterator[tuple[tuple[Bound, ...], dict[sp.Symbol, sp.Expr]]]:
        """Ways to eliminate some compartments by bounds, each made an equation by a slack variable.

        S + V <= N0 gives S = N0 - V - slack. The test of sign takes the slack to be positive, like
        every symbol, and so makes use of the bound.
        """
        present = [x for x in self._occupied if formula.has(x)]
        for count in range(1, min(len(present), _MAX_SUBSTITUTED_BOUNDS) + 1):
            choices = product(combinations(self.bounds, count), combinations(present, count))
            for bounds, pivots in choices:
                matrix = sp.Matrix([[int(x in bound.members) for x in pivots] for bound in bounds])
                if matrix.det() == 0:
                    continue
                right = []
                for bound in bounds:
                    others = sp.Add(*(x for x in bound.members if x not in pivots))
                    slack = 0 if bound.is_equality else sp.Dummy()
                    right.append(bound.limit - others - slack)
                yield bounds, dict(zip(pivots, matrix.inv() * sp.Matrix(right), strict=True))


def _require_hypotheses(system: SymbolicModel) -> None:
    """Rational rates, an invariant orthant, and equations that are linear without disease."""
    system.require_rational()
    for x, rate in system.rates.items():
        boundary_rate = rate.xreplace({x: sp.S.Zero})
        if not system.not_negative(boundary_rate):
            raise NotProved(
                "When #compartment is empty it changes by #rate, which is not proved to keep it "
                "from going negative.",
                compartment=x,
                rate=boundary_rate,
            )
    for x, rate in system.rates.items():
        if nonlinear := system.terms(rate.xreplace(system.no_infection)).nonlinear_part:
            raise NotProved(
                "Even without disease the equation of #compartment is not linear: it has #term.",
                compartment=x,
                term=nonlinear,
            )


def with_dependencies(bounds: Sequence[Bound]) -> list[Bound]:
    """The bounds without repeats, each after those that its proof uses."""
    ordered = []
    for bound in bounds:
        ordered += [*with_dependencies(bound.depends_on), bound]
    return list(dict.fromkeys(ordered))
