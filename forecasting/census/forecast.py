"""`forecast_census`: counts in, forecast out, with no model to choose."""

import dataclasses
import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import Array, amount
from allee.common.description import BESIDE
from allee.common.draws import evenly, median_and_interval, span
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option, code_of
from allee.common.options import SEED, Keyword, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.summary import Block, Heading
from allee.common.wording import roughly, rounded
from allee.common.workers import meanwhile
from allee.datasets.table import Data
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.census.learned.priors import Priors
from allee.estimation.census.reader import Header, check_horizon, read_census
from allee.estimation.core.fit import Fit
from allee.forecasting import engine
from allee.forecasting.census.sensitivity import hanging_on, sensitivity
from allee.forecasting.census.sites import outgrowing, site_table
from allee.forecasting.disagreement import DISAGREE, disagreement
from allee.forecasting.draws.inputs import resolve_keywords
from allee.forecasting.forecast import Asked, forecast, forecast_from
from allee.forecasting.options import INDIVIDUALS, KNOWN, LOST, PATHS
from allee.forecasting.result import LEVELS, Forecast
from allee.forecasting.wording import within
from allee.models.process import Process

_COUNT_PATHS, _MOST_CELLS = 12_000, 2_000_000
_MODEL_REPEATS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CensusForecast(Forecast):
    """The result of `forecast_census`. Times run from the last count.

    Attributes
    ----------
    counts
        What a census will record if nothing is changed, in the columns of `sizes`. It has counting
        error, goes on below the threshold, and allows that the population may not be isolated.
    models
        Each model's ``weight``, its own ``probability`` of the event, and the ``lower`` (2.5%),
        ``median`` and ``upper`` (97.5%) of its sizes at the horizon.
    halving
        The chance that the count at the horizon is at most half of the last one.
    posterior
        For `forecast` and the decisions.
    sensitivity
        For each of ``closed``, ``sexes`` and ``generation_time`` that was left to its default: the
        ``probability`` if it were ``otherwise``, on the same estimates.
    sites
        With several series, a row for each: when it was ``last_counted`` and that ``last_count``,
        its median ``size_now``, the ``probability`` that it is lost or falls to its present share
        of the threshold, with its ``mc_error``, and the ``lower``, ``median`` and ``upper`` of
        its size at the horizon.
    """

    counts: pd.DataFrame
    models: pd.DataFrame
    halving: float
    posterior: CensusPosterior
    sensitivity: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _site_event(self) -> str:
        own = "threshold" in self.basis.assumed
        return "falls to its present share of that size" if own else super()._site_event()

    def _site_blocks(self) -> list[Block]:
        each = [Heading("Each site's own risk, and its size at the horizon"), self.sites.round(3)]
        return each if len(self.sites) else []

    def _measured_lines(self) -> list[str]:
        last, likelihood = self.counts.iloc[-1], self.posterior.likelihood
        median, lower, upper = (roughly(last[name]) for name in ("median", "lower", "upper"))
        now = f"The last count was {rounded(self._now())}"
        if np.isnan(likelihood.counts[-1]):
            now = f"With the sites that it missed, the last count is about {roughly(self._now())}"
        when = within(self.horizon, self.time_unit, "in")
        line = (
            f"{now}. A census {when} should find about {median} (95% interval {lower} to {upper})."
        )
        return [Note(line, code=BESIDE), *super()._measured_lines(), *hanging_on(self.sensitivity)]

    def _now(self) -> float:
        return _now(self.posterior.likelihood, self.counts["median"].iloc[0])

    def _details(self) -> list[Block]:
        likelihood, lines = self.posterior.likelihood, []
        if self._now() > 0:
            lines.append(f"The chance that it finds half as many or fewer is {self.halving:.0%}.")
        if likelihood.closed and not likelihood.options["closed"] and self.probability > 0.01:
            lines.append("Its counts allow that others may move in; the risk assumes that none do.")
        return [
            *([Heading("A census at the horizon"), " ".join(lines)] if lines else []),
            Heading("Each model's weight, risk and size at the horizon"),
            self.models.round({"weight": 2, "probability": 3}),
        ]


