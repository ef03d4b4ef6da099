"""Decisions against closed forms, quadrature and the matrix exponential."""

import dataclasses
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, linalg, optimize, special, stats

import allee
from allee.forecasting.decisions.search import Amounts, crossings
from allee.models import Schedule

RATES = {"birth_rate": 1.0, "death_rate": 0.6}
RELEASES = {"founders": [1, 2, 4, 8, 16], "populations": [20] * 5, "extinct": [16, 13, 9, 5, 3]}


def expm_risks(births, deaths, horizon, states=120):
    """P(extinct by the horizon) from each size, with births stopping at the last."""
    n = np.arange(1.0, states + 1)
    generator = np.diag(np.r_[0, births(n[:-1])], 1) + np.diag(deaths(n), -1)
    return linalg.expm((generator - np.diag(generator.sum(axis=1))) * horizon)[:, 0]


def diffusion_risk(n0, threshold, drift, variance, time):
    """Dennis, Munholland and Scott's (1991) first-passage law."""
    distance, spread = np.log(n0 / threshold), np.sqrt(variance * time)
    late = np.exp(-2 * drift * distance / variance) * special.ndtr(
        (drift * time - distance) / spread
    )
    return special.ndtr((-distance - drift * time) / spread) + late


def by_quadrature(function, distribution):
    """The mean of a vectorised function over a distribution, by the midpoint rule in quantiles."""
    return function(distribution.ppf((np.arange(20_000) + 0.5) / 20_000)).mean()


@given(st.lists(st.floats(0, 2e6), min_size=1, max_size=5), st.floats(0.2, 5), st.integers(-4, 0))
def test_the_search_finds_the_first_amount_past_each_root(roots, power, exponent):
    amounts, roots = Amounts(0, 1e6, 3, exponent), np.array(roots)
    every = amounts.value(np.arange(amounts.last + 1))
    assert (np.diff(every) > 0).all() and every[-1] == 1e6

    def score(rows, indices):
        gap = amounts.value(indices) - roots[rows]
        return np.where(gap < 0, -1, 1) * (np.abs(gap) ** power + 1e-30)

    assert crossings(score, len(roots), amounts).tolist() == np.searchsorted(every, roots).tolist()


def test_twelve_weevils(weevil_posterior):
    result = allee.founders_needed(weevil_posterior, **RATES, seed=1)
    assert result.answer == 12 and result.reached and result.mc_interval == (12, 12)
    theta = weevil_posterior.draws["theta"].to_numpy()
    chances = 1 - special.betainc(np.arange(1, 40)[:, None], theta + 1, 0.6)
    own = 1 + np.argmax(chances >= 0.95, axis=0)
    assert result.per_draw["answer"].tolist() == own.tolist()
    assert (own <= result.cautious).mean() >= 0.95 > (own < result.cautious).mean()
    assert result.band == (11, 14) and result.median == 12
    rows = chances[result.curve["amount"].astype(int) - 1]
    assert result.curve["probability"].to_numpy() == approx(rows.mean(axis=1))
    assert result.curve["lower"].to_numpy() == approx(np.quantile(rows, 0.025, axis=1))
    assert result.curve["draws_meeting"].to_numpy() == approx((rows >= 0.95).mean(axis=1))
    same = allee.forecast(weevil_posterior, **RATES, n0=12, horizon=math.inf)
    assert (result.probability, result.mc_error) == approx((1 - same.probability, same.mc_error))
    text = " ".join(result.summary().split())
    for words in ("takes 12 founders", "both sexes", "death_rate: 0.6", "RH mating curve"):
        assert words in text


@given(st.floats(0.05, 0.96), st.floats(0.05, 0.9999))
def test_founders_without_an_allee_effect(rho, target):
    answer = allee.founders_needed(rho=rho, min_persistence=target).answer
    assert rho**answer <= 1 - target + 1e-11 and rho ** (answer - 1) > 1 - target


def test_a_target_met_exactly_is_met():
    assert allee.founders_needed(rho=0.1, min_persistence=0.9).answer == 1
    assert allee.founders_needed(rho=0.5, min_persistence=0.75, threshold=5).answer == 7


