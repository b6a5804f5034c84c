"""Read a table's periods together, since one cell can show how another is meant."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ..errors import TableError, shorten
from .cells import Cell, is_missing, label, shown
from .headings import is_total
from .periods import ETHIOPIAN, Period, part_of_year, periods_in, within
from .report import Report
from .sheets import Value


def read_periods(
    cells: Sequence[Cell], parts: Sequence[Cell], unit: int | None, size: int | None
) -> list[Period]:
    """Each cell's period, narrowed by any `parts` beside it. `size` is the months asked for."""
    options = [periods_in(cell.value) for cell in cells]
    for cell, found in zip(cells, options, strict=True):
        if not found:
            raise TableError(
                f"{cell}: {shorten(label(cell.value))!r} is not a year, quarter or month. Write "
                "2013, 2013/14, 2013Q1, 2013-01 or a date, with all four digits of the year; head "
                "a row of sums Total and a remark Note:, and keep one table to a file or sheet. "
                "For times that are not the calendar's, give tb.fit a DataFrame of your own"
            )
    shown_by = {next(iter(found)) for found in options if len(found) == 1}
    months = "span" not in shown_by and ("month" in shown_by or size in (1, 3))
    ways = ["", *(["month", "span"] if months else ["span", "month"])]
    day_first, month_first = (
        [next(found[way] for way in (*ways, *order) if way in found) for found in options]
        for order in (("day first", "month first"), ("month first", "day first"))
    )
    periods = _one_order(cells, day_first, month_first, shown_by, size)
    for index, cell in enumerate(parts):
        if is_whole_year(cell.value):
            continue
        if (part := part_of_year(cell.value, unit)) is None:
            raise TableError(
                f"{cell}: {shorten(shown(cell.value))!r} is not a quarter or a month. Write Q1, "
                "Jan or Jan-Mar, and Total for the whole year"
            )
        periods[index] = within(replace(periods[index], day=0), part)
    if parts and any(
        a.year == b.year and a.by_name and a.end % 12 == 0 and b.first == 0 and b.months < 12
        for a, b in pairwise(periods)
    ):  # January follows December under one year
        periods = [replace(period, fiscal=True) for period in periods]
    return periods


def is_whole_year(value: Value) -> bool:
    """Whether a cell in a column of quarters or months stands for all of them."""
    return is_missing(value) or is_total(value) or label(value) in ("all", "annual", "year")


def _one_order(
    cells: Sequence[Cell],
    ours: list[Period],
    theirs: list[Period],
    seen: set[str],
    size: int | None,
) -> list[Period]:
    """Day first or month first: whichever some date shows, or else gives more distinct months."""
    if "day first" in seen or "month first" in seen:
        return ours if "day first" in seen else theirs
    first, second = (len({period.start for period in way}) for way in (ours, theirs))
    yearly = len({period.year for period in ours}) == first and size in (None, 12)
    if first != second or ours == theirs or yearly:
        return ours if first >= second else theirs
    cell = next(c for c, a, b in zip(cells, ours, theirs, strict=True) if a != b)
    raise TableError(
        f"{cell}: in {shown(cell.value)!r} either the day or the month could come first. "
        "Write the dates as 2013-01-31"
    )


def settle(
    periods: list[Period], cells: Sequence[Cell], heading: Value, size: int | None, report: Report
) -> list[Period]:
    """What distinct periods stand for: a date is its year, its quarter or its month."""
    _name_the_calendar(periods, cells, heading, report)
    years = Counter(period.year for period in periods)
    once_a_year, dates = len(years) == len(periods), [p for p in periods if p.day]
    if once_a_year and size in (None, 12):
        same_month = len({(p.first, p.months) for p in periods}) == 1 < len(periods)
        if size is None and same_month and periods[0].months == 1 and not dates:
            dates = periods
            report.warn(
                f"Each year has one month, as {shown(cells[0].value)!r} in {cells[0]}, and it was "
                'read as the whole year. If it is that month alone, give period="month".'
            )
        elif len({p.first for p in dates}) > 1:
            report.warn(
                f"The dates from {cells[0]} on were read as whole years, but are not a year "
                "apart. Check that no row is a part of a year."
            )
        periods = [replace(p, first=0, months=12) if p in dates else p for p in periods]
    elif size != 1 and len({p.first % 3 for p in dates}) == 1 and (len(dates) > 1 or size == 3):
        report.note("The dates are three months apart, and were read as quarters.")
        periods = [replace(p, first=p.first // 3 * 3, months=3) if p.day else p for p in periods]
    parts = [(p, cell) for p, cell in zip(periods, cells, strict=True) if p.months < 12]
    if size is None and parts and not (once_a_year and len(parts) < len(periods)):
        _offer_period(periods, cells, parts[0])
    for period, cell in parts if size != 12 and size else ():
        if period.fiscal and period.by_name:
            raise TableError(
                f"{cell}: the months are named under a fiscal year, which spans two of the "
                'calendar. Give each row its calendar year, or add them up with period="year"'
            )
    return periods


def _offer_period(periods: list[Period], cells: Sequence[Cell], part: tuple[Period, Cell]) -> None:
    period, cell = part
    kind = {1: "monthly", 3: "quarterly"}.get(period.months, "parts of a year")
    others = [c for p, c in zip(periods, cells, strict=True) if p.year == period.year]
    problem = (
        f"{others[1]}: the year {period.year} has several dates or periods (also in {others[0]})"
        if len(others) > 1
        else f"{cell}: this is only a part of {period.year}"
    )
    keep = {1: ', or period="month" to keep them', 3: ', or period="quarter" to keep them'}
    raise TableError(
        f'{problem}. The figures are {kind}: give period="year" to add them up to whole years'
        + keep.get(period.months, "")
    )


def _name_the_calendar(
    periods: list[Period], cells: Sequence[Cell], heading: Value, report: Report
) -> None:
    marked = [period.ethiopian for period in periods]
    if any(marked) and not all(marked):
        plain = cells[marked.index(False)]
        raise TableError(
            f"{plain}: {shown(plain.value)!r} is not marked as Ethiopian, and "
            f"{shown(cells[marked.index(True)].value)!r} is. Use one calendar, and mark all or none"
        )
    if any(marked) or ETHIOPIAN.search(label(heading).replace("_", " ")):
        report.warn(
            "The years are of the Ethiopian calendar, and were kept as they are. They lie 7 to 8 "
            "years behind the Gregorian years of WHO and the World Bank: 2010 E.C. is 2017/18."
        )
