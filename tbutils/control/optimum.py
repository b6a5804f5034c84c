"""The best schedule for a model's controls, by a direct method, checked with a second solver.

`problem` poses the problem, and `descent` solves it from a first schedule that is chosen here. LSODA
then recomputes the cost, apart from the mesh on which it was minimised.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import ControlWarning, InputError, ModelError, SolverError, warn
from ..model import Model
from ..model.flows import Flow
from ..model.model import numbers
from .collocation import Mesh, Solution
from .derivation import Derivation, derive
from .descent import GAP_TOLERANCE, descend
from .problem import Problem, pose

Guess: TypeAlias = Mapping[str, float] | pd.DataFrame | None

# The two solvers' costs must agree well within the gap's tolerance, or the gap means little.
_COST_AGREEMENT = GAP_TOLERANCE / 10
_REPORTED_RTOL = 1e-8  # for LSODA: far below that agreement
_SCREENING_RTOL = 1e-5  # enough to rank the constant schedules
_MAX_CONTROLS_FOR_CORNERS = 3  # n controls have 2^n corners, and each costs a solve
_MIN_GAP_SHOWN = 1e-5  # a smaller gap's digits may differ between machines

# Rules of thumb for how far below zero the solver's error alone may take a flow or a compartment.
_NEGATIVE_OF_OWN_PEAK = 1e-6
_NEGATIVE_OF_LARGEST_STATE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class OptimalControl:
    """The result of `optimal_control`: a schedule, with its cost, states and adjoints.

    If `converged`, it is a local optimum: no small change to the schedule lowers the cost.

    Attributes
    ----------
    cost : float
        The discounted running cost over all time, plus the discounted final cost.
    controls : pandas.DataFrame
        A column for each control, indexed by time. The times need not be evenly spaced. Between
        two of them, a control runs in a straight line.
    states : pandas.DataFrame
        A column for each compartment, at the same times.
    adjoints : pandas.DataFrame
        The adjoints, or costates, likewise: the cost still to come from one more person in a
        compartment, discounted to the start.
    gap : float
        By how much the Hamiltonian could still be lowered, over all time, as a share of what the
        controls can do to it, or of the cost if that is less. It is 0 where Pontryagin's minimum
        principle holds.
    converged : bool
        Whether the gap is under 1e-4, and a second solver finds the same cost.
    notes : tuple of str
        Why the search did not converge, and any flow or compartment that goes negative.

    Examples
    --------
    Each person removed saves one unit of cost for each unit of time that is left. So the adjoint is
    2 - t, and the best control is half of it.

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations("I' = -u", values={"u": 0}, initial={"I": 10})
    >>> best = tb.optimal_control(model, {"u": (0, 5)}, cost="I + u^2", until=2)
    >>> best.converged
    True
    >>> best.adjoints["I"].iloc[[0, -1]].round(2).tolist()
    [2.0, 0.0]
    >>> round(float(best.controls["u"].iloc[0]), 2)
    1.0
    """

    cost: float
    controls: pd.DataFrame
    states: pd.DataFrame
    adjoints: pd.DataFrame
    gap: float
    converged: bool
    notes: tuple[str, ...]
    _problem: Problem

    @cached_property
    def derivation(self) -> Derivation:
        """The necessary conditions of Pontryagin's minimum principle, in symbols.

        It has the `hamiltonian`, the equations of the `adjoints`, their `end_conditions` (the
        transversality conditions), the `slopes` ∂H/∂u, and formulas for the `controls` that have
        one. In a notebook it displays as text, which `to_latex` exports.
        """
        return derive(self._problem)

    def total(self, what: str, model: Model | None = None) -> float:
        """The integral of a formula or a flow under this schedule, discounted as the cost is.

        Parameters
        ----------
        what : str
            A formula in the model's names and the weights, or a flow such as `"E -> I"`.
        model : Model, optional
            A model with other values or another initial state, to be run under the same schedule.
            By default, the one that was optimised.

        Returns
        -------
        float
            The integral from the problem's `start` to its `until`.

        Raises
        ------
        ModelError
            If `what` cannot be read.

        Examples
        --------
        >>> import tbutils as tb
        >>> model = tb.Model.from_equations("I' = -u", values={"u": 0}, initial={"I": 10})
        >>> best = tb.optimal_control(model, {"u": (0, 5)}, cost="I + u^2", until=2)
        >>> round(best.total("u"), 2)  # u = 1 - t/2
        1.0
        """
        problem = self._problem
        if model is not None:
            problem = replace(problem, model=model.with_values(**self.controls.iloc[0]))
        integral = problem.with_integrand(problem.parse(what))
        times = self.controls.index.to_numpy()
        return integral.cost_of(times, self.controls.to_numpy(), _REPORTED_RTOL)

    def __repr__(self) -> str:
        rounded = float(f"{self.cost:.6g}")
        cost = f"{rounded:,.15g}"  # with separators, and no exponent
        if self.converged:
            bound = 10.0 ** np.ceil(np.log10(max(self.gap, _MIN_GAP_SHOWN)))
            opening = f"A local optimum, with cost {cost}. The optimality gap is under {bound:g}."
        else:
            opening = f"Not converged. The best schedule found costs {cost}."
        return "\n".join([opening, *(f"Note: {note}." for note in self.notes)])

    def _latex(self) -> str:
        return self.derivation._latex()


def optimal_control(
    model: Model,
    controls: Mapping[str, tuple[float, float]],
    cost: str,
    until: float,
    *,
    start: float | None = None,
    final: str | None = None,
    discount: float = 0,
    weights: Mapping[str, float] | None = None,
    guess: Guess = None,
    iterations: int = 2000,
    quiet: bool = False,
) -> OptimalControl:
    """Let some parameters vary in time, within bounds, so that the integral of a cost is least.

    The method is direct. The controls are piecewise linear, the equations are solved by Radau IIA
    collocation, and L-BFGS-B (Byrd et al. 1995) minimises the cost, with its gradient from the
    discrete adjoint (Hager 2000). The result is then tested against Pontryagin's minimum principle.
    The optimum is local: to look for a better one, try another `guess`.

    Parameters
    ----------
    model : Model
        With its values and its initial state.
    controls : mapping of str to (float, float)
        The parameters that may vary, each with its lower and upper bound, as in `{"u": (0, 0.95)}`.
        No bound may be negative, nor above 1 for a proportion.
    cost : str
        The running cost: a formula such as `"I + 25*u^2"`, or a flow such as `"E -> I"`.
    until : float
        The end time, on the same scale as `start`. It is not a duration.
    start : float, optional
        The time of the model's initial state, at which the controls begin too. By default 0.
    final : str, optional
        The terminal cost: a formula in the state at `until`, without controls. By default none.
    discount : float, default 0
        The continuous rate at which both costs are discounted to `start`, from 0 to below 1. For
        3% a year, in a model in years, give 0.03.
    weights : mapping of str to float, optional
        Values for other names in the costs, as A and B in `"A*I + B*u^2"`. They stay symbols in the
        result's `derivation`.
    guess : mapping of str to float, or pandas.DataFrame, optional
        The first schedule: a number for each control, or a table by time, such as the `controls`
        of an earlier result. By default, the best of some constant schedules.
    iterations : int, default 2000
        The most iterations of L-BFGS-B, over all meshes.
    quiet : bool, default False
        Do not warn of the result's `notes`.

    Returns
    -------
    OptimalControl
        The schedule in `controls`, with its `cost`, `states`, `adjoints` and `derivation`, and
        whether it `converged`.

    Raises
    ------
    ModelError
        If the controls, bounds, costs, times or guess do not make a problem.
    SolverError
        If the equations or the cost have no finite solution, or change too abruptly to follow.
    ValueError
        If `iterations` is not a positive whole number.

    Warns
    -----
    ControlWarning
        If the search does not converge, if a flow or a compartment goes negative, or if `until`
        looks like a date and no `start` is given.

    References
    ----------
    Byrd, R. H., Lu, P., Nocedal, J. and Zhu, C. (1995). A limited memory algorithm for bound
    constrained optimization. SIAM Journal on Scientific Computing 16, 1190-1208.

    Hager, W. W. (2000). Runge-Kutta methods in optimal control and the transformed adjoint system.
    Numerische Mathematik 87, 247-282.

    Examples
    --------
    By hand, the best control is u = 1 - t/2, and it lowers the cost from 20 to 20 - 2/3.

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations("I' = -u", values={"u": 0}, initial={"I": 10})
    >>> best = tb.optimal_control(model, {"u": (0, 5)}, cost="I + u^2", until=2)
    >>> round(best.cost, 3)
    19.333
    >>> best.derivation.controls["u"]
    Min(5, Max(0, lambda_I/2))
    """
    problem = pose(model, controls, cost, until, start, final, discount, weights)
    best = optimise(problem, guess, iterations)
    if not quiet:
        for note in best.notes:
            warn(note, ControlWarning)
    return best


def optimise(problem: Problem, guess: Guess, iterations: int) -> OptimalControl:
    """`optimal_control` for a problem that is already posed."""
    if not (isinstance(iterations, Integral) and iterations > 0):
        raise InputError(f"iterations must be a whole number from 1 up, not {iterations!r}")
    if guess is None:
        times, controls = _best_constant_schedule(problem)
    else:
        times, controls = _guessed_schedule(problem, guess)
    mesh, solution, optimality = descend(problem, times, controls, int(iterations))
    cost = problem.cost_of(mesh.times, solution.controls, _REPORTED_RTOL)
    failures = _convergence_notes(solution, optimality.gap, cost)
    index = pd.Index(mesh.times, name="time")
    compartments = list(problem.model.compartments)
    return OptimalControl(
        cost=cost,
        controls=pd.DataFrame(solution.controls, index, list(problem.bounds)),
        states=pd.DataFrame(solution.states, index, compartments),
        adjoints=pd.DataFrame(solution.adjoints, index, compartments),
        gap=optimality.gap,
        converged=not failures,
        notes=(*failures, *_negativity_notes(mesh, solution)),
        _problem=problem,
    )


def _best_constant_schedule(problem: Problem) -> tuple[Array, Array]:
    """The cheapest of the bounds' centre and corners, as a schedule with one time."""
    low, high = problem.bound_arrays
    if len(low) <= _MAX_CONTROLS_FOR_CORNERS:
        corners = list(product(*zip(low, high, strict=True)))
    else:
        corners = [tuple(low), tuple(high)]
    centre = tuple((low + high) / 2)
    times = np.union1d([problem.start, problem.until], problem.breakpoints)
    costs = {}
    for constant in dict.fromkeys([centre, *corners]):
        with suppress(SolverError):
            controls = np.tile(constant, (len(times), 1))
            costs[constant] = problem.cost_of(times, controls, _SCREENING_RTOL)
    if not costs:
        raise SolverError("the model or the cost has no finite solution for constant controls")
    cheapest = min(costs, key=lambda constant: costs[constant])
    return np.array([problem.start]), np.array([cheapest])


