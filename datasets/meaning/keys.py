"""The key of a census's rows: the labels that make each time unique, and what follows from them.

Sites are series of their own, parts add up, visits repeat, and species are never pooled.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.errors import DataError
from allee.common.notes import Blank, Note, Option
from allee.common.wording import first_few
from allee.datasets.meaning import labels, times, wholes
from allee.datasets.meaning.labels import Meaning
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import name_rows
from allee.datasets.words.headers import quoted

KEYS = ("series", "parts", "visits")
_ROLE = {
    Meaning.SPECIES: "series",
    Meaning.SITES: "series",
    Meaning.REPLICATES: "series",
    Meaning.PARTS: "parts",
    Meaning.VISITS: "visits",
}
_DONE = {
    "series": "as populations of their own",
    "parts": "as parts of one population, and added up",
    "visits": "as repeated counts of one population",
}
_UNLIKE = 0.2  # a difference in log count that repeated visits would not keep up


class Purpose(NamedTuple):
    """What a call does with a census, which decides what its table may leave open.

    Attributes
    ----------
    series
        Whether several series are "summed", have "shared" parameters, or are each taken "apart".
    repeats
        Whether it models repeated counts. Otherwise it is given their mean.
    """

    series: Literal["summed", "shared", "apart"] = "shared"
    repeats: bool = False


class _Rows:
    """The times of a census, and the columns that may tell rows of one time apart."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.when = sheet, times.glance_at_times(sheet, sheet.roles["time"])
        self.given = [sheet.roles[name] for name in KEYS if name in sheet.roles]

    def repeated(self, positions: Sequence[int]) -> int:
        """How many rows have the time and these labels of an earlier one."""
        key = pd.DataFrame({j: self.sheet.codes(j) for j in positions}, range(len(self.when)))
        return int(key.assign(time=self.when)[np.isfinite(self.when)].duplicated().sum())

    def meaning(self, position: int) -> Meaning:
        return labels.meaning(self.sheet.headers[position], self.sheet.names(position))

    def _may_label(self, position: int) -> bool:
        sheet, groups = self.sheet, len(self.sheet.names(position))
        if self.meaning(position) != Meaning.UNKNOWN:
            return groups > 1
        whole = not sheet.holds_numbers(position) or sheet.holds_counts(position)
        return whole and 2 <= groups <= len(self.when) / 2

    def key(self) -> list[int]:
        """The fewest unused columns that leave the fewest times repeated."""
        chosen: list[int] = []
        left = self.repeated(self.given)
        unused = self.sheet.unused() if left else []
        free = sorted(filter(self._may_label, unused), key=self.meaning)
        for j in free:
            fewer = self.repeated([*self.given, *chosen, j])
            # A remark may tell a few repeats apart by chance; it takes more to make a key.
            plain = self.meaning(j) != Meaning.UNKNOWN or (not fewer and 4 * left >= len(self.when))
            if fewer < left and plain:
                chosen, left = [*chosen, j], fewer
        # Two levels of series may both go by names that we do not know.
        each = {j: self.repeated([*self.given, *chosen, j]) for j in free[:12]}
        for pair in combinations((j for j in each if 4 * each[j] >= len(self.when)), 2):
            if left and not self.repeated([*self.given, *chosen, *pair]):
                chosen, left = [*chosen, *pair], 0
        for j in list(chosen):
            if self.repeated([*self.given, *(k for k in chosen if k != j)]) == left:
                chosen.remove(j)
        return chosen

    def differ(self, position: int, others: Sequence[int]) -> bool:
        """Whether a column's groups plainly differ in level or trend, as visits would not."""
        sheet = self.sheet
        logs = pd.Series(np.log(np.maximum(sheet.glance(sheet.roles["count"]), 0.5)))
        alike = logs.groupby([self.when, *map(sheet.codes, others)])
        apart = (logs - alike.transform("mean"))[alike.transform("count") > 1]
        late = self.when[apart.index] > np.median(self.when[apart.index])
        groups = apart.groupby([sheet.codes(position)[apart.index], late]).agg(["mean", "sem"])
        return bool(np.any(groups["mean"].abs() > np.maximum(_UNLIKE / 2, 4 * groups["sem"])))


