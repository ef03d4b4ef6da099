"""The linear birth-death fit to the whooping crane census, beside BirDePy's `estimate`.

    ALLEE_REFERENCE_DATA=folder python benchmarks/speed_census.py

The folder holds whooping_crane.csv, with columns year and count. Both sides find the maximum
and its standard errors. Times are CPU seconds with one BLAS thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import allee

Rates = tuple[float, float]
LIKELIHOODS = {
    "expm": "expm (its default)",
    "gwa": "gwa (a Gaussian approximation)",
    "gwasa": "gwasa (a saddlepoint approximation)",
}


def ours(cranes: pd.DataFrame) -> Rates:
    birth, death = allee.fit_census(cranes, "SL", time="year").params
    return birth, death


def theirs(cranes: pd.DataFrame, likelihood: str) -> Rates:
    import birdepy

    with warnings.catch_warnings(action="ignore"):
        birth, death = birdepy.estimate(
            cranes["year"].tolist(),
            cranes["count"].tolist(),
            [0.5, 0.5],
            [[1e-6, 5], [1e-6, 5]],
            model="linear",
            likelihood=likelihood,
        ).p
    return birth, death


def cpu_seconds(work: Callable[[], Rates]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(work: Callable[[], Rates], repeats: int) -> tuple[Rates, float, float]:
    """The answer, the median time, and the peak allocation in MB, after a first run."""
    answer = work()
    seconds = float(np.median([cpu_seconds(work) for _ in range(repeats)]))
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return answer, seconds, peak


def compile_seconds() -> float:
    """The first fit in a new process with an empty cache, less the same with a full one."""
    command = [sys.executable, __file__, "--first-fit"]
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "NUMBA_CACHE_DIR": folder}
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    return cold - warm


def main() -> None:
    if not (folder := os.environ.get("ALLEE_REFERENCE_DATA")):
        raise SystemExit("Set ALLEE_REFERENCE_DATA to the folder that holds whooping_crane.csv.")
    cranes = pd.read_csv(Path(folder) / "whooping_crane.csv")
    if "--first-fit" in sys.argv:
        print(cpu_seconds(partial(ours, cranes)))
        return
    exact, quickest, peak = measure(partial(ours, cranes), 21)
    rows = [("allee, exact", exact, quickest, peak)]
    for likelihood, label in LIKELIHOODS.items():
        rows.append((f"BirDePy, {label}", *measure(partial(theirs, cranes, likelihood), 3)))
    if not np.allclose(rows[1][1], exact, rtol=1e-3):
        raise SystemExit(f"The answers differ: {exact} and {rows[1][1]}.")
    print("| fit | birth rate | death rate | time | ratio | peak allocation |")
    print("|---" * 6 + "|")
    for label, (birth, death), seconds, peak in rows:
        print(
            f"| {label} | {birth:.5f} | {death:.5f} | {1000 * seconds:.1f} ms | "
            f"{seconds / quickest:.1f}x | {peak:.1f} MB |"
        )
    print(f"\nCompiling, once per install: {compile_seconds():.1f} s.")


if __name__ == "__main__":
    main()
