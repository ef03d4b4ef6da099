"""Several sites as one population, against dense algebra and simulated sites."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import allee
from allee.estimation.census.learned.past import fill_in
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.learned.sites import SitesLikelihood
from allee.estimation.census.reader import read_census
from allee.models.populations.learned.dynamics import Environment
from allee.models.populations.steps import apportion
from tests.estimation.census.learned.test_learned_filter import NORMAL, VALUES, params
from tests.estimation.census.learned.worlds import simulated_sites

YEARS, TRENDS = 0.6, 0.3
COUNTED = {"a": [0, 1, 2, 3, 6, 7, 9], "b": [2, 3, 4, 5, 9], "c": [0, 4, 8], "lone": [5]}
TABLE = pd.DataFrame(
    [(name, 2000 + year) for name, years in COUNTED.items() for year in years],
    columns=["series", "time"],
).assign(count=np.random.default_rng(1).lognormal(3, 0.4, 16))


def sites_and_parameters(count=1):
    likelihood = SitesLikelihood(read_census(TABLE), tails=vars(NORMAL))
    values = VALUES | {"correlation": YEARS, "trend_correlation": TRENDS}
    return likelihood, np.tile([values[name] for name in likelihood.names], (count, 1))


def dense_covariance():
    """Of every true log size, from the textbook covariances of a walk, a trend and a swing."""
    times, labels = TABLE["time"].to_numpy() - 2000.0, TABLE["series"].to_numpy()
    same, (s, t), a = labels[:, None] == labels, np.meshgrid(times, times), 0.3
    lag = abs(s - t)
    trend = 2 * a * np.minimum(s, t) - 1 + np.exp(-a * s) + np.exp(-a * t) - np.exp(-a * lag)
    years = 0.02 * np.minimum(s, t) + 0.05 / 0.8 * np.exp(-0.4 * lag) * np.cos(0.3 * np.pi * lag)
    return np.where(same, 1, YEARS) * years + np.where(same, 1, TRENDS) * (0.1 / a) ** 2 * trend


def test_the_likelihood_is_that_of_a_dense_normal_law():
    # A site's first level is all but unknown, so only the changes in its counts are data.
    steps = linalg.block_diag(*(np.diff(np.eye(len(y)), axis=0) for y in COUNTED.values()))
    law = stats.multivariate_normal(cov=steps @ (dense_covariance() + 0.03 * np.eye(16)) @ steps.T)
    likelihood, point = sites_and_parameters()
    found = likelihood.log_likelihood(point, likelihood.response[None])[0]
    # The filter's first level has a variance of 9, not infinity.
    assert found == pytest.approx(law.logpdf(steps @ np.log(TABLE["count"])), abs=0.02)


def test_with_the_filters_own_first_level_it_is_exact_and_so_are_past_sizes():
    labels, first = TABLE["series"].to_numpy(), ~TABLE["series"].duplicated().to_numpy()
    to_first = (labels[:, None] == labels[first]) @ np.eye(16)[first]
    times = TABLE["time"].to_numpy()
    same, lag = labels[:, None] == labels, abs(times[:, None] - times)
    own_swing = (1 - YEARS) * same * 0.05 / 0.8 * np.exp(-0.4 * lag) * np.cos(0.3 * np.pi * lag)
    since = np.eye(16) - to_first
    prior = since @ (dense_covariance() - own_swing) @ since.T + own_swing + 9 * same
    logs, total = np.log(TABLE["count"].to_numpy()), prior + 0.03 * np.eye(16)
    centre = to_first @ logs
    whole = stats.multivariate_normal(centre, total).logpdf(logs)
    opening = stats.norm.logpdf(0, scale=np.sqrt(np.diag(total)[first])).sum()
    likelihood, draws = sites_and_parameters(6000)
    found = likelihood.log_likelihood(draws[:1], likelihood.response[None])[0]
    assert found == pytest.approx(whole - opening, abs=1e-8)

    gain = prior @ np.linalg.inv(total)
    drawn = np.hstack(list(likelihood.past(draws, np.random.default_rng(1)).logs.values()))
    np.testing.assert_allclose(drawn.mean(axis=0), centre + gain @ (logs - centre), atol=0.01)
    np.testing.assert_allclose(np.cov(drawn.T), prior - gain @ prior, atol=0.003)


def test_future_years_have_the_stated_correlation():
    count, rng = 60_000, np.random.default_rng(1)
    still = dict.fromkeys(("trend", "swing", "swing_ahead", "trend_sd"), 0.0)
    draws = params(count, volatility=1.0, correlation=YEARS, trend_correlation=TRENDS, **still)
    growth = Environment(draws, NORMAL, sites=3).advance(1.0, rng).reshape(-1, 3)
    assert np.corrcoef(growth.T)[np.triu_indices(3, 1)] == pytest.approx([YEARS] * 3, abs=0.02)


def test_filling_in_has_the_laws_of_a_bridge_and_of_an_estimated_drift():
    counted, logs = np.array([0.0, 4, 10]), np.array([[5.0, 3, 4]])
    times = np.array([-5.0, 0, 1, 10])
    mean, high = (
        fill_in(counted, logs, lambda gaps: 0.04 * gaps[None], times, np.full((1, 4), z))
        for z in (0, 1)
    )
    np.testing.assert_allclose(mean[0], [5.5, 5, 4.5, 4])
    expected = 0.04 * np.array([5 + 25 / 10, 0, 3 / 4, 0])
    np.testing.assert_allclose((high - mean)[0] ** 2, expected, atol=1e-12)


def test_whole_numbers_are_shared_out_without_loss_or_bias():
    rng = np.random.default_rng(1)
    shares, totals = np.tile([0.05, 0.6, 0.35], (5000, 1)), rng.integers(0, 30, 5000)
    parts = apportion(totals, shares, rng).reshape(-1, 3)
    assert (parts.sum(axis=1) == totals).all() and (parts % 1 == 0).all()
    assert parts.mean(axis=0) == pytest.approx(totals.mean() * shares[0], abs=0.03)


@pytest.mark.parametrize(
    ("sites", "years", "message"), [(201, 3, "at most 200"), (2, 160, "at most 150")]
)
def test_a_table_beyond_the_limits_is_refused_at_once(sites, years, message):
    with pytest.raises(allee.DataError, match=message):
        allee.forecast_census(simulated_sites(sites, years, sd=0.02), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.05, 0.5, 0.9])
def test_a_known_correlation_is_recovered(correlation):
    table = read_census(simulated_sites(8, 30, correlation=correlation, size=20_000))
    lower, upper = (
        census_posterior(table, 1, draws=500).draws["correlation"].quantile([0.025, 0.975])
    )
    assert lower < correlation < upper < lower + 0.6


@pytest.fixture(scope="module")
def colonies():
    table = simulated_sites(3, 12, correlation=0.8, sd=0.3, size=30).drop(index=[3, 4, 35])
    table.loc[99] = "lone", 1999, 6
    return allee.forecast_census(
        table.rename(columns={"series": "colony"}),
        series="colony",
        horizon=20,
        threshold=10,
        draws=400,
        paths=4000,
        seed=1,
    )


def test_the_total_is_safer_than_each_site_and_a_single_count_is_kept(colonies):
    assert colonies.sites.index.tolist() == ["lone", "s0", "s1", "s2"]
    assert 0 < colonies.probability < colonies.sites["probability"].min()
    assert 2 < colonies.sites.loc["lone", "size_now"] < 20
    assert "total of 4 sites" in colonies.title and "correlation of two" in colonies.summary()


def test_shared_years_raise_the_risk_to_the_total(colonies):
    apart, together = (
        allee.forecast(
            colonies.posterior, horizon=20, threshold=10, correlation=c, paths=4000, seed=1
        )
        for c in (0, 1)
    )
    assert together.probability - apart.probability > 4 * np.hypot(
        apart.mc_error, together.mc_error
    )


def test_actions_are_on_the_whole_population(colonies):
    def median(**actions):
        risk = allee.forecast(colonies.posterior, horizon=1, n0=1000, paths=2000, seed=1, **actions)
        return risk.sizes["median"].iloc[-1]

    plain = median()
    assert median(harvest=300) == pytest.approx(plain - 300, abs=40)
    assert median(immigration=300) == pytest.approx(plain + 300, abs=40)
    assert median(releases={1: 600}, release_survival=0.5) == pytest.approx(plain + 300, abs=40)
    assert 170 < median(capacity=200) <= 202


@pytest.mark.slow
def test_a_decision_takes_the_posterior_and_it_is_saved_whole(colonies, tmp_path):
    asked = {"horizon": 20, "threshold": 10, "release_survival": 1, "seed": 1, "paths": 4000}
    goal = colonies.probability / 2
    plan = allee.amount_needed(colonies.posterior, "releases", years=5, max_risk=goal, **asked)
    assert plan.answer > 0 and plan.probability <= goal
    loaded = allee.load(allee.save(colonies, tmp_path / "risk.json"))
    assert str(loaded.summary()) == str(colonies.summary())
    for kind in ("counts", "risk"):
        allee.plot(loaded, kind)
    allee.plot(loaded.posterior, "states")


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.85])
def test_the_risk_to_the_total_is_that_of_the_world_that_made_the_counts(correlation):
    table = simulated_sites(10, 30, correlation=correlation, sd=0.2, size=3000)
    last = table.groupby("series")["count"].last().to_numpy()
    rng, threshold = np.random.default_rng(2), round(last.sum() / 2)
    shared, own = rng.standard_normal((20_000, 20, 1)), rng.standard_normal((20_000, 20, 10))
    logs = 0.2 * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own).cumsum(axis=1)
    truth = np.mean((last * np.exp(logs)).sum(axis=2).min(axis=1) <= threshold)
    risk = allee.forecast_census(
        table, horizon=20, threshold=threshold, draws=1000, paths=6000, seed=1
    )
    assert risk.band[0] - 0.01 <= truth <= risk.band[1]
    assert risk.probability == pytest.approx(truth, abs=0.12)


def two_sites(first, second):
    years = [*range(2000, 2000 + len(first))] * 2
    return {
        "series": ["a"] * len(first) + ["b"] * len(second),
        "year": years,
        "count": first + second,
    }


def test_a_site_is_not_held_to_the_threshold_of_the_total():
    counts = two_sites([100, 104, 98, 103, 101, 105], [90, 93, 91, 95, 92, 96])
    risk = allee.forecast_census(counts, horizon=5, threshold=110, draws=200, paths=2000, seed=1)
    assert risk.probability < 0.05 and risk.sites["probability"].max() < 0.1


def test_a_site_that_died_out_is_said_to_weigh_on_the_other():
    counts = two_sites([203, 198, 201, 196, 204, 200], [120, 60, 20, 5, 0, 0])
    [doubt] = [
        d for d in census_posterior(read_census(counts), 1, draws=100).doubts if "fall to" in d
    ]
    assert "zero at b" in doubt
