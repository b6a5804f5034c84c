"""What the four lessons share, when a reader changes a value. tests/system tries many more."""

import numpy as np
import pytest
from conftest import PAPERS, paper
from runner import NOTEBOOKS, as_saved, code, kind, run, tried, with_values

# The values that each lesson's first cell suggests.
SUGGESTED = {1: {"beta": 0.2}, 2: {"c": 4}, 3: {"delta": 3}, 4: {"sigma": 0.25}}


@pytest.fixture(scope="module", params=SUGGESTED, ids=PAPERS)
def number(request):
    return request.param


@pytest.fixture(scope="module")
def changed(number):
    return run(code(number, with_values(**SUGGESTED[number])))


def test_one_notice_names_the_change_and_none_stands_without_one(number, changed):
    ((name, value),) = SUGGESTED[number].items()
    assert f"{name} = {value}" in changed.printed_by[1]
    assert changed.explorers[0].model.values[name] == value
    assert as_saved(number).printed_by[1] == ""
    assert changed.warned == as_saved(number).warned == []


def test_the_audit_is_unmoved_and_needs_nothing_from_the_lesson(number, changed):
    cells = code(number)
    alone = run([cells[0], cells[1], *(cell for cell in cells if kind(cell) == "audit")])
    assert repr(alone.claims.table()) == repr(changed.claims.table())


def test_the_solutions_and_the_audit_leave_the_lessons_variables_alone(changed):
    """So a reader can go back, and run any cell of the lesson again."""
    before, after = changed.names_after["lesson"], changed.names_after["audit"]
    assert [n for n, value in before.items() if not (value is after[n] or np.all(value == after[n]))] == []  # fmt: skip


def test_the_saved_values_are_the_model_files(number):
    saved, file = as_saved(number).paper, paper(PAPERS[number - 1])
    assert (saved.values, saved.initial) == (file.values, file.initial)


def test_a_preset_is_the_same_whatever_the_reader_has_changed(number, changed):
    usual = as_saved(number)
    for preset in usual.explorers[0].presets.options:
        ours, theirs = (tried(one.explorers[0], preset).model for one in (usual, changed))
        assert (ours.values, ours.initial) == (theirs.values, theirs.initial)
    changed.explorers[0].reset.click()


@pytest.mark.parametrize("notebook", range(len(NOTEBOOKS)))
def test_no_notebook_asserts(notebook):
    assert [cell.source for cell in code(notebook) if "assert" in cell.source] == []
