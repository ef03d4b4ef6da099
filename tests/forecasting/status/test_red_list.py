import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import allee
from allee.estimation.census.reader import read_census
from allee.forecasting.status import criteria, extinction
from allee.forecasting.status.red_list import Question
from allee.forecasting.status.red_list_result import signed
from allee.forecasting.status.sites import Site, fill_in


def steady(change, span=12, first=2000, start=5000.0, series="a"):
    """Exact exponential counts whose change over 12 years is `change`."""
    time = np.arange(span + 1)
    count = np.round(start * (1 + change) ** (time / 12))
    return pd.DataFrame({"series": series, "time": first + time, "count": count})


def judged(data, **options):
    defaults = {"generation_time": 4, "individuals": False, "draws": 300, "seed": 1}
    return allee.red_list(data, **defaults | options)


@pytest.mark.parametrize(
    ("generation", "window", "horizons"),
    [
        (1, 10, [10, 20, 100]),
        (8, 24, [24, 40, 100]),
        (25, 75, [75, 100, 100]),
        (40, 120, [100] * 3),
    ],
)
def test_windows_are_iucns(generation, window, horizons):
    assert criteria.reduction_window(generation) == window
    assert criteria.risk_horizons(generation).tolist() == horizons


def test_a_threshold_reached_is_met():
    reductions = [1 - 20 / 100, 0.799, 0.5, 1 - 70 / 100, 0.299, -2]
    assert [criteria.category(r, criteria.REDUCTIONS) for r in reductions] == (
        ["CR", "EN", "EN", "VU", "none", "none"]
    )
    assert [criteria.category(r, criteria.A1_REDUCTIONS) for r in (0.9, 0.7, 0.5, 0.49)] == (
        ["CR", "EN", "VU", "none"]
    )
    risks = [[0.5, 0.5, 0.5], [0.49, 0.49, 1], [0.1, 0.19, 0.9], [0, 0, 0.09]]
    assert [criteria.category(r, criteria.RISKS) for r in risks] == ["CR", "EN", "VU", "none"]


@given(st.lists(st.floats(-5, 1), min_size=1, max_size=40))
def test_a1_is_never_more_severe(reductions):
    usual, a1 = (
        criteria.chances(np.array(reductions), limits).cumsum()
        for limits in (criteria.REDUCTIONS, criteria.A1_REDUCTIONS)
    )
    assert usual.iloc[-1] == pytest.approx(1) and (a1 <= usual + 1e-12).all()


def test_filling_in_has_the_laws_of_a_bridge_and_of_an_estimated_drift():
    counted, logs = np.array([0.0, 4, 10]), np.array([[5.0, 3, 4]])
    times = np.array([-5.0, 0, 1, 10])
    mean, high = (
        fill_in(counted, logs, np.array([0.04]), times, np.full((1, 4), z)) for z in (0, 1)
    )
    np.testing.assert_allclose(mean[0], [5.5, 5, 4.5, 4])
    np.testing.assert_allclose((high - mean)[0] ** 2, 0.04 * np.array([5 + 25 / 10, 0, 3 / 4, 0]))


@pytest.mark.parametrize(("change", "usual", "a1"), [(-0.85, "CR", "EN"), (-0.4, "VU", "none")])
def test_a_well_measured_fall_is_returned(change, usual, a1):
    status, ceased = (judged(steady(change), a1=flag) for flag in (False, True))
    assert status.change == pytest.approx(change, abs=0.02) and status.window == "past"
    assert (status.categories["A"], ceased.categories["A"]) == (usual, a1)
    assert status.table.loc["A", usual] > 0.9 and ceased.table.loc["A", a1] > 0.9
    assert status.table.columns.tolist() == ["CR", "EN", "VU", "none"]
    assert "is not one" in status.summary() and "none of it is extrapolated" in status.notes[0]


def test_a_short_series_is_run_back_and_says_so():
    status = judged(steady(-0.4), generation_time=8)
    assert status.change == pytest.approx(0.6**2 - 1, abs=0.03)
    assert "the 12 years before the first count are extrapolated" in status.doubts[0]


def test_a_recent_fall_is_judged_by_its_projection():
    counts = [5000] * 8 + [4800, 4500, 4200, 3950, 3700, 3460, 3250, 3050, 2850, 2670]
    data = {"time": range(2000, 2018), "count": counts}
    status = judged(data, generation_time=6, year=2017)
    assert status.windows.loc["projected", "change"] < -0.3
    rank = status.windows["category"].map(criteria.CATEGORIES.index)
    assert rank[status.window] == rank[["past", "projected"]].min()
    assert status.change == status.windows.loc[status.window, "change"]


def test_sites_are_summed_with_their_own_trends_and_years_in_any_order():
    large = steady(-0.8, start=9000, series="large").drop(index=[3, 4, 5])
    small = steady(1.0, span=9, first=2002, start=500, series="small")
    empty = steady(0, start=0, series="empty")
    data = pd.concat([large, small, empty], ignore_index=True)
    status = judged(data)
    then, now = 9000 + 500 * 2 ** (-2 / 12), 1800 + 500 * 2 ** (10 / 12)
    assert status.change == pytest.approx(now / then - 1, abs=0.02)
    assert status.sites.loc["small", ["years_before", "years_after"]].tolist() == [2, 1]
    assert "small (2)" in status.summary()
    pd.testing.assert_frame_equal(judged(data[::-1]).changes, status.changes)


