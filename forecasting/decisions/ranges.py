"""The amounts of each action among which a decision searches."""

import math

import numpy as np

from allee.common.checks import Array, amount, check_count
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.forecasting.decisions.problem import Problem
from allee.forecasting.decisions.result import CAUTIOUS
from allee.forecasting.decisions.search import Amounts
from allee.forecasting.draws.estimates import followed_population

_SCAN = 9  # amounts of a covariate that are tried across the range of the data
_FOLLOWED = 100
_BEYOND = 4  # and how many such ranges the search covers


def census_counts(problem: Problem) -> Array:
    """The counts of the population that the forecast follows; empty if it follows none."""
    followed = followed_population(problem.posterior)
    if followed is None or "count" not in (frame := followed.likelihood.table.frame):
        return np.empty(0)
    return frame["count"].dropna().to_numpy(float)


def _followed(problem: Problem, most: float | None) -> int:
    """The most to add where each individual is followed: by default 100, or the ceiling if less."""
    if most is not None:
        return check_count(most, "most", max(int(problem.fewest), 1), 10**9)
    return math.ceil(min(problem.process.ceiling(), _FOLLOWED))


def _starts(problem: Problem, most: float | None) -> tuple[Amounts, list[str]]:
    """How far to search, and why more founders may not help."""
    process, least, notes = problem.process, int(problem.fewest), list[str]()
    usual = 10**6
    if process.counts_individuals and problem.slow:  # the work grows with the number
        usual = 1000 if problem.paths else 10_000
    if process.has_genes:
        return Amounts(least, _followed(problem, most), least), notes
    critical = process.critical_size()
    finite = np.empty(0) if critical is None else critical[np.isfinite(critical)]
    beyond = math.ceil(4 * np.quantile(finite, CAUTIOUS)) if finite.size else 0
    usual = min(max(usual, 100 * least, beyond), 10**9)
    if problem.aim.size is not None:
        usual = max(usual, math.ceil(10 * problem.aim.size))
    if most is None and problem.action == "n0" and (counts := census_counts(problem)).size:
        usual = max(math.ceil(counts[-1]), least)
    elif most is None and process.ceiling() < usual:
        usual = max(math.ceil(process.ceiling()), least)
        notes.append(
            Note(
                "No more were tried than the ceiling holds; ",
                Option("most"),
                " sets another limit.",
            )
        )
    if problem.action == "founders" and problem.horizon == math.inf and problem.sites is None:
        if process.always_limited():
            notes.append(
                Note(
                    "A population with a limit on its size dies out in the end. Give ",
                    Option("horizon"),
                    ".",
                )
            )
        elif declining := process.share_declining():
            notes.append(
                f"In {declining:.1%} of the draws even a large population declines, so no "
                f"release gives a chance of establishment above {1 - declining:.1%}."
            )
    limit = usual if most is None else check_count(most, "most", least, 10**9)
    pest = problem.action == "n0" and finite.size
    return Amounts(least, limit, max(least, np.median(finite) / 2) if pest else least), notes


def _covariate(low: float, high: float, most: float | None) -> Amounts:
    spread = high - low
    most = low + _BEYOND * spread if most is None else float(most)
    if not low < most < math.inf:
        raise ArgumentError(Option("most"), f" must be above {low:g}, the least in the data.")
    exponent = math.floor(math.log10(min(spread, most - low))) - 2
    origin = math.floor(low / 10.0**exponent) * 10.0**exponent
    scan = tuple(np.linspace(low, min(high, most), _SCAN).tolist())
    return Amounts(low, most, spread / (_SCAN - 1), exponent, origin, scan)


def amounts_for(problem: Problem, most: float | None) -> tuple[Amounts, list[str]]:
    """Where to search, up to any `most` that the user gave, and any notes on its limits."""
    if problem.span is not None:
        return _covariate(*problem.span, most), []
    if problem.keyword == "n0":
        return _starts(problem, most)
    size = max(problem.process.size, 1)
    if problem.action == "sterile_males":
        limit = max(1e6, 1e4 * size) if most is None else check_count(most, "most", 1, 10**15)
        return Amounts(0, limit, max(size / 2, 1)), []
    plenty = max(1000, 10 * size, 10 * (problem.aim.size or 0))
    if problem.action == "releases":
        plenty = _followed(problem, None) if problem.process.has_genes else plenty
        limit = min(plenty, 1e9) if most is None else check_count(most, "most", 1, 10**9)
        return Amounts(problem.fewest, limit, max(size / problem.years / 4, 1)), []
    pace = 1 / problem.horizon or problem.process.pace() / 10 or 1.0
    small = pace / 4 * (1 if problem.action in ("effort", "harvest_share") else size)
    limit = 100 * plenty * pace if problem.action == "immigration" else small * 1e12
    if problem.action == "immigration" and problem.process.has_genes:
        limit = _followed(problem, None)
    limit = plenty if problem.action == "moves" else limit
    limit = limit if most is None else amount("most", most, positive=True)
    limit = min(limit, 1) if problem.action == "harvest_share" else limit
    return Amounts(0, limit, small, math.floor(math.log10(min(small, limit))) - 6), []