def test_large_answers_are_rounded_up_to_three_figures():
    assert math.log(0.05) / math.log(0.9991) == approx(3327.1, abs=0.1)
    assert allee.founders_needed(rho=0.9991).answer == 3330


def test_draws_that_decline_cap_establishment():
    deaths = stats.lognorm(0.3, scale=0.7)
    result = allee.founders_needed(birth_rate=1, death_rate=deaths, seed=1)
    assert not result.reached and result.answer == result.cautious == result.band[1] == math.inf
    assert result.probability == approx(deaths.cdf(1), abs=4 * result.mc_error)
    assert result.share_unreachable == (result.per_draw["death_rate"] >= 1).mean()
    assert "cannot be reached" in result.headline() and "declines" in result.summary()

    modest = allee.founders_needed(birth_rate=1, death_rate=deaths, min_persistence=0.8, seed=1)
    chances = [by_quadrature(lambda mu, n=n: 1 - mu.clip(0, 1) ** n, deaths) for n in range(1, 40)]
    exact = 1 + np.argmax(np.array(chances) >= 0.8)
    assert modest.mc_interval[0] <= exact <= modest.mc_interval[1] <= exact + 2
    assert modest.reached and modest.cautious == math.inf


def test_founders_straight_from_releases():
    post = allee.sample(allee.fit_extinction(RELEASES, "SL"), seed=1)
    result = allee.founders_needed(post, seed=1)
    rho, data = np.linspace(0.6, 0.99, 2000), pd.DataFrame(RELEASES)
    weights = stats.binom.pmf(data["extinct"], 20, rho[:, None] ** data["founders"].to_numpy())
    risk = np.average(rho**result.answer, weights=weights.prod(axis=1))
    assert result.probability == approx(1 - risk, abs=4 * result.mc_error)
    assert result.answer in (18, 19) and "extrapolation" in result.summary()
    assert result.per_draw.columns.tolist() == ["rho", "answer"]
    with pytest.raises(ValueError, match="not how fast"):
        allee.founders_needed(post, horizon=10)


def test_uneven_sites_are_averaged_over_and_are_not_parameter_uncertainty():
    fit = allee.fit_extinction(RELEASES, "heterogeneous")
    result = allee.founders_needed(fit)
    total = 1 / fit.params["rho_dispersion"] - 1
    sites = stats.beta(total * fit.params["mean_rho"], total * (1 - fit.params["mean_rho"]))
    fewer, enough = (
        integrate.quad(lambda rho, n=n: rho**n * sites.pdf(rho), 0, 1)[0]
        for n in (result.answer - 1, result.answer)
    )
    assert fewer > 0.05 >= enough == approx(1 - result.probability)
    assert result.band == (result.answer, result.answer) and "PLUG-IN" in result.summary()

    post = allee.sample(fit, draws=400, seed=1)
    result = allee.founders_needed(post, seed=1)
    mean, total = post.draws["mean_rho"], 1 / post.draws["rho_dispersion"] - 1
    a, b = mean * total, (1 - mean) * total
    risks = np.exp(special.betaln(a + result.answer, b) - special.betaln(a, b))
    assert result.probability == approx(1 - risks.mean())


@pytest.mark.parametrize("ceiling", [120, 25, 12])
def test_founders_to_last_under_a_ceiling(ceiling):
    risks = expm_risks(lambda n: n * n / (2 + n), lambda n: 0.6 * n, 20, ceiling)
    result = allee.founders_needed(
        **RATES, theta=2, capacity=ceiling, horizon=20, min_persistence=0.9
    )
    if risks[-1] > 0.1:
        assert ceiling == result.most == 12 and not result.reached
        assert result.probability == approx(1 - risks[-1])
    else:
        assert result.answer == np.argmax(risks <= 0.1)
        assert result.probability == approx(1 - risks[int(result.answer)])


def test_nothing_lasts_for_ever_under_a_ceiling():
    result = allee.founders_needed(**RATES, capacity=500)
    assert not result.reached and result.probability == 0 and "Give horizon=" in result.summary()


