"""Cut text that is typed, or pasted from a PDF, into statements, and drop what is only layout.

A statement is one flow, equation or definition. A line may hold several, and one may run over several
lines. Each keeps the number of its first line, for messages.
"""

import re
import unicodedata
from collections.abc import Iterator

from ...errors import ModelError
from .formula_parser import NAME, plain
from .latex import is_latex

DOT_ABOVE = "\u0307"  # the combining character, as in Ṡ

_COMMENT = re.compile(r"#[^\r\n]*")
_COMMENT_BESIDE_MACROS = re.compile(r"#(?![0-9])[^\r\n]*")  # their arguments are #1, #2, ...
_TALL_BRACE = re.compile("[⎧⎨⎩⎪]")  # a PDF gives it in these pieces
# What is left of \alpha, \beta, \frac and others in a Python string that is not raw. The pattern's
# own \a, \x08, \f, \v, \t and \r match the control characters.
_ESCAPED_COMMAND = re.compile(
    r"\alpha|\x08(?:eta|egin)|\frac|\var|\t(?:au|heta|imes)\b|\r(?:ho|ight)\b"
)
_CONTINUATION_BACKSLASH = re.compile(r"(?<!\\)\\[ \t]*$", re.MULTILINE)
_ETA_AFTER_LETTERS = re.compile(r"(?<=[bz])η|(?<=th)η")  # spelt out, bη would be beta
# A PDF loses the fraction bar of dS/dt, and leaves "dS" on one line and "dt = ..." on the next.
_STACKED_DERIVATIVE = re.compile(rf"^([ \t]*d{NAME}(?:\(t\))?)[ \t]*\n[ \t]*dt\b(.*)", re.MULTILINE)
# A comma, a semicolon or a word before what looks like a left-hand side or a side condition. The
# bounds are room enough for any such side, and keep the search linear in the length of the line.
_SEPARATOR = re.compile(
    rf"(?:[,;]|\b(?:where|with|and|for)\s)"
    rf"(?=[\w'′/{DOT_ABOVE}\s]{{1,60}}(?:\([t0]\))?[\w'/ ]{{0,20}}(?::?=|[<>≤≥]))"
)
_EQUATION_NUMBER = re.compile(
    r"""
    (?: [,;.]\s*                  # after punctuation,
      | (?<![-+*/^=(:\s])\s{2,}   # or after two spaces that follow no operator,
      | ^                         # or alone:
    )
    \(\d+(?:\.\d+)*[a-z]?\)$      # (2), (2.1) or (2.1a)
    """,
    re.VERBOSE,
)
_DOT = re.compile(rf" ?[{DOT_ABOVE}\u02d9] ?")  # over its letter, or beside it
_UNFINISHED_ENDS = tuple("+-*/^=(:[")
_CONTINUING_STARTS = tuple("+-*/=)]")


def split_statements(text: str, first_line: int) -> Iterator[tuple[int, str]]:
    """Each statement, or piece of a continued one, in typed notation and with its line's number."""
    text = _ETA_AFTER_LETTERS.sub(" η", text)
    lines = _STACKED_DERIVATIVE.sub(r"\1/dt\2\n", text).replace(":=", "=").split("\n")
    for number, line in enumerate(lines, first_line):
        for piece in _SEPARATOR.split(line):
            statement = _dot_as_prime(piece.strip())
            statement = _EQUATION_NUMBER.sub("", statement).strip()
            if statement:
                yield number, statement


def join_continued(pieces: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The statements with each continuation put back, and the closing punctuation taken off."""
    statements: list[tuple[int, str]] = []
    for number, text in pieces:
        if not statements or not _continues(statements[-1][1], text):
            statements.append((number, text))
            continue
        first_line, before = statements.pop()
        if before[-1] in "+-" and text[0] in "+-":
            raise ModelError(f"line {number}: the line before ends with a sign; keep just one")
        statements.append((first_line, f"{before} {text}"))
    stripped = [(number, text.rstrip(",;. ")) for number, text in statements]
    return [(number, text) for number, text in stripped if text]


def spelled(name: object) -> str:
    r"""A name as a model spells it, from any way to write it: β₁, \beta^* or I^s."""
    text = str(name).strip()
    if is_latex(text) or re.fullmatch(r"\w+(?:\^\S+|')", text):
        from .latex.reader import name_from_latex

        text = name_from_latex(text)
    return plain(text).strip()


def without_comments(text: str) -> str:
    """The text without comments or a PDF's braces, line for line."""
    has_macros = re.search(r"\\(?:\w*command|def)\b", text)
    text = (_COMMENT_BESIDE_MACROS if has_macros else _COMMENT).sub("", text)
    text = _TALL_BRACE.sub("", text)
    if _ESCAPED_COMMAND.search(text):
        raise ModelError(
            "Python has read a backslash in this text as an escape. Put r before the quotes, as in "
            "r'''\\frac{dS}{dt} = ...'''; in a model file, use three single quotes"
        )
    text = re.sub(r"\r\n?", "\n", text)
    return _CONTINUATION_BACKSLASH.sub("", text)


def _continues(before: str, text: str) -> bool:
    """Whether `text` is more of the statement `before`: an operator joins them."""
    if re.search("->|.=", text):  # it has an arrow or a left-hand side of its own
        return False
    return before.endswith(_UNFINISHED_ENDS) or text.startswith(_CONTINUING_STARTS)


def _dot_as_prime(statement: str) -> str:
    """Newton's notation as Lagrange's: Ṡ = ... becomes S' = ..."""
    left, equals, right = statement.partition("=")
    undotted, dots = _DOT.subn("", unicodedata.normalize("NFD", left))
    if dots != 1 or not equals or re.search("[/']", undotted):
        return statement
    name = unicodedata.normalize("NFC", undotted).replace("(t)", "").strip()
    return f"{name}' ={right}"
