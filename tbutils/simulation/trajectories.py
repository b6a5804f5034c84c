"""Trajectories of a model: one, or one for each of many parameter sets.

Both calls go the same way. They integrate with `solver`, solve again with `troughs` where an
infection may have fallen too low for the solver to follow, and check that no compartment is
negative.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array
from ..errors import InputError, ModelError, ModelWarning, SolverError, warn
from ..model import Model
from ..model.compiled_rates import System
from ..model.inputs import unpack
from ..model.observables import observable, with_accumulators
from ..model.structure import Structure
from .solver import SINGLE_RTOL, failed_rows, solve, solve_many, solve_one_row, tolerance_scale
from .troughs import closer_times, may_be_unresolved, solve_rescaled

RTOL = 2e-8  # per step; over a whole trajectory this keeps the relative error under 1e-6
_MIN_RTOL = 1e-13  # a few hundred times the rounding error, which a solver cannot get below

# A strain under this multiple of `tolerance_scale(x0)` is solved again on a log scale. For one trajectory
# that is where the absolute tolerance takes over from the relative one. In an ensemble it is where
# the absolute tolerance allows a relative error of about 1e-6.
_SINGLE_TROUGH = 1e-15
_ENSEMBLE_TROUGH = 1e-6
# The tolerance is relative to the logarithm there, which may run into the hundreds, so it is
# tightened.
_RESCALED_SINGLE_RTOL = 1e-11
_RESCALED_RTOL_DIVISOR = 100

# A negative state is put down to the solver if it is within this many tolerances of the
# compartment's largest size. A rule of thumb for how far the errors of single steps add up.
_ERROR_GROWTH = 100
# Times `tolerance_scale(x0)`: the size taken for a compartment that stays all but empty.
_EMPTY_SIZE = 1e-3
_FLOW_NOISE = 1e-9  # of a flow's largest size: ten times the tolerance of the states that it reads


def simulate(
    model: Model, times: ArrayLike, *, count: Mapping[str, str] | None = None, quiet: bool = False
) -> pd.DataFrame:
    """Solve the model's differential equations from its initial state.

    The solver is LSODA (Petzold 1983), which also handles stiff problems, at a relative tolerance
    of 1e-10. If the model declares `infected`, an infection that falls too low for the solver is
    followed on a log scale, so that later waves come on time.

    Parameters
    ----------
    model : Model
        With a value for every parameter. Use `model.with_values` and `model.with_initial` to
        simulate at others.
    times : array_like of float
        The increasing times to report, in the model's unit. The initial state stands at
        `times[0]`. Rates that change with time see these very values, such as calendar years.
    count : dict of str to str, optional
        Flows to accumulate, each under a new column name: `{"cases": "E -> I"}` adds the flow's
        running total since `times[0]`. A sum is written `"H -> I + L -> I"`, and a part of a flow
        `"I -> : alpha*I"`.
    quiet : bool, default False
        Do not warn of negative compartments or flows.

    Returns
    -------
    pandas.DataFrame
        Indexed by `time`, with a column for each compartment and then for each entry of `count`.
        A state that is negative only by the solver's error reads 0.

    Raises
    ------
    ValueError
        If `times` is not a list of finite, increasing numbers.
    ModelError
        If the model has no values, or an entry of `count` is no flow or has a compartment's name.
    SolverError
        If the equations cannot be solved, as when a state explodes.

    Warns
    -----
    ModelWarning
        If a compartment falls below zero, a flow that changes with time turns negative, or an
        infection falls too low to follow even on a log scale.

    See Also
    --------
    simulate_many : The same for many parameter sets at once.

    References
    ----------
    Petzold, L. (1983). Automatic selection of methods for solving stiff and nonstiff systems of
    ordinary differential equations. SIAM Journal on Scientific and Statistical Computing 4,
    136-148.

    Examples
    --------
    With recovery alone, I is 100 exp(-t/2):

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("I -> R : gamma*I", values={"gamma": 0.5}, initial={"I": 100})
    >>> tb.simulate(model, [0, 1, 2], count={"recoveries": "I -> R"}).round(2)
               I      R  recoveries
    time
    0.0   100.00   0.00        0.00
    1.0    60.65  39.35       39.35
    2.0    36.79  63.21       63.21
    """
    grid = as_times(times)
    count = {} if count is None else dict(count)
    system = _with_accumulators(model, count)
    x0 = np.r_[model.x0, np.zeros(len(count))]
    try:
        states = _solve_one(model, system, x0, model.p, grid)
    except SolverError as error:
        raise SolverError(f"{error}. Values: {format_values(model.values)}") from None
    still_negative = _clip_negative_errors(model, states[None], SINGLE_RTOL)
    if not quiet:
        if still_negative:
            _warn_of_negative_state(model, states, grid)
        elif model.structure.is_time_dependent:
            _warn_of_negative_flow(model, states, grid)
    return pd.DataFrame(states, pd.Index(grid, name="time"), [*model.compartments, *count])


def simulate_many(
    model: Model, draws: pd.DataFrame, times: ArrayLike, *, rtol: float = RTOL
) -> Array:
    """Solve the model's differential equations for each of many parameter sets.

    Where CyRK is installed, the rates are compiled and solved on all cores, by Verner's (2010)
    Runge-Kutta method or, for stiff sets, Radau IIA (Hairer and Wanner 1996). Loading and
    compiling take a second or two at the first call. Elsewhere, or if the environment variable
    `TBUTILS_SOLVER` is `scipy`, the solver is LSODA, as in `simulate`.

    Parameters
    ----------
    model : Model
        Gives the equations, and each value that `draws` has no column for.
    draws : pandas.DataFrame
        A row for each set, such as `latin_hypercube` gives. A column is named after a parameter,
        or an initial state as in `"E(0)"`.
    times : array_like of float
        The increasing times to report, in the model's unit. The initial state stands at
        `times[0]`.
    rtol : float, default 2e-8
        The solver's relative tolerance for each step, at least 1e-13 and under 1. The default
        aims at a relative error of 1e-6 over a whole trajectory.

    Returns
    -------
    numpy.ndarray
        Shaped (set, time, compartment), with the compartments ordered as in `model.compartments`.

    Raises
    ------
    ValueError
        If `times` is not a list of finite, increasing numbers, or `rtol` is out of range.
    ModelError
        If a column has an unknown name, or a value that its parameter or state cannot take.
    SolverError
        If a set cannot be solved. The message gives its label and values.

    Warns
    -----
    ModelWarning
        If a compartment falls below zero in any set, or an infection falls too low to follow.

    See Also
    --------
    simulate : One trajectory, as a table.

    References
    ----------
    Verner, J. H. (2010). Numerically optimal Runge-Kutta pairs with interpolants. Numerical
    Algorithms 53, 383-396.

    Hairer, E. and Wanner, G. (1996). Solving Ordinary Differential Equations II: Stiff and
    Differential-Algebraic Problems. Springer.

    Examples
    --------
    At time 2, I is I(0) exp(-2 gamma):

    >>> import tbutils as tb
    >>> import pandas as pd
    >>> model = tb.Model.from_flows("I -> R : gamma*I", values={"gamma": 0.5}, initial={"I": 100})
    >>> draws = pd.DataFrame({"gamma": [0.5, 1, 1], "I(0)": [100, 100, 200]})
    >>> runs = tb.simulate_many(model, draws, [0, 0.5, 1, 2])
    >>> runs.shape
    (3, 4, 2)
    >>> runs[:, -1, model.compartments.index("I")].round(2).tolist()
    [36.79, 13.53, 27.07]
    """
    if not _MIN_RTOL <= rtol < 1:
        raise InputError(f"rtol must lie between {_MIN_RTOL} and 1, not {rtol}")
    return solve_draws(model, model.structure.ode, draws, as_times(times), rtol)


def solve_draws(
    model: Model, system: System, draws: pd.DataFrame, times: Array, rtol: float = RTOL
) -> Array:
    """`simulate_many` for `system`: the model's equations, with any accumulators after them."""
    structure = model.structure
    x0, p = unpack(model, draws)
    n_accumulators = len(system.states) - x0.shape[1]
    x0 = np.pad(x0, ((0, 0), (0, n_accumulators)))
    out = solve_many(system, x0, p, times, rtol)

    floor = _ENSEMBLE_TROUGH * tolerance_scale(x0)
    deep = np.flatnonzero(may_be_unresolved(structure, out, p, times, floor))
    if deep.size:
        solver = partial(solve_many, rtol=max(rtol / _RESCALED_RTOL_DIVISOR, _MIN_RTOL))
        out[deep] = solve_rescaled(structure, system, x0[deep], p[deep], times, solver)

    for row in failed_rows(out):
        try:
            out[row] = _solve_one(model, system, x0[row], p[row], times)
        except SolverError as error:
            values = format_values(dict(draws.iloc[row]))
            raise SolverError(f"parameter set {draws.index[row]} ({values}): {error}") from None

    still_negative = _clip_negative_errors(model, out, rtol)
    if still_negative:
        first = still_negative[0]
        prefix = f"in {len(still_negative)} of {len(out)} sets; in set {draws.index[first]}, "
        _warn_of_negative_state(model, out[first], times, prefix)
    return out


