"""Extinction against founder number (Dennis 1989, section 4)."""

from allee.estimation.extinction.fit import ExtinctionFit, fit_extinction
from allee.estimation.extinction.likelihood import ExtinctionLikelihood

__all__ = ["ExtinctionFit", "ExtinctionLikelihood", "fit_extinction"]
