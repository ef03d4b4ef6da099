"""A life cycle as a population model."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.models.population import Completed, Founding, ModelParameter, PopulationModel, whole_of
from allee.models.populations import events
from allee.models.populations.stages import aims
from allee.models.populations.stages.aims import Who
from allee.models.populations.stages.cycle import BETA, FERTILITY, LOGNORMAL, UNSEXED, Cycle
from allee.models.populations.stages.process import StageProcess, chance_sexes, settling
from allee.models.process import Process, Setup

_BY_CHANCE = "sexes by chance"
_OWN = "that of a stage model"  # so that no estimate of another model is taken for it
_optional = partial(ModelParameter, required=False, meaning=_OWN, may_vary=True)
_SHARED = (
    _optional("survival_multiplier", "Multiplies all survival, up to a chance of 1."),
    _optional("fertility_multiplier", "Multiplies all fertility."),
    _optional("capacity", "A ceiling on the size.", above_lower=True, may_be_infinite=True),
    _optional("crowding", "Fertility is multiplied by exp(-crowding x size)."),
    _optional("harvest", "Individuals taken in each step."),
    _optional("harvest_share", "The share taken in each step.", upper=1),
    _optional("effort", "Each escapes harvest in a step with chance exp(-effort)."),
    _optional("immigration", "The mean number that arrive in each step."),
    _optional("immigration_share", "Arrivals in each step, for each one present."),
)
_BETWEEN_SITES = (
    _optional("moves", "Individuals moved in each step, as {north: {south: 2}}."),
    _optional("move_share", "The share moved in each step, in the same form.", upper=1),
    _optional("dispersal_survival", "The chance of surviving dispersal; by default 1.", upper=1),
)
_GENETICS = (
    _optional("lethal_equivalents", "The inbreeding load of a diploid, as 6.29.", may_vary=False),
    _optional("lethal_share", "Its share in recessive lethals: 0.5.", upper=1, may_vary=False),
)
_STERILE = _optional("sterile_males", "Sterile males present in every breeding season.")
_rate = partial(ModelParameter, may_vary=True)
_CURVES = {
    "RH": _rate("theta", "The males among which half mate.", meaning=_OWN),
    "NE": _rate("beta", "Encounters for each male.", meaning=_OWN, may_be_infinite=True),
}
_SETTLING = Keyword(
    "settling_survival", "data", "Multiplies survival in each step after release, as [0.6, 0.9]."
)
_DISPERSAL = Keyword("dispersal", "data", "In place of the life cycle's own.")
OPTIONS = (
    *(Keyword(p.name, "parameter", p.help) for p in (*_SHARED, *_BETWEEN_SITES, *_GENETICS)),
    *(_SETTLING, _DISPERSAL),
)
"""What a life cycle may take besides its own rates, for the command line and studies."""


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
        own = [_rate(n, upper=1 if n in cycle.chances else math.inf) for n in cycle.parameters]
        if cycle.mating:
            own.append(_STERILE)
        if cycle.curve:
            own.append(_CURVES[cycle.curve.name])
        more = (*_SHARED, *_BETWEEN_SITES) if cycle.sites else _SHARED
        own += [each for each in more if each.name not in cycle.rates]
        by_site = [
            dataclasses.replace(each, name=f"{each.name}[{site}]", required=False)
            for each in own
            for site in cycle.sites
            if each.name not in aims.ACTIONS or each.name in cycle.rates
        ]
        genetics = _GENETICS if cycle.mating and cycle.demographic else ()
        self.parameters = (*own, *genetics, *by_site)
        self.settings = (*events.SETTINGS, _SETTLING, *([_DISPERSAL] if cycle.sites else []))
        self.aimed: dict[str, Who] = {}
        self.replaced: set[str] = set()
        self.focus = Who()
        if cycle.mating:
            self.about_groups = (
                f'In a release with "{_BY_CHANCE}", {chance_sexes(cycle)}. Any other has its '
                "stated mix, in whole individuals, and so must be sexed beforehand."
            )
        self.founders = self.founding({}, None).note

    def in_parts(self, given: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        known, found = {each.name: each for each in self.parameters}, {}
        other = copy.copy(self)
        other.aimed = dict(self.aimed)
        for name, value in given.items():
            self._refuse_idle(name)
            of_draws = isinstance(value, Mapping) and name in value  # a table with that column
            if name not in known or whole_of(name) != name or of_draws:
                found[name] = value
                continue
            for whom, part in aims.parts_of(self.cycle, name, value).items():
                found[whom.of(name)] = part
                if name in aims.ACTIONS and name not in self.cycle.rates:
                    other.aimed[whom.of(name)] = whom
                    known[whom.of(name)] = dataclasses.replace(known[name], name=whom.of(name))
                elif whom.of(name) not in known:
                    raise ModelError(f"{name} is the same at every site. Give one value.")
        if both := sorted(name for name in found if name != whole_of(name) in found):
            raise ModelError(f"Give {whole_of(both[0])} or {both[0]}, and not both.")
        # A value for the whole replaces any that the model or a posterior has for one site.
        other.parameters = tuple(p for k, p in known.items() if not k != whole_of(k) in found)
        other.replaced = {*self.replaced, *known} - {each.name for each in other.parameters}
        return other, found

    def _refuse_idle(self, name: str) -> None:
        if name in self.keywords:
            return
        if name in [each.name for each in (*_BETWEEN_SITES, _DISPERSAL)]:
            raise ModelError(f"{name} needs two or more ", Option("sites", call="stages"), ".")
        if name in [each.name for each in _GENETICS]:
            raise ModelError(
                f"{name} needs two sexes and chance in each fate. Give ",
                Option("mating", "polygyny", "stages"),
                " or another system, and leave out ",
                Option("demographic", call="stages"),
                ".",
            )

    def aimed_at(self, labels: Sequence[str], action: str) -> tuple[Self, Any]:
        other = copy.copy(self)
        other.focus = aims.who(self.cycle, labels, action)
        return other, _within(other.focus.labels, 0.0)

    def complete(
        self,
        draws: dict[str, Array],
        horizon: float,
        scheduled: Collection[str],
        uniforms: Callable[[str], Array],
    ) -> Completed:
        draws, notes, unused = dict(draws), [], []
        for name in (p.name for p in self.parameters if p.required and self.cycle.sites):
            own = [f"{name}[{site}]" in draws for site in self.cycle.sites]
            if all(own):
                unused.append(name)
                draws[name] = draws[f"{name}[{self.cycle.sites[0]}]"] * np.nan
            elif any(own) and name not in draws:
                site = self.cycle.sites[own.index(False)]
                raise ModelError(f"{name} has no value at {site}. Give one for every site.")
        if "lethal_equivalents" in draws and "lethal_share" not in draws:
            draws["lethal_share"] = np.full(len(draws["lethal_equivalents"]), 0.5)
            notes.append(
                Note(
                    "Half the load is taken to be recessive lethals; see ",
                    Option("lethal_share"),
                    ".",
                )
            )
        elif "lethal_share" in draws and "lethal_equivalents" not in draws:
            raise ModelError("lethal_share needs ", Option("lethal_equivalents"), ".")
        return Completed(draws, tuple(notes), tuple(unused))

    def structure(self, settings: Mapping[str, Any]) -> dict[str, str]:
        """The life cycle, as entries under "Assumed"."""
        cycle = self.cycle
        found = {"count": "once a step; fertility is the young alive at the next count"}
        if len(cycle.numbers) > 1:
            found["years"] = f"{len(cycle.numbers)} kinds, equally likely and independent"
        scales = {scale: f"on its own scale, {scale}" for scale in (BETA, LOGNORMAL)}
        varying = [f"{k} (sd {sd:g}, {scales.get(on, on)})" for k, (sd, on) in cycle.yearly.items()]
        if varying:
            found["yearly variation"] = (
                f"{', '.join(varying)}; each has one year for all stages; correlation between them "
                f"{cycle.shared:g}"
            )
        elif not cycle.varies:
            found["yearly variation"] = "none; good and bad years would usually raise the risk"
        if cycle.mating:
            found["sex ratio"] = f"each young is female with chance {cycle.female_share:g}"
            found["males"] = "mate in the stages in which females breed"
        if cycle.mating == "polygyny":
            found["harem"] = "no limit" if cycle.harem == math.inf else f"{cycle.harem:g} females"
        if cycle.counted:
            found["stages counted"] = ", ".join(cycle.counted)
        if cycle.sites:
            found["sites"] = f"{', '.join(cycle.sites)}; a value that names none holds at each"
            found["dispersal"] = _stated(settings.get("dispersal", cycle.dispersal))
            found["correlation of sites' years"] = _stated(cycle.correlation) + (
                "" if np.any(cycle.correlation) else "; shared bad years would raise the risk"
            )
        if factors := ", ".join(f"{each:g}" for each in settling(settings)):
            found["settling_survival"] = f"{factors} times the usual, in the steps after a release"
        return found

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        own = self.source(count, seed) if self.source else Draws()
        listed = self.structure(settings) | self.assumed | events.describe(settings, per_step=True)
        groups = events.releases(settings, per_step=True).groups if self.cycle.mating else ()
        if any(self.cycle.groups(group, "A release")[:, UNSEXED].any() for group in groups):
            listed["sexes released"] = f"where not stated, {chance_sexes(self.cycle)}"
        basis = Basis.of([own.basis, Basis(assumed=listed)])

        def kept(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {name: each for name, each in entries.items() if name not in self.replaced}

        texts: dict[str, Any] = {"estimated": kept(basis.estimated), "assumed": kept(basis.assumed)}
        return Draws(kept(own.values), dataclasses.replace(basis, **texts), own.joint)

    def start_from(self, columns: Mapping[tuple[str, ...], Array]) -> Array:
        if set(columns) == {()}:
            return columns[()]
        sites = [self.cycle.sites] if self.cycle.sites else []
        depth = len(next(iter(columns))) - len(sites)
        axes = [*sites, *[("females", "males"), self.cycle.names][max(2 - depth, 0) :]]
        numbered = [[tuple(str(k + i) for i in range(len(a))) for a in axes] for k in (1, 0)]
        for spelled in (axes, *numbered):
            cells = list(itertools.product(*spelled))
            if set(cells) == set(columns):
                return np.column_stack([columns[c] for c in cells]).reshape(-1, *map(len, axes))
        raise ModelError(
            f"The draws give n0 for {', '.join(','.join(cell) for cell in columns)}. Give a column "
            f"for each stage, as n0[{self.cycle.names[0]}], by name or by number; with two sexes "
            f"each may have its own, as n0[females,{self.cycle.names[0]}]."
            + (" The site comes first." if sites else "")
        )

    def release_groups(self, draws: Mapping[str, Array]) -> dict[str, Callable[[int], Any]]:
        cycle = self.cycle
        if cycle.sites:
            raise ModelError(
                "Release plans lay out sites of their own, between which nobody moves. Leave out ",
                Option("sites", call="stages"),
                ", or compare releases by site as scenarios.",
            )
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
        cycle, focus = self.cycle, self.focus
        if female_share is not None and not cycle.mating:
            return super().founding(draws, female_share)
        if female_share is not None and focus.sex:
            raise ModelError("Name one sex, or give ", Option("female_founders"), ", and not both.")
        stage = focus.stage or cycle.names[cycle.breeds.argmax()]
        note = f"Founders are released at once, in stage {stage}"
        note += "." if focus.stage else ", the first that breeds."
        if not cycle.mating:
            note += (
                " The model has one sex: if its rates are for females, so is this number, and "
                "males must be added."
            )
        elif female_share is not None:
            note += (
                f" None has mated yet, and their sexes are chosen: a share of {female_share:g} are "
                "female, rounded up, with at least one of each sex."
            )
        elif not focus.sex:
            note = Note(
                f"{note} None has mated yet, and their sexes are not chosen: {chance_sexes(cycle)}"
                ". If you can choose them, state the mix, as ",
                Option("female_founders", 0.5, "founders_needed"),
                ".",
            )
        around = focus._replace(stage="").labels
        return Founding(lambda count: _within(around, _group(stage, female_share, count)), note)

    def whom(self, action: str) -> str:
        focus, stage = self.focus, self.focus.stage
        if action in ("releases", "founders", "immigration"):
            stage = stage or self.cycle.names[self.cycle.breeds.argmax()]
        where = " to ".join(focus.sites) or ("each site" if self.cycle.sites else "")
        where = where and f"{'from' if focus.sites[1:] else 'at'} {where}"
        if not (where or focus.labels):
            return ""
        return ", ".join(filter(None, [focus.sex, stage and f"stage {stage}", where]))

    def process(self, setup: Setup) -> Process:
        setup.refuse_cap(self.name)
        if amount("threshold", setup.threshold) == 0 and not self.cycle.demographic:
            raise ModelError(
                "Without chance in each fate a population never reaches 0. Give a positive ",
                Option("threshold"),
                ".",
            )
        return StageProcess(self.cycle, setup, self.aimed)


def _stated(value: Any) -> str:
    """A number, a matrix or a table of them, as it is listed."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {_stated(each)}" for name, each in value.items())
    return "none" if value is None else str(np.round(np.array(value, float), 6).tolist())


def _within(labels: Sequence[str], value: Any) -> Any:
    """The value in a table within a table, under each of these labels."""
    return {labels[0]: _within(labels[1:], value)} if labels else value


def _group(stage: str, female_share: float | None, count: int) -> dict[str, Any]:
    """So many of one stage. With a stated share, two or more include both sexes."""
    if female_share is None:
        return {stage: count}
    females = events.females_among(count, female_share)
    return {"females": {stage: females}, "males": {stage: count - females}}
