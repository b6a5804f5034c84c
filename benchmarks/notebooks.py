"""The papers' notebooks from a cold kernel, beside a notebook that only imports the libraries.

`python benchmarks/notebooks.py 3 COMMIT` runs three rounds, and compares with that commit's
notebooks on its own library instead.
"""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import nbformat
import numpy as np

from tbutils.analysis._symbolic.time_limit import SECONDS
from tbutils.cli.running import run_notebook

ROOT = Path(__file__).parent.parent
ROUNDS = int(sys.argv[1]) if sys.argv[1:] else 3
COMMIT = sys.argv[2] if sys.argv[2:] else None
IMPORTS = "import numpy, pandas, sympy, scipy.integrate, matplotlib.pyplot, ipywidgets"

STOPWATCH = """
import contextlib, time
from tbutils.analysis._symbolic import time_limit as module

@contextlib.contextmanager
def timed_limit(what, share=1, limit=module.time_limit, clock=time.thread_time):
    start = clock()
    try:
        with limit(what, share):
            yield
    finally:
        with open("steps.txt", "a") as file:
            print((clock() - start) / share, file=file)

module.time_limit = timed_limit
"""


def longest_algebra(path: Path) -> float:
    """The most processor time that one symbolic step of the notebook takes."""
    notebook, log = nbformat.read(path, 4), path.with_name("steps.txt")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(STOPWATCH))
    nbformat.write(notebook, path.with_name("watched"))
    log.write_text("0\n")
    run_notebook(path.with_name("watched"))
    return max(map(float, log.read_text().split()))


def timed_run(path: Path) -> tuple[float, float]:
    """Seconds in all, and until the first sliders are live; without sliders, the same twice."""
    os.environ["PYTHONPATH"] = str(path.parents[1])  # the library that lies beside the notebook
    moments: list[float] = []
    start = time.perf_counter()
    run_notebook(path, lambda *_: moments.append(time.perf_counter()))
    seconds = time.perf_counter() - start
    cells = nbformat.read(path, 4).cells
    sliders = [n for n, cell in enumerate(cells) if "tb.explore(" in cell.source]
    return seconds, moments[sliders[0] + 1] - start if sliders else seconds


def lay_out(baseline: Path, now: Path) -> None:
    parts = ["tbutils", "notebooks", "data"]
    for part in parts:
        shutil.copytree(ROOT / part, now / part)
    if COMMIT:
        command = ["git", "archive", "--format=zip", COMMIT, *parts]
        zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=ROOT))).extractall(baseline)
        compileall.compile_dir(baseline / "tbutils", quiet=1, force=True)
    else:
        (baseline / "notebooks").mkdir(parents=True)
        bare = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(IMPORTS)])
        for path in now.glob("notebooks/*.ipynb"):
            nbformat.write(bare, baseline / "notebooks" / path.name)
    compileall.compile_dir(now / "tbutils", quiet=1, force=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        baseline = Path(name, "baseline")
        now = Path(name, "now")
        lay_out(baseline, now)
        print(f"As multiples of {COMMIT or 'the imports alone'}; medians of {ROUNDS} rounds")
        totals = np.zeros((ROUNDS, 2))
        for path in sorted(now.glob("notebooks/[1-4]_*.ipynb")):
            pair = baseline / "notebooks" / path.name, path
            runs = np.array([[timed_run(one) for one in pair] for _ in range(ROUNDS)])
            totals += runs[:, :, 0]
            whole, wait = np.median(runs[:, 1] / runs[:, 0], axis=0)
            seconds = np.median(runs[:, 1, 0])
            print(f"{path.stem:28}{whole:5.2f} ({seconds:.0f} s); until the sliders {wait:.2f}")
        print(f"{'the four together':28}{np.median(totals[:, 1] / totals[:, 0]):5.2f}")
        share = max(map(longest_algebra, now.glob("notebooks/*.ipynb"))) / SECONDS
        print(f"The longest symbolic step of any notebook uses {share:.2f} of its limit")
