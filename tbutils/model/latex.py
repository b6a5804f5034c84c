"""Typeset formulas, models and tables."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..errors import InputError
from ..greek import GREEK

_SUBSCRIPTED = re.compile(r"([^_]+)_(.+)|([^\W\d_]+)([0-9]+)")  # beta_h or b1
_SUBSCRIPTED_CAPITAL = re.compile(r"[A-Z](_.+|[0-9]+)")  # the I1 of lambda_I1
_MARKS = {  # as in beta_star
    "star": "{@}^*",
    "prime": "{@}'",
    "hat": r"\hat{@}",
    "bar": r"\bar{@}",
    "tilde": r"\tilde{@}",
}
# Letters that no model can use, since its text is normalised. A proof takes them to avoid a clash.
STYLED_LETTERS = {"ℛ": r"\mathcal{R}", "𝐅": r"\mathbf{F}", "𝐕": r"\mathbf{V}", "𝐉": r"\mathbf{J}"}
_LINE_WIDTH = 190  # in characters of TeX source: a rule of thumb for the width of a notebook's cell
_TABLE_DIGITS = 6  # significant digits
ESCAPES = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "\n": " ",
    }
)


def name_latex(name: str) -> str:
    """A model's name in LaTeX: beta_h, R_ES, b1 and E(0) look as they would in a paper."""
    if name.endswith("*"):
        return f"{name_latex(name[:-1])}^*"
    suffix = "(0)" if name.endswith("(0)") else ""
    stem = name.removesuffix("(0)")
    unmarked, _, mark = stem.rpartition("_")
    if unmarked and mark in _MARKS:
        return _MARKS[mark].replace("@", name_latex(unmarked)) + suffix
    match = _SUBSCRIPTED.fullmatch(stem)
    if not match:
        return _word_latex(stem) + suffix
    base = match[1] or match[3]
    subscript = match[2] or match[4]
    subscript_latex = name_latex if _SUBSCRIPTED_CAPITAL.fullmatch(subscript) else _word_latex
    return f"{_word_latex(base)}_{{{subscript_latex(subscript)}}}{suffix}"


def _word_latex(word: str) -> str:
    """A Greek letter, a single letter, a number, or else an upright word."""
    if GREEK.fullmatch(word):
        return "\\" + word
    if word in STYLED_LETTERS:
        return STYLED_LETTERS[word]
    text = re.sub(r"[^\w*]", " ", word).replace("_", r"\_")
    return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"


class _State(sp.Symbol):
    """Sorts last in a product, so that it reads βSI and (μ + γ)I, as in a paper."""

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 9, 0, "State"


