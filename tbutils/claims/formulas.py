"""Printed formulas: read in the paper's own abbreviations, edited, and compared with ours.

Two formulas agree if their difference is identically zero. An edit is a search and replace on tokens,
so that "mu" is not found inside "mu_1", and spacing does not matter.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..analysis.proofs import is_zero
from ..errors import InputError
from ..model import Model
from ..model.parsing.formula_parser import plain, tokens

Edits = tuple[str, str] | Sequence[tuple[str, str]]
Point = Mapping[sp.Symbol, sp.Expr]

# The spaces that a formula is written without: inside brackets, around * / ^, and before a comma.
_NEEDLESS_SPACE = re.compile(r"(?<=[*/^(\[]) | (?=[*/^)\],])")


class FormulaReader:
    """Reads text, SymPy, or lists of either, in a model's names and any abbreviations."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._formulas: dict[str, sp.Expr] = {}  # by abbreviation, written out
        self._texts: dict[str, str] = {}  # by abbreviation, as typed

    def define(self, abbreviations: Mapping[str, Any]) -> None:
        """Add abbreviations. Each may use those before it."""
        for name, given in abbreviations.items():
            if name in self.model.structure.names:
                raise InputError(f"{name} is one of the model's own names: choose another")
            self._formulas[name] = self.read(given)
            self._texts[name] = as_text(given)

    def abbreviations(self) -> tuple[tuple[str, str], ...]:
        """Each abbreviation with what it stands for. A mere new symbol stands for nothing."""
        return tuple((name, text) for name, text in self._texts.items() if name != text)

    def read(self, given: Any, expand: bool = True) -> Any:
        """A formula or a matrix, with the model's definitions written out.

        Unless `expand`, abbreviations stay as symbols.
        """
        if isinstance(given, str):
            used = set(tokens(plain(given)))
            meanings = {
                name: formula if expand else sp.Symbol(name)
                for name, formula in self._formulas.items()
                if name in used
            }
            return self.model.expr(given, **meanings)
        if isinstance(given, list | tuple):
            return sp.Matrix([[self.read(entry, expand) for entry in row] for row in _rows(given)])
        formula = given if isinstance(given, sp.MatrixBase) else sp.sympify(given, strict=True)
        return self.model.structure.write_out(formula)

    def read_point(self, at: Mapping[Any, Any] | None) -> Point:
        """A number or a SymPy formula for each of some symbols, which may be given by name."""
        if at is None:
            return {}
        return {
            sp.Symbol(str(name)): self.read(sp.sympify(value, strict=True))
            for name, value in at.items()
        }


def _rows(matrix: Sequence[Any]) -> list[list[Any]]:
    """The rows of a nested list. A flat list is a column."""
    return [row if isinstance(row, list) else [row] for row in matrix]


def as_text(given: Any) -> str:
    """A formula as text, with a line for each row of a matrix."""
    if given is None:
        return ""
    if isinstance(given, sp.MatrixBase):
        given = given.tolist()
    if isinstance(given, list | tuple):
        return "\n".join(", ".join(map(as_text, row)) for row in _rows(given))
    text = plain(str(given)).replace("**", "^")
    return " ".join(text.split())


def apply_edits(where: str, printed: Any, edits: Edits) -> Any:
    """The printed text after the edits. Each must fit exactly one place."""
    pairs: Any = [edits] if isinstance(edits[0], str) else edits
    for pair in pairs:
        if len(pair) != 2 or not all(isinstance(side, str) for side in pair):
            raise InputError(f'{where}: an edit is a pair of texts, such as ("mu*S", "mu")')
    for old, new in pairs:
        printed, count = _replace(printed, tokens(plain(old)), tokens(plain(new)))
        if count != 1:
            raise InputError(
                f"{where}: {old!r} stands {count} times in the printed text. An edit needs the "
                "formula as text, and enough of it to fit one place"
            )
    return printed


def _replace(printed: Any, old: list[str], new: list[str]) -> tuple[Any, int]:
    """Each text with its first run of `old` tokens replaced, and the number of runs in them all."""
    if isinstance(printed, list | tuple):
        results = [_replace(part, old, new) for part in printed]
        return [result for result, _ in results], sum(count for _, count in results)
    if not isinstance(printed, str):
        return printed, 0
    before = tokens(plain(printed))
    matches = [i for i in range(len(before)) if before[i : i + len(old)] == old]
    if not matches:
        return printed, 0
    first = matches[0]
    after = before[:first] + new + before[first + len(old) :]
    return _NEEDLESS_SPACE.sub("", " ".join(after)), len(matches)


def is_small_change(printed: Any, corrected: Any) -> bool:
    """Whether a correction keeps as many of the printed symbols as it removes, and as it adds.

    This is our own rule of thumb, without which any formula could be "corrected" to ours. A symbol
    counts as often as it occurs.
    """
    before = _symbol_counts(printed)
    after = _symbol_counts(corrected)
    kept = (before & after).total()
    removed = (before - after).total()
    added = (after - before).total()
    return kept > 0 and kept >= max(removed, added)


def _symbol_counts(formula: Any) -> Counter[sp.Symbol]:
    nodes = (node for entry in _as_matrix(formula) for node in sp.preorder_traversal(entry))
    return Counter(node for node in nodes if node.is_Symbol)


def differing_entries(one: Any, other: Any, point: Point) -> list[int]:
    """The flat indices at which two matrices differ, after the substitutions in `point`.

    A formula is a matrix of one entry. Matrices of different shapes differ at index 0.
    """
    left = _as_matrix(one)
    right = _as_matrix(other)
    if left.shape != right.shape:
        return [0]
    return [i for i, entry in enumerate(left - right) if not is_zero(entry.xreplace(point))]


def _as_matrix(formula: Any) -> sp.MatrixBase:
    return formula if isinstance(formula, sp.MatrixBase) else sp.Matrix([formula])
