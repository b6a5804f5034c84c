"""The transcritical bifurcation at R0 = 1, by the centre-manifold method of Castillo-Chavez and Song.

At R0 = 1 the Jacobian of x' = f(x, φ) at the disease-free equilibrium has a simple zero eigenvalue, with
left and right eigenvectors v and w. Two coefficients govern the flow on the centre manifold:

    a = Σ v_k w_i w_j ∂²f_k/∂x_i∂x_j        b = Σ v_k w_i ∂²f_k/∂x_i∂φ

The bifurcation is backward if a > 0, and forward if a < 0. Directions here are in terms of R0, so b
may be negative, as it is for a rate of recovery; and b allows for a disease-free equilibrium that moves
with φ. The endemic branch itself comes from `continuation`.

References
----------
Castillo-Chavez, C. and Song, B. (2004). Dynamical models of tuberculosis and their applications.
Mathematical Biosciences and Engineering 1, 361-404. Theorem 4.1.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike
from scipy.linalg import eig

from .._typing import Array
from ..errors import ModelError, nearest
from ..model import Model
from ..model.compiled_rates import System, derivative
from ..model.inputs import limits, unpack
from ..model.parsing.formula_parser import plain
from ..model.structure import Structure
from ._steady_states.continuation import Branch, Continuation
from ._steady_states.state_space import StateSpace
from .disease_free import disease_free_equilibrium, find_disease_free
from .r0 import LARGEST, r0_by_strain, r0_many, strain_named, strains
from .sensitivity import threshold

# For the sake of a figure, the branch goes on to this R0, or to this multiple of the model's own.
_BRANCH_END_R0 = 3.0
_BRANCH_MARGIN = 1.25
# The relative step of the central difference for b. It balances truncation against rounding.
_DIFFERENCE_STEP = 1e-6
# The disease-free branch is sampled this many decades either side of the critical value, which is
# as far as a figure can show, and closely enough to look smooth.
_DISEASE_FREE_DECADES = 4
_POINTS_PER_DECADE = 40

# What counts as zero but for rounding. Each is relative to the scale named.
_ZERO_A_RTOL = 1e-9  # a times the population, against b times the parameter
_AT_THRESHOLD_TOL = 1e-9  # R0 - 1
_ZERO_EIGENVALUE_RTOL = 1e-11  # a second eigenvalue, against the largest
_ZERO_COMPONENT = 1e-14  # an entry of w, whose infected entries sum to 1
_NULL_RESIDUAL_RTOL = 1e-7  # the Jacobian times w, against the terms of that product


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The bifurcation at R0 = 1 and its branch of endemic equilibria, as `bifurcation` returns them.

    It displays as a summary, and `plot.bifurcation` draws it. With several strains, R0 means the
    own number of `strain` throughout.

    Attributes
    ----------
    parameter : str
        The parameter that varies.
    critical_value : float
        Its value at R0 = 1.
    direction : str
        "forward" if the endemic branch leaves towards R0 > 1, or "backward" if towards R0 < 1.
    a : float
        The centre-manifold coefficient of Castillo-Chavez and Song, which is positive if the
        bifurcation is backward. The null eigenvectors are scaled so that the infected entries of
        w sum to 1, and v·w = 1.
    b : float
        Their other coefficient. It is negative if the parameter lowers R0.
    fold_r0 : float or None
        The lowest R0 at which the branch turns back in a fold (saddle-node), if it does.
    fold_value : float or None
        The parameter's value there.
    branch : pandas.DataFrame
        A row for each endemic equilibrium along the branch, with the columns `R0`, `value` (of the
        parameter) and `stable`.
    states : pandas.DataFrame
        The compartments in each of those rows.
    model : Model
        The model as it was given.
    hopf : pandas.DataFrame
        The rows of `branch` that are Hopf points, with the columns `R0`, `value` and `period`,
        which is that of the cycle born there.
    strain : str or None
        The strain that is followed, or None if the model has only one.
    rivals : tuple of str
        The other strains whose numbers exceed 1 at the critical value.

    Examples
    --------
    Treatment that saturates lets the disease persist below R0 = 1.

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : I + 4*I/(1 + 10*I)''',
    ...     infected=["I"], values={"beta": 4}, initial={"S": 1})
    >>> result = tb.bifurcation(model, "beta")
    >>> result
    backward bifurcation at beta = 5 (a = 70, b = 1)
    fold at beta = 2.851, R0 = 0.5701
    >>> result.branch["stable"].iloc[[0, -1]].tolist()
    [False, True]
    """

    parameter: str
    critical_value: float
    direction: str
    a: float
    b: float
    fold_r0: float | None
    fold_value: float | None
    branch: pd.DataFrame = field(repr=False)
    states: pd.DataFrame = field(repr=False)
    model: Model = field(repr=False)
    hopf: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["R0", "value", "period"])
    )
    strain: str | None = None
    rivals: tuple[str, ...] = ()

    def __repr__(self) -> str:
        def at(value: float | None, number: float | None) -> str:
            return f"at {self.parameter} = {value:.4g}, R0 = {number:.4g}"

        lines = [
            f"{self.direction} bifurcation at {self.parameter} = {self.critical_value:.4g} "
            f"(a = {self.a:.3g}, b = {self.b:.3g})"
        ]
        if self.fold_r0 is not None:
            lines.append(f"fold {at(self.fold_value, self.fold_r0)}")
        for number, value, period in self.hopf.to_numpy():
            lines.append(f"Hopf point {at(value, number)}: cycles of period {period:.3g}")
        if self.strain:
            lines.append(f"R0 is that of the strain {self.strain}")
        for name in self.rivals:
            lines.append(f"the strain {name} can invade the disease-free equilibrium")
        return "\n".join(lines)


