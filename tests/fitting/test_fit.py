import numpy as np
import pandas as pd
import pytest
from conftest import outside
from pytest import approx
from scipy import stats
from zoo import SEIR, flows

import tbutils as tb

BOX = flows("-> X : g*X; X -> : X", "", {"g": 1}, {"X": 1000})
TRUE = SEIR.with_values(L=20_000).with_initial(S=990_000, E=3000, I=600)
TIE = {"I(0)": "epsilon*E/(mu + alpha + gamma)", "S(0)": "1641635 - E - I"}
OUTCOMES = {
    "cases": "E -> I",
    "resistant": "I -> R_ES",
    "recovered": "I -> R",
    "deaths": "I -> : alpha*I",
}


def simulated(years=15, seed=0, spread=0.002):
    run = tb.simulate(TRUE, range(years + 1), count={"cases": "E -> I"})
    means = pd.DataFrame({"cases": run.cases.diff().shift(-1), "ill": run.I}).iloc[:-1]
    counts = np.random.default_rng(seed).negative_binomial(1 / spread, 1 / (1 + spread * means))
    return pd.DataFrame(counts, pd.RangeIndex(2000, 2000 + years, name="year"), means.columns)


@pytest.fixture
def zone(otoo):
    return otoo.with_values(theta=35055, beta=1e-6).with_initial(E=6000, R_ES=0, R=0)


@pytest.mark.parametrize("guess", [(1, 0.5), (30, 0.001)])
def test_the_boarding_school(guess, either_solver):
    model = flows(
        "S -> I : b*S*I/763; I -> R : g*I",
        "I",
        dict(zip("bg", guess, strict=True)),
        {"S": 762, "I": 1},
    )
    table = pd.DataFrame({"bed": [None, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]})
    fit = tb.fit(model, table, {"bed": "I"}, ["b", "g"], likelihood="least_squares")
    assert fit.estimates.tolist() == approx([1.669226, 0.443450], abs=2e-6)
    assert ((fit.fitted - fit.observed) ** 2).sum().item() == approx(4121.94, abs=0.01)
    assert (fit.converged, fit.notes) == (True, [])


def test_least_squares_gives_students_interval_for_a_mean():
    table = pd.DataFrame({"level": [10.2, 11.9, 9.4, 10.8, 12.3]})
    fit = tb.fit(BOX, table, {"level": "X"}, ["X(0)"], likelihood="least_squares")
    expected = stats.ttest_1samp(table.level, 0).confidence_interval()
    assert fit.intervals.loc["X(0)"].tolist() == approx(list(expected), rel=1e-5)
    band = fit.predict().iloc[0]  # and Student's interval for one more observation
    reach = stats.t.ppf(0.975, 4) * table.level.std() * np.sqrt(1 + 1 / 5)
    assert [band.low, band.high] == approx([10.92 - reach, 10.92 + reach], abs=0.12 * reach)


def test_poisson_gives_the_likelihood_ratio_interval_for_a_mean():
    fit = tb.fit(
        BOX,
        pd.DataFrame({"cases": [3, 0, 5, 4]}),
        {"cases": "X ->"},
        ["X(0)"],
        likelihood="poisson",
    )
    assert fit.estimates.item() == approx(3)
    assert fit.log_likelihood == approx(stats.poisson.logpmf([3, 0, 5, 4], 3).sum())
    for end in fit.intervals.iloc[0]:
        assert 2 * (12 * np.log(3 / end) + 4 * (end - 3)) == approx(3.841459, abs=1e-3)


def test_the_growth_of_north_shoa(north_shoa):
    poisson = tb.fit(BOX, north_shoa, {"cases": "X ->"}, ["X(0)", "g"], likelihood="poisson")
    assert poisson.estimates["g"] - 1 == approx(0.0601, abs=5e-5)
    assert poisson.intervals.low["g"] > 1
    default = tb.fit(BOX, north_shoa, {"cases": "X ->"}, ["X(0)", "g"])
    assert default.intervals.low["g"] < 1 < default.intervals.high["g"]
    size = 1 / default.spread["cases"]
    by_scipy = stats.nbinom.logpmf(
        north_shoa.cases, size, size / (size + default.fitted.cases)
    ).sum()
    assert default.log_likelihood == approx(by_scipy)
    assert default.aicc == approx(-2 * by_scipy + 2 * 3 + 2 * 3 * 4 / 2)


