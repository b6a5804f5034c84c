r"""Decide what the symbols of a display name, from the whole of it and from the names with values.

Two things are open in LaTeX. A run of letters such as ``pr_2`` may be one name or a product, and a
superscript may be a label or a power. The rules are our own. Where the text does not decide, they
refuse it, or say which reading they took and how to get the other.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from ....errors import ModelError, ModelWarning, warn
from ....greek import GREEK
from ..formula_parser import FUNCTIONS
from .layout import UPRIGHT
from .translation import DERIVATIVE, DOT, PRIME, Item, Symbol

Run = list[Symbol]  # letters with no space between them. Only the last has anything attached


def runs(items: list[Item]) -> list[Run | str]:
    output: list[Run | str] = []
    for item in items:
        if isinstance(item, str):
            output.append(item)
        elif item.is_glued and output and isinstance(output[-1], list):
            output[-1].append(item)
        else:
            output.append([item])
    return output


def word(run: Run, with_label: bool = True) -> str:
    return "".join(symbol.letter for symbol in run[:-1]) + run[-1].name(with_label)


def _all_runs(items: list[Item]) -> Iterator[Run]:
    for run in runs(items):
        if isinstance(run, list):
            yield run
            if not run[-1].label:
                yield from _all_runs(run[-1].power)


def _spaced(words: list[str]) -> str:
    """The words with a space only where two would otherwise run together."""
    text = ""
    for each in words:
        if re.fullmatch(r"[\w.][\w.]|\*\*", text[-1:] + each[:1]):
            text += " "
        text += each
    return text


class Namer:
    """Writes items as typed text.

    `varying` has the compartments and the definitions, and `labelled` those of them that were written
    with a superscript. `declared` has the names with values; if it is empty, the text must do alone.
    """

    def __init__(
        self,
        formulas: list[list[Item]],
        varying: Collection[str],
        labelled: Collection[str],
        declared: Collection[str],
        time: str = "t",
    ) -> None:
        self.varying = varying
        self.labelled = labelled
        self.declared = declared
        self.time = time
        self.doubts: dict[str, None] = {}
        self._forms: dict[str, str] = {}
        every_run = [run for formula in formulas for run in _all_runs(formula)]
        self._last_symbols = [run[-1] for run in every_run]
        self._alone = {run[0].name(with_label=False) for run in every_run if len(run) == 1}
        distinct = {word(run): run for run in every_run}.values()
        self._uses = Counter(s.name(with_label=False) for run in distinct for s in run)

    def warn_of_doubts(self) -> None:
        for doubt in self.doubts:
            warn(doubt, ModelWarning)

    def typed(self, items: list[Item]) -> str:
        pieces = runs(items)
        words = []
        for piece, following in zip(pieces, [*pieces[1:], ""], strict=False):
            words.append(piece if isinstance(piece, str) else self._run(piece, following))
        return _spaced(words)

    def _is_known(self, name: str) -> bool:
        return name in self.varying or name in self.declared

    def _run(self, run: Run, following: Run | str) -> str:
        last = run[-1]
        bare = word(run, with_label=False)
        is_called = following == "(" or last.is_of_time
        if bare in (*FUNCTIONS, "ln") and is_called and not self._is_known(bare):
            return f"{bare}(t)" if last.is_of_time else bare
        if ending := self._as_exponential(run) or self._as_derivative(last):
            return _spaced([self._run(run[:-1], ""), ending]) if run[:-1] else ending
        is_label = bool(last.label) and self._is_label(run)
        names = self._factors(run, is_label)
        self._check(last, names[-1], is_label)
        text = " ".join("t" if name == self.time else name for name in names)
        if last.power and not is_label:
            text += f"^({self.typed(last.power)})"
        return text

    def _as_derivative(self, symbol: Symbol) -> str:
        """S' for a compartment's derivative within a formula, and otherwise nothing."""
        for mark in {DOT, PRIME}.intersection(symbol.marks):
            name = replace(symbol, marks=[other for other in symbol.marks if other != mark]).name()
            if name in self.varying and not self._is_known(symbol.name()):
                is_raised = symbol.power and not symbol.label
                return f"{name}'^({self.typed(symbol.power)})" if is_raised else f"{name}'"
        return ""

    def _as_exponential(self, run: Run) -> str:
        return f"exp({self.typed(run[-1].power)})" if self._is_exponential(run) else ""

    def _is_exponential(self, run: Run) -> bool:
        last = run[-1]
        if last.name(with_label=False) != "e" or not last.power or self._is_known(word(run)):
            return False
        if last.power[0] == "-":
            return True
        is_name = self._is_known(word(run, with_label=False)) or self._is_known("e")
        return not is_name and not last.label.isdigit()

    def _is_label(self, run: Run) -> bool:
        """Whether the superscript is part of the name."""
        last = run[-1]
        base = last.name(with_label=False)
        if word(run) in self.labelled or last.name() in self.labelled:
            return True
        if base in self.varying or word(run, with_label=False) in self.varying:
            return False
        if last.label.isdigit():
            return self._is_numbered(last)
        if self.declared:
            return self._is_declared_label(run)
        exponents = {s.label for s in self._last_symbols if s.name(False) in self.varying}
        exponents -= {s.label for s in self._last_symbols if s.name() in self.labelled}
        if last.label in (self.time, *exponents):  # as in a Hill function
            return False
        is_surely_label = last.power[0] == "(" or self._is_word(last) or last.label in self.varying
        if not is_surely_label and not any(
            name.endswith(f"_{last.label}") for name in self.labelled
        ):
            if last.label in self._alone:
                raise last.token.error(self._two_readings(last))
            self.doubts[
                f"{last.as_written()} is read as one name, {last.name()}. If it is a power, write "
                f"({base})^{{{last.label}}}"
            ] = None
        return True

    def _is_word(self, symbol: Symbol) -> bool:
        first = symbol.power[0]
        return isinstance(first, Symbol) and first.token.font == UPRIGHT

    def _is_numbered(self, symbol: Symbol) -> bool:
        """Nobody raises to the power 1, so beside beta^1, beta^2 is a name too."""
        base = symbol.name(with_label=False)
        if self.declared and (base in self.declared) != (symbol.name() in self.declared):
            return base not in self.declared
        labels = {s.label for s in self._last_symbols if s.name(with_label=False) == base}
        return bool(labels & {"0", "1"}) or symbol.power[0] == "("

    def _is_declared_label(self, run: Run) -> bool:
        last = run[-1]
        has_base = any(self._is_known(word(part, False)) for part in (run, [last]))
        has_name = any(self._is_known(word(part)) for part in (run, [last]))
        if has_base and (last.label in self.varying or last.label in self.declared) and has_name:
            raise last.token.error(self._two_readings(last))
        if has_base and last.label in self.varying:
            raise last.token.error(f"{self._two_readings(last)}, and give that a value")
        return has_name or not has_base

    def _two_readings(self, symbol: Symbol) -> str:
        power = f"({symbol.name(with_label=False)})^{{{symbol.label}}}"
        subscript = symbol.name().removeprefix(f"{symbol.letter}_")
        return (
            f"the superscript of {symbol.as_written()} has two readings. For a power write {power}; "
            f"for a label write {symbol.letter}_{{{subscript}}}"
        )

    def _factors(self, run: Run, with_label: bool) -> list[str]:
        """The names in a run of letters. If there are values, `products` cuts it by those."""
        whole = word(run, with_label)
        letters = [symbol.letter for symbol in run[:-1]] + [run[-1].name(with_label)]
        if self.declared or len(run) == 1 or whole in self.varying:
            return [whole]
        letters = self._with_long_names(letters)
        known = {*self.varying, *self._alone}
        if len(letters) == 2:  # as in rt, and not in rate
            known.add(self.time)
        unknown = [name for name in letters if name not in known]
        has_variable = any(name in self.varying for name in letters)
        if not unknown:
            return letters
        is_greek = GREEK.fullmatch(whole.partition("_")[0]) and not has_variable
        if is_greek or (run[0].token.font == UPRIGHT and (len(unknown) > 1 or not has_variable)):
            return [whole]
        unconfirmed = [name for name in unknown if self._uses[name] <= 1]
        product = " ".join(letters)
        if len(unconfirmed) == len(letters):
            self.doubts[f"{whole} is read as one name. If it is a product, write {product}"] = None
            return [whole]
        if len(unconfirmed) > 1:
            self.doubts[
                rf"{whole} is read as the product {product}. Write a name of several letters as "
                r"\mathit{name}"
            ] = None
        return letters

    def _with_long_names(self, letters: list[str]) -> list[str]:
        """With those letters joined that end the run and spell a compartment, such as Ia."""
        for start in range(len(letters) - 1):
            ending = "".join(letters[start:])
            if ending in self.varying:
                return [*self._with_long_names(letters[:start]), ending]
        return letters

    def _check(self, symbol: Symbol, name: str, is_label: bool) -> None:
        if DOT in symbol.marks:
            raise symbol.token.error(f"{symbol.letter} has a dot over it, but no equation")
        if is_label or not symbol.power:
            self.note_form(name, symbol)
        if symbol.is_of_time and not name.endswith(tuple(self.varying)):
            self.doubts[
                f"{name}(t) has no definition, and is taken as a constant. If it should vary, add a "
                f'line {name} = ..., with time="t" if that names time'
            ] = None

    def note_form(self, name: str, symbol: Symbol) -> None:
        """Refuse two symbols that differ on the page and would get one name."""
        form = name.removesuffix(symbol.name()) + symbol.as_written()
        if self._forms.setdefault(name, form) != form:
            raise symbol.token.error(
                f"{self._forms[name]} and {form} would both be called {name}: rename one"
            )


def require_no_derivative(items: list[Item], line: int) -> None:
    if DERIVATIVE in items:
        raise ModelError(
            f"line {line}: an equation must have the derivative of one compartment alone on its left"
        )
