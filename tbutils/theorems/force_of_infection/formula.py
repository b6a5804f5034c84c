"""The endemic equilibrium in symbols: the public call and its result."""

from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from ...analysis._symbolic.time_limit import time_limit
from ...analysis._trial_values import with_trial_values
from ...analysis.r0 import LARGEST, r0, require_new_infections
from ...errors import ModelError, NoClosedForm
from ...model import Model
from ...model.latex import Formulas, name_latex
from ...model.prose import Paragraph, Prose, Sentence
from ..symbolic.notation import with_stars
from ..symbolic.scope import Scope, derive_widely
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from .descartes import Coefficients
from .description import Description
from .reduction import Reduction
from .results import Results


class _Starred(Formulas):
    """Typesets each name with the star of an endemic equilibrium."""

    def _left_hand_side(self, name: str) -> str:
        return name_latex(f"{name}*")


@dataclass(frozen=True, eq=False, repr=False)
class EndemicFormula:
    """A model's endemic equilibria, through a polynomial in the force of infection.

    It comes from `endemic_formula`. In a notebook it displays as a paper would set it out, with the
    exit rates named, and `to_latex` exports that. The attributes are written out in the parameters.

    Attributes
    ----------
    force : sympy.Symbol
        The force of infection at the equilibrium. It has the name that the model defines for it, or
        else `lambda`, or another letter if that is taken.
    force_formula : sympy.Expr
        What that stands for, in the compartments.
    states : Formulas
        Each compartment, from `force` and the parameters. An accumulator that grows for ever, such as
        cumulative deaths, is infinite, as in `equilibria`.
    polynomial : sympy.Poly
        In `force`. Its positive roots are the endemic equilibria.
    signs : tuple
        For each of `polynomial.all_coeffs()`: 1, -1 or 0 if it has that sign for all admissible
        values, and None if no such sign was proved.
    counts : dict
        Under "R0 > 1" and "R0 < 1", the numbers of endemic equilibria that Descartes's rule allows.
    backward : sympy relation or boolean
        The bifurcation at R0 = 1 is backward if this holds at values that make R0 = 1.
    closed_form : Formulas or None
        If the polynomial is linear, each compartment in the parameters alone.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> endemic = tb.endemic_formula(model)
    >>> endemic.counts
    {'R0 > 1': (1,), 'R0 < 1': (0,)}
    >>> tb.tidy(model, endemic.closed_form["S"])
    (g + mu)/b
    """

    force: sp.Symbol
    force_formula: sp.Expr
    states: Formulas
    polynomial: sp.Poly
    signs: tuple[int | None, ...]
    counts: dict[str, tuple[int, ...]]
    backward: sp.Basic
    closed_form: Formulas | None
    _prose: Prose = field(default_factory=lambda: Prose([]))

    def __repr__(self) -> str:
        lines = [f"{self.force} = {self.force_formula}", repr(self.states)]
        return "\n".join([*lines, f"0 = {self.polynomial.as_expr()}"])

    def _repr_markdown_(self) -> str:
        return self._prose.markdown()

    def _latex(self) -> str:
        return self._prose.latex()


def endemic_formula(model: Model) -> EndemicFormula:
    """The endemic equilibria in symbols, by way of the force of infection.

    The force of infection is the rate at which a fully susceptible person is infected. Once it is
    known, the equilibrium conditions are linear, and give each compartment. Putting those back into the
    force gives a polynomial, whose positive roots are the endemic equilibria.

    This covers mass action, standard and saturating incidence, deaths from disease, reinfection,
    relapse, leaky vaccines and several infectious classes.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. A parameter that is 0, or a proportion that is
        1, is kept so if that changes the result, which then says so. If rates vary with time, pass
        `model.at(time)`.

    Returns
    -------
    EndemicFormula
        With the symbol `force`, the `states`, the `polynomial`, and what its signs allow.

    Raises
    ------
    NoClosedForm
        If there are several forces of infection, as with strains or vectors; if another term is not
        linear; if there is no endemic or no disease-free equilibrium; or if the limit on symbolic
        work runs out. The message says which.
    ModelError
        If `infected` is not declared, or rates vary with time.

    See Also
    --------
    equilibria : The equilibria in numbers, for any model.
    local_stability : Whether they are stable.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> endemic = tb.endemic_formula(model)
    >>> endemic.states
    S = L/(lambda + mu)
    I = L*lambda/((g + mu)*(lambda + mu))
    >>> endemic.polynomial.degree()
    1
    """
    model.structure.require_constant()
    require_new_infections(model)
    try:
        r0(with_trial_values(model)[0], strain=LARGEST)
        with time_limit("the endemic equilibrium"):
            derivation, scope = derive_widely(model, _Derivation)
            return derivation.result(scope)
    except NotProved as failure:
        raise NoClosedForm(f"{failure.sentence} equilibria still answers numerically") from None
    except NoClosedForm:
        raise
    except ModelError as error:
        raise NoClosedForm(
            f"the method starts from the disease-free equilibrium: {error}"
        ) from None


