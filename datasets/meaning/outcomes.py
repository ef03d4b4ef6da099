"""Outcomes given some other way than as a count and its total.

A table may hold the outcome as words, as a percentage, or by its opposite; and it may count both
outcomes and leave out their total.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allee.common.errors import DataError
from allee.common.notes import Blank, Option
from allee.datasets.meaning import cells
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.table import Column, name_rows
from allee.datasets.words.headers import core, is_share, key, words
from allee.datasets.words.numerals import MISSING_NUMBER, CellError, is_missing
from allee.datasets.words.vocabulary import (
    EITHER_TOTAL_OR_OTHER,
    FATE,
    OUTCOMES,
    PERCENT,
    SAMPLE_SIZE,
    SHARE,
)


def _subject(header: str, name: str) -> str:
    """What a header counts: "mated" for "% of females mated"."""
    return core(header, SHARE | {OUTCOMES[name].total})


def stand_in(sheet: Sheet, column: Column) -> int | None:
    """The one unused column that gives an outcome which no header names outright."""
    if column.name not in OUTCOMES or column.header is not None or column.kind != "count":
        return None
    outcome, free = OUTCOMES[column.name], sheet.unused()
    subjects = {j: _subject(sheet.headers[j], column.name) for j in free}
    same = [j for j in free if subjects[j] in outcome.yes]
    counts = [j for j in same if not is_share(sheet.headers[j])]
    if found := counts or same:
        return found[0] if len(found) == 1 else None
    in_words = []
    for j in free:
        if sheet.columns[j].dtype.kind not in "iufb":
            said = {key(label) for label in set(sheet.labels(j)) if label}
            if said & outcome.yes and said & outcome.no:
                in_words.append(j)
    opposite = []
    if column.required:  # Of extinct and established, each is found under its own words.
        opposite = [j for j in free if subjects[j] in outcome.no - EITHER_TOTAL_OR_OTHER]
        opposite = [j for j in opposite if not is_share(sheet.headers[j])]
    found = in_words or opposite
    return found[0] if len(found) == 1 else None


def assign_stand_ins(sheet: Sheet, columns: Sequence[Column]) -> None:
    """If no outcome was found by its header, look for a column that stands in for one."""
    for column in columns:
        if not sheet.roles.keys() & OUTCOMES.keys() and (j := stand_in(sheet, column)) is not None:
            sheet.roles[column.name] = j
            outcome, header = OUTCOMES[column.name], sheet.headers[j]
            expected = outcome.yes | outcome.no
            if _subject(header, column.name) not in expected and FATE.isdisjoint(words(header)):
                sheet.caution(
                    f"Column {header!r} was taken for the outcome, from its words. To confirm "
                    "that, say ",
                    Option("columns", {column.name: header}),
                    ".",
                    code="adopted-outcome",
                )


def holds_shares(sheet: Sheet, position: int) -> bool:
    """Whether a column's header, unit or every cell says that it holds shares."""
    header, array = sheet.headers[position], sheet.columns[position]
    if is_share(f"{header} {sheet.units.get(header, '')}"):
        return True
    if array.dtype.kind in "iufb":
        return False
    filled = [cell for cell in array if not is_missing(cell, MISSING_NUMBER)]
    return bool(filled) and all(str(cell).rstrip().endswith("%") for cell in filled)


