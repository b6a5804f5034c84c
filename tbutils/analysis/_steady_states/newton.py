"""The linear solve in a step of Newton's method, for a whole stack of systems at once.

Each function returns the step that is to be subtracted from the iterate.
"""

import numpy as np

from ..._typing import Array

# The pseudo-inverse takes a singular value under this share of the largest for rounding error.
_PSEUDO_INVERSE_RTOL = 1e-11


def newton_steps(jacobian: Array, residual: Array) -> Array:
    """Solve each square system; if one is singular, take minimum-norm steps."""
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    right_side = residual[..., None]
    with np.errstate(all="ignore"):
        try:
            return np.linalg.solve(jacobian, right_side)[..., 0]
        except np.linalg.LinAlgError:
            return (np.linalg.pinv(jacobian) @ right_side)[..., 0]


def least_squares_steps(jacobian: Array, residual: Array, singular: bool = False) -> Array:
    """Gauss-Newton steps, for systems that may have more equations than unknowns."""
    if singular:
        return (np.linalg.pinv(jacobian, rtol=_PSEUDO_INVERSE_RTOL) @ residual[..., None])[..., 0]
    if jacobian.shape[1] > jacobian.shape[2]:  # conservation laws make some equations redundant
        q, jacobian = np.linalg.qr(jacobian)
        residual = np.einsum("nij,ni->nj", q, residual)
    return np.nan_to_num(newton_steps(jacobian, residual))
