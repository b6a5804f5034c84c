"""A table with a column for each period."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

from ..errors import TableError
from . import headings as says
from .cells import Cell, is_missing, label, numbers_in, shown
from .header import Heading, first_filled
from .period_column import is_whole_year, read_periods, settle
from .periods import Period, is_period, part_of_year
from .series import REMARK, Series, Sheet, is_counter
from .sheets import Row, Value


def read_across(sheet: Sheet, rows: Iterable[Row]) -> list[Series]:
    """A series for each row, or for each row under each group of a two-row header."""
    heads = sheet.headings
    dated = [i for i, head in enumerate(heads) if is_period(head.own)]
    dated = dated or [i for i, head in enumerate(heads) if re.search(r"\d", label(head.own))]
    is_data, body = partial(_is_data, [head.own for head in heads], dated), []
    for row in rows:
        if is_data(row[1] + [""] * (len(heads) - len(row[1]))):
            body.append(sheet.padded(row))
            if len(body) == 2000:  # so that a file of all countries need not be read to be refused
                _labels(sheet, body, list(range(dated[0])))
        else:
            repeated = row[1][: len(heads)] == [head.own for head in heads]
            sheet.report.leave_row(row, "not a row of data", accounted_for=repeated)
    sheet.check_placed(is_data)
    for row in sheet.selection.continuing:
        sheet.report.leave_row(row, "an empty cell in it may mean the one above")
    if not body:
        raise TableError("the table has no rows of data")
    summed = [i for i in range(dated[0], len(heads)) if says.is_total(heads[i].own)]
    others = [i for i in range(len(heads)) if i not in (*dated, *summed)]
    # Among the periods, numbers under no heading or one with digits are refused as a period.
    unread = [
        i
        for i in others
        if i > dated[0] and re.search(r"\d|^$", heads[i].name) and _numeric(body, i)
    ]
    labels = _labels(sheet, body, [i for i in others if i not in unread])
    groups: dict[str, list[int]] = {}
    for i in sorted(dated + unread):
        groups.setdefault(_group(heads[i]), []).append(i)
    if len({label(heads[i].own) for i in dated}) == len(dated):  # no period needs telling apart
        groups = {next(iter(groups)) if len(groups) == 1 else "": sorted(dated + unread)}
    series = []
    for group, columns in groups.items():
        sums = [i for i in summed if len(groups) == 1 or _group(heads[i]) == group]
        summed = [i for i in summed if i not in sums]
        series += _rows(sheet, body, labels, columns, sums, group, len(groups) > 1)
    for i in summed if sheet.all_columns else ():
        sheet.report.leave_column(sheet.column(i), "a total", (cells[i] for _, cells in body))
    return series


def _is_data(heads: list[Value], dated: list[int], cells: list[Value]) -> bool:
    if cells[: len(heads)] == heads:
        return False
    own = [cells[i] for i in dated]
    if REMARK.match(label(first_filled(cells))):
        return 2 * sum(bool(numbers_in(cell)) for cell in own) > len(own)
    if any(numbers_in(cell) or re.match(r"[=<>~]\W?\d|=", label(cell)) for cell in own):
        return True
    return all(map(is_missing, own)) and sum(cell != "" for cell in cells) > 1


def _numeric(body: Sequence[Row], index: int) -> bool:
    return any(numbers_in(cells[index]) for _, cells in body)


def _part(head: Heading) -> Value:
    """The quarter or month under a column's year."""
    last = head.layers[-1]
    return last if last != head.own and (part_of_year(last) or is_whole_year(last)) else ""


def _group(head: Heading) -> str:
    return " ".join(shown(cell) for cell in head.layers if cell not in ("", head.own, _part(head)))


def _is_sum(cells: list[Value], labels: list[int]) -> bool:
    """A row headed Total is one. "Total cases" is a quantity like any other."""
    name = label(first_filled([cells[i] for i in labels]))
    return says.is_total(name) and len(name.removeprefix("grand ").split()) == 1


