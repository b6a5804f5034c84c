"""The notebooks and data that users copied from a release, under today's library."""

import io
import os
import subprocess
import zipfile

import nbformat
import pytest
from conftest import ROOT

import tbutils as tb
from tbutils.cli import main

# The last row of each release's scoreboard, by claim and by cause. The first saved no causes.
CLAIMS = {
    "c009028": [127, 59, 42, 15, 243],
    "2d79eb1": [127, 78, 38, 23, 266],
    "6733454": [123, 79, 36, 23, 4, 1, 266],
}
CAUSES = {
    "c009028": [None] * 6,
    "2d79eb1": [20, 3, 5, 18, 7, 58],
    "6733454": [18, 4, 2, 4, 19, 8, 29, 29],
}
# R0 of each model file in 2020, as the release computed it.
PAPERS_R0 = {"erinle": 0.00157726, "madaki": 1.01345, "otoo": 22.7282, "zerefe": 0.699967}
WITH_STANDARD = PAPERS_R0 | {"standard": 1.56253}
R0 = {"c009028": PAPERS_R0, "2d79eb1": WITH_STANDARD, "6733454": WITH_STANDARD}


@pytest.fixture(params=CLAIMS)
def release(request):
    return request.param


@pytest.fixture
def copy(release, tmp_path):
    archive = ["git", "archive", "--format=zip", release, "notebooks", "data"]
    try:
        content = subprocess.check_output(archive, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this needs git and the history")
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path)
    return tmp_path


def papers(copy):
    return sorted(copy.glob("notebooks/[1-4]_*.ipynb"))


def test_the_model_files_open(release, copy):
    models = {path.stem: tb.read_model(path) for path in copy.glob("data/models/*.toml")}
    found = {name: tb.r0(model.at(2020)) for name, model in models.items()}
    assert found == pytest.approx(R0[release], rel=1e-5)


def test_the_case_table_opens(copy):
    table = tb.read_cases(copy / "data/north_shoa.csv", quiet=True)
    assert table.shape == (6, 4)
    assert table.recovered.sum() == 8801


def test_the_saved_ledgers_open(release, copy):
    assert tb.scoreboard(papers(copy)).loc["All"].tolist() == CLAIMS[release]
    causes = tb.scoreboard(papers(copy), by="cause").loc["All"]
    assert causes.to_numpy(object, na_value=None).tolist() == CAUSES[release]
    conclusions = tb.scoreboard(papers(copy), by="conclusion")
    assert conclusions.fate.count() == causes.loc[:"that do not"].sum()


def test_the_notebooks_run(release, copy, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))  # for the kernels, whichever tbutils is installed
    probe = nbformat.v4.new_code_cell(f"import tbutils\nassert tbutils.__file__ == {tb.__file__!r}")
    nbformat.write(nbformat.v4.new_notebook(cells=[probe]), copy / "notebooks/which_library.ipynb")
    saved = tb.scoreboard(papers(copy))
    assert main(["run", str(copy)]) == 0
    again = tb.scoreboard(papers(copy))
    if release == "c009028":  # it counted some fixes as corrections that are new formulas
        same = ["reproduced", "cannot be checked", "claims"]
        assert again[same].equals(saved[same])
    else:
        assert again.equals(saved)
        assert tb.scoreboard(papers(copy), by="cause").loc["All"].tolist() == CAUSES[release]
    for path in copy.glob("notebooks/*.ipynb"):
        outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
        warned = [o.text for o in outputs if o.get("name") == "stderr"]
        # That notebook shows that the paper's listing drives S below zero, which is warned of.
        assert bool(warned) == (release == "c009028" and "madaki" in path.name)
        assert all("ModelWarning: S is negative" in text for text in warned)
