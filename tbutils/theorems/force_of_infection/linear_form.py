"""Find a model's force of infection, and write its equations as linear ones that depend on it.

With y the compartments followed by a 1, the form is ``x' = (fixed + force * per_force) y``. The new
infections are the force times a weighted count of those at risk, so factoring them shows the force.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from ...analysis.proofs import is_zero
from ..symbolic.symbolic_model import NotProved, SymbolicModel, Terms


@dataclass(frozen=True)
class LinearForm:
    """The pieces of the form above. The rows follow the system's `rates`."""

    force: sp.Expr  # in the compartments
    definition: str | None  # the model's own name for it
    fixed: sp.Matrix
    per_force: sp.Matrix


def recognise(system: SymbolicModel) -> LinearForm:
    """The model in that form, or `NotProved`."""
    system.require_rational()
    new_infections = dict(zip(system.infected, system.model.structure.new_infections, strict=True))
    total = sp.Add(*new_infections.values())
    nonlinear = system.terms(total).nonlinear_part
    if nonlinear == 0:
        raise NotProved("No new infections arise from contact at these values.")
    failures = []
    # Where S is eliminated, as in beta*I*(1 - I - R), a linear term too belongs to the force.
    for infections, whole in ((nonlinear, {}), (total, new_infections)):
        for force in _forces(system, infections):
            try:
                return _form(system, *_as_defined(system, force), whole)
            except NotProved as failure:
                failures.append(failure)
    if failures:
        raise failures[0]
    raise NotProved(
        "The method needs one force of infection, and the new infections #infections have several, "
        "as with two strains, with groups that mix unevenly, or with vectors.",
        infections=total,
    )


def _forces(system: SymbolicModel, infections: sp.Expr) -> Iterator[sp.Expr]:
    """The new infections over each factor that could count those at risk."""
    factored = sp.factor(infections)
    for at_risk in sp.Mul.make_args(sp.numer(factored)):
        terms = system.terms(at_risk)
        if terms.nonlinear or not terms.linear or is_zero(at_risk.xreplace(system.disease_free)):
            continue
        # The force is that on the fully susceptible class, whose formula has no factor of protection.
        weights = [weight for x, weight in terms.linear.items() if system.disease_free[x] != 0]
        weights = weights or [-weight for weight in terms.linear.values()]
        forces = [system.shorthand.tidy(factored / at_risk * weight) for weight in weights]
        yield min(forces, key=sp.count_ops)


def _as_defined(system: SymbolicModel, force: sp.Expr) -> tuple[sp.Expr, str | None]:
    """The model's own definition of the force and its name, if it has one."""
    structure = system.model.structure
    for name in structure.written_formulas("definition"):
        definition = structure.names[name]
        if not definition.has(*system.infected):
            continue
        ratio = sp.factor(force / definition)
        is_a_share = {symbol.name for symbol in ratio.free_symbols} <= system.model.proportions
        if ratio == 1 or (is_a_share and not ratio.is_number and system.positive(ratio)):
            return definition, name
    return force, None


def _form(
    system: SymbolicModel, force: sp.Expr, name: str | None, whole: dict[sp.Symbol, sp.Expr]
) -> LinearForm:
    """`whole` has rates that are multiples of the force, linear terms and all."""
    compartments = list(system.rates)
    fixed = []
    per_force = []
    for x, rate in system.rates.items():
        rest = system.terms(rate - whole.get(x, 0))
        driven = rest.nonlinear_part + whole.get(x, 0)
        quotient = system.terms(sp.factor(driven / force))
        if quotient.nonlinear:
            raise NotProved(
                "The method needs one force of infection, here #force, and equations that are linear "
                "once it is known. The term #term in the equation of #compartment is not.",
                force=force,
                term=_culprit(system, rest, force) or driven,
                compartment=x,
            )
        fixed.append(_row(rest, compartments))
        per_force.append(_row(quotient, compartments))
    return LinearForm(force, name, sp.Matrix(fixed), sp.Matrix(per_force))


def _culprit(system: SymbolicModel, terms: Terms, force: sp.Expr) -> sp.Expr | None:
    """A nonlinear term that is none of those in the force times a compartment."""
    allowed = {factor for x in system.rates for factor in system.terms(force * x).nonlinear}
    with suppress(StopIteration):
        return next(factor * c for factor, c in terms.nonlinear.items() if factor not in allowed)
    return None


def _row(terms: Terms, compartments: Sequence[sp.Symbol]) -> list[sp.Expr]:
    return [*(terms.linear.get(x, sp.S.Zero) for x in compartments), terms.constant]
