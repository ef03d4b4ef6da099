"""From draws under the moment filter to draws of the exact model, each with its last sizes.

Where a count is small, each draw is weighted by the ratio of a particle filter's likelihood to the
moment filter's, and the draws are resampled (Vihola, Helske and Franks 2020). That is exact but
for Monte Carlo error.
"""

from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.estimation.bayes.diagnostics import effective
from allee.estimation.bayes.importance import resample
from allee.estimation.integrated.likelihoods import CountsLikelihood
from allee.estimation.integrated.particles import filter_particles

LARGE = 30
"""If every count is at least this, the moment filter needs no correction."""
_PARTICLES = (200, 1000)
_ENOUGH = 0.6  # the share of the draws that should stay effective


class Corrected(NamedTuple):
    """The `rows` to keep, in order; their last `sizes`; and the share that is `effective`."""

    rows: np.ndarray
    sizes: Array
    effective: float


def _from_moments(counts: CountsLikelihood, params: Array, rng: np.random.Generator) -> Array:
    """A gamma total, shared among the stages by their regression on it, with normal scatter."""
    ends = [(each.mean[-1], each.covariance[-1]) for each in counts.filtered(params)]
    mean, covariance = map(np.array, zip(*ends, strict=True))
    counted = counts.structure.cycle.is_counted
    spreads, axes = np.linalg.eigh(covariance)
    noise = np.sqrt(np.maximum(spreads, 0)) * rng.standard_normal(mean.shape)
    sizes, link = mean + np.einsum("bij,bj->bi", axes, noise), covariance @ counted
    expected, variance = mean @ counted + 1e-9, link @ counted + 1e-9
    totals = np.round(rng.gamma(expected**2 / variance, variance / expected))
    sizes = np.maximum(sizes + link * ((totals - sizes @ counted) / variance)[:, None], 0)
    # Rounding the running sum keeps the total.
    inside = sizes * counted * (totals / np.maximum(sizes @ counted, 1e-9))[:, None]
    return np.diff(np.round(inside.cumsum(axis=1)), prepend=0) + np.round(sizes * (1 - counted))


def by_particles(
    counts: CountsLikelihood, params: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each vector, the log-likelihood by so many particles, and one draw of the last sizes."""
    census, first = counts.census(), counts.first_sizes(50_000, rng).T
    found, sizes = [], []
    for own in np.array_split(params, -(-len(params) // counts.at_once(count))):
        now = first[:, rng.integers(first.shape[1], size=(len(own), count))]
        total, now = filter_particles(census, *counts.matrices(own), now, rng)
        found.append(total)
        sizes.append(now[:, np.arange(len(own)), rng.integers(count, size=len(own))].T)
    return np.concatenate(found), np.vstack(sizes)


def corrected(counts: CountsLikelihood, params: Array, rng: np.random.Generator) -> Corrected:
    """Correct the draws `params`, if the counts are small."""
    if min(counts.first_count, counts.response.min()) >= LARGE:
        return Corrected(np.arange(len(params)), _from_moments(counts, params, rng), 1.0)
    approximate = np.array([each.terms.sum() for each in counts.filtered(params)])
    for count in _PARTICLES:
        exact, sizes = by_particles(counts, params, count, rng)
        log_weights = exact - approximate
        share = effective(log_weights) / len(params) if np.isfinite(exact).any() else 0.0
        if share >= _ENOUGH:
            break
    if share == 0:
        return Corrected(np.arange(len(params)), _from_moments(counts, params, rng), 0.0)
    rows = np.sort(resample(np.exp(log_weights - log_weights.max()), len(params), rng))
    return Corrected(rows, sizes[rows], share)
