"""`forecast_census`: counts in, forecast out, with no model to choose."""

import dataclasses
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import Array, amount
from allee.common.draws import evenly, span
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.options import SEED, Keyword, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.summary import Block, Heading, number
from allee.datasets.table import Data
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.census.learned.priors import Priors
from allee.estimation.census.reader import read_census
from allee.estimation.core.fit import Fit
from allee.forecasting import engine
from allee.forecasting.disagreement import disagreement
from allee.forecasting.draws.inputs import RESOLVE_OPTIONS, resolve
from allee.forecasting.forecast import forecast
from allee.forecasting.options import INDIVIDUALS, LOST, PATHS
from allee.forecasting.result import LEVELS, Forecast

_COUNT_PATHS, _MOST_CELLS = 12_000, 2_000_000
_MODEL_REPEATS = 5
_RUN_OPTIONS = ("threshold", "times", "paths", "method", "sizes", "cap", "executor")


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
    """

    counts: pd.DataFrame
    models: pd.DataFrame
    halving: float
    posterior: CensusPosterior

    def _details(self) -> list[Block]:
        last, likelihood = self.counts.iloc[-1], self.posterior.likelihood
        median, lower, upper = (number(last[name]) for name in ("median", "lower", "upper"))
        line = (
            f"The last count was {number(likelihood.counts[-1])}. A census at the horizon should "
            f"find about {median} (95% interval {lower} to {upper})."
        )
        if likelihood.counts[-1] > 0:
            line += f" The chance that it finds half as many or fewer is {self.halving:.0%}."
        if likelihood.individuals and self.probability > 0.01:
            line += " These counts allow that others may move in; the risk assumes that none do."
        return [
            Heading("What a census will record"),
            line,
            Heading("Each model's weight, risk and size at the horizon"),
            self.models.round({"weight": 3, "probability": 3}),
        ]


def predicted_counts(
    posterior: CensusPosterior, ahead: Array, seed: int, paths: int = _COUNT_PATHS
) -> Array:
    """Draws (paths, times) of what a census will record so long after the last count."""
    params = posterior.parameters_of()
    rows = evenly(len(params), min(paths, max(_MOST_CELLS // len(ahead), 2000)))
    return posterior.likelihood.future_counts(
        params[rows], ahead, stream(seed, Stream.FUTURE_COUNTS)
    )


def _count_table(times: Array, counts: Array) -> pd.DataFrame:
    quantiles = np.quantile(counts, list(LEVELS.values()), axis=0, method="inverted_cdf").T
    mean, error = counts.mean(axis=0), counts.std(axis=0) / np.sqrt(len(counts))
    return engine.size_table(times, ["count"], mean, error, quantiles, np.zeros(len(times)))


def _each_model(
    posterior: CensusPosterior, horizon: float, seed: int, keywords: dict[str, Any]
) -> pd.DataFrame:
    """The forecast of each model alone, from its own draws."""
    options: dict[str, Any] = {
        name: keywords.get(name) for name in RESOLVE_OPTIONS if name != "draws"
    }
    given = {k: v for k, v in keywords.items() if k not in (*RESOLVE_OPTIONS, *_RUN_OPTIONS)}
    rows = []
    for params in posterior.own_draws.values():
        alone = dataclasses.replace(
            posterior, draws=pd.DataFrame(params, None, posterior.draws.columns)
        )
        inputs = resolve(alone, given, horizon=horizon, seed=seed, **options)
        process = inputs.process(keywords.get("threshold"))
        paths = process.run(np.array([horizon]), stream(seed, Stream.EACH_MODEL), _MODEL_REPEATS)
        sizes = np.quantile(paths.sizes, [0.025, 0.5, 0.975], method="inverted_cdf")
        rows.append([np.mean(paths.extinction_time <= horizon), *sizes])
    table = pd.DataFrame(rows, posterior.weights.index, ["probability", "lower", "median", "upper"])
    return pd.concat([posterior.weights, table], axis=1)


def _estimates(posterior: CensusPosterior, risk: Forecast) -> dict[str, str]:
    """What was estimated, in terms that mean the same under every model."""

    draws, entries = risk.per_draw, {}
    if "n0" in draws:
        entries["true size now"] = span(draws["n0"].to_numpy())
    entries["trend now, a year"] = span(np.expm1(draws["trend"]).to_numpy(), "{:+.1%}".format)
    noise = np.sqrt(draws["variance"] + draws["swing_variance"])
    entries["sd of good and bad years, in log size"] = span(noise.to_numpy(), "{:.2g}".format)
    error = np.sqrt(posterior.draws["observation_variance"])
    entries["sd of counting error, in log size"] = span(error.to_numpy(), "{:.2g}".format)
    return entries


def census_forecast(
    posterior: CensusPosterior, *, horizon: float, seed: int | None = None, **keywords: Any
) -> CensusForecast:
    """`forecast` of a census's posterior, with its counts and the answer of each model."""
    seed = resolve_seed(seed)
    risk = forecast(posterior, horizon=horizon, seed=seed, **keywords)
    times = risk.table["time"].to_numpy()
    counts = predicted_counts(posterior, times, seed)
    models = _each_model(posterior, risk.horizon, seed, keywords)
    priors = f"{posterior.priors['all']}; the posterior's summary lists them"
    basis = dataclasses.replace(
        risk.basis,
        estimated=_estimates(posterior, risk),
        assumed={"priors": priors, **risk.basis.assumed},
    ).noting(disagreement(models))
    inherited = {field.name: getattr(risk, field.name) for field in dataclasses.fields(risk)}
    inherited["basis"] = basis
    return CensusForecast(
        **inherited,
        counts=_count_table(times, counts),
        models=models,
        halving=float(np.mean(counts[:, -1] <= posterior.likelihood.counts[-1] / 2)),
        posterior=posterior,
    )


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
    priors: Priors | None = None,
    draws: int = 4000,
    paths: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    time: str | None = None,
    count: str | None = None,
    series: str | None = None,
    se: str | None = None,
    released: str | None = None,
    removed: str | None = None,
    **parameters: Any,
) -> CensusForecast:
    """Forecast a population from its counts, with no model to choose.

    Five models are averaged by their posterior probabilities: a random walk, a steady trend, a
    fading trend, a regulated population and a cycling one. All allow for counting error and rare
    shocks. Their priors were learned from censuses of other birds and mammals.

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
    priors
        In place of ``allee.estimation.census.learned.priors.LEARNED``.
    draws, paths
        How many posterior draws to make, and how many populations to simulate (20,000).
    seed, executor
        As in `forecast`.
    time, count, series, se, released, removed
        Your names for these columns. There must be only one series.
    **parameters
        Changes to the future, as in `forecast`: ``n0``, ``harvest``, ``effort`` and, for
        individuals, ``catastrophes``, ``releases`` and ``sterile_males``.

    Returns
    -------
    CensusForecast
        A `Forecast` that also has ``counts``, ``models``, ``halving`` and ``posterior``.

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
        data, time=time, count=count, series=series, se=se, released=released, removed=removed
    )
    posterior = census_posterior(table, seed, draws=draws, individuals=individuals, priors=priors)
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
    Keyword("draws", "whole", "Posterior draws to make."),
    PATHS,
    SEED,
)
