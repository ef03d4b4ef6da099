"""The ``[hindcast]`` table of a study. A long enough census gets one unasked."""

from collections.abc import Mapping
from typing import Any

from allee.common.errors import DataError
from allee.common.options import options_of
from allee.datasets.table import Table
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.core.fit import Fit
from allee.estimation.registry import kinds
from allee.forecasting.census.hindcast import Hindcast, hindcast, hindcast_table
from allee.study import checks as c
from allee.study.keys import census_keys, keys_of
from allee.study.sections import Request, Section

LONG_ENOUGH = 15
"""The counts at which ten can be fitted and five forecast."""


def _censuses(fits: Mapping[str, Fit]) -> dict[str, Table]:
    return {k: fit.likelihood.table for k, fit in fits.items() if fit.likelihood.kind == "census"}


def unasked(fits: Mapping[str, Fit]) -> bool:
    """Whether a study has just one census, of one series that is long enough."""
    tables = list(_censuses(fits).values())
    if len(tables) != 1 or len(tables[0]) < LONG_ENOUGH:
        return False
    try:
        LearnedLikelihood(tables[0])
    except DataError:  # several series, or several counts at one time
        return False
    return True


def _name(request: Request) -> str:
    censuses = _censuses(request.fits)
    name = request.settings.get("data", next(iter(censuses)) if len(censuses) == 1 else None)
    if name not in censuses:
        known = ", ".join(censuses) or "this study has none"
        raise DataError(f'Name one census to hindcast, as data = "NAME": {known}.')
    return str(name)


def _check(value: Any, place: str) -> Any:
    """Its models, and what is known about the counts, are those of the data set."""
    keys = keys_of(hindcast, "models", *census_keys())
    return c.table({"data": c.text, **keys})(value, place)


def _dry_run(request: Request) -> None:
    LearnedLikelihood(request.fits[_name(request)].likelihood.table)


def _run(request: Request) -> Hindcast:
    name = _name(request)
    likelihood = request.fits[name].likelihood
    keywords = {option.name for option in kinds()["census"].options}
    models = {
        model: {k: v for k, v in fit.likelihood.options.items() if k in keywords}
        for model, fit in request.every_fit.get(name, {}).items()
        if not isinstance(fit.likelihood, LearnedLikelihood)
    }
    settings = {key: value for key, value in request.settings.items() if key != "data"}
    known = {k: v for k, v in request.census_options[name].items() if k in options_of(hindcast)}
    return hindcast_table(likelihood.table, models=models, seed=request.seed, **known, **settings)


SECTION = Section.described("hindcast", "Hindcast", _check, _run, _dry_run)
