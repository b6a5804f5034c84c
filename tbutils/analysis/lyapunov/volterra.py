"""The endemic state attracts every solution with infection if R0 > 1, by Volterra's function.

The proof is for mass action with one force of infection. The susceptible may be in several classes,
and the infected may pass through any stages, by any routes and with relapse, but not back to them.
"""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
import sympy as sp

from ...model.flows import term_table
from ...model.latex import name_latex
from ...model.prose import Paragraph, Sentence
from ..proofs import is_zero
from .region import Region
from .setting import NotProved, Proof, Setting

Terms = dict[tuple[int, ...], sp.Expr]  # by the powers of each x/x*, the weight of that product


@dataclass(frozen=True)
class _Form:
    """y' = inflow - leaving y - force * (risk y), x' = force * (risk y) entry - moves x, force = b x."""

    y: list[sp.Symbol]
    x: list[sp.Symbol]
    risk: sp.Matrix
    b: sp.Matrix
    entry: sp.Matrix
    leaving: sp.Matrix
    moves: sp.Matrix


def prove(setting: Setting) -> Proof:
    """With the right weights, the derivative is a constant less products of the ratios x/x*."""
    region = Region(setting)
    form = _mass_action(region)
    core, rates = [*form.y, *form.x], region.rates
    later = [z for z in rates if z not in core]
    if later:
        slopes = sp.Matrix([rates[z] for z in later]).jacobian(later)
        if slopes.has(*rates):
            raise NotProved("The equations of @ are not linear.", later)
        setting.require_decay(slopes, later, flows=False)
    stay, star = setting.inverse(form.moves), {z: sp.Symbol(f"{z}*") for z in core}
    to_come, years = setting.times(form.b, stay), setting.times(stay, form.entry)
    (per_case,) = setting.times(form.b, stay, form.entry)
    if not all(map(setting.positive, [*to_come, *years, *(setting.resting[y] for y in form.y)])):
        raise NotProved("Not all of @ are proved to be occupied at an endemic state.", core)
    weights = {
        x: setting.short.tidy(own / per_case) for x, own in zip(form.x, to_come, strict=True)
    }
    names = {x: _unused(f"c_{x}", setting) for x, weight in weights.items() if weight != 1}
    meanings = {names[x]: weights[x] for x in names}
    # At any endemic state one case leads to one, which fixes the first susceptible class.
    first = next(i for i, risk in enumerate(form.risk) if risk == 1)
    at_risk = (form.risk * sp.Matrix([star[y] for y in form.y]))[0]
    relation = {star[form.y[first]]: 1 / per_case - (at_risk - star[form.y[first]])}
    terms = _derivative(region, star, names, meanings, relation)
    _require_only_one_rest(terms, form)
    function = sp.Add(*(names.get(z, 1) * (z - s - s * sp.log(z / s)) for z, s in star.items()))
    state = _endemic_state(setting, form, first, per_case, years)
    changed = any(rates[z] != setting.rates[z] for z in rates)
    sizes = tuple(size.relation for size in region.sizes if changed or size.pull == 0)
    ratios = [z / s for z, s in star.items()]
    paragraphs = [
        Sentence(
            "**The state.** "
            + "The equations keep @, and we use that in them. " * bool(sizes)
            + "At an endemic state, marked by stars, each case leads to one, which means that @. The left "
            "side is larger than the right without disease, since $R_0 > 1$, and falls to zero as the "
            "force of infection grows. So there is such a state.",
            *[list(sizes)] * bool(sizes),
            sp.Eq(at_risk, setting.short.tidy(1 / per_case), evaluate=False),
        ),
        Sentence(
            r"**The function.** Volterra's $g(X) = X - X^* - X^*\ln(X/X^*)$ is zero at $X^*$, and grows "
            "without bound on both sides. Weigh each infected class by the infections that a member "
            "will still cause, over those of a newly infected person:"
        ),
        [
            (r"\mathcal{L}", sp.Add(*(names.get(z, 1) * sp.Function("g")(z) for z in core))),
            *((name_latex(name.name), weight) for name, weight in meanings.items()),
        ],
        *_in_cycles(terms, ratios),
        Sentence(
            r"**The last step.** So $\mathcal{L}' \le 0$. It is zero only if @ and the infected are a "
            "common multiple of their starred values. On a whole trajectory the equation of @ makes "
            "that multiple 1. By LaSalle's principle, every positive solution tends to the endemic state."
            + " The equations of @ are linear and stable, so they follow."
            * bool(later),
            [sp.Eq(y, star[y], evaluate=False) for y in form.y],
            form.y[first],
            *[later] * bool(later),
        ),
    ]
    closed_form = {star[z]: value for z, value in state.items()}
    region_ = (*sizes, *(sp.Gt(z, 0) for z in core))
    return Proof(function.xreplace(meanings | closed_form), region_, paragraphs, sizes)


