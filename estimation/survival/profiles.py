"""Profile-likelihood bounds on functions of many binomial chances.

One Lagrange multiplier gives every chance in closed form, so the cost grows with the number of
intervals and not, as in the general search, with its cube.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from allee.estimation.core.parameters import Array
from allee.estimation.survival.binomial import share
from allee.models.numerics.bisection import bisect


def fall(p: Array, deaths: Array, survivors: Array) -> Array:
    """How far the log-likelihood at chances `p` of surviving lies below its maximum."""
    trials = deaths + survivors
    terms = special.rel_entr(survivors, trials * p) + special.rel_entr(deaths, trials * (1 - p))
    return terms.sum(axis=-1)


def _furthest(chances: Callable[[Array], Array], inside: Callable[[Array], np.ndarray]) -> Array:
    """The largest t in (-60, 60), row by row, whose `chances` are still `inside` the region."""
    return bisect(lambda t: inside(chances(t))[:, None], np.full((1, 1), -60.0), 60.0, 48)[0]


def product_bounds(
    powers: Array, deaths: Array, survivors: Array, drop: float
) -> tuple[Array, Array]:
    """Least and greatest ``prod(p ** powers)`` for each row (Thomas and Grunkemeier 1975)."""
    trials = deaths + survivors

    def inside(p: Array) -> np.ndarray:
        return fall(p, deaths, survivors) <= drop

    def chances(multiplier: Array) -> Array:
        pull = multiplier * powers
        return np.clip(share(survivors + pull, trials + pull, 1.0), 0.0, 1.0)

    upper = chances(np.exp(_furthest(lambda t: chances(np.exp(t)), inside)))
    limit = share(np.broadcast_to(survivors, powers.shape), powers, np.inf).min(1, keepdims=True)
    pull = np.where((limit > 0) & (limit < np.inf), limit, 1.0) * (1 - 1e-13)
    t = _furthest(lambda t: chances(-pull * special.expit(t)), inside)
    multiplier = pull * special.expit(t)
    lower = chances(-multiplier)
    # An interval without deaths stays at 1 until the multiplier reaches its limit, and then
    # takes all of the fall that is left.
    with np.errstate(all="ignore"):
        spare = np.maximum(drop - fall(lower, deaths, survivors), 0.0) / multiplier[:, 0]
    least = np.exp(special.xlogy(powers, lower).sum(axis=1) - spare)
    least = np.where(limit[:, 0] == 0, 0.0, np.where(limit[:, 0] == np.inf, 1.0, least))
    return least, np.exp(special.xlogy(powers, upper).sum(axis=1))


def _pulled_up(pull: Array, good: Array, trials: Array) -> Array:
    """The p that maximises ``good log p + (trials - good) log(1 - p) + pull p``."""
    slack = trials - pull
    root = np.sqrt(slack**2 + 4 * pull * good)
    p = np.where(slack > 0, share(2 * good, slack + root, 1.0), share(root - slack, 2 * pull, 1.0))
    return np.minimum(p, 1.0)


def extreme_chances(
    slopes: Callable[[Array], Array], deaths: Array, survivors: Array, drop: float, upward: bool
) -> Array:
    """The chances in the region at which an increasing function is greatest, or least.

    `slopes` is its gradient. Each round moves half way to the extreme of its tangent plane.
    """
    trials = deaths + survivors
    p = share(survivors, trials, float(upward))
    for _ in range(100):
        slope = slopes(p)
        slope /= slope.max()

        def chances(t: Array, slope: Array = slope) -> Array:
            moved = _pulled_up(np.exp(t) * slope, survivors if upward else deaths, trials)
            return moved if upward else 1 - moved

        best = chances(_furthest(chances, lambda p: fall(p, deaths, survivors) <= drop))[0]
        if np.abs(best - p).max() < 1e-5:
            break
        p = (p + best) / 2
    return best
