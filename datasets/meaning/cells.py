"""From a column's cells to its values: numbers, times, outcomes or groups."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.errors import DataError
from allee.datasets.meaning.sheet import Sheet, filled_down
from allee.datasets.table import NUMERIC, Column, name_rows
from allee.datasets.words import dates
from allee.datasets.words.headers import calendar_columns, is_share, key
from allee.datasets.words.numerals import (
    MISSING_NUMBER,
    UNCALCULATED,
    CellError,
    has_footnote_mark,
    is_missing,
    is_numeral,
    parse_numbers,
)
from allee.datasets.words.vocabulary import OUTCOMES

_TRUTH = {"true": 1.0, "false": 0.0}
_BROKEN = re.compile(rf"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!)|{UNCALCULATED}")
# A count worked out as share x total, or stored in single precision, misses by less than this.
_ROUNDING = 1e-6


def parse(sheet: Sheet, column: Column, position: int) -> NDArray[Any]:
    """Floats with NaN for missing values, or objects with None."""
    header, cells = sheet.headers[position], sheet.columns[position]
    if column.kind == "count" and is_share(f"{header} {sheet.units.get(header, '')}"):
        raise DataError(
            f"{sheet.name}, column {header!r} holds percentages or proportions, but "
            f"{column.name} must be counts, which carry the sample size. Give the counts."
        )
    try:
        if column.kind in NUMERIC:
            return _numbers(sheet, column, header, cells)
        return _groups(sheet, column, position)
    except CellError as error:
        raise cell_error(sheet, position, error) from None


def cell_error(sheet: Sheet, position: int, error: CellError) -> DataError:
    """The refusal of one cell, with its place and its value."""
    cell = sheet.columns[position][error.position]
    shown = repr(cell[:60]) if isinstance(cell, str) else str(cell)[:60]
    return DataError(
        f"{sheet.name}, row {sheet.rows[error.position]}, "
        f"column {sheet.headers[position]!r}: {shown} ",
        error.problem,
    )


def floats(sheet: Sheet, header: str, cells: list[Any], counts: bool = False) -> list[float]:
    """Cells as numbers, in the notation of the file. Raises `CellError`."""
    decimal, likely = sheet.reading.get("decimal"), sheet.reading.get("likely", "plain")
    values, note = parse_numbers(cells, decimal, likely, counts)
    if note:
        sheet.notes.append(f"In column {header!r} {note}.")
    if marked := [i for i, cell in enumerate(cells) if has_footnote_mark(cell)]:
        sheet.caution(
            f"Column {header!r} has a footnote mark in {name_rows(list(sheet.rows[marked]))}. "
            "The number was used as it stands; empty the cell to leave it out."
        )
    return values


def _outcome_words(sheet: Sheet, name: str, header: str, cells: list[Any]) -> list[Any]:
    """The cells, with words such as "mated" and "virgin" turned into yes and no."""
    outcome = OUTCOMES[name]
    meanings = dict.fromkeys(outcome.yes, "yes") | dict.fromkeys(outcome.no, "no")
    words = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    known = {word: meanings[key(word)] for word in words if key(word) in meanings}
    if known:
        said = dict.fromkeys(f"{word.strip().lower()!r} as {to}" for word, to in known.items())
        sheet.notes.append(f"For {name}, column {header!r} was read with {', '.join(said)}.")
    return [known.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _times(sheet: Sheet, header: str, array: Any) -> NDArray[np.float64]:
    cells = array.tolist()
    if array.dtype.kind not in "iuf" and any(map(dates.is_date, cells)):
        sheet.units[header] = "years"
        if (seasons := dates.parse_seasons(cells)) is None:
            return np.array(dates.parse_dates(cells, sheet.reading.get("day_first")))
        years, long = seasons
        sheet.notes.append(f"Column {header!r} was read as seasons, each under its first year.")
        if long:
            sheet.caution(
                f"In column {header!r}, {cells[long[0]]!r} (row {sheet.rows[long[0]]}) spans more "
                "than one season. Correct it if it is a slip; if these are months, add the day.",
                code="long-season",
            )
        return np.array(years)
    if array.dtype.kind in "iuf":
        values = array.to_numpy(dtype=float, na_value=np.nan).tolist()
    else:
        values = floats(sheet, header, cells)
    if compact := dates.from_compact(values):
        values, sheet.units[header] = compact, "years"
        sheet.caution(f"Column {header!r} was read as dates: year, month and any day.")
    elif dates.look_serial(values) and calendar_columns([header]):
        values, sheet.units[header] = dates.from_serial(values), "years"
        span = f"{np.nanmin(values) // 1:.0f} to {np.nanmax(values) // 1:.0f}"
        sheet.caution(f"Column {header!r} was read as a spreadsheet's day numbers, from {span}.")
    elif dates.look_serial(values):
        sheet.caution(
            f"Column {header!r} may hold a spreadsheet's day numbers, so that rates will be "
            "per day. For rates per year, format it as dates."
        )
    return np.array(values, dtype=float)


def _numbers(sheet: Sheet, column: Column, header: str, array: Any) -> NDArray[np.float64]:
    counts = column.kind == "count"
    if column.kind == "time":
        values = _times(sheet, header, array)
    elif array.dtype.kind in ("iufb" if counts else "iuf"):
        values = array.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        cells = list(array)
        if counts and column.name in OUTCOMES:
            cells = _outcome_words(sheet, column.name, header, cells)
        values = np.array(floats(sheet, header, cells, counts))
    if counts:
        with np.errstate(invalid="ignore"):
            whole = values.round() + 0.0  # Adding 0 turns -0 into 0.
            values = np.where(np.abs(values - whole) < _ROUNDING, whole, values)
    if column.blank is not None:
        values[np.isnan(values)] = column.blank
    return values


def _groups(sheet: Sheet, column: Column, position: int) -> NDArray[Any]:
    header, array = sheet.headers[position], sheet.columns[position]
    if column.kind == "covariate" and not isinstance(array, pd.Categorical):
        if array.dtype.kind in "iuf":
            return _numbers(sheet, column, header, array)
        plain = [c.removesuffix("%") if isinstance(c, str) else c for c in array.tolist()]
        filled = [cell for cell in plain if not is_missing(cell, MISSING_NUMBER)]
        truth = [_TRUTH.get(str(cell).lower()) for cell in plain]
        if filled and len(filled) == len(truth) - truth.count(None):
            return np.array(truth, dtype=float)
        words = [cell for cell in filled if not is_numeral(cell)]
        if filled and not words:
            return np.array(floats(sheet, header, plain))
        if 2 * len(words) < len(filled):
            sheet.caution(
                f"Column {header!r} was read as groups, since {words[0]!r} is not a number."
            )
    written = sheet.labels(position)
    labels = filled_down(written)
    if labels != written:
        sheet.caution(
            f"Column {header!r} names each group once, so its empty cells were given the name "
            "above them.",
            code="filled-down",
        )
    spellings: dict[str, str] = {}
    twins = []
    for label in filter(None, dict.fromkeys(labels)):
        if _BROKEN.fullmatch(label):
            problem = "is a formula without a result. Correct it in a spreadsheet and save."
            raise CellError(labels.index(label), problem)
        plain_label = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (other := spellings.setdefault(plain_label, label)) != label:
            twins.append(f"{other!r} and {label!r}")
    if twins:
        sheet.caution(f"In {header!r}, {'; '.join(twins[:5])} are separate groups.")
    return np.array(labels, dtype=object)
