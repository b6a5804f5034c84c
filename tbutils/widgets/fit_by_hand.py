"""The explorer of a fit: the table's points, the model's counts, and the log-likelihood."""

from collections.abc import Mapping
from contextlib import suppress
from html import escape

import numpy as np

from .._typing import Array
from ..analysis.r_effective import r_effective
from ..errors import ModelError, SolverError
from ..fitting.maximum_likelihood import Fit
from ..model import Model
from ..model.inputs import input_names, input_values
from ..plot.style import literal
from .code_line import name_in_notebook
from .control import Range, short
from .explorer import Frame, button
from .model_explorer import ModelExplorer, Preset
from .picture import Curve, Panel

_POINTS = {"marker": "o", "color": "black", "linestyle": "none", "clip_on": False}
_MARGIN = 0.03  # of the table's span, so that its first and last points stand clear of the axes
_REACH = 3  # a slider goes this many times as far from the estimate as its confidence interval
_WIDEST = 10  # but no more than this factor either way, for an interval may have no end
_RUN_POINTS = 101  # in the run that the code under the picture draws


class FitExplorer(ModelExplorer):
    """What `explore` gives for a fit. The sliders start at the guess that the fit was given."""

    def __init__(
        self, fit: Fit, ranges: Mapping[str, Range], presets: Mapping[str, Preset] | None
    ) -> None:
        self._fit = fit
        for name in ranges:
            if name in fit.objective.tied:
                raise ModelError(f"{name} is tied to other values, so it can have no slider")
        self.best = button("Best fit", "Go to the maximum likelihood", self._on_best)
        variable = name_in_notebook(fit)
        source = fit.model, f"{variable}.model" if variable else None
        data = fit.objective.data
        span = np.linspace(data.origin, fit.objective.years[-1] + data.period, _RUN_POINTS)
        super().__init__(first_guess(fit), ranges, presets, span, source, tools=(self.best,))
        if any(times is not None for _, times in self._presets.values()):
            raise ModelError("a fit is drawn at its table's times, so a preset can have none")

    def _on_best(self) -> None:
        """Go to the estimates, name them, and name any fixed value that goes back with them."""
        moved = self._preset_values | self._values()
        estimates = self._fit.estimates.to_dict()  # some may have no slider
        self._leave_preset()
        self._preset_values = estimates
        self._set_sliders(estimates)
        self._redraw()
        listed = ", ".join(f"{name} = {short(value)}" for name, value in estimates.items())
        sentences = [f"The estimates are {listed}."]
        for name, fixed in input_values(self._start).items():
            is_fixed = name not in estimates and name not in self._fit.objective.tied
            if is_fixed and moved.get(name, fixed) != fixed:
                sentences.append(
                    f"They assume {name} = {fixed:.7g}, so it was put back from {moved[name]:.7g}."
                )
        self.change.value = f"<b>{escape(' '.join(sentences))}</b> {self.change.value}"

    def _with_ties(self, inputs: Array) -> Array:
        (tied,) = self._fit.objective.with_ties(inputs[None])
        for name, value in zip(input_names(self._start), tied, strict=True):
            if not value >= 0:
                raise ModelError(f"the tie makes {name} = {value:.3g}")
        return tied

    def _frame_of(self, model: Model) -> Frame:
        objective = self._fit.objective
        data = objective.data
        expected = objective.expected_from(model.x0[None], model.p[None])
        if not np.isfinite(expected).all():
            raise SolverError("the model cannot be solved")
        log_likelihood = -objective.cost_of(expected) / 2
        (counts,) = data.as_counts(expected)

        years = objective.years
        margin = _MARGIN * (np.ptp(years) or 1)
        span = years[0] - margin, years[-1] + margin
        xlabel = literal(data.table.index.name or "time").capitalize()
        panels = []
        for name, observed, fitted in zip(
            data.names, data.table.to_numpy(float).T, counts.T, strict=True
        ):
            curves = [
                Curve("model", years, fitted),
                Curve("table", years, observed, _POINTS, leaves_a_trace=False),
            ]
            ylabel = literal(name).capitalize()
            panels.append(Panel("", xlabel, ylabel, span, curves, whole_ticks=data.period == 1))

        status = (
            f"Log-likelihood {log_likelihood:.1f}; the best fit has {self._fit.log_likelihood:.1f}."
        )
        outcomes = {"log-likelihood": round(log_likelihood, 1)}
        with suppress(ModelError):  # a model may be worth fitting and have no such number
            outcomes["Rₑ"] = float(
                r_effective(model.at(data.origin), model.initial, strain=self._fit.objective.strain)
            )
            status += f" Rₑ in {data.origin:g} = {outcomes['Rₑ']:.3g}."
        return Frame(panels, status, outcomes)


def first_guess(fit: Fit) -> Model:
    """The model from which the search began, with its ties."""
    objective = fit.objective
    given = objective.model
    inputs = np.r_[given.x0, given.p]
    for name, start in zip(objective.free, objective.to_values(objective.start), strict=True):
        position = input_names(given).index(name)
        if not np.isclose(inputs[position], start, atol=0):  # it was 0, or out of bounds
            inputs[position] = start
    (tied,) = objective.with_ties(inputs[None])
    if not (tied >= 0).all():
        return fit.model
    return given.with_vectors(*np.split(tied, [len(given.x0)]))


def range_about_estimate(fit: Fit, name: str, start: float) -> Range:
    """A free value's slider: well beyond its confidence interval, and as far as its start."""
    estimate = fit.estimates[name] or start
    with np.errstate(divide="ignore"):
        ratios = (fit.intervals.loc[name].to_numpy() / estimate) ** _REACH
    ends = estimate * np.clip(ratios, 1 / _WIDEST, _WIDEST)
    low, high = np.clip(ends, *fit.objective.limits[fit.objective.free.index(name)])
    return min(low, start, fit.estimates[name]), max(high, start)
