from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import allee
from allee.estimation.census.reader import read_census
from allee.forecasting.status import criteria
from allee.forecasting.status.red_list import Question
from allee.forecasting.status.red_list_result import signed
from tests.estimation.census.learned.worlds import simulated_sites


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
    # The counts themselves fell by 40%, and only made-up years would take that past 50%.
    assert status.windows.loc["past", "category"] == "EN"
    assert judged(steady(-0.6), generation_time=8, a1=True).categories["A"] == "VU"


def test_years_that_were_run_back_do_not_raise_the_category():
    levelled = pd.concat(
        [steady(-0.4), steady(0, span=5, first=2013, start=3000)], ignore_index=True
    )
    status = judged(levelled, generation_time=12, a1=True)
    assert status.windows.loc["past", "category"] == "VU" and status.categories["A"] is None
    assert "would rest on years that were not counted" in status.headline()
    assert status.windows.loc["past", ["counted_start", "counted_end"]].tolist() == [0, 1]


def test_a_recent_fall_is_judged_by_its_projection():
    counts = [5000] * 8 + [4800, 4500, 4200, 3950, 3700, 3460, 3250, 3050, 2850, 2670]
    data = {"time": range(2000, 2018), "count": counts}
    status = judged(data, generation_time=6, year=2017)
    assert status.windows.loc["projected", "change"] < -0.3
    rank = status.windows["category"].map(criteria.CATEGORIES.index)
    assert rank[status.window] == rank[["past", "projected"]].min()
    assert status.change == status.windows.loc[status.window, "change"]


@pytest.mark.slow
def test_sites_are_summed_with_their_own_trends_and_years_in_any_order():
    large = steady(-0.8, start=9000, series="large").drop(index=[3, 4, 5])
    small = steady(1.0, span=9, first=2002, start=500, series="small")
    empty = steady(0, start=0, series="empty")
    data = pd.concat([large, small, empty], ignore_index=True)
    status = judged(data)
    # Beyond its counts the small site follows the large one.
    then, now = 9000 + 500 * 0.2 ** (-2 / 12), 1800 + 500 * 2 ** (9 / 12) * 0.2 ** (1 / 12)
    assert status.change == pytest.approx(now / then - 1, abs=0.02)
    assert status.sites.loc["small", ["years_before", "years_after"]].tolist() == [2, 1]
    assert "small (2)" in status.summary().full()
    pd.testing.assert_frame_equal(judged(data[::-1]).changes, status.changes)


@pytest.mark.slow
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
    assert status.table.loc["C":].isna().all(axis=None)
    assert [status.categories[name] for name in "CDE"] == [None] * 3
    assert "which an index does not give" in status.answers()[2]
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


def yearly(counts):
    return {"year": range(2000, 2000 + len(counts)), "count": counts}


def test_fourteen_animals_are_critical_under_d():
    counts = yearly([14, 12, 15, 13, 12, 14, 13, 15, 12, 13, 14, 13])
    status = allee.red_list(counts, generation_time=5, draws=200, seed=1)
    assert status.category == status.categories["D"] == "CR" and status.categories["A"] == "none"
    assert "Critically Endangered (CR), under D (probability over 99%)" in status.headline()
    assert "far beyond" in status.answers()[1]
    assert status.as_data().finding.brief == "Critically Endangered (CR) under D"


@pytest.mark.parametrize(
    ("change", "last", "mature", "expected"),
    [  # With a generation of 4, the falls in 4, 8 and 12 years are the cube root's powers.
        (-0.7, 200, 1, ("CR", "EN")),  # 33% in one generation
        (-0.7, 200, 2, ("EN", "VU")),
        (-0.4, 200, 1, ("EN", "EN")),  # 16% in one, and 29% in two
        (-0.2, 5000, 1, ("VU", "none")),
        (-0.2, 6000, 2, ("none", "none")),
    ],
)
def test_c1_and_d_follow_the_mature_individuals(change, last, mature, expected):
    counts = steady(change, start=last / (1 + change))
    status = judged(counts, individuals=True, mature=mature, draws=100)
    assert (status.categories["C"], status.categories["D"]) == expected
    assert status.mature_individuals[0] == pytest.approx(last * mature, rel=0.03)


