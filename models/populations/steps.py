"""Populations of like individuals that move in steps: the parts of a step, and the one loop.

A model lists its parts in order. Each changes a `Step` in place. Where models differ in what an
action means, as in a harvest, each meaning is a part with a name of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.populations.events import SEXES, Releases
from allee.models.schedule import Schedule, means_between
from allee.models.simulator import Paths

LARGEST_GROWTH = 20.0  # in one step, on the log scale; keeps Poisson means within 64 bits
_MANY = 1e9  # chance births and deaths move the log of a larger size by under 1e-4 a year
_LARGEST = 1e100
SITE_SHARES = "site_shares"
"""The key under which the draws of several sites hold each one's share of the start."""
_EVEN = 1000  # from this size on, the sexes are taken to be equal in number


@dataclass
class Step:
    """A batch of populations on their way through `span` units of time.

    Attributes
    ----------
    size, females
        Their state. `females` is None in a model without sexes.
    before
        The size at which the step began.
    growth
        The expected change in log size, before any action.
    births, deaths
        For individuals: their rates, times the span.
    surviving
        The share that catastrophes spare.
    arrived
        The immigrants among `size`.
    sites
        How many entries side by side are the sites of one population.
    """

    size: Array
    females: Any
    before: Array
    span: float
    draws: Mapping[str, Array]
    rng: np.random.Generator
    growth: Any = 0.0
    births: Any = 0.0
    deaths: Any = 0.0
    surviving: Any = 1.0
    arrived: Any = 0.0
    sites: int = 1

    def per_span(self, rate: str) -> Any:
        """A rate over this step; 0 if the draws lack it."""
        return self.draws.get(rate, 0.0) * self.span

    def share_growth(self, turnover: Array) -> None:
        """Set births and deaths that differ by `growth`, and add up to `turnover` if they can."""
        turnover = np.maximum(turnover, np.abs(self.growth))
        self.births, self.deaths = (turnover + self.growth) / 2, (turnover - self.growth) / 2

    def strike(self, times: np.ndarray, survival: float, breeding: float) -> None:
        """Let a catastrophe strike each population so many times."""
        self.surviving = self.surviving * survival**times
        self.births = self.births * breeding**times


StepPart: TypeAlias = Callable[[Step], None]


def births_and_deaths(size: Array, births: Array, deaths: Array, rng: np.random.Generator) -> Array:
    """Whole sizes after a linear birth-death process with these rates times the step's length.

    Each individual's line survives or not, and one that does has a geometric size (Kendall 1948).
    """
    growth = births - deaths
    stretch = special.exprel(growth)
    few = np.where(size < _MANY, size, 0).astype(np.int64)
    lines = rng.binomial(few, np.minimum(np.exp(growth) / (1 + births * stretch), 1.0))
    drawn = lines + rng.poisson(np.minimum(rng.standard_gamma(lines) * births * stretch, 1e18))
    return np.where(size < _MANY, drawn, np.round(size * np.exp(growth)))


# Parts for individuals


def effort(step: Step) -> None:
    """Each individual is taken at the rate `effort`."""
    step.deaths = step.deaths + step.per_span("effort")


