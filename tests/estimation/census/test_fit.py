import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import allee

MODELS = [
    ("diffusion", {}),
    ("diffusion", {"observation_error": True}),
    ("SL", {}),
    ("SL", {"immigration": True}),
    ("NE", {}),
    ("RH", {}),
    ("logistic", {}),
    ("RH-logistic", {}),
]
every_model = pytest.mark.parametrize(("model", "options"), MODELS)
RATES = {"drift", "variance", "birth_rate", "death_rate", "growth_rate", "immigration"}


@every_model
def test_row_order_and_units_of_time_change_nothing(herd, model, options):
    fit = allee.fit_census(herd, model, **options)
    shuffled = allee.fit_census(herd.sample(frac=1, random_state=1), model, **options)
    pd.testing.assert_series_equal(shuffled.params, fit.params)
    assert shuffled.likelihood.last_count == 23
    for factor in (1e-6, 365.25e3):
        other = allee.fit_census(herd.assign(time=(herd["time"] + 7) * factor), model, **options)
        back = other.params * [factor if name in RATES else 1 for name in other.params.index]
        assert other.llf == pytest.approx(fit.llf, abs=1e-7)
        np.testing.assert_allclose(back, fit.params, rtol=1e-3)


@pytest.mark.parametrize("model", ["diffusion", "logistic", "RH-logistic"])
def test_units_of_density_change_nothing_on_the_log_scale(herd, model):
    fit = allee.fit_census(herd, model)
    for factor in (1e-6, 1e6):
        other = allee.fit_census(herd.assign(count=herd["count"] * factor), model)
        back = other.params / [1 if name in RATES else factor for name in other.params.index]
        np.testing.assert_allclose(back, fit.params, rtol=1e-3)


@pytest.mark.parametrize("model", ["diffusion", "SL", "RH", "logistic"])
def test_cutting_a_series_in_two_changes_nothing(herd, model):
    parts = pd.concat([herd[:8].assign(site="north"), herd[7:].assign(site="east")])
    fit = allee.fit_census(parts.reset_index(drop=True), model, series="site")
    assert fit.llf == pytest.approx(allee.fit_census(herd, model).llf, abs=1e-7)
    with pytest.raises(ValueError, match="n0="):
        _ = fit.likelihood.last_count


@every_model
def test_the_likelihood_contract(herd, model, options):
    fit = allee.fit_census(herd, model, **options)
    likelihood, point = fit.likelihood, fit.solution.point[None]
    rebuilt = type(likelihood)(likelihood.table, likelihood.model, **likelihood.options)
    assert rebuilt.pointwise(point, likelihood.response[None]).sum() == pytest.approx(
        fit.llf, abs=1e-3
    )
    responses = likelihood.simulate(np.tile(point, (2, 1)), np.random.default_rng(1))
    assert likelihood.outcomes(responses).shape == likelihood.pointwise(point, responses).shape
    other = likelihood.with_response(responses[0])
    assert other.solve().llf == pytest.approx(likelihood.refit(responses)[1][0], abs=0.01)
    assert other.last_count == responses[0, -1]
    assert len(likelihood.observed(likelihood.response)) == len(fit.residuals()) == 19


def check_any_table(model, options, counts, gaps):
    data = {"time": np.cumsum(gaps[: len(counts)]), "count": counts}
    with warnings.catch_warnings(action="ignore", category=allee.AlleeWarning):
        try:
            fit = allee.fit_census(data, model, **options)
        except allee.DataError:
            return
        text = " ".join(fit.summary().split())
    intervals = fit.conf_int()
    assert np.isfinite(fit.llf)
    assert not intervals.isna().any(axis=None)
    assert not fit.derived().isna().any(axis=None)
    for name, value in fit.params.items():
        if np.isnan(value):
            assert f"cannot determine {name}" in text
        else:
            assert intervals.loc[name, "lower"] <= value <= intervals.loc[name, "upper"]
            assert np.isfinite(fit.bse[name]) == (name not in fit.at_boundary)


GAPS = st.lists(st.sampled_from([1.0, 2.0, 0.1, 7.0]), min_size=10, max_size=10)
COUNTS = st.lists(st.integers(1, 40), min_size=3, max_size=9).flatmap(
    lambda counts: st.sampled_from([counts, [*counts, 0]])
)


@pytest.mark.parametrize(("model", "options"), [MODELS[0], MODELS[2]])
@settings(max_examples=5)
@given(counts=COUNTS, gaps=GAPS)
def test_no_table_gives_a_crash_or_an_unexplained_nan(model, options, counts, gaps):
    check_any_table(model, options, counts, gaps)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "options"), [MODELS[1], *MODELS[3:]])
@settings(max_examples=5)
@given(counts=COUNTS, gaps=GAPS)
def test_nor_under_the_costlier_models(model, options, counts, gaps):
    check_any_table(model, options, counts, gaps)


@pytest.mark.parametrize(
    ("counts", "times", "model", "options", "message"),
    [
        ([5, 3, 0], None, "diffusion", {}, "row 2.*a zero is data"),
        ([5, 3, 4, 6], [0, 1, 1, 2], "SL", {}, "occurs twice.*series="),
        ([5, 3.5, 4], None, "SL", {}, "row 1"),
        ([5, 3], None, "diffusion", {}, "at least 2 steps"),
        ([5], None, "SL", {}, "0 steps"),
        ([2, 4, 8, 16], None, "diffusion", {}, "no noise"),
        ([1000, 400, 900, 100, 600, 990, 20], None, "RH", {}, "jump too far"),
        ([4, 4, 4, 4, 5], None, "RH", {}, "same count"),
        ([0, 0, 0, 2], None, "SL", {"immigration": True}, "starts from a count of zero"),
        ([5, 3, 4], None, "SL", {"observation_error": True}, 'needs model="diffusion"'),
        ([5, 3, 4], None, "logistic", {"immigration": True}, "needs model="),
        ([5, 3, 4], None, "SL", {"immigration": 2.0}, "True or False"),
        ([5, 3, 4], None, "Rickers", {}, "must be one of"),
    ],
)
def test_refusals_name_the_remedy(counts, times, model, options, message):
    with pytest.raises(ValueError, match=message):
        allee.fit_census({"time": times or range(len(counts)), "count": counts}, model, **options)


def test_compare_ranks_only_like_with_like(herd):
    fits = {model: allee.fit_census(herd, model) for model in ("diffusion", "logistic", "SL", "RH")}
    assert len(allee.compare([fits["diffusion"], fits["logistic"]])) == 2
    assert len(allee.compare([fits["SL"], fits["RH"]])) == 2
    with pytest.raises(ValueError, match="not comparable"):
        allee.compare([fits["diffusion"], fits["SL"]])


def test_the_bundled_example_says_it_is_simulated():
    with pytest.warns(UserWarning, match="simulated"):
        counts = allee.datasets.load("census_simulated")
    assert "SIMULATED" in allee.fit_census(counts).summary()


@pytest.mark.slow
@every_model
def test_fit_to_posterior_to_forecast_from_the_last_count(herd, model, options):
    import arviz

    posterior = allee.sample(allee.fit_census(herd, model, **options), seed=1)
    assert posterior.converged
    risk, stated = (
        allee.forecast(posterior, threshold=5, horizon=10, paths=2000, seed=1, **start)
        for start in ({}, {"n0": 23})
    )
    assert 0 < risk.probability < 1
    if options.get("observation_error"):
        assert "the true size at the last count" in " ".join(risk.summary().split())
    else:
        assert risk.probability == stated.probability
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.isfinite(arviz.loo(posterior.to_arviz(), pointwise=True).pareto_k).all()
