"""The `tbutils` command."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from conftest import ROOT

import tbutils as tb
from tbutils.cli import main
from tbutils.cli.saving import keep_still_pictures

PATIENCE = 300  # seconds; far more than a kernel needs to start or stop on a busy machine


def notebook(path, *sources):
    path.parent.mkdir(exist_ok=True)
    cells = [nbformat.v4.new_markdown_cell("# Title"), *map(nbformat.v4.new_code_cell, sources)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


def test_init_never_overwrites(tmp_path, capsys):
    assert main(["init", str(tmp_path / "new" / "work")]) == 0
    mine = tmp_path / "new/work/data/north_shoa.csv"
    lost = tmp_path / "new/work/data/models/otoo.toml"
    mine.write_text("mine")
    lost.unlink()
    assert main(["init", str(tmp_path / "new" / "work")]) == 0
    assert mine.read_text() == "mine"
    assert lost.read_bytes() == (ROOT / "data/models/otoo.toml").read_bytes()
    assert "Copied 1 " in capsys.readouterr().out


@pytest.mark.parametrize("folder", [[], ["work"]])
def test_lab_passes_options_on_and_leaves_the_token_alone(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.environ["PATH"])
    given = []
    monkeypatch.setattr("jupyterlab.labapp.main", lambda argv: given.extend(argv))
    assert main(["lab", *folder, "--port", "9999"]) == 0
    assert given[1:3] == ["--port", "9999"]
    assert "token" not in " ".join(given)
    assert tmp_path.joinpath(*folder, "notebooks/0_start_here.ipynb").exists()


def test_a_notebook_may_use_interact(tmp_path):
    path = notebook(
        tmp_path / "a.ipynb", "import ipywidgets\n_ = ipywidgets.interact(lambda x: x, x=1)"
    )
    assert main(["run", str(path)]) == 0
    assert "widgets" not in nbformat.read(path, 4).metadata


def test_a_folder_that_cannot_be_used_is_an_error_not_a_traceback(tmp_path, capsys):
    (tmp_path / "file").write_text("")
    assert main(["init", str(tmp_path / "file")]) == 1
    assert main(["run", str(tmp_path)]) == 1
    assert "no notebooks" in capsys.readouterr().err


def test_a_failing_notebook_is_named_and_kept_and_the_others_still_run(tmp_path, capsys):
    bad = notebook(tmp_path / "notebooks/1_bad.ipynb", "x = 0", "1 / x")
    good = notebook(tmp_path / "notebooks/2_good.ipynb", "6 * 7")
    (tmp_path / "notebooks/3_broken.ipynb").write_text("{")
    before = bad.read_bytes()
    assert main(["run", str(tmp_path)]) == 1
    errors = capsys.readouterr().err
    for part in ("1_bad.ipynb: cell 3", "[2]", "1 / x", "ZeroDivisionError", "3_broken.ipynb"):
        assert part in errors
    assert "2_good" not in errors
    assert bad.read_bytes() == before
    assert nbformat.read(good, 4).cells[1].outputs[0].data == {"text/plain": "42"}
    assert len(list(good.parent.iterdir())) == 3


def test_notebooks_run_in_order_of_name_and_the_summary_last(tmp_path, monkeypatch):
    for name in ("0_summary", "2_second", "1_first"):
        notebook(tmp_path / f"notebooks/{name}.ipynb")
    order = []
    monkeypatch.setattr("tbutils.cli.running.run_notebook", lambda path, _: order.append(path.stem))
    monkeypatch.chdir(tmp_path)
    assert main(["run"]) == 0
    assert order == ["1_first", "2_second", "0_summary"]


# `python -m tbutils` as in a terminal. A job in the background inherits that SIGINT is ignored.
IN_A_TERMINAL = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("tbutils", run_name="__main__")
"""
# This cell tells its process id and then waits. It ends by itself, should the interrupt be lost.
LONG_CELL = """
import os, pathlib, time
pathlib.Path("new").write_text(str(os.getpid()))
os.rename("new", "pid")
end = time.monotonic() + {seconds}
while time.monotonic() < end:
    {wait}
"""


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C is sent as a POSIX signal")
@pytest.mark.parametrize("wait", ["pass", f"time.sleep({PATIENCE})"], ids=["computing", "sleeping"])
def test_ctrl_c_stops_the_run_and_its_kernel_and_touches_no_file(tmp_path, wait):
    paths = [
        notebook(tmp_path / "a.ipynb", "1", LONG_CELL.format(seconds=PATIENCE, wait=wait)),
        notebook(tmp_path / "b.ipynb", "2"),
    ]
    before = [path.read_bytes() for path in paths]
    command = [sys.executable, "-c", IN_A_TERMINAL, "run", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while not (tmp_path / "pid").exists():
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline, "the cell never started"
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=PATIENCE / 2)  # sooner than the cell would end
        finally:
            process.kill()
    assert process.returncode == 130
    assert len(errors.splitlines()) == 1, "one line, and no traceback"
    assert [path.read_bytes() for path in paths] == before
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_the_version(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["--version"])
    assert stop.value.code == 0
    assert capsys.readouterr().out == f"tbutils {tb.__version__}\n"


