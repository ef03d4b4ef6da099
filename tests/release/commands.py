"""The command line, reached only through `allee.cli.main`."""

from unittest import mock

import typer

from allee.cli import main


def run(*words):
    """The exit code of a command."""
    try:
        main(words)
    except SystemExit as stop:
        return stop.code or 0
    return 0


def _built_for(*words):
    """The root command that `main` would run. It has every option only of the one named."""
    with mock.patch("typer.main.get_command") as asked:
        run(*words, "--help")
    return typer.main.get_command(asked.call_args.args[0])


def flags(command=None, path="allee"):
    """For each command, its options and arguments, with their defaults."""
    command = command or _built_for()
    found = {
        path: {
            flag: repr(p.default)
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
            if flag.startswith("-")
        }
    }
    if hasattr(command, "list_commands"):
        for name in command.list_commands(typer.Context(command)):
            parent = _built_for(name) if path == "allee" else command
            found |= flags(parent.get_command(typer.Context(parent), name), f"{path} {name}")
    return found
