"""Several sites of one population, under the family of `models.populations.learned`.

The sites have the same parameters. Each one's log size is a path that all share, plus a path of its
own, and both move as `dynamics` says. The shared one has the share `correlation` of the variance of
good and bad years, and `trend_correlation` of that of the trend. So each site taken alone is under
the model for one, and sites with few counts are drawn towards the rest.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.common.wording import first_few
from allee.datasets.table import Table
from allee.estimation.census.learned.counts import Site
from allee.estimation.census.learned.filter import Shared, run_filter, shared_prior
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.past import Past, nearest
from allee.estimation.census.learned.smoother import draw_normal, draw_states
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Start
from allee.models.populations.learned.dynamics import LEVEL, SWING, TREND, part_of
from allee.models.populations.learned.model import SHARING
from allee.models.populations.steps import SITE_SHARES

MOST_SITES, MOST_YEARS, MOST_COUNTS = 200, 150, 6000
_CELLS = 4_000_000  # of the covariances of the shared path, in one batch
_SIDE_CELLS = 1_000_000  # draws x counts
_FORGETTING = 0.2  # the yearly rate at which an uncounted site's own trend and swing are forgotten
_MANY_GONE = 0.25  # the share of sites whose loss sways the forecast of the rest
_STALE = 3  # years since its last count, beyond which a site's present size is made up
_MUCH = 0.1  # of the total


class SitesLikelihood(LearnedLikelihood):
    """Counts of several sites, in any years. It takes the options of `LearnedLikelihood`.

    Attributes
    ----------
    times
        Every time at which some site was counted.
    counts
        The sum of all sites at each of these, or NaN if some were not counted.
    """

    references = ("Harvey 1989", "Pannekoek and van Strien 2005")

    @staticmethod
    def _require_size(table: Table) -> None:
        sites = table.frame["series"].nunique()
        if sites > MOST_SITES or len(table) > MOST_COUNTS:
            raise DataError(
                f"{table.source.name} has {sites:,} sites and {len(table):,} counts, and one "
                f"population may have at most {MOST_SITES} and {MOST_COUNTS:,}. Add up "
                "neighbouring sites, or keep one count of each for each year."
            )

    def affordable(self, draws: int) -> int:
        return min(draws, max(_SIDE_CELLS // len(self.table), 500))

    @cached_property
    def times(self) -> Array:
        return np.unique(self.table.numbers("time"))

    @cached_property
    def counts(self) -> Array:
        by_time = self.table.frame.groupby("time")["count"]
        return by_time.sum().where(by_time.size() == len(self.sites)).to_numpy(float)

    @cached_property
    def grid(self) -> Array:
        """The times of the shared path: a year apart, and ending at the last count."""
        years = round((self.times[-1] - self.times[0]) / self.year)
        if years > MOST_YEARS:
            raise DataError(
                f"The counts of {self.table.source.name} span {years:,} years or census intervals, "
                f"and several sites may span at most {MOST_YEARS}. Leave out the earliest, or "
                "check the times for a slip."
            )
        return self.times[-1] - self.year * np.arange(years, -1, -1)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *(Parameter(each.name, None, scale=0.1) for each in SHARING))

    @cached_property
    def _in_turn(self) -> list[tuple[Site, slice]]:
        """Each site with its place in the response: the most counted first, then the largest.

        The filter merges each count's explanations in turn, so the order matters a little. It
        loses least if those that show most of the shared years come first.
        """
        ends = np.cumsum([len(site.times) - 1 for site in self.sites.values()])
        pairs = zip(self.sites.values(), ends.tolist(), strict=True)
        placed = [(site, slice(end + 1 - len(site.times), end)) for site, end in pairs]
        return sorted(placed, key=lambda pair: (-len(pair[0].times), -pair[0].counts.sum()))

    def _parts(self, params: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parameters of the shared path, and those of each site's own."""
        named = self.named(params)
        years, trends = named["correlation"], named["trend_correlation"]
        return part_of(named, years, trends), part_of(named, 1 - years, 1 - trends)

    def _batches(self, count: int) -> Iterator[slice]:
        together = max(_CELLS // (len(self.grid) + 4) ** 2, 1)
        return (slice(first, first + together) for first in range(0, count, together))

    def _filter_all(self, params: Array, response: Array) -> tuple[Array, Shared]:
        """Each count's log-likelihood and surprise (2, batch, counts), and what is shared."""
        (common, own), found = self._parts(params), np.zeros((2, len(params), len(response)))
        shared = shared_prior(common, self.tails, len(self.grid))
        for site, place in self._in_turn:
            if len(site.times) > 1 and site.counts.any():  # or else it shows no change
                record = site.record(self.exposed, response[place])
                years = nearest(self.grid, site.times)
                each = run_filter(record, own, self.tails, shared=shared, years=years)
                found[:, :, place] = each.terms[:, 1:], each.surprises[:, 1:]
        return found, shared

    def _surprises(self, params: Array, response: Array) -> tuple[Array, Array]:
        parts = [self._filter_all(params[rows], response)[0] for rows in self._batches(len(params))]
        terms, surprises = np.concatenate(parts, axis=1)
        return terms, surprises

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        paths, (_, own) = [], self._parts(params)
        for rows in self._batches(len(params)):
            common, _ = self._parts(params[rows])
            paths.append(draw_normal(*shared_prior(common, self.tails, len(self.grid)), rng))
        path = np.concatenate(paths)
        each = [
            self._simulate_site(site, params, own, rng, path[:, nearest(self.grid, site.times)])
            for site in self.sites.values()
        ]
        return np.hstack(each)

    def _draw_shared(self, params: Array, rng: np.random.Generator) -> Array:
        """A draw of `Shared` given all the counts, for each parameter vector."""
        distinct, which = np.unique(params, axis=0, return_inverse=True)
        drawn = np.empty((len(params), len(self.grid) + 4))
        for rows in self._batches(len(distinct)):
            means, covariances = self._filter_all(distinct[rows], self.response)[1]
            variances, axes = np.linalg.eigh(covariances)
            roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
            for place, (mean, root) in enumerate(zip(means, roots, strict=True), rows.start):
                own = which.ravel() == place
                drawn[own] = mean + rng.standard_normal((own.sum(), len(mean))) @ root.T
        return drawn

    def _drawn(
        self, params: Array, all_counts: bool, rng: np.random.Generator
    ) -> tuple[Past, Array]:
        """The sites' past, at `all_counts` or the last, and their states now (batch, sites, 4)."""
        shared, (_, own) = self._draw_shared(params, rng), self._parts(params)
        logs, last = {}, []
        for label, site in self.sites.items():
            keep, record = len(site.times) if all_counts else 1, site.record(self.exposed)
            followed = shared[:, nearest(self.grid, site.times)]
            states = draw_states(record, own, self.tails, keep, rng, followed)
            logs[label] = states[:, :, LEVEL] + states[:, :, SWING]
            kept = np.exp(-_FORGETTING * (self.times[-1] - site.times[-1]) / self.year)
            state = kept * states[:, -1]
            state[:, TREND] += np.sqrt(1 - kept**2) * rng.normal(0, own["trend_sd"])
            last.append(state + shared[:, -4:])
        past = Past(self.sites, logs, self.named(params), seed=int(rng.integers(2**63)))
        return past, np.stack(last, axis=1)

    def past(self, params: Array, rng: np.random.Generator) -> Past:
        return self._drawn(params, True, rng)[0]

    def _start_of_sites(
        self, params: Array, past: Past, last: Array, whole: bool, rng: np.random.Generator
    ) -> Start:
        state, sizes = self._state(last, rng), np.zeros(last.shape[:2])
        for j, (label, site) in enumerate(self.sites.items()):
            if site.highest > 0:
                left = self._size_left(site, params, past.logs[label][:, -1], whole)
                since = np.exp(np.minimum(past.drift(site, self.times[-1:])[:, 0], 200))
                sizes[:, j] = np.minimum(
                    left * since, np.maximum(left, state["room"] * site.highest)
                )
        sizes = np.round(sizes) if whole else sizes
        total = sizes.sum(axis=1)
        # Those who come to a population that has gone are shared out as it once was.
        once = np.maximum(self.kind_of_population.highest, 1e-100)
        shares = np.where(total[:, None] > 0, sizes, once)
        state[SITE_SHARES] = shares / shares.sum(axis=1, keepdims=True)
        origin = f"the median of the true total of {len(self.sites)} sites at the last count"
        return Start(total, origin, state)

    def start(self, params: Array, whole: bool, rng: np.random.Generator) -> Start:
        return self._start_of_sites(params, *self._drawn(params, False, rng), whole, rng)

    def future_counts(self, params: Array, ahead: Array, rng: np.random.Generator) -> Array:
        start = self.start(params, self.exposed, rng)
        sizes = self.onward(params, start, self.exposed, ahead, rng)
        each = enumerate(self.sites.values())
        return np.sum([self._recorded(site, sizes[:, j], params, rng) for j, site in each], axis=0)

    def histories(
        self, params: Array, ahead: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        past, last = self._drawn(params, True, rng)
        totals = np.sum([filled for _, filled, _ in past.sizes(self.times)], axis=0)
        if not len(ahead):
            return totals, np.empty((len(params), 0))
        start = self._start_of_sites(params, past, last, self.exposed, rng)
        return totals, self.onward(params, start, self.exposed, ahead, rng).sum(axis=1)

    def following(self, conditions: Mapping[str, object]) -> "SitesLikelihood":
        if "series" in conditions:
            raise DataError(
                "This posterior is of the total of all its sites. A forecast's table of sites has "
                "the risk to each; to act on one alone, keep only its rows."
            )
        return self

    def assumptions(self) -> dict[str, str]:
        found = super().assumptions()
        if self.open:
            found["closed"] = found["closed"].replace(
                "others arrive", "sites are settled from the rest"
            )
        return found

    def cautions(self, solution: Solution) -> list[str]:
        notes = super().cautions(solution)
        if lone := [label for label, site in self.sites.items() if len(site.times) == 1]:
            notes.append(
                "A single count shows no trend, so these sites follow the rest: "
                f"{first_few(lone, 5)}."
            )
        return notes

    def doubts(self, solution: Solution) -> list[str]:
        found, now = [], self.times[-1]
        last = {label: site.counts[-1] for label, site in self.sites.items()}
        stale = [k for k, site in self.sites.items() if now - site.times[-1] > _STALE * self.year]
        if sum(last[label] for label in stale) > _MUCH * sum(last.values()):
            found.append(
                f"Sites that held {sum(last[label] for label in stale) / sum(last.values()):.0%} "
                f"of the last counts have not been counted for over {_STALE} years, so their size "
                f"now is filled in from the others: {first_few(stale, 5)}."
            )
        gone = [k for k, site in self.sites.items() if site.counts.any() and not last[k]]
        if _MANY_GONE * len(last) <= len(gone) and any(last.values()):
            found.append(
                f"The fall to zero at {first_few(gone, 5)} is taken as a sign of what may befall "
                "the other sites, and raises their risk. If it had a cause of its own, forecast "
                "the others without it too."
            )
        if not self.individuals:
            found.append(
                Note(
                    "The sites' indices are summed, which is right only if a unit of each stands "
                    "for the same number of individuals. If they are numbers, give ",
                    Option("individuals", True),
                    ".",
                )
            )
        if len(self.times) < 5:
            found.append(
                f"With counts from only {len(self.times)} times, this rests mostly on priors "
                "learned from other populations."
            )
        for label, site in self.sites.items():
            if site.counts[-1] > sum(last.values()) / 2:
                found += [Note(f"At {label}: ", doubt) for doubt in site.doubts()]
        if not any(last.values()):
            found.append(
                "The last count of every site is zero: the population may be lost already."
            )
        return found
