"""The growth curves that the state-space fits and their forecasts share.

In one step of an ordinary year, a population of size N is multiplied by ``exp(G(N))``:

    G(N) = growth - crowding term + log(share mated)

Everything here is for one step, so rates have already been multiplied by its length.
"""

import math

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array
from allee.models.numerics.bisection import bisect
from allee.models.numerics.compiled import kernel

FORMS = ("exponential", "Gompertz", "Ricker", "Beverton-Holt")
EXPONENTIAL, GOMPERTZ, RICKER, BEVERTON_HOLT = range(4)
MATINGS = (None, "RH", "NE")
NO_SHORTAGE, RH, NE = range(3)

_LOG_RANGE = 200.0  # equilibria are sought between exp(-200) and exp(200)
_HALVINGS = 60


def model_name(form: str, mating: str | None) -> str:
    """What ``model=`` calls a population model, as "Ricker" or "RH-Ricker"."""
    return f"{mating}-{form}" if mating else form


@kernel
def log_growth(
    size: float, form: int, mating: int, growth: float, crowding: float, shortage: float
) -> float:
    """G at a size above 0. `shortage` is RH's theta or NE's 1 / beta, so 0 means none."""
    factor = 1.0
    if mating == RH:
        factor = size / (shortage + size)
    elif mating == NE and size < 40 * shortage:
        factor = -math.expm1(-size / shortage)
    if form == GOMPERTZ:
        growth -= crowding * math.log(size)
    elif form == RICKER:
        growth -= crowding * size
    elif form == BEVERTON_HOLT:
        factor /= 1 + crowding * size
    return growth if factor == 1.0 else growth + math.log(factor)


@kernel
def _log_growths(sizes: Array, form: int, mating: int, curves: Array) -> Array:
    out = np.empty(len(sizes))
    for i in range(len(sizes)):
        out[i] = log_growth(sizes[i], form, mating, curves[0, i], curves[1, i], curves[2, i])
    return out


def log_growths(
    sizes: Array | float,
    form: int,
    mating: int,
    growth: Array | float,
    crowding: Array | float,
    shortage: Array | float,
) -> Array:
    """`log_growth` for arrays, which broadcast."""
    stacked = np.array(np.broadcast_arrays(sizes, growth, crowding, shortage), dtype=float)
    flat = stacked.reshape(4, -1)
    return _log_growths(flat[0], form, mating, flat[1:]).reshape(stacked.shape[1:])


def equilibria(
    form: int,
    mating: int,
    growth: Array,
    crowding: Array | float,
    shortage: Array | float,
    harvest: Array | float = 0.0,
) -> tuple[Array, Array]:
    """The critical size and the capacity: the ends of the range in which a population grows.

    They are 0 and inf where that range is open, and inf and 0 where there is no such range.
    `harvest` is the number taken at the end of each step. Net growth is concave in log size for
    every form, so bisection finds first its peak and then the root on each side.
    """

    def net(log_size: Array) -> Array:
        size = np.exp(log_size)
        gross = log_growths(size, form, mating, growth, crowding, shortage)
        return gross - np.log1p(harvest / size)

    def rises(log_size: Array) -> NDArray[np.bool_]:
        return net(log_size + 1e-4) > net(log_size - 1e-4)

    def root(inside: Array, outside: Array) -> Array:
        return np.exp(bisect(lambda log_size: net(log_size) > 0, inside, outside, _HALVINGS)[0])

    smallest, largest = (np.full(np.shape(growth), way * _LOG_RANGE) for way in (-1, 1))
    peak, _ = bisect(rises, smallest, largest, _HALVINGS // 2)
    critical = np.where(net(smallest) >= 0, 0.0, root(peak, smallest))
    capacity = np.where(net(largest) >= 0, np.inf, root(peak, largest))
    viable = net(peak) >= 0
    return np.where(viable, critical, np.inf), np.where(viable, capacity, 0.0)
