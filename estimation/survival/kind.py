"""Life tables and death rates, each as a registered kind of fit."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from allee.common.options import Keyword
from allee.estimation.core.display import PROFILE, RESIDUALS, Display, ResidualAxis, curve_plot
from allee.estimation.core.kinds import FORMULA, FitKind
from allee.estimation.core.parameters import Array
from allee.estimation.survival.actuarial import LifeTable, LifeTableLikelihood, life_table
from allee.estimation.survival.binomial import SurvivalLikelihood
from allee.estimation.survival.death_rate import GroupedDeathRate, RecordedDeathRate, fit_death_rate

_COLUMNS = ("start", "end", "alive", "deaths", "lost", "withdrawn", "exit", "died", "entry")
_BREAKS = Keyword("breaks", "numbers", "For records: the intervals' bounds, as 0,90,180,inf.")


def _ages(fit: Any, count: int) -> Array:
    """Even steps over the ages followed, and each age at which a life table's curve bends."""
    model = fit.likelihood
    even = np.linspace(model.first_age, model.ages.max(), count)
    return np.union1d(even, model.ages) if isinstance(fit, LifeTable) else even


def _by_middle_age(fit: Any, residuals: pd.DataFrame) -> ResidualAxis:
    return ResidualAxis((fit.likelihood.start + fit.likelihood.ages) / 2, may_be_log=False)


_DISPLAY = Display(
    family=SurvivalLikelihood,
    plots=(
        curve_plot("survivorship", "Survival by age."),
        dataclasses.replace(
            RESIDUALS, when=lambda fit: isinstance(fit.likelihood, GroupedDeathRate)
        ),
        PROFILE,
    ),
    y_range="share",
    x_may_be_log=False,
    grid=_ages,
    residual_axis=_by_middle_age,
)

KINDS = (
    FitKind(
        "life_table",
        life_table,
        help="Survival by age (Cutler-Ederer).\n\nColumns: start, end, alive, deaths, optionally "
        "lost and withdrawn; or the records exit, died, optionally entry.",
        example="poeciliopsis_survival --where form=unisexual",
        columns=_COLUMNS,
        options=(_BREAKS,),
        saved={"life table likelihood": LifeTableLikelihood, "life table": LifeTable},
        display=_DISPLAY,
    ),
    FitKind(
        "death_rate",
        fit_death_rate,
        help="One death rate for all ages, to feed a forecast.\n\nColumns: as for life-table.",
        example="poeciliopsis_survival --where form=unisexual",
        columns=_COLUMNS,
        options=(_BREAKS, FORMULA),
        forecastable=True,
        saved={
            "grouped death rate likelihood": GroupedDeathRate,
            "recorded death rate likelihood": RecordedDeathRate,
        },
        display=_DISPLAY,
    ),
)
