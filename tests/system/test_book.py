"""The book that `make site` built, read from its folder."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from conftest import ROOT

SITE = ROOT / "site"
if not (SITE.exists() and importlib.util.find_spec("myst_nb")):
    pytest.skip("run `make site` first", allow_module_level=True)

PAGES = sorted(SITE.glob("**/*.html"))
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Tags(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.found = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


def test_every_link_leads_somewhere_and_nothing_is_fetched_from_elsewhere():
    tags = {path: Tags(path).found for path in PAGES}
    ids = {path: {"", *(own.get("id") for _, own in found)} for path, found in tags.items()}
    for path, found in tags.items():
        for tag, own in found:
            link = urlsplit(own.get("href") or own.get("src") or "")
            assert tag == "a" or not link.netloc, (path, link)
            assert tag != "img" or len(own["alt"]) > 30
            if not link.scheme and tag != "use":
                target = (path.parent / unquote(link.path)).resolve() if link.path else path
                assert target.exists(), (path, link)
                assert link.fragment in ids.get(target, {""}), (path, link)
    assert len(tags) > 20


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebooks_page_has_its_pictures_its_folds_and_the_notebook_itself(path):
    page, cells = SITE / f"notebooks/{path.stem}.html", json.loads(path.read_bytes())["cells"]
    tags = Tags(page).found
    (download,) = (own["href"] for _, own in tags if "download" in own)
    assert (page.parent / download).read_bytes() == path.read_bytes()
    pictures = sum("image/png" in o.get("data", {}) for c in cells for o in c.get("outputs", []))
    assert sum(tag == "img" for tag, _ in tags) == pictures
    folds = [own for tag, own in tags if tag == "details"]
    assert sum("hide" in own.get("class", "") for own in folds) == sum(
        "jupyter" in c["metadata"] for c in cells
    )
    assert not any("open" in own for own in folds)


def test_the_reference_has_every_public_name():
    import tbutils as tb

    ids = {own.get("id") for _, own in Tags(SITE / "docs/book/docstrings.html").found}
    names = [*(n for n in tb.__all__ if n != "plot"), *(f"plot.{n}" for n in tb.plot.__all__)]
    assert [name for name in names if f"tbutils.{name}" not in ids] == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [("", None), ("[a](nowhere.md)", "nowhere"), ("[a](README.md#no-such-heading)", "no-such-heading"), ("![](a.png)", "text alternative")],
)  # fmt: skip
def test_a_fault_fails_the_build_and_no_cell_is_run(tmp_path, fault, words):
    shutil.copytree(ROOT / "docs/book", tmp_path / "docs/book")
    shutil.copy(ROOT / "docs/overview.png", tmp_path / "a.png")
    (tmp_path / "docs/book/docstrings.md").write_text("# Reference\n")
    (tmp_path / "README.md").write_text(f"# Title\n\n{fault}\n")
    notebook = json.loads(NOTEBOOKS[0].read_bytes())
    notebook["cells"] = [
        {"cell_type": "markdown", "id": "a", "metadata": {}, "source": "# First"},
        {"cell_type": "code", "id": "b", "metadata": {}, "source": "1/0", "outputs": [], "execution_count": None},
    ]  # fmt: skip
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks/0.ipynb").write_text(json.dumps(notebook))
    recipe = subprocess.check_output(["make", "--dry-run", "site"], cwd=ROOT, text=True)
    options = recipe.partition("sphinx-build")[2].partition("\nmv")[0].replace("\\\n", "").split()
    command = [sys.executable, "-m", "sphinx", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert bool(done.returncode) == bool(words), done.stderr
    assert (words or "") in done.stderr


@pytest.fixture
def page():
    if not CHROMIUM and not os.environ.get("TBUTILS_NEED_BROWSER"):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.mark.parametrize("width", [360, 1280])
def test_every_page_fits_the_screen_with_its_folds_open_and_its_formulas_set(page, width):
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("requestfailed", lambda request: errors.append(request.url))
    page.set_viewport_size({"width": width, "height": 800})
    for path in PAGES:
        page.goto(path.as_uri())
        page.evaluate("window.MathJax?.startup?.promise")
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path
        unset = page.locator(".math:not(:has(mjx-container)), [data-mjx-error], g[fill=red]")
        assert unset.count() == 0, path
    assert errors == []


def test_search_works_from_the_folder(page):
    page.goto((SITE / "index.html").as_uri())
    page.fill("input.sidebar-search", "Pontryagin")
    page.keyboard.press("Enter")
    assert "Dividing the effort" in page.locator("ul.search a[href*='8_']").first.inner_text()
