"""Dates as people write them, as decimal years."""

import calendar
import datetime as dt
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from allee.common.notes import Note, Option
from allee.datasets.words.numerals import MISSING_NUMBER, CellError, is_missing, is_numeral, tidy

# Not calendar.month_name, which follows the locale.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}[-/., ]{{1,2}}{_PART}(?:[-/., ]{{1,2}}{_PART})?\.?", re.ASCII)
_SEASON = re.compile(
    r"(?:winter |summer |season )?(1[5-9]\d\d|2[01]\d\d) ?[-/_\u2013] ?(\d{4}|\d\d?)", re.IGNORECASE
)
_YEAR_IN_HEADER = re.compile(r"(\D*)((?:1[5-9]|2[01])\d\d)(?:\.0|[-/._\u2013](\d{4}|\d\d))?(\D*)")
_FORMAT = "Write every time as a number, or every one as a date like 2020-03-31."


def _split(cell: Any) -> tuple[list[str], dt.timedelta] | None:
    """The two or three parts of a date, and the time of day in UTC."""
    text = _WEEKDAY.sub("", tidy(str(cell)).lower()[:80])
    clock = dt.timedelta()
    if found := _CLOCK.search(text):
        hour, minute, second, half, zone = found.groups()
        if int(hour) > 24 or int(minute) > 59:
            return None
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        clock = dt.timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
        if zone and zone[0] in "+-":
            offset = dt.timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
            clock -= offset if zone[0] == "+" else -offset
        text = text[: found.start()]
    if not (found := _DATE.fullmatch(text)):
        return None
    parts = [part for part in found.groups() if part]
    words = [part for part in parts if part.isalpha()]
    if len(words) > 1 or not set(words) <= _MONTHS.keys():
        return None
    if len(parts) == 2 and not words and not re.search("[-/]", text):
        return None  # 2020.5 is a decimal year.
    return parts, clock


def is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        if _SEASON.fullmatch(tidy(cell)):
            return True
        return _split(cell) is not None and not is_numeral(cell)
    return isinstance(cell, dt.date | np.datetime64 | pd.Period) and not is_missing(cell)


def _decimal_year(year: int, month: int, day: int, clock: dt.timedelta) -> float | None:
    try:
        elapsed = dt.date(year, month, day) - dt.date(year, 1, 1) + clock
    except ValueError:
        return None
    return year + elapsed / dt.timedelta(days=365 + calendar.isleap(year))


def _readings(position: int, cell: Any) -> tuple[float | None, float | None]:
    """The decimal year with the day first, and with the month first."""
    if is_missing(cell, MISSING_NUMBER):
        return math.nan, math.nan
    split = _split(cell.start_time if isinstance(cell, pd.Period) else cell)
    if split is None:
        raise CellError(position, f"is not a date, though other rows are. {_FORMAT}")
    parts, clock = split
    years = [part for part in (parts[0], parts[-1]) if len(part) == 4 and part.isdigit()]
    if len(years) != 1:
        raise CellError(position, f"does not have one four-digit year. {_FORMAT}")
    year_first = parts[0] == years[0]
    rest = parts[1:] if year_first else parts[:-1]
    if len(rest) == 1:
        orders = [(rest[0], "1")] * 2
    elif rest[1].isalpha():
        orders = [(rest[1], rest[0])] * 2
    elif year_first or rest[0].isalpha():
        orders = [(rest[0], rest[1])] * 2
    else:
        orders = [(rest[1], rest[0]), (rest[0], rest[1])]
    day_first, month_first = (
        _decimal_year(int(years[0]), _MONTHS.get(month) or int(month), int(day), clock)
        for month, day in orders
    )
    if day_first is None and month_first is None:
        raise CellError(position, f"is no date in the calendar. {_FORMAT}")
    return day_first, month_first


