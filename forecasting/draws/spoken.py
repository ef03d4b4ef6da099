"""A schedule written in words, as "20 a year for 20 years" or "0.5, then 0.55 from year 5"."""

import re
from typing import NamedTuple

from allee.common.errors import ArgumentError
from allee.common.wording import shown
from allee.models.population import STEPS
from allee.models.schedule import Schedule

MOST_STEPS = 10_000
_PHRASE = re.compile(
    r"(\d{1,15}(?:\.\d+)?) (?:an?|per|each|every) ([a-z]+) for (\d{1,9}) ([a-z]+?)s?", re.ASCII
)
_CLAUSE = re.compile(
    r"(?:then )?(\d{1,15}(?:\.\d+)?)"
    r"(?: from ([a-z]+) (\d{1,4})| in ([a-z]+?)s? (\d{1,4})(?: to (\d{1,4}))?)?",
    re.ASCII,
)
_SHOWN = 6


class Spoken(NamedTuple):
    """The amount in each `unit` of time, from the first, and in all those `after`.

    Year t is the step that ends at time t.
    """

    amounts: tuple[float, ...]
    unit: str
    after: float = 0.0

    def releases(self) -> dict[int, float]:
        """As releases, each at the end of its step."""
        if self.after:
            raise ArgumentError('Releases must end. Write them as "4 in years 1 to 5".')
        return {t: int(n) if n.is_integer() else n for t, n in enumerate(self.amounts, 1)}

    def rate(self) -> Schedule:
        """As a rate."""
        values = [*self.amounts, self.after]
        times = [t for t, value in enumerate(values) if not t or value != values[t - 1]]
        return Schedule(times, [values[t] for t in times])

    def require_unit(self, time_unit: str) -> None:
        """Refuse a unit other than that of the rates, if they name one."""
        if (
            time_unit not in ("", STEPS)
            and (unit := time_unit.lower().removesuffix("s")) != self.unit
        ):
            raise ArgumentError(
                f"The schedule is by the {self.unit}, but the rates are by the {unit}. Write it in "
                "that unit, since nothing is converted."
            )


def is_spoken(value: object) -> bool:
    """Whether a value is text that sets out to be such a schedule."""
    if not isinstance(value, str) or value.lstrip().startswith(("[", "{")):
        return False
    words = value.lower().split()
    return "for" in words or bool({"in", "from"} & set(words) and value.lstrip()[:1].isdigit())


def _dated(words: str) -> Spoken | None:
    """Clauses with commas between them, each of which overrides those before it."""
    clauses = [_CLAUSE.fullmatch(clause.strip()) for clause in words.split(",")]
    amounts, units = [0.0] * (MOST_STEPS + 1), set()
    for position, clause in enumerate(clauses):
        if clause is None or (position and not (clause[2] or clause[4])):
            return None
        first, last = int(clause[3] or clause[5] or 1), int(clause[6] or clause[5] or len(amounts))
        if not 1 <= first <= last:
            return None
        amounts[first - 1 : last] = [float(clause[1])] * (last - first + 1)
        units |= {clause[2] or clause[4]} - {None}
    after = amounts[-1]
    while amounts and amounts[-1] == after:
        amounts.pop()
    return Spoken(tuple(amounts), units.pop(), after) if len(units) == 1 else None


def spoken(text: str) -> Spoken:
    """The schedule that `text` describes."""
    match = _PHRASE.fullmatch(words := " ".join(text.lower().split()))
    if match and match[2] == match[4] and 1 <= int(match[3]) <= MOST_STEPS:
        return Spoken((float(match[1]),) * int(match[3]), match[2])
    if found := _dated(words):
        return found
    raise ArgumentError(
        f'Cannot read {shown(text)}. Write a schedule as "20 a year for 20 years", "2 in years 5 '
        f'to 9" or "0.5, then 0.55 from year 5", with one unit of time and 1 to {MOST_STEPS:,} '
        "steps."
    )


def by_year(schedule: Schedule) -> str:
    """A short schedule that changes at whole times, in the same words; "" for any other."""
    if schedule.period or len(schedule.times) > _SHOWN or any(t % 1 for t in schedule.times):
        return ""
    each = zip(schedule.times, schedule.values, strict=True)
    return ", then ".join(f"{v:g} from step {t + 1:g}" if t else f"{v:g}" for t, v in each)
