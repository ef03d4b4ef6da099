"""Least squares for a birth-rate curve, without starting values.

Each curve is the birth rate times a factor, so for a given factor the best birth rate has a
closed form (variable projection). What is left for NE and RH is a search along one line: over
`bend`, the log of theta or of 1 / beta, which runs from SL at one end to BC at the other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from allee.estimation.birth_rate.shapes import Shape
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.region import Region, evaluate, limit_of
from allee.models.numerics.bisection import bisect

_STEP = 0.25
_REACH = 40.0  # this far beyond the densities, a curve equals its limit to the last digit


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Weighted least squares for one curve (SL, BC, NE or RH) at the given densities.

    The methods take `births` as (data sets, rows), and `bend` as one value for each data set:
    the log of the density about which the curve bends, which is theta or 1 / beta.
    """

    shape: Shape
    density: Array
    weights: Array

    @property
    def limits(self) -> tuple[float, float]:
        """The bends at which the curve has become SL and BC."""
        return np.log(self.density.min()) - _REACH, np.log(self.density.max()) + _REACH

    @cached_property
    def grid(self) -> Array:
        """Bends from limit to limit: few far from the densities, where little can happen."""
        low, high = self.limits
        inner = np.arange(low + _REACH - 5, high - _REACH + 5, _STEP)
        outer = np.arange(1.0, _REACH - 6, 2.0)
        return np.concatenate([[low], inner[0] - outer[::-1], inner, inner[-1] + outer, [high]])

    def parameter(self, bend: Array) -> Array:
        """The curve's own parameter at each bend: theta for RH, and beta for NE."""
        return np.exp(self.shape.curve.scale_power * bend)

    def factor(self, bend: Array) -> Array:
        """The curve at a birth rate of 1, (batch, rows). SL and BC ignore the value of `bend`."""
        curve = self.shape.curve
        value = self.parameter(bend) if curve.bends else np.ones_like(bend)
        return curve.factor(self.density, value[:, None])

    def tangent(self, bend: Array) -> Array:
        """The derivative of `factor` by `bend`."""
        return self.shape.tangent(self.density * np.exp(-bend)[:, None])

    def project(self, births: Array, bend: Array) -> tuple[Array, Array]:
        """The best birth rate at each bend, and the residuals."""
        factor = self.factor(bend)
        rate = np.maximum((births * factor) @ self.weights / (factor**2 @ self.weights), 0.0)
        return rate, births - rate[:, None] * factor

    def squares(self, births: Array, bend: Array) -> Array:
        """The least weighted sum of squares at each bend."""
        return self.project(births, bend)[1] ** 2 @ self.weights

    def best_bend(self, births: Array) -> Array:
        """The least-squares bend for each data set; 0 for SL and BC, which have none.

        The sum of squares may have several minima, so the whole `grid` is scanned first, and the
        best point is then refined by bisection on the derivative.
        """
        if not self.shape.curve.bends:
            return np.zeros(len(births))
        grid = self.grid
        best = np.argmin([self.squares(births, bend) for bend in grid[:, None]], axis=0)
        left, right = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]

        def falling(middle: Array) -> np.ndarray:
            factor, tangent = self.factor(middle), self.tangent(middle)
            # The residuals are orthogonal to the factor only to rounding. Near BC the tangent is
            # nearly parallel to it, and would magnify that rounding unless it is taken out.
            overlap = (tangent * factor) @ self.weights / (factor**2 @ self.weights)
            tangent -= overlap[:, None] * factor
            return (self.project(births, middle)[1] * tangent) @ self.weights > 0

        return np.mean(bisect(falling, left, right, 50), axis=0)


