"""The laws that add and remove individuals (Dennis 1989, sections 3 and 4).

Any set of laws describes a population. `Growth`, `BirthDeath` and `Diffusion` take the same laws
and give the deterministic, demographic and environmental view of it. All rates share one unit of
time, and all sizes one unit of density; in `BirthDeath` that unit is the individual.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from allee.common.checks import amount
from allee.common.errors import ModelError
from allee.models import curves


def _check(law: object, *names: str) -> None:
    for name in names:
        value = amount(f"{type(law).__name__} {name}", getattr(law, name))
        object.__setattr__(law, name, value)


@dataclass(frozen=True)
class Births:
    """Births at ``rate * n * factor(n)`` (Dennis 1989, Table 1).

    The keyword picks the factor; with none it is 1, the SL model.

    Parameters
    ----------
    rate
        lambda: births per individual per unit of time when mates are plentiful.
    alpha
        BC: ``alpha n``.
    beta
        NE: ``1 - exp(-beta n)``. Infinity gives SL.
    theta
        RH: ``n / (theta + n)``. Zero gives SL.

    Examples
    --------
    >>> Births(1.0, theta=10).model
    'RH'
    >>> Births(1.0, theta=10).factor(30)
    0.75
    """

    rate: float
    _: KW_ONLY
    alpha: float | None = None
    beta: float | None = None
    theta: float | None = None

    def __post_init__(self) -> None:
        _check(self, "rate")
        given = [name for name in ("alpha", "beta", "theta") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ModelError(f"Births takes one of alpha, beta and theta; got {given}.")
        for name in given:
            rules = {"positive": name != "theta", "infinite": name == "beta"}
            object.__setattr__(self, name, amount(name, getattr(self, name), **rules))

    @property
    def curve(self) -> curves.Curve:
        """The encounter curve that the keyword picks."""
        if self.alpha is not None:
            return curves.BC
        if self.beta is not None and self.beta < math.inf:
            return curves.NE
        return curves.RH if self.theta else curves.SL

    @property
    def model(self) -> str:
        """SL, BC, NE or RH."""
        return self.curve.name

    def factor(self, density: Any) -> Any:
        """The share of `rate` that is realised at `density`.

        Parameters
        ----------
        density
            n, a number or an array.

        Returns
        -------
        float or ndarray
            Shaped as `density`.
        """
        curve = self.curve
        return curve.factor(density, getattr(self, curve.parameter) if curve.parameter else 0.0)


@dataclass(frozen=True)
class Deaths:
    """Deaths at ``rate * n``.

    Parameters
    ----------
    rate
        mu: deaths per individual per unit of time.

    Examples
    --------
    >>> float(Growth(Deaths(0.5)).rate(10))
    -5.0
    """

    rate: float

    def __post_init__(self) -> None:
        _check(self, "rate")


@dataclass(frozen=True)
class Crowding:
    """Losses at ``n * strength * n**power``.

    Parameters
    ----------
    strength
        With power 1, the logistic's ``r / k``. With power 2, Volterra's gamma (Dennis 1989, eq.
        3.24).
    power
        1 or 2.

    Examples
    --------
    >>> round(Growth(Births(0.5), Crowding(0.005)).equilibria()[-1].size)
    100
    """

    strength: float
    _: KW_ONLY
    power: int = 1

    def __post_init__(self) -> None:
        _check(self, "strength")
        if self.power not in (1, 2):
            raise ModelError(f"power must be 1 or 2; got {self.power!r}. Use Custom for others.")


@dataclass(frozen=True, kw_only=True)
class Harvest:
    """Removals at ``rate + effort * n`` (Dennis 1989, eqs. 3.32 and 3.35), while any are left.

    Parameters
    ----------
    rate
        Individuals removed per unit of time, whatever the size.
    effort
        Removals per individual per unit of time.

    Examples
    --------
    >>> round(Growth(Births(0.5), Harvest(rate=10)).critical_density())
    20
    """

    rate: float = 0.0
    effort: float = 0.0

    def __post_init__(self) -> None:
        _check(self, "rate", "effort")


@dataclass(frozen=True)
class Immigration:
    """Arrivals at `rate` whatever the size, even zero: Kendall's (1948) kappa.

    Parameters
    ----------
    rate
        Individuals per unit of time.

    Examples
    --------
    >>> round(BirthDeath(Immigration(3.0), Deaths(0.5)).stationary().mean(), 6)
    6.0
    """

    rate: float

    def __post_init__(self) -> None:
        _check(self, "rate")


@dataclass(frozen=True)
class Logistic:
    """Net growth ``r n (1 - n / k)``, less the births lost for want of a mate.

    With ``mating=Births(lambda, theta=theta)`` the loss is ``lambda n theta / (theta + n)``, the
    RH-logistic (Dennis 1989, eq. 3.28); with ``beta=`` it is Philip's NE-logistic. Only the net
    rate is defined, so `BirthDeath` does not take this law.

    Parameters
    ----------
    growth_rate
        r, per unit of time.
    capacity
        k, the size at which growth stops when every female mates.
    mating
        The `Births` of which a share is lost; by default none are.

    Examples
    --------
    >>> model = Growth(Logistic(0.5, 100, mating=Births(1.0, theta=5)))
    >>> [round(point.size, 1) for point in model.equilibria()]
    [0.0, 5.6, 89.4]
    """

    growth_rate: float
    capacity: float
    _: KW_ONLY
    mating: Births | None = None

    def __post_init__(self) -> None:
        _check(self, "growth_rate")
        capacity = amount("capacity", self.capacity, positive=True, infinite=True)
        object.__setattr__(self, "capacity", capacity)
        mating = self.mating
        if mating is not None and not (isinstance(mating, Births) and mating.curve.saturates):
            raise ModelError(
                "mating must be Births(rate, theta=...) or Births(rate, beta=...). For Volterra's "
                "model combine Births(rate, alpha=...), Deaths and Crowding(..., power=2)."
            )


@dataclass(frozen=True, kw_only=True)
class Custom:
    """Your own rates, as functions of the size.

    They must be finite up to a size of 1e12. Equilibria and limits are sought between sizes of
    1e-9 and 1e12.

    Parameters
    ----------
    gain, loss
        For the whole population, and not negative: Dennis's lambda(n) and mu(n).
    per_capita
        Net growth per individual, of either sign: his g(n). `BirthDeath` does not take it.

    Examples
    --------
    >>> cubic = Custom(per_capita=lambda n: 0.5 * (n / 20 - 1) * (1 - n / 100))
    >>> round(Growth(cubic).critical_density())
    20
    """

    gain: Callable[[Any], Any] | None = None
    loss: Callable[[Any], Any] | None = None
    per_capita: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        given = [f for f in (self.gain, self.loss, self.per_capita) if f is not None]
        if not given or not all(map(callable, given)):
            raise ModelError("Custom takes gain=, loss= or per_capita=, each a function of size.")


Law = Births | Deaths | Crowding | Harvest | Immigration | Logistic | Custom
