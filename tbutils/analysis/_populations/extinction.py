"""Whether an empty population stays empty, where its equations have no derivative.

Standard incidence, S*I/N, is not differentiable at N = 0, so there are no eigenvalues to go by. Near
zero such equations are homogeneous of degree one. The population's shares then follow equations of
their own, and its size grows or shrinks at a rate that depends on them. The long-run average of that
rate, from a start on each invariant face, takes the place of the leading eigenvalue.
"""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import LSODA

from ..._typing import Array
from ...model.compiled_rates import System
from .conservation import generic_state

TRACE_AMOUNT = 1e-60  # put into empty compartments: too little to change anything else

# The shares are followed for this many times the fastest rate's time. A rule of thumb, which allows
# for a lifetime beside an illness of days. Only the second half is averaged, when they have settled.
_HORIZON = 1e6
_RTOL = 1e-8
_ATOL = 1e-12
_MAX_EVALUATIONS = 20_000  # shares that cycle would otherwise be followed round every cycle
_ZERO_RTOL = 1e-9  # of the fastest rate: growth below this is the solver's error


def growth_rates(ode: System, x: Array, p: Array, faces: Sequence[Array]) -> Array:
    """For each face, the long-run rate at which a few people put there at the state x multiply."""
    return np.array([_growth_rate(ode, x, p, face) for face in faces])


def _growth_rate(ode: System, x: Array, p: Array, face: Array) -> float:
    def per_head(shares: Array) -> Array:
        state = x.copy()
        state[face] = TRACE_AMOUNT * np.abs(shares) / np.abs(shares).sum()
        return np.nan_to_num(ode(state, p)[face]) / TRACE_AMOUNT

    def rates(_: float, y: Array) -> Array:
        """Of the shares, and last of the logarithm of the size."""
        change = per_head(y[:-1])
        return np.r_[change - change.sum() * y[:-1] / y[:-1].sum(), change.sum()]

    start = generic_state(face)[face]
    fastest = np.abs(per_head(start)).max() or 1.0
    solver = LSODA(
        rates, 0, np.r_[start / start.sum(), 0], _HORIZON / fastest, rtol=_RTOL, atol=_ATOL
    )
    history = [(0.0, 0.0)]
    while solver.status == "running" and solver.nfev < _MAX_EVALUATIONS:
        solver.step()
        history.append((solver.t, solver.y[-1]))
    times, log_sizes = np.array(history).T
    halfway = np.interp(times[-1] / 2, times, log_sizes)
    rate = (log_sizes[-1] - halfway) / (times[-1] / 2)
    return float(rate) if abs(rate) > _ZERO_RTOL * fastest else 0.0
