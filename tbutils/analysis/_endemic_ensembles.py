"""The stable endemic equilibrium for each of many parameter sets at once.

This is the damped Newton method of `faces`, with a warm start in place of many random ones: every
set begins from the equilibrium of an example. It is far quicker than `equilibria`, and less sure.
"""

from collections.abc import Iterable

import numpy as np

from .._typing import Array
from ..errors import ModelError
from ..model import Model
from ._steady_states.faces import Face, damped
from ._steady_states.newton import least_squares_steps
from ._steady_states.state_space import StateSpace
from .equilibria import equilibria

# Rules of thumb that favour speed, since a calibration solves for every draw.
_EXAMPLE_STARTS = 24  # for the search at each example's values
_MAX_ITERATIONS = 30
# Newton's method converges quadratically, so the error left after a step is about its square.
_STEP_TOL = 1e-4
_RESIDUAL_TOL = 1e-3
_EXTINCT = 20  # in logarithms: infection under 2e-9 of the largest compartment is dying out


class EndemicStates:
    """Newton's method from the stable endemic equilibria of some `examples`, all of one structure.

    It is false if no example has such a state.
    """

    def __init__(self, examples: Iterable[Model]) -> None:
        self._guesses: dict[bytes, tuple[Face, Array]] = {}  # one for each face
        for model in examples:
            states = _stable_endemic_states(model)
            space = StateSpace(model)
            for x in states:
                filled = space.is_dynamic & (x > 0)
                self._guesses.setdefault(filled.tobytes(), (Face(space, filled), np.log(x[filled])))

    def __bool__(self) -> bool:
        return bool(self._guesses)

    def __call__(self, x0: Array, p: Array) -> Array:
        """A state for each row, or NaN if it has none. x0 gives the size of a closed population."""
        found = np.full(x0.shape, np.nan)
        for face, guess in self._guesses.values():
            # Of two endemic equilibria the stable one is the higher, so a second try comes from above.
            from_above = np.where(face.infected, guess.max(), guess)
            for start in (guess, from_above):
                unsolved = np.flatnonzero(np.isnan(found[:, 0]))
                if not unsolved.size:
                    return found
                x, abscissa = solve_endemic(face, start, x0[unsolved], p[unsolved])
                found[unsolved] = np.where(abscissa[:, None] < 0, x, np.nan)
        return found


def _stable_endemic_states(model: Model) -> Array:
    """A row for each, the one with most infected first."""
    table = equilibria(model, starts=_EXAMPLE_STARTS)
    stable = table[table["stable"]]
    states = stable[list(model.compartments)].to_numpy()[::-1]
    endemic = states[states[:, model.structure.infected_positions].any(axis=1)]
    if len(endemic) and "family" in stable and stable["family"].any():
        raise ModelError("the endemic equilibria form a continuum, so none is the start")
    return endemic


def solve_endemic(face: Face, guess: Array, x0: Array, p: Array) -> tuple[Array, Array]:
    """Newton's method from the logarithms `guess`, for each row of initial states and parameters.

    Returns each row's endemic equilibrium, and its spectral abscissa: the largest real part of an
    eigenvalue, which is negative if the state is stable and NaN if none was found.
    """
    space = face.space
    values = face.values(p, x0)
    z = guess + np.zeros((len(p), 1))
    active = np.arange(len(p))
    converged = np.zeros(len(p), bool)
    for _ in range(_MAX_ITERATIONS):
        residual, jacobian = face.residual_and_jacobian(z[active], values.take(active))
        step, length = damped(least_squares_steps(np.nan_to_num(jacobian), np.nan_to_num(residual)))
        z[active] -= step
        error = np.abs(residual).max(axis=1)
        converged[active] = (length < _STEP_TOL) & (error < _RESIDUAL_TOL)
        persists = z[active][:, face.infected].max(axis=1) > z[active].max(axis=1) - _EXTINCT
        active = active[~converged[active] & persists & np.isfinite(error)]
        if not active.size:
            break
    x = np.where(space.is_dynamic, face.states(z), x0)
    jacobian = np.nan_to_num(space.model.structure.ode.jacobian(x[converged], p[converged]))
    abscissa = np.full(len(p), np.nan)
    abscissa[converged] = space.eigenvalues(jacobian).real.max(axis=1, initial=-np.inf)
    return x, abscissa
