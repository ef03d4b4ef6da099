"""Columns that no fit asked for, but that would change its answer.

Where the table itself shows what such a column is, it is used. Where it shows that the column
matters but not how, we ask. Otherwise the reading without it stands, with a warning that names the
option.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets import labels, measures, times
from allee.datasets.dates import time_in_header
from allee.datasets.headers import core, is_share, key, quoted, resemblance, words
from allee.datasets.labels import Meaning
from allee.datasets.numerals import OUTCOMES, is_missing
from allee.datasets.sheet import Sheet
from allee.datasets.table import NUMERIC, Column, name_rows
from allee.datasets.vocabulary import (
    CENSORED,
    CENSUS_EXTRAS,
    COUNTING,
    ESSENTIAL,
    OF_AN_INDIVIDUAL,
    TALLIES,
)
from allee.datasets.vocabulary import OUTCOMES as OUTCOME_COLUMNS

UNREAD = frozenset(
    f"unused-{name}"
    for name in ("frequency", "lost", "withdrawn", "censoring", "series", *CENSUS_EXTRAS)
) | {"beyond-the-model", "missing-code"}
"""The codes of the cautions that a column which may change the answer was left unread."""

# Each check returns the positions that it has spoken of, so that none is questioned twice.
Spoken = list[int]


def review_unused(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Use or question each unused column that looks like one which the fit lacks."""
    if not sheet.unused() or not len(sheet.rows):
        return
    lacking = {column.name: column for column in columns if column.name not in sheet.roles}
    spoken: Spoken = []
    if "frequency" in lacking:
        spoken += _histories(sheet) if "history" in sheet.roles else _frequencies(sheet)
    if {"alive", "deaths"} <= sheet.roles.keys():
        spoken += _censoring(sheet, [name for name in ("withdrawn", "lost") if name in lacking])
    if "died" in sheet.roles:
        _censored_deaths(sheet)
    spoken += _tally(sheet, lacking)
    if sheet.is_census:
        spoken += _census_extras(sheet, set(lacking))
        # The other measures of a wide table, such as se_2015, have been spoken of already.
        if sheet.roles["count"] in sheet.made:
            spoken += [j for j in sheet.unused() if time_in_header(sheet.headers[j])]
    for column in lacking.values():
        if column.name not in sheet.roles:
            _near_misses(sheet, column, spoken)
    if sheet.is_census:
        measures.question_effort(sheet, spoken)
        if "series" in lacking:
            _one_after_another(sheet)


def _question(sheet: Sheet, position: int, name: str, doubt: str) -> None:
    header = sheet.headers[position]
    sheet.caution(
        f"Column {header!r} was not read, but {doubt}. If so, say ",
        Option("columns", {name: header}),
        ".",
        code=f"unused-{name}",
    )


def _adopt(sheet: Sheet, position: int, name: str, reason: str, constant: int) -> None:
    sheet.roles[name] = position
    sheet.caution(
        f"Column {sheet.headers[position]!r} was read as {name}, since {reason}. "
        "If it is not, say ",
        Option("columns", {name: constant}),
        ".",
        code=f"adopted-{name}",
    )


def _numbers_the_rows(sheet: Sheet, position: int) -> bool:
    """Whether a column runs from 1 to the number of rows, and its header is no clear plural."""
    if key(sheet.headers[position]) in TALLIES["size"] | {"count", "counts"}:
        return False
    values = np.sort(sheet.glance(position))
    return bool(np.array_equal(values, np.arange(1, len(values) + 1)))


def _frequencies(sheet: Sheet) -> Spoken:
    """A tally: the values run 1, 2, 3, ... once each, and another column says how often."""
    name = next((name for name in TALLIES if name in sheet.roles), None)
    if name is None:
        return []
    values = sheet.glance(sheet.roles[name])
    values = values[np.isfinite(values)]
    steps = np.diff(np.sort(values))
    once_each = values.size >= 3 and np.all(steps > 0) and np.all(steps[:2] == 1)
    tallied = once_each and (np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))
    counts = [j for j in sheet.unused() if sheet.holds_counts(j)]
    counts = [j for j in counts if not _numbers_the_rows(sheet, j) and np.any(sheet.glance(j) != 1)]
    named = [j for j in counts if core(sheet.headers[j]) in TALLIES[name] | {""}]
    if tallied and len(named) == 1:
        tally = sheet.glance(named[0])
        # Codes for species are all different, and the rarest has no reason to come first.
        codes = np.unique(tally).size == tally.size and tally[values.argmin()] < tally.max()
        if not (codes and name == "abundance"):
            _adopt(sheet, named[0], "frequency", f"each {name} is listed once, in order", 1)
            return []
    suspects = named or [j for j in counts if tallied and values.size >= 5]
    suspects = [j for j in suspects if resemblance(sheet.headers[j], "frequency") < 2]
    if not once_each and values.size > 10:  # Too many for one row a value: these are identifiers.
        suspects = [j for j in suspects if np.unique(sheet.glance(j)).size < values.size]
    for j in suspects[:1]:
        _question(sheet, j, "frequency", f"may say how often each {name} was seen")
    return suspects


