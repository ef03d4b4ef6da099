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
from allee.models.populations.stages.pedigree import DEAD, FREE, Genes, Herd

MOST_LIVING = 2000
"""At any count, over all stages and sites. The kinship of so many takes up to 64 MB."""
MOST_LETHALS = 30
"""A founder's mean number. A list holds 63, which one individual in 10 million then exceeds."""
_MOST_ADDED = 10_000_000  # to all the paths of a batch at once
_BYTES = 2**23  # beyond which a batch is halved, so that it stays in the processor's cache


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


def _widened(array: Any, *sizes: int) -> Any:
    """An array with zeros added, until the axes after its first have these sizes."""
    wider = np.zeros((len(array), *sizes, *array.shape[1 + len(sizes) :]), array.dtype)
    wider[tuple(map(slice, array.shape))] = array
    return wider


def _by_path(counts: Array) -> Array:
    """A copy of (classes, sites, paths) as (paths, places)."""
    return counts.reshape(-1, counts.shape[2]).T.copy()


class Individuals(Counts):
    """Keeps its `herd` in step with `now`. Within a class, removals are at random."""

    def __init__(self, plan: Layout, dice: Dice, paths: int, mean_lethals: float) -> None:
        super().__init__(plan, dice, paths)
        width = min(math.ceil(mean_lethals + 8 * math.sqrt(mean_lethals) + 8), 64)
        counters = (np.zeros(paths, np.int64) for _ in range(3))
        each = np.zeros((paths, 0), np.int32), np.zeros((paths, 0, 4), np.int64)
        self.herd = Herd._make([*each, *counters, np.arange(paths)])
        self.genes = Genes(
            np.zeros((paths, 0, 0), np.float32), np.zeros((paths, 0, width), np.int32)
        )

    def only(self, paths: Any) -> Self:
        other = super().only(paths)
        other.herd = Herd._make(array.take(paths, axis=0) for array in self.herd)
        return other

    def _by_class(self, by_path: Any) -> Array:
        return np.array(by_path.T, float, order="C").reshape(self.now.shape)

    def _make_room(self, added: Any) -> None:
        """For so many more in each path."""
        herd, room = self.herd, int((self.herd.used + added).max())
        if room > herd.places.shape[1]:
            places, births = (_widened(each, room + room // 2) for each in herd[:2])
            self.herd = herd._replace(places=places, births=births)

    def _make_slots(self, slots: int) -> None:
        """For the genes of so many in each path."""
        if slots > self.genes.kinship.shape[1]:
            slots, shelf = min(slots + slots // 3, 2 * MOST_LIVING), self.herd.shelf
            kinship, lethals = (each.take(shelf, axis=0) for each in self.genes)
            self.genes = Genes(_widened(kinship, slots, slots), _widened(lethals, slots))
            self.herd = self.herd._replace(shelf=np.arange(len(shelf)))

    @property
    def crowded(self) -> bool:
        (paths, room), slots = self.herd.places.shape, pedigree.slots_needed(self.herd)
        each = 4 * slots * (slots + self.genes.lethals.shape[2]) + 36 * room
        return paths > 1 and paths * each > _BYTES

    def enrol(self, rates: Mapping[str, Any]) -> None:
        require_room(self.now.sum(axis=(0, 1)).max(), "a path reached")
        self._make_slots(pedigree.slots_needed(self.herd))
        (paths, room), load = self.herd.places.shape, rates["lethal_equivalents"]
        lethals = flat(load * rates["lethal_share"], (1, paths))
        spare = np.empty((4, room + 1), np.uint64), np.empty(room + 1, np.float32)
        pedigree.enrol(self.herd, self.genes, lethals, *spare, self.dice.bits)

    def genetics(self, site: int | None = None) -> Array:
        """Each path's gene diversity and mean inbreeding, in all or at one site: (2, paths)."""
        included, (paths, room) = np.zeros(self.now.shape[:2], bool), self.herd.places.shape
        included[:, slice(None) if site is None else site] = True
        out, spare = np.empty((2, paths)), (np.empty(room, np.uint64), np.empty(room, np.float32))
        pedigree.measure(self.herd, self.genes, included.ravel(), *spare, out)
        return out

    def add(self, own: int, numbers: Array) -> None:
        require_room(numbers.sum(axis=0).max(), "those arriving at once number")
        self._make_room(numbers.sum(axis=0))
        pedigree.arrive(self.herd, int(own * self.plan.sites), numbers)
        super().add(own, numbers)

    def _choose(self, origin: Any, numbers: Array, target: int) -> None:
        leaving = np.zeros_like(self.now)
        leaving[origin] = numbers
        pedigree.choose(self.herd, _by_path(self.now), _by_path(leaving), target, self.dice.bits)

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
        """The columns of `pedigree.pair`. Kin are not avoided."""
        plan, (females, males) = self.plan, self.plan.breeding
        mated, roles = np.zeros_like(self.now), np.zeros(len(self.now), np.int64)
        mated[females], roles[females], roles[males] = mothers, 1, 2
        # Where sterile males fill harems too, the fertile may by chance have had more than theirs.
        needed = np.ceil(mothers.sum(axis=0) / np.maximum(self.now[males].sum(axis=0), 1))
        most = np.maximum(np.ceil(plan.cycle.most_mates), needed)
        couples = np.empty((4, int(mothers.sum())), np.int64)
        spare = np.empty((plan.sites + 1, self.herd.places.shape[1] + 2, 2), np.int64)
        each = roles, _by_path(self.now), _by_path(mated), most
        pedigree.pair(self.herd, *each, spare, couples, self.dice.bits)
        return couples

    def _broods(self, couples: Any, season: Season) -> dict[int, Array]:
        """The number of each couple's young that enter each stage."""
        plan, (paths, places), found = self.plan, couples[:2], dict[int, Array]()
        classes, sites = np.divmod(places, plan.sites) if plan.sites > 1 else (places, 0)
        stages = (np.arange(len(self.now)) % plan.grid.shape[2])[classes]
        for (_, source, to), mean in zip(plan.births, season.fertility, strict=True):
            if np.size(mean) > 1:
                mean = np.broadcast_to(mean, self.now.shape[1:])[sites, paths]
            own, mean = 1.0 * (stages == source), np.ravel(mean)
            if season.laws is None:
                born = own * mean
            else:
                born = self.dice.broods(own, mean, season.laws[:, source], season.draws[paths])
            found[to] = found[to] + born if to in found else born
        return {k: self.dice.poisson(v) if season.laws is None else v for k, v in found.items()}

    def breed(self, season: Season, rates: Mapping[str, Any]) -> None:
        plan, couples, paths = self.plan, self._couples(season.mothers), self.now.shape[2]
        rest = flat(rates["lethal_equivalents"] * (1 - rates["lethal_share"]) / 2, (1, paths))
        self.young = np.zeros((paths, len(self.now) * plan.sites), np.int64)
        for to, born in self._broods(couples, season).items():
            if born.sum() > _MOST_ADDED:
                raise ModelError(
                    "These young are too many to follow one by one. Count them at a later age, or "
                    "leave out ",
                    Option("lethal_equivalents"),
                    ".",
                )
            self._make_room(np.bincount(couples[0], born, paths))
            broods = np.repeat(np.arange(len(born)), born.astype(np.int64))
            daughters, sons = plan.grid[:, 0, to].tolist()
            homes = plan.sites, daughters, sons, plan.cycle.female_share
            each = couples, broods, homes, rest, self.young
            pedigree.conceive(self.herd, self.genes, *each, self.dice.bits)

    def survive(self, values: Sequence[Any]) -> None:
        fates, paths = self.plan.fates, max(np.shape(value)[-1:] for value in values) or (1,)
        targets = np.zeros((len(fates), max(*map(len, fates), 1)), np.int64)
        chances = np.zeros((*paths, self.plan.sites, *targets.shape))
        for own, each in enumerate(fates):
            for k, (entry, to) in enumerate(each):
                targets[own, k], chances[:, :, own, k] = to, np.transpose(values[entry])
        now = np.zeros((self.now.shape[2], len(fates) * self.plan.sites), np.int64)
        pedigree.survive(self.herd, targets, chances.cumsum(axis=3), now, self.dice.bits)
        self.now = self._by_class(now)

    def recruit(self) -> None:
        self.now += self._by_class(self.young)

    def disperse(self, route: Route, surviving: Any) -> None:
        mobile, shape = np.isin(np.arange(len(self.now)), route.classes), self.now.shape[1:]
        reach, surviving = np.cumsum(route.matrix, axis=0).T.copy(), flat(surviving, shape)
        pedigree.disperse(
            self.herd, mobile, reach, surviving.reshape(shape), self.now, self.dice.bits
        )
