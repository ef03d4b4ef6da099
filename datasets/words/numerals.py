"""Numbers and yes/no outcomes as people write them."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allee.common.notes import Note, Option

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"})
# These are missing only among numbers: "-" may well name a control group.
MISSING_NUMBER = MISSING | {"-", "--", "\u2013", "\u2014", ".", "?", "nd", "n.d.", "missing"}
UNCALCULATED = "#UNCALCULATED!"

# Spreadsheets export TRUE and FALSE in their own language.
_YES = "yes y true t ja wahr waar oui vrai sí si verdadero sim verdadeiro vero"
_NO = "no n false f nein nee falsch onwaar non faux falso não"
OUTCOMES = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2019": "'", "\uff0e": "."}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_KEPT_AS_TEXT = re.compile(r"""^'|^="(.*)"$""")
_FOOTNOTED = re.compile(r"(.*\d) ?[*†‡§]+")
_BOUND = re.compile(
    r"(?:[<>≤≥]=?|at least|at most|over|under|up to|min\.?|max\.?) ?\d.*|\d[\d., ]*\+"
)
_ROUGH = re.compile(r"(?:[~≈]|ca?\.?|about|approx\.?|circa|est\.?) ?\d.*|\d[\d., ]*\?")
_RANGE = re.compile(r"\d[\d.,]* ?(?:[-\u2013\u2014]|to) ?\d[\d.,]*")
_WITH_ERROR = re.compile(r"\d[\d.,]* ?(?:±|\+/?-|\().*")


