"""Life cycles whose rates come from a study's own data sets, each sampled on its own."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from allee.common.errors import DataError
from allee.common.wording import suggest
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.bayes.sampling import sample
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Conditions
from allee.study.checks import inside
from allee.study.mistakes import errors_at
from allee.study.schema import Study
from allee.study.spelling import InStudy
from allee.study.topics.life_cycle import FittedCycle


def _priors(study: Study, fits: Mapping[str, Fit]) -> dict[str, dict[str, Any]]:
    """Each data set's priors. A bare name goes to the one data set that has such a parameter."""
    found: dict[str, dict[str, Any]] = {name: {} for name in fits}
    every = [(name, own) for name, fit in fits.items() for own in fit.likelihood.names]
    for key, prior in study.priors.items():
        takers = [(name, own) for name, own in every if key in (own, f"{name}.{own}")]
        if not takers:
            hint = suggest(key, [own for _, own in every])
            raise DataError(f"{inside('priors', key)} is no parameter of the life cycle. {hint}")
        name, own = takers[0]
        if len(takers) > 1:
            raise DataError(f"Several data sets have a {key}. Say which, as priors.{name}.{own}.")
        found[name][own] = prior
    return found


def cycle_posteriors(
    study: Study, fits: Mapping[str, Fit], **replaced: int
) -> dict[str, Posterior]:
    """The posterior of each data set that a life cycle names, at the study's conditions."""
    if not study.cycle_data:
        return {}
    fits = {name: fits[name] for name in study.cycle_data}
    options, priors = {**study.posterior, **replaced}, _priors(study, fits)
    conditions, found = options.pop("at", {}), {}
    idle = set(conditions)
    for name, fit in fits.items():
        taken = set(Conditions.of(fit.likelihood).covariates)
        if Conditions.of(fit.likelihood).cluster:
            taken.add("cluster")
        own = {key: value for key, value in conditions.items() if key in taken}
        idle -= taken
        with errors_at("priors or posterior", InStudy("posterior")):
            posterior = sample({name: fit}, priors[name], seed=study.seed, **options)
            found[name] = posterior.at(**own) if own else posterior
    if idle:
        raise DataError(
            f"posterior.at names {min(idle)}, on which no rate of the life cycle depends."
        )
    return found


def with_cycles(study: Study, posteriors: Mapping[str, Posterior]) -> Study:
    """The study with a population model in the place of each `FittedCycle`."""

    def built(table: Mapping[str, Any]) -> Mapping[str, Any]:
        if not isinstance(cycle := table.get("model"), FittedCycle):
            return table
        return {**table, "model": cycle.build(posteriors)}

    return dataclasses.replace(
        study,
        forecast=built(study.forecast),
        scenarios={name: built(table) for name, table in study.scenarios.items()},
        decisions={name: built(table) for name, table in study.decisions.items()},
        sections={name: built(table) for name, table in study.sections.items()},
    )
