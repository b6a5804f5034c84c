"""Figures of a model: curves, sensitivity, thresholds and bifurcation diagrams."""

from collections.abc import Mapping, Sequence
from itertools import chain, count

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from numpy.typing import ArrayLike

from ..analysis.bifurcation import Bifurcation, disease_free_branch
from ..analysis.r0 import r0, r0_many, settle_strain
from ..analysis.sensitivity import threshold
from ..model import Model
from ..model.inputs import input_values, settable, unpack
from ..model.parsing.formula_parser import plain, tokens
from ..simulation.trajectories import simulate
from .panels import (
    axis_label,
    figure_of,
    legend_below,
    panel,
    plain_decades,
    population_label,
    round_ticks,
    time_label,
    whole_years,
)
from .style import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    Figure,
    figure,
    line_style,
    literal,
    styled,
    symbol,
    typeset,
)

_MAX_SYMBOL_LENGTH = 4  # a rule of thumb: a heading such as R_ES is a symbol, and "cases" a word
_TIE_DECIMALS = 6  # bars that differ only by rounding error keep their order on every machine
_MIN_TOP_OF_R0_MAP = 1.01  # the colour scale is centred on 1, and must end above its centre
_DEFAULT_UPTO = 2.5  # the default of `bifurcation`, which alone is raised to show Hopf points
_LOG_DECADES = 4  # a logarithmic bifurcation diagram turns linear at least this far under its top
# The disease-free equilibrium may grow without bound as a death rate falls. So as not to flatten the
# endemic branch, the vertical axis follows it only to this multiple of its size at R0 = 1.
_MAX_DISEASE_FREE_RISE = 5

_BAR_INCHES = 0.21  # a label with a subscript, and a little space
_MARGIN_INCHES = 1.2  # the title, the axis and the legend
_INDEX_LABELS = {
    "prcc": "PRCC (95% confidence interval)",
    "total": "Total Sobol index (95% interval)",
}
_ELASTICITY_LABEL = "Change in $R_0$ (%) for 1% more"


def compartments_by_panel(model: Model) -> dict[str, list[str]]:
    """The compartments by panel. The infected are often few, and get a scale of their own."""
    infected = list(model.infected)
    others = [name for name in model.compartments if name not in infected]
    if infected and others:
        return {"Infected classes": infected, "Other classes": others}
    return {"": list(model.compartments)}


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
    faint_label: str = "",
    level: float | None = None,
    order: Sequence[str] = (),
) -> Figure:
    """A line for each column of a table, against its index.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        The curves, such as some columns of a simulation. In the legend, a heading of up to four
        characters that could be a model's name, such as R_ES or beta, is set as a symbol.
    xlabel : str, default "Time (years)"
        The label of the horizontal axis. Here, in `ylabel`, in `title` and in headings, ``$R_0$``
        is set as mathematics, and the dollar of ``US$`` stays a dollar.
    ylabel : str, default "People"
        The label of the vertical axis.
    title : str, optional
        The panel's heading.
    log : bool, default False
        Make the vertical axis logarithmic. Otherwise it starts at 0, if nothing in `table` is
        negative.
    points : bool, default False
        Mark each row with a dot.
    faint : pandas.DataFrame, optional
        Curves to compare with, drawn thin. Its first column has the colour of the first of `table`,
        and so on.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.
    faint_label : str, optional
        One entry in the legend for all the thin curves.
    level : float, optional
        The height of a horizontal reference line.
    order : sequence of str, optional
        Headings in the order in which they get their colours, whether or not the table has them
        all. With a model's `compartments`, each keeps the colour that it has in the explorers.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> table = pd.DataFrame({"I": [90, 70, 60], "deaths": [9, 8, 5]}, index=[2020, 2021, 2022])
    >>> figure = tb.plot.curves(table, xlabel="Year", points=True)
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['$I$', 'deaths']
    """
    ax = panel(ax, title)
    table = pd.DataFrame(table)
    marker = "o" if points else ""
    order = list(order)
    places = [
        order.index(name) if name in order else len(order) + n for n, name in enumerate(table)
    ]
    for index, (name, column) in zip(places, table.items(), strict=True):
        is_symbol = str(name).isidentifier() and len(str(name)) <= _MAX_SYMBOL_LENGTH
        label = symbol(str(name)) if is_symbol else typeset(name)
        ax.plot(column, label=label, marker=marker, markersize=4, **line_style(index))
    if faint is not None:
        for index, (_, column) in zip(
            chain(places, count(len(places))), faint.items(), strict=False
        ):
            ax.plot(column, color=line_style(index)["color"], linewidth=0.9, alpha=0.7)
    if faint_label:
        ax.plot([], [], color=GREY, linewidth=0.9, label=literal(faint_label))
    if level is not None:
        ax.axhline(level, color=GREY, linewidth=1)

    ax.set(xlabel=typeset(xlabel), ylabel=typeset(ylabel), yscale="log" if log else "linear")
    if log:
        plain_decades(ax.yaxis)
    elif table.min(axis=None) >= 0:
        top = 1.06 * ax.dataLim.y1
        ax.set_ylim(0, top or 1)
    if pd.api.types.is_integer_dtype(table.index):
        whole_years(ax)
    if table.shape[1] > 1 or faint_label:
        legend_below(ax)
    return figure_of(ax)


