"""Commands for Red List criteria, and for screening many populations."""

import contextlib
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Annotated, Any

import typer

import allee
from allee.cli import options as o
from allee.cli.census_forecasts import Individuals, on_census
from allee.cli.output import Result
from allee.cli.spelling import OnCommandLine
from allee.common.notes import spell


def red_list(
    table: o.Table,
    generation_time: Annotated[float, typer.Option(help="In years.")],
    a1: Annotated[
        bool,
        typer.Option("--a1", help="The causes are understood, reversible and have ceased."),
    ] = False,
    year: Annotated[
        float | None, typer.Option(help="Of the assessment. By default that of the last count.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="For criterion E, the total that counts as extinct: 0.")
    ] = None,
    individuals: Individuals = None,
    draws: Annotated[int, typer.Option(help="Posterior draws for each site.")] = 2000,
    seed: o.Seed = None,
) -> Result:
    """The chance of each Red List category, under criteria A and E.

    Columns: time (or year, or date), count; series, if there are several sites to sum. This
    informs an assessment and is not one.

    \b
    Example:
      allee red-list census_simulated --generation-time 4 --seed 1
    """
    options = {"generation_time": generation_time, "a1": a1, "year": year, "threshold": threshold}
    return on_census(
        table, allee.red_list, **options, individuals=individuals, draws=draws, seed=seed
    )


def _start_worker() -> None:
    """Stop quietly on Ctrl-C, and know the models of other packages."""
    from allee.plugins import load_plugins

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    load_plugins()


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(workers, get_context("spawn"), _start_worker) as pool:
        yield pool


def _fit_keywords(texts: list[str] | None) -> dict[str, Any]:
    truth = {"true": True, "false": False}
    found = o.pairs(texts, "--test-with", lambda text: truth.get(text.lower(), text))
    return {name.replace("-", "_"): value for name, value in found.items()}


def screen(
    table: o.Table,
    horizon: Annotated[float, typer.Option(help="How far beyond each last count.")] = 10,
    threshold: Annotated[
        float | None,
        typer.Option(help="The size that counts as lost: 0, or a tenth of an index's last value."),
    ] = None,
    individuals: Individuals = None,
    test: Annotated[bool, typer.Option("--test", help="Test each for an Allee effect.")] = False,
    test_with: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Test with these options of `allee fit census`, as model=RH."
        ),
    ] = None,
    false_discovery: Annotated[float, typer.Option(help="The rate to hold the tests to.")] = 0.05,
    replicates: Annotated[int, typer.Option(help="The most for a bootstrap.")] = 1999,
    draws: Annotated[int, typer.Option(help="Posterior draws for each series.")] = 500,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes to share the work.")] = 1,
    seed: o.Seed = None,
) -> Result:
    """Trend, risk and Allee verdict for each of many populations.

    Columns: series, time (or year, or date), count. A series that fails is a row with its reason.
    The summary shows a few rows, and --csv writes them all.

    \b
    Example:
      allee screen census_simulated --column series=provenance --csv screened.csv --seed 1
    """
    options = {"horizon": horizon, "threshold": threshold, "individuals": individuals}
    tests = {"test": _fit_keywords(test_with) or test, "false_discovery": false_discovery}
    work = {"replicates": replicates, "draws": draws, "seed": seed}
    with _processes(workers) as executor:
        found = on_census(table, allee.screen, **options, **tests, **work, executor=executor).value
    rows, spelling = found.table.copy(), OnCommandLine("screen")
    for column in ("cautions", "failure"):
        rows[column] = [spell(text, spelling) for text in rows[column]]
    rows.attrs["simulated"] = found.source.simulated
    return Result(value=found, table=rows)


COMMANDS = (red_list, screen)