def _unused(name: str, setting: Setting) -> sp.Symbol:
    return (
        _unused(name + "a", setting) if name in setting.model.structure.names else sp.Symbol(name)
    )


def _mass_action(region: Region) -> _Form:
    """The equations of all that can influence an infection, checked to be of this one form."""
    setting = region.setting
    parts = {z: setting.parts(rate) for z, rate in region.rates.items()}
    pairs = {y * x: (y, x) for y in setting.healthy for x in setting.infected}
    for z, own in parts.items():
        for shape in (shape for shape in own.others if shape not in pairs):
            raise NotProved(
                "In the equation of @, the term @ is not mass action between a susceptible and an "
                "infected class, and Volterra's function cannot cancel it.", z, shape * own.others[shape],
            )  # fmt: skip
    core = {z for own in parts.values() for shape in own.others for z in pairs[shape]}
    susceptible = [y for y in setting.healthy if y in core]
    while more := {z for known in core for z in parts[known].slopes} - core:
        core |= more
    y, x = ([z for z in group if z in core] for group in (setting.healthy, setting.infected))
    for z in dict.fromkeys([*susceptible, *y]):
        for source, size in parts[z].slopes.items():
            if source != z and setting.resting[source] == 0:
                raise NotProved(
                    "The term @ in the equation of @ makes people susceptible again after infection, "
                    "and no weights in Volterra's function cancel it.", size * source, z,
                )  # fmt: skip
    losses = sp.Matrix([[-parts[a].others.get(a * j, sp.S.Zero) for j in x] for a in y])
    if not losses.todok():
        raise NotProved("No susceptible class loses people to infection by mass action.")
    i, j = min(losses.todok())
    gains = sp.Matrix([parts[z].others.get(y[i] * x[j], 0) for z in x])
    risk, entry = (
        (m / losses[i, j]).applyfunc(setting.short.tidy) for m in (losses[:, j].T, gains)
    )
    leaving, moves = (
        -sp.Matrix([[parts[a].slopes.get(b, 0) for b in own] for a in own]) for own in (y, x)
    )
    form = _Form(y, x, risk, losses[i, :], entry, leaving, moves)
    force, ys = (form.b * sp.Matrix(x))[0], sp.Matrix(y)
    inflow = sp.Matrix([parts[a].constant for a in y])
    expected = [
        *(inflow - leaving * ys - force * risk.T.multiply_elementwise(ys)),
        *(force * (risk * ys)[0] * entry - moves * sp.Matrix(x)),
    ]
    for z, rate in zip([*y, *x], expected, strict=True):
        if not is_zero(gap := region.rates[z] - rate):
            raise NotProved(
                "This proof needs one force of infection, whose cases all begin alike. The equation "
                "of @ departs from that by @.", z, setting.short.tidy(gap),
            )  # fmt: skip
    for size in (*risk, *form.b, *entry, *inflow):
        if not setting.not_negative(size):
            raise NotProved("The factor @ is not proved positive.", size)
    setting.require_decay(-leaving, y, flows=True)
    setting.require_decay(-moves, x, flows=True)
    return form


