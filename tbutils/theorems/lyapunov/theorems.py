"""The two theorems of global stability, each tried by Lyapunov's direct method.

`linear` is for the disease-free equilibrium, and `volterra` and `composite` are for the endemic one.
Those modules give their sources. If a proof fails, a counterexample is sought.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from ...analysis._trial_values import with_trial_values
from ...analysis.r0 import LARGEST, r0
from ...model import Model
from ..counterexamples import refute
from ..symbolic.symbolic_model import SymbolicModel
from ..theorem import Proof, Theorem, TheoremPair
from ..verdicts import Claim, Evidence, decide
from . import composite, linear, volterra
from .region import Region

__all__ = ["GlobalStability", "Theorem", "global_stability"]

# Of the limit on symbolic work, for each attempt. A theorem makes two or three.
_TIME_SHARE = 1 / 4


@dataclass(frozen=True, eq=False, repr=False)
class GlobalStability(TheoremPair):
    """The two theorems of `global_stability`, each attempted when it is first asked for.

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
    >>> theorems = tb.global_stability(model)
    >>> theorems.disease_free.proved, theorems.endemic.proved
    (True, True)
    """

    model: Model

    @cached_property
    def disease_free(self) -> Theorem:
        """The claim that if R0 < 1, every solution tends to the disease-free equilibrium."""
        words = (
            "$#R_0 < 1$, the disease-free equilibrium is globally asymptotically stable: every "
            "non-negative solution tends to it"
        )
        examine = partial(_search, endemic=False)
        return decide(self.model, Claim(words, linear.prove, examine, _TIME_SHARE))

    @cached_property
    def endemic(self) -> Theorem:
        """The claim that if R0 > 1, every positive solution tends to one endemic equilibrium."""
        words = (
            "$#R_0 > 1$, one endemic equilibrium is globally asymptotically stable: every positive "
            "solution tends to it"
        )
        if_unique = (
            "$#R_0 > 1$, there is exactly one endemic equilibrium, and it is globally asymptotically "
            "stable: every positive solution tends to it"
        )
        examine = partial(_search, endemic=True)
        return decide(self.model, Claim(words, _prove_endemic, examine, _TIME_SHARE, if_unique))


def global_stability(model: Model) -> GlobalStability:
    """Try to prove the disease-free and the endemic equilibrium globally stable.

    The proofs are for all positive parameters, with proportions between 0 and 1. The disease-free
    one uses the linear Lyapunov function of Shuai and van den Driessche (2013). The endemic one uses
    a Goh-Volterra function (Goh 1977), and needs mass action with one force of infection and no
    return to the susceptible. For SIS and SIRS models it is a composite of that and squares. Both
    need rates that are ratios of polynomials. Where a proof fails, a counterexample is sought
    numerically.

    Parameters
    ----------
    model : Model
        With `infected` declared. It needs no values. A parameter that is 0, or a proportion that is
        1, is kept so if the proof needs that, and the theorem says so. If rates vary with time,
        pass `model.at(time)`.

    Returns
    -------
    GlobalStability
        Its `disease_free` and `endemic` are each a `Theorem`: proved, false, or left open. An
        attempt that takes over a quarter of the limit on symbolic work is given up, and says so.

    Raises
    ------
    ModelError
        If the model has no R0.

    See Also
    --------
    local_stability : Whether an equilibrium attracts the solutions near it.

    References
    ----------
    Shuai, Z. and van den Driessche, P. (2013). Global stability of infectious disease models using
    Lyapunov functions. SIAM Journal on Applied Mathematics 73, 1513-1532.

    Goh, B. S. (1977). Global stability in many-species systems. The American Naturalist 111, 135-143.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_equations('''
    ...     S' = L - b*S*I - mu*S
    ...     I' = b*S*I - (g + mu)*I
    ... ''', infected=["I"])
    >>> tb.global_stability(model).endemic
    Theorem. If R0 > 1, there is exactly one endemic equilibrium, and it is globally asymptotically
    stable: every positive solution tends to it; this holds for all positive parameter values.
    """
    r0(with_trial_values(model)[0], strain=LARGEST)  # so that what has no R0 is refused at once
    return GlobalStability(model)


def _prove_endemic(system: SymbolicModel) -> Proof:
    region = Region(system)
    proof = composite.prove(region) if composite.applies(system) else volterra.prove(region)
    return replace(proof, proves_uniqueness=True)


def _search(given: Model, model: Model, endemic: bool) -> Evidence:
    return Evidence(refute(given, model, endemic))
