"""Turns a plain function into a command: shared options, warnings, errors and exit codes."""

import contextlib
import dataclasses
import inspect
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any

import typer

from allee.cli import terminal
from allee.cli.output import Output, Reply, Result, deliver

BAD_DATA, BAD_USAGE = 1, 2

# The library's messages speak Python. These give the same advice in the command line's terms.
_ANYWHERE = {
    r"Its \.attrs\['notes'\] say how\.": "`allee data show` says how.",
    r" For a bundled table, use allee\.datasets\.load\(name\)\.": "",
    r"or overwrite it\.": "or pass --overwrite.",
    r"math\.inf": "inf",
    r"frozen scipy\.stats distribution": "distribution",
}
_AS_OPTIONS = {
    r"data\[data\.(\w+) == '(\w+)'\]": r"--where \1=\2",
    r"saved by allee\.save\. To read a table of data, .*": "saved by --save. Fit a table first.",
    r'allee\.datasets\.read\(path, decimal=","\) or --decimal': '--decimal ","',
    r'allee\.sample\(fits, shared=\["([^"]+)"\]\)': r"`allee sample --shared \1`",
    r"allee\.sample\(fit\)\.at\(([^()]*)\)": r"`allee sample --at \1`",
    r"posterior\.at\(([^()]*)\)": r"--at \1",
    r"Pass allee\.sample\(fit\)": "Use `allee sample`",
    r"allee\.sample\(fit\)": "`allee sample`",
    r'convert=\{"([^"]+)": factor\}': r"--convert \1=FACTOR",
    r'by keyword, as in column="your header"': 'with --column NAME="your header"',
    r"Raise max_steps": "Raise --max-steps",
}


def reword(message: str, options: Collection[str] = (), columns: Collection[str] = ()) -> str:
    """A message of the library's, with its keywords written as the options that set them."""
    for pattern, replacement in (_ANYWHERE | (_AS_OPTIONS if options else {})).items():
        message = re.sub(pattern, replacement, message)

    def option(found: re.Match[str]) -> str:
        if found[1] in columns:
            return f"--column {found[0]}"
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}{found[2]}"

    names = "|".join([*options, *columns]) or "(?!)"
    keyword = rf"(?<![\w'\"(-])(?<!--convert )(?<!--at )(?<!, (?=scale=\d))({names})=([\w\"\[]?)"
    return re.sub(keyword, option, message)


def group(help: str | None) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


@contextlib.contextmanager
def _reporting(translate: Callable[[str], str]) -> Iterator[list[str]]:
    """Show each warning once, as a plain line, and a user's mistake with no traceback."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := translate(str(message))) not in seen:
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
            place = f"{error.filename}: " * (error.filename is not None)
            terminal.complain(f"Error: {place}{translate(error.strerror or str(error))}")
            raise typer.Exit(BAD_DATA) from None
        except (ValueError, TypeError) as error:
            from allee.datasets.errors import DataError
            from allee.study.mistakes import is_mistake

            if not is_mistake(error):
                raise
            terminal.complain(f"Error: {translate(str(error))}")
            raise typer.Exit(BAD_DATA if isinstance(error, DataError) else BAD_USAGE) from None


def _command(function: Callable[..., Reply | None]) -> Callable[..., None]:
    """`function` with each dataclass among its parameters opened out into that class's options.

    One that returns a `Result` also gets the options of `Output`.
    """
    signature = inspect.signature(function)
    own = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    replies = signature.return_annotation is Result
    groups: dict[str, Any] = {k: v for k, v in own.items() if dataclasses.is_dataclass(v)}
    groups |= {"_output": Output} if replies else {}
    flat = [p for name, p in signature.parameters.items() if name not in groups]
    flat += [p for kind in groups.values() for p in inspect.signature(kind).parameters.values()]
    flat = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in flat]

    def translate(message: str) -> str:
        columns: tuple[str, ...] = ()
        if "table" in groups and "=" in message:
            from allee.study.tables import KINDS

            columns = KINDS[function.__name__].columns
        # A study's keys are written as keywords are, so its messages need no options.
        return reword(message, [p.name for p in flat if replies], columns)

    def run(**given: Any) -> None:
        for name, kind in groups.items():
            given[name] = kind(**{f.name: given.pop(f.name) for f in dataclasses.fields(kind)})
        with _reporting(translate) as seen:
            if (output := given.pop("_output", None)) is not None:
                output.check(function.__name__, given)
            if (reply := function(**given)) is not None:
                deliver(reply, output or Output(json=given.get("json", False)), seen, translate)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    run.__doc__ = function.__doc__
    return run


def register(app: typer.Typer, *functions: Callable[..., Reply | None]) -> None:
    for function in functions:
        app.command(function.__name__.strip("_").replace("_", "-"))(_command(function))
