"""Each table of an integrated model as a likelihood of the model's whole parameter vector.

So the posterior has a fit for each, and with it predictive draws, plots, ArviZ and saving.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from allee.common.checks import Array
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Option
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.captures.checks import Checks
from allee.estimation.captures.density import Cells
from allee.estimation.captures.histories import codes_of
from allee.estimation.captures.parts import Resightings
from allee.estimation.captures.releases import Releases, sighted
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Parameter
from allee.estimation.core.parts import Forecasting, Predictions, Start
from allee.estimation.integrated.density import Broods, Marked, each_year, log_broods, log_marked
from allee.estimation.integrated.life_cycle import next_stages
from allee.estimation.integrated.marks import stages_of
from allee.estimation.integrated.particles import advance
from allee.estimation.integrated.population import IntegratedPopulation
from allee.estimation.integrated.sizes import Census, Filtered, log_counts
from allee.estimation.integrated.structure import RECAPTURE, Structure, rates_in
from allee.estimation.search.region import Intervals, Region
from allee.models.population import PopulationModel
from allee.models.populations.stages.cycle import SURVIVAL

MODEL = "integrated"
CONCENTRATION = 4.0
"""The prior on the first shares of the stages is worth so many individuals."""
_MOST_CELLS = 200_000
_PART = "This is one table of an integrated model, and has no estimates apart. Use its posterior."


class TableLikelihood(Likelihood, Predictions, Sampling, Intervals, Forecasting):
    """What the three have in common. `structure` holds the fields of a `Structure`."""

    label: str
    x = "time"
    informs: set[str]
    """The rates that it measures directly."""

    def __init__(self, table: Table, model: str, structure: Mapping[str, Any], **own: Any) -> None:
        super().__init__(table, model, structure=structure, **own)
        self.structure = Structure(**structure)

    @property
    def title(self) -> str:
        return self.label

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.structure.parameters

    def each_year(self, params: Array) -> Iterator[tuple[Array, Array]]:
        """The rates and the matrices of every year, for each parameter vector in turn."""
        return (each_year(self.structure.layout, row) for row in np.array(params, order="C"))

    def sampling_obstacle(self) -> str:
        return _PART

    def region(self, solution: Solution, alpha: float) -> Region:
        raise ArgumentError(_PART)

    @cached_property
    def population_model(self) -> PopulationModel:
        return IntegratedPopulation(self.structure)

    @abstractmethod
    def discrepancies(self, params: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each vector, how far the data lie from it, and how far a replicate of them does."""


def _freeman_tukey(counts: Array, expected: Array) -> Array:
    return np.sum((np.sqrt(counts) - np.sqrt(np.maximum(expected, 0))) ** 2, axis=-1)


