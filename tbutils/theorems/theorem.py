"""A theorem as a reader gets it, and the proof that it is made from."""

from dataclasses import dataclass, field
from enum import Enum

import pandas as pd
import sympy as sp

from ..model import Model
from ..model.prose import Paragraph, Prose, Sentence


class Source(Enum):
    """The works that the written proofs cite."""

    GOH = (
        "Goh, B. S. (1977). Global stability in many-species systems. The American Naturalist 111, "
        "135-143."
    )
    HURWITZ = (
        "Hurwitz, A. (1895). Ueber die Bedingungen, unter welchen eine Gleichung nur Wurzeln mit "
        "negativen reellen Theilen besitzt. Mathematische Annalen 46, 273-284."
    )
    LASALLE = "LaSalle, J. P. (1976). The Stability of Dynamical Systems. SIAM."
    SHUAI = (
        "Shuai, Z. and van den Driessche, P. (2013). Global stability of infectious disease models "
        "using Lyapunov functions. SIAM Journal on Applied Mathematics 73, 1513-1532."
    )
    VAN_DEN_DRIESSCHE = (
        "van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic "
        "equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, "
        "29-48."
    )


@dataclass(frozen=True)
class Proof:
    """An argument in paragraphs, with its idea in one sentence."""

    idea: Sentence
    paragraphs: list[Paragraph]
    sources: tuple[Source, ...]
    left_out: list[sp.Symbol]
    premises: tuple[sp.Basic, ...] = ()  # totals that a solution must start with
    function: sp.Expr | None = None  # a Lyapunov function,
    region: tuple[sp.Basic, ...] = ()  # and where it does not increase
    proves_uniqueness: bool = False  # of the endemic equilibrium

    @property
    def landmarks(self) -> list[sp.Expr]:
        """What two proofs must share to be proofs of one theorem."""
        relations = [relation.lhs - relation.rhs for relation in (*self.premises, *self.region)]
        function = sp.S.Zero if self.function is None else self.function
        counts = map(sp.Integer, (len(self.premises), int(self.proves_uniqueness)))
        return [function, *counts, sp.Add(*self.left_out), *relations]


@dataclass(frozen=True, eq=False, repr=False)
class Theorem:
    """A claim of stability for all admissible values: proved, shown false, or neither.

    It comes from `local_stability` or `global_stability`. In a notebook it displays as the whole
    argument, with the algebra folded, and `to_latex` exports it.

    Attributes
    ----------
    proved : bool
        Whether every step of a proof was checked in symbols.
    false : bool
        Whether a counterexample was found. If neither this nor `proved` holds, the claim is open.
    reason : str
        The theorem, if proved. Otherwise any counterexample, and the step at which the proof stops.
    function : sympy.Expr or None
        The Lyapunov function of a global theorem, if proved. It has the endemic equilibrium in the
        parameters, or else as symbols such as `S*`.
    region : tuple of sympy relations
        If proved, the function does not increase where all of these hold.
    counterexample : Model or None
        If false, the model with the values that show it.
    states : pandas.DataFrame or None
        If false, the counterexample's endemic equilibria, as rows of `equilibria`.
    hypotheses : tuple of sympy relations
        If proved, what the theorem assumes besides that parameters are positive: values kept at 0,
        bounds on proportions, and the size of a closed population.
    left_out : tuple of str
        If proved, the compartments that the theorem is not about, such as a count of deaths.
    out_of_time : bool
        Whether the claim is open because the limit on symbolic work ran out.
    eigenvalues : pandas.DataFrame or None
        For a local claim that is not proved, a row of eigenvalues for each equilibrium in question,
        at the model's values. It is labelled as in `equilibria`.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> theorem = tb.global_stability(model).disease_free
    >>> theorem.proved, theorem.false
    (True, False)
    >>> theorem.function
    I/(g + mu)
    >>> theorem.region
    (I + S <= L/mu,)
    """

    proved: bool
    false: bool
    reason: str
    function: sp.Expr | None = None
    region: tuple[sp.Basic, ...] = ()
    counterexample: Model | None = None
    states: pd.DataFrame | None = None
    hypotheses: tuple[sp.Basic, ...] = ()
    left_out: tuple[str, ...] = ()
    out_of_time: bool = False
    eigenvalues: pd.DataFrame | None = None
    _prose: Prose = field(default_factory=lambda: Prose([]))

    def __repr__(self) -> str:
        return self.reason

    def _repr_markdown_(self) -> str:
        return self._prose.markdown()

    def _latex(self) -> str:
        return self._prose.latex()


class TheoremPair:
    """Displays a theorem on the disease-free equilibrium and one on the endemic equilibrium."""

    @property
    def disease_free(self) -> Theorem:
        raise NotImplementedError

    @property
    def endemic(self) -> Theorem:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{self.disease_free}\n{self.endemic}"

    def _repr_markdown_(self) -> str:
        return f"{self.disease_free._repr_markdown_()}\n\n<hr>\n\n{self.endemic._repr_markdown_()}"

    def _latex(self) -> str:
        return f"{self.disease_free._latex()}\n\n\\bigskip\n{self.endemic._latex()}"
