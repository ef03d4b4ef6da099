"""Census series: counts over time, fitted as a diffusion or as a birth-death process."""

from allee.estimation.census.fit import CensusFit, fit_census

__all__ = ["CensusFit", "fit_census"]
