"""A compiled quasi-Newton search of the filter's likelihood.

The general search of `search.climb` takes the square of the parameters in evaluations for each
iteration, and follows a variance towards 0 for ever. This one takes their number, and its
coordinates make every limit an ordinary point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.estimation.census.state_space.filter import GROWTH, TRACED, Record, curve_at, run
from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel
from allee.models.populations.state_space.growth import log_growth

LINEAR, SQUARE, TANGENT = range(3)
"""A parameter is its scale times z, z^2 (which reaches 0) or tan(z)^2 (0 and infinity)."""

_DIFFERENCE = 1e-6
_MOST_ITERATIONS = 200
_LONGEST_STEP = 0.7
_SAME_PEAK = 0.2  # a distance in coordinates


class Coordinates(NamedTuple):
    """How a point z of the search becomes a full parameter vector.

    The first coordinate is the growth G at one size and one set of covariates. Amid the data that
    is well determined, and nearly independent of the others.

    Attributes
    ----------
    slots, kinds, scales
        For each coordinate: its place in the full vector, its kind and its scale.
    size, row
        That size (0 for growth without crowding or shortage), and the covariates as one row of
        `Record.nodes`.
    """

    slots: NDArray[np.int64]
    kinds: NDArray[np.int64]
    scales: Array
    size: float
    row: Array


@kernel
def unpack(z: Array, coordinates: Coordinates, record: Record, full: Array) -> None:
    """Write the parameters of z into `full`."""
    for j in range(len(z)):
        value = math.tan(z[j]) if coordinates.kinds[j] == TANGENT else z[j]
        if coordinates.kinds[j] != LINEAR:
            value *= value
        full[coordinates.slots[j]] = value * coordinates.scales[j]
    wanted, full[GROWTH] = full[GROWTH], 0.0
    rest, crowding, shortage = curve_at(full, coordinates.row, 0, record.on_growth)
    if coordinates.size > 0:
        rest = log_growth(coordinates.size, record.form, record.mating, rest, crowding, shortage)
    full[GROWTH] = wanted - rest


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def _times(matrix: Array, vector: Array, out: Array) -> None:
    for j in range(len(vector)):
        out[j] = _dot(matrix[j], vector)


@kernel
def _add_outer(matrix: Array, weight: float, a: Array, b: Array) -> None:
    for j in range(len(a)):
        for k in range(len(b)):
            matrix[j, k] += weight * a[j] * b[k]


@kernel
def _repeats(z: Array, value: float, found: Array, kinds: NDArray[np.int64]) -> bool:
    """Whether z is close under one of the peaks already `found`."""
    for peak in found:
        distance = 0.0
        for j in range(len(z)):
            distance += (z[j] - peak[j] if kinds[j] == LINEAR else abs(z[j]) - abs(peak[j])) ** 2
        if distance < _SAME_PEAK**2 and value < peak[-1] - 0.01:
            return True
    return False


@kernel
def climb(
    starts: Array,
    z: Array,
    held: NDArray[np.bool_],
    response: Array,
    record: Record,
    coordinates: Coordinates,
    width: int,
    tolerance: float,
    found: Array,
) -> tuple[float, bool]:
    """Climb by BFGS from the best of `starts`, leaving the top in z.

    Returns its log-likelihood, and whether the last step and the next both gain under `tolerance`.
    The first curvature is the outer product of the counts' scores, which costs nothing extra.
    `width` is the length of a full vector. Each row of `found` is an earlier peak followed by its
    log-likelihood: a climb that is about to repeat one stops there.
    """
    size, full, trace = len(z), np.zeros(width), np.empty((len(record.counts), TRACED))
    terms, moved = np.empty(len(response)), np.empty(len(response))
    scores, inverse = np.zeros((len(response), size)), np.zeros((size, size))
    slope, change, step = np.zeros(size), np.zeros(size), np.zeros(size)
    trial, turned = np.zeros(size), np.zeros(size)
    value = -math.inf
    for i in range(len(starts)):
        unpack(starts[i], coordinates, record, full)
        height = run(full, response, record, moved, trace)
        if i == 0 or height > value:
            value, terms, moved = height, moved, terms
            for j in range(size):
                z[j] = starts[i, j]
    if value == -math.inf:
        return value, False
    fresh, gain = True, math.inf
    for _ in range(_MOST_ITERATIONS):
        for j in range(size):
            if held[j]:
                continue
            here = z[j]
            z[j] = here + _DIFFERENCE
            unpack(z, coordinates, record, full)
            rise = (run(full, response, record, moved, trace) - value) / _DIFFERENCE
            z[j] = here
            if not math.isfinite(rise):
                return value, False
            change[j], slope[j] = slope[j] - rise, rise
            for i in range(len(terms)):
                scores[i, j] = (moved[i] - terms[i]) / _DIFFERENCE
        if fresh:
            for j in range(size):
                for k in range(size):
                    inverse[j, k] = 0.5 if j == k and not held[j] else 0.0
            for i in range(len(terms)):
                _times(inverse, scores[i], turned)
                _add_outer(inverse, -1 / (1 + _dot(scores[i], turned)), turned, turned)
        elif _dot(step, change) > 0:
            bend = _dot(step, change)
            _times(inverse, change, turned)
            _add_outer(inverse, (1 + _dot(change, turned) / bend) / bend, step, step)
            _add_outer(inverse, -1 / bend, turned, step)
            _add_outer(inverse, -1 / bend, step, turned)
        _times(inverse, slope, step)
        promised, longest = _dot(step, slope), math.sqrt(_dot(step, step)) + 1e-300
        if gain < 10 * tolerance and promised < tolerance:
            return value, True
        length, best, reached = min(1.0, _LONGEST_STEP / longest), 0.0, value
        for _ in range(14):
            for j in range(size):
                trial[j] = z[j] + length * step[j]
            unpack(trial, coordinates, record, full)
            height = run(full, response, record, moved, trace)
            if height > reached:
                best, reached, terms, moved = length, height, moved, terms
                # A rise that is still nearly straight is worth following further.
                if height - value < 0.8 * length * promised or length * longest > 10:
                    break
                length *= 3
            elif best > 0 or length * promised < tolerance / 100:
                break
            else:
                parabola = length * promised / (2 * (length * promised + value - height))
                length *= max(parabola, 0.1)
        for j in range(size):
            step[j] *= best
            z[j] += step[j]
        stalled = max(gain, reached - value) < tolerance or (best == 0 and fresh)
        if stalled or _repeats(z, reached, found, coordinates.kinds):
            return reached, True
        value, gain, fresh = reached, reached - value, best == 0
    return value, False
