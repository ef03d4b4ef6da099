"""Samplers take any density, and diagnostics any chains."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import allee
from allee.common.errors import ArgumentError
from allee.estimation.bayes.density import Density
from allee.estimation.bayes.diagnostics import diagnose
from allee.estimation.bayes.ensembles import run_ensembles
from allee.estimation.bayes.importance import log_normal, sample_models

SEEN, ERROR = np.array([1.0, -2.0]), 0.5
# Standard normal scores, each seen once with this error.
MEAN, SD = SEEN / (1 + ERROR**2), ERROR / np.hypot(1, ERROR)
NORMAL = Density(lambda z: stats.norm.logpdf(SEEN, z, ERROR).sum(axis=1) + log_normal(z), 2)


def test_ensembles_find_the_conjugate_posterior():
    run = run_ensembles(NORMAL, 2000, 5000, seed=1)
    assert run.converged
    assert run.draws.mean(axis=(0, 1)) == pytest.approx(MEAN, abs=4 * SD / np.sqrt(1000))
    assert run.draws.std(axis=(0, 1)) == pytest.approx(SD, rel=0.1)


def test_importance_sampling_finds_it_and_its_evidence():
    rng = np.random.default_rng(1)
    drawn = sample_models({"only": NORMAL}, {"only": 1.0}, 4000, rng)["only"]
    evidence = stats.norm.logpdf(SEEN, 0, np.hypot(1, ERROR)).sum()
    assert drawn.log_evidence == pytest.approx(evidence, abs=0.08)
    kept = drawn.scores[drawn.rows(2000, rng)]
    assert kept.mean(axis=0) == pytest.approx(MEAN, abs=4 * SD / np.sqrt(1000))


def test_plain_chains_are_diagnosed_as_theory_says():
    rng, kept = np.random.default_rng(1), 0.6
    chains = rng.standard_normal((4, 5000, 1))
    for step in range(1, 5000):
        chains[:, step] += kept * chains[:, step - 1]
    [(rhat, bulk, _)] = diagnose(chains)
    assert rhat < 1.01 and bulk == pytest.approx(20_000 * (1 - kept) / (1 + kept), rel=0.15)


@pytest.mark.slow
def test_a_census_posterior_claims_no_r_hat_and_is_not_sampled_again(weevils):
    counts = {"year": range(2010, 2018), "count": [9, 8, 6, 5, 7, 3, 3, 4]}
    posterior = allee.forecast_census(counts, draws=500, paths=1000, seed=1).posterior
    assert posterior.diagnostics["rhat"].isna().all()
    assert posterior.diagnostics["ess_bulk"].between(50, 500).all()
    assert posterior.diagnostics["largest_weight"].between(1e-4, 0.1).all()
    with pytest.raises(ArgumentError, match="priors of these models are joint"):
        allee.sample([posterior.fits["census"], allee.fit_mating(weevils)])


def test_an_average_tells_arviz_of_a_member_that_did_not_converge(weevil_posterior):
    unsettled = dataclasses.replace(weevil_posterior, converged=False)
    both = allee.average({"a": weevil_posterior, "b": unsettled}, [1, 1])
    with pytest.warns(allee.AlleeWarning, match="NOT CONVERGED"):
        attrs = both.to_arviz().posterior.attrs
    assert attrs["converged"] == 0 and "NOT CONVERGED" in attrs["caution"]


def test_an_average_of_censuses_follows_the_series_chosen():
    counts = [40, 44, 41, 47, 52, 49, 55, 60, 12, 11, 14, 13, 15, 14, 17, 16]
    sites = pd.DataFrame({"time": [*range(8)] * 2, "count": counts, "series": [*"a" * 8, *"b" * 8]})
    fit = allee.fit_census(sites.assign(provenance="simulated"))
    both = allee.average([allee.sample(fit, draws=200, seed=seed) for seed in (1, 2)], [1, 1])
    risk = allee.forecast(both.at(series="b"), horizon=5, sizes=False, seed=1)
    assert risk.basis.assumed["n0"].startswith("16")
