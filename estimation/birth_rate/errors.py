"""How births scatter about their curve: normal, lognormal or negative binomial.

Rows that share a design form a cell. Each law splits the log-likelihood into a part that involves
the curve, which needs only each cell's average, and the rest, which involves only the scatter.
So a search costs no more for many rows than for their few cells.

Throughout, `mean` is births per individual and `scatter` the law's own parameter, both
(batch, cells) or broadcast to it. `size` is the weight of each row in a cell, or its parents.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.birth_rate.rows import parents_of, usable_rows
from allee.estimation.birth_rate.shapes import of_births
from allee.estimation.broods import law as counts
from allee.estimation.core.clusters import Clusters
from allee.estimation.core.parameters import Array, Parameter, positive
from allee.estimation.core.pools import Pools


@dataclass(frozen=True)
class Pooled:
    """All that a likelihood needs of a batch of responses.

    Attributes
    ----------
    average
        Of each cell, on the law's own scale: (batch, cells).
    values, times, cell
        What shows the scatter within cells: sums of squares, or distinct counts of young. Each
        value, (batch, values), occurs so many `times` in the given `cell`.
    """

    average: Array
    values: Array
    times: Array
    cell: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Pooled":
        arrays = (self.average, self.values, self.times)
        average, values, times = (each[which] if len(each) > 1 else each for each in arrays)
        return Pooled(average, values, times, self.cell)


def _joined(*blocks: Array) -> Array:
    """Arrays side by side, with any batch of 1 repeated to match the others."""
    batch = max(map(len, blocks))
    return np.hstack([np.broadcast_to(block, (batch, block.shape[1])) for block in blocks])


class Errors(ABC):
    """One law of errors, on the cells of a table."""

    parameter: str
    label: str
    measure = "densities of the births"

    counted = False
    """Whether the births are whole numbers of young, and so need their numbers of parents."""

    additive = False
    """Whether a change in the curve's level adds to a row's mean, on the law's own scale."""

    cautions: tuple[str, ...] = ()

    def __init__(self, cells: Pools, size: Array) -> None:
        self.cells, self.size, self.count = cells, size, cells.count

    @staticmethod
    def read(table: Table) -> tuple[Array, Array, str]:
        """Each row's checked response and size, and any note on where the sizes came from."""
        return table.numbers("births"), table.numbers("weights", 1.0), ""

    @staticmethod
    @abstractmethod
    def scatter_parameter(typical: float, size: float, weight: float) -> Parameter:
        """The law's own, for births as in `of_births` and rows of this root mean `weight`."""

    @abstractmethod
    def scaled(self, response: Array) -> Array:
        """Births per individual on the law's own scale, row by row."""

    @abstractmethod
    def moments(self, mean: Array, scatter: Array) -> tuple[Array, Array]:
        """The mean and variance of one row of each cell, on the law's own scale."""

    @abstractmethod
    def curve_part(self, average: Array, mean: Array, scatter: Array) -> Array:
        """The part of each cell's log-likelihood that involves the curve."""

    @abstractmethod
    def scatter_part(self, pooled: Pooled, scatter: Array) -> Array:
        """The rest of the log-likelihood, for each of the `pooled` values."""

    @abstractmethod
    def pointwise(self, response: Array, mean: Array, scatter: Array) -> Array:
        """Each row's log-likelihood."""

    @abstractmethod
    def draw(self, mean: Array, scatter: Array, rng: np.random.Generator) -> Array:
        """Births per individual in each row."""

    @abstractmethod
    def pool(self, responses: Array) -> Pooled:
        """What is needed of (batch, rows) births per individual."""

    @abstractmethod
    def rough_scatter(self, pooled: Pooled, mean: Array) -> Array:
        """A starting value of the law's parameter, (batch,)."""

    @abstractmethod
    def scatter_information(self, mean: Array, scatter: Array) -> Array:
        """One row's Fisher information on the log of the scatter; it need only guide a search."""

    @abstractmethod
    def over_clusters(
        self, clusters: Clusters, average: Array, mean: Array, scatter: Array, sd: Array
    ) -> Array:
        """`curve_part` for each cluster, with its shift of the curve integrated out.

        The shift is normal with standard deviation `sd`, (batch, 1). It moves the curve's level;
        see `slope`.
        """

    def rough_level(self, pooled: Pooled, shape: Array) -> Array:
        """A starting value of the factor that takes a curve of this `shape` through the data."""
        weight = self.count * self.size
        return (pooled.average @ weight) / (shape @ weight)

    def slope(self, centre: Array) -> Array:
        """The derivative of a row's mean, the first of `moments`, by the curve's level.

        The level is the log of the curve or, for growth, the curve itself.
        """
        return np.ones_like(centre) if self.additive else centre

    def skewed(self) -> "Errors":
        """The law to draw from, if this one overlooks that births cannot be negative."""
        return self

    def by_row(self, values: Array) -> Array:
        """Values of cells, repeated for their rows; a single column stays as it is."""
        return values if values.shape[-1] == 1 else np.take(values, self.cells.of_row, axis=-1)


