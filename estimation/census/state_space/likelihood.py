"""The state-space census likelihood: a true size with two kinds of noise, counted with a third."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option
from allee.common.summary import Block
from allee.estimation.census.series import DRAWN_START, CensusLikelihood
from allee.estimation.census.state_space import filter as slots
from allee.estimation.census.state_space import remarks
from allee.estimation.census.state_space.design import StateSpaceDesign
from allee.estimation.census.state_space.record import known_errors
from allee.estimation.census.state_space.region import Equilibrium, StateSpaceRegion
from allee.estimation.census.state_space.search import StateSpaceSearch
from allee.estimation.census.state_space.states import last_sizes, smoothed_states
from allee.estimation.census.steps import Steps
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response
from allee.estimation.core.covariates import CovariateLikelihood
from allee.estimation.core.parameters import INDIVIDUALS, Array
from allee.estimation.core.parts import Quantity, Start
from allee.estimation.search.region import Region
from allee.estimation.verdicts.testing import Nesting, bootstrap_advised
from allee.models.populations.state_space.growth import equilibria, log_growths, model_name
from allee.models.populations.state_space.model import StepModel

PAST = "past"
"""The value of a covariate that lets it go on varying as it did."""
_LATEST_COUNTS = 5
_NO_NODES = np.empty(0, dtype=np.int64)
_ON_A_BOUNDARY = {"crowding", "demographic_variance", "theta", "beta"}


class StateSpaceLikelihood(StateSpaceDesign):
    """Growth as in `models.populations.state_space.growth`, seen through `filter`.

    The first true log size of each series has a flat prior, and the likelihood is conditional on
    the first count.
    """

    y = "growth rate of log size"
    references = ("Dennis, Ponciano, Lele, Taper and Staples 2006", "Dennis 1989")
    has_ridges = True

    @property
    def title(self) -> str:
        parts = [f"{self.counting} counting"]
        if not self.demographic:
            parts.append("no demographic noise")
        if self.formula_label:
            parts.append(self.formula_label)
        if self.capacities.names:
            parts.append("crowding ~ series")
        if self.surveys.others:
            parts.append(f"offsets from {self.options['offsets']}")
        return f"{model_name(self.model, self.mating)} census model ({', '.join(parts)})"

    @property
    def measure(self) -> str:  # type: ignore[override]
        if self.counting == "poisson" or (self.counting == "exact" and self.demographic):
            return Likelihood.measure
        if self.response.all():
            return "densities of log counts"
        return "densities of log counts, and chances of zeros"

    def require_fittable(self) -> None:
        self.require_enough(spare=1)
        growth = self.observed(self.response)["observed"]
        if self.response.all() and len(growth):
            self.require_varying(np.asarray(growth), self.step)
        if not self.response.any():
            raise DataError(
                f"Every count after the first in {self.table.source.name} is zero, so it shows "
                "no growth. Add counts from when the population was present."
            )

    # The likelihood

    def pointwise(self, params: Array, response: Array) -> Array:
        return self.filtered(params, _NO_NODES, response)[0]

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        fulls, counted = self.to_full(params), self.layout.counts >= 0
        normals = rng.standard_normal((len(params), len(counted)))
        sizes = slots.true_sizes(fulls, self.record, normals)[:, counted]
        if others := len(self.surveys.others):
            sizes = sizes * self.surveys.factors(params[:, -others:])[:, self._ends]
        errors = self._errors(fulls, self.layout.nodes[counted, slots.ERROR])
        return self._counted(sizes, errors, rng)

    @staticmethod
    def _errors(fulls: Array, known: Array) -> Array:
        """The variance of each log count: as `known` from a standard error, or else estimated."""
        return np.where(np.isnan(known), fulls[:, [slots.OBSERVATION]], known)

    def _counted(self, sizes: Array, errors: Array, rng: np.random.Generator) -> Array:
        """What a census records of `sizes`. Only lognormal counting uses the `errors`."""
        if self.counting == "poisson":
            return np.where(sizes < 1e15, rng.poisson(np.fmin(sizes, 1e15)), np.round(sizes))
        if self.counting == "exact":
            return sizes
        counts = sizes * np.exp(np.sqrt(errors) * rng.standard_normal(sizes.shape))
        return np.where(counts < self.record.limit, 0.0, counts)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        sizes = np.maximum(design["count"].to_numpy(), 1e-100)
        form, mating = self.record.form, self.record.mating
        return log_growths(sizes, form, mating, *self.curves(params, design)) / self.step

    def standardised(self, params: Array, response: Array) -> Array:
        """Deviance residuals of each count given those before; for a zero, its mid-p score."""
        terms, trace = self.filtered(params, np.flatnonzero(self.layout.counts >= 0), response)
        of_zero = np.where(terms < -1e-3, special.ndtri_exp(terms - np.log(2)), np.nan)
        return np.where(response > 0, trace[..., slots.RESIDUAL], of_zero)

    # Fitting

    @cached_for_response
    def search(self) -> StateSpaceSearch:
        return StateSpaceSearch(self)

    @cached_for_response
    def _solution(self) -> Solution:
        return self.search.solve()

    def solve(self) -> Solution:
        return self._solution

    def starts(self) -> Array:
        starts = self.search.starts(self.response[None], 3)
        return self.search.natural(starts.reshape(-1, len(self.names)))

    def refit(self, responses: Array) -> tuple[Array, Array]:
        return self.search.refit(responses)

    def region(self, solution: Solution, alpha: float) -> Region:
        return StateSpaceRegion(self.search, solution, alpha)

    def interval_drop(self, alpha: float) -> float:
        return self._student_drop(alpha, ())

    def interval_drop_holding(self, alpha: float, held: Collection[str]) -> float:
        return self._student_drop(alpha, held)

    def _equilibrium(self, which: int, params: Array) -> Array:
        curve = self.to_full(params)[:, [slots.GROWTH, slots.CROWDING, slots.SHORTAGE]].T
        return equilibria(self.record.form, self.record.mating, *curve)[which]

    def derived(self) -> dict[str, Quantity]:
        found: dict[str, Quantity] = {}
        if self.mating:
            found["critical_size"] = Equilibrium(partial(self._equilibrium, 0), unit=INDIVIDUALS)
        if self.form.crowded:
            found["capacity"] = Equilibrium(partial(self._equilibrium, 1), unit=INDIVIDUALS)
        return found

    def states(self, solution: Solution, alpha: float) -> pd.DataFrame:
        return smoothed_states(self, solution.point, alpha)

    # What the reader is told

    def details(self, solution: Solution) -> list[Block]:
        return [remarks.description(self)]

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        return remarks.limit_in_words(limits) or super().explain_limit(limits)

    @cached_for_response
    def _ambiguities(self) -> list[str]:
        return remarks.ambiguities(self.search, self.solve())

    def cautions(self, solution: Solution) -> list[str]:
        none_held = solution.llf == self.solve().llf
        return [
            *(self._ambiguities if none_held else ()),
            *CensusLikelihood.cautions(self, solution),
            *remarks.assumptions(self),
            *CovariateLikelihood.cautions(self, solution),
        ]

    def counting_error_remedy(self) -> str:
        if self.counting == "lognormal":
            return ""
        return Note("Compare ", Option("counting", "lognormal", "fit_census"), ".")

    def doubts(self, solution: Solution) -> list[str]:
        return remarks.doubts(self, solution)

    def misfit_remedy(self, solution: Solution) -> str:
        return self.counting_error_remedy() or Note(
            "Plot its residuals: a trend or a run in them calls for a ",
            Option("formula", Blank(), "fit_census"),
            ", and a cycle for a model with ages or enemies.",
        )

    # Testing

    @property
    def without_allee_effect(self) -> tuple[str, float] | None:
        return (self.curve.parameter, self.curve.no_shortage) if self.curve.parameter else None

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if not self.mating:
            raise ArgumentError(
                f"The {self.title} has no Allee test. Fit it with ",
                Option("mating", "RH", "fit_census"),
                ", and test that fit.",
                code="no-allee-test",
            )
        return self.but(mating=None), self

    def lowering_terms(self, sizes: Array) -> Array:
        if not self.form.crowded:
            return np.empty((len(sizes), 0))
        return super().lowering_terms(sizes)

    def growth_steps(self) -> Steps:
        """From the mean of any repeat counts, with releases added to the size that they joined."""
        labels = [self.rows[name].to_numpy() for name in ("series", "time") if name in self.rows]
        means = (self.rows["count"] / self.rough_units).groupby(labels).transform("mean").to_numpy()
        before = np.where(self.gaps > 0, means[self._ends - 1] + self.added, 0.0)
        terms = self.coded(self.conditions)
        terms[:, len(self.effects.names) :] *= (before / before.max())[:, None]
        if np.array_equal(self.rows["count"].to_numpy()[self._ends], self.response):
            return self.steps_between(before, means[self._ends], terms)
        before, after = self.comparable(self.response)
        return self.steps_between(np.where(self.gaps > 0, before, 0.0), after, terms)

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, StateSpaceLikelihood):
            return None
        alike = (self.counting, self.step) == (other.counting, other.step)
        if not (alike and self.form.contains(other.form)):
            return None
        extra = set(self.names) - set(other.names)
        if not set(other.names) < set(self.names):
            return None
        if not extra & _ON_A_BOUNDARY:
            return "interior"
        return "boundary" if len(extra) == 1 else None

    def asymptotic_caution(self, null: Solution) -> str:
        return bootstrap_advised(
            "Large-sample theory is rough for a census, whose variances often lie at 0 and whose "
            "sizes follow from one another, so this p-value is only a guide."
        )

    # Forecasting

    @cached_property
    def population_model(self) -> StepModel:
        return StepModel(self.model, self.mating, self.step)

    def recorded_counts(self, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        """A later count is as precise, for its size, as the median of the latest few."""
        latest = np.argsort(self.rows["time"].to_numpy(), kind="stable")[-_LATEST_COUNTS:]
        errors = self._errors(self.to_full(params), known_errors(self.rows)[latest])
        return self._counted(sizes, np.median(errors, axis=1, keepdims=True), rng)

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        chosen = {name: value for name, value in covariates.items() if str(value) != PAST}
        rows = self.conditions[self.gaps > 0] if len(chosen) < len(covariates) else None
        if "series" in chosen:
            chosen["series"] = self._series_named(chosen["series"])
        varying = {} if rows is None else {name: rows[name].to_numpy() for name in covariates}
        growth, crowding, _ = self.curves(params, self.design(1.0, **(varying | chosen)))
        values = {"growth_rate": growth.mean(axis=1) / self.step}
        if self.capacities.names:
            values["crowding"] = crowding.mean(axis=1) / self.step
        if varying:
            variance = params[:, self.names.index("variance")]
            values["variance"] = variance + growth.var(axis=1) / self.step
        return values

    def _start_of(self, params: Array, series: str, rng: np.random.Generator) -> Start:
        start = super()._start_of(params, series, rng)
        if self.counting != "exact":
            start = Start(last_sizes(self, params, series, rng), DRAWN_START)
        if not (added := self.layout.after_last[series]):
            return start
        size: Any = np.maximum(start.size + added, 0.0)
        size = np.round(size) if self.demographic else size
        change = f"{added:g} released" if added > 0 else f"{-added:g} removed"
        return Start(size if size.ndim else float(size), f"{start.description}, then {change}")

    @property
    def uncertain_start(self) -> bool:  # type: ignore[override]
        return self.counting != "exact"
