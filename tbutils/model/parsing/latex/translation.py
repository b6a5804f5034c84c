"""Translate a statement's content, by recursive descent, into typed text and symbols."""

import re
from dataclasses import dataclass, field

from ....errors import ModelWarning, shorten, warn
from ....greek import GREEK
from ..formula_parser import DELAY, FRACTIONAL, FUNCTIONS, MAX_NESTING, plain
from .layout import RELATIONS, SCRIPT, UPRIGHT, WALL
from .tokens import Stream, Token, printed, text_of

DERIVATIVE = "d/dt "  # stands before what is differentiated
DOT = "dot"
PRIME = "prime"

_MARKS = {
    "*": "star",
    "'": PRIME,
    "+": "plus",
    "-": "minus",
    r"\dagger": "dagger",
    r"\infty": "inf",
}
_ACCENTS = {
    r"\dot": DOT,
    r"\hat": "hat",
    r"\widehat": "hat",
    r"\bar": "bar",
    r"\overline": "bar",
    r"\tilde": "tilde",
    r"\widetilde": "tilde",
}
_SIGNS = {r"\{": "(", r"\}": ")", r"\div": "/", r"\ln": "log", r"\infty": "∞", r"\%": "%"}
# Those of the packages physics, derivative, commath and esdiff, and what authors call their own.
_MACRO_FOR_DERIVATIVE = re.compile(r"\\(?:[op]?dv|od|diff|d?dt|[op]?der(?:iv)?)")
_OUT_OF_SCOPE = {
    r"\int": "an integral, as in a distributed delay, has no place in an ordinary differential "
    "equation. For a control's cost, give only what stands under the integral",
    r"\nabla": "a model in space is not a system of ordinary differential equations",
    r"\ddot": "a second derivative is not read: write it as two equations of the first order",
}
_NUMBER = re.compile(r"[\d ]*(?:\. ?\d[\d ]*)?(?:(?<=\d)e[-+]?\d+)?")  # TeX prints no spaces
_LONGEST_NUMBER = 60  # in characters; the parser refuses a shorter one already
_BEFORE_A_TERM = ("+", "(", "[", ",", *RELATIONS)
_AFTER_A_TERM = ("", "+", "-", ")", "]", r"\}", ",", *RELATIONS)


@dataclass
class Symbol:
    """A letter with all that is attached to it.

    A superscript is kept as a `power`, and also as a `label` if it could be one. A symbol `is_glued`
    if it follows a bare Latin letter with no space, so that the two may be one word.
    """

    letter: str
    token: Token
    is_glued: bool = False
    subscript: str = ""
    marks: list[str] = field(default_factory=list)
    label: str = ""
    power: "list[Item]" = field(default_factory=list)
    is_of_time: bool = False

    @property
    def is_bare(self) -> bool:
        return not (self.subscript or self.marks or self.power or self.is_of_time)

    def name(self, with_label: bool = True) -> str:
        label = self.label if with_label else ""
        return "_".join(filter(None, [self.letter, self.subscript, label, *self.marks]))

    def as_written(self) -> str:
        """Enough of its form to tell it from another symbol of the same name."""
        letter = rf"\mathcal{{{self.letter}}}" if self.token.font == SCRIPT else self.letter
        subscript = f"_{self.subscript}" if self.subscript else ""
        superscripts = "".join(f"^{text}" for text in (self.label, *self.marks) if text)
        return letter + subscript + superscripts


Item = str | Symbol


