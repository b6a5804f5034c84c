"""Piecewise integration: restart the solver at each breakpoint of rates that change with time.

An adaptive solver takes long steps while the state is at rest, and would pass over a short pulse
without noticing it. So the span is cut into segments at the breakpoints: the times at which a
rate may jump, bend or peak. Restarting at a discontinuity is the usual remedy. The rules that find
the breakpoints in a formula are our own: `model.clock.breakpoints` gives those with a closed form,
and the zeros of other `step` arguments are found here by bisection.

The rows of an ensemble may have different breakpoints, as when a start year is a parameter. Each
row's segment is then mapped onto [0, 1], so that one call of the solver still serves all rows.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp

from .._typing import Array
from ..errors import SolverError
from ..model.clock import breakpoints, step
from ..model.compiled_rates import ELAPSED, System

# Takes (system, x0, p, times) as `solve_many` does, and gives solutions shaped (row, time, state).
Solver = Callable[[System, Array, Array, Array], Array]

_MAX_RECURRENCES = 100_000  # of one breakpoint. Each costs a restart, so more would seem to hang
# Rates are evaluated this far inside a segment, relative to the size of its times. That is well
# above rounding, so a jump at either end is seen from the right side.
_END_MARGIN = 1e-12
# Points at which to look for a change of sign. A rule of thumb: two changes between the same
# neighbouring points are missed, and each point costs an evaluation for each row.
_SCAN_POINTS = 200
_BISECTIONS = 60  # a float has 53 bits, so these narrow a bracket down to rounding


def solve_in_segments(solver: Solver, system: System, x0: Array, p: Array, times: Array) -> Array:
    """Solutions shaped (row, time, state). Each row may have breakpoints of its own."""
    breakpoints = breakpoint_times(system, p, times[0], times[-1])
    is_shared = (breakpoints == breakpoints[:1]).all(axis=0)
    shared = breakpoints[0, is_shared]
    per_row = breakpoints[:, ~is_shared]

    # Restart at each shared breakpoint, and at both ends of an interval that holds a row's own.
    grid = np.union1d(times, shared)
    interior = per_row[~np.isin(per_row, grid[[0, -1]])]
    per_row_ends = np.unique(np.searchsorted(grid, interior))
    restarts = np.unique(
        np.r_[0, len(grid) - 1, np.searchsorted(grid, shared), per_row_ends - 1, per_row_ends]
    )

    out = np.empty((len(p), len(grid), x0.shape[1]))
    out[:, 0] = x0
    for i, j in pairwise(restarts):
        if j in per_row_ends:
            out[:, j] = _solve_per_row(solver, system, out[:, i], p, grid[i], grid[j], per_row)
        else:
            out[:, i + 1 : j + 1] = _solve_shared(solver, system, out[:, i], p, grid[i : j + 1])
    return out[:, np.searchsorted(grid, times)]


def _solve_shared(solver: Solver, system: System, x: Array, p: Array, times: Array) -> Array:
    """The states at `times[1:]`, over a segment that is the same for every row."""
    start = np.full(len(p), times[0], float)
    end = np.full(len(p), times[-1], float)
    time_scale = np.ones(len(p))
    return _solve_segment(solver, system, x, p, start, end, time_scale, times - times[0])[:, 1:]


def _solve_per_row(
    solver: Solver,
    system: System,
    x: Array,
    p: Array,
    first: float,
    last: float,
    breakpoints: Array,
) -> Array:
    """The states at `last`, with each row restarted at its own breakpoints after `first`."""
    within = np.clip(breakpoints, first, last)
    edges = np.sort(np.c_[np.full(len(p), first), within, np.full(len(p), last)])
    unit_interval = np.array([0.0, 1.0])
    for start, end in pairwise(edges.T):
        x = _solve_segment(solver, system, x, p, start, end, end - start, unit_interval)[:, 1]
    return x


def _solve_segment(
    solver: Solver,
    system: System,
    x: Array,
    p: Array,
    start: Array,
    end: Array,
    time_scale: Array,
    elapsed: Array,
) -> Array:
    """Each row's states at the times `start + time_scale * elapsed`, from `x` at its `start`.

    A row keeps its state if its segment is empty, or if it has already failed.
    """
    margin = np.minimum(_END_MARGIN * (1 + abs(start) + abs(end)), (end - start) / 2)
    parameters = np.c_[p, start, time_scale, start + margin, end - margin]
    path = np.repeat(x[:, None], len(elapsed), axis=1)
    active = (end > start) & ~np.isnan(x[:, 0])
    if active.any():
        path[active] = solver(_segment_system(system), x[active], parameters[active], elapsed)
    return path


@lru_cache(maxsize=128)
def _segment_system(system: System) -> System:
    """The system in the time elapsed within a segment, with four more parameters.

    They are the segment's start, its time scale, and the limits to which the model's time is
    clamped: just inside each end, where a rate may jump.
    """
    extra = tuple(sp.Symbol(f"segment {i}") for i in range(4))
    start, time_scale, earliest, latest = extra
    time = sp.Symbol("segment time")
    rates = tuple(time_scale * rate.xreplace({system.clock: time}) for rate in system.formulas)
    unclamped = start + time_scale * ELAPSED
    clamped = sp.Min(sp.Max(unclamped, earliest, evaluate=False), latest, evaluate=False)
    given = ((time, clamped), *system.given)
    return System(system.states, system.parameters + extra, rates, given=given)


def breakpoint_times(system: System, p: Array, first: float, last: float) -> Array:
    """The breakpoints for each row of `p`, shaped (row, breakpoint) and in no order.

    All rows have equally many: a breakpoint that lies outside the span, or that a row lacks, is
    given as `first` or `last`.
    """
    known = _closed_form_breakpoints(system, p, first, last)
    zeros = [_sign_changes(g, p, known, first, last) for g in _switching_functions(system)]
    return np.hstack([known, *zeros])


def _closed_form_breakpoints(system: System, p: Array, first: float, last: float) -> Array:
    """The breakpoints that have a formula, each with all its recurrences in the span."""
    no_states = np.zeros((len(p), 0))
    values = np.nan_to_num(_breakpoint_formulas(system)(no_states, p), posinf=0, neginf=0)
    columns = [np.zeros((len(p), 0))]
    for time, period in zip(values.T[::2], np.abs(values.T[1::2]), strict=True):
        recurs = period > 0
        recurrences = (last - first) / period[recurs].min(initial=np.inf)
        if recurrences > _MAX_RECURRENCES:
            raise SolverError(
                f"a rate has more than {_MAX_RECURRENCES:,} pulses between these times"
            )
        phase = (time - first) % np.where(recurs, period, 1)
        earliest = np.where(recurs, first + phase, time)
        columns.append(earliest[:, None] + period[:, None] * np.arange(int(recurrences) + 1))
    return np.clip(np.hstack(columns), first, last)


@lru_cache(maxsize=128)
def _breakpoint_formulas(system: System) -> System:
    """Each breakpoint's time and then its period, or 0, as formulas in the parameters."""
    pairs = breakpoints(system.formulas, system.clock, system.states)
    return System((), system.parameters, tuple(formula for pair in pairs for formula in pair))


