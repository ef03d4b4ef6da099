"""Weights under which a mixture of models best predicts each observation from the others."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from allee.common.draws import evenly
from allee.common.errors import ArgumentError
from allee.common.notes import Blank, Option
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.series import LogScaleLikelihood
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Forecasting
from allee.estimation.search.surface import in_batches

UNRELIABLE = 0.7
"""The Pareto shape above which leaving an observation out cannot be imitated by weights."""
_MOST_DRAWS, _MOST_CELLS = 2000, 10_000_000
_EM_STEPS = 20_000
_OF_LOG_COUNTS = (LogScaleLikelihood.measure, "densities of log counts, and chances of zeros")


def _pareto_fit(excess: Array) -> tuple[float, float]:
    """The shape and scale of a generalised Pareto law, from sorted values.

    By Zhang and Stephens (2009), with the weak pull towards 0.5 of Vehtari et al. (2024).
    """
    count = len(excess)
    points = 30 + int(np.sqrt(count))
    spread = 1 - np.sqrt(points / (np.arange(1, points + 1) - 0.5))
    grid = 1 / excess[-1] + spread / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    best = grid @ special.softmax(count * (np.log(-grid / shapes) - shapes - 1))
    shape = np.log1p(-best * excess).mean()
    return (count * shape + 5) / (count + 10), -shape / best


def leave_one_out(terms: Array) -> tuple[Array, Array]:
    """Each observation's log density given the others, and the Pareto shape that judges it.

    From log-likelihoods (draws, observations), by Pareto-smoothed importance sampling (Vehtari,
    Gelman and Gabry 2017). ArviZ's is no quicker, and fails on an observation whose likelihood is
    the same in all the draws that fit it worst: 0.23 calls it unreliable, and 1.3 raises an error.
    """
    tail = int(np.ceil(min(len(terms) / 5, 3 * np.sqrt(len(terms)))))
    levels = (np.arange(tail) + 0.5) / tail
    densities, shapes = np.empty(terms.shape[1]), np.zeros(terms.shape[1])
    for i, column in enumerate(np.nan_to_num(terms.T, nan=-700.0, neginf=-700.0)):
        fits = np.sort(column)[::-1]
        ratios = np.exp(fits[-1] - fits)
        excess = ratios[-tail:] - ratios[-tail - 1]
        if excess[int(tail / 4 + 0.5) - 1] > 1e-200:
            shapes[i], scale = _pareto_fit(excess)
            logs = -np.log1p(-levels)
            smooth = ratios[-tail - 1] + scale * logs * special.exprel(shapes[i] * logs)
            ratios[-tail:] = np.minimum(smooth, 1.0)
        elif ratios.sum() < tail / 4:  # a few draws hold all the weight
            shapes[i] = np.inf
        densities[i] = special.logsumexp(fits, b=ratios / ratios.sum())
    return densities, shapes


def stacking_weights(densities: Array, pseudo: float = 1.0) -> Array:
    """The weights that maximise the mixture's log score, from (models, observations) logs.

    This is stacking (Yao, Vehtari, Simpson and Gelman 2018), with `pseudo` observations shared
    evenly among the models. Without them, two models that few data cannot tell apart would often
    get weights of 1 and 0, and the doubt between them would be lost.
    """
    chances = np.exp(densities - densities.max(axis=0))
    models, observations = chances.shape
    weights = np.full(models, 1 / models)
    for _ in range(_EM_STEPS):
        earned = weights * (chances @ (1 / (weights @ chances)))
        weights, before = (earned + pseudo / models) / (observations + pseudo), weights
        if np.abs(weights - before).max() < 1e-9:
            break
    return weights


def _refusal(reason: str) -> ArgumentError:
    return ArgumentError(
        f"{reason}, so they cannot be weighed by their predictions. State the weights, as ",
        Option("weights", Blank("weights"), "average"),
        ".",
        code="cannot-stack",
    )


def _same_rows(first: Likelihood, other: Likelihood) -> bool:
    a, b = first.table.frame, other.table.frame
    common = a.columns.intersection(b.columns)
    return first.kind == other.kind and np.array_equal(a[common].to_numpy(), b[common].to_numpy())


def _terms(posterior: Posterior, label: str) -> Array:
    likelihood, params = posterior.fits[label].likelihood, posterior.parameters_of(label)
    size = len(likelihood.response)
    params = params[evenly(len(params), min(len(params), _MOST_DRAWS, _MOST_CELLS // size + 100))]
    with np.errstate(all="ignore"):
        return in_batches(
            lambda rows: likelihood.pointwise(params[rows], likelihood.response[None]),
            len(params),
            size,
        )


def _as_probabilities(likelihood: Likelihood, densities: Array) -> Array:
    """Log densities of log counts as log probabilities of whole counts, to compare with those."""
    if likelihood.measure == Likelihood.measure:
        return densities
    counts = likelihood.response[-len(densities) :]
    if likelihood.measure not in _OF_LOG_COUNTS or np.any(counts % 1):
        raise _refusal(f"Only some of these models give {likelihood.measure}")
    widths = np.log((counts + 0.5) / np.maximum(counts - 0.5, 0.5))
    # A zero has no logarithm, so its term is a probability already.
    return np.minimum(densities + np.log(np.where(counts > 0, widths, 1.0)), 0.0)


def held_out_densities(posteriors: Sequence[Posterior]) -> tuple[Array, Array]:
    """`leave_one_out` of each posterior on one scale: both results are (models, observations).

    A census's terms are each count given those before it.
    """
    if len({len(posterior.fits) for posterior in posteriors}) > 1:
        raise _refusal("These posteriors rest on different numbers of data sets")
    densities, shapes = [], []
    for labels in zip(*(posterior.fits for posterior in posteriors), strict=True):
        pairs = list(zip(posteriors, labels, strict=True))
        likelihoods = [posterior.fits[label].likelihood for posterior, label in pairs]
        if not all(_same_rows(likelihoods[0], other) for other in likelihoods):
            raise _refusal("These posteriors were not fitted to the same rows")
        terms = [_terms(*pair) for pair in pairs]
        fewest = min(each.shape[1] for each in terms)
        if any(
            each.shape[1] > fewest + Forecasting.of(likelihoods[0]).follows_population
            for each in terms
        ):
            raise _refusal("These models group the rows differently")
        # Of a census, one model may predict the first count and another start from it.
        own, own_shapes = zip(*(leave_one_out(each[:, -fewest:]) for each in terms), strict=True)
        if len({likelihood.measure for likelihood in likelihoods}) > 1:
            own = tuple(map(_as_probabilities, likelihoods, own))
        densities.append(np.array(own))
        shapes.append(np.array(own_shapes))
    return np.hstack(densities), np.hstack(shapes)
