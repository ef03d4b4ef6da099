"""Reading a census, for every call that takes one: as one table, or a series at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from allee.common.basis import Source
from allee.common.errors import AlleeError, DataError, message_of, quietly, warn
from allee.common.notes import Note, Option, sentences
from allee.datasets.account import ignored
from allee.datasets.files import marked_simulated
from allee.datasets.frames import as_frame
from allee.datasets.meaning.cells import parse
from allee.datasets.meaning.keys import Purpose
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.meaning.times import like_years, time_unit
from allee.datasets.reader import read_table, understand
from allee.datasets.table import Column, Data, Table, name_rows
from allee.estimation.core.formula import formula_columns

Header: TypeAlias = str | float | Sequence[str] | None
"""A user's name for a column, several names, or one number for every row."""
_PUT_IN = ("survey_effort", "cv", "parts", "visits")  # which reading puts into the others
COLUMNS = ("time", "count", "series", "se", "released", "removed", *_PUT_IN)
SUMMED, APART, MODELLED = Purpose("summed"), Purpose("apart"), Purpose(repeats=True)
_PLAIN = ("time", "count", "series", "survey_effort", "parts", "visits")
CALENDAR = "calendar-horizon"


def census_columns(headers: Mapping[str, Any], whole: bool = False) -> list[Column]:
    """The columns of a census, in the order of `COLUMNS`, under the user's `headers`."""
    count = Column("count", "count") if whole else Column("count", minimum=0)
    columns = [
        Column("time", "time"),
        count,
        Column("series", "label", required=False),
        *(Column(name, required=False, minimum=0, blank=0.0) for name in COLUMNS[3:6]),
    ]
    # These are never taken by their header alone: "visits" may as well count them as name them.
    named = [
        Column("survey_effort", minimum=0),
        Column("cv"),
        Column("parts", "label"),
        Column("visits", "label"),
    ]
    columns += [column for column in named if headers.get(column.name) is not None]
    return [replace(column, header=headers.get(column.name)) for column in columns]


def read_census(
    data: Data, formula: str | None = None, purpose: Purpose = SUMMED, **headers: Any
) -> Table:
    """The columns time and count, any of series, se, released and removed, and covariates."""
    columns = census_columns(headers)
    return read_table(data, [*columns, *formula_columns(formula, columns)], purpose)


def read_plain_counts(data: Data, whole: bool, **headers: Any) -> Table:
    """Time, count and any series, for a model that takes no errors, releases or removals."""
    return read_table(data, [c for c in census_columns(headers, whole) if c.name in _PLAIN])


def in_calendar_years(table: Table) -> bool:
    """Whether a census's times are dates, or years such as 2015."""
    return like_years(table.numbers("time")) and time_unit(table.source) in ("", "years")


def check_horizon(table: Table, horizon: float) -> None:
    """Ask about a horizon that is surely the calendar year at which the forecast should end."""
    last = float(table.numbers("time").max())
    if in_calendar_years(table) and last < horizon <= last + 200 and horizon % 1 == 0:
        raise DataError(
            f"A horizon counts from the last count, which was in {last // 1:.0f}, and "
            f"{horizon:.0f} looks like a calendar year. To forecast until then, give ",
            Option("horizon", round(horizon - last, 2) if last % 1 else int(horizon - last)),
            ".",
            code=CALENDAR,
        )


def uncounted_changes(data: pd.DataFrame, table: Table, **headers: Any) -> list[list[Any]]:
    """The series, time and net number released of each row left out for want of a count."""
    if len(table) == len(data) or not ("released" in table or "removed" in table):
        return []
    columns = [replace(c, blank=0.0) if c.name == "count" else c for c in census_columns(headers)]
    with quietly():  # all said once already
        rows = read_table(data, columns, MODELLED).frame
    rows = rows[~rows.index.isin(table.frame.index)]
    labels = rows["series"].astype(str) if "series" in rows else [""] * len(rows)
    net = rows.get("released", 0.0) - rows.get("removed", 0.0)
    listed = zip(labels, rows["time"].tolist(), net.tolist(), strict=True)
    return [list(change) for change in listed if change[2]]


