"""Figures of a fit or a posterior: prediction bands, residuals, profiles, priors and scenarios."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from scipy.special import ndtr

from ..cases.periods import MONTHS_IN
from ..errors import InputError, nearest
from ..fitting.maximum_likelihood import Fit
from ..fitting.mle.profiles import CUTOFF
from ..fitting.prediction import Predictor
from .description import two_digits
from .panels import (
    WIDE_RANGE,
    axis_label,
    figure_of,
    legend_below,
    panel,
    plain_numbers,
    round_ticks,
    whole_years,
)
from .style import BLUE, GREY, SKY_BLUE, Figure, figure, line_style, literal, styled, typeset

if TYPE_CHECKING:  # the sampler loads only when it is used
    from ..fitting.bayes.priors import Prior
    from ..fitting.posterior import Posterior

# Residuals should be about standard normal. An axis of at least ±3 lets small ones look small.
_MIN_RESIDUAL_LIMIT = 3
_MONTH_DECIMALS = 6  # a period is a fraction of a year, so 12 times it is whole only to rounding

_PROFILES_IN_A_ROW = 3
_PRIORS_IN_A_ROW = 4

# A prior gives its quantiles by standard normal score.
_SCORES_95 = np.array([-1.96, 1.96])
_SCORES_FOR_CDF = np.linspace(-6, 6, 1201)  # all but 2e-9 of its mass, in steps of 0.01
# A histogram spans about the central 99.5% of both prior and posterior, lest a tail squeeze the rest.
_PRIOR_SCORES_SHOWN = np.array([-2.8, 2.8])
_POSTERIOR_QUANTILES_SHOWN = (0.002, 0.998)
_BINS = 32
# A prior whose median lies in this lowest share of the axis is skewed: a log scale shows it better.
_SKEWED_MEDIAN = 1 / 4


@styled()
def fit(result: Predictor, *, title: str = "") -> Figure:
    """The observations in their 95% prediction interval, beside the residuals.

    Each observed column has a row of two panels. If the model suits the table, the residuals are
    about standard normal and show no trend.

    Parameters
    ----------
    result : Fit or Posterior
        The result of `tb.fit` or `tb.calibrate`.
    title : str, optional
        A heading over all the panels.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    The table halves each year, as the model does with gamma = log 2.

    >>> import tbutils as tb
    >>> import pandas as pd
    >>> model = tb.Model.from_flows("I -> R : gamma*I", values={"gamma": 0.5}, initial={"I": 800})
    >>> table = pd.DataFrame({"cured": [400, 200, 100, 50]}, index=range(2020, 2024))
    >>> result = tb.fit(model, table, {"cured": "I -> R"}, ["gamma"], likelihood="poisson", quiet=True)
    >>> left, right = tb.plot.fit(result).axes
    >>> left.lines[0].get_ydata().round().tolist()
    [400.0, 200.0, 100.0, 50.0]
    >>> left.get_ylabel(), right.get_ylabel()
    ('Cured a year', 'Deviance residual')
    """
    observed = result.observed
    residuals = result.residuals
    data = result.objective.data
    rows = observed.shape[1]
    fig, axes = figure(2, rows, title=title, height=3.3 if rows == 1 else 2.5)
    xlabel = literal(observed.index.name or "time").capitalize()
    residual_label = "Deviance residual" if isinstance(result, Fit) else "Residual"

    for name, left, right in zip(observed, axes[::2], axes[1::2], strict=True):
        ylabel = literal(name).capitalize()
        if data.is_flow[observed.columns.get_loc(name)]:
            ylabel += f" {_per_period(data.period)}"
        _draw_prediction(left, result.predict(column=name), observed[name])
        left.set(xlabel=xlabel, ylabel=ylabel)

        _draw_residuals(right, residuals[name])
        right.set(xlabel=xlabel, ylabel=residual_label)
        for cases, outcomes in data.split.items():
            if name in outcomes:
                right.set_title(f"As a share of that year's observed {literal(cases)}")
    bottom_left = axes[-2]
    legend_below(bottom_left)
    return fig


def _per_period(years: float) -> str:
    """Words such as "a quarter", for a flow that is counted over this long."""
    months = round(12 * years, _MONTH_DECIMALS)
    for unit, length in MONTHS_IN.items():
        if length == months:
            return f"a {unit}"
    return "in each row"


def _draw_prediction(ax: Axes, band: pd.DataFrame, observed: pd.Series) -> None:
    ax.fill_between(
        band.index,
        band["low"],
        band["high"],
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label="95% prediction interval",
    )
    ax.plot(band["expected"], color=BLUE, label="fitted")
    ax.plot(observed, "o", color="black", markersize=5, label="observed")
    ax.set_ylim(bottom=min(0, observed.min()))
    whole_years(ax)


def _draw_residuals(ax: Axes, residuals: pd.Series) -> None:
    ax.axhline(0, color=GREY, linewidth=1)
    ax.plot(residuals, "o", color="black", markersize=5)
    limit = max(_MIN_RESIDUAL_LIMIT, 1.1 * residuals.abs().max())
    ax.set_ylim(-limit, limit)
    whole_years(ax)


@styled()
def profiles(result: Fit, names: Sequence[str] | None = None, *, title: str = "") -> Figure:
    """Profile likelihoods, as `Fit.profile` gives them, with a panel for each name.

    The dashed line is at 3.84, the 95% point of chi-square on one degree of freedom. The values at
    which a curve lies under it make up the 95% interval. A curve that stays under it on one side
    shows a value that the table does not identify. Where a dispersion was estimated, a small table
    needs a larger rise than 3.84. The curve is then scaled down, so that one line serves all panels.

    Parameters
    ----------
    result : Fit
        The result of `tb.fit`.
    names : sequence of str, optional
        Free values, or "R0". By default, the rows of `Fit.summary`.
    title : str, optional
        A heading over all the panels.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    The table halves each year, so the profile is lowest at gamma = log 2.

    >>> import tbutils as tb
    >>> import pandas as pd
    >>> model = tb.Model.from_flows("I -> R : gamma*I", values={"gamma": 0.5}, initial={"I": 800})
    >>> table = pd.DataFrame({"cured": [400, 200, 100, 50]}, index=range(2020, 2024))
    >>> result = tb.fit(model, table, {"cured": "I -> R"}, ["gamma"], likelihood="poisson", quiet=True)
    >>> gamma, rise = tb.plot.profiles(result, ["gamma"]).axes[0].lines[0].get_data()
    >>> print(f"{gamma[rise.argmin()]:.2f}")
    0.69
    """
    if names is None:
        names = list(result.summary().index)
    columns = min(len(names), _PROFILES_IN_A_ROW)
    fig, axes = _panel_grid(len(names), columns, title, height=2.6)
    for ax, name in zip(axes, names, strict=True):
        _draw_profile(ax, result.profile(name))
        ax.set_xlabel(axis_label(result.model, name))
    for ax in axes[::columns]:
        ax.set_ylabel("Rise in −2 log-likelihood,\nrescaled for a small table")
    return fig


def _panel_grid(count: int, columns: int, title: str, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with exactly `count` panels, so that its last row may be short."""
    fig, axes = figure(columns, ceil(count / columns), title=title, height=height)
    for ax in axes[count:]:
        ax.remove()
    return fig, axes[:count]


