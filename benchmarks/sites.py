"""Several sites as one population: false alarms under criterion A, and time against their number.

python benchmarks/sites.py alarms    # about 15 CPU minutes
python benchmarks/sites.py time

All the tables are simulated.
"""

import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import allee

YEARS = np.arange(1990, 2021)


def _rows(
    label: str, years: np.ndarray, means: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    return pd.DataFrame({"series": label, "time": years, "count": rng.poisson(means)})


def briefly_counted(rng: np.random.Generator, change: float = 0.0) -> pd.DataFrame:
    """Two colonies counted throughout, and three small ones for 3 to 6 years each."""
    course, sites = (1 + change) ** ((YEARS - YEARS[0]) / 30), []
    for k, size in enumerate((1500, 600, 80, 50, 30)):
        length = len(YEARS) if k < 2 else rng.integers(3, 7)
        kept = rng.integers(len(YEARS) - length + 1) + np.arange(length)
        noise = rng.lognormal(0, 0.1 if k < 2 else 0.3, length)
        sites.append(_rows(f"site {k}", YEARS[kept], size * course[kept] * noise, rng))
    return pd.concat(sites, ignore_index=True)


def many_small(rng: np.random.Generator, sites: int = 20, mean: float = 4) -> pd.DataFrame:
    """Every count is Poisson with one mean."""
    rows = [_rows(f"site {k}", YEARS, np.full(len(YEARS), mean), rng) for k in range(sites)]
    return pd.concat(rows, ignore_index=True)


WORLDS: dict[str, tuple[Callable[[np.random.Generator], pd.DataFrame], int]] = {
    "level, with briefly counted sites": (briefly_counted, 40),
    "halved, with briefly counted sites": (lambda rng: briefly_counted(rng, -0.5), 20),
    "level, 20 sites of 4": (many_small, 20),
}


def alarms() -> None:
    for name, (world, tables) in WORLDS.items():
        found: Counter[str | None] = Counter()
        for seed in range(tables):
            table = world(np.random.default_rng(seed))
            found[
                allee.red_list(table, generation_time=10, draws=100, seed=seed).categories["A"]
            ] += 1
        print(f"{name}: {dict(found)}", flush=True)


def times() -> None:
    rng = np.random.default_rng(1)
    allee.forecast_census(many_small(rng, 2), draws=100, paths=1000, seed=1)  # compiles
    for sites in (12, 25, 50):
        table, start = many_small(rng, sites, 200), time.process_time()
        table["count"] = (table["count"] * rng.lognormal(0, 0.2, len(table))).round()
        tracemalloc.start()
        allee.forecast_census(table[table["time"] > YEARS[0]], seed=1)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{sites} sites of 30 years: {seconds:.0f} CPU s, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    {"alarms": alarms, "time": times}[sys.argv[1]]()
