"""The compiled simulator of a stage model.

One step runs from a count to the next: the year's rates and catastrophes are drawn; those counted
mate and breed; they survive and move among stages; catastrophes, harvest and the ceiling take
their share of young and old; releases arrive; and the population is counted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop, kernel
from allee.models.numerics.random_bits import State, seed_state
from allee.models.populations.stages.chance import poisson
from allee.models.populations.stages.cycle import BROOD_LAW, Cycle
from allee.models.populations.stages.layout import Controls, Layout, Sexes, layout, sexes, tables
from allee.models.populations.stages.parts import (
    begin,
    breed,
    count,
    draw_year,
    mate,
    recruit,
    release,
    remove,
    strike,
    survive,
)
from allee.models.simulator import Paths

MOST = 1e15
"""The size at which a path is stopped, and counted as safe."""


class Census(NamedTuple):
    """How a population is counted, with a value for each class where it is an array.

    It is lost when its `counted` classes fall to `threshold`, or when either sex has none left in
    the classes `needed`.
    """

    counted: Array
    needed: Array
    threshold: float
    times: Array


class Events(NamedTuple):
    """Catastrophes as `events.catastrophes` gives them, and a row of `releases` for each time."""

    catastrophes: Array
    release_times: Array
    releases: Array
    release_survival: float


class Drawn(NamedTuple):
    """What differs among draws, as `tables` gives it, with any brood laws and each one's start."""

    rates: Array
    controls: Controls
    laws: Array
    starts: Array


class Work(NamedTuple):
    """Scratch space: classes now and a step later, mothers and young by stage, and the year."""

    now: Array
    later: Array
    spare: Array
    mothers: Array
    young: Array
    rates: Array
    values: Array

    @classmethod
    def of(cls, cycle: Cycle) -> "Work":
        """Room for one population."""
        stages = len(cycle.names)
        classes, year = cycle.sexes * stages, (len(cycle.rates) + 2, len(cycle.entries))
        shapes: Any = (classes, classes, (3, classes), stages, stages, *year)
        return cls(*map(np.empty, shapes))


@hot_loop
def _run(
    plan: Layout, sexes: Sexes, census: Census, events: Events, drawn: Drawn, work: Work,
    paths: tuple[Array, Array], state: State,
) -> None:  # fmt: skip
    """Fill the times of loss and the sizes of `paths`, those of one draw next to each other."""
    stages, cells, pooled, breeds, chance = (
        plan.stages, plan.cells, plan.pooled, plan.breeds, plan.chance
    )  # fmt: skip
    counted, needed, threshold, times = census
    catastrophes, release_times, releases, release_survival = events
    now, later, spare, mothers, young, scratch, values = work
    lost, sizes = paths
    repeats = len(lost) // len(drawn.rates)
    in_values = -1  # the draw whose rates `values` holds
    for path in range(len(lost)):
        draw = path // repeats
        rates, controls, laws = drawn.rates[draw], drawn.controls[draw], drawn.laws[draw]
        state = begin(now, drawn.starts[draw], sexes, chance, state)
        recorded, released, step, size = 0, 0, 0, 0.0
        while True:
            if released < len(release_times) and release_times[released] == step:
                state = release(now, releases[released], release_survival, sexes, chance, state)
                released += 1
            size, females, males = count(now, counted, needed, stages)
            if released == len(release_times) and controls.immigration > 0:
                if females == 0 or 0 < threshold >= size:  # sizes go on after a first passage
                    lost[path] = min(lost[path], step)
            elif released == len(release_times):
                if females == 0 or (sexes.system > 0 and males == 0 and controls.mating_floor == 0):
                    lost[path], size = step, 0.0
                    break
                if 0 < threshold >= size:
                    lost[path] = step
                    break
            if not max(size, females) < MOST:
                size = math.inf
                break
            while recorded < len(times) and times[recorded] < step + 1:
                sizes[path, recorded] = size
                recorded += 1
            if recorded == len(times):
                break

            if plan.varies or in_values != draw:
                state = draw_year(plan, rates, controls, scratch, values, state)
                in_values = draw
            surviving, births, state = strike(catastrophes, state)
            if controls.crowding > 0:
                births *= math.exp(-controls.crowding * size)
            state = mate(now, breeds, sexes, controls, chance, mothers, spare, state)
            state = survive(cells, pooled, values, chance, now, later, stages, state)
            state = breed(cells, values, births, laws, mothers, young, state)
            state = recruit(young, laws.size == 0, sexes, chance, later, state)
            for i in range(len(now)):
                now[i] = later[i]
            state = remove(now, counted, surviving, controls, chance, spare, state)
            if controls.immigration > 0:
                arrived = controls.immigration
                if chance:
                    arrived, state = poisson(arrived, state)
                now[breeds.argmax()] += arrived
            step += 1
        for column in range(recorded, len(times)):
            sizes[path, column] = size


@kernel
def _log_growth(
    plan: Layout, rates: Array, controls: Controls, daughters: float, steps: int, state: State
) -> Array:
    """Each draw's mean log growth of females. All draws meet the same run of years."""
    found, settle, first = np.zeros(len(rates)), steps // 10, state
    values, scratch = np.empty(len(plan.cells)), np.empty(len(plan.scale))
    for draw in range(len(rates)):
        now, state = np.ones(plan.stages), first
        for step in range(settle + steps):
            state = draw_year(plan, rates[draw], controls[draw], scratch, values, state)
            later = np.zeros(plan.stages)
            for e in range(len(values)):
                weight = (1.0, 0.0, daughters)[plan.cells[e, 0]]
                later[plan.cells[e, 1]] += weight * values[e] * now[plan.cells[e, 2]]
            total = later.sum()
            if total == 0:
                found[draw] = -math.inf
                break
            now = later / total
            if step >= settle:
                found[draw] += math.log(total) / steps
    return found


def log_growth(cycle: Cycle, draws: Mapping[str, Array], steps: int, rng: Any) -> Array:
    """The stochastic log growth rate of each draw, if all females mate and none is crowded."""
    daughters = cycle.female_share if cycle.mating else 1.0
    return _log_growth(layout(cycle), *tables(cycle, draws), daughters, steps, seed_state(rng))


@dataclass(frozen=True, eq=False)
class StageSimulator:
    """Paths of a `Cycle`."""

    cycle: Cycle
    parameters: tuple[str, ...]
    threshold: float
    events: Events
    series = ("population",)
    causes = ()

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """See `Simulator.run`. A size holds from one count until the next."""
        cycle = self.cycle
        rates, controls = tables(cycle, draws)
        lost = np.full(len(rates) * repeats, np.inf)
        sizes = np.empty((len(lost), len(times)))
        # One sex is lost with its last individual, and two when they can never breed again.
        needed = cycle.will_breed.ravel() if cycle.mating else np.ones(len(cycle.names))
        counted = np.tile(cycle.is_counted, cycle.sexes)
        census = Census(counted, needed, float(self.threshold), np.array(times, float))
        no_laws = np.empty((len(rates), 0, 0))
        laws = np.array(draws.get(BROOD_LAW, no_laws) if cycle.demographic else no_laws)
        starts = cycle.starts(draws, start).reshape(len(rates), -1)
        drawn = Drawn(rates, controls, laws, np.array(starts))
        plan, work, state = layout(cycle), Work.of(cycle), seed_state(rng)
        _run(plan, sexes(cycle), census, self.events, drawn, work, (lost, sizes), state)
        return Paths(lost, sizes[:, :, None], np.zeros(len(lost)))
