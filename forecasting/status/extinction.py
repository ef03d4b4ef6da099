"""The risk that the sum of several sites falls to a threshold, for each draw of what is unknown."""

from collections.abc import Sequence

import numpy as np

from allee.common.checks import Array
from allee.common.streams import Stream, stream
from allee.forecasting.engine import risk_to_total
from allee.forecasting.status.sites import Site

DRAWS, REPEATS = 300, 100


def risks_by_draw(
    sites: Sequence[Site], year: float, horizons: Array, threshold: float, draws: int
) -> Array:
    """The chance (draws, horizons) of a total at or below `threshold` so long after `year`.

    A draw fixes each site's parameters, size and trend, and its `REPEATS` paths differ by chance
    alone. Sites are independent, and the total is checked once a year and at each horizon.
    """
    checks, summed = np.union1d(np.arange(np.ceil(horizons.max())), horizons), []
    occupied = [site for site in sites if site.occupied]
    for site in sorted(occupied, key=lambda site: -site.forecast.likelihood.counts[-1]):
        rng = stream(site.seed, Stream.SITE_RISK)
        summed.append((site.onward(draws, True, rng), year - site.times[-1], rng))
    return risk_to_total(summed, checks, threshold, REPEATS)[:, np.searchsorted(checks, horizons)]
