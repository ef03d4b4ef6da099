"""The mating curves that can be fitted, each with its parameters, hazard and inverse.

A hazard H gives the chance of staying unmated as exp(-H). The formulas are in `models.curves`.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from allee.estimation.core.parameters import (
    DENSITY,
    DOSE,
    PER_DENSITY,
    PER_DOSE,
    Array,
    Parameter,
    positive,
)
from allee.estimation.mating.links import CLOGLOG, LOGIT, Link
from allee.estimation.verdicts.testing import Nesting
from allee.models import curves
from allee.models.numerics.bisection import bisect


class Typical(NamedTuple):
    """The geometric mean density and exposure of the trials, which scale the default priors.

    `timed` says that exposures were given, so that parameters refer to the dose (density times
    exposure) and not to a density.
    """

    density: float
    exposure: float
    timed: bool

    @property
    def dose(self) -> float:
        return self.density * self.exposure


@dataclass(frozen=True)
class MatingCurve:
    """How the chance of mating depends on density and exposure.

    Attributes
    ----------
    parameters
        Its unknowns, for trials of a typical size. A formula acts on the first.
    hazard
        Called as ``hazard(density, exposure, *parameters)``.
    inverse
        The density that gives a hazard, as ``inverse(hazard, exposure, *parameters)``.
    special_cases
        The curves that it contains, and whether each lies on a boundary of its parameters.
    by_dose
        Whether density and exposure act only through their product.
    births
        The same curve in a population model, if there is one. It is then tested against a flat one.
    link
        The scale on which it is linear in log density, if there is one.
    is_power_law
        Whether its hazard is the first parameter times the exposure and a power of density.
    half_mated_is_parameter
        Whether a parameter is already the density at which half the females mate.
    can_collapse
        Whether it tends to a flat line too slowly for a search to reach that limit.
    """

    name: str
    reference: str
    parameters: Callable[[Typical], tuple[Parameter, ...]]
    hazard: Callable[..., Array]
    inverse: Callable[..., Array]
    special_cases: Mapping[str, Nesting] = field(default_factory=dict)
    by_dose: bool = True
    births: curves.Curve | None = None
    link: Link | None = None
    is_power_law: bool = False
    half_mated_is_parameter: bool = False
    can_collapse: bool = False


def _of_dose(hazard: Callable[..., Array], density: Array, exposure: Array, *rest: Array) -> Array:
    return hazard(density * exposure, *rest)


def _rate(name: str, typical: Typical) -> tuple[Parameter, ...]:
    return (positive(name, 1 / typical.dose, PER_DOSE if typical.timed else PER_DENSITY),)


def _theta(typical: Typical) -> tuple[Parameter, ...]:
    return (positive("theta", typical.dose, DOSE if typical.timed else DENSITY),)


def _theta_and_shape(typical: Typical) -> tuple[Parameter, ...]:
    return (*_theta(typical), positive("shape", 1.0, spread=1.5))


def _c_and_power(typical: Typical) -> tuple[Parameter, ...]:
    """The unit of c depends on the power, so its prior is on the rate at the typical density."""
    c = dataclasses.replace(
        positive("c", 1 / typical.exposure),
        scale=1 / typical.dose,
        prior_on=f"c x {typical.density:.4g}^power",
    )
    return c, Parameter("power", stats.norm(1, 1), -np.inf)


def _c_alone(typical: Typical, power: float) -> tuple[Parameter, ...]:
    return (positive("c", typical.density**-power / typical.exposure),)


def _power_hazard(density: Array, exposure: Array, c: Array, power: Array | float) -> Array:
    return np.where(density > 0, curves.power_hazard(density, c, power), 0.0) * exposure


def _exponential_inverse(hazard: Array, exposure: float, beta: Array) -> Array:
    return hazard / beta / exposure


def _gamma_inverse(
    hazard: Array, exposure: float, theta: Array, shape: Array | float = 1.0
) -> Array:
    return theta * np.expm1(hazard / shape) / exposure


def _rayleigh_inverse(hazard: Array, exposure: float, sigma: Array) -> Array:
    """By bisection on the log of the dose, for all the hazards at once."""
    one, least = np.array(1.0), np.full_like(hazard, -128.0)
    log_dose, _ = bisect(
        lambda x: curves.rayleigh_hazard(np.exp(x), one) < hazard, least, 128.0, 55
    )
    return np.exp(log_dose) / sigma / exposure


def _power_inverse(hazard: Array, exposure: float, c: Array, power: Array | float) -> Array:
    # A curve that does not rise has no such density. Holding the power just above 0 sends the
    # answer to its limit, 0 or infinity.
    return np.exp(np.log(hazard / (c * exposure)) / np.maximum(power, 1e-12))


NEGATIVE_EXPONENTIAL = MatingCurve(
    "NE",
    "Dennis 1989, eq. 2.12",
    partial(_rate, "beta"),
    partial(_of_dose, curves.negative_exponential_hazard),
    _exponential_inverse,
    births=curves.NE,
    link=CLOGLOG,
    is_power_law=True,
)
RECTANGULAR_HYPERBOLA = MatingCurve(
    "RH",
    "Dennis 1989, eq. 2.15",
    _theta,
    partial(_of_dose, curves.gamma_hazard),  # with its default shape of 1
    _gamma_inverse,
    births=curves.RH,
    link=LOGIT,
    half_mated_is_parameter=True,
)
GAMMA = MatingCurve(
    "gamma",
    "Dennis 1989, eq. 2.19",
    _theta_and_shape,
    partial(_of_dose, curves.gamma_hazard),
    _gamma_inverse,
    special_cases={"NE": "boundary", "RH": "interior"},
    can_collapse=True,
)
RAYLEIGH = MatingCurve(
    "rayleigh",
    "Dennis 1989, eq. 2.20",
    partial(_rate, "sigma"),
    partial(_of_dose, curves.rayleigh_hazard),
    _rayleigh_inverse,
)
POWER = MatingCurve(
    "power",
    "Moore 1975",
    _c_and_power,
    _power_hazard,
    _power_inverse,
    special_cases={"NE": "interior", "power": "interior"},  # the latter with its power fixed
    by_dose=False,
    is_power_law=True,
)

MATING_CURVES = {
    curve.name: curve
    for curve in (NEGATIVE_EXPONENTIAL, RECTANGULAR_HYPERBOLA, GAMMA, RAYLEIGH, POWER)
}


def fixed_power(power: float) -> MatingCurve:
    """The power curve with its power given. At 1 it is NE."""
    return dataclasses.replace(
        POWER,
        parameters=partial(_c_alone, power=power),
        hazard=partial(_power_hazard, power=power),
        inverse=partial(_power_inverse, power=power),
        special_cases={"NE": "interior"} if power == 1 else {},
    )
