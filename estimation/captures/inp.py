"""The .inp files of program MARK."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets import limits

SUFFIX = ".inp"
_COMMENT = re.compile(r"/\*.*?\*/", re.S)


def _records(path: Path) -> tuple[list[int], list[list[str]]]:
    """The line on which each record begins, and its words."""
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(limits.BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {str(path)[:300]!r}: {error.strerror}.") from None
    if len(content) > limits.BYTES:
        raise limits.too_large(path.name)
    text = re.sub(r"\r\n?", "\n", content.decode("utf-8-sig", "replace")).rstrip("\x1a")
    if text.rfind("/*") > text.rfind("*/"):
        line = text.count("\n", 0, text.rfind("/*")) + 1
        raise DataError(f"{path.name}, row {line}: a comment is not closed. End it with */.")
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    records: list[list[str]] = []
    lines, line = [], 1
    for record in (text + "\0").split(";"):
        start = line + record.count("\n", 0, len(record) - len(record.lstrip()))
        line += record.count("\n")
        words = record.rstrip("\0").split()
        if words and (record.endswith("\0") or (records and len(words) != len(records[0]))):
            raise DataError(
                f"{path.name}, row {start}: each record needs a history, as many numbers as the "
                "first has, and then a semicolon. Correct it, and put any remark in /* */."
            )
        if words:
            lines.append(start)
            records.append(words)
    if not records or len(records[0]) < 2:
        raise DataError(f"{path.name} has no record such as '0110 1;'. Check the file.")
    return lines, records


def read_inp(path: Path, groups: Sequence[str] | None) -> pd.DataFrame:
    """Columns history and frequency, group if there are several, and covariates x1, x2, ...

    Rows are labelled by their line. The file does not say which of its numbers are the groups'
    frequencies, so `groups` must name those unless the numbers leave no doubt.
    """
    lines, records = _records(path)
    words = np.array(records, dtype=object)
    numbers = pd.DataFrame(words[:, 1:]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if (bad := np.argwhere(~np.isfinite(numbers))).size:
        row, place = bad[0]
        raise DataError(
            f"{path.name}, row {lines[row]}: {words[row, place + 1][:60]!r} is not a number. "
            "Correct it, or end the record before it with a semicolon."
        )
    width = numbers.shape[1]
    if groups is None and (width == 1 or np.all(np.count_nonzero(numbers, axis=1) == 1)):
        groups = [f"group{k + 1}" for k in range(width)]
    if groups is None or not 0 < len(set(groups)) == len(groups) <= width:
        raise DataError(
            f"{path.name} has {width} numbers after each history. Name each that is a group's "
            "frequency, as ",
            Option("groups", ["male", "female"][:width]),
            ". The rest are then the covariates x1, x2, ...",
        )
    frequencies = numbers[:, : len(groups)]
    rows, group = (places.tolist() for places in np.nonzero(frequencies))
    frame = pd.DataFrame({"history": words[rows, 0], "frequency": frequencies[rows, group]})
    if len(groups) > 1:
        frame["group"] = np.array(groups, dtype=object)[group]
    for k, values in enumerate(numbers[rows, len(groups) :].T, 1):
        frame[f"x{k}"] = values
    frame.index = pd.Index(np.array(lines)[rows])
    if not frame.index.is_unique:
        frame.index = pd.Index(
            [f"{lines[i]} (record {i + 1}, {groups[k]})" for i, k in zip(rows, group, strict=True)]
        )
    frame.attrs = {"name": path.name}
    return frame
