"""Keep the import paths of earlier releases working, each as an alias of today's module.

`Redirect` is an import hook, so an alias costs nothing until it is imported. It must come first in
`sys.meta_path`. Otherwise Python finds the files of a moved package's modules, and loads a second
copy of each under its old name. When a released module moves, add a line to `MOVED`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old path and the present one, both within tbutils. A package takes its modules with it.
MOVED = {
    "analysis.force_of_infection": "theorems.force_of_infection",
    "analysis.lyapunov": "theorems.lyapunov",
    "analysis.theorems": "theorems",
    "analysis.theorems.local": "theorems.linearisation.theorems",
    "branches": "analysis.bifurcation",
    "claim_table": "claims.scoreboard",
    "diagram": "plot.flow_diagram",
    "disease_free": "analysis.disease_free_formula",
    "global_sensitivity": "analysis.global_sensitivity",
    "latex": "model.latex",
    "model_file": "formats.model_file",
    "next_generation": "analysis.r0_formula",
    "proofs": "analysis.proofs",
    "reproduction": "analysis.r0",
    "sbml_reading": "formats.sbml_reading",
    "sbml_writing": "formats.sbml_writing",
    "scenarios": "fitting.scenarios",
    "sensitivity": "analysis.sensitivity",
    "steady_states": "analysis.equilibria",
    "style": "plot.style",
}


class Redirect:
    """A finder for `sys.meta_path`, which is also the loader of the modules in `MOVED`.

    It does not inherit from `importlib.abc`, whose import would slow every start.
    """

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if _present_name(name):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, as a placeholder."""

    def exec_module(self, module: ModuleType) -> None:
        """Replace the placeholder, since an import returns what it then finds in `sys.modules`."""
        sys.modules[module.__name__] = import_module(_present_name(module.__name__))


def _present_name(name: str) -> str:
    """Where a module is now, or "" if neither it nor its package has moved."""
    package, _dot, path = name.partition(".")
    if package != "tbutils":
        return ""
    if path in MOVED:
        return f"tbutils.{MOVED[path]}"
    parent, _dot, child = path.rpartition(".")
    return f"tbutils.{MOVED[parent]}.{child}" if parent in MOVED else ""
