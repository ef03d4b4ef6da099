"""Working through many draws: thinning them, and taking them a block at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array

_BLOCK = 1000


def evenly(available: int, wanted: int) -> NDArray[np.integer]:
    """`wanted` positions spread evenly over `available`, in order."""
    return np.arange(wanted) * available // wanted


def in_blocks(function: Callable[[Array], Array], table: Array) -> Array:
    """``function(table)``, taken over blocks of rows so that memory stays bounded."""
    blocks = np.array_split(table, -(-len(table) // _BLOCK))
    return np.concatenate([function(block) for block in blocks])
