"""From the bytes of a study's or a life cycle's file to its tables."""

import re
import tomllib
from typing import Any

from allee.common.errors import DataError

MOST_BYTES = 1_000_000
# Python's parser takes memory as the square of a key's parts, and none of ours has more than five.
_PART = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""
_LONG_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:(?>{_PART})\.[ \t]*+){{50}}", re.MULTILINE)


def _check_integers(node: Any) -> None:
    """TOML's integers have 64 bits. Python reads longer ones, which overflow a float."""
    if isinstance(node, int) and not -(2**63) <= node < 2**63:
        raise ValueError("a whole number is too long")
    for child in node.values() if isinstance(node, dict) else node if type(node) is list else ():
        _check_integers(child)


def parse_toml(content: bytes) -> dict[str, Any]:
    """The tables of a file, or a `DataError` that says what is wrong with its text."""
    if len(content) > MOST_BYTES:
        raise DataError("A study file may have at most 1 MB. Data belong in files of their own.")
    try:
        text = content.decode(
            "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        )
        if _LONG_KEY.search(text):
            raise ValueError("a key has over 50 dotted parts")
        document = tomllib.loads(text)
        _check_integers(document)
    except UnicodeError:
        raise DataError("This is not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"This is not valid TOML: {str(error)[:200]}. Text needs quotation marks, and a path "
            "forward slashes. `allee init` writes an example."
        ) from None
    return document
