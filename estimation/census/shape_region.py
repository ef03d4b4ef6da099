"""Profile intervals for the RH-logistic, found among the shapes of its growth curve.

A profile interval is the range of a quantity over all the parameters whose likelihood is near
enough to the top. Here that region has edges, and reaches to infinity in the parameters while
staying compact in the shapes. Differential evolution needs neither smoothness nor a path, and
keeps only points of the region, so each end that it reports is attained.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allee.common.streams import stream
from allee.estimation.census.logistic import LogisticLikelihood
from allee.estimation.census.shapes import basis, terms
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.region import Region, evaluate, limit_of

_SAMPLE, _SAMPLE_MOVES = 200, 60  # shapes spread through the region, and the moves each makes
_POPULATION, _GENERATIONS = 30, 150  # of the differential evolution towards each end
_WIDEST = 1 - 1e-4  # the w that stands for Volterra's limit
_FAR = 1e3  # an end this many times beyond the scale of the data is reported as a limit
_INDEPENDENT = 8.0  # a variance this many times that of the steps leaves each count independent


class ShapeRegion(Region):
    """The likelihood region of an RH-logistic fit.

    `natural` turns shapes into parameters, and `candidates` gives rough shapes for responses.
    """

    def __init__(
        self,
        likelihood: LogisticLikelihood,
        solution: Solution,
        alpha: float,
        natural: Callable[[Array], Array],
        candidates: Callable[[Array], Array],
    ) -> None:
        super().__init__(likelihood, solution, alpha)
        self._natural, self._candidates = natural, candidates
        self.likelihood, self.response = likelihood, likelihood.response[None]
        changes = likelihood.growth(likelihood.before(self.response), self.response)
        self._noisiest = _INDEPENDENT * float(
            np.mean(changes**2 * likelihood.gap / likelihood.gaps)
        )
        self._least = float(likelihood.table.numbers("count").min())
        # Much smaller sizes all have one growth rate, to rounding, and so fix no curve.
        self._anchors = np.geomspace(np.clip(self._least / likelihood.largest, 1e-6, 0.8), 1.0, 3)

    def _points(self, shapes: Array) -> Array:
        """Shapes as growth at three sizes, theta's share of the middle one plus it, and variance.

        The data fix those growth rates whatever theta is, so the region is nearly a cylinder.
        """
        w = shapes[:, 3]
        growth = (basis(self._anchors, w[:, None]) @ shapes[:, :3, None])[..., 0]
        return np.column_stack([growth, w / (w + (1 - w) * self._anchors[1]), shapes[:, 4]])

    def _shapes(self, points: Array) -> Array:
        """The inverse of `_points`, moved onto the model's edges if beyond them."""
        share = np.clip(points[:, 3], 0.0, 1.0)
        w = np.minimum(share * self._anchors[1] / (share * self._anchors[1] + 1 - share), _WIDEST)
        curve = np.linalg.solve(basis(self._anchors, w[:, None]), points[:, :3, None])[..., 0]
        shapes = np.column_stack([curve[:, :2], np.maximum(curve[:, 2], 0.0), w, points[:, 4]])
        shapes[:, 1] += np.minimum(terms(shapes)[1], 0.0)
        # Those changes turn the curve about the middle of the data.
        shapes[:, 0] += points[:, 1] - self._points(shapes)[:, 1]
        shapes[:, 0] -= np.minimum(terms(shapes)[0], 0.0) * (w < _WIDEST)
        return shapes

    def _inside(self, shapes: Array) -> NDArray[np.bool_]:
        with np.errstate(all="ignore"):
            high = self.likelihood.shape_log_likelihood(shapes, self.response) >= self.level
        return high & (shapes[:, 4] <= 1.5 * self._noisiest)

    @cached_property
    def _sample(self) -> Array:
        """Shapes spread through the region. The seed is fixed, so intervals are repeatable."""
        likelihood, rng = self.likelihood, stream(0)
        top = likelihood.shapes(self.solution.point[None])
        top[:, [0, 1, 2, 4]] *= min(1.0, 1.4 * self._noisiest / top[0, 4])
        line = likelihood.best_line(self.response, 1e-7)[0]
        seeds = np.vstack([top, line, self._candidates(self.response)[0]])
        seeds = self._shapes(self._points(seeds))
        sample = np.resize(np.vstack([top, seeds[self._inside(seeds)]]), (_SAMPLE, 5))
        jitter = 0.02 * np.array([*[np.sqrt(top[0, 4])] * 3, 1.0, top[0, 4]])
        for _ in range(_SAMPLE_MOVES):
            points = self._points(sample)
            a, b = points[rng.integers(_SAMPLE, size=(2, _SAMPLE))]
            moves = rng.random((_SAMPLE, 1)) * (a - b) + jitter * rng.normal(size=sample.shape)
            trial = self._shapes(points + moves)
            sample = np.where(self._inside(trial)[:, None], trial, sample)
        return np.vstack([top, sample])

    def _extreme_params(self, quantity: Quantity) -> Array:
        """The parameters at which each value is least, then greatest: (2, values, 5)."""
        sample, rng, natural = self._sample, stream(1), self._natural
        values = evaluate(quantity, natural(sample))
        count = values.shape[1]
        column, sign = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        scores = (sign * values[:, column]).T
        chosen = np.argsort(-scores, axis=1)[:, :_POPULATION]
        members, scores = sample[chosen], np.take_along_axis(scores, chosen, axis=1)
        end, member = np.indices(scores.shape)
        for _ in range(_GENERATIONS):
            points = self._points(members.reshape(-1, 5)).reshape(members.shape)
            a, b = (points[end, rng.integers(_POPULATION, size=end.shape)] for _ in range(2))
            best = points[end, scores.argmax(axis=1)[:, None]]
            pull, push = rng.random((2, *end.shape, 1))
            trial = points + pull * (best - points) + (0.5 + 0.5 * push) * (a - b)
            trial = self._shapes(trial.reshape(-1, 5))
            values = evaluate(quantity, natural(trial)).reshape(*end.shape, count)
            found = sign[end] * values[end, member, column[end]]
            better, trial = found >= scores, trial.reshape(members.shape)
            better[better] = self._inside(trial[better])
            members[better], scores[better] = trial[better], found[better]
        return natural(members[np.arange(2 * count), scores.argmax(axis=1)]).reshape(2, count, 5)

    @cached_property
    def _intervals(self) -> Array:
        rate, largest = 1 / self.likelihood.gap, self.likelihood.largest
        floor = np.array([0.1 * rate, self._least, 0.0, 0.1 * rate, self._least]) / _FAR
        ceiling = np.array([rate, largest, np.inf, rate, largest]) * _FAR
        ceiling[2] = self._noisiest * rate
        ends = self._extreme_params(Quantity(lambda params: params))
        found = np.array([np.diag(ends[0]), np.diag(ends[1])])
        lower, upper = found

        def mark_limits() -> None:
            lower[lower < floor], upper[upper > ceiling] = 0.0, np.inf
            if upper[2] == np.inf:
                upper[0] = upper[3] = np.inf
            if lower[3] == 0:  # then theta does not matter
                lower[4], upper[4] = 0.0, np.inf
            if upper[4] == np.inf:
                upper[0] = upper[1] = upper[3] = np.inf
            if lower[4] == 0:
                upper[3] = np.inf

        # From a finite end the ordinary profile is easy to follow, and finishes the job.
        mark_limits()
        for side, j in np.argwhere((found > 0) & (found < np.inf)).tolist():
            start = self.space.free(ends[side, j])
            end = self.surface.walk(start, j, 2 * side - 1, self.level, 0.05, exact=True)
            found[side, j] = self.space.natural(end.z)[j]
        mark_limits()
        estimate = self.solution.estimate
        return np.column_stack([np.fmin(lower, estimate), np.fmax(upper, estimate)])

    def interval(self, j: int) -> tuple[float, float]:
        return self._intervals[j, 0], self._intervals[j, 1]

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        lower, upper = (
            np.diag(evaluate(quantity, ends)).copy() for ends in self._extreme_params(quantity)
        )
        if quantity.unit:  # a count, which the data resolve only near their own range
            lower[lower < self._least / _FAR] = 0.0
            upper[upper > self.likelihood.largest * _FAR] = np.inf
        return estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)
