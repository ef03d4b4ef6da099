"""The SL-vs-RH bootstrap test beside a plain scipy.optimize loop over the same 1,999 data sets.

    python benchmarks/speed_bootstrap.py

Times are CPU time on one core. Ours is the whole public call, with its simulation; the loop is
timed on the refits alone. The loop uses what a careful user would: scipy's own incomplete beta,
bounded Brent for SL, and L-BFGS-B for RH from the SL estimate. The data are simulated.
"""

import os
import sys
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from measuring import compile_seconds, cpu_seconds, peak_megabytes
from scipy import optimize, special

import allee
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.testing import bootstrap, bootstrap_pvalue

REPLICATES, SEED = 1999, 1
# Founders, populations at each, and the rho and theta from which the data are drawn.
DESIGNS = {
    "7 sizes to 64, 36 populations each": ([1, 2, 4, 8, 16, 32, 64], 36, 0.4, 0.5),
    "8 sizes to 16, 10 populations each": ([2, 4, 6, 8, 10, 12, 14, 16], 10, 0.75, 1.0),
    "12 sizes to 2,048, 12 populations each": ([2**k for k in range(12)], 12, 0.8, 1.0),
}


def simulated_fit(founders: list[int], populations: int, rho: float, theta: float) -> Any:
    chance = special.betainc(founders, theta + 1, rho)
    extinct = np.random.default_rng(SEED).binomial(populations, chance)
    return allee.fit_extinction(
        {"founders": founders, "populations": [populations] * len(founders), "extinct": extinct}
    )


def scipy_ratio(founders: Array, populations: Array, extinct: Array) -> float:
    def cost(chance: Array) -> float:
        chance = np.clip(chance, 1e-300, 1 - 1e-16)
        return -float(extinct @ np.log(chance) + (populations - extinct) @ np.log1p(-chance))

    null = optimize.minimize_scalar(lambda rho: cost(rho**founders), bounds=(0, 1))
    full = optimize.minimize(
        lambda z: cost(special.betainc(founders, z[1] + 1, special.expit(z[0]))),
        [special.logit(null.x), 0.0],
        method="L-BFGS-B",
        bounds=[(-30, 30), (0, None)],
    )
    return max(2 * (null.fun - full.fun), 0.0)


def table_row(name: str) -> str:
    fit = simulated_fit(*DESIGNS[name])
    null = fit.likelihood.allee_hypotheses()[0]
    responses = bootstrap(np.asarray, null, null.solve().point, REPLICATES, SEED)
    run = partial(fit.allee_test, replicates=REPLICATES, seed=SEED)
    test = run()
    ours = float(np.median([cpu_seconds(run)[0] for _ in range(5)]))
    ratio = partial(scipy_ratio, null.rows["founders"].to_numpy(dtype=float), null.trials)
    theirs, ratios = cpu_seconds(lambda: np.array([ratio(row) for row in responses]))
    # On the ridge to BC the loop stops a little short of the top. It must never get higher.
    gap = np.array(test.replicates) - ratios
    pvalue = bootstrap_pvalue(ratio(null.response), ratios)
    if gap.min() < -1e-4 or np.mean(gap < 0.01) < 0.98 or abs(pvalue - test.pvalue) > 0.005:
        raise SystemExit(f"{name}: the answers differ, by {gap.min():.2g} to {gap.max():.2g}.")
    cells = [
        name,
        f"{len(np.unique(responses, axis=0))}",
        f"{1000 * ours:.0f} ms",
        f"{theirs:.1f} s",
        f"{theirs / ours:.0f}x",
        f"{test.pvalue:.4f}, {pvalue:.4f}",
        f"{np.abs(gap).max():.1g}",
        f"{peak_megabytes(run):.1f} MB",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    if "--first-fit" in sys.argv:
        print(cpu_seconds(lambda: simulated_fit(*next(iter(DESIGNS.values()))))[0])
        return
    print(
        "| design | distinct data sets | allee | scipy loop | ratio | p-values | "
        "largest difference in LR | peak allocation |"
    )
    print("|---" * 8 + "|")
    for name in DESIGNS:
        print(table_row(name), flush=True)
    print(f"\nCompiling, once per install: {compile_seconds(__file__):.1f} s.")


if __name__ == "__main__":
    main()
