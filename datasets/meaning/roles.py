"""Giving each column that a fit wants one of the user's, or a constant."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentTypeError, DataError
from allee.common.notes import Blank, Note, Option, sentences
from allee.datasets.meaning import cells, labels, outcomes, times
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import NUMERIC, Column
from allee.datasets.words.headers import candidates, is_share, listed, quoted, resemblance, several
from allee.datasets.words.numerals import readings

_NEVER_CONSTANT = ("time", "count", "cluster")


def constant(sheet: Sheet, column: Column) -> float | None:
    """The number given in place of a header, as in ``females=100``. A header of that name wins."""
    given = column.header
    if given is None or column.name in _NEVER_CONSTANT or str(given) in sheet.headers:
        return None
    if isinstance(given, list | tuple) and given and all(isinstance(each, str) for each in given):
        return None
    if not isinstance(given, str | numbers.Real | tuple):
        raise ArgumentTypeError(
            Option(column.name),
            " takes the name of a column, or one number for every row; "
            f"got {type(given).__name__}. Put the values in the table.",
        )
    return None if "," in str(given) else readings(given).point


def can_supply(sheet: Sheet, column: Column) -> bool:
    """Whether `assign_roles` would find something for this column."""
    return (
        constant(sheet, column) is not None
        or bool(candidates(sheet.headers, column))
        or isinstance(column.header, list | tuple)
        or outcomes.stand_in(sheet, column) is not None
    )


def assign_roles(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Fill `sheet.roles`: by header where that is plain, and otherwise from what columns hold."""
    headers = list(sheet.headers)
    constants = {c.name: value for c in columns if (value := constant(sheet, c)) is not None}
    for column in columns:
        if column.name not in constants | sheet.roles and column.kind != "covariate":
            _take_several(sheet, column)
    wanted = [c for c in columns if c.name not in constants and c.name not in sheet.roles]
    found = {column.name: candidates(headers, column) for column in wanted}
    named = {j for c in wanted if c.header is not None and c.kind in NUMERIC for j in found[c.name]}
    clock = next((c for c in wanted if times.is_open(c)), None)
    for column in wanted:
        places = found[column.name]
        if column.header is None and not column.required and column.kind != "covariate":
            # After mated="females", that column is not also the number of females.
            places = [j for j in places if j not in named]
        if len(places) > 1:
            raise DataError(
                f"{sheet.name} has {len(places)} columns that could be {column.name}: "
                f"{quoted([headers[j] for j in places])}. Rename or remove all but one."
            )
        if places:
            sheet.roles[column.name] = places[0]
    if clock is not None:
        times.choose_time(sheet)
    outcomes.assign_stand_ins(sheet, wanted)
    absent = [c for c in wanted if c.name not in sheet.roles]
    absent = [c for c in absent if c.required or c.header is not None]
    if sheet.from_series and len(absent) == 1 and absent[0].header is None and 0 in sheet.unused():
        sheet.roles[absent.pop().name] = 0
    if absent:
        # How the file was read is often why a header was not found.
        raise DataError(sentences(_absent(sheet, absent[0]), *sheet.notes, *sheet.cautions))
    if not sheet.roles:
        names = ", ".join(column.name for column in wanted or columns)
        raise DataError(f"{sheet.name} has none of the columns {names}. {listed(headers)}")
    for name, value in constants.items():
        if own := [j for j in candidates(headers, Column(name)) if j in sheet.unused()]:
            sheet.caution(f"Column {headers[own[0]]!r} was not read: {name} is given as {value:g}.")
        sheet.add(name, pd.array(np.full(len(sheet.rows), value)), "")


def require_series(sheet: Sheet, column: Column) -> None:
    """Take the one column that is called a site or a species for the series, or else refuse."""
    named = [
        j for j in sheet.unused() if labels.of_header(sheet.headers[j]) <= labels.Meaning.SITES
    ]
    if len(named) != 1:
        raise DataError(sentences(_absent(sheet, column), *sheet.notes, *sheet.cautions))
    sheet.roles[column.name] = named[0]


def _take_several(sheet: Sheet, column: Column) -> None:
    """Where the user lists columns: labels are joined, counts are added up, errors are limits."""
    if not (positions := several(sheet.name, sheet.headers, column)):
        return
    text = " plus ".join(repr(sheet.headers[j]) for j in positions)
    if column.kind == "label" or len(positions) == 1:
        sheet.join(column.name, positions)
    elif column.name == "se":  # `measures` works them out
        sheet.add("se", np.zeros(len(sheet.rows)), text, positions)
    else:
        each = [cells.parse(sheet, column, j) for j in positions]
        sheet.add(column.name, np.sum(each, axis=0), text, positions)


def _absent(sheet: Sheet, column: Column) -> Note:
    """That a column is missing, and the likeliest remedy."""
    wanted = column.name if column.header is None else str(column.header)
    free = [sheet.headers[j] for j in sheet.unused()]
    numeric = [sheet.headers[j] for j in sheet.unused() if sheet.holds_numbers(j)]
    like = max(free, key=lambda header: resemblance(header, wanted), default="")
    example: str | Blank = Blank('"your header"')
    if resemblance(like, wanted):
        example = like
    if column.kind == "covariate" or column.header is not None:
        remedy: str = f"Did you mean {like!r}?" if example == like else "Check the spelling."
    else:
        if example != like and column.name == "count" and len(numeric) == 1:
            example = numeric[0]
        remedy = Note(
            "Rename yours, or name it with ", Option("columns", {column.name: example}), "."
        )
        if column.name == "count" and isinstance(example, Blank) and len(numeric) > 1:
            remedy += " If several columns each hold a population, list them with commas."
    if column.kind == "count" and any(map(is_share, free)):
        remedy += " It must hold counts, or percentages beside their sample size."
    return Note(f"{sheet.name} has no column {wanted!r}. {listed(sheet.found)} ", remedy)
