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
from allee.models.populations.events import Releases
from allee.models.simulator import Paths

LARGEST_GROWTH = 20.0  # in one step, on the log scale; keeps Poisson means within 64 bits
_MANY = 1e9  # chance births and deaths move the log of a larger size by under 1e-4 a year
_LARGEST = 1e100


@dataclass
class Step:
    """A batch of populations on their way through `span` units of time.

    Attributes
    ----------
    growth
        The expected change in log size, before any action.
    births, deaths
        For individuals: their rates, times the span.
    surviving
        The share that catastrophes spare.
    """

    size: Array
    span: float
    draws: Mapping[str, Array]
    rng: np.random.Generator
    growth: Any = 0.0
    births: Any = 0.0
    deaths: Any = 0.0
    surviving: Any = 1.0

    def per_span(self, rate: str) -> Any:
        """A rate over this step; 0 if the draws lack it."""
        return self.draws.get(rate, 0.0) * self.span

    def share_growth(self, turnover: Array) -> None:
        """Set births and deaths that differ by `growth`, and add up to `turnover` if they can."""
        turnover = np.maximum(turnover, np.abs(self.growth))
        self.births, self.deaths = (turnover + self.growth) / 2, (turnover - self.growth) / 2

    def strike(self, times: np.ndarray, survival: float, breeding: float) -> None:
        """Let a catastrophe strike each population so many times."""
        self.surviving, self.births = (
            self.surviving * survival**times,
            self.births * breeding**times,
        )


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
    """Each kind strikes a Poisson number of times, at its rate for each unit of time."""
    for rate, survival, breeding in kinds:
        step.strike(step.rng.poisson(rate * step.span, len(step.size)), survival, breeding)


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


def be_born_and_die(step: Step) -> None:
    """Births and deaths happen by chance, and then each survives any catastrophe by chance."""
    size = births_and_deaths(step.size, step.births, step.deaths, step.rng)
    if np.ndim(step.surviving):
        spared = step.rng.binomial(np.where(size < _MANY, size, 0).astype(np.int64), step.surviving)
        size = np.where(size < _MANY, spared, np.round(size * step.surviving))
    step.size = size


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


# Parts for a density or an index


def grow(step: Step) -> None:
    """The size changes by exactly its growth, less any effort."""
    step.growth = np.minimum(step.growth - step.per_span("effort"), 200.0)
    step.size = step.size * np.exp(step.growth)


def steady_harvest(step: Step) -> None:
    """The harvest is spread over the step, and what is taken early would have grown."""
    step.size = np.maximum(step.size - step.per_span("harvest") * special.exprel(step.growth), 0.0)


def closing_harvest(step: Step) -> None:
    """The whole harvest is taken at the end of the step."""
    step.size = np.maximum(step.size - step.per_span("harvest"), 0.0)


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
    """

    parameters: tuple[str, ...]
    threshold: float
    catastrophes: Array = field(default_factory=lambda: np.empty((0, 3)))
    releases: Releases = field(default_factory=Releases)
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
        size = np.repeat(start + np.zeros(len(draws[self.parameters[0]])), repeats)
        draws = {name: np.repeat(draws[name], repeats) for name in self.parameters}
        parts, (moments, checked, shown) = self.parts(draws), self.calendar(times)
        arrivals = dict(zip(self.releases.times, self.releases.counts(), strict=True))
        lost, sizes = np.full(len(size), np.inf), np.empty((len(size), len(times), 1))
        for i, now in enumerate(moments):
            if i > 0:
                step = Step(size, now - moments[i - 1], draws, rng)
                for part in parts:
                    part(step)
                size = np.where(lost == np.inf, np.minimum(step.size, _LARGEST), size)
            if now in arrivals:
                size = size + rng.binomial(int(arrivals[now]), self.releases.survival, len(size))
            if now >= self.releases.last:
                fallen = (size <= self.threshold) & (lost == np.inf) & (checked[i] | (size == 0))
                lost[fallen] = now
                if i > 0:
                    size = np.where(fallen, self.threshold, size)
            sizes[:, shown == i, 0] = size[:, None]
        return Paths(lost, sizes, np.zeros(len(size)))
