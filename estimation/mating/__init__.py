"""Mating curves: the share of females mated against density (Dennis 1989, section 2)."""

from allee.estimation.mating.fit import MatingFit, fit_mating
from allee.estimation.mating.likelihood import MatingLikelihood

__all__ = ["MatingFit", "MatingLikelihood", "fit_mating"]
