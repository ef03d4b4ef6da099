"""The likelihood of the counts, with the true sizes integrated out.

Survivors are multinomial; young, immigrants and counts are Poisson. `log_counts` carries only the
mean and covariance of the stages, and takes the counted total as gamma, so that a count is negative
binomial. It is smooth and quick, and nearly exact for large sizes; `particles` serves at any.

`steps` is (2, years, from, to): survival and then fertility. It may have a stage more than is used.
"""

import math
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel

_TINY = 1e-9


class Census(NamedTuple):
    """The `counts` of every year, NaN where there is none, and the state at the `first` of them.

    `counted` is 1 for each stage that is counted, and `arrival` the stage that immigrants join.
    """

    counts: Array
    first: int
    mean: Array
    covariance: Array
    counted: Array
    arrival: int


class Filtered(NamedTuple):
    """What `log_counts` finds in each year.

    `mean` and `covariance` are of the stages, given the counts so far. Before the year's count,
    the counted total has mean and variance `total`, and `link` is its covariance with each stage.
    """

    terms: Array
    mean: Array
    covariance: Array
    total: Array
    link: Array


@kernel
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 8:
        shift, x = shift - 1 / x, x + 1
    y = 1 / x**2
    return shift + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


@kernel
def log_counts(census: Census, steps: Array, immigrants: Array) -> Filtered:
    """The moment filter. Its `terms` add up to the log-likelihood, given the first count."""
    counts, counted, years, size = census.counts, census.counted, len(immigrants), len(census.mean)
    mean, cov = np.zeros((years, size)), np.zeros((years, size, size))
    terms, total, link = np.zeros(years), np.zeros((years, 2)), np.zeros((years, size))
    carried = np.empty(size)
    for i in range(size):
        mean[census.first, i] = census.mean[i]
        for k in range(size):
            cov[census.first, i, k] = census.covariance[i, k]
    for t in range(census.first + 1, years):
        s = t - 1
        mean[t, census.arrival] = immigrants[s]
        for j in range(size):
            for k in range(size):
                carried[k] = 0.0
                for other in range(size):
                    carried[k] += cov[s, j, other] * (steps[0, s, other, k] + steps[1, s, other, k])
            for i in range(size):
                both, kept = steps[0, s, j, i] + steps[1, s, j, i], mean[s, j] * steps[0, s, j, i]
                mean[t, i] += mean[s, j] * both
                for k in range(size):
                    cov[t, i, k] += both * carried[k] - kept * steps[0, s, j, k]
        mu, v = _TINY, _TINY
        for i in range(size):
            cov[t, i, i] += mean[t, i]
            for k in range(size):
                link[t, i] += cov[t, i, k] * counted[k]
            mu, v = mu + mean[t, i] * counted[i], v + link[t, i] * counted[i]
        total[t, 0], total[t, 1], y = mu, v, counts[t]
        if math.isnan(y):
            continue
        shape, spread = mu**2 / v, mu + v
        terms[t] = math.lgamma(shape + y) - math.lgamma(shape) - math.lgamma(y + 1)
        terms[t] += y * math.log(v / spread) - shape * math.log1p(v / mu)
        # The total's gamma law is updated exactly, and the stages follow it by regression.
        for i in range(size):
            mean[t, i] = max(mean[t, i] + link[t, i] * (y - mu) / spread, 0.0)
            for k in range(size):
                cov[t, i, k] -= link[t, i] * link[t, k] * (mu + spread - y) / spread**2
    return Filtered(terms, mean, cov, total, link)


@kernel
def add_count_slopes(
    census: Census, steps: Array, found: Filtered, d_steps: Array, d_immigrants: Array
) -> None:
    """Add the derivatives of `log_counts`, by running back through what it `found`."""
    counted, size = census.counted, len(census.mean)
    mean, cov, link = found.mean, found.covariance, found.link
    d_mean, d_link, d_ahead = np.zeros(size), np.empty(size), np.empty(size)
    d_cov, pulled = np.zeros((size, size)), np.empty((size, size))
    for t in range(len(mean) - 1, census.first, -1):
        s, y, mu, v = t - 1, census.counts[t], found.total[t, 0], found.total[t, 1]
        if not math.isnan(y):
            shape, spread = mu**2 / v, mu + v
            gain, shrink = (y - mu) / spread, (mu + spread - y) / spread**2
            d_gain, d_shrink = 0.0, 0.0
            for i in range(size):
                d_mean[i] *= mean[t, i] > 0
                d_gain += d_mean[i] * link[t, i]
                d_link[i] = d_mean[i] * gain
                for k in range(size):
                    d_link[i] -= 2 * shrink * d_cov[i, k] * link[t, k]
                    d_shrink -= link[t, i] * d_cov[i, k] * link[t, k]
            d_shape = _digamma(shape + y) - _digamma(shape) - math.log1p(v / mu)
            d_spread = -(d_gain * gain + 2 * d_shrink * shrink + shape + y) / spread
            d_spread += d_shrink / spread**2
            d_mu = d_spread - d_gain / spread + d_shrink / spread**2 + (2 * d_shape + 1) * mu / v
            d_v = d_spread + (y - d_shape * shape) / v
            for i in range(size):
                d_mean[i] += d_mu * counted[i]
                for k in range(size):
                    d_cov[i, k] += (d_link[i] * counted[k] + d_link[k] * counted[i]) / 2
                    d_cov[i, k] += d_v * counted[i] * counted[k]
        for i in range(size):
            d_ahead[i] = d_mean[i] + d_cov[i, i]
        d_immigrants[s] += d_ahead[census.arrival]
        for j in range(size):
            d_mean[j] = 0.0
            for i in range(size):
                pulled[j, i], kept = 0.0, 0.0
                for k in range(size):
                    pulled[j, i] += (steps[0, s, j, k] + steps[1, s, j, k]) * d_cov[k, i]
                    kept += steps[0, s, j, k] * d_cov[k, i]
                d_steps[0, s, j, i] -= 2 * mean[s, j] * kept
                d_mean[j] += (
                    steps[0, s, j, i] * (d_ahead[i] - kept) + steps[1, s, j, i] * d_ahead[i]
                )
        for j in range(size):
            for i in range(size):
                d_both, d_cov[j, i] = mean[s, j] * d_ahead[i], 0.0
                for k in range(size):
                    d_both += 2 * cov[s, j, k] * pulled[k, i]
                    d_cov[j, i] += pulled[j, k] * (steps[0, s, i, k] + steps[1, s, i, k])
                d_steps[0, s, j, i] += d_both
                d_steps[1, s, j, i] += d_both
