"""Checking a life cycle, and finding which of its rates each table speaks of."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import choose
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Blank, Option
from allee.common.wording import in_a_row
from allee.estimation.integrated.structure import IMMIGRANTS, RECAPTURE, rates_in
from allee.models.populations.stages.cycle import FERTILITY, SURVIVAL, Cycle, Entry
from allee.models.populations.stages.model import StageModel

_MOST_STAGES = 30
_DAUGHTERS = (0.5,), (("fecundity", False), ("juvenile_survival", False))
TWO_AGES = Cycle(
    ("yearling", "adult"),
    (
        *(Entry(FERTILITY, 0, stage, *_DAUGHTERS) for stage in (0, 1)),
        *(Entry(SURVIVAL, 1, stage, factors=(("adult_survival", False),)) for stage in (0, 1)),
    ),
)
"""Females counted just before breeding, which all breed alike from their first birthday."""
TWO_AGES_IN_WORDS = (
    "Females are counted just before breeding, and all breed alike from their first birthday. "
    "fecundity is the young of both sexes for each female in a year; half are daughters."
)


class LifeCycle(NamedTuple):
    """A cycle, with the numbers and the distributions that its model gives for some rates."""

    cycle: Cycle
    fixed: dict[str, float]
    priors: dict[str, Any]


def life_cycle(model: StageModel | None) -> LifeCycle:
    """The default, or a user's model once it has passed."""
    if model is None:
        return LifeCycle(TWO_AGES, {}, {})
    if not isinstance(model, StageModel):
        raise ArgumentTypeError(Option("model"), f" is a result of stages; got {model!r}.")
    cycle, source = model.cycle, model.source
    plain = Cycle(cycle.names, cycle.entries, counted=cycle.counted)
    extras = [
        f.name for f in dataclasses.fields(Cycle) if vars(cycle)[f.name] != vars(plain)[f.name]
    ]
    extras += ["several kinds of year"] if len(cycle.numbers) > 1 else []
    given = dict(getattr(source, "given", {}))
    extras += sorted(given.keys() - set(cycle.rates))
    if getattr(source, "fitted", None) or getattr(source, "table", None):
        extras.append("rates from a posterior")
    if extras:
        raise ArgumentError(
            f"integrate takes a plain life cycle of one sex, and this has {in_a_row(extras)}. "
            "Leave that out here, and add it for the forecast, in a model with ",
            Option("rates", Blank("posterior"), "stages"),
            ". For years that differ, use ",
            Option("yearly", True),
            ".",
        )
    if len(cycle.names) > _MOST_STAGES:
        raise ArgumentError(f"integrate takes up to {_MOST_STAGES} stages. Merge the oldest.")
    if taken := {RECAPTURE, IMMIGRANTS}.intersection(cycle.rates):
        raise ArgumentError(f"integrate uses the name {min(taken)} itself. Rename that rate.")
    priors = {name: value for name, value in given.items() if hasattr(value, "ppf")}
    return LifeCycle(cycle, {k: float(v) for k, v in given.items() if k not in priors}, priors)


def chances_in(cycle: Cycle) -> set[str]:
    """The rates that cannot exceed 1, by their place or by the word survival in their name."""
    complemented = {name for entry in cycle.entries for name, minus in entry.factors if minus}
    named = {name for name in cycle.rates if "survival" in name.lower()}
    return rates_in(cycle, SURVIVAL) | complemented | named | {RECAPTURE}


def first_survival(cycle: Cycle, given: str | None) -> str:
    """The rate in the fertility matrix that takes a newborn to its first count, or ""."""
    own = rates_in(cycle, FERTILITY)
    if given is not None:
        return choose(given, sorted(own), "juvenile_survival")
    found = [name for name in own - rates_in(cycle, SURVIVAL) if "survival" in name.lower()]
    return found[0] if len(found) == 1 else ""


def brood_rates(
    cycle: Cycle, chances: Collection[str], stated: Mapping[str, Any]
) -> dict[str, str]:
    """For each stage that breeds, the rate that is its young in a year.

    That is the one rate in its fertility that is neither a chance nor `stated`, or else the one
    with fecundity in its name.
    """
    found = {}
    for stage in np.flatnonzero(cycle.breeds).tolist():
        own = sorted(rates_in(cycle, FERTILITY, [stage]).difference(chances))
        for shorter in ([k for k in own if "fecundity" in k], [k for k in own if k not in stated]):
            own = shorter if len(own) > 1 and shorter else own
        if len(own) != 1:
            raise ArgumentError(
                f"Which rate do the broods of stage {cycle.names[stage]} measure? Its fertility "
                f"has {in_a_row(own) or 'no rate that could be'}. Put fecundity in that rate's "
                "name, or say which is the survival of newborns, with ",
                Option("juvenile_survival", Blank('"name"')),
                ".",
            )
        found[cycle.names[stage]] = own[0]
    return found


def next_stages(cycle: Cycle) -> list[list[int]]:
    """Where a survivor can go from each stage, and lastly where a newborn can."""
    found: list[set[int]] = [set() for _ in range(len(cycle.names) + 1)]
    for entry in cycle.entries:
        found[-1 if entry.matrix == FERTILITY else entry.source].add(entry.to)
    return [sorted(stages) for stages in found]
