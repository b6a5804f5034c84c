"""The endemic branch of a model whose values move, parametrised by the force of infection.

Where `pencil` applies and the parameter φ scales transmission, the equilibria solve
(A + u B₀ + λ B₁) y = 0, in which λ = φ u is the force of infection but for a constant. Each λ gives
one state and its u, and so φ = λ/u, to which R0 is proportional. A fold in φ is no fold in λ, so
the whole branch is solved at once, on a grid that is refined until it draws smoothly. Any other
model or parameter, and any doubtful result, goes to `bifurcation`. The method is our own.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..analysis._steady_states.state_space import StateSpace
from ..analysis.bifurcation import bifurcation, branch_end, parameter_named
from ..analysis.disease_free import find_disease_free
from ..analysis.r0 import LARGEST, f_and_v, next_generation, r0, r0_by_strain, spectral_radius
from ..model import Model
from ..model.inputs import limits
from .pencil import InDoubt, balanced, is_balanced, pencil_of, polished

# The first grid, as multiples of the λ that matches the slowest rate. It starts where the state is
# all but disease-free, and ends beyond any R0 that the branch is followed to.
_FIRST_GRID = np.logspace(-6, 14, 21)
# A critical value this many times the model's, or this small a part, is near the end of the range
# in which `bifurcation` seeks it.
_MAX_FACTOR = 1e11

# The spacing, in natural logarithms. These are rules of thumb, which trade time against smoothness.
_FORCE_STEP = 0.2  # of λ,
_FLAT_FORCE_STEP = 1.2  # but this while the branch is too near its start to show a bend,
_FLAT_SHARE = 1e-3  # which is until it has changed the state by this share
_R0_STEP = 0.04  # of R0 as in `continuation`: more when far from 1
_MAX_PARTS = 16  # into which a step is cut at once; one over which stability changes is cut so
_MAX_REFINEMENTS = 6  # a step that is still too long is a jump to another branch

_START_TOL = 1e-3  # the first point's R0 is this near to 1, or it is not at the bifurcation
_SAME_RTOL = 1e-9  # two ways to the same R0 or the same state differ only by rounding


class MovingBranch:
    """The endemic branch in one parameter, for models of one structure with any values.

    It raises ModelError where `bifurcation` does.
    """

    def __init__(self, model: Model, parameter: str) -> None:
        self._parameter = parameter_named(model, parameter)
        self._follow(model)

    def at(self, model: Model) -> pd.DataFrame:
        """The columns `R0`, `infected` and `stable`, in order along the branch from R0 = 1.

        While the branch is unchanged and long enough, this is the same table: do not alter it.
        """
        if not self._has_same_branch(model) or self._end_for(model) > self._end:
            self._follow(model)
        return self._table

    def _follow(self, model: Model) -> None:
        """Find the model's branch and keep it. After an error, the last one is still kept."""
        strain = None
        try:
            with np.errstate(all="ignore"):
                numbers, states, stable = _ByForce(model, self._parameter).follow()
        except InDoubt:
            result = bifurcation(model, self._parameter)
            strain = result.strain
            numbers = result.branch["R0"].to_numpy()
            states = result.states.to_numpy()
            stable = result.branch["stable"].to_numpy()
        infected = states[:, model.structure.infected_positions].sum(axis=1)
        self._table = pd.DataFrame({"R0": numbers, "infected": infected, "stable": stable})
        self._model = model
        self._strain = strain
        self._end = np.nanmax(numbers, initial=self._end_for(model))

    def _end_for(self, model: Model) -> float:
        """The R0 that the branch must reach."""
        return branch_end(
            r0_by_strain(model)[self._strain] if self._strain else r0(model, strain=LARGEST)
        )

    def _has_same_branch(self, model: Model) -> bool:
        """Whether nothing has moved but the parameter, and an initial state that is forgotten."""
        kept = self._model
        moved = model.p != kept.p
        moved[model.parameters.index(self._parameter)] = False
        if moved.any():
            return False
        if np.array_equal(model.x0, kept.x0):
            return True
        if not np.array_equal(StateSpace(model).totals, StateSpace(kept).totals):
            return False
        states = [find_disease_free(each).state for each in (model, kept)]
        return np.allclose(states[0], states[1], rtol=_SAME_RTOL, atol=0)


class _Points(NamedTuple):
    """Points of the branch, in order of λ."""

    force: Array  # λ
    y: Array
    u: Array

    def take(self, rows: Array | slice) -> "_Points":
        return _Points(self.force[rows], self.y[rows], self.u[rows])


