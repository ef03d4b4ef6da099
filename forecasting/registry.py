"""Every population model, registered once, and the choice among them."""

import dataclasses
import functools
import math
from collections.abc import Collection
from importlib import import_module
from typing import Any, TypeAlias

from allee.common.checks import choose
from allee.common.errors import ArgumentError, ArgumentTypeError, warn
from allee.common.notes import Option
from allee.common.options import Keyword
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parts import Forecasting
from allee.estimation.registry import kinds
from allee.models.population import ModelParameter, PopulationModel
from allee.models.process import Process, Setup
from allee.models.simulator import Simulator

ModelLike: TypeAlias = str | PopulationModel | Simulator

# Modules that list `MODELS`. They are imported on first use, since a model may rest on fits.
_BUILT_IN = (
    "allee.models.populations.birth_death.model",
    "allee.models.populations.diffusion.model",
    "allee.models.populations.state_space.model",
    "allee.forecasting.poeciliopsis.model",
)

_added: dict[str, PopulationModel] = {}


@functools.cache
def _built_in() -> dict[str, PopulationModel]:
    return {model.name: model for module in _BUILT_IN for model in import_module(module).MODELS}


def models() -> dict[str, PopulationModel]:
    """Each population model by name, the package's own first."""
    return _built_in() | _added


def register_population(model: PopulationModel) -> None:
    """Add a model, or replace one that was added under the same name."""
    if model.name.lower() in (name.lower() for name in _built_in()):
        raise ArgumentError(f"There is already a population model {model.name}. Rename yours.")
    _added[model.name] = model


def parameters() -> dict[str, ModelParameter]:
    """Each parameter that a user may give to some model, as the first to take it describes it."""
    found: dict[str, ModelParameter] = {}
    for model in models().values():
        for parameter in model.parameters:
            if not parameter.describes:
                found.setdefault(parameter.name, parameter)
    return found


def of_life_cycles() -> dict[str, Keyword]:
    """What any life cycle takes besides its own rates, by name."""
    from allee.models.populations.stages.model import OPTIONS

    return {option.name: option for option in OPTIONS}


def is_parameter(name: str) -> bool:
    """Whether any registered model has a parameter of this name."""
    return any(model.parameter(name) for model in models().values())


class SimulatorModel(PopulationModel):
    """A bare `Simulator` as a population model, known only through its paths.

    A parameter named like one of a registered model is converted by `scale` as that is. Ranges are
    left for the simulator to check.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.wrapped, self.name = simulator, type(simulator).__name__
        self.threshold = getattr(simulator, "threshold", 0.0)
        known = parameters()
        self.parameters = tuple(
            ModelParameter(
                name,
                lower=-math.inf,
                may_be_infinite=True,
                scale_power=known[name].scale_power if name in known else 0,
            )
            for name in simulator.parameters
        )

    def simulator(self, threshold: float) -> Simulator:
        if threshold == self.threshold:
            return self.wrapped
        wrapped: Any = self.wrapped
        if "threshold" in getattr(wrapped, "__dataclass_fields__", ()):
            return dataclasses.replace(wrapped, threshold=threshold)
        raise ArgumentError(
            f"This {self.name} has its own threshold, {self.threshold:g}. Leave out ",
            Option("threshold"),
            ", or build the simulator with another.",
        )

    def process(self, setup: Setup) -> Process:
        process = super().process(setup)
        process.title, process.cap = self.name, getattr(self.wrapped, "cap", None) or 0
        return process


def find(model: ModelLike) -> PopulationModel:
    """The model that a name, an object or a bare simulator stands for."""
    if isinstance(model, PopulationModel):
        return model
    if isinstance(model, type):
        raise ArgumentTypeError(f"model must be an instance: write {model.__name__}(...).")
    if all(hasattr(model, member) for member in ("parameters", "series", "causes", "run")):
        return SimulatorModel(model)  # type: ignore[arg-type]
    return models()[choose(model, models(), "model")]  # type: ignore[arg-type]


def fitted_by(likelihood: Likelihood) -> PopulationModel | None:
    """The population model whose parameters a likelihood estimates, if there is one."""
    model = Forecasting.of(likelihood).population_model
    return model if isinstance(model, PopulationModel) else models().get(model)


def _read_otherwise(one: PopulationModel, other: PopulationModel, given: set[str]) -> str:
    """A keyword that selects `one`, and to which `other` gives another meaning; "" if none does."""
    for name in sorted(given.intersection(frozenset().union(*one.implied_by))):
        first, second = one.parameter(name), other.parameter(name)
        if first and second and first.unit != second.unit:
            return name
    return ""


def implied_by(keywords: Collection[str]) -> PopulationModel:
    """The model that these keywords belong to: of those they select, the one most fully."""
    given = set(keywords)
    ranked = [
        ((given <= set(model.keywords), len(selecting)), model)
        for model in models().values()
        for selecting in model.implied_by
        if selecting <= given
    ]
    chosen = max(ranked, key=lambda pair: pair[0])[1]
    for (takes_all, _), other in ranked:
        if takes_all and (name := _read_otherwise(chosen, other, given)):
            warn(
                f"{name} is read as in the {chosen.name} model. It means something else with ",
                Option("model", other.name),
                ", so say which model you mean.",
            )
    return chosen


def default_model(likelihoods: list[Likelihood], keywords: Collection[str]) -> PopulationModel:
    """The model that the fits estimate or, if they name none, the one that the keywords imply."""
    for likelihood in likelihoods:
        if obstacle := Forecasting.of(likelihood).forecast_obstacle():
            raise ArgumentError(obstacle)
    fitted = {model.name: model for model in map(fitted_by, likelihoods) if model is not None}
    contained = {name for model in fitted.values() for name in model.extends}
    leading = sorted(fitted.keys() - contained)
    if len(leading) > 1:
        raise ArgumentError(
            f"The fits use {' and '.join(leading)}. Choose with ", Option("model"), "."
        )
    if leading:
        return fitted[leading[0]]
    model = implied_by(keywords)
    for likelihood in likelihoods:
        # Data that could drive a forecast must not be passed over in silence.
        kind = kinds().get(likelihood.kind)
        if (
            kind
            and kind.forecastable
            and kind.models
            and not any(map(model.parameter, likelihood.names))
        ):
            raise ArgumentError(
                f"No population model is built on the {likelihood.title}. Fit another model, "
                "register a population model of the same name, or choose one with ",
                Option("model"),
                ".",
            )
    return model
