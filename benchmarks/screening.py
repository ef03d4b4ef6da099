"""The false-discovery rate of `screen(test=True)`, on simulated tables.

python benchmarks/screening.py [0] [1] [2]    # these cases, or all: about 30 CPU minutes

Each table has 20 series of 30 counts. The forecasts play no part in the verdicts, so are not made.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from calibration import worlds

import allee
from allee.estimation.verdicts.wording import EVIDENCE
from allee.forecasting.status.screen import DEFAULT_TEST, corrected
from allee.forecasting.status.screen_rows import staged_test, standing_pvalue

RATE, SERIES, TABLES = 0.05, 20, 20
World = Callable[[np.random.Generator], pd.DataFrame]


def regulated(rng: np.random.Generator, counting: float = 0.0) -> pd.DataFrame:
    """Ricker growth from 20 towards 300: the null that is tested."""
    return worlds.densities(rng, 20, 29, lambda _, size: 0.3 * (1 - size / 300), 0.1, counting)


def short_of_mates(rng: np.random.Generator) -> pd.DataFrame:
    def growth(year: int, size: np.ndarray) -> np.ndarray:
        return 0.8 * (1 - size / 400) + np.log(size / (20 + size))

    return worlds.densities(rng, 24, 29, growth, 0.05)


ORDINARY: tuple[World, ...] = (
    lambda rng: regulated(rng, 0.15),
    worlds.level_then_falling,
    worlds.lag_then_growth,
    worlds.runs_of_years,
    worlds.worsening,
)
CASES: dict[str, tuple[tuple[World, ...], int]] = {
    "no effect; the tested null": ((regulated,), 0),
    "no effect; counting error, changes of trend, runs of years": (ORDINARY, 0),
    "the same, but 4 series have an effect": (ORDINARY, 4),
}


def discoveries(nulls: tuple[World, ...], real: int, rng: np.random.Generator) -> np.ndarray:
    """Whether each series of one table is given the verdict of evidence, the real effects first."""
    # A real effect takes all the replicates, and 199 suffice where there are several to discover.
    rows, replicates = [], 199 if real else 1999
    for k in range(SERIES):
        counts = (short_of_mates if k < real else nulls[k % len(nulls)])(rng)[["time", "count"]]
        fit = allee.fit_census(counts, **DEFAULT_TEST)
        test = staged_test(fit, replicates, int(rng.integers(2**32)))
        rows.append({"pvalue": standing_pvalue(test), "verdict_alone": test.verdict})
    return (corrected(pd.DataFrame(rows), RATE)["verdict"] == EVIDENCE).to_numpy()


if __name__ == "__main__":
    warnings.simplefilter("ignore", allee.AlleeWarning)
    for number, (name, (nulls, real)) in enumerate(CASES.items()):
        if sys.argv[1:] and str(number) not in sys.argv[1:]:
            continue
        rng = np.random.default_rng(number)
        found = np.array([discoveries(nulls, real, rng) for _ in range(TABLES)])
        shares = found[:, real:].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
        error = shares.std(ddof=1) / np.sqrt(TABLES)
        power = f"; {found[:, :real].mean():.0%} of real effects found" if real else ""
        print(
            f"{name}: rate {shares.mean():.3f} (se {error:.3f}); {found[:, real:].sum()} false of "
            f"{found.sum()} discoveries in {TABLES} tables{power}",
            flush=True,
        )
