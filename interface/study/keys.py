"""Declared options as the keys of a study."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from allee.common.options import AT, FINITE, REQUIRED, Keyword, between, options_of
from allee.forecasting import registry
from allee.forecasting.census.forecast import forecast_census
from allee.forecasting.forecast import forecast
from allee.forecasting.options import N0, POPULATION, model_options
from allee.notation import parse_distribution, parse_parameter
from allee.study import checks as c
from allee.study.topics.life_cycle import from_study

_AT_THE_TOP = ("seed", "time_unit")  # given once, for the whole study


def _ranges(value: Any, place: str) -> Any:
    if value is True:
        return True
    if not (isinstance(value, list) and all(isinstance(v, list) and len(v) == 2 for v in value)):
        raise c.refuse(place, "true, or ranges such as [[110, 140], [140, 180]]", value)
    return c.list_of(c.list_of(c.age))(value, place)


def _start(value: Any, place: str) -> Any:
    """A size or, for a population with classes, lists and tables that its model will check."""
    check = c.plain_data if isinstance(value, list | dict) else c.positive
    return check(value, place)


def _parameter(value: Any, place: str) -> Any:
    """A number, a distribution or a schedule; or for a life cycle, lists and tables of them."""
    if isinstance(value, dict):
        return {key: _parameter(each, c.inside(place, key)) for key, each in value.items()}
    if isinstance(value, list):
        return [_parameter(each, f"each of {place}") for each in value]
    return c.parsed(parse_parameter)(value, place)


def _model(value: Any, place: str) -> Any:
    """A model's name, or a table of the keywords of `allee.stages`."""
    if not isinstance(value, dict):
        return c.one_of(registry.models())(value, place)
    return from_study(value, place)


def _flag_or_table(value: Any, place: str) -> Any:
    return c.named(c.scalar)(value, place) if isinstance(value, dict) else c.flag(value, place)


_BY_TYPE: dict[str, c.Check] = {
    "flag": c.flag,
    "flag or table": _flag_or_table,
    "text": c.text,
    "texts": c.list_of(c.text),
    "numbers": c.list_of(c.age),
    "ranges": _ranges,
    "data": c.plain_data,
    "start": _start,
    "parameter": _parameter,
    "model": _model,
    "factors": c.by_parameter(c.positive),
    "values": c.named(c.number(*FINITE)),
    "parameters": c.named(c.parsed(parse_parameter)),
    "priors": c.by_parameter(c.parsed(parse_distribution)),
    "conditions": c.named(c.scalar),
}


def _check(option: Keyword) -> c.Check:
    if option.choices:
        return c.one_of(option.choices)
    if option.type == "number":
        return c.number(*option.limits or FINITE)
    if option.type == "whole":
        check = c.number(*option.limits or between(-(2**53), 2**53))
        return lambda value, place: int(check(value, place))
    return _BY_TYPE[option.type]


def keys(options: Iterable[Keyword]) -> dict[str, c.Check]:
    """The check of each option that can be written outside Python."""
    return {option.name: _check(option) for option in options if option.type}


def keys_of(call: Callable[..., Any], *left_out: str) -> dict[str, c.Check]:
    """The keys of the table that stands for a public call."""
    return keys(options_of(call, *_AT_THE_TOP, *left_out).values())


def required_by(call: Callable[..., Any]) -> list[str]:
    """The keys that have no default."""
    return [name for name, option in options_of(call).items() if option.default is REQUIRED]


def population_keys() -> dict[str, c.Check]:
    """The keys that a forecast, a scenario and a decision share."""
    return keys([*model_options().values(), N0, *POPULATION])


def scenario_keys() -> dict[str, c.Check]:
    """What a scenario may change: the population, and the conditions of its fit."""
    return population_keys() | keys([AT])


def forecasting_keys(call: Callable[..., Any], *left_out: str) -> dict[str, c.Check]:
    """The keys of a forecast or decision: the call's own, and those of every model."""
    found = keys(model_options().values()) | keys_of(call)
    return {name: check for name, check in found.items() if name not in left_out}


def census_keys() -> dict[str, c.Check]:
    """What `forecast_census` takes about the counts themselves, and so ``[forecast]`` does not."""
    return keys_of(forecast_census, *options_of(forecast), "capacity")


def own_rates(table: Any, known: Collection[str]) -> dict[str, c.Check]:
    """The keys of `table` that are not `known`, and so may be rates of a life cycle.

    Which rates a cycle has is settled only when it is built, so the dry run refuses a wrong name.
    """
    entries = table if isinstance(table, dict) else ()
    return {name: _parameter for name in entries if name not in known}
