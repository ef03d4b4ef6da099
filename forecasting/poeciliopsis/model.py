"""Moore's simulator as a population model, whose draws come from fits to his tables."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.draws import Draws
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.common.summary import number
from allee.forecasting.poeciliopsis.rates import MOORE, START, FittedRates, gather
from allee.models.population import PopulationModel
from allee.models.populations.poeciliopsis.simulator import (
    MAX_STEPS,
    LifeCycle,
    Rates,
    UnisexualComplex,
)
from allee.models.process import Process, Setup
from allee.models.simulator import Array

DRAWS = 400
_MOST_TIMES = 100
_STEPS_IN_CHUNK = 100_000
_RATES = tuple(field.name for field in dataclasses.fields(Rates))


def life_cycle(cycle: Any) -> LifeCycle:
    """The life cycle given, or else Moore's."""
    if cycle is not None and not isinstance(cycle, LifeCycle):
        raise ArgumentError(f"cycle must be an allee.models.poeciliopsis.LifeCycle; got {cycle!r}.")
    return cycle or MOORE


def check_horizon(horizon: Any, step: float) -> None:
    """Refuse a horizon that is not from one step to the most that the simulator takes."""
    real = isinstance(horizon, int | float | np.number) and not isinstance(horizon, bool)
    if not (real and step <= horizon <= MAX_STEPS * step):
        raise ArgumentError(
            f"horizon is in days, from one step of {step:g} to {MAX_STEPS * step:,.0f}; got "
            f"{horizon!r}. A bounded population is always lost in the end."
        )


class CoexistenceProcess(Process):
    """Both forms in their demes, until one is lost."""

    simulator: UnisexualComplex
    obstacle = "Moore's model has no exact solution."
    least_repeats, least_paths = 10, 20

    @property
    def event(self) -> str:
        return "loss of a form"

    def describe_start(self) -> str:
        return f"{self.start}; Moore does not print his" if self.start is START else str(self.start)

    def default_times(self, horizon: float) -> Array:
        """0, the horizon, and up to about a hundred whole steps between."""
        step = self.simulator.cycle.step
        check_horizon(horizon, step)
        stride = step * math.ceil(horizon / step / _MOST_TIMES)
        return np.append(np.arange(0.0, horizon * (1 - 1e-9), stride), float(horizon))

    def _steps(self, horizon: float) -> float:
        return horizon / self.simulator.cycle.step * self.simulator.demes

    def events(self, horizon: float) -> float:
        return 1000 * self._steps(horizon)

    def chunk(self, horizon: float) -> int:
        return math.ceil(_STEPS_IN_CHUNK / self._steps(horizon))

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        notes = [
            Note(
                "A form is lost once it can never breed again: when it has no female or, for the "
                "bisexual, no male and no stored sperm. Sizes count adults, in all demes together."
            )
        ]
        if error_bound:
            notes.append(
                Note(
                    f"Paths stopped at the cap with both forms alive ({error_bound:.2%}) count as "
                    "coexisting, so risks are lower bounds and times upper bounds. Raise cap or "
                    "voracity."
                )
            )
        return notes


class Poeciliopsis(PopulationModel):
    """A unisexual fish and its bisexual host; `forecast_poeciliopsis` documents the settings.

    Parameters
    ----------
    fitted
        Rates already gathered. By default they are fitted for each forecast.
    """

    name = "poeciliopsis"
    references = ("Moore 1975",)
    default_start, time_unit = START, "days"
    settings = (
        Keyword("extra_unisexual_mortality", "number", "Poeciliopsis: less survival in 10 days."),
        Keyword("demes", "whole", "Poeciliopsis: pools, mixed once a year."),
        *(Keyword(name, "", "") for name in ("fits", "cycle", *_RATES)),
    )
    actions = ()  # its start is not a number of founders, and it takes no harvest

    def __init__(self, fitted: FittedRates | None = None) -> None:
        self.fitted = fitted

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        cycle, demes = life_cycle(settings.get("cycle")), settings.get("demes", 1)
        extra = settings.get("extra_unisexual_mortality", 0.0)
        given = {name: settings[name] for name in _RATES if name in settings}
        fitted = self.fitted or gather(
            settings.get("fits", {}), given, cycle.step, count or DRAWS, seed
        )
        draws = fitted.draws.with_unisexual_mortality(extra).draws()
        mixing = f"mixed every {cycle.year:g} days" if cycle.year < math.inf else "never mixed"
        assumed = {
            "demes": "1" if demes == 1 else f"{demes}, each with that start, {mixing}",
            "extra unisexual mortality": f"{number(float(extra))} in each step of "
            f"{cycle.step:g} days",
            "life cycle": (
                f"bisexual and unisexual females mature at {cycle.bisexual_maturity:g} and "
                f"{cycle.unisexual_maturity:g} days and store sperm for {cycle.bisexual_storage:g} "
                f"and {cycle.unisexual_storage:g}; males can mature from {cycle.male_maturity:g}"
            ),
        }
        return Draws(draws, Basis.of([fitted.basis, Basis(assumed=assumed)]))

    def process(self, setup: Setup) -> Process:
        if setup.threshold:
            raise ArgumentError(
                "A form is lost when it can never breed again. Leave out ", Option("threshold"), "."
            )
        simulator = UnisexualComplex(
            cycle=life_cycle(setup.settings.get("cycle")),
            demes=setup.settings.get("demes", 1),
            cap=setup.cap,
        )
        return CoexistenceProcess("unisexual and bisexual Poeciliopsis", simulator, setup)


MODELS = (Poeciliopsis(),)
