"""Ranks of the truth among the draws of `integrate` (Talts and others 2018).

    cd benchmarks; python -m calibration.integrated WORLD [RUNS]

Rates are drawn from the priors, and tables from the rates by code that shares nothing with the
package's likelihoods. If the posterior is right, each rank is uniform. In the world "shared" the
three tables are of the same birds, which the model does not allow for.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import allee
from allee.datasets.generate import marked_population

YEARS = 10
# Uniform priors, as their lowest value and their width.
RANGES = {
    "juvenile_survival": (0.2, 0.2),
    "adult_survival": (0.4, 0.3),
    "recapture": (0.4, 0.4),
    "fecundity": (1.5, 2.0),
    "immigrants": (0.0, 2.0),
}
VARYING = ("juvenile_survival", "adult_survival", "fecundity")
# The range of the first count, and whether years differ.
WORLDS = {
    "small": (5, 20, False),
    "large": (100, 150, False),
    "yearly": (5, 20, True),
    "shared": (5, 20, False),
}


def histories(
    rng: np.random.Generator, marked: int, juvenile: Any, adult: Any, recapture: float
) -> pd.DataFrame:
    """So many of each age are marked in each year, and followed one by one."""
    rows = []
    for first in np.repeat(np.arange(len(adult) - 1), marked):
        for age in ("juvenile", "adult"):
            seen = ["0"] * len(adult)
            seen[first] = "1"
            for t in range(first, len(adult) - 1):
                if rng.random() > (juvenile if age == "juvenile" and t == first else adult)[t]:
                    break
                seen[t + 1] = str(int(rng.random() < recapture))
            rows.append(("".join(seen), age))
    return pd.DataFrame(rows, columns=["history", "age"])


def independent_tables(
    rng: np.random.Generator, truth: dict[str, float], size: int
) -> tuple[list[pd.DataFrame], int]:
    """Counts, captures and broods, and the last true size."""
    noise = [truth.get(f"{name}_sd", 0) * rng.standard_normal(YEARS) for name in VARYING]
    juvenile, adult = (special.expit(special.logit(truth[VARYING[k]]) + noise[k]) for k in (0, 1))
    fecundity, sizes = truth["fecundity"] * np.exp(noise[2]), [size]
    for t in range(YEARS - 1):
        arrivals = 0.5 * fecundity[t] * juvenile[t] * sizes[-1] + truth["immigrants"]
        sizes.append(rng.poisson(arrivals) + rng.binomial(sizes[-1], adult[t]))
    years = 2001 + np.arange(YEARS)
    counts = pd.DataFrame({"year": years, "count": rng.poisson(sizes)})
    broods = pd.DataFrame({"year": years, "broods": 5, "young": rng.poisson(5 * fecundity)})
    return [counts, histories(rng, 4, juvenile, adult, truth["recapture"]), broods], sizes[-1]


def one_run(world: str, seed: int) -> dict[str, float]:
    """Each rank, as a share; whether the sampler converged; and whether there was a doubt."""
    (least, most, yearly), rng = WORLDS[world], np.random.default_rng([24, seed])
    ranges = RANGES | {f"{name}_sd": (0.0, 0.5) for name in VARYING if yearly}
    priors = {name: stats.uniform(*span) for name, span in ranges.items()}
    truth = {name: float(prior.rvs(random_state=rng)) for name, prior in priors.items()}
    # The first size is uniform. Choosing among data sets by their first count biases no rank.
    while not least <= (count := rng.poisson(size := int(rng.integers(1, 300)))) <= most:
        pass
    if world == "shared":
        rates = (truth["juvenile_survival"], truth["adult_survival"]), truth["fecundity"]
        state = np.random.RandomState(seed)
        tables = list(
            marked_population(state, size, YEARS, *rates, truth["immigrants"], 0).values()
        )
        tables[2] = tables[2].query("broods > 0")
        del truth["recapture"]
    else:
        tables, truth["last size"] = independent_tables(rng, truth, size)
    tables[0].loc[0, "count"] = count
    post = allee.integrate(
        *tables, immigration=True, yearly=yearly, priors=priors, draws=400, seed=seed
    )
    draws = post.draws.assign(**{"last size": post.draws.filter(like="n0[").sum(axis=1)})
    ranks = {
        k: np.mean(draws[k] < v) + rng.random() * np.mean(draws[k] == v) for k, v in truth.items()
    }
    alarms = {note.code for note in post.doubts} - {"prior-driven"}
    return ranks | {"converged": post.converged, "doubted": bool(alarms)}


def calibrate(world: str, runs: int) -> tuple[pd.DataFrame, pd.Series]:
    """How uniform each quantity's ranks are, and the shares of runs converged and doubted."""
    with warnings.catch_warnings(action="ignore", category=allee.AlleeWarning):
        found = pd.DataFrame([one_run(world, seed) for seed in range(runs)])
    ranks = found.drop(columns=["converged", "doubted"])
    table = {
        "mean rank": ranks.mean(),
        "within 50%": ((ranks - 0.5).abs() < 0.25).mean(),
        "within 95%": ((ranks - 0.5).abs() < 0.475).mean(),
        "uniform p": ranks.apply(lambda own: stats.kstest(own, "uniform").pvalue),
    }
    return pd.DataFrame(table), found[["converged", "doubted"]].mean()


if __name__ == "__main__":
    print(*(part.round(3) for part in calibrate(sys.argv[1], int([*sys.argv, 200][2]))), sep="\n")
