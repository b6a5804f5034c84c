"""The cost-effectiveness plane."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from .charts import legend_below, panel
from .style import COLOURS, GREY, Figure, literal, styled, typeset


@styled()
def frontier(
    strategies: pd.DataFrame,
    *,
    xlabel: str = "Cases averted",
    ylabel: str = "Cost",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Each strategy's cost against what it averts. The slopes of the line are the incremental ratios."""
    from ..control.strategies import cost_effectiveness

    table, ax = cost_effectiveness(strategies), panel(ax, title)
    points = table[["averted", "cost"]].astype(float)
    kept = points[table.dominance == ""].sort_values("averted")
    line = kept.to_numpy().tolist()
    line = [[0, 0]] * (min(line[0]) > 0) + line
    ax.plot(*zip(*line, strict=True), "o-", color=COLOURS[0], label="frontier")
    looks = {"extended": ("s", "beaten by a mixture"), "strict": ("x", "beaten by another")}
    for kind, (marker, label) in looks.items():
        if (own := points[table.dominance == kind]).size:
            ax.plot(own.averted, own.cost, marker, color=COLOURS[1], fillstyle="none", label=label)
    ax.set(xlabel=typeset(xlabel), ylabel=typeset(ylabel))
    ax.margins(0.12)
    ax.set_label(f"The frontier runs through {', '.join(map(literal, kept.index))}")
    made = legend_below(ax)
    made.draw_without_rendering()
    taken: list[Any] = []
    for name, point in zip(points.index, points.to_numpy(), strict=True):
        words = ax.annotate(literal(name), point, (0, 0), textcoords="offset points", fontsize=9)
        words.set(color=GREY, va="center", in_layout=False)
        for rise, side in product((7, 18, 29, -7, -18), (-1, 1)):  # clear of a line that rises
            words.set(position=(6 * side, -rise * side), ha="right" if side < 0 else "left")
            box = words.get_window_extent()
            if ax.bbox.x0 < box.x0 and box.x1 < ax.bbox.x1 and not box.count_overlaps(taken):
                break
        taken.append(box)
    return made
