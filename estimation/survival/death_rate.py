"""One death rate for all ages, as the birth-death processes assume."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from allee.common.errors import ArgumentError
from allee.common.notes import Blank, Call, Note, Option
from allee.datasets.table import Data, Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.contract import Solution
from allee.estimation.core.covariates import CovariateLikelihood, as_rows
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parameters import PER_TIME, Array, Parameter, positive
from allee.estimation.core.parts import Quantity, chosen_conditions
from allee.estimation.core.pools import Pools
from allee.estimation.survival.binomial import IntervalLikelihood, SurvivalLikelihood
from allee.estimation.survival.counts import newborn_notes, read_survival, records
from allee.estimation.survival.profiles import fall
from allee.estimation.verdicts.testing import Misfit, bootstrap_advised

_FEW = 10
_BANDS = 5
_MOST_CURVES = 20


class _ConstantRate(CovariateLikelihood, SurvivalLikelihood, Misfit):
    """Survival ``exp(-death_rate t)``, whichever way it was watched.

    `rows` holds the covariates of each interval or individual.
    """

    notes: list[str]
    rows: pd.DataFrame

    def _use(self, formula: str | None, rows: pd.DataFrame) -> None:
        self.use_formula(formula, rows, "death_rate")
        self.rows = rows[list(self.covariates)].reset_index(drop=True)
        if formula is not None:
            self.options["formula"] = formula

    @property
    def title(self) -> str:
        return self.titled("constant death rate")

    def own_parameters(self) -> tuple[Parameter, ...]:
        return (positive("death_rate", 1 / (self.ages.max() - self.first_age), PER_TIME),)

    def log_survival(self, params: Array, since: Array, until: Array, **covariates: Any) -> Array:
        at = Option("at", dict.fromkeys(self.covariates, Blank()), "sample")
        chosen_conditions("This death rate", self.covariates, covariates, at)
        return -self.varying(params, self.design(self.first_age, **covariates)) * (until - since)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return np.exp(-self.varying(params, design) * (design["age"].to_numpy() - self.first_age))

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        """Rows of age and the covariates; by default the data's own."""
        if self.covariates and x is None and not columns:
            return self._own_design()
        covariates = self.effects.take(columns)
        ages = SurvivalLikelihood.design(self, x, **columns)
        return as_rows({"age": ages["age"], **covariates}) if covariates else ages

    def _own_design(self) -> pd.DataFrame:
        return self.rows.assign(age=self.ages)[["age", *self.covariates]]

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        design = self.design(self.first_age, **covariates)
        return {"death_rate": self.varying(params, design)[:, 0]}

    def derived(self) -> dict[str, Quantity]:
        if self.covariates:
            return {}
        return {"life_expectancy": Quantity(lambda params: 1 / params[:, :1], unit="time")}

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        deaths = IntervalLikelihood.split(self.response)[0].sum()
        if deaths == 0:
            return "Nobody died, so the data give only an upper bound."
        if self.covariates:
            return "In some group or range of a covariate nobody died, or nobody survived."
        return "Nobody survived an interval, so the data give only a lower bound; use shorter ones."

    def misfit_remedy(self, solution: Solution) -> str:
        return Note("For mortality that changes with age, use ", Call("life_table"), ".")

    def cautions(self, solution: Solution) -> list[str]:
        notes = [*super().cautions(solution), *self.notes]
        enough = _FEW * len(self.parameters)
        if IntervalLikelihood.split(self.response)[0].sum() < enough:
            notes.append(
                f"With fewer than {enough} deaths the interval may cover less often than stated."
            )
        return notes


def _variables(formula: str | None) -> list[str]:
    return [column.name for column in formula_columns(formula, [])]


