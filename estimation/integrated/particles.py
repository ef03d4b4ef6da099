"""The sizes as whole individuals: their yearly step, and a particle filter of the counts.

`steps` is (batch, 2, years, from, to), as in `sizes`, and `immigrants` is (batch, years).
"""

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.estimation.integrated.sizes import Census

_MOST = 1e14


def advance(
    now: Array, step: Array, immigrants: Array, arrival: int, rng: np.random.Generator
) -> Array:
    """Populations (stages, batch, particles) a year later, under that year's `step`."""
    size, later = len(now), np.zeros(now.shape)
    survival, fertility = np.moveaxis(step[:, :, :size, :size], 0, -1)[..., None]
    for to in range(size):
        if fertility[:, to].any() or to == arrival:
            expected = (now * fertility[:, to]).sum(axis=0) + (to == arrival) * immigrants[:, None]
            later[to] = rng.poisson(np.minimum(expected, _MOST))
    for stage in range(size):  # a multinomial, as one binomial after another
        left, rest = np.minimum(now[stage], _MOST).astype(np.int64), 1.0
        for to in np.flatnonzero(survival[stage].any(axis=(1, 2))).tolist():
            moved = rng.binomial(
                left, survival[stage, to] / np.maximum(rest, survival[stage, to] + 1e-300)
            )
            later[to] += moved
            left, rest = left - moved, rest - survival[stage, to]
    return later


def filter_particles(
    census: Census, steps: Array, immigrants: Array, now: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The log of an unbiased likelihood (Gordon, Salmond and Smith 1993), and the last particles.

    `now` holds draws of the first state: (stages, batch, particles).
    """
    (_, batch, count), total = now.shape, np.zeros(now.shape[1])
    for t in range(census.first + 1, len(census.counts)):
        now = advance(now, steps[:, :, t - 1], immigrants[:, t - 1], census.arrival, rng)
        if np.isnan(seen := census.counts[t]):
            continue
        sizes = np.tensordot(census.counted, now, 1)
        running = np.exp(special.xlogy(seen, sizes) - sizes - special.gammaln(seen + 1)).cumsum(
            axis=1
        )
        with np.errstate(divide="ignore"):
            total += np.log(running[:, -1] / count)
        running[running[:, -1] == 0] = 1.0  # that row is impossible already
        # Systematic resampling: each particle is copied once for every mark that its weight spans.
        marks = np.floor(count * (running / running[:, -1:]) + 0.999999 * rng.random((batch, 1)))
        copies = np.diff(marks, prepend=0).astype(np.intp).ravel()
        now = np.repeat(now.reshape(len(now), -1), copies, axis=1).reshape(now.shape)
    return total, now
