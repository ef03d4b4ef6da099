"""Releases whose times of extinction are known.

A population that died out gives the density of its time of extinction, and a survivor the chance
of lasting as long as it was followed. Curves, residuals and goodness of fit refer to the fates at
the end, as for `FollowedLikelihood`.
"""

import dataclasses
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option
from allee.common.streams import stream
from allee.common.summary import significance
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.clusters import ClusteredLikelihood
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response, is_own
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Forecasting, Quantity
from allee.estimation.extinction import passage, varying
from allee.estimation.extinction.doubts import scatter_doubts, wrong_curve
from allee.estimation.extinction.established import FollowedLikelihood
from allee.estimation.extinction.releases import read_outcomes
from allee.estimation.extinction.reporting import ReleaseLikelihood
from allee.estimation.extinction.rivals import release_rivals
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.scatter import DOUBTFUL
from allee.estimation.verdicts.testing import Misfit, Nesting

MAX_POPULATIONS = 1_000_000
_GRID = np.geomspace(1e-4, 1.0, 160)  # shares of the time followed, for simulating


def _one_row_each(table: Table) -> Table:
    """The checked table with a row for each population, and the time it would have been followed.

    ``extinct_at`` is infinite for a survivor.
    """
    if "followed" not in table:
        raise DataError(
            "Times of extinction need the time for which each population was followed too. Name "
            "that column with ",
            Option("columns", {"followed": Blank('"your header"')}),
            ".",
        )
    times, followed = table.numbers("extinct_at"), table.numbers("followed")
    if "extinct" in table or "established" in table:
        populations, extinct = read_outcomes(table)
    else:
        populations = table.numbers("populations", 1.0)
        extinct = np.where(np.isfinite(times), populations, 0.0)
    checks = {
        "is not a time after release. For a population gone by the first visit, give half the time "
        "to that visit.": (extinct == 0) | (times > 0),
        "is later than the time followed. Measure both from the release, in one unit.": (
            (extinct == 0) | (times <= followed) | np.isinf(times)
        ),
        "is a time of extinction, but the population established. Empty the cell.": (
            (extinct > 0) | (times >= followed)
        ),
    }
    for problem, holds in checks.items():
        table.require(holds, "extinct_at", problem)
    table.require(
        (extinct == 0) | np.isfinite(times),
        "founders",
        Note(
            "founders died out, but the row has no time of extinction. Give one, such as midway "
            "between the last two visits, or fit without the column of times."
        ),
    )
    if populations.sum() > MAX_POPULATIONS:
        raise DataError(f"Times of extinction can be fitted for {MAX_POPULATIONS:,} populations.")
    if np.all((times == followed)[extinct > 0]):
        # One column of times, as in survival analysis: the lost would have been followed longer.
        followed = np.where(extinct > 0, followed.max(), followed)
    frame = table.frame.drop(columns=["populations", "established"], errors="ignore")
    frame = frame.assign(followed=followed)
    counts = np.column_stack([extinct, populations - extinct]).astype(int).ravel()
    place = np.repeat(np.arange(len(counts)), counts)
    row, lost = place // 2, place % 2 == 0
    frame = frame.iloc[row].assign(
        extinct=1.0 * lost, extinct_at=np.where(lost, times[row], np.inf)
    )
    return dataclasses.replace(table, frame=frame)


