"""How log size moves, for the filter that fits it and the paths that forecast it.

Log size is a level plus a swing, as in the structural models of Harvey (1989, chapter 2):

- the level is a random walk with `variance`, carried along by a trend;
- the trend is an Ornstein-Uhlenbeck process about 0, with standard deviation `trend_sd`, that
  fades at the rate `trend_fading`;
- the swing dies away at `return_rate`, as under Gompertz density dependence, and turns through
  `frequency` cycles a year. Its second coordinate is where it will be a quarter of a cycle later.

Now and then a shock makes a step far noisier, and more rarely a crash changes the size severalfold,
usually for the worse. Time is in years throughout, and steps of any length are exact but for these
two: a step has at most one shock or crash.

What shocks, crashes and a population's own smallness do to its size lasts: it moves the level. But
where `rebound` is 1 it moves the swing, and so dies away, as in a population with a fixed capacity.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from allee.common.checks import Array

LEVEL, TREND, SWING, SWING_AHEAD = range(4)
"""The coordinates of the state."""


@dataclass(frozen=True)
class Tails:
    """The surprises that make real counts heavier in the tails than a normal law.

    Attributes
    ----------
    shock_rate
        Shocks a year.
    shock_years, shock_sd
        A shock adds the noise of so many ordinary years, and a lasting jump in log size with this
        standard deviation, which even the steadiest population may meet.
    miscount_chance, miscount_factor
        The chance of a bad count, and what multiplies its error variance.
    volatility_sd
        The standard deviation of the log of the ratio of future variances to past ones.
    crash_rate, crash_mean, crash_sd
        Crashes a year besides a population's own ``catastrophe_rate``, and the normal law of the
        change in log size that one makes. Without them a sudden collapse after steady years could
        only be read as bad counting.
    wild_chance, wild_sd
        The chance of a count that is wildly wrong, however good the others, and the standard
        deviation of its log. Only later counts tell it from a crash.
    blank_chance
        In a series that has come back from zero: the chance of a count so wild that it may be zero
        whatever the size, as when nobody looked.
    most_room
        The most by which an unknown ceiling exceeds the highest count, as a factor. The log of
        the factor is beta(2, 2) up to that. With 0 there is no ceiling.
    """

    shock_rate: float
    shock_years: float
    shock_sd: float
    miscount_chance: float
    miscount_factor: float
    volatility_sd: float
    crash_rate: float = 0.0
    crash_mean: float = 0.0
    crash_sd: float = 0.0
    wild_chance: float = 0.0
    wild_sd: float = 0.0
    blank_chance: float = 0.0
    most_room: float = 0.0


class Step(NamedTuple):
    """The law of one step. Each member has the broadcast shape of the parameters and the gap."""

    carry: Array  # what a unit of trend adds to the level
    trend_kept: Array
    cosine: Array  # the swing's rotation, with its damping
    sine: Array
    level_noise: Array
    shared_noise: Array  # the covariance of level and trend
    trend_noise: Array
    swing_noise: Array
    level_shock: Array  # variances added by a shock
    swing_shock: Array
    shock_chance: Array
    crash_chance: Array


def step_law(params: Mapping[str, Array], gap: float | Array, tails: Tails) -> Step:
    """The exact transition over `gap` years."""
    faded, returned = params["trend_fading"] * gap, params["return_rate"] * gap
    carry, spread = gap * special.exprel(-faded), params["trend_sd"] ** 2
    # The variance of the trend's integral. Its closed form cancels badly for a slow fade.
    safe = np.maximum(faded, 1e-3)
    closed = 2 * (1 - 2 * special.exprel(-safe) + special.exprel(-2 * safe)) / safe
    integral = np.where(faded < 1e-3, faded * (2 / 3 - faded / 2), closed)
    angle, damping = 2 * np.pi * params["frequency"] * gap, np.exp(-returned)
    yearly_swing = params["swing_variance"] * special.exprel(-2 * params["return_rate"])
    zero = np.zeros_like(carry)
    crash_chance = zero - np.expm1(-(tails.crash_rate + params["catastrophe_rate"]) * gap)
    jump, rebound = tails.shock_years * params["variance"] + tails.shock_sd**2, params["rebound"]
    return Step(
        carry=carry,
        trend_kept=np.exp(-faded),
        cosine=damping * np.cos(angle),
        sine=damping * np.sin(angle),
        level_noise=params["variance"] * gap + spread * gap**2 * integral,
        shared_noise=spread * params["trend_fading"] * carry**2,
        trend_noise=-spread * np.expm1(-2 * faded),
        swing_noise=params["swing_variance"] * gap * special.exprel(-2 * returned),
        level_shock=zero + (1 - rebound) * jump,
        swing_shock=zero + rebound * jump + tails.shock_years * yearly_swing,
        shock_chance=-np.expm1(-tails.shock_rate * gap) * (1 - crash_chance),
        crash_chance=crash_chance,
    )


def swing_spread(params: Mapping[str, Array]) -> Array:
    """The variance of the swing in the long run."""
    return params["swing_variance"] / (2 * np.maximum(params["return_rate"], 1e-6))


def part_of(params: Mapping[str, Array], years: Array, trends: Array) -> dict[str, Array]:
    """The parameters of a path with these shares of the variances of years and of the trend."""
    return {
        **params,
        "variance": params["variance"] * years,
        "swing_variance": params["swing_variance"] * years,
        "trend_sd": params["trend_sd"] * np.sqrt(trends),
    }


def drift_variance(params: Mapping[str, Array], gap: Array) -> Array:
    """The variance of the change in log size over `gap` ordinary years, from an unknown state."""
    law = step_law(params, gap, Tails(0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    of_level = law.level_noise + (law.carry * params["trend_sd"]) ** 2
    return of_level + 2 * swing_spread(params) * (1 - law.cosine)


class Environment:
    """The good and bad years of a batch of populations, which do not depend on their sizes.

    `draws` holds the parameters of `step_law`, and the state: trend, swing, swing_ahead and
    volatility. `gained` is how far the environment has moved the level since the start.

    With several `sites`, those of one population lie side by side. Their years then have the
    ``correlation`` of the draws, and the changes in their trends the ``trend_correlation``.
    """

    def __init__(self, draws: Mapping[str, Array], tails: Tails, sites: int = 1) -> None:
        self.params, self.tails, self.sites = dict(draws), tails, sites
        for name in ("variance", "swing_variance"):
            self.params[name] = draws[name] * draws["volatility"]
        self.trend, self.swing, self.ahead = draws["trend"], draws["swing"], draws["swing_ahead"]
        self.gained = np.zeros(len(self.trend))
        self._gap, self._law = 1.0, step_law(self.params, 1.0, tails)

    @classmethod
    def settled(
        cls, params: Mapping[str, Array], tails: Tails, rng: np.random.Generator
    ) -> "Environment":
        """One whose trend and swing are drawn from their laws in the long run."""
        batch = len(params["variance"])
        swing, ahead = np.sqrt(swing_spread(params)) * rng.standard_normal((2, batch))
        state = {"swing": swing, "swing_ahead": ahead, "volatility": np.ones(batch)}
        return cls({**params, **state, "trend": rng.normal(0, params["trend_sd"])}, tails)

    def _chance(self, rng: np.random.Generator) -> tuple[Array, Array, Array | None]:
        """A step's normal scores (4, batch), its luck from 0 to 1, and the score of any crash."""
        batch = len(self.trend)
        noise, luck = rng.standard_normal((4, batch)), rng.random(batch)
        if self.sites == 1:
            return noise, luck, None
        populations, years = batch // self.sites, self.params["correlation"]
        shares = np.array([years, self.params["trend_correlation"], years, years])
        shared = np.repeat(rng.standard_normal((5, populations)), self.sites, axis=1)
        noise = np.sqrt(shares) * shared[:4] + np.sqrt(1 - shares) * noise
        # Two sites then meet the same shock or crash with the chance `correlation`.
        joins = rng.random(batch) < np.sqrt(years)
        luck = np.where(joins, np.repeat(rng.random(populations), self.sites), luck)
        return noise, luck, np.where(joins, shared[4], rng.standard_normal(batch))

    def advance(self, gap: float, rng: np.random.Generator) -> Array:
        """Move on by `gap` years, and give the growth in log size that they bring."""
        if abs(gap - self._gap) > 1e-9 * gap:
            self._gap, self._law = gap, step_law(self.params, gap, self.tails)
        law, (noise, luck, severity) = self._law, self._chance(rng)
        shocked, crashed = luck < law.shock_chance, luck > 1 - law.crash_chance
        trend_sd = np.sqrt(law.trend_noise)
        shared = law.shared_noise / np.maximum(trend_sd, 1e-150)
        own = np.maximum(law.level_noise - shared**2, 0) + shocked * law.level_shock
        crash, rebound = np.zeros(len(luck)), self.params["rebound"]
        scores = rng.standard_normal(crashed.sum()) if severity is None else severity[crashed]
        crash[crashed] = self.tails.crash_mean + self.tails.crash_sd * scores
        rise = law.carry * self.trend + shared * noise[TREND] + np.sqrt(own) * noise[LEVEL]
        rise += (1 - rebound) * crash
        swing_sd = np.sqrt(law.swing_noise + shocked * law.swing_shock)
        swing = law.cosine * self.swing + law.sine * self.ahead + swing_sd * noise[SWING]
        swing += rebound * crash
        self.ahead = law.cosine * self.ahead - law.sine * self.swing + swing_sd * noise[SWING_AHEAD]
        growth, self.swing = rise + swing - self.swing, swing
        self.trend = law.trend_kept * self.trend + trend_sd * noise[TREND]
        self.gained = self.gained + rise
        return growth

    def displace(self, change: Array) -> None:
        """Take note of a change in log size from which a regulated population will rebound."""
        self.swing = self.swing + self.params["rebound"] * change
