"""A schedule written in words, as "20 a year for 20 years"."""

import re
from typing import NamedTuple

from allee.common.errors import ArgumentError
from allee.common.wording import shown
from allee.models.schedule import Schedule

MOST_STEPS = 10_000
_PHRASE = re.compile(
    r"(\d{1,15}(?:\.\d+)?) (?:an?|per|each|every) ([a-z]+) for (\d{1,9}) ([a-z]+?)s?", re.ASCII
)


class Spoken(NamedTuple):
    """So many in each `unit` of time, for so many `steps` of it."""

    amount: float
    unit: str
    steps: int

    def releases(self) -> dict[int, float]:
        """As releases, at times 1 to `steps`."""
        amount = int(self.amount) if self.amount.is_integer() else self.amount
        return dict.fromkeys(range(1, self.steps + 1), amount)

    def rate(self) -> Schedule:
        """As a rate, which stops at time `steps`."""
        return Schedule([0, self.steps], [self.amount, 0])

    def require_unit(self, time_unit: str) -> None:
        """Refuse a unit other than that of the rates, if they name one."""
        if time_unit and (unit := time_unit.lower().removesuffix("s")) != self.unit:
            raise ArgumentError(
                f"The schedule is by the {self.unit}, but the rates are by the {unit}. Write it in "
                "that unit, since nothing is converted."
            )


def is_spoken(value: object) -> bool:
    """Whether a value is text that sets out to be such a schedule."""
    return isinstance(value, str) and "for" in value.lower().split()


def spoken(text: str) -> Spoken:
    """The schedule that `text` describes."""
    match = _PHRASE.fullmatch(" ".join(text.lower().split()))
    if not match or match[2] != match[4] or not 1 <= int(match[3]) <= MOST_STEPS:
        raise ArgumentError(
            f'Cannot read {shown(text)}. Write a schedule as "20 a year for 20 years", with one '
            f"unit of time and 1 to {MOST_STEPS:,} steps."
        )
    return Spoken(float(match[1]), match[2], int(match[3]))
