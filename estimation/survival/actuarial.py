"""Life tables by the actuarial method of Cutler and Ederer (1958), as in Moore's Table 4."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.basis import provenance
from allee.common.errors import ArgumentError
from allee.common.summary import Summary, number
from allee.datasets.table import Data, Table
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Quantity, Remarks
from allee.estimation.search.region import Intervals, KnownRegion, Region
from allee.estimation.search.surface import Search, best_fit
from allee.estimation.survival.binomial import IntervalLikelihood, share
from allee.estimation.survival.counts import listed, read_survival
from allee.estimation.survival.death_rate import GroupedDeathRate
from allee.estimation.survival.profiles import extreme_chances, product_bounds
from allee.estimation.verdicts.testing import Nesting, RatioTest, bootstrap_advised

_PRIOR_DEATHS = 2.5  # in the whole table, so that cutting it finer does not add mortality
_FEW = 5


class LifeTableLikelihood(IntervalLikelihood, Search, Intervals, Remarks, RatioTest):
    """A free chance of surviving each closed interval; see `life_table`."""

    def __init__(
        self, table: Table, model: str = "life table", breaks: ArrayLike | None = None
    ) -> None:
        super().__init__(table, model, breaks, gaps=False)
        self._prior_deaths = min(0.5, _PRIOR_DEATHS / len(self.labels))

    @property
    def title(self) -> str:
        return "Cutler-Ederer life table"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        prior = stats.beta(1 - self._prior_deaths, self._prior_deaths)
        return tuple(Parameter(f"p[{label}]", prior, 0.0, 1.0) for label in self.labels)

    def log_chances(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return np.log(params), np.log1p(-params)

    def powers(self, since: Array, until: Array) -> Array:
        """The share of each interval that lies between two ages: (ages, intervals)."""
        if until.max() > self.ages[-1] * (1 + 1e-9) or since.min() < self.first_age:
            raise ArgumentError(
                f"This life table gives survival from age {self.first_age:g} to "
                f"{self.ages[-1]:g}; got ages from {since.min():g} to {until.max():g}."
            )
        overlap = np.minimum(until[:, None], self.ages) - np.maximum(since[:, None], self.start)
        return np.where(overlap > 1e-9 * self.width, overlap / self.width, 0.0)

    def log_survival(self, params: Array, since: Array, until: Array) -> Array:
        """With a constant hazard within each interval, as for Moore's p'."""
        powers = self.powers(since, until).T
        logs = np.log(np.where(params > 0, params, 1.0)) @ powers
        unknown = np.where(np.isnan(params) @ powers > 0, np.nan, logs)
        return np.where((params == 0) @ powers > 0, -np.inf, unknown)

    def expectancies(self, params: Array) -> Array:
        """Mean time still to live within the table, at each edge: (batch, intervals + 1)."""
        left = np.zeros((len(params), len(self.width) + 1))
        for j in reversed(range(len(self.width))):
            later = np.where(params[:, j] == 0, 0.0, self.width[j] / 2 + left[:, j + 1])
            left[:, j] = self.width[j] / 2 + params[:, j] * later
        return left

    def derived(self) -> dict[str, Quantity]:
        return {"life_expectancy": Quantity(lambda p: self.expectancies(p)[:, 0], unit="time")}

    def starts(self) -> Array:
        deaths, survivors = self.split(self.response)
        return ((survivors + 0.5) / (deaths + survivors + 1))[None]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        deaths, survivors = self.split(responses)
        p = share(survivors, deaths + survivors, 0.5)
        return p, self.log_likelihood(p, responses)

    def solve(self) -> Solution:
        deaths, survivors = self.split(self.response)
        point, llf = best_fit(self)
        held = deaths * survivors > 0
        variance = np.diag(share(point * (1 - point), deaths + survivors, 0.0))
        covariance = np.where(np.outer(held, held), variance, np.nan)
        estimate = np.where(deaths + survivors > 0, point, np.nan)
        return Solution(estimate, llf, covariance, point, point)

    def _bounds(self, drop: float) -> Array:
        deaths, survivors = (counts[:, None] for counts in self.split(self.response))
        return np.column_stack(product_bounds(np.ones(deaths.shape), deaths, survivors, drop))

    def region(self, solution: Solution, alpha: float) -> Region:
        return KnownRegion(self, solution, alpha, self._bounds)

    def exact_posterior(self, draws: int, rng: np.random.Generator) -> Array:
        deaths, survivors = self.split(self.response)
        prior = self._prior_deaths
        return rng.beta(survivors + 1 - prior, deaths + prior, (draws, len(deaths)))

    def nests(self, other: Likelihood) -> Nesting:
        return "interior" if isinstance(other, GroupedDeathRate) else None

    def asymptotic_caution(self, null: Solution) -> str:
        rarer = np.minimum(*self.split(self.response))
        if rarer.min() >= _FEW:
            return ""
        return bootstrap_advised("Some intervals have few deaths or few survivors;")

    def cautions(self, solution: Solution) -> list[str]:
        deaths, survivors = self.split(self.response)
        watched, rarer = deaths + survivors > 0, np.minimum(deaths, survivors)
        notes = self.notes + self.coarseness()
        if not watched.all():
            notes.append(
                f"Nobody was at risk at ages {listed(self.labels, ~watched)}. Whatever depends "
                "on surviving them is unknown (NaN), and their posterior is only the prior."
            )
        if (ends := watched & (rarer == 0)).any():
            notes.append(
                f"At ages {listed(self.labels, ends)} none died or none survived. A standard "
                "error takes that as certain; the intervals do not."
            )
        if (few := watched & (rarer < _FEW)).any():
            notes.append(
                f"At ages {listed(self.labels, few)} fewer than {_FEW} died or survived, so "
                "intervals there may cover less often than stated. Wider age classes help."
            )
        if self.first_age > 0:
            notes.append(f"Survival is that of individuals alive at age {self.first_age:g}.")
        if not np.any(solution.estimate == 0):
            notes.append(
                f"Some may outlive age {self.ages[-1]:g}, and the table does not say for how long. "
                "Life expectancy counts time up to that age only, so the full figure is longer."
            )
        return notes


class LifeTable(Fit):
    """A life table. Its parameters are the chances of surviving each closed interval."""

    likelihood: LifeTableLikelihood

    def _products(self, powers: Array, alpha: float) -> tuple[Array, Array]:
        drop, counts = self._region(alpha).drop, self.likelihood.split(self.likelihood.response)
        parts = np.array_split(powers, 1 + powers.size // 250_000)
        lower, upper = np.hstack([product_bounds(part, *counts, drop) for part in parts])
        return lower, upper

    def _between(self, since: Array, until: Array, alpha: float) -> dict[str, Array]:
        lower, upper = self._products(self.likelihood.powers(since, until), alpha)
        logs = self.likelihood.log_survival(self.solution.estimate[None], since, until)
        return {"estimate": np.exp(logs[0]), "lower": lower, "upper": upper}

    def _profile(self, j: int, values: Array | None) -> tuple[Array, Array]:
        """No interval bears on another, so the others stay at their estimates."""
        name = self.likelihood.names[j]
        if values is None:
            low, high = self.conf_int(1e-3).loc[name]
            values = np.linspace(low, high, 61)
        p = values.astype(float)
        if not np.all((p >= 0) & (p <= 1)):
            raise ArgumentError(f"{name} lies from 0 to 1.")
        points = np.tile(self.solution.point, (len(p), 1))
        points[:, j] = p
        return p, self.likelihood.log_likelihood(points, self.likelihood.response[None])

    def predict(
        self, x: ArrayLike | None = None, /, *, alpha: float = 0.05, **columns: Any
    ) -> pd.DataFrame:
        """Survival to each age, with its profile interval.

        Parameters
        ----------
        x
            Ages; by default the intervals' ends.
        alpha
            One less the level of the intervals: 0.05 gives 95%.
        **columns
            The ages by name, as ``age=[10, 20]``.

        Returns
        -------
        DataFrame
            ``age``, ``estimate``, ``lower`` and ``upper``.
        """
        design = self.likelihood.design(x, **columns)
        since = np.full(len(design), self.likelihood.first_age)
        return design.assign(**self._between(since, design["age"].to_numpy(), alpha))

    def per_step(self, step: float, alpha: float = 0.05) -> pd.DataFrame:
        """The chance of surviving one `step` of age within each interval, with its interval.

        This is ``p ** (step / width)``: Moore's p' for a step of 10 days.

        Parameters
        ----------
        step
            A length of time, in the unit of the ages.
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            ``start``, ``end``, ``estimate``, ``lower`` and ``upper``.
        """
        if not 0 < step < math.inf:
            raise ArgumentError(f"step must be a positive length of time; got {step!r}.")
        chances = pd.concat([self.params, self.conf_int(alpha)], axis=1).reset_index(drop=True)
        ages = pd.DataFrame({"start": self.likelihood.start, "end": self.likelihood.ages})
        return ages.join(chances.pow(step / self.likelihood.width, axis=0))

    def derived(self, alpha: float = 0.05) -> pd.DataFrame:
        """Life expectancy at the first age, up to the last finite one, with its interval.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            One row, with ``estimate``, ``lower`` and ``upper``.
        """
        model = self.likelihood

        def slopes(p: Array) -> Array:
            reach = np.cumprod(np.r_[1.0, p[:-1]])
            return reach * (model.width / 2 + model.expectancies(p[None])[0, 1:])

        counts, drop = model.split(model.response), self._region(alpha).drop
        ends = [extreme_chances(slopes, *counts, drop, upward) for upward in (False, True)]
        values = model.expectancies(np.array([self.solution.estimate, *ends]))[:, 0]
        return pd.DataFrame([values], ["life_expectancy"], ["estimate", "lower", "upper"])

    @cached_property
    def _table(self) -> pd.DataFrame:
        model, p = self.likelihood, self.solution.estimate
        deaths, survivors = model.split(model.response)
        trials, curve = deaths + survivors, self.predict()
        survival = curve["estimate"].to_numpy()
        greenwood = np.cumsum(share(deaths, trials * survivors, 0.0))
        left, variance = model.expectancies(p[None])[0], np.zeros(len(p) + 1)
        for j in reversed(range(len(p))):  # Chiang's variance, by the same recursion
            if p[j] != 0:
                own = (model.width[j] / 2 + left[j + 1]) ** 2 * p[j] * (1 - p[j])
                variance[j] = own / max(trials[j], 1e-300) + p[j] ** 2 * variance[j + 1]
        columns = {
            "q": share(deaths, trials, np.nan),
            "p": p,
            "survival": survival,
            "survival_se": survival * np.sqrt(greenwood),
            "survival_lower": curve["lower"],
            "survival_upper": curve["upper"],
            "hazard": share(deaths, model.width * (trials - deaths / 2), np.nan),
            "life_expectancy": left[:-1],
            "life_expectancy_se": np.sqrt(variance[:-1]),
        }
        table = model.counts.join(pd.DataFrame(columns))
        table.loc[: len(p) - 1, ["deaths", "effective"]] = np.column_stack([deaths, trials])
        is_open = table["end"] == np.inf
        table.loc[is_open, list(columns)[:6]] = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
        return table

    @property
    def table(self) -> pd.DataFrame:
        """One row per interval: the counts, then these.

        - ``effective``: alive - (lost + withdrawn) / 2
        - ``q``, ``p``: the shares dying in the interval and surviving it
        - ``survival`` to its end, with Greenwood's ``survival_se`` and a 95% profile interval
        - ``hazard``: deaths per individual per unit of time, ``2 q / (width (1 + p))``
        - ``life_expectancy`` at its start, up to the last finite age, with its standard error

        An open interval has q = 1 by definition, and no hazard or expectancy (NaN).
        """
        return self._table.copy()

    @property
    def notes(self) -> list[str]:
        """What the data cannot tell, and other cautions, in plain sentences."""
        return self.likelihood.cautions(self.solution)

    def _expectancy_line(self, alpha: float) -> str:
        model, (estimate, lower, upper) = self.likelihood, self.derived(alpha).iloc[0].tolist()
        subject = f"Life expectancy at age {model.first_age:g}"
        if not math.isnan(estimate):
            return f"{subject}: {number(estimate)} ({number(lower)} to {number(upper)})."
        unwatched = listed(model.labels, np.isnan(self.solution.estimate))
        return (
            f"{subject} lies between {number(lower)} and {number(upper)} "
            f"({100 * (1 - alpha):g}% interval). It has no single estimate, because nobody was "
            f"watched at ages {unwatched}; the interval allows for any survival there."
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table, life expectancy, and what the data cannot tell.

        Parameters
        ----------
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        shown = self.table[["start", "end", "effective", "deaths", "q", "survival", "survival_se"]]
        shown = shown.join(self.predict(alpha=alpha)[["lower", "upper"]]).join(self.table["hazard"])
        return Summary(
            self.likelihood.title,
            [
                *provenance([self.source]),
                "Survival is to the end of each interval, with Greenwood's standard error and a "
                f"{100 * (1 - alpha):g}% profile-likelihood interval:",
                shown,
                self._expectancy_line(alpha),
                "An open interval ends in death for all, at a pace that the table cannot show."
                if len(shown) > len(self.params)
                else "",
                self.notes,
            ],
        )

    def __repr__(self) -> str:
        model, mark = self.likelihood, ", SIMULATED data" if self.source.simulated else ""
        ages = f"{model.first_age:g} to {model.counts['end'].iloc[-1]:g}"
        return f"<LifeTable: {len(model.counts)} intervals, ages {ages}{mark}>"


def life_table(
    data: Data,
    *,
    breaks: ArrayLike | None = None,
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
) -> LifeTable:
    """Estimate survival by age: ``q = deaths / (alive - (lost + withdrawn) / 2)``.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, for one group, in either layout:

        - grouped counts: start, end, alive (at the start), deaths, optionally lost and
          withdrawn. Each row's alive is taken as given. An empty last end leaves it open.
        - individual records: exit (age at death or when last seen), died, optionally entry
          (age when first watched).
    breaks
        For records, the ages that bound the intervals (start, end]. The last may be ``math.inf``.
    start, end, alive, deaths, lost, withdrawn, exit, died, entry
        Your names for these columns.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    LifeTable
        A `Fit` of the chance of surviving each interval, with the whole ``table``.

    Examples
    --------
    >>> counts = {"start": [0, 1], "end": [1, 2], "alive": [100, 80], "deaths": [20, 40]}
    >>> life_table(counts).table["survival"].round(2).tolist()
    [0.8, 0.4]
    """
    headers = {"start": start, "end": end, "alive": alive, "deaths": deaths, "lost": lost}
    headers |= {"withdrawn": withdrawn, "exit": exit, "died": died, "entry": entry}
    return fitted(
        LifeTable, LifeTableLikelihood(read_survival(data, headers), breaks=breaks), fixed
    )
