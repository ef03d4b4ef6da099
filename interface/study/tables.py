"""The kinds of data that can be fitted, and the choice of a table's rows."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

import allee
from allee.datasets.errors import DataError
from allee.datasets.files import marked_simulated
from allee.datasets.headers import candidates, listed
from allee.datasets.table import Column
from allee.estimation.core.fit import Fit
from allee.study.mistakes import shown


class Kind(NamedTuple):
    """A public fit: its models (the default first), its columns and its other options."""

    call: str
    models: tuple[str, ...]
    columns: tuple[str, ...]
    options: tuple[str, ...] = ()


_SURVIVAL = ("start", "end", "alive", "deaths", "lost", "withdrawn", "exit", "died", "entry")
KINDS = {
    "mating": Kind(
        "fit_mating",
        ("RH", "NE", "gamma", "rayleigh", "power"),
        ("density", "females", "mated", "exposure"),
        ("power", "overdispersion", "formula"),
    ),
    "birth_rate": Kind(
        "fit_birth_rate", ("RH", "NE", "SL", "BC"), ("density", "births", "weights")
    ),
    "extinction": Kind(
        "fit_extinction",
        ("RH", "NE", "SL", "BC", "heterogeneous"),
        ("founders", "populations", "extinct", "established"),
    ),
    "broods": Kind(
        "fit_broods",
        ("negbin", "poisson"),
        ("size", "frequency", "age", "broods", "mean", "variance", "start", "end"),
        ("truncated", "formula", "divisor", "pool"),
    ),
    "life_table": Kind("life_table", (), _SURVIVAL, ("breaks",)),
    "death_rate": Kind("fit_death_rate", (), _SURVIVAL, ("breaks",)),
    "census": Kind(
        "fit_census",
        ("diffusion", "logistic", "RH-logistic", "SL", "NE", "RH"),
        ("time", "count", "series"),
        ("observation_error", "immigration"),
    ),
    "log_series": Kind("fit_log_series", (), ("abundance", "frequency")),
}


def fit_table(kind: str, frame: pd.DataFrame, model: str | None, **keywords: Any) -> Fit:
    """Fit one kind of data. `model` is ignored by the kinds that have no choice of one."""
    chosen = {"model": model} if KINDS[kind].models else {}
    return getattr(allee, KINDS[kind].call)(frame, **chosen, **keywords)


def _label(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return "" if pd.isna(cell) else str(int(cell)) if whole else " ".join(str(cell).split())


def _matches(cells: pd.Series, value: Any) -> pd.Series:
    if cells.dtype.kind in "iuf":
        with contextlib.suppress(ValueError, OverflowError):
            return cells == float(value)
    # Folded, so that a row typed "North" is not silently dropped from those of "north".
    return cells.map(_label).str.casefold() == _label(value).casefold()


def select(frame: pd.DataFrame, where: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The rows that have one of the values given for each column. The provenance says so."""
    if not where:
        return frame
    name, headers = frame.attrs["name"], [str(header) for header in frame.columns]
    keep = pd.Series(True, frame.index)
    for header, values in where.items():
        found = candidates(headers, Column(header, "label", header))
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise DataError(f"{name} has {problem} {shown(header)} to select by. {listed(headers)}")
        cells, chosen = frame.iloc[:, found[0]], pd.Series(False, frame.index)
        for value in values:
            if not (rows := _matches(cells, value)).any():
                present = list(dict.fromkeys(filter(None, cells.map(_label))))
                raise DataError(
                    f"No row of {name} has {shown(value)} in column {shown(header)}. It holds "
                    f"{', '.join(map(shown, present[:12]))}{', ...' * (len(present) > 12)}."
                )
            chosen |= rows
        keep &= chosen
    wanted = " and ".join(f"{k} is {' or '.join(map(_label, v))}" for k, v in where.items())
    if not keep.any():
        raise DataError(f"{name} has no row where {wanted}.")
    selected, reading = frame[keep].copy(), frame.attrs.get("reading", {})
    note = f"Only the {keep.sum()} of {len(frame)} rows where {wanted} are used."
    selected.attrs = {
        **frame.attrs,
        "simulated": marked_simulated(frame),
        "reading": {**reading, "notes": [*reading.get("notes", ()), note]},
    }
    return selected
