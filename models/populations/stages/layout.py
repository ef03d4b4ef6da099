"""A life cycle and its draws as the named arrays that compiled code reads."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from allee.common.checks import Array
from allee.models.populations.stages.cycle import MATINGS, SCALES, Cycle

# What a draw may hold besides the cycle's own rates, and the value at which each does nothing.
CONTROLS = {
    "survival_multiplier": 1.0,
    "fertility_multiplier": 1.0,
    "capacity": math.inf,
    "crowding": 0.0,
    "harvest": 0.0,
    "effort": 0.0,
    "immigration": 0.0,
    "sterile_males": 0.0,
    "theta": 0.0,
    "beta": 0.0,
    "mating_floor": 0.0,
    "mating_ceiling": 1.0,
}
Controls: TypeAlias = Any  # one draw's record, with a field for each of `CONTROLS`


class Layout(NamedTuple):
    """A `Cycle` as arrays, with its entries in order of matrix and then of the stage left.

    `factors` holds 1 + each rate's position, negative for 1 minus the rate and 0 for none.
    `scale` is for each rate, and then for all survival and all fertility.
    `pooled` is the first class whose fates are the same as each one's; one draw serves them all.
    `breeds` is 1 for each stage that has young, and `chance` is the cycle's `demographic`.
    """

    cells: Any  # (entries, 3): matrix, to, from
    factors: Any
    numbers: Array
    scale: Any
    shared: float
    stages: int
    pooled: Any
    breeds: Array
    chance: bool
    varies: bool


def layout(cycle: Cycle) -> Layout:
    """The arrays that the kernels read."""
    order = sorted(
        range(len(cycle.entries)), key=lambda e: (cycle.entries[e].matrix, cycle.entries[e].source)
    )
    entries = [cycle.entries[e] for e in order]
    factors = np.zeros((len(entries), max(len(entry.factors) for entry in entries)), np.int64)
    for row, entry in zip(factors, entries, strict=True):
        for place, (name, complement) in enumerate(entry.factors):
            row[place] = (cycle.rates.index(name) + 1) * (-1 if complement else 1)
    noise = [cycle.yearly.get(n, (0.0, "log")) for n in (*cycle.rates, "survival", "fertility")]
    fates = [
        (sex, [(e.to, e.numbers, e.factors) for e in entries if (e.matrix, e.source) == (sex, j)])
        for sex in range(cycle.sexes)
        for j in range(len(cycle.names))
    ]
    return Layout(
        np.array([entry[:3] for entry in entries], np.int64),
        factors,
        np.ascontiguousarray(cycle.numbers[:, order]),
        np.array([SCALES.index(scale) for _, scale in noise], np.int64),
        float(cycle.shared),
        len(cycle.names),
        np.array([fates.index(own) for own in fates], np.int64),
        cycle.breeds,
        cycle.demographic,
        cycle.varies,
    )


class Sexes(NamedTuple):
    """How a population mates. `system` is a position in `MATINGS`, and so 0 for one sex.

    `only_breeder` is the stage that breeds if just one does, and otherwise -1.
    """

    system: int
    harem: float
    male_share: float
    only_breeder: int


def sexes(cycle: Cycle) -> Sexes:
    """The numbers that say how a cycle's individuals mate."""
    return Sexes(
        MATINGS.index(cycle.mating),
        float(cycle.harem),
        1.0 - cycle.female_share if cycle.mating else 0.0,
        int(cycle.breeds.argmax()) if cycle.breeds.sum() == 1 else -1,
    )


def tables(cycle: Cycle, draws: Mapping[str, Array]) -> tuple[Array, Controls]:
    """For each draw, the rates, two 1s and the yearly sd of each; and its `CONTROLS`."""
    ones = np.ones(len(next(iter(draws.values()))))
    sds = {k: draws[f"{k}_sd"] if math.isnan(sd) else sd for k, (sd, _) in cycle.yearly.items()}
    spreads = [sds.get(name, 0.0) * ones for name in (*cycle.rates, "survival", "fertility")]
    rates = np.column_stack([*(draws[name] for name in cycle.rates), ones, ones, *spreads])
    columns = [draws.get(name, idle) * ones for name, idle in CONTROLS.items()]
    return rates, np.column_stack(columns).view([(name, float) for name in CONTROLS])[:, 0]
