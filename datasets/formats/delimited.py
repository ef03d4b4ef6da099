"""Text files: from bytes to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets import limits
from allee.datasets.formats.grid import Grid, is_value
from allee.datasets.words.numerals import tidy

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows-1252, with its five gaps filled so that different labels stay different.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]* *\n', re.IGNORECASE)
_ENCODING = Option("encoding", "cp1250", "read")


def _decode(name: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((e for m, e in _MARKS.items() if content.startswith(m)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), []
    except LookupError:
        raise DataError(f"{encoding!r} is not a text encoding. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise DataError(
                f"{name} is not {encoding} text. Save it as CSV UTF-8 or xlsx, or state its "
                "encoding, as with ",
                _ENCODING,
                ".",
            ) from None
    # Digits are the same in every code page, so only the look of labels rests on this choice.
    note = Note(
        "The text is not UTF-8 and was read as Windows-1252; if names look wrong, use ",
        _ENCODING,
        ".",
    )
    # Byte by byte, since files pasted together mix the two encodings.
    return content.decode("utf-8", "surrogateescape").translate(_WESTERN), [note]


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _evidence(sample: str, delimiter: str) -> tuple[bool, int]:
    """Whether the delimiter gives a header as wide as the rows of values, and their number."""
    try:
        rows = [row for row in islice(_records(sample, delimiter), 300) if len(row) > 1]
    except csv.Error:
        return False, 0
    headers: set[int] = set()
    widths: Counter[int] = Counter()
    for row in rows:
        values = sum(is_value(tidy(cell)) for cell in row[:50])
        if values:
            widths[len(row)] += 1
        if 2 * values < min(len(row), 50) and not widths[len(row)] > 1:
            headers |= {len(row), len(row) + 1}  # R writes no header over its row names.
    return max(((width in headers, n) for width, n in widths.items()), default=(False, 0))


def _find_delimiter(text: str) -> str:
    sample = text[:100_000]
    # On a tie the earlier wins: commas also turn up inside numbers and titles.
    evidence = {delimiter: _evidence(sample, delimiter) for delimiter in "\t;,|"}
    best = max(evidence, key=evidence.__getitem__)
    spaced = _evidence(sample, " ")
    if not evidence[best][0] and spaced[0] and spaced[1] >= evidence[best][1]:
        return " "
    return best if evidence[best][1] else max(",\t;", key=sample.count)


def read_delimited(name: str, content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    """The cells of a CSV or TSV file, with the row numbers that a spreadsheet would show."""
    text, notes = _decode(name, content, encoding)
    text = re.sub(r"\r\r?\n|\r", "\n", text)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    opening = text[:200].lstrip().lower()
    if opening.startswith(("<html", "<!doctype html", "<table", "<meta", "<head")):
        raise DataError(
            f"{name} is a web page, as some databases export, whatever its name says. Open it in a "
            "spreadsheet, and save it as CSV or xlsx."
        )
    if "\0" in text or opening.startswith(("<?xml", "<!doc", "%pdf")):
        raise DataError(f"{name} is not a CSV or TSV file, or a workbook. Save it as CSV or xlsx.")
    limits.check_size(name, text.count("\n") - 1, 1)
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text)
    if delimiter == '"':
        raise DataError(f"{name} declares a quotation mark as its delimiter. Remove that line.")
    if delimiter != " " and text.count(delimiter) > 2 * limits.CELLS:
        raise limits.too_large(name)
    grid, number, width = Grid(name, notes=notes, delimiter=delimiter), 0, 0
    try:
        for number, record in enumerate(_records(text, delimiter), 1):
            limits.check_size(name, len(grid.rows), width := max(width, len(record)))
            cells = [tidy(cell) for cell in record]
            if any("\n" in cell and _holds_rows(cell, delimiter, width) for cell in record):
                raise _open_quote(name, number)
            if any(cells):
                grid.rows.append((number, cells))
    except csv.Error:
        raise _open_quote(name, number + 1) from None
    # R quotes its header and row names but no other number.
    lines = text[:100_000].strip().split("\n")[:20]
    grid.quoted_names = all(line.startswith('"') for line in lines) and any(
        re.search(rf"{re.escape(delimiter)}-?\d", line) for line in lines[1:]
    )
    return grid


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines has swallowed rows of the table."""
    for line in cell.split("\n")[1:]:
        parts = [tidy(part) for part in line.split(delimiter)]
        if len(parts) >= width - 1 and any(map(is_value, parts)):
            return True
    return False


def _open_quote(name: str, row: int) -> DataError:
    return DataError(
        f"{name}, row {row}: a cell runs on into the rows below, or is too long. "
        "Look for a quotation mark that is not closed."
    )
