"""The state-space census family: false alarms, coverage and posteriors.

Half the cells take their data from simulators of individuals that share no code with the package.
False alarms use the warp-speed bootstrap: one replicate for each data set, pooled. Coverage asks
whether the profile likelihood at the truth is within the interval's drop.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import pandas as pd

import allee
from allee.common.errors import DataError
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.testing import twice_the_gain
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent
from calibration.posteriors import DRAWS, STEPS, ranks, uniformity

Generator = np.random.Generator
Source = Callable[[Generator], Array]

YEARS, FIRST = 30, 15
TRUTH = {
    "growth_rate": 0.4,
    "crowding": 0.01,
    "variance": 0.03,
    "demographic_variance": 1.5,
    "observation_variance": 0.02,
}


def _table(counts: Array) -> dict[str, Array]:
    return {"time": np.arange(len(counts)), "count": counts}


def _miscounted(sizes: Array, rng: Generator) -> Array:
    error = np.sqrt(TRUTH["observation_variance"])
    return np.round(sizes * rng.lognormal(0.0, error, len(sizes)))


def annuals(rng: Generator) -> Array:
    """Each individual leaves a negative binomial brood and dies. Its moments are `TRUTH`."""
    sizes, spread = [FIRST], TRUTH["demographic_variance"]
    while len(sizes) < YEARS:
        year = rng.normal(TRUTH["growth_rate"], np.sqrt(TRUTH["variance"]))
        mean = np.exp(year - TRUTH["crowding"] * sizes[-1])
        sizes.append(rng.negative_binomial(mean / (spread - 1), 1 / spread, sizes[-1]).sum())
    return _miscounted(np.array(sizes), rng)


def perennials(rng: Generator) -> Array:
    """Adults survive with a chance of 0.8 and bear Poisson young; 80% are seen. No model fits."""
    sizes = [FIRST]
    while len(sizes) < YEARS:
        births = 0.4 * rng.lognormal(0.0, 0.4) / (1 + sizes[-1] / 30)
        sizes.append(np.sum(rng.random(sizes[-1]) < 0.8) + rng.poisson(births, sizes[-1]).sum())
    return rng.binomial(sizes, 0.8).astype(float)


@cache
def _template() -> Fit:
    """A fit that fixes the design: yearly counts, from `FIRST`."""
    return allee.fit_census(_table(np.r_[FIRST, 30 + 7 * np.arange(YEARS - 1) % 13]), "Ricker")


def own_model(rng: Generator) -> Array:
    """Counts from the likelihood's own simulator, at `TRUTH`."""
    return _template().likelihood.simulate(np.array([list(TRUTH.values())]), rng)[0]


def _fit(source: Source, rng: Generator) -> Fit:
    if source is own_model:
        return type(_template()).of(_template().likelihood.with_response(source(rng)))
    return allee.fit_census(_table(source(rng)), "Ricker", counting="lognormal")


def _false_alarms(source: Source, rng: Generator) -> pd.DataFrame:
    rows = []
    while len(rows) < 25:
        try:
            fit = _fit(source, rng)
            alternative = fit.likelihood.but(mating="RH")
        except DataError:  # gone by the second count
            continue
        replicate = fit.likelihood.simulate(fit.solution.point[None], rng)
        refitted = (each.refit(replicate)[1][0] for each in (fit.likelihood, alternative))
        rows.append([twice_the_gain(fit.llf, alternative.solve().llf), twice_the_gain(*refitted)])
    return pd.DataFrame(rows, columns=["statistic", "replicate"], dtype=float)


def _coverage(source: Source, rng: Generator) -> pd.DataFrame:
    rows = []
    for _ in range(25):
        fit = _fit(source, rng)
        level = fit.llf - fit.likelihood.interval_drop(0.05)
        row = {name: fit.profile(name, [true])["llf"][0] >= level for name, true in TRUTH.items()}
        rows.append({**row, "doubted": bool(fit.doubts)})
    return pd.DataFrame(rows)


def _posteriors(rng: Generator) -> pd.DataFrame:
    likelihood, rows = _template().likelihood, []
    while len(rows) < 10:
        truth = np.array([p.prior.rvs(random_state=rng) for p in likelihood.parameters])
        counts = likelihood.simulate(truth[None], rng)[0]
        if np.sum(counts > 0) < YEARS / 2:  # set aside for what the data show, which is allowed
            continue
        fit = type(_template()).of(likelihood.with_response(counts))
        post = allee.sample(fit, draws=DRAWS, max_steps=STEPS, seed=int(rng.integers(2**32)))
        rows.append(ranks(truth, post.draws.to_numpy(), rng))
    return pd.DataFrame(rows, columns=list(TRUTH))


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    alarms, shares, failures = [], [], []
    for name, rows in results.items():
        error = chance_error(0.05, len(rows))
        if name.startswith("false alarms"):
            rejected = rows["statistic"] > rows["replicate"].quantile(0.95)
            alarms.append({"cell": name, "data sets": len(rows), "rejected": percent(rejected)})
            # The pooled critical value is as uncertain as the share beyond it.
            if rejected.mean() > 0.05 + STRAY * np.sqrt(2) * error:
                failures.append(f"{name}: {percent(rejected)}% false alarms")
            continue
        values = rows[list(TRUTH)]
        covered = (values - 0.5).abs() < 0.475 if name.startswith("posteriors") else values
        line = {"cell": name, "data sets": len(rows), **{k: percent(covered[k], 0) for k in TRUTH}}
        if name.startswith("posteriors"):
            least = min(uniformity(values[k].to_numpy()) for k in TRUTH)
            line["least p of uniform ranks"] = f"{least:.2g}"
            if least < 0.001 / len(TRUTH):
                failures.append(f"{name}: the ranks are not uniform")
        else:
            line["doubted"] = percent(rows["doubted"], 0)
        shares.append(line)
        low = [k for k in TRUTH if covered[k].mean() < 0.95 - STRAY * error]
        failures += [f"{name}: {k} is covered {percent(covered[k])}% of the time" for k in low]
    return Report("\n\n".join(filter(None, map(markdown, (alarms, shares)))), failures)


CELLS = {
    "false alarms, own model": Cell(partial(_false_alarms, own_model), 8),
    "false alarms, annuals": Cell(partial(_false_alarms, annuals), 8),
    "false alarms, perennials": Cell(partial(_false_alarms, perennials), 8),
    "coverage, own model": Cell(partial(_coverage, own_model), 4),
    "coverage, annuals": Cell(partial(_coverage, annuals), 4),
    "posteriors, own model": Cell(_posteriors, 4),
}
