"""The ``[surveys]`` table of a study."""

from allee.forecasting.decisions import Absence, chance_gone
from allee.study import checks as c
from allee.study.keys import forecasting_keys, required_by, scenario_keys
from allee.study.sections import Request, Section

_NOT_INHERITED = ("horizon", "threshold", "method")


def _check(value: object, place: str) -> object:
    keys = forecasting_keys(chance_gone) | {"at": scenario_keys()["at"]}
    return c.table(keys, required_by(chance_gone))(value, place)


def _run(request: Request) -> Absence:
    inherited = {k: v for k, v in request.forecast.items() if k not in _NOT_INHERITED}
    keywords = {**inherited, **request.settings, "time_unit": request.time_unit or None}
    return chance_gone(request.posterior, **keywords, seed=request.seed)


SECTION = Section.described("surveys", "Surveys", _check, _run)
