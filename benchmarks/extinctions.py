"""The real extinctions on which `forecast_census` is tuned and scored.

The files are ``extinction_counts.csv`` (study, series, time, count) and ``extinction_cases.csv``
(study, series, origin, horizon, lost) in the folder named by ``ALLEE_REFERENCE_DATA``. A case is a
forecast from the counts up to its origin. It is lost if its count was 0 by the horizon, and it was
never seen again. docs/record.md gives the sources.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from gpdd import reference

_BEETLES = {"closed": True, "sexes": True, "generation_time": 1}
OPTIONS: dict[str, dict[str, Any]] = {
    "koontz": _BEETLES,
    "olazcuaga": _BEETLES,
    "clements": {"closed": True, "sexes": False},
    "leks": {"closed": False, "sexes": False},
}
"""What a user would know of each study's populations. Nothing else is passed."""
SURE = 1e-3  # a risk is scored as no nearer than this to 0 or 1, which paths cannot resolve


class Case(NamedTuple):
    """One forecast to make, and what happened."""

    study: str
    counts: pd.DataFrame
    horizon: float
    lost: bool


def cases() -> list[Case]:
    series = dict(list(reference("extinction_counts.csv").groupby(["study", "series"])))
    found = []
    for row in reference("extinction_cases.csv").itertuples():
        own = series[row.study, row.series]
        counts = own.loc[own["time"] <= row.origin, ["time", "count"]]
        found.append(Case(row.study, counts, float(row.horizon), bool(row.lost)))
    return found


def log_scores(risks: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The log of the chance that each forecast gave to what happened."""
    return np.log(np.clip(np.where(lost, risks, 1 - risks), SURE, 1 - SURE))
