"""Survival data, from grouped counts or individual records to numbers at risk by interval."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Call, Note, Option
from allee.common.wording import first_few
from allee.datasets.reader import as_frame, choose_layout, read_table
from allee.datasets.table import Column, Data, Table
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.parameters import Array

MAX_INTERVALS = 1000
BIASED = 0.4  # a bias of so many standard errors brings a 95% interval down to 93%


def span_label(start: float, end: float) -> str:
    """A range of ages, as it appears in the names of parameters."""
    return f"{start:.10g}-{end:.10g}" if end < np.inf else f"{start:.10g}+"


def listed(labels: list[str], chosen: np.ndarray) -> str:
    """The first few of the chosen labels, for a note."""
    return first_few([label for label, keep in zip(labels, chosen, strict=True) if keep], 6)


def read_survival(
    data: Data, headers: Mapping[str, str | float | None], formula: str | None = None
) -> Table:
    """Read either layout; `headers` holds the user's name, or None, for every column."""
    layouts = {
        "grouped counts": [
            Column("start", "number", headers["start"], minimum=0),
            Column("end", "number", headers["end"], blank=math.inf),
            Column("alive", "count", headers["alive"]),
            Column("deaths", "count", headers["deaths"]),
            Column("lost", "count", headers["lost"], required=False),
            Column("withdrawn", "count", headers["withdrawn"], required=False),
        ],
        "individual records": [
            Column("exit", "number", headers["exit"], minimum=0),
            Column("died", "count", headers["died"]),
            Column("entry", "number", headers["entry"], required=False, minimum=0),
        ],
    }
    named = {key: columns for key, columns in layouts.items() if any(c.header for c in columns)}
    if len(named) > 1:
        raise ArgumentError(
            "Name the columns of grouped counts (start, end, alive, deaths, lost, withdrawn) or "
            "those of individual records (exit, died, entry), not both."
        )
    frame = as_frame(data)
    columns = layouts[choose_layout(frame, named or layouts)]
    covariates = formula_columns(formula, [])
    if taken := [c.name for c in covariates if c.name == "age" or c.name in headers]:
        raise ArgumentError(
            f"The formula cannot use {taken[0]!r}: its columns must describe a group or an "
            "individual for life. For mortality that changes with age, use ",
            Call("life_table"),
            "; if the column means something else, rename it.",
        )
    table = read_table(frame, columns + covariates)
    refuse_mixed_groups(table, frame, [column.name for column in covariates])
    return table


def _overlaps(rows: pd.DataFrame) -> np.ndarray:
    """For rows in order of age, whether each starts before the one above it has ended."""
    start, end = rows["start"].to_numpy(float), rows["end"].to_numpy(float)
    before = np.r_[start[0], end[:-1]]
    return (start < before) & ~np.isclose(start, before, rtol=1e-9, atol=0)


def _group_to_select(rows: pd.DataFrame, unused: pd.DataFrame) -> dict[str, object]:
    """The largest group in one `unused` column whose ages do not overlap, as column: value."""
    best: dict[str, object] = {"column": Blank("group")}
    most = 1
    for header, cells in unused.items():
        if cells.nunique() > len(rows) / 2:
            continue
        for value, group in rows.groupby(cells.to_numpy(), sort=False):
            if len(group) > most and not _overlaps(group).any():
                best, most = {str(header): np.asarray(value).item()}, len(group)
    return best


def refuse_mixed_groups(table: Table, frame: pd.DataFrame, within: Sequence[str] = ()) -> None:
    """Refuse ranges of age that overlap, and name a group of the user's own that would do.

    `frame` is what `table` was read from, with the columns that were not wanted. Rows that differ
    in a column of `within` may overlap.
    """
    if "start" not in table or "end" not in table:
        return
    _require_positive_widths(table)
    ordered = table.frame.sort_values(["start", "end"], kind="stable")
    for rows in split_by(ordered, within):
        if not _overlaps(rows).any():
            continue
        unused = pd.DataFrame()
        if frame.index.is_unique and rows.index.isin(frame.index).all():
            unused = frame.loc[rows.index, ~frame.columns.isin(table.source.headers.values())]
        _refuse_overlaps(Table(rows, table.source), _group_to_select(rows, unused))


