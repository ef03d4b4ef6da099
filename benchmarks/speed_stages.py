"""The stage simulator against NumPy vectorised over paths: ``python benchmarks/speed_stages.py``.

Both follow the same populations on one core, and drop those that are lost. Times are CPU time. It
fails if they disagree. Then it shows how time grows with paths, years and sites.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import allee
from allee.forecasting.draws.inputs import resolve

PATHS = 20_000


def woodchats(rng: np.random.Generator, steps: int) -> float:
    young, old = np.full(PATHS, 10), np.full(PATHS, 10)
    for _ in range(steps):
        young, old = rng.poisson(0.39 * young + 0.54 * old), rng.binomial(young + old, 0.55)
        alive = young + old > 0
        young, old = young[alive], old[alive]
    return 1 - len(young) / PATHS


def pairs(rng: np.random.Generator, steps: int) -> float:
    mated = np.full(PATHS, 4)
    for _ in range(steps):
        young = rng.poisson(2.6 * mated)
        females = rng.binomial(young, 0.5)
        mated = np.minimum(females, young - females)
        mated = mated[mated > 0]
    return 1 - len(mated) / PATHS


def timed(run: Callable[[], float]) -> tuple[float, float]:
    """The least CPU time of three runs, and the risk."""
    seconds = []
    for _ in range(3):
        begun, risk = time.process_time(), run()
        seconds.append(time.process_time() - begun)
    return min(seconds), risk


def compare(peer: Callable[..., float], model: object, start: object, steps: int) -> None:
    process = resolve(None, {}, model=model, n0=start, horizon=steps, seed=1).process()
    rng, times = np.random.default_rng(1), np.array([float(steps)])

    def ours() -> float:
        paths = process.simulator.run(process.draws, start, times, rng, PATHS)
        return float(np.isfinite(paths.extinction_time).mean())

    (own, risk), (other, check) = timed(ours), timed(lambda: peer(rng, steps))
    print(
        f"{peer.__name__}: {own:.3f} s against NumPy's {other:.3f} s, {other / own:.2f} times as "
        f"fast; risks {risk:.3f} and {check:.3f}"
    )
    if abs(risk - check) > 4 * np.sqrt(2 * check * (1 - check) / PATHS):
        sys.exit("They disagree.")


def growth() -> None:
    """Whole forecasts of simulated sites, at a base and with four times each thing."""

    def seconds(paths: int = 2048, years: int = 50, sites: int = 8) -> float:
        names = [f"site {k}" for k in range(sites)]
        joined: dict[str, Any] = {"sites": names, "dispersal": 0.05, "correlation": 0.5}
        model = allee.stages([[0.7]], [[0.5]], yearly_sd={"survival": 0.1}, **joined)
        asked: dict[str, Any] = {"n0": 20, "capacity": 30, "horizon": years, "paths": paths}
        return timed(lambda: allee.forecast(model=model, seed=1, **asked).probability)[0]

    base = seconds()
    for name, more in (("paths", 8192), ("years", 200), ("sites", 32)):
        print(f"four times the {name}: {seconds(**{name: more}) / base:.1f} times as long")


if __name__ == "__main__":
    compare(woodchats, allee.stages([[0, 0], [0.55, 0.55]], [[0.39, 0.54], [0, 0]]), [10, 10], 100)
    four_pairs = {"females": 4, "males": 4}
    compare(pairs, allee.stages([[0]], [[2.6]], mating="monogamy"), four_pairs, 20)
    growth()
