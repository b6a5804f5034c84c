"""What the book adds to the sources as it reads them: contents, folds and downloads."""

import json
import re
import shutil
from html import unescape
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger


def contents(root: Path, readme: str) -> str:
    """A notebook that ends in an audit is a paper's. The manual is in the README's order."""
    first, *others = sorted(root.glob("notebooks/*.ipynb"))
    papers = [path for path in others if '"claims": {' in path.read_text(encoding="utf-8")]
    manual = re.findall(r"^\| \[.*?\]\((\S+\.md)\)", readme, re.M)
    parts = {
        "The papers": [f"notebooks/{path.name}" for path in (first, *papers)],
        "Going further": [f"notebooks/{path.name}" for path in others if path not in papers],
        "Manual": [*manual, "docs/book/docstrings.md"],
    }
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])
        for caption, pages in parts.items()
    )


def as_slug(anchor: re.Match[str]) -> str:
    """JupyterLab's anchors keep their capitals and punctuation, and the book's do not."""
    return re.sub(r"[^\w-]", "", anchor[0].lower())


def as_id(anchor: re.Match[str]) -> str:
    """A link in an output is not resolved by the book, so it needs the section's own id."""
    return nodes.make_id(unescape(anchor[0]))


def for_reading(text: str, name: str) -> str:
    """The notebook with a download under its title, and folded where JupyterLab folds it."""
    notebook = json.loads(text)
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            cell["source"] = re.sub(
                r"(?:(?<=\.ipynb#)|(?<=\.md#)|(?<=\]\(#))[^)]+", as_slug, source
            )
            continue
        for data in (output.get("data", {}) for output in cell["outputs"]):
            if "text/html" in data:  # an audit's index links to the lesson
                data["text/html"] = re.sub(r'(?<=href="#)[^"]+', as_id, "".join(data["text/html"]))
        pictures = (output.get("metadata", {}).get("image/png", {}) for output in cell["outputs"])
        comment = re.match(r"# (.*?)(?:\. |\n|$)", source)
        label = f"Code: {comment[1]}" if comment else "Code"
        cell["metadata"]["mystnb"] = {
            "image": {"alt": " ".join(picture.get("alt", "") for picture in pictures).strip()},
            "code_prompt_show": label,
            "code_prompt_hide": label,
        }
        if cell["metadata"].get("jupyter", {}).get("source_hidden"):
            cell["metadata"]["tags"] = ["hide-input"]
    title, _, rest = notebook["cells"][0]["source"].partition("\n")
    download = (
        f"{{download}}`Download this notebook <{name}.ipynb>`. To run it and move its sliders, put it "
        "in `notebooks/` of [an installed copy](../README.md)."
    )
    notebook["cells"][0]["source"] = f"{title}\n\n{download}\n{rest}"
    return json.dumps(notebook)


def read(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = re.sub(r"(?m)^```csv .*", "```text", source[0])  # Pygments has no colours for it
    if page == app.config.root_doc:
        source[0] += contents(Path(app.srcdir), source[0])
    elif page.startswith("notebooks/"):
        source[0] = for_reading(source[0], Path(page).name)


def require_alternatives(app: Sphinx, tree: nodes.document) -> None:
    for image in tree.findall(nodes.image):
        if not image.get("alt"):
            getLogger(__name__).warning("a picture has no text alternative", location=image)


def finish(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", read)
    app.connect("doctree-read", require_alternatives)
    app.connect("build-finished", finish)
