"""`red_list`: the probability of each IUCN category under criteria A and E."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from allee.common.checks import Array, amount, check_count
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.common.options import POSITIVE, SEED, SIZE, Keyword, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.workers import run_tasks
from allee.datasets.table import Data, Table
from allee.estimation.census.reader import by_series, read_census
from allee.forecasting.options import CENSUS_DRAWS, INDIVIDUALS
from allee.forecasting.status import criteria, extinction, red_list_notes
from allee.forecasting.status.red_list_result import RedList
from allee.forecasting.status.sites import Luck, Site

_LONGEST_GENERATION = 1000.0
_MOST_SHIFTS = 100  # places of the window between the past and the projected one
_QUANTILES = (0.5, 0.025, 0.975)


def _sites_of(table: Table) -> dict[str, Table]:
    """Each site's rows by its label, with the times marked as years."""
    source, unit = table.source, table.source.units.get("time", "years")
    if not unit.lower().startswith("y"):
        raise DataError(
            f"The times of {source.name} are in {unit}, and the Red List's windows are in years. "
            "Give the times as years or dates."
        )
    if not table.frame["count"].any():
        raise DataError(f"Every count in {source.name} is zero, so there is no change to measure.")
    source = dataclasses.replace(source, units={**source.units, "time": "years"})
    sites = by_series(Table(table.frame, source, table.found))
    for label, site in sites.items():
        if len(site) < 2:
            name = f"series {label!r}" if label else "the population"
            raise DataError(
                f"{source.name}, row {site.frame.index[0]}: {name} has one count, which shows no "
                "trend. Add a count, merge it with a neighbouring site, or remove the row."
            )
    return sites


def _assessment_year(year: float | None, last: float) -> float:
    if year is None:
        return last
    year = amount("year", year, signed=True)
    if not last <= year <= last + criteria.FURTHEST:
        raise ArgumentError(
            Option("year"),
            f" must be from the last count ({last:g}) to {criteria.FURTHEST:g} years after it; got "
            f"{year:g}. For an earlier year, leave out the later rows.",
        )
    return year


def _threshold(threshold: float | None, individuals: bool) -> float | None:
    """The size that counts as extinct, or None where criterion E cannot be judged."""
    if individuals:
        return 0.0 if threshold is None else amount("threshold", threshold)
    if threshold is not None:
        raise ArgumentError(
            Option("threshold"),
            " is for criterion E, which needs numbers of individuals, and these counts are read as "
            "an index. If they estimate individuals, give ",
            Option("individuals", True),
            ".",
        )
    return None


def _change(sizes: Array, times: Array, start: float, end: float) -> Array:
    """Each draw's proportional change between two of `times`; none from nothing to nothing."""
    before, after = (sizes[:, np.abs(times - time).argmin()] for time in (start, end))
    return np.where(after == before, 0.0, after / np.maximum(before, 1e-100) - 1)


