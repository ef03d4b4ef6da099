"""Check by simulation that tests, intervals, posteriors and forecasts mean what they say.

    python benchmarks/calibrate.py [STUDY]

Prints every cell behind docs/calibration.md, and exits with status 1 if a figure misses its
target by more than Monte Carlo error allows. All the data are simulated.
"""

import argparse
import math
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from calibration import (
    cells,
    coverage,
    doubts,
    false_alarms,
    forecasts,
    misspecification,
    posteriors,
    state_space,
)

STUDIES = {
    "false-alarms": false_alarms,
    "misspecification": misspecification,
    "doubts": doubts,
    "coverage": coverage,
    "posteriors": posteriors,
    "forecasts": forecasts,
    "state-space": state_space,
}


def study(name: str, options: argparse.Namespace) -> cells.Report | None:
    """Run the chosen cells of one study; None if it has none."""
    results = {}
    for label, cell in STUDIES[name].CELLS.items():
        blocks = math.ceil(options.scale * (cell.quick if options.quick else cell.blocks))
        if blocks and options.only in label:
            began = time.process_time()
            results[label] = cells.run(f"{name} {label}", cell, blocks, options.seed, options.store)
            print(f"{name}: {label}: {time.process_time() - began:.1f} s", file=sys.stderr)
    return STUDIES[name].report(results) if results else None


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", choices=STUDIES, help="by default all")
    parser.add_argument("--quick", action="store_true", help="a few cells, in about a minute")
    parser.add_argument("--only", default="", help="the cells whose name holds this text")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the data sets")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--store",
        type=Path,
        help="a folder that keeps finished work for reuse; empty it when the code changes",
    )
    options = parser.parse_args(arguments)
    if not 0 < options.scale < math.inf or options.seed < 0:
        parser.error("--scale must be positive, and --seed from 0 up")
    if options.store:
        options.store.mkdir(parents=True, exist_ok=True)
    reports = []
    for name in [options.study] if options.study else STUDIES:
        if report := study(name, options):
            misses = "".join(f"\n\nMISSED: {failure}" for failure in report.failures)
            print(f"## {name}\n\n{report.text}{misses}\n", flush=True)
            reports.append(report)
    if not reports:
        parser.error(f"no cell's name holds {options.only!r}")
    return int(any(report.failures for report in reports))


if __name__ == "__main__":
    sys.exit(main())
