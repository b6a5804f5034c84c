"""The Bayesian fit, against grids, closed forms and simulation from the prior."""

import numpy as np
import pandas as pd
import pytest
from conftest import paper
from pytest import approx
from scipy import stats

import tbutils as tb
from tbutils import plot
from tbutils.analysis._endemic_ensembles import EndemicStates
from tbutils.fitting.bayes.priors import as_prior

YEARS = np.arange(2010, 2018)
DECAY = tb.Model.from_flows("I -> R : g*I", values={"g": 0.1, "idle": 1}, initial={"I": 500})
SIS = tb.Model.from_flows(
    "S -> I : b*S*I/(S + I) \n I -> S : g*I",
    infected=["I"],
    values={"b": 1.1, "g": 1},
    initial={"S": 1e5},
)
TABLE = pd.DataFrame({"cases": [61, 48, 50, 37, np.nan, 33, 21, 25]}, YEARS)
STEADY = pd.DataFrame({"cases": [8100, 8900, 8400, 9300, 9900, 9500, 10400, 9800]}, YEARS)


def lognormal(low, high):
    return stats.lognorm(np.log(high / low) / 3.919928, scale=np.sqrt(low * high))


def agrees(draws, grid, weights):
    """Whether the draws' quantiles fall at the same levels of the grid's posterior."""
    below = np.interp(
        draws.quantile([0.025, 0.5, 0.975]), grid, (weights.cumsum() - weights / 2) / weights.sum()
    )
    return (np.abs(below - [0.025, 0.5, 0.975]) < [0.015, 0.05, 0.015]).all()


def test_against_a_grid_posterior():
    priors = {"g": stats.gamma(2, scale=0.1), "I(0)": (200, 3000), "idle": stats.uniform(1, 2)}
    posterior = tb.calibrate(DECAY, TABLE, {"cases": "I -> R"}, priors, likelihood="poisson")
    g, start = np.linspace(0.01, 0.3, 400), np.linspace(200, 2000, 900)
    seen = TABLE.cases.dropna()
    means = (
        start[:, None] * (-np.expm1(-g)[:, None] * np.exp(-np.outer(g, seen.index - 2010)))[:, None]
    )
    weights = stats.poisson.pmf(seen.to_numpy(), means).prod(axis=2) * np.outer(
        priors["g"].pdf(g), lognormal(200, 3000).pdf(start)
    )
    assert agrees(posterior.draws["g"], g, weights.sum(axis=1))
    assert agrees(posterior.draws["I(0)"], start, weights.sum(axis=0))
    assert posterior.intervals.loc["idle"].tolist() == approx([1.05, 2.95], abs=0.04)
    assert (posterior.converged, posterior.notes) == (True, [])
    assert (
        abs(posterior.diagnostics.narrowed["idle"])
        < 0.1
        < 0.7
        < posterior.diagnostics.narrowed["g"]
    )


@pytest.fixture(scope="module")
def drifting():
    return tb.calibrate(
        SIS,
        STEADY,
        {"cases": "I -> S"},
        {"b": (1.02, 2)},
        start="endemic",
        drift=0.05,
        scatter=0.02,
        notified=(0.3, 0.8),
    )


def test_an_endemic_start_with_drift_and_a_notified_fraction_against_a_grid(drifting):
    b, share = np.linspace(1.0001, 3, 1500), np.linspace(0.05, 0.99, 400)
    steps, y = np.arange(1, 9), STEADY.cases.to_numpy()
    walk = 0.05**2 * np.minimum.outer(steps, steps) + np.diag(0.02**2 + 1 / y)
    gaps = np.log(y) - np.log(np.outer(1e5 * (1 - 1 / b), share))[..., None]
    logits = stats.norm(np.log(3 / 7 * 4) / 2, np.log(4 * 7 / 3) / 3.919928)
    prior = np.outer(
        lognormal(1.02, 2).pdf(b), logits.pdf(np.log(share / (1 - share))) / share / (1 - share)
    )
    weights = stats.multivariate_normal(cov=walk).pdf(gaps) * prior
    assert agrees(drifting.values["b"], b, weights.sum(axis=1))
    assert agrees(drifting.values["notified"], share, weights.sum(axis=0))
    assert list(drifting.intervals.index) == ["b", "notified"]
    assert drifting.draws["I(0)"].to_numpy() == approx(
        1e5 * (1 - 1 / drifting.draws["b"]), rel=1e-6
    )
    assert drifting.r0_interval == approx(tuple(drifting.intervals.loc["b"]))


def test_bands_and_scenarios_carry_the_drift(drifting):
    band = drifting.predict([2018, 2027])
    assert band.expected.tolist() == approx(
        [9880, 9880], rel=0.015
    )  # from the last rows, not their mean
    assert np.log(band.high / band.low).tolist() == approx(
        3.92 * np.sqrt(np.array([1, 10]) * 0.0025 + 0.00093), rel=0.07
    )
    same, less = (
        tb.project(drifting, until, start=2020, factors={"b": f})
        for until, f in ((2030, 1), (2025, 0.9))
    )
    assert same.loc[:2019].to_numpy() == approx(less.loc[:2019].to_numpy(), rel=1e-5)
    assert (less.loc[2025] < same.loc[2025]).all()
    assert np.log(same.loc[2027]).std() == approx(np.sqrt(0.0254), rel=0.07)
    assert tb.project(drifting, 2030, draws=False)[0][2030] == approx(9880, rel=0.015)
    later = pd.DataFrame({"cases": [9900]}, [2018])
    assert drifting.score(later) == approx(
        stats.norm.logpdf(0, 0, 9900 * np.sqrt(0.00343)), abs=0.05
    )
    assert [ax.get_xlabel() for ax in plot.priors(drifting).axes] == ["$b$", "notified"]
    assert plot.fit(drifting).png()
    assert "R-hat" in repr(drifting)


