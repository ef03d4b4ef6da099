"""Inbreeding against SLiM 5: ``python benchmarks/speed_inbreeding.py [SLIM [RUNS]]``.

Both follow 16 simulated polygynous founders for 50 years under a ceiling of 36, with 6.29 lethal
equivalents of which half are lethal. Times are CPU time on one thread. SLiM's start-up is left out,
and so is our compiling; the rest of `allee.forecast` is counted. It fails if the two disagree.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import cpu_seconds

import allee

PATHS = 20_000


def with_slim(program: str, runs: int) -> tuple[float, dict[str, tuple[float, float]]]:
    """The seconds for one run, and each figure with its Monte Carlo error."""
    script = Path(__file__).with_name("polygyny.slim")
    command = [program, "-s", "1", "-d", f"RUNS={runs}", str(script)]
    lines = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    sizes, diversity = np.array([line[1:] for line in lines if line[:1] == ["run"]], float).T
    each = {"risk": sizes == 0, "size": sizes, "gene diversity": diversity[sizes > 0]}
    figures = {name: (x.mean(), x.std() / np.sqrt(len(x))) for name, x in each.items()}
    return float(lines[-1][1]) / runs, figures


def with_allee() -> tuple[float, dict[str, tuple[float, float]]]:
    model = allee.stages(
        [[0, 0], [0.6, 0.7]], [[0, 1.6], [0, 0]], mating="polygyny", lethal_equivalents=6.29
    )
    start = {"females": [2, 6], "males": [2, 6]}
    run = partial(
        allee.forecast, model=model, n0=start, capacity=36, horizon=50, times=[50], seed=1
    )
    with ThreadPoolExecutor(1) as pool:
        run(paths=2048, executor=pool)
        seconds, risk = cpu_seconds(partial(run, paths=PATHS, executor=pool))
    means = {"size": risk.sizes, "gene diversity": risk.gene_diversity}
    figures = {name: tuple(table[["mean", "mc_error"]].iloc[-1]) for name, table in means.items()}
    return seconds / PATHS, {"risk": (risk.probability, risk.mc_error), **figures}


def main(program: str = "slim", runs: str = "2000") -> None:
    (own, ours), (other, theirs) = with_allee(), with_slim(program, int(runs))
    print(f"{1e3 * own:.3f} ms a run against SLiM's {1e3 * other:.1f}: {other / own:.0f} times")
    for name, (mean, error) in ours.items():
        peer, peer_error = theirs[name]
        print(f"{name}: {mean:.4f} ({error:.4f}) and {peer:.4f} ({peer_error:.4f})")
        if abs(mean - peer) > 4 * np.hypot(error, peer_error):
            sys.exit("They disagree.")


if __name__ == "__main__":
    main(*sys.argv[1:])
