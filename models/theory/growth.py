"""Deterministic growth and harvesting (Dennis 1989, section 3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from allee.common.checks import Array, amount, amounts
from allee.common.errors import ModelError
from allee.models.theory.laws import Logistic
from allee.models.theory.rates import Model, argmax_between


@dataclass(frozen=True)
class Equilibrium:
    """A size at which growth stops. It is `stable` if it attracts populations near it."""

    size: float
    stable: bool


@dataclass(frozen=True)
class HarvestLimits:
    """What a population can sustain (Dennis 1989, eqs. 3.38 to 3.43).

    Attributes
    ----------
    maximum_yield
        MSY, per unit of time. No constant-rate harvest above it can be sustained.
    effort, size
        The constant effort that gives MSY, and the population's size under it.
    collapse_effort
        E*: any greater effort ends in extinction. Infinite under immigration.
    """

    maximum_yield: float
    effort: float
    size: float
    collapse_effort: float

    def summary(self) -> str:
        """The limits in words.

        Returns
        -------
        str
            Two sentences.
        """
        collapse = f"It collapses above an effort of {self.collapse_effort:.4g}."
        return (
            f"The maximum sustainable yield is {self.maximum_yield:.4g}, at an effort of "
            f"{self.effort:.4g}, which holds the population at {self.size:.4g}. "
            + (collapse if self.collapse_effort < math.inf else "No effort makes it collapse.")
        )


class Growth(Model):
    """The differential equation ``dn/dt = gains - losses`` (Dennis 1989, eq. 3.1).

    Parameters
    ----------
    *laws
        What adds and removes individuals, as ``Births(1.0, theta=10), Deaths(0.6)``.

    Examples
    --------
    >>> from allee.models import Births, Deaths
    >>> round(Growth(Births(1.0, theta=10), Deaths(0.6)).critical_density(), 9)
    15.0
    """

    def rate(self, size: ArrayLike) -> Array:
        """``dn/dt`` at each size. A harvest cannot take from an empty population.

        Parameters
        ----------
        size
            Population sizes or densities, from 0 up.

        Returns
        -------
        ndarray
            The net change per unit of time, shaped as `size`.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> float(model.rate(50))
        12.5
        """
        n = amounts("size", size)
        net = self._rates.gain(n) - self._rates.loss(n)
        return np.where(n > 0, net, np.maximum(net, 0.0))[()]

    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The equilibria in order of size, with 0 unless immigrants keep arriving.

        Where two merge, as at the collapse effort, the one that is left is not stable.

        Returns
        -------
        tuple of Equilibrium
            Each has a `size`, and says whether it is `stable`.

        Examples
        --------
        >>> from allee.models import Births, Deaths
        >>> model = Growth(Births(1.0, theta=10), Deaths(0.6))
        >>> [(round(point.size), point.stable) for point in model.equilibria()]
        [(0, True), (15, False)]
        """
        rates = self._rates
        found = [Equilibrium(*crossing) for crossing in rates.crossings(touching=True)]
        growth = rates.per_capita(np.exp(rates.grid()))
        if not growth.any():
            raise ModelError("Gains equal losses at every size, so every size is an equilibrium.")
        if self.rate(0.0) == 0:
            sparse = (
                rates.per_capita(found[0].size / 2) if found else growth[np.abs(growth).argmax()]
            )
            declines = bool(sparse < 0)
            found.insert(0, Equilibrium(0.0, declines))
        return tuple(found)

    def critical_density(self) -> float:
        """The lowest unstable equilibrium, below which the population declines (eq. 3.9).

        It is 0 if even the sparsest population grows and nothing traps it at a low size, and
        infinite if no population grows.

        Returns
        -------
        float
            In the units of size that the laws use.

        Examples
        --------
        >>> from allee.models import Births, Deaths
        >>> model = Growth(Births(1.0, theta=10), Deaths(0.6))
        >>> round(model.critical_density(), 6)
        15.0
        """
        for size, falling in self._rates.crossings(touching=True):
            if not falling:
                return size
        grows = (self._rates.per_capita(np.exp(self._rates.grid())) > 0).any()
        return 0.0 if grows else math.inf

    def logistic_approximation(self) -> Logistic:
        """The logistic that matches this model at its highest stable equilibrium (eq. 3.23).

        Returns
        -------
        Logistic
            Its capacity is that equilibrium, and its growth rate the rate of return to it.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> round(model.logistic_approximation().growth_rate, 6)
        0.5
        """
        stable = [size for size, falling in self._rates.crossings() if falling]
        if not stable:
            raise ModelError("This population has no stable equilibrium above 0 to expand about.")
        g = self._rates.per_capita(stable[-1] * np.exp([-2e-3, -1e-3, 1e-3, 2e-3]))
        return Logistic(float(g @ [-1, 8, -8, 1]) / 12e-3, stable[-1])

    def waiting_time(self, start: float, size: float) -> float:
        """The time taken from `start` to `size` (eq. 3.8); infinite if it is never reached.

        `size` may be 0, which a constant-rate harvest reaches, or infinite, which BC reaches.

        Parameters
        ----------
        start, size
            The first and last sizes.

        Returns
        -------
        float
            In the unit of time of the rates.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> round(model.waiting_time(10, 50), 4)  # log(9) / 0.5
        4.3944
        """
        start, size = amount("start", start), amount("size", size, infinite=True)
        if size == start:
            return 0.0
        rates, (low, high) = self._rates, sorted((start, size))
        if start == 0 and self.rate(0.0) == 0:
            return math.inf
        direction = self.rate(0.0) if start == 0 else rates.per_capita(start)
        stops = rates.crossings(touching=True)
        blocked = any(low * (1 - 1e-14) <= n <= high * (1 + 1e-14) for n, _ in stops)
        blocked |= 0 < size < math.inf and rates.per_capita(size) == 0
        if blocked or np.sign(direction) != np.sign(size - start):
            return math.inf
        return self._partial_fractions(start, size) or self._quadrature(low, high)

    def _partial_fractions(self, start: float, size: float) -> float | None:
        """Eqs. 3.11, 3.12, 3.16, 3.18, 3.25 and 3.29, unless their terms cancel."""
        form = self._rates.rational()
        if form is None or size in (0, math.inf) or start == 0:
            return None
        top, bottom = form
        if top.degree() <= bottom.degree():
            return None
        with np.errstate(all="ignore"):
            roots, slope = top.roots().astype(complex), top.deriv()
            gaps = np.abs(roots[:, None] - roots) + np.diag(np.full(roots.size, math.inf))
            if (gaps <= 1e-2 * np.abs(roots)).any():
                return None
            roots -= top(roots) / slope(roots)
            logs = special.log1p((size - start) / (start - roots))
            terms = bottom(roots) / slope(roots) * logs
            ratio = (size - roots) / (start - roots)
        total = terms.sum().real
        sound = np.abs(terms).sum() < 1e3 * total < math.inf and np.abs(ratio).min() > 1e-6
        return float(total) if sound else None

    def _quadrature(self, low: float, high: float) -> float:
        """The time to pass between two sizes: the integral of ``1 / |g|`` over log size."""

        def time_per_log_size(u: Any) -> Any:
            with np.errstate(divide="ignore", over="ignore"):
                return 1 / np.abs(self._rates.per_capita(np.exp(u)))

        least, most = self._rates.size_limits
        ends = [
            math.log(low or min(least, high * 1e-9)),
            math.log(high if high < math.inf else max(most, low * 1e9)),
        ]
        total = 0.0
        for end, inward, is_limit in ((ends[0], 1, low == 0), (ends[1], -1, high == math.inf)):
            if is_limit:
                # The limit is reached only if the time spent per doubling dies away toward it.
                outer, inner = time_per_log_size(end), time_per_log_size(end + inward)
                if not outer < 0.999 * inner:
                    return math.inf
                total += outer / math.log(inner / outer)
        if time_per_log_size(np.linspace(ends[0], ends[1], 64)).max() == math.inf:
            return math.inf
        breaks = np.arange(ends[0], ends[1], 2.0)[1:]
        area = integrate.quad(
            time_per_log_size, *ends, points=breaks, epsabs=0, epsrel=1e-10, limit=2000
        )[0]
        return float(total + area)

    def trajectory(self, start: float, times: ArrayLike) -> Array:
        """The size at each time: 0 once harvested out, infinite once exploded.

        Parameters
        ----------
        start
            The size at time 0.
        times
            From 0 up, in any order.

        Returns
        -------
        ndarray
            Sizes, shaped as `times`.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> model.trajectory(10, [0, 5]).round(1).tolist()
        [10.0, 57.5]
        """
        start, at = amount("start", start), amounts("times", times)
        if self.rate(start) == 0:
            return np.full(at.shape, start)[()]
        form = self._rates.rational()
        if form and form[1].degree() == 0 and form[0].degree() <= 2 and form[0].coef[0] == 0:
            _, growth, curvature = np.r_[form[0].coef, 0.0, 0.0][:3]
            return _bernoulli_solution(start, growth, curvature, at)[()]
        limit = math.inf if self.rate(start) > 0 else 0.0
        sizes, before = np.full(at.shape, limit), at < self.waiting_time(start, limit)
        steps, order = np.unique(at[before], return_inverse=True)
        sizes[before] = self._integrate(start, steps)[order]
        return np.where(at == 0, start, sizes)[()]

    def _integrate(self, start: float, times: Array) -> Array:
        """The size at increasing `times`, by solving the differential equation numerically."""
        if not times.any():
            return np.full(times.shape, start)
        rates = self._rates
        # On the log scale, shifted where a flow can start from 0 or carry the population to it.
        flow = abs(float(rates.gain(0.0) - rates.loss(0.0)))
        shift = 1e-6 * (min(start or math.inf, flow * times[times > 0][0]) if flow else 0.0)

        def slope(_: float, u: Array) -> Array:
            shifted = np.exp(np.clip(u, -230, 230))
            n = np.maximum(shifted - shift, 1e-100)
            return rates.per_capita(n) * n / shifted

        first = [math.log(start + shift)]
        solution = integrate.solve_ivp(
            slope, (0, times[-1]), first, "LSODA", t_eval=times, rtol=1e-12, atol=1e-12
        )
        if not solution.success:
            raise ArithmeticError(f"The trajectory could not be followed: {solution.message}")
        with np.errstate(over="ignore"):
            return np.maximum(np.exp(solution.y[0]) - shift, 0.0)

    def sustainable_yield(self, effort: ArrayLike) -> Array:
        """``E n`` at the highest stable equilibrium under each further effort E (Figure 9).

        It is 0 past the collapse effort, and infinite where the population outgrows the harvest.

        Parameters
        ----------
        effort
            Removals per individual per unit of time.

        Returns
        -------
        ndarray
            Individuals removed per unit of time, shaped as `effort`.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> model.sustainable_yield([0.25, 0.6]).round(6).tolist()
        [12.5, 0.0]
        """
        rates, efforts = self._rates, amounts("effort", effort)
        far = rates.per_capita(rates.size_limits[1])

        def yield_at(level: float) -> float:
            if level > 0 and far > level:
                return math.inf
            return level * max((n for n, _ in rates.crossings(level, touching=True)), default=0.0)

        return np.reshape([yield_at(level) for level in efforts.ravel()], efforts.shape)[()]

    def harvest_limits(self) -> HarvestLimits:
        """MSY and the collapse effort, for harvest beyond any that is among the laws.

        Returns
        -------
        HarvestLimits
            The maximum sustainable yield, its effort and size, and the collapse effort.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Growth(Logistic(0.5, 100))
        >>> round(model.harvest_limits().maximum_yield, 6)  # r K / 4
        12.5
        """
        rates = self._rates
        u = rates.grid()

        def argmax(function: Callable[[Any], Any]) -> float:
            i = int(np.argmax(function(u)))
            if i == u.size - 1:
                raise ModelError(
                    "Growth has no upper limit, so there is no maximum sustainable yield. "
                    "Add Crowding, or use Logistic."
                )
            return math.exp(argmax_between(function, u[i - 1], u[i + 1]) if i else u[0])

        if not (rates.per_capita(np.exp(u)) > 0).any():
            raise ModelError("This population grows at no size, so no harvest is sustainable.")
        size = argmax(lambda x: np.exp(x) * rates.per_capita(np.exp(x)))
        effort = float(rates.per_capita(size))
        if self.rate(0.0) > 0:
            collapse = math.inf
            if size <= rates.size_limits[0] * (1 + 1e-9):
                return HarvestLimits(float(self.rate(0.0)), math.inf, 0.0, collapse)
        else:
            collapse = float(rates.per_capita(argmax(lambda x: rates.per_capita(np.exp(x)))))
        return HarvestLimits(effort * size, effort, size, collapse)


def _bernoulli_solution(start: float, growth: float, curvature: float, times: Array) -> Array:
    """Solves ``dn/dt = growth n + curvature n^2`` (eqs. 3.4, 3.13, 3.19 and 3.39)."""
    elapsed = times * special.exprel(-abs(growth) * times)
    decay = np.exp(-abs(growth) * times)
    top, lead = (1.0, decay) if growth > 0 else (decay, 1.0)
    bottom = lead - curvature * start * elapsed
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(bottom > 0, start * top / bottom, math.inf)
