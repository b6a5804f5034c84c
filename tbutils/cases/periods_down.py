"""A table with a row for each period."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from ..errors import TableError
from . import headings as says
from .cells import Cell, is_missing, label, numbers_in, shown
from .header import first_filled
from .period_column import is_whole_year, read_periods, settle
from .periods import (
    ETHIOPIAN,
    ETHIOPIAN_MONTH,
    GREGORIAN,
    Period,
    is_period,
    part_of_year,
    periods_in,
    within,
)
from .series import REMARK, Series, Sheet, listed
from .sheets import Row, Value

_MOST_ROWS = 20_000  # far more than there are months, so the rest need not be read to refuse it


def read_down(sheet: Sheet, rows: Iterable[Row]) -> list[Series]:
    """A series for each column that is not a period, a place or fixed by `where`."""
    heads, source = sheet.headings, iter(rows)
    body, totals = _sort_rows(sheet, list(islice(source, _MOST_ROWS)))
    sheet.check_placed(partial(_is_data, sheet))
    if not body:
        raise TableError("the table has no rows of data")
    places = [i for i, head in enumerate(heads) if says.is_surely_place(head.own)]
    sheet.check_one_place(body, places)
    periods, used = _periods(sheet, body)
    if next(source, None):
        raise TableError(f"the table has more than {_MOST_ROWS:,} rows")
    kept = {label(cells[used[0]]) for _, cells in body}
    for row in sheet.selection.continuing:
        if any(is_period(cell) and label(cell) not in kept for cell in row[1][used[0] :][:1]):
            sheet.report.leave_row(row, "an empty cell in it may mean the one above")
    columns = list(zip(*(cells for _, cells in body), strict=True))
    kinds = [columns[i] for i, head in enumerate(heads) if says.tells_kind(head.own)]
    rate = next((shown(c) for own in kinds for c in dict.fromkeys(own) if says.says_rate(c)), "")
    series = []
    for i, head in enumerate(heads):
        if i in used or (sheet.all_columns and i in sheet.selection.fixed):
            continue
        if i in places:
            unasked = sheet.all_columns and not (sheet.selection or says.is_code(head.own))
            if unasked and any(map(numbers_in, columns[i])):
                sheet.report.leave_column(sheet.column(i), "a place", columns[i])
            continue
        _check_text(sheet, body, i)
        layers = [shown(cell) for cell in head.layers if cell != ""]
        own_rate = any(map(says.says_rate, layers))
        beside = f"{head.name}: {rate}" if rate and not says.is_never_rate(head.own) else ""
        series.append(
            Series(
                [head.name, " ".join(layers), " ".join(layers[::-1]), *layers],
                columns[i],
                periods,
                lambda n, i=i: Cell(columns[i][n], body[n][0], sheet.column(i)),  # type: ignore[misc]
                " ".join(layers) if own_rate else beside,
                [(after, Cell(row[1][i], row[0], sheet.column(i))) for after, row in totals],
            )
        )
    return _parts_across(series) if sheet.size and all(p.months == 12 for p in periods) else series


def _sort_rows(sheet: Sheet, rows: list[Row]) -> tuple[list[Row], list[tuple[int, Row]]]:
    """The rows of data, and the rows of sums, each with the number of rows of data above it."""
    body: list[Row] = []
    totals, own = [], [head.own for head in sheet.headings]
    for number, cells in rows:
        padded = cells + [""] * (len(own) - len(cells))
        if _is_data(sheet, padded):
            body.append(sheet.padded((number, cells)))
        elif says.is_total(first_filled(cells)) or says.is_total(padded[sheet.header.period or 0]):
            sheet.report.leave_row((number, cells), "a total", accounted_for=True)
            totals.append((len(body), sheet.padded((number, cells if not sheet.typed else padded))))
        else:
            sheet.report.leave_row((number, cells), "not a row of data")
    return body, totals


def _is_data(sheet: Sheet, cells: list[Value]) -> bool:
    """A row that may be data counts as data, and is refused if its period cannot be read."""
    column = sheet.header.period or 0
    stamp, first = label(cells[column]), label(first_filled(cells))
    if is_period(cells[column]) or part_of_year(first_filled(cells)):
        return True
    heads = [head.own for head in sheet.headings]
    if cells[: len(heads)] == heads or says.is_total(first) or says.is_total(stamp):
        return False
    numbers = sum(bool(numbers_in(cell)) for cell in cells)
    if (numbers and re.match(r"\W?\d{4}", stamp)) or stamp == label(heads[column]) != "":
        return True  # a year with a remark on it, or the header of a second table
    if REMARK.match(first):
        return False
    sentence = len(first.split()) > 3 and not re.search(r"\d{4}", stamp[:12])
    return numbers > (len(heads) / 2 if sentence else 0) or (len(first) < 12 and first[0].isdigit())


def _periods(sheet: Sheet, body: list[Row]) -> tuple[list[Period], list[int]]:
    """Each row's period, and the columns that tell the period, the chosen one first."""
    same = _period_columns(sheet, body)
    main, parts = same[0], _part_columns(sheet, body, same)
    stamps, beside = (
        [Cell(cells[i], number, sheet.column(i)) for number, cells in body for i in own]
        for own in ([main], parts[:1])
    )
    for n in range(1, len(beside)):  # a year that is written once, beside its first quarter
        if stamps[n].value == "":
            stamps[n] = replace(stamps[n], value=stamps[n - 1].value)
    unit = says.months_in_unit(sheet.headings[parts[0]].own) if parts else None
    periods, used = read_periods(stamps, beside, unit, sheet.size), [*same, *parts]
    _refuse_repeats(sheet, body, periods, stamps, used)
    sheet.doubt_unheaded(periods, stamps[0])
    ethiopian = any(ETHIOPIAN_MONTH.search(label(cell)) for _, cells in body[:12] for cell in cells)
    heading = "Ethiopian" if ethiopian and periods[0].months < 12 else sheet.headings[main].name
    for i in same[1:]:
        sheet.report.note(
            f"Column {sheet.column(i)} was left out (it repeats {sheet.column(main)})."
        )
    return settle(periods, stamps, heading, sheet.size, sheet.report), used


