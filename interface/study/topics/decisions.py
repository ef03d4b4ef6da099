"""The ``[decisions.NAME]`` tables of a study: which call each stands for, and with what."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from allee.common.errors import DataError
from allee.common.options import options_of
from allee.common.wording import suggest
from allee.forecasting.decisions import (
    Decision,
    amount_needed,
    founders_needed,
    largest_harvest,
    sterile_males_needed,
)
from allee.forecasting.decisions.terms import ACTIONS
from allee.study import checks as c
from allee.study.keys import forecasting_keys, scenario_keys

_FRONTS: dict[str, Callable[..., Decision]] = {
    "founders": founders_needed,
    "sterile_males": sterile_males_needed,
    "harvest": largest_harvest,
}


def call_of(name: str, table: Collection[str]) -> Callable[..., Decision]:
    """The call that is named for a table, unless that has keys which only `amount_needed` takes."""
    front = _FRONTS.get(name)
    if front is None or options_of(amount_needed, *options_of(front), "n0").keys() & set(table):
        return amount_needed
    return front


def action_of(name: str, table: Mapping[str, Any]) -> str:
    """What a decision finds: by default the name of its table."""
    return str(table.get("action", "effort" if table.get("kind") == "effort" else name))


def decision_keys(
    name: str, table: Any, place: str, covariates: Collection[str]
) -> dict[str, c.Check]:
    """The keys that one decision may have. `covariates` are those that ``[posterior]`` names."""
    given = table if isinstance(table, dict) else {}
    if "action" not in given and name not in (known := [*ACTIONS, *covariates]):
        raise DataError(
            f"{place} is not a known key. {suggest(name, known)} A table of any other name needs "
            'its action, as action = "releases".'
        )
    keys = forecasting_keys(call_of(name, given)) | {"at": scenario_keys()["at"]}
    if action_of(name, given) == "sterile_males":
        del keys["sterile_males"]  # which is what it finds
    return keys
