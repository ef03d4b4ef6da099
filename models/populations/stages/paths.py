"""The compiled simulator of a stage model.

One step runs from a count to the next: the year's rates and catastrophes are drawn; those counted
mate and breed; they survive and move among stages; catastrophes, harvest and the ceiling take
their share of young and old; releases arrive; and the population is counted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import kernel
from allee.models.numerics.random_bits import State, seed_state
from allee.models.populations.stages.chance import keep, normal, poisson, thin, uniform
from allee.models.populations.stages.cycle import BROOD_LAW, FERTILITY, MATINGS, SCALES, Cycle
from allee.models.simulator import Paths

MOST = 1e15
"""The size at which a path is stopped, and counted as safe."""

# What a draw may hold besides the cycle's own rates, and the value at which each does nothing.
CONTROLS = {
    "survival_multiplier": 1.0,
    "fertility_multiplier": 1.0,
    "capacity": math.inf,
    "crowding": 0.0,
    "harvest": 0.0,
    "effort": 0.0,
    "sterile_males": 0.0,
    "theta": 0.0,
    "beta": 0.0,
    "mating_floor": 0.0,
    "mating_ceiling": 1.0,
}
_SURVIVAL, _FERTILITY, _CEILING, _CROWDING, _HARVEST, _EFFORT, _STERILE = range(7)
_THETA, _BETA, _LEAST_MATED, _MOST_MATED = range(7, 11)
_MONOGAMY, _POLYGYNY, _NE = 1, 2, 3
_NATURAL, _LOG = 0, 1


class Layout(NamedTuple):
    """A `Cycle` as arrays, with its entries in order of matrix and then of the stage left.

    `factors` holds 1 + each rate's position, negative for 1 minus the rate and 0 for none.
    `spread` and `scale` are for each rate, and then for all survival and all fertility.
    `pooled` is the first class whose fates are the same as each one's; one draw serves them all.
    """

    cells: Any  # (entries, 3): matrix, to, from
    factors: Any
    numbers: Array
    spread: Array
    scale: Any
    shared: float
    stages: int
    pooled: Any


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
        np.array([spread for spread, _ in noise], float),
        np.array([SCALES.index(scale) for _, scale in noise], np.int64),
        float(cycle.shared),
        len(cycle.names),
        np.array([fates.index(own) for own in fates], np.int64),
    )


def tables(cycle: Cycle, draws: Mapping[str, Array]) -> tuple[Array, Array]:
    """The rates, followed by two columns of 1, and the `CONTROLS`: a row for each draw."""
    ones = np.ones(len(next(iter(draws.values()))))
    rates = np.column_stack([*(draws[name] for name in cycle.rates), ones, ones])
    return rates, np.column_stack([draws.get(k, idle) * ones for k, idle in CONTROLS.items()])


@kernel
def _draw_year(
    plan: Layout, rates: Array, controls: Array, now: Array, values: Array, state: State
) -> State:
    """Put one year's value of each entry in `values`. `now` is scratch space for the rates."""
    cells, factors, year, common = plan.cells, plan.factors, 0, 0.0
    if len(plan.numbers) > 1:
        u, state = uniform(state)
        year = int(u * len(plan.numbers))
    if plan.shared > 0:
        common, state = normal(state)
    odds = 1.0
    for r in range(len(rates)):
        now[r], spread = rates[r], plan.spread[r]
        if spread > 0:
            z, state = normal(state)
            shift = spread * (math.sqrt(plan.shared) * common + math.sqrt(1 - plan.shared) * z)
            if r == len(rates) - 2:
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
            values[e] = value * controls[_FERTILITY] * now[-1]
            continue
        values[e] = value * controls[_SURVIVAL]
        total += values[e]
        # Fertility comes last, so a column of survival always has an entry after it.
        if cells[e + 1, 0] != cells[e, 0] or cells[e + 1, 2] != cells[e, 2]:
            factor = 1 / total if total >= 1 else odds / (1 - total + total * odds)
            for other in range(first, e + 1):
                values[other] *= factor
            first, total = e + 1, 0.0
    return state


