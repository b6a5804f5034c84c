r"""Part a display's content from its typesetting, in one pass over the tokens.

What is left is mathematics, with four kinds of break in place of all that only placed it on the page.
To teach it a command, add that to the table that says what the command is.
"""

import re
from dataclasses import replace

from ....greek import GREEK
from ..formula_parser import MAX_NESTING
from .tokens import KEYWORDS, Stream, Token, text_of

# The breaks, weakest first. A formula runs on over the first two, and over a row's end if an operator
# joins the rows. Nothing runs over a wall, which stands for prose or an environment's edge.
NEWLINE = "\n"
GAP = "&"
ROW = "\\\\"
WALL = "\f"
UPRIGHT = "upright"  # the font of a word
SCRIPT = "script"  # the font of a letter that is meant to differ from its plain form
IN_PROSE = "in prose"  # the font of a relation that stands in a sentence

RELATIONS = {"=", "->", "<", ">", "<=", ">=", "∈", "≠", "≈"}
PIECEWISE = (
    "a rate that is defined by cases is not read. If it changes at a time T, declare "
    'time="t" and write a + (b - a)*step(t - T); for a limit on a compartment, use min or max'
)


def _commands(names: str) -> list[str]:
    return [f"\\{name}" for name in names.split()]


_SYNONYMS = {
    spelling: meaning
    for meaning, spellings in {
        "=": [":=", "=:", "≡", "≔", "≜", *_commands("equiv coloneqq coloneq triangleq doteq")],
        "->": ["-->", "→", *_commands("to rightarrow longrightarrow")],
        "<=": ["≤", *_commands("le leq leqslant ll")],
        ">=": ["≥", *_commands("ge geq geqslant gg")],
        "<": [r"\lt"],
        ">": [r"\gt"],
        "∈": [r"\in"],
        "≠": _commands("ne neq"),
        "≈": _commands("approx simeq"),
        "*": ["×", "·", "∗", *_commands("cdot times ast star")],
        "-": ["−", "–"],
        "'": ["′", r"\prime"],
        "…": _commands("dots ldots cdots"),
        ":": [r"\colon"],
        "[": [r"\lbrack"],
        "]": [r"\rbrack"],
        r"\{": [r"\lbrace"],
        r"\}": [r"\rbrace"],
        "d": ["∂", *_commands("partial dd ud rmd upd dif")],
        r"\frac": _commands("dfrac tfrac cfrac nicefrac sfrac"),
        " ": ["\t", "~", "\u00a0", "\\ ", *_commands(", ; : > thinspace enspace enskip space")],
        NEWLINE: ["\\\n"],
        GAP: _commands("quad qquad hfill forall"),
        ROW: _commands("cr newline"),
        WALL: KEYWORDS,
    }.items()
    for spelling in spellings
}
_SIZES = re.compile(r"\\(?:left|right|middle|[bB]igg?[lrm]?)")
# Commands that print no content, with the number of arguments that go with them.
_SILENT = (
    dict.fromkeys(
        _commands(
            "! / nonumber notag displaystyle textstyle scriptstyle limits nolimits noindent centering "
            "small footnotesize scriptsize normalsize large smallskip medskip bigskip allowbreak "
            "allowdisplaybreaks protect relax mathstrut strut bf it sf tt xspace hline par "
            "begingroup endgroup"
        ),
        0,
    )
    | dict.fromkeys(
        _commands(
            "label tag vspace phantom hphantom vphantom color noalign usepackage documentclass "
            "footnote cite citep citet ref eqref"
        ),
        1,
    )
    | {r"\setlength": 2}
)
# Commands that print their last argument, with the number before it, and the font.
_WRAPPERS = (
    dict.fromkeys(_commands("mathrm mathit mathsf mathtt operatorname"), (0, UPRIGHT))
    | dict.fromkeys(_commands("mathcal mathscr mathbb mathfrak"), (0, SCRIPT))
    | dict.fromkeys(
        _commands(
            "mathbf boldsymbol bm pmb mathop mathord mathbin mathrel mathnormal ensuremath boxed "
            "smash lefteqn shoveleft shoveright underbrace overbrace"
        ),
        (0, ""),
    )
    | dict.fromkeys(_commands("textcolor stackrel overset underset"), (1, ""))
)
_SWITCHES = {r"\rm": UPRIGHT, r"\cal": SCRIPT}  # these last to the end of their group
_TEXTS = _commands("text textrm textit textbf textsf textnormal textup mbox hbox emph intertext")
# Environments that take arguments, such as their columns, and how many.
_ARGUMENTS = dict.fromkeys(
    [
        "array",
        "alignat",
        "alignedat",
        "xalignat",
        "IEEEeqnarray",
        "empheq",
        "numcases",
        "subnumcases",
        "tabular",
    ],
    1,
)
_TEXT_ENVIRONMENTS = {"document", "subequations", "center", "linenomath", "small", "footnotesize"}
_DELIMITERS = {"$": "$", "$$": "$$", r"\[": r"\]", r"\(": r"\)"}
_INLINE = ("$", r"\(")


