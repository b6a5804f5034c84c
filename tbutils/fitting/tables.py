"""Check a table that is to be fitted, and find how long its rows last."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..cases.headings import column_name
from ..cases.periods import MONTH_TOLERANCE, MONTHS_IN
from ..cases.time_index import indexed_by_time
from ..errors import FitWarning, TableError, nearest, warn

ROUNDING = 1e-9  # times or counts that differ by less differ only as floating-point numbers


def checked_table(table: pd.DataFrame, names: Sequence[str], counts: bool) -> pd.DataFrame:
    """The named columns as numbers, in order of time. With `counts`, they must be counts."""
    if isinstance(table, pd.Series):
        table = table.to_frame(names[0] if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise TableError("the table must be a DataFrame indexed by year, as read_cases gives")
    table = indexed_by_time(with_headings(table, names), names)
    for name in names:
        if name not in table.columns:
            raise TableError(f"the table has no column {name!r}. {nearest(name, map(str, table))}")
    _check_index(table.index)

    given = table[list(names)].sort_index()
    numbers = given.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers.attrs = {"period": table.attrs["period"]} if "period" in table.attrs else {}
    for name in names:
        _check_cells(given[name], numbers[name], counts)
        if counts:
            _refuse_a_rate(numbers[name], table.attrs.get("rates", {}))
    return numbers


def with_headings(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """`read_cases` gives "TB cases" back as "tb cases". Let a name be spelt as the file spells it."""
    respelt = {}
    for name in names:
        alike = [own for own in table if column_name(str(own)) == column_name(str(name))]
        if len(alike) == 1 and alike[0] not in names:
            respelt[alike[0]] = name
    return table.rename(columns=respelt) if respelt else table


def row_length(table: pd.DataFrame) -> float:
    """How long a row lasts: one unit of time, or less if the rows are closer, as quarters are."""
    gaps = np.diff(table.index.to_numpy(float))
    spacing = min(float(gaps.min(initial=1)), 1.0)
    if abs(12 * spacing - 1) < MONTH_TOLERANCE:
        spacing = 1 / 12

    # read_cases records the period, which the spacing cannot show if no two rows are neighbours.
    recorded = MONTHS_IN.get(table.attrs.get("period", ""), 0) / 12
    if not recorded or recorded >= spacing + ROUNDING or pd.api.types.is_integer_dtype(table.index):
        return spacing
    if recorded < spacing - ROUNDING and gaps.size:  # pandas keeps attrs when rows are added up
        warn(
            f"no two rows are neighbours, and each is taken for one {table.attrs['period']}, as "
            'read. If you added them up since, say to what: table.attrs["period"] = "year"',
            FitWarning,
        )
    return recorded


def _check_index(index: pd.Index) -> None:
    if not pd.api.types.is_numeric_dtype(index) or index.hasnans:
        raise TableError("the table's index must hold the years, as numbers")
    if index.has_duplicates:
        raise TableError(f"{index[index.duplicated()][0]} stands twice in the table")


def _check_cells(given: pd.Series, numbers: pd.Series, counts: bool) -> None:
    problems = {"is not a number": given.notna() & ~np.isfinite(numbers)}
    if counts:
        fractional = (numbers - numbers.round()).abs() > ROUNDING
        problems["is negative"] = numbers < 0
        problems['is not a count. If it is a rate, use likelihood="least_squares"'] = fractional
    for problem, wrong in problems.items():
        if wrong.any():
            year = wrong.idxmax()
            raise TableError(f"column {given.name!r}, {year}: {given[year]} {problem}")
    if numbers.isna().all():
        raise TableError(f"column {given.name!r} has no observations")


def _refuse_a_rate(numbers: pd.Series, rates: dict[str, Sequence[float]]) -> None:
    """`rates` holds the values that read_cases found under each heading that names a rate."""
    for heading, values in rates.items():
        if set(numbers.dropna()) <= set(values):
            raise TableError(
                f"column {numbers.name!r} was read from {heading!r}, which looks like a rate, not a "
                'count. Multiply it by the population and round, or use likelihood="least_'
                'squares". If it does hold counts, clear table.attrs["rates"]'
            )
