"""What the explorers of a model and of a fit share: presets, `model`, and the code to go on with."""

from collections.abc import Mapping
from html import escape
from typing import Any

import ipywidgets as w
import numpy as np

from .._typing import Array
from ..errors import ModelError
from ..model import Model
from ..model.inputs import input_names, input_values, settable
from ..simulation.trajectories import as_times
from .code_line import cell_for, code_line
from .control import Range, setting_for
from .explorer import Explorer, Frame

Preset = Mapping[str, Any] | Model

_TIMES = "times"  # in a preset, unless the model has a parameter of that name


class ModelExplorer(Explorer):
    """Sliders for a model's numbers. A subclass says what to draw, in `_frame_of`.

    `source` is the model from which the line of code starts, with the user's name for it if known.
    """

    def __init__(
        self,
        model: Model,
        ranges: Mapping[str, Range],
        presets: Mapping[str, Preset] | None,
        times: Array,
        source: tuple[Model, str | None],
        tools: tuple[w.Widget, ...] = (),
    ) -> None:
        if presets is not None and not isinstance(presets, Mapping):
            raise ModelError('give each preset a name, as in presets={"Figure 4": {"beta": 2}}')
        self._start = model
        self._source = source
        self._inputs = np.r_[model.x0, model.p]
        self._positions = {name: index for index, name in enumerate(input_names(model))}
        self._presets = {name: _checked(model, name, one) for name, one in (presets or {}).items()}
        self._preset_values: dict[str, float] = {}
        self._usual_times = times
        self._times = times

        self.presets = w.Dropdown(
            options=list(self._presets), value=None, description="Preset", layout={"width": "auto"}
        )
        self.presets.style.description_width = "initial"
        self.presets.observe(self._on_preset, "value")
        self._code_line = w.HTML()
        starts = input_values(model)
        settings = {}
        for name, ends in ranges.items():
            settings[name] = setting_for(model, name, starts[name], self._reaching(name, ends))
        if self._presets:
            tools = (self.presets, *tools)
        self._build(self._frame_at, settings, tools, footer=[self._code_line])

    @property
    def model(self) -> Model:
        """The model as the sliders stand."""
        return self._model_at(self._values())

    @property
    def code(self) -> str:
        """A line of Python that gives `model`."""
        return code_line(self.model, *self._source)

    def _frame_of(self, model: Model) -> Frame:
        raise NotImplementedError

    def _with_ties(self, inputs: Array) -> Array:
        """The model's numbers, with any that follow from the others."""
        return inputs

    def _reaching(self, name: str, ends: Range) -> Range:
        """A slider's ends, moved out to its start and presets. A preset's 0 leaves it logarithmic."""
        low, high = ends
        if not low < high:
            return ends  # for the slider to refuse
        wanted = [values[name] for values, _ in self._presets.values() if values.get(name)]
        wanted.append(self._inputs[self._positions[name]])
        return min([low, *wanted]), max([high, *wanted])

    def _model_at(self, values: Mapping[str, float]) -> Model:
        inputs = self._inputs.copy()
        for name, value in (self._preset_values | dict(values)).items():
            inputs[self._positions[name]] = value
        x0, p = np.split(self._with_ties(inputs), [len(self._start.x0)])
        return self._start.with_vectors(x0, p)

    def _frame_at(self, values: dict[str, float]) -> Frame:
        return self._frame_of(self._model_at(values))

    def _show(self, frame: Frame) -> None:
        super()._show(frame)
        lines = escape(cell_for(self.code, self._times))
        self._code_line.value = (
            '<div style="line-height: 1.4">To go on from here, paste this into a new cell:<br>'
            f'<code style="user-select: all; white-space: pre-wrap">{lines}</code></div>'
        )

    def _show_failure(self, reason: str) -> None:
        super()._show_failure(reason)
        self._code_line.value = ""

    def _leave_preset(self) -> None:
        self.presets.value = None
        self._preset_values = {}
        self._times = self._usual_times

    def _on_preset(self, change: Any) -> None:
        if change.new is None:
            return
        self._preset_values, times = self._presets[change.new]
        self._times = self._usual_times if times is None else times
        self._set_sliders(self._preset_values)
        self._redraw()

    def _on_move(self) -> None:
        self.presets.value = None  # its other values stay, and it can be chosen again
        self._redraw()

    def _on_reset(self) -> None:
        self._leave_preset()
        super()._on_reset()


def _checked(model: Model, name: str, preset: Preset) -> tuple[dict[str, float], Array | None]:
    """A preset's values, as the model spells them, and its times if it has any."""
    if isinstance(preset, Model):
        preset = input_values(preset)
    if not hasattr(preset, "keys"):
        raise ModelError(f'the preset {name!r} must be values by name, as in {{"beta": 2}}')
    given = dict(preset)
    try:
        has_times = _TIMES in given and _TIMES not in model.parameters
        times = as_times(given.pop(_TIMES)) if has_times else None
        values = dict(zip(settable(model, list(given)), given.values(), strict=True))
        initial = {key[:-3]: value for key, value in values.items() if key.endswith("(0)")}
        parameters = {key: value for key, value in values.items() if not key.endswith("(0)")}
        checked = input_values(model.with_values(**parameters).with_initial(**initial))
    except ValueError as error:
        raise ModelError(f"the preset {name!r}: {error}") from None
    return {key: checked[key] for key in values}, times
