"""Each notebook runs to its end when a reader changes a value.

A lesson gets each slider's parameter halved and doubled, in a seeded sample unless TBUTILS_EVERY_CHANGE
is set. It also gets both sides of R0 = 1, and values at which a section cannot apply.
"""

import os
import random

import pytest
from conftest import PAPERS, paper
from runner import as_saved, code, run, with_values

import tbutils as tb

SAMPLE = 4
TRANSMISSION = {1: "beta", 2: "c", 3: "beta", 4: "beta"}


def runs_to_its_end(number, *edits):
    result = run(code(number, *edits), draw=True)
    assert result.all_printed.lower().count("the text describes") == 1
    return result


def lesson_with(number, **values):
    result = runs_to_its_end(number, with_values(**values))
    assert repr(result.claims.table()) == repr(as_saved(number).claims.table()), values
    return result


@pytest.mark.parametrize("number", TRANSMISSION, ids=PAPERS)
def test_a_lesson_with_its_sliders_parameters_halved_and_doubled(number):
    model = paper(PAPERS[number - 1])
    names = {name for box in as_saved(number).explorers for name in box.sliders} & set(
        model.parameters
    )
    changes = [(name, factor) for name in sorted(names) for factor in (0.5, 2)]
    if not os.environ.get("TBUTILS_EVERY_CHANGE"):
        changes = random.Random(number).sample(changes, SAMPLE)
    for name, factor in changes:
        value = factor * (model.values[name] or 0.25)
        value = min(value, 1) if name in model.proportions else value
        assert lesson_with(number, **{name: value}).model.values[name] == value


@pytest.mark.parametrize("number", TRANSMISSION, ids=PAPERS)
@pytest.mark.parametrize("r0", [0, 0.4, 3])
def test_a_lesson_on_both_sides_of_the_threshold(number, r0):
    name = TRANSMISSION[number]
    result = lesson_with(number, **{name: r0 * tb.threshold(paper(PAPERS[number - 1]), name)})
    assert tb.r0(result.model) == pytest.approx(r0)
    is_sought = number in (1, 4)  # the other lessons choose values that have one
    assert ("no endemic equilibrium" in result.all_printed) == (r0 < 1 and is_sought)
    assert ("no percentage change" in result.all_printed) == (r0 == 0)


@pytest.mark.parametrize(
    ("number", "values", "reason"),
    [
        (1, {"epsilon": 0}, "could not produce its cases"),
        (2, {"p": 1}, "could not produce its cases"),
        (3, {"mu": 0}, "no stable disease-free equilibrium"),
        (3, {"alpha": 0}, "no endemic equilibrium"),
        (4, {"eta": 0}, "too few could fall ill"),
    ],
)
def test_a_lesson_says_why_a_section_cannot_apply(number, values, reason):
    assert reason in lesson_with(number, **values).all_printed


@pytest.mark.parametrize("edit", [('"beta": 15, "epsilon": 0.002, "gamma": 1, "mu": 0.018}  #', f"{values}}}  #") for values in (
    '"beta": 40, "epsilon": 0.002, "gamma": 1, "mu": 0.018', '"beta": 2, "epsilon": 0.2, "gamma": 8, "mu": 0.009')])  # fmt: skip
def test_the_primer(edit):
    result = runs_to_its_end(0, edit)
    assert result.explorers[0].model.values == result.values


def test_the_four_models():
    changes = '"Otoo": {"epsilon": 0}, "Zerefe": {"p": 0.8, "psi": 0.45}, "Erinle": {"delta": 3}'
    result = runs_to_its_end(
        5,
        ('"Otoo": {}, "Zerefe": {}, "Erinle": {}', changes),
        ("start = 2026  #", "start = 2030  #"),
    )
    assert "Otoo's model does not fit with your values" in result.all_printed
    assert result.fits["Zerefe"].model.values["p"] == 0.8
    assert result.explorers[0].sliders["start"].value == 2030


@pytest.mark.parametrize("value", [10, 40, 2])
def test_the_template(value):
    result = run(code(6, ('"b": 20', f'"b": {value}')), draw=True)
    assert "left out" not in result.all_printed
    assert result.box.model.values["b"] == value


def test_the_forecasts():
    values = ("my_values = {}", 'my_values = {"beta": 10, "nu": 0.01, "tau": 1}')
    result = runs_to_its_end(7, values, ("my_priors = {}", 'my_priors = {"delta": (0.5, 1.5)}'))
    assert result.posterior.model.values["tau"] == 1
    assert 0.5 < result.posterior.estimates["delta"] < 1.5


def test_the_forecasts_with_priors_that_allow_no_endemic_start():
    result = runs_to_its_end(7, ("my_priors = {}", 'my_priors = {"beta": (1, 3)}'))
    assert "Your priors cannot be used" in result.all_printed


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ({"course": 50, "screen": 2, "test": 2.5}, "never saves its price"),
        ({"A": 50_000, "course": 10, "screen": 0}, "more than its price until"),
    ],
)
def test_the_effort(prices, words):
    result = runs_to_its_end(8, ("  # dollars", f" | {prices}"))
    assert words in result.all_printed
    sliders = result.explorers[0].sliders
    assert {name: sliders[name].value for name in prices} == pytest.approx(prices)
