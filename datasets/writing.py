"""Writing files whole, or not at all."""

import csv
import io
import math
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".zip", ".gz")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_atomically(
    path: str | os.PathLike[str], content: bytes | str, overwrite: bool = False
) -> Path:
    """Write `content` (text as UTF-8) so that `path` never holds only part of it.

    Raises `FileExistsError` if the file is there, unless `overwrite` is true.
    """
    given = Path(path).expanduser()
    target = given.resolve()  # Write through a link, rather than replace it.
    exists = FileExistsError(
        Note(
            f"{given} already exists. Choose another name, or overwrite it with ",
            Option("overwrite", True),
            ".",
        )
    )
    if target.is_dir():
        raise IsADirectoryError(f"{given} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {given}: there is no folder {given.parent}.")
    if target.exists() and not overwrite:
        raise exists
    if target.exists() and not target.is_file():
        raise OSError(f"{given} is not an ordinary file. Choose another name.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if overwrite and target.exists():
            draft.chmod(target.stat().st_mode)
        if not overwrite:
            try:
                # Unlike a rename, a link fails if someone else has made the file meanwhile.
                os.link(draft, target)
                return given
            except OSError:  # Also raised where the file system has no links.
                if target.exists():
                    raise exists from None
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        if draft.exists():
            draft.unlink()
    return given


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def _marked(frame: pd.DataFrame, index: bool) -> pd.DataFrame:
    """A copy to write, with a ``provenance`` column if its ``.attrs`` say that it is simulated."""
    simulated = frame.attrs.get("simulated", False)
    frame = frame.reset_index(allow_duplicates=True) if index else frame.copy()
    if simulated:
        stated = frame["provenance"].astype(str) if "provenance" in frame else None
        if stated is None:
            frame["provenance"] = "simulated"
        elif not stated.str.lower().str.startswith("simulated").all():
            frame["provenance"] = "simulated; " + stated.fillna("")
    return frame


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The header and then each row, as numbers and text."""
    yield [str(header) for header in frame.columns]
    for row in frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None):
        yield [cell if isinstance(cell, int | float) else str(cell) for cell in row]


def csv_text(frame: pd.DataFrame, *, index: bool = False, delimiter: str = ",") -> str:
    """A table as CSV, safe to open in a spreadsheet.

    Text that would run as a formula gets a leading apostrophe. A table marked as simulated in
    its ``.attrs`` gets a ``provenance`` column that says so.
    """
    text = io.StringIO()
    # All text is quoted, so that a spreadsheet that splits at semicolons starts no cell inside it.
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    writer.writerows(map(_as_text, row) for row in _rows(_marked(frame, index)))
    return text.getvalue()


def _workbook(frame: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    for i, row in enumerate(_rows(frame), 1):
        for j, value in enumerate(row, 1):
            if not isinstance(value, str) and math.isfinite(value):
                book.active.cell(i, j, value)
            elif value != "":
                cell = book.active.cell(i, j, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
                cell.data_type = "s"  # Text stays text, even if it looks like a formula.
    book.save(content := io.BytesIO())
    return content.getvalue()


def check_table_name(path: str | os.PathLike[str]) -> None:
    """Refuse a name whose ending promises a form that `write_table` does not write."""
    if (ending := Path(path).suffix.lower()) in _NOT_WRITTEN:
        raise ArgumentError(
            f"A table cannot be written as {ending}. End the name in .csv or .xlsx."
        )


def write_table(
    path: str | os.PathLike[str],
    frame: pd.DataFrame,
    *,
    index: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a table atomically: as a workbook to .xlsx, with tabs to .tsv, and otherwise as CSV."""
    check_table_name(path)
    ending = Path(path).suffix.lower()
    if ending == ".xlsx":
        return write_atomically(path, _workbook(_marked(frame, index)), overwrite)
    text = csv_text(frame, index=index, delimiter="\t" if ending == ".tsv" else ",")
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    return write_atomically(path, text if text.isascii() else "\ufeff" + text, overwrite)
