"""The log-likelihood as a surface: its top, its profiles, and the limits that it runs to."""

import itertools
from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import special

from allee.common.errors import DataError
from allee.estimation.core.contract import Likelihood, Part, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import (
    Derivatives,
    Index,
    Optimum,
    from_gradient,
    inverse_curvature,
    maximise,
    maximise_from_best,
)
from allee.estimation.search.ridges import Ridges

# Takes points (batch, p) and responses (batch or 1, n), as `Likelihood.log_likelihood` does.
OfResponses: TypeAlias = Callable[[Array, Array], Array]

NEGLIGIBLE = 1e-6  # a difference in log-likelihood that no data analysis could turn on
_REACH = 20.0  # a profile still level at exp(20) times the scale is level for good
_FARTHEST = 600.0
_CELLS = 1_000_000  # batch x observations held in memory at once


class End(NamedTuple):
    """Where a walk along a profile stopped. At a limit, `before` is one step short of `z`."""

    z: Array
    before: Array
    at_limit: bool


def in_batches(function: Callable[[slice], Array], rows: int, width: int) -> Array:
    """Evaluate log-densities in bounded memory, with NaN read as impossible."""
    size = max(1, _CELLS // max(width, 1))
    with np.errstate(all="ignore"):
        values = np.concatenate([function(slice(i, i + size)) for i in range(0, rows, size)])
    return np.where(np.isnan(values), -np.inf, values)


def maximise_each(
    log_likelihood: OfResponses,
    starts: Array,
    responses: Array,
    tolerance: float,
    searches: int = 1,
    gradient: OfResponses | None = None,
) -> Optimum:
    """Maximise ``log_likelihood(z, responses)`` over coordinates z, for each response.

    `starts` is (responses, candidates, coordinates), or without the first if they share them.
    A `gradient` takes what `log_likelihood` does.
    """
    count, width = responses.shape

    def of_each(function: OfResponses, z: Array, owner: Index) -> Array:
        def batch(rows: slice) -> Array:
            return function(z[rows], responses[owner[rows]] if count > 1 else responses)

        return in_batches(batch, len(z), width)

    starts = np.broadcast_to(starts, (count, *starts.shape[-2:]))
    derivatives = None if gradient is None else from_gradient(partial(of_each, gradient))
    height = partial(of_each, log_likelihood)
    return maximise_from_best(height, starts, tolerance, searches, derivatives)


SomeLikelihood = TypeVar("SomeLikelihood", bound=Likelihood)


class Surface(Generic[SomeLikelihood]):
    """A likelihood in the unbounded coordinates of its `Space`."""

    def __init__(self, likelihood: SomeLikelihood) -> None:
        self.likelihood, self.space = likelihood, likelihood.space

    @cached_property
    def starts(self) -> Array:
        return self.space.free(Search.of(self.likelihood).starts())

    def __call__(self, z: Array, which: Index | None = None) -> Array:
        response = self.likelihood.response[None]
        return in_batches(
            lambda rows: self.likelihood.log_likelihood(self.space.natural(z[rows]), response),
            len(z),
            response.size,
        )

    def _gradient(self, z: Array, response: Array) -> Array:
        slopes = Search.of(self.likelihood).log_likelihood_gradient(self.space.natural(z), response)
        return slopes * np.exp(self.space.log_slope(z))

    def _derivatives(self, anchor: Array, free: np.ndarray) -> Derivatives | None:
        """Those along the `free` coordinates, with the rest at `anchor`, if there is a gradient."""
        if not (Search.of(self.likelihood).has_gradient and free.any()):
            return None
        response = self.likelihood.response[None]

        def gradient(values: Array, which: Index) -> Array:
            z = _merge(anchor, free, values)
            slopes = in_batches(lambda i: self._gradient(z[i], response), len(z), response.size)
            return slopes[:, free]

        return from_gradient(gradient)

    def _climb(
        self, log_likelihood: OfResponses, responses: Array, searches: int, tolerance: float
    ) -> Optimum:
        """For each response, the best of several searches from the most likely starts."""

        def height(z: Array, response: Array) -> Array:
            return log_likelihood(self.space.natural(z), response)

        gradient = self._gradient if Search.of(self.likelihood).has_gradient else None
        return maximise_each(height, self.starts, responses, tolerance, searches, gradient)

    def refit(
        self, responses: Array, log_likelihood: OfResponses | None = None
    ) -> tuple[Array, Array]:
        """Maximisers and maxima for many responses; repeated ones are fitted once.

        A likelihood with no gradient may give them in a shorter form, with its `log_likelihood`.
        """
        log_likelihood = log_likelihood or self.likelihood.log_likelihood
        distinct, position = np.unique(responses, axis=0, return_inverse=True)
        found = self._climb(log_likelihood, distinct, searches=2, tolerance=1e-8)
        return self.space.natural(found.z)[position.ravel()], found.value[position.ravel()]

    def solve(self) -> Solution:
        """Find the maximum, then ask of each loosely held parameter whether it is at a limit."""
        response = self.likelihood.response[None]
        found = self._climb(self.likelihood.log_likelihood, response, searches=6, tolerance=1e-11)
        z, top = found.z[0], float(found.value[0])
        if top == -np.inf:
            raise DataError(
                f"{self.likelihood.table.source.name} cannot arise under the "
                f"{self.likelihood.title}. Check the data, or choose another model."
            )
        estimate, beyond = self.space.natural(z), z
        held = np.ones(len(z), dtype=bool)
        spread = inverse_curvature(self, z, self._derivatives(z, held))
        for j in np.flatnonzero(np.diag(spread) > 4.0).tolist():
            # Parameters may reach their limits only together, as a baseline and an effect do.
            ridge = spread[j] / spread[j, j]
            down, up = (self.walk(beyond, j, way, top - NEGLIGIBLE, ridge=ridge) for way in (-1, 1))
            held[j] = not (down.at_limit or up.at_limit)
            if down.at_limit and up.at_limit:
                estimate[j] = np.nan
            elif down.at_limit:
                estimate[j], beyond = self.space.lower[j], down.z
            elif up.at_limit:
                estimate[j], beyond = self.space.upper[j], up.z
        level = Search.of(self.likelihood).find_ridges(self.space.natural(z), np.zeros_like(held))
        # The others' errors must allow for a ridge's height, so only its anchors are held.
        held = (held | level.confounded) & ~level.anchors
        covariance = self.covariance(z, held, spread if held.all() else None)
        estimate[level.confounded] = np.nan
        covariance[level.confounded] = covariance[:, level.confounded] = np.nan
        point, further = self.space.natural(z), self.space.natural(beyond)
        return Solution(estimate, top, covariance, point, further, bool(found.converged[0]))

    def covariance(self, z: Array, free: np.ndarray, spread: Array | None = None) -> Array:
        """The Wald covariance of the `free` parameters at `z`, and NaN for the rest.

        `spread` is that of their coordinates, if it is already known.
        """
        if spread is None:
            spread = inverse_curvature(
                lambda values, _: self(_merge(z, free, values)), z[free], self._derivatives(z, free)
            )
        slope = np.exp(self.space.log_slope(z)[free])
        covariance = np.full((len(z), len(z)), np.nan)
        covariance[np.ix_(free, free)] = spread * np.outer(slope, slope)
        return covariance

    def profile(self, j: int, coordinate: float, guesses: Array) -> tuple[Array, float]:
        """The best point with coordinate `j` fixed, and its log-likelihood."""
        return self.search_at(j, coordinate, guesses, afresh=1)

    def search_at(
        self, j: int, coordinate: float, guesses: Array, afresh: int
    ) -> tuple[Array, float]:
        """As `profile`, climbing from the best guess and from the `afresh` best starts."""
        others = np.arange(guesses.shape[1]) != j
        anchor = np.full(len(others), coordinate)

        def height(free: Array, which: Index | None = None) -> Array:
            return self(_merge(anchor, others, free))

        # A guess may sit on a plateau at another parameter's limit, so also start afresh.
        groups = [(guesses[:, others], 1)]
        if others.any():
            groups.append((np.unique(self.starts[:, others], axis=0), afresh))
        starts = np.vstack([g[np.argsort(-height(g), kind="stable")[:n]] for g, n in groups])
        found = maximise(height, starts, 1e-9, self._derivatives(anchor, others))
        best = np.argmax(found.value)
        return _merge(anchor, others, found.z)[best], float(found.value[best])

    def walk(
        self,
        z: Array,
        j: int,
        way: int,
        level: float,
        step: float = 3.0,
        exact: bool = False,
        ridge: Array | None = None,
    ) -> End:
        """Follow parameter `j`'s profile down (-1) or up (1) until it is below `level`.

        With `exact`, stop on the crossing itself rather than on the first step past it. `ridge`
        is a first guess at how far each coordinate moves for a unit of this one.
        """
        value, heading = float(self(z[None])[0]), np.zeros(len(z)) if ridge is None else way * ridge
        farthest = max(_FARTHEST, way * z[j])
        while True:
            target = z[j] + way * step
            ahead, reached = self.profile(j, target, np.array([z, z + heading * step]))
            if reached < level:
                stop = self._crossing(j, z, value, ahead, reached, level) if exact else ahead
                return End(stop, stop, False)
            level_off = way * target >= _REACH and step >= 3.0 and abs(reached - value) < 1e-4
            if level_off or way * target > farthest:
                return End(ahead, z, True)
            z, value, heading = ahead, reached, (ahead - z) / step
            step = min(2 * step, max(3.0, abs(target) / 4))

    def _crossing(
        self, j: int, inside: Array, high: float, outside: Array, low: float, level: float
    ) -> Array:
        from scipy import optimize  # slow to import, and no forecast needs it

        if high <= level:
            return inside
        known = {inside[j]: (inside, high), outside[j]: (outside, low)}

        def gap(coordinate: float) -> float:
            if coordinate not in known:
                near = sorted(known, key=lambda c: abs(c - coordinate))[:2]
                a, b = (known[c][0] for c in near)
                between = a + (b - a) * (coordinate - a[j]) / (b[j] - a[j])
                known[coordinate] = self.profile(j, coordinate, np.array([a, between]))
            # The root of the fall is nearly linear in the parameter, so few steps are needed.
            fall = np.clip(high - known[coordinate][1], 0.0, 1e4 + high - level)
            return float(np.sqrt(fall) - np.sqrt(high - level))

        root = optimize.brentq(gap, inside[j], outside[j], xtol=1e-8 * abs(outside[j] - inside[j]))
        gap(root)
        return known[root][0]


def starting_grid(size: int) -> Array:
    """Unbounded coordinates from which to search: a grid for up to three parameters, else 0."""
    levels = (0.0, -2.0, 2.0, -4.0, 4.0) if size <= 3 else (0.0,)
    return np.array(list(itertools.product(levels, repeat=size)))


def student_drop(alpha: float, observations: int, df: int) -> float:
    """The `Search.interval_drop` that makes a linear regression's intervals Student's exactly."""
    return float(observations / 2 * np.log1p(special.fdtri(1, df, 1 - alpha) / df))


class Search(Part):
    """How a likelihood's maximum is found, where it can do better than the general search."""

    has_gradient: bool = False
    """Whether it writes `log_likelihood_gradient`, which pays from about five parameters."""

    def log_likelihood_gradient(self, params: Array, response: Array) -> Array:
        """The slope of the log-likelihood in each parameter: (batch, parameters)."""
        raise NotImplementedError(f"{type(self).__name__} must write log_likelihood_gradient.")

    def find_ridges(self, point: Array, known: np.ndarray) -> Ridges:
        """Where parameters other than the `known` can trade off with no change in the fit."""
        return Ridges(np.zeros((len(point), 0)), *np.zeros((2, len(point)), bool))

    def estimable_count(self, solution: Solution) -> int:
        """How many parameters the data tell apart, for AIC and the df of a test."""
        level = self.find_ridges(solution.point, np.zeros(len(solution.point), bool))
        return int(np.count_nonzero(~level.anchors))

    def starts(self) -> Array:
        """Candidate starting values (candidates, parameters); searches begin at the best."""
        return self.likelihood.space.natural(starting_grid(len(self.likelihood.parameters)))

    def solve(self) -> Solution:
        """The maximum. Override where a closed form or a library does better."""
        return Surface(self.likelihood).solve()

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Finite maximisers (batch, parameters) and maxima (batch,) for many responses."""
        return Surface(self.likelihood).refit(responses)

    def interval_drop(self, alpha: float) -> float:
        """How far the profile log-likelihood falls at the ends of a 1 - alpha interval."""
        return float(special.chdtri(1, alpha) / 2)

    def interval_drop_holding(self, alpha: float, held: Collection[str]) -> float:
        """`interval_drop` when these parameters are known, and so cost no degrees of freedom."""
        return self.interval_drop(alpha)

    def pooled(self) -> Likelihood:
        """The same model on fewer rows, where adding rows up changes no likelihood ratio."""
        return self.likelihood


def best_fit(likelihood: Likelihood) -> tuple[Array, float]:
    """The maximiser and the maximum, without the search for limits that `solve` adds."""
    (point,), (top,) = Search.of(likelihood).refit(likelihood.response[None])
    return point, float(top)


def _merge(anchor: Array, mask: np.ndarray, free: Array) -> Array:
    """Copies of `anchor` with the masked coordinates taken from each row of `free`."""
    z = np.tile(anchor, (len(free), 1))
    z[:, mask] = free
    return z
