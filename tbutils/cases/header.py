"""Find a table's header among the first rows of a grid, and give each column its heading."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from .cells import is_missing, label, numbers_in, shown
from .headings import counts_something, is_total, period_rank, words
from .period_column import is_whole_year
from .periods import ETHIOPIAN, GREGORIAN, is_period, part_of_year, periods_in
from .sheets import Row, Value

_SEARCHED = 300  # columns in which the periods are looked for


class Evidence(IntEnum):
    """Why a row is taken for the header, weakest first."""

    NOTE = 0  # such as "Year, 2016" above the table
    YEARS_BELOW = 1
    YEARS_ACROSS = 2
    NOT_UNDERSTOOD = 3  # headed as a period, which is therefore refused cell by cell
    DATE = 4  # which may be that of a report
    PHRASE = 5
    WORD = 6
    YEAR = 7


@dataclass(frozen=True)
class Header:
    """The row that heads or holds the periods. `period` is their column; None if they run across."""

    position: int
    period: int | None
    evidence: Evidence


@dataclass(frozen=True)
class Heading:
    """A column's name, its cell in the header's own row, and its cells in all header rows."""

    name: str
    own: Value
    layers: tuple[Value, ...]


def find_header(rows: Sequence[Row], period_name: str | None) -> Header | None:
    """The first of the headers with the best evidence."""
    found: list[Header] = []
    grid = [cells[:_SEARCHED] for _, cells in rows]
    for position, cells in enumerate(grid):
        below = grid[position + 1 : position + 13]
        found += (Header(position, *way) for way in _headed(cells, below, period_name))
        if any(header.evidence == Evidence.YEAR for header in found):
            break
        if not period_name and below and not any(header.evidence for header in found):
            found += (Header(position, *way) for way in _unheaded(cells, below))
    return max(found, key=lambda header: header.evidence, default=None)


def _headed(
    cells: list[Value], below: list[list[Value]], period_name: str | None
) -> Iterator[tuple[int | None, Evidence]]:
    if len(cells) - cells.count("") < 2:
        return
    for i, cell in enumerate(cells):
        rank = 1 if label(cell) == label(period_name or "?") else period_rank(cell)
        if rank < 0 or is_period(cell) or (period_name and label(cell) != label(period_name)):
            continue
        under = [row for row in below[:4] if i < len(row)]
        data = next((row for row in under if _has_number(row) or is_period(row[i])), None)
        others = [other for other in cells if other not in ("", cell)]
        if data and (any(is_period(row[i]) for row in under) if rank else is_period(data[i])):
            evidence = Evidence.DATE if "date" in words(cell) else Evidence(Evidence.PHRASE + rank)
            yield i, Evidence.NOTE if _has_number(cells) else evidence
        elif not data or _has_number(cells):
            continue
        elif len(others) > 1 and not _has_digit(data[i]) and all(map(_has_digit, others)):
            yield None, Evidence.YEARS_ACROSS
        elif not any(map(is_period, cells)) and (_has_digit(data[i]) or not _across(data)):
            yield i, Evidence.NOT_UNDERSTOOD


def _unheaded(
    cells: list[Value], below: list[list[Value]]
) -> Iterator[tuple[int | None, Evidence]]:
    quarters = any(map(is_period, cells)) and sum(bool(part_of_year(c)) for c in below[0]) > 1
    if (
        _across(below[0])
        and ETHIOPIAN.search(label(cells[0]))
        and GREGORIAN.search(label(below[0][0]))
    ):
        return
    if (quarters or _across(cells)) and any(map(_has_number, below[:3])):
        yield None, Evidence.YEARS_ACROSS
    if not _has_number(cells) and not any(map(is_period, cells)):
        body = [row for row in below if _has_number(row) and not is_total(first_filled(row))]
        runs = [
            i
            for i, cell in enumerate(cells)
            if not counts_something(cell) and _is_run([row[i] for row in body if i < len(row)])
        ]
        if len(runs) == 1 and body[0] is below[0]:
            yield runs[0], Evidence.YEARS_BELOW


def _across(cells: list[Value]) -> bool:
    dated = [cell for cell in cells if numbers_in(cell) or is_period(cell)]
    return len(dated) < len(cells) and _is_run(dated)


def _is_run(cells: list[Value]) -> bool:
    years = [next(iter(found.values())).year for found in map(periods_in, cells) if found]
    return len(years) == len(cells) > 1 and max(years) - min(years) <= 10 * len(years)


def _has_number(cells: Sequence[Value]) -> bool:
    return any(map(numbers_in, cells))


def _has_digit(cell: Value) -> bool:
    return bool(re.search(r"\d", label(cell)))


def first_filled(cells: Sequence[Value]) -> Value:
    return next((cell for cell in cells if cell != ""), "")


def read_headings(rows: Sequence[Row], header: Header) -> tuple[list[Heading], range]:
    """Each column's heading, and the positions of the rows that the headings take up.

    Rows of text next to the header are further layers of it, each cell standing for the empty ones
    after it. They enter a name only if the header's own row cannot tell the columns apart.
    """
    at, own = header.position, rows[header.position][1]
    down = header.period is not None
    corner = header.period if header.period is not None else 0
    top = bottom = at
    while top > max(at - 2, 0) and _is_upper(rows[top - 1], rows[top][0]):
        top -= 1
    while bottom < min(at + 2, len(rows) - 2) and _is_lower(rows[bottom + 1][1], own, corner, down):
        bottom += 1
    needed = _needs_layers(own, [cells for _, cells in rows[top : bottom + 1]])
    if not needed:  # a title split at its commas is no layer, and neither is a row of remarks
        top = next((i for i in range(top, at) if rows[i][1][corner : corner + 1] == [""]), at)
        parts = not down and bottom > at and any(map(part_of_year, rows[at + 1][1]))
        needed, bottom = parts, bottom if down else at + parts
    layers = _merged([cells for _, cells in rows[top : bottom + 1]])
    headings: list[Heading] = []
    for column in zip(*layers, strict=True):
        texts = dict.fromkeys(shown(cell) for cell in column if cell != "")
        main = column[at - top]
        if not needed:
            main = own[len(headings)] if len(headings) < len(own) else ""
        headings.append(Heading(" ".join(texts) if needed else shown(main), main, column))
    while headings[-1].name == "":
        headings.pop()
    names = Counter(label(heading.name) for heading in headings)
    twins = [i for i, h in enumerate(headings) if h.name and names[label(h.name)] > 1]
    for i in twins if down and 2 * len(twins) < len(headings) else ():  # two clinics of one name
        headings[i] = replace(headings[i], name=f"{headings[i].name} (column {i + 1})")
    return headings, range(top, bottom + 1) if needed else range(at, at + 1)


def _is_upper(row: Row, next_number: int) -> bool:
    number, cells = row
    return number == next_number - 1 and any(c != "" for c in cells[1:]) and not _has_number(cells)


def _is_lower(cells: list[Value], own: list[Value], corner: int, down: bool) -> bool:
    under = cells[corner] if corner < len(cells) else ""
    if _has_number(cells) or (down and (_has_digit(under) or is_total(under))):
        return False
    start = -1 if down else next((i for i, c in enumerate(own) if is_period(c)), 0) - 1
    texts = [c for i, c in enumerate(cells) if i > start and i != corner and not is_missing(c)]
    return bool(texts) and (down or not all(map(is_whole_year, texts)))


def _needs_layers(own: list[Value], layers: list[list[Value]]) -> bool:
    """Whether another layer names a column that `own` leaves empty, or tells twins apart."""
    count, first = Counter(map(label, own)), next(i for i, cell in enumerate(own) if cell != "")
    return any(
        cell != "" and (i >= len(own) or own[i] == "" or count[label(own[i])] > 1)
        for layer in layers
        if layer is not own
        for i, cell in enumerate(layer)
        if i > first
    )


def _merged(layers: list[list[Value]]) -> list[list[Value]]:
    """The layers with each merged cell copied over the headings that it spans."""
    width = max(map(len, layers))
    given = [layer + [""] * (width - len(layer)) for layer in layers]
    filled = [layer.copy() for layer in given]
    for depth, layer in enumerate(filled[:-1]):
        for i in range(1, width):
            column = [other[i] != "" for other in given]
            if not any(column[: depth + 1]) and any(column[depth + 1 :]):
                layer[i] = layer[i - 1]
    return filled
