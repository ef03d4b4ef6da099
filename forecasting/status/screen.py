"""`screen`: the trend, risk and Allee verdict of each of many series, in one table."""

import inspect
import math
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from allee.common.checks import amount, check_count
from allee.common.errors import (
    AlleeError,
    ArgumentError,
    ArgumentTypeError,
    quietly,
    warn,
)
from allee.common.notes import Note, Option
from allee.common.options import CHANCE, POSITIVE, SEED, Keyword, declare
from allee.common.workers import run_tasks
from allee.datasets.table import Data
from allee.estimation.census.fit import fit_census
from allee.estimation.census.reader import Header, SeriesTable
from allee.estimation.verdicts.testing import MAX_REPLICATES, REPLICATES
from allee.estimation.verdicts.wording import EVIDENCE, NO_EVIDENCE
from allee.forecasting.options import CENSUS_DRAWS, INDIVIDUALS, KNOWN, LOST
from allee.forecasting.status.screen_journal import Journal
from allee.forecasting.status.screen_result import Screening
from allee.forecasting.status.screen_rows import TRAITS, Settings, screen_one

DEFAULT_TEST: Mapping[str, Any] = {"model": "Ricker", "mating": "RH"}
_OUTLOOK = (
    *("counts", "first", "last", "last_count", "trend", "trend_lower", "trend_upper", "declined"),
    *("unit", "threshold", "risk", "mc_error", "halving"),
)
_TEST = ("plain_pvalue", "replicates", "pvalue", "qvalue", "verdict_alone", "verdict")
_TEXT = {"unit": "", "verdict_alone": "not tested", "cautions": "", "failure": ""}
_WHOLE = ("counts", "replicates", "seed")


