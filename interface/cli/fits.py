"""Fit a model to a table of data."""

from typing import Annotated

import typer

from allee.cli.options import Table, numbers
from allee.cli.output import Result

Formula = Annotated[str | None, typer.Option(help='Covariates or groups, as "site + log(age)".')]
Breaks = Annotated[
    str | None,
    typer.Option(metavar="AGES", help="For records: the intervals' bounds, as 0,90,180,inf."),
]


def mating(
    table: Table,
    model: Annotated[str, typer.Option(help="RH, NE, gamma, rayleigh or power.")] = "RH",
    power: Annotated[float | None, typer.Option(help="Fix the power model's power.")] = None,
    overdispersion: Annotated[
        bool, typer.Option("--overdispersion", help="Use the beta-binomial.")
    ] = False,
    formula: Formula = None,
) -> Result:
    """The share of females mated, against density.

    Columns: density, females, mated; optionally exposure. Without females, each row is one female.

    \b
    Example:
      allee fit mating nishigaki_mating --model RH --save fit.json
    """
    options = {"power": power, "overdispersion": overdispersion, "formula": formula}
    return Result(value=table.fit("mating", model, **options))


def birth_rate(
    table: Table, model: Annotated[str, typer.Option(help="RH, NE, SL or BC.")] = "RH"
) -> Result:
    """Births per individual, against density.

    Columns: density, births; optionally weights.

    \b
    Example:
      allee fit birth-rate nishigaki_births_simulated --model NE
    """
    return Result(value=table.fit("birth_rate", model))


def extinction(
    table: Table,
    model: Annotated[str, typer.Option(help="RH, NE, SL, BC or heterogeneous.")] = "RH",
) -> Result:
    """The chance of extinction, against the number of founders.

    Columns: founders, populations, and extinct or established. Without populations, each row is
    one population.

    \b
    Example:
      allee fit extinction crowell_simulated --where species=simulated_A
    """
    return Result(value=table.fit("extinction", model))


def broods(
    table: Table,
    model: Annotated[str, typer.Option(help="negbin or poisson.")] = "negbin",
    truncated: Annotated[
        bool, typer.Option("--truncated", help="Empty broods could not be seen.")
    ] = False,
    formula: Formula = None,
    divisor: Annotated[str | None, typer.Option(help="Of summaries' variances: n or n-1.")] = None,
    pool: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM,TO", help='Merge the age classes in this range, or "all".'),
    ] = None,
) -> Result:
    """The distribution of brood sizes.

    Columns: size, optionally frequency and age; or the summaries broods, mean and variance,
    optionally start and end.

    \b
    Example:
      allee fit broods poeciliopsis_broods --where form=unisexual --pool 110,140
    """
    pooled = True if pool == ["all"] else [numbers(ages) for ages in pool or ()] or None
    options = {"truncated": truncated, "formula": formula, "divisor": divisor, "pool": pooled}
    return Result(value=table.fit("broods", model, **options))


def life_table(table: Table, breaks: Breaks = None) -> Result:
    """Survival by age (Cutler-Ederer).

    Columns: start, end, alive, deaths, optionally lost and withdrawn; or the records exit, died,
    optionally entry.

    \b
    Example:
      allee fit life-table poeciliopsis_survival --where form=unisexual
    """
    return Result(value=table.fit("life_table", breaks=numbers(breaks) if breaks else None))


def death_rate(table: Table, breaks: Breaks = None) -> Result:
    """One death rate for all ages, to feed a forecast.

    Columns: as for life-table.

    \b
    Example:
      allee fit death-rate poeciliopsis_survival --where form=unisexual
    """
    return Result(value=table.fit("death_rate", breaks=numbers(breaks) if breaks else None))


def census(
    table: Table,
    model: Annotated[
        str, typer.Option(help="diffusion, logistic, RH-logistic, SL, NE or RH.")
    ] = "diffusion",
    observation_error: Annotated[
        bool, typer.Option("--observation-error", help="For diffusion: counts are inexact.")
    ] = False,
    immigration: Annotated[
        bool, typer.Option("--immigration", help="For SL, NE and RH: estimate it too.")
    ] = False,
) -> Result:
    """A population model, from counts over time.

    Columns: time (or year, or date), count; optionally series.

    \b
    Example:
      allee fit census census_simulated --model diffusion
    """
    options = {"observation_error": observation_error, "immigration": immigration}
    return Result(value=table.fit("census", model, **options))


def log_series(table: Table) -> Result:
    """Fisher's log series and alpha, from species' abundances.

    Columns: abundance; optionally frequency, the species with that abundance.

    \b
    Example:
      allee fit log-series moths.csv --column abundance=individuals
    """
    return Result(value=table.fit("log_series"))


COMMANDS = (mating, birth_rate, extinction, broods, life_table, death_rate, census, log_series)
