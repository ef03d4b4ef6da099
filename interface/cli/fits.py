"""Fit a model to a table of data."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from allee.cli.flags import flag, takes
from allee.cli.output import Result
from allee.cli.table import Table
from allee.common.options import Keyword
from allee.common.wording import in_a_row

if TYPE_CHECKING:
    from allee.estimation.core.kinds import FitKind


def _command(kind: "FitKind") -> Callable[..., Result]:
    """The command that fits one kind of data. Its switches are never left open."""
    offered = [
        replace(own, default=bool(own.default) if own.type == "flag" else None)
        for own in kind.options
        if own.type
    ]
    if kind.models:
        models = f"{in_a_row(kind.models, 'or')}."
        offered.insert(0, Keyword("model", "text", models, default=kind.models[0]))

    @takes(more=lambda: map(flag, offered))
    def fit(table: Table, **options: Any) -> Result:
        return Result(value=table.given_to(kind.function, kind.columns, kind.own_files, **options))

    example = f"allee fit {kind.name.replace('_', '-')} {kind.example or 'data.csv'}"
    fit.__name__, fit.__doc__ = kind.name, f"{kind.help}\n\n\b\nExample:\n  {example}"
    return fit


def commands(chosen: str = "") -> list[Callable[..., Result]]:
    """The command of the `chosen` kind of fit or, if that names none, one for each kind."""
    from allee.estimation.registry import kind_functions, kind_named

    names = [name for name in kind_functions() if name.replace("_", "-") == chosen]
    return [_command(kind_named(name)) for name in names or kind_functions()]
