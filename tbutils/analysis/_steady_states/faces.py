"""The equilibria on one face of the orthant, by multistart damped Newton in logarithms.

The unknowns are z = log(x) for the occupied compartments. The equations are log(inflow / outflow) = 0
for each of them, and log(total / its required value) = 0 for each conservation law. In those terms
the disease-free equilibrium is infinitely far away and cannot attract the search, and a state with one
case in a million is as easy to find as any other.

The damping is a plain cap on the length of a step, with none of the monotonicity tests in Deuflhard
(2004). The logarithmic form, the spread of the starts and the rules for giving one up are our own
heuristics, so the search is no proof that it has missed nothing.

References
----------
Deuflhard, P. (2004). Newton Methods for Nonlinear Problems: Affine Invariance and Adaptive
Algorithms. Springer.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .newton import least_squares_steps
from .state_space import StateSpace

# Lengths are in natural logarithms. They are rules of thumb, which trade the time of a search
# against the chance of missing a state.

# The starts, relative to the size of the population.
_START_SPREAD = (0, 5)  # every compartment starts this far below it: down to about 1%
_INFECTED_DEPTH = 25  # and the infected up to this much further: a factor of 1e-11
_WIDE_SPREAD = (-9, 4)  # added to every third start, for compartments on quite another scale

# The iteration.
_MAX_ITERATIONS = 60
_MAX_STEP = 4  # a factor of about 55 in any one compartment
_RESIDUAL_TOL = 1e-11  # inflow equals outflow almost to rounding
_STEP_TOL = 1e-6  # a start that slides towards a boundary has a small residual, but long steps
_RANK_SAMPLE = 4  # Jacobians singular at this many starts are taken to be so everywhere
_RANK_RTOL = 1e-13  # singular but for rounding

# Giving a start up.
_MAX_REVERSALS = 4  # it oscillates, if this many long steps have turned back on the one before
_LONG_STEP = 1
_DIVERGED = 80  # this far from the population's size: a factor of 1e35
_EXTINCT = 33  # all the infected this far below it: a share of 5e-15, which is lost in rounding

# Sifting the solutions.
_TRACE_DEPTH = 25  # infection this far below the largest compartment may be only rounding,
_TRACE_CONDITION = 1e10  # and is so if the Jacobian's condition number is above this
_DISTINCT_DECIMALS = 6  # solutions that agree to these, as to _STEP_TOL, are one


class FaceValues(NamedTuple):
    """The numbers in a face's equations: one set, or a stack with a set for each z."""

    p: Array
    coefficients: Array  # of the occupied compartments, from `Terms.gains_and_losses`
    totals: Array  # what each conservation law must come to

    def take(self, rows: Array) -> "FaceValues":
        """Some rows of a stack."""
        return FaceValues(self.p[rows], self.coefficients[rows], self.totals[rows])


