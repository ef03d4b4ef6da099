"""The category that each Red List criterion gives, which made-up years may never decide.

Criteria A, C and D are judged twice: with the uncounted years filled in, and with every site held
at its nearest count. A category is given only as far as both support it.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.forecasting.status import criteria
from allee.forecasting.status.criteria import CATEGORIES
from allee.forecasting.status.red_list_result import signed, years
from allee.forecasting.status.totals import Course, Totals

NONE = len(CATEGORIES) - 1
_SLIGHT = 0.05  # a difference in the change that is within what the counts leave open anyway
_SURE = 0.95  # the chance of a fall over the past window that makes a decline "continuing"
_ENDED = "It needs a continuing decline, and the total has clearly risen of late."


class Verdict(NamedTuple):
    """One criterion's answer.

    Attributes
    ----------
    category
        Empty if none can be given.
    chances
        The probability of each category; NaN if none can be given.
    under
        The subcriterion that decided, as "A2" or "C1".
    why
        Why there is no category, or a lower one than the filled-in years would give.
    """

    category: str
    chances: pd.Series
    under: str
    why: str = ""

    @classmethod
    def of(cls, places: np.ndarray, under: str, why: str = "") -> "Verdict":
        """The category that half the draws reach, from each draw's place in `CATEGORIES`."""
        place = int(np.quantile(places, 0.5, method="inverted_cdf"))
        return cls(CATEGORIES[place], criteria.shares(places), under, why)

    @classmethod
    def withheld(cls, under: str, why: str) -> "Verdict":
        return cls("", pd.Series(np.nan, CATEGORIES), under, why)

    @property
    def rank(self) -> int:
        """Lower for a more threatened category."""
        return CATEGORIES.index(self.category) if self.category else NONE


def _supported(filled: Verdict, held: Verdict, figures: str) -> Verdict:
    """What both ways of treating the uncounted years support. `figures` says how they differ."""
    if filled.category == held.category:
        return filled
    lower = max(filled, held, key=lambda verdict: verdict.rank)
    if lower.rank == NONE:
        return Verdict.withheld(
            filled.under, f"It would rest on years that were not counted. {figures}"
        )
    why = f"The counts support at least this, and more would rest on uncounted years. {figures}"
    return lower._replace(why=why)


def reduction(course: Course, windows: pd.DataFrame, a1: bool) -> tuple[Verdict, str]:
    """Criterion A, and the window that decides it."""
    start, end, under = windows.loc["past", ["start", "end", "subcriterion"]]
    if course.empty_since <= start:
        why = (
            "No reduction can be measured, since every count from "
            f"{years(course.empty_since, end)} is zero: none has been seen for "
            f"{end - course.empty_since + 1:.0f} years."
        )
        return Verdict.withheld(under, why), "past"

    def judged(change: Array, under: str) -> Verdict:
        limits = criteria.A1_REDUCTIONS if under == "A1" else criteria.REDUCTIONS
        verdict = Verdict.of(criteria.highest_met(-change[:, None], limits), under)
        return verdict._replace(category=criteria.category(-np.median(change), limits))

    filled, held = course.filled.change(start, end), course.held.change(start, end)
    past = judged(filled, under)
    if abs(np.median(filled) - np.median(held)) > _SLIGHT:
        figures = (
            f"The change is {signed(np.median(filled))} with them filled in, and "
            f"{signed(np.median(held))} if nothing changed in them."
        )
        past = _supported(past, judged(held, under), figures)
    projected = judged(course.filled.change(*windows.loc["projected", ["start", "end"]]), "A3")
    # Under A1 the causes have ceased, so the old trend is no guide. A tie goes to the past.
    return (projected, "projected") if projected.rank < past.rank and not a1 else (past, "past")


def _twice(
    course: Course, year: float, mature: float, judge: Callable[[Totals], Verdict]
) -> Verdict:
    filled, held = (np.median(each.at(year)) * mature for each in (course.filled, course.held))
    first, second = judge(course.filled), judge(course.held)
    figures = (
        f"With them filled in there are {filled:,.0f} mature individuals ({first.category}), and "
        f"if nothing changed in them {held:,.0f} ({second.category})."
    )
    return _supported(first, second, figures)


def _fewer(individuals: Array, limits: tuple[int, ...]) -> np.ndarray:
    return np.round(individuals)[:, None] < np.array(limits)


def very_small(course: Course, year: float, mature: float) -> Verdict:
    """Criterion D, by the number of mature individuals alone."""

    def judge(totals: Totals) -> Verdict:
        return Verdict.of(
            criteria.first_met(_fewer(totals.at(year) * mature, criteria.VERY_SMALL)), "D"
        )

    return _twice(course, year, mature, judge)


def small_and_declining(course: Course, year: float, mature: float, generation: float) -> Verdict:
    """Criterion C: C1 by the past decline and, with several sites, C2a by their sizes."""
    if course.empty_since <= year - criteria.reduction_window(generation):
        return Verdict.withheld("C", "No decline can be measured among counts that are all zero.")

    def judge(totals: Totals) -> Verdict:
        now, largest = totals.at(year) * mature, totals.largest_at(year) * mature
        windows = criteria.decline_windows(generation)
        changes = np.column_stack([totals.change(year - length, year) for length in windows])
        small = _fewer(now, criteria.SMALL)
        ended = np.mean(changes[:, 0] > 0) >= _SURE  # then the decline is not a continuing one
        met = {"C1": small & criteria.reaches(-changes, criteria.DECLINES) & (not ended)}
        continuing = np.mean(changes[:, -1] < 0) >= _SURE and np.median(changes[:, 0]) < 0
        if len(course.sites) > 1 and continuing:
            share = (largest / np.maximum(now, 1e-100))[:, None]
            met["C2a(i)"] = small & (np.round(largest)[:, None] <= np.array(criteria.LARGEST_SITE))
            met["C2a(ii)"] = small & criteria.reaches(share, criteria.IN_ONE_SITE)
        places = criteria.first_met(np.any(list(met.values()), axis=0))
        verdict = Verdict.of(places, "C", _ENDED if ended and small.any() else "")
        reach = {
            name: np.mean(criteria.first_met(each) <= verdict.rank) for name, each in met.items()
        }
        return (
            verdict
            if verdict.rank == NONE
            else verdict._replace(under=max(reach, key=reach.__getitem__))
        )

    return _twice(course, year, mature, judge)


def extinction(by_draw: Array) -> Verdict:
    """Criterion E, from each draw's three risks. Its category is that of their means."""
    category = criteria.category(by_draw.mean(axis=0), criteria.RISKS)
    return Verdict(category, criteria.chances(by_draw, criteria.RISKS), "E")


def as_tables(verdicts: Mapping[str, Verdict]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`RedList.table` and `RedList.verdicts`."""
    index = pd.Index(list(verdicts), name="criterion")
    words = [(each.category, each.under, each.why) for each in verdicts.values()]
    chances = pd.DataFrame([each.chances for each in verdicts.values()], index)
    return chances, pd.DataFrame(words, index, ["category", "under", "why"])
