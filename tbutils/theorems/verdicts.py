"""A claim of stability as proved, false or open, with the reason in words."""

import json
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd
import sympy as sp

from ..analysis._symbolic.time_limit import OutOfTime, time_limit
from ..analysis._trial_values import with_trial_values
from ..errors import ModelError, ModelWarning, NoClosedForm
from ..model import Model
from ..model.flows import term_table
from ..model.model import with_proportions
from ..model.prose import Code, Fold, Paragraph, Prose, Sentence
from ..model.structure import Structure
from .counterexamples import Counterexample
from .symbolic.notation import Notation, with_stars
from .symbolic.scope import INTERIOR_VALUE, Scope, derive_widely
from .symbolic.symbolic_model import NotProved, SymbolicModel
from .theorem import Proof, Theorem


@dataclass(frozen=True)
class Evidence:
    """What numbers say of a claim that has no proof."""

    counterexample: Counterexample | None = None
    remarks: Sequence[Sentence] = ()
    eigenvalues: pd.DataFrame | None = None


@dataclass(frozen=True)
class Claim:
    """A statement, and the means to prove it or to find evidence against it.

    `examine` is given the model twice: as the user gave it, and with the values and the proportions
    that a search may start from.
    """

    words: str  # to follow "If"; a `Notation` fills in its tokens
    prove: Callable[[SymbolicModel], Proof]
    examine: Callable[[Model, Model], Evidence]
    time_share: float  # of the limit on symbolic work, for each attempt
    words_if_unique: str = ""  # in place of `words`, if the proof also shows uniqueness


def decide(given: Model, claim: Claim) -> Theorem:
    """Prove the claim for as many values as possible, or else look for evidence against it."""
    try:
        return _proved(claim, *_prove(given, claim))
    except OutOfTime as error:
        return _unproved(given, claim, _time_ran_out("The proof", error), out_of_time=True)
    except NotProved as failure:
        obstacle = failure.sentence
    except NoClosedForm:
        obstacle = Sentence("The disease-free equilibrium has no closed form.")
    except ModelError as error:
        obstacle = Sentence("The proof cannot start: #reason.", reason=Code(str(error)))
    return _unproved(given, claim, obstacle, out_of_time=False)


def _prove(given: Model, claim: Claim) -> tuple[Proof, Scope]:
    """A proof is kept, so that asking again costs nothing."""

    def attempt(model: Model) -> Proof:
        with time_limit("a proof", claim.time_share):
            return claim.prove(SymbolicModel(model))

    proofs = _proofs_of(given.structure)
    key = claim.prove, given.proportions, *given.values.items(), *given.initial.items()
    if key not in proofs:
        proofs[key] = derive_widely(given, attempt)
    return proofs[key]


@lru_cache(maxsize=8)
def _proofs_of(_: Structure) -> dict[Hashable, tuple[Proof, Scope]]:
    return {}


def _time_ran_out(what: str, error: OutOfTime) -> Sentence:
    return Sentence(
        "#what ran out of time, after #seconds seconds of processor time. That says "
        "nothing of the claim. To allow more, set #remedy and call again.",
        what=what,
        seconds=f"{error.seconds:g}",
        remedy=Code(error.remedy),
    )


def _proved(claim: Claim, proof: Proof, scope: Scope) -> Theorem:
    """The statement and its idea, then the proof, then its sources."""
    model = scope.model
    statement = Sentence("**Theorem.** If ")
    if proof.left_out:
        words = (
            "**Theorem.** In the system without #classes, on which no rate depends and which may grow for "
            "ever: if "
        )
        statement = Sentence(words, classes=proof.left_out)
    statement += Notation(model).say(
        claim.words_if_unique if proof.proves_uniqueness else claim.words
    )
    if proof.premises:
        statement += Sentence(", in a population with #totals", totals=proof.premises)
    statement += Sentence("; this holds ") + scope.phrase() + Sentence(".")
    steps = list(proof.paragraphs)
    if scope.is_optional:
        words = "For #fixed, computer algebra repeated each step with that put into the equations."
        steps.append(Sentence(words, fixed=scope.equalities))
    paragraphs: list[Paragraph] = [
        statement,
        Sentence("**Idea.** ") + proof.idea,
        Fold("The proof in full", steps, is_titled_in_print=False),
        Fold("References", [Sentence(source.value) for source in proof.sources]),
    ]
    return Theorem(
        proved=True,
        false=False,
        reason=str(statement),
        function=proof.function,
        region=proof.region,
        hypotheses=(*scope.hypotheses, *proof.premises),
        left_out=tuple(map(str, proof.left_out)),
        _prose=Prose(paragraphs, with_stars(model.compartments)),
    )


