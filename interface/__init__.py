"""Allee effects, critical densities and extinction risk, from field data to decisions.

Names load on first use, so ``import allee`` costs nothing.
"""

from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING, Any

from allee import released

if TYPE_CHECKING:
    from allee import datasets as datasets
    from allee import models as models
    from allee import plotting as plotting
    from allee.common.errors import AlleeWarning as AlleeWarning
    from allee.common.errors import DataError as DataError
    from allee.common.errors import SimulatedDataWarning as SimulatedDataWarning
    from allee.estimation.bayes.average import average as average
    from allee.estimation.bayes.posterior import Posterior as Posterior
    from allee.estimation.bayes.sampling import sample as sample
    from allee.estimation.birth_rate.fit import fit_birth_rate as fit_birth_rate
    from allee.estimation.broods import fit_broods as fit_broods
    from allee.estimation.captures import fit_captures as fit_captures
    from allee.estimation.census.fit import fit_census as fit_census
    from allee.estimation.core.fit import Fit as Fit
    from allee.estimation.demography import demography as demography
    from allee.estimation.extinction import fit_extinction as fit_extinction
    from allee.estimation.integrated import integrate as integrate
    from allee.estimation.log_series.fit import fit_log_series as fit_log_series
    from allee.estimation.mating import fit_mating as fit_mating
    from allee.estimation.power import power_analysis as power_analysis
    from allee.estimation.power import replicates_needed as replicates_needed
    from allee.estimation.survival import fit_death_rate as fit_death_rate
    from allee.estimation.survival import life_table as life_table
    from allee.estimation.transitions import fit_transitions as fit_transitions
    from allee.estimation.verdicts.comparison import compare as compare
    from allee.estimation.verdicts.comparison import likelihood_ratio_test as likelihood_ratio_test
    from allee.estimation.verdicts.testing import HypothesisTest as HypothesisTest
    from allee.forecasting.census.forecast import forecast_census as forecast_census
    from allee.forecasting.census.hindcast import hindcast as hindcast
    from allee.forecasting.decisions import Decision as Decision
    from allee.forecasting.decisions import Scenarios as Scenarios
    from allee.forecasting.decisions import amount_needed as amount_needed
    from allee.forecasting.decisions import chance_gone as chance_gone
    from allee.forecasting.decisions import compare_scenarios as compare_scenarios
    from allee.forecasting.decisions import founders_needed as founders_needed
    from allee.forecasting.decisions import largest_harvest as largest_harvest
    from allee.forecasting.decisions import plan_releases as plan_releases
    from allee.forecasting.decisions import sterile_males_needed as sterile_males_needed
    from allee.forecasting.forecast import forecast as forecast
    from allee.forecasting.poeciliopsis.forecast import (
        forecast_poeciliopsis as forecast_poeciliopsis,
    )
    from allee.forecasting.result import Forecast as Forecast
    from allee.forecasting.stages.build import stages as stages
    from allee.forecasting.stages.demography import stage_demography as stage_demography
    from allee.forecasting.status.red_list import red_list as red_list
    from allee.forecasting.status.screen import screen as screen
    from allee.plotting import plot as plot
    from allee.registration import register as register
    from allee.storage import load as load
    from allee.storage import save as save
    from allee.study import analyze as analyze

__version__ = "0.4.0"

released.install()

_MODULES = {
    "common.errors": ("AlleeWarning", "DataError", "SimulatedDataWarning"),
    "estimation.bayes.average": ("average",),
    "estimation.birth_rate.fit": ("fit_birth_rate",),
    "estimation.broods": ("fit_broods",),
    "estimation.captures": ("fit_captures",),
    "estimation.census.fit": ("fit_census",),
    "estimation.verdicts.comparison": ("compare", "likelihood_ratio_test"),
    "estimation.core.fit": ("Fit",),
    "estimation.bayes.posterior": ("Posterior",),
    "estimation.bayes.sampling": ("sample",),
    "estimation.verdicts.testing": ("HypothesisTest",),
    "estimation.demography": ("demography",),
    "estimation.extinction": ("fit_extinction",),
    "estimation.integrated": ("integrate",),
    "estimation.log_series.fit": ("fit_log_series",),
    "estimation.mating": ("fit_mating",),
    "estimation.power": ("power_analysis", "replicates_needed"),
    "estimation.transitions": ("fit_transitions",),
    "estimation.survival": ("fit_death_rate", "life_table"),
    "forecasting.census.forecast": ("forecast_census",),
    "forecasting.census.hindcast": ("hindcast",),
    "forecasting.decisions": (
        "Decision",
        "Scenarios",
        "amount_needed",
        "chance_gone",
        "compare_scenarios",
        "founders_needed",
        "largest_harvest",
        "plan_releases",
        "sterile_males_needed",
    ),
    "forecasting.forecast": ("forecast",),
    "forecasting.poeciliopsis.forecast": ("forecast_poeciliopsis",),
    "forecasting.result": ("Forecast",),
    "forecasting.stages.build": ("stages",),
    "forecasting.stages.demography": ("stage_demography",),
    "forecasting.status.red_list": ("red_list",),
    "forecasting.status.screen": ("screen",),
    "plotting": ("plot",),
    "registration": ("register",),
    "storage": ("load", "save"),
    "study": ("analyze",),
}

if not TYPE_CHECKING:  # so that a misspelt name is still an error to a type checker
    __all__ = sorted(["datasets", "models", *chain(*_MODULES.values())])

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                import_module("allee.plugins").load_plugins()
                return getattr(import_module(f"allee.{module}"), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"allee.{name}"):
            return import_module(f"allee.{name}")
        raise AttributeError(f"module 'allee' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
