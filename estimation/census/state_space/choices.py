"""Choosing what the user of a state-space model left open."""

from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.estimation.census.state_space.record import column

_ENOUGH_STEPS = 8  # to tell counting error from the other two noises at all


def default_counting(
    rows: pd.DataFrame, gaps: np.ndarray, demographic: bool, comes_back: bool
) -> tuple[str, str]:
    """How counts are taken to arise if the user does not say, and the reason as a clause.

    `comes_back` is whether some count is impossible if all are exact, as after a zero.
    """
    counts = column(rows, "count")
    whole = not np.any(counts % 1)
    if column(rows, "se").any():
        return "lognormal", "the table gives standard errors"
    if np.any(gaps == 0):
        return "lognormal", "some counts are repeated, which shows their error"
    if not whole:
        return "lognormal", "the counts are not all whole numbers"
    if comes_back:
        return "poisson", "a population was counted after it seemed to be gone"
    series = len(rows) - len(gaps)
    if len(gaps) < max(_ENOUGH_STEPS, 2 * series) and (demographic or counts.all()):
        return "exact", "the series are too short to show counting error"
    return "lognormal", "that lets the data say how large the counting error is"


def refuse_counting(table: Table, counting: str, holds: np.ndarray, problem: str) -> None:
    """Refuse the first count for which `holds` is false, naming the counting that takes any."""
    remedy = Note("Use ", Option("counting", "lognormal"), ".")
    table.require(holds, "count", f"{problem}, which {counting} counting cannot give. " + remedy)


def check_step(step: Any) -> float:
    """The length of a step that the user gave."""
    if isinstance(step, bool) or not isinstance(step, int | float | np.number):
        raise ArgumentError(Option("step"), f" must be a number; got {step!r}.")
    if not 0 < step < np.inf:
        raise ArgumentError(Option("step"), f" must be a time above 0; got {step!r}.")
    return float(step)
