"""Local stability of the endemic equilibrium, by the Routh-Hurwitz criterion.

The equations are x' = M(force) x + c(force), so the Jacobian is M + u vᵀ, where u is their derivative
by the force and v is the force's gradient. At an endemic equilibrium every compartment is a function
of the force. Write v as the force times the gradient of its logarithm: the transmission rate then
drops out, and the force stands in its place as a free positive number. If the Hurwitz determinants
are positive for every such number, then every endemic equilibrium is stable.

References
----------
Hurwitz, A. (1895). Ueber die Bedingungen, unter welchen eine Gleichung nur Wurzeln mit negativen
reellen Theilen besitzt. Mathematische Annalen 46, 273-284.
"""

from dataclasses import dataclass

import sympy as sp

from ...analysis.proofs import hurwitz_determinants, is_zero
from ...model.latex import name_latex
from ...model.prose import Equations, Fold, Paragraph, Sentence
from ..force_of_infection.descartes import Coefficients
from ..force_of_infection.description import Description
from ..force_of_infection.reduction import Reduction
from ..force_of_infection.results import Results, has_a_minus
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from ..theorem import Proof, Source

_DEGREE_WORTH_MULTIPLYING = 3  # beyond it, a determinant has too many terms to print


@dataclass(frozen=True)
class _Jacobian:
    """M + u vᵀ over `compartments`, and the totals that were used to eliminate the others."""

    compartments: list[sp.Symbol]
    M: sp.Matrix
    u: sp.Matrix
    v: sp.Matrix
    remark: Sentence

    @property
    def matrix(self) -> sp.Matrix:
        return self.M + self.u * self.v.T

    def without(self, dependent: sp.Symbol, total: sp.Expr, remark: Sentence) -> "_Jacobian":
        """For perturbations that leave a total as it is."""
        pivot = self.compartments.index(dependent)
        others = [n for n in range(len(self.compartments)) if n != pivot]
        weights = sp.Matrix([total.coeff(self.compartments[n]) for n in others])
        return _Jacobian(
            [self.compartments[n] for n in others],
            self.M[others, others] - self.M[others, pivot] * weights.T,
            self.u[others, :],
            self.v[others, :] - self.v[pivot] * weights,
            self.remark + remark,
        )


def prove(system: SymbolicModel) -> Proof:
    """The proof that every endemic equilibrium is locally stable, or `NotProved`."""
    reduction = Reduction(system)
    coefficients = Coefficients(reduction)
    results = Results(coefficients)
    description = Description(results)
    if not coefficients.is_general:
        raise NotProved("The compartments at an endemic equilibrium are not proved positive.")
    if coefficients.direction != 1:
        raise NotProved(
            "The proof is for every endemic equilibrium at once. But the bifurcation is not proved "
            "to be forward, and after a backward one the lower equilibrium is unstable."
        )
    jacobian = _reduced(reduction, _jacobian(reduction))
    blocks = jacobian.matrix.strongly_connected_components()
    polynomials = sorted((_characteristic(reduction, jacobian, block) for block in blocks), key=len)
    for polynomial in polynomials:
        _require_hurwitz(coefficients, polynomial)

    is_unique = results.threshold_is_r0 and coefficients.possible_counts(above=True) == [1]
    return Proof(
        idea=Sentence(
            "With the Jacobian written in terms of the force of infection, the Routh-Hurwitz "
            "conditions on its characteristic polynomial hold whatever that force is."
        ),
        paragraphs=[
            *_describe_equilibrium(description, is_unique),
            *_describe_jacobian(reduction, description, jacobian),
            *_describe_criterion(reduction, description, polynomials),
        ],
        sources=(Source.HURWITZ,),
        left_out=system.left_out,
        premises=tuple(law.relation for law in system.conserved),
        proves_uniqueness=is_unique,
    )


def _jacobian(reduction: Reduction) -> _Jacobian:
    compartments = list(reduction.system.rates)
    force = reduction.form.force
    by_force = reduction.per_force * sp.Matrix([*compartments, 1])
    logarithm = sp.Add(*(n * sp.log(base) for base, n in sp.factor(force).as_powers_dict().items()))
    gradient = [
        reduction.force * reduction.hide_parameters(logarithm.diff(x)) for x in compartments
    ]

    def at_equilibrium(formula: sp.Expr) -> sp.Expr:
        return reduction.factorise(reduction.at_equilibrium(formula))

    return _Jacobian(
        compartments,
        (reduction.fixed + reduction.force * reduction.per_force)[:, :-1],
        by_force.applyfunc(at_equilibrium),
        sp.Matrix(gradient).applyfunc(at_equilibrium),
        Sentence(""),
    )


