"""Deaths out of the effective number at risk: what the life table and the death rate share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from allee.common.errors import ArgumentError
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Conditions, Predictions
from allee.estimation.core.proportions import times_log
from allee.estimation.survival.counts import (
    BIASED,
    check_breaks,
    interval_counts,
    listed,
    span_label,
    split_by,
)


def share(part: Array, whole: Array, empty: float) -> Array:
    """``part / whole``, or `empty` where the whole is 0."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), empty)


class SurvivalLikelihood(Likelihood, Predictions, Conditions):
    """A model of the chance of living from the first age of the data to a later one."""

    kind = "survival"
    x, y = "age", "share surviving"
    first_age: float
    ages: Array
    """Where the data's own survival curve is known."""

    @abstractmethod
    def log_survival(self, params: Array, since: Array, until: Array) -> Array:
        """Log of the chance of living from each age in `since` to that in `until`: (batch, n)."""

    def step_survival(self, params: Array, edges: ArrayLike, **covariates: Any) -> Array:
        """The chance of living from each of these ages to the next: (batch, edges - 1)."""
        ages = check_breaks(edges)
        return np.exp(self.log_survival(params, ages[:-1], ages[1:], **covariates))

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        ages = design["age"].to_numpy()
        return np.exp(self.log_survival(params, np.full(len(ages), self.first_age), ages))

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        design = super().design(self.ages if x is None else x, **columns)
        if design["age"].min() < self.first_age:
            raise ArgumentError(f"These data say nothing of ages below {self.first_age:g}.")
        return design


class IntervalLikelihood(SurvivalLikelihood, Sampling):
    """Binomial deaths in each closed interval (Cutler and Ederer 1958).

    The response is the deaths, then the effective survivors, who may be fractional. An open last
    interval is no part of it: everyone dies there in the end, whatever the parameters.
    """

    references = ("Cutler and Ederer 1958",)

    def __init__(
        self,
        table: Table,
        model: str,
        breaks: ArrayLike | None,
        gaps: bool,
        covariates: Sequence[str] = (),
    ) -> None:
        listed = None if breaks is None else check_breaks(breaks).tolist()
        super().__init__(table, model)
        self.counts, self.notes = interval_counts(table, listed, gaps, covariates)
        # JSON has no infinity, so the open end is recorded as text, which reads back as a float.
        self.options = {"breaks": listed and [age if age < np.inf else "inf" for age in listed]}
        closed = self.counts[self.counts["end"] < np.inf]
        self.start, self.ages, deaths, self.effective = (
            closed[name].to_numpy() for name in ("start", "end", "deaths", "effective")
        )
        self.first_age, self.width = float(self.start.min()), self.ages - self.start
        self.labels = [span_label(a, b) for a, b in zip(self.start, self.ages, strict=True)]
        if covariates:
            groups = (", ".join(map(str, row)) for row in closed[list(covariates)].to_numpy())
            self.labels = [f"{a} ({b})" for a, b in zip(self.labels, groups, strict=True)]
        self.response = np.r_[deaths, self.effective - deaths]

    @abstractmethod
    def log_chances(self, params: Array) -> tuple[Array, Array]:
        """Logs of the chance of surviving and of dying in each interval."""

    @staticmethod
    def split(response: Array) -> tuple[Array, Array]:
        """Deaths and survivors."""
        half = response.shape[-1] // 2
        return response[..., :half], response[..., half:]

    def coarseness(self) -> list[str]:
        """A caution if counting part-watched individuals as halves biases q beyond its error.

        With a constant hazard h in an interval, and leaving or entering uniform over it, each
        who left adds ``h p / q - 1 + q / 2`` to the expected ``deaths - q effective``, and each
        entrant ``d - q (3/4 - d / (2 h))``, where ``d = 1 - q / h`` is its chance of dying there.
        """
        deaths, survivors = self.split(self.response)
        closed, trials = self.counts[self.counts["end"] < np.inf], deaths + survivors
        left, entered = (
            closed.filter(names).sum(axis=1).to_numpy(float)
            for names in (["lost", "withdrawn"], ["entered"])
        )
        q = (deaths + 0.5) / (trials + 1)
        hazard = -np.log1p(-q)
        dies = 1 - q / hazard
        excess = left * (hazard * (1 - q) / q - 1 + q / 2)
        excess += entered * (dies - q * (0.75 - dies / (2 * hazard)))
        errors = share(excess, np.sqrt(trials * q * (1 - q)), 0.0)
        # Where almost all die, the halves outweigh the true survivors and q is no guide to h.
        biased = (np.abs(errors) >= BIASED) | ((left + entered > 0) & (q > 0.9))
        if abs(errors.sum()) >= BIASED * np.sqrt(len(errors)):  # small biases add up over ages
            biased |= np.abs(errors) >= np.abs(errors).mean()
        if not biased.any():
            return []
        return [
            f"At ages {listed(self.labels, biased)} many died and some were watched for only part "
            "of the interval. The actuarial method is then biased, so intervals and the posterior "
            "may cover less often than stated. Narrower age classes help."
        ]

    @property
    def nobs(self) -> int:
        """Effective numbers at risk, summed over the intervals."""
        return round(float(self.effective.sum()))

    def pointwise(self, params: Array, response: Array) -> Array:
        (deaths, survivors), (log_p, log_q) = self.split(response), self.log_chances(params)
        ways = -np.log1p(deaths + survivors) - special.betaln(deaths + 1, survivors + 1)
        return ways + times_log(survivors, log_p) + times_log(deaths, log_q)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        """A fractional individual takes part with that probability, so deaths are binomial."""
        log_q = self.log_chances(params)[1]
        trials = np.floor(self.effective + rng.random(log_q.shape)).astype(np.int64)
        deaths = rng.binomial(trials, np.exp(log_q))
        return np.hstack([deaths, trials - deaths]).astype(float)

    def outcomes(self, responses: Array) -> Array:
        return self.split(responses)[0]

    def observed(self, response: Array) -> pd.DataFrame:
        """Survival to each interval's end, as far as someone was at risk throughout."""
        deaths, survivors = self.split(response)
        rows = self.design().assign(
            start=self.start, p=share(survivors, deaths + survivors, np.nan)
        )
        curves = []
        for group in split_by(rows, self.covariates):
            before = np.r_[self.first_age, group["age"].to_numpy()[:-1]]
            joined = np.isclose(group["start"], before, rtol=1e-9, atol=0)
            curve = np.cumprod(np.where(joined, group["p"], np.nan))
            curves.append(group.drop(columns=["start", "p"]).assign(observed=curve))
        return pd.concat(curves).dropna()

    def residuals(self, params: Array) -> pd.DataFrame:
        """Of the share dying; 0 where nobody was at risk."""
        deaths, survivors = self.split(self.response)
        (log_p, log_q), trials = self.log_chances(params[None]), deaths + survivors
        excess = deaths - trials * np.exp(log_q[0])
        pearson = share(excess, np.sqrt(trials * np.exp(log_p[0] + log_q[0])), 0.0)
        return pd.DataFrame(
            {"response": share(excess, trials, 0.0), "pearson": pearson}, self.labels
        )
