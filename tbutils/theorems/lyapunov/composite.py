"""Global stability of the endemic equilibrium of SIS and SIRS models, by a composite Lyapunov function.

People who become susceptible again spoil the Goh-Volterra function. With one infected class there is
another way. Replace S by the population's size N, less the other classes. The growth rate I'/I is then
linear in the new coordinates, and so are the other equations. Take Volterra's function for I, and a
square for each other coordinate. The derivative is a quadratic form in the distances from the
equilibrium, and completing its squares shows whether it is negative definite.

With standard incidence and deaths from disease, N takes Volterra's function too. That covers the SIS
model, for which Vargas-De-León (2011) gives other functions.

References
----------
Vargas-De-León, C. (2011). Stability analysis of a SIS epidemic model with standard incidence.
Foro-Red-Mat 28(4).

LaSalle, J. P. (1976). The Stability of Dynamical Systems. SIAM.
"""

from dataclasses import dataclass

import sympy as sp

from ...analysis._symbolic.algebra import signed_product
from ...analysis.proofs import is_zero
from ...model.latex import name_latex
from ...model.prose import Fold, Paragraph, Sentence
from ..force_of_infection.descartes import Coefficients
from ..force_of_infection.description import Description
from ..force_of_infection.reduction import Reduction
from ..force_of_infection.results import Results
from ..symbolic.notation import star
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from ..theorem import Proof, Source
from .region import Region


@dataclass(frozen=True)
class _Coordinates:
    """The model with S eliminated. The infected class comes first, and its entry is I'/I."""

    susceptible: sp.Symbol
    rates: dict[sp.Symbol, sp.Expr]
    size: sp.Symbol | None  # N, if it varies
    divides_by_size: bool  # as standard incidence does


def applies(system: SymbolicModel) -> bool:
    """Whether one population has one infected class, from which people become susceptible again."""
    if len(system.infected) > 1 or len(system.populations) > 1:
        return False
    at_risk = _at_risk(system)
    if len(at_risk) != 1:
        return False
    after_infection = [x.name for x in system.rates if system.disease_free[x] == 0]
    flows = system.model.flows
    return any(flow.target == at_risk[0].name and flow.source in after_infection for flow in flows)


def _at_risk(system: SymbolicModel) -> list[sp.Symbol]:
    return [x for x in system.uninfected if system.terms(system.rates[x]).nonlinear]


def prove(region: Region) -> Proof:
    """The proof that every positive solution tends to the endemic equilibrium, or `NotProved`."""
    system = region.system
    (infected,) = system.infected
    coordinates = _change_coordinates(region)
    description, equilibrium = _equilibrium(system, coordinates)
    slopes = _slopes(system, coordinates)
    weights = _weights(system, coordinates, slopes)
    squares = _complete_squares(system, list(coordinates.rates), sp.diag(*weights) * slopes)

    volterra = sp.Function(system.notation.symbol("g").name)
    terms = []
    for z, weight in zip(coordinates.rates, weights, strict=True):
        if z == infected or coordinates.divides_by_size:
            terms.append(weight * volterra(z))
        else:
            terms.append(weight / 2 * (z - star(z)) ** 2)
    derivative = -sp.Add(*squares)
    if coordinates.divides_by_size:
        derivative = sp.Add(*(-square / coordinates.size for square in squares))
    in_compartments = {coordinates.size: sp.Add(*system.rates)} | equilibrium
    function = sp.Add(*terms).replace(
        volterra, lambda z: z - star(z) - star(z) * sp.log(z / star(z))
    )
    function = function.xreplace(in_compartments)
    along_solutions = sp.Add(*(function.diff(x) * rate for x, rate in region.rates.items()))
    difference = along_solutions - derivative.xreplace(in_compartments)
    if not is_zero(difference.xreplace(_fixed_size(region, coordinates.susceptible))):
        raise NotProved("The derivative of the composite function is not a sum of squares.")

    premises = () if coordinates.size else tuple(size.relation for size in region.population_sizes)
    return Proof(
        idea=Sentence(
            "Once the susceptible class is eliminated, a Lyapunov function with one term for each "
            "remaining variable has a derivative that is minus a sum of squares."
        ),
        paragraphs=[
            *_describe_equilibrium(description),
            *_describe_coordinates(system, coordinates, slopes, premises),
            *_describe_function(system, coordinates, terms, derivative),
        ],
        sources=(Source.LASALLE,),
        left_out=system.left_out,
        premises=premises,
        function=function,
        region=(*premises, *(sp.Gt(z, 0) for z in system.rates)),
    )


