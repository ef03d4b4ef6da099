"""The ``[screen]`` table of a study."""

from typing import Any

from allee.common.errors import quietly
from allee.estimation.census.reader import SeriesTable
from allee.forecasting.status.screen import fit_keywords, screen
from allee.forecasting.status.screen_result import Screening
from allee.forecasting.status.screen_rows import TRAITS
from allee.study import checks as c
from allee.study.keys import keys_of, required_by
from allee.study.sections import Request, Section
from allee.study.topics.own_counts import OWN_COUNTS, check_counts, options_in, own_counts


def _check(value: Any, place: str) -> Any:
    entry = c.table(keys_of(screen) | OWN_COUNTS, required_by(screen))(value, place)
    check_counts(entry, place, required=True)
    return entry


def _dry_run(request: Request) -> None:
    with quietly():  # given when it runs
        SeriesTable(
            own_counts(request.settings), request.settings.get("columns", {}), dict.fromkeys(TRAITS)
        )
    fit_keywords(request.settings.get("test", False))


def _run(request: Request) -> Screening:
    settings = request.settings
    keywords = {**settings.get("columns", {}), **options_in(settings)}
    return screen(own_counts(settings), **keywords, seed=request.seed)


SECTION = Section.described("screen", "Screening", _check, _run, _dry_run)
