"""Letters for a proof's own symbols, chosen to differ from every name in the model.

A proof asks for the letter that a paper would use, and gets it unless the model has taken it.
"""

import re
import string
from collections.abc import Iterator, Sequence
from itertools import count
from operator import add

import sympy as sp

from ...model import Model
from ...model.latex import name_latex
from ...model.prose import Sentence

# What to use when the usual letter is taken. Failing these, any free letter will do.
_ALTERNATIVES = {
    "lambda": ["phi", "psi", "z"],
    "a": ["A", "b", "B"],
    "c": ["C", "a", "q"],
    "f": ["h", "q", "y"],
    "g": ["G", "Phi", "Psi"],
    "k": ["K", "q", "h"],
    "m": ["n", "q", "h"],
    "w": ["u", "v", "y"],
    "x": ["z", "y", "u"],
    "H": ["Delta"],
    "U": ["W", "Y", "Z"],
}
# These are too well known to be given another letter, so they change their typeface.
_RESTYLED = {"R_0": "ℛ_0", "F": "𝐅", "V": "𝐕", "J": "𝐉"}
_TOKEN = re.compile(r"#(R_0|lambda|[A-Za-z])")


class Notation:
    """The symbols of one proof. Each role, named by its usual letter, keeps the letter that it gets."""

    def __init__(self, model: Model) -> None:
        names = [*model.structure.names, *model.parameters]
        self._typeset = {name_latex(name) for name in names}
        # A name such as k_1 takes k, so that a proof is free to put its own subscripts on a letter.
        self._taken = {typeset.partition("_")[0] for typeset in self._typeset}
        self._letters: dict[str, str] = {}

    def symbol(self, role: str, subscript: object = None) -> sp.Symbol:
        """The role's letter, with a subscript if one is given."""
        if role not in self._letters:
            self._letters[role] = self._choose(role)
        letter = self._letters[role]
        return sp.Symbol(letter if subscript is None else f"{letter}_{subscript}")

    def adopt(self, role: str, name: str) -> None:
        """Use one of the model's own definitions for a role."""
        self._letters[role] = name

    def tex(self, words: str) -> str:
        """The words, with the letter for x in place of each #x."""
        return _TOKEN.sub(self._in_words, words)

    def say(self, words: str, /, **values: object) -> Sentence:
        """A `Sentence` in which a #name without a value is a role, and gets its letter."""
        sentence = Sentence(words, **values)
        sentence.words = self.tex(sentence.words)
        return sentence

    def indexed(self, role: str, subscript: object) -> str:
        """The role's letter with a subscript, in TeX."""
        return self.tex("#" + role) + "_{" + str(subscript) + "}"

    def polynomial(self, variable: str, coefficients: Sequence[str]) -> str:
        """In TeX, with a role as its variable. The coefficients begin with the constant term."""
        x = self.tex("#" + variable)
        powers = ["", x, *(x + "^{" + str(n) + "}" for n in range(2, len(coefficients)))]
        return " + ".join(reversed([*map(add, coefficients, powers)]))

    def _in_words(self, token: re.Match[str]) -> str:
        name = self.symbol(token[1]).name
        if name in (token[1], *_RESTYLED.values()) and token[1] != "lambda":
            return name  # which is also legible as plain text
        runs_on = token.string[token.end() :][:1].isalpha()
        return f"{{{name_latex(name)}}}" if runs_on else name_latex(name)

    def _choose(self, role: str) -> str:
        if role in _RESTYLED:
            return _RESTYLED[role] if name_latex(role) in self._typeset else role
        letter = next(each for each in _candidates(role) if name_latex(each) not in self._taken)
        self._taken.add(name_latex(letter))
        return letter


def star(compartment: sp.Symbol) -> sp.Symbol:
    """The symbol for a compartment's value at an endemic equilibrium."""
    return sp.Symbol(f"{compartment}*")


def with_stars(compartments: Sequence[str]) -> list[str]:
    """The names that stand last in a product: the starred values, and then the compartments."""
    return [*(f"{name}*" for name in compartments), *compartments]


def _candidates(role: str) -> Iterator[str]:
    yield role
    yield from _ALTERNATIVES.get(role, [])
    letters = string.ascii_uppercase if role.isupper() else string.ascii_lowercase
    yield from (letter for letter in reversed(letters) if letter not in "FVJRLOlot")
    yield from (role * length for length in count(2))
