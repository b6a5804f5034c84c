"""From a CSV or Excel file to a table of cases by year, quarter or month.

One rule holds throughout: each number in the sheet is in the result, or the user chose to leave it
out, or the user is warned or refused. `report` enforces it.

Start with `reading`, which takes these steps in turn. `sheets` opens the file as grids, one for
each separator. `header` finds the headings and the period column. `selection` keeps the rows asked
for. `periods_down` or `periods_across` turns them into `series`, with the periods that
`period_column` reads, and `values` reads their numbers and adds them up. `cells`, `periods` and
`headings` say what one cell means.
"""

from .reading import read_cases

__all__ = ["read_cases"]
