"""A random search for admissible values at which a claim of global stability is false.

An endemic equilibrium with R0 < 1, as after a backward bifurcation, refutes the disease-free claim.
Several endemic equilibria with R0 > 1, or an unstable one, refute the endemic claim. One with an
empty compartment counts only if it attracts from inside the orthant; see `endemic_rows`.

The search is a heuristic of our own, and finding nothing shows nothing. It samples values further
and further from the model's, moves each sample's R0 to the claim's side of 1, and screens all at
once by Newton's method. `equilibria` then confirms a candidate, at rounded values that a reader can
type. The constants that steer the search are rules of thumb, which trade time against misses.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import sympy as sp
from scipy.special import expit, logit

from .._typing import Array
from ..analysis._endemic_ensembles import solve_endemic
from ..analysis._steady_states.faces import Face
from ..analysis._steady_states.state_space import StateSpace
from ..analysis.disease_free import find_disease_free
from ..analysis.equilibria import equilibria
from ..analysis.r0 import LARGEST, r0, r0_nearby
from ..analysis.sensitivity import sensitivity_indices
from ..errors import ModelError
from ..model import Model
from ..model.prose import Sentence
from .symbolic.notation import Notation

# Each sample's standard deviation, in logarithms or logits. The nearest come first, to be preferred.
_SAMPLE_SDS = np.repeat([0, 0.5, 1, 2, 3], [10, 40, 100, 250, 400])
# Ranges of log|R0 - 1| to aim at. A backward bifurcation shows just below 1.
_LOG_DISTANCE_ABOVE = (-3, 3)  # R0 from 1.05 to 21
_LOG_DISTANCE_BELOW = (-5, -1)  # R0 from 0.63 to 0.993
_AIMING_STEPS = 3  # one would be exact if R0 were a power of the parameter that is moved
_MIN_ELASTICITY = 0.5  # a smaller one is taken as this, so that a step does not overshoot
_ELASTICITY_DECIMALS = 6  # elasticities that agree to these are tied
_TIE_BREAK = 1e-9  # far below those decimals
_LOW_START = 9  # Newton's second start has e^-9 times the infected, to find a lower equilibrium
_DISTINCT_RTOL = 0.01  # equilibria that are closer count as one
_MAX_CANDIDATES = 6  # each costs up to two calls of `equilibria`
_ROUNDINGS = (2, 4)  # significant digits: the shorter if it will do
_EQUILIBRIUM_STARTS = 60

# R0 must be clear of 1 at the four digits that are shown.
_R0_ABOVE = 1.001
_R0_BELOW = 0.9999
_UNSTABLE_RTOL = 1e-9  # of the largest eigenvalue: a smaller real part may be rounding error
_UNSTABLE = " and the endemic equilibrium #state is unstable."


@dataclass(frozen=True)
class Counterexample:
    """A model, its endemic equilibria, and why they refute the claim."""

    model: Model
    states: pd.DataFrame
    sentence: Sentence


def refute(given: Model, model: Model, endemic: bool) -> Counterexample | None:
    """A counterexample to the endemic claim, or else to the disease-free one.

    It is at the model's own values if possible, and otherwise as near them as the search finds.
    `given` is the model as the user gave it, which may lack values.
    """
    for values in _candidates(model, endemic):
        with suppress(ModelError):
            candidate = replace(model.with_vectors(model.x0, values), notes=given.notes)
            if counterexample := _confirm(given, candidate, endemic):
                return counterexample
    return None


def _candidates(model: Model, endemic: bool) -> Iterator[Array]:
    """Vectors of parameter values that are worth confirming."""
    yield model.p
    with np.errstate(all="ignore"):
        x0 = np.tile(model.x0, (len(_SAMPLE_SDS), 1))
        samples = _sample(model, x0, endemic)
        promising = _screen(model, x0, samples, endemic)
    for sample in samples[promising][:_MAX_CANDIDATES]:
        for digits in _ROUNDINGS:
            rounded = [float(f"{value:.{digits}g}") for value in sample]
            yield np.where(sample == model.p, sample, rounded)


def _sample(model: Model, x0: Array, endemic: bool) -> Array:
    """Rows of random values, each with one rate scaled to put R0 on the claim's side of 1."""
    rng = np.random.default_rng(0)
    count = len(_SAMPLE_SDS)
    elasticities = sensitivity_indices(model, strain=LARGEST).to_numpy()
    is_proportion = np.array([name in model.proportions for name in model.parameters])
    # A zero, a proportion of 1 and a population's size keep their values.
    free = (model.p > 0) & ~(is_proportion & (model.p == 1))
    free[[size.position for size in find_disease_free(model).sizes]] = False

    noise = rng.standard_normal((count, len(free))) * _SAMPLE_SDS[:, None] * free
    samples = np.where(is_proportion, expit(logit(model.p) + noise), model.p * np.exp(noise))
    if endemic:
        target_r0 = 1 + np.exp(rng.uniform(*_LOG_DISTANCE_ABOVE, count))
    else:
        target_r0 = 1 - np.exp(rng.uniform(*_LOG_DISTANCE_BELOW, count))

    # Scale the rate to which R0 is most elastic. Among equals, prefer one of transmission.
    scalable = free & ~is_proportion
    merit = (elasticities * scalable).round(_ELASTICITY_DECIMALS)
    chosen = int(np.argmax(merit + _TIE_BREAK * _in_new_infections(model)))
    if scalable[chosen] and elasticities[chosen] > 0:
        exponent = 1 / max(elasticities[chosen], _MIN_ELASTICITY)
        for _ in range(_AIMING_STEPS):
            ratio = np.nan_to_num(target_r0 / r0_nearby(model, x0, samples), nan=1, posinf=1)
            samples[:, chosen] *= ratio**exponent
    return samples


