"""The birth-death chain that forecasts solve and simulate, and how far up it must be followed.

At size n, with f the encounter curve and s the sterile males divided by the male share,

    gains  = birth_rate n f(n + s) n / (n + s) + immigration,  or 0 from the capacity up
    losses = (death_rate + effort) n + harvest.

A female meets males as if the population were n + s, and the one she meets is fertile with
chance n / (n + s) (Dennis 1989, section 2). Under SL and RH that adds s to theta; under BC it
cancels.
"""

import math
from collections.abc import Mapping

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.models.curves import CURVES
from allee.models.draws import check_draws
from allee.models.numerics.compiled import kernel
from allee.models.numerics.compiled_curves import (
    collisions,
    negative_exponential,
    rectangular_hyperbola,
)

MODELS = {
    name: ("birth_rate", "death_rate", *([curve.parameter] if curve.parameter else []))
    for name, curve in CURVES.items()
}
EXTRAS = ("harvest", "effort", "immigration", "capacity", "sterile_males", "male_share")
TOLERANCE = 1e-12
_TILTS = (1.0, 6.0, 30.0, 150.0)  # s horizon: low suits growth, high a steady decline

# The columns of a coefficient table, and the values of its CURVE column. EFFORT is already part of
# DEATH, and is kept so that a schedule can multiply one without the other.
CURVE, BIRTH, DEATH, SHAPE, STERILE, HARVEST, IMMIGRATION, CAPACITY, EFFORT = range(9)
RH, NE, BC = range(3)


def sterile_equivalent(draws: Mapping[str, Array]) -> Array:
    """s: the wild population that would hold as many males as are sterile."""
    male_share = np.asarray(draws.get("male_share", 0.5))
    if not ((male_share > 0) & (male_share < 1)).all():
        raise ModelError("male_share must lie between 0 and 1.")
    return draws["sterile_males"] / male_share


def coefficients(model: str, draws: Mapping[str, Array]) -> Array:
    """Checked draws as one row each. Any of `EXTRAS` that they hold is applied."""
    found = check_draws(draws, MODELS[model] + tuple(name for name in EXTRAS if name in draws))
    zero = np.zeros_like(found["birth_rate"])
    sterile = sterile_equivalent(found) if "sterile_males" in found else zero
    births = CURVES[model]
    shape = found[births.parameter] if births.parameter else zero
    if births.hyperbolic:
        curve, shape = zero + RH, shape + sterile
    elif births.saturates:
        curve = np.where(np.isfinite(shape), NE, RH)
        shape = np.where(curve == NE, shape, sterile)
    else:
        curve = zero + BC
    table = np.column_stack(
        [
            curve,
            found["birth_rate"],
            found["death_rate"] + found.get("effort", zero),
            shape,
            np.where(curve == NE, sterile, 0.0),
            found.get("harvest", zero),
            found.get("immigration", zero),
            found.get("capacity", zero + math.inf),
            found.get("effort", zero),
        ]
    )
    if table[:, [BIRTH, DEATH, HARVEST, IMMIGRATION]].max() > 1e100 or (
        not births.saturates and shape.max() > 1e100
    ):
        raise ModelError("A rate is above 1e100. Check its units, or the tail of its prior.")
    return table


@kernel
def birth_factor(curve: float, shape: float, sterile: float, n: float) -> float:
    """The share of the birth rate realised at a size above 0; it never falls as `n` grows."""
    if curve == RH:
        return rectangular_hyperbola(n, shape)
    if curve == NE:
        return negative_exponential(n + sterile, shape) * rectangular_hyperbola(n, sterile)
    return collisions(n, shape)


@kernel
def rates(row: Array | tuple[float, ...], n: float) -> tuple[float, float]:
    """Gains and losses at a size above 0."""
    losses = row[DEATH] * n + row[HARVEST]
    if n >= row[CAPACITY]:
        return 0.0, losses
    factor = birth_factor(row[CURVE], row[SHAPE], row[STERILE], n)
    return row[BIRTH] * n * factor + row[IMMIGRATION], losses


@kernel
def rate_arrays(row: Array, first: int, stop: int) -> tuple[Array, Array]:
    """`rates` at the sizes from `first`, which is above 0, to below `stop`."""
    gains, losses = np.empty(stop - first), np.empty(stop - first)
    for i in range(stop - first):
        gains[i], losses[i] = rates(row, float(first + i))
    return gains, losses


@kernel
def new_bounds() -> Array:
    """The running terms of `safe_size` for each tilt: its product, and the share unreached."""
    bounds = np.ones((2, len(_TILTS)))
    for j in range(len(_TILTS)):
        bounds[0, j] = math.exp(_TILTS[j])
    return bounds


@kernel
def tighten(bounds: Array, gain: float, loss: float, horizon: float, climbed: bool) -> float:
    """Take `safe_size` up one state, which is `climbed` from the start on, and give its bound."""
    for j in range(len(_TILTS)):
        leak = _TILTS[j] / horizon + loss * bounds[1, j]
        bound = bounds[0, j] * loss / leak
        if bound <= TOLERANCE:
            return bound
        pivot = leak + gain
        bounds[0, j] *= loss / pivot * (gain / pivot if climbed else 1.0)
        bounds[1, j] = leak / pivot
    return 1.0


@kernel
def safe_size(
    row: Array, threshold: int, start: int, horizon: float, limit: int
) -> tuple[int, float]:
    """The least size M past which paths need not be followed, and the error of not doing so.

    The error bounds the chance of climbing from `start` to M and still falling to `threshold`
    by `horizon`. If no M up to `limit` brings it under `TOLERANCE`, M is -1.

    For any s > 0, Markov's inequality bounds that chance by
    ``exp(s horizon) E[exp(-s climb)] E[exp(-s fall)]``, and the fall can only be hastened by
    forbidding births at M. Both transforms are products over the pivots of ``s - Q``, so one
    pass upwards gives the bound for every M. It assumes nothing about the rates.
    """
    bounds = new_bounds()
    for n in range(threshold + 1, limit + 1):
        gain, loss = rates(row, float(n))
        bound = tighten(bounds, gain, loss, horizon, n >= start)
        if bound <= TOLERANCE:
            return n, bound
    return -1, 1.0
