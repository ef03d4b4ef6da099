"""Fitting brood sizes, and testing their dispersion."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.basis import provenance
from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.notes import Option, cautioned
from allee.common.summary import Block, Summary, number
from allee.common.wording import capital
from allee.datasets.reader import as_frame, choose_layout, read_table
from allee.datasets.table import Column, Data
from allee.estimation.broods import law
from allee.estimation.broods.ages import best_age_curve
from allee.estimation.broods.sizes import SizeLikelihood
from allee.estimation.broods.summaries import Pooling, SummaryLikelihood
from allee.estimation.core.clusters import cluster_columns
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parameters import Array
from allee.estimation.registry import added_likelihood
from allee.estimation.survival.counts import refuse_mixed_groups
from allee.estimation.verdicts.testing import HypothesisTest, ratio_test

_NULL = "brood sizes are Poisson"


class _Dispersed(Fit):
    """The tests of a Poisson law, which either kind of data allows."""

    likelihood: law.BroodLikelihood

    def dispersion_test(self, alternative: str = "greater") -> HypothesisTest:
        """Fisher's test that the variance equals the mean, whichever model was fitted.

        The index ``sum((size - mean)^2 / mean)`` is about chi-squared, with one degree of freedom
        for each brood less one for each parameter of the mean.

        Parameters
        ----------
        alternative
            "greater" (overdispersion), "less" or "two-sided".

        Returns
        -------
        HypothesisTest
            Its ``statistic`` is the index.
        """
        alternative = choose(alternative, ("greater", "less", "two-sided"), "alternative")
        index, df = self.likelihood.dispersion()
        if df < 1:
            raise ArgumentError("These data have too few broods or young to show any dispersion.")
        over, under = float(stats.chi2.sf(index, df)), float(stats.chi2.cdf(index, df))
        pvalue = {"greater": over, "less": under, "two-sided": 2 * min(over, under)}[alternative]
        null = {
            "greater": "brood sizes vary no more than a Poisson's",
            "less": "brood sizes vary no less than a Poisson's",
        }.get(alternative, _NULL)
        note = f"The variance is {index / df:.3g} times a Poisson's."
        return HypothesisTest(
            "Dispersion test", null, index, pvalue, "asymptotic", self.source, df, notes=(note,)
        )

    def poisson_test(
        self,
        method: str = "bootstrap",
        *,
        replicates: int = 1999,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesisTest:
        """Likelihood-ratio test of the Poisson against the negative binomial.

        For a "compois" fit it is against that law. The null, k infinite or nu = 1, lies on a
        boundary, so "asymptotic" refers the statistic to half a point mass at 0 and half
        chi-squared(1).

        Parameters
        ----------
        method
            "bootstrap" or "asymptotic".
        replicates
            How many data sets the bootstrap simulates.
        seed
            Makes the result repeatable. By default a new one is drawn, and kept in the result.
        executor
            Any `concurrent.futures.Executor`, to share out the work. It does not change the result.

        Returns
        -------
        HypothesisTest
            A small ``pvalue`` speaks against the Poisson.
        """
        narrower = self.likelihood.size_law.varies_less
        against = self.likelihood.size_law.title if narrower else "negative binomial"
        return ratio_test(
            f"Test of the Poisson against the {against}",
            _NULL,
            self.likelihood.variant("poisson"),
            self.likelihood.variant("compois" if narrower else "negbin"),
            boundary=True,
            method=method,
            replicates=replicates,
            seed=seed,
            executor=executor,
        )


class BroodFit(_Dispersed):
    """A fit to single broods or to their frequencies."""

    likelihood: SizeLikelihood

    @property
    def table(self) -> pd.DataFrame:
        """Observed and expected broods by size, with cells pooled until each expects five."""
        return self.likelihood.frequencies(self.solution.point)

    def _details(self) -> list[Block]:
        table = self.table
        return ["Broods by size, with sparse cells pooled:", table] if 1 < len(table) <= 20 else []


class BroodSummaryFit(_Dispersed):
    """A fit to the number, mean and variance of the broods in each class."""

    likelihood: SummaryLikelihood

    @property
    def table(self) -> pd.DataFrame:
        """One row per class, after pooling.

        ``variance`` has the divisor of the data, and ``k`` is by moments. ``dispersion`` is the
        index of dispersion, on ``df`` degrees of freedom, and ``pvalue`` its upper tail: NaN
        for a single brood or for empty ones.
        """
        model, classes = self.likelihood, self.likelihood.classes()
        by_n = model.options["divisor"] == "n"
        df = np.where(classes.total > 0, classes.count - 1, 0).astype(int)
        table = model.rows.filter(["start", "end", "broods"]).assign(
            mean=classes.mean,
            variance=classes.squares / classes.count if by_n else classes.variance,
            k=law.reported_k(model.unpack(self.solution.estimate)[1]),
        )
        tests = {"dispersion": classes.index, "df": df, "pvalue": stats.chi2.sf(classes.index, df)}
        return table.join(model.rows.filter(["k_published"])).assign(**tests)

    @property
    def notes(self) -> list[str]:
        """What the data cannot tell, and other cautions, in plain sentences."""
        return self.likelihood.cautions(self.solution)

    def _profile(self, j: int, values: Array | None) -> tuple[Array, Array]:
        """No class bears on another, so only the parameter's own is refitted."""
        model, name = self.likelihood, self.likelihood.names[j]
        of_k, own = divmod(j, len(model.count))
        if values is None:
            low, high = self.conf_int(1e-3).loc[name]
            # Towards a limit the profile is level; show only where it turns.
            low = low or min(high, 1.0) / 1e3
            values = np.geomspace(low, high if high < np.inf else 1e3 * max(low, 1.0), 61)
        points, one = values.astype(float), model.classes()[own]
        if not np.all(points >= 0):
            raise ArgumentError(f"{name} lies from 0 to inf.")
        heights = model.profile(np.clip(points, 1e-30, law.POISSON_K), bool(of_k), one)
        top = one.best_k(one.mean, model.poisson)[1]
        return points, self.llf - top + heights

    def predict(
        self, x: ArrayLike | None = None, /, *, alpha: float = 0.05, **columns: Any
    ) -> pd.DataFrame:
        """The mean brood at each age, from the class that holds it or else the nearest.

        Parameters
        ----------
        x
            Ages; by default those of the data.
        alpha
            One less the level of the intervals: 0.05 gives 95%.
        **columns
            The ages by name, as ``age=[100, 200]``.

        Returns
        -------
        DataFrame
            The ages, then ``estimate``, ``lower`` and ``upper``.
        """
        design = self.likelihood.design(x, **columns)
        j = self.likelihood.position(design[self.likelihood.x].to_numpy())
        means = pd.concat([self.params, self.conf_int(alpha)], axis=1).iloc[j]
        return design.join(means.reset_index(drop=True))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each class's estimates and dispersion test, and what the data cannot tell.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        table, title = self.table, self.likelihood.title
        ranges = [
            f"{number(a)} to {number(b)}" for a, b in self.conf_int(alpha).to_numpy().tolist()
        ]
        table["pvalue"] = [p or "<1e-300" for p in table["pvalue"].tolist()]  # 0 is an underflow
        shown = table[["broods", "mean"]].assign(interval=ranges[: len(table)])
        if not self.likelihood.poisson:
            shown = shown.assign(k=table["k"], **{"k interval": ranges[len(table) :]})
        return Summary(
            capital(title),
            [
                *provenance([self.source]),
                *cautioned(self.doubts),
                f"Estimated by moments, with {100 * (1 - alpha):g}% intervals. pvalue tests each "
                "class for more variance than a Poisson's:",
                shown.join(table.filter(["k_published", "pvalue"])),
                f"n = {self.nobs}, approximate log-likelihood {self.llf:.3f}, AIC {self.aic:.2f}. "
                + self._fit_line(),
                "k_published is the source's own, and may be that of a wider pool."
                if "k_published" in table
                else "",
                self.notes,
            ],
        )

    def __repr__(self) -> str:
        if len(self.likelihood.count) == 1:
            return super().__repr__()
        mark = ", SIMULATED data" if self.source.simulated else ""
        return f"<BroodSummaryFit {self.model}: {len(self.likelihood.count)} classes{mark}>"


