"""What forecasts and decisions start from: a posterior, and the options of population models."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import values as v
from allee.cli.flags import Flag, flag, reader
from allee.common.errors import ArgumentError
from allee.common.options import AT

Source = Annotated[
    Path | None,
    typer.Argument(
        metavar="POSTERIOR",
        help="Saved by `allee sample`; a table of your own draws, with a column for each rate; "
        "or a table of counts, for `allee forecast-census` to "
        "fit. A saved fit gives a plug-in answer. A VALUE below is a "
        'number, a distribution such as "lognorm(0.2, scale=0.6)", or another saved posterior.',
    ),
]
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsb", ".ods")


def model_flags() -> list[Flag]:
    """``--at``, the choice of a model, and every model's parameters and settings."""
    from allee.forecasting.options import model_options

    flags = [flag(AT)]
    for option in model_options().values():
        is_setting = option.type in ("number", "whole", "text")
        flags.append(Flag(option, str, "SETTING", reader(option)) if is_setting else flag(option))
    return flags


def conditions_for(posterior: Any, conditions: dict[str, str] | None) -> dict[str, Any] | None:
    """The conditions of ``--at``, each read as its column was."""
    if not conditions:
        return None
    if not isinstance(posterior, allee.Posterior):
        raise ArgumentError("--at needs a posterior. Make one with `allee sample`.")
    return typed(conditions, posterior.fits.values())


def at_conditions(posterior: Any, conditions: dict[str, str] | None) -> Any:
    """A posterior under the conditions of ``--at``."""
    chosen = conditions_for(posterior, conditions)
    return posterior.at(**chosen) if chosen else posterior


def typed(conditions: dict[str, str], fits: Iterable[Any]) -> dict[str, Any]:
    """Conditions as numbers where their column holds numbers."""
    frames = [fit.likelihood.table.frame for fit in fits]
    truth = {"true": "1", "false": "0"}
    return {
        name: v.number(truth.get(text.lower(), text))
        if any(name in frame and frame[name].dtype.kind == "f" for frame in frames)
        else text
        for name, text in conditions.items()
    }


def _source(path: Path | None, keywords: dict[str, Any]) -> Any:
    """The saved posterior or fit, a user's draws, or the posterior of counts, whose seed it sets.

    A table holds draws if two or more of its columns are named after parameters.
    """
    if path is None or path.suffix.lower() not in _TABLES:
        return v.opened(path)
    from allee.common.streams import resolve_seed
    from allee.estimation.bayes.given import given_posterior
    from allee.estimation.census.learned.posterior import census_posterior
    from allee.estimation.census.reader import read_census
    from allee.forecasting import registry
    from allee.forecasting.census.forecast import stated_survival

    with contextlib.suppress(allee.DataError):  # the reader of censuses will say what is wrong
        draws = given_posterior(path)
        own = {each.name for each in getattr(keywords.get("model"), "parameters", ())}
        if len((own | registry.parameters().keys()) & set(draws.draws)) > 1:
            return draws
    keywords["seed"] = resolve_seed(keywords.get("seed"))
    survival = stated_survival(keywords)
    return census_posterior(read_census(path), keywords["seed"], release_survival=survival)


def with_source(posterior: Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a forecast or decision: its posterior and options, with files opened."""
    keywords = dict(options)
    source = at_conditions(_source(posterior, keywords), keywords.pop("at", None))
    # One object for each file, so that two parameters from one posterior keep their pairing.
    known = {posterior: source}
    for name, value in keywords.items():
        if isinstance(value, Path):
            if value not in known:
                known[value] = v.opened(value)
            keywords[name] = known[value]
    return keywords | {"posterior": source}
