"""A result as data, from which its JSON, its CSV, its saved estimates and its report are made."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

# Thousands of draws belong in a saved file; `basis` and `source` are opened out instead.
_LEFT_OUT = ("per_draw", "fits", "links", "basis", "source", "own_draws", "wider_draws")
# The properties that are read from a result that does not describe itself.
_USUAL = (
    *("verdict", "probability", "band", "mc_error", "ultimate", "horizon", "reached", "unit"),
    *("median", "cautious", "share_unreachable", "probability_of_growth"),
)


BESIDE = "beside-answer"
"""The code of a further sentence of a `Finding` that belongs on a report's first screen."""


class Finding(NamedTuple):
    """A question, its answer in a word or a number, and the same in full, the gist first."""

    question: str
    brief: str
    sentences: list[str]


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a result says of itself, besides its basis. It must be cheap to make.

    Attributes
    ----------
    estimates, facts
        Its chief numbers, each a `row`, and what is needed to read them, such as the horizon.
    details
        Gives the rest of its JSON, which may take work; see `fields_of`.
    table
        Gives the table that a spreadsheet's user would want.
    finding, method
        Its answer for the top of a report, and its sentences for the methods.
    kind
        What it is, in a word or two. By default the name under which its class is saved.
    saved_notes
        What stands in for its notes in a saved file, if they take work to find.
    """

    details: Callable[[], Mapping[str, Any]]
    table: Callable[[], pd.DataFrame]
    estimates: Sequence[Mapping[str, Any]] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    finding: Finding = field(default_factory=lambda: Finding("", "", []))
    method: str = ""
    kind: str = ""
    saved_notes: tuple[str, ...] = ()


def row(name: str, estimate: Any, **more: Any) -> dict[str, Any]:
    """One estimate, with anything more that is known of it, such as its interval."""
    return {"name": name, "estimate": estimate, **more}


def rows(table: pd.DataFrame, estimate: str = "estimate") -> list[dict[str, Any]]:
    """A row for each label of `table`, whose column `estimate` is the chief number."""
    records = table.rename(columns={estimate: "estimate"}).to_dict("records")
    pairs = zip(table.index, records, strict=True)
    return [{"name": name, "estimate": record["estimate"], **record} for name, record in pairs]


def attributes(result: Any, *names: str) -> dict[str, Any]:
    """These attributes of a result, by name."""
    return {name: getattr(result, name) for name in names}


def fields_of(result: Any, *properties: str) -> dict[str, Any]:
    """A dataclass's headline, these properties and its fields. Its draws are only counted."""
    fields = attributes(result, *(each.name for each in dataclasses.fields(result)))
    found = {"headline": result.headline()} if hasattr(result, "headline") else {}
    found |= attributes(result, *properties)
    found |= {name: value for name, value in fields.items() if name not in _LEFT_OUT}
    for name in ("draws", "replicates"):
        if isinstance(fields.get(name), pd.DataFrame | tuple):
            found[name] = len(fields[name])
    if basis := fields.get("basis"):
        found |= attributes(basis, "estimated", "assumed", "converged", "plug_in")
        found["notes"] = list(dict.fromkeys([*result.notes, *basis.notes]))
    return found


def by_its_fields(result: Any, *properties: str, **stated: Any) -> Description:
    """The description whose details are `fields_of` a result, and whose table is its ``table``.

    Any attribute of `Description` may be `stated`.
    """
    usual = {"details": lambda: fields_of(result, *properties), "table": lambda: result.table}
    return Description(**{**usual, **stated})


def undescribed(result: Any) -> Description:
    """The description of a result that gives none: its fields, and its ``curve`` or ``table``."""
    return Description(
        details=lambda: fields_of(result, *(name for name in _USUAL if hasattr(result, name))),
        table=lambda: result.curve if hasattr(result, "curve") else result.table,
    )


def description_of(result: Any) -> Description:
    """Any result's description. Its ``document()`` or ``main_table()``, if it has one, prevails."""
    own = result.as_data() if hasattr(result, "as_data") else undescribed(result)
    return dataclasses.replace(
        own,
        details=getattr(result, "document", own.details),
        table=getattr(result, "main_table", own.table),
    )
