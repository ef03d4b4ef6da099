"""What the census likelihoods share: series of counts, taken as steps from each to the next."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from allee.common.draws import evenly
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option, joined
from allee.common.summary import Block, number
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.census.steps import Steps, crowding_terms
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Conditions, Forecasting, Predictions, Remarks, Start
from allee.estimation.search.climb import Optimum
from allee.estimation.search.region import Intervals
from allee.estimation.search.surface import Search, maximise_each, student_drop
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.testing import Misfit, bootstrap_advised
from allee.models.curves import SL, Curve

MOST_STEPS = 100_000
DRAWN_START = "the true size at the last count, drawn with each set of parameters"
_CLEAR_FALL = 0.02  # in log count, for each step


class CensusLikelihood(
    Likelihood,
    Predictions,
    Search,
    Intervals,
    Remarks,
    Misfit,
    AlleeTest,
    Sampling,
    Conditions,
    Forecasting,
):
    """Counts in order of series and time, conditional on the first of each series.

    The first counts and the times are the design. The `response` is every later count, so it
    has one entry for each step.

    Attributes
    ----------
    steps
        The series, and the time at the end, of each step; indexed by the user's rows.
    gaps, opens, origins
        Each step's length, whether it begins a series, and that series' first count.
    gap, size
        A typical step length and first count, which scale the search and the priors.
    """

    kind = "census"
    x, y = "count", "per-capita growth rate"
    positive = False
    follows_population = True
    whole_counts: ClassVar[bool] = False
    """Whether counts must be whole numbers, rather than any density or index."""
    switches: ClassVar[tuple[str, ...]] = ()
    """The options of `fit_census` that the constructor takes, such as "immigration"."""
    takes_repeats: ClassVar[bool] = False
    """Whether a series may have several counts at one time."""
    chosen_series: str | None = None
    """The series that a forecast follows, once `following` has chosen one."""

    def __init__(self, table: Table, model: str, **options: Any) -> None:
        super().__init__(table, model, **options)
        labels = table.frame["series"].astype(str) if "series" in table else np.zeros(len(table))
        series = np.unique(np.asarray(labels), return_inverse=True)[1]
        self._order = order = np.lexsort((table.numbers("time"), series))
        times, counts = table.numbers("time")[order], table.numbers("count")[order]
        first = np.append(True, np.diff(series[order]) != 0)
        self._ends = ends = np.flatnonzero(~first)
        self.gaps, self.opens = times[ends] - times[ends - 1], first[ends - 1]
        self.origins = counts[first][series[order][ends]]
        self.response, self.series_count = counts[ends], int(first.sum())
        self.steps = table.frame.iloc[order[ends]].drop(columns="count")
        self.require_steps(
            (self.gaps > 0) | self.takes_repeats,
            "time",
            Note(
                "occurs twice. Give one count for each time; if these are different populations, "
                "name the column that tells them apart with ",
                Option("columns", {"series": Blank('"your header"')}),
                "; for the mean of repeated counts, say ",
                Option("columns", {"visits": 1}),
                ".",
            ),
        )
        if not 0 < len(ends) <= MOST_STEPS:
            raise DataError(
                f"{table.source.name} has {len(ends):,} steps from one count to the next in the "
                f"same series; a census fit takes from 2 to {MOST_STEPS:,}."
            )
        if not self.gaps.any():
            raise DataError(f"The counts in {table.source.name} are all from one time. Add others.")
        self.gap = float(np.median(self.gaps[self.gaps > 0]))
        self.optional_conditions = ("series",) if "series" in table else ()
        founders = self.origins[self.opens & (self.origins > 0)]
        self.size = float(np.exp(np.log(founders).mean())) if founders.size else 1.0

    def require_steps(self, holds: ArrayLike, column: str, problem: str) -> None:
        """`Table.require` for a condition on each step, reported at the row that ends it."""
        rows = np.ones(len(self.table), dtype=bool)
        rows[self._order[self._ends]] = holds
        self.table.require(rows, column, problem)

    def require_varying(self, rates: Array, gap: float) -> None:
        """Refuse growth rates that are all the same, to rounding over a typical `gap`."""
        if np.ptp(rates) * gap < 1e-10:
            raise DataError(
                f"The counts in {self.table.source.name} change at exactly one rate, so they show "
                "no noise to estimate. Give the raw counts, not smoothed or projected ones."
            )

    def require_enough(self, spare: int) -> None:
        """Refuse data with fewer informative steps than parameters plus `spare`."""
        needed = len(self.parameters) + spare
        if self.nobs < needed:
            raise DataError(
                f"The {self.title} needs at least {needed} steps from one count to the next, and "
                f"{self.table.source.name} has {self.nobs}. Add counts, or fit a simpler model."
            )

    def require_fittable(self) -> None:
        """Refuse data that no model of this size could be fitted to. `fit_census` calls this."""
        self.require_enough(spare=0)

    @property
    def without_allee_effect(self) -> tuple[str, float] | None:
        """The parameter that measures an Allee effect, and its value (0 or inf) if there is none.

        A model that gives these gets a note on what the range of the counts can show.
        """
        return None

    def lowering_terms(self, sizes: Array) -> Array:
        """Functions of size that this model lets lower growth, without an Allee effect.

        The rivals' regression allows for them: (sizes, terms). By default they are crowding.
        """
        return crowding_terms(sizes)

    def growth_steps(self) -> Steps:
        """The steps on which the rivals are tested."""
        return self.steps_between(self.before(self.response), self.response)

    def steps_between(self, before: Array, after: Array, covariates: Array | None = None) -> Steps:
        """The steps that began with a population, from the sizes at their two ends."""
        used = before > 0
        covariates = np.empty((len(used), 0)) if covariates is None else covariates
        return Steps(
            before[used],
            after[used],
            self.steps["time"].to_numpy(dtype=float)[used],
            self.gaps[used],
            np.cumsum(self.opens)[used],
            self.lowering_terms(before[used]),
            covariates[used],
        )

    def rivals(self) -> list[Rival]:
        from allee.estimation.census.rivals import census_rivals  # which no forecast needs

        return census_rivals(self.growth_steps, several_series=self.opens.sum() > 1)

    def states(self, solution: Solution, alpha: float) -> pd.DataFrame:
        """The true size at each time with a 1 - alpha band, in a model that has one."""
        raise AttributeError(
            f"The {self.title} does not estimate true sizes. The exponential, Gompertz, Ricker "
            "and Beverton-Holt models do."
        )

    @property
    def like_state_space(self) -> tuple[str, Curve]:
        """The form of growth and the mating curve of the state-space model most like this one."""
        return "exponential", SL

    def counterpart(self, call: str = "") -> Note:
        """The options that change this fit to the like state-space model, for any counts."""
        form, curve = self.like_state_space
        options = [Option("mating", curve.name, call)] if curve.bends else []
        options += [Option(name, False, call) for name in self.switches if self.options.get(name)]
        model = Option("model", form, call)
        return Note(model, " with ", joined(" and ", options)) if options else Note(model)

    def counting_error_remedy(self) -> str:
        """How to allow for inexact counts, as a sentence; empty if this model already does."""
        if "observation_variance" in self.names:
            return ""
        return Note("Compare a fit that allows for it: ", self.counterpart("fit_census"), ".")

    def details(self, solution: Solution) -> list[Block]:
        """Paragraphs or tables that this model adds to the summary of its fit."""
        return []

    def unbiased_variance(self, solution: Solution) -> float:
        """The estimate of the variance corrected for bias, in a model that has one."""
        raise AttributeError(
            "Only the diffusion model without observation error has an unbiased variance."
        )

    def _series_named(self, name: Any) -> str:
        """The label of the series that a user means."""
        labels = self.table.frame["series"].astype(str).unique().tolist()
        spelled = f"{name:.15g}" if isinstance(name, float) else str(name)
        if spelled not in labels:
            raise ArgumentError(
                f"{self.table.source.name} has no series {spelled!r}. Choose from "
                f"{', '.join(labels[:30])}."
            )
        return spelled

    def following(self, conditions: Mapping[str, Any]) -> Self:
        if "series" not in conditions or "series" not in self.table:
            return self
        chosen = copy.copy(self)
        chosen.chosen_series = self._series_named(conditions["series"])
        return chosen

    def _followed_series(self) -> str:
        """The label of the series from which a forecast goes on; empty without labels."""
        if self.chosen_series is not None or "series" not in self.table:
            return self.chosen_series or ""
        first = str(self.table.frame["series"].iloc[0])
        if self.series_count > 1:
            raise ArgumentError(
                f"{self.table.source.name} has {self.series_count} series, so no one last count. "
                "Give the size to start from with ",
                Option("n0"),
                ", or choose a series of the posterior with ",
                Option("at", {"series": first}),
                ". To forecast one from its own counts alone, keep only its rows.",
            )
        return first

    def last_step(self, series: str) -> int | None:
        """The position of a series' last step; None if it has only one count."""
        if "series" not in self.table:
            return len(self.gaps) - 1
        own = np.flatnonzero(self.steps["series"].astype(str) == series)
        return int(own[-1]) if own.size else None

    def _last_count(self, series: str) -> float:
        if (last := self.last_step(series)) is not None:
            return float(self.response[last])
        return float(self.table.numbers("count")[self.table.frame["series"] == series][0])

    @property
    def last_count(self) -> float:
        """The latest count of the series that a forecast follows."""
        return self._last_count(self._followed_series())

    def _start_of(self, params: Array, series: str, rng: np.random.Generator) -> Start:
        """`forecast_start` for one series."""
        return Start(self._last_count(series), "the last count, taken as exact")

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        return self._start_of(params, self._followed_series(), rng)

    def _log_growth(self, steps: ArrayLike) -> float:
        """The mean change in log count per unit of time, over those `steps` that have no zero."""
        before = self.before(self.response)
        used = np.asarray(steps) & (before > 0) & (self.response > 0)
        time = self.gaps[used].sum()
        return float(np.log(self.response[used] / before[used]).sum() / time) if time else 0.0

    def forecast_doubts(self, params: Array) -> list[str]:
        if self.chosen_series is None or self.series_count < 2 or "series" in self.covariates:
            return []
        own = (self.steps["series"].astype(str) == self.chosen_series).to_numpy()
        with np.errstate(all="ignore"):
            errors = self.standardised(params[evenly(len(params), 20)], self.response[None])
        errors = errors.mean(axis=0)[own]
        shortfall = -np.nansum(errors) / np.sqrt(max(np.isfinite(errors).sum(), 1))
        alone, together = self._log_growth(own), self._log_growth(True)
        opposed = alone < -_CLEAR_FALL / self.gap and together > 0
        if shortfall < 2 and not opposed:
            return []
        return [
            Note(
                f"Series {self.chosen_series} is forecast with the growth that all the series "
                f"share, and has done worse than they: {np.expm1(alone):+.1%} per unit of time "
                f"against {np.expm1(together):+.1%}. Its risk may be far higher. Fit its rows "
                "alone, or use ",
                Option("model", "exponential", "fit_census"),
                " with ",
                Option("separate", "growth", "fit_census"),
                ".",
                code="shared-growth",
            )
        ]

    def before(self, responses: Array) -> Array:
        """The count at the start of each step."""
        return np.where(self.opens, self.origins, np.roll(responses, 1, axis=-1))

    def paired(self, params: Array, responses: Array) -> tuple[Array, Array, Array]:
        """Parameters and the counts before and after each step, all of one batch size."""
        batch = max(len(params), len(responses))
        a, b, c = (
            np.repeat(values, batch // len(values), axis=0).astype(float, copy=False)
            for values in (params, self.before(responses), responses)
        )
        return a, b, c

    def run(self, batch: int, step: Callable[[Array, int], Array]) -> Array:
        """Series from the first counts, where ``step(counts, i)`` draws the end of step i."""
        out = np.empty((batch, len(self.gaps)))
        for i, opens in enumerate(self.opens):
            out[:, i] = step(np.full(batch, self.origins[i]) if opens else out[:, i - 1], i)
        return out

    def maximise_each(
        self,
        log_likelihood: Callable[[Array, Array], Array],
        starts: Array,
        responses: Array,
        gain: float,
    ) -> Optimum:
        """`surface.maximise_each`, which stops when a step would add less than `gain`."""
        return maximise_each(log_likelihood, starts, responses, gain)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        if x is None and "count" not in columns:
            x = self.observed(self.response)["count"]
        return super().design(x, **columns)

    def growth(self, before: Array, after: Array) -> Array:
        """Growth over each step, on the scale of `predict`: by default, the change in log count."""
        return np.log(after) - np.log(before)

    def observed(self, response: Array) -> pd.DataFrame:
        before = self.before(response)
        with np.errstate(all="ignore"):
            growth = self.growth(before, response) / self.gaps
        frame = pd.DataFrame({"count": before, "observed": growth}, self.steps.index)
        return frame[(before > 0) & np.isfinite(growth)]

    @abstractmethod
    def standardised(self, params: Array, response: Array) -> Array:
        """Each step's surprise in standard deviations; NaN where the step was not random."""

    def residuals(self, params: Array) -> pd.DataFrame:
        errors = self.standardised(params[None], self.response[None])[0]
        return self.steps.assign(standardised=errors)[~np.isnan(errors)]

    def patterns(self, params: Array, response: Array) -> tuple[Array, Array]:
        """Z-scores of two patterns in the residuals: serial correlation, and spread by size.

        Every model here fits its own variance, so the residuals' overall size tests nothing.
        The second score is Koenker's: the correlation of their squares with the log count.
        """
        errors = self.standardised(params, response)
        used = np.isfinite(errors)
        count = np.maximum(used.sum(axis=1, keepdims=True), 1)

        def unit(values: Array) -> Array:
            values = np.where(used, values, 0.0)
            centred = np.where(used, values - values.sum(axis=1, keepdims=True) / count, 0.0)
            spread = np.sqrt((centred**2).sum(axis=1, keepdims=True) / count)
            return np.where(spread > 1e-9, centred / np.maximum(spread, 1e-9), 0.0)

        scaled, follows = unit(errors), ~self.opens[1:] & used[:, 1:] & used[:, :-1]
        products = (scaled[:, 1:] * scaled[:, :-1] + 1 / count) * follows
        serial = products.sum(axis=1) / np.sqrt(np.maximum(follows.sum(axis=1), 1))
        before = self.before(response)
        sizes = unit(np.log(np.where(before > 0, before, 0.5)))
        return serial, (unit(scaled**2) * sizes).sum(axis=1) / np.sqrt(count[:, 0])

    def misfit(self, params: Array, response: Array) -> Array:
        serial, spread = self.patterns(params, response)
        return serial**2 + spread**2

    def _student_drop(self, alpha: float, held: Collection[str]) -> float:
        """The `interval_drop` of a regression on the log scale, unless all its noise is known."""
        estimated = [name for name in self.names if name not in held]
        if held and not any(name.endswith("variance") for name in estimated):
            return super().interval_drop(alpha)
        return student_drop(alpha, self.nobs, max(self.nobs - len(estimated) + 1, 1))

    def df_taken_by(self, names: Collection[str]) -> int:
        return 0

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        few = bootstrap_advised("With under 20 steps this p-value is rough;", "goodness_of_fit")
        df = 2 if self.nobs > len(self.parameters) + 2 else 0
        return "pattern in the residuals", df, few if self.nobs < 20 else ""

    def cautions(self, solution: Solution) -> list[str]:
        notes = []
        if lone := self.series_count - int(self.opens.sum()):
            notes.append(f"{lone} of the series have one count only, and add nothing to the fit.")
        with np.errstate(all="ignore"):
            serial, _ = self.patterns(solution.point[None], self.response[None])
            errors = np.abs(self.standardised(solution.point[None], self.response[None])[0])
        if serial[0] < -1.96 and (remedy := self.counting_error_remedy()):
            notes.append(
                Note(
                    "Rises tend to follow falls, as when counts are inexact. This model reads such "
                    "error as real change, which inflates its noise and can mimic density "
                    "dependence. ",
                    remedy,
                )
            )
        if np.any(errors > -special.ndtri(0.0005 / len(errors))):
            worst = int(np.nanargmax(errors))
            notes.append(
                f"The count in row {self.steps.index[worst]} is {number(float(errors[worst]))} "
                "standard deviations from its prediction. Check it: the model allows for no "
                "catastrophes, unrecorded releases or changes of method."
            )
        return notes


class LogScaleLikelihood(CensusLikelihood):
    """A census whose log counts follow a diffusion; counts need not be whole.

    Where each log count is normal given the one before, a model needs only `parameters` and
    `log_step`. Any other writes `pointwise`, `standardised`, `simulate` and `predict` instead.
    """

    measure = "densities of log counts"
    y = "growth rate of log count"

    def __init__(self, table: Table, model: str, **options: Any) -> None:
        super().__init__(table, model, **options)
        table.require(
            table.numbers("count") > 0,
            "count",
            Note(
                f"has no logarithm, which the {model} model needs. Fit ",
                self.counterpart(),
                ", for which a zero is data. If nobody looked, leave the cell empty. Adding a "
                "constant would bias the fit.",
            ),
        )

    def require_noise(self) -> None:
        """Refuse counts that lie exactly on an exponential curve."""
        rates = self.growth(self.before(self.response), self.response) / self.gaps
        self.require_varying(rates, self.gap)

    def require_fittable(self) -> None:
        super().require_fittable()
        self.require_noise()

    def log_step(self, params: Array, log_counts: Array, gaps: Array) -> tuple[Array, Array]:
        """The mean and variance of the log count a time `gaps` after it was `log_counts`.

        `params` is (batch, parameters). The other two, and both results, broadcast to
        (batch, steps).
        """
        raise NotImplementedError(f"{type(self).__name__} must write log_step.")

    def _step_errors(self, params: Array, response: Array) -> tuple[Array, Array]:
        """Each log count less its prediction from those before, and that error's variance."""
        params, before, after = self.paired(params, response)
        mean, variance = self.log_step(params, np.log(before), self.gaps)
        return np.log(after) - mean, variance

    def pointwise(self, params: Array, response: Array) -> Array:
        errors, variances = self._step_errors(params, response)
        return -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)

    def standardised(self, params: Array, response: Array) -> Array:
        errors, variances = self._step_errors(params, response)
        return errors / np.sqrt(variances)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        def step(counts: Array, i: int) -> Array:
            mean, variance = self.log_step(params, np.log(counts)[:, None], self.gaps[[i]])
            return np.exp(rng.normal(mean, np.sqrt(variance), (len(params), 1)))[:, 0]

        return self.run(len(params), step)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        """The expected change in log count over a typical gap, per unit of time."""
        log_counts = np.tile(np.log(design["count"].to_numpy()), (len(params), 1))
        mean, _ = self.log_step(params, log_counts, np.full(len(design), self.gap))
        return (mean - log_counts) / self.gap

    def interval_drop(self, alpha: float) -> float:
        return self._student_drop(alpha, ())

    def interval_drop_holding(self, alpha: float, held: Collection[str]) -> float:
        return self._student_drop(alpha, held)
