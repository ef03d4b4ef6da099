"""A life cycle's classes, as the arrays that a step reads.

A class is a sex, a cohort and a stage, numbered in that order. Cohort 0 holds those that are
settled, and cohort k those that face their k-th step since they were released.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.models.populations.events import SEXES
from allee.models.populations.stages.aims import Who, leaves, who
from allee.models.populations.stages.cycle import FERTILITY, Cycle
from allee.models.populations.stages.sites import dispersal_matrix


class Route(NamedTuple):
    """The classes that disperse by one `sites.dispersal_matrix`."""

    classes: Any
    matrix: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The classes of a cycle. `settling` multiplies survival in each step after a release."""

    cycle: Cycle
    settling: Sequence[float] = ()

    @cached_property
    def grid(self) -> Any:
        """The number of each class: (sexes, cohorts, stages)."""
        shape = self.cycle.sexes, len(self.settling) + 1, len(self.cycle.names)
        return np.arange(np.prod(shape)).reshape(shape)

    @property
    def sites(self) -> int:
        return len(self.cycle.sites) or 1

    def by_class(self, by_stage: Array) -> Array:
        """Values by stage, or by sex and stage, as one for each class."""
        return (np.atleast_2d(by_stage)[:, None] + np.zeros(self.grid.shape)).ravel()

    @cached_property
    def counted(self) -> Any:
        """The classes that sizes and ceilings refer to."""
        return np.flatnonzero(self.by_class(self.cycle.is_counted))

    @cached_property
    def breeding(self) -> Any:
        """The classes that breed, in a row for each sex."""
        return self.grid[:, :, self.cycle.breeds > 0].reshape(len(self.grid), -1)

    @cached_property
    def births(self) -> list[tuple[int, int, int]]:
        """Each entry of the fertility matrix: its position, the mother's stage and the young's."""
        entries = enumerate(self.cycle.entries)
        return [(e, entry.source, entry.to) for e, entry in entries if entry.matrix == FERTILITY]

    @cached_property
    def fates(self) -> list[list[tuple[int, int]]]:
        """For each class, each way to survive: the position of its entry, and the class reached."""
        grid, found = self.grid, [list[tuple[int, int]]() for _ in self.grid.flat]
        for e, (sex, to, source, *_) in enumerate(self.cycle.entries):
            for cohort in range(grid.shape[1]) if sex < len(grid) and sex != FERTILITY else ():
                later = (cohort + 1) % grid.shape[1] if cohort else 0
                found[grid[sex, cohort, source]].append((e, int(grid[sex, later, to])))
        return found

    @cached_property
    def pools(self) -> list[list[int]]:
        """Classes whose fates are the same, so that one draw serves them all."""
        found: dict[Any, list[int]] = {}
        for own, fates in enumerate(self.fates):
            same = tuple((to, *self.cycle.entries[e][3:]) for e, to in fates)
            found.setdefault(same, []).append(own)
        return [classes for same, classes in found.items() if same]

    def classes(self, whom: Who, stages: Array | None = None) -> Any:
        """The classes named. If no stage is, those of `stages`, by default the counted ones."""
        usual = self.cycle.is_counted if stages is None else stages
        chosen = np.array(self.cycle.names) == whom.stage if whom.stage else usual > 0
        grid = self.grid[[SEXES.index(whom.sex)]] if whom.sex else self.grid
        return grid[:, :, chosen].ravel()

    def on_arrival(self, own: int, released: bool) -> int:
        """The class of a newcomer that has the sex and stage of this one."""
        sex, _, stage = np.unravel_index(own, self.grid.shape)
        return int(self.grid[sex, int(released and bool(self.settling)), stage])

    def routes(self, dispersal: Any) -> list[Route]:
        """A rate or a matrix, or a table of them by sex and stage, as the routes that are used."""
        found, taken = [], set[int]()
        for labels, value in leaves(dispersal, (), "dispersal") if dispersal is not None else ():
            whom = who(self.cycle, labels, "dispersal")
            name, classes = whom.of("dispersal"), self.classes(whom, np.ones(self.grid.shape[2]))
            if whom.sites:
                raise ModelError(f"{name} names a site. Give what differs by site as a matrix.")
            if taken & set(classes.tolist()):
                raise ModelError(f"{name} overlaps another entry. Name a sex and a stage in each.")
            taken |= set(classes.tolist())
            found.append(Route(classes, dispersal_matrix(value, name, self.cycle.sites)))
        return [route for route in found if route.matrix.any()]
