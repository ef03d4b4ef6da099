"""What a posterior or fit offers a forecast: each parameter with its meaning and its unit."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from allee.common.errors import ArgumentError
from allee.common.notes import Blank, Call, Note, Option
from allee.common.summary import number
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core import parameters as units
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Conditions, Forecasting, Start
from allee.forecasting import registry
from allee.models.numerics.batches import evenly
from allee.models.population import ModelParameter
from allee.models.simulator import Array

_SCALE_POWER = {units.DENSITY: 1, units.PER_DENSITY: -1, units.OFFSPRING_PER_DENSITY: -1}
_EXPOSED = {units.DOSE: "scale / exposure", units.PER_DOSE: "exposure / scale"}


def fits_of(source: Posterior | Fit | None) -> list[Fit]:
    """The fits behind a posterior, or the fit itself."""
    if source is None:
        return []
    return [source] if isinstance(source, Fit) else list(source.fits.values())


@dataclass(frozen=True, eq=False)
class Estimate:
    """One parameter's draws, or its best estimate as a single value."""

    name: str
    values: Array
    unit: str
    source: Posterior | Fit
    fits: tuple[Fit, ...]

    @property
    def origin(self) -> str:
        return " and ".join(f"the {fit.likelihood.title}" for fit in self.fits)

    @property
    def fingerprint(self) -> float:
        """A number from 0 to 1 that all the estimates of one source share."""
        table = self.source.params if isinstance(self.source, Fit) else self.source.draws
        return zlib.crc32(table.to_numpy().tobytes()) / 2**32

    @property
    def time_unit(self) -> str:
        """For a rate, the unit of its data's time column, if that is stated."""
        return self.fits[0].source.units.get("time", "") if self.unit == units.PER_TIME else ""

    def _meanings(self) -> set[str]:
        """What it means in the population model of each fit; "" where a fit has none."""
        models = (registry.fitted_by(fit.likelihood) for fit in self.fits)
        parameters = (model and model.parameter(self.name) for model in models)
        return {parameter.meaning if parameter else "" for parameter in parameters}

    def check(self, parameter: ModelParameter, model: str) -> None:
        """Refuse a value that a model's `parameter` cannot take, or that means something else."""
        name = self.name
        if isinstance(self.source, AveragedPosterior) and np.isnan(self.values).any():
            raise ArgumentError(
                f"Only some models of this average have {name}. Give the average itself as the "
                "posterior to forecast from, so that each draw runs under its own model."
            )
        if parameter.meaning and not self._meanings() <= {
            parameter.meaning,
            *parameter.also_accepts,
        }:
            raise ArgumentError(
                f"The {name} of {self.origin} does not mean what {name} means in the {model} "
                f"model. Refit under {model}, or give ",
                Option(name),
                " yourself.",
            )
        for fit in self.fits:
            if obstacle := Forecasting.of(fit.likelihood).forecast_obstacle():
                raise ArgumentError(obstacle)
        unbounded = np.isinf(self.values).any() and not parameter.may_be_infinite
        if unbounded or np.isnan(self.values).any():
            raise ArgumentError(
                f"There is no finite estimate of {name} from {self.origin}. Forecast from ",
                Call("sample"),
                ", or from a fit of the limiting model that its summary names.",
            )

    def scale_power(self, convert: Mapping[str, float]) -> int:
        """The power of `scale` that turns it into individuals."""
        replaced = self.name in convert and self.unit != units.OFFSPRING_PER_DENSITY
        return 0 if replaced else _SCALE_POWER.get(self.unit, 0)

    def converted(self, scale: float, convert: Mapping[str, float]) -> Array:
        """The values in individuals and the forecast's unit of time."""
        remedy = Note("State the conversion, as ", Option("convert", {self.name: Blank("factor")}))
        if self.name not in convert:
            if self.unit in (units.OFFSPRING, units.OFFSPRING_PER_DENSITY):
                raise ArgumentError(
                    f"The {self.name} of {self.origin} counts offspring, and is not yet a rate. ",
                    remedy,
                    ": the share of offspring that join the counted population, divided by the "
                    "time over which they were produced.",
                )
            if self.unit in _EXPOSED:
                raise ArgumentError(
                    f"The {self.name} of {self.origin} is in {self.unit}. ",
                    remedy,
                    f" with factor = {_EXPOSED[self.unit]}, for the time that a wild female has to "
                    "find a mate and the individuals per unit of density.",
                )
        return self.values * convert.get(self.name, 1.0) * scale ** self.scale_power(convert)

    def describe(self, values: Array) -> str:
        clustered = any(Conditions.of(fit.likelihood).cluster for fit in self.fits)
        if isinstance(self.source, Fit):
            best = f"{number(float(values[0]))}, the best estimate of {self.origin}"
            return f"{best}, for a typical cluster" if clustered else best
        quantiles = np.quantile(values, [0.5, 0.025, 0.975], method="inverted_cdf")
        median, lower, upper = map(number, quantiles.tolist())
        conditions = dict(self.source.covariates)
        if self.source.cluster:
            conditions.pop("cluster", None)
        chosen = "".join(f", at {name} = {value}" for name, value in conditions.items())
        if clustered:
            chosen += f", for a {self.source.cluster} cluster"
        return f"{median} (95% interval {lower} to {upper}), from {self.origin}{chosen}"


