"""Newton's method on many small problems at once.

scipy's optimisers take one problem per call. A bootstrap has thousands, of two or three
parameters each, so the time would go to Python rather than to the likelihood. For 500
gamma mating curves, a loop over scipy took 4.1 CPU seconds and one batch 0.06; for a mating test,
statsmodels' GLM took 2.2 against 0.1. On a narrow ridge the search's own differences also give a
variance to 5e-9, where statsmodels' ``approx_hess`` gave 2e-5.

Every likelihood can use this search, with its own derivatives if it has them. The SL, BC and RH
extinction curves and the state-space models have compiled searches besides, for their speed.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allee.estimation.core.parameters import Array

Index: TypeAlias = NDArray[np.intp]
# Takes points (m, p) and the problem that each belongs to (m,); gives values (m,), never NaN.
Objective: TypeAlias = Callable[[Array, Index], Array]
# Takes the same; gives gradients (m, p), and negated Hessians or their expectations (m, p, p).
Derivatives: TypeAlias = Callable[[Array, Index], tuple[Array, Array]]

_MAX_ITERATIONS = 200
_GRADIENT_STEP = 1e-6
# Multiples of the Newton step, in groups that are tried in turn until one does not go downhill.
_STEP_LENGTHS = (np.array([1.0, 2.5]), np.array([0.4, 0.15]), np.array([0.04, 0.01, 1e-3, 1e-5]))
# Where derivatives are supplied, a trial costs about as much as a new step: one is made at a time.
_SINGLE_LENGTHS = tuple(np.array([[1.0], [0.4], [0.12], [0.02], [1e-3]]))


class Optimum(NamedTuple):
    """Each problem's last point `z`, the objective's `value` there, and if it had converged."""

    z: Array
    value: Array
    converged: NDArray[np.bool_]


class _Quadratic(NamedTuple):
    """A quadratic approximation of each problem's objective about its present point.

    The columns of `axes` are the Hessian's eigenvectors, and `slope` and `curvature` are taken
    along them. `finite` is False where a difference met an impossible point.
    """

    slope: Array
    curvature: Array  # of the negated objective: positive at a maximum
    axes: Array
    finite: NDArray[np.bool_]


def _evaluate(objective: Objective, points: Array, which: Index) -> Array:
    """The objective at (problems, points of each, parameters), in one call."""
    problems, each, size = points.shape
    return objective(points.reshape(problems * each, size), np.repeat(which, each)).reshape(
        problems, each
    )


def _local_quadratic(
    objective: Objective, z: Array, value: Array, which: Index, axes: Array, h: Array
) -> _Quadratic:
    """The gradient and Hessian at `z`, by central differences of lengths `h` along `axes`.

    `value` is the objective at `z`, and `which` numbers the problems. The axes are the
    eigenvectors from the previous iteration: differences along the parameters themselves would
    lose the slight curvature along a long, narrow ridge.
    """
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
    return _Quadratic(np.einsum("bi,bij->bj", gradient, turn), curvature, axes @ turn, finite)


def _next_differences(quadratic: _Quadratic, h: Array) -> Array:
    """The lengths of the next finite differences: 0.02 standard errors along each axis.

    Where the last ones, `h`, reached an impossible point, they are a tenth of those instead.
    """
    fitting = np.clip(0.02 / np.sqrt(np.abs(quadratic.curvature) + 1e-300), 1e-11, 0.05)
    return np.where(quadratic.finite[:, None], fitting, h / 10)


def _supplied_quadratic(derivatives: Derivatives, z: Array, which: Index) -> _Quadratic:
    """The quadratic at `z` from a likelihood's own derivatives."""
    gradient, information = (np.nan_to_num(d, posinf=0, neginf=0) for d in derivatives(z, which))
    curvature, axes = np.linalg.eigh(information)
    return _Quadratic(
        np.einsum("bi,bij->bj", gradient, axes), curvature, axes, np.full(len(z), True)
    )


def from_gradient(gradient: Objective) -> Derivatives:
    """Derivatives from a gradient, (m, p), by differencing it once along each coordinate."""

    def derivatives(z: Array, which: Index) -> tuple[Array, Array]:
        count, size = z.shape
        points = z[:, None] + np.vstack([np.zeros(size), _GRADIENT_STEP * np.eye(size)])
        slopes = gradient(points.reshape(-1, size), np.repeat(which, size + 1))
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(count, size + 1, size)
        information = (slopes[:, :1] - slopes[:, 1:]) / _GRADIENT_STEP
        return slopes[:, 0], (information + information.transpose(0, 2, 1)) / 2

    return derivatives


def _newton_step(quadratic: _Quadratic, z: Array, noise: Array) -> tuple[Array, Array]:
    """The step to the top of the quadratic, shortened where that is flat, and its slope."""
    longest_step = np.maximum(2.0, np.abs(z).max(axis=1, keepdims=True) / 10)
    floor = np.maximum(np.abs(quadratic.slope) / longest_step, 1e4 * noise[:, None])
    along = quadratic.slope / np.maximum(np.abs(quadratic.curvature), floor)
    return np.einsum("bij,bj->bi", quadratic.axes, along), (quadratic.slope * along).sum(axis=1)


def _rounding(value: Array) -> Array:
    return 2e-15 * (1 + np.abs(value))


