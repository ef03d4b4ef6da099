"""Maxima of a state-space likelihood: for the data, for bootstrap replicates and along profiles.

These likelihoods often have one peak with the noise in the population and another with it in the
counting. So every search starts from several ways of sharing the noise.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from allee.common.errors import DataError
from allee.common.workers import in_parallel
from allee.estimation.census.state_space import filter as slots
from allee.estimation.census.state_space.climb import (
    LINEAR,
    SQUARE,
    TANGENT,
    Coordinates,
    climb,
    unpack,
)
from allee.estimation.census.state_space.design import StateSpaceDesign
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import inverse_curvature
from allee.estimation.search.surface import NEGLIGIBLE

NEAR_LIMIT = 1e-6
"""The distance from a limit, in coordinates, of the finite point that stands for it."""
_NUDGE = 0.08  # a limit is a stationary point, so a search must start a little way off it
# Shares of the noise that are environmental, demographic and in the counting. A refit uses three.
_SHARES = np.array(
    [
        [0.7, 0.15, 0.15],
        [0.005, 0.005, 0.99],
        [0.1, 0.6, 0.3],
        [0.3, 0.05, 0.65],
        [0.96, 0.02, 0.02],
        [0.02, 0.96, 0.02],
    ]
)
_CROWDINGS, _SHORTAGES = (0.15, 0.45, 0.9), (0.15, 0.45, 1.1)
_THREAD_ROWS = 16
_FILTER_ERROR = 0.05


class Peak(NamedTuple):
    """The end of a climb."""

    z: Array
    llf: float
    converged: bool


class StateSpaceSearch:
    """The coordinates that suit one census, and the searches made in them.

    Attributes
    ----------
    usual
        `Coordinates` whose first is the growth at a typical count and the mean covariates.
    """

    def __init__(self, likelihood: StateSpaceDesign) -> None:
        self.likelihood, self.record = likelihood, likelihood.record
        self.response = np.array(likelihood.response, dtype=float)
        record, counts = self.record, likelihood.rows["count"].to_numpy() / likelihood.rough_units
        typical = float(np.exp(np.log(counts[counts > 0]).mean()))
        noise = float(self._roughly(self.response[None])[1][0])
        kind = TANGENT if likelihood.form.levels_off else SQUARE
        own = {
            slots.GROWTH: (LINEAR, math.sqrt(noise)),
            slots.CROWDING: (kind, 1.0 if likelihood.form.on_log_size else 1 / typical),
            slots.VARIANCE: (SQUARE, noise),
            slots.DEMOGRAPHIC: (SQUARE, noise * typical),
            slots.OBSERVATION: (SQUARE, noise / 2),
            slots.SHORTAGE: (TANGENT, typical),
        }
        moving = record.nodes[record.nodes[:, slots.SPAN] > 0]
        for j, spread in enumerate(np.ptp(moving[:, slots.COVARIATES :], axis=0).tolist()):
            size = 2 * math.sqrt(noise) if j < record.on_growth else 1.0
            own[slots.EFFECTS + j] = LINEAR, size / (spread or 1.0)
        for slot in range(len(own), likelihood.width):  # the offsets
            own[slot] = LINEAR, 2 * math.sqrt(noise)
        kinds, scales = (np.array([own[slot][i] for slot in likelihood.slots]) for i in (0, 1))
        row = moving.mean(axis=0, keepdims=True)
        self.usual = Coordinates(likelihood.slots, kinds.astype(np.int64), scales, typical, row)
        self.kinds, self.noise = self.usual.kinds, noise

    # Coordinates

    def position(self, slot: int) -> int | None:
        """Which coordinate fills a slot of the full vector, if any does."""
        found = np.flatnonzero(self.usual.slots == slot)
        return int(found[0]) if found.size else None

    def full(self, z: Array, coordinates: Coordinates | None = None) -> Array:
        """The full vector of each row of z."""
        fulls = np.zeros((len(z), self.likelihood.width))
        for point, full in zip(np.array(z, dtype=float), fulls, strict=True):
            unpack(point, coordinates or self.usual, self.record, full)
        return fulls

    def natural(self, z: Array) -> Array:
        """The parameters of each row of z."""
        return self.likelihood.from_full(self.full(z))

    def point(self, params: Array) -> Array:
        """The z of one parameter vector: the inverse of `natural`."""
        full = self.likelihood.to_full(params[None])[0]
        z = full[self.usual.slots] / self.usual.scales
        z = np.where(self.kinds == LINEAR, z, np.sqrt(np.abs(z)))
        z = np.where(self.kinds == TANGENT, np.arctan(z), z)
        z[0] += (full[slots.GROWTH] - self.full(z[None])[0, slots.GROWTH]) / self.usual.scales[0]
        return z

    def converted(self, z: Array, old: Coordinates, new: Coordinates) -> Array:
        """The same parameters in coordinates that take their growth from elsewhere."""
        z = np.array(z)
        z[:, 0] += (self.full(z, old) - self.full(z, new))[:, slots.GROWTH] / new.scales[0]
        return z

    def within(self, z: Array, margin: float) -> Array:
        """The equivalent z in its principal range, at least `margin` from any limit."""
        folded = np.clip(np.arctan(np.abs(np.tan(z))), margin, np.pi / 2 - margin)
        positive = np.where(self.kinds == TANGENT, folded, np.maximum(np.abs(z), margin))
        return np.where(self.kinds == LINEAR, z, positive)

    def limits(self, j: int) -> tuple[float, ...]:
        """The values of coordinate j that stand for its limits."""
        ends = {LINEAR: (), SQUARE: (NEAR_LIMIT,), TANGENT: (NEAR_LIMIT, np.pi / 2 - NEAR_LIMIT)}
        return ends[int(self.kinds[j])]

    # Climbing

    def _roughly(self, responses: Array) -> tuple[Array, Array]:
        """The mean and variance of growth in a step, reading each count as the true size."""
        likelihood = self.likelihood
        floor = likelihood.record.limit or 1e-300
        before, responses = likelihood.comparable(responses)
        spans = np.where(before > 0, likelihood.gaps / likelihood.step, 0.0)
        changes = np.log(np.maximum(responses, floor) / np.maximum(before, floor)) * (spans > 0)
        mean = changes.sum(axis=1) / np.maximum(spans.sum(axis=1), 1e-9)
        squares = (changes - mean[:, None] * spans) ** 2 / np.maximum(spans, 1.0)
        return mean, np.maximum(squares.sum(axis=1) / np.maximum((spans > 0).sum(axis=1), 1), 1e-6)

    def starts(self, responses: Array, sharings: int = len(_SHARES)) -> Array:
        """Starting points: (responses, ways of sharing the noise, curves, coordinates)."""
        noises = [self.position(s) for s in (slots.VARIANCE, slots.DEMOGRAPHIC, slots.OBSERVATION)]
        shares = _SHARES[:sharings, [j is not None for j in noises]]
        if self.record.counting != slots.EXACT and shares.shape[1] == 1:
            shares = np.array([[0.8], [0.03]])  # the counting has its own, known, share
        else:
            shares = np.unique((shares / shares.sum(axis=1, keepdims=True)).round(2), axis=0)
        bends = {
            self.position(slots.CROWDING): _CROWDINGS,
            self.position(slots.SHORTAGE): _SHORTAGES,
        }
        places = [j for j in bends if j is not None]
        curves = np.array(list(itertools.product(*(bends[j] for j in places))))
        mean, noise = (values[:, None, None] for values in self._roughly(responses))
        z = np.zeros((len(responses), len(shares), len(curves), len(self.kinds)))
        z[..., 0] = mean / self.usual.scales[0]
        z[..., places] = curves
        if (rough := self.likelihood.surveys.rough).size:
            z[..., -len(rough) :] = rough / self.usual.scales[-len(rough) :]
        sizes = np.sqrt(noise[..., None] / self.noise * shares[:, None])
        z[..., [j for j in noises if j is not None]] = sizes
        return z

    def climb(
        self,
        starts: Array,
        held: Sequence[int] = (),
        coordinates: Coordinates | None = None,
        response: Array | None = None,
        tolerance: float = 1e-9,
        found: Sequence[Peak] = (),
    ) -> Peak:
        """Climb from the best of `starts`, without moving the coordinates `held`.

        The climb stops early if it is on its way to one of the peaks already `found`.
        """
        z, mask = np.empty(len(self.kinds)), np.zeros(len(self.kinds), dtype=bool)
        mask[list(held)] = True
        llf, converged = climb(
            np.array(starts, dtype=float, order="C", ndmin=2),
            z,
            mask,
            self.response if response is None else response,
            self.record,
            coordinates or self.usual,
            self.likelihood.width,
            tolerance,
            np.array([[*peak.z, peak.llf] for peak in found]).reshape(-1, len(z) + 1),
        )
        return Peak(z, llf, converged)

    def highest(self, groups: Iterable[Array], **options: Any) -> Peak:
        """The best of one `climb` from each group of starts."""
        peaks: list[Peak] = []
        for starts in groups:
            peaks.append(self.climb(starts, found=peaks, **options))
        return max(peaks, key=lambda peak: peak.llf)

    def profile(self, j: int, value: float, guesses: Array) -> Peak:
        """The best point with coordinate j at `value`, climbing from each guess."""
        starts = self.within(guesses, _NUDGE)
        starts[:, j] = value
        best = self.highest(starts, held=[j], tolerance=1e-6)
        return best._replace(z=self.within(best.z, NEAR_LIMIT))

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Parameters and maxima for many responses, on every core."""
        responses = np.array(responses, dtype=float, order="C")

        def fit(first: int) -> list[Peak]:
            rows = responses[first : first + _THREAD_ROWS]
            return [
                self.highest(sharings, response=row, tolerance=2e-3)
                for row, sharings in zip(rows, self.starts(rows, 3), strict=True)
            ]

        tasks = [(first,) for first in range(0, len(responses), _THREAD_ROWS)]
        peaks = list(itertools.chain.from_iterable(in_parallel(fit, tasks, None)))
        z = self.within(np.array([peak.z for peak in peaks]), NEAR_LIMIT)
        return self.natural(z), np.array([peak.llf for peak in peaks])

    @cached_property
    def peaks(self) -> list[Peak]:
        """The distinct peaks of the data's own likelihood, highest first."""
        sharings = self.starts(self.response[None])[0]
        # Each way of sharing the noise from its best curve, and each curve from its best sharing.
        groups = [*sharings, *sharings.swapaxes(0, 1)]
        found = sorted((self.climb(starts) for starts in groups), key=lambda peak: -peak.llf)
        distinct = found[:1]
        for peak in found[1:]:
            if peak.converged and peak.llf < distinct[-1].llf - 1e-3:
                distinct.append(peak)
        return [peak._replace(z=self.within(peak.z, NEAR_LIMIT)) for peak in distinct]

    # The solution

    def _at_limits(self, top: Peak) -> tuple[Peak, dict[int, list[float]]]:
        """Move each coordinate to a limit where that loses nothing, and say which fit as well."""
        reached: dict[int, list[float]] = {}
        highest = top.llf
        for j in range(len(self.kinds)):
            for limit in self.limits(j):
                start = top.z.copy()
                start[j] = limit
                there = self.climb(start, [*reached, j])
                if there.llf > highest + 1e-3:  # a higher peak, whose other limits are not these
                    higher = self.climb(np.array([there.z, self.within(there.z, _NUDGE)]))
                    return self._at_limits(higher._replace(z=self.within(higher.z, NEAR_LIMIT)))
                # Two vanishing variances still set the filter's scale, and so its slight error.
                vanishing = abs(top.z[j] - limit) < 1e-3
                if there.llf > top.llf - (_FILTER_ERROR if vanishing else NEGLIGIBLE):
                    if j not in reached:
                        top = Peak(self.within(there.z, NEAR_LIMIT), there.llf, top.converged)
                    reached.setdefault(j, []).append(limit)
        return top, reached

    def solve(self) -> Solution:
        """The highest peak, with each parameter that lies at a limit reported there."""
        likelihood = self.likelihood
        if self.peaks[0].llf == -np.inf:
            raise DataError(
                f"{likelihood.table.source.name} cannot arise under the {likelihood.title}. Check "
                "the data, or choose another model."
            )
        top, reached = self._at_limits(self.peaks[0])
        further = top.z.copy()
        for j, (limit, *_) in reached.items():
            further[j] = NEAR_LIMIT / 10 if limit < 1 else np.pi / 2 - NEAR_LIMIT / 10
        point, beyond = self.natural(np.array([top.z, further]))
        estimate = point.copy()
        for j, limits in reached.items():
            # Under Gompertz growth an infinite shortage only undoes crowding, so none is as good.
            level = len(limits) > 1 and not likelihood.form.on_log_size
            estimate[j] = np.nan if level else np.inf if beyond[j] > point[j] else 0.0
        if (beyond[0] - point[0]) * likelihood.step > 1:  # it makes up for an infinite loss
            estimate[0] = np.inf
        free = np.array([j not in reached for j in range(len(point))])

        def placed(values: Array) -> Array:
            z = np.tile(top.z, (len(values), 1))
            z[:, free] = values
            return self.natural(z)

        def height(values: Array, which: object) -> Array:
            return likelihood.log_likelihood(placed(values), self.response[None])

        steps = 1e-6 * np.eye(free.sum())
        slopes = (placed(top.z[free] + steps) - placed(top.z[free] - steps)) / 2e-6
        slopes[:, ~free | np.isinf(estimate)] = np.nan
        covariance = slopes.T @ inverse_curvature(height, top.z[free]) @ slopes
        return Solution(estimate, top.llf, covariance, point, beyond, top.converged)
