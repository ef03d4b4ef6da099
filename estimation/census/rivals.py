"""What else makes a census grow more slowly when it is small: time, and unlike populations.

In a series that mostly falls or mostly rises, size and time are nearly the same variable, so any
change in growth with time reads as an effect of size. Each rival here is a term in the regression
of `growth_regression`, which asks whether growth still rises with size once that term is there.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from allee.estimation.census.growth_regression import allee_pvalue
from allee.estimation.census.steps import Steps
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.rivals import SITE_QUALITY, Allowance, Rival, RivalSettings

_MOST_BREAKS, _MOST_SPELL_ENDS = 200, 30
_METHOD = "regression of growth on size"
_OVER_TIME = (
    "To settle it, count several populations of different sizes over the same years, or one that "
    "passes through the same sizes more than once; or measure mating or births against density."
)
_AMONG_SERIES = (
    "To settle it, count more populations, with starting sizes that differ widely and were not "
    "set by the quality of their sites; or measure mating or births against density."
)


def pvalue_with_break(steps: Steps) -> float:
    """Growth steps up or down at an unknown time, for good or for a spell, in all series alike."""
    times = np.unique(steps.ends - steps.gaps)[1:]
    if len(times) == 0:  # every step began at once, so time cannot explain their differences
        return allee_pvalue(steps)

    def time_after(most: int) -> Array:
        """How much of each step lies after each of at `most` so many times."""
        chosen = np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))
        return np.clip(steps.ends[:, None] - times[chosen], 0, steps.gaps[:, None])

    after = time_after(_MOST_SPELL_ENDS)
    begins, stops = np.triu_indices(after.shape[1], 1)
    spells = after[:, begins] - after[:, stops]
    return allee_pvalue(steps, one_of=np.hstack([time_after(_MOST_BREAKS), spells]))


def pvalue_with_drift(steps: Steps) -> float:
    """Growth has a linear trend shared by the series, and wanders about it in each."""
    middles = steps.ends - steps.gaps / 2
    trend = (middles - middles.mean()) * steps.gaps
    return allee_pvalue(steps, one_of=trend[:, None], wandering=True)


def pvalue_with_differences(steps: Steps) -> float:
    """Each series has a growth rate of its own, drawn independently of its first count."""
    return allee_pvalue(steps, differing=True)


def _allowance(
    pvalue: Callable[[Steps], float], steps: Callable[[], Steps], settings: RivalSettings
) -> Allowance:
    return Allowance(pvalue(steps()), _METHOD)


def census_rivals(steps: Callable[[], Steps], several_series: bool) -> list[Rival]:
    """The rivals of a census, given a function that builds its steps."""
    listed = [
        ("a sudden change in growth with time", _OVER_TIME, pvalue_with_break),
        ("a gradual change in growth with time", _OVER_TIME, pvalue_with_drift),
    ]
    if several_series:
        listed.append(("differences among populations", _AMONG_SERIES, pvalue_with_differences))
    tested = [
        Rival(name, remedy, partial(_allowance, test, steps)) for name, remedy, test in listed
    ]
    return [*tested, SITE_QUALITY] if several_series else tested
