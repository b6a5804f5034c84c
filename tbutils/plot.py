"""Figures. Each function returns one, and most can instead draw into a panel given as `ax`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from .branches import Bifurcation
from .diagram import diagram
from .fitting import Fit
from .model import Model, Note
from .profiles import CUTOFF
from .reproduction import r0, r0_many
from .simulation import simulate
from .style import COLOURS, GREY, Figure, figure, line_style, literal, styled, symbol

__all__ = [
    "bands",
    "bifurcation",
    "curves",
    "diagram",
    "figure",
    "fit",
    "indices",
    "profiles",
    "r0_curve",
    "r0_map",
    "sweep",
    "trajectories",
]


def axis_label(model: Model, name: str) -> str:
    """A parameter or compartment with its unit, if the model gives one."""
    unit = model.notes.get(name, Note()).unit
    return f"{symbol(name)} ({literal(unit)})" if unit else symbol(name)


def time_label(model: Model) -> str:
    """The label of a time axis."""
    return f"Time ({literal(model.time_unit)}s)"


def population_label(model: Model) -> str:
    """What the compartments count."""
    return literal(model.notes.get(model.compartments[0], Note()).unit or "people").capitalize()


def groups(model: Model) -> dict[str, list[str]]:
    """The compartments by panel. The infected are often few, and get a scale of their own."""
    healthy = [name for name in model.compartments if name not in model.infected]
    panels = {"Infected classes": list(model.infected), "Other classes": healthy}
    return panels if all(panels.values()) else {"": list(model.compartments)}


def _panel(ax: Axes | None, title: str) -> Axes:
    ax = figure()[1][0] if ax is None else ax
    if title:
        ax.set_title(title)
    return ax


def legend_below(ax: Axes, legend: bool = True) -> Any:
    """Put the legend under the panel, where it can cover nothing, and return the figure."""
    labels = ax.get_legend_handles_labels()[1]
    made: Any = ax.get_figure()
    for rows in range(1, len(labels) + 1) if legend else ():
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.9}
        box = ax.legend(ncols=-(-len(labels) // rows), columnspacing=1.2, **place)
        if box.get_window_extent().width <= 1.12 * ax.bbox.width:
            break
    return made


def whole_years(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


@styled()
def curves(
    table: pd.DataFrame | pd.Series,
    *,
    xlabel: str = "Time (years)",
    ylabel: str = "People",
    title: str = "",
    log: bool = False,
    points: bool = False,
    faint: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A line for each column, against the index. `faint` adds thin companions in the same colours."""
    ax, table = _panel(ax, title), pd.DataFrame(table)
    for index, (name, column) in enumerate(table.items()):
        label = symbol(name) if str(name).isidentifier() and len(name) < 5 else str(name)
        ax.plot(
            column, label=label, marker="o" if points else "", markersize=4, **line_style(index)
        )
    for index, (_, column) in enumerate(() if faint is None else faint.items()):
        ax.plot(column, color=line_style(index)["color"], linewidth=0.9, alpha=0.7)
    ax.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if log else "linear")
    if not log and table.min(axis=None) >= 0:
        ax.set_ylim(0, 1.06 * ax.dataLim.y1 or 1)
    if pd.api.types.is_integer_dtype(table.index):
        whole_years(ax)
    return legend_below(ax, legend=table.shape[1] > 1)


@styled()
def trajectories(model: Model, times: ArrayLike, *, title: str = "", log: bool = False) -> Figure:
    """Every compartment over time, the uninfected and the infected side by side."""
    run, panels = simulate(model, times), groups(model)
    made, axes = figure(len(panels), title=title)
    labels = {"xlabel": time_label(model), "ylabel": population_label(model)}
    for ax, (heading, names) in zip(axes, panels.items(), strict=True):
        curves(run[names].rename(columns=symbol), title=heading, log=log, ax=ax, **labels)
        legend_below(ax)
    return made


