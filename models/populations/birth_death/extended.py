"""The birth-death chain with good and bad years, births without a mate, and crowded births.

With f the birth factor of `chain`, and v the environmental variance, the rates at size n are

    gains  = birth_rate n (floor + (ceiling - floor) f(n)) exp(-crowding n)
             + immigration + v n^2 / 2
    losses = (death_rate + effort + competition n) n + harvest + v n^2 / 2.

The two halves of v n^2 leave the mean growth as it was, and add the variance of Dennis's (1989)
eq. 4.23 to that of chance births and deaths. So a large population follows his diffusion, and a
small one his birth-death process.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel
from allee.models.populations.birth_death import chain, chain_limits
from allee.models.populations.birth_death.chain import (
    BIRTH,
    CAPACITY,
    CURVE,
    DEATH,
    EFFORT,
    HARVEST,
    IMMIGRATION,
    SHAPE,
    STERILE,
    birth_factor,
)

EXTRAS = ("floor", "crowding", "variance")

# The columns that follow those of `chain.coefficients`.
FLOOR, CROWDING, VARIANCE, COMPETITION = range(EFFORT + 1, EFFORT + 5)


def coefficients(curve: str, draws: Mapping[str, Array]) -> Array:
    """The draws as one row each. Any ceiling must already be part of birth_rate and floor.

    Under environmental noise the capacity is that of logistic growth, and otherwise a ceiling.
    """
    table = chain.coefficients(curve, draws)
    zero = np.zeros(len(table))
    competition = zero
    if "variance" in draws:
        competition = np.maximum(draws["birth_rate"] - draws["death_rate"], 0) / table[:, CAPACITY]
        table[:, CAPACITY] = math.inf
    table[:, CAPACITY] = np.ceil(table[:, CAPACITY])
    added = [draws.get(name, zero) for name in EXTRAS]
    return np.column_stack([table, *added, competition])


@kernel
def births(row: Array, n: float) -> float:
    """The total birth rate at a size above 0, leaving aside any ceiling on size."""
    mated = birth_factor(row[CURVE], row[SHAPE], row[STERILE], n)
    uncrowded = math.exp(-row[CROWDING] * n) if row[CROWDING] > 0 else 1.0
    return row[BIRTH] * n * (row[FLOOR] + (1 - row[FLOOR]) * mated) * uncrowded


@kernel
def flows(row: Array, n: float, below_ceiling: bool) -> tuple[float, float]:
    """Gains and losses, without the part that stands for environmental noise."""
    if n == 0:
        return row[IMMIGRATION], 0.0
    gains = births(row, n) + row[IMMIGRATION] if below_ceiling else 0.0
    return gains, (row[DEATH] + row[COMPETITION] * n) * n + row[HARVEST]


@kernel
def moments(row: Array, n: float) -> tuple[float, float]:
    """The mean and variance of the change in size per unit of time, at a size above 0."""
    gains, losses = flows(row, n, n < row[CAPACITY])
    return gains - losses, gains + losses + row[VARIANCE] * n * n


@kernel
def _net_growth(table: Array, sizes: Array) -> Array:
    """Gains less losses at each draw's row of `sizes`, leaving aside any ceiling."""
    net = np.empty(sizes.shape)
    for i in range(len(table)):
        for j in range(sizes.shape[1]):
            gains, losses = flows(table[i], sizes[i, j], True)
            net[i, j] = gains - losses
    return net


def critical_size(table: Array) -> Array:
    """Each draw's size below which losses outrun gains."""
    return chain_limits.critical_size_below(table[:, CAPACITY], partial(_net_growth, table))


def limited(table: Array) -> NDArray[np.bool_]:
    """Whether something holds each draw's size in, so that it is lost in the end."""
    crowded = (table[:, [CROWDING, COMPETITION]] > 0).any(axis=1)
    return crowded | np.isfinite(table[:, CAPACITY])


def growth_when_large(table: Array) -> Array:
    """Each draw's mean growth of log size where neither mates nor room are short."""
    return table[:, BIRTH] - table[:, DEATH] - table[:, VARIANCE] / 2
