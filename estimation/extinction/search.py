"""Compiled maximum likelihood for the SL, BC and RH extinction curves.

A bootstrap refits thousands of data sets, and a power analysis thousands of bootstraps. The
general Newton search of `allee.estimation.search.climb` finds the same maxima, but takes far
longer over a bootstrap's RH refits (docs/speed.md has the ratio), so this one is kept.

The search runs in coordinates where both of RH's limits are ordinary edges: `level`, the log of
the mean of the distribution whose tail is the curve, and `shape`, from 0 (BC) to 1 (SL).
"""

import math
from typing import Any

import numpy as np

from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel
from allee.models.theory.extinction_curves import katz_log_first, katz_tails

BC, SL, FREE = 0.0, 1.0, -1.0
_CONVERGED = 1e-7  # after a Newton step of this slope, about its square is left to gain
_LONGEST_SUM = 100  # founders, beyond which a continued fraction is quicker
_LONGEST_RUN = 400.0  # terms of the recurrence that cost about as much as a few continued fractions


@kernel
def rectangular_hyperbola(founders: Array, rho: Array, theta: Array) -> Array:
    """RH's log chances of extinction and establishment, (2, batch, rows), for a rho in each row."""
    tails = np.empty((2, *rho.shape))
    for i in range(len(rho)):
        for j in range(len(founders)):
            ratio, c, established = rho[i, j], rho[i, j] * theta[i], 0.0
            if founders[j] <= _LONGEST_SUM and ratio < 1:
                mass = math.exp(katz_log_first(ratio, c))
                for x in range(1, int(founders[j]) + 1):
                    established += mass
                    mass *= ratio + c / x
            if 1e-200 < established < 0.9999:
                tails[0, i, j], tails[1, i, j] = math.log1p(-established), math.log(established)
            else:
                tails[0, i, j], tails[1, i, j] = katz_tails(founders[j], ratio, c)
    return tails


@kernel
def _katz_parameters(level: float, shape: float) -> tuple[float, float]:
    """rho and ``c = rho theta``, which `katz_tails` takes, from the search's coordinates."""
    mean = math.exp(level)
    rho = -math.expm1(-shape * math.log1p(mean))
    return rho, 0.0 if shape == SL else max(mean * (1 - rho) - rho, 0.0)


@kernel
def _log_likelihood(level: float, shape: float, counts: Array) -> float:
    """The binomial log-likelihood, less its constants.

    Each row of `counts` is founders, extinct and established, by rising founders. The chance of
    establishing is a distribution function, so it is summed term by term from one row to the
    next. Where that would be long or lose digits, `katz_tails` gives it instead.
    """
    rho, c = _katz_parameters(level, shape)
    if not rho < 1:
        return -math.inf
    mass = math.exp(katz_log_first(rho, c))
    by_recurrence = mass > 1e-280
    total, below, x = 0.0, 0.0, 0.0
    for j in range(len(counts)):
        founders, extinct, established = counts[j, 0], counts[j, 1], counts[j, 2]
        by_recurrence = by_recurrence and founders - x <= _LONGEST_RUN
        while by_recurrence and x < founders and mass > 1e-16 * below:
            below += mass
            x += 1
            mass *= rho + c / x
        if by_recurrence and extinct == 0:
            # This close to 1 the log is its argument less 1, which is much quicker.
            total += established * (below - 1 if below > 1 - 1e-8 else math.log(below))
        elif by_recurrence and below < 0.9999:
            total += extinct * math.log(1 - below)
            if established > 0:
                total += established * math.log(below)
        elif extinct > 0 or mass > 1e-16 * below or below == 0:
            upper, lower = katz_tails(founders, rho, c)
            total += extinct * upper + established * lower
    return total


