"""Sums of products of successive rate ratios, on which every birth-death result rests.

Extinction (Dennis 1989, eq. 4.12), the stationary law and the mean time to extinction are all
such sums. They are taken in logs, over twice as many sizes each time until they converge.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.models.theory.rates import Rates

MOST_SIZES = 2**24


def sizes_to(last: float) -> Array:
    """The sizes 1 to `last`."""
    if last > MOST_SIZES:
        raise ModelError(
            f"This needs a sum over {last:,.0f} sizes, and the limit is {MOST_SIZES:,}. "
            "For so large a population use Diffusion or Growth."
        )
    return np.arange(1.0, last + 1)


def log_products(log_ratios: Array) -> Array:
    """Logs of 1, r1, r1 r2, ..., from the logs of the ratios, scaled so that the largest is 1.

    Extended precision keeps the digits over millions of terms.
    """
    sums = np.r_[0, np.cumsum(log_ratios, dtype=np.longdouble)]
    return (sums - sums.max()).astype(float)


def log_tails(log_terms: Array) -> Array:
    """The log of the sum from each term to the last."""
    return np.logaddexp.accumulate(log_terms[::-1])[::-1]


def far_sizes(rates: Rates, beyond: float) -> Array:
    """Whole sizes from `beyond` to the size that stands for infinity, a few percent apart."""
    return np.ceil(np.geomspace(beyond, max(rates.size_limits[1], 2 * beyond), 2000))


def sum_series(
    log_ratio: Callable[[Array], Array], rates: Rates, least: float, list_terms: bool = False
) -> tuple[Array, float] | None:
    """Sum the infinite series ``t(0) + t(1) + ...``, given the ratio of successive terms.

    Parameters
    ----------
    log_ratio
        Gives ``log(t(x) / t(x - 1))`` for an array of whole x from 1 up.
    rates
        The process, whose `size_limits` say how far out to look for divergence.
    least
        The sum from this term on is good to about 1e-9.
    list_terms
        List terms until the rest is negligible, or for a million sizes if that is sooner.
        Otherwise the list stops as soon as the rest can be extrapolated.

    Returns
    -------
    tuple or None
        The logs of the first terms, and the log of the sum of all the others, up to one shared
        constant. None if the series diverges.
    """
    first, last = int(least), 256 + 2 * int(least)
    sizes = far_sizes(rates, last)
    far_ratios = log_ratio(sizes)
    if min(far_ratios.min(), log_ratio(sizes_to(last)).min()) > -math.inf:
        # A ratio that tends to 1 needs Raabe's test, at a size where 1 / x still shows in it.
        level = max(1e-14, 100 / sizes[-1])
        raabe = -1e9 * log_ratio(np.array([1e9]))[0]
        if far_ratios[-1] > level or (far_ratios[-1] > -level and raabe < 1 + 1e-5):
            return None
    # The terms may dip and rise again, so go at least to where they last rise.
    reached = np.cumsum(far_ratios == -math.inf) == 0
    last, previous = int(sizes[reached & (far_ratios > 1e-14)].max(initial=last)), math.nan
    while True:
        ratios = log_ratio(sizes_to(last))
        if (stops := np.flatnonzero(np.isinf(ratios))).size:
            return (log_products(ratios[: stops[0]]), -math.inf) if ratios[stops[0]] < 0 else None
        terms = log_products(ratios)
        if (ends := ratios[[last // 2 - 1, -1]]).max() < 0:
            # Taking the odds of the ratio as linear in x sums a geometric or hypergeometric
            # tail exactly, and any other nearly.
            half, odds = 1 / np.expm1(np.minimum(-ends, 600))
            slope = max(odds - half, 0.0) / (last - last // 2)
            if slope < 1:
                rest = terms[-1] + math.log((odds + slope) / (1 - slope))
                total = special.logsumexp(np.r_[terms[first:], rest]) - terms[first]
                steady = abs(total - previous) < 1e-9 and (last > 1e6 or not list_terms)
                if steady or rest < terms[first:].max() - 40:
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
    for last in (np.flatnonzero(carry == -math.inf) + 1).tolist():
        stuck = np.flatnonzero(own[first:last] == math.inf)
        free = first + (stuck[-1] + 1 if stuck.size else 0)
        times[first:free] = math.inf
        if free < last:
            weights = log_products(carry[free : last - 1] + own[free : last - 1])
            times[free:last] = log_tails(weights + own[free:last]) - weights
        first = last
    return times
