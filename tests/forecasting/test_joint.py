"""Different kinds of data in one posterior, through to a forecast and a decision."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import allee

# Made up for these tests.
RELEASES = pd.DataFrame({"founders": [2, 5, 10, 20], "populations": 12, "extinct": [12, 9, 5, 1]})
EGGS = pd.DataFrame({"density": [1, 2, 4, 8, 16, 32], "births": [15, 25, 31, 41, 43, 48]})
COUNTS = pd.DataFrame({"time": range(10), "count": [8, 10, 9, 13, 12, 16, 21, 19, 24, 27]})
LIVES = pd.DataFrame({"exit": np.linspace(0.3, 6, 20), "died": [1, 1, 1, 0] * 5})


def mating_llf(weevils, theta):
    density = weevils["density"].to_numpy()
    mated = density / (theta[..., None] + density)
    return stats.binom.logpmf(weevils["mated"], weevils["females"], mated).sum(axis=-1)


def mean_under(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return lambda values: (weights * values).sum() / weights.sum()


def assert_moments(post, mean, **grids):
    for name, grid in grids.items():
        sd = math.sqrt(mean((grid - mean(grid)) ** 2))
        assert post.draws[name].mean() == approx(mean(grid), abs=4 * sd / math.sqrt(1000))
        assert post.draws[name].std() == approx(sd, rel=0.1)


@pytest.mark.slow
def test_mating_trials_and_releases_share_theta(weevils):
    fits = [allee.fit_mating(weevils), allee.fit_extinction(RELEASES)]
    post = allee.sample(fits, {"theta": stats.lognorm(2)}, shared=["theta"], scale=3, seed=1)
    theta, rho = np.ix_(np.geomspace(2.5, 15, 150), np.linspace(0.25, 0.85, 150))
    lost = special.betainc(RELEASES["founders"].to_numpy(), theta[..., None] + 1, rho[..., None])
    mean = mean_under(
        mating_llf(weevils, theta / 3)
        + stats.binom.logpmf(RELEASES["extinct"], 12, lost).sum(axis=-1)
        + stats.norm.logpdf(np.log(theta), scale=2)
    )
    assert_moments(post, mean, theta=theta, rho=rho)

    risks = np.array([mean(special.betainc(n, theta + 1, rho)) for n in range(1, 50)])
    risk = allee.forecast(post, n0=10, horizon=math.inf)
    assert risk.probability == approx(risks[9], abs=4 * risk.mc_error)
    decision = allee.founders_needed(post)
    assert decision.mc_interval[0] <= 1 + np.argmax(risks <= 0.05) <= decision.mc_interval[1]
    assert "mating" in decision.basis.estimated["theta"] and len(decision.sources) == 2
    assert "extinction" in decision.basis.estimated["theta"]
    assert "taken as 3 individuals" in decision.summary()
    # theta is already in individuals, so a second scale would count the first twice.
    with pytest.raises(ValueError, match="none is left to convert"):
        allee.founders_needed(post, scale=3)


def test_units_must_agree_and_a_wrong_scale_shows_as_conflict(weevils):
    fits = [allee.fit_mating(weevils), allee.fit_extinction(RELEASES.assign(extinct=[7, 4, 1, 0]))]
    with pytest.raises(ValueError, match="Give scale="):
        allee.sample(fits, shared=["theta"])
    with pytest.warns(allee.AlleeWarning, match="sources conflict"):
        post = allee.sample(fits, shared=["theta"], scale=100, draws=200, seed=1)
    assert "sources conflict" in allee.founders_needed(post).summary()


@pytest.mark.slow
def test_eggs_become_a_rate_only_by_a_stated_conversion(weevils):
    fits = [allee.fit_mating(weevils), allee.fit_birth_rate(EGGS)]
    priors = {"theta": stats.lognorm(2), "residual_sd": stats.lognorm(1)}
    post = allee.sample(
        fits,
        priors | {"birth_rate": stats.lognorm(1)},
        shared=["theta"],
        convert={"birth_rate.birth_rate": 0.02},
        seed=1,
    )
    theta, birth, sd = np.ix_(
        np.geomspace(1.1, 4, 70), np.geomspace(0.8, 1.3, 90), np.geomspace(0.3, 15, 40)
    )
    density = EGGS["density"].to_numpy()
    eggs = birth[..., None] / 0.02 * density / (theta[..., None] + density)
    mean = mean_under(
        mating_llf(weevils, theta)
        + stats.norm.logpdf(EGGS["births"], eggs, sd[..., None]).sum(axis=-1)
        + sum(stats.norm.logpdf(np.log(x), scale=s) for x, s in ((theta, 2), (birth, 1), (sd, 1)))
    )
    assert_moments(post, mean, theta=theta, birth_rate=birth)

    setting = {"death_rate": 0.6, "scale": 2}
    risks = np.array([mean(special.betainc(n, 2 * theta + 1, 0.6 / birth)) for n in range(1, 30)])
    risk = allee.forecast(post, **setting, n0=8, horizon=math.inf)
    assert risk.probability == approx(risks[7], abs=4 * risk.mc_error)
    assert allee.founders_needed(post, **setting).answer == 1 + np.argmax(risks <= 0.05)
    with pytest.raises(ValueError, match="not yet a rate"):
        allee.founders_needed(fits[1], **setting)


def linear_llf(birth, death):
    """Kendall's law for one unit of time: surviving lines are binomial, and each is geometric."""
    grown = np.exp(birth - death)
    lost, ratio = (rate * (grown - 1) / (birth * grown - death) for rate in (death, birth))
    counts, total = COUNTS["count"].tolist(), 0.0
    for before, after in itertools.pairwise(counts):
        lines = np.arange(1, min(before, after) + 1)[:, None, None]
        terms = stats.binom.pmf(lines, before, 1 - lost)
        total += np.log((terms * stats.nbinom.pmf(after - lines, lines, 1 - ratio)).sum(axis=0))
    return total


