"""Poisson and binomial counts looked up in Walker's alias tables, which is quicker than rejection.

A sum of independent Poisson counts is Poisson, and one of binomial counts with one chance is
binomial. So a count is the sum of a look-up in a coarse table and one in a fine table. A row leaves
out a tail of less than 1e-13.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop, inlined, kernel
from allee.models.numerics.random_bits import State, advance, uniform
from allee.models.populations.stages.chance import load, poisson, store, thin

_ROWS, _WIDE = 64, 256
_FINE = 1 / 16  # the step between the means of the fine Poisson table
_MOST_MEAN, _MOST_TRIALS = 252, 960  # the last row of each coarse table
_LOOK_UPS = 5  # beyond so many of those, rejection is quicker


class Alias(NamedTuple):
    """For each row, the least count that it holds, and a cell for each count from there on.

    A cell's last byte is another count, and the rest the chance of keeping its own.
    """

    first: Any
    cells: Any


@kernel
def _cells(chances: Array) -> Any:
    """Vose's construction, for each row of `chances`."""
    rows, width = chances.shape
    cells, short = np.empty((rows, width), np.uint64), np.empty(width, np.int64)
    for row in range(rows):
        mass, waiting = chances[row] * (width / chances[row].sum()), 0
        for k in range(width):
            cells[row, k] = k
            if mass[k] < 1:
                short[waiting] = k
                waiting += 1
        for donor in np.flatnonzero(mass >= 1):
            while waiting and mass[donor] >= 1:
                waiting -= 1
                k = short[waiting]
                cells[row, k] = (np.uint64(mass[k] * 2.0**56) << np.uint64(8)) | np.uint64(donor)
                mass[donor] -= 1 - mass[k]
            if mass[donor] < 1:
                short[waiting] = donor
                waiting += 1
    return cells


def _around(means: Any, width: int) -> Array:
    """The counts that each row holds: (rows, width)."""
    return np.maximum(np.round(means) - width // 2 + 8, 0) * (width == _WIDE) + np.arange(width)


def _table(counts: Array, log_chances: Array) -> Alias:
    return Alias(counts[:, 0].astype(np.int64), _cells(np.exp(log_chances)))


@functools.cache
def poisson_tables() -> tuple[Alias, Alias]:
    """For means in sixteenths up to 4, and in fours up to 252."""
    tables = []
    for step, width in ((_FINE, 32), (_FINE * _ROWS, _WIDE)):
        mean = step * np.arange(_ROWS)[:, None]
        k = _around(mean, width)
        tables.append(_table(k, special.xlogy(k, mean) - mean - special.gammaln(k + 1)))
    return tables[0], tables[1]


@functools.lru_cache(maxsize=256)
def binomial_tables(p: float) -> tuple[Alias, Alias]:
    """For up to 63 trials, and for multiples of 64 up to 960, each with chance `p`."""
    tables = []
    for trials, width in ((np.arange(_ROWS), _ROWS), (np.arange(0, _MOST_TRIALS + 1, 64), _WIDE)):
        n = trials[:, None].astype(float)
        k = _around(n * p, width)
        ways = -special.gammaln(k + 1) - special.gammaln(np.maximum(n - k, 0) + 1)
        logs = special.gammaln(n + 1) + ways + k * math.log(p) + (n - k) * math.log1p(-p)
        tables.append(_table(k, np.where(k <= n, logs, -np.inf)))
    return tables[0], tables[1]


@inlined
def _look_up(table: Alias, row: Any, state: State) -> tuple[int, State]:
    bits, state = advance(state)
    own, byte = bits & np.uint64(table.cells.shape[1] - 1), np.uint64(255)
    cell = table.cells[np.uint64(row), own]
    place = own if (bits | byte) < cell else cell & byte
    return table.first[np.uint64(row)] + np.int64(place), state


@hot_loop
def poisson_each(means: Array, fine: Alias, coarse: Alias, out: Array, bits: Any) -> None:
    """Fill `out` with a Poisson count for each of the `means`."""
    state = load(bits)
    for i in range(len(means)):
        mean, count = means[i], 0
        if not 0 <= mean < _LOOK_UPS * _MOST_MEAN:
            out[i], state = poisson(mean, state)
            continue
        while mean >= _MOST_MEAN:
            more, state = _look_up(coarse, _ROWS - 1, state)
            count, mean = count + more, mean - _MOST_MEAN
        steps = int(mean / _FINE)
        few, state = _look_up(fine, steps & (_ROWS - 1), state)
        many, state = _look_up(coarse, steps >> 6, state)
        rest = mean - steps * _FINE
        u, state = uniform(state)
        if u < rest:  # which bounds the chance that the rest of the mean adds any
            extra, term = 0, math.exp(-rest)
            tail = 1 - term
            while u < tail and extra < 12:
                extra += 1
                term *= rest / extra
                tail -= term
            count += extra
        out[i] = count + few + many
    store(bits, state)


@hot_loop
def thin_alike(trials: Array, p: float, fine: Alias, coarse: Alias, out: Array, bits: Any) -> None:
    """Fill `out` with a binomial count for each number of `trials`, from the tables of `p`."""
    state = load(bits)
    for i in range(len(trials)):
        if not 0 <= trials[i] < _LOOK_UPS * _MOST_TRIALS:
            out[i], state = thin(trials[i], p, state)
            continue
        n, count = int(trials[i]), 0
        while n > _MOST_TRIALS:
            more, state = _look_up(coarse, _MOST_TRIALS >> 6, state)
            count, n = count + more, n - _MOST_TRIALS
        few, state = _look_up(fine, n & (_ROWS - 1), state)
        many, state = _look_up(coarse, n >> 6, state)
        out[i] = count + few + many
    store(bits, state)
