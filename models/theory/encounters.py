"""How often a female mates, from how she searches (Dennis 1981 and 1989, section 2)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from allee.common.checks import Array, amount, amounts, share
from allee.common.errors import ModelError
from allee.models import curves
from allee.models.theory.counts import Counts, Families, Tabulated, linear_process

_MOST_MATINGS = 10_000_000


def mating_counts(
    density: float, *, encounter_rate: float, aggregation: float = 0.0, area: float = 1.0
) -> Counts:
    """The number of matings when the next comes at rate ``(b + c x) n`` after x of them.

    Parameters
    ----------
    density
        n.
    encounter_rate
        b, per unit of area and of density. The chance of any mating is NE with ``beta = a b``.
    aggregation
        c. Zero gives the Poisson (Dennis 1989, eq. 2.6), above zero the negative binomial (2.8),
        and below zero the binomial (2.10), in which a female is sated after ``ceil(-b / c)``.
    area
        a, the area searched or the time spent waiting.

    Returns
    -------
    Counts
        The distribution of one female's number of matings.

    Examples
    --------
    >>> round(mating_counts(4, encounter_rate=0.5).mean(), 6)
    2.0
    """
    exposure = amount("density", density) * amount("area", area)
    b, c = amount("encounter_rate", encounter_rate), amount("aggregation", aggregation, signed=True)
    if c >= 0 or b == 0:
        return linear_process(0, max(c, 0.0), 0.0, b, exposure)
    limit, miss = -b / c, c * exposure
    hit = -math.expm1(miss)
    if math.isclose(limit, round(limit), rel_tol=1e-12):
        odds = miss - math.log(hit) if hit else math.inf
        return Families(round(limit), odds, -math.inf)
    # A fractional -b / c keeps the binomial terms up to the last count, which takes the rest.
    last = min(math.ceil(limit), int(limit * hit + 40 * math.sqrt(limit * hit)) + 300)
    if last > _MOST_MATINGS:
        raise ModelError(f"More than {_MOST_MATINGS:,} matings are likely; check the units.")
    x = np.arange(last, dtype=float)
    ways = np.r_[0.0, np.cumsum(np.log((limit - x[:-1]) / x[1:]))]
    rest = special.betaincc(limit - last + 1, last, math.exp(miss)) if hit > 0.5 else None
    with np.errstate(divide="ignore"):
        rest = np.log(special.betainc(last, limit - last + 1, hit) if rest is None else rest)
    return Tabulated(0, np.r_[ways + special.xlogy(x, hit) + (limit - x) * miss, rest])


def mating_probability(density: ArrayLike, *, beta: Any) -> Array:
    """The chance of at least one mating, ``E[1 - exp(-beta n)]`` (Dennis 1989, eqs. 2.12, 2.13).

    `beta` is a number, or a frozen continuous scipy distribution of beta among females.
    `allee.models.curves` has the exponential (RH), gamma and Rayleigh cases in closed form.

    Parameters
    ----------
    density
        n, from 0 up.
    beta
        Encounters per unit of density.

    Returns
    -------
    ndarray
        Shaped as `density`.

    Examples
    --------
    >>> float(mating_probability(2, beta=0.5).round(4))
    0.6321
    """
    n = amounts("density", density)
    if not hasattr(beta, "sf"):
        return curves.negative_exponential(n, amount("beta", beta))
    if not hasattr(beta, "pdf") or not beta.support()[0] >= 0:
        raise ModelError("beta's distribution must be continuous, with no negative values.")
    quantiles = np.r_[beta.support(), beta.ppf([1e-9, 0.01, 0.5, 0.99]), beta.isf(1e-9)]

    def at_density(at: float) -> float:
        # By parts, over log(beta n): the integrand is then bounded, whatever beta's density.
        def term(u: float) -> float:
            return float(math.exp(u - math.exp(u)) * beta.sf(math.exp(u) / at))

        marks = np.log(quantiles[quantiles > 0] * at)
        low = min(math.log(beta.median() * at), 0.0) - 36
        points = np.r_[marks[(marks > low) & (marks < 4)], 0.0]
        return float(integrate.quad(term, low, 4, points=points, epsabs=0, epsrel=1e-10)[0])

    return np.reshape([min(at_density(x), 1.0) if x else 0.0 for x in n.ravel()], n.shape)[()]


def sterile_male_theta(sterile_males: float, *, male_share: float = 0.5) -> float:
    """The RH theta that a standing density of sterile males imposes (Dennis 1989, section 2).

    A mate is fertile with probability ``n / (sterile_males / male_share + n)``. This assumes that
    sterile males compete as well as wild ones, that the wild males' share of the population is
    constant, and that mates are otherwise easy to find.

    Parameters
    ----------
    sterile_males
        Their density, in the units of n.
    male_share
        The share of the wild population that is male.

    Returns
    -------
    float
        theta, the wild density at which half of the matings are fertile.

    Examples
    --------
    >>> sterile_male_theta(30)
    60.0
    """
    if share("male_share", male_share) == 0:
        raise ModelError("male_share must be above 0.")
    return amount("sterile_males", sterile_males) / male_share
