"""The locally stable equilibria, quickly enough for a slider, from an eigenvalue problem.

Where `pencil` applies, the equilibria solve (A + u B) y = 0, so the values of u are the eigenvalues
of that pencil and are all found at once. The disease-free root u = 0 is divided out first, which
keeps an endemic root near it accurate. Each root is polished by Newton's method and checked.
Any other model, and any doubtful result, goes to the search in `equilibria`. The method is our own.
"""

import numpy as np

from .._typing import Array
from ..analysis.equilibria import equilibria
from ..model import Model
from .pencil import (
    InDoubt,
    Pencil,
    balanced,
    fixes_the_state,
    is_balanced,
    pencil_of,
    polished,
    solved,
    without_rounding,
)

_STARTS = 16  # for the search: a rule of thumb, which trades time against a missed state
# Nearer than this to R0 = 1, the other eigenvalues lose over half of their digits.
_THRESHOLD_TOL = 1e-7
# Roots this close, on the real axis or off it, may be one: a fold, or a continuum of equilibria.
# It is well above the square root of rounding, by which a double root splits.
_DOUBLE_ROOT_RTOL = 1e-5
# A compartment this far below zero, as a share of the largest, is not so by an eigenvector's error.
_NEGATIVE_SHARE = 1e-4
# Polishing may move a root by this share. Any more, and it may have gone over to another root.
_POLISH_RTOL = _DOUBLE_ROOT_RTOL / 4


def stable_states(model: Model) -> Array:
    """The locally stable equilibria, shaped (n, compartments), in order of the number infected.

    They are the stable rows of `equilibria`, so an accumulator that grows for ever reads inf.
    """
    try:
        with np.errstate(all="ignore"):
            return _from_pencil(pencil_of(model))
    except InDoubt:
        table = equilibria(model, starts=_STARTS)
        return table[list(model.compartments)].to_numpy(float)[table["stable"].to_numpy()]


def _from_pencil(pencil: Pencil) -> Array:
    space = pencil.space
    A, B = pencil.matrices(space.model.p)
    disease_free = _disease_free(A)
    endemic = _endemic(A, B, disease_free, pencil.largest_u())
    stable = []
    for x in pencil.states(np.vstack([disease_free, endemic])):
        stability = space.stability(x)
        if stability.non_isolated:
            raise InDoubt
        if stability.stable:
            stable.append(x)
    stable.sort(key=lambda x: x[space.model.structure.infected_positions].sum())
    return np.array([space.with_accumulators(x) for x in stable]).reshape(-1, len(space.is_dynamic))


def _disease_free(A: Array) -> Array:
    """The y of the equilibrium with u = 0, which must be the only one and must hold someone."""
    (y,) = without_rounding(balanced(A[None]))
    is_a_state = (y >= 0).all() and y[:-1].any()
    if not (fixes_the_state(A) and is_a_state and is_balanced(A, y)):
        raise InDoubt
    return np.asarray(y)


def _endemic(A: Array, B: Array, disease_free: Array, largest_u: float) -> Array:
    """The y of each non-negative equilibrium with u > 0."""
    roots, vectors = _nonzero_roots(A, B, disease_free)
    nearly_real = np.abs(roots.imag) < _DOUBLE_ROOT_RTOL * roots.real
    possible = nearly_real & (roots.real < largest_u * (1 + _DOUBLE_ROOT_RTOL))
    u = roots[possible].real
    if (np.diff(np.sort(np.log(u))) < _DOUBLE_ROOT_RTOL).any():
        raise InDoubt

    y = vectors[possible].real
    scale = np.maximum(np.abs(y[:, :-1]).max(axis=1), disease_free[:-1].max())
    negative = y[:, :-1].min(axis=1) < -_NEGATIVE_SHARE * scale
    guesses = u[~negative]
    y, u, holds = polished(A, B, y[~negative], guesses)
    if not (holds & (np.abs(u - guesses) < _POLISH_RTOL * guesses)).all():
        raise InDoubt
    return np.asarray(y[(y >= 0).all(axis=1)])


def _nonzero_roots(A: Array, B: Array, disease_free: Array) -> tuple[Array, Array]:
    """Every u but the disease-free 0, complex or infinite though it may be, and a y for each.

    Put y = disease_free + u (z, 0) and divide by u. That leaves a pencil in (z, 1), whose first
    matrix is singular only at R0 = 1, so that 1/u is the eigenvalue of an ordinary matrix.
    """
    first = A.copy()
    first[:, -1] = B @ disease_free
    second = B.copy()
    second[:, -1] = 0
    # The last equation, once the others hold at u = 0, is in proportion to R0 - 1.
    last_terms = first[-1] * balanced(first[None])[0]
    if not abs(last_terms.sum()) > _THRESHOLD_TOL * np.abs(last_terms).sum():
        raise InDoubt
    matrix = -solved(first, second)
    if not np.isfinite(matrix).all():
        raise InDoubt
    inverses, vectors = np.linalg.eig(matrix)
    roots = 1 / inverses
    changes = (roots * vectors / vectors[-1]).T
    changes[:, -1] = 0
    return roots, disease_free + changes
