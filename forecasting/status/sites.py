"""One site's true size at any time, before, among and after its counts.

A forecast gains by shrinking a trend towards zero, but a measurement of the past would be biased
by it. So each site is fitted twice: under `measuring_priors` for the years that were counted, and
under the learned priors for the years after them.
"""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.streams import Stream, seed_from, stream
from allee.datasets.table import Table
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.census.learned.priors import LEARNED, Priors
from allee.models.process import START, Unstopped

_VAGUE_TREND = 0.25  # a year, in log size: flat over any trend that could last three generations
_TINY, _LARGEST_LOG = 1e-100, 230.0
_ROUNDING = 1e-8  # of a year


def seed_for(seed: int, label: str) -> int:
    """A series' own seed, which depends on its label and not on its place in the table."""
    digest = hashlib.sha256(f"{seed}:{label}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:8]) >> 11  # few enough bits for a float or JSON to hold


def measuring_priors() -> Priors:
    """The learned priors, with a vague trend in every model.

    A trend that faded does so more slowly, by the factor that leaves its yearly change as learned.
    """
    medians = {}
    for model, own in LEARNED.medians.items():
        medians[model] = {**own, "trend": _VAGUE_TREND}
        if "fading" in own:
            medians[model]["fading"] = own["fading"] * (own["trend"] / _VAGUE_TREND) ** 2
    return dataclasses.replace(LEARNED, medians=medians)


def measure(table: Table, seed: int, draws: int, individuals: bool | None) -> CensusPosterior:
    """The posterior from which to read a past change."""
    own = seed_from(seed, Stream.SITE_MEASURED)
    priors = measuring_priors()
    return census_posterior(table, own, draws=draws, individuals=individuals, priors=priors)


def fill_in(counted: Array, logs: Array, variance: Array, times: Array, scores: Array) -> Array:
    """Log sizes (draws, times) from those at the `counted` times, up to the last of them.

    Between counts the path is a Brownian bridge with this yearly `variance`. Before the first it
    runs back at its mean rate over the counted years, with the error of predicting a random walk
    from an estimated drift. `scores` are standard normal, so only each time's own law is right.
    """
    after = np.searchsorted(counted, times).clip(1, len(counted) - 1)
    before = after - 1
    early = times < counted[0]
    after[early] = len(counted) - 1
    gap = counted[after] - counted[before]
    share = (times - counted[before]) / gap
    mean = logs[:, before] + share * (logs[:, after] - logs[:, before])
    # Negative shares give h + h^2 / gap at h years before the first count.
    spread = np.sqrt(variance[:, None] * gap * np.abs(share * (1 - share)))
    return mean + spread * scores


class Luck(NamedTuple):
    """What all sites share beyond their counts, with a value for each draw.

    The median of a total is then close to the sum of the sites' medians. Were they independent,
    the one luckiest site would soon outgrow all the rest, and a sum of falling sites would be
    projected to rise.

    Attributes
    ----------
    before
        The normal score of the error in running a site back from its first count.
    until_now, from_now
        The rank of its growth from its last count to the year of assessment, and after that year.
    """

    before: Array
    until_now: np.ndarray
    from_now: np.ndarray

    @classmethod
    def draw(cls, draws: int, rng: np.random.Generator) -> "Luck":
        """Independent luck for the three stretches of time."""
        return cls(rng.standard_normal(draws), rng.permutation(draws), rng.permutation(draws))


@dataclass(frozen=True)
class Site:
    """The two posteriors of one census, whose times are years."""

    label: str
    seed: int
    measured: CensusPosterior
    forecast: CensusPosterior

    @classmethod
    def fit(
        cls,
        label: str,
        table: Table,
        seed: int,
        draws: int,
        individuals: bool,
        generation_time: float,
    ) -> "Site":
        """Fit one site's rows."""
        seed = seed_for(seed, label)
        own = seed_from(seed, Stream.SITE_FORECAST)
        forecast = census_posterior(
            table, own, draws=draws, individuals=individuals, generation_time=generation_time
        )
        return cls(label, seed, measure(table, seed, draws, individuals), forecast)

    @property
    def times(self) -> Array:
        """When it was counted."""
        return self.measured.likelihood.times

    @property
    def occupied(self) -> bool:
        """Whether anything was ever counted there."""
        return bool(self.measured.likelihood.counts.any())

    def onward(self, draws: int, whole: bool, rng: np.random.Generator) -> Unstopped:
        """The site from its last count on, under so many of its draws."""
        census, params = self.forecast.likelihood, self.forecast.parameters_of()
        params = params[evenly(len(params), draws)]
        return census.onward(params, census.forecast_start(params, rng), whole)

    def _growth(self, ahead: Array) -> Array:
        """Draws of the size so long after the last count, over the size then."""
        closed, rng = self.forecast.likelihood.closed, stream(self.seed, Stream.SITE_GROWTH)
        simulator, draws = self.onward(len(self.forecast.draws), closed, rng)
        # A site that has come back from zero is not lost when it empties, so it grows as an index.
        if not closed:
            room = draws["capacity"] / np.maximum(draws[START], _TINY)
            draws = {**draws, START: np.ones_like(room), "capacity": room}
        return Unstopped(simulator, draws).sizes(ahead, rng) / np.maximum(draws[START], 1)[:, None]

    def _later(self, last: Array, times: Array, year: float, luck: Luck) -> Array:
        """Sizes at times after the last count: the measured size then, by the forecast growth."""
        rows = self.measured.likelihood.table.frame
        row = rows.loc[rows["time"].idxmax()]
        last = np.maximum(last + row.get("released", 0) - row.get("removed", 0), 0)
        growth = self._growth(times - self.times[-1])
        bridged = np.count_nonzero(times <= year + _ROUNDING)
        sizes = last[:, None] * np.sort(growth[:, :bridged], axis=0)[luck.until_now]
        if bridged:
            reached = growth[growth[:, bridged - 1] > 0]
            reached = reached[evenly(len(reached), len(last))] if len(reached) else growth
            last, growth = sizes[:, -1], reached / np.maximum(reached[:, [bridged - 1]], _TINY)
        future = last[:, None] * np.sort(growth[:, bridged:], axis=0)[luck.from_now]
        return np.hstack([sizes, future])

    def sizes(self, times: Array, year: float, luck: Luck) -> Array:
        """Draws (draws, times) of the true size at increasing times, which include `year`."""
        draws, later = len(luck.before), times > self.times[-1] + _ROUNDING
        if not self.occupied:
            return np.zeros((draws, len(times)))
        past, _ = self.measured.histories()
        noise = (self.measured.draws["variance"] + self.measured.draws["swing_variance"]).to_numpy()
        own = stream(self.seed, Stream.SITE_FILLED).standard_normal(draws)
        scores = np.where(times[~later] < self.times[0], luck.before[:, None], own[:, None])
        logs = fill_in(self.times, np.log(np.maximum(past, _TINY)), noise, times[~later], scores)
        earlier = np.exp(np.minimum(logs, _LARGEST_LOG))
        return np.hstack([earlier, self._later(past[:, -1], times[later], year, luck)])
