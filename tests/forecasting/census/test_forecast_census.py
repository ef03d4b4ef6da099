import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import allee
from allee.common.notes import code_of
from allee.forecasting.census import scoring
from allee.forecasting.result import LEVELS
from allee.plotting import kinds

SMALL = [22, 17, 20, 21, 18, 16, 17, 13, 10, 8]
STEADY = [70, 71, 72, 79, 80, 83, 81, 77, 74, 78, 83, 82, 88, 91, 95, 96, 90, 85, 80, 82]
FEW = {"paths": 2000, "draws": 200, "seed": 1}


def census(counts, **more):
    return {"year": 1990 + np.arange(len(counts)), "count": counts, **more}


def quick(data, **options):
    return allee.forecast_census(
        data, **{"horizon": 10, "draws": 600, "paths": 3000, "seed": 1} | options
    )


def last(risk, column="median"):
    return risk.counts[column].iloc[-1]


@pytest.fixture(scope="module")
def small():
    return quick(census(SMALL), threshold=1)


@pytest.fixture(scope="module")
def steady():
    return quick(census(STEADY)).posterior


def test_the_result_shows_counts_models_and_priors(small):
    assert list(small.counts.columns) == list(small.sizes.columns)
    assert list(small.counts["time"]) == list(range(11))
    assert small.models["weight"].sum() == pytest.approx(1)
    weighted = small.models["weight"] @ small.models["probability"]
    assert weighted == pytest.approx(small.probability, abs=0.05)
    assert 0.05 < small.probability < 0.43  # a logistic says 0.5%, and births and deaths 43%
    text = " ".join(small.summary().full().split())
    assert "Global Population Dynamics Database" in text and "fading trend" in text


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 12), min_size=2, max_size=25),
    st.sampled_from([1, 0.013, 10**6]),
    st.sampled_from([1, 0.25, 7]),
)
def test_no_series_is_refused(counts, unit, gap):
    times = gap * np.cumsum(1 + np.array(counts) % 3)
    risk = quick({"time": times, "count": unit * np.array(counts)}, draws=200, paths=400)
    quantiles = risk.counts[list(LEVELS)].to_numpy()
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()
    assert 0 <= risk.probability <= 1 and str(risk.summary())


def test_a_crash_to_zero_is_probably_extinction():
    risk = quick(census([1500, 1100, 600, 300, 120, 40, 9, 0]))
    assert risk.probability > 0.6 and last(risk) == 0


LEVEL = [420, 510, 380, 560, 470, 610, 450, 390, 520, 480, 550, 430]


@pytest.mark.slow
def test_each_further_zero_after_level_years_adds_to_the_risk():
    risks = [quick(census(LEVEL + [0] * zeros), draws=2000, paths=20_000) for zeros in (0, 1, 3)]
    assert risks[0].probability < 0.01 < risks[1].probability < 0.5 < risks[2].probability
    assert risks[2].posterior.states["estimate"].iloc[-1] < 10
    assert all("The last count is zero" in risk.headline() for risk in risks[1:])
    index = quick(census([count / 1000 for count in LEVEL] + [0, 0, 0]))
    assert index.probability > 0.8


@pytest.mark.parametrize("end", [100, 20, 5])
def test_a_sudden_fall_may_be_real_until_the_next_count_says(end):
    unsure, real, blunder = (quick(census([*LEVEL, end, *more])) for more in ([], [end], [480]))
    now = [risk.posterior.states.iloc[-1] for risk in (unsure, real, blunder)]
    assert now[0]["lower"] < 1.2 * end and now[0]["upper"] > 450
    assert "The last count is far from" in unsure.headline()
    assert now[1]["estimate"] < 2 * end and now[2]["lower"] > 250


def test_a_fall_by_a_fixed_amount_is_not_passed_off_as_a_share():
    assert "none after 3 more" in quick(census([1000 - 50 * k for k in range(18)])).headline()
    assert "fixed amount" not in quick(census([round(999 * 0.8**k) for k in range(18)])).headline()


def test_a_census_already_under_the_threshold_says_so():
    risk = quick(census(SMALL), threshold=20)
    assert risk.probability > 0.95 and "already-lost" in map(code_of, risk.basis.doubts)
    assert last(risk) < 15  # counts go on below it