def _reduced(reduction: Reduction, jacobian: _Jacobian) -> _Jacobian:
    """Less a compartment for each conserved total, and for a total with an equation of its own."""
    system = reduction.system
    for law in system.conserved:
        words = " The total #total is constant, so we eliminate #compartment."
        jacobian = jacobian.without(
            law.dependent, law.total, Sentence(words, total=law.total, compartment=law.dependent)
        )
    if len(system.populations) > 1 or system.conserved:
        return jacobian
    total = sp.Add(*system.rates)
    change = sp.Add(*system.rates.values())
    first = jacobian.compartments[0]
    terms = system.terms(change)
    decay_rate = -terms.linear.get(first, sp.S.Zero)
    decouples = system.positive(decay_rate) and is_zero(
        change - terms.constant + decay_rate * total
    )
    if decouples and len(jacobian.matrix.strongly_connected_components()) == 1:
        words = (
            " The total #total has the derivative #rate, which gives the eigenvalue #eigenvalue. "
            "For the others we hold the total at its limit, and eliminate #compartment."
        )
        shown = sp.Add(terms.constant, sp.Mul(-decay_rate, total, evaluate=False), evaluate=False)
        return jacobian.without(
            first,
            total,
            Sentence(words, total=total, rate=shown, eigenvalue=-decay_rate, compartment=first),
        )
    return jacobian


def _characteristic(reduction: Reduction, jacobian: _Jacobian, block: list[int]) -> list[sp.Expr]:
    """The coefficients of a diagonal block's characteristic polynomial, after the leading 1.

    The determinant of A - u vᵀ is that of A with u and vᵀ for a border, which keeps A sparse.
    """
    variable = sp.Dummy()
    placeholders: dict[sp.Expr, sp.Dummy] = {}

    def hidden(matrix: sp.Matrix) -> sp.Matrix:
        return matrix.applyfunc(
            lambda e: e if e.is_Atom else placeholders.setdefault(e, sp.Dummy())
        )

    shifted = variable * sp.eye(len(block)) - hidden(jacobian.M[block, block])
    u = hidden(jacobian.u[block, :])
    v = hidden(jacobian.v[block, :])
    determinant = sp.Matrix([[shifted, u], [v.T, sp.ones(1)]]).det(method="laplace")
    meanings = {placeholder: entry for entry, placeholder in placeholders.items()}
    _, *coefficients = sp.Poly(determinant, variable).all_coeffs()
    return [reduction.factorise(coefficient.xreplace(meanings)) for coefficient in coefficients]


def _determinants(coefficients: list[sp.Expr]) -> list[sp.Expr]:
    return hurwitz_determinants(sp.Poly.from_list([1, *coefficients], sp.Dummy(), domain=sp.EX))


def _require_hurwitz(coefficients: Coefficients, polynomial: list[sp.Expr]) -> None:
    degree = len(polynomial)
    if coefficients.sign(polynomial[-1]) != 1:
        raise NotProved(
            "The constant term of the Jacobian's characteristic polynomial is not proved positive at "
            "every endemic equilibrium. It changes sign at any fold of the branch."
        )
    letters = sp.symbols(f"c:{degree}", cls=sp.Dummy)
    meanings = dict(zip(letters, polynomial, strict=True))
    determinants = [each.xreplace(meanings) for each in _determinants(list(letters))[:-1]]
    reduction = coefficients.reduction
    # A failure at the trial points is quick, so all are tried there before any is multiplied out.
    for passes in (
        lambda each: reduction.system.signs.seems_positive(reduction.written_out(each)),
        lambda each: coefficients.sign(each) == 1,
    ):
        for order, determinant in enumerate(determinants, 1):
            if not passes(determinant):
                raise NotProved(
                    "The Jacobian's characteristic polynomial has a factor of degree #degree, whose "
                    "Hurwitz determinant of order #order is not proved positive.",
                    degree=degree,
                    order=order,
                )


