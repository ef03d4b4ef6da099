"""The compiled steps of Moore's model; `allee.models.poeciliopsis` checks what goes in.

Moore's arrays have 1,350 cells for about 150 fish, so the kernel lists the fish instead, each
with the cell that it is in. Rare events are run off exponential clocks: subtract the hazard
-log(1 - p) of each trial, which succeeds if the clock runs out. By lack of memory that is exactly
a Bernoulli trial, at one random number per success.
"""

import math

import numpy as np
from numpy.typing import NDArray

from allee.models.numerics.compiled import kernel
from allee.models.numerics.random_bits import State, uniform
from allee.models.simulator import Array

Integers = NDArray[np.int64]
Fish = NDArray[np.uint32]  # (field, place); unsigned, so that indexing with a field is direct

BISEXUAL, UNISEXUAL, MALE = 0, 1, 2
# STATE of a male: 1 once mature. Of a female: her row of Moore's Fig. 1, 0 if not pregnant.
AGE, STATE, DEME = 0, 1, 2
# Where each rate begins in a draw's `schedule` and `scalar`; add the kind of fish.
DEATH, BROOD_MEAN, BROOD_K = 0, 3, 5
INSEMINATION, POWER, VORACITY, MALE_SHARE, MATURATION = 0, 2, 4, 5, 6
# Rows of `life`, which gives steps by kind.
OLDEST, MATURITY, STORAGE = 0, 1, 2
# Rows of `local`, the work space by deme. Add the kind of fish to all but the last.
ADULTS, BORN, INSEMINATED, ESCAPE, LOCAL_ROWS = 0, 3, 6, 8, 9


@kernel
def _exponential_clock(rng: State) -> tuple[float, State]:
    """A standard exponential number, from which hazards are subtracted, and the next state."""
    u, rng = uniform(rng)
    return -math.log(1.0 - u), rng


@kernel
def _step(
    rng: State,
    schedule: Array,
    scalar: Array,
    life: Integers,
    fish: Fish,
    count: Integers,
    local: Array,
) -> tuple[bool, State]:
    """Take one step from the census in `local`. False if that would pass the cap."""
    room = fish.shape[2]
    death, rng = _exponential_clock(rng)
    birth, rng = _exponential_clock(rng)
    # Males come last, when their newborn are known.
    for kind in range(3):
        last, maturity, rows = life[OLDEST, kind] - 1, life[MATURITY, kind], life[STORAGE, kind]
        kept = np.uint64(0)
        for i in range(count[kind]):
            age = fish[kind, AGE, i]
            state = np.int64(fish[kind, STATE, i])
            deme = fish[kind, DEME, i]
            death -= schedule[DEATH + kind, age]
            if death < 0:
                death, rng = _exponential_clock(rng)
                continue
            u, rng = uniform(rng)
            if age >= maturity and kind == MALE:
                state |= u < scalar[MATURATION]
            elif age >= maturity:
                renewed = 1 + (state > 0)
                aged = (state + 1) * ((state > 0) & (state < rows))
                state = renewed if u < local[INSEMINATED + kind, deme] else aged
                # Cannibalism thins a negative binomial to another with the same k. That law sums
                # clusters of size j, which come at rate k q^j / j with q = mean / (mean + k). This
                # is mean x (1 - q) q^(j - 1) x 1 / j: a Poisson number of geometric clusters, each
                # kept with chance 1 / j. So the cost follows the young that live.
                mean = schedule[BROOD_MEAN + kind, age] * local[ESCAPE, deme]
                birth -= mean * (state > 1)
                while birth < 0:
                    wait, rng = _exponential_clock(rng)
                    birth += wait
                    decay = math.log1p(schedule[BROOD_K + kind, age] / mean)
                    length, rng = _exponential_clock(rng)
                    young = 1 + int(length / decay)
                    u, rng = uniform(rng)
                    if u * young < 1.0:
                        room -= young
                        if room < 0:
                            return False, rng
                        for _ in range(young):
                            u, rng = uniform(rng)
                            son = kind == BISEXUAL and u < scalar[MALE_SHARE]
                            local[BORN + (MALE if son else kind), deme] += 1
            fish[kind, AGE, kept] = age + 1
            fish[kind, STATE, kept] = state
            fish[kind, DEME, kept] = deme
            kept += np.uint64(age < last)
        place = np.int64(kept)
        room -= place
        if room < 0:
            return False, rng
        for home in range(local.shape[1]):
            for _ in range(int(local[BORN + kind, home])):
                fish[kind, AGE, place] = fish[kind, STATE, place] = 0
                fish[kind, DEME, place] = home
                place += 1
        count[kind] = place
    return True, rng


