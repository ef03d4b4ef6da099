"""The stochastic RH-logistic (Dennis 1989, eq. 4.29).

Counts fix the curve of growth against size far better than the four parameters behind it. As
theta grows the curve becomes Volterra's parabola, with growth_rate, capacity and birth_rate all
infinite, along a ridge too thin to follow in those parameters. So the search runs on shapes.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.estimation.census.logistic import LogisticLikelihood, NoAlleeLikelihood
from allee.estimation.core.likelihood import Likelihood, Quantity
from allee.estimation.core.optimise import inverse_curvature
from allee.estimation.core.parameters import INDIVIDUALS, PER_TIME, Array, Parameter, positive
from allee.estimation.core.surface import NEGLIGIBLE, Solution, in_batches

_ZERO = 1e-7  # a rate per gap, or a w, that a converged search cannot tell from its limit


def terms(shapes: Array, near: float = 1e-4) -> tuple[Array, Array, Array, Array]:
    """Growth rate, crowding, shortage and w in ``g = r - c z - s / (w + (1 - w) z)``.

    They are infinite at w = 1, so w is held `near` to its ends.
    """
    level, slope, bend = shapes[:, 0], shapes[:, 1], shapes[:, 2]
    w = np.clip(shapes[:, 3], near**3, 1 - near)
    bend = np.where(shapes[:, 3] > w, np.maximum(bend, slope * (1 - w)), bend)
    crowding, shortage = bend / (1 - w) - slope, bend / (1 - w) ** 2
    return level + crowding + shortage, crowding, shortage, w


def _from_terms(rate: Array, crowding: Array, shortage: Array, w: Array, noise: Array) -> Array:
    level, slope = rate - crowding - shortage, shortage * (1 - w) - crowding
    return np.column_stack([level, slope, shortage * (1 - w) ** 2, w, noise])


def _root(values: Array) -> Array:
    return np.sqrt(np.maximum(values, 0.03 * np.abs(values) + 1e-6))


class _Chart(NamedTuple):
    """Coordinates for some of the shapes; squares put their limits at finite places."""

    shapes: Callable[[Array], Array]
    coordinates: Callable[[Array], Array]


def _tail(shapes: Array) -> list[Array]:
    return [np.arcsin(np.sqrt(shapes[:, 3])), np.sqrt(shapes[:, 4])]


# Any concave curve, which may need negative crowding or growth.
_FREE = _Chart(
    lambda z: np.column_stack([z[:, :2], z[:, 2] ** 2, np.sin(z[:, 3]) ** 2, z[:, 4] ** 2]),
    lambda s: np.column_stack([s[:, :2], _root(s[:, 2]), *_tail(s)]),
)
_UNCROWDED = _Chart(
    lambda z: np.column_stack(
        [
            z[:, 0],
            z[:, 1] ** 2,
            (z[:, 1] * np.cos(z[:, 2])) ** 2,
            np.sin(z[:, 2]) ** 2,
            z[:, 3] ** 2,
        ]
    ),
    lambda s: np.column_stack([s[:, 0], _root(s[:, 1]), *_tail(s)]),
)
_NO_GROWTH = _Chart(
    lambda z: _from_terms(
        0 * z[:, 0], z[:, 0] ** 2, z[:, 1] ** 2, np.sin(z[:, 2]) ** 2, z[:, 3] ** 2
    ),
    lambda s: np.column_stack([_root(terms(s)[1]), _root(terms(s)[2]), *_tail(s)]),
)


def _allowed(shapes: Array) -> NDArray[np.bool_]:
    """Whether growth rate and crowding are not negative, or are the limit of such."""
    rate, crowding, _, w = terms(shapes, 1e-6)
    declining = (w > 1 - 2e-6) & (shapes[:, 2] < _ZERO)
    return (crowding > -_ZERO) & ((rate > -_ZERO) | declining)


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
        return _from_terms(rate, rate * self.largest / params[:, 1], birth * w, w, variance)

    def natural(self, shapes: Array, near: float = 1e-4) -> Array:
        """The parameters of each shape, held short of their limits by an amount set by `near`."""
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
        rate, crowding, shortage = (_root(values) ** 2 for values in (rate, crowding, shortage))
        return self.natural(_from_terms(rate, crowding, shortage, w, shapes[:, 4]))

    def _search(self, chart: _Chart, starts: Array, responses: Array, gain: float) -> Array:
        z = chart.coordinates(starts.reshape(-1, 5)).reshape(*starts.shape[:2], -1)
        found = self.climb(lambda z, y: self.height(chart.shapes(z), y), z, responses, gain)
        return np.column_stack([chart.shapes(found.z), found.value])

    def _shape_starts(self, responses: Array) -> tuple[Array, Array]:
        """The best straight line with its log-likelihood appended, and starts for a bent one."""
        line = np.column_stack(self.best_line(responses, 1e-7))
        rough = self.candidates(responses)
        # The line itself, bent a little, is the better start where growth is fast.
        bent = np.repeat(line[:, None, :5], rough.shape[1], axis=1)
        bent[..., 2:4] = np.stack([0.1 * np.abs(rough[..., 2]), rough[..., 3]], axis=-1)
        rough[..., 2] = np.maximum(rough[..., 2], 0.0)
        return line, np.hstack([rough, bent])

    def _improve(
        self, line: Array, starts: Array, responses: Array, gain: float
    ) -> tuple[Array, Array]:
        """The best shape for each response, and its log-likelihood."""
        best, rows = line.copy(), np.arange(len(responses))
        shrinking = np.zeros(len(responses), dtype=bool)
        # Where the free search ends outside the model, the best lies on one of its two edges.
        for chart in (_FREE, _UNCROWDED, _NO_GROWTH):
            found = self._search(chart, starts[rows], responses[rows], gain)
            better, allowed = found[:, 5] > best[rows, 5] + NEGLIGIBLE, _allowed(found)
            best[rows[better & allowed]] = found[better & allowed]
            shrinking[rows] |= better & (terms(found)[0] < 0)
            rows = rows[better & ~allowed] if chart is _FREE else np.flatnonzero(shrinking)
            if rows.size == 0:
                break
        return best[:, :5], best[:, 5]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        shapes, heights = self._improve(*self._shape_starts(responses), responses, 1e-4)
        return self.natural(shapes), heights

    def solve(self) -> Solution:
        response = self.response[None]
        line, [starts] = self._shape_starts(response)
        lines, copies = (np.repeat(a, len(starts), axis=0) for a in (line, response))
        shapes, heights = self._improve(lines, starts[:, None], copies, 1e-11)
        shapes, llf = shapes[[heights.argmax()]], heights.max()
        if shapes[0, 2] == 0 and shapes[0, 0] > shapes[0, 1]:
            return self._without_shortage()
        rate, crowding = (float(values[0]) for values in terms(shapes)[:2])
        point, beyond = self.natural(shapes)[0], self.natural(shapes, 1e-5)[0]
        estimate = np.where(beyond > 3 * point, np.inf, np.where(3 * beyond < point, 0.0, point))
        if shapes[0, 3] < _ZERO:
            estimate[3:] = np.inf, 0.0
        if rate < _ZERO and crowding < _ZERO:
            estimate[1] = np.nan
        chart = _NO_GROWTH if rate < _ZERO else _UNCROWDED if crowding < _ZERO else _FREE
        return Solution(
            estimate, float(llf), self._covariance(chart, shapes, estimate), point, beyond
        )

    def _covariance(self, chart: _Chart, shapes: Array, estimate: Array) -> Array:
        """By the delta method from the chart; NaN for the parameters at a limit."""

        def height(z: Array, _: object) -> Array:
            return in_batches(lambda r: self.height(chart.shapes(z[r]), response), len(z), 1)

        response, start = self.response[None], chart.coordinates(shapes)
        z = self.climb(lambda z, y: self.height(chart.shapes(z), y), start[None], response, 1e-9).z
        steps = 1e-6 * np.eye(z.shape[1])
        up, down = (self.natural(chart.shapes(z + way * steps)) for way in (1, -1))
        slopes = np.where((estimate > 0) & (estimate < np.inf), (up - down) / 2e-6, np.nan)
        return slopes.T @ inverse_curvature(height, z[0]) @ slopes

    def _without_shortage(self) -> Solution:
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

    def derived(self) -> dict[str, Quantity]:
        return {"critical_density": Quantity(self.critical_density, unit=INDIVIDUALS)}

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        return NoAlleeLikelihood(self.table).with_response(self.response), self

    def asymptotic_caution(self, null: Solution) -> str:
        return (
            "birth_rate has no meaning when theta is 0, so no chi-squared mixture is the null "
            'distribution here, and this p-value is only a guide. Use method="bootstrap".'
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if limits.get("theta") == np.inf:
            reason = (
                "Growth against size is a parabola or a line over the counts seen (Volterra's "
                "limit), which fixes the curve but not these parameters."
            )
        elif limits.get("theta") == 0 and "birth_rate" in limits:
            reason = (
                "The counts fix only the product of birth_rate and theta: they all lie above the "
                "size at which half the females mate."
            )
        elif limits.get("theta") == 0:
            reason = "The counts show no shortage of mates: the model has become the logistic."
        else:
            return super().explain_limit(limits)
        return reason

    def cautions(self, solution: Solution) -> list[str]:
        return [
            *super().cautions(solution),
            "Counts hardly separate birth_rate from theta. Rely on the fitted curve and the "
            "critical density, and give sample a prior for birth_rate from the species' biology.",
        ]
