"""The list of commands, and the program's entry."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import allee
from allee.cli import data, fits, terminal
from allee.cli.command import group, load_models, name_of, register

# Modules of `allee.cli` that list `COMMANDS`.
_MODULES = ("demo", "studies", "inference", "forecasts", "counts", "integrated")

# The commands in the order of the work, under the headings of the help.
STEPS = {
    "Start": ("demo", "data"),
    "From counts to risk": ("forecast-census", "hindcast", "red-list", "screen"),
    "Fit and test a model of your choice": (
        "fit",
        "test",
        "compare",
        "sample",
        "integrate",
        "average",
        "demography",
        "stage-demography",
    ),
    "Forecast": ("forecast", "poeciliopsis"),
    "Decide": (
        "amount-needed",
        "chance-gone",
        "founders",
        "plan-releases",
        "sterile-males",
        "harvest",
        "scenarios",
        "power",
    ),
    "Report": ("init", "analyze", "show"),
}


class _ByStep(TyperGroup):
    """Lists its commands under the headings of `STEPS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        placed = {name for names in STEPS.values() for name in names}
        others = [name for name in self.commands if name not in placed]
        for heading, names in {**STEPS, "Other": others}.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(limit=200))
                for name in names
                if name in self.commands
            ]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _version(asked: bool) -> None:
    if asked:
        terminal.say(f"allee {allee.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Allee effects, critical densities and extinction risk, from field data to decisions.

    \b
    From a spreadsheet of counts, with columns year and count, to the risk:
      allee forecast-census counts.csv --horizon 20

    \b
    With no data at hand, try `allee demo`. Commands chain through saved files:
      allee fit mating nishigaki_mating --save fit.json
      allee sample fit.json --save post.nc
      allee forecast post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20
    """


def build(chosen: str | None = None, kind: str = "") -> typer.Typer:
    """The program. With `chosen`, and the `kind` of a fit, only that command gets its options.

    Reading them loads SciPy and numba, which the list of commands must not wait for.
    """
    if chosen != "":
        load_models()
    app = group(_root.__doc__, _ByStep)
    app.callback()(_root)
    for module in _MODULES:
        for function in import_module(f"allee.cli.{module}").COMMANDS:
            register(app, function, whole=chosen in (None, name_of(function)))
    groups: dict[str, tuple[str | None, Sequence[Any]]] = {
        "fit": (fits.__doc__, fits.commands(kind) if chosen in (None, "fit") else []),
        "data": (data.__doc__, data.COMMANDS),
    }
    for name, (help, functions) in groups.items():
        commands = group(help)
        for function in functions:
            register(commands, function, name)
        app.add_typer(commands, name=name)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit: 1 for bad data, 2 for bad usage, 130 for Ctrl-C."""
    # Before NumPy loads: threaded BLAS is far slower on the small matrices used here.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # the process is ours alone
        # Imports make many objects and no garbage. Searching them, then and at exit, takes 0.5 s.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with terminal.session():
        # Usage errors repeat their argument, and are printed by Typer rather than by us.
        if odd := [text for text in arguments if terminal.has_controls(text)]:
            terminal.complain(f"Error: the argument {odd[0]!r} holds a control character.")
            raise SystemExit(2)
        words = [word for word in arguments if not word.startswith("-")]
        build(*words[:2] or [""])(arguments, prog_name="allee")
