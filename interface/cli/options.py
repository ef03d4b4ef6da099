"""Options that several commands share, and the reading of their text."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import allee
from allee.common.errors import ArgumentError

if TYPE_CHECKING:
    from allee.estimation.core.kinds import FitKind

Seed = Annotated[
    int | None, typer.Option(min=0, help="Repeats a result. By default a fresh one, printed.")
]
Method = Annotated[str, typer.Option(help="bootstrap or asymptotic.")]
Replicates = Annotated[int, typer.Option(help="Of the bootstrap.")]
Scale = Annotated[float | None, typer.Option(help="Individuals per unit of density in the data.")]
Convert = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FACTOR", help="Multiply a fitted parameter, to change its unit."),
]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE", help="The conditions to forecast, if a fit has a formula."
    ),
]


def either(names: Iterable[str]) -> str:
    """Names as "a, b or c"."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def split(text: str, option: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ArgumentError(f"{option} takes NAME=VALUE; got {text!r}.")
    return name, value


def pairs(
    texts: Iterable[str] | None, option: str, read: Callable[[str], Any] = str
) -> dict[str, Any]:
    """Each NAME=VALUE of a repeated option."""
    found = {}
    for name, value in (split(text, option) for text in texts or ()):
        if name in found:
            raise ArgumentError(f"{option} gives {name} twice. Keep one.")
        found[name] = read(value)
    return found


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentError(f"{text!r} is not a number.") from None


def numbers(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [number(part) for part in text.split(",")]


def saved(path: Path | str, *families: str) -> Any:
    """A saved result, which must be of one of the public classes named."""
    result = allee.load(path)
    if "Posterior" in families:
        result = getattr(result, "posterior", result)  # that of a forecast from counts
    if not isinstance(result, tuple(getattr(allee, family) for family in families)):
        from allee.storage.kinds import kind_of

        wanted = " or ".join(families).lower()
        raise allee.DataError(f"{path} holds a {kind_of(result)}; this needs a saved {wanted}.")
    return result


def at_conditions(posterior: Any, at: list[str] | None) -> Any:
    """A posterior under the conditions of ``--at``, each read as its column was."""
    if not (conditions := pairs(at, "--at")):
        return posterior
    if not isinstance(posterior, allee.Posterior):
        raise ArgumentError("--at needs a posterior. Make one with `allee sample`.")
    return posterior.at(**typed(conditions, posterior.fits.values()))


def typed(conditions: dict[str, str], fits: Iterable[Any]) -> dict[str, Any]:
    """Conditions as numbers where their column holds numbers."""
    frames = [fit.likelihood.table.frame for fit in fits]
    truth = {"true": "1", "false": "0"}
    return {
        name: number(truth.get(text.lower(), text))
        if any(name in frame and frame[name].dtype.kind == "f" for frame in frames)
        else text
        for name, text in conditions.items()
    }


@dataclass(frozen=True)
class Table:
    """A table of data, and how to read it."""

    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A CSV file or workbook, or a bundled table.")
    ]
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OURS=YOURS", help="Your name for a column, or one number for every row."
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Use only these rows. Repeat it for more."),
    ] = None
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None
    decimal: Annotated[str | None, typer.Option(help='The decimal mark, "." or ",".')] = None
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2020.")
    ] = None
    encoding: Annotated[str | None, typer.Option(help="Of the text, as cp1250.")] = None
    delimiter: Annotated[str | None, typer.Option(help='One character, or "tab".')] = None

    def _frame(self) -> Any:
        from allee.common.wording import suggest

        keys = ("sheet", "decimal", "day_first", "encoding", "delimiter")
        reading = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        path = Path(self.data)
        if path.suffix or len(path.parts) != 1 or path.is_file():
            return allee.datasets.read(path, **reading)
        if self.data not in (names := list(allee.datasets.listing().index)):
            raise allee.DataError(
                f"There is no file or bundled table {self.data!r}. {suggest(self.data, names)}"
            )
        if reading:
            option = "--" + min(reading).replace("_", "-")
            raise ArgumentError(f"{option} is for a file, and {self.data} is a bundled table.")
        return allee.datasets.load(self.data)

    def fit(self, kind: "FitKind", model: str | None = None, **options: Any) -> Any:
        """Read the table, and fit it as that kind of data."""
        from allee.common.wording import suggest
        from allee.tables import fit_table, select

        columns, where = pairs(self.column, "--column"), dict[str, list[str]]()
        for name in sorted(columns.keys() - set(kind.columns)):
            raise ArgumentError(
                f"--column takes our name, then yours, and we have no {name!r}. "
                + suggest(name, kind.columns)
            )
        for name, value in (split(text, "--where") for text in self.where or ()):
            where.setdefault(name, []).append(value)
        return fit_table(kind, select(self._frame(), where), model, **columns, **options)
