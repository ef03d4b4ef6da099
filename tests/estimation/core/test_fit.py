import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import allee
from allee.estimation.verdicts.testing import bootstrap_pvalue, chi_squared_pvalue

DROP = stats.chi2.ppf(0.95, 1) / 2


def power_llf(weevils, log_hazard, power, at=1.0):
    """The power curve's log-likelihood, in terms of its log hazard at density `at`."""
    chance = -np.expm1(-np.exp(log_hazard) * (weevils["density"] / at) ** power)
    return stats.binom.logpmf(weevils["mated"], weevils["females"], chance).sum()


def profile_ends(weevils, top, at):
    def gap(log_hazard):
        best = optimize.minimize_scalar(
            lambda p: -power_llf(weevils, log_hazard, p, at), (0.8, 1.1)
        )
        return -best.fun - (top - DROP)

    centre = np.log(0.259 * at**0.945)
    return np.exp([optimize.brentq(gap, centre, centre + way) for way in (-1, 1)])


def test_intervals_and_bands_match_a_profile_by_scipy(weevils):
    fit = allee.fit_mating(weevils, "power")
    assert fit.conf_int().loc["c"].tolist() == approx(profile_ends(weevils, fit.llf, 1.0), rel=1e-6)
    band = fit.predict(density=[12.0]).loc[0, ["lower", "upper"]].tolist()
    assert band == approx(-np.expm1(-profile_ends(weevils, fit.llf, 12.0)), rel=1e-5)


def test_the_profile_falls_by_the_critical_value_at_the_interval(weevils):
    fit = allee.fit_mating(weevils, "power")
    assert fit.profile("power", fit.conf_int().loc["power"])["llf"].tolist() == approx(
        [fit.llf - DROP] * 2
    )
    assert fit.profile("c")["llf"].max() == approx(fit.llf, abs=0.01)


def test_a_bootstrap_is_the_same_on_any_executor(weevils):
    fit = allee.fit_mating(weevils)
    alone = fit.goodness_of_fit("bootstrap", seed=3)
    with ThreadPoolExecutor(2) as pool:
        assert (
            fit.goodness_of_fit("bootstrap", seed=3, executor=pool).replicates == alone.replicates
        )
    # With about 20 females a row the chi-squared reference is close.
    assert alone.pvalue == approx(0.304117, abs=0.05)
    assert fit.goodness_of_fit("bootstrap", seed=4).replicates != alone.replicates


def test_pvalue_rules():
    assert bootstrap_pvalue(2.0, np.array([0.0, 2.0, 3.0, np.nan])) == 4 / 5
    assert chi_squared_pvalue(2.705543, 1, boundary=True) == approx(0.05)
    assert chi_squared_pvalue(0.0, 1, boundary=True) == 1


def test_sparse_data_warn_against_the_chi_squared_test():
    fit = allee.fit_mating({"density": [1, 2, 3, 4, 5], "mated": [0, 1, 0, 1, 1]})
    with pytest.warns(allee.AlleeWarning, match="bootstrap"):
        fit.goodness_of_fit()


def test_compare_ranks_and_weighs(weevils):
    table = allee.compare([allee.fit_mating(weevils, model) for model in ("RH", "NE")])
    assert table.index.tolist() == ["NE", "RH"]
    assert table["weight"].iloc[0] == approx(1 / (1 + np.exp(-20.932148 + 18.396348)))
    assert (table["aicc"] - table["aic"]).tolist() == approx([4 / 215] * 2)


def test_unlike_fits_are_not_compared(weevils):
    ne, rh = allee.fit_mating(weevils, "NE"), allee.fit_mating(weevils, "RH")
    with pytest.raises(ValueError, match="same data"):
        allee.compare([ne, allee.fit_mating(weevils.iloc[1:])])
    with pytest.raises(ValueError, match="special case"):
        allee.likelihood_ratio_test(rh, allee.fit_mating(weevils, "power"))


@pytest.mark.parametrize(
    "formula", ["print(1)", "site.__class__()", "I(open('x'))", "{1}", "I(9**9**9)", "mated ~ site"]
)
def test_a_formula_cannot_run_code(weevils, formula):
    with pytest.raises(allee.DataError, match="Cannot read the formula"):
        allee.fit_mating(weevils.assign(site=1), formula=formula)


