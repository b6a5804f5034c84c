"""A model's equations without its numbers. Models that differ only in values share one."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..errors import ModelError, ModelWarning, nearest, warn
from .clock import scaleup, step
from .compiled_rates import System, needs_a_time
from .flows import Flow, net_rates
from .parsing.definitions import parse_lines
from .parsing.formula_parser import NAME, parse, plain
from .parsing.model_text import Line, compartments_of, error_context
from .parsing.notation import spelled
from .parsing.products import infer_parameters

if TYPE_CHECKING:  # a model that is written as flows never loads these
    from .flow_inference.doubts import Doubt
    from .flow_inference.flow_reading import Reading


@dataclass(frozen=True, eq=False)
class Structure:
    """Names, flows and equations. What is derived from them is cached here.

    Attributes
    ----------
    compartments, parameters, infected : tuple of str
        The names, in declared order.
    lines : tuple of Line
        The statements of the text.
    written : mapping
        Each line's formula as written, with definitions such as N kept as symbols.
    names : mapping
        What each name stands for: a symbol, or a definition's formula written out.
    rates : tuple of Expr
        Each compartment's right-hand side, with the definitions written out.
    declared_infections : mapping or None
        The new infections, if the user gave them.
    sizes : tuple of str
        Parameters that only name the size of a closed population.
    clock : Symbol or None
        The declared name of time.
    """

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    infected: tuple[str, ...]
    lines: tuple[Line, ...]
    written: Mapping[Line, sp.Expr]
    names: Mapping[str, sp.Expr]
    rates: tuple[sp.Expr, ...]
    declared_infections: Mapping[str, sp.Expr] | None
    sizes: tuple[str, ...] = ()
    clock: sp.Symbol | None = None

    @property
    def is_time_dependent(self) -> bool:
        """Whether a rate depends on time."""
        return self.ode.clock is not None

    def require_constant(self) -> None:
        """Refuse rates that depend on time."""
        if self.is_time_dependent:
            raise needs_a_time(self.clock)

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The flows as written, or as read from the equations."""
        if self._reading:
            return self._reading.flows
        return _flows_of(self.written)

    @cached_property
    def doubts(self) -> tuple["Doubt", ...]:
        """The ambiguities in flows that were read from equations."""
        if not self._reading:
            return ()
        from .flow_inference.doubts import find_doubts

        return find_doubts(self._reading)

    @cached_property
    def _reading(self) -> "Reading | None":
        equations = self.written_formulas("equation")
        if not equations:
            return None
        from .flow_inference.expansion import Expander
        from .flow_inference.flow_reading import Reading

        definitions = {sp.Symbol(x): f for x, f in self.written_formulas("definition").items()}
        full_definitions = {symbol: self.write_out(symbol) for symbol in definitions}
        return Reading(equations, self.infected, Expander(definitions, full_definitions))

    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(sp.Symbol, self.compartments))

    @cached_property
    def ode(self) -> System:
        """The right-hand sides."""
        return self.system(self.rates)

    @cached_property
    def full_flows(self) -> tuple[Flow, ...]:
        """The flows with the definitions written out."""
        return tuple(replace(flow, rate=self.write_out(flow.rate)) for flow in self.flows)

    @cached_property
    def infections(self) -> dict[str, sp.Expr]:
        """The rate of new infections into each infected compartment, in the writer's terms."""
        if self.declared_infections is not None:
            return {name: self.declared_infections.get(name, sp.S.Zero) for name in self.infected}
        from_uninfected = [
            flow for flow in self.flows if flow.origin or flow.source not in (None, *self.infected)
        ]
        return dict(zip(self.infected, net_rates(self.infected, from_uninfected), strict=True))

    @cached_property
    def new_infections(self) -> tuple[sp.Expr, ...]:
        """The same rates, with the definitions written out."""
        return tuple(map(self.write_out, self.infections.values()))

    @cached_property
    def infected_positions(self) -> list[int]:
        return [self.compartments.index(name) for name in self.infected]

    @cached_property
    def complements(self) -> list[tuple[str, ...]]:
        """For each factor such as (1 - p) or (1 - p - q), the parameters that it subtracts."""
        groups = {
            tuple(sorted(set(_subtracted_from_one(factor)).intersection(self.parameters)))
            for formula in self.written.values()
            for product in formula.atoms(sp.Mul)
            for factor in product.args
        }
        return sorted(filter(None, groups))

    @cached_property
    def implied_proportions(self) -> frozenset[str]:
        """Parameters that stand in such a factor, and so must lie between 0 and 1."""
        return frozenset(name for group in self.complements for name in group)

    def written_formulas(self, kind: str) -> dict[str, sp.Expr]:
        """Each "equation", or each "definition", as written and by its name."""
        return {line.name: formula for line, formula in self.written.items() if line.kind == kind}

    def system(self, formulas: Iterable[sp.Expr]) -> System:
        """Formulas in this model's states and parameters, ready to be evaluated."""
        return System(
            self.states, tuple(map(sp.Symbol, self.parameters)), tuple(formulas), self.clock
        )

    def write_out(self, expr: sp.Expr) -> sp.Expr:
        """The formula with the definitions written out."""
        return expr.xreplace({sp.Symbol(name): value for name, value in self.names.items()})


