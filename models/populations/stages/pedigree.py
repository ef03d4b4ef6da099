"""Compiled work on individuals: their fates, their mates, their kinship and their lethal alleles.

Kinship is kept among the living alone. That of a newborn with anyone older is the mean of its
parents', so the dead are needed only until their young are enrolled, and memory goes as the square
of the living. Each function takes the state of the random numbers, `bits`, last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop, inlined
from allee.models.numerics.random_bits import advance
from allee.models.populations.stages.chance import load, poisson, store, uniform

DEAD, FREE = -1, -2
"""The place of one that died since the last count, and of a slot that can be used again."""
UNRELATED = -1
"""The parent of a founder, or of one that comes from outside."""


class Herd(NamedTuple):
    """The individuals of a batch. The first axis of each array runs over its paths.

    Attributes
    ----------
    places : (paths, room)
        Each one's class times the number of sites, plus its site.
    enrolled, used
        How many slots have their kinship, and how many there are with those added since the count.
    births : (paths, room, 4)
        For those added since: the slots of mother and father, and for each a word whose bits say
        which of that parent's lethals were passed on.
    kinship : (paths, slots, slots)
    lethals : (paths, slots, width)
        How many recessive lethals each carries, and then their names. Each is at its own locus.
    named
        How many lethals have entered each population.
    """

    places: Any
    enrolled: Any
    used: Any
    births: Any
    kinship: Any
    lethals: Any
    named: Any


@hot_loop
def append(herd: Herd, paths: Any, places: Any, births: Any) -> None:
    """Add individuals to these paths."""
    for k in range(len(paths)):
        path = paths[k]
        slot = herd.used[path]
        herd.places[path, slot] = places[k]
        for column in range(4):
            herd.births[path, slot, column] = births[k, column]
        herd.used[path] = slot + 1


@hot_loop
def choose(herd: Herd, present: Array, leaving: Array, target: int, bits: Any) -> None:
    """Send to `target` so many of each place, at random. Both (places, paths) are used up."""
    state = load(bits)
    for path in range(len(herd.used)):
        wanted = 0.0
        for place in range(len(leaving)):
            wanted += leaving[place, path]
        for slot in range(herd.used[path]):
            if wanted == 0:
                break
            place = herd.places[path, slot]
            if place >= 0:
                u, state = uniform(state)
                if u * present[place, path] < leaving[place, path]:
                    herd.places[path, slot] = target
                    leaving[place, path] -= 1
                    wanted -= 1
                present[place, path] -= 1
    store(bits, state)


@hot_loop
def survive(herd: Herd, first: Any, targets: Any, chances: Array, now: Array, bits: Any) -> None:
    """Give each its fate, and add the survivors to `now`, which is (places, paths).

    The fates of class c run from ``first[c]`` to ``first[c + 1]``. `chances` is (fates, sites,
    paths), and holds running sums within each class.
    """
    state, sites = load(bits), np.int32(chances.shape[1])
    for path in range(len(herd.used)):
        for slot in range(herd.used[path]):
            place = herd.places[path, slot]
            if place < 0:
                continue
            own, site = (place, 0) if sites == 1 else (place // sites, place % sites)
            u, state = uniform(state)
            place = DEAD
            for fate in range(first[own + 1] - 1, first[own] - 1, -1):
                place = targets[fate] * sites + site if u < chances[fate, site, path] else place
            herd.places[path, slot] = place
            now[max(place, 0), path] += place >= 0
    store(bits, state)


@hot_loop
def disperse(
    herd: Herd, mobile: Any, reach: Array, surviving: Array, now: Array, bits: Any
) -> None:
    """Move those of the `mobile` classes. `reach` has the running sums of each site's chances."""
    state, sites = load(bits), len(reach)
    for path in range(len(herd.used)):
        for slot in range(herd.used[path]):
            place = herd.places[path, slot]
            if place < 0 or not mobile[place // sites]:
                continue
            home = place % sites
            u, state = uniform(state)
            if u < reach[home, -1]:
                target = place - home + np.searchsorted(reach[home], u, side="right")
                u, state = uniform(state)
                now[place, path] -= 1
                herd.places[path, slot] = DEAD
                if u < surviving[home, path]:
                    herd.places[path, slot] = target
                    now[target, path] += 1
    store(bits, state)


@hot_loop
def pair(
    herd: Herd, sires: Any, present: Array, mated: Array, most: Array, spare: Any, couples: Any,
    bits: Any,
) -> None:  # fmt: skip
    """Choose the `mated` of each place, and a sire for each among the `sires` classes of her site.

    A male has at most `most` mates, by site and path. `couples` gets a path, a mother and a father
    in each row. `spare` is (sites, slots + 1, 2): each site's number of males, and then each one's
    slot and mates.
    """
    state, sites, found = load(bits), np.int32(len(most)), 0
    for path in range(len(herd.used)):
        for site in range(sites):
            spare[site, 0, 0] = 0
        for slot in range(herd.used[path]):
            place = herd.places[path, slot]
            own, site = (place, 0) if sites == 1 else (place // sites, place % sites)
            end = spare[site, 0, 0] + 1
            spare[site, end, 0], spare[site, end, 1] = slot, 0
            spare[site, 0, 0] += (place >= 0) & sires[max(own, 0)]
        for slot in range(herd.used[path]):
            place = herd.places[path, slot]
            if place < 0 or mated[place, path] == 0:
                continue
            u, state = uniform(state)
            present[place, path] -= 1
            if u * (present[place, path] + 1) >= mated[place, path]:
                continue
            mated[place, path] -= 1
            site = 0 if sites == 1 else place % sites
            u, state = uniform(state)
            end = spare[site, 0, 0]
            male = 1 + int(u * end)
            couples[found, 0], couples[found, 1], couples[found, 2] = (
                path,
                slot,
                spare[site, male, 0],
            )
            found += 1
            spare[site, male, 1] += 1
            if spare[site, male, 1] >= most[site, path]:
                spare[site, male, 0], spare[site, male, 1] = (
                    spare[site, end, 0],
                    spare[site, end, 1],
                )
                spare[site, 0, 0] = end - 1
    store(bits, state)


@hot_loop
def conceive(
    herd: Herd, couples: Any, load_left: Array, births: Any, alive: Any, bits: Any
) -> None:
    """Fill the `births` of a young for each row of `couples`, and say whether it is `alive`.

    It lives with chance exp(-`load_left` F), unless it has two copies of one lethal.
    """
    state, lethals = load(bits), herd.lethals
    for k in range(len(couples)):
        path, mother, father = couples[k, 0], couples[k, 1], couples[k, 2]
        first, state = advance(state)
        second, state = advance(state)
        egg, sperm = np.int64(first), np.int64(second)
        births[k, 0], births[k, 1], births[k, 2], births[k, 3] = mother, father, egg, sperm
        u, state = uniform(state)
        doubled = 0
        for i in range(1, lethals[path, mother, 0] + 1):
            for j in range(1, lethals[path, father, 0] + 1):
                same = lethals[path, mother, i] == lethals[path, father, j]
                doubled |= (egg >> i) & (sperm >> j) & same
        inbreeding = herd.kinship[path, mother, father]
        alive[k] = (doubled == 0) & (u < math.exp(-load_left[path] * inbreeding))
    store(bits, state)


@inlined
def _inherit(lethals: Any, child: int, birth: Any) -> None:
    count, last = 0, lethals.shape[1] - 1
    for side in range(2):
        parent, passed = birth[side], birth[side + 2]
        for i in range(1, lethals[parent, 0] + 1):
            lethals[child, min(count + 1, last)] = lethals[parent, i]
            count += (passed >> i) & 1
    lethals[child, 0] = min(count, last)


@inlined
def _relate(kinship: Any, places: Any, older: int, fresh: Any, count: int) -> None:
    """Fill the kinship of the `count` in `fresh`, whose rows are a slot, a mother and a father."""
    half = np.float32(0.5)
    for a in range(count):
        own, mother, father = kinship[fresh[a, 0]], kinship[fresh[a, 1]], kinship[fresh[a, 2]]
        weight = half if fresh[a, 1] != UNRELATED else np.float32(0)
        for j in range(older):
            own[j] = weight * (mother[j] + father[j])
    for j in range(older):
        if places[j] >= 0:
            for a in range(count):
                kinship[j, np.uint64(fresh[a, 0])] = kinship[np.uint64(fresh[a, 0]), j]
    for a in range(count):
        own = kinship[fresh[a, 0]]
        for b in range(count):
            mean = half * (own[fresh[b, 1]] + own[fresh[b, 2]])
            own[np.uint64(fresh[b, 0])] = mean if fresh[b, 1] != UNRELATED else 0
        inbreeding = kinship[fresh[a, 1], fresh[a, 2]] if fresh[a, 1] != UNRELATED else 0
        own[fresh[a, 0]] = half * (1 + inbreeding)


@hot_loop
def enrol(herd: Herd, mean_lethals: Array, fresh: Any, bits: Any) -> None:
    """Give each that was added and still lives a slot, lethals and kinship; then free the dead."""
    state = load(bits)
    for path in range(len(herd.used)):
        places, lethals, older = herd.places[path], herd.lethals[path], herd.enrolled[path]
        slot, count = 0, 0
        for added in range(older, herd.used[path]):
            if places[added] < 0:
                continue
            while slot < older and places[slot] != FREE:
                slot += 1
            places[slot], birth = places[added], herd.births[path, added]
            fresh[count, 0], fresh[count, 1], fresh[count, 2] = slot, birth[0], birth[1]
            if birth[0] == UNRELATED:
                carried, state = poisson(mean_lethals[path], state)
                lethals[slot, 0] = min(int(carried), lethals.shape[1] - 1)
                for i in range(1, lethals[slot, 0] + 1):
                    lethals[slot, i] = herd.named[path]
                    herd.named[path] += 1
            else:
                _inherit(lethals, slot, birth)
            slot, count = slot + 1, count + 1
        _relate(herd.kinship[path], places, older, fresh, count)
        top = 0
        for j in range(max(slot, older)):
            top = j + 1 if places[j] >= 0 else top
            places[j] = places[j] if places[j] >= 0 else FREE
        herd.enrolled[path] = herd.used[path] = top
    store(bits, state)


@hot_loop
def measure(herd: Herd, included: Any, sums: Any, out: Array) -> None:
    """Put in `out` each path's gene diversity and mean inbreeding, over the places `included`."""
    for path in range(len(herd.used)):
        places, kinship, top = herd.places[path], herd.kinship[path], herd.used[path]
        living, own, total = 0, 0.0, 0.0
        for j in range(top):
            sums[j] = 0
        for i in range(top):
            if places[i] >= 0 and included[places[i]]:
                living, own, row = living + 1, own + kinship[i, i], kinship[i]
                for j in range(top):
                    sums[j] += row[j]
        for j in range(top):
            total += sums[j] * ((places[j] >= 0) & included[max(places[j], 0)])
        out[0, path], out[1, path] = 1 - total / living**2, 2 * own / living - 1
