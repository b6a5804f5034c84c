"""Typeset formulas, models and tables."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import sympy as sp
from sympy.printing.latex import LatexPrinter

GREEK = re.compile(
    "alpha|beta|gamma|delta|(var)?(epsilon|theta|pi|rho|sigma|phi)|zeta|eta|iota|kappa|lambda|"
    "mu|nu|xi|tau|upsilon|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_ESCAPES = str.maketrans(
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

    def word(text: str) -> str:
        if GREEK.fullmatch(text):
            return "\\" + text
        text = re.sub(r"[^\w*]", " ", text).replace("_", r"\_")
        return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"

    if name.endswith("*"):
        return f"{name_latex(name[:-1])}^*"
    stem, start = (name[:-3], "(0)") if name.endswith("(0)") else (name, "")
    if match := re.fullmatch(r"([^_]+)_(.+)|([^\W\d_]+)([0-9]+)", stem):
        below = match[2] or match[4]
        inner = name_latex if re.fullmatch(r"[A-Z](_.+|[0-9]+)", below) else word  # lambda_I1
        return f"{word(match[1] or match[3])}_{{{inner(below)}}}{start}"
    return word(stem) + start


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
    last = {sp.Symbol(name): _State(f"{i:04}") for i, name in enumerate(states)}
    names = {last.get(s, s): name_latex(s.name) for s in expr.free_symbols}
    words = any(text.startswith(r"\mathrm") for text in names.values())  # keep them apart
    times = r"\," if words else None
    return str(_Printer({"symbol_names": names, "mul_symbol": times}).doprint(expr.xreplace(last)))


def aligned(rows: Iterable[tuple[str, Any]], states: Sequence[str] = (), width: int = 190) -> str:
    """Equations aligned at their equals signs. A long sum continues on the next line."""
    lines = []
    for left, right in rows:
        terms = right.as_ordered_terms() if getattr(right, "is_Add", False) else [right]
        if all(getattr(term, "name", None) in states for term in terms):
            terms.sort(key=lambda term: states.index(term.name))
        first, *others = sorted(
            (formula_latex(term, states) for term in terms), key=lambda term: term.startswith("-")
        )
        pieces = [f"{left} &= {first}"]
        for term in others:
            if len(pieces[-1]) + len(term) > width:
                pieces.append(r"&\quad")
            pieces[-1] += f" {term}" if term.startswith("-") else f" + {term}"
        lines.append(" \\\\\n".join(pieces))
    return "\\begin{aligned}\n" + " \\\\[4pt]\n".join(lines) + "\n\\end{aligned}"


class Formulas(dict[str, sp.Expr]):
    """A dictionary of formulas by name that a notebook typesets, one to a line."""

    def __init__(self, *args: Any, **formulas: Any) -> None:
        given = dict(*args, **formulas)
        if any(isinstance(value, str) for value in given.values()):
            raise ValueError("Formulas holds SymPy objects: read text with model.expr(text)")
        super().__init__(given)

    def __repr__(self) -> str:
        return "\n".join(f"{name} = {value}" for name, value in self.items())

    def _latex(self) -> str:
        states = [name[:-1] for name in self if name.endswith("'")]
        return aligned(((self._left(name), sp.S(value)) for name, value in self.items()), states)

    def _left(self, name: str) -> str:
        if name.endswith("'"):
            return rf"\frac{{d{name_latex(name[:-1])}}}{{dt}}"
        return name_latex(name)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex()}$"


def to_latex(thing: Any) -> str:
    """LaTeX source for a model's equations, formulas, a matrix, a theorem, or a pandas table.

    Equations need the amsmath package and math mode. A theorem or a derivation is running text, and
    needs amsmath too. Tables need booktabs.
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
    raise ValueError(f"cannot write a {type(thing).__name__} as LaTeX")


def _table(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, sp.Basic):
            return f"${formula_latex(value)}$"
        if not isinstance(value, float):
            return str(value).translate(_ESCAPES)
        if pd.isna(value):
            return "--"
        return f"${sp.latex(sp.Integer(value) if value.is_integer() else sp.Float(value, 6))}$"

    rows = [[table.index.name or "", *table.columns], *table.itertuples(name=None)]
    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    columns = "".join("r" if pd.api.types.is_numeric_dtype(t) else "l" for t in table.dtypes)
    top = [rf"\begin{{tabular}}{{l{columns}}}", r"\toprule", head, r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}"])
