"""An audit as a notebook shows it: any index, the conclusions, the findings by cause, and the rest."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from .markup import diff_html, formula_html, text_html
from .records import (
    CONJECTURE,
    CORRECTED,
    DIFFERENCE,
    FAILED,
    FATES,
    GAP,
    IN_PART,
    KINDS,
    MISPRINT,
    RARE_VERDICTS,
    REPRODUCED,
    SHOWN,
    UNCHECKED,
    UNCONFIRMED,
    VACUOUS,
    VERDICTS,
    Cause,
    Claim,
    Remark,
    causes_of,
)

# Of the saved summary. Format 1 has no number, and holds only the paper and its counts. Format 2
# lacks the rare verdicts and the unconfirmed slips.
FORMAT = 3
_MARKS = {REPRODUCED: "✓", CORRECTED: "✎", FAILED: "✗", UNCHECKED: "?", IN_PART: "◐", VACUOUS: "∅"}
_COLOURS = {
    REPRODUCED: "#009E73",
    CORRECTED: "#56B4E9",
    FAILED: "#D55E00",
    UNCHECKED: "#999999",
    IN_PART: "#E69F00",
    VACUOUS: "#999999",
}
_HEADINGS = {
    DIFFERENCE: "Differences, where we get something else",
    GAP: "Gaps in proofs",
    MISPRINT: "Misprints, which a small correction mends",
    UNCONFIRMED: "Perhaps our copy's slips, and not the authors'",
}
# Each column's heading, and its width in per cent.
_CONCLUSION_COLUMNS = {"Where": 16, "The paper concludes": 42, "It": 14, "We find": 28}
_INDEX_COLUMNS = {"Where": 18, "Claim": 40, "Verdict": 20, "In the lesson": 22}
_CLAIM_COLUMNS = {"Where": 11, "Claim": 16, "Printed": 25, "Ours": 25, "Verdict": 23}


@dataclass(frozen=True)
class ClaimTable:
    """Claims as a notebook shows them.

    Attributes
    ----------
    claims : tuple of Claim
        The records, each with its verdict.
    paper : str or None
        With a paper's name, this is its complete audit, and a summary is saved with the output.
    remarks : tuple of Remark
        Our own criticisms, which are not counted.
    abbreviations : tuple of (str, str)
        Each abbreviation in the formulas, with what it stands for.
    index : tuple of (Claim, str)
        The claims in the paper's order, each with the notebook's heading that treats it.
    """

    claims: tuple[Claim, ...]
    paper: str | None = None
    remarks: tuple[Remark, ...] = ()
    abbreviations: tuple[tuple[str, str], ...] = ()
    index: tuple[tuple[Claim, str], ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """How many claims have each verdict. "true in part" and "vacuous" are listed if they occur."""
        verdicts = [claim.verdict for claim in self.claims]
        rare = [verdict for verdict in RARE_VERDICTS if verdict in verdicts]
        return {verdict: verdicts.count(verdict) for verdict in (*VERDICTS, *rare)}

    @property
    def causes(self) -> list[Cause]:
        """The findings, each with a `title`, a `kind` and the `claims` that share it."""
        return causes_of(self.claims)

    def to_frame(self) -> pd.DataFrame:
        """The claims as a DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each claim, with the columns `where`, `what`, `printed`, `ours`, `verdict`,
            `why`, `cause` and `conclusion`.
        """
        columns = ["where", "what", "printed", "ours", "verdict", "why", "cause", "conclusion"]
        return pd.DataFrame([vars(claim) for claim in self.claims], columns=columns)

    def __repr__(self) -> str:
        lines = [_plain_line(claim) for claim in self.claims]
        lines += [f"Our remark | {remark.where} | {remark.text}" for remark in self.remarks]
        return "\n".join(lines)

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        if self.paper is None:
            return {"text/html": _claims_table(self.claims), "text/plain": repr(self)}, {}
        sections = [
            *self._index_html(),
            *self._conclusions_html(),
            *self._findings_html(),
            *self._rest_html(),
        ]
        data = {"text/html": "\n".join(sections), "text/plain": repr(self)}
        return data, {"claims": self._summary()}

    def _summary(self) -> dict[str, Any]:
        """What is saved for `scoreboard`. A change to its keys needs a new `FORMAT`."""
        kinds = [cause.kind for cause in self.causes]
        listed = [kind for kind in KINDS if kind != UNCONFIRMED or kind in kinds]
        return {
            "format": FORMAT,
            "paper": self.paper,
            **self.counts,
            "causes": {kind: kinds.count(kind) for kind in listed},
            "conclusions": [[claim.what, FATES[claim.verdict]] for claim in self._conclusions()],
        }

    def _conclusions(self) -> list[Claim]:
        """Those that stand come first."""
        conclusions = (claim for claim in self.claims if claim.conclusion)
        return sorted(conclusions, key=lambda claim: list(FATES).index(claim.verdict))

    def _index_html(self) -> Iterator[str]:
        kinds = {id(claim): cause.kind for cause in self.causes for claim in cause.claims}
        rows = [_index_row(claim, heading, kinds.get(id(claim))) for claim, heading in self.index]
        if rows:
            yield _heading("Index, in the paper's order")
            yield _table(_INDEX_COLUMNS, rows)

    def _conclusions_html(self) -> Iterator[str]:
        conclusions = self._conclusions()
        if conclusions:
            yield _heading("The paper's conclusions")
            yield _table(_CONCLUSION_COLUMNS, map(_conclusion_row, conclusions))

    def _findings_html(self) -> Iterator[str]:
        """A fold for each cause, but a single one for all the misprints."""
        for kind, heading in _HEADINGS.items():
            causes = [cause for cause in self.causes if cause.kind == kind]
            if not causes:
                continue
            yield _heading(f"{heading}: {_count(causes, 'cause')}")
            if kind in (MISPRINT, UNCONFIRMED):
                claims = [claim for cause in causes for claim in cause.claims]
                yield _fold(_count(claims, "claim"), _claims_table(claims))
            else:
                for cause in causes:
                    yield _fold(_cause_title(cause), _claims_table(cause.claims))

    def _rest_html(self) -> Iterator[str]:
        """The claims that are no findings, the remarks and the abbreviations."""
        yield _heading("The rest")
        for verdict in (VACUOUS, UNCHECKED, REPRODUCED):
            claims = [claim for claim in self.claims if claim.verdict == verdict and not claim.kind]
            if claims:
                title = f"{verdict.capitalize()}: {_count(claims, 'claim')}"
                yield _fold(title, _claims_table(claims))
        if self.remarks:
            remarks = "".join(
                f"<p><b>{text_html(remark.where)}.</b> {text_html(remark.text)}</p>"
                for remark in self.remarks
            )
            yield _fold("Our own remarks, which are not counted against the paper", remarks)
        if self.abbreviations:
            definitions = "".join(
                f"<p>{formula_html(name)} = {formula_html(meaning)}</p>"
                for name, meaning in self.abbreviations
            )
            yield _fold("Abbreviations in the formulas", definitions)


def _count(items: Sequence[object], noun: str) -> str:
    return f"1 {noun}" if len(items) == 1 else f"{len(items)} {noun}s"


def _cause_title(cause: Cause) -> str:
    details = _count(cause.claims, "claim")
    bases = {claim.basis for claim in cause.claims}
    if CONJECTURE in bases and SHOWN not in bases:
        details += "; the cause is a conjecture"
    return f"{text_html(cause.title)} ({details})"


def _printed_text(claim: Claim) -> str:
    """What the paper has, in plain text, and for a formula any correction of it."""
    if not claim.texts:
        return str(claim.printed)
    printed, corrected, _ = claim.texts
    return " → ".join(text for text in (printed, corrected) if text)


def _our_text(claim: Claim) -> str:
    """What we find, in plain text. A formula is spelt out only if the claim failed."""
    if not claim.texts:
        return claim.ours
    _, _, ours = claim.texts
    if ours:
        return ours
    return "the same, once corrected" if claim.verdict == CORRECTED else "the same"


def _plain_line(claim: Claim) -> str:
    sentences = [f"{claim.verdict}.", claim.why, claim.argument]
    fields = [
        f"{_MARKS[claim.verdict]} {claim.where}",
        claim.what,
        _printed_text(claim),
        _our_text(claim),
        " ".join(sentence for sentence in sentences if sentence),
    ]
    if claim.kind == UNCONFIRMED:
        fields.append(UNCONFIRMED)
    if claim.cause and claim.kind:
        fields.append(claim.cause)
    return " | ".join(map(str, fields)).replace("\n", "; ")


def _index_row(claim: Claim, heading: str, kind: str | None) -> list[str]:
    """A finding names the group below that has its details. Numbers are compared in place."""
    what = claim.what
    if claim.printed and not claim.texts:
        what += f" (printed {claim.printed}; ours {claim.ours})"
    anchor = escape(heading.replace(" ", "-"))  # as JupyterLab names a heading
    return [
        _cell(text_html(claim.where)),
        _cell(text_html(what)),
        _verdict_cell(claim, f"{_short_verdict(claim)}.", f"See “{kind}” below." if kind else ""),
        _cell(f'<a href="#{anchor}">{text_html(heading)}</a>' if heading else ""),
    ]


def _short_verdict(claim: Claim) -> str:
    return "corrected" if claim.verdict == CORRECTED else claim.verdict


def _conclusion_row(claim: Claim) -> list[str]:
    return [
        _cell(text_html(claim.where)),
        _cell(text_html(claim.what)),
        _verdict_cell(claim, FATES[claim.verdict]),
        _cell(text_html(_our_text(claim) or claim.why)),
    ]


def _claims_table(claims: Sequence[Claim]) -> str:
    return _table(_CLAIM_COLUMNS, map(_claim_row, claims))


def _claim_row(claim: Claim) -> list[str]:
    what = text_html(claim.what)
    why = claim.why if claim.note_on_edit is None else claim.note_on_edit
    if claim.texts:
        comparison = [_cell(what), *map(_cell, _formulas_html(*claim.texts))]
    elif claim.printed:
        comparison = [_cell(what), _cell(text_html(claim.printed)), _cell(text_html(claim.ours))]
    else:  # a claim in words takes the column of the printed value too
        comparison = [_cell(what, span=2), _cell(text_html(claim.ours))]
    return [
        _cell(text_html(claim.where)),
        *comparison,
        _verdict_cell(claim, f"{_short_verdict(claim)}.", f"{why} {claim.argument}"),
    ]


def _formulas_html(printed: str, corrected: str, ours: str) -> tuple[str, str]:
    """The columns Printed and Ours of a formula."""
    if corrected:
        return diff_html(printed, corrected)
    return formula_html(printed), formula_html(ours) or "the same"


def _verdict_cell(claim: Claim, verdict: str, reason: str = "") -> str:
    border = f"border-left:4px solid {_COLOURS[claim.verdict]}"
    return _cell(f"<b>{_MARKS[claim.verdict]} {verdict}</b> {text_html(reason)}", border)


def _heading(html: str) -> str:
    return f"<p><b>{html}</b></p>"


def _fold(title: str, body: str) -> str:
    summary = f'<summary style="cursor:pointer">{title}</summary>'
    return f'<details style="margin-bottom:0.7em">{summary}{body}</details>'


def _cell(html: str, style: str = "", tag: str = "td", span: int = 1) -> str:
    style = f"text-align:left;vertical-align:top;white-space:normal;overflow-wrap:normal;{style}"
    return f'<{tag} colspan="{span}" style="{style}">{html}</{tag}>'


def _table(columns: dict[str, int], rows: Iterable[list[str]]) -> str:
    head = "".join(_cell(name, f"width:{width}%", tag="th") for name, width in columns.items())
    body = "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    # A column is never narrower than its longest word or number. If need be, the table scrolls.
    return (
        '<div style="overflow-x:auto"><table style="width:100%;table-layout:auto">'
        f"<thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>"
    )
