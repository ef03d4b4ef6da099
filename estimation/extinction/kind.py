"""The outcomes of releases as a registered kind of fit."""

from allee.common.options import Keyword
from allee.estimation.core.clusters import CLUSTER
from allee.estimation.core.display import Display
from allee.estimation.core.kinds import FORMULA, FitKind
from allee.estimation.core.proportions import BinomialLikelihood
from allee.estimation.extinction.established import FollowedLikelihood, ThresholdLikelihood
from allee.estimation.extinction.fit import ExtinctionFit, fit_extinction
from allee.estimation.extinction.likelihood import ExtinctionLikelihood
from allee.estimation.extinction.releases import SATURATING
from allee.estimation.extinction.times import TimesLikelihood

_DISPLAY = Display(
    family=(BinomialLikelihood, TimesLikelihood),
    y_range="share",
    y_observed="share extinct",
    x_values="whole",
    x_from_zero=True,
)

KINDS = (
    FitKind(
        "extinction",
        fit_extinction,
        help="The chance of extinction, against the number of founders.\n\nColumns: founders, "
        "populations, and extinct or established. Without populations, each row is one population. "
        "Optionally followed (the time from release to the last visit) and extinct_at.",
        example="crowell_simulated --where species=simulated_A",
        models=("RH", "NE", "SL", "BC", "heterogeneous"),
        columns=("founders", "populations", "extinct", "established", "followed", "extinct_at"),
        options=(
            FORMULA,
            CLUSTER,
            Keyword(
                "established_size",
                "number",
                "The size that counted as established.",
                models=SATURATING,
            ),
        ),
        forecastable=True,
        finding="Small releases die out more often than chance alone explains",
        saved={
            "extinction likelihood": ExtinctionLikelihood,
            "threshold extinction likelihood": ThresholdLikelihood,
            "followed extinction likelihood": FollowedLikelihood,
            "extinction times likelihood": TimesLikelihood,
            "extinction fit": ExtinctionFit,
        },
        display=_DISPLAY,
    ),
)
