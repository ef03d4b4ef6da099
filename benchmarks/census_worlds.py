"""Whether the band of `forecast_census` holds the true risk, in worlds that counts hardly reveal.

    python benchmarks/census_worlds.py

In each world four in five survive a year, births are Poisson, and simulated counts are exact.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import allee

CENSUSES, FUTURES, SURVIVAL = 30, 2000, 0.8
NEAR = 0.005  # a band from simulated paths never reaches 0 or 1 itself


class World(NamedTuple):
    births: Callable[[np.ndarray], np.ndarray]  # a head
    start: int
    counts: int
    horizon: int


WORLDS = {
    "a shortage of mates": World(lambda n: 0.3 * n**2 / (n**2 + 50**2), 55, 15, 20),
    "lasting regulation": World(lambda n: 0.5 * 2.5 ** (-n / 50), 50, 30, 100),
}


def run(world: World, sizes: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
    """Sizes (years + 1, populations)."""
    path = [sizes]
    for _ in range(years):
        path.append(
            rng.binomial(path[-1], SURVIVAL) + rng.poisson(path[-1] * world.births(path[-1]))
        )
    return np.array(path)


def trial(world: World, seed: int) -> tuple[float, float, bool]:
    """For a population alive at its last count: its risk, ours, and whether our band holds it."""
    rng, counts = np.random.default_rng(seed), np.zeros(1)
    while counts[-1] == 0:
        counts = run(world, np.array([world.start]), world.counts - 1, rng)[:, 0]
    true = np.mean(run(world, np.full(FUTURES, counts[-1]), world.horizon, rng)[-1] == 0)
    census = {"year": 2000 + np.arange(world.counts), "count": counts}
    risk = allee.forecast_census(census, horizon=world.horizon, draws=1000, seed=seed)
    return true, risk.probability, risk.band[0] - NEAR <= true <= risk.band[1] + NEAR


if __name__ == "__main__":
    warnings.simplefilter("ignore", allee.AlleeWarning)
    for name, world in WORLDS.items():
        true, ours, held = np.mean([trial(world, seed) for seed in range(CENSUSES)], axis=0)
        print(f"{name}: mean risk {true:.0%}, ours {ours:.0%}; the band held it in {held:.0%}")
