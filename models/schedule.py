"""Rates that change with time, as plain data that a compiled kernel and a worker can take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allee.common.checks import Array, amount, amounts, evaluate
from allee.common.errors import ModelError

_MOST_STEPS = 1_000_000
_CLOSE = 0.02  # fifty steps to a sinusoidal season; errors in risk go as the square of this


@dataclass(frozen=True)
class Schedule:
    """A step function of time: ``values[i]`` holds from ``times[i]`` to the next time.

    Parameters
    ----------
    times
        Increasing, from 0.
    values
        Not negative. The last holds for ever, unless the schedule repeats or ends.
    period
        Repeat after this long, as seasons do.
    end
        The time past which the schedule is not known; asking for a later one is an error.

    Examples
    --------
    >>> Schedule([0, 0.25], [4, 0], period=1)([0.1, 0.5, 1.1])  # a three-month season
    array([4., 0., 4.])
    """

    times: Sequence[float]
    values: Sequence[float]
    _: KW_ONLY
    period: float | None = None
    end: float = math.inf

    def __post_init__(self) -> None:
        times, values = amounts("times", self.times), amounts("values", self.values)
        if times.ndim != 1 or times.shape != values.shape or not times.size:
            raise ModelError(
                f"A schedule needs one value for each time; got {values.size} for {times.size}."
            )
        if times[0] != 0 or (np.diff(times) <= 0).any():
            raise ModelError("A schedule's times must start at 0 and increase.")
        if self.period is not None and amount("period", self.period) <= times[-1]:
            raise ModelError(f"period must exceed the last time, {times[-1]:g}; got {self.period}.")
        amount("end", self.end, infinite=True)
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    @classmethod
    def from_function(
        cls,
        function: Callable[[Any], Any],
        duration: float,
        *,
        steps: int = 1024,
        repeat: bool = False,
    ) -> "Schedule":
        """The means of `function` over equal steps from 0 to `duration`.

        Means keep the integral of the rate, so for a smooth function the error in any
        probability falls with the square of the step. With `repeat`, `duration` is the period.

        Parameters
        ----------
        function
            Gives the rate, not negative, at a time or an array of times.
        duration
            The time to cover.
        steps
            The number of equal steps.
        repeat
            Repeat after `duration`, instead of ending there.

        Returns
        -------
        Schedule
            The step function.

        Examples
        --------
        >>> Schedule.from_function(lambda t: t, 2, steps=2)([0.1, 1.1]).round(6).tolist()
        [0.5, 1.5]
        """
        duration = amount("duration", duration, positive=True)
        steps = int(amount("steps", steps, positive=True, whole=True))
        if steps > _MOST_STEPS:
            raise ModelError(f"steps must be at most {_MOST_STEPS:,}; got {steps:,}.")
        nodes, weights = np.polynomial.legendre.leggauss(8)
        starts = np.arange(steps) * (duration / steps)
        points = starts[:, None] + (nodes + 1) * (duration / steps / 2)
        means = evaluate("The function of time", function, points) @ weights / 2
        if repeat:
            return cls(starts.tolist(), means.tolist(), period=duration)
        return cls(starts.tolist(), means.tolist(), end=duration)

    def __call__(self, time: ArrayLike) -> Array:
        """The value in force at each time."""
        at = amounts("time", time)
        self._require_known_to(at.max(initial=0.0))
        at = at % self.period if self.period else at
        return np.asarray(self.values)[np.searchsorted(self.times, at, side="right") - 1]

    def lasting_range(self) -> tuple[float, float]:
        """The least and the most that it averages over a long spell: one value, if it repeats.

        Returns
        -------
        tuple of float

        Examples
        --------
        >>> Schedule([0, 0.25], [4, 0], period=1).lasting_range()
        (1.0, 1.0)
        """
        if self.period is None:
            return float(min(self.values)), float(max(self.values))
        mean = float(np.diff([*self.times, self.period]) @ self.values / self.period)
        return mean, mean

    def _require_known_to(self, time: float) -> None:
        if time > self.end:
            raise ModelError(f"The schedule ends at time {self.end:g}; it is needed to {time:g}.")

    def _change_times(self, horizon: float) -> Array:
        """The times before `horizon` at which a step begins, repeats included."""
        self._require_known_to(horizon)
        times = np.asarray(self.times)
        if self.period:
            cycles = math.ceil(horizon / self.period)
            if cycles * times.size > _MOST_STEPS:
                raise ModelError(
                    f"The schedule changes more than {_MOST_STEPS:,} times by time {horizon:g}. "
                    "Use fewer steps or a shorter horizon."
                )
            times = (self.period * np.arange(cycles)[:, None] + times).ravel()
        return times[times < horizon]


def common_steps(schedules: Sequence[Schedule], times: ArrayLike) -> tuple[Array, Array]:
    """Edges from 0 that include `times` and every change, and the values (steps, schedules)."""
    times = np.atleast_1d(np.asarray(times, dtype=float))
    changes = [schedule._change_times(times.max()) for schedule in schedules]
    edges = np.unique(np.concatenate([[0.0], times, *changes]))
    middles = (edges[:-1] + edges[1:]) / 2
    return edges, np.column_stack([schedule(middles) for schedule in schedules])


def means_between(schedules: Sequence[Schedule], start: float, end: float) -> Array:
    """The mean of each schedule from `start` to `end`."""
    edges, values = common_steps(schedules, [start, end])
    return np.diff(np.maximum(edges, start)) @ values / (end - start)


def fitted_steps(function: Callable[[Any], Any], duration: float) -> tuple[Schedule, float]:
    """`Schedule.from_function` with steps enough to follow it, and how far it still strays.

    That is the mean distance between function and schedule, as a share of the function's mean.
    """
    # Multiples of the golden ratio keep in step with no season.
    at = duration * (np.arange(1, 8193) * (math.sqrt(5) - 1) / 2 % 1)
    values = evaluate("The function of time", function, at)
    for steps in (2**power for power in range(10, 17)):
        schedule = Schedule.from_function(function, duration, steps=steps)
        stepped = schedule(at)
        stray = float(np.abs(stepped - values).sum() / (max(values.sum(), stepped.sum()) or 1.0))
        if stray <= _CLOSE:
            break
    return schedule, stray