def _period_columns(sheet: Sheet, body: list[Row]) -> list[int]:
    """The columns that say the same as the header's: first the Gregorian, and then the finest."""
    found = sheet.header.period or 0

    def read(index: int) -> list[Period]:
        options = [periods_in(cells[index]) for _, cells in body]
        return [own.get("span") or next(iter(own.values())) for own in options if own]

    ours, same = read(found), {}
    for i, head in enumerate(sheet.headings):
        named = says.period_rank(head.own) >= 0 or any(
            calendar.fullmatch(label(head.own)) for calendar in (ETHIOPIAN, GREGORIAN)
        )
        if named and len(theirs := read(i)) == len(body) == len(ours):
            name = label(head.name).replace("_", " ")
            ethiopian = bool(ETHIOPIAN.search(name)) or theirs[0].ethiopian
            calendar = bool(GREGORIAN.search(name)) - ethiopian
            gaps = {abs(b.year - a.year) for a, b in zip(ours, theirs, strict=True)}
            if label(head.own) == label(sheet.headings[found].own) and theirs != ours:
                raise TableError(
                    f"row {sheet.top}, column {i + 1}: a second table stands beside the first; "
                    "keep one table to a file or sheet"
                )
            if gaps <= {0, 1} or gaps <= {7, 8}:
                kinds = {(p.first, p.months) for p in theirs if not p.day}
                # One month in every year, as in DHIS2's 2018July, only says when the year begins.
                begins = len(kinds) == 1 < len(theirs) and theirs[0].months == 1
                parts = -1 if begins else any(months < 12 for _, months in kinds)
                same[i] = calendar, len({p.start for p in theirs}), parts, i == found
            if gaps <= {7, 8}:  # the later of the two calendars is the Gregorian
                same[i] = (2 if theirs[0].year > ours[0].year else -2), *same[i][1:]
    if sheet.named or found not in same:
        return [found, *(i for i in same if i != found)]
    return sorted(same, key=same.__getitem__, reverse=True)


