"""The forms of g(n), a diffusion's growth per individual; `DiffusionSimulator` lists them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models import curves


class Terms(NamedTuple):
    """``base + linear n + quadratic n^2``, less `lost` times the share unmated under RH or NE."""

    base: Array
    linear: Array | float = 0.0
    quadratic: Array | float = 0.0
    lost: Array | float = 0.0
    theta: Array | float = 0.0
    beta: Array | float = 0.0


class Form(NamedTuple):
    """One form of growth.

    Attributes
    ----------
    terms
        From the draws to the growth as it is stated.
    curve
        How births depend on finding mates.
    density_dependent
        If not, the form is stated for log size, which is then a Brownian motion.
    """

    parameters: tuple[str, ...]
    terms: Callable[[Mapping[str, Array]], Terms]
    curve: curves.Curve = curves.SL
    density_dependent: bool = True

    def growth(self, draws: Mapping[str, Array], n: Array) -> Array:
        """g(n), in the Ito sense."""
        terms = self.terms(draws)
        if not self.density_dependent:
            return terms.base + draws["variance"] / 2
        growth = terms.base + n * (terms.linear + n * terms.quadratic)
        if not self.curve.bends:
            return growth
        mated = self.curve.factor(n, terms.theta if self.curve.hyperbolic else terms.beta)
        return growth - terms.lost * (1 - mated)


def _drift(draws: Mapping[str, Array]) -> Terms:
    return Terms(draws["drift"])


def _logistic(draws: Mapping[str, Array]) -> Terms:
    rate, theta, beta = draws["growth_rate"], draws.get("theta", 0.0), draws.get("beta", 0.0)
    short = (theta > 0) | np.isfinite(beta) & (beta > 0)
    lost = np.where(short, draws.get("birth_rate", 0.0), 0.0)
    return Terms(rate, -rate / draws["capacity"], 0.0, lost, theta, beta)


def _volterra(draws: Mapping[str, Array]) -> Terms:
    return Terms(-draws["death_rate"], draws["birth_rate"] * draws["alpha"], -draws["crowding"])


_LOGISTIC = ("growth_rate", "capacity", "variance")
FORMS = {
    "diffusion": Form(("drift", "variance"), _drift, density_dependent=False),
    "logistic": Form(_LOGISTIC, _logistic),
    "RH-logistic": Form((*_LOGISTIC, "birth_rate", "theta"), _logistic, curves.RH),
    "NE-logistic": Form((*_LOGISTIC, "birth_rate", "beta"), _logistic, curves.NE),
    "Volterra": Form(
        ("birth_rate", "alpha", "death_rate", "crowding", "variance"), _volterra, curves.BC
    ),
}
