"""Solve initial value problems with LSODA, singly or as an ensemble.

LSODA (Petzold 1983) switches by itself between Adams methods and, where the problem is stiff,
backward differentiation formulas. It is called through SciPy's `odeint`.

An ensemble has a row for each initial state and parameter vector. It goes to `compiled_solver`
where that loads. Otherwise a batch of rows is stacked into one block-diagonal system for LSODA.
A system whose rates change with time is first cut at its breakpoints, by `segments`.

References
----------
Petzold, L. (1983). Automatic selection of methods for solving stiff and nonstiff systems of
ordinary differential equations. SIAM Journal on Scientific and Statistical Computing 4, 136-148.
"""

import os
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, ModuleType, SimpleNamespace

import numpy as np
from scipy.integrate import odeint

from .._typing import Array
from ..errors import InputError, SolverError
from ..loading import loading
from ..model.compiled_rates import System, compile_system
from ..progress import Progress
from .segments import solve_in_segments

SINGLE_RTOL = 1e-10  # one trajectory is cheap, so it gets more digits than any table shows

# Absolute tolerances are multiples of `tolerance_scale(x0)`. The first try at a single trajectory has all
# but none, so as to follow an infection through a deep trough. A state that is zero but for
# rounding cannot meet that, hence a second try.
_FIRST_TRY_ATOL = 1e-25
# In the second try, and in an ensemble, the error of a state below this multiple of `tolerance_scale(x0)`
# is kept only absolutely small. Rules of thumb: lower ones cost steps on states that hardly matter.
_SECOND_TRY_NEGLIGIBLE = 1e-3
_ENSEMBLE_NEGLIGIBLE = 1e-4
_MIN_SCALE = 1e-60  # keeps the absolute tolerances far from underflow

# Step limits, so that a hopeless problem fails soon. Rules of thumb: a row of an ensemble gets the
# fewest, since it can be solved again as a single trajectory.
_ENSEMBLE_MAX_STEPS = 20_000
_FIRST_TRY_MAX_STEPS = 60_000
_SECOND_TRY_MAX_STEPS = 200_000

# A rule of thumb: a larger batch makes fewer calls into Python, but all its rows must take the
# steps of the hardest.
_BATCH_ROWS = 200
_MAX_UNSTACKED_ROWS = 8  # so few do not pay for NumPy's cost per call

# odeint warns of every failure, and a search over values meets many. A filter would silence it for
# all threads at once, so this copy of it has no one to warn, and `lsoda` reads its report instead.
_silent_odeint = FunctionType(
    odeint.__code__,
    odeint.__globals__ | {"warnings": SimpleNamespace(warn=lambda *_, **__: None)},
    argdefs=odeint.__defaults__,
    closure=odeint.__closure__,
)
_silent_odeint.__kwdefaults__ = odeint.__kwdefaults__


def solve(system: System, x0: Array, p: Array, times: Array, rtol: float = SINGLE_RTOL) -> Array:
    """The solution from x0 at times[0], shaped (time, state). A failure raises SolverError."""
    if system.clock is not None:
        solver = partial(solve_one_row, rtol=rtol)
        return solve_in_segments(solver, system, x0[None], p[None], times)[0]
    rates = _scalar_rates(system, p)
    scale = tolerance_scale(x0)
    try:
        return lsoda(rates, x0, times, rtol, _FIRST_TRY_ATOL * scale, mxstep=_FIRST_TRY_MAX_STEPS)
    except SolverError:
        atol = rtol * _SECOND_TRY_NEGLIGIBLE * scale
        return lsoda(rates, x0, times, rtol, atol, mxstep=_SECOND_TRY_MAX_STEPS)


def solve_one_row(system: System, x0: Array, p: Array, times: Array, rtol: float) -> Array:
    """`solve` for an ensemble of one row, with the shapes of `solve_many`. A failure raises."""
    return solve(system, x0[0], p[0], times, rtol)[None]


def solve_many(system: System, x0: Array, p: Array, times: Array, rtol: float) -> Array:
    """A solution for each row of x0 and p, shaped (row, time, state). A failed row is all NaN."""
    out = np.empty((len(p), len(times), len(system.states)))
    if len(times) == 1 or len(p) == 0:
        out[:] = x0[:, None, :]
        return out
    if system.clock is not None:
        out = solve_in_segments(partial(solve_many, rtol=rtol), system, x0, p, times)
        out[failed_rows(out)] = np.nan  # also in the segments before the failure
        return out
    atol = rtol * _ENSEMBLE_NEGLIGIBLE * tolerance_scale(x0)
    compiled = fast_path()
    with Progress(len(p), "Solving") as progress:
        if compiled:
            compiled.solve_into(
                out, system, x0, p, times, rtol, atol, _ENSEMBLE_MAX_STEPS, progress
            )
        else:
            for first_row in range(0, len(p), _BATCH_ROWS):
                rows = slice(first_row, first_row + _BATCH_ROWS)
                out[rows] = _solve_stacked(system, x0[rows], p[rows], times, rtol, atol[rows])
                progress.advance(len(p[rows]))
    return out


