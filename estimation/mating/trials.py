"""Mating trials under one curve: their checks, parameters and chances."""

import math
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.core.contract import Solution
from allee.estimation.core.covariates import MATING_AND_BROOD_NAMES
from allee.estimation.core.parameters import (
    Array,
    Parameter,
    positive,
)
from allee.estimation.core.trials import TrialsLikelihood, only_set
from allee.estimation.mating.curves import (
    MATING_CURVES,
    NEGATIVE_EXPONENTIAL,
    POWER,
    Typical,
    fixed_power,
)
from allee.estimation.search.surface import NEGLIGIBLE

# Where searches start for these parameters, in unbounded coordinates. For the rest it is 0.
_START_AROUND = {"power": 1, "dispersion": -2, "ceiling": 1.5, "floor": -3}


class MatingTrials(TrialsLikelihood):
    """Product-binomial likelihood of the numbers mated; see `fit_mating`.

    `trend` serves the Allee test, which raises density to a power: "flat" fixes that at 0 and
    "rising" estimates it from 0 up.
    """

    kind = "mating"
    x, y = "density", "share of females mated"
    reserved_names = MATING_AND_BROOD_NAMES
    design_defaults = MappingProxyType({"exposure": 1.0})

    def __init__(
        self,
        table: Table,
        model: str,
        power: float | None = None,
        overdispersion: bool = False,
        formula: str | None = None,
        trend: Literal["flat", "rising"] | None = None,
        ceiling: bool = False,
        floor: bool = False,
        cluster: str | None = None,
    ) -> None:
        model = choose(model, MATING_CURVES, "model")
        self.curve = MATING_CURVES[model]
        if power is not None:
            if self.curve is not POWER or not math.isfinite(power):
                raise ArgumentError(
                    Option("power"),
                    " takes a finite number, with ",
                    Option("model", POWER.name),
                    f"; got {power!r}.",
                )
            self.curve = fixed_power(power)
        options: dict[str, Any] = {
            "power": power,
            "overdispersion": overdispersion,
            "formula": formula,
        }
        options |= only_set(ceiling=ceiling, floor=floor, cluster=cluster)
        super().__init__(table, model, **options, trend=trend)
        self.has_ceiling, self.has_floor = ceiling, floor
        self.power, self.overdispersed, self.trend = power, overdispersion, trend
        self.references = (self.curve.reference,)
        density, exposure = table.numbers("density"), table.numbers("exposure", 1.0)
        females, mated = table.numbers("females", 1.0), table.numbers("mated")
        counted = "females" in table
        table.require(
            mated <= females,
            "mated",
            "is more than the number of females. Give counts, not percentages."
            if counted
            else "is above 1, but without a females column each row is one female. Add one.",
        )
        met = density * exposure > 0
        table.require(
            met | (mated == 0) | floor,
            "mated",
            Note(
                "mated at zero density or exposure, which no mating curve allows unless it has a "
                "floor. If they can self, or had mated before the trial, fit with ",
                Option("floor", True),
                "; otherwise correct or remove the row.",
            ),
        )
        dosed, used = met & (females > 0), (met | floor) & (females > 0)
        if not dosed.any():
            raise DataError(f"{table.source.name} has no females at a density above 0 to fit.")
        self.typical_density, self._exposure = (
            float(stats.gmean(values[dosed], weights=females[dosed]))
            for values in (density, exposure)
        )
        self.has_controls = bool(np.any(used & ~dosed))
        typical = Typical(self.typical_density, self._exposure, timed="exposure" in table)
        self._curve_parameters = self.curve.parameters(typical)
        self.use_formula(formula, table.frame[used], self.lead)
        self.use_trials(used, females[used], mated[used], cluster)
        doses = density * exposure if self.curve.by_dose else density
        self._check_estimable(doses[used], shaped=len(self._curve_parameters) > 1)

    def _check_estimable(self, doses: Array, shaped: bool) -> None:
        """Refuse data that cannot separate the parameters. `shaped` says that the curve has two."""
        needed = len(self.parameters) - self.overdispersed - bool(self.cluster)
        two_sided = shaped or self.is_bounded
        if self.trend and self.is_bounded:
            return  # a test needs only the height of the maximum, which need not be unique
        if len(self.terms.drop_duplicates()) < needed or (two_sided and np.ptp(doses) == 0):
            raise DataError(
                f"The {self.title} has {needed} parameters, which "
                f"{self.table.source.name} has too few different densities to separate. Add "
                "densities, or fit plain NE or RH."
            )
        if two_sided and not 0 < self.response.sum() < self.trials.sum():
            raise DataError(
                f"In {self.table.source.name} all the females mated or none did, which says "
                f"nothing of the shape of the {self.title}. Fit NE or RH for a one-sided bound."
            )
        if self.overdispersed and (self.trials.max() < 2 or len(self.trials) <= needed):
            raise DataError(
                "Overdispersion needs several rows, each a group of two or more females. "
                "Give one row for each cage or site, or leave out ",
                Option("overdispersion", True),
                ".",
            )
        if self.cluster and self.outcomes(self.trials[None]).max() < 2:
            raise DataError(
                f"Every cluster in {self.cluster!r} is one female, so nothing shows how clusters "
                "differ. Name the column of sites or cages, or leave out ",
                Option("cluster"),
                ".",
            )

    @property
    def lead(self) -> str:
        """The curve's first parameter, on which a formula acts."""
        return self._curve_parameters[0].name

    @property
    def has_free_power(self) -> bool:
        """Whether the second parameter is the power of density."""
        return not self.curve.by_dose and self.power is None

    @property
    def is_bounded(self) -> bool:
        """Whether it has a ceiling or a floor."""
        return self.has_ceiling or self.has_floor

    def with_counts(self, frame: pd.DataFrame, trials: Array, response: Array) -> pd.DataFrame:
        return frame.assign(females=trials, mated=response)

    def binomial_pools(self) -> Self:
        """The binomial likelihood of the rows added up by design, even if this one has scatter."""
        return (self.variant(overdispersion=False) if self.overdispersed else self).pooled()

    @property
    def title(self) -> str:
        if self.trend == "flat":
            return "the same share mates at every density"
        return self.titled(
            f"{self.model} mating curve",
            f"power {self.power:g}" if self.power is not None else "",
            "with a ceiling" if self.has_ceiling else "",
            "with a floor" if self.has_floor else "",
            "beta-binomial" if self.overdispersed else "",
        )

    def own_parameters(self) -> tuple[Parameter, ...]:
        found = list(self._curve_parameters)
        if self.trend == "rising":
            found.append(positive("trend", 1.0))
        if self.has_ceiling:
            found.append(Parameter("ceiling", stats.uniform(), 0.0, 1.0))
        if self.has_floor:
            found.append(Parameter("floor", stats.uniform(), 0.0, 1.0))
        if self.overdispersed:
            found.append(Parameter("dispersion", stats.beta(1, 4), 0.0, 1.0))
        return tuple(found)

    def prior_factors(self, params: Array) -> Array:
        factors = np.ones_like(params)
        if self.has_free_power:
            factors[:, 0] = self.typical_density ** params[:, 1]
        return factors

    def starts(self) -> Array:
        z = np.zeros((15, len(self.parameters)))
        z[:, 0] = np.tile([0.0, -2.0, 2.0, -4.0, 4.0], 3)
        for j in range(1, self._first_effect):
            z[:, j] = np.repeat([0.0, -2.0, 2.0], 5) + _START_AROUND.get(self.names[j], 0)
        values = self.space.natural(np.unique(z, axis=0))
        if self.has_free_power:
            values[:, 0] *= self.typical_density ** (1 - values[:, 1])
        return values

    def _column(self, params: Array, name: str, default: float | None) -> Any:
        return params[:, [self.names.index(name)]] if name in self.names else default

    def _curve_values(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> list[Array]:
        """The curve's own parameters as columns, with the formula applied to the first."""
        others = (params[:, [j]] for j in range(1, len(self._curve_parameters)))
        return [self.varying(params, design, shift), *others]

    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        density = design["density"].to_numpy()
        exposure = design["exposure"].to_numpy() if "exposure" in design else 1.0
        if self.trend:
            trend = self._column(params, "trend", 0.0)
            density = self.typical_density * (density / self.typical_density) ** trend
        hazard = self.curve.hazard(density, exposure, *self._curve_values(params, design, shift))
        with np.errstate(divide="ignore"):  # a chance may be 0, as is that of passing the ceiling
            if not self.is_bounded:
                return np.log(-np.expm1(-hazard)), -hazard
            floor, ceiling = self._bounds(params)
            rise = np.where(ceiling >= floor, ceiling - floor, np.nan)  # a curve may not fall
            unmated = np.logaddexp(np.log1p(-ceiling), np.log(rise) - hazard)
            return np.log(floor - rise * np.expm1(-hazard)), unmated

    def _bounds(self, params: Array) -> tuple[Array, Array]:
        """The shares that mate with no mates and with any number, as columns."""
        zeros = np.zeros((len(params), 1))
        floor, ceiling = self._column(params, "floor", 0.0), self._column(params, "ceiling", 1.0)
        return zeros + floor, zeros + ceiling

    def correlation(self, params: Array) -> Array | None:
        return self._column(params, "dispersion", None)

    def density_for(self, params: Array, shares: Array, design: pd.DataFrame) -> Array:
        """The density at which each of `shares` mates, for a one-row `design`: (batch, shares).

        It is 0 for a share that the floor already gives, and infinite from the ceiling up.
        """
        exposure = float(design["exposure"].iloc[0]) if "exposure" in design else 1.0
        values = self._curve_values(params, design)
        if not self.is_bounded:
            return self.curve.inverse(-np.log1p(-shares), exposure, *values)
        floor, ceiling = self._bounds(params)
        between = (shares > floor) & (shares < ceiling)
        climbed = np.where(between, (shares - floor) / (ceiling - floor), 0.5)
        density = self.curve.inverse(-np.log1p(-climbed), exposure, *values)
        return np.where(between, density, np.where(shares <= floor, 0.0, np.inf))

    def require_plain_density(self, what: str) -> None:
        """Refuse `what` if the formula has bent the curve along density itself."""
        if self.formula_uses_x:
            raise ArgumentError(f"{what} needs a formula without density. Refit, or use predict.")

    def solve(self) -> Solution:
        solution = super().solve()
        if not self.curve.can_collapse:
            return solution
        # As theta and shape fall to 0 together the gamma curve flattens, but so slowly that no
        # floating-point number gets near: compare with that limit directly.
        flat = type(self)(
            self.table, NEGATIVE_EXPONENTIAL.name, **{**self.options, "trend": "flat"}
        )
        flat.terms = flat.terms.assign(exposure=self._exposure)
        if flat.with_response(self.response).solve().llf > solution.llf - NEGLIGIBLE:
            raise DataError(
                f"In {self.table.source.name} mating rises too little with density for a "
                f"{self.model} curve, which collapses to a flat line. Fit ",
                Option("model", POWER.name),
                ", which can be flat.",
            )
        return solution

    @property
    def tests_with_bounds(self) -> bool:
        """Whether the test keeps a ceiling or floor. They add nothing to a single flat line."""
        return bool(self.effects.names or self.has_controls or "exposure" in self.table)

    def flat_and_rising(self, **changes: Any) -> tuple[Self, Self]:
        """The two sides of the Allee test on these rows, with any other options changed."""
        if not self.tests_with_bounds:
            changes |= {"ceiling": False, "floor": False}
        return self.variant(trend="flat", **changes), self.variant(trend="rising", **changes)