def split_by(rows: pd.DataFrame, columns: Sequence[str]) -> list[pd.DataFrame]:
    """The rows of each combination of these columns; with none, all the rows together."""
    return [group for _, group in rows.groupby(list(columns))] if columns else [rows]


def _require_positive_widths(table: Table) -> None:
    table.require(
        table.numbers("end") > table.numbers("start"), "end", "is not after the row's start."
    )


def _refuse_overlaps(ordered: Table, example: Mapping[str, object]) -> None:
    ordered.require(
        ~_overlaps(ordered.frame),
        "start",
        Note(
            "falls within another row's range of ages, so the table seems to mix groups such as "
            "sexes, forms or sites. Select one group's rows, as in ",
            Option("where", dict(example)),
            ", until no ages overlap. Only the oldest row may have an empty end.",
        ),
    )


def records(table: Table) -> tuple[Array, Array, Array]:
    """Checked ages at entry and exit, and whether each exit was a death."""
    entry, exit, died = table.numbers("entry", 0.0), table.numbers("exit"), table.numbers("died")
    table.require(died <= 1, "died", "is above 1. Each row is one individual: use 1/0 or yes/no.")
    table.require(exit >= entry, "exit", "is before entry. Give both as ages, in the same unit.")
    table.require(
        (exit > entry) | (died == 0) | (exit == 0),
        "exit",
        "is a death at the moment of entry, with no time at risk. Remove an individual that was "
        "found dead. If ages are in completed units, add half a unit to the age at each death.",
    )
    if not np.any(exit > entry):
        raise DataError(f"In {table.source.name} every exit is at entry: nobody was ever at risk.")
    return entry, exit, died


def newborn_notes(exit: Array, died: Array) -> list[str]:
    """How deaths at age 0 were counted, if there are any."""
    if not (count := died[exit == 0].sum()):
        return []
    return [
        f"Deaths at age 0 count as deaths just after birth: {count:.0f}. If ages are in completed "
        "units (0 for the first year), add half a unit to the age at each death, or mortality "
        "will come out too high."
    ]


def check_order(table: Table, gaps: bool) -> pd.DataFrame:
    """The rows in order of age, refused if their ranges overlap or, unless allowed, leave gaps."""
    _require_positive_widths(table)
    ordered = Table(table.frame.sort_values(["start", "end"], kind="stable"), table.source)
    _refuse_overlaps(ordered, {"column": Blank("group")})
    start, end = ordered.numbers("start"), ordered.numbers("end")
    joined = np.isclose(start, np.r_[start[0], end[:-1]], rtol=1e-9, atol=0)
    ordered.require(
        joined | gaps,
        "start",
        "is not where the previous interval ends. Write the inclusive range 91-170 as start 90, "
        "end 170; for ages that nobody was watched at, add a row with alive 0.",
    )
    return ordered.frame


def _grouped(table: Table, gaps: bool, covariates: Sequence[str]) -> pd.DataFrame:
    censored = table.numbers("lost", 0.0) + table.numbers("withdrawn", 0.0)
    table.require(
        table.numbers("deaths") + censored <= table.numbers("alive"),
        "alive",
        "is fewer than the deaths, lost and withdrawn together. It should count everyone "
        "alive at the start of the interval.",
    )
    groups = split_by(table.frame, covariates)
    counts = pd.concat([check_order(Table(rows, table.source), gaps) for rows in groups])
    counts = counts.astype({name: float for name in counts if name not in covariates})
    counts = counts.reset_index(drop=True)
    censored = counts.get("lost", 0.0) + counts.get("withdrawn", 0.0)
    return counts.assign(effective=counts["alive"] - censored / 2)


def check_breaks(breaks: ArrayLike) -> Array:
    """The ages that bound the intervals."""
    problem = ArgumentError(
        "breaks must list two or more increasing ages from 0 up, as [0, 90, 180]; the last may "
        f"be inf. Got {breaks!r}."
    )
    try:
        edges = np.array(breaks, dtype=float)
    except (TypeError, ValueError):
        raise problem from None
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and np.all(edges[1:] > edges[:-1])):
        raise problem
    return edges