class _Derivation:
    """The reduction of one model, with its results written out in the parameters."""

    def __init__(self, model: Model) -> None:
        self._system = SymbolicModel(model)
        self._reduction = Reduction(self._system)
        self._coefficients = Coefficients(self._reduction)
        self._results = Results(self._coefficients)

    def _written_out(self, formula: sp.Basic) -> sp.Basic:
        threshold = {self._results.threshold: self._coefficients.threshold}
        with sp.evaluate(not formula.is_Relational):
            return self._reduction.written_out(formula.xreplace(threshold))

    @cached_property
    def _polynomial(self) -> list[sp.Expr]:
        return [self._written_out(c) for c in reversed(self._results.coefficients)]

    @cached_property
    def _states(self) -> dict[sp.Symbol, sp.Expr]:
        states = self._reduction.states
        return {x: self._written_out(self._results.readable(states[x])) for x in states}

    @property
    def landmarks(self) -> list[sp.Expr]:
        monic = [coefficient / self._polynomial[0] for coefficient in self._polynomial]
        laws = [law.total - law.size for law in self._system.conserved]
        return [*self._states.values(), self._reduction.form.force, *monic, *laws]

    def _with_accumulators(self, states: dict[sp.Symbol, sp.Expr]) -> Formulas:
        model = self._system.model
        formulas = _Starred()
        for x, rate in zip(model.structure.states, model.structure.rates, strict=True):
            grows = rate.xreplace(self._states) != 0
            formulas[x.name] = states.get(x, sp.oo if grows else self._system.disease_free[x])
        return formulas

    def result(self, scope: Scope) -> EndemicFormula:
        coefficients = self._coefficients
        description = Description(self._results)
        force = self._reduction.force
        closed_form = {x: self._written_out(f) for x, f in self._results.closed_form.items()}
        paragraphs: list[Paragraph] = [
            Sentence("**The endemic equilibrium.** ") + description.opening(),
            *description.states(),
            *description.polynomial(),
            Sentence("**How many.** ") + description.signs(),
            *description.reasons_for_signs(),
            *description.solution(),
            self._assumptions(scope),
        ]
        return EndemicFormula(
            force=force,
            force_formula=self._reduction.form.force,
            states=self._with_accumulators(self._states),
            # The domain of expressions keeps each coefficient in its factors.
            polynomial=sp.Poly.from_list(self._polynomial, force, domain=sp.EX),
            signs=tuple(reversed(coefficients.signs)),
            counts={
                "R0 > 1": tuple(coefficients.possible_counts(above=True)),
                "R0 < 1": tuple(coefficients.possible_counts(above=False)),
            },
            backward=self._written_out(self._results.backward),
            closed_form=self._with_accumulators(closed_form) if closed_form else None,
            _prose=Prose(paragraphs, with_stars(scope.model.compartments)),
        )

    def _assumptions(self, scope: Scope) -> Sentence:
        system = self._system
        sentence = Sentence("This holds ") + scope.phrase()
        if system.conserved:
            laws = [law.relation for law in system.conserved]
            sentence += Sentence(", in a population with #totals", totals=laws)
        if not self._coefficients.is_general:
            sentence += Sentence(
                ", as long as the compartments and the factors of the constant term are positive. "
                "That was shown at the model's values, but not for all"
            )
        if system.left_out:
            words = ". It leaves out #classes, on which no rate depends and which may grow for ever"
            sentence += Sentence(words, classes=system.left_out)
        return sentence + Sentence(".")
