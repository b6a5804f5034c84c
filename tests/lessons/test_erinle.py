"""Notebook 3: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
from prose import check_numbers, check_words
from pytest import approx
from runner import as_saved, curve, shown, tried

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(3)


def test_the_numbers_in_the_text(nb):
    paper, first = nb.paper, nb.explorers[0]
    one_in = round(1 / nb.falls_ill, -3)
    peaks = nb.errors.iloc[0] / 100
    contained = nb.implied(nb.refit.model)
    doubled = tried(first, delta=3).change.value
    assert "peak infected 714 → 607" in doubled
    check_numbers(3, {
        "opening": [tb.r0(paper), paper.initial["S"], nb.now, round(nb.exposes, -1), one_in, peaks.min(), peaks.max()],
        2: [*paper.x0[:3], 0.01, 1 / paper.values["mu"]],
        5: [one_in, paper.x0.sum(), nb.sustained.evaluate("B/mu")],
        7: [nb.town.values["xi"] / 4],
        8: [0.01],
        9: [nb.setting.notified, nb.zone.values["alpha"], 0.5, nb.course.loc["infected"].iloc[1]],
        10: [nb.stepped.index[1], paper.evaluate("beta*I")],
        11: [paper.values["delta"], 3, 714, shown(first, "peak infected"), nb.now, nb.quicker.values["alpha"],
             nb.setting.deaths, contained.risk, contained.early_risk, nb.leaving, nb.early, nb.contained.values["delta"],
             *nb.refit.r_effective([2013]).loc[2013], contained.infected, 0.01, tb.r0(nb.shared), 10],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    paper = nb.paper
    misses = [nb.euler(paper, 20 * 2**n, 0.05 / 2**n).E.max() / nb.peaks[0] - 1 for n in range(5)]
    check_words(3, {
        "Larger, but still below 1": tb.r0(paper) < nb.now < 1,
        "at most 0.85": tb.r_effective(paper, nb.accurate).max() == approx(nb.now),
        "The wave is the same": nb.peaks[1] == approx(nb.peaks[0], rel=0.01),
        "It includes 1": all(nb.compared["95% low"] < 1) and all(nb.compared["95% high"] > 1),
        "about the right risk of disease": (100 * nb.course.loc["risk"]).round().tolist() == [12, 10],
        "hardly anyone stays infected": round(nb.course.loc["infected"].iloc[0], 2) == 0.01,
        "cannot choose between the two fits": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.5,
        "no upper limit": nb.compared["95% high"].iloc[1] == np.inf,
        "its final values a little low": all(nb.errors.iloc[1] < 0),
        "the recovered end a little high": all(nb.euler(m).R.iloc[-1] > end for m, end in zip(nb.xis.values(), nb.slower.R, strict=True)),
        "about halves the new cases": round(nb.ill.iloc[-1] / nb.ill.iloc[0], 1) == 0.5,
        "$R_0$ almost halves": round(tb.r0(paper.with_values(delta=3)) / tb.r0(paper), 1) == 0.5,
        "drops far below 1 within weeks": nb.numbers.iloc[0] > 1 > 2 * nb.numbers.loc[0.1:].max(),
        "a little more than half": all(np.divide(misses[:-1], misses[1:]) > 2),
        "It takes four, to a sixteenth": misses[3] > 0.01 > misses[4],
        "fewer than three people": paper.evaluate("beta/(gamma + mu)") < 3,
        "never number more than 10": tb.simulate(nb.shared, nb.year).E.max() < 10,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0 = nb.paper, nb.r0
    assert tb.is_zero(r0 - nb.K[0, 0])
    assert nb.exposes * nb.falls_ill == approx(nb.now)
    at_rest = {name: value.subs(nb.R0, r0) for name, value in nb.endemic.items()}
    assert tb.is_zero(nb.rate["E"].xreplace(at_rest))
    assert tb.is_zero(tb.endemic_formula(paper).closed_form["I"] - at_rest[nb.I])
    assert nb.states.I.iloc[-1] == approx(nb.spreading.evaluate(nb.endemic[nb.I].subs(nb.R0, 2)))
    assert tb.is_zero(tb.r0_formula(nb.shared) - r0 * nb.mu / nb.B)
    fit = nb.fit
    assert fit.log_likelihood == approx(nb.log_likelihood(fit.model, fit.spread["cases"]))


def test_the_proofs_by_hand_agree_with_the_library(nb):
    W = nb.paper.expr("alpha*E + (alpha + delta + mu)*I")
    slope = nb.V.det() * (nb.r0 * nb.S * nb.mu / nb.B - 1) * nb.I
    assert tb.is_zero(tb.time_derivative(nb.paper, W) - slope)
    assert nb.theorem.proved
    assert tb.is_zero(nb.theorem.function * nb.V.det() - W)
    assert nb.remainder == 0
    hurwitz = tb.hurwitz_determinants(nb.cubic)
    assert tb.is_zero(hurwitz[1] - nb.margin.as_expr())
    assert all(map(tb.always_positive, hurwitz))
    assert nb.local.disease_free.proved
    assert nb.local.endemic.proved
    assert tb.global_stability(nb.paper.with_values(xi=0)).endemic.proved
    assert (nb.attempt.proved, nb.attempt.false) == (False, False)


def test_each_try_leads_to_its_answer(nb):
    first, second, _ = nb.explorers
    assert curve(tried(first, beta=10), "$I$").is_monotonic_decreasing
    assert curve(tried(first, alpha=0.01), "$I$").max() > nb.paper.initial["I"]
    assert curve(tried(first, alpha=0.0006), "$I$").is_monotonic_decreasing
    assert shown(tried(second, delta=4), "infected at the end") < 1e-3
    before = shown(tried(second), "R₀ ="), shown(second, "equilibrium with")
    assert shown(tried(second, xi=0.3), "R₀ =") == before[0] > 1
    assert shown(second, "infected at the end") > 10
    assert 0 < shown(second, "equilibrium with") < before[1]


def test_no_end_time_gives_the_values_that_the_audit_says_none_gives(nb):
    assert not any((abs(nb.by_delta[2] - 227) < 5) & (abs(nb.by_delta[2.5] - 200) < 5))
    assert not any((abs(nb.by_xi[1.5] - [450, 167]) < 5).all(axis=1))
