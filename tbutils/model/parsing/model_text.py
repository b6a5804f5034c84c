"""Read the lines of a model's text: definitions, initial conditions, and flows or equations."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ...errors import ModelError, shorten
from .formula_parser import NAME, plain, tokens
from .latex import is_latex
from .notation import join_continued, split_statements, without_comments
from .sorting import bare_arguments, sort_statement

# Rules of thumb, far above any paper's model, which keep a wrong file from taking minutes to read.
MAX_CHARACTERS = 200_000
MAX_COMPARTMENTS = 200

ARROW = re.compile(rf"({NAME})?\s*--?>\s*({NAME})?")  # a flow's source and target, each optional
_PRIMED = re.compile(rf"\b({NAME})'")
_DERIVATIVE_AS_IN_CODE = re.compile(rf"d({NAME}?)_?dt")  # dSdt or dS_dt


@dataclass(frozen=True)
class Line:
    """One statement of model text, whose right-hand side, `formula`, is not yet parsed.

    Its `kind` is "flow", "equation", "definition" or "initial". A flow has a `source` and a `target`,
    with None for the outside. The others have the `name` of their compartment, or of what they define.
    A definition such as f(I) = ... has `arguments`. In a line that `is_segmented`, each word is one name.
    """

    number: int
    text: str
    kind: str
    formula: str
    name: str = ""
    source: str | None = None
    target: str | None = None
    arguments: str = ""
    is_segmented: bool = False

    def __str__(self) -> str:
        return _place(self.number, self.text)


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Put the place in the input before the message of any ModelError."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def read_lines(
    text: str, kind: str, first_line: int = 1, values: Mapping[str, float] | None = None
) -> list[Line]:
    """The lines of `text`, which holds definitions and lines of `kind`: "flow" or "equation".

    The `values` help to tell a label from a power in LaTeX.
    """
    if not isinstance(text, str):
        raise ModelError(f"the {kind}s must be text, not {type(text).__name__}")
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"the model text is longer than {MAX_CHARACTERS:,} characters")
    text = without_comments(text)
    from_latex = is_latex(text)
    whole_text = plain(text)  # ϕ and φ may be lines apart
    if from_latex:
        from .latex.reader import read_statements

        statements = read_statements(text, first_line, values or {})
        whole_text = " ".join(statement for _, statement in statements)
    else:
        typed = [(n, plain(piece).strip()) for n, piece in split_statements(text, first_line)]
        statements = join_continued([(number, piece) for number, piece in typed if piece])
    lines = []
    for number, statement in statements:
        with error_context(_place(number, statement)):
            lines += _read_statement(number, plain(statement), kind)
    lines = _without_derivatives(_with_totals(_without_arguments(lines), values or {}))
    lines = [replace(line, is_segmented=from_latex) for line in lines]
    if kind == "equation":
        lines = _with_code_derivatives(lines, Counter(tokens(whole_text)))
    if not any(line.kind == kind for line in lines):
        if re.search(r"\bd ?[WB]\w*", whole_text):
            raise ModelError(
                "a stochastic differential equation is not read: give its drift as dS/dt"
            )
        raise ModelError(f"the model text has no {kind}s")
    return lines


def _with_code_derivatives(lines: list[Line], uses: Counter[str]) -> list[Line]:
    """Take `dSdt = ...` for S's equation, unless a formula uses the name or S is already given."""
    given = {line.name for line in lines}

    def read(line: Line) -> Line:
        match = _DERIVATIVE_AS_IN_CODE.fullmatch(line.name) if line.kind == "definition" else None
        if not match or uses[line.name] > 1 or match[1] in given:
            return line
        return replace(line, kind="equation", name=match[1])

    return list(map(read, lines))


def _place(number: int, text: str) -> str:
    return f"line {number} ({shorten(text)})"


def _read_statement(number: int, text: str, kind: str) -> list[Line]:
    if "->" in text:
        if kind != "flow":
            raise ModelError("this is a flow, and equations were expected (S' = ...)")
        return [_read_flow(number, text)]
    facts = sort_statement(text)
    if facts is None:
        example = "S -> E : beta*S*I" if kind == "flow" else "S' = Lambda - mu*S"
        raise ModelError(f"expected a line like  {example}  or a definition like  N = S + I")
    if kind != "equation" and any(fact.kind == "equation" for fact in facts):
        raise ModelError("this is an equation, and flows were expected (S -> E : rate)")
    return [
        Line(number, text, fact.kind, fact.formula, fact.name, arguments=fact.arguments)
        for fact in facts
    ]


def _with_totals(lines: list[Line], values: Mapping[str, float]) -> list[Line]:
    """S + I = N defines N, unless that has a value or another line. Then it is a side condition."""
    taken = {*values, *(line.name for line in lines if line.kind in ("definition", "equation"))}
    output = []
    for line in lines:
        if line.kind != "total":
            output.append(line)
        elif line.name not in taken:
            output.append(replace(line, kind="definition"))
            taken.add(line.name)
    return output


def _without_derivatives(lines: list[Line]) -> list[Line]:
    """With its right-hand side for a derivative that stands in a formula, as in R' = -S' - I'."""
    rates = {line.name: line.formula for line in lines if line.kind == "equation"}
    usable = {name: rate for name, rate in rates.items() if "'" not in rate}

    def as_rate(match: re.Match[str]) -> str:
        if match[1] not in rates:
            return match[0]  # for the parser to refuse
        if match[1] not in usable:
            raise ModelError(
                f"{match[0]} stands in a formula, and its own equation has a derivative"
            )
        return f"({usable[match[1]]})"

    output = []
    for line in lines:
        with error_context(line):
            if line.formula.count("'") > MAX_COMPARTMENTS:
                raise ModelError("it has too many derivatives")
            output.append(replace(line, formula=_PRIMED.sub(as_rate, line.formula)))
    return output


def _without_arguments(lines: list[Line]) -> list[Line]:
    """With f for f(S, I), wherever a function is used with the arguments of its definition."""
    functions = {line.name: line.arguments for line in lines if line.arguments}
    if not functions:
        return lines
    call = re.compile(rf"\b({'|'.join(functions)})\s*(\((?:[^()]|\([^()]*\))*\))")

    def as_name(match: re.Match[str]) -> str:
        name = match[1]
        if bare_arguments(match[2]) != functions[name]:
            raise ModelError(
                f"{name} is defined as {name}{functions[name]}, and is read only so. Give "
                f"{shorten(match[0])} a definition of its own, or write {name}*(...) for a product"
            )
        return f" {name} "

    output = []
    for line in lines:
        with error_context(line):
            output.append(replace(line, formula=call.sub(as_name, line.formula)))
    return output


def _read_flow(number: int, text: str) -> Line:
    ends, colon, rate = text.partition(":")
    if not colon:
        raise ModelError("a colon is missing before the rate, as in  S -> E : beta*S*I")
    match = ARROW.fullmatch(ends.strip())
    if not match or match[1] == match[2]:
        raise ModelError("a flow joins two different compartments, or one and the outside")
    return Line(number, text, "flow", rate, source=match[1], target=match[2])


def compartments_of(lines: list[Line]) -> tuple[str, ...]:
    """The compartments in the order the text first names them."""
    named: dict[str, None] = {}
    for line in lines:
        if line.kind == "equation":
            if line.name in named:
                raise ModelError(f"{line}: {line.name} already has an equation")
            named[line.name] = None
        named.update({end: None for end in (line.source, line.target) if end})
        if len(named) > MAX_COMPARTMENTS:
            raise ModelError(f"{line}: a model has at most {MAX_COMPARTMENTS} compartments")
    return tuple(named)
