"""The extinction curves that can be fitted, each with its parameters, starts and limits.

The formulas are in `models.theory.extinction_curves`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import stats

from allee.estimation.core.parameters import INDIVIDUALS, Array, Parameter, mate_shortage, positive
from allee.estimation.extinction import search
from allee.models import curves
from allee.models.theory import extinction_curves as theory

NEAR, NEARER = 1e-13, 1e-15  # how closely `Solution.point` and `beyond` approach a limit


def _share(name: str) -> Parameter:
    return Parameter(name, stats.uniform(), 0.0, 1.0)


def _off_bounds(rho: float, gap: float) -> float:
    return {0.0: gap, 1.0: 1 - gap}.get(rho, rho)


class ExtinctionCurve(ABC):
    """One model of the chance of extinction against founders."""

    name: str
    reference: str
    births: curves.Curve
    """How births depend on numbers. If they rise there is a critical size, and may be a step."""
    log_chances: Callable[..., tuple[Array, Array]]
    """From founders and each parameter to the log chances of extinction and of establishment."""
    special_cases: tuple[str, ...] = ()
    """The one-parameter models on its boundary. Empty if it is one itself."""
    other_shapes: tuple[str, ...] = ("RH", "heterogeneous")
    """The models against which its shape is checked."""
    compiled: float | None = None
    """Its shape in the compiled `search`, if that applies."""
    sites_differ = False
    """Whether each population has a rho of its own."""

    def parameters(self, typical: float) -> tuple[Parameter, ...]:
        """Its unknowns, for releases of a `typical` size. A formula acts on the first."""
        return _share("rho"), *mate_shortage(self.births, typical, INDIVIDUALS)

    @abstractmethod
    def starts(self, means: Array) -> Array:
        """Parameters, one row each, of curves that fall about each of these numbers of founders."""

    @abstractmethod
    def near_linear(self, rho: float, gap: float, largest: float) -> list[float]:
        """Parameters within `gap` of SL, up to `largest` founders. With no gap they are limits."""

    def from_compiled(self, rho: Array, c: Array) -> Array:
        """Parameters from what the compiled `search` finds."""
        return rho[:, None]

    def log_chances_by_row(self, founders: Array, first: Array, others: Array) -> Array:
        """`log_chances` as (2, batch, rows), where the `first` parameter differs among rows."""
        tails = np.empty((2, *first.shape))
        for size in np.unique(founders):
            rows = founders == size
            tails[:, :, rows] = self.log_chances(size, first[:, rows], *others.T[..., None])
        return tails


class Linear(ExtinctionCurve):
    name, reference, births, compiled = "SL", "Dennis 1989, eq. 4.16", curves.SL, search.SL
    log_chances = staticmethod(theory.simple_linear)

    def starts(self, means: Array) -> Array:
        return (means / (1 + means))[:, None]

    def near_linear(self, rho: float, gap: float, largest: float) -> list[float]:
        return [_off_bounds(rho, gap)]

    def log_chances_by_row(self, founders: Array, first: Array, others: Array) -> Array:
        log_extinct = founders * np.log(first)
        return np.array([log_extinct, np.log(-np.expm1(log_extinct))])


class Collisions(ExtinctionCurve):
    name, reference, births, compiled = "BC", "Dennis 1989, eq. 4.17", curves.BC, search.BC
    log_chances = staticmethod(theory.collisions)

    def parameters(self, typical: float) -> tuple[Parameter, ...]:
        return (positive("critical_size", typical, INDIVIDUALS),)

    def starts(self, means: Array) -> Array:
        return means[:, None]

    def near_linear(self, rho: float, gap: float, largest: float) -> list[float]:
        """It meets SL only where all die out, or none does."""
        if not rho:
            return [gap]
        return [1 / gap if gap else np.inf]

    def from_compiled(self, rho: Array, c: Array) -> Array:
        return np.where(rho == 1, 1e20, c)[:, None]


class Bending(ExtinctionCurve):
    """A curve that runs from SL to BC."""

    special_cases, other_shapes = ("SL", "BC"), ("heterogeneous",)

    def starts(self, means: Array) -> Array:
        """From nearly SL to nearly BC, with the critical size that RH would have."""
        mean, shape = (v.ravel() for v in np.meshgrid(means, [0.05, 0.3, 0.6, 0.9]))
        rho = 1 - (1 + mean) ** -shape
        size = curves.RH.critical_size(rho, mean * (1 - rho) / rho - 1)
        scale = size / self.births.critical_size(rho, 1.0)
        return np.column_stack([rho, self.births.at_scale(scale)])

    def near_linear(self, rho: float, gap: float, largest: float) -> list[float]:
        shortage = self.births.at_scale(gap / largest) if gap else self.births.no_shortage
        return [_off_bounds(rho, gap), shortage]


class Exponential(Bending):
    name, reference, births = "NE", "Dennis 1989, eq. 4.12", curves.NE
    log_chances = staticmethod(theory.negative_exponential)


class Hyperbola(Bending):
    name, reference, births, compiled = "RH", "Dennis 1989, eq. 4.18", curves.RH, search.FREE
    log_chances = staticmethod(theory.rectangular_hyperbola)

    def from_compiled(self, rho: Array, c: Array) -> Array:
        rho = np.maximum(rho, NEARER * c / (1 + c) ** 2)
        return np.column_stack([rho, c / np.maximum(rho, 1e-300)])

    def log_chances_by_row(self, founders: Array, first: Array, others: Array) -> Array:
        return search.rectangular_hyperbola(founders, first, others[:, 0].copy())


class Heterogeneous(ExtinctionCurve):
    name, reference, births = "heterogeneous", Linear.reference, curves.SL
    special_cases, other_shapes, sites_differ = ("SL",), ("RH",), True
    log_chances = staticmethod(theory.heterogeneous)

    def parameters(self, typical: float) -> tuple[Parameter, ...]:
        return _share("mean_rho"), Parameter("rho_dispersion", stats.beta(1, 4), 0.0, 1.0)

    def starts(self, means: Array) -> Array:
        mean, spread = (v.ravel() for v in np.meshgrid(means, [0.03, 0.3, 0.9]))
        return np.column_stack([mean / (1 + mean), spread / (1 + mean * (1 - spread))])

    def near_linear(self, rho: float, gap: float, largest: float) -> list[float]:
        return [_off_bounds(rho, gap), gap / largest]


MODELS = {
    curve.name: curve
    for curve in (Linear(), Collisions(), Exponential(), Hyperbola(), Heterogeneous())
}
