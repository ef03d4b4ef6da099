"""The risk that the sum of several sites falls to a threshold, for each draw of what is unknown."""

from collections.abc import Sequence

import numpy as np

from allee.common.checks import Array
from allee.common.streams import Stream, stream
from allee.forecasting.status.sites import Site
from allee.models.numerics.batches import evenly

DRAWS, REPEATS = 300, 100


def risks_by_draw(
    sites: Sequence[Site], year: float, horizons: Array, threshold: float, draws: int
) -> Array:
    """The chance (draws, horizons) of a total at or below `threshold` so long after `year`.

    A draw fixes each site's parameters, size and trend, and its `REPEATS` paths differ by chance
    alone. Sites are independent, and the total is checked once a year and at each horizon. A path
    whose total is already above the threshold at every check needs no further sites, so the
    largest goes first.
    """
    checks = np.union1d(np.arange(np.ceil(horizons.max())), horizons)
    totals = np.zeros((draws * REPEATS, len(checks)))
    at_risk = np.arange(len(totals))
    occupied = [site for site in sites if site.occupied]
    for site in sorted(occupied, key=lambda site: -site.forecast.likelihood.counts[-1]):
        census, rng = site.forecast.likelihood, stream(site.seed, Stream.SITE_RISK)
        params = site.forecast.parameters_of()
        params = params[evenly(len(params), draws)]
        start, rows = census.forecast_start(params, rng), at_risk // REPEATS
        values = {
            name: each[rows] for name, each in {**census.named(params), **start.state}.items()
        }
        ahead = checks + (year - site.times[-1])
        paths = site.simulator(values, individuals=True).run(
            values, np.asarray(start.size)[rows], ahead, rng
        )
        totals[at_risk] += paths.sizes[:, :, 0]
        at_risk = at_risk[totals[at_risk].min(axis=1) <= threshold]
        if not at_risk.size:
            break
    fallen = np.logical_or.accumulate(totals <= threshold, axis=1)
    return fallen[:, np.searchsorted(checks, horizons)].reshape(draws, REPEATS, -1).mean(axis=1)
