"""Global sensitivity analysis: LHS-PRCC, and Sobol's variance-based indices.

Both vary many parameters at once, independently and uniformly over their ranges.

`prcc` draws a Latin hypercube sample (LHS) and ranks it. A parameter's partial rank correlation
coefficient (PRCC) is the correlation of its ranks with the outcome's, once the other parameters have
been regressed out of both (Marino et al. 2008). The intervals are by Fisher's z transformation.

`sobol` draws two matrices A and B from a Sobol sequence, and for each parameter a matrix AB, which is
A with that column from B. SciPy's estimators (Saltelli et al. 2010) turn the outcomes into
first-order and total indices. The intervals are by the percentile bootstrap.

References
----------
Marino, S., Hogue, I. B., Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing global
uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology 254, 178-196.

Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, S. (2010). Variance
based sensitivity analysis of model output. Design and estimator for the total sensitivity index.
Computer Physics Communications 181, 259-270.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._typing import Array
from ..errors import InputError, ModelError, ModelWarning, warn
from ..model import Model
from ..model.inputs import limits, settable, unpack
from ..model.observables import observable, with_accumulators
from ..simulation.trajectories import as_times, solve_draws
from .r0 import r0_many

Ranges = Mapping[str, tuple[float, float]] | float
Outcome = str | Callable[[pd.DataFrame], ArrayLike]

# 95% intervals, for PRCC and for the Sobol indices.
_NORMAL_QUANTILE = 1.959964
_BOOTSTRAP_QUANTILES = (0.025, 0.975)
_BOOTSTRAP_RESAMPLES = 400  # which leaves ten in each tail

# Rules of thumb for the smallest samples whose intervals mean anything.
_MIN_DEGREES_OF_FREEDOM = 10
_MIN_SOBOL_SAMPLE = 16

_MAX_CORRELATION = 1 - 1e-15  # keeps Fisher's z finite
_ZERO_RESIDUAL_RTOL = 1e-9  # residual ranks under this share of n are rounding error
_CONSTANT_RTOL = 1e-12  # and so is an outcome's range under this share of its size
_LARGEST_BOUND = 1e300  # a range must be finite, with room for arithmetic
_CALENDAR_YEARS = (1800, 2200)  # a time between these is likely to be a date


def latin_hypercube(
    model: Model, ranges: Ranges = 0.25, n: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """A Latin hypercube sample: parameter sets that are spread evenly over given ranges.

    Each range is cut into n equal parts, and each part holds one draw.

    Parameters
    ----------
    model : Model
        The model whose parameters vary.
    ranges : float or mapping of str to (float, float), default 0.25
        (low, high) for each parameter that varies, or initial state such as ``"E(0)"``. A single
        number between 0 and 1 varies every non-zero parameter by that share either way, though
        no proportion beyond 1.
    n : int, default 1000
        The number of parameter sets.
    seed : int, default 0
        The same seed gives the same sample.

    Returns
    -------
    pandas.DataFrame
        A row for each set and a column for each name, as `r0_many` and `simulate_many` take them.

    Raises
    ------
    ModelError
        If a name is unknown, or a range is empty, infinite or outside the possible values.

    References
    ----------
    McKay et al. (1979). A comparison of three methods for selecting values of input variables in
    the analysis of output from a computer code. Technometrics 21, 239-245.

    Examples
    --------
    >>> import tbutils as tb
    >>> decay = tb.Model.from_flows("X -> : k*X", values={"k": 1}, initial={"X": 1})
    >>> draws = tb.latin_hypercube(decay, {"k": (0, 4)}, n=4)
    >>> sorted(int(k) for k in draws["k"])
    [0, 1, 2, 3]
    """
    names, low, high = _checked_ranges(model, ranges)
    unit = stats.qmc.LatinHypercube(len(names), rng=seed).random(n)
    return pd.DataFrame(low + unit * (high - low), columns=names)


def prcc(
    model: Model,
    ranges: Ranges = 0.25,
    outcome: Outcome = "R0",
    *,
    time: float | Sequence[float] | None = None,
    n: int = 2000,
    seed: int = 0,
    start: float = 0,
    strain: str | None = None,
) -> pd.DataFrame:
    """Partial rank correlation coefficients of an outcome, over a Latin hypercube sample.

    A coefficient near 1 or -1 means that the outcome rises or falls steadily with the parameter,
    once the others are allowed for. PRCC supposes that the outcome is monotonic in each; if it is
    not, use `sobol`.

    Parameters
    ----------
    model : Model
        It gives every value that does not vary.
    ranges : float or mapping of str to (float, float), default 0.25
        (low, high) for each parameter that varies, or initial state such as ``"E(0)"``. A single
        number between 0 and 1 varies every non-zero parameter by that share either way.
    outcome : str or callable, default "R0"
        ``"R0"``; a level at `time`, such as ``"I"`` or ``"E + I"``; a flow counted from `start` to
        `time`, such as ``"E -> I"``; or a function from a DataFrame of draws to one number a row.
    time : float or sequence of float, optional
        When a level or a flow is read. It is required for those, and must be later than `start`.
    n : int, default 2000
        The number of parameter sets: at least 12 more than the number of ranges.
    seed : int, default 0
        The same seed gives the same sample.
    start : float, default 0
        The time of the initial state.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with its `prcc` and the ends `low` and `high` of a 95% interval.
        With a sequence of times, the rows are indexed by time and then by parameter.

    Raises
    ------
    ModelError
        If a range or the outcome is wrong; if the outcome is constant, or undefined for some set;
        or if `time` does not suit it.
    ValueError
        If n is too small.

    Warns
    -----
    ModelWarning
        If rates change with time and `time` looks like a calendar year, while `start` is 0.

    References
    ----------
    Marino, S., Hogue, I. B., Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing
    global uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology
    254, 178-196.

    Examples
    --------
    R0 = beta/gamma rises steadily with beta, and falls with gamma.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 3, "gamma": 2}, initial={"S": 1})
    >>> tb.prcc(sis, 0.25).round(1)
               prcc  low  high
    parameter
    beta        1.0  1.0   1.0
    gamma      -1.0 -1.0  -1.0
    """
    draws = latin_hypercube(model, ranges, n, seed)
    # Fisher's z has the variance 1/(n - 3), with one less for each parameter regressed out.
    lost = len(draws.columns) + 2
    if n - lost < _MIN_DEGREES_OF_FREEDOM:
        least = lost + _MIN_DEGREES_OF_FREEDOM
        raise InputError(f"n must be at least {least} for this many parameters")
    several_times = np.ndim(time) > 0  # type: ignore[arg-type]
    if several_times and (callable(outcome) or outcome == "R0"):
        raise ModelError('several times need an outcome that changes with time, such as "I"')
    outcomes = _evaluate(model, draws, outcome, time, start, strain)
    tables = [_prcc_table(draws, at_one_time, n - lost) for at_one_time in outcomes.T]
    if several_times:
        return pd.concat(tables, keys=np.array(time).tolist(), names=["time"])
    return tables[0]


def _prcc_table(draws: pd.DataFrame, outcomes: Array, degrees_of_freedom: int) -> pd.DataFrame:
    """Each parameter's coefficient, with its interval by Fisher's z transformation."""
    ranks = draws.rank().to_numpy()
    outcome_ranks = stats.rankdata(outcomes)
    coefficients = [
        _partial_correlation(ranks[:, i], outcome_ranks, np.delete(ranks, i, axis=1))
        for i in range(ranks.shape[1])
    ]
    z = np.arctanh(np.clip(coefficients, -_MAX_CORRELATION, _MAX_CORRELATION))
    margin = _NORMAL_QUANTILE / np.sqrt(degrees_of_freedom)
    columns = {"prcc": coefficients, "low": np.tanh(z - margin), "high": np.tanh(z + margin)}
    return pd.DataFrame(columns, draws.columns.rename("parameter"))


def _partial_correlation(x: Array, y: Array, others: Array) -> float:
    """The correlation of the ranks x and y, after a linear regression of each on the `others`."""
    n = len(x)
    design = np.c_[np.ones(n), others]
    pair = np.c_[x, y]
    x_residual, y_residual = (pair - design @ np.linalg.lstsq(design, pair)[0]).T
    if y_residual.std() < _ZERO_RESIDUAL_RTOL * n:  # another parameter alone fixes y
        return 0.0
    return np.corrcoef(x_residual, y_residual)[0, 1]


def sobol(
    model: Model,
    ranges: Ranges = 0.25,
    outcome: Outcome = "R0",
    *,
    time: float | None = None,
    n: int = 2048,
    seed: int = 0,
    start: float = 0,
    strain: str | None = None,
) -> pd.DataFrame:
    """First-order and total Sobol indices: the shares of an outcome's variance due to each parameter.

    The first-order index is the share that the parameter explains alone. The total index adds its
    interactions with the others. Neither supposes that the outcome is monotonic.

    Parameters
    ----------
    model : Model
        It gives every value that does not vary.
    ranges : float or mapping of str to (float, float), default 0.25
        (low, high) for each parameter that varies, or initial state such as ``"E(0)"``. A single
        number between 0 and 1 varies every non-zero parameter by that share either way.
    outcome : str or callable, default "R0"
        ``"R0"``; a level at `time`, such as ``"I"`` or ``"E + I"``; a flow counted from `start` to
        `time`, such as ``"E -> I"``; or a function from a DataFrame of draws to one number a row.
    time : float, optional
        When a level or a flow is read. It is required for those, and must be later than `start`.
    n : int, default 2048
        The size of the base sample: a power of two, from 16 up. With k ranges, the outcome is
        evaluated n (k + 2) times.
    seed : int, default 0
        The same seed gives the same sample and intervals.
    start : float, default 0
        The time of the initial state.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with the indices `first` and `total`. The columns `first low`,
        `first high`, `total low` and `total high` are the ends of 95% bootstrap intervals.

    Raises
    ------
    ModelError
        If a range or the outcome is wrong; if the outcome is constant, or undefined for some set;
        or if `time` does not suit it.
    ValueError
        If n is not a power of two from 16 up.

    Warns
    -----
    ModelWarning
        If rates change with time and `time` looks like a calendar year, while `start` is 0.

    References
    ----------
    Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, S. (2010).
    Variance based sensitivity analysis of model output. Design and estimator for the total
    sensitivity index. Computer Physics Communications 181, 259-270.

    Examples
    --------
    R0 = a + b, and the range of b is twice as wide, so it has four fifths of the variance.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : (a + b)*S*I
    ...        I -> S : I''',
    ...     infected=["I"], values={"a": 1, "b": 1}, initial={"S": 1})
    >>> tb.sobol(sis, {"a": (1, 2), "b": (1, 3)}, n=512)[["first", "total"]].round(1)
               first  total
    parameter
    a            0.2    0.2
    b            0.8    0.8
    """
    if n < _MIN_SOBOL_SAMPLE or n & (n - 1):
        raise InputError(f"n must be a power of two, such as 1024, not {n}")
    if np.ndim(time):  # type: ignore[arg-type]
        raise ModelError("sobol reads its outcome at one time; call it once for each")
    names, low, high = _checked_ranges(model, ranges)
    rng = np.random.default_rng(seed)
    draws = pd.DataFrame(_saltelli_sample(low, high, n, rng), columns=names)
    outcomes = _evaluate(model, draws, outcome, time, start, strain).reshape(len(names) + 2, 1, n)

    estimate = _sobol_indices(outcomes, np.arange(n))
    replicates = [
        _sobol_indices(outcomes, rng.integers(n, size=n)) for _ in range(_BOOTSTRAP_RESAMPLES)
    ]
    lower, upper = np.quantile(replicates, _BOOTSTRAP_QUANTILES, axis=0)
    columns = {}
    for row, kind in enumerate(("first", "total")):
        columns[kind] = estimate[row]
        columns[f"{kind} low"] = lower[row]
        columns[f"{kind} high"] = upper[row]
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def _saltelli_sample(low: Array, high: Array, n: int, rng: np.random.Generator) -> Array:
    """The n rows of A, then those of B, then those of AB for each parameter."""
    count = len(low)
    unit_a, unit_b = np.hsplit(stats.qmc.Sobol(2 * count, rng=rng).random(n), 2)
    A = low + unit_a * (high - low)
    B = low + unit_b * (high - low)
    AB = [np.where(np.arange(count) == i, B, A) for i in range(count)]
    return np.vstack([A, B, *AB])


def _sobol_indices(outcomes: Array, rows: Array) -> Array:
    """The first-order and then the total indices, from these rows of each matrix of the sample.

    `outcomes` is shaped (matrix, 1, row).
    """
    # Two copies of the one output, since SciPy cannot shape one output with one parameter.
    f = np.repeat(outcomes[:, :, rows], 2, axis=1)
    found = stats.sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=len(rows))
    first_order = np.reshape(found.first_order, (2, -1))[0]
    total_order = np.reshape(found.total_order, (2, -1))[0]
    return np.array([first_order, total_order])


def _checked_ranges(model: Model, ranges: Ranges) -> tuple[list[str], Array, Array]:
    """The names that vary, their lower ends and their upper ends."""
    if not isinstance(ranges, Mapping):
        ranges = _ranges_about_values(model, ranges)
    names = settable(model, list(ranges))
    if not names:
        raise ModelError('give at least one range, as in {"beta": (0.1, 0.5)}')
    for name, pair in zip(names, ranges.values(), strict=True):
        least, most = limits(model, name)
        ends = np.asarray(pair).tolist()  # as Python's numbers: the bound overflows a float32
        if np.shape(pair) != (2,) or not least <= ends[0] < ends[1] <= min(most, _LARGEST_BOUND):
            raise ModelError(f"the range of {name} must be (low, high), within 0 to {most:g}")
    low, high = np.array(list(ranges.values()), float).T
    return names, low, high


def _ranges_about_values(model: Model, share: float) -> dict[str, tuple[float, float]]:
    """Each non-zero parameter's value, less and plus this share of it."""
    if not 0 < share < 1:
        raise ModelError(f"a share to vary by lies between 0 and 1, not {share}")
    ranges = {}
    for name, value in zip(model.parameters, model.p.tolist(), strict=True):
        if value > 0:
            _, most = limits(model, name)
            ranges[name] = (value * (1 - share), min(value * (1 + share), most))
    return ranges


def _evaluate(
    model: Model,
    draws: pd.DataFrame,
    outcome: Outcome,
    time: float | Sequence[float] | None,
    start: float,
    strain: str | None,
) -> Array:
    """The outcome, shaped (set, time)."""
    if strain is not None and outcome != "R0":
        raise ModelError(
            "strain chooses whose R0 is meant, and this outcome is not R0: leave it out"
        )
    if callable(outcome):
        values = np.asarray(outcome(draws), float)[..., None]
    elif outcome == "R0":
        values = r0_many(model, draws, strain=strain).to_numpy()[:, None]
    elif time is None:
        raise ModelError(f"say at which time {outcome!r} is read: time=...")
    else:
        values = _simulated(model, draws, outcome, time, start)
    if values.shape[:-1] != (len(draws),) or not np.isfinite(values).all():
        raise ModelError("the outcome must be one finite number for each parameter set")
    if (np.ptp(values, axis=0) <= _CONSTANT_RTOL * np.abs(values).max(axis=0)).any():
        raise ModelError("the outcome does not change over these ranges")
    return values


def _simulated(
    model: Model, draws: pd.DataFrame, outcome: str, time: float | Sequence[float], start: float
) -> Array:
    """A level, or a flow counted since `start`, shaped (set, time)."""
    observed = observable(model, outcome)
    times = as_times(np.atleast_1d(time))
    if times[0] <= start:
        raise ModelError(f"the model starts at time {start:g}, so read the outcome at later times")
    earliest_year, latest_year = _CALENDAR_YEARS
    if model.structure.is_time_dependent and start == 0 and earliest_year < times[0] < latest_year:
        message = f"the model runs from time 0 to {times[0]:g}. If those are years, give start="
        warn(message, ModelWarning)

    system = with_accumulators(model, [observed.formula] if observed.flows else [])
    runs = solve_draws(model, system, draws, np.r_[start, times])[:, 1:]  # (set, time, state)
    if observed.flows:
        return runs[:, :, -1]  # the counter
    level = model.structure.system([observed.formula])
    _, p = unpack(model, draws)
    return np.array([level(runs[:, i], p, t)[:, 0] for i, t in enumerate(times)]).T
