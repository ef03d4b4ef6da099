"""`hindcast`: how forecasts made from a population's own past would have done."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis, Source, Summarised, provenance
from allee.common.checks import Array, check_count, choose
from allee.common.description import Description, Finding, by_its_fields, rows
from allee.common.errors import (
    AlleeError,
    ArgumentError,
    DataError,
    message_of,
    quietly,
)
from allee.common.notes import Note, Option, doubt
from allee.common.options import SEED, Keyword, between, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.summary import Summary
from allee.datasets.table import Data, Table
from allee.estimation.bayes.sampling import sample
from allee.estimation.census.fit import fit_census
from allee.estimation.census.learned.likelihood import MOST_COUNTS, LearnedLikelihood
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.reader import Header, read_census
from allee.estimation.core.parts import Forecasting
from allee.estimation.registry import kind_named
from allee.forecasting.census import scoring
from allee.forecasting.census.forecast import predicted_counts
from allee.forecasting.draws.inputs import resolve
from allee.forecasting.options import INDIVIDUALS, KNOWN
from allee.forecasting.result import LEVELS

AVERAGE, NO_CHANGE = "average", "no change"
LEAST_FITTED = 5
_DRAWS, _PATHS = 1000, 4000
_SAMPLED_DRAWS, _SAMPLED_STEPS = 400, 2000
_POOR_COVER = 0.7
_LEFT_RANGE = doubt("This population has left the forecast range before, and may again.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hindcast(Summarised):
    """The result of `hindcast`.

    Attributes
    ----------
    table
        For each model, best first: ``score``, its mean pinball ``loss`` over that of "no change"
        on the same counts; the shares of counts ``in_95`` and ``in_50``, its two intervals; and how
        many ``forecasts`` were scored.
    predictions
        A row for each ``model``, ``origin`` (the last time fitted) and later ``time``: the
        ``count``, its predicted quantiles as in `Forecast.sizes`, and their ``loss``.
    observed
        The whole census: time and count.
    """

    table: pd.DataFrame
    predictions: pd.DataFrame
    observed: pd.DataFrame
    holdout: int
    source: Source
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        poor = self.table.loc[AVERAGE, "in_95"] < _POOR_COVER
        return Basis(sources=(self.source,), notes=(*self.notes, _LEFT_RANGE if poor else ""))

    def verdict(self) -> str:
        """In a few words, how the average of models did beside "no change".

        Returns
        -------
        str
            Better, worse or about as well; the last if the scores are within 10%.
        """
        score = self.table["score"][AVERAGE]
        if score < 0.9:
            return 'Better than "no change"'
        return 'Worse than "no change"' if score > 1.1 else 'About as well as "no change"'

    def headline(self) -> str:
        """The record of the average of models, in a few sentences.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        row = self.table.loc[AVERAGE]
        line = (
            f"Forecasting the last {self.holdout} counts from earlier ones, the average of models "
            f'scored {row["score"]:.2f}, where "no change" scores 1 and lower is better. Its 95% '
            f"intervals held {row['in_95']:.0%} of {row['forecasts']:.0f} forecast counts."
        )
        line += " These amount to only a few independent trials."
        return self.basis.qualified(line)

    def summary(self) -> Summary:
        """Each model's score, and how little one series can prove.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        origins = ", ".join(f"{time:.6g}" for time in self.predictions["origin"].unique())
        method = (
            f"Each model was fitted to the counts up to {origins}, and scored on all later ones by "
            f'the pinball loss of five quantiles on a log scale (seed {self.seed}). "No change" is '
            "a random walk from the last count. The forecasts overlap: do not choose a model by "
            "them."
        )
        blocks = [self.headline(), self.table.round(3), method, list(self.notes)]
        return Summary("Hindcast", [*provenance([self.source]), *blocks])

    def __repr__(self) -> str:
        marks = ", SIMULATED data" if self.source.simulated else ""
        return f"<Hindcast of {self.holdout} counts: {self.verdict().lower()}{marks}>"

    def as_data(self) -> Description:
        scores = ", ".join(f"{model} {score:.2f}" for model, score in self.table["score"].items())
        answer = [self.headline(), f"All scores, best first: {scores}."]
        return by_its_fields(
            self,
            facts={"verdict": self.verdict(), "holdout": self.holdout},
            estimates=rows(self.table, "score"),
            finding=Finding("How would past forecasts have done?", self.verdict(), answer),
            method=f"We refitted each model without the last {self.holdout} counts, and scored its "
            "forecasts of them by pinball loss against a driftless random walk.",
        )


def _named_models(models: Sequence[str] | Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The keywords of `fit_census` for each model, by its label."""
    if not isinstance(models, Mapping):
        models = {name: {} for name in ([models] if isinstance(models, str) else models)}
    if taken := {AVERAGE, NO_CHANGE} & models.keys():
        raise ArgumentError(f'"{min(taken)}" is always scored. Leave it out of the models.')
    known = kind_named("census").models
    return {
        label: {**own, "model": choose(own.get("model", label), known, "Each model")}
        for label, own in models.items()
    }


