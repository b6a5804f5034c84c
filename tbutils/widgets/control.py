"""One number that the reader sets: a caption, a slider, and a box in which to type it exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from math import floor, isclose, log10
from numbers import Integral
from typing import Any

import ipywidgets as w
import numpy as np
import sympy as sp

from ..errors import ModelError
from ..model import Model, Note
from ..model.inputs import limits

Range = tuple[float, float]

_SLIDER_STEPS = 100
# A rule of thumb: on a linear slider, two steps would then double its low end.
_LOG_SLIDER_RATIO = 50
_LOG_SLIDER_DIGITS = 3  # its steps are 4% or more, so these tell them apart
_WIDTH = "400px"  # two fit side by side in a laptop's notebook, and one in half of its screen
_BOX = "0 0 120px"  # room for the longest text, such as 1.328257e-05


@dataclass(frozen=True)
class Setting:
    """A slider's ends and start. `allowed` is what may be typed: by default, between the ends."""

    low: float
    start: float
    high: float
    symbol: str = ""
    meaning: str = ""
    allowed: Range | None = None


def setting_for(model: Model, name: str, start: float, ends: Range) -> Setting:
    """The slider for a parameter or an initial state, described as in the model's file."""
    bare_name = name.removesuffix("(0)")
    note = model.notes.get(bare_name, Note())
    symbol = sp.pretty(sp.Symbol(bare_name), use_unicode=True)
    meaning = note.meaning
    if name != bare_name:
        symbol += "(0)"
        meaning = f"{meaning} at the start".strip()
    if note.unit:
        meaning = f"{meaning} ({note.unit})".strip()
    low, high = ends
    return Setting(float(low), float(start), float(high), symbol, meaning, limits(model, name))


def short(number: float) -> str:
    """A number for a sentence: three significant digits, with thousands set apart.

    One that would round to 1 gets five, to show on which side of the threshold an R0 lies.
    """
    digits = 5 if f"{number:.3g}" == "1" else 3
    return f"{float(f'{number:.{digits}g}'):,.10g}"


class Control:
    """A slider and a box that stay in step.

    `value` is the truth. It may lie between the slider's steps or beyond its ends.
    """

    def __init__(
        self,
        name: str,
        setting: Setting,
        on_change: Callable[[], None],
        on_refusal: Callable[[str], None],
    ) -> None:
        self.value = setting.start
        self.slider = _slider(name, setting.low, setting.start, setting.high)
        self.box = w.Text(
            _text(setting.start),
            continuous_update=False,
            tooltip=f"Type a value for {name}",
            layout={"flex": _BOX, "min_width": "0"},
        )
        self._name = name
        self._setting = setting
        self._on_change = on_change
        self._on_refusal = on_refusal
        self._is_being_set = False
        self._is_from_browser = False
        self._set_slider_state = self.slider.set_state
        self.slider.set_state = self._on_message
        self.slider.observe(self._on_slide, "value")
        self.box.observe(self._on_type, "value")

        self.caption = w.HTML(_caption(setting))
        self.widget = w.VBox(
            [self.caption, w.HBox([self.slider, self.box])],
            layout={"width": _WIDTH, "max_width": "100%", "justify_content": "flex-end"},
        )

    def set(self, value: float) -> None:
        """Show a value without reporting it. If it lies beyond an end, the handle stops there.

        The ends never move, for a browser answers that with the handle's old place as a new value.
        """
        self.value = value
        self._is_being_set = True
        try:
            self.slider.value = value
            self.box.value = _text(value)
        finally:
            self._is_being_set = False

    def _on_message(self, state: dict[str, Any]) -> None:
        """ipywidgets gives `set_state` what the browser sends. A program sets the value directly."""
        self._is_from_browser = True
        try:
            self._set_slider_state(state)
        finally:
            self._is_from_browser = False

    def _on_slide(self, change: Any) -> None:
        if self._is_being_set:
            return
        value = change.new
        if self._is_from_browser:
            if abs(self._position(value) - self._position(change.old)) < self.slider.step / 2:
                return  # it only put the handle on the step nearest to the value
            value = self._rounded(value)
        self.value = value
        self._is_being_set = True
        self.box.value = _text(value)
        self._is_being_set = False
        self._on_change()

    def _on_type(self, change: Any) -> None:
        if self._is_being_set:
            return
        is_whole = isinstance(self.slider, w.IntSlider)
        low, high = self._setting.allowed or (self._setting.low, self._setting.high)
        try:
            value = int(change.new) if is_whole else float(change.new)
        except ValueError:
            value = np.nan
        if low <= value <= high and np.isfinite(value):
            self.set(value)
            self._on_change()
            return
        self.set(self.value)
        kind = "a whole number" if is_whole else "a number, written as in 41000 or 2.4e-6,"
        span = f"from {low:g} to {high:g}" if np.isfinite(high) else f"from {low:g} up"
        self._on_refusal(f"{self._name} must be {kind} {span}, not {change.new!r}.")

    def _position(self, value: float) -> float:
        """A value in the unit of the slider's ends and step."""
        return log10(value) if isinstance(self.slider, w.FloatLogSlider) else value

    def _rounded(self, value: float) -> float:
        """A dragged value with no more digits than the steps need, so that it can be copied."""
        for landmark in (self._setting.start, self._setting.low, self._setting.high):
            if isclose(value, landmark):
                return landmark
        if isinstance(self.slider, w.FloatLogSlider):
            return float(f"{value:.{_LOG_SLIDER_DIGITS}g}")
        return round(value, -floor(log10(self.slider.step)) + 1)


def _text(value: float) -> str:
    return f"{value:.7g}"


def _caption(setting: Setting) -> str:
    """As HTML, in which nothing that the user wrote is markup or mathematics."""
    words = f"<b>{escape(setting.symbol)}</b> {escape(setting.meaning)}"
    start = f"{'· ' if setting.meaning else ''}starts at {setting.start:.6g}"
    start = f'<span style="opacity: 0.75; white-space: nowrap">{start}</span>'
    return f'<div style="line-height: 1.3; margin-top: 4px">{words} {start}</div>'


def _slider(name: str, low: float, value: float, high: float) -> Any:
    if not (0 <= low <= value <= high < np.inf and low < high):
        raise ModelError(f"the slider for {name} needs 0 <= low < high, with {value:g} between")
    look = {
        "description": name,
        "readout": False,
        "layout": {"flex": "1 1 auto", "width": "auto", "min_width": "0"},
        "style": {"description_width": "initial"},
    }
    if all(isinstance(number, Integral) for number in (low, value, high)):
        return w.IntSlider(int(value), min=int(low), max=int(high), **look)

    # A logarithmic slider takes its ends and its step as exponents, but its value as it is.
    is_log = low > 0 and high >= _LOG_SLIDER_RATIO * low
    slider_class = w.FloatLogSlider if is_log else w.FloatSlider
    positions = np.array([low, value, high], float)
    left, start, right = np.log10(positions) if is_log else positions
    step = _step_through(left, start, right)
    return slider_class(value, min=left, max=right, step=step, **look)


def _step_through(left: float, start: float, right: float) -> float:
    """A slider's step. The browser snaps to the nearest one, so the start must lie on a step."""
    usual = (right - left) / _SLIDER_STEPS
    offset = start - left
    if offset == 0:
        return usual
    steps_to_start = max(round(offset / usual), 1)
    return offset / steps_to_start