def _labels(sheet: Sheet, body: list[Row], columns: list[int]) -> list[int]:
    """The columns that can name a row, best first."""
    heads = sheet.headings
    places = [i for i in columns if says.is_surely_place(heads[i].own)]
    data = [row for row in body if not _is_sum(row[1], columns)] or body
    labels, texts = [], [i for i in columns if i not in places and not _numeric(data, i)]
    for i in (i for i in columns if i not in places):
        cells = [own[i] for _, own in data]
        if i in texts or not (texts or places) or i in sheet.selection.fixed:
            labels += [i] * any(own[i] != "" for _, own in body)
        elif says.is_code(heads[i].own) or (i == 0 and is_counter(cells)):
            sheet.report.note(f"Column {sheet.column(i)} was left out (row numbers or codes).")
        else:
            labels.append(i)
            if sheet.all_columns and not all(numbers_in(c) == {} or is_period(c) for c in cells):
                sheet.report.leave_column(sheet.column(i), "it is under no period", cells)
    if labels or len(data) == 1:
        sheet.check_one_place(data, places)
    labels.sort(key=lambda i: (not says.names_series(heads[i].own), i not in texts))
    return labels or places * (len(data) > 1)


def _rows(
    sheet: Sheet,
    body: list[Row],
    labels: list[int],
    columns: list[int],
    sums: list[int],
    group: str,
    grouped: bool,
) -> list[Series]:
    heads, periods = sheet.headings, _periods(sheet, columns)
    data = [row for row in body if not _is_sum(row[1], labels)] or body
    distinct = [i for i in labels if len({label(cells[i]) for _, cells in data}) == len(data)]
    advice = "" if distinct else sheet.offer_where(data, labels)
    corner = [shown(head.own) for head in heads[: columns[0]] if says.says_rate(head.own)]
    series: list[Series] = []
    parts: list[Series] = []
    for number, cells in body:
        own = [shown(cells[i]) for i in (*distinct[:1], *labels) if cells[i] != ""] or ["value"]
        if label(own[0]) in (label(heads[i].own) for i in labels) and is_period(cells[columns[0]]):
            raise TableError(f"row {number}: a second header; keep one table to a file or sheet")
        names = [*(f"{name} {group}" for name in own), f"{group} {own[0]}", group] if group else []
        names = [*([group] * (len(body) == 1)), *names, *own] if grouped else [*own, *names]
        row = [Cell(cells[i], number, sheet.column(i)) for i in (*columns, *sums)]
        is_sum = data is not body and _is_sum(cells, labels)
        series.append(
            Series(
                names,
                [cells[i] for i in columns],
                periods,
                row.__getitem__,
                next(filter(says.says_rate, [*own, group, *corner]), ""),
                [(len(columns), cell) for cell in row[len(columns) :]],
                (parts.copy() or parts) if is_sum else None,
                advice,
            )
        )
        parts += [] if is_sum else series[-1:]
    return series


def _periods(sheet: Sheet, columns: list[int]) -> list[Period]:
    heads = sheet.headings
    stamps = [Cell(heads[i].own, sheet.top, str(i + 1)) for i in columns]
    parts = [Cell(_part(heads[i]), sheet.top + 1, str(i + 1)) for i in columns]
    periods = read_periods(stamps, parts, None, sheet.size)
    seen: dict[tuple[int, int], Cell] = {}
    for period, cell in zip(periods, stamps, strict=True):
        if (first := seen.setdefault((period.start, period.months), cell)) is not cell:
            raise TableError(
                f"{cell}: {shown(cell.value)!r} stands twice (also in {first}). Correct it, or say "
                "in a second row of headings what each column holds. Days and weeks are not read"
            )
    corner = " ".join(shown(cell) for head in heads[: columns[0] + 1] for cell in head.layers)
    if not any(says.period_rank(head.own) >= 0 for head in heads):
        sheet.doubt_unheaded(periods, stamps[0])
    return settle(periods, stamps, corner, sheet.size, sheet.report)
