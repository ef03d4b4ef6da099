"""Growth of an age-structured population from its schedule of survival and births.

Each function takes `ages` above 0, and the net `maternity` l(x) m(x) at them: daughters born at
each age per newborn female, (..., ages). Leading axes, such as posterior draws, are kept.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array
from allee.common.errors import ModelError


def _checked(ages: ArrayLike, maternity: ArrayLike) -> tuple[Array, Array]:
    x, weights = np.asarray(ages, dtype=float), np.asarray(maternity, dtype=float)
    if x.ndim != 1 or x.size == 0 or not np.all(np.isfinite(x) & (x > 0)):
        raise ModelError(f"ages must be a list of finite ages above 0; got {ages!r}.")
    if weights.shape[-1:] != x.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ModelError(
            f"maternity must hold a finite number from 0 up for each of {x.size} ages."
        )
    return x, weights


def net_reproductive_rate(ages: ArrayLike, maternity: ArrayLike) -> Array:
    """R0 = sum of l(x) m(x): the daughters that a newborn female can expect."""
    return _checked(ages, maternity)[1].sum(axis=-1)


def generation_time(ages: ArrayLike, maternity: ArrayLike) -> Array:
    """Sum of x l(x) m(x), over R0: a cohort's mean age at giving birth. NaN where R0 is 0."""
    x, weights = _checked(ages, maternity)
    with np.errstate(invalid="ignore"):
        return weights @ x / weights.sum(axis=-1)


def intrinsic_rate(ages: ArrayLike, maternity: ArrayLike) -> Array:
    """The r that solves Euler and Lotka's sum of exp(-r x) l(x) m(x) = 1; -inf where R0 is 0.

    The log of that sum is convex and falls with r, so Newton's method converges from anywhere.
    """
    x, weights = _checked(ages, maternity)
    barren = np.asarray(weights.sum(axis=-1) == 0)
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(barren[..., None], 1.0, weights))
    r = np.zeros(weights.shape[:-1])
    for _ in range(200):
        terms = logs - r[..., None] * x
        excess = special.logsumexp(terms, axis=-1)
        r = r + excess / (np.exp(terms - excess[..., None]) @ x)
        if np.all(np.abs(excess) < 1e-10):
            break
    return np.where(barren, -np.inf, r)
