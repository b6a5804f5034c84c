"""A warning or an error points at the caller's line, however deep within tbutils it arises."""

import subprocess
import sys

import pandas as pd
import pytest

import tbutils as tb

DRAINED = tb.Model.from_equations("X' = -a", values={"a": 1}, initial={"X": 1})
BOX = tb.Model.from_flows("-> X : a + b \n X -> : X", values={"a": 9, "b": 9}, initial={"X": 18})
COUNTS = pd.DataFrame({"cases": [17, 21, 16, 19]})


def missized():
    """A new model each time, because one is warned of only once."""
    return tb.Model.from_flows(
        "S -> I : beta*S*I/N \n I -> R : g*I",
        infected=["I"],
        values={"beta": 2, "g": 1, "N": 1000},
        initial={"S": 499, "I": 1},
    )


CALLS = {
    "r0": lambda: tb.r0(missized()),
    "equilibria": lambda: tb.equilibria(missized()),
    "r0_formula": lambda: tb.r0_formula(missized()),
    "threshold, through SciPy": lambda: tb.threshold(missized(), "beta"),
    "simulate": lambda: tb.simulate(DRAINED, [0, 2]),
    "simulate_many": lambda: tb.simulate_many(DRAINED, pd.DataFrame({"a": [1, 2]}), [0, 2]),
    "a new model": lambda: tb.Model.from_equations("X' = -t*X", values={"t": 1}),
    "a cached property": lambda: tb.fit(BOX, COUNTS, {"cases": "X ->"}, ["a", "b"]).draws,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_warning_names_the_callers_line(call):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}


def test_ipython_shows_a_mistakes_message_first_and_none_of_our_frames(tmp_path):
    mistakes = {
        "tb.Model.from_flows('I -> : gama*I', values={'gamma': 1})": "ModelError: line 1",
        "tb.Model.from_flows('S -> I : b*S*I/N', values={'b': 1})": "N = S + E + I",
        "tb.read_cases('none.csv')": "TableError: none.csv",
        "tb.simulate(tb.Model.from_flows('X -> : X'), [3, 1])": "times must be",
    }
    cells = ["import tbutils as tb", *(f"x = 1\n{call}" for call in mistakes)]
    script = f"import IPython\nfor cell in {cells}: IPython.InteractiveShell.instance().run_cell(cell); print('~')"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    for shown, (call, words) in zip(printed.split("~")[1:-1], mistakes.items(), strict=True):
        message, _, place = shown.strip().splitlines()
        assert words in message
        assert place.endswith(f"line 2: {call}")
