"""Find a model's non-negative equilibria, and tell which are stable.

For each set of compartments that can be occupied while the others stay empty, Newton's method
solves log(inflow) = log(outflow) in the logarithms of the states, from many seeded starts.
In those terms the disease-free state is infinitely far away and cannot attract the search, and a
state with one case in a million is as easy to find as any other.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .conservation import Laws, generic_state, laws_of, terms_of, unread
from .disease_free import find_disease_free, newton_steps, reachable
from .errors import ModelError
from .model import Model
from .numeric import Array

MAX_FACES = 300


def equilibria(model: Model, *, starts: int = 120) -> pd.DataFrame:
    """A row for each non-negative equilibrium, in order of the number infected.

    A closed population keeps its initial size. If some states are not isolated, one row stands
    for each continuum and a column `family` marks it. A tally that grows for ever, such as
    cumulative deaths, reads inf. `starts` sets how thorough the search is.
    """
    if clash := {"stable", "family"} & set(model.compartments):
        raise ModelError(f"rename the compartment {clash.pop()!r}: it is a column of the result")
    space = StateSpace(model)
    found: list[Array] = []
    with suppress(ModelError):  # a model with infected immigrants has no disease-free state
        found.append(find_disease_free(model).state * space.live)
    scale = max([model.x0.sum(), *(x.sum() for x in found)]) or 1.0
    rng = np.random.default_rng(0)
    for filled in space.faces():
        found += list(Face(space, filled).search(scale, starts, rng))
    rows, families = [], []
    for x in found:
        stable, family = space.judge(x)
        infected = tuple(x[model.structure.infected_positions] > 0)
        if any(np.allclose(x, row[0], rtol=1e-6, atol=0) for row in rows):
            continue
        if family and any(
            all(np.less_equal(infected, k)) and any(k) == any(infected) for k in families
        ):
            continue
        families += [infected] * family
        rows.append((x, stable, family))
    rows.sort(key=lambda row: (row[0][model.structure.infected_positions].sum(), -row[0].sum()))
    states = np.array([space.with_tallies(row[0]) for row in rows]).reshape(-1, len(model.x0))
    table = pd.DataFrame(states, columns=list(model.compartments))
    table["stable"] = np.array([row[1] for row in rows], bool)
    if families:
        table["family"] = [row[2] for row in rows]
    return table


class StateSpace:
    """A model's equations at its values, with its conserved totals and without its tallies."""

    def __init__(self, model: Model) -> None:
        self.model, self.terms = model, terms_of(model.structure)
        self.coefficients = self.terms.coefficients(model.p)
        in_a_total = laws_of(self.coefficients).weights
        in_a_total = in_a_total[(in_a_total >= 0).all(axis=1)].any(axis=0)
        self.live = in_a_total | ~unread(model.structure)
        always = laws_of(self.coefficients[self.live]).weights
        self.laws = Laws.spanned_by(np.vstack([always, *self._kept_totals()]))
        self.totals = self.laws.weights @ model.x0[self.live]

    def _kept_totals(self) -> Iterator[Array]:
        """Populations that keep their initial size but no other, as shares that add up to 1 do."""
        model, rng = self.model, np.random.default_rng(0)
        count, group = connected_components(reachable(model.structure), directed=False)
        for members in (self.live & (group == g) for g in range(count)):
            x = rng.uniform(0.5, 1, len(members))
            x[members] *= model.x0[members].sum() / (x[members].sum() or 1)
            rates = model.structure.ode(x, model.p * rng.uniform(0.8, 1, len(model.p)))[members]
            if abs(rates.sum()) < 1e-13 * np.abs(rates).sum():
                yield members[self.live].astype(float)

    def faces(self) -> Iterator[Array]:
        """Each set of compartments that, once occupied, spills into no other. Largest first."""
        size = len(self.live)
        queue = [self.closure(np.zeros(size, bool))]
        seen = {queue[0].tobytes()}
        for face in queue:
            for index in np.flatnonzero(self.live & ~face):
                larger = self.closure(face | (np.arange(size) == index))
                if larger.tobytes() not in seen:
                    seen.add(larger.tobytes())
                    queue.append(larger)
            if len(queue) > MAX_FACES:
                raise ModelError(
                    f"more than {MAX_FACES} combinations of compartments can be empty together, "
                    "which is too many to search; study the strains or groups apart"
                )
        return iter(sorted(queue, key=lambda face: -face.sum()))

    def closure(self, filled: Array) -> Array:
        """`filled`, with every compartment that it feeds directly or in turn."""
        while True:
            shapes = np.nan_to_num(self.terms.shapes(generic_state(filled), self.model.p))
            parts = self.coefficients * shapes
            fed = self.live & (np.abs(parts.sum(axis=1)) > 1e-13 * np.abs(parts).sum(axis=1))
            if not (fed & ~filled).any():
                return filled
            filled = filled | fed

    def judge(self, x: Array, p: Array | None = None) -> tuple[bool, bool]:
        """Whether the equilibrium x is stable, and whether it lies in a continuum of them."""
        ode, p = self.model.structure.ode, self.model.p if p is None else p
        jacobian = ode.jacobian(x, p)
        if not np.isfinite(jacobian).all():  # S*I/N in an empty population
            jacobian = np.nan_to_num(ode.jacobian(x + 1e-60 * generic_state(x == 0), p))
        growth = self.laws.growth(jacobian[np.ix_(self.live, self.live)])
        level = np.abs(growth) <= 1e-13 * np.abs(growth).max(initial=0)
        family = bool(level.any()) and self._slides(x, p, jacobian)
        return bool((growth.real[~level] < 0).all() and (family or not level.any())), family

    def _slides(self, x: Array, p: Array, jacobian: Array) -> bool:
        """Whether another equilibrium lies a short way along a direction of zero growth."""
        live, ode = self.live, self.model.structure.ode
        reach, turnover = 1e-3 * (x.max() or 1.0), np.abs(jacobian).max() or 1.0
        fixed = np.vstack([jacobian[np.ix_(live, live)] / turnover, self.laws.weights])
        _, sizes, directions = np.linalg.svd(fixed)
        null = directions[sizes < 1e-10 * max(sizes[0], 1)]
        if len(null) != 1:
            return len(null) > 1
        y = x.copy()
        y[live] += (
            reach * null[0] * (1 if (x[live] + reach * null[0]).min() > -1e-9 * reach else -1)
        )
        for _ in range(8):
            matrix = np.vstack([ode.jacobian(y, p)[np.ix_(live, live)], self.laws.weights, null])
            residual = np.r_[ode(y, p)[live], np.zeros(len(matrix) - live.sum())]
            if not np.isfinite(matrix).all():
                return False
            y[live] -= np.linalg.lstsq(matrix, residual)[0]
        return bool(np.abs(ode(y, p)[live]).max() < 1e-10 * turnover * reach)

    def with_tallies(self, x: Array) -> Array:
        """The state with each tally at infinity if it still grows, and otherwise where it began."""
        growing = np.nan_to_num(self.model.structure.ode(x, self.model.p)) > 0
        return np.where(self.live, x, np.where(growing, np.inf, self.model.x0))


