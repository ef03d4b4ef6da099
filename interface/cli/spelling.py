"""The options and calls that a message mentions, as they are typed on the command line."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from allee.common.notes import Blank, Call, Mention, Option
from allee.common.options import PYTHON_ONLY

# Where a command is not simply its Python call, with hyphens.
_COMMANDS = {
    "allee_test": "test",
    "goodness_of_fit": "test --kind fit",
    "poisson_test": "test --kind poisson",
    "dispersion_test": "test --kind dispersion",
    "wald_test": "test --kind wald",
    "likelihood_ratio_test": "compare --test",
    "power_analysis": "power",
    "replicates_needed": "power",
    "forecast_poeciliopsis": "poeciliopsis",
    "founders_needed": "founders",
    "sterile_males_needed": "sterile-males",
    "largest_harvest": "harvest",
    "compare_scenarios": "scenarios",
    "listing": "data show",
    "load": "data show",
    "read": "fit",
}
_NOT_COMMANDS = {"save": "--save", "full": "--full", "plot": "--plot", "load": "its name alone"}
_FLAGS = {
    "columns": "--column",
    "priors": "--prior",
    "codes": "--code",
    "models": "--model",
    "fits": "--fit",
    "scenarios": "--scenario",
}
_SWITCHES = {("day_first", False): "--month-first", ("pool", True): "--pool all"}


def flag_for(name: str) -> str:
    """The flag that stands for a Python keyword."""
    return _FLAGS.get(name, "--" + name.replace("_", "-"))


def command_for(call: str) -> str:
    """The words after ``allee`` that do what a Python call does."""
    from allee.estimation.registry import kind_functions

    for kind, function in kind_functions().items():
        if function == call:
            return f"fit {kind.replace('_', '-')}"
    return _COMMANDS.get(call, call.replace("_", "-"))


def _word(value: Any) -> str:
    """A value as one word of a shell. Double quotes are preferred, since Windows has no others."""
    if isinstance(value, Blank):
        return value.hint.upper() if value.hint.isidentifier() else value.hint
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    text = "tab" if value == "\t" else str(value)
    if re.fullmatch(r"\w[\w.+/-]*", text):
        return text
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def _flags(option: Option) -> str:
    name, value, flag = option.name, option.value, flag_for(option.name)
    if value is ...:
        return flag
    if isinstance(value, bool):
        usual = flag if value else f"--no-{flag.removeprefix('--')}"
        return _SWITCHES.get((name, value), usual)
    if name == "codes":
        words = [_word(f"{h}:{cell}={to}") for h, own in value.items() for cell, to in own.items()]
    elif isinstance(value, Mapping):
        words = [f"{_word(key)}={_word(each)}" for key, each in value.items()]
    elif isinstance(value, list | tuple) and not all(isinstance(v, int | float) for v in value):
        words = [_word(each) for each in value]
    else:
        words = [_word(value)]
    return " ".join(f"{flag} {word}" for word in words)


@dataclass(frozen=True)
class OnCommandLine:
    """The spelling for someone who has just run `command`, such as "fit census"."""

    command: str = ""

    def __call__(self, mention: Mention) -> str:
        if isinstance(mention, Call):
            return _NOT_COMMANDS.get(mention.name) or f"`allee {command_for(mention.name)}`"
        if mention.name in PYTHON_ONLY:
            return f"{mention.name} (an option in Python only)"
        if mention.call == "stages":
            return f"{mention.name} in the life cycle's file"
        if mention.call in ("", "read", *_NOT_COMMANDS) and (
            self.command or mention.call != "read"
        ):
            return _flags(mention)
        owner = command_for(mention.call)
        if owner in (self.command, self.command.partition(" ")[0]):
            return _flags(mention)
        return f"`allee {owner} {_flags(mention)}`"
