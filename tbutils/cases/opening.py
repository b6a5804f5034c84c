"""Open a CSV, TSV or xlsx file as grids of cells, with no regard yet to what they mean."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from ..decoding import decode, read_bytes
from ..errors import TableError
from .sheets import HEAD, SPACES, Reading

MAX_BYTES = 50_000_000
_SEPARATORS = ",;\t|"
_SEARCHED = 1_000_000  # characters in which a separator must occur
_SAMPLE = 20_000  # bytes in which to look for columns that were typed with wide gaps


def readings(
    path: Path, sheet: str | None, encoding: str | None, content: bytes | None = None
) -> tuple[list[Reading], bool, list[str]]:
    """The ways to read the file, whether it is a workbook, and notes on how it was decoded.

    Given its `content`, the path only names it.
    """
    if content is None:
        content = read_bytes(path, MAX_BYTES, TableError)
    if content.startswith(b"PK\x03\x04"):
        from .workbooks import sheets_of  # openpyxl is slow to load

        return sheets_of(path, content, sheet), True, []
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{path}: an old or locked Excel file; save it as .xlsx or as CSV")
    if sheet is not None:
        raise TableError(f"{path}: this is a text file and has no sheets; give sheet=None")
    try:
        text, guess = decode(content, encoding)
    except UnicodeError as error:
        raise TableError(f"{path}: not a table in text ({error}); save it as CSV UTF-8") from None
    notes = [f"Read as {guess}, since it is not UTF-8; encoding= overrides that."] if guess else []
    content = text.encode(errors="replace")
    marks = [mark for mark in _SEPARATORS if mark in text[:_SEARCHED]]
    ways = [Reading(mark, _split(path, content, mark), content) for mark in marks]
    return [*ways, Reading(SPACES, _typed_columns(content))], False, notes


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8")


def _split(path: Path, content: bytes, mark: str) -> Iterator[tuple[int, list[Any]]]:
    reader = csv.reader(_lines(content), delimiter=mark, skipinitialspace=True)
    number = 1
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
    wide = re.search(rb"\d {2,}\d", content[:_SAMPLE])
    cell = re.compile(r"\S+(?:\s\S+)*" if wide else r"\S+")
    head = [[m.span() for m in cell.finditer(line)] for line in islice(_lines(content), HEAD)]
    width = max(map(len, head), default=0)
    spans = zip(*(line for line in head if len(line) == width), strict=True)
    columns = [(min(a for a, _ in own), max(b for _, b in own)) for own in spans]
    aligned = wide and all(left[1] <= right[0] for left, right in pairwise(columns))
    for number, line in enumerate(_lines(content), 1):
        cells = cell.findall(line)
        if aligned and 1 < len(cells) < width:
            cells = _under_columns(list(cell.finditer(line)), columns) or cells
        yield number, cells


def _under_columns(cells: list[re.Match[str]], columns: list[tuple[int, int]]) -> list[str]:
    """A short line's cells, each in the one column that it overlaps. Empty if that is not clear."""
    placed = {}
    for cell in cells:
        overlapped = [i for i, (a, b) in enumerate(columns) if a < cell.end() and cell.start() < b]
        if len(overlapped) != 1 or overlapped[0] in placed:
            return []
        placed[overlapped[0]] = cell[0]
    return [placed.get(i, "") for i in range(len(columns))]
