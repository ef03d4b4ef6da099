"""The named models of a hindcast forecast counts, with the error that their likelihood gives."""

import numpy as np
import pytest
from scipy import stats

import allee
from allee.estimation.core.parts import Forecasting

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

COUNTS_SIMULATED = np.array([500, 540, 470, 520, 490, 530, 480, 510, 460, 525, 505, 495])
CENSUS = {"year": np.arange(12), "count": COUNTS_SIMULATED}
SIZE, DRAWS = 400.0, 20_000


def recorded(fit, **values):
    params = np.tile([values.get(name, 0.01) for name in fit.likelihood.names], (DRAWS, 1))
    sizes, rng = np.full((DRAWS, 1), SIZE), np.random.default_rng(1)
    return Forecasting.of(fit.likelihood).recorded_counts(sizes, params, rng)[:, 0]


def is_lognormal(counts, variance):
    return stats.kstest(counts, stats.lognorm(np.sqrt(variance), scale=SIZE).cdf).pvalue > 1e-3


def test_a_later_count_has_the_relative_error_of_the_latest():
    se = COUNTS_SIMULATED * np.repeat([0.05, 0.3], [8, 4])
    fit = allee.fit_census(CENSUS | {"se": se}, "exponential")
    assert is_lognormal(recorded(fit), np.log(1 + 0.3**2))


@pytest.mark.parametrize(
    ("stated", "variance"), [(slice(6), 0.2), (slice(6, None), np.log(1 + 0.1**2))]
)
def test_a_count_without_a_standard_error_has_the_estimated_one(stated, variance):
    se = np.full(12, np.nan)
    se[stated] = 0.1 * COUNTS_SIMULATED[stated]
    fit = allee.fit_census(CENSUS | {"se": se}, "exponential")
    assert is_lognormal(recorded(fit, observation_variance=0.2), variance)


def test_each_way_of_counting():
    noisy = allee.fit_census(CENSUS, "diffusion", observation_error=True)
    assert is_lognormal(recorded(noisy, observation_variance=0.2), 0.2)
    assert np.all(recorded(allee.fit_census(CENSUS, "diffusion")) == SIZE)
    assert np.all(recorded(allee.fit_census(CENSUS, "exponential", counting="exact")) == SIZE)
    counts = recorded(allee.fit_census(CENSUS, "exponential", counting="poisson"))
    assert counts.var() == pytest.approx(SIZE, rel=4 * np.sqrt(2 / DRAWS))


def test_a_hindcast_is_at_least_as_wide_as_the_counting_error():
    census = CENSUS | {"se": 0.5 * COUNTS_SIMULATED}
    found = allee.hindcast(census, holdout=1, models=["exponential"], seed=1).predictions
    [row] = found[found["model"] == "exponential"].itertuples()
    of_counting = 2 * stats.norm.ppf(0.75) * np.sqrt(np.log(1 + 0.5**2))
    assert of_counting < np.log(row.upper_quartile / row.lower_quartile) < 2 * of_counting