@pytest.mark.slow
def test_c2_takes_sites_for_subpopulations():
    sites = [steady(-0.15, start=220, series=name) for name in "abcd"]
    status = judged(pd.concat(sites, ignore_index=True), individuals=True)
    assert status.verdicts.loc["C", ["category", "under"]].tolist() == ["EN", "C2a(i)"]
    summed = judged(steady(-0.15, start=880), individuals=True)
    assert summed.verdicts.loc["C", ["category", "under"]].tolist() == ["VU", "C1"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "generation", "category", "change"),
    [
        ("islet_late", 10, "none", -0.01),
        ("islet_early", 10, "EN", -0.71),
        ("single_count_site", 4, "EN", -0.58),
    ],
)
def test_a_briefly_counted_site_leaves_the_answer_to_the_rest(name, generation, category, change):
    table = Path(__file__).parents[2] / "datasets" / "inputs" / f"{name}.csv"
    status = judged(table, series="site", generation_time=generation, individuals=True)
    assert status.categories["A"] == category and status.change == pytest.approx(change, abs=0.04)
    assert ("A single count" in " ".join(status.doubts)) == (name == "single_count_site")


def test_no_reduction_is_measured_among_zeros():
    status = allee.red_list(
        yearly([40, 30, 22, 15, 9, 4, 1] + [0] * 20), generation_time=3, draws=100, seed=1
    )
    assert status.categories["A"] is None and status.change == 0
    assert "none has been seen for 20 years" in status.headline()


def test_the_headline_names_a_window_that_would_meet_more():
    status = judged(yearly([5000, 5100] * 9 + [4600, 4200, 3900, 3600]), generation_time=3)
    higher = status.windows.loc["spanning", "category"]
    assert "covers the past (A2) and projected (A3) windows" in status.headline()
    met = criteria.CATEGORIES.index
    assert met(higher) < met(status.categories["A"]) and f"would meet {higher}" in status.headline()


@pytest.mark.slow
def test_sites_counted_every_year_agree_with_their_sum():
    table = simulated_sites(6, 25, sd=0.1, trend=-0.04)
    sites, summed = (
        judged(rows, generation_time=8, draws=1000, individuals=True)
        for rows in (table, table.groupby("time", as_index=False)["count"].sum())
    )
    assert sites.categories["A"] == summed.categories["A"] != "none"
    ours, theirs = (each.windows["change"][["past", "projected"]] for each in (sites, summed))
    np.testing.assert_allclose(ours, theirs, atol=0.05)


@pytest.mark.slow
def test_many_small_level_sites_are_not_threatened():
    table = simulated_sites(20, 31).assign(count=np.random.default_rng(1).poisson(4, 620))
    assert judged(table, generation_time=10, individuals=True).categories["A"] == "none"


def test_a_population_that_has_gone_is_critical():
    counts = {"time": range(2000, 2012), "count": [60, 50, 38, 30, 19, 12, 7, 3, 1, 0, 0, 0]}
    status = allee.red_list(counts, generation_time=3, draws=100, seed=1)
    assert status.categories == dict.fromkeys("ACDE", "CR") and status.changes.notna().all(
        axis=None
    )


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
        (steady(0), {"mature": 0}, "above 0"),
        (pd.concat([steady(0), steady(0.5)]), {}, "occurs twice"),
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
    assert status.categories == {"A": "EN", "C": "none", "D": "none", "E": "none"}
    assert status.windows.loc["projected", "upper"] < 100 and "rebound" not in status.summary()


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


@pytest.mark.slow
def test_a_decline_that_has_ended_does_not_meet_c1():
    fall = [6300, 6200, 6100, 6000, 5700, 5400, 5100, 4800, 4500, 4300]
    recovering, falling = (
        judged({"year": range(2005, 2021), "count": fall + later}, individuals=True)
        for later in ([4400, 4520, 4650, 4780, 4900, 5030], [4250, 4200, 4150, 4100, 4050, 4000])
    )
    assert (recovering.categories["C"], falling.categories["C"]) == ("none", "VU")
