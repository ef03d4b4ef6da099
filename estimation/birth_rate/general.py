"""The general birth-rate likelihood: how it is fitted, what follows from it, and its tests."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from functools import cached_property, partial

import numpy as np

from allee.common.errors import ArgumentError
from allee.common.notes import Blank, Note, Option, sentences
from allee.estimation.birth_rate.checks import (
    LackOfFit,
    crowding_doubt,
    lack_of_fit,
    scatter_doubt,
    trend_in_scatter,
)
from allee.estimation.birth_rate.regression import BirthRegression
from allee.estimation.birth_rate.rivals import birth_rivals
from allee.estimation.birth_rate.rows import idle_notes
from allee.estimation.birth_rate.scoring import best_fits, rough_fits
from allee.estimation.core import parameters as units
from allee.estimation.core.clusters import NO_DIFFERENCES
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Forecasting, Quantity
from allee.estimation.search.surface import student_drop
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.testing import Misfit, Nesting, bootstrap_advised

_EXACT = 1e-6  # scatter this small beside the births is the search's own error
_ON_THE_CURVE = (
    "The data lie exactly on the curve, so the intervals have no width. Measurements never do: "
    "check that these are not rounded or fitted values."
)
_NO_LEVELLING = (
    "Births show no sign of levelling off, so the curve has become BC, a straight line through 0. "
    "The data give its slope (initial_slope), but not the birth rate where mates abound: do not "
    "extrapolate to higher densities."
)
_NO_RISE = Note(
    "No curve that only rises fits better than a level one, so the curve has become SL. If "
    "births rise and then fall, refit with ",
    Option("crowding", True, "fit_birth_rate"),
    ".",
)


class GeneralBirthLikelihood(BirthRegression, Misfit, AlleeTest, Forecasting):
    """Any birth-rate curve, with any options, fitted by Fisher scoring."""

    # Fitting

    @property
    def _by_least_squares(self) -> bool:
        """Whether the small-sample corrections of least squares apply."""
        return not (self.law.counted or self.cluster)

    def starts(self) -> Array:
        with np.errstate(all="ignore"):
            rough = rough_fits(self, self.pool(self.response[None]))[:, 0]
        return np.vstack([best_fits(self, self.response[None], searches=4)[0], rough])

    def refit(self, responses: Array) -> tuple[Array, Array]:
        return best_fits(self, responses)

    def solve(self) -> Solution:
        """The maximum. Least squares reports the usual scatter and errors, as R's nls does."""
        j = self.position[self.errors.parameter]
        point = best_fits(self, self.response[None], searches=4)[0][0]
        if not self.law.counted and point[j] < _EXACT * self.parameters[j].scale:
            estimate = np.where(np.arange(len(point)) == j, 0.0, point)
            covariance = np.where(np.outer(estimate, estimate) == 0, np.nan, 0.0)
            return Solution(estimate, np.inf, covariance, point, point)
        solution = super().solve()
        if not self._by_least_squares:
            return solution
        widening = np.full(len(point), math.sqrt(self.nobs / self.df_resid))
        estimate = solution.estimate.copy()
        estimate[j] *= widening[j]
        widening[j] **= 2
        covariance = solution.covariance * np.outer(widening, widening)
        return dataclasses.replace(solution, estimate=estimate, covariance=covariance)

    def interval_drop(self, alpha: float) -> float:
        return self.interval_drop_holding(alpha, ())

    def interval_drop_holding(self, alpha: float, held: Collection[str]) -> float:
        if not self._by_least_squares or self.errors.parameter in held:
            return super().interval_drop(alpha)
        return student_drop(alpha, self.nobs, self.df_resid + self.df_taken_by(held))

    # What follows from the fit

    def _equilibrium(self, params: Array, upper: bool) -> Array:
        """The lower or upper density at which births just replace deaths."""
        rate = self.column(params, "birth_rate")
        if self.net:
            typical = self.log_shape(params, np.array([self.typical_density]))
            surplus = self.column(params, "typical_growth") / (rate * np.exp(typical))
            log_level = typical + np.log1p(np.maximum(-surplus, -1.0))
        else:
            log_level = np.log(self.options["replacement"] / rate)
        crowding = self.column(params, "crowding")
        return self.shape.crossing(self.bend(params), crowding, log_level, upper)

    def _peak(self, params: Array) -> Array:
        return self.shape.peak(self.bend(params), self.column(params, "crowding"))

    def _initial_slope(self, params: Array) -> Array:
        return params[:, :1] * self.shape.initial_slope(self.bend(params))

    def derived(self) -> dict[str, Quantity]:
        """The slope at density 0, the peak of a hump, and the equilibria where they are defined."""
        found, rises = {}, self.curve.rises
        if self.curved and not self.net:
            found["initial_slope"] = Quantity(self._initial_slope, unit=units.OFFSPRING_PER_DENSITY)
        if self.crowded and rises:
            found["peak_density"] = Quantity(self._peak, unit=units.DENSITY)
        if self.net or self.replacement:
            lower, upper = (partial(self._equilibrium, upper=side) for side in (False, True))
            if rises:
                found["critical_density"] = Quantity(lower, unit=units.DENSITY)
            if self.crowded:
                found["capacity"] = Quantity(upper, unit=units.DENSITY)
        return found

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        reasons: list[str] = []
        if limits.get("theta") == np.inf or limits.get("beta") == 0:
            reasons.append(
                "The rise shows no sign of levelling off, so the curve has become BC. The "
                "data fix the curve within their range, but not the birth rate where mates abound."
                if self.crowded or self.net
                else _NO_LEVELLING
            )
        elif self.net and limits.get("birth_rate") == np.inf:
            reasons.append(
                "The data fix growth within their range, but not births and deaths apart."
            )
        elif self.net and limits.keys() & {"birth_rate", "theta", "beta"}:
            reasons.append("No rise of growth with density improves the fit.")
        elif self.crowded and limits.keys() & {"theta", "beta"}:
            reasons.append(
                "Births do not rise with density, even at first, so the curve has become SL."
            )
        elif limits.keys() & {"theta", "beta"}:
            reasons.append(_NO_RISE)
        if limits.get("crowding") == 0 and limits.get("birth_rate") != np.inf:
            reasons.append("The data show no fall at high densities.")
        if limits.get("k") == np.inf:
            reasons.append("The counts vary no more than a Poisson allows.")
        if "scatter_power" in limits:
            reasons.append("The scatter changes with density as steeply as the model allows.")
        if limits.get("cluster_sd") == 0:
            reasons.append(NO_DIFFERENCES)
        if limits.keys() & {"residual_sd", "log_sd"}:
            reasons.append(_ON_THE_CURVE)
        if limits.keys() & set(self.effects.names):
            reasons.append("In some group or range of a covariate there were no births.")
        return sentences(*reasons) or super().explain_limit(limits)

    def _equilibrium_notes(self, solution: Solution) -> list[str]:
        if not (self.net or self.replacement):
            if not self.crowded:
                return []
            return [
                Note(
                    "For the densities at which the population is in balance, give the births per "
                    "individual that just replace the deaths, as ",
                    Option("replacement", Blank("births"), "fit_birth_rate"),
                    ".",
                )
            ]
        if not self.derived().keys() & {"critical_density", "capacity"}:
            return []
        with np.errstate(all="ignore"):
            lower, upper = (
                self._equilibrium(solution.point[None], side).item() for side in (False, True)
            )
        if lower == np.inf:
            return ["At the best fit births fall short of deaths at every density."]
        reading = "The fitted population grows"
        if self.curve.rises:
            reading += " above critical_density" + (" and" if self.crowded else "")
        notes = [f"{reading} below capacity." if self.crowded else f"{reading}."]
        if 1e-6 * self.density.min() < lower < self.density.min():
            notes.append("critical_density lies below every density tried.")
        if self.crowded and self.density.max() < upper < np.inf:
            notes.append("capacity lies above every density tried, so it is an extrapolation.")
        return [" ".join(notes)]

    def cautions(self, solution: Solution) -> list[str]:
        notes = super().cautions(solution) + idle_notes(self.table, self.nobs)
        if self.parents_note:
            notes.append(self.parents_note)
        if self.net:
            notes.append(f"typical_growth is the growth at density {self.typical_density:.4g}.")
        if self.uneven:
            notes.append(
                f"{self.errors.parameter} is the value at density {self.typical_density:.4g}, and "
                "changes as density to the power scatter_power."
            )
        notes += self.law.cautions
        if self.df_resid < 3:
            notes.append(f"The scatter rests on {self.df_resid} df, so the intervals are rough.")
        return notes + self._equilibrium_notes(solution)

    # Checking

    @cached_property
    def shape_test(self) -> LackOfFit:
        return lack_of_fit(self)

    def misfit_error_df(self) -> int:
        return self.shape_test.within

    def df_taken_by(self, names: Collection[str]) -> int:
        of_curve = {*self.names[: self.curve_size], *self.effects.names}
        return len(of_curve.intersection(names))

    def misfit(self, params: Array, response: Array) -> Array:
        return self.shape_test.statistic(*self.standardised(params, response))

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        if self.cluster:
            raise ArgumentError(
                "The lack-of-fit test needs independent rows. To use it, refit with the clusters "
                "as groups: ",
                Option("formula", f"C(`{self.cluster}`)", "fit_birth_rate"),
                ".",
            )
        return self.shape_test.reference(self.title, self.response, solution.llf == np.inf)

    def misfit_remedy(self, solution: Solution) -> str:
        return Note(
            "Plot the fit, and compare the other curves. If the rows at a density share a site or "
            "tank, use ",
            Option("cluster", Blank("column"), "fit_birth_rate"),
            ".",
        )

    def doubts(self, solution: Solution) -> list[str]:
        if solution.llf == np.inf:
            return []
        trend = trend_in_scatter(self, solution)
        # A hump that the curve misses also makes the scatter look uneven, so it is named alone.
        if hump := crowding_doubt(self, uneven=bool(trend or self.uneven)):
            return [hump]
        return [scatter_doubt(self, trend)] if trend else []

    # Testing

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        return (self.variant("SL"), self) if self.curved else super().allee_hypotheses()

    def rivals(self) -> list[Rival]:
        return birth_rivals(self)

    def must_estimate(self) -> Collection[str]:
        return (*super().must_estimate(), *(["scatter_power"] if self.law.counted else []))

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, BirthRegression) or other.law is not self.law:
            return None
        same_curve = other.model == self.model
        if not (same_curve or (self.curved and not other.curved)):
            return None
        if other.crowded > self.crowded or other.uneven > self.uneven:
            return None
        return self.nests_given(other, (not same_curve) + (other.crowded != self.crowded))

    def asymptotic_caution(self, null: Solution) -> str:
        if self.net:
            return bootstrap_advised(
                "Where growth is level the shape of its rise has no meaning, so the large-sample "
                "p-value is only a rough guide;"
            )
        if self.nobs >= 30:
            return ""
        return bootstrap_advised(
            f"With only {self.nobs} rows the large-sample p-value is too small;"
        )

    # Forecasting

    def forecast_obstacle(self) -> str:
        if self.net:
            return Note(
                "No population model follows from growth alone: the risk to a small population "
                "depends on births and deaths apart. Fit the births, and give ",
                Option("death_rate"),
                " or fit that too.",
            )
        if self.crowded and not self.curve.saturates:
            return Note(
                f"No population model is built on the {self.title}. Fit ",
                Option("model", "RH", "fit_birth_rate"),
                " and forecast from its posterior.",
            )
        return ""
