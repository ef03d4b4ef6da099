"""True sizes at any past time: at the counts, between them, and beyond a site's own.

Between two counts a site goes with the shared years, and its own part is a Brownian bridge. Before
its first count and after its last it follows the sites that were counted then, as in TRIM
(Pannekoek and van Strien 2005). Its own trend is not run on, since a few counts cannot vouch for
decades: that trend is in the spread alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allee.common.streams import stream
from allee.estimation.census.learned.counts import Site
from allee.estimation.core.parameters import Array
from allee.models.populations.learned.dynamics import drift_variance

_LARGEST_LOG = 230.0


class SharedPath(NamedTuple):
    """The part of log size that all sites share.

    It has draws (batch, years) at its `times`, and a variance of `noise` for a unit of time.
    """

    times: Array
    logs: Array
    noise: Array

    def at(self, times: Array) -> Array:
        """Its draws in the year nearest to each time."""
        return self.logs[:, nearest(self.times, times)]


def nearest(grid: Array, times: Array) -> np.ndarray:
    """The position in an increasing `grid` that lies nearest to each time."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


def fill_in(counted: Array, logs: Array, variance: Array, times: Array, scores: Array) -> Array:
    """Log sizes (draws, times) from those at the `counted` times, up to the last of them.

    Between counts the path is a Brownian bridge with this `variance` for a unit of time. Before
    the first it runs back at its mean rate over the counted years, with the error of predicting a
    random walk from an estimated drift. `scores` are standard normal, so only each time's own law
    is right.
    """
    after = np.searchsorted(counted, times).clip(1, len(counted) - 1)
    before = after - 1
    after[times < counted[0]] = len(counted) - 1
    gap = counted[after] - counted[before]
    share = (times - counted[before]) / gap
    mean = logs[:, before] + share * (logs[:, after] - logs[:, before])
    # Negative shares give h + h^2 / gap at h years before the first count.
    spread = np.sqrt(variance[:, None] * gap * np.abs(share * (1 - share)))
    return mean + spread * scores


def chain_index(sites: Mapping[str, Site]) -> tuple[Array, Array]:
    """Every time of a count, and the log of an index of the total that starts at 0.

    Each step is the change in the sum of the sites whose counts span it, read off straight lines
    between their log counts. A step that no site spans changes nothing.
    """
    times = np.unique(np.concatenate([site.times for site in sites.values()]))
    before, after = np.full((2, len(times) - 1), 1e-100)
    for site in sites.values():
        if site.counts.any():
            sizes = np.exp(
                np.interp(times, site.times, np.log(np.maximum(site.counts, site.least)))
            )
            spans = (times[:-1] >= site.times[0]) & (times[1:] <= site.times[-1])
            before, after = before + spans * sizes[:-1], after + spans * sizes[1:]
    return times, np.append(0.0, np.log(after / before).cumsum())


@dataclass(frozen=True, eq=False)
class Past:
    """Joint draws of each site's true size.

    Attributes
    ----------
    logs
        By site, its log size (batch, counts) at each of its counts, or at the last alone.
    params
        Those of the sites' own years, without what they share.
    shared
        None for a single site.
    """

    sites: Mapping[str, Site]
    logs: Mapping[str, Array]
    params: Mapping[str, Array]
    shared: SharedPath | None
    seed: int

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        return chain_index(self.sites)

    @cached_property
    def _scores(self) -> Array:
        """The error of filling in before the first count, and after the last: (2, batch, 1).

        All sites take the same, which gives the widest interval. Were they independent, the
        luckiest of several would outgrow the rest, and move the median of the total.
        """
        return stream(self.seed, 0).standard_normal((2, len(self.params["variance"]), 1))

    def drift(self, site: Site, times: Array) -> Array:
        """The change in log size (batch, times) from a site's nearest count, outside its counts."""
        edge = times.clip(site.times[0], site.times[-1])
        others = np.interp(times, *self._index) - np.interp(edge, *self._index)
        own = {name: values[:, None] for name, values in self.params.items()}
        # Both this site and the others have years and trends of their own.
        spread = np.sqrt(2 * drift_variance(own, np.abs(times - edge) / site.year))
        return others + spread * np.where(times < edge, *self._scores)

    def _logs_of(self, label: str, times: Array, scores: Array) -> Array:
        """One site's log sizes, which stay at its nearest count outside its counts."""
        site, logs = self.sites[label], self.logs[label]
        if len(site.times) == 1:
            return np.repeat(logs, len(times), axis=1)
        times = times.clip(site.times[0], site.times[-1])
        if self.shared is None:
            return fill_in(site.times, logs, self._noise / site.year, times, scores)
        own = logs - self.shared.at(site.times)
        return fill_in(site.times, own, self._noise / site.year, times, scores) + self.shared.at(
            times
        )

    @property
    def _noise(self) -> Array:
        return self.params["variance"] + self.params["swing_variance"]

    def _beyond(self, label: str, times: Array) -> Array:
        """What the years outside a site's counts add to its log size."""
        site, logs = self.sites[label], self.logs[label]
        found = self.drift(site, times) if self.shared else np.zeros((len(logs), len(times)))
        # Before any site was counted there is none to follow, so all run back at the index's rate.
        counted, index = self._index
        ends, early = counted[[0, -1]], times < counted[0]
        if early.any() and ends[1] > ends[0]:
            both = logs[:, [0, -1]] - logs[:, :1] if self.shared is None else index[None, [0, -1]]
            noise = self._noise / site.year + (self.shared.noise if self.shared else 0)
            found[:, early] += fill_in(ends, both, noise, times[early], self._scores[0])
        return found

    def sizes(self, times: Array) -> Iterator[tuple[str, Array, Array]]:
        """Each site's label and its sizes (batch, times), at times up to the table's last count.

        The sizes come twice: filled in, and held at the nearest count outside its own counts.
        """
        for place, (label, site) in enumerate(self.sites.items(), 1):
            scores = stream(self.seed, place).standard_normal((len(self._noise), 1))
            held = self._logs_of(label, times, scores)
            filled = np.minimum(held + self._beyond(label, times), _LARGEST_LOG)
            occupied = site.counts.any()
            yield label, occupied * np.exp(filled), occupied * np.exp(held)