def drop_pasted(sheet: Sheet) -> None:
    """Leave out each row that repeats another in every cell, where nothing else is repeated.

    In a census the key is the time with its labels. Elsewhere it takes a column of identifiers to
    show that like rows are not just like results.
    """
    own = [j for j in range(len(sheet.headers)) if j not in sheet.made or sheet.made[j].text]
    cells = pd.DataFrame({j: pd.Series(sheet.columns[j]).astype(str) for j in own})
    if sheet.is_census and not cells.duplicated().any():  # It may have been entered anew.
        plain = [j for j in sheet.unused() if sheet.identifies(j) or not sheet.holds_numbers(j)]
        plain = [j for j in plain if labels.of_header(sheet.headers[j]) == Meaning.UNKNOWN]
        if 5 * cells.drop(columns=plain).duplicated().sum() < len(cells):
            cells = cells.drop(columns=plain)
    if sheet.reading.get("tallied") or not (twice := cells.duplicated().to_numpy()).any():
        return
    if sheet.is_census:
        rest = cells[~twice].drop(columns=sheet.roles["count"])
        keys = [j for j in rest if j == sheet.roles["time"] or not sheet.holds_numbers(j)]
        keys += [j for j in rest if labels.of_header(sheet.headers[j]) != Meaning.UNKNOWN]
        keys += [sheet.roles[name] for name in KEYS if sheet.roles.get(name) in rest]
        unique = not rest.duplicated(list(set(keys))).any()
    else:
        named = [j for j in sheet.unused() if sheet.identifies(j)]
        unique = len(cells) > 4 * twice.sum() and any(cells[j][~twice].is_unique for j in named)
    if unique:
        where = name_rows(list(sheet.rows[twice]))
        sheet.caution(f"Left out for repeating an earlier row: {where}.", code="pasted")
        sheet.drop_rows(np.flatnonzero(twice).tolist())


def _ask(sheet: Sheet, position: int, series: list[str]) -> DataError:
    header = sheet.headers[position]
    return DataError(
        f"{sheet.name}: a time occurs twice, though not within any one {header!r}. If those are "
        "different populations, say ",
        Option("columns", {"series": [*series, header] if series else header}),
        "; if parts of one, such as sexes, ",
        Option("columns", {"parts": header}),
        "; if repeated counts of one, ",
        Option("columns", {"visits": header}),
        ".",
        code="unknown-key",
    )


def _refuse_species(rows: _Rows, purpose: Purpose, series: list[int], stated: bool) -> None:
    """Several species are never summed, and share parameters only if the user says so."""
    sheet = rows.sheet
    for j in range(len(sheet.headers)):
        free = j not in sheet.made and (j in sheet.unused() or j in sheet.origins(series))
        by_header = labels.of_header(sheet.headers[j]) == Meaning.SPECIES
        by_cells = j in sheet.origins(series) and not stated and rows.meaning(j) == Meaning.SPECIES
        if not free or not (by_header or by_cells):
            continue
        header, names = sheet.headers[j], sheet.names(j)
        if len({name.casefold() for name in names}) < 2 or purpose.series == "apart":
            continue
        if purpose.series == "shared" and stated and j in sheet.origins(series):
            sheet.caution(f"The species in {header!r} share one set of parameters.", code="species")
            continue
        both = [sheet.headers[k] for k in dict.fromkeys([j, *sheet.origins(series)])]
        together = Note(
            "; to let them share parameters, ",
            Option("columns", {"series": both if len(both) > 1 else header}),
        )
        raise DataError(
            f"{sheet.name}, column {header!r} holds several species ({first_few(names, 4)}), which "
            "are never pooled. Take one at a time, as with ",
            Option("where", {header: names[0]}),
            together if purpose.series == "shared" else "",
            ".",
            code="several-species",
        )


