"""Exact event-by-event paths of the birth-death chain in `chain`."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from allee.common.checks import Array, amount, timeline
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.models.draws import check_draws, check_extras
from allee.models.numerics.compiled import kernel
from allee.models.numerics.random_bits import State, advance, exponential, seed_state
from allee.models.populations.birth_death.chain import (
    EXTRAS,
    IMMIGRATION,
    MODELS,
    coefficients,
    rates,
    safe_size,
)
from allee.models.simulator import Paths, Tally

_WINDOW = 4096  # sizes whose rates are held at once; a power of two
_BLOCK = 16  # sizes added to that window at a time; also a power of two
_MOST_EVENTS = 2_000_000_000  # in one path
_BURST = 1_000_000


@dataclass(frozen=True)
class BirthDeathSimulator:
    """The SL, BC, NE or RH birth-death process, on the `Simulator` contract.

    Parameters
    ----------
    threshold
        A path ends, and keeps this size, when it first falls to it. With immigration it
        carries on instead, and only its first arrival there is recorded.
    extras
        Any of `chain.EXTRAS` that the draws hold.
    cap
        A path is stopped on reaching this size, but only if its chance of still going extinct
        by the horizon is provably under 1e-12. Otherwise its cap is doubled.
    """

    model: str = "RH"
    _: KW_ONLY
    threshold: int = 0
    extras: tuple[str, ...] = ()
    cap: int = 10_000

    series = ("population",)
    causes = ()

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise ModelError(f"model must be one of {', '.join(MODELS)}; got {self.model!r}.")
        if not amount("threshold", self.threshold, whole=True) < amount("cap", self.cap) <= 1e15:
            raise ModelError(f"cap must be above the threshold and at most 1e15; got {self.cap}.")
        object.__setattr__(self, "extras", check_extras(self.extras, EXTRAS))

    @property
    def parameters(self) -> tuple[str, ...]:
        return MODELS[self.model] + self.extras

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """See `Simulator.run`. `start` is a whole number between the threshold and the cap."""
        table = coefficients(self.model, check_draws(draws, self.parameters))
        if not self.threshold < amount("start", start, whole=True) < self.cap:
            raise ModelError(
                f"start must be above the threshold ({self.threshold}) and below the cap "
                f"({self.cap}); got {start}."
            )
        times = timeline(times)
        tally = Tally.blank(len(table), repeats, times)
        limits = int(start), int(self.threshold), int(self.cap)
        scratch = np.empty(_WINDOW), np.empty(_WINDOW, np.int64)
        if not _simulate(table, limits, times, seed_state(rng), *scratch, tally):
            raise ModelError(
                f"A path needed more than {_MOST_EVENTS:,} events. Check that rates and times "
                "share a unit, or shorten the horizon, or use ",
                Option("method", "exact"),
                " with ",
                Option("sizes", False),
                ".",
            )
        return tally.paths()


@kernel
def _tabulate_rates(row: Any, first: int, waits: Array, odds: Any) -> None:
    """For a block of sizes, the mean wait and the chance of a gain in units of 2^-62."""
    place = first & (_WINDOW - 1)
    for i in range(_BLOCK):
        gain, loss = rates(row, float(first + i))
        if first + i == 0:
            gain, loss = row[IMMIGRATION], 0.0
        wait = 1.0 / max(gain + loss, 1e-300)
        waits[place + i], odds[place + i] = wait, int((1.0 - loss * wait) * 2.0**62)


@kernel
def _simulate(
    table: Array,
    limits: tuple[int, int, int],
    times: Array,
    state: State,
    waits: Array,
    odds: Any,
    tally: Tally,
) -> bool:
    """Gillespie's direct method: fill the `tally`, one row for each path.

    `table` has a row of `chain.coefficients` for each draw, and the paths are shared equally
    among them. `lost` gets the time of falling to `threshold`. A path that grows past `cap`, and
    so far that it will not fall back in time, is given the size inf and, in `errors`, a bound on
    the chance that it would have. `waits` and `odds` are work space for `_tabulate_rates`.
    Returns False if a path needs too many events.
    """
    (start, threshold, cap), (lost, sizes, errors) = limits, tally
    repeats, horizon = len(lost) // len(table), times[-1]
    for draw in range(len(table)):
        # A tuple stays in registers; an array would be reference-counted at every call.
        row = (
            table[draw, 0], table[draw, 1], table[draw, 2], table[draw, 3],
            table[draw, 4], table[draw, 5], table[draw, 6], table[draw, 7],
        )  # fmt: skip
        low = high = -1  # rates are tabulated from low to below high, for all the repeats
        stop, bound = cap, -1.0  # the bound at `stop` is found when a path first gets there
        for path in range(draw * repeats, (draw + 1) * repeats):
            n, now, j, floor, events = start, 0.0, 0, threshold, 0
            if not low <= n < high:
                low = high = n - n % _BLOCK
            while j < len(times):
                if n == floor:
                    lost[path], floor = now, -1
                    if row[IMMIGRATION] == 0.0:
                        break
                if n >= stop:
                    if bound < 0.0:
                        found, bound = safe_size(table[draw], threshold, stop, horizon, stop)
                        if found < 0:
                            stop, bound = 2 * stop, -1.0
                            continue
                    errors[path] = bound
                    break
                if n >= high:
                    _tabulate_rates(row, high, waits, odds)
                    high += _BLOCK
                    low = max(low, high - _WINDOW)
                elif n < low:
                    low -= _BLOCK
                    _tabulate_rates(row, low, waits, odds)
                    high = min(high, low + _WINDOW)

                # The hot loop runs while n stays where nothing above needs attention.
                first = max(low, floor + 1)
                span, due, left = np.uint64(min(high, stop) - first), times[j], _BURST
                while np.uint64(n - first) < span and left:
                    place = np.uint64(n & (_WINDOW - 1))
                    wait, state = exponential(state)
                    now += wait * waits[place]
                    if now > due:
                        while j < len(times) and times[j] < now:
                            sizes[path, j] = n
                            j += 1
                        if j == len(times):
                            break
                        due = times[j]
                    bits, state = advance(state)
                    # Up or down by a sign bit, since a branch would be mispredicted.
                    n -= ((np.int64(bits >> np.uint64(2)) - odds[place]) >> 63) | 1
                    left -= 1
                events += _BURST - left
                if events > _MOST_EVENTS:
                    return False
            for rest in range(j, len(times)):
                sizes[path, rest] = math.inf if n >= stop else n
    return True