def content(tokens: list[Token], has_prose: bool = True) -> list[Token]:
    """The mathematics among the tokens. Without `has_prose`, all of them are mathematics."""
    if not has_prose:
        marks = {*_DELIMITERS, *_DELIMITERS.values()}
        tokens = [token for token in tokens if token.text not in marks]
        return _Cleaner(tokens).run()
    _require_paired_dollars(tokens)
    return _mathematics(_with_differentials(tokens), 0)


def _require_paired_dollars(tokens: list[Token]) -> None:
    """Within each paragraph, as TeX does. One lost $ would turn all later prose into mathematics."""
    unpaired = None
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        if token.text == "$":
            unpaired = None if unpaired else token
        if unpaired and (following is None or token.text == following.text == NEWLINE):
            raise unpaired.error(
                "a $ has no partner in this paragraph: add one, or drop the sentence"
            )


def _with_differentials(tokens: list[Token]) -> list[Token]:
    r"""Whatever macro stands for d in \frac{\macro S}{\macro t} is read as d."""
    found = re.findall(
        r"frac\s*\{\s*(\\[a-zA-Z]+)\b[^=]{0,60}?\}\s*\{\s*\1\s*t\s*\}", text_of(tokens)
    )
    known = {*_WRAPPERS, *_SWITCHES, *_TEXTS}
    macros = {name for name in found if name not in known and not GREEK.fullmatch(name[1:])}
    return [replace(token, text=r"\partial") if token.text in macros else token for token in tokens]


def _meaning(token: Token) -> str:
    return _SYNONYMS.get(token.text, token.text)


def _has_relation(tokens: list[Token]) -> bool:
    return any(_meaning(token) in RELATIONS for token in tokens)


def _environment(token: Token) -> str:
    match = re.fullmatch(r"\\(?:begin|end)\{(\w+)\}", token.text)
    return match[1] if match else ""


def _closing(token: Token) -> str | None:
    """The token that ends the mathematics which this one begins."""
    if token.text.startswith(r"\begin{") and _environment(token) not in _TEXT_ENVIRONMENTS:
        return token.text.replace(r"\begin", r"\end", 1)
    return _DELIMITERS.get(token.text)


def _stretches(tokens: list[Token]) -> list[tuple[str, list[Token]]]:
    """The text in and between its outermost delimiters, each with the one that opens it, or ""."""
    stretches: list[tuple[str, list[Token]]] = [("", [])]
    closing = None
    depth = 0
    braces = 0
    for token in tokens:
        opening, inside = stretches[-1]
        braces = max(braces + (token.text == "{") - (token.text == "}"), 0)
        if braces and (closing is None or token.text == "$"):  # such as the $ within a \text
            inside.append(token)
        elif closing is None and (closing := _closing(token)):
            stretches.append((token.text, [token] if _environment(token) else []))
            depth = 1
        elif token.text == closing and depth == 1:
            stretches.append(("", []))
            closing = None
        else:
            if closing:
                depth += (token.text == opening) - (token.text == closing)
            inside.append(token)
    return [(opening, inside) for opening, inside in stretches if text_of(inside).strip()]


def _mathematics(tokens: list[Token], depth: int) -> list[Token]:
    """Outside the delimiters, what has a relation is mathematics too, and the rest is prose."""
    output: list[Token] = []
    for opening, stretch in _stretches(tokens):
        wall = replace(stretch[0], text=WALL)
        if opening in _INLINE and _last(output) not in ("", WALL, ROW, ",", ".", ";"):
            raise wall.error("a $ stands within a formula: take it out")
        if opening in ("", *_INLINE) and not _has_relation(stretch):
            _require_prose(stretch, opening)
            output.append(wall)
            continue
        _refuse_cases(stretch[0], output)
        cleaned = _Cleaner(stretch, depth).run()
        if opening in _INLINE:
            cleaned = [replace(t, font=IN_PROSE) if t.text == "=" else t for t in cleaned]
        output += [wall, *cleaned, replace(stretch[-1], text=WALL)] if opening else cleaned
    return output


def _refuse_cases(token: Token, before: list[Token]) -> None:
    """Refuse an environment of cases that stands within a formula, and not round a system."""
    if re.search("cases|array", _environment(token)):
        printed = [each for each in before if each.text not in ("{", r"\{", GAP)]
        if _last(printed) in ("=", "+", "-", "*"):
            raise token.error(PIECEWISE)