def _fitted_counts(
    past: pd.DataFrame, options: Mapping[str, Any], ahead: Array, seed: int
) -> tuple[Array, bool]:
    """Draws of later counts under one model of `fit_census`, and whether its sampler converged."""
    fit = fit_census(past, **options)
    posterior = sample(fit, draws=_SAMPLED_DRAWS, max_steps=_SAMPLED_STEPS, seed=seed)
    inputs = resolve(posterior, {}, horizon=float(ahead[-1]), seed=seed)
    # A census goes on below any threshold, so a model that needs one gets one far out of sight.
    far_below = 1e-6 * past["count"][past["count"] > 0].min()
    process = inputs.process(far_below if inputs.threshold(None) else 0.0)
    rng, repeats = stream(seed, Stream.HINDCAST), _PATHS // _SAMPLED_DRAWS
    paths = process.run(ahead, rng, repeats)
    sizes = np.minimum(paths.sizes.sum(axis=2), 1e3 * past["count"].max() + 1e4)  # inf past a cap
    params = posterior.draws[fit.likelihood.names].to_numpy().repeat(repeats, axis=0)
    return Forecasting.of(fit.likelihood).recorded_counts(sizes, params, rng), posterior.converged


def _quantiles(counts: Array) -> Array:
    return np.quantile(counts, scoring.PROBABILITIES, axis=0, method="inverted_cdf").T


def _scores(predictions: pd.DataFrame) -> pd.DataFrame:
    count, keys = predictions["count"], ["origin", "time"]
    walk = predictions[predictions["model"] == NO_CHANGE].set_index(keys)["loss"]
    rows = predictions.join(walk.rename("walk"), on=keys).assign(
        in_95=count.between(predictions["lower"] - 1e-9, predictions["upper"] + 1e-9),
        in_50=count.between(
            predictions["lower_quartile"] - 1e-9, predictions["upper_quartile"] + 1e-9
        ),
    )
    groups = rows.groupby("model", sort=False)
    table = groups[["loss", "walk", "in_95", "in_50"]].mean().assign(forecasts=groups.size())
    walk = table.pop("walk")
    table.insert(0, "score", (table["loss"] / walk).where(table["loss"] != walk, 1.0))
    return table.sort_values("score", kind="stable")


