"""The forms of g(n), a diffusion's growth per individual; `DiffusionSimulator` lists them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.models import curves


class Terms(NamedTuple):
    """``base + linear n + quadratic n^2``, less `lost` times the share unmated under RH or NE."""

    base: Array
    linear: Array | float = 0.0
    quadratic: Array | float = 0.0
    lost: Array | float = 0.0
    theta: Array | float = 0.0
    beta: Array | float = 0.0


class Form(ABC):
    """One form of growth."""

    parameters: tuple[str, ...]
    curve = curves.SL
    """How births depend on finding mates."""
    density_dependent = True
    """If not, the form is stated for log size, which is then a Brownian motion."""

    @abstractmethod
    def growth(self, draws: Mapping[str, Array], n: Array) -> Array:
        """g(n), in the Ito sense."""

    @abstractmethod
    def terms(self, draws: Mapping[str, Array]) -> Terms:
        """The growth as it is stated, for the compiled paths."""


class Drift(Form):
    parameters = ("drift", "variance")
    density_dependent = False

    def growth(self, draws: Mapping[str, Array], n: Array) -> Array:
        return draws["drift"] + draws["variance"] / 2

    def terms(self, draws: Mapping[str, Array]) -> Terms:
        return Terms(draws["drift"])


class Logistic(Form):
    def __init__(self, curve: curves.Curve) -> None:
        mating = ("birth_rate", curve.parameter) if curve.parameter else ()
        self.curve, self.parameters = curve, ("growth_rate", "capacity", "variance", *mating)

    def growth(self, draws: Mapping[str, Array], n: Array) -> Array:
        growth = draws["growth_rate"] * (1 - n / draws["capacity"])
        if not self.curve.parameter:
            return growth
        mated = self.curve.factor(n, draws[self.curve.parameter])
        return growth - draws["birth_rate"] * (1 - mated)

    def terms(self, draws: Mapping[str, Array]) -> Terms:
        rate, theta, beta = draws["growth_rate"], draws.get("theta", 0.0), draws.get("beta", 0.0)
        short = (theta > 0) | np.isfinite(beta) & (beta > 0)
        lost = np.where(short, draws.get("birth_rate", 0.0), 0.0)
        return Terms(rate, -rate / draws["capacity"], 0.0, lost, theta, beta)


class Volterra(Form):
    parameters = ("birth_rate", "alpha", "death_rate", "crowding", "variance")
    curve = curves.BC

    def growth(self, draws: Mapping[str, Array], n: Array) -> Array:
        births = draws["birth_rate"] * draws["alpha"] * n
        return births - draws["death_rate"] - draws["crowding"] * n**2

    def terms(self, draws: Mapping[str, Array]) -> Terms:
        linear = draws["birth_rate"] * draws["alpha"]
        if ((draws["crowding"] == 0) & (linear > 0)).any():
            raise ModelError("crowding must be above 0, or Volterra's population explodes.")
        return Terms(-draws["death_rate"], linear, -draws["crowding"])


FORMS = {
    "diffusion": Drift(),
    "logistic": Logistic(curves.SL),
    "RH-logistic": Logistic(curves.RH),
    "NE-logistic": Logistic(curves.NE),
    "Volterra": Volterra(),
}
