"""An optimal control problem in Bolza form, with a fixed end time and bounds on the controls.

Choose some of a model's parameters as functions of time, u(t), to minimise::

    J = integral from start to until of exp(-r (t - start)) L(x, u, t) dt
        + exp(-r (until - start)) phi(x(until))

subject to the model's equations x' = f(x, u, t). L is the running cost, phi the terminal cost, and
r the discount rate. A schedule is the controls at some times, joined by straight lines.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from .._typing import Array
from ..errors import ControlWarning, ModelError, SolverError, nearest, shorten, warn
from ..model import Model
from ..model.clock import scaleup, step
from ..model.compiled_rates import System, compile_system, derivative
from ..model.inputs import limits
from ..model.model import numbers
from ..model.observables import observable
from ..model.parsing.formula_parser import plain
from ..model.parsing.latex import is_latex
from ..model.parsing.latex.reader import read_formula
from ..model.parsing.model_text import error_context
from ..model.parsing.products import ProductReader
from ..simulation.segments import breakpoint_times
from ..simulation.solver import lsoda, tolerance_scale

_DISCOUNT = sp.Symbol("discount rate")  # no name in a model has a space

# LSODA's absolute tolerances, as shares of the smallest initial state. The first leaves the error
# all but purely relative, to follow an infection that is held far down. A state that starts at
# zero cannot have that, and gets the second, times the relative tolerance.
_TINY_ATOL = 1e-100
_ATOL_PER_RTOL = 1e-6
_MAX_SOLVER_STEPS = 50_000  # between two times of output; a rule of thumb for when to give up

_CALENDAR_YEARS = (1900, 2200)  # an `until` in this range is more likely a date than a duration

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem above. The two costs are as they were given, not yet discounted."""

    model: Model
    bounds: Bounds
    running_cost: sp.Expr
    terminal_cost: sp.Expr
    weights: Mapping[str, float]
    start: float
    until: float
    discount: float

    @cached_property
    def bound_arrays(self) -> Array:
        """Two rows: the controls' lower bounds, and their upper bounds."""
        return np.array(list(self.bounds.values())).reshape(-1, 2).T

    @cached_property
    def dynamics(self) -> System:
        """The model's equations, followed by the discounted running cost."""
        return self.system([*self.model.structure.rates, self._discounted(self.running_cost)])

    @cached_property
    def terminal(self) -> System:
        """The discounted terminal cost."""
        return self.system([self._discounted(self.terminal_cost)])

    @cached_property
    def hamiltonian(self) -> System:
        """H, then ∂H/∂u for each control, then ∂²H/∂u² for each; in the states and the adjoints."""
        return _hamiltonian(self.dynamics, tuple(map(sp.Symbol, self.bounds)))

    @cached_property
    def breakpoints(self) -> Array:
        """Times at which a rate or the cost may jump, have a corner or peak."""
        if self.dynamics.clock is None:
            return np.zeros(0)
        at_lower_bounds = self.parameter_rows(self.bound_arrays[:1])
        return breakpoint_times(self.dynamics, at_lower_bounds, self.start, self.until)[0]

    @cached_property
    def _time(self) -> sp.Symbol:
        return self.model.structure.clock or sp.Symbol("the time")

    @cached_property
    def _parameters(self) -> dict[str, float]:
        """The model's values, then the weights, then the discount rate."""
        values = dict(zip(self.model.parameters, self.model.p.tolist(), strict=True))
        return values | dict(self.weights) | {_DISCOUNT.name: self.discount}

    @cached_property
    def _control_positions(self) -> list[int]:
        return [self.model.parameters.index(name) for name in self.bounds]

    def _discounted(self, formula: sp.Expr) -> sp.Expr:
        if not self.discount:
            return formula
        return formula * sp.exp(_DISCOUNT * (self.start - self._time))

    def system(self, formulas: Sequence[sp.Expr]) -> System:
        """Formulas ready to be evaluated at states, `parameter_rows` and times."""
        parameters = tuple(map(sp.Symbol, self._parameters))
        return System(self.model.structure.states, parameters, tuple(formulas), self._time)

    def parameter_rows(self, controls: Array) -> Array:
        """A whole vector of parameter values for each row of controls."""
        rows = np.tile(list(self._parameters.values()), (len(controls), 1))
        rows[:, self._control_positions] = controls
        return rows

    def integrate(self, times: Array, controls: Array, output_times: Array, rtol: float) -> Array:
        """The states under a schedule, by LSODA, with the running cost so far as a last column.

        `output_times` must include all of the schedule's `times`.
        """
        evaluate = compile_system(self.dynamics)
        derivatives = [0.0] * len(self.dynamics.formulas)
        parameters = self.parameter_rows(controls[:1])[0].tolist()
        columns = list(zip(self._control_positions, np.ascontiguousarray(controls.T), strict=True))

        def rates(x: Array, t: float) -> list[float]:
            for position, column in columns:
                parameters[position] = float(np.interp(t, times, column))
            evaluate(derivatives, t, x.tolist(), parameters)
            return derivatives

        x0 = np.r_[self.model.x0, 0]
        corners = output_times[np.isin(output_times, self._corners(times, controls))]
        options: Any = {"mxstep": _MAX_SOLVER_STEPS, "tcrit": corners[1:]}
        ordinary_atol = _ATOL_PER_RTOL * rtol
        try:
            atol = np.where(x0 > 0, _TINY_ATOL, ordinary_atol) * tolerance_scale(x0)
            return lsoda(rates, x0, output_times, rtol, atol, **options)
        except SolverError:
            return lsoda(
                rates, x0, output_times, rtol, ordinary_atol * tolerance_scale(x0), **options
            )

    def _corners(self, times: Array, controls: Array) -> Array:
        """The times that no step of the solver may pass.

        They are the first, the last, and both ends of each interval over which a control changes.
        With breakpoints, which are among the times, they are all.
        """
        if self.breakpoints.size:
            return times
        changes = np.abs(np.diff(controls, axis=0)).any(axis=1)
        return times[np.r_[changes, True] | np.r_[True, changes]]

    def cost_of(self, times: Array, controls: Array, rtol: float = 1e-9) -> float:
        """J for a schedule, by LSODA."""
        end = self.integrate(times, controls, times, rtol)[-1]
        parameters = self.parameter_rows(controls[-1:])[0]
        terminal_cost = self.terminal(end[:-1], parameters, self.until)[0]
        return float(end[-1] + terminal_cost)

    def with_integrand(self, formula: sp.Expr) -> "Problem":
        """The problem whose whole cost is the discounted integral of this formula."""
        return replace(self, running_cost=formula, terminal_cost=sp.S.Zero)

    def parse(self, text: str) -> sp.Expr:
        """A formula in the model's names and the weights, or the rate of a flow such as "E -> I"."""
        if not isinstance(text, str):
            raise ModelError(f'give a formula as text, such as "I + 25*u^2", and not {text!r}')
        if "->" in plain(text):
            return observable(self.model, text).formula
        names = self.model.structure.names
        weights = {name: sp.Symbol(name) for name in self.weights}
        speller = ProductReader([*names, *weights, "pi"], names.keys() - {*self.model.parameters})
        with error_context(repr(shorten(text))):
            typed = read_formula(text, [*names, *weights]) if is_latex(text) else text
            explicit = speller.explicit(
                plain(typed)
            )  # so that A I + B u² is read as in an equation
        return self.model.expr(explicit, **weights)


