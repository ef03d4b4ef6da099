"""One census under the family of `models.populations.learned`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from allee.common.checks import amount, share
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Call, Note, Option
from allee.datasets.meaning.times import like_years, time_unit
from allee.datasets.table import Table
from allee.datasets.words.vocabulary import TIME_UNITS
from allee.estimation.census.learned.counts import Site
from allee.estimation.census.learned.filter import Record, forces, run_filter
from allee.estimation.census.learned.past import Past
from allee.estimation.census.learned.priors import LEARNED
from allee.estimation.census.learned.smoother import draw_states
from allee.estimation.census.reader import by_series, in_calendar_years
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
)
from allee.models.populations.learned.model import FITTED, WITHOUT_EFFECT, Kind, LearnedModel

MOST_COUNTS = 2000
_INDEX_THRESHOLD = 0.1  # of the last value above zero
_LEAST_SPAN, _LEAST_GAP = 2.0, 0.5  # years: a census that is shorter and closer has its own pace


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
    known_units
        False for formats 2 and 3, to which only years were a known unit of time.

    Attributes
    ----------
    times, counts
        The whole series, in order.
    sites
        Each series by its label: here there is one.
    year
        What the priors take for a year: a real one if `in_years`, and else the usual gap.
    closed
        Whether these are individuals to which nobody arrives: as the user said, or else whether
        they never came back from zero unaided.
    open, sexes
        Whether they are individuals at a site that can be settled again, and hold both sexes.
    """

    measure = LogScaleLikelihood.measure  # and the probabilities of zeros
    y = "growth rate of log count"
    method = "importance sampling"
    references: tuple[str, ...] = ("Harvey 1989",)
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
        known_units: bool = True,
    ) -> None:
        self._require_size(table)
        for name, value in {"individuals": individuals, "closed": closed, "sexes": sexes}.items():
            if not isinstance(value, bool | np.bool_ | None):
                raise ArgumentError(f"{name} is True or False; got {value!r}.")
        if generation_time is not None:
            generation_time = amount("generation_time", generation_time, positive=True)
        if release_survival is not None:
            release_survival = share("release_survival", release_survival)
        whole = not np.any(table.numbers("count") % 1)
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
            known_units=known_units,
        )
        self.unit = time_unit(table.source) or ("years" if in_calendar_years(table) else "")
        self.year, self.in_years = self._pace(known_units)
        self.sites = {
            label: Site.of(rows, self.individuals, self.year)
            for label, rows in by_series(table).items()
        }
        self.came_back = any(site.came_back for site in self.sites.values())
        self.closed = self.individuals and bool(not self.came_back if closed is None else closed)
        self.open = self.individuals and small_populations and not self.closed
        self.sexes = self.individuals and small_populations and (sexes is None or bool(sexes))

    def _pace(self, known_units: bool) -> tuple[float, bool]:
        """What the priors take for a year, and whether that is a real one."""
        if not known_units:
            stated = self.table.source.units.get("time", "").lower()
            calendar = not stated and like_years(self.table.numbers("time"))
            return (1.0, True) if stated.startswith("y") or calendar else (self.gap, False)
        if self.unit not in TIME_UNITS:
            return self.gap, False
        year = 1 / TIME_UNITS[self.unit][0]
        brief = (
            np.ptp(self.table.numbers("time")) < _LEAST_SPAN * year and self.gap < _LEAST_GAP * year
        )
        return (self.gap, False) if brief else (year, True)

    @cached_property
    def site(self) -> Site:
        """The one series."""
        [site] = self.sites.values()
        return site

    @property
    def times(self) -> Array:
        return self.site.times

    @property
    def counts(self) -> Array:
        return self.site.counts

    @property
    def exposed(self) -> bool:
        """Whether its past met chance births and deaths."""
        return self.closed or self.open

    def affordable(self, draws: int) -> int:
        """How many of these draws to spend on a side result, which must not take long."""
        return draws

    @staticmethod
    def _require_size(table: Table) -> None:
        name = table.source.name
        if "series" in table and (found := table.frame["series"].nunique()) > 1:
            raise DataError(
                f"{name} has {found} series, and this is for one. Give the "
                "rows of one series or their total, or forecast them together with ",
                Call("forecast_census"),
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

    def record(self, response: Array | None = None) -> Record:
        """The census, or its first count and another `response`, as the filter reads it."""
        return self.site.record(self.exposed, self.response if response is None else response)

    def _surprises(self, params: Array, response: Array) -> tuple[Array, Array]:
        """The log-likelihood and the standardised surprise of each count of one response."""
        found = run_filter(self.record(response), self.named(params), self.tails)
        return found.terms[:, 1:], found.surprises[:, 1:]

    def _filtered(self, params: Array, response: Array) -> tuple[Array, Array]:
        """`_surprises` for a batch of responses."""
        if len(response) == 1:
            return self._surprises(params, response[0])
        params = np.broadcast_to(params, (len(response), params.shape[1]))
        each = [self._surprises(p[None], r) for p, r in zip(params, response, strict=True)]
        terms, surprises = np.concatenate(each, axis=1)
        return terms, surprises

    def pointwise(self, params: Array, response: Array) -> Array:
        return self._filtered(params, response)[0]

    def standardised(self, params: Array, response: Array) -> Array:
        return np.where(response > 0, self._filtered(params, response)[1], np.nan)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        raise ArgumentError(
            "These models predict from the whole series, and not from one count. Use ",
            Call("forecast_census"),
            ".",
        )

    def _counted(
        self,
        site: Site,
        sizes: Array,
        params: Array,
        error: Array | float,
        rng: np.random.Generator,
    ) -> Array:
        """What a census would record of `sizes` (batch, times), with this known error variance."""
        named, tails = self.named(params), self.tails
        luck = rng.random(sizes.shape)
        bad, wild = luck < tails.miscount_chance, luck > 1 - tails.wild_chance
        variance = named["observation_variance"][:, None] * np.where(bad, tails.miscount_factor, 1)
        variance = variance + wild * tails.wild_sd**2
        mean = sizes * np.exp(np.sqrt(variance + error) * rng.standard_normal(sizes.shape))
        if not self.individuals:
            hides = np.any(site.counts == 0)
            return np.where(hides & (mean < site.least), 0.0, mean)
        dispersion = np.maximum(named["dispersion"][:, None], 1e-6)
        groups = mean / dispersion
        sampled = np.where(groups < 1e15, rng.poisson(np.minimum(groups, 1e15)), groups)
        return np.round(sampled * dispersion)

    def _simulate_site(
        self,
        site: Site,
        params: Array,
        named: Mapping[str, Array],
        rng: np.random.Generator,
        followed: Array | None = None,
    ) -> Array:
        """A site's later counts, from its own years under `named` and any path `followed`."""
        record, environment = site.record(self.exposed), Environment.settled(named, self.tails, rng)
        pushed = forces(record, named, followed)
        growth = np.empty((len(params), len(site.times) - 1))
        lasting = rng.normal(pushed.level, np.sqrt(pushed.level_noise))
        passing = rng.normal(pushed.swing, np.sqrt(pushed.swing_noise))
        for t, gap in enumerate(record.gaps[1:], 1):
            growth[:, t - 1] = environment.advance(gap, rng) + lasting[:, t] + passing[:, t]
            environment.displace(passing[:, t])
        sizes = np.exp(np.minimum(record.logs[0] + growth.cumsum(axis=1), 200))
        return self._counted(site, sizes, params, site.stated_error[1:], rng)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return self._simulate_site(self.site, params, self.named(params), rng)

    def cautions(self, solution: Solution) -> list[str]:
        notes: list[str] = []
        if not self.in_years:
            why = "span under two years" if self.unit in TIME_UNITS else "are not calendar years"
            notes.append(
                f"The priors were learned from yearly counts. These times {why}, so the usual gap "
                f"between counts ({self.year:g}) is taken for a year."
            )
        if self.individuals:
            reading = "numbers of individuals, with chance births and deaths. For an index"
        else:
            reading = "an index, with no chance births or deaths. For numbers of individuals"
        other = Option("individuals", not self.individuals)
        notes.append(Note(f"The counts are read as {reading}, give ", other, "."))
        if any(site.added.any() for site in self.sites.values()):
            notes.append(
                "Releases and removals are taken to follow the count in their row, and to be over."
            )
        return notes

    @property
    def estimates_release_survival(self) -> bool:
        """Whether later counts show what became of some release."""
        is_open = self.options["small_populations"] and self.options["release_survival"] is None
        return is_open and any(site.released[:-1].any() for site in self.sites.values())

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
        return [*found, *self.site.doubts()]

    # Looking back and ahead

    @cached_property
    def population_model(self) -> LearnedModel:
        seen = [site.counts[site.counts > 0] for site in self.sites.values()]
        last = sum(counts[-1] for counts in seen if counts.size) or 1.0
        threshold = 0.0 if self.individuals else float(f"{_INDEX_THRESHOLD * last:.6g}")
        unit = self.table.source.units.get("time", self.unit)
        return LearnedModel(self.kind_of_population, unit, threshold)

    @property
    def kind_of_population(self) -> Kind:
        """What its paths need to know besides the draws."""
        highest = np.array([site.highest for site in self.sites.values()])
        return Kind(self.tails, self.year, self.individuals, self.sexes, self.open, highest)

    def _size_left(self, site: Site, params: Array, logs: Array, whole: bool) -> Array:
        """A site's size after its last count and that row's releases, from draws of its log."""
        size = np.exp(logs)
        added = self.named(params)["release_survival"] * site.released[-1] - site.removed[-1]
        if not whole:
            return np.maximum(size + added, 0.0)
        least = 1.0 if site.counts[-1] > 0 else 0.0
        return np.maximum(np.round(np.maximum(size, least) + added), 0.0)

    def _state(self, last: Array, rng: np.random.Generator) -> dict[str, Array]:
        """What paths start from besides the size, given draws (batch, ..., 4) of the last state."""
        state = {
            "trend": last[..., TREND],
            "swing": last[..., SWING],
            "swing_ahead": last[..., SWING_AHEAD],
            "volatility": rng.lognormal(0, self.tails.volatility_sd, len(last)),
            "room": np.full(len(last), np.inf),
        }
        if self.tails.most_room:
            state["room"] = self.tails.most_room ** rng.beta(2, 2, len(last))
        return state

    def _start_from(
        self, params: Array, last: Array, whole: bool, rng: np.random.Generator
    ) -> Start:
        size = self._size_left(self.site, params, last[:, LEVEL] + last[:, SWING], whole)
        origin = "the median of the true size estimated at the last count"
        return Start(size, origin, self._state(last, rng))

    def _states(self, params: Array, keep: int, rng: np.random.Generator) -> Array:
        return draw_states(self.record(), self.named(params), self.tails, keep, rng)

    def start(self, params: Array, whole: bool, rng: np.random.Generator) -> Start:
        """Draws of where it stands at the last count, in `whole` individuals or as an index."""
        return self._start_from(params, self._states(params, 1, rng)[:, 0], whole, rng)

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        return self.start(params, self.individuals, rng)

    def onward(
        self, params: Array, start: Start, whole: bool, ahead: Array, rng: np.random.Generator
    ) -> Array:
        """True sizes (batch, sites, times) so long `ahead` of a start, stopped at no threshold."""
        draws = {**self.named(params), **start.state}
        kind, size = self.kind_of_population._replace(individuals=whole), np.asarray(start.size)
        draws["capacity"] = kind.ceiling(draws["room"], size)
        simulator = kind.simulator(draws, threshold=-1.0, each_site=True)
        sizes = simulator.run(draws, size, ahead, rng).sizes
        return sizes.reshape(len(params), len(self.sites), len(ahead))

    def future_counts(self, params: Array, ahead: Array, rng: np.random.Generator) -> Array:
        """What a census will record (batch, times), so long after the last count."""
        last, sizes = self._states(params, 1, rng)[:, 0], np.empty((len(params), len(ahead)))
        isolated = self.exposed & (self.named(params)["isolated"] > 0)
        for whole in np.unique(isolated).tolist():
            rows = isolated == whole
            start = self._start_from(params[rows], last[rows], whole, rng)
            sizes[rows] = self.onward(params[rows], start, whole, ahead, rng)[:, 0]
        return self.recorded_counts(sizes, params, rng)

    def _recorded(self, site: Site, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        return self._counted(site, sizes, params, float(np.median(site.stated_error[-5:])), rng)

    def recorded_counts(self, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        return self._recorded(self.site, sizes, params, rng)

    def past(self, params: Array, rng: np.random.Generator) -> Past:
        """Joint draws of the true size at each count, from which `Past` fills in other times."""
        states = self._states(params, len(self.times), rng)
        logs = dict.fromkeys(self.sites, states[:, :, LEVEL] + states[:, :, SWING])
        return Past(self.sites, logs, self.named(params), seed=int(rng.integers(2**63)))

    def histories(
        self, params: Array, ahead: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Joint draws of the true size at each of `times`, and so long `ahead` of the last."""
        states = self._states(params, len(self.times), rng)
        past = np.exp(states[:, :, LEVEL] + states[:, :, SWING])
        if not len(ahead):
            return past, np.empty((len(params), 0))
        start = self._start_from(params, states[:, -1], self.exposed, rng)
        return past, self.onward(params, start, self.exposed, ahead, rng)[:, 0]