class Translator:
    """Translates statements. `time` is the variable of their derivatives, once one has been seen."""

    def __init__(self) -> None:
        self.time: str | None = None
        self._depth = 0
        self._is_on_left = False

    def statement(self, tokens: list[Token]) -> list[Item]:
        self._is_on_left = True
        return self.translate(tokens)

    def translate(self, tokens: list[Token]) -> list[Item]:
        self._depth += 1
        if self._depth > MAX_NESTING and tokens:
            raise tokens[0].error(f"the formula is nested more than {MAX_NESTING} deep")
        stream = Stream(_with_over_as_fraction(tokens))
        items: list[Item] = []
        previous = ""
        while stream:
            token = stream.pop()
            self._take(token, stream, items, previous)
            previous = token.text
        self._depth -= 1
        return items

    def _take(self, token: Token, stream: Stream, items: list[Item], previous: str) -> None:
        text = token.text
        last = items[-1] if items else ""
        if text == "{":
            self._group(token, stream, items)
        elif text == "_":
            self._subscript(token, stream.argument(token), last)
        elif text in ("^", "'"):
            self._superscript(stream.argument(token) if text == "^" else [token], items)
        elif text.startswith("\\") and text not in _SIGNS:
            items += self._command(token, stream)
        elif text.isalpha():
            items.append(_letter(token, last, previous))
        elif text.isdigit() or text == ".":
            _digit(token, stream, items, previous)
        elif text == ")" and self._ends_in_time(items):
            del items[-2:]
            _last_symbol(items).is_of_time = True
        elif text == WALL:
            raise token.error("words or an environment stand within a bracket: take them out")
        elif text != " ":
            self._is_on_left &= text not in RELATIONS
            items.append(_SIGNS.get(text, text))

    def _ends_in_time(self, items: list[Item]) -> bool:
        """Whether the items end in the S(t of S(t)."""
        match items[-3:]:
            case [Symbol(), "(", Symbol() as argument]:
                return argument.name() in ("t", self.time) and argument.is_bare
        return False

    def _group(self, token: Token, stream: Stream, items: list[Item]) -> None:
        """Braces print nothing, so they group nothing. After a / they are taken as meant."""
        inside = self.translate(stream.until("}", token))
        before = items[-1] if items else "("
        if before == "/" and len(inside) > 1 and not _is_dt(inside):
            inside = ["(", *inside, ")"]
        elif _is_sum(inside):
            is_term = before in _BEFORE_A_TERM or inside[0] in ("+", "-")
            if not (is_term and stream.peek() in _AFTER_A_TERM):
                warn(
                    f"line {token.line}: a sum stands in braces, which print nothing. It is read as "
                    "it prints, with no brackets; write ( ) if it should have them",
                    ModelWarning,
                )
        items += inside

    def _subscript(self, token: Token, argument: list[Token], last: Item) -> None:
        if not isinstance(last, Symbol):
            if last == "":
                raise token.error(FRACTIONAL)
            raise token.error(f"a subscript follows {last!r}, which is no name")
        text = "".join(_flat(item) for item in self.translate(argument))
        if re.match(r"t-", text):
            raise token.error(f"{last.letter}_{{{shorten(text)}}} {DELAY}")
        text = re.sub(r"([0-9]{1,9})([-+][0-9]{1,9})", lambda m: str(int(m[1]) + int(m[2])), text)
        text = re.sub(r"[-+*']$", lambda m: _MARKS[m[0]], text).replace("∞", "inf")
        last.subscript = "_".join(filter(None, [last.subscript, re.sub(r"\W", "", text)]))

    def _superscript(self, argument: list[Token], items: list[Item]) -> None:
        texts = printed(argument)
        last = items[-1] if items else ""
        if not texts:
            return
        if last == "":
            raise argument[0].error(FRACTIONAL)
        if not isinstance(last, Symbol):
            items += ["^", "(", *self.translate(argument), ")"]
        elif all(text in _MARKS for text in texts):
            last.marks += [_MARKS[text] for text in texts]
        elif texts[0] in ("*", "'"):  # as in the square of a starred name
            last.marks.append(_MARKS[texts[0]])
            self._superscript([token for token in argument if token.text != texts[0]], items)
        elif last.power:
            if not last.label:
                raise argument[0].error("a name has two powers: put brackets round the first")
            last.subscript = last.name().removeprefix(f"{last.letter}_")
            last.marks = []
            last.power = []
            self._superscript(argument, items)
        else:
            last.power = self.translate(argument)
            label = re.fullmatch(r"(\w+)|\((\w+)\)", "".join(map(_flat, last.power)))
            last.label = label[1] or label[2] if label else ""

    def _command(self, token: Token, stream: Stream) -> list[Item]:
        text = token.text
        name = re.sub(r"^up(?!silon)|^var(?=[A-Z])", "", text[1:])
        if text == r"\frac":
            numerator = self.translate(stream.argument(token))
            return self._fraction(numerator, self.translate(stream.argument(token)), token)
        if _MACRO_FOR_DERIVATIVE.fullmatch(text):
            return self._derivative(token, stream)
        if text in _ACCENTS:
            return self._accent(token, stream)
        if text == r"\sqrt":
            order = self.translate(stream.option(token) or [])
            inside = self.translate(stream.argument(token))
            return ["(", *inside, ")^(1/(", *order, "))"] if order else ["sqrt", "(", *inside, ")"]
        if GREEK.fullmatch(name) or name == "ell":
            return [Symbol(name, token)]
        if name in FUNCTIONS:
            if stream.peek() not in ("(", "[", r"\{", "{"):
                raise token.error(f"put what {text} acts on in brackets, directly after it")
            if stream.peek() == "{":
                return [name, "(", *self.translate(stream.argument(token)), ")"]
            return [name]
        unknown = (
            f"the LaTeX command {text} is not understood. If it is the paper's own macro, paste its "
            r"\newcommand above the equations, or write it out"
        )
        raise token.error(_OUT_OF_SCOPE.get(text, unknown))

    def _derivative(self, token: Token, stream: Stream) -> list[Item]:
        r"""\dv{S}{t}, or \ddt{S}."""
        d = Symbol("d", token)
        numerator = [d, *self.translate(stream.argument(token))]
        variable = stream.argument(token) if stream.peek() == "{" else [Token("t", token.line)]
        return self._fraction(numerator, [d, *self.translate(variable)], token)

    def _accent(self, token: Token, stream: Stream) -> list[Item]:
        inside = self.translate(stream.argument(token))
        if not inside or not all(isinstance(item, Symbol) for item in inside):
            raise token.error(f"{token.text} stands over something that is no name")
        _last_symbol(inside).marks.append(_ACCENTS[token.text])
        return inside

    def _fraction(self, numerator: list[Item], denominator: list[Item], token: Token) -> list[Item]:
        """A quotient, or a derivative."""
        match numerator, denominator:
            case [Symbol(letter="d") as d, *what], [Symbol(letter="d"), Symbol() as variable]:
                is_left_side = self._is_on_left and not d.subscript
                if variable.letter == "t" or is_left_side:
                    self._note_time(d, variable, token)
                    if self._is_on_left or len(what) != 1 or isinstance(what[0], str):
                        return [DERIVATIVE, *what]
                    what[0].marks.append(DOT)
                    return list(what)
        return ["(", "(", *numerator, ")", "/", "(", *denominator, ")", ")"]

    def _note_time(self, d: Symbol, variable: Symbol, token: Token) -> None:
        if d.power:
            raise token.error(_OUT_OF_SCOPE[r"\ddot"] if d.label.isdigit() else FRACTIONAL)
        if self.time not in (None, variable.name()):
            raise token.error(
                f"there are derivatives by both {self.time} and {variable.name()}. A model with age "
                "or space is not a system of ordinary differential equations"
            )
        self.time = variable.name()


