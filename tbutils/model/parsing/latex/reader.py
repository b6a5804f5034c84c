"""Read a display, a formula or a name."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from ....errors import ModelWarning, warn
from ..formula_parser import FRACTIONAL
from . import indices, layout, statements
from .names import Namer, require_no_derivative, word
from .tokens import Token, printed, tokenize
from .translation import DERIVATIVE, DOT, PRIME, Item, Symbol, Translator

_HTML_TAG = re.compile(r"</?(?:a|p|br|div|span)\b(?: +\w+=[\"'][^<>\n]*)? */?>")  # as in Markdown
_BRACKETS = ("(", ")", "[", "]")


@dataclass(frozen=True)
class _Side:
    """What stands on one side of an equals sign, and the symbols of its name if it is only one."""

    items: list[Item]
    name: list[Symbol]
    derivative: str = ""  # how it is marked as one: DERIVATIVE, DOT or PRIME


def read_statements(
    text: str, first_line: int, values: Mapping[str, float]
) -> list[tuple[int, str]]:
    """Each statement as typed text, with its line's number.

    With no `values`, each word of the result is one name. With them, it may be a product of names.
    """
    text = re.sub(r"\(\s*t\s*=\s*0\s*\)", "(0)", text)
    text = _HTML_TAG.sub(" ", text)
    cut = statements.split(layout.content(tokenize(text, first_line)))
    cut = indices.write_out([each for each in cut if not _is_side_condition(each)], values)
    translator = Translator()
    parsed = [_sides(translator.statement(each)) for each in cut]
    parsed = _with_primed_definitions(parsed)

    named = [sides[0].name for sides in parsed if sides[0].name and len(sides) > 1]
    named += _ends_of_flows(parsed)
    varying = {word(name) for name in named}
    labelled = {word(name) for name in named if name[-1].label}
    formulas = [side.items for sides in parsed for side in sides if not side.derivative]
    namer = Namer(formulas, varying, labelled, values, translator.time or "t")
    for name in named:
        namer.note_form(word(name), name[-1])
    typed = []
    for tokens, sides in zip(cut, parsed, strict=True):
        line = next(token.line for token in tokens if token.text != " ")
        statement = "=".join(_typed(side, namer, line) for side in sides)
        _warn_of_a_value_in_prose(statement, tokens)
        typed.append((line, statement))
    namer.warn_of_doubts()
    return typed


def read_formula(text: str, names: Collection[str]) -> str:
    """One formula in these names, as typed text."""
    items = _translated(text, 1)
    require_no_derivative(items, 1)
    return _FormulaNamer([items], names, (), names).typed(items)


def name_from_latex(text: str, line: int = 1) -> str:
    r"""A name as a model spells it: \beta^* is beta_star, and I^s is I_s."""
    items = _translated(text, line)
    symbols = [item for item in items if isinstance(item, Symbol)]
    names = {symbol.name() for symbol in symbols}
    return _FormulaNamer([items], names, names, names).typed(items)


class _FormulaNamer(Namer):
    """For a model that exists already, in which any name may have been written with a label."""

    def _is_label(self, run: list[Symbol]) -> bool:
        last = run[-1]
        has_base = last.name(with_label=False) in self.declared
        if last.name() in self.labelled or (last.name() in self.declared and not has_base):
            return True
        if last.name() in self.declared and not last.label.isdigit():
            raise last.token.error(self._two_readings(last))
        return False


def _translated(text: str, line: int) -> list[Item]:
    tokens = layout.content(tokenize(text, line), has_prose=False)
    breaks = (layout.NEWLINE, layout.GAP, layout.ROW, layout.WALL)
    spaced = [replace(token, text=" ") if token.text in breaks else token for token in tokens]
    return Translator().translate(indices.write_out([spaced], {})[0])


def _is_side_condition(tokens: list[Token]) -> bool:
    """Such as t > 0. They are left out here, since they may hold what no formula can."""
    texts = printed(tokens)
    if "≈" in texts and "=" not in texts:
        raise tokens[0].error(
            "an approximate equality may define a name, or not: write =, or drop it"
        )
    is_range = texts[1:3] == ["∈", r"\{"]
    relations = layout.RELATIONS.intersection(texts)
    return bool(relations) and not relations & {"=", "->"} and not is_range


def _sides(items: list[Item]) -> list[_Side]:
    sides: list[list[Item]] = [[]]
    for item in items:
        if item == "=":
            sides.append([])
        else:
            sides[-1].append(item)
    return [_side(side, is_last=side is sides[-1]) for side in sides]


def _side(items: list[Item], is_last: bool) -> _Side:
    if is_last:
        return _Side(items, [])
    items = _with_derivative_first(items)
    if items[:1] == [DERIVATIVE]:
        name = _as_name([item for item in items[1:] if item not in _BRACKETS])
        return _Side(items, name, DERIVATIVE if name else "")
    name = _as_name(items[: items.index("(")] if "(" in items else items)
    if not name or not all(symbol.is_glued for symbol in name[1:]):
        return _Side(items, [])
    for mark in (DOT, PRIME):
        if mark in name[-1].marks and len(name) == len(items):
            marks = list(name[-1].marks)
            marks.remove(mark)
            return _Side(items, [*name[:-1], replace(name[-1], marks=marks)], mark)
    return _Side(items, name)


def _as_name(items: list[Item]) -> list[Symbol]:
    symbols = [item for item in items if isinstance(item, Symbol)]
    if len(symbols) != len(items) or not all(symbol.is_bare for symbol in symbols[:-1]):
        return []
    return symbols


def _with_derivative_first(items: list[Item]) -> list[Item]:
    r"""dS/dt, d/dt S and D_t S in the one form that \frac gives."""
    match items:
        case [Symbol(letter="d"), "/", Symbol(letter="d"), Symbol(letter="t"), *what]:
            return [DERIVATIVE, *what]
        case [Symbol(letter="d" | "D") as d, Symbol(), *_] if d.power:
            raise d.token.error(FRACTIONAL)
        case [Symbol(letter="d"), *what, "/", Symbol(letter="d"), Symbol(letter="t")]:
            return [DERIVATIVE, *what]
        case [Symbol(letter="d" | "D", subscript="t"), *what] if what:
            return [DERIVATIVE, *what]
    return items


def _with_primed_definitions(parsed: list[list[_Side]]) -> list[list[_Side]]:
    """Beside dS/dt, a line that begins beta' = defines that name, if a formula uses it."""
    if not any(sides[0].derivative in (DERIVATIVE, DOT) for sides in parsed):
        return parsed
    used = {item.name() for sides in parsed for item in sides[-1].items if isinstance(item, Symbol)}
    output = []
    for first, *others in parsed:
        primed = _as_name(first.items)
        if first.derivative == PRIME and word(primed) in used:
            first = _Side(first.items, primed)
        output.append([first, *others])
    return output


def _ends_of_flows(parsed: list[list[_Side]]) -> list[list[Symbol]]:
    names = []
    for sides in parsed:
        items = sides[0].items
        if "->" in items and ":" in items[items.index("->") :]:
            arrow = items.index("->")
            ends = (items[:arrow], items[arrow + 1 : items.index(":", arrow)])
            names += [name for name in map(_as_name, ends) if name]
    return names


def _typed(side: _Side, namer: Namer, line: int) -> str:
    if side.derivative:
        return f"{word(side.name)}'"
    require_no_derivative(side.items, line)
    if side.name:
        return word(side.name) + namer.typed(side.items[len(side.name) :])
    return namer.typed(side.items)


def _warn_of_a_value_in_prose(statement: str, tokens: list[Token]) -> None:
    """A sentence may say "if p = 0" as well as "we take p = 0"."""
    in_prose = any(token.font == layout.IN_PROSE for token in tokens)
    if in_prose and re.fullmatch(r"(?!t=)\w+=[\w.]+", statement):
        warn(
            f"line {tokens[0].line}: {statement} stands in a sentence, and is taken as a definition. "
            "If the sentence only supposes it, take it out",
            ModelWarning,
        )