def find_key(sheet: Sheet, purpose: Purpose, stated: bool) -> None:
    """Give a role to each column that tells apart the rows of one time, or ask what it is.

    `stated` is whether the user named the series.
    """
    rows = _Rows(sheet)
    key = rows.key()
    roles = {name: [sheet.roles[name]] if name in sheet.roles else [] for name in KEYS}
    unknown = []
    for j in key:
        meaning, others = rows.meaning(j), [k for k in (*rows.given, *key) if k != j]
        unclear = meaning == Meaning.UNKNOWN or (
            meaning == Meaning.REPLICATES and purpose != Purpose()
        )
        if not unclear:
            roles[_ROLE[meaning]].append(j)
        elif purpose.repeats and not rows.differ(j, others):
            sheet.caution(
                f"Column {sheet.headers[j]!r} was not read, but may tell populations apart, whose "
                "counts were taken as repeats of one. If so, say ",
                Option("columns", {"series": sheet.headers[j]}),
                ".",
                code="unused-series",
            )
        elif purpose.series == "apart" and not roles["series"]:
            roles["series"].append(j)
        else:
            unknown.append(j)
    _refuse_species(rows, purpose, roles["series"], stated)
    if unknown:
        raise _ask(sheet, unknown[0], [sheet.headers[j] for j in sheet.origins(roles["series"])])
    # Where each series is taken apart, a region is a population too, and is added to nothing.
    added = purpose.series != "apart" or bool(roles["parts"])
    wholes.drop_wholes(
        sheet, rows.when, [*roles["series"], *roles["parts"]], roles["visits"], added
    )
    for name, positions in roles.items():
        if adopted := [sheet.headers[j] for j in positions if j in key]:
            sheet.join(name, positions)
            said = Note(f"The groups of {quoted(adopted)} were read {_DONE[name]}.")
            whole = [sheet.headers[j] for j in sheet.origins([sheet.roles[name]])]
            option = Option("columns", {name: whole if len(whole) > 1 else whole[0]})
            if name == "visits":
                sheet.notes.append(said)
            else:
                sheet.caution(said, " To confirm that, say ", option, ".", code=f"adopted-{name}")


def _add_parts(sheet: Sheet, frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for the parts of each count. A time that lacks a usual part has no count."""
    by = [name for name in keys if name != "parts"]
    if (twice := frame.duplicated(keys)).any():
        raise DataError(
            f"{sheet.name}, row {frame.index[twice][0]}: {frame['parts'][twice].iloc[0]!r} occurs "
            "twice at one time. Correct it or, if these are repeated counts, name their column "
            "with ",
            Option("columns", {"visits": Blank('"your header"')}),
            ".",
        )
    count = frame.groupby(by, sort=False).ngroup()
    series = frame["series"] if "series" in frame else pd.Series("", frame.index)
    counts_of_series = count.groupby(series).transform("nunique")
    usual = 2 * count.groupby([series, frame["parts"]]).transform("size") > counts_of_series
    needed = frame["parts"].where(usual).groupby(series).transform("nunique")
    if (short := usual.groupby(count).transform("sum") < needed).any():
        where = name_rows(list(frame.index[short]))
        sheet.caution(f"Left out, since a part of that count is missing: {where}. Write none as 0.")
    return _merged(frame[~short].drop(columns="parts"), by, "sum")


def _merged(frame: pd.DataFrame, by: list[str], how: Literal["sum", "mean"]) -> pd.DataFrame:
    """The first row of each group, with the sum or mean of its counts and that one's error."""
    groups, merged = frame.groupby(by, sort=False), frame.copy()
    merged["count"] = groups["count"].transform(how)
    if "se" in frame:
        variance = (frame["se"] ** 2).groupby(groups.ngroup()).transform("sum")
        merged["se"] = np.sqrt(variance) / (
            groups["count"].transform("size") if how == "mean" else 1
        )
    for name in {"released", "removed"} & set(frame):
        merged[name] = groups[name].transform("sum")
    return merged[~frame.duplicated(by)]


def combine(sheet: Sheet, frame: pd.DataFrame, purpose: Purpose) -> pd.DataFrame:
    """The rows once parts are added up and, unless the purpose models them, visits averaged."""
    keys = [name for name in ("time", *KEYS) if name in frame]
    if "parts" in frame:
        frame = _add_parts(sheet, frame, keys)
    if "visits" not in frame:
        return frame
    frame = frame.drop(columns="visits")
    if purpose.repeats:
        return frame
    means = _merged(frame, [name for name in keys if name in frame], "mean")
    if len(means) < len(frame):
        sheet.notes.append("Each time has the mean of its repeated counts.")
    if np.any(frame["count"] % 1):
        return means
    # They are still individuals, and some were there if any visit found one.
    counts: NDArray[np.float64] = means["count"].to_numpy()
    return means.assign(count=np.where(counts > 0, np.maximum(counts.round(), 1), 0))
