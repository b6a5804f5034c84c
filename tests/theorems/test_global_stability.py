"""Every function that is returned is checked with code that shares nothing with the proofs."""

import ast
import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
import sympy as sp
from conftest import paper
from scipy.integrate import solve_ivp
from scipy.optimize import linprog
from zoo import (
    KNOWN,
    REINFECTION,
    START,
    V,
    displayed_equations,
    equations,
    flows,
    generated,
    unfolded,
)

import tbutils as tb
from tbutils.model.clock import scaleup, step
from tbutils.model.latex import name_latex

STAGED = flows(
    "-> S : L; S -> E : (1-p)*(b*I + c*J)*S; S -> I : p*(b*I + c*J)*S; E -> F : e*E; F -> I : k*F; E -> I : a*E;"
    "I -> J : g*I; J -> T : r*J; T -> I : w*T; T -> F : u*T; I -> : d*I; J -> R : h*J",
    "E F I J T", V | dict.fromkeys("pckarwudh", 0.3), START, "S E F I J T R",
)  # fmt: skip
LEAKY = flows(
    "-> S : (1-p)*L; -> W : p*L; W -> S : w*W; S -> W : v*S; S -> E : b*S*I; W -> E : s*b*W*I; E -> I : e*E; I -> R : g*I",
    "E I", V | dict.fromkeys("pwvs", 0.3), START, "S W E I R",
)  # fmt: skip
BOTH = {
    **{name: KNOWN[name][0] for name in ("standard incidence", "fast and slow", "relapse", "births match deaths", "a tally of deaths")},
    "staged": STAGED, "leaky": LEAKY, "otoo": paper("otoo").with_values(rho=0), "madaki": paper("madaki").with_values(rho=0, sigma=0.2),
    "equations": equations("S' = L - b*S*I - mu*S; E' = b*S*I - (e + mu)*E; I' = e*E - (g + mu)*I", "E I", V, START),
}  # fmt: skip
ONLY_DISEASE_FREE = {
    **{name: paper(name) for name in ("otoo", "erinle", "madaki")}, "standard": paper("standard").at(2013),
    **{name: KNOWN[name][0] for name in ("saturating", "amplified resistance", "host and vector", "two groups", "environment")},
}  # fmt: skip


def versions(model, theorem, above, rng):
    """Random values on the theorem's side of R0 = 1, within its hypotheses."""
    kept = [str(each.lhs) for each in theorem.hypotheses if each.is_Equality]
    for _ in range(300):
        values = {
            n: rng.uniform() if n in model.proportions else np.exp(rng.normal(0, 2))
            for n in model.parameters
            if n not in kept
        }
        if (tb.r0(changed := model.with_values(**values)) > 1) == above:
            yield changed


def check(model, theorem, above, seed=0):
    rng, states, count = np.random.default_rng(seed), sp.symbols(model.compartments), 0
    stars = [sp.Symbol(f"{name}*") for name in model.compartments]
    arguments = [states, stars, sp.symbols(model.parameters)]
    terms = [
        theorem.function.diff(x) * rate
        for x, rate in zip(states, model.rates.values(), strict=True)
    ]
    switches = {"step": lambda x: float(step(x)), "scaleup": lambda *xs: float(scaleup(*xs))}
    numbers = sp.lambdify(
        arguments, [theorem.function, *terms], [switches, "numpy"], cse=True, dummify=True
    )
    for changed, _ in zip(versions(model, theorem, above, rng), range(6), strict=False):
        rest = tb.equilibria(changed, starts=30).iloc[-1][list(model.compartments)].to_numpy(float)
        rest = np.nan_to_num(rest, posinf=1)
        assert numbers(rest, rest, changed.p)[0] == pytest.approx(0, abs=1e-7 * (1 + rest.sum()))
        for x in inside(theorem.region, changed, rest, rng):
            value, *parts = numbers(x, rest, changed.p)
            assert value > 0
            assert sum(parts) <= 1e-7 * sum(map(abs, parts)), (changed.values, x)
            count += 1
    assert count


