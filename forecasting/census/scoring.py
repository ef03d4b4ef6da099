"""How a forecast of counts is scored, and the forecast of "no change" that it must beat."""

import numpy as np
from scipy import stats

from allee.common.checks import Array
from allee.forecasting.result import LEVELS

PROBABILITIES = np.array(list(LEVELS.values()))


def pinball(quantiles: Array, observed: Array, unit: float = 1.0) -> Array:
    """The mean pinball loss of quantiles (..., `LEVELS`) on the scale log(1 + count / unit).

    It is a proper score (Gneiting and Raftery 2007): intervals too wide and too narrow both lose.
    """
    miss = np.log1p(observed / unit)[..., None] - np.log1p(quantiles / unit)
    return np.maximum(PROBABILITIES * miss, (PROBABILITIES - 1) * miss).mean(axis=-1)


def walk_scale(times: Array, counts: Array, ahead: Array, unit: float = 1.0) -> Array:
    """The standard deviation so far `ahead` of a driftless random walk in log(1 + count / unit)."""
    return np.sqrt(np.mean(np.diff(np.log1p(counts / unit)) ** 2 / np.diff(times)) * ahead)


def no_change(times: Array, counts: Array, ahead: Array, unit: float = 1.0) -> Array:
    """That walk's quantiles (ahead, `LEVELS`) from the last count, by Student's t; none below 0."""
    scores = stats.t.ppf(PROBABILITIES, len(counts) - 1)
    moves = np.outer(walk_scale(times, counts, ahead, unit), scores)
    return unit * np.expm1(np.clip(np.log1p(counts[-1] / unit) + moves, 0, 600))
