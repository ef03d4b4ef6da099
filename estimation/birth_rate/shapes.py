"""The shapes of a birth-rate curve: its parameters, its peak, and where it crosses a level.

The shape is ``F(n) = f(n) exp(-crowding n)``, with f one of Dennis's (1989, Table 1) curves.
Everything is in logs, so that it stays accurate as a parameter tends to 0 or infinity. `bend` is
theta for RH and beta for NE; SL and BC ignore it.
"""

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from allee.estimation.core import parameters as units
from allee.estimation.core.parameters import Array, Parameter, mate_shortage, positive
from allee.models import curves

TYPICAL_BIRTHS = 10.0  # the design says nothing of fecundity, so its prior is wide and fixed
_NEWTON_STEPS = 60


def of_births(name: str, typical: float, size: float, unit: str = units.OFFSPRING) -> Parameter:
    """A parameter in the unit of births. Its prior is about `typical`, its search about `size`."""
    return dataclasses.replace(positive(name, typical, unit, spread=3.0), scale=size)


class Shape(ABC):
    """How births per individual depend on density."""

    curve: curves.Curve

    @abstractmethod
    def log_mating(self, density: Array, bend: Array) -> Array:
        """Log of f(n)."""

    @abstractmethod
    def elasticity(self, density: Array, bend: Array) -> Array:
        """The derivative of log f by log n."""

    @abstractmethod
    def peak(self, bend: Array, crowding: Array) -> Array:
        """The density at which F is greatest."""

    def initial_slope(self, bend: Array) -> Array:
        """The slope of f at density 0, if it rises."""
        return 1 / self.curve.at_scale(bend) if self.curve.bends else np.ones_like(bend)

    def tangent(self, ratio: Array) -> Array:
        """The derivative of f by the log of its scale, at this `ratio` of density to scale."""
        return np.zeros_like(ratio)

    def parameters(self, typical: float, size: float, density: float) -> tuple[Parameter, ...]:
        """birth_rate, as in `of_births`, and any bend, for data at about this `density`."""
        rate = of_births("birth_rate", typical, size)
        return rate, *mate_shortage(self.curve, density, units.DENSITY)

    def crossing(self, bend: Array, crowding: Array, log_level: Array, upper: bool) -> Array:
        """The density at which log F rises through `log_level`, or with `upper` falls through it.

        Where F stays under the level, the lower crossing is inf and the upper is 0, so that no
        density lies between them. Where the level is not above 0 they are 0 and inf.

        log F is concave in log n, so Newton's method converges from outside without overshooting.
        """
        top, saturates = self.peak(bend, crowding), self.curve.saturates
        highest = self.log_mating(top, bend) - crowding * top
        highest = np.where(crowding > 0, highest, 0.0 if saturates else np.inf)
        crosses = np.isfinite(log_level) & (log_level < highest)
        if not upper:  # f(n) is at most n times its initial slope
            density = np.exp(log_level) / self.initial_slope(bend)
        elif saturates:  # f(n) is at most 1
            density = -log_level / crowding
        else:  # n exp(-crowding n / 2) is at most 1 / crowding
            density = -2 * (log_level + np.log(crowding)) / crowding
        for _ in range(_NEWTON_STEPS):
            gap = self.log_mating(density, bend) - crowding * density - log_level
            step = gap / (self.elasticity(density, bend) - crowding * density)
            step = np.where(crosses & np.isfinite(step), step, 0.0)
            density = density * np.exp(-step)
            if np.abs(step).max() < 1e-9:
                break
        always_above = log_level == -np.inf
        return np.where(crosses, density, np.where(always_above == upper, np.inf, 0.0))


class Level(Shape):
    curve = curves.SL

    def log_mating(self, density: Array, bend: Array) -> Array:
        return np.zeros_like(density)

    def elasticity(self, density: Array, bend: Array) -> Array:
        return np.zeros_like(density)

    def peak(self, bend: Array, crowding: Array) -> Array:
        return np.zeros_like(crowding)

    def crossing(self, bend: Array, crowding: Array, log_level: Array, upper: bool) -> Array:
        capacity = np.maximum(-log_level / crowding, 0.0)
        return capacity if upper else np.where(log_level < 0, 0.0, np.inf)


class Proportional(Shape):
    """Its birth_rate includes alpha."""

    curve = curves.BC

    def log_mating(self, density: Array, bend: Array) -> Array:
        return np.log(density)

    def elasticity(self, density: Array, bend: Array) -> Array:
        return np.ones_like(density)

    def peak(self, bend: Array, crowding: Array) -> Array:
        return 1 / crowding

    def parameters(self, typical: float, size: float, density: float) -> tuple[Parameter, ...]:
        unit = units.OFFSPRING_PER_DENSITY
        return (of_births("birth_rate", typical / density, size / density, unit),)


class Exponential(Shape):
    curve = curves.NE

    def log_mating(self, density: Array, bend: Array) -> Array:
        dose = bend * density
        return np.where(dose < 1, np.log(-np.expm1(-dose)), np.log1p(-np.exp(-dose)))

    def elasticity(self, density: Array, bend: Array) -> Array:
        return bend * density / np.expm1(bend * density)

    def peak(self, bend: Array, crowding: Array) -> Array:
        return np.log1p(bend / crowding) / bend

    def tangent(self, ratio: Array) -> Array:
        return -ratio * np.exp(-ratio)


class Hyperbola(Shape):
    curve = curves.RH

    def log_mating(self, density: Array, bend: Array) -> Array:
        return -np.log1p(bend / density)

    def elasticity(self, density: Array, bend: Array) -> Array:
        return bend / (bend + density)

    def peak(self, bend: Array, crowding: Array) -> Array:
        return 2 / (crowding * (1 + np.sqrt(1 + 4 / (crowding * bend))))

    def tangent(self, ratio: Array) -> Array:
        return -ratio * (1 + ratio) ** -2.0


SHAPES = {each.curve.name: each for each in (Level(), Proportional(), Exponential(), Hyperbola())}