def catastrophes_at_rates(kinds: Array, step: Step) -> None:
    """Each kind strikes a Poisson number of times, at its rate, and all sites at once."""
    for rate, survival, breeding in kinds:
        times = step.rng.poisson(rate * step.span, len(step.size) // step.sites)
        step.strike(np.repeat(times, step.sites), survival, breeding)


def catastrophes_by_chance(kinds: Array, length: float, step: Step) -> None:
    """Each kind strikes at most once, with its chance for a whole step of this `length`."""
    for chance, survival, breeding in kinds:
        struck = step.rng.random(len(step.size)) < 1 - (1 - chance) ** (step.span / length)
        step.strike(struck, survival, breeding)


def sterile_males(step: Step) -> None:
    """Births fall by the share of matings that go to sterile males (Dennis 1989, section 2)."""
    if "sterile_males" in step.draws:
        rivals = step.draws["sterile_males"] / np.maximum(step.draws["male_share"], 1e-12)
        step.births = step.births * step.size / np.maximum(step.size + rivals, 1e-12)


def mate_shortage(step: Step) -> None:
    """Births fall by Dennis's (1989) RH curve, n / (theta + n).

    With sexes, n is 4 x females x males / size: the size of an even population that has as many
    possible pairs for each individual.
    """
    mates = step.size
    if step.females is not None:
        mates = 4 * step.females * (1 - step.females / np.maximum(step.size, 1))
    step.births = step.births * mates / np.maximum(step.draws["theta"] + mates, 1e-12)


def be_born_and_die(step: Step) -> None:
    """Births and deaths happen by chance, and then each survives any catastrophe by chance."""
    size = births_and_deaths(step.size, step.births, step.deaths, step.rng)
    if np.ndim(step.surviving):
        spared = step.rng.binomial(np.where(size < _MANY, size, 0).astype(np.int64), step.surviving)
        size = np.where(size < _MANY, spared, np.round(size * step.surviving))
    step.size = size


def immigration(expected: Any, step: Step) -> None:
    """A Poisson number arrives from outside."""
    if np.any(expected):
        arrived = step.rng.poisson(np.minimum(expected, 1e18))
        step.size, step.arrived = step.size + arrived, step.arrived + arrived


def poisson_harvest(step: Step) -> None:
    """A Poisson number is taken, whose mean is the harvest."""
    if "harvest" in step.draws:
        taken = step.rng.poisson(np.minimum(step.per_span("harvest"), 1e18))
        step.size = np.maximum(step.size - taken, 0.0)


def quota_harvest(step: Step) -> None:
    """The harvest is a quota: one of 2.3 takes three with a chance of 0.3, and else two."""
    if "harvest" in step.draws:
        taken = np.floor(step.per_span("harvest") + step.rng.random(len(step.size)))
        step.size = np.maximum(step.size - taken, 0.0)


def renew_sexes(staying: Array, step: Step) -> None:
    """Each individual is still there with chance `staying`; those that replace it have a new sex.

    This comes last, and takes the size as the other parts left it.
    """
    few = np.flatnonzero((step.size < _EVEN) & (step.size > 0))
    females, size = np.round(step.size / 2), step.size[few].astype(np.int64)
    before = np.minimum(step.before[few], _MANY / 2).astype(np.int64)
    old = np.round(step.females[few] * (before / np.maximum(step.before[few], 1))).astype(np.int64)
    residents = np.maximum(size - np.broadcast_to(step.arrived, females.shape)[few], 0)
    # Without births, all but the immigrants were there before.
    stayed = np.where(step.births[few] > 0, step.rng.binomial(before, staying[few]), before)
    stayed = np.minimum(stayed, residents).astype(np.int64)
    kept = step.rng.hypergeometric(old, before - old, stayed)
    females[few] = kept + step.rng.binomial(size - stayed, 0.5)
    step.females = females


# Parts for any population


def ceiling(step: Step) -> None:
    """All above the capacity are lost."""
    step.size = np.minimum(step.size, step.draws["capacity"])


# Parts for a density or an index


def grow(step: Step) -> None:
    """The size changes by exactly its growth, less any effort."""
    step.growth = np.minimum(step.growth - step.per_span("effort"), 200.0)
    step.size = step.size * np.exp(step.growth)


def steady_harvest(step: Step) -> None:
    """The harvest is spread over the step, and what is taken early would have grown."""
    step.size = np.maximum(step.size - step.per_span("harvest") * special.exprel(step.growth), 0.0)


def steady_immigration(step: Step) -> None:
    """Arrivals are spread over the step, and grow from when they come."""
    step.size = step.size + step.per_span("immigration") * special.exprel(step.growth)


def closing_harvest(step: Step) -> None:
    """The whole harvest is taken at the end of the step."""
    step.size = np.maximum(step.size - step.per_span("harvest"), 0.0)


def apportion(total: Array, shares: Array, rng: np.random.Generator | None) -> Array:
    """Each total split by its row of `shares`, as one flat array; in whole numbers given `rng`.

    The parts add up to the total, and each lies within 1 of its due.
    """
    due = np.reshape(total, (-1, 1)) * shares
    if rng is None or shares.shape[1] == 1:
        return due.ravel()
    marks = np.floor(due.cumsum(axis=1) + rng.uniform(1e-6, 1 - 1e-6, (len(due), 1)))
    return np.diff(marks, prepend=0.0).ravel()


class Calendar(NamedTuple):
    """When things happen on a path.

    Attributes
    ----------
    moments
        The times that steps run between, from 0 on.
    checked
        Whether the size is compared with the threshold at each. A size of 0 is always seen.
    shown
        For each time to be reported, the position of the moment whose size it shows.
    """

    moments: Sequence[float]
    checked: Sequence[bool]
    shown: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class SteppedSimulator:
    """Runs a model's `parts` from each moment of its `calendar` to the next, and adds releases.

    Attributes
    ----------
    threshold
        Negative to follow every path to the end.
    catastrophes
        As `events.catastrophes` gives them.
    schedules
        What multiplies a parameter at each time. A step takes its mean over the step.
    individuals
        Whether sizes are whole, and change by chance births and deaths.
    sexes
        Whether females are followed too. A population is then lost with the last of either sex.
    lasting
        At how many checks in a row it must be at or below the threshold to be lost. The loss
        dates from the first of them.
    sites
        How many make up a population. A draw may then be a row with a value for each, and
        `SITE_SHARES` splits the start and the releases. The population is lost by its total, or
        once every site is.
    each_site
        Whether each site is judged and reported as a path of its own, in place of their total.
    waits
        Whether no loss counts before the last release. Otherwise a fall to a threshold above 0
        does, once the population has been above it.
    """

    parameters: tuple[str, ...]
    threshold: float
    catastrophes: Array = field(default_factory=lambda: np.empty((0, 3)))
    releases: Releases = field(default_factory=Releases)
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    individuals: bool = True
    sexes: bool = False
    lasting: int = 1
    sites: int = 1
    each_site: bool = False
    waits: bool = True
    series = ("population",)
    causes = ()

    def calendar(self, times: Array) -> Calendar:
        """The steps that lead to the last of `times`."""
        raise NotImplementedError

    def parts(self, draws: Mapping[str, Array]) -> Sequence[StepPart]:
        """What happens in a step, in order, to a batch of populations with these parameters."""
        raise NotImplementedError

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """See `Simulator.run`."""
        count, group = len(draws[self.parameters[0]]), 1 if self.each_site else self.sites
        draws = {name: self._for_each_site(draws[name], repeats) for name in self.parameters}
        shares = draws.get(SITE_SHARES, np.ones(count * repeats)).reshape(-1, self.sites)
        if not isinstance(start, Mapping):
            start = np.repeat(start + np.zeros(count), repeats)
        size, females = self._arrivals(start, 1.0, shares, rng)
        parts, (moments, checked, shown) = self.parts(draws), self.calendar(times)
        self.releases.counts(self.sexes)  # refuses any that is not a number of individuals
        releases = dict(zip(self.releases.times, self.releases.groups, strict=True))
        paths = len(size) // group
        lost, sizes = np.full(paths, np.inf), np.empty((paths, len(times), 1))
        since, checks_down, current = np.zeros(paths), np.zeros(paths), draws
        judged, early = np.zeros(paths, bool), self.threshold > 0 and not self.waits
        for i, now in enumerate(moments):
            if i > 0:
                if self.schedules and now <= times[-1]:
                    current = {**draws, **self._scheduled(draws, moments[i - 1], now)}
                step = Step(
                    size, females, size, now - moments[i - 1], current, rng, sites=self.sites
                )
                for part in parts:
                    part(step)
                going = np.repeat(lost == np.inf, group)
                size, females = np.where(going, np.minimum(step.size, _LARGEST), size), step.females
            if now in releases:
                surviving: Any = self.releases.survival
                if "release_survival" in draws:
                    surviving = draws["release_survival"][:: self.sites]
                more, more_females = self._arrivals(releases[now], surviving, shares, rng)
                more = more * np.repeat(lost == np.inf, group)
                size, females = size + more, None if females is None else females + more_females
            by_path = size.reshape(paths, group)
            if now >= self.releases.last or early:
                # Between checks only a final loss is seen.
                gone = self._gone(size, females).reshape(paths, group).all(axis=1)
                low = by_path.sum(axis=1) <= self.threshold
                judged |= ~low | (now >= self.releases.last)
                down = ((gone & (self.lasting == 1)) | (low & checked[i])) & judged
                since = np.where(checks_down == 0, now, since)
                checks_down = np.where(down, checks_down + 1, 0 if checked[i] else checks_down)
                fallen = (checks_down >= self.lasting) & (lost == np.inf)
                lost[fallen] = since[fallen]
                by_path[fallen & ((i > 0) | ~low)] = [self.threshold] + [0.0] * (group - 1)
            females = None if females is None else np.minimum(females, size)
            sizes[:, shown == i, 0] = by_path.sum(axis=1, keepdims=True)
        return Paths(np.where(lost <= times[-1], lost, np.inf), sizes, np.zeros(paths))

    def _for_each_site(self, values: Array, repeats: int) -> Array:
        """A draw's value, or its row of them, for each site of each of its paths."""
        rows = np.broadcast_to(values.reshape(len(values), -1), (len(values), self.sites))
        return np.repeat(rows, repeats, axis=0).ravel()

    def _scheduled(self, draws: Mapping[str, Array], start: float, end: float) -> dict[str, Array]:
        """The parameters that vary with time, at their means from `start` to `end`."""
        means = means_between(list(self.schedules.values()), start, end)
        return {name: draws[name] * mean for name, mean in zip(self.schedules, means, strict=True)}

    def _gone(self, size: Array, females: Any) -> np.ndarray:
        """Whether nobody is left or, with sexes, nobody of one sex."""
        gone = size == 0 if females is None else (females == 0) | (females == size)
        return gone & (self.threshold >= 0)

    def _arrivals(
        self, group: Any, surviving: Any, shares: Array, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        """How many of a start or a release are at each site, and how many of those are female.

        `group` is a number, whose sexes fall by chance, or gives "females" and "males".
        """

        def survivors(number: Any) -> Array:
            if np.all(surviving == 1):
                alive = number + np.zeros(len(shares))
            else:
                alive = rng.binomial(int(number), surviving, len(shares)).astype(float)
            return apportion(alive, shares, rng if self.individuals else None)

        if isinstance(group, Mapping):
            females, males = (survivors(float(group.get(sex, 0))) for sex in SEXES)
            return females + males, females
        size = survivors(np.asarray(group, float))
        if not self.sexes:
            return size, None
        few = np.where(size < _EVEN, size, 0).astype(np.int64)
        return size, np.where(size < _EVEN, rng.binomial(few, 0.5), np.round(size / 2))
