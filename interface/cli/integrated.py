"""The command that joins counts, captures and broods."""

from typing import Annotated, Any

import typer

import allee
from allee.cli.flags import takes
from allee.cli.output import Result
from allee.cli.table import Table
from allee.cli.values import pairs


@takes("integrate")
def integrate(
    counts: Annotated[
        str | None, typer.Option(metavar="DATA", help="Columns: year, count.")
    ] = None,
    captures: Annotated[
        str | None,
        typer.Option(metavar="DATA", help="As for `allee fit captures`, with age at marking."),
    ] = None,
    broods: Annotated[
        str | None, typer.Option(metavar="DATA", help="Columns: year, broods, young.")
    ] = None,
    *,
    column: Annotated[
        list[str] | None, typer.Option(metavar="OURS=YOURS", help="Your name for a column.")
    ] = None,
    **options: Any,
) -> Result:
    """One posterior from counts, captures and broods.

    Any two will do. What --save writes serves as the posterior of `allee forecast` and of every
    decision.

    \b
    Example:
      allee integrate --counts birds_counts_simulated --captures birds_captures_simulated --seed 1
    """
    from allee.estimation.captures.inp import SUFFIX

    tables = [name and Table(name).whole([SUFFIX]) for name in (counts, captures, broods)]
    columns: dict[str, Any] = pairs(column, "--column")
    return Result(value=allee.integrate(*tables, **{**columns, **options}))


COMMANDS = (integrate,)
