"""What both layouts of a table come to: series of cells, each with its period."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ..errors import TableError, shorten
from .cells import Cell, label, plain_name, shown
from .header import Evidence, Header, Heading
from .headings import is_code, is_surely_place, is_total, words
from .periods import Period
from .report import Report
from .selection import Selection
from .sheets import Row, Value

REMARK = re.compile(r"[#*†‡§(\[]|(sources?|notes?|data|table|nb)\b|.*:")


@dataclass(frozen=True)
class Series:
    """A quantity. The first of its `names` is the one it gets; any of them asks for it."""

    names: list[str]
    values: Sequence[Value]
    periods: Sequence[Period]
    cell: Callable[[int], Cell]
    rate: str = ""  # the words that mark it as a rate
    totals: list[tuple[int, Cell]] = field(default_factory=list)  # each after so many values
    parts: Sequence["Series"] | None = None  # for a row of sums, the rows that it may add up
    advice: str = ""  # if another series has its name


@dataclass(frozen=True)
class Sheet:
    """A table's rows under their headings, and what the user asked of them."""

    header: Header
    headings: list[Heading]
    top: int  # the number of the header's row
    selection: Selection
    size: int | None  # the months in a row of the result; None if the user did not say
    all_columns: bool
    named: bool  # whether the user named the period column
    typed: bool  # whether spaces separate its columns
    report: Report

    def column(self, index: int) -> str:
        """A column as a message names it."""
        name = self.headings[index].name
        return repr(name) if name else str(index + 1)

    def padded(self, row: Row) -> Row:
        """A row of data with a cell for each heading. Nothing in it can be mistaken for another."""
        (number, cells), width = row, len(self.headings)
        if self.typed and 1 < len(cells) < width:
            raise TableError(
                f"row {number}: it has {len(cells)} cells under {width} headings, and the spaces "
                "do not show which are empty. Write NA in each gap"
            )
        if any(re.fullmatch(r"[-+]?[\d.,' ]*\d\.?", label(cell)) for cell in cells[width:]):
            raise TableError(
                f"row {number}, column {width + 1}: a number stands beyond the last heading. "
                'Give it one; or, if it is part of a number like 1,259, write "1,259"'
            )
        if any(cell != "" for cell in cells[width:]):
            self.report.leave_row((number, cells[width:]), "beyond the last heading")
        return number, cells[:width] + [""] * (width - len(cells))

    def check_placed(self, is_data: Callable[[list[Value]], bool]) -> None:
        """Refuse a row of data that `country` cannot accept or reject."""
        for number, cells in self.selection.unplaced:
            if is_data(cells + [""] * (len(self.headings) - len(cells))):
                where = next((repr(h.name) for h in self.headings if is_surely_place(h.own)), 1)
                raise TableError(f"row {number}, column {where}: no place is named; fill it in")

    def check_one_place(self, body: Sequence[Row], places: Iterable[int]) -> None:
        for index in sorted(places, key=lambda i: is_code(self.headings[i].own)):
            first = {
                plain_name(cells[index]): n for n, cells in reversed(body) if cells[index] != ""
            }
            if len(first) > 1:
                raise TableError(
                    f"row {sorted(first.values())[1]}, column {self.column(index)}: the file holds "
                    f"several countries or places ({listed(body, index)}); choose one with country="
                    f" or where={{{self.headings[index].name!r}: ...}}"
                )

    def offer_where(self, rows: Sequence[Row], columns: Iterable[int]) -> str:
        """How `rows` differ in these columns, and a `where` that picks one of them."""
        varied = [i for i in columns if len({label(cells[i]) for _, cells in rows}) > 1][:6]
        how = " and ".join(f"{self.column(i)} ({listed(rows, i)})" for i in varied)
        _, widest = max(rows, key=lambda row: sum(is_total(c) or label(c) == "all" for c in row[1]))
        first = {self.headings[i].name: shown(widest[i]) for i in varied}
        return f"The rows differ in {how}. Choose among them, as in where={first}" if varied else ""

    def doubt_unheaded(self, periods: Sequence[Period], first: Cell) -> None:
        """Counts near 2,000 look like years. Warn if no heading and no regular order vouches."""
        years = [period.year for period in periods]
        steps = [b - a for a, b in zip(years, years[1:], strict=False) if a != b]  # noqa: RUF007
        whole_run = len(set(years)) > max(years) - min(years)
        in_order = all(0 < s <= 10 for s in steps) or all(0 < -s <= 10 for s in steps)
        headed = self.header.evidence > Evidence.YEARS_ACROSS
        if not headed and not (max(years) > 1950 and (whole_run or in_order)):
            self.report.warn(
                f"The numbers from {first} on were taken for the years, though no heading says so."
            )


def listed(rows: Sequence[Row], index: int) -> str:
    """A column's distinct values, for a message."""
    values = list(dict.fromkeys(repr(shorten(shown(cells[index]), 40)) for _, cells in rows))
    return ", ".join(values[:12]) + ", ..." * (len(values) > 12)


def is_counter(values: Sequence[Value]) -> bool:
    """Whether the cells only number the rows."""
    texts = [" ".join(words(value)) for value in values]
    return any(texts == [str(n + first) for n in range(len(texts))] for first in (0, 1))
