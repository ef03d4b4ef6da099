"""Commands for study files."""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from allee.cli import terminal
from allee.cli.output import Json, Overwrite, Reply
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import spell


def template(name: str) -> bytes:
    return (resources.files("allee") / "study" / "templates" / name).read_bytes()


def _still_needed(counts: Path) -> str:
    """What the reader will ask of these counts, as it is answered in the study."""
    from allee.estimation.census.reader import read_census
    from allee.study.spelling import InStudy

    try:
        read_census(counts)
    except DataError as error:
        return f"\nFirst settle this: {spell(error.message, InStudy('data.counts'))}"
    return ""


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE")] = Path("study.toml"),
    kind: Annotated[
        str,
        typer.Option(help="recovery, eradication, or a kind of data of `allee fit`, as census."),
    ] = "mating",
    counts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="In place of an example, a forecast from your counts."),
    ] = None,
    overwrite: Overwrite = False,
) -> Reply:
    """Write a commented study file: an example, or one for your own counts.

    \b
    Example:
      allee init study.toml --kind recovery
    """
    from allee.datasets.writing import write_atomically
    from allee.study.starters import starter, starter_for

    if counts is not None and kind not in ("mating", "census"):
        raise ArgumentError("--counts writes a study of its own. Leave out --kind.")
    text = starter(kind) if counts is None else starter_for(counts, file.parent)
    with terminal.writing():
        write_atomically(file, text, overwrite)
    reply = f"Wrote {file}. Run it with: allee analyze {shlex.quote(str(file))}"
    return Reply(reply if counts is None else reply + _still_needed(counts))


def analyze(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML file; see `allee init`.")],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The report. By default STUDY's name, ending in .html."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the file, fitting its data to do so.")
    ] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> Reply:
    """Run a study file, and write its HTML report.

    \b
    Example:
      allee analyze study.toml
    """
    from allee.common.summary import Summary
    from allee.datasets.writing import write_atomically
    from allee.destination import check_destination
    from allee.documents import describe
    from allee.study.analysis import inputs_of, prepare, run
    from allee.study.schema import read_study

    checked = read_study(study)
    if check:
        simulated = any(e.fit.source.simulated for e in prepare(checked, []).values())
        return Reply(f"{study} is ready to run.", {"result": "check", "simulated": simulated})
    output = output or study.with_suffix(".html")
    check_destination(output, overwrite, inputs_of(checked, study))
    terminal.status("Running the study...")
    analysis = run(checked)
    terminal.status("Drawing the report...")
    from allee.study.telling.report import render

    page = render(analysis)
    with terminal.writing():
        write_atomically(output, page, overwrite)
    document = describe(analysis) | {"report": str(output)} if json else {}
    *shown, _ = analysis.summary().brief  # the report takes the place of the full summary
    text = Summary(checked.title, [*shown, f"The full report is in {output}."])
    return Reply(text, document)


COMMANDS = (init, analyze)
