"""Sums of products of successive rate ratios, on which every birth-death result rests.

Extinction (Dennis 1989, eq. 4.12), the stationary law and the mean time to extinction are all
such sums. They are taken in logs, over twice as many sizes each time until they settle.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from allee.models.checks import Array
from allee.models.rates import Rates

MOST_SIZES = 2**24


def sizes_to(last: float) -> Array:
    """The sizes 1 to `last`."""
    if last > MOST_SIZES:
        raise ValueError(
            f"This needs a sum over {last:,.0f} sizes, and the limit is {MOST_SIZES:,}. "
            "For so large a population use Diffusion or Growth."
        )
    return np.arange(1.0, last + 1)


def log_products(log_ratios: Array) -> Array:
    """0, then the running sums. Extended precision keeps the digits over millions of terms."""
    sums = np.r_[0, np.cumsum(log_ratios, dtype=np.longdouble)]
    return (sums - sums.max()).astype(float)


def log_tails(log_terms: Array) -> Array:
    """The log of the sum from each term to the last."""
    return np.logaddexp.accumulate(log_terms[::-1])[::-1]


def far_sizes(rates: Rates, beyond: float) -> Array:
    """Whole sizes from `beyond` to the end of the rates' reach, a few percent apart."""
    return np.ceil(np.geomspace(beyond, max(rates.reach[1], 2 * beyond), 2000))


def settled(
    log_ratio: Callable[[Array], Array], rates: Rates, least: float
) -> tuple[Array, float] | None:
    """Logs of ``t(0), t(1), ...`` with ``t(x) / t(x - 1)`` given, and of the sum of those left.

    The logs share an arbitrary constant, and the sum from term `least` on is good to about
    1e-9. None means that the series diverges.
    """
    # Raabe's test, at a size where 1 / x still shows in a ratio near 1.
    probe = np.array([1e9, rates.reach[1]])
    near, far = log_ratio(probe)
    last = 256 + 2 * int(least)
    if not (log_ratio(sizes_to(last)) == -math.inf).any():
        ends = (log_ratio(far_sizes(rates, last)) == -math.inf).any()
        if not ends and far > -1e-14 and (far > 1e-14 or -near * probe[0] < 1 + 1e-5):
            return None
    previous = math.nan
    while True:
        ratios = log_ratio(sizes_to(last))
        if (stops := np.flatnonzero(ratios == -math.inf)).size:
            return log_products(ratios[: stops[0]]), -math.inf
        terms, raabe = log_products(ratios), last * math.expm1(min(-ratios[-1], 600))
        if raabe > 1 and (log_ratio(far_sizes(rates, last)) < 1e-14).all():
            # Exact for a hypergeometric tail, and right in the limit for a geometric one.
            rest = terms[-1] + math.log(last / (raabe - 1))
            total = special.logsumexp(np.r_[terms[int(least) :], rest]) - terms[int(least)]
            if rest < terms[int(least) :].max() - 40 or abs(total - previous) < 1e-9:
                return terms, float(rest)
            previous = total
        last = MOST_SIZES if last < MOST_SIZES < 2 * last else 2 * last


def log_descent_times(births: Array, deaths: Array) -> Array:
    """Logs of the mean time to fall by one from each of the sizes 1, 2, ..., the last a ceiling.

    They solve ``tau(n) = 1 / mu(n) + tau(n + 1) lambda(n) / mu(n)``.
    """
    with np.errstate(divide="ignore"):
        own, carry = -np.log(deaths), np.log(births)
    carry[-1] = -math.inf
    times, first = np.empty(own.size), 0
    for last in np.flatnonzero(carry == -math.inf) + 1:
        stuck = np.flatnonzero(own[first:last] == math.inf)
        free = first + (stuck[-1] + 1 if stuck.size else 0)
        times[first:free] = math.inf
        if free < last:
            weights = log_products(carry[free : last - 1] + own[free : last - 1])
            times[free:last] = log_tails(weights + own[free:last]) - weights
        first = last
    return times
