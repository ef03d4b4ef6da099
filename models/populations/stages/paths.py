"""The simulator of a life cycle: a batch of paths goes through `parts.STEP` and is counted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from allee.common.checks import Array
from allee.models.populations.stages import parts
from allee.models.populations.stages.aims import MOVES
from allee.models.populations.stages.counts import Counts
from allee.models.populations.stages.cycle import BROOD_LAW
from allee.models.populations.stages.dice import Dice
from allee.models.populations.stages.individuals import Individuals
from allee.models.populations.stages.layout import Layout
from allee.models.populations.stages.parts import Events, Step
from allee.models.populations.stages.rates import Rates
from allee.models.populations.stages.record import Census, Record, count
from allee.models.schedule import Schedule
from allee.models.simulator import DIVERSITY, HIGHEST, INBREEDING, LOWEST, REFOUNDED, Paths

_IDLE = 1 / 8  # the share of a batch that may have ended before those are dropped from it


class _Counter:
    """Counts the batches of one run, and makes its `Paths`."""

    def __init__(self, census: Census, step: Step, times: Array) -> None:
        self.census, self.names, paths = census, step.plan.cycle.sites, len(step.rows)
        self.steps = math.floor(times[-1])
        self.columns = np.searchsorted(times, np.arange(self.steps + 2)).tolist()
        self.last_release = max(step.events.releases, default=0)
        self.whole = Record.blank((paths,), len(times))
        self.sites = Record.blank((len(self.names), paths), len(times))
        self.ended, self.totals = np.zeros(paths, bool), np.empty((3, step.plan.sites, paths))
        self.genetic = isinstance(step.population, Individuals)
        self.genes = np.full((2, paths * self.genetic, len(times)), np.nan)
        self.site_genes = np.full((len(self.names), paths), np.nan)

    def __call__(self, step: Step) -> int:
        """Count a batch. Returns what `record.count` does."""
        population, rows, time = step.population, step.rows, step.time
        first, last = self.columns[time : time + 2]
        over = count(
            population.now, rows, self.census, time, (first, last), time < self.last_release,
            self.totals, self.ended, self.whole, self.sites,
        )  # fmt: skip
        if isinstance(population, Individuals) and first < last:
            genes = np.where(np.isinf(self.whole.lost[rows]), population.genetics(), np.nan)
            self.genes[:, rows, first:last] = genes[:, :, None]
            for site, lost in enumerate(self.sites.lost) if time == self.steps else ():
                own = population.genetics(site)[0]
                self.site_genes[site, rows] = np.where(np.isinf(lost[rows]), own, np.nan)
        return over

    def paths(self) -> Paths:
        whole, sites, errors = self.whole, {}, np.zeros(len(self.ended))
        statistics = {LOWEST: whole.lowest, HIGHEST: whole.highest}
        if self.last_release and not self.census.threshold:
            statistics[REFOUNDED] = whole.again
        if self.genetic:
            statistics |= {DIVERSITY: self.genes[0], INBREEDING: self.genes[1]}
        each = zip(self.names, self.site_genes, *self.sites, strict=True)
        for name, genes, lost, lowest, _, again, sizes in each:
            own = {LOWEST: np.where(np.isinf(lowest), 0.0, lowest)}
            own["ever_lost"] = np.maximum(again, np.isfinite(lost))
            own |= {DIVERSITY: genes} if self.genetic else {}
            sites[name] = Paths(lost, sizes[:, :, None], errors, statistics=own)
        return Paths(whole.lost, whole.sizes[:, :, None], errors, None, statistics, sites)


@dataclass(frozen=True, eq=False)
class StageSimulator:
    """Paths of a life cycle: of counts or, if the draws hold lethal equivalents, of individuals."""

    plan: Layout
    parameters: tuple[str, ...]
    threshold: float
    events: Events
    schedules: Mapping[str, Schedule]
    series = ("population",)
    causes = ()

    def _census(self, floors: Array) -> Census:
        plan, cycle = self.plan, self.plan.cycle
        needed = cycle.will_breed if cycle.mating else np.ones((1, len(cycle.names)))
        by_sex = [
            plan.by_class(needed * (np.arange(cycle.sexes) == sex)[:, None]) for sex in (0, 1)
        ]
        moved = any(action.kind in MOVES for action in self.events.actions)
        return Census(
            np.array([plan.by_class(cycle.is_counted), *by_sex]),
            (floors == 0) & bool(cycle.mating),
            float(self.threshold),
            bool(self.events.routes or moved),
        )

    def _first(
        self, draws: Mapping[str, Array], start: Any, steps: int, rng: Any, repeats: int
    ) -> Step:
        """Every path, with its founders."""
        plan, cycle, starts = self.plan, self.plan.cycle, self.plan.cycle.starts(draws, start)
        own, dice = np.repeat(np.arange(len(starts)), repeats), Dice(rng, cycle.demographic)
        rates = Rates.of(draws, cycle.parameters, cycle.sites, self.schedules, max(steps, 1)).only(
            own
        )
        population = Counts(plan, dice, len(own))
        if cycle.genetic(draws):
            lethals = np.max(draws["lethal_equivalents"] * draws["lethal_share"])
            population = Individuals(plan, dice, len(own), lethals)
        laws = draws.get(BROOD_LAW) if cycle.demographic else None
        step = Step(plan, self.events, population, rates, laws, np.arange(len(own)), own)
        starts = starts[:1] if (starts == starts[0]).all() else starts[own]
        parts.arrive(step, starts.transpose(2, 3, 1, 0))
        parts.release(step)
        return step

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """See `Simulator.run`. A size holds from one count until the next."""
        step = self._first(draws, start, math.floor(times[-1]), rng, repeats)
        floors = step.schedule.values.get("mating_floor", np.zeros((1, 1)))[0]
        counter = _Counter(self._census(floors + np.zeros(len(step.rows))), step, times)
        batches = [step]
        while batches:
            step = batches.pop()
            if step.population.crowded:
                batches += map(step.only, np.array_split(np.arange(len(step.rows)), 2))
                continue
            step.population.enrol(step.schedule.values)
            if counter(step) > _IDLE * len(step.rows):
                step = step.only(np.flatnonzero(~counter.ended[step.rows]))
            if len(step.rows) and step.time < counter.steps:
                for part in parts.STEP:
                    part(step)
                batches.append(step)
        return counter.paths()