def bifurcation(model: Model, parameter: str, *, strain: str | None = None) -> Bifurcation:
    """Vary a parameter through R0 = 1, and follow the endemic equilibria that branch off there.

    The direction comes from the centre-manifold coefficient a, and the branch from
    pseudo-arclength continuation. It is followed up to about R0 = 3, or a little past the model's
    own R0 if that is more. Other branches, and cycles, are not followed.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.
    parameter : str
        The parameter to vary. The others keep the model's values.
    strain : str, optional
        With several strains, any compartment of the one to follow. By default that is the only
        one which the parameter moves through 1, or else the first to invade.

    Returns
    -------
    Bifurcation
        The direction, the critical value, the branch, and any fold and Hopf points.

    Raises
    ------
    ModelError
        If the model has no R0, or no positive value of the parameter brings it to 1; if the
        population never settles; or if no single endemic branch leaves the disease-free equilibrium, as
        when susceptibles are not replaced or two strains reach 1 together.

    See Also
    --------
    threshold : The critical value alone.
    equilibria : All equilibria at one set of values.

    References
    ----------
    Castillo-Chavez, C. and Song, B. (2004). Dynamical models of tuberculosis and their
    applications. Mathematical Biosciences and Engineering 1, 361-404.

    Keller, H. B. (1977). Numerical solution of bifurcation and nonlinear eigenvalue problems. In
    Applications of Bifurcation Theory, 359-384. Academic Press.

    Examples
    --------
    In the SIS model, R0 = 1 at beta = gamma, where a = -2 gamma and b = 1.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 3, "gamma": 2}, initial={"S": 1})
    >>> tb.bifurcation(sis, "beta")
    forward bifurcation at beta = 2 (a = -4, b = 1)
    """
    parameter = parameter_named(model, parameter)
    strain, critical_value = _strain_and_critical_value(model, parameter, strain)
    critical = model.with_values(**{parameter: critical_value})
    disease_free = find_disease_free(critical)
    if disease_free.growth_rate:
        raise ModelError(
            "this population never settles: write it in proportions for its equilibria"
        )
    x = disease_free.state
    space = StateSpace(critical)
    rivals = _rivals(critical, strain)

    v, w = _null_vectors(space, x)
    a = float(v @ _second_directional_derivative(model.structure)(np.r_[x, w], critical.p))
    b = _coefficient_b(critical, parameter, v, w)

    def r0_at(values: ArrayLike) -> Array:
        draws = pd.DataFrame({parameter: values})
        return r0_many(model, draws, strict=False, strain=strain or LARGEST).to_numpy()

    last_r0 = branch_end(r0_at([model.values[parameter]])[0])
    continuation = Continuation(
        space, parameter, x, w, in_range=lambda value: bool(r0_at([value])[0] < last_r0)
    )
    branch = continuation.follow()
    numbers = r0_at(branch.values)
    stable = _stability_along(branch, space, continuation)
    table = pd.DataFrame({"R0": numbers, "value": branch.values, "stable": stable})
    hopf = table.loc[list(branch.hopf_periods), ["R0", "value"]]

    a_is_zero = abs(a) * x.sum() < _ZERO_A_RTOL * abs(b * critical_value)
    fold = min(branch.folds, key=lambda position: numbers[position], default=None)
    return Bifurcation(
        parameter=parameter,
        critical_value=critical_value,
        direction=_direction(a, a_is_zero, numbers),
        a=a,
        b=b,
        fold_r0=None if fold is None else float(numbers[fold]),
        fold_value=None if fold is None else float(branch.values[fold]),
        branch=table,
        states=pd.DataFrame(branch.states, columns=list(model.compartments)),
        model=model,
        hopf=hopf.assign(period=list(branch.hopf_periods.values())),
        strain=strain,
        rivals=rivals,
    )


