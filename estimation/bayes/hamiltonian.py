"""Running nutpie's No-U-Turn sampler on a density with a gradient, until its chains agree."""

import warnings
from typing import Any

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ArgumentError
from allee.common.streams import Stream, seed_from, stream
from allee.common.workers import progress_bar
from allee.estimation.bayes.density import Density, Run
from allee.estimation.bayes.diagnostics import LEAST_STEPS, converged, diagnose

CHAINS = 4
MOST_DIVERGENT = 0.005
"""The share of steps that may diverge in a run that counts as converged."""
_WARM_UP = 300
_DEEPEST = 7  # at most 128 gradients a step, which bounds the time lost on a hopeless model
_LEAST_KEPT = 500  # in shorter chains R-hat is too noisy to pass


def require_nutpie(purpose: str) -> Any:
    """The library, or a refusal that opens with `purpose` and says how to install it."""
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # from ArviZ 0.23
            import nutpie.compiled_pyfunc
    except ImportError:
        raise ArgumentError(
            f'{purpose} needs the gradient sampler: pip install "allee[gradient]"',
            code="missing-extra",
        ) from None
    return nutpie


def _chains(
    density: Density, points: Array, warm_up: int, kept: int, acceptance: float, seed: int
) -> tuple[Array, float]:
    """The draws after the warm-up, (chain, step, coordinate), and the share that diverged."""
    nutpie = require_nutpie("This model")
    with progress_bar("Sampling", CHAINS * (warm_up + kept)) as bar:

        def record(z: Array) -> dict[str, Array]:
            bar.update()
            return {"z": np.array(z)}

        model = nutpie.compiled_pyfunc.from_pyfunc(
            density.size,
            lambda: density.gradient,
            lambda *seeds: record,
            [np.dtype(float)],
            [(density.size,)],
            ["z"],
            make_initial_point_fn=lambda own: points[own % len(points)].copy(),
        )
        trace = nutpie.sample(
            model,
            draws=kept,
            tune=warm_up,
            chains=CHAINS,
            cores=1,  # each gradient passes through Python, so threads would only queue
            seed=seed,
            target_accept=acceptance,
            maxdepth=_DEEPEST,
            save_warmup=False,
            progress_bar=False,
        )
    chain = np.asarray(trace.posterior["z"])
    if chain.shape[:2] != (CHAINS, kept) or np.isnan(chain).any():
        raise KeyboardInterrupt  # which nutpie catches, to return what it has
    return chain, float(np.mean(np.asarray(trace.sample_stats["diverging"])))


def run_hamiltonian(density: Density, draws: int, max_steps: int, seed: int) -> Run:
    """Start afresh with chains twice as long until they converge or would pass `max_steps`."""
    points = density.first_points(stream(seed, Stream.FIRST_POINTS))
    each, acceptance = -(-draws // CHAINS), 0.8
    thin = max(1, min(_LEAST_KEPT, max_steps // 2) // each)
    while True:
        warm_up = min(max(_WARM_UP, each * thin // 4), max_steps)
        own = seed_from(seed, Stream.HAMILTONIAN, thin)
        chain, divergent = _chains(density, points, warm_up, each * thin, acceptance, own)
        diagnostics, steps = diagnose(chain), warm_up + each * thin
        # Keeping only some of the draws adds sampling error of its own.
        diagnostics[:, 1:] /= 1 + diagnostics[:, 1:] * (1 - 1 / thin) / (each * CHAINS)
        settled = warm_up >= LEAST_STEPS and converged(diagnostics, draws)
        settled &= divergent <= MOST_DIVERGENT
        if settled or 2 * steps > max_steps:
            return Run(chain[:, ::thin], diagnostics, steps, settled, divergent)
        thin *= 2
        if divergent > MOST_DIVERGENT:
            acceptance = 1 - (1 - acceptance) / 4
