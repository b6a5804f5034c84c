"""Global stability of the endemic equilibrium, by a Goh-Volterra Lyapunov function.

The function is L = sum of c_z (z - z* - z* ln(z/z*)) over the compartments z, where a star marks
the endemic equilibrium. With the right weights c_z, its derivative is a sum of terms
coefficient * (1 - monomial in the ratios z/z*). If every coefficient is positive, the inequality of
arithmetic and geometric means gives L' <= 0, and LaSalle's invariance principle ends the proof.

Goh (1977) gives the function for Lotka-Volterra systems, and Shuai and van den Driessche (2013)
find weights for disease models by Kirchhoff's matrix tree theorem. This is a variant, for the models
that `mass_action` recognises. A susceptible class has weight 1. An infected class has its
reproductive value: the infections that a member will still cause, over those of a new case.

References
----------
Goh, B. S. (1977). Global stability in many-species systems. The American Naturalist 111, 135-143.

Shuai, Z. and van den Driessche, P. (2013). Global stability of infectious disease models using
Lyapunov functions. SIAM Journal on Applied Mathematics 73, 1513-1532.

LaSalle, J. P. (1976). The Stability of Dynamical Systems. SIAM.
"""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
import sympy as sp

from ...analysis.proofs import is_zero
from ...model.flows import term_table
from ...model.latex import name_latex
from ...model.prose import Fold, Paragraph, Sentence
from ..symbolic.notation import star
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from ..theorem import Proof, Source
from .mass_action import MassAction, recognise
from .region import Region

# A rule of thumb that bounds the search for a way to show L' by cycles. The proof holds without one.
_MAX_BASES_TRIED = 5000

# L' = sum of coefficient * (1 - monomial). A key holds the monomial's exponent of each ratio z/z*.
Monomials = dict[tuple[int, ...], sp.Expr]


@dataclass(frozen=True)
class _Function:
    """The Goh-Volterra function, with a symbol for each starred value and each weight that is not 1."""

    stars: dict[sp.Symbol, sp.Symbol]  # S: S*
    weights: dict[sp.Symbol, sp.Symbol]  # E: c_E
    weight_formulas: dict[sp.Symbol, sp.Expr]  # c_E: its value in the parameters

    def weight(self, z: sp.Symbol) -> sp.Expr:
        return self.weights.get(z, sp.S.One)

    def formula(self) -> sp.Expr:
        terms = [self.weight(z) * (z - at - at * sp.log(z / at)) for z, at in self.stars.items()]
        return sp.Add(*terms)


def prove(region: Region) -> Proof:
    """The proof that every positive solution tends to the endemic equilibrium, or `NotProved`."""
    system = region.system
    form = recognise(region)
    core = [*form.y, *form.x]
    downstream = [z for z in region.rates if z not in core]  # such as the recovered
    they_follow = _require_linear_and_stable(region, downstream)

    # Infections are counted here for each susceptible person of the reference class.
    V_inverse = system.inverse(form.V)
    infections_to_come = system.product(form.transmission, V_inverse)
    sojourn_times = system.product(V_inverse, form.entry)
    (infections_per_case,) = system.product(form.transmission, V_inverse, form.entry)
    susceptible = [system.disease_free[y] for y in form.y]
    if not all(map(system.positive, [*infections_to_come, *sojourn_times, *susceptible])):
        raise NotProved(
            "Not all of #classes are proved to be occupied at an endemic equilibrium.", classes=core
        )
    function = _weighted_function(system, form, infections_to_come, infections_per_case)

    # At an endemic equilibrium each case leads to one, which fixes the reference class's starred value.
    at_risk = (form.susceptibility * sp.Matrix([function.stars[y] for y in form.y]))[0]
    threshold = 1 / infections_per_case
    reference = function.stars[form.y[form.reference]]
    equilibrium_relation = {reference: threshold - (at_risk - reference)}
    monomials = _derivative(region, function, equilibrium_relation)
    _require_lasalle(monomials, form)

    state = _endemic_state(system, form, threshold, sojourn_times)
    closed_form = {function.stars[z]: value for z, value in state.items()}
    premises = _sizes_assumed(region)
    condition = sp.Eq(at_risk, system.shorthand.tidy(threshold), evaluate=False)
    cases_per_case = system.shorthand.tidy(
        (form.susceptibility * sp.Matrix(susceptible))[0] / threshold
    )
    paragraphs = [
        _describe_state(system, form, condition, premises, cases_per_case),
        *_describe_function(system, function),
        *_describe_derivative(monomials, function),
        _describe_last_step(form, function) + they_follow,
    ]
    return Proof(
        idea=Sentence(
            "With each infected class weighted by the infections that it will still cause, a sum of "
            "Volterra's functions cannot rise, by the inequality of arithmetic and geometric means."
        ),
        paragraphs=paragraphs,
        sources=(Source.GOH, Source.LASALLE),
        left_out=system.left_out,
        premises=premises,
        function=function.formula().xreplace(function.weight_formulas | closed_form),
        region=(*premises, *(sp.Gt(z, 0) for z in core)),
    )


