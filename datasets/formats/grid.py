"""Finding the table in a sheet of cells: its header, its units and its rows."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, TypeAlias

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets.table import name_rows
from allee.datasets.words.dates import is_date, time_in_header
from allee.datasets.words.headers import bare, core
from allee.datasets.words.numerals import OUTCOMES, UNCALCULATED, is_missing, is_numeral

Row: TypeAlias = tuple[int, list[Any]]

# These only break ties between rows that could each be the header.
_FAMILIAR = re.compile(
    "density|females|mated|exposure|births|founders|populations|extinct|established|size|"
    "frequency|age|broods|variance|start|end|alive|deaths|exit|died|entry|time|year|date|count"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^/]*[^\W\d] ?/.+|/.+|(.* )?per .+|%|#|°.|n|no\.?|counts?|numbers?|units?|"
    r"ind\.?|individuals|percent|(day|week|month|year|hour|yr)s?|[dhg]|min|[ck]?m[2²]?|ha|y{4}.*",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(
    r"(?:[*†‡§¹²³]+|\(?[a-z\d]\)|\[\w\]|\d\.?(?= [^\W\d]+ ))\s*[^\W\d].*"
    r"|(?:notes?|sources?|nb)\b.*",
    re.IGNORECASE | re.DOTALL,
)


@dataclass
class Grid:
    """The rows of a file that are not blank, each with its number; an empty cell is "".

    `notes` say what reading did. `cautions` are the notes that deserve a warning.
    A workbook also gives `hidden` rows, and `merged` cells as (first row, last row, column).
    """

    name: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    delimiter: str | None = None
    quoted_names: bool = False
    hidden: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int]] = field(default_factory=list)


def is_value(cell: Any) -> bool:
    """Whether a cell is a number, date or outcome, which a header is not."""
    if not isinstance(cell, str):
        return True
    if len(cell) > 2 and (cell.lower() in OUTCOMES or cell == UNCALCULATED):
        return True
    return cell != "" and (is_numeral(cell.removesuffix("%")) or is_date(cell))


def _filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _is_unit(cell: Any) -> bool:
    return isinstance(cell, str) and not is_missing(cell) and bool(_UNIT.fullmatch(cell[:100]))


def _is_comment(cells: list[Any]) -> bool:
    return str(cells[0]).startswith("#") and not any(map(is_value, cells))


def _header_of_times(rows: list[list[Any]]) -> tuple[int, set[int]] | None:
    """The place of a header such as "site, 2015, 2016, 2017", and the columns that it dates."""
    place = next((i for i, cells in enumerate(rows[:-1]) if sum(map(is_value, cells)) > 1), None)
    if place is None:
        return None
    cells = rows[place]
    dated = [j for j, cell in enumerate(cells) if is_value(cell)]
    times = [str(cells[j]) for j in dated]
    if not all(map(time_in_header, times)) or len(set(times)) < len(times):
        return None
    # A row of data can hold years too, but then a row above names its columns.
    names = max((len(set(map(str, above)) - {""}) for above in rows[:place]), default=0)
    if names >= len(dated) or _filled(cells) < 3:
        return None
    if all(time.isdigit() for time in times) and times not in (sorted(times), sorted(times)[::-1]):
        return None
    return place, set(dated)


def _find_header(grid: Grid) -> tuple[int, set[int]]:
    """The header's place among the rows, and the columns that hold values."""
    rows = [cells for _, cells in grid.rows[:300]]
    if wide := _header_of_times(rows):
        return wide
    values = [{j for j, cell in enumerate(cells) if is_value(cell)} for cells in rows]
    tally = Counter(j for row in values for j in row)
    if not tally:
        return max(range(len(rows)), key=lambda i: _filled(rows[i])), set()
    most = max(tally.values())
    numeric = {j for j, n in tally.items() if 2 * n > most}
    is_data = [2 * len(row & numeric) > len(numeric) for row in values]
    width = median_low(_filled(cells) for cells, row in zip(rows, values, strict=True) if row)
    names = [
        [cell for j, cell in enumerate(cells) if j not in row and not is_missing(cell)]
        for cells, row in zip(rows, values, strict=True)
    ]
    familiar = [len({bare(c) for c in row if _FAMILIAR.fullmatch(bare(c))}) for row in names]
    possible = [i for i, row in enumerate(names) if row and (not is_data[i] or familiar[i] > 1)]
    data = [i for i in range(len(rows)) if values[i] and possible and i > possible[0]]
    if not data:
        raise DataError(
            f"{grid.name} has no header above its values. Add a first row that names the columns."
        )
    first = next((i for i in data if is_data[i]), data[-1])
    above = [i for i in possible if i <= first]
    if not any(familiar[i] for i in above):
        # Lines such as "Season,2020" above the header look like data.
        above += [i for i in possible if first < i < 30 and familiar[i] and not values[i]][:1]

    def merit(i: int) -> tuple[float, ...]:
        return (
            _filled(rows[i]) >= width - 1,
            familiar[i] - sum(map(_is_unit, names[i])) / 100,
            not values[i],
            not _is_comment(rows[i]),
            len(names[i]),
            i,
        )

    return max(above, key=merit), numeric


