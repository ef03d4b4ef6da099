"""Declared options as flags."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, TypeVar

import typer

import allee
from allee.cli import values as v
from allee.cli.spelling import flag_for
from allee.common.options import REQUIRED, Keyword, options_of

Function = TypeVar("Function", bound=Callable[..., Any])

# For each `Keyword.type`: what Typer reads, what the help calls it, and how it is then read.
_SINGLE: dict[str, tuple[Any, str | None, Callable[[Any], Any]]] = {
    "flag": (bool, None, bool),
    "flag or table": (bool, None, bool),
    "number": (float, None, float),
    "whole": (int, None, int),
    "seed": (int, None, int),
    "text": (str, None, str),
    "texts": (list[str], None, list),
    "numbers": (str, "NUMBERS", v.numbers),
    "ranges": (list[str], "FROM,TO", v.ranges),
    "data": (str, "SETTING", v.literal),
    "start": (str, "SIZE", v.start),
    "parameter": (str, "VALUE", v.parameter),
    "model": (str, None, v.model),
}
# For the types that are repeated as NAME=VALUE: what the help calls one, and how a value is read.
_PAIRS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "factors": ("NAME=FACTOR", v.number),
    "values": ("NAME=VALUE", v.number),
    "parameters": ("NAME=TEXT", lambda text: v.opened(v.parameter(text))),
    "priors": ("NAME=TEXT", v.distribution),
    "conditions": ("COLUMN=VALUE", str),
}


class Flag(NamedTuple):
    """An option, with what Typer reads, what the help calls that, and how it is then read."""

    option: Keyword
    holds: Any
    metavar: str | None
    read: Callable[[Any], Any]

    def parameter(self, name: str) -> inspect.Parameter:
        """The parameter from which Typer makes it. A switch also gets ``--no-NAME``."""
        option, words = self.option, flag_for(self.option.name)
        if self.holds is bool:
            words += f"/--no-{words.removeprefix('--')}"
        info = typer.Option(
            words,
            help=option.help,
            metavar=option.hint or self.metavar,
            min=0 if option.type == "seed" else None,
            show_default=option.default is not False,
        )
        holds = self.holds if option.default is REQUIRED else self.holds | None
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None if option.default == () else option.default,
            annotation=Annotated[holds, info],
        )


def flag(option: Keyword) -> Flag:
    """The flag of an option, by its type."""
    if option.type in _PAIRS:
        metavar, read = _PAIRS[option.type]
        every = partial(v.pairs, option=flag_for(option.name), read=read)
        return Flag(option, list[str], metavar, every)
    return Flag(option, *_SINGLE[option.type])


def reader(option: Keyword) -> Callable[[str], Any]:
    """How to read an option from plain text, as within ``--scenario``."""
    scalars: dict[str, Callable[[str], Any]]
    scalars = {"flag": v.truth, "whole": v.whole, "number": v.number}
    return scalars.get(option.type) or flag(option).read


def takes(
    call: str = "", more: Callable[[], Iterable[Flag]] = list
) -> Callable[[Function], Function]:
    """Give a command the options declared for the public `call`, and any `more`.

    Those that have a value reach its ``**options``, read. They are listed only once the command
    is chosen, since that loads the library. Of two options with one name the first is kept, and
    the command's own parameters come first.
    """

    def flags() -> list[Flag]:
        declared = options_of(attrgetter(call)(allee)).values() if call else ()
        return [*(flag(option) for option in declared if option.type), *more()]

    def mark(function: Function) -> Function:
        vars(function)["flags"] = flags
        return function

    return mark