def _require_linear_and_stable(region: Region, downstream: list[sp.Symbol]) -> Sentence:
    """Compartments that are not in the function must converge once the others do. Says why."""
    if not downstream:
        return Sentence("")
    jacobian = sp.Matrix([region.rates[z] for z in downstream]).jacobian(downstream)
    if jacobian.has(*region.rates):
        raise NotProved("The equations of #classes are not linear.", classes=downstream)
    words = (
        " Given the other classes, the equations of #classes are linear, with inflows that "
        "converge. So they converge too, and the whole equilibrium is stable, because their matrix "
        "is stable: "
    )
    why = region.system.require_stable(jacobian, downstream)
    return Sentence(words, classes=downstream) + why + Sentence(".")


def _weighted_function(
    system: SymbolicModel,
    form: MassAction,
    infections_to_come: sp.Matrix,
    infections_per_case: sp.Expr,
) -> _Function:
    weights = {}
    weight_formulas = {}
    for x, infections in zip(form.x, infections_to_come, strict=True):
        reproductive_value = system.shorthand.tidy(infections / infections_per_case)
        if reproductive_value != 1:
            weights[x] = system.notation.symbol("c", x)
            weight_formulas[weights[x]] = reproductive_value
    stars = {z: star(z) for z in [*form.y, *form.x]}
    return _Function(stars, weights, weight_formulas)


def _derivative(
    region: Region, function: _Function, equilibrium_relation: dict[sp.Symbol, sp.Expr]
) -> Monomials:
    """L' = sum of c_z (1 - z*/z) z', collected by monomials, with each coefficient proved positive.

    The constant term is skipped. L' is zero at the equilibrium, so it is the sum of the coefficients.
    """
    system = region.system
    stars = function.stars
    summands = []
    for z in stars:
        summands += [function.weight(z) * factor * region.rates[z] for factor in (1, -star(z) / z)]
    monomials = {}
    for monomial, contributions in term_table(summands, frozenset(stars)).items():
        if monomial == 1:
            continue
        at_equilibrium = monomial.xreplace(stars)
        coefficient = sp.factor_terms(-sum(contributions) * at_equilibrium)
        if not system.positive(coefficient):
            written_out = coefficient.xreplace(function.weight_formulas)
            if is_zero(written_out.xreplace(equilibrium_relation)):
                continue  # the weights are chosen to cancel these
            coefficient = system.shorthand.tidy(written_out)
            if not system.positive(coefficient):
                raise NotProved(
                    "In the derivative of Volterra's function, the term #term is not proved negative.",
                    term=-coefficient * monomial / at_equilibrium,
                )
        exponents = monomial.as_powers_dict()
        monomials[tuple(int(exponents.get(z, 0)) for z in stars)] = coefficient
    return monomials


