"""The quick stable equilibria and endemic branch, against the general methods and closed forms."""

import pickle
from importlib import import_module

import numpy as np
import pytest
import zoo
from conftest import PAPERS, paper

import tbutils as tb
from tbutils.widgets.moving_branch import MovingBranch
from tbutils.widgets.stable_states import stable_states

BACKWARD = {"psi": 1, "theta": 0.001, "alpha": 1, "c": 5.5}
THREE_STATES = {
    "psi": 0.82, "theta": 0.0007, "sigma": 0.05, "p": 0.9, "epsilon": 0.6,
    "kappa": 0.7, "rho": 0.4, "c": 82.6, "alpha": 0.5,
}  # fmt: skip
CASES = [
    *((name, {}) for name in PAPERS),
    ("otoo", {"theta": 35055}),
    ("zerefe", BACKWARD),
    ("zerefe", THREE_STATES),
]
SIS = zoo.flows("S -> I : b*S*I; I -> S : g*I", "I", {"b": 4, "g": 1}, {"S": 1})


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.delattr(import_module("tbutils.widgets.stable_states"), "equilibria")
    monkeypatch.delattr(import_module("tbutils.widgets.moving_branch"), "bifurcation")


def transmission(model):
    return next(name for name in ("beta", "c", "b") if name in model.parameters)


def moved(model, rng):
    values = {name: value * 10 ** rng.uniform(-1, 1) for name, value in model.values.items()}
    values |= {name: min(values[name], 1) for name in model.proportions}
    return model.with_values(**values)


def assert_same_states(model):
    table = tb.equilibria(model)
    expected = table.loc[table["stable"], list(model.compartments)].to_numpy()
    np.testing.assert_allclose(stable_states(model), expected, rtol=1e-6, strict=True)


def assert_same_branch(table, model, parameter):
    """Each point of `bifurcation` lies on the table's line, and is as stable as an end of its step."""
    result = tb.bifurcation(model, parameter)
    expected = result.branch.assign(infected=result.states[list(model.infected)].sum(axis=1))
    within = (expected["R0"] < table["R0"].max()) & (expected["infected"] > table["infected"][0])
    expected = expected[within]
    line = np.log(table[["R0", "infected"]].to_numpy())
    offsets = np.log(expected[["R0", "infected"]].to_numpy())[:, None] - line[:-1]
    steps = np.diff(line, axis=0)
    along = ((offsets * steps).sum(axis=2) / (steps**2).sum(axis=1)).clip(0, 1)
    distances = np.linalg.norm(offsets - along[..., None] * steps, axis=2)
    assert distances.min(axis=1).max() < 5e-3
    ends = table["stable"].to_numpy()[distances.argmin(axis=1)[:, None] + [0, 1]]
    assert (ends == expected[["stable"]].to_numpy()).any(axis=1).all()
    assert table["R0"][0] == pytest.approx(1, abs=1e-3)
    assert table["R0"].max() >= max(3, tb.r0(model))
    assert table["R0"].min() == pytest.approx(min(result.fold_r0 or 1, 1), rel=1e-3)


@pytest.mark.parametrize(("name", "values"), CASES)
def test_the_papers_stable_states_need_no_search(name, values, no_fallback):
    model = paper(name).with_values(**values)
    rng = np.random.default_rng(0)
    for each in (model, moved(model, rng), moved(model, rng)):
        assert_same_states(each)


@pytest.mark.parametrize("name", zoo.KNOWN)
def test_stable_states_of_other_models(name):
    assert_same_states(zoo.KNOWN[name][0])


@pytest.mark.parametrize(("values", "endemic"), [(BACKWARD, 1), (THREE_STATES, 2)])
def test_a_second_stable_state_is_found(values, endemic, no_fallback):
    model = paper("zerefe").with_values(**values)
    infectious = stable_states(model)[:, model.compartments.index("i")]
    assert (len(infectious), np.count_nonzero(infectious)) == (2, endemic)


@pytest.mark.parametrize("excess", [-1e-3, -1e-6, -1e-9, 1e-9, 1e-6, 1e-3, 1e6])
def test_stable_states_near_and_far_from_the_threshold(excess):
    susceptible = min(1, 1 / (1 + excess))
    states = stable_states(SIS.with_values(b=1 + excess))
    np.testing.assert_allclose(states, [[susceptible, 1 - susceptible]], rtol=1e-5)


@pytest.mark.parametrize(("name", "values"), CASES)
def test_the_papers_branches_need_no_continuation(name, values, no_fallback):
    start = paper(name)
    model = start.with_values(**values)
    parameter = transmission(model)
    assert_same_branch(MovingBranch(start, parameter).at(model), model, parameter)


def test_the_branch_turns_from_backward_to_forward(no_fallback):
    model = paper("zerefe").with_values(**BACKWARD)
    branch = MovingBranch(model, "c")
    assert not branch.at(model)["stable"][0]
    forward = branch.at(model.with_values(kappa=0.2))
    assert forward["stable"].all()
    assert forward["R0"].is_monotonic_increasing


@pytest.mark.parametrize(("parameter", "values"), [("b", {}), ("b", {"b": 0}), ("g", {})])
def test_the_branch_of_a_closed_population_follows_its_size(parameter, values):
    model = SIS.with_values(**values)
    branch = MovingBranch(model, parameter)
    for size in (1, 5):
        table = branch.at(model.with_values(**{"S(0)": size}))
        np.testing.assert_allclose(table["infected"], size * (1 - 1 / table["R0"]), atol=1e-7)


def test_the_table_is_kept_until_r0_outruns_it(otoo):
    branch = MovingBranch(otoo, "beta")
    table = branch.at(otoo)
    assert branch.at(otoo.with_values(beta=0.01)) is table
    assert branch.at(otoo.with_values(**{"S(0)": 50})) is table
    far = otoo.with_values(beta=35)
    assert branch.at(far)["R0"].max() > tb.r0(far)


def test_a_parameter_that_is_not_linear_gives_the_right_branch():
    model = zoo.flows("S -> I : b^2*S*I; I -> S : g*I", "I", {"b": 1, "g": 1}, {"S": 1})
    assert_same_branch(MovingBranch(model, "b").at(model), model, "b")


def test_the_branch_does_not_turn_on_to_one_that_crosses_it():
    model = paper("zerefe").with_values(d=1, c=40, alpha=1, **{"s(0)": 0.3})
    assert_same_branch(MovingBranch(model, "c").at(model), model, "c")


def test_a_compartment_that_nothing_feeds_hides_no_state(no_fallback):
    model = paper("zerefe").with_values(**THREE_STATES | {"psi": 0})
    for contacts in np.linspace(100, 200, 50):
        (state,) = stable_states(model.with_values(c=contacts))
        assert state[0] == pytest.approx(0, abs=1e-10)


def test_the_branch_is_refused_as_by_bifurcation(otoo):
    for model, parameter in ((otoo, "nothing"), (otoo, "rho"), (zoo.CLOSED_SIR, "b")):
        with pytest.raises(tb.ModelError):
            MovingBranch(model, parameter)
    branch = MovingBranch(otoo, "beta")
    table = branch.at(otoo)
    with pytest.raises(tb.ModelError):
        branch.at(otoo.with_values(epsilon=0))
    assert branch.at(otoo) is table


def test_a_pickled_system_leaves_its_hash_behind():
    system = SIS.structure.ode
    hash(system)
    assert "_hash" not in vars(pickle.loads(pickle.dumps(system)))
