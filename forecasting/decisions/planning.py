"""`plan_releases`: the best way to split a number of individuals among sites and years."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array, amount, check_count
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Option, as_doubts
from allee.common.options import POSITIVE, Keyword, between, declare
from allee.common.streams import resolve_seed
from allee.common.summary import number
from allee.forecasting.decisions.release_plans import ReleasePlans
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.draws.inputs import Inputs, announce, resolve_keywords
from allee.forecasting.engine import MOST_PATHS
from allee.forecasting.options import OF_ANY_FORECAST
from allee.forecasting.result import warn_of
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean
from allee.forecasting.wording import percent
from allee.models.populations.events import EARLY
from allee.models.process import Process

_PATHS = 10_000
_REPEATS = 50  # paths for each draw, from which its chance of losing every site is estimated
_MOST_SITES = _MOST_RELEASES = 20
_USUAL_SITES, _USUAL_RELEASES = 4, 5
_CLEAR = 3.0  # Monte Carlo errors past which a difference is taken as real
_PLANNING_KEY = 3


class Plan(NamedTuple):
    """So many sites, so many releases at each, and the make-up of a release."""

    sites: int
    releases: int
    group: str


def _split(total: int, parts: int) -> list[int]:
    """Whole parts as equal as can be, the larger first."""
    return [total // parts + (i < total % parts) for i in range(parts)]


def _name(plan: Plan, total: int, named_group: bool) -> str:
    sizes = _split(total, plan.sites * plan.releases)
    size = f"{sizes[0]}" if sizes[0] == sizes[-1] else f"{sizes[-1]} or {sizes[0]}"
    times = "1 release" if plan.releases == 1 else f"{plan.releases} releases"
    where = "at 1 site" if plan.sites == 1 else f"at each of {plan.sites} sites"
    return f"{times} of {size} {where}" + (f" ({plan.group})" if named_group else "")


def _all_lost(lost: Array, repeats: int, sites: int) -> Array:
    """The chance that so many sites are all lost, when `lost` of `repeats` single paths were.

    It is the share of the ways to pick that many paths in which all were lost, which is unbiased
    where the plain power of the share is not.
    """
    return np.prod([np.maximum(lost - i, 0) / (repeats - i) for i in range(sites)], axis=0)


class _Planner:
    """Simulates each site's schedule once, and combines sites into plans."""

    def __init__(
        self, inputs: Inputs, total: int, interval: float, threshold: float | None, solver: Solver
    ) -> None:
        self.inputs, self.total, self.interval = inputs, total, interval
        self.threshold, self.solver = threshold, solver
        self.groups: dict[str, Callable[[int], Any]] = inputs.model.release_groups(inputs.draws)
        self._lost: dict[tuple[int, int, str], Array] = {}
        self.error_bound = 0.0

    def schedule(self, size: int, plan: Plan) -> dict[float, Any]:
        """The releases at one site that is given `size` individuals."""
        parts = _split(size, plan.releases)
        return {i * self.interval: self.groups[plan.group](part) for i, part in enumerate(parts)}

    def at_site(self, size: int, plan: Plan) -> Inputs:
        """The population at such a site."""
        settings = {**self.inputs.settings, "releases": self.schedule(size, plan)}
        return dataclasses.replace(self.inputs, settings=settings)

    def lost(self, size: int, plan: Plan) -> Array:
        """How many of each draw's paths are lost at such a site."""
        if (key := (size, plan.releases, plan.group)) not in self._lost:
            stream = (_PLANNING_KEY, size, plan.releases, list(self.groups).index(plan.group))
            risks, errors = self.solver.risks(self.at_site(size, plan), self.threshold, stream)
            self._lost[key] = np.round(risks[:, 0] * self.solver.repeats)
            self.error_bound = max(self.error_bound, float(errors.mean()))
        return self._lost[key]

    def successes(self, plan: Plan) -> Array:
        """Each draw's chance that at least one site has a population at the horizon."""
        sizes, repeats = Counter(_split(self.total, plan.sites)), self.solver.repeats
        each = [_all_lost(self.lost(size, plan), repeats, count) for size, count in sizes.items()]
        return 1 - np.prod(each, axis=0)

    def band(self, plan: Plan) -> Array:
        """The central 95% of that chance among draws, from each site's own band.

        That takes the draws that are worst for one size of site to be worst for the other.
        """
        lost = np.ones(2)
        for size in _split(self.total, plan.sites):
            counts = self.lost(size, plan).astype(int)[:, None]
            lost *= np.ravel(deconvolved_band(counts, self.solver.repeats))
        return 1 - lost[::-1]