@pytest.mark.parametrize("seed", range(3))
def test_known_parameters_come_back_from_two_series_with_gaps(seed):
    table = simulated(seed=seed).astype(float).drop([2003, 2004]).sample(frac=1, random_state=0)
    table.loc[[2000, 2007], "ill"] = np.nan
    start = TRUE.with_values(b=0.5, g=4).with_initial(E=0)
    fit = tb.fit(start, table, {"cases": "E -> I", "ill": "I"}, ["b", "g", "E(0)"])
    truth = pd.Series({"b": 3, "g": 1, "E(0)": 3000})
    assert fit.estimates.tolist() == approx(truth.tolist(), rel=0.08)
    reach = (fit.intervals.high - fit.intervals.low) / 2
    assert all((fit.estimates - truth).abs() < 1.6 * reach)
    assert fit.residuals.isna().sum().tolist() == [0, 2]


def test_r0_is_profiled_like_the_parameter_it_is_proportional_to():
    fit = tb.fit(TRUE, simulated(), {"cases": "E -> I"}, ["b", "E(0)"])
    assert list(fit.r0_interval) == approx(
        list(fit.intervals.loc["b"] * fit.r0 / fit.estimates["b"]), rel=1e-4
    )
    fixed = tb.fit(TRUE, simulated(), {"cases": "E -> I"}, ["E(0)"])
    assert fixed.r0_interval == approx((tb.r0(TRUE),) * 2)


def test_outcomes_are_shares_with_closed_forms(zone, north_shoa):
    fit = tb.fit(zone, north_shoa, OUTCOMES, ["beta", "E(0)", "k", "alpha"], tie=TIE)
    assert fit.estimates["k"] == approx(8801 / 8902, abs=1e-6)
    assert fit.estimates["alpha"] / 0.75 == approx(40 / 8902, rel=1e-3)
    assert fit.intervals.loc["k"].tolist() == approx([0.9862, 0.9907], abs=2e-4)
    alone = tb.fit(fit.model, north_shoa, {"cases": "E -> I"}, ["beta", "E(0)"], tie=TIE)
    assert fit.intervals.loc["beta"].tolist() == approx(
        alone.intervals.loc["beta"].tolist(), rel=2e-3
    )


def test_one_outcome_is_a_share_of_all_who_leave(zone, north_shoa):
    observe = {"cases": "E -> I", "resistant": "I -> R_ES"}
    fit = tb.fit(zone, north_shoa, observe, ["beta", "E(0)", "k"], tie=TIE)
    assert (1 - fit.estimates["k"]) * 0.75 / 0.955 == approx(101 / 8941, rel=1e-4)


def test_a_year_without_one_outcome(zone, north_shoa):
    table = north_shoa.astype(float)
    table.loc[2015, "recovered"] = np.nan  # the rest of that year's cases are the recovered
    fit = tb.fit(zone, table, OUTCOMES, ["beta", "E(0)", "k", "alpha"], tie=TIE)
    assert fit.estimates["k"] == approx(8801 / 8902, abs=1e-6)


def test_parameters_that_act_together_are_named():
    model = flows("-> S : L; S -> E : c*w*S*I/1e6; E -> I : e*E; I -> : I; Z -> : z*Z", "E I",
                  {"L": 2e4, "c": 4, "w": 0.5, "e": 0.2, "z": 1, "mu": 0.02}, {"S": 1e6, "E": 3000, "I": 600}, "S")  # fmt: skip
    with pytest.warns(tb.FitWarning) as caught:
        fit = tb.fit(model, simulated(8), {"cases": "E -> I"}, ["c", "w", "z", "E(0)"])
    assert {str(warning.message).split(":")[0] for warning in caught} == {
        "c and w are not identifiable",
        "z has no effect on what is observed.",
    }
    assert fit.intervals.loc[["c", "w", "z"]].to_numpy().tolist() == [[0, np.inf]] * 3
    assert fit.summary().estimate["c"] == "undetermined"
    assert 0 < fit.r0_interval[0] < fit.r0 < fit.r0_interval[1] < 5


