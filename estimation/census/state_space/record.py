"""Laying a census out for the filter: a node for each count, and for each step between counts."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.estimation.census.state_space.filter import (
    ADDED,
    COVARIATES,
    ERROR,
    FIRST_MEAN,
    FIRST_THIRD,
    NO_COUNT,
    OPENS,
    SPAN,
)
from allee.estimation.core.parameters import Array

MOST_NODES = 200_000
_STRETCH = 0.25  # a gap this share of a step too long is not given another step


class Layout(NamedTuple):
    """The `counts` and `nodes` of a `Record`, and what Python needs to read its results.

    Attributes
    ----------
    times, series
        Of each node.
    added
        The net number released between each count of the response and the one before.
    after_last
        By series, the net number released after its last count, at that same time.
    """

    counts: NDArray[np.int64]
    nodes: Array
    times: Array
    series: NDArray[np.str_]
    added: Array
    after_last: dict[str, float]


def column(rows: pd.DataFrame, name: str) -> Array:
    """An optional column of numbers; 0 where the table lacks it."""
    return rows[name].to_numpy(dtype=float) if name in rows else np.zeros(len(rows))


def known_errors(rows: pd.DataFrame) -> Array:
    """The variance of each log count that its standard error implies; NaN without one.

    A zero has no relative error, so it takes the median of the others.
    """
    counts, errors = column(rows, "count"), column(rows, "se")
    known = (counts > 0) & (errors > 0)
    variances = np.full(len(rows), np.nan)
    variances[known] = np.log1p((errors[known] / counts[known]) ** 2) + 1e-11
    if known.any() and known[counts > 0].all():
        variances[counts == 0] = np.median(variances[known])
    return variances


def _first_size(count: float, counting: str, limit: float, empty: bool) -> Sequence[float]:
    """Three central moments of the first log size under a flat prior, less any lognormal error.

    A flat prior cannot be used with a first count of zero, so unless the site is known to be
    `empty` that count is read as the `limit`.
    """
    if count == 0 and empty:
        return -math.inf, 0.0, 0.0
    if counting == "poisson":  # the size then has a gamma distribution
        return special.polygamma([0, 1, 2], count or limit)
    return math.log(count or limit), 0.0, 0.0


def lay_out(
    rows: pd.DataFrame,
    coded: Array,
    uncounted: Sequence[Sequence[Any]],
    step: float,
    counting: str,
    demographic: bool,
    limit: float,
) -> Layout:
    """The nodes of a census.

    Parameters
    ----------
    rows
        The table, in order of series and time.
    coded
        The covariates of the step that ends at each count but the first of a series.
    uncounted
        The series, time and net number of each release or removal that has no count.
    """
    times, counts, errors = column(rows, "time"), column(rows, "count"), known_errors(rows)
    labels = rows["series"].astype(str).tolist() if "series" in rows else [""] * len(rows)
    changes: dict[str, dict[float, float]] = {label: {} for label in labels}
    net = column(rows, "released") - column(rows, "removed")
    for label, time, number in (*zip(labels, times, net, strict=True), *uncounted):
        if number and label in changes:
            changes[label][time] = changes[label].get(time, 0.0) + number
    nodes: list[Array] = []
    added: list[float] = []
    places, when, owners, after_last = [], [], [], {}

    def add_node(row: int, place: int, time: float) -> Array:
        if len(nodes) >= MOST_NODES:
            raise DataError(
                f"These counts span more than {MOST_NODES:,} steps of {step:g}. Check the times, "
                "or give a longer ",
                Option("step"),
                ".",
            )
        nodes.append(np.zeros(COVARIATES + coded.shape[1]))
        nodes[-1][ERROR] = errors[row]
        places.append(place)
        when.append(time)
        owners.append(labels[row])
        return nodes[-1]

    for i, label in enumerate(labels):
        own = changes[label]
        after_last[label] = own.get(times[i], 0.0)
        if i == 0 or label != labels[i - 1]:
            empty = demographic and (counting == "exact" or own.get(times[i], 0.0) > 0)
            moments = _first_size(counts[i], counting, limit, empty)
            add_node(i, OPENS, times[i])[FIRST_MEAN : FIRST_THIRD + 1] = moments
            continue
        cuts = [times[i - 1], *sorted(t for t in own if times[i - 1] < t < times[i]), times[i]]
        for begins, ends in itertools.pairwise(cuts):
            pieces = max(math.ceil((ends - begins) / step - _STRETCH), 1)
            for piece in range(1, pieces + 1):
                node = add_node(i, NO_COUNT, ends - (ends - begins) * (1 - piece / pieces))
                node[SPAN], node[COVARIATES:] = (ends - begins) / step / pieces, coded[len(added)]
                if piece == 1 and ends > begins:
                    node[ADDED] = own.get(begins, 0.0)
        places[-1] = len(added)
        added.append(sum(own.get(time, 0.0) for time in cuts[:-1] if time < times[i]))
    return Layout(
        np.array(places, dtype=np.int64),
        np.array(nodes),
        np.array(when),
        np.array(owners),
        np.array(added, dtype=float),
        after_last,
    )
