"""Profile intervals for the RH-logistic, found among the shapes of its growth curve.

A profile interval is the range of a quantity over all the parameters whose likelihood is near
enough to the top. Here that region has edges, and reaches to infinity in the parameters while
staying compact in the shapes. Differential evolution needs neither smoothness nor a path, and
keeps only points of the region, so each end that it reports is attained.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allee.estimation.census.rh_logistic import RHLogisticLikelihood, terms
from allee.estimation.core.likelihood import Quantity
from allee.estimation.core.parameters import Array
from allee.estimation.core.region import Region, evaluate, limit_of
from allee.estimation.core.surface import Solution
from allee.estimation.core.tasks import stream

_CLOUD, _SPREADING, _TEAM, _CLIMBING = 200, 80, 20, 120
_FAR = 1e3  # an end this many times beyond the scale of the data is reported as a limit
_FORGETFUL = 8.0  # a variance this many times that of the steps leaves each count independent


class ShapeRegion(Region):
    """The likelihood region of an RH-logistic fit."""

    def __init__(self, likelihood: RHLogisticLikelihood, solution: Solution, alpha: float) -> None:
        super().__init__(likelihood, solution, alpha)
        self.likelihood, self.response = likelihood, likelihood.response[None]
        changes = likelihood.growth(likelihood.before(self.response), self.response)
        self._noisiest = _FORGETFUL * float(np.mean(changes**2 * likelihood.gap / likelihood.gaps))

    def _inside(self, shapes: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Shapes moved onto the model's edges if beyond them, and whether each is in the region."""
        shapes = shapes.copy()
        shapes[:, 2], shapes[:, 3] = np.maximum(shapes[:, 2], 0), np.clip(shapes[:, 3], 0, 1 - 1e-4)
        shapes[:, 1] += np.minimum(terms(shapes)[1], 0.0)
        shapes[:, 0] -= np.minimum(terms(shapes)[0], 0.0) * (shapes[:, 3] < 1 - 1e-4)
        with np.errstate(all="ignore"):
            high = self.likelihood.height(shapes, self.response) >= self.level
        return shapes, high & (shapes[:, 4] <= 1.5 * self._noisiest)

    @cached_property
    def _cloud(self) -> Array:
        """Shapes spread through the region. The seed is fixed, so intervals are repeatable."""
        likelihood, rng = self.likelihood, stream(0)
        top = likelihood.shapes(self.solution.point[None])
        top[:, [0, 1, 2, 4]] *= min(1.0, 1.4 * self._noisiest / top[0, 4])
        line = likelihood.best_line(self.response, 1e-7)[0]
        seeds = np.vstack([top, line, likelihood.candidates(self.response)[0]])
        seeds, inside = self._inside(seeds)
        inside[0] = True
        cloud = np.resize(seeds[inside], (_CLOUD, 5))
        jitter = 1e-3 * (np.abs(top) + np.sqrt(top[0, 4]))
        for _ in range(_SPREADING):
            a, b = cloud[rng.integers(_CLOUD, size=(2, _CLOUD))]
            moves = rng.random((_CLOUD, 1)) * (a - b) + jitter * rng.normal(size=cloud.shape)
            trial, inside = self._inside(cloud + moves)
            cloud[inside] = trial[inside]
        return np.vstack([top, cloud])

    def _range(self, quantity: Quantity) -> tuple[Array, Array]:
        cloud, rng = self._cloud, stream(1)
        values = evaluate(quantity, self.likelihood.natural(cloud))
        count = values.shape[1]
        column, sign = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        scores = (sign * values[:, column]).T
        chosen = np.argsort(-scores, axis=1)[:, :_TEAM]
        teams, scores = cloud[chosen], np.take_along_axis(scores, chosen, axis=1)
        team, member = np.indices(scores.shape)
        for _ in range(_CLIMBING):
            a, b = (teams[team, rng.integers(_TEAM, size=team.shape)] for _ in range(2))
            best = teams[team, scores.argmax(axis=1)[:, None]]
            pull, push = rng.random((2, *team.shape, 1))
            trial = teams + pull * (best - teams) + (0.3 + 0.7 * push) * (a - b)
            flat, inside = self._inside(trial.reshape(-1, 5))
            values = evaluate(quantity, self.likelihood.natural(flat)).reshape(*team.shape, count)
            found = sign[team] * values[team, member, column[team]]
            better = inside.reshape(team.shape) & (found >= scores)
            teams[better], scores[better] = flat.reshape(teams.shape)[better], found[better]
        lower, upper = (sign * scores.max(axis=1)).reshape(2, count)
        return lower, upper

    @cached_property
    def _intervals(self) -> Array:
        likelihood = self.likelihood
        lower, upper = self._range(Quantity(lambda params: params))
        least, rate = likelihood.table.numbers("count").min(), 1 / likelihood.gap
        lower[lower < np.array([0.1 * rate, least, 0.0, 0.1 * rate, least]) / _FAR] = 0.0
        upper[
            upper > np.array([rate, likelihood.largest, np.inf, rate, likelihood.largest]) * _FAR
        ] = np.inf
        if upper[2] * likelihood.gap > self._noisiest:
            upper[[0, 2, 3]] = np.inf
        if lower[3] == 0:  # then theta does not matter
            lower[4], upper[4] = 0.0, np.inf
        if upper[4] == np.inf:
            upper[[0, 1, 3]] = np.inf
        if lower[4] == 0:
            upper[3] = np.inf
        estimate = self.solution.estimate
        return np.column_stack([np.fmin(lower, estimate), np.fmax(upper, estimate)])

    def interval(self, j: int) -> tuple[float, float]:
        return self._intervals[j, 0], self._intervals[j, 1]

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        lower, upper = self._range(quantity)
        if quantity.unit:  # a count, which the data resolve only near their own range
            lower[lower < self.likelihood.table.numbers("count").min() / _FAR] = 0.0
            upper[upper > self.likelihood.largest * _FAR] = np.inf
        return estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)
