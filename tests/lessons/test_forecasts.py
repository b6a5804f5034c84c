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
    check_numbers(7, {
        "opening": [*nb.r_now, nb.r_steady, round(infected, 1)],
        3: [0.1, len(nb.betas), 10, len(nb.alone.draws)],
        6: [nb.evidence.value["infected"], nb.posterior.estimates["beta"]],
        7: [100_000],
        8: [48],
        9: [nb.until - nb.end],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    without, within, surveys = nb.burden.values()
    rising, rates, evidence, courses = nb.rising, nb.rates, nb.evidence, nb.courses
    assert nb.alone.converged
    assert nb.posterior.converged
    check_words(7, {
        "No single rate has been pinned down": nb.alone.diagnostics.narrowed[list(nb.priors)].between(-0.1, 0.45).all(),
        "a *combination* of them": np.ptp(nb.spread.loc["prior"]) > 5 * np.ptp(nb.spread.loc["posterior"]),
        "about half of the zone is infected": 0.45 < without.value["infected"] < 0.6,
        "over twice the top of its range": without.value["infection_risk"] > 2 * surveys.high["infection_risk"],
        "The targets bring both down": within.value.between(surveys.low, surveys.high).drop("infection_risk").all(),
        "stays just above its range": 1 < within.value["infection_risk"] / surveys.high["infection_risk"] < 1.25,
        "All four are now in range": courses["with targets"].between(evidence.low[courses.index], evidence.high[courses.index]).all(),
        "moves to the top of its prior": nb.posterior.estimates["epsilon"] == approx(nb.ranges.high["epsilon"], rel=0.15),
        "The intervals overlap widely": rates[nb.end].quantile(0.025) < rates[nb.start].median() < rates[nb.end].quantile(0.975),
        "only to an even chance": max(0.4, rising.prior["trend"] + 0.15) < rising.posterior["trend"] < 0.65,
        "The lean towards detection was in our priors": rising.posterior["trend"] < rising.prior["gain"],
        "a factor of about five": round(nb.band.high[nb.end + 5] / nb.band.low[nb.end + 5]) == 5,
        "Notifications *jump*": all(nb.faster.loc[nb.begins] > nb.usual.loc[nb.begins]),
        "the direction is sure": all(nb.averted > 0),
    })  # fmt: skip


def test_better_detection_lowers_the_ill_sooner_than_the_latent(nb):
    (box,) = nb.explorers
    before = [curve(tried(box), label)[nb.start + 10] for label in ("$I$", "$L$")]
    ill, latent = (curve(tried(box, gain=1.15), label)[nb.start + 10] for label in ("$I$", "$L$"))
    assert ill / before[0] < 0.5
    assert latent / before[1] > 0.85
