"""The options of a public call, declared once for the command line and study files.

A call lists them under its definition, and each takes its default from the signature::

    declare(red_list, Keyword("generation_time", "number", "In years.", limits=POSITIVE), SEED)
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

REQUIRED: Any = inspect.Parameter.empty
"""The default of an option that must be given."""


class Limits(NamedTuple):
    """The numbers allowed: in words, to follow "must be", and as a test."""

    wanted: str
    holds: Callable[[float], bool]


def between(least: int, most: int) -> Limits:
    """The whole numbers from `least` to `most`."""
    wanted = f"a whole number from {least:,} to {most:,}"
    return Limits(wanted, lambda value: least <= value <= most and value % 1 == 0)


FINITE = Limits("a number", math.isfinite)
POSITIVE = Limits("a number above 0", lambda value: 0 < value < math.inf)
SIZE = Limits("a number from 0 up", lambda value: 0 <= value < math.inf)
AGE = Limits("a number from 0 up, or inf", lambda value: value >= 0)
DURATION = Limits("a number above 0, or inf", lambda v: 1e-100 < v < 1e100 or v == math.inf)
CHANCE = Limits("a probability, such as 0.95 or 0.05", lambda value: 1e-6 <= value <= 1 - 1e-6)


@dataclass(frozen=True)
class Keyword:
    """An option of a call, of a fit or of a population model.

    Attributes
    ----------
    type
        How it is written outside Python; "" if it can be given only in Python.

        - "flag", "number", "whole", "seed" or "text". A flag with no default may be left open.
        - "numbers" (which may hold inf), "texts", or "ranges" (pairs of numbers, or True for one
          range over everything).
        - "data" (any lists and tables) or "flag or table" (a table switches it on, with options).
        - "parameter" (a number, a distribution or a schedule), "start" (a size, or sizes by
          class) or "model" (a name, or a life cycle).
        - By name: "factors", "values", "parameters", "priors" or "conditions".
    choices
        For text, the values allowed; empty if any is.
    models
        For a fit, the models that take it; empty if all do.
    default
        Its value if not given. A flag that is on by default is switched off by ``--no-NAME``.
    limits
        For a number, what a study accepts before it starts work. The call still checks its own.
    hint
        What stands for its value in the help, if its type does not say enough.
    """

    name: str
    type: str
    help: str
    choices: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    default: Any = None
    _: KW_ONLY
    limits: Limits | None = None
    hint: str = ""


SEED = Keyword("seed", "seed", "Repeats a result. By default a fresh one, printed.")
SCALE = Keyword("scale", "number", "Individuals per unit of density in the data.", limits=POSITIVE)
CONVERT = Keyword("convert", "factors", "Multiply a fitted parameter, to change its unit.")
AT = Keyword("at", "conditions", "The conditions to forecast, if a fit has a formula.")

PYTHON_ONLY = ("times", "sizes", "executor", "cycle", "start", "level", "turnover")
"""Keywords that neither the command line nor a study file offers."""

_tasks: dict[Callable[..., Any], dict[str, Keyword]] = {}


def declare(function: Callable[..., Any], *options: Keyword) -> None:
    """Offer these keywords of `function`. One that states no default takes the signature's."""
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    declared = {}
    for option in options:
        if option.name not in parameters and not takes_any:
            raise TypeError(f"{function.__name__} has no keyword {option.name} to declare.")
        if option.name in parameters and option.default is None:
            option = replace(option, default=parameters[option.name].default)
        declared[option.name] = option
    _tasks[function] = declared


def options_of(function: Callable[..., Any], *left_out: str) -> dict[str, Keyword]:
    """The options declared for `function` by name, in order, but for those `left_out`."""
    return {name: option for name, option in _tasks[function].items() if name not in left_out}
