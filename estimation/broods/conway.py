"""The Conway-Maxwell-Poisson law by its mean, for broods that vary less than a Poisson's.

The chance of y young is proportional to ``lambda^y / y!^nu``. At nu = 1 it is the Poisson, and the
variance is about mean / nu. lambda has no closed form, so it is found from the mean by a search.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from allee.estimation.core.parameters import Array
from allee.models.compiled import kernel

MAX_SIZE = 1000
_MAX_MEAN = 10_000.0  # anything larger is impossible, given MAX_SIZE
_MAX_NU = 1e4  # stands for infinity
_LOG_FACTORIALS = special.gammaln(np.arange(1.0, 1.1 * _MAX_MEAN))


@kernel
def _solve(mean: Array, nu: Array, first: int, log_factorials: Array) -> Array:
    """For each mean and nu, rows of base, slope, and the mean and variance of sizes from `first`.

    Weights are taken relative to the size m just below the mean, as ``exp(t (y - m)) w(y)``, with w
    free of lambda and 1 at both m and m + 1. Newton's method then finds the t at which the sizes
    above the mean balance those below. On the log scale that balance is nearly linear in t.
    """
    out = np.full((4, len(mean)), np.nan)
    weights = np.empty(len(log_factorials))
    for i in range(len(mean)):
        if not (mean[i] <= _MAX_MEAN and nu[i] >= 1):
            continue
        centre = max(mean[i], 1e-100)
        m, reach = int(centre), int(7 * math.sqrt(centre / nu[i]) + 3 + 7 / nu[i])
        low, high, tilt = max(m - reach, 0), m + 1 + reach, math.log(m + 1.0)
        for y in range(low, high + 1):
            curve = log_factorials[y] - log_factorials[m] - (y - m) * tilt
            weights[y] = math.exp(max(-nu[i] * curve, -400.0))
        t = math.log(centre) if m == 0 else 0.0
        for _ in range(60):
            ratio, above, above_slope, below, below_slope = math.exp(t), 0.0, 0.0, 1e-300, 0.0
            power = 1.0
            for y in range(m + 1, high + 1):
                power *= ratio
                pull = (y - centre) * power * weights[y]
                above, above_slope = above + pull, above_slope + (y - m) * pull
            power = 1.0
            for y in range(m, low - 1, -1):
                pull = (centre - y) * power * weights[y]
                below, below_slope = below + pull, below_slope + (m - y) * pull
                power /= ratio
            step = math.log(above / below) / (above_slope / above + below_slope / below)
            moved = min(max(t - step, -40.0 if m else -300.0), 40.0)
            t, change = moved, abs(moved - t)
            if change < 1e-8:
                break
        ratio, start = math.exp(t), max(low, first)
        power, total, shift, square = math.exp(t * (start - m)), 0.0, 0.0, 0.0
        for y in range(start, high + 1):
            term = power * weights[y]
            total = total + term
            shift = shift + (y - m) * term
            square = square + (y - m) ** 2 * term
            power *= ratio
        out[1, i] = t + nu[i] * tilt
        out[0, i] = nu[i] * log_factorials[m] - m * out[1, i] - math.log(total)
        out[2, i], out[3, i] = m + shift / total, max(square / total - (shift / total) ** 2, 0.0)
    return out


def _solved(mean: Array, nu: Array, truncated: bool) -> Array:
    mean, nu = np.broadcast_arrays(mean, np.minimum(nu, _MAX_NU))
    means, nus = (np.array(each, dtype=float).ravel() for each in (mean, nu))
    return _solve(means, nus, int(truncated), _LOG_FACTORIALS).reshape(4, *mean.shape)


def size_terms(sizes: Array, nu: Array) -> Array:
    """The part of the log chance of each size that does not involve the mean."""
    return -np.minimum(nu, _MAX_NU) * special.gammaln(sizes + 1)


def line(mean: Array, nu: Array, truncated: bool) -> tuple[Array, Array]:
    """The rest of that log chance, which is ``base + slope size``."""
    base, slope = _solved(mean, nu, truncated)[:2]
    return base, slope


def moments(mean: Array, nu: Array, truncated: bool) -> tuple[Array, Array]:
    """Mean and variance of the sizes that can be seen."""
    seen, variance = _solved(mean, nu, truncated)[2:]
    return seen, variance


def _tails(mean: Array, nu: Array, truncated: bool) -> Iterator[Array]:
    """The chance of a brood larger than 0, 1, 2, ..., for as long as there is any."""
    (base, slope), tail = line(mean, nu, truncated), np.ones(np.broadcast(mean, nu).shape)
    for size in range(len(_LOG_FACTORIALS)):
        if size >= truncated:
            tail = tail - np.exp(base + slope * size + size_terms(np.array(size), nu))
        if not np.any(tail > 1e-9):
            return
        yield tail


def above(sizes: Array, mean: Array, nu: Array, truncated: bool) -> Iterator[Array]:
    """The chance of a brood larger than each of these rising sizes."""
    tails, reached, tail = _tails(mean, nu, truncated), -1, np.zeros_like(mean)
    for size in sizes.tolist():
        while reached < size:
            reached, tail = reached + 1, next(tails, np.zeros_like(mean))
        yield np.maximum(tail, 0.0)


def draw(
    mean: Array, nu: Array, truncated: bool, which: np.ndarray, rng: np.random.Generator
) -> Array:
    """One brood for each column of `mean` that `which` lists, by inversion."""
    chance, sizes = rng.random((len(mean), len(which))), np.zeros((len(mean), len(which)))
    for tail in _tails(mean, nu, truncated):
        sizes += chance < tail[:, which]
    return sizes
