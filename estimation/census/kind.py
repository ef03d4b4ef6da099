"""Counts over time as a registered kind of fit."""

import pandas as pd

from allee.common.options import Keyword
from allee.estimation.census.birth_death import LinearLikelihood, MateLimitedLikelihood
from allee.estimation.census.diffusion import DiffusionLikelihood
from allee.estimation.census.fit import CensusFit, HeldCensusFit, fit_census
from allee.estimation.census.logistic import LogisticLikelihood
from allee.estimation.census.reader import COLUMNS
from allee.estimation.census.rh_logistic import RHLogisticLikelihood
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.census.state_space.counting import COUNTINGS
from allee.estimation.census.state_space.design import SEPARATE
from allee.estimation.census.state_space.likelihood import StateSpaceLikelihood
from allee.estimation.core.display import (
    PROFILE,
    RESIDUALS,
    Display,
    Plot,
    ResidualAxis,
    curve_plot,
)
from allee.estimation.core.fit import Fit
from allee.estimation.core.kinds import FitKind
from allee.models.populations.state_space.growth import FORMS


def _by_time(fit: Fit, residuals: pd.DataFrame) -> ResidualAxis:
    times = residuals["time"].to_numpy()
    return ResidualAxis(times, fit.source.label("time"), may_be_log=False, whole=True)


_DISPLAY = Display(
    family=CensusLikelihood,
    plots=(
        Plot(
            "states",
            "census.states",
            "The counts, and the true size that the model infers from them.",
            when=lambda fit: isinstance(fit.likelihood, StateSpaceLikelihood),
        ),
        Plot("series", "census.series", "The counts over time."),
        curve_plot("growth", "Growth against population size."),
        RESIDUALS,
        PROFILE,
    ),
    y_range="change",
    y_per_time=True,
    x_values="counts",
    residual_axis=_by_time,
)

KINDS = (
    FitKind(
        "census",
        fit_census,
        help="A population model, from counts over time.\n\nColumns: time (or year, or date), "
        "count; optionally series, se, released, removed.",
        example="census_simulated --model diffusion",
        models=("diffusion", "logistic", "RH-logistic", "SL", "NE", "RH", *FORMS),
        columns=COLUMNS,
        options=(
            Keyword("mating", "text", "Mate shortage: RH or NE.", ("RH", "NE"), FORMS),
            Keyword(
                "counting",
                "text",
                "exact, poisson or lognormal; by default chosen from the data.",
                COUNTINGS,
                FORMS,
            ),
            Keyword(
                "demographic",
                "flag",
                "Chance births and deaths. Switch them off for a density or an index.",
                models=FORMS,
                default=True,
            ),
            Keyword("formula", "text", 'Covariates of growth, as "winter + time".', (), FORMS),
            Keyword(
                "separate",
                "text",
                "What each series has of its own: growth, capacity or both.",
                SEPARATE,
                FORMS,
            ),
            Keyword("step", "number", "The time that one step of growth takes.", models=FORMS),
            Keyword(
                "offsets",
                "text",
                "The series are surveys of one population, in the units of this one.",
                models=FORMS,
            ),
            Keyword(
                "observation_error",
                "flag",
                "For diffusion: counts are inexact.",
                models=("diffusion",),
                default=False,
            ),
            Keyword(
                "immigration",
                "flag",
                "For SL, NE and RH: estimate it too.",
                models=("SL", "NE", "RH"),
                default=False,
            ),
        ),
        forecastable=True,
        finding="The population does worse per head when it is small",
        saved={
            "diffusion likelihood": DiffusionLikelihood,
            "linear process likelihood": LinearLikelihood,
            "mate-limited process likelihood": MateLimitedLikelihood,
            "logistic likelihood": LogisticLikelihood,
            "RH-logistic likelihood": RHLogisticLikelihood,
            "state-space likelihood": StateSpaceLikelihood,
            "census fit": CensusFit,
            "held census fit": HeldCensusFit,
        },
        display=_DISPLAY,
    ),
)
