"""The likelihood of observed fates and births, by stage.

A stage's multinomial fates are written as one binomial after another: survival, and then each
move among the survivors that have not made an earlier one. Births are Poisson. Each rate then has
one count of its own, so that its estimate and its posterior are closed forms.
"""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import DataError
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Forecasting, Predictions, Remarks
from allee.estimation.search.region import Intervals, KnownRegion, Region
from allee.estimation.search.surface import Search
from allee.models.numerics.bisection import bisect
from allee.models.population import STEPS, PopulationModel
from allee.models.populations.stages.cycle import FERTILITY, MOST_STAGES, SURVIVAL, Cycle, Entry
from allee.models.populations.stages.model import StageModel

DEAD = ("dead", "died", "death")
_BIRTH_SHAPE, _BIRTH_RATE = 0.5, 0.001  # a proper gamma prior next to Jeffreys'
_FEW = 10
_MARGINS = (1e-12, 1e-14)  # from a limit, of a `Solution`'s point and of the one beyond


class TransitionsLikelihood(
    Likelihood, Predictions, Search, Intervals, Remarks, Sampling, Forecasting
):
    """Multinomial fates and Poisson births; see `fit_transitions`."""

    kind = "transitions"
    x, y = "rate", "value"

    def __init__(self, table: Table, model: str, newborn: str | None = None) -> None:
        super().__init__(table, model, newborn=newborn)
        stage, fate = (table.frame[name].astype(str).to_numpy() for name in ("stage", "fate"))
        count, young = table.numbers("individuals", 1.0), table.numbers("young")
        table.require((count > 0) | (young == 0), "young", "has young but no individuals.")
        dead = np.array([label.lower() in DEAD for label in fate])
        self.stages = tuple(map(str, dict.fromkeys(stage[count > 0])))
        if len(self.stages) > MOST_STAGES:
            raise DataError(
                f"{table.source.name} has {len(self.stages):,} stages, and a life cycle may have "
                f"{MOST_STAGES}. Group them into fewer, and check that the column holds stages."
            )
        listed = ", ".join(self.stages)
        table.require(
            dead | np.isin(fate, self.stages) | (count == 0),
            "fate",
            f'is neither "dead" nor a stage whose own fates were followed ({listed}).',
        )
        if newborn not in self.stages:
            raise DataError(f"newborn must be the stage that young enter: one of {listed}.")
        if not young.any():
            raise DataError(f"{table.source.name} records no young, so it gives no life cycle.")
        keys = [re.sub(r"\W+", "_", name) for name in self.stages]
        if len(set(keys)) < len(keys):
            raise DataError(f"Two stages differ only in punctuation: {listed}.")
        terms: list[tuple[str, float, float, bool]] = []  # name, events, out of, whether births
        entries, self.followed = [], {}
        for j, name in enumerate(self.stages):
            here = stage == name
            self.followed[name], left = count[here].sum(), count[here & ~dead].sum()
            terms.append((f"survival_{keys[j]}", left, self.followed[name], False))
            factors = [(terms[-1][0], False)]
            moved = [count[here & (fate == other)].sum() for other in self.stages]
            # Staying comes last, so that the rates named are those of leaving.
            reached = sorted(np.flatnonzero(moved).tolist(), key=lambda i: i == j)
            for i in reached[:-1]:
                rate = f"move_{keys[j]}_to_{keys[i]}"
                terms.append((rate, moved[i], left, False))
                entries.append(Entry(SURVIVAL, i, j, factors=(*factors, (rate, False))))
                factors.append((rate, True))
                left -= moved[i]
            entries += [Entry(SURVIVAL, i, j, factors=tuple(factors)) for i in reached[-1:]]
            if not reached:  # none survived, so nothing says where a survivor would go
                terms.pop()
            if born := young[here].sum():
                terms.append((f"young_{keys[j]}", born, self.followed[name], True))
                first = self.stages.index(newborn)
                entries.append(Entry(FERTILITY, first, j, factors=((terms[-1][0], False),)))
        self.entries = tuple(entries)
        self.labels, events, totals, births = zip(*terms, strict=True)
        self.response, self.totals, self.births = map(np.array, (events, totals, births))
        self._scatter = self._birth_scatter(stage, count, young)

    @staticmethod
    def _birth_scatter(stage: Any, count: Array, young: Array) -> tuple[float, int]:
        """Pearson's statistic for Poisson births among the rows of each stage, and its df."""
        statistic, df = 0.0, 0
        for name in set(stage[young > 0]):
            rows = (stage == name) & (count > 0)
            expected = count[rows] * young[rows].sum() / count[rows].sum()
            statistic += np.sum((young[rows] - expected) ** 2 / expected)
            df += rows.sum() - 1
        return statistic, df

    @property
    def title(self) -> str:
        return f"transitions and births of {len(self.stages)} stages"

    @property
    def nobs(self) -> int:
        return int(sum(self.followed.values()))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(name, stats.gamma(_BIRTH_SHAPE, scale=1 / _BIRTH_RATE))
            if births
            else Parameter(name, stats.uniform(), 0.0, 1.0)
            for name, births in zip(self.labels, self.births, strict=True)
        )

    def starts(self) -> Array:
        return ((self.response + 0.5) / (self.totals + 1))[None]

    def _within(self, rates: Array, margin: float) -> Array:
        return np.clip(rates, margin, np.where(self.births, np.inf, 1 - margin))

    def solve(self) -> Solution:
        """Each rate is its events over their total, with a binomial or a Poisson variance."""
        rates = self.response / self.totals
        variance = rates * np.where(self.births, 1, 1 - rates) / self.totals
        covariance = np.diag(variance)
        covariance[variance == 0] = covariance[:, variance == 0] = np.nan
        llf = float(self.log_likelihood(rates, self.response))
        point, beyond = (self._within(rates, margin) for margin in _MARGINS)
        return Solution(rates, llf, covariance, point, beyond)

    def refit(self, responses: Array) -> tuple[Array, Array]:
        rates = responses / self.totals
        return self._within(rates, _MARGINS[0]), self.log_likelihood(rates, responses)

    def region(self, solution: Solution, alpha: float) -> Region:
        """No rate bears on another, so each one's profile is its own term."""
        rates, top = solution.estimate, self.pointwise(solution.estimate, self.response)

        def bounds(drop: float) -> Array:
            most = np.where(self.births, 2 * (self.response + 2 * drop + 1) / self.totals, 1.0)
            inside, outside = np.array([rates, rates]), np.array([0 * rates, most])
            return bisect(
                lambda at: self.pointwise(at, self.response) >= top - drop, inside, outside, 60
            )[0].T

        return KnownRegion(self, solution, alpha, bounds)

    def pointwise(self, params: Array, response: Array) -> Array:
        fates = stats.binom.logpmf(response, self.totals, np.minimum(params, 1))
        return np.where(self.births, stats.poisson.logpmf(response, params * self.totals), fates)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        fates = rng.binomial(self.totals.astype(int), np.minimum(params, 1))
        return np.where(self.births, rng.poisson(params * self.totals), fates).astype(float)

    def design(self, x: Any = None, /, **columns: Any) -> pd.DataFrame:
        """The rates, numbered from 1 in the order of the parameters."""
        known = np.arange(1.0, len(self.labels) + 1)
        design = super().design(known if x is None else x, **columns)
        if not design["rate"].between(1, known[-1]).all():
            raise DataError(f"The rates are numbered from 1 to {len(known)}.")
        return design

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return params[:, design["rate"].round().to_numpy(int) - 1]

    def observed(self, response: Array) -> pd.DataFrame:
        return self.design().assign(observed=response / self.totals)

    def exact_posterior(self, draws: int, rng: np.random.Generator) -> Array:
        events, shape = self.response, (draws, len(self.response))
        fates = rng.beta(events + 1, np.maximum(self.totals - events, 0) + 1, shape)
        young = rng.gamma(events + _BIRTH_SHAPE, 1 / (self.totals + _BIRTH_RATE), shape)
        return np.where(self.births, young, fates)

    def cautions(self, solution: Solution) -> list[str]:
        notes = [
            "Moves and births that were never seen are taken to be impossible, and all years to "
            "be alike."
        ]
        if few := [name for name, count in self.followed.items() if count < _FEW]:
            notes.append(f"Fewer than {_FEW} individuals were followed from {', '.join(few)}.")
        return notes

    def doubts(self, solution: Solution) -> list[str]:
        statistic, df = self._scatter
        if df and stats.chi2.sf(statistic, df) < 0.001:
            return [
                f"Births vary {statistic / df:.1f} times as much among rows as Poisson counts do, "
                "so their intervals are too narrow and risks too low. Fit the broods themselves, "
                "or add yearly variation."
            ]
        return []

    @cached_property
    def population_model(self) -> PopulationModel:
        return StageModel(Cycle(self.stages, self.entries), time_unit=STEPS)
