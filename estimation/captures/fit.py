"""`fit_captures`, and its result."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from allee.common.checks import Array, amount, check_count, choose
from allee.common.description import Description
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.common.streams import resolve_seed, stream
from allee.common.summary import Block, Heading
from allee.datasets.table import Data
from allee.estimation.captures import checks
from allee.estimation.captures.histories import read_histories
from allee.estimation.captures.likelihood import BUILT_IN, MODEL, CaptureLikelihood
from allee.estimation.captures.parts import MANY_CELLS, departures
from allee.estimation.captures.rates import LogitRate, Rate, written
from allee.estimation.captures.releases import distinct_rows
from allee.estimation.captures.years import at_occasions, yearly_covariates
from allee.estimation.core.contract import Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula_text import translate
from allee.estimation.core.held import Fixed, Held, fitted
from allee.estimation.search.region import Region
from allee.estimation.verdicts.testing import (
    MAX_REPLICATES,
    METHODS,
    HypothesisTest,
    bootstrap_pvalue,
)

_SHOWN = ["estimate", "se", "lower", "upper"]
_MOST_ROWS = 60
_TIGHT = 0.1  # a standard error on the logit scale


class _TightRegion(Region):
    """Profiles of very many data are slow, and where they are narrow they are parabolas."""

    def interval(self, j: int) -> tuple[float, float]:
        slope = np.exp(self.space.log_slope(self.centre)[j])
        error = np.sqrt(self.solution.covariance[j, j]) / slope
        if not error < _TIGHT:
            return super().interval(j)
        ends = self.centre + np.sqrt(2 * self.drop) * error * np.array([[-1.0], [1.0]])
        lower, upper = self.space.natural(ends)[:, j]
        return lower, upper


def _shown_rows(rate: Rate) -> pd.DataFrame:
    """A rate's conditions; if they are many, with each number at its least, middle and most."""
    rows = rate.design.copy()
    for name in rows.select_dtypes("number") if len(rows) > _MOST_ROWS else ():
        marks = rows[name].quantile([0, 0.5, 1], interpolation="nearest").to_numpy()
        rows[name] = marks[np.abs(rows[name].to_numpy()[:, None] - marks).argmin(axis=1)]
    return distinct_rows(rows)[0]


