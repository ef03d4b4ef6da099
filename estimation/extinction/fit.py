"""Fitting an extinction curve to a table."""

import dataclasses
import math
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from allee.common.errors import ArgumentError, warn
from allee.datasets.reader import as_frame, read_table
from allee.datasets.table import Column, Data, Table
from allee.estimation.core.clusters import cluster_columns
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.extinction.curves import MODELS
from allee.estimation.extinction.established import FollowedLikelihood, ThresholdLikelihood
from allee.estimation.extinction.likelihood import ExtinctionLikelihood
from allee.estimation.extinction.reporting import ReleaseLikelihood
from allee.estimation.extinction.times import TimesLikelihood
from allee.estimation.registry import added_likelihood
from allee.estimation.verdicts.testing import HypothesisTest


class ExtinctionFit(Fit):
    """A fitted extinction curve."""

    likelihood: ReleaseLikelihood | TimesLikelihood

    @property
    def critical_size(self) -> pd.Series:
        """The size below which deaths outpace births: estimate, and 95% lower and upper.

        For another level use `derived`, or `conf_int` under BC. With a formula it is that of the
        baseline (see `critical_size_for`), and with clusters that of a typical one.
        """
        if not MODELS[self.model].births.rises:
            raise AttributeError(f"The {self.likelihood.title} has no critical size. Fit RH or NE.")
        if "critical_size" in self.params:
            return self.params.to_frame().join(self.conf_int()).loc["critical_size"]
        return self.derived().loc["critical_size"]

    def critical_size_for(self, alpha: float = 0.05, **covariates: Any) -> pd.Series:
        """The critical size at one value of each covariate.

        Parameters
        ----------
        alpha
            One less the level of the interval.
        covariates
            By name, as ``habitat="forest"``.

        Returns
        -------
        Series
            estimate, lower and upper.

        Examples
        --------
        >>> releases = {"founders": [2, 6] * 2, "habitat": ["a", "a", "b", "b"]}
        >>> releases |= {"populations": [20] * 4, "extinct": [12, 0, 19, 7]}
        >>> fit = fit_extinction(releases, "BC", formula="habitat")
        >>> round(fit.critical_size_for(habitat="b")["estimate"])
        5
        """
        model = self.likelihood
        if not MODELS[self.model].births.rises:
            raise ArgumentError(f"The {model.title} has no critical size. Fit RH or NE.")
        design, size = model.design(1.0, **covariates), model.derived().get("critical_size")
        if len(design) > 1:
            raise ArgumentError(f"Give one value for each of {', '.join(covariates)}.")

        def moved(params: Array) -> Array:
            params = params.copy()
            params[:, model.names.index(model.acts_on)] = model.varying(params, design)[:, 0]
            return size.function(params) if size else params[:, 0]

        return self._span(Quantity(moved), alpha).iloc[0].rename("critical_size")

    def allee_test(
        self,
        method: str = "bootstrap",
        *,
        replicates: int = 1999,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesisTest:
        """Likelihood-ratio test of SL against this NE or RH curve; see `Fit.allee_test`.

        Warns if it finds nothing in data where differences among sites could hide the effect.

        Parameters
        ----------
        method, replicates, seed, executor
            As in `Fit.allee_test`.

        Returns
        -------
        HypothesisTest
            With a ``verdict``: "evidence", "confounded" or "no evidence".
        """
        test = super().allee_test(method, replicates=replicates, seed=seed, executor=executor)
        if test.pvalue <= 0.05 or not isinstance(self.likelihood, ExtinctionLikelihood):
            return test
        if caution := self.likelihood.unevenness():
            warn(caution)
            return dataclasses.replace(test, notes=(*test.notes, caution))
        return test


def fit_extinction(
    data: Data,
    model: str = "RH",
    *,
    formula: str | None = None,
    cluster: str | None = None,
    established_size: int | None = None,
    founders: str | None = None,
    populations: str | float | None = None,
    extinct: str | None = None,
    established: str | None = None,
    followed: str | float | None = None,
    extinct_at: str | None = None,
    fixed: Fixed = None,
) -> ExtinctionFit | Any:
    """Fit the chance of extinction to the number of founders, by maximum likelihood.

    Fates alone tell nothing of time, so of the birth and death rates they give only
    ``rho = mu / lambda``. With the time for which each population was followed, and better still
    the times of extinction, the parameters are ``birth_rate`` and ``death_rate``.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns founders, populations, and extinct
        or established. Without populations, each row is one population. Optionally followed, the
        time from release to the last visit, and extinct_at, the time from release to extinction,
        which is empty for a survivor.
    model
        With m founders (Dennis 1989, eqs. 4.16, 4.17, 4.12, 4.18):

        - "SL": ``rho^m``, with no Allee effect
        - "BC": ``P(Poisson(critical_size) >= m)``
        - "NE": the birth rate is scaled by ``1 - exp(-beta n)``, beta per individual
        - "RH": by ``n / (theta + n)``, theta in individuals, giving ``I_rho(m, theta + 1)``
        - "heterogeneous": SL with rho beta-distributed among populations, of mean ``mean_rho``
          and variance ``rho_dispersion * mean_rho * (1 - mean_rho)``

        Or the name of an extinction model added with `allee.register`.
    formula
        Covariates or groups, as ``"habitat + log(area)"``. They act on the logit of rho, which
        under RH is the log of the critical size; with times, on the log of the death rate; and with
        only an established size, on the log of rho.
    cluster
        Your column of sites, islands or years, among which that same quantity is normal with
        standard deviation ``cluster_sd``.
    established_size
        The size that counted as established: at the end of the time followed or, with no such
        time, whenever it was reached. Every other population counts as extinct.
    founders, populations, extinct, established, followed, extinct_at
        Your names for these columns. `followed` may be one time for all.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    ExtinctionFit
        Or a plain `Fit`, for an added model.

    Examples
    --------
    >>> releases = {"founders": [1, 2], "populations": [20, 20], "extinct": [10, 5]}
    >>> print(fit_extinction(releases, "SL").params["rho"].round(3))
    0.5
    """
    columns = [
        Column("founders", "count", founders),
        Column("populations", "count", populations, required=False),
    ]
    # Once one outcome is named, a column that happens to bear the other's name is not ours.
    if extinct or not established:
        columns.append(Column("extinct", "count", extinct, required=False))
    if established or not extinct:
        columns.append(Column("established", "count", established, required=False))
    data = as_frame(data)
    columns.append(Column("followed", "number", followed, required=False, minimum=0))
    # Read only under its very name: a column such as "extinction" is not a near miss for it.
    if extinct_at or "extinct_at" in data.columns:
        columns.append(Column("extinct_at", "number", extinct_at, minimum=0, blank=math.inf))
    columns += cluster_columns(cluster)
    table = _with_time_unit(read_table(data, columns + formula_columns(formula, columns)))
    options: dict[str, Any] = {"formula": formula, "cluster": cluster}
    if added := added_likelihood(
        "extinction", model, table, **options, established_size=established_size
    ):
        return fitted(Fit, added, fixed)
    if "extinct_at" in table:
        likelihood: Likelihood = TimesLikelihood(table, model, formula, cluster, established_size)
    elif "followed" in table:
        likelihood = FollowedLikelihood(table, model, formula, cluster, established_size)
    elif established_size is not None:
        likelihood = ThresholdLikelihood(table, model, formula, cluster, established_size)
    else:
        likelihood = ExtinctionLikelihood(table, model, formula, cluster)
    return fitted(ExtinctionFit, likelihood, fixed)


def _with_time_unit(table: Table) -> Table:
    """The unit of the time followed, under the name by which forecasts and plots look for it."""
    if "followed" not in table.source.units:
        return table
    units = {**table.source.units, "time": table.source.units["followed"]}
    return dataclasses.replace(table, source=dataclasses.replace(table.source, units=units))
