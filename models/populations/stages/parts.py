"""The parts of one step of a life cycle, and in `STEP` their order.

Each acts on a whole batch of paths, and decides how many are born, die or move. Whether those are
mere counts or individuals with a pedigree is the business of the population.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.populations.events import SEXES
from allee.models.populations.stages import years
from allee.models.populations.stages.aims import ARRIVALS, MOVES, REMOVALS, Who
from allee.models.populations.stages.counts import Counts, Journey, Season
from allee.models.populations.stages.cycle import UNSEXED
from allee.models.populations.stages.layout import Layout, Route
from allee.models.populations.stages.rates import Rates


class Action(NamedTuple):
    """One of `aims.ACTIONS`, those whom it is for, and the parameter that holds its amount."""

    kind: str
    who: Who
    name: str


class Events(NamedTuple):
    """What befalls a population besides its life cycle.

    `catastrophes` are as `events.catastrophes` gives them, and `releases` as `Cycle.groups` does.
    """

    catastrophes: Array
    releases: Mapping[int, Array]
    release_survival: float
    actions: Sequence[Action]
    routes: Sequence[Route]


@dataclass
class Step:
    """A batch of paths on its way from one count to the next.

    Attributes
    ----------
    rows, draws
        Each path's position among all that are run, and that of its draw.
    time
        The count from which the step starts or, once it is over, at which it ends.
    rates, values
        The parameters in this step, and each entry of the cycle.
    surviving, births
        The shares of individuals and of births that catastrophes and crowding spare.
    """

    plan: Layout
    events: Events
    population: Counts
    schedule: Rates
    laws: Array | None
    rows: Any
    draws: Any
    time: int = 0
    rates: Mapping[str, Any] = field(default_factory=dict)
    values: Sequence[Any] = ()
    surviving: Any = None
    births: Any = None

    def only(self, paths: Any) -> "Step":
        """The same for the paths in these positions."""
        own: dict[str, Any] = {"rows": self.rows[paths], "draws": self.draws[paths], "values": ()}
        schedule, population = self.schedule.only(paths), self.population.only(paths)
        return replace(self, population=population, schedule=schedule, **own)

    @property
    def luck(self) -> years.Luck:
        rng, shape = self.population.dice.rng, self.population.now.shape[1:]
        return years.Luck(self.plan.cycle.correlation_root, rng, shape)

    def actions(self, kinds: Sequence[str]) -> list[tuple[Action, Array]]:
        """Each action in force, in the order of these kinds, with its amount at each site."""
        sites, found = self.plan.cycle.sites, dict[Action, Array]()
        for action in self.events.actions:
            if action.kind not in kinds or not (amount := self.rates[action.name]).any():
                continue
            if len(action.who.sites) != 1:
                found[action] = amount
                continue
            # Those that differ only in their site act at once, so that sites cost no more.
            alike = Action(action.kind, action.who._replace(sites=()), "")
            if alike not in found:
                found[alike] = np.zeros(self.population.now.shape[1:])
            found[alike][sites.index(action.who.sites[0])] = amount[0]
        return list(found.items())


def draw_year(step: Step) -> None:
    """The rates of this step, and how good a year each site has."""
    step.rates = step.schedule.at(step.time)
    if step.plan.cycle.varies or step.schedule.factors or not step.values:
        step.values = years.draw_year(step.plan.cycle, step.rates, step.luck)


def strike(step: Step) -> None:
    """Catastrophes are drawn, and crowding lowers the births of each site."""
    step.surviving = step.births = 1.0
    for chance, survival, breeding in step.events.catastrophes:
        struck = step.luck.uniform() < chance
        step.surviving = step.surviving * np.where(struck, survival, 1.0)
        step.births = step.births * np.where(struck, breeding, 1.0)
    if "crowding" in step.rates:
        size = step.population.now[step.plan.counted].sum(axis=0)
        step.births = step.births * np.exp(-step.rates["crowding"] * size)


def _mothers(step: Step) -> Array:
    """The females of each breeding class that mate with a fertile male of their own site."""
    cycle, dice, rates = step.plan.cycle, step.population.dice, step.rates
    females = step.population.now[step.plan.breeding[0]]
    if not cycle.mating:
        return females
    wild = step.population.now[step.plan.breeding[1]].sum(axis=0)
    sterile = rates.get("sterile_males")
    males = wild if sterile is None else wild + sterile
    if cycle.mating == "monogamy":
        if sterile is not None:
            suitors = np.array([wild, -dice.down(-sterile) + 0 * wild])
            wild = dice.keep(suitors, females.sum(axis=0))[0]
        return dice.keep(females, wild)
    share = wild / np.maximum(males, 1e-300)
    if cycle.curve is None:  # polygyny
        if cycle.harem < np.inf:
            females = dice.keep(females, dice.down(cycle.harem * males))
        return females * (wild > 0) if sterile is None else dice.thin(females, share)
    share *= cycle.curve.factor(np.maximum(males, 1e-300), rates[str(cycle.curve.parameter)])
    floor = rates.get("mating_floor", 0.0)
    return dice.thin(females, floor + (rates.get("mating_ceiling", 1.0) - floor) * share)


def breed(step: Step) -> None:
    """Those counted mate and have young."""
    fertility = [step.values[entry] * step.births for entry, _, _ in step.plan.births]
    step.population.breed(Season(_mothers(step), fertility, step.laws, step.draws), step.rates)


def _thin(step: Step, classes: Any, chance: Any) -> None:
    population = step.population
    population.cut(classes, population.dice.thin(population.now[classes], chance))


def survive(step: Step) -> None:
    """They die or reach a stage, the lately released with a lower chance, and the young join."""
    for cohort, factor in enumerate(step.plan.settling, 1):
        _thin(step, step.plan.grid[:, cohort].ravel(), factor)
    step.population.survive(step.values)
    step.population.recruit()


def suffer(step: Step) -> None:
    """Catastrophes take young and old."""
    if len(step.events.catastrophes):
        _thin(step, slice(None), step.surviving)


def disperse(step: Step) -> None:
    """Young and old leave for other sites."""
    for route in step.events.routes:
        step.population.disperse(route, step.rates.get("dispersal_survival", 1.0))


def _left(step: Step, action: Action, amount: Array, present: Array) -> Array:
    """Who of those `present` escape an action. A number takes all if there are too few."""
    dice = step.population.dice
    if action.kind in ("harvest", "moves"):
        left = present.sum(axis=0) - dice.whole(amount, present.shape[1:])
        return dice.keep(present, np.maximum(left, 0.0))
    return dice.thin(present, np.exp(-amount) if action.kind == "effort" else 1 - amount)


def harvest(step: Step) -> None:
    """Shares are taken, and then numbers, by the stage just reached."""
    for action, amount in step.actions(REMOVALS):
        classes = step.plan.classes(action.who)
        step.population.cut(classes, _left(step, action, amount, step.population.now[classes]))


def ceiling(step: Step) -> None:
    """Each site loses, at random, all that it has above its capacity."""
    if "capacity" in step.rates:
        population, counted = step.population, step.plan.counted
        most = population.dice.down(step.rates["capacity"])
        population.cut(counted, population.dice.keep(population.now[counted], most))


def move(step: Step) -> None:
    """Some are caught at one site, and then all are released at others. None moves twice."""
    if not (moves := step.actions(MOVES)):
        return
    plan, population, journeys = step.plan, step.population, []
    free = population.now.copy()
    for action, amount in moves:
        classes = plan.classes(action.who)
        home, away = map(plan.cycle.sites.index, action.who.sites)
        caught = free[classes, home] - _left(step, action, amount[0], free[classes, home])
        free[classes, home] -= caught
        arrived = population.dice.thin(caught, step.events.release_survival)
        for own, *numbers in zip(classes, caught, arrived, strict=True):
            journeys.append(Journey((own, home), (plan.on_arrival(own, True), away), *numbers))
    population.carry(journeys)


def arrive(step: Step, group: Array, surviving: float = 1.0, cohort: int = 0) -> None:
    """Add the survivors of a group, which is (rows, stages, sites, paths or 1).

    Its rows are those of `Cycle.population`, and each of the `UNSEXED` gets a sex by chance.
    """
    population, grid = step.population, step.plan.grid[:, cohort]
    for row, stage in np.argwhere(group.any(axis=(2, 3))):
        arrived = group[row, stage] + np.zeros(population.now.shape[1:])
        arrived = population.dice.thin(arrived, surviving)
        if row == UNSEXED:
            females = population.dice.thin(arrived, step.plan.cycle.female_share)
            population.add(grid[0, stage], females)
            population.add(grid[1, stage], arrived - females)
        else:
            population.add(grid[row, stage], arrived)


def immigrate(step: Step) -> None:
    """A Poisson number arrives. Without a stage they are of the first that breeds."""
    cycle, population = step.plan.cycle, step.population
    for (kind, whom, _), amount in step.actions(ARRIVALS):
        if kind == "immigration_share":
            for own in step.plan.classes(whom):
                settled = step.plan.on_arrival(own, released=False)
                population.add(settled, population.dice.poisson(amount * population.now[own]))
            continue
        stage = cycle.names.index(whom.stage) if whom.stage else cycle.breeds.argmax()
        shares = [cycle.female_share, 1 - cycle.female_share] if cycle.mating else [1.0]
        for sex, share in [(SEXES.index(whom.sex), 1.0)] if whom.sex else enumerate(shares):
            means = amount * share + np.zeros(population.now.shape[1:])
            population.add(step.plan.grid[sex, 0, stage], population.dice.poisson(means))


def advance(step: Step) -> None:
    """The time becomes that of the next count."""
    step.time += 1


def release(step: Step) -> None:
    """Those released at this time arrive, if they survive their release."""
    if (group := step.events.releases.get(step.time)) is not None:
        group, cohort = np.moveaxis(group, 0, 2)[..., None], int(bool(step.plan.settling))
        arrive(step, group, step.events.release_survival, cohort)


STEP = (
    *(draw_year, strike, breed, survive, suffer, disperse),
    *(harvest, ceiling, move, immigrate, advance, release),
)
