"""Expected values are from R 4.2.2; `d` is nishigaki_mating and `i` poeciliopsis_insemination."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import allee
from tests.estimation.limits import assert_errors_are_missing_only_at_limits

MODELS = ["NE", "RH", "gamma", "rayleigh", "power"]


@pytest.fixture
def trials():
    table = allee.datasets.load("poeciliopsis_insemination")
    return table.assign(density=table["males"], exposure=table["days"])


# glm(cbind(mated, females - mated) ~ 1 + offset(log(density)), binomial(link), d)
@pytest.mark.parametrize(
    ("model", "name", "estimate", "llf", "deviance", "pvalue", "interval"),
    [
        ("NE", "beta", 0.23599075, -18.396348, 5.528518, 0.786020, (0.196359, 0.281761)),
        ("RH", "theta", 2.1560458, -20.932148, 10.600117, 0.304117, (1.589823, 2.897265)),
    ],
)
def test_weevils_match_r(weevils, model, name, estimate, llf, deviance, pvalue, interval):
    fit = allee.fit_mating(weevils, model=model)
    test = fit.goodness_of_fit()
    assert fit.params[name] == approx(estimate, rel=3e-8)
    assert (fit.llf, test.statistic, test.pvalue) == approx((llf, deviance, pvalue), abs=1e-6)
    assert tuple(fit.conf_int().loc[name]) == approx(interval, abs=1e-6)
    assert (test.df, fit.at_boundary) == (9, ())
    assert fit.aic == approx(2 - 2 * llf)


def test_standard_error_and_residuals_match_r(weevils):
    fit = allee.fit_mating(weevils, "RH")
    assert fit.bse["theta"] / fit.params["theta"] == approx(0.1528864765, rel=1e-6)
    residuals = fit.residuals().iloc[:3]
    assert residuals["pearson"].tolist() == approx([0.3186282465, -1.6220841899, -0.5391406413])
    assert residuals["deviance"].tolist() == approx([0.3158445144, -1.6487875315, -0.5362889466])


def test_free_power_matches_r(weevils):
    # glm(cbind(mated, females - mated) ~ log(density), binomial("cloglog"), d)
    fit = allee.fit_mating(weevils, "power")
    assert fit.params.tolist() == approx([np.exp(-1.3510219868), 0.9449653684], rel=1e-7)
    assert fit.llf == approx(-18.34253736)


@pytest.mark.parametrize(
    ("form", "power", "c", "llf"),
    [("unisexual", 2, 1.048035e-4, -20.04700), ("bisexual", 1, 0.01662003, -4.298336)],
)
def test_insemination_rates(trials, form, power, c, llf):
    rows = trials[trials["form"] == form].assign(exposure=lambda t: t["days"] / 10)
    fit = allee.fit_mating(rows, "power", power=power)
    assert (fit.params["c"], fit.llf) == approx((c, llf), rel=1e-6)


def test_the_unisexual_trials_do_not_support_a_square_law(trials):
    rows = trials[trials["form"] == "unisexual"].assign(exposure=lambda t: t["days"] / 10)
    assert allee.fit_mating(rows, "power", power=0).llf == approx(-15.94805, abs=1e-5)
    free = allee.fit_mating(rows, "power")
    assert free.params["power"] == approx(-0.3828359972, rel=1e-6)
    assert free.conf_int().loc["power", "upper"] < 2
    assert "does not rise" in free.summary()
    with pytest.raises(ValueError, match="does not rise"):
        free.density_for(0.5)


def test_groups_match_r(trials):
    # glm(cbind(mated, females - mated) ~ form + offset(log(males * days)), binomial, i)
    pooled, grouped = allee.fit_mating(trials), allee.fit_mating(trials, formula="form")
    assert grouped.params.tolist() == approx([np.exp(5.880793259), 2.971820894], rel=1e-7)
    assert grouped.bse["form[T.unisexual]"] == approx(0.6680445777, rel=1e-5)
    test = allee.likelihood_ratio_test(pooled, grouped, "asymptotic")
    assert (test.statistic, test.pvalue) == approx((21.150674, 4.2455e-06), rel=1e-4)
    theta = np.exp(5.880793259 + 2.971820894)
    assert grouped.density_for(0.5, form="unisexual", exposure=10)["estimate"].item() == approx(
        theta / 10
    )
    with pytest.raises(allee.DataError, match='form="unisexual"'):
        grouped.predict([1.0])
    with pytest.raises(allee.DataError, match="not in the data"):
        grouped.predict([1.0], form="hybrid")


def test_beta_binomial_matches_r(trials):
    # optim() on lchoose(n, y) + lbeta(y + a, n - y + b) - lbeta(a, b), with RH as the mean
    fit = allee.fit_mating(trials, overdispersion=True)
    assert [*fit.params, fit.llf] == approx([2464.494594, 0.265849331, -30.3896508], rel=1e-6)
    plain = allee.fit_mating(trials)
    test = allee.likelihood_ratio_test(plain, fit, "asymptotic")
    assert test.pvalue == approx(stats.chi2.sf(2 * (-30.3896508 - plain.llf), 1) / 2, rel=1e-5)


def test_no_overdispersion_is_a_limit(weevils):
    fit = allee.fit_mating(weevils, "NE", overdispersion=True)
    assert (fit.at_boundary, fit.params["dispersion"]) == (("dispersion",), 0)
    assert fit.llf == approx(-18.396348, abs=1e-6)


def test_gamma_becomes_ne_on_the_weevils(weevils):
    fit = allee.fit_mating(weevils, "gamma")
    assert fit.at_boundary == ("theta", "shape")
    assert fit.params.tolist() == [np.inf, np.inf]
    assert fit.llf == approx(-18.396348, abs=1e-6)
    assert fit.predict(4)["estimate"].item() == approx(1 - np.exp(-4 * 0.23599075))
    assert "has become NE" in " ".join(fit.notes)


def test_gamma_refuses_flat_data(weevils):
    with pytest.raises(allee.DataError, match="flat line"):
        allee.fit_mating(weevils.assign(females=20, mated=10), "gamma")


def test_rayleigh_matches_a_mixture_by_quadrature(weevils):
    def cost(sigma):
        unmated = [
            stats.rayleigh(scale=sigma).expect(lambda b, n=n: np.exp(-b * n)) for n in (2, 9)
        ]
        return -stats.binom.logpmf([6, 25], [20, 27], 1 - np.array(unmated)).sum()

    fit = allee.fit_mating(weevils.iloc[[1, 8]], "rayleigh")
    sigma = fit.params["sigma"]
    assert fit.llf == approx(-cost(sigma))
    assert cost(sigma) < min(cost(sigma * 1.001), cost(sigma / 1.001))


def test_allee_test_asks_whether_mating_rises(weevils):
    # null.deviance - deviance of glm(cbind(mated, females - mated) ~ log(density), binomial, d)
    test = allee.fit_mating(weevils).allee_test("asymptotic")
    assert test.statistic == approx(38.7162159)
    assert test.pvalue == approx(stats.chi2.sf(38.7162159, 1) / 2, rel=1e-5)
    falling = allee.fit_mating(weevils.assign(density=11 - weevils["density"]))
    assert falling.allee_test(replicates=99, seed=1).pvalue == 1


@pytest.mark.parametrize("model", MODELS)
def test_density_for_inverts_the_curve(weevils, model):
    fit = allee.fit_mating(weevils, model)
    densities = fit.density_for([0.1, 0.9])
    assert fit.predict(density=densities["estimate"])["estimate"].tolist() == approx([0.1, 0.9])
    assert fit.predict(densities["lower"])["upper"].tolist() == approx([0.1, 0.9], rel=1e-4)


def test_all_mated_gives_a_one_sided_bound(weevils):
    fit = allee.fit_mating(weevils.assign(mated=weevils["females"]), "RH")
    bound = optimize.brentq(
        lambda t: (
            weevils["females"] @ np.log1p(t / weevils["density"]) - stats.chi2.ppf(0.95, 1) / 2
        ),
        0,
        1,
    )
    assert (fit.params["theta"], fit.at_boundary) == (0, ("theta",))
    assert fit.conf_int().loc["theta"].tolist() == approx([0, bound])
    assert "Every female mated" in fit.summary()


def test_none_mated_gives_a_one_sided_bound(weevils):
    fit = allee.fit_mating(weevils.assign(mated=0), "NE")
    bound = stats.chi2.ppf(0.95, 1) / 2 / (weevils["females"] @ weevils["density"])
    assert fit.conf_int().loc["beta"].tolist() == approx([0, bound])
    assert fit.density_for(0.5).iloc[0].tolist() == approx(
        [np.inf, np.log(2) / bound, np.inf], rel=1e-5
    )


def test_a_zero_density_control_changes_nothing(weevils):
    control = pd.DataFrame({"density": [0], "females": [20], "mated": [0]})
    fit = allee.fit_mating(pd.concat([control, weevils], ignore_index=True))
    assert (fit.llf, fit.goodness_of_fit().df) == approx((-20.932148, 9))
    assert "add nothing to the fit" in " ".join(fit.notes)
    with pytest.raises(allee.DataError, match=r"'mated'.*zero density"):
        allee.fit_mating(pd.concat([control.assign(mated=1), weevils], ignore_index=True))


def test_a_single_row():
    row = {"density": [3], "females": [20], "mated": [15]}
    fit = allee.fit_mating(row)
    assert fit.params["theta"] == approx(1)
    with pytest.raises(ValueError, match="degrees of freedom"):
        fit.goodness_of_fit()
    with pytest.raises(allee.DataError, match="too few different densities"):
        allee.fit_mating(row, "gamma")


def test_more_mated_than_females_is_refused(weevils):
    with pytest.raises(allee.DataError, match=r"row .*'mated'.*not percentages"):
        allee.fit_mating(weevils.assign(mated=35))


def test_one_female_to_a_row_gives_the_same_answers(weevils):
    rows = [(n, int(i < y)) for n, total, y in weevils.to_numpy() for i in range(total)]
    single = allee.fit_mating(pd.DataFrame(rows, columns=["males", "mated"]), density="males")
    assert single.params["theta"] == approx(2.1560458)
    assert single.goodness_of_fit().pvalue == approx(0.304117, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("model", MODELS)
def test_units_and_row_order_change_nothing(weevils, model, factor):
    fit = allee.fit_mating(weevils, model)
    other = allee.fit_mating(weevils.assign(density=weevils["density"] * factor)[::-1], model)
    assert (other.llf, other.at_boundary) == (approx(fit.llf), fit.at_boundary)
    assert other.density_for(0.8).to_numpy() / factor == approx(
        fit.density_for(0.8).to_numpy(), rel=1e-4
    )


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.sampled_from([0.01, 1, 2, 7, 300]), st.integers(1, 30), st.floats(0, 1)),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(MODELS),
)
def test_an_accepted_table_gives_a_coherent_answer(rows, model):
    table = pd.DataFrame(
        [(n, f, round(f * p)) for n, f, p in rows], columns=["density", "females", "mated"]
    )
    try:
        fit = allee.fit_mating(table, model)
    except allee.DataError:
        assert model in ("gamma", "power")
        return
    interval = fit.conf_int()
    known = fit.params.notna()
    assert ((interval["lower"] <= fit.params) & (fit.params <= interval["upper"]))[known].all()
    assert_errors_are_missing_only_at_limits(fit)
    band = fit.predict([0, 1.5])
    assert band[["lower", "estimate", "upper"]].stack().between(0, 1).all()


def test_designs_whose_intervals_fall_short_say_so(weevils):
    def warns(data, **options):
        return any("may cover" in note for note in allee.fit_mating(data, **options).notes)

    assert not warns(weevils)
    assert warns(weevils.assign(mated=weevils.females - (weevils.density < 3)))
    assert warns(weevils, overdispersion=True)


def test_a_formula_in_density_rules_out_what_assumes_the_plain_curve(weevils):
    fit = allee.fit_mating(weevils, formula="log(density)")
    for call in (fit.allee_test, lambda: fit.density_for(0.5)):
        with pytest.raises(ValueError, match="formula without density"):
            call()


def test_covariate_names_do_not_collide_with_arguments(weevils):
    fit = allee.fit_mating(weevils.assign(x=[0, 1] * 5), formula="x")
    assert fit.predict(fit.params["theta"], x=0)["estimate"].item() == approx(0.5)
    with pytest.raises(allee.DataError, match="Rename"):
        allee.fit_mating(weevils.assign(alpha=[0, 1] * 5), formula="alpha")


def test_columns_of_a_simulated_table_keep_its_mark(weevils):
    weevils.attrs["simulated"] = True
    assert "SIMULATED" in allee.fit_mating({name: weevils[name] for name in weevils}).summary()
