"""Running independent emcee ensembles until they agree."""

import emcee
import numpy as np
from scipy import special

from allee.common.errors import ArgumentError
from allee.common.streams import Stream, stream
from allee.common.workers import progress_bar
from allee.estimation.bayes import jumps
from allee.estimation.bayes.density import Density, Run
from allee.estimation.bayes.diagnostics import LEAST_STEPS, converged, diagnose
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import inverse_curvature, maximise

ENSEMBLES = 4
_BURN_IN = 1 / 3
_HOPELESS = -1e14  # a log density so low that rounding hides its shape
_KEPT_STEPS = 1500  # longer runs are thinned to about this many steps


def _starts(density: Density, walkers: int, rng: np.random.Generator) -> Array:
    """Walkers spread more widely than the posterior, by tempered importance resampling.

    The proposal is centred on posterior modes in unbounded coordinates, which a proper prior
    keeps finite even when the estimate is at 0 or infinity.
    """

    def target(z: Array, which: object = None) -> Array:
        return density.log(z)

    size, candidates = density.size, density.first_points(rng)
    found = maximise(target, candidates[np.argsort(-target(candidates))[:4]], tolerance=1e-3)
    if not found.value.max() > _HOPELESS:
        raise ArgumentError(
            "The data are impossible wherever the priors allow. Widen the priors, and check "
            "that they are in the units of the data."
        )
    modes = found.z[found.value > found.value.max() - 8]
    points, log_proposal = [], []
    proposals = []
    for mode in modes:
        variances, axes = np.linalg.eigh(inverse_curvature(target, mode))
        root = axes * np.sqrt(2 * np.clip(variances, 1e-24, 9.0))
        proposals.append((mode, root))
        normal = rng.standard_normal((4 * ENSEMBLES * walkers // len(modes) + 1, size))
        points.append(mode + normal @ root.T)
    cloud = np.vstack(points)
    for mode, root in proposals:
        whitened = np.linalg.solve(root, (cloud - mode).T)
        log_proposal.append(-0.5 * (whitened**2).sum(axis=0) - np.linalg.slogdet(root)[1])
    weights = 0.5 * target(cloud) - special.logsumexp(log_proposal, axis=0)
    chosen = np.argsort(-(weights + rng.gumbel(size=len(cloud))))[: ENSEMBLES * walkers]
    start = cloud[rng.permutation(chosen)]
    for _ in range(30):  # draw any impossible start in towards the mode
        impossible = ~np.isfinite(target(start))
        if not impossible.any():
            break
        start[impossible] = (start[impossible] + found.z[found.value.argmax()]) / 2
    return start.reshape(ENSEMBLES, walkers, size)


def run_ensembles(density: Density, draws: int, max_steps: int, seed: int) -> Run:
    """Lengthen the run by half until it has converged or has taken `max_steps`."""
    size, target = density.size, density.log
    walkers = max(32, 4 * size)
    samplers, states = [], []
    starts, mixture = _starts(density, walkers, stream(seed, Stream.FIRST_POINTS)), None
    if density.has_ridges:
        mixture = jumps.approximate(target, starts.reshape(-1, size), stream(seed, Stream.JUMPS))
    for number, start in enumerate(starts):
        # The occasional full-length jump lets walkers cross between modes and out of tails.
        moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
        if mixture is not None:
            moves.append((emcee.moves.MHMove(mixture.propose), 6.0))
        samplers.append(emcee.EnsembleSampler(walkers, size, target, moves=moves, vectorize=True))
        legacy = np.random.RandomState(stream(seed, Stream.WALKERS, number).integers(2**32, size=4))
        states.append(emcee.State(start, random_state=legacy.get_state()))
    each = -(-draws // ENSEMBLES)
    least = int(each / walkers / (1 - _BURN_IN)) + 2
    first = 150 + 50 * size if mixture is None else 50 + 15 * size
    steps, goal = 0, max(min(first, max_steps), least)
    with progress_bar("Sampling", ENSEMBLES * goal) as bar:
        while True:
            for number, sampler in enumerate(samplers):
                for state in sampler.sample(
                    states[number], iterations=goal - steps, skip_initial_state_check=True
                ):
                    states[number] = state
                    bar.update()
            steps = goal
            thin = max(1, steps // max(_KEPT_STEPS, least))
            chain = np.array(
                [s.get_chain(discard=int(steps * _BURN_IN), thin=thin) for s in samplers]
            )
            diagnostics = diagnose(chain)
            # Keeping only some of the draws adds sampling error of its own.
            diagnostics[:, 1:] /= 1 + diagnostics[:, 1:] / (each * ENSEMBLES)
            settled = steps >= LEAST_STEPS and converged(diagnostics, draws)
            if settled or steps >= max_steps:
                break
            goal = min(max_steps, steps * 3 // 2)
            bar.total = ENSEMBLES * goal
    flat = chain.reshape(ENSEMBLES, -1, size)
    kept = np.sort(stream(seed, Stream.KEPT_DRAWS).choice(flat.shape[1], each, replace=False))
    return Run(flat[:, kept], diagnostics, steps, settled)
