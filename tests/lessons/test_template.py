"""Notebook 6: its example, and what a student brings to its first two cells."""

import pandas as pd
import pytest
from prose import check_numbers
from pytest import approx
from runner import as_saved, code, run, shown, tried

import tbutils as tb

TABLE = 'table = tb.read_cases("../data/north_shoa.csv", quiet=True)'
LEFT_OUT = "left out"


@pytest.fixture(scope="module")
def nb():
    return as_saved(6)


def test_the_numbers_in_the_text(nb):
    assert LEFT_OUT not in nb.all_printed
    check_numbers(6, {1: [nb.zone.notified], 6: [0.3, 0.5], 8: [0.01], 9: [2, 28.5, 1600, 31.5, 1100], 10: [60, 101]})  # fmt: skip


def test_each_try_leads_to_its_answer(nb):
    threshold, by_hand, last = nb.explorers
    start = shown(tried(threshold, b=20.01), "infected at the end")
    assert shown(tried(threshold, b=6.4), "R₀ =") == approx(0.5, abs=0.01)
    assert "endemic" not in threshold.status.value
    assert 0 < shown(threshold, "infected at the end") < start / 10
    for b, ill in ((28.5, 1600), (31.5, 1100)):
        assert shown(tried(by_hand, b=b, I0=ill), "Log-likelihood") > nb.fit.log_likelihood - 2
    fitted = shown(tried(last, "As fitted"), "infected at the end")
    assert shown(tried(last, "As fitted", b=nb.fit.estimates["b"] / 2), "infected at the end") < fitted / 3  # fmt: skip


def test_the_effective_number_exceeds_1_for_a_flat_table_as_it_says(nb):
    flat = pd.DataFrame({"cases": [1500, 1420, 1580, 1560, 1440, 1500]}, range(2013, 2019))
    fit = tb.fit(nb.model, flat, nb.observe, nb.free, quiet=True)
    assert fit.r_effective([2013]).low.item() > 1


def test_it_takes_a_heading_as_the_file_spells_it(nb, tmp_path):
    file = tmp_path / "ours.csv"
    nb.table[["cases"]].rename_axis("Year").set_axis(["TB cases"], axis=1).to_csv(file)
    result = run(code(6, (TABLE, f"table = tb.read_cases({str(file)!r})"), ('{"cases": "I', '{"TB cases": "I')))  # fmt: skip
    assert LEFT_OUT not in result.all_printed
    assert result.fit.log_likelihood == approx(nb.fit.log_likelihood)


def test_it_takes_counts_typed_into_the_cell():
    result = run(code(6, ("# table = ", "table = ")))
    assert LEFT_OUT not in result.all_printed
    assert result.fit.observed.cases.to_dict() == {2019: 1410, 2020: 1265, 2021: 1530, 2022: 1602}


def test_it_names_each_setting_that_a_renamed_parameter_leaves_stale():
    renamed = [("- p)*b*S", "- p)*beta*S"), (": p*b*S", ": p*beta*S"), ('"b": 20', '"beta": 20')]
    result = run(code(6, *renamed))
    check = result.printed_by[3]
    assert all(word in check for word in ("`free`", "`transmission`", "'b'"))
    assert "left out: 'b' is no parameter" in result.all_printed
    assert result.fit is None
    assert result.box.model.values["beta"] == 20


def test_its_diagram_shows_the_ill_and_its_thresholds_no_nan(nb):
    assert nb.branches().axes[0].get_ylabel().startswith("$I$")
    assert nb.thresholds().w.tolist() == ["0.002", "no value"]
