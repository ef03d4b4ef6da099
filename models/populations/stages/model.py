"""A life cycle as a population model."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Note, Option
from allee.models.population import Founding, ModelParameter, PopulationModel
from allee.models.populations import events
from allee.models.populations.stages.cycle import BROOD_LAW, FERTILITY, UNSEXED, Cycle
from allee.models.populations.stages.generating import Branching
from allee.models.populations.stages.layout import CONTROLS
from allee.models.populations.stages.paths import MOST, Events, StageSimulator
from allee.models.process import HANDFUL, Mapper, Process, Setup, already_lost, few_individuals

_MOST_STEPS = 100_000
_BY_CHANCE = "sexes by chance"
_OWN = "that of a stage model"  # so that no estimate of another model is taken for it
_optional = partial(ModelParameter, required=False, meaning=_OWN)
_SHARED = (
    _optional("survival_multiplier", "Multiplies all survival, up to a chance of 1."),
    _optional("fertility_multiplier", "Multiplies all fertility."),
    _optional("capacity", "A ceiling on the size.", above_lower=True, may_be_infinite=True),
    _optional("crowding", "Fertility is multiplied by exp(-crowding x size)."),
    _optional("harvest", "Individuals taken in each step."),
    _optional("effort", "Each escapes harvest in a step with chance exp(-effort)."),
)
_STERILE = _optional("sterile_males", "Sterile males present in every breeding season.")
_CURVES = {
    "RH": ModelParameter("theta", "The males among which half mate.", meaning=_OWN),
    "NE": ModelParameter("beta", "Encounters for each male.", meaning=_OWN, may_be_infinite=True),
}


class StageProcess(Process):
    """A stage model with its draws, start, catastrophes and releases."""

    in_steps = True

    def __init__(self, cycle: Cycle, setup: Setup) -> None:
        self.cycle, self.starts = cycle, cycle.starts(setup.draws, setup.start)
        self.founders = np.median(self.starts, axis=0)
        self.plan = plan = events.releases(setup.settings, per_step=True)
        self.groups = [cycle.population(group, "A release") for group in plan.groups]
        disasters = events.catastrophes(setup.settings, per_step=True)
        groups = np.array(self.groups, float).reshape(-1, self.founders.size)
        simulator = StageSimulator(
            cycle,
            tuple(
                k
                for k in (*cycle.rates, *cycle.drawn_sds, *CONTROLS, BROOD_LAW)
                if k in setup.draws
            ),
            setup.threshold,
            Events(disasters, np.array(plan.times, float), groups, float(plan.survival)),
        )
        stages = "one stage" if len(cycle.names) == 1 else f"{len(cycle.names)} stages"
        title = f"{stages}, two sexes ({cycle.mating})" if cycle.mating else f"{stages}, one sex"
        self.title, self.simulator, self.counts_individuals = title, simulator, cycle.demographic
        self.draws, self.start, self.threshold = dict(setup.draws), setup.start, setup.threshold
        self.notes = []
        sizes = self.starts.sum(axis=1) @ cycle.is_counted
        gone = ~self.starts.any(axis=(1, 2)) | ((sizes <= self.threshold) & (self.threshold > 0))
        if not plan.times and gone.all():
            raise ModelError(
                f"The population starts at {self.size:g}, already at or below the threshold of "
                f"{self.threshold:g}. Give a larger ",
                Option("n0"),
                ".",
            )
        if not plan.times:
            self.notes += already_lost(gone, self.threshold)
        if not cycle.demographic and self.size <= HANDFUL:
            self.notes.append(few_individuals(f"This population starts from {self.size:.3g}"))
        obstacles = {
            "two sexes": cycle.mating,
            "yearly variation": cycle.varies,
            "catastrophes": len(disasters),
            "a threshold": self.threshold,
            "crowding or a ceiling": self._has("crowding") or self._has("capacity"),
            "a fixed harvest": self._has("harvest"),
            "immigration": self._has("immigration"),
        }
        found = " and ".join(name for name, present in obstacles.items() if present)
        self.obstacle = f"A stage model with {found} has no exact solution." if found else ""
        self.closed_form = not found

    def _has(self, control: str) -> bool:
        if control == "harvest":  # a search for a harvest starts from 0
            return control in self.draws
        return control in self.draws and bool(np.any(self.draws[control] != CONTROLS[control]))

    @property
    def size(self) -> float:
        return float(self.founders.sum(axis=0) @ self.cycle.is_counted)

    def describe_start(self) -> str:
        def listed(row: Array) -> str:
            held = [f"{n:g} in stage {s}" for n, s in zip(row, self.cycle.names, strict=True) if n]
            return ", ".join(held) or "none"

        if not self.cycle.mating:
            return listed(self.founders[0])
        females, males, unsexed = map(listed, self.founders)
        if self.starts[:, UNSEXED].any():
            return f"{unsexed} ({_chance_sexes(self.cycle)})"
        return f"females: {females}; males: {males}"

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        notes = super().remarks(sizes, 0, error_bound)
        if self.cycle.mating:
            notes.append(
                Note(
                    "A population is lost, and counts as 0, once it can never breed again: when "
                    "it has no female, or no male, that breeds or can live to."
                )
            )
        if capped:
            notes.append(Note(f"A path that reaches {MOST:.0e} is stopped, and counted as safe."))
        return notes

    def _steps(self, horizon: float) -> int:
        if not 1 <= horizon <= _MOST_STEPS:
            raise ModelError(f"horizon is in steps, from 1 to {_MOST_STEPS:,}; got {horizon:g}.")
        self.plan.require_by(horizon)
        return int(horizon)

    def default_times(self, horizon: float) -> Array:
        stride = math.ceil(self._steps(horizon) / 100)
        return np.append(np.arange(0.0, horizon, stride), float(horizon))

    def events(self, horizon: float) -> float:
        return 10.0 * self._steps(horizon) * (len(self.cycle.entries) + 2)

    def _all_ended(self, chances: Callable[[float], Array]) -> Array:
        """The chance that every line has ended; `chances` gives it for one begun at each time."""
        risk = np.prod(chances(0) ** self.starts[:, 0], axis=1)
        for time, group in zip(self.plan.times, self.groups, strict=True):
            risk *= np.prod((1 - self.plan.survival * (1 - chances(time))) ** group[0], axis=1)
        return risk

    def risks(self, times: Array, mapper: Mapper, quick: bool = False) -> tuple[Array, Array]:
        if self.obstacle:
            raise ModelError(self.obstacle)
        branching, steps = Branching(self.cycle, self.draws), np.floor(times + 1e-9)
        wanted = np.unique(steps[steps >= self.plan.last])
        self._steps(max(steps.max(), self.plan.last, 1))
        ended = branching.ended_by({int(t - s) for t in wanted for s in (0, *self.plan.times)})
        risks = np.zeros((branching.shape[0], len(times)))
        for step in wanted:
            since = {begun: ended[int(step - begun)] for begun in (0.0, *self.plan.times)}
            risks[:, steps == step] = self._all_ended(since.__getitem__)[:, None]
        return risks, np.zeros(len(risks))

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        if self.obstacle or (quick and Branching(self.cycle, self.draws).survival.size > 2e5):
            return None
        ended, change = Branching(self.cycle, self.draws).ever()
        return self._all_ended(lambda _: ended), change * (
            self.starts.sum(axis=(1, 2)) + np.sum(self.groups)
        )

    def ceiling(self) -> float:
        return float(np.max(self.draws.get("capacity", math.inf)))

    def share_declining(self) -> float:
        if self.obstacle:
            return 0.0
        return float(np.mean(Branching(self.cycle, self.draws).ever()[0].min(axis=1) > 1 - 1e-6))


class StageModel(PopulationModel):
    """A population by age or stage, made by `allee.stages`.

    Each rate that its matrices name is a parameter, and so a keyword of `forecast`.

    Parameters
    ----------
    source
        Gives the draws that the model holds, from their number (or None) and a seed.
    assumed
        What else to list under "Assumed".
    """

    name = "stages"
    settings = events.SETTINGS

    def __init__(
        self,
        cycle: Cycle,
        source: Callable[[int | None, int], Draws] | None = None,
        assumed: Mapping[str, str] | None = None,
        time_unit: str = "",
    ) -> None:
        self.cycle, self.source, self.assumed = cycle, source, dict(assumed or {})
        self.time_unit, self.counts_individuals = time_unit, cycle.demographic
        self.threshold = 0.0 if cycle.demographic else 1.0
        shares = {name for entry in cycle.entries for name, minus in entry.factors if minus}
        shares |= {name for name, (_, scale) in cycle.yearly.items() if scale == "logit"}
        shares.add("first_survival")
        own = [ModelParameter(n, upper=1 if n in shares else math.inf) for n in cycle.rates]
        if cycle.mating:
            own.append(_STERILE)
        if cycle.mating in _CURVES:
            own.append(_CURVES[cycle.mating])
        own += map(ModelParameter, cycle.drawn_sds)
        if not cycle.mating:
            own.append(_optional("immigration", "The mean number that arrive in each step."))
        self.parameters = (*own, *_SHARED)
        if cycle.mating:
            self.founders = Note(
                f"{_released_at_once(cycle)} None has mated yet, and their sexes are not chosen: "
                f"{_chance_sexes(cycle)}. If you can choose them, state the mix, as ",
                Option("female_founders", 0.5, "founders_needed"),
                ".",
            )
            self.about_groups = (
                f'In a release with "{_BY_CHANCE}", {_chance_sexes(cycle)}. Any other has its '
                "stated mix, in whole individuals, and so must be sexed beforehand."
            )
        else:
            self.founders = (
                f"{_released_at_once(cycle)} The model has one sex: if its rates are for females, "
                "so is this number, and males must be added."
            )

    def _structure(self) -> dict[str, str]:
        """The life cycle, as entries under "Assumed"."""
        cycle = self.cycle
        found = {"count": "once a step; fertility is the young alive at the next count"}
        if len(cycle.numbers) > 1:
            found["years"] = f"{len(cycle.numbers)} kinds, equally likely and independent"
        varying = [f"{name} (sd {sd:g}, {scale})" for name, (sd, scale) in cycle.yearly.items()]
        if varying:
            found["yearly variation"] = f"{', '.join(varying)}; correlation {cycle.shared:g}"
        elif not cycle.varies:
            found["yearly variation"] = "none; good and bad years would usually raise the risk"
        if cycle.mating:
            found["sex ratio"] = f"each young is female with chance {cycle.female_share:g}"
            found["males"] = "mate in the stages in which females breed"
        if cycle.mating == "polygyny":
            found["harem"] = "no limit" if cycle.harem == math.inf else f"{cycle.harem:g} females"
        if cycle.counted:
            found["stages counted"] = ", ".join(cycle.counted)
        return found

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        own = self.source(count, seed) if self.source else Draws()
        listed = self._structure() | self.assumed | events.describe(settings, per_step=True)
        groups = events.releases(settings, per_step=True).groups if self.cycle.mating else ()
        if any(self.cycle.population(group, "A release")[UNSEXED].any() for group in groups):
            listed["sexes released"] = f"where not stated, {_chance_sexes(self.cycle)}"
        return dataclasses.replace(own, basis=Basis.of([own.basis, Basis(assumed=listed)]))

    def start_from(self, columns: Mapping[tuple[str, ...], Array]) -> Array:
        if set(columns) == {()}:
            return columns[()]
        axes = [("females", "males"), self.cycle.names][-len(next(iter(columns))) :]
        numbered = [[tuple(str(k + i) for i in range(len(a))) for a in axes] for k in (1, 0)]
        for spelled in (axes, *numbered):
            cells = list(itertools.product(*spelled))
            if set(cells) == set(columns):
                return np.column_stack([columns[c] for c in cells]).reshape(-1, *map(len, axes))
        raise ModelError(
            f"The draws give n0 for {', '.join(','.join(cell) for cell in columns)}. Give a column "
            f"for each stage, as n0[{self.cycle.names[0]}], by name or by number; with two sexes "
            f"each may have its own, as n0[females,{self.cycle.names[0]}]."
        )

    def release_groups(self, draws: Mapping[str, Array]) -> dict[str, Callable[[int], Any]]:
        cycle = self.cycle
        young = [entry.to for entry in cycle.entries if entry.matrix == FERTILITY]
        stages = dict.fromkeys(
            [int(cycle.breeds.argmax()), min(young), cycle.breeds.nonzero()[0][-1]]
        )
        if not cycle.mating:
            return {
                f"stage {cycle.names[j]}": partial(_group, cycle.names[j], None) for j in stages
            }
        mixes = {"half female": 1 / 2}
        if cycle.mating != "monogamy":
            mixes["two thirds female"] = 2 / 3
        names = [cycle.names[j] for j in stages]
        stated = {
            f"stage {name}, {mix}": partial(_group, name, share)
            for name in names
            for mix, share in mixes.items()
        }
        return stated | {f"stage {n}, {_BY_CHANCE}": partial(_group, n, None) for n in names}

    def founding(self, draws: Mapping[str, Array], female_share: float | None) -> Founding:
        cycle = self.cycle
        if not cycle.mating:
            return super().founding(draws, female_share)
        group = partial(_group, cycle.names[cycle.breeds.argmax()], female_share)
        if female_share is None:
            return Founding(group, self.founders)
        return Founding(
            group,
            f"{_released_at_once(cycle)} None has mated yet, and their sexes are chosen: a share "
            f"of {female_share:g} are female, rounded up, with at least one of each sex.",
        )

    def process(self, setup: Setup) -> Process:
        setup.refuse_cap(self.name)
        if amount("threshold", setup.threshold) == 0 and not self.cycle.demographic:
            raise ModelError(
                "Without chance in each fate a population never reaches 0. Give a positive ",
                Option("threshold"),
                ".",
            )
        self.cycle.check(setup.draws)
        return StageProcess(self.cycle, setup)


def _released_at_once(cycle: Cycle) -> str:
    stage = cycle.names[cycle.breeds.argmax()]
    return f"Founders are released at once, in stage {stage}, the first that breeds."


def _chance_sexes(cycle: Cycle) -> str:
    """What becomes of numbers that are not given by sex."""
    if cycle.demographic:
        return f"each is female with chance {cycle.female_share:g}"
    return f"a share of {cycle.female_share:g} are female"


def _group(stage: str, female_share: float | None, count: int) -> dict[str, Any]:
    """So many of one stage. With a stated share, two or more include both sexes."""
    if female_share is None:
        return {stage: count}
    females = events.females_among(count, female_share)
    return {"females": {stage: females}, "males": {stage: count - females}}
