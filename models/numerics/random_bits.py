"""Random numbers that a kernel keeps in registers.

A call into NumPy's generator costs more than all the rest of a birth-death event. So the event
loop steps NumPy's SFC64 recurrence itself, from a state drawn from the caller's generator, and
turns the bits into exact exponentials by the ziggurat of Marsaglia and Tsang (2000).
"""

import math
from typing import Any, TypeAlias

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel

State: TypeAlias = tuple[Any, Any, Any, Any]  # of uint64

_TAIL = 7.69711747013104972  # where the last of 256 layers of equal area begins


def _layers() -> Array:
    """The right edge of each layer, widest first. The base is widened to hold the tail's area."""
    area, edges = (_TAIL + 1) * math.exp(-_TAIL), [_TAIL + 1, _TAIL]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _layers()
_HEIGHTS = np.exp(-_EDGES)


def seed_state(rng: np.random.Generator) -> State:
    """A fresh state."""
    a, b, c = rng.integers(2**64, size=3, dtype=np.uint64)
    return a, b, c, np.uint64(1)


@kernel
def advance(state: State) -> tuple[Any, State]:
    """64 random bits, and the next state."""
    a, b, c, count = state
    bits = a + b + count
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        rotated + bits,
        count + np.uint64(1),
    )


@kernel
def fraction(bits: Any) -> float:
    """The top 53 bits as a uniform number from 0 to below 1."""
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(state: State) -> tuple[float, State]:
    """A uniform number from 0 to below 1, and the next state."""
    bits, state = advance(state)
    return fraction(bits), state


@kernel
def _beyond_core(x: float, layer: Any, state: State) -> tuple[float, State]:
    """Finish one of the 2% of draws that fall outside their layer's inner rectangle."""
    offset = 0.0
    while True:
        if layer == 0:
            offset += _TAIL  # the tail of an exponential is another exponential
        else:
            bits, state = advance(state)
            low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
            if low + fraction(bits) * (high - low) < math.exp(-x):
                return offset + x, state
        bits, state = advance(state)
        layer = bits & np.uint64(255)
        x = fraction(bits) * _EDGES[layer]
        if x < _EDGES[layer + np.uint64(1)]:
            return offset + x, state


@kernel
def exponential(state: State) -> tuple[float, State]:
    """A standard exponential number, and the next state."""
    bits, state = advance(state)
    layer = bits & np.uint64(255)
    x = fraction(bits) * _EDGES[layer]
    if x < _EDGES[layer + np.uint64(1)]:
        return x, state
    return _beyond_core(x, layer, state)
