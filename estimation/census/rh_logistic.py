"""The stochastic RH-logistic (Dennis 1989, eq. 4.29).

Counts fix the curve of growth against size far better than the four parameters behind it. As
theta grows the curve becomes Volterra's parabola, with growth_rate, capacity and birth_rate all
infinite, along a ridge too thin to follow in those parameters. So the search runs on the
"shapes" of `census.shapes`, in which that limit is an ordinary point:

1. Fit the best straight line, which is the model without mate shortage.
2. From several values of theta, fit the best concave curve.
3. If that needs a negative growth rate or crowding, fit again with that term held at 0.
4. Turn the best shape into parameters, reporting as 0 or infinite any that tend there.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from allee.common.notes import Blank, Note, Option
from allee.estimation.census.logistic import LogisticLikelihood, NoAlleeLikelihood
from allee.estimation.census.shape_region import ShapeRegion
from allee.estimation.census.shapes import (
    CONCAVE,
    NO_CROWDING,
    NO_GROWTH,
    ZERO,
    Parametrisation,
    from_terms,
    starting_root,
    terms,
    within_model,
)
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import INDIVIDUALS, PER_TIME, Array, Parameter, positive
from allee.estimation.core.parts import Quantity
from allee.estimation.search.climb import inverse_curvature
from allee.estimation.search.region import Region
from allee.estimation.search.surface import NEGLIGIBLE, in_batches
from allee.estimation.verdicts.testing import bootstrap_advised
from allee.models import curves


class RHLogisticLikelihood(LogisticLikelihood):
    """``dN = N (r - r N / K - birth_rate theta / (theta + N)) dt + sigma N dZ`` (Ito)."""

    references: tuple[str, ...] = ("Dennis 1989, eq. 4.29",)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *super().parameters,
            positive("birth_rate", 0.6 / self.gap, PER_TIME, 1.2),
            positive("theta", self.size / 4, INDIVIDUALS),
        )

    def shapes(self, params: Array) -> Array:
        rate, variance, birth = params[:, [0, 2, 3]].T * self.gap
        w = params[:, 4] / (params[:, 4] + self.largest)
        return from_terms(rate, rate * self.largest / params[:, 1], birth * w, w, variance)

    def natural(self, shapes: Array, near: float = 1e-4) -> Array:
        """The parameters of each shape: the inverse of `shapes`.

        One that would be 0 or infinite is given a finite value, more extreme the smaller `near`.
        """
        rate, crowding, shortage, w = terms(shapes, near)
        shortage = np.maximum(shortage - np.minimum(rate, 0.0) * (w > 0.5), near**3 * w)
        rate, crowding = np.maximum(rate, near**2), np.maximum(crowding, near**2)
        capacity, theta = self.largest * rate / crowding, self.largest * w / (1 - w)
        rates = np.array([rate, shapes[:, 4], shortage / w]) / self.gap
        return np.column_stack([rates[0], capacity, rates[1], rates[2], theta])

    def candidates(self, responses: Array) -> Array:
        """Rough shapes with theta from far below the counts to far above: (batch, starts, 5)."""
        centre = np.clip(np.median(self.before(responses), axis=1) / self.largest, 1e-9, 1e3)
        thetas = centre[:, None] * np.geomspace(0.01, 30, 6)
        return np.stack(
            [self.regress(responses, t[:, None] / (1 + t[:, None])) for t in thetas.T], 1
        )

    def starts(self) -> Array:
        shapes = self.candidates(self.response[None])[0]
        rate, crowding, shortage, w = terms(shapes)
        rate, crowding, shortage = (
            starting_root(values) ** 2 for values in (rate, crowding, shortage)
        )
        return self.natural(from_terms(rate, crowding, shortage, w, shapes[:, 4]))

    def _search(self, form: Parametrisation, starts: Array, responses: Array, gain: float) -> Array:
        """Each response's best shape of one form, with its log-likelihood as a sixth column."""
        z = form.coordinates(starts.reshape(-1, 5)).reshape(*starts.shape[:2], -1)
        found = self.maximise_each(
            lambda z, y: self.shape_log_likelihood(form.shapes(z), y), z, responses, gain
        )
        return np.column_stack([form.shapes(found.z), found.value])

    def _shape_starts(self, responses: Array) -> tuple[Array, Array]:
        """The best straight line with its log-likelihood appended, and starts for a bent one."""
        line = np.column_stack(self.best_line(responses, 1e-7))
        rough = self.candidates(responses)
        # The line itself, bent a little, is the better start where growth is fast.
        bent = np.repeat(line[:, None, :5], rough.shape[1], axis=1)
        bent[..., 2:4] = np.stack([0.1 * np.abs(rough[..., 2]), rough[..., 3]], axis=-1)
        rough[..., 2] = np.maximum(rough[..., 2], 0.0)
        return line, np.hstack([rough, bent])

    def _best_shapes(
        self, line: Array, starts: Array, responses: Array, gain: float
    ) -> tuple[Array, Array]:
        """The best shape for each response, and its log-likelihood; the `line` unless beaten."""
        best, rows = line.copy(), np.arange(len(responses))
        shrinking = np.zeros(len(responses), dtype=bool)
        # Where the free search ends outside the model, the best lies on one of its two edges.
        for form in (CONCAVE, NO_CROWDING, NO_GROWTH):
            found = self._search(form, starts[rows], responses[rows], gain)
            better, allowed = found[:, 5] > best[rows, 5] + NEGLIGIBLE, within_model(found)
            best[rows[better & allowed]] = found[better & allowed]
            shrinking[rows] |= better & (terms(found)[0] < 0)
            rows = rows[better & ~allowed] if form is CONCAVE else np.flatnonzero(shrinking)
            if rows.size == 0:
                break
        return best[:, :5], best[:, 5]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        shapes, maxima = self._best_shapes(*self._shape_starts(responses), responses, 1e-4)
        return self.natural(shapes), maxima

    def solve(self) -> Solution:
        response = self.response[None]
        line, [starts] = self._shape_starts(response)
        lines, copies = (np.repeat(a, len(starts), axis=0) for a in (line, response))
        shapes, maxima = self._best_shapes(lines, starts[:, None], copies, 1e-11)
        shapes, llf = shapes[[maxima.argmax()]], maxima.max()
        if shapes[0, 2] == 0 and shapes[0, 0] > shapes[0, 1]:
            return self._without_shortage()
        rate, crowding = (float(values[0]) for values in terms(shapes)[:2])
        point, beyond = self.natural(shapes)[0], self.natural(shapes, 1e-5)[0]
        # A parameter that keeps moving as the limit is approached more closely is at that limit.
        estimate = np.where(beyond > 3 * point, np.inf, np.where(3 * beyond < point, 0.0, point))
        if shapes[0, 3] < ZERO:
            estimate[3:] = np.inf, 0.0
        if rate < ZERO and crowding < ZERO:
            estimate[1] = np.nan
        form = NO_GROWTH if rate < ZERO else NO_CROWDING if crowding < ZERO else CONCAVE
        return Solution(
            estimate, float(llf), self._covariance(form, shapes, estimate), point, beyond
        )

    def _covariance(self, form: Parametrisation, shapes: Array, estimate: Array) -> Array:
        """The parameters' covariance; NaN for those at a limit.

        It is the inverse observed information in the coordinates of `form`, carried to the
        parameters by the delta method.
        """

        def objective(z: Array, _: object) -> Array:
            return in_batches(
                lambda r: self.shape_log_likelihood(form.shapes(z[r]), response), len(z), 1
            )

        response, start = self.response[None], form.coordinates(shapes)
        z = self.maximise_each(
            lambda z, y: self.shape_log_likelihood(form.shapes(z), y), start[None], response, 1e-9
        ).z
        steps = 1e-6 * np.eye(z.shape[1])
        up, down = (self.natural(form.shapes(z + way * steps)) for way in (1, -1))
        slopes = np.where((estimate > 0) & (estimate < np.inf), (up - down) / 2e-6, np.nan)
        return slopes.T @ inverse_curvature(objective, z[0]) @ slopes

    def _without_shortage(self) -> Solution:
        """The logistic's solution, with theta at 0 and so birth_rate undetermined."""
        plain = LogisticLikelihood(self.table).with_response(self.response).solve()
        covariance, birth = np.full((5, 5), np.nan), 1 / self.gap
        covariance[:3, :3] = plain.covariance
        return Solution(
            np.append(plain.estimate, [np.nan, 0.0]),
            plain.llf,
            covariance,
            np.append(plain.point, [birth, 1e-12 * self.largest]),
            np.append(plain.beyond, [birth, 1e-14 * self.largest]),
            plain.converged,
        )

    def critical_density(self, params: Array) -> Array:
        """The lower root of g (Dennis 1989, eq. 3.30); 0 if g(0) >= 0, inf if g < 0 throughout."""
        rate, capacity, _, birth, theta = params.T
        b, c = 1 - theta / capacity, theta * (birth - rate) / rate
        spare = b**2 - 4 * c / capacity
        exists = (b > 0) & (spare >= 0)
        root = 2 * c / np.where(exists, b + np.sqrt(np.abs(spare)), 1.0)
        return np.where(c <= 0, 0.0, np.where(exists, root, np.inf))

    @property
    def without_allee_effect(self) -> tuple[str, float]:
        return "theta", 0.0

    @property
    def like_state_space(self) -> tuple[str, curves.Curve]:
        return "Ricker", curves.RH

    def region(self, solution: Solution, alpha: float) -> Region:
        return ShapeRegion(self, solution, alpha, self.natural, self.candidates)

    def derived(self) -> dict[str, Quantity]:
        return {"critical_density": Quantity(self.critical_density, unit=INDIVIDUALS)}

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        return NoAlleeLikelihood(self.table).with_response(self.response), self

    def asymptotic_caution(self, null: Solution) -> str:
        return bootstrap_advised(
            "birth_rate has no meaning when theta is 0, so no chi-squared mixture is the null "
            "distribution here, and this p-value is only a guide."
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if limits.get("theta") == np.inf:
            return (
                "Growth against size is a parabola or a line over the counts seen (Volterra's "
                "limit), which fixes the curve but not these parameters."
            )
        if limits.get("theta") == 0 and "birth_rate" in limits:
            return (
                "The counts fix only the product of birth_rate and theta: they all lie above the "
                "size at which half the females mate."
            )
        if limits.get("theta") == 0:
            return "The counts show no shortage of mates: the model has become the logistic."
        return super().explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        return [
            *super().cautions(solution),
            Note(
                "Counts hardly separate birth_rate from theta. Rely on the fitted curve and the "
                "critical density, and take a prior for birth_rate from the species' biology: ",
                Option("priors", {"birth_rate": Blank()}, "sample"),
                ".",
            ),
        ]
