"""Do marked animals behave alike? Contingency tests that need no fitted model.

They are those of Burnham and others (1987), as split up by Pradel, Gimenez and Lebreton (2005).
Each table is 2 x 2, for one occasion and group. Together they test the model in which every rate
differs among years and groups.
"""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from allee.common.checks import Array
from allee.estimation.captures.releases import Sighted

TRANSIENCE, TRAP_RESPONSE, MEMORY = "3.SR", "2.CT", "WBWA"
QUESTIONS = {
    TRANSIENCE: "are the newly marked seen again as often as others?",
    "3.SM": "and as soon?",
    TRAP_RESPONSE: "are those just caught as likely to be caught next time?",
    "2.CL": "and the time after?",
    MEMORY: "does where they go depend on where they came from?",
}
_SPARSE = 2  # an expected count below which Fisher's exact test is used


def _tables(group: np.ndarray, row: np.ndarray, column: np.ndarray, animals: Array) -> Array:
    """A table for each group, with those for whom `row` or `column` holds first."""
    which = np.unique(group, return_inverse=True)[1]
    size = 4 * (which.max(initial=-1) + 1)
    tables = np.bincount(4 * which + 2 * ~row + ~column, animals, size).reshape(-1, 2, 2)
    return tables[np.all(tables.sum(axis=1) > 0, axis=1) & np.all(tables.sum(axis=2) > 0, axis=1)]


def _statistics(table: Array, corners: np.ndarray) -> Array:
    """The chi-squared of tables with the margins of this one, and these first cells."""
    total, row, column = table.sum(), table[0].sum(), table[:, 0].sum()
    expected = np.outer([row, total - row], [column, total - column]) / total
    if expected.min() >= _SPARSE:
        return (corners - expected[0, 0]) ** 2 * np.sum(1 / expected)
    possible = np.arange(max(0, row + column - total), min(row, column) + 1)
    chances = np.exp(stats.hypergeom.logpmf(possible, total, row, column))
    own = chances[(corners - possible[0]).astype(int)]
    pvalues = (chances <= own[:, None] * (1 + 1e-7)) @ chances
    return special.chdtri(1, np.clip(pvalues, 1e-300, 1.0))


class Checks:
    """The tests for one set of histories.

    Parameters
    ----------
    groups
        Numbers the group of each row of the table at each occasion: (rows, occasions).
    allowed
        The tests of departures that the fitted model allows for, which are left out.
    """

    def __init__(self, seen: Sighted, groups: np.ndarray, allowed: Collection[str] = ()) -> None:
        self.seen, self.groups, self.states = seen, groups, int(seen.state.max()) + 1
        self.tables = {name: tables for name, tables in self._each() if name not in allowed}

    def _each(self) -> Iterator[tuple[str, Array]]:
        seen, occasions = self.seen, self.groups.shape[1]
        group = (self.groups[seen.row, seen.occasion] * occasions + seen.occasion) * self.states
        group, new, again = group + seen.state, seen.before < 0, seen.after >= 0
        yield TRANSIENCE, _tables(group, new, ~again, seen.animals)
        yield "3.SM", _tables(group, new, seen.after == seen.occasion + 1, seen.animals * again)
        if self.states > 1:  # the state of one that was missed is unknown, so test 2 is not valid
            stayed, stays = seen.came_from == seen.state, seen.went_to == seen.state
            yield MEMORY, _tables(group, stayed, stays, seen.animals * (again & ~new))
            return
        for name, gap in ((TRAP_RESPONSE, 1), ("2.CL", 2)):
            tables = [np.empty((0, 2, 2))]
            for now in range(1, occasions - gap - 1):
                alive = (seen.occasion <= now) & (seen.after >= now + gap)
                caught, soon = seen.occasion[alive] == now, seen.after[alive] == now + gap
                own = self.groups[seen.row[alive], now]
                tables.append(_tables(own, caught, soon, seen.animals[alive]))
            yield name, np.concatenate(tables)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each test's statistic, df and p-value.

        `z` adds the tables' signed roots. It is positive if the newly marked are seen again less
        often, if those just caught are caught more often, or if those that stayed stay more often.
        """
        rows = {}
        for name, tables in self.tables.items():
            each = np.array([_statistics(table, table[0, :1])[0] for table in tables])
            signs = np.sign(tables[:, 0, 0] * tables[:, 1, 1] - tables[:, 0, 1] * tables[:, 1, 0])
            directed = name in (TRANSIENCE, TRAP_RESPONSE, MEMORY) and len(each)
            z = signs @ np.sqrt(each) / np.sqrt(len(each)) if directed else np.nan
            rows[name] = (each.sum(), len(each), z)
        table = pd.DataFrame(rows.values(), list(rows), ["statistic", "df", "z"])
        tail = special.chdtrc(np.maximum(table["df"], 1), table["statistic"])
        table.insert(2, "pvalue", np.where(table["df"] > 0, tail, np.nan))
        return table

    @property
    def total(self) -> tuple[float, int]:
        """The sum of the statistics, and its df."""
        return float(self.table["statistic"].sum()), int(self.table["df"].sum())

    def replicates(self, count: int, rng: np.random.Generator) -> Array:
        """The total for tables drawn at random with the same margins."""
        totals = np.zeros(count)
        for table in np.concatenate(list(self.tables.values())):
            first, second = table.sum(axis=1).astype(np.int64)
            corners = rng.hypergeometric(first, second, int(table[:, 0].sum()), count)
            totals += _statistics(table, corners)
        return totals
