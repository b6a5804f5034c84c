"""One look for every figure: print-ready, colour-blind safe, and readable on a dark page."""

import io
import re
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as _Figure
from matplotlib.mathtext import MathTextParser
from PIL import Image

from ..model.latex import name_latex
from .description import describe

# The Okabe-Ito palette, with grey for its yellow. Dashes tell curves apart without colour.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
GREY = "#666666"
DPI = 130
_DOLLARS = re.compile(r"\\\$|((?:(?<!\w)\$|\$(?=[\\_^]))(?![\s),\]])[^$]+(?<![\s\\])\$(?!\d))|\$")
_PLAINLY_VALID = re.compile(r"\$[A-Za-z](_\d|_\{(\\mathrm\{[A-Za-z]+\}|[A-Za-z\d])\})?\$")

STYLE: Any = {
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # with room under it for an axis's 1e8; finding that room each time is slow
    "axes.titlepad": 13,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "lines.linewidth": 1.8,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "mathtext.fontset": "stixsans",  # its I is no l, and it has half as many fonts to look up
    "pdf.fonttype": 42,
}


def styled() -> Any:
    """The style as a context manager or decorator. Matplotlib's own settings stay as they are."""
    return mpl.rc_context(STYLE)


def as_png(pixels: np.ndarray, compression: int) -> bytes:
    """RGBA pixels as a PNG file, compressed from 1 (quick) to 9 (small)."""
    buffer, image = io.BytesIO(), Image.fromarray(pixels)
    image = image.convert("RGB") if pixels[..., 3].min() == 255 else image
    image.save(buffer, "png", compress_level=compression)
    return buffer.getvalue()


class Figure(_Figure):
    """A Matplotlib figure that a notebook shows without pyplot. `savefig` writes PDF or SVG."""

    def png(self) -> bytes:
        """The picture that a notebook shows."""
        dpi = self.dpi
        canvas = self.canvas if isinstance(self.canvas, FigureCanvasAgg) else FigureCanvasAgg(self)
        self.set_dpi(DPI)
        try:
            with styled():  # one pass over the figure, where savefig makes two
                canvas.draw()
            pixels = np.asarray(canvas.buffer_rgba())
        finally:
            self.set_dpi(dpi)
        return as_png(pixels, 3)

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, bytes], dict[str, Any]]:
        return {"image/png": self.png()}, self.shown()

    def shown(self, opening: str = "") -> dict[str, Any]:
        """What a notebook saves with the picture: its width, and its text alternative."""
        words = f"{opening} {describe(self)}".strip()
        return {"image/png": {"width": round(self.get_figwidth() * 100), "alt": words}}

    def savefig(self, *args: Any, **options: Any) -> None:
        with styled():
            super().savefig(*args, **options)

    def __repr__(self) -> str:
        titles = [self.get_suptitle(), *(axes.get_title("left") for axes in self.axes)]
        return f"<Figure: {' / '.join(dict.fromkeys(filter(None, titles))) or 'untitled'}>"


def figure(
    columns: int = 1, rows: int = 1, *, title: str = "", height: float = 3.3
) -> tuple[Figure, list[Axes]]:
    """A figure in the house style, and a flat list of its panels."""
    with styled():
        size = 6.6 if columns == 1 else 8.8, height * rows + 0.3 * bool(title)
        made = Figure(figsize=size, layout="constrained")
        FigureCanvasAgg(made)
        panels = list(made.subplots(rows, columns, squeeze=False).ravel())
        if title:
            made.suptitle(typeset(title), x=0.01, ha="left", fontsize=11)
    return made, panels


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of a panel's index-th curve."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def symbol(name: str) -> str:
    """A model's name as a figure typesets it."""
    return f"${name_latex(name)}$"


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def typeset(text: object) -> str:
    """A label in which $R_0$ is mathematics, and the dollars of US$ or $5 to $10 are dollars."""

    def kept(match: re.Match[str]) -> str:
        if match[1] and not _PLAINLY_VALID.fullmatch(match[1]):
            try:
                MathTextParser("path").parse(match[1])
            except ValueError:
                return literal(match[1])
        return match[1] or r"\$"

    return _DOLLARS.sub(kept, str(text))
