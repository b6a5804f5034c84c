"""Sliders, buttons and presets over a picture that follows them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import ipywidgets as w
import pandas as pd

from ..errors import InputError
from ..plot.style import PAGE_DPI, Figure
from .control import Control, Setting, short
from .picture import Curve, Panel, Picture

_BUTTON = {"width": "auto"}
_ROW = {"flex_flow": "row wrap", "grid_gap": "0 16px"}


@dataclass(frozen=True)
class View:
    """What an `Explorer` shows for one setting of its sliders.

    Parameters
    ----------
    panels : mapping of str to pandas.DataFrame
        For each panel, by title, a table whose columns are drawn against its index. The tables'
        numbers and index may change between settings. Titles and columns are those of the first.
    status : str
        A sentence to show above the picture, as plain text.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> view = tb.View({"Decline": pd.DataFrame({"cases": [100, 50, 25]})}, "Halved each year.")
    >>> list(view.panels), view.status
    (['Decline'], 'Halved each year.')
    """

    panels: Mapping[str, pd.DataFrame]
    status: str


@dataclass(frozen=True)
class Frame:
    """A `View` as it is drawn. `outcomes` are the numbers, by name, whose changes are reported.

    Two frames are compared only if they have the same `span`, which is their first and last time.
    """

    panels: Sequence[Panel]
    status: str
    outcomes: Mapping[str, float] = field(default_factory=dict)
    span: tuple[float, float] | None = None


class Explorer(w.VBox):
    """Sliders over a picture of any curves. For a model's trajectories, `explore` makes one.

    End a cell with it to show it. A viewer with no kernel shows the first picture instead.

    A move redraws only the curves and any axis that changes, in the call that reports it. The
    browser holds back further moves until that call returns and then sends only the latest, so
    dragging builds no backlog.

    Parameters
    ----------
    view : callable
        It takes a dict of the sliders' values, by name, and returns a `View`. If it raises a
        ValueError or an ArithmeticError after a move, the message replaces the picture.
    sliders : mapping of str to (low, value, high)
        Each slider's ends and starting value, by name. With three ints it moves in whole numbers.
        Otherwise it is logarithmic if low is positive and high is at least 50 times low.
    xlabel : str
        The label of each panel's horizontal axis.
    ylabel : str
        The label of each panel's vertical axis.

    Attributes
    ----------
    sliders : dict of str to ipywidgets slider
        Setting the `value` of one moves it, and redraws the picture.
    boxes : dict of str to ipywidgets.Text
        Beside each slider, for typing its value exactly.
    reset : ipywidgets.Button
        It returns every slider to its starting value.
    pin : ipywidgets.Button
        It makes the present curves the faint ones. Until then those are the starting curves.
    status : ipywidgets.HTML
        The sentence above the picture.
    change : ipywidgets.HTML
        The next sentence, which compares the present curves with the faint ones.
    image : ipywidgets.Image
        The picture, as PNG.

    Raises
    ------
    ModelError
        Unless each slider has 0 <= low < high, both finite, with its value between them.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> def view(values):
    ...     cases = [100 * values["ratio"] ** year for year in range(3)]
    ...     return tb.View({"": pd.DataFrame({"cases": cases})}, f"{cases[-1]:g} in year 2.")
    >>> explorer = tb.Explorer(view, {"ratio": (0.0, 0.5, 2.0)}, "Year", "Cases")
    >>> explorer.status.value
    '25 in year 2.'
    >>> explorer.sliders["ratio"].value = 2
    >>> explorer.status.value
    '400 in year 2.'
    """

    def __init__(
        self,
        view: Callable[[dict[str, float]], View],
        sliders: Mapping[str, tuple[float, float, float]],
        xlabel: str,
        ylabel: str,
    ) -> None:
        def frame(values: dict[str, float]) -> Frame:
            shown = view(values)
            panels = [_panel(*pair, xlabel, ylabel) for pair in shown.panels.items()]
            return Frame(panels, shown.status)

        self._build(frame, {name: Setting(*numbers) for name, numbers in sliders.items()})

    @property
    def figure(self) -> Figure:
        """The Matplotlib figure at the sliders' present values. Its `savefig` writes it to a file."""
        return self._picture.figure

    def _build(
        self,
        frame: Callable[[dict[str, float]], Frame],
        settings: Mapping[str, Setting],
        tools: Sequence[w.Widget] = (),
        footer: Sequence[w.Widget] = (),
    ) -> None:
        """Draw the first picture and lay out the widgets, with any that a subclass adds."""
        self._frame = frame
        self._starts = {name: setting.start for name, setting in settings.items()}
        self._controls = {
            name: Control(name, setting, self._on_move, self._on_refusal)
            for name, setting in settings.items()
        }
        self.sliders = {name: control.slider for name, control in self._controls.items()}
        self.boxes = {name: control.box for name, control in self._controls.items()}
        self.reset = button("Reset", "Back to the starting values", self._on_reset)
        self.pin = button("Pin these curves", "Keep them faintly, to compare with", self._on_pin)
        self.status = w.HTML()
        self.change = w.HTML()
        self.image = w.Image(format="png")

        self._first = frame(self._values())
        self._present: Frame | None = self._first
        self._picture = Picture(self._first.panels)
        self.image.layout.max_width = f"min(100%, {PAGE_DPI * self.figure.get_figwidth():.0f}px)"
        self._references: dict[tuple[float, float] | None, Frame] = {}  # the faint curves, by span
        self._compare_with(self._first)
        self._show(self._first)
        self._static_png = self._picture.static_png(self._first.status)
        self._static_metadata = self.figure.shown(self._first.status)

        controls = w.HBox([control.widget for control in self._controls.values()], layout=_ROW)
        buttons = w.HBox([*tools, self.pin, self.reset], layout=_ROW)
        w.VBox.__init__(self, [controls, buttons, self.status, self.change, self.image, *footer])
        self.add_class("tbutils-explorer")
        self.status.add_class("tbutils-status")

    def _values(self) -> dict[str, float]:
        return {name: control.value for name, control in self._controls.items()}

    def _set_sliders(self, values: Mapping[str, float]) -> None:
        """Put each slider at its value here or else at its start, and draw nothing yet."""
        for name, control in self._controls.items():
            control.set(values.get(name, self._starts[name]))
        self._picture.forget_limits()

    def _on_move(self) -> None:
        self._redraw()

    def _on_refusal(self, reason: str) -> None:
        self.change.value = f"<b>{escape(reason)}</b>"

    def _on_reset(self) -> None:
        self._set_sliders({})
        self._references.clear()
        self._compare_with(self._first)
        self._show(self._first)

    def _on_pin(self) -> None:
        if self._present is not None:
            self._compare_with(self._present)
            self._show(self._present)

    def _compare_with(self, frame: Frame) -> None:
        self._reference = self._references[frame.span] = frame
        self._picture.keep_traces(frame.panels)

    def _redraw(self) -> None:
        try:
            self._show(self._frame(self._values()))
        except (ValueError, ArithmeticError) as error:
            self._show_failure(str(error))

    def _show_failure(self, reason: str) -> None:
        self._present = None
        self.status.value = f"<b>No picture for these values:</b> {escape(reason)}"
        self.change.value = ""
        self.image.layout.visibility = "hidden"

    def _show(self, frame: Frame) -> None:
        if frame.span != self._reference.span:
            self._compare_with(self._references.get(frame.span, frame))
        has_moved = frame is not self._reference
        self.image.value = self._picture.draw(frame.panels, with_traces=has_moved)
        self._present = frame
        self.image.layout.visibility = "visible"
        self.status.value = escape(frame.status)
        if has_moved:
            self.change.value = escape(_comparison(self._reference, frame))
        else:
            self.change.value = "Move a slider, and these curves will stay faintly."

    def _repr_mimebundle_(self, **options: Any) -> Any:
        bundle = super()._repr_mimebundle_(**options)
        text = f"Sliders for {', '.join(self.sliders)}. {self._first.status}"
        metadata = self._static_metadata | {"tbutils": "explorer"}  # for `cli.saving` to know it by
        return {**bundle, "image/png": self._static_png, "text/plain": text}, metadata


def button(words: str, tooltip: str, action: Callable[[], None]) -> w.Button:
    made = w.Button(description=words, tooltip=tooltip, layout=_BUTTON)
    made.on_click(lambda _: action())
    return made


def _panel(title: str, table: pd.DataFrame, xlabel: str, ylabel: str) -> Panel:
    if table.index.empty:
        raise InputError("a panel's table has no rows")
    x = table.index.to_numpy()
    columns = zip(table.columns, table.to_numpy(float).T, strict=True)
    curves = [Curve(str(name), x, y, leaves_a_trace=x.dtype.kind in "iuf") for name, y in columns]
    return Panel(title, xlabel, ylabel, (x[0], x[-1]), curves, whole_ticks=x.dtype.kind in "iu")


def _comparison(before: Frame, after: Frame) -> str:
    """How the outcomes have moved from the faint curves to the present ones."""
    changes = [
        f"{name} {short(before.outcomes[name])} → {short(value)}"
        for name, value in after.outcomes.items()
        if name in before.outcomes
    ]
    if changes:
        return f"From the faint curves: {'; '.join(changes)}."
    return f"The faint curves: {before.status}" if before.status else ""
