"""The density of one log count given the last, in the stochastic logistic and RH-logistic.

The model is ``dN = N g(N) dt + sigma N dZ`` in Ito's sense (Dennis 1989, eq. 4.29). With z the
count over a reference size, a row of `shape` is (level, slope, bend, w, variance) in

    g = level + slope (z - 1) - bend (z - 1)^2 / (w + (1 - w) z),   w = theta / (theta + size).

That is the same curve as Dennis's, in a form that stays finite as theta tends to 0 or infinity.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from allee.models.numerics.compiled import kernel
from allee.models.numerics.special import Array

MOST_SUBSTEPS = 128
_FORGOTTEN = 1.25  # relaxation times in a substep; beyond that the start no longer matters


def drift(z: Any, shape: Array) -> tuple[Any, Any]:
    """The drift of log N and its derivative by log N, for the columns of `shape`."""
    level, slope, bend, w, variance = shape[0], shape[1], shape[2], shape[3], shape[4]
    ratio = (z - 1) * (1 / (w + (1 - w) * z))  # `_drift` shares this one division
    return (
        level - variance / 2 + (slope - bend * ratio) * (z - 1),
        z * (slope - bend * ratio * (2 - (1 - w) * ratio)),
    )


_compiled_drift = kernel(drift)


@kernel
def _drift(z: float, shape: Array) -> tuple[float, float, float]:
    """`drift` at one point, with its second derivative."""
    value, first = _compiled_drift(z, shape)
    bend, w = shape[2], shape[3]
    return value, first, first - 2 * bend * z * z * (1 / (w + (1 - w) * z)) ** 3


@kernel
def log_densities(
    before: Array, after: Array, gaps: Array, substeps: NDArray[np.int64], shapes: Array
) -> Array:
    """Log densities of (batch, steps) pairs of log z; NaN where the method breaks down.

    Each gap is cut into substeps of the trapezoidal scheme, and the unseen values between are
    integrated out by Laplace's method about the most likely path. A step that ends at +-inf,
    where a simulated series ran away, counts for nothing.
    """
    out, work = np.zeros(before.shape), np.empty((8, MOST_SUBSTEPS + 1))
    x, f, f1, f2 = work[0], work[1], work[2], work[3]
    misfit, pivots, pulls, links = work[4], work[5], work[6], work[7]
    for row in range(len(shapes)):
        shape = shapes[row]
        for i in range(len(gaps)):
            start, end, last = before[row, i], after[row, i], substeps[i]
            if math.isinf(end):
                continue
            z, factor = math.exp(start), math.exp((end - start) / last)
            for k in range(last + 1):
                x[k] = start + (end - start) * k / last
                f[k], f1[k], f2[k] = _drift(z, shape)
                z *= factor
            half = gaps[i] / last / 2
            stiffness = max(-2 * half * f1[last] / _FORGOTTEN, 0.0)
            half /= math.sqrt(math.sqrt(math.sqrt(1 + stiffness**8)))
            noise, out[row, i] = 2 * half * shape[4], math.nan
            for _ in range(30):
                squares, jacobian = 0.0, 1.0
                for k in range(last):
                    misfit[k] = x[k + 1] - x[k] - half * (f[k] + f[k + 1])
                    squares += misfit[k] ** 2
                    jacobian *= max(1 - half * f1[k + 1], 0.0)
                # Newton's step for half the sum of squares, whose Hessian is tridiagonal.
                determinant, gain, convex = 1.0, 0.0, True
                for k in range(1, last):
                    left, right = 1 - half * f1[k], 1 + half * f1[k]
                    pivot = left**2 + right**2 - half * f2[k] * (misfit[k - 1] + misfit[k])
                    pulls[k] = right * misfit[k] - left * misfit[k - 1]
                    links[k] = right * (1 - half * f1[k + 1])
                    if k > 1:
                        pivot -= links[k - 1] ** 2 * pivots[k - 1]
                        pulls[k] += links[k - 1] * pivots[k - 1] * pulls[k - 1]
                    if not pivot > 0.01:
                        pivot, convex = left**2 + right**2, False
                    pivots[k], determinant = 1 / pivot, determinant * pivot
                    gain += pulls[k] ** 2 * pivots[k]
                if convex and gain < 1e-19:
                    spread = 2 * math.pi * noise * determinant / jacobian**2
                    out[row, i] = -0.5 * ((squares - gain) / noise + math.log(spread))
                if not gain >= 1e-19:
                    break
                move = 0.0
                for k in range(last - 1, 0, -1):
                    move = (pulls[k] + links[k] * move) * pivots[k]
                    x[k] += min(max(move, -1.0), 1.0)
                    f[k], f1[k], f2[k] = _drift(math.exp(x[k]), shape)
    return out


def _substep(x: Array, step: Array | float, shape: Array) -> tuple[Array, Array, Array]:
    """Mean, variance and memory of a short step, by linearising the drift (Ozaki's scheme)."""
    value, slope = drift(np.exp(np.clip(x, -200.0, 200.0)), shape)
    rate = np.minimum(slope * step, 5.0)
    mean = special.exprel(rate)
    memory = np.exp(rate)
    return x + value * step * mean, shape[4] * step * mean * (1 + memory) / 2, memory


def moments(x: Array, gaps: Array, shapes: Array) -> tuple[Array, Array]:
    """Mean and variance of log z after each gap, for small noise: (batch, steps)."""
    variance, shape = np.zeros_like(x), shapes.T[:, :, None]
    for _ in range(16):
        x, added, memory = _substep(x, gaps / 16, shape)
        variance = variance * memory**2 + added
    return x, variance


def draw(x: Array, gap: float, substeps: int, shapes: Array, rng: np.random.Generator) -> Array:
    """A draw of log z after `gap` for each row of `shapes`; +-inf once it passes +-200."""
    settled = moments(np.clip(x, -200.0, 200.0)[:, None], np.array([gap]), shapes)[0][:, 0]
    relaxation = -drift(np.exp(np.clip(settled, -200.0, 200.0)), shapes.T)[1] * gap
    step = gap / substeps / np.maximum(relaxation / 16, 1.0)  # the start is forgotten by then
    for normal in rng.standard_normal((substeps, len(x))):
        mean, variance, _ = _substep(x, step, shapes.T)
        x = np.where(np.abs(x) < 200, mean + np.sqrt(variance) * normal, np.copysign(np.inf, x))
    return np.where(np.abs(x) < 200, x, np.copysign(np.inf, x))


def fine_log_density(start: float, end: float, gap: float, shape: Array) -> float:
    """The same density by quadrature over a fine grid of paths, as a check; NaN if too stiff.

    It shares only the drift with `log_densities`. Each substep is Gaussian, with the moments
    of `_substep`; the error is of first order in the substep, and is extrapolated away.
    """
    ends = np.array([start, end])
    relaxation = max(-float(drift(np.exp(ends), shape)[1][1]) * gap, 0.0)
    if relaxation > 12:
        gap, relaxation = gap * 12 / relaxation, 12.0
    values = []
    for substeps in (16 + 4 * int(relaxation), 32 + 8 * int(relaxation)):
        spacing, reach = np.sqrt(shape[4] * gap / substeps) / 1.5, 4 * np.sqrt(shape[4] * gap)
        if not np.ptp(ends) + 2 * reach < 1500 * spacing:
            return math.nan
        grid = np.arange(ends.min() - reach, ends.max() + reach, spacing)
        mean, variance, _ = _substep(np.append(grid, start), gap / substeps, shape)
        squares = (np.append(grid, end)[:, None] - mean) ** 2 / variance
        moves = np.exp(-np.minimum(squares, 600.0) / 2) / np.sqrt(2 * np.pi * variance)
        density, onward = moves[:, -1], moves[:, :-1] * spacing
        for _ in range(substeps - 1):
            density = onward @ density[:-1]
        values.append(np.log(density[-1]))
    return float(2 * values[1] - values[0])
