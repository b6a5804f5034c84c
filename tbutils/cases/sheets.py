"""Open a CSV, TSV or xlsx file as grids of cells, with no regard yet to what they mean."""

import csv
import io
import re
import threading
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..decoding import decode, read_bytes
from ..errors import TableError, nearest

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 20_000_000
HEAD = 200  # the header must stand within this many rows that are not empty
_LONG = 1_000_000  # bytes
_ONE_AT_A_TIME = threading.Lock()  # the filters of warnings belong to all threads

Value = str | float | date
Row = tuple[int, list[Value]]  # the row's number as an editor shows it, and its cells
Test = tuple[list[int], Callable[[Value], bool]]  # passed if a cell in one of these columns passes


@dataclass(frozen=True)
class Reading:
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    label: str
    rows: Iterator[Row]  # as they come: see `filled`
    content: bytes = b""  # for text with a separator

    def sifted(self, after: int, tests: Sequence[Test]) -> Iterator[Row]:
        """The rows not yet read, from number `after` on, less any that surely fail a test.

        In a long file pandas reads the tested columns alone, and only the lines that pass are split.
        """
        if not tests or len(self.content) < _LONG:
            return self.rows
        ends = np.flatnonzero(np.frombuffer(self.content + b"\n", np.uint8) == 10)
        used = sorted({column for columns, _ in tests for column in columns})
        text = (self.label * (used[-1] + 1)).encode() + self.content[ends[after - 1] :] + b"\n"
        options: Any = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        try:
            table = pd.read_csv(
                io.BytesIO(text), sep=self.label, header=None, usecols=used, dtype=object, **options
            )[1:]
        except ValueError:
            return self.rows
        if len(table) != len(ends) - after:  # some cell spans lines
            return self.rows
        keep = np.ones(len(table), bool)
        for columns, passes in tests:
            found = (pd.factorize(table[column]) for column in columns)
            keep &= np.any([np.array([*map(passes, own)], bool)[at] for at, own in found], axis=0)
        numbers = (np.flatnonzero(keep) + after).tolist()
        lines = (self.content[ends[n - 1] + 1 : ends[n]].decode() for n in numbers)
        cells: Any = csv.reader(lines, delimiter=self.label, skipinitialspace=True)
        return zip((n + 1 for n in numbers), cells, strict=True)


def readings(
    path: Path, sheet: str | None, encoding: str | None
) -> tuple[list[Reading], bool, list[str]]:
    """The ways to read the file, whether it is a workbook, and notes on how it was decoded."""
    content = read_bytes(path, MAX_BYTES, TableError)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content, sheet), True, []
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{path}: an old or locked Excel file; save it as .xlsx or as CSV")
    if sheet is not None:
        raise TableError(f"{path}: this is a text file and has no sheets; leave out sheet=")
    try:
        text, guess = decode(content, encoding)
    except UnicodeError as error:
        raise TableError(f"{path}: not a table in text ({error}); save it as CSV UTF-8") from None
    notes = [f"Read as {guess}, since it is not UTF-8; encoding= overrides that."] if guess else []
    content, marks = text.encode(errors="replace"), [m for m in ",;\t|" if m in text[:1_000_000]]
    ways = [Reading(mark, _split(path, content, mark), content) for mark in marks]
    return [*ways, Reading(" ", _typed_columns(content))], False, notes


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty, their text trimmed."""
    for number, cells in rows:
        try:
            values: list[Value] = list(map(str.strip, cells))  # type: ignore[arg-type]
        except TypeError:  # a workbook's numbers and dates
            values = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if values.count("") < len(values):
            yield number, values


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8")


def _split(path: Path, content: bytes, mark: str) -> Iterator[tuple[int, list[Any]]]:
    reader, number = csv.reader(_lines(content), delimiter=mark, skipinitialspace=True), 1
    try:
        for cells in reader:
            last = reader.line_num
            if last > number and any(c.count("\n") > 1 and c.count(mark) > 1 for c in cells):
                raise csv.Error("a quotation mark is never closed")
            yield number, cells
            number = last + 1
    except csv.Error as error:
        raise TableError(f"{path}, row {number}: {error}; check its quotation marks") from None


def _typed_columns(content: bytes) -> Iterator[tuple[int, list[Any]]]:
    """Cells with two spaces or more between them, or else any. Where columns line up, gaps count."""
    wide = re.search(rb"\d {2,}\d", content[:20_000])
    cell = re.compile(r"\S+(?:\s\S+)*" if wide else r"\S+")
    head = [[m.span() for m in cell.finditer(line)] for line in islice(_lines(content), HEAD)]
    width = max(map(len, head), default=0)
    spans = zip(*(line for line in head if len(line) == width), strict=True)
    columns = [(min(a for a, _ in own), max(b for _, b in own)) for own in spans]
    aligned = wide and all(left[1] <= right[0] for left, right in pairwise(columns))
    for number, line in enumerate(_lines(content), 1):
        cells = cell.findall(line)
        if aligned and 1 < len(cells) < width:
            under = [
                [i for i, (a, b) in enumerate(columns) if a < m.end() and m.start() < b]
                for m in cell.finditer(line)
            ]
            placed = {own[0]: text for own, text in zip(under, cells, strict=True) if len(own) == 1}
            if len(placed) == len(cells):
                cells = [placed.get(i, "") for i in range(width)]
        yield number, cells


def _from_excel(saved: Any, typed: Any) -> Value:
    # A formula that was never calculated must not pass for one whose result is empty text.
    cell = typed if saved.value is None and saved.data_type != "str" else saved.value
    if isinstance(cell, date):
        return cell
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return "" if cell is None else str(cell)


@contextmanager
def _hushed() -> Iterator[None]:
    """Without openpyxl's warnings, which are about styles and the like, and no one else's."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _workbook(path: Path, content: bytes, sheet: str | None) -> list[Reading]:
    import openpyxl

    def damaged(error: Exception) -> TableError:
        return TableError(f"{path}: not a readable .xlsx file ({error}); save it as .xlsx or CSV")

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise ValueError(f"unpacked, it is over the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        with _hushed():
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
    except Exception as error:  # openpyxl raises whatever its zip and XML readers do
        raise damaged(error) from None
    names = [page.title for page in results.worksheets]
    if sheet is not None and sheet not in names:
        raise TableError(f"{path}: there is no sheet {sheet!r}. {nearest(sheet, names)}")

    def rows(name: str) -> Iterator[tuple[int, list[Any]]]:
        pages, cells = (results[name], formulas[name]), 0
        for page in pages:
            page.reset_dimensions()
        try:
            both = zip(pages[0].iter_rows(), pages[1].iter_rows(values_only=True), strict=True)
            numbered = enumerate(islice(both, 1_048_576), 1)
            while True:
                with _hushed():
                    batch = list(islice(numbered, HEAD))
                if not batch:
                    return
                for number, (saved, typed) in batch:
                    if (cells := cells + len(saved)) > MAX_CELLS:
                        raise ValueError(f"it has more than {MAX_CELLS:,} cells")
                    yield number, list(map(_from_excel, saved, typed))
        except Exception as error:
            raise damaged(error) from None

    return [Reading(name, rows(name)) for name in names if sheet in (None, name)]