def _guessed_schedule(
    problem: Problem, guess: Mapping[str, float] | pd.DataFrame
) -> tuple[Array, Array]:
    """The guess as times and controls, clipped to the bounds."""
    table = guess if isinstance(guess, pd.DataFrame) else pd.DataFrame([numbers(guess)])
    if set(table) != set(problem.bounds) or table.empty or table.isna().any(axis=None):
        raise ModelError(f"the guess must give numbers for just {', '.join(problem.bounds)}")
    table = table.sort_index()[list(problem.bounds)]
    low, high = problem.bound_arrays
    return table.index.to_numpy(float), np.clip(table.to_numpy(float), low, high)


def _convergence_notes(solution: Solution, gap: float, lsoda_cost: float) -> list[str]:
    notes = []
    if not gap < GAP_TOLERANCE:
        notes.append(
            f"the search did not converge: its optimality gap is {gap:.2g}, and should be under "
            f"{GAP_TOLERANCE:g}. Allow more iterations, try another guess, or make the cost smooth"
        )
    if abs(lsoda_cost - solution.cost) > _COST_AGREEMENT * solution.absolute_cost:
        notes.append(
            f"the search did not converge: its time steps give the cost {solution.cost:,.6g}, and a "
            f"second solver {lsoda_cost:,.6g}. The infection may fall too low to follow"
        )
    return notes