@lru_cache(maxsize=64)
def _hamiltonian(dynamics: System, controls: tuple[sp.Symbol, ...]) -> System:
    """H = adjoints · f + L and its derivatives, from `dynamics`, which lists f and then L."""
    adjoints = tuple(sp.Symbol(f"adjoint {i}") for i in range(len(dynamics.states)))

    def weighted_sum(formulas: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(a * f for a, f in zip((*adjoints, 1), formulas, strict=True)))

    first_derivatives = []
    second_derivatives = []
    for u in controls:
        by_u = [derivative(f, u) for f in dynamics.formulas]
        first_derivatives.append(weighted_sum(by_u))
        second_derivatives.append(weighted_sum([derivative(f, u) for f in by_u]))
    formulas = (weighted_sum(dynamics.formulas), *first_derivatives, *second_derivatives)
    return replace(dynamics, states=dynamics.states + adjoints, formulas=formulas)


def pose(
    model: Model,
    controls: Bounds,
    cost: str,
    until: float,
    start: float | None,
    final: str | None,
    discount: float,
    weights: Mapping[str, float] | None,
) -> Problem:
    """The problem that these arguments of `optimal_control` describe, or `ModelError`."""
    bounds = _checked_bounds(model, controls)
    weights = numbers(weights)
    for name in weights.keys() & model.structure.names.keys():
        raise ModelError(f"the weight {name} is already a name in the model: call it otherwise")
    horizon = _checked_horizon(model, start, until, discount)
    # `with_values` refuses values that the model cannot take.
    with error_context("at the controls' upper bounds"):
        model.with_values(**{name: high for name, (_, high) in bounds.items()})
    with error_context("at the controls' lower bounds"):
        model = model.with_values(**{name: low for name, (low, _) in bounds.items()})
    costless = Problem(model, bounds, sp.S.Zero, sp.S.Zero, weights, **horizon)
    problem = replace(
        costless, running_cost=costless.parse(cost), terminal_cost=costless.parse(final or "0")
    )
    _check_formulas(problem)
    return problem


