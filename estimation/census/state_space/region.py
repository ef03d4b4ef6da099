"""Profile intervals of a state-space fit, found with its compiled search.

Growth at any one size is linear in growth_rate, so it can take that parameter's place and be
profiled like one. That gives the band of the growth curve. Holding it at 0 while the size moves
gives the intervals of the critical size and the capacity.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from allee.estimation.census.state_space import filter as slots
from allee.estimation.census.state_space.climb import LINEAR, TANGENT, Coordinates
from allee.estimation.census.state_space.design import StateSpaceDesign
from allee.estimation.census.state_space.search import NEAR_LIMIT, Peak, StateSpaceSearch
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.region import Region, evaluate
from allee.estimation.search.surface import End, Surface

Profile = Callable[[float, Array], Peak]
"""The best point with something held at a value, from each of some guesses."""

_FAR = 1e6  # a size this many times outside the counts is taken as 0 or infinite
_RESCALINGS = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 1.2, 1.4, 2.0, 3.0])
_OTHER_PEAKS = 2


@dataclass(frozen=True)
class Equilibrium(Quantity):
    """A size at which growth is 0."""


class _CompiledSurface(Surface[StateSpaceDesign]):
    """For `Fit.profile`: the same surface, climbed by the region's search."""

    def __init__(self, region: "StateSpaceRegion") -> None:
        super().__init__(region.likelihood)
        self.region = region

    def profile(self, j: int, coordinate: float, guesses: Array) -> tuple[Array, float]:
        region, search = self.region, self.region.search
        fixed = guesses[0].copy()
        fixed[j] = coordinate
        *starts, there = (search.point(p) for p in self.space.natural(np.vstack([guesses, fixed])))
        known = np.vstack([starts, region.restarts])
        if j == 0:
            growth = self.space.natural(fixed)[0] * self.likelihood.step
            peak = region.with_growth(region.uncrowded, growth, known)
        else:
            peak = search.profile(j, there[j], known)
        z = self.space.free(search.natural(peak.z[None])[0])
        z[j] = coordinate
        return z, peak.llf


