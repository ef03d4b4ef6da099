"""Results to and from strict JSON, with every number kept to the last bit.

Lists, strings, finite numbers and null stand for themselves. Anything else is an object whose
"type" says what it is.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.datasets.errors import AlleeWarning
from allee.estimation.core.likelihood import Likelihood
from allee.storage.kinds import class_of, kind_of

_NUMERIC = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


def _encode_cells(cells: Any) -> dict[str, Any]:
    """A flat array, column or index. JSON has no inf or NaN, so those are written as text."""
    dtype = _NUMERIC.get(cells.dtype.kind) if isinstance(cells.dtype, np.dtype) else None
    values = cells.tolist()
    if dtype == "float64":
        values = [value if math.isfinite(value) else str(value) for value in values]
    return {"dtype": dtype or "object", "values": values if dtype else encode(values)}


def _decode_cells(node: Mapping[str, Any]) -> Any:
    if node["dtype"] == "object":
        return decode(node["values"])
    if node["dtype"] not in _NUMERIC.values():
        raise ValueError(f"unknown dtype {node['dtype']!r}")
    return np.array(node["values"], dtype=node["dtype"])


def _encode_index(index: pd.Index) -> dict[str, Any]:
    names = encode(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return {"names": names, "levels": [_encode_cells(level) for level in levels]}


def _decode_index(node: Mapping[str, Any]) -> pd.Index:
    names = decode(node["names"])
    if "range" in node:
        return pd.RangeIndex(*node["range"], name=names[0])
    levels = [_decode_cells(level) for level in node["levels"]]
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0], tupleize_cols=False)
    return pd.MultiIndex.from_arrays(levels, names=names)


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Likelihood):
        names = ["table", "model", "options", "names", "response"]
    elif isinstance(value, tuple):
        names = list(value._fields)  # type: ignore[attr-defined]
    else:
        names = [field.name for field in dataclasses.fields(value)]
    return {name: getattr(value, name) for name in names}


def encode(value: Any) -> Any:
    """`value` as data that `json.dumps` takes with ``allow_nan=False``."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if kind := kind_of(value):
        return {"type": kind, "fields": {k: encode(v) for k, v in _fields(value).items()}}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": [[encode(k), encode(v)] for k, v in value.items()]}
    if isinstance(value, np.ndarray):
        return {"type": "array", "shape": list(value.shape), **_encode_cells(value.ravel())}
    if isinstance(value, pd.Series):
        labels = {"name": encode(value.name), "index": _encode_index(value.index)}
        return {"type": "series", **labels, **_encode_cells(value)}
    if isinstance(value, pd.DataFrame):
        return {
            "type": "frame",
            "index": _encode_index(value.index),
            "columns": _encode_index(value.columns),
            "data": [_encode_cells(column) for _, column in value.items()],
            "attrs": encode(value.attrs),
        }
    if isinstance(value, pd.Timestamp):  # as a row label
        return {"type": "timestamp", "value": value.isoformat()}
    raise TypeError(f"A {type(value).__name__} cannot be saved; save takes the package's results.")


def _rebuild_likelihood(cls: Any, fields: dict[str, Any]) -> Likelihood:
    with warnings.catch_warnings(action="ignore", category=AlleeWarning):  # given when fitted
        likelihood = cls(fields["table"], fields["model"], **fields["options"])
    if likelihood.names != fields["names"]:
        raise ValueError(f"its parameters are {fields['names']}, not {likelihood.names}")
    if np.array_equal(likelihood.response, fields["response"]):
        return likelihood
    return likelihood.with_response(fields["response"])


def decode(node: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(node, list):
        return [decode(item) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "float":
            return float(node["value"])
        case "timestamp":
            return pd.Timestamp(node["value"])
        case "tuple":
            return tuple(decode(node["items"]))
        case "mapping":
            return dict(decode(node["items"]))
        case "array":
            return np.asarray(_decode_cells(node)).reshape(node["shape"])
        case "series":
            index, name = _decode_index(node["index"]), decode(node["name"])
            return pd.Series(_decode_cells(node), index, name=name)
        case "frame":
            columns = dict(enumerate(map(_decode_cells, node["data"])))
            frame = pd.DataFrame(columns, _decode_index(node["index"]))
            frame.columns, frame.attrs = _decode_index(node["columns"]), decode(node["attrs"])
            return frame
    cls, fields = class_of(node["type"]), {k: decode(v) for k, v in node["fields"].items()}
    return _rebuild_likelihood(cls, fields) if issubclass(cls, Likelihood) else cls(**fields)