def test_a_formula_takes_awkward_names_and_transforms(weevils):
    fit = allee.fit_mating(
        weevils.assign(**{"cage size": weevils["density"]}), "NE", formula="log(`cage size`)"
    )
    assert fit.params["log(cage size)"] == approx(0.9449653684 - 1, abs=1e-7)


def test_confounded_effects_are_refused(weevils):
    with pytest.raises(allee.DataError, match="cannot be told apart"):
        allee.fit_mating(weevils.assign(a=range(10), b=range(0, 20, 2)), formula="a + b")


def test_a_summary_is_text_and_escapes_html(weevils):
    weevils.attrs.update(name="<b>mine</b>", simulated=True)
    summary = allee.fit_mating(weevils).summary()
    assert "SIMULATED" in summary and "<b>mine</b>" in summary
    assert "&lt;b&gt;mine" in summary._repr_html_()
    assert pickle.loads(pickle.dumps(summary)) == summary


def test_a_band_is_not_too_narrow_where_the_region_reaches_a_limit():
    founders, extinct = np.array([2, 4, 8, 16]), np.array([3, 2, 1, 0])
    table = {"founders": founders, "populations": [3] * 4, "extinct": extinct}
    fit = allee.Fit.of(allee.fit_extinction(table, "RH").likelihood)
    theta, mean = np.geomspace(1e-4, 1e5, 150)[:, None], np.geomspace(0.5, 30, 600)
    chance = special.betainc(founders, theta[..., None] + 1, (mean / (mean + theta + 1))[..., None])
    kept = stats.binom.logpmf(extinct, 3, chance).sum(axis=-1) >= fit.llf - DROP
    band = fit.predict(founders)
    assert band["lower"].tolist() == approx(chance[kept].min(axis=0), abs=3e-3)
    assert band["upper"].tolist() == approx(chance[kept].max(axis=0), abs=3e-3)


TWO_GROUPS = {
    "density": [1, 2, 4, 8] * 2,
    "females": [30] * 8,
    "mated": [10, 15, 20, 24, 4, 7, 12, 17],
}


@pytest.mark.parametrize("name", ["dispersion", "shape", "theta", "trend"])
def test_a_covariate_named_like_a_parameter_is_still_a_covariate(name):
    plain, named = (
        allee.fit_mating({**TWO_GROUPS, column: [0] * 4 + [1] * 4}, formula=column)
        for column in ("treated", name)
    )
    assert named.params.index.tolist() == ["theta", f"I({name})"]
    assert named.params.tolist() == approx(plain.params.tolist())
    assert named.allee_test("asymptotic").statistic == approx(
        plain.allee_test("asymptotic").statistic
    )


def test_a_missing_group_is_not_predicted_as_the_baseline():
    fit = allee.fit_mating({**TWO_GROUPS, "site": list("aaaabbbb")}, formula="site")
    with pytest.raises(allee.DataError, match="value of site is missing"):
        fit.predict([2, 2], site=["b", None])


def test_fits_with_different_weights_or_exposures_are_not_nested():
    eggs = {"density": [1, 2, 4, 8, 16], "births": [5, 9, 4.9, 5.1, 5], "w": [1, 1, 90, 90, 90]}
    weighted = allee.fit_birth_rate(eggs, "RH", weights="w")
    with pytest.raises(ValueError, match="Only one of these fits uses weights"):
        allee.likelihood_ratio_test(allee.fit_birth_rate(eggs, "SL"), weighted)
    trials = {**TWO_GROUPS, "t": [3] * 4 + [1] * 4, "cage": [0, 1] * 4}
    full = allee.fit_mating(trials, exposure="t", formula="cage")
    with pytest.raises(ValueError, match="Only one of these fits uses exposure"):
        allee.likelihood_ratio_test(allee.fit_mating(trials), full)
    reduced = allee.fit_mating(trials, exposure="t")
    assert allee.likelihood_ratio_test(reduced, full, "asymptotic").pvalue > 0.5


def test_a_band_for_a_share_stays_within_0_and_1_under_separation():
    females = {
        "density": [1, 2, 4, 8] * 2,
        "temperature": [10, 12, 14, 16, 20, 22, 24, 26],
        "mated": [0] * 4 + [1] * 4,
    }
    band = allee.fit_mating(females, formula="temperature").predict(2, temperature=[17, 19])
    assert band["lower"].tolist() == approx([0, 0], abs=1e-6)
    assert band["upper"].tolist() == approx([1, 1])