def inside(region, model, rest, rng):
    """Positive states of the region, as mixtures of its corners and the equilibrium."""
    states, rows = sp.symbols(model.compartments), {True: [], False: []}
    for bound in (b for b in region if not isinstance(b, sp.StrictGreaterThan)):
        rows[bound.is_Equality].append(
            [*(float(bound.lhs.coeff(x)) for x in states), model.evaluate(bound.rhs)]
        )
    if not rows[True] + rows[False]:
        return (rest + rest.max() / 100) * np.exp(rng.normal(0, 2, (60, len(rest))))
    equal, below = (np.reshape(rows[kind], (-1, len(states) + 1)) for kind in (True, False))
    solved = (
        linprog(
            -rng.normal(size=len(states)) - 5 * np.eye(len(states))[n % len(states)],
            below[:, :-1],
            below[:, -1],
            equal[:, :-1],
            equal[:, -1],
            (0, 9 * rest.sum()),
        )
        for n in range(2 * len(states))
    )
    corners = np.array([rest, *(found.x for found in solved)])
    return rng.dirichlet(np.full(len(corners), 0.3), 60) @ corners * (
        1 - 1e-12
    ) + 1e-12 * corners.mean(axis=0)


@pytest.mark.parametrize("name", BOTH)
def test_both_theorems(name):
    theorems = tb.global_stability(model := BOTH[name])
    for theorem, above in ((theorems.disease_free, False), (theorems.endemic, True)):
        assert (theorem.proved, theorem.false) == (True, False), theorem.reason
        check(model, theorem, above)
    assert name == "leaky" or {s.name for s in theorems.endemic.function.free_symbols} <= {
        *model.compartments,
        *model.parameters,
    }


@pytest.mark.parametrize("name", ONLY_DISEASE_FREE)
def test_the_disease_free_theorem_alone(name):
    theorems = tb.global_stability(model := ONLY_DISEASE_FREE[name])
    assert theorems.disease_free.proved, theorems.disease_free.reason
    check(model, theorems.disease_free, False)
    assert (theorems.endemic.proved, theorems.endemic.function) == (False, None)


@pytest.mark.parametrize("name", ["fast and slow", "relapse", "staged", "leaky"])
def test_the_derivative_that_is_shown_is_the_derivative(name):
    model = BOTH[name].with_values(b=3)
    theorem, rest = tb.global_stability(model).endemic, tb.equilibria(model).iloc[-1]
    shown = displayed_equations(theorem)
    at = {sp.Symbol(n): v for n, v in model.values.items()} | {
        sp.Symbol(f"{n}*"): rest[n] for n in model.compartments
    }
    at |= {sp.Symbol(n): rest[n] * (0.4 + i / 3) for i, n in enumerate(model.compartments)}
    at |= {
        sp.Symbol(f"{letter}_{n}"): shown[f"{letter}_{{{n}}}"].subs(at)
        for n in model.infected
        for letter in "cC"
        if f"{letter}_{{{n}}}" in shown
    }
    true = sum(theorem.function.diff(sp.Symbol(n)) * rate for n, rate in model.rates.items())
    assert float(shown[r"\mathcal{L}'"].subs(at)) == pytest.approx(float(true.subs(at)))


@pytest.mark.parametrize("name", ["otoo", "madaki", "host and vector"])
def test_the_region_is_invariant_and_attracts(name):
    model = ONLY_DISEASE_FREE[name]
    gaps = [bound.lhs - bound.rhs for bound in tb.global_stability(model).disease_free.region]
    rest = tb.disease_free_state(model)
    for scale, start in ((0.15, 0), (3, 50)):
        run = tb.simulate(
            model.with_initial(**dict.fromkeys(model.compartments, scale * rest[rest > 0].min())),
            np.linspace(0, 3000, 61),
        )
        assert all(model.evaluate(gap, run).iloc[start:].max() < 1e-6 * rest.sum() for gap in gaps)
    assert gaps


@pytest.mark.parametrize("seed", range(8))
def test_generated_models_get_no_false_proof(seed):
    """Seeds 0 and 1 keep their waning immunity, which allows a backward bifurcation. The others
    lose it, and both their theorems are proved."""
    model = generated(seed, 1 + seed % 2)
    returns = {
        flow.rate.as_independent(sp.Symbol("R"))[0].name: 0
        for flow in model.flows
        if (flow.source, flow.target) == ("R", "S")
    }
    model = model.with_values(**returns) if seed > 1 else model
    theorems = tb.global_stability(model)
    both = (theorems.disease_free, theorems.endemic)
    if seed > 1:
        assert [(theorem.proved, theorem.false) for theorem in both] == [(True, False)] * 2
        check(model, theorems.disease_free, False, seed)
        check(model, theorems.endemic, True, seed)
    else:
        assert [(theorem.proved, theorem.function) for theorem in both] == [(False, None)] * 2
        assert [theorem.false for theorem in both] == [True, False]


