"""The parameters that several families of population share."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.models.curves import CURVES
from allee.models.population import ModelParameter

_PER_TIME = "1/time"

BIRTH_RATE = ModelParameter("birth_rate", "Per individual, when mates are plentiful.", _PER_TIME)
DEATH_RATE = ModelParameter("death_rate", "Per individual.", _PER_TIME)
VARIANCE = ModelParameter("variance", "Environmental variance of log size.", _PER_TIME)
CAPACITY = ModelParameter(
    "capacity",
    "The carrying capacity, or a ceiling.",
    "individuals",
    above_lower=True,
    may_be_infinite=True,
)
THETA = ModelParameter(
    "theta",
    "RH: the size at which half the females mate.",
    "individuals",
    meaning="RH mate shortage",
    scale_power=1,
)
BETA = ModelParameter(
    "beta",
    "NE: the rate of finding mates.",
    "1/individuals",
    above_lower=True,
    may_be_infinite=True,
    meaning="NE mate finding",
    scale_power=-1,
)
ALPHA = ModelParameter(
    "alpha", "BC and Volterra: the rate of encounters.", "1/individuals", scale_power=-1
)
FLOWS = (
    ModelParameter(
        "harvest", "Individuals taken per unit of time.", "individuals/time", required=False
    ),
    ModelParameter("effort", "Harvest per individual per unit of time.", _PER_TIME, required=False),
    ModelParameter("immigration", "Arrivals per unit of time.", "individuals/time", required=False),
)
STERILE_MALES = (
    ModelParameter("sterile_males", "The number maintained.", "individuals", required=False),
    ModelParameter("male_share", "Of wild individuals; by default 0.5.", upper=1.0, required=False),
)
MATING_LIMITS = (
    ModelParameter("ceiling", "The share that mates when mates abound.", upper=1.0, required=False),
    ModelParameter("floor", "The share that breeds with no mate.", upper=1.0, required=False),
)


def with_ceiling_applied(draws: dict[str, Array]) -> dict[str, Array]:
    """Draws in which birth_rate is that when mates abound, and any floor is a share of that.

    The chance of mating is ``floor + (ceiling - floor) curve``, and the birth rate as given is
    that of a female who has mated.
    """
    if "ceiling" not in draws:
        return draws
    draws = dict(draws)
    ceiling = draws.pop("ceiling")
    draws["birth_rate"] = draws["birth_rate"] * ceiling
    if "floor" in draws:
        if np.any(draws["floor"] > ceiling):
            raise ModelError("The floor of the mating curve must not be above its ceiling.")
        draws["floor"] = draws["floor"] / np.maximum(ceiling, 1e-300)
    return draws


def under_curve(parameter: ModelParameter, curve: str) -> ModelParameter:
    """A birth rate, or a ratio of rates, with the meaning that an encounter curve gives it.

    One fitted with an Allee effect is the value when mates are plentiful, so it also serves the
    model without one. The reverse would count the effect twice.
    """
    plentiful = [] if CURVES[curve].rises else [c.name for c in CURVES.values() if c.bends]
    meaning, *others = (f"{parameter.name} under {name}" for name in (curve, *plentiful))
    return replace(parameter, meaning=meaning, also_accepts=tuple(others))


def conventions(
    takes_alpha: bool, given: Collection[str], estimated: Collection[str]
) -> dict[str, tuple[float, str]]:
    """`PopulationModel.defaults` for alpha and the share of males. Refuses double counting."""
    if "ceiling" in estimated and (fitted := {"birth_rate", "rho", "mean_rho"} & {*estimated}):
        raise ModelError(
            f"The fitted {min(fitted)} already allows for females that never mate, so the mating "
            "curve's ceiling would count them twice. Give ",
            Option("ceiling", 1),
            ".",
        )
    found = {}
    if takes_alpha and "birth_rate" in estimated:
        if "alpha" in given:
            raise ModelError("A BC fit's birth_rate already includes alpha. Leave alpha out.")
        found["alpha"] = 1.0, ""
    elif takes_alpha:
        found["alpha"] = 1.0, "1, so births per head are birth_rate x size"
    if "sterile_males" in given:
        found["male_share"] = 0.5, "0.5"
    elif "male_share" in given:
        raise ModelError(
            "male_share only matters with ", Option("sterile_males"), ". Give both or neither."
        )
    return found
