"""JupyterLab in a real browser, on loopback, on copies of the notebooks."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from functools import partial

import pytest
from conftest import ROOT

import tbutils as tb
from tbutils.cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
if not CHROMIUM and not os.environ.get("TBUTILS_NEED_BROWSER"):
    pytest.skip("Chromium is not on the PATH", allow_module_level=True)

PAPERS = sorted(path.name for path in ROOT.glob("notebooks/[1-4]_*.ipynb"))
PANEL = "window.jupyterapp.shell.currentWidget"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]
SLOW = 240_000


def serve(home, *command):
    """Start JupyterLab by this command, and return the process and the server's details."""
    settings = home / "settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    places = {"JUPYTER_RUNTIME_DIR": "runtime", "JUPYTER_CONFIG_DIR": "config"}
    places |= {"JUPYTERLAB_SETTINGS_DIR": "settings", "JUPYTERLAB_WORKSPACES_DIR": "spaces"}
    options = [
        "--no-browser",
        "--ip=127.0.0.1",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with (home / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *command, *options],
            env=os.environ | {name: str(home / folder) for name, folder in places.items()},
            stdout=log,
            stderr=log,
        )
    for _ in range(600):
        if "is running at" in (home / "log").read_text():
            return process, json.loads(next(home.glob("runtime/jpserver-*.json")).read_text())
        assert process.poll() is None, (home / "log").read_text()
        time.sleep(0.2)
    process.kill()
    raise TimeoutError((home / "log").read_text())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    process, details = serve(home, "tbutils", "lab", home / "work")
    yield details
    process.terminate()
    process.wait(60)


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    assert CHROMIUM, "Chromium is needed here, and is not on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.set_default_timeout(SLOW)
        yield page
        browser.close()


def wait_until_idle(page):
    page.wait_for_function(
        f"window.jupyterapp && {PANEL}?.sessionContext?.session?.kernel?.status === 'idle'"
        f" && {PANEL}.sessionContext.session.kernel.connectionStatus === 'connected'"
    )


def open_notebook(page, server, name):
    page.goto(f"{server['url']}lab/tree/notebooks/{name}?reset&token={server['token']}")
    wait_until_idle(page)


def run_all(page):
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
    wait_until_idle(page)


def stumbles(page):
    """Whatever a reader should never see: errors, raw LaTeX, or a formula too wide for the page."""
    text = page.locator(
        ".jp-RenderedHTMLCommon:visible, .jp-OutputArea-output:visible"
    ).all_inner_texts()
    found = [
        t[:80]
        for t in text
        if any(bad in t for bad in ("model not found", "\\frac", "$", "Traceback"))
    ]
    return found + page.evaluate("""() => [...document.querySelectorAll('mjx-container')]
        .filter(m => m.querySelector('mjx-merror') || m.querySelector('mjx-math').getBoundingClientRect().right
                     > m.closest('.jp-Cell').getBoundingClientRect().right)
        .map(m => m.closest('.jp-Cell').innerText.slice(0, 80))""")


def test_lab_opens_the_first_notebook_and_asks_for_its_token(server, page):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(f"{server['url']}api/contents")
    page.goto(f"{server['url']}?token={server['token']}")
    wait_until_idle(page)
    assert page.evaluate(f"{PANEL}.context.path") == "notebooks/0_start_here.ipynb"


def drag(page, handle, share):
    """Take a slider's handle to this share of its track, with the mouse."""
    handle.hover()
    track = handle.locator("xpath=ancestor::*[contains(@class, 'noUi-base')]").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"], steps=60)
    page.mouse.up()


def run_code(page, server, code):
    open_notebook(page, server, "0_start_here.ipynb")
    page.evaluate(
        f"code => {PANEL}.model.sharedModel.insertCell(0, {{cell_type: 'code', source: code}})",
        code,
    )
    page.evaluate(f"() => {{ {PANEL}.content.activeCellIndex = 0 }}")
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-cell').then(() => null)")
    return page.locator(".tbutils-explorer").first


@pytest.mark.parametrize("name", PAPERS)
def test_a_lessons_three_explorers_follow_the_keyboard_and_the_mouse(server, page, name):
    open_notebook(page, server, name)
    page.wait_for_selector("mjx-container")
    assert page.locator(".noUi-handle").count() == 0
    run_all(page)
    page.set_default_timeout(30_000)
    page.locator(".tbutils-explorer").nth(2).wait_for()
    assert stumbles(page) == []

    saved = (ROOT / "notebooks" / name).read_text(encoding="utf-8")
    explorers = page.locator(".tbutils-explorer").all()
    for explorer, opening in zip(explorers, ("R₀ = ", "R₀ = ", "Log-likelihood "), strict=True):
        status = explorer.locator(".tbutils-status")
        picture = explorer.locator("img.widget-image")
        first = status.inner_text().strip(), picture.screenshot()
        assert first[0].startswith(opening)
        assert first[0] in saved
        handle = explorer.locator(".noUi-handle").first
        for move in (partial(handle.press, "ArrowRight"), partial(drag, page, handle, 0.6)):
            move()
            explorer.get_by_text("From the faint curves").wait_for()
            wait_until_idle(page)
            assert status.inner_text().strip().startswith(opening)
            assert picture.screenshot() != first[1]
            explorer.get_by_role("button", name="Reset").click()
            explorer.get_by_text("Move a slider").wait_for()
            assert status.inner_text().strip() == first[0]

    explorers[2].get_by_role("button", name="Best fit").click()
    status.filter(has_text=re.compile(r"Log-likelihood (\S+); the best fit has \1\.")).wait_for()
    for box in explorers[2].locator("input").all():
        assert box.evaluate("box => box.scrollWidth <= box.clientWidth"), box.input_value()


