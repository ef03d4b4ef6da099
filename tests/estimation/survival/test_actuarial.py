import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.common.errors import ArgumentError

# Moore 1975, Table 4: effective, q, p, p' and cumulative survival.
YOUNG = (105, 0.362, 0.638, 0.951, 0.638)
TABLE_4 = {
    ("bisexual", "male"): [
        YOUNG,
        (22, 0.273, 0.727, 0.961, 0.464),
        (20, 0.450, 0.550, 0.928, 0.255),
        (11, 0.182, 0.818, 0.975, 0.209),
        (8.5, 0.941, 0.059, 0.753, 0.012),
    ],
    ("bisexual", "female"): [
        YOUNG,
        (26, 0.154, 0.846, 0.967, 0.540),
        (25, 0.320, 0.680, 0.926, 0.367),
        (9.5, 0.211, 0.789, 0.954, 0.290),
        (7, 0.571, 0.429, 0.754, 0.124),
    ],
    ("unisexual", "female"): [
        (92, 0.065, 0.935, 0.993, 0.935),
        (84, 0.167, 0.833, 0.991, 0.779),
        (42, 0.262, 0.738, 0.985, 0.575),
        (23.5, 0.638, 0.362, 0.950, 0.208),
        (6, 0.833, 0.167, 0.914, 0.035),
    ],
}


def moore(form="bisexual", stage="female"):
    data = allee.datasets.load("poeciliopsis_survival")
    return allee.life_table(data[(data.form == form) & data.stage.isin(["young", stage])])


def yearly(alive, deaths, **others):
    ages = np.arange(len(alive))
    return pd.DataFrame(
        {"start": ages, "end": ages + 1, "alive": alive, "deaths": deaths, **others}
    )


@pytest.mark.parametrize("group", TABLE_4)
def test_moores_table_4(group):
    fit = moore(*group)
    ours = fit.table.assign(step=fit.per_step(10)["estimate"])
    assert_allclose(ours[["effective", "q", "p", "step", "survival"]], TABLE_4[group], atol=5e-4)


def test_kmsurv_example_with_an_open_interval(reference):
    fit = allee.life_table(reference("kmsurv_life_table"), alive="entering", deaths="events")
    rows = fit.table.set_index("end").loc[[2, 11, 53]]
    assert_allclose(rows.survival, [0.91684665, 0.50580648, 0.03125173], atol=1e-8)
    assert_allclose(rows.survival_se, [0.00907366, 0.01659292, 0.00591187], atol=1e-8)
    assert list(fit.table.iloc[-1][["q", "survival"]]) == [1, 0]
    assert "open interval" in fit.summary()


@pytest.mark.parametrize("end", [math.inf, None])
def test_hazard_and_errors_match_lifetab(end):
    # lifetab(c(0, 90, 140, 190, 240), 60, c(2, 5, 3, 0), c(12, 7, 9, 4))
    data = {"start": [0, 90, 140, 190], "end": [90, 140, 190, end], "alive": [60, 46, 34, 22]}
    data |= {"deaths": [12, 7, 9, 4], "lost": [2, 1, 0, 0], "withdrawn": [0, 4, 3, 0]}
    table = allee.life_table(data).table[:3]
    assert_allclose(table.hazard, [0.0025157232704, 0.0035, 0.0064285714286])
    assert_allclose(table.survival_se, [0.052403649658, 0.062475635334, 0.069234778966])


def test_life_expectancy_of_a_whole_cohort_is_its_mean_age_at_death():
    ages = np.repeat([0.5, 1.5, 2.5, 3.5], [7, 0, 9, 4])
    fit = allee.life_table({"exit": ages, "died": 1}, breaks=range(5))
    first = fit.table.iloc[0]
    assert_allclose(first.life_expectancy, ages.mean())
    assert_allclose(first.life_expectancy_se, ages.std() / np.sqrt(20))
    assert "outlive" not in fit.summary()


