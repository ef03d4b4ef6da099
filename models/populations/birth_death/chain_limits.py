"""The long run of `chain`: ultimate extinction and the critical size."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.numerics.bisection import bisect
from allee.models.numerics.compiled import kernel
from allee.models.populations.birth_death.chain import (
    BC,
    BIRTH,
    CURVE,
    DEATH,
    HARVEST,
    IMMIGRATION,
    NE,
    RH,
    SHAPE,
    STERILE,
    TOLERANCE,
    birth_factor,
    rates,
)

_MOST_TERMS = 5_000_000
_SLOW = 1e-8  # the tolerance at equal rates, where the terms fall only as a power of size


def ultimate_risk(table: Array, start: int, threshold: int) -> tuple[Array, Array]:
    """Each draw's chance of ever falling to `threshold` (Dennis 1989, eq. 4.12), and its error."""
    curve, birth, death, shape, _, harvest, immigration, capacity, _ = table.T
    with np.errstate(all="ignore"):
        # A constant harvest from SL acts as theta does in RH (eq. 4.18).
        rho, theta = np.minimum(death / birth, 1.0), shape + harvest / death
        here, there = (
            np.where(
                curve == BC,
                special.gammainc(n, death / (birth * shape)),
                special.betainc(n, theta + 1, rho),
            )
            if n
            else np.ones(len(table))
            for n in (start, threshold)
        )
        risks, errors = here / there, np.zeros(len(table))
    closed = (curve != NE) & (immigration == 0) & np.isinf(capacity) & (there > 1e-250)
    closed &= np.isfinite(risks) & ((harvest == 0) | (curve == RH) & (shape == 0) & (death > 0))
    for i in np.flatnonzero(~closed):
        known = _risk_by_inspection(table[i], start - threshold)
        risks[i], errors[i] = (
            _risk_by_series(table[i], start, threshold) if known is None else (known, 0)
        )
    return np.minimum(risks, 1.0), errors


def _risk_by_inspection(row: Array, distance: int) -> float | None:
    """The ultimate risk where the rates settle it at once, as under a capacity; else None.

    `distance` is the start less the threshold.
    """
    curve, birth, death, shape, sterile, harvest, immigration, capacity, _ = row.tolist()
    if death == harvest == 0:
        return 0.0
    if curve == BC:
        birth = math.inf if birth * shape > 0 else 0.0
    if capacity < math.inf or birth < death:
        return 1.0
    if birth == death == 0:
        return (harvest / immigration) ** distance if harvest < immigration else 1.0
    # At equal rates the terms fall as a power of size, and diverge unless that is below -1.
    if birth == death and immigration - harvest <= birth * (
        1 + (sterile if curve == NE else shape)
    ):
        return 1.0
    return None


@kernel
def _power_law_tail_bounds(row: Array, n: int) -> tuple[float, float]:
    """Bounds on the sum of the terms after the nth, over that term, for rates near equality.

    Later ratios lie between two of the form (n + a) / (n + c), whose products have a closed sum.
    """
    if row[CURVE] == BC or row[BIRTH] < row[DEATH]:
        return 0.0, math.inf
    # The births lost for want of a mate are those of between `fewest` and `most` individuals.
    most = row[STERILE] if row[CURVE] == NE else row[SHAPE]
    fewest = most * n / (most + n)
    if row[CURVE] == NE:
        peak = max(n, 1 / row[SHAPE])
        most += peak * math.exp(-row[SHAPE] * peak)
    a = row[HARVEST] / row[BIRTH]
    room = row[IMMIGRATION] / row[BIRTH] - a - 1
    low = (n + 1 + a) / (room - fewest) if row[BIRTH] == row[DEATH] and room > fewest else 0.0
    return low, (n + 1 + a) / (room - most) if room > most else math.inf


@kernel
def _risk_by_series(row: Array, start: int, threshold: int) -> tuple[float, float]:
    """The ultimate risk and its error, by summing eq. 4.12 until the rest cannot matter."""
    term, below, above, tail = 1.0, 1.0, 0.0, math.inf
    last = start + _MOST_TERMS
    for n in range(threshold + 1, last + 1):
        gain, loss = rates(row, float(n))
        term *= min(loss / gain, 1e100)
        if n < start:
            below += term
        else:
            above += term
        if term > 1e100:
            term, below, above = 1.0, below / term, above / term
        if below < TOLERANCE * above:
            return above / (below + above), TOLERANCE
        # Births per head never fall with size and losses per head never rise, so without
        # immigrants this ratio bounds all later ones.
        ratio = loss / (gain - row[IMMIGRATION])
        tail = term * ratio / (1 - ratio) if 0 <= ratio < 1 else math.inf
        if n % 64 == 0 or n == last:
            low, high = _power_law_tail_bounds(row, n)
            tail = min(tail, term * high)
            if n >= start and (n == last or (low > 0 and tail - term * low <= _SLOW * above)):
                above, tail = above + term * low, max(tail - term * low, 0.0)
                break
        if tail <= TOLERANCE * above or tail < 1e-250 * below:
            return above / (below + above), tail / (below + above)
    least, most = above / (below + above), 1 - below / (below + above + tail)
    return least, max(most - least, 0.0)


@kernel
def net_growth(table: Array, sizes: Array) -> Array:
    """Gains less losses at `sizes` below the capacity: a row for each draw, or one for all."""
    net = np.empty((len(table), sizes.shape[1]))
    for i, row in enumerate(table):
        for j, n in enumerate(sizes[i % len(sizes)]):
            births = row[BIRTH] * birth_factor(row[CURVE], row[SHAPE], row[STERILE], n)
            net[i, j] = n * (births - row[DEATH]) + row[IMMIGRATION] - row[HARVEST]
    return net


def chain_critical_size(table: Array) -> Array:
    """Each draw's `critical_size`; inf where that is above the capacity."""
    curve, birth, death, shape, _, harvest, immigration, capacity, _ = table.T
    if (curve == RH).all() and not (harvest.any() or immigration.any()):
        surplus = birth - death
        sizes = np.where(surplus > 0, shape * death / np.where(surplus > 0, surplus, 1), math.inf)
    else:
        return critical_size_below(capacity, partial(net_growth, table))
    return np.where(sizes < capacity, sizes, math.inf)


def critical_size_below(ceiling: Array, net: Callable[[Array], Array]) -> Array:
    """`critical_size`, however near it lies to each draw's ceiling; inf if it is not below that."""
    sizes = critical_size(lambda n: net(np.minimum(n, ceiling[:, None])))
    return np.where(sizes < ceiling, sizes, math.inf)


def critical_size(net: Callable[[Array], Array]) -> Array:
    """The largest size at which `net` growth turns from negative to positive, for each draw.

    Without such a turn it is 0 if there is growth anywhere, and inf if there is none. A balance
    is not growth: at equal rates NE's deficit rounds to 0 at a size that means nothing.
    Sizes from 1e-9 to 1e12 are searched, in steps of 5% and then by bisection.
    """
    grid = np.geomspace(1e-9, 1e12, 1000)
    grows = net(grid[None]) > 0
    turns = ~grows[:, :-1] & grows[:, 1:]
    last = turns.shape[1] - 1 - np.argmax(turns[:, ::-1], axis=1)
    high, _ = bisect(lambda n: net(n[:, None])[:, 0] > 0, grid[last + 1], grid[last], 48)
    return np.where(turns.any(axis=1), high, np.where(grows.any(axis=1), 0.0, math.inf))
