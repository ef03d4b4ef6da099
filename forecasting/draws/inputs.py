"""From a posterior and keywords to a table of draws, with an account of where each came from."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis
from allee.common.checks import Array, amount, check_count, choose
from allee.common.draws import Pairing, evenly, uniforms
from allee.common.errors import ArgumentError, ArgumentTypeError, ModelError, announced
from allee.common.notes import Level, Note, Option, code_of, doubt
from allee.common.wording import suggest
from allee.datasets.meaning import times
from allee.datasets.table import Table
from allee.estimation.bayes.average import AveragedPosterior, allot
from allee.estimation.bayes.given import GivenPosterior
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.estimation.census.reader import check_horizon
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Forecasting
from allee.forecasting import registry
from allee.forecasting.disagreement import Members, disagreement
from allee.forecasting.draws import averaged
from allee.forecasting.draws.conditions import under
from allee.forecasting.draws.estimates import SourceLike, as_source, fits_of
from allee.forecasting.draws.resolver import MOST_DRAWS, Resolver
from allee.forecasting.draws.spoken import is_spoken, spoken
from allee.forecasting.goals import ERADICATION, GOALS, PERSISTENCE
from allee.forecasting.mixture import MODEL, MixtureModel, for_each_start, scatter
from allee.forecasting.registry import ModelLike
from allee.forecasting.wording import percent
from allee.models.population import STEPS, PopulationModel, SiteAverage
from allee.models.populations.events import late_release
from allee.models.process import START, Process, Setup, typical_start
from allee.models.schedule import Schedule

_HIDDEN_FALLS = doubt(
    "In this model a fall to the threshold before the last release does not count, which flatters "
    "releases beside other plans.",
    code="hidden-falls",
)
RESOLVE_OPTIONS = ("model", "n0", "draws", "scale", "convert", "varying", "time_unit", "at", "goal")
"""The keywords that `resolve` takes, besides the horizon and the seed."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that a forecast knows about the population.

    Attributes
    ----------
    draws
        One array for each parameter, all of one length, in individuals and units of time.
    settings
        The values given for the model's settings.
    varying
        What multiplies a rate's draws at each time.
    start, start_origin
        The state at time 0, or its median if it differs among draws; and where it came from, if
        not from the user. None if a decision is to find it.
    scale
        Individuals per unit of density, if any estimate was a density.
    arbitrary
        Draws that are known only up to a factor, as two rates are from their ratio.
    site_average
        If each draw is of one random site, the exact average over sites.
    time_unit
        The unit of the census that the rates came from, if it names one.
    fits
        The fits that it rests on.
    goal
        What is wanted for it: persistence or eradication.
    members
        If the draws come from several models, which is whose.
    """

    model: PopulationModel
    draws: dict[str, Array]
    settings: Mapping[str, Any]
    varying: dict[str, Schedule]
    start: Any
    start_origin: str
    basis: Basis
    scale: float | None
    arbitrary: tuple[str, ...]
    site_average: SiteAverage | None
    time_unit: str
    fits: tuple[Fit, ...]
    goal: str = PERSISTENCE
    members: Members | None = None

    @property
    def count(self) -> int:
        """How many draws there are."""
        return len(next(iter(self.draws.values())))

    def rows(self, positions: Any) -> "Inputs":
        """The same with only these draws."""
        draws = {name: values[positions] for name, values in self.draws.items()}
        members = None if self.members is None else self.members.rows(positions)
        return dataclasses.replace(self, draws=draws, members=members)

    def starting_from(self, start: Any) -> "Inputs":
        """The same from another state at time 0."""
        draws = {name: values for name, values in self.draws.items() if name != START}
        return dataclasses.replace(self, draws=draws, start=start, start_origin="")

    def founded_by(self, founders: float, female_share: float | None = None) -> "Inputs":
        """The same from so many founders, whose sexes are the model's unless a share is stated."""
        founding = self.model.founding(self.draws, female_share)
        return self.starting_from(founding.group(int(founders)))

    def shown_draws(self) -> pd.DataFrame:
        """The draws that are single numbers with a meaning, for a result's `per_draw`."""
        shown = {k: v for k, v in self.draws.items() if v.ndim == 1 and k not in self.arbitrary}
        return pd.DataFrame(shown, pd.RangeIndex(self.count))

    def threshold(self, given: float | None) -> float:
        """The threshold given, or else the model's."""
        return self.model.default_threshold(self.draws, self.settings) if given is None else given

    def process(self, threshold: float | None = None, cap: int | None = None) -> Process:
        """The process that these inputs describe. Its notes are not yet warned of."""
        setup = Setup(
            self.draws, self.start, self.threshold(threshold), cap, self.varying, self.settings
        )
        try:
            process = self.model.process(setup)
        except ModelError as error:
            if error.message.code != "one-start" or np.ndim(self.start):
                raise
            process = for_each_start(self.model, setup)
        if process.refounded:
            level = f"{process.threshold:.10g}" if process.threshold else "zero"
            process.notes.append(
                Note(
                    "Immigrants can refound the population, so its loss is not final: the risk "
                    f"is that of first passage to {level}."
                )
            )
        return process

    def process_up_to(
        self, target: float | None, threshold: float | None, cap: int | None
    ) -> Process:
        """`process`, with paths followed far enough to tell whether they reach the `target`."""
        process = self.process(threshold, cap)
        if target is None or not 0 < process.cap < 10 * amount("target", target):
            return process
        if cap is None:
            return self.process(threshold, math.ceil(10 * target))
        if cap < target:
            raise ArgumentError(
                f"Paths that are stopped at {cap:,} cannot show a recovery to {target:g}. Raise ",
                Option("cap"),
                ".",
            )
        return process

    def stated(self, process: Process) -> dict[str, str]:
        """The start and any threshold, as entries under "Assumed"."""
        origin = f", {self.start_origin}" if self.start_origin else ""
        entries = {**process.implied(), "n0": process.describe_start() + origin}
        if process.threshold:
            entries["threshold"] = f"{process.threshold:.10g}"
        return entries

    def disagreement(self, risks: Array, what: str = "the risk") -> list[Note]:
        """A doubt, if the models of an average differ much in these risks of their draws."""
        return [] if self.members is None else disagreement(self.members.answers(risks), what)

    def account(self, process: Process, risks: Array | None = None) -> Basis:
        """`basis`, with the start, the threshold and the process's own doubts added.

        Given the draws' `risks`, that of an average also says what each model answers.
        """
        doubts = [note for note in process.notes if note.level == Level.CAUTION]
        waits = process.waits_for_releases and self.settings.get("releases")
        if waits and process.size > process.threshold > 1 and not any(map(late, self.basis.notes)):
            doubts.append(_HIDDEN_FALLS)
        estimated = dict(self.basis.estimated)
        doubts += [] if risks is None else self.disagreement(risks)
        if isinstance(self.model, MixtureModel) and self.members and risks is not None:
            answers = self.members.answers(risks)["probability"]
            each = (f"{name} {percent(risk)}" for name, risk in answers.items())
            word = "chance" if self.goal == ERADICATION else "risk"
            estimated[f"{word} under each model"] = ", ".join(each)
        return dataclasses.replace(
            self.basis,
            estimated=estimated,
            assumed={**self.basis.assumed, **self.stated(process)},
            notes=tuple(n for n in self.basis.notes if process.waits_for_releases or not late(n)),
        ).noting(doubts)


