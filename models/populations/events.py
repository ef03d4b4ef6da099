"""Catastrophes and planned releases, which every model that counts individuals takes alike.

A catastrophe strikes after the births of its step, and each individual survives it independently.
A release at time t is part of the size at t, and breeds from then on. A population that is empty,
or at the threshold, before its last release is not yet lost.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from allee.common.checks import Array, amount, share
from allee.common.errors import ModelError
from allee.common.notes import Level, Note, Option
from allee.common.options import Keyword

SETTINGS = (
    Keyword(
        "catastrophes",
        "data",
        "Each as [chance, share surviving] or [chance, share surviving, share of births kept]. "
        "In continuous time the chance is a rate.",
    ),
    Keyword("releases", "data", 'By time, as {0: 10, 1: 5}, or "20 a year for 20 years".'),
    Keyword(
        "release_survival", "number", "The share that survives being released; by default all."
    ),
)
CHANCE, SURVIVAL, BREEDING = range(3)
"""The columns of `catastrophes`."""
SEXES = ("females", "males")
EARLY = 0.6
"""The share of the horizon by which releases must end, if the risk is to judge them fairly."""
_MOST_RELEASED = 1e9


def catastrophes(settings: Mapping[str, Any], per_step: bool) -> Array:
    """The checked catastrophes, a row for each kind: (kinds, 3).

    `BREEDING` multiplies the births of the catastrophe's step or, in continuous time, of the unit
    of time after it. With `per_step` the first column is a chance, and otherwise a rate.
    """
    given = settings.get("catastrophes", ())
    listed = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    if listed and len(given) and np.isscalar(given[0]):  # one kind, without its outer list
        given = [given]
    if not listed or not all(np.ndim(row) == 1 and len(row) in (2, 3) for row in given):
        raise ModelError(
            "Give each catastrophe as its chance and the share that survives it, as ",
            Option("catastrophes", [[0.05, 0.5]]),
            f"; got {given!r}.",
        )
    check_chance = share if per_step else amount
    rows = [
        (
            check_chance("A catastrophe's chance", chance),
            share("The share that survives a catastrophe", survival),
            share("The share of births kept in a catastrophe", breeding[0] if breeding else 1.0),
        )
        for chance, survival, *breeding in given
    ]
    return np.array(rows, dtype=float).reshape(-1, 3)


def toll(kinds: Array) -> float:
    """The mean loss of log size to these catastrophes, leaving out any that spares nobody."""
    kinds = kinds[kinds[:, SURVIVAL] > 0]
    return float(-kinds[:, CHANCE] @ np.log(kinds[:, SURVIVAL]))


def females_among(count: int, share: float) -> int:
    """The females in a chosen mix: rounded up, but with both sexes among two or more."""
    return min(math.ceil(count * share - 1e-9), max(count - 1, 1), count)


def head_count(what: str, group: Any, sexes: bool) -> float:
    """A whole number or, in a model with `sexes`, the sum of so many "females" and "males"."""
    if not (sexes and isinstance(group, Mapping)):
        return amount(what, group, whole=True)
    if not group or not set(group) <= set(SEXES):
        raise ModelError(f'{what} is a number, or gives "females" and "males"; got {group!r}.')
    return sum(amount(what, number, whole=True) for number in group.values())


@dataclass(frozen=True)
class Releases:
    """A schedule of releases.

    Attributes
    ----------
    times, groups
        When, in order, and who: each a number, or the model's own description of a group.
    survival
        Each individual's chance of surviving its release.
    """

    times: tuple[float, ...] = ()
    groups: tuple[Any, ...] = ()
    survival: float = 1.0

    @property
    def last(self) -> float:
        """The time before which the population cannot be lost."""
        return self.times[-1] if self.times else 0.0

    def counts(self, sexes: bool = False) -> Array:
        """The numbers released, for a model whose individuals are alike but for any `sexes`."""
        counts = np.array([head_count("A release", group, sexes) for group in self.groups])
        if counts.max(initial=0) > _MOST_RELEASED:
            raise ModelError(f"A release may have at most {_MOST_RELEASED:,.0f} individuals.")
        return counts

    def require_by(self, horizon: float) -> None:
        """Refuse a horizon that comes before the last release, when nothing can yet be lost."""
        if self.last > horizon:
            raise ModelError(
                f"The last release, at time {self.last:g}, comes after the horizon of "
                f"{horizon:g}. Leave it out, or give a later ",
                Option("horizon"),
                ".",
            )


def _anybody(group: Any) -> bool:
    if isinstance(group, Mapping):
        return any(map(_anybody, group.values()))
    return bool(np.any(group))


def releases(settings: Mapping[str, Any], per_step: bool) -> Releases:
    """The checked schedule, without releases of nobody. With `per_step` its times are whole."""
    given = settings.get("releases", {})
    if not isinstance(given, Mapping):
        raise ModelError(
            "Give the number released at each time, as ",
            Option("releases", {1: 5, 2: 5}),
            f"; got {given!r}.",
        )
    # A study file's keys are text, which `amount` reads as numbers.
    timed = {amount("A release's time", t, whole=per_step): group for t, group in given.items()}
    if len(timed) < len(given):
        raise ModelError("Two releases have the same time. Add them together.")
    times = sorted(time for time, group in timed.items() if _anybody(group))
    survival = share("release_survival", settings.get("release_survival", 1.0))
    return Releases(tuple(times), tuple(timed[time] for time in times), survival)


def late_release(settings: Mapping[str, Any], horizon: float) -> list[Note]:
    """A doubt, if the last release is so late that the risk by the horizon says little."""
    if (last := releases(settings, per_step=False).last) <= EARLY * horizon:
        return []
    text = (
        f"The last release is at time {last:g}, and no loss counts before it, so little time is "
        "left in which to fail. To learn whether the population lasts, give a later "
    )
    return [Note(text, Option("horizon"), ".", code="late-release", level=Level.CAUTION)]


def describe(settings: Mapping[str, Any], per_step: bool) -> dict[str, str]:
    """The catastrophes and releases given, as entries under "Assumed"."""
    entries, kinds = {}, []
    for chance, survival, breeding in catastrophes(settings, per_step):
        often = f"a chance of {chance:g} a step" if per_step else f"{chance:g} a unit of time"
        births = f" and {breeding:g} of births are kept" if breeding < 1 else ""
        kinds.append(f"{often}, in which {survival:g} survive{births}")
    if kinds:
        entries["catastrophes"] = "; ".join(kinds)
    if (plan := releases(settings, per_step)).times:
        each = [f"{group} at time {t:g}" for t, group in zip(plan.times, plan.groups, strict=True)]
        if (
            len(each) > 2
            and np.all(np.diff(plan.times) == 1)
            and len({*map(str, plan.groups)}) == 1
        ):
            each = [f"{plan.groups[0]} at each time from {plan.times[0]:g} to {plan.last:g}"]
        entries["releases"] = ", ".join(each)
        entries["release_survival"] = f"{plan.survival:g}"
    elif "release_survival" in settings:  # as in the baseline of scenarios that share it
        entries["release_survival"] = f"{plan.survival:g}, to no effect: there are no releases"
    return entries