def _draw_profile(ax: Axes, profile: pd.Series) -> None:
    ax.plot(profile, "o-", color=BLUE, markersize=3)
    ax.axhline(CUTOFF, color=GREY, linewidth=1, linestyle="--")
    ax.set_ylim(-0.2, 1.6 * CUTOFF)
    estimate = profile.idxmin()
    if profile.index.max() > WIDE_RANGE * estimate:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(numticks=5))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.xaxis.set_major_formatter(plain_numbers(6))


@styled()
def priors(
    posterior: "Posterior", names: Sequence[str] | None = None, *, title: str = ""
) -> Figure:
    """Each marginal posterior as a histogram, with its prior as a line.

    Where the two coincide, the table has taught nothing about that value. Both are drawn as the
    probability of each bin. A wide and skewed prior gets a logarithmic axis.

    Parameters
    ----------
    posterior : Posterior
        The result of `tb.calibrate`.
    names : sequence of str, optional
        Columns of `Posterior.values`, with a panel for each. By default, all of them.
    title : str, optional
        A heading over all the panels.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Raises
    ------
    ValueError
        If a name has no prior.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> model = tb.Model.from_flows("I -> R : gamma*I", values={"gamma": 0.5}, initial={"I": 800})
    >>> table = pd.DataFrame({"cured": [400, 200, 100, 50]}, index=range(2020, 2024))
    >>> posterior = tb.calibrate(
    ...     model, table, {"cured": "I -> R"}, {"gamma": (0.2, 2)},
    ...     likelihood="poisson", steps=200, quiet=True,
    ... )
    >>> figure = tb.plot.priors(posterior)
    >>> figure.axes[0].get_label()  # for the text alternative
    'The prior spans 0.2 to 2, and the posterior 0.6... to 0.7...'
    """
    prior_of = posterior.objective.priors
    if names is None:
        names = list(prior_of)
    for name in names:
        if name not in prior_of:
            raise InputError(f"{name!r} has no prior. {nearest(name, prior_of)}")
    columns = min(len(names), _PRIORS_IN_A_ROW)
    fig, axes = _panel_grid(len(names), columns, title, height=1.9 if columns > 1 else 3)
    for ax, name in zip(axes, names, strict=True):
        _draw_marginal(ax, prior_of[name], posterior.values[name])
        is_in_model = name in posterior.objective.free
        ax.set_xlabel(axis_label(posterior.model, name) if is_in_model else literal(name))
    fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return fig


