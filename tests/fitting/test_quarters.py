"""Fits to quarters and months count each flow over its row."""

import numpy as np
import pandas as pd
import pytest

import tbutils as tb
from tbutils import plot

DECAY = tb.Model.from_flows("I -> R : g*I", values={"g": 0.5}, initial={"I": 1e6})
FIT = {"observe": {"cases": "I -> R"}, "free": ["g"], "likelihood": "poisson"}


def counts(times, length, origin):
    return 1e6 * np.exp(-0.3 * (np.asarray(times) - origin)) * -np.expm1(-0.3 * length)


@pytest.fixture
def months(tmp_path):
    steps = np.arange(3, 36)  # from April
    lines = [
        f"{2019 + n // 12}{n % 12 + 1:02},{c:.0f}"
        for n, c in zip(steps, counts(steps / 12, 1 / 12, 0.25), strict=True)
    ]
    (tmp_path / "m.csv").write_text("\n".join(["period,cases", *lines]))
    return tmp_path / "m.csv"


@pytest.mark.parametrize(("period", "length"), [("month", 1 / 12), ("quarter", 1 / 4)])
def test_the_rate_is_recovered_and_carried_forward(months, period, length):
    table = tb.read_cases(months, period=period)
    fit = tb.fit(DECAY, table, **FIT)
    assert fit.estimates["g"] == pytest.approx(0.3, rel=1e-4)
    band = fit.predict([2023, 2023.5])
    assert band.expected.to_numpy() == pytest.approx(
        counts([2023, 2023.5], length, 2019.25), rel=1e-4
    )
    assert (
        (band.low < band.expected)
        & (band.high > band.expected)
        & (band.high < 1.05 * band.expected)
    ).all()
    assert -8 < fit.score(table[-1:]) < 0
    assert plot.fit(fit).axes[0].get_ylabel() == f"Cases a {period}"
    years = tb.project(fit, 2024, start=2022, draws=False)[0]
    assert years.to_dict() == pytest.approx(
        {y: counts(y, 1, 2019.25) for y in range(2020, 2025)}, rel=1e-4
    )


def test_the_length_of_a_row_follows_the_table(months):
    quarters = tb.read_cases(months, period="quarter")
    typed = pd.DataFrame({"cases": quarters.cases.to_numpy()}, quarters.index.to_numpy())
    assert tb.fit(DECAY, typed, **FIT).estimates["g"] == pytest.approx(0.3, rel=1e-4)
    years = quarters.groupby(np.r_[[2019] * 3, [2020] * 4, [2021] * 4]).sum().loc[2020:]
    years.attrs = quarters.attrs
    later = DECAY.with_initial(I=1e6 * np.exp(-0.3 * 0.75))
    by_year = tb.fit(later, years, **FIT)
    assert by_year.estimates["g"] == pytest.approx(0.3, rel=1e-4)
    with pytest.raises(ValueError, match="shorter than those fitted"):
        by_year.score(quarters[-2:])
    with pytest.warns(tb.FitWarning, match="each is taken for one quarter"):
        assert tb.fit(DECAY, quarters[::4], **FIT).estimates["g"] == pytest.approx(0.3, rel=1e-4)
