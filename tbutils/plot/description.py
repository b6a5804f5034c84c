"""A figure's text alternative (alt text), for a reader who cannot see it.

It is read off the drawn figure: titles, axis labels, and each curve's ends and extremes. A chart
that its curves do not describe gives its own summary with `ax.set_label`, which replaces them.
"""

import re
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..greek import LETTERS

# Rules of thumb, which keep the text short enough to listen to.
_MAX_LINES = 12  # described in one panel
_MAX_LINES_IF_UNNAMED = 2  # among more, a line with no label is taken for a companion, and skipped


def alt_text(figure: Figure) -> str:
    """Its titles and axes, and for each panel the course of its curves, or else its own label."""
    phrases = [figure.get_suptitle()]
    for ax in figure.axes:
        phrases.extend(_describe_panel(ax))
    sentences = [_without_tex(phrase).rstrip(".") + "." for phrase in phrases if phrase.strip()]
    return " ".join(sentences) or "A figure."


def two_digits(value: float) -> str:
    """A number to two significant digits, as in 12,000."""
    rounded = float(f"{value:.2g}") + 0  # adding 0 turns -0 into 0
    return f"{rounded:,.10g}"


def _describe_panel(ax: Axes) -> Iterator[str]:
    summary = str(ax.get_label())
    if summary == "<colorbar>":
        yield f"The colour shows {ax.get_ylabel()}"
        return
    yield ax.get_title("left")
    yield " against ".join(label for label in (ax.get_ylabel(), ax.get_xlabel()) if label)
    if summary:
        yield summary
    else:
        yield from _describe_lines(ax)


def _describe_lines(ax: Axes) -> Iterator[str]:
    for line in ax.lines[:_MAX_LINES]:
        label = str(line.get_label())
        is_named = not label.startswith("_")
        values = np.asarray(line.get_ydata(orig=False))  # numbers, even for words or dates
        values = values[np.isfinite(values)]
        is_series = len(values) > 2  # a marker has one point, and a straight rule two
        if is_series and (is_named or len(ax.lines) <= _MAX_LINES_IF_UNNAMED):
            name = label if is_named else "The series"
            yield _describe_series(name, values, is_joined=line.get_linestyle() != "None")
        elif is_named:
            yield f"Marked: {label}"


def _describe_series(name: str, values: np.ndarray, is_joined: bool) -> str:
    low = two_digits(values.min())
    high = two_digits(values.max())
    if not is_joined:
        return f"{name}: {len(values)} points, between {low} and {high}"
    first = two_digits(values[0])
    last = two_digits(values[-1])
    extremes = []
    if high not in (first, last):
        extremes.append(f"a peak of {high}")
    if low not in (first, last):
        extremes.append(f"a low of {low}")
    course = f"{name}: from {first} to {last}"
    return f"{course}, with {' and '.join(extremes)}" if extremes else course


def _without_tex(text: str) -> str:
    """The text with what stands between unescaped dollars in plain letters."""
    return re.sub(r"(?<!\\)\$(.+?)(?<!\\)\$", _plain_formula, text).replace(r"\$", "$")


def _plain_formula(match: re.Match[str]) -> str:
    without_commands = re.sub(r"\\([A-Za-z]+)", _plain_command, match[1])
    return re.sub(r"[{}_\\]", "", without_commands)


def _plain_command(match: re.Match[str]) -> str:
    """A TeX command as its Greek letter, or else as its name."""
    command = match[1]
    if command == "mathrm":
        return ""
    return LETTERS.get(command.removeprefix("var"), command)
