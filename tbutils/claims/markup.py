"""Text and formulas as HTML that wraps at any width, so that nothing need be left out.

A formula is set token by token, in the order typed. A correction is shown as a diff of the tokens.
"""

import re
from difflib import SequenceMatcher
from html import escape

from ..greek import LETTERS
from ..model.parsing.formula_parser import NAME, tokens

_GREEK = LETTERS | {"phi": "ϕ", "varphi": "φ"}  # as TeX draws them
# A product is a thin space, and a line may break after a division.
_SIGNS = {"*": "&#8201;", "-": "−", ",": ",&emsp;", "/": "/<wbr>", "\n": "<br>"}
_BEFORE_UNARY_SIGN = ("\n", "(", "[", ",", "*", "/", "^")
_SUBSCRIPTED = re.compile(r"\b([^\W\d_])_([^\W_]{1,2})\b")  # a letter, _, and one or two characters

# Translucent, to suit a light or a dark page.
_DELETED_COLOUR = "#D55E0050"
_INSERTED_COLOUR = "#009E7350"


def text_html(text: str) -> str:
    """A user's words, escaped. Only the subscript in a name such as R_ES is typeset."""
    # In a span of its own, a dollar or a backslash does not start mathematics for MathJax.
    safe = escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return _SUBSCRIPTED.sub(r"\1<sub>\2</sub>", safe)


def formula_html(text: str) -> str:
    """A formula in the order it was typed."""
    return "".join(_tokens_html(text))


def diff_html(printed: str, corrected: str) -> tuple[str, str]:
    """Both formulas whole, with what the correction takes out and puts in marked."""
    old = _tokens_html(printed)
    new = _tokens_html(corrected)
    printed_html = ""
    corrected_html = ""
    opcodes = SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
    for operation, old_start, old_end, new_start, new_end in opcodes:
        old_part = "".join(old[old_start:old_end])
        new_part = "".join(new[new_start:new_end])
        if operation != "equal":
            old_part = _highlight(old_part, "del", _DELETED_COLOUR)
            new_part = _highlight(new_part, "ins", _INSERTED_COLOUR)
        printed_html += old_part
        corrected_html += new_part
    return printed_html, corrected_html


def _highlight(html: str, tag: str, colour: str) -> str:
    """Shaded and not struck through, which would hide a minus sign."""
    if not html:
        return ""
    return f'<{tag} style="background:{colour};text-decoration:none">{html}</{tag}>'


def _tokens_html(text: str) -> list[str]:
    """The HTML of each token that is shown."""
    stream = []
    for line in text.split("\n"):
        stream += ["\n", *tokens(line)]
    stream.append("")  # so that every token has two neighbours; the first "\n" is not shown either
    pieces = []
    for previous, token, following in zip(stream, stream[1:], stream[2:], strict=False):
        if token == "^" and following.isdigit():  # the exponent is raised instead
            continue
        pieces.append(_token_html(previous, token, following))
    return pieces


def _token_html(previous: str, token: str, following: str) -> str:
    if re.fullmatch(NAME, token):
        return _name_html(token)
    if token == "*" and following[:1].isdigit():  # a space would run two numbers together
        return "·"
    html = _SIGNS.get(token, text_html(token))
    if token in ("+", "-") and previous not in _BEFORE_UNARY_SIGN:
        return f" {html} "
    if previous == "^" and token.isdigit():
        return f"<sup>{html}</sup>"
    return html


def _name_html(name: str) -> str:
    stem, _, subscript = name.partition("_")
    html = f"<i>{_GREEK.get(stem, stem)}</i>"
    if subscript:
        html += f"<sub>{_GREEK.get(subscript, subscript)}</sub>"
    return html