class GroupedDeathRate(_ConstantRate, IntervalLikelihood):
    """The life table's likelihood with ``p = exp(-death_rate width)``."""

    def __init__(
        self,
        table: Table,
        model: str = "constant",
        breaks: ArrayLike | None = None,
        formula: str | None = None,
    ) -> None:
        if _variables(formula) and "exit" in table:
            raise ArgumentError(
                "With a formula, records are fitted at their exact ages. Leave out ",
                Option("breaks"),
                ".",
            )
        super().__init__(table, model, breaks, gaps=True, covariates=_variables(formula))
        self._use(formula, self.counts[self.counts["end"] < np.inf])
        if len(self.counts) > len(self.labels):
            self.notes.append("The open interval has no length, so it says nothing of the rate.")

    def _hazards(self, params: Array) -> Array:
        return self.varying(params, self.rows) * self.width

    def log_chances(self, params: Array) -> tuple[Array, Array]:
        hazards = self._hazards(params)
        return -hazards, np.log(-np.expm1(-hazards))

    def misfit(self, params: Array, response: Array) -> Array:
        return 2 * np.maximum(fall(np.exp(-self._hazards(params)), *self.split(response)), 0.0)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        trials = np.add(*self.split(self.response))
        p = np.exp(-self._hazards(solution.point[None])[0])
        rarer = (trials * np.minimum(p, 1 - p))[trials > 0]
        caution = bootstrap_advised(
            "Many intervals expect under two deaths or survivors, so the chi-squared p-value is "
            "unreliable;",
            "goodness_of_fit",
        )
        return (
            "deviance",
            len(rarer) - len(self.parameters),
            caution if np.mean(rarer < 2) > 0.2 else "",
        )

    def cautions(self, solution: Solution) -> list[str]:
        deaths, survivors = self.split(self.response)
        few = f"With fewer than {_FEW} survivors the interval may cover less often than stated."
        sparse = [few] if survivors.sum() < _FEW <= deaths.sum() else []
        return super().cautions(solution) + sparse + self.coarseness()


def _kaplan_meier(entry: Array, time: Array, died: Array, at: Array) -> Array:
    """The share surviving to each age in `at`, from ages at entry and times at risk."""
    # Rounding undoes the error of subtracting entry, which would split tied ages.
    digits = 11 - int(np.log10(at[-1]))
    exit = np.round(entry + time, digits)
    entry = np.where(entry == 0, -np.inf, np.round(entry, digits))  # at risk of dying at age 0
    ages, deaths = np.unique(exit[died == 1], return_counts=True)
    at_risk = np.searchsorted(np.sort(entry), ages) - np.searchsorted(np.sort(exit), ages)
    curve = np.cumprod(np.r_[1.0, 1 - deaths / np.maximum(at_risk, deaths)])
    return np.asarray(curve[np.searchsorted(ages, np.round(at, digits), "right")], dtype=float)