def test_founders_under_environmental_noise():
    noise = {"drift": 0.02, "variance": 0.04, "threshold": 10}
    assert allee.founders_needed(**noise, min_persistence=0.97).answer == math.ceil(10 / 0.03)
    answer = allee.founders_needed(**noise, horizon=50).answer
    assert diffusion_risk(answer, 10, 0.02, 0.04, 50) <= 0.05
    assert diffusion_risk(answer - 1, 10, 0.02, 0.04, 50) > 0.05


def test_founders_by_simulation_alone():
    # Doubling both rates for half the time only speeds up the clock.
    pace = dict.fromkeys(RATES, Schedule([0, 1], [2, 1]))
    result = allee.founders_needed(**RATES, varying=pace, horizon=2, min_persistence=0.9, seed=1)
    one = 0.6 * math.expm1(0.4 * 3) / (math.exp(0.4 * 3) - 0.6)
    assert result.answer == math.ceil(math.log(0.1) / math.log(one)) and result.paths == 20_000
    assert result.probability == approx(1 - one**result.answer, abs=4 * result.mc_error)


@pytest.mark.parametrize(
    ("curve", "mated"),
    [
        ({}, lambda n: 1),
        ({"theta": 3}, lambda n: n / (3 + n)),
        ({"beta": 0.05}, lambda n: -np.expm1(-0.05 * n)),
    ],
)
def test_sterile_males_match_the_matrix_exponential(curve, mated):
    result = allee.sterile_males_needed(**RATES, **curve, n0=20, horizon=12, male_share=0.4)

    def eradicated(males):
        s = males / 0.4
        return expm_risks(lambda n: n * mated(n + s) * n / (n + s), lambda n: 0.6 * n, 12, 200)[20]

    assert eradicated(result.answer - 1) < 0.95 <= eradicated(result.answer)
    assert result.probability == approx(eradicated(result.answer), abs=1e-8)


def test_sterile_males_kill_nobody():
    result = allee.sterile_males_needed(**RATES, n0=50, horizon=8)
    assert not result.reached and "cannot be reached" in result.headline()
    assert result.probability == approx((1 - math.exp(-0.6 * 8)) ** 50, rel=1e-4)
    doomed = allee.sterile_males_needed(birth_rate=0.1, death_rate=1, n0=5, horizon=20)
    assert doomed.answer == 0 and "No sterile males" in doomed.headline()


def test_each_draws_sterile_males(weevil_posterior):
    result = allee.sterile_males_needed(
        weevil_posterior, **RATES, n0=200, horizon=math.inf, scale=20, draws=200
    )
    theta = result.per_draw["theta"].to_numpy()
    chances = special.betainc(200, theta + 2 * np.arange(200)[:, None] + 1, 0.6)
    assert result.per_draw["answer"].tolist() == np.argmax(chances >= 0.95, axis=0).tolist()
    assert result.answer == np.argmax(chances.mean(axis=1) >= 0.95)


@pytest.mark.parametrize("kind", ["rate", "effort"])
def test_harvest_matches_the_matrix_exponential(kind):
    def risk(amount):
        taken = (lambda n: amount) if kind == "rate" else (lambda n: amount * n)
        return expm_risks(lambda n: n * n / (2 + n), lambda n: 0.6 * n + taken(n), 10, 60)[30]

    exact = optimize.brentq(lambda amount: risk(amount) - 0.05, 0, 10, xtol=1e-6)
    step = 10 ** (math.floor(math.log10(exact)) - 2)
    result = allee.largest_harvest(**RATES, theta=2, capacity=60, n0=30, horizon=10, kind=kind)
    assert result.answer == approx(math.floor(exact / step) * step)
    assert result.probability == approx(risk(result.answer)) and result.probability <= 0.05


def test_harvest_does_not_depend_on_the_unit_of_time():
    yearly, other = (
        allee.largest_harvest(birth_rate=unit, death_rate=0.6 * unit, n0=30, horizon=math.inf)
        for unit in (1, 1e-6)
    )
    assert other.answer == approx(yearly.answer * 1e-6)
    risks = special.betainc(30, (yearly.answer + np.array([0, 0.01])) / 0.6 + 1, 0.6)
    assert risks[0] <= 0.05 < risks[1]