def _histories(sheet: Sheet) -> Spoken:
    """Capture histories, with a word for each occasion, listed once each beside how often."""
    numeric = [j for j in sheet.unused() if sheet.holds_numbers(j)]
    history, spoken = sheet.roles["history"], []
    for j in numeric:
        header, values = sheet.headers[j], np.nan_to_num(sheet.glance(j))
        named = core(header) in ("", "birds", "marked")
        measured = (OF_AN_INDIVIDUAL - COUNTING).intersection(words(header))
        if measured or np.any(values % 1) or values.max() < 2:
            continue
        seen = [sum(c not in "0." for c in each.split()) for each in sheet.names(history)]
        if np.array_equal(values, np.take(seen, sheet.codes(history))):
            spoken.append(j)  # It adds up each animal's sightings.
            continue
        others = [k for k in (*sheet.roles.values(), *sheet.unused()) if k not in (j, history)]
        groups = [k for k in others if 2 * len(sheet.names(k)) <= len(values)]
        once = not pd.DataFrame({k: sheet.codes(k) for k in (history, *groups)}).duplicated().any()
        distinct = len(values) > 10 and np.unique(values).size == len(values)
        if _numbers_the_rows(sheet, j) or (distinct and not once):
            spoken.append(j)
        elif named and once and not distinct:
            _adopt(sheet, j, "frequency", "each history is listed once", 1)
            return []
        elif named or (once and len(values) > 3 and not any(map(sheet.identifies, others))):
            raise DataError(
                f"{sheet.name}: column {header!r} may say how many animals have each history. If "
                "so, say ",
                Option("columns", {"frequency": header}),
                "; if each row is one animal, ",
                Option("columns", {"frequency": 1}),
                ".",
                code="unused-frequency",
            )
    return spoken


def _tally(sheet: Sheet, lacking: Collection[str]) -> Spoken:
    """Rows that would each be one individual, but list every outcome once, beside how often."""
    outcome = next((name for name in ("fate", *OUTCOME_COLUMNS) if name in sheet.roles), "")
    total = OUTCOME_COLUMNS[outcome].total if outcome in OUTCOME_COLUMNS else "individuals"
    if not outcome or total in sheet.roles or (total and total not in lacking):
        return []
    design = [j for name, j in sheet.roles.items() if name not in (outcome, "young")]
    rows = pd.DataFrame({j: sheet.codes(j) for j in (*design, sheet.roles[outcome])})
    crossed = design and rows.duplicated(design, keep=False).mean() >= 0.5
    if len(rows) < 3 or not crossed or rows.duplicated().any():
        return []
    for j in sheet.unused():
        header, values = sheet.headers[j], sheet.glance(j)
        named = core(header) in ("", "freq", "frequency")
        if not sheet.holds_counts(j) or np.nanmax(values) < 2 or _numbers_the_rows(sheet, j):
            continue
        if not named and (len(rows) < 4 or OF_AN_INDIVIDUAL & set(words(header))):
            continue
        if total == "individuals" and named:
            _adopt(sheet, j, total, "each stage and fate is listed once", 1)
            return [j]
        option = Option("tally", header, "read")
        raise DataError(
            f"{sheet.name} lists each outcome once, so column {header!r} may say how many each row "
            "stands for. If so, use ",
            Option("columns", {total: header}) if total == "individuals" else option,
            "; if each row is one, remove that column.",
            code="unused-frequency",
        )
    return []


def _censoring(sheet: Sheet, names: list[str]) -> Spoken:
    """A column of a life table that counts those who left it alive."""
    counts = [j for j in sheet.unused() if sheet.holds_counts(j) and np.any(sheet.glance(j) > 0)]
    stated = any(sheet.roles.get(name) in sheet.made for name in ("lost", "withdrawn"))
    if stated or not names or not counts:
        return []
    alive = sheet.glance(sheet.roles["alive"])
    leaving = [sheet.roles[name] for name in ("deaths", "lost", "withdrawn") if name in sheet.roles]
    unexplained = (alive - sum(np.nan_to_num(sheet.glance(j)) for j in leaving))[:-1] - alive[1:]
    within = alive[1:] <= alive[:-1]  # A rise begins another group's table.
    if len(alive) > 1 and len(names) == 1 and not np.any(unexplained[within] > 0):
        return []
    for j in counts:
        if any(resemblance(sheet.headers[j], name) == 2 for name in names):
            continue
        named = core(sheet.headers[j]) in CENSORED
        agrees = np.array_equal(np.nan_to_num(sheet.glance(j))[:-1][within], unexplained[within])
        balances = agrees and np.any(unexplained[within] > 0)
        if named and balances:
            _adopt(sheet, j, names[0], "it accounts for those who left without dying", 0)
            # An empty cell is none, as the sums have shown; its row must not be left out.
            cells = [0 if is_missing(cell) else cell for cell in sheet.columns[j].tolist()]
            sheet.columns[j] = pd.Series(cells).array
            return [j]
        if named or balances:
            _question(sheet, j, names[0], "may count those who left without dying")
            return [j]
    return []


