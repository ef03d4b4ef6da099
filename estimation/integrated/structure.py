"""The life cycle of an integrated model, and the order of its unknowns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from allee.common.checks import Array
from allee.estimation.core.parameters import Parameter
from allee.models.populations.stages.cycle import FERTILITY, SURVIVAL, Cycle, Entry
from allee.models.process import START

RECAPTURE, IMMIGRANTS, YEAR_EFFECT = "recapture", "immigrants", "year_effect"
_MOST_SD = 2.0


def sd_of(rate: str) -> str:
    """The name of a rate's standard deviation among years."""
    return f"{rate}_sd"


class Layout(NamedTuple):
    """A `Structure` as the kernels read it. Rates are numbered with the unknown ones first.

    A row of `cells` is 0 for survival or 1 for fertility, the stage left and the stage reached.
    `factors` holds 1 + each rate's number, negative for 1 minus the rate and 0 for none.
    """

    years: int
    stages: int
    unknown: int
    fixed: Array
    varying: np.ndarray
    on_logit: np.ndarray
    cells: np.ndarray
    factors: np.ndarray
    numbers: Array
    recapture: int
    immigrants: int


@dataclass(frozen=True)
class Structure:
    """All that an integrated model assumes, as plain data that a file can hold.

    A parameter vector holds the unknown rates; the sd of each that varies; each such rate's effect
    in every year, in sds; and, if there are counts, the last size of each stage.

    Attributes
    ----------
    entries
        The fields of each `Entry` of the life cycle.
    unknown
        Each rate to estimate, and the top of its default prior, which is uniform from 0.
    chances, fixed, varying
        The rates that cannot exceed 1; those that are known; and those that differ among years.
    first_survival
        The rate that takes a newborn to its first count; empty if none was marked.
    shares
        The expected number in each stage at the first count, for each individual counted.
        Empty without counts.
    """

    stages: Sequence[str]
    entries: Sequence[Sequence]
    counted: Sequence[str]
    first_year: int
    years: int
    unknown: Mapping[str, float]
    chances: Sequence[str]
    fixed: Mapping[str, float]
    varying: Sequence[str]
    first_survival: str = ""
    shares: Sequence[float] = ()

    @cached_property
    def cycle(self) -> Cycle:
        """The life cycle without yearly variation."""
        entries = tuple(Entry(*entry) for entry in self.entries)
        return Cycle(tuple(self.stages), entries, counted=tuple(self.counted))

    @property
    def arrival(self) -> int:
        """The stage that immigrants join: the first that breeds, as in a forecast."""
        return int(self.cycle.breeds.argmax())

    @property
    def times(self) -> Array:
        return self.first_year + np.arange(float(self.years))

    @property
    def rates(self) -> list[str]:
        """In the order of the kernels. Recapture and immigrants are there even if they are 0."""
        return list(dict.fromkeys([*self.unknown, *self.fixed, RECAPTURE, IMMIGRANTS]))

    @property
    def chief(self) -> list[str]:
        """The unknown rates and their sds, which are what a summary shows."""
        return [*self.unknown, *map(sd_of, self.varying)]

    @property
    def sampled(self) -> int:
        """How many parameters a sampler moves: all but the last sizes."""
        return len(self.chief) + len(self.varying) * self.years

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        marked = {self.first_survival} | rates_in(self.cycle, SURVIVAL)
        rates = [
            Parameter(
                name,
                stats.uniform(0, top),
                upper=1.0 if name in self.chances else math.inf,
                unit="apparent" if name in marked and RECAPTURE in self.unknown else "",
            )
            for name, top in self.unknown.items()
        ]
        spread, normal = stats.uniform(0, _MOST_SD), stats.norm()
        sds = [
            Parameter(sd_of(name), spread, unit="logit" if name in self.chances else "log")
            for name in self.varying
        ]
        effects = [
            Parameter(f"{YEAR_EFFECT}[{name},{year:g}]", normal, -math.inf, unit="sds")
            for name in self.varying
            for year in self.times
        ]
        sizes = [
            Parameter(f"{START}[{stage}]", normal, prior_on="the first size")
            for stage in (self.stages if self.shares else ())
        ]
        return (*rates, *sds, *effects, *sizes)

    @cached_property
    def layout(self) -> Layout:
        """Marked newborns are one stage more, which they leave by `first_survival`."""
        rates, entries = self.rates, list(self.cycle.entries)
        if self.first_survival:
            first = next(entry.to for entry in entries if entry.matrix == FERTILITY)
            lasting = ((self.first_survival, False),)
            entries.append(Entry(SURVIVAL, first, len(self.stages), factors=lasting))
        factors = np.zeros((len(entries), max(len(e.factors) for e in entries)), np.int64)
        for row, entry in zip(factors, entries, strict=True):
            for place, (name, complement) in enumerate(entry.factors):
                row[place] = (rates.index(name) + 1) * (-1 if complement else 1)
        return Layout(
            self.years,
            len(self.stages),
            len(self.unknown),
            np.array([self.fixed.get(name, 0.0) for name in rates], float),
            np.array([rates.index(name) for name in self.varying], np.int64),
            np.array([name in self.chances for name in self.varying], bool),
            np.array([(e.matrix == FERTILITY, e.source, e.to) for e in entries], np.int64),
            factors,
            np.array([entry.numbers[0] for entry in entries], float),
            rates.index(RECAPTURE),
            rates.index(IMMIGRANTS),
        )


def rates_in(cycle: Cycle, matrix: int, sources: Sequence[int] | None = None) -> set[str]:
    """The rates named in a matrix, or in those of its columns."""
    return {
        name
        for entry in cycle.entries
        if entry.matrix == matrix and (sources is None or entry.source in sources)
        for name, _ in entry.factors
    }
