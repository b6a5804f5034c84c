"""Open what the user gave, and find the one sheet or separator under which it holds a table."""

from dataclasses import dataclass, replace
from itertools import islice, takewhile
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from ..errors import TableError
from .frames import reading_of
from .header import Evidence, Header, find_header
from .opening import MAX_BYTES, readings
from .report import Report
from .sheets import HEAD, SPACES, Reading, Row, filled

Source: TypeAlias = str | Path | IO[Any] | pd.DataFrame | pd.Series
Span = tuple[int, int | None]  # the first row and the last


@dataclass(frozen=True)
class Located:
    """A reading, the first rows that were taken from it, and the header among them."""

    reading: Reading
    head: list[Row]
    header: Header
    place: str  # as a message names it


def name_of(source: Source) -> str:
    if isinstance(source, pd.DataFrame | pd.Series):
        return f"the {type(source).__name__}"
    if isinstance(source, str | PathLike):
        return str(Path(source))
    if not hasattr(source, "read"):
        kind = type(source).__name__
        raise TypeError(f"read_cases takes a path, an open file or a DataFrame, not {kind}")
    return str(getattr(source, "name", "the open file"))


def locate(
    source: Source,
    sheet: str | None,
    encoding: str | None,
    span: Span | None,
    period_name: str | None,
    report: Report,
) -> Located:
    name = name_of(source)
    ways, is_workbook, notes = _open(source, sheet, encoding)
    for note in notes:
        report.note(note)
    if span:
        ways = [_within(way, *span) for way in ways]
    tables = _tables(ways, is_workbook, name, period_name, span)
    if not is_workbook:
        return max(tables, key=lambda table: table.header.evidence)

    # A sheet of remarks may have a Date, but then no dates under it.
    tables = [table for table in tables if table.header.evidence != Evidence.NOTE] or tables
    labels = [table.reading.label for table in tables]
    if len(tables) > 1:
        raise TableError(
            f"the sheets {', '.join(map(repr, labels))} each hold a table; choose one, as in "
            f"sheet={labels[0]!r}"
        )
    return replace(tables[0], place=f"{name}, sheet {labels[0]!r}")


def _open(
    source: Source, sheet: str | None, encoding: str | None
) -> tuple[list[Reading], bool, list[str]]:
    if isinstance(source, pd.DataFrame | pd.Series):
        if sheet is not None:
            raise TableError("it has no sheets; give sheet=None")
        return [reading_of(source)], False, []
    path = Path(name_of(source))
    if isinstance(source, str | PathLike):
        return readings(path, sheet, encoding)
    content = source.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise TableError(f"it is larger than {MAX_BYTES // 1_000_000} MB")
    if isinstance(content, str):
        return readings(path, sheet, "utf-8", content.encode(errors="replace"))
    return readings(path, sheet, encoding, content)


def _within(reading: Reading, first: int, last: int | None) -> Reading:
    rows = takewhile(lambda row: last is None or row[0] <= last, reading.rows)
    return replace(reading, rows=(row for row in rows if row[0] >= first), content=b"")


def _tables(
    ways: list[Reading], is_workbook: bool, name: str, period_name: str | None, span: Span | None
) -> list[Located]:
    """The readings in which a header is found. There is at least one."""
    tables: list[Located] = []
    problems = []
    is_empty = True
    for way in ways:
        if tables and way.label == SPACES and not is_workbook:
            break  # spaces separate only if nothing else does
        try:
            head = list(islice(filled(way.rows), HEAD))
        except TableError as problem:
            problems.append(problem)
            continue
        is_empty = is_empty and not head
        if header := find_header(head, period_name):
            tables.append(Located(way, head, header, name))
    if problems and (is_workbook or all(table.reading.label == SPACES for table in tables)):
        raise problems[0]
    if is_empty:
        raise TableError(
            "it is empty, at least in the rows that were asked for" if span else "it is empty"
        )
    if not tables:
        raise TableError(
            "found no header with years under it or across it. The table needs a row of headings, "
            f"one of them {period_name or 'year'!r}, over rows with years such as 2013. If the "
            'periods have another heading, name it with columns={"year": ...}, beside the counts'
        )
    return tables