def _with_accumulators(model: Model, count: Mapping[str, str]) -> System:
    """The model's equations, and after them one for the running total of each counted flow."""
    counted = {name: observable(model, text) for name, text in count.items()}
    for name, quantity in counted.items():
        if not quantity.flows or name in model.compartments:
            raise ModelError(f'count[{name!r}] needs a new name and a flow, such as "E -> I"')
    return with_accumulators(model, [quantity.formula for quantity in counted.values()])


def _solve_one(model: Model, system: System, x0: Array, p: Array, times: Array) -> Array:
    """One solution, shaped (time, state): on a log scale if the plain one fails or is in doubt."""
    structure = model.structure
    failure = None
    try:
        plain = solve(system, x0, p, times)
        if not _may_have_a_trough(structure, system, plain, p, times):
            return plain
    except SolverError as error:
        failure = error

    with suppress(SolverError):
        solver = partial(solve_one_row, rtol=_RESCALED_SINGLE_RTOL)
        rescaled = solve_rescaled(structure, system, x0[None], p[None], times, solver)[0]
        if np.isfinite(rescaled).all():
            return rescaled

    if failure:
        raise failure
    message = "the infection may fall too low to follow, so the time of any later wave is unsure"
    warn(message, ModelWarning)
    return plain


def _may_have_a_trough(
    structure: Structure, system: System, solution: Array, p: Array, times: Array
) -> bool:
    """If the doubt is only about what happens between the times, look there before deciding."""
    x0 = solution[0]
    floor = _SINGLE_TROUGH * tolerance_scale(x0)
    if not may_be_unresolved(structure, solution[None], p[None], times, floor)[0]:
        return False
    if solution[1:, structure.infected_positions].sum(axis=1).min() < floor:
        return True
    closer = closer_times(structure, x0, p, times)
    solution = solve(system, x0, p, closer)
    return bool(may_be_unresolved(structure, solution[None], p[None], closer, floor)[0])


