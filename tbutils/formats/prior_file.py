"""Read a table of prior ranges as it was saved or typed.

`cases.opening` opens the file and `cases.cells` reads its numbers, as for a table of cases.
`prior_headings` finds the columns.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ..cases.cells import (
    Cell,
    decimal_marks,
    is_missing,
    label,
    plain_numbers_in,
    shown,
    which_decimal_mark,
)
from ..cases.opening import readings
from ..cases.sheets import Row, Value, filled
from ..errors import InputError, ModelError, TableError, TableWarning, shorten, warn
from ..model.parsing.formula_parser import plain
from ..model.parsing.latex import is_latex
from ..model.parsing.latex.reader import name_from_latex
from .prior_headings import Columns, find_columns, is_comment, is_header

_PERCENT = re.compile(r"\s*(?:[%％]|per ?cent)$", re.IGNORECASE)
_POWER_OF_TEN = re.compile(r"\s*[x*]\s*10\^[({]?([-+]?\d+)[)}]?$")  # once `plain` has seen it
_SUPERSCRIPT = re.compile("[⁰¹²³⁴-⁹]")
_TRAILING_COMMENT = re.compile(r"\s+#.*")
_FOOTNOTE = re.compile(r"[*†‡]|(?:sources?|notes?)\s*:", re.IGNORECASE)
_EMPHASIS = re.compile(r"^(\*+|`)(.+)\1$")  # Markdown's
_SCALED_UNIT = re.compile(r"%|per ?cent|(?:per|/) ?(?:10|thousand|million)|^(?:log|ln\b)")
_OUR_DISTRIBUTION = re.compile(r"log(?:it)?\W?norm(?:al)?")


class _Entry(NamedTuple):
    """The cells of one prior."""

    name: Cell
    low: Cell
    high: Cell


def read_priors(
    path: str | Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, tuple[float, float]]:
    """Read prior ranges for `calibrate` from a CSV, TSV or xlsx table, as it was saved or typed.

    The table has a row for each parameter, and three headings in any order: parameter (or name,
    quantity, symbol), low (or lower, 2.5%) and high (or upper, 97.5%). Other columns, titles, blank
    lines and lines that begin with # are passed over.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    sheet : str, optional
        The name of the sheet, if several sheets of a workbook hold such a table.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1253"``. By default it is inferred.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt, as ``1,200`` alone does.

    Returns
    -------
    dict
        ``{name: (low, high)}`` in the file's order. `calibrate` takes each as a central 95% range.
        Names are spelt as a model spells them, so β₁ is ``beta_1``, and 7% is 0.07.

    Raises
    ------
    TableError
        If the file cannot be read or is ambiguous, a name stands twice, an end is missing, negative
        or no number, low is not below high, or the headings give a range other than 95%. The
        message names the row and column.
    ValueError
        If `decimal` is not one of the two marks.

    Warns
    -----
    TableWarning
        If the table may mean something else: its headings are min and max, it names another
        distribution, or it has a unit such as % that is not in the cells. Also if a row has no
        range, and is left out.

    Examples
    --------
    >>> import tbutils as tb
    >>> from pathlib import Path
    >>> lines = ["Our priors", "Parameter;Lower;Upper;Source", "β;5;80;assumed", "psi;13,6%;29,5%;"]
    >>> _ = Path("priors.csv").write_text("\\n".join(lines), encoding="utf-8")
    >>> tb.read_priors("priors.csv")
    {'beta': (5.0, 80.0), 'psi': (0.136, 0.295)}
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    ways, is_workbook, guesses = readings(Path(path), sheet, encoding)
    way, rows = _locate(path, {way.label: way.rows for way in ways}, is_workbook)
    place = f"{path}, sheet {way!r}" if is_workbook else str(path)
    doubts: list[str] = []
    try:
        columns = find_columns(rows, doubts)
        entries = list(_entries(rows, columns, way == "," and not is_workbook, doubts))
        priors = _ranges(entries, decimal, doubts)
    except TableError as error:
        raise TableError(f"{place}, {error}") from None
    if not priors:
        raise TableError(f"{place}: there is no range under the headings in row {columns.row}")
    if not all(shown(entry.name.value).isascii() for entry in entries):
        doubts += guesses  # only a name can be spoilt by the wrong code page
    for doubt in doubts:
        warn(f"{place}: {doubt}", TableWarning)
    return priors


