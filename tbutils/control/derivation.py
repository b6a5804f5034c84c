"""The necessary conditions of Pontryagin's minimum principle, in symbols and in words.

With the present-value Hamiltonian H = (discount factor) L + sum of lambda_X X', they are:

- the adjoint, or costate, equations, lambda_X' = -∂H/∂X;
- the transversality conditions: at the end, lambda_X is the terminal cost's derivative by X;
- the optimality condition: each control minimises H within its bounds.

They are set out as in the biological literature (Lenhart and Workman 2007). H is differentiated
flow by flow, so that each flow appears once, times the difference of the adjoints at its two ends.
The numerical search does not use this module.

References
----------
Pontryagin, L. S., Boltyanskii, V. G., Gamkrelidze, R. V. and Mishchenko, E. F. (1962). The
Mathematical Theory of Optimal Processes. Interscience.

Lenhart, S. and Workman, J. T. (2007). Optimal Control Applied to Biological Models. Chapman &
Hall/CRC.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from ..analysis.proofs import always_positive
from ..model.compiled_rates import derivative
from ..model.flows import Flow
from ..model.latex import Formulas, name_latex
from ..model.prose import Paragraph, Prose, Sentence
from .problem import Problem

# A sum of formula * multiplier, in which only the formulas depend on the states and controls.
Terms = list[tuple[sp.Expr, sp.Expr]]


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """The necessary conditions that an optimal schedule obeys.

    The adjoint of S is `lambda_S` and the discount rate is `r`, unless the model uses those names.

    Attributes
    ----------
    hamiltonian : sympy.Expr
        The present-value Hamiltonian H.
    adjoints : Formulas
        The adjoint equations, under keys such as `lambda_S'`.
    end_conditions : Formulas
        The transversality conditions: each adjoint's value at the end.
    slopes : Formulas
        ∂H/∂u for each control. If H is linear in the control, this is its switching function.
    controls : Formulas
        Each control in terms of the states and adjoints, where it has a formula.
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


class _Hamiltonian:
    """A problem's Hamiltonian in the symbols that a reader is shown, and its derivatives."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        structure = model.structure
        self.problem = problem
        self.taken_names = {*structure.names, *problem.weights}
        suffixes = [f"_{x}" for x in model.compartments]
        stem = _unused_name(["lambda", "psi", "xi"], self.taken_names, suffixes)
        self.adjoints = {x: sp.Symbol(f"{stem}_{x}") for x in model.compartments}
        self.time = structure.clock or sp.Symbol(_unused_name(["t", "tau"], self.taken_names))
        self.start = _number(problem.start)
        self.until = _number(problem.until)
        self.discount_rate = sp.S.Zero
        if problem.discount:
            self.discount_rate = sp.Symbol(_unused_name(["r", "r_d"], self.taken_names))
        self.discount_factor = sp.exp(-self.discount_rate * (self.time - self.start))
        self.final_discount_factor = sp.exp(-self.discount_rate * (self.until - self.start))
        # The model's named formulas, such as N or a force of infection.
        self.definitions = {
            sp.Symbol(name): formula
            for name, formula in model.equations.items()
            if not name.endswith("'")
        }
        self._named_sums = {
            formula: sp.Symbol(name) for name, formula in structure.names.items() if formula.is_Add
        }
        controls = [sp.Symbol(name) for name in problem.bounds]
        sums = self._named_sums.items()
        uncontrolled = {formula: name for formula, name in sums if not formula.has(*controls)}
        self._controlled_sums = {
            name: formula.xreplace(uncontrolled) for formula, name in sums if formula.has(*controls)
        }

    def abbreviate(self, formula: sp.Expr) -> sp.Expr:
        """With N for S + I + R, and so for each sum that the model names."""
        return formula.xreplace(self._named_sums)

    def show_controls(self, formula: sp.Expr) -> sp.Expr:
        """An abbreviated formula, with each sum written out that holds a control at any depth."""
        return formula.xreplace(self._controlled_sums)

    def integrand(self) -> sp.Expr:
        return self.discount_factor * self.abbreviate(self.problem.running_cost)

    def formula(self) -> sp.Expr:
        equations = self.problem.model.equations
        dynamics = sum(adjoint * equations[f"{x}'"] for x, adjoint in self.adjoints.items())
        return self.integrand() + dynamics

    def terms(self, flows: Iterable[Flow]) -> Terms:
        """H as the discounted running cost, and each flow times its difference of adjoints."""
        terms = [(self.problem.running_cost, self.discount_factor)]
        for flow in flows:
            at_target = self.adjoints[flow.target] if flow.target else 0
            at_source = self.adjoints[flow.source] if flow.source else 0
            terms.append((flow.rate, at_target - at_source))
        return terms

    def differentiate(self, terms: Terms, name: str, sign: int = 1) -> sp.Expr:
        """`sign` times the derivative by `name`, collected by multiplier."""
        collected: dict[sp.Expr, sp.Expr] = {}
        for formula, multiplier in terms:
            partial = self.abbreviate(derivative(formula, sp.Symbol(name)))
            collected[multiplier] = collected.get(multiplier, 0) + partial
        products = [
            sp.factor_terms(partial) * (sign * multiplier)
            for multiplier, partial in collected.items()
        ]
        return sp.Add(*products)


def derive(problem: Problem) -> Derivation:
    """The problem's necessary conditions, and the text that explains them."""
    H = _Hamiltonian(problem)
    terms = H.terms(problem.model.structure.full_flows)
    terminal_terms = [(problem.terminal_cost, H.final_discount_factor)]
    hamiltonian = H.formula()
    adjoint_equations = Formulas()
    end_conditions = Formulas()
    for x, adjoint in H.adjoints.items():
        adjoint_equations[f"{adjoint}'"] = H.differentiate(terms, x, sign=-1)
        end_conditions[adjoint.name] = H.differentiate(terminal_terms, x)
    slopes = Formulas()
    for name in problem.bounds:
        slopes[name] = H.show_controls(H.differentiate(terms, name))

    paragraphs = [
        *_describe_problem(H),
        *_describe_hamiltonian(H, hamiltonian),
        *_describe_adjoint_equations(H, adjoint_equations),
        *_describe_end_conditions(H, end_conditions),
        Sentence("**The controls.** At each time they make $H$ as small as their bounds allow."),
    ]
    control_laws = Formulas()
    for name, H_u in slopes.items():
        law, explanation = _control_law(H, name, H_u)
        if law is not None:
            control_laws[name] = law
        paragraphs.append([(rf"\frac{{\partial H}}{{\partial {name_latex(name)}}}", H_u)])
        paragraphs += explanation
    closing = "These conditions are necessary. They do not show that no other schedule is better."
    variables = (*problem.model.compartments, *(adjoint.name for adjoint in H.adjoints.values()))
    prose = Prose([*paragraphs, Sentence(closing)], variables)
    return Derivation(hamiltonian, adjoint_equations, end_conditions, slopes, control_laws, prose)


