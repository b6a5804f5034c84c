"""What the reduction yields, each in its shortest form: the coefficients, the root and the bifurcation."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, reduce
from operator import and_

import numpy as np
import sympy as sp

from ...analysis._symbolic.algebra import without_leading_minus
from ...analysis.r0 import LARGEST, r0
from ..symbolic.sparse_factors import Factoriser
from .descartes import Coefficients

_SHORT_ENOUGH_TO_EXPAND = 40  # operations: another, for trying a formula without the exit rates
_SHORT_ENOUGH_TO_MULTIPLY = 250  # and two more, for printing one multiplied out
_TERMS_WORTH_PRINTING = 100
_SAME_RTOL = 1e-8  # two ways of computing R0 differ by rounding only


class Results:
    """The formulas of an endemic equilibrium, with the exit rates named. It writes no words."""

    def __init__(self, signed: Coefficients) -> None:
        self.signed = signed
        self.reduction = signed.reduction
        notation = self.reduction.system.notation
        if not self.threshold_is_r0:
            notation.adopt("R_0", notation.symbol("T").name)
        self.threshold = notation.symbol("R_0")

    @cached_property
    def threshold_is_r0(self) -> bool:
        """It is not if the user counts other terms as new infections."""
        value = float(self.signed.threshold.xreplace(self.reduction.point))
        return bool(
            np.isclose(
                value, r0(self.reduction.system.model, strain=LARGEST), rtol=_SAME_RTOL, atol=0
            )
        )

    def readable(self, formula: sp.Expr) -> sp.Expr:
        """With each factor in the shorter of two forms: k_1 - gamma is better written as mu."""
        factors = []
        for factor in sp.Mul.make_args(formula):
            base, power = factor.as_base_exp()
            forms = [self.reduction.shown(base)]
            is_short = sp.count_ops(base) < _SHORT_ENOUGH_TO_EXPAND
            if base.is_Add and is_short and not base.has(*self.reduction.long_sums):
                forms.append(self._without_names(base))
            factors.append(min(forms[::-1], key=_length) ** power)
        return without_leading_minus(sp.Mul(*factors))

    def simplest(self, formula: sp.Expr) -> sp.Expr:
        """`readable`, or else with factors cancelled that the names hide."""
        forms = [self.readable(formula)]
        if sp.count_ops(formula) < _SHORT_ENOUGH_TO_MULTIPLY:
            forms.append(self._without_names(formula))
        return min(forms, key=lambda form: (has_a_minus(form), _length(form)))

    def _without_names(self, polynomial: sp.Expr) -> sp.Expr:
        """Written out and factored. Only a whole factor gets its name back."""
        reduction = self.reduction
        factored = self._factorise_written_out(reduction.written_out(polynomial))
        return factored.xreplace({rate: name for name, rate in reduction.exit_rates.items()})

    @cached_property
    def _factorise_written_out(self) -> Factoriser:
        reduction = self.reduction
        return Factoriser(reduction.force, reduction.point, reduction.exit_rates.values())

    @cached_property
    def coefficients(self) -> list[sp.Expr]:
        """From the constant term upwards."""
        losses = list(map(self.readable, self.signed.loss))
        gains = list(map(self.readable, self.signed.gain))
        divisor = self.divisor
        found = [losses[0] / divisor * (1 - self.threshold)]
        for n in range(1, len(losses)):
            difference = self.signed.loss[n] - self.signed.gain[n]
            together = self.readable(self.reduction.factorise(difference)) / divisor
            apart = losses[n] / divisor - gains[n] / divisor
            found.append(min(together, apart, key=_length))
        return found

    @cached_property
    def divisor(self) -> sp.Expr:
        """A factor that all the coefficients share."""
        parts = [*self.signed.loss, *self.signed.gain[1:]]
        return self._positive_common_factor(list(map(self.readable, parts)))

    @cached_property
    def closed_form(self) -> dict[sp.Symbol, sp.Expr]:
        """The force and each compartment in terms of R0, if the polynomial is linear."""
        coefficients = self.signed
        if coefficients.degree > 1:
            return {}
        reduction = self.reduction
        slope = reduction.factorise(coefficients.loss[1] - coefficients.gain[1])
        root = coefficients.loss[0] * (self.threshold - 1) / slope
        point = reduction.point | {self.threshold: sp.Integer(2)}  # so that R0 - 1 is positive
        factorise = Factoriser(self.threshold, point, [*reduction.factorise.known, slope])
        values = {reduction.force: root}
        values |= {x: state.xreplace(values) for x, state in reduction.states.items()}
        return {x: self.readable(factorise(value)) for x, value in values.items()}

    @cached_property
    def backward(self) -> sp.Basic:
        """The condition, at R0 = 1, for a backward bifurcation."""
        coefficients = self.signed
        if coefficients.direction:
            return sp.S(coefficients.direction < 0)
        sides = [coefficients.gain[1] / coefficients.threshold, coefficients.loss[1]]
        if coefficients.gain[1] == 0:
            return sp.Lt(self.readable(sides[1]), 0, evaluate=False)
        larger, smaller = (self.readable(self.reduction.factorise(side)) for side in sides)
        divisor = self._positive_common_factor([larger, smaller])
        for denominator in map(sp.denom, (larger, smaller)):
            if coefficients.sign(denominator) == 1:
                divisor /= denominator
        pairs = [(larger / divisor, smaller / divisor), *self._losses_against_gains()]
        return sp.Gt(*min(pairs, key=lambda pair: sum(map(_length, pair))), evaluate=False)

    def _losses_against_gains(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The same condition as the negative terms of a_1 against its positive ones, if it is short."""
        formula = self.signed.at_threshold(1)
        if sp.count_ops(formula) > _SHORT_ENOUGH_TO_EXPAND:
            return []
        factors = sp.Mul.make_args(self._factorise_written_out(self.reduction.written_out(formula)))
        undecided = [factor for factor in factors if self.signed.sign(factor) is None]
        sign = self.signed.sign(sp.Mul(*(factor for factor in factors if factor not in undecided)))
        if len(undecided) != 1 or not undecided[0].is_Add:
            return []
        terms = [sign * term for term in undecided[0].args]
        negative = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        positive = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
        return [(self._without_names(negative), self._without_names(positive))]

    def _positive_common_factor(self, products: Sequence[sp.Expr]) -> sp.Expr:
        powers = [Counter(product.as_powers_dict()) for product in products if product != 0]
        shared = reduce(and_, powers)
        return sp.Mul(*(base**n for base, n in shared.items() if self.signed.sign(base) == 1))

    def with_one_sign(self, formula: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """The formula as a short sum of terms of one sign, and a denominator, if it can be so written."""
        reduction = self.reduction
        if sp.count_ops(formula) > _SHORT_ENOUGH_TO_MULTIPLY:
            return None
        with_complements = formula.xreplace(reduction.long_sums).xreplace(reduction.exit_rates)
        for form in (with_complements, reduction.written_out(formula)):
            numerator, denominator = sp.fraction(Factoriser(reduction.force, reduction.point)(form))
            terms = sp.Add.make_args(sp.expand(numerator))
            has_one_sign = len({term.could_extract_minus_sign() for term in terms}) == 1
            if has_one_sign and len(terms) <= _TERMS_WORTH_PRINTING:
                return sp.Add(*map(reduction.shown, terms)), self.readable(denominator)
        return None


def has_a_minus(formula: sp.Expr) -> bool:
    """Whether a difference, other than a complement such as 1 - p, hides its sign."""
    sums = [total for total in formula.atoms(sp.Add) if sp.S.One not in total.args]
    return any(term.could_extract_minus_sign() for total in sums for term in total.args)


def _length(formula: sp.Expr) -> int:
    """Its operations, with a subtraction counted twice, since that hides the formula's sign."""
    terms = (term for total in formula.atoms(sp.Add) for term in total.args)
    return int(sp.count_ops(formula)) + sum(term.could_extract_minus_sign() for term in terms)
