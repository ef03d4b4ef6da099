"""A life cycle: its stages, and how each entry of its matrices is made from named rates."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from allee.common.checks import Array, amount, amounts
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.models.curves import CURVES, Curve
from allee.models.populations.stages.sites import correlation_root
from allee.models.process import START

SURVIVAL, MALE_SURVIVAL, FERTILITY = range(3)
UNSEXED = 2
"""The row of a start or a release, after females and males, whose sexes are left to chance."""
MOST_STAGES = 120
MATINGS = ("", "monogamy", "polygyny", "NE", "RH")
SCALES = ("natural", "log", "logit")
BETA, LOGNORMAL = "beta", "lognormal"
"""The further scales of `Cycle.yearly`, on which the mean and the sd are the rate's own."""
BROOD_LAW = "brood_law"
"""The draws' key for the chance of 0, 1, 2, ... young in a step: (draws, stages, sizes)."""
_SHARES = ("harvest_share", "move_share")
ROUNDING = 2e-3  # by which a column of a printed matrix may add up to more than 1
_COMPLEMENT = re.compile(r"\(\s*1\s*-\s*(\w+)\s*\)")


class Entry(NamedTuple):
    """One cell of a matrix: a number for each kind of year, times some rates.

    Each factor is a rate's name, and whether it enters as 1 minus that rate.
    """

    matrix: int
    to: int
    source: int
    numbers: tuple[float, ...] = (1.0,)
    factors: tuple[tuple[str, bool], ...] = ()


def product(text: str) -> tuple[float, tuple[tuple[str, bool], ...]]:
    """The number and the factors of a cell written as "0.5 * s * (1 - g)"."""
    number, factors = 1.0, []
    for part in map(str.strip, text.split("*")):
        if found := _COMPLEMENT.fullmatch(part):
            factors.append((found[1], True))
        elif part.isidentifier():
            factors.append((part, False))
        elif re.fullmatch(r"\d*\.?\d+(e-?\d+)?", part):
            number *= float(part)
        else:
            raise ModelError(
                f"Cannot read the cell {text!r}. Write a product of numbers and names, as "
                '"0.5 * s * (1 - g)".'
            )
    return number, tuple(factors)


