import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.estimation.core.parameters import PER_TIME
from tests.estimation.limits import assert_errors_are_missing_only_at_limits

# Made up for these tests.
RECORDS = pd.DataFrame(
    {
        "entry": [0, 0, 0, 0, 1, 1, 2, 2, 3, 0, 4, 1],
        "exit": [1.5, 2, 4.2, 6, 3.3, 6, 2.5, 5.1, 6, 0.4, 5.5, 4],
        "died": [1, 0, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0],
    }
)
COUNTS = pd.DataFrame(
    {"start": [0, 2, 3], "end": [2, 3, 7], "alive": [80, 50, 44], "deaths": [22, 6, 25]}
)


def test_records_match_survreg_and_survfit():
    # survreg(Surv(exit - entry, died) ~ 1, dist = "exponential")
    fit = allee.fit_death_rate(RECORDS)
    ours = [fit.params["death_rate"], fit.bse["death_rate"], fit.llf]
    assert_allclose(ours, [0.215384615385, 0.081407732648, -17.747309581963], rtol=1e-6)
    assert fit.likelihood.parameters[0].unit == PER_TIME
    # summary(survfit(Surv(entry, exit, died) ~ 1), times = c(2, 4, 6))
    curve = fit.likelihood.observed(fit.likelihood.response).set_index("age")["observed"]
    assert_allclose(curve[[2, 4, 6]], [0.68571428571, 0.50379008746, 0.25189504373])


def test_counts_match_a_cloglog_glm():
    import statsmodels.api as sm

    other = sm.GLM(
        np.column_stack([COUNTS.deaths, COUNTS.alive - COUNTS.deaths]),
        np.ones(3),
        sm.families.Binomial(sm.families.links.CLogLog()),
        offset=np.log(COUNTS.end - COUNTS.start),
    ).fit()
    fit, table = allee.fit_death_rate(COUNTS), allee.life_table(COUNTS)
    assert_allclose(
        [fit.params["death_rate"], fit.llf], [np.exp(other.params.item()), other.llf], 1e-6
    )
    assert fit.goodness_of_fit().statistic == pytest.approx(other.deviance)
    test = allee.likelihood_ratio_test(fit, table, replicates=99, seed=1)
    assert (test.statistic, test.df) == (pytest.approx(other.deviance), 2)
    assert allee.compare([table, fit]).index[0] == "constant"


def test_the_fit_test_notices_ageing():
    rng = np.random.default_rng(1)
    steady, ageing = (
        allee.fit_death_rate({"exit": rng.weibull(shape, 200), "died": 1}) for shape in (1, 2)
    )
    assert steady.goodness_of_fit().pvalue > 0.001 > ageing.goodness_of_fit().pvalue
    bootstrap = steady.goodness_of_fit("bootstrap", seed=1)
    assert bootstrap.pvalue == pytest.approx(steady.goodness_of_fit().pvalue, abs=0.05)


def test_limits():
    none = allee.fit_death_rate(RECORDS.assign(died=0))
    assert_allclose(none.conf_int().iloc[0], [0, 1.920729 / 32.5], rtol=1e-5)
    assert "Nobody died" in none.summary()
    assert allee.fit_death_rate(COUNTS.assign(deaths=COUNTS.alive)).params.item() == np.inf


def test_posterior_matches_the_conjugate_one():
    priors = {"death_rate": stats.gamma(2)}
    draws = allee.sample(allee.fit_death_rate(RECORDS), priors, seed=1).draws["death_rate"]
    assert_allclose([draws.mean(), draws.std()], [9 / 33.5, 3 / 33.5], rtol=0.08)


@settings(max_examples=10)
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.booleans()), min_size=1),
    st.sampled_from([2.0**-20, 2.0**20]),
    st.booleans(),
)
def test_any_records_fit_in_any_order_and_unit(rows, unit, grouped):
    entry, time, died = np.array(rows).T
    fits = [
        allee.fit_death_rate(
            pd.DataFrame({"entry": entry * u, "exit": (entry + time) * u, "died": died})[::order],
            breaks=np.arange(0, 19, 3) * u if grouped else None,
        )
        for u, order in ((1, 1), (unit, -1))
    ]
    assert_allclose(fits[1].params * unit, fits[0].params, rtol=1e-5)
    assert_allclose(fits[1].conf_int() * unit, fits[0].conf_int(), rtol=1e-5, equal_nan=False)
    assert_errors_are_missing_only_at_limits(fits[0])


