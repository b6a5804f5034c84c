"""The notebooks as saved, the README, the docs and the environment files."""

import ast
import doctest
import re
import shutil
import subprocess
import sys
import tomllib
from html import unescape
from importlib.metadata import packages_distributions
from itertools import groupby

import nbformat
import pytest
import yaml
from conftest import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import tbutils as tb

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
README = (ROOT / "README.md").read_text(encoding="utf-8")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FIGURES = {1: range(1, 9), 2: range(1, 12), 3: range(1, 5), 4: ["3.1", "3.2", "1.1"]}
PAPERS = [NOTEBOOKS[number] for number in FIGURES]


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def outputs(path):
    return [output for cell in cells(path, "code") for output in cell.outputs]


def shown(path):
    return "\n".join(o.get("text") or o.data["text/plain"] for o in outputs(path))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_from_one_clean_run(path):
    code, text = cells(path, "code"), path.read_text(encoding="utf-8")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not [o for o in outputs(path) if o.output_type == "error" or o.get("name") == "stderr"]
    assert not re.search(r"NBVAL_|nbval-|widget-view|widget-state| at 0x|Tried in vain", text)
    assert not re.search(r"^\S*\s+\.\.\.\s", shown(path), re.M), "nbval cannot see elided rows"
    for output in outputs(path):
        if output.get("data", {}).get("text/plain", "").startswith(("Sliders", "<Figure")):
            assert "image/png" in output.data
            assert len(output.metadata["image/png"]["alt"]) > 30


@pytest.mark.parametrize("number", FIGURES)
def test_a_papers_notebook_has_every_figure_and_the_usual_order(number):
    path = NOTEBOOKS[number]
    titles = " ".join(re.findall(r"<Figure: .*", shown(path)))
    assert set(re.findall(r"Figure (\d+(?:\.\d)?)", titles)) == set(map(str, FIGURES[number]))
    prose = "\n".join(cell.source for cell in cells(path, "markdown"))
    order = "question simulation Positivity disease-free reproduction ndemic Stability Sensitivity Estimation figures Exercises audit"
    headings = re.findall(r"^## \d+\. (.*)", prose, re.M)
    assert all(word in heading for word, heading in zip(order.split(), headings, strict=True))
    assert len(re.findall(r"^\d\. ", cells(path, "markdown")[0].source, re.M)) == 5
    assert "claims" in outputs(path)[-1].metadata


@pytest.mark.parametrize("number", FIGURES)
def test_a_lesson_opens_with_sliders_and_all_that_is_folded_comes_after_it(number):
    code = cells(NOTEBOOKS[number], "code")
    kinds = [(cell.metadata.get("tags") or ["lesson"])[0] for cell in code]
    assert [kind for kind, _ in groupby(kinds)] == [
        "lesson",
        "notice",
        "lesson",
        "solution",
        "audit",
    ]
    assert "tb.explore(" in code[3].source
    assert 4 <= kinds.count("solution") <= 6
    for cell, kind in zip(code, kinds, strict=True):
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == (kind != "lesson")
        assert kind == "audit" or not re.search(r"\b[Cc]laims\b", cell.source)
        assert kind != "solution" or cell.outputs


@pytest.mark.parametrize("number", FIGURES)
def test_an_audit_says_of_every_theorem_whether_the_papers_proof_holds(number):
    table = outputs(NOTEBOOKS[number])[-1].data["text/plain"]
    theorems = re.findall(
        r"(?m)^. (?:Theorem|Lemma).*\| (?:proved|false|the paper's proof|its hypotheses).*", table
    )
    assert len(theorems) >= 2
    assert all(re.search(r"The paper's proof (holds|fails|has a gap) \(", row) for row in theorems)


@pytest.mark.parametrize("number", FIGURES)
def test_an_audit_opens_with_an_index_that_links_every_claim_to_a_heading(number):
    path = NOTEBOOKS[number]
    index = outputs(path)[-1].data["text/html"].partition("</table>")[0]
    links = [unescape(link) for link in re.findall(r'href="#(.*?)"', index)]
    headings = re.findall(r"(?m)^#+ (.*)", "\n".join(c.source for c in cells(path, "markdown")))
    assert len(links) == tb.scoreboard(path).claims["All"]
    assert set(links) <= {heading.replace(" ", "-") for heading in headings}


def test_the_readme_and_the_first_notebook_carry_the_papers_findings():
    start = "\n".join(cell.source for cell in cells(NOTEBOOKS[0], "markdown"))
    pattern = r"^- \*\*(\w+)\.\*\* (.*)"
    findings = re.findall(pattern, start, re.M)
    assert re.findall(pattern, README, re.M) == findings
    assert re.search(r"All four formulas for R₀.*", start)[0] in README
    for (name, _), path in zip(findings, PAPERS, strict=True):
        assert name.lower() in path.name


