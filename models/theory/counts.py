"""Distributions of a count, with scipy's method names and accuracy kept in the far tails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from allee.common.checks import Array, amount, amounts, share
from allee.common.errors import ModelError
from allee.models.numerics.special import log_rising_ratio


class Counts(ABC):
    """A distribution on 0, 1, 2, ...

    Attributes
    ----------
    beyond
        The probability of counts too large to have been computed; 0 for a closed form.

    Examples
    --------
    >>> from allee.models import BirthDeath, Deaths
    >>> import math
    >>> survivors = BirthDeath(Deaths(math.log(2))).distribution(2, time=1)  # two coin tosses
    >>> survivors.pmf([0, 1, 2]).round(6).tolist()
    [0.25, 0.5, 0.25]
    """

    beyond: float = 0.0

    @abstractmethod
    def _logpmf(self, n: Array) -> Array: ...

    @abstractmethod
    def _tail(self, n: float, upper: bool) -> float: ...

    @abstractmethod
    def _pgf(self, z: Array) -> Array: ...

    @abstractmethod
    def mean(self) -> float:
        """The expected count.

        Returns
        -------
        float
            Infinite for a process that explodes.
        """

    @abstractmethod
    def var(self) -> float:
        """The variance.

        Returns
        -------
        float
            Infinite for a process that explodes.
        """

    def logpmf(self, n: ArrayLike) -> Array:
        """``log P(N = n)``.

        Parameters
        ----------
        n
            Whole numbers.

        Returns
        -------
        ndarray
            Natural logarithms, shaped as `n`.
        """
        at = amounts("n", n, whole=True, signed=True)
        self._require(at)
        with np.errstate(divide="ignore"):
            logs = self._logpmf(np.maximum(at, 0).ravel()).reshape(at.shape)
        return np.where(at < 0, -math.inf, logs)[()]

    def pmf(self, n: ArrayLike) -> Array:
        """``P(N = n)``.

        Parameters
        ----------
        n
            Whole numbers.

        Returns
        -------
        ndarray
            Probabilities, shaped as `n`.
        """
        return np.exp(self.logpmf(n))

    def cdf(self, n: ArrayLike) -> Array:
        """``P(N <= n)``.

        Parameters
        ----------
        n
            Counts.

        Returns
        -------
        ndarray
            Probabilities, shaped as `n`.
        """
        return self._tails(n, upper=False)

    def sf(self, n: ArrayLike) -> Array:
        """``P(N > n)``.

        Parameters
        ----------
        n
            Counts.

        Returns
        -------
        ndarray
            Probabilities, shaped as `n`.
        """
        return self._tails(n, upper=True)

    def ppf(self, probability: ArrayLike) -> Array:
        """The smallest count at which `cdf` reaches each probability.

        Parameters
        ----------
        probability
            From 0, and below 1.

        Returns
        -------
        ndarray
            Counts, shaped as `probability`.
        """
        levels = amounts("probability", probability)
        if (levels >= 1 - max(self.beyond, 1e-12)).any():
            raise ModelError(f"probability must be below 1 - {max(self.beyond, 1e-12):.2g}.")

        def search(level: float) -> float:
            low, high = -1.0, 0.0
            while high < math.inf and self._tail(high, False) < level:
                low, high = high, 2 * high + 1
            while low < (middle := low + (high - low) // 2) < high:
                low, high = (middle, high) if self._tail(middle, False) < level else (low, middle)
            return high

        return _each(search, levels)[()]

    def pgf(self, z: ArrayLike) -> Array:
        """The generating function ``E[z^N]``.

        Parameters
        ----------
        z
            From 0 to 1.

        Returns
        -------
        ndarray
            Shaped as `z`.
        """
        at = amounts("z", z)
        share("z", at.max(initial=0.0))
        return self._pgf(at)[()]

    def _require(self, n: Array) -> None:  # noqa: B027
        """Raises if any of these counts is out of reach."""

    def _tails(self, n: ArrayLike, upper: bool) -> Array:
        at = np.floor(amounts("n", n, signed=True))
        self._require(at)
        return _each(lambda x: self._tail(x, upper) if x >= 0 else upper, at).clip(0, 1)[()]


def _each(function: Callable[[float], Any], points: Array) -> Array:
    """A function of one number, applied to each element."""
    return np.reshape([float(function(x)) for x in points.ravel().tolist()], points.shape)


@dataclass(frozen=True, eq=False)
class Tabulated(Counts):
    """Probabilities listed from the count `first` on.

    `beyond` is the probability of larger counts than those listed. It is negligible unless the
    process explodes or its tail is a power law; where it is not, larger counts are refused, and
    the moments are infinite or refused.
    """

    first: int
    log_probabilities: Array
    beyond: float = 0.0
    explosive: bool = False

    @property
    def _sizes(self) -> Array:
        return self.first + np.arange(self.log_probabilities.size, dtype=float)

    def _require(self, n: Array) -> None:
        if self.beyond > 1e-10 and n.max(initial=0) > self._sizes[-1]:
            raise ModelError(
                f"This needs counts above {self._sizes[-1]:,.0f}, the largest computed; "
                f"they hold a probability of {self.beyond:.2g}."
            )

    def _logpmf(self, n: Array) -> Array:
        padded = np.r_[-math.inf, self.log_probabilities, -math.inf]
        return padded[np.clip(n - self.first + 1, 0, padded.size - 1).astype(int)]

    def _tail(self, n: float, upper: bool) -> float:
        cut = max(int(n) - self.first + 1, 0)
        if upper:
            return float(np.exp(self.log_probabilities[cut:]).sum() + self.beyond)
        return float(np.exp(self.log_probabilities[:cut]).sum())

    def _pgf(self, z: Array) -> Array:
        return _each(lambda x: np.exp(self.log_probabilities) @ x**self._sizes, z)

    def _moment(self, power: int, centre: float) -> float:
        if self.explosive:
            return math.inf
        self._require(np.array(math.inf))
        return float(np.exp(self.log_probabilities) @ (self._sizes - centre) ** power)

    def mean(self) -> float:
        return self._moment(1, 0.0)

    def var(self) -> float:
        return self._moment(2, self.mean())


@dataclass(frozen=True)
class Families(Counts):
    """The size of a linear birth-death process (Kendall 1948; Wade 1969, Theorem 2).

    Each founder's family is lost with probability r, and is otherwise geometric with ratio s.
    Immigrants' descendants are negative binomial with the same s, or Poisson without births.
    Given K surviving families the total is K plus a negative binomial, so every probability
    is a sum of positive terms, where the usual expansion alternates in sign.

    Attributes
    ----------
    log_odds_lost : ``log(r / (1 - r))``
    log_odds_ratio : ``log(s / (1 - s))``
    index : kappa / beta
    arrivals : the Poisson mean, when there are no births
    """

    founders: int
    log_odds_lost: float
    log_odds_ratio: float
    index: float = 0.0
    arrivals: float = 0.0

    def _log_survivors(self, k: Array) -> Array:
        m, odds = self.founders, self.log_odds_lost
        fewer = np.minimum(k, m - k)
        ways = log_rising_ratio(m - fewer + 1, fewer) + fewer * np.log(m - fewer + 1)
        return ways - special.gammaln(fewer + 1) + _log_trials(m - k, k, odds)

    def _log_terms(self, k: Array, n: Array) -> Array:
        extra, shape = n - k, k + self.index
        if self.log_odds_ratio == -math.inf:
            return self._log_survivors(k) + stats.poisson.logpmf(extra, self.arrivals)
        # C(shape + extra - 1, extra), expanded about whichever argument is the larger.
        safe = np.where(shape > 0, shape, 1.0)
        few, many = np.minimum(safe - 1, extra), np.maximum(safe, extra + 1)
        ways = log_rising_ratio(many, few) + few * np.log(many) - special.gammaln(few + 1)
        if 0 < self.index < 1e-3:  # shape - 1 has then lost the digits of shape
            tiny = self.index
            gap = log_rising_ratio(extra + tiny, 1 - tiny) + (1 - tiny) * np.log(extra + tiny)
            ways = np.where(k == 0, -gap - special.gammaln(tiny), ways)
        logs = ways + _log_trials(extra, safe, self.log_odds_ratio)
        return self._log_survivors(k) + np.where(shape > 0, logs, np.log(extra == 0))

    def _logpmf(self, n: Array) -> Array:
        top = np.minimum(n, self.founders)
        if self.log_odds_lost == -math.inf:
            return np.where(n >= self.founders, self._log_terms(top, n), -math.inf)
        if self.log_odds_ratio == -math.inf and self.arrivals == 0:
            return self._log_terms(top, n)
        # The terms are log-concave in K with a spread under sqrt(top) / 2: find the peak by
        # bisection and sum twelve spreads on either side.
        low, high = np.zeros_like(top), top.copy()
        while (low < high).any():
            middle = np.floor((low + high) / 2)
            rising = self._log_terms(np.minimum(middle + 1, high), n) > self._log_terms(middle, n)
            low, high = np.where(rising, middle + 1, low), np.where(rising, high, middle)
        half = int(min(6 * math.sqrt(top.max(initial=0)) + 30, top.max(initial=0)))
        out, rows = np.empty(n.size), max(1, 200_000 // (2 * half + 1))
        for i in range(0, n.size, rows):
            part = slice(i, i + rows)
            k = low[part, None] + np.arange(-half, half + 1.0)
            inside = np.clip(k, 0, top[part, None])
            terms = np.where(k == inside, self._log_terms(inside, n[part, None]), -math.inf)
            out[part] = special.logsumexp(terms, axis=1)
        return out

    def _tail(self, n: float, upper: bool) -> float:
        centre = self.founders * special.expit(-self.log_odds_lost)
        # By Bernstein's inequality, the chance of any other number of families underflows.
        half = 40 * math.sqrt(centre * special.expit(self.log_odds_lost)) + 600
        k = np.arange(max(int(centre - half), 0), min(int(centre + half), self.founders) + 1.0)
        extra, shape = np.maximum(n - k, 0), k + self.index
        if self.log_odds_ratio == -math.inf:
            tail = (special.pdtrc if upper else special.pdtr)(extra, self.arrivals)
        else:
            safe, odds = np.where(shape > 0, shape, 1.0), self.log_odds_ratio
            if odds < 0:
                beta = special.betainc if upper else special.betaincc
                tail = beta(extra + 1, safe, special.expit(odds))
            else:
                beta = special.betaincc if upper else special.betainc
                tail = beta(safe, extra + 1, math.exp(special.log_expit(-odds)))
            tail = np.where(shape > 0, tail, not upper)
        return float(np.exp(self._log_survivors(k)) @ np.where(k <= n, tail, upper))

    def _pgf(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            spread = np.logaddexp(0, self.log_odds_ratio + np.log1p(-z))  # (1 - s z) / (1 - s)
        lost, kept = special.expit([self.log_odds_lost, -self.log_odds_lost])
        family = lost + kept * z * np.exp(-spread)
        return family**self.founders * np.exp(-self.index * spread - self.arrivals * (1 - z))

    def _moments(self) -> tuple[float, float]:
        lost, kept = special.log_expit([self.log_odds_lost, -self.log_odds_lost])
        ratio, rest = special.log_expit([self.log_odds_ratio, -self.log_odds_ratio])
        with np.errstate(divide="ignore", over="ignore"):
            own = np.log(self.founders) + kept - rest
            others = np.log(self.index) + self.log_odds_ratio
            variance = np.exp(own + np.logaddexp(lost, ratio) - rest) + np.exp(others - rest)
            mean = np.exp(own) + np.exp(others)
        return float(mean + self.arrivals), float(variance + self.arrivals)

    def mean(self) -> float:
        return self._moments()[0]

    def var(self) -> float:
        return self._moments()[1]


def _log_trials(successes: Array, failures: Array, log_odds: float) -> Array:
    """``log(p^successes (1 - p)^failures)``, with 0^0 = 1."""
    win, lose = special.log_expit([log_odds, -log_odds])
    return successes * np.where(successes > 0, win, 0) + failures * np.where(failures > 0, lose, 0)


def linear_process(
    founders: int, birth: float, death: float, immigration: float, time: float
) -> Families:
    """Kendall's (1948) eqs. 15, 16, 24, 27 and 31 as one law. At infinite `time`, birth < death."""
    growth = birth - death
    with np.errstate(divide="ignore"):
        # The integral of exp(-|growth| t), which passes smoothly through birth = death.
        span = np.log(
            time * special.exprel(-abs(growth) * time) if time < math.inf else -1 / growth
        )
        lost = np.log(death) + span + (-growth * time if growth < 0 else 0.0)
        ratio = np.log(birth) + span + (growth * time if growth > 0 else 0.0)
    if birth > 0:
        return Families(founders, float(lost), float(ratio), index=immigration / birth)
    return Families(founders, float(lost), -math.inf, arrivals=immigration * math.exp(span))


