"""A batch of populations in which every individual has its kin and its lethal alleles.

The load is that of Morton, Crow and Muller (1956), with lethal equivalents B for a diploid, of
which a share L are recessive lethals. A young whose parents have kinship F is counted with chance
exp(-B (1 - L) F / 2), unless it has two copies of one lethal. Anyone from outside is unrelated, and
carries a Poisson number of lethals with mean B L, each new to the population. So lethals are
purged, and the rest of the load is not.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.models.populations.stages import pedigree
from allee.models.populations.stages.counts import Counts, Journey, Season
from allee.models.populations.stages.dice import Dice, flat
from allee.models.populations.stages.layout import Layout, Route
from allee.models.populations.stages.pedigree import DEAD, FREE, UNRELATED, Herd

MOST_LIVING = 2000
"""At any count, over all stages and sites. The kinship of so many takes up to 64 MB."""
MOST_LETHALS = 30
"""A founder's mean number. A list holds 63, which one individual in 10 million then exceeds."""
_MOST_ADDED = 10_000_000  # to all the paths of a batch at once
_BYTES = 2**25  # beyond which a batch is halved


def require_room(living: float, how: str) -> None:
    """Refuse a population whose kinship would take too long."""
    if living > MOST_LIVING:
        raise ModelError(
            f"Genetics follow at most {MOST_LIVING:,} living individuals, over all stages and "
            f"sites, and {how} {living:,.0f}. Give a ",
            Option("capacity"),
            ", a start and releases that keep within that, or leave out ",
            Option("lethal_equivalents"),
            ".",
        )


def _widened(array: Any, shape: tuple[int, ...]) -> Any:
    wider = np.zeros(shape, array.dtype)
    wider[tuple(map(slice, array.shape))] = array
    return wider


