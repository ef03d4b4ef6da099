"""Forecasts, decisions and scenarios."""

from typing import Annotated, Any

import typer

import allee
from allee.cli import options as o
from allee.cli.output import Result
from allee.cli.population import N0, Horizon, Population, readers, start
from allee.common.errors import ArgumentError

Most = Annotated[int | None, typer.Option(help="The largest number to try.")]


def forecast(population: Population, horizon: Horizon, n0: N0 = None) -> Result:
    """Forecast the chance of extinction.

    Whatever the posterior does not estimate must be given, and is listed as assumed.

    \b
    Example:
      allee forecast post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20
    """
    from allee.forecasting.census.forecast import forecast_in_full

    return Result(value=forecast_in_full(horizon=horizon, n0=start(n0), **population.keywords()))


def poeciliopsis(
    horizon: Annotated[float, typer.Option(help="In days.")] = 2000.0,
    extra_unisexual_mortality: Annotated[
        float, typer.Option(help="Taken from each 10-day survival of unisexuals.")
    ] = 0.0,
    demes: Annotated[int, typer.Option(help="Pools, mixed once a year.")] = 1,
    rate: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Replace a rate, as voracity=0.03."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="Replace a fit, as unisexual_survival=life.json."),
    ] = None,
    draws: Annotated[int, typer.Option(help="Parameter draws to use.")] = 400,
    paths: Annotated[int, typer.Option(help="Populations to simulate.")] = 8000,
    cap: Annotated[int | None, typer.Option(help="The most fish in a path.")] = None,
    seed: o.Seed = None,
) -> Result:
    """Forecast the coexistence of unisexual and bisexual fish.

    Runs Moore's (1975) Poeciliopsis simulator on posteriors from his own tables.

    \b
    Example:
      allee poeciliopsis --horizon 730 --draws 100 --paths 2000
    """
    from allee.notation import parse_parameter

    options: dict[str, Any] = {
        "horizon": horizon,
        "extra_unisexual_mortality": extra_unisexual_mortality,
    }
    options |= {"demes": demes, "draws": draws, "paths": paths}
    fits = o.pairs(fit, "--fit", lambda path: o.saved(path, "Fit", "Posterior"))
    rates = o.pairs(rate, "--rate", parse_parameter)
    if taken := rates.keys() & {*options, "fits", "cap", "seed", "start", "cycle", "executor"}:
        raise ArgumentError(f"--rate names {min(taken)}, which is not a rate.")
    return Result(
        value=allee.forecast_poeciliopsis(**options, fits=fits or None, cap=cap, seed=seed, **rates)
    )


def founders(
    population: Population,
    min_persistence: Annotated[float, typer.Option(help="The chance wanted of lasting.")] = 0.95,
    horizon: Annotated[
        float, typer.Option(help="How long it must last; inf is establishment.")
    ] = float("inf"),
    most: Most = None,
) -> Result:
    """The fewest founders for a target chance of lasting.

    \b
    Example:
      allee founders post.nc --birth-rate 1 --death-rate 0.6 --min-persistence 0.95
    """
    goal: dict[str, Any] = {"min_persistence": min_persistence, "horizon": horizon, "most": most}
    return Result(value=allee.founders_needed(**goal, **population.keywords()))


def sterile_males(
    population: Population,
    horizon: Horizon,
    n0: N0 = None,
    min_eradication: Annotated[float, typer.Option(help="The chance of it wanted.")] = 0.95,
    most: Most = None,
) -> Result:
    """The fewest sterile males for eradication by a date.

    \b
    Example:
      allee sterile-males --theta 2 --birth-rate 1 --death-rate 0.6 --n0 20 --horizon 20
    """
    goal: dict[str, Any] = {"min_eradication": min_eradication, "horizon": horizon, "most": most}
    return Result(value=allee.sterile_males_needed(n0=start(n0), **goal, **population.keywords()))


def harvest(
    population: Population,
    horizon: Horizon,
    n0: N0 = None,
    max_risk: Annotated[float, typer.Option(help="The most chance of extinction allowed.")] = 0.05,
    kind: Annotated[str, typer.Option(help="rate (individuals) or effort (per head).")] = "rate",
) -> Result:
    """The largest harvest that keeps the risk under a limit.

    \b
    Example:
      allee harvest --theta 2 --birth-rate 1 --death-rate 0.6 --n0 40 --horizon 10
    """
    goal: dict[str, Any] = {"max_risk": max_risk, "horizon": horizon, "kind": kind}
    return Result(value=allee.largest_harvest(n0=start(n0), **goal, **population.keywords()))


def _scenario(text: str) -> tuple[str, dict[str, Any]]:
    from allee.common.wording import suggest

    name, colon, changes = (part.strip() for part in text.partition(":"))
    if not (name and colon and changes):
        raise ArgumentError(f'--scenario takes "NAME: KEY=VALUE; KEY=VALUE"; got {text!r}.')
    reader_of: dict[str, Any] = readers() | {
        "n0": start,
        "threshold": o.number,
        "scale": o.number,
        "model": str,
        "posterior": lambda path: o.saved(path, "Posterior", "Fit"),
    }
    own = {}
    for key, value in o.pairs(filter(str.strip, changes.split(";")), "--scenario").items():
        if (key := key.replace("-", "_")) not in reader_of:
            raise ArgumentError(f"A scenario cannot change {key!r}. {suggest(key, reader_of)}")
        own[key] = reader_of[key](value)
    return name, own


def scenarios(
    population: Population,
    horizon: Horizon,
    scenario: Annotated[
        list[str],
        typer.Option(metavar="TEXT", help='A name and its changes: "cull: harvest=2; n0=30".'),
    ],
    n0: N0 = None,
) -> Result:
    """Compare plans side by side, on common draws.

    The other options describe the baseline, from which each scenario differs.

    \b
    Example:
      allee scenarios post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20 \\
        --scenario "release more: n0=15" --scenario "fence: death_rate=0.5"
    """
    from allee.study.schema import BASELINE

    plans = {BASELINE: {}, **dict(map(_scenario, scenario))}
    if len(plans) <= len(scenario):
        raise ArgumentError(f"Give each scenario a name of its own, other than {BASELINE}.")
    keywords = population.keywords()
    return Result(
        value=allee.compare_scenarios(scenarios=plans, horizon=horizon, n0=start(n0), **keywords)
    )


COMMANDS = (forecast, poeciliopsis, founders, sterile_males, harvest, scenarios)
