"""The options that describe a population, for forecasts and decisions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from allee.cli import options as o
from allee.cli.command import option
from allee.common.errors import ArgumentError

N0 = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="Individuals at the start. By default a census's last count."
    ),
]
Horizon = Annotated[float, typer.Option(help="How far ahead, in the rates' unit of time, or inf.")]
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsb", ".ods")
_SETTINGS = ("threshold", "scale", "method", "draws", "paths", "cap", "seed", "time_unit")


def start(text: str | None) -> Any:
    """``--n0``: a number or, for a population with classes, a list or table of them."""
    from allee.notation import parse_literal

    if text is None:
        return None
    return parse_literal(text) if text.lstrip().startswith(("[", "{")) else o.number(text)


def parameter(text: str) -> Any:
    """A number, a distribution, a schedule, or the saved fit or posterior that estimates it."""
    from allee.notation import parse_parameter

    if text.lower().endswith((".json", ".nc")):
        return o.saved(text, "Posterior", "Fit")
    return parse_parameter(text)


def _model(text: str) -> Any:
    """``--model``: a name, or the TOML file of a life cycle."""
    from allee.study.life_cycle import from_file

    return from_file(Path(text)) if text.lower().endswith(".toml") else text


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentError(f"{text!r} is neither true nor false.")
    return text.lower() == "true"


def _whole(text: str) -> int:
    if not (value := o.number(text)).is_integer():
        raise ArgumentError(f"{text!r} is not a whole number.")
    return int(value)


def readers() -> dict[str, Callable[[str], Any]]:
    """How to read the text of each registered parameter and setting."""
    from allee.forecasting import registry
    from allee.notation import parse_literal
    from allee.study.population import written_settings

    by_type: dict[Any, Callable[[str], Any]]
    by_type = {bool: _truth, int: _whole, float: o.number, str: str, object: parse_literal}
    settings = {name: by_type[own.written_as] for name, own in written_settings().items()}
    return {**settings, **dict.fromkeys(registry.parameters(), parameter)}


@dataclass(frozen=True)
class Population:
    """The keywords of `allee.forecast`, as text."""

    posterior: Annotated[
        Path | None,
        typer.Argument(
            metavar="POSTERIOR",
            help="Saved by `allee sample`; or a table of counts, for `allee forecast-census` to "
            "fit. A saved fit gives a plug-in answer. A VALUE below is a "
            'number, a distribution such as "lognorm(0.2, scale=0.6)", or another saved posterior.',
        ),
    ] = None
    threshold: Annotated[float | None, typer.Option(help="The size that counts as extinct.")] = None
    varying: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TEXT",
            help='Multiply a rate: "birth_rate=schedule([0, 0.25], [4, 0], period=1)".',
        ),
    ] = None
    scale: o.Scale = None
    convert: o.Convert = None
    at: o.At = None
    method: Annotated[str | None, typer.Option(help="exact (where possible) or simulate.")] = None
    draws: Annotated[int | None, typer.Option(help="Parameter draws to use.")] = None
    paths: Annotated[int | None, typer.Option(help="Populations to simulate.")] = None
    cap: Annotated[int | None, typer.Option(help="Stop following a path at this size.")] = None
    time_unit: Annotated[
        str | None, typer.Option(help="A name for the unit of time. It converts nothing.")
    ] = None
    seed: o.Seed = None
    registered: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def registered_options() -> list[inspect.Parameter]:
        """The choice of a model, and every model's parameters and settings."""
        from allee.forecasting import registry
        from allee.study.population import written_settings

        models = (
            f"{o.either(registry.models())}; or a life cycle's .toml. By default the posterior's."
        )
        options = {"model": option("model", str | None, models)}
        for name, each in registry.parameters().items():
            options[name] = option(name, str | None, each.help, metavar="VALUE")
        for name, setting in written_settings().items():
            if setting.written_as is bool:
                options.setdefault(name, option(name, bool | None, setting.help))
            else:
                options.setdefault(name, option(name, str | None, setting.help, metavar="SETTING"))
        return list(options.values())

    def _source(self, settings: dict[str, Any]) -> Any:
        """The saved posterior or fit, or the posterior of a table of counts, whose seed it sets."""
        if self.posterior is None:
            return None
        if self.posterior.suffix.lower() not in _TABLES:
            return o.saved(self.posterior, "Posterior", "Fit")
        from allee.common.streams import resolve_seed
        from allee.estimation.census.learned.likelihood import read_census
        from allee.estimation.census.learned.posterior import census_posterior

        settings["seed"] = resolve_seed(self.seed)
        return census_posterior(read_census(self.posterior), settings["seed"])

    def keywords(self) -> dict[str, Any]:
        """Those that were given, read."""
        found = {name: getattr(self, name) for name in _SETTINGS}
        found["convert"] = o.pairs(self.convert, "--convert", o.number) or None
        found["varying"] = o.pairs(self.varying, "--varying", parameter) or None
        source = self._source(found)
        found["posterior"] = source = o.at_conditions(source, self.at)
        # One object for each file, so that two parameters from one posterior keep their pairing.
        known = {} if source is None else {str(self.posterior): source}
        reader_of = {"model": _model, **readers()}
        for name, given in self.registered.items():
            if given is None:
                continue
            if reader_of[name] is not parameter:
                found[name] = reader_of[name](str(given))
                continue
            if given not in known:
                known[given] = parameter(given)
            found[name] = known[given]
        return {name: value for name, value in found.items() if value is not None}
