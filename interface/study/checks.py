"""Checks on the values in a study file. Each takes a value and its place, and returns the value."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

from allee.common import options as limits
from allee.common.errors import DataError
from allee.common.wording import shown, suggest
from allee.study.mistakes import errors_at

Check: TypeAlias = Callable[[Any, str], Any]
_MOST_ITEMS = 1000


def refuse(place: str, wanted: str, value: Any) -> DataError:
    got = str(value).lower() if isinstance(value, bool) else shown(value)
    return DataError(f"{place} must be {wanted}; got {got}.")


def inside(place: str, key: str) -> str:
    """The dotted path of a key."""
    key = key if re.fullmatch(r"[\w-]{1,80}", key) else shown(key)
    return f"{place}.{key}" if place else key


def text(value: Any, place: str) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= 10_000:
        raise refuse(place, "text in quotation marks, of 1 to 10,000 characters", value)
    return value


def flag(value: Any, place: str) -> bool:
    if not isinstance(value, bool):
        raise refuse(place, "true or false", value)
    return value


def scalar(value: Any, place: str) -> Any:
    if not isinstance(value, str | int | float):
        raise refuse(place, "text or a number", value)
    return value


def plain_data(value: Any, place: str) -> Any:
    """Text, numbers, true and false, in any lists and tables."""
    if isinstance(value, list):
        return [plain_data(each, f"each of {place}") for each in value]
    if isinstance(value, dict):
        return {key: plain_data(each, inside(place, key)) for key, each in value.items()}
    return scalar(value, place)


def number(wanted: str, holds: Callable[[float], bool]) -> Check:
    def check(value: Any, place: str) -> Any:
        if isinstance(value, bool) or not isinstance(value, int | float) or not holds(value):
            raise refuse(place, wanted, value)
        return value

    return check


def whole(least: int, most: int) -> Check:
    check = number(*limits.between(least, most))
    return lambda value, place: int(check(value, place))


finite = number(*limits.FINITE)
positive = number(*limits.POSITIVE)
size = number(*limits.SIZE)
age = number(*limits.AGE)
duration = number(*limits.DURATION)
chance = number(*limits.CHANCE)


def one_of(options: Collection[str]) -> Check:
    def check(value: Any, place: str) -> str:
        for option in options:
            if option.lower() == text(value, place).lower():
                return option
        raise DataError(f"{place} cannot be {shown(value)}. {suggest(value, options)}")

    return check


def parsed(parser: Callable[[str], Any]) -> Check:
    """A number, or text for one of the parsers in `notation`."""

    def check(value: Any, place: str) -> Any:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise refuse(place, "a number, or a distribution in quotation marks", value)
        with errors_at(place):
            return parser(str(value))

    return check


def list_of(item: Check) -> Check:
    """A list; one item alone stands for a list of one."""

    def check(value: Any, place: str) -> list[Any]:
        values = value if isinstance(value, list) else [value]
        if not 0 < len(values) <= _MOST_ITEMS:
            raise refuse(place, f"a list of 1 to {_MOST_ITEMS:,} items", value)
        return [item(each, f"each of {place}") for each in values]

    return check


def _as_table(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise refuse(place, f"a table, written [{place}] or {{ name = value }}", value)
    return value


def named(item: Check, most: int = _MOST_ITEMS) -> Check:
    """A table whose keys are the user's own."""

    def check(value: Any, place: str) -> dict[str, Any]:
        if len(entries := _as_table(value, place)) > most:
            raise DataError(f"{place} may have at most {most} entries; got {len(entries)}.")
        if odd := [key for key in entries if not (key.strip() and len(key) <= 200)]:
            raise refuse(f"A name in {place}", "1 to 200 characters long", odd[0])
        return {key: item(each, inside(place, key)) for key, each in entries.items()}

    return check


def by_parameter(item: Check) -> Check:
    """`named`, where TOML's reading of ``trials.theta`` as a table within a table is undone."""

    def check(value: Any, place: str) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, each in _as_table(value, place).items():
            nested = isinstance(each, dict) and each
            entries = {f"{key}.{k}": v for k, v in each.items()} if nested else {key: each}
            if twice := entries.keys() & flat.keys():
                raise DataError(f"{inside(place, twice.pop())} is given twice.")
            flat |= entries
        return named(item)(flat, place)

    return check


def table(
    keys: Mapping[str, Check],
    required: Collection[str] = (),
    elsewhere: Mapping[str, str] | None = None,
) -> Check:
    """A table with fixed keys. `elsewhere` says where a misplaced key belongs."""

    def check(value: Any, place: str) -> dict[str, Any]:
        entries = _as_table(value, place)
        for key in entries:
            if key not in keys:
                home = (elsewhere or {}).get(key)
                hint = f"It belongs {home}." if home else suggest(key, keys)
                raise DataError(f"{inside(place, key)} is not a known key. {hint}")
        if missing := [key for key in required if key not in entries]:
            raise DataError(f"{inside(place, missing[0])} is missing. Add it.")
        return {key: keys[key](each, inside(place, key)) for key, each in entries.items()}

    return check
