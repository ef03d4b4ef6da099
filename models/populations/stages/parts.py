"""The parts of one step of a stage model, compiled. `paths` puts them in order.

A population is one vector of classes: females by stage, and then any males. Each part changes its
arrays in place, and takes and returns the state of the random numbers. Without `chance`, every
random count is replaced by its mean. `spare` is scratch space, three rows of classes.
"""

import math

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import inlined, kernel
from allee.models.numerics.random_bits import State
from allee.models.populations.events import BREEDING, CHANCE, SURVIVAL
from allee.models.populations.stages.chance import keep, normal, poisson, thin, uniform
from allee.models.populations.stages.cycle import FERTILITY, MATINGS, SCALES
from allee.models.populations.stages.layout import Controls, Layout, Sexes

_MONOGAMY, _POLYGYNY, _NE = map(MATINGS.index, ("monogamy", "polygyny", "NE"))
_NATURAL, _LOG = map(SCALES.index, ("natural", "log"))


@kernel
def draw_year(
    plan: Layout, rates: Array, controls: Controls, now: Array, values: Array, state: State
) -> State:
    """Put one year's value of each entry in `values`. `now` is scratch space for the rates."""
    cells, factors, year, common = plan.cells, plan.factors, 0, 0.0
    if len(plan.numbers) > 1:
        u, state = uniform(state)
        year = int(u * len(plan.numbers))
    if plan.shared > 0:
        common, state = normal(state)
    odds = 1.0
    for r in range(len(now)):
        now[r], spread = rates[r], rates[len(now) + r]
        if spread > 0:
            z, state = normal(state)
            shift = spread * (math.sqrt(plan.shared) * common + math.sqrt(1 - plan.shared) * z)
            if r == len(now) - 2:
                odds = math.exp(shift)
            elif plan.scale[r] == _NATURAL:
                now[r] = max(rates[r] + shift, 0.0)
            elif plan.scale[r] == _LOG:
                now[r] *= math.exp(shift - spread**2 / 2)
            else:
                now[r] /= rates[r] + (1 - rates[r]) * math.exp(-shift)
    first, total = 0, 0.0
    for e in range(len(cells)):
        value = plan.numbers[year, e]
        for f in range(factors.shape[1]):
            if factors[e, f] > 0:
                value *= now[factors[e, f] - 1]
            elif factors[e, f] < 0:
                value *= max(1 - now[-factors[e, f] - 1], 0.0)
        if cells[e, 0] == FERTILITY:
            values[e] = value * controls.fertility_multiplier * now[-1]
            continue
        values[e] = value * controls.survival_multiplier
        total += values[e]
        # Fertility comes last, so a column of survival always has an entry after it.
        if cells[e + 1, 0] != cells[e, 0] or cells[e + 1, 2] != cells[e, 2]:
            factor = 1 / total if total >= 1 else odds / (1 - total + total * odds)
            for other in range(first, e + 1):
                values[other] *= factor
            first, total = e + 1, 0.0
    return state


@inlined
def strike(catastrophes: Array, state: State) -> tuple[float, float, State]:
    """The shares of individuals and of births that this step's catastrophes spare."""
    surviving, births = 1.0, 1.0
    for kind in range(len(catastrophes)):
        u, state = uniform(state)
        if u < catastrophes[kind, CHANCE]:
            surviving *= catastrophes[kind, SURVIVAL]
            births *= catastrophes[kind, BREEDING]
    return surviving, births, state


@inlined
def mate(
    now: Array, breeds: Array, sexes: Sexes, controls: Controls, chance: bool, mothers: Array,
    spare: Array, state: State,
) -> State:  # fmt: skip
    """Put in `mothers` the females of each stage that mate with a fertile male."""
    stages, wild, mating, harem = len(breeds), 0.0, sexes.system, sexes.harem
    for j in range(stages):
        mothers[j] = now[j]
    if mating == 0:
        return state
    if mating == _MONOGAMY and sexes.only_breeder >= 0 and controls.sterile_males == 0:
        j = sexes.only_breeder
        mothers[j] = min(now[j], now[stages + j])
        return state
    for j in range(stages):
        mothers[j] = now[j] * breeds[j]
        wild += now[stages + j] * breeds[j]
    males = wild + controls.sterile_males
    share = wild / males if wild > 0 else 0.0
    if mating == _MONOGAMY:
        pairs = wild if males == wild else min(mothers.sum(), males) * share
        if chance and males > wild:
            suitors = spare[2, :2]
            suitors[0], suitors[1] = wild, np.ceil(males - wild)
            state = keep(suitors, mothers.sum(), True, spare, state)
            pairs = suitors[0]
        return keep(mothers, pairs, chance, spare, state)
    if mating == _POLYGYNY:
        if wild > 0:
            most = np.floor(harem * males) if chance else harem * males
            state = keep(mothers, most, chance, spare, state)
    else:
        if wild > 0 and mating == _NE:
            share *= -math.expm1(-controls.beta * males)
        elif wild > 0:
            share *= males / (controls.theta + males)
        share = controls.mating_floor + (controls.mating_ceiling - controls.mating_floor) * share
    for j in range(stages):
        mothers[j], state = thin(mothers[j], share, chance, state)
    return state