def _now(census: LearnedLikelihood, expected: float) -> float:
    """The last count or, if it missed some sites, what a full one is `expected` to have found."""
    return float(np.nan_to_num(census.counts[-1], nan=expected))


def predicted_counts(
    posterior: CensusPosterior, ahead: Array, seed: int, paths: int = _COUNT_PATHS
) -> Array:
    """Draws (paths, times) of what a census will record so long after the last count."""
    params = posterior.parameters_of()
    if (wider := posterior.wider_draws) is not None:
        params = np.vstack([wider, params[len(wider) :]])
    paths = posterior.likelihood.affordable(min(paths, max(_MOST_CELLS // len(ahead), 2000)))
    rows = evenly(len(params), paths)
    return posterior.likelihood.future_counts(
        params[rows], ahead, stream(seed, Stream.FUTURE_COUNTS)
    )


def _count_table(times: Array, counts: Array) -> pd.DataFrame:
    quantiles = np.quantile(counts, list(LEVELS.values()), axis=0, method="inverted_cdf").T
    mean, error = counts.mean(axis=0), counts.std(axis=0) / np.sqrt(len(counts))
    return engine.size_table(times, ["count"], mean, error, quantiles, np.zeros(len(times)))


def _models_in_turn(posterior: CensusPosterior) -> CensusPosterior:
    """The posterior with equally many draws of each model, one model after another."""
    params = np.vstack(list(posterior.own_draws.values()))
    return dataclasses.replace(posterior, draws=pd.DataFrame(params, None, posterior.draws.columns))


def _each_model(weights: pd.Series, in_turn: Process, horizon: float, seed: int) -> pd.DataFrame:
    """The forecast of each model alone, from a process on the draws of `_models_in_turn`."""
    paths = in_turn.run(np.array([horizon]), stream(seed, Stream.EACH_MODEL), _MODEL_REPEATS)
    lost = (paths.extinction_time <= horizon).reshape(len(weights), -1).mean(axis=1)
    median, lower, upper = median_and_interval(paths.sizes.reshape(len(weights), -1).T)
    return weights.to_frame().assign(probability=lost, lower=lower, median=median, upper=upper)


def _estimates(posterior: CensusPosterior, risk: Forecast) -> dict[str, str]:
    """What was estimated, in terms that mean the same under every model."""

    draws, entries = risk.per_draw, {}
    if "n0" in draws:
        entries["true size now"] = span(draws["n0"].to_numpy())
    if "correlation" in draws:
        shared = draws["correlation"]
        own = draws["trend_sd"] * np.sqrt(1 - draws["trend_correlation"])
        entries["correlation of two sites' years"] = span(shared.to_numpy(), "{:.2f}".format)
        entries["sd of trends among sites, a year"] = span(own.to_numpy(), "{:.1%}".format)
    else:
        entries["trend now, a year"] = span(np.expm1(draws["trend"]).to_numpy(), "{:+.1%}".format)
    noise = np.sqrt(draws["variance"] + draws["swing_variance"])
    entries["sd of good and bad years, in log size"] = span(noise.to_numpy(), "{:.2g}".format)
    error = np.sqrt(posterior.draws["observation_variance"])
    entries["sd of counting error, in log size"] = span(error.to_numpy(), "{:.2g}".format)
    if posterior.likelihood.estimates_release_survival:
        shares = posterior.draws["release_survival"].to_numpy()
        entries["share of those released that joined"] = span(shares, "{:.0%}".format)
    return entries


def _learned(posterior: CensusPosterior, risk: Forecast) -> dict[str, str]:
    """What these counts say little about, and which so rests mostly on the priors."""
    entries = {"priors": str(posterior.priors["all"])}
    draws, census, two = risk.per_draw, posterior.likelihood, "{:.2g}".format
    if not census.options["small_populations"]:
        return entries
    if census.individuals:
        entries["demographic variance, a year"] = span(draws["turnover"].to_numpy(), two)
        entries["size at which births are halved"] = span(draws["theta"].to_numpy(), two)
    entries["catastrophes in 100 years"] = span(100 * draws["catastrophe_rate"].to_numpy(), two)
    return entries


def census_forecast(
    posterior: CensusPosterior, *, horizon: float, seed: int | None = None, **keywords: Any
) -> CensusForecast:
    """`forecast` of a census's posterior, with its counts and the answer of each model."""
    horizon = amount("horizon", horizon, positive=True, infinite=True)
    seed, census, draws = resolve_seed(seed), posterior.likelihood, keywords.pop("draws", None)
    asked = Asked(**{name: keywords.pop(name) for name in Asked._fields if name in keywords})
    inputs_of = partial(resolve_keywords, keywords=keywords, horizon=horizon, seed=seed)
    affordable = 2 * census.affordable(len(posterior.draws))
    if draws is None and affordable < len(posterior.draws):
        draws = affordable
    inputs = inputs_of(posterior, draws=draws)
    risk = forecast_from(inputs, horizon, seed, asked)
    times, process = risk.table["time"].to_numpy(), inputs.process(asked.threshold)
    ahead = np.union1d(0.0, times) if len(census.sites) > 1 else times
    with meanwhile(predicted_counts, posterior, ahead, seed) as predicted:
        in_turn = _models_in_turn(posterior)
        each = inputs_of(in_turn, draws=len(in_turn.draws)).process(asked.threshold)
        models = _each_model(posterior.weights, each, horizon, seed)
        otherwise = sensitivity(census, process, risk)
    counts = predicted.result()
    acted = any(keywords.get(name) is not None for name in ("releases", "immigration"))
    basis = dataclasses.replace(
        risk.basis,
        estimated=_estimates(posterior, risk),
        learned=_learned(posterior, risk),
        assumed={**posterior.likelihood.assumptions(), **risk.basis.assumed},
        # The doubt is made anew from `models`, so that it quotes that table.
        notes=tuple(note for note in risk.basis.notes if code_of(note) != DISAGREE),
    ).noting([*disagreement(models), *([] if acted else outgrowing(census, risk))])
    inherited = {field.name: getattr(risk, field.name) for field in dataclasses.fields(risk)}
    inherited |= {"basis": basis, "sites": site_table(census, process, risk)}
    return CensusForecast(
        **inherited,
        counts=_count_table(ahead, counts),
        models=models,
        halving=float(np.mean(counts[:, -1] <= _now(census, np.median(counts[:, 0])) / 2)),
        posterior=posterior,
        sensitivity=otherwise,
    )


def stated_survival(keywords: Mapping[str, Any]) -> float | None:
    """The ``release_survival`` among a forecast's keywords, if it is a plain number."""
    given = keywords.get("release_survival")
    return float(given) if isinstance(given, numbers.Real) else None


def forecast_in_full(posterior: Posterior | Fit | None = None, **keywords: Any) -> Forecast:
    """`census_forecast` where that applies, and otherwise `forecast`."""
    if isinstance(posterior, CensusPosterior) and keywords.get("model") is None:
        return census_forecast(posterior, **keywords)
    return forecast(posterior, **keywords)


def forecast_census(
    data: Data,
    *,
    horizon: float = 20,
    threshold: float | None = None,
    times: ArrayLike | None = None,
    individuals: bool | None = None,
    closed: bool | None = None,
    sexes: bool | None = None,
    generation_time: float | None = None,
    priors: Priors | None = None,
    draws: int = 4000,
    paths: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    time: str | None = None,
    count: Header = None,
    series: Header = None,
    se: Header = None,
    released: str | None = None,
    removed: str | None = None,
    survey_effort: Header = None,
    cv: str | None = None,
    parts: Header = None,
    visits: Header = None,
    **parameters: Any,
) -> CensusForecast:
    """Forecast a population from its counts, with no model to choose.

    Five models are averaged by their posterior probabilities: a random walk, a steady trend, a
    fading trend, a regulated population and a cycling one. All allow for counting error and rare
    shocks, and for what kills small populations: chance births, deaths and sexes, a shortage of
    mates, and catastrophes. Their priors were learned from other populations.

    Several series are the sites of one population, and the risk is to their total. They share good
    and bad years, with an estimated correlation, and may have been counted in different years.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns time and count. Zeros, gaps and
        uneven times are fine. Optional columns are se, the standard error of each count, and
        released and removed, the numbers added and taken just after it.
    horizon
        How far beyond the last count to look, in the unit of its times.
    threshold
        The true size that counts as lost: by default 0, and for an index a tenth of its last value.
    times
        Where to report, measured from the last count; by default each year.
    individuals
        Whether the counts are numbers of individuals, which have chance births and deaths, rather
        than an index or a density. By default, whether all are whole numbers.
    closed
        True if nobody arrives from outside. False for a site that can be settled again: the risk is
        then of a lasting loss. By default it is closed unless the counts came back from zero.
    sexes
        True, the default, if the counts hold both sexes. False for females, pairs, males at a lek,
        or a species without sexes.
    generation_time
        In the unit of the times. By default it is unknown, and about four years.
    priors
        In place of ``allee.estimation.census.learned.priors.LEARNED``.
    draws, paths
        How many posterior draws to make, and how many populations to simulate (20,000).
    seed, executor
        As in `forecast`.
    time, count, series, se, released, removed
        Your names for these columns.
    survey_effort, cv, parts, visits
        Your names for the effort by which to divide each count; for its error as a share of it; for
        a column of sexes or stages, which are added up; and for one of repeated counts. A list
        names several columns of series, two limits as `se`, or a column of counts for each part or
        visit.
    **parameters
        Changes to the future, as in `forecast`: ``n0``, ``harvest``, ``effort``, ``capacity``
        and, for individuals, ``catastrophes``, ``releases`` and ``sterile_males``. With sexes, a
        start or a release may be ``{"females": 3, "males": 2}``. A ``release_survival`` holds for
        past releases too; by default it is estimated from those.

    Returns
    -------
    CensusForecast
        A `Forecast` that also has ``counts``, ``models``, ``halving``, ``sensitivity``, ``sites``
        and ``posterior``.

    Examples
    --------
    >>> counts = {"year": range(2010, 2020), "count": [22, 17, 20, 21, 18, 16, 17, 13, 10, 8]}
    >>> risk = forecast_census(counts, horizon=10, threshold=1, seed=1)
    >>> bool(0.1 < risk.probability < 0.6), round(float(risk.models["weight"].sum()), 6)
    (True, 1.0)
    """
    horizon, seed = amount("horizon", horizon, positive=True), resolve_seed(seed)
    if "model" in parameters:
        raise ArgumentError(
            "This forecast averages its own models. For one model, give ",
            Option("model", parameters["model"], "fit_census"),
            ".",
        )
    table = read_census(
        data,
        time=time,
        count=count,
        series=series,
        se=se,
        released=released,
        removed=removed,
        survey_effort=survey_effort,
        cv=cv,
        parts=parts,
        visits=visits,
    )
    check_horizon(table, horizon)
    posterior = census_posterior(
        table,
        seed,
        draws=draws,
        individuals=individuals,
        priors=priors,
        closed=closed,
        sexes=sexes,
        generation_time=generation_time,
        release_survival=stated_survival(parameters),
    )
    return census_forecast(
        posterior,
        horizon=horizon,
        seed=seed,
        threshold=threshold,
        times=times,
        paths=paths,
        executor=executor,
        **parameters,
    )


# In a study, those that `forecast` lacks are keys of the census, and go to `census_posterior`.
declare(
    forecast_census,
    Keyword("horizon", "number", "How far beyond the last count."),
    LOST,
    INDIVIDUALS,
    *KNOWN,
    Keyword("draws", "whole", "Posterior draws to make."),
    PATHS,
    Keyword("capacity", "parameter", "A ceiling on the size. By default it is unknown."),
    Keyword("release_survival", "number", "The share of those released that joins."),
    SEED,
)
