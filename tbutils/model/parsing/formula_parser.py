"""A recursive-descent parser from a user's arithmetic to SymPy. Nothing is evaluated as code.

Each rule of the grammar is a method of `_Parser`::

    sum     = product {("+" | "-") product}
    product = unary {("*" | "/") unary}
    unary   = ("+" | "-") unary | power
    power   = atom [("^" | "**") unary]
    atom    = number | name | call | "(" sum ")" | "[" sum "]"
    call    = name "(" sum {"," sum} ")"

So -2^2 is -4, and 2^3^2 is 2^9. To add a function, enter it in `FUNCTIONS`, and in `_ARITY` unless it
takes one argument. `compiled_rates` must be able to print it, and `formats.sbml_math` to write it.

References
----------
Burge, W. H. (1975). Recursive Programming Techniques. ISBN 0-201-14450-6.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping

import sympy as sp

from ...errors import ModelError, nearest, shorten
from ...greek import name_of
from ..clock import scaleup, step

MAX_NESTING = 50  # each level takes several Python frames, of which there are about 1,000
MAX_MAGNITUDE = 1e300  # a little short of the largest float

# SymPy computes with exact numbers, so that 9^9^9 would never finish. These limits are rules of
# thumb, far above what a model needs.
MAX_EXPONENT = 100
MAX_DIGITS = 1000  # of a numerator or a denominator
_MAX_LITERAL_LENGTH = 40
_MAX_LITERAL_EXPONENT = 300  # as in 1e300
_MAX_MAXIMA_IN_ABS = 3  # abs(x) is max(x, -x), so each abs within another doubles the formula

# A longer unknown word is not tested for being a product, since that pattern backtracks.
_MAX_PRODUCT_HINT_LENGTH = 19

FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "tanh": sp.tanh,
    "abs": lambda x: sp.Max(x, -x),
    "min": sp.Min,
    "max": sp.Max,
    "sin": sp.sin,
    "cos": sp.cos,
    "step": step,
    "scaleup": scaleup,
}
TRIGONOMETRIC = ("sin", "cos")  # inside these, pi is the number unless the model has its own
_ARITY = {"min": (1, 10), "max": (1, 10), "scaleup": (3, 3)}  # the fewest and the most arguments
_USAGE = {"step": ": write step(t - 2020)", "scaleup": ": write scaleup(t, 2015, 2025)"}

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")
NO_TIME = 'Rates cannot depend on time unless you declare it: time="t".'
DELAY = (
    "is a delay, and a model with one is not a system of ordinary differential equations. A chain of "
    "compartments can stand in for it"
)
FRACTIONAL = (
    "this is a fractional derivative, such as Caputo's, and only ordinary ones are read. For the "
    "model of order 1, write dS/dt"
)
_CLOSING = {"(": ")", "[": "]"}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("′’´", "'")
    | dict.fromkeys("→⟶➔➝⇒", "->")
    | dict.fromkeys("\u200b\u00ad\u2060\ufeff", "")  # invisible characters
)
_GREEK_VARIANTS = (("ϕ", "φ", "phi"), ("ϵ", "ε", "epsilon"), ("θ", "ϑ", "theta"))


def plain(text: str) -> str:
    """Text pasted from a PDF as it would be typed: β is beta, α₁ is alpha_1, x² is x^2."""
    if text.isascii():
        return text
    for one, other, name in _GREEK_VARIANTS:
        if one in text and other in text:
            raise ModelError(f"both {one} and {other} read as {name}: write one as var{name}")
    text = re.sub("[₀-₉ₐ-ₜᵢ-ᵥ]+", r"_\g<0>", text)
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    # Before normalising, which would take ´ apart, and after, which makes − of a raised minus.
    text = text.translate(_TYPOGRAPHY)
    text = unicodedata.normalize("NFKC", text)
    text = text.translate(_TYPOGRAPHY)
    return re.sub("[Α-ΡΣ-Ωα-ω]", lambda letter: name_of(letter[0]), text)


def tokens(text: str) -> list[str]:
    """The numbers, names and signs of a formula, in order."""
    return _TOKEN.findall(text)


def is_number(token: str) -> bool:
    """Whether a token is a numeric literal."""
    return re.match(r"\.?[0-9]", token) is not None


def parse(text: str, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """The formula in `text`, with each name replaced by its entry in `names`."""
    parser = _Parser(tokens(plain(text)), names)
    result = parser.sum()
    if parser.lookahead:
        raise parser.unexpected()
    return result


class _Parser:
    """Each method named after a rule of the grammar consumes its tokens, and returns its value."""

    def __init__(self, words: list[str], names: Mapping[str, sp.Expr]) -> None:
        self.stack = ["", *reversed(words)]  # the next token is the last, and "" marks the end
        self.names = names
        self.depth = 0

    @property
    def lookahead(self) -> str:
        return self.stack[-1]

    def advance(self) -> str:
        return self.stack.pop()

    def expect(self, token: str) -> None:
        if self.lookahead != token:
            raise self.unexpected()
        self.advance()

    def unexpected(self) -> ModelError:
        token = self.lookahead
        if not token:
            return ModelError("the formula ends too soon: a term or a closing bracket is missing")
        if token[-1].isalnum() or token in _CLOSING:
            return ModelError(f"an operator is missing before {token!r}: write * for a product")
        return ModelError(f"unexpected {token!r}: a formula is arithmetic with + - * / ^ ( )")

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.lookahead in ("+", "-"):
            operator = self.advance()
            term = self.product()
            terms.append(term if operator == "+" else -term)
        return _checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.unary()]
        while self.lookahead in ("*", "/"):
            operator = self.advance()
            factor = self.unary()
            factors.append(factor if operator == "*" else 1 / factor)
        return _checked(sp.Mul(*factors))

    def unary(self) -> sp.Expr:
        self.depth += 1  # every cycle of the grammar passes through this rule
        if self.depth > MAX_NESTING:
            raise ModelError(f"the formula is nested more than {MAX_NESTING} deep")
        if self.lookahead in ("+", "-"):
            operator = self.advance()
            operand = self.unary()
            result = operand if operator == "+" else -operand
        else:
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> sp.Expr:
        base = self.atom()
        if self.lookahead not in ("^", "**"):
            return base
        self.advance()
        exponent = self.unary()
        _check_exponent(exponent)
        return _checked(base**exponent)

    def atom(self) -> sp.Expr:
        if self.lookahead in _CLOSING:
            opening = self.advance()
            inside = self.sum()
            self.expect(_CLOSING[opening])
            return inside
        if is_number(self.lookahead):
            return _number(self.advance())
        if not re.fullmatch(NAME, self.lookahead):
            raise self.unexpected()
        name = self.advance()
        if self.lookahead == "(" and (name in FUNCTIONS or name not in self.names):
            return self.call(name)
        if name not in self.names:
            raise ModelError(f"unknown symbol {shorten(name)!r}. {_advice(name, self.names)}")
        return self.names[name]

    def call(self, name: str) -> sp.Expr:
        if name not in FUNCTIONS:
            time_is_undeclared = "t" in self.stack and "t" not in self.names
            advice = NO_TIME if time_is_undeclared else nearest(name, FUNCTIONS)
            raise ModelError(f"unknown function {shorten(name)!r}. {advice}")
        outer_names = self.names
        if name in TRIGONOMETRIC:
            self.names = {"pi": sp.pi, **outer_names}
        self.expect("(")
        arguments = [self.sum()]
        while self.lookahead == ",":
            self.advance()
            arguments.append(self.sum())
        self.expect(")")
        self.names = outer_names
        _check_arguments(name, arguments)
        return _checked(FUNCTIONS[name](*arguments))


def _advice(word: str, names: Mapping[str, sp.Expr]) -> str:
    """What to do about an unknown symbol."""
    if word == "t":
        return NO_TIME
    if word == "pi":
        return "It is the number only inside sin and cos; elsewhere it needs a value."
    if word == "N":
        return (
            "If it is the total population, add a line that sums the compartments, as in "
            "N = S + E + I. If it is a constant, give it a value."
        )
    run_of_names = f"({'|'.join(names)})+"
    if names and len(word) <= _MAX_PRODUCT_HINT_LENGTH and re.fullmatch(run_of_names, word):
        return "If it is a product, write * between the factors."
    return f"{nearest(word, names)} If it is a new parameter, give it a value."


def _number(literal: str) -> sp.Expr:
    """The literal as an exact fraction: 0.1 is 1/10."""
    exponent = literal.lower().partition("e")[2]
    if len(literal) > _MAX_LITERAL_LENGTH or abs(int(exponent or 0)) > _MAX_LITERAL_EXPONENT:
        raise ModelError(f"the number {shorten(literal, 30)} is out of range")
    return _checked(sp.Rational(literal))


def _check_arguments(function: str, arguments: list[sp.Expr]) -> None:
    fewest, most = _ARITY.get(function, (1, 1))
    if not fewest <= len(arguments) <= most:
        count = "many" if len(arguments) > most else "few"
        raise ModelError(f"too {count} arguments for {function}(){_USAGE.get(function, '')}")
    if function == "scaleup":
        _, start, end = arguments
        if (end - start).is_nonpositive:
            raise ModelError(f"a scale-up must end after it starts{_USAGE[function]}")
    if function == "abs" and len(arguments[0].atoms(sp.Max)) > _MAX_MAXIMA_IN_ABS:
        raise ModelError("abs() is nested too deep")
    if function == "exp":  # SymPy turns exp(n*log(x)) into x^n
        for term in sp.Add.make_args(arguments[0]):
            if term.has(sp.log):
                _check_exponent(term.as_coeff_Mul()[0])


def _check_exponent(exponent: sp.Expr) -> None:
    if exponent.is_number and abs(exponent) > MAX_EXPONENT:
        raise ModelError(f"a power is too large: the largest exponent is {MAX_EXPONENT}")


def _checked(expr: sp.Expr) -> sp.Expr:
    """Refuse a result whose next use could take for ever, or that is no real number."""
    if expr.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("the formula divides by zero or takes the logarithm of zero")
    for power in expr.atoms(sp.Pow):
        _check_exponent(power.exp)
    for number in expr.atoms(sp.Rational):
        digits = max(abs(number.p), number.q).bit_length() * math.log10(2)
        if digits > MAX_DIGITS:
            raise ModelError("a number in the formula is too large")
    if expr.is_number:
        value = expr.evalf()
        if not value.is_real:
            raise ModelError("the formula is not a real number")
        if abs(value) > MAX_MAGNITUDE:
            raise ModelError("a number in the formula is too large")
    return expr
