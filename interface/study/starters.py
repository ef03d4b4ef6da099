"""The study files that ``allee init`` writes, one for each goal and each kind of data."""

import os
import textwrap
from importlib import resources
from pathlib import Path

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.common.wording import suggest
from allee.datasets import listing
from allee.estimation.core.kinds import FitKind
from allee.estimation.registry import kinds
from allee.study.spelling import toml_value

GOALS = ("recovery", "eradication")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _from_registry(kind: FitKind) -> str:
    """A study of a kind that has no template, such as one from another package."""
    example = kind.example.partition(" ")[0]
    source = 'file = "data.csv"  # your table, relative to this file'
    if example in listing().index:
        source = f'bundled = "{example}"  # for your own: file = "data.csv", relative to this file'
    lines = [
        "# Run this study with",
        "#     allee analyze study.toml",
        "",
        "version = 1",
        "seed = 1  # the same seed gives the same report",
        "",
        *_comment(" ".join(kind.help.split())),
        "[data.table]",
        f"kind = {toml_value(kind.name)}",
        source,
    ]
    if kind.models:
        lines.append(f"# models = {toml_value(kind.models)}")
    for option in kind.options:
        lines += _comment(f"{option.name}: {option.help}")
    return "\n".join([*lines, ""])


def starter(name: str) -> bytes:
    """The text of a commented study of one of `GOALS`, or of a registered kind of data."""
    templates = resources.files("allee") / "study" / "templates"
    if name.lower() in GOALS:
        return (templates / f"{name.lower()}.toml").read_bytes()
    known = {key.replace("_", "-").lower(): kind for key, kind in kinds().items()}
    if (kind := known.get(name.replace("_", "-").lower())) is None:
        raise ArgumentError(
            Option("kind"), f" cannot be {name!r}. {suggest(name, [*GOALS, *known])}"
        )
    template = templates / f"{kind.name}.toml"
    return template.read_bytes() if template.is_file() else _from_registry(kind).encode()


def starter_for(counts: Path, folder: Path) -> bytes:
    """The text of a study that forecasts a user's own counts, and is to be kept in `folder`."""
    if not counts.is_file():
        raise DataError(f"There is no file {counts}. Check the name and the folder.")
    try:
        path = Path(os.path.relpath(counts, folder))
    except ValueError:  # another drive
        path = counts.resolve()
    text = (resources.files("allee") / "study" / "templates" / "own.toml").read_text("utf-8")
    return text.replace('"counts.csv"', toml_value(path.as_posix())).encode()