@styled()
def trajectories(model: Model, times: ArrayLike, *, title: str = "", log: bool = False) -> Figure:
    r"""Simulate a model, and draw every compartment over time.

    The infected compartments are on the left and the others on the right, each on its own scale.
    A model with only one of these kinds has one panel.

    Parameters
    ----------
    model : Model
        With values and an initial state.
    times : array_like
        The times to draw, as in `simulate`. The initial state stands at the first.
    title : str, optional
        A heading over all the panels.
    log : bool, default False
        Make the vertical axes logarithmic.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    With R0 = 2, half of the 1,000 people end up infected.

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> figure = tb.plot.trajectories(model, range(31))
    >>> figure
    <Figure: Infected classes / Other classes>
    >>> round(figure.axes[0].lines[0].get_ydata()[-1])
    500
    """
    run = simulate(model, times)
    panels = compartments_by_panel(model)
    fig, axes = figure(len(panels), title=title)
    for ax, (heading, names) in zip(axes, panels.items(), strict=True):
        curves(
            run[names].rename(columns=symbol),
            xlabel=time_label(model),
            ylabel=population_label(model),
            title=heading,
            log=log,
            ax=ax,
            order=[symbol(name) for name in model.compartments],
        )
        legend_below(ax)  # even for one curve, which nothing else would name
    return fig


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
    r"""A parameter sweep: one quantity over time, simulated for each of several values.

    Parameters
    ----------
    model : Model
        With values and an initial state.
    parameter : str
        The parameter to vary, or an initial state such as ``"S(0)"``. The others keep their values.
    values : sequence of float
        Its values, one for each curve.
    show : str
        A compartment, or a formula such as ``"I + R_ES"`` or ``"I/N"``. The axis names the
        population's unit unless the formula does more than add and subtract.
    times : array_like
        The times to draw, as in `simulate`. The initial state stands at the first.
    title : str, optional
        The panel's heading.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    The number infected settles at 1000 (1 - 1/R0), and here R0 is beta.

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> figure = tb.plot.sweep(model, "beta", [2, 4], "I", range(31))
    >>> [round(line.get_ydata()[-1]) for line in figure.axes[0].lines]
    [500, 750]
    """
    (parameter,) = settable(model, [parameter])
    runs = {}
    for value in values:
        changed = model.with_values(**{parameter: value})
        runs[f"{symbol(parameter)} = {value:g}"] = changed.evaluate(show, simulate(changed, times))
    ylabel = _formula_label(model, show)
    return curves(pd.DataFrame(runs), xlabel=time_label(model), ylabel=ylabel, title=title, ax=ax)