class Face:
    """The equilibrium conditions when exactly the `filled` compartments are occupied.

    `filled` is a mask over all compartments, and `infected` a mask over the occupied ones.
    """

    def __init__(self, space: StateSpace, filled: Array) -> None:
        self.space = space
        self.filled = filled
        self.infected = np.isin(np.flatnonzero(filled), space.model.structure.infected_positions)
        weights = space.laws.weights[:, filled[space.is_dynamic]]
        involved = weights.any(axis=1)
        # A total whose compartments are all empty can only be zero.
        self._feasible = not space.totals[~involved].any()
        self._occupied_weights = weights[involved]
        self._dynamic_weights = space.laws.weights[involved]
        self._totals = space.totals[involved]
        self._model_values = self.values(space.model.p)

    def states(self, z: Array) -> Array:
        """Whole states from the logarithms of the occupied compartments."""
        x = np.zeros((len(z), len(self.filled)))
        x[:, self.filled] = np.exp(z)
        return x

    def values(self, p: Array, x0: Array | None = None) -> FaceValues:
        """The numbers for other parameters: one set, or a stack with their initial states."""
        coefficients = self.space.terms.gains_and_losses(p)[..., self.filled, :]
        totals = (
            self._totals if x0 is None else x0[:, self.space.is_dynamic] @ self._dynamic_weights.T
        )
        return FaceValues(p, coefficients, totals)

    def residual_and_jacobian(
        self, z: Array, values: FaceValues | None = None
    ) -> tuple[Array, Array]:
        """For a stack of z, the residuals of the compartments and then of the conservation laws,
        and their Jacobian in z. The values are the model's own unless others are given."""
        p, coefficients, totals = self._model_values if values is None else values
        x = self.states(z)
        occupied = x[:, self.filled]
        system = self.space.terms.factors
        factors = system(x, p)
        with np.errstate(all="ignore"):
            factor_jacobian = system.jacobian(x, p)[:, :, self.filled] * occupied[:, None, :]
            # Each factor comes twice: for the gains and for the losses among the coefficients.
            residual, jacobian = _log_ratio(
                coefficients, np.tile(factors, 2), np.tile(factor_jacobian, (2, 1)), 0.0
            )
            if not self._totals.size:
                return residual, jacobian
            state_jacobian = occupied[:, None, :] * np.eye(z.shape[1])
            law_residual, law_jacobian = _log_ratio(
                self._occupied_weights, occupied, state_jacobian, totals
            )
        return np.hstack([residual, law_residual]), np.hstack([jacobian, law_jacobian])

    def search(self, scale: float, starts: int, rng: np.random.Generator) -> Array:
        """The distinct states that Newton's method reaches from `starts` random ones.

        `scale` is about the size of the population.
        """
        if not self._feasible:
            return np.zeros((0, len(self.filled)))
        if not self.filled.any():
            return np.zeros((1, len(self.filled)))
        log_scale = np.log(scale)
        z = self._newton(self._random_starts(log_scale, starts, rng), log_scale)
        z = self._without_traces(z)
        _, first_of_each = np.unique(z.round(_DISTINCT_DECIMALS), axis=0, return_index=True)
        return self.states(z[np.sort(first_of_each)])

    def _random_starts(self, log_scale: float, count: int, rng: np.random.Generator) -> Array:
        """Starts with ever fewer infected; the square puts most of them at a high prevalence."""
        depth = _INFECTED_DEPTH * np.linspace(0, 1, count)[:, None] ** 2
        z = log_scale - np.where(self.infected, depth, 0.0)
        z -= rng.uniform(*_START_SPREAD, z.shape)
        z[1::3] += rng.uniform(*_WIDE_SPREAD, z[1::3].shape)
        return z

    def _newton(self, z: Array, log_scale: float) -> Array:
        """The ends of those starts that converge. One is dropped once it is clearly lost."""
        solutions = [z[:0]]
        last_step = np.zeros(z.shape)
        reversals = np.zeros(len(z))
        singular = None
        for _ in range(_MAX_ITERATIONS):
            residual, jacobian = self.residual_and_jacobian(z)
            finite = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            if not finite.any():
                break
            z, residual, jacobian, last_step, reversals = (
                array[finite] for array in (z, residual, jacobian, last_step, reversals)
            )
            if singular is None:  # as on a continuum of equilibria
                ranks = np.linalg.matrix_rank(jacobian[:_RANK_SAMPLE], rtol=_RANK_RTOL)
                singular = ranks.max() < z.shape[1]

            step, length = damped(least_squares_steps(jacobian, residual, singular))
            z = z - step
            converged = (np.abs(residual).max(axis=1) < _RESIDUAL_TOL) & (length < _STEP_TOL)
            solutions.append(z[converged])

            turned_back = (step * last_step).sum(axis=1) < 0
            reversals[turned_back & (length > _LONG_STEP)] += 1
            active = ~converged & (reversals < _MAX_REVERSALS) & self._in_range(z, log_scale)
            if not active.any():
                break
            z = z[active]
            last_step = step[active]
            reversals = reversals[active]
        return np.concatenate(solutions)

    def _in_range(self, z: Array, log_scale: float) -> Array:
        """Which iterates have neither diverged nor lost their infection."""
        in_range = np.abs(z - log_scale).max(axis=1) < _DIVERGED
        if self.infected.any():
            in_range &= z[:, self.infected].max(axis=1) > log_scale - _EXTINCT
        return in_range

    def _without_traces(self, z: Array) -> Array:
        """Drop false solutions: at R0 = 1 exactly, any vanishing trace of infection balances."""
        if not self.infected.any() or not len(z):
            return z
        faint = z[:, self.infected].max(axis=1) < z.max(axis=1) - _TRACE_DEPTH
        _, jacobian = self.residual_and_jacobian(z)
        return z[~(faint & (np.linalg.cond(jacobian) > _TRACE_CONDITION))]


def damped(steps: Array) -> tuple[Array, Array]:
    """A stack of steps, each shortened to at most `_MAX_STEP`; and their lengths before that."""
    lengths = np.abs(steps).max(axis=1)
    return steps / np.maximum(1, lengths / _MAX_STEP)[:, None], lengths


def _log_ratio(
    coefficients: Array, factors: Array, factor_jacobian: Array, target: Array | float
) -> tuple[Array, Array]:
    """log(positive terms / negative terms) in each row of coefficients @ factors - target, and the
    Jacobian of that."""
    terms = coefficients * factors[:, None, :]
    gains = np.maximum(terms, 0).sum(axis=2) + np.maximum(-target, 0)
    losses = np.maximum(-terms, 0).sum(axis=2) + np.maximum(target, 0)
    no_flow = (gains == 0) & (losses == 0)  # which is in balance
    gains[no_flow] = 1
    losses[no_flow] = 1
    weights = np.where(terms > 0, coefficients / gains[..., None], coefficients / losses[..., None])
    return np.log(gains / losses), weights @ factor_jacobian
