"""The disease-free equilibrium: where the population settles when no one is infected.

The infected compartments are set to zero, and Newton's method solves the remaining equations, with
each conservation law in place of the equation that it makes redundant. Nonlinear equations can have
several solutions, so they are first integrated from the initial state until they are near the one
that attracts it. A population that grows or shrinks exponentially is solved for its proportions.

This also checks two of the conditions of the next-generation method: that the disease-free equilibria
are invariant (A4), and that the equilibrium is stable among them (part of A5).

References
----------
van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp

from .._typing import Array
from ..errors import ModelError, SolverError
from ..model import Model
from ..model.compiled_rates import System
from ..model.flows import multiply_out
from ..model.structure import Structure
from ..simulation.solver import solve
from ._populations.conservation import (
    ConservationLaws,
    accumulators,
    conservation_laws,
    generic_state,
    terms_of,
)
from ._populations.population import (
    SizeParameter,
    after_infection,
    closed_populations,
    is_homogeneous,
    reset_to_susceptible,
    size_parameters,
)
from ._steady_states.newton import newton_steps
from ._symbolic.algebra import factored

# Newton's method. It goes on almost to rounding, because R0 is differenced for its indices.
_MAX_ITERATIONS = 50  # a generous cap: linear equations need two
_STEP_RTOL = 1e-13
_SMALL_SHARE = 1e-3  # smaller shares of the largest compartment get an absolute tolerance
_ZERO_SHARE = 1e-15  # and smaller ones still are its rounding error

# Accepting a solution. Both allow for rounding, relative to the Jacobian's largest entry.
_RESIDUAL_RTOL = 1e-10
_EIGENVALUE_RTOL = 1e-13

# Integrating towards it. These are rules of thumb.
_SEED_SHARE = 1e-9  # put in each empty compartment, so as to leave an unstable equilibrium
_HORIZONS = (1.0, 1e2, 1e4, 1e6, 1e8)  # tried in turn, since the unit of time is unknown
_SOLVER_RTOL = 1e-7  # loose, as Newton's method supplies the last digits
_SETTLED_PARTS = 50  # a solution must lie within one part in this many of the trajectory's end
_EXTINCT = 1e-100  # beyond these two, a longer run would only underflow or overflow
_UNBOUNDED = 1e100


def disease_free_state(model: Model) -> pd.Series:
    """The disease-free equilibrium, in numbers.

    It is solved for, never assumed. If there are several, this is the stable one to which the
    initial population settles without disease. A closed population keeps its initial size, with
    the infected and the recovered counted as susceptible again.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.

    Returns
    -------
    pandas.Series
        The size of each compartment, by name. All are zero if the population dies out.

    Raises
    ------
    ModelError
        If infection arises even when no one is infected; if the population grows or cycles for
        ever; or if it is closed and nothing gives its size.

    See Also
    --------
    disease_free_formula : The same state in symbols.
    equilibria : All equilibria, with their stability.

    Examples
    --------
    Births balance deaths at S = b/mu.

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations(
    ...     '''S' = b - beta*S*I - mu*S
    ...        I' = beta*S*I - d*I''',
    ...     infected=["I"], values={"b": 10, "beta": 0.01, "mu": 0.02, "d": 2})
    >>> tb.disease_free_state(model).round(6).to_dict()
    {'S': 500.0, 'I': 0.0}
    """
    return pd.Series(disease_free_equilibrium(model), list(model.compartments), name="disease-free")


def disease_free_equilibrium(model: Model) -> Array:
    """The disease-free equilibrium as an array. A population that keeps growing has none."""
    found = find_disease_free(model)
    if found.growth_rate > 0:
        raise ModelError(
            f"without disease the population does not settle: it keeps growing, at the rate "
            f"{found.growth_rate:.3g}. It has an R0, but no equilibrium. Balance the births with deaths, "
            "or write the model in proportions"
        )
    if found.growth_rate == 0:
        return found.state.copy()
    return np.zeros_like(found.state)  # it dies out


class SizeUnknown(ModelError):
    """Nothing gives the size of the closed populations that hold these `compartments`."""

    compartments: Sequence[str] = ()


@dataclass(frozen=True)
class DiseaseFree:
    """A model's disease-free equilibrium, and the means to solve for it again at other values."""

    system: System  # the equations with every infected compartment empty
    unknown: list[int]  # the positions of the compartments to be solved for
    laws: ConservationLaws  # among those compartments
    reset: Array  # moves an initial state's infected back to where they were infected
    state: Array
    sizes: tuple[SizeParameter, ...] = ()
    growth_rate: float = 0.0  # the population's; if not zero, `state` only gives its shares

    def solve(self, x0: Array, p: Array, guess: Array | None = None) -> Array:
        """Newton's method for each row of initial states and parameters. It may not converge."""
        unknown = self.unknown
        start = self._uninfected_start(x0, p)
        x = start.copy()
        x[:, unknown] = (self.state if guess is None else guess)[unknown]
        for _ in range(_MAX_ITERATIONS):
            residual = self.system(x, p)[:, unknown]
            jacobian = self._jacobian(x, p)
            residual[:, self.laws.pivots] = (x - start)[:, unknown] @ self.laws.weights.T
            jacobian[:, self.laws.pivots] = self.laws.weights
            step = newton_steps(jacobian, residual)
            x[:, unknown] -= step
            largest = np.abs(x).max(axis=1, keepdims=True)
            scale = np.maximum(np.abs(x[:, unknown]), _SMALL_SHARE * largest)
            if not (np.abs(step) > _STEP_RTOL * scale).any():
                break
        return np.where(np.abs(x) < _ZERO_SHARE * largest, 0.0, x)

    def is_stable_equilibrium(self, x: Array, p: Array) -> Array:
        """For each row, whether x is a non-negative equilibrium that is stable without disease."""
        jacobian = self._jacobian(x, p)
        valid = np.isfinite(jacobian).all(axis=(1, 2)) & (x >= 0).all(axis=1)
        jacobian[~valid] = 0
        fastest_rate = np.abs(jacobian).max(axis=(1, 2), initial=0)
        residual = np.abs(self.system(x, p)[:, self.unknown]).max(axis=1, initial=0)
        at_rest = residual <= _RESIDUAL_RTOL * fastest_rate * x.max(axis=1)
        abscissa = self.laws.reduced_eigenvalues(jacobian).real.max(axis=1, initial=-np.inf)
        stable = abscissa <= _EIGENVALUE_RTOL * fastest_rate
        return valid & at_rest & stable

    def _uninfected_start(self, x0: Array, p: Array) -> Array:
        """For each row, a state without disease that has the conserved totals wanted."""
        start = x0 @ self.reset.T
        start = np.where(start.any(axis=1, keepdims=True), start, self.state)
        for size in self.sizes:
            start[:, size.members] *= p[:, [size.position]] / size.value
        return start

    def _jacobian(self, x: Array, p: Array) -> Array:
        return self.system.jacobian(x, p)[:, self.unknown][:, :, self.unknown]


