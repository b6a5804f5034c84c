"""Reachability in a model's flow graph, and what sets the size of its population.

The disease-free equilibrium of a closed population is not fixed by the equations alone. The rules here,
which are our own conventions, choose it: everyone in the initial state counts as uninfected again,
and a parameter such as the N of beta*S*I/N stands for their number.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from ..._typing import Array
from ...errors import ModelWarning, warn
from ...graphs import paths
from ...model import Model
from ...model.flows import term_table
from ...model.structure import Structure
from .conservation import ConservationLaws, generic_state

# A parameter this near the initial total is taken for the population's size. A rule of thumb: it
# allows S(0) = N with a few cases on top, and a wider one would take other constants for sizes.
_SIZE_RTOL = 0.05
# Homogeneous rates double exactly with the state, but for rounding.
_HOMOGENEITY_RTOL = 1e-12


@lru_cache(maxsize=128)
def reachable(structure: Structure, avoiding_infection: bool = False) -> Array:
    """[i, j] tells whether people can get from compartment i to j."""
    index = structure.compartments.index
    size = len(structure.compartments)
    adjacency = np.zeros((size, size))
    for flow in structure.flows:
        if avoiding_infection and flow.target in structure.infected:
            continue
        if flow.source and flow.target:
            adjacency[index(flow.source), index(flow.target)] = 1
    return paths(adjacency)


def after_infection(structure: Structure) -> Array:
    """Which compartments the infected can get to, their own included."""
    return np.any(reachable(structure)[structure.infected_positions], axis=0)


@lru_cache(maxsize=128)
def population_labels(structure: Structure) -> Array:
    """For each compartment, the number of its population: a connected component of the flows."""
    _, labels = connected_components(reachable(structure), directed=False)
    return labels


def reset_to_susceptible(model: Model) -> Array:
    """The matrix that makes the initial population wholly susceptible and keeps its size.

    The infected, and those who can only have been infected, go back to their `home`: the first
    susceptible compartment that leads to them. Only conserved totals keep any trace of this.
    """
    structure = model.structure
    infected = structure.infected_positions
    reach = reachable(structure)
    reach_uninfected = reachable(structure, avoiding_infection=True)
    after = after_infection(structure)
    susceptible = _susceptible_compartments(model, after)
    # A class that was eliminated, as S is by writing 1 - I - R, has no row but feeds these.
    fed = [
        model.compartments.index(str(flow.target))
        for flow in model.flows
        if flow.origin not in ("", *model.compartments)
    ]
    fed_uninfected = [j for j in fed if j not in infected]

    matrix = np.eye(len(model.compartments))
    for i in np.flatnonzero(after):
        home = next((s for s in susceptible if reach[s, i]), None)
        left_eliminated_by_infection = (
            reach[fed, i].any() and not reach_uninfected[fed_uninfected, i].any()
        )
        if left_eliminated_by_infection and (home is None or after[home]):
            matrix[i, i] = 0  # an eliminated class holds whoever is in no other
        elif home is None:
            if i in infected:
                matrix[i, i] = 0
        elif i in susceptible and after[home]:
            continue  # a second susceptible class, in a model where immunity wanes
        elif i in infected or not reach_uninfected[home, i]:
            matrix[i, i] = 0
            matrix[home, i] = 1
    return matrix


def _susceptible_compartments(model: Model, after: Array) -> list[int]:
    """Those from which people are infected: the occupied first, and then the never infected."""
    sources = {flow.source for flow in model.flows if flow.target in model.infected}
    sources -= set(model.infected)
    positions = [i for i, name in enumerate(model.compartments) if name in sources]
    return sorted(positions, key=lambda i: (model.x0[i] == 0, after[i]))


def is_homogeneous(model: Model, members: Array) -> bool:
    """Whether `members` are one population, in a model that is homogeneous of degree one."""
    ode = model.structure.ode
    x = generic_state(np.ones(len(model.x0), bool))
    doubles = np.allclose(ode(2 * x, model.p), 2 * ode(x, model.p), rtol=_HOMOGENEITY_RTOL, atol=0)
    populations = set(population_labels(model.structure)[members])
    return doubles and len(populations) == 1


@dataclass(frozen=True)
class SizeParameter:
    """The parameter at `position`, now at `value`, is the number of people in `members`."""

    members: list[int]
    position: int
    value: float


def closed_populations(
    model: Model, unknown: Array, laws: ConservationLaws, reset: Array
) -> list[list[int]]:
    """The uninfected compartments of each closed population that can be infected, home first.

    `laws` are over the compartments `unknown`, and `reset` is from `reset_to_susceptible`.
    """
    labels = population_labels(model.structure)
    conserved = unknown[(laws.weights == 1).any(axis=0)]
    homes = np.flatnonzero(reset[:, model.structure.infected_positions].any(axis=1))
    first_home = {labels[i]: i for i in homes[::-1] if i in conserved}
    populations = []
    for label, home in first_home.items():
        others = [i for i in conserved if labels[i] == label and i != home]
        populations.append([home, *others])
    return populations


def size_parameters(
    model: Model, closed: list[list[int]], start: Array
) -> tuple[SizeParameter, ...]:
    """For each closed population, the parameter that stands for its size, as N does in b*S*I/N."""
    if not closed:
        return ()
    values = model.values
    candidates = model.structure.sizes or incidence_divisors(model.structure)
    named_n = [name for name in candidates if name.startswith("N")]
    unambiguous = len(named_n) == 1 and len(closed) == 1
    found = []
    for members in closed:
        total = start[members].sum()
        name = _nearest_to(total, {name: values[name] for name in named_n or candidates})
        if name is None and unambiguous:
            if not start.any():  # there is no initial state to contradict it
                name = named_n[0]
            elif total:
                warn(
                    f"this closed population holds {total:.10g} at the start, but {named_n[0]} is "
                    f"{values[named_n[0]]:.10g}. R0 is given for a population of {total:.10g}",
                    ModelWarning,
                )
        if name is not None:
            found.append(SizeParameter(members, model.parameters.index(name), values[name]))
    return tuple(found)


def _nearest_to(total: float, values: dict[str, float]) -> str | None:
    """The name whose value is nearest to a population's total, if it is near enough."""
    if not total or not values:
        return None
    name = min(values, key=lambda name: abs(values[name] - total))
    return name if abs(values[name] - total) <= _SIZE_RTOL * total else None


@lru_cache(maxsize=128)
def incidence_divisors(structure: Structure) -> list[str]:
    """The parameters that divide nonlinear terms, such as S*I, and no linear or constant one."""
    of_linear: set[str] = set()
    of_nonlinear: set[str] = set()
    for factor, coefficients in term_table(structure.rates, frozenset(structure.states)).items():
        powers = {power for entry in coefficients for power in entry.atoms(sp.Pow)}
        divisors = {power.base.name for power in powers if power.base.is_Symbol and power.exp == -1}
        if factor.is_Symbol or factor == 1:
            of_linear |= divisors
        else:
            of_nonlinear |= divisors
    return sorted(of_nonlinear - of_linear)