def _part_columns(sheet: Sheet, body: list[Row], periods: list[int]) -> list[int]:
    """The columns of quarters or months beside a column of years, the finest first."""
    years = [cells[periods[0]] for _, cells in body]
    if any(
        all(p.months < 12 and not p.day for p in periods_in(y).values())
        for y in years
        if is_period(y)
    ):
        return []
    found, repeated = {}, len(set(years) - {""}) < len(years)
    for i, head in enumerate(sheet.headings):
        unit, parts = says.months_in_unit(head.own), []
        for cell in (cells[i] for _, cells in body if not is_whole_year(cells[i])):
            parts.append(part_of_year(cell, unit))
            if not parts[-1]:
                break
        months = [part.months for part in parts if part]
        # A month's name under another heading, once a year, may be that of a peak or a report.
        evident = months and all(parts) and (repeated or max(months) > 1)
        headed = unit and parts and (months or len(label(head.own)) > 1)
        if i not in periods and (headed or evident):
            found[i] = min(months, default=unit)
    return sorted(found, key=found.__getitem__)  # type: ignore[arg-type]


def _refuse_repeats(
    sheet: Sheet, body: list[Row], periods: list[Period], stamps: list[Cell], used: list[int]
) -> None:
    groups: dict[tuple[int, int], list[int]] = {}
    for n, period in enumerate(periods):
        groups.setdefault((period.start, period.months), []).append(n)
    repeated = [group for group in groups.values() if len(group) > 1]
    if not repeated:
        return
    group = min(repeated, key=lambda own: own[1])
    rows, (first, second) = [body[n] for n in group], group[:2]
    others = [
        i for i, h in enumerate(sheet.headings) if i not in used and not says.is_remarks(h.own)
    ]
    texts = [i for i in others if any(not numbers_in(r[i]) and r[i] != "" for _, r in rows)]
    texts = [i for i in texts if not all(numbers_in(r[i]) or is_missing(r[i]) for _, r in rows)]
    # A column of numbers is a label too if each period has the same ones, as with ages.
    codes = [
        i
        for i in others
        if len(repeated) > 1
        and len({frozenset(body[n][1][i] for n in own) for own in repeated[:20]}) == 1
    ]
    period = periods[first]
    what = f"the year {period.year}" if period.months == 12 else f"this part of {period.year}"
    advice = sheet.offer_where(rows, texts) or sheet.offer_where(rows, codes) or "Correct it"
    if period.day != periods[second].day or any(
        "week" in says.words(head.own) or says.words(head.own) == ("day",)
        for head in sheet.headings
    ):
        advice = "Rows by day or week are not read: add them up to months, quarters or years"
    raise TableError(f"{stamps[second]}: {what} stands twice (also in {stamps[first]}). {advice}")


def _check_text(sheet: Sheet, body: list[Row], index: int) -> None:
    """Warn of what a column of text shows about the numbers beside it."""
    head = sheet.headings[index].own
    if says.is_remarks(head):
        for number, cells in body:
            texts = " ".join(cell for cell in cells[:index] if isinstance(cell, str))
            if numbers_in(cells[index]) and re.search(
                r"(^| )\d{1,3} \d{3}( |$)", f"{texts} {cells[index]}"
            ):
                sheet.report.warn(
                    f"Row {number} has a number under {sheet.column(index)}. If a number like 1,259 "
                    'was split at its comma, the row has shifted: write "1,259".'
                )
    elif says.is_place(head) or says.tells_kind(head) or label(head) in ("sex", "gender"):
        names = {label(cells[index]) for _, cells in body} - {""}
        if len(names) > 1 and not any(map(numbers_in, names)):
            sheet.report.warn(
                f"The rows are not all of one {sheet.column(index)} ({listed(body, index)}), but "
                "were read as one series. where= chooses among them."
            )


def _parts_across(series: Sequence[Series]) -> list[Series]:
    """Join columns such as Q1 to Q4, and any Total of theirs, into one series."""
    groups: dict[str, list[tuple[Series, Period]]] = {}
    for own in series:
        *upper, last = own.names[3:] or [""]
        if part := Period(0) if says.is_total(last) else part_of_year(last):
            groups.setdefault(" ".join(upper) or "value", []).append((own, part))
    result = list(series)
    for name, members in groups.items():
        if sum(part.months < 12 for _, part in members) > 1:
            result = [own for own in result if not any(own is other for other, _ in members)]
            cells = [own.cell(n) for own, _ in members for n in range(len(own.values))]
            periods = [within(year, part) for own, part in members for year in own.periods]
            values = [cell.value for cell in cells]
            result.append(Series([name], values, periods, cells.__getitem__, members[0][0].rate))
    return result
