import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from allee.forecasting.engine import simulate
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean, rising
from allee.models.simulator import Paths

TIMES = np.linspace(0, 2, 5)


class Clock:
    """Lost at a constant hazard, one time in four to drought. A tenth of paths are capped."""

    parameters, series, causes = ("hazard",), ("counted", "capped"), ("drought", "fire")

    def run(self, draws, start, times, rng, repeats=1):
        when = rng.exponential(1 / np.repeat(draws["hazard"], repeats))
        when[when > times[-1]] = np.inf
        sizes = rng.poisson(start, (len(when), len(times), 2)).astype(float)
        capped = rng.random(len(when)) < 0.1
        sizes[capped, -1, 1] = np.inf
        cause = np.where(np.isinf(when), -1, rng.random(len(when)) > 0.25).astype(np.int8)
        return Paths(when, sizes, capped * 1e-9, cause)


def run(hazard, paths=40_000, seed=1, **options):
    return simulate(
        Clock(), {"hazard": np.ravel(hazard)}, 20, TIMES, paths=paths, seed=seed, **options
    )


def test_fixed_parameters_against_closed_forms():
    risk, truth = run(0.5), 1 - np.exp(-0.5 * TIMES)
    assert (abs(risk.table.probability - truth) <= 4 * risk.table.mc_error).all()
    assert risk.mc_error == pytest.approx(np.sqrt(truth[-1] * (1 - truth[-1]) / 40_000), rel=0.02)
    assert risk.band == (risk.probability, risk.probability)
    assert risk.causes.sum() == pytest.approx(risk.probability)
    assert risk.causes["drought"] == pytest.approx(truth[-1] / 4, abs=0.007)
    times = risk.time_quantiles
    assert times.time[0.5] == pytest.approx(2 * np.log(2), rel=0.03)
    assert times.censored.tolist() == [False, False, False, True, True]
    assert times.given_event[0.5] == pytest.approx(-2 * np.log(1 - truth[-1] / 2), rel=0.03)


def test_sizes_and_their_censoring():
    risk = run(0.5)
    counted, capped = (row for _, row in risk.sizes.query("time == 2").iterrows())
    assert counted[["lower", "median", "upper"]].tolist() == [12, 20, 29]  # Poisson(20)
    assert counted["mean"] == pytest.approx(20, abs=4 * counted["mc_error"])
    assert counted["mc_error"] == pytest.approx(np.sqrt(20 / 40_000), rel=0.02)
    assert not counted["censored"] and capped["censored"]
    assert capped["upper"] == np.inf and np.isnan(capped["mean"])
    assert risk.capped == pytest.approx(4000, abs=240)
    assert risk.error_bound == pytest.approx(1e-10, rel=0.06)
    assert "above cap" in risk.summary().full()


def test_the_band_is_not_widened_by_binomial_noise():
    hazard = np.random.default_rng(1).lognormal(-1, 0.3, 4000)
    risk = run(hazard)
    assert risk.band == pytest.approx(np.quantile(-np.expm1(-2 * hazard), [0.025, 0.975]), abs=0.03)
    assert risk.per_draw.probability.quantile(0.975) > risk.band[1] + 0.1


def test_the_band_follows_a_shape_that_is_not_beta():
    rng = np.random.default_rng(1)
    chances = np.where(rng.random(4000) < 0.1, 0.8, 0.2) + rng.normal(0, 0.02, 4000)
    band = deconvolved_band(rng.binomial(200, chances)[:, None], 200)
    assert np.ravel(band) == pytest.approx(np.quantile(chances, [0.025, 0.975]), abs=0.015)


def test_the_error_of_a_mean_counts_autocorrelation():
    chain = signal.lfilter([1], [1, -0.8], stats.norm.rvs(size=(20, 4000), random_state=1)).T
    assert error_of_mean(chain).mean() == pytest.approx(1 / 0.2 / np.sqrt(4000), rel=0.1)


def test_one_seed_gives_one_answer_on_any_number_of_threads():
    hazard = np.linspace(0.1, 1, 7)
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            other = run(hazard, executor=pool)
        for name in ("table", "sizes", "time_quantiles", "per_draw"):
            pd.testing.assert_frame_equal(
                getattr(other, name), getattr(run(hazard), name), check_exact=True
            )
    assert run(hazard, seed=2).probability != other.probability


def test_no_event_is_not_reported_as_no_risk():
    risk = run(1e-12, paths=1000)
    assert risk.probability == 0 and risk.mc_error > 0
    assert "none of 1,000 simulations" in risk.headline() and "below 0.3%" in risk.headline()


def test_memory_does_not_grow_with_paths():
    peaks = []
    for paths in (20_000, 400_000):
        with ThreadPoolExecutor(1) as pool:
            tracemalloc.start()
            run(0.5, paths, executor=pool)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 8e6  # keeping the paths would take 32 MB


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_rising_values_are_scipys_isotonic_regression(values):
    expected = scipy.optimize.isotonic_regression(values).x
    assert rising(np.array(values)) == pytest.approx(expected, abs=1e-12)