def count_outcomes(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Turn the outcome into a count, and make its total from the other outcome if need be."""
    wanted = {column.name: column for column in columns}
    given = [name for name in OUTCOMES if name in sheet.roles and wanted[name].kind == "count"]
    for name in given:
        position, outcome = sheet.roles[name], OUTCOMES[name]
        if position in sheet.made:
            continue
        takes_total = outcome.total in wanted
        if takes_total and holds_shares(sheet, position):
            _from_shares(sheet, name)
        elif wanted[name].header is None and _subject(sheet.headers[position], name) in outcome.no:
            _from_opposite(sheet, name)
        elif takes_total and len(given) == 1:
            _with_other_outcome(sheet, name)


def _counts(sheet: Sheet, position: int) -> NDArray[np.float64]:
    """A column that is needed to work out another, checked as counts."""
    values = cells.parse(sheet, Column(sheet.headers[position], "count"), position)
    whole = np.isnan(values) | (np.isfinite(values) & (values >= 0) & (values == values.round()))
    if not whole.all():
        error = CellError(int(whole.argmin()), "is not a count. Use whole numbers from 0.")
        raise cells.cell_error(sheet, position, error)
    return values


def _total(sheet: Sheet, name: str, holds: str) -> NDArray[np.float64]:
    """The sample size, which here may go by a name such as n."""
    total = OUTCOMES[name].total
    if total not in sheet.roles:
        sizes = [j for j in sheet.unused() if key(sheet.headers[j]) in SAMPLE_SIZE]
        sizes = sizes or [j for j in sheet.unused() if core(sheet.headers[j]) == total]
        if len(sizes) != 1:
            raise DataError(
                f"{sheet.name}, column {sheet.headers[sheet.roles[name]]!r} holds {holds}, so "
                "the sample size is needed. Name its column, or give one number for all, with ",
                Option("columns", {total: Blank('"your header"')}),
                ".",
            )
        sheet.roles[total] = sizes[0]
    return _counts(sheet, sheet.roles[total])


def _from_opposite(sheet: Sheet, name: str) -> None:
    position = sheet.roles[name]
    header, other = sheet.headers[position], _counts(sheet, position)
    total: Any = 1.0
    if OUTCOMES[name].total and (OUTCOMES[name].total in sheet.roles or np.any(other > 1)):
        total = _total(sheet, name, f"those not {name}")
    if np.any(other > total):
        error = CellError(int(np.argmax(other > total)), "is more than the row's total.")
        raise cells.cell_error(sheet, position, error)
    sheet.add(name, total - other, f"those not in {header!r}", [position])


def _from_shares(sheet: Sheet, name: str) -> None:
    """Counts from percentages or proportions, each of which must round from a whole count."""
    position = sheet.roles[name]
    header, written = sheet.headers[position], sheet.columns[position].tolist()
    totals = _total(sheet, name, "percentages or proportions")
    plain = [cell.rstrip().removesuffix("%") if isinstance(cell, str) else cell for cell in written]
    try:
        shares = np.array(cells.floats(sheet, header, plain))
    except CellError as error:
        raise cells.cell_error(sheet, position, error) from None
    if plain != written and any(isinstance(c, str) and "%" in c for c in written):
        scales = [100.0]
    elif PERCENT.isdisjoint(words(f"{header} {sheet.units.get(header, '')}")):
        scales = [1.0, 100.0]
    else:
        scales = [100.0, 1.0]  # A spreadsheet stores 20% as 0.2.
    digits = max((len(f"{x:.6f}".rstrip("0").partition(".")[2]) for x in shares), default=0)
    slack = 0.51 * 10.0**-digits
    shares = np.clip(shares, -1e9, 1e9)
    misfits = []
    for scale in scales:
        counts = np.round(shares / scale * totals)
        missed = np.abs(counts * scale - shares * totals) > slack * totals
        misfits.append(missed | (shares < 0) | (shares > scale))
        if not misfits[-1].any():
            break
    else:
        row = int(min(misfits, key=np.sum).argmax())
        raise DataError(
            f"{sheet.name}, column {header!r} holds percentages or proportions, but in row "
            f"{sheet.rows[row]} no whole number out of {totals[row]:g} gives {shares[row]:g}. "
            "Check the sample size, or give the counts."
        )
    if digits < 6 and np.any(rough := totals * 10.0**-digits > scale):
        sheet.caution(
            f"Column {header!r} is rounded too far to give the exact count in "
            f"{name_rows(list(sheet.rows[rough]))}; the nearest was used."
        )
    sheet.add(name, counts, f"{header!r} as a share of {OUTCOMES[name].total}", [position])


def _names_other_outcome(header: str, own: str, name: str) -> bool:
    """Whether a header is the opposite of the outcome's `own`, as "not filled" is of "filled"."""
    if is_share(header):
        return False
    mine = core(own)
    if mine and core(header) in (f"not{mine}", f"non{mine}", f"un{mine}"):
        return True
    return core(header, set(words(own)) - OUTCOMES[name].yes) in OUTCOMES[name].no


def _describes_individuals(these: NDArray[np.float64], those: NDArray[np.float64]) -> bool:
    """Whether rows could be single cases, about which the other column says something else.

    It may be another yes or no; or, like the survivors of a release or the year that it failed,
    be filled for just one outcome.
    """
    if np.any(these > 1):
        return False
    return not np.any(those > 1) or np.array_equal(those > 0, these == 0)


def _with_other_outcome(sheet: Sheet, name: str) -> None:
    """Use a column that counts the other outcome: to make the total, or else to check it."""
    position, total = sheet.roles[name], OUTCOMES[name].total
    own = sheet.headers[position]
    others = [j for j in sheet.unused() if _names_other_outcome(sheet.headers[j], own, name)]
    others = [j for j in others if sheet.holds_numbers(j)]
    if len(others) != 1 or not sheet.holds_numbers(position):
        return
    header = sheet.headers[others[0]]
    these, those = sheet.glance(position), sheet.glance(others[0])
    may_be_total = core(header) in EITHER_TOTAL_OR_OTHER and not np.any(those < these)
    if total in sheet.roles:
        short = these + those < sheet.glance(sheet.roles[total])
        if short.any() and sheet.roles[total] not in sheet.made:
            sheet.caution(
                f"In {name_rows(list(sheet.rows[short]))}, {own!r} and {header!r} add up to less "
                f"than {total}. The rest count as not {name}; leave out any of unknown fate.",
                code="other-outcome",
            )
    elif not np.any(np.abs(these + those - 1) > 0):
        return  # Each row is one individual, as it would be taken to be.
    elif may_be_total and len(set(these + those)) > 1:
        raise DataError(
            f"{sheet.name}: does column {header!r} count those not {name}, or all the {total}? "
            "Say ",
            Option("columns", {total: [own, header]}),
            " for the first, or ",
            Option("columns", {total: header}),
            " for the second.",
            code="other-outcome",
        )
    elif _describes_individuals(these, those):
        sheet.caution(
            f"Column {header!r} was not read. If it is the number of {total}, say ",
            Option("columns", {total: header}),
            f"; if it counts those not {name}, ",
            Option("columns", {total: [own, header]}),
            ".",
            code="other-outcome",
        )
    else:
        both = _counts(sheet, position) + _counts(sheet, others[0])
        sheet.add(total, both, f"{own!r} plus {header!r}", others)
