"""The sign of a formula for all admissible values of a model's parameters.

Admissible means positive, with each proportion below 1. Proportions that stand in a factor such as
1 - p - q also add up to less than 1. `proofs.always_positive` does the proving.
"""

from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from ...analysis._symbolic.algebra import evaluate
from ...analysis.proofs import always_positive, is_rational_function, is_zero, polynomial_powers
from ...model import Model

# A long polynomial is first tried at seeded points, since to multiply it out is slow. Each symbol
# has its own power of ten, widely spread so that one term dominates. Any points would be sound.
_TRIAL_POINTS = 12
_TRIAL_FACTORS = (100, 1000)
_TRIAL_EXPONENTS = (-11, 8)


class Signs:
    """Proofs of sign. Any symbol that is no parameter, such as a compartment, counts as positive."""

    def __init__(self, model: Model) -> None:
        self._proportions = model.proportions
        self._structure = model.structure

    @cached_property
    def shares(self) -> list[tuple[sp.Symbol, ...]]:
        """The groups of proportions that add up to less than 1. No two overlap."""
        groups: list[tuple[sp.Symbol, ...]] = []
        for names in sorted(self._structure.complements, key=len, reverse=True):
            group = tuple(map(sp.Symbol, names))
            if len(group) > 1 and not any(set(group) & set(other) for other in groups):
                groups.append(group)
        return groups

    @cached_property
    def _stick_breaking(self) -> dict[sp.Symbol, sp.Expr]:
        """Each of a group as a share of what those before it leave, so that all are free in 0-1."""
        substitution = {}
        for group in self.shares:
            remainder = sp.S.One
            for share in group:
                substitution[share] = share * remainder
                remainder *= 1 - share
        return substitution

    def positive(self, formula: sp.Expr) -> bool:
        """Whether it is proved positive."""
        formula = sp.S(formula)
        if not is_rational_function(formula):
            return bool(_with_positive_symbols(formula).is_positive)
        return always_positive(formula.xreplace(self._stick_breaking), self._proportions)

    def not_negative(self, formula: sp.Expr) -> bool:
        """Whether it is proved never to be negative."""
        formula = sp.S(formula)
        if not is_rational_function(formula):
            return bool(_with_positive_symbols(formula).is_nonnegative)
        formula = formula.xreplace(self._stick_breaking)
        return always_positive(formula, self._proportions, or_zero=True)

    def of(self, formula: sp.Expr) -> int | None:
        """The sign of a ratio of polynomials, however long: 1, -1, 0, or None if none is proved."""
        formula = formula.xreplace(self._stick_breaking)
        seen = self._signs_at_trial_points(formula)
        if len(seen) > 1:
            return None
        if seen == {0}:
            return 0 if is_zero(formula) else None
        for base, power in polynomial_powers(formula).items():
            sign = max(self._signs_at_trial_points(base, count=1))
            if power and not always_positive(sign * base, self._proportions):
                return None
        return seen.pop()

    def seems_positive(self, formula: sp.Expr) -> bool:
        """Whether it is positive at the trial points. That is quick, and no proof."""
        return self._signs_at_trial_points(formula.xreplace(self._stick_breaking)) == {1}

    def _signs_at_trial_points(self, formula: sp.Expr, count: int = _TRIAL_POINTS) -> set[int]:
        rng = np.random.default_rng(0)
        symbols = sorted(formula.free_symbols, key=str)
        seen: set[int] = set()
        while count and len(seen) < 2:
            point = {}
            for symbol in symbols:
                size = int(rng.integers(*_TRIAL_FACTORS)) * Fraction(10) ** int(
                    rng.integers(*_TRIAL_EXPONENTS)
                )
                point[symbol] = size / (1 + size) if symbol.name in self._proportions else size
            try:
                value = evaluate(formula, point, lambda number: Fraction(str(number)))
            except ZeroDivisionError:
                return {1, -1}
            seen.add((value > 0) - (value < 0))
            count -= 1
        return seen


def _with_positive_symbols(formula: sp.Expr) -> sp.Expr:
    """For SymPy's own reasoning, which knows that a root or an exponential is positive."""
    return formula.xreplace({symbol: sp.Dummy(positive=True) for symbol in formula.free_symbols})
