from pathlib import Path

import pytest

import tbutils as tb

pytest.register_assert_rewrite("prose")

ROOT = Path(__file__).parent.parent
PAPERS = ["otoo", "zerefe", "erinle", "madaki"]


def paper(name):
    return tb.read_model(ROOT / "data" / "models" / f"{name}.toml")


def outside(relative):
    """A real third-party file, which is not part of the project."""
    path = ROOT.parent / "shared" / "outside" / relative
    if not path.exists():
        pytest.skip(f"the third-party file {relative} is not on this machine")
    return path


@pytest.fixture(params=PAPERS)
def any_paper(request):
    return paper(request.param)


@pytest.fixture
def otoo():
    return paper("otoo")


@pytest.fixture
def north_shoa():
    return tb.read_cases(ROOT / "data" / "north_shoa.csv", quiet=True)


@pytest.fixture(params=["default", "scipy"])
def either_solver(request, monkeypatch):
    monkeypatch.setenv("TBUTILS_SOLVER", "" if request.param == "default" else "scipy")


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tb.read_cases(path, **options)

    return reader
