"""The fate of a birth-death process at a stated time, or before it reaches a stated size.

A search for the maximum visits rates from 1e-20 to 1e20, and the work of the master equation
(`allee.models.numerics.master_equation`) grows with the rates. So the chances at a time are found
from their Laplace transform, which costs about the same at any rate. With n founders it solves

    (s + birth(n) + death(n)) u(n) = [n < size] + birth(n) u(n + 1) + death(n) u(n - 1),

and is inverted by a Fourier series along a line in the right half-plane. One set of transforms
serves all times within a factor of three. Chances are good to about 1e-9 in absolute terms.

Arguments are not checked.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel
from allee.models.numerics.compiled_curves import share_mated

RESOLUTION = 1e-9  # the least chance of surviving that can be told from 0
_DAMPING = 11.0  # later times leak into the series by exp(-2 _DAMPING)
_BAND = 3.0
_NEGLECTED = 1e-13  # the influence of sizes above those that are solved for
_MOST_ABOVE = 3000  # binds only where births nearly equal deaths, over a thousand lifetimes


class Process(NamedTuple):
    """Births ``birth n curve(n)`` and deaths ``death n``, as numbers or as arrays for a batch.

    The curve is RH if `hyperbolic`, which at a theta of 0 is SL, and otherwise NE. `shape` is
    theta or beta.
    """

    birth: Any
    death: Any
    shape: Any
    hyperbolic: bool


@functools.cache
def _taper(terms: int) -> Array:
    """Weights that fade the Fourier series out smoothly, so that few terms are needed."""
    window = np.kaiser(48, 24.0)
    weights = np.append(np.ones(terms - 48), 1 - np.cumsum(window) / window.sum())
    weights[0] = 0.5
    return weights


@kernel
def _top_size(start: int, process: Process) -> int:
    """A size above `start` from which a return, in the time available, can be neglected."""
    birth, death, shape, hyperbolic = process
    size, influence = start, 1.0
    while influence > _NEGLECTED and size < start + _MOST_ABOVE:
        size += 1
        up, down = birth * size * share_mated(size, shape, hyperbolic), death * size
        total = _DAMPING + up + down
        product = (up / total) * (down / total)
        # The transform of a step up and of the step back, were the rates the same at all sizes.
        influence *= 4 * product / (1 + math.sqrt(max(1 - 4 * product, 0.0))) ** 2
    return size


@kernel
def _transforms(process: Process, size: int, u: Array, work: Array) -> None:
    """Fill `u`, (founders from 0, real and imaginary, terms), for rates per period of the series.

    The tridiagonal system is solved as ``u(n) = ratio(n) u(n - 1) + rest(n)``, from the top down.
    Complex numbers are kept as pairs so that the loops over terms are vectorised.
    """
    birth, death, shape, hyperbolic = process
    most, terms = len(u) - 1, u.shape[2]
    ratio_re, ratio_im = np.zeros(terms), np.zeros(terms)
    rest_re, rest_im = np.zeros(terms), np.zeros(terms)
    frequency = math.pi * np.arange(terms)
    for n in range(_top_size(max(most, size), process), 0, -1):
        up, down = birth * n * share_mated(n, shape, hyperbolic), death * n
        unit = 1 / (_DAMPING + up + down)
        up, down = up * unit, down * unit
        below = unit if n < size else 0.0
        for k in range(terms):
            re, im = 1 - up * ratio_re[k], frequency[k] * unit - up * ratio_im[k]
            inverse = 1 / (re * re + im * im)
            re, im = re * inverse, -im * inverse
            ratio_re[k], ratio_im[k] = down * re, down * im
            a, b = below + up * rest_re[k], up * rest_im[k]
            rest_re[k], rest_im[k] = a * re - b * im, a * im + b * re
        if n <= most:
            for k in range(terms):
                work[n, 0, k], work[n, 1, k] = ratio_re[k], ratio_im[k]
                u[n, 0, k], u[n, 1, k] = rest_re[k], rest_im[k]
    for k in range(terms):
        square = _DAMPING**2 + frequency[k] ** 2
        u[0, 0, k], u[0, 1, k] = _DAMPING / square, -frequency[k] / square
    for n in range(1, most + 1):
        for k in range(terms):
            u[n, 0, k] += work[n, 0, k] * u[n - 1, 0, k] - work[n, 1, k] * u[n - 1, 1, k]
            u[n, 1, k] += work[n, 0, k] * u[n - 1, 1, k] + work[n, 1, k] * u[n - 1, 0, k]


@kernel
def _invert(u: Array, taper: Array, time: float, derivative: bool) -> float:
    """The function whose transforms are `u`, or its slope, at a `time` from 1/3 to 1."""
    turn = complex(math.cos(math.pi * time), math.sin(math.pi * time))
    wave, total = 1 + 0j, 0.0
    for k in range(len(taper)):
        term = complex(u[0, k], u[1, k]) * wave
        if derivative:
            term *= complex(_DAMPING, math.pi * k)
        total += taper[k] * term.real
        wave *= turn
    return math.exp(_DAMPING * time) * total


@kernel
def _at_times(
    founders: NDArray[np.int64],
    times: Array,
    density: NDArray[np.bool_],
    process: Process,
    size: int,
    taper: Array,
) -> Array:
    birth, death, shape, hyperbolic = process
    found = np.empty(death.shape)
    u = np.empty((founders.max() + 1, 2, len(taper)))
    work, longest = np.empty_like(u), times.max()
    bands = np.floor(np.log(longest / times) / math.log(_BAND))
    for i in range(len(death)):
        row = i if len(times) > 1 else 0
        # Cells that share a death rate and a band of time share their transforms.
        by_band = np.argsort(bands[row], kind="mergesort")
        rate, band, period = math.nan, math.nan, longest
        for j in by_band[np.argsort(death[i][by_band], kind="mergesort")]:
            if death[i, j] != rate or bands[row, j] != band:
                rate, band = death[i, j], bands[row, j]
                period = longest / _BAND**band
                per_period = Process(birth[i] * period, rate * period, shape[i], hyperbolic)
                _transforms(per_period, size, u, work)
            value = _invert(u[founders[j]], taper, times[row, j] / period, density[row, j])
            found[i, j] = value / period if density[row, j] else value
    return found


def below_size_at(
    founders: Array,
    times: Array,
    process: Process,
    size: int = 1,
    density: NDArray[np.bool_] | None = None,
) -> Array:
    """The chance that fewer than `size` are alive at a time: at 1, of extinction by then.

    Parameters
    ----------
    founders
        Whole numbers from 0, (cells,).
    times
        Above 0, (batch or 1, cells).
    process
        Its `birth` and `shape` are (batch,), and its `death` (batch, cells or 1).
    size
        The least size that counts as established.
    density
        Like `times`: where to give the density of the time of extinction instead.

    Returns
    -------
    ndarray
        (batch, cells), never negative.

    Examples
    --------
    With no births, one founder has died by time t with chance 1 - exp(-t):

    >>> one, zero = np.ones(1), np.zeros(1)
    >>> below_size_at(one, one[None], Process(zero, one[None], zero, True)).round(6).tolist()
    [[0.632121]]
    """
    # A large population crosses a size at a sharply defined time, which takes more terms.
    taper = _taper(64 + 8 * int(math.sqrt(size - 1)))
    flags = np.zeros(times.shape, dtype=bool) if density is None else np.array(density, order="C")
    zeros = np.zeros(max(len(process.birth), len(times)))
    death = np.ascontiguousarray(np.zeros((len(zeros), len(founders))) + process.death)
    batch = Process(zeros + process.birth, death, zeros + process.shape, process.hyperbolic)
    sizes, times = founders.astype(np.int64), np.array(times, dtype=float, order="C")
    return np.abs(_at_times(sizes, times, flags, batch, size, taper))


@kernel
def lost_before_size(
    founders: NDArray[np.int64], rho: Array, shape: Array, hyperbolic: bool, size: int
) -> Array:
    """Log chances of dying out before reaching `size`, and of reaching it: (2, batch, cells).

    They are the two parts of Dennis's (1989) eq. 4.12 with its sums stopped at `size`, so `rho`,
    (batch, cells), may exceed 1. `shape` and `hyperbolic` are as in `Process`.
    """
    found = np.empty((2, *rho.shape))
    terms, lower, upper = np.zeros(size), np.zeros(size + 1), np.zeros(size + 1)
    for i in range(len(rho)):
        ratio = math.nan
        for j in np.argsort(rho[i]):
            if rho[i, j] != ratio:
                ratio, terms[0] = rho[i, j], 0.0
                for n in range(1, size):
                    terms[n] = terms[n - 1] + math.log(ratio / share_mated(n, shape[i], hyperbolic))
                terms[:] = np.exp(terms - terms.max())
                for n in range(size):
                    lower[n + 1] = lower[n] + terms[n]
                    upper[size - n - 1] = upper[size - n] + terms[size - n - 1]
            m = min(founders[j], size)
            found[0, i, j] = np.log(upper[m] / upper[0])
            found[1, i, j] = np.log(lower[m] / lower[size])
    return found
