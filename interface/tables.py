"""Choosing a table's rows."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from allee.common.errors import DataError
from allee.common.wording import shown
from allee.datasets.files import marked_simulated
from allee.datasets.meaning.sheet import filled_down
from allee.datasets.table import Column
from allee.datasets.words.headers import candidates, listed


def _label(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return "" if pd.isna(cell) else str(int(cell)) if whole else " ".join(str(cell).split())


def _matches(cells: pd.Series, value: Any) -> pd.Series:
    if cells.dtype.kind in "iuf":
        with contextlib.suppress(ValueError, OverflowError):
            return cells == float(value)
    # Folded, so that a row typed "North" is not silently dropped from those of "north".
    return cells.map(_label).str.casefold() == _label(value).casefold()


def select(frame: pd.DataFrame, where: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The rows that have one of the values given for each column. The provenance says so."""
    if not where:
        return frame
    name, headers = frame.attrs["name"], [str(header) for header in frame.columns]
    keep = pd.Series(True, frame.index)
    for header, values in where.items():
        found = candidates(headers, Column(header, "label", header))
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise DataError(f"{name} has {problem} {shown(header)} to select by. {listed(headers)}")
        cells, chosen = frame.iloc[:, found[0]], pd.Series(False, frame.index)
        written = [_label(cell) or None for cell in cells]
        if cells.dtype.kind not in "iuf" and (labels := filled_down(written)) != written:
            # Each group is named only on its first row, as merged cells are exported.
            frame, cells = frame.copy(), pd.Series(labels, frame.index)
            frame.isetitem(found[0], cells)
        for value in values:
            if not (rows := _matches(cells, value)).any():
                present = list(dict.fromkeys(filter(None, cells.map(_label))))
                raise DataError(
                    f"No row of {name} has {shown(value)} in column {shown(header)}. It holds "
                    f"{', '.join(map(shown, present[:12]))}{', ...' if len(present) > 12 else ''}."
                )
            chosen |= rows
        keep &= chosen
    wanted = " and ".join(f"{k} is {' or '.join(map(_label, v))}" for k, v in where.items())
    if not keep.any():
        raise DataError(f"{name} has no row where {wanted}.")
    selected, reading = frame[keep].copy(), frame.attrs.get("reading", {})
    note = f"Only the {keep.sum()} of {len(frame)} rows where {wanted} are used."
    selected.attrs = {
        **frame.attrs,
        "simulated": marked_simulated(frame),
        "reading": {**reading, "notes": [*reading.get("notes", ()), note]},
    }
    return selected
