"""Births against density as a registered kind of fit."""

from allee.common.options import Keyword
from allee.estimation.birth_rate.errors import ERRORS
from allee.estimation.birth_rate.fit import BirthRateFit, BirthRateLikelihood, fit_birth_rate
from allee.estimation.birth_rate.general import GeneralBirthLikelihood
from allee.estimation.core.clusters import CLUSTER
from allee.estimation.core.display import Display
from allee.estimation.core.kinds import FORMULA, FitKind

_DISPLAY = Display(
    y_column="births",
    x_from_zero=True,
)

KINDS = (
    FitKind(
        "birth_rate",
        fit_birth_rate,
        help="Births per individual, against density.\n\nColumns: density, and births, offspring "
        "or growth; optionally weights or parents.",
        example="nishigaki_births_simulated --model NE",
        models=("RH", "NE", "SL", "BC"),
        columns=("density", "births", "offspring", "parents", "growth", "weights"),
        options=(
            Keyword("crowding", "flag", "Let births fall again at high density.", default=False),
            Keyword(
                "errors",
                "text",
                "normal (least squares), lognormal or negbin.",
                choices=tuple(ERRORS),
                default="normal",
            ),
            Keyword("scatter_trend", "flag", "Let the scatter change with density.", default=False),
            FORMULA,
            CLUSTER,
            Keyword("replacement", "number", "The births that just replace the deaths."),
        ),
        forecastable=True,
        finding="Births per individual rise with density",
        component=True,
        saved={
            "birth rate likelihood": BirthRateLikelihood,
            "general birth rate likelihood": GeneralBirthLikelihood,
            "birth rate fit": BirthRateFit,
        },
        display=_DISPLAY,
    ),
)
