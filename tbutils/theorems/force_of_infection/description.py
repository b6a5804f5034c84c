"""The endemic equilibrium as a paper would set it out."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from ...model.latex import formula_latex, name_latex
from ...model.prose import Equations, Fold, Paragraph, Sentence
from ..symbolic.notation import star
from .descartes import Sign
from .results import Results, has_a_minus

_NUMBERS = ["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
_WORTH_A_NAME = 8  # operations in a sum that recurs: a rule of thumb


class Description:
    """The steps of the reduction, and its `Results`, in words."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self._coefficients = results.signed
        self._reduction = results.reduction
        self._system = self._reduction.system
        self._notation = self._system.notation

    def opening(self) -> Sentence:
        """The force and the exit rates."""
        reduction = self._reduction
        say = self._notation.say
        stars = {x: star(x) for x in reduction.states}
        opening = say(
            "Stars mark values at an endemic equilibrium. Write $#lambda = #force$ for the force of "
            "infection there",
            force=reduction.form.force.xreplace(self._sizes).xreplace(stars),
        )
        for total, name in self._sizes.items():
            opening += Sentence(", with #size", size=_equals(name, total.xreplace(stars)))
        if reduction.exit_rates:
            names = [_equals(name, rate) for name, rate in reduction.exit_rates.items()]
            opening += Sentence(", and #rates for the exit rates", rates=names)
        return opening + say(
            ". Given $#lambda$, the equilibrium conditions are linear, and can be solved."
        )

    def states(self) -> list[Paragraph]:
        """Each compartment in terms of them."""
        reduction = self._reduction
        stars = {x: star(x) for x in reduction.states}
        states = {stars[x]: self.results.readable(state) for x, state in reduction.states.items()}
        paragraphs: list[Paragraph] = [self._with_named_sums(states, "D")]
        if reduction.long_sums:
            sums = [
                (name_latex(q.name), reduction.shown(f)) for q, f in reduction.long_sums.items()
            ]
            paragraphs.append(Fold("The sums that have names", [sums]))
        for total, name in self._sizes.items():
            if (value := reduction.totals.get(total)) is not None:
                size = sp.factor_terms(sp.together(reduction.shown(value).xreplace(stars)))
                paragraphs.append(
                    Sentence("The population's size there is #size.", size=_equals(name, size))
                )
        return paragraphs

    @cached_property
    def _sizes(self) -> dict[sp.Expr, sp.Symbol]:
        """A name for the size of the population, if the force has it."""
        total = sp.Add(*self._system.rates)
        if total in self._reduction.form.force.atoms(sp.Add):
            return {total: star(self._system.size_symbol)}
        return {}

    def polynomial(self) -> list[Paragraph]:
        say = self._notation.say
        letters = [self._notation.symbol("a", n) for n in range(self._coefficients.degree + 1)]
        terms = [self._notation.indexed("a", n) for n in range(len(letters))]
        rows = dict(zip(letters[::-1], self.results.coefficients[::-1], strict=True))
        rows[self.results.threshold] = self.results.readable(self._coefficients.threshold)
        what_r0_is = " Here $#R_0$ is the basic reproduction number, by the next-generation method."
        if not self.results.threshold_is_r0:
            what_r0_is = (
                " Here $#R_0$ counts the cases per case as $#lambda$ tends to zero along this "
                "solution. In this model it differs from the basic reproduction number."
            )
        paragraphs: list[Paragraph] = [
            say(
                "Put these into the definition of $#lambda$, and divide out the disease-free root "
                "$#lambda = 0$. The endemic equilibria are the positive roots of $#polynomial = 0$.",
                polynomial=self._notation.polynomial("lambda", terms),
            )
            + say(what_r0_is),
            self._with_named_sums(rows, "B"),
        ]
        return paragraphs

    def signs(self) -> Sentence:
        """Which coefficients have a fixed sign, and what Descartes's rule then allows."""
        coefficients = self._coefficients
        below = coefficients.signs_where(above=False)
        above = coefficients.signs_where(above=True)
        clauses = [
            self._notation.say(
                "$#a_{#index}$ #sign",
                index=n,
                sign=_sign_in_words(coefficients.signs[n], below[n], above[n]),
            ).words
            for n in range(coefficients.degree, 0, -1)
        ]
        above_1, below_1 = (
            _counts_in_words(coefficients.possible_counts(side)) for side in (True, False)
        )
        words = (
            "With the exit rates written out, #signs, and $#a_0$ has the sign of $1 - #R_0$. By "
            "Descartes's rule of signs, the number of endemic equilibria is #above if $#R_0 > 1$, "
            "and #below if $#R_0 < 1$"
        )
        if max(coefficients.possible_counts(above=False) + coefficients.possible_counts(True)) > 1:
            words += " (a double root counts twice)"
        return self._notation.say(
            words + ".", signs=", ".join(clauses), above=above_1, below=below_1
        )

    def reasons_for_signs(self) -> list[Paragraph]:
        """Each coefficient whose sign is claimed and cannot be seen, in a form that shows it."""
        coefficients = self._coefficients
        rows: Equations = []
        for n in range(coefficients.degree, 0, -1):
            name = self._notation.indexed("a", n)
            difference = coefficients.loss[n] - coefficients.gain[n]
            if coefficients.signs[n] is not None and has_a_minus(self.results.coefficients[n]):
                rows += self.multiplied_out(name, difference / self.results.divisor)
            elif coefficients.signs[n] is None and coefficients.sign(coefficients.at_threshold(n)):
                at_one = self._notation.symbol("b", n)
                slope = self.results.readable(
                    self._reduction.factorise(coefficients.gain[n] / coefficients.threshold)
                )
                shown = self.multiplied_out(
                    name_latex(at_one.name), coefficients.at_threshold(n) / self.results.divisor
                )
                if shown:
                    rows += [
                        (
                            name,
                            at_one + (1 - self.results.threshold) * slope / self.results.divisor,
                        ),
                        *shown,
                    ]
        return [Fold("Why the signs are so", [rows])] if rows else []

    def multiplied_out(self, name: str, formula: sp.Expr) -> Equations:
        """An equation that shows the formula's sign term by term, if a short one does."""
        found = self.results.with_one_sign(formula)
        if found is None:
            return []
        terms, divisor = found
        factor = "" if divisor == 1 else formula_latex(divisor)
        left = rf"\left({factor}\right) {name}" if divisor.is_Add else f"{factor} {name}"
        return [(left, terms)]

    def solution(self) -> list[Paragraph]:
        """The closed form, or else the direction of the bifurcation."""
        say = self._notation.say
        force = self._reduction.force
        if self.results.closed_form:
            rows = {
                x if x == force else star(x): value for x, value in self.results.closed_form.items()
            }
            return [
                say("**The closed form.** The root is $-#a_0/#a_1$, so"),
                self._with_named_sums(rows, "P"),
            ]
        opening = (
            "**The bifurcation.** As any parameter moves $#R_0$ through 1, a root near $-#a_0/#a_1$ "
            "passes through zero. So the bifurcation is "
        )
        if self.results.backward == sp.false:
            return [say(opening + "forward for all values, since $#a_1 > 0$ at $#R_0 = 1$.")]
        if self.results.backward == sp.true:
            sentence = say(opening + "backward for all values, since $#a_1 < 0$ at $#R_0 = 1$.")
        else:
            words = (
                "backward if $#a_1 < 0$ at $#R_0 = 1$, which is to say if #condition, and forward if the "
                "opposite inequality holds."
            )
            sentence = say(opening + words, condition=self.results.backward)
        if self._coefficients.degree == 2 and self._coefficients.signs[2] == 1:
            sentence += say(
                " With $#R_0 < 1$ there are two endemic equilibria exactly when $#a_1 < 0$ and "
                "$#a_1^2 > 4#a_2#a_0$. They meet at the fold, where $#a_1^2 = 4#a_2#a_0$."
            )
        return [sentence]

    def _with_named_sums(self, rows: dict[sp.Symbol, sp.Expr], role: str) -> Equations:
        """The rows, followed by a name for each long factor that several of them have."""
        counts = Counter(
            factor.as_base_exp()[0] for row in rows.values() for factor in sp.Mul.make_args(row)
        )
        long = [base for base in counts if base.is_Add and sp.count_ops(base) >= _WORTH_A_NAME]
        recurring = [base for base in long if counts[base] > 1]
        names = {
            base: self._notation.symbol(role, n if len(recurring) > 1 else None)
            for n, base in enumerate(recurring, 1)
        }
        rows = {left: right.xreplace(names) for left, right in rows.items()}
        rows |= {name: base for base, name in names.items()}
        return [(name_latex(left.name), right) for left, right in rows.items()]


def _equals(left: sp.Expr, right: sp.Expr) -> sp.Basic:
    return sp.Eq(left, right, evaluate=False)


def _sign_in_words(always: Sign, below: Sign, above: Sign) -> str:
    words = {1: "positive", -1: "negative", 0: "zero"}
    if always is not None:
        return "is always " + words[always]
    sides = [(below, " if $#R_0 < 1$"), (above, " if $#R_0 > 1$")]
    known = [words[sign] + side for sign, side in sides if sign]
    return "is " + " and ".join(known) if known else "is not proved to have a fixed sign"


def _counts_in_words(counts: Sequence[int]) -> str:
    *others, last = (_NUMBERS[n] if 0 < n < len(_NUMBERS) else str(n or "zero") for n in counts)
    return f"{', '.join(others)} or {last}" if others else f"exactly {last}" if counts[0] else last
