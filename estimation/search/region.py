"""The likelihood region: profile intervals for parameters and for any function of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from allee.common.errors import ArgumentError
from allee.estimation.core.contract import Likelihood, Part, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.climb import Index, maximise
from allee.estimation.search.surface import End, Search, Surface
from allee.models.numerics.bisection import bisect

_TURN = 8.0  # a profile has levelled off this far from its other end
_LOOSE = 1.0  # a standard error, in unbounded coordinates
_MOST_RIDGES = 4
_LOG_LIMIT = 150.0  # a positive quantity beyond exp(+-150) is on its way to 0 or infinity


def evaluate(quantity: Quantity, params: Array) -> Array:
    """A quantity as (batch, values), quiet about the extremes that a search visits."""
    with np.errstate(all="ignore"):
        return np.asarray(quantity.function(params), dtype=float).reshape(len(params), -1)


def limit_of(quantity: Quantity, point: Array, beyond: Array) -> Array:
    """The value that a quantity tends to on the way from `point` through `beyond`."""
    return limit_from(quantity, *evaluate(quantity, np.array([point, beyond])))


def limit_from(quantity: Quantity, near: Array, far: Array) -> Array:
    """As `limit_of`, from the quantity's values at those two."""
    if not quantity.positive:  # these grow as the log of a parameter, or settle
        runs = np.abs(far) - np.abs(near) > 1.0
        return np.where(runs, np.copysign(np.inf, far), far)
    return np.where(far > 3 * near, quantity.most, np.where(3 * far < near, 0.0, far))


