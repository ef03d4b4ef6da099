"""Encounter curves: how reproduction depends on density (Dennis 1989, section 2 and Table 1).

Every fit and simulator takes its curve from here. The four birth factors are single
expressions, so they serve arrays and compile under numba alike. They do not check their
arguments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from allee.common.checks import Array


def simple_linear(density: Any, unused: Any = 0.0) -> Any:
    """SL: 1 at every density, so no Allee effect.

    Parameters
    ----------
    density
        n, a number or an array.
    unused
        Ignored. It lets every curve be called in the same way.

    Returns
    -------
    float or ndarray
        Ones, shaped as `density`.

    Examples
    --------
    >>> simple_linear(4.0)
    1.0
    """
    return 1.0 + 0.0 * density + 0.0 * unused


def collisions(density: Any, alpha: Any) -> Any:
    """BC: ``alpha n``, Volterra's bimolecular collisions (Dennis 1989, eq. 2.7).

    Parameters
    ----------
    density
        n, a number or an array.
    alpha
        Matings per unit of density.

    Returns
    -------
    float or ndarray
        The share of the birth rate that is realised.

    Examples
    --------
    >>> collisions(4.0, 0.125)
    0.5
    """
    return alpha * density


def negative_exponential(density: Any, beta: Any) -> Any:
    """NE: ``1 - exp(-beta n)`` (Dennis 1989, eq. 2.12). At ``beta = inf`` it needs n > 0.

    Parameters
    ----------
    density
        n, a number or an array.
    beta
        Encounters per unit of density.

    Returns
    -------
    float or ndarray
        The share of the birth rate that is realised.

    Examples
    --------
    >>> round(float(negative_exponential(2.0, 0.5)), 4)
    0.6321
    """
    return -np.expm1(-beta * density)


def rectangular_hyperbola(density: Any, theta: Any) -> Any:
    """RH: ``n / (theta + n)`` (Dennis 1989, eq. 2.15). At ``theta = 0`` it needs n > 0.

    Parameters
    ----------
    density
        n, a number or an array.
    theta
        The density at which half of the females mate.

    Returns
    -------
    float or ndarray
        The share of the birth rate that is realised.

    Examples
    --------
    >>> rectangular_hyperbola(10.0, 10.0)
    0.5
    """
    return density / (theta + density)


# Where nearly all females mate, 1 - curve has lost its digits. These give it directly.


def negative_exponential_unmated(density: Any, beta: Any) -> Any:
    """``exp(-beta n)``: the share of females left unmated under NE.

    Parameters
    ----------
    density
        n, a number or an array.
    beta
        Encounters per unit of density.

    Returns
    -------
    float or ndarray
        One less `negative_exponential`, accurate where that rounds to 1.

    Examples
    --------
    >>> f"{negative_exponential_unmated(100.0, 0.5):.3g}"
    '1.93e-22'
    """
    return np.exp(-beta * density)


def rectangular_hyperbola_unmated(density: Any, theta: Any) -> Any:
    """``theta / (theta + n)``: the share of females left unmated under RH.

    Parameters
    ----------
    density
        n, a number or an array.
    theta
        The density at which half of the females mate.

    Returns
    -------
    float or ndarray
        One less `rectangular_hyperbola`, accurate where that rounds to 1.

    Examples
    --------
    >>> rectangular_hyperbola_unmated(30.0, 10.0)
    0.25
    """
    return theta / (theta + density)


def _hyperbola_critical_size(rho: Any, theta: Any) -> Any:
    return theta * rho / (1 - rho)


def _exponential_critical_size(rho: Any, beta: Any) -> Any:
    return -np.log1p(-rho) / beta


def _collisions_critical_size(rho: Any, alpha: Any) -> Any:
    return rho / alpha


class Curve(NamedTuple):
    """The factor by which mate shortage scales the birth rate, and what follows from its shape.

    Parameters
    ----------
    factor
        A function of the density and the parameter.
    parameter
        The parameter's name; None if there is none.
    name
        What ``model=`` calls it.
    scale_power
        1 if the parameter is a density, and -1 if it is per unit of density.
    saturates
        Whether the factor levels off at 1, so that the birth rate is that when mates abound.
    hyperbolic
        Whether it is ``n / (theta + n)``, as SL is with a theta of 0. Sterile males add to theta.
    critical_size
        From rho, deaths over births, and the parameter to the size at which the two balance. A
        curve that saturates needs a rho below 1.

    Examples
    --------
    >>> curve = CURVES["RH"]
    >>> curve.parameter, curve.factor(10.0, 10.0), curve.critical_size(0.5, 10.0)
    ('theta', 0.5, 10.0)
    """

    factor: Callable[[Any, Any], Any]
    parameter: str | None
    name: str = ""
    scale_power: int = 1
    saturates: bool = True
    hyperbolic: bool = False
    critical_size: Callable[[Any, Any], Any] = _hyperbola_critical_size

    @property
    def rises(self) -> bool:
        """Whether births per individual rise with density: an Allee effect."""
        return self.parameter is not None

    @property
    def bends(self) -> bool:
        """Whether it rises and then levels off, so that SL and BC are its two limits."""
        return self.rises and self.saturates

    @property
    def no_shortage(self) -> float:
        """The value of the parameter at which every female mates: the SL limit."""
        return 0.0 if self.scale_power > 0 else np.inf

    @property
    def no_saturation(self) -> float:
        """The value of the parameter at which a curve that bends has become BC."""
        return np.inf if self.scale_power > 0 else 0.0

    def at_scale(self, density: Any) -> Any:
        """The value of the parameter that sets the curve's scale: theta, or 1 / beta.

        Parameters
        ----------
        density
            The scale, above 0. A number or an array.

        Returns
        -------
        float or ndarray
            Shaped as `density`.
        """
        return density if self.scale_power > 0 else 1 / density


SL = Curve(simple_linear, None, "SL", hyperbolic=True)
BC = Curve(collisions, "alpha", "BC", -1, saturates=False, critical_size=_collisions_critical_size)
NE = Curve(negative_exponential, "beta", "NE", -1, critical_size=_exponential_critical_size)
RH = Curve(rectangular_hyperbola, "theta", "RH", hyperbolic=True)
CURVES = {curve.name: curve for curve in (SL, BC, NE, RH)}


# A likelihood needs the chance of not mating where 1 - curve has already rounded to zero, so
# each mating curve is also given as a hazard H, with P(unmated) = exp(-H).


def negative_exponential_hazard(density: Array, beta: Array) -> Array:
    """``beta n`` (Dennis 1989, eq. 2.3).

    Parameters
    ----------
    density
        n, a number or an array.
    beta
        Encounters per unit of density.

    Returns
    -------
    float or ndarray
        The hazard H: a female stays unmated with chance ``exp(-H)``.

    Examples
    --------
    >>> negative_exponential_hazard(4.0, 0.5)
    2.0
    """
    return beta * density


def gamma_hazard(density: Array, theta: Array, shape: Array | float = 1.0) -> Array:
    """``shape log(1 + n / theta)``: gamma-distributed beta (Dennis 1989, eq. 2.19).

    With ``shape = 1`` this is the RH curve.

    Parameters
    ----------
    density
        n, a number or an array.
    theta, shape
        The rate and shape of the gamma distribution of beta among females.

    Returns
    -------
    float or ndarray
        The hazard H: a female stays unmated with chance ``exp(-H)``.

    Examples
    --------
    >>> round(float(gamma_hazard(10.0, 10.0)), 4)  # log 2, so half mate
    0.6931
    """
    return shape * np.log1p(density / theta)


def rayleigh_hazard(density: Array, sigma: Array) -> Array:
    """Hazard under Rayleigh-distributed beta with mode ``sigma`` (Dennis 1989, eq. 2.20).

    Parameters
    ----------
    density
        n, a number or an array.
    sigma
        The commonest beta among females, in encounters per unit of density.

    Returns
    -------
    ndarray
        The hazard H: a female stays unmated with chance ``exp(-H)``.

    Examples
    --------
    >>> round(float(rayleigh_hazard(2.0, 0.5)), 3)
    1.066
    """
    x = sigma * density
    near, far = np.minimum(x, 50.0), np.maximum(x, 50.0)
    mated = near * np.sqrt(np.pi / 2) * special.erfcx(near / np.sqrt(2))
    # 1 - mated cancels for large x; its asymptotic series is exact to 1e-13 beyond 50.
    u = far**-2.0
    tail = 2 * np.log(far) - np.log1p(-3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))
    return np.where(x < 50.0, -np.log1p(-mated), tail)


def power_hazard(density: Array, c: Array, power: Array | float) -> Array:
    """``c n^power`` per unit of exposure: Moore's (1975) insemination rate.

    Parameters
    ----------
    density
        n, a number or an array.
    c
        The hazard at a density of 1.
    power
        How fast it rises with density; 1 gives NE.

    Returns
    -------
    float or ndarray
        The hazard H: after an exposure t a female is unmated with chance ``exp(-H t)``.

    Examples
    --------
    >>> round(float(power_hazard(3.0, 0.1, 2)), 6)
    0.9
    """
    return np.exp(np.log(c) + power * np.log(density))
