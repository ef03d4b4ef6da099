"""Simulated tables for the script of 0.2.0. `RandomState` gives the same in every NumPy."""

import numpy as np
import pandas as pd


def _table(**columns):
    return pd.DataFrame(columns).assign(provenance="simulated")


def matings():
    rng = np.random.RandomState(1)
    density, site = np.tile([1, 2, 4, 8, 16], 6), np.repeat(range(6), 5)
    theta = 3 * np.exp(rng.normal(0, 0.6, 6))[site]
    mated = rng.binomial(30, 0.85 * density / (theta + density))
    return _table(density=density, females=30, mated=mated, site=site, warm=site % 2)


def births():
    rng = np.random.RandomState(2)
    density, site = np.tile([1, 2, 4, 8, 16, 32, 64], 4), np.repeat(range(4), 7)
    mean = 12 * density / (3 + density) * np.exp(-0.03 * density + rng.normal(0, 0.2, 4)[site])
    young = rng.negative_binomial(20, 20 / (20 + 10 * mean))
    return _table(density=density, parents=10, offspring=young, site=site, warm=site % 2)


def extinction_times():
    """Linear birth and death, at rates 0.7 and 0.6."""
    rng = np.random.RandomState(3)
    founders, ends = np.repeat([1, 2, 4], 12), []
    for size in founders:
        time = 0.0
        while size and time < 6:
            time += rng.exponential(1 / (1.3 * size))
            size += 1 if rng.uniform() < 0.7 / 1.3 else -1
        ends.append(time if time < 6 else np.nan)
    return _table(founders=founders, followed=6, extinct_at=ends)


def followed():
    return _table(
        founders=[2, 2, 8, 8], followed=[2, 10] * 2, populations=50, extinct=[11, 24, 0, 2]
    )


def broods():
    rng = np.random.RandomState(4)
    warm = np.arange(60) % 2
    return _table(size=rng.negative_binomial(3, 3 / (7 + 2 * warm)), warm=warm)


def clutches():
    return _table(size=np.random.RandomState(5).binomial(7, 0.6, 50))


def declines():
    rng = np.random.RandomState(6)
    sizes = 40 * np.exp(np.cumsum(rng.normal(-0.07, 0.15, (2, 14)), axis=1))
    years, series = np.tile(range(2000, 2014), 2), np.repeat(["hill", "marsh"], 14)
    return _table(series=series, year=years, count=rng.poisson(sizes).ravel())