@kernel
def simulate(
    rng: State,
    schedules: Array,
    scalars: Array,
    life: Integers,
    founders: Integers,
    mixing: Integers,
    record: Integers,
    fish: Fish,
    count: Integers,
    local: Array,
    sizes: Array,
    lost: Integers,
) -> None:
    """Fill `sizes` (path, time, adults then young by kind) and `lost` (path, step and cause).

    `founders` has a row (kind, age, state, deme) for each fish, `mixing` flags the steps after
    which demes mix, and `record` gives the step of each time. `fish` (kind, field, cap), `count`
    (kind) and `local` are work space: allocating it outside keeps compilation short.
    """
    demes, repeats = local.shape[1], len(sizes) // len(scalars)
    for path in range(len(sizes)):
        schedule, scalar = schedules[path // repeats], scalars[path // repeats]
        count[BISEXUAL] = count[UNISEXUAL] = count[MALE] = 0
        for i in range(len(founders)):
            kind = founders[i, 0]
            for field in range(3):
                fish[kind, field, count[kind]] = founders[i, 1 + field]
            count[kind] += 1
        slot = 0
        for step in range(len(mixing)):
            first = slot
            while slot < len(record) and record[slot] == step:
                slot += 1
            for kind in range(3):
                for deme in range(demes):
                    local[ADULTS + kind, deme] = local[BORN + kind, deme] = 0
                field, least = (STATE, 1) if kind == MALE else (AGE, life[MATURITY, kind])
                adults = 0
                for i in range(count[kind]):
                    adults += fish[kind, field, i] >= least
                if demes == 1:
                    local[ADULTS + kind, 0] = adults
                else:
                    for i in range(count[kind]):
                        if mixing[step]:
                            u, rng = uniform(rng)
                            fish[kind, DEME, i] = int(u * demes)
                        local[ADULTS + kind, fish[kind, DEME, i]] += fish[kind, field, i] >= least
                for j in range(first, slot):
                    sizes[path, j, kind], sizes[path, j, 3 + kind] = adults, count[kind] - adults

            fertile = count[MALE] > 0
            if not fertile:
                for i in range(count[BISEXUAL]):
                    fertile |= 0 < fish[BISEXUAL, STATE, i] < life[STORAGE, BISEXUAL]
            host = fertile & (count[BISEXUAL] > 0)
            if lost[path, 1] < 0 and not (host and count[UNISEXUAL]):
                lost[path, 0], lost[path, 1] = step, UNISEXUAL if host else BISEXUAL
            if slot == len(record) or count[BISEXUAL] + count[UNISEXUAL] + count[MALE] == 0:
                break

            for deme in range(demes):
                males = local[ADULTS + MALE, deme]
                for kind in range(2):
                    hazard = scalar[INSEMINATION + kind] * math.pow(males, scalar[POWER + kind])
                    local[INSEMINATED + kind, deme] = -math.expm1(-hazard) if males else 0.0
                cannibals = local[ADULTS + BISEXUAL, deme] + local[ADULTS + UNISEXUAL, deme]
                local[ESCAPE, deme] = math.exp(-scalar[VORACITY] * cannibals)
            fits, rng = _step(rng, schedule, scalar, life, fish, count, local)
            if not fits:
                for j in range(slot, len(record)):
                    for series in range(sizes.shape[2]):
                        sizes[path, j, series] = math.inf
                break