def _locate(
    path: str | Path, grids: dict[str, Iterator[Row]], is_workbook: bool
) -> tuple[str, list[Row]]:
    """The one sheet, or the first separator, under which the file has the headings; and its rows."""
    tables = {}
    problems = []
    for way, grid in grids.items():
        try:
            rows = list(filled(grid))
        except TableError as problem:
            problems.append(problem)
            continue
        if any(is_header(cells) and not is_comment(cells) for _, cells in rows):
            tables[way] = rows
    if problems and (is_workbook or tables.keys() <= {" "}):
        raise problems[0]
    if not tables:
        raise TableError(
            f"{path}: found no headings for a range. The table needs a row such as "
            "'parameter,low,high', and under it a row for each parameter, with each end in its own cell"
        )
    if is_workbook and len(tables) > 1:
        names = ", ".join(map(repr, tables))
        raise TableError(f"{path}: the sheets {names} each hold priors; choose one with sheet=")
    return next(iter(tables.items()))


def _entries(
    rows: list[Row], columns: Columns, comma_separated: bool, doubts: list[str]
) -> Iterator[_Entry]:
    """The rows that give a range. Any other that may have been meant to is added to `doubts`."""
    for row in rows:
        number, cells = row
        if is_comment(cells) or list(map(label, cells)) == list(map(label, columns.headings)):
            continue
        entry = _Entry(*(columns.cell(row, at) for at in (columns.name, columns.low, columns.high)))
        ends = [entry.low.value, entry.high.value]
        text = shorten(" ".join(shown(cell) for cell in cells if cell != ""))
        has_range = all(_meanings(end) for end in ends)
        if _FOOTNOTE.match(text) and not has_range:
            continue
        if number < columns.row:
            if has_range:
                doubts.append(f"Row {number} was left out (above the headings): {text}")
        elif _is_prose(entry) or all(map(is_missing, ends)):
            if re.search(r"\d", text) or shown(entry.name.value).isidentifier():
                doubts.append(f"Row {number} was left out (no range): {text}")
        else:
            if comma_separated:
                _check_commas(row, columns)
            doubts += _other_readings(row, columns, entry)
            yield entry


def _is_prose(entry: _Entry) -> bool:
    """Whether the row is a remark or a rule, which the separator happens to have split."""
    has_figures = any(re.search(r"\d", shown(end.value)) for end in (entry.low, entry.high))
    return not has_figures and not _name(entry.name).removesuffix("(0)").isidentifier()


def _check_commas(row: Row, columns: Columns) -> None:
    """Refuse a row whose numbers were split at their own commas, as in delta,0,3,2,2."""
    number, cells = row
    width = max(at for at, heading in enumerate(columns.headings) if heading != "") + 1
    is_too_long = len(cells) > len(columns.headings) or any(cell != "" for cell in cells[width:])
    following = columns.cell(row, max(columns.low, columns.high) + 1)
    if is_too_long and _meanings(following.value):
        raise TableError(
            f"row {number}: it has more cells than there are headings. If a cell has a comma in it, "
            "put it in quotation marks, or separate the columns with semicolons"
        )


def _other_readings(row: Row, columns: Columns, entry: _Entry) -> Iterator[str]:
    """What the row's distribution or unit says against taking its range as it stands."""
    name = _name(entry.name)
    for at in columns.distributions:
        given = columns.cell(row, at).value
        if not is_missing(given) and not _OUR_DISTRIBUTION.fullmatch(label(given)):
            yield (
                f"Row {row[0]} gives {name} the distribution {shown(given)!r}, which is not read. "
                "calibrate takes the range as the central 95% of a log-normal, or for a proportion "
                "of a logit-normal. For another, replace this entry with a SciPy distribution."
            )
    if _is_percentage(entry.high.value):
        return
    for at in columns.units:
        unit = columns.cell(row, at).value
        if _SCALED_UNIT.search(label(unit)):
            yield (
                f"Row {row[0]} gives {name} the unit {shown(unit)!r}, but its numbers are taken as "
                "they stand. Write them as the model takes them: a share as 0.07 or 7%."
            )