def _describe_equilibrium(description: Description, is_unique: bool) -> list[Paragraph]:
    opening = Sentence("**Proof.** ") + description.opening()
    paragraphs: list[Paragraph] = [opening, Fold("The equilibrium", description.states())]
    if is_unique:
        introduction, *polynomial = description.polynomial()
        paragraphs += [introduction, Fold("The coefficients", polynomial), description.signs()]
        paragraphs += description.reasons_for_signs()
    return paragraphs


def _describe_jacobian(
    reduction: Reduction, description: Description, jacobian: _Jacobian
) -> list[Paragraph]:
    notation = reduction.system.notation
    matrix = jacobian.matrix.applyfunc(
        lambda entry: description.results.readable(reduction.factorise(entry))
    )
    opening = notation.say(
        "**The Jacobian.** At an endemic equilibrium, the definition of $#lambda$ gives the "
        "transmission rate in terms of $#lambda$ and the starred values. So the Jacobian depends "
        "only on $#lambda > 0$ and the other parameters."
    )
    order = notation.say(
        " Below, its rows and columns are #classes.", classes=jacobian.compartments
    )
    return [
        opening + jacobian.remark + order,
        Fold("The Jacobian", [[(notation.tex("#J"), matrix)]]),
    ]


def _describe_criterion(
    reduction: Reduction, description: Description, polynomials: list[list[sp.Expr]]
) -> list[Paragraph]:
    say = reduction.system.notation.say
    paragraphs: list[Paragraph] = []
    if rates := [
        description.results.readable(first) for first, *others in polynomials if not others
    ]:
        words = "Its diagonal blocks of order 1 give negative eigenvalues: #eigenvalues."
        paragraphs.append(
            Sentence(words, eigenvalues=[sp.Mul(-1, rate, evaluate=False) for rate in rates])
        )
    for polynomial in polynomials:
        if len(polynomial) > 1:
            paragraphs += _describe_block(reduction, description, polynomial, len(polynomials) == 1)
    words = (
        "So every eigenvalue has a negative real part, and the equilibrium is locally asymptotically "
        "stable, by the principle of linearised stability."
    )
    return [*paragraphs, say(words)]


def _describe_block(
    reduction: Reduction, description: Description, polynomial: list[sp.Expr], is_whole: bool
) -> list[Paragraph]:
    notation = reduction.system.notation
    degree = len(polynomial)
    letters = [notation.symbol("c", n) for n in range(1, degree + 1)]
    terms = [*(notation.indexed("c", n) for n in range(degree, 0, -1)), ""]
    rows: Equations = []
    for letter, coefficient in zip(letters, polynomial, strict=True):
        shown = description.results.simplest(coefficient)
        rows.append((name_latex(letter.name), shown))
        if has_a_minus(shown):
            rows += description.multiplied_out(name_latex(letter.name), coefficient)
    first, *middle, last = _determinants(letters)
    meanings = dict(zip(letters, polynomial, strict=True))
    definitions = []
    for order, determinant in enumerate(middle, 2):
        name = notation.symbol("H", order)
        definitions.append(sp.Eq(name, sp.expand(determinant), evaluate=False))
        if degree <= _DEGREE_WORTH_MULTIPLYING:
            rows += description.multiplied_out(
                name_latex(name.name), determinant.xreplace(meanings)
            )
    subject = "The Jacobian" if is_whole else f"A diagonal block of order {degree}"
    criterion = notation.say(
        "**The criterion.** #subject has the characteristic polynomial $#polynomial$. By the "
        "Routh-Hurwitz criterion (Hurwitz 1895), all its roots have negative real parts exactly "
        "when #determinants are positive. Each was multiplied out by computer algebra, with the "
        "exit rates written in full, and is a ratio of polynomials whose terms are all positive",
        subject=subject,
        polynomial=notation.polynomial("x", terms),
        determinants=[first, *definitions, last],
    )
    if proportions := sorted(reduction.system.model.proportions):
        complements = [1 - sp.Symbol(name) for name in proportions]
        criterion += notation.say(
            ", as polynomials in $#lambda$, the parameters and #complements",
            complements=complements,
        )
    return [criterion + Sentence("."), Fold("The coefficients and determinants", [rows])]
