"""Columns that no fit asked for, but that would change its answer.

Where the table itself shows what such a column is, it is used. Where it shows that the column
matters but not how, we ask. Otherwise the reading without it stands, with a warning that names the
option.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets.meaning import labels, measures, times
from allee.datasets.meaning.labels import Meaning
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import NUMERIC, Column, name_rows
from allee.datasets.words.creatures import CREATURES
from allee.datasets.words.dates import time_in_header
from allee.datasets.words.headers import bare, core, is_share, key, quoted, resemblance, words
from allee.datasets.words.numerals import OUTCOMES, is_missing
from allee.datasets.words.vocabulary import (
    ALSO_CALLED,
    CENSORED,
    CENSUS_EXTRAS,
    ESSENTIAL,
    HOW_MANY,
    OF_AN_INDIVIDUAL,
    SPECIES,
    TALLIES,
    UNITS,
)
from allee.datasets.words.vocabulary import OUTCOMES as OUTCOME_COLUMNS

UNREAD = frozenset(
    f"unused-{name}"
    for name in ("frequency", "lost", "withdrawn", "censoring", "series", "effort", *CENSUS_EXTRAS)
) | {"beyond-the-model", "missing-code"}
"""The codes of the cautions that a column which may change the answer was left unread."""

# Each check returns the positions that it has spoken of, so that none is questioned twice.
Spoken = list[int]


def review_unused(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Use or question each unused column that looks like one which the fit lacks."""
    if (sheet.is_census and not sheet.unused()) or not len(sheet.rows):
        return
    lacking = {column.name: column for column in columns if column.name not in sheet.roles}
    spoken: Spoken = []
    if "frequency" in lacking:
        spoken += _histories(sheet) if "history" in sheet.roles else _frequencies(sheet)
    if {"alive", "deaths"} <= sheet.roles.keys():
        spoken += _censoring(sheet, [name for name in ("withdrawn", "lost") if name in lacking])
    if "died" in sheet.roles:
        _censored_deaths(sheet)
    spoken += _tally(sheet, {column.name: column for column in columns})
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


def _question(sheet: Sheet, position: int, name: str, doubt: str, none: int | None = None) -> None:
    """Warn of a column; or, given the number that says that there is `none`, ask."""
    header, code = sheet.headers[position], f"unused-{name}"
    say = Note(f"{doubt}. If so, say ", Option("columns", {name: header}))
    if none is not None:
        otherwise = Note("; if not, ", Option("columns", {name: none}), ".")
        raise DataError(f"{sheet.name}: column {header!r} ", say, otherwise, code=code)
    sheet.caution(f"Column {header!r} was not read, but ", say, ".", code=code)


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
    first = values[0] if len(values) > 5 else 1
    return bool(np.array_equal(values, first + np.arange(len(values))))


def _describes_one(header: str) -> bool:
    """Whether a header is like "mass" or "nest no", and unlike "no. of nests"."""
    return any(w in OF_AN_INDIVIDUAL for i, w in enumerate(words(header)) if i or w != "no")


def _listed_once(sheet: Sheet, used: Sequence[int], tally: int) -> bool:
    """Whether no two rows are alike in `used`, within the years or sites that share those."""
    rows, own = len(sheet.rows), list(zip(*map(sheet.codes, used), strict=True))
    groups = [j for j in sheet.unused() if j != tally and 2 * len(sheet.names(j)) <= rows][:10]
    for by in ([], *([j] for j in groups), groups):
        full = len(set(own)) * len(set(zip(*map(sheet.codes, by), strict=True))) <= 1.5 * rows
        if full and len(set(zip(own, *map(sheet.codes, by), strict=True))) == rows:
            return True
    return False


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
    counts = [j for j in sheet.unused() if sheet.holds_counts(j) or is_share(sheet.headers[j])]
    counts = [j for j in counts if not _numbers_the_rows(sheet, j) and np.any(sheet.glance(j) != 1)]
    named = [j for j in counts if core(sheet.headers[j]) in TALLIES[name] | {""}]
    if tallied and len(named) == 1:
        tally = sheet.glance(named[0])
        # Codes for species are all different, and the rarest has no reason to come first.
        codes = np.unique(tally).size == tally.size and tally[values.argmin()] < tally.max()
        if not (codes and name == "abundance"):
            _adopt(sheet, named[0], "frequency", f"each {name} is listed once, in order", 1)
            return []
    listed = [j for j in counts if _listed_once(sheet, [sheet.roles[name]], j)]
    in_runs = values.size >= 4 and (tallied or np.mean(np.diff(values) == 1) > 0.6)
    suspects = named or [j for j in listed if in_runs and not _describes_one(sheet.headers[j])]
    suspects = [j for j in suspects if resemblance(sheet.headers[j], "frequency") < 2]
    if not once_each and values.size > 10:  # Too many for one row a value: these are identifiers.
        suspects = [j for j in suspects if np.unique(sheet.glance(j)).size < values.size]
    for j in suspects[:1]:
        sure = j in listed and (name == "size" or (in_runs and values.size > 4))
        doubt = f"may say how often each {name} was seen"
        _question(sheet, j, "frequency", doubt, 1 if sure else None)
    return suspects


