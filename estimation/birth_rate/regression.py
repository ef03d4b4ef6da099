"""Births or growth against density, with crowding, covariates, clusters and a choice of errors."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.birth_rate.errors import ERRORS, Growth, Normal, Pooled
from allee.estimation.birth_rate.rows import usable_rows
from allee.estimation.birth_rate.shapes import SHAPES, TYPICAL_BIRTHS
from allee.estimation.core import parameters as units
from allee.estimation.core.clusters import ClusteredLikelihood
from allee.estimation.core.contract import cached_for_response, is_own
from allee.estimation.core.parameters import Array, Parameter, positive
from allee.estimation.core.pools import Pools

_NAMES = ("birth_rate", "beta", "theta", "crowding", "k", "log_sd", "residual_sd")


class BirthRegression(ClusteredLikelihood, Sampling):
    """The parameters, the curve and the probability of the data; see `fit_birth_rate`.

    With F(n) = f(n) exp(-crowding n), births are ``birth_rate F(n)``. Growth is births less a
    death rate, written ``typical_growth + birth_rate (F(n) - F(typical density))`` because the data
    often fix only the difference of the two rates.

    `late_crowding`, for a rival of the Allee test, makes crowding ``exp(-(crowding n)^onset)``.
    """

    kind = "birth_rate"
    x, y = "density", "births per individual"
    references = ("Dennis 1989, Table 1",)
    reserved_names = (*_NAMES, "scatter_power", "onset")

    def __init__(
        self,
        table: Table,
        model: str,
        crowding: bool = False,
        errors: str = "normal",
        formula: str | None = None,
        cluster: str | None = None,
        replacement: float | None = None,
        scatter_trend: bool = False,
        late_crowding: bool = False,
    ) -> None:
        model, errors = choose(model, SHAPES, "model"), choose(errors, ERRORS, "errors")
        options: dict[str, Any] = {"crowding": crowding, "errors": errors, "formula": formula}
        options |= {"cluster": cluster, "replacement": replacement}
        options |= {"scatter_trend": scatter_trend, "late_crowding": late_crowding}
        super().__init__(table, model, **options)
        self.shape, self.curve = SHAPES[model], SHAPES[model].curve
        self.crowded, self.curved, self.net = crowding, self.curve.bends, "growth" in table
        self.uneven, self.late, self.replacement = scatter_trend, late_crowding, replacement
        self.law = ERRORS[errors]
        self._check_options(replacement)
        if self.net:
            self.y, self.positive, self.law = "growth per individual", False, Growth

        used, self.measure = usable_rows(table), self.law.measure
        response, size, self.parents_note = self.law.read(table)
        rows, self.response = table.frame[used], response[used]
        if not self.response.any():
            raise DataError(
                f"{table.source.name} has no {self.y} other than 0 at a density above 0, so there "
                "is no curve to fit. Try higher densities."
            )
        self.density, self.weights = rows["density"].to_numpy(float), size[used]
        self.typical_density = float(stats.gmean(self.density))
        self.use_formula(formula, rows, "typical_growth" if self.net else "birth_rate")
        if self.formula_uses_x:
            raise ArgumentError(
                "The curve already describes density, so the formula cannot use it. For births "
                "that fall again, use ",
                Option("crowding", True),
                ".",
            )
        self.rows = rows[["density", *self.covariates]]
        keys = [*self.rows.columns, *(["cluster"] if cluster else [])]
        self.cells = Pools.of(rows[keys].assign(_size=self.weights))
        self.designs = rows[keys].iloc[self.cells.first]
        self.use_clusters(cluster, self.designs)
        if self.law in (Normal, Growth) and not (cluster or scatter_trend):
            self.method = "least squares"
        self.errors = self.law(self.cells, self.weights[self.cells.first])
        self._log_density = np.log(self.density[self.cells.first] / self.typical_density)
        self.position = {name: j for j, name in enumerate(self.names)}
        self._check_estimable()

    def _check_options(self, replacement: float | None) -> None:
        if self.net and self.law is not Normal:
            raise ArgumentError(
                "Growth may be negative, so its errors are normal. Leave out ",
                Option("errors"),
                ".",
            )
        if replacement is None:
            return
        if self.net:
            raise ArgumentError(
                "Growth is in balance at 0, so leave out ", Option("replacement"), "."
            )
        if not (isinstance(replacement, int | float) and 0 < replacement < math.inf):
            raise ArgumentError(
                Option("replacement"),
                " is the births per individual that just replace the deaths, a number above 0; "
                f"got {replacement!r}.",
            )

    def _check_estimable(self) -> None:
        name, distinct = self.table.source.name, len(np.unique(self.density))
        if distinct < self.curve_size:
            raise DataError(
                f"The {self.title} needs {self.curve_size} or more different densities; {name} has "
                f"{distinct}. Add densities, or fit a simpler curve."
            )
        if self.uneven and distinct < 2:
            raise DataError(f"{name} has one density, which cannot show a trend in the scatter.")
        if self.nobs < len(self.parameters):
            raise DataError(
                f"The {self.title} needs at least {len(self.parameters)} rows with a density above "
                f"0, to measure the scatter about it; {name} has {self.nobs}."
            )
        if self.cluster and len(self.clusters) == self.nobs:
            raise DataError(
                f"In {name} each cluster has one row, so differences among clusters cannot be told "
                "from scatter. Leave out ",
                Option("cluster"),
                ".",
            )

    @property
    def title(self) -> str:
        return self.titled(
            f"{self.model} {'growth' if self.net else 'birth-rate'} curve",
            "crowding" if self.crowded else "",
            self.law.label,
            "uneven scatter" if self.uneven else "",
        )

    @property
    def curve_size(self) -> int:
        """The number of parameters that shape the curve along density."""
        return self.position[self.errors.parameter] - self.late

    @property
    def df_resid(self) -> int:
        return self.nobs - self.curve_size - len(self.effects.names)

    def own_parameters(self) -> tuple[Parameter, ...]:
        """Those of the curve, then those of the scatter."""
        typical = 1.0 if self.net else TYPICAL_BIRTHS
        size = float(np.sqrt(np.mean(self.response**2)))
        found = []
        if self.curve.rises or self.crowded or not self.net:  # level growth has no birth rate
            found += list(self.shape.parameters(typical, size, self.typical_density))
        if self.crowded:
            found.append(positive("crowding", 1 / self.density.max(), units.PER_DENSITY))
        if self.late:
            found.append(Parameter("onset", stats.uniform(1, 5), 1.0, 6.0))
        if self.net:
            prior = stats.norm(0, 5)
            found.append(Parameter("typical_growth", prior, -np.inf, np.inf, size, units.OFFSPRING))
        weight = float(self.weights.mean()) ** 0.5
        found.append(self.law.scatter_parameter(typical, size, weight))
        if self.uneven:
            found.append(Parameter("scatter_power", stats.uniform(-2, 4), -2.0, 2.0))
        return tuple(found)

    def variant(
        self, model: str | None = None, table: Table | None = None, **changes: Any
    ) -> "BirthRegression":
        """The same response under another curve, other columns or other options."""
        table = self.table if table is None else table
        other = self._general(table, model or self.model, **(self.options | changes))
        return other.with_response(self.response)

    @property
    def _general(self) -> type["BirthRegression"]:
        """The class that takes any options."""
        return type(self)

    # The curve

    def column(self, params: Array, name: str | None) -> Array:
        """One parameter, as (batch, 1); 0 if the model does not have it."""
        return (
            params[:, [self.position[name]]]
            if name in self.position
            else np.zeros((len(params), 1))
        )

    def bend(self, params: Array) -> Array:
        """theta or beta, as `column` gives it."""
        return self.column(params, self.curve.parameter)

    def log_shape(self, params: Array, density: Array) -> Array:
        """Log of F at each density: (batch, densities)."""
        crowded = self.column(params, "crowding") * density
        if self.late:
            crowded = crowded ** self.column(params, "onset")
        with np.errstate(divide="ignore"):
            return self.shape.log_mating(density, self.bend(params)) - crowded

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        log_shape = self.log_shape(params, design["density"].to_numpy())
        if not self.net:
            return self.varying(params, design) * np.exp(log_shape)
        typical = self.log_shape(params, np.array([self.typical_density]))
        # F(n) - F(typical), from the larger of the two so that it neither cancels nor overflows.
        gap = log_shape - typical
        rise = np.sign(gap) * np.exp(np.maximum(log_shape, typical)) * -np.expm1(-np.abs(gap))
        return self.varying(params, design) + self.column(params, "birth_rate") * rise

    def scatter(self, params: Array) -> Array:
        """The parameter of the errors in each cell: (batch, cells), or (batch, 1) if constant."""
        scatter = self.column(params, self.errors.parameter)
        if not self.uneven:
            return scatter
        return scatter * np.exp(self.column(params, "scatter_power") * self._log_density)

    # The probability of the data

    @cached_for_response
    def _own_pool(self) -> Pooled:
        return self.errors.pool(self.response[None])

    def pool(self, response: Array) -> Pooled:
        """What the likelihood needs of a batch of responses."""
        return self._own_pool if is_own(response, self.response) else self.errors.pool(response)

    def curve_part(self, average: Array, mean: Array, scatter: Array, params: Array) -> Array:
        """The part of the log-likelihood that involves the curve, by cell or else by cluster."""
        if not self.cluster:
            return self.errors.curve_part(average, mean, scatter)
        return self.errors.over_clusters(self.clusters, average, mean, scatter, params[:, -1:])

    def pooled_log_likelihood(self, params: Array, pooled: Pooled) -> Array:
        mean, scatter = self.predict(params, self.designs), self.scatter(params)
        rest = self.errors.scatter_part(pooled, scatter).sum(axis=1)
        return rest + self.curve_part(pooled.average, mean, scatter, params).sum(axis=1)

    def log_likelihood(self, params: Array, response: Array) -> Array:
        return self.pooled_log_likelihood(params, self.pool(response))

    def pointwise(self, params: Array, response: Array) -> Array:
        """For each row or, with clusters, for each cluster."""
        mean, scatter = self.predict(params, self.designs), self.scatter(params)
        if not self.cluster:
            return self.errors.pointwise(response, mean, scatter)
        pooled = self.pool(response)
        member = self.clusters.of_term[pooled.cell, None] == np.arange(len(self.clusters))
        rest = self.errors.scatter_part(pooled, scatter) @ member
        return rest + self.curve_part(pooled.average, mean, scatter, params)

    def outcomes(self, responses: Array) -> Array:
        if not self.cluster:
            return responses
        rows = self.clusters.totals(self.cells.count[None])
        return self.clusters.totals(self.cells.totals(responses)) / rows

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        mean = self.predict(params, self.designs)
        if self.cluster:
            mean = self.link.shift(mean, self.clusters.draw_shifts(params, rng))
        return self.errors.draw(mean, self.scatter(params), rng)

    def observed(self, response: Array) -> pd.DataFrame:
        return self.rows.assign(observed=response)

    def residuals(self, params: Array) -> pd.DataFrame:
        """About the curve of a typical cluster; `pearson` is on the scale of the errors."""
        mean = self.predict(params[None], self.designs)
        raw = self.response - mean[0, self.cells.of_row]
        pearson = self.standardised(params[None], self.response[None])[0][0]
        return pd.DataFrame({"response": raw, "pearson": pearson}, self.rows.index)

    def standardised(self, params: Array, response: Array) -> tuple[Array, Array]:
        """Pearson residuals, and how far each falls as the curve's level rises: (batch, rows)."""
        errors, mean = self.errors, self.predict(params, self.designs)
        centre, variance = errors.moments(mean, self.scatter(params))
        sd = np.sqrt(np.maximum(variance, 1e-300))
        residuals = (errors.scaled(response) - errors.by_row(centre)) / errors.by_row(sd)
        return residuals, np.take(errors.slope(centre) / sd, self.cells.of_row, axis=1)
