"""Matching the user's headers to the columns that a fit wants."""

import difflib
import re
import unicodedata
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import lru_cache

from allee.common.errors import DataError
from allee.common.wording import first_few
from allee.datasets.table import Column
from allee.datasets.words.vocabulary import CALENDAR, COUNTING, SAMPLE_SIZE, SHARE, SURVEY

_BRACKETS = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]\s*")
_OUTCOME = frozenset({"yes", "y", "true", "false", "0", "1"})
_RESCALED = re.compile(r"\b(log\d*|ln|sqrt|thousands?|millions?|hundreds?|x? ?1?000s?)\b")


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """The words of a header, without case or punctuation."""
    text = unicodedata.normalize("NFKC", header).replace("%", " percent ")
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def key(header: str) -> str:
    return "".join(words(header))


def bare(header: str) -> str:
    """The key of a header without its unit in brackets."""
    found = _BRACKETS.fullmatch(header[:200])
    return key(found[1] if found else header)


def before_brackets(header: str) -> str:
    return re.sub(r"[(\[].*", "", header)


def is_unnamed(header: str) -> bool:
    """Whether this stands in for a blank header, as we or pandas write that."""
    return header.startswith(("(column ", "Unnamed: "))


def is_share(text: str) -> bool:
    return not SHARE.isdisjoint(words(text))


def core(header: str, without: Set[str] = frozenset()) -> str:
    """The key of a header, less words such as "number of" and any in `without`."""
    return "".join(w for w in words(header[:200]) if w not in COUNTING and w not in without)


def calendar_columns(headers: Sequence[str]) -> list[int]:
    """The positions of headers like "Year", "survey date" or "Date (dd/mm/yyyy)"."""
    plain = (before_brackets(header[:200]) for header in headers)
    return [
        j
        for j, header in enumerate(plain)
        if "".join(w for w in words(header) if w not in SURVEY) in CALENDAR
    ]


def quoted(headers: Sequence[str], most: int = 8) -> str:
    """The first few headers, for a message."""
    return first_few([repr(header[:60]) for header in headers], most)


def listed(headers: Sequence[str]) -> str:
    return f"Columns found: {quoted(headers, 40) or 'none'}."


def _with_unit(header: str, column: Column) -> bool:
    """Whether this is the column's name and a mere unit, unlike "females (unmated)"."""
    found = _BRACKETS.fullmatch(header[:200])
    if not found or key(found[1]) != key(column.name):
        return False
    unit = words(found[2])
    if column.kind == "count" or column.name == "weights":  # "weights (g)" are the animals'
        return set(unit) <= COUNTING | _OUTCOME or is_share(found[2])
    return "/" in found[2] or "per" in unit or not _RESCALED.search(" ".join(unit))


def candidates(headers: Sequence[str], column: Column) -> list[int]:
    """The positions of the headers that name a column."""
    wanted = column.name if column.header is None else str(column.header)
    chosen = column.header is not None or column.kind == "covariate"
    if chosen and wanted in headers:
        return [j for j, header in enumerate(headers) if header == wanted]
    target = key(wanted)
    found = [j for j, header in enumerate(headers) if target and key(header) == target]
    if chosen:
        found = found or [j for j, header in enumerate(headers) if bare(header) == target != ""]
        # Two rows of header are joined as "Females (tested)".
        return found or [j for j, header in enumerate(headers) if header.endswith(f" ({wanted})")]
    if found:
        # pandas and R rename the second of two like headers "mated.1".
        twin = headers[found[0]] + ".1"
        return found + [j for j, header in enumerate(headers) if header == twin]
    return [j for j, header in enumerate(headers) if _with_unit(header, column)]


def several(name: str, headers: Sequence[str], column: Column) -> list[int]:
    """The positions of ``["North", "South"]`` or ``"North, South"``; none for one header."""
    if isinstance(column.header, list | tuple):
        names = [str(each) for each in column.header]
    elif "," in str(column.header) and not candidates(headers, column):
        names = [each.strip() for each in str(column.header).split(",")]
    else:
        return []
    found = {each: candidates(headers, replace(column, header=each)) for each in names}
    for each, places in found.items():
        if len(places) != 1:
            raise DataError(
                f"{name} has {len(places) or 'no'} columns named {each!r}. Its columns are "
                f"{quoted(headers, 40)}."
            )
    return list(dict.fromkeys(places[0] for places in found.values()))


@lru_cache(maxsize=4096)
def resemblance(header: str, name: str) -> int:
    """2 if the header is all but the name, 1 if it may mean it, otherwise 0."""
    target, parts, stem = key(name), words(header[:200]), core(header)
    if stem and (
        stem.removeprefix("n").rstrip("s") == target.rstrip("s")
        or stem.rstrip("s") == target.rstrip("s")
        or (len(stem) >= 4 and target.startswith(stem))
        or (len(target) >= 5 and difflib.SequenceMatcher(None, stem, target).ratio() >= 0.85)
    ):
        return 2
    sizes = ("females", "populations", "frequency", "weights")
    group_size = name in sizes and key(header) in SAMPLE_SIZE
    return int(group_size or (target in parts and not is_share(header)))
