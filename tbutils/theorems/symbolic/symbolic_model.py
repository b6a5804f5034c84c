"""A model's equations as a proof needs them, with the checks that several proofs share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ...analysis._populations.population import population_labels
from ...analysis._steady_states.state_space import StateSpace
from ...analysis._symbolic.algebra import Shorthand, exact
from ...analysis.disease_free import disease_free_equilibrium
from ...analysis.disease_free_formula import solve_symbolically
from ...analysis.proofs import (
    characteristic_factors,
    hurwitz_determinants,
    is_rational_function,
    is_zero,
)
from ...graphs import paths
from ...model import Model
from ...model.flows import term_table
from ...model.prose import Sentence
from .notation import Notation
from .signs import Signs


class NotProved(Exception):
    """A step fails. That says nothing of whether the claim is true.

    The arguments are those of a `Sentence`: words, and a value for each #name in them.
    """

    def __init__(self, words: str, /, **values: object) -> None:
        self.sentence = Sentence(words, **values)


@dataclass(frozen=True)
class Terms:
    """A formula's terms, by how they depend on the compartments. No coefficient listed is zero."""

    constant: sp.Expr
    linear: Mapping[sp.Symbol, sp.Expr]  # the coefficient of each compartment
    nonlinear: Mapping[sp.Expr, sp.Expr]  # that of each other function of them, such as S*I

    @property
    def nonlinear_part(self) -> sp.Expr:
        return sp.Add(*(factor * coefficient for factor, coefficient in self.nonlinear.items()))

    @property
    def is_zero(self) -> bool:
        return not (self.constant or self.linear or self.nonlinear)


@dataclass(frozen=True)
class Conserved:
    """A conservation law: `total` stays at `size`, and so fixes the compartment `dependent`."""

    total: sp.Expr
    size: sp.Expr
    dependent: sp.Symbol

    @property
    def relation(self) -> sp.Basic:
        return sp.Eq(self.total, self.size, evaluate=False)

    @property
    def elimination(self) -> dict[sp.Symbol, sp.Expr]:
        return {self.dependent: self.size - (self.total - self.dependent)}


