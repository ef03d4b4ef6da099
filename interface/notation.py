"""Numbers, distributions and schedules written as text, for study files and the command line.

The text is parsed into a syntax tree, from which only numbers and one listed name are read.
Nothing in it is evaluated.
"""

import ast
import math
import warnings
from typing import Any

from scipy import stats

from allee.common.errors import ArgumentError
from allee.common.wording import shown, suggest
from allee.estimation.core.parameters import Prior
from allee.forecasting.draws.spoken import is_spoken, spoken
from allee.models.schedule import Schedule

DISTRIBUTIONS = (
    "beta",
    "cauchy",
    "expon",
    "gamma",
    "halfcauchy",
    "halfnorm",
    "invgamma",
    "lognorm",
    "loguniform",
    "norm",
    "t",
    "triang",
    "truncnorm",
    "uniform",
    "weibull_min",
)
_LONGEST = 10_000


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id="inf"):
            return math.inf
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() | ast.Name() as operand):
            return -_literal(operand)
    raise SyntaxError


def _argument(node: ast.expr) -> Any:
    return [_literal(item) for item in node.elts] if isinstance(node, ast.List) else _literal(node)


def _call(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval").body if len(text) <= _LONGEST else None
        match tree:
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                named = {k.arg: _argument(k.value) for k in keywords if k.arg is not None}
                if len(named) == len(keywords):
                    return name, [_argument(argument) for argument in arguments], named
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        pass
    raise ArgumentError(
        f"Cannot read {shown(text)}. Write a number such as 0.6, or a distribution with plain "
        "numbers in it, such as lognorm(0.2, scale=0.6)."
    )


def _frozen(text: str, name: str, arguments: list[Any], named: dict[str, Any]) -> Prior:
    if name not in DISTRIBUTIONS:
        raise ArgumentError(
            f"There is no distribution {shown(name)}. {suggest(name, DISTRIBUTIONS)}"
        )
    family = getattr(stats, name)
    try:
        if all(isinstance(value, float) for value in [*arguments, *named.values()]):
            with warnings.catch_warnings(action="ignore"):
                frozen = family(*arguments, **named)
                if -math.inf < frozen.ppf(0.25) < frozen.ppf(0.75) < math.inf:
                    return frozen
    except (TypeError, ValueError, ArithmeticError):
        pass
    shapes = f"{family.shapes}, " if family.shapes else ""
    raise ArgumentError(
        f"{shown(text)} is not a proper distribution. As in scipy.stats, it is written "
        f"{name}({shapes}loc=0, scale=1), with a positive scale."
    )


def parse_distribution(text: str) -> Prior:
    """The frozen scipy.stats distribution that text such as ``lognorm(2, scale=1)`` names."""
    try:
        float(text)
    except ValueError:
        return _frozen(text, *_call(text))
    raise ArgumentError(
        f"A prior is a distribution, such as lognorm(2, scale=1); got {shown(text)}."
    )


def parse_parameter(text: str) -> float | Prior | Schedule | str:
    """A number, a distribution, ``schedule([times], [values], period=)``, or one in words."""
    if is_spoken(text):
        spoken(text)  # only checked, since its unit must yet agree with that of the rates
        return text
    try:
        return float(text)
    except ValueError:
        name, arguments, named = _call(text)
    if name != "schedule":
        return _frozen(text, name, arguments, named)
    listed = len(arguments) == 2 and all(isinstance(argument, list) for argument in arguments)
    if not listed or named.keys() - {"period"} or isinstance(named.get("period"), list):
        raise ArgumentError(
            f"Cannot read {shown(text)}. Give the times at which the value changes, the values, "
            "and any period, as schedule([0, 0.25], [4, 0], period=1)."
        )
    return Schedule(*arguments, **named)


_WORDS = {"true": True, "false": False, "inf": math.inf}


def _data(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.Name(id=word):
            return _WORDS.get(word, word)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_data(item) for item in items]
        case ast.Dict(keys=keys, values=values) if all(keys):
            return {_data(k): _data(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as whole)):
            return -whole
    return _literal(node)


def parse_literal(text: str) -> Any:
    """Numbers, words, true and false, in any lists and tables, as ``{females: [4, 2]}``."""
    if is_spoken(text):
        return text
    try:
        if len(text) <= _LONGEST:
            with warnings.catch_warnings(action="ignore"):
                return _data(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        pass
    raise ArgumentError(
        f"Cannot read {shown(text)}. Write plain numbers or words, in lists such as [1, 2] or "
        "tables such as {females: 4, males: 4}."
    )
