"""Workbooks: from bytes to rows of cells.

calamine reads xls and ods. openpyxl reads xlsx, since it also tells a percentage from a plain
number, and an error or an uncalculated formula from an empty cell.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from typing import Any

from allee.common.errors import DataError
from allee.common.notes import Blank, Option
from allee.datasets import limits
from allee.datasets.formats import other_workbooks
from allee.datasets.formats.grid import Grid, is_value
from allee.datasets.words.numerals import UNCALCULATED, tidy

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_HIDDEN = re.compile(rb'<(?:\w+:)?row\b(?=[^<>]*\shidden="(?:1|true)")[^<>]*\sr="(\d+)"')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def read_workbook(name: str, form: str, content: bytes, sheet: str | None) -> Grid:
    """The cells of the named sheet, or else of the only visible one that holds a table."""
    try:
        if form != "xlsx":
            return _read_other(name, form, content, sheet)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read_xlsx(name, content, sheet)
    except DataError:
        raise
    except Exception as error:  # Every kind of error comes out of a damaged file.
        raise DataError(
            f"{name} is damaged, protected by a password, or not an {form} workbook. "
            "Save it again as xlsx without a password, or as CSV."
        ) from error


def _read_other(name: str, form: str, content: bytes, sheet: str | None) -> Grid:
    sheets = other_workbooks.load(name, form, content)
    title = _choose(
        name,
        {title: each.visible for title, each in sheets.items()},
        sheet,
        lambda title: sheets[title].too_large or any(map(is_value, chain(*sheets[title].rows))),
    )
    chosen = sheets[title]
    grid = Grid(f"{name}, sheet {title!r}" if len(sheets) > 1 else name)
    if chosen.too_large:
        raise limits.too_large(grid.name)
    grid.hidden, grid.merged = chosen.hidden, chosen.merged
    for number, row in enumerate(chosen.rows, 1):
        cells = [_plain(cell) for cell in row]
        if any(cell != "" for cell in cells):
            grid.rows.append((number, cells))
    limits.check_size(grid.name, len(grid.rows) - 1, max(map(len, chosen.rows), default=0))
    if form == "xls":
        grid.notes.append("Hidden rows of an xls file cannot be told apart, and any were read.")
    return grid


def _plain(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return tidy(cell) if isinstance(cell, str) else cell


def _open(content: bytes, results: bool) -> Any:
    import openpyxl

    return closing(
        openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=results, keep_links=False
        )
    )


def _read_xlsx(name: str, content: bytes, sheet: str | None) -> Grid:
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # Programs that cannot calculate store 0 for each formula and set this flag.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    with _open(content, results=True) as book:
        for each in book.worksheets:
            each.reset_dimensions()  # The stated size is often wrong, and would cut rows off.
        visible = {each.title: each.sheet_state == "visible" for each in book.worksheets}
        chosen = book[_choose(name, visible, sheet, lambda title: _has_values(book[title]))]
        several = len(book.worksheets) > 1
        grid = Grid(f"{name}, sheet {chosen.title!r}" if several else name)
        rows, doubtful = _cells(grid.name, chosen, bool(stale))
        # When it streams a sheet, openpyxl passes over hidden rows' marks and merged cells.
        with chosen._get_source() as source:
            markup = source.read()
    grid.hidden = {int(number) for number in _HIDDEN.findall(markup)}
    grid.merged = [
        (int(first), int(last), column_index_from_string(letters.decode()) - 1)
        for letters, first, last in _MERGED.findall(markup)
    ]
    if doubtful:
        with _open(content, results=False) as book:
            book[chosen.title].reset_dimensions()
            for number, row in enumerate(book[chosen.title].iter_rows(), 1):
                for j in doubtful.get(number, ()):
                    if row[j].data_type == "f":
                        cells = rows.setdefault(number, [])
                        cells += [""] * (j + 1 - len(cells))
                        cells[j] = UNCALCULATED
    grid.rows = sorted(rows.items())
    limits.check_size(grid.name, len(rows) - 1, max(map(len, rows.values()), default=0))
    return grid


def _choose(
    name: str, visible: dict[str, bool], wanted: str | None, has_values: Callable[[str], bool]
) -> str:
    """The title of the sheet to read; `visible` has every title."""
    if wanted is not None:
        found = [title for title in visible if title == wanted] or [
            title for title in visible if title.strip().casefold() == wanted.strip().casefold()
        ]
        problem = f"has no sheet {wanted!r}"
    else:
        found = [title for title, shown in visible.items() if shown]
        if len(found) > 1:
            found = list(filter(has_values, found)) or found
        problem = "does not have just one sheet of data"
    if len(found) == 1:
        return found[0]
    example = next(iter(found or visible), Blank())
    raise DataError(
        f"{name} {problem}. Its sheets are {', '.join(map(repr, visible))}. Name one, as with ",
        Option("sheet", example, "read"),
        ".",
    )


def _has_values(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=1000, max_col=100, values_only=True)
    return any(cell is not None and is_value(cell) for row in rows for cell in row)


def _cells(name: str, sheet: Any, stale: bool) -> tuple[dict[int, list[Any]], dict[int, list[int]]]:
    """The filled rows by number, and the cells that may be formulas without a result."""
    from openpyxl.cell.read_only import EMPTY_CELL

    rows: dict[int, list[Any]] = {}
    doubtful: dict[int, list[int]] = {}
    visited = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        visited += len(row) + 1
        if visited > 2 * limits.CELLS:
            raise limits.too_large(name)
        cells: list[Any] = []
        for j, cell in enumerate(row):
            if cell is EMPTY_CELL:
                continue
            value = cell.value
            if value is None or (stale and cell.data_type == "n" and value == 0):
                doubtful.setdefault(number, []).append(j)
            if isinstance(value, str):
                value = tidy(value)
            elif type(value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format):
                value = f"{100 * value:.12g}%"
            if value is not None and value != "":
                cells += [""] * (j - len(cells)) + [value]
        if cells:
            rows[number] = cells
            limits.check_size(name, len(rows) - 1, len(cells))
    return rows, doubtful
