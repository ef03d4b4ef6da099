"""The exact risk over time of `chain`.

The risk needs only the sizes below `safe_size`, however large the population may grow. It comes
from the master equation by uniformization or, where there are too many events for that, from the
Laplace transform of the same equation: inverted as a Fourier series, which suits a large start,
or along Talbot's contour, which suits a small one. Each route returns a bound on its error.
"""

import math

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.common.errors import TooLargeError
from allee.common.notes import Option
from allee.models.numerics.compiled import kernel
from allee.models.numerics.master_equation import absorption
from allee.models.populations.birth_death import chain
from allee.models.populations.birth_death.chain import TOLERANCE, rate_arrays, safe_size

# Work is counted in updates of one state by one jump.
_QUICK_WORK = 2e6
MOST_WORK = 4e10
_TERM_WORK = 6  # one state at one point of the transform
MOST_STATES = 5_000_000

_PERIODS = 4.0  # the Fourier series' period, in horizons
_DAMPING = 26.0  # over one period, so aliasing adds at most exp(-26)

# The upper half of the 28-point contour of Trefethen, Weideman and Schmelzer (2006). It inverts
# 1 / (s (s + x)) at time 1 to within _CONTOUR_ERROR for every x from 0 up.
_ANGLES = np.pi * (np.arange(14) + 0.5) / 14
_NODES = 28 * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_SLOPES = 0.5017 * (1 / np.tan(0.6407 * _ANGLES) - 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2)
_WEIGHTS = -2j * np.exp(_NODES) * (_SLOPES + 0.2645j) / _NODES
_CONTOUR_ERROR = 5e-14
_LOOSEST = 1e-8


def risk_curves(
    table: Array, start: int, threshold: int, times: Array, work: float = MOST_WORK
) -> tuple[Array, Array]:
    """The chance of having fallen to `threshold`, (draws, times), and each draw's error bound.

    `table` comes from `chain.coefficients`; `times` increase to a finite horizon above 0. A draw
    that needs more than `work` raises `TooLargeError`.
    """
    risks, errors = np.zeros((len(table), len(times))), np.zeros(len(table))
    others = table[:, [chain.CURVE, chain.SHAPE, chain.HARVEST, chain.IMMIGRATION]]
    linear = ~others.any(axis=1) & np.isinf(table[:, chain.CAPACITY]) & (threshold == 0)
    risks[linear] = _linear_risk(table[linear], start, times)
    horizon = float(times[-1])
    for i in np.flatnonzero(~linear):
        top, errors[i] = safe_size(table[i], threshold, start, horizon, threshold + MOST_STATES)
        if top < 0:
            raise TooLargeError(
                f"The exact risk needs more than {MOST_STATES:,} states. At such sizes chance "
                "births and deaths hardly matter: use ",
                Option("model", "diffusion"),
                ", or a higher threshold.",
            )
        if top > start:
            gains, losses = rate_arrays(table[i], threshold + 1, top)
            errors[i] += solve(gains, losses, start - threshold - 1, times, work, risks[i])
    return np.maximum.accumulate(np.clip(risks, 0.0, 1.0), axis=1), errors


def _linear_risk(table: Array, start: int, times: Array) -> Array:
    """Kendall's closed form, arranged to hold at equal rates and not to overflow."""
    birth, death = table[:, [chain.BIRTH]], table[:, [chain.DEATH]]
    with np.errstate(divide="ignore", over="ignore"):
        odds = death * times * special.exprel((death - birth) * times)
        return np.exp(-start * np.log1p(1 / odds))


def solve(gains: Array, losses: Array, origin: int, times: Array, work: float, out: Array) -> float:
    """Fill `out` by the cheapest route that can, and return its error."""
    if (error := absorption(gains, losses, origin, times, TOLERANCE, _QUICK_WORK, out)) >= 0:
        return error
    if (error := _survival_bound(gains, losses, origin, times[times > 0][0])) < TOLERANCE:
        out[:] = times > 0
        return error
    jumps = float((gains + losses).max() * times[-1])
    most_terms, contour_terms = min(jumps, work / len(gains)) / _TERM_WORK, _NODES.size * len(times)
    contour_error = _contour_error(gains, losses, origin, times[-1])
    by_contour = contour_error < _LOOSEST and contour_terms < most_terms
    if (
        error := _invert_by_fourier(
            gains, losses, origin, times, contour_terms if by_contour else most_terms, out
        )
    ) >= 0:
        return error
    if by_contour:
        s = (_NODES / times[times > 0, None]).ravel()
        re, im = _laplace_transform(gains, losses, origin, s.real.copy(), s.imag.copy())
        out[:] = 0.0
        out[times > 0] = ((re + 1j * im).reshape(-1, _NODES.size) * _WEIGHTS).real.sum(axis=1)
        return contour_error
    affordable = min(jumps, origin) * len(gains) <= work  # each jump takes one step down at most
    if affordable:
        error = absorption(gains, losses, origin, times, TOLERANCE, float(work), out)
        if error >= 0:
            return error
    raise TooLargeError(
        f"The exact risk needs {len(gains):,} states and {jumps:.1g} steps, which is too many. "
        "Check that rates and times share a unit, or use ",
        Option("method", "simulate"),
        ".",
    )


