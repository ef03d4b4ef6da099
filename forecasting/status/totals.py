"""The true total of a population through the windows of the Red List, counted or not."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.streams import Stream, stream
from allee.estimation.census.learned.counts import Site
from allee.estimation.census.learned.past import nearest
from allee.estimation.census.learned.posterior import CensusPosterior

_TINY = 1e-100
_ROUNDING = 1e-8  # of a year
_NEAR = 1.0  # years, within which a site is said to have been counted at a time


@dataclass(frozen=True)
class Totals:
    """Draws (draws, times) of the sum of the sites, and of the largest one."""

    times: Array
    total: Array
    largest: Array

    def at(self, time: float) -> Array:
        """The total at one of `times`."""
        return self.total[:, nearest(self.times, np.asarray(time))]

    def largest_at(self, time: float) -> Array:
        """The largest site then."""
        return self.largest[:, nearest(self.times, np.asarray(time))]

    def change(self, start: float, end: float) -> Array:
        """Each draw's proportional change; none from nothing to nothing."""
        before, after = self.at(start), self.at(end)
        return np.where(after == before, 0.0, after / np.maximum(before, _TINY) - 1)


def _growth(forecast: CensusPosterior, draws: int, ahead: Array, seed: int) -> Array:
    """Draws of the total so long after the last count, over the total then."""
    census, rng = forecast.likelihood, stream(seed, Stream.SITE_GROWTH)
    params = forecast.parameters_of()[evenly(len(forecast.draws), draws)]
    # A site that can be settled again is not lost when it empties, so it grows as an index.
    start = census.start(params, census.closed, rng)
    sizes = census.onward(params, start, census.closed, ahead, rng).sum(axis=1)
    return sizes / np.maximum(start.size, _TINY)[:, None]


def _emptied(site: Site) -> float:
    """The first of the zeros that end a site's counts; inf if its last count is not zero."""
    seen = np.flatnonzero(site.counts + site.released)
    after = seen[-1] + 1 if seen.size else 0
    return float(site.times[after]) if after < len(site.times) else np.inf


@dataclass(frozen=True)
class Course:
    """What is known of the total, and how much of it was counted.

    Attributes
    ----------
    filled
        With every year that was not counted filled in or, after `project`, forecast.
    held
        With each site kept at its nearest count outside its own counts, so that no change is made
        up.
    by_site
        Each site's median size in `filled`. After the last count it stays as it was then.
    """

    sites: dict[str, Site]
    filled: Totals
    held: Totals
    by_site: pd.DataFrame

    @classmethod
    def draw(cls, measured: CensusPosterior, times: Array, seed: int) -> "Course":
        """The past as `measured`, at these `times` and those of the counts."""
        census = measured.likelihood
        last, draws = census.times[-1], census.affordable(len(measured.draws))
        apart = np.abs(times - census.times[nearest(census.times, times)]) > _ROUNDING
        times = np.union1d(times[apart], census.times)
        params = measured.parameters_of()[evenly(len(measured.draws), draws)]
        past = census.past(params, stream(seed, Stream.SITE_FILLED))
        totals, largest = np.zeros((2, 2, draws, len(times)))
        # A rate is trusted for fewer years before the counts than it was measured over.
        medians, vouched = {}, last - census.times[0] - _ROUNDING
        for label, *sizes in past.sizes(np.minimum(times, last), vouched):
            totals, largest = totals + sizes, np.maximum(largest, sizes)
            medians[label] = np.median(sizes[0], axis=0)
        filled, held = (Totals(times, *each) for each in zip(totals, largest, strict=True))
        return cls(census.sites, filled, held, pd.DataFrame(medians, times))

    def as_one_series(self, whole: bool) -> pd.DataFrame:
        """The sum of the counts, with each missing site at its median, as a table of a census.

        It keeps the last time, and those at which at least half of the total was counted.
        """
        names = ("count", "se", "released", "removed")
        times = np.unique(np.concatenate([site.times for site in self.sites.values()]))
        summed, missing = np.zeros((4, len(times))), np.zeros(len(times))
        for label, site in self.sites.items():
            own = np.isin(times, site.times)
            summed[:, own] += site.counts, site.errors**2, site.released, site.removed
            missing += ~own * self.by_site[label][times].to_numpy()
        kept = summed[0] >= missing
        kept[-1] = True
        summed[0], summed[1] = summed[0] + (missing.round() if whole else missing), summed[1] ** 0.5
        frame = pd.DataFrame({"time": times, **dict(zip(names, summed, strict=True))})
        return frame[kept] if kept.sum() > 1 else frame

    def project(self, forecast: CensusPosterior, seed: int) -> "Course":
        """With the total after the last count growing as in a `forecast` of one series."""
        times = self.filled.times
        total = self.filled.total.copy()
        largest = self.filled.largest.copy()
        site = forecast.likelihood.site
        later = times > site.times[-1]
        growth = _growth(forecast, len(total), times[later] - site.times[-1], seed)
        grown = np.maximum(total[:, later] + site.added[-1], 0) * growth
        largest[:, later] *= grown / np.maximum(total[:, later], _TINY)
        total[:, later] = grown
        return replace(self, filled=Totals(times, total, largest))

    def _sizes_at(self, time: float) -> pd.Series:
        return self.by_site.iloc[int(nearest(self.filled.times, np.asarray(time)))]

    def counted(self, time: float) -> float:
        """The share of the total at `time` that was in sites counted within a year of it."""
        near = [
            np.abs(site.times - time).min() <= _NEAR + _ROUNDING for site in self.sites.values()
        ]
        sizes = self._sizes_at(time)
        return float(sizes[near].sum() / sizes.sum()) if sizes.any() else float(np.mean(near))

    @property
    def empty_since(self) -> float:
        """The time from which every site's counts are zero; inf if some site's last is not."""
        return max(_emptied(site) for site in self.sites.values() if site.highest > 0)

    def site_table(self, start: float, year: float) -> pd.DataFrame:
        """Each site's part in the total, from `start` to `year`."""
        first, last = np.array([site.times[[0, -1]] for site in self.sites.values()]).T
        then, now = self._sizes_at(start), self._sizes_at(year)
        now = now * np.median(self.filled.change(last.max(), year) + 1)
        columns = {
            "counts": [len(site.times) for site in self.sites.values()],
            "first": first,
            "last": last,
            "size_then": then,
            "size_now": now,
            "change": np.where(now == then, 0.0, now / np.maximum(then, _TINY) - 1),
            "years_before": np.maximum(first - start, 0.0),
            "years_after": year - np.maximum(last, start),
        }
        return pd.DataFrame(columns).rename_axis("series")
