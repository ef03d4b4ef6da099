"""The population model of `forecast_census`. Each fit makes its own, so it is not registered."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws, span
from allee.common.errors import ModelError
from allee.common.notes import Level, Note, Option, detail, doubt
from allee.models.population import Completed, Founding, ModelParameter, PopulationModel
from allee.models.populations import events
from allee.models.populations import parameters as common
from allee.models.populations.learned.dynamics import Tails
from allee.models.populations.learned.paths import LearnedSimulator
from allee.models.populations.steps import SITE_SHARES
from allee.models.process import START, Process, Setup, already_lost

_MOST_YEARS = 10_000
_FAR = 3  # times the record, beyond which a horizon is a doubt and not only a remark
_RECORD_YEARS = 10
_SITES_AT_ONCE = 16_384  # paths x sites in one task
_FOUNDERS = (
    "Founders are released at once, and all count from the start. They meet the good and bad years "
    "of the counted population, and grow no faster for being few."
)

_SPREAD = (
    "Numbers are for the whole population. Those added or taken are shared among the sites in "
    "proportion to their sizes, and a ceiling in proportion to their highest counts."
)

FITTED = (
    ModelParameter("variance", "Of lasting changes in log size.", "1/year"),
    ModelParameter("trend_sd", "The typical size of the trend in log size.", "1/year"),
    ModelParameter("trend_fading", "The rate at which a trend is forgotten.", "1/year"),
    ModelParameter("swing_variance", "Of passing changes in log size.", "1/year"),
    ModelParameter("return_rate", "The rate at which a passing change dies away.", "1/year"),
    ModelParameter("frequency", "Cycles a year.", "1/year"),
    ModelParameter("observation_variance", "Of the error in a log count."),
    ModelParameter("dispersion", "The variance of sampling in a count, over its mean."),
    ModelParameter("turnover", "Births plus deaths per individual.", "1/year"),
    ModelParameter("isolated", "1 if nobody comes or goes, and otherwise 0.", upper=1.0),
    ModelParameter(
        "generation", "The time in which individuals are replaced.", "years", above_lower=True
    ),
    ModelParameter("theta", "The size at which a shortage of mates halves births.", scale_power=1),
    ModelParameter("catastrophe_rate", "Crashes of the population's own.", "1/year"),
    ModelParameter("rebound", "1 if it returns to a fixed level, and otherwise 0.", upper=1.0),
    ModelParameter("arrivals", "Individuals that come of themselves from outside.", "1/year"),
    ModelParameter("release_survival", "The share of those released that joins.", upper=1.0),
)
SHARING = (
    ModelParameter("correlation", "Of good and bad years, between two sites.", upper=1.0),
    ModelParameter(
        "trend_correlation", "The share of the trend's variance that sites share.", upper=1.0
    ),
)
"""What several sites add to `FITTED`."""
WITHOUT_EFFECT = {
    "generation": 1.0,
    "theta": 0.0,
    "catastrophe_rate": 0.0,
    "rebound": 0.0,
    "arrivals": 0.0,
    "release_survival": 1.0,
}
"""The parameters that a posterior saved in format 2 lacks, at the values that it meant."""
_STATE = (
    ModelParameter("trend", "The growth of log size now.", lower=-math.inf, is_state=True),
    ModelParameter("swing", "Log size less its level.", lower=-math.inf, is_state=True),
    ModelParameter("swing_ahead", "The swing a quarter cycle on.", lower=-math.inf, is_state=True),
    ModelParameter("volatility", "Future variances over past ones.", is_state=True),
    ModelParameter(
        "room", "The ceiling over the highest count.", may_be_infinite=True, is_state=True
    ),
)
_SHARES = ModelParameter(SITE_SHARES, "Each site's share of the start.", upper=1.0, is_state=True)
_CAPACITY = ModelParameter(
    "capacity",
    "A ceiling on the size.",
    "individuals",
    above_lower=True,
    may_be_infinite=True,
    required=False,
)
LASTING = 3
"""At how many yearly counts in a row an open site must be empty, for the loss to be lasting."""


class Kind(NamedTuple):
    """What a census says of its population besides the draws.

    Attributes
    ----------
    year
        The length of a year in the census's unit of time.
    individuals
        False for a density or an index, which has no chance births or deaths.
    sexes, open
        Whether the individuals are of both sexes, and whether others can arrive.
    highest
        The highest count of each site.
    """

    tails: Tails
    year: float
    individuals: bool
    sexes: bool
    open: bool
    highest: Array

    @property
    def sites(self) -> int:
        return len(self.highest)

    def shared_out(self, total: Array) -> Array:
        """A ceiling on the total, shared by the sites' highest counts. It keeps room for one."""
        if self.sites == 1:
            return np.floor(total) if self.individuals else total
        highest = np.maximum(self.highest, 1e-100)
        each = total[:, None] * highest / highest.sum()
        return np.maximum(np.round(each), 1.0) if self.individuals else each

    def ceiling(self, room: Array, size: Array | float) -> Array:
        """The unknown ceiling, for a population that starts from or is brought up to `size`."""
        return self.shared_out(room * np.maximum(np.maximum(self.highest.sum(), size), 1e-100))

    def simulator(self, draws: Mapping[str, Array], **fields: Any) -> LearnedSimulator:
        """The simulator of these draws, with a threshold and any catastrophes and releases."""
        return LearnedSimulator(
            parameters=tuple(name for name in draws if name != START),
            tails=self.tails,
            year=self.year,
            individuals=self.individuals,
            sites=self.sites,
            sexes=self.sexes and self.individuals,
            lasting=LASTING if self.open and fields["threshold"] >= 0 else 1,
            **fields,
        )


