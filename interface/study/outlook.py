"""From a study's fits to its posterior, forecast, scenarios and decisions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allee.common.errors import DataError, quietly
from allee.common.options import options_of
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.bayes.sampling import sample
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Conditions
from allee.forecasting.census.forecast import forecast_in_full, stated_survival
from allee.forecasting.decisions import Decision, Scenarios, compare_scenarios
from allee.forecasting.decisions.solver import paths_for
from allee.forecasting.draws.inputs import resolve
from allee.forecasting.draws.resolver import MOST_DRAWS
from allee.forecasting.engine import mapper
from allee.forecasting.forecast import forecast
from allee.forecasting.options import BASELINE
from allee.forecasting.result import Forecast
from allee.study.checks import inside
from allee.study.mistakes import errors_at
from allee.study.schema import DECISIONS, Study
from allee.study.spelling import InStudy

_TRIAL = 0.01  # any amount above 0 meets the obstacles that the search will


@dataclass(frozen=True, eq=False)
class Outlook:
    """What follows from one choice of models. Parts that the study did not ask for are None."""

    posterior: Posterior | None = None
    forecast: Forecast | None = None
    scenarios: Scenarios | None = None
    decisions: Mapping[str, Decision] = field(default_factory=dict)

    def results(self) -> list[Forecast | Decision | Scenarios]:
        """Those of the forecast, decisions and scenarios that exist.

        Returns
        -------
        list
            In that order.
        """
        parts = [self.forecast, *self.decisions.values(), self.scenarios]
        return [part for part in parts if part is not None]


def posterior_of(study: Study, fits: Mapping[str, Fit], **replaced: int) -> Posterior | None:
    """The study's posterior from these fits; None if there are none."""
    if not fits:
        return None
    options = {**study.posterior, **replaced}
    conditions = options.pop("at", None)
    name, fit = next(iter(fits.items()))
    if isinstance(census := fit.likelihood, LearnedLikelihood):
        draws, known = min(options.get("draws", 4000), MOST_DRAWS), study.data[name].census_options
        known = {"release_survival": stated_survival(study.forecast or {}), **known}
        return census_posterior(census.table, study.seed, draws=draws, **known)
    with errors_at("priors or posterior", InStudy("posterior")):
        posterior = sample(dict(fits), study.priors, seed=study.seed, **options)
        return posterior.at(**conditions) if conditions else posterior


def _action(name: str, keywords: Mapping[str, Any]) -> str:
    """The keyword of `forecast` that a decision finds."""
    effort = keywords.get("kind") == "effort"
    return {"founders": "n0", "harvest": "effort" if effort else "harvest"}.get(name, name)


def _decision_keywords(study: Study, name: str, posterior: Posterior | None) -> dict[str, Any]:
    """The forecast's settings, less what the decision finds, and then its own."""
    own = dict(study.decisions[name])
    action = _action(name, own)
    if action in own:
        raise DataError(f"{action} is what this decision finds. Leave it out.")
    inherited = {key: value for key, value in study.forecast.items() if key != action}
    # Founders are for establishment, except that an average of census models has no long run.
    if name == "founders" and not (isinstance(posterior, CensusPosterior) and study.forecast):
        inherited["horizon"] = math.inf
    if (inherited | own)["horizon"] == math.inf:
        inherited = {k: v for k, v in inherited.items() if k not in ("method", "paths", "cap")}
    return inherited | own


def _check_process(posterior: Posterior | None, keywords: Mapping[str, Any], study: Study) -> None:
    targets = {
        name for call in DECISIONS.values() for name in options_of(call, *options_of(forecast))
    }
    given = {key: value for key, value in keywords.items() if key not in targets}
    n0, threshold, cap, method, paths = (
        given.pop(key, None) for key in ("n0", "threshold", "cap", "method", "paths")
    )
    options = {k: given.pop(k, None) for k in ("horizon", "model", "scale", "convert", "varying")}
    given.pop("draws", None)
    inputs = resolve(posterior, given, seed=study.seed, n0=n0, time_unit=study.time_unit, **options)
    process = inputs.process(threshold, cap)
    paths_for(process, options["horizon"], method, paths)
    if options["horizon"] == math.inf:
        if cap is not None:
            raise DataError("cap needs a finite horizon. Leave it out.")
        if inputs.rows(np.array([0])).process(threshold).ultimate(mapper(None)) is None:
            raise DataError(f"This {process.title} needs a finite horizon. Give one.")


def dry_run(study: Study, fits: Mapping[str, Fit]) -> None:
    """Raise now what `project` would raise later, on a posterior of a few steps."""
    with quietly():
        posterior = posterior_of(study, fits, draws=100, max_steps=12)
        for fit in fits.values() if study.forecast or study.decisions else ():
            needed = set(Conditions.of(fit.likelihood).covariates)
            if missing := needed - set(study.posterior.get("at", ())):
                raise DataError(
                    f"The {fit.likelihood.title} depends on {min(missing)}. Choose the conditions "
                    f"to forecast under [posterior], as at = {{ {min(missing)} = ... }}."
                )
        if study.forecast:
            with errors_at("forecast"):
                _check_process(posterior, study.forecast, study)
        for name, own in study.scenarios.items():
            with errors_at(inside("scenarios", name)):
                _check_process(posterior, {**study.forecast, **own}, study)
        for name in study.decisions:
            with errors_at(f"decisions.{name}"):
                keywords = _decision_keywords(study, name, posterior)
                least = math.floor(keywords.get("threshold", 1)) + 1
                keywords[_action(name, keywords)] = least if name == "founders" else _TRIAL
                _check_process(posterior, keywords, study)


def project(study: Study, posterior: Posterior | None, whole: bool = True) -> Outlook:
    """Run the study from its posterior. Unless `whole`, sizes and scenarios are left out."""
    risk, scenarios, found = None, None, {}
    common: dict[str, Any] = {"seed": study.seed, "time_unit": study.time_unit}
    if study.forecast:
        with errors_at("forecast"):
            risk = forecast_in_full(posterior, **study.forecast, sizes=whole, **common)
        common["time_unit"] = risk.time_unit
    if study.scenarios and whole:
        with errors_at("scenarios", InStudy("forecast")):
            plans = {BASELINE: {}, **study.scenarios}
            scenarios = compare_scenarios(posterior, scenarios=plans, **study.forecast, **common)
    for name in study.decisions:
        with errors_at(f"decisions.{name}"):
            found[name] = DECISIONS[name](
                posterior, **_decision_keywords(study, name, posterior), **common
            )
    return Outlook(posterior, risk, scenarios, found)
