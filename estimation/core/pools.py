"""Rows added up in pools, so that a likelihood costs no more for many rows than for few pools."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from allee.estimation.core.parameters import Array


class Pools:
    """The pool of each row, and sums within the pools. A row counts by its weight, if it has one.

    Attributes
    ----------
    of_row, first
        The pool of each row, and the first row of each pool.
    count, weight
        Each pool's number of rows, and the sum of their weights.
    """

    def __init__(self, of_row: NDArray[np.intp], weights: Array | None = None) -> None:
        self.of_row, self.first = of_row, np.unique(of_row, return_index=True)[1]
        weights = np.ones(len(of_row)) if weights is None else weights
        self._adder = sparse.csr_array((weights, (of_row, np.arange(len(of_row)))))
        self.count = np.bincount(of_row).astype(float)
        self.weight = self.totals(np.ones(len(of_row)))

    @classmethod
    def of(cls, rows: pd.DataFrame, weights: Array | None = None) -> Self:
        """The rows that agree in every column, in order of appearance; with no columns, all."""
        if rows.columns.empty:
            return cls(np.zeros(len(rows), dtype=np.intp), weights)
        groups = rows.groupby(list(rows.columns), sort=False, observed=True)
        return cls(groups.ngroup().to_numpy(), weights)

    def __len__(self) -> int:
        return len(self.first)

    def totals(self, values: Array) -> Array:
        """Values of rows, (rows,) or (batch, rows), added up within each pool."""
        return (self._adder @ values.T).T

    def moments(self, values: Array) -> tuple[Array, Array]:
        """Each pool's mean, and its sum of squares about that: (batch, pools)."""
        if len(self) == len(self.of_row):
            return values, np.zeros_like(values)
        gaps = np.array(values.T, order="C")  # the order in which a sparse product is quickest
        means = self.totals(gaps.T) / self.weight
        gaps -= means.T[self.of_row]
        gaps *= gaps
        return means, self.totals(gaps.T)

    def tally(self, counts: Array) -> tuple[NDArray[np.intp], Array, Array] | None:
        """The distinct pairs of pool and count in (batch, rows); None unless fewer than the rows.

        Returns their pools (pairs,), their counts (1, pairs), and how often each occurs
        (batch, pairs).
        """
        span = int(counts.max()) + 1
        if span > 1e12:
            return None
        position, keys = pd.factorize((self.of_row * span + counts.astype(np.int64)).ravel())
        if len(keys) >= counts.shape[1]:
            return None
        times = [np.bincount(row, minlength=len(keys)) for row in position.reshape(counts.shape)]
        return keys // span, (keys % span).astype(float)[None], np.array(times, dtype=float)
