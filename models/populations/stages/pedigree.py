"""Compiled work on individuals: their fates, their mates, their kinship and their lethal alleles.

Kinship is kept among the living alone. That of a newborn with anyone older is the mean of its
parents', so the dead are needed only until their young are enrolled, and memory goes as the square
of the living. Each function takes the state of the random numbers, `bits`, last.

Who lives and who breeds cannot be foreseen, so the inner loops add truth values where a branch
would be mispredicted. `_at` spares an index the check for being negative.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop, inlined
from allee.models.numerics.random_bits import advance, uniform
from allee.models.populations.stages.chance import load, poisson, store

DEAD, FREE = -1, -2
"""The place of one that died since the last count, and of a slot that can be used again."""
UNRELATED = -1
"""The parent of a founder, or of one that comes from outside."""
_at: Any = np.uint64


class Herd(NamedTuple):
    """The individuals of a batch. The first axis of each array runs over its paths.

    Attributes
    ----------
    places : (paths, room)
        Each one's class times the number of sites, plus its site.
    births : (paths, room, 4)
        For those added since the last count: the slots of mother and father, and for each a word
        whose bits say which of that parent's lethals were passed on.
    enrolled, used
        How many slots have their kinship, and how many there are with those added since the count.
    named
        How many lethals have entered each population.
    shelf
        Each path's position in the `Genes`, which are too large to copy whenever paths are dropped.
    """

    places: Any
    births: Any
    enrolled: Any
    used: Any
    named: Any
    shelf: Any


class Genes(NamedTuple):
    """What the individuals of a `Herd` have inherited.

    Attributes
    ----------
    kinship : (shelves, slots, slots)
    lethals : (shelves, slots, width)
        How many recessive lethals each carries, and then their names. Each is at its own locus.
    """

    kinship: Any
    lethals: Any


@inlined
def _where(place: Any, sites: int) -> tuple[Any, Any]:
    """The class and the site of a place. The dead are given those of place 0."""
    own = _at(max(place, 0))
    return (own, _at(0)) if sites == 1 else (own // _at(sites), own % _at(sites))


@hot_loop
def arrive(herd: Herd, first: int, numbers: Array) -> None:
    """Add unrelated individuals of one class, whose place at the first site is `first`."""
    for path in range(len(herd.used)):
        for site in range(len(numbers)):
            for _ in range(int(numbers[site, path])):
                herd.places[path, herd.used[path]] = first + site
                herd.births[path, herd.used[path], 0] = UNRELATED
                herd.used[path] += 1


@hot_loop
def choose(herd: Herd, present: Array, leaving: Array, target: int, bits: Any) -> None:
    """Send to `target` so many of each place, at random. Both (paths, places) are used up."""
    state = load(bits)
    for path in range(len(herd.used)):
        places, waiting, wanted, slot = herd.places[path], present[path], leaving[path], 0
        left = 0.0
        for k in range(len(wanted)):
            left += wanted[k]
        while left > 0:
            place, living = _at(max(places[slot], 0)), places[slot] >= 0
            u, state = uniform(state)
            taken = living & (wanted[place] > 0) & (u * waiting[place] < wanted[place])
            places[slot] = target if taken else places[slot]
            waiting[place] -= living
            wanted[place] -= taken
            left, slot = left - taken, slot + 1
    store(bits, state)


@hot_loop
def survive(herd: Herd, targets: Any, chances: Array, now: Any, bits: Any) -> None:
    """Give each of the last count its fate, and add the survivors to `now`, (paths, places).

    `targets` is (classes, fates), and `chances` (paths or 1, sites, classes, fates) has their
    running sums.
    """
    state, sites = load(bits), chances.shape[1]
    for path in range(len(herd.used)):
        places, own_chances = herd.places[path], chances[min(path, len(chances) - 1)]
        for slot in range(herd.enrolled[path]):
            own, site = _where(places[slot], sites)
            u, state = uniform(state)
            fate = 0
            for k in range(targets.shape[1]):
                fate += u >= own_chances[site, own, k]
            lives = (places[slot] >= 0) & (fate < targets.shape[1])
            place = targets[own, _at(min(fate, targets.shape[1] - 1))] * sites + np.int64(site)
            places[slot] = lives * place + (not lives) * min(places[slot], DEAD)
            now[path, _at(place)] += lives
    store(bits, state)


@hot_loop
def disperse(
    herd: Herd, mobile: Any, reach: Array, surviving: Array, now: Array, bits: Any
) -> None:
    """Move those of the `mobile` classes. `reach` has the running sums of each site's chances."""
    state, sites = load(bits), len(reach)
    for path in range(len(herd.used)):
        for slot in range(herd.used[path]):
            own, home = _where(herd.places[path, slot], sites)
            u, state = uniform(state)
            if u < reach[home, -1] and mobile[own] and herd.places[path, slot] >= 0:
                away = np.searchsorted(reach[home], u, side="right")
                u, state = uniform(state)
                now[own, home, path] -= 1
                herd.places[path, slot] = DEAD
                if u < surviving[home, path]:
                    herd.places[path, slot] = np.int64(own) * sites + away
                    now[own, away, path] += 1
    store(bits, state)


