"""The chance of one count given the last, in the linear birth-death-immigration process.

Of n individuals, j leave a line that is alive at time t, with j binomial. Those lines and the
immigrants then hold a negative binomial number more (Kendall 1948). Summing over j takes
only positive terms, where the textbook sum alternates in sign and cancels.
"""

import math

import numpy as np
from scipy import special

from allee.models.numerics.compiled import kernel
from allee.models.numerics.special import Array

LARGEST = 1e15  # counts beyond this are not whole in floating point; simulation calls them inf
_NARROW = 20.0  # a sum whose terms spread more widely than this is taken in strides


@kernel
def _stirling_error(x: float) -> float:
    """``log(x!)`` less Stirling's approximation to it."""
    if x < 16.0:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
    u = 1 / x / x
    return (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / x


@kernel
def _deviance(x: float, excess: float, total: float, log_chance: float) -> float:
    """``x log(x / mean) - excess``, where mean = total x chance = x - excess."""
    if abs(excess) < 0.5 * x:
        return -x * math.log1p(-excess / x) - excess
    return x * (math.log(x / total) - log_chance) - excess


@kernel
def _log_binomial(x: float, y: float, log_p: float, log_q: float) -> float:
    """Log chance of x successes and y failures, for real x and y, in Loader's (2000) form."""
    if x == 0 or y == 0:
        return (x * log_p if x > 0 else 0.0) + (y * log_q if y > 0 else 0.0)
    total, excess = x + y, x * math.exp(log_q) - y * math.exp(log_p)
    return (
        _stirling_error(total)
        - _stirling_error(x)
        - _stirling_error(y)
        - _deviance(x, excess, total, log_p)
        - _deviance(y, -excess, total, log_q)
        + 0.5 * math.log(total / x / y / (2 * math.pi))
    )


@kernel
def _log_shares(log_odds: float) -> tuple[float, float]:
    """Logs of p and 1 - p, from the log odds of p."""
    rest = math.log1p(math.exp(-abs(log_odds)))
    return min(log_odds, 0.0) - rest, min(-log_odds, 0.0) - rest


@kernel
def _log_odds(birth: float, death: float, gap: float) -> tuple[float, float]:
    """Log odds that a line dies out, and that a living line has a further member."""
    growth = (birth - death) * gap
    size = abs(growth)
    span = gap * (-math.expm1(-size) / size if size > 0 else 1.0)
    return (
        math.log(death * span) + max(-growth, 0.0),
        math.log(birth * span) + max(growth, 0.0),
    )


@kernel
def _log_term(n: float, m: float, j: float, shape: float, lost: float, more: float) -> float:
    """Log chance that exactly j of n lines survive, and that the count is then m.

    `shape` is immigration over the birth rate; `lost` and `more` come from `_log_odds`.
    """
    log_lost, log_kept = _log_shares(lost)
    log_more, log_stop = _log_shares(more)
    lines = _log_binomial(j, n - j, log_kept, log_lost)
    if m == j:
        return lines + (j + shape) * log_stop
    members = _log_binomial(j + shape, m - j, log_stop, log_more)
    return lines + members + math.log((j + shape) / (m + shape))


@kernel
def log_transition(
    n: float, m: float, gap: float, birth: float, death: float, immigration: float
) -> float:
    """Log P(m after `gap` | n), at a cost that does not grow with the counts."""
    birth, death = max(birth, 1e-150 / gap), max(death, 1e-150 / gap)
    shape, (lost, more) = immigration / birth, _log_odds(birth, death, gap)
    first, last = (1.0 if shape == 0 and m > 0 else 0.0), min(n, m)
    if first > last:
        return -math.inf
    # Term j + 1 is term j times z (n - j)(m - j) / ((j + 1)(j + shape)); the peak is where
    # that is 1, a quadratic written here so that nothing overflows.
    z = math.exp(min(max(-lost - more, -600.0), 600.0))
    w = 1 / (1 + z)
    b, c = z * w * (n + m) + w * (1 + shape), z * w * n * m - w * shape
    root = 2 * (c / b) / (1 + math.sqrt(max(1 - 4 * (z - 1) * w * (c / b) / b, 0.0)))
    peak = min(max(np.ceil(root), first), last)
    top = _log_term(n, m, peak, shape, lost, more)
    spread = 1 / math.sqrt(1 / (n - peak + 1) + 1 / (m - peak + 1) + 1 / (peak + 1))
    total = 1.0
    for way in (-1.0, 1.0):
        j, term = peak, 1.0
        for _ in range(1000):  # the terms are log-concave, so a few hundred always suffice
            # A smooth bell sampled every half deviation sums to within exp(-39) of the whole.
            j += way * (np.floor(spread / 2) if spread > _NARROW else 1.0)
            if not (first <= j <= last and term > 1e-17):
                break
            if spread > _NARROW:
                term = math.exp(min(_log_term(n, m, j, shape, lost, more) - top, 0.0))
            elif way > 0:
                term *= z / (j - 1 + shape) * (n - j + 1) * (m - j + 1) / j
            else:
                term *= (j + shape) / z * (j + 1) / ((n - j) * (m - j))
            total += term
    return top + math.log(total * (np.floor(spread / 2) if spread > _NARROW else 1.0))


@kernel
def log_transitions(before: Array, after: Array, gaps: Array, rates: Array) -> Array:
    """`log_transition` for (batch, steps) counts and rows of birth, death and immigration.

    A step that ends at inf, where a simulated series exploded, counts for nothing.
    """
    out = np.zeros(before.shape)
    for row in range(len(rates)):
        birth, death, immigration = rates[row, 0], rates[row, 1], rates[row, 2]
        for i in range(len(gaps)):
            if after[row, i] < math.inf:
                out[row, i] = log_transition(
                    before[row, i], after[row, i], gaps[i], birth, death, immigration
                )
    return out


def moments(
    n: Array, gap: Array | float, birth: Array, death: Array, immigration: Array
) -> tuple[Array, Array]:
    """Mean and variance of the count after `gap`."""
    growth = np.clip((birth - death) * gap, -700.0, 300.0)
    span = gap * special.exprel(growth)
    factor, arrivals = np.exp(growth), immigration * span
    variance = n * (birth + death) * span * factor + arrivals * (1 + birth * span)
    return n * factor + arrivals, variance


def draw(
    n: Array, gap: float, birth: Array, death: Array, immigration: Array, rng: np.random.Generator
) -> Array:
    """An exact draw of the count after `gap`, for each element; inf beyond `LARGEST`."""
    birth = np.maximum(birth, 1e-150 / gap)
    growth = (birth - death) * gap
    span = gap * special.exprel(-np.abs(growth))
    kept = 1 / (1 + death * span * np.exp(np.clip(-growth, 0.0, 200.0)))
    lines = rng.binomial(np.minimum(n, LARGEST).astype(np.int64), kept)
    odds = birth * span * np.exp(np.clip(growth, 0.0, 200.0))
    mean = rng.gamma(lines + immigration / birth) * odds
    counts = lines + rng.poisson(np.minimum(mean, 2 * LARGEST))
    return np.where((n > LARGEST) | (counts > LARGEST), np.inf, counts)
