"""A life cycle with its draws, its start and all that is to befall it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from allee.common.checks import Array, amounts, share
from allee.common.draws import evenly
from allee.common.errors import ModelError
from allee.common.notes import Note, Option, detail
from allee.common.streams import Stream, stream
from allee.models.population import whole_of
from allee.models.populations import events
from allee.models.populations.stages.aims import ACTIONS, ARRIVALS, MOVES, Who
from allee.models.populations.stages.cycle import BROOD_LAW, FERTILITY, UNSEXED, Cycle
from allee.models.populations.stages.generating import Branching
from allee.models.populations.stages.growth import log_growth
from allee.models.populations.stages.individuals import MOST_LETHALS, require_room
from allee.models.populations.stages.layout import Layout
from allee.models.populations.stages.parts import Action, Events
from allee.models.populations.stages.paths import StageSimulator
from allee.models.populations.stages.rates import CONTROLS, Rates
from allee.models.populations.stages.record import MOST
from allee.models.populations.stages.years import yearly_ranges
from allee.models.process import HANDFUL, Mapper, Process, Setup, already_lost, few_individuals

_MOST_STEPS, _MOST_SETTLING = 100_000, 10
_SMALL = 500  # below which a closed population is told of inbreeding
_BATCH, _CELLS = 16_384, 2_000_000  # sites x paths in a task; and that, times classes and entries
_GROWTH_DRAWS, _GROWTH_STEPS = 200, 10_000
_CHECKED = 200  # of the times at which rates change


def chance_sexes(cycle: Cycle) -> str:
    """What becomes of numbers that are not given by sex."""
    if cycle.demographic:
        return f"each is female with chance {cycle.female_share:g}"
    return f"a share of {cycle.female_share:g} are female"


def settling(settings: Mapping[str, Any]) -> tuple[float, ...]:
    """What multiplies the survival of the released, in each step after their release."""
    given = np.ravel(amounts("settling_survival", settings.get("settling_survival", ())))
    if len(given) > _MOST_SETTLING:
        raise ModelError(f"settling_survival may cover at most {_MOST_SETTLING} steps.")
    return tuple(share("settling_survival", each) for each in given)


class StageProcess(Process):
    """A stage model made definite. `aimed` says whom each part of an action is for."""

    in_steps = True

    def __init__(self, cycle: Cycle, setup: Setup, aimed: Mapping[str, Who]) -> None:
        self.cycle, self.starts = cycle, cycle.starts(setup.draws, setup.start)
        self.draws, self.start, self.threshold = dict(setup.draws), setup.start, setup.threshold
        self.founders, self.schedules = np.median(self.starts, axis=0), dict(setup.varying)
        self.layout = Layout(cycle, settling(setup.settings))
        self.plan = plan = events.releases(setup.settings, per_step=True)
        self.groups = [cycle.groups(group, "A release") for group in plan.groups]
        self.befalls = Events(
            events.catastrophes(setup.settings, per_step=True),
            {int(time): group for time, group in zip(plan.times, self.groups, strict=True)},
            float(plan.survival),
            [
                Action(kind, aimed.get(name, Who()), name)
                for kind in ACTIONS
                for name in self.draws
                if whole_of(name) == kind and kind not in cycle.rates
            ],
            self.layout.routes(setup.settings.get("dispersal", cycle.dispersal)),
        )
        known = {*cycle.parameters, *CONTROLS, *ACTIONS, BROOD_LAW}
        names = tuple(name for name in self.draws if whole_of(name) in known)
        self.simulator = StageSimulator(
            self.layout, names, setup.threshold, self.befalls, self.schedules
        )
        self.counts_individuals, self.has_genes = cycle.demographic, cycle.genetic(self.draws)
        self.waits_for_releases, self.counts_all = not self.threshold, bool(cycle.is_counted.all())
        self.title = cycle.title + (", with genetics" if self.has_genes else "")
        self._check_rates()
        self.notes = [*self._start_notes(), *self._genetic_notes(), *self._arrival_notes()]
        found = " and ".join(self._obstacles())
        self.obstacle = f"A stage model with {found} has no exact solution." if found else ""
        self.closed_form = not found

    def _at(self, time: float, central: bool = False) -> dict[str, Array]:
        """The parameters in force at this time, as `Rates` has them, or else their medians."""
        draws = {k: v for k, v in self.draws.items() if v.ndim == 1}
        draws = {k: np.median(v, keepdims=True) for k, v in draws.items()} if central else draws
        rates = Rates.of(draws, self.cycle.parameters, self.cycle.sites).values
        for name, schedule in self.schedules.items():
            own = [key for key in rates if name in (key, whole_of(key))]
            here = [name == f"{whole_of(name)}[{site}]" for site in self.cycle.sites]
            factor = schedule(time) if own else np.where(here, schedule(time), 1.0)[:, None]
            rates = {**rates, **{key: rates[key] * factor for key in own or [whole_of(name)]}}
        return dict(rates)

    def _check_rates(self) -> None:
        """Refuse a chance above 1: in any draw at the start, or in a central one later on."""
        changes = np.unique([time for each in self.schedules.values() for time in each.times])[1:]
        changes = changes[evenly(len(changes), min(len(changes), _CHECKED))]
        for time in (0.0, *changes):
            self.cycle.check_sites(self._at(time, central=time > 0), time)

    def _acts(self, *kinds: str) -> bool:
        return any(a.kind in kinds and self.draws[a.name].any() for a in self.befalls.actions)

    def _obstacles(self) -> list[str]:
        cycle, actions = self.cycle, {action.name for action in self.befalls.actions}
        crowding = np.any(self.draws.get("crowding", 0))
        present = {
            "two sexes": cycle.mating,
            "sites": cycle.sites,
            "yearly variation": cycle.varies,
            "catastrophes": len(self.befalls.catastrophes),
            "a threshold": self.threshold,
            "crowding or a ceiling": crowding
            or np.isfinite(self.draws.get("capacity", np.inf)).any(),
            "rates that change": self.schedules,
            "settling_survival": self.layout.settling,
            # Even at 0, since a search starts from there.
            "a fixed harvest": "harvest" in actions,
            **dict.fromkeys(sorted(actions - {"effort", "harvest"}), True),
        }
        return [name for name, holds in present.items() if holds]

    def _start_notes(self) -> list[Note]:
        sizes = self.starts.sum(axis=(1, 2)) @ self.cycle.is_counted
        gone = ~self.starts.any(axis=(1, 2, 3)) | ((sizes <= self.threshold) & (self.threshold > 0))
        if not self.plan.times and gone.all():
            raise ModelError(
                f"The population starts at {self.size:g}, already at or below the threshold of "
                f"{self.threshold:g}. Give a larger ",
                Option("n0"),
                ".",
            )
        notes = [] if self.plan.times else already_lost(gone, self.threshold)
        if not self.cycle.demographic and self.size <= HANDFUL:
            notes.append(few_individuals(f"This population starts from {self.size:.3g}"))
        return notes

    def _genetic_notes(self) -> list[Note]:
        """Refuse genetics that cannot be followed, or say that a small population has none."""
        if self.has_genes:
            largest = max([self.starts.sum(axis=(1, 2, 3)).max(), *map(np.sum, self.groups)])
            require_room(largest, "the start or a release has")
            require_room(self.ceiling() if self.ceiling() < math.inf else 0, "the capacity is")
            if np.max(self.draws["lethal_equivalents"] * self.draws["lethal_share"]) > MOST_LETHALS:
                raise ModelError(
                    f"lethal_equivalents x lethal_share may be at most {MOST_LETHALS}."
                )
            if np.any(self.draws.get("mating_floor", 0)):
                raise ModelError(
                    "A mating curve with a floor gives young without fathers, so it allows no "
                    "genetics. Fit it without one, or leave out ",
                    Option("lethal_equivalents"),
                    ".",
                )
        elif min(self.size, self.ceiling()) < _SMALL and not self._acts(*ARRIVALS):
            text = (
                "This leaves out inbreeding, which can raise a small population's risk manyfold. "
            )
            how = Note("To follow it takes two sexes, and chance in each fate.")
            if self.cycle.mating and self.cycle.demographic:
                how = Note("For the usual load, give ", Option("lethal_equivalents", 6.29), ".")
            return [Note(text, how, code="no-genetics")]
        return []

    def _arrival_notes(self) -> list[Note]:
        notes = []
        if self._acts("immigration"):
            notes.append("The first loss is taken as final, though immigrants could undo it.")
        if self.threshold and self.plan.times:
            notes.append(
                "A fall to the threshold counts once the population has been above it, even if a "
                "release is yet to come."
            )
        return [Note(text) for text in notes]

    def implied(self) -> dict[str, str]:
        found = yearly_ranges(self.cycle, self._at(0, central=True)) if self.cycle.yearly else {}
        if self._acts(*MOVES):
            found["release_survival"] = f"{self.plan.survival:g}, also for those moved"
        if self.has_genes:
            found["genetics"] = (
                "inbreeding lowers survival to the first count; founders and all who come from "
                "outside are unrelated; mates are drawn afresh each step, and kin are not avoided"
            )
        return found

    @property
    def refounded(self) -> bool:
        return False

    @property
    def size(self) -> float:
        return float(self.founders.sum(axis=(0, 1)) @ self.cycle.is_counted)

    def describe_start(self) -> str:
        def listed(row: Array) -> str:
            held = [f"{n:g} in stage {s}" for n, s in zip(row, self.cycle.names, strict=True) if n]
            return ", ".join(held) or "none"

        def at_site(site: int) -> str:
            if not (self.cycle.mating and self.starts[:, site].any()):
                return listed(self.founders[site, 0])
            females, males, unsexed = map(listed, self.founders[site])
            if self.starts[:, site, UNSEXED].any():
                return f"{unsexed} ({chance_sexes(self.cycle)})"
            return f"females: {females}; males: {males}"

        each = [f"at {name}, {at_site(site)}" for site, name in enumerate(self.cycle.sites)]
        return "; ".join(each) or at_site(0)

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        notes = []
        if sizes and self.threshold:
            notes.append("Sizes go on after a fall to the threshold.")
        if self.cycle.mating:
            notes.append(
                "A population is lost, and counts as 0, once it can never breed again: when it "
                "has no female, or no male, that breeds or can live to."
            )
        if self.cycle.sites:
            notes.append(
                "The headline is for all sites together. Each is judged alone by the same rule, "
                "but can be settled again: ever_lost is its chance of a loss at some count."
            )
        if capped:
            notes.append(f"A path that reaches {MOST:.0e} is stopped, and counted as safe.")
        return [detail(text) for text in notes]

    def _steps(self, horizon: float) -> int:
        if not 1 <= horizon <= _MOST_STEPS:
            raise ModelError(f"horizon is in steps, from 1 to {_MOST_STEPS:,}; got {horizon:g}.")
        self.plan.require_by(horizon)
        return int(horizon)

    def default_times(self, horizon: float) -> Array:
        stride = math.ceil(self._steps(horizon) / 100)
        return np.append(np.arange(0.0, horizon, stride), float(horizon))

    def count_times(self, horizon: float) -> Array:
        return np.empty(0)

    def _living(self) -> float:
        """Roughly how many there will be."""
        if self.ceiling() < math.inf:
            return max(self.ceiling(), self.size)
        return 3 * (self.size + max(map(np.sum, self.groups), default=0))

    def events(self, horizon: float) -> float:
        step = 10.0 * (len(self.cycle.entries) + 2) * self.layout.sites
        if self.has_genes:
            step += self._living() * (15 + self._living() / 10)
        return self._steps(horizon) * step

    def chunk(self, horizon: float) -> int:
        cells = self.layout.sites * (len(self.cycle.entries) + self.layout.grid.size)
        if self.has_genes:  # each young is held until the ceiling has acted
            central = {k: v.max(axis=0) for k, v in self._at(0, central=True).items()}
            young = self.cycle.matrices(central)[0, FERTILITY].sum(axis=0).max()
            cells += 8 * self._living() * (1 + young)
        most = min(_BATCH / self.layout.sites, _CELLS / cells)
        return 2 ** int(np.clip(math.log2(most), 0, 12))

    def _all_ended(self, chances: Callable[[float], Array]) -> Array:
        """The chance that every line has ended; `chances` gives it for one begun at each time."""
        risk = np.prod(chances(0) ** self.starts[:, 0, 0], axis=1)
        for time, group in zip(self.plan.times, self.groups, strict=True):
            risk *= np.prod((1 - self.plan.survival * (1 - chances(time))) ** group[0, 0], axis=1)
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
            self.starts.sum(axis=(1, 2, 3)) + np.sum(self.groups)
        )

    def ceiling(self) -> float:
        if not any(whole_of(name) == "capacity" for name in self.draws):
            return math.inf
        own = {k: v for k, v in self.schedules.items() if whole_of(k) == "capacity"}
        peaks = [0.0, *(each.times[int(np.argmax(each.values))] for each in own.values())]
        ones = np.ones((self.layout.sites, 1))
        return float(max((self._at(time)["capacity"] * ones).sum(axis=0).max() for time in peaks))

    def share_declining(self) -> float:
        if not self.obstacle:
            ended = Branching(self.cycle, self.draws).ever()[0]
            return float(np.mean(ended.min(axis=1) > 1 - 1e-6))
        if self.schedules or self.cycle.sites or self._acts(*ARRIVALS):
            return 0.0
        # Whatever this leaves out, such as crowding or a want of mates, can only lower growth.
        rows = evenly(len(self.starts), min(len(self.starts), _GROWTH_DRAWS))
        draws = {name: values[rows] for name, values in self.draws.items()}
        growth = log_growth(self.cycle, draws, _GROWTH_STEPS, stream(0, Stream.STAGE_GROWTH))
        taken = events.toll(self.befalls.catastrophes)
        taken += draws.get("effort", 0.0) * self.counts_all
        return float(np.mean(growth < taken - 1e-9))
