"""Compiled random counts. Each takes the generator's state last, and returns the next with it.

Counts are floats, which hold whole numbers exactly up to 9e15.
"""

import math
from typing import Any

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import inlined, kernel
from allee.models.numerics.random_bits import State, exponential, uniform

_SEARCHED = 25.0  # below this mean, adding up chances from 0 is quicker than rejection
_NORMAL = 1e9  # beyond this mean, log-gammas lose the digits that rejection needs
_SINGLY = 16  # up to so many are quicker to pick one by one
_TABLED = 1024
_INVERSES = 1 / np.arange(1.0, _TABLED + 1)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABLED)])


@kernel
def _log_factorial(k: float) -> float:
    """From a table, or else from Stirling's series."""
    if k < _TABLED:
        return _LOG_FACTORIALS[int(k)]
    return (k + 0.5) * math.log(k) - k + 0.9189385332046727 + 1 / (12 * k)


@inlined
def load(bits: Any) -> State:
    """The state that an array holds between calls from Python."""
    return bits[0], bits[1], bits[2], bits[3]


@inlined
def store(bits: Any, state: State) -> None:
    bits[0], bits[1], bits[2], bits[3] = state


@kernel
def normal(state: State) -> tuple[float, State]:
    """A standard normal number, by Box and Muller's method."""
    radius, state = exponential(state)
    angle, state = uniform(state)
    return math.sqrt(2 * radius) * math.cos(2 * math.pi * angle), state


@kernel
def poisson(mean: float, state: State) -> tuple[float, State]:
    """A Poisson count; for large means by Hörmann's transformed rejection."""
    if mean <= 0:
        return 0.0, state
    if mean < _SEARCHED:
        u, state = uniform(state)
        count, term = 0, math.exp(-mean)
        while u > term > 0:  # the terms underflow long before the table ends
            u -= term
            term *= mean * _INVERSES[count]
            count += 1
        return float(count), state
    if mean > _NORMAL:
        z, state = normal(state)
        return (mean + z * math.sqrt(mean) + 0.5) // 1, state
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, sure = -0.059 + 0.02483 * b, 0.9277 - 3.6224 / (b - 2)
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        edge = 0.5 - abs(u - 0.5)
        if edge < 1e-9:
            continue
        k = float(math.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43))
        if edge >= 0.07 and v <= sure:
            return k, state
        if k >= 0:
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(hat) <= k * math.log(mean) - mean - _log_factorial(k):
                return k, state


@kernel
def _rare_binomial(n: float, p: float, state: State) -> tuple[float, State]:
    """A binomial count for p up to a half."""
    odds = p / (1 - p)
    if n * p < _SEARCHED:
        u, state = uniform(state)
        count, term = 0, (1 - p) ** int(n) if n < 1000 else math.exp(n * math.log1p(-p))
        while u > term > 0 and count < n:
            u -= term
            term *= odds * (n - count) * _INVERSES[count]
            count += 1
        return float(count), state
    spread = math.sqrt(n * p * (1 - p))
    if n * p > _NORMAL:
        z, state = normal(state)
        return (n * p + z * spread + 0.5) // 1, state
    b = 1.15 + 2.53 * spread
    a, sure = -0.0873 + 0.0248 * b + 0.01 * p, 0.92 - 4.2 / b
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        edge = 0.5 - abs(u - 0.5)
        if edge < 1e-9:
            continue
        k = float(math.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5))
        if edge >= 0.07 and v <= sure:
            return k, state
        if 0 <= k <= n:
            mode = float(math.floor((n + 1) * p))
            hat = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
            ratio = _log_factorial(mode) - _log_factorial(k) + (k - mode) * math.log(odds)
            if math.log(hat) <= ratio + _log_factorial(n - mode) - _log_factorial(n - k):
                return k, state


@kernel
def thin(n: float, p: float, state: State) -> tuple[float, State]:
    """How many of `n` pass, each with chance `p`: a binomial count."""
    if n <= 0 or p <= 0:
        return 0.0, state
    if p >= 1:
        return n, state
    k, state = _rare_binomial(n, min(p, 1 - p), state)
    return (k if p <= 0.5 else n - k), state


@inlined
def keep(counts: Array, wanted: float, spare: Array, state: State) -> State:
    """Cut `counts` down to `wanted` in all, chosen at random without replacement.

    Each round marks individuals independently. If too many are marked the choice goes on among
    them; if too few, they are kept and it goes on among the rest. The last few are picked one by
    one. All are treated alike, so the result is exactly multivariate hypergeometric. `spare` is
    scratch space, (2, classes or more).
    """
    size, left = len(counts), 0.0
    for i in range(size):
        left += counts[i]
    if left <= wanted:
        return state
    for i in range(size):
        spare[0, i], counts[i] = counts[i], 0.0
    while min(wanted, left - wanted) > _SINGLY:
        marked = 0.0
        for i in range(size):
            spare[1, i], state = thin(spare[0, i], wanted / left, state)
            marked += spare[1, i]
        for i in range(size):
            if marked > wanted:
                spare[0, i] = spare[1, i]
            else:
                counts[i] += spare[1, i]
                spare[0, i] -= spare[1, i]
        left, wanted = (marked, wanted) if marked > wanted else (left - marked, wanted - marked)
    keeping = wanted <= left - wanted
    for _ in range(int(min(wanted, left - wanted))):
        u, state = uniform(state)
        rank, picked = np.floor(u * left), 0
        for i in range(size - 1):
            rank -= spare[0, i]
            picked += rank >= 0
        spare[0, picked] -= 1
        counts[picked] += keeping
        left -= 1
    for i in range(0 if keeping else size):
        counts[i] += spare[0, i]
    return state