def _require_lasalle(monomials: Monomials, form: MassAction) -> None:
    """L' = 0 must force y = y*, and x to be a multiple of x*.

    It makes every monomial 1, so the logarithms of the ratios are in the exponents' null space.
    """
    all_infected_alike = sp.Matrix([0] * len(form.y) + [1] * len(form.x))
    for direction in sp.Matrix(list(monomials)).nullspace():
        if direction != direction[-1] * all_infected_alike:
            raise NotProved(
                "The derivative is zero on a set too large for LaSalle's principle here."
            )


def _endemic_state(
    system: SymbolicModel, form: MassAction, threshold: sp.Expr, sojourn_times: sp.Matrix
) -> dict[sp.Symbol, sp.Expr]:
    """The equilibrium in the parameters, if only one class can be infected.

    That class then stands at `threshold`. With more, it is a polynomial's root, and this is empty.
    """
    if len(form.susceptibility.todok()) > 1:
        return {}
    reference = form.y[form.reference]
    # How far each susceptible class falls below its disease-free value, for a unit of incidence.
    depletion = system.product(system.inverse(form.A))[:, form.reference]
    incidence = (system.disease_free[reference] - threshold) / depletion[form.reference]
    state = {}
    for y, fall in zip(form.y, depletion, strict=True):
        state[y] = system.disease_free[y] - fall * incidence
    for x, sojourn_time in zip(form.x, sojourn_times, strict=True):
        state[x] = sojourn_time * incidence
    state[reference] = threshold
    return state


def _sizes_assumed(region: Region) -> tuple[sp.Basic, ...]:
    """The conserved totals; and all limiting sizes, if one was put into the equations."""
    substituted = region.rates != region.system.rates
    sizes = region.population_sizes
    return tuple(size.relation for size in sizes if substituted or size.is_conserved)


def _describe_state(
    system: SymbolicModel,
    form: MassAction,
    condition: sp.Basic,
    premises: tuple[sp.Basic, ...],
    cases_per_case: sp.Expr,
) -> Sentence:
    opening = Sentence("**Proof.** ")
    if premises:
        opening += Sentence(
            "The equations keep #totals, and we use that in them. ", totals=premises
        )
    force = (form.transmission * sp.Matrix(form.x))[0]
    return opening + system.notation.say(
        "Stars mark values at an endemic equilibrium. Given the force of infection $#lambda = "
        "#force$, the equilibrium conditions are linear, and give each of #classes one positive "
        "value. These give back $#lambda$ exactly when each case leads to one, which means that "
        "#condition. As $#lambda$ tends to zero, the left side over the right tends to #limit. That "
        "counts the cases per case in a population without disease, as the next-generation method "
        "does, and exceeds 1 since $#R_0 > 1$. As $#lambda$ grows the left side tends to zero, "
        "since new infections cannot outnumber recruits. So there is such an equilibrium, by the "
        "intermediate value theorem.",
        force=sp.factor_terms(force).xreplace({x: star(x) for x in form.x}),
        classes=[*form.y, *form.x],
        condition=condition,
        limit=cases_per_case,
    )


def _describe_function(system: SymbolicModel, function: _Function) -> list[Paragraph]:
    notation = system.notation
    volterra = sp.Function(notation.symbol("g").name)
    in_short = sp.Add(*(function.weight(z) * volterra(z) for z in function.stars))
    weights = [(name_latex(c.name), formula) for c, formula in function.weight_formulas.items()]
    opening = notation.say(
        r"**The function.** Volterra's function $#g(#X) = #X - #X^* - #X^*\ln(#X/#X^*)$ is zero at "
        "$#X^*$, is positive elsewhere, and grows without bound towards zero and infinity. As Goh "
        r"(1977) does, take a weighted sum: $\mathcal{L} = #function$.",
        function=in_short,
    )
    if not weights:
        return [opening]
    words = (
        " An infected class's weight is the infections that a member will still cause, over those of "
        "a newly infected person."
    )
    return [opening + Sentence(words), Fold("The weights", [weights])]


