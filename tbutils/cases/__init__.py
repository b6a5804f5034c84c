"""From a CSV file, an Excel file or a DataFrame to a table of cases by year, quarter or month.

Safety rests on a table's structure, and not on the words that the reader knows:

- Each number is in the result, or the user chose to leave it out, or is warned or refused (`report`).
- Only a count is added up (`columns`), and never together with its own total (`strata`, `adding`).
- Text beside a number is not dropped in silence (`remarks`).
- A second header begins a second table (`second_tables`).
- What looks wrong is said (`plausibility`).

Start with `reading`, which takes these steps in turn. `locating` opens the source as grids of cells,
through `opening`, `workbooks` or `frames`. `header` finds the headings and the period column.
`selection` keeps the rows that were asked for. `periods_down` or `periods_across` turns them into
`series`, with the periods that `period_column` reads. `assembly` makes the result: `columns` chooses
among the series, `number_cells` reads their cells, and `adding` brings them to the periods asked for.
`cells`, `periods` and `headings` say what one cell means.
"""

from .reading import read_cases

__all__ = ["read_cases"]
