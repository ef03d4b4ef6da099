import dataclasses
import math
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import allee
from allee.forecasting.poeciliopsis.rates import GIVES, START, bundled_fit, estimated_rates, gather
from allee.models.poeciliopsis import LifeCycle, Population, UnisexualComplex

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
# Fixed values spare the tests that are about something else the two MCMC runs.
MATING = {
    "bisexual_insemination": 0.0137,
    "unisexual_insemination": 1e-4,
}


@pytest.fixture(scope="module")
def best():
    return estimated_rates()


@pytest.fixture(scope="module")
def fixed(best):
    return {name: values[0] for name, values in best.draws().items()}


@pytest.fixture(scope="module")
def result():
    return allee.forecast_poeciliopsis(horizon=900, draws=100, paths=2000, seed=1)


def without(rates, *names):
    return {name: value for name, value in rates.items() if name not in names}


def test_best_estimates_are_moores(best):
    rates = {name: values[0] for name, values in best.draws().items()}
    table_4 = {
        "bisexual": ([0.951, 0.967, 0.926, 0.954, 0.754], [9, 5, 5, 5, 3]),
        "male": ([0.951, 0.961, 0.928, 0.975, 0.753], [9, 8, 8, 8, 10]),
        "unisexual": ([0.993, 0.991, 0.985, 0.950, 0.914], [9, 20, 20, 20, 20]),
    }
    for kind, printed in table_4.items():
        assert rates[f"{kind}_survival"] == pytest.approx(np.repeat(*printed), abs=5e-4)
    assert rates["bisexual_brood_mean"][[10, 11, 12, 26]] == pytest.approx([1.78, 1.78, 2.5, 15.5])
    assert rates["unisexual_brood_mean"][[8, 11, 36, 88]] == pytest.approx([1.57, 3.25, 21.5, 16.3])
    assert 1 - rates["male_maturation"] == pytest.approx((52 / 70) ** (1 / 5))
    # scipy.optimize on the binomial likelihood of Tables 2 and 3.
    assert rates["unisexual_insemination"] == pytest.approx(1.048035e-4, rel=1e-5)
    assert rates["bisexual_insemination"] == pytest.approx(0.01662003, rel=1e-5)


def test_table_7_net_reproductive_rates():
    moore = runpy.run_path(str(BENCHMARKS / "replicate_moore.py"))
    rates = moore["printed_rates"]()
    assert moore["growth"](rates, "bisexual") == pytest.approx(moore["BISEXUAL"], rel=0.01)
    for row, (_, printed, _) in enumerate(moore["TABLE_7"]):
        raised = rates.with_unisexual_mortality(row / 100)
        assert moore["growth"](raised, "unisexual")[1] == pytest.approx(printed, rel=0.02)


@pytest.mark.parametrize(
    ("demes", "repeats"), [(2, 100), pytest.param(1, 3000, marks=pytest.mark.slow)]
)
def test_the_kernel_agrees_with_plain_numpy_on_moores_six_arrays(best, demes, repeats):
    peer = runpy.run_path(str(BENCHMARKS / "speed_poeciliopsis.py"))
    rates = dataclasses.replace(best, unisexual_insemination=5e-4).with_unisexual_mortality(0.02)
    shared = (rates.draws(), START, np.arange(0, 1001.0, 10), np.random.default_rng(0))
    ours = UnisexualComplex(demes=demes).run(*shared, 10 * repeats)
    assert peer["disagreement"](ours, peer["numpy_paths"](*shared, repeats, demes), 1000) < 4


def test_the_forecast_is_coherent(result):
    table = result.table
    assert table["probability"].iloc[0] == 0 and table["probability"].is_monotonic_increasing
    assert result.band[0] < result.probability < result.band[1] and result.horizon == 900
    assert result.causes.sum() == pytest.approx(result.probability)
    assert result.causes["bisexual"] > 5 * result.causes["unisexual"] > 0
    assert result.sizes.query("time == 0").set_index("series")["mean"].to_dict() == {
        "bisexual females": 10,
        "unisexual females": 10,
        "males": 5,
    }


