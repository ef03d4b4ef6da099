"""The one reader behind every fit and command."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from allee.datasets.errors import AlleeWarning, DataError
from allee.datasets.table import Column, Data, Source, Table


def read_table(data: Data, columns: Sequence[Column]) -> Table:
    """Read the wanted columns from a DataFrame, a dict of columns or a file, and check them."""
    if isinstance(data, str | os.PathLike):
        raw, name = pd.read_csv(data), Path(data).name
        raw.index += 2
    else:
        raw = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
        name = raw.attrs.get("name", "the data")
    headers, cells = {}, {}
    for column in columns:
        header = column.header or column.name
        if header in raw.columns:
            headers[column.name] = header
            cell = raw[header]
            cells[column.name] = cell if column.blank is None else cell.fillna(column.blank)
        elif column.required or column.header:
            raise DataError(f"{name} has no column {header!r}; found {list(raw.columns)}.")
    frame = pd.DataFrame(cells).dropna()
    notes = (f"{len(raw) - len(frame)} rows with a missing value were left out.",)
    notes = notes if len(frame) < len(raw) else ()  # type: ignore[assignment]
    for note in notes:
        warnings.warn(note, AlleeWarning, stacklevel=3)
    if frame.empty:
        raise DataError(f"{name} has no complete rows.")
    units = raw.attrs.get("units", {})
    source = Source(
        name,
        raw.attrs.get("simulated", False),
        raw.attrs.get("citation", ""),
        headers,
        {ours: units[theirs] for ours, theirs in headers.items() if theirs in units},
        notes,
    )
    table = Table(frame, source)
    for column in columns:
        if column.name in table and column.kind in ("count", "number", "time"):
            frame[column.name] = values = table.numbers(column.name)
            if column.kind == "count":
                whole = (values >= 0) & (values == np.round(values))
                table.require(whole, column.name, "is not a count. Use whole numbers from 0.")
            if column.minimum is not None:
                table.require(values >= column.minimum, column.name, f"is below {column.minimum}.")
    return table
