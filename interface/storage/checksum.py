"""Checksums: one inside every saved document, and one after the last byte of a netCDF file."""

import hashlib
import json
from typing import Any

FIELD = "checksum"
_MARK = b"\nallee sha256 "
_TRAILER = len(_MARK) + 64


def of_document(document: dict[str, Any]) -> str:
    """That of everything else in it. It is of the values, so spacing and line ends may change."""
    rest = {name: value for name, value in document.items() if name != FIELD}
    return "sha256:" + hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def sealed(content: bytes) -> bytes:
    """A netCDF file with its checksum at the end, where readers of that format do not look."""
    return content + _MARK + hashlib.sha256(content).hexdigest().encode()


def seal_holds(content: bytes) -> bool | None:
    """Whether a file is as it was `sealed`; None if it has no seal."""
    if not content[-_TRAILER:].startswith(_MARK):
        return None
    return sealed(content[:-_TRAILER]) == content