def test_lifetimes_pin_down_the_death_rate_of_a_census():
    fits = [allee.fit_death_rate(LIVES), allee.fit_census(COUNTS, "SL")]
    priors = dict.fromkeys(["birth_rate", "death_rate"], stats.lognorm(1, scale=0.3))
    post = allee.sample(fits, priors, shared=["death_rate"], seed=1)
    birth, death = np.ix_(np.geomspace(0.09, 0.9, 110), np.geomspace(0.05, 0.6, 101))
    mean = mean_under(
        linear_llf(birth, death)
        + LIVES["died"].sum() * np.log(death)
        - LIVES["exit"].sum() * death
        + sum(stats.norm.logpdf(np.log(rate / 0.3)) for rate in (birth, death))
    )
    assert_moments(post, mean, birth_rate=birth, death_rate=death)

    def risk(effort):
        grown = np.exp((birth - death - effort) * 20)
        return mean(((death + effort) * (grown - 1) / (birth * grown - death - effort)) ** 27)

    ahead = allee.forecast(post, horizon=20, effort=0.1, sizes=False)
    assert ahead.probability == approx(risk(0.1), abs=4 * ahead.mc_error)
    decision = allee.largest_harvest(post, horizon=20, kind="effort")
    assert risk(decision.answer) == approx(0.05, abs=4 * decision.mc_error)
    assert decision.basis.assumed == {"n0": "27, the last count, taken as exact"}


@pytest.mark.slow
def test_a_rate_estimated_twice_must_be_shared_or_chosen():
    fits = [allee.fit_death_rate(LIVES), allee.fit_census(COUNTS, "SL")]
    post = allee.sample(fits, draws=100, seed=1)
    with pytest.raises(ValueError, match=r'shared=\["death_rate"\]'):
        allee.largest_harvest(post, horizon=20)
