"""The chance of ultimate extinction against founder number (Dennis 1989, eqs. 4.12-4.18).

That chance is the right tail, from the number of founders up, of a distribution with
``p(x) / p(x - 1) = mu(x) / lambda(x)``. Each curve returns the logs of both tails, extinction
and then establishment, so either can be far below 1e-308.

`founders` are whole numbers from 0. The parameters broadcast against each other, and results
have their shape followed by that of `founders`. ``rho = mu / lambda``, and from 1 up extinction
is certain. Arguments are not checked.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel
from allee.models.numerics.special import stirling_error

Tails: TypeAlias = tuple[Array, Array]

_STIRLING = ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260), (7, -1 / 1680))
_EXACT_TERMS = 20  # from here on the series above is good to 1e-15


def simple_linear(founders: ArrayLike, rho: ArrayLike) -> Tails:
    """SL: ``rho^m``, the tail of a geometric distribution (Dennis 1989, eq. 4.16)."""
    founders = np.asarray(founders, dtype=float)
    with np.errstate(all="ignore"):
        log_extinct = np.multiply.outer(np.log(np.minimum(rho, 1.0)), founders)
    return _with_complement(np.where(founders > 0, log_extinct, 0.0))


def collisions(founders: ArrayLike, critical_size: ArrayLike) -> Tails:
    """BC: the tail of a Poisson with mean ``mu / (lambda alpha)`` (Dennis 1989, eq. 4.17)."""
    return _tabulate(_katz_table, founders, 0.0, critical_size)


def rectangular_hyperbola(founders: ArrayLike, rho: ArrayLike, theta: ArrayLike) -> Tails:
    """RH: ``I_rho(m, theta + 1)``, the tail of a negative binomial (Dennis 1989, eq. 4.18).

    It is SL at ``theta = 0``, and tends to BC as theta grows with ``rho theta`` fixed.
    """
    return _tabulate(_katz_table, founders, rho, np.multiply(rho, theta))


def negative_exponential(founders: ArrayLike, rho: ArrayLike, beta: ArrayLike) -> Tails:
    """NE: Dennis's (1989) eq. 4.12 with ``mu(x) / lambda(x) = rho / (1 - exp(-beta x))``.

    It is SL at ``beta = inf``, and tends to BC as beta shrinks with ``rho / beta`` fixed.
    The cost grows with the largest number of founders, up to ``37 / beta``.
    """
    return _tabulate(_euler_table, founders, rho, beta)


def heterogeneous(founders: ArrayLike, mean_rho: ArrayLike, dispersion: ArrayLike) -> Tails:
    """SL averaged over a Beta(a, b) distribution of rho: ``B(a + m, b) / B(a, b)``.

    ``mean_rho = a / (a + b)``, and ``dispersion = 1 / (a + b + 1)`` is the variance of rho as
    a share of the most that its mean allows. At 0 this is SL; at 1 founders make no difference.
    """
    founders = np.asarray(founders, dtype=float)
    mean, spread = (np.asarray(v)[..., None] for v in np.broadcast_arrays(mean_rho, dispersion))
    m = founders.ravel()
    with np.errstate(all="ignore"):
        total = np.clip((1 - spread) / spread, 1e-100, 1e100)
        a, b = total * mean, total * (1 - mean)
        first = np.cumsum(-np.log1p(b / (a + np.arange(_EXACT_TERMS))), axis=-1)
        # The remaining factors by Stirling's series, arranged so that no large terms cancel.
        x, n = a + _EXACT_TERMS, np.maximum(m - _EXACT_TERMS, 0.0)
        rest = (x - 0.5) * np.log1p(n / x * (b / (x + b + n)))
        near, far = np.log1p(b / x), np.log1p(b / (x + n))
        rest -= n * far + b * np.log1p(n / (x + b))
        for k, factor in _STIRLING:
            rest += factor * (np.expm1(-k * near) / x**k - np.expm1(-k * far) / (x + n) ** k)
    log_extinct = first[..., np.clip(m, 1, _EXACT_TERMS).astype(int) - 1] + rest
    return _with_complement(
        np.where(m > 0, log_extinct, 0.0).reshape(mean.shape[:-1] + founders.shape)
    )


def _with_complement(log_p: Array) -> Tails:
    """``log p`` and ``log(1 - p)``, each to full precision."""
    with np.errstate(divide="ignore"):
        return log_p, np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def _tabulate(
    table: Callable[[Array, Array, Array], Array],
    founders: ArrayLike,
    first: ArrayLike,
    second: ArrayLike,
) -> Tails:
    """Both log tails from the kernel `table`, shaped as the parameters and then `founders`."""
    founders = np.asarray(founders, dtype=float)
    sizes, position = np.unique(founders.ravel(), return_inverse=True)
    a, b = np.broadcast_arrays(np.asarray(first, dtype=float), np.asarray(second, dtype=float))
    tails = table(sizes, a.flatten(), b.flatten())[:, :, position]
    return tails[0].reshape(a.shape + founders.shape), tails[1].reshape(a.shape + founders.shape)


# SL, RH and BC are one family (Katz's), with p(x) / p(x - 1) = rho + c / x and c = rho theta.
# Written so, BC is the ordinary point rho = 0 rather than a limit. scipy's betainc is no use
# here: it has no logarithm, and founders in the thousands underflow it.


_stirling_error = kernel(stirling_error)


@kernel
def _log_rising_ratio(a: float, n: float) -> float:
    """`allee.models.numerics.special.log_rising_ratio`, for one value inside a kernel."""
    if a < _EXACT_TERMS:
        return math.lgamma(a + n) - math.lgamma(a) - n * math.log(a)
    return (a + n - 0.5) * math.log1p(n / a) - n + _stirling_error(a + n) - _stirling_error(a)


@kernel
def _beta_fraction(a: float, x: float, bx: float) -> float:
    """The continued fraction in ``I_x(a, b)`` (DLMF 8.17.22), by Lentz's method.

    It takes ``b x`` in place of b, which may then be infinite.
    """
    c, d = 1.0, 1 / (1 - (a * x + bx) / (a + 1))
    value = d
    for j in range(1, 100_000):
        even = j * (bx - j * x) / ((a + 2 * j - 1) * (a + 2 * j))
        d, c = 1 / (1 + even * d), 1 + even / c
        value *= d * c
        odd = -(a + j) * ((a + j) * x + bx) / ((a + 2 * j) * (a + 2 * j + 1))
        d, c = 1 / (1 + odd * d), 1 + odd / c
        value *= d * c
        if not abs(d * c - 1) > 1e-15:
            break
    return value


@kernel
def katz_log_first(rho: float, c: float) -> float:
    """``log p(0)``: the log of the chance that one founder establishes."""
    return (rho + c) * (math.log1p(-rho) / rho if rho > 0 else -1.0)


@kernel
def katz_tails(founders: float, rho: float, c: float) -> tuple[float, float]:
    """Logs of the chances of extinction and establishment, with ``c = rho theta``."""
    if founders == 0 or rho >= 1 or c == math.inf:
        return 0.0, -math.inf
    if rho + c == 0:
        return -math.inf, 0.0
    m, shape = founders, 1 + c / rho if c < 1e300 * rho else 1e300
    log_mass = katz_log_first(rho, c) + m * math.log(rho + c) - math.lgamma(m + 1)
    log_mass += _log_rising_ratio(shape, m)
    if rho * (m + 3) + c < m + 1:
        upper = log_mass + math.log(_beta_fraction(m, rho, rho + c))
        return upper, math.log1p(-math.exp(upper))
    if rho > 0.01 and m > 50:
        total = _beta_fraction(shape, 1 - rho, m * (1 - rho)) * m / shape
    else:  # 1 - rho would lose rho's digits, and here few terms matter
        total, term, x = 0.0, 1.0, m
        while x > 0 and term > 1e-17 * total:
            term *= x / (rho * x + c)
            total += term
            x -= 1
    lower = log_mass + math.log(total)
    return math.log1p(-math.exp(lower)), lower


@kernel
def _katz_table(sizes: Array, rho: Array, c: Array) -> Array:
    """`katz_tails` for each pair of parameters at each size: (2, parameters, sizes)."""
    tails = np.empty((2, len(rho), len(sizes)))
    for i in range(len(rho)):
        for j in range(len(sizes)):
            tails[0, i, j], tails[1, i, j] = katz_tails(sizes[j], rho[i], c[i])
    return tails


# Under NE, with q = exp(-beta), v(x) = rho^x / ((1 - q) ... (1 - q^x)). By Euler's identity
# these sum to 1 / ((1 - rho)(1 - rho q)(1 - rho q^2) ...), which spares an endless series.


@kernel
def _log_add(a: float, b: float) -> float:
    """``log(exp(a) + exp(b))``. With ``np.logaddexp`` an NE curve takes a fifth longer."""
    high, low = (a, b) if a > b else (b, a)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@kernel
def _euler_log_total(rho: float, beta: float) -> float:
    """``-sum(log(1 - rho q^k))`` over k from 0."""
    total, s = 0.0, -math.log(rho)
    for _ in range(30):
        if s > 0.7:
            break
        total -= math.log(-math.expm1(-s))
        s += beta
    if s > 0.7:  # expand the logs, and add up each power's geometric series
        r, step, q = math.exp(-s), -math.expm1(-beta), math.exp(-beta)
        power, gap, j = r, step, 1
        while power > 1e-17 * r:
            total += power / (j * gap)
            power, gap, j = power * r, step + q * gap, j + 1
        return total
    # beta is small, so Euler-Maclaurin serves; the integral is a dilogarithm.
    y, u = -math.expm1(-s), 1 / math.expm1(s)
    integral, power = math.pi**2 / 6 + s * math.log(y), 1.0
    for j in range(1, 50):
        power *= y
        integral -= power / (j * j)
    v, w = beta * u, beta * (1 + u)
    third = v * w * (v + w)
    corrections = v / 12 - third / 720 + third * (beta * beta + 12 * v * w) / 30240
    return total + integral / beta - math.log(y) / 2 + corrections


@kernel
def _euler_block(x: float, stop: float, rho: float, beta: float) -> tuple[float, float]:
    """Logs of ``(v(x) + ... + v(stop - 1)) / v(x)`` and of ``v(stop) / v(x)``."""
    step, q = -math.expm1(-beta), math.exp(-beta)
    log_sum, log_term = -math.inf, 0.0
    while x < stop and beta * x < 37:
        total, term, gap = 0.0, 1.0, -math.expm1(-beta * x)
        while x < stop and beta * x < 37 and 1e-20 < term < 1e20:
            total += term
            x, gap = x + 1, step + q * gap
            term *= rho / gap
        log_sum = _log_add(log_sum, log_term + math.log(total))
        log_term += math.log(term)
        if stop == math.inf and log_term < log_sum - 45:
            return log_sum, -math.inf
    if x < stop:  # every female now mates, and the terms are geometric
        fall = (stop - x) * math.log(rho)
        log_sum = _log_add(log_sum, log_term + math.log(-math.expm1(fall) / (1 - rho)))
        log_term += fall
    return log_sum, log_term


@kernel
def _euler_table(sizes: Array, rho: Array, beta: Array) -> Array:
    """NE's log chances of extinction and establishment: (2, parameters, rising sizes)."""
    tails, blocks = np.empty((2, len(rho), len(sizes))), np.empty(len(sizes))
    for i in range(len(rho)):
        r, b = rho[i], min(beta[i], 50.0)
        if not (0 < r < 1 and b > 0):
            for j in range(len(sizes)):
                tails[0, i, j], tails[1, i, j] = katz_tails(sizes[j], r, math.inf if r else 0.0)
            continue
        x, log_mass, lower = 0.0, -_euler_log_total(r, b), -math.inf
        for j in range(len(sizes)):
            log_sum, log_ratio = _euler_block(x, sizes[j], r, b)
            blocks[j] = log_mass + log_sum
            lower = tails[1, i, j] = _log_add(lower, blocks[j])
            x, log_mass = sizes[j], log_mass + log_ratio
        if lower < -0.1:
            upper = math.log1p(-math.exp(lower))
        else:
            upper = log_mass + _euler_block(x, math.inf, r, b)[0]
        for j in range(len(sizes) - 1, -1, -1):
            if upper < tails[1, i, j]:  # the smaller tail holds the digits
                tails[0, i, j], tails[1, i, j] = upper, math.log1p(-math.exp(upper))
            else:
                tails[0, i, j] = math.log1p(-math.exp(tails[1, i, j]))
            upper = _log_add(upper, blocks[j])
    return tails
