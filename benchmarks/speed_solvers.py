"""Each specialised solver beside the general one of ours that could do its work.

    python benchmarks/speed_solvers.py

The ratios are the reason to keep both. Times are CPU time on one core, after compiling. The
data are simulated, mostly on the designs of speed_bootstrap.py and speed_exact.py.
"""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import speed_bootstrap
import speed_exact
from measuring import cpu_seconds

import allee
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array, Space, log_density
from allee.estimation.core.parts import Remarks
from allee.estimation.integrated.density import Data
from allee.estimation.integrated.target import Target
from allee.estimation.search.region import Intervals, Region
from allee.estimation.search.surface import Surface
from allee.estimation.verdicts.testing import bootstrap
from allee.models.numerics.master_equation import absorption, forward
from allee.models.populations.birth_death.chain import TOLERANCE, rate_arrays, safe_size


def compare(
    work: str, special: Callable[[], Array], general: Callable[[], Array], within: float
) -> None:
    gap = np.abs(special() - general()).max()
    if not gap < within:
        raise SystemExit(f"{work}: the answers differ by {gap:.1g}.")
    quick, slow = cpu_seconds(special)[0], cpu_seconds(general)[0]
    times = f"{1e3 * quick:.0f} ms | {1e3 * slow:.0f} ms | {slow / quick:.1f}x"
    print(f"| {work} | {times} | {gap:.0e} |", flush=True)


def refits() -> None:
    """The compiled Newton search for the extinction curves, and the general one."""
    fit = speed_bootstrap.simulated_fit(*next(iter(speed_bootstrap.DESIGNS.values())))
    likelihood = fit.likelihood
    null = likelihood.allee_hypotheses()[0]
    responses = bootstrap(np.asarray, null, null.solve().point, 1999, 1)
    distinct = np.unique(responses, axis=0)  # the compiled route skips repeats, so both do
    compare(
        f"RH refits of {len(distinct):,} data sets",
        lambda: likelihood.refit(distinct)[1],
        lambda: Surface(likelihood).refit(distinct)[1],
        within=1e-4,
    )


def refits_by_kind() -> None:
    """The searches that use a regression's own derivatives, and the general one."""
    rng, density = np.random.default_rng(1), np.tile([1.0, 2, 4, 8, 16], 6)
    site = np.repeat(list("abcdef"), 5)
    share = density / (density + 3 * np.repeat(rng.lognormal(0, 0.5, 6), 5))
    trials = {"density": density, "females": 30, "mated": rng.binomial(30, share), "site": site}
    births = {"density": density, "births": 10 * share * rng.lognormal(0, 0.2, 30)}
    lost = rng.binomial(30, (1 - 0.4 * share) ** density)
    releases = {"founders": density, "populations": 30, "extinct": lost, "site": site}
    fits = [
        allee.fit_mating(pd.DataFrame(trials), cluster="site"),
        allee.fit_mating(pd.DataFrame(trials), overdispersion=True),
        allee.fit_birth_rate(births, errors="lognormal"),
        allee.fit_extinction(pd.DataFrame(releases), cluster="site"),
    ]
    for fit in fits:
        responses = bootstrap(np.asarray, fit.likelihood, fit.solution.point, 199, 1)
        special, general = (
            partial(_maxima, search, responses)
            for search in (fit.likelihood, Surface(fit.likelihood))
        )
        compare(f"199 refits of the {fit.likelihood.title}", special, general, within=0.01)


def _maxima(search: Any, responses: Array) -> Array:
    return search.refit(responses)[1]


def risk_curves() -> None:
    """Uniformization that records only the risk, and that which gives whole distributions."""
    start, times = speed_exact.START, speed_exact.TIMES
    chains = [
        rate_arrays(row, 1, safe_size(row, 0, start, times[-1], 10**6)[0])
        for row in speed_exact.table_for(speed_exact.THETAS[:500])
    ]

    def by_absorption() -> Array:
        risks = np.zeros((len(chains), len(times)))
        for (birth, death), out in zip(chains, risks, strict=True):
            absorption(birth, death, start - 1, times, TOLERANCE, 1e10, out)
        return risks

    def by_forward() -> Array:
        risks = []
        for birth, death in chains:
            initial = np.zeros(len(birth) + 1)
            initial[start] = 1.0
            risks.append(forward(np.r_[0, birth], np.r_[0, death], initial, times, TOLERANCE)[:, 0])
        return np.array(risks)

    compare("500 risk curves of 100 points", by_absorption, by_forward, within=1e-10)


