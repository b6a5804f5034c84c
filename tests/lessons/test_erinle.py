"""Notebook 3: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pandas as pd
import pytest
from prose import check_analysis, check_numbers, check_words
from pytest import approx
from runner import as_saved, curve, shown, tried
from scipy import stats

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(3)


def test_the_numbers_in_the_text(nb):
    paper, first = nb.paper, nb.explorers[0]
    one_in = round(1 / nb.falls_ill, -3)
    assert "peak infected 714 → 607" in tried(first, delta=3).change.value
    check_numbers(3, {
        "opening": [min(nb.too_high) / 100, max(nb.too_high) / 100, nb.now, *nb.fit.r_effective([2018]).iloc[0]],
        2: [*paper.x0[:3], 0.01, 1 / paper.values["mu"]],
        5: [one_in],
        7: [nb.town.values["xi"] / 4],
        8: [0.01],
        9: [nb.setting.notified, nb.zone.values["alpha"], stats.chi2.ppf(0.95, 1), 0.975, nb.cutoff, 0.5, -2, 2,
            nb.fit.model.evaluate("delta/(alpha + delta + mu)")],
        10: [nb.stepped.index[1], 20, 19, 1.5, 2.25, 1.2, paper.evaluate("beta*I")],
        11: [paper.values["delta"], 3, 714, shown(first, "peak infected"), 0.01, *nb.phis[[0, -1]], *nb.inside[[0, -1]]],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    paper, finals = nb.paper, pd.concat(nb.finals)
    peak = nb.accurate.E.max()
    errors = [nb.euler(paper, 20 * 2**n, 0.05 / 2**n).E.max() / peak - 1 for n in range(5)]
    agree = (np.floor(finals.ours + 0.01) == finals.quoted) | (
        finals.ours.round(-1) == finals.quoted
    )
    r_e = nb.fit.r_effective([2013, 2018])
    relabelled = [nb.by_delta[2.25][20], *nb.by_xi[1.2][19]]
    check_words(3, {
        "it is still below 1": tb.r0(paper) < nb.now < 1,
        "at most 0.85": tb.r_effective(paper, nb.accurate).max() == approx(nb.now),
        "more exposed people than live in the zone": nb.table.cases.min() / nb.setting.notified / paper.values["alpha"] > nb.people,
        "Both intervals just include 1": all(r_e.low.between(0.97, 1)) and all(r_e.high > 1),
        "a latency of seven months": round(nb.fit.model.evaluate("12/(alpha + delta + mu)")) == 7,
        "nine of the twelve values": (agree.sum(), len(agree)) == (9, 12),
        "We get them with": relabelled == approx(finals.quoted[~agree].tolist(), abs=1),
        "they agree with the paper's Table 3": nb.indices.ours.tolist() == approx(nb.indices.printed.tolist()),
        "about halves the new cases": round(nb.ill.iloc[-1] / nb.ill.iloc[0], 1) == 0.5,
        "$R_0$ almost halves": round(tb.r0(paper.with_values(delta=3)) / tb.r0(paper), 1) == 0.5,
        "a little more than half": all(np.divide(errors[:-1], errors[1:]) > 2),
        "It takes four halvings": errors[3] > 0.01 > errors[4],
        "they do rule out Poisson counts": nb.loss_at(1e-6) > nb.cutoff,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0 = nb.paper, nb.r0
    assert tb.is_zero(r0 - nb.K[0, 0])
    assert nb.exposes * nb.falls_ill == approx(nb.now)
    at_rest = {name: value.subs(nb.R0, r0) for name, value in nb.endemic.items()}
    assert tb.is_zero(nb.rate["E"].xreplace(at_rest))
    assert tb.is_zero(tb.endemic_formula(paper).closed_form["I"] - at_rest[nb.I])
    assert nb.states.I.iloc[-1] == approx(nb.spreading.evaluate(nb.endemic[nb.I].subs(nb.R0, 2)))


def test_scipy_by_hand_agrees_with_the_library(nb):
    assert nb.solution.y[:, -1] == approx(nb.accurate.iloc[-1].to_numpy(), rel=1e-5)
    fit = nb.fit
    assert fit.log_likelihood == approx(-nb.best.fun, abs=1e-3)
    assert [*fit.estimates, fit.spread["cases"]] == approx(nb.estimates.tolist(), rel=2e-3)
    assert [*map(nb.loss, fit.intervals.loc["beta"])] == approx([nb.cutoff] * 2, abs=0.05)
    assert round(fit.r0, 2) == 1.08


def test_the_proofs_by_hand_agree_with_the_library(nb):
    W = nb.paper.expr("alpha*E + (alpha + delta + mu)*I")
    slope = nb.V.det() * (nb.r0 * nb.S * nb.mu / nb.B - 1) * nb.I
    assert tb.is_zero(tb.time_derivative(nb.paper, W) - slope)
    assert tb.is_zero(tb.global_stability(nb.paper).disease_free.function * nb.V.det() - W)
    assert nb.remainder == 0
    hurwitz = tb.hurwitz_determinants(nb.cubic)
    assert tb.is_zero(hurwitz[1] - nb.margin.as_expr())
    assert all(map(tb.always_positive, hurwitz))


def test_the_answer_for_the_unseen_model(nb):
    D = "((alpha + mu)*(c + gamma + mu) - alpha*c)"
    check_analysis(nb.self_cure, r0=f"alpha*beta*B/(mu*{D})", trace="alpha + c + gamma + 2*mu", det_v=D,
                   lyapunov=("alpha*E + (alpha + mu)*I", f"(alpha*beta*S - {D})*I"))  # fmt: skip


def test_each_try_leads_to_its_answer(nb):
    first, second, _ = nb.explorers
    assert curve(tried(first, beta=10), "$I$").is_monotonic_decreasing
    assert curve(tried(first, alpha=0.01), "$I$").max() > nb.paper.initial["I"]
    assert shown(tried(second, delta=4), "infected at the end") < 1e-3
    before = shown(tried(second), "R₀ ="), shown(second, "equilibrium with")
    assert shown(tried(second, xi=0.3), "R₀ =") == before[0] > 1
    assert shown(second, "infected at the end") > 10
    assert 0 < shown(second, "equilibrium with") < before[1]


def test_no_end_time_gives_the_values_that_the_audit_says_none_gives(nb):
    assert not any((abs(nb.by_delta[2] - 227) < 5) & (abs(nb.by_delta[2.5] - 200) < 5))
    assert not any((abs(nb.by_xi[1.5] - [450, 167]) < 5).all(axis=1))
