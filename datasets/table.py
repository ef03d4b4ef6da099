"""A checked table, and where it came from."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from allee.common.basis import Source
from allee.common.errors import DataError


class OtherTable(Protocol):
    """A table of polars, pyarrow or another library."""

    @property
    def columns(self) -> Any: ...


Data: TypeAlias = pd.DataFrame | pd.Series | OtherTable | Mapping[str, Any] | str | os.PathLike[str]
NUMERIC = ("count", "number", "time")


def name_rows(labels: list[Any]) -> str:
    """The first ten of these rows, for a message."""
    shown = ", ".join(map(str, labels[:10]))
    if len(labels) > 10:
        shown += ", ..."
    return f"rows {shown}" if len(labels) > 1 else f"row {shown}"


@dataclass(frozen=True)
class Column:
    """One column that a fit wants.

    Attributes
    ----------
    kind
        ``count``: whole and not negative, yes/no read as 1/0. ``number``: finite.
        ``time``: a number, or dates, which become decimal years. ``label``: text.
        ``covariate``: numbers if every cell is one, otherwise text.
    header
        The user's name for it, if they gave one. It must then exist, even if not `required`.
        A number that is no header stands for that value in every row. Several labels are joined,
        and several counts added up.
    minimum
        Smallest allowed value of a ``number``.
    blank
        What an empty cell means. By default it is missing, and its row is left out and reported.
    """

    name: str
    kind: Literal["count", "number", "time", "label", "covariate"] = "number"
    header: str | float | Sequence[str] | None = None
    required: bool = True
    minimum: float | None = None
    blank: float | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under our names, indexed by the row labels that the user sees.

    `found` holds all the user's headers, wanted or not, for error messages.
    """

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    found: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def numbers(self, column: str, default: float | None = None) -> NDArray[np.float64]:
        """A column as floats, or `default` in every row if the table lacks it."""
        if default is not None and column not in self:
            return np.full(len(self), default, dtype=float)
        return np.array(self.frame[column], dtype=float)

    def require(self, holds: ArrayLike, column: str, problem: str) -> None:
        """Raise a `DataError` at the first row where `holds` is false.

        `problem` follows the cell's value, and ends with the remedy.
        """
        bad = np.flatnonzero(~np.asarray(holds, dtype=bool))
        if bad.size == 0:
            return
        value = self.frame[column].iloc[bad[0]]
        shown = f"{value:.10g}" if isinstance(value, float) else str(value)
        more = f" ({bad.size} rows have this fault.)" if bad.size > 1 else ""
        raise DataError(
            f"{self.source.name}, row {self.frame.index[bad[0]]}, "
            f"column {self.source.headers.get(column, column)!r}: {shown} ",
            problem,
            more,
        )
