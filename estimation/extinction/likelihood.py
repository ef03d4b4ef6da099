"""The likelihood of the numbers of populations extinct."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from allee.common.checks import choose
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.core.clusters import REFIT_NODES
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Quantity
from allee.estimation.core.trials import only_set
from allee.estimation.extinction import search as extinction_search
from allee.estimation.extinction import varying
from allee.estimation.extinction.curves import MODELS, NEAR, NEARER
from allee.estimation.extinction.region import TracedRegion
from allee.estimation.extinction.reporting import ReleaseLikelihood
from allee.estimation.search.region import Intervals, Region
from allee.estimation.search.surface import NEGLIGIBLE, Surface, best_fit
from allee.estimation.verdicts.testing import chi_squared_pvalue, twice_the_gain
from allee.models.theory import extinction_curves


class ExtinctionLikelihood(ReleaseLikelihood, Intervals):
    """The numbers of populations that died out in the end; see `fit_extinction`."""

    def __init__(
        self, table: Table, model: str, formula: str | None = None, cluster: str | None = None
    ) -> None:
        super().__init__(
            table, choose(model, MODELS, "model"), **only_set(formula=formula, cluster=cluster)
        )
        self.references = (self.curve.reference,)
        self.read_releases(None, formula, cluster)
        self._size_of_row = np.searchsorted(self.sizes, self.rows["founders"])

    @property
    def is_plain(self) -> bool:
        """Whether one curve serves every row: there are no covariates and no clusters."""
        return not (self.effects.names or self.cluster)

    def own_parameters(self) -> tuple[Parameter, ...]:
        return self.curve.parameters(self._typical)

    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        founders = design["founders"].to_numpy(dtype=float, copy=True)
        others = params[:, 1 : self._first_effect]
        if shift is None and not self.effects.names:
            return self.curve.log_chances(founders, params[:, 0], *others.T)
        first = np.ascontiguousarray(self.varying(params, design, shift))
        tails = self.curve.log_chances_by_row(founders, first, others)
        return tails[0], tails[1]

    def derived(self) -> dict[str, Quantity]:
        return self.critical_size(lambda params: params[:, 0])

    # Fitting

    def starts(self) -> Array:
        """They spread the fall of the curve over every scale up to twice the largest release."""
        largest = self.sizes[-1]
        means = np.geomspace(0.1, 2 * largest, 2 + int(2 * np.log(20 * largest)))
        return self.with_no_effects(self.curve.starts(means))

    def refit_terms(self, responses: Array) -> tuple[Array, Array]:
        if self.is_plain and self.curve.compiled is not None:
            return self._compiled_refit(responses, self.curve.compiled)
        if self.is_plain or self.curve.sites_differ or not self.births.saturates:
            return super().refit_terms(responses)
        return varying.refit_ultimate(self.with_nodes(REFIT_NODES), responses)

    def _compiled_refit(self, responses: Array, shape: float) -> tuple[Array, Array]:
        rising = np.argsort(self._size_of_row)
        extinct = np.ascontiguousarray(responses[:, rising], dtype=float)
        # Rows as strings of bytes sort many times faster than np.unique(axis=0) does.
        keys = extinct.view(f"V{8 * len(self.sizes)}").ravel()
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        rho, c, kernel = extinction_search.search(
            self.sizes, self.trials[rising], extinct[first], shape
        )[position].T
        return self.curve.from_compiled(rho, c), kernel + self.log_ways(responses).sum(axis=-1)

    def _solution(self, estimate: ArrayLike, point: ArrayLike, beyond: ArrayLike) -> Solution:
        """Adds the likelihood, and the covariance of whatever is not at a limit."""
        estimate, point, beyond = (np.array(v, dtype=float) for v in (estimate, point, beyond))
        surface, z = Surface(self), self.space.free(point)
        # Under separation the top is so flat that its curvature means nothing.
        inside = (estimate > self.space.lower) & (estimate < self.space.upper) & (not self._gap())
        covariance = surface.covariance(z, inside)
        return Solution(estimate, float(surface(z[None])[0]), covariance, point, beyond)

    def _as_sl(self, rho: float) -> Solution:
        """The solution with no Allee effect and no heterogeneity."""
        approach = (self.curve.near_linear(rho, gap, self.sizes[-1]) for gap in (0, NEAR, NEARER))
        return self._solution(*approach)

    def _as_bc(self, size: float) -> Solution:
        """The NE or RH solution in which mating never saturates."""

        def approach(gap: float) -> list[float]:
            scale = (1 + size) ** 2 / gap
            return [size / scale, self.births.at_scale(scale)]

        return self._solution([0.0, self.births.no_saturation], approach(NEAR), approach(NEARER))

    def _gap(self) -> tuple[float, float] | None:
        """The largest release lost and the smallest established, if they separate the outcomes."""
        founders = self.sizes[self._size_of_row]
        lost, kept = founders[self.response > 0], founders[self.response < self.trials]
        steep = self.births.rises and self.is_plain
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
        lost = self.response.sum() / self.trials.sum()
        if lost in (0, 1):
            return self._as_sl(lost)
        best, top = best_fit(self)
        if not self.births.saturates and self._gap() and top > -NEGLIGIBLE:
            best = np.array([self._middle_of_gap()])
        if not self.curve.special_cases:
            return self._solution(best, best, best)
        (rho,), null_llf = best_fit(self.under("SL"))
        if null_llf > top - NEGLIGIBLE:
            return self._as_sl(rho)
        if self.curve.sites_differ:
            other = self._solution([lost, 1.0], [lost, 1 - NEAR], [lost, 1 - NEARER])
        else:
            other = self._as_bc(self.under("BC").solve().estimate[0])
        return other if other.llf > top - NEGLIGIBLE else self._solution(best, best, best)

    def region(self, solution: Solution, alpha: float) -> Region:
        if self.is_plain and len(self.parameters) == 2:
            return TracedRegion(self, solution, alpha)
        return super().region(solution, alpha)

    # Reporting and testing

    def explain_curve(self, limits: Mapping[str, float]) -> str:
        if limits.get("rho_dispersion") == 0:
            return "The curve has become SL: the populations do not seem to differ."
        if limits.get("rho_dispersion") == 1:
            return "Extinction does not fall with founders, as if the site alone decided it."
        return super().explain_curve(limits)

    def unevenness(self) -> str:
        """A warning if the data bend as they would where rho differs among populations."""
        if self.curve.sites_differ or len(self.sizes) < 2 or not self.is_plain:
            return ""
        uneven, response = self.under("heterogeneous"), self.response[None]
        (rho,), even = best_fit(self.under("SL"))
        # Most data show no gain from a little dispersion or from much, and need no search.
        probes = np.vstack([[rho, 1e-3 * (1 - rho)], uneven.starts()])
        if rho in (0, 1) or uneven.log_likelihood(probes, response).max() <= even:
            return ""
        ratio = float(twice_the_gain(even, best_fit(uneven)[1]))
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
        return self.births.name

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
        """Named clusters already allow for sites that differ."""
        shapes = self.curve.other_shapes
        return tuple(name for name in shapes if not (self.cluster and MODELS[name].sites_differ))
