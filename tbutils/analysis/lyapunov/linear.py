"""The disease-free state attracts everything if R0 < 1, by Shuai and van den Driessche's function."""

import sympy as sp

from ...model.latex import name_latex
from ...model.prose import Paragraph, Sentence
from ..proofs import is_zero
from ..r0_formula import f_and_v_formulas
from .region import Bound, Region, with_needs
from .setting import NotProved, Proof, Setting


def prove(setting: Setting) -> Proof:
    """With x' = (F - V)x - f and f >= 0 on an attracting region, a weighted count of x must fall."""
    region, infected, x = Region(setting), setting.infected, sp.Matrix(setting.infected)
    region.require_bounded()
    new, moves = f_and_v_formulas(setting.model)
    for (i, j), entry in new.todok().items():
        if not setting.not_negative(entry):
            raise NotProved(
                "The new infections @ into @ are not proved positive.", entry * x[j], x[i]
            )
    setting.require_decay(-moves, infected, flows=True)
    shortfalls: dict[sp.Symbol, sp.Expr] = {}
    used = list(region.sizes)
    for name, linear in zip(infected, (new - moves) * x, strict=True):
        parts = setting.parts(linear - region.rates[name])
        shortfall = sp.Add(
            parts.constant, parts.rest, *(y * size for y, size in parts.slopes.items())
        )
        if (bounds := region.proving(shortfall)) is None:
            gains = setting.parts(region.rates[name]).others
            terms = [
                shape * size
                for shape, size in gains.items()
                if not (shape.is_polynomial() and setting.not_negative(-size))
            ]
            raise NotProved(
                "In the equation of @, the part @ is not proved to stay below its linear form "
                "near the disease-free state.", name, sp.Add(*terms) or -shortfall,
            )  # fmt: skip
        used += bounds
        shortfalls |= {} if shortfall == 0 else {name: sp.factor_terms(shortfall)}
    _require_healthy_settle(region)
    bounds_used, (weights, how) = with_needs(used), _weights(setting, new, moves)
    function = sp.Add(*(weight * name for weight, name in zip(weights, infected, strict=True)))
    paragraphs = [
        *describe(bounds_used),
        Sentence(
            "**The infected.** Write $x$ for @. Their equations are $x' = (F - V)x - f$, where $F$ "
            "and $V$ are the next-generation matrices. No entry of $f$ is negative in the region"
            + (". These are not zero:" if shortfalls else "."),
            infected,
        ),
        [(f"f_{{{name_latex(name.name)}}}", shortfall) for name, shortfall in shortfalls.items()],
        how[0],
        [(r"\mathcal{L}", function)],
        *how[1:],
        Sentence(
            r"**The last step.** By LaSalle's principle, a solution tends to trajectories that stay in "
            r"the region and keep $\mathcal{L}' = 0$. On those $Fx = 0$, so $x' \le -Vx$, and a bounded "
            "$x$ is zero. The other equations are then linear, and Routh and Hurwitz's test shows that "
            "their only bounded trajectory is the disease-free state. With $R_0 < 1$ it is also "
            "locally stable."
        ),
    ]
    closed = tuple(bound.relation for bound in region.sizes if bound.pull == 0)
    return Proof(function, tuple(bound.relation for bound in bounds_used), paragraphs, closed)


def describe(bounds: list[Bound]) -> list[Paragraph]:
    """The paragraph on the region."""
    words = "**The region.** No compartment can become negative, and every solution is bounded."
    formulas: list[sp.Basic] = []
    for bound in bounds:
        if bound.pull == 0:
            words += " The total is constant: @."
            formulas += [bound.relation]
            continue
        sign, opening = "=" if bound.exact else r"\le", "Given that, the" if bound.needs else "The"
        words += f" {opening} sum $U = @$ has $U' {sign} m(U_0 - U)$, with $m = @$ and $U_0 = @$."
        formulas += [bound.total, bound.pull, bound.limit]
    if any(bound.pull != 0 for bound in bounds):
        words += " So no solution leaves the region @, and every solution approaches it."
        formulas += [[bound.relation for bound in bounds]]
    return [Sentence(words, *formulas)]


def _weights(
    setting: Setting, new: sp.Matrix, moves: sp.Matrix
) -> tuple[sp.Matrix, list[Paragraph]]:
    """The weights of the function, and the paragraphs before it and after it."""
    x, (i, j) = sp.Matrix(setting.infected), min(new.todok())
    infectious = (new[i, :] / new[i, j]).applyfunc(setting.short.tidy)
    if setting.positive(new[i, j]) and all(map(is_zero, new - new[:, j] * infectious)):
        weights = setting.times(infectious, setting.inverse(moves))
        return weights, [
            Sentence(
                r"**The function.** The left eigenvector $w$ of $V^{-1}F$ for $R_0$ says how infectious "
                r"each class is. Take $\mathcal{L} = wV^{-1}x$, the infectious time still to come:"
            ),
            Sentence(
                r"Then $\mathcal{L}' = (R_0 - 1)\,wx - wV^{-1}f$, with $wx = @$ and $R_0 = @$. So "
                r"$\mathcal{L}' \le 0$ in the region, and it is zero only if $wx = 0$.",
                (infectious * x)[0],
                setting.short.tidy(sp.factor_terms((weights * new[:, j])[0])),
            ),
        ]
    weights = setting.times(sp.ones(1, len(x)), setting.inverse(moves - new))
    return weights, [
        Sentence(
            r"**The function.** Infection takes several routes here. When $R_0 < 1$, the matrix "
            r"$(V - F)^{-1}$ has no negative entry. Take its column sums as weights:"
        ),
        Sentence(
            r"Then $\mathcal{L}' \le @$ in the region, and it is zero only if $x = 0$.", -sum(x)
        ),
    ]


def _require_healthy_settle(region: Region) -> None:
    """Without disease. A conserved total fixes one compartment, once the others have settled."""
    setting, fixed = region.setting, {}
    for size in region.sizes:
        healthy = [x for x in size.members if x in setting.healthy]
        if size.pull == 0 and healthy and not any(x in fixed for x in healthy):
            fixed[healthy[0]] = size.limit - sum(healthy[1:])
    free = [x for x in setting.healthy if x not in fixed]
    if free:
        rates = sp.Matrix([setting.rates[x].xreplace(setting.empty).xreplace(fixed) for x in free])
        setting.require_decay(rates.jacobian(free), free, flows=False)