# Made up for these tests.
LIVES = {
    "exit": [1.0, 2.5, 4, 6, 6, 0.5, 0.7, 1.5, 2, 3.3],
    "died": [1, 1, 1, 0, 0, 1, 1, 1, 1, 0],
    "sex": ["f"] * 5 + ["m"] * 5,
}


def test_a_formula_gives_each_group_its_deaths_over_time_at_risk():
    fit = allee.fit_death_rate(LIVES, formula="sex")
    assert_allclose(fit.params, [3 / 19.5, np.log(4 / 8 / (3 / 19.5))], rtol=1e-6)
    assert fit.bse.iloc[1] == pytest.approx(np.sqrt(1 / 3 + 1 / 4), rel=1e-4)
    assert fit.predict(age=2, sex="m")["estimate"].item() == pytest.approx(np.exp(-1), rel=1e-6)
    assert fit.likelihood.at(fit.solution.point[None], {"sex": "m"})["death_rate"] == (
        pytest.approx(0.5)
    )
    test = allee.likelihood_ratio_test(allee.fit_death_rate(LIVES), fit, "asymptotic")
    gain = 3 * np.log(3 / 19.5) + 4 * np.log(0.5) - 7 * np.log(7 / 27.5)
    assert test.statistic == pytest.approx(2 * gain)
    with pytest.raises(ValueError, match="Leave out"):
        allee.fit_death_rate(LIVES, formula="sex", breaks=[0, 3, 6])
    with pytest.raises(ValueError, match="life_table"):
        allee.fit_death_rate(LIVES, formula="exit")


@pytest.mark.parametrize("layout", ["counts", "records", "measured"])
def test_a_rate_with_a_formula_is_shown_and_saved(layout, tmp_path):
    fish = allee.datasets.load("poeciliopsis_survival").query("stage != 'male'")
    rng = np.random.default_rng(1)
    measured = {"exit": rng.exponential(size=30), "died": [1] * 30, "mass": rng.random(30)}
    data, formula = {
        "counts": (fish, "form"),
        "records": (LIVES, "sex"),
        "measured": (measured, "mass"),
    }[layout]
    fit = allee.fit_death_rate(data, formula=formula)
    if layout == "counts":
        apart = [allee.fit_death_rate(rows) for _, rows in fish.groupby("form")]
        assert fit.llf == pytest.approx(sum(each.llf for each in apart))
    assert allee.plot(fit, ax=Figure().add_subplot()).has_data()
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).summary() == fit.summary()


def test_deaths_at_age_0_count():
    lives = {"exit": [0, 0, 0.5, 1.5, 2, 4], "died": [1, 1, 1, 1, 0, 1]}
    rate, table = allee.fit_death_rate(lives), allee.life_table(lives, breaks=[0, 1, 5])
    assert rate.params["death_rate"] == pytest.approx(5 / 8)
    assert rate.likelihood.observed(rate.likelihood.response)["observed"][0] == pytest.approx(4 / 6)
    assert table.table.loc[0, ["alive", "deaths", "q"]].tolist() == [6, 3, 0.5]
    for fit in (rate, table):
        assert "just after birth: 2" in " ".join(fit.notes)


def test_the_advice_on_mixed_groups_names_one_of_the_users_own():
    rows = {"start": [0, 1, 0, 1, 2], "end": [1, 2, 1, 2, 3], "alive": [9] * 5, "deaths": [1] * 5}
    with pytest.raises(allee.DataError, match=r"pond.*south"):
        allee.fit_death_rate(rows | {"pond": ["north"] * 2 + ["south"] * 3})


def test_life_expectancy_across_unwatched_ages_is_a_range_with_its_reason():
    lives = {"exit": [1, 2, 3, 4.5], "died": [1, 0, 1, 0]}
    text = " ".join(allee.life_table(lives, breaks=[0, 5, 10]).summary().split())
    assert "lies between" in text and "nobody was watched at ages 5-10" in text
