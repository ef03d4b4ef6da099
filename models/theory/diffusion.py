"""Populations under environmental noise (Dennis 1989, eqs. 4.23 to 4.34)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array, amount, amounts
from allee.common.errors import ModelError
from allee.models.theory.laws import Law
from allee.models.theory.rates import Model, gauss_points
from allee.models.theory.ratio_series import log_tails


class Diffusion(Model):
    """``dN = N g(N) dt + sigma N dZ``, where ``N g(N)`` is the laws' net rate (eq. 4.23).

    Parameters
    ----------
    *laws
        What adds and removes individuals, as ``Births(1.0, theta=10), Deaths(0.6)``.
    variance
        sigma^2, per unit of time; above 0.
    calculus
        "ito" or "stratonovich". A Stratonovich model is the Ito model with ``variance / 2``
        added to g.

    Examples
    --------
    >>> from allee.models import Logistic
    >>> model = Diffusion(Logistic(0.5, 100), variance=0.1)
    >>> [round(size, 6) for size in model.modes()]
    [80.0]
    """

    def __init__(self, *laws: Law, variance: float, calculus: str = "ito") -> None:
        super().__init__(*laws)
        if calculus not in ("ito", "stratonovich"):
            raise ModelError(f'calculus must be "ito" or "stratonovich"; got {calculus!r}.')
        self._variance, self._calculus = amount("variance", variance, positive=True), calculus
        self._omega = self._variance if calculus == "ito" else self._variance / 2
        # Log size drifts at g minus this.
        self._ito_correction = self._omega - self._variance / 2

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, variance={self._variance}, calculus={self._calculus!r})"

    def modes(self) -> tuple[float, ...]:
        """The local maxima above 0 of the stationary density, where g falls to omega (eq. 4.32).

        These and the antimodes describe its shape even where it cannot be normalised.

        Returns
        -------
        tuple of float
            Sizes in increasing order; empty if there are none.
        """
        return tuple(n for n, falling in self._rates.crossings(self._omega) if falling)

    def antimodes(self) -> tuple[float, ...]:
        """The local minima of the stationary density: stochastic critical densities (eq. 4.31).

        Returns
        -------
        tuple of float
            Sizes in increasing order; empty if there are none.
        """
        return tuple(n for n, falling in self._rates.crossings(self._omega) if not falling)

    def inflections(self) -> tuple[float, ...]:
        """The starting sizes at which `hitting_probability` has an inflection (eq. 4.26).

        Returns
        -------
        tuple of float
            Sizes in increasing order; empty if there are none.
        """
        return tuple(n for n, _ in self._rates.crossings(self._omega - self._variance))

    def hitting_probability(
        self, start: ArrayLike, *, low: float, high: float = math.inf, log: bool = False
    ) -> Array:
        """The chance of falling to `low` before rising to `high` (eq. 4.24), or its logarithm.

        Parameters
        ----------
        start
            Starting sizes.
        low, high
            The two barriers. `low` is above 0.
        log
            Give natural logarithms.

        Returns
        -------
        ndarray
            Shaped as `start`.

        Examples
        --------
        >>> from allee.models import Births
        >>> model = Diffusion(Births(0.1), variance=0.1)
        >>> float(model.hitting_probability(20, low=5).round(6))
        0.25
        """
        low, high = _interval(amount("low", low, positive=True), high)
        marks = np.log(np.clip(amounts("start", start), low, high))
        if high == math.inf and not self._integrable(-1, upward=True):
            return np.full(marks.shape, 0.0 if log else 1.0)[()]
        edges, areas = self._log_integrals(-1, low, high, marks)
        tails = np.r_[log_tails(areas), -math.inf]
        logs = tails[np.searchsorted(edges, marks)] - tails[0]
        return (logs if log else np.exp(logs))[()]

    def stationary(self, *, low: float = 0.0, high: float = math.inf) -> "StationaryDensity":
        """The long-run distribution of size (eq. 4.27), or a plain error saying why there is none.

        Given `low` or `high`, it is that of a population reflected at those sizes, which has the
        same shape. So Dennis's eqs. 4.30 and 4.33 can be drawn even where they are improper.

        Parameters
        ----------
        low, high
            The sizes at which the population is reflected, if any.

        Returns
        -------
        StationaryDensity
            With `pdf`, `cdf`, `mean` and `var`.

        Examples
        --------
        >>> from allee.models import Logistic
        >>> model = Diffusion(Logistic(0.5, 100), variance=0.1)
        >>> round(model.stationary().mean(), 6)
        90.0
        """
        low, high = _interval(amount("low", low), high)
        if low == 0 and not self._integrable(1, upward=False):
            raise ModelError(
                "There is no stationary distribution: a sparse population does not grow faster "
                "than noise drags it down, so it tends to zero. Give low= above 0 for the density "
                "on an interval; modes() and antimodes() give its shape."
            )
        if high == math.inf and not self._integrable(1, upward=True):
            raise ModelError(
                "There is no stationary distribution: nothing holds a large population back. "
                "Add Crowding, or give high= for the density on an interval."
            )
        return StationaryDensity(self, low, high)

    # With u = log n and Phi(u) = 2 / sigma^2 times the integral of the drift of u, the scale
    # density of u is exp(-Phi) and its stationary density exp(Phi). `sign` picks between them.

    @cached_property
    def _drift_zeros(self) -> Array:
        """The log sizes at which the drift of log size changes sign, where Phi turns."""
        return np.log([n for n, _ in self._rates.crossings(self._ito_correction)])

    def _log_integrand_slope(self, u: ArrayLike, sign: int, power: int = 0) -> Array:
        """The derivative of `_log_integrand` by u."""
        return (
            sign * 2 * (self._rates.per_capita(np.exp(u)) - self._ito_correction) / self._variance
            + power
        )

    def _log_integrand(self, u: Array, origin: float, sign: int, power: int = 0) -> Array:
        """``sign Phi(u) + power u``: the log of the density times ``n^power``."""
        area = self._rates.potential(u, origin) - self._ito_correction * (u - origin)
        return sign * 2 * area / self._variance + power * u

    def _integrable(self, sign: int, upward: bool, power: int = 0) -> bool:
        """Whether the integral converges toward infinity (`upward`), or else toward size 0."""
        slope = self._log_integrand_slope(math.log(self._rates.size_limits[upward]), sign, power)
        return bool((-slope if upward else slope) > 1e-9)

    def _origin(self, low: float, high: float) -> float:
        """A log size, the same for every integral on this interval, from which to measure Phi."""
        inside = [u for u in self._drift_zeros if low < math.exp(u) < high]
        return float(inside[-1]) if inside else math.log(low or (high if high < math.inf else 1.0))

    def _log_integrals(
        self, sign: int, low: float, high: float, marks: ArrayLike = (), power: int = 0
    ) -> tuple[Array, Array]:
        """Edges in u that include `marks`, and the log of the integral between each pair."""
        least, most = np.log(self._rates.size_limits)
        given = np.r_[np.ravel(marks), np.log([n for n in (low, high) if 0 < n < math.inf])]
        first = np.log(low) if low else min(least, given.min(initial=0) - 1)
        last = np.log(high) if high < math.inf else max(most, given.max(initial=0) + 1)
        peaks = np.r_[self._drift_zeros, given]
        # Little noise makes the integrand a spike at a zero of the drift or at an end, so panels
        # shrink toward each until it changes by no more than a factor e across one.
        slopes = [
            np.abs(self._log_integrand_slope(peaks + nudge, sign)) for nudge in (-1e-3, 0, 1e-3)
        ]
        finest = np.clip(1 / (1e-30 + np.max(slopes, axis=0)), 1e-14, 1.0)
        offsets = 0.25 * 1.5 ** -np.arange(76.0)
        wanted = offsets > finest[:, None] / 2
        near = [(peaks[:, None] + way * offsets)[wanted] for way in (-1, 1)]
        edges = np.concatenate([np.arange(first, last, 0.125), [last], peaks, *near])
        edges = np.unique(np.clip(edges, first, last))
        nodes, weights = gauss_points(edges)
        origin = self._origin(low, high)
        with np.errstate(divide="ignore"):
            logs = self._log_integrand(nodes, origin, sign, power) + np.log(weights)
        areas = special.logsumexp(logs, axis=1)

        def beyond(u: float) -> Array:  # the slope is constant out there, or the area nil
            height = self._log_integrand(np.array([u]), origin, sign, power)
            return height - np.log(np.abs(self._log_integrand_slope(u, sign, power)))

        if low == 0:
            edges, areas = np.r_[-math.inf, edges], np.r_[beyond(first), areas]
        if high == math.inf:
            edges, areas = np.r_[edges, math.inf], np.r_[areas, beyond(last)]
        return edges, areas


def _interval(low: float, high: float) -> tuple[float, float]:
    if not low < amount("high", high, infinite=True):
        raise ModelError(f"high must exceed low; got low={low:g} and high={high:g}.")
    return low, float(high)


@dataclass(frozen=True)
class StationaryDensity:
    """The stationary distribution of a `Diffusion` on the sizes from `low` to `high`."""

    model: Diffusion
    low: float
    high: float

    def _log_moment(self, power: int) -> float:
        """The log of the integral of ``n^power`` times the density, before it is normalised."""
        if self.high == math.inf and not self.model._integrable(1, upward=True, power=power):
            return math.inf
        return float(
            special.logsumexp(self.model._log_integrals(1, self.low, self.high, (), power)[1])
        )

    @cached_property
    def _log_total(self) -> float:
        return self._log_moment(0)

    def logpdf(self, size: ArrayLike) -> Array:
        """The log of the density.

        Parameters
        ----------
        size
            Sizes above 0.

        Returns
        -------
        ndarray
            Natural logarithms, shaped as `size`.
        """
        n = amounts("size", size, positive=True)
        u, origin = np.log(np.atleast_1d(n)), self.model._origin(self.low, self.high)
        logs = self.model._log_integrand(u, origin, 1, -1).reshape(n.shape) - self._log_total
        return np.where((n < self.low) | (n > self.high), -math.inf, logs)[()]

    def pdf(self, size: ArrayLike) -> Array:
        """The density.

        Parameters
        ----------
        size
            Sizes above 0.

        Returns
        -------
        ndarray
            Probability per unit of size, shaped as `size`.
        """
        return np.exp(self.logpdf(size))

    def cdf(self, size: ArrayLike) -> Array:
        """The long-run share of time spent at or below `size`.

        Parameters
        ----------
        size
            Sizes from 0 up.

        Returns
        -------
        ndarray
            Probabilities, shaped as `size`.
        """
        with np.errstate(divide="ignore"):
            marks = np.log(np.clip(amounts("size", size), self.low, self.high))
        edges, areas = self.model._log_integrals(1, self.low, self.high, marks[marks > -math.inf])
        sums = np.r_[-math.inf, np.logaddexp.accumulate(areas)]
        return np.exp(sums[np.searchsorted(edges, marks)] - sums[-1])[()]

    def mean(self) -> float:
        """The mean size.

        Returns
        -------
        float
            Infinite if the upper tail is too heavy.
        """
        return math.exp(self._log_moment(1) - self._log_total)

    def var(self) -> float:
        """The variance of size.

        Returns
        -------
        float
            Infinite if the upper tail is too heavy.
        """
        if self._log_moment(2) == math.inf:
            return math.inf
        mean, model = self.mean(), self.model
        edges = model._log_integrals(1, self.low, self.high)[0]
        # About the mean, since with little noise the raw moments would cancel.
        u, weights = gauss_points(edges[np.isfinite(edges)])
        origin = model._origin(self.low, self.high)
        mass = np.exp(model._log_integrand(u, origin, 1) - self._log_total) * weights
        total = (mass * (np.exp(u) - mean) ** 2).sum()
        for end, power, scale, unbounded in (
            (0, 0, mean**2, self.low == 0),
            (-1, 2, 1.0, self.high == math.inf),
        ):
            if unbounded:
                area = model._log_integrals(1, self.low, self.high, (), power)[1][end]
                total += scale * math.exp(area - self._log_total)
        return float(total)