@dataclass(frozen=True, eq=False, repr=False)
class CaptureFit(Fit):
    """A fit of captures.

    Its AIC counts only the parameters that the data tell apart, and with overdispersion is QAIC.
    The sample size of AICc is the number of releases.
    """

    @property
    def _model(self) -> CaptureLikelihood:
        own = self.likelihood
        return cast(CaptureLikelihood, own.free if isinstance(own, Held) else own)

    @property
    def _whole(self) -> Solution:
        """The solution of `_model`, which includes any parameters that are held."""
        own = self.likelihood
        return own.full_solution(self.solution) if isinstance(own, Held) else self.solution

    def _new_region(self, alpha: float) -> Region:
        kind = _TightRegion if len(self._model.response) > MANY_CELLS else Region
        return kind(self.likelihood, self.solution, alpha)

    def _parameter(self, name: str, alpha: float) -> list[float]:
        """Its estimate, error and profile interval."""
        if name not in self.params:
            value = self._whole.estimate[self._model.names.index(name)]
            return [value, 0.0, value, value]
        j = self.likelihood.names.index(name)
        return [self.params[name], self.bse[name], *self._region(alpha).interval(j)]

    @property
    def c_hat(self) -> float:
        """The overdispersion allowed for; 1 if none is."""
        return self._model.c_hat

    @property
    def tests(self) -> pd.DataFrame:
        """Each part of the test of fit: statistic, df, pvalue and, for some, a signed z."""
        return self._model.checks.table.copy()

    def _by_delta_method(self, chance: Any, alpha: float) -> Array:
        """Chances that follow from the parameters, with intervals on the logit scale."""
        solution, space = self._whole, self._model.space
        point, covariance = solution.point, solution.covariance
        steps = 1e-5 * np.eye(len(point))
        up, down = (space.natural(space.free(point) + way * steps) for way in (1, -1))
        with np.errstate(all="ignore"):
            estimate = chance(point[None])[0]
            slopes = np.nan_to_num((chance(up) - chance(down)).T / np.diag(up - down))
            error = np.sqrt(np.einsum("ri,ij,rj->r", slopes, np.nan_to_num(covariance), slopes))
            error[(slopes[:, np.isnan(np.diag(covariance))] != 0).any(axis=1)] = np.nan
            unknown = self._model.ridges_of(solution).confounded
            estimate[(slopes[:, unknown] != 0).any(axis=1)] = np.nan
            reach = special.ndtri(1 - alpha / 2) * error / (estimate * (1 - estimate))
            ends = [special.expit(special.logit(estimate) + way * reach) for way in (-1, 1)]
        return np.column_stack([estimate, error, *ends])

    def _rate(self, part: int, alpha: float, rows: pd.DataFrame | None = None) -> pd.DataFrame:
        """Survival (part 0) or recapture (1) in these rows, or in those of the data."""
        model = self._model
        rate = (model.survival, model.recapture)[part]
        if isinstance(rate, LogitRate):
            rows = _shown_rows(rate) if rows is None else rows
            found = self._by_delta_method(lambda p: rate.values(model.split(p)[part], rows), alpha)
            return rows.join(pd.DataFrame(found, columns=_SHOWN))
        spans = [self._parameter(parameter.name, alpha) for parameter in rate.parameters]
        table = rate.design.join(pd.DataFrame(spans, columns=_SHOWN))
        return table if rows is None else rows.merge(table, how="left")

    def rates(self, alpha: float = 0.05) -> pd.DataFrame:
        """Apparent survival and recapture under each condition, and all moves, as chances.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``. A chance that is a parameter has its
            profile interval, and any other a Wald interval on the logit scale.
        """
        model, found = self._model, {}
        for part, name in enumerate((MODEL, "recapture")):
            for _, row in self._rate(part, alpha).astype(object).iterrows():
                where = [f"{k} = {written(v)}" for k, v in row.iloc[: -len(_SHOWN)].items()]
                found[", ".join([name, *where])] = row.iloc[-len(_SHOWN) :].tolist()
        if model.moves.parameters:
            moves = self._by_delta_method(
                lambda p: model.moves.values(model.split(p)[2]).reshape(len(p), -1), alpha
            )
            for label, row in zip(np.ravel(model.moves.labels).tolist(), moves, strict=True):
                found[label] = self._parameter(label, alpha) if label in model.names else list(row)
        return pd.DataFrame(found.values(), list(found), _SHOWN)

    def predict(self, x: Any = None, /, *, alpha: float = 0.05, **columns: Any) -> pd.DataFrame:
        """Apparent survival under chosen conditions, with intervals as in `rates`.

        Parameters
        ----------
        x
            A DataFrame with the variables of survival's formula. By default the data's own.
        alpha
            One less the level of the intervals: 0.05 gives 95%.
        **columns
            Those variables by name, as ``mass=[18, 22]``.

        Returns
        -------
        DataFrame
            The variables, then ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        rate = self._model.survival
        if isinstance(x, pd.DataFrame | Mapping):
            columns = {name: x[name] for name in rate.design if name in x} | columns
        elif x is not None:
            raise ArgumentError("Give the variables of survival's formula by name.")
        return self._rate(0, alpha, rate.rows(columns) if columns else None)

    def goodness_of_fit(
        self,
        method: str = "asymptotic",
        *,
        replicates: int = 1999,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> HypothesisTest:
        """Test whether animals of one group behave alike, whatever their past: the sum of `tests`.

        Parameters
        ----------
        method
            "asymptotic" (chi-squared) or "bootstrap" (draws tables with the same margins).
        replicates, seed
            How many sets of tables the bootstrap draws, and from what seed.
        executor
            Not used, since no model is refitted.

        Returns
        -------
        HypothesisTest
            A small ``pvalue`` says that no formula of time and these groups will fit.
        """
        statistic, df = self._model.checks.total
        if not df:
            raise ArgumentError("Too few animals were seen again to test the fit.")
        allowed = (
            ("Overdispersion is allowed for.",) if self.c_hat > max(1, 0.8 * statistic / df) else ()
        )
        test = HypothesisTest(
            f"Goodness of fit (tests {', '.join(self.tests.index)})",
            "animals of one group survive and are seen alike, whatever their past",
            statistic,
            float(special.chdtrc(df, statistic)),
            choose(method, METHODS, "method"),
            self.source,
            df,
            notes=allowed,
        )
        if test.method == "asymptotic":
            return test
        seed, count = resolve_seed(seed), check_count(replicates, "replicates", 1, MAX_REPLICATES)
        values = self._model.checks.replicates(count, stream(seed, 0))
        pvalue = bootstrap_pvalue(statistic, values)
        return replace(test, pvalue=pvalue, replicates=tuple(values.tolist()), seed=seed)

    def _details(self) -> list[Block]:
        model, tests = self._model, self.tests
        blocks: list[Block] = []
        if not model.is_chance.all() or model.moves.parameters:
            blocks += [Heading("As chances"), self.rates()]
        found, words = departures(model.checks, 0.05), []
        for name, sign in (
            (checks.TRANSIENCE, "transients"),
            (checks.TRAP_RESPONSE, "trap response"),
        ):
            if name not in tests.index or not tests.loc[name, "df"]:
                words.append(f"There is no test for {sign} with these data and formulas.")
            else:
                words.append(found.get(name, f"There is no sign of {sign}."))
        statistic, df = model.checks.total
        if df:
            words.append(f"The tests put the overdispersion, c-hat, at {statistic / df:.3g}.")
            tests["question"] = [checks.QUESTIONS[name] for name in tests.index]
        return [*blocks, Heading("Are the animals alike?"), tests if df else "", " ".join(words)]

    def as_data(self) -> Description:
        general = super().as_data()
        details = cast(Any, general.details)

        def own() -> dict[str, Any]:
            counted = {"estimable": self.estimable, "c_hat": self.c_hat}
            return details() | counted | {"rates": self.rates(), "tests": self.tests}

        return replace(general, details=own)


def fit_captures(
    data: Data,
    survival: str = "1",
    recapture: str = "1",
    *,
    occasions: float | Sequence[float] | None = None,
    covariates: Data | None = None,
    oldest: float | None = None,
    states: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    overdispersion: bool = False,
    c_hat: float | None = None,
    history: str | None = None,
    frequency: str | float | None = None,
    lost: str | None = None,
    age: str | float | None = None,
    animal: str | None = None,
    time: str | None = None,
    state: str | None = None,
    fixed: Fixed = None,
) -> CaptureFit:
    """Estimate apparent survival from marked animals that are not always seen.

    This is the Cormack-Jolly-Seber model or, if the histories hold several states, its multistate
    form. Survival is apparent: an animal that leaves for good counts as dead.

    Parameters
    ----------
    data
        Histories as text, such as "0110"; or a column for each year; or a row for each sighting;
        or the path of MARK's .inp file. 0 is not seen, and anything else a state.
    survival, recapture
        Formulas. They may use any column, the `covariates`, and: ``time`` (a value for each
        occasion), ``trend``, ``age``, ``state``, ``since_marking`` (the first interval apart, for
        transients) and, for recapture, ``trap`` (whether caught on the occasion before).
    occasions
        The time of each occasion, which may be uneven, or the first alone. Survival is for one
        unit of that time. By default the table's own years, or else 1, 2, 3, ...
    covariates
        Those of years: lists by name, with a value for each interval or each occasion, or a table
        with a column ``time`` or ``year``.
    oldest
        The age from which all are alike, if ages are numbers.
    states
        Every state. It is needed only to confirm a rare one, which could be a slip.
    groups
        The names of an .inp file's columns of frequencies. They make the column ``group``.
    overdispersion, c_hat
        Divide the log-likelihood by the c-hat of the goodness-of-fit tests, if that is above 1; or
        by this value. Models can be compared only at one value.
    history, frequency, lost, age, animal, time, state
        Your names for the columns. ``lost`` is 1, or the frequency negative, for animals not
        released at their last capture. ``age`` is that at marking: juvenile (adult one unit of
        time later) or adult, or a number. The last three are for a row for each sighting.
    fixed
        Parameters to hold at known values, by name: ``{"recapture_2004": 0}`` for a year without a
        survey, or ``{"move_A_to_B": 0}`` for a move that cannot be made.

    Returns
    -------
    CaptureFit
        With the parameters ``survival`` and ``recapture``; or one for each group, as
        ``survival_adult``; or a baseline and effects on its logit, as ``survival:mass``. Moves are
        ``move_A_to_B``. ``rates()`` gives all as chances.

    Examples
    --------
    >>> made_up = {"history": ["111", "110", "101", "100"], "frequency": [16, 24, 16, 44]}
    >>> fit_captures(made_up).params.round(2).tolist()
    [0.8, 0.5]
    """
    formulas = {"survival": survival or "1", "recapture": recapture or "1"}
    for name, formula in formulas.items():
        if not isinstance(formula, str):
            raise ArgumentError(Option(name), f' is a formula, as "time + sex"; got {formula!r}.')
    used = dict.fromkeys(k for formula in formulas.values() for k in translate(formula)[1])
    of_years = yearly_covariates(covariates)
    traits = [name for name in used if name not in (*BUILT_IN, *of_years)]
    if taken := [name for name in traits if name in ("history", "frequency", "lost", "se")]:
        raise DataError(f"A formula cannot use a column called {taken[0]}. Rename it.")
    if oldest is not None and "age" not in traits:
        raise ArgumentError(Option("oldest"), " is for a formula with age. Leave it out.")
    headers: dict[str, Any] = {"history": history, "frequency": frequency, "lost": lost}
    headers |= {"age": age, "animal": animal, "time": time, "state": state}
    read = read_histories(data, traits, occasions, states, groups, **headers)
    options: dict[str, Any] = formulas | {
        "occasions": read.occasions,
        "states": read.states,
        "covariates": at_occasions(of_years, used, read.occasions),
        "oldest": None if oldest is None else amount("oldest", oldest, positive=True),
    }
    if c_hat is None and overdispersion:
        statistic, df = CaptureLikelihood(read.table, MODEL, **options).checks.total
        if not df:
            problem = "Too few animals were seen again to estimate overdispersion. State it with "
            raise DataError(problem, Option("c_hat"), ".")
        c_hat = max(statistic / df, 1.0)
    if (c_hat := amount("c_hat", 1.0 if c_hat is None else c_hat)) < 1:
        raise ArgumentError(Option("c_hat"), f" must be at least 1; got {c_hat:g}.")
    likelihood = CaptureLikelihood(read.table, MODEL, **options, c_hat=c_hat)
    return fitted(CaptureFit, likelihood, fixed, CaptureFit)
