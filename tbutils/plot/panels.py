"""What the charts share: a panel to draw in, its axis labels, its ticks and its legend."""

import re
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ..model import Model, Note
from .style import Figure, figure, literal, symbol, typeset

# Ends that differ by more than this factor suit a logarithmic axis with ticks at powers of ten.
# It is a rule of thumb: a decade and a half, within which there would be only one or two such ticks.
WIDE_RANGE = 30

_LEGEND_GAP = 3.9  # under the panel, in font sizes: room for the ticks and the axis label
_MAX_LEGEND_WIDTH = 1.12  # in widths of its panel: it may overhang a little, to save a row


def panel(ax: Axes | None, title: str) -> Axes:
    """The given panel, or that of a new figure, with this title."""
    if ax is None:
        _, (ax,) = figure()
    if title:
        ax.set_title(typeset(title))
    return ax


def figure_of(ax: Axes) -> Figure:
    """The figure that a chart returns. It is of the user's own class if the panel is theirs."""
    fig: Any = ax.get_figure()
    return fig


def axis_label(model: Model, name: str) -> str:
    """A parameter or compartment with its unit, if the model gives one."""
    unit = model.notes.get(name, Note()).unit
    return f"{symbol(name)} ({literal(unit)})" if unit else symbol(name)


def time_label(model: Model) -> str:
    """The label of a time axis."""
    return f"Time ({literal(model.time_unit)}s)"


def population_label(model: Model) -> str:
    """What the compartments count."""
    unit = model.notes.get(model.compartments[0], Note()).unit
    return literal(unit or "people").capitalize()


def legend_below(ax: Axes) -> None:
    """Put any legend under the panel, where it can cover nothing, in as few rows as fit."""
    handles = _legend_handles(ax)
    labels = [str(handle.get_label()) for handle in handles]
    widths = {ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)}
    for columns in sorted(widths, reverse=True):
        legend = ax.legend(
            handles,
            labels,
            ncols=columns,
            columnspacing=1.2,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=_LEGEND_GAP,
        )
        if legend.get_window_extent().width <= _MAX_LEGEND_WIDTH * ax.bbox.width:
            break


def _legend_handles(ax: Axes) -> list[Any]:
    """All that has a label, in the order drawn.

    Matplotlib passes over every label that begins with _, since those that it makes up do. A user's
    name may begin so too, and such lines are put back.
    """
    usual, _ = ax.get_legend_handles_labels()
    underscored = [
        line for line in ax.lines if re.match(r"_(?!child\d|nolegend)", str(line.get_label()))
    ]
    artists = [artist for artist in ax.get_children() if artist in underscored or artist in usual]
    containers = [handle for handle in usual if handle not in artists]
    return artists + containers


def round_ticks(intervals: int, integer: bool = False) -> MaxNLocator:
    """At most this many intervals, each 1, 2 or 5 times a power of ten."""
    return MaxNLocator(intervals, integer=integer, steps=[1, 2, 5, 10])


def plain_numbers(digits: int) -> FuncFormatter:
    """Tick labels such as 0.01 and 10,000, with at most this many significant digits."""
    return FuncFormatter(lambda value, _: f"{value:,.{digits}g}")


def whole_years(ax: Axes) -> None:
    """Keep the ticks of the x axis at whole numbers."""
    ax.xaxis.set_major_locator(round_ticks(6, integer=True))


def plain_decades(axis: Axis) -> None:
    """Label a logarithmic axis 0.1, 1, 10. Minor ticks and powers take long to draw."""
    low, high = sorted(axis.get_view_interval())
    if high > WIDE_RANGE * low:
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_major_formatter(plain_numbers(7))
        axis.set_minor_locator(NullLocator())
