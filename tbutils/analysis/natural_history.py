"""The natural history of an infection: what a model implies for one newly infected person.

With no further infection, that person moves between the infected compartments at the model's
per-capita rates. That is an absorbing Markov chain in continuous time. With Q its generator among some
states, -Q⁻¹ is the fundamental matrix: the mean time spent in each before leaving them. The time to
illness has a phase-type distribution, and so comes from a matrix exponential.

Menzies et al. (2018) judged published tuberculosis models in this way, by the cumulative risk of
disease that each implies.

References
----------
Menzies, N. A. et al. (2018). Progression from latent infection to active disease in dynamic
tuberculosis transmission models: a systematic review of the validity of modelling assumptions.
Lancet Infectious Diseases 18, e228-e238.
"""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
import sympy as sp
from scipy.linalg import expm

from .._typing import Array
from ..errors import ModelError, nearest
from ..graphs import paths, strong_components
from ..model import Model
from ..model.compiled_rates import derivative
from ..model.flows import Flow, multiply_out, typed
from ..model.observables import observable
from ..model.parsing.formula_parser import plain
from ._populations.population import population_labels
from .disease_free import find_disease_free
from .r0 import check_ambiguous_infections, require_new_infections

_ROUNDING = 1e-9  # a relative difference of two rates that are written in different ways


def natural_history(
    model: Model, ill: Sequence[str], deaths: str | None = None, within: float = 2
) -> pd.Series:
    """The risk of illness after infection, and its duration and fatality, as a model implies them.

    One newly infected person is followed, with no further infection. Set the results beside what is
    known of the disease: a model can fit a table well and still be about some other disease.

    Parameters
    ----------
    model : Model
        With `infected` declared and all its values. If rates vary, pass ``model.at(time)``.
    ill : list of str
        The infected compartments that count as illness, such as ``["I"]``.
    deaths : str, optional
        The flow of deaths from the disease, out of `ill`. If one flow holds other deaths too, name
        the part: ``"I -> : alpha*I"``.
    within : float, default 2
        The time since infection that counts as early, in the model's unit.

    Returns
    -------
    pandas.Series
        - `risk`: the probability of ever falling ill. Death from other causes competes with it.
        - `early_risk`: the probability of falling ill within `within`.
        - `duration`: the mean time in `ill`, in the first illness. A relapse is another.
        - `fatality`: the case fatality, or share of first illnesses that end in `deaths`.

        `fatality` is NaN without `deaths`, and both of the last two are if no one falls ill.

    Raises
    ------
    ModelError
        If `ill` is not among the infected, or belongs to several strains; or if `deaths` is not a
        part of a flow out of `ill`.

    Notes
    -----
    Where new infections enter several compartments, they are divided as in a growing outbreak's
    generations: by the leading eigenvector of the next-generation matrix.

    In a model of proportions, births dilute every share, and read here as deaths. Give it the death
    rate in place of the birth rate.

    References
    ----------
    Menzies, N. A. et al. (2018). Progression from latent infection to active disease in dynamic
    tuberculosis transmission models. Lancet Infectious Diseases 18, e228-e238.

    Examples
    --------
    The latent fall ill at a ninth of the rate at which they die. One illness in four is fatal.

    >>> import tbutils as tb
    >>> model = tb.Model.from_flows('''
    ...     S -> E : beta*S*I
    ...     E -> I : 0.002*E
    ...     E ->   : 0.018*E
    ...     I -> S : 1.5*I
    ...     I ->   : 0.5*I
    ... ''', infected=["E", "I"], values={"beta": 0.01})
    >>> tb.natural_history(model, ill=["I"], deaths="I ->").round(3).to_dict()
    {'risk': 0.1, 'early_risk': 0.004, 'duration': 0.5, 'fatality': 0.25}
    """
    require_new_infections(model)
    model.structure.require_constant()
    is_ill = _checked_ill(model, ill)
    if isinstance(within, bool) or not isinstance(within, Real) or not 0 <= within < np.inf:
        raise ModelError(f"within must be a finite time from 0 up, such as 2, not {within!r}")

    transfers, exits = _transition_rates(model)
    death_rates = None if deaths is None else _death_rates(model, deaths, is_ill)
    generator = transfers - np.diag(transfers.sum(axis=1) + exits)
    can_fall_ill = _leads_to(transfers, is_ill)
    entry = _entry_distribution(model, can_fall_ill, generator)

    # Those who can never fall ill are left out, so that the matrix has an inverse.
    latent = can_fall_ill & ~is_ill
    onset_rates = transfers[np.ix_(latent, is_ill)]
    latent_generator = generator[np.ix_(latent, latent)]
    time_latent = np.linalg.solve(-latent_generator.T, entry[latent])
    onsets = entry[is_ill] + time_latent @ onset_rates
    risk = onsets.sum()
    later_risk = (time_latent @ expm(latent_generator * float(within)) @ onset_rates).sum()

    duration = np.nan
    fatality = np.nan
    if risk > 0:
        leaving_rates = exits[is_ill] + transfers[np.ix_(is_ill, ~is_ill)].sum(axis=1)
        time_ill = _time_spent(generator[np.ix_(is_ill, is_ill)], leaving_rates, onsets / risk)
        duration = time_ill.sum()
        if death_rates is not None:
            ending = np.isfinite(time_ill)
            fatality = time_ill[ending] @ death_rates[is_ill][ending]
    found = {
        "risk": risk,
        "early_risk": max(risk - later_risk, 0),
        "duration": duration,
        "fatality": fatality,
    }
    return pd.Series(found, name="natural history", dtype=float)


