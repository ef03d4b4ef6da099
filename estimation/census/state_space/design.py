"""The half of a state-space likelihood that reads the census: its options, checks and record."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.census.state_space import filter as slots
from allee.estimation.census.state_space.choices import (
    check_step,
    default_counting,
    refuse_counting,
)
from allee.estimation.census.state_space.counting import COUNTINGS
from allee.estimation.census.state_space.record import Layout, column, known_errors, lay_out
from allee.estimation.census.state_space.surveys import Surveys
from allee.estimation.core.covariates import CovariateLikelihood, as_rows
from allee.estimation.core.formula import Effects, formula_columns
from allee.estimation.core.parameters import (
    INDIVIDUALS,
    PER_TIME,
    Array,
    Parameter,
    mate_shortage,
    positive,
)
from allee.models.curves import CURVES
from allee.models.populations.state_space.forms import GROWTH_FORMS
from allee.models.populations.state_space.growth import MATINGS

SEPARATE = ("growth", "capacity", "both")
_SLOTS = {
    "growth_rate": slots.GROWTH,
    "crowding": slots.CROWDING,
    "variance": slots.VARIANCE,
    "demographic_variance": slots.DEMOGRAPHIC,
    "observation_variance": slots.OBSERVATION,
    "theta": slots.SHORTAGE,
    "beta": slots.SHORTAGE,
}
_MOST_COUNT = 1e12  # beyond this, rounding error swamps the chance of one whole number


class StateSpaceDesign(CensusLikelihood, CovariateLikelihood):
    """A census, and the parts of the model chosen for it. `fit_census` documents the options.

    Attributes
    ----------
    form, curve
        The form of crowding, and the curve of the share mated.
    reason
        Why this `counting` was chosen, if the user did not choose it.
    conditions
        The covariates of each step, which are those of the row that it starts from.
    added
        The net number released during each step.
    capacities
        The effects of each series on the log of crowding.
    surveys
        The offsets, if the table's series were surveys of one population.
    record, layout
        The census as the filter takes it.
    """

    takes_repeats = True
    reserved_names = tuple(_SLOTS)

    def __init__(
        self,
        table: Table,
        model: str,
        mating: str | None = None,
        counting: str | None = None,
        demographic: bool = True,
        formula: str | None = None,
        separate: str | None = None,
        step: float | None = None,
        uncounted: Sequence[Sequence[Any]] = (),
        offsets: str | None = None,
    ) -> None:
        self.mating = None if mating is None else choose(mating, ("RH", "NE"), "mating")
        self.form, self.curve = GROWTH_FORMS[model], CURVES[self.mating or "SL"]
        self.separate = None if separate is None else choose(separate, SEPARATE, "separate")
        if not isinstance(demographic, bool | np.bool_):
            raise ArgumentError(f"demographic is True or False; got {demographic!r}.")
        super().__init__(
            table,
            model,
            mating=self.mating,
            counting=None if counting is None else choose(counting, COUNTINGS, "counting"),
            demographic=bool(demographic),
            formula=formula,
            separate=self.separate,
            step=None if step is None else check_step(step),
            uncounted=[list(change) for change in uncounted],
            **({} if offsets is None else {"offsets": str(offsets)}),
        )
        self.rows, counts = table.frame.iloc[self._order], table.numbers("count")
        if not counts.any():
            raise DataError(f"Every count in {table.source.name} is zero, so it shows no growth.")
        self.surveys = Surveys(self.rows, self.options.get("offsets"))
        self.demographic = bool(demographic) and not np.any(counts % 1)
        usual = np.quantile(self.gaps[self.gaps > 0], 0.25, method="inverted_cdf")
        self.step: float = self.options["step"] or float(usual)
        self.added = self._layout(np.empty((len(self.gaps), 0)), "exact", 1.0).added
        self.size = max(self.size, column(self.rows, "released").sum() / self.series_count)
        self._choose_counting()
        self._use_covariates(formula)
        # Without zeros or extinction, a simulated count is kept however small it is.
        censored = self.demographic or self.counting == "poisson" or not counts.all()
        least = counts[counts > 0].min() if np.any(counts % 1) else 1.0
        limit = float(least / 2) if censored else 0.0
        self.layout = self._layout(self.coded(self.conditions), self.counting, limit)
        first_offset = slots.EFFECTS + self.layout.nodes.shape[1] - slots.COVARIATES
        counted, places = self.layout.counts != slots.NO_COUNT, self.surveys.places
        self.layout.nodes[counted, slots.OFFSET] = np.where(places < 0, 0, first_offset + places)
        self.width = first_offset + len(self.surveys.others)
        self.record = slots.Record(
            self.form.code,
            MATINGS.index(self.mating),
            COUNTINGS.index(self.counting),
            self.demographic,
            limit,
            len(self.effects.names),
            self.layout.counts,
            self.layout.nodes,
        )
        own = [_SLOTS[parameter.name] for parameter in self.own_parameters()]
        effects = slots.EFFECTS + np.arange(len(self.names) - len(own))
        self.slots = np.array([*own, *effects], dtype=np.int64)
        rates = np.array([parameter.unit.endswith("time") for parameter in self.parameters])
        rates[len(own) : len(own) + len(self.effects.names)] = True
        self._per_step = np.where(rates, self.step, 1.0)

    def but(self, **options: Any) -> Self:
        """The same data and response with other options."""
        other = type(self)(self.table, self.model, **(self.options | options))
        return other.with_response(self.response)

    def _layout(self, coded: Array, counting: str, limit: float) -> Layout:
        uncounted = self.options["uncounted"]
        return lay_out(self.rows, coded, uncounted, self.step, counting, self.demographic, limit)

    def _choose_counting(self) -> None:
        """Set `counting`, and refuse counts that it cannot give."""
        table, counts = self.table, self.table.numbers("count")
        left = self.before(self.response) + self.added
        possible = (left > 0) | (self.response == 0)
        self.counting, self.reason = self.options["counting"], ""
        if self.surveys.others and self.counting is None:
            self.counting, self.reason = "lognormal", "the series differ by their offsets"
        if self.surveys.others and self.counting != "lognormal":
            raise ArgumentError(Option("offsets"), " needs ", Option("counting", "lognormal"), ".")
        if self.counting is None:
            choice = default_counting(self.rows, self.gaps, self.demographic, not possible.all())
            self.counting, self.reason = choice
        if self.counting == "poisson" or (self.demographic and self.counting == "exact"):
            refuse_counting(table, self.counting, counts % 1 == 0, "is not a whole number")
            refuse_counting(table, self.counting, counts <= _MOST_COUNT, "is above 1e12")
        if self.counting != "lognormal" and column(self.rows, "se").any():
            raise ArgumentError(
                f"{table.source.name} gives standard errors, which {self.counting} counting "
                "cannot use. Remove that column, or use ",
                Option("counting", "lognormal"),
                ".",
            )
        if self.counting != "exact":
            return
        remedy = Note("which exact counts cannot do. Use ", Option("counting", "lognormal"), ".")
        self.require_steps(self.gaps > 0, "time", "occurs twice in one series, " + remedy)
        self.require_steps(possible, "count", "follows a time when nobody was left, " + remedy)
        if not self.demographic:
            refuse_counting(table, "without demographic noise exact", counts > 0, "is zero")

    def _use_covariates(self, formula: str | None) -> None:
        named = {each.name for each in formula_columns(formula, [])}
        if "count" in named:
            raise ArgumentError(
                "The formula cannot use the counts themselves. For growth that depends on size, "
                "choose another ",
                Option("model"),
                ".",
            )
        if self.separate and self.opens.sum() < 2:
            raise ArgumentError(
                Option("separate"),
                f" needs several series, and {self.table.source.name} has one. Leave it out.",
            )
        own_capacity = self.separate in ("capacity", "both")
        if own_capacity and not self.form.crowded:
            raise ArgumentError(
                "Exponential growth has no capacity. Use ", Option("separate", "growth"), "."
            )
        if self.separate in ("growth", "both") and "series" not in named:
            formula = f"{formula} + series" if named else "series"
        self.conditions = self.rows.iloc[self._ends - 1]
        self.use_formula(formula, self.conditions, "growth_rate")
        self.capacities = Effects("series" if own_capacity else None, self.conditions)
        self.covariates = tuple(dict.fromkeys([*self.covariates, *self.capacities.variables]))

    # Parameters

    def own_parameters(self) -> tuple[Parameter, ...]:
        rate = 1 / self.step
        # Gompertz's growth_rate is that at a size of 1, which may lie far from the counts.
        reach = 1 + abs(np.log(self.size)) if self.form.on_log_size else 1.0
        prior = stats.norm(0, reach * rate)
        own = [Parameter("growth_rate", prior, -np.inf, scale=rate / 2, unit=PER_TIME)]
        if self.form.on_log_size:
            own.append(positive("crowding", 0.1 * rate, PER_TIME, 1.5))
        elif self.form.crowded:
            own.append(positive("crowding", 0.05 * rate / self.size, "1/individuals/time", 2.5))
        own.append(positive("variance", 0.02 * rate, PER_TIME))
        if self.demographic:
            own.append(positive("demographic_variance", 0.5 * rate, "individuals/time", 1.5))
        if self.counting == "lognormal" and np.isnan(known_errors(self.rows)).any():
            own.append(positive("observation_variance", 0.02))
        # The prior's scale: theta is a twentieth of the first count, and 1 / beta a tenth.
        scale = self.size / (20 if self.curve.hyperbolic else 10)
        return (*own, *mate_shortage(self.curve, scale, INDIVIDUALS))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        by_series = (
            Parameter(f"crowding:{name}", stats.norm(0, 2), -np.inf, unit="log crowding")
            for name in self.capacities.names
        )
        return (*self.fixed_parameters(), *by_series, *self.surveys.parameters())

    def to_full(self, params: Array) -> Array:
        """Parameter vectors as the filter takes them."""
        fulls = np.zeros((len(params), self.width))
        fulls[:, self.slots] = params * self._per_step
        if self.curve.scale_power < 0:  # the filter takes 1 / beta
            fulls[:, slots.SHORTAGE] = 1 / np.maximum(fulls[:, slots.SHORTAGE], 1e-300)
        return fulls

    def from_full(self, fulls: Array) -> Array:
        """The inverse of `to_full`."""
        params = fulls[:, self.slots] / self._per_step
        if self.curve.scale_power < 0:  # the filter takes 1 / beta
            beta = self.slots == slots.SHORTAGE
            params[:, beta] = 1 / np.maximum(params[:, beta], 1e-300)
        return params

    def filtered(
        self, params: Array, nodes: NDArray[np.int64], responses: Array | None = None
    ) -> tuple[Array, Array]:
        """Each count's log-likelihood, and the filter's trace at some `nodes`."""
        responses = np.array(self.response if responses is None else responses, float, ndmin=2)
        responses = np.ascontiguousarray(responses)
        return slots.run_each(self.to_full(params), responses, self.record, nodes)

    # Covariates

    def coded(self, design: pd.DataFrame) -> Array:
        """The terms of each row of a design: those on growth, then those on crowding."""
        terms = [each.matrix(design) for each in (self.effects, self.capacities) if each.names]
        return np.hstack([np.empty((len(design), 0)), *terms])

    def curves(self, params: Array, design: pd.DataFrame) -> tuple[Array, Array, Array]:
        """Growth, crowding and shortage for one step, each as (batch, rows)."""
        fulls, coded, split = self.to_full(params), self.coded(design), len(self.effects.names)
        effects = fulls[:, slots.EFFECTS :]
        growth = fulls[:, [slots.GROWTH]] + effects[:, :split] @ coded[:, :split].T
        crowding = fulls[:, [slots.CROWDING]] * np.exp(effects[:, split:] @ coded[:, split:].T)
        return growth, crowding, fulls[:, [slots.SHORTAGE]]

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        if x is None and not columns:
            return self.observed(self.response).drop(columns="observed")
        if not self.capacities.names or "series" in self.effects.variables:
            return super().design(x, **columns)
        series = self.capacities.take(columns)
        return as_rows({**dict(super().design(x, **columns).items()), **series})

    @cached_property
    def rough_units(self) -> Array:
        """For each row, about what its survey counts for a unit of the reference."""
        return self.surveys.factors(self.surveys.rough[None])[0]

    def comparable(self, responses: Array) -> tuple[Array, Array]:
        """The size after any release, and the next count, roughly in the reference's units."""
        before = self.before(responses) / self.rough_units[self._ends - 1]
        return before + self.added, responses / self.rough_units[self._ends]

    def observed(self, response: Array) -> pd.DataFrame:
        before, response = self.comparable(response)
        with np.errstate(all="ignore"):
            growth = self.growth(before, response) / self.gaps
        covariates = {name: self.conditions[name].to_numpy() for name in self.covariates}
        frame = pd.DataFrame({"count": before, **covariates, "observed": growth}, self.steps.index)
        return frame[np.isfinite(growth)]