def by_series(table: Table) -> dict[str, Table]:
    """Each series' rows by its label, which is empty if the table has no such column."""
    groups = table.frame.groupby("series") if "series" in table else [("", table.frame)]
    return {str(label): Table(rows, table.source, table.found) for label, rows in groups}


def _account(sheet: Sheet, series: int) -> str:
    """Which column stood for what, and which were ignored."""
    roles = []
    for name, j in sheet.roles.items():
        origin = sheet.made[j].text if j in sheet.made else repr(sheet.headers[j])
        roles.append(f"{name} from {origin or 'one number'}")
    ending = ignored(sheet, 8)
    return f"Read {len(sheet.rows):,} rows in {series:,} series: {'; '.join(roles)}.{ending}"


class SeriesTable:
    """Many series, read so that a bad cell spoils only its own.

    The stages of `read_table` that concern all the series are run once. Iterating runs the
    rest for each series in turn, and gives its label with its table, or with the reason
    that it could not be read. `traits` are columns that say something of a whole series, each
    with the user's header or None.
    """

    def __init__(
        self, data: Data, headers: Mapping[str, Any], traits: Mapping[str, str | None] | None = None
    ) -> None:
        frame = as_frame(data)
        columns = [
            replace(c, required=True) if c.name == "series" else c for c in census_columns(headers)
        ]
        traits = traits or {}
        columns += [Column(k, "label", required=v is not None, header=v) for k, v in traits.items()]
        sheet, present = understand(frame, columns, APART)
        label = present["series"]
        labels = pd.Series(parse(sheet, label, sheet.roles["series"]), dtype=object)
        if labels.isna().all():
            raise DataError(f"{sheet.name} has no row that names its series. Fill that column in.")
        if unnamed := list(sheet.rows[labels.isna()]):
            sheet.caution(f"Left out for want of a series' name: {name_rows(unnamed)}.")
        if sheet.cautions:
            warn(f"{sheet.name}: ", sentences(*sheet.cautions))
        self.places = {str(k): v for k, v in labels.groupby(labels, sort=False).indices.items()}
        used = {name: sheet.headers[j] for name, j in sheet.roles.items()}
        self.headers = {k: header for k, header in used.items() if k not in ("series", *traits)}
        self.traits = [name for name in traits if name in used]
        cells = {header: sheet.columns[sheet.roles[name]] for name, header in used.items()}
        self.frame = pd.DataFrame(cells, index=sheet.rows)
        reading = {**sheet.reading, "notes": (), "cautions": ()}
        self.frame.attrs = {"name": sheet.name, "units": sheet.units, "reading": reading}
        self.source = Source(
            sheet.name,
            marked_simulated(frame),
            str(frame.attrs.get("citation", "")),
            used,
            {name: str(sheet.units[h]) for name, h in used.items() if h in sheet.units},
            (*sheet.notes, *sheet.cautions),
            _account(sheet, len(self)),
        )

    def __len__(self) -> int:
        return len(self.places)

    def stated(self, label: str) -> dict[str, list[str]]:
        """For each of the `traits`, the different things that a series' cells say, as text."""
        cells = self.frame.iloc[self.places[label]]
        said = {name: cells[self.source.headers[name]].dropna() for name in self.traits}
        texts = {name: (str(cell).strip().lower() for cell in own) for name, own in said.items()}
        return {name: sorted(set(each) - {""}) for name, each in texts.items()}

    def __iter__(self) -> Iterator[tuple[str, Table | Note]]:
        counts = self.frame[list(dict.fromkeys(self.headers.values()))]
        for label, places in self.places.items():
            try:
                table: Table | Note = read_census(counts.iloc[places], None, APART, **self.headers)
            except AlleeError as error:
                table = message_of(error)
            yield label, table
