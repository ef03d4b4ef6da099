"""What a command gives back, and the files and text that it becomes."""

import dataclasses
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import terminal
from allee.common.errors import ArgumentError
from allee.common.notes import Spelling, spell

Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
_IMAGES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Reply:
    """Text for the terminal, and the same as a document for ``--json``."""

    text: str = ""
    document: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Result(Reply):
    """One of the library's results. By default it supplies its own text, document and table."""

    value: Any
    table: Any = None


def _paths(value: Any) -> Iterator[Path]:
    """Whatever among a command's arguments may name a file that it reads."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(item)
    elif isinstance(value, Path | str):
        yield Path(value)


@dataclass(frozen=True)
class Output:
    """Where a result goes."""

    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the result: .json, or a posterior .nc."),
    ] = None
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write its main table: .csv or .xlsx.")
    ] = None
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")
    ] = None
    plot_kind: Annotated[
        str | None, typer.Option(metavar="KIND", help="Another plot, as residuals or trajectories.")
    ] = None
    overwrite: Overwrite = False
    json: Json = False
    full: Annotated[bool, typer.Option("--full", help="Print the tables and the method too.")] = (
        False
    )

    def check(self, command: str, given: Mapping[str, Any]) -> None:
        """Refuse, before any work, what could not be written after it."""
        posteriors = ("sample", "integrate", "average", "show")
        endings = (".json", ".nc") if command in posteriors else (".json",)
        if self.save and command == "compare" and not given["test"]:
            raise ArgumentError("A ranking cannot be saved. Write it with --csv.")
        for option, path, allowed in (("save", self.save, endings), ("plot", self.plot, _IMAGES)):
            if path and path.suffix.lower() not in allowed:
                raise ArgumentError(f"--{option} needs a name ending in {' or '.join(allowed)}.")
        if self.csv:
            from allee.datasets.writing import check_table_name

            check_table_name(self.csv)
        if self.plot_kind and not self.plot:
            raise ArgumentError("--plot-kind needs --plot FILE.")
        if self.plot_kind:
            from allee.plotting import all_kinds

            if self.plot_kind not in all_kinds():
                raise ArgumentError(f"--plot-kind must be one of {', '.join(all_kinds())}.")
        paths = [path for path in (self.save, self.csv, self.plot) if path]
        if len({path.resolve() for path in paths}) < len(paths):
            raise ArgumentError("--save, --csv and --plot each need a file of their own.")
        for path in paths:
            from allee.destination import check_destination

            check_destination(path, self.overwrite, _paths(given))


def _image(value: Any, kind: str | None, suffix: str) -> bytes:
    from matplotlib.figure import Figure

    from allee import plotting

    panels = plotting.panels(value, kind)
    count = min(len(panels), plotting.MOST_PANELS)
    columns = min(count, 2)
    rows = -(-count // columns)
    size = (6.0, 4.0) if count == 1 else (4.2 * columns, 3.1 * rows)
    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    if len(panels) > count:
        figure.suptitle(f"The first {count} of {len(panels)}")
    for i, options in enumerate(panels[:count]):
        allee.plot(value, kind, ax=figure.add_subplot(rows, columns, i + 1), **options)
    figure.savefig(image, format=suffix.lower()[1:], dpi=150)
    return image.getvalue()


def _write_files(result: Result, output: Output) -> None:
    from allee.datasets.writing import write_atomically, write_table
    from allee.documents import main_table

    if output.save:
        with terminal.writing():
            allee.save(result.value, output.save, overwrite=output.overwrite)
    if output.csv:
        table = main_table(result.value) if result.table is None else result.table
        with terminal.writing():
            labelled = table.index.name is not None
            write_table(output.csv, table, index=labelled, overwrite=output.overwrite)
    if output.plot:
        image = _image(result.value, output.plot_kind, output.plot.suffix)
        with terminal.writing():
            write_atomically(output.plot, image, output.overwrite)


def _text(reply: Reply, spelling: Spelling, full: bool) -> str:
    text: Any = reply.text
    if not text and isinstance(reply, Result):
        text = reply.value.summary()
    if not hasattr(text, "spelled"):
        return spell(text, spelling)
    return (text.full() if full else text).spelled(spelling)


def _json(reply: Reply, warnings: list[str], spelling: Spelling) -> str:
    from allee.documents import describe, plain

    own = describe(reply.value) if isinstance(reply, Result) and not reply.document else {}
    document = {"result": "", "simulated": False, "notes": [], **own, **reply.document}
    return json.dumps(plain(document | {"warnings": warnings}, spelling), indent=2, allow_nan=False)


def deliver(reply: Reply, output: Output, warnings: list[str], spelling: Spelling) -> None:
    """Write the files and print the reply. A file that fails does not lose the printed answer."""
    failure = None
    try:
        if isinstance(reply, Result) and (output.save or output.csv or output.plot):
            _write_files(reply, output)
    except Exception as error:
        failure = error
    if output.json:
        terminal.say(_json(reply, warnings, spelling))
    else:
        terminal.say(_text(reply, spelling, output.full))
    if failure is not None:
        raise failure
