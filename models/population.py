"""The population model contract. Forecasts and decisions are written against it.

A `PopulationModel` says which parameters it needs. Given a value of each for every posterior
draw, it makes a `Process`: a simulator, and whatever is known exactly.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array, amounts
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.models.process import Process, Setup
from allee.models.simulator import Simulator

STEPS = "steps"
"""The `time_unit` of a model whose step may be of any length, which the user may name."""


def whole_of(name: str) -> str:
    """The keyword of which a parameter, such as ``harvest[adult]``, may be a part."""
    return name.partition("[")[0]


@dataclass(frozen=True)
class ModelParameter:
    """A number that a population model needs, which may differ among posterior draws.

    Parameters
    ----------
    name, help, unit
        Its keyword, one line for the command line's help, and its unit in words.
    lower, upper
        Its range. The value may equal a finite bound, unless `above_lower` is set.
    may_be_infinite
        Whether ``inf`` is a value, as for a capacity.
    required
        False if the model runs without it, as without a harvest.
    meaning, also_accepts
        An estimate of the same name is used only if it has this meaning, or one of those
        accepted, in the population model that it was fitted under. With no meaning, any is used.
    scale_power
        1 for a density and -1 for its inverse: the power of ``scale=`` that converts it.
    may_vary
        Whether it may be a function of time.
    stands_in_for
        The parameters that it helps to supply, as a ratio does. An estimate of it is left
        unused if they are all known.
    describes
        For the mean or spread of a parameter that differs among sites, that parameter's name.
        Such a value comes only from a fit, and `PopulationModel.complete` draws a site from it.
    is_state
        True for part of the state at time 0, such as a current trend, which
        `Likelihood.forecast_start` supplies.
    """

    name: str
    help: str = ""
    unit: str = ""
    _: KW_ONLY
    lower: float = 0.0
    upper: float = math.inf
    above_lower: bool = False
    may_be_infinite: bool = False
    required: bool = True
    meaning: str = ""
    also_accepts: tuple[str, ...] = ()
    scale_power: int = 0
    may_vary: bool = False
    stands_in_for: tuple[str, ...] = ()
    describes: str = ""
    is_state: bool = False

    @property
    def range(self) -> str:
        """Its range in words."""
        start = f"above {self.lower:g}" if self.above_lower else f"from {self.lower:g}"
        return start if self.upper == math.inf else f"{start} to {self.upper:g}"

    def allows(self, values: Array) -> NDArray[np.bool_]:
        """Whether each value is within the range."""
        above = values > self.lower if self.above_lower else values >= self.lower
        return above & (values <= self.upper) & (self.may_be_infinite | np.isfinite(values))

    def check(self, values: Array) -> None:
        """Refuse any value outside the range."""
        from_zero = self.lower == 0
        amounts(
            self.name,
            values,
            signed=not from_zero,
            positive=from_zero and self.above_lower,
            infinite=self.may_be_infinite,
        )
        if (outside := values[~self.allows(values)]).size:
            raise ModelError(
                f"{self.name} must lie between {self.lower:g} and {self.upper:g}; "
                f"got {outside[0]:g}."
            )


@dataclass(frozen=True)
class SiteAverage:
    """The chance that a release ever dies out, averaged over sites of unknown quality.

    ``risk(draws, founders)`` gives it for any rows of `draws`.
    """

    draws: dict[str, Array]
    risk: Callable[[dict[str, Array], float], Array]


@dataclass(frozen=True)
class Completed:
    """Draws with everything that follows from them filled in.

    Attributes
    ----------
    arbitrary
        Draws that are known only up to a common factor, and so are not shown.
    site_average
        If the draws are each of one random site, the exact average over sites.
    at_mean
        Rates given as functions of time whose draws must be their mean up to the horizon, in place
        of 1. Their schedules are divided by it.
    """

    draws: dict[str, Array]
    notes: tuple[Note, ...] = ()
    arbitrary: tuple[str, ...] = ()
    site_average: SiteAverage | None = None
    at_mean: tuple[str, ...] = ()


class Founding(NamedTuple):
    """What turns a number of founders into a start, and the note that says who they are."""

    group: Callable[[int], Any]
    note: str


class PopulationModel:
    """A kind of population that can be forecast.

    A subclass sets `name` and `parameters`, and writes `simulator`. One that knows its risks or
    its critical size exactly writes `process` instead.

    Attributes
    ----------
    name
        What ``model=`` calls it.
    settings
        The keywords that it takes as they are given, rather than as a number for each draw. It
        checks their values itself.
    references
        Its sources, as "Dennis 1989, eq. 4.29".
    threshold
        The size that counts as extinct unless the user says otherwise.
    counts_individuals
        Whether sizes are whole numbers that change by chance births and deaths.
    implied_by
        Sets of keywords that each select this model when no fit and no ``model=`` does.
    extends
        Names of the models that it contains. Of fits under both, it is the one forecast.
    default_start
        The state at time 0 if neither the user nor a fit gives one.
    time_unit
        The unit of its rates, if that is fixed.
    founders
        What a founder is, as a note under the answer to "how many must we release?".
    about_groups
        What tells its `release_groups` apart, as a note under a ranking of release plans.
    """

    name: str
    parameters: tuple[ModelParameter, ...] = ()
    settings: tuple[Keyword, ...] = ()
    references: tuple[str, ...] = ()
    threshold: float = 0.0
    counts_individuals: bool = True
    implied_by: tuple[frozenset[str], ...] = ()
    extends: tuple[str, ...] = ()
    default_start: Any = None
    time_unit: str = ""
    founders: str = (
        "Founders are released at once, and all count from the start. They are in the unit that "
        "the parameters refer to: individuals of both sexes in the usual ratio, unless the data "
        "counted only females, males or pairs. The model has no sexes, so it leaves out the "
        "chance that a few founders are all of one."
    )
    about_groups: str = ""

    def parameter(self, name: str) -> ModelParameter | None:
        """The parameter of that name, if the model has one."""
        return next((each for each in self.parameters if each.name == name), None)

    @property
    def keywords(self) -> tuple[str, ...]:
        """The names of the parameters and settings that a user may give."""
        given = [each.name for each in self.parameters if not each.describes]
        return (*given, *(setting.name for setting in self.settings))

    @property
    def actions(self) -> tuple[str, ...]:
        """What a decision may seek: founders, and any harvest or sterile males that it takes."""
        amounts = ("sterile_males", "harvest", "effort")
        return ("founders", *(name for name in amounts if self.parameter(name)))

    def in_parts(self, given: Mapping[str, Any]) -> tuple["PopulationModel", dict[str, Any]]:
        """The keywords with each part of a table by site, sex or stage as one of its own.

        They come with the model that has those parts among its parameters.
        """
        return self, dict(given)

    def aimed_at(self, labels: Sequence[str], action: str) -> tuple["PopulationModel", Any]:
        """The model in which a decision's action is for these alone, and none of it as a table."""
        raise ModelError(
            f"The {self.name} model has no sites or stages. Leave out ", Option("who"), "."
        )

    def whom(self, action: str) -> str:
        """Those whom a decision's amount is for, in words, if that needs saying."""
        return ""

    def defaults(
        self, given: Collection[str], estimated: Collection[str]
    ) -> dict[str, tuple[float, str]]:
        """Conventional values for parameters not named, each with its entry under "Assumed".

        These are never rates, which a forecast does not invent. An empty entry is not listed.
        """
        return {}

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        """The draws that the model holds itself: `count` of them, or None for its own number."""
        return Draws()

    def complete(
        self,
        draws: dict[str, Array],
        horizon: float,
        scheduled: Collection[str],
        uniforms: Callable[[str], Array],
    ) -> Completed:
        """Work out the parameters that follow from others, such as a rate from a ratio.

        `scheduled` names those given as functions of time, whose draws are 1.
        ``uniforms(name)`` gives a seeded uniform number for each draw.
        """
        return Completed(draws)

    def start_from(self, columns: Mapping[tuple[str, ...], Array]) -> Array:
        """The start of each draw, from a user's columns of it by their position in the state."""
        if set(columns) != {()}:
            raise ModelError(
                f"The draws give n0 in {len(columns)} parts, and the {self.name} model starts from "
                "one number. Add them up in a column n0, or give ",
                Option("n0"),
                ".",
            )
        return columns[()]

    def release_groups(self, draws: Mapping[str, Array]) -> dict[str, Callable[[int], Any]]:
        """Ways to make up a group of so many individuals, by their description.

        Each turns a number into what ``n0=`` and ``releases=`` take. A model with sexes or stages
        offers several, and `plan_releases` compares them.
        """
        return {"individuals": int}

    def founding(self, draws: Mapping[str, Array], female_share: float | None) -> Founding:
        """The founders that `founders_needed` counts: by default the first of `release_groups`.

        `female_share` is the mix that the user stated, if any.
        """
        if female_share is not None:
            raise ModelError(
                "This model cannot start from a stated mix of sexes. Leave out ",
                Option("female_founders"),
                ", or use a life cycle with two sexes.",
            )
        return Founding(next(iter(self.release_groups(draws).values())), self.founders)

    def default_threshold(self, draws: Mapping[str, Array], settings: Mapping[str, Any]) -> float:
        """`threshold`, unless that depends on what was given."""
        return self.threshold

    def simulator(self, threshold: float) -> Simulator:
        """The simulator whose paths end on falling to `threshold`."""
        raise NotImplementedError(f"{type(self).__name__} must write simulator or process.")

    def process(self, setup: Setup) -> Process:
        """This model with its draws, its start and its threshold."""
        setup.refuse_cap(self.name)
        return Process(
            f"{self.name} model", self.simulator(setup.threshold), setup, self.counts_individuals
        )

    def __repr__(self) -> str:
        return f"<population model {self.name}>"
