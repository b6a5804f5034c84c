"""A logarithmic change of variables, which carries an infection through a very deep trough.

Between waves an infection can fall far below a solver's absolute tolerance, and how far it falls
sets the time of the next wave. With one infected compartment the usual remedy is to solve for
log I. This is our own extension of that to a strain of several compartments, of which some may be
empty. They are written x = w·exp(u), with one log scale u for the strain. If x' = f(x), then::

    u' = g,    w' = f(x)·exp(-u) - g·w,    where g = sum(f(x)) / sum(x)

is the strain's growth rate. So the weights w keep their sum, and u takes up the rise and fall.

`may_be_unresolved` is the heuristic that picks the solutions which need this, and
`solve_rescaled` solves them again.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from .._typing import Array
from ..graphs import strong_components
from ..model.clock import with_generic_constants
from ..model.compiled_rates import System, derivative
from ..model.flows import multiply_out
from ..model.structure import Structure
from .segments import Solver

_LOG_OFFSET = 10  # added to u, which starts at zero, where a relative tolerance cannot be met
# Within the rates, u is clamped to this size. At exp(-230), or 1e-100, every rate is linear in the
# strain, so its growth rate is the same at any lower level. A strain that rises as far has exploded.
_MAX_LOG_SCALE = 230
_MAX_EXPONENT = 700  # exp overflows a little above 709
_TINY = 1e-200  # added to a strain's sum, so that an absent strain has a growth rate of 0, not 0/0
# An empty strain has no logarithm, so the plain equations cover this share of the first interval.
# A rule of thumb: enough for the strain to arise, and too short for a trough.
_LEAD_IN = 1e-4
# Rules of thumb for `closer_times`: a fall by a factor of 20 hides no deep trough, and the limit on
# the number of times bounds the memory.
_LOG_FALL_BETWEEN_LOOKS = 3
_MAX_LOOKS = 100_000
_EXIT_RATE_SAMPLES = 9  # times at which exit rates that change are looked at; a rule of thumb


class _Strain(NamedTuple):
    """Infected compartments that keep an infection going among themselves."""

    positions: tuple[int, ...]  # among the states
    exit_rates: System  # per head, of each compartment: the diagonal of V


def may_be_unresolved(
    structure: Structure, solutions: Array, p: Array, times: Array, floor: Array
) -> Array:
    """For each row, whether a strain may fall under the row's `floor`, at or between the times."""
    unresolved = np.zeros(len(solutions), bool)
    if len(times) == 1:
        return unresolved
    for strain in _strains(structure):
        in_strain = np.isin(np.arange(solutions.shape[2]), strain.positions)
        total = solutions @ in_strain.astype(float)
        starts_empty = total[:, 0] == 0
        total[starts_empty, 0] = np.inf  # an empty start is no trough
        ever_present = np.isfinite(total[:, 0]) | total[:, 1:].any(axis=1)
        log_fall = _fastest_decay(strain, solutions[:, 0], p, times) * np.diff(times).max()
        lowest = total.min(axis=1) * np.exp(-np.maximum(log_fall, 0))
        unresolved |= (lowest < floor) & ever_present
    return unresolved


