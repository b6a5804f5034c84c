"""Global stability of the disease-free equilibrium, by Shuai and van den Driessche's
matrix-theoretic method: a Lyapunov function that is linear in the infected compartments.

Write their equations as x' = (F - V) x - f, with F and V the next-generation matrices. If F >= 0,
V⁻¹ >= 0 and f >= 0 on an attracting region, then L = w V⁻¹ x does not increase while R0 < 1, where w
is the left Perron eigenvector of V⁻¹ F. LaSalle's invariance principle covers the solutions in the
region. One from outside may never enter it, but its limit set lies there, and that ends the proof.

That function is used where F has rank one, so that w is a row of F. For a higher rank w would need
the roots of a polynomial, so we use a variant: the weights are the column sums of (V - F)⁻¹.

References
----------
Shuai, Z. and van den Driessche, P. (2013). Global stability of infectious disease models using
Lyapunov functions. SIAM Journal on Applied Mathematics 73, 1513-1532.

LaSalle, J. P. (1976). The Stability of Dynamical Systems. SIAM.
"""

from typing import NamedTuple

import sympy as sp

from ...analysis._symbolic.algebra import signed_product, without_leading_minus
from ...analysis.proofs import is_zero
from ...analysis.r0_formula import f_and_v_formulas
from ...model.latex import name_latex
from ...model.prose import Equations, Fold, Paragraph, Sentence
from ..linearisation.next_generation import (
    describe_equilibrium,
    describe_matrices,
    describe_uninfected,
)
from ..symbolic.symbolic_model import NotProved, SymbolicModel, denominators
from ..theorem import Proof, Source
from .region import Bound, Region, with_dependencies


class _Weights(NamedTuple):
    """The row of weights in L, with a sentence on their choice and one on L'."""

    row: sp.Matrix
    choice: Sentence
    derivative: Sentence


def prove(system: SymbolicModel) -> Proof:
    """The proof that every solution tends to the disease-free equilibrium if R0 < 1, or `NotProved`."""
    infected = system.infected
    say = system.notation.say
    region = Region(system)
    region.require_bounded()
    F, V = f_and_v_formulas(system.model)
    transitions_decay = system.require_next_generation_signs(F, V)
    remainders, bounds = _prove_remainders_not_negative(region, F, V)
    without_disease = describe_uninfected(system)
    weights = _perron_weights(system, F, V) or _column_sum_weights(system, F, V)
    function = sp.Add(*(weight * x for weight, x in zip(weights.row, infected, strict=True)))
    entries: Equations = [
        (system.notation.indexed("f", name_latex(x.name)), remainders.get(x, sp.S.Zero))
        for x in infected
    ]
    paragraphs: list[Paragraph] = [
        describe_equilibrium(system),
        *_describe_region(region, bounds),
        say(
            "**The infected.** Write $#x$ for the column of #infected. Their equations are "
            "$#x' = (#F - #V)#x - #f$, where $#F$ and $#V$ are the matrices of the next-generation "
            "method, and $#R_0$ is the spectral radius of $#F#V^{-1}$. No entry of $#F$ is negative, "
            "and in the region no entry of $#f$ is. Every eigenvalue of $-#V$ has a negative real "
            "part, since ",
            infected=infected,
        )
        + transitions_decay
        + say(". So $#V$ is a non-singular M-matrix, and no entry of $#V^{-1}$ is negative."),
        Fold("The matrices and the remainder", [[*describe_matrices(system, F, V), *entries]]),
        weights.choice,
        [(r"\mathcal{L}", function)],
        weights.derivative,
        say("**Without infection.** Where $#x = 0$, the other equations are linear."),
        *without_disease,
        *_describe_last_steps(system, bounds),
    ]
    return Proof(
        idea=Sentence(
            "A weighted count of the infected cannot rise in a region that every solution "
            "approaches, and can stay level there only if no one is infected."
        ),
        paragraphs=paragraphs,
        sources=(Source.LASALLE, Source.SHUAI, Source.VAN_DEN_DRIESSCHE),
        left_out=system.left_out,
        premises=tuple(law.relation for law in system.conserved),
        function=function,
        region=tuple(bound.relation for bound in bounds),
    )