class _Printer(LatexPrinter):
    """Writes 2 - x - y, where SymPy would begin with a minus."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        terms = super()._as_ordered_terms(expr, order)
        return sorted(terms, key=lambda term: term.could_extract_minus_sign())


def formula_latex(expr: Any, states: Sequence[str] = ()) -> str:
    """A SymPy formula or matrix in LaTeX. The `states` stand last in products, in their order."""
    stand_ins = {sp.Symbol(name): _State(f"{i:04}") for i, name in enumerate(states)}
    names = {stand_ins.get(s, s): name_latex(s.name) for s in expr.free_symbols}
    has_words = any(text.startswith(r"\mathrm") for text in names.values())
    separator = r"\," if has_words else None  # without a space, words in a product run together
    printer = _Printer({"symbol_names": names, "mul_symbol": separator})
    return str(printer.doprint(expr.xreplace(stand_ins)))


def aligned(
    rows: Iterable[tuple[str, Any]], states: Sequence[str] = (), width: int = _LINE_WIDTH
) -> str:
    """Equations aligned at their equals signs. A long sum continues on the next line."""
    equations = []
    for left, right in rows:
        first, *others = _terms_latex(right, states)
        lines = [f"{left} &= {first}"]
        for term in others:
            if len(lines[-1]) + len(term) > width:
                lines.append(r"&\quad")
            lines[-1] += f" {term}" if term.startswith("-") else f" + {term}"
        equations.append(" \\\\\n".join(lines))
    return "\\begin{aligned}\n" + " \\\\[4pt]\n".join(equations) + "\n\\end{aligned}"


def _terms_latex(expr: Any, states: Sequence[str]) -> list[str]:
    """The terms of a sum in LaTeX, the positive ones first. S + E + I keeps the order of `states`."""
    terms = expr.as_ordered_terms() if getattr(expr, "is_Add", False) else [expr]
    if all(getattr(term, "name", None) in states for term in terms):
        terms.sort(key=lambda term: states.index(term.name))
    typeset = [formula_latex(term, states) for term in terms]
    return sorted(typeset, key=lambda text: text.startswith("-"))


class Formulas(dict[str, sp.Expr]):
    r"""A dictionary of formulas by name that a notebook typesets, one to a line.

    Names are set as in a paper: "beta_h" as a Greek letter with a subscript, and "S'" as dS/dt.

    Parameters
    ----------
    *args : mapping or iterable of pairs
        Names and formulas, as for `dict`.
    **formulas : sympy.Expr or float
        More formulas by name.

    Raises
    ------
    ValueError
        If a formula is text. Read that with `Model.expr` first.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("S -> I : beta*S*I \n I -> S : gamma*I")
    >>> formulas = tb.Formulas(R_0=model.expr("beta/gamma"))
    >>> formulas
    R_0 = beta/gamma
    >>> print(tb.to_latex(formulas))
    \begin{aligned}
    R_{0} &= \frac{\beta}{\gamma}
    \end{aligned}
    """

    def __init__(self, *args: Any, **formulas: Any) -> None:
        given = dict(*args, **formulas)
        if any(isinstance(value, str) for value in given.values()):
            raise InputError("Formulas holds SymPy objects: read text with model.expr(text)")
        super().__init__(given)

    def __repr__(self) -> str:
        return "\n".join(f"{name} = {value}" for name, value in self.items())

    def _latex(self) -> str:
        states = [name[:-1] for name in self if name.endswith("'")]
        rows = [(self._left_hand_side(name), sp.S(value)) for name, value in self.items()]
        return aligned(rows, states)

    def _left_hand_side(self, name: str) -> str:
        """The left-hand side for a name. Subclasses override it."""
        if name.endswith("'"):
            return rf"\frac{{d{name_latex(name[:-1])}}}{{dt}}"
        return name_latex(name)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex()}$"


def to_latex(thing: Any) -> str:
    r"""LaTeX source for a model's equations, a formula, a theorem or a table.

    Parameters
    ----------
    thing : object
        A `Model`, `Formulas`, a SymPy formula or matrix, a result of `endemic_formula`,
        `local_stability` or `global_stability`, one of their theorems, an optimal control or its
        derivation, or a pandas DataFrame or Series.

    Returns
    -------
    str
        Equations and formulas need math mode and the amsmath package. A theorem or a derivation is
        running text, and needs amsmath too. A table is a `tabular`, and needs booktabs.

    Raises
    ------
    ValueError
        If `thing` is of any other type.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows("S -> I : beta*S*I")
    >>> print(tb.to_latex(model))
    \begin{aligned}
    \frac{dS}{dt} &= - \beta S I \\[4pt]
    \frac{dI}{dt} &= \beta S I
    \end{aligned}
    >>> print(tb.to_latex(model.expr("1/beta")))
    \frac{1}{\beta}
    """
    if isinstance(thing, pd.Series):
        thing = thing.to_frame(thing.name or "value")
    if isinstance(thing, pd.DataFrame):
        return _table(thing)
    if isinstance(thing, sp.Basic | sp.MatrixBase):
        return formula_latex(thing)
    formulas = getattr(thing, "equations", thing)
    if hasattr(formulas, "_latex"):
        return str(formulas._latex())
    raise InputError(f"cannot write a {type(thing).__name__} as LaTeX")


def _table(table: pd.DataFrame) -> str:
    """A `tabular` with a column for each level of the index, and then the table's own."""
    levels = table.index.nlevels
    rows = [["" if name is None else name for name in table.index.names] + list(table.columns)]
    for label, *values in table.itertuples(name=None):
        labels = label if isinstance(table.index, pd.MultiIndex) else [label]
        rows.append([*labels, *values])
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in rows)
    alignment = "".join("r" if pd.api.types.is_numeric_dtype(t) else "l" for t in table.dtypes)
    top = [rf"\begin{{tabular}}{{{'l' * levels}{alignment}}}", r"\toprule", head, r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}"])


def _cell(value: Any) -> str:
    if isinstance(value, sp.Basic):
        return f"${formula_latex(value)}$"
    if isinstance(value, tuple):  # such as a heading of several levels
        return ", ".join(map(_cell, value))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "--"
    if isinstance(value, float | complex | np.inexact):
        return f"${_number_latex(complex(value))}$"
    return str(value).translate(ESCAPES)


def _number_latex(number: complex) -> str:
    """A real number, or a complex one as a + b i."""

    def real(value: float) -> str:
        rounded = sp.Integer(value) if value.is_integer() else sp.Float(value, _TABLE_DIGITS)
        return str(sp.latex(rounded))

    if number.imag == 0:
        return real(number.real)
    sign = "+" if number.imag > 0 else "-"
    return rf"{real(number.real)} {sign} {real(abs(number.imag))}\,i"