class RecordedDeathRate(_ConstantRate, Sampling):
    """Exponential lifetimes with late entry and censoring.

    The response is whether each individual died, then its time at risk.
    """

    measure = "densities of the ages at death"

    def __init__(self, table: Table, model: str = "constant", formula: str | None = None) -> None:
        super().__init__(table, model)
        entry, exit, died = records(table)
        used = (exit > entry) | (died == 1)
        self.notes = newborn_notes(exit, died)
        if not used.all():
            self.notes.append(f"Records with no time at risk add nothing: {np.sum(~used)}.")
        entry, exit, died = entry[used], exit[used], died[used]
        self._rows, self._entry, self.first_age = table.frame.index[used], entry, float(entry.min())
        self.ages = np.unique(np.quantile(exit, np.linspace(0, 1, 41), method="inverted_cdf"))
        self.response = np.r_[died, exit - entry]
        self._use(formula, table.frame[used])
        self._pools = Pools.of(self.rows)
        self._group, self._groups = self._pools.of_row, self.rows.iloc[self._pools.first]
        # How long those who died would have been watched is unknown: take it as to the oldest
        # age seen, or for ever if nobody was censored.
        oldest = np.inf if died.all() else exit.max()
        self._watch = np.where(died == 1, oldest, exit) - entry
        bands = int(np.clip(died.sum() // _FEW, 2, _BANDS))
        cuts = np.quantile(exit[died == 1], np.arange(1, bands) / bands) if died.any() else []
        self._edges = np.unique(np.r_[self.first_age, [c for c in cuts if c < exit.max()], np.inf])

    @property
    def nobs(self) -> int:
        return len(self._entry)

    def _rates(self, params: Array) -> Array:
        """Each individual's rate: (batch, individuals), or (batch, 1) without covariates."""
        rates = self.varying(params, self._groups)
        return rates[:, self._group] if self.covariates else rates

    def pointwise(self, params: Array, response: Array) -> Array:
        (died, time), rates = IntervalLikelihood.split(response), self._rates(params)
        return special.xlogy(died, rates) - rates * time

    def log_likelihood(self, params: Array, response: Array) -> Array:
        """From the deaths and the time at risk in each group, which are all that matter."""
        if len(self._groups) == self.nobs:
            return super().log_likelihood(params, response)
        totals = self._pools.totals(response.reshape(-1, self.nobs))
        rates = self.varying(params, self._groups)
        return (special.xlogy(totals[::2], rates) - rates * totals[1::2]).sum(axis=1)

    def refit(self, responses: Array) -> tuple[Array, Array]:
        if self.covariates:
            return super().refit(responses)
        died, time = IntervalLikelihood.split(responses)
        rates = (died.sum(axis=1) / time.sum(axis=1))[:, None]
        return rates, self.log_likelihood(rates, responses)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        lives = rng.standard_exponential((len(params), self.nobs)) / self._rates(params)
        return np.hstack([lives <= self._watch, np.minimum(lives, self._watch)])

    def outcomes(self, responses: Array) -> Array:
        return IntervalLikelihood.split(responses)[1]

    def _own_design(self) -> pd.DataFrame:
        return self.observed(self.response).drop(columns="observed")

    def observed(self, response: Array) -> pd.DataFrame:
        """The Kaplan-Meier curve of each group, at up to 41 ages.

        Where a covariate takes many values there are no groups, so each row is one individual:
        1 if it was alive at its last age, and 0 if it died then.
        """
        died, time = IntervalLikelihood.split(response)
        if len(self._groups) > _MOST_CURVES:
            rows = self.rows.assign(age=self._entry + time, observed=1 - died)
            return rows[["age", *self.covariates, "observed"]]
        curves = []
        for j, covariates in enumerate(self._groups.to_dict("index").values()):
            member = self._group == j
            curve = _kaplan_meier(self._entry[member], time[member], died[member], self.ages)
            curves.append(pd.DataFrame({"age": self.ages, **covariates, "observed": curve}))
        return pd.concat(curves, ignore_index=True)

    def residuals(self, params: Array) -> pd.DataFrame:
        died, time = IntervalLikelihood.split(self.response)
        return pd.DataFrame({"martingale": died - self._rates(params[None])[0] * time}, self._rows)

    def misfit(self, params: Array, response: Array) -> Array:
        """Deviance against rates that change by a common factor in each of a few bands of age."""
        (died, time), rates = IntervalLikelihood.split(response), self._rates(params)
        total = np.zeros(len(response))
        for band, (low, high) in enumerate(itertools.pairwise(self._edges)):
            since, until = np.maximum(low - self._entry, 0.0), high - self._entry
            began = (time > since) | (band == 0)  # the first band has the deaths at age 0
            deaths = (died * began * (time <= until)).sum(axis=1)
            exposure = np.maximum(np.minimum(time, until) - since, 0.0)
            total = total + 2 * special.kl_div(deaths, (rates * exposure).sum(axis=1))
        return total

    def df_taken_by(self, names: Collection[str]) -> int:
        """Only the overall rate: the bands add up the groups that effects tell apart."""
        return int("death_rate" in names)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        few = IntervalLikelihood.split(self.response)[0].sum() < 2 * _FEW
        caution = f"With fewer than {2 * _FEW} deaths this test is rough and has little power."
        return "deviance over bands of age", len(self._edges) - 2, caution if few else ""


def fit_death_rate(
    data: Data,
    *,
    breaks: ArrayLike | None = None,
    formula: str | None = None,
    start: str | None = None,
    end: str | None = None,
    alive: str | None = None,
    deaths: str | None = None,
    lost: str | float | None = None,
    withdrawn: str | float | None = None,
    exit: str | None = None,
    died: str | float | None = None,
    entry: str | float | None = None,
    fixed: Fixed = None,
) -> Fit:
    """Fit one ``death_rate``, per individual per unit of age, to feed `forecast`.

    Grouped counts have the life table's binomial likelihood with
    ``p = exp(-death_rate (end - start))``, so the two fits can be compared. Records need no
    `breaks`: the estimate is then deaths over total time at risk. ``goodness_of_fit()`` tests
    whether one rate suits all ages.

    Parameters
    ----------
    data, breaks
        As for `life_table`.
    formula
        Covariates or groups that act on the log of the rate, as ``"sex + log(mass)"``. Grouped
        counts may then hold a run of ages for each group. Records take it without `breaks`.
    start, end, alive, deaths, lost, withdrawn, exit, died, entry
        Your names for these columns.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    Fit

    Examples
    --------
    >>> lives = {"exit": [1.0, 2.0, 3.0, 4.0], "died": [1, 1, 0, 0]}
    >>> round(float(fit_death_rate(lives).params["death_rate"]), 3)
    0.2
    """
    headers = {"start": start, "end": end, "alive": alive, "deaths": deaths, "lost": lost}
    headers |= {"withdrawn": withdrawn, "exit": exit, "died": died, "entry": entry}
    table = read_survival(data, headers, formula)
    if "exit" in table and breaks is None:
        return fitted(Fit, RecordedDeathRate(table, formula=formula), fixed)
    return fitted(Fit, GroupedDeathRate(table, breaks=breaks, formula=formula), fixed)