class SymbolicModel:
    """A model's equations and its disease-free equilibrium, in symbols.

    Attributes
    ----------
    rates : dict
        Each compartment's equation, but for those `left_out`.
    left_out : list
        The accumulators, such as a count of deaths, which need not come to rest.
    infected, uninfected : list
        The other compartments, as symbols.
    no_infection : dict
        The substitution that empties the infected compartments.
    disease_free : dict
        The disease-free equilibrium, in the parameters.
    """

    def __init__(self, model: Model) -> None:
        disease_free_equilibrium(model)  # raises if there is none
        structure = model.structure
        self.model = model
        self.shorthand = Shorthand(model.values)
        self.notation = Notation(model)
        self.signs = Signs(model)
        self.positive = self.signs.positive
        self.not_negative = self.signs.not_negative
        self._space = StateSpace(model)
        equations = zip(structure.states, structure.rates, self._space.is_dynamic, strict=True)
        self.rates = {x: rate for x, rate, is_dynamic in equations if is_dynamic}
        self.left_out = [x for x in structure.states if x not in self.rates]
        self.infected = [sp.Symbol(name) for name in model.infected]
        self.uninfected = [x for x in self.rates if x not in self.infected]
        self.no_infection = dict.fromkeys(self.infected, sp.S.Zero)

    @cached_property
    def disease_free(self) -> dict[sp.Symbol, sp.Expr]:
        state = dict(zip(self.model.structure.states, solve_symbolically(self.model), strict=True))
        for x, rate in self.rates.items():
            if not is_zero(rate.xreplace(state)):
                raise NotProved(
                    "The disease-free value of #compartment was not found for all values: it rests on a "
                    "coincidence among them, such as a birth rate that equals a death rate.",
                    compartment=x,
                )
        return state

    @cached_property
    def populations(self) -> list[list[sp.Symbol]]:
        """The groups of compartments that flows connect, such as hosts and vectors."""
        structure = self.model.structure
        groups: dict[int, list[sp.Symbol]] = {}
        for x, label in zip(structure.states, population_labels(structure), strict=True):
            if x in self.rates:
                groups.setdefault(label, []).append(x)
        return list(groups.values())

    @cached_property
    def size_symbol(self) -> sp.Symbol:
        """For the sum of all compartments: the model's own name for it, or else a free letter."""
        structure = self.model.structure
        for name in structure.written_formulas("definition"):
            if structure.names[name] == sp.Add(*self.rates):
                return sp.Symbol(name)
        return self.notation.symbol("N")

    @cached_property
    def conserved(self) -> list[Conserved]:
        """The conservation laws that hold for all values."""
        states = list(self.rates)
        laws = self._space.laws
        found = []
        for row, pivot in zip(laws.weights, laws.pivots, strict=True):
            weights = {x: exact(weight) for x, weight in zip(states, row, strict=True)}
            if is_zero(sp.Add(*(weight * self.rates[x] for x, weight in weights.items()))):
                total = sp.Add(*(weight * x for x, weight in weights.items()))
                size = self.shorthand.tidy(total.xreplace(self.disease_free))
                found.append(Conserved(total, size, states[pivot]))
        return found

    def require_rational(self) -> None:
        """Each rate must be a ratio of polynomials, with a positive denominator."""
        for rate in self.rates.values():
            if not is_rational_function(rate):
                innermost_first = sp.postorder_traversal(rate)
                culprit = next(part for part in innermost_first if not is_rational_function(part))
                raise NotProved(
                    "The method needs ratios of polynomials, and #term is none.", term=culprit
                )
            for denominator in denominators(rate):
                if not self.positive(denominator):
                    raise NotProved(
                        "The denominator #denominator is not proved positive.",
                        denominator=denominator,
                    )

    def terms(self, formula: sp.Expr) -> Terms:
        """The formula as a constant, linear terms and nonlinear terms."""
        coefficients = {
            factor: coefficient
            for factor, (coefficient,) in term_table([formula], frozenset(self.rates)).items()
            if not is_zero(coefficient)
        }
        constant = coefficients.pop(sp.S.One, sp.S.Zero)
        linear = {x: coefficients.pop(x) for x in self.rates if x in coefficients}
        return Terms(constant, linear, nonlinear=coefficients)

    def require_next_generation_signs(self, F: sp.Matrix, V: sp.Matrix) -> Sentence:
        """F >= 0, and V is a non-singular M-matrix. Returns why -V is stable."""
        x = self.infected
        for (i, j), entry in F.todok().items():
            if not self.not_negative(entry):
                raise NotProved(
                    "The new infections #term into #compartment are not proved positive.",
                    term=entry * x[j],
                    compartment=x[i],
                )
        self.require_metzler(-V, x)
        return self.require_stable(-V, x)

    def require_metzler(self, matrix: sp.Matrix, x: Sequence[sp.Symbol]) -> None:
        """No entry off the diagonal may be negative, so that x' = matrix x keeps x >= 0."""
        for (i, j), entry in matrix.todok().items():
            if i != j and not self.not_negative(entry):
                raise NotProved(
                    "The term #term in the equation of #compartment is not proved positive.",
                    term=entry * x[j],
                    compartment=x[i],
                )

    def require_stable(self, matrix: sp.Matrix, x: Sequence[sp.Symbol]) -> Sentence:
        """Every eigenvalue must have a negative real part. Returns a clause that says why it has."""
        if all(len(block) == 1 for block in matrix.strongly_connected_components()):
            diagonal = [self.shorthand.tidy(entry) for entry in matrix.diagonal()] if x else []
            if all(self.positive(-entry) for entry in diagonal):
                if len(diagonal) == 1:
                    return Sentence("its only entry is #diagonal", diagonal=diagonal)
                words = "in a suitable order it is triangular, with the diagonal #diagonal"
                return Sentence(words, diagonal=diagonal)
        elif self.drains(matrix):
            return Sentence(
                "it is a compartmental matrix (no entry off the diagonal is negative, and no column "
                "sum is positive) in which each class leads to one whose column sum is negative"
            )
        elif all(
            self.positive(determinant)
            for factor in characteristic_factors(matrix, sp.Dummy())
            for determinant in hurwitz_determinants(factor)
        ):
            return Sentence(
                "all its Hurwitz determinants, multiplied out, have only positive terms"
            )
        raise NotProved(
            "Left alone, the equations for #classes are not proved to settle at one state.",
            classes=x,
        )

    def drains(self, matrix: sp.Matrix) -> bool:
        """Whether it is a compartmental matrix with a path to the outside from every compartment."""
        transfers = [entry for (i, j), entry in matrix.todok().items() if i != j]
        losses = [-sum(matrix[:, j]) for j in range(matrix.cols)]
        if not all(map(self.not_negative, [*transfers, *losses])):
            return False
        flows = np.array([list(map(self.positive, row)) for row in matrix.T.tolist()], float)
        return bool(paths(flows)[:, list(map(self.positive, losses))].any(axis=1).all())

    def inverse(self, matrix: sp.Matrix) -> sp.Matrix:
        """In the placeholders of `shorthand`, so that a `product` with it stays small."""
        return self.shorthand.solve(matrix, sp.eye(matrix.rows))

    def product(self, *matrices: sp.Matrix) -> sp.Matrix:
        """Their product, factored and in the model's symbols. Any may come from `inverse`."""
        hidden = []
        for matrix in matrices:
            if matrix.has(sp.Add) and not matrix.has(*self.shorthand.symbols):
                matrix = matrix.applyfunc(self.shorthand.hide)
            hidden.append(matrix)
        return sp.prod(hidden).applyfunc(self.shorthand.show)


def denominators(rate: sp.Expr) -> list[sp.Expr]:
    """Everything that a rational function divides by."""
    return sorted((power.base for power in rate.atoms(sp.Pow) if power.exp.is_negative), key=str)
