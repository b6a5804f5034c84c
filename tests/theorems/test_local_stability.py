"""Each local theorem is tried against numerical eigenvalues, at random values within its hypotheses."""

import numpy as np
import pytest
import sympy as sp
from conftest import paper
from zoo import KNOWN, START, V, at_r0, displayed_equations, flows, tuberculosis, unfolded

import tbutils as tb

NOT_PROVED = {
    "logistic",
    "Allee effect",
    "closed",
    "closed, vaccinated",
    "births happen to match deaths",
}
SMALL = [seed for seed in range(90) if len(tuberculosis(seed)[1]) <= 2][:10]


def random_versions(model, theorem, count=5):
    rng = np.random.default_rng(0)
    kept = [str(each.lhs) for each in theorem.hypotheses if each.is_Equality]
    for _ in range(count):
        values = {
            n: rng.uniform() if n in model.proportions else np.exp(rng.normal())
            for n in model.parameters
        }
        yield model.with_values(
            **{name: value for name, value in values.items() if name not in kept}
        )


@pytest.mark.parametrize("name", KNOWN)
def test_the_disease_free_theorem(name):
    model = KNOWN[name][0]
    theorem = tb.local_stability(model).disease_free
    assert (theorem.proved, theorem.false) == (name not in NOT_PROVED, False)
    if not theorem.proved:
        leading = theorem.eigenvalues.to_numpy().real.max()
        assert (leading > 0) == (tb.r0(model) > 1)
        return
    for changed in random_versions(model, theorem):
        state = tb.disease_free_state(changed)
        leading = tb.eigenvalues(changed, state).to_numpy().real.max()
        assert (leading > 1e-9) == (tb.r0(changed) > 1)


def check_endemic(model, theorem):
    for changed in random_versions(model, theorem):
        for r0 in (1.01, 30):
            states = tb.equilibria(at_r0(changed, r0), starts=30).query("I > 0")
            assert states.stable.tolist() == [True]


@pytest.mark.parametrize("seed", SMALL)
def test_the_endemic_theorem_on_generated_models(seed):
    model, has = tuberculosis(seed)
    theorem = tb.local_stability(model).endemic
    if has & {"reinfection", "again"}:  # either can bend the branch backward
        assert (theorem.proved, theorem.out_of_time) == (False, False)
    elif not has >= {"vaccine", "waning"} and "standard" not in has:
        assert theorem.proved
    if theorem.proved:
        check_endemic(model, theorem)


@pytest.mark.parametrize(
    "name", ["standard incidence", "saturating", "fast and slow", "relapse", "closed, waning"]
)
def test_the_jacobian_that_is_shown_has_the_true_eigenvalues(name):
    model = at_r0(KNOWN[name][0], 2)
    theorem = tb.local_stability(model).endemic
    assert theorem.proved
    state = tb.equilibria(model).iloc[-1]
    formulas = tb.endemic_formula(model)
    at = {sp.Symbol(name): value for name, value in model.values.items()}
    at[formulas.force] = model.evaluate(formulas.force_formula, state)
    names = [
        f
        for group in list(unfolded(theorem._prose.paragraphs))[2].formulas
        if isinstance(group, list)
        for f in group
    ]
    at |= {name.lhs: name.rhs.subs(at) for name in names}
    shown = np.linalg.eigvals(np.array(displayed_equations(theorem)["J"].subs(at), float))
    true = tb.eigenvalues(model, state).to_numpy()
    assert len(shown) >= len(true) - 1  # a total may have been eliminated
    assert np.abs(shown[:, None] - true).min(axis=1) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("name", ["otoo", "erinle", "madaki"])
def test_three_papers_theorems(name):
    theorems = tb.local_stability(paper(name))
    assert (theorems.disease_free.proved, theorems.endemic.proved) == (True, True)


def test_without_a_proof_the_eigenvalues_are_given():
    model = paper("zerefe").with_values(c=4)
    theorem = tb.local_stability(model).endemic
    assert (theorem.proved, theorem.false) == (False, False)
    expected = tb.eigenvalues(model, tb.equilibria(model).iloc[-1]).to_numpy()
    (found,) = theorem.eigenvalues.to_numpy()
    assert np.abs(found[:, None] - expected).min(axis=1) == pytest.approx(0, abs=1e-9)
    assert f"{found[0].real:.3g}" in theorem.reason
    assert tb.local_stability(paper("zerefe")).endemic.eigenvalues is None  # R0 is below 1
    bare = flows("-> S : L; S -> I : b*S*I; I -> S : g*I/(1 + I)", "I", None, None, "S I")
    assert tb.local_stability(bare).endemic.eigenvalues is None


def test_a_hopf_bifurcation_is_never_proved_stable():
    stages = ";".join(f"R{n} -> R{n + 1} : e*R{n}" for n in range(1, 4))
    text = f"S -> I : b*S*I; I -> R1 : g*I; {stages}; R4 -> S : e*R4"
    model = flows(text, "I", {"b": 102, "g": 1000, "e": 1}, {"S": 9, "I": 1})
    theorem = tb.local_stability(model).endemic
    assert (theorem.proved, theorem.false) == (False, True)
    assert theorem.eigenvalues.iloc[0, 0].real > 0
    assert not tb.local_stability(model.with_values(e=20)).endemic.proved


def test_a_closed_population_is_part_of_the_theorem():
    model = flows(
        "-> S : L; S -> I : b*S*I; I -> S : g*I", "I", V | {"L": 0, "mu": 0}, START, "S I"
    )
    theorems = tb.local_stability(model)
    for theorem in (theorems.disease_free, theorems.endemic):
        assert sp.Eq(model.expr("S + I"), 500) in theorem.hypotheses