@kernel
def _log_moment_generating(gains: Array, losses: Array, origin: int, s: float) -> float:
    """``log E[exp(s T)]`` over the paths that die out, T being the time of extinction.

    It uses the recursion of `_laplace_transform`, and is inf if that diverges.
    """
    rest, total = 1.0, 0.0
    for n in range(len(gains) - 1, -1, -1):
        x = gains[n] * rest - s
        if x + losses[n] <= 0.0:
            return math.inf
        rest = x / (x + losses[n])
        if n <= origin:
            total -= math.log1p(x / losses[n])
    return total


def _survival_bound(gains: Array, losses: Array, origin: int, time: float) -> float:
    """Chernoff's bound on the chance of lasting to `time`.

    It settles a sharply timed decline that is long over, for which the other routes are slowest.
    """
    escape = -math.expm1(_log_moment_generating(gains, losses, origin, 0.0))
    if not 0 <= escape < TOLERANCE:
        return 1.0
    late = min(
        _log_moment_generating(gains, losses, origin, tilt / time) - tilt
        for tilt in (40, 400, 4000)
    )
    return escape + math.exp(min(late, 0.0))


def _contour_error(gains: Array, losses: Array, origin: int, horizon: float) -> float:
    """The most by which inversion along the contour can be out.

    The generator is similar to a symmetric one, so the density of the time of extinction is a
    sum of decaying exponentials, whose absolute weights add to at most ``losses[0] * skew``.
    """
    with np.errstate(all="ignore"):
        skew = np.exp(np.log(losses[1 : origin + 1] / gains[:origin]).sum() / 2)
        return float(TOLERANCE + _CONTOUR_ERROR * horizon * losses[0] * skew)


@kernel
def _laplace_transform(gains: Array, losses: Array, origin: int, a: Array, omega: Array) -> Array:
    """Real and imaginary parts of ``E[exp(-(a + i omega) T)]``, T the time of extinction.

    T is a sum of falls by one, and the fall from n has the transform
    ``f(n) = loss / (s + gain + loss - gain f(n + 1))``. The recursion is kept in ``1 - f``.
    """
    count = len(omega)
    rest_re, rest_im, result = np.ones(count), np.zeros(count), np.zeros((2, count))
    re, im = result[0], result[1]
    for k in range(count):
        re[k] = 1.0
    for n in range(len(gains) - 1, -1, -1):
        gain, loss = gains[n], losses[n]
        for k in range(count):
            x, y = a[k] + gain * rest_re[k], omega[k] + gain * rest_im[k]
            scale = 1.0 / ((x + loss) * (x + loss) + y * y)
            rest_re[k], rest_im[k] = (x * (x + loss) + y * y) * scale, y * loss * scale
        if n <= origin:
            for k in range(count):
                x, y = 1.0 - rest_re[k], -rest_im[k]
                x, y = re[k] * x - im[k] * y, re[k] * y + im[k] * x
                alive = abs(x) + abs(y) > 1e-200
                re[k], im[k] = (x if alive else 0.0), (y if alive else 0.0)
    return result


def _invert_by_fourier(
    gains: Array, losses: Array, origin: int, times: Array, most_terms: float, out: Array
) -> float:
    """Fill `out` from the Fourier series of the damped risk curve, and return its error.

    It returns -1 if that needs `most_terms` terms or more.

    Each fall's transform is a ratio of polynomials with interlacing real roots, so its modulus
    falls with frequency and is at most loss / frequency. That bounds the terms left out.
    """
    period = _PERIODS * times[-1]
    a, spacing = _DAMPING / period, 2 * math.pi / period
    counts = np.round(2.0 ** np.arange(4, 20, 0.5))
    probes = _laplace_transform(gains, losses, origin, np.full(len(counts), a), counts * spacing)
    moduli = np.hypot(*probes) + 1e-200
    reach = np.log(np.maximum(losses[origin] / (counts * spacing * moduli), 1.0))
    tails = math.exp(a * times[-1]) / math.pi * moduli * (1 + reach)
    enough = np.flatnonzero((tails < 10 * TOLERANCE) & (counts < most_terms))
    if not enough.size:
        return -1.0
    omega = spacing * np.arange(counts[enough[0]] + 1)
    re, im = _laplace_transform(gains, losses, origin, np.full(len(omega), a), omega)
    terms = (re + 1j * im) / (a + 1j * omega)
    series = _polynomial(terms, np.exp(1j * spacing * times))
    out[:] = np.where(times > 0, np.exp(a * times) / period * (2 * series - terms[0]).real, 0.0)
    return float(tails[enough[0]]) + 1 / math.expm1(_DAMPING)


@kernel
def _polynomial(terms: Array, points: Array) -> Array:
    """The polynomial with coefficients `terms`, lowest first, at each point (Horner's rule)."""
    values = np.zeros_like(points)
    for k in range(len(terms) - 1, -1, -1):
        for j in range(len(points)):
            values[j] = values[j] * points[j] + terms[k]
    return values
