"""The ``[surveys]`` table of a study."""

from allee.forecasting.decisions import Absence, chance_gone
from allee.study import checks as c
from allee.study.keys import forecasting_keys, required_by, scenario_keys
from allee.study.sections import Request, Section, forecasting_keywords

_NOT_INHERITED = ("horizon", "threshold", "method")


def _check(value: object, place: str) -> object:
    keys = forecasting_keys(chance_gone) | {"at": scenario_keys()["at"]}
    return c.table(keys, required_by(chance_gone))(value, place)


def _run(request: Request) -> Absence:
    return chance_gone(request.posterior, **forecasting_keywords(request, _NOT_INHERITED))


SECTION = Section.described("surveys", "Surveys", _check, _run)
