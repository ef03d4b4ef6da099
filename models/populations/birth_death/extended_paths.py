"""Paths under the rates of `extended`, with catastrophes, releases and rates that vary in time.

Below 100 individuals every birth and death is simulated. From there up, log size takes short
steps of the diffusion with the same mean and variance, so a large population costs no more than
a small one and no path need be stopped at a cap.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allee.common.checks import Array, timeline
from allee.common.errors import ModelError
from allee.models.numerics.compiled import kernel
from allee.models.populations.birth_death import extended
from allee.models.populations.birth_death.chain import BIRTH, CAPACITY, DEATH, HARVEST, IMMIGRATION
from allee.models.populations.birth_death.extended import VARIANCE, flows
from allee.models.populations.birth_death.varying_paths import Timetable, scheduled_rates
from allee.models.populations.events import BREEDING, CHANCE, SURVIVAL, Releases
from allee.models.schedule import Schedule
from allee.models.simulator import Paths, Tally

SINGLY_BELOW = 100.0
_STEP = 0.1  # the births and deaths per individual in one step of the diffusion
_LARGEST = 1e30  # a population is held here, where forecasts already count it as beyond any cap
_MOST_MOVES = 200_000_000


@dataclass(frozen=True, eq=False)
class ExtendedSimulator:
    """The process of `extended`, on the `Simulator` contract.

    Parameters
    ----------
    curve, parameters
        The encounter curve, and the names of the draws.
    catastrophes
        From `events.catastrophes`. Each kind arrives at its own rate, at any moment.
    schedules
        What multiplies each rate of `SCHEDULED`, if anything does.
    """

    curve: str
    parameters: tuple[str, ...]
    threshold: int = 0
    catastrophes: Array = field(default_factory=lambda: np.empty((0, 3)))
    releases: Releases = field(default_factory=Releases)
    schedules: Mapping[str, Schedule] = field(default_factory=dict)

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
        """See `Simulator.run`. `start` is a count."""
        table = extended.coefficients(self.curve, draws)
        times, plan = timeline(times), self.releases
        plan.require_by(times[-1])
        timetable = Timetable.of(self.schedules, np.append(times, plan.times))
        released = np.zeros(len(timetable.edges))
        released[np.searchsorted(timetable.edges, plan.times)] = plan.counts()
        tally = Tally.blank(len(table), repeats, times)
        limits = float(start), float(self.threshold), float(plan.last), float(plan.survival)
        if not _run(table, limits, timetable, released, self.catastrophes, times, rng, tally):
            raise ModelError(
                f"A path needed more than {_MOST_MOVES:,} steps. Check that rates and times share "
                "a unit, or shorten the horizon."
            )
        return tally.paths()


@kernel
def _whole(n: float, rng: np.random.Generator) -> float:
    """A whole number with mean `n`."""
    return np.floor(n + rng.random()) if n < 1e15 else n


@kernel
def _survivors(n: float, survival: float, rng: np.random.Generator) -> float:
    if n > 1e9 or survival == 1:
        return n * survival
    return float(rng.binomial(int(_whole(n, rng)), survival))


@kernel
def _one_by_one(
    row: Array, n: float, now: float, end: float, floor: float, rng: np.random.Generator
) -> tuple[float, float, int]:
    """Single births and deaths until `end`, a fall to `floor`, or a rise to `SINGLY_BELOW`.

    Returns the size, the time and the number of events.
    """
    events = 0
    while floor < n < SINGLY_BELOW and events <= _MOST_MOVES:
        gains, losses = flows(row, n, n < row[CAPACITY])
        noise = row[VARIANCE] * n * n
        total = gains + losses + noise
        now += rng.standard_exponential() / total
        if not now < end:
            return n, end, events
        n += 1.0 if rng.random() * total < gains + noise / 2 else -1.0
        events += 1
    return n, now, events


@kernel
def _log_moments(row: Array, n: float, below_ceiling: bool) -> tuple[float, float, float]:
    """The drift and variance of log size, and the births and deaths per individual."""
    gains, losses = flows(row, n, below_ceiling)
    variance = (gains + losses) / (n * n) + row[VARIANCE]
    return (gains - losses) / n - variance / 2, variance, (gains + losses) / n


@kernel
def _diffuse(
    row: Array, n: float, now: float, end: float, floor: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The size and time after one step of Heun's method on log size, or on its meeting `floor`.

    Between its ends the step is a Brownian bridge, which gives the chance of touching the floor
    unseen, and the amount by which a ceiling holds the path back.
    """
    below_ceiling = n <= row[CAPACITY]
    drift, variance, turnover = _log_moments(row, n, below_ceiling)
    if n >= _LARGEST and drift >= 0:
        return n, end
    dt = min(end - now, _STEP / (turnover + 10 * row[VARIANCE]))
    change = drift * dt + math.sqrt(variance * dt) * rng.standard_normal()
    change += (_log_moments(row, n * math.exp(change), below_ceiling)[0] - drift) * dt / 2
    if below_ceiling and row[CAPACITY] < 2 * n:
        reach = math.sqrt(change**2 + 2 * variance * dt * rng.standard_exponential())
        change -= max((change + reach) / 2 - math.log(row[CAPACITY] / n), 0.0)
    after, later = min(n * math.exp(change), _LARGEST), end if dt == end - now else now + dt
    if 2 * floor > n:
        room = 2 * math.log(n / floor) * math.log(after / floor)
        if room <= variance * dt * rng.standard_exponential():
            return floor, now + dt / 2
    return (_whole(after, rng) if after < SINGLY_BELOW else after), later