class LearnedProcess(Process):
    """Known by simulation alone. It may start at the threshold, where a census can end."""

    simulator: LearnedSimulator
    least_repeats = 10
    refounded = False  # a path ends at its loss, whoever might arrive later

    def __init__(
        self, simulator: LearnedSimulator, setup: Setup, size: float, capacity: float
    ) -> None:
        """`size` is that of the start, and `capacity` the highest ceiling that the user gave."""
        # The base class would refuse a start at the threshold, and judge an index by its unit.
        title = "average of census models with learned priors"
        if simulator.sites > 1:
            title += f", for the total of {simulator.sites} sites"
        super().__init__(title, simulator, replace(setup, start=None), simulator.individuals)
        self.waits_for_releases = not setup.threshold
        self.start, self._size, self._capacity = setup.start, size, capacity
        if START not in setup.draws:
            replace(setup, start=size).require_start_above_threshold()
        elif not simulator.releases.times:
            self.notes += already_lost(setup.draws[START] <= setup.threshold, setup.threshold)
        if not (simulator.individuals or setup.threshold):
            text = "An index can fall without end but never reaches 0, so this risk says nothing. "
            self.notes.append(
                doubt(text, "Give a ", Option("threshold"), " above 0.", code="index-at-0")
            )
        if simulator.releases.times and np.ptp(joining := setup.draws["release_survival"]) > 0:
            self.notes.append(
                Note(
                    f"Of those released, {span(joining, '{:.0%}'.format)} are taken to join. That "
                    "rests on the counts after any earlier releases, and with none is a guess. If "
                    "you know it, give ",
                    Option("release_survival"),
                    ".",
                    code="release-survival-unknown",
                    level=Level.CAUTION,
                )
            )
        if "sterile_males" in setup.draws and np.ptp(setup.draws["turnover"]) > 0:
            self.notes.append(
                Note(
                    "Sterile males act on births, which counts hardly show, so this answer rests "
                    "on a prior for birds and mammals. Give the births plus deaths per individual "
                    "a year as ",
                    Option("turnover"),
                    ".",
                    code="turnover-assumed",
                    level=Level.CAUTION,
                )
            )

    @property
    def size(self) -> float:
        return self._size

    @property
    def event(self) -> str:
        if self.simulator.lasting == 1:
            return super().event
        return f"a lasting fall to {self.threshold:.10g}" if self.threshold else "lasting loss"

    def describe_start(self) -> str:
        if isinstance(self.start, Mapping):
            return " and ".join(f"{self.start.get(sex, 0):.0f} {sex}" for sex in events.SEXES)
        return f"{self.start:.0f}" if self.counts_individuals else f"{self.start:.4g}"

    def ceiling(self) -> float:
        return self._capacity

    def default_times(self, horizon: float) -> Array:
        stride = self.simulator.year * math.ceil(horizon / self.simulator.year / 100)
        return np.append(stride * np.arange(max(math.ceil(horizon / stride - 1e-9), 1)), horizon)

    def events(self, horizon: float) -> float:
        years = horizon / self.simulator.year
        if years > _MOST_YEARS:
            raise ModelError(
                f"The horizon is {years:,.0f} census intervals away, and at most {_MOST_YEARS:,} "
                "can be simulated. Give ",
                Option("horizon"),
                " in the unit of the census's times.",
            )
        self.simulator.releases.require_by(horizon)
        sites = self.simulator.sites
        return (80.0 if sites == 1 else 300.0 * sites) * (years + 1)

    def chunk(self, horizon: float) -> int:
        if self.simulator.sites == 1:
            return super().chunk(horizon)
        return _SITES_AT_ONCE // self.simulator.sites

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        notes = super().remarks(sizes, capped, error_bound)
        if self.simulator.lasting > 1:
            notes.append(
                Note(f"A loss is lasting if it holds at {LASTING} yearly counts in a row.")
            )
        elif self.simulator.sexes:
            whole = ", and the whole once every site is" if self.simulator.sites > 1 else ""
            one = "site" if whole else "population"
            notes.append(detail(f"A {one} is lost with its last female or its last male{whole}."))
        return notes


