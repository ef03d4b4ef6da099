"""The seeded script of 0.1.0, and the figures that its pin holds."""

import numpy as np
from scipy import stats

import allee


def seeded_results():
    """One result of each kind, by name."""
    load = allee.datasets.load
    counts, releases = load("census_simulated"), load("crowell_simulated")
    releases = releases[releases["species"] == "simulated_A"]
    lives = load("poeciliopsis_survival").query("form == 'unisexual'")
    broods = load("poeciliopsis_broods").query("form == 'unisexual'")
    found = {
        f"mating {model}": allee.fit_mating(load("nishigaki_mating"), model)
        for model in ("RH", "NE", "rayleigh", "power")
    }
    found |= {
        f"census {model}": allee.fit_census(counts, model) for model in ("diffusion", "SL", "RH")
    }
    found |= {
        "births": allee.fit_birth_rate(load("nishigaki_births_simulated"), "NE"),
        "releases": allee.fit_extinction(releases),
        "life table": allee.life_table(lives),
        "death rate": allee.fit_death_rate(lives),
        "broods": allee.fit_broods(broods, divisor="n"),
        "log series": allee.fit_log_series({"abundance": [1, 1, 1, 2, 2, 3, 5, 9, 20]}),
    }
    found["test"] = found["releases"].allee_test(replicates=99, seed=1)
    found["posterior"] = allee.sample(found["mating RH"], seed=1)
    rates = {"birth_rate": 1.0, "death_rate": 0.6, "seed": 1}
    uncertain = {**rates, "theta": stats.lognorm(0.15, scale=2), "draws": 400}
    logistic = {"growth_rate": 0.3, "capacity": 50, "variance": 0.3, "n0": 10, "seed": 1}
    stated = {**rates, "theta": 2, "n0": 20, "horizon": 10}
    return found | {
        "exact": allee.forecast(**uncertain, n0=5, horizon=20, sizes=False),
        "paths": allee.forecast(**stated | {"theta": stats.lognorm(0.3, scale=9)}, paths=2000),
        "logistic": allee.forecast(**logistic, horizon=20, paths=1000),
        "diffusion": allee.forecast(found["census diffusion"], horizon=30, threshold=5, seed=1),
        "founders": allee.founders_needed(**uncertain),
        "sterile males": allee.sterile_males_needed(**stated),
        "harvest": allee.largest_harvest(**stated),
        "scenarios": allee.compare_scenarios(scenarios={"a": {}, "b": {"harvest": 2}}, **stated),
        "fish": allee.forecast_poeciliopsis(horizon=800, draws=20, paths=400, seed=1),
    }


def figures(result):
    """The numbers that a program would read from a result."""
    if isinstance(result, allee.Fit):
        values = [*result.params, result.llf]
    elif isinstance(result, allee.Posterior):
        values = result.table.loc["theta", ["mean", "median"]]
    elif hasattr(result, "coexistence"):  # the part that does not rest on MCMC
        values = result.coexistence.loc["plug-in", ["mean", "censored"]]
    elif isinstance(result, allee.Scenarios):
        values = result.table["probability"]
    else:
        names = ("statistic", "pvalue", "probability", "band", "answer")
        values = np.hstack([getattr(result, name, []) for name in names])
    return [float(value) for value in values]
