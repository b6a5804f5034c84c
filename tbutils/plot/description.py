"""A figure in words, for a reader who cannot see it."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.latex import GREEK


def describe(figure: Figure) -> str:
    """Its titles and axes, and for each panel the course of its curves, or else its own label."""
    parts = [figure.get_suptitle(), *(part for ax in figure.axes for part in _panel(ax))]
    return (
        " ".join(f"{_spoken(part).rstrip('.')}." for part in parts if part.strip()) or "A figure."
    )


def _panel(ax: Axes) -> Iterator[str]:
    if ax.get_label() == "<colorbar>":
        yield f"The colour shows {ax.get_ylabel()}"
        return
    yield ax.get_title("left")
    yield " against ".join(filter(None, [ax.get_ylabel(), ax.get_xlabel()]))
    yield str(ax.get_label())
    for line in () if ax.get_label() else ax.lines[:12]:
        name, values = str(line.get_label()), np.asarray(line.get_ydata(orig=False))
        values, named = values[np.isfinite(values)], not name.startswith("_")
        if len(values) > 2 and (named or len(ax.lines) <= 2):
            yield _course(name if named else "The series", values, line.get_linestyle() != "None")
        elif named:
            yield f"Marked: {name}"


def _course(name: str, values: Any, joined: bool) -> str:
    first, last, low, high = map(number, (values[0], values[-1], values.min(), values.max()))
    if not joined:
        return f"{name}: {len(values)} points, between {low} and {high}"
    turns = [
        f"a {word} of {n}" for word, n in (("peak", high), ("low", low)) if n not in (first, last)
    ]
    return f"{name}: from {first} to {last}" + f", with {' and '.join(turns)}" * bool(turns)


def number(value: float) -> str:
    """To two digits."""
    return f"{float(f'{value:.2g}') + 0:,.10g}"


def _spoken(text: str) -> str:
    """Without its TeX."""

    def letter(match: re.Match[str]) -> str:
        if not GREEK.fullmatch(name := match[1]):
            return "" if name == "mathrm" else name
        name, case = name.removeprefix("var"), "capital" if name[0].isupper() else "small"
        return unicodedata.lookup(f"greek {case} letter {name.lower().replace('lambda', 'lamda')}")

    def formula(match: re.Match[str]) -> str:
        return re.sub(r"[{}_\\]", "", re.sub(r"\\([A-Za-z]+)", letter, match[1]))

    return re.sub(r"(?<!\\)\$(.+?)(?<!\\)\$", formula, text).replace(r"\$", "$")
