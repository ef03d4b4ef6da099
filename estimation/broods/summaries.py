"""Broods known only by the number, mean and variance of each class (Moore 1975, Tables 5, 6)."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import choose
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.broods import law
from allee.estimation.broods.moments import Classes
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.search.region import Intervals, KnownRegion, Region
from allee.estimation.search.surface import Search, best_fit
from allee.estimation.survival.counts import check_order, listed, span_label
from allee.estimation.verdicts.testing import Misfit, Nesting, RatioTest, bootstrap_advised
from allee.models.numerics.bisection import bisect

Pooling = bool | Sequence[Sequence[float]] | None
MAX_CLASSES = 500


def _checked_rows(table: Table, divisor: str) -> pd.DataFrame:
    """The rows in order of age, with each one's total and sum of squares."""
    count, mean, variance = (table.numbers(name) for name in ("broods", "mean", "variance"))
    table.require(count > 0, "broods", "broods have no mean or variance. Remove the row.")
    table.require(mean <= law.MAX_SIZE, "mean", "is too large for a brood. Check its unit.")
    # The most uneven class has all its young in one brood. The slack allows for rounding.
    most = (count - 1) * count * mean**2 / np.maximum(count - (divisor != "n"), 1)
    table.require(
        variance <= 1.1 * most + 0.005 * (most > 0),
        "variance",
        Note(
            "is more than that many broods with that mean can vary. Check the columns and ",
            Option("divisor"),
            "; a single brood has variance 0.",
        ),
    )
    if ("start" in table) != ("end" in table):
        raise DataError(f"{table.source.name} needs both start and end to give ages, or neither.")
    rows = check_order(table, gaps=True) if "start" in table else table.frame
    rows = rows.astype(float)
    squares = rows["variance"] * (rows["broods"] - (divisor != "n"))
    return rows.assign(total=rows["broods"] * rows["mean"], squares=squares)


def _memberships(rows: pd.DataFrame, pool: Pooling) -> np.ndarray:
    """For each row, the position of the first row in its pool."""
    member = np.arange(len(rows))
    if pool is None or isinstance(pool, bool):
        return np.zeros_like(member) if pool else member
    try:
        ranges = np.array(pool, dtype=float).reshape(len(pool), 2)
    except (TypeError, ValueError):
        raise ArgumentError(
            "Pool all classes with ",
            Option("pool", True),
            ", or ranges of age as in ",
            Option("pool", [(110, 140), (140, 180)]),
            f"; got {pool!r}.",
        ) from None
    if "start" not in rows:
        raise DataError(
            "Pooling by age needs start and end columns. ", Option("pool", True), " pools all rows."
        )
    taken = np.zeros(len(rows), dtype=bool)
    for low, high in ranges:
        inside = ((rows["start"] >= low) & (rows["end"] <= high)).to_numpy()
        touched = ((rows["end"] > low) & (rows["start"] < high)).to_numpy()
        if not inside.any() or (touched != inside).any() or (inside & taken).any():
            raise DataError(
                f"The pool {span_label(low, high)} must hold one or more whole classes and share "
                "none with another pool. Use the table's own start and end values."
            )
        member[inside], taken = member[inside][0], taken | inside
    return member


def _pooled(rows: pd.DataFrame, pool: Pooling) -> pd.DataFrame:
    """Classes as if their broods had been summarised together."""
    member = _memberships(rows, pool)
    sums = rows.groupby(member)[["total", "broods"]].transform("sum").to_numpy()
    between = rows["broods"] * (rows["mean"] - sums[:, 0] / sums[:, 1]) ** 2
    groups = rows.assign(squares=rows["squares"] + between).groupby(member)
    how: dict[str, Any] = {"start": "min", "end": "max", "broods": "sum", "total": "sum"}
    how |= {
        "squares": "sum",
        "k_published": lambda k: k.max() if k.min() == k.max() > 0 else np.nan,
    }
    classes = groups.agg({name: rule for name, rule in how.items() if name in rows})
    if "start" in rows:
        labels = [span_label(a, b) for a, b in zip(classes["start"], classes["end"], strict=True)]
    else:
        names = rows.index if rows.index.is_unique else range(len(rows))
        labels = [str(names[first]) for first in classes.index]
    return classes.set_axis(pd.Index(labels, name="class"))


def _edges(height: Callable[[Array], Array], centre: Array, level: Array) -> Array:
    """Where `height` falls to `level` below and above `centre`: (2, classes)."""
    way = np.array([[-1.0], [1.0]])
    inner, outer = np.broadcast_arrays(np.log(centre), 60 * way)
    unbounded = height(np.exp(outer)) >= level
    inner, _ = bisect(lambda x: height(np.exp(x)) >= level, inner, outer, 32)
    return np.exp(np.where(unbounded, way * np.inf, inner))