@dataclass(frozen=True)
class LogSeries(Counts):
    """Fisher's series, ``P(n) = present x^n / (n y)`` for n > 0 (Kendall 1948, eqs. 2 and 5).

    Parameters
    ----------
    y
        ``-log(1 - x)``, which stays exact when x rounds to 1. See also `from_ratio`.
    present
        The probability of a count above 0.

    Examples
    --------
    >>> round(LogSeries.from_ratio(0.5).mean(), 4)  # 1 / log 2
    1.4427
    """

    y: float
    present: float = 1.0

    def __post_init__(self) -> None:
        amount("y", self.y, positive=True)
        share("present", self.present)

    @classmethod
    def from_ratio(cls, x: float) -> "LogSeries":
        """The series with a given ratio.

        Parameters
        ----------
        x
            Fisher's x, between 0 and 1.

        Returns
        -------
        LogSeries
            With no chance of a count of 0.
        """
        if not 0 < amount("x", x) < 1:
            raise ModelError(f"x must lie strictly between 0 and 1; got {x}.")
        return cls(-math.log1p(-x))

    @property
    def x(self) -> float:
        """Fisher's x, between 0 and 1."""
        return -math.expm1(-self.y)

    @property
    def _log_x(self) -> float:
        return math.log(self.x) if self.y < 1 else math.log1p(-math.exp(-self.y))

    def sampled(self, probability: float) -> "LogSeries":
        """The count caught in a sample (eqs. 5 and 6).

        Parameters
        ----------
        probability
            The chance that each individual is caught.

        Returns
        -------
        LogSeries
            It includes the chance that none is caught.
        """
        if share("probability", probability) == 0:
            return LogSeries(self.y, 0.0)
        y = float(np.logaddexp(0, math.log(probability) + self.y + self._log_x))
        return LogSeries(y, self.present * min(y / self.y, 1.0))

    def _logpmf(self, n: Array) -> Array:
        logs = np.log(self.present / self.y) + n * self._log_x - np.log(np.maximum(n, 1))
        return np.where(n > 0, logs, np.log1p(-self.present))

    def _tail(self, n: float, upper: bool) -> float:
        if not upper and n < 1e4:
            return float(self.pmf(np.arange(n + 1)).sum())
        # The sum of x^k / k over k > n: 10,000 terms, then Euler-Maclaurin's midpoint form.
        rate, edge = -self._log_x, n + 1e4 + 0.5
        far = (
            special.exp1(rate * edge) if self.y < 600 else self.y - math.log(edge) - np.euler_gamma
        )
        far -= math.exp(-rate * edge) * (rate + 1 / edge) / edge / 24
        tail = self.pmf(n + np.arange(1, 10_001)).sum() + self.present * max(far, 0.0) / self.y
        return float(tail if upper else 1 - tail)

    def _pgf(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            gap = np.logaddexp(np.log1p(-z), np.log(z) - self.y)  # log(1 - x z)
        gap = np.log1p(-self.x * z) if self.y < 1 else gap
        return 1 - self.present - self.present * gap / self.y

    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.present * np.expm1(self.y) / self.y) if self.present else 0.0

    def var(self) -> float:
        with np.errstate(over="ignore"):
            rest = np.exp(self.y) * (1 - self.present * self.x / self.y)
            return float(self.mean() * rest) if self.present else 0.0