class Normal(Errors):
    """Normal, with variance ``residual_sd^2 / weight``."""

    parameter, label = "residual_sd", ""

    @staticmethod
    def scatter_parameter(typical: float, size: float, weight: float) -> Parameter:
        return of_births("residual_sd", typical * 0.2 * weight, size * 0.2 * weight)

    def skewed(self) -> Errors:
        return self if self.additive else Skewed(self.cells, self.size)

    def scaled(self, response: Array) -> Array:
        return response

    def moments(self, mean: Array, scatter: Array) -> tuple[Array, Array]:
        return mean, scatter**2 / self.size

    def pool(self, responses: Array) -> Pooled:
        average, squares = self.cells.moments(self.scaled(responses))
        return Pooled(average, squares, np.ones((1, 1)), np.arange(len(self.cells)))

    def curve_part(self, average: Array, mean: Array, scatter: Array) -> Array:
        centre, variance = self.moments(mean, scatter)
        return (average - centre) ** 2 / variance * (-self.count / 2)

    def scatter_part(self, pooled: Pooled, scatter: Array) -> Array:
        constant = np.log(self.size / (2 * np.pi)) / 2
        within = pooled.values * (self.size / 2) / scatter**2
        return self.count * (constant - np.log(scatter)) - within

    def over_clusters(
        self, clusters: Clusters, average: Array, mean: Array, scatter: Array, sd: Array
    ) -> Array:
        # Moving a cluster's curve by t times `direction` costs precision (t - best)^2 / 2.
        centre, variance = self.moments(mean, scatter)
        direction = self.slope(centre)
        weight, residual = self.count / variance, average - centre
        precision = np.maximum(clusters.totals(weight * direction**2), 1e-300)
        best = clusters.totals(weight * direction * residual) / precision
        left = residual - best[:, clusters.of_term] * direction
        top = -clusters.totals(weight * left**2) / 2
        if self.additive:  # a linear mixed model, whose integral has a closed form
            widening = precision * sd**2
            return top - (np.log1p(widening) + precision * best**2 / (1 + widening)) / 2

        def conditional(known: Array, unused: Array, shift: Array) -> Array:
            count = shift.shape[1]
            return -known[:, :count] * (np.expm1(shift) - known[:, count:-1]) ** 2 / 2

        each = Clusters(np.arange(len(clusters)))
        return top + each.log_marginal(conditional, _joined(precision, best, sd), np.zeros((1, 1)))

    def pointwise(self, response: Array, mean: Array, scatter: Array) -> Array:
        centre, variance = map(self.by_row, self.moments(mean, scatter))
        return (
            -(np.log(2 * np.pi * variance) + (self.scaled(response) - centre) ** 2 / variance) / 2
        )

    def draw(self, mean: Array, scatter: Array, rng: np.random.Generator) -> Array:
        centre, variance = self.moments(mean, scatter)
        noise = rng.standard_normal((len(mean), len(self.cells.of_row)))
        noise *= self.by_row(np.sqrt(variance))
        noise += self.by_row(centre)
        return noise

    def rough_scatter(self, pooled: Pooled, mean: Array) -> Array:
        squares = pooled.values + self.count * (pooled.average - self.scaled(mean)) ** 2
        return np.sqrt(squares @ self.size / self.count.sum())

    def scatter_information(self, mean: Array, scatter: Array) -> Array:
        return np.full((1, 1), 2.0)


class Skewed(Normal):
    """Fitted as normal, but drawn from the gamma with the same mean and variance.

    Births cannot be negative, so where they scatter widely they are skewed, and a low average comes
    with little scatter. A bootstrap from the normal would take that for a real fall.
    """

    def draw(self, mean: Array, scatter: Array, rng: np.random.Generator) -> Array:
        mean, variance = self.moments(np.maximum(mean, 1e-100), scatter)
        return rng.gamma(
            *np.take([mean**2 / variance, variance / mean], self.cells.of_row, axis=-1)
        )


class Growth(Normal):
    """Normal, about a curve of growth, which may be negative."""

    additive = True

    @staticmethod
    def read(table: Table) -> tuple[Array, Array, str]:
        return table.numbers("growth"), table.numbers("weights", 1.0), ""


