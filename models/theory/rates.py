"""A set of laws added up into the rates that the models work with."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import optimize, special

from allee.common.checks import Array, evaluate
from allee.common.errors import ModelError, ModelTypeError
from allee.models import curves
from allee.models.theory.laws import (
    Births,
    Crowding,
    Custom,
    Deaths,
    Harvest,
    Immigration,
    Law,
    Logistic,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def gauss_points(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, one row for each panel between `edges`."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (_NODES + 1), np.abs(half) * _WEIGHTS


def _one_side(per_capita: Callable[[Any], Any], sign: int, size: ArrayLike) -> Array:
    """The positive or negative part of ``n g(n)``, without asking for g(0)."""
    n = np.asarray(size, dtype=float)
    each = evaluate("per_capita", per_capita, np.where(n > 0, n, 1.0), signed=True)
    return n * np.maximum(sign * each, 0.0)


@dataclass
class Rates:
    """Sums of the laws' coefficients.

    ``gain = immigration + n (birth + mating.rate * mating.factor(n))`` and
    ``loss = harvest + n (death + crowding n + crowding2 n^2)``, plus any custom functions.
    """

    birth: float = 0.0
    mating: Births | None = None
    immigration: float = 0.0
    death: float = 0.0
    harvest: float = 0.0
    crowding: float = 0.0
    crowding2: float = 0.0
    gains: list[Callable[[Any], Any]] = field(default_factory=list)
    losses: list[Callable[[Any], Any]] = field(default_factory=list)

    @classmethod
    def of(cls, laws: Iterable[Law]) -> "Rates":
        """The rates that result from all of `laws` acting together."""
        rates = cls()
        for law in laws:
            rates._add(law)
        return rates

    def _add(self, law: Law) -> None:
        match law:
            case Births() if not law.curve.rises or law.rate == 0:
                self.birth += law.rate
            case Births():
                if self.mating is not None:
                    raise ModelError("Give one mate-limited birth law; use Custom for a mixture.")
                self.mating = law
            case Deaths():
                self.death += law.rate
            case Crowding(power=1):
                self.crowding += law.strength
            case Crowding():
                self.crowding2 += law.strength
            case Harvest():
                self.harvest += law.rate
                self.death += law.effort
            case Immigration():
                self.immigration += law.rate
            case Logistic():
                rest = law.growth_rate
                if law.mating is not None and law.mating.curve.rises:
                    self._add(law.mating)
                    rest -= law.mating.rate
                self._add(Births(rest) if rest > 0 else Deaths(-rest))
                self.crowding += law.growth_rate / law.capacity
            case Custom():
                if law.gain:
                    self.gains.append(law.gain)
                if law.loss:
                    self.losses.append(law.loss)
                if law.per_capita:
                    self.gains.append(partial(_one_side, law.per_capita, 1))
                    self.losses.append(partial(_one_side, law.per_capita, -1))
            case _:
                raise ModelTypeError(
                    "Expected a law (Births, Deaths, Crowding, Harvest, Immigration, Logistic or "
                    f"Custom); got {law!r}."
                )

    @property
    def custom(self) -> bool:
        """Whether any rate is a user's own function, for which there is no closed form."""
        return bool(self.gains or self.losses)

    @property
    def unregulated(self) -> bool:
        """Whether there is neither crowding nor a custom rate."""
        return not (self.custom or self.crowding or self.crowding2)

    @property
    def size_limits(self) -> tuple[float, float]:
        """The sizes that stand for the limits 0 and infinity."""
        return (1e-9, 1e12) if self.custom else (1e-40, 1e40)

    def gain(self, size: ArrayLike) -> Array:
        """The whole population's rate of gain at each size."""
        n = np.asarray(size, dtype=float)
        each = self.birth + (self.mating.rate * self.mating.factor(n) if self.mating else 0.0)
        return self.immigration + n * each + sum(evaluate("gain", f, n) for f in self.gains)

    def loss(self, size: ArrayLike) -> Array:
        """The whole population's rate of loss at each size."""
        n = np.asarray(size, dtype=float)
        each = self.death + n * (self.crowding + n * self.crowding2)
        return self.harvest + n * each + sum(evaluate("loss", f, n) for f in self.losses)

    def per_capita(self, size: ArrayLike) -> Array:
        """``g(n)``, the net growth per individual, for n > 0."""
        n, mating = np.asarray(size, dtype=float), self.mating
        base = self.birth - self.death
        each = np.full(n.shape, base)
        if mating is not None:
            factor = mating.factor(n)
            each = each + mating.rate * factor
            if mating.alpha is None:
                # Where nearly all mate, count the unmated: that keeps the sign at lambda = mu.
                if mating.theta:
                    unmated = curves.rectangular_hyperbola_unmated(n, mating.theta)
                else:
                    unmated = curves.negative_exponential_unmated(n, mating.beta or 0.0)
                each = np.where(factor > 0.5, base + mating.rate - mating.rate * unmated, each)
        each = each - n * (self.crowding + n * self.crowding2)
        return each + (self.immigration - self.harvest) / n + self._custom_per_capita(n)

    def _custom_per_capita(self, n: Array) -> Array:
        gains = sum(evaluate("gain", f, n) for f in self.gains)
        return (gains - sum(evaluate("loss", f, n) for f in self.losses)) / n

    def potential(self, log_size: Array, origin: float) -> Array:
        """The integral of ``g`` over log size, from `origin` to each `log_size`."""
        total = self._antiderivative(log_size) - self._antiderivative(np.asarray(origin))
        if not self.custom:
            return total
        low, high = min(log_size.min(), origin), max(log_size.max(), origin)
        edges = np.unique(np.r_[log_size.ravel(), origin, np.arange(low, high, 0.05)])
        nodes, weights = gauss_points(edges)
        panels = (self._custom_per_capita(np.exp(nodes)) * weights).sum(axis=1)
        # Summed outward from the origin, so that huge far values cannot swamp the near ones.
        i = int(np.searchsorted(edges, origin))
        sums = np.r_[-np.cumsum(panels[:i][::-1])[::-1], 0.0, np.cumsum(panels[i:])]
        return total + sums[np.searchsorted(edges, log_size)]

    def _antiderivative(self, u: Array) -> Array:
        """An integral of the built-in part of ``g`` over ``u = log(n)``, in closed form."""
        n, mating = np.exp(u), self.mating
        total = (self.birth - self.death) * u + (self.harvest - self.immigration) / n
        total -= n * (self.crowding + n * self.crowding2 / 2)
        if mating is None:
            return total
        if mating.theta is not None:
            return total + mating.rate * np.log1p(n / mating.theta)
        if mating.beta is not None:
            return total + mating.rate * (u + special.exp1(mating.beta * n))
        return total + mating.rate * mating.factor(n)

    def rational(self) -> tuple[Polynomial, Polynomial] | None:
        """Numerator and denominator of the net rate ``n g(n)``, where it is rational."""
        mating = self.mating
        if self.custom or (mating is not None and mating.beta is not None):
            return None
        flow, base = self.immigration - self.harvest, self.birth - self.death
        top, bottom = Polynomial([flow, base, -self.crowding, -self.crowding2]), Polynomial([1.0])
        if mating is not None:
            bottom = bottom if mating.theta is None else Polynomial([mating.theta, 1.0])
            top = top * bottom + Polynomial([0, 0, mating.rate * (mating.alpha or 1.0)])
        return top.trim(), bottom

    def grid(self) -> Array:
        """Log sizes close enough together to bracket each turn of a smooth rate."""
        low, high = np.log(self.size_limits)
        return np.linspace(low, high, int((high - low) * (200 if self.custom else 25)))

    def crossings(self, level: float = 0.0, touching: bool = False) -> list[tuple[float, bool]]:
        """Each size at which ``g`` crosses `level`, and whether it does so falling.

        With `touching`, sizes where it only touches the level are included, as not falling.
        """

        def excess(u: Any) -> Any:
            return self.per_capita(np.exp(u)) - level

        def rounding(u: Any) -> Any:
            return 16 * np.finfo(float).eps * (self.loss(np.exp(u)) / np.exp(u) + abs(level))

        u = self.grid()
        values = excess(u)
        # Two crossings about to merge hide between grid points, on either side of a turn.
        rise = np.diff(values)
        bend = np.abs(rise[:-1]) + np.abs(rise[1:])
        turns = (np.sign(rise[:-1]) * np.sign(rise[1:]) < 0) & (np.abs(values[1:-1]) < bend)
        touches, peaks = [], []
        clear = np.abs(values) > (rounding(u) if self.custom else 0.0)
        for i in 1 + np.flatnonzero(turns & (bend > 100 * rounding(u[1:-1]))):
            peak = argmax_between(
                excess if rise[i - 1] > 0 else lambda x: -excess(x), u[i - 1], u[i + 1]
            )
            if abs(excess(peak)) > rounding(peak):
                peaks.append(peak)
            else:
                touches.append((math.exp(peak), False))
                clear[i] = False
        u = np.unique(np.r_[u[clear], peaks])
        above = excess(u) > 0
        found = [
            (math.exp(optimize.brentq(excess, u[i], u[i + 1], xtol=1e-15)), bool(above[i]))
            for i in np.flatnonzero(above[:-1] != above[1:])
        ]
        return sorted(found + touches) if touching else found


def argmax_between(function: Callable[[Any], Any], low: float, high: float) -> float:
    """Where `function` is greatest between `low` and `high`."""
    middle, half = (low + high) / 2, (high - low) / 2
    # Centred, because the minimiser's tolerance is relative to its argument.
    best = optimize.minimize_scalar(
        lambda x: -function(middle + x), bounds=(-half, half), options={"xatol": 1e-12}
    )
    return float(middle + best.x)


class Model:
    """What `Growth`, `BirthDeath` and `Diffusion` share: the laws that they were given."""

    def __init__(self, *laws: Law) -> None:
        if not laws:
            raise ModelError(f"{type(self).__name__} needs at least one law, such as Births(1.0).")
        self._laws, self._rates = laws, Rates.of(laws)

    @property
    def laws(self) -> tuple[Law, ...]:
        """The laws that the model was built from."""
        return self._laws

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.laws))})"
