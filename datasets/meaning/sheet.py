"""A table on its way through the stages of reading, with what they have to report."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.notes import Note, Piece
from allee.datasets.words.headers import words
from allee.datasets.words.numerals import is_missing, readings, tidy
from allee.datasets.words.vocabulary import IDENTIFYING


def label_of(cell: Any) -> str:
    """A cell as the name of a group."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", " ".join(tidy(str(cell)).split()))


def filled_down(labels: list[str | None]) -> list[str | None]:
    """The labels, each carried down its group if they are written only on a group's first row.

    That is how merged cells are exported. It shows in that no label comes twice, and most are
    followed by an empty cell.
    """
    starts = [i for i, label in enumerate(labels) if label is not None]
    if starts[:1] != [0] or len({labels[i] for i in starts}) < max(len(starts), 2):
        return labels
    lengths = np.diff([*starts, len(labels)])
    if 2 * np.count_nonzero(lengths > 1) <= len(starts):
        return labels
    return [labels[i] for i in np.repeat(starts, lengths)]


def _glanced(cell: Any) -> float:
    return _first_reading(cell) if isinstance(cell, str) else _first_reading.__wrapped__(cell)


@lru_cache(maxsize=4096)
def _first_reading(cell: Any) -> float:
    return next((x for x in readings(cell) if x is not None), math.nan)


class Origin(NamedTuple):
    """How a column that is not the user's was made: in words, and from which of theirs."""

    text: str
    positions: tuple[int, ...] = ()


class Sheet:
    """The user's columns, and the part that each has been given so far.

    Attributes
    ----------
    headers, columns, rows
        Each column's header and cells, and each row's label. A named index counts as a column.
    found
        The headers as the user gave them.
    roles
        The position of the column that stands for each of ours.
    made
        The origin of each column that a stage has added, by position.
    notes, cautions
        What reading did. Cautions are the notes that deserve a warning.
    reading
        The options given to `read`, and what it inferred.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self.name = str(frame.attrs.get("name", "the data"))
        self.reading = frame.attrs.get("reading", {})
        self.from_series = bool(frame.attrs.get("from_series"))
        self.notes: list[str] = list(self.reading.get("notes", ()))
        self.cautions: list[str] = list(self.reading.get("cautions", ()))
        units = frame.attrs.get("units")
        self.units = dict(units) if isinstance(units, Mapping) else {}
        self._groups: dict[int, tuple[NDArray[np.intp], list[str]]] = {}
        self.roles: dict[str, int] = {}
        self.made: dict[int, Origin] = {}
        self.headers = [str(header) for header in frame.columns]
        self.columns = [series.array for _, series in frame.items()]
        self.index = index = frame.index
        for level, name in enumerate(index.names):
            if name not in (None, "row") and str(name) not in self.headers:
                self.headers.append(str(name))
                self.columns.append(index.get_level_values(level).array)
        self.found = tuple(self.headers)
        if not index.is_unique:
            self.rows = pd.RangeIndex(len(index))
        elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "iu":
            self.rows = index.rename(None)
        else:
            self.rows = pd.Index([str(label) for label in index])

    def caution(self, *parts: Piece, code: str = "") -> None:
        self.cautions.append(Note(*parts, code=code))

    def add(self, name: str, cells: Any, text: str, positions: Iterable[int] = ()) -> None:
        """Make a column to stand for `name`; `text` and `positions` are its `Origin`."""
        self.roles[name] = len(self.headers)
        self.made[len(self.headers)] = Origin(text, tuple(positions))
        self.headers.append(name)
        self.columns.append(pd.Series(cells).array)

    def drop_rows(self, positions: Sequence[int]) -> None:
        keep = np.delete(np.arange(len(self.rows)), positions)
        self.rows, self.index = self.rows[keep], self.index[keep]
        self.columns = [column[keep] for column in self.columns]
        self.forget_groups()

    def forget_groups(self) -> None:
        """For whatever changes the rows, or the positions of the columns."""
        self._groups.clear()

    def join(self, name: str, positions: Sequence[int]) -> None:
        """Let the groups that these columns make together stand for `name`."""
        if len(positions) == 1:
            self.roles[name] = positions[0]
            return
        rows = zip(*(filled_down(self.labels(j)) for j in positions), strict=True)
        joined = [None if None in row else ", ".join(row) for row in rows]
        origins = self.origins(positions)
        text = " and ".join(repr(self.headers[j]) for j in origins)
        self.add(name, np.array(joined, dtype=object), text, origins)

    def origins(self, positions: Iterable[int]) -> list[int]:
        """These positions, with each column that a stage made replaced by the user's own."""
        return [
            k for j in positions for k in (self.made[j].positions or [j] if j in self.made else [j])
        ]

    @property
    def is_census(self) -> bool:
        return {"time", "count"} <= self.roles.keys()

    def unused(self) -> list[int]:
        """The positions of the user's columns that have no part."""
        used = {*self.roles.values(), *self.made}
        used.update(j for origin in self.made.values() for j in origin.positions)
        return [j for j in range(len(self.headers)) if j not in used]

    def glance(self, position: int) -> NDArray[np.float64]:
        """A column's numbers, with NaN for all else: to judge what it holds, never to fit."""
        cells = self.columns[position]
        if cells.dtype.kind in "iufb":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.array([_glanced(cell) for cell in cells.tolist()], dtype=float)
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def holds_numbers(self, position: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        numbers = np.count_nonzero(np.isfinite(self.glance(position)))
        return bool(2 * numbers > np.count_nonzero(pd.notna(self.columns[position])))

    def holds_counts(self, position: int) -> bool:
        """Whether a column holds numbers, all whole and none below 0."""
        values = self.glance(position)
        values = values[np.isfinite(values)]
        return self.holds_numbers(position) and bool(np.all((values >= 0) & (values % 1 == 0)))

    def labels(self, position: int) -> list[str | None]:
        """A column as names of groups, with None where a cell is missing."""
        cells = self.columns[position].tolist()
        return [None if is_missing(cell) else label_of(cell) for cell in cells]

    def _grouped(self, position: int) -> tuple[NDArray[np.intp], list[str]]:
        if position not in self._groups:
            codes, names = pd.factorize(np.array(filled_down(self.labels(position)), dtype=object))
            self._groups[position] = codes, list(names)
        return self._groups[position]

    def names(self, position: int) -> list[str]:
        """The groups that a column names, in the order in which they first come."""
        return self._grouped(position)[1]

    def codes(self, position: int) -> NDArray[np.intp]:
        """Each row's place among those `names`, or -1 if it has none."""
        return self._grouped(position)[0]

    def groups(self, position: int | None) -> list[NDArray[np.intp]]:
        """The rows of each group that a column names; all the rows as one, if there is none."""
        if position is None:
            return [np.arange(len(self.rows))]
        codes = self.codes(position)
        return [rows for code, rows in pd.Series(codes).groupby(codes).indices.items() if code >= 0]

    def identifies(self, position: int) -> bool:
        """Whether a header is like "ring" or "nest id"."""
        return not IDENTIFYING.isdisjoint(words(self.headers[position]))
