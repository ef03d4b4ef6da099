"""Commands that start from counts alone."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Annotated, Any

import typer

import allee
from allee.cli import values as v
from allee.cli.flags import takes
from allee.cli.output import Result
from allee.cli.spelling import OnCommandLine
from allee.cli.table import Table
from allee.common.notes import spell

_MOST_ON_WINDOWS = 61  # processes that a pool can wait for


def _on_census(table: Table, function: Callable[..., Any], **options: Any) -> Any:
    from allee.estimation.census.reader import COLUMNS

    return table.given_to(function, COLUMNS, **options)


@takes("forecast_census")
def forecast_census(table: Table, **options: Any) -> Result:
    """Forecast from counts, with no model to choose.

    Columns: time (or year, or date), count; optionally se, released, removed. What --save writes
    serves as the posterior of `allee forecast` and of every decision.

    \b
    Example:
      allee forecast-census census_simulated --horizon 20 --threshold 10 --seed 1
    """
    return Result(value=_on_census(table, allee.forecast_census, **options))


@takes("hindcast")
def hindcast(table: Table, **options: Any) -> Result:
    """Score forecasts from a census's own past.

    \b
    Example:
      allee hindcast census_simulated --holdout 10 --seed 1
    """
    return Result(value=_on_census(table, allee.hindcast, **options))


@takes("red_list")
def red_list(table: Table, **options: Any) -> Result:
    """The chance of each Red List category, under criteria A, C, D and E.

    Columns: time (or year, or date), count; series, if there are several sites. This
    informs an assessment and is not one.

    \b
    Example:
      allee red-list census_simulated --generation-time 4 --seed 1
    """
    return Result(value=_on_census(table, allee.red_list, **options))


def _end_with_parent() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)


def _start_worker() -> None:
    """Stop quietly on Ctrl-C or with the parent, and know the models of other packages."""
    from allee.plugins import load_plugins

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    load_plugins()


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    with ProcessPoolExecutor(workers, get_context("spawn"), _start_worker) as pool:
        yield pool


def _fit_keywords(texts: list[str] | None) -> dict[str, Any]:
    truth = {"true": True, "false": False}
    found = v.pairs(texts, "--test-with", lambda text: truth.get(text.lower(), text))
    return {name.replace("-", "_"): value for name, value in found.items()}


@takes("screen")
def screen(
    table: Table,
    *,
    test_with: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Test with these options of `allee fit census`, as model=RH."
        ),
    ] = None,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes to share the work.")] = 1,
    **options: Any,
) -> Result:
    """Trend, risk and Allee verdict for each of many populations.

    Columns: series, time (or year, or date), count. A series that fails is a row with its reason.
    The summary shows a few rows, and --csv writes them all. After an interrupt, the same command
    goes on from the rows that were finished.

    \b
    Example:
      allee screen census_simulated --column series=provenance --csv screened.csv --seed 1
    """
    options["test"] = _fit_keywords(test_with) or options["test"]
    with _processes(workers) as executor:
        found = _on_census(table, allee.screen, **options, executor=executor)
    rows, spelling = found.table.copy(), OnCommandLine("screen")
    for column in ("cautions", "failure"):
        rows[column] = [spell(text, spelling) for text in rows[column]]
    rows.attrs["simulated"] = found.source.simulated
    return Result(value=found, table=rows)


COMMANDS = (forecast_census, hindcast, red_list, screen)
