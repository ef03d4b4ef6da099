"""Growth curves of the RH-logistic, written so that each of its limits is a finite point.

Let z be the size over the largest count, and measure time in typical gaps. Per-capita growth
(Dennis 1989, eq. 4.29) is then a sum of three *terms*::

    g(z) = rate - crowding z - shortage / (w + (1 - w) z),    w = theta / (theta + largest count)

As theta grows, w tends to 1 and g can tend to Volterra's parabola, with all three terms infinite.
So the same curve is also written about z = 1, where nothing diverges::

    g(z) = level + slope (z - 1) - bend (z - 1)^2 / (w + (1 - w) z)

A *shape* is the row (level, slope, bend, w, variance). With no bend it is the logistic.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.estimation.core.parameters import Array

ZERO = 1e-7  # a rate per gap, or a w, that a converged search cannot tell from its limit


def terms(shapes: Array, near: float = 1e-4) -> tuple[Array, Array, Array, Array]:
    """The rate, crowding, shortage and w of each shape.

    The terms are infinite at w = 1, so w is kept below ``1 - near``, and above ``near^3``.
    """
    level, slope, bend = shapes[:, 0], shapes[:, 1], shapes[:, 2]
    w = np.clip(shapes[:, 3], near**3, 1 - near)
    bend = np.where(shapes[:, 3] > w, np.maximum(bend, slope * (1 - w)), bend)
    crowding, shortage = bend / (1 - w) - slope, bend / (1 - w) ** 2
    return level + crowding + shortage, crowding, shortage, w


def from_terms(rate: Array, crowding: Array, shortage: Array, w: Array, noise: Array) -> Array:
    """The shape with these terms and variance `noise`: the inverse of `terms`."""
    level, slope = rate - crowding - shortage, shortage * (1 - w) - crowding
    return np.column_stack([level, slope, shortage * (1 - w) ** 2, w, noise])


def straight(level: Array, crowding: Array, noise: Array) -> Array:
    """The shape with no bend, which falls by `crowding` from z = 0 to its `level` at z = 1."""
    none = np.zeros(len(level))
    return np.column_stack([level, -crowding, none, none + 1, noise])


def basis(z: Array, w: Array) -> Array:
    """What multiplies level, slope and bend in g(z), along a new last axis."""
    return np.stack(np.broadcast_arrays(1.0, z - 1, -((z - 1) ** 2) / (w + (1 - w) * z)), axis=-1)


def starting_root(values: Array) -> Array:
    """Square roots to start a search from, kept off 0, where the gradient in a root vanishes."""
    return np.sqrt(np.maximum(values, 0.03 * np.abs(values) + 1e-6))


class Parametrisation(NamedTuple):
    """Unconstrained search coordinates for a family of shapes, with the maps both ways.

    What cannot be negative is the square of a coordinate, and w is the squared sine of one. A
    search can then reach a bound in a few steps, where on a log scale it would never arrive.

    Attributes
    ----------
    shapes
        From coordinates to shapes.
    coordinates
        From shapes to coordinates near them, at which to start a search.
    """

    shapes: Callable[[Array], Array]
    coordinates: Callable[[Array], Array]


def _w_and_variance(shapes: Array) -> list[Array]:
    """The last two coordinates, which every parametrisation shares."""
    return [np.arcsin(np.sqrt(shapes[:, 3])), np.sqrt(shapes[:, 4])]


# Any concave curve, which may need negative crowding or growth.
CONCAVE = Parametrisation(
    lambda z: np.column_stack([z[:, :2], z[:, 2] ** 2, np.sin(z[:, 3]) ** 2, z[:, 4] ** 2]),
    lambda s: np.column_stack([s[:, :2], starting_root(s[:, 2]), *_w_and_variance(s)]),
)
# The model's boundary at crowding = 0, where capacity is infinite.
NO_CROWDING = Parametrisation(
    lambda z: np.column_stack(
        [
            z[:, 0],
            z[:, 1] ** 2,
            (z[:, 1] * np.cos(z[:, 2])) ** 2,
            np.sin(z[:, 2]) ** 2,
            z[:, 3] ** 2,
        ]
    ),
    lambda s: np.column_stack([s[:, 0], starting_root(s[:, 1]), *_w_and_variance(s)]),
)
# Its boundary at rate = 0.
NO_GROWTH = Parametrisation(
    lambda z: from_terms(
        0 * z[:, 0], z[:, 0] ** 2, z[:, 1] ** 2, np.sin(z[:, 2]) ** 2, z[:, 3] ** 2
    ),
    lambda s: np.column_stack(
        [starting_root(terms(s)[1]), starting_root(terms(s)[2]), *_w_and_variance(s)]
    ),
)


def within_model(shapes: Array) -> NDArray[np.bool_]:
    """Whether growth rate and crowding are not negative, or are the limit of such."""
    rate, crowding, _, w = terms(shapes, 1e-6)
    declining = (w > 1 - 2e-6) & (shapes[:, 2] < ZERO)
    return (crowding > -ZERO) & ((rate > -ZERO) | declining)