def parameter_named(model: Model, parameter: str) -> str:
    """The name as the model spells it, checked to be a parameter."""
    parameter = plain(str(parameter)).replace(" ", "")
    if parameter not in model.parameters:
        raise ModelError(f"{parameter!r} is no parameter. {nearest(parameter, model.parameters)}")
    return parameter


def branch_end(own_r0: float) -> float:
    """The R0 to which the branch is followed, for a model that has this one."""
    return max(_BRANCH_END_R0, _BRANCH_MARGIN * own_r0)


def disease_free_branch(result: Bifurcation) -> pd.DataFrame:
    """The disease-free equilibrium as the parameter varies, indexed by rising R0.

    It covers the values about the critical one over which R0 keeps its direction. The critical
    value's row has the index 1 exactly.
    """
    critical = result.model.with_values(**{result.parameter: result.critical_value})
    _, upper_limit = limits(critical, result.parameter)
    steps = _DISEASE_FREE_DECADES * _POINTS_PER_DECADE
    factors = np.r_[0, 10 ** (np.arange(-steps, steps + 1) / _POINTS_PER_DECADE)]
    values = np.unique(np.minimum(result.critical_value * factors, upper_limit))
    if result.b < 0:  # the parameter lowers R0
        values = values[::-1]
    draws = pd.DataFrame({result.parameter: values})
    numbers = r0_many(critical, draws, strict=False, strain=result.strain or LARGEST).to_numpy(
        copy=True
    )

    centre = int(np.abs(values - result.critical_value).argmin())
    numbers[centre] = 1
    breaks = np.flatnonzero(~(np.diff(numbers) > 0)) + 1  # where R0 falls or does not exist
    first = breaks[breaks <= centre].max(initial=0)
    end = breaks[breaks > centre].min(initial=len(values))

    states = []
    for value in values[first:end]:
        states.append(_disease_free_at(critical, result.parameter, value))
    index = pd.Index(numbers[first:end], name="R0")
    return pd.DataFrame(states, index, list(critical.compartments))


def _disease_free_at(critical: Model, parameter: str, value: float) -> Array:
    """The disease-free equilibrium at another value of the parameter, or NaN if there is none."""
    found = find_disease_free(critical)
    x0, p = unpack(critical, pd.DataFrame({parameter: [value]}))
    with np.errstate(all="ignore"):
        x = found.solve(x0, p)
        if found.is_stable_equilibrium(x, p)[0]:
            return x[0]
    try:  # Newton's method went astray, so start afresh
        return disease_free_equilibrium(critical.with_values(**{parameter: value}))
    except ModelError:
        return np.full(len(critical.compartments), np.nan)


def _strain_and_critical_value(
    model: Model, parameter: str, strain: str | None
) -> tuple[str | None, float]:
    """The strain to follow (None if there is but one), and the value that brings it to 1."""
    known = list(strains(model))
    candidates = known if strain in (None, LARGEST) else [strain_named(model, str(strain))]
    thresholds = {}
    for name in candidates:
        value = threshold(model, parameter, strain=name)
        if value is not None and value > 0:
            thresholds[name] = value
    if not thresholds:
        raise ModelError(f"no positive value of {parameter} brings R0 to 1: vary another parameter")

    chosen = list(thresholds)
    if len(chosen) > 1:  # the first to invade is the one that brings the whole model's R0 to 1
        overall = threshold(model, parameter, strain=LARGEST) or np.nan
        chosen = [name for name in chosen if np.isclose(thresholds[name], overall, atol=0)]
        if not chosen:
            choices = " or ".join(f'strain="{name.partition(",")[0]}"' for name in thresholds)
            raise ModelError(f"{parameter} moves several strains: choose {choices}")
    name = chosen[0]
    return (name if len(known) > 1 else None), thresholds[name]


def _rivals(critical: Model, strain: str | None) -> tuple[str, ...]:
    """The other strains that can invade the disease-free equilibrium."""
    if strain is None:
        return ()
    others = r0_by_strain(critical).drop([strain])
    return tuple(others.index[others > 1])