@inlined
def survive(
    cells: Array, pooled: Array, values: Array, chance: bool, now: Array, later: Array, stages: int,
    state: State,
) -> State:  # fmt: skip
    """Move the survivors of `now` into their stages in `later`, by a multinomial for each class."""
    for i in range(len(now)):
        later[i] = 0.0
        if pooled[i] != i:
            now[pooled[i]] += now[i]
            now[i] = 0.0
    column, left = -1, 1.0
    for e in range(len(cells)):
        sex, to, source = cells[e, 0], cells[e, 1], cells[e, 2]
        origin = sex * stages + source
        if sex != FERTILITY and now[origin] > 0:  # one binomial after another
            if origin != column:
                column, left = origin, 1.0
            moved, state = thin(now[origin], values[e] / max(left, 1e-300), chance, state)
            later[sex * stages + to] += moved
            now[origin] -= moved
            left -= values[e]
    return state


@kernel
def _brood_recruits(mothers: float, mean: float, law: Array, state: State) -> tuple[float, State]:
    """The young counted from mothers whose broods follow `law`, and who average `mean` each."""
    born, left, usual = 0.0, 1.0, 0.0
    for size in range(len(law)):
        usual += size * law[size]
        if mothers > 0 and law[size] > 0:
            these, state = thin(mothers, law[size] / max(left, law[size]), True, state)
            born, mothers, left = born + size * these, mothers - these, left - law[size]
    if born == 0:
        return 0.0, state
    each = mean / usual  # above 1 only if a good year or a multiplier enlarges the broods
    extra, state = thin(born, each % 1, True, state)
    return born * (each // 1) + extra, state


@inlined
def breed(
    cells: Array, values: Array, births: float, laws: Array, mothers: Array, young: Array,
    state: State,
) -> State:  # fmt: skip
    """Put in `young` those born to each stage: a count if broods have `laws`, and else a mean."""
    for j in range(len(young)):
        young[j] = 0.0
    for e in range(len(cells)):
        matrix, to, source = cells[e, 0], cells[e, 1], cells[e, 2]
        if matrix == FERTILITY and laws.size:
            born, state = _brood_recruits(mothers[source], values[e] * births, laws[source], state)
            young[to] += born
        elif matrix == FERTILITY:
            young[to] += mothers[source] * values[e] * births
    return state


@inlined
def recruit(
    young: Array, are_means: bool, sexes: Sexes, chance: bool, later: Array, state: State
) -> State:
    """Add the young to `later`, each with a sex."""
    for j in range(len(young)):
        if young[j] == 0:
            continue
        if are_means and chance:  # each sex of a Poisson number is Poisson
            sons, state = poisson(young[j] * sexes.male_share, state)
            daughters, state = poisson(young[j] * (1 - sexes.male_share), state)
        else:
            sons, state = thin(young[j], sexes.male_share, chance, state)
            daughters = young[j] - sons
        later[j] += daughters
        if sexes.system > 0:
            later[len(young) + j] += sons
    return state


@inlined
def remove(
    now: Array, counted: Array, surviving: float, controls: Controls, chance: bool, spare: Array,
    state: State,
) -> State:  # fmt: skip
    """Take what catastrophes and effort kill, and then the harvest and all above the ceiling."""
    size, spared = 0.0, math.exp(-controls.effort) if controls.effort > 0 else 1.0
    for i in range(len(now)):
        if surviving < 1 or spared < 1:
            now[i], state = thin(now[i], surviving * (spared if counted[i] else 1.0), chance, state)
        size += now[i] * counted[i]
    taken, most = controls.harvest, controls.capacity
    if taken > 0 or size > most:
        if chance:  # a harvest of 0.3 is one individual in three steps out of ten
            u, state = uniform(state)
            taken, most = np.floor(taken + u), np.floor(most)
        state = _take(now, counted, max(min(size - taken, most), 0.0), chance, spare, state)
    return state


@kernel
def _take(
    now: Array, counted: Array, left: float, chance: bool, spare: Array, state: State
) -> State:
    """Remove individuals of the counted stages at random until `left` remain."""
    exposed = spare[2]
    for i in range(len(now)):
        exposed[i] = now[i] * counted[i]
        now[i] -= exposed[i]
    state = keep(exposed, left, chance, spare, state)
    for i in range(len(now)):
        now[i] += exposed[i]
    return state


@inlined
def add_unsexed(
    now: Array, group: Array, surviving: float, sexes: Sexes, chance: bool, state: State
) -> State:
    """Add the survivors of those in a group who have no stated sex, each with a sex by chance.

    A `group` has a number for each class and then, with two sexes, for the unsexed of each stage.
    """
    stages = len(group) - len(now)
    for j in range(stages):
        arrived, state = thin(group[len(now) + j], surviving, chance, state)
        males, state = thin(arrived, sexes.male_share, chance, state)
        now[j] += arrived - males
        now[stages + j] += males
    return state


@inlined
def begin(now: Array, group: Array, sexes: Sexes, chance: bool, state: State) -> State:
    """Make `now` the group with which a path starts."""
    for i in range(len(now)):
        now[i] = group[i]
    return add_unsexed(now, group, 1.0, sexes, chance, state)


@inlined
def release(
    now: Array, group: Array, surviving: float, sexes: Sexes, chance: bool, state: State
) -> State:
    """Add those of a released group that survive their release."""
    for i in range(len(now)):
        arrived, state = thin(group[i], surviving, chance, state)
        now[i] += arrived
    return add_unsexed(now, group, surviving, sexes, chance, state)


@inlined
def count(now: Array, counted: Array, needed: Array, stages: int) -> tuple[float, float, float]:
    """The size that is reported, and the females and the males that keep the population alive."""
    size, females, males = 0.0, 0.0, 0.0
    for i in range(len(now)):
        size += now[i] * counted[i]
        if i < stages:
            females += now[i] * needed[i]
        else:
            males += now[i] * needed[i]
    return size, females, males
