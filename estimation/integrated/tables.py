"""Reading the three tables, and lining up their years."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, quietly
from allee.common.notes import Blank, Note, Option
from allee.common.wording import suggest
from allee.datasets.frames import as_frame
from allee.datasets.meaning.labels import Meaning, of_header
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data, Table
from allee.datasets.words.headers import candidates, key
from allee.estimation.captures import histories
from allee.estimation.captures.histories import Histories, codes_of, frame_of, read_histories
from allee.estimation.census.reader import read_plain_counts

COLUMNS = {
    "counts": ("time", "count", "series", "survey_effort", "parts", "visits"),
    "captures": histories.COLUMNS,
    "broods": ("time", "young", "mothers", "frequency", "stage"),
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


def _read_counts(frame: pd.DataFrame, headers: Mapping[str, Any]) -> tuple[Table, np.ndarray]:
    """The counts, and the years of their table, those with an empty count included."""
    table = read_plain_counts(frame, whole=True, **headers)
    if "series" in table:
        one = table.frame["series"] == table.frame["series"].iloc[0]
        table.require(one, "series", "is a second population. Keep one, or add them up.")
    whole = table.numbers("count") % 1 == 0
    as_made = Option("columns", {"survey_effort": 1})
    table.require(
        whole, "count", Note("is an index, and this model needs counts. Use ", as_made, ".")
    )
    times = _whole_years(table)
    table.require(~table.frame["time"].duplicated(), "time", "comes twice. Keep one count a year.")
    if len(table) < 2:
        raise DataError(f"{table.source.name} needs the counts of at least two years.")
    if len(table) < len(frame):
        with quietly():  # all said once already
            when = Column("time", "time", table.source.headers["time"])
            times = _whole_years(read_table(frame, [when]))
    return table, times


def _require_totals(sheet: Sheet, table: Table, stated: bool) -> None:
    """Rows of several broods must be no tally of sizes, and be told apart by more than numbers."""
    rows = table.frame
    young = rows.groupby(table.numbers("time", 0.0))["young"]
    if not stated and young.size().min() > 2 and young.diff().eq(1).mean() >= 0.5:
        header = table.source.headers["mothers"]
        raise DataError(
            f"{sheet.name} lists each number of young in turn. If column {header!r} says how many "
            "broods had that number, say ",
            Option("columns", {"frequency": header}),
            "; if the young are the total of those broods, ",
            Option("columns", {"mothers": header}),
            ".",
            code="unused-frequency",
        )
    if "time" in table and "frequency" not in table and rows["mothers"].max() > 1:
        labels = {
            j: sheet.codes(j)[sheet.rows.get_indexer(rows.index)]
            for j, header in enumerate(sheet.headers)
            if not sheet.holds_numbers(j) or of_header(header) != Meaning.UNKNOWN
        }
        twice = rows.filter(["time", "stage"]).join(pd.DataFrame(labels, rows.index)).duplicated()
        problem = "comes twice. Keep one row, or add a column such as site that tells them apart."
        table.require(~twice, "time", problem)


def _read_broods(frame: pd.DataFrame, headers: Mapping[str, Any]) -> Table:
    found = {key(str(header)): str(header) for header in frame}
    free = {k: header for k, header in found.items() if header not in headers.values()}
    usual = {k: next((free[w] for w in words if w in free), None) for k, words in _USUAL.items()}
    if key(usual["young"] or "") == "size" and "young" not in headers:
        usual["frequency"], usual["mothers"] = usual["mothers"], None  # a size is of one brood
    named = usual | dict(headers)
    # Under the name size, the reader looks for a tally of the broods.
    young = "size" if named["young"] and named["mothers"] is None else "young"
    mothers = Column("mothers", "count", named["mothers"], required=False)
    columns = [
        Column(young, "count", named["young"]),
        *([mothers] if young == "young" else []),
        Column("frequency", "count", named.get("frequency"), required=False),
        Column("time", "time", named.get("time") or found.get("year"), required=False),
        Column("stage", "label", named.get("stage"), required=False),
    ]
    read = read_table(frame, columns)
    source = replace(
        read.source, headers={**read.source.headers, "young": read.source.headers[young]}
    )
    table = Table(read.frame.rename(columns={"size": "young"}), source, read.found)
    if "mothers" in table:
        _require_totals(Sheet(frame), table, "mothers" in headers)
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

    frames = {
        table: frame_of(data, reading["groups"]) if table == "captures" else as_frame(data)
        for table, data in given.items()
        if data is not None
    }

    def has(table: str, header: Any) -> bool:
        return bool(candidates(Sheet(frames[table]).headers, Column("", "label", str(header))))

    def concerns(table: str, name: str) -> bool:
        """A name that tables share is for those with that header, or else for those in want."""
        sharing = [each for each in frames if name in COLUMNS[each]]
        holding = [each for each in sharing if has(each, columns[name])]
        return table in (holding or [each for each in sharing if not has(each, name)] or sharing)

    def headers(table: str) -> dict[str, Any]:
        own = {name: columns[name] for name in COLUMNS[table] if name in columns}
        own = {name: header for name, header in own.items() if concerns(table, name)}
        own |= {k.partition(".")[2]: v for k, v in columns.items() if k.startswith(f"{table}.")}
        return {name: header for name, header in own.items() if header is not None}

    counts, captures, broods, span, whose = None, None, None, None, "counts"
    if "counts" in frames:
        counts, times = _read_counts(frames["counts"], headers("counts"))
        span = times.min(), times.max()
    if "broods" in frames:
        broods = _read_broods(frames["broods"], headers("broods"))
    if broods is not None and "time" in broods:
        times = _whole_years(broods)
        if span is None:
            span, whose = (times.min(), times.max()), "broods"
        broods.require((times >= span[0]) & (times <= span[1]), "time", _outside(*span, whose))
    if "captures" in frames:
        options = {**reading, "groups": None, **headers("captures")}
        read = read_histories(frames["captures"], optional=("age", "stage"), **options)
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
