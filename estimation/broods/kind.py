"""Brood sizes as a registered kind of fit."""

import dataclasses

import pandas as pd

from allee.common.options import Keyword
from allee.estimation.broods.fit import BroodFit, BroodSummaryFit, fit_broods
from allee.estimation.broods.law import BroodLikelihood
from allee.estimation.broods.sizes import SizeLikelihood
from allee.estimation.broods.summaries import SummaryLikelihood
from allee.estimation.core.clusters import CLUSTER
from allee.estimation.core.display import (
    PROFILE,
    RESIDUALS,
    Display,
    Plot,
    ResidualAxis,
    curve_plot,
    enters_as_groups,
)
from allee.estimation.core.fit import Fit
from allee.estimation.core.kinds import FORMULA, FitKind
from allee.estimation.core.parts import Conditions, Predictions

_MEANS = "Mean brood sizes."


def _is_summary(fit: Fit) -> bool:
    return isinstance(fit, BroodSummaryFit)


def _is_single(fit: Fit) -> bool:
    return isinstance(fit, BroodFit)


def _has_covariates(fit: Fit) -> bool:
    return _is_single(fit) and bool(Conditions.of(fit.likelihood).covariates)


def _has_trend(fit: Fit) -> bool:
    model, x = fit.likelihood, Predictions.of(fit.likelihood).x
    return (
        _is_single(fit) and x in Conditions.of(model).covariates and not enters_as_groups(model, x)
    )


def _has_only_groups(fit: Fit) -> bool:
    return _has_covariates(fit) and not _has_trend(fit)


def _by_fitted_mean(fit: Fit, residuals: pd.DataFrame) -> ResidualAxis:
    model, curve = fit.likelihood, Predictions.of(fit.likelihood)
    rows = model.table.frame[model.table.numbers("frequency", 1.0) > 0]
    means = curve.predict(fit.solution.point[None], rows[list(Conditions.of(model).covariates)])[0]
    return ResidualAxis(means, f"fitted {curve.y}")


_DISPLAY = Display(
    family=BroodLikelihood,
    plots=(
        Plot("means", "frequencies.class_means", _MEANS, when=_is_summary),
        curve_plot("means", _MEANS, when=_has_trend),
        Plot("means", "frequencies.group_means", _MEANS, when=_has_only_groups),
        Plot(
            "histogram",
            "frequencies.brood_histogram",
            "Observed and expected frequencies.",
            when=_is_single,
        ),
        Plot(
            "dispersion",
            "frequencies.dispersion",
            "The variance of brood size against its mean.",
            when=_is_summary,
        ),
        dataclasses.replace(RESIDUALS, when=_has_covariates),
        PROFILE,
    ),
    residual_axis=_by_fitted_mean,
)

KINDS = (
    FitKind(
        "broods",
        fit_broods,
        help="The distribution of brood sizes.\n\nColumns: size, optionally frequency and age; or "
        "the summaries broods, mean and variance, optionally start and end.",
        example="poeciliopsis_broods --where form=unisexual --pool 110,140",
        models=("negbin", "poisson", "compois"),
        columns=("size", "frequency", "age", "broods", "mean", "variance", "start", "end"),
        options=(
            Keyword("truncated", "flag", "Empty broods could not be seen.", default=False),
            FORMULA,
            CLUSTER,
            Keyword("divisor", "text", "Of summaries' variances: n or n-1.", choices=("n", "n-1")),
            Keyword("pool", "ranges", 'Merge the age classes in this range, or "all".'),
        ),
        saved={
            "brood size likelihood": SizeLikelihood,
            "brood summary likelihood": SummaryLikelihood,
            "brood size fit": BroodFit,
            "brood summary fit": BroodSummaryFit,
        },
        display=_DISPLAY,
    ),
)
