"""Series of a census that are the sums of others. They are found by their arithmetic alone."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.common.wording import first_few
from allee.datasets.meaning.sheet import Sheet
from allee.datasets.meaning.totals import SUMMARY
from allee.datasets.words.headers import quoted

Array = NDArray[np.float64]
_BY_CHANCE = 1e-3  # the most that a table of true series may lose one, were sums to agree by luck
_SLIPS = 0.2  # the share of times at which a total may have been added up wrongly
_LEAST_NEAR = 6  # times, to tell a total that is slightly out
_MINOR = 0.1  # a part with less of the whole cannot tell a total from a copy of the other part
_MOST_SOLVED = 60  # series among which any subset is sought; beyond, only the likely ones


def _subsets(
    whole: int, counts: Array, labels: np.ndarray, open_: np.ndarray
) -> Iterator[np.ndarray]:
    """The sets of series, among those still `open_`, of which series `whole` may be the sum."""
    seen = np.isfinite(counts[whole])
    known, target = np.nan_to_num(counts[:, seen]), counts[whole, seen]
    others = open_ & (np.arange(len(counts)) != whole)
    for level in range(labels.shape[1]):  # those that differ from it in just this label
        yield np.flatnonzero(others & np.delete(labels == labels[whole], level, 1).all(axis=1))
    for side in (np.flatnonzero(others[:whole])[::-1], whole + np.flatnonzero(others[whole:])):
        reached = np.cumsum(known[side].sum(axis=1))  # those next to it, as far as its sum
        if len(side):
            yield side[: np.abs(reached - target.sum()).argmin() + 1]
    smaller = np.flatnonzero(others & (known <= target + 1).all(axis=1))
    if 2 < len(smaller) <= _MOST_SOLVED:
        from scipy import optimize  # slow to import, and most tables do without it

        smaller = smaller[optimize.nnls(known[smaller].T, target, maxiter=10_000)[0] > 0.5]
    yield smaller


def _adds_up(whole: Array, parts: Array, tried: int) -> bool:
    """Whether a series is the sum of `parts` (series, times), beyond what luck would give."""
    seen = np.isfinite(whole) & np.isfinite(parts).any(axis=0)
    whole, parts = whole[seen], np.nan_to_num(parts[:, seen])
    if len(parts) < 2 or not seen.any():
        return False
    # Rounded parts may miss their rounded total in its last digit.
    digits = next((d for d in range(6) if np.allclose(whole, whole.round(d), 0, 1e-9)), 6)
    unit = 10.0**-digits
    agrees = np.abs(parts.sum(axis=0) - whole) <= (unit * len(parts) / 2 if digits else 0)
    telling = agrees & (np.count_nonzero(parts, axis=0) > 1)
    # Two counts about one mean, with Poisson scatter or more, are equal about this often.
    luck = 1 / (1 + 2.5 * np.sqrt(np.unique(whole[telling]).clip(0) / unit))
    luck = luck * (len(parts) if digits else 1)
    if agrees.mean() >= 1 - _SLIPS and tried * np.prod(np.minimum(luck, 1)) < _BY_CHANCE:
        return True
    return tried * _luck_of_nearness(whole, parts) < _BY_CHANCE


def _luck_of_nearness(whole: Array, parts: Array) -> float:
    """The chance that a true series keeps so near a sum, as a total with a few strays does.

    It would miss by its Poisson scatter or, if they are smaller, by its own changes. The square
    root allows that one time is much like the next.
    """
    telling = np.count_nonzero(np.count_nonzero(parts, axis=0) > 1)
    if telling < _LEAST_NEAR or np.count_nonzero(parts.sum(axis=1) > _MINOR * whole.sum()) < 2:
        return 1.0
    scatter = min(2 * whole.mean(), np.mean(np.diff(whole) ** 2))
    misses = np.sum((parts.sum(axis=0) - whole) ** 2)
    return float(np.sqrt(special.chdtr(telling, misses / scatter))) if scatter > 0 else 1.0


def restates(last: Array, others: Array) -> bool:
    """Whether a series is the mean, the highest or the running total of the `others`."""
    seen = np.isfinite(last) & np.isfinite(others).any(axis=0)
    last, others = last[seen], others[:, seen]
    if len(others) < 2 or np.unique(last).size < _LEAST_NEAR or (others == last).all(axis=1).any():
        return False
    exact = np.nanmax(others, axis=0), np.nansum(others, axis=0).cumsum()
    mean = np.all(np.abs(np.nanmean(others, axis=0) - last) <= (0.051 if np.any(last % 1) else 0.5))
    return bool(mean) or any(np.array_equal(last, each) for each in exact)


def drop_wholes(
    sheet: Sheet, when: Array, key: Sequence[int], visits: Sequence[int], subtotals: bool
) -> None:
    """Leave out each group of the columns `key` whose counts are the sums of other groups'.

    Without `subtotals`, a sum of only some of its like stays, unless it is called a total.
    """
    known = np.isfinite(when)
    if not key or not known.any():
        return
    codes = np.column_stack([sheet.codes(j) for j in key])
    group = pd.DataFrame(codes).groupby(list(range(len(key))), sort=False).ngroup().to_numpy()
    firsts = np.unique(group, return_index=True)[1]
    occasion = pd.DataFrame([when, *map(sheet.codes, visits)]).T.fillna(-1.0)
    occasion = occasion.groupby(list(occasion.columns)).ngroup().to_numpy()
    if len(firsts) < 3 or len(firsts) * (occasion.max() + 1) > 2_000_000:
        return
    counts = np.full((len(firsts), occasion.max() + 1), np.nan)
    counts[group[known], occasion[known]] = sheet.glance(sheet.roles["count"])[known]
    cells = [sheet.labels(j) for j in key]
    names = [", ".join(str(each[i]) for each in cells if each[i]) for i in firsts]
    open_, said = np.count_nonzero(np.isfinite(counts), axis=1) > 0, []
    for whole in np.argsort(np.nanmax(np.nan_to_num(counts), axis=1), kind="stable").tolist():
        called = any(SUMMARY.fullmatch(str(each[firsts[whole]]).lower()) for each in cells)
        if whole == len(counts) - 1 and restates(counts[whole], counts[:-1][open_[:-1]]):
            open_[whole] = False
            said.append(f"{names[whole]!r} (their mean, highest or running total)")
        subsets = _subsets(whole, counts, codes[firsts], open_)
        most = None if subtotals or called else len(key)
        for parts in islice(subsets, most) if open_[whole] else ():
            if _adds_up(counts[whole], counts[parts], 1 if called else 4 * len(counts)):
                open_[whole] = False
                said.append(f"{names[whole]!r} (of {first_few([names[k] for k in parts], 4)})")
                break
        else:
            if called and open_[whole]:
                _question(sheet, key, cells, firsts[whole])
    if said:
        sheet.caution(f"Left out as the sum of other series: {first_few(said, 6)}.", code="whole")
        wholes = np.flatnonzero(~open_ & np.isfinite(counts).any(axis=1))
        sheet.drop_rows(np.flatnonzero(np.isin(group, wholes)).tolist())


def _question(sheet: Sheet, key: Sequence[int], cells: list[list[str | None]], row: int) -> None:
    """Refuse a series that is called a total, but is not that of the others."""
    for j, each in zip(key, cells, strict=True):
        if SUMMARY.fullmatch(str(each[row]).lower()) and j not in sheet.made:
            header = sheet.headers[j]
            raise DataError(
                f"{sheet.name}: {each[row]!r} in column {quoted([header])} is not the sum of the "
                "other series, so it cannot be told what it holds. For it alone, take ",
                Option("where", {header: each[row]}),
                "; for the others, delete its rows.",
                code="whole",
            )
