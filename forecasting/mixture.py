"""Several population models as one, in which each draw belongs to one of them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.common.errors import ArgumentError
from allee.common.notes import Note, distinct
from allee.models.population import Founding, PopulationModel, whole_of
from allee.models.process import START, Mapper, Process, Setup, typical_start
from allee.models.simulator import Paths, Simulator

MODEL = "model"
"""The key under which the draws hold the position of each one's model."""


def scatter(parts: Mapping[int, Array], models: Array, missing: float = np.nan) -> Array:
    """One array from each model's own rows, with `missing` for the models that have none."""
    whole = np.full((len(models), *next(iter(parts.values())).shape[1:]), missing)
    for index, part in parts.items():
        whole[models == index] = part
    return whole


def _own_rows(draws: Mapping[str, Array], index: int) -> dict[str, Array]:
    """One model's part of the draws of a `MixtureSimulator`, under its own names."""
    rows, prefix = draws[MODEL] == index, f"{index}:"
    return {k.removeprefix(prefix): v[rows] for k, v in draws.items() if k.startswith(prefix)}


@dataclass(frozen=True)
class MixtureSimulator:
    """Runs each draw through its own model's simulator. Draws are named ``position:parameter``."""

    simulators: Mapping[int, Simulator]
    starts: Mapping[int, Any]
    parameters: tuple[str, ...]
    series: tuple[str, ...]
    threshold: float
    causes = ()

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        found = {}
        for index in np.unique(draws[MODEL]).astype(int).tolist():
            own = _own_rows(draws, index)
            own_start = own.get(START, self.starts[index])
            found[index] = self.simulators[index].run(own, own_start, times, rng, repeats)
        models = np.repeat(draws[MODEL], repeats)
        return _together(found, models)


def _together(found: Mapping[int, Paths], models: Array) -> Paths:
    """Each model's paths in their places, with the statistics and sites that all of them have."""
    each = list(found.values())
    names = [name for name in each[0].statistics if all(name in own.statistics for own in each)]
    sites = [site for site in each[0].sites if all(site in own.sites for own in each)]
    return Paths(
        scatter({k: paths.extinction_time for k, paths in found.items()}, models),
        scatter({k: paths.sizes for k, paths in found.items()}, models),
        scatter({k: paths.cap_error for k, paths in found.items()}, models),
        statistics={
            name: scatter({k: paths.statistics[name] for k, paths in found.items()}, models)
            for name in names
        },
        sites={
            s: _together({k: paths.sites[s] for k, paths in found.items()}, models) for s in sites
        },
    )


class MixtureProcess(Process):
    """Knows exactly whatever every one of its `parts` does."""

    def __init__(self, title: str, parts: Mapping[int, Process], setup: Setup) -> None:
        self.parts, self.models, each = parts, setup.draws[MODEL], list(parts.values())
        if len({part.simulator.series for part in each}) > 1:
            raise ArgumentError("These models follow different classes, so cannot be averaged.")
        self._simulated = {MODEL: self.models} | {
            f"{index}:{name}": scatter({index: values}, self.models)
            for index, part in parts.items()
            for name, values in part.simulated_draws.items()
        }
        simulator = MixtureSimulator(
            {index: part.simulator for index, part in parts.items()},
            {index: part.start for index, part in parts.items()},
            tuple(self._simulated),
            each[0].simulator.series,
            setup.threshold,
        )
        # Each part has judged its own start.
        counts = all(part.counts_individuals for part in each)
        super().__init__(title, simulator, dataclasses.replace(setup, start=None), counts)
        self.start = setup.start
        self.notes = list(distinct(note for part in each for note in part.notes))
        self.obstacle = next((part.obstacle for part in each if part.obstacle), "")
        self.closed_form = all(part.closed_form for part in each)
        self.stops_early = all(part.stops_early for part in each)
        self.waits_for_releases = any(part.waits_for_releases for part in each)
        self.counts_all = all(part.counts_all for part in each)
        self.has_genes = all(part.has_genes for part in each)
        self.in_steps = all(part.in_steps for part in each)
        self.cap = max(part.cap for part in each)

    def _each(self, ask: Callable[[Process], Any]) -> list[Any]:
        return [ask(part) for part in self.parts.values()]

    def _gathered(self, answers: Sequence[Array]) -> Array:
        return scatter(dict(zip(self.parts, answers, strict=True)), self.models)

    @property
    def size(self) -> float:
        return float(np.median(self._gathered(self._each(lambda part: np.array([part.size])))))

    @property
    def refounded(self) -> bool:
        return any(self._each(lambda part: part.refounded))

    @property
    def event(self) -> str:
        if self.refounded:
            return super().event
        return " or ".join(dict.fromkeys(self._each(lambda part: part.event)))

    @property
    def simulated_draws(self) -> dict[str, Array]:
        return self._simulated

    def implied(self) -> dict[str, str]:
        each = self._each(lambda part: part.implied())
        return {
            name: " or ".join(dict.fromkeys(own[name] for own in each if name in own))
            for name in dict.fromkeys(name for own in each for name in own)
        }

    def describe_start(self) -> str:
        return " or ".join(dict.fromkeys(self._each(lambda part: part.describe_start())))

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        own = self._each(lambda part: part.remarks(sizes, capped, error_bound))
        return list(distinct(note for notes in own for note in notes))

    def default_times(self, horizon: float) -> Array:
        # A model in whole steps has the fewest, and the others can report at any.
        return min(self._each(lambda part: part.default_times(horizon)), key=len)

    def count_times(self, horizon: float) -> Array:
        if any(self._each(lambda part: len(part.count_times(horizon)))):
            return self.default_times(horizon)
        return np.empty(0)

    def events(self, horizon: float) -> float:
        return float(self._by_share(self._each(lambda part: part.events(horizon))))

    def _by_share(self, values: Sequence[float]) -> float:
        return float(np.dot([np.mean(self.models == index) for index in self.parts], values))

    def risks(self, times: Array, mapper: Mapper, quick: bool = False) -> tuple[Array, Array]:
        risks, errors = zip(*self._each(lambda part: part.risks(times, mapper, quick)), strict=True)
        return self._gathered(risks), self._gathered(errors)

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        answers = self._each(lambda part: part.ultimate(mapper, quick))
        if any(answer is None for answer in answers):
            return None
        risks, errors = zip(*answers, strict=True)
        return self._gathered(risks), self._gathered(errors)

    def critical_size(self) -> Array | None:
        sizes = self._each(lambda part: part.critical_size())
        return None if any(size is None for size in sizes) else self._gathered(sizes)

    def ceiling(self) -> float:
        return float(max(self._each(lambda part: part.ceiling())))

    def always_limited(self) -> bool:
        return all(self._each(lambda part: part.always_limited()))

    def share_declining(self) -> float:
        return self._by_share(self._each(lambda part: part.share_declining()))

    def pace(self) -> float:
        return self._by_share(self._each(lambda part: part.pace()))