@kernel
def _mate(
    now: Array, breeds: Array, mating: int, harem: float, controls: Array, chance: bool,
    mothers: Array, spare: Array, state: State,
) -> State:  # fmt: skip
    """Put in `mothers` the females of each stage that mate with a fertile male."""
    stages, wild = len(breeds), 0.0
    for j in range(stages):
        mothers[j] = now[j] * breeds[j]
        wild += now[stages + j] * breeds[j]
    males = wild + controls[_STERILE]
    share = wild / males if wild > 0 else 0.0
    if mating == _MONOGAMY:
        pairs = wild if males == wild else min(mothers.sum(), males) * share
        if chance and males > wild:
            suitors = np.array([wild, np.ceil(males - wild)])
            state = keep(suitors, mothers.sum(), True, spare, state)
            pairs = suitors[0]
        return keep(mothers, pairs, chance, spare, state)
    if mating == _POLYGYNY:
        if wild > 0:
            most = np.floor(harem * males) if chance else harem * males
            state = keep(mothers, most, chance, spare, state)
    else:
        if wild > 0 and mating == _NE:
            share *= -math.expm1(-controls[_BETA] * males)
        elif wild > 0:
            share *= males / (controls[_THETA] + males)
        share = controls[_LEAST_MATED] + (controls[_MOST_MATED] - controls[_LEAST_MATED]) * share
    for j in range(stages):
        mothers[j], state = thin(mothers[j], share, chance, state)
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


@kernel
def _take(
    now: Array, counted: Array, left: float, chance: bool, spare: Array, state: State
) -> State:
    """Remove individuals of the counted stages at random until `left` remain."""
    exposed = now * counted
    now -= exposed
    state = keep(exposed, left, chance, spare, state)
    now += exposed
    return state


@kernel
def _run(
    plan: Layout, all_rates: Array, all_controls: Array, laws: Array, start: Array,
    counted: Array, breeds: Array, will_breed: Array, mating: int, harem: float,
    female_share: float, chance: bool, varies: bool, disasters: Array, release_times: Array,
    releases: Array, release_survival: float, threshold: float, times: Array, repeats: int,
    lost: Array, sizes: Array, state: State,
) -> None:  # fmt: skip
    """Fill `lost` and `sizes`. A population is one vector: females by stage, and then males."""
    stages, classes, cells = plan.stages, len(start), plan.cells
    now, later, mothers = np.empty(classes), np.empty(classes), np.empty(stages)
    values, scratch = np.empty(len(cells)), np.empty(all_rates.shape[1])
    spare, has_law = np.empty((2, classes)), chance and laws.shape[2] > 0
    young, pooled, male_share = np.empty(stages), plan.pooled, 1 - female_share if mating else 0.0
    in_values = -1  # the draw whose rates `values` holds
    only_breeder = breeds.argmax() if breeds.sum() == 1 else -1
    for path in range(len(lost)):
        draw = path // repeats
        rates, controls = all_rates[draw], all_controls[draw]
        spared = math.exp(-controls[_EFFORT])
        now[:] = start
        recorded, released, step, size = 0, 0, 0, 0.0
        while True:
            if released < len(release_times) and release_times[released] == step:
                for i in range(classes):
                    arrived, state = thin(releases[released, i], release_survival, chance, state)
                    now[i] += arrived
                released += 1
            size, females, males = 0.0, 0.0, 0.0
            for i in range(classes):
                size += now[i] * counted[i]
                if i < stages:
                    females += now[i] * will_breed[i]
                else:
                    males += now[i] * will_breed[i]
            if released == len(release_times):
                if females == 0 or (mating > 0 and males == 0 and controls[_LEAST_MATED] == 0):
                    lost[path], size = step, 0.0
                    break
                if 0 < threshold >= size:
                    lost[path] = step
                    break
            if not max(size, females) < MOST:
                size = math.inf
                break
            while recorded < len(times) and times[recorded] < step + 1:
                sizes[path, recorded] = size
                recorded += 1
            if recorded == len(times):
                break
            if varies or in_values != draw:
                state = _draw_year(plan, rates, controls, scratch, values, state)
                in_values = draw
            survive, births = 1.0, 1.0
            if controls[_CROWDING] > 0:
                births = math.exp(-controls[_CROWDING] * size)
            for kind in range(len(disasters)):
                u, state = uniform(state)
                if u < disasters[kind, 0]:
                    survive, births = survive * disasters[kind, 1], births * disasters[kind, 2]
            for j in range(stages):
                mothers[j], young[j] = now[j], 0.0
            if mating == _MONOGAMY and only_breeder >= 0 and controls[_STERILE] == 0:
                mothers[only_breeder] = min(now[only_breeder], now[stages + only_breeder])
            elif mating > 0:
                state = _mate(now, breeds, mating, harem, controls, chance, mothers, spare, state)
            for i in range(classes):
                later[i] = 0.0
                if pooled[i] != i:
                    now[pooled[i]] += now[i]
                    now[i] = 0.0
            column, left = -1, 1.0
            for e in range(len(cells)):
                matrix, to, source = cells[e, 0], cells[e, 1], cells[e, 2]
                origin = matrix * stages + source
                if matrix == FERTILITY and has_law:
                    mean, law = values[e] * births, laws[draw, source]
                    born, state = _brood_recruits(mothers[source], mean, law, state)
                    young[to] += born
                elif matrix == FERTILITY:
                    young[to] += mothers[source] * values[e] * births
                elif now[origin] > 0:  # a multinomial, as one binomial after another
                    if origin != column:
                        column, left = origin, 1.0
                    moved, state = thin(now[origin], values[e] / max(left, 1e-300), chance, state)
                    later[matrix * stages + to] += moved
                    now[origin] -= moved
                    left -= values[e]
            for j in range(stages):
                if young[j] == 0:
                    continue
                if has_law or not chance:
                    sons, state = thin(young[j], male_share, chance, state)
                    daughters = young[j] - sons
                else:  # `young` is a mean, and each sex of a Poisson number is Poisson
                    sons, state = poisson(young[j] * male_share, state)
                    daughters, state = poisson(young[j] * (1 - male_share), state)
                later[j] += daughters
                if mating > 0:
                    later[stages + j] += sons
            size = 0.0
            for i in range(classes):
                now[i] = later[i]
                if survive < 1 or spared < 1:
                    share = survive * (spared if counted[i] else 1.0)
                    now[i], state = thin(later[i], share, chance, state)
                size += now[i] * counted[i]
            if controls[_HARVEST] > 0 or size > controls[_CEILING]:
                taken, most = controls[_HARVEST], controls[_CEILING]
                if chance:  # a harvest of 0.3 is one individual in three steps out of ten
                    u, state = uniform(state)
                    taken, most = np.floor(taken + u), np.floor(most)
                state = _take(now, counted, max(min(size - taken, most), 0.0), chance, spare, state)
            step += 1
        sizes[path, recorded:] = size