@lru_cache(maxsize=64)
def find_disease_free(model: Model) -> DiseaseFree:
    """Solve for the disease-free equilibrium, or say why the model has none."""
    structure = model.structure
    structure.require_constant()
    p = model.p
    if not model.infected:
        raise ModelError('declare the infected compartments, as in infected=["E", "I"]')
    uninfected = np.array([name not in model.infected for name in model.compartments])
    system = _without_disease(structure)
    _check_invariance(model, system, uninfected)

    terms = terms_of(structure)
    coefficients = terms.coefficients(p)[:, terms.active(uninfected, p)]
    reset = reset_to_susceptible(model)
    living = np.flatnonzero(uninfected & ~accumulators(structure))
    if is_homogeneous(model, living) and not conservation_laws(coefficients[living]).pivots:
        return _stable_distribution(model, system, living.tolist(), reset)

    # An accumulator need not come to rest, unless it is part of a conserved total.
    unknown = np.flatnonzero(uninfected)
    laws = conservation_laws(coefficients[unknown])
    must_rest = laws.weights.any(axis=0) | ~accumulators(structure)[unknown]
    if not must_rest.all():
        unknown = unknown[must_rest]
        laws = conservation_laws(coefficients[unknown])

    start = reset @ model.x0
    closed = closed_populations(model, unknown, laws, reset)
    sizes = size_parameters(model, closed, start)
    if not start.any():
        for size in sizes:
            start[size.members[0]] = size.value
    problem = DiseaseFree(system, unknown.tolist(), laws, reset, start, sizes)
    state = _attracting_equilibrium(problem, model)
    if laws.pivots:
        _check_size_is_known(model, state, [model.compartments[members[0]] for members in closed])
    return replace(problem, state=state)


def _stable_distribution(
    model: Model, system: System, unknown: list[int], reset: Array
) -> DiseaseFree:
    """Where only shares matter, find those that the population keeps as it grows or shrinks."""
    states = system.states
    rates = list(system.formulas)
    total_change = sp.Add(*(term for i in unknown for term in multiply_out(rates[i])))
    growth_rate = factored(total_change) / sp.Add(*(states[i] for i in unknown))
    # Take the growth out of each equation. The first balances the rest, with no rounding left.
    first, *others = unknown
    for i in others:
        rates[i] -= growth_rate * states[i]
    rates[first] = -sp.Add(*(rates[i] for i in others))

    start = reset @ model.x0
    if not start.any():
        start[first] = 1
    constant_total = ConservationLaws.spanned_by(np.ones((1, len(unknown))))
    problem = DiseaseFree(model.structure.system(rates), unknown, constant_total, reset, start)
    state = _attracting_equilibrium(problem, model)
    growth = system(state, model.p)[unknown].sum() / state[unknown].sum()
    return replace(problem, state=state, growth_rate=float(growth))


