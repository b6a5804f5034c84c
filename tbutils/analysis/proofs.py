"""The pieces of a stability proof, for all admissible parameter values at once.

Local stability is by the Routh-Hurwitz criterion: take the `jacobian` at an equilibrium, split its
characteristic polynomial with `characteristic_factors`, and show with `always_positive` that each
factor's `hurwitz_determinants` are positive. That test of sign is the elementary one, and only
sufficient: a polynomial with positive coefficients is positive where its variables are.

`time_derivative` differentiates a Lyapunov function along solutions. `boundary_rates` and
`unbalanced` check that no compartment goes negative, and that people are conserved.

References
----------
Hurwitz, A. (1895). Ueber die Bedingungen, unter welchen eine Gleichung nur Wurzeln mit negativen
reellen Theilen besitzt. Mathematische Annalen 46, 273-284.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp
from sympy.polys.domains import Domain

from ..model import Model
from ..model.flows import multiply_out
from ..model.latex import Formulas
from ._symbolic.algebra import Shorthand, evaluate, exact
from ._symbolic.time_limit import time_limit

_SORTING_DECIMALS = 12  # real parts that differ only by rounding error count as tied

# `is_zero` first tries the point 5/211, 7/211, 11/211, ... Any point would be sound. Ratios of
# distinct primes make it unlikely that a formula vanishes there by chance.
_TRIAL_DENOMINATOR = 211

_PARTS_REMEMBERED = 4096  # of formulas, so that a part which recurs is examined once


def jacobian(model: Model, state: Mapping[str, sp.Expr | float] | None = None) -> sp.Matrix:
    """The Jacobian matrix of a model's equations, in symbols.

    Parameters
    ----------
    model : Model
        Its parameters stay symbols.
    state : mapping of str to sympy.Expr or float, optional
        Formulas or numbers to put in for compartments, such as `disease_free_formula(model)`.
        Compartments that it leaves out stay symbols, and its other keys are ignored.

    Returns
    -------
    sympy.Matrix
        Entry (i, j) is the derivative of equation i by compartment j, in the order of
        `model.compartments`.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - g*I
    ... ''')
    >>> tb.jacobian(model, {"I": 0})
    Matrix([
    [-mu,    -S*b],
    [  0, S*b - g]])
    """
    matrix = sp.Matrix(model.structure.rates).jacobian(model.structure.states)
    given = {} if state is None else dict(state)
    substitutions = {
        sp.Symbol(name): model.structure.write_out(sp.sympify(given[name], strict=True))
        for name in model.compartments
        if name in given
    }
    return matrix.xreplace(substitutions)


def eigenvalues(model: Model, state: Mapping[str, float]) -> pd.Series:
    """The eigenvalues of the Jacobian matrix at a state, as numbers.

    An equilibrium is locally asymptotically stable if all have negative real parts.

    Parameters
    ----------
    model : Model
        With a value for each parameter.
    state : mapping of str to float
        A number for each compartment, such as a row of `equilibria`. Other keys are ignored.

    Returns
    -------
    pandas.Series
        By falling real part, and then by falling imaginary part. Real if all are real.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - g*I
    ... ''')
    >>> model = model.with_values(L=10, b=0.02, mu=0.1, g=1.5)
    >>> tb.eigenvalues(model, {"S": 100, "I": 0}).round(6).tolist()  # b*S - g, and -mu
    [0.5, -0.1]
    """
    x = pd.Series([state[name] for name in model.compartments], dtype=float).to_numpy()
    values = np.linalg.eigvals(model.structure.ode.jacobian(x, model.p))
    order = np.lexsort((-values.imag, -values.real.round(_SORTING_DECIMALS)))
    return pd.Series(np.real_if_close(values[order]), name="eigenvalue")


def characteristic_factors(matrix: sp.Matrix, variable: sp.Symbol) -> list[sp.Poly]:
    """The characteristic polynomial det(x I - matrix), as a list of monic factors.

    There is one factor for each diagonal block of the matrix's block-triangular form. A block's
    polynomial is not factored further.

    Parameters
    ----------
    matrix : sympy.Matrix
        A square matrix, such as a `jacobian`.
    variable : sympy.Symbol
        The polynomial's variable x. It must not occur in the matrix.

    Returns
    -------
    list of sympy.Poly
        By rising degree.

    Raises
    ------
    NoClosedForm
        If the limit on symbolic work runs out.

    Examples
    --------
    >>> import tbutils as tb
    >>> import sympy as sp
    >>> a, b, x = sp.symbols("a b x")
    >>> matrix = sp.Matrix([[-a, 1, 0], [0, 0, 1], [0, -b, -a]])
    >>> [factor.as_expr() for factor in tb.characteristic_factors(matrix, x)]
    [a + x, a*x + b + x**2]
    """
    with time_limit("the characteristic polynomial"):
        factors = []
        for block in sorted(map(sorted, matrix.strongly_connected_components())):
            shifted = variable * sp.eye(len(block)) - matrix[block, block]
            factors.append(sp.Poly(shifted.det(method="laplace"), variable))
    return sorted(factors, key=sp.degree)


def hurwitz_determinants(polynomial: sp.Poly) -> list[sp.Expr]:
    """The quantities of the Routh-Hurwitz criterion (Hurwitz 1895).

    Every root has a negative real part exactly when all of them are positive.

    Parameters
    ----------
    polynomial : sympy.Poly
        In one variable, with real coefficients. It is first divided by its leading coefficient.

    Returns
    -------
    list of sympy.Expr
        For degree n, the first n - 1 leading principal minors of the Hurwitz matrix, and then the
        constant coefficient. That stands for the last minor, which is it times the minor before.

    References
    ----------
    Hurwitz, A. (1895). Ueber die Bedingungen, unter welchen eine Gleichung nur Wurzeln mit
    negativen reellen Theilen besitzt. Mathematische Annalen 46, 273-284.

    Examples
    --------
    >>> import tbutils as tb
    >>> import sympy as sp
    >>> a, b, c, x = sp.symbols("a b c x")
    >>> tb.hurwitz_determinants(sp.Poly(x**3 + a*x**2 + b*x + c, x))
    [a, a*b - c, c]
    """
    degree = polynomial.degree()
    # The minors are expanded in placeholders, so that long coefficients stay whole.
    a = sp.symbols(f"a:{degree + 1}", cls=sp.Dummy)
    monic = [coefficient / polynomial.LC() for coefficient in polynomial.all_coeffs()]
    coefficients = dict(zip(a, monic, strict=True))

    def entry(row: int, column: int) -> sp.Expr:
        index = 2 * column - row + 1
        return a[index] if 0 <= index <= degree else sp.S.Zero

    hurwitz_matrix = sp.Matrix(degree, degree, entry)
    minors = [hurwitz_matrix[:n, :n].det(method="laplace") for n in range(1, degree)]
    return [minor.xreplace(coefficients) for minor in [*minors, a[-1]]]


def tidy(model: Model, expr: sp.Expr) -> sp.Expr:
    """A formula in factors, each written so as to be positive: 1 - p rather than p - 1.

    Parameters
    ----------
    model : Model
        Its values decide the sign of a sum that has no constant term.
    expr : sympy.Expr
        The formula. From a very long one, only common factors are taken out.

    Returns
    -------
    sympy.Expr
        An equal formula.

    Raises
    ------
    NoClosedForm
        If the limit on symbolic work runs out.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations("I' = (1 - p)*b*I - (g + mu)*I")
    >>> tb.tidy(model, model.expr("b/(g + mu) - p*b/(g + mu)"))
    b*(1 - p)/(g + mu)
    """
    with time_limit("these factors"):
        return Shorthand(model.values).tidy(expr)


def is_zero(expr: sp.Expr) -> bool:
    """Whether a formula is identically zero.

    One exact value that is not zero refutes that. Otherwise algebra decides.

    Parameters
    ----------
    expr : sympy.Expr
        Usually the difference of two formulas.

    Returns
    -------
    bool
        For a ratio of polynomials, either answer is certain. With roots or other functions, False
        may also mean that SymPy could not simplify the formula to zero.

    Raises
    ------
    NoClosedForm
        If the limit on symbolic work runs out.

    Examples
    --------
    >>> import tbutils as tb
    >>> import sympy as sp
    >>> g, mu = sp.symbols("g mu")
    >>> tb.is_zero(g/(g + mu) + mu/(g + mu) - 1)
    True
    >>> tb.is_zero(g/(g + mu) - 1)
    False
    """
    symbols = sorted(expr.free_symbols, key=str)
    trial_point = {
        symbol: sp.Rational(sp.prime(n), _TRIAL_DENOMINATOR) for n, symbol in enumerate(symbols, 3)
    }
    value = expr.xreplace(trial_point)
    if not value.has(sp.Float) and value.is_nonzero:
        return False
    with time_limit("the difference of two formulas"):
        if not is_rational_function(expr):
            return bool(sp.expand(expr) == 0 or sp.simplify(expr) == 0)
        numerators = [base for base, power in polynomial_powers(expr).items() if power > 0]
        return any(not _coefficient_signs(polynomial, []) for polynomial in numerators)


def polynomial_powers(expr: sp.Expr) -> Counter[sp.Expr]:
    """A rational function as a product of polynomials, each with its exponent.

    It does the work of `sympy.together` in a fraction of the time.
    """
    if expr.is_Atom or (expr.is_Add and not _divides(expr)):
        return Counter({expr: 1})
    if expr.is_Pow:
        of_base = polynomial_powers(expr.base)
        return Counter({base: power * int(expr.exp) for base, power in of_base.items()})
    operands = [polynomial_powers(argument) for argument in expr.args]
    powers = Counter[sp.Expr]()
    if expr.is_Mul:
        for factor in operands:
            powers.update(factor)
        return powers
    # Taking each polynomial out of a sum at its lowest exponent leaves a polynomial.
    for term in operands:
        for base in term:
            powers[base] = min(other[base] for other in operands)
    cofactors = []
    for term in operands:
        term.subtract(powers)
        cofactors.append(sp.Mul(*(base**power for base, power in term.items())))
    powers[sp.Add(*cofactors)] += 1
    return powers


@lru_cache(maxsize=_PARTS_REMEMBERED)
def _divides(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_negative) or any(map(_divides, expr.args))


@lru_cache(maxsize=_PARTS_REMEMBERED)
def is_rational_function(expr: sp.Expr) -> bool:
    """Whether it is a ratio of polynomials with plain numbers, and so without sqrt(2) or e."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return all(map(is_rational_function, expr.args))
    return bool(expr.is_Symbol or expr.is_Rational or expr.is_Float)


