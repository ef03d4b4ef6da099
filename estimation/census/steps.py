"""A census as steps from one count to the next, on which its rivals are tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allee.estimation.core.parameters import Array

_THETAS = 5


@dataclass(frozen=True)
class Steps:
    """The steps of a census that began from a count above zero, in order of series and time.

    Attributes
    ----------
    before, after
        The size at the start and end of each step.
    ends, gaps
        The time at which it ended, and its length.
    series
        The number of its series.
    lowering
        (steps, terms): each can only lower growth, as the size does under crowding.
    covariates
        (steps, terms): each can change growth either way.
    """

    before: Array
    after: Array
    ends: Array
    gaps: Array
    series: NDArray[np.intp]
    lowering: Array
    covariates: Array

    @cached_property
    def free_terms(self) -> Array:
        """The level and the covariates, over the length of each step."""
        return np.column_stack([np.ones(len(self.gaps)), self.covariates]) * self.gaps[:, None]

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """The working response of each step, and the size that it was expected to reach.

        They come from iteratively reweighted least squares, with no rival and no Allee effect.
        """
        terms = np.hstack([self.free_terms, self.lowering * self.gaps[:, None]])
        terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
        typical, log_ratio = np.median(self.before), np.zeros(len(self.gaps))
        for _ in range(30):
            expected = self.before * np.exp(log_ratio)
            working = log_ratio + self.after / expected - 1
            weights = 1 / np.sqrt(self.gaps * (1 + typical / self.before))
            fitted = terms @ np.linalg.lstsq(terms * weights[:, None], working * weights)[0]
            move = np.abs(fitted - log_ratio).max()
            if move < 1e-6:
                break
            log_ratio = log_ratio + (fitted - log_ratio) / max(move, 1.0)
        return working, expected

    @cached_property
    def allee_terms(self) -> Array:
        """N / (theta + N), for theta among the lower sizes: (steps, thetas)."""
        least, most = np.quantile(self.before, [0.05, 0.75])
        thetas = np.geomspace(least, most, _THETAS)
        return (self.before * self.gaps)[:, None] / (thetas + self.before[:, None])


def crowding_terms(sizes: Array) -> Array:
    """Crowding in proportion to size, and crowding that sets in only near the largest sizes.

    Without the second, growth that is level and then falls would bend as an Allee effect does.
    """
    return (sizes[:, None] / sizes.max(initial=1e-300)) ** np.array([1, 3])