def test_each_draws_effort_and_those_that_can_bear_none():
    result = allee.largest_harvest(
        drift=stats.norm(0.09, 0.04),
        variance=0.02,
        n0=100,
        threshold=10,
        horizon=math.inf,
        kind="effort",
        seed=1,
    )
    exact = result.per_draw["drift"].to_numpy() - 0.01 * math.log(20) / math.log(10)
    own = result.per_draw["answer"].to_numpy()
    assert (own[exact < 0] == -math.inf).all() and result.share_unreachable == (exact < 0).mean()
    assert (own <= exact).all() and own[exact > 0] == approx(exact[exact > 0], rel=0.01, abs=1e-8)
    assert (own >= result.cautious).mean() >= 0.95 > (own > result.cautious).mean()
    assert result.band[0] == -math.inf and "between none and" in result.summary()
    risk = by_quadrature(
        lambda drift: 0.1 ** (100 * (drift - result.answer).clip(0)), stats.norm(0.09, 0.04)
    )
    assert risk == approx(0.05, abs=4 * result.mc_error)


def test_no_harvest_is_safe():
    result = allee.largest_harvest(**RATES, n0=3, horizon=math.inf)
    assert not result.reached and result.answer == -math.inf
    assert result.probability == approx(0.6**3) and "cannot be reached" in result.headline()


def test_simulation_agrees_with_the_exact_answer_on_any_executor():
    setting = {"drift": stats.norm(0.1, 0.02), "variance": 0.02, "n0": 100, "threshold": 20}
    setting |= {"horizon": 30, "kind": "effort", "max_risk": 0.1, "seed": 1}
    exact = allee.largest_harvest(**setting, draws=20_000)
    result = allee.largest_harvest(**setting, method="simulate")
    lower, upper = result.mc_interval
    assert lower < result.answer < upper < 1.1 * lower
    assert result.answer == approx(exact.answer, abs=upper - lower)
    assert (result.median, *result.band) == approx((exact.median, *exact.band), abs=0.01)
    assert result.probability <= 0.1 and result.curve["probability"].is_monotonic_increasing
    with ThreadPoolExecutor(3) as pool:
        again = allee.largest_harvest(**setting, method="simulate", executor=pool)
    assert again.curve.equals(result.curve) and again.per_draw.equals(result.per_draw)


@pytest.mark.slow
def test_the_monte_carlo_interval_covers_the_answer_for_endless_draws():
    deaths = stats.uniform(0.5, 0.45)
    risks = [by_quadrature(lambda rho, n=n: rho**n, deaths) for n in range(1, 60)]
    exact = 1 + np.argmax(np.array(risks) <= 0.02)
    results = [
        allee.founders_needed(rho=deaths, min_persistence=0.98, draws=100, seed=seed)
        for seed in range(30)
    ]
    assert sum(r.mc_interval[0] <= exact <= r.mc_interval[1] for r in results) >= 25
    assert sum(r.answer == exact for r in results) < 15


