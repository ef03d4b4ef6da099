"""xls and ods workbooks, through calamine.

calamine lays out a whole sheet in memory before its size can be asked, and ends the process if
that fails. A small damaged file can claim billions of cells, so it runs in a process of its own.
"""

import io
import pickle
import subprocess
import sys
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from allee.datasets import limits

# Takes the most cells and the form as its arguments, and the workbook as its input.
_PROGRAM = """
import contextlib, io, pickle, sys
import python_calamine as calamine

with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
content, merges = sys.stdin.buffer.read(), sys.argv[2] != "ods"
try:
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content), load_merged_cells=merges)
except TypeError:  # before version 0.12
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
room, sheets = int(sys.argv[1]), {}
for about in book.sheets_metadata:
    if about.typ == calamine.SheetTypeEnum.WorkSheet:
        sheet = book.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (0, 0)
        cells = (last_row + 1) * (last_column + 1)
        rows = sheet.to_python(skip_empty_area=False) if cells <= room else None
        room -= cells if rows else 0
        ranges = sheet.merged_cell_ranges if merges else None
        merged = [(a[0] + 1, b[0] + 1, a[1]) for a, b in ranges or ()]
        sheets[about.name] = (about.visible == calamine.SheetVisibleEnum.Visible, rows, merged)
pickle.dump(sheets, sys.stdout.buffer)
"""
_SECONDS = 120


@dataclass
class Worksheet:
    """One sheet's cells from A1 on; `hidden` and `merged` are as in `Grid`."""

    visible: bool
    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]
    too_large: bool
    hidden: set[int] = field(default_factory=set)


def load(name: str, form: str, content: bytes) -> dict[str, Worksheet]:
    """The sheets by title. Any error but a `DataError` means that the file is damaged."""
    marks = _OdsMarks(name, content) if form == "ods" else None
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM, str(2 * limits.CELLS), form],
        input=content,
        capture_output=True,
        check=True,
        timeout=_SECONDS,
    )
    sheets = {
        title: Worksheet(visible, rows or [], merged, rows is None)
        for title, (visible, rows, merged) in pickle.loads(done.stdout).items()
    }
    if marks:
        for title, sheet in sheets.items():
            sheet.hidden, sheet.merged = marks.hidden.get(title, set()), marks.merged.get(title, [])
    return sheets


class _OdsMarks:
    """The hidden rows and merged cells of an ods file, which calamine does not give.

    An ods file writes a run of like cells once, so this also counts what they unpack to.
    """

    def __init__(self, name: str, content: bytes) -> None:
        self.hidden: dict[str, set[int]] = {}
        self.merged: dict[str, list[tuple[int, int, int]]] = {}
        self._name, self._title, self._row_hidden = name, "", False
        self._row = self._repeats = self._column = self._cells = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
            parser.ParseFile(file)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._title, self._row, self._repeats = attributes.get("table:name", ""), 1, 0
        elif tag == "table:table-row":
            self._row, self._column = self._row + self._repeats, 0
            self._repeats = int(attributes.get("table:number-rows-repeated", 1))
            self._row_hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            width = int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                self._filled(width, int(attributes.get("table:number-rows-spanned", 1)))
            self._column += width

    def _filled(self, width: int, spanned: int) -> None:
        self._cells += abs(width * self._repeats)
        if self._cells > 2 * limits.CELLS:
            raise limits.too_large(self._name)
        if self._row_hidden:
            rows = range(self._row, self._row + self._repeats)
            self.hidden.setdefault(self._title, set()).update(rows)
        if spanned > 1:
            span = (self._row, self._row + spanned - 1, self._column)
            self.merged.setdefault(self._title, []).append(span)
