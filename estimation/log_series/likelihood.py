"""Fisher's log series for the abundances of species (Kendall 1948, section 1)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.optimize import elementwise

from allee.common.errors import DataError
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response
from allee.estimation.core.parameters import Array, Parameter, positive
from allee.estimation.core.parts import Predictions, Remarks
from allee.estimation.search.surface import Search, best_fit
from allee.estimation.verdicts.testing import FEW_CELLS, Misfit, cell_ends, pearson_statistic

MAX_SPECIES, MAX_INDIVIDUALS = 1_000_000, 1e10
_SUMMED = 128
_BELOW_ONE = 1 - 2.0**-53


def _tails(x: Array, edges: Array) -> Array:
    """The sum of ``x^n / n`` over n above each edge: (batch, edges), for x (batch, 1).

    Beyond the first 128 terms it is an exponential integral, by Euler and Maclaurin.
    """
    rate, n = -np.log(np.clip(x, 1e-300, _BELOW_ONE)), np.arange(1.0, _SUMMED + 1)
    start = np.maximum(edges, _SUMMED) + 0.5
    slope = np.exp(-rate * start) * (rate + 1 / start) / start
    far = np.maximum(special.exp1(rate * start) - slope / 24, 0.0)
    return far + (np.exp(-rate * n) / n) @ (n[:, None] > edges)


class LogSeriesLikelihood(Likelihood, Predictions, Search, Remarks, Misfit, Sampling):
    """Independent Poisson numbers of species at each abundance n, with mean ``alpha x^n / n``.

    Abundances fall in doubling classes 1, 2, 3-4, ..., the last open. For each, the response
    holds its species, then their individuals, then the constant of its log-likelihood. Nothing
    is lost by that: the two totals are sufficient.
    """

    kind = "log_series"
    x, y = "abundance", "species at each abundance"
    references = ("Fisher, Corbet and Williams 1943", "Kendall 1948, eqs. 2 and 7")

    def __init__(self, table: Table, model: str = "log series") -> None:
        super().__init__(table, model)
        abundance, frequency = table.numbers("abundance"), table.numbers("frequency", 1.0)
        seen = abundance > 0
        self._unseen = int(frequency[~seen].sum())
        if not 0 < frequency[seen].sum() <= MAX_SPECIES or abundance @ frequency > MAX_INDIVIDUALS:
            raise DataError(
                f"{table.source.name} holds {frequency[seen].sum():,.0f} species and "
                f"{abundance @ frequency:,.0f} individuals. A log series takes from 1 to "
                f"{MAX_SPECIES:,} species, and up to {MAX_INDIVIDUALS:,.0f} individuals."
            )
        abundances = np.repeat(abundance[seen], frequency[seen].astype(int))
        self.edges = np.r_[0.0, 2.0 ** np.arange(np.ceil(np.log2(abundances.max())) + 1)]
        self.response = self._classed(abundances)

    def _classed(self, abundances: np.ndarray) -> Array:
        """The response for species of these abundances; see the class."""
        n, species = np.unique(abundances, return_counts=True)
        constant = -species * np.log(n) - special.gammaln(species + 1)
        where, parts = np.searchsorted(self.edges, n) - 1, (species, species * (1.0 * n), constant)
        return np.concatenate([np.bincount(where, part, len(self.edges)) for part in parts]) * 1.0

    @property
    def title(self) -> str:
        return "log series"

    def totals(self, response: Array) -> Array:
        """Species, individuals and the constant, along the first axis."""
        return response.reshape(*response.shape[:-1], 3, -1).sum(axis=-1).T

    @property
    def nobs(self) -> int:
        """Species."""
        return int(self.totals(self.response)[0])

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        # logit(x) is the log of individuals per unit of alpha; its prior is normal(3, 3).
        return positive("alpha", 10.0), Parameter("x", stats.johnsonsb(-1, 1 / 3), 0.0, 1.0)

    def expected(self, params: Array) -> Array:
        """Species in each class: (batch, classes)."""
        tails = _tails(params[:, 1:], self.edges)
        return params[:, :1] * np.maximum(-np.diff(tails, axis=1, append=0.0), 0.0)

    def pointwise(self, params: Array, response: Array) -> Array:
        species, individuals, constant = np.split(response, 3, axis=1)
        kernel = special.xlogy(species, params[:, :1]) + special.xlogy(individuals, params[:, 1:])
        return kernel - self.expected(params) + constant

    def log_likelihood(self, params: Array, response: Array) -> Array:
        (species, individuals, constant), (alpha, x) = self.totals(response), params.T
        kernel = special.xlogy(species, alpha) + special.xlogy(individuals, x)
        return kernel + alpha * np.log1p(-np.minimum(x, _BELOW_ONE)) + constant

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        alpha, x = params[:, 0], np.minimum(params[:, 1], _BELOW_ONE)
        counts = rng.poisson(-alpha * np.log1p(-x))
        return np.array(
            [self._classed(rng.logseries(p, n)) for p, n in zip(x, counts, strict=True)]
        )

    def outcomes(self, responses: Array) -> Array:
        return responses[:, : len(self.edges)]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Solve ``S = alpha log(1 + N / alpha)`` (eq. 7) for y = -log(1 - x) = S / alpha."""
        species, individuals, _ = self.totals(responses)
        ratio = np.log(np.maximum(individuals / np.maximum(species, 1), 1 + 1e-12))
        y = elementwise.find_root(
            lambda y, ratio: np.log(special.exprel(y)) - ratio,
            (ratio / 2, 3 * ratio),
            args=(ratio,),
        ).x
        params = np.column_stack([np.maximum(species, 1e-30) / y, -np.expm1(-y)])
        return params, self.log_likelihood(params, responses)

    def starts(self) -> Array:
        return np.vstack([best_fit(self)[0], super().starts()])

    def solve(self) -> Solution:
        point, llf = best_fit(self)
        (alpha, x), (species, individuals, _) = point, self.totals(self.response)
        if species == individuals:
            beyond = point * ([100, 0.01] if species else [0.01, 1])
            limit = np.array([np.inf, 0.0] if species else [0.0, np.nan])
            return Solution(limit, llf, np.full((2, 2), np.nan), point, beyond)
        # The inverse information; Anscombe's (1950) variance of alpha is its first entry.
        spare = species / alpha - x
        cross = -x * (1 - x) / spare
        own = x * (1 - x) ** 2 * species / (alpha**2 * spare)
        return Solution(point, llf, np.array([[alpha / spare, cross], [cross, own]]), point, point)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        if x is None:  # where 1/n equals its mean over each closed class
            low, high = self.edges[:-1], self.edges[1:]
            x = (high - low) / (special.digamma(high + 1) - special.digamma(low + 1))
            x = np.round(x, 9)
        design = super().design(x, **columns)
        if design["abundance"].min() < 1:
            raise DataError("abundance must be from 1 up: the log series has no zero term.")
        return design

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        n = design["abundance"].to_numpy()
        return params[:, :1] * params[:, 1:] ** n / n

    def observed(self, response: Array) -> pd.DataFrame:
        """Species per abundance, averaged over each closed class."""
        return self.design().assign(observed=response[: len(self.edges) - 1] / np.diff(self.edges))

    def classes(self, params: Array) -> pd.DataFrame:
        """Observed and expected species in each class."""
        return pd.DataFrame(
            {
                "smallest": self.edges + 1,
                "largest": np.r_[self.edges[1:], np.inf],
                "observed": self.response[: len(self.edges)],
                "expected": self.expected(params[None])[0],
            }
        )

    def residuals(self, params: Array) -> pd.DataFrame:
        table = self.classes(params)
        raw = table["observed"] - table["expected"]
        return pd.DataFrame({"response": raw, "pearson": raw / np.sqrt(table["expected"] + 1e-300)})

    @cached_for_response
    def _pools(self) -> list[int]:
        """The first class of each cell, pooled so that each expects five species."""
        left = np.cumsum(self.expected(self.solve().point[None])[0][::-1])[::-1]
        return [0, *(end + 1 for end in cell_ends(left[0], left[1:]))]

    def misfit(self, params: Array, response: Array) -> Array:
        observed, expected = (
            np.add.reduceat(counts, self._pools, axis=1)
            for counts in (self.outcomes(response), self.expected(params))
        )
        return pearson_statistic(observed, expected)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        df = len(self._pools) - 2
        return "chi-squared", df, FEW_CELLS if df < 3 else ""

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        return "No species was seen twice, so the data put no upper bound on diversity."

    def cautions(self, solution: Solution) -> list[str]:
        notes = []
        if self._unseen:
            notes.append(
                "Species with no individuals are not counted, since a log series describes only "
                f"those seen: {self._unseen}."
            )
        species, individuals, _ = self.totals(self.response)
        if min(species, individuals - species) < 10:
            notes.append(
                "With so few species or repeats, intervals may cover less often than stated."
            )
        return notes
