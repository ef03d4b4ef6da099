"""Allee effects, critical densities and extinction risk, from field data to decisions.

Names load on first use, so ``import allee`` costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_SUBPACKAGES = ("datasets", "models")
_HOMES = {
    "AlleeWarning": "datasets.errors",
    "DataError": "datasets.errors",
    "Fit": "estimation.core.fit",
    "Posterior": "estimation.core.posterior",
    "compare": "estimation.core.comparison",
    "likelihood_ratio_test": "estimation.core.comparison",
    "sample": "estimation.core.sampling",
    "fit_mating": "estimation.mating",
    "fit_birth_rate": "estimation.birth_rate",
    "fit_extinction": "estimation.extinction",
    "power_analysis": "estimation.power",
    "replicates_needed": "estimation.power",
    "fit_broods": "estimation.broods",
    "life_table": "estimation.survival",
    "fit_death_rate": "estimation.survival",
    "demography": "estimation.demography",
    "fit_log_series": "estimation.log_series",
    "fit_census": "estimation.census",
    "Forecast": "forecasting.result",
    "forecast": "forecasting.forecast",
    "forecast_poeciliopsis": "forecasting.poeciliopsis",
    "founders_needed": "forecasting.decisions",
    "sterile_males_needed": "forecasting.decisions",
    "largest_harvest": "forecasting.decisions",
    "compare_scenarios": "forecasting.decisions",
    "plot": "plotting",
    "save": "storage",
    "load": "storage",
    "analyze": "study",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"allee.{name}")
    if name in _HOMES:
        return getattr(import_module(f"allee.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'allee' has no attribute {name!r}")
