"""Whatever a user holds, as a DataFrame."""

import os
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.datasets import limits
from allee.datasets.files import read
from allee.datasets.table import Data


def as_frame(data: Data) -> pd.DataFrame:
    """Any data as a DataFrame, so that a file need be read only once. Do not modify it."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read(data)
    if isinstance(data, pd.Series):
        frame = data.to_frame("values" if data.name in (None, "") else data.name)
        frame.attrs = {**data.attrs, "from_series": True}
        return frame
    if isinstance(data, Mapping):
        return _from_columns(data)
    return _from_other_library(data)


def _from_columns(data: Mapping[str, Any]) -> pd.DataFrame:
    try:
        index = [0] if all(map(np.isscalar, data.values())) else None
        frame = pd.DataFrame(dict(data), index=index)
    except (ValueError, TypeError, OverflowError) as error:
        sizes = [
            f"{header!r} has {len(cells)}"
            for header, cells in data.items()
            if isinstance(cells, Sized)
            and not isinstance(cells, str)
            and getattr(cells, "shape", None) != ()
        ]
        raise DataError(
            f"The columns do not form a table ({', '.join(sizes) or error}). "
            "Give each a flat list of the same length."
        ) from None
    # A column taken from a simulated table carries the mark, and pandas would drop it here.
    if any(isinstance(c, pd.Series) and c.attrs.get("simulated") for c in data.values()):
        frame.attrs["simulated"] = True
    return frame


def _from_other_library(data: Any) -> pd.DataFrame:
    """A table or column of polars, pyarrow, or another library that narwhals knows."""
    import narwhals

    table = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.head(limits.ROWS + 1).collect()
    if isinstance(table, narwhals.Series):
        limits.check_size("the data", len(table), 1)
        return as_frame(pd.Series(table.to_list(), name=table.name))
    if not isinstance(table, narwhals.DataFrame):
        raise DataError(
            "The data must be a table (pandas, polars or pyarrow), a Series, a dict of columns or "
            f"the path of a file; got {type(data).__name__}."
        )
    limits.check_size("the data", len(table), 1)
    # Through lists, since polars needs pyarrow to make a pandas table itself.
    frame = pd.DataFrame(table.to_dict(as_series=False))
    for header, dtype in table.schema.items():
        if dtype in (narwhals.Categorical, narwhals.Enum):
            frame[header] = frame[header].astype("category")
    return frame
