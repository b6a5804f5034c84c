"""Bayesian calibration: the posterior of a model's values, given priors and a table.

`bayes/` has the likelihood and the sampler. This module checks the request, and summarises the draws.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..analysis.r0 import r0_many
from ..errors import FitWarning, InputError, ModelError, warn
from ..model import Model
from ..model.inputs import settable
from .autocorrelation import lag_one_notes
from .bayes.calibration import Calibration
from .bayes.drift import LocalLevel, extend_levels
from .bayes.priors import Z_95
from .bayes.reporting import SCATTER, ObservationParameters
from .bayes.sampling import Chains, sample_posterior
from .observations import TINY, Observations, Population
from .plausibility import notes_on_a_fit
from .prediction import Predictor, Sample, three_digits

_MIN_STEPS = 20  # the diagnostics need some steps after burn-in
_CONFLICT = 2.33  # the normal score beyond which 1% of a prior lies
_SMALL_COUNTS = 0.1  # the variance of a log count of 10, under which it is far from normal


def calibrate(
    model: Model,
    table: pd.DataFrame,
    observe: Mapping[str, str],
    priors: Mapping[str, Any],
    *,
    start: str | None = None,
    drift: Any = False,
    notified: Any = 1.0,
    scatter: Any = SCATTER,
    likelihood: str = "negative_binomial",
    tie: Mapping[str, str] | None = None,
    population: Population = 1.0,
    split: Mapping[str, Sequence[str]] | None = None,
    steps: int = 3000,
    seed: int = 0,
    quiet: bool = False,
    targets: Mapping[str, Any] | None = None,
    strain: str | None = None,
) -> "Posterior":
    """Fit a model to a table by Bayes's rule, with a prior on each uncertain value.

    A prior is a SciPy distribution, or a central 95% range ``(low, high)``. A range means a
    log-normal, or for a proportion a logit-normal. The posterior is sampled by sequential Monte
    Carlo, and then by MCMC.

    Parameters
    ----------
    model : Model
        Its values fix whatever has no prior. Its initial state stands at the table's first row.
    table : pandas.DataFrame or pandas.Series
        Indexed by year, as `read_cases` gives, or with its periods in an index of dates or in
        columns such as Year and Quarter. Rows and cells may be missing.
    observe : dict
        What each column observes: a flow counted over the row's period, ``"E -> I"``, or a level at
        the row's time, ``"I"``.
    priors : dict
        A prior for each uncertain parameter or initial state, as in ``{"beta": (2, 30)}``.
    start : {None, "endemic"}, default None
        Not a time, but a choice of initial state. ``"endemic"`` starts each draw at its endemic
        equilibrium, for the rates of the first row. Draws that have none are dropped.
    drift : bool, float, prior or dict, default False
        A random-walk error, which lets the logarithm of what is notified wander from the model's.
        Give the walk's yearly standard deviation, or True for the prior (0.02, 0.2).
    notified : float, prior or dict, default 1
        The reporting fraction: the share of what is observed that reaches the table, such as 0.6.
        It and `drift` apply to the flows. A level beside them is taken for a survey, and left alone.
        To choose, give either by column: ``{"cases": 0.6}``.
    scatter : float, prior or dict, default (0.003, 0.3)
        The extra-Poisson coefficient of variation of an observation: the square root of the negative
        binomial's dispersion. For least squares, the standard deviation over the table's mean.
        By column, ``{"survey": 0.13}`` gives a survey its own relative standard error.
    likelihood : {"negative_binomial", "poisson", "least_squares"}, default "negative_binomial"
        The distribution of the observations. The first two need counts, and so does `drift`.
    tie : dict, optional
        Equality constraints: values computed from the others, as in ``{"S(0)": "50000 - E - I"}``.
    population : float or function, default 1
        The number of people that one unit of a compartment stands for, in a model of proportions.
        If it changes, give a function of the year. A flow takes its value at the middle of the row.
    split : dict, optional
        Outcome columns that divide a column of cases, as in ``{"cases": ["recovered", "deaths"]}``.
        By default they are detected; ``{}`` means none.
    steps : int, default 3000
        The most that the chains may take. They stop once they have converged.
    seed : int, default 0
        For the sampler.
    quiet : bool, default False
        Whether to leave the warnings to `Posterior.notes`.
    targets : dict, optional
        Calibration targets: evidence from outside the table, on what the model implies at the first
        row. Each is a formula with a central 95% range, as in ``{"I/N": (0.001, 0.003)}``, and counts
        as one log-normal measurement.
    strain : str, optional
        With several strains or diseases, any compartment of the one whose R0 and effective
        reproduction number are wanted. By default they are the largest, and a note says whose.

    Returns
    -------
    Posterior
        2,000 draws, with their summaries and predictions.

    Raises
    ------
    ModelError
        If a prior or a name is wrong, or no endemic start can be found.
    TableError
        If the table does not suit the likelihood or the model.
    SolverError
        If the model can be solved for hardly any draw from the priors.

    Warns
    -----
    FitWarning
        For each of `Posterior.notes`, such as chains that did not converge.

    References
    ----------
    Del Moral, Doucet and Jasra (2006). Sequential Monte Carlo samplers. Journal of the Royal
    Statistical Society B 68, 411-436.

    Examples
    --------
    About 1,000 cases a year are notified. If that is half of them, about 2,000 arise.

    >>> import pandas as pd
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("-> I : a", values={"a": 1000}, initial={"I": 0})
    >>> table = pd.DataFrame({"cases": [980, 1020, 1000]}, index=[2020, 2021, 2022])
    >>> posterior = tb.calibrate(model, table, {"cases": "-> I"}, {"a": (500, 8000)}, notified=0.5)
    >>> posterior.estimates.round(-2).to_dict()
    {'a': 2000.0}
    """
    if not isinstance(priors, Mapping) or not priors:
        raise ModelError('give a prior for each uncertain value, as in priors={"beta": (2, 30)}')
    if start not in (None, "endemic"):
        raise InputError(f'start must be "endemic", or None for the model\'s own, not {start!r}')
    if not isinstance(steps, Integral) or steps < _MIN_STEPS:
        raise InputError(f"steps must be a whole number from {_MIN_STEPS} up, not {steps}")
    data = Observations(model, table, observe, likelihood, population, split)

    priors = dict(priors)
    if "notified" in priors and "notified" not in model.parameters:
        notified = priors.pop("notified")
    names = settable(model, list(priors))
    problem = Calibration(
        data,
        dict(zip(names, priors.values(), strict=True)),
        {} if tie is None else dict(tie),
        endemic=start == "endemic",
        notified=notified,
        drift=drift,
        scatter=scatter,
        targets={} if targets is None else dict(targets),
        strain=strain,
    )
    chains = sample_posterior(problem.log_likelihood, len(problem.priors), int(steps), seed)
    result = Posterior(problem, chains, seed)
    if not quiet:
        for note in result.notes:
            warn(note, FitWarning)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Predictor):
    """A Bayesian fit, as `calibrate` returns it. It displays as its `summary` and `notes`.

    Start with `estimates`, `intervals`, `diagnostics` and `predict`. Its `model` is the draw of
    highest posterior density.

    Attributes
    ----------
    objective : Calibration
        The table, the model, the priors and the likelihood.
    chains : Chains
        The sampler's draws, and its diagnostics.
    seed : int
        For the predictions.

    Examples
    --------
    The table narrows the prior of the rate that it observes, and says nothing of the other.

    >>> import pandas as pd
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("-> I : a \\n I -> : g*I", values={"a": 900, "g": 1})
    >>> table = pd.DataFrame({"cases": [980, 1020, 1000]}, index=[2020, 2021, 2022])
    >>> priors = {"a": (100, 10_000), "g": (0.5, 2)}
    >>> posterior = tb.calibrate(model, table, {"cases": "-> I"}, priors, likelihood="poisson")
    >>> (posterior.diagnostics["narrowed"] > 0.5).to_dict()
    {'a': True, 'g': False}
    """

    objective: Calibration
    chains: Chains
    seed: int

    @cached_property
    def values(self) -> pd.DataFrame:
        """The draws of all that has a prior, with any reporting fraction, scatter and drift."""
        priors = zip(self.objective.priors.items(), self.chains.u.T, strict=True)
        return pd.DataFrame({name: prior.values(scores) for (name, prior), scores in priors})

    @property
    def estimates(self) -> pd.Series:
        """The posterior median of each of the model's values that has a prior, and of `notified`."""
        return self._values_of_interest.median().rename("estimate")

    @property
    def intervals(self) -> pd.DataFrame:
        """Central 95% credible intervals of the `estimates`, as `low` and `high`."""
        return self._values_of_interest.quantile([0.025, 0.975]).set_axis(["low", "high"]).T

    @property
    def r0(self) -> float:
        """The posterior median of R0; if rates change with time, at those of the first row."""
        return float(self._r0_draws.median())

    @property
    def r0_interval(self) -> tuple[float, float]:
        """R0's central 95% credible interval. An endemic start presupposes an endemic equilibrium."""
        low, high = self._r0_draws.quantile([0.025, 0.975])
        return float(low), float(high)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each value with a prior: how well it was sampled, and what the table taught.

        `ess` is the effective sample size, and `r_hat` the split R-hat. `narrowed` is the share by
        which the prior's standard deviation shrank. `moved` is the shift of its mean, in those
        standard deviations.
        """
        columns = {
            "ess": self.chains.ess,
            "r_hat": self.chains.r_hat,
            "narrowed": 1 - self.chains.u.std(axis=0),
            "moved": self.chains.u.mean(axis=0),
        }
        return pd.DataFrame(columns, list(self.objective.priors))

    @property
    def converged(self) -> bool:
        """Whether every R-hat is under 1.1, and every effective sample size at least 400."""
        return self.chains.converged

    @property
    def residuals(self) -> pd.DataFrame:
        """About standard normal if all is well. With drift, each is given the rows before it."""
        table = super().residuals
        for column, local_level in self.objective.local_levels.items():
            by_draw = local_level.residuals(*self._filter_inputs(column))
            is_observed = table.iloc[:, column].notna().to_numpy()
            table.iloc[is_observed, column] = by_draw.mean(axis=0)
        return table

    @property
    def notes(self) -> list[str]:
        """Whatever should make a reader cautious, in sentences."""
        notes = self._notes_on_convergence() + self._notes_on_conflict()
        notes += self.objective.reporting.notes + self._notes_on_targets()
        local_levels = self.objective.local_levels.values()
        if not local_levels:
            notes += lag_one_notes(self.residuals)
        elif any(each.poisson_vars.mean() > _SMALL_COUNTS for each in local_levels):
            notes.append("With counts under about 10, drift is only roughly accounted for.")
        return notes + notes_on_a_fit(self, self._estimated) + self._notes_on_strains

    def summary(self) -> pd.DataFrame:
        """Each prior beside its posterior, with R0 and the convergence diagnostics.

        Returns
        -------
        pandas.DataFrame
            Text, to three significant digits. For numbers, use `estimates` and `intervals`.
        """
        diagnostics = self.diagnostics
        rows = {}
        for name, prior in self.objective.priors.items():
            prior_range = prior.values(np.array([-Z_95, Z_95]))
            quantiles = self.values[name].quantile([0.5, 0.025, 0.975])
            rounded_ess = float(f"{diagnostics.ess[name]:.2g}")
            rows[name] = [
                " to ".join(map(three_digits, prior_range)),
                *map(three_digits, quantiles),
                f"{rounded_ess:,.0f}",
                f"{diagnostics.r_hat[name]:.2f}",
            ]
        with suppress(ModelError):  # a model may be worth fitting and have no R0
            label = "R0"
            if self.model.structure.is_time_dependent:
                label += f" in {self.objective.data.origin:g}"
            rows[label] = ["", *map(three_digits, (self.r0, *self.r0_interval)), "", ""]
        return pd.DataFrame(rows, ["prior", "estimate", "95% low", "95% high", "ESS", "R-hat"]).T

    def reported(self, years: Array, draws: bool = True) -> Array:
        """The factor between the model's numbers and the table's: the reporting fraction and drift.

        Parameters
        ----------
        years : numpy.ndarray
            Increasing times.
        draws : bool, default True
            If False, give it for the draw of highest density alone, with its drift at the mean.

        Returns
        -------
        numpy.ndarray
            Shaped (draw, year, column).
        """
        problem = self.objective
        rows = slice(None) if draws else [self.chains.densest]
        notified = self._observation_parameters[rows].notified
        factors = notified[:, None, :].repeat(len(years), axis=1)
        for column in problem.local_levels:
            factors[:, :, column] *= np.exp(self._levels(column, years, rows, random=draws))
        return factors

    def _levels(self, column: int, years: Array, rows: Any, random: bool) -> Array:
        """The random walk in a column, for some `rows` of the draws: a sample path, or its mean."""
        local_level = self.objective.local_levels[column]
        means, drift, dispersion = (each[rows] for each in self._filter_inputs(column))
        rng = np.random.default_rng([self.seed, column])

        def noise(times: Array) -> Array:
            shape = (len(times), len(drift))
            return (rng.standard_normal(shape) if random else np.zeros(shape)).T

        at_rows = local_level.sample_levels(means, drift, dispersion, noise(local_level.times))
        times = self.objective.walk_time(years)
        return extend_levels(local_level.times, at_rows, drift, times, noise(times))

    def _filter_inputs(self, column: int) -> tuple[Array, Array, Array]:
        """For each draw: a drifting column's expected counts, its drift and its dispersion."""
        data = self.objective.data
        parameters = self._observation_parameters
        means = self.objective.observed_means(self._expected_reports, column)
        dispersion = parameters.dispersions[:, data.component_of(column)]
        return means, parameters.drifts[column], dispersion

    def _notes_on_convergence(self) -> list[str]:
        if self.converged:
            return []
        ess = self.diagnostics.ess
        return [
            f"The chains did not converge: R-hat is up to {self.diagnostics.r_hat.max():.2f}, and "
            f"the effective sample size down to {ess.min():.0f} (for {ess.idxmin()}). Raise `steps`, "
            "or narrow the priors."
        ]

    def _notes_on_conflict(self) -> list[str]:
        """Prior-data conflict: a posterior that lies far out in its prior's tail."""
        notes = []
        for name, moved in self.diagnostics.moved.items():
            # Less noise than the prior expected is no fault of the model.
            is_harmless = moved < 0 and name not in self.objective.free
            if abs(moved) > _CONFLICT and not is_harmless:
                side = "above" if moved > 0 else "below"
                notes.append(
                    f"The table pulls {name} {side} all but 1% of its prior. "
                    "Either that prior or the model does not suit this population."
                )
        return notes

    def _r_effective(self, years: Array) -> Array:
        by_draw = self.objective.r_effective(self._sample.z, years)
        return np.nanquantile(by_draw, [0.5, 0.025, 0.975], axis=0).T

    def _point_prediction(self, years: Array) -> Array:
        expected = self.objective.expected(self._sample.z, years) * self.reported(years)
        return np.nanmedian(expected, axis=0, keepdims=True)

    def _notes_on_targets(self) -> list[str]:
        targets = self.objective.targets
        if not targets.names:
            return []
        inputs = self.objective.unpack(self._sample.z)
        medians = np.median(targets.values(*inputs), axis=0)
        misses = np.median(targets.standard_scores(*inputs), axis=0)
        return [
            f"The posterior has {name} at about {three_digits(median)}, far outside its target. The "
            "model cannot meet that together with the table and the priors. Check its unit too."
            for name, median, miss in zip(targets.names, medians, misses, strict=True)
            if abs(miss) > _CONFLICT
        ]

    def _means_for_scoring(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        """Drift ties new rows to the fitted ones, so its path there is importance-sampled."""
        expected, log_weights = super()._means_for_scoring(rows)
        expected *= self._observation_parameters.notified[:, None, :]
        for column, fitted in self.objective.local_levels.items():
            is_observed = rows.iloc[:, column].notna().to_numpy()
            counts = rows.iloc[is_observed, column]
            times = self.objective.walk_time(counts.index.to_numpy(float))
            fitted_means, drift, dispersion = self._filter_inputs(column)
            new_means = np.maximum(expected[:, is_observed, column], TINY)

            both, order = fitted.joined(LocalLevel.from_counts(times, counts.to_numpy()))
            means = np.c_[fitted_means, new_means][:, order]
            noise = np.random.default_rng([self.seed, column]).standard_normal(means.shape)
            is_new = order >= len(fitted.times)
            levels, log_weight = both.log_predictive(is_new, means, drift, dispersion, noise)
            expected[:, is_observed, column] *= np.exp(levels)
            log_weights += log_weight
        return expected, log_weights

    @property
    def _values_of_interest(self) -> pd.DataFrame:
        """`values`, less the nuisance parameters."""
        fractions = self.objective.reporting.fractions.values()
        uncertain = [fraction for fraction in fractions if isinstance(fraction, str)]
        return self.values[list(dict.fromkeys([*self.objective.free, *uncertain]))]

    @cached_property
    def _observation_parameters(self) -> ObservationParameters:
        return self.objective.reporting.parameters(self.chains.u)

    @cached_property
    def _expected_reports(self) -> Array:
        notified = self._observation_parameters.notified
        return self.objective.expected(self._sample.z) * notified[:, None, :]

    @cached_property
    def _r0_draws(self) -> pd.Series:
        return r0_many(
            self.model.at(self.objective.data.origin), self.draws, strain=self.objective.strain
        )

    @property
    def _estimate(self) -> Array:
        return self._sample.z[self.chains.densest]

    @property
    def _dispersions(self) -> Sequence[float]:
        return np.median(self._sample.dispersions, axis=0).tolist()

    @cached_property
    def _sample(self) -> Sample:
        z = self.objective.scores_to_z(self.chains.u)
        return Sample(z, self._observation_parameters.dispersions)

    @property
    def _estimated(self) -> list[str]:
        names = super()._estimated
        if self.objective.is_endemic:
            names += [f"{name}(0)" for name in self.objective.model.compartments]
        return names