def _cell(cells: list[Any], j: int) -> Any:
    return cells[j] if j < len(cells) else ""


def _second_header_row(grid: Grid, place: int, numeric: set[int]) -> int | None:
    """The place of a row next to the header that names columns which the header does not."""
    number, header = grid.rows[place]
    names = [_cell(header, j) for j in sorted(numeric)]
    unnamed = [j for j in numeric if _cell(header, j) == "" or names.count(header[j]) > 1]
    for other in (place + 1, place - 1):
        if not unnamed or not 0 <= other < len(grid.rows) - 1:
            continue
        its_number, cells = grid.rows[other]
        if abs(its_number - number) > 1 or _filled(cells) < 2 or any(map(is_value, cells)):
            continue
        if any(not is_missing(_cell(cells, j)) and not _is_unit(cells[j]) for j in unnamed):
            return other
    return None


def _join_headers(upper: list[Any], lower: list[Any]) -> list[str]:
    """One name for each column. A name in the upper row spans the empty cells to its right."""
    names, group = [], ""
    for j in range(max(len(upper), len(lower))):
        above, own = str(_cell(upper, j)), str(_cell(lower, j))
        group = above or group
        if not own or own == above:
            names.append(above)
            group = ""
        elif group and (not core(own) or _is_unit(own)) and not _FAMILIAR.fullmatch(bare(own)):
            names.append(f"{group} ({own.strip('()[]')})")
        elif group and lower.count(own) > 1:
            names.append(f"{group} {own}")
        else:
            names.append(own)
    return names


def _split_header(grid: Grid) -> tuple[list[Any], list[Row], set[int]]:
    """The header, the rows below it, and the columns that hold values."""
    place, numeric = _find_header(grid)
    other = _second_header_row(grid, place, numeric)
    first, last = sorted((place, place if other is None else other))
    header, where = grid.rows[place][1], f"row {grid.rows[place][0]}"
    if other is not None:
        header = _join_headers(grid.rows[first][1], grid.rows[last][1])
        where = f"rows {grid.rows[first][0]} and {grid.rows[last][0]}"
    if first:
        skipped = name_rows([number for number, _ in grid.rows[:first]])
        like_data = any(
            2 * sum(is_value(_cell(cells, j)) for j in numeric) > len(numeric)
            for _, cells in grid.rows[:first]
        )
        (grid.cautions if like_data else grid.notes).append(
            f"The header is {where}; above it, {skipped} went unread."
        )
    elif other is not None:
        grid.notes.append(f"The header is {where}.")
    return header, grid.rows[last + 1 :], numeric


def _is_remark(cells: list[Any], width: int, apart: bool) -> bool:
    """Whether a row at the foot is text. `apart` says that a blank row comes before it."""
    filled = [cell for cell in cells if cell != ""]
    if is_value(filled[0]):
        return False
    values = sum(map(is_value, filled))
    if _FOOTNOTE.fullmatch(filled[0]) and (not values or (" " in filled[0] and apart)):
        return True
    # With a digit first it is more likely a row with the wrong delimiter.
    if values or filled[0][0].isdigit():
        return False
    prose = " " in filled[0]
    return (apart and (prose or width > 1)) or (len(filled) == 1 and width > 1)


def _drop_remarks(grid: Grid, body: list[Row], width: int) -> list[Row]:
    """The rows without comment lines, or notes at the foot."""
    gaps = [i for i in range(1, len(body)) if body[i][0] > body[i - 1][0] + 1]
    # In a file with a blank line after every row, a blank line sets nothing apart.
    gaps = gaps[-3:] if 2 * len(gaps) < len(body) else []
    end = len(body)
    while end > 1 and _is_remark(body[end - 1][1], width, any(gap < end for gap in gaps)):
        end -= 1
    remarks = {number for number, _ in body[end:]}
    remarks |= {number for number, cells in body if _is_comment(cells)}
    if remarks:
        grid.cautions.append(f"Left out as text, not data: {name_rows(sorted(remarks))}.")
    return [row for row in body if row[0] not in remarks]


