"""The Python that turns one model into another with other numbers, and draws it."""

import sys
from collections.abc import Mapping
from keyword import iskeyword

import numpy as np

from .._typing import Array
from ..model import Model

_ROUNDING = 1e-12  # times that differ by this share are the same, as floating-point numbers


def code_line(model: Model, source: Model, name: str | None) -> str:
    """Code that gives `model`, from `source`, which is called `name`.

    With no name to be sure of, it sets every number, so that any model of those equations will do.
    """
    line = name or "model"
    for method, wanted, given in (
        ("with_values", model.values, source.values),
        ("with_initial", model.initial, source.initial),
    ):
        changed = {key: value for key, value in wanted.items() if not name or value != given[key]}
        if changed:
            line += f".{method}({_arguments(changed)})"
    return line


def cell_for(line: str, times: Array) -> str:
    """A cell that names the model which `line` gives, and draws its run over these times."""
    first, last = (_number(time) for time in times[[0, -1]])
    imports = {"tb": "tbutils"}
    if np.allclose(times, np.linspace(times[0], times[-1], len(times)), rtol=_ROUNDING, atol=0):
        imports["np"] = "numpy"
        grid = f"np.linspace({first}, {last}, {len(times)})"
    else:
        grid = f"[{', '.join(map(_number, times))}]"
    known = vars(sys.modules["__main__"])
    lines = [
        f"import {module} as {alias}"
        for alias, module in imports.items()
        if known.get(alias) is not sys.modules[module]
    ]
    return "\n".join([*lines, f"my_model = {line}", f"tb.plot.trajectories(my_model, {grid})"])


def name_in_notebook(value: object) -> str | None:
    """The reader's variable that holds `value`, if there is one."""
    for name, held in vars(sys.modules["__main__"]).items():
        if held is value and not name.startswith("_"):  # IPython's own names for old results
            return name
    return None


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _arguments(values: Mapping[str, float]) -> str:
    def argument(name: str, value: float) -> str:
        number = _number(value)
        if name.isidentifier() and name.isascii() and not iskeyword(name):
            return f"{name}={number}"
        return f"**{{{name!r}: {number}}}"

    return ", ".join(argument(name, value) for name, value in values.items())
