"""`fit_birth_rate` and its result."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.notes import Call, Note, Option
from allee.datasets.table import Data
from allee.estimation.birth_rate.errors import ERRORS
from allee.estimation.birth_rate.general import GeneralBirthLikelihood
from allee.estimation.birth_rate.likelihood import BirthRateLikelihood
from allee.estimation.birth_rate.rows import read_births
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.registry import added_likelihood
from allee.estimation.verdicts.testing import WALD, HypothesisTest


class BirthRateFit(Fit):
    """A fitted birth-rate curve.

    Its `goodness_of_fit` is the lack-of-fit F test: against the means at each density where
    densities are replicated, and otherwise against a curve with two more parameters.
    """

    likelihood: GeneralBirthLikelihood

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals of a fit by least squares."""
        if self.likelihood.method != BirthRateLikelihood.method:
            raise ArgumentError(f"The {self.likelihood.title} is not fitted by least squares.")
        return float(self.params["residual_sd"] ** 2 * self.likelihood.df_resid)

    def wald_test(self) -> HypothesisTest:
        """Dennis's (1989) test of theta = 0 against theta > 0: theta / se as a standard normal.

        It is here for comparison with published results. It loses power just where the effect is
        strongest, since the standard error grows faster than theta, so prefer `allee_test`.

        Returns
        -------
        HypothesisTest
            With a one-sided ``pvalue``, and no verdict.
        """
        if "theta" not in self.params:
            raise ArgumentError(
                "The Wald test is of theta = 0. Fit ",
                Option("model", "RH", "fit_birth_rate"),
                ", or use ",
                Call("allee_test"),
                ".",
            )
        theta, error = self.params["theta"], self.bse["theta"]
        if theta == np.inf:
            raise ArgumentError(
                "theta is infinite and has no standard error, so the Wald test is undefined. Use ",
                Call("allee_test"),
                ".",
            )
        statistic = 0.0 if theta == 0 else theta / error if error > 0 else np.inf
        pvalue = float(stats.norm.sf(statistic)) if theta > 0 else 1.0
        null = self.likelihood.allee_hypotheses()[0]
        weak = Note(
            "The Wald test can miss even a strong Allee effect; ",
            Call("allee_test"),
            " has more power.",
        )
        return HypothesisTest(
            f"Test for an Allee effect ({self.likelihood.title})",
            f"there is no Allee effect ({null.title})",
            float(statistic),
            pvalue,
            WALD,
            self.source,
            notes=(weak,) if pvalue > 0.05 else (),
        )


def fit_birth_rate(
    data: Data,
    model: str = "RH",
    *,
    crowding: bool = False,
    errors: str = "normal",
    scatter_trend: bool = False,
    formula: str | None = None,
    cluster: str | None = None,
    replacement: float | None = None,
    density: str | None = None,
    births: str | None = None,
    offspring: str | None = None,
    parents: str | float | None = None,
    growth: str | None = None,
    weights: str | float | None = None,
    fixed: Fixed = None,
) -> BirthRateFit | Any:
    """Fit births per individual to density, by default by least squares. It needs no starts.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with a column density and one of these:

        - births, per individual
        - offspring, the total young of a row's parents (a column, or else its density)
        - growth, per individual and net of deaths, which may be negative

        Optional weights are inversely proportional to each row's variance: for a mean, the number
        of females behind it.
    model
        With n the density (Dennis 1989, Table 1):

        - "SL": ``birth_rate``, with no Allee effect
        - "BC": ``birth_rate n``, where birth_rate is Dennis's lambda times alpha
        - "NE": ``birth_rate (1 - exp(-beta n))``
        - "RH": ``birth_rate n / (theta + n)``

        birth_rate is in the unit of births, such as eggs per female, and is no rate per unit of
        time. ``residual_sd`` is ``sqrt(ssr / (rows - curve parameters))``, for a weight of 1.

        Or the name of a birth-rate model added with `allee.register`.
    crowding
        Multiply births by ``exp(-crowding n)``, so that they can rise and then fall.
    errors
        "normal" (least squares); "lognormal", for amounts such as recruits; or "negbin", for young
        counted from known parents, with variance ``mean + mean^2 / k``.
    scatter_trend
        Let the scatter (residual_sd, log_sd or k) change as a power of density.
    formula
        Covariates or groups that act on the log of birth_rate, as ``"food + log(mass)"``.
    cluster
        The column of sites, blocks or tanks, among which log birth_rate varies at random.
    replacement
        The births per individual that just replace the deaths: 1 if the young are counted as the
        next generation's adults. The fit then reports ``critical_density`` and, with crowding,
        ``capacity``. A fit to growth reports them unasked.
    density, births, offspring, parents, growth, weights
        Your names for these columns.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    BirthRateFit
        Or a plain `Fit`, for an added model.

    Examples
    --------
    >>> rows = {"density": [1, 2, 4, 8], "births": [3.0, 5.0, 6.0, 8.0]}
    >>> print(fit_birth_rate(rows, "SL").params["birth_rate"].round(2))
    5.5
    """
    headers: dict[str, str | float | None] = {
        "density": density,
        "births": births,
        "offspring": offspring,
        "growth": growth,
    }
    headers |= {"parents": parents, "weights": weights}
    errors = choose(errors, ERRORS, "errors")
    table = read_births(data, headers, ERRORS[errors].counted, formula, cluster)
    options: dict[str, Any] = {
        "crowding": bool(crowding),
        "errors": None if errors == "normal" else errors,
        "scatter_trend": bool(scatter_trend),
        "formula": formula,
        "cluster": cluster,
        "replacement": float(replacement) if isinstance(replacement, Real) else replacement,
    }
    if added := added_likelihood("birth_rate", model, table, **options):
        return fitted(Fit, added, fixed)
    given = {
        name: value for name, value in options.items() if not (value is None or value is False)
    }
    if given or "growth" in table:
        return fitted(BirthRateFit, GeneralBirthLikelihood(table, model, **given), fixed)
    return fitted(BirthRateFit, BirthRateLikelihood(table, model), fixed)