def fit_broods(
    data: Data,
    model: str = "negbin",
    *,
    truncated: bool = False,
    formula: str | None = None,
    cluster: str | None = None,
    divisor: str | None = None,
    pool: Pooling = None,
    size: str | None = None,
    frequency: str | float | None = None,
    age: str | None = None,
    broods: str | float | None = None,
    mean: str | None = None,
    variance: str | None = None,
    start: str | None = None,
    end: str | None = None,
    fixed: Fixed = None,
) -> BroodFit | BroodSummaryFit | Fit:
    """Fit a distribution to brood sizes (Moore 1975).

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, in either layout:

        - single broods: size, optionally frequency and age. Fitted by maximum likelihood.
        - summaries: broods, mean and variance of each class, optionally its ages start and end.
          Fitted by moments, each class with its own parameters, named as ``mean[100-110]``.
    model
        "negbin", with variance ``mean + mean^2 / k``; "poisson"; "compois" (Conway-Maxwell-Poisson,
        for single broods), with variance about ``mean / nu``, which suits most clutches; or the
        name of a model added with `register`.
    truncated
        Empty broods could not be seen. For single broods.
    formula
        Covariates or groups that act on the log of the mean, as ``"log(age) + site"``. For single
        broods. With a column age the default is ``"age"`` or, if it fits plainly better, a curve
        that can rise and fall. ``"1"`` ignores age.
    cluster
        The column of mothers, sites or tanks, among which the log of the mean varies at random. For
        single broods.
    divisor
        That of the summaries' variances: "n" or "n-1". The default is "n-1", except for the
        bundled ``poeciliopsis_broods``, where Moore used n.
    pool
        For summaries: ranges of age whose classes to merge, as ``[(110, 140), (140, 180)]``, or
        True for all.
    size, frequency, age, broods, mean, variance, start, end
        Your names for these columns.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    BroodFit or BroodSummaryFit
        According to the layout, or a plain `Fit` for a model that was added.

    Examples
    --------
    >>> round(float(fit_broods({"size": [2, 3, 4, 7]}, "poisson").params["mean"]), 3)
    4.0
    """
    single = [
        Column("size", "count", size),
        Column("frequency", "count", frequency, required=False),
    ]
    if formula is None:
        single.append(Column("age", "number", age, required=False, minimum=0))
    elif age:
        single.append(Column("age", "covariate", age))
    summaries = [
        Column("broods", "count", broods),
        Column("mean", "number", mean, minimum=0),
        Column("variance", "number", variance, minimum=0),
        Column("start", "number", start, required=False, minimum=0),
        Column("end", "number", end, required=False),
        Column("k_published", "number", required=False, blank=0.0),
    ]
    layouts = {"single broods": single, "summaries": summaries}
    named = {key: columns for key, columns in layouts.items() if any(c.header for c in columns)}
    if len(named) > 1:
        raise ArgumentError(
            "Name the columns of single broods (size, frequency, age) or those of summaries "
            "(broods, mean, variance, start, end), not both."
        )
    frame = as_frame(data)
    if choose_layout(frame, named or layouts) == "summaries":
        if truncated or formula is not None:
            raise ArgumentError(
                Option("truncated"),
                " and ",
                Option("formula"),
                " need single broods; these are summaries.",
            )
        if cluster is not None:
            raise ArgumentError(Option("cluster"), " needs single broods; these are summaries.")
        table = read_table(frame, summaries)
        if added := added_likelihood("broods", model, table, divisor=divisor, pool=pool):
            return fitted(Fit, added, fixed)
        refuse_mixed_groups(table, frame)
        if divisor is None:
            divisor = "n" if frame.attrs.get("name") == "poeciliopsis_broods" else "n-1"
        return fitted(BroodSummaryFit, SummaryLikelihood(table, model, divisor, pool), fixed)
    if divisor is not None or pool:
        raise ArgumentError(
            Option("divisor"),
            " and ",
            Option("pool"),
            " apply to summaries; these are single broods.",
        )
    table = read_table(frame, single + formula_columns(formula, single) + cluster_columns(cluster))
    if added := added_likelihood(
        "broods", model, table, truncated=bool(truncated), formula=formula, cluster=cluster
    ):
        return fitted(Fit, added, fixed)
    if formula is None and "age" in table and table.frame["age"].nunique() > 1:
        straight = SizeLikelihood(table, model, bool(truncated), "age", cluster)
        return fitted(BroodFit, best_age_curve(straight, straight.variant), fixed)
    return fitted(BroodFit, SizeLikelihood(table, model, bool(truncated), formula, cluster), fixed)
