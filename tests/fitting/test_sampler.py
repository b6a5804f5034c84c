"""The sampler's parts, on targets whose answers are known."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from tbutils.fitting.bayes.convergence import effective_sample_size, split_r_hat
from tbutils.fitting.bayes.sampling import sample_posterior
from tbutils.fitting.bayes.smc import tempered_smc
from tbutils.fitting.bayes.transport import TransportMap
from tbutils.fitting.objective import jacobian
from tbutils.progress import Progress


@pytest.fixture
def banana():
    """Points near a parabolic sheet in three dimensions, with a little noise across it."""
    x, y, noise = np.random.default_rng(0).standard_normal((3, 4000))
    return np.c_[3 * x, 2 * y, 0.2 * x**2 - 0.1 * x * y + 0.01 * noise]


def test_the_transport_map_is_undone_by_its_inverse(banana):
    transport = TransportMap(banana)
    anywhere = np.random.default_rng(1).normal(0, 5, (100, 3))
    assert transport.inverse(transport.forward(anywhere)) == approx(anywhere, abs=1e-9)


def test_the_transport_map_flattens_a_curve_with_a_constant_jacobian(banana):
    transport = TransportMap(banana)
    assert transport.scales == approx([1, 1, 0.01 / banana[:, 2].std()], rel=0.1)
    determinants = [abs(np.linalg.det(jacobian(transport.forward, u))) for u in 2 * banana[:20]]
    whitening = 1 / np.sqrt(np.linalg.det(np.cov(banana.T, ddof=0)))
    assert determinants == approx([whitening] * 20, rel=1e-6)


def conjugate(u):
    """One normal observation of each coordinate: 1 ± 0.05, and -1 ± 1."""
    return stats.norm.logpdf(u, [1, -1], [0.05, 1]).sum(axis=1)


EXACT = stats.norm([400 / 401, -0.5], np.sqrt([1 / 401, 0.5]))


def test_the_particles_reach_a_conjugate_posterior():
    with Progress(1, "") as progress:
        particles = tempered_smc(conjugate, 2, np.random.default_rng(0), progress)
    assert (particles.mean(axis=0) - EXACT.mean()) / EXACT.std() == approx([0, 0], abs=0.1)
    assert particles.std(axis=0) == approx(EXACT.std(), rel=0.07)


def test_the_chains_sample_a_conjugate_posterior():
    chains = sample_posterior(conjugate, 2, steps=3000, seed=0)
    assert chains.converged
    assert all(stats.kstest(own, "uniform").statistic < 0.04 for own in EXACT.cdf(chains.u).T)
    assert chains.u[chains.densest] == approx(EXACT.mean(), abs=0.1)


def test_the_diagnostics_on_autoregressive_chains():
    noise = np.random.default_rng(0).standard_normal((4000, 64, 1))
    chain = signal.lfilter([1], [1, -0.8], noise, axis=0)
    assert effective_sample_size(chain) == approx([4000 * 64 * (1 - 0.8) / (1 + 0.8)], rel=0.2)
    assert split_r_hat(chain) == approx([1], abs=0.005)
    apart = noise + np.resize([-1, 1], 64)[:, None]  # as much variance between as within
    assert split_r_hat(apart) == approx([np.sqrt(2)], rel=0.02)
    assert effective_sample_size(apart) == approx([128], rel=0.05)


def test_the_progress_bar_is_full_when_the_chains_have_converged(monkeypatch):
    ends = []
    monkeypatch.setattr(Progress, "_redraw_if_due", lambda bar: ends.append(bar.done / bar.total))
    assert sample_posterior(conjugate, 2, steps=10_000, seed=0).converged
    assert ends[-1] == max(ends) == 1
