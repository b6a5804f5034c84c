"""What a best fit does not determine: values on a bound, without effect or acting together; and
what it leaves in its residuals."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .objective import Objective, Optimum, slopes


def on_bounds(objective: Objective, best: Optimum) -> dict[str, float]:
    """The free values that the fit pushes to an end of their range, with that end."""
    found = {}
    for index, name in enumerate(objective.free):
        rises = []
        for end, towards in ((objective.low, min), (objective.high, max)):
            z = best.z.copy()
            z[index] = towards(z[index], objective.start[index]) + np.sign(end - z)[index] * 7
            z[index] = np.clip(z[index], objective.low[index], objective.high[index])
            rises.append(objective.assess(z)[0] - best.cost)
        if min(rises) < 1e-3 < max(rises):
            found[name] = float(objective.limits[index, int(np.argmin(rises))])
    return found


def entangled(objective: Objective, best: Optimum, skip: list[str]) -> list[tuple[str, ...]]:
    """Groups of free values that can move together and change nothing that is observed.

    A group of one is a value with no effect at all.
    """
    keep = np.array([name not in skip for name in objective.free])
    if not keep.any():
        return []
    names = np.array(objective.free)[keep]
    jacobian = slopes(lambda z: objective.residuals(z, best.spreads), best.z)[:, keep]
    effect = np.linalg.norm(jacobian, axis=0)
    idle = effect <= max(1e-6 * effect.max(), 1e-5)
    groups: list[tuple[str, ...]] = [(str(name),) for name in names[idle]]
    if idle.all():
        return groups
    _, sizes, directions = np.linalg.svd(jacobian[:, ~idle] / effect[~idle])
    sizes = np.pad(sizes, (0, len(directions) - len(sizes)))
    # Flat to the solver's precision, or nearly so and far too flat for these data to notice.
    felt = sizes / np.linalg.norm(directions / effect[~idle], axis=1)
    flat = directions[(sizes < 3e-6) | ((sizes < 1e-3) & (felt < 0.02))]
    links = np.abs(flat.T @ flat) > 1e-2
    count, group = connected_components(links, directed=False)
    members = (names[~idle][group == g] for g in range(count))
    return groups + [tuple(map(str, m)) for m in members if len(m) > 1]


def patterns(objective: Objective, best: Optimum, residuals: pd.DataFrame) -> list[str]:
    """A note for each column whose residuals run together, by Durbin and Watson's test at 2.5%."""
    notes, parts, start = [], objective.data.parts, 0
    if len(residuals) < 8:
        return []
    jacobian = slopes(lambda z: objective.residuals(z, best.spreads), best.z)
    noise = np.random.default_rng(0).standard_normal((len(jacobian), 2000))
    noise -= jacobian @ np.linalg.lstsq(jacobian, noise, rcond=1e-8)[0]  # as a fit would leave it
    for part in parts:
        places, start = (
            start + np.cumsum(part.seen).reshape(part.seen.shape) - 1,
            start + len(part.y),
        )
        for place, column in enumerate(part.columns):
            own = residuals.iloc[:, column].dropna()
            if len(own) < 8 or own.std() < 0.5:  # too few, or too small to matter
                continue
            both = np.c_[own, noise[places[part.seen[:, place], place]]]
            roughness = (np.diff(both, axis=0) ** 2).sum(axis=0) / (both**2).sum(axis=0)
            if (roughness[1:] < roughness[0]).mean() < 0.025 / residuals.shape[1]:
                notes.append(pattern_note(own))
    return notes


def pattern_note(residuals: pd.Series) -> str:
    return (
        f"The residuals of {residuals.name!r} follow a pattern (correlation {residuals.autocorr():.2f} "
        "from one row to the next), so intervals and bands are too narrow. Let a rate change with "
        "time, or use tb.calibrate with drift=True."
    )
