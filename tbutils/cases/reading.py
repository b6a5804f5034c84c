"""Read a table of cases as it was saved or typed. See docs/case-tables.md."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from ..errors import InputError, TableError, TableWarning, warn
from ..loading import loading
from .assembly import assemble
from .header import read_headings
from .locating import Located, Source, Span, locate, name_of
from .merged_cells import with_merges
from .periods import MONTHS_IN
from .periods_across import read_across
from .periods_down import read_down
from .remarks import Remarks
from .report import Report
from .second_tables import OneTable
from .selection import Selection, column_named
from .series import Series, Sheet
from .sheets import SPACES

RECIPES = "the manual that `tbutils init` copies, at docs/case-tables.md#recipes"
_ENDS_WITH_A_CALL = re.compile(r"""\w=(?:["'].*["']|[\[({].*[\])}]|None)$""")


def read_cases(
    path: Source,
    *,
    country: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    period: str | None = None,
    sum_over: str | Sequence[str] | None = None,
    rows: Span | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a table of cases from a CSV, TSV or xlsx file, or from a DataFrame.

    The header, the separator and the layout (periods down or across) are found for you. Every
    number in the sheet is in the result, or you chose to leave it out, or you are warned or refused.

    Parameters
    ----------
    path : str, pathlib.Path, open file, pandas.DataFrame or pandas.Series
        The file, of at most 50 MB. Exports of WHO, Our World in Data, the World Bank and DHIS2 are
        read as downloaded. A DataFrame gets the same checks, with its headings as row 1.
    country : str, optional
        The name or code of one place, such as a country or a district, in a file that holds several.
    columns : dict, optional
        The columns to keep, as ``{"your name": "the file's name"}``. The key ``"year"`` names the
        column of periods. By default, every column of numbers is kept, with its name in lower case.
    where : dict, optional
        The rows to keep, as ``{"the file's column": value}``, or with a list of values.
    period : {"year", "quarter", "month"}, optional
        What a row of the result covers. A table of months or quarters needs it. Shorter periods
        are added up in a column that `columns` names, or whose heading names a count.
    sum_over : str or list of str, optional
        The columns of strata to add up, such as ``["zone", "sex"]``. A stratum that is the total
        of the others is left out. Rates are never added up.
    rows : (int, int or None), optional
        The first and the last row to read, numbered as in an editor, if a sheet holds several tables.
    sheet : str, optional
        The name of the sheet, if several sheets of a workbook hold a table.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it in doubt, as ``1.259`` alone does.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``. By default it is inferred.
    quiet : bool, default False
        Give no warnings. They are still among the notes.

    Returns
    -------
    pandas.DataFrame
        A row for each period, in order, indexed by year. A quarter or a month is indexed by its
        start, as in 2019.25. A missing value is NaN, never zero. ``table.attrs["notes"]`` lists
        everything that was passed over, or that does not add up.

    Raises
    ------
    TableError
        If the file cannot be read or is ambiguous, a period stands twice, or a number is negative
        or garbled. The message names the file, and the row and column of a cell that is at fault.
    ValueError
        If `decimal`, `period`, `columns`, `where` or `rows` is not of the form above.

    Warns
    -----
    TableWarning
        If a total does not add up, a year is incomplete, figures had to be left out, a number
        has a remark beside it, a year looks mistyped, or the years are of the Ethiopian calendar.

    Examples
    --------
    >>> import tbutils as tb
    >>> from pathlib import Path
    >>> lines = ["Our district", "Year;Cases;Deaths", "2014/15;1 288;-", "2013/14;1259;3"]
    >>> _ = Path("district.csv").write_text("\\n".join(lines))
    >>> table = tb.read_cases("district.csv")
    >>> table
          cases  deaths
    year
    2013   1259     3.0
    2014   1288     NaN
    >>> table.attrs["notes"]
    ['Row 1 was left out (above the header): Our district']

    One place of several, by quarter:

    >>> lines = ["District,Period,TB", "East,2019Q1,41", "East,2019Q2,38", "West,2019Q1,22"]
    >>> _ = Path("zone.csv").write_text("\\n".join(lines))
    >>> tb.read_cases("zone.csv", country="East", columns={"cases": "TB"}, period="quarter").to_dict()
    {'cases': {2019.0: 41, 2019.25: 38}}

    The sum of two strata, from a DataFrame:

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Year": [2019, 2019], "Sex": ["F", "M"], "Cases": [180, 232]})
    >>> tb.read_cases(frame, sum_over="Sex").to_dict()
    {'cases': {2019: 412}}
    """
    _check_arguments(columns, where, period, rows, decimal)
    wanted = dict(columns or {})
    period_name = wanted.pop("year", None)
    strata = [sum_over] if isinstance(sum_over, str) else list(sum_over or [])
    report = Report()
    place = name_of(path)
    try:
        found = locate(path, sheet, encoding, rows, period_name, report)
        place = found.place
        with loading():
            headings, taken = read_headings(found.head, found.header)
            layout = Sheet(
                found.header,
                headings,
                top=found.head[found.header.position][0],
                selection=Selection(headings, found.head[taken.stop :], country, where or {}),
                summed=[column_named(headings, name, "sum_over") for name in strata],
                size=MONTHS_IN.get(period or ""),
                all_columns=not wanted,
                named=bool(period_name),
                typed=found.reading.label == SPACES,
                report=report,
            )
            series, remarks = _series_and_remarks(found, layout, taken)
            table = assemble(layout, series, remarks, wanted, decimal)
    except OSError:
        raise  # a TableError too, for a file that cannot be opened; it keeps both classes
    except TableError as error:
        raise TableError(_with_a_way_forward(str(error), place)) from None
    table.attrs["notes"], doubts = report.close(table.index.tolist())
    if not quiet:
        for doubt in doubts:
            warn(f"{place}: {doubt}", TableWarning)
    return table


def _check_arguments(columns: Any, where: Any, period: Any, rows: Any, decimal: Any) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    if period not in (None, *MONTHS_IN):
        raise InputError(f'period must be "year", "quarter" or "month", not {period!r}')
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError('columns maps your names to the file\'s: {"cases": "c_newinc"}')
    if where is not None and not isinstance(where, Mapping):
        raise InputError('where maps columns to the values to keep: {"sex": "a"}')
    match rows:
        case None | [int(), None]:
            pass
        case [int() as first, int() as last] if first <= last:
            pass
        case _:
            raise InputError(
                f"rows is a first and a last row, as (8, 20) or (8, None), not {rows!r}"
            )


def _series_and_remarks(found: Located, sheet: Sheet, taken: range) -> tuple[list[Series], Remarks]:
    """Read what stands above and below the headings, which are at the positions `taken`."""
    titles = found.head[: taken.start]
    for row in titles:
        sheet.report.leave_row(row, "above the header")

    runs_across = sheet.header.period is None
    one_table = OneTable(sheet.header, sheet.headings, first_row=found.head[0][0])
    rest = found.reading.sifted(found.head[-1][0], sheet.selection.tests(one_table.may_be_heading))
    rows: Any = chain(found.head[taken.stop :], rest)
    if merges := found.reading.merges():
        rows = with_merges(rows, merges, sheet.headings, runs_across)
    rows = sheet.selection.rows(one_table.rows(rows))
    series = read_across(sheet, rows) if runs_across else read_down(sheet, rows)

    remarks = Remarks(sheet, titles)
    remarks.check_sheet()
    return series, remarks


def _with_a_way_forward(message: str, place: str) -> str:
    """The message, which begins with its source and ends with a call or with where to find one."""
    if not message.startswith(place):
        separator = ", " if message.startswith("row ") else ": "
        message = f"{place}{separator}{message}"
    if _ENDS_WITH_A_CALL.search(message):
        return message
    stop = "" if message.endswith((".", "?")) else "."
    return f"{message}{stop} To prepare the table in pandas, see {RECIPES}"