class Individuals(Counts):
    """Keeps its `herd` in step with `now`. Within a class, removals are at random."""

    def __init__(self, plan: Layout, dice: Dice, paths: int, mean_lethals: float) -> None:
        super().__init__(plan, dice, paths)
        width = min(math.ceil(mean_lethals + 8 * math.sqrt(mean_lethals) + 8), 64)
        self.herd = Herd(
            np.zeros((paths, 0), np.int32),
            np.zeros(paths, np.int64),
            np.zeros(paths, np.int64),
            np.zeros((paths, 0, 4), np.int64),
            np.zeros((paths, 0, 0), np.float32),
            np.zeros((paths, 0, width), np.int32),
            np.zeros(paths, np.int64),
        )

    def only(self, paths: Any) -> Self:
        other = super().only(paths)
        other.herd = Herd(*(array.take(paths, axis=0) for array in self.herd))
        return other

    def _by_place(self, values: Array) -> Array:
        return values.reshape(-1, self.now.shape[2])

    def _each_path(self, values: Any) -> Array:
        return flat(values, (1, self.now.shape[2]))

    def _slots_needed(self) -> int:
        """Enough for those of the last count, who may be parents, and for all added since."""
        herd, living = self.herd, self.now.sum(axis=(0, 1))
        require_room(living.max(), "a path reached")
        most = herd.enrolled + np.minimum(living, herd.used - herd.enrolled)
        return int(min(most.max(), 2 * MOST_LIVING))

    @property
    def crowded(self) -> bool:
        (paths, room), slots = self.herd.places.shape, self._slots_needed()
        each = 4 * slots * (slots + self.herd.lethals.shape[2]) + 36 * room
        return paths > 1 and paths * each > _BYTES

    def enrol(self, rates: Mapping[str, Any]) -> None:
        herd, slots = self.herd, self._slots_needed()
        paths, held, width = herd.lethals.shape
        if slots > held:
            slots = min(slots + slots // 4, 2 * MOST_LIVING) | 1  # odd rows spread over the cache
            self.herd = herd._replace(
                kinship=_widened(herd.kinship, (paths, slots, slots)),
                lethals=_widened(herd.lethals, (paths, slots, width)),
            )
        lethals = self._each_path(rates["lethal_equivalents"] * rates["lethal_share"])
        pedigree.enrol(self.herd, lethals, np.empty((slots + 1, 3), np.int64), self.dice.bits)

    def genetics(self, site: int | None = None) -> Array:
        """Each path's gene diversity and mean inbreeding, in all or at one site: (2, paths)."""
        included = np.zeros(self.now.shape[:2], bool)
        included[:, slice(None) if site is None else site] = True
        out, sums = np.empty((2, self.now.shape[2])), np.empty(self.herd.kinship.shape[1], "f4")
        pedigree.measure(self.herd, included.ravel(), sums, out)
        return out

    def _append(self, paths: Any, places: Any, births: Any) -> None:
        herd, count = self.herd, self.now.shape[2]
        room = int((herd.used + np.bincount(paths, minlength=count)).max())
        if room > herd.places.shape[1]:
            room += room // 4
            self.herd = herd._replace(
                places=_widened(herd.places, (count, room)),
                births=_widened(herd.births, (count, room, 4)),
            )
        pedigree.append(self.herd, paths, places, births)
        added = np.bincount(places * count + paths, minlength=self.now.size)
        self.now += added.reshape(self.now.shape)

    def add(self, own: int, numbers: Array) -> None:
        require_room(numbers.sum(axis=0).max(), "those arriving at once number")
        each = np.repeat(np.arange(numbers.size), numbers.ravel().astype(np.int64))
        sites, paths = np.divmod(each, numbers.shape[1])
        self._append(paths, own * self.plan.sites + sites, np.full((len(each), 4), UNRELATED))

    def _choose(self, origin: Any, numbers: Array, target: int) -> None:
        leaving = np.zeros_like(self.now)
        leaving[origin] = numbers
        present = self._by_place(self.now.copy())
        pedigree.choose(self.herd, present, self._by_place(leaving), target, self.dice.bits)

    def cut(self, classes: Any, left: Array) -> None:
        self._choose(classes, self.now[classes] - left, DEAD)
        super().cut(classes, left)

    def carry(self, journeys: Sequence[Journey]) -> None:
        # Until all are caught, each waits in a place of its own, below `FREE`.
        for k, (origin, _, caught, arrived) in enumerate(journeys, 1):
            for numbers, place in ((caught - arrived, DEAD), (arrived, FREE - k)):
                self._choose(origin, numbers, place)
                self.now[origin] -= numbers
        for k, (_, (own, site), _, arrived) in enumerate(journeys, 1):
            self.herd.places[self.herd.places == FREE - k] = own * self.plan.sites + site
            self.now[own, site] += arrived

    def _couples(self, mothers: Array) -> Any:
        """A path, a mother and a father in each row. Kin are not avoided."""
        plan, cycle, (females, males) = self.plan, self.plan.cycle, self.plan.breeding
        mated, sires = np.zeros_like(self.now), np.zeros(len(self.now), bool)
        mated[females], sires[males] = mothers, True
        # Where sterile males fill harems too, the fertile may by chance have had more than theirs.
        needed = np.ceil(mothers.sum(axis=0) / np.maximum(self.now[males].sum(axis=0), 1))
        most = np.maximum(np.ceil(cycle.most_mates), needed)
        couples = np.empty((int(mothers.sum()), 3), np.int64)
        spare = np.empty((plan.sites, self.herd.places.shape[1] + 2, 2), np.int64)
        present, mated = self._by_place(self.now.copy()), self._by_place(mated)
        pedigree.pair(self.herd, sires, present, mated, most, spare, couples, self.dice.bits)
        return couples

    def breed(self, season: Season, rates: Mapping[str, Any]) -> None:
        plan, dice, couples = self.plan, self.dice, self._couples(season.mothers)
        paths = couples[:, 0]
        classes, sites = np.divmod(self.herd.places[paths, couples[:, 1]], plan.sites)
        stages, parents, homes = classes % plan.grid.shape[2], [], []
        for (_, source, to), mean in zip(plan.births, season.fertility, strict=True):
            own = np.flatnonzero(stages == source)
            means = np.broadcast_to(mean, self.now.shape[1:])[sites[own], paths[own]]
            if season.laws is None:
                born = dice.poisson(means)
            else:
                draws = season.draws[paths[own]]
                born = dice.broods(np.ones(len(own)), means, season.laws[:, source], draws)
            if born.sum() > _MOST_ADDED:
                raise ModelError(
                    "These young are too many to follow one by one. Count them at a later age, or "
                    "leave out ",
                    Option("lethal_equivalents"),
                    ".",
                )
            parents.append(np.repeat(own, born.astype(np.int64)))
            homes.append(to * plan.sites + sites[parents[-1]].astype(np.int64))
        couples, places = couples.take(np.concatenate(parents), axis=0), np.concatenate(homes)
        births, alive = np.empty((len(places), 4), np.int64), np.empty(len(places), bool)
        rest = self._each_path(rates["lethal_equivalents"] * (1 - rates["lethal_share"]) / 2)
        pedigree.conceive(self.herd, couples, rest, births, alive, dice.bits)
        kept = np.flatnonzero(alive)
        sons = dice.rng.random(len(kept)) >= plan.cycle.female_share
        places = places[kept] + sons * (plan.grid[1, 0, 0] * plan.sites)
        self.young = couples[kept, 0], places, births.take(kept, axis=0)

    def survive(self, values: Sequence[Any]) -> None:
        fates = self.plan.fates
        first = np.cumsum([0, *map(len, fates)])
        chances = np.empty((first[-1], *self.now.shape[1:]))
        for start, own in zip(first, fates, strict=False):
            for k, (entry, _) in enumerate(own):
                chances[start + k] = values[entry] + (chances[start + k - 1] if k else 0.0)
        targets = np.array([to for own in fates for _, to in own], np.int64)
        self.now = np.zeros_like(self.now)
        pedigree.survive(
            self.herd, first, targets, chances, self._by_place(self.now), self.dice.bits
        )

    def recruit(self) -> None:
        self._append(*self.young)

    def disperse(self, route: Route, surviving: Any) -> None:
        mobile, shape = np.isin(np.arange(len(self.now)), route.classes), self.now.shape[1:]
        reach, now = np.cumsum(route.matrix, axis=0).T.copy(), self._by_place(self.now)
        surviving = flat(surviving, shape).reshape(shape)
        pedigree.disperse(self.herd, mobile, reach, surviving, now, self.dice.bits)
