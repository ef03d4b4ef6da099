"""The one reader behind every fit and command.

A file becomes a DataFrame in `files`. From there `read_table` runs these stages, each once, on
one `Sheet`:

1. `wide`: a census with a column for each year, site, sex or visit gets a row for each count.
2. `roles`: each wanted column is found, by its header or by what it holds.
3. `keys`: a row pasted twice is left out, and a census's rows get the labels that make each time
   unique. `totals` and `wholes` leave out what is the sum of other rows.
4. `outcomes`: percentages and opposites become counts, and two outcomes give their total.
5. `measures` and `unused`: a column that would change the answer is used, or asked about.
6. `cells` and `codes`: text becomes numbers, times and groups.
7. Here: incomplete rows are left out and the values are checked. Then a census's counts are divided
   by their effort, and its parts and visits are put together.
8. `account`: one line says what was read.

The words by which headers and cells are recognised are all in `vocabulary`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.basis import Source
from allee.common.errors import DataError, warn
from allee.common.notes import Blank, Note, Option, sentences
from allee.datasets import limits
from allee.datasets.account import account
from allee.datasets.files import marked_simulated
from allee.datasets.frames import as_frame
from allee.datasets.meaning import measures
from allee.datasets.meaning.cells import parse
from allee.datasets.meaning.codes import review_codes
from allee.datasets.meaning.keys import KEYS, Purpose, combine, drop_pasted, find_key
from allee.datasets.meaning.outcomes import count_outcomes, holds_shares
from allee.datasets.meaning.roles import assign_roles, can_supply, require_series
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.meaning.times import check_times
from allee.datasets.meaning.totals import check_sums, drop_summaries
from allee.datasets.meaning.unused import review_mixtures, review_unused
from allee.datasets.meaning.wide import lengthen
from allee.datasets.table import NUMERIC, Column, Data, Table, name_rows
from allee.datasets.words.headers import listed

__all__ = ["as_frame", "choose_layout", "read_table"]


def understand(
    frame: pd.DataFrame, columns: Sequence[Column], purpose: Purpose
) -> tuple[Sheet, dict[str, Column]]:
    """Stages 1 to 5, which concern the whole table: its sheet, and the columns that it then has."""
    sheet = Sheet(frame)
    limits.check_size(sheet.name, len(frame), 1)
    stated = {column.name for column in columns if column.header is not None}
    columns = lengthen(sheet, columns, purpose)
    wanted = {column.name: column for column in columns}
    # Which column is the series may yet follow from the rows' key.
    assign_roles(sheet, [replace(c, required=False) if c.name == "series" else c for c in columns])
    drop_pasted(sheet)
    if sheet.is_census and "series" in wanted and len(sheet.rows):
        find_key(sheet, purpose, "series" in stated)
    drop_summaries(sheet, list(_summable(sheet, columns).values()))
    if "series" in wanted and wanted["series"].required and "series" not in sheet.roles:
        require_series(sheet, wanted["series"])
    count_outcomes(sheet, columns)
    if sheet.is_census and "se" in wanted:
        measures.settle_errors(sheet, "se" in stated)
    sheet.roles.pop("cv", None)
    review_mixtures(sheet, purpose.series == "summed")
    review_unused(sheet, columns)
    wanted = {**wanted, **{name: Column(name, "label") for name in KEYS if name not in wanted}}
    return sheet, {name: column for name, column in wanted.items() if name in sheet.roles}


def read_table(data: Data, columns: Sequence[Column], purpose: Purpose | None = None) -> Table:
    """Read the wanted columns from a table or a file, and check them.

    Rows with a missing value, and totals that add up, are left out: `Source.notes` counts them
    and one warning says so. Anything ambiguous raises a `DataError`, or is in that warning.

    Parameters
    ----------
    data
        A table of pandas, polars or pyarrow, a Series, a dict of columns, or a file's path.
    columns
        The columns wanted.
    purpose
        For a census: what will be done with its series, and with repeated counts.

    Returns
    -------
    Table

    Examples
    --------
    >>> read_table({"Size": [2, 5], "nest": ["a", "b"]}, [Column("size", "count")]).source.account
    "Read 2 rows (2 broods): size from 'Size' (2 to 5). Ignored: 'nest'."
    """
    frame = as_frame(data)
    purpose = purpose or Purpose(repeats=any(column.name == "se" for column in columns))
    sheet, present = understand(frame, columns, purpose)
    values = {name: parse(sheet, column, sheet.roles[name]) for name, column in present.items()}
    review_codes(sheet, present, values)
    table = _checked(sheet, list(present.values()), values)
    if sheet.is_census:
        rows = combine(sheet, measures.per_effort(sheet, table.frame), purpose)
        measures.refuse_catches(sheet, rows)
        table = Table(rows, table.source)
    source = replace(
        table.source,
        simulated=marked_simulated(frame),
        citation=str(frame.attrs.get("citation", "")),
        notes=(*sheet.notes, *sheet.cautions),
        account=account(sheet, table),
    )
    if sheet.cautions:
        warn(f"{sheet.name}: ", sentences(*sheet.cautions))
    return Table(table.frame, source, sheet.found)


def choose_layout(data: Data, layouts: Mapping[str, Sequence[Column]]) -> str:
    """The name of the first layout whose required columns the table has. No cell is checked.

    A layout that has the columns the user named goes before one that does not.
    """
    sheet = Sheet(as_frame(data))
    needs = {
        label: [column for column in columns if column.required or column.header is not None]
        for label, columns in layouts.items()
    }
    order = sorted(needs, key=lambda label: -sum(c.header is not None for c in needs[label]))
    lacks = {label: [c for c in needs[label] if not can_supply(sheet, c)] for label in order}
    # The values of a Series stand for any one column.
    for allowed in (0, int(sheet.from_series)):
        for label in order:
            if len(lacks[label]) <= allowed:
                return label
    options = (
        ", ".join(c.header if isinstance(c.header, str) else c.name for c in columns)
        for columns in needs.values()
    )
    raise DataError(
        f"{sheet.name} needs the columns {'; or '.join(options)}. {listed(sheet.found)} "
        "Rename yours, or name each, as with ",
        Option("columns", {lacks[next(iter(needs))][0].name: Blank('"your header"')}),
        ".",
    )


def _summable(sheet: Sheet, columns: Sequence[Column]) -> dict[str, int]:
    """The positions of the user's fitted numbers, in which a total would show."""
    numeric = {c.name: sheet.roles.get(c.name) for c in columns if c.kind in NUMERIC}
    return {
        name: j
        for name, j in numeric.items()
        if j is not None and j not in sheet.made and not holds_shares(sheet, j)
    }