class SquaresRegion(Region):
    """The likelihood region, traced rather than searched.

    At each bend its birth rates lie between the roots of a quadratic. That stays exact along
    the ridge to BC, however narrow, where a general search stalls. `pooled` is the mean at each
    of the fitter's densities, and the sum of squares about those means.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        solution: Solution,
        alpha: float,
        fitter: LeastSquares,
        pooled: tuple[Array, Array],
    ) -> None:
        super().__init__(likelihood, solution, alpha)
        self.fitter, self.alpha, self.rows = fitter, alpha, likelihood.nobs
        self.births, within = pooled
        self.curved = fitter.shape.curve.bends
        self.ssr = likelihood.nobs * solution.point[-1] ** 2
        self.ceiling = self.ssr * np.exp(2 * self.drop / likelihood.nobs) - within[0]

    def _excess(self, bend: float) -> float:
        """The least sum of squares at `bend`, less the largest that the region allows."""
        return float(self.fitter.squares(self.births, np.array([bend]))[0] - self.ceiling)

    @cached_property
    def _bends(self) -> Array:
        """Rising bends that cover the region, from its first to its last."""
        if not self.curved:
            return np.zeros(1)
        grid = np.union1d(self.fitter.grid, self.fitter.best_bend(self.births))
        excess = np.array([self._excess(bend) for bend in grid])
        inside = excess <= 0
        crossings = np.flatnonzero(inside[1:] != inside[:-1])
        roots = [optimize.brentq(self._excess, *grid[i : i + 2], xtol=1e-14) for i in crossings]
        known = np.union1d(grid[inside], roots)
        return np.union1d(known, np.linspace(known[0], known[-1], 33))

    def _edge(self, bends: Array, side: float) -> Array:
        """Parameters on the region's lower (-1) or upper (1) edge; NaN where it has a gap."""
        weights, factor = self.fitter.weights, self.fitter.factor(bends)
        norm = factor**2 @ weights
        middle = (self.births * factor) @ weights / norm
        room = self.ceiling - (self.births - middle[:, None] * factor) ** 2 @ weights
        rate = middle + side * np.sqrt(np.maximum(room, 0.0) / norm)
        inside = self.fitter.squares(self.births, bends) <= self.ceiling * (1 + 1e-9)
        columns = [np.maximum(rate, 0.0)]
        if self.curved:
            columns.append(self.fitter.parameter(bends))
        params = np.column_stack([*columns, np.full(len(bends), self.solution.point[-1])])
        return np.where(inside[:, None], params, np.nan)

    def _extreme(self, quantity: Quantity, side: float) -> Array:
        """The least (-1) or greatest (1) values of a quantity that rises with the birth rate."""

        def gains(bends: Array) -> Array:
            values = side * evaluate(quantity, self._edge(bends, side))
            return np.where(np.isnan(values), -np.inf, values)

        def refine(column: int, best: int) -> float:
            bends, top = self._bends, coarse[best, column]
            for _ in range(5 if self.curved else 0):
                bends = np.linspace(
                    bends[max(best - 1, 0)], bends[min(best + 1, len(bends) - 1)], 17
                )
                values = gains(bends)[:, column]
                best, top = int(values.argmax()), max(top, values.max())
            return float(top)

        coarse = gains(self._bends)
        found = np.array([refine(*pair) for pair in enumerate(coarse.argmax(axis=0).tolist())])
        for limit, onward in zip(self.fitter.limits, (-3.0, 3.0), strict=True):
            if self.curved and limit in self._bends:
                approach = self._edge(np.array([limit, limit + onward]), side)
                found = np.fmax(found, side * limit_of(quantity, *approach))
        return side * found

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        if self.solution.llf == np.inf:
            return estimate, estimate, estimate
        lower, upper = self._extreme(quantity, -1.0), self._extreme(quantity, 1.0)
        return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)

    def interval(self, j: int) -> tuple[float, float]:
        """Profile intervals for the curve, and the chi-squared interval for the scatter."""
        if self.solution.llf == np.inf:
            return super().interval(j)
        coefficients = 2 if self.curved else 1
        if j < coefficients:
            _, lower, upper = self.span(Quantity(lambda params: params[:, j]))
            return lower[0], upper[0]
        df = self.rows - coefficients
        low, high = stats.chi2.isf([self.alpha / 2, 1 - self.alpha / 2], df)
        return np.sqrt(self.ssr / low), np.sqrt(self.ssr / high)
