"""The line that says what was read."""

import numpy as np

from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import Table
from allee.datasets.words.headers import key, quoted

# Columns whose sum is the size of the sample, and what that sum counts.
_TOTALS = {"females": "females", "populations": "populations", "broods": "broods"}
_TALLIED = {"size": "broods", "abundance": "species"}


def account(sheet: Sheet, table: Table) -> str:
    """How many rows were read, which column stood for what and over what range, and the rest."""
    parts = [_column(sheet, table, name) for name in table.frame.columns]
    for name in (name for name in sheet.roles if name not in table):  # put into the counts
        origin = sheet.made.get(sheet.roles[name])
        if text := origin.text if origin else repr(sheet.headers[sheet.roles[name]]):
            parts.append(f"{name} from {text}")
    return f"Read {_extent(table)}: {'; '.join(parts)}.{ignored(sheet, 20)}"


def ignored(sheet: Sheet, most: int) -> str:
    """The ending of an account, which names so many of the columns that were not used."""
    headers = [sheet.headers[j] for j in sheet.unused() if key(sheet.headers[j]) != "provenance"]
    return f" Ignored: {quoted(headers, most)}." if headers else ""


def _extent(table: Table) -> str:
    rows = "1 row" if len(table) == 1 else f"{len(table):,} rows"
    if "time" in table and "count" in table:
        series = table.frame["series"].nunique() if "series" in table else 1
        return f"{len(table):,} counts in {series:,} series"
    numeric = {name for name, values in table.frame.items() if values.dtype.kind == "f"}
    for name, things in _TALLIED.items():
        if name in numeric:
            return f"{rows} ({table.numbers('frequency', 1.0).sum():,.0f} {things})"
    for name, things in _TOTALS.items():
        if name in numeric:
            return f"{rows} ({table.numbers(name).sum():,.0f} {things})"
    if {"extinct", "established"} <= numeric:
        both = table.numbers("extinct") + table.numbers("established")
        return f"{rows} ({both.sum():,.0f} populations)"
    if "mated" in numeric or "died" in numeric:
        return f"{rows}, each one individual"
    if "extinct" in numeric or "established" in numeric:
        return f"{rows}, each one population"
    return rows


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"


def _column(sheet: Sheet, table: Table, name: str) -> str:
    values, position = table.frame[name].to_numpy(), sheet.roles[name]
    if values.dtype.kind == "f":
        low, high = _number(np.min(values)), _number(np.max(values))
        span = low if low == high else f"{low} to {high}"
    else:
        groups = len(set(values))
        span = str(values[0])[:40] if groups == 1 else f"{groups:,} groups"
    if position not in sheet.made:
        header = sheet.headers[position]
        return f"{name} ({span})" if header == name else f"{name} from {header[:60]!r} ({span})"
    if origin := sheet.made[position].text:
        return f"{name} from {origin} ({span})"
    return f"{name} given as {span}"
