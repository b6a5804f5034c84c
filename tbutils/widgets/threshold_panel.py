"""The bifurcation diagram as a panel of an explorer, with the present run marked on it."""

import numpy as np

from .._typing import Array
from ..analysis.r0 import strains
from ..errors import ModelError
from ..model import Model
from ..plot.charts import with_neighbours
from ..plot.panels import population_label
from ..plot.style import GREY, line_style, symbol
from .moving_branch import MovingBranch
from .picture import Curve, Panel

_SHORTEST_AXIS = 2  # in R0: the threshold is then in the middle
# A new axis takes long to draw, so it grows by a large factor, and seldom.
_AXIS_GROWTH = 2.5
_RUN_LINE = {"color": GREY, "linewidth": 1}
_RUN_START = {"marker": "o", "color": "black", "markerfacecolor": "white", "linestyle": "none"}
_RUN_END = {"marker": "o", "color": "black", "linestyle": "none", "clip_on": False}


class ThresholdPanel:
    """The number infected at each equilibrium against R0, as one parameter varies."""

    def __init__(self, model: Model, parameter: str) -> None:
        if len(strains(model)) > 1:
            raise ModelError(
                "threshold: this model has several strains, and each has its own diagram. "
                f'Draw one with tb.plot.bifurcation(tb.bifurcation(model, "{parameter}"))'
            )
        self._branch = MovingBranch(model, parameter)
        self._xlabel = f"$R_0$, as {symbol(parameter)} varies"
        self._ylabel = f"Infected ({population_label(model).lower()})"

    def at(self, model: Model, r0: float | None, infected: Array) -> tuple[Panel, str]:
        """The panel for a run with these numbers infected; and a remark, if it has no branch."""
        position = np.nan if r0 is None else r0
        upto = float(_SHORTEST_AXIS)
        while position > upto:
            upto *= _AXIS_GROWTH
        try:
            stable, unstable = self._equilibria(model, upto)
            remark = ""
        except ModelError as reason:
            stable = unstable = np.empty((2, 0))
            remark = f" No diagram: {reason}."

        ends = infected[[0, -1]]
        here = np.full(2, position)
        curves = [
            Curve("stable", stable[0], stable[1], line_style(0) | {"zorder": 3}),
            Curve("unstable", unstable[0], unstable[1], line_style(1) | {"zorder": 3}),
            Curve("_nolegend_", here, ends, _RUN_LINE, leaves_a_trace=False),
            Curve("run's start", here[:1], ends[:1], _RUN_START, leaves_a_trace=False),
            Curve("run's end", here[1:], ends[1:], _RUN_END, leaves_a_trace=False),
        ]
        return Panel("Equilibria", self._xlabel, self._ylabel, (0, upto), curves), remark

    def _equilibria(self, model: Model, upto: float) -> tuple[Array, Array]:
        """The stable and the unstable ones, each as a row of x and a row of y, with NaN at gaps."""
        branch = self._branch.at(model)
        x = branch["R0"].to_numpy()
        y = branch["infected"].to_numpy()
        is_stable = branch["stable"].to_numpy(bool)
        in_view = with_neighbours(x <= upto)
        stable = np.where(in_view & with_neighbours(is_stable), y, np.nan)  # no gap at a fold
        unstable = np.where(in_view & ~is_stable, y, np.nan)
        # The disease-free equilibrium comes first: it is stable below R0 = 1.
        return (
            np.array([np.r_[0, 1, np.nan, x], np.r_[0, 0, np.nan, stable]]),
            np.array([np.r_[1, upto, np.nan, x], np.r_[0, 0, np.nan, unstable]]),
        )