def test_coexistence_is_censored_at_the_horizon(result):
    for row, curve in [("posterior", result.table), ("plug-in", result.plug_in)]:
        days, coexisting = result.coexistence.loc[row], 1 - curve["probability"]
        assert days["mean"] == pytest.approx(10 * coexisting[:-1].sum())
        assert days["censored"] == pytest.approx(coexisting.iloc[-1])
        assert days["upper"] == math.inf


def test_the_summary_says_what_was_assumed_and_what_is_in_doubt(result):
    assert len(result.basis.estimated) == 8
    assert {"voracity", "starting population", "unisexual_power"} <= result.basis.assumed.keys()
    text = " ".join(result.summary().full().split())
    assert "do not support the square law" in text and "-15.95 against -20.05" in text
    assert "plug-in forecast gives" in text and "SIMULATED" not in text


def test_draws_follow_the_conjugate_posteriors_and_share_only_the_young():
    draws = gather({}, MATING, 10.0, 2000, seed=2).draws.draws()
    assert np.array_equal(draws["male_survival"][:, :9], draws["bisexual_survival"][:, :9])
    young, immature = draws["male_survival"][:, 0] ** 9, (1 - draws["male_maturation"]) ** 5
    assert stats.kstest(young, stats.beta(67.5, 38.5).cdf).pvalue > 1e-3
    assert stats.kstest(immature, stats.beta(52.5, 18.5).cdf).pvalue > 1e-3
    apart = [young, immature, draws["unisexual_survival"][:, 0], draws["male_survival"][:, 9]]
    apart += [draws[f"{form}_brood_mean"][:, 10] for form in ("bisexual", "unisexual")]
    assert np.abs(np.corrcoef(apart) - np.eye(6)).max() < 4 / 2000**0.5


def test_posteriors_with_one_seed_are_independent_and_one_posterior_is_one_draw(fixed):
    fit = bundled_fit("bisexual_survival", 10.0)
    first, second = (allee.sample(fit, draws=1000, seed=1) for _ in range(2))
    own = {"bisexual_survival": first, "male_survival": first, "unisexual_survival": second}
    given = without(fixed, *own) | {"unisexual_brood_mean": 5, "unisexual_brood_k": 2}
    draws = gather(own, given, 10.0, 1000, seed=0).draws
    assert np.array_equal(draws.bisexual_survival, draws.male_survival)
    assert abs(np.corrcoef(draws.male_survival[:, 0], draws.unisexual_survival[:, 0])[0, 1]) < 0.13


def test_a_forecast_with_a_closed_form(fixed):
    """One barren unisexual female among immortal hosts is lost when she dies."""
    life = allee.life_table({"start": [0], "end": [1000], "alive": [12], "deaths": [8]})
    rates = without(fixed, "unisexual_survival") | {
        "bisexual_survival": np.ones(200),
        "male_survival": np.ones(200),
        **{f"{form}_brood_{part}": value for form in ("bisexual", "unisexual")
           for part, value in [("mean", 0), ("k", 1)]},
    }  # fmt: skip
    start = Population(bisexual=[1], unisexual=[1], immature_males=[1])
    found = allee.forecast_poeciliopsis(
        horizon=500,
        start=start,
        fits={"unisexual_survival": life},
        draws=1000,
        paths=40_000,
        seed=3,
        **rates,
    )
    survival = stats.beta(4.5, 8.5)
    assert found.probability == pytest.approx(1 - survival.expect(np.sqrt), abs=4 * found.mc_error)
    assert found.band == pytest.approx(1 - survival.ppf([0.975, 0.025]) ** 0.5, abs=0.04)
    plug_in = found.plug_in.iloc[-1]
    assert plug_in["probability"] == pytest.approx(1 - 3**-0.5, abs=4 * plug_in["mc_error"])
    assert found.causes.to_dict() == {"bisexual": 0, "unisexual": found.probability}


def test_mortality_turns_the_cause_and_demes_delay_the_loss(fixed):
    one, harsh, four = (
        allee.forecast_poeciliopsis(horizon=900, paths=300, seed=4, **options, **fixed)
        for options in ({}, {"extra_unisexual_mortality": 0.1}, {"demes": 4})
    )
    assert harsh.causes["unisexual"] > 0.6 > 0.2 > one.causes["unisexual"]
    assert four.probability < one.probability - 0.2
    assert not one.basis.estimated and one.band[0] == one.band[1]