def _fill_merged(grid: Grid, body: list[Row]) -> None:
    """Give each row that a merged cell spans the value of that cell."""
    numbers = [number for number, _ in body]
    filled: dict[bool, set[int]] = {False: set(), True: set()}
    for first, last, j in grid.merged:
        rows = body[bisect_left(numbers, first) : bisect_right(numbers, last)]
        if not rows or rows[0][0] != first or (value := _cell(rows[0][1], j)) == "":
            continue
        for number, cells in rows[1:]:
            if _cell(cells, j) != "":
                break
            cells += [""] * (j + 1 - len(cells))
            cells[j] = value
            filled[is_numeral(value)].add(number)
    if rows_filled := sorted(filled[False]):
        grid.notes.append(f"Merged cells also apply to {name_rows(rows_filled)}.")
    if rows_filled := sorted(filled[True]):
        grid.cautions.append(
            f"A number in a merged cell was repeated in {name_rows(rows_filled)}. If it is a "
            "total for those rows, unmerge it and give each its own."
        )


def _has_row_names(grid: Grid, header: list[Any], body: list[Row]) -> bool:
    """Whether this is R's write.table, which puts no header over the row names."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    if len(set(names)) < len(names) or all(cells[-1] == "" for _, cells in body):
        return False
    if grid.quoted_names:
        return True
    # Between commas, the extra cell could as well come from a decimal comma.
    numbered = grid.delimiter != "," and names == [str(i + 1) for i in range(len(names))]
    if numbered and all(cells[-1] for _, cells in body):
        grid.cautions.append("The header is one name short, so column 1 was taken as row names.")
        return True
    return False


def _check_widths(grid: Grid, header: list[Any], body: list[Row], numeric: set[int]) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    width = len(header)
    shortest = min((len(cells) for _, cells in body if len(cells) > 1), default=width)
    last_numeric = max((j for j in numeric if j < width), default=-1)
    for number, cells in body:
        # The end of 1,200 or 1,5 can slip into a column of remarks that other rows leave off.
        remark = cells[last_numeric + 1 : width][:1] if len(cells) > shortest else []
        slipped = grid.delimiter == "," and any(cell.isdigit() for cell in remark)
        expected = f"others have {shortest}" if slipped else f"the header has {width}"
        if slipped or any(cells[width:]):
            other = "," if grid.delimiter == ";" else ";"
            remedy: str = Note(
                f"Put quotes round cells that hold {grid.delimiter!r}, and give every column a "
                "header. If that is not the delimiter, state it, as with ",
                Option("delimiter", other, "read"),
                ".",
            )
        elif len(cells) <= last_numeric and not (len(cells) == 1 and is_value(cells[0])):
            remedy = f"Mark each missing value with NA, and put {grid.delimiter!r} between cells."
        else:
            continue
        raise DataError(
            f"{grid.name}, row {number} has {len(cells)} cells but {expected}. ", remedy
        )


def find_table(grid: Grid) -> tuple[list[str], dict[str, str], list[Row]]:
    """The headers, the units by header, and the rows, all of one width."""
    if not grid.rows:
        raise DataError(f"{grid.name} is empty.")
    header, body, numeric = _split_header(grid)
    units: list[Any] = []
    below = body[0][1] if len(body) > 1 else []
    if not any(map(is_value, below)) and any(_is_unit(below[j]) for j in numeric if j < len(below)):
        (number, units), body = body[0], body[1:]
        grid.cautions.append(f"Row {number} was read as units, not data.")
    body = _drop_remarks(grid, body, _filled(header))
    _fill_merged(grid, body)
    if hidden := [number for number, _ in body if number in grid.hidden]:
        grid.cautions.append(
            f"Hidden or filtered out in the workbook, but read like the rest: {name_rows(hidden)}. "
            "Delete any that should not count."
        )
    if grid.delimiter is not None:
        if _has_row_names(grid, header, body):
            header = ["", *header]
        _check_widths(grid, header, body, numeric)
    for number, cells in body:
        if cells == header:
            raise DataError(
                f"{grid.name}, row {number} repeats the header, as if a second table began. "
                "Delete that row to pool the two, or keep one table to a file."
            )
    width = max(len(cells) for cells in (header, *(cells for _, cells in body)))
    for cells in (header, units, *(cells for _, cells in body)):
        cells += [""] * (width - len(cells))
    used = [j for j in range(width) if header[j] != "" or any(row[j] != "" for _, row in body)]
    headers = [" ".join(str(header[j]).split()) or f"(column {j + 1})" for j in used]
    stated = {h: units[j].strip("()[]") for h, j in zip(headers, used, strict=True)}
    if len(used) < width:
        body = [(number, [cells[j] for j in used]) for number, cells in body]
    return headers, {h: unit for h, unit in stated.items() if unit.strip("-")}, body
