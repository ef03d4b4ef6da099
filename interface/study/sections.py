"""Tables of a study that stand apart from its forecast, each with a section of the report.

To add one, write a module that defines ``SECTION``, and add its name to `_BUILT_IN`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Self

from allee.common.basis import Summarised
from allee.common.description import Finding
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.study.checks import Check

_BUILT_IN: tuple[str, ...] = (
    "allee.study.topics.hindcasts",
    "allee.study.topics.stage_demography",
    "allee.study.topics.release_plans",
    "allee.study.topics.surveys",
    "allee.study.topics.red_list",
    "allee.study.topics.screen",
)


@dataclass(frozen=True)
class Request:
    """What a section is run on.

    Attributes
    ----------
    settings, forecast
        Its own table and the study's ``[forecast]``, both checked.
    fits
        The fit used for each data set. Its likelihood holds the table of data.
    posterior
        None if the study samples none, and during `Section.dry_run`.
    every_fit
        For each data set, all its fits by model.
    census_options
        For each data set, the options of `forecast_census` that it gives about its counts.
    """

    settings: Mapping[str, Any]
    forecast: Mapping[str, Any]
    fits: Mapping[str, Fit]
    posterior: Posterior | None
    seed: int
    time_unit: str
    every_fit: Mapping[str, Mapping[str, Fit]] = field(default_factory=dict)
    census_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def forecasting_keywords(request: Request, not_inherited: Collection[str]) -> dict[str, Any]:
    """A section's own settings, over those that it inherits from ``[forecast]`` and the study."""
    inherited = {k: v for k, v in request.forecast.items() if k not in not_inherited}
    of_study = {"time_unit": request.time_unit or None, "seed": request.seed}
    return {**inherited, **request.settings, **of_study}


@dataclass(frozen=True)
class Section:
    """A table of a study file, and what comes of it.

    The result's summary and plots make its part of the report, and its ``notes`` and
    ``sources`` join the study's.

    Attributes
    ----------
    table, title
        Its name in the file, and its heading in the report.
    check
        Checks the table; see `allee.study.checks.table`. A key ``file`` then becomes a path, taken
        from the study's folder.
    finding, method
        From the result: its answer for the top of the report, and its sentences for the methods.
    dry_run
        Raises quickly what `run` would raise, before the study's long work.
    """

    table: str
    title: str
    check: Check
    run: Callable[[Request], Summarised]
    finding: Callable[[Any], Finding]
    method: Callable[[Any], str]
    dry_run: Callable[[Request], None] | None = None

    @classmethod
    def described(
        cls,
        table: str,
        title: str,
        check: Check,
        run: Callable[[Request], Summarised],
        dry_run: Callable[[Request], None] | None = None,
    ) -> Self:
        """A section whose result gives its own finding and method, in ``as_data()``."""
        return cls(
            table,
            title,
            check,
            run,
            lambda result: result.as_data().finding,
            lambda result: result.as_data().method,
            dry_run,
        )


def sections() -> dict[str, Section]:
    """Each section by the name of its table, in the order of the report."""
    found = (import_module(module).SECTION for module in _BUILT_IN)
    return {section.table: section for section in found}
