"""Mating trials as a registered kind of fit."""

from allee.common.options import Keyword
from allee.estimation.core.clusters import CLUSTER
from allee.estimation.core.display import Display
from allee.estimation.core.kinds import FORMULA, FitKind
from allee.estimation.core.proportions import BinomialLikelihood
from allee.estimation.mating.fit import MatingFit, fit_mating
from allee.estimation.mating.likelihood import MatingLikelihood


def _exposure(model: MatingLikelihood) -> str:
    """All but the power curve depend on density and exposure through their product alone."""
    return "exposure" if "exposure" in model.table and model.curve.by_dose else ""


_DISPLAY = Display(
    family=BinomialLikelihood,
    y_range="share",
    x_from_zero=True,
    x_multiplier=_exposure,
)

KINDS = (
    FitKind(
        "mating",
        fit_mating,
        help="The share of females mated, against density.\n\nColumns: density, females, mated; "
        "optionally exposure. Without females, each row is one female.",
        example="nishigaki_mating --model RH --save fit.json",
        models=("RH", "NE", "gamma", "rayleigh", "power"),
        columns=("density", "females", "mated", "exposure"),
        options=(
            Keyword("power", "number", "Fix the power model's power.", models=("power",)),
            Keyword("overdispersion", "flag", "Use the beta-binomial.", default=False),
            FORMULA,
            Keyword("ceiling", "flag", "Let mating level off below 100%.", default=False),
            Keyword("floor", "flag", "Let some females breed without mates.", default=False),
            CLUSTER,
        ),
        forecastable=True,
        finding="The share of females that mate rises with density",
        component=True,
        saved={"mating likelihood": MatingLikelihood, "mating fit": MatingFit},
        display=_DISPLAY,
    ),
)
