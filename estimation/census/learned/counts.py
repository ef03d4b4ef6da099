"""One series of counts: as the filter reads it, and what stands out in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from allee.datasets.table import Table
from allee.estimation.census.learned.filter import Record
from allee.estimation.core.parameters import Array

ZERO_LIMIT = 0.6  # a zero is a count under this share of one individual, or of an index's unit
_ZERO_BLUR = 0.1  # the variance of the log of that limit
_LARGEST_UNIT = 0.1  # of an index's median: its unit is its least value above zero, or else this
_SURPRISING = 0.002  # the chance of so large a change, were changes normal
_RECENT = 10  # counts looked back on, and years looked ahead, for a straight fall
_SLIGHT = 0.2  # a change in log size that needs no remark, however steady the others


@dataclass(frozen=True, eq=False)
class Site:
    """The counts of one place, in order of time.

    Attributes
    ----------
    errors, released, removed
        Each count's standard error, and the numbers added and taken just after it.
    individuals
        False for an index.
    year
        The length of a year in the unit of `times`.
    """

    times: Array
    counts: Array
    errors: Array
    released: Array
    removed: Array
    individuals: bool
    year: float

    @classmethod
    def of(cls, table: Table, individuals: bool, year: float) -> "Site":
        """From the rows of one series."""
        frame = table.frame.sort_values("time")
        times, counts, errors, released, removed = (
            frame[name].to_numpy(float) if name in frame else np.zeros(len(frame))
            for name in ("time", "count", "se", "released", "removed")
        )
        return cls(times, counts, errors, released, removed, individuals, year)

    @property
    def added(self) -> Array:
        """Those released less those removed."""
        return self.released - self.removed

    @property
    def highest(self) -> float:
        """The most that it is known to have held."""
        return float(np.max(self.counts + self.released))

    @property
    def came_back(self) -> bool:
        """Whether the counts ever rose from zero unaided."""
        empty = (self.counts + self.added)[:-1] <= 0
        return bool(np.any(empty & (self.counts[1:] > 0)))

    @cached_property
    def least(self) -> float:
        """The size below which a count is zero."""
        seen = self.counts[self.counts > 0]
        if self.individuals or not seen.size:
            return ZERO_LIMIT
        return ZERO_LIMIT * float(min(seen.min(), _LARGEST_UNIT * np.median(seen)))

    @cached_property
    def stated_error(self) -> Array:
        """The variance of each log count that its standard error implies."""
        return np.log1p((self.errors / np.where(self.counts > 0, self.counts, np.inf)) ** 2)

    def record(self, exposed: bool, later: Array | None = None) -> Record:
        """The counts, or the first and these `later` ones, as the filter reads them.

        `exposed` is whether the steps met chance births and deaths.
        """
        counts = self.counts if later is None else np.append(self.counts[0], later)
        zero, gaps = counts == 0, np.append(0.0, np.diff(self.times) / self.year)
        seen = np.where(zero, self.least, counts)
        error, sampling = np.log1p((self.errors / seen) ** 2), np.zeros(len(counts))
        if self.individuals:
            error = error + 1 / (12 * np.maximum(seen, 1) ** 2)  # rounding to a whole number
            sampling = 1 / seen
        return Record(
            logs=np.log(seen),
            zero=zero.astype(float),
            known_error=np.where(zero, _ZERO_BLUR, error),
            sampling=sampling,
            gaps=gaps,
            before=np.append(0.0, counts[:-1]),
            released=np.append(0.0, self.released[:-1]),
            removed=np.append(0.0, self.removed[:-1]),
            least=np.full(len(counts), self.least),
            exposed=gaps if exposed else np.zeros_like(gaps),
        )

    def doubts(self) -> list[str]:
        """What a forecast from these counts may get wrong about how they end."""
        found = []
        if self.counts.any() and self.counts[-1] + self.added[-1] <= 0:
            found.append(
                "The last count is zero. The forecast allows that individuals were missed: if the "
                "search was thorough, the population is already lost."
            )
        elif self._ends_with_a_jump():
            found.append(
                "The last count is far from what the others foretold. It may be a bad count or a "
                "real change, and the forecast weighs the two: check it."
            )
        if (line := self._straight_fall()) is not None:
            found.append(
                f"The counts have been falling by a fixed amount, about {line[0]:.3g} per unit of "
                f"time, which would leave none after {line[1]:.2g} more. These models fall by a "
                "share of what is left, so if a fixed loss goes on the risk is far higher."
            )
        return found

    def _straight_fall(self) -> tuple[float, float] | None:
        """The slope and the time left, if recent counts clearly follow a line that soon ends."""
        times, counts = self.times[-_RECENT:] - self.times[-1], self.counts[-_RECENT:]
        if len(counts) < 6 or not counts.all() or self.added.any():
            return None
        slope, now = np.polyfit(times, counts, 1)
        if slope >= 0 or not 0 < (left := -now / slope) < _RECENT * self.year:
            return None
        misses = np.log(counts / (now + slope * times))
        curve = np.polyval(np.polyfit(times, np.log(counts), 1), times)
        clear = 4 * np.sum(misses**2) < np.sum((np.log(counts) - curve) ** 2)
        return (-float(slope), float(left)) if clear else None

    def _ends_with_a_jump(self) -> bool:
        """Whether the last change is far beyond the earlier ones.

        This asks nothing of the fitted noise, which such a change would inflate.
        """
        record = self.record(exposed=False)
        left, counted = np.maximum([self.counts + self.added, self.counts], self.least)
        changes = (np.diff(record.logs) - np.log(left / counted)[:-1]) / np.sqrt(record.gaps[1:])
        if len(changes) < 4:
            return False
        earlier = changes[:-1]
        variance = earlier.var(ddof=1) + record.sampling[-2] + record.known_error[-2:].sum()
        limit = -special.stdtrit(len(earlier) - 1, _SURPRISING / 2) * np.sqrt(variance)
        return bool(abs(changes[-1] - earlier.mean()) > max(limit, _SLIGHT))
