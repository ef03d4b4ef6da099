"""Censuses with a column for each year, or for each site, laid out as one row for each count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets import limits
from allee.datasets.dates import time_in_header
from allee.datasets.headers import calendar_columns, candidates, key, quoted, words
from allee.datasets.numerals import MISSING_NUMBER, is_missing
from allee.datasets.sheet import Sheet, filled_down
from allee.datasets.table import Column, name_rows
from allee.datasets.times import index_holds_times
from allee.datasets.totals import drop_summaries
from allee.datasets.vocabulary import MEASURE, POPULATION

_PLAIN_AFFIXES = ("", "x", "y", "yr", "year", "n", "count", "counts")


def lengthen(sheet: Sheet, columns: Sequence[Column]) -> Sequence[Column]:
    """Stack the columns of a wide census. Returns the columns that are then wanted."""
    wanted = {column.name: column for column in columns}
    if not {"time", "count", "series"} <= wanted.keys():
        return columns
    time, count, series = wanted["time"], wanted["count"], wanted["series"]
    if count.header is not None:
        if sites := _named_sites(sheet, count):
            _stack_sites(sheet, sites, series)
            return [replace(c, header=None) if c is count else c for c in columns]
        return columns
    if candidates(sheet.headers, count):
        return columns
    times = [*candidates(sheet.headers, time), *calendar_columns(sheet.headers)]
    has_series = series.header is not None or bool(candidates(sheet.headers, series))
    years = _year_columns(sheet)
    if years and not any(map(sheet.holds_numbers, times)):
        _stack_years(sheet, years, series)
    elif (times or index_holds_times(sheet)) and not has_series:
        others = [j for c in columns for j in candidates(sheet.headers, c) if c.kind == "covariate"]
        if sites := _site_columns(sheet, {*times, *others}):
            names = [sheet.headers[j] for j in sites]
            sheet.caution(
                f"Columns {quoted(names)} were read as the counts of {len(sites)} populations of "
                "one species. For one of them alone, say ",
                Option("columns", {"count": names[0]}),
                ".",
                code="column-for-each-site",
            )
            _stack_sites(sheet, sites, series)
    return columns


def _year_columns(sheet: Sheet) -> dict[int, str]:
    """The time in each header that is one, such as 2015, X2015 or "count 2015", by position."""
    by_affix: dict[str, dict[int, str]] = {}
    for j, header in enumerate(sheet.headers):
        if found := time_in_header(header):
            by_affix.setdefault(key(found[0]), {})[j] = found[1]
    sets = {affix: times for affix, times in by_affix.items() if len(times) > 1}
    if len(sets) > 1:  # As with count_2015 and se_2015.
        sets = {affix: times for affix, times in sets.items() if affix in _PLAIN_AFFIXES}
    return next(iter(sets.values())) if len(sets) == 1 else {}


def _named_sites(sheet: Sheet, count: Column) -> list[int]:
    """The columns of ``count=["North", "South"]`` or ``count="North, South"``."""
    if isinstance(count.header, list | tuple):
        names = [str(name) for name in count.header]
    elif "," in str(count.header) and not candidates(sheet.headers, count):
        names = [name.strip() for name in str(count.header).split(",")]
    else:
        return []
    found = {name: candidates(sheet.headers, replace(count, header=name)) for name in names}
    for name, places in found.items():
        if len(places) != 1:
            raise DataError(
                f"{sheet.name} has {len(places) or 'no'} columns named {name!r}. Its columns are "
                f"{quoted(sheet.headers, 40)}."
            )
    return list(dict.fromkeys(places[0] for places in found.values()))


def _site_columns(sheet: Sheet, taken: set[int]) -> list[int]:
    """The columns of numbers, if all hold counts and none is named like another measure."""
    numeric = [
        j
        for j, header in enumerate(sheet.headers)
        if j not in taken and not header.startswith(("(column ", "Unnamed: "))
        if sheet.holds_numbers(j)
    ]
    sites = [j for j in numeric if key(sheet.headers[j]) not in ("total", "sum", "all", "mean")]
    # "North count" and "South count" share a word, which says nothing against either.
    names = [set(words(sheet.headers[j])) for j in sites]
    if len(sites) < 2:
        return []
    for name in names:
        own = name - set.intersection(*names)
        # "Area" is a measure, but "North area" is a place.
        if own & (MEASURE - POPULATION if len(name) > 1 else MEASURE):
            return []
    return sites if all(map(sheet.holds_counts, sites)) else []


def _stack_sites(sheet: Sheet, sites: list[int], series: Column) -> None:
    if series.header is not None or candidates(sheet.headers, series):
        raise DataError(
            f"{sheet.name} has both a column of series and several columns of counts. "
            "Name one column of counts."
        )
    drop_summaries(sheet, sites)
    names = [sheet.headers[j] for j in sites]
    which = _stack(sheet, sites, f"the columns {quoted(names)}")[1]
    sheet.add("series", np.array(names, dtype=object)[which], "their headers")


def _stack_years(sheet: Sheet, years: dict[int, str], series: Column) -> None:
    places = list(years)
    drop_summaries(sheet, places)
    empty = [[is_missing(cell, MISSING_NUMBER) for cell in sheet.columns[j]] for j in places]
    if (blank := np.flatnonzero(np.all(empty, axis=0))).size:
        sheet.caution(f"Left out for having no counts: {name_rows(list(sheet.rows[blank]))}.")
        sheet.drop_rows(blank.tolist())
    named = candidates(sheet.headers, series)
    text = [j for j in sheet.unused() if j not in years and not sheet.holds_numbers(j)]
    before = [j for j in range(places[0]) if j not in text]
    labels, naming = _row_names(sheet, named or text + before)
    if measures := [label for label in labels if key(label) in MEASURE and len(labels) > 1]:
        sheet.caution(
            f"Each row was read as a population, though {quoted(measures)} may be something else. "
            "Keep only the rows of counts.",
            code="row-for-each-site",
        )
    dated = [h for j, h in enumerate(sheet.headers) if j not in years and time_in_header(h)]
    if dated:
        sheet.caution(
            f"Columns {quoted(dated, 3)} were not read. To use them, give each count a row of its "
            "own, with these beside it.",
            code="wide-measures",
        )
    headers = [sheet.headers[j] for j in naming]
    span = f"the columns {sheet.headers[places[0]]!r} to {sheet.headers[places[-1]]!r}"
    rows, which = _stack(sheet, places, span)
    sheet.add("time", np.array(list(years.values()), dtype=object)[which], "their headers")
    if not named and series.header is None:
        sources = [j for j, header in enumerate(sheet.headers) if header in headers]
        sheet.add("series", np.array(labels)[rows], quoted(headers) or "the rows", sources)


def _row_names(sheet: Sheet, positions: list[int]) -> tuple[list[str], list[int]]:
    """A name for each row, from the first few of these columns that tell all the rows apart."""
    parts: list[list[str | None]] = []
    for n, j in enumerate(positions[:4], 1):
        parts.append(filled_down(sheet.labels(j)))
        labels = [", ".join(filter(None, row)) for row in zip(*parts, strict=True)]
        if all(labels) and len(set(labels)) == len(labels):
            return labels, positions[:n]
    return [str(row) for row in sheet.rows], []


def _stack(sheet: Sheet, places: list[int], text: str) -> tuple[np.ndarray, np.ndarray]:
    """Put these columns end to end as the count, and repeat the others beside them.

    Returns the old row of each new one, and which of `places` it came from.
    """
    total = len(sheet.rows)
    limits.check_size(sheet.name, total * len(places), len(sheet.headers) - len(places))
    cells = [cell for j in places for cell in sheet.columns[j].tolist()]
    filled = np.flatnonzero([not is_missing(cell, MISSING_NUMBER) for cell in cells])
    which, rows = np.divmod(filled, max(total, 1))
    if empty := len(cells) - len(filled):
        sheet.notes.append(f"Empty cells are times without a count, not zeros: {empty} of them.")
    sheet.rows = pd.Index(
        [f"{sheet.rows[i]} ({sheet.headers[places[k]]})" for i, k in zip(rows, which, strict=True)]
    )
    others = [j for j in range(len(sheet.headers)) if j not in places]
    sheet.columns = [sheet.columns[j][rows] for j in others]
    sheet.headers = [sheet.headers[j] for j in others]
    sheet.index = sheet.index[rows]
    sheet.add("count", np.array([cells[i] for i in filled], dtype=object), text)
    return rows, which
