"""A program written against a release keeps working: its names, import paths, arguments, command."""

import dataclasses
import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from surface import arguments, attributes, command_lines

import tbutils as tb
from tbutils.old_paths import MOVED

PINS = {
    path.stem: path.read_text().splitlines() for path in sorted(Path(__file__).parent.glob("*.txt"))
}
NAMES = [
    pytest.param(line, id=f"{release} {line.partition('(')[0]}")
    for release, lines in PINS.items()
    for line in lines
    if not line.startswith("$")
]
FIGURES = ("tbutils.plot", "tbutils.diagram", "tbutils.style")

# By default a theorem's row used to vouch for the paper's proof. The verdicts are as they were.
CORRECTED_DEFAULTS = {"their_proof=True": "their_proof=None"}


def parsed(text):
    """A signature from its text, in which a dataclass's default stands as <factory>."""
    return inspect.signature(eval(f"lambda {text[1:-1].replace('<factory>', '...')}: 0"))


def accepts_all(new, old):
    """Whether every call that suited the old signature means the same to the new one."""
    before = old.parameters
    now = new.parameters
    in_order = [name for name, p in before.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return (
        list(now)[: len(in_order)] == in_order
        and all(n in now and now[n].kind == p.kind for n, p in before.items())
        and all(p.default in (p.empty, now[n].default) for n, p in before.items())
        and all(p.default is not p.empty for n, p in now.items() if n not in before)
    )


@pytest.mark.parametrize("line", NAMES)
def test_a_released_name(line):
    module, name, member, old = re.fullmatch(r"(\S+) (\w+)\.?(\w*)(.*)", line).groups()
    thing = getattr(import_module(module), name)
    home = tb.plot if module.startswith(FIGURES) else tb
    assert name in home.__all__
    assert thing is getattr(home, name)
    assert not member or member in attributes(thing)
    if old:
        for before, after in CORRECTED_DEFAULTS.items():
            old = old.replace(before, after)
        new = arguments(getattr(thing, member) if member else thing)
        assert accepts_all(parsed(str(new)), parsed(old)), new


@pytest.mark.parametrize("release", PINS)
def test_a_released_command(release):
    released = {line for line in PINS[release] if line.startswith("$")}
    assert "$ tbutils run DIR" in released
    assert released - set(command_lines()) == set()


@pytest.mark.parametrize(
    ("kind", "bases"),
    [(tb.ModelError, [ValueError]), (tb.NoClosedForm, [tb.ModelError]), (tb.TableError, [ValueError]),
     (tb.SolverError, [ValueError, RuntimeError]), (tb.ModelWarning, [UserWarning]),
     (tb.TableWarning, [UserWarning]), (tb.FitWarning, [UserWarning]), (tb.ControlWarning, [UserWarning])],
)  # fmt: skip
def test_an_error_or_warning_is_caught_by_its_released_bases(kind, bases):
    assert all(issubclass(kind, base) for base in bases)


def test_r0_formula_has_the_methods_of_a_cached_function():
    model = tb.Model.from_flows("S -> I : b*S*I \n I -> S : g*I", infected=["I"])
    tb.r0_formula.cache_clear()
    assert tb.r0_formula(model) is tb.r0_formula(model)
    assert tb.r0_formula.cache_info()[:2] == (1, 1)
    assert tb.r0_formula.cache_parameters()["maxsize"] > 1


def test_fields_and_what_a_constructor_sets_count_as_attributes():
    assert attributes(tb.View) == [field.name for field in dataclasses.fields(tb.View)]
    assert {"figure", "image", "reset", "sliders", "status"} <= set(attributes(tb.Explorer))
    assert "children" not in attributes(tb.Explorer)  # that one is ipywidgets's


@pytest.mark.parametrize(
    ("new", "kept"),
    [("(a, b=1, c=2, *, d=3)", True), ("(b, a=1)", False), ("(a, b=2)", False), ("(a)", False),
     ("(a, *, b=1)", False), ("(a, b=1, *, c)", False), ("(a, b)", False)],
)  # fmt: skip
def test_what_counts_as_a_break(new, kept):
    assert accepts_all(parsed(new), parsed("(a, b=1)")) == kept


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_itself_and_not_a_copy(old):
    assert import_module(f"tbutils.{old}") is import_module(f"tbutils.{MOVED[old]}")


def test_a_moved_packages_modules_are_not_loaded_twice():
    from tbutils.analysis.lyapunov import linear, theorems

    assert theorems.GlobalStability is tb.GlobalStability
    assert linear is import_module("tbutils.theorems.lyapunov.linear")
    with pytest.raises(ModuleNotFoundError):
        import_module("tbutils.analysis.lyapunov.quadratic")


def test_old_paths_in_each_form_of_import():
    script = """
import tbutils
tbutils.errors.ModelError, tbutils.proofs.jacobian
import tbutils.reproduction
from tbutils import steady_states
from tbutils.diagram import diagram
from tbutils.cli import main
assert tbutils.reproduction.r0 is tbutils.r0 and steady_states.equilibria is tbutils.equilibria
assert tbutils.plot.diagram is diagram and tbutils.reproduction.__spec__.name == "tbutils.analysis.r0"
"""
    assert (
        subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", script]).returncode == 0
    )
