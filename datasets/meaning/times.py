"""The times of a census: which column holds them, and whether they can be believed."""

import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from allee.common.basis import Source
from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets.meaning import labels
from allee.datasets.meaning.labels import Meaning
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import Column, Table
from allee.datasets.words import dates
from allee.datasets.words.headers import calendar_columns, is_unnamed, key, quoted, words
from allee.datasets.words.numerals import CellError
from allee.datasets.words.vocabulary import TIME_UNITS, YEAR

Times = NDArray[np.float64]
Groups = Sequence[NDArray[np.intp]]

_SPLITTING = (Meaning.SPECIES, Meaning.SITES, Meaning.REPLICATES)
_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d)? ?([ap]m)?|\d\d? ?[ap]m|0\d[0-5]\d", re.IGNORECASE)
# Years, half-years, quarters, months, fortnights, weeks, days and hours in a year.
_PER_YEAR = np.array([1, 2, 4, 12, 26.09, 52.18, 365.25, 8766])


def is_open(column: Column) -> bool:
    """Whether this is a census's time, and the user has not said which column holds it."""
    return (column.name, column.kind, column.header) == ("time", "time", None) and column.required


def glance_at_times(sheet: Sheet, position: int) -> Times:
    """A column's times, with NaN for all else: to judge what it holds, never to fit."""
    array = sheet.columns[position]
    cells = [] if array.dtype.kind in "iuf" else [c if dates.is_date(c) else None for c in array]
    if all(cell is None for cell in cells):
        values = sheet.glance(position)
        return np.array(dates.from_compact(values.tolist()) or values)
    found = []
    with contextlib.suppress(CellError):
        if seasons := dates.parse_seasons(cells):
            return np.array(seasons[0])
    for day_first in (True, False):
        with contextlib.suppress(CellError):
            found.append(np.array(dates.parse_dates(cells, day_first)))
    return max(found, key=_in_order, default=np.full(len(cells), np.nan))


def repeats(times: Times, groups: Groups) -> bool:
    """Whether any group has a time twice."""
    known = (times[rows][np.isfinite(times[rows])] for rows in groups)
    return any(np.unique(each).size < each.size for each in known)


def _in_order(times: Times) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def like_years(times: ArrayLike) -> bool:
    """Whether all these numbers could be calendar years."""
    times = np.asarray(times)
    return bool(np.all((times >= 1500) & (times <= 2200)))


def _is_calendar(times: Times) -> bool:
    known = times[np.isfinite(times)]
    return known.size > 0 and like_years(np.median(known))


def _likely_series(sheet: Sheet) -> Groups:
    """The rows of each series; or of each site, which may yet be read as the series."""
    sites = (j for j in sheet.unused() if labels.of_header(sheet.headers[j]) in _SPLITTING)
    site = next((j for j in sites if 2 * len(sheet.groups(j)) <= len(sheet.rows)), None)
    return sheet.groups(sheet.roles.get("series", site))


def unit_named(text: str) -> str:
    """The unit of time in a header such as "week" or "time (days)"; empty if it has none."""
    said = set(words(text))
    found = [unit for unit, (_, spellings) in TIME_UNITS.items() if said & spellings]
    return found[0] if len(found) == 1 and "of" not in said else ""


def time_unit(source: Source) -> str:
    """The unit of a census's times, as its dates, its row of units or its header give it."""
    stated = source.units.get("time", "")
    return unit_named(stated) or stated or unit_named(source.headers.get("time", ""))


def time_columns(sheet: Sheet) -> list[int]:
    """The columns that are called a year or date or, failing those, that must be the time.

    That is one called by a unit such as "week", or a first one of years with no header.
    """
    if found := calendar_columns(sheet.headers):
        return found
    numeric = [j for j in sheet.unused() if sheet.holds_numbers(j)]
    units = [j for j in numeric if unit_named(key(sheet.headers[j])) and len(sheet.headers[j]) > 1]
    if units or not numeric or not is_unnamed(sheet.headers[numeric[0]]):
        return units if len(units) == 1 else []
    return numeric[:1] if like_years(sheet.glance(numeric[0])) else []


def choose_time(sheet: Sheet) -> None:
    """Settle which column is the time, among one so named, a year, a date and the index."""
    calendar = [j for j in calendar_columns(sheet.headers) if j in sheet.unused()]
    if "time" in sheet.roles:
        rivals = [j for j in calendar if sheet.holds_numbers(j) or _holds_dates(sheet, j)]
        if rivals:
            _weigh(sheet, max(rivals, key=lambda j: np.unique(glance_at_times(sheet, j)).size))
        return
    plain = [j for j in calendar if key(sheet.headers[j]) in ("year", "years", "date")] or calendar
    if len(plain) > 1:
        sheet.roles["time"] = _year_or_date(sheet, plain)
    elif plain:
        sheet.roles["time"] = plain[0]
        _add_months(sheet, plain[0])
    elif others := [j for j in time_columns(sheet) if j in sheet.unused()]:
        sheet.roles["time"] = others[0]
    elif index_holds_times(sheet):
        sheet.add("time", sheet.index.array, "the index")
    elif sheet.from_series and len(sheet.found) == 2 and 1 in sheet.unused():
        sheet.roles["time"] = 1  # The Series' index, whatever its name.


