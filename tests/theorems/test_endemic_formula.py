"""The formulas against hand derivations, and against the numerical search and continuation."""

import numpy as np
import pytest
import sympy as sp
from conftest import paper
from zoo import (
    KNOWN,
    START,
    V,
    at_r0,
    displayed_equations,
    equations,
    flows,
    generated,
    tuberculosis,
)

import tbutils as tb

SEIS = flows(
    "-> S : L; S -> E : b*S*I; E -> I : e*E + p*b*E*I; I -> S : g*I", "E I", None, None, "S E I"
)


def states_at_roots(model, endemic):
    values = {sp.Symbol(name): sp.Rational(value) for name, value in model.values.items()}
    polynomial = sp.Poly(
        [c.xreplace(values) for c in endemic.polynomial.all_coeffs()], endemic.force
    )
    roots = [root for root in polynomial.nroots(n=30, maxsteps=500) if root.is_real and root > 0]
    states = [
        [f.xreplace(values | {endemic.force: root}) for f in endemic.states.values()]
        for root in roots
    ]
    states = np.array(states, float).reshape(-1, len(model.compartments))
    return states[np.argsort(states[:, model.structure.infected_positions].sum(axis=1))]


def check(model, endemic=None):
    """The number of endemic equilibria, once the formulas are seen to give just those."""
    endemic = endemic or tb.endemic_formula(model)
    table = tb.equilibria(model)
    rows = table[table[list(model.infected)].sum(axis=1) > 0][list(model.compartments)].to_numpy(
        float
    )
    assert states_at_roots(model, endemic) == pytest.approx(rows, rel=1e-6)
    assert len(rows) in endemic.counts["R0 > 1" if tb.r0(model) > 1 else "R0 < 1"]
    for sign, coefficient in zip(endemic.signs, endemic.polynomial.all_coeffs(), strict=True):
        assert sign in (None, np.sign(model.evaluate(coefficient)))
    assert (endemic.closed_form is None) == (endemic.polynomial.degree() > 1)
    if endemic.closed_form and len(rows):
        values = {sp.Symbol(name): value for name, value in model.values.items()}
        assert [float(f.subs(values)) for f in endemic.closed_form.values()] == pytest.approx(
            rows[0], rel=1e-6
        )
    return len(rows)


def test_seir_by_hand():
    model = flows(
        "-> S : L; S -> E : b*S*I; E -> I : e*E; I -> R : g*I", "E I", None, None, "S E I R"
    )
    endemic = tb.endemic_formula(model)
    by_hand = {
        "S": "L/(x + mu)",
        "E": "x*L/(x + mu)/(e + mu)",
        "I": "e*x*L/(x + mu)/(e + mu)/(g + mu)",
    }
    for name, text in by_hand.items():
        assert tb.is_zero(endemic.states[name] - model.expr(text, x=endemic.force))
    (root,) = sp.solve(endemic.polynomial.as_expr(), endemic.force)
    assert tb.is_zero(root - sp.Symbol("mu") * (tb.r0_formula(model) - 1))
    assert endemic.force_formula == model.expr("b*I")
    assert (endemic.signs, endemic.backward) == ((1, None), False)
    assert displayed_equations(endemic)["a_{0}"] == sp.Symbol("mu") * (1 - sp.Symbol("R_0"))


def test_reinfection_by_hand():
    endemic = tb.endemic_formula(SEIS)
    by_hand = ["p", "e + mu + g + p*(g + mu - b*L/mu)", "(e + mu)*(g + mu) - b*L*e/mu"]
    scale = endemic.polynomial.LC() / sp.Symbol("p")
    for ours, text in zip(endemic.polynomial.all_coeffs(), by_hand, strict=True):
        assert tb.is_zero(ours - scale * SEIS.expr(text))
    assert endemic.counts == {"R0 > 1": (1,), "R0 < 1": (0, 2)}
    assert tb.is_zero(
        endemic.backward.lhs - endemic.backward.rhs - SEIS.expr("mu*p*(g + mu) - e*(e + g + mu)")
    )
    assert check(SEIS.with_values(L=20, b=0.0045, e=0.003, g=0.69, mu=0.02, p=0.6), endemic) == 2


@pytest.mark.parametrize("seed", range(24))
def test_the_positive_roots_are_the_endemic_equilibria(seed):
    model, has = tuberculosis(seed)
    endemic = tb.endemic_formula(model)
    assert str(endemic.force) == "force"  # the model's own name for it
    assert endemic.polynomial.degree() <= 1 + len(has & {"reinfection", "vaccine", "again"})
    counts = [check(at_r0(model, r0), endemic) for r0 in (0.3, 0.995, 1.2, 6)]
    assert min(counts[2:]) >= 1
    values = {sp.Symbol(name): value for name, value in at_r0(model, 1).values.items()}
    is_backward = tb.bifurcation(model, "b").direction == "backward"
    assert bool(endemic.backward.subs(values)) == is_backward