def _histories(sheet: Sheet) -> Spoken:
    """Capture histories, with a word for each occasion, listed once each beside how often."""
    numeric = [j for j in sheet.unused() if sheet.holds_numbers(j)]
    history, spoken = sheet.roles["history"], []
    for j in numeric:
        header, values = sheet.headers[j], np.nan_to_num(sheet.glance(j))
        named = core(header) in ("", "birds", "marked")
        if _describes_one(header) or np.any(values % 1) or values.max() < 2:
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
            _question(sheet, j, "frequency", "may say how many animals have each history", 1)
    return spoken


def _tally(sheet: Sheet, columns: Mapping[str, Column]) -> Spoken:
    """Rows that would each be one individual, but list every outcome once, beside how often."""
    outcome = next((name for name in ("fate", *OUTCOME_COLUMNS) if name in sheet.roles), "")
    total = OUTCOME_COLUMNS[outcome].total if outcome in OUTCOME_COLUMNS else "individuals"
    given = sheet.roles.get(total)
    if not outcome or given in sheet.made or (total and total not in columns):
        return []
    design = [j for name, j in sheet.roles.items() if name not in (outcome, "young", total)]
    happened = sheet.glance(used := sheet.roles[outcome])
    rows = pd.DataFrame({j: sheet.codes(j) for j in (*design, used)})
    crossed = rows.drop_duplicates().duplicated(design, keep=False).mean() if design else 0
    counts = [j for j in (sheet.unused() if given is None else [given]) if sheet.holds_counts(j)]
    if outcome != "fate" and np.any(happened > 1):
        for j in counts if total and given is None and np.any(happened > 2) else ():
            if np.all(sheet.glance(j) >= happened) and not _describes_one(sheet.headers[j]):
                _question(sheet, j, total, f"may hold the number of {total}", 1)
        return []
    # Beside a yes and a no for each treatment, the sample size is that of each answer.
    in_words = not sheet.holds_numbers(used)
    paired = crossed == 1 and len(rows) >= 6 and total and columns[total].header is None
    doubtful = given is None or (outcome != "fate" and (in_words or paired))
    for j in counts if doubtful and len(rows) >= (3 if crossed else 4) else ():
        header, stem = sheet.headers[j], core(sheet.headers[j])
        named = j == given or not stem or stem in HOW_MANY or stem[:-1] in CREATURES
        distinct = not crossed and 10 < len(rows) == len(sheet.names(j))  # as identifiers are
        if np.nanmax(sheet.glance(j)) < 2 or distinct or _numbers_the_rows(sheet, j):
            continue
        if not named and (len(rows) < 4 or crossed < 0.5 or _describes_one(header)):
            continue
        if not (j == given and in_words) and not _listed_once(sheet, list(rows), j):
            continue
        if total and outcome != "fate" and not (crossed or in_words):
            _question(sheet, j, total, f"may hold the number of {total}", 1)
        if total == "individuals" and named:
            _adopt(sheet, j, total, "each stage and fate is listed once", 1)
            return [j]
        option = Option("tally", header, "read")
        raise DataError(
            f"{sheet.name} lists each outcome once, so column {header!r} may say how many each row "
            "stands for. If so, use ",
            Option("columns", {total: header}) if total == "individuals" else option,
            " alone; if each row is one, remove that column.",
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
            none = 0 if balances and np.count_nonzero(unexplained[within]) > 1 else None
            _question(sheet, j, names[0], "may count those who left without dying", none)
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
    counted = {*words(sheet.headers[sheet.roles["count"]]), "birds", "fish", "plants"}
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


def review_mixtures(sheet: Sheet, summed: bool) -> None:
    """Object to rows that a column shows to be in different units, or of different species."""
    for j in sheet.unused():
        said = set(words(header := sheet.headers[j]))
        species = said & SPECIES and said <= SPECIES | {"name"} and not sheet.holds_numbers(j)
        if not (species or said & {"unit", "units", "type"}) or len(names := sheet.names(j)) < 2:
            continue
        held = f"column {header!r} holds {quoted(names, 4)}"
        advice = Note(" For one alone, take ", Option("where", {header: names[0]}), ".")
        units = np.array([UNITS.get(key(name).removesuffix("s"), "") for name in (*names, "")])
        groups = sheet.groups(None if summed else sheet.roles.get("series"))
        if any(len(set(units[sheet.codes(j)[rows]]) - {""}) > 1 for rows in groups):
            raise DataError(f"{sheet.name}, {held}. Convert all rows to one unit.", advice)
        if species and "abundance" in sheet.roles and len(names) < 0.75 * len(sheet.rows):
            raise DataError(f"{sheet.name}, {held}, with repeats. Add up the rows of each.")
        if species and not sheet.roles.keys() & {"time", "abundance", "founders"}:
            sheet.caution(f"Species were pooled: {held}.", advice, code="species")


def _one_after_another(sheet: Sheet) -> None:
    """A column that may split a census whose times never repeat, as when a survey moved."""
    when = times.glance_at_times(sheet, sheet.roles["time"])
    if times.repeats(when, sheet.groups(None)):
        return
    for j in sorted(sheet.unused(), key=lambda j: labels.of_header(sheet.headers[j])):
        named = labels.of_header(sheet.headers[j]) in (Meaning.SITES, Meaning.REPLICATES)
        text = not sheet.holds_numbers(j) and key(sheet.headers[j]) not in ("notes", "comments")
        groups = sheet.groups(j) if named or text else []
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


def _synonymy(sheet: Sheet, position: int, name: str) -> int:
    """As `resemblance`, for another word for `name`: 2 only where totals would be misdivided."""
    if bare(sheet.headers[position]) not in ALSO_CALLED.get(name, ()):
        return 0
    if name == "exposure":
        return int(len(sheet.names(position)) > 1)
    if np.array_equal(sheet.glance(position), sheet.glance(sheet.roles["density"])):
        return 0  # The density is what stands in for the parents.
    return 2 if "offspring" in sheet.roles else 1


def _near_misses(sheet: Sheet, column: Column, spoken: Spoken) -> None:
    """Object to a header that nearly names an optional column, whose absence has a meaning."""
    for j in sheet.unused():
        header = sheet.headers[j]
        likeness = _synonymy(sheet, j, column.name) or resemblance(header, column.name)
        if j in spoken or not likeness:
            continue
        if column.kind in NUMERIC:
            singular = key(header) + "s" == column.name and len(sheet.rows) > 4
            filled = [label for label in sheet.labels(j) if label]
            numbered = set(filled) == set(map(str, range(1, len(filled) + 1)))
            serial = likeness == 1 and len(filled) > 5 and _numbers_the_rows(sheet, j)
            if (singular and numbered) or serial or not sheet.holds_numbers(j):
                continue  # It identifies the rows.
            weighed = {"g", "kg", "mg", "mass"} & set(words(header))
            if weighed or (is_share(header) and column.name not in ESSENTIAL):
                continue
        say, none = (Option("columns", {column.name: each}) for each in (header, 1))
        otherwise = none if column.name in ("weights", "exposure") else "rename or remove it"
        remedy = Note("If it is, say ", say, "; if not, ", otherwise, ".")
        if likeness == 2 and column.name in ESSENTIAL:
            raise DataError(f"{sheet.name}: is column {header!r} meant as {column.name}? ", remedy)
        sheet.caution(f"Column {header!r} was not read as {column.name}. ", remedy)
