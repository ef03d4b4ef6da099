"""The extended birth-death chain as a `Process`."""

import math
from dataclasses import replace

import numpy as np

from allee.common.checks import Array, amount
from allee.common.notes import Note, Option, doubt
from allee.models.curves import CURVES
from allee.models.numerics.batches import in_blocks
from allee.models.populations import events
from allee.models.populations.birth_death import chain, extended, extended_risk
from allee.models.populations.birth_death.extended_paths import SINGLY_BELOW, ExtendedSimulator
from allee.models.populations.birth_death.process import (
    BirthDeathProcess,
    counted,
    require_one_start,
)
from allee.models.process import Mapper, Setup

_QUICK_DRAWS = 4000
_FEW_UNLIMITED = 0.05  # of the draws


def needs_extension(setup: Setup) -> bool:
    """Whether the population has anything that the plain chain lacks."""
    asked = {*setup.draws, *setup.settings}
    return bool(asked & {*extended.EXTRAS, *(setting.name for setting in events.SETTINGS)})


def _whole_sizes(setup: Setup) -> tuple[Setup, list[Note]]:
    """The setup with a whole start and threshold, and a note if the start was rounded.

    With environmental noise, sizes need not be given as whole numbers.
    """
    require_one_start(setup)
    if "variance" not in setup.draws:
        return counted(setup, least=0), []
    start = round(amount("n0", setup.start))
    threshold = math.floor(amount("threshold", setup.threshold))
    notes = (
        [Note(f"The start is rounded to {start:,} individuals.")] if start != setup.start else []
    )
    return replace(setup, start=start, threshold=threshold), notes


class ExtendedProcess(BirthDeathProcess):
    """Births and deaths with environmental noise, a mating floor, crowding, or events."""

    risk_curves = staticmethod(extended_risk.risk_curves)

    def __init__(self, curve: str, setup: Setup) -> None:
        setup, notes = _whole_sizes(setup)
        self.curve, self.table = CURVES[curve], extended.coefficients(curve, setup.draws)
        self.catastrophes = events.catastrophes(setup.settings, per_step=False)
        self.releases = events.releases(setup.settings, per_step=False)
        self.releases.counts()
        simulator = ExtendedSimulator(
            curve,
            tuple(setup.draws),
            int(setup.threshold),
            self.catastrophes,
            self.releases,
            setup.varying,
        )
        features = {
            "environmental noise": "variance" in setup.draws,
            "rates that vary in time": bool(setup.varying),
            "catastrophes": bool(len(self.catastrophes)),
            "releases": bool(self.releases.times),
        }
        held = " and ".join(name for name, holds in features.items() if holds)
        title = f"{curve} birth-death process" + (f" with {held}" if held else "")
        super().__init__(title, simulator, setup)
        timed = setup.varying or len(self.catastrophes) or self.releases.times
        self.obstacle = "Events and rates that vary with time have no exact solution here."
        if not timed:
            self.obstacle = ""
        self.notes += [*notes, *self._method_notes(setup), *self._moved_capacity()]

    def _moved_capacity(self) -> list[Note]:
        """What a logistic capacity means while births or deaths are multiplied."""
        logistic = {"capacity", "variance"} <= self.draws.keys()
        if not (logistic and self.schedules.keys() & {"birth_rate", "death_rate"}):
            return []
        text = (
            "The capacity holds at the birth and death rates before any multiplier, or at the mean "
            "of one that is a function of time. "
        )
        unlimited = np.isfinite(self.draws["capacity"]) & ~extended.limited(self.table)
        if np.mean(unlimited & (self.best_growth() > 0)) <= _FEW_UNLIMITED:
            return [Note(text, "In better or worse times growth stops at another size.")]
        return [
            doubt(
                text,
                "Where those births do not exceed deaths it sets no limit at all, even once the "
                "population grows. Give the rates of good times, and the bad ones in ",
                Option("varying"),
                ".",
                code="idle-capacity",
            )
        ]

    def _method_notes(self, setup: Setup) -> list[Note]:
        notes = []
        if "capacity" in setup.draws and "variance" in setup.draws:
            notes.append(
                "With a variance the capacity is that of logistic growth, and not a ceiling. That "
                "alone raises the risk, so to see what bad years add, compare with a variance of 0."
            )
        elif "capacity" in setup.draws:
            notes.append("The capacity is a ceiling, at which births and immigration stop.")
        if not self.obstacle:
            notes.append(
                "The master equation takes large sizes on a grid, which in tests moved a risk by "
                "under 0.0002. The bound on truncation leaves that out."
            )
        if self.releases.last:
            notes.append(
                f"The population is not counted as lost before its last release, at time "
                f"{self.releases.last:g}."
            )
        return [Note(text) for text in notes]

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        steps = f"Simulated sizes of {SINGLY_BELOW:.0f} or more move by short steps of a diffusion."
        return [*([Note(steps)] if sizes else []), *super().remarks(sizes, capped, error_bound)]

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        if self.obstacle or (quick and len(self.table) > _QUICK_DRAWS):
            return None
        return extended_risk.ultimate_risk(self.table, self.start, int(self.threshold))

    def critical_size(self) -> Array | None:
        if self.schedules or not self.has_critical_size():
            return None
        return in_blocks(extended.critical_size, self.table)

    def events(self, horizon: float) -> float:
        # At worst a path lingers just below the size from which it is no longer followed singly.
        typical, mean = SINGLY_BELOW / 3, self.table.mean(axis=0)
        birth = mean[chain.BIRTH]
        if not self.curve.saturates:
            birth *= min(mean[chain.SHAPE] * typical, 10)
        rate = (birth + mean[chain.DEATH] + mean[extended.VARIANCE] * typical) * typical
        return 2000 + 4 * horizon * (rate + self.catastrophes[:, events.CHANCE].sum())

    def best_growth(self) -> Array:
        return super().best_growth() - events.toll(self.catastrophes)

    def always_limited(self) -> bool:
        return bool(extended.limited(self.table).all())
