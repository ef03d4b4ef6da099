"""The population model of `forecast_census`. Each fit makes its own, so it is not registered."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Level, Note, Option
from allee.models.population import ModelParameter, PopulationModel
from allee.models.populations import events
from allee.models.populations import parameters as common
from allee.models.populations.learned.dynamics import Tails
from allee.models.populations.learned.paths import LearnedSimulator
from allee.models.process import START, Process, Setup, already_lost

_MOST_YEARS = 10_000
_RECORD_YEARS = 10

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
)
_STATE = (
    ModelParameter("trend", "The growth of log size now.", lower=-math.inf, is_state=True),
    ModelParameter("swing", "Log size less its level.", lower=-math.inf, is_state=True),
    ModelParameter("swing_ahead", "The swing a quarter cycle on.", lower=-math.inf, is_state=True),
    ModelParameter("volatility", "Future variances over past ones.", is_state=True),
)


class LearnedProcess(Process):
    """Known by simulation alone. It may start at the threshold, where a census can end."""

    simulator: LearnedSimulator
    least_repeats = 10

    def __init__(self, simulator: LearnedSimulator, setup: Setup) -> None:
        # The base class would refuse a start at the threshold, and judge an index by its unit.
        title = "average of census models with learned priors"
        super().__init__(title, simulator, replace(setup, start=None), simulator.individuals)
        self.start, self.settings = setup.start, setup.settings
        if START not in setup.draws:
            setup.require_start_above_threshold()
        elif not simulator.releases.times:
            self.notes += already_lost(setup.draws[START] <= setup.threshold, setup.threshold)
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
        return float(self.start)

    def describe_start(self) -> str:
        return f"{self.start:.0f}" if self.counts_individuals else f"{self.start:.4g}"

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
        return 80.0 * (years + 1)

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        return [
            *super().remarks(sizes, capped, error_bound),
            Note(
                f"This model has been scored on real populations up to {_RECORD_YEARS} years "
                "ahead, and no further. It has no Allee effect and no ceiling, and its long upper "
                "tail makes the mean size a poor guide: use the median."
            ),
        ]


class LearnedModel(PopulationModel):
    """Growth that varies as `dynamics` says, whatever the size.

    A swing returns towards the level that the counts showed. A change made from outside (another
    start, a harvest, a catastrophe) moves the level itself, so no rebound from it is assumed:
    counts overstate density dependence too often for a decision to lean on it.

    Parameters
    ----------
    year, time_unit
        The length of a year in the census's unit of time, and that unit's name.
    individuals
        False for a density or an index, which has no chance births or deaths.
    threshold
        The default: 0 for individuals, and a share of the last count for an index.
    """

    name = "census average"
    references = ("Harvey 1989", "Kendall 1948")

    def __init__(
        self, tails: Tails, year: float, time_unit: str, individuals: bool, threshold: float
    ) -> None:
        self.tails, self.year, self.time_unit = tails, year, time_unit
        self.counts_individuals, self.threshold = individuals, threshold
        takings = tuple(each for each in common.FLOWS if each.name != "immigration")
        self.parameters = (*FITTED, *_STATE, *takings)
        if individuals:
            self.parameters += common.STERILE_MALES
            self.settings = events.SETTINGS
        self.founders = (
            f"{PopulationModel.founders} They meet the good and bad years of the counted "
            "population, with no Allee effect and no faster growth for being few."
        )

    def defaults(
        self, given: Collection[str], estimated: Collection[str]
    ) -> dict[str, tuple[float, str]]:
        return common.conventions(False, given, estimated)

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        return Draws(basis=Basis(assumed=events.describe(settings, per_step=False)))

    def process(self, setup: Setup) -> Process:
        setup.refuse_cap(self.name)
        start = amount(
            "n0", setup.start, whole=self.counts_individuals and START not in setup.draws
        )
        threshold = amount("threshold", setup.threshold)
        simulator = LearnedSimulator(
            parameters=tuple(each.name for each in self.parameters if each.name in setup.draws),
            tails=self.tails,
            year=self.year,
            individuals=self.counts_individuals,
            threshold=threshold,
            catastrophes=events.catastrophes(setup.settings, per_step=False),
            releases=events.releases(setup.settings, per_step=False),
        )
        process = LearnedProcess(simulator, replace(setup, start=start, threshold=threshold))
        if {"harvest", "effort"} & setup.draws.keys() or len(simulator.catastrophes):
            text = "Losses to a harvest or a catastrophe are not made up by faster growth."
            process.notes.append(Note(text))
        return process