def for_each_start(model: PopulationModel, setup: Setup) -> Process:
    """A process whose start differs among draws, under a model that takes one whole start."""
    starts, which = np.unique(np.round(setup.draws[START]), return_inverse=True)
    parts = {}
    for index, start in enumerate(starts.tolist()):
        own = {k: v[which == index] for k, v in setup.draws.items() if k != START}
        parts[index] = model.process(dataclasses.replace(setup, draws=own, start=start))
    draws = {**setup.draws, MODEL: which.astype(float)}
    return _ByStart(parts[0].title, parts, dataclasses.replace(setup, draws=draws))


class _ByStart(MixtureProcess):
    def describe_start(self) -> str:
        return f"{self.start:.0f}"


class MixtureModel(PopulationModel):
    """The population models of an average, in the order of its `weights`.

    Parameters
    ----------
    held
        For each model, the names of the draws that are its own, once those have been made.
    """

    def __init__(
        self,
        models: Sequence[PopulationModel],
        weights: pd.Series,
        held: Sequence[Sequence[str]] = (),
    ) -> None:
        self.models, self.weights, self.held = models, weights, held
        self.name = f"average of {', '.join(weights.index)}"
        self.parameters = tuple({p.name: p for own in models for p in own.parameters}.values())
        self.settings = tuple({s.name: s for own in models for s in own.settings}.values())
        self.references = tuple(dict.fromkeys(work for own in models for work in own.references))
        self.counts_individuals = all(own.counts_individuals for own in models)
        self.founders, self.about_groups = models[0].founders, models[0].about_groups

    @property
    def actions(self) -> tuple[str, ...]:
        return tuple(a for a in super().actions if all(a in own.actions for own in self.models))

    def _parts(self, draws: Mapping[str, Array]) -> dict[int, dict[str, Array]]:
        """The draws of each model that has any."""
        return {
            index: {k: draws[k][draws[MODEL] == index] for k in self.held[index] if k in draws}
            for index in np.unique(draws[MODEL]).astype(int).tolist()
        }

    def release_groups(self, draws: Mapping[str, Array]) -> dict[str, Callable[[int], Any]]:
        index, own = next(iter(self._parts(draws).items()))
        return self.models[index].release_groups(own)

    def founding(self, draws: Mapping[str, Array], female_share: float | None) -> Founding:
        # Every model is asked, so that any which cannot take a stated mix refuses it.
        each = [self.models[k].founding(own, female_share) for k, own in self._parts(draws).items()]
        return each[0]

    def default_threshold(self, draws: Mapping[str, Array], settings: Mapping[str, Any]) -> float:
        """The highest of the models' own, so that all give the risk of one event."""
        everywhere = [{k: draws[k] for k in names if k in draws} for names in self.held]
        pairs = zip(self.models, everywhere, strict=True)
        return max(model.default_threshold(own, settings) for model, own in pairs)

    def process(self, setup: Setup) -> Process:
        parts = {}
        for index, own in self._parts(setup.draws).items():
            start = setup.start
            if START in setup.draws:  # though this model's own may be one exact count
                start = typical_start(setup.draws[START][setup.draws[MODEL] == index])
            held = set(map(whole_of, own))
            varying = {name: each for name, each in setup.varying.items() if whole_of(name) in held}
            part = dataclasses.replace(setup, draws=own, start=start, varying=varying)
            parts[index] = self.models[index].process(part)
        return MixtureProcess(self.name, parts, setup)