def _draw_marginal(ax: Axes, prior: "Prior", draws: pd.Series) -> None:
    edges, is_log = _bin_edges(prior, draws)
    counts, _ = np.histogram(draws, edges)
    ax.stairs(counts / len(draws), edges, fill=True, color=SKY_BLUE, label="posterior")
    middles = (edges[1:] + edges[:-1]) / 2
    prior_mass = np.diff(_prior_cdf(prior, edges))
    ax.plot(middles, prior_mass, color="black", linewidth=1.2, label="prior")

    prior_range = " to ".join(map(two_digits, prior.values(_SCORES_95)))
    posterior_range = " to ".join(map(two_digits, draws.quantile([0.025, 0.975])))
    ax.set_label(f"The prior spans {prior_range}, and the posterior {posterior_range}")

    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
        is_under_two_decades = edges[-1] < 100 * edges[0]
        multiples = (1, 3) if is_under_two_decades else (1,)
        ax.xaxis.set_major_locator(LogLocator(subs=multiples, numticks=5))
    else:
        ax.xaxis.set_major_locator(round_ticks(3))
    ax.xaxis.set_major_formatter(plain_numbers(7))


def _bin_edges(prior: "Prior", draws: pd.Series) -> tuple[np.ndarray, bool]:
    """Bins that span both the prior and the posterior, and whether they are logarithmic."""
    prior_low, prior_high = prior.values(_PRIOR_SCORES_SHOWN)
    posterior_low, posterior_high = map(draws.quantile, _POSTERIOR_QUANTILES_SHOWN)
    low = min(prior_low, posterior_low)
    high = max(prior_high, posterior_high)
    (prior_median,) = prior.values(np.zeros(1))
    if high > WIDE_RANGE * low and prior_median < _SKEWED_MEDIAN * high:
        return np.geomspace(low, high, _BINS + 1), True
    return np.linspace(low, high, _BINS + 1), False


def _prior_cdf(prior: "Prior", points: np.ndarray) -> np.ndarray:
    """The prior's distribution function, by interpolation between its quantiles."""
    quantiles = prior.values(_SCORES_FOR_CDF)
    known = ~np.isnan(quantiles)
    return np.interp(points, quantiles[known], ndtr(_SCORES_FOR_CDF[known]))


@styled()
def bands(
    scenarios: Mapping[str, pd.DataFrame],
    *,
    observed: pd.Series | None = None,
    target: pd.Series | None = None,
    ylabel: str = "Cases a year",
    title: str = "",
    log: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Each scenario's median over its draws, within a pointwise band from 2.5% to 97.5%.

    Parameters
    ----------
    scenarios : mapping of str to pandas.DataFrame
        By label, a table with a row for each year and a column for each draw, as `tb.project`
        gives it.
    observed : pandas.Series, optional
        Observations by year, drawn as dots.
    target : pandas.Series, optional
        A goal by year, drawn as a thin black line. Its label is its name, or else "target".
    ylabel : str, default "Cases a year"
        The label of the vertical axis.
    title : str, optional
        The panel's heading.
    log : bool, default False
        Make the vertical axis logarithmic. Otherwise it starts at 0.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> draws = pd.DataFrame([[90, 100, 120], [60, 80, 110]], index=[2025, 2026])
    >>> figure = tb.plot.bands({"as now": draws, "halved": draws / 2})
    >>> {line.get_label(): line.get_ydata().tolist() for line in figure.axes[0].lines}
    {'as now': [100.0, 80.0], 'halved': [50.0, 40.0]}
    """
    ax = panel(ax, title)
    for index, (name, draws) in enumerate(scenarios.items()):
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
        style = line_style(index)
        ax.fill_between(draws.index, low, high, color=style["color"], alpha=0.13, linewidth=0)
        ax.plot(draws.index, median, label=literal(name), **style)
    if observed is not None:
        ax.plot(observed, "o", color="black", markersize=4, label="observed")
    if target is not None:
        ax.plot(target, color="black", linewidth=1, label=literal(target.name or "target"))

    ax.set(xlabel="Year", ylabel=typeset(ylabel))
    if log:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    whole_years(ax)
    legend_below(ax)
    return figure_of(ax)
