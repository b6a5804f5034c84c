"""Notebook 5: its text against what it computes."""

import numpy as np
import pandas as pd
import pytest
from prose import check_numbers, check_words
from runner import as_saved


@pytest.fixture(scope="module")
def nb():
    return as_saved(5)


def test_the_numbers_in_the_text(nb):
    faster = [(1 - after / before).median() for key, (before, after, _) in nb.totals.items() if key[0] == "faster treatment"]  # fmt: skip
    check_numbers(5, {
        "opening": [np.expm1(nb.line[1]), np.expm1(nb.line[1] - nb.setting.growth)],
        3: [nb.setting.notified],
        4: [2],
        5: [312, nb.models["Erinle"].model.evaluate("delta/(alpha + delta + mu)")],
        6: [nb.printed.cases.iloc[4]],
        7: [1 - nb.measures["less transmission"]["Otoo"]["beta"], len(nb.projected["Zerefe, evidence-based"].draws),
            *(1 - nb.end_tb.iloc[1:] / nb.end_tb.iloc[0]), nb.setting.notified, min(faster), max(faster)],
    })  # fmt: skip


def test_the_claims_in_words(nb):
    shares = pd.Series({key: (1 - after / before).median() for key, (before, after, _) in nb.totals.items()})  # fmt: skip
    lows = nb.others["95% low"]
    faster = shares["faster treatment"]
    averted = nb.by_epsilon["share averted, %"]
    check_words(5, {
        "All four fit it equally well": np.ptp(nb.contest["log-likelihood"].iloc[1:]) < 0.5,
        "the interval for growth includes zero": nb.growth["95% low"]["quasi-Poisson"] < 0 < nb.growth["95% low"]["Poisson"],
        "The constant wins on AICc": set(nb.best.values()) == {"constant"},
        "and the trend wins": nb.left_out.idxmin() == "log-linear",
        "would usually prefer the constant": nb.overlooked > 0.7,
        "effective reproduction number includes 1": all(nb.numbers.low < 1) and all(nb.numbers.high > 1),
        "three models overshoot": sum(nb.history(fit.model).risk > nb.evidence.high.risk for fit in nb.models.values()) == 3,
        "growth is clear of zero": min(lows["first 2016 kept"], lows["2016 unknown"]) > 0 > lows["second 2016 kept"],
        "under no reading does a tuberculosis model do usefully better": all(nb.others["best model's gain on log-linear"] < 1),
        "only just does": all(nb.numbers.low["Erinle"] > 0.97),
        "every median keeps rising": all(one["no change"].median(axis=1).loc[2019:].is_monotonic_increasing for one in nb.futures.values()),
        "Every measure averts cases": all(shares > 0),
        "does least within ten years": shares.idxmin()[0] == "vaccination",
        "That model reaches the End TB line": nb.reached == {"Erinle"},
        "that model is much like Otoo's": abs(faster["Erinle, δ = 0"] - faster["Otoo"]) < 0.1,
        "The four fits are equally good": np.ptp(nb.by_epsilon["log-likelihood"]) < 0.1,
        "from about two fifths to almost nothing": round(averted.iloc[0], -1) == 40 and averted.iloc[-1] < 5,
    })  # fmt: skip