def test_a_side_that_the_data_do_not_bound():
    model = flows("X -> Y : g*X", "", {"g": 1}, {"X": 20})
    none = tb.fit(
        model, pd.DataFrame({"n": [0, 0]}), {"n": "X -> Y"}, ["g"], likelihood="poisson", quiet=True
    )
    assert none.at_bound == {"g": 0}
    assert none.intervals.loc["g"].tolist() == approx([0, -np.log(1 - 3.841459 / 40) / 2], rel=1e-3)
    quick = tb.fit(
        model,
        pd.DataFrame({"n": [20, 0]}),
        {"n": "X -> Y"},
        ["g"],
        likelihood="poisson",
        quiet=True,
    )
    assert quick.intervals.high["g"] == np.inf
    assert 1 < quick.intervals.low["g"] < 5


@pytest.mark.filterwarnings("ignore:.*like a running total")  # a forced misfit to rising counts
def test_a_bound_is_respected_and_reported():
    with pytest.warns(tb.FitWarning, match="b rests on its bound, 2.5"):
        fit = tb.fit(TRUE, simulated(), {"cases": "E -> I"}, ["b", "E(0)"], bounds={"b": (1, 2.5)})
    assert fit.estimates["b"] == approx(2.5)
    assert fit.intervals.high["b"] == 2.5


@pytest.mark.filterwarnings("ignore:.*like a running total")  # a forced misfit to rising counts
def test_a_model_far_too_small_for_the_table_is_pointed_out():
    with pytest.warns(tb.FitWarning, match="size of the table's population"):
        tb.fit(SEIR, simulated(6), {"cases": "E -> I"}, ["E(0)"])


def test_a_proportion_stays_within_one(zone, north_shoa):
    table = north_shoa.assign(recovered=north_shoa.recovered + north_shoa.resistant, resistant=0)
    fit = tb.fit(zone, table, OUTCOMES, ["beta", "E(0)", "k"], tie=TIE, quiet=True)
    assert fit.at_bound == {"k": 1}
    assert fit.intervals.loc["k"].tolist() == approx([np.exp(-3.841459 / 2 / 8902), 1], abs=1e-6)


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    from tbutils.fitting import objective

    real = objective.least_squares

    def one_step(*arguments, max_nfev, **options):
        found = real(*arguments, max_nfev=2, **options)
        found.nfev = max_nfev
        return found

    monkeypatch.setattr(objective, "least_squares", one_step)
    with pytest.warns(tb.FitWarning, match="did not converge"):
        assert not tb.fit(
            TRUE.with_values(b=1), simulated(), {"cases": "E -> I"}, ["b", "E(0)"]
        ).converged


def test_the_same_seed_gives_the_same_fit():
    one, other = (
        tb.fit(TRUE, simulated(6), {"cases": "E -> I"}, ["b", "E(0)"], seed=4) for _ in range(2)
    )
    assert one.estimates.equals(other.estimates)
    assert one.predict().equals(other.predict())


def test_bands_hold_the_observation_noise():
    fit = tb.fit(TRUE, simulated(25, spread=0.02), {"cases": "E -> I"}, ["b", "E(0)"])
    band = fit.predict()
    others = np.array([simulated(25, seed, 0.02).cases for seed in range(1, 40)])
    assert (
        0.88 < ((band.low.to_numpy() <= others) & (others <= band.high.to_numpy())).mean() < 0.995
    )


def test_the_score_of_held_out_rows_against_the_gamma_posterior():
    table = pd.DataFrame({"n": [40, 52, 47, 61]})
    fit = tb.fit(BOX, table[:3], {"n": "X ->"}, ["X(0)"], likelihood="poisson")
    assert fit.score(table[3:]) == approx(stats.nbinom.logpmf(61, 139, 3 / 4), abs=0.05)


