"""Births per individual against density, by least squares (Dennis 1989, section 3)."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import DataError
from allee.common.notes import Option, sentences
from allee.datasets.table import Table
from allee.estimation.birth_rate.checks import LackOfFit
from allee.estimation.birth_rate.general import (
    NO_LEVELLING,
    ON_THE_CURVE,
    GeneralBirthLikelihood,
    no_rise,
    small_sample_caution,
)
from allee.estimation.birth_rate.rows import idle_notes, usable_rows
from allee.estimation.birth_rate.search import LeastSquares, SquaresRegion
from allee.estimation.birth_rate.shapes import SHAPES, TYPICAL_BIRTHS, of_births
from allee.estimation.core import parameters as units
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response, is_own
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Predictions, Quantity, Remarks
from allee.estimation.core.pools import Pools
from allee.estimation.search.region import Intervals, Region
from allee.estimation.search.surface import NEGLIGIBLE, Search, student_drop
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.testing import Misfit, Nesting

_EXACT = 1e-13  # residuals this small beside the births are rounding, not scatter


class BirthRateLikelihood(Likelihood, Predictions, Search, Intervals, Remarks, Misfit, AlleeTest):
    """Independent normal errors of variance ``residual_sd^2 / weight``; see `fit_birth_rate`.

    This is the plain curve, whose fit and intervals can be found exactly. Rows at one density are
    pooled, so a search costs no more for many rows than for their few densities.
    """

    kind = "birth_rate"
    x, y = "density", "births per individual"
    method = "least squares"
    measure = GeneralBirthLikelihood.measure
    references = ("Dennis 1989, Table 1",)

    def __init__(self, table: Table, model: str) -> None:
        super().__init__(table, choose(model, SHAPES, "model"))
        self.shape = SHAPES[self.model]
        self.curve, self.curved = self.shape.curve, self.shape.curve.bends
        density, births = table.numbers("density"), table.numbers("births")
        weights = table.numbers("weights", 1.0)
        used = usable_rows(table)
        self.rows, self.response = table.frame.loc[used, ["density"]], births[used]
        self.density, self.weights = density[used], weights[used]
        self.cells = Pools.of(self.rows, self.weights)
        self.search = LeastSquares(self.shape, self.density[self.cells.first], self.cells.weight)
        self._constant = np.log(self.weights / (2 * np.pi)).sum() / 2
        self.df_resid = len(self.response) - 1 - self.curved
        if self.df_resid < 1:
            raise DataError(
                f"The {self.title} needs at least {2 + self.curved} rows with a density above 0, "
                f"to measure the scatter about it; {table.source.name} has {used.sum()}."
            )
        if self.curved and np.ptp(self.density) <= 1e-9 * self.density.max():
            raise DataError(
                f"{table.source.name} has only one density, which says nothing of the shape of "
                f"the {self.title}. Add densities, or fit ",
                Option("model", "SL"),
                ".",
            )
        if not self.response.any():
            raise DataError(
                f"{table.source.name} has no births at all, so there is no curve to fit. "
                "Try higher densities."
            )

    @property
    def title(self) -> str:
        return f"{self.model} birth-rate curve"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        density = float(stats.gmean(self.density, weights=self.weights))
        size = math.sqrt(np.average(self.response**2, weights=self.weights))
        share = 0.2 * self.weights.mean() ** 0.5
        scatter = of_births("residual_sd", TYPICAL_BIRTHS * share, size * share)
        return (*self.shape.parameters(TYPICAL_BIRTHS, size, density), scatter)

    def _curve(self, params: Array, density: Array) -> Array:
        shape = params[:, 1:2] if self.curved else 1.0
        return params[:, :1] * self.curve.factor(density, shape)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return self._curve(params, design["density"].to_numpy())

    def _standardised(self, params: Array, response: Array) -> Array:
        return (response - self._curve(params, self.density)) * np.sqrt(self.weights)

    def pointwise(self, params: Array, response: Array) -> Array:
        sd = params[:, -1:]
        constant = np.log(self.weights / (2 * np.pi)) / 2
        return constant - np.log(sd) - (self._standardised(params, response) / sd) ** 2 / 2

    @cached_for_response
    def own_pool(self) -> tuple[Array, Array]:
        """`pool` of the data."""
        means, squares = self.cells.moments(self.response[None])
        return means, squares.sum(axis=1)

    def pool(self, responses: Array) -> tuple[Array, Array]:
        """The mean at each density, (batch, densities), and the sum of squares about those."""
        if is_own(responses, self.response):
            return self.own_pool
        means, squares = self.cells.moments(responses)
        return means, squares.sum(axis=1)

    def log_likelihood(self, params: Array, response: Array) -> Array:
        (means, within), sd = self.pool(response), params[:, -1]
        between = (means - self._curve(params, self.search.density)) ** 2 @ self.cells.weight
        return self._constant - self.nobs * np.log(sd) - (within + between) / sd**2 / 2

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        births = rng.standard_normal((len(params), self.nobs))
        births *= params[:, -1:]
        births /= np.sqrt(self.weights)
        births += np.take(self._curve(params, self.search.density), self.cells.of_row, axis=1)
        return births

    def observed(self, response: Array) -> pd.DataFrame:
        return self.rows.assign(observed=response)

    def derived(self) -> dict[str, Quantity]:
        """The slope at density 0, which is all that the data determine in the BC limit."""
        if not self.curved:
            return {}
        slope = Quantity(
            lambda p: p[:, 0] * self.shape.initial_slope(p[:, 1]), unit=units.OFFSPRING_PER_DENSITY
        )
        return {"initial_slope": slope}

    # Fitting

    def _best_at(self, pooled: tuple[Array, Array], bend: Array) -> tuple[Array, Array]:
        """The best parameters at each bend, and their log-likelihood: inf for an exact fit.

        The bend is the log of theta or of 1 / beta. Given it, the curve is linear in birth_rate.
        """
        (means, within), weight = pooled, self.cells.weight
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
        return self._best_at(self.own_pool, bends)[0]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        pooled = self.pool(responses)
        return self._best_at(pooled, self.search.best_bend(pooled[0]))

    def solve(self) -> Solution:
        """The least-squares fit, or a limit of the curve where that does as well."""
        pooled = self.own_pool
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
            jacobian = np.column_stack(columns) * np.sqrt(self.cells.weight)[:, None]
            norms = np.linalg.norm(jacobian, axis=0)
            root = np.linalg.inv(np.linalg.qr(jacobian / norms, mode="r")) / norms[:, None]
            covariance[np.ix_(held, held)] = estimate[-1] ** 2 * root @ root.T
        covariance[-1, -1] = estimate[-1] ** 2 / (2 * self.df_resid)
        covariance[~inside] = covariance[:, ~inside] = np.nan
        return covariance

    def interval_drop(self, alpha: float) -> float:
        return student_drop(alpha, self.nobs, self.df_resid)

    def region(self, solution: Solution, alpha: float) -> Region:
        return SquaresRegion(self, solution, alpha, self.search, self.own_pool)

    # Checking

    def residuals(self, params: Array) -> pd.DataFrame:
        weighted = self._standardised(params[None], self.response)[0]
        sd = params[-1] * math.sqrt(self.nobs / self.df_resid)
        columns = {"response": weighted / np.sqrt(self.weights), "pearson": weighted / sd}
        return pd.DataFrame(columns, self.rows.index)

    @cached_property
    def shape_test(self) -> LackOfFit:
        return LackOfFit(self.rows, 1 + self.curved)

    def misfit(self, params: Array, response: Array) -> Array:
        slopes = self._curve(params, self.density) * np.sqrt(self.weights)
        return self.shape_test.statistic(self._standardised(params, response), slopes)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        return self.shape_test.reference(self.title, self.response, solution.llf == np.inf)

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        reasons = []
        if "birth_rate" in limits:
            reasons.append(NO_LEVELLING)
        elif limits.keys() & {"theta", "beta"}:
            reasons.append(no_rise(crowded=False))
        if "residual_sd" in limits:
            reasons.append(ON_THE_CURVE)
        return sentences(*reasons)

    def cautions(self, solution: Solution) -> list[str]:
        notes = idle_notes(self.table, self.nobs)
        if self.df_resid < 3:
            notes.append(
                f"The scatter rests on {self.df_resid} df, so the intervals are rough and depend "
                "heavily on its being normal."
            )
        return notes

    def _general(self) -> GeneralBirthLikelihood:
        """The same model, in the form that can be extended."""
        return GeneralBirthLikelihood(self.table, self.model).with_response(self.response)

    def misfit_remedy(self, solution: Solution) -> str:
        return self._general().misfit_remedy(solution)

    def doubts(self, solution: Solution) -> list[str]:
        return self._general().doubts(solution)

    # Testing

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if not self.curved:
            return super().allee_hypotheses()
        return BirthRateLikelihood(self.table, "SL").with_response(self.response), self

    def rivals(self) -> list[Rival]:
        return self._general().rivals()

    def nests(self, other: Likelihood) -> Nesting:
        return self._general().nests(other)

    def asymptotic_caution(self, null: Solution) -> str:
        return small_sample_caution(self.nobs)
