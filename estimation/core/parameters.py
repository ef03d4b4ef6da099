"""Parameters, and the unbounded coordinates in which we search and sample them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy
from scipy import special

from allee.common.checks import Array
from allee.models.curves import Curve

Prior: TypeAlias = Any  # a frozen continuous scipy.stats distribution
PriorCall: TypeAlias = tuple[str, tuple[float, ...], dict[str, float]]  # its name and arguments

# Units that forecasts and joint posteriors must recognise to convert. Others are free text.
DENSITY = "density"
PER_DENSITY = "1/density"
DOSE = "density x exposure"
PER_DOSE = "1/(density x exposure)"
INDIVIDUALS = "individuals"
PER_INDIVIDUAL = "1/individuals"
PER_TIME = "1/time"
OFFSPRING = "offspring"  # per individual, over a period that the data do not state
OFFSPRING_PER_DENSITY = "offspring/density"
CONVERTED = "converted"  # multiplied by a factor that the user gave, so taken as it stands


@dataclass(frozen=True)
class Parameter:
    """One unknown of a likelihood.

    Attributes
    ----------
    prior
        The default prior: proper, and scaled by the design rather than the response.
    scale
        A typical magnitude in the data's units. Searching relative to it is what makes
        answers independent of those units. Unused when both bounds are finite.
    prior_on
        What the default prior describes, if not the parameter itself; see
        `Likelihood.prior_factors`.
    """

    name: str
    prior: Prior
    lower: float = 0.0
    upper: float = math.inf
    scale: float = 1.0
    unit: str = ""
    prior_on: str = ""


def positive(name: str, scale: float, unit: str = "", spread: float = 2.0) -> Parameter:
    """A positive parameter whose default prior is log-normal with median `scale`."""
    from scipy import stats  # slow to import, and the census forecast does without it

    return Parameter(name, stats.lognorm(spread, scale=float(scale)), scale=float(scale), unit=unit)


def mate_shortage(curve: Curve, scale: float, unit: str) -> tuple[Parameter, ...]:
    """theta or beta, for a curve that bends at about `scale`, in `unit`; otherwise nothing."""
    if not curve.bends:
        return ()
    unit = unit if curve.scale_power > 0 else f"1/{unit}"
    return (positive(str(curve.parameter), curve.at_scale(scale), unit),)


def log_density(prior: Prior) -> Callable[[Array], Array]:
    """A prior's `logpdf`. For the usual two it skips scipy's slow checks."""
    name = getattr(getattr(prior, "dist", None), "name", "")
    if name == "norm":
        mean, sd = prior.mean(), prior.std()
        return lambda x: -(((x - mean) / sd) ** 2) / 2 - np.log(sd * math.sqrt(2 * math.pi))
    if name == "lognorm" and prior.support()[0] == 0:
        centre, above = np.log(prior.ppf(special.ndtr([0.0, 1.0])))
        of_log = log_density(scipy.stats.norm(centre, above - centre))

        def of_value(x: Array) -> Array:
            logs = np.log(np.where(x > 0, x, 1.0))
            return np.where(x > 0, of_log(logs) - logs, -np.inf)

        return of_value
    return prior.logpdf


def prior_call(prior: Prior) -> PriorCall:
    """A frozen distribution as plain data, which a file can hold."""
    keywords = {key: float(value) for key, value in prior.kwds.items()}
    return prior.dist.name, tuple(map(float, prior.args)), keywords


def describe_prior(prior: Prior) -> str:
    """A frozen distribution as the scipy.stats call that makes it."""
    if not hasattr(prior, "dist"):
        return str(prior)
    arguments = [f"{value:.4g}" for value in prior.args]
    arguments += [f"{key}={value:.4g}" for key, value in prior.kwds.items()]
    return f"{prior.dist.name}({', '.join(arguments)})"


class Space:
    """Maps parameters to and from the whole real line: by log, logit or plain rescaling."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.lower = np.array([p.lower for p in parameters], dtype=float)
        self.upper = np.array([p.upper for p in parameters], dtype=float)
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self._logit, self._log = below & above, below ^ above
        self._origin = np.where(below, self.lower, np.where(above, self.upper, 0.0))
        scale = np.array([p.scale for p in parameters], dtype=float)
        self._scale = np.where(self._logit, self.upper - self.lower, scale)
        self._sign = np.where(above & ~below, -1.0, 1.0)

    def natural(self, z: Array) -> Array:
        """Parameter values at coordinates `z`; increasing in each coordinate."""
        grown = self._sign * np.exp(np.clip(self._sign * z, -650.0, 650.0))
        unit = np.where(self._log, grown, np.where(self._logit, special.expit(z), z))
        return self._origin + self._scale * unit

    def free(self, values: Array) -> Array:
        """Coordinates of `values`. One on a bound maps to a point very near that bound."""
        unit = (np.asarray(values, dtype=float) - self._origin) / self._scale
        with np.errstate(all="ignore"):
            logged = self._sign * np.log(self._sign * unit)
            z = np.where(self._log, logged, np.where(self._logit, special.logit(unit), unit))
        return np.where(np.isinf(z), 37.0 * np.sign(z), z)

    def log_slope(self, z: Array) -> Array:
        """Log of d(value)/dz for each parameter."""
        logit = special.log_expit(z) + special.log_expit(-z)
        inner = np.where(self._log, self._sign * z, np.where(self._logit, logit, 0.0))
        return np.log(self._scale) + inner
