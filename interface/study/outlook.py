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
from allee.forecasting.decisions import (
    Decision,
    Scenarios,
    amount_needed,
    compare_scenarios,
    founders_needed,
)
from allee.forecasting.decisions.needed import pose
from allee.forecasting.decisions.ranges import amounts_for
from allee.forecasting.decisions.scenarios import required_of
from allee.forecasting.decisions.solver import paths_for
from allee.forecasting.decisions.terms import ACTIONS, TARGETS, action_named
from allee.forecasting.draws.inputs import resolve_keywords
from allee.forecasting.draws.resolver import MOST_DRAWS
from allee.forecasting.engine import mapper
from allee.forecasting.forecast import forecast
from allee.forecasting.goals import ERADICATION, SURE
from allee.forecasting.options import BASELINE
from allee.forecasting.result import Forecast
from allee.forecasting.risks import checked_target
from allee.study.checks import inside
from allee.study.mistakes import errors_at
from allee.study.schema import Study
from allee.study.spelling import InStudy
from allee.study.topics.decisions import action_of, call_of
from allee.study.topics.integrated import integrated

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
    """The study's posterior from these fits, or from its ``[integrate]``; None with neither."""
    options = {**study.posterior, **replaced}
    if study.integrate:
        return integrated(study.integrate, priors=study.priors, seed=study.seed, **options)
    if not fits:
        return None
    conditions = options.pop("at", None)
    name, fit = next(iter(fits.items()))
    if isinstance(census := fit.likelihood, LearnedLikelihood):
        draws, known = min(options.get("draws", 4000), MOST_DRAWS), study.data[name].census_options
        known = {"release_survival": stated_survival(study.forecast or {}), **known}
        return census_posterior(census.table, study.seed, draws=draws, **known)
    with errors_at("priors or posterior", InStudy("posterior")):
        posterior = sample(dict(fits), study.priors, seed=study.seed, **options)
        return posterior.at(**conditions) if conditions else posterior


def _decision_keywords(study: Study, name: str, posterior: Posterior | None) -> dict[str, Any]:
    """The forecast's settings, less what the decision finds, and then its own."""
    own = dict(study.decisions[name])
    call, action = call_of(name, own), action_of(name, own)
    if (found := action_named(action).keyword) in own:
        raise DataError(f"{found} is what this decision finds. Leave it out.")
    inherited = {k: v for k, v in study.forecast.items() if k not in (found, "goal", "target")}
    if call is amount_needed:
        inherited["action"] = action
        if "min_recovery" in own and "target" in study.forecast:
            inherited["target"] = study.forecast["target"]
        if study.forecast.get("goal") == ERADICATION and not own.keys() & TARGETS.keys():
            inherited["min_eradication"] = SURE
        now = study.forecast.get("n0")
        if found == "n0" and "min_eradication" in inherited | own and isinstance(now, int | float):
            inherited["most"] = math.ceil(now)  # a knock-down starts from the size now
    # Founders are for establishment, except that an average of census models has no long run.
    if call is founders_needed and not (isinstance(posterior, CensusPosterior) and study.forecast):
        inherited["horizon"] = math.inf
    if (inherited | own)["horizon"] == math.inf:
        inherited = {k: v for k, v in inherited.items() if k not in ("method", "paths", "cap")}
    return inherited | own


def _scenario_target(study: Study) -> dict[str, Any]:
    """What the plans must meet: their own target, or else that of a decision with their horizon."""
    if study.scenario_target:
        return dict(study.scenario_target)
    pest = study.forecast.get("goal") == ERADICATION
    for name, own in study.decisions.items():
        terms = {"target": own.get("target"), **study.forecast}
        same = all(own[k] == terms.get(k) for k in own.keys() & {"horizon", "threshold", "target"})
        target = {k: v for k, v in own.items() if k in (*TARGETS, "target")}
        if same and ("min_eradication" in own) == pest and target and name != "founders":
            return target
    return {}


def _check_decision(posterior: Posterior | None, name: str, study: Study) -> None:
    keywords = _decision_keywords(study, name, posterior)
    action = action_of(name, keywords)
    if call_of(name, study.decisions[name]) is amount_needed:
        asked = {k: v for k, v in keywords.items() if k not in ("most", "draws")}
        problem = pose(posterior, **asked, seed=study.seed, time_unit=study.time_unit)
        amounts_for(problem, keywords.get("most"))
    least = math.floor(keywords.get("threshold", 1)) + 1
    if action in ACTIONS and (ACTIONS[action].keyword == "n0" or "who" not in keywords):
        found = ACTIONS[action].keyword
        keywords[found] = {"n0": least, "releases": {1: least}}.get(found, _TRIAL)
    _check_process(posterior, keywords, study)


def _check_process(posterior: Posterior | None, keywords: Mapping[str, Any], study: Study) -> None:
    targets = {*options_of(amount_needed, *options_of(forecast)), "kind", "target"}
    given = {key: value for key, value in keywords.items() if key not in targets}
    horizon, threshold, cap, method, paths = (
        given.pop(key, None) for key in ("horizon", "threshold", "cap", "method", "paths")
    )
    inputs = resolve_keywords(
        posterior, given, horizon=horizon, seed=study.seed, time_unit=study.time_unit, draws=None
    )
    process = inputs.process(threshold, cap)
    if "target" in keywords:
        checked_target(keywords["target"], process, horizon)
    paths_for(process, horizon, method, paths)
    if horizon == math.inf:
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
        with errors_at("scenarios"):
            given = study.forecast
            required_of(dict(study.scenario_target), given.get("goal"), given.get("target"))
        for name, own in study.scenarios.items():
            with errors_at(inside("scenarios", name)):
                _check_process(posterior, {**study.forecast, **own}, study)
        for name in study.decisions:
            with errors_at(f"decisions.{name}"):
                _check_decision(posterior, name, study)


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
            asked = {**study.forecast, **_scenario_target(study), **common}
            scenarios = compare_scenarios(posterior, scenarios=plans, **asked)
    for name in study.decisions:
        with errors_at(f"decisions.{name}"):
            found[name] = call_of(name, study.decisions[name])(
                posterior, **_decision_keywords(study, name, posterior), **common
            )
    return Outlook(posterior, risk, scenarios, found)
