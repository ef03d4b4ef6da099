"""The state-space family as population models: four forms of growth, with or without RH or NE."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.common.options import Keyword
from allee.models.curves import CURVES
from allee.models.population import ModelParameter, PopulationModel
from allee.models.populations import events
from allee.models.populations import parameters as common
from allee.models.populations.state_space.forms import GROWTH_FORMS
from allee.models.populations.state_space.growth import (
    EXPONENTIAL,
    FORMS,
    MATINGS,
    equilibria,
    model_name,
)
from allee.models.populations.state_space.paths import StepSimulator, curve_of
from allee.models.process import START, Process, Setup, already_lost

_MOST_STEPS = 100_000
_DEMOGRAPHIC_VARIANCE = ModelParameter(
    "demographic_variance",
    "The variance that chance births and deaths add for each individual.",
    "individuals/time",
    required=False,
)
_STEP = Keyword("step", "number", "The time that one step of growth takes; by default 1.")


class StepProcess(Process):
    """Known by simulation, but for its critical size."""

    simulator: StepSimulator

    def __init__(self, name: str, simulator: StepSimulator, setup: Setup) -> None:
        individuals = "demographic_variance" in setup.draws
        noise = "environmental and demographic" if individuals else "environmental"
        super().__init__(f"{name} model with {noise} noise", simulator, setup, individuals)
        if not simulator.releases.times:
            gone = setup.draws.get(START, setup.start) <= setup.threshold
            self.notes += already_lost(gone, setup.threshold)

    def describe_start(self) -> str:
        return f"{self.start:.0f}" if self.counts_individuals else f"{self.start:.4g}"

    def default_times(self, horizon: float) -> Array:
        stride = self.simulator.step * math.ceil(horizon / self.simulator.step / 100)
        return np.append(stride * np.arange(max(math.ceil(horizon / stride - 1e-9), 1)), horizon)

    def events(self, horizon: float) -> float:
        steps = horizon / self.simulator.step
        if steps > _MOST_STEPS:
            raise ModelError(
                f"The horizon is {steps:,.0f} steps away, and at most {_MOST_STEPS:,} can be "
                "simulated. Give ",
                Option("horizon"),
                " in the unit of the census's times.",
            )
        self.simulator.releases.require_by(horizon)
        return 60.0 * (steps + 1)

    def critical_size(self) -> Array | None:
        simulator, draws = self.simulator, self.draws
        if not (simulator.mating or "harvest" in draws):
            return None
        growth, crowding, shortage = curve_of(draws, simulator.step)
        effort, harvest = (draws.get(name, 0.0) * simulator.step for name in ("effort", "harvest"))
        form, mating = simulator.form, simulator.mating
        return equilibria(form, mating, growth - effort, crowding, shortage, harvest)[0]

    def always_limited(self) -> bool:
        crowded = self.simulator.form != EXPONENTIAL and np.all(self.draws["crowding"] > 0)
        return bool(crowded)

    def share_declining(self) -> float:
        simulator = self.simulator
        growth, *rest = curve_of(self.draws, simulator.step)
        taken = self.draws.get("effort", 0.0) * simulator.step + events.toll(simulator.catastrophes)
        capacity = equilibria(simulator.form, simulator.mating, growth - taken, *rest)[1]
        return float(np.mean(capacity == 0))

    def pace(self) -> float:
        return max(float(np.median(np.abs(self.draws["growth_rate"]))), 0.01 / self.simulator.step)


class StepModel(PopulationModel):
    """Growth as in `growth`, with noise as in `StepSimulator`.

    With a demographic_variance it counts individuals. Without one it is for a density or an index.

    Parameters
    ----------
    step
        The length of a step, if a fit has fixed it. Rates fitted for one length do not describe
        the same population at another, so it is part of their meaning.
    """

    references = ("Kendall 1948", "Dennis 1989")

    def __init__(self, form: str, mating: str | None = None, step: float | None = None) -> None:
        self.name, self.form, self.mating, self.step = model_name(form, mating), form, mating, step
        meaning = f"{self.name} growth in steps of {step or 1:.6g}"
        rate = "Growth of log size without crowding or mate shortage."
        own = [ModelParameter("growth_rate", rate, "1/time", lower=-math.inf, meaning=meaning)]
        if GROWTH_FORMS[form].crowded:
            own.append(ModelParameter("crowding", "The loss to crowding.", meaning=meaning))
        if mating:
            # The share mated multiplies the whole population here, and only births elsewhere.
            shape = common.THETA if CURVES[mating].hyperbolic else common.BETA
            whole = f"{shape.meaning} in a whole step"
            own.append(replace(shape, meaning=whole, also_accepts=(shape.meaning,)))
        takings = (each for each in common.FLOWS if each.name != "immigration")
        self.parameters = (*own, common.VARIANCE, _DEMOGRAPHIC_VARIANCE, *takings)
        self.settings = events.SETTINGS if step else (*events.SETTINGS, _STEP)

    def _step(self, settings: Mapping[str, Any]) -> float:
        return self.step or amount("step", settings.get("step", 1.0), positive=True)

    def default_threshold(self, draws: Mapping[str, Array], settings: Mapping[str, Any]) -> float:
        return 0.0 if "demographic_variance" in draws else 1.0

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        step = self._step(settings)
        return Draws(
            basis=Basis(assumed={"step": f"{step:.4g}", **events.describe(settings, step == 1)})
        )

    def process(self, setup: Setup) -> Process:
        setup.refuse_cap(self.name)
        individuals, step = "demographic_variance" in setup.draws, self._step(setup.settings)
        # Where a step is not the unit of time, a catastrophe's chance is given as a rate.
        catastrophes = events.catastrophes(setup.settings, per_step=step == 1)
        if step != 1:
            catastrophes[:, events.CHANCE] = -np.expm1(-catastrophes[:, events.CHANCE] * step)
        releases = events.releases(setup.settings, per_step=step == 1)
        if not individuals and (len(catastrophes) or releases.times):
            raise ModelError(
                "Catastrophes and releases act on individuals, and this model is of a density or "
                "an index. If its sizes are numbers of individuals, give ",
                Option("demographic_variance"),
                ".",
            )
        start = amount("n0", setup.start, whole=individuals and START not in setup.draws)
        threshold = amount("threshold", setup.threshold, positive=not individuals)
        draws = dict(setup.draws)
        if individuals and START in draws:  # a start that was fitted as an index
            draws[START] = np.round(draws[START])
        simulator = StepSimulator(
            parameters=tuple(each.name for each in self.parameters if each.name in draws),
            form=FORMS.index(self.form),
            mating=MATINGS.index(self.mating),
            step=step,
            threshold=threshold,
            catastrophes=catastrophes,
            releases=releases,
        )
        setup = replace(setup, draws=draws, start=start, threshold=threshold)
        return StepProcess(self.name, simulator, setup)


MODELS = tuple(StepModel(form, mating) for mating in MATINGS for form in FORMS)
