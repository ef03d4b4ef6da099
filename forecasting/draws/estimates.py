"""What a posterior, fit or table offers a forecast: each parameter, its meaning and its unit."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from allee.common.draws import span
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Blank, Call, Note, Option
from allee.common.summary import number
from allee.common.wording import first_few
from allee.datasets.table import Data
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.given import (
    GivenPosterior,
    cell_of,
    given_posterior,
    is_table,
    require_rows,
)
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core import parameters as units
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Conditions, Forecasting
from allee.forecasting import registry
from allee.models.population import ModelParameter
from allee.models.process import START
from allee.models.simulator import Array

_SCALE_POWER = {units.DENSITY: 1, units.PER_DENSITY: -1, units.OFFSPRING_PER_DENSITY: -1}
_NAMES_SHOWN = 20
_EXPOSED = {units.DOSE: "scale / exposure", units.PER_DOSE: "exposure / scale"}


SourceLike: TypeAlias = Posterior | Fit | Data | Any
"""What a forecast takes its rates from: ours, or a user's table, file or ArviZ object of draws."""


def as_source(given: SourceLike | None) -> Posterior | Fit | None:
    """A posterior or fit as it is, and a user's own draws as a posterior with no fits."""
    if given is None or isinstance(given, Posterior | Fit):
        return given
    if not is_table(given):
        raise ArgumentTypeError(
            "forecast takes a posterior, a fit or a table of draws, then keywords; got "
            f"{type(given).__name__}."
        )
    return given_posterior(given)


def joint_of(source: Posterior | Fit) -> int | None:
    """The fingerprint by which a source's rows are paired with others; a fit has only one row."""
    return source.fingerprint if isinstance(source, Posterior) else None


def rows_of(source: Posterior | Fit, label: str | None = None) -> Array:
    """One fit's parameter vectors: a posterior's draws, or a fit's best estimate as one row."""
    return source.solution.point[None] if isinstance(source, Fit) else source.parameters_of(label)


def fits_of(source: Posterior | Fit | None) -> list[Fit]:
    """The fits behind a posterior, or the fit itself."""
    if source is None:
        return []
    return [source] if isinstance(source, Fit) else list(source.fits.values())


@dataclass(frozen=True, eq=False)
class Estimate:
    """One parameter's draws, its best estimate as a single value, or what a fit `held` it at."""

    name: str
    values: Array
    unit: str
    source: Posterior | Fit
    fits: tuple[Fit, ...]
    held: bool = False

    @property
    def origin(self) -> str:
        if isinstance(self.source, GivenPosterior):
            return self.source.source.name
        return " and ".join(f"the {fit.likelihood.title}" for fit in self.fits)

    @property
    def time_unit(self) -> str:
        """For a rate, the unit of its data's time column, if that is stated."""
        fitted = self.fits and self.unit == units.PER_TIME
        return self.fits[0].source.units.get("time", "") if fitted else ""

    def _meanings(self) -> set[str]:
        """What it means in the population model of each fit; "" where a fit has none."""
        models = (registry.fitted_by(fit.likelihood) for fit in self.fits)
        parameters = (model and model.parameter(self.name) for model in models)
        return {parameter.meaning if parameter else "" for parameter in parameters}

    def check(self, parameter: ModelParameter, model: str) -> None:
        """Refuse a value that a model's `parameter` cannot take, or that means something else."""
        name = self.name
        if isinstance(self.source, GivenPosterior):
            problem = f"{{value}} is outside the range of {name}, {parameter.range}"
            require_rows(self.source, parameter.allows(self.values), name, problem)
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

    def taken_as(self, parameter: ModelParameter) -> "Estimate":
        """This estimate once `check` has passed it. A user's column takes the parameter's unit."""
        if self.fits:
            return self
        unit = {1: units.DENSITY, -1: units.PER_DENSITY}.get(parameter.scale_power, "")
        return dataclasses.replace(self, unit=unit)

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
        if self.held:
            return f"{number(float(values[0]))}, as it was held in the fit"
        clustered = any(Conditions.of(fit.likelihood).cluster for fit in self.fits)
        if isinstance(self.source, Fit):
            best = f"{number(float(values[0]))}, the best estimate of {self.origin}"
            return f"{best}, for a typical cluster" if clustered else best
        conditions = dict(self.source.covariates)
        if self.source.cluster:
            conditions.pop("cluster", None)
        chosen = "".join(f", at {name} = {value}" for name, value in conditions.items())
        if clustered:
            chosen += f", for a {self.source.cluster} cluster"
        return f"{span(values)}, from {self.origin}{chosen}"