def _error(values: Array, paths: int) -> float:
    """The Monte Carlo error of a mean over draws. Paths that all agree do not make it exact."""
    return max(float(error_of_mean(values[:, None])[0]), 1 / paths)


class _Comparison(NamedTuple):
    """Two plans' chances, and whether the second is clearly better (1), worse (-1) or neither."""

    first: str
    second: str
    sign: int

    @classmethod
    def of(cls, first: Array, second: Array, paths: int) -> "_Comparison":
        change = float(np.mean(second - first))
        sign = int(np.sign(change)) if abs(change) > _CLEAR * _error(second - first, paths) else 0
        return cls(percent(float(first.mean())), percent(float(second.mean())), sign)

    def __str__(self) -> str:
        if not self.sign:
            return f"makes no clear difference ({self.second} against {self.first})"
        way = "raises" if self.sign > 0 else "lowers"
        return f"{way} the chance from {self.first} to {self.second}"


def _telling(single: Array, splits: dict[int, Array], paths: int) -> tuple[int, _Comparison]:
    """The split that says most about splitting: the best if it clearly helps, else the finest."""
    best = max(splits, key=lambda parts: splits[parts].mean())
    parts = best if _Comparison.of(single, splits[best], paths).sign > 0 else max(splits)
    return parts, _Comparison.of(single, splits[parts], paths)


def _reasons(chances: dict[Plan, Array], best: Plan, critical: float, paths: int) -> list[str]:
    """What splitting among sites, spreading over time and the choice of group each do.

    If individuals' fates were independent, splitting one release among sites would change
    nothing. So the direction of the change shows whether they help each other or share bad luck.
    """
    own = {plan: values for plan, values in chances.items() if plan.group == best.group}
    single, reasons = own.pop(Plan(1, 1, best.group)), []
    mates = "small groups do worse for each individual, as they are short of mates"
    if 1 < critical < math.inf:
        mates += f" (the critical size is about {number(float(f'{critical:.2g}'))})"
    if by_sites := {plan.sites: values for plan, values in own.items() if plan.releases == 1}:
        sites, found = _telling(single, by_sites, paths)
        why = {
            -1: f"So few large releases beat many small ones: {mates}.",
            0: "Individuals' fates are about independent, or gains and losses from company cancel.",
            1: "So separate sites pay: bad years, catastrophes or crowding strike a whole site at "
            "once.",
        }
        reasons.append(f"Splitting one release among {sites} sites {found}. {why[found.sign]}")
        finest = _Comparison.of(by_sites[sites], by_sites[max(by_sites)], paths)
        if finest.sign < 0:
            reasons.append(f"Going on to {max(by_sites)} sites {finest}: {mates}.")
    if by_times := {plan.releases: values for plan, values in own.items() if plan.sites == 1}:
        releases, found = _telling(single, by_times, paths)
        why = {
            -1: "Each release is smaller, and the early growth is missed.",
            0: "What is gained by a second chance about equals what is lost by starting small.",
            1: "Later releases escape early bad luck and reinforce survivors. They also have less "
            "time in which to fail before the horizon, so try a later horizon too.",
        }
        reasons.append(
            f"Spreading it over {releases} releases at one site {found}. {why[found.sign]}"
        )
    if others := [plan for plan in chances if plan[:2] == best[:2] and plan != best]:
        worst = min(others, key=lambda plan: chances[plan].mean())
        found = _Comparison.of(chances[worst], chances[best], paths)
        reasons.append(f"Releasing {best.group} rather than {worst.group} {found}.")
    return reasons