class _ByForce:
    """One model's branch from its pencil. Any step may raise InDoubt."""

    def __init__(self, model: Model, parameter: str) -> None:
        own_r0 = r0(model, strain=LARGEST)
        self._end = branch_end(own_r0)
        if not model.values[parameter]:  # which would hide how R0 depends on it
            model = model.with_values(**{parameter: 1.0})
            own_r0 = r0(model, strain=LARGEST)
        self._model = model
        self._pencil = pencil_of(model)
        self._index = model.parameters.index(parameter)
        value = model.values[parameter]
        self._r0_per_unit = own_r0 / value
        _, upper_limit = limits(model, parameter)
        self._largest_r0 = self._r0_per_unit * upper_limit

        self._A, self._B0 = self._pencil.matrices(self._parameters_at(np.zeros(1))[0])
        A, B = self._pencil.matrices(model.p)
        self._B1 = (B - self._B0) / value
        scales_transmission = np.array_equal(A, self._A) and self._B1.any()
        can_reach_one = 1 / _MAX_FACTOR < own_r0 < _MAX_FACTOR and self._largest_r0 > 1
        if not (scales_transmission and can_reach_one) or find_disease_free(model).growth_rate:
            raise InDoubt

    def follow(self) -> tuple[Array, Array, Array]:
        """R0, the state and its stability, at each point."""
        points = self._first_points()
        for _ in range(_MAX_REFINEMENTS):
            parts = self._parts_needed(points)
            if (parts == 1).all():
                break
            points = self._to_the_end(self._divided(points, parts))
        else:
            raise InDoubt

        # Close in on each fold and Hopf point. Elsewhere a new point is as stable as its neighbours.
        stable = self._stable(points)
        changes = stable[1:] != stable[:-1]
        if changes.any():
            parts = np.where(changes, _MAX_PARTS, 1)
            points = self._divided(points, parts)
            unknown = np.append(np.repeat(changes, parts), False)
            stable = np.append(np.repeat(stable[:-1], parts), stable[-1])
            stable[unknown] = self._stable(points.take(unknown))

        self._check(points)
        numbers = self._r0(points)
        allowed = numbers <= self._largest_r0
        return numbers[allowed], self._pencil.states(points.y[allowed]), stable[allowed]

    def _first_points(self) -> _Points:
        """The branch on a coarse grid, as far along it as there are non-negative solutions."""
        rates = np.abs(np.diag(self._A)[:-1])
        force = _FIRST_GRID * rates[rates > 0].min(initial=np.inf) / np.abs(self._B1).max()
        guesses = balanced(self._A + force[:, None, None] * self._B1)
        points, valid = self._solve(_Points(force, guesses, np.zeros(len(force))))
        return self._to_the_end(points.take(np.logical_and.accumulate(valid)))

    def _solve(self, guesses: _Points) -> tuple[_Points, Array]:
        """The points at the guesses' λ, and which of them are endemic equilibria."""
        A = self._A + guesses.force[:, None, None] * self._B1
        y, u, holds = polished(A, self._B0, guesses.y, guesses.u)
        return _Points(guesses.force, y, u), holds & (u > 0) & (y >= 0).all(axis=1)

    def _to_the_end(self, points: _Points) -> _Points:
        """The points up to the first from which R0 stays beyond the end of the branch."""
        short = np.flatnonzero(self._r0(points) < self._end)
        if not short.size or short[-1] == len(points.u) - 1:
            raise InDoubt
        return points.take(slice(short[-1] + 2))

    def _parts_needed(self, points: _Points) -> Array:
        """Into how many parts each step must be cut, for a smooth drawing."""
        log_r0 = np.log(self._r0(points))
        x = points.y[:, :-1]
        change = np.maximum(np.abs(x - x[0]).max(axis=1) / x[0].max(), np.abs(log_r0))
        force_step = np.where(change[1:] < _FLAT_SHARE, _FLAT_FORCE_STEP, _FORCE_STEP)
        r0_step = _R0_STEP * np.maximum(1, np.abs(log_r0[1:]))
        lengths = np.maximum(
            np.diff(np.log(points.force)) / force_step, np.abs(np.diff(log_r0)) / r0_step
        )
        return np.ceil(lengths).clip(1, _MAX_PARTS).astype(int)

    def _divided(self, points: _Points, parts: Array) -> _Points:
        """The points with each step cut into its number of parts, evenly in log λ."""
        knots = np.append(0, np.cumsum(parts))
        log_force = np.interp(np.arange(knots[-1] + 1), knots, np.log(points.force))
        force = np.exp(log_force)
        y = np.column_stack([np.interp(force, points.force, column) for column in points.y.T])
        finer, valid = self._solve(_Points(force, y, np.interp(force, points.force, points.u)))
        if not valid.all():
            raise InDoubt
        return finer

    def _stable(self, points: _Points) -> Array:
        """Whether each point is locally stable."""
        p = self._parameters_at(points.force / points.u)
        jacobians = self._model.structure.ode.jacobian(self._pencil.states(points.y), p)
        if not np.isfinite(jacobians).all():
            raise InDoubt
        return np.all(self._pencil.space.eigenvalues(jacobians).real < 0, axis=1)

    def _check(self, points: _Points) -> None:
        """Test what was assumed: the rates are linear in the parameter, and R0 proportional to it.

        The first point must also be the bifurcation. And the points must not have turned on to a
        crossing branch of constant u, as shares that do not add up to 1 can have.
        """
        model = self._model
        space = self._pencil.space
        if (np.abs(np.diff(np.log(points.u))) < _SAME_RTOL).any():
            raise InDoubt
        ends = points.take(np.array([0, -1]))
        p = self._parameters_at(ends.force / ends.u)
        x = self._pencil.states(ends.y)
        coefficients = space.terms.gains_and_losses(p)[:, space.is_dynamic]
        independent = np.delete(coefficients, space.laws.pivots, axis=1)
        if not is_balanced(independent, np.tile(space.terms.factors(x, p), 2)).all():
            raise InDoubt
        F, V = f_and_v(model.structure, find_disease_free(model).state, p)
        try:
            numbers = spectral_radius(next_generation(F, V))
        except np.linalg.LinAlgError:
            raise InDoubt from None
        proportional = (np.abs(numbers / self._r0(ends) - 1) < _SAME_RTOL).all()
        if not (proportional and abs(numbers[0] - 1) < _START_TOL):
            raise InDoubt

    def _r0(self, points: _Points) -> Array:
        return self._r0_per_unit * points.force / points.u

    def _parameters_at(self, values: Array) -> Array:
        """A row of the model's parameters for each value of the one that varies."""
        p = np.tile(self._model.p, (len(values), 1))
        p[:, self._index] = values
        return p