def _derivative(
    region: Region,
    star: dict[sp.Symbol, sp.Symbol],
    names: dict[sp.Symbol, sp.Symbol],
    meanings: dict[sp.Symbol, sp.Expr],
    relation: dict[sp.Symbol, sp.Expr],
) -> Terms:
    """The derivative is the sum of weight * (1 - product), and each weight is proved positive."""
    setting, core = region.setting, list(star)
    pieces = [
        names.get(z, 1) * factor * region.rates[z] for z in core for factor in (1, -star[z] / z)
    ]
    terms = {}
    for shape, sizes in term_table(pieces, frozenset(core)).items():
        weight, powers = sp.factor_terms(-sum(sizes) * shape.xreplace(star)), shape.as_powers_dict()
        if shape == 1 or (
            not setting.positive(weight) and is_zero(weight.xreplace(meanings).xreplace(relation))
        ):
            continue
        if not setting.positive(weight):
            weight = setting.short.tidy(weight.xreplace(meanings))
        if not setting.positive(weight):
            raise NotProved(
                "In the derivative of Volterra's function, the term @ is not proved negative.",
                -weight * shape / shape.xreplace(star),
            )
        terms[tuple(int(powers.get(z, 0)) for z in core)] = weight
    return terms


def _require_only_one_rest(terms: Terms, form: _Form) -> None:
    """If all products are 1, the susceptible must be at rest, and the infected in proportion."""
    together = sp.Matrix([0] * len(form.y) + [1] * len(form.x))
    for direction in sp.Matrix(list(terms)).nullspace():
        if direction != direction[-1] * together:
            raise NotProved(
                "The derivative is zero on a set too large for LaSalle's principle here."
            )


def _in_cycles(terms: Terms, ratios: list[sp.Expr]) -> list[Paragraph]:
    """The derivative as a sum over cycles, if each has a flow of its own to give it a weight.

    It is flat at the endemic state, so the weighted powers add up to zero. That fixes the weights of
    any independent products by those of the others, which is the identity shown.
    """
    powers, weights = np.array(list(terms)), list(terms.values())
    products = [sp.Mul(*(r**n for r, n in zip(ratios, own, strict=True))) for own in terms]
    rank, every = np.linalg.matrix_rank(powers), range(len(terms))
    opening = "**The derivative.** With these weights, all terms that could grow cancel. "
    for shared in map(list, islice(combinations(every, rank), 5000)):
        own = [n for n in every if n not in shared]
        counts = np.linalg.lstsq(powers[shared].T, -powers[own].T)[0].T.round().astype(int)
        closes = (counts >= 0).all() and not (counts @ powers[shared] + powers[own]).any()
        if closes and np.linalg.matrix_rank(powers[shared]) == rank:
            cycles = [
                sp.Mul(
                    weights[n],
                    1
                    + sum(row)
                    - products[n]
                    - sum(k * products[s] for k, s in zip(row, shared, strict=True)),
                )
                for n, row in zip(own, counts.tolist(), strict=True)
            ]
            return [
                Sentence(opening + "The rest has a bracket for each cycle of the flows:"),
                [(r"\mathcal{L}'", sp.Add(*cycles))],
                Sentence(
                    "In each bracket the ratios multiply to 1. Their arithmetic mean is at least their "
                    "geometric mean, so no bracket is positive."
                ),
            ]
    brackets = (w * (1 - product) for w, product in zip(weights, products, strict=True))
    return [
        Sentence(opening + "What is left is"),
        [(r"\mathcal{L}'", sp.Add(*brackets))],
        Sentence(
            "The flows balance at the endemic state, so with the factors before the brackets as weights, "
            "the ratios have the geometric mean 1. Their arithmetic mean is at least that."
        ),
    ]


def _endemic_state(
    setting: Setting, form: _Form, first: int, per_case: sp.Expr, years: sp.Matrix
) -> dict[sp.Symbol, sp.Expr]:
    """In the parameters, if one class is susceptible. Otherwise it is the root of a polynomial."""
    if len(form.risk.todok()) > 1:
        return {}
    drain = setting.times(setting.inverse(form.leaving))[:, first]
    incidence = (setting.resting[form.y[first]] - 1 / per_case) / drain[first]
    state = {y: setting.resting[y] - own * incidence for y, own in zip(form.y, drain, strict=True)}
    state |= {x: own * incidence for x, own in zip(form.x, years, strict=True)}
    return state | {form.y[first]: 1 / per_case}
