"""Commands that forecast from counts alone, and that average models."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import options as o
from allee.cli.output import Result

Individuals = Annotated[
    bool | None,
    typer.Option(
        "--individuals/--no-individuals",
        help="Whether counts are of individuals, not an index. By default, if all are whole.",
    ),
]


def on_census(table: o.Table, function: Callable[..., Any], **options: Any) -> Result:
    """Read a table as a fit would, and give it to a function of one census."""
    from allee.estimation.census.reader import COLUMNS
    from allee.estimation.registry import kinds

    kind = dataclasses.replace(kinds()["census"], function=function, models=(), columns=COLUMNS)
    return Result(value=table.fit(kind, **options))


def forecast_census(
    table: o.Table,
    horizon: Annotated[float, typer.Option(help="How far beyond the last count.")] = 20,
    threshold: Annotated[
        float | None,
        typer.Option(help="The size that counts as lost: 0, or a tenth of an index's last value."),
    ] = None,
    individuals: Individuals = None,
    draws: Annotated[int, typer.Option(help="Posterior draws to make.")] = 4000,
    paths: Annotated[int | None, typer.Option(help="Populations to simulate.")] = None,
    seed: o.Seed = None,
) -> Result:
    """Forecast from counts, with no model to choose.

    Columns: time (or year, or date), count; optionally se, released, removed. What --save writes
    serves as the posterior of `allee forecast` and of every decision.

    \b
    Example:
      allee forecast-census census_simulated --horizon 20 --threshold 10 --seed 1
    """
    options = {"horizon": horizon, "threshold": threshold, "individuals": individuals}
    return on_census(table, allee.forecast_census, **options, draws=draws, paths=paths, seed=seed)


def hindcast(
    table: o.Table,
    holdout: Annotated[
        int | None, typer.Option(help="The last counts to forecast: a third, and at most 10.")
    ] = None,
    model: Annotated[
        list[str] | None, typer.Option(help="A model of `allee fit census` to score as well.")
    ] = None,
    refits: Annotated[
        int | None, typer.Option(help="How often to fit: 5, or 1 with --model.")
    ] = None,
    individuals: Individuals = None,
    seed: o.Seed = None,
) -> Result:
    """Score forecasts from a census's own past.

    \b
    Example:
      allee hindcast census_simulated --holdout 10 --seed 1
    """
    options = {"holdout": holdout, "models": model or (), "refits": refits}
    return on_census(table, allee.hindcast, **options, individuals=individuals, seed=seed)


def average(
    posteriors: Annotated[
        list[Path], typer.Argument(metavar="POSTERIOR...", help="Saved by `allee sample --save`.")
    ],
    weights: Annotated[
        str | None, typer.Option(metavar="NUMBERS", help="As 1,1. By default found by stacking.")
    ] = None,
    seed: o.Seed = None,
) -> Result:
    """Combine posteriors of different models into one.

    \b
    Example:
      allee average rh.nc ne.nc --save both.nc
    """
    loaded = [o.saved(path, "Posterior") for path in posteriors]
    stated = None if weights is None else o.numbers(weights)
    return Result(value=allee.average(loaded, stated, seed=seed))


COMMANDS = (forecast_census, hindcast, average)
