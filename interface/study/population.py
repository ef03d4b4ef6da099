"""The keys of a study that describe a population, from the registered models."""

import math
from typing import Any

from allee.forecasting import registry
from allee.models.population import Setting
from allee.notation import parse_parameter
from allee.study import checks as c
from allee.study.life_cycle import from_study

_SETTING_CHECKS: dict[type | None, c.Check] = {
    bool: c.flag,
    int: c.whole(-(2**53), 2**53),
    float: c.number("a number", lambda value: not math.isnan(value)),
    str: c.text,
    object: c.plain_data,
}


def written_settings() -> dict[str, Setting]:
    """Each setting that can be given outside Python, as the first model to take it has it."""
    found: dict[str, Setting] = {}
    for model in registry.models().values():
        for setting in model.settings:
            if setting.written_as is not None:
                found.setdefault(setting.name, setting)
    return found


def _start(value: Any, place: str) -> Any:
    """A size or, for a population with classes, lists and tables that its model will check."""
    check = c.plain_data if isinstance(value, list | dict) else c.positive
    return check(value, place)


def _model(value: Any, place: str) -> Any:
    """A model's name, or a table of the keywords of `allee.stages`."""
    if not isinstance(value, dict):
        return c.one_of(registry.models())(value, place)
    return from_study(value, place)


def population_keys() -> dict[str, c.Check]:
    """The keys that a forecast, a scenario and a decision share, each with its check."""
    own = {name: _SETTING_CHECKS[each.written_as] for name, each in written_settings().items()}
    own |= dict.fromkeys(registry.parameters(), c.parsed(parse_parameter))
    common: dict[str, c.Check] = {
        "n0": _start,
        "model": _model,
        "threshold": c.size,
        "scale": c.positive,
        "convert": c.named(c.positive),
        "varying": c.named(c.parsed(parse_parameter)),
    }
    return common | {name: check for name, check in own.items() if name not in common}