def fit_keywords(test: bool | Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The keywords of `fit_census`, tried once here so that a mistake does not fail every row."""
    if isinstance(test, bool | np.bool_):
        return DEFAULT_TEST if test else None
    known = inspect.signature(fit_census).parameters.keys() - {"data"}
    if not isinstance(test, Mapping) or not test.keys() <= known:
        raise ArgumentTypeError(
            f"test is True, False or a dict of keywords of fit_census, as {DEFAULT_TEST}; "
            f"got {test!r}."
        )
    trial = {"time": range(12), "count": [9, 12, 10, 15, 13, 18, 22, 19, 25, 21, 27, 24]}
    with quietly():
        fit_census(trial, **test).likelihood.allee_hypotheses()
    return dict(test)


def _as_table(rows: list[dict[str, Any]], tested: bool) -> pd.DataFrame:
    names = [*_OUTLOOK, *(_TEST if tested else ()), "seed", "cautions", "failure"]
    index, columns = pd.Index([row["series"] for row in rows], name="series"), {}
    for name in names:
        # Text stays as objects, because pandas' own strings would drop a message's options.
        missing, dtype = (_TEXT[name], "object") if name in _TEXT else (np.nan, "float64")
        if name in _WHOLE:
            missing, dtype = 0, "int64"
        columns[name] = pd.Series([row.get(name, missing) for row in rows], index, dtype=dtype)
    return pd.DataFrame(columns)


def corrected(table: pd.DataFrame, rate: float) -> pd.DataFrame:
    """With the q-values of Benjamini and Hochberg (1995), and the verdicts that follow."""
    from statsmodels.stats.multitest import multipletests  # late, since it is slow to load

    tested, qvalues = table["pvalue"].notna(), pd.Series(np.nan, table.index)
    if tested.any():
        qvalues[tested] = multipletests(table.loc[tested, "pvalue"], rate, "fdr_bh")[1]
    lost = (table["verdict_alone"] == EVIDENCE) & (qvalues > rate)
    return table.assign(qvalue=qvalues, verdict=table["verdict_alone"].mask(lost, NO_EVIDENCE))


def floor_doubts(table: pd.DataFrame, rate: float) -> list[str]:
    """A doubt if some series missed the correction only for want of replicates."""
    at_floor = (table["replicates"] > 0) & (table["pvalue"] * (1 + table["replicates"]) < 1.5)
    if not (held_back := at_floor & (table["qvalue"] > rate)).any():
        return []
    needed = math.ceil(table["pvalue"].notna().sum() / rate)
    return [
        Note(
            f"{held_back.sum():,} series reached the least p-value that the bootstrap can give, "
            "and that is too large to survive the correction. To settle them, give ",
            Option("replicates", min(needed, MAX_REPLICATES)),
            ".",
            code="bootstrap-floor",
        )
    ]


def _notes(table: pd.DataFrame, settings: Settings) -> list[str]:
    found: list[str] = [
        "Each series is fitted alone. Its trend is the mean change per unit of time over its own "
        "years. Its risk runs from its own last count, under priors learned from yearly counts of "
        "birds and mammals."
    ]
    if settings.threshold is None:
        found.append(
            Note(
                "The threshold is 0 for individuals, and a tenth of the last value for an index, "
                "so their risks are not comparable. To set one for all, give ",
                Option("threshold"),
                ".",
            )
        )
    if settings.individuals is None:
        whole = (table["unit"] == "individuals").sum()
        found.append(
            Note(
                f"{whole:,} series of whole numbers were read as individuals. For indices, give ",
                Option("individuals", False),
                ".",
            )
        )
    if cautioned := (table["cautions"] != "").sum():
        found.append(f"{cautioned:,} series have cautions of their own, in the table.")
    if settings.test is not None:
        model = ", ".join(f"{name} {value}" for name, value in settings.test.items())
        found.append(
            f"The test ({model}) is corrected by the method of Benjamini and Hochberg (1995), on "
            "the largest p-value with the rivals allowed for. Series that share their good and bad "
            "years are not separate pieces of evidence."
        )
    return found


def _rows(
    each: SeriesTable, settings: Settings, journal: Journal, executor: Executor | None
) -> list[dict[str, Any]]:
    """Every series' row: from the journal, or else worked out and added to it."""
    if journal.rows:
        warn(f"Going on from the {len(journal.rows):,} series that an earlier run finished.")
    left = len(each) - len(journal.rows)
    tasks = ((k, table, settings, each.stated(k)) for k, table in each if k not in journal.rows)
    try:
        # What a series would warn of is in its row. This also restores the filters of threads.
        with quietly():
            for row in run_tasks(screen_one, tasks, executor, "Series", left):
                journal.add(row)
    except BrokenExecutor as error:
        raise AlleeError(
            f"A worker died, perhaps for want of memory. {len(journal.rows):,} of {len(each):,} "
            "series are finished: run the same again to go on from them, with fewer workers."
        ) from error
    journal.close()
    rows = [journal.rows[label] for label in each.places]
    refused = [row for row in rows if row.get("refused")]
    if len(refused) > 1 and not any("risk" in row for row in rows):
        first = refused[0]
        raise ArgumentError(f"These options suit no series. {first['series']}: ", first["failure"])
    return rows


def screen(
    data: Data,
    *,
    horizon: float = 10,
    threshold: float | None = None,
    individuals: bool | None = None,
    closed: bool | str | None = None,
    sexes: bool | str | None = None,
    generation_time: float | str | None = None,
    test: bool | Mapping[str, Any] = False,
    false_discovery: float = 0.05,
    replicates: int = 1999,
    draws: int = 500,
    seed: int | None = None,
    executor: Executor | None = None,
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
) -> Screening:
    """The trend, the risk and, if asked, the Allee verdict of each of many populations.

    Each series is fitted alone, as by `forecast_census`. One that fails is a row with its reason.
    Only the rows are kept, so memory does not grow with the work done. Finished rows wait in the
    user's cache folder until the end, so after an interrupt the same call goes on from them.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns series, time and count, or a
        column for each year or series. The other columns of `forecast_census` are optional.
    horizon, threshold, individuals, draws
        As in `forecast_census`, for every series.
    closed, sexes, generation_time
        The same; or the name of a column that gives each series its own, as yes, no or a number.
        Columns of these names are found unasked, and their empty cells take the value given here.
    test
        Whether to test each for an Allee effect: True for Ricker growth with RH mating, or a dict
        of keywords of `fit_census`.
    false_discovery
        The share of the verdicts of "evidence" that may be false, on average.
    replicates
        The most for a bootstrap. Only a series with a very small p-value gets them all.
    seed
        Each series' seed follows from this and its label, so its row does not depend on the other
        series, on their order or on the executor. Only its q-value and verdict do, on the others.
    executor
        Any `concurrent.futures.Executor`, such as Dask's ``client.get_executor()``.
    time, count, series, se, released, removed
        Your names for these columns.
    survey_effort, cv, parts, visits
        As in `forecast_census`.

    Returns
    -------
    Screening
        Its ``table`` has a row for every series.

    Examples
    --------
    >>> counts = {
    ...     "series": ["hill"] * 6 + ["marsh"],
    ...     "year": [*range(2015, 2021), 2020],
    ...     "count": [400, 320, 260, 205, 165, 130, 12],
    ... }
    >>> found = screen(counts, seed=1)
    >>> round(float(found.table.loc["hill", "trend"]), 1), list(found.failures.index)
    (-0.2, ['marsh'])
    """
    traits = dict(zip(TRAITS, (closed, sexes, generation_time), strict=True))
    columns = {name: value if isinstance(value, str) else None for name, value in traits.items()}
    known = {k: v for k, v in traits.items() if v is not None and columns[k] is None}
    for name, value in {"individuals": individuals, **known}.items():
        if name == "generation_time":
            amount(name, value, positive=True)
        elif not isinstance(value, bool | np.bool_ | None):
            raise ArgumentError(Option(name), f" is true or false; got {value!r}.")
    rate = amount("false_discovery", false_discovery, positive=True)
    if rate >= 1:
        raise ArgumentError(Option("false_discovery"), f" is a share, as 0.05; got {rate:g}.")
    settings = Settings(
        horizon=amount("horizon", horizon, positive=True),
        threshold=None if threshold is None else amount("threshold", threshold),
        individuals=individuals,
        draws=check_count(draws, "draws", 100, 100_000),
        seed=0,  # the journal's takes its place
        test=fit_keywords(test),
        replicates=check_count(replicates, "replicates", 19, MAX_REPLICATES),
        known=known,
    )
    headers: dict[str, Any] = {"time": time, "count": count, "series": series}
    headers |= {"se": se, "released": released, "removed": removed, "cv": cv}
    each = SeriesTable(
        data, headers | {"survey_effort": survey_effort, "parts": parts, "visits": visits}, columns
    )
    journal = Journal(each.frame, {**vars(settings), **each.source.headers}, seed)
    settings = replace(settings, seed=journal.seed)
    rows = _rows(each, settings, journal, executor)
    tested = settings.test is not None
    table = corrected(_as_table(rows, tested), rate) if tested else _as_table(rows, tested)
    return Screening(
        table=table,
        horizon=settings.horizon,
        false_discovery=rate if tested else None,
        draws=settings.draws,
        seed=settings.seed,
        source=each.source,
        doubts=tuple(floor_doubts(table, rate)) if tested else (),
        notes=tuple(_notes(table, settings)),
    )


declare(
    screen,
    Keyword("horizon", "number", "How far beyond each last count.", limits=POSITIVE),
    LOST,
    INDIVIDUALS,
    *KNOWN,
    Keyword("test", "flag or table", "Test each for an Allee effect."),
    Keyword("false_discovery", "number", "The rate to hold the tests to.", limits=CHANCE),
    Keyword("replicates", "whole", "The most for a bootstrap.", limits=REPLICATES.limits),
    Keyword("draws", "whole", "Posterior draws for each series.", limits=CENSUS_DRAWS),
    SEED,
)
