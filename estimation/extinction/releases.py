"""What every likelihood of releases shares: the table, its checks, and the Allee test."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option
from allee.datasets.table import Table
from allee.estimation.core.clusters import NO_DIFFERENCES
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import (
    INDIVIDUALS,
    PER_INDIVIDUAL,
    Array,
    Parameter,
    positive,
)
from allee.estimation.core.parts import Forecasting
from allee.estimation.core.trials import TrialsLikelihood
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.scatter import unused_cluster_note
from allee.estimation.verdicts.testing import Nesting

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


def critical_size(model: str, rho: Array, shape: Array) -> Array:
    """Where births equal deaths: ``theta rho / (1 - rho)``, or ``-log(1 - rho) / beta``."""
    size = shape * rho / (1 - rho) if model == "RH" else -np.log1p(-rho) / shape
    # NE's diverges too slowly to be seen to, as rho reaches 1 and no size is enough.
    return np.where(rho < 1 - 1e-12, size, np.inf)


class ReleaseLikelihood(TrialsLikelihood, AlleeTest, Forecasting):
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

    def read_releases(self, acts_on: str, formula: str | None, cluster: str | None) -> None:
        """Check the table, and take its rows. A formula and clusters act on `acts_on`."""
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
        self.use_formula(formula, table.frame[used], acts_on)
        if {"founders", table.source.headers.get("founders")} & set(self.covariates):
            raise ArgumentError(
                "The curve itself says how founders matter. Leave them out of the ",
                Option("formula"),
                ".",
            )
        self.use_trials(used, populations[used], extinct[used], cluster)
        if len(self.sizes) == 1 and self.model not in ("SL", "BC"):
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
        extras = [self.formula_label] if self.formula_label else []
        if self.established_size:
            extras.insert(0, f"established at {self.established_size}")
        if "followed" in self.rows:
            extras.insert(0, "over the time followed")
        return f"{self.model} extinction curve" + (f" ({', '.join(extras)})" if extras else "")

    def shape_parameters(self) -> tuple[Parameter, ...]:
        """theta under RH and beta under NE."""
        if self.model == "NE":
            return (positive("beta", 1 / self._typical, PER_INDIVIDUAL),)
        return (positive("theta", self._typical, INDIVIDUALS),) if self.model == "RH" else ()

    def shape(self, params: Array) -> Array:
        """theta or beta, (batch,). SL is RH with a theta of 0."""
        if self.model == "SL":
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
            table = dataclasses.replace(self.table, frame=self.used_frame)
            self._under[model] = type(self)(table, model, **self.options)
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

    # Reporting and testing

    def explain_outcomes(self, limits: Collection[str]) -> str:
        """What it means that these parameters are at limits, for reasons common to all models."""
        if not self.response.any():
            return (
                "Every population established, so any Allee effect lies below the founder "
                "numbers tried."
            )
        if np.all(self.response == self.trials):
            return (
                "Every population died out. Deaths may exceed births at any size, or the critical "
                "size may lie above the founder numbers tried: these data cannot tell which."
            )
        if set(limits) & set(self.effects.names):
            return "In some group or range of a covariate, all populations died out or none did."
        return ""

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if reason := self.explain_outcomes(limits):
            return reason
        reasons = [self.explain_curve(limits)]
        if limits.get("cluster_sd") == 0:
            reasons.append(NO_DIFFERENCES)
        return " ".join(filter(None, reasons)) or super().explain_limit(limits)

    def explain_curve(self, limits: Mapping[str, float]) -> str:
        """What the curve has become at these limits; empty if nothing in particular."""
        if limits.get("theta") == np.inf or limits.get("beta") == 0:
            return (
                "The curve has become BC, the steepest that it can be: the data determine the "
                "critical size, but not the two parameters behind it."
            )
        if limits.get("theta") == 0 or limits.get("beta") == np.inf:
            return (
                "The curve has become SL, with no sign of an Allee effect. Differences among sites "
                "bend it the opposite way and can hide one."
            )
        return ""

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        tried = self.table.frame["founders"].max()
        if not tried < founders < np.inf:
            return []
        return [
            f"The largest release in the data had {tried:g} founders, so the answer is an "
            "extrapolation that rests on the model."
        ]

    def cautions(self, solution: Solution) -> list[str]:
        notes = [*super().cautions(solution), *unused_cluster_note(self)]
        if self.effects.names and "critical_size" in self.derived():
            notes.append("The critical size too is that of the baseline; it differs elsewhere.")
        if idle := len(self.table) - len(self.rows):
            notes.append(
                f"{idle} of the rows have no founders or no populations. They agree with every "
                "curve and add nothing to the fit."
            )
        if self._rarer < 15 * len(self.parameters):
            notes.append(
                f"The rarer outcome occurs only {self._rarer} times, so the intervals are rough: "
                "with so few, a 95% interval covers the truth about 88 to 100% of the time."
            )
        return notes

    @property
    def _rarer(self) -> int:
        return int(min(self.response.sum(), (self.trials - self.response).sum()))

    def asymptotic_caution(self, null: Solution) -> str:
        if self._rarer >= 50:
            return ""
        return Note(
            f"The rarer outcome occurs only {self._rarer} times, too few for the large-sample "
            "p-value, which may then give twice the false alarms; use ",
            Option("method", "bootstrap"),
            ".",
        )

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if self.model not in ("NE", "RH"):
            return super().allee_hypotheses()
        pooled = self.pooled()
        return pooled.under("SL"), pooled

    def rivals(self) -> list[Rival]:
        from allee.estimation.extinction.rivals import release_rivals  # which imports this class

        return release_rivals(self)

    def doubts(self, solution: Solution) -> list[str]:
        from allee.estimation.extinction.doubts import release_doubts  # which imports this class

        return release_doubts(self, solution)

    def other_shapes(self) -> tuple[str, ...]:
        """The models against which its shape is checked."""
        return ("RH",) if self.model == "SL" else ()

    def special_cases(self) -> tuple[str, ...]:
        """The models on its boundary."""
        return () if self.model == "SL" else ("SL",)

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, type(self)) or other.established_size != self.established_size:
            return None
        if not set(other.effects.names) <= set(self.effects.names):
            return None
        if other.model == self.model:
            return self.nests_clusters(other, "interior")
        return self.nests_clusters(
            other, "boundary" if other.model in self.special_cases() else None
        )
