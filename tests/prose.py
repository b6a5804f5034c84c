"""Compare what a notebook's text says with what its code has computed."""

import re

from runner import prose

import tbutils as tb

# What is no result: a link's target, a label, a date, an equation's number, and the usual 95%.
_NO_RESULT = re.compile(
    r"""\]\([^)]*\) | \[doi:.*?\] | ^\#+\ .* | ^(\*\*)?\d\.\ | \bThe\ paper\ is\ \*.*
    | (?i:\b(figure|table|theorem|lemma|section|notebook|step|exercise|equation)s?)
      \ \d+(\.\d+)?((,\ |\ and\ |\ to\ )\d+(\.\d+)?\b)*
    | \b(18|19|20)\d\d(-\d\d)?\b | (?<![\w)])\(\d+\) | \b95% | [_^]\{?-?\d+\}?""",
    re.M | re.X,
)
_NUMBER = re.compile(r"−?(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?%?")


def sections(text):
    """The text under each heading, by its number or else its words. The first is "opening"."""
    _, *rest = parts = re.split(r"(?m)^## (?:(\d+)\..*|(.*))\n", text)
    titles = [int(number) if number else words for number, words in zip(rest[::3], rest[1::3], strict=True)]  # fmt: skip
    found = dict(zip(["opening", *titles], parts[::3], strict=True))
    found.pop("References", None)
    return found


def numbers(text):
    """The numbers that a text quotes, in order. A bare 0 or 1 is none, nor one digit in a formula."""
    text = _NO_RESULT.sub(" ", text)
    text = re.sub(
        r"\$\$?[^$]+\$\$?", lambda m: re.sub(r"(?<![\d.,])\d(?!\d|[.,]\d)", " ", m[0]), text
    )
    return [word for word in _NUMBER.findall(text) if word not in ("0", "1")]


def as_quoted(value, word):
    """The value, written to the decimals of the word, and as a percentage if that is one."""
    decimals = len(word.removesuffix("%").partition(".")[2])
    style = "%" if word.endswith("%") else "f"
    comma = "," if "," in word else ""
    return f"{value:{comma}.{decimals}{style}}".replace("-", "−")


def wrong_numbers(text, expected):
    """Each section whose numbers are not those expected of it, with both lists."""
    wrong = {}
    for title, section in sections(text).items():
        words = numbers(section)
        values = expected.get(title, [])
        ours = [as_quoted(value, word) for value, word in zip(values, words, strict=False)]
        if ours != words or len(values) != len(words):
            wrong[title] = {"text": words, "computed": ours + list(values[len(words) :])}
    return wrong


def check_numbers(notebook, expected):
    """`expected` lists, for each section, the value of every number that it quotes, in order.

    Each number is then spoilt in turn, to show that the comparison would notice.
    """
    text = prose(notebook)
    assert wrong_numbers(text, expected) == {}
    for word in {word for section in sections(text).values() for word in numbers(section)}:
        spoilt = re.sub(r"\d(?=%?$)", lambda digit: str((int(digit[0]) + 2) % 10), word)
        assert wrong_numbers(re.sub(rf"(?<![\d.]){re.escape(word)}(?!\d)", spoilt, text), expected)


def check_words(notebook, claims):
    """`claims` gives phrases of the text, each with whether it is true."""
    text = prose(notebook)
    assert [phrase for phrase in claims if phrase not in text] == []
    assert [phrase for phrase, holds in claims.items() if not holds] == []


def check_analysis(model, r0, trace, det_v, lyapunov=None):
    """An exercise's answer: R0, the quadratic x² + trace·x + det_v·(1 − R0), and W with its W′."""
    matrices = tb.next_generation_matrices(model)
    block = matrices.V - matrices.F
    assert tb.is_zero(tb.r0_formula(model) - model.expr(r0))
    assert tb.is_zero(block.trace() - model.expr(trace))
    assert tb.is_zero(block.det() - model.expr(f"({det_v})*(1 - {r0})"))
    if lyapunov:
        assert tb.is_zero(tb.time_derivative(model, lyapunov[0]) - model.expr(lyapunov[1]))
