"""CPU time of mating and release analyses on large and on awkward tables.

    python benchmarks/speed_trials.py [text that the rows to run must hold]

docs/speed.md sums up its table. All the data are simulated. The first three rows compare one
experiment as a tally, as single females, and refitted by statsmodels' GLM for each replicate.
"""

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import statsmodels.api as sm
from measuring import cpu_seconds
from scipy import special

import allee

REPLICATES = 1999


def mating(density: np.ndarray, females: int, rng: np.random.Generator) -> pd.DataFrame:
    mated = rng.binomial(females, density / (2 + density))
    return pd.DataFrame({"density": density, "females": females, "mated": mated})


def releases(founders: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    extinct = rng.binomial(1, special.betainc(founders, 4, 0.7))
    return pd.DataFrame({"founders": founders, "extinct": extinct})


def test(
    fit_function: Callable[..., allee.Fit],
    data: pd.DataFrame,
    replicates: int = REPLICATES,
    **options: Any,
) -> None:
    fit_function(data, **options).allee_test(replicates=replicates, seed=1)


def everything(fit_function: Callable[..., allee.Fit], data: pd.DataFrame) -> None:
    fit = fit_function(data)
    fit.summary()
    fit.allee_test(seed=1)
    allee.sample(fit, seed=1)


def glm_bootstrap(singles: pd.DataFrame, rng: np.random.Generator) -> None:
    """The plain test's refits: under RH the rising curve is a logistic regression."""
    columns = sm.add_constant(np.log(singles["density"].to_numpy()))
    for _ in range(REPLICATES):
        mated = rng.binomial(1, singles["mated"].mean(), len(singles))
        sm.GLM(mated, columns, sm.families.Binomial()).fit()


def main() -> None:
    rng = np.random.default_rng(1)
    singles = mating(np.resize(2.0 ** np.arange(6), 1000), 1, rng)
    tally = singles.groupby("density", as_index=False).sum()
    distinct = mating(rng.uniform(0.5, 30, 400), 10, rng)
    many = rng.integers(1, 37, 100_000)
    few = releases(np.tile([1, 2, 4, 8, 16], 40), rng)
    mate, release = partial(test, allee.fit_mating), partial(test, allee.fit_extinction)
    work = {
        "mating test, 1,000 females in 6 rows": partial(mate, tally),
        "the same, one female to a row": partial(mate, singles),
        "the same refits by statsmodels' GLM": partial(glm_bootstrap, singles, rng),
        "mating test, 400 distinct densities": partial(mate, distinct),
        "release test, 400 distinct numbers of founders": partial(
            release, releases(np.arange(1, 401), rng)
        ),
        "summary, test and posterior, 100,000 females at 36 densities": partial(
            everything, allee.fit_mating, mating(many, 1, rng)
        ),
        "summary, test and posterior, 100,000 releases of 36 sizes": partial(
            everything, allee.fit_extinction, releases(many, rng)
        ),
        "mating test, 400 densities, beta-binomial": partial(mate, distinct, overdispersion=True),
        "mating test, 400 densities in 20 clusters": partial(
            mate, distinct.assign(site=np.arange(400) // 20), cluster="site"
        ),
        "release test, 200 releases in 10 clusters, 199 replicates": partial(
            release, few.assign(site=np.arange(200) // 20), 199, cluster="site"
        ),
        "release test, 200 releases judged at a time and a size, 199 replicates": partial(
            release, few, 199, followed=10, established_size=5
        ),
    }
    warnings.simplefilter("ignore", allee.AlleeWarning)
    mate(tally)  # imports and compiling are not timed
    release(few)
    print("| work | CPU seconds |\n|---|---|")
    for name, each in work.items():
        if "".join(sys.argv[1:]) in name:
            print(f"| {name} | {cpu_seconds(each)[0]:.2g} |", flush=True)


if __name__ == "__main__":
    main()