def _summed(
    sites: Sequence[Site], times: Array, luck: Luck, start: float, year: float
) -> tuple[Array, pd.DataFrame]:
    """Draws of the total at `times`, and each site's part in it from `start` to `year`."""
    total, rows = np.zeros(1), {}
    ends = [np.abs(times - time).argmin() for time in (start, year)]
    for site in sites:
        sizes, first, last = site.sizes(times, year, luck), site.times[0], site.times[-1]
        total = total + sizes
        size_then, size_now = np.median(sizes[:, ends], axis=0)
        rows[site.label] = {
            "counts": len(site.times),
            "first": first,
            "last": last,
            "size_then": size_then,
            "size_now": size_now,
            "change": np.median(_change(sizes, times, start, year)),
            "years_before": max(first - start, 0.0),
            "years_after": year - max(last, start),
        }
    return total, pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def _window_table(
    spans: Mapping[str, tuple[float, float]], changes: pd.DataFrame, a1: bool
) -> pd.DataFrame:
    subcriteria = {"past": "A1" if a1 else "A2", "projected": "A3", "spanning": "A4"}
    rows = {}
    for name, (start, end) in spans.items():
        thresholds = criteria.A1_REDUCTIONS if subcriteria[name] == "A1" else criteria.REDUCTIONS
        median, lower, upper = np.quantile(changes[name], _QUANTILES)
        rows[name] = {
            "subcriterion": subcriteria[name],
            "start": start,
            "end": end,
            "change": median,
            "lower": lower,
            "upper": upper,
            "category": criteria.category(-median, thresholds),
            **criteria.chances(-changes[name].to_numpy(), thresholds),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("window")


def _reductions(
    sites: Sequence[Site], year: float, length: float, luck: Luck
) -> tuple[dict[str, tuple[float, float]], pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Each window's years and draws of its change; the table of sites; and that of the total."""
    ahead, first = min(length, criteria.FURTHEST), min(site.times[0] for site in sites)
    shifts = np.arange(1, ahead, np.ceil(ahead / _MOST_SHIFTS))
    # A window with both past and future starts among the counts, so that nothing is run back.
    spanning = [(year + k - length, year + k) for k in shifts if year + k - length >= first]
    spans = {"past": (year - length, year), "projected": (year, year + ahead)}
    shown = np.linspace(min(first, year - length), year, _MOST_SHIFTS)
    wanted = np.append([*spans.values(), *spanning], [*shown, *(year + shifts)])
    times = np.unique(wanted.round(9))
    total, site_table = _summed(sites, times, luck, *spans["past"])
    if spanning:
        spans["spanning"] = min(spanning, key=lambda span: np.median(_change(total, times, *span)))
    changes = pd.DataFrame({name: _change(total, times, *span) for name, span in spans.items()})
    median, lower, upper = np.quantile(total, _QUANTILES, axis=0)
    sizes = pd.DataFrame({"time": times, "median": median, "lower": lower, "upper": upper})
    return spans, changes, site_table, sizes


def _risk_table(by_draw: Array, horizons: Array) -> pd.DataFrame:
    lower, upper = np.quantile(by_draw, _QUANTILES[1:], axis=0)
    columns = {
        "years": horizons,
        "needed": criteria.RISKS,
        "probability": by_draw.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "mc_error": by_draw.std(axis=0, ddof=1) / np.sqrt(len(by_draw)),
    }
    return pd.DataFrame(columns, pd.Index(criteria.CATEGORIES[:-1], name="category"))


@dataclass(frozen=True)
class Question:
    """The arguments of `red_list`, checked and with their defaults filled in."""

    table: Table
    sites: Mapping[str, Table]
    generation_time: float
    a1: bool
    year: float
    threshold: float | None
    individuals: bool
    draws: int
    seed: int

    @classmethod
    def checked(
        cls,
        table: Table,
        *,
        generation_time: float,
        a1: bool = False,
        year: float | None = None,
        threshold: float | None = None,
        individuals: bool | None = None,
        draws: int = 2000,
        seed: int | None = None,
    ) -> "Question":
        """From a table that `read_census` has read. This fits nothing."""
        generation_time = amount("generation_time", generation_time, positive=True)
        if generation_time > _LONGEST_GENERATION:
            raise ArgumentError(
                Option("generation_time"),
                f" is in years, and at most {_LONGEST_GENERATION:g}; got {generation_time:g}.",
            )
        if individuals is None:
            individuals = not np.any(table.numbers("count") % 1)
        for name, value in (("a1", a1), ("individuals", individuals)):
            if not isinstance(value, bool | np.bool_):
                raise ArgumentError(Option(name), f" is true or false; got {value!r}.")
        return cls(
            table=table,
            sites=_sites_of(table),
            generation_time=generation_time,
            a1=bool(a1),
            year=_assessment_year(year, float(table.numbers("time").max())),
            threshold=_threshold(threshold, individuals),
            individuals=bool(individuals),
            draws=check_count(draws, "draws", 100, 100_000),
            seed=resolve_seed(seed),
        )


def red_list_of(question: Question) -> RedList:
    """Fit the sites, and judge their sum."""
    table, generation_time, year = question.table, question.generation_time, question.year
    a1, threshold, draws, seed = question.a1, question.threshold, question.draws, question.seed
    shared = seed, draws, question.individuals, generation_time
    tasks = [(*site, *shared) for site in question.sites.items()]
    sites = list(run_tasks(Site.fit, tasks, label="Sites", total=len(tasks)))

    length = criteria.reduction_window(generation_time)
    luck = Luck.draw(draws, stream(seed, Stream.SHARED_LUCK))
    spans, changes, site_table, sizes = _reductions(sites, year, length, luck)
    windows = _window_table(spans, changes, a1)
    # Under A1 the causes have ceased, so the old trend is no guide. A tie goes to the past.
    deciding = ["past"] if a1 else ["past", "projected"]
    window = min(deciding, key=lambda name: criteria.CATEGORIES.index(windows["category"][name]))
    chances = pd.DataFrame(np.nan, pd.Index(["A", "E"], name="criterion"), criteria.CATEGORIES)
    chances.loc["A"] = windows.loc[window, chances.columns].astype(float)

    risks = pd.DataFrame()
    if threshold is not None:
        horizons = criteria.risk_horizons(generation_time)
        count = min(draws, max(extinction.DRAWS, draws // 10))
        by_draw = extinction.risks_by_draw(sites, year, horizons, threshold, count)
        risks = _risk_table(by_draw, horizons)
        chances.loc["E"] = criteria.chances(by_draw, criteria.RISKS)

    counted = [name for name in ("series", "time", "count") if name in table]
    status = RedList(
        table=chances,
        windows=windows,
        window=window,
        risks=risks,
        sites=site_table,
        sizes=sizes,
        observed=table.frame[counted].sort_values(counted).reset_index(drop=True),
        changes=changes,
        generation_time=generation_time,
        year=year,
        a1=a1,
        threshold=threshold,
        seed=seed,
        source=table.source,
        converged=all(site.measured.converged and site.forecast.converged for site in sites),
        doubts=(),
        notes=(),
    )
    doubts, notes = red_list_notes.doubts(status, sites), red_list_notes.notes(status, sites)
    return dataclasses.replace(status, doubts=tuple(doubts), notes=tuple(notes))


def red_list(
    data: Data,
    *,
    generation_time: float,
    a1: bool = False,
    year: float | None = None,
    threshold: float | None = None,
    individuals: bool | None = None,
    draws: int = 2000,
    seed: int | None = None,
    time: str | None = None,
    count: str | None = None,
    series: str | None = None,
    se: str | None = None,
    released: str | None = None,
    removed: str | None = None,
) -> RedList:
    """The probability of each IUCN Red List category under criteria A and E.

    This informs an assessment and is not one. Each site is fitted alone with the models of
    `forecast_census`, and their true sizes are summed. Criterion A is judged over the longer of
    10 years and 3 generations, in the past (A2) and projected (A3); the window whose median change
    meets the higher category gives the answer. Criterion E is the risk of extinction.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns time (in years, or dates) and count,
        and a column series if there are several sites. Sites may differ in their years and have
        gaps. The other columns of `forecast_census` are optional.
    generation_time
        In years.
    a1
        The causes of the reduction are understood, reversible and have ceased. The past is then
        judged by A1's thresholds (90, 70 and 50% in place of 80, 50 and 30%), and alone.
    year
        Of the assessment; by default that of the last count.
    threshold
        For criterion E, the total number of individuals that counts as extinct; by default 0.
    individuals
        Whether the counts are numbers of individuals; by default, whether all are whole. An index
        gets no answer under criterion E.
    draws, seed
        How many posterior draws to make for each site, and their seed.
    time, count, series, se, released, removed
        Your names for these columns.

    Returns
    -------
    RedList
        With ``table``, ``change``, ``categories``, ``windows``, ``risks`` and ``sites``.

    Examples
    --------
    >>> index = {"year": range(2010, 2021), "count": [0.9**k for k in range(11)]}
    >>> status = red_list(index, generation_time=3, draws=500, seed=1)
    >>> round(status.change, 2), status.categories["A"]
    (-0.65, 'EN')
    """
    table = read_census(
        data, time=time, count=count, series=series, se=se, released=released, removed=removed
    )
    question = Question.checked(
        table,
        generation_time=generation_time,
        a1=a1,
        year=year,
        threshold=threshold,
        individuals=individuals,
        draws=draws,
        seed=seed,
    )
    return red_list_of(question)


declare(
    red_list,
    Keyword("generation_time", "number", "In years.", limits=POSITIVE),
    Keyword("a1", "flag", "The causes are understood, reversible and have ceased."),
    Keyword("year", "number", "Of the assessment. By default that of the last count."),
    Keyword(
        "threshold", "number", "For criterion E, the total that counts as extinct: 0.", limits=SIZE
    ),
    INDIVIDUALS,
    Keyword("draws", "whole", "Posterior draws for each site.", limits=CENSUS_DRAWS),
    SEED,
)
