"""Compiled, exact paths of a birth-death process whose rates follow schedules (Wade 1969).

A holding time ends when the integral of the total rate reaches a unit exponential (Wade's
Theorem 4). For step schedules that integral is a sum, so nothing is approximated or rejected.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array, amount, timeline
from allee.common.errors import ModelError, ModelTypeError
from allee.models.draws import check_draws, check_extras
from allee.models.numerics.compiled import kernel
from allee.models.populations.birth_death.chain import (
    BIRTH,
    CAPACITY,
    CURVE,
    DEATH,
    EFFORT,
    EXTRAS,
    HARVEST,
    IMMIGRATION,
    MODELS,
    SHAPE,
    STERILE,
    TOLERANCE,
    birth_factor,
    coefficients,
)
from allee.models.schedule import Schedule, common_steps
from allee.models.simulator import Paths, Tally

SCHEDULED = ("birth_rate", "death_rate", "harvest", "effort", "immigration")
_MOST_EVENTS = 500_000_000


class Timetable(NamedTuple):
    """From ``edges[i]`` to the next, ``scales[i]`` multiplies the rates of `SCHEDULED`."""

    edges: Array
    scales: Array

    @classmethod
    def of(cls, schedules: Mapping[str, Schedule], times: Array) -> "Timetable":
        """The steps that these schedules share, with an edge at each of `times`."""
        steady = Schedule([0.0], [1.0])
        edges, scales = common_steps([schedules.get(name, steady) for name in SCHEDULED], times)
        return cls(edges, np.ascontiguousarray(scales))


@kernel
def scheduled_rates(row: Array, scales: Array, i: int) -> tuple[float, float, float, float]:
    """A draw's birth rate, death rate with effort, harvest and immigration in a timetable's step.

    `row` is of `chain.coefficients`.
    """
    death = (row[DEATH] - row[EFFORT]) * scales[i, 1] + row[EFFORT] * scales[i, 3]
    harvest, immigration = row[HARVEST] * scales[i, 2], row[IMMIGRATION] * scales[i, 4]
    return row[BIRTH] * scales[i, 0], death, harvest, immigration


@dataclass(frozen=True)
class VaryingSimulator:
    """SL, BC, NE or RH births and linear deaths under schedules, on the `Simulator` contract.

    Parameters
    ----------
    model
        "SL", "BC", "NE" or "RH".
    schedules
        For any of birth_rate, death_rate, harvest, effort and immigration, a `Schedule` that
        *multiplies* each draw's value of it. So an uncertain rate can follow a known season.
    threshold
        A path ends, and keeps this size, when it first falls to it. With immigration it carries
        on instead, and only its first arrival there is recorded.
    extras
        Any of `chain.EXTRAS` that the draws hold, with the same meanings.
    cap, largest
        A path is stopped at `cap` if its chance of still going extinct in time is provably under
        1e-12. If not, as before a bad spell, it is tried again at twice the size, and at
        `largest` it is stopped whatever the bound. `Paths.cap_error` holds the bound.

    Examples
    --------
    >>> import numpy as np
    >>> season = Schedule([0, 0.5], [0, 2], period=1)  # no births in the first half of a year
    >>> simulator = VaryingSimulator(schedules={"birth_rate": season})
    >>> draws = {"birth_rate": np.array([1.0]), "death_rate": np.array([0.6])}
    >>> paths = simulator.run(draws, 10, np.array([0.5, 1]), np.random.default_rng(1), 100)
    >>> bool(paths.sizes[:, 0].max() <= 10)
    True
    """

    model: str = "SL"
    _: KW_ONLY
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    threshold: int = 0
    extras: tuple[str, ...] = ()
    cap: int = 1000
    largest: int = 100_000

    series = ("population",)
    causes = ()

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise ModelError(f"model must be one of {', '.join(MODELS)}; got {self.model!r}.")
        amount("threshold", self.threshold, whole=True)
        amount("cap", self.cap, whole=True, positive=True)
        amount("largest", self.largest, whole=True, positive=True)
        object.__setattr__(self, "extras", check_extras(self.extras, EXTRAS))
        object.__setattr__(self, "schedules", dict(self.schedules))
        allowed = [name for name in SCHEDULED if name in self.parameters]
        for name, schedule in self.schedules.items():
            if name not in allowed:
                raise ModelError(f"A schedule may multiply {', '.join(allowed)}; got {name!r}.")
            if not isinstance(schedule, Schedule):
                raise ModelTypeError(
                    f"The schedule for {name} must be a Schedule; for a function of time use "
                    "Schedule.from_function(function, horizon)."
                )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the values that each draw must hold."""
        return MODELS[self.model] + self.extras

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """Simulate paths, event by event.

        Parameters
        ----------
        draws
            An array for each name in `parameters`, all of one length.
        start
            The count at time 0.
        times
            Increasing times at which to record sizes; the last is the horizon.
        rng
            A ``numpy.random.Generator``.
        repeats
            How many paths to simulate for each draw.

        Returns
        -------
        Paths
            Each path's ``extinction_time`` and ``sizes``; those of one draw are next to each other.
        """
        given, times = check_draws(draws, self.parameters), timeline(times)
        start, table = amount("start", start, whole=True), coefficients(self.model, given)
        table[:, CAPACITY] = np.ceil(table[:, CAPACITY])
        timetable = Timetable.of(self.schedules, times)
        tally = Tally.blank(len(table), repeats, times)
        cap = max(float(self.cap), 2 * start)
        limits = (start, float(self.threshold), cap, max(cap, float(self.largest)))
        if not _simulate(table, timetable, times, limits, rng, tally):
            raise ModelError(
                f"A path needed more than {_MOST_EVENTS:,} events. Check that rates and times "
                "share a unit, or shorten the horizon."
            )
        return tally.paths()


