"""Reading captures in any layout into one checked table of histories."""

import os
import string
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array, amounts
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.datasets.files import marked_simulated
from allee.datasets.frames import as_frame
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data, Table
from allee.datasets.words.headers import key
from allee.estimation.captures import inp
from allee.estimation.captures.layouts import UNSEEN, Sightings, find, sightings

COLUMNS = ("history", "frequency", "lost", "age", "animal", "time", "state")
JUVENILE = frozenset(
    ("juvenile", "juv", "j", "young", "newborn", "chick", "nestling", "fledgling", "pullus", "hy")
)
ADULT = frozenset(("adult", "ad", "a", "ahy"))
_SYMBOLS = string.digits + string.ascii_uppercase[:11]
_MOST_OCCASIONS = 200
_RARE = 0.01  # a state with a smaller share of the sightings may be a slip


class Histories(NamedTuple):
    """Captures as they were read.

    Attributes
    ----------
    table
        Columns history (0 for not seen, else the state's number), frequency, lost, and traits.
    occasions, dated
        The time of each occasion, and whether those were given, rather than taken as 1, 2, ...
    states
        Their names, in the order of their numbers.
    """

    table: Table
    occasions: list[float]
    dated: bool
    states: list[str]


def codes_of(table: Table) -> np.ndarray:
    """The number of the state in which each row was seen, or 0: (rows, occasions)."""
    letters = np.frombuffer("".join(table.frame["history"].tolist()).encode("ascii"), np.uint8)
    numbers = np.zeros(128, np.int64)
    numbers[list(_SYMBOLS.encode())] = range(len(_SYMBOLS))
    return numbers[letters].reshape(len(table), -1)


def ages_of(table: Table) -> tuple[Array, bool]:
    """Each row's age at marking, and whether it was given as juvenile (0) or adult (1)."""
    if "age" not in table or table.frame["age"].dtype.kind == "f":
        table.require(table.numbers("age", 0.0) >= 0, "age", "is below 0. Correct it.")
        return table.numbers("age", 0.0), False
    words = table.frame["age"].map(key)
    problem = "is not an age at marking. Write juvenile or adult, or numbers from 0."
    table.require(words.isin(JUVENILE | ADULT), "age", problem)
    return words.isin(ADULT).to_numpy(float), True


def _times(given: Any, found: Sightings, name: str) -> Array:
    count = found.cells.shape[1]
    if given is None:
        return np.array(found.times or np.arange(1.0, count + 1))
    times = np.ravel(amounts("occasions", given, signed=True))
    times = times[0] + np.arange(count) if len(times) == 1 else times
    if len(times) != count or np.any(np.diff(times) <= 0):
        raise ArgumentError(
            Option("occasions"),
            f" needs the {count} times of {name} in rising order, or the first alone if they are "
            f"1 apart; got {given!r}.",
        )
    return times


def _states(cells: np.ndarray, animals: Array, given: Any, sheet: Sheet, rows: Any) -> list[str]:
    """The states, as given or as found. Without the user's word, a rare one is taken for a slip."""
    found, which = np.unique(cells, return_inverse=True)
    tally = np.bincount(which.ravel(), np.repeat(animals, cells.shape[1]))
    seen = {str(k): n for k, n in zip(found, tally, strict=True) if k != UNSEEN}
    if given is None:
        least = max(_RARE * sum(seen.values()), 2) if len(seen) > 1 else 0
        known = [name for name, count in seen.items() if count >= least and key(name)]
    else:
        known = [str(name) for name in given if str(name) in seen]
    if unknown := [name for name in seen if name not in known]:
        row = np.isin(cells, unknown).any(axis=1).argmax()
        state = next(name for name in cells[row].tolist() if name in unknown)
        remedy = "Correct it or, if it is one, list them all, as "
        raise DataError(
            f"{sheet.name}, row {sheet.rows[rows[row]]}: {state[:60]!r} is an unknown state. Write "
            f"0 for not seen. {remedy}",
            Option("states", [*known, state][:30]),
            ".",
        )
    if len(known) >= len(_SYMBOLS):
        raise DataError(f"{sheet.name} has {len(known)} states. Merge them into at most 20.")
    return list(dict.fromkeys(known))


def frame_of(data: Data, groups: Sequence[str] | None) -> pd.DataFrame:
    """Captures as a DataFrame, even from a list of histories or an .inp file with its `groups`."""
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == inp.SUFFIX:
        return inp.read_inp(Path(data), groups)
    if groups is not None:
        raise ArgumentError(Option("groups"), " is for an .inp file. Leave it out.")
    return as_frame({"history": list(data)} if isinstance(data, list | tuple) else data)


