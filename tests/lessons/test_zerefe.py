"""Notebook 2: its text, its algebra by hand, and each Try, against what it computes."""

import numpy as np
import pytest
import sympy as sp
from prose import check_numbers, check_words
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
    slipped = paper.evaluate(nb.waning / nb.theta)
    lowered = [shown(tried(second, ESTABLISHED, c=c), "R₀ =") for c in (5, 4.8, 4.5)]
    check_numbers(2, {
        "opening": [tb.r0(paper), indices["theta"], slipped],
        2: [paper.initial["i"], paper.evaluate("h_r + l_r")],
        4: [1 / values["theta"], 1 / values["zeta"]],
        7: [1 / nb.lasting.values["theta"], nb.lasting.values["alpha"] / values["alpha"], 0.02, 5, 4.8, 4.5,
            tb.r0(nb.between), nb.outbreak.initial["i"], 0.02, *lowered, nb.backward.fold_r0, len(nb.starts),
            nb.bistable.values["c"] / values["c"], values["theta"] / nb.bistable.values["theta"]],
        8: [0.01, slipped, 1.26, indices["gamma"], -1.25, indices["p"]],
        9: [nb.setting.notified, 0.5, 0.05, values["alpha"], 1 / values["alpha"], values["epsilon"],
            nb.course.loc["fatality"].iloc[0], *nb.compared.iloc[1, :3]],
        10: [tb.r0(paper)],
        11: [shown(tried(nb.explorers[0], psi=0), "R₀ ="), nb.doubled.values["c"], tb.r0(nb.doubled),
             tb.threshold(nb.doubled, "p"), values["rho"], tb.threshold(nb.doubled, "rho"), 0.01, 0.25,
             nb.returns, nb.returns, tb.r0(nb.lapsing)],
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
        "it finds no endemic equilibrium, and with twice the contacts it finds one": (len(tb.equilibria(paper)), len(nb.states)) == (1, 2),
        "On the right is a *backward bifurcation*": (nb.forward.direction, nb.backward.direction) == ("forward", "backward"),
        "answers false": nb.verdict.false,
        "can never hold together": nb.exclusive,
        "Two are stable": nb.several.stable.tolist() == [True, False, True],
        "does most if it shortens the infectious period": rank["rho"] < rank["p"] < rank["psi"],
        "It is wide and includes 1": all(nb.compared["95% low"] < 1) and all(nb.compared["95% high"] > 1),
        "Mending both restores it": tb.r0(paper.with_values(alpha=0.5)) > 1 > tb.r0(paper.with_values(alpha=0.5, epsilon=0.95)),
        "too many fall ill, too few of them early": course.iloc[0, 0] > evidence.high.risk and course.iloc[1, 0] < evidence.low.early_risk,
        "can match all four rows": within.tolist() == [True] * 5 + [False],
        "this fit too has more transmission": course.loc["infection_risk"].min() > evidence.high.infection_risk,
        "about three times": round(course.loc["infection_risk"].iloc[1] / nb.known.infection_risk) == 3,
        "cannot choose between the fits": np.ptp([one.log_likelihood for one in nb.fits.values()]) < 0.1,
        "Not vaccination, even of every baby": tb.threshold(nb.doubled, "psi") is None,
    })  # fmt: skip


def test_the_algebra_by_hand_agrees_with_the_library(nb):
    paper, r0, fit = nb.paper, nb.r0, nb.fit
    assert tb.is_zero(nb.healthy["s"] - nb.s0)
    assert tb.is_zero(r0 - nb.K[0, 0])
    assert tb.is_zero(sp.prod(nb.parts.values()) - r0)
    by_count = nb.counts.with_values(c=4)
    roots = np.roots([by_count.evaluate(term) for term in nb.in_symbols.polynomial.all_coeffs()])
    searched = tb.equilibria(by_count).iloc[-1]
    assert roots.real.max() == approx(by_count.evaluate(nb.in_symbols.force_formula, searched))
    assert nb.indices["theta"] == approx(paper.evaluate(nb.waning))
    assert fit.log_likelihood == approx(nb.log_likelihood(fit.model, fit.spread["cases"]))
    assert tb.is_zero(nb.index_of_p + nb.p / (1 - nb.p))
    assert tb.sensitivity_indices(paper.with_values(p=0.5))["p"] == approx(-1)
    assert tb.r0(nb.lapsing) == approx(tb.r0(paper) / (1 - nb.returns))


def test_the_proofs_by_hand_agree_with_the_library(nb):
    assert tb.is_zero(nb.cubic.as_expr().xreplace(nb.meanings) - nb.determinant)
    assert tb.is_zero(nb.c1 * nb.c2 - nb.c3 - nb.margin)
    assert all(tb.always_positive(h, ["f", "R_0"]) for h in tb.hurwitz_determinants(nb.cubic))
    assert nb.local.proved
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
    assert nb.fates.iloc[-1, 0] < 1e-4 < 0.04 < nb.fates.iloc[-1, 1]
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