@hot_loop
def pair(
    herd: Herd, roles: Any, present: Array, mated: Array, most: Array, spare: Any, couples: Any,
    bits: Any,
) -> None:  # fmt: skip
    """Choose the `mated` of each place, and for each a sire from among the males of her site.

    `roles` is 1 for a class of breeding females and 2 for one of males. A male has at most `most`
    mates, by site and path. The rows of `couples` get the path, the mother's place, the mother and
    the father. `spare` is (sites + 1, slots + 2, 2): for each site its number of males, and then
    each one's slot and mates; and last, all the females.
    """
    state, sites, found, females = load(bits), len(most), 0, spare[-1]
    for path in range(len(herd.used)):
        places, count = herd.places[path], 0
        for site in range(sites):
            spare[site, 0, 0] = 0
        for slot in range(herd.used[path]):
            own, at = _where(places[slot], sites)
            role, end = roles[own] * (places[slot] >= 0), _at(spare[at, 0, 0] + 1)
            spare[at, end, 0], spare[at, end, 1], females[_at(count), 0] = slot, 0, slot
            spare[at, 0, 0] += role == 2
            count += role == 1
        for k in range(count):
            place = _at(places[females[k, 0]])
            u, state = uniform(state)
            present[path, place] -= 1
            if u * (present[path, place] + 1) >= mated[path, place]:
                continue
            mated[path, place] -= 1
            at = _where(places[females[k, 0]], sites)[1]
            u, state = uniform(state)
            males, end = spare[at], spare[at, 0, 0]
            male = 1 + int(u * end)
            couples[0, found], couples[1, found] = path, place
            couples[2, found], couples[3, found] = females[k, 0], males[male, 0]
            found += 1
            males[male, 1] += 1
            if males[male, 1] >= most[at, path]:
                males[male, 0], males[male, 1], males[0, 0] = males[end, 0], males[end, 1], end - 1
    store(bits, state)


@hot_loop
def conceive(
    herd: Herd, genes: Genes, couples: Any, broods: Any, homes: tuple[int, int, int, float],
    rest: Array, young: Any, bits: Any,
) -> None:  # fmt: skip
    """Add the young that live to be counted, and tally them in `young`, which is (paths, places).

    `broods` has a column of `couples` for each one conceived. `homes` is the number of sites, the
    class of a daughter and that of a son, and the chance of a daughter. A young lives with chance
    exp(-`rest` F), unless it has two copies of one lethal.
    """
    state, (sites, daughters, sons, female_share) = load(bits), homes
    for k in range(len(broods)):
        own = _at(broods[k])
        path, mother, father = _at(couples[0, own]), _at(couples[2, own]), _at(couples[3, own])
        shelf, slot = _at(herd.shelf[path]), _at(herd.used[path])
        hers, his = genes.lethals[shelf, mother], genes.lethals[shelf, father]
        birth = herd.births[path, slot]
        first, state = advance(state)
        second, state = advance(state)
        egg, sperm, doubled = np.int64(first), np.int64(second), 0
        birth[0], birth[1], birth[2], birth[3] = mother, father, egg, sperm
        for i in range(1, hers[0] + 1):
            for j in range(1, his[0] + 1):
                doubled |= (egg >> i) & (sperm >> j) & (hers[_at(i)] == his[_at(j)])
        u, state = uniform(state)
        lives = (doubled == 0) & (u < math.exp(-rest[path] * genes.kinship[shelf, mother, father]))
        u, state = uniform(state)
        born = daughters + (u >= female_share) * (sons - daughters)
        place = born * sites + np.int64(_where(couples[1, own], sites)[1])
        herd.places[path, slot] = place
        herd.used[path] += lives
        young[path, _at(place)] += lives
    store(bits, state)


