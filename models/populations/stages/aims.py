"""Whom a value is for: a site, a sex or a stage, as in ``harvest={"north": {"adult": 2}}``.

Each such part of a keyword becomes a parameter of its own, named ``harvest[north,adult]``. So it
may be a number, a distribution or a schedule like any other. One that names no site holds at each.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.models.populations.events import SEXES
from allee.models.populations.stages.cycle import Cycle

REMOVALS = ("effort", "harvest_share", "harvest")
MOVES = ("move_share", "moves")
ARRIVALS = ("immigration_share", "immigration")
ACTIONS = (*REMOVALS, *MOVES, *ARRIVALS)
"""What may be aimed at a sex or a stage, in the order in which it acts."""


class Who(NamedTuple):
    """Some of a population. `sites` has a site or none, or for a move its start and its end."""

    sites: tuple[str, ...] = ()
    sex: str = ""
    stage: str = ""

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(filter(None, (*self.sites, self.sex, self.stage)))

    def of(self, name: str) -> str:
        """The name of this part of a keyword."""
        return f"{name}[{','.join(self.labels)}]" if self.labels else name


def who(cycle: Cycle, labels: Sequence[Any], what: str) -> Who:
    """Those whom the labels name, in any order, for the keyword `what`."""
    kinds = {"sites": cycle.sites, "sexes": SEXES if cycle.mating else (), "stages": cycle.names}
    labels = list(map(str, labels))
    for label in labels:
        if not any(label in known for known in kinds.values()):
            listed = [f"the {kind} are {', '.join(own)}" for kind, own in kinds.items() if own]
            one = " This model has one sex." if label in SEXES else ""
            raise ModelError(f"{what} names {label!r}, but {'; '.join(listed)}.{one}")
    sites, sexes, stages = ([label for label in labels if label in k] for k in kinds.values())
    if what in MOVES and not len(sites) == len(set(sites)) == 2:
        raise ModelError(
            "A move names the site that is left and then another, as ",
            Option(what, {cycle.sites[0]: {cycle.sites[1]: 1}}),
            ".",
        )
    if max(len(sites) - (what in MOVES), len(sexes), len(stages)) > 1:
        raise ModelError(f"{what} names {' and '.join(labels)} at once. Give each its own entry.")
    return Who(tuple(sites), "".join(sexes), "".join(stages))


def leaves(value: Any, listed: Sequence[str], what: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value within tables, with the keys that lead to it. A list follows `listed`."""
    if listed and isinstance(value, list | tuple | np.ndarray):
        if len(value) != len(listed):
            raise ModelError(f"A list for {what} needs a value for each of {', '.join(listed)}.")
        value = dict(zip(listed, value, strict=True))
    if not isinstance(value, Mapping):
        yield (), value
        return
    for key, inner in value.items():
        yield from (((str(key), *keys), leaf) for keys, leaf in leaves(inner, listed, what))


def parts_of(cycle: Cycle, name: str, value: Any) -> dict[Who, Any]:
    """The parts of a keyword's value. Only an action may differ by sex or stage."""
    found = {}
    for labels, leaf in leaves(value, cycle.names if name in ACTIONS else cycle.sites, name):
        whom = who(cycle, labels, name)
        if name not in ACTIONS and (whom.sex or whom.stage):
            raise ModelError(f"{name} may differ by site, and not by sex or stage.")
        if whom in found:
            raise ModelError(f"{whom.of(name)} is given twice. Keep one.")
        found[whom] = leaf
    return found
