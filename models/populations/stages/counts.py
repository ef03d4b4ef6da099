"""A batch of populations, known only by their numbers in each class at each site."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from allee.common.checks import Array
from allee.models.populations.stages.dice import Dice
from allee.models.populations.stages.layout import Layout, Route


class Season(NamedTuple):
    """What decides the young of one step.

    Attributes
    ----------
    mothers
        The females that have mated, in the order of `Layout.breeding`: (classes, sites, paths).
    fertility
        The mean of each of `Layout.births`.
    laws, draws
        Any brood laws, as `BROOD_LAW` describes them, and each path's row of them.
    """

    mothers: Array
    fertility: Sequence[Any]
    laws: Array | None
    draws: Any


class Journey(NamedTuple):
    """From one class and site to another: how many of each path are caught, and how many arrive."""

    origin: tuple[int, int]
    target: tuple[int, int]
    caught: Array
    arrived: Array


class Counts:
    """Populations whose members of one class are alike. `now` is (classes, sites, paths)."""

    def __init__(self, plan: Layout, dice: Dice, paths: int) -> None:
        self.plan, self.dice = plan, dice
        self.now = np.zeros((plan.grid.size, plan.sites, paths))
        self.young: Any = []

    def only(self, paths: Any) -> Self:
        """The populations in these positions."""
        other = copy.copy(self)
        other.now = self.now.take(paths, axis=2)
        return other

    @property
    def crowded(self) -> bool:
        """Whether the batch should be halved before the next count, to save memory."""
        return False

    def enrol(self, rates: Mapping[str, Any]) -> None:
        """Make ready for a count."""

    def add(self, own: int, numbers: Array) -> None:
        """So many of one class arrive from outside: (sites, paths)."""
        self.now[own] += numbers

    def cut(self, classes: Any, left: Array) -> None:
        """Of these classes, only so many are `left`."""
        self.now[classes] = left

    def carry(self, journeys: Sequence[Journey]) -> None:
        """Make all these journeys at once."""
        for origin, target, caught, arrived in journeys:
            self.now[origin] -= caught
            self.now[target] += arrived

    def breed(self, season: Season, rates: Mapping[str, Any]) -> None:
        """Draw the young, who wait for `recruit`."""
        plan, dice, cycle = self.plan, self.dice, self.plan.cycle
        stages, young = plan.breeding[0] % len(cycle.names), dict[int, Array]()
        for (_, source, to), mean in zip(plan.births, season.fertility, strict=True):
            each = [season.mothers[row] for row in np.flatnonzero(stages == source)]
            mothers = functools.reduce(np.add, each)
            if season.laws is None:
                born = mothers * mean
            else:
                born = dice.broods(mothers, mean, season.laws[:, source], season.draws)
            young[to] = young[to] + born if to in young else born
        self.young = []
        for to, born in young.items():
            if not cycle.mating:
                by_sex = [dice.poisson(born) if season.laws is None else born]
            elif season.laws is None:  # each sex of a Poisson number is Poisson
                shares = cycle.female_share, 1 - cycle.female_share
                by_sex = [dice.poisson(born * share) for share in shares]
            else:
                daughters = dice.thin(born, cycle.female_share)
                by_sex = [daughters, born - daughters]
            self.young += zip(plan.grid[:, 0, to], by_sex, strict=True)

    def survive(self, values: Sequence[Any]) -> None:
        """Each dies or reaches a class, by a multinomial drawn as one binomial after another."""
        later = np.zeros_like(self.now)
        for classes in self.plan.pools:
            waiting, rest = functools.reduce(np.add, [self.now[own] for own in classes]), 1.0
            *first, (last, end) = self.plan.fates[classes[0]]
            for entry, to in first:
                moved = self.dice.thin(waiting, values[entry] / rest)
                later[to] += moved
                waiting, rest = waiting - moved, np.maximum(rest - values[entry], 1e-300)
            later[end] += self.dice.thin(waiting, values[last] / rest)
        self.now = later

    def recruit(self) -> None:
        """The young join their parents."""
        for own, numbers in self.young:
            self.now[own] += numbers

    def disperse(self, route: Route, surviving: Any) -> None:
        """Each leaves its site by chance, and if it survives the way joins another."""
        chance = route.matrix.sum(axis=0)[:, None]
        chance = chance[0] if np.ptp(chance) < 1e-12 else chance
        for own in route.classes:
            leaving = self.dice.thin(self.now[own], chance)
            arriving = self.dice.scatter(self.dice.thin(leaving, surviving), route.matrix)
            self.now[own] += arriving - leaving
