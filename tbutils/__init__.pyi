# The public names. __init__.py reads this file, and imports each when it is first used.

from . import plot
from .analysis.bifurcation import Bifurcation, bifurcation
from .analysis.disease_free import disease_free_state
from .analysis.disease_free_formula import disease_free_formula
from .analysis.equilibria import equilibria
from .analysis.global_sensitivity import latin_hypercube, prcc, sobol
from .analysis.natural_history import natural_history
from .analysis.proofs import (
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
from .analysis.r0 import r0, r0_by_strain, r0_many
from .analysis.r0_formula import next_generation_matrices, r0_formula, r0_parts
from .analysis.r_effective import r_effective
from .analysis.sensitivity import r0_map, sensitivity_formulas, sensitivity_indices, threshold
from .cases import read_cases
from .claims import Claims
from .claims.scoreboard import scoreboard
from .control.optimum import OptimalControl, optimal_control
from .control.strategies import cost_effectiveness, strategies
from .errors import (
    ControlWarning,
    FitWarning,
    ModelError,
    ModelWarning,
    NoClosedForm,
    SolverError,
    TableError,
    TableWarning,
)
from .fitting import Fit, fit
from .fitting.posterior import Posterior, calibrate
from .fitting.scenarios import project
from .formats.model_file import read_model
from .formats.prior_file import read_priors
from .formats.sbml_reading import read_sbml
from .formats.sbml_writing import write_sbml
from .model import Model
from .model.latex import Formulas, to_latex
from .simulation import simulate, simulate_many
from .theorems.force_of_infection.formula import EndemicFormula, endemic_formula
from .theorems.linearisation.theorems import LocalStability, local_stability
from .theorems.lyapunov.theorems import GlobalStability, global_stability
from .theorems.theorem import Theorem
from .widgets import Explorer, View, explore

__version__: str

__all__ = [
    "Bifurcation",
    "Claims",
    "ControlWarning",
    "EndemicFormula",
    "Explorer",
    "Fit",
    "FitWarning",
    "Formulas",
    "GlobalStability",
    "LocalStability",
    "Model",
    "ModelError",
    "ModelWarning",
    "NoClosedForm",
    "OptimalControl",
    "Posterior",
    "SolverError",
    "TableError",
    "TableWarning",
    "Theorem",
    "View",
    "always_positive",
    "bifurcation",
    "boundary_rates",
    "calibrate",
    "characteristic_factors",
    "cost_effectiveness",
    "disease_free_formula",
    "disease_free_state",
    "eigenvalues",
    "endemic_formula",
    "equilibria",
    "explore",
    "fit",
    "global_stability",
    "hurwitz_determinants",
    "is_zero",
    "jacobian",
    "latin_hypercube",
    "local_stability",
    "natural_history",
    "next_generation_matrices",
    "optimal_control",
    "plot",
    "prcc",
    "project",
    "r0",
    "r0_by_strain",
    "r0_formula",
    "r0_many",
    "r0_map",
    "r0_parts",
    "r_effective",
    "read_cases",
    "read_model",
    "read_priors",
    "read_sbml",
    "scoreboard",
    "sensitivity_formulas",
    "sensitivity_indices",
    "simulate",
    "simulate_many",
    "sobol",
    "strategies",
    "threshold",
    "tidy",
    "time_derivative",
    "to_latex",
    "unbalanced",
    "write_sbml",
]