def _holds_dates(sheet: Sheet, position: int) -> bool:
    return any(map(dates.is_date, sheet.columns[position][:20]))


def index_holds_times(sheet: Sheet) -> bool:
    """Whether an index without a name holds years or dates; or any numbers, in a Series."""
    index = sheet.index
    if index.names != [None] or index.equals(pd.RangeIndex(len(index))):
        return False
    if index.dtype.kind in "iuf":
        return sheet.from_series or like_years([index.min(), index.max()])
    return all(dates.is_date(label) or dates.time_in_header(str(label)) for label in index[:20])


def _say(header: str) -> Option:
    return Option("columns", {"time": header})


def _ask(sheet: Sheet, positions: Sequence[int]) -> DataError:
    headers = [sheet.headers[j] for j in positions]
    return DataError(
        f"{sheet.name} has {len(headers)} columns that could be time: {quoted(headers)}. "
        "Name one, as with ",
        _say(headers[0]),
        ".",
        code="two-times",
    )


def _prefer(sheet: Sheet, used: int, other: int, reason: str) -> None:
    sheet.roles["time"] = used
    sheet.caution(
        f"The time was read from {sheet.headers[used]!r}, not {sheet.headers[other]!r}{reason}. "
        "Say which you mean, as with ",
        _say(sheet.headers[other] if not reason else sheet.headers[used]),
        ".",
        code="two-times",
    )


def _weigh(sheet: Sheet, rival: int) -> None:
    """Choose between a column named time and a year or date.

    Beside a date, "time" is often the hour of the survey or the minutes spent. The sign of that
    is that it puts the rows in another order than the calendar does.
    """
    named, groups = sheet.roles["time"], _likely_series(sheet)
    own, other = glance_at_times(sheet, named), glance_at_times(sheet, rival)
    if any(map(_is_clock, sheet.columns[named])) or not np.isfinite(own).any():
        if repeats(other, groups) and np.isfinite(own).any():
            _prefer(sheet, named, rival, "")
        else:
            _prefer(sheet, rival, named, ", which looks like the time of day")
        return
    known = np.isfinite(own) & np.isfinite(other)
    if not known.any():
        _prefer(sheet, named, rival, "")
        return
    # The steps in each, with every series in the order of the calendar.
    groups = [rows[known[rows]] for rows in groups]
    ordered = [rows[np.lexsort((own[rows], other[rows]))] for rows in groups]
    steps, years = (
        np.concatenate([[], *(np.diff(times[rows]) for rows in ordered)]) for times in (own, other)
    )
    if np.all(steps[years > 0] > 0):
        if not (np.any(years == 0) or _one_clock(steps, years)):
            _prefer(sheet, named, rival, "")
        return
    sorted_by_own, sorted_by_other = (
        all(_in_order(times[rows]) for rows in groups) for times in (own, other)
    )
    if _is_calendar(other) and not _is_calendar(own):
        believed = sorted_by_other or not sorted_by_own
    else:
        believed = sorted_by_other and not sorted_by_own
    if believed and not np.any(years == 0):
        _prefer(sheet, rival, named, ", which puts the rows in another order")
    else:
        _prefer(sheet, named, rival, "")


def _is_clock(cell: Any) -> bool:
    return isinstance(cell, dt.time) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell)))


def _one_clock(steps: Times, years: Times) -> bool:
    """Whether two columns measure the same time, to within a year, in units such as days."""
    if not steps.size:
        return True
    elapsed = np.cumsum(years)
    slack = np.maximum(0.02 * elapsed, 0.5 * np.median(years))
    return any(np.all(np.abs(np.cumsum(steps) / unit - elapsed) <= slack) for unit in _PER_YEAR)


def _year_or_date(sheet: Sheet, positions: list[int]) -> int:
    """Of a year and a date, the date if it falls in that year; the year if it has none."""
    years = [j for j in positions if key(sheet.headers[j]) in YEAR]
    if len(positions) != 2 or len(years) != 1:
        raise _ask(sheet, positions)
    year, date = years[0], next(j for j in positions if j not in years)
    apart = glance_at_times(sheet, date) - glance_at_times(sheet, year)
    if not np.isfinite(apart).any():
        _prefer(sheet, year, date, ", which does not hold whole dates")
    elif np.all((apart >= 0) & (apart < 1) | np.isnan(sheet.glance(year))):
        _prefer(sheet, date, year, ", which agrees with it but is coarser")
    else:
        raise _ask(sheet, [year, date])
    return sheet.roles["time"]


