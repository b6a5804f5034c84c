"""Infections that all but vanish between waves, and populations that go below zero."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from zoo import equations, flows

import tbutils as tb

MU, DAYS = 1 / (65 * 365), np.linspace(0, 36500, 11)


def waves(force="b*I/N"):
    text = f"-> S : mu*N; S -> I : S*({force}); I -> R : g*I"
    return flows(
        text, "I", {"mu": MU, "N": 1e6, "b": 0.5, "g": 0.1}, {"S": 1e6 - 1, "I": 1}, "S I R"
    )


def in_logarithms(b, per_case=lambda x: 1.0):
    def rates(_, y):
        force = b / 1e6 * per_case(b * np.exp(y[1]) / 1e6)
        return [MU * (1e6 - y[0]) - force * y[0] * np.exp(y[1]), force * y[0] - 0.1 - MU]

    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-11, "max_step": 25}
    return solve_ivp(rates, DAYS[[0, -1]], [1e6 - 1, 0], t_eval=DAYS, **options).y


def test_later_waves_come_on_time(either_solver):
    many = tb.simulate_many(waves(), pd.DataFrame({"b": [0.5, 0.3]}), DAYS)
    for b, row in zip([0.5, 0.3], many, strict=True):
        susceptible, log_infected = in_logarithms(b)
        one = tb.simulate(waves().with_values(b=b), DAYS)
        assert list(one.S) == approx(susceptible, rel=1e-6)
        assert list(np.log(one.I)) == approx(log_infected, abs=1e-3)
        assert row[:, 0] == approx(susceptible, rel=1e-4)


def test_a_trough_between_two_times_and_an_incidence_that_rounds_to_zero():
    wanted = in_logarithms(0.5, lambda x: -np.expm1(-x) / x if x else 1.0)[0]
    assert tb.simulate(waves("1 - exp(-b*I/N)"), DAYS[[0, -1]]).S.iloc[-1] == approx(
        wanted[-1], rel=1e-5
    )


def test_an_absent_strain_stays_absent_and_one_that_dies_out_stays_positive():
    text = "S -> I : b*S*I; S -> J : b*S*J; I -> R : g*I; J -> R : g*J"
    run = tb.simulate(
        flows(text, "I J", {"b": 0.5, "g": 0.2}, {"S": 0.999, "I": 0.001}), range(0, 3000, 10)
    )
    assert (run.J == 0).all()
    assert np.diff(np.log(run.I))[-1] / 10 == approx(0.5 * run.S.iloc[-1] - 0.2)


def test_a_population_below_zero_is_warned_of():
    model = equations("S' = -w; V' = w", "", {"w": 1}, {"S": 2.5})
    with pytest.warns(tb.ModelWarning, match=r"^S .*time 3\b.* -1\.5\b"):
        tb.simulate(model, range(5))
    with pytest.warns(tb.ModelWarning, match=r"\b1 of 2\b.*set 1, S "):
        tb.simulate_many(model, pd.DataFrame({"w": [0.1, 1]}), range(5))
    assert tb.simulate(model, range(5), quiet=True).S[4] == approx(-1.5)


def staged(count, b):
    stages = [f"I{n}" for n in range(count)]
    lines = ["-> S : 20", "S -> : 0.02*S", f"S -> I0 : b*S*({' + '.join(stages)})"]
    lines += [f"{this} -> {following} : g*{this}" for this, following in zip(stages, [*stages[1:], ""], strict=True)]  # fmt: skip
    return tb.Model.from_flows("\n".join(lines), infected=stages, values={"b": b, "g": count}, initial={"S": 1000, "I0": 1})  # fmt: skip


def test_quick_stages_on_a_coarse_grid_are_not_taken_for_a_trough(monkeypatch):
    monkeypatch.setattr("tbutils.simulation.trajectories.solve_rescaled", None)
    model = staged(40, 0.0015)
    fine = tb.simulate(model, np.linspace(0, 10, 501)).iloc[::50]
    assert tb.simulate(model, range(11)).to_numpy() == approx(fine.to_numpy(), rel=1e-6)


def test_many_stages_die_out_at_the_rate_of_their_leading_eigenvalue():
    model = staged(40, 0.0001)
    linear = 40 * (np.eye(40, k=-1) - np.eye(40))
    linear[0] += 0.0001 * 1000
    rate = np.linalg.eigvals(linear).real.max()
    infected = tb.simulate(model, [0, 40, 50]).drop(columns="S").sum(axis=1)
    assert np.log(infected[50] / infected[40]) / 10 == approx(rate, rel=1e-3)