def test_closed_form_intervals_match_the_general_search():
    fit = allee.life_table(yearly([30, 20, 9], [8, 3, 5], lost=[0, 3, 1]))
    assert_allclose(fit.conf_int(), allee.Fit.conf_int(fit), rtol=1e-6)
    assert_allclose(fit.derived(), allee.Fit.derived(fit), rtol=1e-5)
    assert_allclose(fit.predict([0.5, 2.2, 3]), allee.Fit.predict(fit, [0.5, 2.2, 3]), rtol=1e-5)
    assert_allclose(fit.llf - fit.profile("p[1-2]")["llf"].iloc[[0, -1]], 5.413783, rtol=1e-6)


def test_no_deaths_and_no_survivors_have_one_sided_intervals():
    fit = allee.life_table(yearly([20, 8, 5], [0, 0, 5]))
    bound = np.exp(-stats.chi2.isf(0.05, 1) / 2 / np.array([20, 8, 5]))
    assert_allclose(fit.conf_int(), [[bound[0], 1], [bound[1], 1], [0, 1 - bound[2]]])
    assert_allclose(fit.table.survival_lower, [bound[0], bound[1], 0])
    assert_allclose(fit.table.survival_upper, [1, 1, 1 - bound[2]])
    assert len(fit.at_boundary) == 3


def test_survival_past_an_unwatched_interval_is_unknown_unless_all_are_dead():
    fit = allee.life_table(yearly([10, 0, 4, 0], [5, 0, 4, 0]))
    assert_allclose(fit.table.survival, [0.5, np.nan, 0, 0])
    assert (fit.table.survival_lower[1], fit.table.survival_upper[1]) == (
        0,
        pytest.approx(fit.table.survival_upper[0]),
    )
    assert "Nobody was at risk at ages 1-2, 3-4" in fit.notes[0]


def test_records_give_the_table_of_their_counts():
    records = {
        "entry": [0, 0, 0, 0, 0, 1, 1, 0],
        "exit": [0.2, 1.0, 0.7, 1.0, 1.5, 2.0, 9.0, 1.1],
        "died": [1, 1, 0, 0, 1, 0, 1, 0],
    }
    fit = allee.life_table(records, breaks=[0, 1, 2])
    grouped = allee.life_table(yearly([6, 4], [2, 1], withdrawn=[1, 1])).table
    assert_allclose(fit.table[grouped.columns], grouped)
    assert "after the last break" in fit.summary()
    opened = allee.life_table(records, breaks=[0, 1, 2, math.inf]).likelihood
    options = json.loads(json.dumps(opened.options, allow_nan=False))
    assert type(opened)(opened.table, opened.model, **options).counts.equals(opened.counts)


def test_late_entry_recovers_the_true_survival():
    rng = np.random.default_rng(1)
    entry, life = rng.uniform(0, 3, 60_000), rng.exponential(2, 60_000)
    watch = rng.uniform(0, 6, 60_000)
    records = {"entry": entry, "exit": entry + np.minimum(life, watch), "died": life < watch}
    table = allee.life_table(records, breaks=np.arange(0, 4.1, 0.5)).table
    assert_allclose(table.survival, np.exp(-table.end / 2), atol=0.015)


@pytest.mark.parametrize(("hazard", "width", "biased"), [(1.5, 1, True), (1.5, 0.1, False)])
def test_a_bias_from_wide_classes_is_pointed_out(hazard, width, biased):
    rng = np.random.default_rng(1)
    life, watch = rng.exponential(1 / hazard, 5000), rng.uniform(0, 2, 5000)
    records = {"exit": np.minimum(life, watch), "died": life < watch}
    breaks = np.arange(0, 1.01, width)
    fit = allee.life_table(records, breaks=breaks)
    assert (fit.predict([1.0]).lower[0] > np.exp(-hazard)) == biased
    for each in (fit, allee.fit_death_rate(records, breaks=breaks)):
        assert any("biased" in note for note in each.notes) == biased


@pytest.mark.parametrize(("ends", "biased"), [(95, True), (175, True), (180, False)])
def test_a_study_that_ends_within_an_interval_is_pointed_out(ends, biased):
    life = np.random.default_rng(1).exponential(200, 1000)
    records = {"exit": np.minimum(life, ends), "died": life < ends}
    notes = allee.life_table(records, breaks=[0, 90, 180]).notes
    assert any("90-180 withdrawals" in note for note in notes) == biased


