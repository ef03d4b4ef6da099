"""Fitting a mating curve to a table."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data
from allee.estimation.core.clusters import cluster_columns
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parts import Quantity
from allee.estimation.mating.likelihood import MatingLikelihood
from allee.estimation.registry import added_likelihood


class MatingFit(Fit):
    """A fitted mating curve."""

    likelihood: MatingLikelihood

    def density_for(self, share: ArrayLike, alpha: float = 0.05, **columns: Any) -> pd.DataFrame:
        """The density at which each `share` of females mates, with its profile interval.

        The density is infinite for a share above the ceiling, and 0 for one below the floor. With
        clusters it is that of a typical cluster.

        Parameters
        ----------
        share
            Between 0 and 1, as 0.9 for 90%; one or several.
        alpha
            One less the level of the intervals: 0.05 gives 95%.
        **columns
            One value of the exposure (default 1) and of each covariate, by name.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by share.
        """
        self.likelihood.require_plain_density("density_for")
        shares = np.array(share, dtype=float, ndmin=1)
        if not np.all((shares > 0) & (shares < 1)):
            raise ArgumentError(f"share must lie between 0 and 1, as 0.9 for 90%; got {share!r}.")
        power = self.params.get("power", self.likelihood.power)
        design = self.likelihood.design(1.0, **columns)
        if power is not None and not power > 0:
            raise ArgumentError(f"With power {power:.3g} mating does not rise with density.")
        if len(design) > 1:
            raise ArgumentError(f"Give one value for each of {', '.join(columns)}.")
        quantity = Quantity(lambda params: self.likelihood.density_for(params, shares, design))
        return self._span(quantity, alpha).set_index(pd.Index(shares, name="share"))


def fit_mating(
    data: Data,
    model: str = "RH",
    *,
    power: float | None = None,
    overdispersion: bool = False,
    formula: str | None = None,
    ceiling: bool = False,
    floor: bool = False,
    cluster: str | None = None,
    density: str | None = None,
    females: str | float | None = None,
    mated: str | None = None,
    exposure: str | float | None = None,
    fixed: Fixed = None,
) -> MatingFit | Fit:
    """Fit the chance that a female mates to the density of mates, by maximum likelihood.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns density, females, mated and
        optionally exposure. Without females, each row is one female.
    model
        With n the density and t the exposure (Dennis 1989, eqs. 2.12, 2.15, 2.19, 2.20):

        - "NE": ``1 - exp(-beta n t)``
        - "RH": ``n t / (theta + n t)``; half the females mate at density theta
        - "gamma": ``1 - (theta / (theta + n t))^shape``
        - "rayleigh": NE with beta Rayleigh-distributed, of mode sigma
        - "power": ``1 - exp(-c n^power t)`` (Moore 1975)

        Or the name of a model added with `register`.
    power
        Fixes the power of the "power" model, which is otherwise estimated.
    overdispersion
        Use the beta-binomial. Its parameter ``dispersion`` is the correlation between the
        females of one row.
    formula
        Covariates or groups that act on the log of the model's first parameter, as
        ``"pheromone + temperature"``. Test them with `likelihood_ratio_test`.
    ceiling, floor
        Estimate the share that mates however many mates there are, and the share that breeds with
        none, as by selfing: ``P(mated) = floor + (ceiling - floor) * curve``.
    cluster
        Your column of sites, blocks or tanks. The log of the model's first parameter is then
        normal among them, with standard deviation ``cluster_sd``.
    density, females, mated, exposure
        Your names for these columns.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    MatingFit
        Or a plain `Fit` for a model that was added.

    Examples
    --------
    >>> trials = {"density": [1, 3], "females": [40, 40], "mated": [20, 30]}
    >>> round(float(fit_mating(trials).params["theta"]), 3)
    1.0
    """
    columns = [
        Column("density", "number", density, minimum=0),
        Column("females", "count", females, required=False),
        Column("mated", "count", mated),
        Column("exposure", "number", exposure, required=False, minimum=0),
    ]
    columns += cluster_columns(cluster)
    table = read_table(data, columns + formula_columns(formula, columns))
    options: dict[str, Any] = {
        "power": power,
        "overdispersion": bool(overdispersion),
        "formula": formula,
        "ceiling": bool(ceiling),
        "floor": bool(floor),
        "cluster": cluster,
    }
    if added := added_likelihood("mating", model, table, **options):
        return fitted(Fit, added, fixed)
    return fitted(MatingFit, MatingLikelihood(table, model, **options), fixed)
