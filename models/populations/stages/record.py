"""The count that ends each step, and what is kept of it: loss, sizes and extremes.

One sex is lost with its last individual. Two are lost when no female, or no male, breeds or can
live to. That is not final while a release is yet to come. A fall to a threshold above 0 counts as
soon as the population has been above it, and the path then goes on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop, inlined

MOST = 1e15
"""The size at which a path is stopped, and counted as safe."""


class Census(NamedTuple):
    """How a population is counted.

    Attributes
    ----------
    weights : (3, classes)
        1 for each class that is part of the size; and of the females, and the males, that it needs.
    needs_males
        For each path.
    joined
        Whether anyone can get from one site to another, and so to a mate there.
    """

    weights: Array
    needs_males: Any
    threshold: float
    joined: bool


class Record(NamedTuple):
    """What is kept of each path: (paths,), or for the sites (sites, paths).

    `lowest` is inf until the population has been above the threshold. `again` is 1 if it was gone
    before its last release or, for a site, if it was ever lost. `sizes` has a last axis of times.
    """

    lost: Array
    lowest: Array
    highest: Array
    again: Array
    sizes: Array

    @classmethod
    def blank(cls, shape: tuple[int, ...], times: int) -> "Record":
        never, nothing = np.full((2, *shape), np.inf), np.zeros((2, *shape))
        return cls(never[0], never[1], nothing[0], nothing[1], np.zeros((*shape, times)))


@inlined
def _site(
    sites: Record, site: int, path: Any, size: float, able: bool, threshold: float, time: int
) -> None:
    down = not able or 0 < threshold >= size
    sites.lost[site, path] = min(sites.lost[site, path], time) if down else math.inf
    if not down or sites.lowest[site, path] < math.inf:
        sites.lowest[site, path] = min(sites.lowest[site, path], size if able else 0.0)
        sites.again[site, path] = max(sites.again[site, path], down)


@hot_loop
def count(
    now: Array, rows: Any, census: Census, time: int, columns: tuple[int, int], waiting: bool,
    totals: Array, ended: Any, whole: Record, sites: Record,
) -> int:  # fmt: skip
    """Record the paths `rows`, with their sizes in the range of `columns`.

    `waiting` says that a release is yet to come, and `totals` is scratch space, (3, sites, paths).
    Returns how many have `ended`, or more than all if any has just been stopped at `MOST`.
    """
    weights, needs_males, threshold, joined = census
    for kind in range(3):
        for site in range(now.shape[1]):
            total = totals[kind, site]
            for i in range(len(rows)):
                total[i] = 0.0
            for own in range(len(now)):
                if weights[kind, own]:
                    present = now[own, site]
                    for i in range(len(rows)):
                        total[i] += present[i]
    over = 0
    for i in range(len(rows)):
        path = np.uint64(rows[i])
        if ended[path]:
            over += 1
            continue
        size, females, males = totals[0, 0, i], totals[1, 0, i], totals[2, 0, i]
        able = (females > 0) & ((males > 0) | (not needs_males[path]))
        if len(sites.lost):
            size, females, males, able = 0.0, 0.0, 0.0, False
            for site in range(now.shape[1]):
                here, hers, his = totals[0, site, i], totals[1, site, i], totals[2, site, i]
                breeds = hers > 0 and (his > 0 or not needs_males[path])
                size = size + here
                females = females + hers
                males = males + his
                able = able or breeds
                _site(sites, site, path, here, breeds, threshold, time)
            able = able or (joined and females > 0 and males > 0)
        if not able or 0 < threshold >= size:
            founded = whole.lowest[path] < math.inf
            if founded or not waiting:
                whole.lowest[path] = min(whole.lowest[path], size if able else 0.0)
                if waiting and threshold == 0:
                    whole.again[path] = 1
                else:
                    whole.lost[path] = min(whole.lost[path], time)
            if not able and not waiting:
                ended[path], over = True, over + 1
                continue
        else:
            whole.lowest[path] = min(whole.lowest[path], size)
        last = columns[1]
        if not max(size, females) < MOST:
            ended[path], over = True, over + len(rows)
            size, last = math.inf, whole.sizes.shape[1]
        if whole.lost[path] == math.inf:
            whole.highest[path] = max(whole.highest[path], size)
        for column in range(columns[0], last):
            whole.sizes[path, column] = size
            for site in range(len(sites.lost)):
                sites.sizes[site, path, column] = totals[0, site, i] if size < MOST else size
    return over