def _prove_remainders_not_negative(
    region: Region, F: sp.Matrix, V: sp.Matrix
) -> tuple[dict[sp.Symbol, sp.Expr], list[Bound]]:
    """The entries of f = (F - V) x - x' that are not zero, and bounds under which f >= 0."""
    system = region.system
    linearised = (F - V) * sp.Matrix(system.infected)
    remainders = {}
    used = list(region.population_sizes)
    for x, linear_rate in zip(system.infected, linearised, strict=True):
        terms = system.terms(linear_rate - region.rates[x])
        linear_terms = [y * coefficient for y, coefficient in terms.linear.items()]
        remainder = sp.Add(terms.constant, terms.nonlinear_part, *linear_terms)
        bounds = region.prove_not_negative(remainder)
        if bounds is None:
            raise NotProved(
                "In the equation of #compartment, the part #part is not proved to stay below its "
                "linear form near the disease-free equilibrium.",
                compartment=x,
                part=_nonlinear_gains(system, region.rates[x]) or -remainder,
            )
        used += bounds
        if remainder != 0:
            remainders[x] = _in_factors(system, remainder)
    return remainders, with_dependencies(used)


def _in_factors(system: SymbolicModel, formula: sp.Expr) -> sp.Expr:
    """Factored, with each sum collected by compartments, so that its sign can be seen."""
    factors = sp.Mul.make_args(without_leading_minus(system.shorthand.tidy(formula)))
    compartments = list(system.rates)
    tidy = system.shorthand.tidy
    return sp.Mul(
        *(sp.collect(each, compartments, tidy) if each.is_Add else each for each in factors)
    )


def _nonlinear_gains(system: SymbolicModel, rate: sp.Expr) -> sp.Expr:
    """The terms to blame if f >= 0 fails: the nonlinear ones, except for polynomial losses."""
    gains = []
    for factor, coefficient in system.terms(rate).nonlinear.items():
        if not (factor.is_polynomial() and system.not_negative(-coefficient)):
            gains.append(factor * coefficient)
    return sp.Add(*gains)


def _perron_weights(system: SymbolicModel, F: sp.Matrix, V: sp.Matrix) -> _Weights | None:
    """w V⁻¹ if F has rank one, and so is a column times the row w. Otherwise None."""
    if not F.todok():
        return None
    i, j = min(F.todok())  # the first entry that is not zero
    w = (F[i, :] / F[i, j]).applyfunc(system.shorthand.tidy)
    if not (system.positive(F[i, j]) and all(map(is_zero, F - F[:, j] * w))):
        return None
    say = system.notation.say
    choice = say(
        r"**The function.** Every row of $#F$ is a multiple of the row $#w$ with $#w#x = #product$. So "
        r"$#w#V^{-1}#F = #R_0#w$. Following Shuai and van den Driessche (2013), take "
        r"$\mathcal{L} = #w#V^{-1}#x$, the infectious time still to come:",
        product=(w * sp.Matrix(system.infected))[0],
    )
    derivative = say(
        r"Then $\mathcal{L}' = (#R_0 - 1)\,#w#x - #w#V^{-1}#f$. So $\mathcal{L}' \le 0$ in the "
        r"region, and it is zero only if $#w#x = 0$, and then $#F#x = 0$."
    )
    return _Weights(system.product(w, system.inverse(V)), choice, derivative)


def _column_sum_weights(system: SymbolicModel, F: sp.Matrix, V: sp.Matrix) -> _Weights:
    """The column sums of (V - F)⁻¹, which make L' <= -sum(x)."""
    say = system.notation.say
    weights = system.product(sp.ones(1, F.rows), system.inverse(V - F))
    choice = say(
        r"**The function.** As $#R_0 < 1$, the series $(#V - #F)^{-1} = #V^{-1}\sum_{#n \ge 0} "
        r"(#F#V^{-1})^{#n}$ converges, and has no negative entry. Varying the method of Shuai and "
        r"van den Driessche (2013), take its column sums as a row of weights $#w$, and "
        r"$\mathcal{L} = #w#x$:"
    )
    derivative = say(
        r"Then $\mathcal{L}' = #first - #w#f$. So $\mathcal{L}' \le 0$ in the region, and it is zero "
        r"only if $#x = 0$, and then $#F#x = 0$.",
        first=-sum(system.infected),
    )
    return _Weights(weights, choice, derivative)


