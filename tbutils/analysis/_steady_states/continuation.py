"""Pseudo-arclength continuation of a branch of endemic equilibria, as one parameter varies.

A point is the logarithms of the occupied compartments, followed by that of the parameter. Each step
predicts along the tangent, and corrects by Newton's method in the plane normal to it, so the branch
is followed round its folds. The step is halved on failure and lengthened on success.

A fold is where the tangent's last component changes sign, and is located by Brent's method. A Hopf
point is where the number of unstable complex pairs of eigenvalues changes, and is located by
bisection. The jump across a corner, which min() or max() in a rate can make, is our own heuristic.

References
----------
Keller, H. B. (1977). Numerical solution of bifurcation and nonlinear eigenvalue problems. In
Applications of Bifurcation Theory, 359-384. Academic Press.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._typing import Array
from ...errors import ModelError
from ...model.inputs import limits
from .faces import Face
from .state_space import StateSpace

# Lengths are in natural logarithms, so that a small one is a relative change.

# The first point, as shares of the distance over which the disease-free equilibrium changes.
_FIRST_OFFSET = 1e-7  # near enough to the bifurcation for its eigenvector to be a good guess
_SECOND_ORDER_OFFSET = 1e-14  # its square, for compartments that are fed only at second order

# Step control. These are rules of thumb, which trade time against a smooth drawing.
# A step is limited by `_MAX_STEP`, `_MIN_COSINE` and `_MAX_PARAMETER_STEP`, whichever binds first.
_FIRST_STEP = 0.5
_MAX_STEP = 0.7
_STEP_GROWTH = 1.5
_MIN_COSINE = 0.98  # the tangent may turn by 11 degrees in a step
_MAX_PARAMETER_STEP = 0.04  # and the parameter move by 4%, or more when far from its start
_MIN_STEP = 1e-7  # a step that fails even at this length has met a corner, as a min or a max makes
_CORNER_JUMP = 1e-3
_STEP_AFTER_CORNER = 0.01

# Guards that end the branch. Its usual end is set by the caller: see `bifurcation._BRANCH_END_R0`.
_MAX_POINTS = 1500  # stops a branch that closes on itself
_MAX_PARAMETER_RANGE = 14  # a factor of a million from the critical value
_MAX_LOG_DECLINE = 20  # a compartment has fallen to 2e-9 of its size at the first point
_CHECK_EVERY = 8  # points between calls of `in_range`, which is costly

# The corrector.
_ITERATIONS = 8  # if it needs more, a shorter step is cheaper
_ITERATIONS_AT_START = 40  # at the first point and at a fold there is no shorter step to try
_FOLD_ITERATIONS = 30
_MAX_CORRECTION = 2  # damping: a factor of about 7
_DIFFERENCE_STEP = 1e-7  # for the derivative in the parameter; near the square root of rounding
_CORRECTION_TOL = 1e-8  # both far finer than a figure or a printed value shows
_RESIDUAL_TOL = 1e-7

# Folds and Hopf points.
_FOLD_TOL = 1e-9  # how well a fold is located; and one this near the start is only rounding
_HOPF_BISECTIONS = 32  # which narrow a step to about 1e-10
_COMPLEX_RTOL = 1e-9  # an imaginary part under this share of the largest eigenvalue is rounding
_UNSTABLE_RTOL = 1e-11  # and so is a real part under this share of the imaginary part
_ON_AXIS_RTOL = 1e-5  # tells a crossing from a pair that is born where two real eigenvalues meet


class Branch(NamedTuple):
    """The points of a branch, in order from the bifurcation."""

    values: Array  # of the parameter
    states: Array
    folds: list[int]  # positions along the branch
    hopf_periods: dict[int, float]  # by position, the period of the cycle that is born there


class _Corrected(NamedTuple):
    point: Array
    tangent: Array  # of unit length


class Continuation:
    """The branch that leaves the disease-free equilibrium x along the null eigenvector w.

    The model in `space` is at the critical value of `parameter`. The branch is followed until
    `in_range` is found false of the parameter's value, so it overshoots by some points. It also ends,
    with no error, where it cannot be continued.
    """

    def __init__(
        self,
        space: StateSpace,
        parameter: str,
        x: Array,
        w: Array,
        in_range: Callable[[float], bool],
    ) -> None:
        self._space = space
        self._model = space.model
        self._index = self._model.parameters.index(parameter)
        _, self._upper_limit = limits(self._model, parameter)
        self._in_range = in_range

        infected = np.isin(np.arange(len(x)), self._model.structure.infected_positions)
        invading = infected & (w > 0)
        occupied = x > 0
        self._face = Face(space, space.closure(invading | (occupied & space.is_dynamic)))

        # How far along w it takes to change some occupied compartment by its own size.
        magnitudes = np.maximum(np.abs(w[occupied]), 1e-300)  # never zero, as it divides
        distance = (x[occupied] / magnitudes).min(initial=x.sum() or 1.0)
        first = x + _FIRST_OFFSET * distance * w
        first = np.where(space.is_dynamic & (first > 0), first, _SECOND_ORDER_OFFSET * distance)
        self._start = np.log(np.r_[first[self._face.filled], self._model.p[self._index]])
        self._first_direction = np.r_[invading[self._face.filled], 0] / np.sqrt(invading.sum())

    def parameters_at(self, log_value: float) -> Array:
        """The model's parameters, with the one that varies at exp(log_value)."""
        p = self._model.p.copy()
        p[self._index] = np.exp(log_value)
        return p

    def follow(self) -> Branch:
        """Step along the branch, and put its folds and Hopf points among the points."""
        current = self._correct(self._start, self._first_direction, _ITERATIONS_AT_START)
        if current is None:
            raise ModelError("the endemic branch could not be started from R0 = 1")
        points = [current.point]
        folds = []
        hopf_periods = {}
        unstable_pairs = self._unstable_pairs(current.point)
        step = _FIRST_STEP
        while self._continues(current.point, len(points)):
            at_corner = step < _MIN_STEP
            following = self._jump_corner(current) if at_corner else self._step(current, step)
            if following is None:
                if at_corner:
                    break
                step /= 2
                continue

            passed: list[tuple[Array, float | None]] = []  # with a period, or None for a fold
            pairs_before = unstable_pairs
            unstable_pairs = self._unstable_pairs(following.point)
            if unstable_pairs != pairs_before:
                hopf = self._locate_hopf(current.point, following.point)
                if hopf is not None:
                    passed.append(hopf)
            if self._turns_back(current, following):
                fold = current.point if at_corner else self._locate_fold(current, step)
                passed.append((fold, None))
            # One step can pass both, as near a Bogdanov-Takens point.
            passed.sort(key=lambda special: float(np.linalg.norm(special[0] - points[-1])))
            for point, period in passed:
                if period is None:
                    folds.append(len(points))
                else:
                    hopf_periods[len(points)] = period
                points.append(point)

            points.append(following.point)
            current = following
            step = _STEP_AFTER_CORNER if at_corner else min(_STEP_GROWTH * step, _MAX_STEP)
        return self._within_limits(np.array(points), folds, hopf_periods)

    def _step(self, current: _Corrected, length: float) -> _Corrected | None:
        """A predictor-corrector step, or None if it fails or is too coarse to draw smoothly."""
        point, tangent = current
        following = self._correct(point + length * tangent, tangent)
        if following is None:
            return None
        turns_little = following.tangent @ tangent > _MIN_COSINE
        allowed = _MAX_PARAMETER_STEP * max(1, self._parameter_distance(point))
        moves_little = abs(following.point[-1] - point[-1]) < allowed
        return following if turns_little and moves_little else None

    def _jump_corner(self, current: _Corrected) -> _Corrected | None:
        """A step in the state alone, which leaves the parameter free to turn sharply."""
        state_tangent = current.tangent[:-1]
        direction = np.r_[state_tangent, 0] / np.linalg.norm(state_tangent)
        return self._correct(current.point + _CORNER_JUMP * direction, direction)

    def _correct(
        self, prediction: Array, normal: Array, iterations: int = _ITERATIONS
    ) -> _Corrected | None:
        """Newton's method in the plane through `prediction`; None if it does not converge.

        The Jacobian is bordered by the plane's `normal`. The same matrix gives the new tangent,
        turned to the same side as `normal`.
        """
        point = prediction
        for _ in range(iterations):
            residual, jacobian = self._equations(point[:-1], point[-1])
            shifted, _ = self._equations(point[:-1], point[-1] + _DIFFERENCE_STEP)
            if not all(np.isfinite(part).all() for part in (residual, shifted, jacobian)):
                return None
            parameter_derivative = (shifted - residual) / _DIFFERENCE_STEP
            bordered = np.vstack([np.c_[jacobian, parameter_derivative], normal])
            right_sides = np.c_[np.r_[residual, 0], np.eye(len(bordered))[-1]]
            correction, tangent = np.linalg.lstsq(bordered, right_sides)[0].T
            length = np.abs(correction).max()
            point = point - correction / max(1, length / _MAX_CORRECTION)
            if length < _CORRECTION_TOL and np.abs(residual).max() < _RESIDUAL_TOL:
                return _Corrected(point, tangent / np.linalg.norm(tangent))
        return None

    def _equations(self, z: Array, log_value: float) -> tuple[Array, Array]:
        """The residual of the equilibrium conditions, and its Jacobian in z."""
        values = self._face.values(self.parameters_at(log_value))
        residual, jacobian = self._face.residual_and_jacobian(z[None], values)
        return residual[0], jacobian[0]

    def _parameter_distance(self, point: Array) -> float:
        """How far the parameter's logarithm is from its critical value."""
        return abs(point[-1] - self._start[-1])

    def _continues(self, point: Array, count: int) -> bool:
        """Whether to go on from `point`, with `count` points found."""
        if count >= _MAX_POINTS or self._parameter_distance(point) > _MAX_PARAMETER_RANGE:
            return False
        value = np.exp(point[-1])
        if value > self._upper_limit or (point < self._start - _MAX_LOG_DECLINE).any():
            return False
        if count % _CHECK_EVERY == 0:
            return self._in_range(value)
        return True

    def _within_limits(
        self, points: Array, folds: list[int], hopf_periods: dict[int, float]
    ) -> Branch:
        """The branch, less the end at which the parameter exceeds its upper limit."""
        points = points[np.exp(points[:, -1]) <= self._upper_limit]
        return Branch(
            values=np.exp(points[:, -1]),
            states=self._face.states(points[:, :-1]),
            folds=[i for i in folds if i < len(points)],
            hopf_periods={i: period for i, period in hopf_periods.items() if i < len(points)},
        )

    def _turns_back(self, current: _Corrected, following: _Corrected) -> bool:
        """Whether the parameter changes direction between two points."""
        reverses = following.tangent[-1] * current.tangent[-1] < 0
        return reverses and self._parameter_distance(current.point) > _FOLD_TOL

    def _locate_fold(self, current: _Corrected, step: float) -> Array:
        """The point within `step` of `current` at which the parameter is stationary."""
        point, tangent = current

        def after(length: float) -> _Corrected:
            found = self._correct(point + length * tangent, tangent, _FOLD_ITERATIONS)
            if found is None:
                raise ModelError("the fold of the endemic branch could not be located")
            return found

        length = brentq(lambda length: after(length).tangent[-1], 0, step, xtol=_FOLD_TOL)
        return after(length).point

    def _locate_hopf(self, before: Array, after: Array) -> tuple[Array, float] | None:
        """Where a complex pair crosses the imaginary axis between two points, and 2π/ω there."""
        secant = (after - before) / np.linalg.norm(after - before)
        pairs_before = self._unstable_pairs(before)
        for _ in range(_HOPF_BISECTIONS):
            middle = self._correct((before + after) / 2, secant)
            if middle is None:
                return None
            if self._unstable_pairs(middle.point) == pairs_before:
                before = middle.point
            else:
                after = middle.point
        for eigenvalue in self._complex_pairs(before):
            if abs(eigenvalue.real) < _ON_AXIS_RTOL * eigenvalue.imag:
                return before, float(2 * np.pi / eigenvalue.imag)
        return None

    def _complex_pairs(self, point: Array) -> Array:
        """The eigenvalue with a positive imaginary part from each complex pair."""
        x = self._face.states(point[None, :-1])[0]
        jacobian = self._model.structure.ode.jacobian(x, self.parameters_at(point[-1]))
        eigenvalues = self._space.eigenvalues(np.nan_to_num(jacobian))
        return np.asarray(eigenvalues[eigenvalues.imag > _COMPLEX_RTOL * np.abs(eigenvalues).max()])

    def _unstable_pairs(self, point: Array) -> int:
        """The number of complex pairs with a positive real part."""
        pairs = self._complex_pairs(point)
        return int((pairs.real > _UNSTABLE_RTOL * pairs.imag).sum())
