"""R0 as a formula, by the next-generation method, with the matrices that lead to it.

F and V are as in `r0`. The spectral radius of K = F V⁻¹ is read from the structure of K, since
SymPy's general eigenvalues are slow and unreadable:

- a reducible K (several strains) gives the maximum over its irreducible blocks;
- rank 1 (one force of infection) gives the trace;
- a cyclic K of period n (hosts and vectors) gives the nth root of the radius of a block of Kⁿ;
- rank 2 gives the larger root of a quadratic.

The formula is then checked against the numerical R0.

References
----------
van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from .._typing import Array
from ..errors import NoClosedForm
from ..graphs import strong_components
from ..model import Model
from ..model.latex import Formulas
from ._symbolic.algebra import Shorthand, exact
from ._symbolic.time_limit import time_limit
from ._trial_values import with_trial_values
from .disease_free_formula import solve_symbolically
from .r0 import LARGEST, block_of, linearised, r0

_READABLE_LENGTH = 120  # characters of a formula that can be read at a glance
# The formula must give the numerical R0 this nearly. A long one can lose digits to cancellation,
# while a wrong one misses by far more.
_CHECK_RTOL = 1e-6
_CHECK_ATOL = 1e-12
# The rank of K is taken at random values of order 1, where a singular value under this share of
# the largest is rounding error.
_RANK_SAMPLE_RANGE = (0.5, 2)
_RANK_RTOL = 1e-11


@dataclass(frozen=True)
class NextGeneration:
    """The matrices at the disease-free equilibrium; rows and columns follow `infected`. K is F V⁻¹."""

    infected: tuple[str, ...]
    F: sp.Matrix
    V: sp.Matrix
    V_inverse: sp.Matrix
    K: sp.Matrix

    def _repr_latex_(self) -> str:
        return Formulas(F=self.F, V=self.V)._repr_latex_()


def next_generation_matrices(model: Model) -> NextGeneration:
    """The matrices of the next-generation method, in symbols, at the disease-free equilibrium.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. If rates vary, pass ``model.at(time)``.

    Returns
    -------
    NextGeneration
        It has the SymPy matrices `F` (new infections), `V` (all other transitions), `V_inverse`
        and `K`, which is F V⁻¹. Their rows and columns are in the order of its `infected`. A
        notebook typesets F and V.

    Raises
    ------
    NoClosedForm
        If the disease-free equilibrium is needed and has no formula, or the limit on symbolic work is
        reached.
    ModelError
        If the model has no R0; see `r0`.

    References
    ----------
    van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
    equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.

    Examples
    --------
    >>> import tbutils as tb
    >>> seis = tb.Model.from_flows(
    ...     '''S -> E : beta*S*I
    ...        E -> I : k*E
    ...        I -> S : gamma*I''',
    ...     infected=["E", "I"], initial={"S": 1})
    >>> matrices = tb.next_generation_matrices(seis)
    >>> matrices.F.tolist(), matrices.V.tolist()
    ([[0, beta], [0, 0]], [[k, 0], [-k, gamma]])
    >>> matrices.K.tolist()
    [[beta/gamma, beta/gamma], [0, 0]]
    """
    model = with_trial_values(model)[0]
    r0(model, strain=LARGEST)  # checks the method's conditions
    with time_limit("the next-generation matrix"):
        shorthand = Shorthand(model.values)
        F, V = f_and_v_formulas(model)
        V_inverse = shorthand.solve(V, sp.eye(V.rows))
        K = F.applyfunc(shorthand.hide) * V_inverse
        return NextGeneration(
            infected=model.infected,
            F=F.applyfunc(shorthand.tidy),
            V=V.applyfunc(shorthand.tidy),
            V_inverse=V_inverse.applyfunc(shorthand.show),
            K=K.applyfunc(shorthand.show),
        )


def r0_formula(model: Model, *, strain: str | None = None) -> sp.Expr:
    """The basic reproduction number as a factored formula in the model's parameters.

    Several strains give a maximum, and hosts and vectors a root. A closed population's total
    enters as a number, or as its parameter N if it has one.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values: the formula is then checked at several seeded
        sets of them. If rates vary, pass ``model.at(time)``.
    strain : str, optional
        With several strains or diseases, any compartment of the one that is meant. By default the
        formula is the maximum over them.

    Returns
    -------
    sympy.Expr
        The spectral radius of F V⁻¹ at the disease-free equilibrium.

    Raises
    ------
    NoClosedForm
        If R0 is the root of a polynomial of degree 3 or more; if the disease-free equilibrium is needed
        and has no formula; if the formula depends on values that were not given; or if the limit
        on symbolic work is reached.
    ModelError
        If the model has no R0; see `r0`.

    See Also
    --------
    r0_parts : A long formula in named parts.
    next_generation_matrices : The matrices that lead to it.

    References
    ----------
    van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
    equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations(
    ...     '''S' = b - beta*S*I - mu*S
    ...        E' = beta*S*I - (k + mu)*E
    ...        I' = k*E - (d + mu)*I''',
    ...     infected=["E", "I"])
    >>> tb.r0_formula(model)
    b*beta*k/(mu*(d + mu)*(k + mu))
    """
    return _cached_formula(model, LARGEST if strain is None else strain)


def r0_parts(model: Model) -> Formulas:
    """The formula for R0 by way of named parts, as a paper would set out a long one.

    `R_E` is the number of the strain whose new infections enter E, and `K_11` an entry of F V⁻¹.
    `T_K` and `D_K` are its trace and the sum of its principal 2 by 2 minors. `Q_1`, `Q_2` and so
    on are sums that recur. A name that the model already uses gains an "a".

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. If rates vary, pass ``model.at(time)``.

    Returns
    -------
    Formulas
        The parts by name, each defined before it is used. The last is `R_0`, which is the only
        one if the formula is short and simple.

    Raises
    ------
    NoClosedForm
        If no formula is found; see `r0_formula`.
    ModelError
        If the model has no R0; see `r0`.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     '''S -> I : b1*S*I
    ...        S -> J : b2*S*J
    ...        I -> S : g1*I
    ...        J -> S : g2*J''',
    ...     infected=["I", "J"], initial={"S": 1})
    >>> tb.r0_parts(model)
    R_I = b1/g1
    R_J = b2/g2
    R_0 = Max(R_I, R_J)
    """
    taken = {*with_trial_values(model)[0].parameters, *model.structure.names, "R_0"}
    parts = _NamedParts(taken)
    formula = _derive(model, parts)
    return _name_common_sums(Formulas(parts.definitions, R_0=formula), taken)


def f_and_v_formulas(model: Model) -> tuple[sp.Matrix, sp.Matrix]:
    """F and V at the disease-free equilibrium, in the model's parameters."""
    entries = sp.Matrix(linearised(model.structure).formulas)
    if entries.has(*model.structure.states):
        state = dict(zip(model.structure.states, solve_symbolically(model), strict=True))
        entries = entries.xreplace(state)
    # The slope of min(r*I, cap) at zero is a step function of cap: take the side the values are on.
    steps = {step: exact(model.evaluate(step)) for step in entries.atoms(sp.Heaviside)}
    size = len(model.infected)
    stacked = entries.xreplace(steps).reshape(2 * size, size)
    return stacked[:size, :], stacked[size:, :]


