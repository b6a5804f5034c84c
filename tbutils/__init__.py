"""Compartmental epidemic models: one definition, then R0, equilibria, fits and figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .branches import Bifurcation, bifurcation
from .cases import read_cases
from .claim_table import scoreboard
from .claims import Claims
from .disease_free import disease_free_formula, disease_free_state
from .errors import FitWarning, ModelError, NoClosedForm, SolverError, TableError, TableWarning
from .fitting import Fit, fit
from .global_sensitivity import latin_hypercube, prcc, sobol
from .latex import Formulas, to_latex
from .model import Model
from .model_file import read_model
from .next_generation import next_generation_matrices, r0_formula
from .proofs import (
    always_positive,
    boundary_rates,
    characteristic_factors,
    eigenvalues,
    hurwitz_determinants,
    is_zero,
    jacobian,
    tidy,
    time_derivative,
    unbalanced,
)
from .reproduction import r0, r0_many
from .scenarios import project
from .sensitivity import r0_map, sensitivity_formulas, sensitivity_indices, threshold
from .simulation import simulate, simulate_many
from .steady_states import equilibria

if TYPE_CHECKING:
    from . import plot
    from .sbml_reading import read_sbml
    from .sbml_writing import write_sbml
    from .widgets import Explorer, View, explore

# Loaded at first use, so that `import tbutils` needs no plotting, widget or SBML library.
_LAZY = {"read_sbml": "sbml_reading", "write_sbml": "sbml_writing"}
_LAZY |= dict.fromkeys(("Explorer", "View", "explore"), "widgets")

__all__ = [
    "Bifurcation",
    "Claims",
    "Explorer",
    "Fit",
    "FitWarning",
    "Formulas",
    "Model",
    "ModelError",
    "NoClosedForm",
    "SolverError",
    "TableError",
    "TableWarning",
    "View",
    "always_positive",
    "bifurcation",
    "boundary_rates",
    "characteristic_factors",
    "disease_free_formula",
    "disease_free_state",
    "eigenvalues",
    "equilibria",
    "explore",
    "fit",
    "hurwitz_determinants",
    "is_zero",
    "jacobian",
    "latin_hypercube",
    "next_generation_matrices",
    "plot",
    "prcc",
    "project",
    "r0",
    "r0_formula",
    "r0_many",
    "r0_map",
    "read_cases",
    "read_model",
    "read_sbml",
    "scoreboard",
    "sensitivity_formulas",
    "sensitivity_indices",
    "simulate",
    "simulate_many",
    "sobol",
    "threshold",
    "tidy",
    "time_derivative",
    "to_latex",
    "unbalanced",
    "write_sbml",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name in _LAZY:
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