class TimesLikelihood(ClusteredLikelihood, Misfit, AlleeTest, Sampling, Forecasting):
    """The likelihood of when each population died out, or that it did not; see `fit_extinction`.

    The response is 1 or 0 for each population, by whether it died out, and then its time of
    extinction or the time followed.

    Attributes
    ----------
    fates
        The likelihood of the fates alone, with the same parameters.
    """

    kind = "extinction"
    x, y = "founders", "probability of extinction"
    most = 1.0
    measure = "densities of the times of extinction"
    nodes = FollowedLikelihood.nodes

    def __init__(
        self,
        table: Table,
        model: str,
        formula: str | None = None,
        cluster: str | None = None,
        established_size: int | None = None,
    ) -> None:
        if established_size is not None:
            raise ArgumentError(
                "With times of extinction, a population counts as alive whatever its size. Leave "
                "out ",
                Option("established_size"),
                ", or the times.",
            )
        self._fates = fates = FollowedLikelihood(_one_row_each(table), model, formula, cluster)
        super().__init__(table, fates.model, formula=formula, cluster=cluster)
        self.rows, self.references = fates.rows, fates.references
        self.reserved_names, self.design_defaults = fates.reserved_names, fates.design_defaults
        self.use_formula(formula, fates.used_frame, fates.acts_on)
        self.use_clusters(cluster, fates.used_frame)
        times = np.minimum(fates.used_frame["extinct_at"], self.rows["followed"])
        self.response = np.r_[fates.response, times]

    @property
    def fates(self) -> FollowedLikelihood:
        return self._fates.with_response(self._lost(self.response))

    def _lost(self, response: Array) -> Array:
        return response[..., : len(self.rows)]

    def own_parameters(self) -> tuple[Parameter, ...]:
        return self._fates.own_parameters()

    @property
    def title(self) -> str:
        return self.titled(f"{self.model} model of extinction times")

    @property
    def nobs(self) -> int:
        return len(self.rows)

    def under(self, model: str) -> "TimesLikelihood":
        """Another model of the same response."""
        return TimesLikelihood(self.table, model, **self.options).with_response(self.response)

    def _terms(
        self, params: Array, rows: pd.DataFrame, response: Array, shift: Array | None
    ) -> Array:
        lost, times = np.split(response, 2, axis=-1)
        value = self._fates.below_size(params, rows, times, shift, density=lost > 0)
        return np.log(np.where(lost > 0, value + 1e-300, np.maximum(1 - value, passage.RESOLUTION)))

    def _conditional(self, params: Array, response: Array, shift: Array | None = None) -> Array:
        return self._terms(params, self.rows, response, shift)

    def pointwise(self, params: Array, response: Array) -> Array:
        if self.cluster:
            return self.clusters.log_marginal(self._conditional, params, response, self.nodes)
        return self._conditional(params, response)

    @cached_for_response
    def _distinct(self) -> tuple[pd.DataFrame, Array, Array]:
        """The rows, the response and the number of its distinct records."""
        records = np.column_stack([self._fates.pools.of_row, *np.split(self.response, 2)])
        kept, first, counts = np.unique(records, axis=0, return_index=True, return_counts=True)
        return self.rows.iloc[first], kept[:, 1:].T.reshape(1, -1), counts.astype(float)

    def log_likelihood(self, params: Array, response: Array) -> Array:
        if self.cluster or not is_own(response, self.response):
            return super().log_likelihood(params, response)
        rows, records, counts = self._distinct
        return self._terms(params, rows, records, None) @ counts

    def refit(self, responses: Array) -> tuple[Array, Array]:
        return varying.refit_rates(self, responses)

    def outcomes(self, responses: Array) -> Array:
        """The time for which each population was seen alive, or their sum in each cluster."""
        times = responses[:, len(self.rows) :]
        return self.clusters.totals(times) if self.cluster else times

    @cached_property
    def _grid(self) -> pd.DataFrame:
        """Each design's first row, repeated along `_GRID`."""
        return self.rows.iloc[np.repeat(self._fates.pools.first, len(_GRID))]

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        """By inverting each design's distribution function, interpolated on a fine grid."""
        pool, first, rows = self._fates.pools.of_row, self._fates.pools.first, self._grid
        followed = self.rows["followed"].to_numpy()
        times = (followed[first, None] * _GRID).reshape(1, -1)
        shifts = self.clusters.draw_shifts(params, rng) if self.cluster else None
        uniforms = rng.random((len(params), len(pool)))
        # Adding twice the design's number makes one rising curve of them all.
        offsets, shares = 2.0 * np.arange(len(first))[:, None], np.tile([0, *_GRID], len(first))
        found = np.empty((len(params), 2, len(pool)))
        for i, point in enumerate(params):
            if i == 0 or shifts is not None or not np.array_equal(point, params[i - 1]):
                shift = None if shifts is None else np.repeat(shifts[i, first], len(_GRID))[None]
                risk = self._fates.below_size(point[None], rows, times, shift)
                risk = np.pad(risk.reshape(len(first), -1), ((0, 0), (1, 0)))
                risk = np.maximum.accumulate(np.minimum(risk, 1.0), axis=1)
            lost = uniforms[i] < risk[pool, -1]
            share = np.interp(uniforms[i] + 2.0 * pool, (risk + offsets).ravel(), shares)
            found[i] = lost, followed * np.where(lost, np.maximum(share, 1e-9), 1.0)
        return found.reshape(len(params), -1)

    # The rest refers to the fates, or to the parameters alone.

    def starts(self) -> Array:
        return self._fates.starts()

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        return self._fates.design(x, **columns)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return self._fates.predict(params, design)

    def observed(self, response: Array) -> pd.DataFrame:
        return self._fates.observed(self._lost(response))

    def residuals(self, params: Array) -> pd.DataFrame:
        return self.fates.residuals(params)

    def misfit(self, params: Array, response: Array) -> Array:
        return self._fates.misfit(params, self._lost(response))

    def df_taken_by(self, names: Collection[str]) -> int:
        return 0

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        name, df, caution = self.fates.misfit_reference(solution)
        # The times help to fix the parameters, so the fates keep up to that many more df.
        return f"{name} of the fates", df + len(self.parameters), caution

    def derived(self) -> dict[str, Quantity]:
        return self._fates.rate_ratios()

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        return self.fates.explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        return ReleaseLikelihood.cautions(self.fates, solution)

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        return self._fates.release_cautions(founders, used)

    def asymptotic_caution(self, null: Solution) -> str:
        return self.fates.asymptotic_caution(null)

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        return (self.under("SL"), self) if self._fates.births.bends else super().allee_hypotheses()

    def rivals(self) -> list[Rival]:
        return release_rivals(self.fates)

    def doubts(self, solution: Solution) -> list[str]:
        may_bend = not self._fates.births.rises and len(self._fates.sizes) > 1
        if may_bend and (doubts := wrong_curve(self, solution, self.under("RH"))):
            return doubts
        return self._mistimed(solution) or scatter_doubts(self.fates, solution.point)

    def _mistimed(self, solution: Solution) -> list[str]:
        """A doubt if the times, as shares of each population's whole risk, are not uniform."""
        lost, times = np.split(self.response, 2)
        if self.cluster or lost.sum() < 10:
            return []
        rows, times = self.rows[lost > 0], times[lost > 0]
        # Times rounded to a visit are spread over the gap between visits, to be fair to them.
        gap = np.diff(np.unique([0.0, *times])).min()
        with np.errstate(all="ignore"):
            early, late, whole = (
                self._fates.below_size(solution.point[None], rows, when[None])[0]
                for when in (times - gap / 2, times + gap / 2, rows["followed"].to_numpy())
            )
        within = stream(0).random(len(times))
        pvalue = stats.kstest((early + within * (late - early)) / whole, "uniform").pvalue
        if not pvalue < DOUBTFUL:
            return []
        return [
            Note(
                f"The populations did not die out at the times that the {self.title} expects "
                f"({significance(pvalue)}), as when rates change with season or age, or a "
                "catastrophe strikes many at once. Its rates may mislead; a fit without the times "
                "assumes less.",
                code="wrong-times",
            )
        ]

    def nests(self, other: Likelihood) -> Nesting:
        return self._fates.nests(other._fates) if isinstance(other, TimesLikelihood) else None
