"""Paths of a population whose growth follows `Environment`, in whole individuals or as an index."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.populations.events import Releases
from allee.models.populations.learned.dynamics import Environment, Tails
from allee.models.simulator import Paths

_MANY = 1e9  # chance births and deaths move the log of a larger size by under 1e-4 a year
_LARGEST_GROWTH = 20.0  # in one step, on the log scale; keeps Poisson means within 64 bits
_LARGEST = 1e100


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


def _thinned(size: Array, share: Array, rng: np.random.Generator) -> Array:
    few = np.where(size < _MANY, size, 0).astype(np.int64)
    return np.where(size < _MANY, rng.binomial(few, share), np.round(size * share))


@dataclass(frozen=True, eq=False)
class LearnedSimulator:
    """Steps of a year, cut at the times of reports and releases.

    A population is compared with the threshold once a year and at the horizon, as a yearly census
    would see it, and not at every time reported.

    Attributes
    ----------
    year
        The length of a year in the forecast's unit of time.
    individuals
        Whether sizes are whole, and change by chance births and deaths.
    threshold
        Negative to follow every path to the end.
    catastrophes
        As `events.catastrophes` gives them, at rates per unit of time.
    """

    parameters: tuple[str, ...]
    tails: Tails
    year: float
    individuals: bool
    threshold: float
    catastrophes: Array = field(default_factory=lambda: np.empty((0, 3)))
    releases: Releases = field(default_factory=Releases)
    series = ("population",)
    causes = ()

    def _step(
        self,
        size: Array,
        growth: Array,
        draws: Mapping[str, Array],
        span: float,
        rng: np.random.Generator,
    ) -> Array:
        """Sizes after `span` units of time, in which the environment brings `growth`."""
        taken = draws.get("effort", 0.0) * span
        if not self.individuals:
            # The harvest is spread over the step, and what is taken early would have grown.
            harvest = draws.get("harvest", 0.0) * span * special.exprel(growth - taken)
            return np.maximum(size * np.exp(growth - taken) - harvest, 0.0)
        events = np.maximum(draws["turnover"] * span / self.year, np.abs(growth))
        births, deaths = (events + growth) / 2, (events - growth) / 2 + taken
        surviving = np.ones(len(size))
        for rate, survival, breeding in self.catastrophes:
            strikes = rng.poisson(rate * span, len(size))
            surviving, births = surviving * survival**strikes, births * breeding**strikes
        if "sterile_males" in draws:
            rivals = draws["sterile_males"] / np.maximum(draws["male_share"], 1e-12)
            births = births * size / np.maximum(size + rivals, 1e-12)
        size = births_and_deaths(size, births, deaths, rng)
        if len(self.catastrophes):
            size = _thinned(size, surviving, rng)
        if "harvest" in draws:
            size = np.maximum(size - rng.poisson(np.minimum(draws["harvest"] * span, 1e18)), 0.0)
        return size

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        size = np.repeat(start + np.zeros(len(draws["trend"])), repeats)
        draws = {name: np.repeat(draws[name], repeats) for name in self.parameters}
        environment, horizon = Environment(draws, self.tails), float(times[-1])
        years = self.year * np.arange(math.ceil(horizon / self.year - 1e-9))
        checks = {*years.tolist(), horizon}
        arrivals = dict(zip(self.releases.times, self.releases.counts(), strict=True))
        columns = {time: column for column, time in enumerate(times.tolist())}
        lost, sizes = np.full(len(size), np.inf), np.empty((len(size), len(times), 1))
        before = 0.0
        for now in sorted({*checks, *columns, *arrivals}):
            if now > before:
                growth = environment.advance((now - before) / self.year, rng)
                growth = growth.clip(-_LARGEST_GROWTH, _LARGEST_GROWTH)
                grown = np.minimum(self._step(size, growth, draws, now - before, rng), _LARGEST)
                size = np.where(lost == np.inf, grown, size)
            if now in arrivals:
                size = size + rng.binomial(int(arrivals[now]), self.releases.survival, len(size))
            if now >= self.releases.last:
                fallen = (size <= self.threshold) & (lost == np.inf) & (now in checks or size == 0)
                lost[fallen] = now
                if now > 0:
                    size = np.where(fallen, self.threshold, size)
            if now in columns:
                sizes[:, columns[now], 0] = size
            before = now
        return Paths(lost, sizes, np.zeros(len(size)))
