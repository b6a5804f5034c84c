"""Local stability of the disease-free equilibrium, by Theorem 2 of van den Driessche and Watmough.

Their conditions (A1) to (A5) make the Jacobian there block triangular, with the blocks F - V and one
that is stable. As F >= 0 and V is a non-singular M-matrix, F - V is stable exactly when R0 < 1.
Each condition is checked in the form in which their proof uses it, at the equilibrium.

References
----------
van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.
"""

import sympy as sp

from ...analysis.proofs import is_zero
from ...analysis.r0_formula import f_and_v_formulas, r0_parts
from ...errors import NoClosedForm
from ...model.latex import name_latex
from ...model.prose import Equations, Fold, Paragraph, Sentence
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from ..theorem import Proof, Source


def prove(system: SymbolicModel) -> Proof:
    """The proof that R0 = 1 is the threshold of local stability, or `NotProved`."""
    say = system.notation.say
    _require_smooth(system)
    _require_no_infection_from_nothing(system)
    for x in system.uninfected:
        if not system.not_negative(system.disease_free[x]):
            words = (
                "The disease-free value of #compartment is #value, which is not proved positive for "
                "all values."
            )
            raise NotProved(words, compartment=x, value=system.disease_free[x])
    F, V = f_and_v_formulas(system.model)
    transitions_decay = system.require_next_generation_signs(F, V)
    paragraphs: list[Paragraph] = [
        describe_equilibrium(system)
        + say(
            " At the equilibrium, let $#F$ be the Jacobian of the new infections in the infected "
            "classes #infected, and $-#V$ that of the rest of their equations. Then $#R_0$ is the "
            "spectral radius of $#F#V^{-1}$. We check the five conditions of van den "
            "Driessche and Watmough (2002), each in the form that their Theorem 2 uses.",
            infected=system.infected,
        ),
        Fold("The matrices", [describe_matrices(system, F, V)]),
        say("**(A1)** New infections are not negative: no entry of $#F$ is."),
        say(
            "**(A2)** No one leaves an empty class: no entry of $#V$ off its diagonal is positive."
        ),
        say("**(A3)** New infections enter only the infected classes, by their definition."),
        say(
            "**(A4)** When the infected classes are empty, their equations and the new infections "
            "are zero. So the model's Jacobian is block triangular, and its diagonal blocks are "
            "$#F - #V$ and the Jacobian $#J$ of the other classes."
        ),
        say(
            "**(A5)** Without new infections the equilibrium is stable. For $-#V$, every eigenvalue "
        )
        + Sentence("has a negative real part, since ")
        + transitions_decay
        + Sentence(". "),
        *describe_uninfected(system),
        say(
            "By (A2) and (A5), $#V$ is a non-singular M-matrix. With (A1), their Theorem 2 gives "
            "the result: every eigenvalue of $#F - #V$ has a negative real part if $#R_0 < 1$, and "
            "one has a positive real part if $#R_0 > 1$."
        ),
    ]
    return Proof(
        idea=say(
            "While infection is rare, the infected classes obey linear equations of their own, whose "
            "solutions decay or grow as $#R_0$ is below or above 1."
        ),
        paragraphs=paragraphs,
        sources=(Source.VAN_DEN_DRIESSCHE,),
        left_out=system.left_out,
        premises=tuple(law.relation for law in system.conserved),
    )


def _require_smooth(system: SymbolicModel) -> None:
    for rate in system.rates.values():
        for kink in sorted(rate.atoms(sp.Min, sp.Max, sp.Abs, sp.Piecewise), key=str):
            if kink.has(*system.rates):
                raise NotProved("The method needs smooth rates, and #term has a corner.", term=kink)


def _require_no_infection_from_nothing(system: SymbolicModel) -> None:
    new_infections = system.model.structure.new_infections
    for x, infections in zip(system.infected, new_infections, strict=True):
        for rate in (system.rates[x], infections):
            if not is_zero(inflow := rate.xreplace(system.no_infection)):
                raise NotProved(
                    "With no one infected, #compartment is not proved to gain nothing: #inflow.",
                    compartment=x,
                    inflow=inflow,
                )


def describe_equilibrium(system: SymbolicModel) -> Sentence:
    """The opening of a proof about the disease-free equilibrium."""
    occupied = [
        sp.Eq(x, system.shorthand.tidy(system.disease_free[x]), evaluate=False)
        for x in system.rates
        if system.disease_free[x] != 0
    ]
    if not occupied:
        return Sentence("**Proof.** At the disease-free equilibrium every class is empty.")
    words = "**Proof.** The disease-free equilibrium has #state, and the other classes empty."
    sentence = Sentence(words, state=occupied)
    for law in system.conserved:
        words = (
            " The total #total is constant, so we eliminate #compartment by it, and study the other "
            "equations."
        )
        sentence += Sentence(words, total=law.total, compartment=law.dependent)
    return sentence


def describe_matrices(system: SymbolicModel, F: sp.Matrix, V: sp.Matrix) -> Equations:
    """F and V, and R0 if it has a formula."""
    tex = system.notation.tex
    rows: Equations = [
        (tex("#F"), F.applyfunc(system.shorthand.tidy)),
        (tex("#V"), V.applyfunc(system.shorthand.tidy)),
    ]
    try:
        *parts, (_, r0) = r0_parts(system.model).items()
    except NoClosedForm:
        return rows
    return [*rows, (tex("#R_0"), r0), *((name_latex(name), part) for name, part in parts)]


def describe_uninfected(system: SymbolicModel) -> list[Paragraph]:
    """Why the uninfected return to the equilibrium while no one is infected; or `NotProved`.

    A conserved total gives a zero eigenvalue, so it is first used to eliminate one compartment.
    """
    say = system.notation.say
    eliminated: dict[sp.Symbol, sp.Expr] = {}
    for law in system.conserved:
        if law.dependent not in system.uninfected:
            raise NotProved(
                "The total #total is constant, which this proof cannot use.", total=law.total
            )
        eliminated |= law.elimination
    free = [y for y in system.uninfected if y not in eliminated]
    if not free:
        return [Sentence("No uninfected class remains to be checked.")]
    rates = sp.Matrix([system.rates[y].xreplace(eliminated) for y in free])
    jacobian = rates.xreplace(system.no_infection).jacobian(free).xreplace(system.disease_free)
    why = system.require_stable(jacobian, free)
    words = "For the Jacobian $#J$ of #classes, every eigenvalue has a negative real part, since "
    shown = [(system.notation.tex("#J"), jacobian.applyfunc(system.shorthand.tidy))]
    return [say(words, classes=free) + why + Sentence("."), Fold("That Jacobian", [shown])]
