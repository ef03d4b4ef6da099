"""The exact distribution of size in `chain`, and the chance that surveys all find nothing.

Both take the master equation forward on the sizes below a top, which is doubled until it no longer
matters.
"""

from collections.abc import Callable

import numpy as np

from allee.common.checks import Array
from allee.common.errors import TooLargeError
from allee.common.notes import Option
from allee.models.numerics.master_equation import forward
from allee.models.populations.birth_death import chain
from allee.models.populations.birth_death.chain_risk import MOST_STATES
from allee.models.process import Unseen

_GAP = 1e-10
_SIZE_WORK = 6e8


def _rates_below(row: Array, threshold: int, top: int) -> tuple[Array, Array]:
    """Gains and losses at the sizes from 0 to below `top`.

    As in simulation, a population stays at `threshold` unless there is immigration.
    """
    gains, losses = (np.insert(side, 0, 0.0) for side in chain.rate_arrays(row, 1, top))
    gains[0] = row[chain.IMMIGRATION]
    if not gains[0]:
        gains[: threshold + 1] = losses[: threshold + 1] = 0.0
    return gains, losses


def size_distribution(row: Array, start: int, threshold: int, times: Array) -> Array | None:
    """P(size = 0, 1, ...) at each time, all but 1e-11 of it; None if that is slow."""
    top = 2 * start + 64
    while top * len(times) < MOST_STATES:
        gains, losses = _rates_below(row, threshold, top)
        if top * (gains + losses).max() * times[-1] > _SIZE_WORK:
            break
        chances = forward(gains, losses, 1.0 * (np.arange(top) == start), times, 1e-14)
        if 1 - chances[-1].sum() < 10 * chain.TOLERANCE:
            return chances
        top *= 2
    return None


def _surveyed(gains: Array, losses: Array, start: int, times: Array, missing: Array) -> Array:
    """`Unseen.missed`, `gone` and `empty` of one draw: (3, times)."""
    missed = every = 1.0 * (np.arange(len(gains)) == start)
    found = np.empty((3, len(times)))
    for i, span in enumerate(np.diff(times, prepend=0.0)[:, None]):
        every = forward(gains, losses, every, span, 1e-14)[0]
        missed = missing * (forward(gains, losses, missed, span, 1e-14)[0] if i else every)
        found[:, i] = missed.sum(), missed[0], every[0]
    return found


def unseen(
    table: Array,
    start: int,
    threshold: int,
    times: Array,
    miss: Callable[[Array], Array],
    work: float,
) -> Unseen:
    """`Process.unseen` for each row of `table`, or `TooLargeError` if one needs over `work`.

    The master equation runs from each survey to the next, where each size's probability is
    multiplied by its chance of being missed. A larger population is never easier to miss, so the
    truth lies between that of a chain which is held at its top size, and of one whose paths are
    dropped there.
    """
    found, errors = np.empty((3, len(table), len(times))), np.ones(len(table))
    for i, row in enumerate(table):
        top = start + 32
        while errors[i] > _GAP:
            gains, losses = _rates_below(row, threshold, top)
            if top * (gains + losses).max() * times[-1] > work:
                raise TooLargeError(
                    f"The exact sizes need over {top:,} states, which is too many. Use ",
                    Option("method", "simulate"),
                    ".",
                )
            missing = miss(np.arange(top, dtype=float))
            found[:, i] = _surveyed(gains, losses, start, times, missing)
            held = _surveyed(np.append(gains[:-1], 0.0), losses, start, times, missing)
            errors[i], top = np.abs(held - found[:, i]).max(), 2 * top
    return Unseen(found[0], found[1], found[2], errors)
