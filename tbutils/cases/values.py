"""Read a series' cells as numbers, check its totals, and add it up to the periods asked for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import TableError, shorten
from .cells import is_missing, numbers_in, shown
from .headings import is_level
from .periods import MONTHS_IN, Period
from .report import Report
from .series import Series

Numbers = NDArray[np.float64]
_UNIT = {months: name for name, months in MONTHS_IN.items()}


class NumberReader:
    """Reads cells with the decimal mark that the user gave, or that the table's cells show."""

    def __init__(self, table: Iterable[Series], decimal: str | None) -> None:
        self._table, self._decimal = list(table), decimal
        self._marks: set[str] | None = None

    def __call__(self, series: Series) -> Numbers:
        cells: Any = series.values
        with suppress(TypeError, ValueError):  # most columns are plain figures: be quick with those
            text = "\n".join(cells)
            plain = not text.encode().translate(None, b"0123456789.\n")
            if plain and max(map(len, cells)) < 50 and self._point_is_decimal(text):
                return np.array([cell or "nan" for cell in cells], float)
        in_column = _decimal_marks(series)
        return np.array([self._number(series, n, in_column) for n in range(len(cells))])

    def _point_is_decimal(self, text: str) -> bool:
        if "." not in text:
            return True
        grouped = not self._decimal and re.search(r"(?m)^[1-9]\d{0,2}\.\d{3}$", text)
        return self._decimal != "," and not grouped

    def _number(self, series: Series, index: int, in_column: set[str]) -> float:
        value, decimal = series.values[index], self._decimal
        if is_missing(value):
            return np.nan
        found, text = numbers_in(value), shorten(shown(value))
        if not found or (decimal and decimal not in found):
            raise TableError(
                f"{series.cell(index)}: {text!r} is not a number. Correct it, or leave it empty if "
                "it is unknown; to pass over the whole column, name the others in columns="
            )
        mark = decimal or next(iter(found))
        if not decimal and len(set(found.values())) > 1:
            if self._marks is None:
                self._marks = {m for other in self._table for m in _decimal_marks(other)}
            # 1,259 is a thousand unless the table has decimal commas; 1.259 needs a witness.
            witnesses = (in_column or self._marks) if "." in text else self._marks - {"."}
            if len(witnesses) != ("." in text):
                raise TableError(
                    f"{series.cell(index)}: {text!r} could be {found['.']:g} or {found[',']:g}. "
                    'Say which mark begins the decimals: decimal="." or decimal=","'
                )
            mark = next(iter(witnesses), ".")
        if found[mark] < 0:
            raise TableError(
                f"{series.cell(index)}: {text} is negative; correct it, or leave it empty"
            )
        return found[mark]


def _decimal_marks(series: Series) -> set[str]:
    """The decimal marks that some cell can only be read with, such as "," for 12,5."""
    return {next(iter(found)) for found in map(numbers_in, set(series.values)) if len(found) == 1}


def check_totals(name: str, series: Series, numbers: Numbers, report: Report) -> None:
    """A stated total must be the sum of all rows, or of those above or below it up to the next."""
    if not series.totals:
        return
    counted = np.nan_to_num(numbers) * [not inner for inner in _inside(tuple(series.periods))]
    cuts = [0, *(after for after, _ in series.totals), len(numbers)]
    for n, (after, cell) in enumerate(series.totals):
        sums = [counted.sum(), counted[cuts[n] : after].sum(), counted[after : cuts[n + 2]].sum()]
        stated = list(numbers_in(cell.value).values())
        if stated and not any(np.isclose(total, stated, rtol=1e-9).any() for total in sums):
            total = sums[1] if len(series.totals) > 1 and sums[1] else sums[0]
            report.warn(
                f"The rows of {name} add up to {total:.12g}, not the total given "
                f"({shown(cell.value)} in row {cell.row})."
            )


def cannot_be_added(series: Series, size: int | None) -> bool:
    """Whether it would take adding up rates, or a population, to give the periods asked for."""
    shorter = size and any(period.months < size for period in series.periods)
    return bool(shorter and (series.rate or is_level(series.names[0])))


@lru_cache(maxsize=8)
def _inside(periods: tuple[Period, ...]) -> list[list[int]]:
    """For each period, the smallest of the others that lie within it: those that it totals."""
    if len({p.months for p in periods}) == 1:
        return [[] for _ in periods]
    start, end = np.array([(p.start, p.end) for p in periods]).T
    holds = (start[:, None] <= start) & (end <= end[:, None]) & ~np.eye(len(start), dtype=bool)
    return [np.flatnonzero(row & ~holds.any(axis=1)).tolist() for row in holds]


def by_period(
    chosen: Mapping[str, Series], numbers: Mapping[str, Numbers], size: int, report: Report
) -> pd.DataFrame:
    """A row for each period of `size` months. One that the table covers only in part is NaN."""
    groups: dict[int, list[str]] = {}
    for name, series in chosen.items():
        groups.setdefault(id(series.periods), []).append(name)
    tables = [
        _added_up(
            chosen[names[0]], names, np.column_stack([numbers[n] for n in names]), size, report
        )
        for names in groups.values()
    ]
    table = pd.concat(tables, axis=1).sort_index()[list(chosen)]
    steps = table.index.to_numpy()
    return table.set_axis(pd.Index(steps if size == 12 else steps * size / 12, name="year"))


def _added_up(
    series: Series, names: Sequence[str], values: Numbers, size: int, report: Report
) -> pd.DataFrame:
    periods, inside = series.periods, _inside(tuple(series.periods))
    members: dict[int, list[int]] = {}
    for n, (period, inner) in enumerate(zip(periods, inside, strict=True)):
        if period.start // size == (period.end - 1) // size:
            members.setdefault(period.start // size, []).append(n)
        elif not inner:
            raise TableError(
                f"{series.cell(n)}: it covers {period.months} months of {period.year}, which do "
                f"not lie within one {_UNIT[size]}, and cannot be split"
            )
        sums = np.nansum(values[inner], axis=0)
        wrong = ~np.isclose(sums, values[n], rtol=1e-9) & ~np.isnan(values[n]) if inner else []
        for column in np.flatnonzero(wrong).tolist():
            report.warn(
                f"In {period.year} the parts of {names[column]} add up to {sums[column]:.12g}, "
                f"not the total given ({values[n, column]:.12g})."
            )
    rows, lacking = {}, {}
    for step, own in members.items():
        parts = [n for n in own if not inside[n]]
        months = [month for n in parts for month in range(periods[n].start, periods[n].end)]
        if len(set(months)) < len(months):
            raise TableError(f"{series.cell(parts[-1])}: its months overlap another row's")
        rows[step] = values[parts].sum(axis=0) + (0 if len(months) == size else np.nan)
        for n in (n for n in own if periods[n].months == size):
            rows[step] = np.where(np.isnan(values[n]), rows[step], values[n])
        if (lost := np.isnan(rows[step]) & ~np.isnan(values[own]).all(axis=0)).any():
            lacking[step] = lost
    if lacking:
        when = ", ".join(
            str(step) if size == 12 else f"{step // 4}Q{step % 4 + 1}" for step in sorted(lacking)
        )
        which = ", ".join(np.array(names)[np.any(list(lacking.values()), axis=0)])
        report.warn(
            f"The table covers only a part of {shorten(when, 200)} for {shorten(which)}. A part is "
            f"not passed off as the whole {_UNIT[size]}, which is left missing."
        )
    return pd.DataFrame(np.array(list(rows.values())), list(rows), list(names))