def _checked_bounds(model: Model, controls: Bounds) -> Bounds:
    if not hasattr(controls, "items") or len(controls) == 0:
        raise ModelError('give each control its bounds, as in controls={"u1": (0, 0.95)}')
    bounds = {}
    for given, pair in controls.items():
        name = plain(str(given)).strip()
        if name not in model.parameters:
            raise ModelError(
                f"the control {given!r} is no parameter of the model. Put it in a rate, as in "
                f"(1 - u)*beta*S*I, and give it a value. {nearest(name, model.parameters)}"
            )
        if np.shape(pair) != (2,):
            raise ModelError(f"the control {name} needs two bounds, as in (0, 0.95), not {pair!r}")
        low, high = (numbers({name: end})[name] for end in pair)
        most = limits(model, name)[1]
        if not 0 <= low <= high <= most:
            raise ModelError(
                f"the bounds of {name} must be in order and from 0 to {most:g}, not {low:g}, {high:g}"
            )
        bounds[name] = low, high
    return bounds


def _checked_horizon(
    model: Model, start: float | None, until: float, discount: float
) -> Mapping[str, float]:
    """The three as floats, by their names."""
    first_time = 0 if start is None else start
    horizon = numbers({"start": first_time, "until": until, "discount": discount})
    if horizon["until"] <= horizon["start"]:
        raise ModelError(f"until ({until:g}) must come after start ({horizon['start']:g})")
    if not 0 <= discount < 1:
        raise ModelError(
            f"discount is a rate from 0 to below 1, such as 0.03 for 3%, not {discount}"
        )
    earliest, latest = _CALENDAR_YEARS
    if start is None and earliest <= until <= latest and model.time_unit == "year":
        message = f"this plans for {until:g} years from time 0. If that is a date, give start= too"
        warn(message, ControlWarning)
    return horizon


def _check_formulas(problem: Problem) -> None:
    """Each control must act on the model, and all switches must be at times known beforehand."""
    structure = problem.model.structure
    switches = {s for formula in problem.dynamics.formulas for s in formula.atoms(step, scaleup)}
    for u in map(sp.Symbol, problem.bounds):
        if not any(rate.has(u) for rate in structure.rates):
            raise ModelError(f"the control {u} is in none of the model's rates, so it does nothing")
        if problem.terminal_cost.has(u):
            raise ModelError(
                f"the final cost depends on the last state, and not on the control {u}"
            )
        if any(switch.has(u) for switch in switches):
            raise ModelError(f"{u} sets the time of a change, and cannot itself vary in time")
    if any(switch.has(*structure.states) for switch in switches):
        raise ModelError(
            "in the cost, step and scaleup follow time and cannot follow a compartment"
        )
