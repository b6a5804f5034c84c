"""The observation function: what each cell of a table should show, for any values of the model.

A column observes a level or a flow. A level, such as prevalence, is a formula in the state at the
row's time. A flow, such as incidence, is integrated over the row's period. For that the equations get
one accumulator state for each flow, and a row is the accumulator's rise.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import sympy as sp

from .._typing import Array
from ..cases.headings import OUTCOMES, column_name
from ..errors import InputError, ModelError, TableError, nearest
from ..model import Model
from ..model.observables import Observable, observable, with_accumulators
from ..simulation.solver import solve_many
from .likelihoods import LIKELIHOODS, Likelihood, Multinomial, Normal
from .tables import checked_table, row_length, with_headings

RTOL = 1e-10  # tight, because the optimiser takes finite differences of the solutions
TINY = 1e-300  # stands in for zero under a logarithm or a division
_TIME_DECIMALS = 10  # times are rounded, so that one month ends exactly where the next begins
_MISCOUNT = 0.001  # outcomes that miss the cases by this share still add up to them
_MAX_EXCESS = 1.02  # outcomes that the user calls a split may exceed the cases by this factor
_MAX_NOTIFIED = 2  # wrong diagnoses can put notifications above incidence, but hardly double them

Population = float | Callable[[float], float]


class Observations:
    """A table's observed columns, the model's counterpart of each, and their likelihood.

    Attributes
    ----------
    names, observables, is_flow
        For each column: its name, what it observes, and whether that is a flow.
    origin, period
        The time of the first row, where the initial state stands; and how long a row lasts.
    split
        The outcome columns that divide each column of cases.
    components
        The independent factors of the likelihood.
    surveillance, surveys
        The columns that miss the unreported: the flows, or else all. And the levels beside flows,
        which count people whether they were notified or not. Outcomes are in neither.
    notes
        Where what was said could be read in another way.
    """

    rtol = RTOL

    def __init__(
        self,
        model: Model,
        table: pd.DataFrame,
        observe: Mapping[str, str],
        likelihood: str,
        population: Population,
        split: Mapping[str, Sequence[str]] | None,
        notified: float = 1,
    ) -> None:
        _check_arguments(likelihood, observe, population)
        self.model = model
        self._population = population
        self.are_counts = likelihood != "least_squares"
        self._family = LIKELIHOODS[likelihood]
        self.names = list(observe)
        self.observables = [observable(model, text) for text in observe.values()]
        self.is_flow = np.array([bool(item.flows) for item in self.observables])

        self.table = checked_table(table, self.names, self.are_counts)
        if self.table.index.name == "year" and model.time_unit in ("hour", "day", "week", "month"):
            raise TableError(
                f"the table is by year, and the model's rates are by {model.time_unit}"
            )
        self.origin = self.table.index[0]
        self.population = float(self.people(np.array([self.origin], float))[0])  # at the first row
        self.period = row_length(self.table)
        self.split = self._find_split(table) if split is None else self._checked_split(split)
        self.components = self.components_for(self.table)

        self.surveillance, self.surveys = self._surveillance_and_surveys()
        self.notes = self._notes_on_notified(notified)
        self._notified = notified

        self._multinomials = [c for c in self.components if isinstance(c, Multinomial)]
        flows = [item.formula for item in self.observables if item.flows]
        denominators = [self._all_outcomes(component) for component in self._multinomials]
        self._system = with_accumulators(model, flows + denominators)
        self._levels = model.structure.system(i.formula for i in self.observables if not i.flows)

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """All that `expected` evaluates: the equations, the observed flows and the observed levels."""
        return self._system.formulas + self._levels.formulas

    def rewritten(
        self, rewrite: Callable[[sp.Expr], sp.Expr], more_parameters: Sequence[sp.Symbol]
    ) -> "Observations":
        """A copy whose `expected` has each formula rewritten, and takes more parameters at the end."""
        other = copy(self)
        other._system, other._levels = (
            replace(
                system,
                parameters=(*system.parameters, *more_parameters),
                formulas=tuple(map(rewrite, system.formulas)),
            )
            for system in (self._system, self._levels)
        )
        return other

    def components_for(self, table: pd.DataFrame) -> list[Likelihood]:
        """The factors of the likelihood of a table with these columns."""
        values = table.to_numpy(float)
        column_of = self.names.index
        outcomes = [name for names in self.split.values() for name in names]
        others = [column_of(name) for name in self.names if name not in outcomes]
        components: list[Likelihood]
        if self._family is Normal:  # least squares has one variance for all columns
            components = [Normal(values, others)]
        else:
            components = [self._family(values, [column]) for column in others]
        for cases, names in self.split.items():
            columns = [column_of(name) for name in names]
            exhaustive = _adds_up(self.table, cases, names)
            components.append(Multinomial(values, columns, column_of(cases), exhaustive))
        return components

    def component_of(self, column: int) -> int:
        """The position of the component that covers a column."""
        return next(i for i, each in enumerate(self.components) if column in each.columns)

    def model_time(self, elapsed: Array) -> Array:
        """The solver's time, `elapsed` after the first row: the calendar's, if the model has one."""
        return elapsed + self.origin if self.model.time else elapsed

    def states(self, x0: Array, p: Array, years: Array) -> Array:
        """The model's states at these times, shaped (set, year, compartment)."""
        elapsed = (years - self.origin).round(_TIME_DECIMALS)
        grid = np.unique(np.r_[0, elapsed])
        solutions = solve_many(self.model.structure.ode, x0, p, self.model_time(grid), self.rtol)
        return solutions[:, np.searchsorted(grid, elapsed)]

    def people(self, years: Array) -> Array:
        """How many people one unit of a compartment stands for, at these times."""
        if not callable(self._population):
            return np.full(len(years), self._population, float)
        sizes = np.array([self._population(year) for year in years.tolist()], float)
        for year, size in zip(years, sizes, strict=True):
            if not 0 < size < np.inf:
                raise InputError(f"population must be a positive number, not {size} in {year:g}")
        return sizes

    def expected(
        self, x0: Array, p: Array, years: Array, origin: float | None = None, period: float = 0
    ) -> Array:
        """Shaped (set, row, column), from states at `origin`. Outcome columns hold probabilities.

        Flows are counted for `period` from each of `years`: by default, for as long as a row lasts.
        """
        origin = self.origin if origin is None else origin
        elapsed = years - origin
        starts = elapsed.round(_TIME_DECIMALS)
        ends = (elapsed + (period or self.period)).round(_TIME_DECIMALS)
        grid = np.unique(np.r_[0, starts, ends if self.is_flow.any() else []])

        size = len(self.model.compartments)
        initial = np.zeros((len(p), len(self._system.states)))
        initial[:, :size] = x0
        times = grid + origin if self.model.time else grid
        states = solve_many(self._system, initial, p, times, self.rtol)
        at_start = states[:, np.searchsorted(grid, starts)]

        expected = np.empty((len(p), len(years), len(self.names)))
        if not self.is_flow.all():
            levels = self._level_values(at_start[:, :, :size], p, years)
            expected[:, :, ~self.is_flow] = levels * self.people(years)[:, None]
        if self.is_flow.any():
            at_end = states[:, np.searchsorted(grid, ends), size:]
            mid_period = years + (period or self.period) / 2
            accumulated = (at_end - at_start[:, :, size:]) * self.people(mid_period)[:, None]
            flows, denominators = np.split(accumulated, [self.is_flow.sum()], axis=2)
            expected[:, :, self.is_flow] = flows
            for index, component in enumerate(self._multinomials):
                total = np.maximum(denominators[:, :, index, None], TINY)
                outcomes = np.clip(expected[:, :, component.columns], 0, total)
                expected[:, :, component.columns] = outcomes / total
        expected[:, :, self.surveillance] *= self._notified
        return expected

    def as_counts(self, expected: Array) -> Array:
        """`expected` with each outcome's probability turned into its part of the expected cases."""
        counts = expected.copy()
        for component in self._multinomials:
            counts[..., component.columns] *= expected[..., [component.cases]]
        return counts

    def _notes_on_notified(self, notified: float) -> list[str]:
        if isinstance(notified, bool) or not isinstance(notified, Real):
            raise ModelError(
                f"notified must be one number, such as 0.6, not {notified!r}. "
                "`calibrate` takes a range, or a fraction for each column"
            )
        notes = notes_on_a_fraction("notified", notified)
        if self.surveys and notified != 1:
            surveys = ", ".join(repr(self.names[column]) for column in self.surveys)
            notes.append(
                f"`notified` is applied to flows alone. A level ({surveys}) is taken for a survey. "
                f'If it too misses people, say so in `observe`, as in "{notified:g}*I".'
            )
        return notes

    def _surveillance_and_surveys(self) -> tuple[list[int], list[int]]:
        """The columns that are no shares: the flows, or all if there is none; and the rest."""
        counted = [i for c in self.components if not isinstance(c, Multinomial) for i in c.columns]
        surveillance = [column for column in counted if self.is_flow[column]] or counted
        return surveillance, [column for column in counted if column not in surveillance]

    def _level_values(self, states: Array, p: Array, years: Array) -> Array:
        """The observed levels, from states shaped (set, row, compartment)."""
        sets, rows, size = states.shape
        flat = self._levels(states.reshape(-1, size), p.repeat(rows, axis=0), np.tile(years, sets))
        return flat.reshape(sets, rows, -1)

    def _all_outcomes(self, component: Multinomial) -> sp.Expr:
        """What the outcomes are shares of: their sum if exhaustive, else all who leave with them."""
        outcomes = [self.observables[column] for column in component.columns]
        if component.exhaustive:
            return sp.Add(*(outcome.formula for outcome in outcomes))
        sources = {flow.source for outcome in outcomes for flow in outcome.flows}
        return sp.Add(*(f.rate for f in self.model.structure.full_flows if f.source in sources))

    def _find_split(self, whole_table: pd.DataFrame) -> dict[str, list[str]]:
        """Exits from where a flow of cases ends, if the table shows that they split the cases."""
        observed = dict(zip(self.names, self.observables, strict=True))
        whole_table = with_headings(pd.DataFrame(whole_table), self.names)
        standard = [name for name in whole_table if column_name(str(name)) in OUTCOMES]
        for cases, inflow in observed.items():
            exits = [name for name, other in observed.items() if _follows(other, inflow)]
            if not exits:
                continue
            if _adds_up(self.table, cases, exits):
                return {cases: exits}
            # The other outcomes may stand in the table without being fitted.
            if set(exits) <= set(standard) and _adds_up(whole_table, cases, standard):
                return {cases: exits}
        return {}

    def _checked_split(self, split: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
        named = [*split, *(name for names in split.values() for name in names)]
        for name in named:
            if name not in self.names or not self.is_flow[self.names.index(name)]:
                raise ModelError(
                    f"split: {name!r} is no observed flow. {nearest(name, self.names)}"
                )
            if named.count(name) > 1:
                raise ModelError(f"split: {name!r} is named twice")
        for cases, names in split.items():
            too_many = self.table[list(names)].sum(axis=1) > _MAX_EXCESS * self.table[cases] + 1
            if too_many.any():
                raise TableError(f"split: in {too_many.idxmax()} the outcomes exceed the {cases}")
        return {cases: list(names) for cases, names in split.items() if names}


def notes_on_a_fraction(label: str, fraction: float) -> list[str]:
    """A note if a reporting fraction may be a percentage. One that can be no fraction is refused."""
    if not 0 < fraction < np.inf:
        raise ModelError(f"{label} must be a positive number, not {fraction}")
    advice = f"For {fraction:.3g}%, write {fraction / 100:.3g}"
    if fraction > _MAX_NOTIFIED:
        raise ModelError(f"{label} is a fraction, and cannot be {fraction:.3g}. {advice}")
    if fraction > 1:
        return [
            f"{label} is {fraction:.3g}, so more cases are taken as notified than occur. {advice}."
        ]
    return []


def _check_arguments(likelihood: str, observe: Mapping[str, str], population: Population) -> None:
    if likelihood not in LIKELIHOODS:
        raise InputError(f"no likelihood {likelihood!r}. {nearest(likelihood, LIKELIHOODS)}")
    if not isinstance(observe, Mapping) or not observe:
        raise ModelError('say what each column observes: observe={"cases": "E -> I"}')
    is_positive = isinstance(population, Real) and 0 < population < np.inf
    if not (is_positive or callable(population)):
        raise InputError(
            f"population must be a positive number or a function of the year, not {population}"
        )


def _follows(outcome: Observable, cases: Observable) -> bool:
    """Whether the outcome's flows all leave a compartment that the cases enter."""
    entered = {flow.target for flow in cases.flows} - {None}
    return bool(outcome.flows) and all(flow.source in entered for flow in outcome.flows)


def _adds_up(table: pd.DataFrame, cases: str, outcomes: Sequence[str]) -> bool:
    """Whether in most full rows two or more outcomes sum to the cases, give or take a miscount."""
    rows = table[[cases, *outcomes]].apply(pd.to_numeric, errors="coerce").dropna()
    if rows.empty or len(outcomes) < 2:
        return False
    gaps = (rows[list(outcomes)].sum(axis=1) - rows[cases]).abs()
    return bool((gaps <= _MISCOUNT * rows[cases]).mean() > 0.5)
