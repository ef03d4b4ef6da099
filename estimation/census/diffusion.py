"""Density-independent growth with environmental noise (Dennis, Munholland and Scott 1991)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import ArgumentError
from allee.common.notes import Call, Note, Option
from allee.common.summary import Block, number
from allee.datasets.table import Table
from allee.estimation.census.series import DRAWN_START, LogScaleLikelihood
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import PER_TIME, Array, Parameter, positive
from allee.estimation.core.parts import Start
from allee.estimation.search.climb import Optimum
from allee.estimation.search.region import KnownRegion, Region
from allee.estimation.verdicts.testing import Nesting, bootstrap_advised


class DiffusionLikelihood(LogScaleLikelihood):
    """Log counts as Brownian motion with drift, seen exactly or with normal error.

    With error, each series' true starting size has a flat prior, which makes this the
    likelihood of the differences between log counts.
    """

    references: tuple[str, ...] = ("Dennis, Munholland and Scott 1991",)
    switches = ("observation_error",)

    def __init__(
        self, table: Table, model: str = "diffusion", observation_error: bool = False
    ) -> None:
        super().__init__(table, model, observation_error=observation_error)
        self.inexact = self.uncertain_start = observation_error
        self.require_enough(spare=int(self.inexact))
        self.require_noise()

    @property
    def title(self) -> str:
        title = "diffusion census model"
        return f"{title} with observation error" if self.inexact else title

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        rate = 1 / self.gap
        return (
            Parameter("drift", stats.norm(0, 0.5 * rate), -np.inf, scale=0.1 * rate, unit=PER_TIME),
            positive("variance", 0.02 * rate, PER_TIME),
            *([positive("observation_variance", 0.02)] if self.inexact else []),
        )

    def _step_errors(self, params: Array, response: Array) -> tuple[Array, Array]:
        """Each log count less its prediction from those before, and that error's variance."""
        errors = self.growth(self.before(response), response) - params[:, :1] * self.gaps
        variances = np.broadcast_to(params[:, 1:2] * self.gaps, errors.shape).copy()
        if self.inexact:  # the Kalman filter, written for differences
            noise = params[:, 2]
            variances += 2 * noise[:, None]
            for i in np.flatnonzero(~self.opens):
                carried = noise / variances[:, i - 1]
                errors[:, i] += carried * errors[:, i - 1]
                variances[:, i] -= carried * noise
        return errors, variances

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        shape = (len(params), len(self.gaps))
        changes = rng.normal(params[:, :1] * self.gaps, np.sqrt(params[:, 1:2] * self.gaps))
        if self.inexact:
            late, first = rng.normal(0.0, np.sqrt(params[:, 2:]), (2, *shape))
            changes += late - np.where(self.opens, first, np.roll(late, 1, axis=1))
        return self.run(len(params), lambda counts, i: counts * np.exp(changes[:, i]))

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return np.repeat(params[:, :1], len(design), axis=1)

    def _start_of(self, params: Array, series: str, rng: np.random.Generator) -> Start:
        if not self.inexact:
            return super()._start_of(params, series, rng)
        noise, mean, share = params[:, 2], np.log(self._last_count(series)), np.zeros(len(params))
        if (last := self.last_step(series)) is not None:
            errors, variances = self._step_errors(params, self.response[None])
            share = noise / variances[:, last]  # of the last surprise that is counting error
            mean = mean - share * errors[:, last]
        sizes = np.exp(rng.normal(mean, np.sqrt(noise * (1 - share))))
        return Start(sizes, DRAWN_START)

    def _regress(self, responses: Array) -> Array:
        """The estimates without observation error: (batch, 2)."""
        changes = self.growth(self.before(responses), responses)
        drift = changes.sum(axis=1, keepdims=True) / self.gaps.sum()
        variance = ((changes - drift * self.gaps) ** 2 / self.gaps).mean(axis=1, keepdims=True)
        return np.hstack([drift, variance])

    def _splits(self, responses: Array) -> Array:
        """Starts that share the noise between process and observer: (batch, shares, 3)."""
        drift, total = self._regress(responses).T[:, :, None]
        share = np.array([0.002, 0.03, 0.15, 0.4, 0.7, 0.97])
        columns = drift + 0 * share, total * share, total * (1 - share) * self.gap / 2
        return np.stack(columns, axis=-1)

    def starts(self) -> Array:
        response = self.response[None]
        return self._splits(response)[0] if self.inexact else self._regress(response)

    def refit(self, responses: Array) -> tuple[Array, Array]:
        if not self.inexact:
            params = self._regress(responses)
            return params, self.log_likelihood(params, responses)
        scale, splits = np.array([p.scale for p in self.parameters]), self._splits(responses)

        def natural(z: Array) -> Array:  # by square roots, so that a variance of 0 is in reach
            return scale * np.hstack([z[:, :1], z[:, 1:] ** 2])

        def search(starts: Array) -> Optimum:
            z = np.concatenate([starts[..., :1], np.sqrt(starts[..., 1:])], axis=-1)
            return self.maximise_each(
                lambda z, y: self.log_likelihood(natural(z), y), z, responses, 1e-8
            )

        # There is often one peak with nearly all the noise in the counts, and one without.
        low, high = search(splits[:, :2] / scale), search(splits[:, 2:] / scale)
        z = np.where((low.value > high.value)[:, None], low.z, high.z)
        return natural(z), np.maximum(low.value, high.value)

    def solve(self) -> Solution:
        if self.inexact:
            return super().solve()
        [estimate], [llf] = self.refit(self.response[None])
        variance = estimate[1]
        covariance = np.diag([variance / self.gaps.sum(), 2 * variance**2 / self.nobs])
        return Solution(estimate, float(llf), covariance, estimate, estimate)

    def region(self, solution: Solution, alpha: float) -> Region:
        if self.inexact:
            return super().region(solution, alpha)
        # Student's interval for the drift, and the chi-squared one for the variance.
        (drift, variance), steps = solution.estimate, self.nobs
        error = np.sqrt(variance * steps / (steps - 1) / self.gaps.sum())
        reach = stats.t.isf(alpha / 2, steps - 1) * error
        variances = steps * variance / stats.chi2.isf([alpha / 2, 1 - alpha / 2], steps - 1)
        bounds = np.array([[drift - reach, drift + reach], variances])
        return KnownRegion(self, solution, alpha, lambda drop: bounds)

    def unbiased_variance(self, solution: Solution) -> float:
        if self.inexact:
            return super().unbiased_variance(solution)
        return float(solution.estimate[1] * self.nobs / (self.nobs - 1))

    def details(self, solution: Solution) -> list[Block]:
        if self.inexact:
            return []
        return [
            f"Unbiased variance: {number(self.unbiased_variance(solution))}. The intervals are "
            f"exact (Student's t and chi-squared, {self.nobs - 1} df)."
        ]

    def nests(self, other: Likelihood) -> Nesting:
        return "boundary" if other.model == self.model and self.inexact else None

    def asymptotic_caution(self, null: Solution) -> str:
        if self.nobs >= 100 or "observation_variance" not in self.names:
            return ""
        return bootstrap_advised(
            "In under 100 steps the large-sample test finds observation error too often where "
            "there is none."
        )

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        raise ArgumentError(
            "The diffusion model has no Allee test. Fit ",
            Option("model", "RH-logistic", "fit_census"),
            " (or RH, for a small population counted in full), and test that fit.",
            code="no-allee-test",
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if "variance" in limits:
            return (
                "All the noise has been put down to the counting. That is common in short series, "
                "and is no evidence of safety: a forecast at this estimate would show no risk. "
                "Forecast from the posterior, and compare the fit without observation error."
            )
        return "The counts show no sign of observation error."

    def doubts(self, solution: Solution) -> list[str]:
        closes = np.roll(self.opens, -1)
        first, last = self.origins[self.opens].sum(), self.response[closes].sum()
        if self.opens.sum() < 2 or solution.estimate[0] <= 0 or last > 0.75 * first:
            return []
        return [
            Note(
                "The shared drift is upward, yet the series' last counts add up to "
                f"{1 - last / first:.0%} less than their first: it counts small series as much as "
                "large ones. For the trend of their total use ",
                Call("red_list"),
                ".",
                code="total-fell",
            )
        ]

    def cautions(self, solution: Solution) -> list[str]:
        notes = super().cautions(solution)
        if self.inexact and self.nobs < 100:
            notes.append(
                "Under 100 steps separate the two variances poorly: variance tends to come out "
                "too low, and 95% intervals may cover only about 85% of the time."
            )
        return notes