def _add_months(sheet: Sheet, year: int) -> None:
    """Where a year comes twice, join it to the columns month and day, if there are such."""
    parts = {key(sheet.headers[j]): j for j in sheet.unused()}
    years = sheet.glance(year)
    if "month" not in parts or not _is_calendar(years) or not repeats(years, _likely_series(sheet)):
        return
    positions = [year, *(parts[name] for name in ("month", "day") if name in parts)]
    cells = []
    for row in zip(*map(sheet.labels, positions), strict=True):
        cells.append(None if None in row else "-".join(map(str, (*row, 1)[:3])))
    headers = [sheet.headers[j] for j in positions]
    sheet.add("time", np.array(cells, dtype=object), quoted(headers), positions)


def check_times(sheet: Sheet, table: Table) -> None:
    """Refuse years that cannot be right, and warn of a gap far longer than the others."""
    header, times = table.source.headers["time"], table.numbers("time")
    in_years, dated = not YEAR.isdisjoint(words(header)), sheet.units.get(header) == "years"
    # A spreadsheet that shows the number 2015 as a date makes it 7 July 1905, or 1909 on a Mac.
    shown = [year for year in (1905, 1909) if year - 0.1 < times.min() <= times.max() < year + 0.8]
    if dated and shown:
        problem = Note(
            f"Column {header!r} holds days in {shown[0]}, which is how a spreadsheet shows years "
            "that are formatted as dates. If they are years, format the column as numbers.",
            code="implausible-time",
        )
        if in_years:
            raise DataError(f"{sheet.name}: ", problem)
        sheet.caution(problem)
    if (in_years or dated) and 1800 <= np.median(times) <= 2100:
        table.require(
            ~_impossible_years(times),
            "time",
            Note("cannot be a year among these. Write all four digits.", code="implausible-time"),
        )
    series = table.frame["series"] if "series" in table else np.zeros(len(table))
    codes = pd.factorize(series)[0]
    order = np.argsort(codes, kind="stable")
    gaps = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if _crosses_a_century(times[rows]):
            raise DataError(
                f"{sheet.name}, column {header!r} runs from {times[rows[0]]:02.0f} to "
                f"{times[rows[-1]]:02.0f}, like years of two digits. Write all four; or, if the "
                "times are right, sort the rows by them.",
                code="implausible-time",
            )
        if gap := _wild_gap(times[rows]):
            before, after = rows[list(gap)]
            gaps.append(
                f"from {times[before]:.6g} (row {table.frame.index[before]}) "
                f"to {times[after]:.6g} (row {table.frame.index[after]})"
            )
    if gaps:
        sheet.caution(
            f"Column {header!r} jumps {' and '.join(gaps[:3])}, far more than its other steps. "
            "Check for a mistyped time, or years of two digits.",
            code="wild-gap",
        )


def _impossible_years(times: Times) -> NDArray[np.bool_]:
    """Those outside the calendar, unless the series runs out to them, as a simulated one may."""
    outside = (times < 1200) | (times > 2500)
    years = np.unique(times[~outside])
    if years.size < 2:
        return np.zeros(len(times), dtype=bool)
    reach = 10 * np.diff(years).max()
    ends = np.clip(times[outside], -1e100, 1e100)
    stranded = np.all((ends < years[0] - reach) | (ends > years[-1] + reach))
    return outside & stranded


def _crosses_a_century(times: Times) -> bool:
    """Whether the rows are in order only as years like 98, 99, 00, 01."""
    if times.min() < 0 or times.max() >= 100 or np.any(times % 1) or _in_order(times):
        return False
    years = np.where(times < 50, times + 100, times)
    gap = times[times >= 50].min(initial=100) - times[times < 50].max(initial=0)
    return _in_order(years) and bool(gap > 3 * np.abs(np.diff(years)).max())


def _wild_gap(times: Times) -> tuple[int, int] | None:
    """The two rows about a gap that outweighs the rest of the series, or strands one count."""
    distinct, rows = np.unique(times, return_index=True)
    if distinct.size < 4 or np.abs(distinct).max() > 1e100:
        return None
    gaps = np.diff(distinct)
    i, usual = int(gaps.argmax()), np.median(gaps)
    outweighs = gaps[i] > 10 * usual and gaps[i] > 2 * (gaps.sum() - gaps[i])
    # Years of two digits, once sorted, run from 0 and then up to 99.
    wraps = gaps[i] > 10 * usual and distinct[0] >= 0 and 0 < distinct[0] + 100 - distinct[-1] <= 2
    strands = False
    if i in (0, gaps.size - 1):
        alone = rows[0] if i == 0 else rows[-1]
        misplaced = not _in_order(times) and _in_order(np.delete(times, alone))
        strands = gaps[i] > (5 if misplaced else 25) * usual
    return (rows[i], rows[i + 1]) if outweighs or wraps or strands else None
