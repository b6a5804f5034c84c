"""The equilibrium conditions as a linear matrix pencil, where one scalar makes them linear.

In many models every nonlinear term is a compartment times one quantity u: an infectious compartment
I, or its share I/N. With y = (x, 1), the equilibria are then the solutions of (A + u B) y = 0. The
rows are the rates, with each conservation law in place of the rate that it makes redundant, and
last the definition of u. This is the usual reduction to one equation in the force of infection,
done in numbers. The matrix form, and the rules for doubting a result, are our own.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._typing import Array
from ..analysis._populations.conservation import accumulators, terms_of
from ..analysis._steady_states.state_space import StateSpace
from ..model import Model
from ..model.structure import Structure

_MAX_ITERATIONS = 12  # from a fair guess Newton's method needs two to six
# An equation holds if its terms cancel to this share of their sizes, which is as `faces` asks.
_BALANCE_RTOL = 1e-11
# What a linear solve leaves in a compartment that is empty, as a share of the largest.
_ROUNDING_SHARE = 1e-14
# One that a conservation law fixes may be this far below zero, as the law has the tolerance above.
_UNDERSHOOT_SHARE = 10 * _BALANCE_RTOL
# A matrix whose componentwise condition number is above this may be singular but for that tolerance.
_MAX_CONDITION = 1e9


class InDoubt(Exception):
    """The pencil does not apply, or its answer is unsure, so a general method must be used."""


class _Form(NamedTuple):
    """Where the model's terms belong in the pencil."""

    infectious: int  # the position of I
    divisor: Array  # I/u, as weights of y
    placement: Array  # [power of u, term, entry of y] is 1 where the term is their product


@lru_cache(maxsize=128)
def _form_of(structure: Structure) -> _Form | None:
    """The first choice of u that makes every term linear, if there is one."""
    factors = terms_of(structure).factors.formulas
    y = (*structure.states, sp.S.One)
    living = [x for x, idle in zip(y, accumulators(structure), strict=False) if not idle]
    nonlinear = [factor for factor in factors if factor not in y]
    in_every_term = [
        position
        for position in structure.infected_positions
        if all(factor.has(y[position]) for factor in nonlinear)
    ]
    for summands in ([sp.S.One], living, structure.states):
        for position in in_every_term:
            u = y[position] / sp.Add(*summands)
            places = {u * entry: (1, j) for j, entry in enumerate(y)}
            places |= {entry: (0, j) for j, entry in enumerate(y)}
            if not places.keys() >= set(factors):
                continue
            placement = np.zeros((2, len(factors), len(y)))
            for term, factor in enumerate(factors):
                power, column = places[factor]
                placement[power, term, column] = 1
            return _Form(position, np.array([entry in summands for entry in y], float), placement)
    return None


@dataclass(frozen=True)
class Pencil:
    """A model's A and B, over the compartments that must be at rest and then the constant 1."""

    space: StateSpace
    form: _Form

    def matrices(self, p: Array) -> Array:
        """A and B at the parameters p, with the model's own conservation laws."""
        space = self.space
        kept = np.append(space.is_dynamic, True)
        size = len(kept)
        whole = np.zeros((2, size, size))
        whole[:, :-1] = space.terms.coefficients(p) @ self.form.placement
        whole[0, -1, self.form.infectious] = 1
        whole[1, -1] = -self.form.divisor
        pair = whole[:, kept][:, :, kept]
        pair[:, space.laws.pivots] = 0
        pair[0, space.laws.pivots, :-1] = space.laws.weights
        pair[0, space.laws.pivots, -1] = -space.totals
        if not np.isfinite(pair).all():
            raise InDoubt
        return pair

    def largest_u(self) -> float:
        """A bound on u at any non-negative state; it may be infinite."""
        if not self.form.divisor[-1]:  # u is a share
            return 1.0
        weights = self.space.laws.weights
        of_infectious = weights[:, self.space.is_dynamic[: self.form.infectious].sum()]
        bounding = (weights >= 0).all(axis=1) & (of_infectious > 0)
        return float((self.space.totals[bounding] / of_infectious[bounding]).min(initial=np.inf))

    def states(self, y: Array) -> Array:
        """Whole states from a stack of y, with the accumulators empty."""
        x = np.zeros((len(y), len(self.space.is_dynamic)))
        x[:, self.space.is_dynamic] = y[:, :-1]
        return x


@lru_cache(maxsize=8)
def pencil_of(model: Model) -> Pencil:
    """The model's pencil. Raises InDoubt if it has none."""
    model.structure.require_constant()
    form = _form_of(model.structure)
    if form is None or accumulators(model.structure)[form.infectious]:
        raise InDoubt
    return Pencil(StateSpace(model), form)


def solved(matrices: Array, right_sides: Array) -> Array:
    """Solve a linear system or a stack of them. Raises InDoubt if one is singular."""
    try:
        return np.linalg.solve(matrices, right_sides)
    except np.linalg.LinAlgError:
        raise InDoubt from None


def fixes_the_state(A: Array) -> bool:
    """Whether the rates of A y are zero at one y only, for a matrix or for all in a stack."""
    rates = A[..., :-1, :-1]
    inverse = solved(rates, np.broadcast_to(np.eye(rates.shape[-1]), rates.shape))
    return bool((np.abs(inverse) @ np.abs(rates)).sum(axis=-1).max() < _MAX_CONDITION)


def balanced(A: Array) -> Array:
    """For a stack of A, the y at which the rates of A y are zero. The last row is left out."""
    y = np.ones(A.shape[:2])
    y[:, :-1] = solved(A[:, :-1, :-1], -A[:, :-1, -1:])[..., 0]
    return y


def polished(A: Array, B: Array, y: Array, u: Array) -> tuple[Array, Array, Array]:
    """Newton's method on (A + u B) y = 0, from a stack of guesses. A may be a stack too.

    Returns y, u, and which of them are solutions.
    """
    y = y.copy()
    u = u.copy()
    A = np.broadcast_to(A, (len(y), *B.shape))
    holds = np.zeros(len(y), bool)
    for _ in range(_MAX_ITERATIONS):
        rows = np.flatnonzero(~holds)
        matrix = A[rows] + u[rows, None, None] * B
        holds[rows] = is_balanced(matrix, without_rounding(y[rows]))
        if holds.all():
            break
        jacobian = matrix[~holds[rows]]
        moving = y[~holds]
        residual = jacobian @ moving[..., None]
        jacobian[:, :, -1] = moving @ B.T  # u takes the place of the constant
        step = solved(jacobian, residual)[..., 0]
        y[~holds, :-1] -= step[:, :-1]
        u[~holds] -= step[:, -1]
    return without_rounding(y), u, holds


def without_rounding(y: Array) -> Array:
    """A stack of y, with exact zeros in the compartments that hold only rounding error."""
    shares = y[:, :-1] / np.abs(y[:, :-1]).max(axis=1, keepdims=True)
    cleaned = y.copy()
    cleaned[:, :-1][(shares > -_UNDERSHOOT_SHARE) & (shares < _ROUNDING_SHARE)] = 0
    return cleaned


def is_balanced(matrices: Array, vectors: Array) -> Array:
    """For each matrix and vector in a stack, whether the terms of their product cancel."""
    columns = vectors[..., None]
    sizes = np.abs(matrices) @ np.abs(columns)
    return np.all(np.abs(matrices @ columns) <= _BALANCE_RTOL * sizes, axis=(-2, -1))
