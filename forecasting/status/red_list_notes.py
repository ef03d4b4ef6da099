"""What a reader of `red_list` must be told: what was extrapolated, assumed and in doubt."""

import math

import numpy as np
import pandas as pd

from allee.common.draws import span
from allee.common.notes import Note, Option
from allee.common.wording import first_few
from allee.datasets.meaning.times import like_years
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.forecasting.status.red_list_result import RedList, signed, years

_MOST_NAMED = 5
_MUCH = 0.1  # of the window's years, with sites weighted by their share of the total
_SLIGHT = 0.05  # of a year


def _extrapolated(status: RedList) -> list[tuple[str, bool]]:
    """A sentence for each end of the past window that counts miss, and whether it matters much."""
    sites, (start, end) = status.sites, status.windows.loc["past", ["start", "end"]]
    ends = (
        ("years_before", "size_then", "before the first count", "at the mean rate since then"),
        ("years_after", "size_now", "after the last count", "by a forecast"),
    )
    found = []
    for column, size, when, how in ends:
        missing = sites.loc[sites[column] > _SLIGHT, column].sort_values(ascending=False)
        if missing.empty:
            continue
        shares = sites[size] / sites[size].sum() if sites[size].any() else 1 / len(sites)
        which = f"the {missing.iloc[0]:.3g} years {when} are extrapolated {how}"
        if len(sites) > 1:
            named = first_few(
                [f"{label} ({gap:.3g})" for label, gap in missing.items()], _MOST_NAMED
            )
            share = pd.Series(shares, sites.index)[missing.index].sum()
            which = (
                f"years {when} are filled in from the other sites for {named}, with {share:.0%} of "
                "the total at that end"
            )
        sentence = f"In the past window, {years(start, end)}, {which}."
        found.append((sentence, (shares * sites[column]).sum() > _MUCH * (end - start)))
    return found


def _fluctuation(status: RedList) -> list[str]:
    """A doubt if the total has risen before by much of its fall, and is forecast to do so again."""
    past, projected = status.windows["change"][["past", "projected"]]
    if status.windows["category"]["past"] == "none" or past <= -1 or projected <= 0:
        return []
    counted = status.sizes["time"].between(*status.observed["time"].agg(["min", "max"]))
    logs = np.log(status.sizes.loc[counted, "median"].clip(lower=1e-100))
    risen = (logs - logs.cummin()).max()
    if min(risen, math.log1p(projected)) < -math.log1p(past) / 2:
        return []
    return [
        f"The counts have risen before ({signed(math.expm1(risen))}), and the forecast is of a "
        f"rebound ({signed(projected)}). So the past fall may be part of a natural fluctuation, "
        "which the Red List does not count as a reduction."
    ]


def doubts(status: RedList, forecast: CensusPosterior) -> list[str]:
    """Reasons to distrust this answer in particular."""
    found = [sentence for sentence, matters in _extrapolated(status) if matters]
    if not status.converged:
        more = Option("draws", min(4 * len(forecast.draws), 100_000))
        found.append(Note("NOT CONVERGED: too few draws count. Give ", more, "."))
    if lone := status.sites.index[status.sites["counts"] == 1].tolist():
        named = first_few(lone, _MOST_NAMED)
        found.append(f"A single count shows no trend, so these follow the other sites: {named}.")
    if status.categories["E"] not in (None, "none"):
        horizon = status.risks["years"][status.categories["E"]]
        if horizon > 20:
            found.append(
                f"Criterion E's answer rests on a forecast of {horizon:g} years, by models that "
                "have been scored on real populations for 10."
            )
    return [*found, *_fluctuation(status), *forecast.doubts]


def notes(status: RedList, forecast: CensusPosterior) -> list[str]:
    """How the answer was reached."""
    slight = [sentence for sentence, matters in _extrapolated(status) if not matters]
    found = [
        *slight,
        "The past change is measured without shrinking its trend. Projections use the priors that "
        "were learned from other birds and mammals, under which a trend tends to fade.",
    ]
    if not _extrapolated(status):
        found.insert(0, "The counts cover the whole past window, so none of it is extrapolated.")
    if not like_years(status.year):
        found.append("The times are taken to be years.")
    if len(status.sites) > 1:
        shared = span(forecast.draws["correlation"].to_numpy(), "{:.2f}".format)
        found.append(f"The correlation of two sites' good and bad years is {shared}.")
    if status.threshold is not None:
        found.append(
            "Criterion E's category is that of the risk averaged over what is unknown; its row in "
            "the table is the chance that the true risk meets each category."
        )
        if status.mature >= 2 and forecast.likelihood.options["sexes"] is None:
            found.append(
                Note(
                    "Criterion E takes each unit counted for one animal of either sex. For pairs "
                    "or females, give ",
                    Option("sexes", False),
                    ".",
                )
            )
    if {"released", "removed"} & status.source.headers.keys():
        found.append("Releases and removals count towards the past change, and then stop.")
    return found
