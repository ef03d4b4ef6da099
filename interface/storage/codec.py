"""Results to and from strict JSON, with every number kept to the last bit.

Lists, strings, finite numbers and null stand for themselves. Anything else is an object whose
"type" says what it is. The fields of the package's own classes are those of `schema`.
"""

import contextlib
import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, quietly
from allee.common.notes import Level, Note
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.formula_text import Version1Formula
from allee.storage.checks import DamageError, check_field, check_whole
from allee.storage.kinds import class_of, kind_of, record_of
from allee.storage.schema import LIKELIHOOD_FIELDS

_NUMERIC = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
_MOST_ROWS = 10**8


class UnknownContentError(DataError):
    """A file holds a type or field that is not known here. The message follows the file's name."""


def _encode_cells(cells: Any) -> dict[str, Any]:
    """A flat array, column or index. JSON has no inf or NaN, so those are written as text."""
    dtype = _NUMERIC.get(cells.dtype.kind) if isinstance(cells.dtype, np.dtype) else None
    values = cells.tolist()
    if dtype == "float64":
        values = [value if math.isfinite(value) else str(value) for value in values]
    return {"dtype": dtype or "object", "values": values if dtype else encode(values)}


def _decode_cells(node: Mapping[str, Any]) -> Any:
    if node["dtype"] == "object":
        # pandas would take an empty list for floats.
        return decode(node["values"]) or np.array([], dtype=object)
    if node["dtype"] not in _NUMERIC.values():
        raise DataError(f"unknown dtype {node['dtype']!r}")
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
        if len(range(*node["range"])) > _MOST_ROWS:
            raise DamageError("has more rows than any result")
        return pd.RangeIndex(*node["range"], name=names[0])
    levels = [_decode_cells(level) for level in node["levels"]]
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0], tupleize_cols=False)
    return pd.MultiIndex.from_arrays(levels, names=names)


def _encode_object(value: Any) -> dict[str, Any]:
    kind, name = kind_of(value), type(value).__name__
    if kind is None and isinstance(value, Likelihood | Fit):
        raise ArgumentError(
            f"{name} is not registered, so a file of it could not be loaded. Call allee.register "
            "first, with a FitModel for the likelihood or a FitKind that lists the class in "
            "`saved` under a name of its own.",
            code="not-registered",
        )
    if kind is None:
        raise ArgumentTypeError(f"A {name} cannot be saved; save takes the package's results.")
    if isinstance(value, Likelihood):
        attributes = {field: field for field in LIKELIHOOD_FIELDS}
    else:
        attributes = record_of(kind).fields
    fields = {field: encode(getattr(value, each)) for field, each in attributes.items()}
    if isinstance(value, Likelihood) and isinstance(value.options.get("formula"), Version1Formula):
        fields["formula_version"] = 1
    return {"type": kind, "fields": fields}


def encode(value: Any) -> Any:
    """`value` as data that `json.dumps` takes with ``allow_nan=False``."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if isinstance(value, Note):
        said = {"code": value.code, "level": value.level.name.lower(), "concerns": value.concerns}
        return {"type": "message", **said, "parts": encode(list(value.parts))}
    if value is ...:  # an option that is named without a value
        return {"type": "unset"}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple) and kind_of(value) is None:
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
    return _encode_object(value)


def _rebuild_likelihood(cls: Any, fields: dict[str, Any]) -> Likelihood:
    if fields.get("formula_version") == 1:
        fields["options"]["formula"] = Version1Formula(fields["options"]["formula"])
    with quietly():  # given when fitted
        likelihood = cls(fields["table"], fields["model"], **fields["options"])
    if likelihood.names != fields["names"]:
        raise DataError(f"its parameters are {fields['names']}, not {likelihood.names}")
    if np.array_equal(likelihood.response, fields["response"]):
        return likelihood
    if np.shape(fields["response"]) != likelihood.response.shape:  # compiled code would overrun it
        raise DamageError("is not that of its table", "response")
    return likelihood.with_response(fields["response"])


@contextlib.contextmanager
def _within(field: str) -> Iterator[None]:
    """Let whatever goes wrong say that it was in this field."""
    try:
        yield
    except UnknownContentError:
        raise
    except DamageError as error:
        raise DamageError(error.problem, field, *error.fields) from error
    except Exception as error:  # every kind of error comes out of damaged values
        raise DamageError(
            f"cannot be read ({type(error).__name__}: {error})"[:300], field
        ) from error


def _decode_object(kind: str, written: Mapping[str, Any]) -> Any:
    cls = class_of(kind)
    if cls is None:
        raise UnknownContentError(
            f"holds a {kind!r}, which is not registered. If that is a model of your own, call "
            "allee.register with it before loading. Otherwise upgrade allee, or the file is "
            "damaged.",
            code="not-registered",
        )
    fields = {}
    for name, node in written.items():
        with _within(name):
            fields[name] = decode(node)
    if issubclass(cls, Likelihood):
        return _rebuild_likelihood(cls, fields)
    record = record_of(kind)
    if unknown := sorted(fields.keys() - record.fields.keys()):
        raise UnknownContentError(
            f"holds a {kind} with {', '.join(unknown)}, which this release would lose. Upgrade "
            "allee, or the file is damaged."
        )
    fields = {**copy.deepcopy(record.optional), **fields}
    taken = {k: attribute for k, attribute in record.fields.items() if k not in record.derived}
    for name, attribute in taken.items():
        if name not in fields:
            raise DamageError("is missing", name)
        with _within(name):
            check_field(cls, attribute, fields[name])
    found = cls(**{attribute: fields[name] for name, attribute in taken.items()})
    check_whole(found)
    return found


def decode(node: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(node, list):
        return [decode(item) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "float":
            return float(node["value"])
        case "message":
            level = Level[node.get("level", "information").upper()]
            parts, concerns = decode(node["parts"]), node.get("concerns", "")
            return Note(*parts, code=node["code"], level=level, concerns=concerns)
        case "unset":
            return ...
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
            for place, cells in columns.items():
                if isinstance(cells, list) and any(isinstance(cell, Note) for cell in cells):
                    frame[place] = pd.Series(cells, frame.index, dtype=object)  # keeps the options
            frame.columns, frame.attrs = _decode_index(node["columns"]), decode(node["attrs"])
            return frame
    return _decode_object(node["type"], node["fields"])
