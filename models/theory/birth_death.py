"""Birth-death processes (Dennis 1981; Dennis 1989, section 4; Kendall 1948)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array, amount, amounts
from allee.common.errors import ModelError
from allee.models.numerics import master_equation
from allee.models.theory import extinction_curves
from allee.models.theory.counts import Counts, LogSeries, Tabulated, linear_process
from allee.models.theory.laws import Law, Logistic
from allee.models.theory.rates import Model
from allee.models.theory.ratio_series import (
    far_sizes,
    log_descent_times,
    log_products,
    log_tails,
    sizes_to,
    sum_series,
)

_MOST_WORK = 1e10  # states times jumps in the master equation: some seconds
_LEAK = 1e-12


class BirthDeath(Model):
    """A count that rises by one at the laws' gains and falls by one at their losses.

    This is demographic chance (Dennis 1989, eqs. 4.1 to 4.3). Under `Immigration` zero no longer
    holds a population, and "extinction" means first passage to zero.

    Parameters
    ----------
    *laws
        What adds and removes individuals, as ``Births(1.0, theta=10), Deaths(0.6)``.

    Examples
    --------
    >>> from allee.models import Births, Deaths
    >>> float(BirthDeath(Births(2.0), Deaths(1.0)).extinction_probability(3).round(12))
    0.125
    """

    def __init__(self, *laws: Law) -> None:
        if any(isinstance(law, Logistic) or getattr(law, "per_capita", None) for law in laws):
            raise ModelError(
                "Logistic and per_capita fix only births minus deaths, and a birth-death process "
                "needs each. Use Births(b), Deaths(b - r) and Crowding(r / k), or gain= and loss=."
            )
        super().__init__(*laws)

    def birth_rate(self, size: ArrayLike) -> Array:
        """``lambda(n)``, the whole population's rate of gain.

        Parameters
        ----------
        size
            Numbers of individuals.

        Returns
        -------
        ndarray
            Births and arrivals per unit of time, shaped as `size`.
        """
        return self._rates.gain(amounts("size", size))[()]

    def death_rate(self, size: ArrayLike) -> Array:
        """``mu(n)``, the whole population's rate of loss; 0 when it is empty.

        Parameters
        ----------
        size
            Numbers of individuals.

        Returns
        -------
        ndarray
            Deaths and removals per unit of time, shaped as `size`.
        """
        n = amounts("size", size)
        return np.where(n > 0, self._rates.loss(n), 0.0)[()]

    @property
    def _linear(self) -> bool:
        """Whether births and deaths per individual are the same at every size."""
        rates = self._rates
        return rates.unregulated and rates.mating is None and not rates.harvest

    def distribution(self, founders: int, time: float, *, largest: int | None = None) -> Counts:
        """The distribution of the size after `time`.

        The linear process, with or without immigration, is in closed form at any size. Others
        come from the master equation, over enough sizes that under 1e-12 is lost, so each
        probability has about that absolute error.

        Parameters
        ----------
        founders
            The count at time 0.
        time
            In the unit of the rates.
        largest
            Follow sizes only up to this. The result's `beyond` is the chance of having passed it,
            which bounds the error. An explosive process (BC) needs it.

        Returns
        -------
        Counts
            With `pmf`, `cdf`, `mean` and the like.

        Examples
        --------
        >>> from allee.models import Births, Deaths
        >>> model = BirthDeath(Births(2.0), Deaths(1.0))
        >>> round(model.distribution(3, 1.0).mean(), 4)  # 3 e
        8.1548
        """
        start, time = int(amount("founders", founders, whole=True)), amount("time", time)
        rates = self._rates
        if largest is not None:
            if amount("largest", largest, whole=True) < start:
                raise ModelError(f"largest must be at least the {start} founders; got {largest}.")
            return self._solve_master_equation(start, time, 0, int(largest))[0]
        if self._linear:
            return linear_process(start, rates.birth, rates.death, rates.immigration, time)
        below = above = 64
        while True:
            low = max(start - below, 0)
            table, under = self._solve_master_equation(start, time, low, start + above)
            if max(under, table.beyond) < _LEAK / 2:
                return table
            if table.explosive and table.beyond > _LEAK and above >= 1024 and start + above < 1e4:
                raise ModelError(
                    f"This process explodes: a share {table.beyond:.2g} has passed "
                    f"{start + above} by this time. Give largest= to follow the sizes below one."
                )
            if under >= _LEAK / 2:
                below *= 2
            if table.beyond >= _LEAK / 2:
                above *= 2

    def _solve_master_equation(
        self, start: int, time: float, low: int, high: int
    ) -> tuple[Tabulated, float]:
        """The distribution on `low` to `high`, and the chance of having left it downward."""
        n = low - 1 + sizes_to(high - low + 1)
        # An absorbing state at each end collects what leaves.
        births, deaths = np.r_[0, self.birth_rate(n), 0], np.r_[0, self.death_rate(n), 0]
        if n.size * (births + deaths).max() * time > _MOST_WORK:
            raise ModelError(
                f"The master equation would need sizes {low:,} to {high:,}, which is too slow "
                "over this time. Give a smaller largest=, shorten the time, or use allee.forecast."
            )
        initial = np.zeros(n.size + 2)
        initial[start - low + 1] = 1.0
        p = master_equation.forward(births, deaths, initial, np.array([time]), 1e-30)[0]
        mating = self._rates.mating
        explosive = self._rates.unregulated and mating is not None and not mating.curve.saturates
        with np.errstate(divide="ignore"):
            return Tabulated(low, np.log(p[1:-1]), float(p[-1]), explosive and p[-1] > 0), p[0]

    def stationary(self) -> Counts:
        """The long-run distribution that immigration maintains (Kendall 1948, eq. 20).

        Returns
        -------
        Counts
            With `pmf`, `cdf`, `mean` and the like.
        """
        rates = self._rates
        if self.birth_rate(0) == 0:
            raise ModelError(
                "Without immigration an empty population stays empty, so there is no stationary "
                "distribution to describe. See extinction_probability."
            )
        if self._linear and rates.birth < rates.death:
            return linear_process(0, rates.birth, rates.death, rates.immigration, math.inf)

        def log_ratio(n: Array) -> Array:
            if not (deaths := self.death_rate(n)).all():
                raise ModelError("A stationary distribution needs losses at every size above 0.")
            return _log_ratio(self.birth_rate(n - 1), deaths)

        if (series := sum_series(log_ratio, rates, 0, list_terms=True)) is None:
            raise ModelError(
                "There is no stationary distribution: losses do not hold this population back, "
                "so its size spreads upward for ever."
            )
        return _normalised(0, *series)

    def colony(self, time: float) -> LogSeries:
        """The family of one founder who arrived at a random moment in the last `time`.

        This is Kendall's (1948) eq. 33. Given any survivors, it is also the limit of the process
        under rare immigration (eqs. 21 and 26). If deaths exceed births `time` may be infinite,
        and the result is then conditional on survivors (eq. 23).

        Parameters
        ----------
        time
            The span within which the founder arrived.

        Returns
        -------
        LogSeries
            The distribution of the family's size now.
        """
        rates, time = self._rates, amount("time", time, positive=True, infinite=True)
        if not self._linear or rates.birth == 0:
            raise ModelError("The log series arises from plain Births (above 0) and Deaths only.")
        if time == math.inf and rates.birth >= rates.death:
            raise ModelError("A colony has a limiting size only if deaths exceed births.")
        odds = linear_process(1, rates.birth, rates.death, 0.0, time).log_odds_ratio
        y = float(np.logaddexp(0, odds))
        return LogSeries(y, min(y / (rates.birth * time), 1.0) if time < math.inf else 1.0)

    def waiting_time(self, founders: int, size: float) -> float:
        """The mean time that a pure birth process takes to reach `size` (Dennis 1989, eq. 4.6).

        `size` may be infinite, which gives BC's mean time to explosion.

        Parameters
        ----------
        founders, size
            The first and last counts.

        Returns
        -------
        float
            The mean time; infinite if `size` is never reached.

        Examples
        --------
        >>> from allee.models import Births
        >>> BirthDeath(Births(1.0)).waiting_time(1, 3)
        1.5
        """
        start = amount("founders", founders, whole=True)
        end, rates = amount("size", size, whole=True, infinite=True), self._rates
        if rates.losses or rates.loss(1.0) > 0:
            raise ModelError(
                "waiting_time is for pure birth. With losses, see "
                "extinction_probability(founders, before=size)."
            )
        if end == start:
            return 0.0
        if end < start or self.birth_rate(start) == 0:
            return math.inf
        mating = rates.mating
        if end == math.inf and not rates.custom and not (mating and mating.alpha):
            return math.inf
        # Long sums are done in closed form (eqs. 4.8 to 4.10), from where NE has become SL.
        middle = start + 1e5 + (40 / mating.beta if mating and mating.beta else 0)
        plain = not (rates.custom or rates.immigration or (mating and rates.birth))
        middle = min(math.ceil(middle), end) if plain else end
        if middle == math.inf:
            raise ModelError("An infinite size needs a single law of Births; give a finite one.")
        with np.errstate(divide="ignore"):
            total = (1 / self.birth_rate(start - 1 + sizes_to(middle - start))).sum()
        if middle < end:
            squares = special.polygamma(1, middle) - special.polygamma(1, end)
            if mating and mating.alpha:
                return float(total + squares / (mating.rate * mating.alpha))
            theta = (mating.theta or 0.0) if mating else 0.0
            harmonic = special.digamma(end) - special.digamma(middle)
            total += (harmonic + theta * squares) / (mating.rate if mating else rates.birth)
        return float(total)

    def extinction_probability(
        self, founders: ArrayLike, *, before: float = math.inf, log: bool = False
    ) -> Array:
        """The chance of ever reaching zero (Dennis 1989, eq. 4.12), or before a size (eq. 4.20).

        With `log`, its natural logarithm, which stays accurate far below 1e-308.

        Parameters
        ----------
        founders
            Starting counts.
        before
            Count only extinctions that come before the population first has this size.
        log
            Give natural logarithms.

        Returns
        -------
        ndarray
            Shaped as `founders`.

        Examples
        --------
        >>> from allee.models import Births, Deaths
        >>> model = BirthDeath(Births(2.0), Deaths(1.0))
        >>> model.extinction_probability([1, 2]).round(6).tolist()
        [0.5, 0.25]
        """
        m = amounts("founders", founders, whole=True)
        before = amount("before", before, whole=True, infinite=True, positive=True)
        logs = self._closed_form(m) if before == math.inf else None
        if logs is None:
            first, terms, rest = self._extinction_series(min(m.max(initial=0), before), before)
            tails = np.r_[log_tails(np.r_[terms, rest]), -math.inf]
            place = np.clip(m - first, 0, tails.size - 1).astype(int)
            logs = np.zeros(m.shape) if rest == math.inf else tails[place] - tails[0]
        return (logs if log else np.exp(logs))[()]

    def _closed_form(self, founders: Array) -> Array | None:
        """Eqs. 4.16 to 4.18 and NE, with the harvested SL processes that equal RH and BC."""
        rates, mating = self._rates, self._rates.mating
        if not rates.unregulated or rates.immigration:
            return None
        if mating is None:
            if rates.birth == 0:
                return None
            if rates.death == 0:
                return extinction_curves.collisions(founders, rates.harvest / rates.birth)[0]
            rho, theta = rates.death / rates.birth, rates.harvest / rates.death
            return extinction_curves.rectangular_hyperbola(founders, rho, theta)[0]
        if rates.birth or rates.harvest:
            return None
        rho = rates.death / mating.rate
        if mating.alpha:
            return extinction_curves.collisions(founders, rho / mating.alpha)[0]
        if mating.beta:
            return extinction_curves.negative_exponential(founders, rho, mating.beta)[0]
        return extinction_curves.rectangular_hyperbola(founders, rho, mating.theta or 0.0)[0]

    def _extinction_series(
        self, least: float, before: float, list_terms: bool = False
    ) -> tuple[int, Array, float]:
        """The first x, ``log v(x)`` from there (eq. 4.13), and the log of the remaining sum.

        A size without losses cannot be passed downward, so it ends the series. One without gains
        cannot be passed upward, so extinction from it is certain and the series starts there.
        """
        n = sizes_to(before - 1 if before < math.inf else 2 * least + 256)
        no_losses = np.flatnonzero(self.death_rate(n) == 0)
        n = n[: no_losses[0]] if no_losses.size else n
        no_gains = np.flatnonzero(self.birth_rate(n) == 0)
        first = int(no_gains[-1]) + 1 if no_gains.size else 0

        def log_ratio(x: Array) -> Array:
            return _log_ratio(self.death_rate(first + x), self.birth_rate(first + x))

        if no_losses.size or before < math.inf:
            return first, log_products(log_ratio(n[: n.size - first])), -math.inf
        capped = not self.birth_rate(far_sizes(self._rates, n[-1])).all()
        series = (
            None
            if capped
            else sum_series(log_ratio, self._rates, max(least - first, 0), list_terms)
        )
        return (first, np.zeros(1), math.inf) if series is None else (first, *series)

    def extinction_distribution(self, *, before: float = math.inf) -> Counts:
        """``p(x)``, whose tail from the number of founders up is the chance of extinction.

        It is geometric for SL, Poisson for BC, negative binomial for RH and hypergeometric for
        harvested RH (Dennis 1989, eq. 4.14; Dennis 1981, eqs. 25 to 35).

        Parameters
        ----------
        before
            Truncate it, to count only extinctions before the population first has this size.

        Returns
        -------
        Counts
            Its ``sf(founders - 1)`` is the chance of extinction.
        """
        before = amount("before", before, whole=True, infinite=True, positive=True)
        first, terms, rest = self._extinction_series(0, before, list_terms=True)
        if rest == math.inf:
            raise ModelError(
                "Extinction is certain, so it is the tail of no distribution. "
                "Give before= for extinction before reaching a size."
            )
        return _normalised(first, terms, rest)

    def critical_size(self) -> float:
        """The inflection of the extinction curve: the first mode of ``p(x)`` above 0 (eq. 4.15).

        One more founder does most good there. It is the critical density rounded down; 0 if the
        curve has no inflection, and infinite if no size escapes decline.

        Returns
        -------
        float
            A whole number of individuals, or infinity.

        Examples
        --------
        >>> from allee.models import Births, Deaths
        >>> BirthDeath(Births(1.0, theta=9), Deaths(0.6)).critical_size()
        13.0
        """
        rates = self._rates
        for size, falling in rates.crossings():
            if not falling and size >= 1 - 1e-12:
                return float(math.floor(size * (1 + 1e-12)))
        return 0.0 if (rates.per_capita(far_sizes(rates, 1)) > 0).any() else math.inf

    def mean_extinction_time(
        self, founders: ArrayLike, *, ceiling: float = math.inf, log: bool = False
    ) -> Array:
        """The mean time to reach zero, with no gains at the `ceiling`.

        It is infinite if the population may escape extinction. With `log`, its natural logarithm:
        the time itself passes 1e308 for a growing population under a ceiling of some thousands.

        Parameters
        ----------
        founders
            Starting counts, at most the ceiling.
        ceiling
            The largest size that the population can have.
        log
            Give natural logarithms.

        Returns
        -------
        ndarray
            Shaped as `founders`.

        Examples
        --------
        >>> from allee.models import Deaths
        >>> float(BirthDeath(Deaths(1.0)).mean_extinction_time(2).round(6))
        1.5
        """
        m = amounts("founders", founders, whole=True)
        top, most = amount("ceiling", ceiling, whole=True, infinite=True), m.max(initial=0)
        if most > top:
            raise ModelError(f"founders must not exceed the ceiling of {top:g}; got {most:g}.")
        rest = -math.inf
        if top == math.inf:
            top, rest = self._natural_ceiling(most)
        if rest == math.inf:
            logs = np.where(m > 0, math.inf, -math.inf)
        else:
            n = sizes_to(max(top, 1))
            deaths = self.death_rate(n)
            deaths[-1] /= 1 + math.exp(rest)  # time spent above the last size, as time spent in it
            steps = log_descent_times(self.birth_rate(n), deaths)[: int(most)]
            logs = np.r_[-math.inf, np.logaddexp.accumulate(steps)][m.astype(int)]
        if log:
            return logs[()]
        if ((logs > 709) & (logs < math.inf)).any():
            raise OverflowError(
                "The mean time is finite but above 1e308. Ask for it with log=True."
            )
        return np.exp(logs)[()]

    def _natural_ceiling(self, founders: float) -> tuple[float, float]:
        """A size that need not be passed, and the log of the time above it over the time in it."""
        base = max(founders, 1)

        def log_ratio(x: Array) -> Array:
            return _log_ratio(self.birth_rate(base + x - 1), self.death_rate(base + x))

        series = sum_series(log_ratio, self._rates, 0) if self.death_rate(base) else None
        if series is None:
            return math.inf, math.inf
        terms, rest = series
        return base + terms.size - 1, rest - terms[-1]


def _log_ratio(top: Array, bottom: Array) -> Array:
    """``log(top / bottom)``, and minus infinity wherever `top` is 0, even if `bottom` is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top > 0, np.log(top / bottom), -math.inf)


def _normalised(first: int, terms: Array, rest: float) -> Tabulated:
    """The distribution, from the count `first` on, proportional to a `sum_series` result."""
    total = special.logsumexp(np.r_[terms, rest])
    return Tabulated(first, terms - total, math.exp(rest - total))