def test_a_lesson_that_was_changed_run_and_saved_reopens_with_its_pictures(tmp_path, page):
    """JupyterLab is started by its own command here, and not by ours."""
    main(["init", str(tmp_path / "work")])
    path = tmp_path / "work/notebooks/3_erinle_seirs.ipynb"
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace("model.with_values()", "model.with_values(delta=3)"), "utf-8")
    process, server = serve(tmp_path, "jupyterlab", "--allow-root", tmp_path / "work")
    try:
        open_notebook(page, server, path.name)
        run_all(page)
        page.locator(".tbutils-explorer").nth(2).wait_for()
        page.evaluate(f"{PANEL}.context.save()")
        assert page.locator(".tbutils-explorer").count() == 3  # saving leaves them live
        page.evaluate(f"{PANEL}.sessionContext.shutdown()")
        open_notebook(page, server, path.name)
        page.wait_for_selector("mjx-container")
        page.get_by_text("You have set delta = 3.").wait_for()
        assert stumbles(page) == []
        assert page.locator(".jp-RenderedImage img").count() == text.count('"image/png": "')
    finally:
        process.terminate()
        process.wait(60)
    assert "widget-view" not in path.read_text(encoding="utf-8")
    assert tb.scoreboard(path).equals(tb.scoreboard(ROOT / "notebooks" / path.name))


def test_an_audit_breaks_no_word_or_number_in_a_narrow_window(server, page):
    page.set_viewport_size({"width": 900, "height": 900})
    open_notebook(page, server, "2_zerefe_vaccination.ipynb")
    audit = page.locator(".jp-OutputArea-output").last
    audit.locator("details").first.wait_for()
    broken = audit.evaluate("""audit => {
        audit.querySelectorAll('details').forEach(fold => fold.open = true);
        const texts = document.createTreeWalker(audit, NodeFilter.SHOW_TEXT), broken = [];
        while (texts.nextNode())
            for (const word of texts.currentNode.data.matchAll(/[a-z]+|[\\d.]+/g)) {
                const range = new Range();
                range.setStart(texts.currentNode, word.index);
                range.setEnd(texts.currentNode, word.index + word[0].length);
                if (range.getClientRects().length > 1) broken.push(word[0]);
            }
        return broken;
    }""")
    assert broken == []


def test_a_link_to_the_manual_opens_it_at_its_heading(server, page):
    from playwright.sync_api import expect

    open_notebook(page, server, "7_priors_and_forecasts.ipynb")
    page.set_default_timeout(30_000)
    page.get_by_role("link", name="improved our forecasts").click()
    heading = page.get_by_role("heading", name="Forecasts of real countries")
    expect(heading).to_be_in_viewport(timeout=30_000)


def test_typed_and_preset_values_stay_exact_and_fit_a_narrow_window(server, page):
    page.set_viewport_size({"width": 640, "height": 900})
    explorer = run_code(
        page,
        server,
        "import tbutils as tb\n"
        "otoo = tb.read_model('../data/models/otoo.toml')\n"
        "tb.explore(otoo, {'beta': (0.001, 1), 'k': (0, 1)}, range(50), threshold='beta',\n"
        "           presets={'$<b>Far': {'beta': 1.2345e-6, 'theta': 35055}})",
    )
    code = explorer.locator("code")
    explorer.locator("input").nth(1).fill("0.123456")
    page.keyboard.press("Enter")
    code.filter(has_text="otoo.with_values(k=0.123456)").wait_for()
    explorer.locator("select").select_option(label="$<b>Far")
    exact = "my_model = otoo.with_values(theta=35055, beta=1.2345e-06)"
    code.filter(has_text=exact).wait_for()
    page.wait_for_timeout(1000)  # for the browser to send back its nearest step, if it would
    wait_until_idle(page)
    assert exact in code.inner_text().splitlines()
    assert explorer.locator("select").input_value() == "$<b>Far"
    assert explorer.evaluate("box => box.scrollWidth <= box.clientWidth + 1")


def test_dragging_builds_no_backlog(server, page):
    """With each move made slow, a drag of many steps must be answered by only a few redraws."""
    code = (
        "import time, pandas as pd, tbutils as tb\n"
        "calls = []\n"
        "def view(values):\n"
        "    calls.append(values)\n"
        "    time.sleep(0.5)\n"
        "    status = f'{values[\"x\"]:.0f} after {len(calls)}'\n"
        "    return tb.View({'': pd.DataFrame({'y': [0, 1]})}, status)\n"
        "tb.Explorer(view, {'x': (0, 0, 100.0)}, '', '')"
    )
    drag(page, run_code(page, server, code).locator(".noUi-handle"), 1.1)
    answer = page.locator(".tbutils-status").filter(has_text="100 after").inner_text()
    assert int(answer.split()[-1]) < 30


@pytest.mark.parametrize("section", ["5. The basic reproduction number", "10. The paper's figures"])
def test_a_link_in_an_audits_index_leads_to_its_section(server, page, section):
    from playwright.sync_api import expect

    open_notebook(page, server, "4_madaki_immunity.ipynb")
    page.set_default_timeout(30_000)
    heading = page.get_by_role("heading", name=section)
    link = page.locator(".jp-OutputArea-output").get_by_role("link", name=section).first
    link.scroll_into_view_if_needed()
    expect(heading).not_to_be_in_viewport()
    link.click()
    expect(heading).to_be_in_viewport(timeout=10_000)
