"""Notebook 4: its text, its algebra by hand, and each Try, against what it computes."""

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
        7: [2, 2, *nb.J.shape, -2, -2, -2, -2, *nb.block.shape, nb.seeded.initial["I"], tb.threshold(nb.three[2], "P")],
        8: [0.01],
        9: [nb.setting.notified, 1 - fading.iloc[1] / fading.iloc[0], 1 / values["epsilon"],
            course.risk, course.fatality, nb.fit.model.evaluate("E + I") / nb.people],
        10: [nb.years[-1], values["alpha"] / values["alpha_1"]],
        11: [nb.enough, nb.one_in, 0.25, 0.75, 0.25, 0.75, *shares, nb.balance,
             *(tb.r0(nb.contagious.with_values(sigma=value)) for value in (0, 0.75))],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    r_e = nb.fit.r_effective([2013, 2018])
    duration = nb.evidence.loc["duration"]
    check_words(4, {
        "for the first nine years": round(nb.longer) == 9,
        "outrank resistance": nb.indices[["P", "eta"]].min() > -nb.indices["sigma"],
        "Both intervals include 1": all(r_e.low < 1) and all(r_e.high > 1),
        "a growing population has more immune infants": all(r_e.expected < nb.fit.r0) and nb.fit.model.initial["M"] / nb.people > nb.fit.model.evaluate(1 - nb.S0 * nb.mu / nb.pi),
        "a third immune from birth": nb.fit.model.initial["M"] / nb.people == approx(1 / 3, abs=0.02),
        "The length of illness is realistic": duration.low < nb.course.duration < duration.high,
        "the order is the opposite at every time": (nb.infectious.iloc[1:].diff(axis=1).iloc[:, 1:] < 0).all(axis=None),
        "more years of illness in all": nb.summary.loc["person-years ill"].is_monotonic_increasing,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0 = nb.paper, nb.r0
    assert tb.is_zero(r0 - nb.K[0, 0])
    for equation in nb.rate.values():
        assert tb.is_zero(equation.xreplace(nb.per_case).xreplace({nb.I: nb.level}))
    assert tb.always_positive(1 - nb.w)
    assert tb.is_zero(nb.endemic_i - nb.level)
    assert nb.states.I.iloc[-1] == approx(paper.evaluate(nb.level))
    assert nb.by_outcome.estimates["sigma"] == approx(nb.by_hand, rel=1e-3)
    assert tb.r0(nb.contagious.with_values(f=nb.balance, sigma=0.75)) == approx(tb.r0(paper))
    assert sp.expand(nb.exact.diff(nb.t) - nb.pi + nb.mu * nb.exact) == 0
    assert nb.exact.subs(nb.t, 0) == nb.N0


def test_the_proofs_by_hand_agree_with_the_library(nb):
    (quadratic,) = tb.characteristic_factors(nb.block, nb.x)
    hurwitz = sp.Matrix(tb.hurwitz_determinants(quadratic))
    assert all(map(tb.is_zero, hurwitz - sp.Matrix([nb.a1, nb.a0])))
    slope = tb.time_derivative(nb.paper, nb.epsilon * nb.E + nb.a * nb.I)
    assert tb.is_zero(slope - nb.a * nb.b * (nb.r0 * nb.S / nb.S0 - 1) * nb.I)
    quintic = nb.quintic.as_expr().subs(
        dict(zip(nb.letters, (nb.a, nb.b, nb.c, nb.d), strict=True))
    )
    _, whole = tb.characteristic_factors(nb.J.xreplace({nb.S: nb.per_case[nb.S], nb.I: nb.z / nb.beta}), nb.x)  # fmt: skip
    assert tb.is_zero(quintic - whole.as_expr())
    assert tb.is_zero(whole.TC() - nb.z * nb.a * nb.b * nb.c * nb.d * (1 - nb.w))
    theorem = tb.global_stability(nb.middle).disease_free
    assert all(one.proved for one in (theorem, nb.local.disease_free, nb.local.endemic))


def test_the_answer_for_the_unseen_model(nb):
    model = nb.strains
    S, I, J, mu = model.symbols("S I J mu")
    b, c = model.expr("gamma_1 + sigma + mu"), model.expr("gamma_2 + mu")
    one, two = model.expr("beta_1*pi/mu") / b, model.expr("beta_2*pi/mu") / c
    assert all(map(tb.is_zero, tb.next_generation_matrices(model).K.diagonal() - sp.Matrix([[one, two]])))  # fmt: skip
    state = {S: model.expr("pi/mu") / two, I: 0, J: mu * (two - 1) / model.expr("beta_2")}
    assert all(tb.is_zero(rate.subs(state)) for rate in model.rates.values())
    x = nb.x
    stated = (x**2 + mu * two * x + mu * c * (two - 1)) * (x - b * (one / two - 1))
    assert tb.is_zero(
        (x * sp.eye(3) - tb.jacobian(model).subs(state)).det(method="laplace") - stated
    )


def test_each_try_leads_to_its_answer(nb):
    first, second, _ = nb.explorers
    before = curve(tried(first), "$I$")
    assert all(curve(tried(first, sigma=0.5), "$I$").iloc[1:] < before.iloc[1:])
    assert shown(tried(first, sigma=0.027), "R₀ =") > 1 > shown(tried(first, sigma=0.03), "R₀ =")
    assert shown(tried(second, "σ = 0.75", P=0.08), "R₀ =") < 1
    assert shown(tried(second, "σ = 0.75", P=0.09), "R₀ =") > 1