def failed_rows(solutions: Array) -> Array:
    """The indices of the rows that the solver did not bring to the last time."""
    return np.flatnonzero(np.isnan(solutions[:, -1, 0]))


def fast_path() -> ModuleType | None:
    """`compiled_solver`, unless it cannot be loaded or TBUTILS_SOLVER=scipy turns it off."""
    choice = os.environ.get("TBUTILS_SOLVER", "")
    if choice not in ("", "scipy"):
        raise InputError(f"TBUTILS_SOLVER is {choice!r}: set it to 'scipy' or leave it unset")
    return None if choice == "scipy" else _load_compiled()


@cache
@loading()
def _load_compiled() -> ModuleType | None:
    try:
        from . import compiled_solver
    except ImportError:  # no wheel for this machine, or a processor without AVX2
        return None
    return compiled_solver


def _solve_stacked(
    system: System, x0: Array, p: Array, times: Array, rtol: float, atol: Array
) -> Array:
    """Solve the rows as one system with a banded Jacobian, so that one call of the rates serves all.

    LSODA bounds the largest error of any component, so each row is as exact as if solved alone.
    One bad row fails the whole batch, which is then halved until that row stands alone.
    """
    n_rows, n_states = x0.shape
    if n_rows <= _MAX_UNSTACKED_ROWS:
        return np.array(
            [_solve_or_nan(system, x0[i], p[i], times, rtol, atol[i]) for i in range(n_rows)]
        )
    evaluate = compile_system(system)
    parameter_columns = np.ascontiguousarray(p.T)
    derivatives = np.empty(x0.shape)

    def rates(x: Array, t: float) -> Array:
        evaluate(derivatives.T, t, x.reshape(n_rows, n_states).T, parameter_columns)
        return derivatives.ravel()

    try:
        solution = lsoda(
            rates,
            x0.ravel(),
            times,
            rtol,
            np.repeat(atol, n_states),
            ml=n_states - 1,  # the Jacobian's lower and upper bandwidths
            mu=n_states - 1,
            mxstep=_ENSEMBLE_MAX_STEPS,
        )
    except SolverError:
        halves = [slice(None, n_rows // 2), slice(n_rows // 2, None)]
        return np.concatenate(
            [_solve_stacked(system, x0[half], p[half], times, rtol, atol[half]) for half in halves]
        )
    return solution.reshape(len(times), n_rows, n_states).transpose(1, 0, 2)


def _solve_or_nan(
    system: System, x0: Array, p: Array, times: Array, rtol: float, atol: Array
) -> Array:
    try:
        return lsoda(_scalar_rates(system, p), x0, times, rtol, atol, mxstep=_ENSEMBLE_MAX_STEPS)
    except SolverError:
        return np.full((len(times), len(x0)), np.nan)


def _scalar_rates(system: System, p: Array) -> Callable[[Array, float], list[float]]:
    """The right-hand side in Python floats, which for one row are quicker than NumPy's."""
    evaluate = compile_system(system)
    parameters = p.tolist()
    derivatives = [0.0] * len(system.states)

    def rates(x: Array, t: float) -> list[float]:
        evaluate(derivatives, t, x.tolist(), parameters)
        return derivatives

    return rates


def tolerance_scale(x0: Array) -> Array:
    """The scale for absolute tolerances: the smallest positive initial state, but at most 1 person."""
    positive = np.where(x0 > 0, x0, 1.0)
    return np.maximum(positive.min(axis=-1, initial=1.0), _MIN_SCALE)


def lsoda(
    rates: Callable[[Array, float], Array | list[float]],
    x0: Array,
    times: Array,
    rtol: float,
    atol: Array,
    **options: int | Array,
) -> Array:
    """SciPy's `odeint`, but a failure raises SolverError."""
    solution: Array
    try:
        with np.errstate(all="ignore"):
            solution, report = _silent_odeint(
                rates, x0, times, rtol=rtol, atol=atol, full_output=True, **options
            )
    except (ZeroDivisionError, OverflowError) as error:
        raise SolverError(f"a rate has no finite value ({error})") from None
    if len(times) > 1 and report["message"] != "Integration successful.":
        reason = report["message"].partition(" (")[0].rstrip(".").lower()
        raise SolverError(f"the solver gave up ({reason}); a state may explode")
    if not np.isfinite(solution).all():
        raise SolverError("a state became infinite or undefined")
    return solution
