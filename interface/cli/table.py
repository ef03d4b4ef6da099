"""The options that name a table of data, and say how to read it."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli.values import pairs, split
from allee.common.errors import ArgumentError
from allee.common.wording import suggest


@dataclass(frozen=True)
class Table:
    """A table of data, and how to read it."""

    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A CSV file or workbook, or a bundled table.")
    ]
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OURS=YOURS", help="Your name for a column, or one number for every row."
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Use only these rows. Repeat it for more."),
    ] = None
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None
    decimal: Annotated[str | None, typer.Option(help='The decimal mark, "." or ",".')] = None
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2020.")
    ] = None
    encoding: Annotated[str | None, typer.Option(help="Of the text, as cp1250.")] = None
    delimiter: Annotated[str | None, typer.Option(help='One character, or "tab".')] = None
    code: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN:CELL=MEANING", help="What a cell stands for; either may be empty."
        ),
    ] = None
    tally: Annotated[str | None, typer.Option(help="A column of how many each row stands for.")] = (
        None
    )

    def whole(self, own_files: Collection[str] = ()) -> Any:
        """All its rows; or the path of a file with one of these endings, which is no table."""
        keys = ("sheet", "decimal", "day_first", "encoding", "delimiter", "tally")
        reading = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        for text in self.code or ():
            if not (found := re.fullmatch(r"(.+):([^:=]*)=(.*)", text)):
                raise ArgumentError(
                    f"--code takes COLUMN:CELL=MEANING, as count:999=; got {text!r}."
                )
            reading.setdefault("codes", {}).setdefault(found[1], {})[found[2]] = found[3]
        path = Path(self.data)
        if path.suffix.lower() in own_files:
            if reading or self.where:
                option = min(reading, default="where").replace("_", "-")
                raise ArgumentError(f"--{option} is for a table, and {self.data} is read whole.")
            return path
        if path.suffix or len(path.parts) != 1 or path.is_file():
            return allee.datasets.read(path, **reading)
        if self.data not in (names := list(allee.datasets.listing().index)):
            raise allee.DataError(
                f"There is no file or bundled table {self.data!r}. {suggest(self.data, names)}"
            )
        if reading:
            option = "--" + min(reading).replace("_", "-")
            raise ArgumentError(f"{option} is for a file, and {self.data} is a bundled table.")
        return allee.datasets.load(self.data)

    def given_to(
        self,
        function: Callable[..., Any],
        ours: Collection[str],
        own_files: Collection[str] = (),
        /,
        **options: Any,
    ) -> Any:
        """Read the table, and call `function` on it. `ours` are our names for its columns."""
        from allee.tables import select

        columns, where = pairs(self.column, "--column"), dict[str, list[str]]()
        for name in sorted(columns.keys() - set(ours)):
            raise ArgumentError(
                f"--column takes our name, then yours, and we have no {name!r}. "
                + suggest(name, ours)
            )
        for name, value in (split(text, "--where") for text in self.where or ()):
            where.setdefault(name, []).append(value)
        return function(select(self.whole(own_files), where), **columns, **options)
