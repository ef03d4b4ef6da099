"""Numbers beside a census's counts: the effort behind each, its error, and what was taken."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.datasets.meaning import cells, labels, times
from allee.datasets.meaning.outcomes import holds_shares
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import Column
from allee.datasets.words.headers import before_brackets, core, is_share, quoted, words
from allee.datasets.words.numerals import OUTCOMES, CellError
from allee.datasets.words.vocabulary import (
    EFFORT,
    ERROR,
    LOG,
    LOWER,
    OF_THE_POPULATION,
    PERHAPS_EFFORT,
    RELATIVE_ERROR,
    SETTING,
    SHARE,
    UPPER,
    VARIANCE,
)

Array = NDArray[np.float64]
_STEADY = 1.1  # the most by which an effort may vary, as a factor, and be taken as constant
_FOLLOWS = 0.4  # of the squared changes in log count, what is left once divided by an effort
_HELPS = 0.8  # and by a column whose header says that it may be one, which is only warned of
_LEAST_STEPS = 5
_LOOKED = {"visited", "counted", "censused", "monitored"}
_UNVISITED = re.compile(r"(?i)\b(?:not? |un)(?:survey|count|visit|check|data)(?:ed)?\b")
_INTERVAL = re.compile(
    r"(?i)(?<![a-z])(?:ci|cl|cri|confidence)(?![a-z])|\b(?:2\.5|97\.5|[lu]9[05])"
)


def _numeric(sheet: Sheet) -> list[int]:
    return [j for j in sheet.unused() if sheet.holds_numbers(j) or holds_shares(sheet, j)]


def _left_by(sheet: Sheet, values: Array) -> float:
    """The share of the squared changes in log count that is left after dividing by `values`."""
    counts = sheet.glance(sheet.roles["count"])
    when = times.glance_at_times(sheet, sheet.roles["time"])
    series = sheet.codes(sheet.roles["series"]) if "series" in sheet.roles else np.zeros(len(when))
    order = np.lexsort((when, series))
    order = order[(counts[order] > 0) & (values[order] > 0) & np.isfinite(when[order])]
    within = np.diff(series[order]) == 0
    own, other = (np.diff(np.log(each[order]))[within] for each in (counts, values))
    if len(own) < _LEAST_STEPS or not own.any() or 2 * len(order) < len(when):
        return 1.0
    return float(np.sum((own - other) ** 2) / np.sum(own**2))


def _is_multiple(values: Array, counts: Array) -> bool:
    """Whether a column is the count in another unit, to its rounding: a density, say."""
    if not (known := np.isfinite(values) & (counts > 0)).any():
        return False
    digits = next((d for d in range(6) if np.allclose(values[known], values[known].round(d))), 6)
    factor = values[known].sum() / max(counts[known].sum(), 1e-300)
    slack = 0.6 * 10.0**-digits + 0.01 * values[known]
    fine = np.median(values[known]) >= 20 * 10.0**-digits  # or else rounding would hide anything
    return bool(fine and np.all(np.abs(values[known] - factor * counts[known]) <= slack))


def _question_unvisited(sheet: Sheet, spoken: Collection[int]) -> None:
    """Ask of a count of 0 that stands where an effort is 0, or "no"."""
    zero = sheet.glance(sheet.roles["count"]) == 0
    for j in sheet.unused() if zero.any() else ():
        none = np.array([bool(_UNVISITED.search(x or "")) for x in sheet.labels(j)]) & zero
        if j not in spoken and set(words(sheet.headers[j])) & (EFFORT | PERHAPS_EFFORT | _LOOKED):
            none |= sheet.glance(j) == 0
            none |= [OUTCOMES.get(str(x).lower()) == 0 for x in sheet.labels(j)]
        if none.any() and zero[none].all():
            raise DataError(
                f"{sheet.name}, row {sheet.rows[none.argmax()]}: the count is 0, but column "
                f"{sheet.headers[j]!r} says that nobody looked. If so, empty such counts, since 0 "
                "means that none was there. To take them as they are, say ",
                Option("columns", {"survey_effort": 1}),
                ".",
                code="unused-effort",
            )


def question_effort(sheet: Sheet, spoken: Collection[int]) -> None:
    """Ask of a column that is called an effort and varies, or by which the counts rise and fall."""
    if "survey_effort" in sheet.roles:
        return
    _question_unvisited(sheet, spoken)
    series = sheet.groups(sheet.roles.get("series"))
    for j in sheet.unused():
        header, values = sheet.headers[j], sheet.glance(j)
        said, sure = set(words(header)), True
        why = "looks like the effort behind each count, and varies"
        if not sheet.holds_numbers(j):  # as "4 h", "4:30" or "40%"
            leading = (re.match(r"[0-9]{1,9}(?= ?[a-z%:]|$)", x or "") for x in sheet.labels(j))
            values = np.array([float(each[0]) if each else np.nan for each in leading])
            why += ". Write it as plain numbers"
        positive = [values[rows][values[rows] > 0] for rows in series]
        varies = any(each.size and each.max() > _STEADY * each.min() for each in positive)
        if j in spoken or not varies or np.any(values < 0):
            continue
        if not labels.is_effort(header):
            numbering = len(values) > 2 and np.all(np.diff(values) == 1)
            perhaps = said & PERHAPS_EFFORT and not said & SETTING
            alive = (said & OF_THE_POPULATION and not perhaps) or "per" in said or "/" in header
            if numbering or alive or _is_multiple(values, sheet.glance(sheet.roles["count"])):
                continue
            if (left := _left_by(sheet, values)) > (
                _HELPS if perhaps and "observers" not in said else _FOLLOWS
            ):
                continue
            why = "rises and falls with the counts, as the effort behind them would"
            sure = left <= _FOLLOWS
        question = Note(
            f"{header!r} {why}. To divide the counts by it, say ",
            Option("columns", {"survey_effort": header}),
            "; to take them as they are, ",
            Option("columns", {"survey_effort": 1}),
            ".",
        )
        if sure:
            raise DataError(f"{sheet.name}, column ", question, code="unused-effort")
        sheet.caution("Column ", question, code="unused-effort")


def per_effort(sheet: Sheet, frame: pd.DataFrame) -> pd.DataFrame:
    """The counts, and their errors, for a unit of effort."""
    if "survey_effort" not in frame:
        return frame
    effort, frame = frame["survey_effort"], frame.drop(columns="survey_effort")
    if (effort == 1).all():
        return frame
    header = sheet.headers[sheet.roles["survey_effort"]]
    if (none := effort == 0).any():
        raise DataError(
            f"{sheet.name}, row {frame.index[none][0]}, column {header!r}: no effort gives no "
            "count. Empty the cell if nobody looked."
        )
    if any(frame[name].any() for name in ("released", "removed") if name in frame):
        raise DataError(
            f"{sheet.name}: counts for a unit of {header!r} are an index, to which numbers "
            "released or removed cannot be added. Leave those out, as with ",
            Option("columns", {"released": 0, "removed": 0}),
            ".",
        )
    sheet.notes.append(f"The counts were divided by {header!r}.")
    return frame.assign(**{name: frame[name] / effort for name in ("count", "se") if name in frame})


def _values(sheet: Sheet, position: int) -> Array:
    """A column of errors or limits, which may be written as percentages."""
    written = sheet.columns[position].tolist()
    plain = [cell.rstrip().removesuffix("%") if isinstance(cell, str) else cell for cell in written]
    try:
        values = np.array(cells.floats(sheet, sheet.headers[position], plain))
        if (negative := values < 0).any():
            raise CellError(int(negative.argmax()), "is below 0. Correct it, or empty the cell.")
    except CellError as error:
        raise cells.cell_error(sheet, position, error) from None
    return values


def _counts(sheet: Sheet) -> Array:
    mark = len(sheet.notes), len(sheet.cautions)
    counts = cells.parse(sheet, Column("count"), sheet.roles["count"])
    del sheet.notes[mark[0] :], sheet.cautions[mark[1] :]  # said when they are read for the fit
    return counts


def _from_limits(sheet: Sheet, positions: list[int]) -> None:
    """Standard errors from an interval, on the scale on which it is the more even."""
    headers, counts = [sheet.headers[j] for j in positions], _counts(sheet)
    if len(positions) != 2:
        raise DataError(f"For se, name one column, or two of limits; got {quoted(headers)}.")
    lower, upper = sorted((_values(sheet, j) for j in positions), key=np.nansum)
    if (outside := (lower > counts) | (upper < counts)).any():
        raise DataError(
            f"{sheet.name}, row {sheet.rows[outside.argmax()]}: the count is not between "
            f"{quoted(headers)}. Correct it, or empty those cells."
        )
    stated = re.search(r"(?<![\d.])(50|80|85|90|99)(?![\d.])", " ".join(headers))
    level = int(stated[1]) if stated else 95
    width = 2 * special.ndtri(0.5 + level / 200)
    with np.errstate(all="ignore"):
        off_log, off = np.abs(np.sqrt(lower * upper) - counts), np.abs((lower + upper) / 2 - counts)
        by_log = counts * np.sqrt(np.expm1((np.log(upper / lower) / width) ** 2))
    on_log = np.nansum(off_log) < np.nansum(off)
    errors = np.where(on_log & (lower > 0), by_log, (upper - lower) / width)
    sheet.add("se", errors, f"{quoted(headers)} as {level}% limits", positions)


def _from_relative(sheet: Sheet, position: int) -> None:
    """Standard errors from a percentage, a CV or an error in the log count."""
    header, values = sheet.headers[position], _values(sheet, position)
    said = set(words(header))
    if said & LOG:
        spread = np.sqrt(values) if said & VARIANCE else values
        spread = spread * (np.log(10) if "log10" in said else 1)
        share, form = np.sqrt(np.expm1(np.minimum(spread, 10) ** 2)), "an error in the log count"
    elif _in_percent(sheet, position, values):
        share, form = values / 100, "a percentage of the count"
    else:
        share, form = values, "a share of the count"
    sheet.add("se", share * _counts(sheet), f"{header!r} as {form}", [position])


def _in_percent(sheet: Sheet, position: int, values: Array) -> bool:
    """A spreadsheet stores 30% as 0.3, so the values decide unless each has its sign."""
    signed = any(isinstance(cell, str) and "%" in cell for cell in sheet.columns[position].tolist())
    known = values[np.isfinite(values)]
    least = 1 if holds_shares(sheet, position) else 2
    return signed or bool(known.size and np.median(known) >= least)


def _is_relative(sheet: Sheet, position: int) -> bool:
    return holds_shares(sheet, position) or bool(
        set(words(sheet.headers[position])) & (LOG | RELATIVE_ERROR)
    )


def find_errors(sheet: Sheet) -> list[int]:
    """The unused column that is called an error of the count, or the two that bound it."""
    counted = set(words(sheet.headers[sheet.roles["count"]]))
    counts = sheet.glance(sheet.roles["count"])
    numeric = _numeric(sheet)
    for j in numeric:
        header = sheet.headers[j]
        stem = core(before_brackets(header), counted | SHARE | LOG | {"scale", "estimate"})
        if stem in ERROR | RELATIVE_ERROR | VARIANCE and (
            is_share(header) or np.any(sheet.glance(j) > 0)
        ):
            return [j]
    said = {j: {w.strip("0123456789") for w in words(sheet.headers[j])} for j in numeric}
    numeric, limits = [j for j in numeric if not said[j] & SETTING], []
    for vocabulary, beyond in ((LOWER, np.greater), (UPPER, np.less)):
        # The end of an interval, as "2.5%" or "CI min", shows its side by its values.
        named = [j for j in numeric if vocabulary & said[j] or _INTERVAL.search(sheet.headers[j])]
        limits += [j for j in named if not np.any(beyond(sheet.glance(j), counts))][:1]
    return limits if len(set(limits)) == 2 else []


def settle_errors(sheet: Sheet, stated: bool) -> None:
    """Make the column ``se`` hold standard errors, from whatever form the table has them in."""
    if "cv" in sheet.roles:
        if stated:
            raise DataError("Name a column as se or as cv, and not both.")
        _from_relative(sheet, sheet.roles.pop("cv"))
        return
    position = sheet.roles.get("se")
    if position in sheet.made:
        if limits := sheet.made[position].positions:
            _from_limits(sheet, list(limits))
        return
    found = find_errors(sheet) if position is None else [position]
    for header in () if found else (sheet.headers[j] for j in sheet.unused()):
        if core(header, SHARE) in ("95ci", "ci95", "95cl", "95confidenceinterval"):
            problem = f"{sheet.name}: split column {header!r} into lower and upper limits; or say "
            raise DataError(problem, Option("columns", {"se": 0}), " to do without.")
    if len(found) == 2:
        _from_limits(sheet, found)
    elif found and _is_relative(sheet, found[0]):
        _from_relative(sheet, found[0])
    elif found and not stated and VARIANCE & set(words(header := sheet.headers[found[0]])):
        sheet.add("se", np.sqrt(_values(sheet, found[0])), f"{header!r} as a variance", found)
    elif found:
        sheet.roles["se"] = found[0]
        if not stated:
            _question_scale(sheet, found[0])
    if found and position is None:
        sheet.caution(
            f"The counts' errors were read from {quoted([sheet.headers[j] for j in found])}. To "
            "leave them out, say ",
            Option("columns", {"se": 0}),
            ".",
            code="adopted-se",
        )


def _question_scale(sheet: Sheet, position: int) -> None:
    """Ask of errors that are fractions of one individual, among counts in the hundreds."""
    errors, counts = sheet.glance(position), sheet.glance(sheet.roles["count"])
    known, header = (errors > 0) & (counts > 0), sheet.headers[position]
    if known.any() and errors[known].max() < 1 and np.median(errors[known] / counts[known]) < 0.005:
        raise DataError(
            f"{sheet.name}, column {header!r} is under 1 throughout, beside counts of about "
            f"{np.median(counts[known]):.0f}. If it is a CV or on the log scale, say ",
            Option("columns", {"cv": header}),
            "; if it is in the unit of the counts, ",
            Option("columns", {"se": header}),
            ".",
            code="error-scale",
        )


def refuse_catches(sheet: Sheet, frame: pd.DataFrame) -> None:
    """Where all that was counted was taken and yet more were found, the counts are catches."""
    if "removed" not in frame or ("released" in frame and frame["released"].any()):
        return
    for _, rows in frame.groupby("series") if "series" in frame else [("", frame)]:
        counts, removed = (
            rows.sort_values("time")[name].to_numpy() for name in ("count", "removed")
        )
        if len(counts) < 3 or not np.all((removed >= counts)[:-1] & (counts[:-1] > 0)):
            continue
        raise DataError(
            f"{sheet.name}: all that were counted were removed each time, and yet more were found. "
            "So these are catches, not the sizes of a population. ",
            _removal_estimate(counts),
            "To fit them as an index, say ",
            Option("columns", {"removed": 0}),
            ".",
            code="catches",
        )


def _removal_estimate(catches: Array) -> Note:
    """The likeliest first size, with one chance of capture and no births (Zippin 1958)."""
    total = catches.sum()
    sizes = total + np.arange(0, 20 * total, max(total // 1000, 1))
    exposed = len(catches) * sizes - np.cumsum(catches)[:-1].sum()
    chance = total / exposed
    fit = special.gammaln(sizes + 1) - special.gammaln(sizes - total + 1)
    best = int(np.argmax(fit + total * np.log(chance) + special.xlog1py(exposed - total, -chance)))
    if best == len(sizes) - 1:
        return Note("")
    return Note(
        f"With equal effort and no births, they suggest about {sizes[best]:,.0f} at first, of "
        f"which {sizes[best] - total:,.0f} are left (Zippin 1958). "
    )
