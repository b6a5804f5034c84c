"""A model's non-negative orthant: its invariant faces, and the local stability of an equilibrium.

A face is the set of states in which given compartments are occupied and the rest are empty. It is
invariant if the occupied feed none of the empty ones, and only such a face can hold an equilibrium.
In the theory of reaction networks, the empty compartments are then called a siphon.

Stability is by linearisation: the eigenvalues of the Jacobian, reduced by the conservation laws. An
empty population under standard incidence has no Jacobian, and `extinction` judges it.

References
----------
Angeli, D., De Leenheer, P. and Sontag, E. D. (2007). A Petri net approach to the study of
persistence in chemical reaction networks. Mathematical Biosciences 210, 598-618.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...errors import ModelError
from ...model import Model
from .._populations.conservation import (
    ConservationLaws,
    accumulators,
    conservation_laws,
    generic_state,
    terms_of,
)
from .._populations.extinction import TRACE_AMOUNT, growth_rates
from .._populations.population import population_labels

# Each independent strain doubles the number of faces, and each face is searched. This allows eight.
MAX_FACES = 300
# A sum under this share of its terms, or an eigenvalue under this share of the largest, is zero
# but for rounding.
_ZERO_RTOL = 1e-13
# Parameters are varied to rule out a coincidence, but only slightly, since one may be a year.
_PARAMETER_JITTER = (0.999, 1)
# Births and deaths that differ by this share of their sum do not balance, however rough the solution.
_IMBALANCE_SHARE = 0.1

# The test for a continuum of equilibria. These are rules of thumb.
_PROBE_SHARE = 1e-3  # how far to look, as a share of the largest compartment
_PROBE_UNDERSHOOT = 1e-9  # a probe that goes below zero by this share of its length turns round
_PROBE_ITERATIONS = 8  # ample for Newton's method from so near
# For the null space and the residual. It is above rounding, and well under _PROBE_SHARE, which is
# about the relative residual that a fold leaves.
_CONTINUUM_RTOL = 1e-10


class Stability(NamedTuple):
    """A non-isolated equilibrium counts as stable if perturbations across its continuum decay."""

    stable: bool
    non_isolated: bool


class StateSpace:
    """A model's equations at its values, with its conservation laws.

    Attributes
    ----------
    is_dynamic : array of bool
        The compartments that must be at rest in an equilibrium: all but the accumulators, such as
        cumulative deaths, that are in no conserved total.
    laws : ConservationLaws
        Over the dynamic compartments.
    totals : array
        The value of each law at the initial state.
    """

    def __init__(self, model: Model) -> None:
        model.structure.require_constant()
        self.model = model
        self.terms = terms_of(model.structure)
        self.coefficients = self.terms.coefficients(model.p)
        weights = conservation_laws(self.coefficients).weights
        non_negative_laws = weights[(weights >= 0).all(axis=1)]
        self.is_dynamic = np.any(non_negative_laws, axis=0) | ~accumulators(model.structure)
        linear_laws = conservation_laws(self.coefficients[self.is_dynamic]).weights
        self.laws = ConservationLaws.spanned_by(np.vstack([linear_laws, *self._invariant_totals()]))
        self.totals = self.laws.weights @ model.x0[self.is_dynamic]

    def _invariant_totals(self) -> Iterator[Array]:
        """The weights of each population that keeps its initial size, though perhaps no other.

        Shares that add up to 1 do so. The test is that at a random state of that size, the
        population's rates add up to zero.
        """
        model = self.model
        rng = np.random.default_rng(0)
        labels = population_labels(model.structure)
        for label in np.unique(labels):
            members = self.is_dynamic & (labels == label)
            x = rng.uniform(0.5, 1, len(members))
            x[members] *= model.x0[members].sum() / (x[members].sum() or 1)
            p = model.p * rng.uniform(*_PARAMETER_JITTER, len(model.p))
            rates = model.structure.ode(x, p)[members]
            if abs(rates.sum()) < _ZERO_RTOL * np.abs(rates).sum():
                yield members[self.is_dynamic].astype(float)

    def invariant_faces(self) -> list[Array]:
        """The occupied compartments of each invariant face, the largest face first.

        A breadth-first search from the smallest face, which adds one compartment at a time.
        """
        size = len(self.is_dynamic)
        faces = [self.closure(np.zeros(size, bool))]
        seen = {faces[0].tobytes()}
        for face in faces:  # the list grows as it is read
            for index in np.flatnonzero(self.is_dynamic & ~face):
                larger = self.closure(face | (np.arange(size) == index))
                if larger.tobytes() not in seen:
                    seen.add(larger.tobytes())
                    faces.append(larger)
            if len(faces) > MAX_FACES:
                raise ModelError(
                    f"more than {MAX_FACES} combinations of compartments can be empty together, "
                    "which is too many to search; study the strains or groups apart"
                )
        return sorted(faces, key=lambda face: -face.sum())

    def closure(self, filled: Array) -> Array:
        """`filled`, with every compartment that it feeds directly or in turn."""
        while True:
            factors = np.nan_to_num(self.terms.factors(generic_state(filled), self.model.p))
            terms = self.coefficients * factors
            changing = np.abs(terms.sum(axis=1)) > _ZERO_RTOL * np.abs(terms).sum(axis=1)
            fed = self.is_dynamic & changing
            if not (fed & ~filled).any():
                return filled
            filled = filled | fed

    def eigenvalues(self, jacobian: Array) -> Array:
        """Those that decide stability, from the whole model's Jacobian or a stack of them."""
        return self.laws.reduced_eigenvalues(
            jacobian[..., self.is_dynamic, :][..., self.is_dynamic]
        )

    def stability(self, x: Array, p: Array | None = None) -> Stability:
        """The local stability of the equilibrium x, at the model's parameters or at p."""
        ode = self.model.structure.ode
        if p is None:
            p = self.model.p
        jacobian = ode.jacobian(x, p)
        if np.isfinite(jacobian).all():
            eigenvalues = self.eigenvalues(jacobian)
        else:
            jacobian = np.nan_to_num(ode.jacobian(x + TRACE_AMOUNT * generic_state(x == 0), p))
            eigenvalues = self._rates_without_jacobian(x, p, jacobian)
        zero = np.abs(eigenvalues) <= _ZERO_RTOL * np.abs(eigenvalues).max(initial=0)
        others_decay = bool((eigenvalues.real[~zero] < 0).all())
        if not zero.any():
            return Stability(stable=others_decay, non_isolated=False)
        if self._is_non_isolated(x, p, jacobian):
            return Stability(stable=others_decay, non_isolated=True)
        return Stability(stable=False, non_isolated=False)  # a bifurcation point

    def _rates_without_jacobian(self, x: Array, p: Array, nearby: Array) -> Array:
        """What stands for the eigenvalues where the Jacobian is 0/0. `nearby` is one beside x.

        A population that is empty has a rate of growth on each face, and the rest have eigenvalues.
        """
        labels = population_labels(self.model.structure)
        extinct = self.is_dynamic & ~np.isin(labels, labels[self.is_dynamic & (x > 0)])
        if not extinct.any() or self.laws.weights[:, extinct[self.is_dynamic]].any():
            return self.eigenvalues(nearby)
        faces = {
            tuple(face & extinct) for face in self.invariant_faces() if (face >= (x > 0)).all()
        }
        rates = growth_rates(
            self.model.structure.ode, x, p, [np.array(face) for face in faces if any(face)]
        )
        others = nearby.copy()
        others[extinct] = 0
        others[extinct, extinct] = rates.max()
        return self.eigenvalues(others)

    def balances(self, x: Array) -> bool:
        """Whether each population's births and deaths balance.

        In a huge population they are lost in the rounding of its transfers, which then pass for an
        equilibrium. In the sum of its equations the transfers cancel exactly.
        """
        labels = population_labels(self.model.structure)
        factors = np.nan_to_num(self.terms.factors(x, self.model.p))
        for label in np.unique(labels):
            coefficients = self.coefficients[self.is_dynamic & (labels == label)]
            net = coefficients.sum(axis=0)
            is_real = np.abs(net) > _ZERO_RTOL * np.abs(coefficients).sum(axis=0)
            terms = (net * factors)[is_real]
            if abs(terms.sum()) > _IMBALANCE_SHARE * np.abs(terms).sum():
                return False
        return True

    def _is_non_isolated(self, x: Array, p: Array, jacobian: Array) -> bool:
        """Whether another equilibrium lies a short way along the Jacobian's null space."""
        dynamic = self.is_dynamic
        ode = self.model.structure.ode
        fastest_rate = np.abs(jacobian).max() or 1.0
        constraints = np.vstack(
            [jacobian[np.ix_(dynamic, dynamic)] / fastest_rate, self.laws.weights]
        )
        _, singular_values, directions = np.linalg.svd(constraints)
        null = directions[singular_values < _CONTINUUM_RTOL * max(singular_values[0], 1)]
        if len(null) != 1:
            return len(null) > 1

        scale = x.max() or 1.0
        distance = _PROBE_SHARE * scale
        offset = distance * null[0]
        stays_non_negative = (x[dynamic] + offset).min() > -_PROBE_UNDERSHOOT * distance
        probe = x.copy()
        probe[dynamic] += offset if stays_non_negative else -offset
        # Newton's method, kept from changing the totals and from sliding back to x.
        for _ in range(_PROBE_ITERATIONS):
            jacobian = ode.jacobian(probe, p)[np.ix_(dynamic, dynamic)]
            matrix = np.vstack([jacobian, self.laws.weights, null])
            residual = np.r_[ode(probe, p)[dynamic], np.zeros(len(matrix) - dynamic.sum())]
            if not np.isfinite(matrix).all():
                return False
            probe[dynamic] -= np.linalg.lstsq(matrix, residual)[0]
        return bool(
            np.abs(ode(probe, p)[dynamic]).max() < _CONTINUUM_RTOL * fastest_rate * distance
        )

    def with_accumulators(self, x: Array) -> Array:
        """The state with each accumulator at infinity if it still grows, or else where it began."""
        growing = np.nan_to_num(self.model.structure.ode(x, self.model.p)) > 0
        return np.where(self.is_dynamic, x, np.where(growing, np.inf, self.model.x0))
