"""Factoring and linear solves in SymPy that give formulas a person can read.

Left to itself, SymPy multiplies out sums such as (mu + gamma), and then cannot factor the result
in good time. `Shorthand` substitutes a placeholder symbol for each sum, does the algebra in the
placeholders, and substitutes back. It is our own device, akin to eliminating common subexpressions.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

# Rules of thumb for the size below which a full factorisation is tried. It gives the neatest form,
# but its time grows steeply with a formula's length and its number of symbols.
_FACTOR_BELOW_OPERATIONS = 120
_FACTOR_BELOW_SYMBOLS = 20

_TYPED_DIGITS = 14  # a float holds 15 or 16, of which arithmetic may have spoilt the last


class Shorthand:
    """Placeholder symbols for sums, so that (mu + gamma) survives later algebra whole.

    Each sum's sign is chosen to make it positive at `values`: 1 - p, not p - 1. Two of these that
    meet in one formula need different prefixes for their symbols.
    """

    def __init__(self, values: Mapping[str, float], prefix: str = "sum") -> None:
        self._prefix = prefix
        self._point = {sp.Symbol(name): sp.Float(value) for name, value in values.items()}
        self._placeholders: dict[sp.Expr, sp.Symbol] = {}

    @property
    def symbols(self) -> list[sp.Symbol]:
        """The placeholders so far."""
        return list(self._placeholders.values())

    @property
    def meanings(self) -> dict[sp.Symbol, sp.Expr]:
        """What each stands for."""
        return {symbol: meaning for meaning, symbol in self._placeholders.items()}

    def hide(self, expr: sp.Expr) -> sp.Expr:
        """The formula as a product of powers of symbols and placeholders."""
        return self._normalise_factors(factored(expr), hide=True)

    def show(self, expr: sp.Expr) -> sp.Expr:
        """A formula in the placeholders, factored and written out again."""
        return self._normalise_factors(factored(expr).xreplace(self.meanings), hide=False)

    def tidy(self, expr: sp.Expr) -> sp.Expr:
        """The formula in factors."""
        return self.show(self.hide(expr))

    def solve(self, matrix: sp.Matrix, right: sp.Matrix) -> sp.Matrix:
        """matrix⁻¹ right, in the placeholders.

        This is forward substitution in the matrix's block-triangular form, with Cramer's rule for
        each block. Laplace expansion divides by nothing, so it leaves no fractions to cancel.
        """
        matrix = matrix.applyfunc(self.hide)
        right = right.applyfunc(self.hide)
        solution = sp.zeros(*right.shape)
        columns = list(range(right.cols))
        for block in matrix.strongly_connected_components():
            numerators = right[block, columns] - matrix[block, :] * solution
            diagonal_block = matrix[block, block]
            determinant = diagonal_block.det(method="laplace")
            if len(block) > 1:
                numerators = diagonal_block.adjugate(method="laplace") * numerators
            for row, index in enumerate(block):
                solution[index, :] = numerators[row, :] / determinant
        return solution

    def _normalise_factors(self, product: sp.Expr, hide: bool) -> sp.Expr:
        """Make each sum in a product positive. If `hide`, replace it by its placeholder."""
        factors = []
        for factor in sp.Mul.make_args(product):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_Integer and self._is_negative(base):
                base = -base
                factors.append((-1) ** power)
            if hide and not power.is_Integer:
                factors.append(self._placeholder(factor))
            elif hide and not base.is_Atom:
                factors.append(self._placeholder(base) ** power)
            else:
                factors.append(base**power)
        return sp.Mul(*factors)

    def _placeholder(self, expr: sp.Expr) -> sp.Symbol:
        # No name in a model has a space, and the padding makes the symbols sort by age.
        unused = sp.Symbol(f"{self._prefix} {len(self._placeholders):04}")
        return self._placeholders.setdefault(expr, unused)

    def _is_negative(self, total: sp.Expr) -> bool:
        """By the sign of the sum's constant term if it has one, and otherwise by its value."""
        constant = total.as_coeff_Add()[0]
        if constant:
            return bool(constant < 0)
        value = total.xreplace(self._point)
        return bool(value.is_number and value.is_real and value < 0)


def factored(expr: sp.Expr) -> sp.Expr:
    """The formula over one denominator: fully factored if it is small, else common factors only."""
    is_short = sp.count_ops(expr) < _FACTOR_BELOW_OPERATIONS
    if is_short and len(expr.free_symbols) < _FACTOR_BELOW_SYMBOLS:
        return sp.factor(expr)
    return sp.factor_terms(sp.together(expr))


def signed_product(coefficient: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """The product with its sign in front and its brackets kept: -(a + b)(x - y)."""
    sign = -1 if coefficient.could_extract_minus_sign() else 1
    parts = [part for part in (sp.Integer(sign), sign * coefficient, factor) if part != 1]
    return sp.Mul(*parts, evaluate=False) if len(parts) > 1 else sp.Mul(*parts)


def without_leading_minus(product: sp.Expr) -> sp.Expr:
    """-a (b - c) as a (c - b)."""
    factors = sp.Mul.make_args(product)
    differences = [
        f for f in factors if f.is_Add and any(t.could_extract_minus_sign() for t in f.args)
    ]
    if not (differences and product.is_Mul and product.as_coeff_Mul()[0] < 0):
        return product
    longest = max(differences, key=sp.count_ops)
    return -(product / longest) * sp.Add(*(-term for term in longest.args))


def exact(number: float) -> sp.Expr:
    """A float as the decimal it was typed as: 0.1 gives 1/10."""
    return sp.Rational(f"{number:.{_TYPED_DIGITS}g}")


def evaluate(expr: sp.Expr, known: dict[sp.Expr, Any], number: Callable[[sp.Expr], Any]) -> Any:
    """A ratio of polynomials in another arithmetic, such as fractions or sparse polynomials.

    `known` has each symbol's value there, and `number` converts a constant. Every part is added to
    `known`, so that one which recurs is computed once. `xreplace` would compute it each time.
    """
    if expr not in known:
        if expr.is_Add:
            known[expr] = sum(evaluate(term, known, number) for term in expr.args)
        elif expr.is_Mul:
            known[expr] = math.prod(evaluate(factor, known, number) for factor in expr.args)
        elif expr.is_Pow and expr.exp.is_Integer:
            known[expr] = evaluate(expr.base, known, number) ** int(expr.exp)
        else:
            known[expr] = number(expr)
    return known[expr]
