"""Factor long polynomials in many symbols, where SymPy's general method would take minutes.

The factors that occur in a compartmental model are nearly all known beforehand: single symbols, the
rates at which compartments are left, and the determinants of their cycles. So trial division finds
them, in sparse arithmetic. Only a small remainder is given to SymPy's general method.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from ...analysis._symbolic.algebra import evaluate
from ...analysis.proofs import polynomial_powers

# Rules of thumb for a remainder that SymPy factors at once.
_SMALL_TERMS = 16
_SMALL_SYMBOLS = 10


class Factoriser:
    """Writes ratios of polynomials in factors. It remembers each factor, and tries it on later ones.

    A factor is made positive at `point`, and one that has `variable` is collected in its powers.
    A symbol gives way to its formula in `meanings` wherever that leaves fewer terms.
    """

    def __init__(
        self,
        variable: sp.Symbol,
        point: Mapping[sp.Symbol, sp.Expr],
        known: Iterable[sp.Expr] = (),
        meanings: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self._variable = variable
        self._point = point
        self._meanings = {s: m for s, m in (meanings or {}).items() if m.is_polynomial()}
        self.known: list[sp.Expr] = []
        for formula in known:
            self(formula)

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        powers = polynomial_powers(formula)
        factors = Counter[sp.Expr]()
        for base in sorted(filter(powers.get, powers), key=lambda base: len(base.free_symbols)):
            for factor, power in self._factors(base).items():
                factors[factor] += power * powers[base]
        return _product(factors)

    def coefficients(self, polynomial: sp.Expr) -> list[sp.Expr]:
        """Those of each power of the variable, in factors, from the constant term upwards."""
        return self._coefficients(self._expanded(polynomial))

    def _coefficients(self, polynomial: PolyElement) -> list[sp.Expr]:
        variable = polynomial.ring(self._variable)
        powers = range(max(polynomial.degree(variable), 0) + 1)
        return [_product(self._split(polynomial.coeff_wrt(variable, n))) for n in powers]

    def _expanded(self, polynomial: sp.Expr) -> PolyElement:
        symbols = polynomial.free_symbols | {self._variable}
        symbols = symbols.union(*(self._meanings.get(s, s).free_symbols for s in symbols))
        ring, *_ = sp.ring(sorted(symbols, key=str), sp.QQ)
        return _in_ring(polynomial, ring)

    def _factors(self, polynomial: sp.Expr) -> Counter[sp.Expr]:
        if polynomial.is_Atom or polynomial in self.known:
            return Counter({polynomial: 1})
        return self._split(self._expanded(polynomial))

    def _split(self, polynomial: PolyElement) -> Counter[sp.Expr]:
        if not polynomial:
            return Counter({sp.S.Zero: 1})
        factors, rest = self._trial_division(polynomial)
        if (shorter := self._shortened(rest)) is not None:
            factors.update(self._split(shorter))
            return factors
        number, parts = _factor_if_small(rest)
        for part, power in parts:
            sign = -1 if part.xreplace(self._point).is_negative else 1
            number *= sign**power
            factor = self._collected(sign * part)
            factors[factor] += power
            self.known.append(factor)
        factors[number] += 1
        return factors

    def _trial_division(self, polynomial: PolyElement) -> tuple[Counter[sp.Expr], PolyElement]:
        """The single symbols and the known factors that divide it, and what they leave."""
        ring = polynomial.ring
        lowest_powers = polynomial.tail_degrees()
        factors = Counter(dict(zip(ring.symbols, lowest_powers, strict=True)))
        rest = polynomial.quo_term((lowest_powers, ring.domain.one))
        present = {s for s, degree in zip(ring.symbols, rest.degrees(), strict=True) if degree}
        for known in self.known:
            while len(rest) > 1 and known.free_symbols <= present:
                quotient, remainder = rest.div(_in_ring(known, ring))
                if remainder:
                    break
                rest = quotient
                factors[known] += 1
        return factors, rest

    def _shortened(self, polynomial: PolyElement) -> PolyElement | None:
        """With one symbol written out, if that helps: p + (1 - p) is 1."""
        ring = polynomial.ring
        for symbol, generator in zip(ring.symbols, ring.gens, strict=True):
            degree = polynomial.degree(generator)
            if symbol in self._meanings and degree > 0:
                meaning = _in_ring(self._meanings[symbol], ring)
                terms = (polynomial.coeff_wrt(generator, n) * meaning**n for n in range(degree + 1))
                if len(written_out := sum(terms, ring.zero)) < len(polynomial):
                    return written_out
        return None

    def _collected(self, polynomial: sp.Expr) -> sp.Expr:
        if not polynomial.has(self._variable):
            return polynomial
        coefficients = enumerate(self.coefficients(polynomial))
        return sp.Add(*(coefficient * self._variable**n for n, coefficient in coefficients))


def _in_ring(polynomial: sp.Expr, ring: PolyRing) -> PolyElement:
    return evaluate(polynomial, dict(zip(ring.symbols, ring.gens, strict=True)), ring.from_expr)


def _factor_if_small(polynomial: PolyElement) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]]:
    """A number, and the other factors with their powers."""
    number, primitive = polynomial.primitive()
    formula = primitive.as_expr()
    number = polynomial.ring.domain.to_sympy(number)
    if formula.is_number:
        return number * formula, []
    if len(primitive) > _SMALL_TERMS or len(formula.free_symbols) > _SMALL_SYMBOLS:
        return number, [(formula, 1)]
    sign, parts = sp.factor_list(formula)
    return number * sign, parts


def _product(factors: Mapping[sp.Expr, int]) -> sp.Expr:
    return sp.Mul(*(factor**power for factor, power in factors.items() if power))
