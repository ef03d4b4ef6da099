import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import allee
from allee.models.populations.birth_death import chain, chain_risk
from allee.models.schedule import Schedule

RATES = {"birth_rate": 1.0, "death_rate": 0.6}
CASE = {"model": "RH", "theta": 10, **RATES, "n0": 15, "horizon": 10}


def quick(*args, **options):
    return allee.forecast(*args, **{"seed": 1, "sizes": False, **options})


@pytest.fixture(scope="module")
def weevil_risk(weevil_posterior):
    return allee.forecast(weevil_posterior, model="RH", **RATES, n0=5, horizon=20, seed=1)


def test_the_weevil_forecast_matches_quadrature(weevil_risk):
    risk = weevil_risk
    assert list(risk.table) == ["time", "probability", "lower", "upper", "mc_error"]
    assert 0.0008 < risk.mc_error < 0.002
    assert risk.probability == pytest.approx(0.4448, abs=3 * risk.mc_error)
    assert risk.ultimate == pytest.approx(0.4491, abs=3 * risk.mc_error)
    assert risk.per_draw.probability.mean() == pytest.approx(risk.probability)
    assert risk.error_bound < 1e-11


@pytest.mark.slow
def test_the_weevil_bands_match_quadrature(weevils):
    # Enough draws that the tolerances are five standard errors of a 2.5% point.
    post = allee.sample(
        allee.fit_mating(weevils), {"theta": stats.lognorm(2)}, draws=40_000, seed=1
    )
    risk = allee.forecast(post, **RATES, n0=5, horizon=20, draws=10_000, sizes=False, seed=1)
    assert risk.band == pytest.approx((0.3384, 0.5677), abs=0.01)
    critical = risk.derived.loc["critical_size", ["lower", "upper"]]
    assert critical.tolist() == pytest.approx([1.5 * 1.5795, 1.5 * 2.8766], rel=0.03)


def test_the_summary_says_what_was_estimated_assumed_and_censored(weevil_risk):
    assert list(weevil_risk.basis.estimated) == ["theta"]
    assert list(weevil_risk.basis.assumed) == ["birth_rate", "death_rate", "scale", "n0"]
    last = weevil_risk.sizes.iloc[-1]
    assert last["censored"] and last["upper"] == math.inf and last["median"] < 10_000
    for text in ("Nishigaki", "95% band", "above cap", "later", "Assumed"):
        assert text in weevil_risk.summary().full()


def test_twelve_founders_bring_the_ultimate_risk_under_five_percent(weevil_posterior):
    eleven, twelve = (quick(weevil_posterior, **RATES, n0=n, horizon=math.inf) for n in (11, 12))
    assert twelve.probability < 0.05 < eleven.probability


def test_the_fixed_reference_case():
    risk = allee.forecast(**CASE)
    assert risk.probability == pytest.approx(0.31863164024, abs=1e-11)
    assert risk.sizes["mean"].iloc[-1] == pytest.approx(68.2505, abs=5e-5)
    assert not risk.table.mc_error.any() and risk.band == (risk.probability, risk.probability)
    assert risk.ultimate == pytest.approx(stats.binom.cdf(10, 25, 0.4))  # Dennis 1989, eq. 4.19

    run = allee.forecast(**CASE, method="simulate", paths=40_000, seed=1)
    assert run.probability == pytest.approx(risk.probability, abs=3 * run.mc_error)
    last = run.sizes.iloc[-1]
    assert last["mean"] == pytest.approx(68.2505, abs=3 * last["mc_error"])
    assert last["upper"] == pytest.approx(risk.sizes["upper"].iloc[-1], rel=0.04)
    np.testing.assert_allclose(run.time_quantiles.time, risk.time_quantiles.time, rtol=0.02)


def test_simulation_keeps_the_band_of_the_probability(weevil_posterior, weevil_risk):
    run = quick(weevil_posterior, **RATES, n0=5, horizon=20, paths=8000, cap=200)
    assert run.method == "simulate" and run.band == pytest.approx(weevil_risk.band)
    assert run.probability == pytest.approx(weevil_risk.probability, abs=3 * run.mc_error)


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"model": "SL", "birth_rate": 2}, 0.5**3),
        ({"model": "RH", "birth_rate": 2, "theta": 2}, 0.5),
        ({"model": "BC", "birth_rate": 0.5}, stats.poisson.sf(2, 2)),
    ],
)
def test_growing_and_explosive_populations(method, values, expected):
    risk = allee.forecast(
        **values, death_rate=1, n0=3, horizon=200, method=method, paths=1000, seed=1
    )
    assert risk.probability == pytest.approx(expected, abs=3 * risk.mc_error + 1e-10)
    assert risk.error_bound < 1e-11 and risk.capped > 0
    assert risk.sizes.censored.iloc[-1] and not risk.sizes.censored.iloc[0]


