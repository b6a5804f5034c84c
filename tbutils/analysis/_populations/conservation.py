"""Conservation analysis: the linear totals that a model keeps, such as a closed population's size.

The equations are written as x' = C(p) g(x), where g holds the state-dependent factor of each term
and the coefficients C play the part of a stoichiometric matrix. The left null space of C gives the
conservation laws. Each law makes one compartment dependent on the others, and stability is read
from the Jacobian reduced to the independent ones. Unlike a stoichiometric matrix C holds parameter
values, so a law is also found where a birth rate merely happens to equal a death rate.

References
----------
Sauro, H. M. and Ingalls, B. (2004). Conservation analysis in biochemical networks: computational
issues for software writers. Biophysical Chemistry 109, 1-15.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.linalg import null_space, qr

from ..._typing import Array
from ...model.compiled_rates import System
from ...model.flows import term_table
from ...model.structure import Structure

# A coefficient whose parts cancel to within a few units of rounding is zero.
_CANCELLATION_RTOL = 1e-15
# Singular values of C, with its columns scaled to 1, count as zero below this. It is above
# rounding, and far below any imbalance of births and deaths that a writer would mean.
_NULL_SPACE_RTOL = 1e-12
# A weight this near a whole number is that number, so that S + I + R has weights of exactly 1.
_WHOLE_WEIGHT_ATOL = 1e-9
# Later columns are shrunk by this much each, so that among equals the first becomes the pivot.
_PIVOT_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class Terms:
    """The equations as coefficients(parameters) @ factors(state)."""

    factors: System
    _coefficients: System

    def gains_and_losses(self, p: Array) -> Array:
        """Shaped (compartment, 2 * term): each coefficient's added parts, then its subtracted ones.

        They are kept apart because in (beta - gamma)*I they cancel just where it matters.
        """
        size = len(self.factors.states)
        flat = self._coefficients(np.zeros(size), p)
        return flat.reshape(*p.shape[:-1], -1, size).swapaxes(-1, -2)

    def coefficients(self, p: Array) -> Array:
        """Shaped (compartment, term)."""
        gains, losses = np.hsplit(self.gains_and_losses(p), 2)
        net = gains + losses
        return np.where(np.abs(net) > _CANCELLATION_RTOL * np.abs(gains), net, 0.0)

    def active(self, filled: Array, p: Array) -> Array:
        """Which terms are not zero while only the `filled` compartments hold anyone."""
        return np.nan_to_num(self.factors(generic_state(filled), p)) != 0


@lru_cache(maxsize=128)
def terms_of(structure: Structure) -> Terms:
    """The model's equations, term by term."""
    table = term_table(structure.rates, frozenset(structure.states))
    gains = []
    losses = []
    for column in table.values():
        for coefficient in column:
            parts = sp.Add.make_args(coefficient)
            gains.append(sp.Add(*(part for part in parts if not part.could_extract_minus_sign())))
            losses.append(sp.Add(*(part for part in parts if part.could_extract_minus_sign())))
    return Terms(structure.system(table), structure.system(gains + losses))


def generic_state(filled: Array) -> Array:
    """A state with nothing special about it, but that it is zero outside `filled`.

    The entries are irregular, so that no terms cancel by chance, and small, so that 1 - S - I is
    positive in a model of proportions.
    """
    return np.where(filled, 0.011 + 0.007 * np.sin(1.0 + np.arange(len(filled))), 0.0)


@dataclass(frozen=True)
class ConservationLaws:
    """Each row of `weights` @ state is constant. Its entry in `pivots` is the dependent compartment,
    whose equation the law makes redundant."""

    weights: Array
    pivots: list[int]

    @classmethod
    def spanned_by(cls, basis: Array) -> "ConservationLaws":
        """The same laws, recombined so that each has weight 1 at its pivot and 0 at the others."""
        if not basis.size:
            return cls(np.zeros((0, basis.shape[1])), [])
        tie_break = 1 - _PIVOT_TIE_BREAK * np.arange(basis.shape[1])
        _, _, column_order = qr(basis * tie_break, pivoting=True)
        rank = np.linalg.matrix_rank(basis)
        pivots = sorted(column_order[:rank].tolist())
        weights = np.linalg.lstsq(basis[:, pivots], basis)[0]
        nearly_whole = np.abs(weights - weights.round()) < _WHOLE_WEIGHT_ATOL
        return cls(np.where(nearly_whole, weights.round(), weights), pivots)

    def reduced_eigenvalues(self, jacobian: Array) -> Array:
        """The eigenvalues for perturbations that leave the conserved totals as they are."""
        if not self.pivots:
            return np.linalg.eigvals(jacobian)
        independent = [i for i in range(jacobian.shape[-1]) if i not in self.pivots]
        rows = jacobian[..., independent, :]
        reduced = rows[..., independent] - rows[..., self.pivots] @ self.weights[:, independent]
        return np.linalg.eigvals(reduced)


def conservation_laws(coefficients: Array) -> ConservationLaws:
    """The conservation laws of equations with these coefficients (compartment, term)."""
    scales = np.abs(coefficients).max(axis=0, initial=0)
    columns = coefficients[:, scales > 0] / scales[scales > 0]
    if not columns.size:  # nothing changes, so every compartment is conserved
        return ConservationLaws.spanned_by(np.eye(len(coefficients)))
    return ConservationLaws.spanned_by(null_space(columns.T, rcond=_NULL_SPACE_RTOL).T)


@lru_cache(maxsize=128)
def accumulators(structure: Structure) -> Array:
    """Which compartments no rate depends on, such as cumulative deaths."""
    used = {symbol for rate in structure.rates for symbol in rate.free_symbols}
    return np.array([state not in used for state in structure.states])