@kernel
def _newton_step(
    level: float, shape: float, here: float, free: bool, counts: Array
) -> tuple[float, float, float]:
    """Newton's step in level and in shape, and the log-likelihood's slope along that step.

    `here` is the log-likelihood at the present point. Shape moves only if `free`, and stays
    between BC and SL. Derivatives are finite differences.
    """
    # A BC curve with a large critical size is steep, and needs a finer difference.
    h = 2e-4 * math.sqrt(min(1.0, math.exp((shape - 1) * level)))
    up, down = _log_likelihood(level + h, shape, counts), _log_likelihood(level - h, shape, counts)
    slope, curvature = (up - down) / (2 * h), max(abs(2 * here - up - down) / h**2, 1e-12)
    if not free:
        return slope / curvature, 0.0, slope**2 / curvature
    k = 2e-4 if shape < 0.5 else -2e-4  # one-sided, away from the nearer edge
    one = _log_likelihood(level, shape + k, counts)
    two = _log_likelihood(level, shape + 2 * k, counts)
    cross = (up + one - here - _log_likelihood(level + h, shape + k, counts)) / (h * k)
    # Slope and curvature of the profile over shape, with level kept at its best.
    profile_slope = (4 * one - two - 3 * here) / (2 * k) - cross * slope / curvature
    profile_curvature = (2 * one - two - here) / k**2 - cross**2 / curvature
    across = min(max(shape + profile_slope / max(abs(profile_curvature), 1e-12), BC), SL) - shape
    return (
        (slope - cross * across) / curvature,
        across,
        slope**2 / curvature + profile_slope * across,
    )


@kernel
def _newton_search(
    level: float, shape: float, free: bool, counts: Array, tolerance: float, rival: float
) -> tuple[float, float, float]:
    """The level, shape and log-likelihood at the nearest maximum; `free` lets shape move.

    It stops when the slope along a step is below `tolerance`, or once the maximum is plainly
    below `rival`, a log-likelihood already found elsewhere.
    """
    here = _log_likelihood(level, shape, counts)
    for _ in range(200):
        along, across, slope = _newton_step(level, shape, here, free, counts)
        # A parabola would rise by half the slope.
        if not slope > 1e-13 or here + 3 * slope < rival:
            break
        stride = min(1.0, 2 / abs(along))
        for _ in range(30):
            new_shape = min(max(shape + stride * across, BC), SL)
            there = _log_likelihood(level + stride * along, new_shape, counts)
            if there > here:
                break
            stride /= 3
        else:
            break
        level, shape, here = level + stride * along, new_shape, there
        if slope < tolerance:
            break
    return level, shape, here


@kernel
def search(founders: Array, populations: Array, extinct: Array, shape: float) -> Array:
    """For each row of `extinct`: rho, rho theta, and the log-likelihood less its constants.

    `founders` are distinct and rising. `shape` is `SL`, `BC`, or `FREE` for RH.
    """
    held: Any = np.bool_(False)  # a literal False would have numba compile `_newton_search` twice
    free, no_rival = shape == FREE, -math.inf
    found = np.zeros((len(extinct), 3))
    counts = np.empty((len(founders), 3))
    for i in range(len(extinct)):
        lost = kept = 0.0
        for j in range(len(founders)):
            counts[j, 0], counts[j, 1] = founders[j], extinct[i, j]
            counts[j, 2] = populations[j] - extinct[i, j]
            lost, kept = lost + counts[j, 1], kept + counts[j, 2]
        if lost == 0 or kept == 0:
            found[i, 0] = kept == 0
            continue
        # Start where the curve would fall if the smallest populations were the ones lost.
        j = 0
        while lost > populations[j]:
            lost, j = lost - populations[j], j + 1
        start = math.log(founders[j] - 1 + lost / (populations[j] + 1))
        edge, tolerance = (SL, 1.0) if free else (shape, _CONVERGED)
        best = _newton_search(start, edge, held, counts, tolerance, no_rival)
        if free:
            best = _newton_search(best[0], SL, free, counts, _CONVERGED, no_rival)
            # The other edge may hold a local maximum of its own.
            other = _newton_search(start, BC, held, counts, _CONVERGED, best[2])
            if other[2] > best[2]:
                best = _newton_search(other[0], BC, free, counts, _CONVERGED, no_rival)
        found[i, 0], found[i, 1] = _katz_parameters(best[0], best[1])
        found[i, 2] = best[2]
    return found
