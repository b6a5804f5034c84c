"""A model's non-negative equilibria and their local stability, by multistart Newton on each face.

`state_space` lists the invariant faces of the orthant: the sets of compartments that can be occupied
while the others stay empty. On each, `faces` runs a damped Newton method in the logarithms of the
states, from many seeded starts. Here the solutions are gathered, cleared of repeats, and classed by
the eigenvalues of the Jacobian. Those two modules give the details and the sources.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import ModelError
from ..model import Model
from ._steady_states.faces import Face
from ._steady_states.state_space import StateSpace
from .disease_free import disease_free_equilibrium

# Solutions this close in every compartment are one: it is the accuracy that `faces` asks of a step.
_SAME_STATE_RTOL = 1e-6


class _Equilibrium(NamedTuple):
    state: Array
    stable: bool
    non_isolated: bool


def equilibria(model: Model, *, starts: int = 120) -> pd.DataFrame:
    """The model's non-negative equilibria, and whether each is locally stable.

    They are sought by Newton's method from many seeded starts, which is no proof that none was
    missed. Cycles are not found, nor an infected share under about 1e-14. A closed population
    keeps its initial size, and stability is judged among states of that size.

    Parameters
    ----------
    model : Model
        With all its values. If rates vary, pass ``model.at(time)``.
    starts : int, default 120
        The number of starts for each set of compartments that can be occupied while the others
        stay empty. More make the search more thorough.

    Returns
    -------
    pandas.DataFrame
        A row for each equilibrium, in order of the number infected, with a column for each
        compartment and the column `stable`. An accumulator that grows for ever, such as cumulative
        deaths, reads inf. If some equilibria are not isolated, one row stands for each continuum
        of them, and is marked in a further column, `family`.

    Raises
    ------
    ModelError
        If a compartment is called "stable" or "family", or if more than 300 sets of compartments
        would have to be searched.

    See Also
    --------
    bifurcation : The endemic equilibria as one parameter varies.
    global_stability : Proofs that an equilibrium attracts every state.

    Examples
    --------
    The endemic equilibrium of the SIS model has S = gamma/beta.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 4, "gamma": 1}, initial={"S": 1})
    >>> tb.equilibria(sis).round(6)
          S     I  stable
    0  1.00  0.00   False
    1  0.25  0.75    True
    """
    if clash := {"stable", "family"} & set(model.compartments):
        raise ModelError(f"rename the compartment {clash.pop()!r}: it is a column of the result")
    space = StateSpace(model)
    found = _distinct(space, _search(space, starts))
    infected = model.structure.infected_positions
    found.sort(key=lambda row: (row.state[infected].sum(), -row.state.sum()))

    states = np.array([space.with_accumulators(row.state) for row in found])
    table = pd.DataFrame(states.reshape(-1, len(model.x0)), columns=list(model.compartments))
    table["stable"] = np.array([row.stable for row in found], bool)
    if any(row.non_isolated for row in found):
        table["family"] = [row.non_isolated for row in found]
    return table


def _search(space: StateSpace, starts: int) -> list[Array]:
    """The disease-free equilibrium, and then the solutions on each face, the largest face first."""
    model = space.model
    states: list[Array] = []
    with suppress(ModelError):  # a model with infected immigrants has no disease-free equilibrium
        states.append(np.where(space.is_dynamic, disease_free_equilibrium(model), 0.0))
    scale = max([model.x0.sum(), *(x.sum() for x in states)]) or 1.0
    rng = np.random.default_rng(0)
    for filled in space.invariant_faces():
        states.extend(Face(space, filled).search(scale, starts, rng))
    return list(filter(space.balances, states))


def _distinct(space: StateSpace, states: list[Array]) -> list[_Equilibrium]:
    """The states with their stability, less repeats and further members of a continuum."""
    found: list[_Equilibrium] = []
    continua: list[set[int]] = []  # for each one found, the infected compartments that it occupies
    for x in states:
        if any(np.allclose(x, row.state, rtol=_SAME_STATE_RTOL, atol=0) for row in found):
            continue
        stable, non_isolated = space.stability(x)
        if non_isolated:
            occupied = {i for i in space.model.structure.infected_positions if x[i] > 0}
            if any(_belongs_to(occupied, continuum) for continuum in continua):
                continue
            continua.append(occupied)
        found.append(_Equilibrium(x, stable, non_isolated))
    return found


def _belongs_to(occupied: set[int], continuum: set[int]) -> bool:
    """Whether a state lies in a continuum or on its edge, by the infected compartments of each.

    A disease-free equilibrium never counts as the edge of an endemic continuum.
    """
    if not occupied:
        return not continuum
    return occupied <= continuum
