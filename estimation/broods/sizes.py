"""The likelihood of single broods, or of a table of their frequencies."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError, ArgumentTypeError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.broods import conway, law
from allee.estimation.broods.ages import age_doubts
from allee.estimation.core.clusters import ClusteredLikelihood
from allee.estimation.core.contract import Likelihood, Solution, cached_for_response, is_own
from allee.estimation.core.covariates import MATING_AND_BROOD_NAMES, as_rows
from allee.estimation.core.parameters import OFFSPRING, Array, Parameter
from allee.estimation.core.parts import Predictions, Quantity
from allee.estimation.core.pools import Pools
from allee.estimation.search.surface import Surface
from allee.estimation.verdicts.testing import (
    FEW_CELLS,
    Misfit,
    Nesting,
    RatioTest,
    bootstrap_advised,
    cell_ends,
    pearson_statistic,
)

_MOST_CELLS = 200
_SHIFTS = np.linspace(-6.0, 6.0, 61)  # of clusters, in standard deviations, to average over


class SizeLikelihood(ClusteredLikelihood, law.BroodLikelihood, Misfit, RatioTest, Sampling):
    """Brood sizes with a log-linear mean; see `fit_broods`.

    The response has one entry per brood, so a frequency table and its single broods are the same
    data. Sums run over the distinct pairs of design and size, so a large table costs little.
    `age_curve_chosen` records that the formula was chosen from the data, and not by the user.
    """

    reserved_names = MATING_AND_BROOD_NAMES

    def __init__(
        self,
        table: Table,
        model: str,
        truncated: bool = False,
        formula: str | None = None,
        cluster: str | None = None,
        age_curve_chosen: bool = False,
    ) -> None:
        model = choose(model, law.MODELS, "model")
        super().__init__(table, model, truncated=truncated, formula=formula)
        if cluster is not None or age_curve_chosen:
            self.options |= {"cluster": cluster, "age_curve_chosen": age_curve_chosen}
        self.truncated = truncated
        size, frequency = table.numbers("size"), table.numbers("frequency", 1.0)
        table.require(size <= law.MAX_SIZE, "size", "is too large for a brood. Check its unit.")
        if self.size_law.varies_less:
            remedy = Note("young are too many for this law. Use ", Option("model", "negbin"), ".")
            table.require(size <= conway.MAX_SIZE, "size", remedy)
        table.require(
            (size >= truncated) | (frequency == 0),
            "size",
            Note(
                "cannot be seen if empty broods go unrecorded. Remove the row, or leave out ",
                Option("truncated", True),
                ".",
            ),
        )
        if not 0 < frequency.sum() <= law.MAX_BROODS:
            raise DataError(
                f"{table.source.name} holds {frequency.sum():,.0f} broods; a fit takes from 1 to "
                f"{law.MAX_BROODS:,}."
            )
        used = table.frame[frequency > 0]
        self.use_formula(formula, used, "mean")
        variables = self.covariates
        numeric = [name for name in variables if pd.api.types.is_numeric_dtype(used[name])]
        self.x = numeric[0] if numeric and "age" not in numeric else "age"
        self._row = np.repeat(np.arange(len(used)), frequency[frequency > 0].astype(int))
        self._labels, self.response = used.index, size[frequency > 0][self._row]
        self._by_design, designs = self._pooled(used[list(variables)])
        self.designs = designs.reset_index(drop=True)
        # A place is a design within a cluster; without clusters it is just the design.
        self._by_place, self._places = self._by_design, self.designs
        if cluster is not None:
            keys = list(dict.fromkeys([*variables, "cluster"]))
            self._by_place, self._places = self._pooled(used[keys])
            self.use_clusters(cluster, self._places)
        self._design, self._place = self._by_design.of_row, self._by_place.of_row
        if not self.poisson and len(self.response) <= 1 + len(self.effects.names):
            raise DataError(
                f"{table.source.name} has too few broods to estimate {self.names[1]} as well as "
                "the mean. Fit ",
                Option("model", "poisson"),
                ", or add broods.",
            )

    def _pooled(self, keys: pd.DataFrame) -> tuple[Pools, pd.DataFrame]:
        """The broods pooled where their rows agree in `keys`, and the keys of each pool."""
        rows = Pools.of(keys)
        return Pools(rows.of_row[self._row]), keys.iloc[rows.first]

    def variant(self, model: str | None = None, **changes: Any) -> "SizeLikelihood":
        """The same data and response under another law or other options."""
        other = SizeLikelihood(self.table, model or self.model, **(self.options | changes))
        return other.with_response(self.response)

    @property
    def title(self) -> str:
        truncation = "zero-truncated " if self.truncated else ""
        return self.titled(f"{truncation}{self.size_law.title} brood sizes")

    def own_parameters(self) -> tuple[Parameter, ...]:
        mean = law.mean_parameter("mean")
        if self.size_law.varies_less:
            return mean, Parameter("nu", stats.lognorm(2.0, loc=1.0, scale=2.0), 1.0, scale=2.0)
        return (mean,) if self.poisson else (mean, law.k_parameter("k"))

    def _laws(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        """The mean (batch, rows), and the law's shape, k or nu (batch, 1)."""
        shape = np.full((len(params), 1), law.POISSON_K) if self.poisson else params[:, 1:2]
        mean = self.varying(params, design, shift)
        return np.broadcast_to(mean, (len(params), len(design))), shape

    def _mixture(self, params: Array, design: pd.DataFrame) -> tuple[Array, Array, Array]:
        """As `mixture_at_ages`, in the rows of a design; the parts are clusters."""
        mean, shape = self._laws(params, design)
        if not self.cluster:
            return mean[None], shape, np.ones(1)
        shares = stats.norm.pdf(_SHIFTS)
        return mean * np.exp(_SHIFTS[:, None, None] * params[:, -1:]), shape, shares / shares.sum()

    def _log_pmf(self, params: Array, design: np.ndarray, size: Array) -> Array:
        mean, shape = self._laws(params, self.designs)
        base, slope = self.size_law.line(mean, shape, self.truncated)
        return self.size_law.size_terms(size, shape) + base[:, design] + size * slope[:, design]

    def _given_shifts(self, params: Array, young: Array, shift: Array) -> Array:
        """The part of each place's log-likelihood that its cluster changes, from its young."""
        base, slope = self.size_law.line(*self._laws(params, self._places, shift), self.truncated)
        return self._by_place.count * base + young * slope

    def pointwise(self, params: Array, response: Array) -> Array:
        """For each brood or, with clusters, for each cluster."""
        if not self.cluster:
            return self._log_pmf(params, self._design, response)
        terms = self.size_law.size_terms(response, self._laws(params, self._places)[1])
        shifted = self.clusters.log_marginal(
            self._given_shifts, params, self._by_place.totals(response)
        )
        return self.outcomes(terms) + shifted

    def outcomes(self, responses: Array) -> Array:
        return self.clusters.totals(self._by_place.totals(responses)) if self.cluster else responses

    @cached_for_response
    def _own_tally(self) -> tuple[np.ndarray, Array, Array] | None:
        return None if self.cluster else self._by_design.tally(self.response[None])

    def log_likelihood(self, params: Array, response: Array) -> Array:
        if not is_own(response, self.response) or self._own_tally is None:
            return super().log_likelihood(params, response)
        design, size, counts = self._own_tally
        return self._log_pmf(params, design, size) @ counts[0]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        if self.cluster or (tally := self._by_design.tally(responses)) is None:
            return super().refit(responses)
        design, size, counts = tally

        def log_likelihood(params: Array, counts: Array) -> Array:
            return (self._log_pmf(params, design, size) * counts).sum(axis=1)

        return Surface(self).refit(counts, log_likelihood)

    def starts(self) -> Array:
        values = np.zeros((1 if self.poisson else 3, len(self.parameters)))
        values[:, 0] = self.response.mean() + 1 / len(self.response)
        if self.size_law.varies_more:
            values[:, 1] = values[:, 0] * [0.1, 1.0, 20.0]
        elif self.size_law.varies_less:
            values[:, 1] = [1.3, 4.0, 20.0]
        if self.cluster:
            values[:, -1] = 0.3
        return values

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        shift = self.clusters.draw_shifts(params, rng) if self.cluster else None
        mean, shape = self._laws(params, self._places, shift)
        return self.size_law.draw(mean, shape, self.truncated, self._place, rng)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        """Rows of the covariates, which need not include age; by default each distinct one."""
        if x is None and not columns:
            return self.designs if self.covariates else pd.DataFrame({"age": [0.0]})
        if x is not None:
            columns[self.x] = x
        given = self.effects.take(columns)
        if "age" in columns:
            given["age"] = Predictions.design(self, columns.pop("age"))[self.x]
        if columns:
            raise ArgumentTypeError(f"The {self.title} do not depend on {', '.join(columns)}.")
        return as_rows(given)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        mean, shape = self._laws(params, design)
        return self.size_law.moments(mean, shape, True)[0] if self.truncated else mean

    def mixture_at_ages(
        self, params: Array, ages: ArrayLike, **covariates: Any
    ) -> tuple[Array, Array, Array]:
        """Ages beyond those of the data take the nearest, rather than an extrapolated curve."""
        if "age" in self.covariates:
            ages = np.clip(ages, self.designs["age"].min(), self.designs["age"].max())
        return self._mixture(params, self.design(age=ages, **covariates))

    def at_ages(self, params: Array, ages: ArrayLike, **covariates: Any) -> tuple[Array, Array]:
        if self.cluster or self.size_law.varies_less:
            raise ArgumentError(
                f"This needs Poisson or negative-binomial broods, not {self.title}. Refit with ",
                Option("model", "negbin", "fit_broods"),
                " and no clusters.",
                code="not-negative-binomial",
            )
        (mean,), k, _ = self.mixture_at_ages(params, ages, **covariates)
        return mean, np.broadcast_to(law.reported_k(k), mean.shape)

    def derived(self) -> dict[str, Quantity]:
        if self.covariates or not self.truncated:
            return {}
        return {"mean_seen": Quantity(lambda p: self.predict(p, self.designs), unit=OFFSPRING)}

    def observed(self, response: Array) -> pd.DataFrame:
        means = self._by_design.totals(response) / self._by_design.count
        return self.design().assign(observed=means)

    def _pearson(self, params: Array) -> tuple[Array, Array]:
        """Raw and standardised residuals, about the most likely mean of each brood's cluster."""
        shift = None
        if self.cluster:
            young = self._by_place.totals(self.response[None])
            shift = self.clusters.likeliest_shifts(self._given_shifts, params[None], young)
        laws = self._laws(params[None], self._places, shift)
        mean, variance = self.size_law.moments(*laws, self.truncated)
        raw = self.response - mean[0, self._place]
        return raw, raw / np.sqrt(np.maximum(variance[0, self._place], 1e-12))

    def residuals(self, params: Array) -> pd.DataFrame:
        """One for each row of the table that holds a brood."""
        first = np.unique(self._row, return_index=True)[1]
        raw, pearson = self._pearson(params)
        return pd.DataFrame({"response": raw[first], "pearson": pearson[first]}, self._labels)

    def dispersion(self) -> tuple[float, int]:
        """With clusters it is within them: each gets a mean that matches its own young."""
        if not np.any(self.response > self.truncated):
            return 0.0, 0
        poisson = self.variant("poisson", cluster=None)
        point, df = poisson.solve().point, self.nobs - len(poisson.parameters)
        if not self.cluster:
            pearson = poisson._pearson(point)[1]
            return float(pearson @ pearson), df
        mean, k = (each[0] for each in poisson._laws(point[None], self._places))
        young = self.outcomes(self.response[None])[0]
        for _ in range(200 if self.truncated else 1):  # the mean seen is not in proportion
            seen = law.moments(mean, k, self.truncated)[0]
            expected = self.clusters.totals((self._by_place.count * seen)[None])[0]
            mean = np.maximum(mean * (young / expected)[self.clusters.of_term], 1e-12)
        seen, variance = (each[self._place] for each in law.moments(mean, k, self.truncated))
        index = ((self.response - seen) ** 2 / np.maximum(variance, 1e-12)).sum()
        return float(index), df - len(self.clusters) + 1

    def _expected_above(self, params: Array, sizes: Array) -> Array:
        """Broods expected to be larger than each of these rising sizes: (batch, sizes)."""
        (means, shape, shares), counts = self._mixture(params, self.designs), self._by_design.count
        tails = self.size_law.above(sizes, means, shape, self.truncated)
        return np.reshape([shares @ (tail @ counts) for tail in tails], (len(sizes), len(params))).T

    @cached_for_response
    def _cells(self) -> Array:
        """The largest size in each cell but the last, pooled so that each expects five broods."""
        top, total = 2 * self.response.max() + 1, float(len(self.response))
        sizes = np.r_[np.linspace(0, top, _MOST_CELLS), np.geomspace(1, top, _MOST_CELLS // 4)]
        sizes = np.unique(np.floor(sizes))
        beyond = self._expected_above(self.solve().point[None], sizes)[0]
        return sizes[cell_ends(total, beyond)]

    def _cell_counts(self, params: Array, response: Array) -> tuple[Array, Array]:
        def cells(above: Array) -> Array:
            return -np.diff(above, axis=1, prepend=response.shape[1], append=0)

        seen = [(response > edge).sum(axis=1) for edge in self._cells]
        seen_above = np.reshape(seen, (len(self._cells), len(response))).T
        return cells(seen_above), cells(self._expected_above(params, self._cells))

    def frequencies(self, params: Array) -> pd.DataFrame:
        """Observed and expected numbers of broods in the cells of the chi-squared test."""
        (observed,), (expected,) = self._cell_counts(params[None], self.response[None])
        smallest, largest = np.r_[self.truncated, self._cells + 1], np.r_[self._cells, np.inf]
        return pd.DataFrame(
            {"smallest": smallest, "largest": largest, "observed": observed, "expected": expected}
        )

    def misfit(self, params: Array, response: Array) -> Array:
        return pearson_statistic(*self._cell_counts(params, response))

    def df_taken_by(self, names: Collection[str]) -> int:
        """Effects move broods between cells but barely change the totals, so they cost no df."""
        return len(set(names) - set(self.effects.names))

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        if self.cluster:
            raise ArgumentError(
                "The chi-squared test needs independent broods, so it cannot test a fit with "
                "clusters. Compare its table of observed and expected broods."
            )
        df = len(self._cells) - self.df_taken_by(self.names)
        # Fitting to single broods costs at most those df, so with none taken off p is too large.
        statistic = self.misfit(solution.point[None], self.response[None])[0]
        if df >= 3 or stats.chi2.sf(statistic, len(self._cells)) < 1e-3:
            return "chi-squared", df, ""
        return "chi-squared", df, FEW_CELLS

    def misfit_remedy(self, solution: Solution) -> str:
        index, df = self.dispersion()
        suited = "compois" if index < df else "negbin"
        if suited == self.model:
            return "The mean stands, but the chances of the single sizes are not to be trusted."
        return Note("Try ", Option("model", suited, "fit_broods"), ".")

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, SizeLikelihood) or other.truncated != self.truncated:
            return None
        if not set(other.names) <= set(self.names):
            return None
        return self.nests_given(other, boundaries=other.model != self.model)

    def asymptotic_caution(self, null: Solution) -> str:
        if self.nobs >= 15 * len(self.parameters):
            return ""
        return bootstrap_advised(f"{self.nobs} broods are too few to trust a large-sample p-value;")

    def cautions(self, solution: Solution) -> list[str]:
        notes = super().cautions(solution)
        if self.truncated:
            notes.append(
                "The parameters describe all broods, with the empty ones that go unseen. "
                "Predictions are for the broods seen."
            )
        if self.options.get("age_curve_chosen"):
            notes.append(
                Note(
                    "The log of the mean brood plainly bends with age, so a curve was fitted. For "
                    "a straight line, give ",
                    Option("formula", "age", "fit_broods"),
                    ".",
                )
            )
        if law.few(self.nobs, (self.response - self.truncated).sum()):
            notes.append("With so few broods or young, intervals may cover less often than stated.")
        return notes + self._dispersion_notes()

    def doubts(self, solution: Solution) -> list[str]:
        if self.x not in self.covariates:
            return []
        variance = self.size_law.moments(
            *self._laws(solution.point[None], self.designs), self.truncated
        )[1]
        clusters = self.clusters.of_term[self._place] if self.cluster else None
        rows = self.designs.iloc[self._design]
        return age_doubts(self, self.variant, solution, rows, variance[0, self._design], clusters)