class _Parts:
    """What becomes of the parts of a formula as it is built. Here they stay written out."""

    def define(self, label: str, part: sp.Expr) -> sp.Expr:
        """What stands for `part` in the formula."""
        return part

    def write_out(self, formula: sp.Expr) -> sp.Expr:
        """The formula in the model's parameters alone."""
        return formula


class _NamedParts(_Parts):
    """Each part gets a symbol, whose name is not among those `taken` and is then added to them."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self.definitions: dict[str, sp.Expr] = {}

    def define(self, label: str, part: sp.Expr) -> sp.Expr:
        while label in self._taken:
            label += "a"
        self._taken.add(label)
        self.definitions[label] = part
        return sp.Symbol(label)

    def write_out(self, formula: sp.Expr) -> sp.Expr:
        for label, part in reversed(self.definitions.items()):
            with sp.evaluate(False):
                formula = formula.xreplace({sp.Symbol(label): part})
        return formula


@lru_cache(maxsize=32)
def _cached_formula(model: Model, strain: str) -> sp.Expr:
    return _derive(model, _Parts(), strain)


# Released programs may call these on `r0_formula`, which was once the cached function itself.
for _method in ("cache_clear", "cache_info", "cache_parameters"):
    setattr(r0_formula, _method, getattr(_cached_formula, _method))


def _derive(model: Model, parts: _Parts, strain: str = LARGEST) -> sp.Expr:
    """The formula for R0, checked against the number at each example of the model's values."""
    trials = with_trial_values(model)
    numbers = [r0(trial, strain=strain) for trial in trials]
    model = trials[0]
    with time_limit("R0"):
        shorthand = Shorthand(model.values)
        F, V = f_and_v_formulas(model)
        # Only compartments that new infections enter contribute an eigenvalue other than zero.
        rows = np.arange(F.rows)[block_of(model, strain)].tolist()
        entered = [row for row in rows if any(F[row, :])]
        V_inverse = shorthand.solve(V, sp.eye(V.rows)[:, entered])
        K = F[entered, :].applyfunc(shorthand.hide) * V_inverse
        formula = _spectral_radius(K, [model.infected[row] for row in entered], shorthand, parts)
        written_out = parts.write_out(formula)
    values = [trial.evaluate(written_out) for trial in trials]
    if np.allclose(values, numbers, rtol=_CHECK_RTOL, atol=_CHECK_ATOL):
        return formula
    if len(trials) > 1:
        raise NoClosedForm("which formula for R0 holds depends on the values: give them")
    raise NoClosedForm("no formula for R0 holds at these values; r0 still answers numerically")


