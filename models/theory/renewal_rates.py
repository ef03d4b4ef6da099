"""Growth of an age-structured population from its schedule of survival and births.

Each function takes `ages` above 0, and the net `maternity` l(x) m(x) at them: daughters born at
each age per newborn female, (..., ages). Leading axes, such as posterior draws, are kept.
"""

import numpy as np
from numpy.typing import ArrayLike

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
    """The r that solves Euler and Lotka's sum of exp(-r x) l(x) m(x) = 1; -inf where R0 is 0."""
    x, weights = _checked(ages, maternity)
    barren = np.asarray(weights.sum(axis=-1) == 0)
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(barren[..., None], 1.0, weights))
    return np.where(barren, -np.inf, euler_lotka_root(x, logs))


def euler_lotka_root(ages: Array, log_maternity: Array) -> Array:
    """`intrinsic_rate` from the logs of a maternity, unchecked. An age of 0 needs a log below 0.

    The log of the sum is convex and falls with r. So Newton's method climbs steadily to the root
    from below, where it starts: at the r that makes the largest term 1.
    """
    with np.errstate(divide="ignore"):
        r = (log_maternity / ages).max(axis=-1)
    for _ in range(200):
        terms = log_maternity - r[..., None] * ages
        largest = terms.max(axis=-1)
        shares = np.exp(terms - largest[..., None])
        total = shares.sum(axis=-1)
        excess = largest + np.log(total)
        r = r + excess * total / (shares @ ages)
        if np.all(np.abs(excess) < 1e-10):
            break
    return r
