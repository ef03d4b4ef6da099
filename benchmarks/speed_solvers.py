"""Each specialised solver beside the general one of ours that could do its work.

    python benchmarks/speed_solvers.py

The ratios are the reason to keep both. Times are CPU time on one core, after compiling. The
data are simulated, on the designs of speed_bootstrap.py and speed_exact.py.
"""

import os
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import speed_bootstrap
import speed_exact
from measuring import cpu_seconds

from allee.estimation.core.parameters import Array
from allee.estimation.search.surface import Surface
from allee.estimation.verdicts.testing import bootstrap
from allee.models.numerics.master_equation import absorption, forward
from allee.models.populations.birth_death.chain import TOLERANCE, rate_arrays, safe_size


def compare(
    work: str, special: Callable[[], Array], general: Callable[[], Array], within: float
) -> None:
    gap = np.abs(special() - general()).max()
    if not gap < within:
        raise SystemExit(f"{work}: the answers differ by {gap:.1g}.")
    quick, slow = cpu_seconds(special)[0], cpu_seconds(general)[0]
    times = f"{1e3 * quick:.0f} ms | {1e3 * slow:.0f} ms | {slow / quick:.1f}x"
    print(f"| {work} | {times} | {gap:.0e} |", flush=True)


def refits() -> None:
    """The compiled Newton search for the extinction curves, and the general one."""
    fit = speed_bootstrap.simulated_fit(*next(iter(speed_bootstrap.DESIGNS.values())))
    likelihood = fit.likelihood
    null = likelihood.allee_hypotheses()[0]
    responses = bootstrap(np.asarray, null, null.solve().point, 1999, 1)
    distinct = np.unique(responses, axis=0)  # the compiled route skips repeats, so both do
    compare(
        f"RH refits of {len(distinct):,} data sets",
        lambda: likelihood.refit(distinct)[1],
        lambda: Surface(likelihood).refit(distinct)[1],
        within=1e-4,
    )


def risk_curves() -> None:
    """Uniformization that records only the risk, and that which gives whole distributions."""
    start, times = speed_exact.START, speed_exact.TIMES
    chains = [
        rate_arrays(row, 1, safe_size(row, 0, start, times[-1], 10**6)[0])
        for row in speed_exact.table_for(speed_exact.THETAS[:500])
    ]

    def by_absorption() -> Array:
        risks = np.zeros((len(chains), len(times)))
        for (birth, death), out in zip(chains, risks, strict=True):
            absorption(birth, death, start - 1, times, TOLERANCE, 1e10, out)
        return risks

    def by_forward() -> Array:
        risks = []
        for birth, death in chains:
            initial = np.zeros(len(birth) + 1)
            initial[start] = 1.0
            risks.append(forward(np.r_[0, birth], np.r_[0, death], initial, times, TOLERANCE)[:, 0])
        return np.array(risks)

    compare("500 risk curves of 100 points", by_absorption, by_forward, within=1e-10)


if __name__ == "__main__":
    print("| work | specialised | general | ratio | largest difference |\n" + "|---" * 5 + "|")
    refits()
    risk_curves()