def late(note: str) -> bool:
    """Whether a note is the doubt about a late release."""
    return code_of(note) == "late-release"


def announce(process: Process) -> list[str]:
    """Warn of the notes that ask for it, and give as text those that are not doubts."""
    return [note for note in announced(process.notes) if note.level <= Level.INFORMATION]


def _check_keywords(model: PopulationModel, given: Mapping[str, Any]) -> None:
    for name in given:
        if name in model.keywords:
            continue
        if takers := [other.name for other in registry.models().values() if name in other.keywords]:
            raise ArgumentError(
                f"The {model.name} model has no {name}. Leave it out, or choose ",
                Option("model"),
                f" from {', '.join(takers)}.",
                code="not-in-model",
            )
        if name in registry.of_life_cycles():
            raise ArgumentError(
                f"The {model.name} model has no {name}. That needs a life cycle as ",
                Option("model"),
                ".",
                code="not-in-model",
            )
        known = sorted({*registry.parameters(), *model.keywords})
        hint = suggest(name, known)
        raise ArgumentTypeError(f"forecast has no option or parameter called {name}. {hint}")


def choose_model(
    posterior: Posterior | Fit | None, model: ModelLike | None, parameters: Mapping[str, Any]
) -> PopulationModel:
    """The model asked for, or else the posterior's, or the one that the keywords belong to."""
    if isinstance(posterior, AveragedPosterior) and not isinstance(model, MixtureModel):
        models = [choose_model(member, model, parameters) for member in posterior.members.values()]
        return MixtureModel(models, posterior.weights)
    if model is not None:
        return registry.find(model)
    likelihoods = [fit.likelihood for fit in fits_of(posterior)]
    named = [name for name, value in parameters.items() if value is not None]
    if isinstance(posterior, GivenPosterior):
        named += [column for column in posterior.draws if column in registry.parameters()]
    return registry.default_model(likelihoods, named)