def test_one_seed_gives_one_answer_on_any_executor(fixed):
    rates = without(fixed, "male_maturation") | {"voracity": stats.uniform(0.1, 0.1)}
    options = {"horizon": 4005, "paths": 600, "draws": 30, "seed": 5, **rates}
    with ThreadPoolExecutor(1) as pool:
        first, second = (allee.forecast_poeciliopsis(executor=e, **options) for e in (None, pool))
    pd.testing.assert_frame_equal(first.sizes, second.sizes)
    pd.testing.assert_frame_equal(first.coexistence, second.coexistence)
    assert first.per_draw["voracity"].between(0.1, 0.2).all() and first.horizon == 4005
    assert first.basis.assumed["voracity"] == "drawn from uniform(0.1, 0.1)"


def test_an_explosion_is_counted_and_bounded(fixed):
    found = allee.forecast_poeciliopsis(paths=40, cap=2000, seed=6, **fixed | {"voracity": 0})
    assert found.capped > 30 and found.probability + found.error_bound == pytest.approx(1)
    assert "Raise cap or voracity" in " ".join(found.summary().split())


def test_own_fits_replace_moores_and_keep_their_simulated_mark(fixed):
    rng = np.random.default_rng(7)
    broods = pd.DataFrame({"size": rng.poisson(3, 300)})
    broods.attrs = {"name": "broods_simulated", "simulated": True}
    trials = {"density": [5, 10], "females": [400, 400], "mated": [88, 157], "exposure": [5, 5]}
    own = {
        "bisexual_broods": allee.fit_broods(broods, "poisson"),
        "unisexual_insemination": allee.fit_mating(trials, "NE"),
    }
    given = without(
        fixed,
        "bisexual_brood_mean",
        "bisexual_brood_k",
        "unisexual_insemination",
        "unisexual_power",
    )
    inputs = gather(own, given, 10.0, 100, seed=7)
    rates = inputs.draws.draws()
    assert rates["bisexual_brood_mean"].mean() == pytest.approx(broods["size"].mean(), rel=0.02)
    assert np.all(rates["bisexual_brood_k"] == math.inf) and np.all(rates["unisexual_power"] == 1)
    assert rates["unisexual_insemination"].mean() == pytest.approx(0.01, rel=0.03)
    assert inputs.basis.simulated and not any("Moore" in note for note in inputs.basis.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": math.inf}, "horizon is in days"),
        ({"horizon": 5}, "horizon is in days"),
        ({"demes": 1.5}, "demes must be"),
        ({"paths": 0}, "paths must be"),
        ({"extra_unisexual_mortality": 2}, "from 0 to 1"),
        ({"start": 25}, "must be a Population"),
        ({"cycle": LifeCycle}, "cycle must be"),
        ({"voracity": -1}, "voracity must lie"),
        ({"voracity": [0.1, 0.2]}, "a number or a distribution"),
        ({"fits": {"broods": None}}, "keys among"),
        ({"fits": {"male_maturation": None}}, "one or the other"),
    ],
)
def test_bad_options_are_refused(fixed, options, message):
    with pytest.raises(ValueError, match=message):
        allee.forecast_poeciliopsis(**fixed | options)


def test_fits_that_cannot_fill_their_role_are_refused(fixed, weevils):
    late = bundled_fit("male_survival", 10.0)
    years = allee.life_table({"start": [0], "end": [2], "alive": [12], "deaths": [8]})
    for role, fit, message in [
        ("unisexual_survival", late, "ages in days from 0"),
        ("unisexual_survival", years, "ages are in days"),
        ("male_maturation", late, "one interval"),
        ("bisexual_insemination", allee.fit_mating(weevils, "NE"), "exposure column in steps"),
        ("bisexual_insemination", "trials.csv", "fit_mating"),
    ]:
        with pytest.raises(ValueError, match=message):
            allee.forecast_poeciliopsis(fits={role: fit}, **without(fixed, *GIVES[role]))
    with pytest.raises(ValueError, match="only at its own power"):
        allee.forecast_poeciliopsis(**without(fixed, "unisexual_insemination"))
    with pytest.raises(TypeError, match="no option or rate 'deme'"):
        allee.forecast_poeciliopsis(deme=2)