def _fixed_size(region: Region, susceptible: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    """S from the population's size, if that is constant or the incidence divides by its limit."""
    for size in region.population_sizes:
        if size.is_conserved or region.rates != region.system.rates:
            return {susceptible: size.limit - (size.total - susceptible)}
    return {}


def _change_coordinates(region: Region) -> _Coordinates:
    system = region.system
    (infected,) = system.infected
    (susceptible,) = _at_risk(system)
    total = sp.Add(*system.rates)
    rates = {infected: region.rates[infected] / infected}
    size = None
    substitution = _fixed_size(region, susceptible)
    if not substitution:
        size = system.size_symbol
        substitution = {total: size, susceptible: size - (total - susceptible)}
        rates[size] = sp.Add(*region.rates.values())
    rates |= {x: region.rates[x] for x in system.uninfected if x != susceptible}
    rates = {z: sp.factor(rate.xreplace(substitution)) for z, rate in rates.items()}

    divides_by_size = size is not None and sp.denom(rates[infected]).has(size)
    if divides_by_size and len(rates) > 2:
        raise NotProved(
            "With standard incidence and deaths from disease, the composite function serves only "
            "where there is no class but #susceptible and #infected.",
            susceptible=susceptible,
            infected=infected,
        )
    return _Coordinates(susceptible, rates, size, divides_by_size)


def _equilibrium(
    system: SymbolicModel, coordinates: _Coordinates
) -> tuple[Description, dict[sp.Symbol, sp.Expr]]:
    """The one endemic equilibrium, with each starred coordinate in the parameters."""
    reduction = Reduction(system)
    coefficients = Coefficients(reduction)
    results = Results(coefficients)
    is_usual = coefficients.is_general and results.threshold_is_r0
    if not (is_usual and coefficients.signs == [None, 1]):
        raise NotProved("The model is not proved to have just one endemic equilibrium.")
    threshold = {results.threshold: coefficients.threshold}
    values = {
        x: system.shorthand.tidy(reduction.written_out(results.closed_form[x].xreplace(threshold)))
        for x in system.rates
    }
    if coordinates.size:
        values[coordinates.size] = system.shorthand.tidy(sp.Add(*values.values()))
    return Description(results), {star(x): value for x, value in values.items()}


def _slopes(system: SymbolicModel, coordinates: _Coordinates) -> sp.Matrix:
    """The matrix that gives the rates from the distances to the equilibrium.

    With standard incidence its first row gives N I'/I, since b - k is b I*/N* at the equilibrium.
    """
    variables = list(coordinates.rates)
    rates = list(coordinates.rates.values())
    if coordinates.divides_by_size:
        rates[0] = sp.factor(rates[0] * coordinates.size)
    slopes = sp.Matrix(rates).jacobian(variables).applyfunc(system.shorthand.tidy)
    for z, rate, row in zip(variables, rates, slopes.tolist(), strict=True):
        if any(slope.has(*variables) for slope in row):
            words = "The composite function needs mass action or standard incidence, and linear "
            raise NotProved(
                words + "transitions. For #compartment the model has #rate.",
                compartment=z,
                rate=rate,
            )
    if coordinates.divides_by_size:
        slopes[0, 1] = -slopes[0, 0] * star(variables[0]) / star(variables[1])
    return slopes


def _weights(system: SymbolicModel, coordinates: _Coordinates, slopes: sp.Matrix) -> list[sp.Expr]:
    """Those that cancel each product with the infected class, where the two equations have one."""
    weights = [sp.S.One]
    for n, z in list(enumerate(coordinates.rates))[1:]:
        # Without deaths from disease nothing cancels the product with N, and squares must outweigh it.
        divisor = slopes[n, 0] or (slopes[n, n] if z == coordinates.size else sp.S.Zero)
        weight = system.shorthand.tidy(-slopes[0, n] / divisor) if divisor else sp.S.Zero
        if not system.positive(weight):
            raise NotProved(
                "No positive weight for #compartment in the composite function cancels its term.",
                compartment=z,
            )
        weights.append(weight)
    return weights


def _complete_squares(
    system: SymbolicModel, variables: list[sp.Symbol], form: sp.Matrix
) -> list[sp.Expr]:
    """Minus the quadratic form, as a sum of squares with positive factors."""
    distances = [z - star(z) for z in variables]
    rest = -(form + form.T) / 2
    squares = []
    for n, z in enumerate(variables):
        pivot = system.shorthand.tidy(rest[n, n])
        if not system.positive(pivot):
            words = (
                "In the derivative of the composite function, the factor #factor of #square is not "
                "proved negative."
            )
            raise NotProved(words, factor=-pivot, square=(z - star(z)) ** 2)
        row = (rest[n, :] / pivot).applyfunc(system.shorthand.tidy)
        squares.append(pivot * sp.Add(*(a * d for a, d in zip(row, distances, strict=True))) ** 2)
        rest -= pivot * row.T * row
    return squares


def _describe_equilibrium(description: Description) -> list[Paragraph]:
    opening = Sentence("**Proof.** ") + description.opening()
    algebra = [*description.states(), *description.polynomial(), *description.solution()]
    return [
        opening,
        Fold("The equilibrium", algebra),
        description.signs(),
        *description.reasons_for_signs(),
    ]


def _describe_coordinates(
    system: SymbolicModel,
    coordinates: _Coordinates,
    slopes: sp.Matrix,
    premises: tuple[sp.Basic, ...],
) -> list[Paragraph]:
    variables = list(coordinates.rates)
    if coordinates.size:
        size = sp.Eq(coordinates.size, sp.Add(*system.rates), evaluate=False)
        opening = Sentence(
            "**New variables.** Use #size in place of #susceptible.",
            size=size,
            susceptible=coordinates.susceptible,
        )
    else:
        words = "**New variables.** The equations keep #totals, so eliminate #susceptible."
        opening = Sentence(words, totals=premises, susceptible=coordinates.susceptible)
    opening += Sentence(" Subtract from each equation its value at the equilibrium, which is zero:")
    rows = []
    for z, row in zip(variables, slopes.tolist(), strict=True):
        pairs = zip(row, variables, strict=True)
        right = sp.Add(*(signed_product(slope, y - star(y)) for slope, y in pairs if slope))
        left = f"{name_latex(z.name)}'"
        if z == variables[0]:
            factor = f"{name_latex(variables[1].name)}\\," if coordinates.divides_by_size else ""
            left = f"{factor}{left}/{name_latex(z.name)}"
        rows.append((left, right))
    return [opening, rows]


def _describe_function(
    system: SymbolicModel, coordinates: _Coordinates, terms: list[sp.Expr], derivative: sp.Expr
) -> list[Paragraph]:
    variables = list(coordinates.rates)
    logarithmic = variables if coordinates.divides_by_size else variables[:1]
    return [
        system.notation.say(
            r"**The function.** With Volterra's function $#g(#X) = #X - #X^* - #X^*\ln(#X/#X^*)$, and "
            "on the domain #domain, take",
            domain=[sp.Gt(z, 0) for z in logarithmic],
        ),
        [(r"\mathcal{L}", sp.Add(*terms))],
        Sentence(
            "It is zero at the equilibrium and positive elsewhere. It grows without bound at the edge "
            "of its domain and far away, so each set where it is below a given level is compact. Along "
            "solutions,"
        ),
        [(r"\mathcal{L}'", derivative)],
        Sentence(
            "This is negative except at the equilibrium. By Lyapunov's direct method (LaSalle 1976), "
            "the equilibrium is stable and attracts every solution in the domain, which includes every "
            "positive one."
        ),
    ]
