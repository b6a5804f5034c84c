"""The basic reproduction number R0, by the next-generation method.

The equations of the infected compartments are linearised at the disease-free equilibrium, as
x' = (F - V) x. F holds the new infections, and V every other transition: progression, recovery and
death. R0 is the spectral radius of the next-generation matrix F V⁻¹. The method needs F to be
non-negative and V to be a non-singular M-matrix, and both are checked.

Here are the numbers; `r0_formula` does the same in symbols.

References
----------
van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.
"""

import json
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp

from .._typing import Array
from ..errors import ModelError, ModelWarning, warn
from ..graphs import strong_components
from ..model import Model
from ..model.compiled_rates import System, derivative
from ..model.flows import typed
from ..model.inputs import unpack
from ..model.parsing.notation import spelled
from ..model.structure import Structure
from ..progress import Progress
from ..simulation.trajectories import format_values
from ._steady_states.newton import newton_steps
from .disease_free import find_disease_free

# Rows of draws solved together: enough to hide Python's overhead, few enough to bound memory.
_BATCH_ROWS = 5000
# Stands in for a parameter that is zero, so that a strain that is switched off is still a strain.
# Any unremarkable number between 0 and 1 would do.
_GENERIC_VALUE = 0.37
# A difference under this share of the numbers subtracted is rounding error.
_CANCELLATION_RTOL = 1e-14
# V t should be 1. Under this, V was singular and t is only a least-squares answer.
_MIN_SOLVED_PRODUCT = 0.5

Block = list[int] | slice  # some of the infected compartments, by position among them
_ALL_INFECTED = slice(None)
LARGEST = "largest"  # as a strain: whichever has the largest number, which is the whole model's R0


def r0(model: Model, *, strain: str | None = None) -> float:
    """The basic reproduction number, by the next-generation method.

    Hosts and vectors count as a generation each, which gives a square root.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    float
        The spectral radius of F V⁻¹ at the disease-free equilibrium.

    Raises
    ------
    ModelError
        If there is no stable disease-free equilibrium, if F or V breaks the method's conditions, or if
        the equations leave open which terms are new infections. The message says what to change.

    Warns
    -----
    ModelWarning
        If the new infections were read in the usual way where another is open, or if a closed
        population's N differs from its initial total.

    See Also
    --------
    r0_formula : R0 in symbols.
    r0_many : R0 for many parameter sets.
    r_effective : The reproduction number at any state.

    References
    ----------
    van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
    equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.

    Examples
    --------
    In the SIS model, R0 is beta/gamma.

    >>> import tbutils as tb
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 3, "gamma": 2}, initial={"S": 1})
    >>> round(tb.r0(sis), 6)
    1.5
    """
    return _r0_of_block(model, block_of(model, settle_strain(model, strain)))


def r0_by_strain(model: Model) -> pd.Series:
    """The basic reproduction number of each strain or disease in a model.

    A strain is a set of infected compartments that pass infection round among themselves: an
    irreducible block of F and V that has new infections. `r0` is the largest of these numbers.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.

    Returns
    -------
    pandas.Series
        A number for each strain, which is named by its compartments, as in ``"E1, I1"``.

    Raises
    ------
    ModelError
        If the model has no R0; see `r0`.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     '''S -> I : 3*S*I
    ...        S -> J : 4*S*J
    ...        I -> S : gamma*I
    ...        J -> S : gamma*J''',
    ...     infected=["I", "J"], values={"gamma": 2}, initial={"S": 1})
    >>> tb.r0_by_strain(model).round(6).to_dict()
    {'I': 1.5, 'J': 2.0}
    """
    numbers = {name: _r0_of_block(model, block) for name, block in strains(model).items()}
    return pd.Series(numbers, name="R0", dtype=float).rename_axis("strain")