def _spectral_radius(
    K: sp.Matrix, names: list[str], shorthand: Shorthand, parts: _Parts
) -> sp.Expr:
    """The spectral radius of a non-negative matrix in `shorthand`'s symbols, with rows `names`."""
    if not any(K):
        return sp.S.Zero

    def radius_of_block(matrix: sp.Matrix, block: list[int]) -> sp.Expr:
        return _spectral_radius(matrix, [names[i] for i in block], shorthand, parts)

    adjacency = np.array([[entry != 0 for entry in row] for row in K.tolist()], float)
    blocks = strong_components(adjacency)
    if len(blocks) > 1:  # strains, or populations that infect each other one way only
        radii = {radius_of_block(K[block, block], block): names[block[0]] for block in blocks}
        return _maximum(radii, parts)

    rank = _generic_rank(K)
    if rank == 1:  # one force of infection, however many routes it takes
        return shorthand.show(K.trace())

    classes = _cyclic_classes(adjacency)
    period = len(classes)
    if period > 1:  # hosts and vectors take turns
        smallest = min(classes, key=len)
        power = K[smallest, :]
        for _ in range(period - 1):
            power = power * K
        return sp.root(radius_of_block(power[:, smallest], smallest), period)

    if rank > 2:
        raise NoClosedForm(
            f"R0 has no useful closed form here: it is the largest root of a polynomial of degree "
            f"{rank}; r0 and sensitivity_indices still answer numerically"
        )
    return _larger_root(K, shorthand, parts)


def _maximum(radii: dict[sp.Expr, str], parts: _Parts) -> sp.Expr:
    """The largest of the blocks' radii, each of which is given with a compartment of its block."""
    radii = {radius: name for radius, name in radii.items() if radius != sp.S.Zero}
    if len(radii) <= 1:
        return next(iter(radii), sp.S.Zero)
    named = [parts.define(f"R_{name}", radius) for radius, name in radii.items()]
    return sp.Max(*named, evaluate=False)


def _generic_rank(K: sp.Matrix) -> int:
    """The rank at random values of the symbols, which is the rank at almost all values."""
    rng = np.random.default_rng(0)
    symbols = sorted(K.free_symbols, key=str)
    point = {symbol: sp.Float(rng.uniform(*_RANK_SAMPLE_RANGE)) for symbol in symbols}
    return int(np.linalg.matrix_rank(np.array(K.xreplace(point), float), rtol=_RANK_RTOL))


def _cyclic_classes(adjacency: Array) -> list[list[int]]:
    """The classes that an irreducible matrix visits in turn. Their number is its period."""
    size = len(adjacency)
    for period in range(size, 1, -1):
        classes = strong_components(np.linalg.matrix_power(adjacency, period))
        if len(classes) == period:
            return classes
    return [list(range(size))]


def _larger_root(K: sp.Matrix, shorthand: Shorthand, parts: _Parts) -> sp.Expr:
    """The spectral radius at rank 2, where the non-zero eigenvalues solve a quadratic."""
    if K.rows == 2:
        a, b, c, d = (
            parts.define(f"K_{i + 1}{j + 1}", shorthand.show(K[i, j]))
            for i in range(2)
            for j in range(2)
        )
        return (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    pairs = [[i, j] for j in range(K.rows) for i in range(j)]
    principal_minors = [K[pair, pair].det(method="laplace") for pair in pairs]
    trace = parts.define("T_K", shorthand.show(K.trace()))
    minors = parts.define("D_K", shorthand.show(sp.Add(*principal_minors)))
    return (trace + sp.sqrt(trace**2 - 4 * minors)) / 2


def _name_common_sums(formulas: Formulas, taken: set[str]) -> Formulas:
    """Common subexpression elimination, the smallest sum first, until the formulas are short."""
    sums = _NamedParts(taken)
    while sum(len(str(formula)) for formula in formulas.values()) > _READABLE_LENGTH:
        repeated = _repeated_sums([*sums.definitions.values(), *formulas.values()])
        if not repeated:
            break
        smallest = min(repeated, key=lambda total: (sp.count_ops(total), str(total)))
        symbol = sums.define(f"Q_{len(sums.definitions) + 1}", smallest)
        for label, formula in formulas.items():
            with sp.evaluate(not formula.has(sp.Max)):
                formulas[label] = formula.xreplace({smallest: symbol})
    return Formulas(sums.definitions | formulas)


def _repeated_sums(formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The sums that occur more than once, and are longer than a + b."""
    nodes = (node for formula in formulas for node in sp.preorder_traversal(formula))
    counts = Counter(node for node in nodes if node.is_Add)
    return [total for total, count in counts.items() if count > 1 and sp.count_ops(total) > 1]