def _formula_label(model: Model, formula: str) -> str:
    """A formula as typed, with its names as symbols. A sum or a difference has its unit too."""
    words = tokens(plain(formula))
    spaced = {"+": " + ", "-": " - ", ",": ", "}
    pieces = [symbol(word) if word.isidentifier() else spaced.get(word, word) for word in words]
    label = "".join(pieces).strip()
    is_sum = all(word in model.structure.names or word in ("+", "-", "(", ")") for word in words)
    return f"{label} ({population_label(model).lower()})" if is_sum else label


@styled()
def indices(values: pd.Series | pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    r"""A tornado plot: a bar for each parameter's sensitivity index, the largest at the top.

    Parameters
    ----------
    values : pandas.Series or pandas.DataFrame
        The result of one of these:

        - `sensitivity_indices`. Parameters whose index is 0 are left out.
        - `prcc`. Each bar has its 95% interval. At several times, each parameter is a line instead.
        - `sobol`. The bar is the total index, with its 95% interval, and a dot the first-order one.
    title : str, optional
        The panel's heading.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    R0 is beta/gamma, so their indices are 1 and -1.

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> figure = tb.plot.indices(tb.sensitivity_indices(model))
    >>> [round(bar.get_width()) for bar in figure.axes[0].patches]
    [1, -1]
    """
    table = pd.DataFrame(values)
    column = next((name for name in _INDEX_LABELS if name in table), table.columns[0])
    is_over_time = table.index.nlevels > 1
    if is_over_time:
        return curves(
            table[column].unstack(sort=False).rename(columns=symbol),
            xlabel="Time",
            ylabel="PRCC",
            title=title,
            points=True,
            level=0,
            ax=ax,
        )
    ax = panel(ax, title)
    _draw_tornado(ax, table, column)
    _make_room_for_rows(ax)
    ax.set_xlabel(_INDEX_LABELS.get(column, _ELASTICITY_LABEL))
    legend_below(ax)
    return figure_of(ax)


def _make_room_for_rows(ax: Axes) -> None:
    """Heighten the figure until each bar's label has a line of its own."""
    fig = figure_of(ax)
    grid = ax.get_gridspec()
    rows_of_panels = grid.nrows if grid else 1
    needed = rows_of_panels * (len(ax.get_yticks()) * _BAR_INCHES + _MARGIN_INCHES)
    fig.set_figheight(max(fig.get_figheight(), needed))


def _draw_tornado(ax: Axes, table: pd.DataFrame, column: str) -> None:
    """Bars for one column, with whatever intervals and first-order indices the table has."""
    has_intervals = table.shape[1] > 1
    is_sobol = column == "total"
    if not has_intervals:
        table = table[table[column] != 0]
    sizes = table[column].abs().round(_TIE_DECIMALS).to_numpy()
    table = table.iloc[np.argsort(sizes, kind="stable")]
    bars = table[column]
    rows = np.arange(len(table))

    ax.barh(rows, bars, height=0.65, color=[VERMILION if value > 0 else BLUE for value in bars])
    if has_intervals:
        low, high = ("total low", "total high") if is_sobol else ("low", "high")
        ax.hlines(rows, table[low], table[high], color="black", linewidth=1.2)
    if is_sobol:
        first_order = table["first"]
        ax.plot(first_order, rows, "o", color="black", markerfacecolor="white", label="first order")
    ax.axvline(0, color="black", linewidth=0.8)

    ax.set_yticks(rows, [symbol(name) for name in table.index])
    ax.grid(False, axis="y")
    ax.xaxis.set_major_locator(round_ticks(5))
    # The text alternative reads from the top down. Adding 0 turns -0 into 0.
    entries = [f"{symbol(name)} {round(value, 2) + 0:g}" for name, value in bars[::-1].items()]
    ax.set_label(", ".join(entries))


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
    printed_threshold: float | None = None,
    strain: str | None = None,
) -> Figure:
    r"""R0 against one parameter, with the line R0 = 1 and a dot at the model's own value.

    Parameters
    ----------
    model : Model
        With values, and `infected` declared.
    parameter : str
        The parameter to vary, or an initial state such as ``"S(0)"``. The others keep their values.
    values : array_like
        Its values along the curve. Where R0 does not exist, the curve has a gap.
    printed : str or sympy.Expr, optional
        A paper's formula for R0, in the model's names, to draw beside the computed curve.
    title : str, optional
        The panel's heading.
    log : bool, default False
        Make both axes logarithmic.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.
    printed_threshold : float, optional
        The value at which a paper says that R0 = 1. It is marked, and so is the one that
        `threshold` computes.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Raises
    ------
    ModelError
        If R0 does not exist at the model's own values.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> figure = tb.plot.r0_curve(model, "gamma", [1, 2, 4], printed_threshold=2.5)
    >>> figure.axes[0].lines[0].get_ydata().round(6).tolist()
    [2.0, 1.0, 0.5]
    >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
    ['computed', 'value used', 'threshold: 2', 'printed: 2.5']
    """
    (parameter,) = settable(model, [parameter])
    ax = panel(ax, title)
    draws = pd.DataFrame({parameter: values}, dtype=float)
    grid = draws[parameter].to_numpy()
    strain = settle_strain(model, strain)
    computed = r0_many(model, draws, strict=False, strain=strain).to_numpy()
    ax.plot(grid, computed, label="computed", **line_style(0))
    if printed is not None:
        ax.plot(grid, _evaluate_many(model, printed, draws), label="as printed", **line_style(1))
    own_value = input_values(model)[parameter]
    ax.plot(
        own_value, r0(model, strain=strain), "o", color="black", markersize=5, label="value used"
    )
    if printed_threshold is not None:
        _mark_thresholds(ax, threshold(model, parameter, strain=strain), printed_threshold)
    ax.axhline(1, color=GREY, linewidth=1)

    ax.set(xlabel=axis_label(model, parameter), ylabel="$R_0$")
    if log:
        ax.set(xscale="log", yscale="log")
        plain_decades(ax.xaxis)
        plain_decades(ax.yaxis)
    else:
        ax.set_ylim(0, 1.08 * max(ax.dataLim.y1, 1))
    legend_below(ax)
    return figure_of(ax)