@pytest.mark.parametrize("horizon", [500, 1e6, 1e9, 1e30])
def test_time_quantiles_of_pure_death_under_a_long_horizon(horizon):
    times = quick(birth_rate=0, death_rate=1, n0=4, horizon=horizon).time_quantiles
    np.testing.assert_allclose(times.time, -np.log1p(-(times.index**0.25)), rtol=2e-3)


@pytest.mark.parametrize("horizon", [46.0, 60, 500, 4630])
def test_time_quantiles_of_a_sharply_timed_decline(horizon):
    times = quick(drift=-0.1, variance=1e-4, n0=100, horizon=horizon).time_quantiles
    distance = math.log(100)
    law = stats.invgauss(1e-3 / distance, scale=distance**2 / 1e-4)
    expected = law.ppf(times.index * law.cdf(horizon))
    np.testing.assert_allclose(times.given_event, expected, atol=0.02 * law.std())


@pytest.mark.filterwarnings("error")
def test_a_negligible_risk_is_neither_called_zero_nor_timed():
    risk = quick(birth_rate=1, death_rate=1, n0=300, horizon=5)
    assert risk.probability == pytest.approx((5 / 6) ** 300, rel=1e-9, abs=0)
    assert "under 0.0001%" in risk.headline() and risk.time_quantiles.censored.all()


def test_heavy_tailed_parameters_match_quadrature():
    theta = stats.lognorm(5)
    risk = quick(theta=theta, **RATES, n0=5, horizon=300, draws=1000)
    truth = integrate.quad(lambda u: special.betainc(5, theta.ppf(u) + 1, 0.6), 0, 1)[0]
    assert risk.probability == pytest.approx(truth, abs=3 * risk.mc_error)
    np.testing.assert_allclose(risk.per_draw.probability, risk.per_draw.ultimate, atol=1e-9)


def test_equivalences_of_dennis():
    ever = {**RATES, "n0": 15, "horizon": math.inf}
    assert quick(**ever, harvest=6).probability == pytest.approx(
        quick(**ever, theta=10).probability
    )
    for same in (
        {"theta": 4, "sterile_males": 3},
        {"model": "SL", "theta": None, "sterile_males": 2, "male_share": 0.2},
        {"model": "NE", "theta": None, "beta": math.inf, "sterile_males": 5},
        {"death_rate": 0.5, "effort": 0.1},
        {"birth_rate": None, "rho": 0.6},
    ):
        assert quick(**CASE | same).probability == pytest.approx(0.31863164024)


@pytest.mark.parametrize("extra", [{}, {"variance": 0.5, "paths": 10}])
def test_equal_rates_have_no_finite_critical_size(extra):
    risk = quick(birth_rate=1, death_rate=1, beta=0.1, n0=50, horizon=1, **extra)
    assert risk.derived.estimate["critical_size"] == math.inf


def test_ultimate_risk_at_a_critical_size_of_millions():
    # p(x) is all but normal about the critical size, with variance (1 / rho - 1)^-1 / beta.
    critical, spread = -math.log(0.4) / 1e-7, math.sqrt(1.5e7)
    risk = quick(**RATES, beta=1e-7, n0=round(critical + spread), horizon=math.inf)
    assert risk.probability == pytest.approx(stats.norm.sf(1), abs=1e-3)
    assert risk.error_bound < 1e-11


def test_ultimate_risk_at_equal_rates_with_immigrants():
    # One founder's risk is death_rate / immigration, by Gauss's hypergeometric sum.
    arrivals = stats.uniform(1.01, 10)
    risk = quick(birth_rate=1, death_rate=1, immigration=arrivals, n0=1, horizon=math.inf)
    np.testing.assert_allclose(risk.per_draw.probability, 1 / risk.per_draw.immigration)


def test_paths_do_not_stand_in_the_way_of_ultimate_extinction():
    risk = quick(**RATES, n0=3, horizon=math.inf, paths=1000)
    assert risk.probability == pytest.approx(0.6**3) and "no paths" in risk.summary().full()
    assert allee.founders_needed(**RATES, paths=1000).answer == 6


def test_a_harvest_that_empties_a_large_population():
    # Without births or deaths the time of the last removal is gamma.
    case = {"birth_rate": 0, "death_rate": 0, "harvest": 1e5, "n0": 10**5}
    table = chain.coefficients("SL", {name: np.array([value]) for name, value in case.items()})
    for time in (1.005, 1.02, 2):
        risk, error = chain_risk.risk_curves(table, 10**5, 0, np.array([time]))
        assert risk[0, 0] == pytest.approx(special.gammainc(1e5, 1e5 * time), abs=error[0] + 1e-11)
    assert chain_risk.risk_curves(table, 10**5, 0, np.array([2.0]), work=1e6)[0] == 1


