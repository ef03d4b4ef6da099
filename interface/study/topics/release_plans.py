"""The ``[release_plan]`` table of a study."""

from allee.forecasting.decisions import ReleasePlans, plan_releases
from allee.study import checks as c
from allee.study.keys import forecasting_keys, required_by
from allee.study.sections import Request, Section, forecasting_keywords

# What a plan sets for itself, and so does not take from [forecast].
_NOT_TAKEN = ("n0", "releases", "method", "cap")
_NOT_INHERITED = (*_NOT_TAKEN, "paths", "goal")


def _check(value: object, place: str) -> object:
    keys = forecasting_keys(plan_releases, *_NOT_TAKEN)
    return c.table(keys, required_by(plan_releases))(value, place)


def _run(request: Request) -> ReleasePlans:
    return plan_releases(request.posterior, **forecasting_keywords(request, _NOT_INHERITED))


SECTION = Section.described("release_plan", "Release plan", _check, _run)