def _censored_deaths(sheet: Sheet) -> None:
    """A column that marks as censored some individuals who are read as having died."""
    died = sheet.glance(sheet.roles["died"]) == 1
    for j in sheet.unused():
        if core(sheet.headers[j]) in CENSORED | {"lost", "withdrawn"}:
            marked = np.array([OUTCOMES.get(str(label).lower()) == 1 for label in sheet.labels(j)])
            marked |= sheet.glance(j) == 1
            # Some programs write 1 under "censor" for a death, and then the two agree throughout.
            if np.any(died & marked) and not np.array_equal(died, marked):
                sheet.caution(
                    f"Column {sheet.headers[j]!r} was not read, and marks "
                    f"{name_rows(list(sheet.rows[died & marked]))}, counted as dead. "
                    "For those last seen alive, died must be 0.",
                    code="unused-censoring",
                )


def _census_extras(sheet: Sheet, lacking: set[str]) -> Spoken:
    """Standard errors, releases and removals."""
    spoken: Spoken = []
    beyond: dict[str, str] = {}  # What each holds that this fit has no place for.
    counted = set(words(sheet.headers[sheet.roles["count"]]))
    if "se" not in sheet.roles:  # which this fit has no place for, or they would have been read
        spoken += measures.find_errors(sheet)
        beyond |= {sheet.headers[j]: CENSUS_EXTRAS["se"][0] for j in spoken}
    for name, (holds, headers) in CENSUS_EXTRAS.items():
        if name == "se" and name in sheet.roles:
            continue
        for j in sheet.unused():
            if core(sheet.headers[j], counted) in headers and np.any(sheet.glance(j) > 0):
                spoken.append(j)
                if name in sheet.roles:
                    sheet.caution(
                        f"Column {sheet.headers[j]!r} was not read, but may hold more {holds}. If "
                        f"so, add it to column {sheet.headers[sheet.roles[name]]!r}.",
                        code=f"unused-{name}",
                    )
                elif name in lacking:
                    _question(sheet, j, name, f"may hold {holds}")
                else:
                    beyond[sheet.headers[j]] = holds
    if beyond:
        sheet.caution(
            f"{quoted(list(beyond))} may hold {' or '.join(dict.fromkeys(beyond.values()))}, "
            "which this fit does not allow for. For one that does, use ",
            Option("model", "exponential", "fit_census"),
            ".",
            code="beyond-the-model",
        )
    return spoken


def _one_after_another(sheet: Sheet) -> None:
    """A column that may split a census whose times never repeat, as when a survey moved."""
    when = times.glance_at_times(sheet, sheet.roles["time"])
    if times.repeats(when, sheet.groups(None)):
        return
    for j in sorted(sheet.unused(), key=lambda j: labels.of_header(sheet.headers[j])):
        named = labels.of_header(sheet.headers[j]) in (Meaning.SITES, Meaning.REPLICATES)
        groups = sheet.groups(j) if named or not sheet.holds_numbers(j) else []
        if 2 <= len(groups) <= len(when) / 2 and (named or _jumps_between(sheet, when, groups)):
            _question(sheet, j, "series", f"may split the counts into {len(groups)} populations")
            return


def _jumps_between(sheet: Sheet, when: times.Times, groups: times.Groups) -> bool:
    """Whether the count at least doubles or halves between groups, far more than within them."""
    counts, group = sheet.glance(sheet.roles["count"]), np.full(len(when), -1)
    for number, rows in enumerate(groups):
        group[rows] = number
    order = np.argsort(when)
    order = order[(counts[order] > 0) & (group[order] >= 0)]
    steps, between = np.abs(np.diff(np.log(counts[order]))), np.diff(group[order]) != 0
    if between.all() or not between.any():
        return False
    return bool(steps[between].max() > max(np.log(2), 3 * steps[~between].max()))


def _near_misses(sheet: Sheet, column: Column, spoken: Spoken) -> None:
    """Object to a header that nearly names an optional column, whose absence has a meaning."""
    for j in sheet.unused():
        header = sheet.headers[j]
        if j in spoken or not (likeness := resemblance(header, column.name)):
            continue
        if column.kind in NUMERIC:
            singular = key(header) + "s" == column.name and len(sheet.rows) > 4
            filled = [label for label in sheet.labels(j) if label]
            numbered = set(filled) == set(map(str, range(1, len(filled) + 1)))
            if (singular and numbered) or not sheet.holds_numbers(j):
                continue  # It identifies the rows.
            if is_share(header) and column.name not in ESSENTIAL:
                continue
        remedy = Note(
            "If it is, say ",
            Option("columns", {column.name: header}),
            "; if not, rename or remove it.",
        )
        if likeness == 2 and column.name in ESSENTIAL:
            raise DataError(f"{sheet.name}: is column {header!r} meant as {column.name}? ", remedy)
        sheet.caution(f"Column {header!r} was not read as {column.name}. ", remedy)
