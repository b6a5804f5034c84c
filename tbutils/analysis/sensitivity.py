"""Local sensitivity analysis of R0: one parameter varies, or two, and the others are held.

The normalised forward sensitivity index of a parameter p, also called its elasticity, is
(∂R0/∂p)(p/R0). It is computed by central differences, or in symbols from the formula for R0. A
threshold, where R0 = 1, is bracketed on a grid and then located by Brent's method.

References
----------
Chitnis, N., Hyman, J. M. and Cushing, J. M. (2008). Determining important parameters in the spread
of malaria through the sensitivity analysis of a mathematical model. Bulletin of Mathematical
Biology 70, 1272-1296.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._typing import Array
from ..errors import ModelError
from ..model import Model
from ..model.inputs import input_names, limits, settable
from ..model.latex import Formulas
from ._symbolic.algebra import Shorthand
from ._symbolic.time_limit import time_limit
from ._trial_values import with_trial_values
from .r0 import block_of, r0, r0_many, r0_nearby, settle_strain
from .r0_formula import r0_formula

# Central differences of fourth order with this relative step are good to about ten decimals. The
# indices are rounded to one fewer, so that 1 and 0 come out exactly.
_DIFFERENCE_STEP = 2e-5
_INDEX_DECIMALS = 9
# With more factors in R0, an index is not put over one denominator. A rule of thumb, for time.
_MAX_FACTORS_TO_COMBINE = 8

# The grid that brackets a threshold. Two crossings within one of its cells are missed.
_DECADES = 12  # either side of the model's value
_POINTS_PER_DECADE = 8
_PROPORTION_POINTS = 41  # evenly spaced too, as a logarithmic grid is coarse near 1
# Brent's method goes on almost to rounding, however small the threshold is.
_THRESHOLD_RTOL = 1e-14
_THRESHOLD_ATOL = 1e-300


def sensitivity_indices(model: Model, *, strain: str | None = None) -> pd.Series:
    """The normalised forward sensitivity index (elasticity) of R0 in every parameter.

    For a parameter p it is (∂R0/∂p)(p/R0): the per cent change in R0 for 1% more of p. It is
    computed numerically, to about nine decimals, and needs no formula for R0.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    pandas.Series
        The index of each parameter, in the model's order. A parameter that is 0 has the index 0.

    Raises
    ------
    ModelError
        If R0 is zero, or the model has none; see `r0`.

    See Also
    --------
    sensitivity_formulas : The indices in symbols.
    prcc, sobol : Sensitivity over whole ranges of the parameters.

    References
    ----------
    Chitnis, N., Hyman, J. M. and Cushing, J. M. (2008). Determining important parameters in the
    spread of malaria through the sensitivity analysis of a mathematical model. Bulletin of
    Mathematical Biology 70, 1272-1296.

    Examples
    --------
    Here R0 = beta/(gamma + tau), so the index of tau is -tau/(gamma + tau).

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : (gamma + tau)*I''',
    ...     infected=["I"], values={"beta": 6, "gamma": 1, "tau": 3}, initial={"S": 1})
    >>> tb.sensitivity_indices(sis).round(6).to_dict()
    {'beta': 1.0, 'gamma': -0.25, 'tau': -0.75}
    """
    strain = settle_strain(model, strain)
    number = r0(model, strain=strain)
    block = block_of(model, strain)
    if number == 0:
        raise ModelError("R0 is zero at these values, so a relative change in it is undefined")
    count = len(model.parameters)
    x0 = np.tile(model.x0, (count, 1))

    def r0_after(change: float) -> Array:
        """R0 with each parameter in turn changed by this share."""
        return r0_nearby(model, x0, model.p * (1 + change * np.eye(count)), block)

    h = _DIFFERENCE_STEP
    derivatives = (8 * (r0_after(h) - r0_after(-h)) - r0_after(2 * h) + r0_after(-2 * h)) / (12 * h)
    indices = (derivatives / number).round(_INDEX_DECIMALS) + 0.0  # the sum turns -0.0 into 0.0
    return pd.Series(indices, list(model.parameters), name="index").rename_axis("parameter")


def sensitivity_formulas(model: Model, *, strain: str | None = None) -> Formulas:
    """The normalised forward sensitivity indices of R0, (∂R0/∂p)(p/R0), in symbols.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. If rates vary, pass ``model.at(time)``.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default the
        formula is the maximum over them.

    Returns
    -------
    Formulas
        The index of each parameter that occurs in the formula for R0. It has one term for each
        factor of R0 that holds the parameter, or is one fraction if that is shorter.

    Raises
    ------
    NoClosedForm
        If R0 has no formula (see `r0_formula`), or the limit on symbolic work is reached.
    ModelError
        If the model has no R0; see `r0`.

    See Also
    --------
    sensitivity_indices : The indices in numbers.

    References
    ----------
    Chitnis, N., Hyman, J. M. and Cushing, J. M. (2008). Determining important parameters in the
    spread of malaria through the sensitivity analysis of a mathematical model. Bulletin of
    Mathematical Biology 70, 1272-1296.

    Examples
    --------
    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : (gamma + tau)*I''',
    ...     infected=["I"], initial={"S": 1})
    >>> tb.sensitivity_formulas(sis)
    beta = 1
    gamma = -gamma/(gamma + tau)
    tau = -tau/(gamma + tau)
    """
    formula = r0_formula(model, strain=strain)
    model = with_trial_values(model)[0]
    shorthand = Shorthand(model.values)
    with time_limit("the sensitivity indices"):
        used = [name for name in model.parameters if formula.has(sp.Symbol(name))]
        return _Indices({name: _elasticity(formula, sp.Symbol(name), shorthand) for name in used})


def _elasticity(formula: sp.Expr, p: sp.Symbol, shorthand: Shorthand) -> sp.Expr:
    """The elasticity of a product in p, which is the sum of those of its factors."""
    factors = sp.Mul.make_args(formula)
    terms = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if exponent.has(p):
            base = base**exponent
            exponent = 1
        derivative = base.diff(p)
        if not base.has(sp.Max):
            derivative = shorthand.tidy(derivative)
        terms.append(exponent * p * derivative / base)
    total = sp.Add(*terms)
    if len(factors) > _MAX_FACTORS_TO_COMBINE:
        return total
    return min(total, shorthand.tidy(total), key=sp.count_ops)


class _Indices(Formulas):
    """Formulas that are typeset with the usual symbol of an index, an upsilon."""

    def _left_hand_side(self, name: str) -> str:
        return rf"\Upsilon_{{{super()._left_hand_side(name)}}}"


def threshold(model: Model, parameter: str, *, strain: str | None = None) -> float | None:
    """The critical value of a parameter, at which R0 = 1.

    It is sought at 0, and from 1e-12 to 1e12 times the model's value (or times 1, if that is 0).
    A proportion is kept between 0 and 1.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.
    parameter : str
        The parameter to vary, or an initial state such as ``"S(0)"``.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    float or None
        The value, or None if R0 never crosses 1. Of several, the one nearest to the model's.

    Raises
    ------
    ModelError
        If the parameter or the strain is unknown, or the model has no R0; see `r0`.

    See Also
    --------
    bifurcation : What happens to the equilibria there.

    Examples
    --------
    Here R0 = beta/(gamma + tau), which stays under 1 even at gamma = 0.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : (gamma + tau)*I''',
    ...     infected=["I"], values={"beta": 2, "gamma": 1, "tau": 3}, initial={"S": 1})
    >>> round(tb.threshold(sis, "beta"), 6)
    4.0
    >>> print(tb.threshold(sis, "gamma"))
    None
    """
    (name,) = settable(model, [parameter])
    value = np.r_[model.x0, model.p][input_names(model).index(name)]
    _, upper_limit = limits(model, name)
    grid = _bracketing_grid(value, upper_limit)
    strain = settle_strain(model, strain)

    def r0_less_one(values: ArrayLike) -> Array:
        draws = pd.DataFrame({name: values})
        return r0_many(model, draws, strict=False, strain=strain).to_numpy() - 1

    on_grid = r0_less_one(grid)
    left = on_grid[:-1]
    right = on_grid[1:]
    brackets = np.flatnonzero((left * right <= 0) & (left != right))
    if not brackets.size:
        return None
    own_position = np.abs(grid - value).argmin()
    nearest = brackets[np.abs(brackets + 0.5 - own_position).argmin()]
    root = brentq(
        lambda trial: r0_less_one([trial])[0],
        grid[nearest],
        grid[nearest + 1],
        xtol=_THRESHOLD_ATOL,
        rtol=_THRESHOLD_RTOL,
    )
    return float(root)


def _bracketing_grid(value: float, upper_limit: float) -> Array:
    """Zero and a logarithmic grid about `value`, in order, up to the limit."""
    factors = np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _POINTS_PER_DECADE + 1)
    centre = value or 1.0
    grid = np.r_[0, centre * factors]
    if upper_limit == np.inf:
        return grid
    evenly_spaced = np.linspace(0, upper_limit, _PROPORTION_POINTS)
    return np.unique(np.r_[grid[grid < upper_limit], evenly_spaced])


def r0_map(
    model: Model, grids: Mapping[str, ArrayLike], *, strain: str | None = None
) -> pd.DataFrame:
    """R0 over a grid of two parameters, as `plot.r0_map` draws it.

    Parameters
    ----------
    model : Model
        It must have an R0 itself, and gives the other parameters' values.
    grids : mapping of str to array_like
        Exactly two parameters, or initial states such as ``"S(0)"``, each with its values.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    pandas.DataFrame
        R0, with a column for each value of the first parameter and a row for each of the second.
        It is NaN where there is no R0.

    Raises
    ------
    ModelError
        If there are not two names, one is unknown, a value is out of range, or the model has no R0.

    Examples
    --------
    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 3, "gamma": 2}, initial={"S": 1})
    >>> tb.r0_map(sis, {"beta": [1, 2, 3], "gamma": [1, 2]}).round(6)
    beta   1.0  2.0  3.0
    gamma
    1.0    1.0  2.0  3.0
    2.0    0.5  1.0  1.5
    """
    if len(grids) != 2:
        raise ModelError('an R0 map takes two parameters, as in {"beta": [...], "gamma": [...]}')
    column_name, row_name = settable(model, list(grids))
    column_values, row_values = grids.values()
    columns = pd.Index(column_values, float, name=column_name)
    rows = pd.Index(row_values, float, name=row_name)
    draws = pd.MultiIndex.from_product([rows, columns]).to_frame(index=False)
    values = r0_many(model, draws, strict=False, strain=strain).to_numpy()
    return pd.DataFrame(values.reshape(len(rows), len(columns)), rows, columns)