@styled()
def sweep(
    model: Model,
    parameter: str,
    values: Sequence[float],
    show: str,
    times: ArrayLike,
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """One compartment, or a formula such as "I + R_ES", for several values of a parameter."""
    runs = {}
    for value in values:
        changed = model.with_values(**{parameter: value})
        runs[f"{symbol(parameter)} = {value:g}"] = changed.evaluate(show, simulate(changed, times))
    what = " + ".join(symbol(part.strip()) for part in show.split("+"))
    ylabel = f"{what} ({population_label(model).lower()})"
    return curves(pd.DataFrame(runs), xlabel=time_label(model), ylabel=ylabel, title=title, ax=ax)


@styled()
def indices(values: pd.Series | pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    """Bars, largest first, for the result of `sensitivity_indices`, `prcc` or `sobol`."""
    ax, table = _panel(ax, title), pd.DataFrame(values)
    kind = next((name for name in ("prcc", "total") if name in table), table.columns[0])
    if table.shape[1] == 1:
        table = table[table[kind] != 0]
    table = table.iloc[np.argsort(table[kind].abs().round(6).to_numpy(), kind="stable")]
    bars, rows = table[kind], np.arange(len(table))
    ax.barh(rows, bars, 0.65, color=[COLOURS[1 if value > 0 else 0] for value in bars])
    if table.shape[1] > 1:
        prefix = "total " if kind == "total" else ""
        ax.hlines(rows, table[prefix + "low"], table[prefix + "high"], color="black", linewidth=1.2)
    if kind == "total":
        ax.plot(
            table["first"], rows, "o", color="black", markerfacecolor="white", label="first order"
        )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(rows, [symbol(name) for name in table.index])
    ax.grid(False, axis="y")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    labels = {
        "prcc": "Partial rank correlation (95% interval)",
        "total": "Total Sobol index (95% interval)",
    }
    ax.set_xlabel(labels.get(kind, "Change in $R_0$ (%) for 1% more"))
    return legend_below(ax)


@styled()
def r0_curve(
    model: Model,
    parameter: str,
    values: ArrayLike,
    *,
    printed: sp.Expr | str | None = None,
    title: str = "",
    log: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """R0 against one parameter, beside the curve that a paper `printed`, if one is given."""
    ax, draws = _panel(ax, title), pd.DataFrame({parameter: values}, dtype=float)
    grid = draws[parameter].to_numpy()
    ax.plot(grid, r0_many(model, draws, strict=False).to_numpy(), label="computed", **line_style(0))
    if printed is not None:
        theirs = [model.with_values(**{parameter: value}).evaluate(printed) for value in grid]
        ax.plot(grid, theirs, label="as printed", **line_style(1))
    ax.plot(
        model.values[parameter], r0(model), "o", color="black", markersize=5, label="value used"
    )
    ax.axhline(1, color=GREY, linewidth=1)
    ax.set(xlabel=axis_label(model, parameter), ylabel="$R_0$")
    ax.set(xscale="log", yscale="log") if log else ax.set_ylim(bottom=0)
    return legend_below(ax)


@styled()
def r0_map(model: Model, table: pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    """The result of `tb.r0_map`, with the line R0 = 1 and the model's own values."""
    ax, values = _panel(ax, title), table.to_numpy()
    across, down = str(table.columns.name), str(table.index.name)
    norm = TwoSlopeNorm(1, 0, max(np.nanmax(values), 1.01))
    mesh = ax.pcolormesh(
        table.columns,
        table.index,
        values,
        cmap="RdBu_r",
        norm=norm,
        shading="gouraud",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="$R_0$").ax.set_yscale("linear")
    if np.nanmin(values) < 1 < np.nanmax(values):
        ax.contour(table.columns, table.index, values, [1], colors="black")
        ax.plot([], [], color="black", label="$R_0$ = 1")
    if across in model.values and down in model.values:
        place = model.values[across], model.values[down]
        ax.plot(*place, "o", color="black", markerfacecolor="white", label="values used")
    ax.set(xlabel=axis_label(model, across), ylabel=axis_label(model, down))
    return legend_below(ax)


@styled()
def bifurcation(
    result: Bifurcation,
    show: str | None = None,
    *,
    upto: float = 2.5,
    log: bool = False,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """A compartment's equilibria against R0: solid where stable, dashed where not."""
    model, branch = result.model, result.branch
    ax, show = _panel(ax, title), model.infected[-1] if show is None else show
    heights, numbers = result.states[show].to_numpy(), branch["R0"].to_numpy()
    for stable, label, style in (
        (True, "stable", line_style(0)),
        (False, "unstable", line_style(1)),
    ):
        own = branch["stable"].to_numpy() == stable
        own = np.convolve(own, [1, 1, 1], "same") > 0 if stable else own  # no gap at a fold
        ax.plot(
            [0, 1] if stable else [1, upto], [0, 0], label=label, clip_on=False, zorder=3, **style
        )
        ax.plot(numbers, np.where(own, heights, np.nan), **style)
    if result.fold_r0 is not None:
        height = heights[np.nanargmin(np.abs(numbers - result.fold_r0))]
        ax.plot(
            result.fold_r0, height, "o", color="black", label=f"fold, $R_0$ = {result.fold_r0:.3g}"
        )
    visible = np.convolve(numbers <= upto, [1, 1, 1], "same") > 0
    top = heights[visible].max() or 1.0
    ax.set(xlim=(0, upto), ylim=(-0.03 * top, 1.05 * top))
    if log:  # logarithmic but for the last step to zero, to show a branch that hugs the axis
        ax.set_yscale("symlog", linthresh=(floor := 10 ** np.floor(np.log10(top) - 4)))
        ax.set_ylim(-0.2 * floor, 2 * top)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_ylabel(f"{symbol(show)} ({population_label(model).lower()})")
    ax.set_xlabel(f"$R_0$, as {symbol(result.parameter)} varies")
    return legend_below(ax)


@styled()
def fit(result: Fit, *, title: str = "") -> Figure:
    """For each column, the observations against the fit and its band, and the residuals."""
    observed, residuals = result.observed, result.residuals
    made, axes = figure(
        2, observed.shape[1], title=title, height=3.3 if observed.shape[1] == 1 else 2.5
    )
    xlabel = literal(observed.index.name or "time").capitalize()
    for name, left, right in zip(observed, axes[::2], axes[1::2], strict=True):
        band = result.predict(column=name)
        left.fill_between(
            band.index,
            band["low"],
            band["high"],
            color=COLOURS[0],
            alpha=0.18,
            linewidth=0,
            label="95% band",
        )
        left.plot(band["expected"], color=COLOURS[0], label="fitted")
        left.plot(observed[name], "o", color="black", markersize=5, label="observed")
        yearly = result.objective.data.is_flow[observed.columns.get_loc(name)]
        left.set(xlabel=xlabel, ylabel=literal(name).capitalize() + " a year" * int(yearly))
        left.set_ylim(bottom=min(0, observed[name].min()))
        right.axhline(0, color=GREY, linewidth=1)
        right.plot(residuals[name], "o", color="black", markersize=5)
        reach = max(3, 1.1 * residuals[name].abs().max())
        right.set(xlabel=xlabel, ylabel="Deviance residual", ylim=(-reach, reach))
        whole_years(left)
        whole_years(right)
    legend_below(axes[-2])
    return made


@styled()
def profiles(result: Fit, names: Sequence[str] | None = None, *, title: str = "") -> Figure:
    """Profile likelihoods, by default of each free value and R0. Under the line is the interval."""
    names = list(result.summary().index) if names is None else names
    columns = min(len(names), 3)
    made, axes = figure(columns, -(-len(names) // columns), title=title, height=2.6)
    for ax, name in zip(axes, names, strict=False):
        curve = result.profile(name)
        ax.plot(curve, "o-", color=COLOURS[0], markersize=3)
        ax.axhline(CUTOFF, color=GREY, linewidth=1, linestyle="--")
        ax.set(xlabel=axis_label(result.model, name), ylim=(-0.2, 1.6 * CUTOFF))
        if curve.index.max() > 30 * curve.idxmin():
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(numticks=5))
            ax.xaxis.set_minor_formatter(NullFormatter())
        else:
            ax.xaxis.set_major_locator(MaxNLocator(3))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))
    for ax in axes[::columns]:
        ax.set_ylabel("Rise in −2 log-likelihood")
    for ax in axes[len(names) :]:
        ax.remove()
    return made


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
    """Each scenario's median and 95% range over its draws, as `tb.project` gives them."""
    ax = _panel(ax, title)
    for index, (name, draws) in enumerate(scenarios.items()):
        low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
        style = line_style(index)
        ax.fill_between(draws.index, low, high, color=style["color"], alpha=0.13, linewidth=0)
        ax.plot(draws.index, middle, label=literal(name), **style)
    if observed is not None:
        ax.plot(observed, "o", color="black", markersize=4, label="observed")
    if target is not None:
        ax.plot(target, color="black", linewidth=1, label=literal(target.name or "target"))
    ax.set(xlabel="Year", ylabel=ylabel)
    ax.set_yscale("log") if log else ax.set_ylim(bottom=0)
    whole_years(ax)
    return legend_below(ax)