def _unproved(given: Model, claim: Claim, obstacle: Sentence, out_of_time: bool) -> Theorem:
    """The claim as false if a counterexample is found in time, and otherwise as open."""
    factors = _possible_proportions(given)
    missing = {name: INTERIOR_VALUE for name in factors if name not in given.values}
    bounded = with_proportions(given.with_values(**missing), factors)
    advice = []
    evidence = Evidence()
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # each was given once
        try:
            with time_limit("a counterexample", claim.time_share):
                evidence = claim.examine(given, with_trial_values(bounded)[0])
        except OutOfTime as error:
            advice.append(_time_ran_out("The search for a counterexample", error))
            out_of_time = True
        except ModelError:
            pass
        found = evidence.counterexample
        if factors and not found and not out_of_time:
            advice += _advice_on_proportions(bounded, claim, factors)

    say = Notation(given).say
    if found:
        opening = [
            say("**False.** It is not always so that if #claim.", claim=claim.words),
            found.sentence,
            Sentence("The usual proof stops as follows."),
        ]
    else:
        opening = [say("**Not proved.** It may still be so that if #claim.", claim=claim.words)]
    paragraphs = [*opening, obstacle, *advice, *evidence.remarks]
    return Theorem(
        proved=False,
        false=found is not None,
        reason=" ".join(map(str, paragraphs)),
        counterexample=found.model if found else None,
        states=found.states if found else None,
        out_of_time=out_of_time and not found,
        eigenvalues=evidence.eigenvalues,
        _prose=Prose(paragraphs, given.compartments),
    )


def _possible_proportions(model: Model) -> list[str]:
    """Parameters of at most 1 that only scale rates which also occur without them.

    The sigma of sigma*beta*R*I is one, beside beta*S*I. It may be a protection, which cannot exceed
    1, or a raised risk, which can. Only the writer knows.
    """
    structure = model.structure
    products: set[sp.Expr] = set()
    for coefficients in term_table(structure.rates, frozenset(structure.states)).values():
        for coefficient in coefficients:
            terms = sp.Add.make_args(sp.expand_mul(coefficient))
            products.update(term.as_coeff_Mul()[1] for term in terms)
    found = []
    for name in model.parameters:
        symbol = sp.Symbol(name)
        scaled = [product / symbol for product in products if product.has(symbol)]
        only_scales = bool(scaled) and all(rate != 1 and rate in products for rate in scaled)
        if only_scales and name not in model.proportions and model.values.get(name, 0) <= 1:
            found.append(name)
    return found


def _advice_on_proportions(bounded: Model, claim: Claim, factors: list[str]) -> list[Sentence]:
    """How to get the theorem, if it holds once the `factors` are declared to be proportions."""
    with suppress(NotProved, ModelError):
        _prove(bounded, claim)
        bounds = [sp.Le(sp.Symbol(name), 1, evaluate=False) for name in factors]
        option = Code(f"proportions={json.dumps(factors, ensure_ascii=False)}")
        words = (
            "The claim is proved if #bounds, and may fail otherwise. If that is what you mean, declare it: "
            "give #option to #flows or #equations, or in a model file the unit #unit."
        )
        return [
            Sentence(
                words,
                bounds=bounds,
                option=option,
                unit=Code('"proportion"'),
                flows=Code("from_flows"),
                equations=Code("from_equations"),
            )
        ]
    return []
