"""Forecasts, decisions and scenarios."""

from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import values as v
from allee.cli.flags import flag, reader, takes
from allee.cli.output import Result
from allee.cli.population import Source, conditions_for, model_flags, with_source
from allee.common.errors import ArgumentError
from allee.common.options import options_of
from allee.common.wording import suggest


@takes("forecast", model_flags)
def forecast(posterior: Source = None, **options: Any) -> Result:
    """Forecast the chance of extinction.

    Whatever the posterior does not estimate must be given, and is listed as assumed.

    \b
    Example:
      allee forecast post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20
    """
    from allee.forecasting.census.forecast import forecast_in_full

    return Result(value=forecast_in_full(**with_source(posterior, options)))


@takes("forecast_poeciliopsis")
def poeciliopsis(
    *,
    rate: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Replace a rate, as voracity=0.03."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="Replace a fit, as unisexual_survival=life.json."),
    ] = None,
    **options: Any,
) -> Result:
    """Forecast the coexistence of unisexual and bisexual fish.

    Runs Moore's (1975) Poeciliopsis simulator on posteriors from his own tables.

    \b
    Example:
      allee poeciliopsis --horizon 730 --draws 100 --paths 2000
    """
    from allee.notation import parse_parameter

    fits = v.pairs(fit, "--fit", lambda path: v.saved(path, "Fit", "Posterior"))
    rates = v.pairs(rate, "--rate", parse_parameter)
    others = {*options_of(allee.forecast_poeciliopsis), "fits", "start", "cycle", "executor"}
    if taken := rates.keys() & others:
        raise ArgumentError(f"--rate names {min(taken)}, which is not a rate.")
    return Result(value=allee.forecast_poeciliopsis(**options, fits=fits or None, **rates))


@takes("stage_demography", model_flags)
def stage_demography(posterior: Source = None, **options: Any) -> Result:
    """Growth rate, stable stages and elasticities of a life cycle.

    \b
    Example:
      allee stage-demography --model birds.toml
    """
    return Result(value=allee.stage_demography(**with_source(posterior, options)))


@takes("amount_needed", model_flags)
def amount_needed(posterior: Source = None, **options: Any) -> Result:
    """How much of one action meets a target.

    Give one of --max-risk, --min-persistence, --min-recovery, --min-eradication and
    --min-diversity. Any other action that is given is held on meanwhile.

    \b
    Example:
      allee amount-needed --action n0 --birth-rate 1 --death-rate 0.6 --horizon 9 --max-risk 0.1
    """
    conditions = options.pop("at", None)  # they may lack the covariate that is to be found
    keywords = with_source(posterior, options)
    at = conditions_for(keywords["posterior"], conditions)
    return Result(value=allee.amount_needed(**keywords, at=at))


@takes("chance_gone", model_flags)
def chance_gone(posterior: Source = None, **options: Any) -> Result:
    """The chance that it is gone, after surveys that found none.

    \b
    Example:
      allee chance-gone --birth-rate 0.5 --death-rate 0.6 --n0 10 --surveys 6 --detection 0.3
    """
    return Result(value=allee.chance_gone(**with_source(posterior, options)))


@takes("founders_needed", model_flags)
def founders(posterior: Source = None, **options: Any) -> Result:
    """The fewest founders of a new population, for a chance of lasting.

    \b
    Example:
      allee founders post.nc --birth-rate 1 --death-rate 0.6 --min-persistence 0.95
    """
    return Result(value=allee.founders_needed(**with_source(posterior, options)))


@takes("plan_releases", model_flags)
def plan_releases(posterior: Source = None, **options: Any) -> Result:
    """Rank ways to split a release among sites and years.

    \b
    Example:
      allee plan-releases post.nc --birth-rate 1 --death-rate 0.6 --total 12 --horizon 10
    """
    return Result(value=allee.plan_releases(**with_source(posterior, options)))


@takes("sterile_males_needed", model_flags)
def sterile_males(posterior: Source = None, **options: Any) -> Result:
    """The fewest sterile males for eradication by a date.

    \b
    Example:
      allee sterile-males --theta 2 --birth-rate 1 --death-rate 0.6 --n0 20 --horizon 20
    """
    return Result(value=allee.sterile_males_needed(**with_source(posterior, options)))


@takes("largest_harvest", model_flags)
def harvest(posterior: Source = None, **options: Any) -> Result:
    """The largest harvest that keeps the risk under a limit.

    \b
    Example:
      allee harvest --theta 2 --birth-rate 1 --death-rate 0.6 --n0 40 --horizon 10
    """
    return Result(value=allee.largest_harvest(**with_source(posterior, options)))


def _scenario(text: str, model: Any) -> tuple[str, dict[str, Any]]:
    """A scenario's name and changes. If `model` is a life cycle, they may be to its own rates."""
    from allee.forecasting.options import N0, POPULATION, model_options

    name, colon, changes = (part.strip() for part in text.partition(":"))
    if not (name and colon and changes):
        raise ArgumentError(f'--scenario takes "NAME: KEY=VALUE; KEY=VALUE"; got {text!r}.')
    options = [*model_options().values(), N0, *POPULATION]
    reader_of = {each.name: reader(each) for each in options if flag(each).holds != list[str]}
    reader_of |= {"model": v.model, "posterior": Path}
    reader_of["at"] = lambda pairs: v.pairs(pairs.split(","), "at in --scenario")
    for rate in getattr(model, "parameters", ()):
        reader_of.setdefault(rate.name, v.parameter)
    own = {}
    for key, value in v.pairs(filter(str.strip, changes.split(";")), "--scenario").items():
        if (key := key.replace("-", "_")) not in reader_of:
            raise ArgumentError(f"A scenario cannot change {key!r}. {suggest(key, reader_of)}")
        own[key] = v.opened(reader_of[key](value))
    return name, own


@takes("compare_scenarios", model_flags)
def scenarios(
    scenario: Annotated[
        list[str],
        typer.Option(metavar="TEXT", help='A name and its changes: "cull: harvest=2; at=dose=20".'),
    ],
    posterior: Source = None,
    **options: Any,
) -> Result:
    """Compare plans side by side, on common draws.

    The other options describe the baseline, from which each scenario differs.

    \b
    Example:
      allee scenarios post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20 \\
        --scenario "release more: n0=15" --scenario "fence: death_rate=0.5"
    """
    from allee.forecasting.options import BASELINE

    plans = {BASELINE: {}, **dict(_scenario(text, options.get("model")) for text in scenario)}
    if len(plans) <= len(scenario):
        raise ArgumentError(f"Give each scenario a name of its own, other than {BASELINE}.")
    keywords = with_source(posterior, options)
    for own in (own for own in plans.values() if "at" in own):
        own["at"] = conditions_for(own.get("posterior", keywords["posterior"]), own["at"])
    return Result(value=allee.compare_scenarios(scenarios=plans, **keywords))


COMMANDS = (
    forecast,
    poeciliopsis,
    stage_demography,
    amount_needed,
    chance_gone,
    founders,
    plan_releases,
    sterile_males,
    harvest,
    scenarios,
)
