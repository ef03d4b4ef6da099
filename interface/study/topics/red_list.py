"""The ``[red_list]`` table of a study."""

from collections.abc import Mapping
from typing import Any

from allee.common.errors import DataError, quietly
from allee.common.options import options_of
from allee.common.wording import suggest
from allee.datasets.table import Table
from allee.estimation.census.reader import read_census
from allee.forecasting.status.red_list import Question, red_list, red_list_of
from allee.forecasting.status.red_list_result import RedList
from allee.study import checks as c
from allee.study.keys import keys_of, required_by
from allee.study.sections import Request, Section
from allee.study.topics.own_counts import OWN_COUNTS, check_counts, options_in, own_counts


def _check(value: Any, place: str) -> Any:
    keys = {**keys_of(red_list), "data": c.text, **OWN_COUNTS}
    entry = c.table(keys, required_by(red_list))(value, place)
    check_counts(entry, place, required=False)
    return entry


def _counts(request: Request) -> tuple[Table, Mapping[str, Any]]:
    """Its own counts; or a census among the study's data, with what that says of them."""
    settings = request.settings
    if request.time_unit and not request.time_unit.lower().startswith("y"):
        raise DataError(
            f"The study's times are in {request.time_unit}, and the Red List's windows are in "
            "years. Give the times as years or dates."
        )
    if "file" in settings or "bundled" in settings:
        return read_census(own_counts(settings), **settings.get("columns", {})), {}
    tables = {name: fit.likelihood.table for name, fit in request.fits.items()}
    censuses = {
        name: table for name, table in tables.items() if "time" in table and "count" in table
    }
    if not censuses:
        raise DataError('There are no counts to judge. Add file = "counts.csv".')
    if "data" not in settings and len(censuses) > 1:
        raise DataError(f'There are several censuses. Choose one, as data = "{min(censuses)}".')
    if (name := settings.get("data", min(censuses))) not in censuses:
        raise DataError(f"data names no census {name!r}. {suggest(name, censuses)}")
    return censuses[name], request.census_options.get(name, {})


def _question(request: Request) -> Question:
    table, said = _counts(request)
    known = {key: value for key, value in said.items() if key in options_of(red_list)}
    return Question.checked(table, **known | options_in(request.settings), seed=request.seed)


def _dry_run(request: Request) -> None:
    with quietly():  # given when it runs
        _question(request)


def _run(request: Request) -> RedList:
    return red_list_of(_question(request))


SECTION = Section.described("red_list", "Red List criteria", _check, _run, _dry_run)
