"""Running nutpie's No-U-Turn sampler on a density with a gradient, until its chains agree."""

import warnings
from typing import Any

import numpy as np

from allee.common.errors import ArgumentError
from allee.common.streams import Stream, seed_from, stream
from allee.estimation.bayes.density import Density, Run
from allee.estimation.bayes.diagnostics import LEAST_STEPS, converged, diagnose

CHAINS = 4
MOST_DIVERGENT = 0.005
"""The share of steps that may diverge in a run that counts as converged."""
_WARM_UP = 300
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


def run_hamiltonian(density: Density, draws: int, max_steps: int, seed: int) -> Run:
    """Start afresh with chains twice as long until they converge or would pass `max_steps`."""
    nutpie, size = require_nutpie("This model"), density.size
    points = density.first_points(stream(seed, Stream.FIRST_POINTS))
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: density.gradient,
        lambda *seeds: lambda z: {"z": np.array(z)},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda own: points[own % len(points)].copy(),
    )
    each, acceptance = -(-draws // CHAINS), 0.8
    thin = max(1, min(_LEAST_KEPT, max_steps // 2) // each)
    while True:
        warm_up = min(max(_WARM_UP, each * thin // 4), max_steps)
        trace = nutpie.sample(
            model,
            draws=each * thin,
            tune=warm_up,
            chains=CHAINS,
            cores=1,  # each gradient passes through Python, so threads would only queue
            seed=seed_from(seed, Stream.HAMILTONIAN, thin),
            target_accept=acceptance,
            save_warmup=False,
            progress_bar=False,
        )
        chain = np.asarray(trace.posterior["z"])
        if chain.shape[:2] != (CHAINS, each * thin) or np.isnan(chain).any():
            raise KeyboardInterrupt  # which nutpie catches, to return what it has
        divergent = float(np.mean(np.asarray(trace.sample_stats["diverging"])))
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