class CountsLikelihood(TableLikelihood):
    """Poisson counts of the true size, given the first. Its terms are the moment filter's."""

    kind, label, y = "integrated_counts", "counts", "count"
    follows_population = True

    def __init__(self, table: Table, model: str, structure: Mapping[str, Any]) -> None:
        super().__init__(table, model, structure)
        rows, self.informs = table.frame.sort_values("time"), set()
        years = (rows["time"].to_numpy() - self.structure.first_year).astype(int)
        self.first, self.years, first = int(years[0]), years[1:], rows["count"].iloc[0]
        self.first_count, self.response = first, rows["count"].to_numpy(float)[1:]
        self.most = max(200, int(10 * first))
        reach = 10 * np.sqrt(first) + 30
        self.totals = np.arange(
            max(1, int(first - reach)), min(self.most, int(first + reach)) + 1.0
        )
        self.first_chances = special.softmax(stats.poisson.logpmf(first, self.totals))

    def census(self, response: Array | None = None) -> Census:
        """The counts for the kernels, with the moments of `first_sizes`."""
        counts, counted = np.full(self.structure.years, np.nan), self.structure.cycle.is_counted
        counts[self.years] = self.response if response is None else response
        shares, c = np.array(self.structure.shares), CONCENTRATION
        mean, square = (self.first_chances @ self.totals**power for power in (1, 2))
        inside, outside = shares * counted, shares * (1 - counted)
        covariance = (square - mean**2) * np.outer(shares, shares)
        covariance += (square + c * mean) / (1 + c) * (np.diag(inside) - np.outer(inside, inside))
        covariance += (mean + square / c) * np.diag(outside)
        return Census(
            counts, self.first, mean * shares, covariance, counted, self.structure.arrival
        )

    def first_sizes(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the stages given the first count.

        The counted total is uniform beforehand, and its shares are Dirichlet. Each stage that is
        not counted is negative binomial, with the same concentration.
        """
        counted = self.structure.cycle.is_counted > 0
        totals = rng.choice(self.totals, count, p=self.first_chances)
        weights = CONCENTRATION * np.array(self.structure.shares)
        sizes = rng.poisson(
            totals[:, None] * rng.gamma(weights, size=(count, len(weights))) / CONCENTRATION
        )
        sizes[:, counted] = rng.multinomial(
            totals.astype(int), rng.dirichlet(weights[counted], count)
        )
        return sizes.astype(float)

    def filtered(
        self, params: Array, growth: float = 1.0, response: Array | None = None
    ) -> Iterator[Filtered]:
        """The moment filter for each vector, with survival and fertility multiplied by `growth`."""
        census, immigrants = self.census(response), self.structure.layout.immigrants
        return (
            log_counts(census, growth * steps, r[immigrants]) for r, steps in self.each_year(params)
        )

    def pointwise(self, params: Array, response: Array) -> Array:
        terms = [each.terms for own in response for each in self.filtered(params, response=own)]
        own = np.array(terms)[:, self.years]
        return own[:: len(params) + 1] if len(params) == len(response) else own

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        now, totals = self.first_sizes(len(params), rng).T[:, :, None], []
        for rows in np.array_split(np.arange(len(params)), -(-len(params) // self.at_once(1))):
            own, (steps, immigrants) = now[:, rows], self.matrices(params[rows])
            sizes = np.zeros((len(rows), self.structure.years))
            for t in range(self.first, self.years[-1]):
                own = advance(own, steps[:, :, t], immigrants[:, t], self.structure.arrival, rng)
                sizes[:, t + 1] = self.structure.cycle.is_counted @ own[:, :, 0]
            totals.append(sizes[:, self.years])
        return rng.poisson(np.vstack(totals)).astype(float)

    def at_once(self, particles: int) -> int:
        """How many parameter vectors may be followed together, with so many particles each."""
        size = len(self.structure.stages) + 1
        return max(1, _MOST_CELLS // (size * (particles + 2 * size * self.structure.years)))

    def matrices(self, params: Array) -> tuple[Array, Array]:
        """The `steps` and the immigrants of `particles`."""
        rates, steps = map(np.array, zip(*self.each_year(params), strict=True))
        return steps, rates[:, self.structure.layout.immigrants]

    def one_step_ahead(self, params: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The mean, the variance and a draw of each count, given those before it."""
        mean, spread = np.array(
            [each.total[self.years].T for each in self.filtered(params)]
        ).swapaxes(0, 1)
        return mean, mean + spread, rng.poisson(rng.gamma(mean**2 / spread, spread / mean))

    def discrepancies(self, params: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        mean, variance, drawn = self.one_step_ahead(params, rng)
        own, other = (((y - mean) ** 2 / variance).sum(axis=1) for y in (self.response, drawn))
        return own, other

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"time": self.structure.times[self.years]})

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return np.array([each.total[self.years, 0] for each in self.filtered(params)])

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        origin = f"the median of each draw's true sizes in {self.structure.times[-1]:g}"
        return Start(params[:, self.structure.sampled :], origin)