def _evaluate_many(model: Model, formula: sp.Expr | str, draws: pd.DataFrame) -> np.ndarray:
    """A formula's value for each row of `draws`, at the initial state."""
    expr = model.expr(formula) if isinstance(formula, str) else sp.sympify(formula, strict=True)
    system = model.structure.system([model.structure.write_out(expr)])
    return system(*unpack(model, draws))[:, 0]


def _mark_thresholds(ax: Axes, computed: float | None, printed: float) -> None:
    label = "threshold: none" if computed is None else f"threshold: {computed:.4g}"
    if computed:
        ax.plot(computed, 1, "D", color=BLUE, label=label)
    else:  # in the legend only
        ax.plot([], [], "D", color=BLUE, label=label)
    label = f"printed: {printed:.4g}"
    ax.plot(printed, 1, "x", color=VERMILION, markersize=8, markeredgewidth=2, label=label)


@styled()
def r0_map(model: Model, table: pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    r"""A heat map of R0 over two parameters, with the contour R0 = 1 and the model's own values.

    It is blue where R0 is below 1, and red where it is above.

    Parameters
    ----------
    model : Model
        The model that the table came from. It gives the units, and the point to mark.
    table : pandas.DataFrame
        The result of `tb.r0_map`. Its columns run along the horizontal axis.
    title : str, optional
        The panel's heading.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> table = tb.r0_map(model, {"beta": [1, 2, 3], "gamma": [0.5, 1, 2]})
    >>> figure = tb.plot.r0_map(model, table)
    >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
    ['$R_0$ = 1', 'values used']
    """
    ax = panel(ax, title)
    values = table.to_numpy()
    x_name = str(table.columns.name)
    y_name = str(table.index.name)
    mesh = ax.pcolormesh(
        table.columns,
        table.index,
        values,
        cmap="RdBu_r",
        norm=TwoSlopeNorm(vcenter=1, vmin=0, vmax=max(np.nanmax(values), _MIN_TOP_OF_R0_MAP)),
        shading="gouraud",
        rasterized=True,
    )
    colour_bar = ax.figure.colorbar(mesh, ax=ax, label="$R_0$")
    colour_bar.ax.set_yscale("linear")
    if np.nanmin(values) < 1 < np.nanmax(values):
        ax.contour(table.columns, table.index, values, [1], colors="black")
        ax.plot([], [], color="black", label="$R_0$ = 1")
    own_values = input_values(model)
    if x_name in own_values and y_name in own_values:
        point = own_values[x_name], own_values[y_name]
        ax.plot(*point, "o", color="black", markerfacecolor="white", label="values used")
    ax.set(xlabel=axis_label(model, x_name), ylabel=axis_label(model, y_name))
    legend_below(ax)
    return figure_of(ax)


@styled()
def bifurcation(
    result: Bifurcation,
    show: str | None = None,
    *,
    upto: float = 2.5,
    log: bool = False,
    title: str = "",
    ax: Axes | None = None,
    marks: Mapping[str, float] | None = None,
) -> Figure:
    r"""A bifurcation diagram: equilibria against R0, solid where stable and dashed where not.

    It shows the disease-free equilibrium, the endemic branch, and any fold and Hopf points.

    Parameters
    ----------
    result : Bifurcation
        The result of `tb.bifurcation`.
    show : str, optional
        The compartment on the vertical axis. By default it is the last infected one, or the last of
        the strain that was followed.
    upto : float, default 2.5
        The R0 at which the horizontal axis ends. At 2.5 it is raised to take in any Hopf points.
    log : bool, default False
        Make the vertical axis logarithmic but for its last step to zero, to show a branch that hugs
        the axis.
    title : str, optional
        The panel's heading.
    ax : matplotlib.axes.Axes, optional
        A panel to draw into, such as one from `plot.figure`. By default a new figure is made.
    marks : mapping of str to float, optional
        Values of R0 to point out with vertical lines, by label.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell, and its `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> figure = tb.plot.bifurcation(tb.bifurcation(model, "beta"), marks={"today": 2})
    >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
    ['stable', 'unstable', 'today']
    >>> figure.axes[0].get_ylabel()
    '$I$ (people)'
    """
    model = result.model
    infected = result.strain.split(", ") if result.strain else model.infected
    show = infected[-1] if show is None else plain(show)
    if upto == _DEFAULT_UPTO and len(result.hopf):
        upto = max(upto, 1.1 * result.hopf["R0"].max())
    ax = panel(ax, title)
    levels = result.states[show]
    disease_free = _disease_free_levels(result, show, upto)

    _draw_branches(ax, result, levels, disease_free, upto)
    _mark_bifurcation_points(ax, result, levels)
    marks = {} if marks is None else marks
    # The first two styles are those of the stable and the unstable branch.
    for index, (label, r0_value) in enumerate(marks.items(), start=2):
        ax.axvline(r0_value, label=literal(label), linewidth=1.2, **line_style(index))

    top = _highest_level(result, levels, disease_free, upto) or 1.0
    ax.set(xlim=(0, upto), ylim=(-0.03 * top, 1.05 * top))
    if log:
        linear_below = 10 ** np.floor(np.log10(top) - _LOG_DECADES)
        ax.set_yscale("symlog", linthresh=linear_below)
        ax.set_ylim(-0.2 * linear_below, 2 * top)
    ax.xaxis.set_major_locator(round_ticks(5))

    of_strain = f" of {', '.join(map(symbol, infected))}" if result.strain else ""
    ax.set_xlabel(f"$R_0${of_strain}, as {symbol(result.parameter)} varies")
    ax.set_ylabel(f"{symbol(show)} ({population_label(model).lower()})")
    sentences = [line[0].upper() + line[1:] for line in repr(result).splitlines()]
    ax.set_label(". ".join(sentences))  # the text alternative
    legend_below(ax)
    return figure_of(ax)


def _disease_free_levels(result: Bifurcation, show: str, upto: float) -> pd.Series:
    """A compartment's disease-free size, indexed by rising R0. One entry is at R0 = 1."""
    if show not in result.model.infected:
        levels = disease_free_branch(result)[show]
        if levels.any():
            return levels
    return pd.Series(0.0, np.unique([0, 1, upto]))


def _between(levels: pd.Series, start: float, end: float) -> pd.Series:
    """The part of a curve from one value of its rising index to another, as far as it reaches."""
    known = levels.index.to_numpy(float)
    start = max(start, known[0])
    end = min(end, known[-1])
    x = np.r_[start, known[(start < known) & (known < end)], end] if start < end else known[:0]
    return pd.Series(np.interp(x, known, levels), x)


def _highest_level(
    result: Bifurcation, levels: pd.Series, disease_free: pd.Series, upto: float
) -> float:
    """The height that the vertical axis must take in. It is 0 if all in view is."""
    in_view = with_neighbours(result.branch["R0"].to_numpy() <= upto)
    endemic_top = levels.to_numpy()[in_view].max(initial=0)
    disease_free_top = np.nanmax(_between(disease_free, 0, upto).to_numpy(), initial=0)
    ceiling = _MAX_DISEASE_FREE_RISE * disease_free.loc[1]
    return float(max(endemic_top, min(disease_free_top, ceiling)))


def _draw_branches(
    ax: Axes, result: Bifurcation, levels: pd.Series, disease_free: pd.Series, upto: float
) -> None:
    """The disease-free and the endemic equilibria: their stable parts, then their unstable ones."""
    r0_values = result.branch["R0"].to_numpy()
    is_stable = result.branch["stable"].to_numpy(bool)
    # The disease-free equilibrium is stable up to R0 = 1, or nowhere if another strain can invade it.
    stable_until = 0 if result.rivals else min(1, upto)

    def draw(label: str, style_index: int, span: list[float], endemic: np.ndarray) -> None:
        style = line_style(style_index)
        part = _between(disease_free, *span)
        # Only a line at zero is sure to stay within the panel.
        ax.plot(part, label=label, clip_on=bool(part.any()), zorder=3, **style)
        ax.plot(r0_values, np.where(endemic, levels, np.nan), **style)

    draw("stable", 0, [0, stable_until], with_neighbours(is_stable))  # leaving no gap at a fold
    draw("unstable", 1, [stable_until, upto], ~is_stable)


def _mark_bifurcation_points(ax: Axes, result: Bifurcation, levels: pd.Series) -> None:
    if result.fold_r0 is not None:
        nearest = np.nanargmin(np.abs(result.branch["R0"].to_numpy() - result.fold_r0))
        label = f"fold, $R_0$ = {result.fold_r0:.3g}"
        ax.plot(result.fold_r0, levels.iloc[nearest], "o", color="black", label=label)
    level_by_row = levels.to_dict()
    for row, r0_value in result.hopf["R0"].items():
        label = f"Hopf point, $R_0$ = {r0_value:.3g}"
        ax.plot(r0_value, level_by_row[row], "D", color=GREEN, label=label)


def with_neighbours(mask: np.ndarray) -> np.ndarray:
    """The mask, widened by one place on either side."""
    return np.convolve(mask, [1, 1, 1], "same") > 0