@kernel
def _fall_bound(
    row: Array, edges: Array, scales: Array, now: float, n: float, threshold: float
) -> float:
    """An upper bound on the chance of falling from `n` at `now` to the threshold in time.

    Above any level L the population does at least as well as a linear process with the rates per
    individual that hold at L. Let y(t) be no more than the survival chance of one of its
    families, capped at `most`. Then ``(1 - y(t))^N(t)`` is a supermartingale until N falls to L,
    so that has a chance under ``(1 - y(now))^n / (1 - most)^L``. A ceiling adds the most that
    the births it prevents could have lowered that quantity. Several L and `most` are tried.
    """
    best, level, ceiling = 1.0, n, row[CAPACITY]
    while level > threshold and best > TOLERANCE:
        level = max(math.floor(level / 4), threshold)
        mated, most = birth_factor(row[CURVE], row[SHAPE], row[STERILE], level + 1), 0.9
        while most * n > 1 and best > TOLERANCE:
            y, leak, scale = most, 0.0, -level * math.log1p(-most)
            for i in range(len(scales) - 1, -1, -1):
                span = edges[i + 1] - max(edges[i], now)
                if span <= 0:
                    break
                birth, death, harvest, _ = scheduled_rates(row, scales, i)
                birth, death = birth * mated, death + harvest / (level + 1)
                growth, later = abs(birth - death), y
                elapsed = -math.expm1(-growth * span) / growth if growth > 0 else span
                decay = math.exp(-growth * span)
                top, lead = (1.0, decay) if birth > death else (decay, 1.0)
                y = min(y * top / (lead + birth * y * elapsed), most) if y > 0 else 0.0
                if ceiling < math.inf:
                    height = math.exp(scale + (ceiling - 1) * math.log1p(-min(y, later)))
                    leak += span * birth * ceiling * max(y, later) * height
            bound = math.exp(scale + n * math.log1p(-y)) + leak
            best, most = bound if bound < best else best, most / 4
    return best


@kernel
def _simulate(
    table: Array,
    timetable: Timetable,
    times: Array,
    limits: tuple[float, float, float, float],
    rng: np.random.Generator,
    tally: Tally,
) -> bool:
    """Fill the `tally` with exact paths under stepwise rates.

    A draw's rates, a row of `table`, are multiplied as the `timetable` says. An event comes when
    the integral of the total rate uses up a standard exponential `wait`, which carries over from
    step to step. A path too large to fall back in time is given the size inf, and a bound on that
    chance in `errors`. Returns False if a path needs too many events.
    """
    start, threshold, first_cap, largest = limits
    (edges, scales), (extinct, sizes, errors) = timetable, tally
    repeats = len(extinct) // len(table)
    for path in range(len(extinct)):
        row, n, cap = table[path // repeats], start, first_cap
        curve, shape, sterile = row[CURVE], row[SHAPE], row[STERILE]
        ceiling, stops = row[CAPACITY], row[IMMIGRATION] == 0
        when, events, j = 0.0 if n <= threshold else math.inf, 0, 0
        wait = rng.standard_exponential()
        for i in range(len(edges)):
            while j < len(times) and times[j] <= edges[i]:
                sizes[path, j], j = n, j + 1
            if i == len(scales) or (stops and when < math.inf):
                break
            now, end = edges[i], edges[i + 1]
            birth, death, harvest, arrival = scheduled_rates(row, scales, i)
            while True:
                breeders = n * birth_factor(curve, shape, sterile, n) if n > 0 else 0.0
                gain = birth * breeders + arrival if n < ceiling else 0.0
                total = gain + (death * n + harvest if n > 0 else 0.0)
                if wait >= total * (end - now):
                    wait -= total * (end - now)
                    break
                now += wait / total
                n += 1.0 if rng.random() * total < gain else -1.0
                wait, events = rng.standard_exponential(), events + 1
                if n <= threshold and when == math.inf:
                    when = now
                    if stops:
                        break
                if cap <= n < ceiling:
                    bound = 0.0
                    if when == math.inf:
                        bound = _fall_bound(row, edges, scales, now, n, threshold)
                    if bound <= TOLERANCE or n >= largest:
                        errors[path], n = bound, math.inf
                        break
                    cap = min(2 * cap, largest)
                if events > _MOST_EVENTS:
                    return False
            if n == math.inf:
                break
        for k in range(j, len(times)):
            sizes[path, k] = n
        extinct[path] = when
    return True
