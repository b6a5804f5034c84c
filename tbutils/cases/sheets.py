"""A grid of cells, as `opening` gives it, and how to pass quickly over the rows of a long one."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 20_000_000
HEAD = 200  # the header must stand within this many rows that are not empty
SPACES = " "  # the label of a reading in which spaces separate the columns
_LONG = 1_000_000  # bytes, above which it pays to sift a file with pandas

Value = str | float | date
Row = tuple[int, list[Value]]  # the row's number as an editor shows it, and its cells
Test = tuple[list[int], Callable[[Value], bool]]  # passed if a cell in one of these columns passes


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1 and columns from 0, and the last ones are included."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Reading:
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    label: str
    rows: Iterator[Row]  # as they come: see `filled`
    content: bytes = b""  # for text with a separator
    merges: Callable[[], list[Merge]] = list  # for a sheet; found only if they are needed

    def sifted(self, after: int, tests: Sequence[Test]) -> Iterator[Row]:
        """The rows not yet read, from number `after` on, less any that surely fail a test.

        In a long file pandas reads the tested columns alone, and only the lines that pass are split.
        """
        if not tests or len(self.content) < _LONG:
            return self.rows
        line_ends = np.flatnonzero(np.frombuffer(self.content + b"\n", np.uint8) == ord("\n"))
        table = self._tested_columns(tests, start=line_ends[after - 1])
        if table is None or len(table) != len(line_ends) - after:  # as when a cell spans lines
            return self.rows
        keep = np.ones(len(table), bool)
        for columns, passes in tests:
            keep &= np.any([_passing(table[column], passes) for column in columns], axis=0)
        kept = (np.flatnonzero(keep) + after).tolist()
        lines = (self.content[line_ends[n - 1] + 1 : line_ends[n]].decode() for n in kept)
        cells: Any = csv.reader(lines, delimiter=self.label, skipinitialspace=True)
        return zip((n + 1 for n in kept), cells, strict=True)

    def _tested_columns(self, tests: Sequence[Test], start: int) -> pd.DataFrame | None:
        used = sorted({column for columns, _ in tests for column in columns})
        wide_line = (self.label * (used[-1] + 1)).encode()  # pandas takes the width from the first
        text = io.BytesIO(wide_line + self.content[start:] + b"\n")
        options: Any = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        try:
            table = pd.read_csv(
                text, sep=self.label, header=None, usecols=used, dtype=object, **options
            )
        except ValueError:
            return None
        return table[1:]


def _passing(column: pd.Series, passes: Callable[[Value], bool]) -> Any:
    """Whether each cell passes. Each distinct text is tested once."""
    codes, texts = pd.factorize(column)
    return np.array([passes(text) for text in texts], bool)[codes]


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty, their text trimmed."""
    for number, cells in rows:
        try:
            values: list[Value] = list(map(str.strip, cells))  # type: ignore[arg-type]
        except TypeError:  # a workbook's numbers and dates
            values = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if values.count("") < len(values):
            yield number, values