def test_a_scenario_against_a_closed_form(north_shoa):
    fit = tb.fit(BOX, north_shoa, {"cases": "X ->"}, ["X(0)", "g"])
    level, g = fit.estimates
    same = tb.project(fit, 2030, draws=False)[0]
    assert same[:6].tolist() == approx(fit.fitted.cases.tolist())
    stopped = tb.project(fit, 2030, start=2020, factors={"g": 0}, draws=False)[0]
    assert stopped.loc[:2019].tolist() == approx(same.loc[:2019].tolist())
    assert stopped[2021] == approx(level * np.exp(7 * (g - 1)) * (np.exp(-1) - np.exp(-2)))
    assert tb.project(fit, 2030, start=2020, factors={"g": 1}).to_numpy() == approx(
        tb.project(fit, 2030).to_numpy()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observe": {"case": "E -> I"}}, "no column 'case'. Did you mean 'cases'"),
        ({"observe": {"cases": "E -> R"}}, "no flow 'E -> R'"),
        ({"free": ["bb"]}, "Did you mean 'b'"),
        ({"free": "b"}, "list of names"),
        ({"free": []}, "name what to estimate"),
        ({"likelihood": "poison"}, "Did you mean 'poisson'"),
        ({"bounds": {"g": (0, 1)}}, "g must be free"),
        ({"tie": {"S(0)": "-E"}}, "`tie` is negative"),
        ({"table": simulated() / 7}, r"'cases', 200\d: .* is not a count"),
        ({"table": -simulated()}, "is negative"),
        ({"table": simulated().rename({2001: 2000})}, "2000 stands twice"),
        ({"table": simulated() * np.nan}, "no observations"),
    ],
    ids=range(12),
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        tb.fit(
            **{"model": TRUE, "table": simulated(), "observe": {"cases": "E -> I"}, "free": ["b"]}
            | change
        )


@pytest.mark.parametrize("real", [False, True])
def test_a_whole_number_rate_is_not_taken_for_a_count(tmp_path, real):
    path, heading = tmp_path / "rates.csv", "Estimated incidence of all forms of tuberculosis"
    path.write_text(
        f"Entity,Year,{heading}\nEthiopia,2000,400\nEthiopia,2001,380\nEthiopia,2002,377\n"
    )
    path = outside("tables/incidence-of-tuberculosis-sdgs.csv") if real else path
    table = tb.read_cases(path, country="Ethiopia", columns={"cases": heading})
    with pytest.raises(ValueError, match="looks like a rate"):
        tb.fit(BOX, table, {"cases": "X ->"}, ["X(0)"])
    assert tb.fit(BOX, table * 1000, {"cases": "X ->"}, ["X(0)"]).converged
    assert tb.fit(BOX, table, {"cases": "X ->"}, ["X(0)"], likelihood="least_squares").converged


@pytest.mark.parametrize(("name", "days"), [("cumulative_cases", 5), ("cases", 50)])
def test_a_running_total_fitted_as_a_flow_is_warned_of(name, days):
    text, values = "N = S+I+R\nS -> I : b*S*I/N\nI -> R : g*I", {"b": 0.5, "g": 0.2}
    model = tb.Model.from_flows(text, infected=["I"], values=values, initial={"S": 9990, "I": 10})
    total = pd.DataFrame({name: (9990 - tb.simulate(model, range(days)).S.to_numpy()[1:]).round()})
    with pytest.warns(tb.FitWarning, match="like a running total"):
        tb.fit(model, total, {name: "S -> I"}, ["b"])
    rising = total.diff().fillna(total).set_axis(["cases"], axis=1)[:15]
    assert tb.fit(model, rising, {"cases": "S -> I"}, ["b"]).notes == []


@pytest.mark.parametrize("heading", ["TB cases", "CASES", "Cases  (all forms)", "Cas notifiés"])
def test_a_column_may_be_named_as_its_file_spells_it(read, heading):
    table = read(f"Year,{heading}\n2019,10\n2020,20\n2021,30\n")
    model = flows("-> X : a", "", {"a": 5}, {})
    fit = tb.fit(model, table, {heading: "-> X"}, ["a"], starts=1)
    assert fit.estimates["a"] == approx(20, rel=1e-4)
    assert list(fit.observed) == [heading]
    assert fit.score(table) == fit.score(fit.observed)


def test_two_columns_that_differ_only_in_case_are_not_chosen_between():
    table = pd.DataFrame({"cases": [1, 2, 3], "Cases": [10, 20, 30]})
    model = flows("-> X : a", "", {"a": 5}, {})
    assert tb.fit(model, table, {"Cases": "-> X"}, ["a"]).estimates["a"] == approx(20, rel=1e-4)
    with pytest.raises(tb.TableError, match="'cases' or 'Cases'"):
        tb.fit(model, table, {"CASES": "-> X"}, ["a"])


def test_outcomes_split_the_cases_however_they_are_spelt(zone, north_shoa):
    def likelihood(cases, deaths):
        observe = {cases: OUTCOMES["cases"], deaths: OUTCOMES["deaths"]}
        return tb.fit(zone, north_shoa, observe, ["beta", "E(0)"], tie=TIE, starts=1).log_likelihood

    assert likelihood("Cases", "Deaths") == likelihood("cases", "deaths")
