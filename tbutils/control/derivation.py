"""Pontryagin's necessary conditions for a control problem, in symbols and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..analysis.proofs import always_positive
from ..model.compiled_rates import derivative
from ..model.latex import Formulas, name_latex
from ..model.prose import Paragraph, Prose, Sentence
from .problem import Problem

Parts = list[tuple[sp.Expr, sp.Expr]]  # H is the sum of their products


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """What an optimal schedule must obey. The adjoint of S is lambda_S, and the discount rate r,
    unless the model uses those names.

    adjoints, end_conditions: the rate of change of each adjoint, and its value at the end.
    slopes: the derivative of the Hamiltonian by each control.
    controls: each control in terms of the states and adjoints, where it has a formula.
    """

    hamiltonian: sp.Expr
    adjoints: Formulas
    end_conditions: Formulas
    slopes: Formulas
    controls: Formulas
    _prose: Prose

    def __repr__(self) -> str:
        return f"H = {self.hamiltonian}\n{self.adjoints}\n{self.controls}".strip()

    def _repr_markdown_(self) -> str:
        return self._prose.markdown()

    def _latex(self) -> str:
        return self._prose.latex()


def derive(problem: Problem) -> Derivation:
    """Each flow enters once, times the difference of the adjoints at its two ends."""
    model, structure, equations = problem.model, problem.model.structure, problem.model.equations
    taken = {*structure.names, *problem.weights}
    stem = _unused(["lambda", "psi", "xi"], taken, [f"_{x}" for x in model.compartments])
    adjoint = {x: sp.Symbol(f"{stem}_{x}") for x in model.compartments}
    time = structure.clock or sp.Symbol(_unused(["t", "tau"], taken))
    r = sp.Symbol(_unused(["r", "r_d"], taken)) if problem.discount else 0
    start, until = (_number(value) for value in (problem.start, problem.until))
    worth, last = (sp.exp(-r * (t - start)) for t in (time, until))
    sums = {full: sp.Symbol(name) for name, full in structure.names.items() if full.is_Add}
    defined = {sp.Symbol(n): formula for n, formula in equations.items() if n[-1] != "'"}
    prices = [adjoint.get(f.target or "", 0) - adjoint.get(f.source or "", 0) for f in model.flows]
    costs = [(problem.running, worth)]
    full = [*costs, *zip((flow.rate for flow in structure.full_flows), prices, strict=True)]

    def slope(by: str, sign: int = 1, parts: Parts = full) -> sp.Expr:
        terms: dict[sp.Expr, sp.Expr] = {}
        for rate, price in parts:
            terms[price] = terms.get(price, 0) + derivative(rate, sp.Symbol(by)).xreplace(sums)
        return sp.Add(*(sp.factor_terms(size) * (sign * price) for price, size in terms.items()))

    # To be read, the equations go through the slope of H in each definition, which is given once.
    through = {
        name: sp.Symbol(f"{_unused(['H', 'G'], taken, [f'_{n}' for n in defined])}_{name}")
        for name in defined
        if structure.write_out(name).has(*structure.states)
    }
    short = [*costs, *zip((flow.rate for flow in model.flows), prices, strict=True)]
    short += [(defined[name], symbol) for name, symbol in through.items()]
    running, final = problem.running.xreplace(sums), problem.final.xreplace(sums)
    hamiltonian = worth * running + sum(a * equations[f"{x}'"] for x, a in adjoint.items())
    adjoints = Formulas({f"{a}'": slope(x, -1) for x, a in adjoint.items()})
    ends = Formulas({a.name: slope(x, 1, [(problem.final, last)]) for x, a in adjoint.items()})
    slopes = Formulas({name: slope(name) for name in problem.bounds})
    given = [sp.Eq(sp.Symbol(n), _number(v), evaluate=False) for n, v in problem.weights.items()]
    given += [sp.Eq(r, _number(problem.discount), evaluate=False)] * bool(r)
    paragraphs: list[Paragraph] = [
        Sentence(
            "**The problem.** " + "Let @. " * bool(given) + "Choose @, within the bounds, to minimise",
            *[given] * bool(given), [sp.Symbol(name) for name in problem.bounds],
        ),
        [("J", sp.Integral(worth * running, (time, start, until)) + last * final)],
        *[Sentence("The part outside the integral is taken at time @.", until)] * (final != 0),
        Sentence(
            "**The Hamiltonian.** An adjoint is the cost still to come from one more person in a "
            "compartment. Add to the running cost each equation, times its adjoint:"
        ),
        [("H", hamiltonian), *((name_latex(name.name), f) for name, f in defined.items())],
        Sentence(
            r"**The adjoint equations.** By Pontryagin's principle, the adjoint of each compartment $X$ "
            r"changes at the rate $-\partial H/\partial X$."
            + " The chain rule brings in the derivatives of $H$ by @, written @." * bool(through),
            *[list(through), list(through.values())] * bool(through),
        ),
        [
            *((adjoints._left(f"{a}'"), slope(x, -1, short)) for x, a in adjoint.items()),
            *((name_latex(own.name), slope(name.name, 1, short)) for name, own in through.items()),
        ],
        Sentence("**The end conditions.** At time @, they are the slopes of the final cost:", until)
        if final != 0
        else Sentence("**The end conditions.** Nothing after time @ counts, so there all are 0.", until),
        [(f"{name_latex(name)}({sp.latex(until)})", end) for name, end in ends.items() if final != 0],
        Sentence("**The controls.** At each time they make $H$ as small as their bounds allow."),
    ]  # fmt: skip
    rules = Formulas()
    for name, own in slopes.items():
        u = sp.Symbol(name)
        bend = sp.factor_terms(derivative(structure.write_out(own), u)).xreplace(sums)
        signed = (bend / worth).xreplace({sp.Symbol(w): v for w, v in problem.weights.items()})
        curved = not bend.has(u, *adjoint.values()) and always_positive(signed, model.proportions)
        rule, words = _rule(u, own, bend, curved, *map(_number, problem.bounds[name]))
        paragraphs += [[(rf"\frac{{\partial H}}{{\partial {name_latex(name)}}}", own)], *words]
        rules.update({} if rule is None else {name: rule})
    closing = "These conditions are necessary. They do not show that no other schedule is better."
    order = (*model.compartments, *(a.name for a in adjoint.values()))
    prose = Prose([*paragraphs, Sentence(closing)], order)
    return Derivation(hamiltonian, adjoints, ends, slopes, rules, prose)


def _rule(
    u: sp.Symbol, slope: sp.Expr, bend: sp.Expr, curved: bool, low: sp.Expr, high: sp.Expr
) -> tuple[sp.Expr | None, list[Paragraph]]:
    """The control's formula, if it has one, and what to say of it."""
    if bend == 0:
        return sp.Piecewise((high, slope < 0), (low, True)), [
            Sentence(
                "$H$ is linear in @, so the control is bang-bang: @ where this switching function is "
                "negative, and @ where it is positive. If it stays zero for a time, the control is "
                "singular there, and may lie between.", u, high, low,
            )
        ]  # fmt: skip
    if not curved:
        words = "Between its bounds, @ makes this zero. It is @ only if this is not negative, and @"
        return None, [Sentence(words + " only if it is not positive.", u, low, high)]
    vertex = sp.Add(*(_negated(term) for term in sp.Add.make_args(slope.xreplace({u: 0})))) / bend
    rule = sp.Min(high, sp.Max(low, vertex, evaluate=False), evaluate=False)
    words = "$H$ is a parabola in @. Take its lowest point, or else the nearer bound:"
    return rule, [Sentence(words, u), [(f"{name_latex(u.name)}^*", rule)]]


def _negated(term: sp.Expr) -> sp.Expr:
    """Minus the term, with the sign taken into a bracket where that is shorter."""
    factors = sp.Mul.make_args(term)
    turned = (
        sp.Mul(*factors[:i], -f, *factors[i + 1 :]) for i, f in enumerate(factors) if f.is_Add
    )
    return min([-term, *turned], key=lambda one: one.could_extract_minus_sign())


def _number(value: float) -> sp.Expr:
    return sp.Integer(value) if value == int(value) else sp.Float(repr(value))


def _unused(stems: list[str], taken: set[str], endings: Sequence[str] = ("",)) -> str:
    stems = [*stems, *(stems[0] + "a" * n for n in range(1, len(taken) + 2))]
    return next(stem for stem in stems if not any(stem + end in taken for end in endings))