def _checked_ill(model: Model, ill: Sequence[str]) -> Array:
    """A mask over the infected compartments."""
    names = [plain(str(name)).strip() for name in ([ill] if isinstance(ill, str) else ill)]
    if not names:
        raise ModelError('name the compartments that count as illness, as in ill=["I"]')
    for name in names:
        if name not in model.infected:
            raise ModelError(
                f"ill: {name!r} is no infected compartment. {nearest(name, model.infected)}"
            )
    return np.isin(model.infected, names)


def _per_capita(model: Model, rates: Sequence[tuple[sp.Expr, str]]) -> Array:
    """Each rate for one person in the compartment beside it, while no one else is infected."""
    structure = model.structure
    no_infected = dict.fromkeys(map(sp.Symbol, model.infected), sp.S.Zero)
    formulas = [derivative(rate, sp.Symbol(name)).xreplace(no_infected) for rate, name in rates]
    # Most such rates are constants, and then a model needs no disease-free equilibrium.
    needs_a_state = any(formula.has(*structure.states) for formula in formulas)
    state = find_disease_free(model).state if needs_a_state else model.x0
    system = structure.system(sp.nan if formula.has(sp.zoo) else formula for formula in formulas)
    return system(state, model.p)


def _transition_rates(model: Model) -> tuple[Array, Array]:
    """Per-capita rates from each infected compartment: to each other one, and out of them all."""
    check_ambiguous_infections(model, np.ones(len(model.x0)))
    infected = model.infected
    flows = [flow for flow in model.structure.full_flows if flow.source in infected]
    rates = _per_capita(model, [(flow.rate, str(flow.source)) for flow in flows])
    transfers = np.zeros((len(infected), len(infected)))
    exits = np.zeros(len(infected))
    for flow, rate in zip(flows, rates, strict=True):
        if not 0 <= rate < np.inf:
            raise ModelError(f"the flow {flow} has no rate per person while the infected are few")
        source = infected.index(str(flow.source))
        if flow.target in infected:
            transfers[source, infected.index(flow.target)] += rate
        else:
            exits[source] += rate
    return transfers, exits


