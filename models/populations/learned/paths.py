"""Paths of a population whose growth follows `Environment`, in whole individuals or as an index."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from allee.common.checks import Array
from allee.models.populations import steps
from allee.models.populations.learned.dynamics import Environment, Tails
from allee.models.populations.steps import LARGEST_GROWTH, Calendar, Step, StepPart


def _among_sites(sites: int) -> StepPart:
    """The part that turns what is done to a whole population into what each site meets.

    A harvest and sterile males are shared by present sizes, and a user's immigrants by those at the
    start. Those that arrive of themselves come from the other sites, so they dwindle with the
    total.
    """
    at_first: list[Array] = []

    def part(step: Step) -> None:
        total = np.maximum(np.repeat(step.size.reshape(-1, sites).sum(axis=1), sites), 1e-100)
        if not at_first:
            at_first.append(total)
        shares = {
            "harvest": step.size / total,
            "sterile_males": step.size / total,
            "immigration": step.draws[steps.SITE_SHARES],
            "arrivals": np.minimum(total / at_first[0], 1.0) * (total > step.size) * (total >= 1),
        }
        each = {
            name: step.draws[name] * share for name, share in shares.items() if name in step.draws
        }
        step.draws = {**step.draws, **each}

    return part


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedSimulator(steps.SteppedSimulator):
    """Steps of a year, cut at the times of reports and releases.

    A population is compared with the threshold once a year and at the horizon, as a yearly census
    would see it, and not at every time reported.

    Attributes
    ----------
    year
        The length of a year in the forecast's unit of time.
    """

    tails: Tails
    waits: bool = False
    year: float

    def calendar(self, times: Array) -> Calendar:
        horizon = float(times[-1])
        years = self.year * np.arange(math.ceil(horizon / self.year - 1e-9))
        # A loss at the horizon is known to last only some years after it.
        checks = {*years.tolist(), *(horizon + self.year * np.arange(self.lasting)).tolist()}
        moments = sorted({0.0, *checks, *times.tolist(), *self.releases.times})
        return Calendar(
            moments, [now in checks for now in moments], np.searchsorted(moments, times)
        )

    def parts(self, draws: Mapping[str, Array]) -> Sequence[StepPart]:
        environment = Environment(draws, self.tails, self.sites)
        among_sites = [_among_sites(self.sites)] if self.sites > 1 else []

        def year(step: Step) -> None:
            growth = environment.advance(step.span / self.year, step.rng)
            step.growth = growth.clip(-LARGEST_GROWTH, LARGEST_GROWTH)

        def turnover(step: Step) -> None:
            step.share_growth(step.per_span("turnover") / self.year)

        def own_fortunes(step: Step) -> None:
            """Mates, chance and immigrants, as opposed to actions, from which none rebounds."""
            planned = step.size * np.exp(step.births - step.deaths) * step.surviving
            steps.mate_shortage(step)
            steps.be_born_and_die(step)
            # As a site gets worse, fewer choose to settle there.
            appeal = np.exp(np.minimum(environment.gained, 0.0))
            steps.immigration(appeal * step.per_span("arrivals") / self.year, step)
            environment.displace(np.log(np.maximum(step.size, 0.5) / np.maximum(planned, 0.5)))

        def immigration(step: Step) -> None:
            steps.immigration(step.per_span("immigration"), step)

        def renew_sexes(step: Step) -> None:
            steps.renew_sexes(np.exp(-step.span / self.year / draws["generation"]), step)

        if not self.individuals:
            flows = steps.steady_immigration, steps.steady_harvest
            return *among_sites, year, steps.grow, *flows, steps.ceiling
        return (
            *among_sites,
            year,
            turnover,
            steps.effort,
            partial(steps.catastrophes_at_rates, self.catastrophes),
            steps.sterile_males,
            own_fortunes,
            immigration,
            steps.poisson_harvest,
            steps.ceiling,
            *([renew_sexes] if self.sexes else []),
        )