def sirs(seed):
    """SIS or SIRS: open or closed, with either incidence, and with or without deaths from disease."""
    shape, deaths, incidence = SIRS_KINDS[seed]
    returns = {"SIS": "I -> S : g*I", "SIRS": "I -> R : g*I; R -> S : w*R",
               "two ways": "I -> S : c*I; I -> R : g*I; R -> S : w*R; I -> Q : h*I; Q -> S : u*Q"}[shape]  # fmt: skip
    everyone = {"SIS": "S I", "SIRS": "S I R", "two ways": "S I R Q"}[shape]
    text = f"N = {' + '.join(everyone.split())}; S -> I : b*S*I{incidence}; {returns}"
    text += {"none": "", "natural": "; -> S : L", "disease": "; -> S : L; I -> : d*I"}[deaths]
    bare = flows(text, "I", None, START, "" if deaths == "none" else everyone)
    return bare.with_values(**{name: V.get(name, 0.3) for name in bare.parameters})


SIRS_KINDS = list(product(["SIS", "SIRS", "two ways"], ["disease", "natural", "none"], ["", "/N"]))


@pytest.mark.parametrize("seed", range(len(SIRS_KINDS)), ids=list(map(str, SIRS_KINDS)))
def test_the_textbook_models_with_a_return_to_the_susceptible(seed):
    shape, deaths, incidence = SIRS_KINDS[seed]
    theorem = tb.global_stability(model := sirs(seed)).endemic
    is_beyond_the_method = shape != "SIS" and deaths == "disease" and incidence == "/N"
    assert (theorem.proved, theorem.false) == (not is_beyond_the_method, False)
    if theorem.proved:
        check(model, theorem, True, seed)


@pytest.mark.parametrize("seed", [0, 6, 12])
def test_values_of_zero_give_no_false_theorem(seed):
    """Each subset of births and deaths is switched off. A theorem is then tried on a simulation
    from a population ten times the model's, unless it assumes the population's size."""
    proved = set()
    for zeros in [("d",), ("L", "mu"), ("L", "mu", "d"), ("mu",), ("L",), ("g",), ("b",)]:
        model = sirs(seed).with_values(b=0.0002).with_values(**dict.fromkeys(zeros, 0))
        try:
            theorem = tb.global_stability(model).disease_free
        except tb.ModelError:  # no R0
            continue
        if not theorem.proved:
            continue
        proved.add(zeros)
        sizes = [h for h in theorem.hypotheses if h.lhs.has(sp.Symbol("S"))]
        assert [size.rhs for size in sizes] == ([500] if {"L", "mu", "d"} <= set(zeros) else [])
        for formula in (theorem.function, *(bound.rhs for bound in theorem.region)):
            assert np.isfinite(model.evaluate(formula))
        if tb.r0(model) < 1:
            start = model.with_initial(S=250, I=250) if sizes else model.with_initial(S=9e4, I=1e4)
            assert tb.simulate(start, [0, 5000]).I.iloc[-1] == pytest.approx(0, abs=1e-3)
    assert proved >= {("d",), ("L", "mu", "d"), ("g",)}


def test_without_transmission_the_reason_names_the_zero():
    theorem = tb.global_stability(sirs(0).with_values(b=0)).disease_free
    assert (theorem.proved, theorem.false) == (False, False)
    assert "b = 0" in theorem.reason


PROTECTED = flows(
    "-> S : L; S -> E : b*S*I; E -> I : e*E; I -> R : g*I; R -> E : s*b*R*I", "E I", V | {"s": 0.4}, START, "S E I R"
)  # fmt: skip


def test_a_protection_factor_is_not_raised_above_one_to_refute_a_claim():
    theorem = tb.global_stability(PROTECTED).disease_free
    assert (theorem.proved, theorem.false, theorem.out_of_time) == (False, False, False)
    advised = ast.literal_eval(re.search(r"proportions=(\[.*?\])", theorem.reason)[1])
    for make in (tb.Model.from_flows, tb.Model.from_equations):
        text = (
            "\n".join(map(repr, PROTECTED.flows))
            if make == tb.Model.from_flows
            else repr(PROTECTED)
        )
        declared = make(text, infected=["E", "I"], values=PROTECTED.values, proportions=advised)
        theorem = tb.global_stability(declared).disease_free
        assert theorem.hypotheses == (sp.Symbol("s") < 1,)
        check(declared, theorem, False)
    assert tb.global_stability(PROTECTED.with_values(s=1.5)).disease_free.false


@pytest.mark.parametrize(
    ("given", "message"), [("s", "list of names"), (["x"], "no parameter"), (["b"], "more than 1"), ([1], "list")]
)  # fmt: skip
def test_proportions_that_cannot_be(given, message):
    with pytest.raises(tb.ModelError, match=message):
        flows("S -> I : s*b*S*I", "I", {"s": 0.5, "b": 2}, START, proportions=given)