def test_a_sum_of_like_sites_is_projected_as_one_is():
    rng = np.random.default_rng(1)
    one = steady(-0.3).assign(count=lambda rows: rows["count"] * rng.lognormal(0, 0.3, 13))
    many = pd.concat([one.assign(series=str(k)) for k in range(6)], ignore_index=True)
    alone, summed = (judged(d, generation_time=12).changes["projected"] for d in (one, many))
    assert np.mean(summed < alone.median()) == pytest.approx(0.5, abs=0.15)


def test_a_later_year_adds_uncertainty_and_is_named():
    now, later = (judged(steady(-0.4), year=year) for year in (None, 2018))
    assert later.windows.loc["past", ["start", "end"]].tolist() == [2006, 2018]
    assert later.changes["past"].std() > 2 * now.changes["past"].std()
    assert "6 years after the last count" in later.doubts[0]


def test_an_index_gets_no_answer_under_e():
    status = judged(steady(-0.4).assign(count=lambda rows: rows["count"] / 7), individuals=None)
    assert status.table.loc["E"].isna().all() and status.categories["E"] is None
    assert "needs numbers of individuals" in status.answers()[1]


def test_criterion_e_agrees_with_the_forecast():
    counts = {"time": range(2010, 2020), "count": [22, 17, 20, 21, 18, 16, 17, 13, 10, 8]}
    status = allee.red_list(counts, generation_time=3, threshold=2, draws=1000, seed=1)
    risk = allee.forecast_census(counts, horizon=20, threshold=2, times=[10, 20], seed=2)
    expected = risk.table.set_index("time").loc[[10, 20], "probability"]
    found = status.risks.loc[["CR", "EN"]]
    assert (abs(found["probability"] - expected.to_numpy()) < 4 * found["mc_error"] + 0.02).all()
    assert status.table.loc["E"].sum() == pytest.approx(1) and status.categories["E"] != "none"
    assert "a fall to 2 or fewer" in status.answers()[1]


def test_independent_sites_are_all_lost_with_the_product_of_their_risks():
    table = read_census({"time": range(2010, 2018), "count": [9, 8, 6, 5, 4, 3, 3, 2]})
    sites = [Site.fit(label, table, 1, 300, True, 4.0) for label in "ab"]
    horizons = np.array([10.0, 20.0])
    a, b, both = (
        extinction.risks_by_draw(some, 2017, horizons, 0, 300)
        for some in (sites[:1], sites[1:], sites)
    )
    assert both.mean() > 0.1
    np.testing.assert_allclose(both.mean(axis=0), (a * b).mean(axis=0), atol=0.015)


def test_a_population_that_has_gone_is_critical():
    counts = {"time": range(2000, 2012), "count": [60, 50, 38, 30, 19, 12, 7, 3, 1, 0, 0, 0]}
    status = allee.red_list(counts, generation_time=3, draws=100, seed=1)
    assert status.categories == {"A": "CR", "E": "CR"} and status.changes.notna().all(axis=None)


def test_a_change_is_not_rounded_to_a_total_loss():
    assert [signed(x) for x in (-0.54, -0.99999, -1, 20)] == ["-54%", "-99.9%", "-100%", "21-fold"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (steady(0), {"generation_time": 0}, "above 0"),
        (steady(0), {"year": 2005}, "leave out the later rows"),
        (steady(0), {"threshold": 5}, "needs numbers of individuals"),
        (steady(0), {"a1": "yes"}, "true or false"),
        (steady(0, start=0), {}, "Every count"),
        (pd.concat([steady(0), steady(0, span=0, series="b")]), {}, "'b' has one count"),
        (pd.concat([steady(0), steady(0)]), {}, "occurs twice"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        judged(data, **options)


def test_times_in_another_unit_are_refused():
    data = steady(0)
    data.attrs["units"] = {"time": "months"}
    with pytest.raises(allee.DataError, match="in months"):
        Question.checked(read_census(data), generation_time=4)


@pytest.mark.slow
def test_the_penguins_agree_with_jara(reference):
    # JARA's stored posterior: -54.4% (-70.8 to -33.7), and 0.68 for EN. The priors differ.
    status = allee.red_list(reference("african_penguin"), generation_time=9.9, draws=1000, seed=1)
    past = status.windows.loc["past"]
    assert status.window == "past" and status.change == pytest.approx(-0.544, abs=0.06)
    assert [past["lower"], past["upper"]] == pytest.approx([-0.708, -0.337], abs=0.1)
    assert status.table.loc["A", "EN"] == pytest.approx(0.68, abs=0.15)
    assert status.categories == {"A": "EN", "E": "none"}


@pytest.mark.slow
def test_a_noisily_counted_fall_is_not_shrunk():
    # Errors that are symmetric in time leave the least-squares change at exactly -55%.
    rng, ratios = np.random.default_rng(1), []
    for seed in range(12):
        errors = rng.normal(0, 0.4, 13)
        logs = np.linspace(0, np.log(0.45), 25) + np.append(errors, errors[-2::-1])
        data = {"time": range(1990, 2015), "count": 2000 * np.exp(logs)}
        past = judged(data, generation_time=8, seed=seed).windows.loc["past", "change"]
        ratios.append(np.log1p(past) / np.log(0.45))
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)
