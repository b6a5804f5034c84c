"""Implicit multiplication: write in the * that papers leave out, as in βSI or (γ + μ)I.

A word such as "betaSI" is cut into declared names by dictionary-based word segmentation, memoised on
the position in the word. The rules about when to refuse are our own: wherever the text has two
readings, the error gives both.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import cache

from ...errors import ModelError, shorten
from ...greek import GREEK
from .formula_parser import DELAY, FUNCTIONS, NAME, NO_TIME, TRIGONOMETRIC, is_number, tokens

# A longer word is not segmented. The work grows as the square of the length, and no product in a
# paper comes near it.
_MAX_WORD_LENGTH = 60

# These are never cut into names before a bracket, even if the parser goes on to refuse them.
_FUNCTION_NAMES = {
    *FUNCTIONS,
    "ln",
    "tan",
    "sinh",
    "cosh",
    "atan",
    "arctan",
    "floor",
    "sign",
    "pow",
}
_LETTER = re.compile(rf"(?:{GREEK.pattern}|[^\W\d_])(?:_?[0-9]+)?")  # b, beta, b1 or beta_1
_OPENING = ("(", "[")
_CLOSING = (")", "]")
_POWER = ("^", "**")
_OF_TIME = ["(", "t", ")"]


class ProductReader:
    """Makes products explicit in formulas over these `names`.

    Those that are `varying`, the compartments and definitions, may be followed by (t).
    """

    def __init__(self, names: Iterable[str], varying: Collection[str]) -> None:
        self.names = set(names)
        self.varying = varying
        self._names_by_spelling: dict[str, list[str]] = {}
        for name in sorted(self.names):  # a subscript pasted from a PDF loses its underscore
            for spelling in {name, name.replace("_", "")}:
                self._names_by_spelling.setdefault(spelling, []).append(name)

    def explicit(self, formula: str) -> str:
        """The formula with every product written with *, S(t) as S, and e^(x) as exp(x)."""
        output = [""]
        dividing = [False]  # in each open bracket, whether the last factor stood after a /
        for token in self._segmented_tokens(formula):
            before = output[-1]
            if self._is_implicit_product(before, token):
                if dividing[-1]:
                    raise _ambiguous_division(before, token)
                output.append("*")
            if token in _OPENING:
                dividing.append(False)
            elif token in _CLOSING and len(dividing) > 1:
                dividing.pop()
            elif token in ("+", "-", "*", "/", ",") and before not in (*_POWER, "/"):
                dividing[-1] = token == "/"
            output.append(token)
        return " ".join(output)

    def segmentations(self, word: str) -> list[tuple[str, ...]]:
        """Ways to cut a word into names: up to two, which is enough to show an ambiguity.

        A Greek letter's name is never cut, so "beta" is not b times eta.
        """
        if len(word) > _MAX_WORD_LENGTH:
            return []
        within_greek = {i for m in GREEK.finditer(word) for i in range(m.start() + 1, m.end())}

        @cache
        def from_position(start: int) -> list[tuple[str, ...]]:
            if start == len(word):
                return [()]
            found = []
            for end in range(start + 1, len(word) + 1):
                if end not in within_greek:
                    for name in self._names_by_spelling.get(word[start:end], ()):
                        found += [(name, *rest) for rest in from_position(end)]
            return found[:2]

        return from_position(0)

    def _segmented_tokens(self, formula: str) -> Iterator[str]:
        """The tokens with each word cut into names, without (t), and with exp for e^."""
        words = tokens(formula)
        before = ""
        index = 0
        while index < len(words):
            word = words[index]
            index += 1
            ahead = words[index : index + len(_OF_TIME)]
            factors = self._factors(word, before, ahead)
            last = factors[-1]
            if last in self.varying and ahead == _OF_TIME:
                index += len(_OF_TIME)
            elif last in self.varying and ahead[:2] == _OF_TIME[:2]:
                raise ModelError(
                    f"{last}(t {ahead[-1]} ...) {DELAY}. For a product, write {last}*(...)"
                )
            elif last in self.names and last not in FUNCTIONS:
                self._check_not_called(last, ahead)
            elif word == "e" and ahead[:2] == ["^", "("]:
                factors = ("exp",)
                index += 1
            yield from factors
            before = factors[-1]

    def _factors(self, word: str, before: str, ahead: list[str]) -> tuple[str, ...]:
        """The names that a word is a product of. Any other token is left for the parser."""
        if word in self.names or not re.fullmatch(NAME, word):
            return (word,)
        if word in _FUNCTION_NAMES and ahead[:1] == ["("]:
            return ("log" if word == "ln" else word,)
        found = self.segmentations(word)
        if not found:
            return (word,)
        if len(found) > 1:
            one, other = (" * ".join(factors) for factors in found)
            raise ModelError(f"{word!r} has two readings: write {one} or {other}")
        factors = found[0]
        if len(factors) > 1:
            product = " * ".join(factors)
            if self._may_be_one_name(factors, before, ahead):
                raise ModelError(
                    f"unknown symbol {word!r}. If it is a product, write {product}; "
                    "if it is a new parameter, give it a value"
                )
            if before in _POWER:
                raise ModelError(f"'^{word}' has two readings: write ^{product} or ^({product})")
        return factors

    def _may_be_one_name(self, factors: tuple[str, ...], before: str, ahead: list[str]) -> bool:
        """Whoever writes dI*I or kd*I uses *, so dI or kd may be a parameter without a value."""
        varies = [name in self.varying for name in factors]
        if not any(varies):
            return "*" in (before, *ahead[:1])
        times_a_variable = len(ahead) > 1 and ahead[0] == "*" and ahead[1] in self.varying
        return times_a_variable and not all(varies)

    def _check_not_called(self, name: str, ahead: list[str]) -> None:
        """Refuse one token in brackets after a name: beta(I) may be a product or a function."""
        if ahead[::2] == ["(", ","]:
            raise ModelError(f"{name}(...) is a function with no definition: add a line for it")
        if ahead[::2] != ["(", ")"]:
            return
        inside = shorten(ahead[1])
        if inside == "t" and "t" not in self.names:
            raise ModelError(f"{name}(t) changes with time. {NO_TIME} Then define it: {name} = ...")
        other = (
            "a function's value" if re.fullmatch(NAME, inside) else "an index or a line's number"
        )
        raise ModelError(
            f"'{name}({inside})' has two readings, a product or {other}: write {name}*{inside} "
            f"or just {name}, or add a line that defines {name}({inside})"
        )

    def _is_implicit_product(self, before: str, token: str) -> bool:
        """Whether one factor ends and another starts.

        A number starts none: in `S 2`, it is as likely a power or a subscript that lost its place.
        """
        if token == "(" and before in FUNCTIONS:
            return False
        factor_ends = before in _CLOSING or before in self.names or is_number(before)
        return factor_ends and (token in _OPENING or re.fullmatch(NAME, token) is not None)


def _ambiguous_division(divisor: str, token: str) -> ModelError:
    """The error for a/b c, where c may stand above the line or below it."""
    after = "..." if token in _OPENING else token
    return ModelError(
        f"'/{divisor} {token}' has two readings: write (.../{divisor})*{after} "
        f"or .../({divisor}*{after})"
    )


def infer_parameters(
    formulas: Iterable[str], varying: Collection[str], is_segmented: bool = False
) -> list[str]:
    """The parameters of a text for which no value was given: its names that are nothing else.

    If it `is_segmented`, as translated LaTeX is, each of its words is one name.
    """
    tokenized = [tokens(formula) for formula in formulas]
    text_has_stars = any("*" in words for words in tokenized)
    speller = ProductReader(varying, varying)
    names = []
    for words in tokenized:
        for word, beside_star in _unknown_words(words, speller):
            if is_segmented:
                names.append(word)
            else:
                names += _parameters_in(word, speller, text_has_stars, beside_star)
    _refuse_glued_names(names, is_segmented or text_has_stars)
    return [name for name in dict.fromkeys(names) if name != "t"]


def _refuse_glued_names(names: list[str], are_sure: bool) -> None:
    """In a text with no *, pr_2 beside p and r_2 is more likely their product than a third name."""
    distinct = dict.fromkeys(names)
    for name in [] if are_sure else distinct:
        for cut in range(1, min(len(name), _MAX_WORD_LENGTH)):
            if name[:cut] in distinct and name[cut:] in distinct and not GREEK.fullmatch(name):
                raise ModelError(
                    f"{name!r} has two readings, one parameter or {name[:cut]} * {name[cut:]}: write "
                    "the product with *, or give the parameters values"
                )


def _unknown_words(words: list[str], speller: ProductReader) -> Iterator[tuple[str, bool]]:
    """Each word that is no variable, function or constant, and whether a * stands beside it."""
    in_trigonometric = [False]  # for each open bracket
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word in _OPENING:
            in_trigonometric.append(in_trigonometric[-1] or before in TRIGONOMETRIC)
        elif word in _CLOSING and len(in_trigonometric) > 1:
            in_trigonometric.pop()
        if not re.fullmatch(NAME, word):
            continue
        is_pi = in_trigonometric[-1] and word in ("pi", "pit")  # 2πt is spelt out as 2pit
        is_function = (word in _FUNCTION_NAMES and after == "(") or (word == "e" and after == "^")
        is_variable = word == "t" or word in speller.varying
        if not (is_pi or is_function or is_variable or speller.segmentations(word)):
            yield word, "*" in (before, after)


def _parameters_in(
    word: str, speller: ProductReader, text_has_stars: bool, beside_star: bool
) -> list[str]:
    """The parameters in a word that may end in variables, as betaSI does."""
    head, variables = _split_off_variables(word, speller)
    letters = [match[0] for match in _LETTER.finditer(head)]
    # Several Latin letters may be one name, such as "rate". Greek letters are each their own.
    are_separate = len(letters) == 1 or all(GREEK.match(letter) for letter in letters)
    if not text_has_stars and are_separate and "".join(letters) == head:
        return letters
    if not variables or beside_star:
        return [word]
    product = " * ".join([head, *variables])
    raise ModelError(
        f"{word!r} has two readings, one parameter or {product}: write the product "
        "with *, or give the parameters values"
    )


def _split_off_variables(word: str, speller: ProductReader) -> tuple[str, tuple[str, ...]]:
    """The word's head, and the longest run of variables that ends it. A subscript is not cut off."""
    if not GREEK.fullmatch(word):
        for cut in range(1, min(len(word), _MAX_WORD_LENGTH)):
            endings = speller.segmentations(word[cut:])
            if endings and word[cut - 1] != "_":
                return word[:cut], endings[0]
    return word, ()
