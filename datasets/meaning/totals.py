"""Rows of totals and means, which must not be taken for observations."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allee.common.errors import DataError
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import name_rows
from allee.datasets.words.numerals import is_missing, is_numeral, readings

SUMMARY = re.compile(
    r"\W*(?:grand |sub[- ]?)?(?:totals?|totaal|totale|totaux|sum|summe|suma|gesamt|overall|\u03c3|"
    r"means?|averages?|avg|median|mittelwert|moyenne|promedio|st(?:d|andard)?\.? ?dev\w*)\W*"
)
# These name a summary only if the numbers agree: "total count" is also a method of survey.
_PERHAPS = re.compile(r".*\b(totals?|sum|mean|average|all|pooled|combined)\b.*")
_SUM = re.compile(r"tota|sum|gesamt|overall|\u03c3|all|pooled|combined")
# And these only at the foot, under another summary: "SE" is also a region.
_SPREAD = re.compile(r"s\.?[de]\.?m?|n|min|max|minimum|maximum|var|variance|cv|count")
# Each check of this kind reads all the rows above, so their number is capped to stay linear.
_LONG_CHECKS = 20
_NO_ACCIDENT = 100  # a sum so large is not met by chance, even in a single column


def _agrees(cell: Any, above: Sequence[Any], strictly: bool) -> bool:
    """Whether a cell is the sum or mean of those above it, to its printed digits.

    `strictly` asks for a sum, and one larger than any of its terms.
    """
    others = [readings(other) for other in above]
    for mark, value in enumerate(readings(cell)):
        numbers = [x for pair in others if (x := pair[mark]) is not None and x == x]
        if value is None or not numbers:
            continue
        total, digits = sum(numbers), len(f"{value:.10g}".partition(".")[2])
        slack = 0.51 * 10.0**-digits if digits else 0.0
        if abs(value - total) <= slack and (not strictly or value > max(numbers)):
            return True
        if not strictly and abs(value - total / len(numbers)) <= slack:
            return True
    return False


def _labelled(pattern: re.Pattern[str], cells: list[Any]) -> dict[int, str]:
    distinct = {cell for cell in cells if isinstance(cell, str) and len(cell) < 40}
    hits = {cell for cell in distinct if pattern.fullmatch(cell.strip().lower())}
    return {i: c for i, c in enumerate(cells) if isinstance(c, str) and c in hits} if hits else {}


class _Label(NamedTuple):
    """A word that may mark its row as a summary.

    Attributes
    ----------
    clear
        It is a word such as "Total" or "Mean", and nothing more.
    for_number
        It stands where a fitted number should, so its row cannot be data.
    heads_row
        It is to the left of the fitted numbers, and comes once in its column.
    """

    text: str
    clear: bool
    for_number: bool
    heads_row: bool


def _find_labels(sheet: Sheet, numeric: Sequence[int]) -> tuple[dict[int, _Label], set[int]]:
    """The labels by row, and the rows at the foot with a word such as "SD"."""
    labels: dict[int, _Label] = {}
    spread: set[int] = set()
    for j, column in enumerate([sheet.rows, *sheet.columns], -1):
        if column.dtype.kind not in "OUT" or j in sheet.made:
            continue
        cells = column.tolist()
        clear, perhaps = _labelled(SUMMARY, cells), _labelled(_PERHAPS, cells)
        if 0 in clear and len(clear) > 1 and j not in numeric:
            continue  # A label that starts on the first row, with nothing to add up, is a group.
        found = clear | perhaps if len(perhaps) <= _LONG_CHECKS else clear
        uses = Counter(found.values())
        for i, text in found.items():
            label = _Label(text, i in clear, j in numeric, j < min(numeric) and uses[text] == 1)
            labels[i] = max(labels.get(i, label), label, key=lambda each: each[1:])
        if j in numeric or j < min(numeric):
            foot = _labelled(_SPREAD, cells).items()
            spread |= {i for i, text in foot if i >= len(cells) - 6 and cells.count(text) == 1}
    return labels, spread


def _is_summary(label: _Label, row: list[Any], above: list[list[Any]], at_foot: bool) -> bool:
    """Whether a row's numbers bear out its label; `above` holds each column's earlier cells.

    A word in a column that is not fitted, such as an "average" condition or a "total" count, is
    no evidence alone. Then the numbers must be such as data could hardly be.
    """
    filled = [k for k, cell in enumerate(row) if is_numeral(cell) and not is_missing(cell)]
    sums = sum(_agrees(row[k], above[k], strictly=True) for k in filled)
    if not label.clear:
        return sums >= min(2, len(row)) and (len(row) > 1 or label.heads_row or label.for_number)
    if not all(_agrees(row[k], above[k], strictly=False) for k in filled):
        return False
    if label.for_number or len(filled) < len(row):
        return True
    if len(above[0]) < 2:
        return label.text.lower().startswith("sub")
    if _SUM.search(label.text.lower()):
        return sums >= 2 or (sums == 1 and (label.heads_row or (len(row) == 1 and at_foot)))
    fractions = sum(bool((readings(row[k]).point or 0) % 1) for k in filled)
    return fractions >= 2 or (at_foot and label.heads_row and (len(row) > 1 or fractions > 0))


def drop_summaries(sheet: Sheet, numeric: Sequence[int]) -> None:
    """Leave out the rows labelled as a total or mean whose numbers bear that out.

    `numeric` are the positions of the columns to be fitted. A row with such a label in place of
    one of those numbers is refused if it does not add up.
    """
    labels, spread = _find_labels(sheet, numeric) if numeric else ({}, set())
    if not labels:
        return
    columns = [sheet.columns[j].tolist() for j in numeric]
    foot = len(sheet.rows)
    while foot - 1 in labels or foot - 1 in spread:
        foot -= 1

    def bears_out(i: int, span: list[int]) -> bool:
        above = [[cells[k] for k in span] for cells in columns]
        return _is_summary(labels[i], [cells[i] for cells in columns], above, i >= foot)

    summaries: list[int] = []
    data: list[int] = []
    start = failures = 0
    for i, row in enumerate(sheet.rows):
        label = labels.get(i)
        marked = label is not None and label.clear and (label.for_number or label.heads_row)
        summary = summaries[-1:] == [i - 1] and (marked or i in spread)
        if label and not summary and (marked or i >= foot or failures < _LONG_CHECKS):
            # A subtotal covers the rows since the last summary, and a grand total all of them.
            summary = bears_out(i, data[start:]) or (start > 0 and bears_out(i, data))
            failures += not summary
        if summary:
            summaries.append(i)
            start = len(data)
            continue
        data.append(i)
        if label and marked and label.for_number:
            raise DataError(
                f"{sheet.name}, row {row} is labelled {label.text!r} but is not the sum or mean "
                "of the rows above. Delete it if it is a summary; if it is data, relabel it."
            )
        if label and marked and i >= foot:
            sheet.caution(
                f"Row {row} is labelled {label.text!r}, but was kept: its numbers do not show it "
                "to be a summary. Delete it if it is one."
            )
    if summaries:
        where = name_rows(list(sheet.rows[summaries]))
        sheet.caution(f"Left out as a total or other summary: {where}.")
        sheet.drop_rows(summaries)


def _suspects(counts: NDArray[np.float64]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each row, but the last, whose counts are the sums of three or more above or of all others."""
    running = np.vstack([0 * counts[:1], counts.cumsum(axis=0)])
    earlier: dict[bytes, int] = {}
    for i, row in enumerate(counts[:-1]):
        earlier.setdefault(running[i].tobytes(), i)
        first = earlier.get((running[i] - row + 0.0).tobytes(), i)
        if np.array_equal(2 * row, running[-1]):
            yield i, np.delete(np.arange(len(counts)), i)
        elif i - first >= 3 and row.min() > 5:
            yield i, np.arange(first, i)


