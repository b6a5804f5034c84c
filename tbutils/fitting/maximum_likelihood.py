"""Maximum-likelihood estimation, by multistart local optimisation.

Many random points are screened cheaply, and `Objective.minimise` descends from the most promising.
The result computes its intervals, its identifiability and its draws by the modules of `mle/`.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..analysis.r0 import r0
from ..errors import FitWarning, InputError, ModelError, SolverError, warn
from ..model import Model
from ..progress import Progress
from .autocorrelation import durbin_watson_notes
from .mle.identifiability import at_bounds, non_identifiable
from .mle.importance import importance_sample
from .mle.intervals import Intervals
from .objective import Objective, Optimum
from .observations import Observations, Population
from .plausibility import notes_on_a_fit
from .prediction import Predictor, Sample, three_digits

_SCREENING_SDS = (0.5, 1.5, 3.0, 6.0)  # in z: from a factor of 1.6 off the first guess, to 400
_SCREENED = 10  # points at each of those distances, for each start
# Below this share of the largest count, screening compares differences, not ratios.
_SMALL_COUNT = 1e-3
_EQUALLY_GOOD = 1e-4  # optima this close in -2 log-likelihood are the same to the search


def fit(
    model: Model,
    table: pd.DataFrame,
    observe: Mapping[str, str],
    free: Sequence[str],
    *,
    likelihood: str = "negative_binomial",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    tie: Mapping[str, str] | None = None,
    population: Population = 1.0,
    notified: float = 1.0,
    split: Mapping[str, Sequence[str]] | None = None,
    starts: int = 6,
    seed: int = 0,
    quiet: bool = False,
    strain: str | None = None,
) -> "Fit":
    """Estimate parameters and initial states from a table, by maximum likelihood.

    Parameters
    ----------
    model : Model
        Its values are the first guess for what is free, and fix the rest. Its initial state stands
        at the table's first row.
    table : pandas.DataFrame or pandas.Series
        Indexed by year, as `read_cases` gives, or with its periods in an index of dates or in
        columns such as Year and Quarter. Rows and cells may be missing.
    observe : dict
        What each column observes. A flow is counted over the row's period: ``"E -> I"``,
        ``"H -> I + L -> I"``, or a part of one, ``"I -> : alpha*I"``. A level is read at the row's
        time: ``"I"``, ``"E + I"``.
    free : list of str
        The parameters and initial states to estimate, such as ``["beta", "E(0)"]``.
    likelihood : {"negative_binomial", "poisson", "least_squares"}, default "negative_binomial"
        The distribution of the observations. The first two need counts.
    bounds : dict, optional
        ``(low, high)`` for some of the free values, within their natural range.
    tie : dict, optional
        Equality constraints: values computed from the others, in the order given. In
        ``{"S(0)": "50000 - E - I"}`` a compartment's name stands for its initial size.
    population : float or function, default 1
        The number of people that one unit of a compartment stands for, in a model of proportions.
        If it changes, give a function of the year. A flow takes its value at the middle of the row.
    notified : float, default 1
        The reporting fraction: the share of cases that reach the table, such as 0.6. It multiplies
        the observed flows. A level beside them is taken for a survey, and left alone.
    split : dict, optional
        Outcome columns that divide a column of cases, as in ``{"cases": ["recovered", "deaths"]}``.
        They are fitted as multinomial shares. By default they are detected; ``{}`` means none.
    starts : int, default 6
        How many starting points to descend from.
    seed : int, default 0
        For the starting points and the draws.
    quiet : bool, default False
        Whether to leave the warnings to `Fit.notes`.
    strain : str, optional
        With several strains or diseases, any compartment of the one whose R0 and effective
        reproduction number are wanted. By default they are the largest, and a note says whose.

    Returns
    -------
    Fit
        The estimates, with their confidence intervals and predictions.

    Raises
    ------
    TableError
        If the table does not suit the likelihood or the model.
    ModelError
        If a name in `observe`, `free`, `bounds`, `tie` or `split` is wrong.
    SolverError
        If the model cannot be solved near its values.

    Warns
    -----
    FitWarning
        For each of `Fit.notes`, such as values that the table cannot tell apart.

    See Also
    --------
    calibrate : The Bayesian fit, for when the table alone cannot determine the values.

    Examples
    --------
    If half of the ill recover each year, the rate of recovery is log 2 = 0.693.

    >>> import pandas as pd
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("I -> R : g*I", values={"g": 0.3}, initial={"I": 800})
    >>> table = pd.DataFrame({"recovered": [400, 200, 100, 50]}, index=range(2020, 2024))
    >>> fit = tb.fit(model, table, {"recovered": "I -> R"}, free=["g"], likelihood="poisson")
    >>> fit
      estimate 95% low 95% high
    g    0.693   0.621    0.769
    """
    if starts < 1:
        raise InputError("starts must be at least 1")
    data = Observations(model, table, observe, likelihood, population, split, notified)
    bounds = {} if bounds is None else dict(bounds)
    tie = {} if tie is None else dict(tie)
    objective = Objective(data, free, bounds, tie, strain)
    result = Fit(objective, _multistart(objective, starts, seed), seed, quiet)
    if not quiet:
        for note in result.notes:
            warn(note, FitWarning)
    return result


def _multistart(objective: Objective, starts: int, seed: int) -> Optimum:
    """The best local optimum. Among equally good ones: a converged one, and then the earliest."""
    optima = []
    with Progress(starts, "Fitting") as progress:
        for z in _starting_points(objective, starts, seed):
            optima.append(objective.minimise(z))
            progress.advance()
    least = min((optimum.cost for optimum in optima), default=np.inf)
    if not np.isfinite(least):
        raise SolverError(
            "the model cannot be solved near its values, or a `tie` is negative there"
        )
    equally_good = [optimum for optimum in optima if optimum.cost < least + _EQUALLY_GOOD]
    return max(equally_good, key=lambda optimum: optimum.converged)


def _starting_points(objective: Objective, count: int, seed: int) -> Array:
    """The model's own values, then the most promising of many random ones, near and far."""
    sds = np.repeat(_SCREENING_SDS, _SCREENED * count)[:, None]
    moves = np.random.default_rng(seed).normal(0, sds, (len(sds), len(objective.free)))
    points = np.vstack([objective.start, objective.start + moves])
    points = np.clip(points, objective.low, objective.high)

    # arcsinh is a logarithm that allows zeros, so this is roughly the squared error of log counts.
    expected = objective.data.as_counts(objective.expected(points))
    observed = objective.data.table.to_numpy()
    unit = _SMALL_COUNT * (np.nanmax(np.abs(observed)) or 1.0)
    errors = np.arcsinh(expected / unit) - np.arcsinh(observed / unit)
    misfits = (errors[:, ~np.isnan(observed)] ** 2).sum(axis=1)
    if np.isfinite(misfits[0]):
        misfits[0] = 0  # the model's own values come first
    best = np.argsort(misfits, kind="stable")[:count]
    return points[best[np.isfinite(misfits[best])]]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictor):
    """A maximum-likelihood fit, as `fit` returns it. It displays as its `summary` and `notes`.

    Start with `estimates`, `intervals`, `model` and `predict`. Confidence intervals and draws are
    computed when first asked for. Every interval takes the model and its fixed values as true.

    Attributes
    ----------
    objective : Objective
        The table, the model and the likelihood.
    optimum : Optimum
        The best point that the search found.
    seed : int
        For the draws.
    quiet : bool
        Whether warnings are left to `notes`.

    References
    ----------
    Raue et al. (2009). Structural and practical identifiability analysis of partially observed
    dynamical models by exploiting the profile likelihood. Bioinformatics 25, 1923-1929.

    Examples
    --------
    The estimate of a steady rate is the mean count.

    >>> import pandas as pd
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("-> I : a", values={"a": 80}, initial={"I": 0})
    >>> table = pd.DataFrame({"cases": [95, 105, 100]}, index=[2020, 2021, 2022])
    >>> fit = tb.fit(model, table, {"cases": "-> I"}, free=["a"], likelihood="poisson")
    >>> fit.estimates.round().to_dict()
    {'a': 100.0}
    >>> fit.intervals.round()
        low   high
    a  89.0  112.0
    """

    objective: Objective
    optimum: Optimum
    seed: int
    quiet: bool = False
    _notes_on_draws: list[str] = field(default_factory=list)  # empty until sets are drawn

    @property
    def estimates(self) -> pd.Series:
        """The free values at the best fit. See `entangled` for those that mean nothing alone."""
        values = self.objective.to_values(self.optimum.z)
        return pd.Series(values, self.objective.free, name="estimate")

    @property
    def intervals(self) -> pd.DataFrame:
        """95% profile-likelihood confidence intervals, as `low` and `high` by free value.

        Where the table sets no bound, an interval reaches the end of the value's range.
        """
        ends = {}
        with Progress(len(self.objective.free), "Profiling") as progress:
            for name in self.objective.free:
                ends[name] = self._interval(name)
                progress.advance()
        return pd.DataFrame(ends, ["low", "high"]).T

    @property
    def r0(self) -> float:
        """R0 at the estimates; if rates change with time, at those of the first row."""
        return r0(self._model_at_first_row, strain=self.objective.strain)

    @property
    def r0_interval(self) -> tuple[float, float]:
        """R0's 95% profile-likelihood confidence interval, given the values that were held fixed."""
        return self._interval("R0")

    def profile(self, name: str) -> pd.Series:
        """The profile likelihood of a free value or of R0.

        Parameters
        ----------
        name : str
            A free value, or ``"R0"``.

        Returns
        -------
        pandas.Series
            The rise in -2 log-likelihood, by the value of `name`. Where a dispersion was estimated
            the rise is rescaled for the table's size, so that the 95% interval always ends at 3.84.
        """
        return self._intervals.profile(name)

    @property
    def spread(self) -> pd.Series:
        """The dispersion, by column: φ in the negative binomial variance m + φm².

        After least squares it is the variance. A Poisson or multinomial column has none.
        """
        data = self.objective.data
        found: dict[str, float] = {}
        for component, dispersion in zip(data.components, self._dispersions, strict=True):
            if component.has_dispersion:
                found |= {data.names[column]: dispersion for column in component.columns}
        return pd.Series(found, dtype=float)

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood, constants included."""
        return -self.optimum.cost / 2

    @property
    def aicc(self) -> float:
        """Akaike's criterion corrected for few rows; inf if they are too few. Lower is better."""
        components = self.objective.data.components
        k = len(self.objective.free) + sum(component.has_dispersion for component in components)
        n = sum(component.sample_size for component in components)
        if n <= k + 1:
            return np.inf
        return float(self.optimum.cost + 2 * k * n / (n - k - 1))

    @property
    def converged(self) -> bool:
        """Whether the search settled."""
        return self.optimum.converged

    @cached_property
    def at_bound(self) -> dict[str, float]:
        """Free values that rest on an end of their range, with that end."""
        return at_bounds(self.objective, self.optimum)

    @cached_property
    def entangled(self) -> list[tuple[str, ...]]:
        """The non-identifiable values: groups that act only together.

        A group of one has no effect at all.
        """
        return non_identifiable(self.objective, self.optimum, skip=list(self.at_bound))

    @property
    def notes(self) -> list[str]:
        """Whatever should make a reader cautious, in sentences."""
        notes = list(self.objective.data.notes)
        if not self.converged:
            notes.append("The fit did not converge: free fewer values.")
        notes += [f"{name} rests on its bound, {end:g}." for name, end in self.at_bound.items()]
        notes += [_non_identifiable_note(group) for group in self.entangled]
        notes += notes_on_a_fit(self, self._estimated)
        notes += durbin_watson_notes(self.objective, self.optimum, self.residuals)
        notes += self._notes_on_draws + self._notes_on_strains
        if self._intervals.found_better:
            notes.append("A profile found a better fit than the search did: raise `starts`.")
        return notes

    def summary(self, paper: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The estimates and their 95% confidence intervals, with R0 if the model has one.

        Parameters
        ----------
        paper : dict, optional
            Values to show beside them, by name: a paper's own, say.

        Returns
        -------
        pandas.DataFrame
            Text, to three significant digits. For numbers, use `estimates` and `intervals`.
        """
        rows = {name: (self.estimates[name], *ends) for name, ends in self.intervals.iterrows()}
        with suppress(ModelError):  # a model may be worth fitting and have no R0
            rows["R0"] = (self.r0, *self.r0_interval)
        table = pd.DataFrame(rows, ["estimate", "95% low", "95% high"]).T.map(three_digits)
        table.loc[[name for group in self.entangled for name in group], "estimate"] = "undetermined"
        for name, end in self.at_bound.items():
            table.loc[name, "estimate"] = f"{three_digits(end)} (bound)"
        if paper is not None:
            table["paper"] = [three_digits(paper[n]) if n in paper else "" for n in table.index]
        return table

    def _r_effective(self, years: Array) -> Array:
        (estimates,) = self.objective.r_effective(self._estimate[None], years)
        ends = []
        with Progress(len(years), "Profiling") as progress:
            for year in years:
                ends.append(self._intervals.r_effective_ends(year))
                progress.advance()
        return np.column_stack([estimates, ends])

    @property
    def _estimate(self) -> Array:
        return self.optimum.z

    @property
    def _dispersions(self) -> Sequence[float]:
        return self.optimum.dispersions

    @cached_property
    def _sample(self) -> Sample:
        sample = importance_sample(self.objective, self.optimum, self.seed)
        if names := self._intervals.wider_than(sample.z):
            note = (
                f"The draws of {', '.join(names)} are much narrower than the profile, so bands and "
                "scenarios are too sure, and depend on where the search ended. The table says "
                "little of these values: give them priors, with tb.calibrate."
            )
            self._notes_on_draws.append(note)
            if not self.quiet:
                warn(note, FitWarning)
        return sample

    @property
    def _model_at_first_row(self) -> Model:
        return self.model.at(self.objective.data.origin)

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self.objective, self.optimum, self._model_at_first_row)

    def _interval(self, name: str) -> tuple[float, float]:
        if any(name in group for group in self.entangled):
            low, high = self.objective.limits[self.objective.free.index(name)]
            return float(low), float(high)
        return self._intervals.ends(name)


def _non_identifiable_note(group: tuple[str, ...]) -> str:
    *others, last = group
    if not others:
        return f"{last} has no effect on what is observed."
    return f"{', '.join(others)} and {last} are not identifiable: the table cannot tell them apart."
