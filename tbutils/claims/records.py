"""What a ledger holds: claims with their verdicts, and the causes that they share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

# The verdicts, fates and kinds are saved in notebooks, where `scoreboard` reads them by these words.
REPRODUCED = "reproduced"
CORRECTED = "reproduced after a correction"
FAILED = "not reproduced"
UNCHECKED = "cannot be checked"
IN_PART = "true in part"
VACUOUS = "vacuous"
VERDICTS = (REPRODUCED, CORRECTED, FAILED, UNCHECKED)
RARE_VERDICTS = (IN_PART, VACUOUS)  # listed in counts only where they occur

# What a verdict means for one of the paper's conclusions.
FATES = {
    REPRODUCED: "stands",
    CORRECTED: "stands, once corrected",
    IN_PART: "holds in part",
    VACUOUS: "vacuous",
    UNCHECKED: "open",
    FAILED: "does not stand",
}

# The kinds of finding, the gravest first.
DIFFERENCE = "differences"
GAP = "gaps in proofs"
MISPRINT = "misprints"
UNCONFIRMED = "perhaps our copy's"  # listed in counts only where it occurs
KINDS = (DIFFERENCE, GAP, MISPRINT, UNCONFIRMED)

# How well the mistake behind a failed claim is known.
SHOWN = "shown"
CONJECTURE = "conjecture"

EDIT = "the edit shown"  # the name of a correction that was given as `edit`


@dataclass(frozen=True)
class Claim:
    """One claim and its verdict.

    Attributes
    ----------
    where, what : str
        Its place in the paper, and what it is about. Together they identify it.
    printed, ours : str or SymPy formula
        What the paper has, and what we find. Of two matrices, only the entries that differ.
    verdict : str
        One of `VERDICTS` or `RARE_VERDICTS`.
    why : str
        The reason for the verdict, with any note.
    cause : str
        The title of the finding that it belongs to, if one was given.
    basis : str
        "shown" or "conjecture" if a known mistake gives the printed result, and otherwise empty.
    conclusion : bool
        Whether the paper offers it as a result of its work.
    texts : (str, str, str) or None
        For a formula: as printed, as corrected (if it was), and as we have it (if the claim failed).
    their_proof : bool or None
        For a theorem: whether the paper's proof holds, or None if it was not examined.
    argument : str
        For a theorem: what is known of that proof and how, in a sentence.
    confirmed : bool
        False if a mismatch may lie in our copy of the paper, and not in the paper.
    note_on_edit : str or None
        If an `edit` corrected it, the note alone. A table marks the edit, and shows this for `why`.
    """

    where: str
    what: str
    printed: Any
    ours: Any
    verdict: str
    why: str = ""
    cause: str = ""
    basis: str = ""
    conclusion: bool = False
    texts: tuple[str, str, str] | None = None
    their_proof: bool | None = None
    argument: str = ""
    confirmed: bool = True
    note_on_edit: str | None = None

    @property
    def kind(self) -> str | None:
        """The kind of finding that this claim is, if it is one."""
        if not self.confirmed and self.verdict in (FAILED, IN_PART, CORRECTED):
            return UNCONFIRMED
        if self.verdict in (FAILED, IN_PART):
            return DIFFERENCE
        if self.their_proof is False:
            return GAP
        if self.verdict == CORRECTED:
            return MISPRINT
        return None


@dataclass(frozen=True)
class Remark:
    """A criticism of our own."""

    where: str
    text: str


@dataclass(frozen=True)
class Cause:
    """One mistake, with all the claims that inherit it. Its kind is the gravest of theirs."""

    title: str
    kind: str
    claims: tuple[Claim, ...]


def causes_of(claims: Iterable[Claim]) -> list[Cause]:
    """The findings, gravest first. A claim that names no cause is a finding by itself."""
    groups: dict[str, list[Claim]] = {}
    for claim in claims:
        if claim.kind:
            title = claim.cause or f"{claim.where}: {claim.what}"
            groups.setdefault(title, []).append(claim)
    causes = []
    for title, group in groups.items():
        gravest = min((str(claim.kind) for claim in group), key=KINDS.index)
        causes.append(Cause(title, gravest, tuple(group)))
    return sorted(causes, key=_rank)


def _rank(cause: Cause) -> tuple[int, bool]:
    """By kind, and within a kind those first that touch one of the paper's conclusions."""
    touches_conclusion = any(claim.conclusion for claim in cause.claims)
    return KINDS.index(cause.kind), not touches_conclusion