def always_positive(
    expr: sp.Expr, proportions: Iterable[str] = (), *, or_zero: bool = False
) -> bool:
    """Try to prove a formula positive for all positive values of its symbols.

    Each proportion is written as u/(1 + u) with u > 0, and each factor is multiplied out. The proof
    succeeds if the coefficients within each factor have one sign, and the signs multiply to plus.

    Parameters
    ----------
    expr : sympy.Expr
        A ratio of polynomials with real coefficients, such as 0.5 or sqrt(2). A root or a
        logarithm of a symbol gives False.
    proportions : iterable of str, default ()
        The names of the symbols that lie strictly between 0 and 1, such as `model.proportions`.
    or_zero : bool, default False
        Prove only that the formula is never negative. Zero and even powers then pass.

    Returns
    -------
    bool
        True is a proof. False means that this proof fails, not that the formula is ever negative.

    Raises
    ------
    NoClosedForm
        If the limit on symbolic work runs out.

    Examples
    --------
    >>> import tbutils as tb
    >>> import sympy as sp
    >>> b, p, mu = sp.symbols("b p mu")
    >>> tb.always_positive(b - p*b + mu)
    False
    >>> tb.always_positive(b - p*b + mu, proportions=["p"])
    True
    """
    with time_limit("the sign of this formula"):
        expr = sp.sympify(expr, strict=True)
        names = set(proportions)
        unit_symbols = [symbol for symbol in expr.free_symbols if symbol.name in names]
        if (
            expr.is_Add and is_rational_function(expr) and not _divides(expr)
        ):  # the usual case, and the quickest
            signs = _coefficient_signs(expr, unit_symbols)
            return signs == {1} or (or_zero and not signs)
        return _product_is_positive(sp.together(expr), unit_symbols, or_zero)