@pytest.mark.parametrize(
    ("call", "keywords", "error", "message"),
    [
        ("founders_needed", {"min_persistence": 95}, ValueError, "such as 0.95"),
        ("founders_needed", {"n0": 5}, TypeError, "what this call finds"),
        ("founders_needed", {"death_rate": None}, ValueError, "never invents"),
        ("founders_needed", {"most": 2, "threshold": 4}, ValueError, "most must be"),
        ("founders_needed", {"times": [1]}, TypeError, "no part in a decision"),
        ("founders_needed", {"horizon": math.inf, "method": "simulate"}, ValueError, "finite"),
        ("founders_needed", {"paths": 400, "min_persistence": 0.99}, ValueError, "resolve"),
        ("sterile_males_needed", {"n0": 9, "model": "BC"}, ValueError, "wasting matings"),
        ("sterile_males_needed", {"n0": 9, "model": "Volterra"}, ValueError, "wasting matings"),
        ("sterile_males_needed", {}, ValueError, "Give n0="),
        ("largest_harvest", {"n0": 9, "harvest": 1}, TypeError, "what this call finds"),
        ("largest_harvest", {"n0": 9, "max_risk": 0}, ValueError, "max_risk must"),
        ("largest_harvest", {"n0": 9, "kind": "quota"}, ValueError, "kind"),
        ("compare_scenarios", {"scenarios": [{}, {}]}, TypeError, "map names"),
        ("compare_scenarios", {"scenarios": {"a": {}}}, ValueError, "two or more"),
        ("compare_scenarios", {"scenarios": {"a": {"n0": 2}, "b": {}}}, ValueError, '"b": Give n0'),
        ("compare_scenarios", {"scenarios": {"a": {"seed": 2}, "b": {}}}, ValueError, "common"),
    ],
)
def test_mistakes_are_refused(call, keywords, error, message):
    with pytest.raises(error, match=message):
        getattr(allee, call)(**{**RATES, "horizon": 5, **keywords})


def test_cautions_are_passed_on_once(weevil_posterior):
    unsettled = dataclasses.replace(weevil_posterior, converged=False)
    with pytest.warns(allee.AlleeWarning, match="did not converge") as caught:
        result = allee.founders_needed(unsettled, **RATES)
    assert len(caught) == 1 and "NOT CONVERGED" in repr(result) and caught[0].filename == __file__
    with pytest.warns(allee.AlleeWarning, match="far too low") as caught:
        allee.founders_needed(**RATES, variance=0.01, demographic=False, horizon=10)
    assert len(caught) == 1
    with pytest.warns(allee.AlleeWarning, match="does not last"):
        result = allee.sterile_males_needed(**RATES, immigration=0.1, n0=10, horizon=20)
    assert "first passage" in result.outcome


def test_scenarios_share_their_draws(weevil_posterior):
    deaths = stats.uniform(0.5, 0.2)
    plans = {"now": {}, "one more": {"n0": 9}, "known": {"theta": 2, "death_rate": 0.6}}
    shared = {"birth_rate": 1, "death_rate": deaths, "n0": 8, "horizon": math.inf, "seed": 1}
    result = allee.compare_scenarios(weevil_posterior, scenarios=plans, **shared)
    alone = allee.forecast(weevil_posterior, **shared)
    theta, rho = alone.per_draw["theta"], alone.per_draw["death_rate"]
    change = special.betainc(9, theta + 1, rho) - special.betainc(8, theta + 1, rho)
    now, more, known = (row for _, row in result.table.iterrows())
    assert now.iloc[:4].tolist() == approx([alone.probability, *alone.band, alone.mc_error])
    assert not now.iloc[4:].any()
    assert more.iloc[4:7].tolist() == approx([change.mean(), *np.quantile(change, [0.025, 0.975])])
    assert (
        more["upper"] > now["lower"] and more["difference_upper"] < 0 and more["draws_safer"] == 1
    )
    assert more["difference_mc_error"] < now["mc_error"] / 3
    assert known["probability"] == known["upper"] == approx(special.betainc(8, 3, 0.6))
    assert result.settings["one more"]["n0"] == "9" and result.basis.assumed["birth_rate"] == "1"
    assert 'In "known"' in result.summary()


def test_scenario_curves_match_the_matrix_exponential():
    plans = {"now": {}, "cull": {"harvest": 2}, "no ceiling": {"capacity": None, "n0": 2}}
    result = allee.compare_scenarios(scenarios=plans, **RATES, capacity=30, n0=10, horizon=10)
    risks = result.curves.set_index(["scenario", "time"])["probability"]
    assert risks["cull", 4.0] == approx(expm_risks(lambda n: n, lambda n: 0.6 * n + 2, 4, 30)[10])
    assert risks["no ceiling", 10.0] == approx((0.6 * math.expm1(4) / (math.exp(4) - 0.6)) ** 2)


