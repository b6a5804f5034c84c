"""The package as a user installs it, outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from conftest import ROOT

import tbutils as tb


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A new environment outside the checkout, and a git repository of the working tree."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("installing from git needs git and a checkout")
    home = tmp_path_factory.mktemp("installed")
    environment = {
        k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")
    }

    def run(*command, cwd=home):
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout

    for name in run(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).exists():
            (home / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, home / "source" / name)
    author = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        run("git", *command, cwd=home / "source")
    run(sys.executable, "-m", "venv", "venv")
    return home, home / "venv" / ("Scripts" if os.name == "nt" else "bin"), run


def files(folder):
    patterns = ("notebooks/**/*", "data/**/*", "docs/[!a]*.md", "docs/audits.md")
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


def test_a_wheel_and_a_git_install_work_outside_the_checkout(clean):
    home, scripts, run = clean
    pip = [scripts / "python", "-m", "pip"]
    run(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", home / "source")
    (wheel,) = (home / "dist").glob(f"tbutils-{tb.__version__}-*.whl")
    shipped = zipfile.ZipFile(wheel).namelist()
    assert all(name.startswith("tbutils") for name in shipped)
    assert {"tbutils/py.typed", "tbutils/__init__.pyi"} <= set(shipped)
    run(*pip, "install", "--constraint", ROOT / "requirements.txt", wheel)
    assert str(home) in run(scripts / "python", "-c", "import tbutils; print(tbutils.__file__)")
    assert run(scripts / "tbutils", "--version").split() == ["tbutils", tb.__version__]
    assert (home / "venv/etc/jupyter/jupyter_server_config.d/tbutils.json").exists()
    run(scripts / "tbutils", "init", "from wheel")
    assert files(home / "from wheel") == files(home / "source")
    notebooks = len(list(ROOT.glob("notebooks/*.ipynb")))
    assert run(scripts / "tbutils", "run", "from wheel").count("done in") == notebooks

    run(*pip, "uninstall", "--yes", "tbutils")
    run(*pip, "install", f"git+{(home / 'source').as_uri()}")
    run(scripts / "tbutils", "init", "from git")
    assert files(home / "from git") == files(home / "source")
    run(scripts / "tbutils", "run", "from git/notebooks/0_start_here.ipynb")
