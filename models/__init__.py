"""The theory of Dennis (1981, 1989), Kendall (1948) and Wade (1969): arrays in, arrays out.

Describe a population by its laws (`Births`, `Deaths`, `Crowding`, `Logistic`, `Harvest`,
`Immigration`, `Custom`), then ask `Growth`, `BirthDeath` or `Diffusion` about it. Moore's (1975)
simulator is in `poeciliopsis`. Names load on first use, so only the models that need numba
import it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from allee.models import curves, poeciliopsis
    from allee.models.birth_death import BirthDeath
    from allee.models.counts import Counts, LogSeries
    from allee.models.diffusion import Diffusion
    from allee.models.diffusion_paths import DiffusionSimulator
    from allee.models.encounters import mating_counts, mating_probability, sterile_male_theta
    from allee.models.first_passage import first_passage_probability
    from allee.models.growth import Growth
    from allee.models.laws import Births, Crowding, Custom, Deaths, Harvest, Immigration, Logistic
    from allee.models.renewal import Renewal
    from allee.models.schedule import Schedule
    from allee.models.varying import TimeVarying
    from allee.models.varying_paths import VaryingSimulator

__all__ = [
    "BirthDeath",
    "Births",
    "Counts",
    "Crowding",
    "Custom",
    "Deaths",
    "Diffusion",
    "DiffusionSimulator",
    "Growth",
    "Harvest",
    "Immigration",
    "LogSeries",
    "Logistic",
    "Renewal",
    "Schedule",
    "TimeVarying",
    "VaryingSimulator",
    "curves",
    "first_passage_probability",
    "mating_counts",
    "mating_probability",
    "poeciliopsis",
    "sterile_male_theta",
]

_MODULES = {
    "birth_death": ("BirthDeath",),
    "counts": ("Counts", "LogSeries"),
    "diffusion": ("Diffusion",),
    "diffusion_paths": ("DiffusionSimulator",),
    "encounters": ("mating_counts", "mating_probability", "sterile_male_theta"),
    "first_passage": ("first_passage_probability",),
    "growth": ("Growth",),
    "laws": ("Births", "Crowding", "Custom", "Deaths", "Harvest", "Immigration", "Logistic"),
    "renewal": ("Renewal",),
    "schedule": ("Schedule",),
    "varying": ("TimeVarying",),
    "varying_paths": ("VaryingSimulator",),
}

if not TYPE_CHECKING:  # so that a misspelt name is still an error to a type checker

    def __getattr__(name: str) -> Any:
        if name in ("curves", "poeciliopsis"):
            return import_module(f"allee.models.{name}")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"allee.models.{module}"), name)
        raise AttributeError(f"module 'allee.models' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
