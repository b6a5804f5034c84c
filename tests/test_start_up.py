"""Each use loads only the libraries it needs. benchmarks/start_up.py has the times."""

import gc
import subprocess
import sys

import pytest
from conftest import ROOT

import tbutils as tb

OPTIONAL = {"matplotlib", "ipywidgets", "libsbml", "numba", "IPython", "openpyxl", "scipy.stats"}
OPTIONAL |= {"tbutils.control", "emcee", "tbutils.theorems", "tbutils.model.parsing.latex.reader"}
CORE = {"numpy", "pandas", "sympy", "scipy", "nbformat"}
MODEL = "model = tb.read_model('data/models/otoo.toml'); "


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from tbutils.cli import main", OPTIONAL | CORE),
        (MODEL + "tb.r0(model); tb.simulate(model, [0, 1]); tb.equilibria(model)", OPTIONAL),
        (MODEL + "tb.explore(model, ['beta'], [0, 1])", {"scipy.stats", "numba", "libsbml"}),
    ],
    ids=["the command", "a first analysis", "sliders"],
)
def test_what_is_loaded(code, unwanted):
    script = f"import sys, tbutils as tb; {code}; print({unwanted} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "set()\n"


def test_every_public_name_loads_and_no_other():
    names = {}
    exec("from tbutils import *", names)
    assert set(names) - {"__builtins__"} == set(tb.__all__) == set(dir(tb))
    assert not hasattr(tb, "r_nought")
    with pytest.raises(ModuleNotFoundError):
        __import__("tbutils.r_nought")


def test_loading_leaves_garbage_collection_as_it_was():
    for switch, expected in ((gc.disable, False), (gc.enable, True)):
        switch()
        with pytest.raises(AttributeError):
            tb.no_such_name  # noqa: B018
        assert gc.isenabled() is expected
