"""Notebook 1: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_numbers, check_words
from pytest import approx
from runner import as_saved, shown, tried

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(1)


@pytest.fixture(scope="module")
def ridge(nb):
    slower = nb.zone.with_values(epsilon=0.05)
    return tb.fit(slower, nb.table, nb.new_cases, ["beta", "E(0)"], starts=1, **nb.options)


def test_the_numbers_in_the_text(nb, ridge):
    paper, first = nb.paper, nb.explorers[0]
    infected = shown(tried(first), "equilibrium with")
    halved = shown(tried(first, beta=0.175), "equilibrium with")
    risk = nb.course.loc["risk"]
    r_e = nb.fit.r_effective([2013]).loc[2013]
    check_numbers(1, {
        "opening": [tb.r0(paper), 23.8, nb.huge, nb.huge / nb.settled, *r_e, *risk],
        2: [paper.values["beta"] / 10, shown(tried(first, beta=0.035), "R₀ =")],
        5: [paper.evaluate(nb.r0 * nb.a / (nb.mu + nb.alpha))],
        7: [3, len(nb.starts)],
        8: [0.01],
        9: [paper.values["gamma"], paper.values["beta"], nb.setting.notified, 35_055, 0.5,
            ridge.model.values["epsilon"], round(ridge.estimates["E(0)"], -3), 1e6 * ridge.estimates["beta"], 10,
            r_e.expected, tb.r_effective(ridge.model, ridge.model.initial), risk.iloc[0],
            nb.course.loc["infected"].iloc[1], 134, 101, 100_000],
        10: [tb.r0(nb.faint)],
        11: [infected, shown(tried(first, k=1), "equilibrium with"), nb.found.I, first.model.evaluate(nb.level),
             1 - halved / infected, infected, halved, 1 - 1 / tb.r0(paper), tb.threshold(paper, "beta"),
             nb.months, nb.needed, len(nb.table) - 2, nb.pearson / 4, nb.pearson / 4,
             paper.evaluate(1 / nb.c), tb.r0(nb.contagious)],
    })  # fmt: skip


def test_the_claims_in_words(nb, ridge):
    table = nb.table
    check_words(1, {
        "it lies outside $\\Omega$": sum(nb.their_state) > nb.room,
        "$L$ rises there": nb.rise > 0 and nb.point.sum() < nb.room,
        "matters as much as $\\theta$ and $\\beta$": nb.effects["I(6)"].idxmax() == "epsilon",
        "in the long run it matters little": nb.nudged("epsilon", factor=1.01).evaluate(nb.level) / nb.found.I < 1.001,
        "the fit is as good": ridge.log_likelihood == approx(nb.fit.log_likelihood, abs=0.1),
        "includes 1, so the table does not decide": all(nb.compared["95% low"] < 1) and all(nb.compared["95% high"] > 1),
        "lies well above 1": nb.fit.r0_interval[0] > 1.5,
        "infects a third of the rest": (100 * nb.course.loc["infection_risk"]).round().tolist() == [0, 33],
        "The two fit equally well": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.1,
        "no limit on $R_e$ at all": nb.compared["95% high"].iloc[1] == np.inf,
        "In five of the six years": sum(table.recovered == table.cases - table.resistant - table.deaths) == 5,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, fit = nb.paper, nb.fit
    assert tb.is_zero(nb.r0 - nb.K[0, 0])
    assert tb.is_zero(nb.rate["S"].xreplace(nb.per_case).xreplace({nb.I: nb.level}))
    assert tb.always_positive(1 - nb.w, paper.proportions)
    assert tb.is_zero(tb.endemic_formula(paper).closed_form["I"] - nb.level)
    assert nb.found.I == approx(paper.evaluate(nb.level))
    assert fit.log_likelihood == approx(nb.log_likelihood(fit.model, fit.spread["cases"]))
    assert fit.r0 == approx(nb.factor * tb.r_effective(fit.model, fit.model.initial))
    assert nb.by_outcome.estimates["k"] == approx(nb.cured / nb.finished, abs=1e-5)
    assert nb.by_outcome.intervals.loc["k"].tolist() == approx(list(nb.exact), abs=2e-4)
    sooner = fit.model.with_values(gamma=12 / nb.needed - fit.model.evaluate("mu + alpha"))
    assert tb.r_effective(sooner, sooner.initial) == approx(1)
    by_hand = nb.r0 * (1 + (1 - nb.k) * nb.gamma / nb.c)
    assert tb.r0(nb.contagious) == approx(paper.evaluate(by_hand))


def test_the_proofs_by_hand_agree_with_the_library(nb):
    hurwitz = sp.Matrix(tb.hurwitz_determinants(tb.characteristic_factors(nb.J0, nb.x)[-1]))
    assert all(map(tb.is_zero, hurwitz - sp.Matrix([nb.a1, nb.a0])))
    assert tb.is_zero(nb.slope - nb.short_form.subs(nb.R0, nb.r0))
    ours = tb.global_stability(nb.paper).disease_free
    assert tb.is_zero(ours.function * nb.a * nb.b - (nb.epsilon * nb.E + nb.a * nb.I))
    assert tb.is_zero(nb.quintic.as_expr() - nb.onward + nb.round_the_loop)
    assert tb.is_zero(nb.quintic.TC() - nb.force * nb.a * nb.b * nb.c * nb.d * (1 - nb.w))
    assert nb.locally_stable
    assert all(one.proved for one in (ours, nb.local.disease_free, nb.local.endemic, nb.lifelong))


def test_each_try_leads_to_its_answer(nb):
    first, second, third = nb.explorers
    assert shown(tried(first, k=1), "R₀ =") == shown(tried(first), "R₀ =")
    assert shown(tried(second, beta=0.005), "infected at the end") < 1e-3
    before = shown(tried(second), "R₀ ="), shown(second, "equilibrium with")
    assert shown(tried(second, delta=1), "R₀ =") == before[0]
    assert 0 < shown(second, "equilibrium with") < before[1]
    tried(third, epsilon=0.05, beta=2.4e-6, E0=41_000)
    assert shown(third, "Log-likelihood") == approx(nb.fit.log_likelihood, abs=0.1)
    assert round(shown(third, "2013 ="), 1) == 1.9


def test_the_audits_witness_is_the_lessons_and_defeats_the_proof_as_printed_too(nb):
    assert nb.witness == nb.point.tolist()
    as_printed = (
        nb.l_slope - nb.k * nb.gamma - (1 - nb.k) * nb.gamma * nb.stars["R_e"] * nb.I / nb.R
    )
    assert nb.paper.evaluate(as_printed.subs(nb.there)) > 0