@kernel
def _log_growth(
    plan: Layout, rates: Array, controls: Array, daughters: float, steps: int, state: State
) -> Array:
    """Each draw's mean log growth of females. All draws meet the same run of years."""
    found, settle, first = np.zeros(len(rates)), steps // 10, state
    values, scratch = np.empty(len(plan.cells)), np.empty(rates.shape[1])
    for draw in range(len(rates)):
        now, state = np.ones(plan.stages), first
        for step in range(settle + steps):
            state = _draw_year(plan, rates[draw], controls[draw], scratch, values, state)
            later = np.zeros(plan.stages)
            for e in range(len(values)):
                weight = (1.0, 0.0, daughters)[plan.cells[e, 0]]
                later[plan.cells[e, 1]] += weight * values[e] * now[plan.cells[e, 2]]
            total = later.sum()
            if total == 0:
                found[draw] = -math.inf
                break
            now = later / total
            if step >= settle:
                found[draw] += math.log(total) / steps
    return found


def log_growth(cycle: Cycle, draws: Mapping[str, Array], steps: int, rng: Any) -> Array:
    """The stochastic log growth rate of each draw, if all females mate and none is crowded."""
    daughters = cycle.female_share if cycle.mating else 1.0
    return _log_growth(layout(cycle), *tables(cycle, draws), daughters, steps, seed_state(rng))


@dataclass(frozen=True, eq=False)
class StageSimulator:
    """Paths of a `Cycle`. `releases` is (releases, sexes x stages), at `release_times`."""

    cycle: Cycle
    parameters: tuple[str, ...]
    threshold: float
    catastrophes: Array
    release_times: Array
    releases: Array
    release_survival: float
    series = ("population",)
    causes = ()

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """See `Simulator.run`. A size holds from one count until the next."""
        cycle = self.cycle
        rates, controls = tables(cycle, draws)
        lost = np.full(len(rates) * repeats, np.inf)
        sizes = np.empty((len(lost), len(times)))
        # One sex is lost with its last individual, and two when they can never breed again.
        needed = cycle.will_breed.ravel() if cycle.mating else np.ones(len(cycle.names))
        _run(
            layout(cycle), rates, controls, np.array(draws.get(BROOD_LAW, np.empty((0, 0, 0)))),
            cycle.population(start, "n0").ravel(), np.tile(cycle.is_counted, cycle.sexes),
            cycle.breeds, needed, MATINGS.index(cycle.mating), float(cycle.harem),
            float(cycle.female_share), cycle.demographic, cycle.varies, self.catastrophes,
            self.release_times, self.releases, float(self.release_survival), float(self.threshold),
            np.array(times, float), int(repeats), lost, sizes, seed_state(rng),
        )  # fmt: skip
        return Paths(lost, sizes[:, :, None], np.zeros(len(lost)))
