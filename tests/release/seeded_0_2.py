"""The seeded script of 0.2.0. A case is a call, given a seed, and the figures to read from it."""

import functools
import math
from pathlib import Path

import allee
from allee.datasets import load
from tests.release import figures as read
from tests.release import simulated

README_COUNTS = Path(__file__).parent / "frozen" / "0.2.0-counts_simulated.csv"
RATES = {"birth_rate": 1.0, "death_rate": 0.6, "theta": 4}
BIRDS = {"survival": [[0, 0], [0.55, 0.55]], "fertility": [[0.39, 0.54], [0, 0]]}
PAIRS = {"survival": [[0, 0], [0.55, 0.55]], "fertility": [[0.9, 1.3], [0, 0]]}
SHOCKS = {"catastrophes": [(0.1, 0.5)]}
MANAGED = {**SHOCKS, "harvest": 1, "capacity": 40}


@functools.cache
def census(model, **options):
    return allee.fit_census(load("census_simulated"), model, **options)


def hill():
    return simulated.declines().query("series == 'hill'").drop(columns="series")


@functools.cache
def state_space(seed):
    return allee.sample(allee.fit_census(hill(), "exponential"), draws=1000, seed=seed)


@functools.cache
def readme(seed):
    return allee.forecast_census(README_COUNTS, horizon=20, threshold=2, seed=seed)


def transitions():
    return allee.fit_transitions(load("transitions_simulated"), newborn="juvenile")


def curves(seed):
    fits = [allee.fit_mating(load("nishigaki_mating"), model) for model in ("NE", "RH")]
    return [allee.sample(fit, draws=1000, seed=seed) for fit in fits]


def staged(seed, cycle, n0, **options):
    model = allee.stages(**cycle)
    return allee.forecast(model=model, n0=n0, horizon=15, paths=20_000, seed=seed, **options)


def births(**options):
    return allee.fit_birth_rate(simulated.births(), "RH", crowding=True, **options)


def mating(**options):
    return allee.fit_mating(simulated.matings(), "RH", **options)


