"""What a reader of `red_list` must be told: what was extrapolated, assumed and in doubt."""

import math
from collections.abc import Sequence

import pandas as pd

from allee.common.notes import Note, Option
from allee.forecasting.status.criteria import CATEGORIES
from allee.forecasting.status.red_list_result import RedList, signed, years
from allee.forecasting.status.sites import Site

_MOST_NAMED = 5
_MUCH = 0.1  # of the window's years, with sites weighted by their share of the total
_SLIGHT = 0.05  # of a year


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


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
            named = _listed([f"{label} ({span:.3g})" for label, span in missing.items()])
            share = pd.Series(shares, sites.index)[missing.index].sum()
            which = (
                f"years {when} are extrapolated {how} for {named}, with {share:.0%} of the total "
                "at that end"
            )
        sentence = f"In the past window, {years(start, end)}, {which}."
        found.append((sentence, (shares * sites[column]).sum() > _MUCH * (end - start)))
    return found


def _other_windows(status: RedList) -> list[str]:
    """Where the windows that did not decide put the answer in another light."""
    windows, found = status.windows, []
    rank = windows["category"].map(CATEGORIES.index)
    for name, row in windows[rank < rank[status.window]].iterrows():
        why = "A1 takes the causes to have ceased"
        if not status.a1:
            why = "it is the steepest of many windows, and partly a forecast"
        found.append(
            f"The {name} window ({row['subcriterion']}, {years(row['start'], row['end'])}) has a "
            f"change of {signed(row['change'])}, which would meet {row['category']}. It does not "
            f"set the answer here, since {why}, but an assessor should weigh it."
        )
    past, projected = windows["change"][["past", "projected"]]
    rebound = past > -1 and projected > 0 and math.log1p(projected) > -math.log1p(past) / 2
    if windows["category"]["past"] != "none" and rebound:
        found.append(
            f"The forecast is of a rebound ({signed(projected)}), so the past fall may be part of "
            "a natural fluctuation, which the Red List does not count as a reduction."
        )
    return found


def _of_sites(sites: Sequence[Site]) -> list[str]:
    """The doubts of the sites' own fits, each said once."""
    labels: dict[str, list[str]] = {}
    for site in sites:
        for fit in site.forecast.fits.values():
            for doubt in fit.doubts:
                labels.setdefault(doubt, []).append(site.label)
    if len(sites) == 1:
        return list(labels)
    return [Note(f"At {_listed(named)}: ", doubt) for doubt, named in labels.items()]


def doubts(status: RedList, sites: Sequence[Site]) -> list[str]:
    """Reasons to distrust this answer in particular."""
    found = [sentence for sentence, matters in _extrapolated(status) if matters]
    if not status.converged:
        more = Option("draws", min(4 * len(status.changes), 100_000))
        found.append(Note("NOT CONVERGED: too few draws count. Give ", more, "."))
    if len(sites) > 1 and status.threshold is None:
        found.append(
            "The sites' indices are summed, which is right only if a unit of each stands for the "
            "same number of individuals."
        )
    if status.categories["E"] not in (None, "none"):
        horizon = status.risks["years"][status.categories["E"]]
        if horizon > 20:
            found.append(
                f"Criterion E's answer rests on a forecast of {horizon:g} years, by models that "
                "have been scored on real populations for 10 and that set no floor or ceiling."
            )
    return [*found, *_other_windows(status), *_of_sites(sites)]


def notes(status: RedList, sites: Sequence[Site]) -> list[str]:
    """How the answer was reached."""
    slight = [sentence for sentence, matters in _extrapolated(status) if not matters]
    found = [
        *slight,
        "The past change is measured with a vague prior on the trend. Projections use the priors "
        "that were learned from other birds and mammals, under which a trend tends to fade.",
    ]
    if not _extrapolated(status):
        found.insert(0, "The counts cover the whole past window, so none of it is extrapolated.")
    if not status.source.units.get("time") and not 1500 <= status.year <= 2200:
        found.append("The times are taken to be years.")
    if len(sites) > 1:
        found.append(
            "Each site has its own trend. Beyond their counts, criterion A takes the sites to move "
            "together, which gives the widest interval."
        )
    if status.threshold is not None:
        found.append(
            "Criterion E's category is that of the risk averaged over what is unknown; its row in "
            "the table is the chance that the true risk meets each category. The models have no "
            "Allee effect, and have been scored on real populations only 10 years ahead."
        )
    if {"released", "removed"} & status.source.headers.keys():
        found.append("Releases and removals count towards the past change, and then stop.")
    return found