def r0_many(
    model: Model, draws: pd.DataFrame, *, strict: bool = True, strain: str | None = None
) -> pd.Series:
    """R0 for each of many parameter sets, far faster than a loop over `r0`.

    Parameters
    ----------
    model : Model
        It must have an R0 itself, and gives every value that `draws` does not.
    draws : pandas.DataFrame
        A row for each parameter set. The columns are parameters, or initial states such as
        ``"S(0)"``.
    strict : bool, default True
        Whether a set that has no R0 raises an error. If False, its R0 is NaN.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default it is
        whichever has the largest R0, with a warning that names it; "largest" is that without one.

    Returns
    -------
    pandas.Series
        R0, with the index of `draws`.

    Raises
    ------
    ModelError
        If a name is unknown, a value is out of range, or the model has no R0. With `strict`, also
        if a set has none; the message names the first.

    See Also
    --------
    latin_hypercube : Draws that cover given ranges evenly.

    Examples
    --------
    >>> import tbutils as tb
    >>> import pandas as pd
    >>> sis = tb.Model.from_flows(
    ...     '''S -> I : beta*S*I
    ...        I -> S : gamma*I''',
    ...     infected=["I"], values={"beta": 3, "gamma": 2}, initial={"S": 1})
    >>> draws = pd.DataFrame({"gamma": [1, 6, 0]})
    >>> tb.r0_many(sis, draws, strict=False).round(6).tolist()
    [3.0, 0.5, nan]
    """
    _checked_f_and_v(model)
    block = block_of(model, settle_strain(model, strain))
    x0, p = unpack(model, draws)

    def from_scratch(row: int) -> float:
        """The slow way, which finds another disease-free equilibrium or learns what is wrong."""
        try:
            return _r0_of_block(model.with_vectors(x0[row], p[row]), block)
        except ModelError as error:
            if not strict:
                return np.nan
            given = format_values(dict(draws.iloc[row]))
            raise ModelError(f"parameter set {draws.index[row]} ({given}): {error}") from None

    values = np.empty(len(draws))
    with Progress(len(draws), "R0") as progress:
        for first in range(0, len(draws), _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            solved, numbers = _r0_of_batch(model, x0[batch], p[batch], block)
            values[first + np.flatnonzero(solved)] = numbers
            for row in first + np.flatnonzero(~solved):
                values[row] = from_scratch(int(row))
            progress.advance(len(solved))
    return pd.Series(values, draws.index, name="R0")


def _r0_of_block(model: Model, block: Block) -> float:
    F, V = _checked_f_and_v(model)
    return float(_block_radii(F[None], V[None], block)[0])


def _r0_of_batch(model: Model, x0: Array, p: Array, block: Block) -> tuple[Array, Array]:
    """Which rows meet the method's conditions at a state near the model's own, and their R0."""
    disease_free = find_disease_free(model)
    x = disease_free.solve(x0, p)
    F, V = f_and_v(model.structure, x, p)
    valid = disease_free.is_stable_equilibrium(x, p) & conditions_hold(F, V)
    inflow_to_infected = disease_free.system(x, p)[:, model.structure.infected_positions]
    valid &= ~inflow_to_infected.any(axis=1)
    return valid, _block_radii(F[valid], V[valid], block)


def _block_radii(F: Array, V: Array, block: Block) -> Array:
    """For stacks of F and V, the reproduction numbers of the compartments in `block`."""
    return spectral_radius(next_generation(within(F, block), within(V, block)))


def within(matrices: Array, block: Block) -> Array:
    """The rows and columns of these compartments, in a stack of matrices."""
    return matrices[:, block][..., block]


def r0_nearby(model: Model, x0: Array, p: Array, block: Block = _ALL_INFECTED) -> Array:
    """R0 for rows of values near the model's, quickly and without checks; NaN where undefined."""
    F, V = f_and_v(model.structure, find_disease_free(model).solve(x0, p), p)
    F = within(F, block)
    V = within(V, block)
    valid = np.isfinite(F + V).all(axis=(1, 2))
    determinant_sign, _ = np.linalg.slogdet(V[valid])
    valid[valid] = determinant_sign != 0
    values = np.full(len(p), np.nan)
    values[valid] = np.linalg.eigvals(next_generation(F[valid], V[valid])).real.max(axis=1)
    return values


def strains(model: Model) -> dict[str, list[int]]:
    """Each set of infected compartments that passes infection round, as positions in `infected`."""
    _checked_f_and_v(model)
    p = np.where(model.p > 0, model.p, _GENERIC_VALUE)
    F, V = f_and_v(model.structure, find_disease_free(model).state, p)
    found = {}
    for block in strong_components((F != 0) | (V != 0)):
        if F[np.ix_(block, block)].any():
            found[", ".join(model.infected[i] for i in block)] = block
    return found


def strain_named(model: Model, strain: str) -> str:
    """The full name of a strain, from that or from any one of its compartments."""
    known = strains(model)
    given = set(map(spelled, str(strain).replace(",", " ").split()))
    for name in known:
        if given and given <= set(name.split(", ")):
            return name
    raise ModelError(f"{strain!r} is in no strain. The strains are: {'; '.join(known)}")


def block_of(model: Model, strain: str) -> Block:
    return _ALL_INFECTED if strain == LARGEST else strains(model)[strain_named(model, strain)]


def settle_strain(model: Model, strain: str | None) -> str:
    """The strain that was asked for. If none was, the largest, with a warning if there are several."""
    if strain is None and (doubt := doubt_about_strains(model)):
        warn(doubt, ModelWarning)
    return LARGEST if strain is None else strain


def doubt_about_strains(model: Model) -> str:
    """Whose number R0 is and how to choose another, if there are several. Otherwise nothing."""
    try:
        if len(model.infected) < 2 or len(strains(model)) < 2:
            return ""
        numbers = r0_by_strain(model).sort_values(ascending=False, kind="stable")
    except ModelError:  # the caller will say why there is no R0, if it needs one
        return ""
    largest, *others = (
        f'{name} ({number:.4g}, strain="{name.partition(",")[0]}")'
        for name, number in numbers.items()
    )
    return (
        "this model has several strains or diseases, and the reproduction number is that of whichever "
        f"is largest: here, the one in {largest}. Choose that, or the one in {' or '.join(others)}, or "
        f'give strain="{LARGEST}"'
    )


@lru_cache(maxsize=128)
def linearised(structure: Structure) -> System:
    """The entries of F, then of V, row by row, as formulas in the uninfected states."""
    infected = [sp.Symbol(name) for name in structure.infected]
    infections = structure.new_infections
    rates = [structure.rates[i] for i in structure.infected_positions]
    transitions = [infection - rate for infection, rate in zip(infections, rates, strict=True)]
    entries = [derivative(f, x) for f in (*infections, *transitions) for x in infected]
    no_infected = dict.fromkeys(infected, sp.S.Zero)
    # 0**(p - 1) is left for NumPy, which knows it to be 1, 0 or infinite once p has a value.
    entries = [entry.xreplace(no_infected) for entry in entries]
    return structure.system(sp.nan if entry.has(sp.zoo, sp.nan) else entry for entry in entries)


def f_and_v(structure: Structure, x: Array, p: Array) -> tuple[Array, Array]:
    """F and V at disease-free equilibria x, one pair or a stack of them."""
    size = len(structure.infected)
    entries = linearised(structure)(x, p)
    matrices = entries.reshape(*entries.shape[:-1], 2, size, size)
    F = matrices[..., 0, :, :]
    V = matrices[..., 1, :, :]
    # V is computed as F less the Jacobian, which can leave rounding where the two cancel.
    return F, np.where(np.abs(V) < _CANCELLATION_RTOL * np.abs(F), 0.0, V)


def next_generation(F: Array, V: Array) -> Array:
    """A stack of F V⁻¹, cut down to the compartments that new infections enter.

    The other rows are zero, and add only eigenvalues of zero.
    """
    entered = np.any(F != 0, axis=(0, 2))
    entered[0] = True  # so that F = 0 leaves a matrix
    return F[:, entered] @ np.linalg.solve(V, np.eye(len(entered))[:, entered])


def spectral_radius(matrices: Array) -> Array:
    """The largest modulus of an eigenvalue, of one matrix or of each in a stack."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def conditions_hold(F: Array, V: Array) -> Array:
    """For each pair in a stack, whether F is non-negative and V a non-singular M-matrix.

    A matrix with no positive entry off its diagonal is one if V t = 1 has a positive solution t.
    """
    signs_hold = (np.isfinite(F + V) & (F >= 0) & (_off_diagonal(V) <= 0)).all(axis=(1, 2))
    t = newton_steps(V, np.ones(V.shape[:2]))
    with np.errstate(all="ignore"):
        product = np.einsum("nij,nj->ni", V, t)
        rounding = _CANCELLATION_RTOL * np.einsum("nij,nj->ni", np.abs(V), np.abs(t))
        solved = (product > rounding) & (product > _MIN_SOLVED_PRODUCT)
        return signs_hold & ((t > 0) & solved).all(axis=1)


def _off_diagonal(matrices: Array) -> Array:
    return np.where(np.eye(matrices.shape[-1], dtype=bool), 0.0, matrices)


def _checked_f_and_v(model: Model) -> tuple[Array, Array]:
    """F and V, after checking the method's conditions and naming the compartment that breaks one."""
    names = model.infected
    state = find_disease_free(model).state
    F, V = f_and_v(model.structure, state, model.p)
    check_ambiguous_infections(model, state)
    require_new_infections(model)
    for broken, message in (
        (~np.isfinite(F + V), "the equation of {0} has no finite slope in {1} at zero"),
        (F < 0, "new infections into {0} fall as {1} rises, and F must not be negative"),
        (
            _off_diagonal(V) > 0,
            "{0} loses people at a rate set by {1}, even when it is empty; "
            "check its equation and `new_infections`",
        ),
    ):
        if broken.any():
            row, column = np.argwhere(broken)[0]
            raise ModelError(message.format(names[row], names[column]))
    if not conditions_hold(F[None], V[None])[0]:

        def decay_rate(block: list[int]) -> float:
            return np.linalg.eigvals(V[np.ix_(block, block)]).real.min()

        slowest = min(strong_components(V != 0), key=decay_rate)
        raise ModelError(
            f"without new infections {', '.join(names[i] for i in slowest)} would never empty, so V "
            "has no positive inverse. Give it an exit, take it out of `infected`, or list what "
            "feeds it under `new_infections`"
        )
    return F, V


def require_new_infections(model: Model) -> None:
    """Refuse a model in which nothing counts as a new infection."""
    if not model.infected:
        raise ModelError('declare the infected compartments, as in infected=["E", "I"]')
    if not any(model.structure.new_infections):
        raise ModelError(
            f"no flow leads from an uninfected compartment into {', '.join(model.infected)}; "
            'name the new infections, as in new_infections={"E": "beta*S*I"}'
        )


def check_ambiguous_infections(model: Model, states: Array, times: Array | None = None) -> None:
    """Refuse or warn where it is open what the new infections are, and it matters at a state."""
    structure = model.structure
    if structure.declared_infections is not None:
        return
    for doubt in structure.doubts:
        jacobian = structure.system(doubt.infections.values()).jacobian(states, model.p, times)
        if not np.nan_to_num(jacobian[..., structure.infected_positions]).any():
            continue  # both readings give the same F
        other_reading = {}
        for name, rate in structure.infections.items():
            other_rate = rate + doubt.infections.get(name, 0)
            if other_rate.expand() != 0:
                other_reading[name] = other_rate
        taken = _as_argument(structure.infections)
        other = _as_argument(other_reading)
        question = f"{doubt.question}. R0 depends on it, so say which you mean:"
        if not doubt.usual:
            raise ModelError(f"{question} {taken} or {other}")
        if any(structure.new_infections):
            warn(f"{question} {taken}, as here, or {other}", ModelWarning)


def _as_argument(infections: Mapping[str, sp.Expr]) -> str:
    """The argument that a user would type to declare these new infections."""
    texts = {name: typed(rate) for name, rate in infections.items() if rate != 0}
    return f"new_infections={json.dumps(texts, ensure_ascii=False)}"
