"""Turns a plain function into a command: shared options, warnings, errors and exit codes."""

import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import typer
from typer.core import TyperGroup

from allee.cli import terminal
from allee.cli.flags import Flag
from allee.cli.output import Output, Reply, Result, deliver
from allee.cli.spelling import OnCommandLine
from allee.common.errors import AlleeError, DataError, message_of
from allee.common.notes import Spelling, spell

BAD_DATA, BAD_USAGE = 1, 2
# A declared name may be one that Python reserves, such as lambda, so its parameter has a prefix.
_DECLARED = "declared_"


def group(help: str | None, cls: type[TyperGroup] | None = None) -> typer.Typer:
    return typer.Typer(
        cls=cls,
        help=help,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


@contextlib.contextmanager
def _reporting(spelling: Spelling) -> Iterator[list[str]]:
    """Show each warning once, as a plain line, and a user's mistake with no traceback."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := spell(getattr(message, "message", str(message)), spelling)) not in seen:
            seen.append(text)
            terminal.complain(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        for about_code in (FutureWarning, DeprecationWarning):
            warnings.simplefilter("ignore", about_code)
        warnings.showwarning = show
        try:
            yield seen
        except OSError as error:
            place = "" if error.filename is None else f"{error.filename}: "
            reason = error.strerror or (error.args[0] if error.args else repr(error))
            terminal.complain(f"Error: {place}{spell(reason, spelling)}")
            raise typer.Exit(BAD_DATA) from None
        except AlleeError as error:
            terminal.complain(f"Error: {spell(message_of(error), spelling)}")
            raise typer.Exit(BAD_DATA if isinstance(error, DataError) else BAD_USAGE) from None


def _command(function: Callable[..., Reply | None], path: str, whole: bool) -> Callable[..., None]:
    """`function` with each dataclass among its parameters opened out into that class's options.

    One that returns a `Result` also gets the options of `Output`. Those that it `takes` from a
    declaration stand before its keyword-only parameters, and are left out unless `whole`.
    """
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    groups: dict[str, Any] = {
        p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)
    }
    if signature.return_annotation is Result:
        groups["_output"] = Output
    first = [p for p in own if p.name not in groups and p.kind is not p.KEYWORD_ONLY]
    last = [p for p in own if p.kind is p.KEYWORD_ONLY]
    last += [p for kind in groups.values() for p in inspect.signature(kind).parameters.values()]
    taken = {"help", *(p.name for p in (*first, *last))}
    flags: dict[str, Flag] = {}
    for flag in getattr(function, "flags", list)() if whole else ():
        if flag.option.name not in taken:
            flags.setdefault(_DECLARED + flag.option.name, flag)
    declared = [flag.parameter(name) for name, flag in flags.items()]
    flat = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (*first, *declared, *last)]
    spelling = OnCommandLine(path)

    def run(**given: Any) -> None:
        for name, kind in groups.items():
            given[name] = kind(**{f.name: given.pop(f.name) for f in dataclasses.fields(kind)})
        with _reporting(spelling) as seen:
            if (output := given.pop("_output", None)) is not None:
                output.check(function.__name__, given)
            for name, flag in flags.items():
                if (written := given.pop(name)) is not None:
                    given[flag.option.name] = flag.read(written)
            if (reply := function(**given)) is not None:
                deliver(reply, output or Output(json=given.get("json", False)), seen, spelling)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    run.__doc__ = function.__doc__
    return run


def name_of(function: Callable[..., Any]) -> str:
    """The name of a function's command."""
    return function.__name__.strip("_").replace("_", "-")


def register(
    app: typer.Typer, function: Callable[..., Reply | None], parent: str = "", whole: bool = True
) -> None:
    """Add a function to `app` as a command. `parent` is the name of `app`, if it is a group."""
    path = f"{parent} {name_of(function)}".strip()
    app.command(name_of(function))(_command(function, path, whole))


def load_models() -> None:
    """Load the models of other packages, with any failure as a plain line."""
    from allee.plugins import load_plugins

    with _reporting(OnCommandLine()):
        load_plugins()
