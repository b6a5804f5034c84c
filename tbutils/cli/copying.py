"""Copy the notebooks, the data and the manual into a reader's folder."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

FOLDERS = ("notebooks", "data", "docs")
_FOR_CONTRIBUTORS = "architecture.md"  # it describes the source tree, which a copy lacks
_ANSWER = re.compile(
    r"\s*<details><summary>Answer</summary>.*?</details>|\s*The folded cell under each answer.*?\.",
    re.S,
)


def init(folder: Path, without_answers: bool = False) -> int:
    """Copy each bundled file that `folder` does not have yet, and name those that differ."""
    bundle = _bundle()
    copied = 0
    kept = 0
    different = []
    for relative in _bundled_files(bundle):
        content = (bundle / relative).read_bytes()
        if without_answers and relative.suffix == ".ipynb":
            content = _as_homework(content)
        target = folder / relative
        if os.path.lexists(target):
            kept += 1
            if not target.is_file() or target.read_bytes() != content:
                different.append(relative)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, content)
            copied += 1
    summary = f"Copied {copied} files into {folder}"
    if kept:
        summary += f"; kept {kept} already there"
    print(f"{summary}.")
    if different:
        caution = ", and may still hold answers" if without_answers else ""
        print(f"These differ from the originals{caution}:", *different, sep="\n  ")
    print("To get a fresh copy of a file and keep yours, rename yours and run this again:")
    print(f'  tbutils init "{folder}"' + (" --without-answers" if without_answers else ""))
    return 0


def _as_homework(content: bytes) -> bytes:
    """The notebook without its folded answers, and with an empty cell for each solution."""
    notebook = json.loads(content)
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            text = _ANSWER.sub("", "".join(cell["source"]))
            cell["source"] = text.replace("`tbutils init .`", "`tbutils init . --without-answers`")
        elif "solution" in cell["metadata"].get("tags", []):
            cell.update(source="# Your work", outputs=[], execution_count=None, metadata={})
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that a full disk or Ctrl-C cannot leave half of it."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.write_bytes(content)
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def _bundle() -> Path:
    """The folder with the originals: inside an installed package, or else the checkout."""
    package = Path(__file__).parents[1]
    installed = package / "bundle"
    return installed if installed.is_dir() else package.parent


def _bundled_files(bundle: Path) -> Iterator[Path]:
    """The files to copy, relative to the bundle, without checkpoints and caches."""
    manual = [page for page in bundle.glob("docs/*.md") if page.name != _FOR_CONTRIBUTORS]
    for source in sorted([*bundle.glob("notebooks/**/*"), *bundle.glob("data/**/*"), *manual]):
        relative = source.relative_to(bundle)
        is_hidden = any(part.startswith((".", "__")) for part in relative.parts)
        if not source.is_dir() and not is_hidden:
            yield relative