def test_scenarios_with_unequal_numbers_of_draws_still_pair(weevil_posterior):
    post = dataclasses.replace(weevil_posterior, draws=weevil_posterior.draws.iloc[::20])
    plans = {"with": {"posterior": post}, "without": {}}
    result = allee.compare_scenarios(
        scenarios=plans, rho=stats.uniform(0.2, 0.7), n0=4, horizon=math.inf, seed=1
    )
    assert len(result.per_draw) == 200 and result.table.loc["without", "draws_safer"] == 1


def test_separate_studies_sampled_with_one_seed_are_not_paired(weevil_posterior):
    # One seed on like data gives like draws.
    north = weevil_posterior
    south = dataclasses.replace(north, draws=north.draws * 1.01)
    plans = {"north": {}, "south": {"posterior": south}, "same": {"posterior": north}}
    risks = allee.compare_scenarios(
        north, scenarios=plans, **RATES, n0=5, horizon=math.inf
    ).per_draw
    assert abs(risks["north"].corr(risks["south"])) < 0.1 and risks["same"].equals(risks["north"])


@pytest.mark.slow
def test_simulated_differences_leave_out_the_noise_of_paths():
    setting = {"drift": stats.norm(0.03, 0.02), "variance": 0.02, "n0": 100, "threshold": 30}
    setting |= {"scenarios": {"now": {}, "cull": {"effort": 0.02}}, "horizon": 30, "seed": 1}
    exact = allee.compare_scenarios(**setting, draws=20_000).table.loc["cull"]
    found = allee.compare_scenarios(**setting, paths=200_000).table.loc["cull"]
    assert found["probability"] == approx(exact["probability"], abs=4 * found["mc_error"])
    assert found["difference"] == approx(exact["difference"], abs=4 * found["difference_mc_error"])
    ends = ["difference_lower", "difference_upper"]
    assert found[ends].tolist() == approx(exact[ends].tolist(), abs=0.025)

    fixed = allee.compare_scenarios(**setting | {"drift": 0.03}, paths=20_000).table
    variance = (fixed["probability"] * (1 - fixed["probability"])).sum() / 20_000
    assert fixed.loc["cull", "difference_mc_error"] == approx(variance**0.5, rel=1e-3)


def test_the_mark_of_simulated_data_survives_saving(tmp_path):
    with warnings.catch_warnings(action="ignore", category=allee.AlleeWarning):
        fit = allee.fit_census(allee.datasets.load("census_simulated"))
    plans = {"now": {}, "cull": {"effort": 0.1}}
    for index, result in enumerate(
        [
            allee.largest_harvest(fit, horizon=10, kind="effort"),
            allee.compare_scenarios(fit, scenarios=plans, horizon=10),
        ]
    ):
        assert "SIMULATED" in repr(result) and "the last count" in result.summary()
        allee.save(result, tmp_path / f"{index}.json")
        assert allee.load(tmp_path / f"{index}.json").summary() == result.summary()


@pytest.mark.parametrize(("theta", "horizon"), [(1e4, 50), (1e6, math.inf)])
def test_the_search_for_founders_goes_past_the_critical_size(theta, horizon):
    release = allee.founders_needed(**RATES, theta=theta, horizon=horizon)
    assert release.answer == approx(stats.nbinom.ppf(0.95, theta + 1, 0.4), rel=0.01)


def test_decisions_speak_in_the_unit_of_time_of_the_census():
    def fitted(unit):
        counts = pd.DataFrame({"time": range(8), "count": [50, 44, 52, 41, 43, 46, 49, 51]})
        counts.attrs["units"] = {"time": unit}
        return allee.fit_census(counts, "diffusion")

    fit, case = fitted("years"), {"horizon": 20, "threshold": 10}
    assert (
        "at least 95% of persisting for 20 years" in allee.founders_needed(fit, **case).headline()
    )
    assert allee.largest_harvest(fit, kind="effort", **case).unit == "per individual per year"
    plans = {"as now": {}, "cull": {"effort": 0.1}}
    assert "within 20 years" in allee.compare_scenarios(fit, scenarios=plans, **case).headline()
    plans["elsewhere"] = {"posterior": fitted("days")}
    with pytest.raises(ValueError, match="days and years"):
        allee.compare_scenarios(fit, scenarios=plans, **case)