class SummaryLikelihood(law.BroodLikelihood, Search, Intervals, Misfit, RatioTest, Sampling):
    """A mean and k for each class, by the approximate likelihood of `moments`.

    The response is each class's total, then its sum of squares. Parameters run likewise: all
    the means, then all the k.
    """

    method = "moments"
    measure = "approximate probabilities of the summaries"

    def __init__(
        self, table: Table, model: str, divisor: str = "n-1", pool: Pooling = None
    ) -> None:
        divisor = choose(str(divisor).replace(" ", ""), ("n", "n-1"), "divisor")
        self.rows = _pooled(_checked_rows(table, divisor), pool)
        if not (pool is None or isinstance(pool, bool)):
            pool = np.array(pool, dtype=float).tolist()
        super().__init__(table, choose(model, law.MODELS, "model"), divisor=divisor, pool=pool)
        if self.size_law.varies_less:
            raise ArgumentError(
                Option("model", "compois"),
                " needs single broods or their frequencies; these are summaries.",
            )
        self.count = self.rows["broods"].to_numpy()
        if self.count.sum() > law.MAX_BROODS or len(self.count) > MAX_CLASSES:
            raise DataError(
                f"{table.source.name} is too large: the limits are {law.MAX_BROODS:,} broods "
                f"and {MAX_CLASSES} classes."
            )
        self.response = np.r_[self.rows["total"], self.rows["squares"]]
        self.aged = "start" in self.rows
        self.x = "age" if self.aged else "class"

    def variant(self, model: str) -> "SummaryLikelihood":
        return SummaryLikelihood(self.table, model, **self.options).with_response(self.response)

    def classes(self, response: Array | None = None) -> Classes:
        """The summaries in a response, by default the data's."""
        return Classes(
            self.count, *np.split(self.response if response is None else response, 2, -1)
        )

    @property
    def title(self) -> str:
        return f"{self.size_law.title} brood sizes, from summaries"

    @property
    def nobs(self) -> int:
        return int(self.count.sum())

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        tags = [f"[{label}]" for label in self.rows.index] if len(self.rows) > 1 else [""]
        means = [law.mean_parameter(f"mean{tag}") for tag in tags]
        return (*means, *(law.k_parameter(f"k{tag}") for tag in tags if not self.poisson))

    def unpack(self, params: Array) -> tuple[Array, Array]:
        """The mean and k of each class."""
        mean, k = params[..., : len(self.count)], params[..., len(self.count) :]
        return mean, np.full_like(mean, law.POISSON_K) if self.poisson else k

    def _pack(self, mean: Array, k: Array) -> Array:
        return mean if self.poisson else np.concatenate([mean, k], axis=-1)

    def pointwise(self, params: Array, response: Array) -> Array:
        return self.classes(response).log_likelihood(*self.unpack(params))

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        (mean, k), out = self.unpack(params), np.empty((len(params), 2, len(self.count)))
        for j, count in enumerate(self.count.astype(int)):
            pieces = min(len(params), 1 + len(params) * count // 2_000_000)
            for rows in np.array_split(np.arange(len(params)), pieces):
                means = np.repeat(mean[rows, j, None], count, axis=1)
                sizes = law.draw(means, k[rows, j, None], False, rng)
                out[rows, 0, j], out[rows, 1, j] = sizes.sum(axis=1), count * sizes.var(axis=1)
        return out.reshape(len(params), -1)

    def outcomes(self, responses: Array) -> Array:
        return self.classes(responses).mean

    def starts(self) -> Array:
        classes = self.classes()
        k = np.clip(np.nan_to_num(classes.moment_k(), nan=5.0), 1e-3, 100.0)
        return self._pack((classes.total + 0.5) / self.count, k)[None]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        classes = self.classes(responses)
        k, heights = classes.best_k(classes.mean, self.poisson)
        return self._pack(classes.mean, k), heights.sum(axis=-1)

    def solve(self) -> Solution:
        """Moment estimates, with Anscombe's (1950) variance for k, beside the likelihood's top."""
        classes = self.classes()
        mean, k = classes.mean, np.full(len(self.count), np.inf)
        k = k if self.poisson else classes.moment_k()
        finite = np.where(np.isfinite(k), k, law.POISSON_K)
        with np.errstate(all="ignore"):
            variance = self._pack(mean + mean**2 / finite, 2 * k * (k + 1) * (1 + k / mean) ** 2)
        held = np.isfinite(variance) & (variance > 0)
        spread = np.diag(np.where(held, variance / self._pack(self.count, self.count), 0.0))
        point = self._pack(np.maximum(mean, 1e-30), finite)
        return Solution(
            self._pack(mean, k),
            best_fit(self)[1],
            np.where(np.outer(held, held), spread, np.nan),
            point,
            self._pack(np.maximum(mean, 1e-32), finite),
        )

    def profile(self, values: Array, of_k: bool, classes: Classes) -> Array:
        """Each class's log-likelihood with its mean, or its k, held at `values`."""
        if of_k:  # whatever k is, the most likely mean is the sample's
            return classes.log_likelihood(classes.mean, values)
        return classes.best_k(values, self.poisson)[1]

    def intervals(self, drop: float) -> Array:
        """Profile intervals, (parameters, 2), found class by class since those are independent."""
        classes = self.classes()
        k, top = classes.best_k(classes.mean, self.poisson)
        means = np.maximum(classes.mean, 1e-30)
        lower, upper = self._pack(
            _edges(partial(self.profile, of_k=False, classes=classes), means, top - drop),
            _edges(partial(self.profile, of_k=True, classes=classes), k, top - drop),
        )
        # The estimates are by moments, so in an extreme class one may lie outside the region.
        estimate = self.solve().estimate
        return np.column_stack([np.fmin(lower, estimate), np.fmax(upper, estimate)])

    def region(self, solution: Solution, alpha: float) -> Region:
        return KnownRegion(self, solution, alpha, self.intervals)

    def exact_posterior(self, draws: int, rng: np.random.Generator) -> Array:
        classes = self.classes()
        priors = self.parameters[0].prior, None if self.poisson else self.parameters[-1].prior
        each = np.array([classes[j].posterior(*priors, draws, rng) for j in range(len(self.count))])
        return self._pack(each[:, 0].T, each[:, 1].T)

    def position(self, x: Array) -> np.ndarray:
        """The class (start, end] that holds each age, or else the nearest."""
        if not self.aged:
            if not np.isin(x, np.arange(len(self.count))).all():
                raise DataError(f"The classes are numbered from 0 to {len(self.count) - 1}.")
            return x.astype(int)
        start, end = self.rows["start"].to_numpy(), self.rows["end"].to_numpy()
        return np.searchsorted((end[:-1] + start[1:]) / 2, x * (1 - 1e-12))

    def at_ages(self, params: Array, ages: ArrayLike) -> tuple[Array, Array]:
        ages = np.array(ages, dtype=float, ndmin=1)
        if not self.aged and len(self.count) > 1:
            raise DataError(
                "These brood classes have no ages. Add start and end, or use ",
                Option("pool", True, "fit_broods"),
                ".",
            )
        mean, k = self.unpack(params)
        j = self.position(ages if self.aged else np.zeros_like(ages))
        return mean[:, j], law.reported_k(k[:, j])

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        if x is None:
            rows = self.rows
            x = (rows["start"] + rows["end"]) / 2 if self.aged else np.arange(len(rows))
        return super().design(x, **columns)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return params[:, self.position(design[self.x].to_numpy())]

    def observed(self, response: Array) -> pd.DataFrame:
        return self.design().assign(observed=self.classes(response).mean)

    def misfit(self, params: Array, response: Array) -> Array:
        return self.classes(response).index.sum(axis=-1)

    def dispersion(self) -> tuple[float, int]:
        classes = self.classes()
        return float(classes.index.sum()), int((self.count - 1)[classes.total > 0].sum())

    def df_taken_by(self, names: Collection[str]) -> int:
        """The index is about each class's own mean, whatever is held."""
        return 0

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        if not self.poisson:
            raise ArgumentError(
                "A negative binomial matches each class's mean and variance, so summaries leave "
                "nothing to test its fit with. That takes the single broods."
            )
        return "index of dispersion", self.dispersion()[1], ""

    def nests(self, other: Likelihood) -> Nesting:
        return (
            "boundary"
            if isinstance(other, SummaryLikelihood) and other.poisson and not self.poisson
            else None
        )

    def asymptotic_caution(self, null: Solution) -> str:
        if len(self.count) == 1 and self.nobs >= 50:
            return ""
        return bootstrap_advised(
            "With a k for each class, or under 50 broods, the large-sample p-value is too large;"
        )

    def cautions(self, solution: Solution) -> list[str]:
        classes, (mean, k) = self.classes(), self.unpack(solution.estimate)
        held = np.any(np.diag(solution.covariance) == 0)
        notes = [
            "Summaries do not give the full likelihood. Estimates"
            f"{',' if held else ' are by moments;'} intervals, AIC and the posterior use an "
            "approximate likelihood of each class's mean and variance.",
            f"The variances given were taken to have the divisor {self.options['divisor']}.",
        ]
        for chosen, text in [
            (
                k == np.inf,
                "k is infinite for {}: the broods vary no more than a Poisson allows. Such an "
                "estimate has a one-sided interval and no standard error.",
            ),
            (np.isnan(k), "k is undetermined for {}: it takes two broods and two young."),
            (mean == 0, "Every brood is empty for {}, so the mean has no standard error."),
            (
                law.few(self.count, classes.total),
                "With so few broods or young, intervals for {} may cover less often than stated.",
            ),
        ]:
            if chosen.any():
                which = "these data" if chosen.all() else listed(list(self.rows.index), chosen)
                notes.append(text.format(which))
        return notes + self._dispersion_notes()
