"""One census under the family of `models.populations.learned`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from allee.common.checks import amount, share
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Call, Note, Option
from allee.datasets.table import Table
from allee.estimation.census.learned.filter import Record, draw_states, forces, run_filter
from allee.estimation.census.learned.priors import LEARNED
from allee.estimation.census.series import CensusLikelihood, LogScaleLikelihood
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Start
from allee.models.populations.learned.dynamics import (
    LEVEL,
    SWING,
    SWING_AHEAD,
    TREND,
    Environment,
    Tails,
    swing_spread,
)
from allee.models.populations.learned.model import FITTED, WITHOUT_EFFECT, Kind, LearnedModel
from allee.models.process import START, Unstopped

MOST_COUNTS = 2000
_ZERO_LIMIT = 0.6  # a zero is a count under this share of one individual, or of an index's unit
_ZERO_BLUR = 0.1  # the variance of the log of that limit
_LARGEST_UNIT = 0.1  # of an index's median: its unit is its least value above zero, or else this
_INDEX_THRESHOLD = 0.1  # of the last value above zero
_CALENDAR = (1500, 2200)
_SURPRISING = 0.002  # the chance of so large a change, were changes normal
_RECENT = 10  # counts looked back on, and years looked ahead, for a straight fall
_SLIGHT = 0.2  # a change in log size that needs no remark, however steady the others


class LearnedLikelihood(CensusLikelihood):
    """Counts as a level, a trend and a swing, seen with error. Rates are for each `year`.

    Parameters
    ----------
    individuals
        Whether the counts are numbers of individuals; by default, whether all are whole.
    tails
        The fields of `Tails`; by default the learned ones.
    closed, sexes, generation_time, release_survival
        What the user knows, as in `forecast_census`; None where nothing was said.
    small_populations
        False for the model of format 2, which lacks the parameters of `WITHOUT_EFFECT`, sexes and
        immigrants.

    Attributes
    ----------
    times, counts
        The whole series, in order.
    year
        What the priors take for a year: 1 if the times are years, and else the usual gap.
    closed
        Whether these are individuals to which nobody arrives: as the user said, or else whether
        they never came back from zero unaided.
    open, sexes
        Whether they are individuals at a site that can be settled again, and hold both sexes.
    """

    measure = LogScaleLikelihood.measure  # and the probabilities of zeros
    y = "growth rate of log count"
    method = "importance sampling"
    references = ("Harvey 1989",)
    uncertain_start = True

    def __init__(
        self,
        table: Table,
        model: str = "average",
        individuals: bool | None = None,
        tails: Mapping[str, float] | None = None,
        closed: bool | None = None,
        sexes: bool | None = None,
        generation_time: float | None = None,
        release_survival: float | None = None,
        small_populations: bool = True,
    ) -> None:
        self._require_one_series(table)
        frame = table.frame.sort_values("time")
        self.times, self.counts = (frame[name].to_numpy(float) for name in ("time", "count"))
        for name, value in {"individuals": individuals, "closed": closed, "sexes": sexes}.items():
            if not isinstance(value, bool | np.bool_ | None):
                raise ArgumentError(f"{name} is True or False; got {value!r}.")
        if generation_time is not None:
            generation_time = amount("generation_time", generation_time, positive=True)
        if release_survival is not None:
            release_survival = share("release_survival", release_survival)
        whole = not np.any(self.counts % 1)
        self.individuals = whole if individuals is None else bool(individuals)
        self.tails = LEARNED.tails if tails is None else Tails(**tails)
        super().__init__(
            table,
            model,
            individuals=self.individuals,
            tails=vars(self.tails),
            closed=closed,
            sexes=sexes,
            generation_time=generation_time,
            release_survival=release_survival,
            small_populations=small_populations,
        )
        self._errors, self._released, self._removed = (
            frame[name].to_numpy(float) if name in frame else np.zeros(len(frame))
            for name in ("se", "released", "removed")
        )
        self._added = self._released - self._removed
        unit = table.source.units.get("time", "").lower()
        calendar = _CALENDAR[0] <= self.times[0] and self.times[-1] <= _CALENDAR[1]
        self.in_years = unit.startswith("y") or (not unit and bool(calendar))
        self.year = 1.0 if self.in_years else self.gap
        empty = (self.counts + self._added)[:-1] <= 0
        self.came_back = bool(np.any(empty & (self.counts[1:] > 0)))
        self.closed = self.individuals and bool(not self.came_back if closed is None else closed)
        self.open = self.individuals and small_populations and not self.closed
        self.sexes = self.individuals and small_populations and (sexes is None or bool(sexes))
        seen = self.counts[self.counts > 0]
        self._unit = 1.0
        if seen.size and not self.individuals:
            self._unit = float(min(seen.min(), _LARGEST_UNIT * np.median(seen)))

    @staticmethod
    def _require_one_series(table: Table) -> None:
        name = table.source.name
        if "series" in table and (found := table.frame["series"].nunique()) > 1:
            raise DataError(
                f"{name} has {found} series, and this forecast is of one population. Give the "
                "rows of one series or their total, or fit them together with ",
                Option("model", "diffusion", "fit_census"),
                ".",
                code="several-series",
            )
        if not 2 <= len(table) <= MOST_COUNTS:
            raise DataError(
                f"{name} has {len(table):,} counts, and this forecast takes from 2 to "
                f"{MOST_COUNTS:,}. Add a count, or keep one for each year or generation."
            )

    @property
    def title(self) -> str:
        return "average of census models"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        # Their priors are joint, and differ among the models: see `Priors`.
        lacking = () if self.options["small_populations"] else WITHOUT_EFFECT
        own = [each for each in FITTED if each.name not in lacking]
        return tuple(Parameter(each.name, None, scale=0.1, unit=each.unit) for each in own)

    def solve(self) -> Solution:
        raise ArgumentError("These models have no best fit. Use ", Call("forecast_census"), ".")

    def sampling_obstacle(self) -> str:
        return Note(
            "The priors of these models are joint, and they are sampled by ",
            Call("forecast_census"),
            " alone. Use its posterior as it is or, to sample a census with other data, fit one "
            "model with ",
            Call("fit_census"),
            ".",
        )

    def named(self, params: Array) -> dict[str, Array]:
        """Parameter vectors as an array for each name."""
        idle = {name: np.full(len(params), value) for name, value in WITHOUT_EFFECT.items()}
        return idle | dict(zip(self.names, params.T, strict=True))

    def with_values(self, params: Array, **values: float) -> Array:
        """Parameter vectors from the priors, with `values` and what is known put in their place."""
        if not self.open:
            values["arrivals"] = 0.0
        if self.options["release_survival"] is not None:
            values["release_survival"] = self.options["release_survival"]
        stated = [values.get(name, np.nan) for name in self.names]
        return np.where(np.isnan(stated), params, stated)

    def _moved(self, counts: Array) -> Array:
        """The change in log size that each row's releases and removals make, after its count."""
        least = _ZERO_LIMIT * self._unit
        return np.log(np.maximum(counts + self._added, least) / np.maximum(counts, least))

    def record(self, response: Array | None = None) -> Record:
        """The census, or its first count and another `response`, as the filter reads it."""
        counts = np.append(self.counts[0], self.response if response is None else response)
        zero, gaps = counts == 0, np.append(0.0, self.gaps / self.year)
        seen = np.where(zero, _ZERO_LIMIT * self._unit, counts)
        error, sampling = np.log1p((self._errors / seen) ** 2), np.zeros(len(counts))
        if self.individuals:
            error = error + 1 / (12 * np.maximum(seen, 1) ** 2)  # rounding to a whole number
            sampling = 1 / seen
        before, released, removed = (
            np.append(0.0, each[:-1]) for each in (counts, self._released, self._removed)
        )
        least = np.full(len(counts), _ZERO_LIMIT * self._unit)
        exposed = gaps if self.closed or self.open else np.zeros_like(gaps)
        error = np.where(zero, _ZERO_BLUR, error)
        return Record(
            np.log(seen),
            zero.astype(float),
            error,
            sampling,
            gaps,
            before,
            released,
            removed,
            least,
            exposed,
        )

    def _filtered(self, params: Array, response: Array, member: str) -> Array:
        """One member of the filter's result, for each count after the first."""
        if len(response) == 1:
            found = run_filter(self.record(response[0]), self.named(params), self.tails)
            return getattr(found, member)[:, 1:]
        pairs = zip(
            np.broadcast_to(params, (len(response), params.shape[1])), response, strict=True
        )
        return np.concatenate([self._filtered(p[None], r[None], member) for p, r in pairs])

    def pointwise(self, params: Array, response: Array) -> Array:
        return self._filtered(params, response, "terms")

    def standardised(self, params: Array, response: Array) -> Array:
        return np.where(response > 0, self._filtered(params, response, "surprises"), np.nan)

    def growth(self, before: Array, after: Array) -> Array:
        return np.log(after) - np.log(before)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        raise ArgumentError(
            "These models predict from the whole series, and not from one count. Use ",
            Call("forecast_census"),
            ".",
        )

    def _counted(
        self, sizes: Array, params: Array, error: Array | float, rng: np.random.Generator
    ) -> Array:
        """What a census would record of `sizes` (batch, times), with this known error variance."""
        named, tails = self.named(params), self.tails
        luck = rng.random(sizes.shape)
        bad, wild = luck < tails.miscount_chance, luck > 1 - tails.wild_chance
        variance = named["observation_variance"][:, None] * np.where(bad, tails.miscount_factor, 1)
        variance = variance + wild * tails.wild_sd**2
        mean = sizes * np.exp(np.sqrt(variance + error) * rng.standard_normal(sizes.shape))
        if not self.individuals:
            hides = np.any(self.counts == 0)
            return np.where(hides & (mean < _ZERO_LIMIT * self._unit), 0.0, mean)
        dispersion = np.maximum(named["dispersion"][:, None], 1e-6)
        groups = mean / dispersion
        sampled = np.where(groups < 1e15, rng.poisson(np.minimum(groups, 1e15)), groups)
        return np.round(sampled * dispersion)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        named, record, batch = self.named(params), self.record(), len(params)
        swing, ahead = np.sqrt(swing_spread(named)) * rng.standard_normal((2, batch))
        state = {"swing": swing, "swing_ahead": ahead, "volatility": np.ones(batch)}
        environment = Environment(
            named | state | {"trend": rng.normal(0, named["trend_sd"])}, self.tails
        )
        pushed, growth = forces(record, named), np.empty((batch, len(self.gaps)))
        lasting = rng.normal(pushed.level, np.sqrt(pushed.level_noise))
        passing = rng.normal(pushed.swing, np.sqrt(pushed.swing_noise))
        for t, gap in enumerate(record.gaps[1:], 1):
            growth[:, t - 1] = environment.advance(gap, rng) + lasting[:, t] + passing[:, t]
            environment.displace(passing[:, t])
        sizes = np.exp(np.minimum(record.logs[0] + growth.cumsum(axis=1), 200))
        return self._counted(sizes, params, self._stated_error[1:], rng)

    @cached_property
    def _stated_error(self) -> Array:
        """The variance of each log count that its standard error implies."""
        return np.log1p((self._errors / np.where(self.counts > 0, self.counts, np.inf)) ** 2)

    def cautions(self, solution: Solution) -> list[str]:
        notes: list[str] = []
        if not self.in_years:
            notes.append(
                "The priors were learned from yearly counts. These times are not calendar years, "
                f"so the usual gap between counts ({self.year:g}) is taken for a year."
            )
        if self.individuals:
            reading = "numbers of individuals, with chance births and deaths. For an index"
        else:
            reading = "an index, with no chance births or deaths. For numbers of individuals"
        other = Option("individuals", not self.individuals)
        notes.append(Note(f"The counts are read as {reading}, give ", other, "."))
        if self._added.any():
            notes.append(
                "Releases and removals are taken to follow the count in their row, and not to go "
                "on in the future."
            )
        return notes

    @property
    def estimates_release_survival(self) -> bool:
        """Whether later counts show what became of some release."""
        is_open = self.options["small_populations"] and self.options["release_survival"] is None
        return bool(is_open and self._released[:-1].any())

    def assumptions(self) -> dict[str, str]:
        """What is taken to be so of this population, as entries under "Assumed"."""
        if not self.options["small_populations"]:
            return {}
        said, found = self.options, {}
        time = said["generation_time"]
        found["generation_time"] = "unknown; from the prior" if time is None else f"{time:g}"
        if self.individuals:
            back = "have come" if self.came_back else "never came"
            why = f", since the counts {back} back from zero" if said["closed"] is None else ""
            found["closed"] = ("yes: nobody arrives" if self.closed else "no: others arrive") + why
            found["sexes"] = "both are counted" if self.sexes else "one is counted, or none differ"
        if said["release_survival"] is not None:
            found["release_survival"] = f"{said['release_survival']:g}"
        return found

    def doubts(self, solution: Solution) -> list[str]:
        found = []
        if len(self.counts) < 5:
            found.append(
                f"With only {len(self.counts)} counts, this rests mostly on priors learned from "
                "other populations."
            )
        if not self.counts.any():
            found.append("Every count is zero, so nothing shows that there is a population.")
        elif self.individuals and self.came_back and not self.open:
            found.append(
                "The counts have come back from zero, so individuals are missed or arrive from "
                "outside. The risk is of a first local loss, which may not be final."
            )
        if self.counts.any() and self.counts[-1] + self._added[-1] <= 0:
            found.append(
                "The last count is zero. The forecast allows that individuals were missed: if the "
                "search was thorough, the population is already lost."
            )
        elif self._ends_with_a_jump():
            found.append(
                "The last count is far from what the others foretold. It may be a bad count or a "
                "real change, and the forecast weighs the two: check it."
            )
        if (line := self._straight_fall()) is not None:
            found.append(
                f"The counts have been falling by a fixed amount, about {line[0]:.3g} per unit of "
                f"time, which would leave none after {line[1]:.2g} more. These models fall by a "
                "share of what is left, so if a fixed loss goes on the risk is far higher."
            )
        return found

    def _straight_fall(self) -> tuple[float, float] | None:
        """The slope and the time left, if recent counts clearly follow a line that soon ends."""
        times, counts = self.times[-_RECENT:] - self.times[-1], self.counts[-_RECENT:]
        if len(counts) < 6 or not counts.all() or self._added.any():
            return None
        slope, now = np.polyfit(times, counts, 1)
        if slope >= 0 or not 0 < (left := -now / slope) < _RECENT * self.year:
            return None
        misses = np.log(counts / (now + slope * times))
        curve = np.polyval(np.polyfit(times, np.log(counts), 1), times)
        clear = 4 * np.sum(misses**2) < np.sum((np.log(counts) - curve) ** 2)
        return (-float(slope), float(left)) if clear else None

    def _ends_with_a_jump(self) -> bool:
        """Whether the last change is far beyond the earlier ones.

        This asks nothing of the fitted noise, which such a change would inflate.
        """
        record = self.record()
        changes = (np.diff(record.logs) - self._moved(self.counts)[:-1]) / np.sqrt(record.gaps[1:])
        if len(changes) < 4:
            return False
        earlier = changes[:-1]
        variance = earlier.var(ddof=1) + record.sampling[-2] + record.known_error[-2:].sum()
        limit = -special.stdtrit(len(earlier) - 1, _SURPRISING / 2) * np.sqrt(variance)
        return bool(abs(changes[-1] - earlier.mean()) > max(limit, _SLIGHT))

    # Looking back and ahead

    @cached_property
    def population_model(self) -> LearnedModel:
        seen = self.counts[self.counts > 0]
        share = _INDEX_THRESHOLD * (seen[-1] if seen.size else 1.0)
        threshold = 0.0 if self.individuals else float(f"{share:.6g}")
        unit = self.table.source.units.get("time", "years" if self.in_years else "")
        return LearnedModel(self.kind_of_population, unit, threshold)

    @property
    def kind_of_population(self) -> Kind:
        """What its paths need to know besides the draws."""
        highest = float(np.max(self.counts + self._released))
        return Kind(self.tails, self.year, self.individuals, self.sexes, self.open, highest)

    def _start(self, params: Array, last: Array, whole: bool, rng: np.random.Generator) -> Start:
        """The start of a forecast, from draws of the last state."""
        size = np.exp(last[:, LEVEL] + last[:, SWING])
        added = self.named(params)["release_survival"] * self._released[-1] - self._removed[-1]
        if whole:
            least = 1.0 if self.counts[-1] > 0 else 0.0
            size = np.round(np.maximum(size, least) + added)
        else:
            size = size + added
        state = {
            "trend": last[:, TREND],
            "swing": last[:, SWING],
            "swing_ahead": last[:, SWING_AHEAD],
            "volatility": rng.lognormal(0, self.tails.volatility_sd, len(last)),
        }
        state["room"] = np.full(len(last), np.inf)
        if self.tails.most_room:
            state["room"] = self.tails.most_room ** rng.beta(2, 2, len(last))
        origin = "the median of the true size estimated at the last count"
        return Start(np.maximum(size, 0.0), origin, state)

    def _states(self, params: Array, keep: int, rng: np.random.Generator) -> Array:
        return draw_states(self.record(), self.named(params), self.tails, keep, rng)

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        return self._start(params, self._states(params, 1, rng)[:, 0], self.individuals, rng)

    def _future(
        self, params: Array, last: Array, ahead: Array, whole: bool, rng: np.random.Generator
    ) -> Array:
        """True sizes (batch, times) so long after the last state, stopped at no threshold."""
        return self.onward(params, self._start(params, last, whole, rng), whole).sizes(ahead, rng)

    def onward(self, params: Array, start: Start, whole: bool) -> Unstopped:
        """The population from its last count on, in `whole` individuals or as an index."""
        draws = {**self.named(params), **start.state}
        kind, size = self.kind_of_population._replace(individuals=whole), np.asarray(start.size)
        draws["capacity"] = kind.ceiling(draws["room"], size)
        return Unstopped(kind.simulator(draws, threshold=-1.0), draws | {START: size})

    def future_counts(self, params: Array, ahead: Array, rng: np.random.Generator) -> Array:
        """What a census will record (batch, times), so long after the last count."""
        last, sizes = self._states(params, 1, rng)[:, 0], np.empty((len(params), len(ahead)))
        isolated = (self.closed or self.open) & (self.named(params)["isolated"] > 0)
        for whole in np.unique(isolated).tolist():
            rows = isolated == whole
            sizes[rows] = self._future(params[rows], last[rows], ahead, whole, rng)
        return self.recorded_counts(sizes, params, rng)

    def recorded_counts(self, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        return self._counted(sizes, params, float(np.median(self._stated_error[-5:])), rng)

    def histories(
        self, params: Array, ahead: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Joint draws of the true size at each of `times`, and so long `ahead` of the last."""
        states = self._states(params, len(self.times), rng)
        past = np.exp(states[:, :, LEVEL] + states[:, :, SWING])
        if not len(ahead):
            return past, np.empty((len(params), 0))
        return past, self._future(params, states[:, -1], ahead, self.closed or self.open, rng)
