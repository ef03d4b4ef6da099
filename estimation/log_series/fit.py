"""`fit_log_series` and its result."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError
from allee.common.summary import Block
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.core.parts import Quantity
from allee.estimation.log_series.likelihood import LogSeriesLikelihood


class LogSeriesFit(Fit):
    """A fitted log series."""

    likelihood: LogSeriesLikelihood

    @property
    def table(self) -> pd.DataFrame:
        """Observed and expected species in doubling classes of abundance."""
        return self.likelihood.classes(self.solution.point)

    def species_in(self, individuals: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """The species expected in a sample of a given size.

        This is Kendall's eq. 7. The interval is for the expectation, not for a new count.

        Parameters
        ----------
        individuals
            Sizes of sample.
        alpha
            One less the level of the intervals: 0.05 gives 95%.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by size of sample.
        """
        n = np.array(individuals, dtype=float, ndmin=1)
        if n.ndim != 1 or not np.all(np.isfinite(n) & (n > 0)):
            raise ArgumentError(f"individuals must be positive numbers; got {individuals!r}.")
        curve = Quantity(lambda params: params[:, :1] * np.log1p(n / params[:, :1]))
        return self._span(curve, alpha).set_index(pd.Index(n, name="individuals"))

    def _details(self) -> list[Block]:
        species, individuals, _ = self.likelihood.totals(self.likelihood.response)
        return [f"{species:.0f} species among {individuals:.0f} individuals:", self.table]


def fit_log_series(
    data: Data,
    *,
    abundance: str | None = None,
    frequency: str | float | None = None,
    fixed: Fixed = None,
) -> LogSeriesFit:
    """Fit Fisher's log series, which expects ``alpha x^n / n`` species to have n individuals.

    With S species and N individuals, the index of diversity ``alpha`` solves
    ``S = alpha log(1 + N / alpha)`` (Kendall 1948, eq. 7), and ``x = N / (N + alpha)``.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with the column abundance (individuals of a
        species) and optionally frequency (species with that abundance). Without frequency, each
        row is one species.
    abundance, frequency
        Your names for these columns. ``frequency=1`` says that each row is one species.
    fixed
        Parameters to hold at known values, by name. The result is then a plain `Fit` of the rest.

    Returns
    -------
    LogSeriesFit

    Examples
    --------
    >>> fit_log_series({"abundance": [1, 2, 5], "frequency": [6, 3, 1]}).nobs
    10
    """
    columns = [
        Column("abundance", "count", abundance),
        Column("frequency", "count", frequency, required=False),
    ]
    return fitted(LogSeriesFit, LogSeriesLikelihood(read_table(data, columns)), fixed)
