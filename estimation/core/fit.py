"""The result of fitting any likelihood."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.basis import Basis, Source, Summarised, provenance
from allee.common.checks import choose
from allee.common.description import Description, attributes, rows
from allee.common.errors import (
    ArgumentError,
    ArgumentTypeError,
    DataError,
    quietly,
    refusals_of,
    warn,
)
from allee.common.notes import Call, Level, Note, as_doubts, cautioned, doubt, sentences
from allee.common.options import SEED, declare
from allee.common.summary import Block, Summary, number, significance
from allee.common.wording import capital
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions, Quantity, Remarks
from allee.estimation.search.region import Intervals, Region
from allee.estimation.search.surface import Search
from allee.estimation.verdicts.rivals import AlleeTest, with_verdict
from allee.estimation.verdicts.testing import (
    METHOD,
    REPLICATES,
    HypothesisTest,
    Misfit,
    misfit_test,
    ratio_test,
)
from allee.estimation.verdicts.wording import CRITICAL, NO_TARGET, qualification_in_words

_SPAN = ["estimate", "lower", "upper"]
_POOR_FIT = 0.01  # the p-value below which misfit is remarked on unasked
_ROWS_AT_ONCE = 40  # a band's search costs the square of the rows searched together
_NO_TARGET = Note(
    NO_TARGET, " For the size that gives a stated chance, use ", Call("amount_needed"), "."
)
_NOT_CONVERGED = Note(
    "The search was still climbing when it stopped, so the estimates are not reliable. "
    "These data probably cannot support this model; try a simpler one.",
    code="search-not-converged",
    level=Level.INVALID,
)
_UNTESTED = Note(
    "The critical size rests on an Allee effect, which this model assumes and cannot test.",
    code="critical-size-qualified",
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model. Names follow statsmodels; intervals come from the profile likelihood."""

    likelihood: Likelihood
    solution: Solution

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        """Fit a likelihood.

        Parameters
        ----------
        likelihood
            A model together with its data.

        Returns
        -------
        Fit
            At the highest likelihood found. It warns if the search did not converge.
        """
        solution = Search.of(likelihood).solve()
        if not solution.converged:
            warn(_NOT_CONVERGED)
        return cls(likelihood, solution)

    @property
    def _curve(self) -> Predictions:
        return Predictions.of(self.likelihood)

    @property
    def _remarks(self) -> Remarks:
        return Remarks.of(self.likelihood)

    @property
    def model(self) -> str:
        """The model's name, such as "RH"."""
        return self.likelihood.model

    @property
    def source(self) -> Source:
        """Where the data came from, and whether they are simulated."""
        return self.likelihood.table.source

    @property
    def params(self) -> pd.Series:
        """The estimates; exactly 0 or inf at a limit."""
        return pd.Series(self.solution.estimate, self.likelihood.names, name="estimate", copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. A parameter at a limit has none (NaN): use `conf_int`."""
        errors = np.sqrt(np.diag(self.solution.covariance))
        return pd.Series(errors, self.likelihood.names, name="se")

    def cov_params(self) -> pd.DataFrame:
        """Covariance of the estimates, with any at a limit held there.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        names = self.likelihood.names
        return pd.DataFrame(self.solution.covariance, names, names, copy=True)

    @property
    def llf(self) -> float:
        """The maximised log-likelihood, with its constants."""
        return self.solution.llf

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.likelihood.nobs

    @property
    def estimable(self) -> int:
        """How many parameters the data tell apart."""
        return Search.of(self.likelihood).estimable_count(self.solution)

    @property
    def aic(self) -> float:
        """Akaike's information criterion; see `compare`."""
        return 2 * self.estimable - 2 * self.llf

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples; inf when `nobs` is too small for the correction."""
        size = self.estimable
        spare = self.nobs - size - 1
        return self.aic + 2 * size * (size + 1) / spare if spare > 0 else np.inf

    @property
    def at_boundary(self) -> tuple[str, ...]:
        """Names of the parameters estimated at a limit, such as 0 or infinity."""
        pairs = zip(self.likelihood.parameters, self.solution.estimate, strict=True)
        return tuple(p.name for p, value in pairs if value in (p.lower, p.upper))

    @property
    def notes(self) -> list[str]:
        """What the data cannot tell, and other cautions, in plain sentences."""
        notes: list[str] = [] if self.solution.converged else [_NOT_CONVERGED]
        limits = {name: float(self.params[name]) for name in self.at_boundary}
        if limits:
            where = " and ".join(
                f"{name} is {'infinite' if value == np.inf else number(value)}"
                for name, value in limits.items()
            )
            notes.append(
                sentences(
                    f"At the best fit {where}.",
                    self._remarks.explain_limit(limits),
                    "An estimate at a limit has a one-sided interval and no standard error.",
                )
            )
        notes += [
            f"These data cannot determine {name}: every value fits equally well."
            for name in self.params.index[self.params.isna()]
        ]
        return notes + self._remarks.cautions(self.solution)

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Signs that the model is wrong for these data, which every result made from it repeats."""
        if self._own_doubts:
            return self._own_doubts
        if misfit := self._plain_misfit:
            remedy = Misfit.of(self.likelihood).misfit_remedy(self.solution)
            return (doubt(sentences(misfit, remedy)),)
        return ()

    @cached_property
    def basis(self) -> Basis:
        """Its data, notes, doubts and any plain misfit: what all that rests on it must repeat."""
        beside_others = self._plain_misfit if self._own_doubts else ""
        return Basis(sources=(self.source,), notes=(*self.notes, *self.doubts, beside_others))

    @cached_property
    def _own_doubts(self) -> tuple[Note, ...]:
        return as_doubts(self._remarks.doubts(self.solution))

    @cached_property
    def _plain_misfit(self) -> str:
        """A sentence, if a goodness-of-fit test that these data can bear plainly fails."""
        test = goodness_if_testable(self)
        if test is None or test.notes or not test.pvalue < _POOR_FIT:
            return ""
        return Note(
            f"The {self.likelihood.title} fits poorly ({significance(test.pvalue, 2)}), so what "
            "rests on it may mislead.",
            code="poor-fit",
        )

    @cached_property
    def qualification(self) -> str:
        """How far these data support the Allee effect on which any critical size rests.

        It comes from the large-sample form of `allee_test`, which needs no seed and little time.
        It is empty for a model with neither such a test nor a critical size.
        """
        try:
            with quietly():
                test = self.allee_test("asymptotic")
        except refusals_of(self.likelihood):
            return _UNTESTED if self.has_critical_size else ""
        return qualification_in_words(str(test.verdict), test.pvalue, test.rivals)

    @property
    def has_critical_size(self) -> bool:
        """Whether it estimates a critical size or density."""
        return not CRITICAL.isdisjoint([*self.likelihood.names, *self._remarks.derived()])

    @cached_property
    def _regions(self) -> dict[float, Region]:
        return {}

    def _new_region(self, alpha: float) -> Region:
        return Intervals.of(self.likelihood).region(self.solution, alpha)

    def _region(self, alpha: float) -> Region:
        if alpha not in self._regions:
            self._regions[alpha] = self._new_region(alpha)
        return self._regions[alpha]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by parameter. An end may be 0 or inf.
        """
        names = self.likelihood.names
        rows = [self._region(alpha).interval(j) for j in range(len(names))]
        return pd.DataFrame(rows, names, ["lower", "upper"], dtype=float)

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """One parameter's profile log-likelihood.

        Parameters
        ----------
        name
            The parameter, as in `params`.
        values
            Where to compute it; by default at 61 values across the 99.9% interval.

        Returns
        -------
        DataFrame
            The values, and ``llf`` at each.
        """
        name = choose(name, self.likelihood.names, "name")
        given = None if values is None else np.ravel(values)
        shown, heights = self._profile(self.likelihood.names.index(name), given)
        return pd.DataFrame({name: shown, "llf": heights})

    def _profile(self, j: int, values: Array | None) -> tuple[Array, Array]:
        """The values at which parameter `j` is held, and the best log-likelihood at each."""
        name, space, region = self.likelihood.names[j], self.likelihood.space, self._region(1e-3)
        if values is None:
            z = np.tile(region.centre, (61, 1))
            z[:, j] = region.stretch(j, 61)
        else:
            points = np.tile(self.solution.point, (len(values), 1))
            points[:, j] = values
            if not np.all((points[:, j] >= space.lower[j]) & (points[:, j] <= space.upper[j])):
                raise ArgumentError(f"{name} lies from {space.lower[j]} to {space.upper[j]}.")
            z = space.free(points)
        heights, last = [], region.centre
        for coordinate in z[:, j]:
            last, height = region.surface.profile(j, coordinate, np.array([last, region.centre]))
            heights.append(height)
        return space.natural(z)[:, j] if values is None else values, np.array(heights)

    def _span(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(self._region(alpha).span(quantity)), columns=_SPAN)

    def derived(self, alpha: float = 0.05) -> pd.DataFrame:
        """Quantities that follow from the parameters, such as the critical size, with intervals.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by quantity.
        """
        quantities = self._remarks.derived()
        rows = [self._span(quantity, alpha).iloc[0] for quantity in quantities.values()]
        return pd.DataFrame(np.reshape(rows, (-1, 3)), list(quantities), _SPAN)

    def _predictors_in(self, rows: Any, besides: Mapping[str, Any]) -> dict[str, Any]:
        """The columns of a user's table that the curve depends on, by our names."""
        found = {}
        for name in self._curve.design().columns.difference(list(besides), sort=False):
            header = self.source.headers.get(name, name)
            if header in rows or name in rows:
                found[name] = np.asarray(rows[header if header in rows else name])
            elif name == self._curve.x:
                raise DataError(
                    f"To predict from a table it needs the column {header!r}; it has "
                    f"{', '.join(map(repr, rows)) or 'none'}. Rename or add that column."
                )
        return found

    def _refuse_unused(self, columns: Mapping[str, Any]) -> None:
        """Explain why a column of the data, such as the number of females, is no predictor."""
        used = self._curve.design().columns
        if unused := [c for c in columns if c in self.likelihood.table and c not in used]:
            raise ArgumentTypeError(
                f"predict gives the {self._curve.y}, which depends on {', '.join(used)} and "
                f"not on {', '.join(unused)}. Leave that out; for a total, multiply the result."
            )

    def predict(
        self, x: ArrayLike | pd.DataFrame | None = None, /, *, alpha: float = 0.05, **columns: Any
    ) -> pd.DataFrame:
        """The fitted curve with a pointwise profile-likelihood band.

        Parameters
        ----------
        x
            The points, such as densities; or a DataFrame with those and any covariates, under our
            names or the headers of your data. By default the data's own.
        alpha
            One less the level of the intervals: 0.05 gives 95%.
        **columns
            The points by name, as ``density=[1, 2]``, and any covariates.

        Returns
        -------
        DataFrame
            The columns used, then ``estimate``, ``lower`` and ``upper``.
        """
        if isinstance(x, pd.DataFrame | Mapping):
            given = self._predictors_in(x, besides=columns)
            predicted = self.predict(alpha=alpha, **given, **columns)
            if isinstance(x, pd.DataFrame) and len(x) == len(predicted):
                predicted.index = x.index
            return predicted
        if columns:
            self._refuse_unused(columns)
        design = self._curve.design(x, **columns).reset_index(drop=True)
        distinct, parts = design.drop_duplicates(), []
        for first in range(0, len(distinct), _ROWS_AT_ONCE):
            rows = distinct.iloc[first : first + _ROWS_AT_ONCE].reset_index(drop=True)
            function = partial(self._curve.predict, design=rows)
            curve = Quantity(function, self._curve.positive, most=self._curve.most)
            parts.append(rows.join(self._span(curve, alpha)))
        return design.merge(pd.concat(parts), how="left", on=list(design.columns))

    def residuals(self) -> pd.DataFrame:
        """How far each observation lies from the fit.

        Returns
        -------
        DataFrame
            A column for each kind of residual that suits the model.
        """
        with np.errstate(all="ignore"):
            return self._curve.residuals(self.solution.point)

    def goodness_of_fit(
        self,
        method: str = "asymptotic",
        *,
        replicates: int = 1999,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesisTest:
        """Test whether the data could have come from this fit.

        Parameters
        ----------
        method
            "asymptotic" (chi-squared or F; warns where the data are too sparse for it) or
            "bootstrap" (simulates and refits).
        replicates
            How many data sets the bootstrap simulates.
        seed
            Makes the result repeatable. By default a new one is drawn, and kept in the result.
        executor
            Any `concurrent.futures.Executor`, to share out the work. It does not change the result.

        Returns
        -------
        HypothesisTest
            A small ``pvalue`` says that the model does not fit.
        """
        return misfit_test(
            self.likelihood,
            self.solution,
            method=method,
            replicates=replicates,
            seed=seed,
            executor=executor,
        )

    def allee_test(
        self,
        method: str = "bootstrap",
        *,
        replicates: int = 1999,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesisTest:
        """Is there an Allee effect? A likelihood-ratio test, which must also beat its rivals.

        Parameters
        ----------
        method
            "bootstrap" simulates from the fitted model without an Allee effect, and refits.
            That model lies on a boundary, so "asymptotic" refers the statistic to half a point
            mass at 0 and half chi-squared(1).
        replicates, seed, executor
            How many data sets the bootstrap simulates, from what seed, and on what workers.

        Returns
        -------
        HypothesisTest
            ``statistic`` and ``pvalue`` are the plain test's. Its ``verdict`` is "evidence" only
            if the effect also stands with each of its ``rivals`` allowed for, "confounded" if
            only the plain test rejects, and otherwise "no evidence".

        Examples
        --------
        >>> import allee
        >>> fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"))
        >>> fit.allee_test("asymptotic").verdict
        'evidence'
        """
        test = AlleeTest.of(self.likelihood)
        null, alternative = test.allee_hypotheses()
        plain = ratio_test(
            f"Test for an Allee effect ({self.likelihood.title})",
            f"there is no Allee effect ({null.title})",
            null,
            alternative,
            boundary=True,
            method=method,
            replicates=replicates,
            seed=seed,
            executor=executor,
        )
        return replace(with_verdict(plain, test.rivals(), executor), doubts=self.doubts)

    def _details(self) -> list[Block]:
        """What this kind of fit adds to its summary."""
        return []

    def _fit_line(self) -> str:
        if (test := goodness_if_testable(self)) is None:
            return ""
        line = (
            f"{test.name}: {number(test.statistic)} on {test.df} df, {significance(test.pvalue)}."
        )
        if test.pvalue < _POOR_FIT and not test.notes:
            return f"{line} The model fits poorly, so its intervals may mislead."
        return sentences(line, *test.notes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Estimates with intervals, the quality of the fit, and what the data cannot tell.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        table = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        return Summary(
            capital(self.likelihood.title),
            [
                *provenance([self.source]),
                *cautioned(self.doubts),
                f"Estimated by {self.likelihood.method}, with {100 * (1 - alpha):g}% intervals:",
                pd.concat([table, self.derived(alpha)]) if self._remarks.derived() else table,
                *([self.qualification, _NO_TARGET] if self.has_critical_size else []),
                f"n = {self.nobs}, log-likelihood {self.llf:.3f}, AIC {self.aic:.2f}. "
                + self._fit_line(),
                *self._details(),
                self.notes,
            ],
        )

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={number(value)}" for name, value in self.params.items())
        mark = ", SIMULATED data" if self.source.simulated else ""
        return f"<{type(self).__name__} {self.model}: {estimates}{mark}>"

    def as_data(self) -> Description:
        def intervals() -> pd.DataFrame:
            return pd.concat([self.params, self.bse, self.conf_int()], axis=1)

        def details() -> dict[str, Any]:
            test = goodness_if_testable(self)
            shown = ("name", "statistic", "df", "pvalue", "notes")
            own = [name for name in ("table", "unbiased_variance") if hasattr(self, name)]
            return {
                "params": intervals(),
                "derived": self.derived().to_dict("index"),
                "qualifications": [self.qualification] if self.has_critical_size else [],
                "converged": self.solution.converged,
                "goodness_of_fit": None if test is None else attributes(test, *shown),
                **attributes(self, "at_boundary", "aicc", *own),
            }

        def table() -> pd.DataFrame:
            if hasattr(self, "table"):
                return self.table
            return pd.concat([intervals(), self.derived()]).rename_axis("parameter")

        at_limit = self.params.index.isin(self.at_boundary)
        known = pd.DataFrame({"estimate": self.params, "se": self.bse, "at_limit": at_limit})
        return Description(
            kind="fit",
            facts={
                "title": self.likelihood.title,
                **attributes(self, "model", "nobs", "llf", "aic"),
            },
            estimates=rows(known),
            details=details,
            table=table,
            saved_notes=(
                "Intervals, goodness of fit and cautions are in the summary of the loaded fit.",
            ),
        )


def goodness_if_testable(fit: Fit) -> HypothesisTest | None:
    """The large-sample goodness-of-fit test, with any caution in its notes and not as a warning.

    None if the model has no such test, or the data leave no degrees of freedom for it.
    """
    try:
        with quietly():
            return fit.goodness_of_fit()
    except refusals_of(fit.likelihood):
        return None


def qualifications(fits: Sequence[Fit]) -> tuple[str, ...]:
    """What must follow a critical size made from these fits, each named if there are several."""
    return tuple(
        Note(fit.qualification, concerns=fit.likelihood.title if len(fits) > 1 else "")
        for fit in fits
        if fit.qualification
    )


declare(Fit.allee_test, METHOD, REPLICATES, SEED)
