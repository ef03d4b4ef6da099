"""The options that describe a population, for forecasts and decisions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from allee.cli import options as o

N0 = Annotated[
    float | None, typer.Option(help="Individuals at the start. By default a census's last count.")
]
Horizon = Annotated[float, typer.Option(help="How far ahead, in the rates' unit of time, or inf.")]
_SETTINGS = ("model", "threshold", "scale", "method", "draws", "paths", "cap", "seed")


def _value(help: str) -> Any:
    return typer.Option(metavar="VALUE", help=help)


def parameter(text: str) -> Any:
    """A number, a distribution, a schedule, or the saved fit or posterior that estimates it."""
    from allee.study.notation import parse_parameter

    if text.lower().endswith((".json", ".nc")):
        return o.saved(text, "Posterior", "Fit")
    return parse_parameter(text)


@dataclass(frozen=True)
class Population:
    """The keywords of `allee.forecast`, as text."""

    posterior: Annotated[
        Path | None,
        typer.Argument(
            metavar="POSTERIOR",
            help="Saved by `allee sample`. A saved fit gives a plug-in answer. A VALUE below is a "
            'number, a distribution such as "lognorm(0.2, scale=0.6)", or another saved posterior.',
        ),
    ] = None
    model: Annotated[
        str | None,
        typer.Option(
            help="SL, BC, NE, RH, diffusion, logistic, RH-logistic, NE-logistic or Volterra. By "
            "default the posterior's."
        ),
    ] = None
    birth_rate: Annotated[str | None, _value("Per individual, when mates are plentiful.")] = None
    death_rate: Annotated[str | None, _value("Per individual.")] = None
    theta: Annotated[str | None, _value("RH: the size at which half the females mate.")] = None
    beta: Annotated[str | None, _value("NE: the rate of finding mates.")] = None
    alpha: Annotated[str | None, _value("BC and Volterra: the rate of encounters.")] = None
    rho: Annotated[str | None, _value("Deaths over births, in place of one rate.")] = None
    critical_size: Annotated[str | None, _value("BC: in place of one rate.")] = None
    drift: Annotated[str | None, _value("Diffusion: mean growth of log size.")] = None
    variance: Annotated[str | None, _value("Environmental variance of log size.")] = None
    growth_rate: Annotated[str | None, _value("Logistic: growth without crowding.")] = None
    capacity: Annotated[str | None, _value("The carrying capacity, or a ceiling.")] = None
    crowding: Annotated[str | None, _value("Volterra: the loss to crowding.")] = None
    harvest: Annotated[str | None, _value("Individuals taken per unit of time.")] = None
    effort: Annotated[str | None, _value("Harvest per individual per unit of time.")] = None
    immigration: Annotated[str | None, _value("Arrivals per unit of time.")] = None
    sterile_males: Annotated[str | None, _value("The number maintained.")] = None
    male_share: Annotated[str | None, _value("Of wild individuals; by default 0.5.")] = None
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
    seed: o.Seed = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, read."""
        from allee.study.schema import PARAMETERS

        found = {name: getattr(self, name) for name in _SETTINGS}
        found["convert"] = o.pairs(self.convert, "--convert", o.number) or None
        found["varying"] = o.pairs(self.varying, "--varying", parameter) or None
        # One object for each file, so that two parameters from one posterior keep their pairing.
        texts = {name: text for name in PARAMETERS if (text := getattr(self, name)) is not None}
        source = None if self.posterior is None else o.saved(self.posterior, "Posterior", "Fit")
        source = o.under(source, self.at)
        read = {text: parameter(text) for text in texts.values()}
        read |= {} if source is None else {str(self.posterior): source}
        found |= {name: read[text] for name, text in texts.items()}
        return {k: v for k, v in (found | {"posterior": source}).items() if v is not None}