def check_sums(
    name: str, rows: Sequence[Any], columns: Mapping[str, NDArray[np.float64]], counted: list[str]
) -> list[str]:
    """Refuse a row that sums or averages others in every column; caution if in some.

    The last row is always tried, and the first of one column. Others must add up in two `counted`.
    """
    cautions = _check_row(name, rows[-1], columns)
    if len(columns) == 1:
        cautions += _check_row(name, rows[0], {k: v[::-1] for k, v in columns.items()})
    if len(counted) > 1 and all(np.all(np.abs(columns[each]) < 1e12) for each in counted):
        counts = np.column_stack([columns[header] for header in counted])
        for i, parts in islice(_suspects(counts), _LONG_CHECKS):
            cautions += _check_row(name, rows[i], {k: v[[*parts, i]] for k, v in columns.items()})
    return cautions


def _check_row(name: str, row: Any, columns: Mapping[str, NDArray[np.float64]]) -> list[str]:
    """`check_sums` for the last of these values, against those before it."""
    sums: list[str] = []
    means: list[str] = []
    everywhere = True
    for header, values in columns.items():
        if values.size < 4 or not np.all(np.abs(values) < 1e300):
            return []
        above, last = values[:-1], float(values[-1])
        total = float(above.sum())
        if abs(last - total) <= 1e-9 * abs(total):
            if last > max(above.max(), 5):
                sums.append(header)
        elif abs(last - total / above.size) <= 1e-3 * abs(last):
            if last % 1 and np.ptp(above):
                means.append(header)
        else:
            everywhere = False
    # One column alone adds up by chance too often, unless the row stands far out.
    far_out = len(columns) == len(sums) == 1 and above.size >= 5 and last > 3 * above.max()
    if (everywhere and len(sums + means) >= 2) or (far_out and last >= _NO_ACCIDENT):
        raise DataError(
            f"{name}, row {row} is the total or mean of other rows in "
            f"{', '.join(map(repr, columns))}. Delete it; or, if it is data, move it by a row."
        )
    if far_out or len(sums) >= 2:
        return [f"Row {row} was kept, but looks like a total in {', '.join(map(repr, sums))}."]
    return []
