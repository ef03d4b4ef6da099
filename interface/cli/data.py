"""List, show and export the bundled tables."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

import allee
from allee.cli import terminal
from allee.cli.output import Json, Overwrite, Reply
from allee.common.errors import ArgumentError

Name = Annotated[str, typer.Argument(metavar="NAME", help="As `allee data list` gives it.")]


def list_(json: Json = False) -> Reply:
    """Name the bundled tables.

    \b
    Example:
      allee data list
    """
    listing = allee.datasets.listing()
    width = listing.index.str.len().max()
    lines = [
        textwrap.fill(
            f"{name:{width}}  {'SIMULATED' if row['simulated'] else 'real':9}  "
            + row["description"],
            100,
            subsequent_indent=" " * (width + 13),
        )
        for name, row in listing.iterrows()
    ]
    simulated = bool(listing["simulated"].any())
    return Reply("\n".join(lines), {"result": "tables", "simulated": simulated, "tables": listing})


def show(name: Name, json: Json = False) -> Reply:
    """Print a table, with its source, units and notes.

    \b
    Example:
      allee data show nishigaki_mating
    """
    from allee.common.basis import SIMULATED
    from allee.common.summary import Summary

    frame = allee.datasets.load(name)
    about = frame.attrs
    blocks = [
        SIMULATED if about["simulated"] else "",
        f"{about['description']}. Source: {about['citation']}.",
        about["notes"],
        [f"{column}: {unit}" for column, unit in about["units"].items()],
        frame,
    ]
    document = {"result": "table", **about, "notes": [about["notes"]], "rows": frame}
    return Reply(Summary(name, blocks), document)


def export(
    name: Name,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="By default NAME.csv.")
    ] = None,
    overwrite: Overwrite = False,
) -> Reply:
    """Write a table as CSV or xlsx, to use as a pattern for your own.

    \b
    Example:
      allee data export nishigaki_mating trials.csv
    """
    from allee.datasets.writing import write_table

    if file is not None and file.suffix.lower() == ".json":
        raise ArgumentError("Tables are not exported as JSON. End the name in .csv or .xlsx.")
    frame = allee.datasets.load(name)
    with terminal.writing():
        return Reply(f"Wrote {write_table(file or f'{name}.csv', frame, overwrite=overwrite)}.")


COMMANDS = (list_, show, export)