def _product_is_positive(product: sp.Expr, proportions: list[sp.Symbol], or_zero: bool) -> bool:
    sign = 1
    for factor in sp.Mul.make_args(product):
        base, power = (factor, sp.S.One) if factor.is_number else factor.as_base_exp()
        if not (power.is_Integer and base.is_rational_function()):
            return False
        for polynomial in base.as_numer_denom():
            signs = _coefficient_signs(polynomial, proportions)
            if not signs:
                return or_zero
            if len(signs) == 1:
                sign *= signs.pop() ** abs(int(power))
            elif not (or_zero and power.is_even and _has_real_coefficients(polynomial)):
                return False
    return sign > 0


def _has_real_coefficients(polynomial: sp.Expr) -> bool:
    return all(part.is_real for part in sp.preorder_traversal(polynomial) if part.is_number)


def _possible_signs(number: sp.Expr) -> set[int]:
    """Its sign: none for zero, and both if it is not real or SymPy cannot tell."""
    if number.is_zero:
        return set()
    if number.is_extended_positive:
        return {1}
    return {-1} if number.is_extended_negative else {1, -1}


def _coefficient_domain(polynomial: sp.Expr) -> Domain:
    """The narrowest domain that holds its coefficients, since that is much the fastest."""
    if not is_rational_function(polynomial):
        return sp.EX
    all_integers = all(number.is_Integer for number in polynomial.atoms(sp.Rational))
    return sp.ZZ if all_integers else sp.QQ