@lru_cache(maxsize=128)
def with_numbers(structure: Structure, numbers: tuple[tuple[str, float], ...]) -> Structure:
    """The structure with these numbers written in place of parameters, or of its clock."""
    given = {sp.Symbol(name): sp.Rational(repr(number)) for name, number in numbers}

    def substituted(formulas: Mapping[Any, sp.Expr]) -> dict[Any, sp.Expr]:
        return {key: formula.xreplace(given) for key, formula in formulas.items()}

    rates = tuple(rate.xreplace(given) for rate in structure.rates)
    if any(rate.has(sp.nan, sp.zoo, sp.I) for rate in rates):
        where = ", ".join(f"{name} = {number:g}" for name, number in numbers)
        raise ModelError(f"a rate has no value at {where}")
    declared = structure.declared_infections
    return replace(
        structure,
        written=substituted(structure.written),
        names=substituted(structure.names),
        rates=rates,
        declared_infections=None if declared is None else substituted(declared),
        clock=None if structure.clock in given else structure.clock,
    )


def build_structure(
    lines: list[Line],
    parameters: Sequence[str],
    infected: Sequence[str],
    new_infections: Mapping[str, str] | None,
    order: Sequence[str] = (),
    time: str | None = None,
) -> Structure:
    """Parse the lines' formulas, and check the names that go with them.

    With no `parameters`, every name that is nothing else is one. The compartments in `order` come
    first, and the others as the lines name them.
    """
    lines = [line for line in lines if line.kind != "initial"]
    compartments = tuple(dict.fromkeys([*order, *compartments_of(lines)]))
    varying = {*compartments, *(line.name for line in lines if line.kind == "definition")}
    clock = None if time is None else _clock_name(time, {*varying, *parameters})
    if not parameters:
        inferred = infer_parameters(
            (line.formula for line in lines), varying, lines[0].is_segmented
        )
        parameters = [name for name in inferred if name != clock]
    for name in parameters:
        if name in compartments:
            raise ModelError(f"{name} is a compartment: give it an initial state, not a value")
    known = [*compartments, *parameters]
    if clock:
        known.append(clock)

    parsed = parse_lines(lines, known, varying)
    full = {line: formula.full for line, formula in parsed.items()}
    names = {name: sp.Symbol(name) for name in known}
    names |= {line.name: full[line] for line in lines if line.kind == "definition"}
    rates = _right_hand_sides(full, compartments)
    _warn_of_t_and_pi(full.values(), parameters)
    _check_switches(full, compartments)
    infected = _infected(infected, compartments)
    declared = None if new_infections is None else _declared(new_infections, infected, names)
    return Structure(
        compartments=compartments,
        parameters=tuple(parameters),
        infected=infected,
        lines=tuple(lines),
        written={line: parsed[line].written for line in lines},
        names=names,
        rates=rates,
        declared_infections=declared,
        clock=sp.Symbol(clock) if clock else None,
    )


