"""Paragraphs with formulas in them, as plain text, Markdown or LaTeX."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .flows import typed
from .latex import ESCAPES, STYLED_LETTERS, aligned, formula_latex

_BOLD = re.compile(r"\*\*(?=[A-Z(])([\w .'()-]+)\*\*")  # a heading, such as **Proof.**
_NAME = re.compile(r"#([a-z]+)")
_FORMULA = "\0"  # marks a formula's place in a sentence's words
_LINE_WIDTH = 150  # in characters of TeX source: a rule of thumb for a column of running text
_STYLES = str.maketrans(STYLED_LETTERS)


class Code(str):
    """What a reader should type. In a `Sentence` it is filled in as a formula is."""


class Sentence:
    """Our own words, with a value for each #name in them. The words may hold $TeX$.

    A value is a formula, `Code`, or a list of these. It may also be more of our own words, or a count.

    >>> import sympy as sp
    >>> from tbutils.model.prose import Sentence
    >>> str(Sentence("The rate #rate is #sign.", rate=sp.Symbol("mu"), sign="positive"))
    'The rate mu is positive.'
    """

    def __init__(self, words: str, /, **values: Any) -> None:
        self.formulas: list[Any] = []

        def fill(token: re.Match[str]) -> str:
            value = values.get(token[1], token[0])
            if type(value) in (str, int):
                return str(value)
            self.formulas.append(value)
            return _FORMULA

        self.words = _NAME.sub(fill, words)

    def __add__(self, other: "Sentence") -> "Sentence":
        joined = Sentence(self.words + other.words)
        joined.formulas = self.formulas + other.formulas
        return joined

    def _interleaved(self, show: Callable[[Any, bool], str]) -> list[str]:
        """Our words and the formulas in turn. `show` is told whether the place is within $...$."""
        first, *others = self.words.split(_FORMULA)
        pieces = [first]
        dollars = first.count("$")
        for given, words in zip(self.formulas, others, strict=True):
            formulas = given if isinstance(given, list | tuple) else [given]
            in_math = dollars % 2 == 1
            pieces.append(", ".join(show(formula, in_math) for formula in formulas))
            pieces.append(words)
            dollars += words.count("$")
        return pieces

    def __str__(self) -> str:
        def show(formula: sp.Basic | Code, _: bool) -> str:
            if isinstance(formula, Code):
                return formula
            if formula.is_Equality:
                return " = ".join(show(side, False) for side in formula.args)
            return f"{float(formula):g}" if formula.is_Float else typed(formula)

        pieces = self._interleaved(show)
        pieces[::2] = [re.sub(r"[$*_]", "", words) for words in pieces[::2]]  # drop our markup
        return "".join(pieces)

    def tex(self, states: Sequence[str] = (), markdown: bool = True) -> str:
        """The sentence with its formulas in TeX. The `states` stand last in products."""

        def show(formula: sp.Basic | Code, in_math: bool) -> str:
            if isinstance(formula, Code):
                return f"`{formula}`" if markdown else rf"\texttt{{{formula.translate(ESCAPES)}}}"
            text = formula_latex(formula, states)
            return text if in_math else f"${text}$"

        return "".join(self._interleaved(show))


@dataclass(frozen=True)
class Fold:
    """Paragraphs that a notebook hides behind a summary in plain words. LaTeX shows them all."""

    summary: str
    paragraphs: Sequence["Paragraph"]
    is_titled_in_print: bool = True


Equations = list[tuple[str, Any]]  # each its left side in TeX, and a formula or a matrix
Paragraph = Sentence | Equations | Fold


@dataclass(frozen=True)
class Prose:
    """Paragraphs, and the compartments that stand last in their products."""

    paragraphs: Sequence[Paragraph]
    states: Sequence[str] = ()

    def _typeset(self, paragraphs: Sequence[Paragraph], markdown: bool) -> Iterable[str]:
        for part in paragraphs:
            if isinstance(part, Sentence):
                yield part.tex(self.states, markdown)
            elif isinstance(part, Fold):
                if markdown:
                    yield f"<details><summary>{part.summary}</summary>"
                elif part.is_titled_in_print:
                    yield _run_in(part)
                yield from self._typeset(part.paragraphs, markdown)
                if markdown:
                    yield "</details>"
            elif part:
                equations = aligned(part, self.states, _LINE_WIDTH)
                yield f"$$\n{equations}\n$$" if markdown else f"\\[\n{equations}\n\\]"

    def markdown(self) -> str:
        return "\n\n".join(self._typeset(self.paragraphs, markdown=True)).translate(_STYLES)

    def latex(self) -> str:
        text = "\n\n".join(self._typeset(self.paragraphs, markdown=False)).translate(_STYLES)
        return _BOLD.sub(r"\\textbf{\1}", text)


def _run_in(fold: Fold) -> str:
    return rf"\emph{{{fold.summary}.}}"
