"""Recognise a mass-action model with one force of infection, the form that `volterra` needs.

With y the susceptible classes and x the infected ones, the form is::

    force = transmission · x
    y' = recruitment - A y - force * (susceptibility * y)     (entry by entry)
    x' = force * (susceptibility · y) * entry - V x

So the susceptible may be in several classes, and the infected may pass through any stages, by any
routes and with relapse, but may not become susceptible again.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from ...analysis.proofs import is_zero
from ..symbolic.symbolic_model import NotProved, SymbolicModel, Terms
from .region import Region

Equations = Mapping[sp.Symbol, Terms]


@dataclass(frozen=True)
class MassAction:
    """The pieces of the form above. Compartments that cannot influence an infection are left out."""

    y: list[sp.Symbol]
    x: list[sp.Symbol]
    recruitment: sp.Matrix  # a column
    susceptibility: sp.Matrix  # a row, relative to the first class that can be infected
    transmission: sp.Matrix  # a row: the rate at which each of x infects that class
    entry: sp.Matrix  # a column: the share of new infections that begins in each of x
    A: sp.Matrix  # deaths and transitions of the susceptible
    V: sp.Matrix  # and of the infected

    @property
    def reference(self) -> int:
        """The position in y of the class that `susceptibility` is relative to."""
        return list(self.susceptibility).index(1)

    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """The equations that the pieces stand for."""
        y = sp.Matrix(self.y)
        x = sp.Matrix(self.x)
        force = (self.transmission * x)[0]
        infections = force * self.susceptibility.T.multiply_elementwise(y)
        y_rates = self.recruitment - self.A * y - infections
        x_rates = force * (self.susceptibility * y)[0] * self.entry - self.V * x
        return dict(zip([*self.y, *self.x], [*y_rates, *x_rates], strict=True))


def recognise(region: Region) -> MassAction:
    """The region's limiting system in this form, with its signs checked; or `NotProved`."""
    system = region.system
    equations = {z: system.terms(rate) for z, rate in region.rates.items()}
    in_contact = _classes_in_contact(system, equations)
    upstream = _with_upstream(in_contact, equations)
    y = [z for z in system.uninfected if z in upstream]
    x = [z for z in system.infected if z in upstream]
    # Those that can be infected come first, so that a failure names one of them if it can.
    for z in sorted(y, key=lambda z: z not in in_contact):
        _require_no_return(system, z, equations[z])
    form = _read_coefficients(system, equations, y, x)
    for z, rate in form.rates().items():
        difference = region.rates[z] - rate
        if not is_zero(difference):
            raise NotProved(
                "This proof needs one force of infection, whose cases all begin alike. The equation "
                "of #compartment departs from that by #difference.",
                compartment=z,
                difference=system.shorthand.tidy(difference),
            )
    for factor in (*form.susceptibility, *form.transmission, *form.entry, *form.recruitment):
        if not system.not_negative(factor):
            raise NotProved("The factor #factor is not proved positive.", factor=factor)
    for matrix, classes in ((-form.A, y), (-form.V, x)):
        system.require_metzler(matrix, classes)
        system.require_stable(matrix, classes)
    return form


def _classes_in_contact(system: SymbolicModel, equations: Equations) -> set[sp.Symbol]:
    """The classes in the nonlinear terms, each of which must be a product such as S I."""
    pairs = {y * x: (y, x) for y in system.uninfected for x in system.infected}
    classes: set[sp.Symbol] = set()
    for z, terms in equations.items():
        for factor, coefficient in terms.nonlinear.items():
            if factor not in pairs:
                raise NotProved(
                    "In the equation of #compartment, the term #term is not mass action between a "
                    "susceptible and an infected class, and Volterra's function cannot cancel it.",
                    compartment=z,
                    term=factor * coefficient,
                )
            classes.update(pairs[factor])
    return classes


def _with_upstream(classes: set[sp.Symbol], equations: Equations) -> set[sp.Symbol]:
    """The classes, and all that feed them directly or in turn."""
    while True:
        sources = {source for z in classes for source in equations[z].linear}
        if sources <= classes:
            return classes
        classes = classes | sources


def _require_no_return(system: SymbolicModel, z: sp.Symbol, terms: Terms) -> None:
    """No class that is empty without disease may feed the susceptible class z."""
    for source, coefficient in terms.linear.items():
        if source != z and system.disease_free[source] == 0:
            raise NotProved(
                "The term #term in the equation of #compartment makes people susceptible again "
                "after infection, and no weights in Volterra's function cancel it.",
                term=coefficient * source,
                compartment=z,
            )


def _read_coefficients(
    system: SymbolicModel, equations: Equations, y: list[sp.Symbol], x: list[sp.Symbol]
) -> MassAction:
    """The pieces, read off one pair of classes on the assumption that the model has the form."""

    def transitions(classes: list[sp.Symbol]) -> sp.Matrix:
        return -sp.Matrix([[equations[a].linear.get(b, 0) for b in classes] for a in classes])

    # Entry (i, j) is the rate at which x[j] infects y[i].
    contacts = sp.Matrix([[-equations[a].nonlinear.get(a * b, sp.S.Zero) for b in x] for a in y])
    if not contacts.todok():
        raise NotProved("No susceptible class loses people to infection by mass action.")
    i, j = min(contacts.todok())  # the first entry that is not zero
    gains = sp.Matrix([equations[z].nonlinear.get(y[i] * x[j], 0) for z in x])
    return MassAction(
        y,
        x,
        recruitment=sp.Matrix([equations[z].constant for z in y]),
        susceptibility=(contacts[:, j].T / contacts[i, j]).applyfunc(system.shorthand.tidy),
        transmission=contacts[i, :],
        entry=(gains / contacts[i, j]).applyfunc(system.shorthand.tidy),
        A=transitions(y),
        V=transitions(x),
    )