def _control_law(
    H: _Hamiltonian, name: str, H_u: sp.Expr
) -> tuple[sp.Expr | None, list[Paragraph]]:
    """The control that minimises H, if it has a formula, and what to say of it."""
    u = sp.Symbol(name)
    low, high = map(_number, H.problem.bounds[name])
    line = _as_line(H_u, u)
    if line is None:
        return None, [_describe_implicit_law(H_u, u, low, high)]
    intercept, H_uu = line
    if H_uu == 0:
        words = (
            "$H$ is linear in #control, so the control is bang-bang: #high where this switching "
            "function is negative, and #low where it is positive. If it stays zero for a time, the "
            "control is singular there, and may lie between."
        )
        return sp.Piecewise((high, intercept < 0), (low, True)), [
            Sentence(words, control=u, high=high, low=low)
        ]
    if not _is_proved_positive(H, H_uu):
        return None, [_describe_implicit_law(H_u, u, low, high)]
    vertex = sp.Add(*map(_negated, sp.Add.make_args(intercept))) / H_uu
    law = sp.Min(high, sp.Max(low, vertex, evaluate=False), evaluate=False)
    words = "$H$ is a parabola in #control. Take its lowest point, or else the nearer bound:"
    return law, [Sentence(words, control=u), [(f"{name_latex(name)}^*", law)]]


