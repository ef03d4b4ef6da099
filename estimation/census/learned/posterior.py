"""The posterior of one census over all the models of `priors`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from allee.common.basis import provenance
from allee.common.checks import check_count, timeline
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Call, cautioned
from allee.common.streams import Stream, stream
from allee.common.summary import Heading, Summary
from allee.common.wording import in_a_row
from allee.datasets.table import Table
from allee.estimation.bayes.density import Density
from allee.estimation.bayes.importance import (
    Weighted,
    log_normal,
    model_weights,
    resample,
    sample_models,
)
from allee.estimation.bayes.joint import Link
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.priors import LEARNED, MEANINGS, Priors
from allee.estimation.census.learned.sites import SitesLikelihood
from allee.estimation.core.contract import Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.search.region import Region
from allee.models.populations.learned.model import FITTED, SHARING

LABEL = "census"
_OWN_DRAWS = 400
_LEAST_EFFECTIVE = 50
_BUDGET = 150_000  # draws x counts in a round for several sites, within the range that follows
_ROUNDS_OF_SITES = (400, 1000)
_FEWER = 4  # a wider population bears only on future counts, and is sampled less finely


class LearnedFit(Fit):
    """The data of a `CensusPosterior`, with its likeliest draw in place of a best fit."""

    likelihood: LearnedLikelihood

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        return self._own_doubts

    @cached_property
    def _plain_misfit(self) -> str:
        return ""  # the likeliest draw is no best fit to test

    @property
    def at_boundary(self) -> tuple[str, ...]:
        return ()  # a 0 marks a part that the likeliest draw's model lacks

    def _new_region(self, alpha: float) -> Region:
        raise ArgumentError(
            "An average of models has no profile intervals. Read its posterior's table, or fit "
            "one model with ",
            Call("fit_census"),
            ".",
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        text = "An average of models has no one best fit. Its posterior has the estimates."
        blocks = [*provenance([self.source]), text, self.notes]
        return Summary("Fit: average of census models", blocks)

    def document(self) -> dict[str, Any]:
        """What the command line's JSON says of it.

        Returns
        -------
        dict
            The fields, by name.
        """
        return {"result": "fit", "title": self.likelihood.title, "model": self.model}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CensusPosterior(Posterior):
    """The posterior behind `forecast_census`. A parameter that a draw's model lacks is 0.

    Attributes
    ----------
    weights
        Each model's posterior probability.
    own_draws
        A few hundred draws of each model alone, however small its weight.
    wider_draws
        Draws in which the counts only sample a wider population. They stand in for as many of
        `draws` in a forecast of what a census will record.
    diagnostics
        Kish's effective number of draws, as ``ess_bulk``, and the ``largest_weight`` of any one.
    """

    weights: pd.Series
    own_draws: Mapping[str, Array]
    wider_draws: Array | None = None

    @property
    def likelihood(self) -> LearnedLikelihood:
        """The census, as the models read it."""
        likelihood = self.fits[LABEL].likelihood
        assert isinstance(likelihood, LearnedLikelihood)
        return likelihood

    def histories(
        self, ahead: ArrayLike = (), draws: int | None = None, seed: int | None = None
    ) -> tuple[Array, Array]:
        """Joint draws of the true size in the past and the future.

        Parameters
        ----------
        ahead
            Increasing times after the last count.
        draws, seed
            By default the posterior's own.

        Returns
        -------
        past, future
            A row for each draw, with a column for each of ``likelihood.times`` and of `ahead`.
            No threshold stops a path.
        """
        params = self.parameters_of()
        count = len(params) if draws is None else check_count(draws, "draws", 1, 1_000_000)
        rng = stream(self.seed if seed is None else seed, Stream.HISTORIES)
        times = timeline(ahead) if np.size(ahead) else np.empty(0)
        return self.likelihood.histories(params[evenly(len(params), count)], times, rng)

    @cached_property
    def states(self) -> pd.DataFrame:
        """The true size, or total, at each time counted: its median and central 95% interval."""
        past, _ = self.histories(draws=1000)
        median, lower, upper = np.quantile(past, [0.5, 0.025, 0.975], axis=0)
        counted = {"time": self.likelihood.times, "count": self.likelihood.counts}
        return pd.DataFrame({**counted, "estimate": median, "lower": lower, "upper": upper})

    def summary(self) -> Summary:
        """The models' weights, the estimates, and the priors.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        return Summary(
            "Posterior: average of census models",
            [
                *provenance(self.sources),
                f"{len(self.draws)} draws by importance sampling (seed {self.seed}); "
                f"{'converged' if self.converged else 'NOT CONVERGED'}. Lower and upper bound a "
                "central 95% credible interval. A parameter is 0 in the models that lack it.",
                *cautioned(self.doubts),
                self.weights.round(3).to_frame(),
                self.table.drop(columns=["rhat", "ess_tail"]),
                Heading("Priors"),
                [f"{name}: {prior}" for name, prior in self.priors.items()],
                self.basis.other_notes,
            ],
        )

    def _how_drawn(self) -> str:
        return (
            f"The models ({in_a_row(self.weights.index)}) were weighted by their posterior "
            f"probabilities, and we drew {len(self.draws):,} values from the average. The "
            f"priors were {self.priors['all']}, and are listed with the diagnostics."
        )