def _describe_boundedness(region: Region) -> Sentence:
    system = region.system
    sentence = Sentence(
        "**The region.** No class can become negative, since no rate of change is negative where its "
        "own class is empty."
    )
    for members in region.populations:
        change = system.terms(sp.Add(*(system.rates[x] for x in members)))
        if change.is_zero:
            sentence += Sentence(" The total #total is constant.", total=sp.Add(*members))
        else:
            linear = (
                signed_product(system.shorthand.tidy(rate), x) for x, rate in change.linear.items()
            )
            rate = sp.Add(system.shorthand.tidy(change.constant), change.nonlinear_part, *linear)
            sentence += Sentence(
                " The total #total has the derivative #rate.", total=sp.Add(*members), rate=rate
            )
    sentence += Sentence(" So every solution is bounded.")
    divisors = {
        d for rate in system.rates.values() for d in denominators(rate) if d.has(*system.rates)
    }
    if vanishing := [
        d for d in sorted(divisors, key=str) if d.xreplace(dict.fromkeys(system.rates, 0)) == 0
    ]:
        words = (
            " The rates divide by #denominators, which must start positive. It then stays away from "
            "zero, since its population is constant, or recruits at a constant rate and loses "
            "people linearly."
        )
        sentence += Sentence(words, denominators=vanishing)
    return sentence


def _describe_region(region: Region, bounds: list[Bound]) -> list[Paragraph]:
    system = region.system
    sentence = _describe_boundedness(region)
    if not bounds:
        return [sentence + Sentence(" The region is the whole non-negative orthant.")]
    relations = [bound.relation for bound in bounds]
    moving = [bound for bound in bounds if not bound.is_conserved]
    if not moving:
        words = (
            " The region is the set of non-negative states with #region, which no solution leaves."
        )
        return [sentence + Sentence(words, region=relations)]
    names = {bound: system.notation.symbol("U", n) for n, bound in enumerate(moving, 1)}
    for bound, name in names.items():
        terms = [signed_product(bound.decay_rate, bound.limit - name)]
        for earlier, weight in zip(bound.depends_on, bound.weights, strict=True):
            if earlier in names and weight != 0:
                terms.append(signed_product(weight, names[earlier] - earlier.limit))
        sign = "=" if bound.is_equality else r"\le"
        words = " The sum $#name = #total$ has $#name' #sign #slope$."
        sentence += Sentence(words, name=name, total=bound.total, sign=sign, slope=sp.Add(*terms))
    in_turn = ", taken in turn" if len(moving) > 1 else ""
    words = (
        " By comparison with linear equations#order, each of #bounds holds for ever once it and those "
        "before it hold, and holds in the limit along every solution. The region is the set of "
        "non-negative states that meet them."
    )
    if len(bounds) == 1:
        words = (
            " By comparison with a linear equation, #bounds holds for ever once it holds, and holds in the "
            "limit along every solution. The region is the set of non-negative states that meet it."
        )
    return [sentence + Sentence(words, order=in_turn, bounds=relations)]


def _describe_last_steps(system: SymbolicModel, bounds: list[Bound]) -> list[Paragraph]:
    say = system.notation.say
    inside = say(
        r"**Solutions in the region.** By LaSalle's (1976) invariance principle, each tends to a "
        r"set of trajectories in the region that are bounded for all time, past and future, and "
        r"keep $\mathcal{L}' = 0$. On one of those $#x' \le -#V#x$, so by comparison "
        r"$0 \le #x(#t) \le \exp(-#V#s)\,#x(#t - #s)$ for every $#s > 0$. Letting $#s$ grow gives "
        r"$#x = 0$. The other equations are then linear and stable, so their only solution that "
        "is bounded for all time is the disease-free equilibrium."
    )
    local = say(
        "**Stability.** What we have shown of $#F$, $#V$ and the equations without infection meets "
        "the conditions of Theorem 2 of van den Driessche and Watmough (2002). So with $#R_0 < 1$ "
        "the equilibrium is also locally asymptotically stable."
    )
    if all(bound.is_conserved for bound in bounds):
        return [inside, local]
    outside = Sentence(
        "**Solutions from outside.** One that starts outside the region may never enter it. But it is "
        "bounded, so its limit set is compact and invariant, and lies in the region. A trajectory in "
        "that set tends to the disease-free equilibrium, so the set, being closed, contains it. The "
        "solution therefore comes arbitrarily near that equilibrium, and by local stability tends to it."
    )
    return [inside, local, outside]
