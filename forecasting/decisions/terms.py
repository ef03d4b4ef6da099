"""The terms of a decision: the action that is left open, and the aim that it must meet."""

from collections.abc import Mapping
from typing import NamedTuple

from allee.common.checks import amount
from allee.common.description import BESIDE
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option, joined
from allee.common.options import CHANCE, Keyword
from allee.forecasting.goals import DIVERSITY, ERADICATION, PERSISTENCE, RECOVERY

TARGETS = {
    "max_risk": PERSISTENCE,
    "min_persistence": PERSISTENCE,
    "min_recovery": RECOVERY,
    "min_eradication": ERADICATION,
    "min_diversity": DIVERSITY,
}
"""The keywords that state a target, each with its goal."""
TARGET_OPTIONS = (
    Keyword("max_risk", "number", "The most chance of extinction allowed.", limits=CHANCE),
    Keyword("min_persistence", "number", "The chance wanted of lasting.", limits=CHANCE),
    Keyword("min_recovery", "number", "The chance wanted of the target size.", limits=CHANCE),
    Keyword("min_eradication", "number", "The chance wanted of eradication.", limits=CHANCE),
    Keyword("min_diversity", "number", "The share of gene diversity to keep.", limits=CHANCE),
)


class Action(NamedTuple):
    """How an action is given to a forecast, and how its amount reads.

    Attributes
    ----------
    kills
        Whether more of it makes a loss likelier; None for a covariate, which the data decide.
    least, largest
        The question that is answered by the least amount that will do, and by the largest.
    """

    keyword: str
    noun: str
    unit: str
    kills: bool | None
    least: str
    largest: str


_HARVESTED = "How much can be harvested?"
_RATE = "individuals per unit of time"
ACTIONS = {
    "releases": Action(
        "releases",
        "releases",
        _RATE,
        False,
        "How many should be released, on top of those alive?",
        "How many releases can be borne?",
    ),
    "founders": Action(
        "n0", "founders", "founders", False, "How many would found a new population?", ""
    ),
    "n0": Action("n0", "size", "individuals", False, "", "How far must it be knocked down?"),
    "effort": Action(
        "effort",
        "harvesting effort",
        "per individual per unit of time",
        True,
        "How much trapping effort is needed?",
        _HARVESTED,
    ),
    "harvest": Action("harvest", "harvest", _RATE, True, "How many must be removed?", _HARVESTED),
    "harvest_share": Action(
        "harvest_share",
        "share harvested",
        "per individual per unit of time",
        True,
        "What share must be removed?",
        _HARVESTED,
    ),
    "moves": Action(
        "moves", "moves", _RATE, False, "How many should be moved?", "How many moves can be borne?"
    ),
    "sterile_males": Action(
        "sterile_males",
        "sterile males",
        "sterile males",
        True,
        "How many sterile males are needed?",
        "How many sterile males can be borne?",
    ),
    "immigration": Action(
        "immigration",
        "immigration",
        _RATE,
        False,
        "How much immigration is needed?",
        "How much immigration can be borne?",
    ),
}
HARVESTS = ("harvest", "effort", "harvest_share")


def action_named(name: str) -> Action:
    """One of `ACTIONS`, or else a covariate."""
    return ACTIONS.get(name) or Action(
        name, name, "", None, f"What {name} is needed?", f"What {name} can be borne?"
    )


class Aim(NamedTuple):
    """The chance wanted of a goal or, for gene diversity, the share that is to be kept.

    Attributes
    ----------
    at_most
        Whether `chance` is instead a limit on the risk of missing it.
    size
        For recovery, the size to be reached.
    """

    goal: str
    chance: float
    at_most: bool = False
    size: float | None = None

    @property
    def escapes(self) -> bool:
        """Whether `chance` is that of escaping the risk, which is of loss or of falling short."""
        return self.goal != ERADICATION and not self.at_most

    @property
    def risk(self) -> float:
        """The risk at which it is just met."""
        return 1 - self.chance if self.escapes else self.chance


def all_survive(*assumed: Mapping[str, str]) -> list[Note]:
    """A sentence for a manager, if any of these assumptions has no release lose an individual."""
    if not any(each.get("release_survival") == "1" for each in assumed):
        return []
    return [Note("All that are released are taken to survive their release.", code=BESIDE)]


def checked_chance(name: str, value: float) -> float:
    """A probability that a search can aim at."""
    if not 1e-6 <= (chance := amount(name, value)) <= 1 - 1e-6:
        raise ArgumentError(
            f"{name} must be a probability from 0.000001 to 0.999999, such as 0.95 or 0.05; "
            f"got {chance:g}."
        )
    return chance


def aim_of(chances: Mapping[str, float | None], target: float | None) -> Aim:
    """The aim that one of `TARGETS` states. `target` is the size that counts as recovery."""
    stated = {name: value for name, value in chances.items() if value is not None}
    if len(stated) != 1:
        raise ArgumentError(
            "State one target, with one of ",
            joined(", ", map(Option, TARGETS)),
            f"; got {len(stated)}.",
        )
    [(name, chance)] = stated.items()
    if (TARGETS[name] == RECOVERY) != (target is not None):
        raise ArgumentError(
            "Recovery takes both a size, as ",
            Option("target", 100),
            ", and its chance, as ",
            Option("min_recovery", 0.9),
            ". Give both or neither.",
        )
    size = None if target is None else amount("target", target, positive=True)
    return Aim(TARGETS[name], checked_chance(name, chance), name == "max_risk", size)
