"""Files that must never change, and what the saved results among them hold."""

import hashlib
from pathlib import Path

import pandas as pd

import allee

TESTS = Path(__file__).parents[1]
SCALARS = (
    *("probability", "mc_error", "ultimate", "halving", "answer", "cautious", "statistic"),
    *("pvalue", "power", "change"),
)


def _matching(*patterns):
    found = (path for pattern in patterns for path in TESTS.glob(pattern))
    return sorted(path.relative_to(TESTS).as_posix() for path in found)


def saved():
    return _matching("interface/saved/v*/*")


def frozen():
    others = ("interface/studies/version_1.toml", "release/frozen/*", "release/0.1.0.json")
    return saved() + _matching(*others)


def checksum(name):
    """SHA-256, whatever the line endings of a text file."""
    content = (TESTS / name).read_bytes()
    if not name.endswith(".nc"):
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def contents(name):
    """The figures and notes of a saved result. A long table is known by its last six rows."""
    result = allee.load(TESTS / name)
    if isinstance(result, allee.Fit):
        found = {**result.params, "llf": result.llf, "aic": result.aic, "nobs": result.nobs}
    else:
        found = {key: value for key in SCALARS if (value := getattr(result, key, None)) is not None}
        table = getattr(result, "table", getattr(result, "curve", pd.DataFrame()))
        for row, cells in table.select_dtypes("number").tail(6).iterrows():
            found |= {f"{row} {column}": value for column, value in cells.items()}
    notes = [str(note) for part in ("notes", "doubts") for note in getattr(result, part, ())]
    return {"figures": {key: float(value) for key, value in found.items()}, "notes": notes}
