"""Rows of totals and means, which must not be taken for observations."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allee.datasets.errors import DataError
from allee.datasets.numerals import readings

_SUMMARY = re.compile(
    r"\W*(?:grand |sub[- ]?)?(?:totals?|totaal|totale|totaux|sum|summe|suma|gesamt|overall|σ|"  # noqa: RUF001
    r"means?|averages?|avg|median|mittelwert|moyenne|promedio|st(?:d|andard)?\.? ?dev\w*)\W*"
)
# These name a summary only if the numbers agree: "total count" is also a method of survey.
_PERHAPS = re.compile(r".*\b(totals?|sum|mean|average|all|pooled|combined)\b.*")
_SPREAD = re.compile(r"s\.?[de]\.?m?|n|min|max|minimum|maximum|var|variance|cv|count")


def _agrees(cell: Any, above: Sequence[Any], sums_only: bool) -> bool:
    """Whether a cell is the sum or the mean of those above it, to its printed digits."""
    others = [readings(other) for other in above]
    for mark in (0, 1):
        value = readings(cell)[mark]
        numbers = [x for pair in others if (x := pair[mark]) is not None and x == x]
        if not value or not numbers:
            continue
        total, digits = sum(numbers), len(f"{value:.10g}".partition(".")[2])
        slack = 0.51 * 10.0**-digits if digits else 0.0
        if abs(value - total) <= slack and (not sums_only or value > max(numbers)):
            return True
        if not sums_only and abs(value - total / len(numbers)) <= slack:
            return True
    return False


def labelled_summaries(
    name: str, rows: Sequence[Any], text: Sequence[list[Any]], numeric: Sequence[list[Any]]
) -> list[int]:
    """The positions of rows labelled as a total or mean, whose numbers bear that out.

    `text` are all the columns that may hold the label, and `numeric` the columns to be fitted.
    A row that is clearly so labelled, but does not add up, is refused.
    """
    labels: dict[int, str] = {}
    for cells in text:
        distinct = {cell for cell in cells if isinstance(cell, str) and len(cell) < 40}
        for pattern in (_PERHAPS, _SUMMARY):
            hits = {cell for cell in distinct if pattern.fullmatch(cell.strip().lower())}
            places = (
                [i for i, c in enumerate(cells) if isinstance(c, str) and c in hits] if hits else []
            )
            # A label on the first row, with nothing above it to add up, may name a group.
            if places and not (places[0] == 0 and len(places) > 1):
                labels |= {i: cells[i] for i in places}
    found: list[int] = []
    if not labels or not numeric:
        return found
    data: list[int] = []
    start = wide_checks = 0
    for i in range(len(rows)):
        follows = bool(found) and found[-1] == i - 1
        if follows and any(_SPREAD.fullmatch(str(cells[i]).strip().lower()) for cells in text):
            if (
                sum(str(c).lower() == str(cells[i]).lower() for cells in text for c in cells[:2])
                < 1
            ):
                found.append(i)
                continue
        if i in labels:
            clear = bool(_SUMMARY.fullmatch(labels[i].strip().lower()))
            # Each check reads the rows above, so the long ones are rationed to stay linear.
            wide_checks += 1
            spans = [data[start:], data] if wide_checks <= 20 else [data[start:][-200:]]
            needed = 1 if clear else min(2, len(numeric))
            if (clear and follows) or any(
                sum(_agrees(cells[i], [cells[k] for k in span], not clear) for cells in numeric)
                >= needed
                for span in spans
            ):
                found.append(i)
                start = len(data)
                continue
            if clear:
                raise DataError(
                    f"{name}, row {rows[i]} is labelled {labels[i]!r} but is not the sum or mean "
                    "of the rows above. Delete it if it is a summary; if it is data, relabel it."
                )
        data.append(i)
    return found


def refuse_unlabelled_summary(
    name: str, last_row: Any, columns: Mapping[str, NDArray[np.float64]]
) -> None:
    """Refuse a last row that adds up or averages the others in every column."""
    sums = means = 0
    for values in columns.values():
        if values.size < 4 or not np.all(np.abs(values) < 1e300):
            return
        above, last = values[:-1], float(values[-1])
        total = float(above.sum())
        if abs(last - total) <= 1e-9 * abs(total):
            # One column alone adds up by chance too often, unless the row stands far out.
            alone = len(columns) == 1 and above.size >= 5 and last > 3 * above.max()
            sums += 2 if alone else last > above.max() and last > 5
        elif abs(last - total / above.size) <= 1e-3 * abs(last):
            means += last % 1 != 0 and np.ptp(above) > 0
        else:
            return
    if sums + means >= 2:
        raise DataError(
            f"{name}, row {last_row} is the total or mean of the rows above in "
            f"{', '.join(map(repr, columns))}. Delete it; or, if it is data, move it up a row."
        )