def _describe_implicit_law(H_u: sp.Expr, u: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Paragraph:
    words = (
        "Between its bounds, #control makes this zero. It is #low only if this is not negative, and #high "
        "only if it is not positive."
    )
    if any(jump.has(u) for jump in H_u.atoms(sp.Heaviside)):
        words += " It may also rest at a corner of $H$, where this jumps across zero."
    return Sentence(words, control=u, low=low, high=high)


def _as_line(H_u: sp.Expr, u: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """The intercept and the slope of ∂H/∂u, if it is a straight line in u.

    A constant derivative would not show that: under min or max, ∂H/∂u jumps.
    """
    if not H_u.is_polynomial(u):
        return None
    slope = derivative(H_u, u)
    if slope.has(u):
        slope = sp.expand_mul(slope)  # the terms in u may cancel
    if slope.has(u):
        return None
    return H_u.xreplace({u: 0}), sp.factor_terms(slope)


def _is_proved_positive(H: _Hamiltonian, H_uu: sp.Expr) -> bool:
    """Whether H is convex in the control. An adjoint may have either sign, and so may a named sum."""
    if H_uu.has(*H.adjoints.values()):
        return False
    written_out = H.problem.model.structure.write_out(H_uu)
    weights = {sp.Symbol(name): value for name, value in H.problem.weights.items()}
    undiscounted = (written_out / H.discount_factor).xreplace(weights)
    return always_positive(undiscounted, H.problem.model.proportions)


def _describe_problem(H: _Hamiltonian) -> list[Paragraph]:
    problem = H.problem
    constants = {sp.Symbol(name): value for name, value in problem.weights.items()}
    if problem.discount:
        constants[H.discount_rate] = problem.discount
    controls = [sp.Symbol(name) for name in problem.bounds]
    task = "Choose #controls, within the bounds, to minimise"
    if constants:
        given = [sp.Eq(name, _number(value), evaluate=False) for name, value in constants.items()]
        opening = Sentence(
            "**The problem.** Let #constants. " + task, constants=given, controls=controls
        )
    else:
        opening = Sentence("**The problem.** " + task, controls=controls)
    integral = sp.Integral(H.integrand(), (H.time, H.start, H.until))
    terminal_cost = H.final_discount_factor * H.abbreviate(problem.terminal_cost)
    paragraphs: list[Paragraph] = [opening, [("J", integral + terminal_cost)]]
    if problem.terminal_cost != 0:
        paragraphs.append(
            Sentence("The part outside the integral is taken at time #time.", time=H.until)
        )
    return paragraphs


def _describe_hamiltonian(H: _Hamiltonian, formula: sp.Expr) -> list[Paragraph]:
    definitions = [(name_latex(name.name), meaning) for name, meaning in H.definitions.items()]
    return [
        Sentence(
            "**The Hamiltonian.** An adjoint is the cost still to come from one more person in a "
            "compartment. Add to the running cost each equation, times its adjoint:"
        ),
        [("H", formula), *definitions],
    ]


def _describe_adjoint_equations(H: _Hamiltonian, adjoint_equations: Formulas) -> list[Paragraph]:
    """The equations in a shorter form than `adjoint_equations`, by the chain rule.

    Each definition that depends on the state, such as N, gets a symbol H_N for ∂H/∂N, given once.
    """
    model = H.problem.model
    structure = model.structure
    stem = _unused_name(["H", "G"], H.taken_names, [f"_{name}" for name in H.definitions])
    partials = {
        name: sp.Symbol(f"{stem}_{name}")
        for name in H.definitions
        if structure.write_out(name).has(*structure.states)
    }
    terms = H.terms(model.flows)
    terms += [(H.definitions[name], partial) for name, partial in partials.items()]
    equations = []
    for x, adjoint in H.adjoints.items():
        left = adjoint_equations._left_hand_side(f"{adjoint}'")
        equations.append((left, H.differentiate(terms, x, sign=-1)))
    for name, partial in partials.items():
        equations.append((name_latex(partial.name), H.differentiate(terms, name.name)))
    words = (
        r"**The adjoint equations.** By Pontryagin's principle, the adjoint of each compartment $X$ "
        r"changes at the rate $-\partial H/\partial X$."
    )
    if not partials:
        return [Sentence(words), equations]
    words += " The chain rule brings in the derivatives of $H$ by #quantities, written #partials."
    return [Sentence(words, quantities=list(partials), partials=list(partials.values())), equations]


def _describe_end_conditions(H: _Hamiltonian, end_conditions: Formulas) -> list[Paragraph]:
    if H.problem.terminal_cost == 0:
        words = "**The end conditions.** Nothing after time #time counts, so there all are 0."
        return [Sentence(words, time=H.until)]
    words = "**The end conditions.** At time #time, they are the slopes of the final cost:"
    end = sp.latex(H.until)
    equations = [(f"{name_latex(name)}({end})", value) for name, value in end_conditions.items()]
    return [Sentence(words, time=H.until), equations]


def _negated(term: sp.Expr) -> sp.Expr:
    """Minus the term, with the sign taken into a bracket if that avoids a leading minus."""
    factors = sp.Mul.make_args(term)
    forms = [-term]
    for i, factor in enumerate(factors):
        if factor.is_Add:
            forms.append(sp.Mul(*factors[:i], -factor, *factors[i + 1 :]))
    return next((form for form in forms if not form.could_extract_minus_sign()), forms[0])


def _number(value: float) -> sp.Expr:
    """A number that prints as it was typed: 5 for 5.0."""
    return sp.Integer(value) if value == int(value) else sp.Float(repr(value))


def _unused_name(stems: list[str], taken: set[str], suffixes: Sequence[str] = ("",)) -> str:
    """The first stem that is free with every suffix, or else the first with some letters added."""
    fallbacks = [stems[0] + "a" * n for n in range(1, len(taken) + 2)]
    candidates = [*stems, *fallbacks]
    return next(stem for stem in candidates if not any(stem + end in taken for end in suffixes))