def _attracting_equilibrium(problem: DiseaseFree, model: Model) -> Array:
    """Newton's method if the equations are linear; otherwise let the population settle first."""
    x0 = model.x0[None]
    p = model.p[None]
    unknown = problem.unknown
    state = problem.state.copy()
    empty = [i for i in unknown if state[i] == 0]
    state[empty] = _SEED_SHARE * state.max() or 1.0
    if _is_linear(model.structure):
        root = problem.solve(x0, p, state)
        if problem.is_stable_equilibrium(root, p)[0]:
            return root[0]

    previous = state
    for horizon in _HORIZONS:
        try:
            trajectory = solve(problem.system, state, model.p, np.r_[0, horizon], _SOLVER_RTOL)
        except SolverError:
            break
        previous = state
        state = trajectory[-1]
        root = problem.solve(x0, p, state)
        if problem.is_stable_equilibrium(root, p)[0]:
            distance = np.abs(root - state)[0, unknown]
            if (distance <= root.max() / _SETTLED_PARTS).all():
                return root[0]
        if not _EXTINCT < state.max() < _UNBOUNDED:
            break
    moving = [
        model.compartments[i] for i in unknown if not np.isclose(previous[i], state[i], atol=0)
    ]
    raise ModelError(
        f"without disease the population does not settle: {', '.join(moving) or 'it'} keeps "
        "growing, shrinking or cycling, so there is no stable disease-free equilibrium. Balance the "
        "births with deaths, or write the model in proportions"
    )


@lru_cache(maxsize=128)
def _without_disease(structure: Structure) -> System:
    no_infected = dict.fromkeys(map(sp.Symbol, structure.infected), sp.S.Zero)
    rates = [rate.xreplace(no_infected) for rate in structure.rates]
    for name, rate in zip(structure.compartments, rates, strict=True):
        if rate.has(sp.nan, sp.zoo):
            raise ModelError(f"the equation of {name} has no value when no one is infected")
    return structure.system(rates)


@lru_cache(maxsize=128)
def _is_linear(structure: Structure) -> bool:
    """Whether the equations without disease are linear in the state."""
    states = set(structure.states)
    rates = _without_disease(structure).formulas
    derivatives = (rate.diff(x) for rate in rates for x in rate.free_symbols & states)
    return not any(entry.free_symbols & states for entry in derivatives)


def _check_size_is_known(model: Model, state: Array, homes: list[str]) -> None:
    """Refuse a closed population whose size is missing or ambiguous."""
    inflows = [flow for flow in model.flows if flow.origin]
    if not state.any() and not any(flow.target in model.infected for flow in inflows):
        error = SizeUnknown("this population is closed, so its size comes from `initial`: give one")
        error.compartments = homes
        raise error
    is_accumulator = accumulators(model.structure)
    for flow in inflows:
        target = model.compartments.index(str(flow.target))
        if is_accumulator[target] and model.x0[is_accumulator].any():
            raise ModelError(
                f"the equations do not show whether {flow.target} holds people from {flow.origin} "
                "or only counts them, so the population's size is open. Write the model as flows"
            )


def _check_invariance(model: Model, system: System, uninfected: Array) -> None:
    """Condition A4 of the next-generation method: without infection, infection cannot arise."""
    rates = system(generic_state(uninfected), model.p)
    for index in model.structure.infected_positions:
        if rates[index] != 0:
            raise ModelError(
                _explain_inflow(model, model.compartments[index], system.formulas[index])
            )


def _explain_inflow(model: Model, target: str, rate: sp.Expr) -> str:
    """Why the infected compartment `target` gains `rate` when no one is infected, and what to do."""
    no_infected = dict.fromkeys(map(sp.Symbol, model.infected), sp.S.Zero)
    for flow in model.structure.full_flows:
        eliminated = flow.origin not in ("", *model.compartments)
        if flow.target == target and eliminated and flow.rate.xreplace(no_infected) != 0:
            return (
                f"{target} gains from the eliminated class {flow.origin} even when no one "
                "is infected. Write that class's equation, and declare it infected"
            )
    suspects = _undeclared_infected(model, target, rate)
    if not suspects:
        return (
            f"{target} gains {rate} even when no one is infected, so the model has no "
            "disease-free equilibrium and no R0"
        )
    return (
        f"{' and '.join(suspects)} must be declared infected: {target} gains {rate} even when "
        f"{', '.join(model.infected)} hold no one, and the next-generation method needs every "
        "compartment that can relapse, progress or infect to be in `infected`"
    )


def _undeclared_infected(model: Model, target: str, rate: sp.Expr) -> list[str]:
    """The compartments that drive `rate`, narrowed to those most likely to be infected ones.

    In beta*S*T both S and T do. T is named if only it holds people who have been infected, or else
    because the flow into `target` leaves S.
    """
    numerator = sp.numer(sp.together(rate))
    drivers = [name for name in model.compartments if numerator.has(sp.Symbol(name))]
    after = after_infection(model.structure)
    once_infected = [name for name in drivers if after[model.compartments.index(name)]]
    sources = {flow.source for flow in model.flows if flow.target == target}
    infectious = [name for name in once_infected if name not in sources]
    return infectious or once_infected or drivers
