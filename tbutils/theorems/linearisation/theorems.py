"""The two theorems of local stability, and the eigenvalues that stand in for one that is not proved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...analysis._steady_states.state_space import StateSpace
from ...analysis._trial_values import with_trial_values
from ...analysis.disease_free import disease_free_equilibrium
from ...analysis.equilibria import equilibria
from ...analysis.r0 import LARGEST, r0
from ...errors import ModelError
from ...model import Model
from ...model.prose import Sentence
from ..counterexamples import as_states, endemic_rows, rounded_equality, unstable_at_own_values
from ..symbolic.notation import Notation
from ..theorem import Theorem, TheoremPair
from ..verdicts import Claim, Evidence, decide
from . import next_generation, routh_hurwitz

# Of the limit on symbolic work, for each attempt. Hurwitz determinants are long to multiply out.
_TIME_SHARE = 1 / 3
_DIGITS = 3  # significant digits of an eigenvalue
_ZERO_RTOL = 1e-10  # of the largest eigenvalue: a smaller real part may be rounding error


@dataclass(frozen=True, eq=False, repr=False)
class LocalStability(TheoremPair):
    """The two theorems of `local_stability`, each attempted when it is first asked for.

    They are `disease_free` and `endemic`, and each is a `Theorem`. In a notebook this displays both
    arguments, which `to_latex` exports.

    Attributes
    ----------
    model : Model
        The model that they are about.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> theorems = tb.local_stability(model)
    >>> theorems.disease_free.proved, theorems.endemic.proved
    (True, True)
    """

    model: Model

    @cached_property
    def disease_free(self) -> Theorem:
        """The claim that the disease-free equilibrium is stable if R0 < 1, and unstable if R0 > 1."""
        words = (
            "$#R_0 < 1$, the disease-free equilibrium is locally asymptotically stable, and if "
            "$#R_0 > 1$ it is unstable"
        )
        claim = Claim(words, next_generation.prove, _examine_disease_free, _TIME_SHARE)
        return decide(self.model, claim)

    @cached_property
    def endemic(self) -> Theorem:
        """The claim that if R0 > 1, every endemic equilibrium is locally asymptotically stable."""
        words = "$#R_0 > 1$, every endemic equilibrium is locally asymptotically stable"
        if_unique = (
            "$#R_0 > 1$, there is exactly one endemic equilibrium, and it is locally asymptotically "
            "stable"
        )
        claim = Claim(words, routh_hurwitz.prove, _examine_endemic, _TIME_SHARE, if_unique)
        return decide(self.model, claim)


def local_stability(model: Model) -> LocalStability:
    """Try to prove the disease-free and the endemic equilibrium locally asymptotically stable.

    The proofs are for all positive parameters, with proportions between 0 and 1. The disease-free
    one checks the conditions of van den Driessche and Watmough (2002). The endemic one uses the
    Routh-Hurwitz criterion (Hurwitz 1895), and needs what `endemic_formula` needs. Where a proof
    fails, the eigenvalues at the model's values are given.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. A parameter that is 0, or a proportion that is
        1, is kept so if the proof needs that, and the theorem says so. If rates vary with time,
        pass `model.at(time)`.

    Returns
    -------
    LocalStability
        Its `disease_free` and `endemic` are each a `Theorem`: proved, left open, or false at the
        model's own values. An attempt that takes over a third of the limit on symbolic work is given
        up, and says so.

    Raises
    ------
    ModelError
        If the model has no R0.

    See Also
    --------
    global_stability : Whether an equilibrium attracts every solution.
    eigenvalues : The eigenvalues at any state.

    References
    ----------
    van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic
    equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29-48.

    Hurwitz, A. (1895). Ueber die Bedingungen, unter welchen eine Gleichung nur Wurzeln mit
    negativen reellen Theilen besitzt. Mathematische Annalen 46, 273-284.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> tb.local_stability(model).endemic
    Theorem. If R0 > 1, there is exactly one endemic equilibrium, and it is locally asymptotically
    stable; this holds for all positive parameter values.
    """
    r0(with_trial_values(model)[0], strain=LARGEST)  # so that what has no R0 is refused at once
    return LocalStability(model)


def _examine_disease_free(given: Model, _: Model) -> Evidence:
    if _lacks_values(given):
        return Evidence(remarks=[_NO_VALUES])
    state = pd.DataFrame([disease_free_equilibrium(given)], columns=list(given.compartments))
    eigenvalues = _eigenvalues(given, state)
    remark = _at_own_values(given) + Sentence(" the disease-free equilibrium ")
    return Evidence(remarks=[remark + _describe(eigenvalues.iloc[0])], eigenvalues=eigenvalues)


def _examine_endemic(given: Model, _: Model) -> Evidence:
    if _lacks_values(given):
        return Evidence(remarks=[_NO_VALUES])
    states = endemic_rows(equilibria(given), given)
    if states.empty:
        return Evidence(
            remarks=[_at_own_values(given) + Sentence(" no endemic equilibrium was found.")]
        )
    eigenvalues = _eigenvalues(given, states)
    remarks: list[Sentence] = []
    for label, state in states.iterrows():
        infected = [rounded_equality(x, state[x]) for x in given.infected]
        opening = (
            Sentence("The one")
            if remarks
            else _at_own_values(given) + Sentence(" the endemic equilibrium")
        )
        remarks.append(
            opening + Sentence(" with #state ", state=infected) + _describe(eigenvalues.loc[label])
        )
    return Evidence(unstable_at_own_values(given, states), remarks, eigenvalues)


_NO_VALUES = Sentence("Give every parameter a value to see the eigenvalues there.")


def _lacks_values(model: Model) -> bool:
    return len(model.values) < len(model.parameters)


def _at_own_values(model: Model) -> Sentence:
    return Notation(model).say(
        "At the model's own values, where $#R_0$ = #number,",
        number=f"{r0(model, strain=LARGEST):.4g}",
    )


def _eigenvalues(model: Model, states: pd.DataFrame) -> pd.DataFrame:
    """A row for each state, by falling real part. A conserved total's zero is left out."""
    space = StateSpace(model)
    x = as_states(states, model)
    jacobian = model.structure.ode.jacobian(x, model.p)
    if not np.isfinite(jacobian).all():
        raise ModelError("the rates have no derivative at the equilibrium")
    values = np.sort_complex(space.eigenvalues(jacobian))[:, ::-1]
    return pd.DataFrame(np.real_if_close(values), states.index)


def _describe(eigenvalues: pd.Series) -> Sentence:
    values = eigenvalues.to_numpy(complex)
    rounding = _ZERO_RTOL * np.abs(values).max()
    real_parts = np.where(np.abs(values.real) > rounding, values.real, 0)
    shown = [
        f"{real:.{_DIGITS}g}" + (f" ± {imaginary:.{_DIGITS}g}i" if imaginary > rounding else "")
        for real, imaginary in zip(real_parts, values.imag, strict=True)
        if imaginary >= -rounding
    ]
    verdicts = {-1: "so it is stable", 0: "which leave its stability open", 1: "so it is unstable"}
    verdict = verdicts[int(np.sign(real_parts.max()))]
    return Sentence(
        "has the eigenvalues #values, #verdict.", values=", ".join(shown), verdict=verdict
    )