def _describe(priors: Priors, learned: bool) -> dict[str, str]:
    """Where the priors came from, and then each of them in a line."""
    origin = (
        "learned from birds and mammals of the Global Population Dynamics Database, and from "
        "small populations, mostly in laboratories, of which some died out"
    )
    chances = ", ".join(f"{model} {weight:.2g}" for model, weight in priors.weights.items())
    lines = {"all": origin if learned else "as given", "models": chances}
    for name, meaning in MEANINGS.items():
        own = [f"{v[name]:.2g} ({model})" for model, v in priors.medians.items() if name in v]
        medians = ", ".join(own) or f"{priors.shared.get(name, np.nan):.2g}"
        if own or name in priors.shared:
            lines[name] = (
                f"{meaning}; log-normal, log sd {priors.spreads[name]:.2g}, median {medians}"
            )
    lines["isolated"] = (
        f"chance that the counts are no sample of a wider population, {priors.isolated:g}"
    )
    lines["sheltered"] = f"chance of no catastrophes at all, {priors.sheltered:g}"
    lines["release_survival"] = "share of those released that joins; uniform, unless it is given"
    lines["tails"] = ", ".join(f"{name} {value:g}" for name, value in vars(priors.tails).items())
    return lines


class _Family(NamedTuple):
    """All the models under one set of priors, with any parameters held at `values`."""

    likelihood: LearnedLikelihood
    priors: Priors
    values: Mapping[str, float]

    def parameters(self, model: str, scores: Array) -> Array:
        own, of_sites = np.hsplit(scores, [self.priors.size(model)])
        params = np.hstack([self.priors.parameters(model, own), special.ndtr(of_sites)])
        return self.likelihood.with_values(params, **self.values)

    def log_density(self, model: str, scores: Array) -> Array:
        response = self.likelihood.response[None]
        fit = self.likelihood.log_likelihood(self.parameters(model, scores), response)
        return np.where(np.isnan(fit), -np.inf, fit) + log_normal(scores)

    def sample(self, draws: int, rng: np.random.Generator) -> dict[str, Weighted]:
        of_sites = len(self.likelihood.names) - len(FITTED)  # each has a uniform prior
        densities = {
            model: Density(partial(self.log_density, model), self.priors.size(model) + of_sites)
            for model in self.priors.weights
        }
        each_round, steps = max(draws // 2, 250), len(self.likelihood.response)
        if not of_sites:
            return sample_models(densities, self.priors.weights, each_round, rng)
        # Many counts make each draw dear, and the way from the priors to the posterior long.
        each_round = int(
            np.clip(min(_BUDGET / steps, each_round), *_ROUNDS_OF_SITES) * max(draws / 4000, 1)
        )
        return sample_models(densities, self.priors.weights, each_round, rng, patience=2)

    def take(self, drawn: Mapping[str, Weighted], count: int, rng: np.random.Generator) -> Array:
        """Equally weighted parameter vectors from these models, in random order."""
        models = resample(model_weights(self.priors.weights, drawn), count, rng)
        shares = np.bincount(models, minlength=len(drawn))
        parts = [
            self.parameters(model, each.scores[each.rows(share, rng)])
            for (model, each), share in zip(drawn.items(), shares, strict=True)
        ]
        return rng.permutation(np.concatenate(parts))

    def log_evidence(self, drawn: Mapping[str, Weighted]) -> float:
        chances = [self.priors.weights[model] for model in drawn]
        return float(special.logsumexp([each.log_evidence for each in drawn.values()], b=chances))


def _of_wider_population(
    own: _Family, drawn: Mapping[str, Weighted], draws: int, rng: np.random.Generator
) -> Array:
    """Draws in which the counts sample a wider population: as many of `draws` as that earns."""
    isolated = own.priors.isolated
    if isolated == 1 or own.likelihood.options["closed"] or len(own.likelihood.sites) > 1:
        return np.empty((0, len(own.likelihood.names)))
    wider = own._replace(values=own.priors.wider)
    others = wider.sample(draws // _FEWER, rng)
    odds = wider.log_evidence(others) - own.log_evidence(drawn) - special.logit(isolated)
    return wider.take(others, round(draws * special.expit(odds)), rng)


def _diagnostics(drawn: Mapping[str, Weighted], weights: Array, draws: int) -> dict[str, float]:
    """What importance sampling can say of itself. It has no chains, and so no R-hat."""
    pairs = zip(weights, drawn.values(), strict=True)
    shares = np.concatenate([weight * special.softmax(each.log_weights) for weight, each in pairs])
    effective = min(1 / np.sum(shares**2), draws)
    return {
        "rhat": np.nan,
        "ess_bulk": effective,
        "ess_tail": np.nan,
        "largest_weight": shares.max(),
    }


def census_posterior(
    table: Table,
    seed: int,
    *,
    draws: int = 4000,
    individuals: bool | None = None,
    priors: Priors | None = None,
    closed: bool | None = None,
    sexes: bool | None = None,
    generation_time: float | None = None,
    release_survival: float | None = None,
) -> CensusPosterior:
    """Weigh and sample every model of a census, read by `read_census`. Time follows `draws`."""
    priors = LEARNED if priors is None else priors
    if not isinstance(priors, Priors):
        raise ArgumentTypeError(
            "priors must be a Priors, such as a changed copy of "
            f"allee.estimation.census.learned.priors.LEARNED; got {type(priors).__name__}."
        )
    draws = check_count(draws, "draws", 100, 100_000)
    several = "series" in table and table.frame["series"].nunique() > 1
    likelihood = (SitesLikelihood if several else LearnedLikelihood)(
        table,
        individuals=individuals,
        tails=vars(priors.tails),
        closed=closed,
        sexes=sexes,
        generation_time=generation_time,
        release_survival=release_survival,
    )
    family = _Family(likelihood, priors, {})
    if generation_time is not None:
        family = family._replace(priors=priors.with_generation(generation_time / likelihood.year))
    rng = stream(seed, Stream.IMPORTANCE)
    drawn = family.sample(draws, rng)
    params, weights = family.take(drawn, draws, rng), model_weights(family.priors.weights, drawn)
    diagnostics = _diagnostics(drawn, weights, draws)
    own_count = likelihood.affordable(5 * _OWN_DRAWS) // 5
    names, some = likelihood.names, params[:own_count]
    fits = likelihood.log_likelihood(some, likelihood.response[None])
    point, unknown = some[fits.argmax()], np.full((len(names), len(names)), np.nan)
    return CensusPosterior(
        draws=pd.DataFrame(params, columns=names),
        fits={LABEL: LearnedFit(likelihood, Solution(point, fits.max(), unknown, point, point))},
        links={LABEL: Link(tuple(range(len(names))), (1.0,) * len(names))},
        units={parameter.name: parameter.unit for parameter in likelihood.parameters},
        priors=_describe(family.priors, priors == LEARNED)
        | {each.name: "uniform" for each in SHARING if several},
        diagnostics=pd.DataFrame([diagnostics] * len(names), names),
        converged=bool(diagnostics["ess_bulk"] >= _LEAST_EFFECTIVE),
        chains=1,
        steps=0,
        seed=seed,
        weights=pd.Series(weights, pd.Index(list(drawn), name="model"), name="weight"),
        own_draws={k: family.take({k: v}, min(draws, own_count), rng) for k, v in drawn.items()},
        wider_draws=_of_wider_population(family, drawn, draws, rng),
    )