def _held_in(source: Posterior | Fit, rows: int) -> list[Estimate]:
    return [
        Estimate(parameter.name, np.full(rows, value), parameter.unit, source, (fit,), held=True)
        for fit in fits_of(source)
        for parameter, value in Forecasting.of(fit.likelihood).known()
    ]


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
        best = [
            Estimate(p.name, np.array([source.params[p.name]]), p.unit, source, (source,))
            for p in source.likelihood.parameters
        ]
        return best + _held_in(source, 1)
    values = source.values()
    users: dict[tuple[str, str], list[Fit]] = {}
    for label, fit in source.fits.items():
        for name, position in zip(fit.likelihood.names, source.links[label].columns, strict=True):
            users.setdefault((name, values.columns[position]), []).append(fit)
    if not source.fits:
        users = {(column, column): [] for column in values}
    drawn = [
        Estimate(name, values[column].to_numpy(), source.units[column], source, tuple(fits))
        for (name, column), fits in users.items()
    ]
    return drawn + _held_in(source, len(values))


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


def followed_population(source: Posterior | Fit | None) -> FollowedPopulation | None:
    """The one census among the fits, from which a forecast can go on; None without just one."""
    if source is None:
        return None
    fits = source.fits if isinstance(source, Posterior) else {"": source}
    labels = [
        label for label, fit in fits.items() if Forecasting.of(fit.likelihood).follows_population
    ]
    if len(labels) != 1:
        return None
    likelihood = fits[labels[0]].likelihood
    if isinstance(source, Posterior):
        likelihood = Conditions.of(likelihood).following(source.covariates)
    return FollowedPopulation(likelihood, rows_of(source, labels[0]))


def unused_columns(columns: Iterable[str], known: Collection[str]) -> list[Note]:
    """A note of what no rate takes, and a warning for each name that is nearly one of `known`."""
    names, notes = list(dict.fromkeys(cell_of(column)[0] for column in columns)), []
    for name in names:
        if meant := near_miss(name, known):
            notes.append(
                Note(
                    f"The column {name!r} is not used. Did you mean {meant}? If so, rename it.",
                    code="near-miss",
                    warns=True,
                )
            )
    if names:
        shown = first_few(names, _NAMES_SHOWN)
        notes.append(Note(f"Also estimated, but no rate of this population model: {shown}."))
    return notes


def near_miss(name: str, known: Collection[str]) -> str:
    """The known name that differs from `name` by little more than its spelling, if any does."""
    spelled = {re.sub(r"[\W_]", "", each).lower(): each for each in known}
    close = difflib.get_close_matches(re.sub(r"[\W_]", "", name).lower(), spelled, 1, 0.8)
    return spelled[close[0]] if close else ""


def start_columns(source: Posterior | Fit | None) -> dict[tuple[str, ...], Array]:
    """A user's draws of the start, by position: ``n0`` alone, or ``n0[1]``, ``n0[2]``, ..."""
    if not isinstance(source, GivenPosterior):
        return {}
    found = {}
    for column, values in source.draws.items():
        name, cell = cell_of(column)
        if name == START:
            holds = np.isfinite(values.to_numpy()) & (values.to_numpy() >= 0)
            require_rows(source, holds, column, "{value} is not a size")
            found[cell] = values.to_numpy()
    return found
