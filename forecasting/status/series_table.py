"""A table of many series, read so that a bad cell spoils only its own series."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from allee.common.basis import Source
from allee.common.errors import AlleeError, DataError, message_of, warn
from allee.common.notes import Note, sentences
from allee.datasets import limits
from allee.datasets.cells import parse
from allee.datasets.files import marked_simulated
from allee.datasets.frames import as_frame
from allee.datasets.headers import key, quoted
from allee.datasets.roles import assign_roles
from allee.datasets.sheet import Sheet
from allee.datasets.table import Column, Data, Table, name_rows
from allee.datasets.totals import drop_summaries
from allee.datasets.unused import review_unused
from allee.datasets.wide import lengthen
from allee.estimation.census.learned.likelihood import read_census

_OPTIONAL = ("se", "released", "removed")


def _account(sheet: Sheet, series: int) -> str:
    """Which column stood for what, and which were ignored."""
    roles = []
    for name, j in sheet.roles.items():
        origin = sheet.made[j].text if j in sheet.made else repr(sheet.headers[j])
        roles.append(f"{name} from {origin or 'one number'}")
    ignored = [sheet.headers[j] for j in sheet.unused() if key(sheet.headers[j]) != "provenance"]
    ending = f" Ignored: {quoted(ignored)}." if ignored else ""
    return f"Read {len(sheet.rows):,} rows in {series:,} series: {'; '.join(roles)}.{ending}"


class SeriesTable:
    """The stages of `read_table` that concern all the series, run once.

    Iterating runs the rest for each series in turn, and gives its label with its table, or with
    the reason that it could not be read.
    """

    def __init__(self, data: Data, headers: Mapping[str, Any]) -> None:
        frame = as_frame(data)
        sheet = Sheet(frame)
        limits.check_size(sheet.name, len(frame), 1)
        label = Column("series", "label", headers.get("series"))
        wanted = [
            Column("time", "time", headers.get("time")),
            Column("count", header=headers.get("count")),
            label,
            *(Column(name, header=headers.get(name), required=False) for name in _OPTIONAL),
        ]
        columns = lengthen(sheet, wanted)
        assign_roles(sheet, columns)
        drop_summaries(sheet, [j for j in [sheet.roles["count"]] if j not in sheet.made])
        review_unused(sheet, columns)
        labels = pd.Series(parse(sheet, label, sheet.roles["series"]), dtype=object)
        if labels.isna().all():
            raise DataError(f"{sheet.name} has no row that names its series. Fill that column in.")
        if unnamed := list(sheet.rows[labels.isna()]):
            sheet.caution(f"Left out for want of a series' name: {name_rows(unnamed)}.")
        if sheet.cautions:
            warn(f"{sheet.name}: ", sentences(*sheet.cautions))
        self.places = labels.groupby(labels, sort=False).indices
        used = {name: sheet.headers[j] for name, j in sheet.roles.items()}
        self.headers = {name: header for name, header in used.items() if name != "series"}
        cells = {header: sheet.columns[sheet.roles[name]] for name, header in self.headers.items()}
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

    def __iter__(self) -> Iterator[tuple[str, Table | Note]]:
        for label, places in self.places.items():
            try:
                table: Table | Note = read_census(self.frame.iloc[places], **self.headers)
            except AlleeError as error:
                table = message_of(error)
            yield str(label), table