def _clip_negative_errors(model: Model, solutions: Array, rtol: float) -> list[int]:
    """Set to zero, in place, what is below it only by the solver's error.

    Returns the rows in which a compartment is still negative.
    """
    people = solutions[..., : len(model.compartments)]
    if not people.size or people.min() >= 0:
        return []
    largest = np.abs(people).max(axis=1, keepdims=True)
    empty_size = _EMPTY_SIZE * tolerance_scale(people[:, :1])[..., None]
    error_bound = _ERROR_GROWTH * rtol * np.maximum(largest, empty_size)
    people[(people < 0) & (people > -error_bound)] = 0
    return list(np.flatnonzero((people < 0).any(axis=(1, 2))))


def _warn_of_negative_state(model: Model, states: Array, times: Array, prefix: str = "") -> None:
    """Name the compartment that is the first to be negative."""
    when, which = np.argwhere(states[:, : len(model.compartments)] < 0)[0]
    warn(
        f"{prefix}{model.compartments[which]} is negative by time {times[when]:g}, and falls to "
        f"{states[:, which].min():.4g}. A rate drains it even when it is empty: see tb.boundary_rates",
        ModelWarning,
    )


def _warn_of_negative_flow(model: Model, states: Array, times: Array) -> None:
    """A rate such as b*(1 - 0.05*t) is fine when the model is made, and negative later."""
    structure = model.structure
    flows = [flow for flow in structure.full_flows if flow.rate.has(structure.clock)]
    if not any(line.kind == "flow" for line in structure.lines):
        return  # a term of an equation is free to change sign
    flow_rates = structure.system(flow.rate for flow in flows)
    rates = flow_rates(states[:, : len(model.x0)], model.p, times)
    negative = np.argwhere(rates < -_FLOW_NOISE * np.abs(rates).max(axis=0))
    if len(negative):
        when, which = negative[0]
        ends = f"{flows[which].source or ''} -> {flows[which].target or ''}".strip()
        message = f"the flow {ends} is negative by time {times[when]:g}, and runs backwards"
        warn(message, ModelWarning)


def as_times(times: ArrayLike) -> Array:
    """The times as an array, checked to be finite and increasing."""
    try:
        grid = np.array(times, float)
    except (TypeError, ValueError):
        raise InputError("times must be a list of numbers") from None
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or any(np.diff(grid) <= 0):
        raise InputError("times must be a list of finite, increasing numbers, such as range(11)")
    return grid


def format_values(values: Mapping[str, float]) -> str:
    """Values as they stand in a message."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
