"""The theory of Dennis (1981, 1989), Kendall (1948) and Wade (1969): arrays in, arrays out.

Describe a population by its laws (`Births`, `Deaths`, `Crowding`, `Logistic`, `Harvest`,
`Immigration`, `Custom`), then ask `Growth`, `BirthDeath` or `Diffusion` about it. Moore's (1975)
simulator is in `poeciliopsis`. Names load on first use, so only the models that need numba
import it.
"""

from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from allee.models import curves as curves
    from allee.models import poeciliopsis as poeciliopsis
    from allee.models.populations.birth_death.varying_paths import (
        VaryingSimulator as VaryingSimulator,
    )
    from allee.models.populations.diffusion.diffusion_paths import (
        DiffusionSimulator as DiffusionSimulator,
    )
    from allee.models.schedule import Schedule as Schedule
    from allee.models.theory.birth_death import BirthDeath as BirthDeath
    from allee.models.theory.counts import Counts as Counts
    from allee.models.theory.counts import LogSeries as LogSeries
    from allee.models.theory.diffusion import Diffusion as Diffusion
    from allee.models.theory.encounters import mating_counts as mating_counts
    from allee.models.theory.encounters import mating_probability as mating_probability
    from allee.models.theory.encounters import sterile_male_theta as sterile_male_theta
    from allee.models.theory.first_passage import (
        first_passage_probability as first_passage_probability,
    )
    from allee.models.theory.growth import Growth as Growth
    from allee.models.theory.laws import Births as Births
    from allee.models.theory.laws import Crowding as Crowding
    from allee.models.theory.laws import Custom as Custom
    from allee.models.theory.laws import Deaths as Deaths
    from allee.models.theory.laws import Harvest as Harvest
    from allee.models.theory.laws import Immigration as Immigration
    from allee.models.theory.laws import Logistic as Logistic
    from allee.models.theory.renewal import Renewal as Renewal
    from allee.models.theory.varying import TimeVarying as TimeVarying

_MODULES = {
    "theory.birth_death": ("BirthDeath",),
    "theory.counts": ("Counts", "LogSeries"),
    "theory.diffusion": ("Diffusion",),
    "populations.diffusion.diffusion_paths": ("DiffusionSimulator",),
    "theory.encounters": ("mating_counts", "mating_probability", "sterile_male_theta"),
    "theory.first_passage": ("first_passage_probability",),
    "theory.growth": ("Growth",),
    "theory.laws": ("Births", "Crowding", "Custom", "Deaths", "Harvest", "Immigration", "Logistic"),
    "theory.renewal": ("Renewal",),
    "schedule": ("Schedule",),
    "theory.varying": ("TimeVarying",),
    "populations.birth_death.varying_paths": ("VaryingSimulator",),
}

if not TYPE_CHECKING:  # so that a misspelt name is still an error to a type checker
    __all__ = sorted(["curves", "poeciliopsis", *chain(*_MODULES.values())])

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"allee.models.{module}"), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"allee.models.{name}"):
            return import_module(f"allee.models.{name}")
        raise AttributeError(f"module 'allee.models' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