def _require_prose(stretch: list[Token], opening: str) -> None:
    """Refuse to pass over what may be the rest of a formula."""
    if not opening and re.match(r"[-+−]\s*[^\s$]", text_of(stretch).strip()):
        raise stretch[-1].error("a term stands outside the mathematics: move it inside")


def _last(tokens: list[Token]) -> str:
    return next((token.text for token in reversed(tokens) if token.text not in (" ", NEWLINE)), "")


class _Cleaner:
    """Takes the typesetting out of some mathematics. A `script` is a subscript or a superscript."""

    def __init__(
        self, tokens: list[Token], depth: int = 0, font: str = "", is_script: bool = False
    ) -> None:
        if depth > MAX_NESTING and tokens:
            raise tokens[0].error(f"the formula is nested more than {MAX_NESTING} deep")
        self.stream = Stream(tokens)
        self.depth = depth
        self.font = font
        self.is_script = is_script
        self.output: list[Token] = []

    def run(self) -> list[Token]:
        while self.stream:
            self._take(self.stream.pop())
        return self.output

    def _emit(self, token: Token, text: str) -> None:
        self.output.append(Token(text, token.line, self.font))

    def _take(self, token: Token) -> None:
        text = token.text
        if text == "{":
            self._group(token, self.stream.until("}", token), self.font)
        elif _environment(token):
            self._edge(token)
        elif _SIZES.fullmatch(text):
            self.stream.skip(".")
        elif text in _SILENT:
            self._drop_arguments(token, _SILENT[text])
        elif text in _WRAPPERS:
            self._unwrap(token)
        elif text in _SWITCHES:
            self.font = _SWITCHES[text]
        elif text in _TEXTS:
            self._text(token)
        elif text in (r"\hspace", r"\eqno"):
            self._drop_arguments(token, int(text == r"\hspace"))
            self._emit(token, GAP)
        elif text in _DELIMITERS or text in _DELIMITERS.values():
            self._emit(token, " ")
        else:
            self._emit(token, _meaning(token))

    def _drop_arguments(self, command: Token, count: int) -> None:
        if count:
            self.stream.skip("*")
            self.stream.option(command)
        for _ in range(count):
            self.stream.argument(command)

    def _group(self, token: Token, inside: list[Token], font: str) -> None:
        is_script = self.is_script or _last(self.output) in ("_", "^")
        cleaned = _Cleaner(inside, self.depth + 1, font, is_script).run()
        self._emit(token, "{")
        self.output += cleaned
        self._emit(inside[-1] if inside else token, "}")

    def _edge(self, token: Token) -> None:
        """The beginning or the end of an environment."""
        name = _environment(token)
        if token.text.startswith(r"\begin"):
            _refuse_cases(token, self.output)
            if self.stream.peek() == "[" and name in (*_ARGUMENTS, "aligned"):
                self.stream.option(token)
            self._drop_arguments(token, _ARGUMENTS.get(name, 0))
        is_within_equation = name in ("split", "aligned", "multlined", "gathered")
        self._emit(token, ROW if is_within_equation else WALL)

    def _unwrap(self, token: Token) -> None:
        count, font = _WRAPPERS[token.text]
        decorations = [self.stream.argument(token) for _ in range(count)]
        inside = self.stream.argument(token)
        if count and token.text != r"\textcolor" and not _has_relation(inside):
            if text_of(decorations[0]).strip() not in (".", r"\cdot", r"\bullet"):
                raise token.error(f"{token.text} is read only with a dot, or over a relation")
            self._emit(token, r"\dot")
        if token.text.endswith("brace") and (self.stream.skip("_") or self.stream.skip("^")):
            self.stream.argument(token)  # its caption
        self._group(token, inside, font or self.font)

    def _text(self, token: Token) -> None:
        """Text within mathematics: a name if it is one word, and otherwise prose."""
        inside = self.stream.argument(token)
        words = text_of(inside).strip()
        if re.match(r"(if|when|otherwise|else)\b", words) and not self.is_script:
            raise token.error(PIECEWISE)
        is_name = re.fullmatch(r"\w+|[^a-zA-Z]*", words) and words not in KEYWORDS
        if self.is_script or _last(self.output) in ("_", "^") or is_name:
            self._group(token, inside, UPRIGHT)
            return
        is_set_apart = _last(self.output) in ("", GAP, ROW, WALL, ",", ".", ";")
        if not (is_set_apart or words.startswith(("(", ",", ".", *KEYWORDS))):
            raise token.error(
                f"the words {words!r} stand in a formula: give them a name of one word"
            )
        self._emit(token, WALL)
        self.output += _mathematics(inside, self.depth + 1)
        self._emit(token, WALL)