def _coefficient_signs(polynomial: sp.Expr, proportions: list[sp.Symbol]) -> set[int]:
    """Which of 1 and -1 are signs of its coefficients, with u/(1 + u) for each proportion.

    The set is empty for the zero polynomial.
    """
    if polynomial.is_number:
        return _possible_signs(polynomial)
    symbols = sorted(polynomial.free_symbols, key=str)
    polynomial = polynomial.xreplace({f: exact(float(f)) for f in polynomial.atoms(sp.Float)})
    domain = _coefficient_domain(polynomial)
    ring, *generators = sp.ring(symbols, domain)
    expanded = evaluate(polynomial, dict(zip(symbols, generators, strict=True)), ring.from_expr)
    for symbol, u in zip(symbols, generators, strict=True):
        if symbol in proportions and expanded and (domain.is_EX or min(expanded.coeffs()) < 0):
            # Put u/(1 + u) for u, and multiply by (1 + u)^degree, which is positive.
            degree = expanded.degree(u)
            terms = (
                expanded.coeff_wrt(u, n) * u**n * (1 + u) ** (degree - n) for n in range(degree + 1)
            )
            expanded = sum(terms, ring.zero)
    if domain.is_EX:
        return {sign for c in expanded.coeffs() for sign in _possible_signs(domain.to_sympy(c))}
    return {1 if coefficient > 0 else -1 for coefficient in expanded.coeffs()}


def time_derivative(model: Model, function: sp.Expr | str) -> sp.Expr:
    """The derivative of a function of the state along the model's solutions.

    This is the orbital, or Lie, derivative, whose sign a Lyapunov argument needs.

    Parameters
    ----------
    model : Model
        It needs no values.
    function : sympy.Expr or str
        A formula in the model's names. It may hold definitions, and the time if the model names it.

    Returns
    -------
    sympy.Expr
        Multiplied out, so that equal and opposite terms have cancelled.

    Raises
    ------
    ModelError
        If the text cannot be read, or has a name that the model lacks.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - g*I
    ... ''')
    >>> tb.time_derivative(model, "S + I")
    -I*g + L - S*mu
    """
    given = model.expr(function) if isinstance(function, str) else sp.sympify(function, strict=True)
    expr = model.structure.write_out(given)
    rates = dict(zip(model.structure.states, model.structure.rates, strict=True))
    if model.time:
        rates[model.structure.clock] = sp.S.One
    terms = []
    for variable, rate in rates.items():
        terms += multiply_out(expr.diff(variable) * rate)
    return sp.Add(*terms)


def boundary_rates(model: Model) -> Formulas:
    """Each compartment's rate of change while it is empty.

    If none is negative while the other compartments are not, the non-negative orthant is positively
    invariant: no solution that starts in it goes below zero.

    Parameters
    ----------
    model : Model
        It needs no values.

    Returns
    -------
    Formulas
        For each compartment X, under the key `X'`, its equation at X = 0.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - g*I
    ... ''')
    >>> dict(tb.boundary_rates(model))
    {"S'": L, "I'": 0}
    """
    shorthand = Shorthand(model.values)
    rates = {}
    for x, rate in zip(model.structure.states, model.structure.rates, strict=True):
        terms = sp.Add.make_args(rate.xreplace({x: sp.S.Zero}))
        rates[f"{x}'"] = sp.Add(*map(shorthand.tidy, terms))
    return Formulas(rates)


def unbalanced(model: Model, total: str) -> pd.DataFrame:
    """The terms by which the sum of the equations differs from the births less the deaths.

    Parameters
    ----------
    model : Model
        It needs no values.
    total : str
        What the whole population's rate of change should be, such as `"Lambda - mu*N - d*I"`.

    Returns
    -------
    pandas.DataFrame
        A row for each term of the sum less `total`. `surplus` is the term, `in equations` lists the
        equations that have it, and `effect` says what it does. An empty table means that whatever
        leaves one compartment arrives in another.

    Raises
    ------
    ModelError
        If `total` cannot be read, or has a name that the model lacks.

    Examples
    --------
    Those who recover here arrive nowhere:

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - g*I
    ... ''')
    >>> tb.unbalanced(model, "L - mu*S")
      surplus in equations        effect
    0    -I*g           I'  loses people
    """
    rates = {name: sp.Add(*multiply_out(rate)) for name, rate in model.rates.items()}
    surplus = sp.Add(*rates.values(), *multiply_out(-model.expr(total)))
    terms = [] if sp.cancel(surplus) == 0 else surplus.as_ordered_terms()
    rows = []
    for term in terms:
        coefficient, factor = term.as_coeff_Mul()
        equations = [
            f"{name}'" for name, rate in rates.items() if factor in rate.as_coefficients_dict()
        ]
        if equations:
            effect = "creates people" if coefficient > 0 else "loses people"
        elif coefficient > 0:
            effect = "should leave, and does not"
        else:
            effect = "should enter, and does not"
        rows.append((term, ", ".join(equations) or "none", effect))
    return pd.DataFrame(rows, columns=["surplus", "in equations", "effect"])