@inlined
def _inherit(lethals: Any, child: Any, birth: Any) -> None:
    count, last, own = 0, lethals.shape[1] - 1, lethals[child]
    for side in range(2):
        parent, passed = lethals[_at(birth[side])], birth[side + 2]
        for i in range(1, parent[0] + 1):
            own[_at(min(count + 1, last))] = parent[_at(i)]
            count += (passed >> i) & 1
    own[0] = min(count, last)


@inlined
def _relate(kinship: Any, older: int, fresh: Any, weights: Any, count: int) -> None:
    """Fill the kinship of `count` newcomers, from the rows of `fresh`: slots, mothers and fathers.

    Each parent has a weight of a half, or of 0 if it is unknown.
    """
    slots, mothers, fathers = fresh[0], fresh[1], fresh[2]
    for a in range(count):
        own, mother, father = kinship[slots[a]], kinship[mothers[a]], kinship[fathers[a]]
        slot, weight = slots[a], weights[a]
        for j in range(older):
            own[j] = kinship[j, slot] = weight * (mother[j] + father[j])
    for a in range(count):
        own = kinship[slots[a]]
        for b in range(a):
            between = weights[b] * (own[mothers[b]] + own[fathers[b]])
            own[slots[b]] = kinship[slots[b], slots[a]] = between
        own[slots[a]] = 0.5 + weights[a] * kinship[mothers[a], fathers[a]]


@hot_loop
def enrol(
    herd: Herd, genes: Genes, mean_lethals: Array, fresh: Any, weights: Any, bits: Any
) -> None:
    """Give each that was added and still lives a slot, lethals and kinship; then free the dead.

    `fresh` and `weights` are scratch space: (4, room + 1) and (room + 1,).
    """
    state, slots, added = load(bits), fresh[0], fresh[3]
    for path in range(len(herd.used)):
        places, older, shelf = herd.places[path], herd.enrolled[path], herd.shelf[path]
        lethals, free, count = genes.lethals[shelf], 0, 0
        for j in range(older):
            slots[_at(free)] = j
            free += places[j] == FREE
        for j in range(older, herd.used[path]):
            added[_at(count)] = j
            count += places[_at(j)] >= 0
        for a in range(count):
            slot = slots[a] = slots[a] if a < free else _at(older + a - free)
            places[slot], birth = places[added[a]], herd.births[path, added[a]]
            if birth[0] != UNRELATED:
                fresh[1, a], fresh[2, a], weights[a] = birth[0], birth[1], 0.5
                _inherit(lethals, slot, birth)
                continue
            fresh[1, a], fresh[2, a], weights[a] = 0, 0, 0.0
            carried, state = poisson(mean_lethals[path], state)
            lethals[slot, 0] = min(int(carried), lethals.shape[1] - 1)
            for i in range(1, lethals[slot, 0] + 1):
                lethals[slot, i] = herd.named[path]
                herd.named[path] += 1
        _relate(genes.kinship[shelf], older, fresh, weights, count)
        top = older + max(count - free, 0)
        for j in range(top):
            places[j] = places[j] if places[j] >= 0 else FREE
        while top and places[top - 1] == FREE:
            top -= 1
        herd.enrolled[path] = herd.used[path] = top
    store(bits, state)


@hot_loop
def slots_needed(herd: Herd) -> int:
    """The most that a path needs: for those of the last count, and all added that still live."""
    most = 0
    for path in range(len(herd.used)):
        needed = 0
        for j in range(herd.used[path]):
            needed += herd.places[path, j] > (FREE if j < herd.enrolled[path] else DEAD)
        most = max(most, needed, herd.enrolled[path])
    return most


@hot_loop
def measure(herd: Herd, genes: Genes, included: Any, slots: Any, sums: Any, out: Array) -> None:
    """Put in `out` each path's gene diversity and mean inbreeding, over the places `included`."""
    for path in range(len(herd.used)):
        places, kinship, top = herd.places[path], genes.kinship[herd.shelf[path]], herd.used[path]
        living, own, total = 0, 0.0, 0.0
        for j in range(top):
            sums[j], slots[_at(living)] = 0, j
            living += (places[j] >= 0) & included[_at(max(places[j], 0))]
        for a in range(living):
            row = kinship[slots[a]]
            for j in range(top):
                sums[j] += row[j]
        for a in range(living):
            own, total = own + kinship[slots[a], slots[a]], total + sums[slots[a]]
        out[0, path], out[1, path] = 1 - total / living**2, 2 * own / living - 1
