"""A move for emcee that jumps anywhere in the posterior, from an approximation made beforehand.

Walkers that move by each other's differences take about a hundred steps to cross a long, bent
ridge. A mixture of Student distributions, fitted to the posterior by a few rounds of importance
sampling, crosses it in one. The mixture is fixed before the chains start and every jump faces the
Metropolis-Hastings test, so a poor approximation costs time but not correctness.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from allee.estimation.core.parameters import Array

_DEGREES = 5  # of freedom: tails heavier than the posterior's, so that no walker sticks there
_COMPONENTS, _DRAWS, _EM_STEPS = 8, 2000, 8
# The power of the posterior that each round fits. One under 1 keeps its thin arms covered.
_TEMPERING = (0.5, 0.6, 0.8, 0.8)
_WIDE_SHARE = 0.2  # of each component's jumps that go twice as far


@dataclass(frozen=True, eq=False)
class Mixture:
    """Student distributions with these `shares`, `centres` and Cholesky `roots` of their scales."""

    shares: Array
    centres: Array
    roots: Array

    @cached_property
    def _whitening(self) -> tuple[Any, Array]:
        heights = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return np.linalg.inv(self.roots).transpose(0, 2, 1), heights[:, None]

    def log_parts(self, points: Array) -> Array:
        """Each component's weighted log density, less one constant: (components, points)."""
        inverses, heights = self._whitening
        distances = (((points - self.centres[:, None]) @ inverses) ** 2).sum(axis=2)
        return heights - (_DEGREES + points.shape[1]) / 2 * np.log1p(distances / _DEGREES)

    def draw(self, count: int, rng: Any) -> Array:
        """Random points, from a NumPy generator of either generation."""
        chosen = np.searchsorted(np.cumsum(self.shares[:-1]), rng.random(count))
        steps = self.roots[chosen] @ rng.standard_normal((count, self.centres.shape[1], 1))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.centres[chosen] + steps[..., 0] * stretch


def _bend_terms(points: Array, ceilings: Array) -> Array:
    return np.exp(np.minimum(points[:, 1:] - ceilings, 0.0))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A `Mixture` for points whose first coordinate has been straightened.

    A growth rate trades off against losses, which are sampled as logs, so its ridge is a curve.
    Taking away its regression on their exponentials (up to `ceilings`) leaves a straight one, and
    changes no volume.
    """

    mixture: Mixture
    ceilings: Array
    slopes: Array

    def _sheared(self, points: Array, way: int) -> Array:
        moved = points.copy()
        moved[:, 0] += way * _bend_terms(points, self.ceilings) @ self.slopes
        return moved

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.mixture.log_parts(self._sheared(points, -1)), axis=0)

    def draw(self, count: int, rng: Any) -> Array:
        return self._sheared(self.mixture.draw(count, rng), 1)

    def propose(self, points: Array, rng: Any) -> tuple[Array, Array]:
        """New points and the log of their Hastings ratios, as `emcee.moves.MHMove` asks."""
        proposed = self.draw(len(points), rng)
        here, there = self.log_density(np.vstack([points, proposed])).reshape(2, -1)
        return proposed, here - there


def _fitted(points: Array, weights: Array, components: int, rng: np.random.Generator) -> Mixture:
    """A mixture for weighted points, by a few steps of expectation-maximisation."""
    effective = 1 / (weights**2).sum()
    mean = weights @ points
    whole = (weights * (points - mean).T) @ (points - mean)
    whole += np.diag(1e-6 * points.var(axis=0) + 1e-24)
    root = np.linalg.cholesky(whole)
    seeds = points[rng.choice(len(points), components, p=weights)]
    mixture = Mixture(np.full(components, 1 / components), seeds, np.array([root / 4] * components))
    # Each component is shrunk towards the whole, as if by one point more.
    shrinkage = 1 / effective
    for _ in range(_EM_STEPS):
        owned = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-300
        shares = owned.sum(axis=1)
        centres = owned @ points / shares[:, None]
        away = points - centres[:, None]
        scatter = (owned[..., None] * away).transpose(0, 2, 1) @ away + shrinkage * whole
        roots = np.linalg.cholesky(0.8 * scatter / (shares + shrinkage)[:, None, None])
        mixture = Mixture(shares, centres, roots)
    evened = np.sqrt(mixture.shares)  # a small part is the likeliest to have been understated
    return Mixture(
        np.outer([1 - _WIDE_SHARE, _WIDE_SHARE], evened / evened.sum()).ravel(),
        np.vstack([mixture.centres, mixture.centres]),
        np.vstack([mixture.roots, 2 * mixture.roots]),
    )


def _proposal(points: Array, weights: Array, components: int, rng: np.random.Generator) -> Proposal:
    ceilings = points[weights > 1e-3 * weights.max(), 1:].max(axis=0) + 0.5
    terms, roots = _bend_terms(points, ceilings), np.sqrt(weights)
    design = np.column_stack([terms, np.ones(len(points))])
    slopes = np.linalg.lstsq(roots[:, None] * design, roots * points[:, 0], rcond=1e-6)[0][:-1]
    straight = np.column_stack([points[:, 0] - terms @ slopes, points[:, 1:]])
    return Proposal(_fitted(straight, weights, components, rng), ceilings, slopes)


def approximate(
    log_posterior: Callable[[Array], Array], spread: Array, rng: np.random.Generator
) -> Proposal:
    """A proposal close to a posterior, starting from some points `spread` over it."""
    proposal = _proposal(spread, np.full(len(spread), 1 / len(spread)), 1, rng)
    for power in _TEMPERING:
        points = proposal.draw(_DRAWS, rng)
        ratios = power * log_posterior(points) - proposal.log_density(points)
        # Capping the largest weights keeps a few lucky points from deciding the next mixture.
        cap = np.sort(ratios)[-2 * (spread.shape[1] + 5)]
        if cap > -np.inf:
            weights = special.softmax(np.minimum(ratios, cap))
            proposal = _proposal(points, weights, _COMPONENTS, rng)
    return proposal
