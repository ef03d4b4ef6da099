"""Telling a file's form from its content, and unpacking it within the limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import PurePosixPath
from typing import Any

from allee.common.errors import DataError
from allee.datasets import limits

_ZIP, _OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ\0": lzma}
_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xls", ".ods")


def unpack(name: str, content: bytes) -> tuple[str, bytes]:
    """The form ("text", "xlsx", "xls" or "ods") and the bytes of the table in a file."""
    try:
        form = _form(name, content)
        if form == "packed":
            content = _unpacked(name, content)
            form = _form(name, content)
    except DataError:
        raise
    except Exception as error:  # Each format has its own errors for a damaged file.
        raise DataError(
            f"{name} is damaged, or protected by a password. Save it again as xlsx or CSV."
        ) from error
    if form == "packed":
        raise DataError(f"{name} holds another archive. Unpack it, and give the table itself.")
    return form, content


def _too_large(name: str) -> DataError:
    return DataError(
        f"{name} unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB. "
        "Save just the table that you need as CSV."
    )


def _form(name: str, content: bytes) -> str:
    if content.startswith(_OFFICE):
        return "xls"
    if not content.startswith(_ZIP):
        return "packed" if content.startswith(tuple(_STREAMS)) else "text"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    # zipfile stops at a member's declared size, so the declaration can be relied on.
    if sum(member.file_size for member in members) > limits.UNPACKED_BYTES:
        raise _too_large(name)
    names = {member.filename for member in members}
    if "xl/workbook.bin" in names:
        raise DataError(f"{name} is a binary (xlsb) workbook. Save it as xlsx or CSV.")
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "ods" if {"content.xml", "mimetype"} <= names else "packed"


def _unpacked(name: str, content: bytes) -> bytes:
    if content.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            member = _only_table(name, archive.namelist())
            # zipfile bounds what it unpacks at a time only for these two methods.
            if archive.getinfo(member).compress_type > zipfile.ZIP_DEFLATED:
                raise DataError(f"{name} is zipped in an unusual way. Unpack it first.")
            with archive.open(member) as file:
                return file.read(limits.UNPACKED_BYTES)
    module = next(module for mark, module in _STREAMS.items() if content.startswith(mark))
    with module.open(io.BytesIO(content)) as file:
        unpacked = file.read(limits.UNPACKED_BYTES + 1)
    if len(unpacked) > limits.UNPACKED_BYTES:
        raise _too_large(name)
    return unpacked


def _only_table(name: str, members: list[str]) -> str:
    """The one table in an archive, beside any read-me and the hidden files that a Mac adds."""
    files = [
        member
        for member in members
        if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    tables = [member for member in files if member.lower().endswith(_TABLES)] or files
    if len(tables) != 1:
        shown = ", ".join(repr(member[:60]) for member in tables[:10]) or "no file"
        raise DataError(f"{name} holds {shown}. Unpack it, and give the one table that you want.")
    return tables[0]
