"""What a sampler takes and what it gives. No sampler knows of fits, likelihoods or priors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array


@dataclass(frozen=True)
class Density:
    """A posterior density over `size` unbounded coordinates, up to a constant.

    Attributes
    ----------
    log
        Its log at each of many points, (batch, size) to (batch,): minus infinity where a point is
        impossible, and never NaN.
    candidates
        Gives points from which to look for its modes. By default they are standard normal.
    gradient
        Gives `log` at one point, (size,), together with its gradient, where that is known.
        Ensembles and importance sampling do without it, and serve up to a few dozen coordinates.
    has_ridges
        Whether it is far from an ellipse.
    """

    log: Callable[[Array], Array]
    size: int
    candidates: Callable[[np.random.Generator], Array] | None = None
    gradient: Callable[[Array], tuple[float, Array]] | None = None
    has_ridges: bool = False

    def first_points(self, rng: np.random.Generator) -> Array:
        """The `candidates`."""
        return self.candidates(rng) if self.candidates else rng.standard_normal((100, self.size))


class Run(NamedTuple):
    """Draws (chain, draw, coordinate), and each coordinate's R-hat, bulk ESS and tail ESS.

    `divergent` is the share of a gradient sampler's steps that it could not follow.
    """

    draws: Array
    diagnostics: Array
    steps: int
    converged: bool
    divergent: float = 0.0
