"""Notebook 4: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_numbers, check_words
from pytest import approx
from runner import as_saved, curve, shown, tried

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(4)


def test_the_numbers_in_the_text(nb):
    paper, numbers, course = nb.paper, nb.numbers, nb.course
    values = paper.values
    fading = curve(tried(nb.explorers[2], beta=0), "model")
    shares = [case.evaluate(nb.sigma / nb.b) for case in nb.three[1:]]
    check_numbers(4, {
        "opening": [*numbers.iloc[[1, 2, 0]], nb.short, tb.r0(nb.middle.with_values(P=1)), numbers.iloc[1]],
        1: [1 - values["P"], 1 / values["eta"]],
        2: [paper.initial["R_ES"]],
        3: [values["mu"]],
        5: [nb.short],
        7: [2, 2, *nb.J.shape, -2, -2, -2, -2, *nb.block.shape, nb.seeded.initial["I"], tb.threshold(nb.three[2], "P")],
        8: [0.01],
        9: [nb.setting.notified, 0.5, 1 - fading.iloc[1] / fading.iloc[0], 1 / values["epsilon"],
            course.loc["risk"].iloc[0], course.loc["fatality"].iloc[0], course.loc["infected"].iloc[1]],
        10: [nb.years[-1]],
        11: [nb.enough, nb.one_in, 0.015, round(shown(tried(nb.explorers[0], mu=0.015), "R₀ ="), -3),
             0.25, 0.75, 0.25, 0.75, *shares, nb.balance,
             *(tb.r0(nb.contagious.with_values(sigma=value)) for value in (0, 0.75))],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    compared = nb.compared
    check_words(4, {
        "for the first nine years": round(nb.longer) == 9,
        "outrank resistance": nb.indices[["P", "eta"]].min() > -nb.indices["sigma"],
        "includes 1, so the table does not decide": all(compared["95% low"] < 1) and all(compared["95% high"] > 1),
        "Both fit as well": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.1,
        "no upper limit": compared["95% high"].iloc[1] == np.inf,
        "over three times those of 2013": 3 < compared["R0"].iloc[0] / compared["Rₑ in 2013"].iloc[0] < 4,
        "the order is the opposite at every time": (nb.infectious.iloc[1:].diff(axis=1).iloc[:, 1:] < 0).all(axis=None),
        "more years of illness in all": nb.summary.loc["person-years ill"].is_monotonic_increasing,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0, fit = nb.paper, nb.r0, nb.fit
    assert tb.is_zero(r0 - nb.K[0, 0])
    for equation in nb.rate.values():
        assert tb.is_zero(equation.xreplace(nb.per_case).xreplace({nb.I: nb.level}))
    assert tb.always_positive(1 - nb.w)
    assert tb.is_zero(nb.endemic_i - nb.level)
    assert nb.states.I.iloc[-1] == approx(paper.evaluate(nb.level))
    assert fit.log_likelihood == approx(nb.log_likelihood(fit.model, fit.spread["cases"]))
    assert nb.by_outcome.estimates["sigma"] == approx(nb.by_hand, rel=1e-3)
    assert tb.is_zero(nb.factor - nb.eta / (nb.mu + nb.eta))
    assert tb.r0(nb.contagious.with_values(f=nb.balance, sigma=0.75)) == approx(tb.r0(paper))
    assert sp.expand(nb.exact.diff(nb.t) - nb.pi + nb.mu * nb.exact) == 0
    assert nb.exact.subs(nb.t, 0) == nb.N0


def test_the_proofs_by_hand_agree_with_the_library(nb):
    (quadratic,) = tb.characteristic_factors(nb.block, nb.x)
    hurwitz = sp.Matrix(tb.hurwitz_determinants(quadratic))
    assert all(map(tb.is_zero, hurwitz - sp.Matrix([nb.a1, nb.a0])))
    slope = tb.time_derivative(nb.paper, nb.theorem.function)
    assert tb.is_zero(slope - (nb.r0 * nb.S / nb.S0 - 1) * nb.I)
    assert tb.is_zero(nb.quintic.as_expr() - nb.onward + nb.round_the_loop)
    assert tb.is_zero(nb.quintic.TC() - nb.z * nb.a * nb.b * nb.c * nb.d * (1 - nb.w))
    assert nb.locally_stable
    assert all(one.proved for one in (nb.theorem, nb.local.disease_free, nb.local.endemic))


def test_each_try_leads_to_its_answer(nb):
    first, second, _ = nb.explorers
    before = curve(tried(first), "$I$")
    assert all(curve(tried(first, sigma=0.5), "$I$").iloc[1:] < before.iloc[1:])
    assert shown(tried(first, sigma=0.027), "R₀ =") > 1 > shown(tried(first, sigma=0.03), "R₀ =")
    assert shown(tried(second, "σ = 0.75", P=0.08), "R₀ =") < 1
    assert shown(tried(second, "σ = 0.75", P=0.09), "R₀ =") > 1