EXACT = {
    "exponential": (lambda: allee.fit_census(hill(), "exponential"), read.intervals),
    "Gompertz": (lambda: census("Gompertz", counting="lognormal"), read.intervals),
    "Ricker": (lambda: census("Ricker", counting="poisson"), read.intervals),
    "Ricker with mating": (
        lambda: census("Ricker", mating="RH", counting="exact"),
        read.with_derived,
    ),
    "Beverton-Holt": (lambda: census("Beverton-Holt", counting="exact"), read.intervals),
    "noisy diffusion": (lambda: census("diffusion", observation_error=True), read.intervals),
    "logistic census": (lambda: census("logistic"), read.intervals),
    "counted births": (lambda: births(errors="negbin", replacement=4), read.with_derived),
    "lognormal births": (lambda: births(errors="lognormal", formula="warm"), read.intervals),
    "uneven births": (lambda: births(scatter_trend=True), read.estimates),
    "clustered births": (lambda: births(errors="lognormal", cluster="site"), read.estimates),
    "clustered mating": (lambda: mating(cluster="site"), read.intervals),
    "mating by formula": (lambda: mating(formula="warm", ceiling=True), read.intervals),
    "followed releases": (lambda: allee.fit_extinction(simulated.followed(), "SL"), read.intervals),
    "extinction times": (
        lambda: allee.fit_extinction(simulated.extinction_times(), "SL"),
        read.intervals,
    ),
    "broods by formula": (
        lambda: allee.fit_broods(simulated.broods(), formula="warm"),
        read.intervals,
    ),
    "clutches": (lambda: allee.fit_broods(simulated.clutches(), "compois"), read.intervals),
    "transitions": (transitions, read.intervals),
    "one-sex demography": (
        lambda: allee.stage_demography(model=allee.stages(**BIRDS), seed=1),
        read.demography,
    ),
    "two-sex demography": (
        lambda: allee.stage_demography(model=allee.stages(**PAIRS, mating="monogamy"), seed=1),
        read.demography,
    ),
    "exact stages": (
        lambda: allee.forecast(model=allee.stages(**BIRDS), n0=[10, 10], horizon=50, sizes=False),
        read.exact_risk,
    ),
    "exact harvest": (
        lambda: allee.forecast(**RATES, n0=15, horizon=10, harvest=1, capacity=40, method="exact"),
        read.exact_risk,
    ),
    "exact ultimate": (lambda: allee.forecast(**RATES, n0=10, horizon=math.inf), read.exact_risk),
    "exact scenarios": (
        lambda: allee.compare_scenarios(
            scenarios={"now": {}, "cull": {"harvest": 1}},
            **RATES,
            n0=10,
            horizon=10,
            method="exact",
        ),
        lambda result: read.exact(result.table, ["probability", "difference"]),
    ),
}
RANDOM = {
    "one sex, managed": (
        lambda seed: staged(seed, BIRDS, [10, 10], **MANAGED, releases={3: [4, 4]}),
        read.risk_and_size,
    ),
    "varying years": (
        lambda seed: staged(seed, BIRDS | {"yearly": {"survival": 0.4, "fertility": 0.3}}, [4, 4]),
        read.risk_and_size,
    ),
    "monogamy": (
        lambda seed: staged(seed, PAIRS | {"mating": "monogamy"}, [8, 8]),
        read.risk_and_size,
    ),
    "two sexes, managed": (
        lambda seed: staged(
            seed,
            PAIRS | {"mating": "RH"},
            {"females": [6, 6], "males": [6, 6]},
            **MANAGED,
            theta=1,
            releases={2: 6},
            release_survival=0.8,
        ),
        read.risk_and_size,
    ),
    "fitted stages": (
        lambda seed: allee.forecast(
            allee.sample(transitions(), seed=seed),
            n0={"juvenile": 2, "adult": 2},
            horizon=15,
            seed=seed,
        ),
        read.risk,
    ),
    "releases and catastrophes": (
        lambda seed: allee.forecast(
            **RATES, **MANAGED, releases={0: 10, 1: 10}, release_survival=0.8, horizon=10, seed=seed
        ),
        read.risk_and_size,
    ),
    "README": (readme, read.census_risk),
    "census with a release": (
        lambda seed: allee.forecast(
            readme(seed).posterior, horizon=20, threshold=2, releases={1: 10}, seed=seed
        ),
        read.risk,
    ),
    "state-space posterior": (state_space, read.medians),
    "state-space forecast": (
        lambda seed: allee.forecast(state_space(seed), horizon=10, threshold=3, seed=seed),
        read.risk,
    ),
    "state-space harvest": (
        lambda seed: allee.forecast(
            state_space(seed), horizon=10, threshold=3, harvest=1, seed=seed
        ),
        read.risk,
    ),
    "state-space catastrophes": (
        lambda seed: allee.forecast(
            state_space(seed), horizon=10, threshold=3, **SHOCKS, seed=seed
        ),
        read.risk,
    ),
    "average": (
        lambda seed: allee.average(curves(seed), seed=seed),
        lambda result: read.rows(result.weights.to_frame("weight"), "weight", None),
    ),
    "averaged forecast": (
        lambda seed: allee.forecast(
            allee.average(curves(seed), [1, 1], seed=seed),
            birth_rate=1,
            death_rate=0.6,
            n0=5,
            horizon=math.inf,
            seed=seed,
        ),
        read.risk,
    ),
    "hindcast": (
        lambda seed: allee.hindcast(hill(), holdout=4, refits=1, seed=seed),
        lambda result: read.rows(result.table.loc[["average", "random walk"]], "score", None),
    ),
    "red list": (lambda seed: allee.red_list(hill(), generation_time=4, seed=seed), read.red_list),
    "screen": (
        lambda seed: allee.screen(simulated.declines(), horizon=20, threshold=3, seed=seed),
        read.screening,
    ),
    "release plans": (
        lambda seed: allee.plan_releases(
            **RATES,
            **SHOCKS,
            total=12,
            horizon=8,
            max_sites=2,
            max_releases=2,
            paths=4000,
            seed=seed,
        ),
        lambda result: read.rows(result.table),
    ),
    "simulated scenarios": (
        lambda seed: allee.compare_scenarios(
            scenarios={"now": {}, "shocks": SHOCKS, "fewer": {"survival_multiplier": 0.9}},
            model=allee.stages(**PAIRS, mating="monogamy"),
            n0=[8, 8],
            horizon=15,
            seed=seed,
        ),
        read.scenarios,
    ),
}


def run(name, seed=1):
    """The result of a case, and its figures by label."""
    call, figures = (EXACT | RANDOM)[name]
    result = call() if name in EXACT else call(seed)
    return result, figures(result)