def _last_symbol(items: list[Item]) -> Symbol:
    return next(item for item in reversed(items) if isinstance(item, Symbol))


def _letter(token: Token, last: Item, previous: str) -> Symbol:
    is_latin = token.text.isascii()
    if not (is_latin and isinstance(last, Symbol) and last.is_bare):
        return Symbol(plain(token.text), token)
    follows_latin = previous.isalnum() and previous.isascii()
    is_in_word = previous == " " and token.font == last.token.font == UPRIGHT
    return Symbol(
        token.text, token, is_glued=follows_latin or (is_in_word and len(last.letter) == 1)
    )


def _digit(token: Token, stream: Stream, items: list[Item], previous: str) -> None:
    """A number, with any spaces between its digits; or the end of a name such as I1."""
    last = items[-1] if items else ""
    if isinstance(last, Symbol) and last.is_bare and previous.isalnum() and token.text != ".":
        last.letter += token.text
        return
    ahead = [token]
    while stream and len(ahead) < _LONGEST_NUMBER and ahead[-1].text in "0123456789.e+- ":
        ahead.append(stream.pop())
    number = _NUMBER.match(text_of(ahead))
    length = max(number.end(), 1) if number else 1
    items.append(text_of(ahead[:length]).replace(" ", ""))
    stream.push(ahead[length:])


def _flat(item: Item) -> str:
    if isinstance(item, str):
        return item
    return f"{item.name()}^" if item.power and not item.label else item.name()


def _is_dt(items: list[Item]) -> bool:
    return list(map(_flat, items)) == ["d", "t"]


def _is_sum(items: list[Item]) -> bool:
    depth = 0
    for place, item in enumerate(items):
        depth += (item in ("(", "[")) - (item in (")", "]"))
        if depth == 0 and place > 0 and item in ("+", "-"):
            return True
    return False


def _with_over_as_fraction(tokens: list[Token]) -> list[Token]:
    r"""{a \over b} as \frac{a}{b}."""
    depth = 0
    for place, token in enumerate(tokens):
        depth += (token.text == "{") - (token.text == "}")
        if token.text == r"\over" and depth == 0:
            fraction, left, right = (Token(text, token.line) for text in (r"\frac", "{", "}"))
            return [fraction, left, *tokens[:place], right, left, *tokens[place + 1 :], right]
    return tokens
