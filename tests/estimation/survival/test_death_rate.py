import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.estimation.core.parameters import PER_TIME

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
    assert fits[0].bse.notna().all() or "limit" in fits[0].summary()