def _checked(sheet: Sheet, columns: Sequence[Column], values: dict[str, NDArray[Any]]) -> Table:
    """The complete rows, once their values have passed."""
    headers = {name: sheet.headers[sheet.roles[name]] for name in values}
    complete = _complete_rows(sheet, {headers[name]: pd.isna(v) for name, v in values.items()})
    values = {name: column[complete] for name, column in values.items()}
    rows = sheet.rows[complete]
    summable = {headers[name]: values[name] for name in _summable(sheet, columns)}
    counted = [
        headers[c.name] for c in columns if c.kind == "count" and headers[c.name] in summable
    ]
    sheet.cautions += check_sums(sheet.name, rows, summable, counted)
    units = {name: str(sheet.units[h]) for name, h in headers.items() if h in sheet.units}
    table = Table(
        pd.DataFrame(values, index=rows), Source(sheet.name, headers=headers, units=units)
    )
    for column in columns:
        _check_range(table, column, values[column.name])
        if (column.name, column.kind) == ("time", "time"):
            check_times(sheet, table)
    return table


def _complete_rows(sheet: Sheet, gaps: Mapping[str, NDArray[np.bool_]]) -> NDArray[np.bool_]:
    total = len(sheet.rows)
    if total == 0:
        raise DataError(f"{sheet.name} has no rows of data. {listed(sheet.found)}")
    missing = np.logical_or.reduce(list(gaps.values()))
    where = ", ".join(f"{gap.sum()} in {header!r}" for header, gap in gaps.items() if gap.any())
    if missing.all():
        raise DataError(
            f"{sheet.name} has no complete rows. Missing values: {where}. Fill them in, or "
            "remove a column that is not needed."
        )
    if count := int(missing.sum()):
        rows, were = ("rows", "were") if count > 1 else ("row", "was")
        sheet.caution(
            f"{count} {rows} with a missing value {were} "
            f"left out, of {total} ({name_rows(list(sheet.rows[missing]))}; {where})."
        )
    return ~missing


def _check_range(table: Table, column: Column, values: NDArray[Any]) -> None:
    if values.dtype.kind != "f":
        return
    finite = np.isfinite(values) | (values == column.blank)
    table.require(finite, column.name, "is not finite. Correct it, or empty the cell.")
    if column.kind == "count":
        whole = (values >= 0) & (values == np.round(values))
        if not whole.all():
            table.require(whole, column.name, _not_a_count(values[whole.argmin()]))
        table.require(values <= 2**53, column.name, "is too large to be a count. Correct it.")
    if column.minimum is not None:
        problem = f"is below {column.minimum:g}. Correct it, or empty the cell if it is missing."
        table.require(values >= column.minimum, column.name, problem)


def _not_a_count(value: float) -> str:
    problem = "is not a count. Use whole numbers from 0, not shares or codes for missing values."
    if 1 < value < 1000 and round(value, 3) == value:
        hint = f" If it means {1000 * value:.0f}, use "
        return Note(problem, hint, Option("decimal", ",", "read"), ".")
    return problem
