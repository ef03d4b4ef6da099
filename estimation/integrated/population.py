"""The stage model that an integrated posterior is forecast under."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from allee.common.checks import Array
from allee.common.notes import Note, Option
from allee.common.wording import in_a_row
from allee.estimation.integrated.structure import IMMIGRANTS, Structure, sd_of
from allee.models.population import Completed, ModelParameter
from allee.models.populations.stages.model import StageModel

_ARRIVALS = ModelParameter(IMMIGRANTS, required=False, describes="immigration")
_STILL_ARRIVING = Note(
    "Immigrants go on arriving as they did, however few remain here. For none, use ",
    Option("immigration", 0),
    ".",
)


class IntegratedPopulation(StageModel):
    """The fitted life cycle. Each draw has its own yearly sds, and its own immigration."""

    def __init__(self, structure: Structure) -> None:
        self.fitted = structure
        varying = [name for name in structure.varying if name in structure.cycle.rates]
        yearly = {k: (math.nan, "logit" if k in structure.chances else "log") for k in varying}
        new_years = {"yearly variation": f"new, independent years of {in_a_row(varying)}"}
        cycle = replace(structure.cycle, yearly=yearly)
        super().__init__(cycle, assumed=new_years if varying else {}, time_unit="years")
        self.parameters = (*self.parameters, _ARRIVALS)

    def defaults(
        self, given: Collection[str], estimated: Collection[str]
    ) -> dict[str, tuple[float, str]]:
        return {name: (value, f"{value:g}") for name, value in self.fitted.fixed.items()}

    def complete(
        self,
        draws: dict[str, Array],
        horizon: float,
        scheduled: Collection[str],
        uniforms: Callable[[str], Array],
    ) -> Completed:
        draws, notes = dict(draws), []
        arrivals = draws.pop(IMMIGRANTS, None)
        if arrivals is not None and not any(k.partition("[")[0] == "immigration" for k in draws):
            draws["immigration"] = arrivals
            notes.append(_STILL_ARRIVING)
        for name, (_, scale) in self.cycle.yearly.items():
            # On the log scale a stage model takes a rate's mean, and the fit gives its median.
            if scale == "log" and {name, sd_of(name)} <= draws.keys():
                draws[name] = draws[name] * np.exp(draws[sd_of(name)] ** 2 / 2)
        done = super().complete(draws, horizon, scheduled, uniforms)
        return replace(done, notes=(*done.notes, *notes))