def test_a_file_edited_during_its_run_is_not_replaced(tmp_path):
    path = notebook(tmp_path / "a.ipynb", "_ = open('a.ipynb', 'a').write(' ')")
    edited = path.read_bytes() + b" "
    assert main(["run", str(path)]) == 1
    assert path.read_bytes() == edited


def test_a_progress_bar_leaves_the_saved_outputs_and_nbval_alone(tmp_path):
    work = """
from tbutils import progress
progress.DELAY = float(open("delay").read())
with progress.Progress(2, "Working") as bar:
    bar.advance()
open("shown", "w").write(str(bar._handle is not None))
42"""
    path = notebook(tmp_path / "a.ipynb", work)
    saved = []
    for delay, appears in (("1000", "False"), ("0", "True")):
        (tmp_path / "delay").write_text(delay)
        assert main(["run", str(path)]) == 0
        assert (tmp_path / "shown").read_text() == appears
        saved.append(path.read_bytes())
    assert saved[0] == saved[1]
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "a.ipynb"]
    assert subprocess.run(nbval, cwd=tmp_path, capture_output=True).returncode == 0


def test_running_twice_gives_the_same_bytes(tmp_path):
    main(["init", str(tmp_path)])
    path = tmp_path / "notebooks/6_your_model_your_data.ipynb"
    saved = []
    for _ in range(2):
        assert main(["run", str(path)]) == 0
        saved.append(path.read_bytes())
    assert saved[0] == saved[1]


OTHER_MODELS = {
    "closed": """
model = tb.Model.from_flows("S -> I : beta*S*I/1e6 \\n I -> R : gamma*I", infected=["I"],
                            values={"beta": 1.1, "gamma": 1}, initial={"S": 1e6, "I": 1000})
observe, free, transmission = {"cases": "S -> I"}, ["beta", "I(0)"], "beta"
""",
    "two strains": """
model = tb.Model.from_flows('''
    N = S + I + J
    -> S : mu*N
    S -> I : b*S*I/N
    S -> J : c*S*J/N
    I -> S : (1 - f)*g*I
    I -> J : f*g*I
    J -> S : g*J
    S -> : mu*S
    I -> : mu*I
    J -> : mu*J''', infected=["I", "J"], initial={"S": 1e6, "I": 1000},
    values={"b": 1.2, "c": 0.5, "f": 0.02, "g": 1, "mu": 0.02})
observe, free, transmission = {"cases": "S -> I"}, ["b", "I(0)"], "b"
""",
}


@pytest.mark.parametrize("kind", OTHER_MODELS)
def test_the_template_takes_another_model(tmp_path, kind):
    main(["init", str(tmp_path)])
    path = tmp_path / "notebooks/6_your_model_your_data.ipynb"
    template = nbformat.read(path, 4)
    template.cells[1].source = "import tbutils as tb\n" + OTHER_MODELS[kind]
    nbformat.write(template, path)
    assert main(["run", str(path)]) == 0


def test_a_file_that_a_notebook_leaves_open_is_still_written(tmp_path):
    path = notebook(tmp_path / "a.ipynb", "file = open('log.txt', 'w')\n_ = file.write('kept')")
    assert main(["run", str(path)]) == 0
    assert (tmp_path / "log.txt").read_text() == "kept"


@pytest.mark.skipif(os.name == "nt", reason="a full disk is imitated by a POSIX limit")
def test_an_init_that_fails_leaves_no_half_file(tmp_path):
    import resource

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [sys.executable, "-m", "tbutils", "init", tmp_path]
    failed = subprocess.run(command, preexec_fn=fill_the_disk, capture_output=True, text=True)
    assert failed.returncode == 1
    assert ".ipynb" in failed.stderr
    assert main(["init", str(tmp_path)]) == 0
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        assert path.read_bytes() == (ROOT / path.relative_to(tmp_path)).read_bytes()


