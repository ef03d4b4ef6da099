"""Captures as text, with a column for each year, or with a row for each sighting."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Blank, Option
from allee.datasets.meaning.cells import parse
from allee.datasets.meaning.keys import drop_pasted
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.meaning.totals import drop_summaries
from allee.datasets.table import Column, name_rows
from allee.datasets.words.dates import time_in_header
from allee.datasets.words.headers import candidates, key, listed

UNSEEN = "0"
_HEADERS = {
    "history": ("history", "ch", "capturehistory", "encounterhistory", "eh", "histories"),
    "animal": ("animal", "id", "individual", "ring", "band", "tag", "animalid"),
    "time": ("time", "year", "season", "occasion", "date"),
    "state": ("state",),
    "frequency": ("frequency", "freq"),
    "lost": ("lost",),
}
_NUMBERED = re.compile(r"([^\W\d]{0,10})[._ ]?(\d{1,3})")
_YES_OR_NO = {"true": "1", "yes": "1", "false": UNSEEN, "no": UNSEEN}
_DIGITS_KEPT = 15  # by a spreadsheet


class Sightings(NamedTuple):
    """What was seen of each animal.

    Attributes
    ----------
    cells
        The state as text, or `UNSEEN`: (animals, occasions).
    rows
        The position of the user's row that describes each animal.
    times
        Those of the occasions, if the table gives them.
    used, origin
        The positions of the columns that were read, and those columns in words.
    last
        The position of each animal's last row, if it has several.
    """

    cells: np.ndarray
    rows: np.ndarray
    times: list[float] | None
    used: list[int]
    origin: str
    last: np.ndarray | None = None


def find(sheet: Sheet, name: str, headers: Mapping[str, Any]) -> int | None:
    """The position of one of our columns, under the user's header or a usual one."""
    if (given := headers.get(name)) is None:
        keys = [key(header) for header in sheet.headers]
        return next((keys.index(usual) for usual in _HEADERS[name] if usual in keys), None)
    if not (found := candidates(sheet.headers, Column(name, "label", str(given)))):
        raise DataError(f"{sheet.name} has no column {given!r}. {listed(sheet.found)}")
    return found[0]


def _refusal(sheet: Sheet, row: Any, position: int, *problem: Any) -> DataError:
    place = f"{sheet.name}, row {sheet.rows[row]}, column {sheet.headers[position]!r}: "
    return DataError(place, *problem)


def _filled(sheet: Sheet, position: int) -> np.ndarray:
    labels = sheet.labels(position)
    if None in labels:
        problem = "the cell is empty. Fill it in, or remove the row."
        raise _refusal(sheet, labels.index(None), position, problem)
    return np.array(labels, dtype=object)


def _from_text(sheet: Sheet, position: int) -> Sightings:
    texts = [label.replace(" ", "").strip("'") for label in _filled(sheet, position)]
    lengths = np.array([len(text) for text in texts])
    written = sheet.columns[position].tolist()
    as_number = np.array([not isinstance(cell, str) for cell in written])
    remedy = "Store the column as text, and give the file's path rather than a table read from it."
    rounded = (lengths > _DIGITS_KEPT) & np.array([isinstance(cell, float) for cell in written])
    if rounded.any():
        problem = "the history was stored as a number, which keeps only 15 digits. "
        raise _refusal(sheet, rounded.argmax(), position, problem, remedy)
    usual = lengths.max() if as_number.any() else np.bincount(lengths).argmax()
    if (odd := np.flatnonzero(lengths != usual)).size:
        problem = f"{texts[odd[0]][:60]} has {lengths[odd[0]]} occasions and others have {usual}. "
        if not any(text.startswith(UNSEEN) for text in texts):
            problem += "Leading zeros seem to have been lost, as when histories are read as numbers"
            raise _refusal(sheet, odd[0], position, f"{problem}. {remedy}")
        problem += "Give all histories the same length, with 0 for not seen."
        raise _refusal(sheet, odd[0], position, problem)
    cells = np.array(texts, dtype=f"U{max(usual, 1)}").view("U1").reshape(len(texts), -1)
    origin = f"histories from {sheet.headers[position]!r}"
    return Sightings(cells, np.arange(len(cells)), None, [position], origin)


def _occasion_columns(sheet: Sheet, besides: Collection[str]) -> dict[float, int]:
    """The largest family of headers such as 2001, 2002 or y1, y2, by time."""
    families: dict[str, list[tuple[float, int]]] = {}
    for j, written in enumerate(sheet.headers):
        twin = written.removesuffix(".1")  # as pandas and R rename the second of two
        header = (twin if twin in sheet.headers else written).strip()
        numbered = _NUMBERED.fullmatch(header)
        found = time_in_header(header) or (numbered and (numbered[1], numbered[2]))
        if found and header not in besides and re.fullmatch(r"\d+(-\d+)?", found[1]):
            families.setdefault(found[0], []).append((float(found[1].partition("-")[0]), j))
    largest = max(families.values(), key=len, default=[])
    if len(dict(largest)) < len(largest):
        raise DataError(f"{sheet.name} has two columns for one year. Merge or rename them.")
    return dict(sorted(largest))


