"""Reduce the conditions for an endemic equilibrium to one polynomial in the force of infection.

At a given force the conditions are linear, and Cramer's rule solves them. The solution must give back
that force. Divided by the force, which removes the disease-free root, this says that each case leads
to one: gain(force) / loss(force) = 1, for two polynomials. At zero their ratio is R0, so the constant
term of loss - gain is a multiple of 1 - R0. It is the usual hand calculation of the literature.

The algebra is done with a name for each compartment's exit rate, and a placeholder for any other sum
of parameters. A long sum that arises on the way gets a name too, as it would in a paper.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np
import sympy as sp

from ...analysis._symbolic.algebra import Shorthand, exact
from ...analysis.proofs import is_zero
from ...model.flows import multiply_out
from ..symbolic.sparse_factors import Factoriser
from ..symbolic.symbolic_model import NotProved, SymbolicModel
from .linear_form import recognise

# Rules of thumb for the operations in a sum that is worth a name. In a small model a name would more
# often hide a simplification than help.
_WORTH_A_NAME = 5
_WORTH_A_NAME_IF_SMALL = 20
_SMALL_MODEL = 5  # compartments
_TRIAL_INTEGERS = (2, 10**6)  # so many that a factor shared only by chance is all but impossible


class Reduction:
    """The equilibrium conditions solved for a given force of infection.

    Formulas here have the `exit_rates` and the `long_sums` by name, and placeholders. `shown` removes
    the placeholders, and `written_out` the names too.

    Attributes
    ----------
    force : sympy.Symbol
        The force of infection at the equilibrium.
    exit_rates, long_sums : dict
        Each name's meaning.
    fixed, per_force : sympy.Matrix
        As in `linear_form`.
    states : dict
        Each compartment at the equilibrium.
    gain, loss : list
        The two polynomials' coefficients, equally many, from the constant term upwards.
    """

    def __init__(self, system: SymbolicModel) -> None:
        self.system = system
        self.form = recognise(system)
        if self.form.definition:
            system.notation.adopt("lambda", self.form.definition)
        self.force = system.notation.symbol("lambda")
        self.exit_rates: dict[sp.Symbol, sp.Expr] = {}
        self.long_sums: dict[sp.Symbol, sp.Expr] = {}
        self._sums = Shorthand(system.model.values, prefix="coefficient")
        self._require_exits_grow_with_force()
        self.fixed = self._with_named_exits(self.form.fixed)
        self.per_force = self.form.per_force.applyfunc(self.hide)
        self.totals = {sp.Add(*members): self._total(members) for members in system.populations}
        self._force_formula = self.hide_parameters(self.form.force)
        conditions = self._conditions()
        meanings = self._sums.meanings | self.exit_rates
        self.factorise = Factoriser(self.force, self.point, conditions.diagonal(), meanings)
        self.states = {x: self._abbreviated(state) for x, state in self._solve(conditions).items()}
        self.gain, self.loss = self._cases_per_case()

    def hide(self, coefficient: sp.Expr) -> sp.Expr:
        """A formula in the parameters, as a product of symbols."""
        names = {rate: name for name, rate in self.exit_rates.items()}
        return self._sums.hide(self.system.shorthand.tidy(coefficient).xreplace(names))

    def hide_parameters(self, formula: sp.Expr) -> sp.Expr:
        """The same for each part of a formula that has no compartment in it."""
        if not formula.has(*self.system.rates):
            return self.hide(formula)
        return formula.func(*map(self.hide_parameters, formula.args)) if formula.args else formula

    def shown(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace(self._sums.meanings)

    def written_out(self, formula: sp.Expr) -> sp.Expr:
        return self.shown(formula.xreplace(self.long_sums)).xreplace(self.exit_rates)

    @cached_property
    def point(self) -> dict[sp.Symbol, sp.Expr]:
        """A value for every symbol, by which a factor is written so as to be positive."""
        point = {sp.Symbol(name): exact(value) for name, value in self.system.model.values.items()}
        for symbol in (*self.exit_rates, *self._sums.symbols):
            point[symbol] = self.written_out(symbol).xreplace(point)
        return point | {self.force: sp.S.One}

    def at_equilibrium(self, formula: sp.Expr) -> sp.Expr:
        """A formula in the compartments, with the `states` put in."""
        totals = {total: value for total, value in self.totals.items() if value is not None}
        return formula.xreplace(totals).xreplace(self.states)

    def _require_exits_grow_with_force(self) -> None:
        for n, x in enumerate(self.system.rates):
            gain = self.form.per_force[n, n]
            if gain != 0 and self.system.positive(gain):
                raise NotProved(
                    "The term #term makes #compartment grow in proportion to itself, so the "
                    "polynomial would have positive roots that are no equilibria. A model in "
                    "proportions with deaths from disease has such terms: write it in numbers of "
                    "people.",
                    term=gain * self.form.force * x,
                    compartment=x,
                )

    def _with_named_exits(self, matrix: sp.Matrix) -> sp.Matrix:
        names: dict[sp.Expr, sp.Symbol] = {}
        diagonal = []
        for entry in matrix.diagonal():
            rate = min(sp.Add(*multiply_out(-entry)), -entry, key=sp.count_ops)
            if rate.is_Add:
                name = self.system.notation.symbol("k", len(names) + 1)
                self.exit_rates[names.setdefault(rate, name)] = rate
            diagonal.append(-names[rate] if rate in names else self.hide(entry))

        def named(row: int, column: int) -> sp.Expr:
            return diagonal[row] if row == column else self.hide(matrix[row, column])

        return sp.Matrix(*matrix.shape, named)

    def _total(self, members: Sequence[sp.Symbol]) -> sp.Expr | None:
        """A population's size from the sum of its equations, as in N = (Lambda - d I)/mu."""
        system = self.system
        for law in system.conserved:
            if law.total == sp.Add(*members):
                return self.hide(law.size)
        change = system.terms(sp.Add(*(system.rates[x] for x in members)))
        occupied = [x for x in members if system.disease_free[x] != 0 and x in change.linear]
        if change.nonlinear or not occupied or len(members) == 1:
            return None
        death_rate = -change.linear[occupied[0]]
        total = self.hide(change.constant / death_rate)
        for x in system.rates:
            weight = change.linear.get(x, sp.S.Zero) / death_rate + int(x in members)
            total += self.hide(weight) * x
        return total

    def _conditions(self) -> sp.Matrix:
        """The linear system, with each conservation law in place of the equation that it implies."""
        compartments = list(self.system.rates)
        conditions = self.fixed + self.force * self.per_force
        for law in self.system.conserved:
            row = [*(-law.total.coeff(x) for x in compartments), self.hide(law.size)]
            conditions[compartments.index(law.dependent), :] = sp.Matrix([row])
        return conditions

    def _solve(self, conditions: sp.Matrix) -> dict[sp.Symbol, sp.Expr]:
        """Forward substitution in the block-triangular form, with Cramer's rule for each block."""
        matrix = -conditions[:, :-1]
        solution = sp.zeros(matrix.rows, 1)
        for block in matrix.strongly_connected_components():
            inflows = conditions[block, -1] - matrix[block, :] * solution
            determinant = self.factorise(matrix[block, block].det(method="laplace"))
            if is_zero(self.written_out(determinant)):
                compartments = [x for n, x in enumerate(self.system.rates) if n in block]
                raise NotProved(
                    "The equations of #classes do not fix their sizes, so there is no isolated endemic "
                    "equilibrium.",
                    classes=compartments,
                )
            for column, index in enumerate(block):
                replaced = matrix[block, block]
                replaced[:, column] = inflows
                solution[index] = self.factorise(replaced.det(method="laplace") / determinant)
        return dict(zip(self.system.rates, solution, strict=True))

    def _abbreviated(self, state: sp.Expr) -> sp.Expr:
        """With a name for each long sum of parameters."""
        least = _WORTH_A_NAME if len(self.system.rates) > _SMALL_MODEL else _WORTH_A_NAME_IF_SMALL
        names = {total: name for name, total in self.long_sums.items()}
        for total in sorted(state.atoms(sp.Add) - names.keys(), key=sp.default_sort_key):
            if sp.count_ops(total) >= least and not total.has(self.force):
                name = names[total] = self.system.notation.symbol("Q", len(names) + 1)
                self.long_sums[name] = total
                self.point[name] = total.xreplace(self.point)
        return state.xreplace(names)

    def _cases_per_case(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        if all(is_zero(self.written_out(self.states[x])) for x in self.system.infected):
            raise NotProved(
                "There is no endemic equilibrium: under any constant force of infection, the infected "
                "classes end up empty, since nothing keeps up the susceptible."
            )
        ratio = self.factorise(self.at_equilibrium(self._force_formula) / self.force)
        if ratio == 0:
            raise NotProved("There is no endemic equilibrium: no one becomes infectious.")
        gain, loss = map(self._coefficients, sp.fraction(self._without_common_factor(ratio)))
        pairs = list(zip_longest(gain, loss, fillvalue=sp.S.Zero))
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def _coefficients(self, polynomial: sp.Expr) -> list[sp.Expr]:
        """Some vanish only once the exit rates are written out."""
        coefficients = self.factorise.coefficients(polynomial)
        coefficients = [sp.S.Zero if is_zero(self.written_out(c)) else c for c in coefficients]
        while coefficients[-1] == 0:
            coefficients.pop()
        return coefficients

    def _without_common_factor(self, ratio: sp.Expr) -> sp.Expr:
        """Cancel a factor that the names hide, as where the recovered are as susceptible as anyone.

        That is slow, so it is done only if there is such a factor at random values.
        """
        parts = [self.written_out(part) for part in sp.fraction(ratio)]
        rng = np.random.default_rng(0)
        parameters = sorted(sp.Tuple(*parts).free_symbols - {self.force}, key=str)
        point = {symbol: sp.Integer(rng.integers(*_TRIAL_INTEGERS)) for symbol in parameters}
        one, other = (sp.Poly(part.xreplace(point), self.force) for part in parts)
        if one.gcd(other).degree() < 1:
            return ratio
        known = [self.written_out(factor) for factor in self.factorise.known]
        return Factoriser(self.force, self.point, known)(parts[0] / parts[1])
