"""The ``[stage_demography]`` table of a study, which describes the life cycle of its forecast."""

from typing import Any

from allee.common.errors import DataError
from allee.common.options import options_of
from allee.forecasting.forecast import forecast
from allee.forecasting.stages.demography import StageDemography, stage_demography
from allee.study import checks as c
from allee.study.keys import keys_of
from allee.study.sections import Request, Section, forecasting_keywords

_NOT_INHERITED = ("goal", "method", "cap", "paths", "draws")


def _check(value: Any, place: str) -> Any:
    """Its own keys. Of those that ``[forecast]`` has, only the draws may differ."""
    keys = keys_of(stage_demography, *options_of(forecast, "draws"))
    return c.table(keys)(value, place)


def _run(request: Request) -> StageDemography:
    return stage_demography(request.posterior, **forecasting_keywords(request, _NOT_INHERITED))


def _dry_run(request: Request) -> None:
    if not request.forecast:
        raise DataError("It describes the life cycle of a forecast. Add a [forecast] table.")


SECTION = Section.described("stage_demography", "Life cycle", _check, _run, _dry_run)
