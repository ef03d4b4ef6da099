"""True sizes at any past time: at the counts, between them, and beyond a site's own.

In years when a site was not counted it follows the total of the others, as in TRIM (Pannekoek and
van Strien 2005), so that a colony of ten does not steer one of ten thousand. Between two counts it
is tied to both. Before its first and after its last, its own trend is not run on, since a few
counts cannot vouch for decades: that trend is in the spread alone.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from allee.common.streams import stream
from allee.estimation.census.learned.counts import Site
from allee.estimation.core.parameters import Array
from allee.models.populations.learned.dynamics import drift_variance, part_of

_TINY, _LARGEST_LOG = 1e-100, 230.0


def nearest(grid: Array, times: Array) -> np.ndarray:
    """The position in an increasing `grid` that lies nearest to each time."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


def fill_in(
    counted: Array, logs: Array, variance: Callable[[Array], Array], times: Array, scores: Array
) -> Array:
    """Log sizes (draws, times) from those at the `counted` times, up to the last of them.

    They lie about the straight line between two counts or, before the first, about that from the
    first to the last. The error of that line follows from the `variance` of a change over any gap.
    `scores` are standard normal, so only each time's own law is right.
    """
    after = np.searchsorted(counted, times).clip(1, len(counted) - 1)
    before = after - 1
    after[times < counted[0]] = len(counted) - 1
    gap, since = counted[after] - counted[before], times - counted[before]
    share = since / gap
    mean = logs[:, before] + share * (logs[:, after] - logs[:, before])
    gaps, which = np.unique(np.abs([since, gap - since, gap]).round(9), return_inverse=True)
    first, second, whole = np.moveaxis(variance(gaps)[:, which.reshape(3, -1)], 1, 0)
    error = (1 - share) * first + share * second - share * (1 - share) * whole
    return mean + np.sqrt(np.maximum(error, 0)) * scores


@dataclass(frozen=True, eq=False)
class Index:
    """A chain index of the sites' total.

    Each step is the change in the sum of the sites whose counts span it, read off straight lines
    between their log counts. A step that no site spans changes nothing.

    Attributes
    ----------
    times
        Every time of a count.
    before, after
        Each site's size (sites, steps) at the ends of each step, or 0 outside its counts.
    """

    times: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, sites: Mapping[str, Site]) -> "Index":
        times = np.unique(np.concatenate([site.times for site in sites.values()]))
        sizes, spans = [], []
        for site in sites.values():
            logs = np.interp(times, site.times, np.log(np.maximum(site.counts, site.least)))
            sizes.append(np.exp(logs) * site.counts.any())
            spans.append((times[:-1] >= site.times[0]) & (times[1:] <= site.times[-1]))
        return cls(times, np.array(sizes)[:, :-1] * spans, np.array(sizes)[:, 1:] * spans)

    def without(self, place: int) -> "Index":
        """That of all the other sites."""
        return Index(self.times, *(np.delete(each, place, 0) for each in (self.before, self.after)))

    def logs(self, times: Array) -> Array:
        """Its log at these times. It starts at 0, and is level beyond the counts."""
        steps = np.log((self.after.sum(axis=0) + _TINY) / (self.before.sum(axis=0) + _TINY))
        return np.interp(times, self.times, np.append(0.0, steps.cumsum()))

    @property
    def effective_sites(self) -> float:
        """How many equal sites would average out their own years as well as these do."""
        sizes = self.before.sum(axis=1) + _TINY
        return float(sizes.sum() ** 2 / (sizes**2).sum())


@dataclass(frozen=True, eq=False)
class Past:
    """Joint draws of each site's true size.

    Attributes
    ----------
    logs
        By site, its log size (batch, counts) at each of its counts. `drift` does without them.
    params
        The parameters of each draw.
    """

    sites: Mapping[str, Site]
    logs: Mapping[str, Array]
    params: Mapping[str, Array]
    seed: int

    @cached_property
    def _index(self) -> Index:
        return Index.of(self.sites)

    @cached_property
    def _columns(self) -> dict[str, Array]:
        alone = dict.fromkeys(("correlation", "trend_correlation"), np.zeros(1))
        return {name: values[:, None] for name, values in {**alone, **self.params}.items()}

    def _scores(self, key: int, count: int = 1) -> Array:
        return stream(self.seed, key).standard_normal((len(self.params["variance"]), count))

    def _variance(self, followed: float, gaps: Array) -> Array:
        """That of a site's change over `gaps`, less a share `followed` of what the sites share."""
        params, year = self._columns, next(iter(self.sites.values())).year
        years, trends = (1 - followed * params[k] for k in ("correlation", "trend_correlation"))
        return drift_variance(part_of(params, years, trends), gaps / year)

    def drift(self, site: Site, times: Array) -> Array:
        """The change in log size (batch, times) from a site's nearest count, outside its counts.

        All sites take the same error, which gives the widest interval. Were they independent, the
        luckiest of several would outgrow the rest, and move the median of the total.
        """
        edge = times.clip(site.times[0], site.times[-1])
        others = self._index.logs(times) - self._index.logs(edge)
        gaps, which = np.unique(np.abs(times - edge), return_inverse=True)
        # Both this site and those that it follows have years and trends of their own.
        spread = np.sqrt(2 * self._variance(1.0, gaps))[:, which]
        return others + spread * np.where(times < edge, self._scores(0), self._scores(1))

    def _between(self, place: int, site: Site, logs: Array, times: Array) -> Array:
        """One site's log sizes at times among its counts."""
        if len(site.times) == 1:
            return np.repeat(logs, len(times), axis=1)
        others, shared = self._index.without(place), self._columns["correlation"]
        # The slope of a site's yearly change on that of the others' total.
        slope = shared / (shared + (1 - shared) / others.effective_sites) if shared.any() else 0.0
        own = logs - slope * others.logs(site.times)
        # The others' total is itself partly filled in, so following it is not taken to narrow this.
        scores = self._scores(2 + place, len(site.times))[:, np.searchsorted(site.times, times)]
        own = fill_in(site.times, own, partial(self._variance, 0.0), times, scores)
        return own + slope * others.logs(times)

    def _run_back(self, times: Array) -> Array:
        """The change from the table's first count to earlier times, at the mean rate since."""
        ends = self._index.times[[0, -1]]
        logs = self._index.logs(ends)[None]
        if len(self.sites) == 1:
            [own] = self.logs.values()
            logs = own[:, [0, -1]] - own[:, :1]
        earlier = np.minimum(times, ends[0])
        return fill_in(ends, logs, partial(self._variance, 0.0), earlier, self._scores(0))

    def sizes(self, times: Array, vouched: float = 0.0) -> Iterator[tuple[str, Array, Array]]:
        """Each site's label and its sizes (batch, times), at times up to the table's last count.

        The sizes come twice: filled in, and held at the nearest count outside its own counts. Even
        the second are run back from the table's first count, for as long as its counts `vouched`
        for.
        """
        run_back, within = self._run_back(times), np.maximum(times, self._index.times[0])
        granted = np.where(times >= self._index.times[0] - vouched, run_back, 0.0)
        for place, (label, site) in enumerate(self.sites.items()):
            among = times.clip(site.times[0], site.times[-1])
            held = self._between(place, site, self.logs[label], among)
            filled = np.minimum(held + self.drift(site, within) + run_back, _LARGEST_LOG)
            occupied = site.counts.any()
            yield (
                label,
                occupied * np.exp(filled),
                occupied * np.exp(np.minimum(held + granted, _LARGEST_LOG)),
            )
