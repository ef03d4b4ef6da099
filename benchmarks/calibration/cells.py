"""Running a cell of a study in seeded blocks, and printing its figures."""

import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import AlleeWarning
from allee.common.streams import stream

STRAY = 3.0  # Monte Carlo errors; among some hundred figures, two would be passed by chance


@dataclass(frozen=True)
class Cell:
    """One line of a table: `blocks` calls of `block`, or `quick` of them in a quick run."""

    block: Callable[[np.random.Generator], pd.DataFrame]
    blocks: int
    quick: int = 0


@dataclass(frozen=True)
class Report:
    """Markdown tables, and each figure that misses its target by more than chance allows."""

    text: str
    failures: list[str]


def run(name: str, cell: Cell, blocks: int, seed: int, store: Path | None) -> pd.DataFrame:
    """The rows of a cell's first `blocks`. Each has its own stream, so a longer run extends it."""
    parts = []
    for number in range(blocks):
        stem = re.sub(r"\W+", "-", f"{name} {seed} {number}")
        path = store / f"{stem}.csv" if store else None
        if path and path.exists():
            parts.append(pd.read_csv(path).assign(block=number))
            continue
        with warnings.catch_warnings(action="ignore", category=AlleeWarning):
            rows = cell.block(stream(seed, zlib.crc32(name.encode()), number))
        if path:
            rows.to_csv(partial := path.with_suffix(".part"), index=False)
            partial.replace(path)
        parts.append(rows.assign(block=number))
    return pd.concat(parts, ignore_index=True)


def chance_error(share: float, count: int) -> float:
    """The Monte Carlo error of a share among `count` independent data sets."""
    return float(np.sqrt(share * (1 - share) / count))


def percent(outcomes: ArrayLike, digits: int = 1) -> str:
    """The share of outcomes that are true, among those that are known."""
    known = pd.Series(outcomes).dropna().astype(float)
    return f"{100 * known.mean():.{digits}f}" if len(known) else ""


def markdown(rows: Iterable[Mapping[str, object]]) -> str:
    listed = list(rows)
    header = list(dict.fromkeys(key for row in listed for key in row))
    lines = [header, *([str(row.get(key, "")) for key in header] for row in listed)]
    text = ["| " + " | ".join(line) + " |" for line in lines]
    return "\n".join([text[0], "|---" * len(header) + "|", *text[1:]]) if listed else ""