def test_immigration_reports_first_passage():
    risk = allee.forecast(birth_rate=0, death_rate=1, immigration=2, n0=1, horizon=30)
    assert "first passage to zero" in " ".join(risk.notes)
    assert risk.probability > 0.99 and risk.sizes["mean"].iloc[-1] == pytest.approx(2)


def test_the_grizzly_diffusion():
    grizzly = {"drift": 0.02134027, "variance": 0.01305092, "n0": 99, "threshold": 20}
    risk = quick(**grizzly, horizon=50)
    assert risk.probability == pytest.approx(0.00184617, abs=1e-8)  # R, popbio's extCDF
    assert risk.ultimate == pytest.approx((20 / 99) ** (2 * 0.02134027 / 0.01305092))


def test_sizes_of_a_diffusion_do_not_depend_on_the_unit():
    case = {"drift": 0.01, "variance": 0.01, "horizon": 10, "seed": 1}
    count, density = (allee.forecast(**case, n0=50 * u, threshold=u).sizes for u in (1, 1e-6))
    for column in ("lower", "median", "upper"):
        np.testing.assert_allclose(density[column] * 1e6, count[column], rtol=0.004)


ALONE = {**RATES, "demographic": False}  # environmental noise without chance births and deaths


@pytest.mark.parametrize(
    ("values", "growth"),
    [
        ({**ALONE, "theta": 4, "sterile_males": 3}, lambda n: n / (10 + n) - 0.6),
        ({**ALONE, "beta": 0.1, "effort": 0.1}, lambda n: 0.3 - math.exp(-0.1 * n)),
        ({"drift": 0.2, "harvest": 5, "immigration": 1}, lambda n: 0.3 - 4 / n),
    ],
)
def test_ultimate_risk_under_noise_matches_quadrature(values, growth):
    def scale_density(n):
        return math.exp(-10 * integrate.quad(lambda x: growth(x) / x, 30, n)[0])

    below, above = (integrate.quad(scale_density, *ends)[0] for ends in ((2, 30), (30, math.inf)))
    risk = quick(**values, variance=0.2, n0=30, threshold=2, horizon=math.inf)
    assert risk.probability == pytest.approx(above / (below + above), rel=1e-6)


def test_noise_dooms_a_population_that_is_crowded_or_declines():
    case = {"birth_rate": stats.uniform(0.3, 1), "death_rate": 0.6, "capacity": 99, "draws": 20}
    assert quick(**case, variance=0.2, n0=30, horizon=math.inf).probability == 1


def test_environmental_noise():
    noisy = {"variance": 0.4, "n0": 50, "threshold": 5, "horizon": 10}
    exact = quick(birth_rate=1, death_rate=0.9, demographic=False, **noisy)
    assert exact.probability == pytest.approx(quick(drift=-0.1, **noisy).probability)
    run = quick(birth_rate=1, death_rate=0.9, theta=0, demographic=False, **noisy, paths=4000)
    assert run.probability == pytest.approx(exact.probability, abs=3 * run.mc_error)
    crowded = quick(
        growth_rate=0.5, capacity=100, birth_rate=1, theta=2, sterile_males=1, **noisy, paths=100
    )
    roots = np.roots([-0.005, 0.5 - 0.005 * 4, -0.5 * 4])  # Dennis 1989, eq. 3.30
    assert crowded.derived.estimate["critical_size"] == pytest.approx(roots.min())
    with pytest.warns(allee.AlleeWarning, match="may be far too low"):
        quick(**ALONE, variance=1e-3, n0=5, horizon=10)


def test_rates_that_vary_with_time():
    # Doubling both rates for a while only speeds the clock.
    doubled = Schedule([0, 2], [2, 1])
    run = quick(**CASE | {"horizon": 8}, varying=dict.fromkeys(RATES, doubled), paths=5000)
    assert run.probability == pytest.approx(0.31863164024, abs=3 * run.mc_error)
    run = quick(birth_rate=0, death_rate=lambda t: t, n0=3, horizon=2, paths=5000)
    assert run.probability == pytest.approx((1 - math.exp(-2)) ** 3, abs=3 * run.mc_error)


