"""Draws of named quantities, and the one rule by which draws of different sources are paired."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allee.common.basis import Basis
from allee.common.checks import Array
from allee.common.streams import Stream, stream
from allee.common.wording import rounded

_GOLDEN = (5**0.5 - 1) / 2  # its multiples are spread as evenly round a circle as any can be


def evenly(available: int, wanted: int) -> NDArray[np.integer]:
    """`wanted` positions spread evenly over `available`, in order."""
    return np.arange(wanted) * available // wanted


def fingerprint(table: Array) -> int:
    """A number by which a table of draws is known again, in any copy."""
    return zlib.crc32(np.ascontiguousarray(table, dtype=float).tobytes())


def median_and_interval(values: ArrayLike) -> Array:
    """The median, 2.5% and 97.5% points of draws along the first axis.

    They are order statistics rather than interpolated, since a draw may be infinite.
    """
    return np.quantile(np.asarray(values), [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")


def span(values: Array, show: Callable[[float], str] = rounded) -> str:
    """A median, with its 95% interval if the draws differ."""
    median, lower, upper = map(show, median_and_interval(values).tolist())
    return f"{median} (95% interval {lower} to {upper})" if np.any(values != values[0]) else median


@dataclass(frozen=True, eq=False)
class Draws:
    """Named arrays whose first axis runs over the draws, and what they rest on.

    Attributes
    ----------
    joint
        For each array whose rows follow those of a posterior or a user's table, that source's
        `fingerprint`. Arrays that share one were drawn jointly.
    """

    values: Mapping[str, Array] = field(default_factory=dict)
    basis: Basis = field(default_factory=Basis)
    joint: Mapping[str, int | None] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """The length of the longest array; 1 if there is none."""
        return max(map(len, self.values.values()), default=1)


class Pairing:
    """Which row of each source goes with which, in one answer.

    The rows of a source are thinned evenly and kept in order, which Monte Carlo errors need, and
    a row is never taken apart. Two posteriors sampled with one seed are correlated row by row, so
    each source after the first is shifted against the others.
    """

    def __init__(self) -> None:
        self._places: dict[int, int] = {}

    def rows(self, source: int | None, available: int, wanted: int) -> NDArray[np.integer]:
        """The rows to take of the source with this fingerprint, or of draws that have none."""
        if source is None or available == 1:
            return evenly(available, wanted)
        place = self._places.setdefault(source, len(self._places))
        return np.roll(evenly(available, wanted), int(place * _GOLDEN % 1 * wanted))

    def take(self, draws: Draws, count: int) -> dict[str, Array]:
        """`count` rows of every array."""
        return {
            name: values[self.rows(draws.joint.get(name), len(values), count)]
            for name, values in draws.values.items()
        }


def uniforms(seed: int, name: str, count: int) -> Array:
    """The uniform numbers from which a stated distribution of the quantity `name` is drawn.

    Calls with one seed share them, so a difference between scenarios is not sampling noise.
    """
    return stream(seed, Stream.PARAMETERS, zlib.crc32(name.encode())).random(count)