@kernel
def _run(
    table: Array,
    limits: tuple[float, float, float, float],
    timetable: Timetable,
    released: Array,
    catastrophes: Array,
    times: Array,
    rng: np.random.Generator,
    tally: Tally,
) -> bool:
    """Fill the `tally`, going from one edge of the `timetable` to the next. False if too slow."""
    start, threshold, last_release, release_survival = limits
    (edges, scales), (lost, sizes, _) = timetable, tally
    repeats, kinds = len(lost) // len(table), len(catastrophes)
    row, strikes, recovers = np.empty(table.shape[1]), np.empty(kinds), np.empty(kinds)
    for path in range(len(lost)):
        base, n, moves, recorded = table[path // repeats], start, 0, 0
        for j in range(len(row)):
            row[j] = base[j]
        for k in range(kinds):
            strikes[k], recovers[k] = rng.standard_exponential() / catastrophes[k, CHANCE], 0.0
        for i in range(len(edges)):
            now = edges[i]
            if released[i] > 0:
                n += _survivors(released[i], release_survival, rng)
            if now >= last_release and n <= threshold:
                lost[path] = min(lost[path], now)
            while recorded < len(times) and times[recorded] <= now:
                sizes[path, recorded] = np.rint(n)
                recorded += 1
            while i < len(scales) and now < edges[i + 1]:
                if lost[path] < math.inf and base[IMMIGRATION] == 0:
                    break
                end, breeding = edges[i + 1], 1.0
                for k in range(kinds):
                    end = min(end, strikes[k])
                    if now < recovers[k]:
                        end, breeding = min(end, recovers[k]), breeding * catastrophes[k, BREEDING]
                birth, row[DEATH], row[HARVEST], row[IMMIGRATION] = scheduled_rates(base, scales, i)
                row[BIRTH] = birth * breeding
                floor = threshold if now >= last_release and lost[path] == math.inf else -1.0
                while now < end and n > floor and moves <= _MOST_MOVES:
                    if n < SINGLY_BELOW:
                        n, now, events = _one_by_one(row, n, now, end, floor, rng)
                        moves += events
                    else:
                        n, now = _diffuse(row, n, now, end, floor, rng)
                        moves += 1
                if moves > _MOST_MOVES:
                    return False
                for k in range(kinds):
                    if strikes[k] <= now:
                        n = _survivors(n, catastrophes[k, SURVIVAL], rng)
                        strikes[k] = now + rng.standard_exponential() / catastrophes[k, CHANCE]
                        recovers[k] = now + 1.0 if catastrophes[k, BREEDING] < 1 else 0.0
                        moves += 1
                if n <= floor:
                    lost[path] = now
    return True
