"""What else can make mating seem to rise with density: scatter among rows, and among sites.

Each row, and then the rows of each density together, is weighted for the scatter about the rising
curve, and the rise gets a t test on the degrees of freedom left. With too few of those, the rival
is stated as an assumption.
"""

from functools import partial

from allee.common.notes import Note
from allee.estimation.core.clusters import unused_cluster_column
from allee.estimation.mating.trials import MatingTrials
from allee.estimation.verdicts.rivals import CLUSTERS, Allowance, Rival, RivalSettings
from allee.estimation.verdicts.scatter import allowing_for_scatter, cluster_option

SCATTER = "extra scatter among rows"
_ENOUGH_DF = 3  # with fewer, taking each density for a site would hide most real effects


def _allow(groups: MatingTrials, settings: RivalSettings) -> Allowance:
    """The test with the rows of `groups` allowed to scatter."""
    return allowing_for_scatter(*groups.flat_and_rising(overdispersion=False))


def _spare(likelihood: MatingTrials, groups: int) -> int:
    """Degrees of freedom that the rising curve leaves among so many groups."""
    levels = len(likelihood.clusters) if likelihood.cluster else 1
    bounds = likelihood.has_ceiling + likelihood.has_floor if likelihood.tests_with_bounds else 0
    return groups - levels - 1 - len(likelihood.effects.names) - bounds


def _scatter(likelihood: MatingTrials) -> Rival:
    remedy = "Several separate groups of females at each density would settle it."
    # Females listed one to a row are taken in the groups that a tally of them would have.
    groups = likelihood if likelihood.trials.max() > 1 else likelihood.pooled()
    if groups.trials.max() > 1 and _spare(groups, len(groups.trials)) > 0:
        return Rival(SCATTER, remedy, test=partial(_allow, groups))
    return Rival(SCATTER, remedy, assumption="each female mated or not independently of the others")


def _clusters(likelihood: MatingTrials) -> Rival:
    """With no sites named, the rows that share a design are taken to share a site."""
    remedy = Note(
        "Try each density at several sites, or several densities at each site, and name the sites "
        "with ",
        cluster_option(likelihood),
        ".",
    )
    header, pools = unused_cluster_column(likelihood.table), likelihood.binomial_pools()
    repeated = likelihood.trials.max() > 1 and len(pools.trials) < len(likelihood.trials)
    if repeated and _spare(pools, len(pools.trials)) >= (1 if header else _ENOUGH_DF):
        return Rival(CLUSTERS, remedy, test=partial(_allow, pools))
    shared = f"the unused column {header!r}" if header else "a site or block"
    return Rival(CLUSTERS, remedy, assumption=f"rows are not alike through sharing {shared}")


def mating_rivals(likelihood: MatingTrials) -> list[Rival]:
    """The rivals that this likelihood does not already allow for."""
    rivals = []
    if not likelihood.overdispersed:
        rivals.append(_scatter(likelihood))
    if not likelihood.cluster:
        rivals.append(_clusters(likelihood))
    return rivals
