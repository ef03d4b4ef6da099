"""The long-run growth of a life cycle whose years differ."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel
from allee.models.populations.stages.cycle import Cycle
from allee.models.populations.stages.years import Luck, draw_year

_CELLS = 1_000_000  # entries x years held at once


@kernel
def _project(cells: Any, values: Array, now: Array) -> Array:
    """The log growth in each of some years, whose `values` are (entries, years). `now` moves on."""
    found, later = np.full(values.shape[1], -math.inf), np.empty(len(now))
    for year in range(len(found)):
        later[:] = 0.0
        for e in range(len(cells)):
            later[cells[e, 0]] += values[e, year] * now[cells[e, 1]]
        total = later.sum()
        if total == 0:
            break
        for j in range(len(now)):
            now[j] = later[j] / total
        found[year] = math.log(total)
    return found


def log_growth(
    cycle: Cycle, draws: Mapping[str, Array], steps: int, rng: np.random.Generator
) -> Array:
    """The stochastic log growth rate of each draw, if all females mate and none is crowded.

    All draws meet the same run of years.
    """
    daughters = cycle.female_share if cycle.mating else 1.0
    weights = np.array([(1.0, 0.0, daughters)[entry.matrix] for entry in cycle.entries])
    cells, first = np.array([entry[1:3] for entry in cycle.entries]), rng.bit_generator.state
    years, block, found = steps + steps // 10, _CELLS // len(cells), []
    for draw in range(len(next(iter(draws.values())))):
        rates, now, logs = {k: v[draw] for k, v in draws.items()}, np.ones(len(cycle.names)), []
        rng.bit_generator.state = first
        for done in range(0, years, block):
            shape = 1, min(block, years - done)
            year = draw_year(cycle, rates, Luck(0.0, rng, shape))
            values = np.vstack([np.broadcast_to(value, shape) for value in year])
            logs.append(_project(cells, values * weights[:, None], now))
        each = np.concatenate(logs)
        found.append(each[-steps:].mean() if each.min() > -math.inf else -math.inf)
    return np.array(found)
