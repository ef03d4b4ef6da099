"""What every likelihood of releases shares: the table, its checks, and the curve chosen."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Option
from allee.datasets.table import Table
from allee.estimation.core.parameters import (
    INDIVIDUALS,
    Array,
    Parameter,
    mate_shortage,
)
from allee.estimation.core.parts import Quantity
from allee.estimation.core.trials import TrialsLikelihood
from allee.estimation.extinction.curves import MODELS, ExtinctionCurve
from allee.models.curves import Curve

MAX_FOUNDERS = 1_000_000
MAX_SOLVED = 5000  # founders, or an established size, where every smaller size is solved for
SATURATING = ("RH", "NE", "SL")  # the models in which births level off, so that rho has a meaning


def read_outcomes(table: Table) -> tuple[Array, Array]:
    """The populations founded and the number that died out, in each row."""
    given = [name for name in ("extinct", "established") if name in table]
    if not given:
        raise DataError(
            f"{table.source.name} needs a column of outcomes, 'extinct' or 'established'. "
            "If yours has another name, give it as ",
            Option("columns", {"extinct": Blank('"your header"')}),
            " or ",
            Option("columns", {"established": Blank('"your header"')}),
            ".",
        )
    total = np.sum([table.numbers(name) for name in given], axis=0)
    populations = table.numbers("populations", 1.0)
    if len(given) == 1:
        table.require(
            total <= populations,
            given[0],
            "is more than the number of populations. Give counts, not percentages."
            if "populations" in table
            else "is above 1, but without a populations column each row is one population. "
            "Add one.",
        )
    elif "populations" in table:
        table.require(
            total == populations,
            "populations",
            "is not extinct plus established. Count only populations whose fate is known.",
        )
    else:
        populations = total
    return populations, table.numbers("extinct") if "extinct" in table else populations - total


class Releases(TrialsLikelihood):
    """Product-binomial likelihood of the numbers of releases that failed; see `fit_extinction`.

    Attributes
    ----------
    sizes
        The distinct numbers of founders, rising.
    established_size
        The size that counts as established, if one was stated.
    """

    kind = "extinction"
    x, y = "founders", "probability of extinction"
    reserved_names = ("rho", "theta", "beta", "critical_size", "birth_rate", "death_rate")
    most_founders: ClassVar[int] = MAX_FOUNDERS
    established_size: int | None = None

    @property
    def curve(self) -> ExtinctionCurve:
        return MODELS[self.model]

    @property
    def births(self) -> Curve:
        return self.curve.births

    def read_releases(self, acts_on: str | None, formula: str | None, cluster: str | None) -> None:
        """Check and take the rows. A formula acts on `acts_on`, or the first parameter."""
        table = self.table
        founders, (populations, extinct) = table.numbers("founders"), read_outcomes(table)
        table.require(
            founders <= self.most_founders,
            "founders",
            f"is above the limit of {self.most_founders:,}. These curves describe chance in the "
            "births and deaths of a few individuals; leave out releases so large.",
        )
        table.require(
            (founders > 0) | (extinct == populations),
            "founders",
            "founders established a population. It must have come from elsewhere, and so may "
            "the others; correct or remove the row.",
        )
        used = (founders > 0) & (populations > 0)
        if not used.any():
            raise DataError(f"{table.source.name} has no populations with founders to fit.")
        self._under: dict[str, Self] = {}
        self.sizes = np.unique(founders[used])
        self._typical = float(np.exp(np.average(np.log(founders[used]), weights=populations[used])))
        self.use_formula(formula, table.frame[used], acts_on or self.own_parameters()[0].name)
        if self.formula_uses_x:
            raise ArgumentError(
                "The curve itself says how founders matter. Leave them out of the ",
                Option("formula"),
                ".",
            )
        self.use_trials(used, populations[used], extinct[used], cluster)
        if len(self.sizes) == 1 and self.curve.special_cases:
            raise DataError(
                f"Every population in {table.source.name} had {self.sizes[0]:.0f} founders, which "
                f"says nothing of the shape of the {self.title}. Vary the founders, or fit ",
                Option("model", "SL"),
                ".",
            )
        if self.cluster and self.outcomes(self.trials[None]).max() < 2:
            raise DataError(
                f"Every cluster in {self.cluster!r} is one population. Leave out ",
                Option("cluster"),
                "; populations that each differ are described by ",
                Option("model", "heterogeneous"),
                ".",
            )

    @property
    def title(self) -> str:
        return self.titled(
            f"{self.model} extinction curve",
            "over the time followed" if "followed" in self.rows else "",
            f"established at {self.established_size}" if self.established_size else "",
        )

    def shape_parameters(self) -> tuple[Parameter, ...]:
        """theta under RH and beta under NE."""
        return mate_shortage(self.births, self._typical, INDIVIDUALS)

    def shape(self, params: Array) -> Array:
        """theta or beta, (batch,). SL is RH with a theta of 0."""
        if not self.births.bends:
            return np.zeros(len(params))
        return params[:, self._first_effect - 1].copy()

    def with_counts(self, frame: pd.DataFrame, trials: Array, response: Array) -> pd.DataFrame:
        frame = frame.drop(columns="established", errors="ignore")
        return frame.assign(populations=trials, extinct=response)

    def under(self, model: str) -> Self:
        """Another model of the same rows and response.

        Reading the rows takes longer than hundreds of refits, so each model reads them once.
        """
        if model not in self._under:
            self._under[model] = self.variant(model)
        return self._under[model].with_response(self.response)

    def as_linear(self) -> Self:
        """SL on the very same counts, even if they are weighted."""
        linear = self.under("SL")
        linear.trials, linear.term_trials, linear.nodes = self.trials, self.term_trials, self.nodes
        return linear

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        design = super().design(x, **columns)
        founders = design["founders"]
        if (bad := founders[(founders % 1 > 0) | (founders > self.most_founders)]).size:
            raise DataError(
                f"founders must be whole numbers up to {self.most_founders:,}; got "
                f"{bad.iloc[0]:.10g}."
            )
        return design

    def with_no_effects(self, own: Array) -> Array:
        """Starting values of its own parameters, with the rest added at their typical values."""
        rest = self.space.natural(np.zeros(len(self.names)))[own.shape[1] :]
        return np.column_stack([own, np.tile(rest, (len(own), 1))])

    def critical_size(self, rho: Callable[[Array], Array]) -> dict[str, Quantity]:
        """Where births equal deaths under NE or RH, as a derived quantity; else nothing."""

        def size(params: Array) -> Array:
            # NE's diverges too slowly to be seen to, as rho reaches 1 and no size is enough.
            ratio, shape = rho(params), self.shape(params)
            return np.where(ratio < 1 - 1e-12, self.births.critical_size(ratio, shape), np.inf)

        return {"critical_size": Quantity(size, unit=INDIVIDUALS)} if self.births.bends else {}

    def other_shapes(self) -> tuple[str, ...]:
        """The models against which its shape is checked."""
        return () if self.births.rises else ("RH",)