def _in_new_infections(model: Model) -> Array:
    """For each parameter, whether a rate of new infections has it."""
    rates = model.structure.new_infections
    return np.array([any(rate.has(sp.Symbol(name)) for rate in rates) for name in model.parameters])


def _screen(model: Model, x0: Array, samples: Array, endemic: bool) -> Array:
    """Which samples seem to refute the claim, by Newton's method from a high and a low prevalence."""
    space = StateSpace(model)
    disease_free = find_disease_free(model)
    is_infected = np.isin(np.arange(len(model.x0)), model.structure.infected_positions)
    occupied = space.closure(is_infected | disease_free.state.astype(bool))
    face = Face(space, occupied & space.is_dynamic)
    population = np.abs(disease_free.solve(x0, samples)).sum(axis=1, keepdims=True)
    log_even_share = np.log(population / face.filled.sum())
    high_start = np.repeat(log_even_share, len(face.infected), axis=1)
    low_start = high_start - _LOW_START * face.infected

    # The spectral abscissa is the largest real part of an eigenvalue, or NaN with no equilibrium.
    high, high_abscissa = solve_endemic(face, high_start, x0, samples)
    low, low_abscissa = solve_endemic(face, low_start, x0, samples)
    if endemic:
        both_found = np.isfinite(high_abscissa + low_abscissa)
        same = np.isclose(high, low, rtol=_DISTINCT_RTOL, atol=0).all(axis=1)
        refutes = (high_abscissa > 0) | (low_abscissa > 0) | (both_found & ~same)
    else:
        refutes = np.isfinite(high_abscissa) | np.isfinite(low_abscissa)
    above_one = r0_nearby(model, x0, samples) > 1
    return refutes & (above_one == endemic)


def _confirm(original: Model, candidate: Model, endemic: bool) -> Counterexample | None:
    """The counterexample, if a full search for the candidate's equilibria bears it out."""
    number = r0(candidate, strain=LARGEST)
    claim_applies = number > _R0_ABOVE if endemic else number < _R0_BELOW
    if not claim_applies:
        return None
    table = equilibria(candidate, starts=_EQUILIBRIUM_STARTS)
    states = endemic_rows(table, candidate)
    if states.empty or "family" in table:
        return None
    x = as_states(states, candidate)
    if _has_negative_flow(candidate, x):
        return None
    if not endemic:
        finding = ", and yet the disease persists at the equilibrium #state."
    elif len(states) > 1:
        finding = (
            " and there are #count endemic equilibria, so that none attracts all. One is #state."
        )
    elif _is_clearly_unstable(candidate, x[0]):
        finding = _UNSTABLE
    else:
        return None
    return Counterexample(
        candidate, states, _describe(original, candidate, finding, x[-1], len(states))
    )


def unstable_at_own_values(model: Model, states: pd.DataFrame) -> Counterexample | None:
    """A counterexample to the local claim, if R0 > 1 and one of these `endemic_rows` is unstable."""
    if r0(model, strain=LARGEST) > _R0_ABOVE:
        for x in as_states(states, model):
            if _is_clearly_unstable(model, x):
                return Counterexample(model, states, _describe(model, model, _UNSTABLE, x))
    return None


def endemic_rows(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """The equilibria with infection that a positive solution can tend to.

    One with empty compartments is reached from inside only if those, once occupied, empty again. So
    a state without some strain does not count if that strain can invade it.
    """
    is_dynamic = StateSpace(model).is_dynamic
    chosen = []
    for x in as_states(table, model):
        empty = is_dynamic & (x == 0)
        invasion = np.nan_to_num(model.structure.ode.jacobian(x, model.p))[np.ix_(empty, empty)]
        attracts = (np.linalg.eigvals(invasion).real < 0).all()
        chosen.append(attracts and x[model.structure.infected_positions].any())
    return table[np.array(chosen, bool)]


def as_states(table: pd.DataFrame, model: Model) -> Array:
    """With zero for an accumulator that grows for ever, on which no rate depends."""
    return np.nan_to_num(table[list(model.compartments)].to_numpy(float), posinf=0)


def _has_negative_flow(model: Model, x: Array) -> bool:
    """Then the values are not admissible, as where proportions add up to more than 1."""
    flows = model.structure.system([flow.rate for flow in model.structure.full_flows])
    return bool((flows(x, model.p) < 0).any())


def _is_clearly_unstable(model: Model, x: Array) -> bool:
    values = StateSpace(model).eigenvalues(model.structure.ode.jacobian(x, model.p))
    return bool(values.real.max() >= _UNSTABLE_RTOL * np.abs(values).max())


def _describe(
    original: Model, candidate: Model, finding: str, x: Array, count: int = 1
) -> Sentence:
    """The values that differ from the original's, and the finding about x, one of `count` equilibria."""
    values = zip(candidate.compartments, x, StateSpace(candidate).is_dynamic, strict=True)
    state = [rounded_equality(name, value) for name, value, is_dynamic in values if is_dynamic]
    changes = [
        rounded_equality(name, value)
        for name, value in candidate.values.items()
        if value != original.values.get(name)
    ]
    opening = (
        Sentence("With #changes, ", changes=changes)
        if changes
        else Sentence("At the model's own values, ")
    )
    return opening + Notation(candidate).say(
        "$#R_0$ = #number" + finding,
        number=f"{r0(candidate, strain=LARGEST):.4g}",
        state=state,
        count=count,
    )


def rounded_equality(name: str, value: float) -> sp.Basic:
    return sp.Eq(sp.Symbol(name), sp.Float(f"{value:.4g}"), evaluate=False)