def test_equal_counts_are_not_taken_to_last_for_ever():
    risk = quick(census([500] * 12))
    assert last(risk, "lower") < 450 < last(risk) < 550 < last(risk, "upper")


@pytest.mark.parametrize("rate", [0.03, 0.07, 0.15])
def test_a_steady_well_measured_fall_goes_on(rate):
    noise = np.random.default_rng(3).normal(0, 0.03, 20)
    counts = np.round(50_000 * np.exp(-rate * np.arange(20) + noise))
    risk = quick(census(counts))
    assert math.log(last(risk) / counts[-1]) == pytest.approx(-10 * rate, rel=0.25)


def test_the_forecast_of_an_index_does_not_depend_on_its_unit():
    index = np.array([2.2, 1.7, 0, 2.1, 1.8, 1.6, 1.7, 1.3, 1.0, 0.8])
    first, second = (quick(census(unit * index), individuals=False) for unit in (1e-6, 1e6))
    assert first.probability == pytest.approx(second.probability, abs=0.01)
    assert 1e12 * last(first) == pytest.approx(last(second), rel=0.02)


def test_times_that_are_not_years_are_measured_in_census_intervals(small):
    weekly = quick({"time": 7 * np.arange(10), "count": SMALL}, horizon=70, threshold=1)
    assert weekly.probability == pytest.approx(small.probability, abs=0.01)


def test_one_odd_last_count_does_not_decide_the_risk():
    noisy = [100, 140, 75, 120, 90, 130, 80, 110, 95, 135, 70, 115, 105, 85, 125, 90, 120, 80, 110]
    low, high = (quick(census([*noisy, end]), threshold=50).probability for end in (60, 160))
    assert high < low < 0.35  # from the raw count, 53% and 0.6%


def test_a_large_standard_error_discounts_its_count():
    counts = [1000, 1020, 990, 1010, 1000, 980, 1005, 500]
    sure, unsure = (quick(census(counts, se=[10] * 7 + [se])) for se in (10, 400))
    assert sure.posterior.states["estimate"].iloc[-1] < 700
    assert unsure.posterior.states["estimate"].iloc[-1] > 900


def test_growth_by_releases_is_not_taken_for_the_population_s_own():
    counts = [200.0]
    for _ in range(11):
        counts.append(round(0.9 * (counts[-1] + 100)))
    assert last(quick(census(counts))) > 0.9 * counts[-1]
    stocked = quick(census(counts, released=[100] * 11 + [0]))
    assert last(stocked) == pytest.approx(counts[-1] * 0.9**10, rel=0.3)


def test_two_founders_are_not_enough(steady):
    assert 4 <= allee.founders_needed(steady, horizon=20, most=40, **FEW).answer <= 20


def test_the_posterior_serves_scenarios_of_every_kind(steady):
    changes = {
        "as now": {},
        "harvest": {"harvest": 6},
        "effort": {"effort": 0.1},
        "fires": {"catastrophes": [(0.2, 0.5)]},
        "sterile": {"sterile_males": 500, "turnover": 0.5},
    }
    plans = allee.compare_scenarios(steady, scenarios=changes, horizon=10, threshold=40, **FEW)
    risks = plans.table["probability"]
    assert (risks.iloc[1:] > risks.iloc[0] + 0.2).all()
    empty = allee.forecast(steady, n0=0, releases={2: 30}, release_survival=1, horizon=4, **FEW)
    assert list(empty.sizes["median"][:3]) == [0, 0, 30] and empty.probability < 0.01


@pytest.mark.slow
def test_the_posterior_serves_every_decision(steady):
    assert 0 < allee.largest_harvest(steady, horizon=10, **FEW).answer < 8
    males = allee.sterile_males_needed(steady, n0=5, horizon=30, min_eradication=0.5, **FEW)
    assert males.reached and "turnover-assumed" in map(code_of, males.basis.doubts)
    assert len(allee.plan_releases(steady, total=12, horizon=6, max_sites=2, **FEW).table) > 1