def test_shares_that_add_up_to_less_than_one():
    text = "-> S : L; S -> E : (1-p-q)*b*S*I; S -> I : p*b*S*I; S -> J : q*b*S*I; E -> I : e*E; J -> I : g*J"
    theorems = tb.global_stability(flows(text, "E I J", V | {"p": 0.2, "q": 0.3}, START, "S E I J"))
    assert theorems.disease_free.proved
    assert theorems.endemic.hypotheses == (sp.Symbol("p") + sp.Symbol("q") < 1,)


@pytest.mark.parametrize("cure", ["g*Z*I", "g*Z*I/(1 + Z)", "g*Z^2*I"])
def test_a_state_that_no_positive_solution_reaches_refutes_nothing(cure):
    """Z tends to K whatever the disease does, and then the model is SIR, for which both are true."""
    text = f"-> S : L; S -> I : b*S*I; I -> R : {cure}; -> Z : e*Z; Z -> : e*Z^2/K"
    model = flows(text, "I", V | {"b": 0.01, "K": 2}, START | {"Z": 1}, "S I R")
    assert (tb.equilibria(model).query("I > 0").Z == 0).any()
    for theorem in (tb.global_stability(model).endemic, tb.global_stability(model).disease_free,
                    tb.local_stability(model).endemic):  # fmt: skip
        assert (theorem.proved, theorem.false) == (False, False)


def test_a_theorem_names_the_compartments_that_it_leaves_out():
    tally = KNOWN["a tally of deaths"][0]
    for call in (tb.global_stability, tb.local_stability):
        for theorem in (call(tally).disease_free, call(tally).endemic):
            assert theorem.left_out == ("D",)
            assert re.search(r"\bD\b", theorem.reason)
        assert call(KNOWN["relapse"][0]).endemic.left_out == ()
    immortal = flows(
        "-> S : L; S -> I : b*S*I; I -> R : g*I; R -> : e*R", "I", V | {"e": 0}, START, "S I"
    )
    assert tb.global_stability(immortal).endemic.left_out == ("R",)


CLASHING = flows(
    "-> U : a; U -> X : lambda*U*F; U -> V : f*U; X -> F : x*X; F -> R_0 : g*F; R_0 -> F : w*R_0;"
    "U -> : m*U; V -> : m*V; X -> : (m + k_1)*X; F -> : (m + c)*F; R_0 -> : (m + s)*R_0",
    "X F R_0", dict.fromkeys(["a", "lambda", "f", "x", "g", "w", "m", "k_1", "c", "s"], 0.3), {"U": 1},
)  # fmt: skip


def test_a_proofs_own_symbols_are_none_of_the_models():
    """Our words may name the model's symbols only through a formula."""
    taken = {name_latex(name) for name in (*CLASHING.compartments, *CLASHING.parameters)}
    results = [tb.endemic_formula(CLASHING)]
    for call in (tb.global_stability, tb.local_stability):
        results += [call(CLASHING).disease_free, call(CLASHING).endemic]
        assert [theorem.proved for theorem in results[-2:]] == [True, True]
    for result in results:
        words = [
            part.words for part in unfolded(result._prose.paragraphs) if hasattr(part, "words")
        ]
        maths = " ".join(re.findall(r"\$(.*?)\$", " ".join(words)))
        maths = re.sub(r"\\(?!lambda)[a-z]+|(?<=\w)_\{[A-Z].*?\}+", " ", maths).replace(
            "R_0", "R_{0}"
        )
        symbols = set(re.findall(r"\\lambda|R_\{0\}|[A-Za-z]", maths))
        assert symbols
        assert not symbols & taken
    assert str(results[0].force) not in CLASHING.parameters


def test_a_model_frozen_in_time_may_hold_a_minimum():
    text = "-> S : L; S -> I : b*min(1, t/t1)*S*I; I -> : g*I"
    model = flows(text, "I", V | {"t1": 10}, START, "S I", time="t")
    assert tb.global_stability(model.at(5)).disease_free.proved


def test_a_zero_is_kept_only_if_the_proof_needs_it():
    special = tb.global_stability(paper("otoo").with_values(rho=0)).endemic
    assert special.proved
    assert not special.function.has(sp.Symbol("rho"))
    general = tb.global_stability(STAGED.with_values(w=0)).disease_free
    assert general.function.has(sp.Symbol("w"))
    check(STAGED, general, False)


