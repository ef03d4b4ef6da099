"""The keys that name a table of data, and the counts of ``[red_list]`` and ``[screen]``."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from allee import datasets
from allee.common.errors import DataError
from allee.estimation.census.reader import COLUMNS
from allee.study import checks as c
from allee.study.spelling import READING
from allee.tables import select


def _cell(value: Any, place: str) -> Any:
    return value if value == "" else c.scalar(value, place)


def _header(value: Any, place: str) -> Any:
    return c.list_of(c.text)(value, place) if isinstance(value, list) else c.scalar(value, place)


OF_A_FILE = dict.fromkeys(READING, c.text) | {"day_first": c.flag, "codes": c.named(c.named(_cell))}


def table_keys(columns: Iterable[str]) -> dict[str, c.Check]:
    """The keys that name a table with these columns of ours, and say how to read it."""
    return {
        "file": c.text,
        "bundled": c.text,
        "columns": c.table(dict.fromkeys(columns, _header)),
        "where": c.named(c.list_of(c.scalar)),
        **OF_A_FILE,
    }


OWN_COUNTS = table_keys(COLUMNS)
"""The keys by which such a table names its own counts, as a ``[data.NAME]`` would."""


def check_counts(entry: Mapping[str, Any], place: str, required: bool) -> None:
    """Refuse keys of `OWN_COUNTS` that do not go together."""
    named = [key for key in ("file", "bundled", "data") if key in entry]
    if len(named) > 1:
        raise DataError(f"{place} has both {named[0]} and {named[1]}. Keep one.")
    if required and not named:
        raise DataError(f'{place} needs its counts. Add file = "counts.csv".')
    usable = {"file": OWN_COUNTS.keys(), "bundled": OWN_COUNTS.keys() - OF_A_FILE.keys()}
    if idle := entry.keys() & OWN_COUNTS.keys() - set(usable.get("".join(named), ())):
        raise DataError(f"{place}.{min(idle)} is for a file named in {place}. Leave it out.")


def own_counts(settings: Mapping[str, Any], own_files: Collection[str] = ()) -> pd.DataFrame | Path:
    """The rows of the file or bundled table that `settings` names.

    A file with an ending among `own_files` is no table, and its path is given instead.
    """
    file, where = settings.get("file"), settings.get("where", {})
    if file is None:
        return select(datasets.load(settings["bundled"]), where)
    reading = {key: settings[key] for key in OF_A_FILE if key in settings}
    if file.suffix.lower() not in own_files:
        return select(datasets.read(file, **reading), where)
    if idle := [*reading, *(["where"] if where else [])]:
        raise DataError(f"{idle[0]} is for a table, and {file.name} is read whole.")
    return Path(file)


def options_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are not about reading."""
    return {key: value for key, value in settings.items() if key not in (*OWN_COUNTS, "data")}