def test_init_names_an_edited_file_and_its_advice_gives_a_fresh_one(tmp_path, capsys):
    main(["init", str(tmp_path)])
    path = tmp_path / "notebooks/3_erinle_seirs.ipynb"
    path.write_text("edited")
    capsys.readouterr()
    main(["init", str(tmp_path)])
    said = capsys.readouterr().out
    assert re.findall(r"\w+\.ipynb", said) == [path.name]
    mine = path.rename(path.with_stem("mine"))
    assert main(shlex.split(said.splitlines()[-1])[1:]) == 0
    assert path.read_bytes() == (ROOT / "notebooks" / path.name).read_bytes()
    assert mine.read_text() == "edited"


def test_a_copy_has_every_page_and_heading_that_it_points_to(tmp_path):
    def text_of(path):
        if path.suffix != ".ipynb":
            return path.read_text(encoding="utf-8")
        cells = nbformat.read(path, 4).cells
        return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")

    main(["init", str(tmp_path)])
    pages = {
        path: text_of(path) for kind in ("md", "ipynb") for path in tmp_path.rglob(f"*.{kind}")
    }
    links = [(path, link) for path, text in pages.items() for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text)]  # fmt: skip
    assert len(links) > 100
    for path, link in links:
        name, _, anchor = link.partition("#")
        target = (path.parent / name).resolve() if name else path
        assert target.exists(), (path.name, link)
        if anchor:
            headings = [
                line.replace(" ", "-") for line in re.findall(r"(?m)^#+ (.*)", pages[target])
            ]
            slugs = [re.sub(r"[^\w-]", "", heading.lower()) for heading in headings]
            assert anchor in (headings if target.suffix == ".ipynb" else headings + slugs), (path.name, link)  # fmt: skip
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tbutils/**/*.py"))
    named = set(re.findall(r"docs/[\w-]+\.md", source)) - {"docs/architecture.md"}
    assert [name for name in named if not (tmp_path / name).exists()] == []


def test_printed_text_is_saved_whole_and_a_counter_at_its_last_value(tmp_path):
    cell = "print('x' * 400_000, flush=True)\nfor n in range(3): print(f'\\rDraw {n}', end='', flush=True)"
    path = notebook(tmp_path / "a.ipynb", cell)
    assert main(["run", str(path)]) == 0
    (output,) = nbformat.read(path, 4).cells[1].outputs
    assert output.text == "x" * 400_000 + "\nDraw 2"


def test_saving_takes_the_widget_from_our_explorers_and_from_nothing_else():
    model = tb.Model.from_flows("X -> : k*X", values={"k": 1}, initial={"X": 1})
    data, metadata = tb.explore(model)._repr_mimebundle_()
    ours = {"output_type": "display_data", "data": dict(data), "metadata": metadata}
    theirs = {"output_type": "display_data", "data": dict(data), "metadata": {}}
    cells = [{"cell_type": "markdown"}, {"outputs": [ours, theirs, {"output_type": "stream"}]}]
    keep_still_pictures({"type": "notebook", "content": {"cells": cells}}, path="a.ipynb")
    keep_still_pictures({"type": "file", "content": "text"}, path="a.txt")
    assert set(ours["data"]) == {"image/png", "text/plain"}
    assert theirs["data"] == data


def test_a_homework_copy_has_the_questions_and_the_results_but_no_answers(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--without-answers"]) == 0
    assert "--without-answers" in capsys.readouterr().out
    for path in tmp_path.glob("notebooks/*.ipynb"):
        copy, original = (nbformat.read(p, 4) for p in (path, ROOT / "notebooks" / path.name))
        nbformat.validate(copy)
        assert not re.search("<details><summary>Answer|# Solution|under each answer", path.read_text(encoding="utf-8"))  # fmt: skip
        for ours, theirs in zip(copy.cells, original.cells, strict=True):
            if "solution" in theirs.metadata.get("tags", []):
                assert (ours.source, ours.outputs) == ("# Your work", [])
            elif "<summary>Answer" in theirs.source:
                assert ours.source.count("**") >= theirs.source.count("**Question.**") * 2 + 2
            elif "`tbutils init .`" in theirs.source:
                assert "`tbutils init . --without-answers`" in ours.source
            elif "under each answer" not in theirs.source:
                assert ours == theirs
    assert main(["run", str(tmp_path / "notebooks/3_erinle_seirs.ipynb")]) == 0


def test_a_homework_copy_names_the_notebooks_that_kept_their_answers(tmp_path, capsys):
    main(["init", str(tmp_path)])
    main(["init", "--without-answers", str(tmp_path)])
    assert "3_erinle" in capsys.readouterr().out.partition("may still hold answers")[2]
