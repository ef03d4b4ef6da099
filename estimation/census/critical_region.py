"""The profile interval of the critical density, for the NE and RH birth-death models.

That density is infinite wherever deaths outrun births, and 0 wherever mates are plentiful. A
search for its extremes stalls on those plateaus, so it is profiled directly: holding it at A
sets the death rate to the birth rate at A.
"""

import numpy as np
from scipy.optimize import elementwise

from allee.estimation.census.series import CensusLikelihood
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import INDIVIDUALS, Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.region import Region, limit_of
from allee.estimation.search.surface import maximise_each
from allee.models.curves import Curve

_SMALLEST, _LARGEST = 1e-4, 1e7  # a density still allowed at these is reported as 0 or infinity


class CriticalRegion(Region):
    """The likelihood region of an NE or RH birth-death fit.

    `typical` is the count, as (1, 1), that scales the search.
    """

    def __init__(
        self,
        likelihood: CensusLikelihood,
        solution: Solution,
        alpha: float,
        curve: Curve,
        typical: Array,
    ) -> None:
        super().__init__(likelihood, solution, alpha)
        self.likelihood, self.curve, self.typical = likelihood, curve, typical

    def _profile(self, critical: Array) -> Array:
        """The greatest log-likelihood at each critical density."""
        likelihood, response = self.likelihood, self.likelihood.response[None]
        typical = self.typical

        def log_likelihood(z: Array, density: Array) -> Array:
            death, shortage = z[:, :1] ** 2, self.curve.at_scale(np.exp(np.clip(z[:, 1:], -30, 30)))
            rates = np.hstack([death / self.curve.factor(density, shortage), death])
            return likelihood.log_likelihood(
                np.hstack([rates / likelihood.gap, shortage]), response
            )

        # Half-saturation is tried near the critical density itself, and near the counts.
        ratios = np.geomspace(0.003, 30, 9)
        centres = np.column_stack(np.broadcast_arrays(np.minimum(critical, typical[0]), typical[0]))
        halves = (centres[..., None] * ratios).reshape(len(critical), -1)
        root = np.sqrt(self.solution.point[1] * likelihood.gap + 0.01)
        starts = np.stack([np.full(halves.shape, root), np.log(halves)], axis=-1)
        return maximise_each(log_likelihood, starts, critical[:, None], 1e-5).value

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

        def excess(log_density: Array) -> Array:
            """The root of the fall, less that at the edge: nearly linear, and quickly solved."""
            fall = np.clip(self.solution.llf - self._profile(np.exp(log_density)), 0.0, 1e4)
            return np.sqrt(fall) - np.sqrt(self.drop)

        if (sought := inside != outside).any():
            bracket = tuple(np.sort(np.log([inside[sought], outside[sought]]), axis=0))
            root = elementwise.find_root(excess, bracket, tolerances={"xatol": 1e-5})
            inside[sought] = np.where(root.success, np.exp(root.x), inside[sought])
        found = np.where(
            inside < 1.001 * _SMALLEST, 0.0, np.where(inside > 0.999 * _LARGEST, np.inf, inside)
        )
        return estimate, np.fmin(found[:1], estimate), np.fmax(found[1:], estimate)
