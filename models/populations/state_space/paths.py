"""Paths of a population that grows in steps, in whole individuals or as an index."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.populations.events import Releases
from allee.models.populations.learned.paths import births_and_deaths
from allee.models.populations.state_space.growth import log_growths
from allee.models.simulator import Paths

_LARGEST_GROWTH = 20.0  # in one step, on the log scale; keeps Poisson means within 64 bits
_SMALLEST, _LARGEST = 1e-100, 1e100
_MANY = 1e15  # a larger size is thinned by its mean
_SAME_TIME = 1e-9  # of a step


def curve_of(draws: Mapping[str, Array], step: float) -> tuple[Array, Array, Array]:
    """Each draw's growth, crowding and shortage, as `log_growths` takes them."""
    none = np.zeros_like(draws["growth_rate"])
    shortage = 1 / draws["beta"] if "beta" in draws else draws.get("theta", none)
    return draws["growth_rate"] * step, draws.get("crowding", none) * step, shortage


@dataclass(frozen=True, eq=False)
class StepSimulator:
    """Each step draws its year, then births and deaths, then catastrophes, then the harvest.

    Individuals follow Kendall's (1948) birth-death process through the step. Its two rates give
    the year's expected size, and a variance of ``demographic_variance x step`` times that size,
    or the least that so much growth or decline allows. Between steps a size stays as it was. A
    release or the horizon cuts a step short.

    Attributes
    ----------
    form, mating
        Positions in `growth.FORMS` and `growth.MATINGS`.
    step
        The length of a step, in the forecast's unit of time.
    catastrophes
        As `events.catastrophes` gives them, with chances for each step.
    """

    parameters: tuple[str, ...]
    form: int
    mating: int
    step: float
    threshold: float
    catastrophes: Array
    releases: Releases
    series = ("population",)
    causes = ()

    def _advance(
        self, size: Array, draws: Mapping[str, Array], span: float, rng: np.random.Generator
    ) -> Array:
        """Sizes after `span` units of time, which is at most one step."""
        share, curve = span / self.step, curve_of(draws, self.step)
        growth = share * log_growths(np.maximum(size, _SMALLEST), self.form, self.mating, *curve)
        growth += np.sqrt(draws["variance"] * span) * rng.standard_normal(len(size))
        taken, harvest = draws.get("effort", 0.0) * span, draws.get("harvest", 0.0) * span
        if "demographic_variance" not in draws:
            return np.maximum(size * np.exp(np.minimum(growth - taken, 200.0)) - harvest, 0.0)
        growth = growth.clip(-700.0, _LARGEST_GROWTH)
        turnover = draws["demographic_variance"] * span / special.exprel(growth)
        turnover = np.maximum(turnover, np.abs(growth))
        births, deaths = (turnover + growth) / 2, (turnover - growth) / 2 + taken
        surviving = np.ones(len(size))
        for chance, survival, breeding in self.catastrophes:
            struck = rng.random(len(size)) < 1 - (1 - chance) ** share
            surviving, births = surviving * survival**struck, births * breeding**struck
        size = births_and_deaths(size, births, deaths, rng)
        if len(self.catastrophes):
            spared = rng.binomial(np.minimum(size, _MANY).astype(np.int64), surviving)
            size = np.where(size < _MANY, spared, np.round(size * surviving))
        if "harvest" in draws:  # a quota of 2.3 takes three with a chance of 0.3, and else two
            size = np.maximum(size - np.floor(harvest + rng.random(len(size))), 0.0)
        return size

    def _moments(self, horizon: float) -> list[float]:
        """The times at which the size can change, from 0 to the horizon."""
        fixed = np.unique([0.0, *self.releases.times, horizon])
        steps = self.step * np.arange(math.ceil(horizon / self.step))
        apart = np.abs(steps[:, None] - fixed).min(axis=1) > _SAME_TIME * self.step
        return sorted([*steps[apart].tolist(), *fixed[fixed <= horizon].tolist()])

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        size = np.repeat(start + np.zeros(len(draws["variance"])), repeats)
        draws = {name: np.repeat(draws[name], repeats) for name in self.parameters}
        arrivals = dict(zip(self.releases.times, self.releases.counts(), strict=True))
        moments = self._moments(float(times[-1]))
        shown = np.searchsorted(moments, times + _SAME_TIME * self.step, side="right") - 1
        lost, sizes = np.full(len(size), np.inf), np.empty((len(size), len(times), 1))
        for i, now in enumerate(moments):
            if i > 0:
                grown = np.minimum(self._advance(size, draws, now - moments[i - 1], rng), _LARGEST)
                size = np.where(lost == np.inf, grown, size)
            if now in arrivals:
                size = size + rng.binomial(int(arrivals[now]), self.releases.survival, len(size))
            if now >= self.releases.last:
                fallen = (size <= self.threshold) & (lost == np.inf)
                lost[fallen] = now
                if i > 0:
                    size = np.where(fallen, self.threshold, size)
            sizes[:, shown == i, 0] = size[:, None]
        return Paths(lost, sizes, np.zeros(len(size)))
