"""Jumps from a fitted mixture leave a known, bent distribution as it is."""

import emcee
import numpy as np
import pytest
from scipy import stats

from allee.estimation.bayes import jumps
from allee.estimation.core.parameters import log_density


def banana(z):
    return -(z[:, 0] ** 2 + (z[:, 1] - z[:, 0] ** 2 / 2) ** 2) / 2


def test_jumps_alone_sample_a_banana():
    rng = np.random.default_rng(1)
    start = rng.normal(2, 3, (64, 2))
    move = emcee.moves.MHMove(jumps.approximate(banana, start, rng).propose)
    sampler = emcee.EnsembleSampler(64, 2, banana, moves=move, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), 300)
    draws = sampler.get_chain(discard=30, flat=True)
    assert sampler.acceptance_fraction.mean() > 0.4
    assert draws.mean(axis=0) == pytest.approx([0, 0.5], abs=0.06)
    assert draws.var(axis=0) == pytest.approx([1, 1.5], rel=0.12)


@pytest.mark.parametrize(
    "prior", [stats.norm(2, 3), stats.lognorm(2, scale=1e-5), stats.lognorm(1, 0.2), stats.expon()]
)
def test_quick_log_densities_are_scipys(prior):
    values = np.array([-1, 0, 1e-9, 0.3, 1e7])
    with np.errstate(all="ignore"):
        assert log_density(prior)(values) == pytest.approx(prior.logpdf(values))