class Region:
    """All parameter vectors that a likelihood-ratio test at level `alpha` would keep."""

    surface: Surface[Any]

    def __init__(self, likelihood: Likelihood, solution: Solution, alpha: float) -> None:
        if not 0 < alpha < 1:
            raise ArgumentError(f"alpha must lie between 0 and 1, as 0.05 for 95%; got {alpha}.")
        self.surface, self.solution = Surface(likelihood), solution
        self.space = likelihood.space
        self.drop = Search.of(likelihood).interval_drop(alpha)
        self.level = solution.llf - self.drop
        self.centre = self.space.free(solution.point)
        self._ends: dict[int, tuple[End, End]] = {}

    def ends(self, j: int) -> tuple[End, End]:
        """The lower and upper end of parameter `j`'s profile."""
        if j not in self._ends:
            self._ends[j] = self._end(j, -1), self._end(j, 1)
        return self._ends[j]

    def _end(self, j: int, way: int) -> End:
        bound = self.space.lower[j] if way < 0 else self.space.upper[j]
        at_limit = bool(self.solution.estimate[j] == bound)
        if at_limit or self.solution.llf == np.inf:  # an exact fit leaves no room either way
            return End(self.space.free(self.solution.beyond), self.centre, at_limit)
        with np.errstate(all="ignore"):
            slopes = np.exp(self.space.log_slope(self.centre))
            errors = np.sqrt(np.diag(self.solution.covariance)) / slopes
        step = min(1.1 * np.sqrt(2 * self.drop) * errors[j], 3.0) if errors[j] > 0 else 3.0
        end = self.surface.walk(self.centre, j, way, self.level, step, exact=True)
        # A loosely held parameter can make a second ridge, which may be the higher by the end.
        for _ in range(0 if np.all(errors < _LOOSE) else _MOST_RIDGES):
            if end.at_limit:
                break
            z, height = self.surface.search_at(j, end.z[j], self.centre[None], afresh=4)
            if height < self.level + 1e-3:
                break
            end = self.surface.walk(z, j, way, self.level, step / 8, exact=True)
        return end

    def interval(self, j: int) -> tuple[float, float]:
        """Parameter `j`'s profile interval, which may end on its bounds."""
        if self.solution.llf == np.inf and not np.isnan(self.solution.estimate[j]):
            return self.solution.estimate[j], self.solution.estimate[j]
        down, up = self.ends(j)
        return (
            self.space.lower[j] if down.at_limit else self.space.natural(down.z)[j],
            self.space.upper[j] if up.at_limit else self.space.natural(up.z)[j],
        )

    def stretch(self, j: int, count: int) -> Array:
        """Evenly spaced values of coordinate `j` where its profile turns, within the region."""
        down, up = self.ends(j)
        low, high = down.z[j], up.z[j]
        if down.at_limit:
            low = (0.0 if up.at_limit else high) - _TURN
        if up.at_limit:
            high = (0.0 if down.at_limit else low) + _TURN
        return np.linspace(low, high, count)

    @cached_property
    def _edge_points(self) -> Array:
        """Points on the region's edge all along each loosely held parameter.

        Such a region is far from an ellipse and may be level at its ends, so a search from
        the ends alone can stall or find the lesser of two extremes.
        """
        size, inside, axes = len(self.centre), [], []
        for j in range(size if size > 1 else 0):
            down, up = self.ends(j)
            if up.z[j] - down.z[j] < 3 and not (down.at_limit or up.at_limit):
                continue
            crest = [down.z, up.z]
            for coordinate in self.stretch(j, 17)[1:-1]:
                z, height = self.surface.profile(j, coordinate, np.array([*crest, self.centre]))
                if height >= self.level:
                    crest.append(z)
            others = np.delete(np.eye(size), j, axis=0)
            for axis in (*others, *-others):
                inside += crest
                axes += [axis] * len(crest)
        if not inside:
            return self.centre[None]
        near = np.array(inside)
        far = near + 25.0 * np.array(axes)
        return bisect(lambda z: self.surface(z)[:, None] >= self.level, near, far, 24)[0]

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        """A quantity's estimate, and its least and greatest value in the region.

        Those extremes are its profile interval. They are sought from the ends of the
        parameters' own profiles, which also reveal where the quantity is unbounded, and from
        the best of the points traced on the edge.
        """
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        if self.solution.llf == np.inf:
            return estimate, estimate, estimate
        ends = [end for j in range(len(self.centre)) for end in self.ends(j)]
        natural = self.space.natural
        seen = [estimate, *(limit_of(quantity, natural(e.before), natural(e.z)) for e in ends)]
        seen += list(self._extremes(quantity, np.array([self.centre, *(e.z for e in ends)])))
        if len(self._edge_points) > 1:
            seen += list(evaluate(quantity, natural(self._edge_points)))
            seen += list(self._extremes(quantity, self._edge_points))
        return estimate, np.fmin.reduce(seen), np.fmax.reduce(seen)

    def _extremes(self, quantity: Quantity, known: Array) -> Array:
        """Minimise and maximise each value of the quantity, by an augmented Lagrangian."""

        def scaled(z: Array) -> Array:
            values = evaluate(quantity, self.space.natural(z))
            if not quantity.positive:
                return values
            with np.errstate(all="ignore"):
                return np.clip(np.log(values), -_LOG_LIMIT, _LOG_LIMIT)

        at_known = scaled(known)
        count = at_known.shape[1]
        width = np.fmax.reduce(at_known) - np.fmin.reduce(at_known)
        width = np.clip(np.nan_to_num(width), 1e-9, 4.0 if quantity.positive else np.inf)
        column, sign = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        floor = np.full(2 * count, self.level)

        def objective(z: Array, which: Index) -> Array:
            gain = sign[which] * scaled(z)[np.arange(len(z)), column[which]] / width[column[which]]
            shortfall = np.clip(floor[which] - self.surface(z), 0.0, 1e50)
            return np.where(np.isnan(gain), -np.inf, gain - 5.0 * shortfall**2)

        z = known[np.argmax(np.nan_to_num(sign * at_known[:, column], nan=-np.inf), axis=0)]
        for _ in range(8):
            z = maximise(objective, z, tolerance=1e-9).z
            heights = self.surface(z)
            shifted = np.maximum(floor + np.minimum(self.level - heights, 1e6), self.level)
            if np.all(np.abs(shifted - floor) < 1e-6):
                break
            floor = shifted
        found = scaled(z)[np.arange(2 * count), column]
        heights[np.isnan(found)] = -np.inf
        if quantity.positive:
            found = np.exp(np.where(np.abs(found) < _LOG_LIMIT, found, np.copysign(np.inf, found)))
        return np.where(heights >= self.level - 1e-3, found, np.nan).reshape(2, count)


class KnownRegion(Region):
    """A region whose parameters' intervals need no search.

    `bounds` gives them as (parameters, 2), from the fall in log-likelihood at their ends.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        solution: Solution,
        alpha: float,
        bounds: Callable[[float], Array],
    ) -> None:
        super().__init__(likelihood, solution, alpha)
        self._bounds = bounds

    @cached_property
    def _intervals(self) -> Array:
        return self._bounds(self.drop)

    def interval(self, j: int) -> tuple[float, float]:
        return self._intervals[j, 0], self._intervals[j, 1]


class Intervals(Part):
    """How a likelihood's intervals are found, where it can do better than the general region."""

    def region(self, solution: Solution, alpha: float) -> Region:
        """What finds the 1 - alpha intervals: by default, the profile likelihood."""
        return Region(self.likelihood, solution, alpha)