@dataclass(frozen=True, eq=False)
class Cycle:
    """The structure of a stage model; `allee.stages` documents the fields.

    A cell of the fertility matrix is the young alive at the next count, for each (mated) female
    at this one. `yearly` holds the standard deviation and scale of each rate that varies.
    An sd of NaN is that of each draw: the parameter ``NAME_sd``.
    """

    names: tuple[str, ...]
    entries: tuple[Entry, ...]
    mating: str = ""
    harem: float = math.inf
    female_share: float = 0.5
    counted: tuple[str, ...] = ()
    yearly: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    shared: float = 0.0
    demographic: bool = True
    sites: tuple[str, ...] = ()
    dispersal: Any = None
    correlation: Any = 0.0

    @property
    def title(self) -> str:
        stages = "one stage" if len(self.names) == 1 else f"{len(self.names)} stages"
        sexes = f"two sexes ({self.mating})" if self.mating else "one sex"
        return f"{stages}, {sexes}" + (f", {len(self.sites)} sites" if self.sites else "")

    @property
    def most_mates(self) -> float:
        """Those of one male in a step."""
        return 1.0 if self.mating == "monogamy" else self.harem

    @property
    def curve(self) -> Curve | None:
        """The share of females that mate, by the number of males, if it follows a curve."""
        return CURVES.get(self.mating)

    def genetic(self, draws: Mapping[str, Array]) -> bool:
        """Whether these draws ask for genetics."""
        return "lethal_equivalents" in draws

    @cached_property
    def correlation_root(self) -> float | Array:
        return correlation_root(self.correlation, self.sites) if self.sites else 0.0

    @cached_property
    def columns(self) -> dict[tuple[int, int], list[int]]:
        """The positions of the entries, by their matrix and the stage that is left."""
        found: dict[tuple[int, int], list[int]] = {}
        for position, entry in enumerate(self.entries):
            found.setdefault((entry.matrix, entry.source), []).append(position)
        return found

    @cached_property
    def chances(self) -> set[str]:
        """The rates that cannot be above 1."""
        found = {name for entry in self.entries for name, minus in entry.factors if minus}
        found |= {name for name, (_, scale) in self.yearly.items() if scale in ("logit", BETA)}
        return (found | {"first_survival"}) & set(self.rates)

    @property
    def sexes(self) -> int:
        return 2 if self.mating else 1

    @cached_property
    def rates(self) -> tuple[str, ...]:
        """The names in the cells."""
        return tuple(dict.fromkeys(name for entry in self.entries for name, _ in entry.factors))

    @property
    def drawn_sds(self) -> tuple[str, ...]:
        """The yearly sds that are parameters."""
        return tuple(f"{name}_sd" for name, (sd, _) in self.yearly.items() if math.isnan(sd))

    @property
    def parameters(self) -> tuple[str, ...]:
        """What each draw must hold."""
        return (*self.rates, *self.drawn_sds)

    @cached_property
    def numbers(self) -> Array:
        """Each entry's number in each kind of year: (years, entries)."""
        return np.array(np.broadcast_arrays(*(entry.numbers for entry in self.entries))).T.copy()

    @property
    def varies(self) -> bool:
        """Whether years differ."""
        return len(self.numbers) > 1 or bool(self.yearly)

    @property
    def is_counted(self) -> Array:
        """1 for each stage that sizes, thresholds, ceilings and harvests refer to."""
        return np.array([name in (self.counted or self.names) for name in self.names], float)

    @cached_property
    def breeds(self) -> Array:
        """1 for each stage that has young."""
        parents = [entry.source for entry in self.entries if entry.matrix == FERTILITY]
        return np.isin(np.arange(len(self.names)), parents).astype(float)

    @cached_property
    def will_breed(self) -> Array:
        """1 for each sex and stage from which a breeding stage can be reached: (2, stages)."""
        able = np.array([self.breeds, self.breeds])
        moves = [entry for entry in self.entries if entry.matrix != FERTILITY]
        for _ in self.names:
            for move in moves:
                able[move.matrix, move.source] = able[move.matrix, [move.source, move.to]].max()
        return able

    def matrices(self, draws: Mapping[str, Array], year: int | None = None) -> Array:
        """Female survival, male survival and fertility, by default averaged over kinds of year.

        The shape is (draws, 3, to, from). Multipliers are not applied.
        """
        count, size = max(map(len, draws.values()), default=1), len(self.names)
        found = np.zeros((count, 3, size, size))
        numbers = self.numbers.mean(axis=0) if year is None else self.numbers[year]
        for entry, value in zip(self.entries, numbers, strict=True):
            for name, complement in entry.factors:
                value = value * (1 - draws[name] if complement else draws[name])
            found[:, entry.matrix, entry.to, entry.source] = value
        return found

    def mean_matrices(self, draws: Mapping[str, Array]) -> tuple[Array, Array]:
        """Female survival and fertility with their multipliers: (draws, to, from)."""
        found = self.matrices(draws)
        ones = np.ones(len(found))
        survival, fertility = (
            found[:, matrix] * draws.get(f"{name}_multiplier", ones)[:, None, None]
            for matrix, name in ((SURVIVAL, "survival"), (FERTILITY, "fertility"))
        )
        return survival / np.maximum(survival.sum(axis=1, keepdims=True), 1), fertility

    def check(self, draws: Mapping[str, Array], where: str = "") -> None:
        """Refuse rates under which a stage has more survivors than members."""
        for year in range(len(self.numbers)):
            totals = self.matrices(draws, year)[:, :FERTILITY].sum(axis=2).max(axis=(0, 1))
            if totals.max() > 1 + ROUNDING:
                raise ModelError(
                    f"Survival from stage {self.names[totals.argmax()]}{where} adds up to "
                    f"{totals.max():.4g}, which is above 1. Columns are the stage that is left and "
                    "rows the stage reached; young belong in the fertility matrix."
                )

    def check_sites(self, rates: Mapping[str, Array], time: float) -> None:
        """`check` at each site, and refuse any share above 1. `rates` are (sites or 1, draws)."""
        when = f" in year {math.floor(time) + 1}" if time else ""
        for name, values in rates.items():
            bounded = name in (*self.chances, "dispersal_survival") or name.startswith(_SHARES)
            if bounded and (most := values.max()) > 1:
                raise ModelError(f"{name} must lie between 0 and 1; it is {most:g}{when}.")
        own = {name: rates[name] for name in self.rates}
        differ = max(map(len, own.values()), default=1) > 1
        for k, site in enumerate(self.sites if differ else [""]):
            here = {name: values[k % len(values)] for name, values in own.items()}
            self.check(here, f" at {site}{when}" if site else when)

    def population(self, given: Any, what: str) -> Array:
        """A start or a release, as rows of numbers by stage.

        One sex has one row. Two have three: females, males, and the `UNSEXED`, which holds numbers
        not given by sex. A single number is so many of the first breeding stage.
        """
        nobody = np.zeros(len(self.names))
        if isinstance(given, Mapping) and given and set(given) <= {"females", "males"}:
            if not self.mating:
                raise ModelError(f"This model has one sex. Give {what} by stage alone.")
            females, males = (self._by_stage(given.get(s, 0), what) for s in ("females", "males"))
            return np.array([females, males, nobody])
        counts = self._by_stage(given, what)
        return np.array([nobody, nobody, counts] if self.mating else [counts])

    def groups(self, given: Any, what: str) -> Array:
        """`population` at each site: (sites, rows, stages). If no site is named, each gets it."""
        if not (self.sites and isinstance(given, Mapping)):
            return np.array([self.population(given, what)] * (len(self.sites) or 1))
        given = {str(name): own for name, own in given.items()}
        if given.keys() <= {"females", "males", *self.names}:
            return np.array([self.population(given, what)] * len(self.sites))
        if unknown := sorted(given.keys() - set(self.sites)):
            raise ModelError(
                f"{what} names {unknown[0]!r}, but the sites are {', '.join(self.sites)}, and the "
                f"stages within each are {', '.join(self.names)}."
            )
        return np.array([self.population(given.get(s, 0), f"{what} at {s}") for s in self.sites])

    def starts(self, draws: Mapping[str, Array], start: Any) -> Array:
        """Each draw's start, (draws, sites, rows, stages): its own if it has one, else `start`."""
        if START not in draws:
            count, rows = len(next(iter(draws.values()))), self.groups(start, "n0")
            return np.broadcast_to(rows, (count, *rows.shape))

        def stated(own: Array, by_site: bool) -> Any:
            if by_site and own.ndim:
                return {site: stated(at, False) for site, at in zip(self.sites, own, strict=True)}
            return dict(zip(("females", "males"), own, strict=False)) if own.ndim == 2 else own

        own = np.round(draws[START]) if self.demographic else draws[START]
        kinds, which = np.unique(own, axis=0, return_inverse=True)
        return np.array([self.groups(stated(k, bool(self.sites)), "n0") for k in kinds])[
            which.ravel()
        ]

    def _by_stage(self, given: Any, what: str) -> Array:
        listed = ", ".join(self.names)
        if isinstance(given, Mapping):
            given = {str(name): count for name, count in given.items()}
            if unknown := sorted(given.keys() - set(self.names)):
                raise ModelError(f"{what} names {unknown[0]!r}, but the stages are {listed}.")
            given = [given.get(name, 0) for name in self.names]
        elif not isinstance(given, Sequence) and np.ndim(given) == 0:
            given = amount(what, given) * np.eye(len(self.names))[self.breeds.argmax()]
        counts = np.array(amounts(what, given, whole=self.demographic), float)
        if counts.shape != (len(self.names),) or counts.sum() > 1e12:
            raise ModelError(
                f"{what} needs a number, up to 1e12, for each stage ({listed}), as ",
                Option("n0", [10] * len(self.names)),
                f"; got {given!r}.",
            )
        return counts
