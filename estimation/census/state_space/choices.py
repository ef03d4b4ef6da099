"""Reading a census for the state-space family, and choosing what the user left open."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import AlleeWarning, ArgumentError
from allee.common.notes import Note, Option
from allee.datasets.reader import as_frame, read_table
from allee.datasets.table import Column, Data, Table
from allee.estimation.census.state_space.record import column
from allee.estimation.core.formula import formula_columns

_ENOUGH_STEPS = 8  # to tell counting error from the other two noises at all


def read_counts(
    data: Data, formula: str | None, **headers: str | float | None
) -> tuple[Table, list[list[Any]]]:
    """The table, and the series, time and net number of each release in a row with no count."""
    where = [
        Column("time", "time", headers["time"]),
        Column("series", "label", headers["series"], required=False),
    ]
    error, *changes = (
        Column(name, "number", headers[name], required=False, minimum=0, blank=0.0)
        for name in ("se", "released", "removed")
    )
    count = Column("count", "number", headers["count"], minimum=0)
    columns = [where[0], count, where[1], error, *changes]
    frame = as_frame(data)
    table = read_table(frame, [*columns, *formula_columns(formula, columns)])
    if len(table) == len(frame) or not ("released" in table or "removed" in table):
        return table, []
    found = [replace(count, blank=0.0) if each is count else each for each in columns]
    with warnings.catch_warnings(action="ignore", category=AlleeWarning):  # all said once already
        rows = read_table(frame, found).frame
    rows = rows[~rows.index.isin(table.frame.index)]
    labels = rows["series"].astype(str) if "series" in rows else [""] * len(rows)
    net = column(rows, "released") - column(rows, "removed")
    listed = zip(labels, column(rows, "time").tolist(), net.tolist(), strict=True)
    return table, [list(change) for change in listed if change[2]]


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
