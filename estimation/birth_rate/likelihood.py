"""Births per individual against density, by least squares (Dennis 1989, section 3)."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets.table import Table
from allee.estimation.birth_rate.general import GeneralBirthLikelihood
from allee.estimation.birth_rate.rows import idle_notes, usable_rows
from allee.estimation.birth_rate.search import LeastSquares, SquaresRegion
from allee.estimation.birth_rate.shapes import SHAPES, TYPICAL_BIRTHS, of_births
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response, is_own
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.pools import Pools
from allee.estimation.search.region import Intervals, Region
from allee.estimation.search.surface import NEGLIGIBLE
from allee.models.curves import Curve

_EXACT = 1e-13  # residuals this small beside the births are rounding, not scatter


def _require_a_curve(table: Table, curve: Curve) -> None:
    """Refuse data that cannot give both the curve and the scatter about it."""
    used, title = usable_rows(table), f"{curve.name} birth-rate curve"
    density, name = table.numbers("density")[used], table.source.name
    if used.sum() < 2 + curve.bends:
        raise DataError(
            f"The {title} needs at least {2 + curve.bends} rows with a density above 0, "
            f"to measure the scatter about it; {name} has {used.sum()}."
        )
    if curve.bends and np.ptp(density) <= 1e-9 * density.max():
        raise DataError(
            f"{name} has only one density, which says nothing of the shape of "
            f"the {title}. Add densities, or fit ",
            Option("model", "SL"),
            ".",
        )
    if not table.numbers("births")[used].any():
        raise DataError(
            f"{name} has no births at all, so there is no curve to fit. Try higher densities."
        )


class BirthRateLikelihood(GeneralBirthLikelihood, Intervals):
    """Independent normal errors of variance ``residual_sd^2 / weight``; see `fit_birth_rate`.

    This is the regression with no options, whose fit and intervals can be found exactly. Rows at
    one density are pooled whatever their weights, so a search costs no more for many rows than for
    their few densities.
    """

    method = "least squares"
    _general = GeneralBirthLikelihood

    def __init__(self, table: Table, model: str) -> None:
        _require_a_curve(table, SHAPES[choose(model, SHAPES, "model")].curve)
        super().__init__(table, model)
        self.options = {}
        self.by_density = pools = Pools.of(self.rows, self.weights)
        self.search = LeastSquares(self.shape, self.density[pools.first], pools.weight)
        self._constant = np.log(self.weights / (2 * np.pi)).sum() / 2

    def own_parameters(self) -> tuple[Parameter, ...]:
        """Those of the regression, with the rows weighted in their priors and scales."""
        density = float(stats.gmean(self.density, weights=self.weights))
        size = math.sqrt(np.average(self.response**2, weights=self.weights))
        share = 0.2 * self.weights.mean() ** 0.5
        scatter = of_births("residual_sd", TYPICAL_BIRTHS * share, size * share)
        return (*self.shape.parameters(TYPICAL_BIRTHS, size, density), scatter)

    def _at_densities(self, params: Array) -> Array:
        """The curve at each distinct density."""
        shape = params[:, 1:2] if self.curved else 1.0
        return params[:, :1] * self.curve.factor(self.search.density, shape)

    def _moments(self, responses: Array) -> tuple[Array, Array]:
        """The mean at each density, (batch, densities), and the sum of squares about those."""
        means, squares = self.by_density.moments(responses)
        return means, squares.sum(axis=1)

    @cached_for_response
    def _own_moments(self) -> tuple[Array, Array]:
        return self._moments(self.response[None])

    def log_likelihood(self, params: Array, response: Array) -> Array:
        own, sd = is_own(response, self.response), params[:, -1]
        means, within = self._own_moments if own else self._moments(response)
        between = (means - self._at_densities(params)) ** 2 @ self.by_density.weight
        return self._constant - self.nobs * np.log(sd) - (within + between) / sd**2 / 2

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        births = rng.standard_normal((len(params), self.nobs))
        births *= params[:, -1:]
        births /= np.sqrt(self.weights)
        births += np.take(self._at_densities(params), self.by_density.of_row, axis=1)
        return births

    # Fitting

    def _best_at(self, pooled: tuple[Array, Array], bend: Array) -> tuple[Array, Array]:
        """The best parameters at each bend, and their log-likelihood: inf for an exact fit.

        The bend is the log of theta or of 1 / beta. Given it, the curve is linear in birth_rate.
        """
        (means, within), weight = pooled, self.by_density.weight
        rate, residuals = self.search.project(means, bend)
        sd = np.sqrt((within + residuals**2 @ weight) / self.nobs)
        rounding = _EXACT * np.sqrt((within + means**2 @ weight) / self.nobs)
        exact, sd = sd <= rounding, np.maximum(sd, rounding)
        llf = self._constant - self.nobs * (0.5 + np.log(sd))
        shape = [self.search.parameter(bend)] if self.curved else []
        return np.column_stack([rate, *shape, sd]), np.where(exact, np.inf, llf)

    def starts(self) -> Array:
        low, high = np.log([self.density.min(), self.density.max()])
        bends = np.linspace(low - 3, high + 3, 12 if self.curved else 1)
        return self._best_at(self._own_moments, bends)[0]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        pooled = self._moments(responses)
        return self._best_at(pooled, self.search.best_bend(pooled[0]))

    def solve(self) -> Solution:
        """The least-squares fit, or a limit of the curve where that does as well."""
        pooled = self._own_moments
        flat, straight = self.search.limits
        bends = np.array([flat, straight, self.search.best_bend(pooled[0])[0]])
        points, maxima = self._best_at(pooled, bends)
        choice = int(np.argmax(maxima >= maxima.max() - NEGLIGIBLE)) if self.curved else 2
        point, llf = points[choice], float(maxima[choice])
        estimate, beyond = point.copy(), point
        # The estimate of the scatter is the usual one, not the maximum-likelihood one in `point`.
        estimate[-1] = 0.0 if llf == np.inf else point[-1] * math.sqrt(self.nobs / self.df_resid)
        if choice < 2:
            beyond = self._best_at(pooled, bends[[choice]] + (-3, 3)[choice])[0][0]
            estimate[1] = (self.curve.no_shortage, self.curve.no_saturation)[choice]
            estimate[0] = np.inf if choice == 1 else estimate[0]
        return Solution(estimate, llf, self._covariance(estimate, bends[[choice]]), point, beyond)

    def _covariance(self, estimate: Array, bend: Array) -> Array:
        """``s^2 (J' W J)^-1`` with J the curve's Jacobian, as NIST and R's nls define it."""
        covariance = np.zeros((len(estimate), len(estimate)))
        inside = (estimate > 0) & (estimate < np.inf)
        held = np.flatnonzero(inside[:-1])
        if held.size:
            columns = [self.search.factor(bend)[0]]
            if 1 in held:
                by_shape = self.curve.scale_power / estimate[1]
                columns.append(estimate[0] * self.search.tangent(bend)[0] * by_shape)
            jacobian = np.column_stack(columns) * np.sqrt(self.by_density.weight)[:, None]
            norms = np.linalg.norm(jacobian, axis=0)
            root = np.linalg.inv(np.linalg.qr(jacobian / norms, mode="r")) / norms[:, None]
            covariance[np.ix_(held, held)] = estimate[-1] ** 2 * root @ root.T
        covariance[-1, -1] = estimate[-1] ** 2 / (2 * self.df_resid)
        covariance[~inside] = covariance[:, ~inside] = np.nan
        return covariance

    def region(self, solution: Solution, alpha: float) -> Region:
        return SquaresRegion(self, solution, alpha, self.search, self._own_moments)

    # Checking

    def residuals(self, params: Array) -> pd.DataFrame:
        """`pearson` is in units of the usual estimate of the scatter."""
        found = super().residuals(params)
        return found.assign(pearson=found["pearson"] * math.sqrt(self.df_resid / self.nobs))

    def cautions(self, solution: Solution) -> list[str]:
        notes = idle_notes(self.table, self.nobs)
        if self.df_resid < 3:
            notes.append(
                f"The scatter rests on {self.df_resid} df, so the intervals are rough and depend "
                "heavily on its being normal."
            )
        return notes

    # Testing

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if not self.curved:
            return super().allee_hypotheses()
        return BirthRateLikelihood(self.table, "SL").with_response(self.response), self
