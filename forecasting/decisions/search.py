"""Where rising functions cross zero, many at once, among the amounts that a manager would state.

Amounts are numbered: 0 to 999 units one by one, then every number of three significant figures.
Searching those numbers ends with two neighbours on either side of the target, so the answer is
rounded to the safe side by construction rather than by a tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allee.common.checks import Array

Index = NDArray[np.integer]
COARSE = 0.2
"""From this tolerance up a search only bisects, so that many functions share their trials."""
_STRIDE = 4.0
_SECANT_STEPS = 8  # after which every other step bisects, so that no search can stall


@dataclass(frozen=True)
class Amounts:
    """The amounts from `least` to `most`, in units of ``10 ** exponent``.

    Attributes
    ----------
    small
        An amount that is probably below the answer. Above it the search is geometric.
    origin
        Where the numbering starts, for amounts that need not start from 0.
    scan
        Amounts to try in turn besides the usual ladder, where more may not be better.
    """

    least: float
    most: float
    small: float
    exponent: int = 0
    origin: float = 0.0
    scan: tuple[float, ...] = ()

    def value(self, index: ArrayLike) -> Array:
        if not self.origin:
            return self.distance(index)
        return np.round(self.origin + self.distance(index), max(-self.exponent, 0))

    def distance(self, index: ArrayLike) -> Array:
        """How far an amount is from the origin."""
        index = np.asarray(index)
        decade = np.maximum(index - 100, 0) // 900
        digits, power = index - 900 * decade, decade + self.exponent
        # Dividing gives the float nearest to the decimal, which multiplying by 0.001 need not.
        return digits * 10.0 ** np.maximum(power, 0) / 10.0 ** np.maximum(-power, 0)

    def position(self, value: ArrayLike) -> Array:
        """The inverse of `value`, with a fraction between neighbours."""
        units = (np.asarray(value, dtype=float) - self.origin) / 10.0**self.exponent
        decade = np.floor(np.log10(np.maximum(units, 100.0))) - 2
        return np.round(units / 10.0**decade + 900 * decade, 6)

    @property
    def first(self) -> int:
        return int(np.ceil(self.position(self.least)))

    @property
    def last(self) -> int:
        return max(int(self.position(self.most)), self.first)

    def nearest(self, value: ArrayLike) -> Index:
        return np.round(self.position(value)).clip(self.first, self.last).astype(np.int64)

    def stretch(self, index: ArrayLike) -> Array:
        """The coordinate in which to interpolate."""
        return np.log(self.distance(index) + self.small)

    def unstretch(self, coordinate: Array) -> Array:
        return self.origin + np.maximum(np.exp(coordinate) - self.small, 0.0)

    def ladder(self) -> list[int]:
        rungs = self.nearest([*self.scan, *(self.origin + self.small * _STRIDE ** np.arange(40))])
        return sorted({self.first, *rungs.tolist(), self.last})


def crossings(
    score: Callable[[Index, Index], Array], count: int, amounts: Amounts, tolerance: float = 0.0
) -> Index:
    """For each of `count` rising functions, the first index at which it is at least 0.

    It is ``amounts.last + 1`` if there is none. ``score(rows, indices)`` evaluates some of the
    functions, each at its own index. A noisy score needs a `tolerance`, the relative width of
    bracket at which to stop.
    """
    low, high = np.full(count, -1), np.full(count, amounts.last + 1)
    below, above, moved = np.zeros(count), np.zeros(count), np.zeros(count)

    def probe(rows: Index, indices: Index) -> Array:
        found = score(rows, indices)
        up = found >= 0
        high[rows[up]], above[rows[up]] = indices[up], found[up]
        low[rows[~up]], below[rows[~up]] = indices[~up], found[~up]
        return np.where(up, 1.0, -1.0)

    for rung in amounts.ladder():
        if (rows := np.flatnonzero(high > amounts.last)).size:
            probe(rows, np.full(len(rows), rung))

    rows, step = np.flatnonzero((low >= 0) & (high <= amounts.last)), 0
    while True:
        wide = amounts.distance(high[rows]) > amounts.distance(low[rows]) * (1 + tolerance)
        rows = rows[wide & (high[rows] - low[rows] > 1)]
        if not rows.size:
            return high
        left, right = amounts.stretch(low[rows]), amounts.stretch(high[rows])
        share = below[rows] / (below[rows] - above[rows])
        if tolerance >= COARSE:
            share[:] = 0.5
        elif tolerance:
            share = share.clip(0.25, 0.75)
        elif step >= _SECANT_STEPS and step % 2 == 0:
            share[:] = 0.5
        guess = amounts.nearest(amounts.unstretch(left + share * (right - left)))
        side = probe(rows, guess.clip(low[rows] + 1, high[rows] - 1))
        # The Illinois rule: an end that has stayed put twice counts for half.
        below[rows[(side > 0) & (moved[rows] > 0)]] /= 2
        above[rows[(side < 0) & (moved[rows] < 0)]] /= 2
        moved[rows], step = side, step + 1