def _animals(
    frame: pd.DataFrame, sheet: Sheet, found: Sightings, columns: Sequence[Column], lost: int | None
) -> Table:
    """A row for each animal or history, with what else is known of it, through the one reader."""
    others = {
        header: sheet.columns[j][found.last if j == lost and found.last is not None else found.rows]
        for j, header in enumerate(sheet.headers)
        if j not in found.used
    }
    histories = [" ".join(cells) for cells in found.cells.tolist()]
    rows = pd.DataFrame(others | {"history": histories}, sheet.rows[found.rows])
    reading = {**sheet.reading, "notes": sheet.notes, "cautions": sheet.cautions}
    marks = {"simulated": marked_simulated(frame), "from_series": False, "reading": reading}
    rows.attrs = frame.attrs | marks
    return read_table(rows, [Column("history", "label", "history"), *columns])


def read_histories(
    data: Data,
    traits: Collection[str] = (),
    occasions: Any = None,
    states: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    optional: Collection[str] = (),
    **headers: Any,
) -> Histories:
    """Read and check captures, with the columns `traits` and any of the `optional`.

    `fit_captures` documents the other arguments.
    """
    frame = frame_of(data, groups)
    sheet = Sheet(frame)
    found = sightings(sheet, headers, [*traits, *optional])
    lost, frequency = find(sheet, "lost", headers), headers.get("frequency")
    if frequency is None and (usual := find(sheet, "frequency", {})) is not None:
        frequency = sheet.headers[usual]
    # With a row for each sighting, no column is taken for a tally unless it is called one.
    tallied = frequency is not None or found.last is None
    columns = [
        *([Column("frequency", "number", frequency, required=False)] if tallied else []),
        Column("lost", "count", headers.get("lost"), required=False, blank=0.0),
        *(Column(k, "covariate", headers.get(k), k in traits) for k in (*traits, *optional)),
    ]
    table = _animals(frame, sheet, found, columns, lost)
    kept = sheet.rows[found.rows].get_indexer(table.frame.index)
    animals, removed = table.numbers("frequency", 1.0), table.numbers("lost", 0.0)
    table.require(animals % 1 == 0, "frequency", "is not a whole number of animals. Correct it.")
    table.require(removed <= 1, "lost", "is not 0 or 1. Give those lost a row of their own.")
    removed, animals = np.maximum(removed, animals < 0), np.abs(animals)  # as MARK marks a loss
    times, cells = _times(occasions, found, sheet.name), found.cells[kept]
    surveyed = np.any(cells != ".", axis=0)
    skipped = ", ".join(f"{time:g}" for time in times[~surveyed])
    times, cells = times[surveyed], cells[:, surveyed]
    names = _states(cells, np.maximum(animals, 1), states, sheet, found.rows[kept])
    letters = np.full(cells.shape, UNSEEN)
    for symbol, name in zip(_SYMBOLS[1:], names, strict=False):
        letters[cells == name] = symbol
    if not 2 <= len(times) <= _MOST_OCCASIONS:
        raise DataError(
            f"{sheet.name} has {len(times)} occasions, and needs 2 to {_MOST_OCCASIONS}. Give "
            "each survey one."
        )
    if (unseen := np.all(letters == UNSEEN, axis=1)).any():
        raise DataError(
            f"{sheet.name}, row {table.frame.index[unseen.argmax()]}: this animal was never seen. "
            "Correct its history, or remove the row."
        )
    columns_read = table.source.account.partition("history (")[2].partition(")")[2]
    account = (
        f"Read {animals.sum():,.0f} animals in {len(table):,} rows: {found.origin}; {len(times)} "
        f"occasions ({times[0]:g} to {times[-1]:g}{f', without {skipped}' if skipped else ''})"
        + (f"; states {', '.join(names)}" if len(names) > 1 else "")
        + (f"; {animals @ removed:,.0f} lost on capture" if removed.any() else "")
        + columns_read
    )
    history = np.ascontiguousarray(letters).view(f"U{len(times)}").ravel().astype(object)
    checked = table.frame.assign(history=history, frequency=animals, lost=removed)
    whole = Table(checked, replace(table.source, account=account), sheet.found)
    return Histories(whole, times.tolist(), bool(found.times) or occasions is not None, names)
