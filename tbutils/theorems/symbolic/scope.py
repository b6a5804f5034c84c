"""For which values a symbolic result holds, when some of a model's values lie on the boundary.

A rate of 0 or a proportion of 1 changes the model: a population becomes closed, or a class stays
empty. So a result is first derived with those numbers written into the equations. The result for all
positive values takes its place only if, at those numbers, it comes to the same thing.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np
import sympy as sp

from ...analysis._symbolic.algebra import exact
from ...analysis._trial_values import with_trial_values
from ...errors import ModelError
from ...model import Model
from ...model.clock import scaleup, step
from ...model.prose import Sentence
from ...model.structure import with_numbers
from .signs import Signs
from .symbolic_model import NotProved

# Stands in for a 0 or a 1 where the algebra is steered by numbers. Any ordinary proportion would do.
INTERIOR_VALUE = 0.37
# Two formulas are compared at one seeded point. Equal ones agree to nearly all these digits.
_DIGITS = 40
_SAME_RTOL = 1e-25


class Derived(Protocol):
    @property
    def landmarks(self) -> Sequence[sp.Expr]:
        """Formulas that agree in two results only if they say the same."""


Result = TypeVar("Result", bound=Derived)


@dataclass(frozen=True)
class Scope:
    """All positive values, except that the parameters in `fixed` have those numbers.

    If `is_optional`, the result holds with them and without.
    """

    model: Model
    fixed: Mapping[str, float]
    is_optional: bool = False

    @property
    def equalities(self) -> list[sp.Basic]:
        pairs = self.fixed.items()
        return [sp.Eq(sp.Symbol(name), exact(value), evaluate=False) for name, value in pairs]

    @property
    def inequalities(self) -> list[sp.Basic]:
        """The upper bounds on the proportions."""
        names = self.model.proportions
        if not self.is_optional:
            names -= self.fixed.keys()
        groups = [[p for p in group if p.name in names] for group in Signs(self.model).shares]
        grouped = {p.name for group in groups for p in group}
        groups += [[sp.Symbol(name)] for name in sorted(names - grouped)]
        bounds = []
        for group in filter(None, groups):
            reaches_one = any(self.fixed.get(p.name) == 1 for p in group)
            bounds.append((sp.Le if reaches_one else sp.Lt)(sp.Add(*group), 1, evaluate=False))
        return bounds

    @property
    def hypotheses(self) -> tuple[sp.Basic, ...]:
        return (*([] if self.is_optional else self.equalities), *self.inequalities)

    def phrase(self) -> Sentence:
        phrase = Sentence("for all positive parameter values")
        if self.fixed:
            words = ", and also with #fixed" if self.is_optional else ", with #fixed"
            phrase += Sentence(words, fixed=self.equalities)
        if self.inequalities:
            phrase += Sentence(", provided that #bounds", bounds=self.inequalities)
        return phrase


def derive_widely(given: Model, derive: Callable[[Model], Result]) -> tuple[Result, Scope]:
    """A result that holds at the model's values, and for as many others as possible."""
    model = with_trial_values(given)[0]  # with provisional values, if it lacks some
    on_boundary = [
        name
        for name, value in given.values.items()
        if value == 0 or (value == 1 and name in model.proportions)
    ]
    switch_times = _parameters_of_switches(model)
    fixed = {
        name: value
        for name, value in model.values.items()
        if name in on_boundary or name in switch_times
    }
    if not fixed:
        return derive(model), Scope(model, fixed)
    structure = with_numbers(model.structure, tuple(fixed.items()))
    special_model = replace(model, structure=structure)
    if not any(special_model.new_infections.values()):
        raise NotProved(
            "With #fixed no one is ever infected. Give transmission a positive value, or none.",
            fixed=Scope(model, fixed).equalities,
        )
    special = derive(special_model)
    if not switch_times:
        with suppress(NotProved, ModelError):
            general = derive(model.with_values(**dict.fromkeys(fixed, INTERIOR_VALUE)))
            if _agree(general.landmarks, special.landmarks, fixed):
                return general, Scope(model, fixed, is_optional=True)
    return special, Scope(model, fixed)


def _parameters_of_switches(model: Model) -> set[str]:
    """Those in what `model.at(year)` leaves of time, such as step(2020 - t0), which needs numbers."""
    names: set[str] = set()
    for rate in model.structure.rates:
        for switch in rate.atoms(step, scaleup, sp.Min, sp.Max):
            if not switch.has(*model.structure.states):
                names.update(symbol.name for symbol in switch.free_symbols)
    return names


def _agree(
    general: Sequence[sp.Expr], special: Sequence[sp.Expr], fixed: Mapping[str, float]
) -> bool:
    """Whether each general formula is defined at the fixed values, and is there the special one."""
    if len(general) != len(special):
        return False
    rng = np.random.default_rng(0)
    symbols = sorted({s for formula in (*general, *special) for s in formula.free_symbols}, key=str)
    point = {symbol: sp.Rational(rng.uniform()) for symbol in symbols}
    point |= {sp.Symbol(name): exact(value) for name, value in fixed.items()}
    for one, other in zip(general, special, strict=True):
        first, second = (formula.xreplace(point).evalf(_DIGITS) for formula in (one, other))
        if not (first.is_finite and second.is_finite):
            return False
        if abs(first - second) > _SAME_RTOL * abs(first):
            return False
    return True