def _censuses(fits: Sequence[Fit]) -> list[Table]:
    tables = (f.likelihood.table for f in fits if Forecasting.of(f.likelihood).follows_population)
    return [table for table in tables if "time" in table and "count" in table]


def _agreed_unit(stated: str | None, fitted: str) -> str:
    """The user's name for the unit of time, which must be the data's if they have one."""
    if stated is not None and not isinstance(stated, str):
        raise ArgumentTypeError(f'time_unit is a word, such as "years"; got {stated!r}.')
    if (
        stated
        and fitted not in ("", STEPS)
        and stated.lower().rstrip("s") != fitted.lower().rstrip("s")
    ):
        raise ArgumentError(
            f"The unit of time is given as {stated!r}, but the data's times are in {fitted!r}. It "
            "is only a label and converts nothing: write ",
            Option("time_unit", fitted),
            ", and give horizons in that unit.",
        )
    return stated or fitted


def _mix(average: AveragedPosterior, each: Sequence[Inputs], count: int, seed: int) -> Inputs:
    """One table of `count` draws, in which a column is NaN for the models that lack it."""
    models = allot(average.weights.to_numpy(), count, seed).astype(float)
    columns: dict[str, dict[int, np.ndarray]] = {}
    starts_differ = any(START in own.draws or np.any(own.start != each[0].start) for own in each)
    for index, own in enumerate(each):
        share = int(np.sum(models == index))
        draws = {START: np.array([own.start] * own.count, float)} if starts_differ else {}
        rows = evenly(own.count, share) if share else np.empty(0, int)
        for name, values in (draws | own.draws).items():
            columns.setdefault(name, {})[index] = values[rows]
    table = {MODEL: models} | {name: scatter(parts, models) for name, parts in columns.items()}
    return dataclasses.replace(
        each[0],
        model=MixtureModel([o.model for o in each], average.weights, [list(o.draws) for o in each]),
        draws=table,
        settings={name: value for own in each for name, value in own.settings.items()},
        varying={name: value for own in each for name, value in own.varying.items()},
        start=typical_start(table[START]) if starts_differ else each[0].start,
        start_origin=" or ".join(dict.fromkeys(own.start_origin for own in each)),
        basis=averaged.basis(average, [own.basis for own in each]),
        scale=next((own.scale for own in each if own.scale is not None), None),
        arbitrary=tuple(dict.fromkeys(name for own in each for name in own.arbitrary)),
        site_average=None,
        time_unit=next((own.time_unit for own in each if own.time_unit), ""),
        fits=tuple(dict.fromkeys(fit for own in each for fit in own.fits)),
        members=Members(average.weights, models.astype(int)),
    )


