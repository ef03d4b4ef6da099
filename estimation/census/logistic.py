"""The stochastic logistic, with and without the RH term (Dennis 1989, eqs. 4.23 and 4.29)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.census.series import LogScaleLikelihood
from allee.estimation.census.shapes import basis, straight
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import INDIVIDUALS, PER_TIME, Array, Parameter, positive
from allee.estimation.search.climb import inverse_curvature
from allee.estimation.search.surface import Surface
from allee.estimation.verdicts.testing import Nesting
from allee.models import curves
from allee.models.populations.diffusion import transition_logistic

MOST_STEPS = 2000
_SUBSTEPS = 8  # in a gap of the median length
_INDEPENDENT = 5.0  # relaxation times in a gap, after which the last count hardly matters
_CHECKED = 100  # steps compared with the fine solution
_ACCURATE = 0.2  # error in log-likelihood, summed over the steps, above which a fit says so


class LogisticLikelihood(LogScaleLikelihood):
    """``dN = r N (1 - N / K) dt + sigma N dZ``, in Ito's sense.

    The transition density is computed from a "shape": five numbers that give the curve of
    per-capita growth against size, and the noise (see `census.shapes`). Time is then in typical
    gaps, and size is relative to the `largest` count. The logistic's curve is a straight line.
    """

    references: tuple[str, ...] = ("Dennis 1989, eqs. 4.23 and 4.28",)

    def __init__(self, table: Table, model: str = "logistic") -> None:
        super().__init__(table, model)
        self.require_enough(spare=2)
        self.require_noise()
        if len(self.gaps) > MOST_STEPS:
            raise DataError(
                f"{table.source.name} has {len(self.gaps):,} steps, and the {model} model takes "
                f"at most {MOST_STEPS:,}. Fit fewer series at a time."
            )
        self.largest, self._spans = float(table.numbers("count").max()), self.gaps / self.gap
        substeps = _SUBSTEPS * np.maximum(np.floor(self._spans + 0.6180339), 1)
        self._substeps = np.minimum(substeps, transition_logistic.MOST_SUBSTEPS).astype(np.int64)

    @property
    def like_state_space(self) -> tuple[str, curves.Curve]:
        return "Ricker", curves.SL

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            positive("growth_rate", 0.3 / self.gap, PER_TIME, 1.2),
            positive("capacity", 2 * self.size, INDIVIDUALS, 1.5),
            positive("variance", 0.02 / self.gap, PER_TIME, 1.5),
        )

    def shapes(self, params: Array) -> Array:
        """The shape of each parameter vector: (batch, 5)."""
        rate, capacity, variance = params[:, 0] * self.gap, params[:, 1], params[:, 2] * self.gap
        crowding = rate * self.largest / capacity
        return straight(rate - crowding, crowding, variance)

    def logs(self, counts: Array) -> Array:
        """Log counts relative to the largest."""
        with np.errstate(divide="ignore"):
            return np.log(counts / self.largest)

    def _log_densities(self, shapes: Array, response: Array) -> Array:
        shapes, before, after = self.paired(shapes, response)
        values = transition_logistic.log_densities(
            self.logs(before), self.logs(after), self._spans, self._substeps, shapes
        )
        return np.where(np.isnan(values), -np.inf, values)

    def shape_log_likelihood(self, shapes: Array, response: Array) -> Array:
        """The log-likelihood of each shape."""
        return self._log_densities(shapes, response).sum(axis=1)

    def pointwise(self, params: Array, response: Array) -> Array:
        return self._log_densities(self.shapes(params), response)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        shapes = self.shapes(params)

        def step(counts: Array, i: int) -> Array:
            span, substeps = self._spans[i], 6 * int(self._substeps[i])
            logs = transition_logistic.draw(self.logs(counts), span, substeps, shapes, rng)
            return self.largest * np.exp(logs)

        return self.run(len(params), step)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        sizes = design["count"].to_numpy() / self.largest
        return transition_logistic.drift(sizes, self.shapes(params).T[:, :, None])[0] / self.gap

    def standardised(self, params: Array, response: Array) -> Array:
        shapes, before, after = self.paired(self.shapes(params), response)
        mean, variance = transition_logistic.moments(self.logs(before), self._spans, shapes)
        return (self.logs(after) - mean) / np.sqrt(variance)

    def regress(self, responses: Array, w: Array | None = None) -> Array:
        """A rough shape for each response, by regressing changes in log count on size.

        That takes each step as one Euler step. The curve is a line, unless `w` is given.
        """
        with np.errstate(all="ignore"):
            before = self.before(responses)
            changes = self.growth(before, responses) / np.sqrt(self._spans)
        seen = np.isfinite(changes)
        z, changes = np.where(seen, before / self.largest, 1.0), np.where(seen, changes, 0.0)
        w = np.ones((len(z), 1)) * (np.nan if w is None else w)
        terms = np.nan_to_num(basis(z, w)) * (seen * np.sqrt(self._spans))[..., None]
        fitted = np.linalg.pinv(terms) @ changes[..., None]
        variance = ((changes - (terms @ fitted)[..., 0]) ** 2).sum(axis=1) / (seen.sum(axis=1) + 1)
        level, slope, bend = fitted[..., 0].T
        w = np.nan_to_num(w[:, 0], nan=1.0)
        return np.column_stack([level + variance / 2, slope, bend, w, variance + 1e-30])

    def _line_starts(self, responses: Array) -> Array:
        """Starts as level, crowding and variance: (batch, starts, 3)."""
        level, slope, _, _, variance = self.regress(responses).T[:, :, None]
        centre = np.median(self.before(responses), axis=1, keepdims=True) / self.largest
        centre = np.clip(centre, 1e-30, 1e30)
        growth = level + slope * (centre - 1)
        # One Euler step understates a fast return to capacity, and the noise that goes with it.
        faster = np.array([0.3, 1.0, 1.6, 4.0])
        crowding = np.maximum(-slope, 0.003 / np.maximum(centre, 1.0)) * faster
        noise = variance * np.maximum(1.0, np.minimum(crowding * centre, faster))
        return np.stack([growth + crowding * (centre - 1), crowding, noise], axis=-1)

    def starts(self) -> Array:
        level, crowding, variance = self._line_starts(self.response[None])[0].T
        rate = np.maximum(level + crowding, 0.1 * crowding)
        return np.column_stack([rate, self.largest * rate / crowding, variance]) / [
            self.gap,
            1.0,
            self.gap,
        ]

    def best_line(self, responses: Array, gain: float) -> tuple[Array, Array]:
        """The best shape in which growth does not rise with density, and its log-likelihood."""

        def shapes(z: Array) -> Array:
            return straight(z[:, 0], z[:, 1] ** 2, z[:, 2] ** 2)

        starts = self._line_starts(responses)
        starts[..., 1:] = np.sqrt(starts[..., 1:])
        found = self.maximise_each(
            lambda z, y: self.shape_log_likelihood(shapes(z), y), starts, responses, gain
        )
        return shapes(found.z), found.value

    def refit(self, responses: Array) -> tuple[Array, Array]:
        def natural(z: Array) -> Array:  # square roots of growth, crowding and variance
            rate, crowding, variance = z.T**2 + 1e-30
            capacity = self.largest * rate / crowding
            return np.column_stack([rate / self.gap, capacity, variance / self.gap])

        starts = self._line_starts(responses)
        starts[..., 0] = np.maximum(starts[..., 0] + starts[..., 1], 0.1 * starts[..., 1])
        found = self.maximise_each(
            lambda z, y: self.log_likelihood(natural(z), y), np.sqrt(starts), responses, 1e-6
        )
        return natural(found.z), found.value

    def solve(self) -> Solution:
        solution = super().solve()
        rate, _, variance = solution.estimate
        if not (rate < np.inf and (rate - variance / 2) * self.gaps.min() > _INDEPENDENT):
            return solution
        # So fast a return leaves the likelihood level to within the error of its approximation,
        # which alone has made this a peak. Report the limit.
        surface, (far, farther) = Surface(self), np.log([1e9, 1e10])
        z, ray = self.space.free(solution.point), np.array([1.0, 0.0, 1.0])
        z, llf = surface.profile(0, z[0] + far, (z + far * ray)[None])
        if llf < solution.llf - _ACCURATE:
            return solution
        point, beyond = self.space.natural(np.array([z, z + (farther - far) * ray]))
        spread = inverse_curvature(lambda v, _: surface(np.insert(v, 0, z[0], axis=1)), z[1:])
        covariance = np.full((3, 3), np.nan)
        covariance[1, 1] = spread[0, 0] * point[1] ** 2
        return Solution(np.array([np.inf, point[1], np.inf]), llf, covariance, point, beyond)

    def approximation_error(self, params: Array) -> float:
        """Summed absolute error in the log-likelihood, against a fine solution; NaN if none."""
        chosen = np.unique(np.linspace(0, len(self.gaps) - 1, _CHECKED).astype(int))
        starts, ends = self.logs(self.before(self.response)), self.logs(self.response)
        shape = self.shapes(params[None])[0]
        with np.errstate(all="ignore"):
            fine = [
                transition_logistic.fine_log_density(starts[i], ends[i], self._spans[i], shape)
                for i in chosen.tolist()
            ]
        errors = np.abs(self.pointwise(params[None], self.response[None])[0, chosen] - fine)
        return float(errors.mean() * len(self.gaps))

    def nests(self, other: Likelihood) -> Nesting:
        return None

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        raise ArgumentError(
            "The logistic model has no Allee test. Fit ",
            Option("model", "RH-logistic", "fit_census"),
            " and test that.",
            code="no-allee-test",
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if limits.get("variance") == np.inf:
            return (
                "Each count is independent of the last, so they are too far apart, or too "
                "inexact, to show how fast the population returns to its capacity."
            )
        if limits.get("growth_rate") == 0:
            return Note(
                "The population declines at every size seen, which this model can explain only by "
                "crowding that would ease as it shrinks. That understates risk: use ",
                Option("model", "diffusion", "fit_census"),
                ".",
            )
        if limits.get("capacity") == np.inf:
            return "Growth does not slow over the counts seen, so they show no capacity."
        return super().explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        notes, error = super().cautions(solution), self.approximation_error(solution.point)
        if not error <= _ACCURATE:
            size = "could not be checked" if np.isnan(error) else f"is out by up to {error:.2g}"
            notes.append(
                f"The log-likelihood is approximate, and at this estimate it {size}, because the "
                "counts change so much between one and the next. Take the fit as rough."
            )
        relaxation = -transition_logistic.drift(
            self.before(self.response) / self.largest, self.shapes(solution.point[None])[0]
        )[1]
        if relaxation @ self._spans < 25 or self.nobs < 30:
            notes.append(
                Note(
                    "The series has under 30 steps, or saw few returns towards capacity. Such fits "
                    "overstate density dependence, even in a random walk, and so understate risk; "
                    "95% intervals may cover only about 85% of the time. Compare ",
                    Option("model", "diffusion", "fit_census"),
                    ".",
                )
            )
        return notes


class NoAlleeLikelihood(LogisticLikelihood):
    """The null of the RH-logistic's test: growth is level, or falls in a line with density.

    It is the logistic with a growth rate of either sign. Held above 0, a plain decline would
    fit the RH term better, and pass for an Allee effect.
    """

    @property
    def title(self) -> str:
        return "per-capita growth does not rise with density"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        level = Parameter("level", stats.norm(), -np.inf)
        return level, positive("crowding", 1.0), positive("noise", 1.0)

    def shapes(self, params: Array) -> Array:
        return straight(*params.T)

    def starts(self) -> Array:
        return self._line_starts(self.response[None])[0]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        shapes, heights = self.best_line(responses, 1e-7)
        return shapes[:, [0, 1, 4]] * [1, -1, 1], heights

    def solve(self) -> Solution:
        [point], [llf] = self.refit(self.response[None])
        return Solution(point, float(llf), np.full((3, 3), np.nan), point, point)