def _describe_derivative(monomials: Monomials, function: _Function) -> list[Paragraph]:
    """L' as a sum over cycles, as papers give it, or failing that with a bracket for each monomial."""
    ratios = [z / star(z) for z in function.stars]
    coefficients = list(monomials.values())
    products = []
    for exponents in monomials:
        products.append(sp.Mul(*(ratio**n for ratio, n in zip(ratios, exponents, strict=True))))
    opening = (
        "**The derivative.** Differentiate along solutions, and use the equilibrium conditions to replace "
        "the recruitment and the exit rates. The weights cancel the terms that are linear in the infected. "
    )
    cycles = _cycles(np.array(list(monomials)))
    if cycles is None:
        brackets = [c * (1 - product) for c, product in zip(coefficients, products, strict=True)]
        return [
            Sentence(opening + "What is left is a sum of brackets, each with a positive factor."),
            Fold("The derivative", [[(r"\mathcal{L}'", sp.Add(*brackets))]]),
            Sentence(
                "Each bracket is 1 less a product of ratios, and is at most minus that product's "
                "logarithm, with equality only if the product is 1. In the resulting sum of logarithms, "
                "the factor of each class's ratio is its weight times its inflow less its outflow at "
                "the equilibrium. That is zero, so the sum is zero."
            ),
        ]
    brackets = []
    for first, counts in cycles.items():
        others = sum(count * products[n] for n, count in counts.items())
        length = 1 + sum(counts.values())
        brackets.append(sp.Mul(coefficients[first], length - products[first] - others))
    return [
        Sentence(
            opening + "The rest has a bracket for each cycle of the flows, with a positive factor."
        ),
        Fold("The derivative", [[(r"\mathcal{L}'", sp.Add(*brackets))]]),
        Sentence(
            "In each bracket the ratios multiply to 1. Their arithmetic mean is at least their "
            "geometric mean, so no bracket is positive."
        ),
    ]


def _cycles(exponents: np.ndarray) -> dict[int, dict[int, int]] | None:
    """Group the monomials, a row of `exponents` each, into cycles whose product is 1.

    We seek a basis of the rows such that each other row is cancelled by whole, non-negative counts
    of them. The result maps each other row to those counts, and its cycle takes its coefficient.
    The basis's coefficients then come out right: L' has a maximum at the equilibrium, so the rows
    times their coefficients add up to zero.
    """
    rank = np.linalg.matrix_rank(exponents)
    rows = range(len(exponents))
    for basis in map(list, islice(combinations(rows, rank), _MAX_BASES_TRIED)):
        others = [row for row in rows if row not in basis]
        solution = np.linalg.lstsq(exponents[basis].T, -exponents[others].T)[0]
        counts = solution.T.round().astype(int)
        cancels = not (counts @ exponents[basis] + exponents[others]).any()
        if cancels and (counts >= 0).all() and np.linalg.matrix_rank(exponents[basis]) == rank:
            return {
                row: dict(zip(basis, row_counts, strict=True))
                for row, row_counts in zip(others, counts.tolist(), strict=True)
            }
    return None


def _describe_last_step(form: MassAction, function: _Function) -> Sentence:
    words = (
        r"**The last step.** So $\mathcal{L}' \le 0$, and the equilibrium is stable. Each set where "
        r"$\mathcal{L}$ is below a given level is compact, and no solution leaves it. The derivative "
        "is zero only if #condition and the classes #classes are one common multiple of their "
        "starred values. On a whole trajectory, the equation of #reference makes that multiple 1. "
        "By LaSalle's (1976) invariance principle, every positive solution tends to the "
        "equilibrium, which is therefore the only endemic one."
    )
    at_equilibrium = [sp.Eq(y, function.stars[y], evaluate=False) for y in form.y]
    return Sentence(
        words, condition=at_equilibrium, classes=form.x, reference=form.y[form.reference]
    )
