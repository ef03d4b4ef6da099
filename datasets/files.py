"""From a user's file to a DataFrame that remembers where it came from."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Call, Note, sentences
from allee.datasets import limits
from allee.datasets.formats.containers import unpack
from allee.datasets.formats.delimited import read_delimited
from allee.datasets.formats.grid import Grid, find_table
from allee.datasets.formats.workbook import read_workbook
from allee.datasets.meaning.codes import Codes, expanded, recoded
from allee.datasets.words.headers import key
from allee.datasets.words.numerals import (
    CellError,
    has_footnote_mark,
    is_missing,
    marks_shown,
    parse_numbers,
    readings,
    tidy,
)

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_CODE = re.compile(r"0\d|\d{16}")


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    codes: Codes | None = None,
    tally: str | None = None,
) -> pd.DataFrame:
    """Read a text table or a workbook into a DataFrame that every fit accepts.

    A fit given a path calls this itself. Call it to settle what the file leaves ambiguous, or to
    select rows first.

    Parameters
    ----------
    path
        A CSV, TSV, xlsx, xls or ods file, which may be zipped or gzipped. Or a DataFrame, for the
        last two options.
    sheet
        The name of a workbook's sheet.
    decimal
        "." or ",". The other may then separate thousands.
    day_first
        Whether 01/02/2020 is in February.
    encoding
        The text's encoding, as "cp1250".
    delimiter
        One character, or "tab".
    codes
        By column, what some of its cells stand for, where "" is an empty one:
        ``{"count": {999: ""}, "young": {"": 0}}``. Nothing more is guessed of those columns.
    tally
        A column that says how many each row stands for. The row is repeated so often.

    Returns
    -------
    DataFrame
        Indexed by the spreadsheet's row numbers, with name, units, notes and simulated in
        ``.attrs``. Columns that are clearly numbers are converted. The rest stay as written,
        and are checked when a fit uses them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("year;count\\n2020;1.204\\n")
    ...     read(path, decimal=",")["count"].tolist()
    [1204]
    """
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ","; got {decimal!r}.')
    if day_first not in (None, True, False):
        raise DataError(f"day_first must be True or False; got {day_first!r}.")
    if delimiter is not None:
        delimiter = _DELIMITERS.get(str(delimiter).lower(), str(delimiter))
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise DataError(f'delimiter must be one character, or "tab"; got {delimiter!r}.')
    if isinstance(path, pd.DataFrame):
        return _with_meanings(path, codes, tally)
    grid = _open(Path(path), sheet, encoding, delimiter)
    headers, units, rows = find_table(grid)
    columns = [[cells[j] for _, cells in rows] for j in range(len(headers))]
    likely = _likely_mark(columns, grid.delimiter)
    index = pd.Index([number for number, _ in rows], dtype=int, name="row")
    frame = pd.DataFrame(
        {j: _convert(cells, decimal, likely) for j, cells in enumerate(columns)}, index=index
    )
    frame.columns = headers
    frame.attrs = {
        "name": grid.name,
        "units": units,
        "notes": sentences(*grid.notes, *grid.cautions),
        "simulated": marked_simulated(frame),
        "reading": {
            "decimal": decimal,
            "likely": likely,
            "day_first": day_first,
            "notes": grid.notes,
            "cautions": grid.cautions,
        },
    }
    return _with_meanings(frame, codes, tally)


def _with_meanings(frame: pd.DataFrame, codes: Codes | None, tally: str | None) -> pd.DataFrame:
    if codes is not None:
        frame = recoded(frame, codes)
    return frame if tally is None else expanded(frame, str(tally))


def marked_simulated(frame: pd.DataFrame) -> bool:
    """Whether the attrs, or any cell of a ``provenance`` column, say "simulated"."""
    return bool(frame.attrs.get("simulated")) or any(
        tidy(str(cell)).lower().startswith("simulated")
        for j, header in enumerate(frame.columns)
        if key(str(header)) == "provenance"
        for cell in frame.iloc[:, j].tolist()
    )


def _open(path: Path, sheet: str | None, encoding: str | None, delimiter: str | None) -> Grid:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(limits.BYTES + 1)
    except FileNotFoundError:
        hint = "" if path.suffix else Note(" For a bundled table, use ", Call("load"), ".")
        raise DataError(f"There is no file {str(path)[:300]!r}. Check the path.", hint) from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {str(path)[:300]!r}: {reason}.") from None
    if len(content) > limits.BYTES:
        raise DataError(
            f"{path.name} is larger than the limit of {limits.BYTES // 10**6} MB. "
            "Remove the columns not needed, or add up like rows into counts."
        )
    # The content decides, as exports are often given the wrong extension.
    form, content = unpack(path.name, content)
    if form != "text":
        return read_workbook(path.name, form, content, None if sheet is None else str(sheet))
    if sheet is not None:
        raise DataError(f"{path.name} is not a workbook, so it has no sheet {sheet!r}.")
    return read_delimited(path.name, content, encoding, delimiter)


def _likely_mark(columns: list[list[Any]], delimiter: str | None) -> str | None:
    """What the whole file says of 1,234 and 1.234; see `parse_numbers`."""
    shown: set[str] = set()
    for cells in columns:
        read = [readings(cell) for cell in set(cells) if isinstance(cell, str) and cell]
        if 2 * read.count((None, None)) <= len(read):  # type: ignore[arg-type]
            shown |= marks_shown(read)
    # Between commas 1.234 is a decimal, whatever a list like "3,4" in another column suggests.
    if delimiter in (",", " "):
        dotted = any("." in cell for cells in columns for cell in cells if readings(cell).point)
        if shown != {"."} and (dotted or not shown):
            return "plain"
    if len(shown) == 1:
        return shown.pop()
    return "semicolon" if delimiter == ";" else None


def _convert(cells: list[Any], decimal: str | None, likely: str | None) -> Any:
    """Numbers where that loses nothing, or else the cells as they are."""
    try:
        numbers, note = parse_numbers(cells, decimal, likely)
    except CellError:
        pass
    else:
        values = np.array(numbers)
        present = ~np.isnan(values)
        written = {cell for cell, kept in zip(cells, present, strict=True) if kept}
        # Plots 1.1 and 1.10, or tags 007 and 7, must stay apart if they are used as labels.
        codes = any(isinstance(cell, str) and _CODE.match(cell) for cell in written)
        # What needs a note stays as written, so that the fit which uses it can give that note.
        noted = bool(note) or any(map(has_footnote_mark, written))
        if not codes and not noted and len(written) == np.unique(values[present]).size:
            whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
            return values.astype(np.int64) if whole else values
    return np.array([None if is_missing(cell) else cell for cell in cells], dtype=object)