def _doomed(process: Process, critical: Array | None) -> tuple[str, ...]:
    """A doubt, if in most draws the population declines at every size."""
    hopeless = 0.0 if critical is None else float(np.isinf(critical).mean())
    if (hopeless := max(hopeless, process.share_declining())) <= 0.5:
        return ()
    when = "" if hopeless == 1 else f" under {percent(hopeless)} of the plausible parameters"
    return (
        f"Losses outrun gains at every size{when}. Then no plan establishes a population, and the "
        "best only puts off its loss until after the horizon.",
    )


def _ranking(planner: _Planner, chances: dict[Plan, Array], paths: int) -> pd.DataFrame:
    """`ReleasePlans.table`. Of plans that are exactly as good, the simpler comes first."""
    ranked = sorted(chances, key=lambda plan: (-chances[plan].mean(), plan.sites * plan.releases))
    rows = {}
    for plan in ranked:
        shortfall = chances[ranked[0]] - chances[plan]
        lower, upper = planner.band(plan)
        rows[_name(plan, planner.total, len(planner.groups) > 1)] = {
            **plan._asdict(),
            "each": _split(planner.total, plan.sites * plan.releases)[0],
            "probability": chances[plan].mean(),
            "lower": lower,
            "upper": upper,
            "mc_error": _error(chances[plan], paths),
            "shortfall": shortfall.mean(),
            "tied": bool(shortfall.mean() <= _CLEAR * _error(shortfall, paths)),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("plan")


def _most_releases(asked: int | None, horizon: float, interval: float) -> int:
    """How many releases a site may have. The last must leave time in which to fail."""
    if asked is None:
        return int(np.clip(math.floor(EARLY * horizon / interval) + 1, 1, _USUAL_RELEASES))
    most = check_count(asked, "max_releases", 1, _MOST_RELEASES)
    if (last := (most - 1) * interval) >= horizon:
        raise ArgumentError(
            f"The last of {most} releases would come at time {last:g}, and a population cannot be "
            "lost before then. Give a later ",
            Option("horizon"),
            " or a smaller ",
            Option("max_releases"),
            ".",
        )
    return most


def plan_releases(
    posterior: SourceLike | None = None,
    *,
    total: int,
    horizon: float,
    max_sites: int = _USUAL_SITES,
    max_releases: int | None = None,
    interval: float = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> ReleasePlans:
    """Rank ways to split `total` individuals among empty sites and over time.

    A plan divides them evenly among some sites, and at each among some releases from time 0 on.
    If the model has sexes or stages, each of its ways to make up a release is tried: with two
    sexes, stated mixes and sexes by chance. Plans are ranked, on common draws, by the chance that
    at least one population is there at the horizon.

    Parameters
    ----------
    posterior
        From `sample`, for a model that counts individuals.
    total
        How many individuals there are to release.
    horizon
        When to judge success.
    max_sites
        The most sites to use. They share the parameters, but not their luck.
    max_releases
        The most releases at a site. By default five, or as many as fit in the first 60% of the
        horizon.
    interval
        The time between releases.
    seed, executor
        As in `forecast`.
    **parameters
        The parameters of `forecast`, with its ``model``, ``threshold``, ``catastrophes``,
        ``release_survival``, ``scale``, ``convert``, ``varying``, ``draws`` and ``paths``
        (10,000 for each site's schedule).

    Returns
    -------
    ReleasePlans
        The ranking, each plan's schedules, and why splitting helps or harms.

    Examples
    --------
    >>> plans = plan_releases(theta=8, birth_rate=1, death_rate=0.6, total=24, horizon=20, seed=1)
    >>> plans.best
    '1 release of 24 at 1 site'
    """
    given = {name: value for name, value in parameters.items() if value is not None}
    if idle := sorted(given.keys() & {"n0", "releases", "times", "sizes", "method", "cap", "goal"}):
        raise ArgumentTypeError(
            "A release plan simulates its own schedules, at empty sites. Leave out ",
            Option(idle[0]),
            ".",
        )
    total, seed = check_count(total, "total", 1, 10**9), resolve_seed(seed)
    horizon = amount("horizon", horizon, positive=True)
    interval = amount("interval", interval, positive=True)
    sites = range(1, check_count(max_sites, "max_sites", 1, _MOST_SITES) + 1)
    releases = range(1, _most_releases(max_releases, horizon, interval) + 1)
    threshold = given.pop("threshold", None)
    paths = check_count(given.pop("paths", _PATHS), "paths", 400, MOST_PATHS)
    inputs = resolve_keywords(posterior, given | {"releases": {}}, horizon=horizon, seed=seed, n0=0)

    # Even one set of parameters is run as many draws, whose scatter gives the Monte Carlo error.
    draws, count = inputs.count, paths // _REPEATS
    count = min(count, max(draws, 200))
    inputs = inputs.rows(evenly(draws, count))
    solver = Solver(np.array([horizon]), -(-paths // count), seed, None, executor)
    planner, paths = _Planner(inputs, total, interval, threshold, solver), count * solver.repeats
    plans = map(Plan._make, itertools.product(sites, releases, planner.groups))
    chances = {p: planner.successes(p) for p in plans if p.sites * p.releases <= total}
    table = _ranking(planner, chances, paths)
    if draws == 1:
        table["lower"] = table["upper"] = table["probability"]

    ranked = [Plan(*row) for row in table[list(Plan._fields)].itertuples(index=False)]
    single = planner.at_site(total, Plan(1, 1, ranked[0].group))
    process = single.process(threshold)
    critical = process.critical_size()
    typical = 0.0 if critical is None else float(np.median(critical))
    failing = single.disagreement(1 - chances[ranked[0]], "the risk that the best plan fails")
    basis = single.account(process).noting(failing)
    assumed = {**basis.assumed, "n0": "every site starts empty", "interval": f"{interval:g}"}
    assumed["release_survival"] = f"{inputs.settings.get('release_survival', 1):g}"
    notes = [
        "Sites are alike in quality, and far enough apart to have their own bad years and "
        "catastrophes. If those strike all sites at once, several sites gain less than this.",
        "Individuals that are held for a later release neither die nor breed while they wait.",
        *announce(process),
    ]
    if inputs.model.about_groups:
        notes.insert(0, inputs.model.about_groups)
    warn_of(basis, planner.error_bound)
    return ReleasePlans(
        title=f"Release plans: {process.title}",
        total=total,
        horizon=horizon,
        table=table,
        schedules={
            name: [planner.schedule(size, plan) for size in _split(total, plan.sites)]
            for name, plan in zip(table.index, ranked, strict=True)
        },
        reasons=tuple(_reasons(chances, ranked[0], typical, paths)),
        draws=min(draws, count),
        paths=paths,
        seed=seed,
        time_unit=inputs.time_unit,
        basis=dataclasses.replace(basis, assumed=assumed).noting(
            as_doubts(_doomed(process, critical))
        ),
        notes=tuple(notes),
    )


declare(
    plan_releases,
    Keyword("total", "whole", "How many there are to release.", limits=between(1, 10**9)),
    Keyword("horizon", "number", "When to judge success.", limits=POSITIVE),
    Keyword("max_sites", "whole", "The most sites to use.", limits=between(1, 20)),
    Keyword("max_releases", "whole", "The most releases at a site.", limits=between(1, 20)),
    Keyword("interval", "number", "The time between releases.", default=1.0, limits=POSITIVE),
    *OF_ANY_FORECAST,
)
