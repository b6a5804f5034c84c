"""The signs of the coefficients of the force of infection's polynomial, and what they allow.

By Descartes's rule of signs, a polynomial has as many positive roots as its coefficients have changes
of sign, or fewer by an even number. Coefficient n is loss[n] - gain[n], and R0 is gain[0]/loss[0].

A coefficient may have a fixed sign on one side of R0 = 1 only. To see that, write it as::

    loss[n] - gain[n] = (loss[n] - gain[n]/R0) + (1 - R0) gain[n]/R0

The bracket is its value at R0 = 1. For n = 1 that decides the direction of the bifurcation, since
near R0 = 1 there is a small root, loss[0] (R0 - 1) / (loss[1] - gain[1]).
"""

from functools import cached_property
from itertools import pairwise, product

import sympy as sp

from ...analysis.proofs import is_zero
from ..symbolic.symbolic_model import NotProved
from .reduction import Reduction

Sign = int | None  # 1, -1 or 0; None if it is not proved to be fixed


class Coefficients:
    """The polynomial's coefficients, from the constant term upwards, in the reduction's symbols.

    Attributes
    ----------
    threshold : sympy.Expr
        gain[0]/loss[0], which is R0 in all but unusual models.
    is_general : bool
        Whether a positive root gives positive compartments for all values. If not, it does at the
        model's own.
    """

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self._known_signs: dict[sp.Expr, Sign] = {}
        self.gain = list(reduction.gain)
        self.loss = list(reduction.loss)
        while len(self.loss) > 1 and is_zero(reduction.written_out(self.loss[-1] - self.gain[-1])):
            self.gain.pop()
            self.loss.pop()
        if self.degree == 0 or self.loss[0] == 0 or self.gain[0] == 0:
            raise NotProved(
                "The condition for an endemic equilibrium, #condition, has no threshold of the usual kind.",
                condition=sp.Eq(
                    self._polynomial(self.gain), self._polynomial(self.loss), evaluate=False
                ),
            )
        self.threshold = reduction.factorise(self.gain[0] / self.loss[0])
        if self.loss[0].xreplace(reduction.point).is_negative:
            self.gain = [-c for c in self.gain]
            self.loss = [-c for c in self.loss]
        self.is_general = self._positive_for_all_values()
        if not self.is_general:
            self._require_positive_at_the_models_values()

    @property
    def degree(self) -> int:
        return len(self.loss) - 1

    def sign(self, formula: sp.Expr) -> Sign:
        """A formula's sign for all values."""
        total = 1
        for factor in sp.Mul.make_args(formula):
            if factor not in self._known_signs:
                self._known_signs[factor] = self._sign_of_factor(factor)
            sign = self._known_signs[factor]
            if sign is None:
                return None
            total *= sign
        return total

    def _sign_of_factor(self, factor: sp.Expr) -> Sign:
        """Most show theirs with the names still in them, which is far quicker."""
        reduction = self.reduction
        signs = reduction.system.signs
        names = factor.free_symbols & {*reduction.exit_rates, *reduction.long_sums}
        sign = None if factor in names else signs.of(reduction.shown(factor))
        if sign is not None and all(self.sign(name) == 1 for name in names):
            return sign
        return signs.of(reduction.written_out(factor))

    @cached_property
    def signs(self) -> list[Sign]:
        """Each coefficient's sign for all values."""
        pairs = zip(self.loss[1:], self.gain[1:], strict=True)
        return [None, *(self.sign(self.reduction.factorise(loss - gain)) for loss, gain in pairs)]

    def at_threshold(self, n: int) -> sp.Expr:
        """Coefficient n where R0 = 1."""
        return self.reduction.factorise(self.loss[n] - self.gain[n] / self.threshold)

    @cached_property
    def _signs_at_threshold(self) -> list[Sign]:
        return [sign or self.sign(self.at_threshold(n)) for n, sign in enumerate(self.signs)]

    @property
    def direction(self) -> Sign:
        """1 if the bifurcation at R0 = 1 is forward for all values, and -1 if it is backward."""
        return self._signs_at_threshold[1] or None

    def signs_where(self, above: bool) -> list[Sign]:
        """Each coefficient's sign wherever R0 is above 1, or else below."""
        side = -1 if above else 1  # the sign of 1 - R0
        signs: list[Sign] = [side]
        for n in range(1, self.degree + 1):
            sign = self.signs[n]
            if sign is None and (of_gain := self.sign(self.gain[n])):
                agrees = self._signs_at_threshold[n] in (0, side * of_gain)
                sign = side * of_gain if agrees else None
            signs.append(sign)
        return signs

    def possible_counts(self, above: bool) -> list[int]:
        """How many positive roots there may be, counted with their multiplicity."""
        choices = [(1, -1, 0) if sign is None else (sign,) for sign in self.signs_where(above)]
        counts: set[int] = set()
        for signs in product(*choices):
            changes = sum(one != other for one, other in pairwise(filter(None, signs)))
            counts.update(range(changes, -1, -2))
        return sorted(counts)

    def _polynomial(self, coefficients: list[sp.Expr]) -> sp.Expr:
        force = self.reduction.force
        return sp.Add(
            *(self.reduction.written_out(c) * force**n for n, c in enumerate(coefficients))
        )

    def _positive_for_all_values(self) -> bool:
        reduction = self.reduction
        system = reduction.system
        if not self.sign(self.loss[0]) == self.sign(self.gain[0]) == 1:
            return False
        # Minus the inverse of a compartmental matrix that drains has no negative entry.
        matrix = reduction.form.fixed + reduction.force * reduction.form.per_force
        if all(map(system.not_negative, matrix[:, -1])) and system.drains(matrix[:, :-1]):
            return True
        return all(self.sign(state) in (0, 1) for state in reduction.states.values())

    def _require_positive_at_the_models_values(self) -> None:
        reduction = self.reduction
        values = {symbol: v for symbol, v in reduction.point.items() if symbol != reduction.force}
        for x, state in reduction.states.items():
            if not reduction.system.not_negative(state.xreplace(values)):
                raise NotProved(
                    "At the model's values, #compartment is not proved positive for every force of "
                    "infection, so the polynomial may have positive roots that are no equilibria. "
                    "Check that the equations lose and gain the same people, and that proportions "
                    "are declared.",
                    compartment=x,
                )
