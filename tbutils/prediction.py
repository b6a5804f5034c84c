"""Parameter sets drawn in proportion to their likelihood, and the observations they predict."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from .errors import FitWarning
from .likelihoods import Shares
from .numeric import Array
from .objective import Objective, Optimum, slopes
from .progress import Progress

PROPOSALS = 6000
DRAWS = 2000
_PRIOR_SD = 5.0  # in z, about the estimate: it matters only where the data say nothing
_TAILS = 3


@dataclass(frozen=True)
class Sample:
    """`z` is shaped (draw, free value) and `spreads` (draw, part of the likelihood)."""

    z: Array
    spreads: Array


def sample(objective: Objective, best: Optimum, seed: int) -> Sample:
    """Importance sampling with priors all but flat in z and in the logarithm of each variance.

    Averaging over the variance gives a small table the wide, Student-like tails it should have.
    """
    rng, parts = np.random.default_rng(seed), objective.data.parts
    grids = [part.spread_grid(s) for part, s in zip(parts, best.spreads, strict=True)]
    jacobian = slopes(lambda z: objective.residuals(z, best.spreads), best.z)
    centre = best.z
    shape = 2 * np.linalg.pinv(jacobian.T @ jacobian + np.eye(len(centre)) / _PRIOR_SD**2)
    with Progress(3, "Drawing parameter sets") as progress:
        for count in (PROPOSALS // 4, PROPOSALS // 4, PROPOSALS):  # two rounds adapt the proposal
            steps = stats.multivariate_t(shape=np.eye(len(centre)), df=_TAILS)
            moves = steps.rvs(count, rng).reshape(count, -1)
            z = centre + moves @ np.linalg.cholesky(shape + 1e-14 * np.eye(len(centre))).T
            inside = ((objective.low <= z) & (z <= objective.high)).all(axis=1)
            inside &= (np.abs(z - best.z) < 4 * _PRIOR_SD).all(axis=1)
            z, moves = z[inside], moves[inside]
            expected = objective.expected(z)
            solved = (np.abs(expected) < 1e100).all(axis=(1, 2))
            z, moves, expected = z[solved], moves[solved], expected[solved]
            tables = [
                np.stack([part.log_density(part.means(expected), s).sum(axis=1) for s in grid], 1)
                for part, grid in zip(parts, grids, strict=True)
            ]
            prior = -(((z - best.z) / _PRIOR_SD) ** 2).sum(axis=1) / 2
            weights = softmax(
                sum(logsumexp(t, axis=1) for t in tables) + prior - steps.logpdf(moves)
            )
            worth = 1 / (weights**2).sum()
            if worth > 5 * len(centre):
                centre = weights @ z
                shape = (z - centre).T * weights @ (z - centre)
            progress.advance()
    if worth < 100:
        message = f"the bands rest on about {worth:.0f} parameter sets and are rough: free fewer"
        warnings.warn(message, FitWarning, stacklevel=4)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS) + 0.5) / DRAWS)
    spreads = [
        grid[
            (softmax(t[chosen], axis=1).cumsum(axis=1)[:, :-1] < rng.random((DRAWS, 1))).sum(axis=1)
        ]
        for t, grid in zip(tables, grids, strict=True)
    ]
    return Sample(z[chosen], np.column_stack(spreads))


def observe(objective: Objective, draws: Sample, years: Array, seed: int) -> Array:
    """An observation for each draw, noise included, shaped (draw, year, column)."""
    expected = objective.expected(draws.z, years)
    # One level for all the years of a draw, so that a band's edges are smooth from year to year.
    even = np.tile((np.arange(DRAWS) + 0.5) / DRAWS, (expected.shape[2], 1))
    level = np.random.default_rng(seed).permuted(even, axis=1).T[:, None, :]
    tables = np.empty(expected.shape)
    for part, spread in zip(objective.data.parts, draws.spreads.T, strict=True):
        levels, means = level[..., part.columns], expected[..., part.columns]
        if isinstance(part, Shares):
            cases = np.maximum(tables[..., [part.cases]].round(), 0)
            tables[..., part.columns] = stats.binom.ppf(levels, cases, means)
        else:
            means = np.clip(means, 1e-12, 1e12)
            tables[..., part.columns] = part.quantile(levels, means, spread[:, None, None])
    return tables
