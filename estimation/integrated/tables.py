"""Reading the three tables, and lining up their years."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, quietly
from allee.common.notes import Blank, Option
from allee.common.wording import suggest
from allee.datasets.frames import as_frame
from allee.datasets.headers import key
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data, Table
from allee.estimation.captures import histories
from allee.estimation.captures.histories import Histories, codes_of, read_histories
from allee.estimation.census.reader import read_plain_counts

COLUMNS = {
    "counts": ("time", "count"),
    "captures": histories.COLUMNS,
    "broods": ("time", "young", "mothers", "stage"),
}
"""Our names for the columns of each table."""
_USUAL = {"mothers": ("mothers", "broods", "nests", "females", "pairs"), "young": ("young", "size")}
_MOST_YEARS = 200


class Tables(NamedTuple):
    """The tables that were given, and the years that the model runs through."""

    counts: Table | None
    captures: Histories | None
    broods: Table | None
    first_year: int
    years: int


def _whole_years(table: Table) -> np.ndarray:
    times = table.numbers("time")
    table.require(times % 1 == 0, "time", "is not a whole year. Give the year of each season.")
    return times


def _read_counts(data: Data, headers: Mapping[str, Any]) -> tuple[Table, np.ndarray]:
    """The counts, and the years of their table, those with an empty count included."""
    frame = as_frame(data)
    table = read_plain_counts(frame, whole=True, **headers)
    if "series" in table:
        one = table.frame["series"] == table.frame["series"].iloc[0]
        table.require(one, "series", "is a second population. Keep one, or add them up.")
    times = _whole_years(table)
    table.require(~table.frame["time"].duplicated(), "time", "comes twice. Keep one count a year.")
    if len(table) < 2:
        raise DataError(f"{table.source.name} needs the counts of at least two years.")
    if len(table) < len(frame):
        with quietly():  # all said once already
            when = Column("time", "time", table.source.headers["time"])
            times = _whole_years(read_table(frame, [when]))
    return table, times


def _read_broods(data: Data, headers: Mapping[str, Any]) -> Table:
    frame = as_frame(data)
    found = {key(str(header)): str(header) for header in frame}
    usual = {k: next((found[w] for w in words if w in found), None) for k, words in _USUAL.items()}
    named = usual | dict(headers)
    columns = [
        Column("young", "count", named["young"]),
        Column("mothers", "count", named["mothers"], required=False),
        Column("frequency", "count", required=False),
        Column("time", "time", named.get("time") or found.get("year"), required=False),
        Column("stage", "label", named.get("stage"), required=False),
    ]
    table = read_table(frame, columns)
    some = (table.numbers("mothers", 1.0) > 0) | (table.numbers("young") == 0)
    table.require(some, "young", "are young without a brood. Correct the row.")
    single = "mothers" not in table and "frequency" not in table
    if single and "time" in table and len(table) > 1 and table.frame["time"].is_unique:
        raise DataError(
            f"{table.source.name} has one row a year, and no column broods. Name the column of "
            "broods with ",
            Option("columns", {"mothers": Blank('"your header"')}),
            ", or give 1 there if each row is one brood.",
        )
    return table


def _outside(first: float, last: float, whose: str) -> str:
    return (
        f"is outside the years of the {whose}, {first:g} to {last:g}. Correct it or leave it out; "
        "or, if nobody counted that year, add it to the counts with an empty cell."
    )


def _dated(read: Histories, span: tuple[float, float] | None, whose: str) -> Histories:
    """Captures whose occasions are years within the `span`."""
    name, times = read.table.source.name, np.array(read.occasions)
    if span is not None and not read.dated:
        if times[-1] != span[1] - span[0] + 1:
            raise DataError(
                f"{name}, row {read.table.frame.index[0]}: the histories have {times[-1]:g} "
                f"occasions, and the {whose} cover {span[1] - span[0] + 1:g} years ({span[0]:g} to "
                f"{span[1]:g}), so they do not line up. Give the year of the first, as ",
                Option("occasions", int(span[0])),
                ", or of each.",
            )
        times += span[0] - 1
    wrong = times % 1 != 0
    problem = "is not a whole year. Give the year of each season."
    if not wrong.any() and span is not None and whose == "counts":
        wrong, problem = (times < span[0]) | (times > span[1]), _outside(*span, whose)
    if wrong.any():
        row = read.table.frame.index[codes_of(read.table)[:, wrong.argmax()].argmax()]
        raise DataError(f"{name}, row {row}: the occasion {times[wrong][0]:g} {problem}")
    return read._replace(occasions=times.tolist())


def read_tables(
    given: Mapping[str, Data | None], reading: Mapping[str, Any], columns: Mapping[str, Any]
) -> Tables:
    """Read the tables `given` by name. `reading` holds the options of `read_histories`.

    A key of `columns` is our name for a column, as "count", or for one table's, as "broods.time".
    """
    known = [n for k, own in COLUMNS.items() for name in own for n in (name, f"{k}.{name}")]
    if unknown := sorted(columns.keys() - set(known)):
        raise ArgumentTypeError(f"integrate has no {unknown[0]}. {suggest(unknown[0], known)}")
    if sum(data is not None for data in given.values()) < 2:
        raise ArgumentError(
            "integrate needs two or three of counts, captures and broods. For one alone, use "
            "forecast_census, fit_captures or fit_broods."
        )

    def headers(table: str) -> dict[str, Any]:
        own = {name: columns.get(f"{table}.{name}", columns.get(name)) for name in COLUMNS[table]}
        return {name: header for name, header in own.items() if header is not None}

    counts, captures, broods, span, whose = None, None, None, None, "counts"
    if given["counts"] is not None:
        counts, times = _read_counts(given["counts"], headers("counts"))
        span = times.min(), times.max()
    if given["broods"] is not None and "time" in (
        broods := _read_broods(given["broods"], headers("broods"))
    ):
        times = _whole_years(broods)
        if span is None:
            span, whose = (times.min(), times.max()), "broods"
        broods.require((times >= span[0]) & (times <= span[1]), "time", _outside(*span, whose))
    if given["captures"] is not None:
        read = read_histories(
            given["captures"], optional=("age", "stage"), **reading, **headers("captures")
        )
        captures = _dated(read, span, whose)
        first, last = captures.occasions[0], captures.occasions[-1]
        if broods is not None and span is not None and (last < span[0] or first > span[1]):
            apart = f"shares no year with the captures, {first:g} to {last:g}. Correct the years."
            broods.require([False] * len(broods), "time", apart)
        span = (first, last) if span is None else (min(first, span[0]), max(last, span[1]))
    assert span is not None  # there are counts or captures
    if span[1] - span[0] >= _MOST_YEARS:
        raise DataError(f"The tables run from {span[0]:g} to {span[1]:g}. Check their years.")
    return Tables(counts, captures, broods, int(span[0]), int(span[1] - span[0]) + 1)
