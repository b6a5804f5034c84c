"""Sum up the audits that are saved in executed notebooks.

`ClaimTable` saves a summary of each in its output's metadata. Nothing is run again here.
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, nearest, warn
from .records import (
    CORRECTED,
    FAILED,
    FATES,
    IN_PART,
    KINDS,
    RARE_VERDICTS,
    REPRODUCED,
    UNCHECKED,
    UNCONFIRMED,
    VACUOUS,
    VERDICTS,
)

Summary = dict[str, Any]

_VIEWS = ("claim", "cause", "conclusion")
_FATE_COLUMNS = {
    FATES[REPRODUCED]: "conclusions that stand",
    FATES[CORRECTED]: "conclusions that stand",
    FATES[IN_PART]: "in part",
    FATES[VACUOUS]: "vacuous",
    FATES[UNCHECKED]: "open",
    FATES[FAILED]: "that do not",
}
_CONCLUSIONS = list(dict.fromkeys(_FATE_COLUMNS.values()))
_RARE_COLUMNS = {*RARE_VERDICTS, "in part", UNCONFIRMED}  # shown only if some audit has them


def scoreboard(notebooks: str | Path | Iterable[str | Path], *, by: str = "claim") -> pd.DataFrame:
    """Sum up the audits that `Claims.table` has left in saved notebooks. Nothing is run.

    Parameters
    ----------
    notebooks : str or pathlib.Path, or iterable of these
        One notebook's file, or several. Every audit that one shows is counted.
    by : {"claim", "cause", "conclusion"}, default "claim"
        What to count:

        - "claim": a row for each paper, with the number of claims that have each verdict.
        - "cause": a row for each paper, with its conclusions by fate, and its findings by kind. A
          mistake counts once, however many claims inherit it.
        - "conclusion": a row for each conclusion, with its fate.

    Returns
    -------
    pandas.DataFrame
        Indexed by paper. The counts by claim and by cause end with a row "All". An audit that was
        saved with only its verdicts has missing values by cause and by conclusion. The columns for
        what is true in part, vacuous, or perhaps our copy's appear only if some audit has such.

    Raises
    ------
    ValueError
        If `by` is none of these, or no notebook has a saved audit.

    Warns
    -----
    UserWarning
        With the name of each notebook that has no saved audit, and so is not counted.

    Examples
    --------
    Jupyter saves the audit of a cell that ends with ``claims.table()``. Here such a notebook is
    written by hand, in the current folder.

    >>> import tbutils as tb
    >>> import json, pathlib
    >>> claims = tb.Claims(tb.Model.from_flows("I -> : g*I", name="Smith 2020"))
    >>> claims.number("Table 1", "cases", "50", 50.2)
    >>> claims.number("Table 1", "deaths", "20", 2)
    >>> _, metadata = claims.table()._repr_mimebundle_()
    >>> notebook = {"cells": [{"outputs": [{"metadata": metadata}]}]}
    >>> _ = pathlib.Path("smith.ipynb").write_text(json.dumps(notebook))
    >>> tb.scoreboard(["smith.ipynb"]).loc["Smith 2020"]
    reproduced                       1
    reproduced after a correction    0
    not reproduced                   1
    cannot be checked                0
    claims                           2
    Name: Smith 2020, dtype: int64
    """
    if by not in _VIEWS:
        raise InputError(f"no scoreboard by {by!r}. {nearest(by, _VIEWS)}")
    paths = [notebooks] if isinstance(notebooks, str | Path) else notebooks
    saved = [(path, list(_saved_summaries(path))) for path in paths]
    summaries = [summary for _, audits in saved for summary in audits]
    lacking = ", ".join(str(path) for path, audits in saved if not audits)
    advice = "Run each to its end, and save it."
    if not summaries:
        raise InputError(
            f"none of these notebooks has a saved table of claims: {lacking}. {advice}"
        )
    if lacking:
        warn(f"the scoreboard leaves out {lacking}, where no audit is saved. {advice}", UserWarning)
    if by == "claim":
        return _by_claim(summaries)
    if by == "cause":
        return _by_cause(summaries)
    return _by_conclusion(summaries)


def _saved_summaries(path: str | Path) -> Iterator[Summary]:
    try:
        cells = json.loads(Path(path).read_text(encoding="utf-8-sig"))["cells"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: not a readable notebook") from None
    for cell in cells:
        for output in cell.get("outputs", []):
            metadata = output.get("metadata", {})
            if "claims" in metadata:
                yield metadata["claims"]


def _papers(summaries: list[Summary]) -> pd.Index:
    return pd.Index([summary["paper"] for summary in summaries], name="paper")


def _without_unused_columns(board: pd.DataFrame) -> pd.DataFrame:
    unused = [name for name in board if name in _RARE_COLUMNS and not board[name].any()]
    return board.drop(columns=unused)


def _by_claim(summaries: list[Summary]) -> pd.DataFrame:
    rows = [dict.fromkeys(RARE_VERDICTS, 0) | summary for summary in summaries]
    board = pd.DataFrame(rows, index=_papers(summaries), columns=[*VERDICTS, *RARE_VERDICTS])
    board = _without_unused_columns(board)
    board.loc["All"] = board.sum()
    return board.assign(claims=board.sum(axis=1))


def _by_cause(summaries: list[Summary]) -> pd.DataFrame:
    rows = [_count_fates_and_causes(summary) for summary in summaries]
    board = pd.DataFrame(rows, index=_papers(summaries), columns=[*_CONCLUSIONS, *KINDS])
    board = _without_unused_columns(board)
    board.loc["All"] = board.sum(skipna=False)
    return board.astype("Int64")


def _count_fates_and_causes(summary: Summary) -> dict[str, int]:
    if "causes" not in summary:  # saved with only its verdicts
        return {}
    columns = [_FATE_COLUMNS[fate] for _, fate in summary["conclusions"]]
    counts = {column: columns.count(column) for column in _CONCLUSIONS}
    return counts | {UNCONFIRMED: 0} | summary["causes"]


def _by_conclusion(summaries: list[Summary]) -> pd.DataFrame:
    unknown = [(None, None)]  # one row of missing values, for an audit saved with only its verdicts
    rows = []
    for summary in summaries:
        for conclusion, fate in summary.get("conclusions", unknown):
            rows.append((summary["paper"], conclusion, fate))
    return pd.DataFrame(rows, columns=["paper", "conclusion", "fate"]).set_index("paper")