class LearnedModel(PopulationModel):
    """Growth that varies as `dynamics` says, less what smallness costs, up to a ceiling.

    A swing returns towards the level that the counts showed. A change made from outside (another
    start, a harvest, a catastrophe) moves the level itself, so no rebound from it is assumed:
    counts overstate density dependence too often for a decision to lean on it.

    Parameters
    ----------
    time_unit
        The name of the census's unit of time.
    threshold
        The default: 0 for individuals, and a share of the last count for an index.
    """

    name = "census average"
    references = ("Harvey 1989", "Kendall 1948")

    def __init__(self, kind: Kind, time_unit: str, threshold: float) -> None:
        self.kind, self.time_unit, individuals = kind, time_unit, kind.individuals
        self.counts_individuals, self.threshold = individuals, threshold
        flows = tuple(replace(each, may_vary=True) for each in common.FLOWS)
        self.parameters = (*FITTED, *_STATE, *flows, _CAPACITY)
        if kind.sites > 1:
            self.parameters += (*SHARING, _SHARES)
        if individuals:
            self.parameters += common.STERILE_MALES
            self.settings = tuple(s for s in events.SETTINGS if not self.parameter(s.name))
        self.founders = f"{_FOUNDERS} The model has no sexes, so they are in the unit counted."
        if kind.sexes:
            self.founders = Note(
                f"{_FOUNDERS} Their sexes fall by chance. If you can choose, state the mix, as ",
                Option("female_founders", 0.5, "founders_needed"),
                ".",
            )

    def defaults(
        self, given: Collection[str], estimated: Collection[str]
    ) -> dict[str, tuple[float, str]]:
        idle = {name: (value, "") for name, value in WITHOUT_EFFECT.items()}
        return idle | common.conventions(False, given, estimated)

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        assumed = events.describe(settings, per_step=False)
        assumed.pop("release_survival", None)  # here it is a parameter, with its own entry
        return Draws(basis=Basis(assumed=assumed))

    def complete(
        self,
        draws: dict[str, Array],
        horizon: float,
        scheduled: Collection[str],
        uniforms: Callable[[str], Array],
    ) -> Completed:
        if horizon <= _RECORD_YEARS * self.kind.year:
            return Completed(draws)
        record = f"{_RECORD_YEARS} years or census intervals"
        beyond = Note(
            f"This horizon is beyond the model's record on real populations: {record}.",
            code="beyond-record",
        )
        if horizon > _FAR * _RECORD_YEARS * self.kind.year:
            beyond = doubt(
                f"{horizon:g} {self.time_unit or 'units of time'} are far beyond the model's "
                f"record on real populations, which reaches {record} ahead. Use this to compare "
                "plans, and do not take the chance at face value.",
                code="beyond-record",
            )
        return Completed(draws, (beyond,))

    def founding(self, draws: Mapping[str, Array], female_share: float | None) -> Founding:
        if female_share is None or not self.kind.sexes:
            return super().founding(draws, female_share)

        def group(count: int) -> dict[str, int]:
            females = events.females_among(count, female_share)
            return {"females": females, "males": count - females}

        return Founding(group, f"{_FOUNDERS} A share of {female_share:g} are chosen to be female.")

    def process(self, setup: Setup) -> Process:
        setup.refuse_cap(self.name)
        draws, start = dict(setup.draws), setup.start
        if self.counts_individuals and START not in draws:
            size = events.head_count("n0", start, self.kind.sexes)
        else:
            size = amount("n0", start)
        threshold = amount("threshold", setup.threshold)
        releases = events.releases(setup.settings, per_step=False)
        if "capacity" not in draws:
            most = draws.get(START, size) + releases.counts(self.kind.sexes).sum()
            draws["capacity"] = self.kind.ceiling(draws["room"], most)
        else:
            draws["capacity"] = self.kind.shared_out(draws["capacity"])
        simulator = self.kind.simulator(
            draws,
            threshold=threshold,
            catastrophes=events.catastrophes(setup.settings, per_step=False),
            releases=releases,
            schedules=setup.varying,
        )
        given = float(np.max(setup.draws.get("capacity", math.inf)))
        process = LearnedProcess(
            simulator, replace(setup, draws=draws, threshold=threshold), size, given
        )
        if {"harvest", "effort"} & setup.draws.keys() or len(simulator.catastrophes):
            text = "Losses to a harvest or a catastrophe are not made up by faster growth."
            process.notes.append(Note(text))
        acted = {"harvest", "immigration", "sterile_males", "capacity"} & setup.draws.keys()
        if self.kind.sites > 1 and (acted or releases.times or START not in draws):
            process.notes.append(Note(_SPREAD))
        if np.any(draws.get("immigration", 0)):
            process.notes.append(Note("A loss counts even if later immigrants would undo it."))
        return process
