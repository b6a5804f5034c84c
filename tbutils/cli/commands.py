"""The `tbutils` command: copy the notebooks out, open them, or run them."""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..progress import Progress
from .copying import FOLDERS, init

FIRST_NOTEBOOK = "notebooks/0_start_here.ipynb"
_INTERRUPTED = 130  # a shell's exit status for Ctrl-C: 128 + SIGINT
_SUBCOMMANDS = {
    "init": "copy notebooks/, data/ and docs/ into DIR; no file is overwritten",
    "lab": "open JupyterLab in DIR, copying first if needed; other options go to JupyterLab",
    "run": "execute and save every notebook in DIR/notebooks, or the one notebook named",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status. The arguments default to the command line's."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    own_words, jupyter_options = _split_off_jupyter_options(words)
    options = _parser().parse_args(own_words)
    try:
        if options.command == "init":
            return init(options.folder, options.without_answers)
        if options.command == "lab":
            return lab(options.folder, jupyter_options)
        return run(options.folder)
    except OSError as error:
        print(f"tbutils: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("tbutils: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tbutils", description=__doc__)
    parser.add_argument(
        "--version",
        action="version",
        version=f"tbutils {__version__}",
        help="show the version and exit",
    )
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _SUBCOMMANDS.items():
        subparser = subparsers.add_parser(name, help=purpose, description=purpose)
        if name == "init":
            subparser.add_argument("folder", metavar="DIR", type=Path)
            subparser.add_argument(
                "--without-answers",
                action="store_true",
                help="leave out the answers and the solutions, to set the lessons as homework",
            )
        else:
            subparser.add_argument("folder", metavar="DIR", type=Path, nargs="?", default=Path())
    return parser


def _split_off_jupyter_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Our own words, and those after `lab [DIR]`, which are JupyterLab's.

    `parse_known_args` will not do: in `lab --port 9999` it would take 9999 for DIR.
    """
    if words[:1] != ["lab"] or "-h" in words or "--help" in words:
        return words, []
    has_folder = len(words) > 1 and not words[1].startswith("-")
    end = 2 if has_folder else 1
    return words[:end], words[end:]


def lab(folder: Path, options: Sequence[str]) -> int:
    """Open JupyterLab at the first notebook. Jupyter's token protection is left as it is."""
    from jupyterlab.labapp import main as jupyterlab

    if not all((folder / part).exists() for part in (FIRST_NOTEBOOK, *FOLDERS)):
        init(folder)
    os.chdir(folder)
    # So that `python` in JupyterLab is this one, even if its environment was never activated.
    scripts = Path(sys.executable).parent
    os.environ["PATH"] = os.pathsep.join([str(scripts), os.environ.get("PATH", "")])
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root and "--allow-root" not in options:
        options = [*options, "--allow-root"]  # as in a container, where there is no other user
    jupyterlab(argv=[f"--LabApp.default_url=/lab/tree/{FIRST_NOTEBOOK}", *options])
    return 0


def run(folder: Path) -> int:
    """Execute and save each notebook. One that fails does not stop the others."""
    from .running import NotebookFailed

    paths = _notebooks_in(folder)
    if not paths:
        advice = f"`tbutils init {folder}` copies them"
        print(f"tbutils: no notebooks in {folder}; {advice}", file=sys.stderr)
        return 1
    status = 0
    for number, path in enumerate(paths, 1):
        label = f"[{number}/{len(paths)}] {path.name}"
        start = time.monotonic()
        try:
            _run_with_progress_bar(path, label)
        except NotebookFailed as error:
            status = 1
            print(f"{label}: FAILED, and left as it was\n{error}", file=sys.stderr, flush=True)
        else:
            print(f"{label}: done in {time.monotonic() - start:.0f} s", flush=True)
    return status


def _notebooks_in(folder: Path) -> list[Path]:
    """The notebooks in order of name, except that 0_*, which sums up the rest, goes last."""
    if folder.is_file():
        return [folder]
    if (folder / "notebooks").is_dir():
        folder = folder / "notebooks"
    return sorted(folder.glob("*.ipynb"), key=lambda path: (path.name.startswith("0_"), path.name))


def _run_with_progress_bar(path: Path, label: str) -> None:
    from .running import run_notebook

    with Progress(100, label) as bar:

        def on_cell(number: int, total: int) -> None:
            percent = 100 * number // total
            bar.advance(percent - bar.done)

        run_notebook(path, on_cell)
