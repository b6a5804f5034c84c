"""Notebook 0: its text against what it and the lessons compute, and against the data files."""

import shutil

import pandas as pd
import pytest
from conftest import ROOT, paper
from prose import check_numbers
from pytest import approx
from runner import NOTEBOOKS, as_saved, code, run, shown, tried

import tbutils as tb


@pytest.fixture(scope="module")
def nb():
    return as_saved(0)


def test_the_numbers_in_the_text():
    evidence = pd.read_csv(ROOT / "data/tuberculosis.csv", index_col="quantity").value
    setting = pd.read_csv(ROOT / "data/north_shoa_setting.csv", index_col="quantity").value
    indices = tb.sensitivity_indices(paper("zerefe"))
    fates = tb.scoreboard(NOTEBOOKS[1:5], by="conclusion").fate
    check_numbers(0, {
        "opening": range(2, 9),
        # Those that are typed here are the cited sources'.
        "A primer": [evidence["infected"], 15, 0.62, 0.7, 0.2, 170, 1e5, 101, 1e5 * evidence["prevalence"], 1e5,
                     0.02, 0.7, 0.79, 0.9, 0.6, 0.19, 0.38, 26, 31, 35_182 / 113_613, 0.5, as_saved(0).seir.x0.sum(), 0.01, -1,
                     setting["notified"], 1600, 1600**0.5, 2, -2, 2],
        "What we find in the papers": [tb.r0(paper("otoo")), 23.8, *indices[["theta", "gamma", "p"]], 2.16, 1.26, -1.25,
                     tb.r0(paper("madaki")), 0.865, len(fates), sum(fates == "stands"), sum(fates == "stands, once corrected")],
        "Glossary": [-2, 2, 1e5, 0.01, 1e5],
    })  # fmt: skip


def test_r0_by_hand_agrees_with_the_library_and_the_slider_takes_it_below_1(nb):
    assert tb.r0(nb.seir) == approx(nb.falls_ill * nb.infects, abs=1e-12)
    assert shown(tried(nb.explorers[0], gamma=4), "R₀ =") < 1


def test_the_scoreboard_names_what_it_lacks_and_counts_no_copy(tmp_path):
    shutil.copytree(ROOT / "notebooks", tmp_path, dirs_exist_ok=True)
    otoo, zerefe, erinle, _ = sorted(tmp_path.glob("[1-4]_*"))
    otoo.unlink()
    zerefe.write_text('{"cells": []}')
    shutil.copy(erinle, erinle.with_stem(f"{erinle.stem}-Copy1"))
    result = run(code(0), tmp_path)
    assert otoo.name in result.all_printed
    assert zerefe.name in result.warned[0]
    assert result.printed_by[-1].count("Erinle") == 1