class Face:
    """The equilibrium conditions when exactly the `filled` compartments are occupied."""

    def __init__(self, space: StateSpace, filled: Array) -> None:
        self.space, self.filled = space, filled
        weights = space.laws.weights[:, filled[space.live]]
        self.possible = not space.totals[~weights.any(axis=1)].any()
        laws = Laws.spanned_by(weights)
        self.weights, self.pivots = laws.weights, laws.pivots
        self.totals = np.linalg.lstsq(weights[:, laws.pivots], space.totals)[0]

    def states(self, z: Array) -> Array:
        """Whole states from the logarithms of the occupied compartments."""
        x = np.zeros((len(z), len(self.filled)))
        x[:, self.filled] = np.exp(z)
        return x

    def balance(self, z: Array, p: Array | None = None) -> tuple[Array, Array]:
        """log(inflow / outflow) of each compartment, and its Jacobian in z, for a stack of z."""
        space, x = self.space, self.states(z)
        table = (space.coefficients if p is None else space.terms.coefficients(p))[self.filled]
        p = space.model.p if p is None else p
        shapes = space.terms.shapes(x, p)
        slopes = space.terms.shapes.jacobian(x, p)[:, :, self.filled] * x[:, None, self.filled]
        with np.errstate(all="ignore"):
            residual, jacobian = _log_ratio(table, shapes, slopes, 0.0)
            if self.pivots:
                x = x[:, self.filled]
                own = x[:, None, :] * np.eye(x.shape[1])
                law, law_jacobian = _log_ratio(self.weights, x, own, self.totals)
                residual[:, self.pivots] = law
                jacobian[:, self.pivots] = law_jacobian
        return residual, jacobian

    def search(self, scale: float, starts: int, rng: np.random.Generator) -> Array:
        """The distinct solutions that Newton's method reaches from `starts` random states."""
        model, size = self.space.model, int(self.filled.sum())
        if not self.possible or not size:
            empty = np.zeros((1, len(self.filled)))
            return empty[: int(self.possible)]
        infected = np.array([name in model.infected for name in model.compartments])[self.filled]
        depth = np.linspace(0, 1, starts)[:, None] ** 2
        z = np.log(scale) - 25 * depth * infected - rng.uniform(0, 5, (starts, size))
        z[1::3] += rng.uniform(-9, 4, z[1::3].shape)
        done = [z[:0]]
        for round_ in range(60):
            residual, jacobian = self.balance(z)
            good = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            good &= (np.abs(z - np.log(scale)) < 80).all(axis=1)
            z, residual, jacobian = z[good], residual[good], jacobian[good]
            if not len(z):
                break
            if round_ == 0:
                singular = np.linalg.matrix_rank(jacobian[:4], rtol=1e-13).max() < size
            if singular:
                step = (np.linalg.pinv(jacobian, rtol=1e-11) @ residual[..., None])[..., 0]
            else:
                step = np.nan_to_num(newton_steps(jacobian, residual))
            longest = np.abs(step).max(axis=1)
            z = z - step / np.maximum(1, longest / 3)[:, None]
            arrived = (np.abs(residual).max(axis=1) < 1e-11) & (longest < 1e-6)
            done.append(z[arrived])
            z = z[~arrived]
        z = np.concatenate(done)
        # At R0 = 1 exactly, a vanishing trace of infection balances to within rounding.
        if infected.any() and len(z):
            faint = z[:, infected].max(axis=1) < z.max(axis=1) - 25
            z = z[~(faint & (np.linalg.cond(self.balance(z)[1]) > 1e10))]
        z = z[np.sort(np.unique(z.round(6), axis=0, return_index=True)[1])]
        x = self.states(z)
        totals = x[:, self.space.live] @ self.space.laws.weights.T
        return x[np.isclose(totals, self.space.totals, atol=1e-9 * scale).all(axis=1)]


def _log_ratio(
    table: Array, shapes: Array, slopes: Array, less: Array | float
) -> tuple[Array, Array]:
    """log(gains / losses) for each row of table @ shapes - less, and its derivatives."""
    parts = table * shapes[:, None, :]
    gains = np.maximum(parts, 0).sum(axis=2) + np.maximum(-less, 0)
    losses = np.maximum(-parts, 0).sum(axis=2) + np.maximum(less, 0)
    idle = (gains == 0) & (losses == 0)
    gains, losses = gains + idle, losses + idle
    share = np.where(parts > 0, table / gains[..., None], table / losses[..., None])
    return np.log(gains / losses), share @ slopes
