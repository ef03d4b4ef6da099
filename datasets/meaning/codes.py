"""Cells that stand for something other than they say: 999, a status of 1 or 2, a blank for none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets import limits
from allee.datasets.meaning.sheet import Sheet, label_of
from allee.datasets.table import Column, name_rows
from allee.datasets.words.headers import candidates, key, listed
from allee.datasets.words.numerals import is_missing
from allee.datasets.words.vocabulary import MEASURED, OUTCOMES

Codes = Mapping[str, Mapping[Any, Any]]
_FOR_MISSING = (99, 999, 9999, 99_999, 999_999, 998, 9998, 888, 8888, 777, 7777, 99.9, 999.9)
_FAR, _FARTHER = 3, 5  # how many times the largest other value a code is; and one under 100
_LEAST_OTHERS = 4


def _position(frame: pd.DataFrame, header: Any) -> int:
    headers, name = [str(each) for each in frame.columns], frame.attrs.get("name", "the data")
    found = candidates(headers, Column(str(header), "label", str(header)))
    if len(found) != 1:
        raise DataError(f"{name} has no one column {header!r}. {listed(headers)}")
    return found[0]


def _noting(frame: pd.DataFrame, note: str, **more: Any) -> dict[str, Any]:
    reading = frame.attrs.get("reading", {})
    return {
        **frame.attrs,
        "reading": {**reading, "notes": [*reading.get("notes", ()), note], **more},
    }


def recoded(frame: pd.DataFrame, codes: Any) -> pd.DataFrame:
    """A copy, in which cells are replaced by what the user says that they mean."""
    if not isinstance(codes, Mapping) or not all(isinstance(c, Mapping) for c in codes.values()):
        example = Option("codes", {"count": {999: ""}})
        raise DataError("Give each column's codes and their meanings, as ", example, ".")
    frame = frame.copy()
    for header, meanings in codes.items():
        j = _position(frame, header)
        known = {_spelled(code): None if is_missing(to) else to for code, to in meanings.items()}
        cells = [known.get(_spelled(cell), cell) for cell in frame.iloc[:, j].tolist()]
        frame.isetitem(j, pd.Series(cells, frame.index, dtype=object).infer_objects())
        said = ", ".join(
            f"{code or 'a blank'} as {'missing' if to is None else to}"
            for code, to in known.items()
        )
        coded = (*frame.attrs.get("reading", {}).get("coded", ()), str(frame.columns[j]))
        frame.attrs = _noting(
            frame, f"In column {header!r}, we read {said or 'each cell as it is'}.", coded=coded
        )
    return frame


def expanded(frame: pd.DataFrame, tally: str) -> pd.DataFrame:
    """A row for each of those that the column `tally` counts."""
    j, name = _position(frame, tally), frame.attrs.get("name", "the data")
    numbers = Sheet(frame).glance(j)
    if not (whole := (numbers >= 0) & (numbers % 1 == 0)).all():
        row = frame.index[whole.argmin()]
        raise DataError(
            f"{name}, row {row}, column {tally!r} is not a count. Use whole numbers from 0."
        )
    limits.check_size(name, int(numbers.sum()), frame.shape[1])
    rows = np.repeat(np.arange(len(frame)), numbers.astype(int))
    each = frame.iloc[rows, np.delete(np.arange(frame.shape[1]), j)]
    copies = pd.Series(rows).groupby(rows).cumcount() + 1
    each.index = pd.Index([f"{row} ({k})" for row, k in zip(each.index, copies, strict=True)])
    each.attrs = _noting(frame, f"Each row stands for as many as {tally!r} says.", tallied=True)
    return each


def _spelled(cell: Any) -> str:
    return "" if is_missing(cell) else label_of(cell).casefold()


def _say(header: str, meanings: Mapping[Any, Any]) -> Option:
    return Option("codes", {header: dict(meanings)}, "read")


def _outlying(values: NDArray[np.float64], groups: np.ndarray) -> NDArray[np.bool_]:
    """The values that are a usual code for missing, and far above all else in their group."""
    suspect = np.isin(values, _FOR_MISSING)
    if not suspect.any():
        return suspect
    others = pd.Series(np.where(suspect, np.nan, values)).groupby(groups)
    highest, number = (others.transform(how).to_numpy() for how in ("max", "count"))
    return (
        suspect
        & (number >= _LEAST_OTHERS)
        & (values > np.where(values < 100, _FARTHER, _FAR) * highest)
    )


def _never_writes_none(name: str, values: dict[str, NDArray[Any]]) -> Any:
    """What a blank would mean, if a column has blanks and no cell that says so; else None."""
    own, blank = values[name], pd.isna(values[name])
    if blank.sum() < 2 or blank.all():
        return None
    if name == "fate":
        return None if OUTCOMES["died"].yes & {key(label) for label in set(own[~blank])} else "dead"
    if name == "young":  # which only some stages have
        stages = values["stage"].astype(str)
        return None if np.any(own[np.isin(stages, stages[blank])] == 0) else 0
    return 0 if name in OUTCOMES and np.all(own[~blank] == 1) else None


def review_codes(
    sheet: Sheet, columns: Mapping[str, Column], values: dict[str, NDArray[Any]]
) -> None:
    """Blank each plain code for a missing value, and ask about any other code."""
    coded = sheet.reading.get("coded", ())
    for name, column in columns.items():
        position = sheet.roles[name]
        header = sheet.made[position].text if position in sheet.made else sheet.headers[position]
        if not header or header in coded or (coded and position in sheet.made):
            continue
        if name in MEASURED and column.kind != "covariate" and values[name].dtype.kind == "f":
            _blank_missing(sheet, column, values, position)
        if position in sheet.made:
            continue
        written = set(values[name][pd.notna(values[name])].tolist())
        single = name in OUTCOMES and OUTCOMES[name].total not in values
        if single and written == {1, 2} and (name == "died" or key(header) != name):
            raise DataError(
                f"{sheet.name}, column {header!r} holds 1 and 2, where {name} is 0 or 1. If 2 "
                f"means {name}, as in R's survival package, read it with ",
                _say(header, {1: 0, 2: 1}),
                "; if 1 does, with ",
                _say(header, {2: 0}),
                ".",
                code="coded",
            )
        if column.blank is None and (none := _never_writes_none(name, values)) is not None:
            rows = name_rows(list(sheet.rows[pd.isna(values[name])]))
            raise DataError(
                f"{sheet.name}, column {header!r} is blank in {rows}, and no like row says "
                f"{none!r}. If a blank means that, read it with ",
                _say(header, {"": none}),
                "; if it is unknown, with ",
                _say(header, {"": ""}),
                ", which leaves those rows out.",
                code="coded",
            )


def _blank_missing(
    sheet: Sheet, column: Column, values: dict[str, NDArray[Any]], position: int
) -> None:
    own = values[column.name]
    groups = np.zeros(len(own))
    for name in {"series", "parts"} & values.keys():
        groups = groups * (len(own) + 1) + pd.factorize(values[name])[0] + 1
    coded = _outlying(own, groups)
    if coded.any():
        code = own[coded][0].item()
        code = int(code) if code % 1 == 0 else code
        header = sheet.found[-1] if position in sheet.made else sheet.headers[position]
        sheet.caution(
            f"In {name_rows(list(sheet.rows[coded]))}, {code:g} lies far above the other values, "
            "and was taken for a code for a missing value. If it is real, read it with ",
            _say(header, {code: code}),
            ".",
            code="missing-code",
        )
        own[coded] = np.nan if column.blank is None else column.blank