def test_seasons_are_not_averaged_away_by_a_long_horizon():
    def season(t):
        return 6 + 6 * np.sin(2 * np.pi * t)

    def lost(t):  # Kendall's integrand; with the mean birth rate the risk would be 0.5
        return 3 * math.exp(-3 * t + 3 / math.pi * (math.cos(2 * math.pi * t) - 1))

    odds, case = integrate.quad(lost, 0, 10, limit=200)[0], {"death_rate": 3, "n0": 1, "cap": 200}
    run = quick(birth_rate=season, **case, horizon=1024, paths=1000)
    assert run.probability == pytest.approx(odds / (1 + odds), abs=3 * run.mc_error)
    with pytest.warns(allee.AlleeWarning, match="changes too fast"):
        quick(birth_rate=season, **case, horizon=65536, paths=1)


def test_a_cap_that_cannot_be_shown_safe_is_reported():
    crash = Schedule([0, 6], [0.01, 30])
    with pytest.warns(allee.AlleeWarning, match="Truncation may have lowered"):
        risk = quick(birth_rate=2, death_rate=crash, n0=5, horizon=10, cap=50, paths=200)
    assert risk.probability + risk.error_bound > 0.999  # the crash leaves nobody
    assert "could be as high as" in risk.headline()


def test_one_seed_one_answer_and_common_draws():
    case = CASE | {"theta": stats.lognorm(0.2, scale=10), "draws": 100, "seed": 3}
    for method in ("exact", "simulate"):
        with ThreadPoolExecutor(1) as pool:
            alone = allee.forecast(**case, method=method, paths=5000, executor=pool)
        assert allee.forecast(**case, method=method, paths=5000).summary() == alone.summary()
    other = quick(**case | {"birth_rate": stats.uniform(1, 1), "harvest": 1})
    pd.testing.assert_series_equal(other.per_draw.theta, alone.per_draw.theta)


def test_repeated_draws_do_not_shrink_the_monte_carlo_error(weevil_posterior):
    draws = weevil_posterior.draws.iloc[np.repeat(np.arange(0, 4000, 10), 10)]
    sticky = dataclasses.replace(weevil_posterior, draws=draws)
    risk = quick(sticky, **RATES, n0=5, horizon=math.inf)
    assert risk.mc_error == pytest.approx(risk.per_draw.probability.std() / 20, rel=0.25)


@given(
    st.floats(0, 3), st.floats(0.01, 3), st.floats(0, 50), st.integers(3, 40), st.integers(0, 2),
    st.floats(0.1, 15), st.sampled_from([{}, {"harvest": 1}, {"immigration": 1}, {"capacity": 25}]),
)  # fmt: skip
def test_risk_rises_with_time_and_theta_and_falls_with_founders(
    birth, death, theta, n0, threshold, horizon, extra
):
    case = {"birth_rate": birth, "death_rate": death, "theta": theta, "n0": n0, **extra}
    case |= {"threshold": threshold, "horizon": horizon}
    risk, slack = quick(**case), 1e-10
    assert risk.table.probability.is_monotonic_increasing and risk.table.probability[0] == 0
    assert risk.probability <= quick(**case | {"horizon": 1.5 * horizon}).probability + slack
    assert risk.probability <= quick(**case | {"theta": theta + 1}).probability + slack
    assert risk.probability >= quick(**case | {"n0": n0 + 1}).probability - slack
    assert risk.probability <= risk.ultimate + slack


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"death_rate": None}, "never invents"),
        ({"n0": None}, "Give n0="),
        ({"n0": 2.5}, "n0 must be a whole number"),
        ({"threshold": 15}, "already at or below"),
        ({"horizon": 0}, "horizon must be"),
        ({"death_rate": math.nan}, "death_rate must be"),
        ({"theta": stats.norm(1, 1)}, "stays in range"),
        ({"theta": stats.lognorm}, "frozen"),
        ({"theta": [1, 2]}, "theta must be a number"),
        ({"theta": abs}, "cannot vary with time"),
        ({"harvets": 1}, "Did you mean harvest"),
        ({"beta": 1}, "RH model has no beta"),
        ({"rho": 0.5}, "one too many"),
        ({"male_share": 0.4}, "only matters with"),
        ({"sterile_males": 1, "male_share": 50}, "between 0 and 1"),
        ({"model": "SL", "theta": None, "scale": 10}, "already in individuals"),
        ({"convert": {"theta": 2}}, "no fit supplies"),
        ({"varying": {"harvest": abs}}, "has no value"),
        ({"birth_rate": abs, "method": "exact"}, "no exact solution"),
        ({"horizon": math.inf, "method": "simulate"}, "need a finite horizon"),
        ({"times": [1, 11]}, "past the horizon"),
        ({"paths": 1e10}, "paths must be"),
        ({"paths": 1e9, "n0": 1e6}, "the limit is"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_requests_name_the_remedy(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(**CASE | change)