@pytest.mark.parametrize("seed", range(8))
def test_a_value_of_zero_gives_formulas_that_hold_there(seed):
    model, _ = tuberculosis(seed)
    optional = [
        name for name in model.parameters if name in ["d", "q", "r", "v", "s", "w", "z", "p", "eta"]
    ]
    zeros = np.random.default_rng(seed).choice(optional, 2)
    assert check(at_r0(model.with_values(**dict.fromkeys(zeros, 0)), 2))


def test_a_zero_is_kept_only_if_it_changes_the_result():
    assert tb.endemic_formula(paper("madaki")).states["R_ES"].has(sp.Symbol("sigma"))  # which is 0
    assert tb.endemic_formula(SEIS.with_values(p=0)).polynomial.degree() == 1
    sis = flows("-> S : L; S -> I : b*S*I; I -> S : g*I", "I", V | {"L": 0, "mu": 0}, START, "S I")
    assert check(sis) == 1


OTHERS = {
    **{name: paper(name) for name in ("otoo", "erinle", "madaki")}, "generated": generated(1),
    **{name: KNOWN[name][0] for name in ("saturating", "treatment failure", "environment", "vaccinated",
                                         "closed, waning", "births match deaths", "a tally of deaths", "reinfection")},
    "S eliminated": equations("I' = b*I*(1 - I - R) - g*I; R' = g*I - e*R", "I", {"b": 3, "g": 1, "e": 0.2}, {"I": 0.1}),
    "infected births": flows("-> S : L; S -> I : b*S*I; -> I : e*I; I -> : g*I", "I", V, START, "S I"),
    "durations": flows("-> S : L; S -> E : b*S*I; E -> I : E/e; I -> S : I/g", "E I", V, START, "S E I"),
    "own rate of reinfection": flows("-> S : L; S -> E : b*S*I; E -> I : e*E + c*E*I; I -> : g*I", "E I", V | {"c": 0.1}, START, "S E I"),
    "relapse counted as new": flows("-> S : L; S -> I : b*S*I; I -> R : g*I; R -> I : e*R", "I R", V, START, "S I R",
                                    new_infections={"I": "b*S*I + e*R"}),
}  # fmt: skip


@pytest.mark.parametrize("name", OTHERS)
def test_other_forms(name):
    count = check(OTHERS[name])
    assert count or name in ("erinle", "generated") or tb.r0(OTHERS[name]) < 1


def test_eight_compartments_with_three_endemic_equilibria():
    text = (
        "N = V + S + H + Q + T + I + J + R; lambda = b*I/N; -> V : a*L; -> S : (1 - a)*L; V -> S : w*V;"
        "V -> H : s*lambda*V; S -> H : lambda*S; R -> H : z*lambda*R; H -> Q : e*(1 - p)*H; H -> T : e*p*H;"
        "H -> I : f*H; Q -> I : r*Q; I -> J : g*I; T -> R : h*T; J -> R : h*J; Q -> R : u*Q; I -> : d*I"
    )
    values = {"L": 18, "mu": 0.0183, "a": 0.8, "w": 0.001, "s": 0.05, "z": 0.5, "e": 1.8, "p": 0.2, "f": 0.2,
              "r": 0.3, "u": 0.7, "g": 1, "h": 1.5, "d": 0.001, "b": 1}  # fmt: skip
    model = flows(text, "H Q I", values, START, "V S H Q T I J R")
    endemic = tb.endemic_formula(model)
    assert endemic.polynomial.degree() == 3
    assert {check(at_r0(model, r0), endemic) for r0 in (0.5, 1.15, 4)} == {0, 3, 1}


@pytest.mark.parametrize(
    ("model", "why"),
    [(KNOWN["two strains"][0], "one force of infection"), (KNOWN["host and vector"][0], "one force of infection"),
     (KNOWN["two groups"][0], "one force of infection"), (KNOWN["logistic"][0], r"S\*\*2"),
     (KNOWN["exponential incidence"][0], "exp"), (KNOWN["closed"][0], "no endemic equilibrium"),
     (paper("zerefe"), "numbers of people"),
     (flows("-> S : L; S -> I : b*S*I; I -> S : g*I/(1 + e*I)", "I", V, START, "S I"), r"I\*e \+ 1"),
     (flows("-> S : L; -> I : e; S -> I : b*S*I", "I", V, START, "S I"), "no disease-free"),
     (flows("N = S + I; -> S : e*N; S -> I : b*S*I/N", "I", V, START, "S I"), "keeps growing")],
)  # fmt: skip
def test_what_is_out_of_reach_is_refused_with_the_cause(model, why):
    with pytest.raises(tb.NoClosedForm, match=why):
        tb.endemic_formula(model)
