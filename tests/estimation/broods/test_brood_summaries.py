import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.estimation.broods.moments import squares_moments

POOLS = [(110, 140), (140, 180), (250, 310), (310, 340)]
ONE = {"broods": [20], "mean": [10.35], "variance": [48.93]}


def moore(form, model="negbin", **options):
    data = allee.datasets.load("poeciliopsis_broods")
    return allee.fit_broods(data[data.form == form], model, **options)


def summarised(groups, ddof=1):
    rows = [(len(g), np.mean(g), np.var(g, ddof=ddof) if len(g) > 1 else 0) for g in groups]
    return pd.DataFrame(rows, columns=["broods", "mean", "variance"])


def test_moores_pools():
    table = moore("unisexual", pool=POOLS).table.loc[[f"{a}-{b}" for a, b in POOLS]]
    assert list(table.broods) == [56, 63, 96, 83]
    assert list(table.k_published) == [22.93, 7.35, 2.27, 1.49]
    # He prints 9.39 and 39.84 for the third, which its own six rows do not give.
    assert_allclose(table["mean"], [4.21, 4.63, 9.635, 11.90], atol=0.015)
    assert_allclose(table["variance"], [5.03, 7.06, 39.59, 78.93], atol=0.015)


def test_moores_dispersion_tests():
    """His stars for p below 0.05, 0.025, 0.01 and 0.005, on his n degrees of freedom."""
    table = pd.concat([moore(form).table for form in ("unisexual", "bisexual")])
    printed = np.array([0, 0, 0, 0, 3, 0, 0, 0, 0, *[4] * 19, 0, 1, 1, 1, 2, 0, 0, 4, 0])
    his = stats.chi2.sf(table.dispersion, table.broods)
    stars = (his[:, None] < [0.05, 0.025, 0.01, 0.005]).sum(axis=1)
    assert list(table.index[stars != printed]) == ["140-150", "270-280"]
    assert np.abs(stars - printed).max() == 1
    # The right number, n - 1, makes two more classes overdispersed at 5%.
    assert list(table.index[(table.pvalue < 0.05) != (printed > 0)]) == ["160-170", "260-280"]


@pytest.mark.parametrize(("divisor", "variance"), [("n", 48.93 * 20 / 19), ("n - 1", 48.93)])
def test_k_is_by_moments_of_the_unbiased_variance(divisor, variance):
    fit = allee.fit_broods(ONE, divisor=divisor)
    assert_allclose(fit.params[["mean", "k"]], [10.35, 10.35**2 / (variance - 10.35)])
    assert fit.bse["mean"] == pytest.approx(np.sqrt(variance / 20))
    assert "by moments" in fit.summary()


@pytest.mark.parametrize(("ddof", "divisor"), [(0, "n"), (1, "n-1")])
def test_pooled_summaries_say_what_the_single_broods_do(ddof, divisor):
    sizes = np.random.default_rng(1).negative_binomial(4, 0.4, 600)
    pooled = allee.fit_broods(
        summarised(np.split(sizes, [10, 200]), ddof), divisor=divisor, pool=True
    )
    single = allee.fit_broods({"size": sizes})
    assert pooled.table["variance"].item() == pytest.approx(sizes.var(ddof=ddof))
    assert pooled.dispersion_test().statistic == pytest.approx(single.dispersion_test().statistic)
    assert np.all(np.abs(pooled.params - single.params) < single.bse)
    assert_allclose(pooled.bse, single.bse, rtol=0.2)


@pytest.mark.parametrize("k", [0.3, 2.0, 500.0])
def test_conditional_moments_match_enumeration(k):
    splits = np.array([s for s in itertools.product(range(8), repeat=4) if sum(s) == 7])
    weights = stats.dirichlet_multinomial.pmf(splits, [k] * 4, 7)
    squares = 4 * splits.var(axis=1)
    mean = weights @ squares
    assert_allclose(squares_moments(4.0, 7.0, k), [mean, weights @ (squares - mean) ** 2])


def test_class_by_class_intervals_match_the_general_search():
    fit = allee.fit_broods(ONE)
    assert_allclose(fit.conf_int(), allee.Fit.conf_int(fit), rtol=1e-5)
    for name, ends in fit.conf_int().iterrows():
        assert_allclose(fit.llf - fit.profile(name, ends)["llf"], 1.920729, atol=1e-5)
        assert len(fit.profile(name)) == 61