def _line_search(
    objective: Objective,
    z: Array,
    value: Array,
    which: Index,
    step: Array,
    groups: tuple[Array, ...],
    required: Array,
) -> None:
    """Move the problems `which` to the best of a few multiples of their `step`, in place.

    A point stays where it is if no multiple gains, to rounding, that multiple of `required`.
    """
    waiting, noise = np.arange(len(which)), _rounding(value[which])
    for lengths in groups:
        if waiting.size == 0:
            break
        own, rows = which[waiting], np.arange(len(waiting))
        points = z[own, None] + lengths[:, None] * step[waiting, None]
        values = _evaluate(objective, points, own)
        # Where rounding hides the difference, the plain Newton step is the better guess.
        best = np.argmax(values + noise[waiting, None] * (lengths == 1.0), axis=1)
        moved = (
            values[rows, best] >= value[own] - noise[waiting] + lengths[best] * required[waiting]
        )
        z[own[moved]], value[own[moved]] = points[rows, best][moved], values[rows, best][moved]
        waiting = waiting[~moved]


def maximise(
    objective: Objective,
    start: Array,
    tolerance: float = 1e-11,
    derivatives: Derivatives | None = None,
) -> Optimum:
    """Maximise many smooth functions at once, by Newton's method.

    Curvature is taken in absolute value, so a step goes uphill even where the function is not
    concave. A maximum at infinity is followed until the gain is below `tolerance`, too.

    Parameters
    ----------
    objective
        Takes points (m, parameters) and the row of `start` that each belongs to (m,). Gives
        their values (m,): minus infinity at an impossible point, and never NaN.
    start
        One starting point for each problem, (problems, parameters), on an unbounded scale.
    tolerance
        A search has converged when a step gains less than this.
    derivatives
        Takes what `objective` does, and gives gradients and information matrices. It is asked only
        about the point at which that row's objective was last taken, so it may reuse that work.
        By default they are finite differences.

    Returns
    -------
    Optimum
        A problem whose start is impossible stays there, and is marked as not converged.

    Examples
    --------
    >>> peaks = np.array([1.0, 3.0])
    >>> found = maximise(lambda z, which: -((z[:, 0] - peaks[which]) ** 2), np.zeros((2, 1)))
    >>> found.z.round(6).tolist()
    [[1.0], [3.0]]
    """
    z = np.array(start, dtype=float)
    problems, size = z.shape
    value = objective(z, np.arange(problems))
    converged = (value == np.inf) | (np.isfinite(value) & (size == 0))
    active = np.flatnonzero(np.isfinite(value) & ~converged)
    axes, h = np.tile(np.eye(size), (problems, 1, 1)), np.full((problems, size), 1e-3)
    for _ in range(_MAX_ITERATIONS):
        if active.size == 0:
            break
        here, before, noise = z[active], value[active], _rounding(value[active])
        if derivatives is None:
            quadratic = _local_quadratic(objective, here, before, active, axes[active], h[active])
            finer = _next_differences(quadratic, h[active])
            resolved = quadratic.finite & (finer.min(axis=1) > h[active].min(axis=1) / 30)
            resolved |= finer.max(axis=1) < 1e-9
            axes[active], h[active] = quadratic.axes, finer
            step, _ = _newton_step(quadratic, here, noise)
            _line_search(objective, z, value, active, step, _STEP_LENGTHS, np.zeros(len(active)))
        else:
            quadratic = _supplied_quadratic(derivatives, here, active)
            resolved, (step, slope) = quadratic.finite, _newton_step(quadratic, here, noise)
            # An expected information can overshoot, and then gains little beside the slope.
            go = slope > tolerance
            _line_search(objective, z, value, active[go], step[go], _SINGLE_LENGTHS, slope[go] / 5)
        stalled = value[active] - before < tolerance + 5 * noise
        done = (stalled & resolved) | (value[active] == np.inf)
        converged[active[done]] = True
        active = active[~done]
    return Optimum(z, value, converged)


def maximise_from_best(
    objective: Objective,
    starts: Array,
    tolerance: float,
    searches: int = 1,
    derivatives: Derivatives | None = None,
) -> Optimum:
    """For each problem, the best of so many `searches` by `maximise`, from its highest starts.

    `starts` is (problems, candidates, parameters).
    """
    problems, searches = np.arange(len(starts)), min(searches, starts.shape[1])
    order = np.argsort(-_evaluate(objective, starts, problems), axis=1, kind="stable")
    found = maximise(
        lambda z, i: objective(z, i // searches),
        starts[np.repeat(problems, searches), order[:, :searches].ravel()],
        tolerance,
        derivatives and (lambda z, i: derivatives(z, i // searches)),
    )
    best = problems * searches + found.value.reshape(-1, searches).argmax(axis=1)
    return Optimum(found.z[best], found.value[best], found.converged[best])


def inverse_curvature(
    objective: Objective, z: Array, derivatives: Derivatives | None = None
) -> Array:
    """The inverse of the negated Hessian: at a likelihood's maximum, the Wald covariance.

    Parameters
    ----------
    objective
        As for `maximise`, with a single problem.
    z
        The point, (parameters,).
    derivatives
        As for `maximise`, with the observed information. By default they are finite differences.

    Returns
    -------
    ndarray
        (parameters, parameters). It is 1e12 along a direction that is flat or curves upward.

    Examples
    --------
    >>> inverse_curvature(lambda z, which: -z[:, 0] ** 2 / 8, np.zeros(1)).round(6).tolist()
    [[4.0]]
    """
    size, which = len(z), np.zeros(1, dtype=np.intp)
    value = objective(z[None], which)
    if size == 0 or not np.isfinite(value[0]):
        return 1e12 * np.eye(size)
    axes, h = np.eye(size)[None], np.full((1, size), 1e-3)
    if derivatives is None:
        for _ in range(4):
            quadratic = _local_quadratic(objective, z[None], value, which, axes, h)
            axes, h = quadratic.axes, _next_differences(quadratic, h)
    else:
        quadratic = _supplied_quadratic(derivatives, z[None], which)
        axes = quadratic.axes
    return (axes[0] / np.maximum(quadratic.curvature[0], 1e-12)) @ axes[0].T