def _negativity_notes(mesh: Mesh, solution: Solution) -> list[str]:
    """A note on the first flow or compartment to go negative, if any does.

    An optimiser exploits whatever the model allows, such as 1 - u1 - u2 below zero.
    """
    problem = mesh.problem
    flows = _controlled_flows(problem)
    rates = problem.system([flow.rate for flow in flows])
    parameters = problem.parameter_rows(solution.controls)
    values = np.c_[rates(solution.states, parameters, mesh.times), solution.states]
    tolerance = _NEGATIVE_OF_OWN_PEAK * np.abs(values).max(axis=0)
    tolerance += _NEGATIVE_OF_LARGEST_STATE * np.abs(solution.states).max()
    negative = np.argwhere(values < -tolerance)
    if not len(negative):
        return []
    node, column = negative[0]
    names = [f"the flow {flow.source or ''} -> {flow.target or ''}".strip() for flow in flows]
    names += problem.model.compartments
    return [
        f"{names[column]} is negative at time {mesh.times[node]:.4g} under "
        "this schedule, which no population can be. Narrow the bounds, or mend the rate"
    ]


def _controlled_flows(problem: Problem) -> list[Flow]:
    """The flows that have a control in their rate, and that should never be negative."""
    structure = problem.model.structure
    written_as_flows = any(line.kind == "flow" for line in structure.lines)
    flows = []
    for flow in structure.full_flows:
        is_controlled = any(symbol.name in problem.bounds for symbol in flow.rate.free_symbols)
        is_transfer = flow.source and flow.target  # an equation's net growth may have either sign
        if is_controlled and (written_as_flows or is_transfer):
            flows.append(flow)
    return flows
