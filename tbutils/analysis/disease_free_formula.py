"""The disease-free equilibrium in symbols.

The numerical solution from `disease_free` steers the algebra: it tells which compartments are
empty, which factor of a nonlinear equation vanishes, and which of SymPy's roots is the one wanted.
"""

import numpy as np
import sympy as sp

from .._typing import Array
from ..errors import NoClosedForm
from ..model import Model
from ..model.latex import Formulas
from ._symbolic.algebra import Shorthand, exact
from ._symbolic.time_limit import time_limit
from ._trial_values import with_trial_values
from .disease_free import (
    DiseaseFree,
    disease_free_equilibrium,
    disease_free_state,
    find_disease_free,
)

__all__ = ["disease_free_formula", "disease_free_state"]  # also reached as tbutils.disease_free

# A symbolic root is the numerical state if they agree this well: loose enough for the rounding in
# either, and tight enough to tell two roots apart.
_MATCH_RTOL = 1e-7
_MATCH_ZERO_SHARE = 1e-10  # the absolute tolerance, as a share of the largest compartment


def disease_free_formula(model: Model) -> Formulas:
    """The disease-free equilibrium, in symbols.

    A closed population's total enters as a number, or as its parameter, such as the N of
    ``beta*S*I/N``, if it has one.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values; if it has them, they choose among several
        equilibria. If rates vary, pass ``model.at(time)``.

    Returns
    -------
    Formulas
        A SymPy formula for each compartment, by name.

    Raises
    ------
    NoClosedForm
        If SymPy finds no formula, or none within the limit on symbolic work.
    ModelError
        If the model has no disease-free equilibrium.

    See Also
    --------
    disease_free_state : The same state in numbers.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations(
    ...     '''S' = b - beta*S*I - mu*S
    ...        I' = beta*S*I - d*I''',
    ...     infected=["I"])
    >>> tb.disease_free_formula(model)
    S = b/mu
    I = 0
    """
    model = with_trial_values(model)[0]
    if not disease_free_equilibrium(model).any():
        return Formulas(dict.fromkeys(model.compartments, sp.S.Zero))
    with time_limit("the disease-free equilibrium"):
        return Formulas(zip(model.compartments, solve_symbolically(model), strict=True))


def solve_symbolically(model: Model) -> list[sp.Expr]:
    """The formulas of the state that `find_disease_free` found."""
    found = find_disease_free(model)
    equations = _equations_of_occupied(found)
    for law, pivot in enumerate(found.laws.pivots):
        if found.unknown[pivot] in equations:
            occupied = list(equations)
            equations[found.unknown[pivot]] = _conservation_equation(model, found, law, occupied)
    formulas = [exact(value) for value in found.state]
    if equations:
        roots = _matching_root(model, list(equations.values()), list(equations), found.state)
        for index, root in zip(equations, roots, strict=True):
            formulas[index] = root
    return formulas


def _equations_of_occupied(found: DiseaseFree) -> dict[int, sp.Expr]:
    """The rates by position, without the compartments that are empty whatever the values."""
    empty = [i for i in found.unknown if found.state[i] == 0]
    while True:
        zeros = {found.system.states[i]: sp.S.Zero for i in empty}
        rates = [rate.xreplace(zeros) for rate in found.system.formulas]
        still_empty = [i for i in empty if sp.expand_mul(rates[i]) == 0]
        if still_empty == empty:
            return {i: rates[i] for i in found.unknown if i not in empty}
        empty = still_empty


def _conservation_equation(
    model: Model, found: DiseaseFree, law: int, occupied: list[int]
) -> sp.Expr:
    """A law's weighted sum of compartments less its total, which scales with any size parameter."""
    all_weights = dict(zip(found.unknown, found.laws.weights[law], strict=True))
    weights = {i: all_weights[i] for i in occupied}
    total = exact(sum(weight * found.state[i] for i, weight in weights.items()))
    dependent = found.unknown[found.laws.pivots[law]]
    for size in found.sizes:
        if dependent in size.members:
            total *= sp.Symbol(model.parameters[size.position]) / exact(size.value)
    states = model.structure.states
    return sum(exact(weight) * states[i] for i, weight in weights.items()) - total


def _matching_root(
    model: Model, equations: list[sp.Expr], positions: list[int], state: Array
) -> list[sp.Expr]:
    """The solution for the compartments at `positions` that equals `state` at the model's values."""
    unknowns = [model.structure.states[i] for i in positions]
    shorthand = Shorthand(model.values)
    values = {sp.Symbol(name): sp.Float(value) for name, value in model.values.items()}
    jacobian = sp.Matrix(equations).jacobian(unknowns)
    if jacobian.has(*unknowns):
        point = values | dict(zip(model.structure.states, map(sp.Float, state), strict=True))
        equations = [_vanishing_factor(equation, unknowns, point) for equation in equations]
        jacobian = sp.Matrix(equations).jacobian(unknowns)

    linear = not jacobian.has(*unknowns)
    if linear and all(jacobian.diagonal()):
        right_side = -sp.Matrix(equations).xreplace(dict.fromkeys(unknowns, sp.S.Zero))
        candidates = [list(shorthand.solve(jacobian, right_side).applyfunc(shorthand.show))]
    else:
        candidates = _isolated_roots(equations, unknowns)

    atol = _MATCH_ZERO_SHARE * state.max()
    for root in candidates:
        numbers = [formula.xreplace(values).evalf() for formula in root]
        if not all(number.is_real for number in numbers):
            continue
        if np.allclose(np.array(numbers, float), state[positions], rtol=_MATCH_RTOL, atol=atol):
            return root if linear else [shorthand.tidy(formula) for formula in root]
    raise NoClosedForm(
        "the disease-free equilibrium has no closed form that SymPy can find; "
        "r0, sensitivity_indices and equilibria still answer numerically"
    )


def _vanishing_factor(
    equation: sp.Expr, unknowns: list[sp.Symbol], point: dict[sp.Symbol, sp.Float]
) -> sp.Expr:
    """The factor of `equation` that is zero at `point`: r*S*(1 - S/K) gives K - S."""

    def relative_residual(factor: sp.Expr) -> float:
        terms = [float(term.xreplace(point)) for term in sp.Add.make_args(factor)]
        return abs(sum(terms)) / (sum(map(abs, terms)) or 1)

    factors = sp.Mul.make_args(sp.numer(sp.factor(equation)))
    return min((factor for factor in factors if factor.has(*unknowns)), key=relative_residual)


def _isolated_roots(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[list[sp.Expr]]:
    """Each solution that SymPy finds and that fixes all the unknowns."""
    try:
        solutions = sp.solve(equations, unknowns, dict=True, check=False, simplify=False)
    except NotImplementedError:
        return []
    complete = [solution for solution in solutions if len(solution) == len(unknowns)]
    return [[solution[x] for x in unknowns] for solution in complete]
