"""The explorer of a model: its trajectories, R0, and the states that are stable."""

from collections.abc import Mapping, Sequence

from .._typing import Array
from ..analysis.disease_free import find_disease_free
from ..analysis.equilibria import equilibria
from ..analysis.r0 import LARGEST, doubt_about_strains, r0, r0_by_strain
from ..errors import ModelError, nearest
from ..model import Model
from ..plot.panels import population_label, time_label
from ..plot.style import line_style, symbol
from ..simulation.trajectories import simulate
from .code_line import name_in_notebook
from .control import Range, short
from .explorer import Frame
from .model_explorer import ModelExplorer, Preset
from .picture import Curve, Panel
from .stable_states import stable_states
from .threshold_panel import ThresholdPanel

_FEW_STARTS = 4  # a continuum is found from almost any start


class TrajectoryExplorer(ModelExplorer):
    """What `explore` gives for a model."""

    def __init__(
        self,
        model: Model,
        ranges: Mapping[str, Range],
        times: Array,
        panels: Mapping[str, Sequence[str]],
        presets: Mapping[str, Preset] | None,
        threshold: str | None,
        strain: str,
    ) -> None:
        _check_panels(model, panels)
        self._strain = strain
        self._has_strains = bool(doubt_about_strains(model.at(times[-1])))
        self._groups = panels
        self._labels = {name: symbol(name) for name in model.compartments}
        self._looks = {name: line_style(index) for index, name in enumerate(model.compartments)}
        self._threshold = None
        if threshold is not None:
            self._threshold = ThresholdPanel(model.at(times[-1]), threshold)
        super().__init__(model, ranges, presets, times, source=(model, name_in_notebook(model)))

    def _frame_of(self, model: Model) -> Frame:
        times = self._times
        states = simulate(model, times, quiet=True).to_numpy()
        run = dict(zip(model.compartments, states.T, strict=True))
        span = times[0], times[-1]
        panels = []
        for title, group in self._groups.items():
            curves = [
                Curve(self._labels[name], times, run[name], self._looks[name]) for name in group
            ]
            panels.append(Panel(title, time_label(model), population_label(model), span, curves))

        frozen = model.at(times[-1])
        number = _r0_if_any(frozen, self._strain)
        status = _describe_stability(frozen, number, self._name_of_r0(frozen, number))
        if model.structure.is_time_dependent:
            status = f"If the rates of {times[-1]:g} stayed: {status}"
        for name, values in run.items():
            if values.min() < 0:
                status += f" {name} goes negative."

        outcomes = {} if number is None else {"R₀": number}
        if model.infected:
            infected = states[:, model.structure.infected_positions].sum(axis=1)
            outcomes["peak infected"] = infected.max()
            outcomes["infected at the end"] = infected[-1]
        else:
            outcomes |= {f"{name} at the end": values[-1] for name, values in run.items()}
        if self._threshold:
            panel, remark = self._threshold.at(frozen, number, infected)
            panels.append(panel)
            status += remark
        return Frame(panels, status, outcomes, span)

    def _name_of_r0(self, model: Model, number: float | None) -> str:
        if number is None or not self._has_strains:
            return "R₀"
        if self._strain == LARGEST:
            return f"The largest R₀, that of {r0_by_strain(model).idxmax()},"
        return f"R₀ of {self._strain}"


def _check_panels(model: Model, panels: Mapping[str, Sequence[str]]) -> None:
    for group in panels.values():
        if isinstance(group, str) or not group:
            raise ModelError('each panel is a list of compartments, as in {"Ill": ["I"]}')
        for name in group:
            if name not in model.compartments:
                raise ModelError(f"{name!r} is no compartment. {nearest(name, model.compartments)}")


def _r0_if_any(model: Model, strain: str) -> float | None:
    try:
        return r0(model, strain=strain)
    except ModelError:
        return None


def _describe_stability(model: Model, number: float | None, name: str) -> str:
    """R0, and which equilibria are locally stable."""
    opening = "R₀ is not defined here." if number is None else f"{name} = {number:.4g}."
    if not model.infected:
        return opening
    if number is not None and find_disease_free(model).growth_rate > 0:
        return f"{opening} Without disease the population grows for ever."

    infected = stable_states(model)[:, model.structure.infected_positions].sum(axis=1)
    stable = ["the disease-free equilibrium"] if (infected == 0).any() else []
    stable += [
        f"an endemic equilibrium with {short(count)} infected" for count in infected[infected > 0]
    ]
    if stable:
        return f"{opening} Stable: {' and '.join(stable)}."
    if "family" in equilibria(model, starts=_FEW_STARTS):
        return f"{opening} The equilibria form a continuum, so the end depends on the start."
    return f"{opening} No equilibrium is stable."