def estimates_of(source: Posterior | Fit) -> list[Estimate]:
    """Every parameter of a posterior or fit, under its name in the fit."""
    if isinstance(source, Fit):
        if covariates := Conditions.of(source.likelihood).covariates:
            raise ArgumentError(
                f"The {source.likelihood.title} depends on {', '.join(covariates)}. Choose the "
                "conditions first, with ",
                Option("at", {covariates[0]: Blank()}, "sample"),
                ".",
            )
        return [
            Estimate(p.name, np.array([source.params[p.name]]), p.unit, source, (source,))
            for p in source.likelihood.parameters
        ]
    values = source.values()
    users: dict[tuple[str, str], list[Fit]] = {}
    for label, fit in source.fits.items():
        for name, position in zip(fit.likelihood.names, source.links[label].columns, strict=True):
            users.setdefault((name, values.columns[position]), []).append(fit)
    return [
        Estimate(name, values[column].to_numpy(), source.units[column], source, tuple(fits))
        for (name, column), fits in users.items()
    ]


def only(estimates: list[Estimate], name: str) -> Estimate | None:
    """The one estimate of `name`, if there is any."""
    found = [estimate for estimate in estimates if estimate.name == name]
    if len(found) > 1:
        raise ArgumentError(
            f"This posterior holds separate estimates of {name}, from "
            f"{' and '.join(estimate.origin for estimate in found)}. Pool them with ",
            Option("shared", [name], "sample"),
            ", or choose with ",
            Option(name),
            ".",
        )
    return found[0] if found else None


class FollowedPopulation(NamedTuple):
    """A likelihood whose data run to the present, with its parameter vectors."""

    likelihood: Likelihood
    params: Array

    def start(self, count: int, rng: np.random.Generator) -> Start:
        """The state now under each of `count` draws, taken as a forecast takes them."""
        return Forecasting.of(self.likelihood).forecast_start(
            self.params[evenly(len(self.params), count)], rng
        )


def followed_population(source: Posterior | Fit | None) -> FollowedPopulation | None:
    """The one census among the fits, from which a forecast can go on; None without just one."""
    fits = source.fits if isinstance(source, Posterior) else {"": source} if source else {}
    labels = [
        label for label, fit in fits.items() if Forecasting.of(fit.likelihood).follows_population
    ]
    if len(labels) != 1:
        return None
    fit = fits[labels[0]]
    if isinstance(source, Posterior):
        likelihood = Conditions.of(fit.likelihood).following(source.covariates)
        return FollowedPopulation(likelihood, source.parameters_of(labels[0]))
    return FollowedPopulation(fit.likelihood, fit.solution.point[None])
