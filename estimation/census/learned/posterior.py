"""The posterior of one census over all the models of `priors`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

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
from allee.estimation.bayes.diagnostics import effective
from allee.estimation.bayes.importance import log_normal, model_weights, resample, sample_models
from allee.estimation.bayes.joint import Link
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.priors import LEARNED, MEANINGS, Priors
from allee.estimation.core.contract import Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.search.region import Region

LABEL = "census"
_OWN_DRAWS = 400
_LEAST_EFFECTIVE = 50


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
    diagnostics
        Kish's effective number of draws, as ``ess_bulk``, and the ``largest_weight`` of any one.
    """

    weights: pd.Series
    own_draws: Mapping[str, Array]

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
        """The true size at each time counted: its median and central 95% interval."""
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


def _describe(priors: Priors) -> dict[str, str]:
    """Where the priors came from, and then each of them in a line."""
    origin = "learned from bird and mammal censuses of the Global Population Dynamics Database"
    chances = ", ".join(f"{model} {weight:.2g}" for model, weight in priors.weights.items())
    lines = {"all": origin if priors == LEARNED else "as given", "models": chances}
    for name, meaning in MEANINGS.items():
        own = [f"{v[name]:.2g} ({model})" for model, v in priors.medians.items() if name in v]
        medians = ", ".join(own) or f"{priors.shared.get(name, np.nan):.2g}"
        lines[name] = f"{meaning}; log-normal, log sd {priors.spreads[name]:.2g}, median {medians}"
    lines["isolated"] = f"chance that nobody comes or goes, {priors.isolated:g}"
    lines["tails"] = ", ".join(f"{name} {value:g}" for name, value in vars(priors.tails).items())
    return lines


def densities(likelihood: LearnedLikelihood, priors: Priors) -> dict[str, Density]:
    """Each model's posterior density, over the normal scores of its prior."""

    def log(model: str, scores: Array) -> Array:
        fit = likelihood.log_likelihood(priors.parameters(model, scores), likelihood.response[None])
        return np.where(np.isnan(fit), -np.inf, fit) + log_normal(scores)

    return {model: Density(partial(log, model), priors.size(model)) for model in priors.weights}


def census_posterior(
    table: Table,
    seed: int,
    *,
    draws: int = 4000,
    individuals: bool | None = None,
    priors: Priors | None = None,
) -> CensusPosterior:
    """Weigh and sample every model of one census, read by `read_census`. Time follows `draws`."""
    priors = LEARNED if priors is None else priors
    if not isinstance(priors, Priors):
        raise ArgumentTypeError(
            "priors must be a Priors, such as a changed copy of "
            f"allee.estimation.census.learned.priors.LEARNED; got {type(priors).__name__}."
        )
    draws = check_count(draws, "draws", 100, 100_000)
    likelihood = LearnedLikelihood(table, individuals=individuals, tails=vars(priors.tails))
    rng = stream(seed, Stream.IMPORTANCE)
    drawn = sample_models(densities(likelihood, priors), priors.weights, max(draws // 2, 250), rng)
    weights = model_weights(priors.weights, drawn)
    shares = np.bincount(resample(weights, draws, rng), minlength=len(drawn))

    def taken(model: str, count: int) -> Array:
        return priors.parameters(model, drawn[model].scores[drawn[model].rows(count, rng)])

    params = rng.permutation(np.concatenate(list(map(taken, drawn, shares))))
    supports = np.array([effective(each.log_weights) for each in drawn.values()])
    support = min(1 / np.sum(weights**2 / supports), draws)

    heaviest = max(
        w * special.softmax(v.log_weights).max()
        for w, v in zip(weights, drawn.values(), strict=True)
    )
    # There are no chains to compare, so there is no R-hat.
    diagnostics = {
        "rhat": np.nan,
        "ess_bulk": support,
        "ess_tail": np.nan,
        "largest_weight": heaviest,
    }
    names, some = likelihood.names, params[:_OWN_DRAWS]
    fits = likelihood.log_likelihood(some, likelihood.response[None])
    point, unknown = some[fits.argmax()], np.full((len(names), len(names)), np.nan)
    return CensusPosterior(
        draws=pd.DataFrame(params, columns=names),
        fits={LABEL: LearnedFit(likelihood, Solution(point, fits.max(), unknown, point, point))},
        links={LABEL: Link(tuple(range(len(names))), (1.0,) * len(names))},
        units={parameter.name: parameter.unit for parameter in likelihood.parameters},
        priors=_describe(priors),
        diagnostics=pd.DataFrame([diagnostics] * len(names), names),
        converged=bool(support >= _LEAST_EFFECTIVE),
        chains=1,
        steps=0,
        seed=seed,
        weights=pd.Series(weights, pd.Index(list(drawn), name="model"), name="weight"),
        own_draws={model: taken(model, min(draws, _OWN_DRAWS)) for model in drawn},
    )
