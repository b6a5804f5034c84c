"""The rules that turn the outcomes of checks into a verdict. They are this project's own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import InputError
from .records import CONJECTURE, CORRECTED, FAILED, IN_PART, REPRODUCED, SHOWN, UNCHECKED, VACUOUS

Named = tuple[str, Any]  # an explanation of a mismatch: its description, and the value it leads to


class Attempt(NamedTuple):
    """An explanation of a mismatch that has been checked."""

    description: str
    works: bool


class Judgement(NamedTuple):
    """The fields of a `Claim` that have these names."""

    verdict: str
    why: str
    basis: str = ""


def as_bool(value: Any) -> bool:
    """A truth value of Python, NumPy or SymPy. Anything else, such as a typed verdict, is refused."""
    if not isinstance(value, bool | np.bool_ | sp.logic.boolalg.BooleanAtom):
        raise InputError(f"expected the outcome of a check, True or False, not {value!r}")
    return bool(value)


def attempt(explanation: Named | None, check: Callable[[Any], bool]) -> Attempt | None:
    """Check an explanation, if one was given."""
    if explanation is None:
        return None
    return Attempt(description=explanation[0], works=check(explanation[1]))


def judge(
    holds: bool,
    *,
    note: str,
    fix: Attempt | None = None,
    slip: Attempt | None = None,
    conjecture: Attempt | None = None,
    part: Attempt | None = None,
    if_unexplained: str = "No cause found.",
) -> Judgement:
    """The verdict on a number, formula or statement. The first explanation that works decides."""
    if holds:
        return Judgement(REPRODUCED, note)
    if fix and fix.works:
        return Judgement(CORRECTED, f"Correction: {fix.description}. {note}")
    if slip and slip.works:
        return Judgement(FAILED, f"Cause: {slip.description}. {note}", SHOWN)
    if conjecture and conjecture.works:
        return Judgement(FAILED, f"Conjecture: {conjecture.description}. {note}", CONJECTURE)
    if part and part.works:
        return Judgement(IN_PART, f"What holds: {part.description}. {note}")
    attempts = (fix, slip, conjecture, part)
    in_vain = [f"Tried in vain: {tried.description}." for tried in attempts if tried]
    return Judgement(FAILED, " ".join([*in_vain, note or if_unexplained]))


def judge_assumption(holds: bool, assumption: str, note: str) -> Judgement:
    """A comparison that rests on a setting of our own choice confirms nothing, and refutes nothing."""
    outcome = "agrees" if holds else "differs"
    why = f"It {outcome} if we assume {assumption}, which is a conjecture. {note}"
    return Judgement(UNCHECKED, why)


def judge_theorem(
    *,
    proof: bool,
    counterexample: bool,
    vacuous: bool,
    evidence: bool,
    their_proof: bool | None,
    reading: str,
) -> tuple[str, str]:
    """The verdict on a theorem, and its status in a few words."""
    if counterexample:
        return FAILED, "false"
    if vacuous:
        return VACUOUS, "its hypotheses never hold together"
    unproved = "numerical evidence only" if evidence else "open"
    if their_proof is False:
        fault = "the paper's proof has a gap" if reading else "the paper's proof fails"
        if proof:
            return CORRECTED, f"{fault}; proved here"
        return UNCHECKED, f"{fault}; {unproved}"
    if proof:
        return REPRODUCED, "proved"
    return UNCHECKED, unproved


def describe_their_proof(holds: bool | None, reading: str) -> str:
    """What is known of the paper's own proof, and how."""
    if holds is None:
        return "The paper's proof was not examined."
    if reading:
        outcome = "holds" if holds else "has a gap"
        return f"The paper's proof {outcome} (our reading, not a computation): {reading}."
    outcome = "holds" if holds else "fails"
    return f"The paper's proof {outcome} (computed)."
