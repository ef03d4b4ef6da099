"""All that a model of your own is written with. See "Adding a model" in the manual."""

from allee.common.errors import ArgumentError, DataError, ModelError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.estimation.bayes.joint import Sampling
from allee.estimation.census.series import LogScaleLikelihood
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.display import CURVE, PROFILE, RESIDUALS, Display, Plot
from allee.estimation.core.fit import Fit
from allee.estimation.core.kinds import FitKind, FitModel
from allee.estimation.core.parameters import DENSITY, INDIVIDUALS, PER_TIME, Parameter, positive
from allee.estimation.core.parts import (
    Conditions,
    Forecasting,
    Predictions,
    Quantity,
    Remarks,
    Start,
)
from allee.estimation.core.proportions import BinomialLikelihood
from allee.estimation.search.region import Intervals
from allee.estimation.search.surface import Search
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.shape import check_shape
from allee.estimation.verdicts.testing import Misfit
from allee.models.compiled import kernel
from allee.models.population import ModelParameter, PopulationModel
from allee.models.process import Process
from allee.models.simulator import Paths

__all__ = [
    "CURVE",
    "DENSITY",
    "INDIVIDUALS",
    "PER_TIME",
    "PROFILE",
    "RESIDUALS",
    "AlleeTest",
    "ArgumentError",
    "BinomialLikelihood",
    "Column",
    "Conditions",
    "DataError",
    "Display",
    "Fit",
    "FitKind",
    "FitModel",
    "Forecasting",
    "Intervals",
    "Keyword",
    "Likelihood",
    "LogScaleLikelihood",
    "Misfit",
    "ModelError",
    "ModelParameter",
    "Note",
    "Option",
    "Parameter",
    "Paths",
    "Plot",
    "PopulationModel",
    "Predictions",
    "Process",
    "Quantity",
    "Remarks",
    "Rival",
    "Sampling",
    "Search",
    "Start",
    "check_shape",
    "kernel",
    "positive",
    "read_table",
]
