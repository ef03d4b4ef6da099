"""Expected births and ages when rates depend on age (Wade 1969, chapter II)."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, integrate, special

from allee.common.checks import Array, amount, amounts, evaluate
from allee.common.errors import ModelError
from allee.models.theory.renewal_rates import euler_lotka_root

_POINTS = 2**18 + 1


@dataclass(frozen=True)
class Renewal:
    """The descendants of one ancestor, when an individual's rates depend on its age alone.

    The expected birth rate solves ``B(t) = lambda(A + t) l(A + t) / l(A) + integral of
    V(y) B(t - y) dy`` (eq. 15), where l is survivorship, ``V = lambda l`` and A is the ancestor's
    age. Results add over ancestors. They are good to about 1e-7 of the largest value for
    continuous rates, and 1e-4 for rates that jump.

    Parameters
    ----------
    birth_rate, death_rate
        Per individual: numbers, or functions of age. To give V itself, as in Wade's Example 2,
        pass it as `birth_rate` with no deaths.
    last_age
        The age at which reproduction ends. Left infinite, V must die away.

    Examples
    --------
    >>> model = Renewal(birth_rate=2.0, death_rate=1.0)
    >>> round(model.net_reproduction(), 4), round(model.growth_rate(), 4)
    (2.0, 1.0)
    """

    birth_rate: float | Callable[[Any], Any]
    death_rate: float | Callable[[Any], Any] = 0.0
    _: KW_ONLY
    last_age: float = math.inf

    def __post_init__(self) -> None:
        amount("last_age", self.last_age, positive=True, infinite=True)
        for name in ("birth_rate", "death_rate"):
            self._rate(name, np.zeros(1))

    def _rate(self, name: str, ages: Array) -> Array:
        rate = getattr(self, name)
        if callable(rate):
            return evaluate(name, rate, ages)
        return np.full(ages.shape, amount(name, rate))

    def _life_table(
        self, age: float, span: float, points: int = _POINTS
    ) -> tuple[Array, Array, Array]:
        """Times over `span`, and at each the log survival and log births of one now aged `age`."""
        times, step = np.linspace(0, span, points, retstep=True)
        hazard = self._rate("death_rate", age + times[:-1] + step / 2)
        alive, ages = -np.r_[0.0, np.cumsum(hazard * step)], age + times
        fertile = self._rate("birth_rate", np.minimum(ages, self.last_age))
        with np.errstate(divide="ignore"):
            return times, alive, alive + np.log(fertile * (ages <= self.last_age * (1 + 1e-15)))

    def _reproductive_span(self, age: float, discount: float) -> float:
        """The time after which one aged `age` adds nothing to its (discounted) births."""
        left = max(self.last_age - age, 0.0)
        if left < math.inf and discount <= 0:
            return left
        reached, start, gains = 0.0, 0.0, {}
        for end in (2.0 ** np.arange(-30, 41)).tolist():
            times, alive, births = self._life_table(age + start, end - start, 1025)
            gains[end] = (reached + births - discount * (start + times)).max() + math.log(end)
            reached, start = reached + alive[-1], end
            if reached - discount * end < -700 or end >= left:
                break
        enough = max(gains.values()) - 30
        span = max((end for end, gain in gains.items() if gain > enough), default=start)
        if span == 2.0**40 and enough > -math.inf:
            raise ModelError("Lifetime reproduction is unbounded; give last_age or deaths.")
        return min(span, left)

    def _offspring_weights(self, age: float, span: float) -> tuple[Array, Array]:
        """Times, and log weights that integrate the births of one aged `age` over `span`."""
        times, _, births = self._life_table(age, span)
        simpson = np.full(times.size, 2.0)
        simpson[1::2], simpson[[0, -1]] = 4, 1
        with np.errstate(divide="ignore"):
            return times, births + np.log(simpson * times[1] / 3)

    def net_reproduction(self) -> float:
        """R, the integral of V: the offspring expected in a lifetime.

        Returns
        -------
        float
            Above 1 if the population grows.
        """
        return math.exp(
            special.logsumexp(self._offspring_weights(0.0, self._reproductive_span(0.0, 0.0))[1])
        )

    def growth_rate(self) -> float:
        """The r at which V, discounted by ``exp(-r age)``, sums to 1.

        Returns
        -------
        float
            Per unit of time; minus infinity if R is 0.
        """
        span = self._reproductive_span(0.0, 0.0)
        rate = _growth_rate(*self._offspring_weights(0.0, span))
        if rate > 0 and (shorter := self._reproductive_span(0.0, rate)) < span:
            return _growth_rate(*self._offspring_weights(0.0, shorter))
        if rate >= 0 or rate == -math.inf or self.last_age < math.inf:
            return rate
        # Decline gives weight to old ages that did not count toward R.
        for _ in range(10):
            span, previous = 2 * span, rate
            rate = _growth_rate(*self._offspring_weights(0.0, span))
            if abs(rate - previous) < 1e-7 * (1 / span - rate):
                return previous
        raise ModelError("No growth rate fits a tail of reproduction this long; give last_age.")

    def limit(self, *, ancestor_age: float = 0.0) -> float:
        """The limit of ``births(t) exp(-r t)``, with r the `growth_rate`.

        When R is 1 this is Theorem 5: the ancestor's remaining offspring over the mean age at
        reproduction.

        Parameters
        ----------
        ancestor_age
            The ancestor's age at time 0.

        Returns
        -------
        float
            Births per unit of time, discounted to time 0.
        """
        age, rate = amount("ancestor_age", ancestor_age), self.growth_rate()
        if rate == -math.inf:
            return 0.0
        ages, own = self._offspring_weights(0.0, self._reproductive_span(0.0, rate))
        times, first = self._offspring_weights(age, self._reproductive_span(age, rate))
        generation = special.logsumexp(own - rate * ages, b=ages)
        return math.exp(special.logsumexp(first - rate * times) - generation)

    def _solve(self, span: float, age: float, points: int) -> tuple[Array, Array, Array]:
        """Times, B and a newborn's survival, by the trapezoid rule and the FFT."""
        times, alive, own = self._life_table(0.0, span, points)
        first, step = self._life_table(age, span, points)[2], times[1]
        if not step * math.exp(own.max()) < 1:
            raise ModelError("This time spans too many generations; use growth_rate and limit.")
        # Discounting makes the solution decay, so that it does not wrap round the transform.
        tilt = (max(_growth_rate(times, own + math.log(step)), 0.0) + 7 / span) * times
        if tilt[-1] > 700:
            raise OverflowError("Births pass 1e300 by this time; use growth_rate and limit.")
        v, g, length = np.exp(own - tilt) * step, np.exp(first - tilt), 4 * (points - 1)
        kernel = fft.rfft(v, length)
        solved = (fft.rfft(g, length) - g[0] * kernel / 2) / (1 - kernel + v[0] / 2)
        births = np.maximum(fft.irfft(solved, length)[:points], 0.0) * np.exp(tilt)
        return times, births, np.exp(alive)

    def _solve_to_convergence(self, span: float, age: float, read: Callable[..., Array]) -> Array:
        """``read(times, births, survival)`` from `_solve`, on finer grids until it converges."""
        previous = None
        for power in (15, 17, 19):
            values = read(*self._solve(span or 1e-300, age, 2**power + 1))
            if previous is not None:
                change, scale = np.abs(values - previous).max(initial=0), values.max(initial=0)
                if change <= (1e-3 if power == 19 else 1e-6) * scale + 1e-12 / (span or 1):
                    return values[()]
            previous = values
        raise ModelError(
            "The renewal equation did not settle: the time spans too many generations, or falls "
            "on a jump in a rate. For long times use growth_rate and limit."
        )

    def births(self, times: ArrayLike, *, ancestor_age: float = 0.0) -> Array:
        """Wade's Theta: the expected births per unit of time, at each time.

        Parameters
        ----------
        times
            From 0 up.
        ancestor_age
            The ancestor's age at time 0.

        Returns
        -------
        ndarray
            Shaped as `times`.
        """
        at, age = amounts("times", times), amount("ancestor_age", ancestor_age)
        return self._solve_to_convergence(
            at.max(initial=0), age, lambda t, b, _: np.interp(at, t, b) + 0 * at
        )

    def age_density(self, ages: ArrayLike, time: float, *, ancestor_age: float = 0.0) -> Array:
        """Wade's alpha: expected descendants per unit of age at `time` (eq. 14).

        In a narrow age class it is also the variance. The ancestor is not counted.

        Parameters
        ----------
        ages
            The descendants' ages, from 0 up.
        time
            When they are counted.
        ancestor_age
            The ancestor's age at time 0.

        Returns
        -------
        ndarray
            Shaped as `ages`.
        """
        x, time = amounts("ages", ages), amount("time", time)

        def read(t: Array, births: Array, alive: Array) -> Array:
            return np.where(x <= time, np.interp(time - x, t, births) * np.interp(x, t, alive), 0)

        return self._solve_to_convergence(time, amount("ancestor_age", ancestor_age), read)

    def mean_size(self, time: float, *, ancestor_age: float = 0.0) -> float:
        """The expected number alive at `time`, the ancestor included.

        Parameters
        ----------
        time
            From 0 up.
        ancestor_age
            The ancestor's age at time 0.

        Returns
        -------
        float
            A number of individuals.
        """
        time, age = amount("time", time), amount("ancestor_age", ancestor_age)

        def read(t: Array, births: Array, alive: Array) -> Array:
            return np.asarray(integrate.trapezoid(births[::-1] * alive, t))

        return float(self._solve_to_convergence(time, age, read)) + math.exp(
            self._life_table(age, time)[1][-1]
        )


def _growth_rate(ages: Array, log_weights: Array) -> float:
    """The root r of ``sum(exp(log_weights - r ages)) = 1``; -inf with no births after age 0."""
    keep = log_weights > -math.inf
    ages, log_weights = ages[keep], log_weights[keep]
    if not ages.any():
        return -math.inf
    if ages[0] == 0 and log_weights[0] >= 0:
        raise ModelError("Births are too fast for so long a life; give a smaller last_age.")
    return float(euler_lotka_root(ages, log_weights))
