"""Censuses with a column for each year, or for each site, laid out as one row for each count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets import limits
from allee.datasets.meaning import labels
from allee.datasets.meaning.keys import Purpose
from allee.datasets.meaning.labels import Meaning
from allee.datasets.meaning.sheet import Sheet, filled_down
from allee.datasets.meaning.times import index_holds_times, time_columns
from allee.datasets.meaning.totals import drop_summaries
from allee.datasets.meaning.wholes import restates
from allee.datasets.table import Column, name_rows
from allee.datasets.words.dates import time_in_header
from allee.datasets.words.headers import candidates, core, is_unnamed, key, quoted, several, words
from allee.datasets.words.numerals import MISSING_NUMBER, is_missing
from allee.datasets.words.vocabulary import EFFORT, MEASURE, POPULATION

_PLAIN_AFFIXES = ("", "x", "y", "yr", "year", "n", "count", "counts")


def lengthen(sheet: Sheet, columns: Sequence[Column], purpose: Purpose) -> Sequence[Column]:
    """Stack the columns of a wide census. Returns the columns that are then wanted."""
    wanted = {column.name: column for column in columns}
    if not {"time", "count", "series"} <= wanted.keys():
        return columns
    time, count, series = wanted["time"], wanted["count"], wanted["series"]
    has_count = bool(candidates(sheet.headers, count))
    for name in ("count", "parts", "visits"):
        listed = name in wanted and (name == "count" or not has_count)
        if listed and (places := several(sheet.name, sheet.headers, wanted[name])):
            _stack_columns(sheet, places, "series" if name == "count" else name, series)
            return [replace(c, header=None) if c.name == name else c for c in columns]
    if has_count or count.header is not None:
        return columns
    times = [*candidates(sheet.headers, time), *time_columns(sheet)]
    has_series = series.header is not None or bool(candidates(sheet.headers, series))
    years = _year_columns(sheet)
    if years and not any(map(sheet.holds_numbers, times)):
        _stack_years(sheet, years, series)
    elif times or index_holds_times(sheet):
        taken = [
            j
            for c in columns
            if c.kind == "covariate" or c.header
            for j in candidates(sheet.headers, c)
        ]
        _stack_unnamed(sheet, {*times, *taken}, series if not has_series else None, purpose)
    return columns


def _stack_unnamed(sheet: Sheet, taken: set[int], series: Column | None, purpose: Purpose) -> None:
    """Stack the columns of numbers, if their headers show them to be sites, parts or visits."""
    numeric = [
        j
        for j, header in enumerate(sheet.headers)
        if j not in taken and not is_unnamed(header) and sheet.holds_numbers(j)
    ]
    numeric = [j for j in numeric if key(sheet.headers[j]) != "mean"]
    counts = np.array([sheet.glance(j) for j in numeric])
    if len(numeric) > 2 and restates(counts[-1], counts[:-1]):
        sheet.caution(f"Left out as a summary of the others: {sheet.headers[numeric.pop()]!r}.")
    places = [j for j in numeric if key(sheet.headers[j]) not in ("total", "sum", "all")]
    names = [sheet.headers[j] for j in places]
    if len(places) < 2:
        return
    meaning = labels.of_names(names)
    option: dict[str, str | list[str]]
    if meaning == Meaning.PARTS and len(numeric) == len(places) + 1:
        # Their total, which may hold others too.
        [sheet.roles["count"]] = set(numeric) - set(places)
        return
    if meaning in (Meaning.PARTS, Meaning.VISITS):
        role = meaning.name.lower()
        done = "added up" if role == "parts" else "read as repeated counts of one population"
        said, option = f"Columns {quoted(names)} were {done}. To confirm that, say ", {role: names}
    elif series is None or not _may_be_sites(sheet, places):
        return
    elif (meaning == Meaning.SPECIES and purpose.series != "apart") or labels.are_occasions(names):
        species = meaning == Meaning.SPECIES
        like = "species, and those are never pooled" if species else "counts of the same animals"
        raise DataError(
            f"{sheet.name} has the columns {quoted(names)}, which look like {like}. Take one at a "
            "time, as with ",
            Option("columns", {"count": names[0]}),
            "" if species else Note("; to use all, ", Option("columns", {"visits": names})),
            "; if they are sites, say ",
            Option("columns", {"count": names}),
            ".",
            code="several-species" if species else "unknown-key",
        )
    else:
        role, option = "series", {"count": names[0]}
        said = (
            f"Columns {quoted(names)} were read as the counts of {len(places)} populations of one "
            "species. For one of them alone, say "
        )
    code = "column-for-each-site" if role == "series" else f"adopted-{role}"
    sheet.caution(said, Option("columns", option), ".", code=code)
    _stack_columns(sheet, places, role, series or Column("series"))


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


def _may_be_sites(sheet: Sheet, places: list[int]) -> bool:
    """Whether these all hold counts, or all an index, and none is named like another measure."""
    # "North count" and "South count" share a word, which says nothing against either.
    names = [set(words(sheet.headers[j])) for j in places]
    for name in names:
        own = name - set.intersection(*names)
        # "Area" is a measure, but "North area" is a place.
        if name <= EFFORT or own & (MEASURE - POPULATION if len(name) > 1 else MEASURE):
            return False
    whole = {sheet.holds_counts(j) for j in places}
    return len(whole) == 1 and not any(np.any(sheet.glance(j) < 0) for j in places)


def _stack_columns(sheet: Sheet, places: list[int], role: str, series: Column) -> None:
    """Stack columns of counts, whose headers then stand for `role`."""
    if role == "series" and (series.header is not None or candidates(sheet.headers, series)):
        raise DataError(
            f"{sheet.name} has both a column of series and several columns of counts. "
            "Name one column of counts."
        )
    drop_summaries(sheet, places)
    names = [sheet.headers[j] for j in places]
    which = _stack(sheet, places, f"the columns {quoted(names)}")[1]
    sheet.add(role, np.array(names, dtype=object)[which], "their headers")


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
    names, naming = _row_names(sheet, named or text + before)
    # Rows of sexes or visits are no series, and are left for `keys` to find.
    meanings = {labels.meaning(sheet.headers[j], sheet.names(j)) for j in naming}
    by_keys = Meaning.UNKNOWN not in meanings and bool(meanings & {Meaning.PARTS, Meaning.VISITS})
    by_keys |= len(naming) == 1 and labels.are_occasions(names)
    measures = [name for name in names if key(name) in MEASURE or core(name) in EFFORT]
    if measures and len(names) > 1 and not by_keys:
        raise DataError(
            f"{sheet.name} has a row for {quoted(measures)}, which would be read as a population. "
            "Keep only the rows of counts, as with ",
            Option("where", {sheet.headers[naming[0]]: min(names, key=labels.is_effort)}),
            ".",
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
    if not named and series.header is None and not by_keys:
        sources = [j for j, header in enumerate(sheet.headers) if header in headers]
        sheet.add("series", np.array(names)[rows], quoted(headers) or "the rows", sources)


def _row_names(sheet: Sheet, positions: list[int]) -> tuple[list[str], list[int]]:
    """A name for each row, from the first few of these columns that tell all the rows apart."""
    parts: list[list[str | None]] = []
    for n, j in enumerate(positions[:4], 1):
        parts.append(filled_down(sheet.labels(j)))
        names = [", ".join(filter(None, row)) for row in zip(*parts, strict=True)]
        if all(names) and len(set(names)) == len(names):
            return names, positions[:n]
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
    sheet.forget_groups()
    sheet.add("count", np.array([cells[i] for i in filled], dtype=object), text)
    return rows, which
