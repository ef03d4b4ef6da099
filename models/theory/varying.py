"""The linear birth-death process with rates that change with time (Wade 1969, chapter I)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array, amount, amounts, evaluate, timeline
from allee.common.errors import ModelError
from allee.models.schedule import Schedule, common_steps
from allee.models.theory.counts import Counts, Families

Rate = float | Schedule | Callable[[Any], Any]

_MOST_STEPS = 2**21
_NODES = np.array([-1.0, 1.0]) / math.sqrt(12)


class _TooRoughError(ModelError):
    """Halving the steps did not settle an integral."""


@dataclass(frozen=True)
class TimeVarying:
    """Each individual gives birth at ``birth_rate(t)`` and dies at ``death_rate(t)``.

    A rate is a number, a `Schedule` or a function of time. Numbers and schedules are exact.
    A function is integrated over ever finer steps until the result settles to about 1e-9; if it
    jumps, or has pulses briefer than a ten-thousandth of the time, give it as a `Schedule`.

    With ``A(t)`` the integral of deaths minus births, everything follows from the integrals of
    ``exp(A) death_rate`` and ``exp(A) birth_rate`` (eqs. 12 and 13), which are kept as logs.

    Parameters
    ----------
    birth_rate, death_rate
        Per individual per unit of time.

    Examples
    --------
    >>> season = Schedule([0, 0.5], [4, 0], period=1)  # births in the first half of each year
    >>> round(TimeVarying(season, 1.0).distribution(10, time=1).mean(), 2)  # 10 e
    27.18
    """

    birth_rate: Rate
    death_rate: Rate

    def __post_init__(self) -> None:
        for name in ("birth_rate", "death_rate"):
            if not callable(getattr(self, name)):
                amount(name, getattr(self, name))

    @property
    def _schedules(self) -> list[Schedule]:
        return [rate for rate in (self.birth_rate, self.death_rate) if isinstance(rate, Schedule)]

    @property
    def _stepwise(self) -> bool:
        """Whether both rates are step functions, whose integrals are exact."""
        rates = (self.birth_rate, self.death_rate)
        return all(isinstance(rate, Schedule) or not callable(rate) for rate in rates)

    def _rates_at(self, times: Array) -> Array:
        """The birth rates and the death rates at `times`, stacked."""
        return np.array(
            [
                evaluate(name, rate, times) if callable(rate) else np.full(times.shape, rate)
                for name, rate in (("birth_rate", self.birth_rate), ("death_rate", self.death_rate))
            ]
        )

    def _stepwise_integrals(self, edges: Array) -> Array:
        """`_integrals`, with the rates held at their means between `edges`."""
        width = np.diff(edges)
        middles = (edges[:-1] + width / 2)[:, None] + width[:, None] * _NODES
        births, deaths = self._rates_at(middles).mean(axis=-1) * width
        change = deaths - births
        path = np.r_[0.0, np.cumsum(change)]
        heights = np.maximum(path[:-1], path[1:]) + np.log(special.exprel(-np.abs(change)))
        with np.errstate(divide="ignore"):
            lost = special.logsumexp(heights + np.log(deaths))
            ratio = special.logsumexp(heights + np.log(births)) - path[-1]
        return np.array([lost, ratio, path[-1], (births + deaths).sum()])

    def _integrals(self, since: float, time: float) -> Array:
        """The four numbers that describe the process from `since` to `time`.

        They are the log odds that one individual's line has died out (Wade's r), the log odds
        of the ratio of a living line's geometric size (Wade's s), the integral of deaths less
        births (A), and the integral of deaths plus births.
        """
        if time == since:
            return np.array([-math.inf, -math.inf, 0.0, 0.0])
        edges = common_steps([Schedule([0], [1]), *self._schedules], [since, time])[0]
        edges = edges[edges >= since]
        if self._stepwise:
            return self._stepwise_integrals(edges)
        edges = np.union1d(edges, np.linspace(since, time, 2049))
        coarse, previous = self._stepwise_integrals(edges), np.full(4, math.nan)
        while edges.size < _MOST_STEPS:
            edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
            fine = self._stepwise_integrals(edges)
            with np.errstate(invalid="ignore"):
                # The error falls with the square of the step, so a third of the change is left.
                best = np.where(np.isfinite(fine + coarse), fine + (fine - coarse) / 3, fine)
                error = np.where(best == previous, 0.0, np.abs(best - previous)).max()
            if error < 1e-10 * (10 + best[3]):
                return best
            coarse, previous = fine, best
        if not error < 1e-5:
            raise _TooRoughError(
                "The rates change too abruptly to integrate over this time. Give them as a "
                "Schedule, which is exact."
            )
        return best

    def distribution(self, founders: int, time: float, *, since: float = 0.0) -> Counts:
        """The size at `time` of a population that had `founders` at `since` (Theorem 2).

        Parameters
        ----------
        founders
            The count at `since`.
        time, since
            The last and first times.

        Returns
        -------
        Counts
            With `pmf`, `cdf`, `mean` and the like.

        Examples
        --------
        >>> from allee.models import Schedule
        >>> model = TimeVarying(Schedule([0, 0.5], [4, 0], period=1), 1.0)
        >>> round(model.distribution(10, 1.0).mean(), 3)  # 10 e
        27.183
        """
        start = int(amount("founders", founders, whole=True))
        if amount("time", time) < amount("since", since):
            raise ModelError(f"time must not come before since={since}; got {time}.")
        lost, ratio, _, _ = self._integrals(since, time)
        return Families(start, float(lost), float(ratio))

    def extinction_probability(self, founders: ArrayLike, time: float = math.inf) -> Array:
        """The chance of extinction by `time`, or ever: ``(I / (1 + I))^founders`` (Theorem 3).

        For a function of time, "ever" is found by doubling the time until the population is
        all but surely extinct or huge, then sampling the rates to 2^40 times that for a reversal.

        Parameters
        ----------
        founders
            Counts at time 0.
        time
            The horizon; by default, for ever.

        Returns
        -------
        ndarray
            Shaped as `founders`.

        Examples
        --------
        >>> float(TimeVarying(2.0, 1.0).extinction_probability(2).round(6))
        0.25
        """
        m, time = amounts("founders", founders, whole=True), amount("time", time, infinite=True)
        odds = self._integrals(0.0, time)[0] if time < math.inf else self._ultimate_log_odds()
        return np.exp(m * np.where(m > 0, special.log_expit(odds), 0.0))[()]

    def _ultimate_log_odds(self) -> float:
        """The log odds that one founder's line ever dies out."""
        schedules = self._schedules
        if ends := [s.end for s in schedules if s.end < math.inf]:
            raise ModelError(f"A schedule ends at time {min(ends):g}; give a time up to that.")
        periods = {s.period for s in schedules if s.period}
        if self._stepwise and len(periods) <= 1:
            # After `lead` the rates repeat, so the rest of I is a geometric series.
            lead = max((s.times[-1] for s in schedules if not s.period), default=0.0)
            first, _, reached, _ = self._integrals(0.0, lead)
            cycle, _, change, total = self._integrals(lead, lead + min(periods, default=lead + 1))
            if cycle == -math.inf or change >= -1e-14 * total:
                return first if cycle == -math.inf else math.inf
            return float(np.logaddexp(first, reached + cycle - math.log(-math.expm1(change))))
        odds, reached, since = -math.inf, 0.0, 0.0
        for time in 2.0 ** np.arange(-10, 60):
            try:
                more, _, change, _ = self._integrals(since, time)
            except _TooRoughError as error:
                raise ModelError(
                    f"The ultimate risk has not settled by time {since:g}, and the rates cannot be "
                    "followed further. Give a finite time, or seasons as a repeating Schedule."
                ) from error
            odds, reached, since = np.logaddexp(odds, reached + more), reached + change, time
            if odds > 100:
                return math.inf
            if reached < -1000:
                return math.inf if self._growth_is_reversed(time, reached) else float(odds)
        else:
            # Neither extinct nor huge: the rates have died away, or nearly balance.
            if reached - change + more > odds - 25 and odds < 35:
                raise ModelError("The ultimate risk does not settle; give a finite time.")
        return float(odds)

    def _growth_is_reversed(self, since: float, reached: float) -> bool:
        """Whether deaths later undo all the growth so far, judged from a sample of the rates."""
        spread = np.arange(4096) * (math.sqrt(5) - 1) / 2 % 1  # in step with no season
        for start in since * 2.0 ** np.arange(40):
            try:
                births, deaths = self._rates_at(start * (1 + spread)).mean(axis=-1)
            except (ValueError, OverflowError):  # the function is not defined so far ahead
                break
            if (reached := reached + (deaths - births) * start) > 0:
                return True
        return False

    def holding_probability(self, size: int, duration: float, *, since: float = 0.0) -> float:
        """The chance of no birth or death for `duration` from `since` (Theorem 4).

        Parameters
        ----------
        size
            The count at `since`.
        duration, since
            The length of the interval, and its start.

        Returns
        -------
        float
            The probability.

        Examples
        --------
        >>> round(TimeVarying(0.3, 0.2).holding_probability(2, 1.0), 4)
        0.3679
        """
        size, since = int(amount("size", size, whole=True)), amount("since", since)
        return math.exp(-size * self._integrals(since, since + amount("duration", duration))[3])

    def simulate(self, founders: int, times: ArrayLike, *, paths: int = 1, seed: Any) -> Array:
        """Sizes at `times`, shaped (paths, times), drawn exactly from the law between each pair.

        The cost does not grow with size. For event times, mate shortage, harvest or
        immigration, see `VaryingSimulator`.

        Parameters
        ----------
        founders
            The count at time 0.
        times
            Increasing times at which to record the size.
        paths
            How many populations to simulate.
        seed
            Anything that ``numpy.random.default_rng`` takes.

        Returns
        -------
        ndarray
            (paths, times).

        Examples
        --------
        >>> TimeVarying(2.0, 1.0).simulate(5, [1, 2], paths=3, seed=1).shape
        (3, 2)
        """
        count = int(amount("paths", paths, positive=True, whole=True))
        rng = np.random.default_rng(seed)
        sizes = np.full(count, int(amount("founders", founders, whole=True)))
        at, record = timeline(times), []
        for since, time in zip(np.r_[0.0, at[:-1]], at, strict=True):
            lost, ratio, _, _ = self._integrals(since, time)
            families = rng.binomial(sizes, special.expit(-lost))
            growth = rng.gamma(families) * math.exp(min(ratio, 100))
            if (families + growth).max() > 1e15:
                raise ModelError(f"A path passes 1e15 individuals by time {time:g}; stop sooner.")
            sizes = families + rng.poisson(growth)
            record.append(sizes)
        return np.column_stack(record).astype(float)
