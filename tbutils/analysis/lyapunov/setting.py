"""A model's equations as the proofs need them, and the signs that can be proved of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from ...model import Model
from ...model.flows import term_table
from ...model.prose import Paragraph, Sentence
from ..algebra import Shorthand
from ..disease_free_formula import solve_symbolically
from ..equilibria import StateSpace
from ..proofs import (
    always_positive,
    characteristic_factors,
    hurwitz_determinants,
    is_ratio,
    is_zero,
)


class NotProved(Exception):
    """A step fails. That says nothing of whether the claim is true."""

    def __init__(self, words: str, *formulas: object) -> None:
        self.sentence = Sentence(words, *formulas)


@dataclass(frozen=True)
class Proof:
    """A Lyapunov function, where it falls, and the argument in paragraphs."""

    function: sp.Expr
    region: tuple[sp.Basic, ...]
    paragraphs: list[Paragraph]
    premises: tuple[sp.Basic, ...] = ()  # totals that a solution must start with


@dataclass(frozen=True)
class Parts:
    """A formula's constant, its slopes in single compartments, and its other terms by their shape."""

    constant: sp.Expr
    slopes: Mapping[sp.Symbol, sp.Expr]
    others: Mapping[sp.Expr, sp.Expr]

    @property
    def rest(self) -> sp.Expr:
        return sp.Add(*(shape * size for shape, size in self.others.items()))


class Setting:
    """The equations without their tallies. No solution leaves the states that are not negative."""

    def __init__(self, model: Model) -> None:
        structure, live = model.structure, StateSpace(model).live
        self.model, self.short = model, Shorthand(model.values)
        self.rates = {
            x: f for x, f, kept in zip(structure.states, structure.rates, live, strict=True) if kept
        }
        self.infected = [sp.Symbol(name) for name in model.infected]
        self.healthy = [x for x in self.rates if x not in self.infected]
        self.empty = dict.fromkeys(self.infected, sp.S.Zero)
        for x, rate in self.rates.items():
            if not is_ratio(rate):
                odd = next(a for a in sp.postorder_traversal(rate) if not is_ratio(a))
                raise NotProved(
                    "The signs of @ are beyond these proofs, which need ratios of polynomials.", odd
                )
            for power in rate.atoms(sp.Pow):
                if power.exp < 0 and not self.positive(power.base):
                    raise NotProved("The denominator @ is not proved positive.", power.base)
            if not self.not_negative(at_empty := rate.xreplace({x: sp.S.Zero})):
                raise NotProved(
                    "When @ is empty it changes by @, which is not proved to keep it from going negative.",
                    x,
                    at_empty,
                )
        self.resting = dict(zip(structure.states, solve_symbolically(model), strict=True))
        for x, rate in self.rates.items():
            if bent := self.parts(rate.xreplace(self.empty)).rest:
                raise NotProved(
                    "Even without disease the equation of @ is not linear: it has @.", x, bent
                )
            if not is_zero(rate.xreplace(self.resting)):
                raise NotProved("The disease-free state of @ was not found for all values.", x)

    def positive(self, formula: sp.Expr) -> bool:
        return always_positive(formula, self.model.proportions)

    def not_negative(self, formula: sp.Expr) -> bool:
        return always_positive(formula, self.model.proportions, or_zero=True)

    def parts(self, formula: sp.Expr) -> Parts:
        table = term_table([formula], frozenset(self.rates))
        sizes = {shape: size for shape, (size,) in table.items() if not is_zero(size)}
        slopes = {x: sizes.pop(x) for x in self.rates if x in sizes}
        return Parts(sizes.pop(sp.S.One, sp.S.Zero), slopes, sizes)

    def require_decay(self, matrix: sp.Matrix, names: Iterable[sp.Symbol], *, flows: bool) -> None:
        """x' = matrix x must go to zero; and if it is made of `flows`, keep x from going negative."""
        names = list(names)
        for (i, j), entry in matrix.todok().items() if flows else ():
            if i != j and not self.not_negative(entry):
                raise NotProved(
                    "The term @ in the equation of @ is not proved positive.",
                    entry * names[j],
                    names[i],
                )
        for factor in characteristic_factors(matrix, sp.Dummy()) if names else ():
            if not all(map(self.positive, hurwitz_determinants(factor))):
                raise NotProved(
                    "Left alone, the equations for @ are not proved to settle at one state.", names
                )

    def inverse(self, matrix: sp.Matrix) -> sp.Matrix:
        """In the stand-in symbols of `short`, so that products with it stay small."""
        return self.short.solve(matrix, sp.eye(matrix.rows))

    def times(self, *matrices: sp.Matrix) -> sp.Matrix:
        """The product, in factors. Each is in the model's symbols or from `inverse`."""
        product = sp.prod(
            m.applyfunc(self.short.hide) if m.has(sp.Add) and not m.has(*self.short.symbols) else m
            for m in matrices
        )
        return product.applyfunc(self.short.show)