class Lognormal(Normal):
    """Log births are normal with variance ``log_sd^2 / weight``. The curve is the mean of births.

    Forecasts need that mean. The median is lower, by the factor exp(-variance / 2).
    """

    parameter, label = "log_sd", "lognormal"
    additive = True  # on the scale of the logs every shift is
    cautions = ("The curve is the mean of births, which lies above their median.",)

    @staticmethod
    def read(table: Table) -> tuple[Array, Array, str]:
        remedy = Note("For counts, use ", Option("errors", "negbin"), ".")
        table.require(
            (table.numbers("births") > 0) | ~usable_rows(table),
            "offspring" if "offspring" in table else "births",
            Note("has no logarithm. ", remedy),
        )
        return Normal.read(table)

    @staticmethod
    def scatter_parameter(typical: float, size: float, weight: float) -> Parameter:
        return positive("log_sd", 0.5 * weight, spread=1.5)

    def scaled(self, response: Array) -> Array:
        return np.log(response)

    def moments(self, mean: Array, scatter: Array) -> tuple[Array, Array]:
        variance = scatter**2 / self.size
        return np.log(mean) - variance / 2, variance

    def scatter_part(self, pooled: Pooled, scatter: Array) -> Array:
        return super().scatter_part(pooled, scatter) - self.count * pooled.average

    def pointwise(self, response: Array, mean: Array, scatter: Array) -> Array:
        return super().pointwise(response, mean, scatter) - np.log(response)

    def draw(self, mean: Array, scatter: Array, rng: np.random.Generator) -> Array:
        return np.exp(super().draw(mean, scatter, rng))

    def rough_level(self, pooled: Pooled, shape: Array) -> Array:
        weight = self.count * self.size
        median = np.exp((pooled.average - np.log(shape)) @ weight / weight.sum())
        variance = self.rough_scatter(pooled, median[:, None] * shape) ** 2
        return median * np.exp(variance / 2 * self.count.sum() / weight.sum())


class NegativeBinomial(Errors):
    """A row's total young have mean ``m = parents x births`` and variance ``m + m^2 / k``."""

    parameter, label = "k", "negative-binomial"
    measure = "probabilities of the numbers of young"
    counted = True

    @staticmethod
    def read(table: Table) -> tuple[Array, Array, str]:
        parents, note = parents_of(table)
        young = np.rint(table.numbers("births") * parents)
        return young / np.where(parents > 0, parents, 1.0), parents, note

    @staticmethod
    def scatter_parameter(typical: float, size: float, weight: float) -> Parameter:
        return positive("k", 5.0)

    def scaled(self, response: Array) -> Array:
        return np.rint(response * self.by_row(self.size))

    def moments(self, mean: Array, scatter: Array) -> tuple[Array, Array]:
        return counts.moments(mean * self.size, scatter, truncated=False)

    def pool(self, responses: Array) -> Pooled:
        young, of_row = self.scaled(responses), self.cells.of_row
        if len(self.cells) == len(of_row):
            return Pooled(young, young, np.ones((1, 1)), of_row)
        average = self.cells.totals(young) / self.count
        if (tally := self.cells.tally(young)) is not None:
            cell, values, times = tally
            return Pooled(average, values, times, cell)
        return Pooled(average, young, np.ones((1, 1)), of_row)

    def curve_part(self, average: Array, mean: Array, scatter: Array) -> Array:
        young = np.maximum(mean * self.size, 1e-300)
        shrink = (scatter + average) * np.log1p(young / scatter)
        return self.count * (average * np.log(young) - shrink)

    def scatter_part(self, pooled: Pooled, scatter: Array) -> Array:
        if scatter.shape[1] > 1:
            return pooled.times * counts.size_term(pooled.values, scatter[:, pooled.cell])
        return pooled.times * counts.size_terms(pooled.values, scatter)

    def over_clusters(
        self, clusters: Clusters, average: Array, mean: Array, scatter: Array, sd: Array
    ) -> Array:
        def conditional(known: Array, average: Array, shift: Array) -> Array:
            count = shift.shape[1]
            return self.curve_part(average, known[:, :count] * np.exp(shift), known[:, count:-1])

        return clusters.log_marginal(conditional, _joined(mean, scatter, sd), average)

    def pointwise(self, response: Array, mean: Array, scatter: Array) -> Array:
        young = self.by_row(mean * self.size)
        return counts.log_pmf(self.scaled(response), young, self.by_row(scatter))

    def draw(self, mean: Array, scatter: Array, rng: np.random.Generator) -> Array:
        young = np.take(mean * self.size, self.cells.of_row, axis=1)
        return counts.draw(young, self.by_row(scatter), False, rng) / self.by_row(self.size)

    def rough_level(self, pooled: Pooled, shape: Array) -> Array:
        return (pooled.average @ self.count + 0.01) / (shape @ (self.count * self.size))

    def rough_scatter(self, pooled: Pooled, mean: Array) -> Array:
        young = (mean * self.size)[:, pooled.cell]
        excess = (pooled.times * ((pooled.values - young) ** 2 - young)).sum(axis=1)
        return 1 / np.clip(excess / (pooled.times * young**2).sum(axis=1), 0.01, 10.0)

    def scatter_information(self, mean: Array, scatter: Array) -> Array:
        # That of a normal law with these moments, raised to match the gamma's where k is small.
        young = mean * self.size
        return (young / (young + scatter)) ** 2 * (1 + 1 / (1 + 2.5 * scatter)) / 2


ERRORS: dict[str, type[Errors]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "negbin": NegativeBinomial,
}