def _tallied(table: Table, edges: Array) -> tuple[pd.DataFrame, list[str]]:
    """Count records into intervals (start, end].

    An entrant with a share f of the interval still to run counts f if it survives, f/2 if it is
    withdrawn and (1 + f)/2 if it dies: its expected time at risk, plus a half for a death. At
    f = 1 these are Cutler and Ederer's 1, 1/2 and 1.
    """
    entry, exit, died = records(table)
    at_birth = (exit == 0) & (died == 1) & (edges[0] == 0)
    at_risk = (exit > edges[0]) & (entry < edges[-1]) & (exit > entry)
    size, rows = len(edges) - 1, np.flatnonzero(at_risk | at_birth)
    beyond, on_break = (died * (exit > edges[-1])).sum(), (died * np.isin(exit, edges[1:])).sum()
    notes = newborn_notes(exit[rows], died[rows])
    if idle := len(exit) - len(rows):
        notes.append(f"Records with no time at risk within the breaks add nothing: {idle}.")
    if beyond:
        notes.append(f"Deaths after the last break are outside the table: {beyond:.0f}.")
    if on_break:
        notes.append(
            f"Deaths exactly on a break count in the interval that ends there: {on_break:.0f}."
        )
    entry, died = np.maximum(entry[rows], edges[0]), died[rows] * (exit[rows] <= edges[-1])
    exit = np.minimum(exit[rows], edges[-1])
    first = np.searchsorted(edges, entry, "right") - 1
    last = np.maximum(np.searchsorted(edges, exit) - 1, 0)

    def total(interval: np.ndarray, weights: ArrayLike) -> Array:
        return np.bincount(interval, np.broadcast_to(weights, interval.shape), size).astype(float)

    withdrawn = (died == 0) & (exit < edges[last + 1])
    present = np.cumsum(total(first, 1.0) - total(last, 1.0)) + total(last, 1.0)
    missed = (entry - edges[first]) / np.diff(edges)[first]
    missed[(first == last) & (withdrawn | (died == 1))] /= 2
    effective = present - total(last, withdrawn) / 2 - total(first, missed)
    # Time at risk that the halves miscount, against the standard error of the deaths.
    miscounted = total(last, withdrawn * ((exit - edges[last]) / np.diff(edges)[last] - 0.5))
    off = np.abs(miscounted) * np.sqrt(total(last, died) + 1) > BIASED * effective
    off &= np.isfinite(edges[1:])
    if off.any():
        ages = listed(list(map(span_label, edges[:-1], edges[1:])), off)
        notes.append(
            f"At ages {ages} withdrawals are far from mid-interval, as when a study ends there. "
            "Survival is then biased, so intervals and the posterior may cover less often than "
            "stated. Put a break at the age where most leave."
        )
    counts = {
        "start": edges[:-1],
        "end": edges[1:],
        "alive": present - total(first, entry > edges[first]),
        "entered": total(first, entry > edges[first]),
        "deaths": total(last, died),
        "withdrawn": total(last, withdrawn),
        "effective": np.maximum(effective, total(last, died)),
    }
    return pd.DataFrame(counts), [note for note in notes if note]


def interval_counts(
    table: Table, breaks: ArrayLike | None, gaps: bool = False, covariates: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """One row per interval, with the effective number at risk, and notes on what was left out."""
    notes: list[str] = []
    if "exit" not in table:
        if breaks is not None:
            raise ArgumentError(
                Option("breaks"), " groups individual records; these counts are grouped already."
            )
        counts = _grouped(table, gaps, covariates)
    elif breaks is None:
        raise ArgumentError(
            "A life table from individual records needs the ages that bound its intervals, as ",
            Option("breaks", [0, 90, 180, np.inf]),
            ".",
        )
    else:
        counts, notes = _tallied(table, check_breaks(breaks))
    if len(counts) > MAX_INTERVALS:
        raise DataError(f"{len(counts):,} intervals are too many; use at most {MAX_INTERVALS:,}.")
    if not counts["effective"][counts["end"] < np.inf].sum() > 0:
        raise DataError(
            f"{table.source.name} has nobody at risk in any interval with a finite end, so it "
            "says nothing of survival. Check the counts, and the breaks against the ages."
        )
    return counts, notes