class MarksLikelihood(TableLikelihood, Resightings):
    """The captures, with each animal in its stage of the life cycle."""

    kind, label = "integrated_captures", "captures (apparent survival)"

    def __init__(
        self,
        table: Table,
        model: str,
        structure: Mapping[str, Any],
        occasions: Sequence[float],
        states: Sequence[str],
    ) -> None:
        super().__init__(table, model, structure, occasions=occasions, states=states)
        cycle, size = self.structure.cycle, len(self.structure.stages) + 1
        years = np.array(occasions, int) - self.structure.first_year
        self.times, seen = self.structure.times[years[0] : years[-1] + 1], codes_of(table)
        codes = np.zeros((len(table), len(self.times)), np.int64)
        codes[:, years - years[0]] = seen
        stages = stages_of(table, codes, list(states), cycle)
        groups = np.zeros(seen.shape, int) if len(states) > 1 else stages[:, years - years[0]] + 1
        staged = np.where(codes > 0, stages + 1, 0)
        own = staged[:, years - years[0]] if len(states) > 1 else seen
        self.checks = Checks(sighted(table, own), groups)
        released = sighted(table, staged)
        alike = pd.DataFrame(index=range(len(released.row)))
        self.releases = releases = Releases(released, alike, len(self.times), size)
        year = np.minimum(releases.seen_at + years[0], self.structure.years - 1)
        cells = Cells(releases.bounds, releases.state, (year - 1) * size + releases.seen_in, year)
        surveyed = np.isin(np.arange(self.structure.years), years).astype(float)
        self.response, self.marked = releases.counts, Marked(cells, releases.counts, surveyed)
        reached, ahead = set(releases.state.tolist()), next_stages(cycle)
        if size - 1 in reached and (not self.structure.first_survival or len(ahead[-1]) > 1):
            raise DataError(
                f"{table.source.name} has animals marked as juveniles. All young must then enter "
                "one stage, by a rate of survival in the fertility matrix. Name it, as ",
                Option("juvenile_survival", Blank('"name"')),
                ".",
            )
        self.informs = {RECAPTURE, self.structure.first_survival if size - 1 in reached else ""}
        for _ in self.times[2:]:
            reached |= {stage for each in reached for stage in ahead[each]}
        self.informs |= rates_in(cycle, SURVIVAL, sorted(reached))

    def chances(self, params: Array) -> Array:
        """The chance of each cell: (batch, cells)."""
        found = np.empty((len(params), len(self.response)))
        recapture = self.structure.layout.recapture
        for row, (rates, steps) in zip(found, self.each_year(params), strict=True):
            log_marked(self.marked, steps, rates[recapture], row, steps, np.zeros(0))
        return found

    def pointwise(self, params: Array, response: Array) -> Array:
        return self.releases.totals(special.xlogy(response, np.maximum(self.chances(params), 0)))

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return self.releases.draw(self.chances(params), rng)

    def discrepancies(self, params: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        chances = self.chances(params)
        expected = chances * self.releases.sizes[self.releases.release]
        drawn = self.releases.draw(chances, rng)
        return _freeman_tukey(self.response, expected), _freeman_tukey(drawn, expected)


class BroodsLikelihood(TableLikelihood):
    """Poisson young, added up by year and rate. `measured` names the rate of each stage."""

    kind, label, y = "integrated_broods", "broods", "young for each brood"

    def __init__(
        self, table: Table, model: str, structure: Mapping[str, Any], measured: Mapping[str, str]
    ) -> None:
        super().__init__(table, model, structure, measured=measured)
        rates = pd.Series(next(iter(measured.values())), table.frame.index)
        if len(set(measured.values())) > 1:
            if "stage" not in table:
                raise DataError(
                    f"The stages differ in fecundity, so {table.source.name} needs a column stage."
                )
            rates = table.frame["stage"].map(measured)
            table.require(rates.notna(), "stage", f"is none of {', '.join(measured)}. Correct it.")
        self.informs, first = set(rates), self.structure.first_year
        if "time" not in table and self.informs.intersection(self.structure.varying):
            raise DataError(
                f"Fecundity differs among years, so {table.source.name} needs a column year."
            )
        frequency = table.numbers("frequency", 1.0)
        columns = {
            "year": table.numbers("time", first) - first,
            "rate": rates.map(self.structure.rates.index),
        }
        columns |= {name: table.numbers(name, 1.0) * frequency for name in ("mothers", "young")}
        totals = (
            pd.DataFrame(columns).groupby(["year", "rate"]).sum().query("mothers > 0").reset_index()
        )
        if totals.empty:
            raise DataError(f"{table.source.name} holds no brood.")
        kinds = (np.int64, np.int64, float, float)
        self.broods = Broods(
            *(np.array(totals[k], kind) for k, kind in zip(totals, kinds, strict=True))
        )
        self.response = self.broods.young

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return np.array([r[self.broods.rate, self.broods.year] for r, _ in self.each_year(params)])

    def _expected(self, params: Array) -> Array:
        return self.predict(params, self.design()) * self.broods.mothers

    def pointwise(self, params: Array, response: Array) -> Array:
        terms = np.empty((max(len(params), len(response)), response.shape[1]))
        each = [rates for rates, _ in self.each_year(params)]
        for i, row in enumerate(terms):
            broods = self.broods._replace(young=np.array(response[i % len(response)]))
            log_broods(broods, each[i % len(each)], row, np.zeros(each[0].shape))
        return terms

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(self._expected(params)).astype(float)

    def discrepancies(self, params: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        expected = self._expected(params)
        drawn = rng.poisson(expected).astype(float)
        return _freeman_tukey(self.response, expected), _freeman_tukey(drawn, expected)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"time": self.structure.times[self.broods.year]})

    def observed(self, response: Array) -> pd.DataFrame:
        return self.design().assign(observed=response / self.broods.mothers)


LIKELIHOODS = (CountsLikelihood, MarksLikelihood, BroodsLikelihood)