def _flows_of(formulas: Mapping[Line, sp.Expr]) -> tuple[Flow, ...]:
    return tuple(
        Flow(line.source, line.target, rate)
        for line, rate in formulas.items()
        if line.kind == "flow"
    )


def _right_hand_sides(
    formulas: Mapping[Line, sp.Expr], compartments: Sequence[str]
) -> tuple[sp.Expr, ...]:
    equations = {line.name: rate for line, rate in formulas.items() if line.kind == "equation"}
    if equations:
        return tuple(equations[name] for name in compartments)
    return net_rates(compartments, _flows_of(formulas))


def _subtracted_from_one(factor: sp.Expr) -> list[str]:
    """["p", "q"] for the factor 1 - p - q, and [] for one of any other form."""
    terms = sp.Add.make_args(factor)
    others = [term for term in terms if term != 1]
    if sp.S.One in terms and all(term.as_coeff_Mul()[0] == -1 for term in others):
        return [str(-term) for term in others]
    return []


def _clock_name(time: str, taken: Collection[str]) -> str:
    name = plain(str(time)).strip()
    if not re.fullmatch(NAME, name):
        raise ModelError(f'time= gives time its name, as in time="t", and {time!r} is none')
    if name in taken:
        raise ModelError(f"{time} is declared as time, so it can have no value or equation")
    return name


def _warn_of_t_and_pi(formulas: Collection[sp.Expr], parameters: Sequence[str]) -> None:
    """Warn of a parameter t that may be meant as time, or a pi that may be meant as the number."""
    if "t" in parameters and any(formula.has(sp.Symbol("t")) for formula in formulas):
        warn(
            't is a parameter here, and keeps its value. If it is time, give time="t"; '
            "or else rename it",
            ModelWarning,
        )
    pi = sp.Symbol("pi")
    sinusoids = {call for formula in formulas for call in formula.atoms(sp.sin, sp.cos)}
    if not any(call.has(pi) for call in sinusoids):
        return
    masks = dict.fromkeys(sinusoids, sp.Symbol("sinusoid"))
    if any(formula.xreplace(masks).has(pi) for formula in formulas):  # it stands outside them too
        warn(
            "pi is a parameter here, inside sin and cos too. For the number, write 3.14159; "
            "or else rename it",
            ModelWarning,
        )


def _check_switches(formulas: Mapping[Line, sp.Expr], compartments: Sequence[str]) -> None:
    """Refuse a step or a scale-up that depends on the state: its time must be known beforehand."""
    states = [sp.Symbol(name) for name in compartments]
    for line, formula in formulas.items():
        if any(switch.has(*states) for switch in formula.atoms(step, scaleup)):
            raise ModelError(
                f"{line}: step and scaleup follow time, and cannot follow a compartment"
            )


def _infected(given: Sequence[str], compartments: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(given, str) or not all(isinstance(name, str) for name in given):
        raise ModelError('infected must be a list of names, such as ["E", "I"]')
    infected = tuple(dict.fromkeys(map(spelled, given)))
    for name in infected:
        if name not in compartments:
            raise ModelError(f"infected: {name!r} is no compartment. {nearest(name, compartments)}")
    return infected


def _declared(
    given: Mapping[str, str], infected: tuple[str, ...], names: Mapping[str, sp.Expr]
) -> dict[str, sp.Expr]:
    declared = {}
    for name, formula in given.items():
        with error_context(f"new_infections[{name!r}]"):
            if spelled(name) not in infected:
                raise ModelError(f"this is no infected compartment. {nearest(name, infected)}")
            declared[spelled(name)] = parse(str(formula), names)
    return declared
