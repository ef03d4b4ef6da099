"""The options and calls that a message mentions, as they are written in a study file."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from allee.common import options
from allee.common.notes import Blank, Call, Mention, Option
from allee.estimation.registry import kind_functions, kinds
from allee.forecasting import registry

READING = ("sheet", "decimal", "encoding", "delimiter", "day_first", "codes", "tally")
PYTHON_ONLY = (*options.PYTHON_ONLY, "fits", "weights")
"""Keywords that a study file does not offer."""

_ANY_DATA = "data.NAME"
_TOP = "the top of the file"
_SELF_CONTAINED = ("red_list", "screen", "integrate")  # tables that take nothing from [forecast]
_TABLES_OF_CALLS = {
    "sample": "posterior",
    "integrate": "integrate",
    "allee_test": "test",
    "forecast": "forecast",
    "compare_scenarios": "scenarios.NAME",
    "amount_needed": "decisions.ACTION",
    "chance_gone": "surveys",
    "founders_needed": "decisions.founders",
    "sterile_males_needed": "decisions.sterile_males",
    "largest_harvest": "decisions.harvest",
    "red_list": "red_list",
    "plan_releases": "release_plan",
    "stage_demography": "stage_demography",
}
_CALLS = {
    "load": 'bundled = "NAME" in place of file',
    "read": 'file = "PATH"',
    "listing": "`allee data show`",
    "goodness_of_fit": "`allee test --kind fit`",
    "compare": "several models in models = [...]",
    "save": "`allee fit --save`",
}
# Keys that only one table has.
_HOMES = {
    **dict.fromkeys(("shared", "at", "max_steps"), "posterior"),
    **dict.fromkeys(("n0", "horizon", "threshold", "varying", "paths", "cap"), "forecast"),
    **dict.fromkeys(("seed", "time_unit"), _TOP),
    **dict.fromkeys((*READING, "columns", "where"), _ANY_DATA),
    **dict.fromkeys(("closed", "sexes", "generation_time", "individuals"), _ANY_DATA),
    "replicates": "test",
}


def _key(name: Any) -> str:
    plain = isinstance(name, Blank) or re.fullmatch(r"[\w-]+", str(name), re.ASCII)
    return getattr(name, "hint", str(name)) if plain else toml_value(str(name))


def toml_value(value: Any) -> str:
    """A value as TOML writes it."""
    if isinstance(value, Blank):
        return value.hint.upper() if value.hint.isidentifier() else value.hint
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _table_of(call: str) -> str:
    """The table that stands for a Python call, or "" if none does."""
    fits = kind_functions().values()
    return _ANY_DATA if call in {"read", *fits} else _TABLES_OF_CALLS.get(call, "")


@dataclass(frozen=True)
class InStudy:
    """The spelling for a message about one table of a study.

    Attributes
    ----------
    table
        Its dotted name, such as "data.trials" or "forecast".
    named
        Whether the message has named that table already, so that its keys need not.
    """

    table: str = "forecast"
    named: bool = False

    def _home(self, option: Option) -> str:
        """The table in which the option is a key."""
        family = self.table.partition(".")[0]
        if option.call == "stages":
            return self.table if self.table.endswith(".model") else "forecast.model"
        if family in _SELF_CONTAINED and option.call in ("", "read"):
            return self.table
        if option.call == "integrate" and option.name == "max_steps":
            return "posterior"
        home = _table_of(option.call) or _HOMES.get(option.name, "")
        if not home:
            of_fit = any(option.name == o.name for kind in kinds().values() for o in kind.options)
            of_population = option.name in registry.parameters()
            if of_fit and (family == "data" or not of_population):
                home = _ANY_DATA
            elif of_population:
                home = "forecast"
            elif option.name == "model" and family in ("posterior", "test"):
                home = _ANY_DATA
            elif option.name in ("scale", "convert") and family == "data":
                home = "posterior"
        own_data = home == _ANY_DATA and family == "data"
        own_forecast = home == "forecast" and family in ("scenarios", "decisions", "surveys")
        return self.table if own_data or own_forecast or not home else home

    def __call__(self, mention: Mention) -> str:
        if isinstance(mention, Call):
            if mention.name in _CALLS:
                return _CALLS[mention.name]
            table = _table_of(mention.name)
            return f"a [{table}] table" if table else f"{mention.name} (outside a study)"
        name, value = mention.name, mention.value
        if name in PYTHON_ONLY:
            return f"{name} (an option in Python only)"
        if name == "priors":
            entries = value.items() if isinstance(value, Mapping) else ()
            written = " and ".join(f"{_key(k)} = {toml_value(v)}" for k, v in entries)
            return f"{written} under [priors]" if written else "[priors]"
        home = self._home(mention)
        if name == "model" and home.partition(".")[0] == "data":
            name, value = "models", value if value is ... else [value]
        written = name if value is ... else f"{name} = {toml_value(value)}"
        if home == _TOP:
            return written if value is ... else f"{written} at {_TOP}"
        return written if self.named and home == self.table else f"{written} under [{home}]"