def _from_columns(sheet: Sheet, columns: Mapping[float, int]) -> Sightings:
    cells = []
    for j in columns.values():
        labels = sheet.labels(j)
        if None in labels and UNSEEN in labels:
            problem = "the cell is empty, where others say 0 for not seen. Fill it in."
            raise _refusal(sheet, labels.index(None), j, problem)
        # A column with nothing in it is a year without a survey.
        blank = UNSEEN if any(labels) else "."
        cells.append([_YES_OR_NO.get(text.lower(), text) if text else blank for text in labels])
    used = list(columns.values())
    origin = f"occasions from the columns {sheet.headers[used[0]]!r} to {sheet.headers[used[-1]]!r}"
    return Sightings(np.array(cells).T, np.arange(len(sheet.rows)), list(columns), used, origin)


def _from_rows(
    sheet: Sheet, animal: int, time: int, state: int | None, traits: Collection[str]
) -> Sightings:
    names, who = np.unique(_filled(sheet, animal).astype(str), return_inverse=True)
    _filled(sheet, time)
    when = parse(sheet, Column("time", "time"), time)
    dated = sheet.units.get(sheet.headers[time]) == "years"
    if (unfit := ~np.isfinite(when) | (dated & (when % 1 != 0))).any():
        problem = "this is no year or number of an occasion. Give all of one survey the same time."
        raise _refusal(sheet, unfit.argmax(), time, problem)
    times, occasion = np.unique(when, return_inverse=True)
    if len(names) * len(times) > 20_000_000:
        raise DataError(f"{sheet.name} has {len(times):,} times. Give all of one survey the same.")
    seen = np.full(len(who), "1") if state is None else _filled(sheet, state).astype(str)
    cells = np.full((len(names), len(times)), UNSEEN, dtype=seen.dtype)
    cells[who, occasion] = seen
    if (clash := cells[who, occasion] != seen).any():
        problem = f"{names[who[clash.argmax()]]} has two states at this time. Keep one."
        raise _refusal(sheet, clash.argmax(), animal, problem)
    order = np.lexsort((occasion, who))
    starts = np.searchsorted(who[order], np.arange(len(names)))
    first, last = order[starts], order[np.append(starts[1:], len(order)) - 1]
    for name in traits:
        for j in candidates(sheet.headers, Column(name, "covariate")):
            labels = np.array(sheet.labels(j), dtype=object)
            if (differs := pd.notna(labels) & (labels != labels[first][who])).any():
                problem = (
                    f"this differs from the first sighting of {names[who[differs.argmax()]]}. A "
                    "covariate of an animal has one value; give one of years with "
                )
                raise _refusal(sheet, differs.argmax(), j, problem, Option("covariates"), ".")
    used = [j for j in (animal, time, state) if j is not None]
    origin = f"{len(who):,} sightings, from {', '.join(repr(sheet.headers[j]) for j in used)}"
    return Sightings(cells, first, times.tolist(), used, origin, last)


def _once_each(sheet: Sheet, animal: int) -> None:
    """Where a row is an animal, leave out one that was pasted twice, and name any other repeat."""
    drop_pasted(sheet)
    again = pd.Series(sheet.codes(animal)).duplicated().to_numpy() & (sheet.codes(animal) >= 0)
    if 0 < 4 * again.sum() < len(again):
        sheet.caution(
            f"Column {sheet.headers[animal]!r} repeats an earlier animal in "
            f"{name_rows(list(sheet.rows[again]))}. Each row was taken as an animal of its own; if "
            "two are one, merge their histories.",
            code="repeated-animal",
        )


def sightings(sheet: Sheet, headers: Mapping[str, Any], traits: Collection[str]) -> Sightings:
    """Read whichever layout a table has. `traits` are the columns that describe animals."""
    if not len(sheet.rows):
        raise DataError(f"{sheet.name} has no rows of data. {listed(sheet.found)}")
    history, animal, time = (find(sheet, name, headers) for name in ("history", "animal", "time"))
    drop_summaries(sheet, [j for j in sheet.unused() if j == history or sheet.holds_counts(j)])
    columns = _occasion_columns(sheet, traits) if history is None else {}
    by_sighting = history is None and (len(columns) < 3 or headers.get("time"))
    if animal is not None and time is not None and by_sighting:
        unchanging = set(traits) - {"age", "stage"}
        return _from_rows(sheet, animal, time, find(sheet, "state", headers), unchanging)
    if animal is not None:
        _once_each(sheet, animal)
    if history is not None:
        return _from_text(sheet, history)
    if len(columns) > 1:
        return _from_columns(sheet, columns)
    if sheet.from_series:
        return _from_text(sheet, 0)
    raise DataError(
        f"{sheet.name} needs a column history (or ch), as 0110; or a column for each year; or the "
        f"columns animal and time. {listed(sheet.found)} Rename yours, or name it with ",
        Option("columns", {"history": Blank('"your header"')}),
        ".",
    )
