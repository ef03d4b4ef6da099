"""Working through many draws a block at a time."""

from collections.abc import Callable

import numpy as np

from allee.common.checks import Array

_BLOCK = 1000


def in_blocks(function: Callable[[Array], Array], table: Array) -> Array:
    """``function(table)``, taken over blocks of rows so that memory stays bounded."""
    blocks = np.array_split(table, -(-len(table) // _BLOCK))
    return np.concatenate([function(block) for block in blocks])