def resolve(
    source: SourceLike | None,
    parameters: Mapping[str, Any],
    *,
    horizon: float,
    seed: int,
    model: ModelLike | None = None,
    n0: Any = None,
    draws: int | None = None,
    scale: float | None = None,
    convert: Mapping[str, float] | None = None,
    varying: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    at: Mapping[str, Any] | None = None,
    goal: str | None = None,
    needs_start: bool = True,
    pairing: Pairing | None = None,
) -> Inputs:
    """The table of draws for `forecast`, which documents the arguments.

    Without `needs_start` no start is sought, since a decision will find it. Forecasts that are
    to be compared share a `pairing`. `at` replaces conditions of the posterior.
    """
    posterior = under(as_source(source), at)
    population = choose_model(posterior, model, parameters)
    if not (1e-100 < horizon < 1e100 or horizon == math.inf):
        raise ArgumentError(
            f"horizon must lie between 1e-100 and 1e100, or be inf; got {horizon:g}."
        )
    given = {name: value for name, value in parameters.items() if value is not None}
    population, given = population.in_parts(given)
    _check_keywords(population, given)
    count = None if draws is None else check_count(draws, "draws", 20, MOST_DRAWS)
    factors = {k: amount(f"convert[{k!r}]", v, positive=True) for k, v in (convert or {}).items()}
    if isinstance(posterior, AveragedPosterior) and isinstance(population, MixtureModel):
        each = [
            resolve(
                member,
                averaged.own_keywords(population, index, given),
                horizon=horizon,
                seed=seed,
                model=population.models[index],
                n0=n0,
                draws=count,
                varying=varying,
                time_unit=time_unit,
                goal=goal,
                needs_start=needs_start,
                pairing=pairing,
                **averaged.own_conversions(posterior, member, scale, factors),
            )
            for index, member in enumerate(posterior.members.values())
        ]
        return _mix(posterior, each, count or min(len(posterior.draws), MOST_DRAWS), seed)
    phrases = {name: spoken(value) for name, value in given.items() if is_spoken(value)}
    for name, phrase in phrases.items():
        given[name] = phrase.releases() if name == "releases" else phrase.rate()
    settings = {s.name: given.pop(s.name) for s in population.settings if s.name in given}

    resolver = Resolver(population, posterior, horizon, seed, pairing or Pairing())
    for name, value in given.items():
        resolver.assume(name, value)
    resolver.take_estimates()
    resolver.take_defaults()
    for name, function in (varying or {}).items():
        if is_spoken(function):
            phrases[f"varying {name}"] = spoken(function)
            function = spoken(function).rate()
        resolver.assumed[f"multiplier of {name}"] = resolver.vary(name, function)
    scale = resolver.record_conversions(scale, factors)

    seeks_start = needs_start and n0 is None
    table, count = resolver.draw(count, scale or 1.0, factors, settings, seeks_start)
    completed = population.complete(
        table, horizon, resolver.scheduled, lambda name: uniforms(seed, name, count)
    )
    resolver.notes += completed.notes
    table = completed.draws
    for name in completed.at_mean:
        table[name] = table[name] * resolver.take_out_mean(name)
    start, origin = resolver.take_start(table, count, seeks_start)
    resolver.require_all(table)
    if seeks_start and start is None and settings.get("releases"):
        start, origin = 0, "nobody but those released"
    if seeks_start and start is None:
        raise ArgumentError(
            "Give ", Option("n0"), ", the number of individuals at the start of the forecast."
        )
    time_unit = _agreed_unit(time_unit, resolver.time_unit(factors))
    for phrase in phrases.values():
        phrase.require_unit(time_unit)
    for census in _censuses(resolver.fits()) if not factors else ():
        check_horizon(census, horizon)
        time_unit = time_unit or times.time_unit(census.source)  # as its header names it
    members = None
    if isinstance(posterior, CensusPosterior):
        members = Members.of_census(posterior).rows(resolver.posterior_rows(count))
    return Inputs(
        model=population,
        draws=table or {"draw": np.zeros(1)},  # a model without parameters still has one draw
        settings=settings,
        varying=resolver.varying,
        start=start if seeks_start else n0,
        start_origin=origin,
        basis=resolver.basis().noting(late_release(settings, horizon)),
        scale=scale,
        arbitrary=completed.arbitrary if table else ("draw",),
        site_average=completed.site_average,
        time_unit=time_unit,
        fits=resolver.fits(),
        goal=PERSISTENCE if goal is None else choose(goal, GOALS, "goal"),
        members=members,
    )


def resolve_keywords(
    source: SourceLike | None, keywords: Mapping[str, Any], **stated: Any
) -> Inputs:
    """`resolve` of keywords that hold its options among the parameters. Those `stated` prevail."""
    options: dict[str, Any] = {name: keywords.get(name) for name in RESOLVE_OPTIONS}
    parameters = {name: value for name, value in keywords.items() if name not in options}
    return resolve(source, parameters, **options | stated)
