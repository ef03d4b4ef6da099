"""Running independent emcee ensembles until they agree."""

from typing import NamedTuple

import emcee
import numpy as np
from scipy import special, stats

from allee.common.errors import ArgumentError
from allee.common.streams import Stream, stream
from allee.common.workers import progress_bar
from allee.estimation.bayes import arviz_bridge, jumps
from allee.estimation.bayes.joint import Sampling, Target
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import inverse_curvature, maximise

ENSEMBLES = 4
RHAT_BELOW, ESS_ABOVE = 1.01, 1000
LEAST_STEPS = 60  # in a shorter run, R-hat and ESS are noisy enough to pass by luck
_BURN_IN = 1 / 3
_HOPELESS = -1e14  # a log density so low that rounding hides its shape
_KEPT_STEPS = 1500  # longer runs are thinned to about this many steps


class Run(NamedTuple):
    """Draws (ensemble, draw, parameter), and each parameter's R-hat, bulk ESS and tail ESS."""

    draws: Array
    diagnostics: Array
    steps: int
    converged: bool


def ess_wanted(draws: int) -> float:
    """The effective sample size to exceed: 1,000, or half of the draws if that is less."""
    return min(ESS_ABOVE, draws / 2)


def converged(diagnostics: Array, draws: int) -> bool:
    """Whether every R-hat and every ESS passes."""
    enough = ess_wanted(draws)
    return bool(np.all(diagnostics[:, 0] < RHAT_BELOW) and np.all(diagnostics[:, 1:] > enough))


def _starts(target: Target, walkers: int, rng: np.random.Generator) -> Array:
    """Walkers spread more widely than the posterior, by tempered importance resampling.

    The proposal is centred on posterior modes in unbounded coordinates, which a proper prior
    keeps finite even when the estimate is at 0 or infinity.
    """
    size = len(target.names)
    prior = target.space.free(target.draw_prior(100, rng))
    candidates = np.vstack([target.estimates(), np.median(prior, axis=0), prior])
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


def _effective_size(values: Array) -> float:
    """ESS of (ensemble, step, walker) values, from the series of each ensemble's mean.

    Walkers of one ensemble move by each other, so they are not counted as separate chains.
    """
    means = values.mean(axis=2)
    if not means.var() > 0:
        return 0.0
    return float(arviz_bridge.ess_of_mean(means) * values.var() / means.var())


def diagnose(chain: Array) -> Array:
    """R-hat, bulk ESS and tail ESS for each parameter of (ensemble, step, walker, parameter)."""
    rows = []
    for values in np.moveaxis(chain, -1, 0):
        ranks = (stats.rankdata(values).reshape(values.shape) - 0.5) / values.size
        tails = [_effective_size((tail).astype(float)) for tail in (ranks < 0.05, ranks > 0.95)]
        rhat = arviz_bridge.rhat(values.reshape(len(values), -1))
        rows.append((rhat, _effective_size(special.ndtri(ranks)), min(tails)))
    return np.array(rows)


def run_ensembles(target: Target, draws: int, max_steps: int, seed: int) -> Run:
    """Lengthen the run by half until it has converged or has taken `max_steps`."""
    size = len(target.names)
    walkers = max(32, 4 * size)
    samplers, states = [], []
    starts, mixture = _starts(target, walkers, stream(seed, Stream.FIRST_POINTS)), None
    if any(Sampling.of(fit.likelihood).has_ridges for fit in target.fits.values()):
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
    return Run(target.space.natural(flat[:, kept]), diagnostics, steps, settled)
