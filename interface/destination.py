"""Finding out before the work, and not after it, that a file cannot be written."""

import os
from collections.abc import Iterable
from pathlib import Path

from allee.common.notes import Note, Option


def _same(target: Path, given: Path) -> bool:
    try:
        return target.samefile(given.expanduser())
    except (OSError, ValueError, RuntimeError):  # it names no file
        return False


def check_destination(
    path: str | os.PathLike[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Raise `OSError` if `path` cannot be written, or is one of the `inputs`."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {Path(path).parent}.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only.")
    if not target.exists():
        return
    if any(_same(target, given) for given in inputs):
        raise FileExistsError(f"{path} is also an input, so it is kept. Choose another name.")
    if not overwrite:
        raise FileExistsError(
            Note(
                f"{path} already exists. Choose another name, or overwrite it with ",
                Option("overwrite", True),
                ".",
            )
        )
