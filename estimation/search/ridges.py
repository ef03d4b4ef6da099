"""Which parameters the data cannot tell apart.

They are those along which no cell's chance changes: the null space of the derivatives of the
chances (Catchpole and Morgan 1997). That is sharper than the rank of a numerical Hessian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array

_STEP = 1e-4
_NO_EFFECT, _NO_CHANGE, _INVOLVED = 1e-14, 1e-10, 1e-3


class Ridges(NamedTuple):
    """The `directions` in which a likelihood is level, (parameters, ridges).

    Holding the `anchors`, one for each ridge, leaves the other parameters a single best value.
    """

    directions: Array
    confounded: np.ndarray
    anchors: np.ndarray


def ridges(chances: Callable[[Array], Array], point: Array, steps: Array) -> Ridges:
    """The ridges through a point. `steps` is each parameter's scale, or 0 to leave it out."""
    from scipy import linalg  # slow to import, and no forecast needs it

    tried = np.flatnonzero(steps)
    slopes = np.empty((len(tried), chances(point[None]).size))
    for row, shift in zip(slopes, _STEP * np.diag(steps)[tried], strict=True):
        row[:] = np.subtract(*chances(np.array([point + shift, point - shift]))) / (2 * _STEP)
    products = slopes @ slopes.T
    lengths = np.sqrt(np.where(np.diag(products) > _NO_EFFECT, np.diag(products), np.inf))
    change, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
    level = np.zeros((len(point), np.count_nonzero(change < _NO_CHANGE)))
    level[tried] = axes[:, change < _NO_CHANGE]
    anchors = np.zeros(len(point), bool)
    if level.size:
        anchors[linalg.qr(level.T, pivoting=True)[2][: level.shape[1]]] = True
    confounded = np.linalg.norm(level, axis=1) > _INVOLVED
    level[tried] *= (steps[tried] / np.where(lengths < np.inf, lengths, 1.0))[:, None]
    return Ridges(level, confounded, anchors)


def known_products(found: Ridges, point: Array) -> list[tuple[int, int]]:
    """The pairs of confounded parameters whose product is the same along every ridge."""
    places = np.flatnonzero(found.confounded & (point > 1e-4)).tolist()
    relative = {j: found.directions[j] / point[j] for j in places}
    return [
        (i, j)
        for i in places
        for j in places
        if i < j and np.linalg.norm(relative[i] + relative[j]) < 1e-4 * np.linalg.norm(relative[i])
    ]
