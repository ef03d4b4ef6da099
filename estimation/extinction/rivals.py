"""What else can make small releases fail too often: their sites, and what "established" meant."""

from functools import partial

from allee.common.notes import Blank, Note, Option
from allee.estimation.core.clusters import unused_cluster_column
from allee.estimation.extinction.releases import Releases
from allee.estimation.search.surface import best_fit
from allee.estimation.verdicts.rivals import CLUSTERS, SITE_QUALITY, Allowance, Rival, RivalSettings
from allee.estimation.verdicts.scatter import (
    allowing_for_scatter,
    cluster_option,
    scatter_of,
    spare_groups,
)

FOLLOW_UP = "a short follow-up or a size threshold"
_AMPLE_DF = 6  # from here on, allowing for scatter costs little power
_SUSPECT = 0.25  # the p-value for extra scatter below which it is allowed for, whatever it costs


def _allow(groupings: list[Releases], settings: RivalSettings) -> Allowance:
    return max(allowing_for_scatter(groups.under("SL"), groups) for groups in groupings)


def _can_show_scatter(groups: Releases, named: bool) -> bool:
    spare = spare_groups(groups, len(groups.trials))
    if spare < 1 or groups.trials.max() < 2:
        return False
    if named or spare >= _AMPLE_DF:
        return True
    return scatter_of(groups, best_fit(groups)[0]).pvalue < _SUSPECT


def _clusters(likelihood: Releases) -> Rival:
    """With no sites named, each row is taken for a site, and then each number of founders."""
    remedy = Note(
        "Make releases of several sizes at each site, and name the sites with ",
        cluster_option(likelihood),
        ".",
    )
    header = unused_cluster_column(likelihood.table)
    groupings = [likelihood, likelihood.pooled()] if likelihood.has_repeats else [likelihood]
    if groupings := [groups for groups in groupings if _can_show_scatter(groups, bool(header))]:
        return Rival(CLUSTERS, remedy, test=partial(_allow, groupings))
    return Rival(CLUSTERS, remedy, assumption="releases of different sizes went to like sites")


def _follow_up(likelihood: Releases) -> list[Rival]:
    """Counts of fates cannot show how they were judged, so this is always an assumption."""
    timed = "followed" in likelihood.rows
    if timed and likelihood.established_size:
        return []
    size = Note(Option("established_size"))
    time = Note(Option("columns", {"followed": Blank('"your header"')}))
    if timed:
        assumption = "a population counted as established if even one was alive at the end"
        remedy = Note("If it had to be larger, give that size as ", size, ".")
    elif likelihood.established_size:
        assumption = "each population was followed until it died out or reached that size"
        remedy = Note("If it was judged at a set time, give that time as ", time, ".")
    else:
        assumption = (
            "each population was followed until its fate was clear, not judged at a set time or by "
            "a set size"
        )
        remedy = Note("If it was, give the time as ", time, " and the size as ", size, ".")
    return [Rival(FOLLOW_UP, remedy, assumption=assumption)]


def release_rivals(likelihood: Releases) -> list[Rival]:
    """The rivals that this likelihood does not already allow for."""
    clusters = [] if likelihood.cluster else [_clusters(likelihood)]
    return [*clusters, *_follow_up(likelihood), SITE_QUALITY]
