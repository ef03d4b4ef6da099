"""The exact time at which density-independent diffusion first falls to a threshold."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array, amounts


def first_passage_probability(
    time: ArrayLike,
    *,
    start: ArrayLike,
    threshold: ArrayLike,
    drift: ArrayLike,
    variance: ArrayLike,
) -> Array:
    """The chance that a size whose log is Brownian motion has fallen to `threshold` by `time`.

    With ``d = log(start / threshold)`` and ``s = sqrt(variance t)`` it is the inverse Gaussian law
    ``Phi(-(d + drift t) / s) + exp(-2 drift d / variance) Phi(-(d - drift t) / s)``
    (Dennis, Munholland and Scott 1991). All arguments broadcast against each other, so
    ``drift[:, None]`` and ``variance[:, None]`` give one curve for each draw.

    Parameters
    ----------
    time
        May be infinite, for the ultimate risk.
    start, threshold
        Sizes above 0.
    drift, variance
        Mean and variance of the change in log size per unit of time.

    Returns
    -------
    ndarray
        Probabilities, in the shape to which the arguments broadcast.

    Examples
    --------
    >>> import math
    >>> risk = first_passage_probability(math.inf, start=20, threshold=5, drift=0.05, variance=0.1)
    >>> float(risk.round(6))
    0.25
    """
    t = amounts("time", time, infinite=True)
    ratio = amounts("start", start, positive=True) / amounts("threshold", threshold, positive=True)
    mean, noise = amounts("drift", drift, signed=True), amounts("variance", variance)
    distance = np.log(ratio)
    with np.errstate(all="ignore"):
        spread = np.sqrt(noise * t)
        direct, mirror = (distance + mean * t) / spread, (distance - mean * t) / spread
        ultimate = np.exp(-2 * np.maximum(mean, 0.0) * distance / noise)
        # In a declining population the exponential overflows as the normal tail underflows.
        reflected = np.where(
            mirror > 0,
            np.exp(-(direct**2) / 2) * special.erfcx(mirror / math.sqrt(2)) / 2,
            ultimate * special.ndtr(-mirror),
        )
        chance = np.where(t == math.inf, ultimate, special.ndtr(-direct) + reflected)
        chance = np.where(noise == 0, -mean * t >= distance, chance)
    return np.where(distance <= 0, 1.0, np.minimum(chance, 1.0))[()]
