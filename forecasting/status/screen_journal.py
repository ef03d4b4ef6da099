"""The finished rows of a screening, kept on disk until it ends, so that it can go on after a stop.

A journal is a file of JSON lines in the user's cache, named for the data and the options. Its first
line is the seed. Where it cannot be written, the screening runs without one.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import is_dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from allee.common.notes import Blank, Call, Note, Option
from allee.common.streams import resolve_seed

_CACHES = ("ALLEE_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA")
_MENTIONS = {each.__name__: each for each in (Blank, Call, Option)}


def _folder() -> Path:
    cache = next(filter(None, map(os.environ.get, _CACHES)), None) or Path.home() / ".cache"
    return Path(cache) / "allee" / "screenings"


def _written(value: Any) -> Any:
    """What JSON lacks: a mention of an option, or a number of NumPy's."""
    if not is_dataclass(value):
        return value.item()
    return {
        "mention": type(value).__name__,
        **{k: v for k, v in vars(value).items() if v is not ...},
    }


def _read(node: dict[str, Any]) -> Any:
    if "mention" in node:
        return _MENTIONS[node.pop("mention")](**node)
    return Note(*node["parts"], code=node["code"]) if "parts" in node else node


class Journal:
    """The `rows` already finished, by series, for these counts and options; and their `seed`."""

    def __init__(self, counts: pd.DataFrame, options: Mapping[str, Any], seed: int | None) -> None:
        self.seed, self.rows = resolve_seed(seed), dict[str, dict[str, Any]]()
        asked = repr([metadata.version("allee"), counts.attrs, options, seed, counts.to_csv()])
        self.name = f"{hashlib.sha256(asked.encode(errors='replace')).hexdigest()[:32]}.jsonl"
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            first, *lines = (_folder() / self.name).read_text("ascii").splitlines()
            self.seed = int(first)
            for line in lines:
                with contextlib.suppress(ValueError, LookupError, TypeError):  # cut short by a stop
                    row = json.loads(line, object_hook=_read)
                    self.rows[row["series"]] = row
        if not self.rows:
            self.close()

    def add(self, row: dict[str, Any]) -> None:
        opening = "" if self.rows else str(self.seed)
        self.rows[row["series"]] = row
        notes = {
            k: {"parts": v.parts, "code": v.code} for k, v in row.items() if isinstance(v, Note)
        }
        with contextlib.suppress(OSError, RuntimeError):
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            with (_folder() / self.name).open("a", encoding="ascii") as file:
                file.write(f"{opening}\n{json.dumps(row | notes, default=_written)}")

    def close(self) -> None:
        """Delete the file."""
        with contextlib.suppress(OSError, RuntimeError):
            (_folder() / self.name).unlink()