def time_in_header(header: str) -> tuple[str, str] | None:
    """The words round a year, season or date that heads a column, and that time as text.

    R writes the headers 2015, 2015/16 and 2015-05-01 as X2015, X2015.16 and X2015.05.01.
    """
    found = _YEAR_IN_HEADER.fullmatch(header[:60])
    if found and (not is_date(header) or _SEASON.fullmatch(header)):
        return found[1] + found[4], f"{found[2]}-{found[3]}" if found[3] else found[2]
    text = header.removeprefix("X")
    return ("", text) if is_date(text) and re.search(r"\d{4}", text) else None


def parse_seasons(cells: list[Any]) -> tuple[list[float], list[int]] | None:
    """The first year of each season such as 2001-02 or 2001/2002, and which span further.

    None if the cells are not seasons. 2001-02 could be a month, but not if most cells end with
    the year after their own.
    """
    years = [math.nan] * len(cells)
    spans: dict[int, int] = {}
    stored = 0
    for i, cell in enumerate(cells):
        if is_missing(cell, MISSING_NUMBER):
            continue
        if isinstance(cell, dt.date) and cell.day == 1:
            # A spreadsheet turns 2001-02 into 1 February 2001.
            cell, stored = f"{cell.year}-{cell.month:02}", stored + 1
        if not (found := _SEASON.fullmatch(tidy(str(cell)))):
            return None
        years[i] = float(found[1])
        spans[i] = (int(found[2]) - int(found[1])) % 10 ** len(found[2])
    odd = [i for i, span in spans.items() if span != 1]
    if 2 * len(odd) >= len(spans) or (stored == len(spans) and (odd or stored < 5)):
        return None
    if wrong := [i for i in odd if not 1 < spans[i] <= 3]:
        if 4 * len(odd) > len(spans):
            return None
        raise CellError(
            wrong[0],
            "is not a season, though other rows look like seasons. Correct it; or, if these are "
            "months, add the day, as in 2020-03-01.",
        )
    return years, odd


def parse_dates(cells: list[Any], day_first: bool | None) -> list[float]:
    """One column of dates as decimal years, NaN where missing."""
    filled = [i for i, cell in enumerate(cells) if not is_missing(cell, MISSING_NUMBER)]
    read = [_readings(i, cell) for i, cell in enumerate(cells)]
    whose = "that you gave"
    if day_first is None:
        whose = "of other rows"
        day_first = next((pair[1] is None for pair in read if None in pair), None)
    if day_first is None and (unclear := [i for i in filled if read[i][0] != read[i][1]]):
        raise CellError(
            unclear[0],
            Note(
                "could have the day or the month first. If the day, use ",
                Option("day_first", True, "read"),
                "; if the month, ",
                Option("day_first", False, "read"),
                ".",
            ),
        )
    years = []
    for i, pair in enumerate(read):
        if (year := pair[not day_first]) is None:
            raise CellError(i, f"does not have the order of day and month {whose}. {_FORMAT}")
        years.append(year)
    return years


def look_serial(values: list[float]) -> bool:
    """Whether these could be dates from 1927 to 2050, as a spreadsheet numbers its days."""
    present = [value for value in values if not math.isnan(value)]
    return bool(present) and min(present) >= 10_000 and max(present) <= 55_000


def from_serial(values: list[float]) -> list[float]:
    """Decimal years from a spreadsheet's day numbers, which count from the end of 1899."""
    years = []
    for value in values:
        day = dt.date(1899, 12, 30) + dt.timedelta(days=0 if math.isnan(value) else int(value))
        year = _decimal_year(day.year, day.month, day.day, dt.timedelta())
        years.append(math.nan if math.isnan(value) or year is None else year)
    return years


def from_compact(values: list[float]) -> list[float] | None:
    """Decimal years, if every number is a date written like 20200331 or 202003."""
    years = []
    for value in values:
        year: float | None = value
        if not math.isnan(value):
            if value % 1 or not (180001 <= value <= 210012 or 18000101 <= value <= 21001231):
                return None
            digits = f"{value:.0f}"
            day = int(digits[6:] or 1)
            year = _decimal_year(int(digits[:4]), int(digits[4:6]), day, dt.timedelta())
        if year is None:
            return None
        years.append(year)
    return None if all(map(math.isnan, years)) else years
