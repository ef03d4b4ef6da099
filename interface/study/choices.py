"""Which models a study's answer rests on, when the study has left that open."""

import dataclasses
from collections.abc import Mapping

from allee.common.errors import DataError, warn
from allee.estimation.core.fit import Fit
from allee.study.evidence import Evidence
from allee.study.outlook import dry_run
from allee.study.schema import DataSet, Study


def for_models(study: Study, fits: Mapping[str, Fit], data: Mapping[str, Evidence]) -> Study:
    """The study without priors that belong only to the models left behind."""
    if len(fits) != 1:
        return study
    [(name, fit)] = fits.items()
    others = {p for other in data[name].fits.values() for p in other.likelihood.names}
    idle = others - set(fit.likelihood.names)
    priors = {key: prior for key, prior in study.priors.items() if key not in idle}
    return dataclasses.replace(study, priors=priors)


def deciding(study: Study) -> Study:
    """The part of a study that may choose its model. What is added to a forecast may not."""
    return dataclasses.replace(study, scenarios={}, decisions={}) if study.forecast else study


def takes_learned_route(study: Study, name: str, entry: DataSet) -> bool:
    """Whether a census goes to `forecast_census`: no model is named, in so many words or not."""
    if entry.kind != "census" or entry.names_model:
        return False
    if name not in study.sampled:
        return bool(study.sections)
    asked = deciding(study)
    tables = [asked.forecast, *asked.decisions.values()]
    return not (
        len(study.sampled) > 1
        or study.priors
        or study.posterior.keys() - {"draws", "max_steps"}
        or any({"model", "variance"} & table.keys() for table in tables)
    )


def suited(study: Study, name: str, data: Mapping[str, Evidence], models: list[str]) -> list[str]:
    """Those of a data set's models that the study's settings suit, with a warning for the rest."""
    found = []
    for model in models:
        fits = {name: data[name].fits[model]}
        try:
            dry_run(for_models(study, fits, data), fits)
        except DataError as error:
            why = f"the study's settings do not suit it ({error})"
            message = f"Under {model}: no second opinion, as {why}"
            warn(message)
        else:
            found.append(model)
    return found