@pytest.mark.parametrize(
    "model",
    [paper("zerefe"), REINFECTION.with_values(p=0.01), KNOWN["vaccinated"][0]],
    ids=["zerefe", "reinfection", "vaccine"],
)
def test_a_backward_bifurcation_makes_the_claim_false(model):
    theorem = tb.global_stability(model).disease_free
    assert (theorem.proved, theorem.false, theorem.function) == (False, True, None)
    found = theorem.counterexample
    rates = sp.lambdify(
        [sp.symbols(found.compartments)],
        [
            rate.subs({sp.Symbol(n): v for n, v in found.values.items()})
            for rate in found.rates.values()
        ],
    )
    state = theorem.states.iloc[-1][list(found.compartments)].to_numpy(float)
    assert solve_ivp(lambda _, x: rates(x), (0, 20), state, "Radau", rtol=1e-9, atol=1e-14).y[
        :, -1
    ] == pytest.approx(state, rel=1e-3)
    assert tb.r0(found) < 1
    shown = re.findall(r"(\w+) = ([\d.e-]+\d|\d)", theorem.reason)
    typed = {name: float(value) for name, value in shown if name in model.parameters}
    assert model.with_values(**typed).values == found.values
    assert state[found.structure.infected_positions].min() > 0


def test_cycles_and_several_states_make_the_endemic_claim_false():
    stages = ";".join(f"R{n} -> R{n + 1} : e*R{n}" for n in range(1, 6))
    cycling = flows(
        f"S -> I : b*S*I; I -> R1 : g*I; {stages}; R6 -> S : e*R6",
        "I",
        {"b": 0.3, "g": 1, "e": 5},
        {"S": 10, "I": 1},
    )
    theorem = tb.global_stability(cycling).endemic
    assert (theorem.false, theorem.states["stable"].tolist()) == (True, [False])
    assert tb.eigenvalues(theorem.counterexample, theorem.states.iloc[0]).iloc[0].real > 0
    bistable = paper("zerefe").with_values(
        psi=0.8, theta=0.001, sigma=0.05, kappa=0.5, alpha=2, gamma=1, rho=1, c=20
    )
    theorem = tb.global_stability(bistable).endemic
    assert (theorem.false, len(theorem.states)) == (True, 3)
    assert theorem.counterexample.values == bistable.values
    assert "1.194" in theorem.reason  # R0


@pytest.mark.parametrize(
    ("name", "which", "blamed"),
    [("logistic", "disease_free", ["S", "-S**2*e/K"]), ("exponential incidence", "endemic", ["exp(-I*b)"]), ("closed", "disease_free", ["[R]"]),
     ("two strains", "disease_free", ["I1", "I1*I2*nu + I1*S*b1"]), ("host and vector", "endemic", ["I*g", "S"])],
)  # fmt: skip
def test_not_proved_is_not_false(name, which, blamed):
    theorem = getattr(tb.global_stability(KNOWN[name][0]), which)
    obstacle = theorem._prose.paragraphs[-1]
    assert (theorem.proved, theorem.false, theorem.counterexample) == (False, False, None)
    assert list(map(str, obstacle.formulas)) == blamed
    assert str(obstacle) in theorem.reason


def test_a_model_without_values_and_one_that_takes_too_long(monkeypatch):
    bare = tb.Model.from_equations(
        "S' = L - b S I - mu S \n I' = b S I - (g + mu) I", infected=["I"]
    )
    assert tb.global_stability(bare).endemic.proved
    monkeypatch.setenv("TBUTILS_SYMBOLIC_SECONDS", "0.001")
    theorem = tb.global_stability(STAGED).disease_free  # which is proved, given time
    assert (theorem.proved, theorem.false, theorem.out_of_time) == (False, False, True)
    assert "TBUTILS_SYMBOLIC_SECONDS" in theorem.reason
    assert tb.global_stability(REINFECTION).disease_free.out_of_time  # which is false, given time
    assert tb.local_stability(STAGED).endemic.out_of_time
    with pytest.raises(tb.NoClosedForm, match="TBUTILS_SYMBOLIC_SECONDS"):
        tb.endemic_formula(STAGED)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on the PATH")
def test_exported_latex_compiles(tmp_path):
    models = [STAGED, LEAKY, paper("madaki"), REINFECTION, KNOWN["host and vector"][0]]
    models += [sirs(seed) for seed in range(6)] + [CLASHING, PROTECTED]
    parts = [tb.to_latex(tb.global_stability(model)) for model in models]
    small = [LEAKY, paper("erinle"), REINFECTION, CLASHING, sirs(0), KNOWN["closed, waning"][0]]
    for call in (tb.local_stability, tb.endemic_formula):
        parts += [tb.to_latex(call(model)) for model in small]
    parts += [f"\\[{tb.to_latex(paper('zerefe'))}\\]", tb.to_latex(paper("otoo").parameter_table())]
    opening = r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text("\n\n".join([opening, *parts, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
