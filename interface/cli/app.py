"""The list of commands, and the program's entry."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import allee
from allee.cli import data, demo, fits, forecasts, inference, studies, terminal
from allee.cli.command import group, register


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
    Start with `allee demo`. Commands chain through saved files:
      allee fit mating nishigaki_mating --save fit.json
      allee sample fit.json --save post.nc
      allee forecast post.nc --birth-rate 1 --death-rate 0.6 --n0 5 --horizon 20
    """


def build() -> typer.Typer:
    app = group(_root.__doc__)
    app.callback()(_root)
    register(app, demo.demo, studies.init, studies.analyze, *inference.COMMANDS)
    register(app, *forecasts.COMMANDS)
    for name, module in (("fit", fits), ("data", data)):
        commands = group(module.__doc__)
        register(commands, *module.COMMANDS)
        app.add_typer(commands, name=name)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit: 1 for bad data, 2 for bad usage, 130 for Ctrl-C."""
    # Before NumPy loads: threaded BLAS is far slower on the small matrices used here.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with terminal.session():
        # Usage errors repeat their argument, and are printed by Typer rather than by us.
        if odd := [text for text in arguments if terminal.has_controls(text)]:
            terminal.complain(f"Error: the argument {odd[0]!r} holds a control character.")
            raise SystemExit(2)
        build()(arguments, prog_name="allee")
