"""Crowding, errors other than normal, covariates, clusters and net growth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import allee
from allee import fit_birth_rate
from allee.estimation.birth_rate.shapes import SHAPES
from allee.estimation.search.surface import Surface
from allee.models.curves import CURVES

# All made up for these tests.
HUMP = {"density": np.repeat(2.0 ** np.arange(7), 2), "births": np.repeat([3, 6, 8, 7, 4, 2, 1], 2)}
SITES = pd.DataFrame(
    {
        "density": np.tile([1, 3, 9, 15], 8),
        "site": np.repeat(np.arange(8), 4),
        "food": list("abbbaabbaabaabaabbaabbbbbaabaaaa"),
        "offspring": np.ravel(
            [
                [2, 14, 26, 58, 3, 17, 31, 62, 4, 19, 40, 57, 3, 8, 24, 53],
                [6, 10, 44, 63, 2, 13, 18, 63, 5, 16, 48, 102, 3, 9, 71, 42],
            ]
        ),
    }
)
GROWTH = {
    "density": np.repeat([1, 2, 4, 8, 16, 32], 2),
    "growth": [-0.26, -0.2, -0.08, -0.15, 0.02, 0.07, 0.25, 0.18, 0.33, 0.39, 0.49, 0.44],
}


@pytest.mark.parametrize("model", ["RH", "NE", "SL", "BC"])
def test_a_plain_fit_to_a_hump_names_crowding(model):
    fit = fit_birth_rate(HUMP, model)
    assert [doubt.code for doubt in fit.doubts] == ["crowding-missing"]
    assert "do not rise" not in " ".join(fit.summary().split())


def test_a_hump_matches_scipy_and_is_evidence():
    def curve(n, rate, theta, crowding):
        return rate * n / (theta + n) * np.exp(-crowding * n)

    fit = fit_birth_rate(HUMP, crowding=True, replacement=4)
    best = optimize.curve_fit(curve, HUMP["density"], HUMP["births"], [20, 4, 0.1], ftol=1e-14)[0]
    assert_allclose(fit.params[:3], best, rtol=1e-5)
    peak, lower, upper = fit.derived()["estimate"].iloc[1:]
    assert lower < peak < upper
    assert_allclose(curve(np.array([lower, upper]), *best), 4, rtol=1e-5)
    assert curve(peak, *best) > max(curve(peak * 0.999, *best), curve(peak * 1.001, *best))
    assert fit.allee_test(replicates=39, seed=1).verdict == "evidence"
    assert not fit.doubts


@given(st.sampled_from(["BC", "NE", "RH"]), *[st.floats(-6, 6).map(np.exp)] * 2, st.floats(-9, 1))
def test_both_crossings_lie_on_the_level(model, bend, crowding, below_peak):
    def log_shape(n):
        return np.log(CURVES[model].factor(n, 1.0 if model == "BC" else bend)) - crowding * n

    parameters = np.array([bend]), np.array([crowding])
    peak = SHAPES[model].peak(*parameters)
    level = log_shape(peak) + below_peak
    with np.errstate(all="ignore"):
        lower, upper = (SHAPES[model].crossing(*parameters, level, side) for side in (False, True))
    if below_peak > 1e-6:
        assert (lower, upper) == (np.inf, 0)
    elif below_peak < -1e-6:
        assert lower < peak < upper
        assert_allclose([log_shape(lower), log_shape(upper)], [level, level], atol=1e-7)


def test_tribolium_matches_glm_nb_and_its_scatter_is_doubted(reference):
    """glm.nb(next_count ~ count + offset(log(count)))."""
    rows = reference("tribolium_ricker")
    options = {"density": "count", "crowding": True, "errors": "negbin"}
    means = rows.assign(births=rows["next_count"] / rows["count"], females=rows["count"])
    for fit in (
        fit_birth_rate(rows, "SL", offspring="next_count", **options),
        fit_birth_rate(means, "SL", weights="females", **options),
        fit_birth_rate(means, "SL", **options),
    ):
        assert_allclose(fit.params, [2.706158, 0.003798897, 1.990887], rtol=1e-6)
        assert fit.llf == pytest.approx(-265.3462, abs=1e-4)
    assert [doubt.code for doubt in fit.doubts] == ["uneven-scatter"]


def test_lognormal_herring_is_the_ricker_regression(reference):
    rows = reference("herring_stock_recruit").query("stock == 'NSAS'")
    names = {"density": "spawners_t", "offspring": "recruits_thousands"}
    fit = fit_birth_rate(rows, "SL", crowding=True, errors="lognormal", **names)
    logs = np.log(rows["recruits_thousands"] / rows["spawners_t"])
    line = stats.linregress(rows["spawners_t"], logs)
    residuals = logs - line.intercept - line.slope * rows["spawners_t"]
    mean = np.exp(line.intercept + np.var(residuals) / 2)
    assert_allclose(fit.params, [mean, -line.slope, np.std(residuals, ddof=2)], rtol=1e-6)
    half = stats.t.ppf(0.975, len(rows) - 2) * line.stderr
    assert_allclose(fit.conf_int().loc["crowding"], [-line.slope - half, half - line.slope], 1e-5)
    assert fit.bse["crowding"] == pytest.approx(line.stderr, rel=1e-4)


def test_a_formula_gives_each_group_its_mean():
    fit = fit_birth_rate(SITES, "SL", formula="food")
    means = (SITES["offspring"] / SITES["density"]).groupby(SITES["food"]).mean()
    assert_allclose(
        fit.params[["birth_rate", "food[T.b]"]],
        [means["a"], np.log(means["b"] / means["a"])],
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="crowding"):
        fit_birth_rate(SITES, formula="log(density)")


def test_clusters_match_lme4():
    """lmer(log(offspring / density) ~ (1 | site), REML = FALSE), and glmer.nb, by Laplace."""
    fit = fit_birth_rate(SITES, "SL", errors="lognormal", cluster="site")
    rate, sd, among = fit.params
    assert_allclose(
        [np.log(rate) - sd**2 / 2, sd, among, fit.llf],
        [1.343416, 0.3162617, 0.1470522, -54.05001],
        rtol=1e-5,
    )
    fit = fit_birth_rate(SITES, "SL", errors="negbin", cluster="site")
    assert_allclose([*fit.params, fit.llf], [4.128283, 17.2318, 0.1085655, -104.1193], rtol=0.01)


@pytest.mark.parametrize("errors", ["normal", "negbin", "lognormal"])
def test_a_cluster_matches_quadrature(errors):
    rows = pd.concat([SITES, SITES.assign(offspring=SITES["offspring"] + 1)], ignore_index=True)
    model = fit_birth_rate(rows, "SL", errors=errors, cluster="site").likelihood.variant("RH")
    n, young = rows.loc[rows["site"] == 0, ["density", "offspring"]].to_numpy().T

    def integrand(shift):
        mean = 5 * n / (0.5 + n) * np.exp(shift)
        density = {
            "normal": stats.norm.pdf(young / n, mean, 1.2),
            "negbin": stats.nbinom.pmf(young, 1.2, 1.2 / (1.2 + mean * n)),
            "lognormal": stats.lognorm.pdf(young / n, 1.2, scale=mean * np.exp(-0.72)),
        }[errors]
        return density.prod() * stats.norm.pdf(shift, 0, 0.4)

    params, response = np.array([[5, 0.5, 1.2, 0.4]]), model.response[None]
    each = model.pointwise(params, response)[0]
    assert each[0] == pytest.approx(np.log(integrate.quad(integrand, -3, 3, epsabs=0)[0]), abs=1e-4)
    assert each.sum() == pytest.approx(model.log_likelihood(params, response)[0])


@pytest.mark.parametrize("errors", ["normal", "negbin", "lognormal"])
def test_pooled_rows_and_the_quick_search_change_nothing(errors):
    model = fit_birth_rate(SITES, errors=errors, scatter_trend=True).likelihood
    responses = model.simulate(np.tile(model.starts()[0], (6, 1)), np.random.default_rng(1))
    params, llf = model.refit(responses)
    assert_allclose(model.pointwise(params, responses).sum(axis=1), llf)
    assert_allclose(Surface(model).refit(responses)[1], llf, atol=1e-4)


def test_growth_matches_scipy_and_is_not_forecast():
    def curve(n, rate, theta, deaths):
        return rate * n / (theta + n) - deaths

    fit = fit_birth_rate(GROWTH)
    (rate, theta, deaths), _ = optimize.curve_fit(curve, *GROWTH.values(), [1, 5, 0.4], ftol=1e-14)
    assert_allclose(fit.params[:2], [rate, theta], rtol=1e-5)
    critical = fit.derived().loc["critical_density", "estimate"]
    assert critical == pytest.approx(theta * deaths / (rate - deaths), rel=1e-5)
    assert fit.predict(1)["estimate"].item() == pytest.approx(curve(1, rate, theta, deaths), 1e-5)
    assert fit.allee_test(replicates=39, seed=1).verdict == "evidence"
    with pytest.raises(ValueError, match="growth alone"):
        allee.forecast(fit, death_rate=0.4, n0=5, horizon=10)
    with pytest.raises(allee.DataError, match="growth="):
        fit_birth_rate(GROWTH, births="growth")


@pytest.mark.slow
def test_crowding_reaches_a_forecast():
    fit = fit_birth_rate(HUMP, crowding=True)
    rest = {"death_rate": 0.4, "n0": 10, "horizon": 10}
    stated = {"birth_rate": fit.params["birth_rate"] / 10, **fit.params[["theta", "crowding"]]}
    risk = allee.forecast(fit, convert={"birth_rate": 0.1}, **rest)
    assert risk.probability == pytest.approx(allee.forecast(**stated, **rest).probability)


def test_few_parents_at_low_density_are_a_rival():
    """Each parent has 5 young on average at every density; the lone ones were low by chance."""
    density = np.repeat([1, 3, 9, 15], 7)
    young = [[0, 1, 9, 2, 0, 3, 1], [9, 22, 6, 15, 25, 8, 13]]
    young += [[41, 60, 33, 52, 47, 58, 36], [70, 91, 62, 84, 77, 95, 66]]
    test = fit_birth_rate({"density": density, "offspring": np.ravel(young)}).allee_test(
        replicates=399, seed=1
    )
    assert test.pvalue < 0.05 < test.rivals.loc["scatter that changes with density", "pvalue"]
    assert test.verdict == "confounded"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GROWTH, {"errors": "lognormal"}, "may be negative"),
        (GROWTH, {"replacement": 1}, "balance at 0"),
        (HUMP, {"replacement": -1}, "above 0"),
        (HUMP, {"errors": "gamma"}, "one of"),
        (HUMP | {"births": np.arange(14)}, {"errors": "lognormal"}, "no logarithm"),
        (HUMP | {"births": np.arange(14) + 0.37}, {"errors": "negbin"}, "whole number"),
        (SITES.assign(offspring=0.5), {"errors": "negbin"}, "not a count"),
        (SITES.query("density < 9"), {"crowding": True}, "3 or more different"),
        (SITES.assign(site=range(32)), {"cluster": "site"}, "one row"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit_birth_rate(data, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (SITES, {"errors": "negbin", "formula": "food", "replacement": 2}),
        (SITES, {"errors": "lognormal", "cluster": "site"}),
        (GROWTH, {}),
    ],
)
def test_a_general_fit_is_sampled_shown_and_saved(data, options, tmp_path):
    fit = fit_birth_rate(data, **options)
    posterior = allee.sample(fit, draws=100, max_steps=12, seed=1)
    assert posterior.to_arviz() is not None
    for result in (fit, posterior):
        assert allee.plot(result, ax=Figure().add_subplot()).has_data()
        again = allee.load(allee.save(result, tmp_path / "result.json", overwrite=True))
        assert again.summary() == result.summary()


def test_replicates_from_one_site_at_each_density_are_a_rival():
    """Six sites that differ, with rows that agree closely within each."""
    density, sites = 2.0 ** np.arange(6), np.array([4.0, 6.5, 4.5, 7.0, 5.0, 6.0])
    within = np.tile([-0.3, -0.1, 0.0, 0.1, 0.3], 6)
    rows = {"density": np.repeat(density, 5), "births": np.repeat(sites, 5) + within}
    test = fit_birth_rate(rows).allee_test("asymptotic")
    means = {"density": density, "births": sites}
    level, rising = (fit_birth_rate(means, model).ssr for model in ("SL", "RH"))
    expected = stats.t.sf(np.sqrt(4 * (level - rising) / rising), 4)
    assert test.rivals.loc["differences among clusters", "pvalue"] == pytest.approx(expected, 1e-3)
    assert test.verdict == "confounded"