def test_it_is_saved_whole_and_drawn(small, tmp_path):
    loaded = allee.load(allee.save(small, tmp_path / "risk.json"))
    assert str(loaded.summary()) == str(small.summary())
    again = allee.forecast(loaded.posterior, horizon=10, threshold=1, paths=3000, seed=1)
    assert again.probability == small.probability
    for result in (loaded, loaded.posterior):
        for kind in kinds(result):
            assert allee.plot(result, kind, ax=Figure().add_subplot()).has_data()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (census([5]), {}, "from 2 to"),
        (census([5, 6], series=list("ab")), {}, "0 steps"),
        (census(SMALL), {"model": "SL"}, "fit_census"),
        (census(SMALL), {"horizon": 1e6}, "census intervals"),
        (census(SMALL), {"individuals": "yes"}, "True or False"),
    ],
)
def test_refusals_name_the_remedy(data, options, message):
    with pytest.raises(ValueError, match=message):
        quick(data, **options)


def test_the_score_and_its_baseline_by_hand():
    quantiles = np.expm1([0.0, 1, 2, 3, 4])
    losses = [0.025 * 2.5, 0.25 * 1.5, 0.5 * 0.5, 0.25 * 0.5, 0.025 * 1.5]
    assert scoring.pinball(quantiles, np.expm1(2.5)) == pytest.approx(np.mean(losses))
    walk = scoring.no_change(np.arange(3.0), np.expm1([5, 5.1, 5.0]), np.array([4.0]))
    assert np.log1p(walk[0, 4]) == pytest.approx(5 + 4.302653 * 0.2)  # R: qt(0.975, 2)


def test_a_hindcast_never_sees_what_it_forecasts(tmp_path):
    usual, crashed = (
        allee.hindcast(census(counts), holdout=5, refits=1, seed=1)
        for counts in (STEADY, [*STEADY[:15], 30, 12, 5, 2, 1])
    )
    pd.testing.assert_frame_equal(
        usual.predictions[list(LEVELS)], crashed.predictions[list(LEVELS)]
    )
    assert usual.table["score"]["no change"] == 1 and len(usual.table) == 7
    assert "CAUTION" in crashed.headline() and "CAUTION" not in usual.headline()
    loaded = allee.load(allee.save(usual, tmp_path / "record.json"))
    assert str(loaded.summary()) == str(usual.summary())
    for kind in kinds(loaded):
        assert allee.plot(loaded, kind, ax=Figure().add_subplot()).has_data()
    with pytest.raises(ValueError, match="holdout=15"):
        allee.hindcast(census(STEADY), holdout=18)


def test_a_hindcast_scores_named_models_or_says_why_not():
    record = allee.hindcast(census(STEADY), models=["diffusion"], seed=1)
    assert 0.5 < record.table["score"]["diffusion"] < 3
    record = allee.hindcast(census([3, 0, 2, 5, 4, 6, 3, 4]), models=["diffusion"], seed=1)
    assert "diffusion" not in record.table.index and "no logarithm" in record.notes[0]


@pytest.mark.slow
def test_it_beats_no_change_on_real_birds_that_it_was_not_tuned_on(reference):
    rows = reference("gpdd_counts").query("`class` == 'Aves' and series // 100 % 2 == 1")
    losses = []
    for _, own in rows.groupby("series"):
        if len(own) >= 25:
            record = allee.hindcast(own.head(25)[["time", "count"]], holdout=10, refits=1, seed=1)
            losses.append(record.table["loss"][["average", "no change"]])
    ours, walk = np.mean(losses, axis=0)
    assert ours < walk


def test_each_models_row_is_the_forecast_from_its_own_draws():
    rising = census(np.round(30 * 1.12 ** np.arange(15)))
    asked = {"horizon": 10, "capacity": 1e6, "harvest": stats.uniform(1, 2)}
    risk = quick(rising, **asked)
    posterior = risk.posterior
    assert risk.models["median"].max() > 2 * risk.models["median"].min()
    for model, params in posterior.own_draws.items():
        alone = replace(posterior, draws=pd.DataFrame(params, None, posterior.draws.columns))
        sizes = allee.forecast(alone, **asked, paths=4000, seed=2).sizes
        assert risk.models.loc[model, "median"] == pytest.approx(sizes["median"].iloc[-1], rel=0.1)
