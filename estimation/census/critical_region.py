"""The profile interval of the critical density, for the NE and RH birth-death models.

That density is infinite wherever deaths outrun births, and 0 wherever mates are plentiful. A
search for its extremes stalls on those plateaus, so it is profiled directly: holding it at A
sets the death rate to the birth rate at A.
"""

from collections.abc import Callable

import numpy as np

from allee.estimation.census.series import CensusLikelihood
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import INDIVIDUALS, Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.climb import Index, maximise
from allee.estimation.search.region import Region, limit_of
from allee.estimation.search.surface import in_batches

_SMALLEST, _LARGEST = 1e-4, 1e7  # a density still allowed at these is reported as 0 or infinity
_BISECTIONS = 18


class CriticalRegion(Region):
    """The likelihood region of an NE or RH birth-death fit.

    ``births(params, counts)`` is the birth rate per individual. The last parameter is theta if
    `hyperbolic`, and otherwise beta. `typical` is the count, as (1, 1), that scales the search.
    """

    def __init__(
        self,
        likelihood: CensusLikelihood,
        solution: Solution,
        alpha: float,
        births: Callable[[Array, Array], Array],
        hyperbolic: bool,
        typical: Array,
    ) -> None:
        super().__init__(likelihood, solution, alpha)
        self.likelihood, self.births = likelihood, births
        self.hyperbolic, self.typical = hyperbolic, typical

    def _profile(self, critical: Array) -> Array:
        """The greatest log-likelihood at each critical density."""
        likelihood, response = self.likelihood, self.likelihood.response[None]
        typical = self.typical

        def log_likelihood(z: Array, which: Index) -> Array:
            def rows(chosen: slice) -> Array:
                root, log_half = z[chosen].T
                half, density = np.exp(np.clip(log_half, -30, 30)), critical[which[chosen], None]
                params = np.column_stack([root**0, root**2, half if self.hyperbolic else 1 / half])
                params[:, :1] = params[:, 1:2] / self.births(params, density)
                params[:, :2] /= likelihood.gap
                return likelihood.log_likelihood(params, response)

            return in_batches(rows, len(z), response.size)

        # Half-saturation is tried near the critical density itself, and near the counts.
        ratios = np.geomspace(0.003, 30, 9)
        halves = np.hstack(
            [
                np.outer(np.minimum(critical, typical[0]), ratios),
                0 * critical[:, None] + typical * ratios,
            ]
        )
        root = np.sqrt(self.solution.point[1] * likelihood.gap + 0.01)
        starts = np.stack([np.full(halves.shape, root), np.log(halves)], axis=-1)
        problems = np.arange(len(critical))
        screened = log_likelihood(starts.reshape(-1, 2), np.repeat(problems, halves.shape[1]))
        return maximise(
            log_likelihood, starts[problems, screened.reshape(halves.shape).argmax(1)], 1e-5
        ).value

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        if quantity.unit != INDIVIDUALS:
            return super().span(quantity)
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        centre = np.clip(estimate, _SMALLEST, _LARGEST)
        counts = np.geomspace(0.03, 10, 6) * self.typical
        grid = np.unique([_SMALLEST, *counts[0], *centre, _LARGEST])
        allowed = np.flatnonzero((self._profile(grid) >= self.level) | (grid == centre))
        ends = np.array([allowed[0], allowed[-1]])
        inside, outside = grid[ends], grid[np.clip(ends + np.array([-1, 1]), 0, len(grid) - 1)]
        open_ends = inside != outside
        for _ in range(_BISECTIONS if open_ends.any() else 0):
            middle, kept = np.sqrt(inside * outside), np.ones(2, dtype=bool)
            kept[open_ends] = self._profile(middle[open_ends]) >= self.level
            inside, outside = np.where(kept, middle, inside), np.where(kept, outside, middle)
        found = np.where(
            inside < 1.001 * _SMALLEST, 0.0, np.where(inside > 0.999 * _LARGEST, np.inf, inside)
        )
        return estimate, np.fmin(found[:1], estimate), np.fmax(found[1:], estimate)