@lru_cache(maxsize=128)
def _switching_functions(system: System) -> list[System]:
    """The arguments of `step` that are not linear in time, so that their zeros need a search."""
    arguments = {call.args[0] for formula in system.formulas for call in formula.atoms(step)}
    nonlinear = (g for g in sp.ordered(arguments) if g.diff(system.clock).has(system.clock))
    return [System((), system.parameters, (g,), system.clock) for g in nonlinear]


def _sign_changes(switching: System, p: Array, known: Array, first: float, last: float) -> Array:
    """The times at which a switching function changes sign, shaped (row, zero).

    They are bracketed on an even grid with the `known` breakpoints added, and then bisected. A
    row with fewer zeros than another is padded with `first`.
    """

    def is_on(rows: Array, t: Array) -> Array:
        return switching(np.zeros((len(t), 0)), p[rows], t)[:, 0] >= 0

    even = np.tile(np.linspace(first, last, _SCAN_POINTS), (len(p), 1))
    grid = np.sort(np.c_[known, even])
    row_of_each_point = np.arange(len(p)).repeat(grid.shape[1])
    on = is_on(row_of_each_point, grid.ravel()).reshape(grid.shape)
    changes = on[:, 1:] != on[:, :-1]

    rows, intervals = np.nonzero(changes)
    low = grid[rows, intervals]
    high = grid[rows, intervals + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before_zero = is_on(rows, middle) == on[rows, intervals]
        low = np.where(is_before_zero, middle, low)
        high = np.where(is_before_zero, high, middle)

    zeros = np.full((len(p), changes.sum(axis=1).max()), first)
    place_in_row = changes.cumsum(axis=1)[rows, intervals] - 1
    zeros[rows, place_in_row] = high
    return zeros
