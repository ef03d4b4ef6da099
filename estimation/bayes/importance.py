"""The posteriors and marginal likelihoods of several models, by adaptive importance sampling.

A model has about ten unknowns, which are standard normal scores under its prior. The first round
draws from the prior, and each later one from a normal law fitted to the weighted draws so far. All
draws are weighted against the mixture of all the rounds (Cornuet, Marin, Mira and Robert 2012), so
the prior's share bounds every weight. There is no chain, and nothing to burn in.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from allee.estimation.bayes.density import Density
from allee.estimation.bayes.diagnostics import effective
from allee.estimation.core.parameters import Array

_MOST_ROUNDS = 8
_WIDER = 1.3  # a proposal's variance over that of the weighted draws
_LEAST_SUPPORT = 40  # effective draws from which to fit a proposal
_NEGLIGIBLE = 1e-3  # a model's weight, under which it is not refined beyond three rounds
_HOPELESS = 1e-12  # and under which no patience is had with it


def log_normal(scores: Array) -> Array:
    """The log density of standard normal scores, less its constant."""
    return -0.5 * (scores**2).sum(axis=1)


class Weighted(NamedTuple):
    """One model's draws, as scores, with their log weights."""

    scores: Array
    log_weights: Array

    @property
    def log_evidence(self) -> float:
        """The log of the marginal likelihood."""
        top = self.log_weights.max()
        return float(top + np.log(np.exp(self.log_weights - top).mean()))

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The positions of `count` equally weighted draws."""
        return resample(np.exp(self.log_weights - self.log_weights.max()), count, rng)


def resample(weights: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions drawn systematically in proportion to `weights`, and shuffled."""
    total = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / max(count, 1) * total[-1]
    return rng.permutation(np.searchsorted(total, marks).clip(max=len(weights) - 1))


class _Sampler:
    """The rounds so far, for one model."""

    def __init__(self, density: Density) -> None:
        self.density, size = density, density.size
        self.proposals: list[tuple[Array, Array]] = []
        self.next = np.zeros(size), np.eye(size)
        self.log_likelihood = np.empty(0)
        self.drawn = Weighted(np.empty((0, size)), np.empty(0))

    def add_round(self, count: int, rng: np.random.Generator) -> None:
        self.proposals.append(self.next)
        centre, factor = self.next
        scores = centre + rng.standard_normal((count, len(centre))) @ factor.T
        fit = self.density.log(scores) - log_normal(scores)
        self.log_likelihood = np.append(self.log_likelihood, fit)
        scores = np.concatenate([self.drawn.scores, scores])
        prior = log_normal(scores)
        mixture = np.ones(len(scores))  # the sum of the proposals' densities, over the prior's
        for centre, factor in self.proposals[1:]:
            standard = (scores - centre) @ np.linalg.inv(factor).T
            log_density = log_normal(standard) - np.log(np.diag(factor)).sum()
            mixture += np.exp(np.minimum(log_density - prior, 600))
        log_weights = self.log_likelihood - np.log(mixture / len(self.proposals))
        self.drawn = Weighted(scores, log_weights)
        self.next = self._fit_proposal()

    def _fit_proposal(self) -> tuple[Array, Array]:
        """The weighted mean and Cholesky factor, with the weights flattened if too few count."""
        scores, log_weights = self.drawn
        for power in 0.7 ** np.arange(40):
            if effective(power * log_weights) >= _LEAST_SUPPORT:
                break
        weights = np.exp(power * (log_weights - log_weights.max()))
        centre = weights @ scores / weights.sum()
        centred = scores - centre
        spread = (weights * centred.T) @ centred / weights.sum()
        return centre, np.linalg.cholesky(_WIDER * spread + 1e-6 * np.eye(len(centre)))


def model_weights(chances: Mapping[str, float], drawn: Mapping[str, Weighted]) -> Array:
    """Each model's posterior probability, given its prior chance."""
    return special.softmax([np.log(chances[k]) + v.log_evidence for k, v in drawn.items()])


def sample_models(
    densities: Mapping[str, Density],
    chances: Mapping[str, float],
    each_round: int,
    rng: np.random.Generator,
    patience: int = 1,
) -> dict[str, Weighted]:
    """Weighted draws for each model, refined until half a round's worth are effective.

    Each density is a likelihood, with its constants, times `log_normal` of the scores. `patience`
    multiplies the rounds allowed, for posteriors that are far narrower than their priors.
    """
    samplers = {model: _Sampler(own) for model, own in densities.items() if chances[model] > 0}
    unfinished = list(samplers.values())
    for done in range(1, patience * _MOST_ROUNDS + 1):
        for sampler in unfinished:
            sampler.add_round(each_round, rng)
        drawn = {model: sampler.drawn for model, sampler in samplers.items()}
        unfinished = [
            sampler
            for sampler, weight in zip(
                samplers.values(), model_weights(chances, drawn), strict=True
            )
            if effective(sampler.drawn.log_weights) < each_round * min(0.5, 0.1 + 2 * weight)
            and (weight > _NEGLIGIBLE or done < 3 * (patience if weight > _HOPELESS else 1))
        ]
        if not unfinished:
            break
    return drawn
