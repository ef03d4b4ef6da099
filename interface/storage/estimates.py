"""The plain block of a saved file: named estimates, for a reader in any language.

It is written for others and never read back. It holds only what the result already knows, so
there are no profile intervals.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from allee.common.basis import basis_of
from allee.common.description import attributes, description_of
from allee.common.notes import distinct
from allee.storage.kinds import kind_of


def _plain(value: Any) -> Any:
    """Strict JSON with no wrappers. R's jsonlite reads "Inf" as a number, and null as NA."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return value if isinstance(value, int | float | None) else str(value)


def estimates(result: Any) -> dict[str, Any]:
    """The block for one result, ready for `json.dumps`."""
    basis, own = basis_of(result), description_of(result)
    return _plain(
        {
            "result": own.kind or kind_of(result),
            **attributes(basis, "simulated", "converged", "plug_in", "doubts"),
            "data": list(dict.fromkeys(source.name for source in basis.sources)),
            **own.facts,
            "table": own.estimates,
            "notes": own.saved_notes or distinct([*getattr(result, "notes", ()), *basis.notes]),
        }
    )
