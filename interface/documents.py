"""Results as JSON, as CSV and as the plain block of a saved file, from their descriptions."""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Summarised, basis_of
from allee.common.description import attributes, description_of
from allee.common.notes import Spelling, distinct, in_python, spell


def _numbered(table: pd.DataFrame) -> bool:
    """Whether the row labels only count the rows."""
    return table.index.name is None and table.index.dtype.kind in "iu"


def plain(value: Any, spelling: Spelling = in_python, infinity: str = "inf") -> Any:
    """`value` as strict JSON holds it: infinities as text, and null for what is missing."""
    each = partial(plain, spelling=spelling, infinity=infinity)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return infinity if value > 0 else f"-{infinity}"
    if isinstance(value, str):
        return spell(value, spelling)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, pd.DataFrame):
        rows = value.to_dict("records") if _numbered(value) else value.to_dict("index")
        return each(rows)
    if isinstance(value, Mapping | pd.Series):
        return {str(key): each(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [each(item) for item in value]
    if isinstance(value, Summarised):
        return each(describe(value))
    if dataclasses.is_dataclass(value):
        return each(vars(value))
    return None if pd.isna(value) else str(value)


def _sources(result: Any) -> list[Any]:
    return [result.source] if hasattr(result, "source") else list(getattr(result, "sources", ()))


def _saved_name(result: Any) -> str | None:
    from allee.storage.kinds import kind_of  # late, since it loads every kind of result

    return kind_of(result)


def describe(result: Any) -> dict[str, Any]:
    """Everything in a result's summary, by name."""
    own, sources = description_of(result), _sources(result)
    document = {
        "result": own.kind or _saved_name(result),
        **own.facts,
        "simulated": any(source.simulated for source in sources),
        "doubts": basis_of(result).doubts,
        "notes": getattr(result, "notes", []),
        **own.details(),
    }
    document.setdefault("sources", sources)
    return document


def main_table(result: Any) -> pd.DataFrame:
    """The table that a spreadsheet's user would want, with the marks that must go with it."""
    table = description_of(result).table()
    unnamed = table.index.name is None and not _numbered(table)
    table = table.rename_axis("name") if unnamed else table.copy()
    judged = getattr(result, "basis", None) or getattr(result, "solution", result)
    if not getattr(judged, "converged", True):
        table["converged"] = "NOT CONVERGED"
    table.attrs = {"simulated": any(source.simulated for source in _sources(result))}
    return table


def estimates(result: Any) -> dict[str, Any]:
    """The block of a saved file that is for readers in other languages, and is never read back.

    It holds only what the result already knows, so there are no profile intervals. R's jsonlite
    reads "Inf" as a number, and null as NA.
    """
    basis, own = basis_of(result), description_of(result)
    block = {
        "result": own.kind or _saved_name(result),
        **attributes(basis, "simulated", "converged", "plug_in", "doubts"),
        "data": list(dict.fromkeys(source.name for source in basis.sources)),
        **own.facts,
        "table": own.estimates,
        "notes": own.saved_notes or distinct([*getattr(result, "notes", ()), *basis.notes]),
    }
    return dict(plain(block, infinity="Inf"))