def test_simulation_from_the_prior():
    """Simulation-based calibration: a truth drawn from the prior has a uniform rank in the posterior.

    The ranks are turned into normal scores, whose means show a bias and whose spread a wrong width.
    """
    priors = {"g": (0.03, 0.3), "I(0)": (2e4, 2e5)}
    options = {"drift": True, "scatter": 0.03, "steps": 45, "quiet": True}
    rng = np.random.default_rng(1)
    ranks = []
    for seed in range(48):
        g, start, drift = (
            lognormal(*ends).rvs(random_state=rng) for ends in (*priors.values(), (0.02, 0.2))
        )
        noise = np.cumsum(rng.normal(0, drift, 9)) + rng.normal(0, 0.03, 9)
        counts = rng.poisson(start * -np.expm1(-g) * np.exp(noise - g * np.arange(9)))
        table = pd.DataFrame({"cases": counts[:8]}, YEARS)
        found = tb.calibrate(DECAY, table, {"cases": "I -> R"}, priors, seed=seed, **options)
        next_year = tb.project(found, 2018).loc[2018] * np.exp(rng.normal(0, 0.03, 2000))
        ranks.append(
            [
                *(found.values < [g, start, drift]).mean(),
                (rng.poisson(next_year) < counts[8]).mean(),
            ]
        )
    scores = stats.norm.ppf(np.clip(ranks, 1e-3, 1 - 1e-3))
    assert np.abs(scores.mean(axis=0)).max() < 3 / np.sqrt(48)
    assert scores.std(axis=0) == approx([1] * 4, abs=0.3)
    assert scores.std() == approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("otoo", {"beta": 0.03}), ("zerefe", {"c": 3.2}), ("standard", {"beta": 12})],
)
def test_endemic_states_against_the_search_for_all(name, changes):
    model = paper(name).at(2013).with_values(**changes)
    p = model.p * np.random.default_rng(0).uniform(0.6, 1, (12, len(model.p))) ** (model.p < 1000)
    found = EndemicStates([model])(np.tile(model.x0, (12, 1)), p)
    for values, state in zip(p, found, strict=True):
        stable = tb.equilibria(model.with_vectors(model.x0, values)).query("stable").iloc[-1]
        expected = (
            stable[list(model.compartments)].to_numpy(float)
            if stable[list(model.infected)].sum()
            else state * np.nan
        )
        assert state == approx(expected, rel=1e-6, nan_ok=True)
    assert np.isfinite(found).any()


def test_it_is_seeded_and_warns_of_short_chains_and_of_a_prior_at_odds():
    def run(seed):
        with pytest.warns(tb.FitWarning) as warned:
            found = tb.calibrate(
                DECAY,
                TABLE,
                {"cases": "I -> R"},
                {"g": (0.4, 0.5), "I(0)": (200, 3000)},
                likelihood="poisson",
                steps=20,
                seed=seed,
            )
        assert [
            "did not converge" in str(warned[0].message),
            "pulls g below" in str(warned[1].message),
        ] == [True, True]
        return found.draws

    assert run(0).equals(run(0))
    assert not run(0).equals(run(1))


@pytest.mark.parametrize(
    "prior", [stats.norm(0.5, 0.4), stats.beta(20.7, 77.9), stats.Uniform(a=0, b=1)]
)
def test_a_distribution_is_cut_to_what_is_possible(prior):
    values = as_prior("p", prior, True).values(stats.norm.ppf([0.01, 0.5, 0.9]))
    assert (prior.cdf(values) - prior.cdf(0)) / (prior.cdf(1) - prior.cdf(0)) == approx(
        [0.01, 0.5, 0.9], abs=1e-5
    )


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [({"bb": (1, 2)}, {}, "Did you mean 'b'"), ({"b": (0, 2)}, {}, "0 < low < high"), ({"b": (3, 2)}, {}, "0 < low < high"),
     ({"b": 2}, {}, "with_values"), ({"b": stats.poisson(3)}, {}, "continuous"), ({"b": stats.norm}, {}, "numbers given"),
     ({"b": stats.norm(-5)}, {}, "mostly between"), (["b"], {}, "give a prior"), ({"b": (1, 2)}, {"start": "steady"}, "endemic"),
     ({"b": (0.01, 0.02)}, {"start": "endemic"}, "allow R0 > 1"), ({"I(0)": (1, 9)}, {"start": "endemic"}, "sets I"),
     ({"b": (1, 2)}, {"notified": (0.5, 1.5)}, "< 1"), ({"b": (1, 2)}, {"drift": -1}, "positive"),
     ({"b": (1, 2)}, {"tie": {"I(0)": "-b"}}, "only 0 of")],
)  # fmt: skip
def test_mistakes(priors, options, message):
    with pytest.raises(ValueError, match=message):
        tb.calibrate(SIS, STEADY, {"cases": "I -> S"}, priors, **options)