def _notation(point: str, group: str) -> re.Pattern[str]:
    # Groups of three, or the Indian 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{group} '])(\d{{3}}\2)*\d{{3}}|[1-9]\d?(,\d\d)+,\d{{3}}"
    if point == ",":
        grouped = grouped.partition("|")[0]
    return re.compile(
        rf"[+-]?(?:(\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_WITH_POINT, _WITH_COMMA = _notation(".", ","), _notation(",", ".")
_AS_POINT, _AS_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


class CellError(Exception):
    """A cell that cannot be read: its position, and what follows its value in the message."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(position, problem)
        self.position, self.problem = position, problem


class Readings(NamedTuple):
    """A numeral's value under each decimal mark; None where that mark makes no sense of it."""

    point: float | None
    comma: float | None


def tidy(text: str) -> str:
    """Text without padding or invisible characters."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def is_missing(cell: Any, tokens: frozenset[str] = MISSING) -> bool:
    if isinstance(cell, str):
        return tidy(cell).lower() in tokens
    return cell is None or pd.isna(cell) is True


def readings(cell: Any) -> Readings:
    if isinstance(cell, str):
        text = tidy(cell)
        if text.isascii() and text.isdigit():
            return Readings(float(text), float(text))
        text = _KEPT_AS_TEXT.sub(r"\1", text.translate(_PLAIN))
        if marked := _FOOTNOTED.fullmatch(text[:100]):
            text = marked[1]
        if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            infinity = -math.inf if text[0] == "-" else math.inf
            return Readings(infinity, infinity)
        return Readings(
            float(text.translate(_AS_POINT)) if _WITH_POINT.fullmatch(text) else None,
            float(text.translate(_AS_COMMA)) if _WITH_COMMA.fullmatch(text) else None,
        )
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        try:
            return Readings(float(cell), float(cell))
        except OverflowError:
            return Readings(math.inf, math.inf)
    return Readings(None, None)


def is_numeral(cell: Any) -> bool:
    return readings(cell) != (None, None)


def has_footnote_mark(cell: Any) -> bool:
    """Whether a cell is a number such as 12*."""
    return isinstance(cell, str) and bool(_FOOTNOTED.fullmatch(tidy(cell)[:100]))


def marks_shown(read: Iterable[Readings]) -> set[str]:
    """The decimal marks that some numeral proves, as 1.5 does and 1.500 does not."""
    return {"." if c is None else "," for p, c in read if (p is None) != (c is None)}


def _not_a_number(cell: Any) -> str:
    text = str(cell).strip()
    if text.endswith("%"):
        return "is a percentage. Give the count or the plain number itself."
    if text == UNCALCULATED:
        return "is a formula with no stored result. Open the file in a spreadsheet and save it."
    if text.startswith("#"):
        return "is a spreadsheet error. Correct the formula, or empty the cell."
    if hasattr(cell, "year") or hasattr(cell, "hour"):
        return "is a date or time, not a number. If a spreadsheet changed it, type it again."
    text = text[:100].lower()
    if _BOUND.fullmatch(text):
        return (
            "is a bound, not a number. Write your best estimate, and try others to see whether "
            "the answer changes. An empty cell leaves the row out, which biases the fit if only "
            "the smallest or largest values go."
        )
    if _ROUGH.fullmatch(text):
        return (
            "is approximate. Write the number alone to use it, or empty the cell to leave it out."
        )
    if _RANGE.fullmatch(text):
        return (
            "is a range, not a number. Write one value, such as its middle, and try each end to "
            "see whether the answer changes."
        )
    if _WITH_ERROR.fullmatch(text):
        return "is not a number alone. Move the error or remark to a column of its own."
    return "is not a number. Correct it, or empty the cell if the value is missing."


def parse_numbers(
    cells: list[Any], decimal: str | None, likely: str | None, counts: bool = False
) -> tuple[list[float], str]:
    """One column as floats, NaN where missing, and a note if the notation had to be inferred.

    Parameters
    ----------
    decimal
        The mark that the user stated.
    likely
        What settles 1,234 and 1.234 if the column does not: the mark ("." or ",") that other
        columns prove; or "plain", where 1.234 is a decimal by convention; or "semicolon".
    counts
        Whether these are counts, which are whole and may be written yes or no.
    """
    read: list[Readings] = []
    seen: dict[str, Readings] = {}
    outcomes: dict[str, int] = {}
    for i, cell in enumerate(cells):
        if isinstance(cell, str) and cell in seen:
            read.append(seen[cell])
            continue
        if is_missing(cell, MISSING_NUMBER):
            pair = Readings(math.nan, math.nan)
        elif (pair := readings(cell)) == (None, None):
            word = tidy(str(cell)).lower()
            if not counts or word not in OUTCOMES:
                raise CellError(i, _not_a_number(cell))
            outcomes.setdefault(word, i)
            pair = Readings(OUTCOMES[word], OUTCOMES[word])
        if isinstance(cell, str):
            seen[cell] = pair
        read.append(pair)
    mark, note = (decimal, "") if decimal else _infer_mark(cells, read, likely, counts)
    values = []
    for i, pair in enumerate(read):
        if (value := pair[mark == ","]) is None:
            whose = "that you gave" if decimal else "of other rows"
            raise CellError(i, f"does not have the decimal mark {mark!r} {whose}. Use one mark.")
        values.append(value)
    if outcomes.keys() == {"f"}:
        raise CellError(outcomes["f"], "could be false or female. Write numbers, or yes and no.")
    if outcomes and any(value > 1 for value in values):
        raise CellError(min(outcomes.values()), "is a yes or no among counts. Give the count.")
    return values, note


def _infer_mark(
    cells: list[Any], read: list[Readings], likely: str | None, counts: bool
) -> tuple[str, str]:
    for pair in read:
        if shown := marks_shown([pair]):
            return shown.pop(), ""
    unclear = [i for i, (p, c) in enumerate(read) if p != c and p == p]
    if not unclear:
        return ".", ""
    if likely in (".", ","):
        return likely, ""
    with_comma = [i for i in unclear if "," in cells[i]]
    # In 950, 1.204, 1.310 the points look like thousands, whatever the convention.
    hundreds = any(p == c and p is not None and 100 <= p < 1000 for p, c in read)
    if likely == "plain" and not with_comma and not hundreds:
        return ".", ""
    fractional = any(not cells[i].strip().endswith("000") for i in with_comma)
    if likely != "semicolon" and with_comma == unclear:
        note = f"commas separate thousands, as in {cells[unclear[0]]}, since "
        if counts and fractional:
            return ".", note + "counts are whole"
        if hundreds:
            return ".", note + "other values are in the hundreds"
    first = (with_comma or unclear)[0]
    raise CellError(
        first,
        Note(
            f"could be {read[first].point:g} or {read[first].comma:g}. "
            "State the decimal mark: for the first, ",
            Option("decimal", ".", "read"),
            "; for the second, ",
            Option("decimal", ",", "read"),
            ".",
        ),
    )