def hindcast_table(
    table: Table,
    *,
    holdout: int | None = None,
    models: Sequence[str] | Mapping[str, Mapping[str, Any]] = (),
    refits: int | None = None,
    individuals: bool | None = None,
    seed: int | None = None,
    **known: Any,
) -> Hindcast:
    """`hindcast` of a census that has been read. What is `known` goes to `census_posterior`."""
    seed, others = resolve_seed(seed), _named_models(models)
    whole = LearnedLikelihood(table, individuals=individuals)
    times, counts, frame = whole.times, whole.counts, table.frame.sort_values("time")
    if (most := len(counts) - LEAST_FITTED) < 1:
        raise DataError(
            f"{table.source.name} has {len(counts)} counts, and a hindcast needs at least "
            f"{LEAST_FITTED + 1}: {LEAST_FITTED} to fit and the rest to forecast."
        )
    holdout = (
        min(10, len(counts) // 3, most)
        if holdout is None
        else check_count(holdout, "holdout", 1, 10**6)
    )
    if holdout > most:
        raise ArgumentError(
            f"Holding out {holdout} of {len(counts)} counts leaves too few to fit. Give ",
            Option("holdout", most),
            " or fewer.",
        )
    refits = (1 if others else 5) if refits is None else check_count(refits, "refits", 1, 100)
    unit = 1.0 if whole.individuals or not counts.any() else counts[counts > 0].min()
    rows, notes = [], list[str]()
    for end in np.unique(len(counts) - holdout + np.arange(refits) * holdout // refits).tolist():
        origin, past = times[end - 1], dataclasses.replace(table, frame=frame.iloc[:end])
        ahead = times[end:] - origin
        posterior = census_posterior(
            past, seed, draws=_DRAWS, individuals=whole.individuals, **known
        )
        drawn = {AVERAGE: predicted_counts(posterior, ahead, seed, _PATHS)}
        rng = stream(seed, Stream.HINDCAST, end)
        for model, params in posterior.own_draws.items():
            drawn[model] = posterior.likelihood.future_counts(params.repeat(5, axis=0), ahead, rng)
        for label, options in others.items():
            try:
                with quietly():
                    drawn[label], converged = _fitted_counts(past.frame, options, ahead, seed)
            except AlleeError as error:
                notes.append(
                    Note(f"{label} gave no forecast from {origin:.6g}: ", message_of(error))
                )
            else:
                if not converged:
                    notes.append(f"The posterior of {label} up to {origin:.6g} had not converged.")
        found = {model: _quantiles(paths) for model, paths in drawn.items()}
        found[NO_CHANGE] = scoring.no_change(times[:end], counts[:end], ahead, unit)
        for model, quantiles in found.items():
            keys = {"model": model, "origin": origin, "time": times[end:], "count": counts[end:]}
            loss = scoring.pinball(quantiles, counts[end:], unit)
            rows.append(
                pd.DataFrame(keys | dict(zip(LEVELS, quantiles.T, strict=True)) | {"loss": loss})
            )
    moved = frame.filter(["released", "removed"]).iloc[-holdout:-1]
    if moved.to_numpy().any():
        notes.append("No forecast knew of the releases and removals that came after it was made.")
    predictions = pd.concat(rows, ignore_index=True)
    return Hindcast(
        table=_scores(predictions),
        predictions=predictions,
        observed=pd.DataFrame({"time": times, "count": counts}),
        holdout=holdout,
        source=table.source,
        seed=seed,
        notes=tuple(notes),
    )


def hindcast(
    data: Data,
    *,
    holdout: int | None = None,
    models: Sequence[str] | Mapping[str, Mapping[str, Any]] = (),
    refits: int | None = None,
    individuals: bool | None = None,
    closed: bool | None = None,
    sexes: bool | None = None,
    generation_time: float | None = None,
    seed: int | None = None,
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
) -> Hindcast:
    """Forecast the end of a census from its beginning, and score each model beside "no change".

    The average of `forecast_census` and each of its five models are always scored. The score is
    the mean pinball loss of five quantiles of log(1 + count), over that of a driftless random walk
    with Student's t intervals. An index is first divided by its smallest value above zero.

    Parameters
    ----------
    data
        One series, as for `forecast_census`.
    holdout
        How many of the last counts to forecast: by default a third of them, and at most 10.
    models
        Models of `fit_census` to score as well: their names, or a dict of labels and keywords, as
        ``{"noisy": {"model": "diffusion", "observation_error": True}}``.
    refits
        How many times to fit: first without any held-out count, and then with more and more of
        them. By default 5, or 1 if there are `models`, each of which must be sampled every time.
    individuals, closed, sexes, generation_time, seed, time, count, series, se, released, removed
        As in `forecast_census`.
    survey_effort, cv, parts, visits
        As in `forecast_census`.

    Returns
    -------
    Hindcast
        With the scores in ``table``, and every forecast in ``predictions``.

    Examples
    --------
    >>> falling = [900, 820, 730, 670, 590, 540, 480, 430, 390, 350, 310, 280]
    >>> record = hindcast({"year": range(2008, 2020), "count": falling}, holdout=4, seed=1)
    >>> record.verdict()
    'Better than "no change"'
    """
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
    return hindcast_table(
        table,
        holdout=holdout,
        models=models,
        refits=refits,
        individuals=individuals,
        closed=closed,
        sexes=sexes,
        generation_time=generation_time,
        seed=seed,
    )


declare(
    hindcast,
    Keyword(
        "holdout",
        "whole",
        "The last counts to forecast: a third, and at most 10.",
        limits=between(1, MOST_COUNTS),
    ),
    Keyword("models", "texts", "A model of `allee fit census` to score as well."),
    Keyword("refits", "whole", "How often to fit: 5, or 1 with --model.", limits=between(1, 100)),
    INDIVIDUALS,
    *KNOWN,
    SEED,
)
