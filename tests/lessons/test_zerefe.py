"""Notebook 2: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_analysis, check_numbers, check_words
from pytest import approx
from runner import as_saved, shown, tried

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(2)


ESTABLISHED = "An established disease"


def test_the_numbers_in_the_text(nb):
    paper, indices, second = nb.paper, nb.indices, nb.explorers[1]
    values = paper.values
    least_v = paper.evaluate("psi*zeta/(zeta + theta + sigma*c*omega*0.046)")
    slipped = paper.evaluate(nb.waning / nb.theta)
    lowered = [shown(tried(second, ESTABLISHED, c=c), "R₀ =") for c in (5, 4.8, 4.5)]
    check_numbers(2, {
        "opening": [tb.r0(paper), indices["theta"], slipped, *nb.with_and_without],
        1: [1 / values["alpha"]],
        2: [paper.initial["i"], paper.evaluate("h_r + l_r")],
        4: [1 / values["theta"], 1 / values["zeta"]],
        7: [1 / nb.lasting.values["theta"], 0.02, 5, 4.8, 4.5, tb.r0(nb.between), nb.outbreak.initial["i"], 0.02,
            *lowered, tb.bifurcation(nb.lasting, "c").fold_r0, nb.bistable.values["c"] / values["c"]],
        8: [0.01, slipped, nb.slow_recovery.values["rho"]],
        9: [nb.setting.notified, 0.5, nb.course.loc["infection_risk"].iloc[1]],
        10: [tb.r0(paper)],
        11: [nb.doubled.values["c"], tb.r0(nb.doubled), tb.threshold(nb.doubled, "p"), values["rho"],
             tb.threshold(nb.doubled, "rho"), 0.01],
        12: [np.ceil(1000 * nb.most_i) / 1000, np.floor(1000 * least_v) / 1000, np.floor(-10 * nb.w_bound) / 10],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    paper, course, evidence, rank = nb.paper, nb.course, nb.evidence, nb.rank
    rows = nb.claims.table().to_frame()
    crossings = rows[rows.what.str.startswith("R₀ = 1 at") & rows["where"].str.startswith("Figure")]
    within = course.iloc[:, 1].between(evidence.low[course.index], evidence.high[course.index])
    check_words(2, {
        "ninth of thirteen": (rank["theta"], len(nb.r0.free_symbols)) == (9, 13),
        "Eight of the ten thresholds": (sum(crossings.verdict != "reproduced"), len(crossings)) == (8, 10),
        "Four of them come from one inverted constant": sum(crossings.why.str.startswith("Cause: R_u is inverted")) == 4,
        "blocks four infections in five": paper.values["sigma"] == 1 / 5,
        "On the right is a *backward bifurcation*": [tb.bifurcation(one, "c").direction for one in (paper, nb.lasting)] == ["forward", "backward"],
        "can never hold together": nb.exclusive,
        "Two of its endemic equilibria are stable": nb.several.stable.tolist() == [True, False, True],
        "changes nine values": sum(nb.bistable.p != paper.p) == 9,
        "does most if it shortens the infectious period": rank["rho"] < rank["p"] < rank["psi"],
        "the vaccine alone takes $R_0$ below 1": nb.eliminated and tb.r0(nb.untreated) < 1 < tb.r0(nb.slow_recovery),
        "for $R_e$ includes 1": all(nb.compared.low < 1) and all(nb.compared.high > 1),
        "too many fall ill, and too few of them early": course.iloc[0, 0] > evidence.high.risk and course.iloc[1, 0] < evidence.low.early_risk,
        "matches the first four rows": within.tolist() == [True] * 5 + [False],
        "cannot choose between the fits": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.1,
        "Not vaccination, even of every baby": tb.threshold(nb.doubled, "psi") is None,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0 = nb.paper, nb.r0
    assert tb.is_zero(nb.healthy["s"] - nb.s0)
    assert tb.is_zero(r0 - nb.K[0, 0])
    assert tb.is_zero(sp.prod(nb.parts.values()) - r0)
    assert nb.indices["theta"] == approx(paper.evaluate(nb.waning))
    assert nb.printed == {name: float(value) for name, value in nb.table_3.items()}
    by_hand = nb.residuals.theta.corr(nb.residuals.R0)
    assert by_hand == approx(tb.prcc(paper, 0.25).prcc["theta"], abs=0.06)
    assert tb.is_zero(nb.index_of_p + nb.p / (1 - nb.p))
    assert tb.sensitivity_indices(paper.with_values(p=0.5))["p"] == approx(-1)


def test_the_cubic_has_the_stated_coefficients_and_the_equilibria_that_a_search_finds(nb):
    m, y, kappa, sigma, zeta, theta = nb.reach, nb.y_0, nb.kappa, nb.sigma, nb.zeta, nb.theta
    cubic = sp.Poly(nb.P - nb.R0 * nb.Q, nb.force)
    assert tb.is_zero(cubic.nth(3) - (1 - m) * kappa * sigma)
    assert tb.is_zero(cubic.nth(0) - zeta**2 * (theta + zeta) * (1 - nb.R0))
    condition = (1 - m * kappa) * (theta + zeta) - sigma * zeta * (1 - y) / y
    assert tb.is_zero(cubic.nth(1).subs(nb.R0, 1) - zeta * condition)
    exact = nb.bistable.with_values(d=0)
    meanings = {m: nb.recovers, y: nb.parts["susceptibility"], nb.R0: nb.r0}
    roots = np.roots([exact.evaluate(term.subs(meanings)) for term in cubic.all_coeffs()])
    searched = tb.equilibria(exact).query("i > 0").i * exact.evaluate("c*omega")
    assert sorted(roots) == approx(searched.tolist(), rel=1e-6)


def test_the_condition_gives_the_direction_of_the_bifurcation(nb):
    rng = np.random.default_rng(0)
    directions = []
    for theta, kappa, sigma in rng.uniform([0.0005, 0.6, 0.05], [0.01, 1, 0.6], (8, 3)):
        variant = nb.lasting.with_values(d=0, theta=theta, kappa=kappa, sigma=sigma)
        left, right = map(variant.evaluate, nb.sides)
        directions.append((tb.bifurcation(variant, "c").direction, left < right))
    assert set(directions) == {("backward", True), ("forward", False)}


def test_the_answer_for_the_unseen_model(nb):
    model, ab = nb.reinfection, "(epsilon + mu)*(gamma + mu)"
    check_analysis(model, r0=f"beta*epsilon/({ab})", trace="epsilon + gamma + 2*mu", det_v=ab)
    _, middle, _ = tb.endemic_formula(model).polynomial.all_coeffs()
    stated = f"epsilon + mu + q*mu - q*mu*beta*epsilon/({ab})*(epsilon + mu)/epsilon"
    assert tb.is_zero(middle - model.expr(f"(gamma + mu)*({stated})"))
    for q, direction in ((0.31, "forward"), (0.315, "backward")):  # aε/μ² = 0.3125
        values = {"beta": 5, "epsilon": 0.0025, "gamma": 1, "mu": 0.01, "q": q}
        assert tb.bifurcation(model.with_values(**values), "beta").direction == direction


def test_the_proofs_by_hand_agree_with_the_library(nb):
    assert tb.is_zero(nb.cubic.as_expr().xreplace(nb.meanings) - nb.determinant)
    assert tb.is_zero(nb.c1 * nb.c2 - nb.c3 - nb.margin)
    assert all(tb.always_positive(h, ["f", "R_0"]) for h in tb.hurwitz_determinants(nb.cubic))
    assert tb.is_zero(nb.gap.subs(nb.d, 0))


def test_the_shares_obey_the_equations_in_counts(nb):
    N, mu = sp.symbols("N mu")
    pairs = list(zip(nb.names, nb.shares, strict=True))
    scaling = {sp.Symbol(X): share * N for X, share in pairs}
    scaling |= {sp.Symbol("Lambda"): nb.zeta * N, sp.Symbol("lambda"): nb.c * nb.omega * nb.i}
    assert nb.in_counts.equations == nb.counts.equations
    for X, share in pairs:
        derived = nb.counts.equations[f"{X}'"].xreplace(scaling) / N - share * (nb.zeta - mu - nb.d * nb.i)  # fmt: skip
        assert tb.is_zero(derived - nb.rate[str(share)])


def test_each_try_leads_to_its_answer(nb):
    first, second, third = nb.explorers
    by_vaccine = shown(tried(first, psi=0), "R₀ =") - shown(tried(first, psi=1), "R₀ =")
    assert by_vaccine < tb.r0(nb.paper) / 3
    assert shown(tried(first, p=1), "R₀ =") == 0
    assert shown(tried(second, i0=0.0101), "infected at the end") < 1e-3
    assert shown(tried(second, i0=0.02), "infected at the end") > 0.3
    ends = [shown(tried(second, ESTABLISHED, c=c), "infected at the end") for c in (5, 4.8, 4.5)]
    assert ends[0] > ends[1] > 0.15 > 1e-3 > ends[2]
    assert "endemic" not in tried(second, kappa=nb.paper.values["sigma"]).status.value
    assert shown(second, "R₀ =") == approx(tb.r0(nb.between), abs=1e-4)
    fitted = shown(tried(third, c=10), "Log-likelihood")
    assert fitted == approx(nb.fit.log_likelihood, abs=0.5)
    assert shown(tried(third, c=20, omega=0.25), "Log-likelihood") == fitted


def test_the_audits_settings_are_the_lessons(nb):
    assert tb.is_zero(nb.rate["v"].xreplace(nb.at_rest))
    assert nb.s_shaped.values == nb.bistable.values
    assert nb.seeded.values == nb.between.values
    assert tb.r0(nb.seeded) < nb.bound
    assert nb.thresholds == {name: row[2] for name, row in nb.drawn.items()}