def closer_times(structure: Structure, x0: Array, p: Array, times: Array) -> Array:
    """The times with others between them, so close that no strain can fall far from one to the next.

    On a coarse grid, `may_be_unresolved` suspects any strain of quick stages. This lets it look again.
    """
    decays = [_fastest_decay(strain, x0[None], p[None], times)[0] for strain in _strains(structure)]
    parts = np.ceil(max(decays) * np.diff(times).max() / _LOG_FALL_BETWEEN_LOOKS)
    parts = int(np.clip(parts, 1, max(_MAX_LOOKS // len(times), 1)))
    steps = np.arange(len(times))
    return np.interp(np.linspace(0, steps[-1], parts * steps[-1] + 1), steps, times)


def _fastest_decay(strain: _Strain, x0: Array, p: Array, times: Array) -> Array:
    """For each row, an estimate of the highest rate at which the strain can decay.

    A strain falls no faster, for long, than its slowest compartment empties.
    """
    samples = 1 if strain.exit_rates.clock is None else _EXIT_RATE_SAMPLES
    slowest_exits = [
        np.nan_to_num(strain.exit_rates(x0, p, t)).min(axis=1)
        for t in np.linspace(times[0], times[-1], samples)
    ]
    return np.max(slowest_exits, axis=0)


def solve_rescaled(
    structure: Structure, system: System, x0: Array, p: Array, times: Array, solver: Solver
) -> Array:
    """Solve in the variables w and u, and give x, shaped (row, time, state).

    `system` is the model's equations, with any accumulators after them. A row is NaN if the model
    has no strain to rescale, or if a strain explodes.
    """
    n_rows, n_states = x0.shape
    strains = tuple(strain.positions for strain in _strains(structure))
    if not strains or len(times) == 1:
        return np.full((n_rows, len(times), n_states), np.nan)

    if all(x0[:, positions].any(axis=1).all() for positions in strains):
        grid = times
        w0 = x0
    else:  # a strain starts empty in some row
        end_of_lead_in = times[0] + _LEAD_IN * (times[1] - times[0])
        grid = np.r_[end_of_lead_in, times[1:]]
        w0 = np.nan_to_num(solver(system, x0, p, np.r_[times[0], end_of_lead_in])[:, -1])
    u0 = np.full((n_rows, len(strains)), _LOG_OFFSET)
    solution = solver(_rescaled_system(system, strains), np.c_[w0, u0], p, grid)

    out = solution[..., :n_states]
    log_scales = solution[..., n_states:] - _LOG_OFFSET
    for index, positions in enumerate(strains):
        out[..., positions] *= np.exp(np.minimum(log_scales[..., [index]], _MAX_EXPONENT))
    out[log_scales.max(axis=(1, 2)) > _MAX_LOG_SCALE] = np.nan
    out[:, 0] = x0
    return out


@lru_cache(maxsize=128)
def _strains(structure: Structure) -> list[_Strain]:
    """The strongly connected sets of infected compartments that cause their own new infections."""
    infected = structure.infected_positions
    if not infected:
        return []
    states = structure.states
    new_infections = structure.new_infections
    strains = []
    for component in strong_components(_dependency_graph(structure)):
        positions = tuple(infected[i] for i in component)
        members = [states[position] for position in positions]
        if any(new_infections[i].has(*members) for i in component):
            net_outflows = [new_infections[i] - structure.rates[infected[i]] for i in component]
            exit_rates = map(derivative, net_outflows, members)
            strains.append(_Strain(positions, structure.system(exit_rates)))
    return strains


def _dependency_graph(structure: Structure) -> Array:
    """Entry (i, j) is whether infected compartment i, occupied alone, changes the rate of j.

    It is read at a random point, where no terms cancel by chance. The sizes are arbitrary, but
    small enough to pass for proportions.
    """
    infected = structure.infected_positions
    rng = np.random.default_rng(0)
    x = np.tile(rng.uniform(0.1, 0.2, len(structure.states)), (len(infected) + 1, 1))
    x[:, infected] = 0.01 * np.eye(len(infected) + 1, len(infected))  # each alone, then none
    p = rng.uniform(0.1, 0.2, len(structure.parameters))
    ode = structure.ode
    if ode.clock is not None:
        ode = structure.system(with_generic_constants(ode.formulas, ode.clock, structure.states))
    rates = ode(x, p)[:, infected]
    return rates[:-1] != rates[-1]


@lru_cache(maxsize=64)
def _rescaled_system(system: System, strains: tuple[tuple[int, ...], ...]) -> System:
    """The equations for w and u. Each w keeps the symbol and place of its x, and the u come last."""
    w = system.states
    log_scales = [sp.Symbol(f"log size {i}") for i in range(len(strains))]
    scales = [sp.Symbol(f"scale {i}") for i in range(len(strains))]  # each stands for exp(u)
    substitution = {
        w[i]: w[i] * scale
        for positions, scale in zip(strains, scales, strict=True)
        for i in positions
    }

    rates = list(system.formulas)
    for positions in strains:
        for i in positions:
            rates[i] = _without_cancellation(rates[i], set(substitution))
    rates = [rate.xreplace(substitution) for rate in rates]

    # What every equation of a strain shares is computed first, so that the code grows only linearly.
    given = [
        (scale, sp.exp(sp.Min(sp.Max(u - _LOG_OFFSET, -_MAX_LOG_SCALE), _MAX_LOG_SCALE)))
        for scale, u in zip(scales, log_scales, strict=True)
    ]
    for index, (positions, scale) in enumerate(zip(strains, scales, strict=True)):
        total = sp.Add(*(w[i] for i in positions), sp.Float(_TINY))
        growth_rate = sp.Add(*(rates[i] for i in positions)) / scale / total
        if system.clock is None:  # `segments` looks for time only in the formulas
            given.append((sp.Symbol(f"growth rate {index}"), growth_rate))
            growth_rate = given[-1][0]
        for i in positions:
            rates[i] = rates[i] / scale - growth_rate * w[i]
        rates.append(growth_rate)
    return System((*w, *log_scales), system.parameters, tuple(rates), system.clock, tuple(given))


def _without_cancellation(rate: sp.Expr, small: set[sp.Expr]) -> sp.Expr:
    """The rate with expm1 and log1p, so that 1 - exp(-b*I) and log(1 + b*I) keep their digits."""
    at_zero = dict.fromkeys(small, sp.S.Zero)
    stable = {f: 1 + expm1(f.args[0]) for f in rate.atoms(sp.exp) if f.xreplace(at_zero) == 1}
    stable |= {f: log1p(f.args[0] - 1) for f in rate.atoms(sp.log) if f.xreplace(at_zero) == 0}
    if not stable:
        return rate
    return sp.Add(*multiply_out(rate.xreplace(stable)))  # so that the ones cancel exactly
