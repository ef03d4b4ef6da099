"""Newton's method on many small problems at once.

scipy's optimisers take one problem per call. A bootstrap has thousands, of two or three
parameters each, so the time would go to Python rather than to the likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allee.estimation.core.parameters import Array

Index: TypeAlias = NDArray[np.intp]
# Takes points (m, p) and the problem that each belongs to (m,); gives values (m,), never NaN.
Objective: TypeAlias = Callable[[Array, Index], Array]

_MAX_ITERATIONS = 200
_STRIDES = (np.array([1.0, 2.5]), np.array([0.4, 0.15]), np.array([0.04, 0.01, 1e-3, 1e-5]))


class Optimum(NamedTuple):
    """Where each problem's search ended, and whether it had stopped rising."""

    z: Array
    value: Array
    converged: NDArray[np.bool_]


class _Shape(NamedTuple):
    """A local quadratic on its principal axes (the columns of `axes`)."""

    slope: Array
    curvature: Array  # of the negated objective: positive at a maximum
    axes: Array
    finite: NDArray[np.bool_]


def _evaluate(objective: Objective, points: Array, which: Index) -> Array:
    problems, each, size = points.shape
    return objective(points.reshape(-1, size), np.repeat(which, each)).reshape(problems, each)


def _shape(
    objective: Objective, z: Array, value: Array, which: Index, axes: Array, h: Array
) -> _Shape:
    """Differences along the previous principal axes, which resolves long, narrow ridges."""
    size = z.shape[1]
    eye, (i, j) = np.eye(size), np.triu_indices(size, 1)
    stencil = np.vstack([eye, -eye, 2 * eye, -2 * eye, eye[i] + eye[j], -eye[i] - eye[j]])
    points = z[:, None] + (stencil * h[:, None]) @ axes.transpose(0, 2, 1)
    rise = _evaluate(objective, points, which) - value[:, None]
    finite = np.all(np.abs(rise) < 1e200, axis=1)
    rise[~finite] = 0.0
    up, down, up2, down2, both_up, both_down = np.split(
        rise, [size, 2 * size, 3 * size, 4 * size, 4 * size + len(i)], axis=1
    )
    gradient = (8 * (up - down) - (up2 - down2)) / (12 * h)
    bend = up + down
    hessian = ((16 * bend - up2 - down2) / 12)[:, :, None] * eye
    hessian[:, i, j] = hessian[:, j, i] = (both_up + both_down - bend[:, i] - bend[:, j]) / 2
    curvature, turn = np.linalg.eigh(-hessian / (h[:, :, None] * h[:, None]))
    return _Shape(np.einsum("bi,bij->bj", gradient, turn), curvature, axes @ turn, finite)


def _next_differences(shape: _Shape, h: Array) -> Array:
    """Steps of 0.02 standard errors; shorter ones where the last reached an impossible point."""
    fitting = np.clip(0.02 / np.sqrt(np.abs(shape.curvature) + 1e-300), 1e-11, 0.05)
    return np.where(shape.finite[:, None], fitting, h / 10)


def _search_line(
    objective: Objective, z: Array, value: Array, which: Index, step: Array, noise: Array
) -> tuple[Array, Array]:
    z, value = z.copy(), value.copy()
    waiting = np.arange(len(z))
    for strides in _STRIDES:
        points = z[waiting, None] + strides[:, None] * step[waiting, None]
        values = _evaluate(objective, points, which[waiting])
        # Where rounding hides the difference, the plain Newton step is the better guess.
        best = np.argmax(values + noise[waiting, None] * (strides == 1.0), axis=1)
        rows = np.arange(len(waiting))
        moved = values[rows, best] >= value[waiting] - noise[waiting]
        z[waiting[moved]] = points[rows, best][moved]
        value[waiting[moved]] = values[rows, best][moved]
        waiting = waiting[~moved]
        if waiting.size == 0:
            break
    return z, value


def maximise(objective: Objective, start: Array, tolerance: float = 1e-11) -> Optimum:
    """Climb from each row of `start` until a step gains less than `tolerance`.

    A maximum at infinity is followed until the gain is that small, too.
    """
    z = np.array(start, dtype=float)
    problems, size = z.shape
    value = objective(z, np.arange(problems))
    converged = (value == np.inf) | (np.isfinite(value) & (size == 0))
    live = np.flatnonzero(np.isfinite(value) & ~converged)
    axes, h = np.tile(np.eye(size), (problems, 1, 1)), np.full((problems, size), 1e-3)
    for _ in range(_MAX_ITERATIONS):
        if live.size == 0:
            break
        shape = _shape(objective, z[live], value[live], live, axes[live], h[live])
        finer = _next_differences(shape, h[live])
        resolved = shape.finite & (finer.min(axis=1) > h[live].min(axis=1) / 30)
        axes[live], h[live] = shape.axes, finer
        noise = 2e-15 * (1 + np.abs(value[live]))
        reach = np.maximum(2.0, np.abs(z[live]).max(axis=1, keepdims=True) / 10)
        floor = np.maximum(np.abs(shape.slope) / reach, 1e4 * noise[:, None])
        along = shape.slope / np.maximum(np.abs(shape.curvature), floor)
        step = np.einsum("bij,bj->bi", shape.axes, along)
        before = value[live]
        z[live], value[live] = _search_line(objective, z[live], before, live, step, noise)
        stalled = value[live] - before < tolerance + 5 * noise
        done = (stalled & (resolved | (h[live].max(axis=1) < 1e-9))) | (value[live] == np.inf)
        converged[live[done]] = True
        live = live[~done]
    return Optimum(z, value, converged)


def inverse_curvature(objective: Objective, z: Array) -> Array:
    """Inverse of the negated Hessian at one point; 1e12 along a flat or rising direction."""
    size, which = len(z), np.zeros(1, dtype=np.intp)
    value = objective(z[None], which)
    if size == 0 or not np.isfinite(value[0]):
        return 1e12 * np.eye(size)
    axes, h = np.eye(size)[None], np.full((1, size), 1e-3)
    for _ in range(4):
        shape = _shape(objective, z[None], value, which, axes, h)
        axes, h = shape.axes, _next_differences(shape, h)
    return (axes[0] / np.maximum(shape.curvature[0], 1e-12)) @ axes[0].T
