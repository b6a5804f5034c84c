"""Scenario projections: carry a fitted model forward, with or without an intervention."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import sympy as sp

from .._typing import Array
from ..errors import FitWarning, InputError, ModelError, SolverError, nearest, warn
from ..model import Model
from ..model.inputs import limits, unpack
from .observations import Observations
from .plausibility import notes_on_a_projection
from .prediction import Predictor
from .trends import START, Role, Trends, value_before

_PROBES = 50  # times at which to see whether a trend still runs; a rule of thumb


def project(
    fit: Predictor,
    until: int,
    *,
    start: int | None = None,
    factors: Mapping[str, float] | None = None,
    draws: bool = True,
) -> pd.DataFrame:
    """Project the first fitted column, year by year, with or without an intervention.

    Calls on one fit share their draws, so two scenarios can be subtracted column by column.

    Parameters
    ----------
    fit : Fit or Posterior
        The result of `fit` or `calibrate`. After `calibrate` the projection is of what would be
        notified, and each draw carries its own drift.
    until : int
        The last year.
    start : int, optional
        The year at whose beginning the intervention starts. It is needed with `factors`.
    factors : dict, optional
        By what each parameter is multiplied from then on. A proportion stops at 1. A level
        jumps at `start`, as delta does in ``delta*gain^(t - t0)``. A trend leaves its rate unbroken
        there, and changes its growth from then on: so does gain, r in ``exp(r*(t - t0))``, and b in
        ``a + b*(t - t0)``.
    draws : bool, default True
        If False, project the point estimate alone.

    Returns
    -------
    pandas.DataFrame
        Expected values, without the scatter of counts. There is a row for each whole year from the
        table's first, and a column for each draw.

    Raises
    ------
    ModelError
        If a factor is negative, or names no parameter.
    SolverError
        If the model cannot be solved that far.

    Warns
    -----
    FitWarning
        If, with no intervention, the cases or the population go far beyond the table's. If a
        factor is on what may be either a trend or a level, in which case the rate jumps; or on a
        trend that has ended by `start`.

    Examples
    --------
    Cases arise at a steady rate, which is halved from 2024.

    >>> import pandas as pd
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("-> I : a", values={"a": 80}, initial={"I": 0})
    >>> table = pd.DataFrame({"cases": [95, 105, 100]}, index=[2020, 2021, 2022])
    >>> fit = tb.fit(model, table, observe={"cases": "-> I"}, free=["a"])
    >>> halved = tb.project(fit, 2025, start=2024, factors={"a": 0.5}, draws=False)
    >>> halved[0].round().to_dict()
    {2020: 100.0, 2021: 100.0, 2022: 100.0, 2023: 100.0, 2024: 50.0, 2025: 50.0}
    """
    data = fit.objective.data
    model = fit.model
    factors = {} if factors is None else dict(factors)
    if factors and start is None:
        raise InputError("say in which year the change begins: start=...")
    first_year = data.origin if data.period == 1 else int(np.ceil(data.origin))
    start = first_year if start is None else start
    if not first_year <= start <= until or (start - first_year) % 1:
        raise InputError(f"start must be a year from {first_year} to `until`, which is {until}")
    years = np.arange(first_year, until + 1)

    x0, p = unpack(model, fit.draws) if draws else (model.x0[None], model.p[None])
    changed = _intervene(model, p, factors)
    trends = _changed_trends(data, model, factors, start, until)
    expected = _expected(data, x0, p, changed, years, start, trends)
    middle_rows = years + (1 - data.period) / 2  # a year is reported as its middle row would be
    values = data.as_counts(expected * fit.reported(middle_rows, draws))[:, :, 0]
    if not np.isfinite(values).all():
        raise SolverError(f"the model cannot be solved to {until} under {factors}")

    if not factors:  # an intervention is meant to differ from what was seen
        for note in notes_on_a_projection(data, model, years, np.median(values, axis=0)):
            warn(note, FitWarning)
    index = pd.Index(years, name="year")
    return pd.DataFrame(values.T, index, pd.RangeIndex(len(values), name="draw"))


def _intervene(model: Model, p: Array, factors: Mapping[str, float]) -> Array:
    """The parameter sets under the intervention."""
    changed = p.copy()
    for name, factor in factors.items():
        if name not in model.parameters:
            raise ModelError(f"{name!r} is no parameter. {nearest(name, model.parameters)}")
        if not 0 <= factor < np.inf:
            raise ModelError(f"the factor for {name} must be a number from 0 up, not {factor}")
        column = model.parameters.index(name)
        _, highest = limits(model, name)
        changed[:, column] = np.minimum(factor * p[:, column], highest)
    return changed


def _changed_trends(
    data: Observations, model: Model, factors: Mapping[str, float], start: int, until: int
) -> list[sp.Symbol]:
    """The parameters that change a trend. It warns of those that may not do what was meant."""
    structure = model.structure
    if structure.clock is None:
        return []
    trends = Trends(data.formulas, structure.states, structure.clock)
    times = np.linspace(start, until + 1, _PROBES)
    found = []
    for parameter in (sp.Symbol(name) for name, factor in factors.items() if factor != 1):
        role = trends.role(parameter)
        if role is Role.DOUBTFUL:
            warn(
                f"{parameter} may belong to a trend, but is changed as a level: its rate jumps in "
                f"{start}, as if it had always had the new value. For an unbroken rate, give the trend "
                "a parameter of its own, as in gain^(t - t0), exp(r*(t - t0)) or a + b*(t - t0)",
                FitWarning,
            )
        elif role is Role.TREND:
            found.append(parameter)
            functions = structure.system(trends.time_functions(parameter))
            course = functions(np.tile(model.x0, (_PROBES, 1)), model.p, times)
            if (course == course[0]).all():
                warn(
                    f"{parameter} sets a trend that stands still from {start} to {until}, so its "
                    "factor changes nothing. To move the rate itself, put the factor on its level",
                    FitWarning,
                )
    return found


def _expected(
    data: Observations,
    x0: Array,
    before: Array,
    after: Array,
    years: Array,
    start: int,
    trends: list[sp.Symbol],
) -> Array:
    """Whole years' values, shaped (set, year, column), with parameters that change at `start`."""
    at_start = np.maximum(data.states(x0, before, np.array([start], float))[:, 0], 0)

    spans = []
    if start > years[0]:
        spans.append(data.expected(x0, before, years[years < start], period=1))
    if trends:
        columns = [data.model.parameters.index(trend.name) for trend in trends]
        after = np.c_[after, before[:, columns], np.full(len(after), start)]
        data = _anchored(data, trends)
    spans.append(data.expected(at_start, after, years[years >= start], origin=start, period=1))
    return np.concatenate(spans, axis=1)


def _anchored(data: Observations, changed: list[sp.Symbol]) -> Observations:
    """With these trends unbroken. The last parameters are their earlier values, and the start."""
    structure = data.model.structure
    trends = Trends(data.formulas, structure.states, structure.clock)
    more_parameters = [*map(value_before, changed), START]
    return data.rewritten(lambda formula: trends.anchored(formula, changed), more_parameters)
