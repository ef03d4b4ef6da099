"""Which plots each result has. Those of a fit come from its registered kind."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

from allee.common.errors import ArgumentTypeError
from allee.estimation import registry
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import CensusPosterior, LearnedFit
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.display import Display, Plot
from allee.estimation.core.fit import Fit
from allee.estimation.demography import Demography
from allee.estimation.integrated.posterior import IntegratedPosterior
from allee.estimation.power import Power, ReplicatesNeeded
from allee.estimation.verdicts.testing import HypothesisTest
from allee.forecasting.census.forecast import CensusForecast
from allee.forecasting.census.hindcast import Hindcast
from allee.forecasting.decisions import Absence, Decision, ReleasePlans, Scenarios
from allee.forecasting.result import Forecast
from allee.forecasting.stages.demography import StageDemography
from allee.forecasting.status.red_list_result import RedList
from allee.forecasting.status.screen_result import Screening


def _has_horizon(result: Forecast | Scenarios) -> bool:
    return result.horizon < math.inf


def _has_sizes(forecast: Forecast) -> bool:
    return not forecast.sizes.empty and len(forecast.table) > 1


def _has_sites(forecast: Forecast) -> bool:
    return not forecast.site_sizes.empty


def _shows_draws(forecast: Forecast) -> bool:
    """A single draw is shown only where there is nothing else to show."""
    return len(forecast.per_draw) > 1 or not (_has_horizon(forecast) or _has_sizes(forecast))


def _marginal(draw: str) -> Plot:
    return Plot(
        "marginal",
        draw,
        "The posterior distribution.",
        panels=lambda result: [{"parameter": name} for name in result.draws.columns],
        opens_with_panels=True,
    )


_RISK = "The chance over time."

# The default comes first. A subclass that is not listed has the plots of its parent.
PLOTS: dict[type, tuple[Plot, ...]] = {
    HypothesisTest: (
        Plot(
            "null",
            "null.null_distribution",
            "The test statistic, against what chance alone would give.",
        ),
    ),
    Posterior: (
        _marginal("posteriors.marginal"),
        Plot(
            "predictive",
            "predictive.predictive",
            "The data, against data simulated from the posterior.",
            panels=lambda posterior: [{"fit": label} for label in posterior.fits],
        ),
    ),
    Forecast: (
        Plot("risk", "forecasts.risk", _RISK, when=_has_horizon, takes="either"),
        Plot(
            "trajectories",
            "forecasts.trajectories",
            "Population size over time, lost populations included.",
            when=_has_sizes,
        ),
        Plot(
            "draws",
            "forecasts.draws",
            "The chance under each plausible set of parameters.",
            when=_shows_draws,
        ),
        Plot(
            "causes",
            "forecasts.causes",
            "How the loss comes about.",
            when=lambda forecast: forecast.causes.size > 0,
        ),
        Plot("sites", "forecasts.sites", "The chance of losing each site.", when=_has_sites),
        Plot("site_sizes", "forecasts.site_sizes", "Each site's mean size.", when=_has_sites),
        Plot(
            "diversity",
            "forecasts.diversity",
            "Gene diversity and inbreeding, in the populations that last.",
            when=lambda forecast: len(forecast.gene_diversity) > 0,
        ),
    ),
    Demography: (
        Plot("schedule", "planning.schedule", "Daughters at each age."),
        _marginal("planning.growth"),
    ),
    Power: (
        Plot("design", "planning.design", "The assumed curve, and the releases planned."),
        Plot("power", "planning.powers", "Power against the number of releases.", takes="several"),
    ),
    ReplicatesNeeded: (
        Plot("power", "planning.replicates", "Power against the number of replicates."),
    ),
    Decision: (
        Plot(
            "decision",
            "decisions.decision",
            "The chance of the outcome at each amount, and the target.",
        ),
    ),
    Absence: (
        Plot("absence", "decisions.absence", "The chance that it is gone, survey by survey."),
    ),
    ReleasePlans: (
        Plot("plans", "decisions.release_plans", "Each way to split the release, and its chance."),
    ),
    RedList: (
        Plot("change", "status.change", "The change under criterion A, by category."),
        Plot("total", "status.total", "The true size of the whole population."),
    ),
    StageDemography: (
        Plot("elasticities", "stages.elasticities", "What the growth rate responds to."),
        Plot("stages", "stages.stable_stages", "The share in each stage, in the long run."),
        Plot("values", "stages.reproductive_values", "The reproductive value of each stage."),
        Plot(
            "importance",
            "stages.importance",
            "Whose uncertainty matters most.",
            when=lambda result: len(result.importance) > 0,
        ),
    ),
    Screening: (Plot("screening", "status.screening", "Each series' risk and past trend."),),
    Scenarios: (
        Plot("scenarios", "decisions.scenarios", "The chance under each scenario."),
        Plot(
            "differences",
            "decisions.differences",
            "Each scenario's difference from the baseline, on common draws.",
            when=lambda scenarios: len(scenarios.table) > 1,
        ),
        Plot("risk", "decisions.risk", _RISK, when=_has_horizon),
    ),
}
_WEIGHTS = Plot("weights", "census_forecasts.weights", "The weight of each model.")
PLOTS |= {
    LearnedFit: (Plot("series", "census.series", "The counts over time."),),
    AveragedPosterior: (*PLOTS[Posterior], _WEIGHTS),
    CensusPosterior: (
        Plot("states", "census_forecasts.states", "The true size behind the counts."),
        _WEIGHTS,
        *PLOTS[Posterior],
    ),
    IntegratedPosterior: (
        replace(
            PLOTS[Posterior][0],
            panels=lambda result: [{"parameter": name} for name in result.structure.chief],
        ),
        PLOTS[Posterior][1],
        Plot(
            "counts",
            "captures.counts",
            "Each count, beside what the rates and the earlier counts lead one to expect.",
            when=lambda result: "counts" in result.fits,
        ),
        Plot(
            "years",
            "captures.years",
            "A rate in each year.",
            when=lambda result: bool(result.structure.varying),
            panels=lambda result: [{"parameter": name} for name in result.structure.varying],
        ),
    ),
    CensusForecast: (
        *PLOTS[Forecast],
        Plot("counts", "census_forecasts.counts", "The counts so far, and those to come."),
        Plot("models", "census_forecasts.models", "The chance under each model, and its weight."),
    ),
    Hindcast: (
        Plot("hindcast", "census_forecasts.hindcast", "A past forecast, and what then happened."),
        Plot("scores", "census_forecasts.scores", 'Each model beside "no change".'),
    ),
}


def display_of(likelihood: Likelihood) -> Display:
    """What the likelihood's kind declares, or the defaults if that does not apply to it."""
    kinds = registry.kinds().values()
    owners = [kind for kind in kinds if type(likelihood) in kind.saved.values()]
    for kind in owners or kinds:
        names = {kind.name, *(getattr(saved, "kind", None) for saved in kind.saved.values())}
        if likelihood.kind in names and isinstance(likelihood, kind.display.family):
            return kind.display
    return Display()


def plots_of(result: Any) -> list[Plot]:
    """The plots that one result has, alone or beside others."""
    if isinstance(result, Fit) and type(result) not in PLOTS:
        declared = display_of(result.likelihood).plots
    else:
        declared = next((PLOTS[cls] for cls in type(result).__mro__ if cls in PLOTS), ())
    if not declared:
        raise ArgumentTypeError(
            "plot takes a fit, test, posterior, forecast, decision, power analysis or demography, "
            f"or a list or dict of fits or forecasts; got {type(result).__name__}."
        )
    return [plot for plot in declared if plot.when is None or plot.when(result)]


def every_plot() -> list[Plot]:
    """The plots of every registered kind of fit, and then of the other results."""
    displays = [Display(), *(kind.display for kind in registry.kinds().values())]
    groups = [*(display.plots for display in displays), *PLOTS.values()]
    return [plot for group in groups for plot in group]


def painter(plot: Plot) -> Callable[..., None]:
    """The function that draws a plot."""
    if not isinstance(plot.draw, str):
        return plot.draw
    module, _, name = plot.draw.rpartition(".")
    return getattr(import_module(f"allee.plotting.{module}"), name)
