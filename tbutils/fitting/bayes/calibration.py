"""The likelihood for `calibrate`, as a function of the priors' normal scores u.

The first coordinates of u are the model's values. The others are the uncertain parameters of the
observation model, which `reporting` declares.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Array
from ...analysis._endemic_ensembles import EndemicStates
from ...errors import ModelError
from ..objective import Objective
from ..observations import TINY, Observations
from .drift import LocalLevel
from .priors import as_prior
from .reporting import Reporting
from .targets import Targets

_RTOL = 1e-7  # looser than a fit's, since a sampler takes no derivatives
_NEAR_DRAWS = 20  # draws from the priors among which an endemic equilibrium is sought
_FAR_DRAWS = 40  # and then from priors twice as wide
_BATCHES = 15  # they are tried a few at a time, since the first usually succeed


class Calibration(Objective):
    """A model, a table and priors.

    Attributes
    ----------
    priors
        By name, in the order of the coordinates of u.
    reporting, targets
        The observation model, and the evidence from outside the table.
    local_levels
        The state-space model of each column that drifts.
    """

    def __init__(
        self,
        data: Observations,
        priors: Mapping[str, Any],
        tie: Mapping[str, str],
        *,
        endemic: bool,
        notified: Any,
        drift: Any,
        scatter: Any,
        targets: Mapping[str, Any],
        strain: str | None = None,
    ) -> None:
        super().__init__(data, list(priors), {}, tie, strain)
        data.rtol = _RTOL
        given = zip(self.free, priors.values(), self.is_proportion, strict=True)
        self.priors = {name: as_prior(name, prior, bounded) for name, prior, bounded in given}
        self.reporting = Reporting(data, self.priors, notified, drift, scatter)
        self.local_levels = {c: self._local_level(c) for c in self.reporting.drifts}
        self.targets = Targets(data, targets)

        self.is_endemic = endemic
        self._endemic_states: EndemicStates | None = None  # `unpack` is needed to find them
        if endemic:
            self._endemic_states = self._find_endemic_states()

    def scores_to_z(self, u: Array) -> Array:
        """The model's values, in the objective's coordinates."""
        return np.column_stack([self.priors[n].to_z(u[:, i]) for i, n in enumerate(self.free)])

    def unpack(self, z: Array) -> tuple[Array, Array]:
        """As for a fit; but with an endemic start, each row's initial state is its equilibrium."""
        x0, p = super().unpack(z)
        feasible = np.isfinite(x0).all(axis=1)
        if self._endemic_states is not None and feasible.any():
            x0[feasible] = self._endemic_states(x0[feasible], p[feasible])
        return x0, p

    def log_likelihood(self, u: Array) -> Array:
        """That of the table and the targets, for each row of u; -inf where there is no solution.

        It is right up to a constant.
        """
        with np.errstate(all="ignore"):
            x0, p = self.unpack(self.scores_to_z(u))
            parameters = self.reporting.parameters(u)
            expected = self.expected_from(x0, p) * parameters.notified[:, None, :]
            total = np.zeros(len(u)) + self.targets.log_likelihood(x0, p)
            for component, dispersion in zip(
                self.data.components, parameters.dispersions.T, strict=True
            ):
                column = component.columns[0]  # counts that drift have a component to themselves
                if column in self.local_levels:
                    means = self.observed_means(expected, column)
                    local_level = self.local_levels[column]
                    total += local_level.log_likelihood(
                        means, parameters.drifts[column], dispersion
                    )
                else:
                    total += component.log_likelihood(expected, dispersion[:, None])
        return np.where(np.isfinite(total), total, -np.inf)

    def observed_means(self, expected: Array, column: int) -> Array:
        """A column of `expected`, in the rows of the table that hold a count."""
        component = self.data.components[self.data.component_of(column)]
        return np.maximum(expected[:, component.is_observed[:, 0], column], TINY)

    def walk_time(self, years: Array) -> Array:
        """The time since the random walk's start, which is one unit before the first row."""
        return years - self.data.origin + 1

    def _local_level(self, column: int) -> LocalLevel:
        counts = self.data.table.iloc[:, column].dropna()
        times = self.walk_time(counts.index.to_numpy(float))
        return LocalLevel.from_counts(times, counts.to_numpy())

    def _find_endemic_states(self) -> EndemicStates:
        """A solver for every draw's endemic equilibrium, from the first few draws that have one."""
        for name in (*self.free, *self.tied):
            if name.endswith("(0)"):
                raise ModelError(f'start="endemic" sets {name}, which can have no prior or tie')
        if not self.model.infected:
            raise ModelError(
                'start="endemic" needs the infected declared, as in infected=["E", "I"]'
            )
        u = np.random.default_rng(0).standard_normal((_NEAR_DRAWS + _FAR_DRAWS, len(self.priors)))
        u[0] = 0  # the priors' medians come first
        u[_NEAR_DRAWS:] *= 2
        x0, p = self.unpack(self.scores_to_z(u))
        at_first_row = self.model.at(self.data.origin)
        feasible = np.flatnonzero(~np.isnan(p[:, 0]))
        for batch in np.array_split(feasible, _BATCHES):
            states = EndemicStates(at_first_row.with_vectors(x0[row], p[row]) for row in batch)
            if states:
                return states
        raise ModelError(
            f'start="endemic": at the rates of {self.data.origin:g}, none of {len(feasible)} draws '
            "from the priors has a stable endemic equilibrium. Let the priors allow R0 > 1"
        )
