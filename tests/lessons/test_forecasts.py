"""Notebook 7: its text against what it computes."""

import numpy as np
import pytest
from prose import check_numbers, check_words
from pytest import approx
from runner import as_saved, curve, tried


@pytest.fixture(scope="module")
def nb():
    return as_saved(7)


def test_the_numbers_in_the_text(nb):
    infected = nb.burden["with targets"].value["infected"]
    tiny, huge = nb.tuning.values()
    check_numbers(7, {
        "opening": [*nb.change, round(infected, 1)],
        3: [0.1, len(nb.betas), len(nb.betas), 10, nb.kept.index[0]],
        4: [len(nb.alone.draws), 1.1, 400],
        6: [nb.evidence.value["infected"], nb.posterior.estimates["beta"], 0.02, 0.106],
        7: [100_000],
        8: [48],
        9: [nb.until - nb.end],
        10: [0.001, 2, tiny["accepted"], tiny["R-hat"], huge["accepted"], nb.core.values["mu"], nb.setting.value["notified"],
             nb.evidence.value["duration"], nb.lasts, 10, 20, *nb.peaks],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    without, within, surveys = nb.burden.values()
    rising, evidence, courses = nb.rising, nb.evidence, nb.courses
    assert nb.alone.converged
    assert nb.posterior.converged
    check_words(7, {
        "No single rate has been determined": nb.alone.diagnostics.narrowed[list(nb.priors)].between(-0.1, 0.45).all(),
        "a *combination* of them": np.ptp(nb.spread.loc["prior"]) > 5 * np.ptp(nb.spread.loc["posterior"]),
        "about half of the zone is infected": 0.45 < without.value["infected"] < 0.6,
        "over twice the top of its range": without.value["infection_risk"] > 2 * surveys.high["infection_risk"],
        "The targets bring both down": within.value.between(surveys.low, surveys.high).drop("infection_risk").all(),
        "stays just above its range": 1 < within.value["infection_risk"] / surveys.high["infection_risk"] < 1.25,
        "natural history are now in range": courses["with targets"].between(evidence.low[courses.index], evidence.high[courses.index]).all(),
        "moves to the top of its prior": nb.posterior.estimates["epsilon"] == approx(nb.ranges.high["epsilon"], rel=0.15),
        "The ratio's interval includes 1": nb.change.iloc[0] < 1 < nb.change.iloc[1],
        "at the bottom of the range": within.value["prevalence"] == approx(surveys.low["prevalence"], rel=0.1),
        "about an even chance": max(0.4, rising.prior["trend"] + 0.15) < rising.posterior["trend"] < 0.65,
        "our priors already said so": rising.posterior["gain"] == approx(rising.prior["gain"], abs=0.1),
        "lies between them": evidence.value["duration"] < courses["with targets"]["duration"] < nb.lasts,
        "lies well inside the interval": nb.r_now.low + 0.3 < nb.r_steady < nb.r_now.high - 0.3,
        "a factor of about five": round(nb.band.high[nb.end + 5] / nb.band.low[nb.end + 5]) == 5,
        "Notifications *jump*": all(nb.faster.loc[nb.begins] > nb.usual.loc[nb.begins]),
        "the direction is sure": all(nb.averted > 0),
    })  # fmt: skip


def test_the_equations_shown_are_those_of_the_model_that_is_calibrated(nb):
    steady = nb.model.with_values(trend=1, gain=1).at(nb.start + 2)
    state = dict(zip(steady.compartments, [1e6, 9e3, 1500, 4e5, 600, 5e3], strict=True))
    shown = nb.core.with_values(g=nb.growth)
    for name in state:
        assert shown.evaluate(shown.rates[name], state) == approx(steady.evaluate(steady.rates[name], state))  # fmt: skip


def test_the_sampler_by_hand_agrees_with_the_grid(nb):
    on_grid = np.interp([0.05, 0.5, 0.95], nb.weights.posterior.cumsum() / nb.weights.posterior.sum(), nb.grid)  # fmt: skip
    assert np.quantile(nb.kept, [0.05, 0.5, 0.95]) == approx(on_grid, rel=0.015)
    assert nb.r_hat < 1.01


def test_better_detection_lowers_the_ill_sooner_than_the_latent(nb):
    (box,) = nb.explorers
    before = [curve(tried(box), label)[nb.start + 10] for label in ("$I$", "$L$")]
    ill, latent = (curve(tried(box, gain=1.15), label)[nb.start + 10] for label in ("$I$", "$L$"))
    assert ill / before[0] < 0.5
    assert latent / before[1] > 0.85