def census(seed: int) -> dict[str, list[int]]:
    """Thirty counts of a small population, which may be short of mates."""
    rng, counts = np.random.default_rng(seed), [20]
    births, theta = rng.uniform(0.36, 0.5), rng.choice([0, 3, 8])
    while len(counts) < 30:
        n = counts[-1]
        counts.append(max(2, rng.binomial(n, 0.6) + rng.poisson(births * n**2 / (n + theta))))
    return {"time": list(range(30)), "count": counts}


def _ends(fit: Fit, region: Region) -> Array:
    """The intervals of a fit's parameters and derived quantities."""
    found = [region.interval(j) for j in range(len(fit.params))]
    for quantity in Remarks.of(fit.likelihood).derived().values():
        found += zip(*region.span(quantity)[1:], strict=True)
    return np.array(found)


def regions(model: str, censuses: int, mating: str | None = None) -> None:
    """A model's own search for intervals, and the general one. A search can only stop short."""
    seconds, short = np.zeros(2), np.zeros(2, int)
    for seed in [0, *range(censuses)]:
        fit = allee.fit_census(census(seed), model, mating=mating)
        own = Intervals.of(fit.likelihood).region(fit.solution, 0.05)
        both = own, Region(fit.likelihood, fit.solution, 0.05)
        took, (special, general) = zip(
            *(cpu_seconds(partial(_ends, fit, r)) for r in both), strict=True
        )
        differ = ~np.isclose(special, general, rtol=0.05, atol=1e-6, equal_nan=True)
        wider = np.column_stack([special[:, 0] < general[:, 0], special[:, 1] > general[:, 1]])
        if seed == 0:  # the first pass compiles, and is forgotten
            seconds[:], short[:] = 0, 0
        seconds += took
        short += (differ & ~wider).any(), (differ & wider).any()
    quick, slow = 1e3 * seconds / censuses
    said = f"of {censuses} fits, {short[0]} and {short[1]} have an end over 5% short"
    times = f"{quick:.0f} ms | {slow:.0f} ms | {slow / quick:.1f}x"
    print(f"| intervals of {fit.model} | {times} | {said} |", flush=True)


def integrated_density() -> None:
    """The compiled posterior density of `integrate`, and that put together as `sample` does."""
    years, rng = np.arange(2001, 2017), np.random.default_rng(1)
    seen = (rng.random((400, 16)) < 0.6) & (np.arange(16) < rng.geometric(0.5, (400, 1)))
    histories = [("0" * rng.integers(15) + "1" + "".join(map(str, 1 * row)))[:16] for row in seen]
    post = allee.integrate(
        {"year": years, "count": rng.poisson(80, 16)},
        {"history": histories},
        {"year": years[:-1], "broods": [40] * 15, "young": rng.poisson(120, 15)},
        draws=100,
        seed=1,
    )
    counts, marks, broods = tables = [fit.likelihood for fit in post.fits.values()]
    target = Target(counts.structure, Data(counts.census(), marks.marked, broods.broods), {})
    target.settle()
    ranges = zip(counts.parameters[: target.size], target.lower, target.upper, strict=True)
    parameters = [replace(each, lower=lower, upper=upper) for each, lower, upper in ranges]
    space, priors = Space(parameters), [log_density(each.prior) for each in parameters]

    def general(z: Array) -> Array:
        params = space.natural(z)
        total = space.log_slope(z).sum(axis=1)
        total += sum(prior(values) for prior, values in zip(priors, params.T, strict=True))
        return total + sum(each.log_likelihood(params, each.response[None]) for each in tables)

    batches = target.mode + rng.normal(0, 0.1, (200, 16, target.size))
    compare(
        "an integrated posterior at 200 steps of 16 walkers",
        lambda: np.array([target.log(z) for z in batches]),
        lambda: np.array([general(z) for z in batches]),
        within=1e-6,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", allee.AlleeWarning)
    print("| work | specialised | general | ratio | largest difference |\n" + "|---" * 5 + "|")
    refits()
    refits_by_kind()
    risk_curves()
    integrated_density()
    regions("Ricker", 8, mating="RH")
    regions("RH-logistic", 8)
    regions("RH", 25)