def _null_vectors(space: StateSpace, x: Array) -> tuple[Array, Array]:
    """The left and right eigenvectors of the zero eigenvalue at R0 = 1.

    v is given over the infected compartments, since it is zero elsewhere, and w over all.
    """
    model = space.model
    infected = model.structure.infected_positions
    jacobian = model.structure.ode.jacobian(x, model.p)
    eigenvalues, left, right = eig(jacobian[np.ix_(infected, infected)], left=True)
    moduli = np.abs(eigenvalues)
    zero, *others = np.argsort(moduli)
    if others and moduli[others[0]] < _ZERO_EIGENVALUE_RTOL * moduli.max():
        raise ModelError("two strains reach R0 = 1 together, and the method needs one at a time")
    w = np.zeros(len(x))
    w[infected] = right[:, zero].real / right[:, zero].real.sum()
    w[np.abs(w) < _ZERO_COMPONENT] = 0
    if (w < 0).any():
        names = ", ".join(np.array(model.compartments)[w < 0])
        raise ModelError(
            f"this strain feeds {names}, whose own number exceeds 1, so no state with both branches "
            "off the disease-free one. Lower that strain's transmission to study this one"
        )
    w = _with_uninfected_entries(space, jacobian, w)
    v = left[:, zero].real
    return v / (v @ w[infected]), w


def _with_uninfected_entries(space: StateSpace, jacobian: Array, w: Array) -> Array:
    """Complete w from its infected entries, so that it is a null vector and changes no total."""
    infected = space.model.structure.infected_positions
    uninfected = [i for i in np.flatnonzero(space.is_dynamic) if i not in infected]
    weights = np.zeros((len(space.laws.pivots), len(w)))
    weights[:, space.is_dynamic] = space.laws.weights
    conditions = np.vstack([jacobian[uninfected], weights])
    w = w.copy()
    w[uninfected], _, rank, _ = np.linalg.lstsq(conditions[:, uninfected], -conditions @ w)
    residual = np.abs(conditions @ w).max(initial=0)
    scale = (np.abs(conditions) @ np.abs(w)).max(initial=0)
    if rank < len(uninfected) or residual > _NULL_RESIDUAL_RTOL * scale:
        raise ModelError(
            "the disease-free equilibria form a family and susceptibles are not replaced, "
            "so no endemic equilibrium branches off at R0 = 1"
        )
    return w


@lru_cache(maxsize=32)
def _second_directional_derivative(structure: Structure) -> System:
    """Σ w_i w_j ∂²f_k/∂x_i∂x_j for each infected equation k, as a system in x followed by w."""
    w = tuple(sp.Symbol(f"along {name}") for name in structure.compartments)

    def along_w(f: sp.Expr) -> sp.Expr:
        return sp.Add(
            *(derivative(f, x_i) * w_i for x_i, w_i in zip(structure.states, w, strict=True))
        )

    formulas = tuple(along_w(along_w(structure.rates[k])) for k in structure.infected_positions)
    return System(structure.states + w, structure.ode.parameters, formulas)


def _coefficient_b(critical: Model, parameter: str, v: Array, w: Array) -> float:
    """The derivative of the zero eigenvalue, v J w, in the parameter, by a central difference."""
    step = _DIFFERENCE_STEP * critical.values[parameter]
    p = np.tile(critical.p, (2, 1))
    p[:, critical.parameters.index(parameter)] += [step, -step]
    x = find_disease_free(critical).solve(np.tile(critical.x0, (2, 1)), p)
    jacobians = critical.structure.ode.jacobian(x, p)
    above, below = jacobians[:, critical.structure.infected_positions] @ w @ v
    return float((above - below) / (2 * step))


def _stability_along(branch: Branch, space: StateSpace, continuation: Continuation) -> list[bool]:
    """Whether each state of the branch is locally stable."""
    stable = [
        space.stability(state, continuation.parameters_at(np.log(value))).stable
        for state, value in zip(branch.states, branch.values, strict=True)
    ]
    for position in (*branch.folds, *branch.hopf_periods):
        stable[position] = False  # an eigenvalue is on the axis, whatever rounding says
    return stable


def _direction(a: float, a_is_zero: bool, r0_along_branch: Array) -> str:
    """By the sign of a; where that is zero but for rounding, by the way the branch leaves."""
    off_threshold = r0_along_branch[np.abs(r0_along_branch - 1) > _AT_THRESHOLD_TOL]
    if a_is_zero and off_threshold.size:
        return "backward" if off_threshold[0] < 1 else "forward"
    return "backward" if a > 0 else "forward"
