"""The likelihood of the numbers of populations extinct."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from allee.common.checks import choose
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.core.clusters import REFIT_NODES
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import INDIVIDUALS, Array, Parameter, positive
from allee.estimation.core.parts import Quantity
from allee.estimation.core.trials import only_set
from allee.estimation.extinction import search as extinction_search
from allee.estimation.extinction import varying
from allee.estimation.extinction.releases import MAX_FOUNDERS as MAX_FOUNDERS
from allee.estimation.extinction.releases import SATURATING, ReleaseLikelihood, critical_size
from allee.estimation.search.climb import inverse_curvature
from allee.estimation.search.surface import NEGLIGIBLE, Surface
from allee.estimation.verdicts.testing import chi_squared_pvalue, twice_the_gain
from allee.models.theory import extinction_curves


class Curve(NamedTuple):
    """One model of the chance of extinction against founders.

    Attributes
    ----------
    log_chances
        From founders and each parameter to the log chances of extinction and of establishment.
    reference
        Where it is printed.
    allee_effect
        Whether it has a critical size, and so can be as steep as a step.
    special_cases
        The one-parameter models on its boundary. Empty if it is one itself.
    """

    log_chances: Callable[..., tuple[Array, Array]]
    reference: str
    allee_effect: bool
    special_cases: tuple[str, ...] = ()


MODELS = {
    "SL": Curve(extinction_curves.simple_linear, "Dennis 1989, eq. 4.16", False),
    "BC": Curve(extinction_curves.collisions, "Dennis 1989, eq. 4.17", True),
    "NE": Curve(
        extinction_curves.negative_exponential, "Dennis 1989, eq. 4.12", True, ("SL", "BC")
    ),
    "RH": Curve(
        extinction_curves.rectangular_hyperbola, "Dennis 1989, eq. 4.18", True, ("SL", "BC")
    ),
    "heterogeneous": Curve(
        extinction_curves.heterogeneous, "Dennis 1989, eq. 4.16", False, ("SL",)
    ),
}
_SHAPES = {"SL": extinction_search.SL, "BC": extinction_search.BC, "RH": extinction_search.FREE}
_NEAR, _NEARER = 1e-13, 1e-15  # how closely `Solution.point` and `beyond` approach a limit


class ExtinctionLikelihood(ReleaseLikelihood):
    """The numbers of populations that died out in the end; see `fit_extinction`."""

    def __init__(
        self, table: Table, model: str, formula: str | None = None, cluster: str | None = None
    ) -> None:
        super().__init__(
            table, choose(model, MODELS, "model"), **only_set(formula=formula, cluster=cluster)
        )
        self.curve = MODELS[self.model]
        self.references = (self.curve.reference,)
        acts_on = {"BC": "critical_size", "heterogeneous": "mean_rho"}.get(self.model, "rho")
        self.read_releases(acts_on, formula, cluster)
        self._size_of_row = np.searchsorted(self.sizes, self.rows["founders"])

    @property
    def is_plain(self) -> bool:
        """Whether one curve serves every row: there are no covariates and no clusters."""
        return not (self.effects.names or self.cluster)

    def own_parameters(self) -> tuple[Parameter, ...]:
        rho = Parameter("rho", stats.uniform(), 0.0, 1.0)
        if self.model in SATURATING:
            return rho, *self.shape_parameters()
        if self.model == "BC":
            return (positive("critical_size", self._typical, INDIVIDUALS),)
        return (
            dataclasses.replace(rho, name="mean_rho"),
            Parameter("rho_dispersion", stats.beta(1, 4), 0.0, 1.0),
        )

    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        founders = design["founders"].to_numpy(dtype=float, copy=True)
        others = params[:, 1 : self._first_effect]
        if shift is None and not self.effects.names:
            return self.curve.log_chances(founders, params[:, 0], *others.T)
        first = np.ascontiguousarray(self.varying(params, design, shift))
        if self.model == "SL":
            log_extinct = founders * np.log(first)
            return log_extinct, np.log(-np.expm1(log_extinct))
        if self.model == "RH":
            tails = varying.rectangular_hyperbola(founders, first, self.shape(params))
            return tails[0], tails[1]
        tails = np.empty((2, *first.shape))
        for size in np.unique(founders):
            rows = founders == size
            tails[:, :, rows] = self.curve.log_chances(size, first[:, rows], *others.T[..., None])
        return tails[0], tails[1]

    def derived(self) -> dict[str, Quantity]:
        if self.model not in ("NE", "RH"):
            return {}
        size = Quantity(lambda p: critical_size(self.model, p[:, 0], p[:, 1]), unit=INDIVIDUALS)
        return {"critical_size": size}

    # Fitting

    def starts(self) -> Array:
        return self.with_no_effects(extinction_search.starts(self.model, self.sizes[-1]))

    def refit_terms(self, responses: Array) -> tuple[Array, Array]:
        if self.is_plain and self.model in _SHAPES:
            return self._compiled_refit(responses)
        if self.is_plain or self.model not in SATURATING:
            return super().refit_terms(responses)
        return varying.refit_ultimate(self.with_nodes(REFIT_NODES), responses)

    def _compiled_refit(self, responses: Array) -> tuple[Array, Array]:
        rising = np.argsort(self._size_of_row)
        extinct = np.ascontiguousarray(responses[:, rising], dtype=float)
        # Rows as strings of bytes sort many times faster than np.unique(axis=0) does.
        keys = extinct.view(f"V{8 * len(self.sizes)}").ravel()
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        rho, c, kernel = extinction_search.search(
            self.sizes, self.trials[rising], extinct[first], _SHAPES[self.model]
        )[position].T
        if self.model == "RH":
            rho = np.maximum(rho, _NEARER * c / (1 + c) ** 2)
            params = np.column_stack([rho, c / np.maximum(rho, 1e-300)])
        else:
            params = (rho if self.model == "SL" else np.where(rho == 1, 1e20, c))[:, None]
        return params, kernel + self.log_ways(responses).sum(axis=-1)

    def _solution(self, estimate: ArrayLike, point: ArrayLike, beyond: ArrayLike) -> Solution:
        """Adds the likelihood, and the covariance of whatever is not at a limit."""
        estimate, point, beyond = (np.array(v, dtype=float) for v in (estimate, point, beyond))
        surface, z = Surface(self), self.space.free(point)
        # Under separation the top is so flat that its curvature means nothing.
        inside = (estimate > self.space.lower) & (estimate < self.space.upper) & (not self._gap())
        basis = np.eye(len(z))[inside]
        spread = inverse_curvature(lambda move, _: surface(z + move @ basis), np.zeros(len(basis)))
        slope = np.exp(self.space.log_slope(z)[inside])
        covariance = np.full((len(z), len(z)), np.nan)
        covariance[np.ix_(inside, inside)] = spread * np.outer(slope, slope)
        return Solution(estimate, float(surface(z[None])[0]), covariance, point, beyond)

    def _as_sl(self, rho: float) -> Solution:
        """The solution with no Allee effect and no heterogeneity."""

        def approach(gap: float) -> list[float]:
            level, slack = {0.0: gap, 1.0: 1 - gap}.get(rho, rho), gap / self.sizes[-1]
            if self.model == "BC":
                return [1 / gap if rho else gap]
            return [level, 1 / slack if self.model == "NE" else slack][: len(self.parameters)]

        limit = {"SL": [rho], "BC": [np.inf if rho else 0.0], "NE": [rho, np.inf]}
        return self._solution(limit.get(self.model, [rho, 0]), approach(_NEAR), approach(_NEARER))

    def _as_bc(self, size: float) -> Solution:
        """The NE or RH solution in which mating never saturates."""

        def approach(gap: float) -> list[float]:
            scale = (1 + size) ** 2 / gap
            return [size / scale, scale if self.model == "RH" else 1 / scale]

        limit = [0.0, np.inf if self.model == "RH" else 0.0]
        return self._solution(limit, approach(_NEAR), approach(_NEARER))

    def _gap(self) -> tuple[float, float] | None:
        """The largest release lost and the smallest established, if they separate the outcomes."""
        founders = self.sizes[self._size_of_row]
        lost, kept = founders[self.response > 0], founders[self.response < self.trials]
        steep = self.curve.allee_effect and self.is_plain
        separated = steep and lost.size and kept.size and lost.max() < kept.min()
        return (lost.max(), kept.min()) if separated else None

    def _middle_of_gap(self) -> float:
        """BC's best critical size where the likelihood is 1 to rounding over a range of them."""

        def log_errors(size: float) -> float:
            extinct, established = extinction_curves.collisions(self.rows["founders"], size)
            wrong = np.where(self.response > 0, established, extinct)
            return float(special.logsumexp(wrong, b=self.trials))

        return float(optimize.minimize_scalar(log_errors, bounds=self._gap()).x)

    def solve(self) -> Solution:
        """Fit each limit as the model that it is, and keep it unless the full model does better."""
        if not self.is_plain:
            return super().solve()
        lost, response = self.response.sum() / self.trials.sum(), self.response[None]
        if lost in (0, 1):
            return self._as_sl(lost)
        (best,), (top,) = self.refit(response)
        if self.model == "BC" and self._gap() and top > -NEGLIGIBLE:
            best = np.array([self._middle_of_gap()])
        if not self.curve.special_cases:
            return self._solution(best, best, best)
        (rho,), (null_llf,) = self.under("SL").refit(response)
        if null_llf > top - NEGLIGIBLE:
            return self._as_sl(rho[0])
        if self.model == "heterogeneous":
            other = self._solution([lost, 1.0], [lost, 1 - _NEAR], [lost, 1 - _NEARER])
        else:
            other = self._as_bc(self.under("BC").solve().estimate[0])
        return other if other.llf > top - NEGLIGIBLE else self._solution(best, best, best)

    # Reporting and testing

    def explain_curve(self, limits: Mapping[str, float]) -> str:
        if limits.get("rho_dispersion") == 0:
            return "The curve has become SL: the populations do not seem to differ."
        if limits.get("rho_dispersion") == 1:
            return "Extinction does not fall with founders, as if the site alone decided it."
        return super().explain_curve(limits)

    def unevenness(self) -> str:
        """A warning if the data bend as they would where rho differs among populations."""
        if self.model == "heterogeneous" or len(self.sizes) < 2 or not self.is_plain:
            return ""
        uneven, response = self.under("heterogeneous"), self.response[None]
        ((rho,),), (even,) = self.under("SL").refit(response)
        # Most data show no gain from a little dispersion or from much, and need no search.
        probes = np.vstack([[rho, 1e-3 * (1 - rho)], uneven.starts()])
        if rho in (0, 1) or uneven.log_likelihood(probes, response).max() <= even:
            return ""
        ratio = float(twice_the_gain(even, uneven.refit(response)[1][0]))
        pvalue = float(chi_squared_pvalue(ratio, 1, boundary=True))
        if not pvalue < 0.05:
            return ""
        return Note(
            "Large releases fail too often, or small ones too seldom, for populations that are all "
            "alike: ",
            Option("model", "heterogeneous", "fit_extinction"),
            f" fits better than SL (likelihood ratio {ratio:.3g}, p = {pvalue:.2g}). Such "
            "differences can hide an Allee effect, and this curve understates the risk to large "
            "releases.",
        )

    @cached_property
    def population_model(self) -> str:
        return "SL" if self.model == "heterogeneous" else self.model

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        notes = super().release_cautions(founders, used)
        if {"rho", "mean_rho"} & set(used):
            notes.append(
                "An extinction fit takes births to exceed deaths in a large population, so it does "
                "not allow that no release could establish."
            )
        return notes

    def cautions(self, solution: Solution) -> list[str]:
        notes = [self.unevenness()]
        if self._gap():
            notes.append(
                "Founder number separates the outcomes perfectly. The data place the critical size "
                "in the gap between them but hardly within it, so there are no standard errors: "
                "use the interval."
            )
        return [*filter(None, notes), *super().cautions(solution)]

    def other_shapes(self) -> tuple[str, ...]:
        if self.model == "heterogeneous":
            return ("RH",)
        uneven = () if self.cluster else ("heterogeneous",)
        return ("RH", *uneven) if self.model in ("SL", "BC") else uneven

    def special_cases(self) -> tuple[str, ...]:
        return self.curve.special_cases
