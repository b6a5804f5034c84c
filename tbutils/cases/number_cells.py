"""Read a series' cells as numbers, with the decimal mark that the table shows."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import TableError, shorten
from .cells import (
    LONGEST_NUMBER,
    Merged,
    decimal_marks,
    is_missing,
    numbers_in,
    shown,
    which_decimal_mark,
)
from .report import Report
from .series import Series

LARGEST_EXACT = 2**53  # above this a float is no exact count
_MAY_BE_THOUSANDS = re.compile(r"(?m)^[1-9]\d{0,2}\.\d{3}$")


class NotACount(TableError):
    """A cell is negative, or no number."""


class NumberReader:
    """Reads cells with the decimal mark that the user gave, or that the table's cells show."""

    def __init__(self, table: Iterable[Series], decimal: str | None, report: Report) -> None:
        self._table = list(table)
        self._decimal = decimal
        self._report = report
        self._marks: set[str] | None = None
        self._plain: set[int] = set()

    def __call__(self, series: Series) -> Array:
        cells = series.values
        plain = self._plain_figures(cells)
        if plain is not None:
            self._plain.add(id(series))
            return plain
        in_column = _decimal_marks(series)
        numbers = np.array([self._number(series, n, in_column) for n in range(len(cells))])
        numbers[self._shared(series)] = np.nan
        return numbers

    def was_plain(self, series: Series) -> bool:
        """Whether a series that was read had only figures, so that no cell needs a second look."""
        return id(series) in self._plain

    def _plain_figures(self, cells: Any) -> Array | None:
        """Most columns hold only figures, and NumPy reads those at once."""
        try:
            text = "\n".join(cells)
        except TypeError:  # a workbook's numbers
            return None
        if text.encode().translate(None, b"0123456789.\n") or text.count("\n") >= len(cells):
            return None
        if "." not in text and "" not in cells:
            whole = np.fromstring(text, np.int64, sep="\n")  # several times quicker than floats
            return whole.astype(float) if whole.max() < LARGEST_EXACT else None
        may_be_thousands = self._decimal is None and _MAY_BE_THOUSANDS.search(text)
        if may_be_thousands or self._decimal == "," or max(map(len, cells)) >= LONGEST_NUMBER:
            return None
        try:
            return np.array([cell or "nan" for cell in cells], float)
        except ValueError:  # such as 1.2.3
            return None

    def _shared(self, series: Series) -> list[int]:
        """The positions of numbers that are merged over several periods or strata."""
        uses = Counter(id(value) for value in series.values if isinstance(value, Merged))
        shared = [n for n, value in enumerate(series.values) if uses[id(value)] > 1]
        first_cells = {id(series.values[n]): series.cell(n) for n in reversed(shared)}
        for cell in reversed(first_cells.values()):
            self._report.warn(
                f"{shown(cell.value)} in {cell} is merged over {uses[id(cell.value)]} periods or "
                "strata. It cannot be divided among them, and they are left missing."
            )
        return shared

    def _number(self, series: Series, index: int, in_column: set[str]) -> float:
        value = series.values[index]
        if is_missing(value):
            return np.nan
        found = numbers_in(value)
        if not found or (self._decimal and self._decimal not in found):
            raise NotACount(
                f"{series.cell(index)}: {shorten(shown(value))!r} is not a number. Correct it, or leave "
                "it empty if it is unknown"
            )
        mark = self._decimal or next(iter(found))
        if not self._decimal and len(set(found.values())) > 1:
            mark = self._mark_shown_elsewhere(series, index, in_column)
        if found[mark] < 0:
            raise NotACount(
                f"{series.cell(index)}: {shorten(shown(value))} is negative; correct it, or leave it empty"
            )
        return found[mark]

    def _mark_shown_elsewhere(self, series: Series, index: int, in_column: set[str]) -> str:
        """1,259 is a thousand unless the table has decimal commas. 1.259 needs a witness."""
        if self._marks is None:
            self._marks = {mark for other in self._table for mark in _decimal_marks(other)}
        text = shown(series.values[index])
        if "." in text:
            witnesses = in_column or self._marks
            if len(witnesses) == 1:
                return next(iter(witnesses))
        elif "," not in self._marks:
            return "."
        found = numbers_in(series.values[index])
        raise TableError(which_decimal_mark(series.cell(index), text, found))


def _decimal_marks(series: Series) -> set[str]:
    return decimal_marks(map(numbers_in, set(series.values)))
