"""Notebook 1: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_analysis, check_numbers, check_words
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
    risk = nb.course.loc["risk"]
    check_numbers(1, {
        "opening": [tb.r0(paper), 23.8, *nb.fit.r_effective([2018]).iloc[0], *risk],
        2: [paper.values["beta"] / 10, shown(tried(first, beta=0.035), "R₀ =")],
        5: [paper.evaluate(nb.r0 * nb.a / (nb.mu + nb.alpha))],
        6: [nb.room],
        7: [3],
        8: [0.01],
        9: [paper.values["gamma"], paper.values["beta"], nb.setting.notified, 98, 290, as_saved(3).cutoff, 3.84,
            ridge.model.values["epsilon"], 40000, 41000, ridge.estimates["beta"],
            *(tb.r_effective(one.model, one.model.initial) for one in (nb.fit, ridge)), risk.iloc[0],
            nb.course.loc["infected"].iloc[1], 134, 101, 100_000],
        10: [tb.r0(nb.faint)],
        11: [infected, shown(tried(first, k=1), "equilibrium with"), nb.found.I, first.model.evaluate(nb.level),
             nb.months, nb.needed, len(nb.table) - 2, nb.pearson / 4, nb.pearson / 4,
             paper.evaluate(1 / nb.c), tb.r0(nb.contagious)],
        12: [3, np.ceil(100 * paper.evaluate(nb.most_i)) / 100, np.ceil(float(nb.largest_ratio)), 0.05, 0.05, 0.2, float(nb.on_s),
             float(nb.on_r), 0.6, 0.6, 0.6**2, float(nb.on_r), float(nb.on_s)],
    })  # fmt: skip


def test_the_claims_in_words(nb, ridge):
    table, r_e = nb.table, nb.fit.r_effective([2013, 2018])
    inverse = nb.claims.table().to_frame().set_index("where").printed["(22)"]
    check_words(1, {
        "has a negative entry": min(map(nb.paper.evaluate, inverse)) < 0,
        "its total is above": nb.states.total["printed"] > nb.room,
        "$L$ rises there": nb.rise > 0 and nb.point.sum() < nb.room,
        "matters as much as $\\theta$ and $\\beta$": nb.effects["I(6)"].idxmax() == "epsilon",
        "in the long run it matters little": nb.nudged("epsilon", factor=1.01).evaluate(nb.level) / nb.found.I < 1.001,
        "The fit is as good": ridge.log_likelihood == approx(nb.fit.log_likelihood, abs=0.1),
        "includes 1, so the table does not decide": all(r_e.low < 1) and all(r_e.high > 1),
        "a third of the rest": nb.course.loc["infection_risk"].iloc[1] == approx(1 / 3, abs=0.02),
        "The two fit equally well": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.1,
        "no upper limit at all": nb.compared.high.iloc[1] == np.inf,
        "In five of the six years": sum(table.recovered == table.cases - table.resistant - table.deaths) == 5,
        "We prove the claim at the paper's values": all(nb.steps_hold),
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, fit = nb.paper, nb.fit
    assert tb.is_zero(nb.r0 - nb.K[0, 0])
    assert tb.is_zero(nb.rate["S"].xreplace(nb.per_case).xreplace({nb.I: nb.level}))
    assert tb.always_positive(1 - nb.w, paper.proportions)
    assert tb.is_zero(tb.endemic_formula(paper).closed_form["I"] - nb.level)
    assert nb.found.I == approx(paper.evaluate(nb.level))
    assert fit.r0 * fit.model.initial["S"] / nb.people == approx(fit.r_effective([2013]).expected.item())  # fmt: skip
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
    quintic = nb.quintic.as_expr().subs(
        dict(zip(nb.letters, (nb.a, nb.b, nb.c, nb.d), strict=True))
    )
    (whole,) = tb.characteristic_factors(nb.J.subs({nb.S: nb.per_case[nb.S], nb.I: nb.force / nb.beta}), nb.x)  # fmt: skip
    assert tb.is_zero(quintic - whole.as_expr())
    assert tb.is_zero(whole.TC() - nb.force * nb.a * nb.b * nb.c * nb.d * (1 - nb.w))
    lifelong = tb.global_stability(nb.paper.with_values(rho=0)).endemic
    assert all(one.proved for one in (ours, nb.local.disease_free, nb.local.endemic, lifelong))


def test_the_gain_in_the_audits_proof_by_a_second_method(nb):
    matrix = np.array(nb.driven.jacobian([nb.N, nb.I, nb.R_ES, nb.R]), float)
    source = np.array(nb.driven.diff(nb.S), float).ravel()
    gains = [abs(np.linalg.solve(1j * w * np.eye(4) - matrix, source)[3]) for w in np.linspace(0, 5, 2001)]  # fmt: skip
    assert max(gains) == approx(0.512, abs=1e-3)
    assert np.linalg.eigvals(matrix).real.max() < 0


def test_the_answer_for_the_unseen_model(nb):
    ab = "(epsilon + mu)*(gamma + mu)"
    check_analysis(nb.two_routes, r0=f"beta*theta/mu*(epsilon + p*mu)/({ab})", det_v=ab,
                   trace="epsilon + gamma + 2*mu - p*beta*theta/mu",
                   lyapunov=("epsilon*E + (epsilon + mu)*I", f"(beta*S*(epsilon + p*mu) - {ab})*I"))  # fmt: skip


def test_each_try_leads_to_its_answer(nb):
    first, second, third = nb.explorers
    assert shown(tried(first, k=1), "R₀ =") == shown(tried(first), "R₀ =")
    assert shown(tried(second, beta=0.005), "infected at the end") < 1e-3
    before = shown(tried(second), "R₀ ="), shown(second, "equilibrium with")
    assert shown(tried(second, delta=1), "R₀ =") == before[0]
    assert 0 < shown(second, "equilibrium with") < before[1]
    tried(third, epsilon=0.05, beta=4.1, E0=41_000)
    assert shown(third, "Log-likelihood") == approx(nb.fit.log_likelihood, abs=0.1)
    assert round(shown(third, "2013 ="), 1) == 2.0


def test_the_audits_witness_is_the_lessons_and_defeats_the_proof_as_printed_too(nb):
    assert nb.witness == nb.point.tolist()
    as_printed = (
        nb.l_slope - nb.k * nb.gamma - (1 - nb.k) * nb.gamma * nb.stars["R_e"] * nb.I / nb.R
    )
    assert nb.paper.evaluate(as_printed.subs(nb.there)) > 0