def test_posterior_matches_a_plain_grid():
    fit = allee.fit_broods({"broods": [5], "mean": [7.2], "variance": [28.56]})
    draws = np.log(allee.sample(fit, draws=40_000, seed=1).draws)
    logs = np.array(list(itertools.product(np.arange(-3, 9, 0.05), np.arange(-8, 12, 0.1))))
    heights = fit.likelihood.log_likelihood(np.exp(logs), fit.likelihood.response[None])
    weights = np.exp(heights + stats.norm.logpdf(logs, np.log(5), [3, 2]).sum(axis=1))
    mean = np.average(logs, 0, weights)
    assert_allclose(draws.mean(), mean, atol=0.02)
    assert_allclose(draws.std(), np.sqrt(np.average((logs - mean) ** 2, 0, weights)), rtol=0.02)


def test_the_approximate_posterior_is_calibrated_on_true_broods():
    rng = np.random.default_rng(1)
    likelihood = allee.fit_broods(pd.DataFrame(ONE).loc[[0] * 150].reset_index()).likelihood
    truth = np.array([p.prior.rvs(random_state=rng) for p in likelihood.parameters])
    draws = likelihood.with_response(likelihood.simulate(truth[None], rng)[0]).exact_posterior(
        200, rng
    )
    for ranks in (draws < truth).mean(axis=0).reshape(2, -1):
        assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_each_age_takes_its_class_or_the_nearest():
    data = {"start": [30, 10], "end": [40, 20], "broods": 9, "mean": [6, 2], "variance": [24, 1]}
    fit = allee.fit_broods(data)
    mean, k = fit.likelihood.at_ages(fit.solution.point[None], [1, 20, 24, 26, 40, 99])
    assert_allclose(mean[0], [2, 2, 2, 6, 6, 6])
    assert_allclose(k[0], [np.inf] * 3 + [2] * 3)
    assert list(fit.predict(age=[15, 35])["estimate"]) == [2, 6]
    assert fit.at_boundary == ("k[10-20]",)


def test_models_of_moores_classes_can_be_compared_and_sampled():
    poisson, negbin = (moore("unisexual", model, pool=POOLS) for model in ("poisson", "negbin"))
    assert allee.compare([poisson, negbin]).index[0] == "negbin"
    assert negbin.poisson_test(replicates=99, seed=1).pvalue == 0.01
    assert poisson.goodness_of_fit().df == 441 - 16
    assert "k_published" in negbin.summary()
    assert allee.sample(negbin, seed=1).to_arviz()["log_likelihood"]["broods"].shape[-1] == 16
    with pytest.raises(ValueError, match="single broods"):
        negbin.goodness_of_fit()


@settings(max_examples=8)
@given(
    st.lists(
        st.lists(st.integers(0, 2) | st.integers(0, 10**6), min_size=1, max_size=5),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["poisson", "negbin"]),
)
def test_any_classes_fit_in_any_order_and_unit(groups, model):
    ages = np.arange(len(groups))
    data = summarised(groups).assign(start=ages, end=ages + 1)
    fit = allee.fit_broods(data, model)
    other = allee.fit_broods(data.assign(start=ages * 1e-6, end=(ages + 1) * 1e-6)[::-1], model)
    assert_allclose(other.params, fit.params)
    assert np.isfinite(fit.llf)
    assert not fit.conf_int().isna().any(axis=None)
    too_few = [len(group) < 2 or sum(group) < 2 for group in groups] if model == "negbin" else []
    assert fit.params.isna().tolist() == [False] * len(groups) + too_few
    assert ("undetermined" in " ".join(fit.notes)) == any(too_few)
    assert np.isfinite(allee.sample(fit, draws=100, seed=1).draws).all(axis=None)


def test_a_table_of_two_forms_is_refused():
    with pytest.raises(allee.DataError, match="Select one group"):
        allee.fit_broods(allee.datasets.load("poeciliopsis_broods"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": [(110, 135)]}, "whole classes"),
        ({"pool": [(110, 140), (130, 150)]}, "share none"),
        ({"pool": "pool"}, "ranges of age"),
        ({"divisor": "n+1"}, "divisor"),
        ({"truncated": True}, "need single broods"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        moore("unisexual", **options)


def test_an_impossible_variance_is_refused():
    with pytest.raises(allee.DataError, match="can vary"):
        allee.fit_broods({"broods": [3], "mean": [1.0], "variance": [9.0]})