def test_posterior_is_conjugate_and_gives_survival_by_step():
    fit = moore()
    posterior = allee.sample(fit, draws=20_000, seed=1)
    assert stats.kstest(posterior.draws["p[190-240]"], stats.beta(8, 2.5).cdf).pvalue > 0.001
    steps = fit.likelihood.step_survival(posterior.parameters_of(), np.arange(0, 271, 10))
    assert_allclose(steps[:, 9:14].prod(axis=1), posterior.draws["p[90-140]"])
    assert posterior.to_arviz()["log_likelihood"]["survival"].shape == (4, 5000, 5)
    with pytest.raises(ValueError, match="from age 0 to 270"):
        fit.predict(300)


def test_a_fine_table_does_not_fill_the_posterior_with_prior_deaths():
    ages = np.random.default_rng(1).exponential(1, 60)
    fit = allee.life_table({"exit": ages, "died": 1}, breaks=np.linspace(0, 1, 201))
    survival = allee.sample(fit, seed=1).draws.prod(axis=1)
    assert survival.mean() == pytest.approx(np.mean(ages > 1), abs=0.04)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.integers(0, 3) | st.integers(0, 10**6)] * 3), max_size=5),
    st.sampled_from([1e-6, 365.25, 1e6]),
)
def test_any_table_is_ordinary_in_any_order_and_unit(rows, unit):
    deaths, lost, rest = np.array([*rows, (0, 1, 0)]).T
    data = yearly(deaths + lost + rest, deaths, lost=lost)
    fit = allee.life_table(data)
    table = fit.table
    other = allee.life_table(data.assign(start=data.start * unit, end=data.end * unit)[::-1]).table
    assert_allclose(other.filter(like="survival"), table.filter(like="survival"), atol=1e-9)
    assert_allclose(other.life_expectancy, table.life_expectancy * unit)
    unwatched = deaths + lost + rest == 0
    assert table.p.isna().tolist() == unwatched.tolist()
    assert table.isna().any(axis=None) == unwatched.any()
    assert ("Nobody was at risk" in " ".join(fit.notes)) == unwatched.any()
    known = table.survival.fillna(table.survival_lower)
    assert np.all((table.survival_lower >= 0) & (table.survival_lower <= known + 1e-12))
    assert np.all((known <= table.survival_upper + 1e-12) & (table.survival_upper <= 1))
    estimate, lower, upper = fit.derived().iloc[0]
    assert lower <= upper
    assert not (estimate < lower - 1e-9 or estimate > upper + 1e-9)


@pytest.mark.parametrize("call", [allee.life_table, allee.fit_death_rate])
def test_mixed_groups_are_refused(call):
    data = allee.datasets.load("poeciliopsis_survival")
    for rows in (data, data[data.form == "bisexual"]):
        with pytest.raises(allee.DataError, match="Select one group"):
            call(rows)


@pytest.mark.parametrize(
    ("data", "breaks", "message"),
    [
        (yearly([5], [4], lost=[2]), None, "fewer than the deaths"),
        (yearly([5, 5], [1, 1]).assign(start=[1, 91], end=[90, 170]), None, "start 90"),
        (yearly([5], [1]).assign(end=0), None, "not after"),
        (yearly([0], [0]), None, "nobody at risk"),
        (yearly([5], [1]), [0, 1], "grouped already"),
        ({"exit": [1], "died": [1]}, None, "breaks="),
        ({"exit": [1], "died": [1]}, [2, 1], "increasing"),
        ({"exit": [1], "died": [1]}, [5, 6], "nobody at risk"),
        ({"exit": [1], "died": [2]}, [0, 1], "one individual"),
        ({"exit": [1, 2], "entry": [1, 0], "died": [1, 1]}, [0, 2], "completed units"),
        ({"exit": [1], "entry": [2], "died": [0]}, [0, 1], "before entry"),
    ],
)
def test_refusals(data, breaks, message):
    with pytest.raises(ValueError, match=message):
        allee.life_table(data, breaks=breaks)


@pytest.mark.parametrize("breaks", [[2, 1], [1], "soon"])
def test_bad_breaks_are_refused_as_an_argument(breaks):
    with pytest.raises(ArgumentError, match="two or more increasing ages"):
        allee.life_table({"exit": [1, 2], "died": [1, 0]}, breaks=breaks)
