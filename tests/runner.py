"""Run a notebook's cells in this process, so that a test can look at its variables."""

import ast
import io
import re
import warnings
from contextlib import chdir, redirect_stdout
from functools import cache
from types import SimpleNamespace

import nbformat
import pandas as pd
from conftest import ROOT
from matplotlib.figure import Figure

import tbutils as tb

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# Notebooks set these for their own display, and other tests must not inherit them.
DISPLAY = ("display.float_format", None, "display.max_colwidth", 50)


def kind(cell):
    """What a code cell is: "lesson", or else its tag, such as "solution" or "audit"."""
    return (cell.metadata.get("tags") or ["lesson"])[0]


def prose(number):
    cells = nbformat.read(NOTEBOOKS[number], 4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def code(number, *edits):
    """The code cells. Each edit is a pair of texts, and the first must stand in exactly one place."""
    cells = [c for c in nbformat.read(NOTEBOOKS[number], 4).cells if c.cell_type == "code"]
    for old, new in edits:
        (cell,) = (cell for cell in cells for _ in range(cell.source.count(old)))
        cell.source = cell.source.replace(old, new)
    return cells


def with_values(**values):
    """The edit by which a reader gives a lesson other values."""
    return "model.with_values()", f"model.with_values(**{values!r})"


class Run(SimpleNamespace):
    """A notebook's variables, as attributes.

    Beside them are `printed_by` each cell, its `explorers`, its `warned` messages, and in
    `names_after` the variables as they stood after each kind of cell.
    """

    @property
    def all_printed(self):
        return "".join(self.printed_by)


def run(cells, folder=ROOT / "notebooks", draw=False):
    """With `draw`, each figure is also rendered, as it is in a notebook."""
    names = {}
    result = {"printed_by": [], "explorers": [], "names_after": {}}

    def display(value):
        if isinstance(value, tb.Explorer):
            result["explorers"].append(value)
        elif isinstance(value, Figure) and draw:
            value.png()
        elif isinstance(value, pd.DataFrame):
            print(value.to_string())

    with chdir(folder), pd.option_context(*DISPLAY), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for number, cell in enumerate(cells, 1):
            names["display"] = display
            steps = ast.parse(cell.source)
            if isinstance(steps.body[-1], ast.Expr):  # its value is shown
                last = steps.body[-1]
                last.value = ast.Call(ast.Name("display", ast.Load()), [last.value], [])
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(ast.fix_missing_locations(steps), f"cell {number}", "exec"), names)
            result["printed_by"].append(printed.getvalue())
            result["names_after"][kind(cell)] = dict(names)
    return Run(**names, **result, warned=[str(warning.message) for warning in caught])


@cache
def as_saved(number):
    return run(code(number))


def tried(explorer, preset=None, **typed):
    """Press Reset, choose any preset, and type these values. `I0=1` stands for I(0)."""
    explorer.reset.click()
    explorer.presets.value = preset
    for name, value in typed.items():
        explorer.boxes[re.sub("0$", "(0)", name)].value = str(value)
    return explorer


def shown(explorer, words):
    """The number that follows these words above an explorer's picture, after any arrow."""
    text = f"{explorer.status.value} {explorer.change.value}"
    found = re.search(rf"{re.escape(words)} (?:\S+ → )?(-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?)", text)
    return float(found[1].replace(",", ""))


def curve(explorer, label):
    (line,) = (one for ax in explorer.figure.axes for one in ax.lines if one.get_label() == label)
    return pd.Series(line.get_ydata(), line.get_xdata())
