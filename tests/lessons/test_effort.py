"""Notebook 8: its text against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_numbers, check_words
from pytest import approx
from runner import as_saved, curve

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(8)


def test_the_numbers_in_the_text(nb):
    check_numbers(8, {
        "opening": [round(nb.ranked.icer["protect"], -2)],
        1: [nb.small.initial["I"], nb.found.index[-1]],
        2: [*nb.most, nb.works, nb.discount],
        6: [len(nb.draws), 100 * 1.96 * np.sqrt(0.25 / len(nb.draws))],
        7: [nb.saving.max(), 0.1, 0.1, 0.05, 0.1, 0.15, 0.2, nb.most["find"]],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    plan, options, most, net = nb.best.controls, nb.options, nb.most, nb.net
    frontier = nb.ranked.icer.dropna()
    pays = (net > 0).mean()
    assert nb.posterior.converged
    assert nb.best.converged
    assert options.converged.all()
    assert list(frontier.index) == ["no measure", "protect", "find + protect", "find + protect + clear"]  # fmt: skip
    check_words(8, {
        "it is best done early": plan.find.iloc[0] == most["find"] and plan.find.loc[2032:].max() == 0,
        "is not cost-effective within ten years": plan.clear.max() == 0,
        "every measure is used": all(nb.smooth.controls.iloc[0] > 0),
        "above the price of a course": nb.saving[plan.index[plan.protect > 0.05].max()] == approx(nb.prices["course"], abs=1),
        "at about twice that price each": round(frontier["find + protect"] / frontier["protect"]) == 2,
        "that is after `protect`": frontier["protect"] < nb.prices["A"] < frontier["find + protect"],
        "and averts more cases": options.averted["find"] > 5 * options.averted["protect"],
        "about as expensive as protecting": 0.75 < nb.per_death["find"] / nb.per_death["protect"] < 1.25,
        "about as good a buy": 0.8 < options.cost["find"] / 2 / options.averted["find"] / frontier["protect"] < 1.25,
        "one new infection in twenty": round(most["protect"] / (most["protect"] + nb.model.values["kappa"]), 2) == 0.05,
        "is smaller than its standard error": abs(net["find"].mean()) < net["find"].sem(),
        "protecting usually pays": pays["protect"] > 0.7,
        "clearing hardly ever does": pays["clear"] < 0.1,
        "negative in most draws": 0.1 < pays["find"] < 0.5,
        "mostly the trend in transmission": nb.draws.corrwith(net["find"], method="spearman").abs().idxmax() == "trend",
        "The risks are unequal": 0 > net["find"].min() > -1.05 * options.cost["find"] > -net["find"].max() / 3,
        "All three measures now run through all ten": all(nb.least > 0.5),
        "less than a tenth": 0 < nb.steady / nb.net_benefit(nb.controls["find"]) < 0.1,
    })  # fmt: skip


def test_the_small_case_by_hand_agrees_with_the_library(nb):
    slope = nb.adjoint.diff(nb.t) + nb.H.diff(nb.I).subs(nb.price, nb.adjoint)
    assert sp.simplify(slope) == 0
    assert nb.adjoint.subs(nb.t, 4) == 0
    assert nb.found.to_numpy() == approx(nb.by_hand, abs=0.01)


@pytest.mark.parametrize(("price", "used"), [(35, True), (45, False)])
def test_the_slider_finds_the_price_above_which_contacts_are_never_treated(nb, price, used):
    (box,) = nb.explorers
    box.boxes["course"].value = str(price)
    assert (curve(box, "protect").max() > 0) == used


@pytest.mark.parametrize("effort", [0, 1])
def test_the_optimum_is_found_from_either_end(nb, effort):
    guess = dict(effort * nb.most)
    other = tb.optimal_control(nb.model, nb.controls, nb.cost, weights=nb.prices, guess=guess, **nb.years)  # fmt: skip
    assert other.cost == approx(nb.best.cost, rel=1e-5)
