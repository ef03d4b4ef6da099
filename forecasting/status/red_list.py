"""`red_list`: the probability of each IUCN category under criteria A, C, D and E."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from allee.common.checks import Array, amount, check_count
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.common.options import POSITIVE, SEED, SIZE, Keyword, declare
from allee.common.streams import Stream, resolve_seed, seed_from
from allee.datasets.meaning.times import time_unit
from allee.datasets.table import Data, Table
from allee.datasets.words.dates import look_serial
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.census.reader import Header, read_census
from allee.forecasting import engine
from allee.forecasting.draws.inputs import resolve
from allee.forecasting.options import CENSUS_DRAWS, INDIVIDUALS, KNOWN
from allee.forecasting.status import criteria, red_list_notes, verdicts
from allee.forecasting.status.measuring import measure, seed_for
from allee.forecasting.status.red_list_result import RedList
from allee.forecasting.status.totals import Course
from allee.forecasting.status.verdicts import Verdict

_LONGEST_GENERATION = 1000.0
_MOST_SHIFTS = 100  # places of the window between the past and the projected one
_QUANTILES = (0.5, 0.025, 0.975)
_MANY_COUNTS = 600  # of several sites: with more, the priors hardly bear on a past change
_RISK_DRAWS = 300
_REPEATS, _LEAST_REPEATS, _SITE_PATHS = 100, 20, 300  # for each draw, under criterion E


def _in_years(table: Table) -> Table:
    """The table, with its times marked as years."""
    source, unit = table.source, time_unit(table.source) or "years"
    if look_serial(table.numbers("time").tolist()):
        unit = "days, it seems"
    if unit != "years":
        raise DataError(
            f"The times of {source.name} are in {unit}, and the Red List's windows are in years. "
            "Give the times as years or dates."
        )
    if not table.frame["count"].any():
        raise DataError(f"Every count in {source.name} is zero, so there is no change to measure.")
    source = replace(source, units={**source.units, "time": "years"})
    return Table(table.frame, source, table.found)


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


def _windows(
    measured: CensusPosterior, forecast: CensusPosterior, question: "Question", seed: int
) -> tuple[Course, dict[str, tuple[float, float]]]:
    """The course of the total, and the years of each window of criterion A."""
    year, length = question.year, criteria.reduction_window(question.generation_time)
    ahead, first = min(length, criteria.FURTHEST), measured.likelihood.times[0]
    shifts = np.arange(1, ahead, np.ceil(ahead / _MOST_SHIFTS))
    # A window with both past and future starts among the counts, so that nothing is run back.
    spanning = [(year + k - length, year + k) for k in shifts if year + k - length >= first]
    spans = {"past": (year - length, year), "projected": (year, year + ahead)}
    shown = np.linspace(min(first, year - length), year, _MOST_SHIFTS)
    declines = year - criteria.decline_windows(question.generation_time)
    wanted = np.append([*spans.values(), *spanning], [*shown, *declines, *(year + shifts)])
    course = Course.draw(measured, np.unique(wanted.round(9)), seed)
    if len(course.sites) > 1:
        # Site by site, the luckiest would outgrow the rest, and falling sites would sum to a rise.
        total = replace(question.table, frame=course.as_one_series(question.individuals))
        forecast = _forecasting(total, question, seed)
    course = course.project(forecast, seed)
    if spanning:
        spans["spanning"] = min(spanning, key=lambda span: np.median(course.filled.change(*span)))
    return course, spans


def _changes(course: Course, spans: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """Draws of each window's change. There is none in a window whose counts are all zero."""
    changes = pd.DataFrame({name: course.filled.change(*span) for name, span in spans.items()})
    return changes.abs() * 0.0 if course.empty_since <= spans["past"][0] else changes