def _ranges(
    entries: list[_Entry], decimal: str | None, doubts: list[str]
) -> dict[str, tuple[float, float]]:
    ends = (end.value for entry in entries for end in (entry.low, entry.high))
    marks = decimal_marks(map(_meanings, ends))
    priors = {}
    first_rows: dict[str, int] = {}
    for entry in entries:
        name = _name(entry.name)
        if not re.search(r"[^\W\d]", name):
            problem = f"{name!r} is no name" if name else "this range has no name"
            raise TableError(f"{entry.name}: {problem}")
        if name in priors:
            raise TableError(f"{entry.name}: {name} is already given in row {first_rows[name]}")
        low = _number(entry.low, decimal, marks, doubts)
        high = _number(entry.high, decimal, marks, doubts)
        typed = f"{name} runs from {shown(entry.low.value)} to {shown(entry.high.value)}"
        if low and _is_percentage(entry.high.value) and not _is_percentage(entry.low.value):
            raise TableError(f"{entry.low}: {typed}. Give both ends a % sign, or neither")
        if low >= high:
            raise TableError(
                f"row {entry.name.row}: {typed}, but low must be below high. To fix a value, give "
                "it to the model and leave it out of the priors"
            )
        priors[name] = (low, high)
        first_rows[name] = entry.name.row
    return priors


def _name(cell: Cell) -> str:
    """The name as a model spells it."""
    text = _EMPHASIS.sub(r"\2", shown(cell.value))
    try:
        if is_latex(text):
            text = name_from_latex(text, cell.row)
        return " ".join(plain(text).split()).replace(" (0)", "(0)")
    except ModelError as error:
        raise TableError(f"{cell}: {error}") from None


def _number(cell: Cell, decimal: str | None, marks: set[str], doubts: list[str]) -> float:
    """One end of a range. `marks` are the decimal marks that the table's other numbers show."""
    text = shorten(shown(cell.value))
    if is_missing(cell.value):
        raise TableError(f"{cell}: this end of the range is missing")
    found = _meanings(cell.value)
    if not found or (decimal and decimal not in found):
        under = f' with decimal="{decimal}"' if found else ", such as 0.07, 7e-2 or 7%"
        raise TableError(f"{cell}: {text!r} is not a number{under}")
    mark = decimal or next(iter(found))
    if not decimal and len(set(found.values())) > 1:
        question = which_decimal_mark(cell, text, found)
        if len(marks) != 1:
            raise TableError(question)
        (mark,) = marks
        if mark not in text:  # a mark for thousands, unless the row was pasted from elsewhere
            doubts.append(f"In {question}. It was read as {found[mark]:g}.")
    if found[mark] < 0:
        raise TableError(f"{cell}: {text} is negative, which no value of a model can be")
    return found[mark]


def _is_percentage(value: Value) -> bool:
    return _PERCENT.search(_TRAILING_COMMENT.sub("", shown(value))) is not None


def _meanings(value: Value) -> dict[str, float]:
    """`plain_numbers_in`, for a cell that may also hold 7% or 3.3×10⁻⁴."""
    if not isinstance(value, str):
        return dict(plain_numbers_in(value))
    text = _PERCENT.sub("", _TRAILING_COMMENT.sub("", value))
    if _SUPERSCRIPT.search(text) or "^" in text:  # 10³ must not pass for 10 with a footnote
        text = _POWER_OF_TEN.sub(r"e\1", plain(text))
    shift = -2 if _is_percentage(value) else 0
    # In decimal arithmetic, so that 13.6% is the same float as 0.136.
    return {
        mark: float(Decimal(repr(x)).scaleb(shift)) for mark, x in plain_numbers_in(text).items()
    }
