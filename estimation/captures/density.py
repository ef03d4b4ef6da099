"""The probability of what followed each release, and its gradient, compiled.

Both `fit_captures` and `integrate` use this. They differ only in how their parameters give the
chances of surviving and of being seen.
"""

import math
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel


class Cells(NamedTuple):
    """`Releases` as the kernel reads them.

    For the cell of an occasion and a state, `leave` is the row of transitions that took an animal
    out of that state on the occasion before, and `look` is the place of its chance of being seen.
    """

    bounds: np.ndarray
    state: np.ndarray
    leave: np.ndarray
    look: np.ndarray


@kernel
def log_captures(
    cells: Cells, counts: Array, moves: Array, seen: Array, chances: Array, d_moves: Array,
    d_seen: Array,
) -> float:  # fmt: skip
    """The log-likelihood, without multinomial constants. It fills the `chances` of the cells.

    A row of `moves` is the chance of surviving into each state. The derivatives in `moves` and
    `seen` are added to `d_moves` and `d_seen`, unless those are empty.
    """
    bounds, state, leave, look = cells
    states, total = moves.shape[1], 0.0
    # The chance of reaching each cell alive and unseen, and of leaving for it from each state.
    reach, start = np.empty(bounds[1]), np.empty(bounds[1])  # the first release is the longest
    d_reach, d_missed = np.empty(states), np.empty(states)
    for release in range(len(state)):
        first, never = bounds[release], bounds[release + 1] - 1
        start[:states], reach[: never - first], chances[never] = 0.0, 0.0, 1.0
        start[state[release]] = 1.0
        for i in range(0, never - first, states):
            for a in range(states):
                if start[i + a] != 0:
                    for b in range(states):
                        reach[i + b] += start[i + a] * moves[leave[first + i + a], b]
            for b in range(i, i + states):
                chances[first + b] = reach[b] * seen[look[first + b]]
                chances[never] -= chances[first + b]
                if first + b + states < never:
                    start[b + states] = reach[b] - chances[first + b]
        for cell in range(first, never + 1):
            if counts[cell] > 0:
                total += counts[cell] * math.log(chances[cell]) if chances[cell] > 0 else -math.inf
        if len(d_seen) == 0:
            continue
        d_never = counts[never] / chances[never] if counts[never] > 0 else 0.0
        d_missed[:] = 0.0
        for i in range(never - first - states, -1, -states):
            for b in range(states):
                cell = first + i + b
                d_cell = (counts[cell] / chances[cell] if counts[cell] > 0 else 0.0) - d_never
                d_seen[look[cell]] += reach[i + b] * (d_cell - d_missed[b])
                d_reach[b] = d_missed[b] + seen[look[cell]] * (d_cell - d_missed[b])
            for a in range(states):
                row, d_missed[a] = leave[first + i + a], 0.0
                for b in range(states if start[i + a] != 0 else 0):
                    d_missed[a] += moves[row, b] * d_reach[b]
                    d_moves[row, b] += start[i + a] * d_reach[b]
    return total


@kernel
def log_captures_of_each(
    cells: Cells, counts: Array, moves: Array, seen: Array, chances: Array, d_moves: Array,
    d_seen: Array,
) -> Array:  # fmt: skip
    """`log_captures` for a batch, in which `counts` and `chances` may have just one row."""
    totals = np.empty(len(seen))
    for i in range(len(seen)):
        own, filled = counts[i % len(counts)], chances[i % len(chances)]
        totals[i] = log_captures(cells, own, moves[i], seen[i], filled, d_moves[i], d_seen[i])
    return totals