class StateSpaceRegion(Region):
    """`Region` for a state-space fit. Points are in the usual coordinates of its search."""

    def __init__(self, search: StateSpaceSearch, solution: Solution, alpha: float) -> None:
        super().__init__(search.likelihood, solution, alpha)
        self.likelihood, self.search = search.likelihood, search
        self.surface = _CompiledSurface(self)
        self.top = Peak(self.search.point(solution.point), solution.llf, solution.converged)
        self.uncrowded = self._at(0.0, np.zeros_like(self.search.usual.row))
        self._reached: dict[tuple[int, int], tuple[Peak, bool]] = {}

    def _at(self, size: float, row: Array) -> Coordinates:
        return self.search.usual._replace(size=float(size), row=np.array(row, ndmin=2))

    @cached_property
    def restarts(self) -> Array:
        """Where else to climb from before a profile is taken to have left the region."""
        search = self.search
        others = [peak.z for peak in search.peaks[1 : 1 + _OTHER_PEAKS]]
        middling = search.starts(search.response[None], 3)[0]
        return np.array([self.top.z, *others, middling[0, len(middling[0]) // 2]])

    def with_growth(self, at: Coordinates, growth: float, guesses: Array) -> Peak:
        """The best point whose growth in a step, at the size and covariates of `at`, is given."""
        search, groups = self.search, []
        for guess in search.converted(guesses, search.usual, at):
            # Growth amid the data must stay much as it is, so offer curves of other steepness.
            starts = [search.within(guess, 0.03), guess]
            for j in map(search.position, (slots.CROWDING, slots.SHORTAGE)):
                if j is not None:
                    rescaled = np.tile(starts[0], (len(_RESCALINGS), 1))
                    rescaled[:, j] *= _RESCALINGS
                    starts += list(rescaled)
            held = np.array(starts)
            held[:, 0] = growth / at.scales[0]
            groups.append(held)
        best = search.highest(groups, held=[0], coordinates=at, tolerance=1e-6)
        z = search.within(best.z[None], NEAR_LIMIT)
        return best._replace(z=search.converted(z, at, search.usual)[0])

    def _walk(
        self, profile: Profile, near: float, inside: Peak, step: float, last: float
    ) -> tuple[float, Peak]:
        """Follow a profile from `near`, where `inside` is in the region, to the edge or `last`."""

        def excess(llf: float) -> float:  # nearly linear in the value, so few steps are needed
            return math.sqrt(min(max(self.top.llf - llf, 0.0), 1e4)) - math.sqrt(self.drop)

        def edge(far: float, outside: Peak) -> tuple[float, Peak]:
            known = {near: inside, far: outside}

            def gap(value: float) -> float:
                if value not in known:
                    kept = [each for each in known if known[each].llf >= self.level] or [near]
                    nearest = min(kept, key=lambda each: abs(each - value))
                    known[value] = profile(value, known[nearest].z[None])
                miss = excess(known[value].llf)
                return 0.0 if abs(miss) < 2e-4 else miss

            if gap(near) >= 0:
                return near, inside
            root = optimize.brentq(gap, near, far, xtol=1e-4 * abs(far - near))
            gap(root)
            return root, known[root]

        while near != last:
            far = near + step if abs(step) < abs(last - near) else last
            ahead = profile(far, inside.z[None])
            if ahead.llf < self.level:
                far, ahead = edge(far, ahead)
                other = profile(far, self.restarts)
                if other.llf < max(ahead.llf, self.level) + 0.01:
                    return far, ahead
                ahead, step = other, step / 4  # another ridge goes further
            near, inside, step = far, ahead, 2 * step
        return near, inside

    def at_limit(self, j: int, limit: float) -> Peak:
        """The best point with a coordinate at one of its limits."""
        if abs(self.top.z[j] - limit) < NEAR_LIMIT:
            return self.top
        peak = self.search.profile(j, limit, self.top.z[None])
        return peak if peak.llf >= self.level else self.search.profile(j, limit, self.restarts)

    def _reach(self, j: int, way: int) -> tuple[Peak, bool]:
        """The end of a coordinate's profile, and whether that is a limit. Not for the first."""
        if (j, way) not in self._reached:
            kind, limits = self.search.kinds[j], self.search.limits(j)
            bounded = kind == TANGENT or (kind != LINEAR and way < 0)
            last = limits[0 if way < 0 else 1] if bounded else way * 1e4
            if bounded and (peak := self.at_limit(j, last)).llf >= self.level:
                self._reached[j, way] = peak, True
            else:
                profile = partial(self.search.profile, j)
                stop, peak = self._walk(profile, self.top.z[j], self.top, 0.4 * way, last)
                self._reached[j, way] = peak, stop == last
        return self._reached[j, way]

    @cached_property
    def _landmarks(self) -> list[Peak]:
        """The top and the ends of the coordinates' profiles, from which other searches set out."""
        ends = itertools.product(range(1, len(self.top.z)), (-1, 1))
        return [self.top, *(self._reach(j, way)[0] for j, way in ends)]

    def _growth_end(self, at: Coordinates, way: int) -> tuple[float, Peak]:
        """The least (-1) or greatest (1) growth in a step at `at`, which may be infinite."""
        search, marks = self.search, self._landmarks
        values = search.converted(np.array([m.z for m in marks]), search.usual, at)[:, 0]
        values, best = values * at.scales[0], int(np.argmax(way * values))
        if at.size == 0 and way > 0:
            tangents = np.flatnonzero(search.kinds == TANGENT).tolist()
            if any(self._reach(j, 1)[1] for j in tangents):  # growth makes up an infinite loss
                return math.inf, marks[best]
        profile = partial(self.with_growth, at)
        inside = max(marks[best], profile(values[best], marks[best].z[None]), key=lambda p: p.llf)
        step = way * (0.3 * at.scales[0] + 0.1 * min(np.ptp(values), 2.0))
        last = values[best] + way * 1e3
        stop, peak = self._walk(profile, values[best], inside, step, last)
        return way * math.inf if stop == last else stop, peak

    def _end(self, j: int, way: int) -> End:
        if j == 0:
            growth, peak = self._growth_end(self.uncrowded, way)
            at_limit = math.isinf(growth)
        else:  # the coordinate of beta is its inverse
            peak, at_limit = self._reach(j, -way if self.likelihood.names[j] == "beta" else way)
        z = self.space.free(self.search.natural(peak.z[None])[0])
        return End(z, z, at_limit)

    def _equilibrium(self, quantity: Quantity) -> tuple[float, float, float]:
        """The estimate and interval of the critical size or the capacity."""
        search, row = self.search, self.uncrowded.row
        counts = self.likelihood.table.numbers("count")
        least, most = counts[counts > 0].min() / _FAR, counts.max() * _FAR

        def sizes_of(peaks: list[Peak]) -> Array:
            sizes = evaluate(quantity, search.natural(np.array([peak.z for peak in peaks])))[:, 0]
            return np.where(sizes < least, 0.0, np.where(sizes > most, np.inf, sizes))

        def profile(log_size: float, guesses: Array) -> Peak:
            return self.with_growth(self._at(math.exp(log_size), row), 0.0, guesses)

        marks = list(self._landmarks)
        sizes = sizes_of(marks)
        if not 0 < sizes[0] < np.inf:  # the region may still hold a curve that crosses zero
            low, high = counts[counts > 0].min(), counts.max()
            seen = np.log([low / 10, low, search.usual.size, high, 4 * high, 30 * high])
            crossing = (profile(log_size, self.restarts) for log_size in seen)
            marks += [peak for peak in crossing if peak.llf >= self.level]
            sizes = sizes_of(marks)
        ends = []
        for way, limit, last in ((-1, 0.0, least), (1, np.inf, most)):
            best = int(np.argmax(way * sizes))
            end = sizes[best]
            if 0 < end < np.inf:
                near = math.log(end)
                inside = max(marks[best], profile(near, marks[best].z[None]), key=lambda p: p.llf)
                stop, peak = self._walk(profile, near, inside, 0.25 * way, math.log(last))
                # If the size held has become the curve's other root, the two met and vanished.
                same_root = np.isclose(sizes_of([peak])[0], math.exp(stop), rtol=0.05, atol=0)
                end = math.exp(stop) if same_root and stop != math.log(last) else limit
            ends.append(end)
        return sizes[0], ends[0], ends[1]

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        function = quantity.function
        if isinstance(quantity, Equilibrium):
            estimate, lower, upper = np.array(self._equilibrium(quantity))[:, None]
            return estimate, lower, upper
        if not (isinstance(function, partial) and function.func == self.likelihood.predict):
            return super().span(quantity)
        design = function.keywords["design"]
        rows = np.pad(self.likelihood.coded(design), ((0, 0), (slots.COVARIATES, 0)))
        sizes = np.maximum(design["count"].to_numpy(), 1e-100)
        places = [self._at(size, row) for size, row in zip(sizes, rows, strict=True)]
        lower, upper = (
            np.array([self._growth_end(at, way)[0] for at in places]) / self.likelihood.step
            for way in (-1, 1)
        )
        return evaluate(quantity, self.solution.point[None])[0], lower, upper