def _death_rates(model: Model, deaths: str, is_ill: Array) -> Array:
    """The per-capita rate of the flow `deaths`, out of each infected compartment."""
    ill = [name for name, chosen in zip(model.infected, is_ill, strict=True) if chosen]
    named = observable(model, deaths)
    if not named.flows or any(f.source not in ill or f.target in ill for f in named.flows):
        raise ModelError(
            f"deaths must be a flow that leaves {', '.join(ill)}, such as "
            f'"{ill[0]} ->", or a part of one, such as "{ill[0]} -> : alpha*{ill[0]}"'
        )
    whole_flow = sp.Add(*(flow.rate for flow in named.flows))
    rates = _per_capita(model, [(named.formula, name) for name in model.infected])
    limits = _per_capita(model, [(whole_flow, name) for name in model.infected])
    is_a_part = ((rates >= 0) & (rates <= limits * (1 + _ROUNDING))).all()
    counts_people = all(term.has(*map(sp.Symbol, ill)) for term in multiply_out(named.formula))
    if not (is_a_part and (counts_people or named.formula == 0)):
        raise ModelError(
            f"deaths: {typed(named.formula)} is not a part of that flow, which is {typed(whole_flow)}"
        )
    return rates


def _leads_to(rates: Array, targets: Array) -> Array:
    """From which states one of `targets` can be reached, those included."""
    return np.asarray(paths(rates > 0)[:, targets].any(axis=1))


def _entry_distribution(model: Model, can_fall_ill: Array, generator: Array) -> Array:
    """The share of new infections that enters each infected compartment."""
    structure = model.structure
    populations = population_labels(structure)[structure.infected_positions]
    is_host = np.isin(populations, populations[can_fall_ill])  # not a vector, nor the environment
    entered = np.array([rate != 0 for rate in _infections(model)]) & is_host
    if entered.sum() == 1:
        return entered.astype(float)

    names = model.infected
    pairs = [(rate, name) for rate in _infections(model) for name in names]
    F = _per_capita(model, pairs).reshape(len(names), len(names))
    V = -generator.T
    strains = [
        block
        for block in strong_components((F != 0) | (V != 0))
        if F[np.ix_(block, block)].any() and can_fall_ill[block].any()
    ]
    if not strains:
        raise ModelError("at these values no infection is passed on, so none can be followed")
    strain, *others = strains
    if others:
        listed = "; ".join(", ".join(names[i] for i in block) for block in strains)
        raise ModelError(
            f"several strains lead to that illness ({listed}), and each has its own course. "
            "Name the ill of one, or set the others' transmission to 0"
        )
    within_strain = np.ix_(strain, strain)
    fundamental = np.linalg.pinv(V[within_strain])
    eigenvalues, eigenvectors = np.linalg.eig(F[within_strain] @ fundamental)
    generation = np.abs(eigenvectors[:, eigenvalues.real.argmax()].real)
    entries = np.where(is_host, F[:, strain] @ fundamental @ generation, 0)
    return entries / entries.sum()


def _infections(model: Model) -> list[sp.Expr]:
    """The inflow to each infected compartment from outside them all.

    These are the flows as written. A user's `new_infections` may split R0 otherwise.
    """

    def enters(flow: Flow, name: str) -> bool:
        return flow.target == name and flow.source not in model.infected

    flows = model.structure.full_flows
    return [sp.Add(*(f.rate for f in flows if enters(f, name))) for name in model.infected]


def _time_spent(generator: Array, leaving_rates: Array, start: Array) -> Array:
    """The mean time in each state before all are left; inf in one reached and never left."""
    transfers = generator - np.diag(np.diag(generator))
    transient = _leads_to(transfers, leaving_rates > 0)
    times = np.zeros(len(start))
    times[transient] = np.linalg.solve(-generator[np.ix_(transient, transient)].T, start[transient])
    is_reached = (start + times @ transfers) > 0
    times[is_reached & ~transient] = np.inf
    return times
