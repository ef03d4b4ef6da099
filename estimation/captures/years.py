"""Covariates of years, such as floods."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets.frames import as_frame
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data
from allee.datasets.words.headers import key

_TIME = ("time", "year")


def yearly_covariates(given: Data | None) -> dict[str, Any]:
    """For each covariate, a list of its values or the dated table that holds it."""
    if given is None:
        return {}
    if isinstance(given, Mapping) and not any(key(str(name)) in _TIME for name in given):
        return {str(name): np.ravel(values).tolist() for name, values in given.items()}
    frame = as_frame(given)
    if any(key(str(name)) in _TIME for name in (*frame.columns, *frame.index.names)):
        return {str(name): frame for name in frame if key(str(name)) not in _TIME}
    return {str(name): values.tolist() for name, values in frame.items()}


def _matched(name: str, frame: pd.DataFrame, times: Sequence[float]) -> list[Any]:
    table = read_table(frame, [Column("time", "time"), Column(name, "covariate")])
    rows = table.frame
    table.require(~rows["time"].duplicated(), "time", "comes twice. Keep one row.")
    if missing := [time for time in times[:-1] if time not in set(rows["time"])]:
        raise DataError(
            f"The covariate {name} has no value for {missing[0]:g}. Add it, or date the histories "
            "with ",
            Option("occasions"),
            ".",
        )
    values = rows[rows["time"].isin(times)].sort_values("time")[name].tolist()
    return values if len(values) == len(times) else [*values, None]


def at_occasions(
    covariates: Mapping[str, Any], used: Collection[str], times: Sequence[float]
) -> dict[str, list[Any]]:
    """Those that are `used`, with a value for each interval or for each occasion.

    The last occasion's is None if a dated table lacks it: only recapture needs it.
    """
    found = {}
    for name in (name for name in covariates if name in used):
        found[name] = values = covariates[name]
        if isinstance(values, pd.DataFrame):
            found[name] = _matched(name, values, times)
        elif len(values) not in (len(times) - 1, len(times)) or pd.isna(values).any():
            raise DataError(
                f"The covariate {name} needs a value for each of the {len(times) - 1} intervals, "
                f"or of the {len(times)} occasions; got {np.sum(pd.notna(values))}."
            )
    return found
