"""Releases whose success was declared at a stated time, a stated size, or both.

Either rule bends the curve against founders, so that chance alone can look like an Allee effect.
These likelihoods compute the chance of what was actually recorded. Deaths may exceed births in
both, since a declining population can still be alive at the end, or reach a size by luck.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from allee.common.checks import check_count
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option
from allee.datasets.table import Table
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import PER_TIME, Array, Parameter, positive
from allee.estimation.core.parts import Quantity
from allee.estimation.extinction import passage, varying
from allee.estimation.extinction.releases import MAX_SOLVED, SATURATING
from allee.estimation.extinction.reporting import ReleaseLikelihood

_START_RATIOS = (0.1, 0.4, 0.7, 1.2)  # of deaths to births


class StatedRuleLikelihood(ReleaseLikelihood):
    """What the two share: the models that they take, and the size that counts as established."""

    most_founders = MAX_SOLVED

    def __init__(
        self,
        table: Table,
        model: str,
        formula: str | None = None,
        cluster: str | None = None,
        established_size: int | None = None,
    ) -> None:
        if str(model).upper() not in SATURATING:
            raise ArgumentError(
                "With a time followed or an established size, ",
                Option("model"),
                f" must be one of {', '.join(SATURATING)}; got {model!r}. For sites that differ, "
                "add ",
                Option("cluster"),
                ".",
            )
        if established_size is not None:
            established_size = check_count(established_size, "established_size", 1, MAX_SOLVED)
            self.y = f"probability of not establishing at {established_size}"
        super().__init__(
            table,
            model.upper(),
            formula=formula,
            cluster=cluster,
            established_size=established_size,
        )
        self.established_size, self.references = established_size, ("Dennis 1989, section 4",)
        self.prepare()

    def prepare(self) -> None:
        """Check the table and read it."""
        raise NotImplementedError

    def _start_shapes(self) -> list[tuple[float, ...]]:
        return [(p.scale * f,) for p in self.shape_parameters() for f in (0.05, 1.0, 20.0)] or [()]


class ThresholdLikelihood(StatedRuleLikelihood):
    """Each population was followed until it died out or first reached `established_size`."""

    def prepare(self) -> None:
        self.read_releases("rho", self.options["formula"], self.options["cluster"])
        size = self.established_size or 1
        self.table.require(
            self.table.numbers("founders") < size,
            "founders",
            Note(
                f"founders are not below the established size of {size}, so that release was "
                "established from the start. If the size was judged after a time, give that time "
                "as ",
                Option("columns", {"followed": Blank('"your header"')}),
                "; otherwise remove the row.",
            ),
        )

    def own_parameters(self) -> tuple[Parameter, ...]:
        return positive("rho", 0.7, spread=1.0), *self.shape_parameters()

    def starts(self) -> Array:
        pairs = itertools.product((0.02, *_START_RATIOS), self._start_shapes())
        return self.with_no_effects(np.array([(rho, *shape) for rho, shape in pairs]))

    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        founders = design["founders"].to_numpy().astype(np.int64)
        rho = np.ascontiguousarray(self.varying(params, design, shift) + np.zeros(len(design)))
        lost, reached = passage.lost_before_size(
            founders, rho, self.shape(params), self.births.hyperbolic, self.established_size or 1
        )
        return lost, reached

    def derived(self) -> dict[str, Quantity]:
        return self.critical_size(lambda params: params[:, 0])


class FollowedLikelihood(StatedRuleLikelihood):
    """Each population was judged at the time in the column ``followed``."""

    nodes = 9  # each one costs a solution of the process, and death rates differ only modestly

    def prepare(self) -> None:
        followed = self.table.numbers("followed")
        self.table.require(
            followed > 0,
            "followed",
            "is no time at all. Give the time from release to the last visit, or remove the row.",
        )
        self.longest = float(followed.max())
        self.design_defaults = {"followed": self.longest}
        self.read_releases("death_rate", self.options["formula"], self.options["cluster"])

    def own_parameters(self) -> tuple[Parameter, ...]:
        # A study usually lasts a few lifetimes.
        rates = (
            positive(name, 3 / self.longest, PER_TIME) for name in ("birth_rate", "death_rate")
        )
        return *rates, *self.shape_parameters()

    def starts(self) -> Array:
        deaths = np.array([0.5, 3.0, 15.0]) / self.longest
        grid = itertools.product(deaths, _START_RATIOS, self._start_shapes())
        usual = [(mu / rho, mu, *shape) for mu, rho, shape in grid]
        # Fates may have been settled long before the end, and a profile must be able to follow
        # both rates up together.
        middle = [parameter.scale for parameter in self.shape_parameters()]
        quick = [(2 * mu, mu, *middle) for mu in np.geomspace(1e2, 1e14, 5) / self.longest]
        return self.with_no_effects(np.array(usual + quick))

    def refit_terms(self, responses: Array) -> tuple[Array, Array]:
        return varying.refit_rates(self, responses)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        design = super().design(x, **columns)
        if not design["followed"].between(0, np.inf, inclusive="neither").all():
            raise DataError(f"followed must be a finite time above 0; got {columns['followed']!r}.")
        return design

    def below_size(
        self,
        params: Array,
        design: pd.DataFrame,
        times: Array,
        shift: Array | None = None,
        density: NDArray[np.bool_] | None = None,
    ) -> Array:
        """`passage.below_size_at` for each row of `design`: (batch, rows)."""
        death = self.varying(params, design, shift)
        process = passage.Process(params[:, 0], death, self.shape(params), self.births.hyperbolic)
        founders, size = design["founders"].to_numpy(), self.established_size or 1
        return passage.below_size_at(founders, times, process, size, density)

    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        lost = self.below_size(params, design, design["followed"].to_numpy()[None], shift)
        lost = np.clip(lost, 1e-300, 1 - passage.RESOLUTION)
        return np.log(lost), np.log1p(-lost)

    def derived(self) -> dict[str, Quantity]:
        return {} if self._one_view and not self.births.rises else self.rate_ratios()

    def rate_ratios(self) -> dict[str, Quantity]:
        """rho and, with an Allee effect, the critical size."""
        rho = Quantity(lambda params: params[:, 1] / params[:, 0])
        return {"rho": rho, **self.critical_size(rho.function)}

    @property
    def _one_view(self) -> bool:
        """Whether all that was seen is who was alive at one time."""
        return self.rows["followed"].nunique() == 1 and (self.established_size or 1) == 1

    def solve(self) -> Solution:
        """Without an Allee effect, one view fixes a founder's chance but neither rate."""
        solution = super().solve()
        linear = self.shape(solution.estimate[None])[0] == self.births.no_shortage
        if not (linear and self._one_view):
            return solution
        estimate, covariance = solution.estimate.copy(), solution.covariance.copy()
        estimate[:2] = covariance[:2] = covariance[:, :2] = np.nan
        return dataclasses.replace(solution, estimate=estimate, covariance=covariance)

    def explain_curve(self, limits: Mapping[str, float]) -> str:
        reasons = [super().explain_curve(limits)]
        if limits.get("death_rate") == np.inf:
            reasons.append(
                "The fates seem to have been settled before anyone looked, so the data give rho, "
                "deaths over births, but not how fast they happen. Earlier visits would."
            )
        if limits.get("birth_rate") == 0:
            reasons.append("The survivors may be no more than founders that had not yet died.")
        return " ".join(filter(None, reasons))

    def cautions(self, solution: Solution) -> list[str]:
        notes = super().cautions(solution)
        if self._one_view:
            notes.append(
                "Every population was followed equally long, which says little of the two rates "
                "apart, or of the risk at other times. Different times, or the times of "
                "extinction, would say more."
            )
        return notes