def _window_table(
    course: Course, spans: Mapping[str, tuple[float, float]], changes: pd.DataFrame, a1: bool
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
            "counted_start": course.counted(start),
            "counted_end": course.counted(end),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("window")


def _risks_by_draw(
    posterior: CensusPosterior, ahead: Array, question: "Question", seed: int
) -> Array:
    """The chance (draws, times) that the population is lost so long after its last count.

    These are the paths of `forecast_census`. A draw fixes the parameters and the start, and its
    paths differ by chance alone.
    """
    sites = len(posterior.likelihood.sites)
    repeats = int(np.clip(_SITE_PATHS // sites, _LEAST_REPEATS, _REPEATS))
    affordable = max(_RISK_DRAWS * _SITE_PATHS // (repeats * sites), 100)
    draws = min(question.draws, max(min(_RISK_DRAWS, affordable), question.draws // 20))
    inputs = resolve(posterior, {}, horizon=ahead[-1], seed=seed, draws=draws)
    process, times = inputs.process(question.threshold), np.unique(ahead)
    batch = engine.Batch(
        process.simulator,
        process.simulated_draws,
        process.start,
        times,
        repeats,
        process.chunk(times[-1]),
        (seed, Stream.SITE_RISK),
    )
    lost = np.zeros((draws, len(times)))
    for rows, found in batch.run(
        lambda paths, task: engine.losses(paths, times, task.repeats), None
    ):
        lost[rows] += found
    return lost[:, np.searchsorted(times, ahead)] / repeats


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
    generation_time: float
    a1: bool
    year: float
    threshold: float | None
    individuals: bool
    draws: int
    seed: int
    mature: float
    closed: bool | None
    sexes: bool | None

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
        mature: float = 1,
        closed: bool | None = None,
        sexes: bool | None = None,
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
            table=_in_years(table),
            generation_time=generation_time,
            a1=bool(a1),
            year=_assessment_year(year, float(table.numbers("time").max())),
            threshold=_threshold(threshold, individuals),
            individuals=bool(individuals),
            draws=check_count(draws, "draws", 100, 100_000),
            seed=resolve_seed(seed),
            mature=amount("mature", mature, positive=True),
            closed=closed,
            sexes=sexes,
        )


def _forecasting(table: Table, question: Question, seed: int) -> CensusPosterior:
    """The posterior that `forecast_census` would have of these counts."""
    return census_posterior(
        table,
        seed_from(seed, Stream.SITE_FORECAST),
        draws=question.draws,
        individuals=question.individuals,
        generation_time=question.generation_time,
        closed=question.closed,
        sexes=question.sexes,
    )


def _posteriors(question: Question, seed: int) -> tuple[CensusPosterior, CensusPosterior]:
    """The posterior that measures the past, and the one that forecasts."""
    table, forecast = question.table, _forecasting(question.table, question, seed)
    if len(forecast.likelihood.sites) > 1 and len(table) > _MANY_COUNTS:
        return forecast, forecast
    return measure(table, seed, question.draws, question.individuals, question.closed), forecast


def red_list_of(question: Question) -> RedList:
    """Fit the counts, and judge their total."""
    table, generation_time, year = question.table, question.generation_time, question.year
    seed = seed_for(question.seed, "")
    measured, forecast = _posteriors(question, seed)
    course, spans = _windows(measured, forecast, question, seed)
    changes = _changes(course, spans)
    windows = _window_table(course, spans, changes, question.a1)
    by_reduction, window = verdicts.reduction(course, windows, question.a1)
    judged = {"A": by_reduction} | {name: Verdict.withheld(name, "") for name in "CDE"}
    risks, adults = pd.DataFrame(), None
    if question.individuals:
        horizons = criteria.risk_horizons(generation_time)
        ahead = horizons + year - measured.likelihood.times[-1]
        by_draw = _risks_by_draw(forecast, ahead, question, seed)
        risks = _risk_table(by_draw, horizons)
        judged["C"] = verdicts.small_and_declining(course, year, question.mature, generation_time)
        judged["D"] = verdicts.very_small(course, year, question.mature)
        judged["E"] = verdicts.extinction(by_draw)
        adults = tuple(np.quantile(course.filled.at(year) * question.mature, _QUANTILES).tolist())
    chances, words = verdicts.as_tables(judged)
    median, lower, upper = np.quantile(course.filled.total, _QUANTILES, axis=0)
    counted = [name for name in ("series", "time", "count") if name in table]
    status = RedList(
        table=chances,
        verdicts=words,
        windows=windows,
        window=window,
        risks=risks,
        sites=course.site_table(*spans["past"]),
        sizes=pd.DataFrame(
            {"time": course.filled.times, "median": median, "lower": lower, "upper": upper}
        ),
        observed=table.frame[counted].sort_values(counted).reset_index(drop=True),
        changes=changes,
        generation_time=generation_time,
        year=year,
        a1=question.a1,
        threshold=question.threshold,
        mature=question.mature,
        mature_individuals=adults,
        seed=question.seed,
        source=table.source,
        converged=measured.converged and forecast.converged,
        doubts=(),
        notes=(),
    )
    doubts, notes = red_list_notes.doubts(status, forecast), red_list_notes.notes(status, forecast)
    return replace(status, doubts=tuple(doubts), notes=tuple(notes))


def red_list(
    data: Data,
    *,
    generation_time: float,
    a1: bool = False,
    year: float | None = None,
    threshold: float | None = None,
    individuals: bool | None = None,
    mature: float = 1,
    closed: bool | None = None,
    sexes: bool | None = None,
    draws: int = 2000,
    seed: int | None = None,
    time: str | None = None,
    count: Header = None,
    series: Header = None,
    se: Header = None,
    released: str | None = None,
    removed: str | None = None,
    survey_effort: Header = None,
    cv: str | None = None,
    parts: Header = None,
    visits: Header = None,
) -> RedList:
    """The probability of each IUCN Red List category under criteria A, C, D and E.

    This informs an assessment and is not one. The counts are fitted with the models of
    `forecast_census`, and the true total of the sites is judged. Criterion A is a reduction over
    the longer of 10 years and 3 generations, in the past (A2) or projected (A3). C is a small and
    declining population, D a very small one, and E the risk of extinction. Years that were not
    counted are filled in, but a category that would rest on them is not given.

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
        gets no answer under criteria C, D and E.
    mature
        For C and D, the mature individuals for each unit counted: 2 for pairs, or 0.6 if that
        share of those counted can breed.
    closed, sexes
        As in `forecast_census`. They bear on the projection, and on criterion E.
    draws, seed
        How many posterior draws to make, and their seed.
    time, count, series, se, released, removed
        Your names for these columns.
    survey_effort, cv, parts, visits
        As in `forecast_census`.

    Returns
    -------
    RedList
        With ``headline()``, ``table``, ``change``, ``categories``, ``windows``, ``risks`` and
        ``sites``.

    Examples
    --------
    >>> index = {"year": range(2010, 2021), "count": [0.9**k for k in range(11)]}
    >>> status = red_list(index, generation_time=3, draws=500, seed=1)
    >>> round(status.change, 2), status.categories["A"]
    (-0.65, 'EN')
    """
    table = read_census(
        data,
        time=time,
        count=count,
        series=series,
        se=se,
        released=released,
        removed=removed,
        survey_effort=survey_effort,
        cv=cv,
        parts=parts,
        visits=visits,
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
        mature=mature,
        closed=closed,
        sexes=sexes,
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
    Keyword("mature", "number", "Mature individuals for each unit counted.", limits=POSITIVE),
    *KNOWN[:2],
    Keyword("draws", "whole", "Posterior draws to make.", limits=CENSUS_DRAWS),
    SEED,
)
