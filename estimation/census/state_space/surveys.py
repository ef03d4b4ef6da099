"""Several series as surveys of one population, each with an offset in its log counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Option
from allee.common.wording import suggest
from allee.datasets.table import Table
from allee.estimation.core.parameters import Array, Parameter

SURVEY = "survey"


def as_surveys(table: Table) -> Table:
    """A table of several series as one, with what was its series in the column `SURVEY`."""
    if "series" not in table or table.frame["series"].nunique() < 2:
        raise ArgumentError(
            Option("offsets"),
            f" needs several series, and {table.source.name} has one. Name their column with ",
            Option("columns", {"series": Blank('"your header"')}),
            ".",
        )
    headers = {SURVEY if k == "series" else k: v for k, v in table.source.headers.items()}
    frame = table.frame.rename(columns={"series": SURVEY})
    return replace(table, frame=frame, source=replace(table.source, headers=headers))


class Surveys:
    """Which survey made each of the `rows`, in order of time. That named `reference` has no offset.

    Attributes
    ----------
    others
        The surveys that have an offset: the log of what they count for each unit of the reference.
    places
        Each row's position among those, or -1.
    rough
        A first guess at each offset, from the reference's counts at about the same times.
    """

    def __init__(self, rows: pd.DataFrame, reference: str | None) -> None:
        self.others, self.places = list[str](), np.full(len(rows), -1)
        self.rough = np.empty(0)
        if reference is None:
            return
        labels, times, counts = rows[SURVEY].astype(str), rows["time"], rows["count"]
        if reference not in set(labels):
            hint = suggest(reference, labels.unique())
            raise ArgumentError(Option("offsets"), f" names no series {reference!r}. {hint}")
        if unseen := sorted(set(labels) - set(labels[counts > 0])):
            raise DataError(
                f"Series {unseen[0]!r} holds only zeros, so it has no offset. Leave it out."
            )
        self.others = sorted(set(labels) - {reference})
        self.places = pd.Index(self.others).get_indexer(labels)
        logs, own = np.log(counts[counts > 0]), labels[counts > 0]
        known = logs[own == reference]
        apart = logs - np.interp(times[logs.index], times[known.index], known)
        self.rough = apart.groupby(own).mean()[self.others].to_numpy()

    def parameters(self) -> tuple[Parameter, ...]:
        prior = stats.norm(0, 5)
        return tuple(Parameter(f"offset:{name}", prior, -np.inf) for name in self.others)

    def factors(self, offsets: Array) -> Array:
        """What each row counts for a unit of the reference, from (batch, others) offsets."""
        return np.exp(np.column_stack([offsets, np.zeros(len(offsets))]))[:, self.places]
