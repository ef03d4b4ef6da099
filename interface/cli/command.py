"""Turns a plain function into a command: shared options, warnings, errors and exit codes."""

import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from allee.cli import terminal
from allee.cli.output import Output, Reply, Result, deliver
from allee.cli.spelling import OnCommandLine, flag_for
from allee.common.errors import DataError
from allee.common.notes import Spelling, spell

BAD_DATA, BAD_USAGE = 1, 2
# A registered name may be one that Python reserves, such as lambda, so its parameter has a prefix.
_REGISTERED = "registered_"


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


def option(name: str, holds: Any, help: str, default: Any = None, **more: Any) -> inspect.Parameter:
    """An option that is known only at run time. One that holds a bool also has ``--no-NAME``."""
    flag = flag_for(name)
    if holds in (bool, bool | None):
        flag += f"/--no-{flag.removeprefix('--')}"
    annotation = Annotated[holds, typer.Option(flag, help=help, **more)]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(_REGISTERED + name, kind, default=default, annotation=annotation)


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
        except Exception as error:
            from allee.common.errors import AlleeError, message_of

            if not isinstance(error, AlleeError):
                raise
            terminal.complain(f"Error: {spell(message_of(error), spelling)}")
            raise typer.Exit(BAD_DATA if isinstance(error, DataError) else BAD_USAGE) from None


def _command(function: Callable[..., Reply | None], path: str, whole: bool) -> Callable[..., None]:
    """`function` with each dataclass among its parameters opened out into that class's options.

    One that returns a `Result` also gets the options of `Output`. A dataclass may take further
    options from a registry: its ``registered_options()`` lists them, and its field
    ``registered`` receives their values by name. They are left out unless `whole`.
    """
    signature = inspect.signature(function)
    own = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    groups: dict[str, Any] = {k: v for k, v in own.items() if dataclasses.is_dataclass(v)}
    if signature.return_annotation is Result:
        groups["_output"] = Output
    flat = [p for name, p in signature.parameters.items() if name not in groups]
    registered: dict[str, list[str]] = {}
    fixed = {field.name for kind in groups.values() for field in dataclasses.fields(kind)}
    taken = {_REGISTERED + name for name in (*own, *fixed, "help")}
    for name, kind in groups.items():
        flat += [p for p in inspect.signature(kind).parameters.values() if p.name != "registered"]
        if hasattr(kind, "registered_options"):
            offered = kind.registered_options() if whole else []
            added = [parameter for parameter in offered if parameter.name not in taken]
            registered[name] = [parameter.name for parameter in added]
            flat += added
    flat = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in flat]
    spelling = OnCommandLine(path)

    def run(**given: Any) -> None:
        for name, kind in groups.items():
            if name in registered:
                values = {key.removeprefix(_REGISTERED): given.pop(key) for key in registered[name]}
                given["registered"] = values
            given[name] = kind(**{f.name: given.pop(f.name) for f in dataclasses.fields(kind)})
        with _reporting(spelling) as seen:
            if (output := given.pop("_output", None)) is not None:
                output.check(function.__name__, given)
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
