"""The filter, its draws of past states and the importance sampler, against dense algebra."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, special, stats

from allee.estimation.bayes.density import Density
from allee.estimation.bayes.importance import log_normal, sample_models
from allee.estimation.census.learned.filter import Record, run_filter
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.priors import LEARNED
from allee.estimation.census.learned.smoother import draw_states
from allee.estimation.census.reader import read_census
from allee.models.populations.learned.dynamics import Environment, Tails
from allee.models.populations.learned.model import WITHOUT_EFFECT
from allee.models.populations.steps import births_and_deaths

NORMAL = Tails(0, 0, 0, 0, 1, 0)
TIMES = np.array([0, 1, 2, 2.5, 5, 6, 9.0])
LOGS = np.array([3.0, 3.4, 3.1, 2.9, 2.2, 2.6, 1.9])
VALUES = {
    **{"variance": 0.02, "trend_sd": 0.1, "trend_fading": 0.3, "swing_variance": 0.05},
    **{"return_rate": 0.4, "frequency": 0.15, "observation_variance": 0.03},
    **{"dispersion": 0.0, "turnover": 0.0, "isolated": 0.0},
    **WITHOUT_EFFECT,
}


def params(count=1, **changes):
    return {name: np.full(count, value) for name, value in (VALUES | changes).items()}


def record(logs=LOGS, times=TIMES, zero=0.0):
    none = np.zeros(len(logs))
    gaps = np.diff(times, prepend=0)
    return Record(logs, none + zero, none, none, gaps, none + 1, none, none, none + 1, none)


def covariance(times):
    """Of true log size, from the textbook covariance of each of its three parts."""
    s, t = np.meshgrid(times, times)
    lag, a = abs(s - t), 0.3
    trend = 2 * a * np.minimum(s, t) - 1 + np.exp(-a * s) + np.exp(-a * t) - np.exp(-a * lag)
    swing = 0.05 / 0.8 * np.exp(-0.4 * lag) * np.cos(2 * np.pi * 0.15 * lag)
    return 9 + 0.02 * np.minimum(s, t) + 0.1**2 / a**2 * trend + swing


def test_without_tails_the_filter_is_the_normal_likelihood():
    law = stats.multivariate_normal(np.full(7, 3.0), covariance(TIMES) + 0.03 * np.eye(7))
    assert run_filter(record(), params(), NORMAL).terms.sum() == pytest.approx(law.logpdf(LOGS))


def test_past_sizes_have_the_conditional_normal_law():
    prior, count = covariance(TIMES), 6000
    gain = prior @ np.linalg.inv(prior + 0.03 * np.eye(7))
    states = draw_states(record(), params(count), NORMAL, 7, np.random.default_rng(1))
    sizes = states[:, :, 0] + states[:, :, 2]
    np.testing.assert_allclose(sizes.mean(axis=0), 3 + gain @ (LOGS - 3), atol=0.01)
    np.testing.assert_allclose(np.cov(sizes.T), prior - gain @ prior, atol=0.002)


def test_simulated_growth_has_the_same_covariance():
    rng, count = np.random.default_rng(1), 40_000
    swing, ahead = rng.normal(0, 0.25, (2, count))
    state = {"trend": rng.normal(0, 0.1, count), "swing": swing, "swing_ahead": ahead}
    environment = Environment(params(count, volatility=1.0) | state, NORMAL)
    growth = [environment.advance(gap, rng) for gap in np.diff(TIMES)]
    steps = np.diff(np.eye(7), axis=0)
    np.testing.assert_allclose(np.cov(growth), steps @ covariance(TIMES) @ steps.T, atol=0.008)


@pytest.mark.parametrize("zero", [0, 1])
def test_one_step_with_shocks_crashes_bad_counts_or_a_zero_matches_quadrature(zero):
    tails = Tails(0.2, 5, 0.3, 0.1, 10, 0, crash_rate=0.1, crash_mean=-1, crash_sd=0.5)
    walk = params(trend_sd=0.0, swing_variance=0.0)
    found = run_filter(record(np.array([3, 2.2]), TIMES[:2], np.array([0, zero])), walk, tails, 2)
    start, chance = found.covariances[0, 0, 0, 0] + 0.02, 1 - np.exp(-0.2)
    x, seen = np.linspace(-3, 9, 6001), stats.norm.cdf if zero else stats.norm.pdf
    ways = [(0.9 * (1 - chance), 0, 0.03), (0.1 * (1 - chance), 0, 0.3), (chance, 0.19, 0.03)]
    crash = -np.expm1(-0.1)
    joint = crash * stats.norm.pdf(x, 2, np.sqrt(start + 0.25)) * seen(2.2, x, np.sqrt(0.03))
    joint += (1 - crash) * sum(
        weight * stats.norm.pdf(x, 3, np.sqrt(start + shock)) * seen(2.2, x, np.sqrt(error))
        for weight, shock, error in ways
    )
    total, first, second = (integrate.trapezoid(joint * x**k, x) for k in range(3))
    assert found.terms[0, 1] == pytest.approx(np.log(total))
    assert found.means[0, 1, 0] == pytest.approx(first / total)
    assert found.covariances[0, 1, 0, 0] == pytest.approx(second / total - (first / total) ** 2)


def test_the_marginal_likelihood_matches_quadrature():
    index = 1.5 * np.exp(np.random.default_rng(2).normal(0, 0.05, 25).cumsum())
    likelihood = LearnedLikelihood(read_census({"time": range(25), "count": index}))
    priors = dataclasses.replace(LEARNED, weights={"random walk": 1.0})
    priors = dataclasses.replace(priors, sheltered=1.0)
    # For a sheltered index only the noise and the error matter.
    axis = np.linspace(-6, 6, 61)
    scores = np.zeros((61**2, priors.size("random walk")))
    scores[:, :2] = np.reshape(np.meshgrid(axis, axis), (2, -1)).T

    def fit(scores):
        params = priors.parameters("random walk", scores)
        return likelihood.log_likelihood(params, likelihood.response[None])

    exact = special.logsumexp(fit(scores) + stats.norm.logpdf(scores[:, :2]).sum(axis=1)) + np.log(
        0.04
    )
    density = Density(lambda scores: fit(scores) + log_normal(scores), scores.shape[1])
    drawn = sample_models({"random walk": density}, priors.weights, 4000, np.random.default_rng(1))
    assert drawn["random walk"].log_evidence == pytest.approx(exact, abs=0.08)


def test_births_and_deaths_follow_kendall():
    size, ones = np.full(100_000, 3.0), np.ones(100_000)
    after = births_and_deaths(size, 0.5 * ones, 0.8 * ones, np.random.default_rng(1))
    grown = np.exp(-0.3)
    assert after.mean() == pytest.approx(3 * grown, rel=0.01)
    assert after.var() == pytest.approx(3 * 1.3 / -0.3 * grown * (grown - 1), rel=0.03)
    lost = (0.8 * (grown - 1) / (0.5 * grown - 0.8)) ** 3
    assert np.mean(after == 0) == pytest.approx(lost, abs=0.004)


@pytest.mark.parametrize("count", [0, 1, 5, 30, 400])
@pytest.mark.parametrize("dispersion", [1.0, 5.0])
def test_a_sampled_count_matches_quadrature_of_the_poisson_law(count, dispersion):
    counts = {"year": [2000, 2001], "count": [40, count]}
    census = LearnedLikelihood(read_census(counts), tails=vars(NORMAL)).record()
    walk = params(trend_sd=0.0, swing_variance=0.0, variance=0.3, dispersion=dispersion)
    found = run_filter(census, walk, NORMAL, 2)
    x, groups = np.linspace(-6, 10, 16001), count / dispersion
    spread = found.covariances[0, 0, 0, 0] + 0.3 + 0.03 + census.known_error[1]
    due = np.exp(x) / dispersion
    chance = np.exp(special.xlogy(groups, due) - due - special.gammaln(groups + 1))
    joint = stats.norm.pdf(x, found.means[0, 0, 0], np.sqrt(spread)) * chance * (groups or 1)
    total, first = (integrate.trapezoid(joint * x**k, x) for k in range(2))
    assert found.terms[0, 1] == pytest.approx(np.log(total), abs=0.03)
    share = (found.covariances[0, 0, 0, 0] + 0.3) / spread  # of the surprise, that is real
    moved = share * (first / total - found.means[0, 0, 0])
    assert found.means[0, 1, 0] - found.means[0, 0, 0] == pytest.approx(moved, abs=0.01)
