"""The scale on which a true size moves by normal steps, and the law that describes it there.

With an environmental variance e and a demographic variance d, a size N changes with variance
``e N^2 + d N``. On the scale ``w = 2 asinh(sqrt(N / balance))``, where ``balance = d / e`` is the
size at which the two noises are equal, that variance is e at every size. The scale is a square
root for a few individuals and a logarithm for many, and w = 0 is extinction. A `balance` of 0
stands for no demographic noise, and then w = log N.

What is known of w is summed up by three moments, as a cubic in a standard normal number z:

    w = mean + spread (z + bend (z^2 - 1) / 2 + bend^2 z^3 / 6)

This rises with z whatever the bend, and is close to the log of a gamma variable, which is what a
Poisson count leaves.
"""

import math
from typing import TypeAlias

from allee.models.numerics.compiled import kernel

Law: TypeAlias = tuple[float, float, float]
"""The mean, spread and bend."""

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_BEND = 0.8
_FARTHEST = 300.0  # sizes stay between exp(-300) and exp(300)


@kernel
def _asinh(x: float) -> float:
    """For x from 0 up; quicker than the library's, which is needed only near 0."""
    return math.log(x + math.sqrt(1 + x * x)) if x > 0.03 else math.asinh(x)


@kernel
def to_scale(size: float, balance: float) -> float:
    """The w of a size."""
    return math.log(size) if balance == 0 else 2 * _asinh(math.sqrt(size / balance))


@kernel
def to_size(w: float, balance: float) -> float:
    """The size at w. With demographic noise, the size at -w is taken to be the same."""
    if balance == 0:
        return math.exp(min(max(w, -_FARTHEST), _FARTHEST))
    if abs(w) < 0.06:
        return balance * math.sinh(w / 2) ** 2 + 1e-130
    grown = math.exp(min(abs(w), _FARTHEST))
    return balance * (grown - 1) ** 2 / (4 * grown)


@kernel
def step_centre(size: float, balance: float, noise: float, side: float) -> float:
    """The mean of w after a step that is expected to end at `size`, and whose variance is `noise`.

    Ito's correction, ``noise / (2 sinh w)``, keeps demographic noise from changing the mean size.
    It is held to two standard deviations as the size goes to 0. A `side` of -1 continues the
    function smoothly below extinction, where an outer node of a quadrature may lie.
    """
    if balance == 0:
        return math.log(size)
    ratio = size / balance
    correction = noise / (2 * math.sqrt(4 * ratio * (1 + ratio) + noise / 16))
    return side * 2 * _asinh(math.sqrt(ratio)) - correction


@kernel
def _variance_factor(bend: float) -> float:
    return 1 + bend**2 * (1.5 + bend**2 * 5 / 12)


@kernel
def variance_of(law: Law) -> float:
    """The variance of w."""
    return law[1] ** 2 * _variance_factor(law[2])


@kernel
def law_of(origin: float, first: float, second: float, third: float, noise: float) -> Law:
    """The law with these three moments about `origin`, once normal `noise` has been added."""
    variance = max(second - first**2, 0.0) + noise + 1e-30
    bend = (third - 3 * first * second + 2 * first**3) / (3 * variance * math.sqrt(variance))
    bend /= math.sqrt(math.sqrt(1 + (bend / _MOST_BEND) ** 4))
    return origin + first, math.sqrt(variance / _variance_factor(bend)), bend


@kernel
def value_at(law: Law, z: float) -> float:
    """The w at the normal score z."""
    mean, spread, bend = law
    return mean + spread * (z + bend * (z * z - 1) / 2 + bend**2 * z**3 / 6)


@kernel
def slope_at(law: Law, z: float) -> float:
    """dw / dz."""
    turned = law[2] * z
    return law[1] * (1 + turned + turned**2 / 2)


@kernel
def score_of(law: Law, w: float) -> float:
    """The normal score of w: the inverse of `value_at`, by Cardano's formula."""
    mean, spread, bend = law
    target = (w - mean) / spread + bend / 2
    if bend == 0:
        return target
    q = 3 * bend * target + 2
    root = math.exp(_asinh(abs(q)) / 3)
    turned = math.copysign(root - 1 / root, q) - 1
    return target / (1 + turned / 2 + turned**2 / 6)


@kernel
def log_below(z: float) -> float:
    """The log of the normal distribution function, accurate far into its lower tail."""
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    inverse = 1 / (z * z)
    series = 1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse))
    return -z * z / 2 - LOG_ROOT_TWO_PI + math.log(series / -z)


@kernel
def log_between(low: float, high: float) -> float:
    """The log of the chance that a standard normal number lies between two scores."""
    middle, width = -abs(low + high) / 2, high - low
    if width * (1 - middle) < 0.01:
        density = -(middle**2) / 2 - LOG_ROOT_TWO_PI
        return density + math.log(width * (1 + width**2 * (middle**2 - 1) / 24))
    near, far = log_below(middle + width / 2), log_below(middle - width / 2)
    return near + math.log(-math.expm1(far - near))
