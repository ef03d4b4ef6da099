"""Checks of a fitted birth-rate curve: its shape, and whether its scatter is even."""

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.estimation.birth_rate.regression import BirthRegression
from allee.estimation.birth_rate.scoring import best_fits
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.pools import Pools

_DOUBTFUL = 0.01  # the p-value below which a check speaks unasked


class LackOfFit:
    """The F test of a curve's shape, which does not depend on the size of the scatter.

    Where rows are replicated the curve is tested against a mean for each design. Otherwise it is
    tested against itself times a polynomial in log density, with two parameters more.

    Parameters
    ----------
    rows
        The density and any covariates of each row.
    curve_size
        The number of parameters that shape the curve along density.
    effects
        The terms of a formula in each row, (rows, effects).
    """

    def __init__(self, rows: pd.DataFrame, curve_size: int, effects: Array | None = None) -> None:
        self._rows, self._curve_size, count = rows, curve_size, len(rows)
        self._effects = np.zeros((count, 0)) if effects is None else effects
        self._cells = Pools.of(rows)
        fitted, distinct = curve_size + self._effects.shape[1], len(self._cells)
        too_few_densities = rows["density"].nunique() < curve_size + 2
        self.replicated = count - distinct >= 3 or too_few_densities or count - fitted < 3
        if self.replicated:
            self.between = distinct - fitted if count > distinct else 0
            self.within = count - distinct
        else:
            self.between, self.within = 2, count - fitted - 2

    def reference(self, title: str, response: Array, exact: bool) -> tuple[str, int, str]:
        """As `Misfit.misfit_reference`, for a fit that may be `exact`."""
        alike = self.replicated and np.all(
            response == response[self._cells.first][self._cells.of_row]
        )
        if exact or alike or self.between < 1:
            raise ArgumentError(
                f"The fit of the {title} cannot be tested: that takes scatter about the "
                "curve, and more densities or more rows that differ at each."
            )
        against = "replicates" if self.replicated else "a freer curve"
        return f"F against {against}, with {self.within} error df", self.between, ""

    def explained(self, residuals: Array, slopes: Array) -> Array:
        """The part of each residual that the freer curve takes up; arguments as for `statistic`."""
        if self.replicated:
            norms = np.maximum(self._cells.totals(slopes**2), 1e-300)
            return slopes * (self._cells.totals(residuals * slopes) / norms)[:, self._cells.of_row]
        log_density = stats.zscore(np.log(self._rows["density"].to_numpy(float)))
        terms = np.hstack([np.vander(log_density, self._curve_size + 2), self._effects])
        basis = np.linalg.qr(slopes[:, :, None] * terms)[0]
        return np.einsum("bij,bj->bi", basis, np.einsum("bi,bij->bj", residuals, basis))

    def statistic(self, residuals: Array, slopes: Array) -> Array:
        """F times `between`, from standardised residuals and their slopes by the curve's level."""
        if self.between < 1:
            return np.zeros(len(residuals))
        explained = self.explained(residuals, slopes)
        error = ((residuals - explained) ** 2).sum(axis=1)
        return (explained**2).sum(axis=1) / (error / self.within)


def lack_of_fit(model: BirthRegression) -> LackOfFit:
    """The test of this model's shape."""
    effects = model.effects.matrix(model.rows) if model.covariates else None
    return LackOfFit(model.rows, model.curve_size, effects)


def trend_in_scatter(model: BirthRegression, solution: Solution) -> str:
    """Whether the scatter "grows" or "shrinks" with density, at the 1% level; else empty.

    For independent rows of amounts this is Koenker's form of the Breusch-Pagan test, which does not
    assume normal errors, on the ranks of the densities so that one far density cannot decide it.
    For counts and clusters it is the likelihood-ratio test of a power of density.
    """
    if model.uneven or np.ptp(model.density) == 0:
        return ""
    if model.law.counted or model.cluster:
        if model.df_resid < 10:
            return ""
        uneven = model.variant(scatter_trend=True)
        params, (llf,) = best_fits(uneven, model.response[None], searches=2)
        statistic, power = 2 * (llf - solution.llf), uneven.column(params, "scatter_power").item()
        growing = power < 0 if model.law.counted else power > 0
    else:
        with np.errstate(all="ignore"):
            squares = model.standardised(solution.point[None], model.response[None])[0][0] ** 2
        if not np.ptp(squares) > 1e-9:
            return ""
        correlation = np.corrcoef(stats.rankdata(model.density), squares)[0, 1]
        statistic, growing = model.nobs * correlation**2, correlation > 0
    if not stats.chi2.sf(statistic, 1) < _DOUBTFUL:
        return ""
    return "grows" if growing else "shrinks"


def scatter_doubt(model: BirthRegression, trend: str) -> str:
    """What to say of scatter that "grows" or "shrinks" with density."""
    weights = ", or give weights in inverse proportion to each row's variance"
    return Note(
        f"The scatter {trend} with density, which the intervals do not allow for. Refit with ",
        Option("scatter_trend", True, "fit_birth_rate"),
        "." if model.law.counted else f"{weights}.",
        code="uneven-scatter",
    )


def one_sided_pvalue(ratio: float, rows: int, df: int) -> float:
    """The p-value of a likelihood ratio for one parameter on its bound, by Student's t on `df`."""
    if not ratio > 0:
        return 1.0
    return float(stats.t.sf(np.sqrt(df * np.expm1(min(ratio / rows, 200.0))), df))


def crowding_doubt(model: BirthRegression, uneven: bool) -> str:
    """A doubt if crowding would plainly improve a fit that lacks it; else empty.

    The curves with and without it may both rise, so that a hump is seen whichever curve was
    fitted, and both allow for `uneven` scatter if there is any.
    """
    curve = model.model if model.curved else "RH"
    df = model.nobs - 3 - model.net - len(model.effects.names) - uneven - bool(model.cluster)
    if model.crowded or df < 1 or len(np.unique(model.density)) < 3 + model.net:
        return ""
    without, with_crowding = (
        best_fits(
            model.variant(curve, crowding=flag, scatter_trend=uneven), model.response[None], 3
        )
        for flag in (False, True)
    )
    if not one_sided_pvalue(2 * (with_crowding[1][0] - without[1][0]), model.nobs, df) < _DOUBTFUL:
        return ""
    return Note(
        f"{'Growth falls' if model.net else 'Births fall'} at the higher densities, which the "
        f"{model.title} cannot follow, and that can hide a rise at the lower ones. Refit with ",
        Option("crowding", True, "fit_birth_rate"),
        ".",
        code="crowding-missing",
    )