def test_the_scoreboards_agree_with_the_executed_notebooks():
    board = tb.scoreboard(PAPERS, by="cause")
    fates, counts = (output.data["text/html"] for output in outputs(NOTEBOOKS[0])[-2:])
    assert re.findall(r"<td>(\d+)</td>", counts) == [str(n) for n in board.to_numpy().ravel()]
    conclusions = tb.scoreboard(PAPERS, by="conclusion")
    assert re.findall("<td>(.*)</td>", fates) == conclusions.fate.tolist()
    rows = re.findall(r"^\| \[?([^]|]+?)(?:\]\(\S+\))? \|((?: \d+ \|){8})$", README, re.M)
    assert {name: [int(n) for n in re.findall(r"\d+", counts)] for name, counts in rows} == {
        name: row.tolist() for name, row in board.iterrows()
    }
    for path, count in zip(PAPERS, tb.scoreboard(PAPERS).claims, strict=False):
        assert len(re.findall("(?m)^[✓✎✗?◐∅] ", outputs(path)[-1].data["text/plain"])) == count


def test_a_changed_value_in_a_model_file_fails_nbval(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "notebooks").mkdir()
    shutil.copy(NOTEBOOKS[3], tmp_path / "notebooks")
    file = tmp_path / "data/models/erinle.toml"
    file.write_text(file.read_text().replace("value = 1.2,", "value = 1.21,"))  # xi is not in R0
    command = [sys.executable, "-m", "pytest", "-x", "--nbval", "--nbval-current-env", "notebooks"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Cell outputs differ" in done.stdout


def test_environment_yml_is_in_step_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    everywhere = {line for line in PROJECT["dependencies"] if ";" not in line}
    for_tests = {
        line
        for line in PROJECT["optional-dependencies"]["test"]
        if line.startswith(("nbval", "pytest"))
    }
    assert set(conda) == everywhere | for_tests | {"python" + PROJECT["requires-python"], "pip"}
    assert pip == {"pip": ["-e ."]}


def pins(name):
    return [Requirement(line) for line in (ROOT / name).read_text().splitlines()]


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("requirements.txt", []),
        *(
            (f"requirements-{n}.txt", extra)
            for n, extra in PROJECT["optional-dependencies"].items()
        ),
    ],
)
def test_the_pins_satisfy_pyproject(name, extra):
    for wanted in map(Requirement, PROJECT["dependencies"] + extra):
        versions = [
            str(pin.specifier)[2:]
            for pin in pins(name)
            if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions, wanted.name
        assert all(version in wanted.specifier for version in versions)


def test_a_reader_gets_the_tested_versions_and_no_test_tool():
    reader, tester = (
        {(pin.name, pin.specifier) for pin in pins(name)}
        for name in ("requirements.txt", "requirements-test.txt")
    )
    assert reader < tester
    assert not {name for name, _ in reader} & {
        "playwright",
        "mypy",
        "libroadrunner",
        "pytest",
        "ruff",
    }


def test_every_library_that_is_imported_is_declared():
    source = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tbutils/**/*.py"))
    nodes = list(ast.walk(ast.parse(source)))
    modules = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    modules += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    libraries = {name.partition(".")[0] for name in modules} - sys.stdlib_module_names
    declared = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}
    providers = packages_distributions()
    assert len(libraries) > 10
    for name in libraries:
        assert declared & set(map(canonicalize_name, providers.get(name, [name]))), name


@pytest.mark.skipif(not shutil.which("make"), reason="make is not on the PATH")
@pytest.mark.parametrize("has_uv", [True, False])
def test_make_lab_installs_a_readers_needs_with_uv_if_it_is_there(tmp_path, has_uv):
    if has_uv:
        (tmp_path / "uv").touch(0o755)
    command = [shutil.which("make"), "--dry-run", "--always-make", "lab"]
    plan = subprocess.check_output(command, cwd=ROOT, env={"PATH": str(tmp_path)}, text=True)
    assert ('uv" pip install' in plan, "-m pip install" in plan) == (has_uv, not has_uv)
    assert "requirements.txt" in plan
    assert not re.search("requirements-test|--quiet", plan)


PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_docs_examples_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    """A block fenced as ```toml name.toml is saved under that name; ```pycon blocks are run."""
    text = page.read_text(encoding="utf-8")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TBUTILS_SYMBOLIC_SECONDS", "")  # so that an example's setting is undone
    for name, content in re.findall(r"^```\w+ (\S+)\n(.*?)^```", text, re.M | re.S):
        (tmp_path / name).write_text(content, encoding="utf-8")
    assert "```python" not in text, "write examples as ```pycon, so that they are tested"
    code = "\n".join(re.findall(r"^```pycon\n(.*?)^```", text, re.M | re.S))
    examples = doctest.DocTestParser().get_doctest(code, {}, page.name, None, 0)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [*tb.__all__, *(f"plot.{name}" for name in tb.plot.__all__)]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
