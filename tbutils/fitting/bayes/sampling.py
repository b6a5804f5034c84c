"""Draw from a posterior by ensemble MCMC, started from sequential Monte Carlo.

The coordinates u are those in which the prior is standard normal.

1. `smc` brings particles near the posterior.
2. A `transport` map is fitted to them, and some of them become the walkers.
3. The walkers run under the `kernel`, and the first third of the run is dropped as burn-in.
4. If the `convergence` diagnostics fail, the map is fitted again to that run, and a run twice as long
   replaces it.

The map never changes during a run, so the run that is kept is an ordinary Markov chain.
Each of those modules names its source.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..._typing import Array
from ...progress import Progress
from ..prediction import DRAWS
from .convergence import effective_sample_size, split_r_hat
from .kernel import LogLikelihood, ensemble_sampler
from .smc import tempered_smc
from .transport import TransportMap

_MIN_WALKERS = 64  # they are solved as one batch, so fewer would save little
_WALKERS_PER_DIMENSION = 4  # differential evolution needs each half of them to span the space
_FIRST_RUN = 300  # steps
_SHORTEST_RUN = 75  # steps; the diagnostics of a shorter one cannot be trusted
_MIN_ESS = 400  # ten effective draws then lie beyond each end of a 95% interval
_MAX_R_HAT = 1.1  # the customary threshold
_MAX_DRAWS_FOR_MAP = 9000  # draws; a run is thinned to about so many before the map is refitted


@dataclass(frozen=True)
class Chains:
    """Evenly spaced draws `u`, which of them has the highest posterior density, and the diagnostics."""

    u: Array
    densest: int
    ess: Array
    r_hat: Array
    converged: bool


def sample_posterior(
    log_likelihood: LogLikelihood, dimension: int, steps: int, seed: int
) -> Chains:
    """Run until the chains have converged, or for `steps` in all."""
    rng = np.random.default_rng(seed)
    walkers = max(_MIN_WALKERS, _WALKERS_PER_DIMENSION * dimension)
    with Progress(_FIRST_RUN, "Calibrating") as progress:
        sample = tempered_smc(log_likelihood, dimension, rng, progress)
        start = sample[rng.choice(len(sample), walkers, replace=False)]
        length = _FIRST_RUN
        while True:
            if steps < 3 * length:  # no room for a run twice as long after this one
                length = steps
            progress.total = progress.done + length  # nearly always, this run is the last
            transport = TransportMap(sample)
            chain, log_posterior = _run(log_likelihood, transport, start, length, rng, progress)
            chains = _summarise(chain, log_posterior, long_enough=length >= _SHORTEST_RUN)
            steps -= length
            if chains.converged or not steps:
                return chains
            length *= 2
            start = chain[-1]
            sample = chain.reshape(-1, dimension)
            sample = sample[:: 1 + len(sample) // _MAX_DRAWS_FOR_MAP]


def _run(
    log_likelihood: LogLikelihood,
    transport: TransportMap,
    start: Array,
    length: int,
    rng: Generator,
    progress: Progress,
) -> tuple[Array, Array]:
    """After burn-in: the chain in u, shaped (step, walker, coordinate), and its log posterior."""
    sampler = ensemble_sampler(log_likelihood, 1, transport, len(start), rng)
    states = sampler.sample(
        transport.forward(start), iterations=length, skip_initial_state_check=True
    )
    for _ in states:
        progress.advance()
    burn_in = length // 3
    v = sampler.get_chain(discard=burn_in)
    chain = transport.inverse(v.reshape(-1, transport.dimension)).reshape(v.shape)
    return chain, sampler.get_log_prob(discard=burn_in)


def _summarise(chain: Array, log_posterior: Array, long_enough: bool) -> Chains:
    """Diagnose a run, and thin it to draws spaced evenly along each walker's chain in turn."""
    ess = effective_sample_size(chain)
    r_hat = split_r_hat(chain)
    converged = bool(long_enough and ess.min() >= _MIN_ESS and r_hat.max() < _MAX_R_HAT)

    by_walker = chain.swapaxes(0, 1).reshape(-1, chain.shape[2])
    chosen = np.linspace(0, len(by_walker) - 1, DRAWS).round().astype(int)
    densest = int(log_posterior.T.ravel()[chosen].argmax())
    return Chains(by_walker[chosen], densest, ess, r_hat, converged)
