"""Learn the priors of `forecast_census` from the tuning half of the real censuses.

    ALLEE_REFERENCE_DATA=folder python benchmarks/learn_priors.py

It prints the figures for estimation/census/learned/priors.py, and never sees the held-out series.

The priors maximise the log predictive density of the counts 1, 5 and 10 years after each window,
plus a share of the window's own log marginal likelihood, less a penalty for leaving the round
figures of `START`. A log score is proper, so it does not reward narrow intervals. Each pass draws
every window's posterior and a future for each draw. Other priors only reweight those draws, so the
search within a pass refits nothing, and is held near enough for the weights to be trusted.

`Tails`, the chance of isolation and the figures of `learn_extinctions` are held, not searched for.
So are two spreads: that of the noise is kept wide, for populations steadier or wilder than these.
"""

import dataclasses
from collections import Counter
from typing import NamedTuple

import numpy as np
from gpdd import BLOCK, LEADS, Window, split, windows
from scipy import optimize, special

from allee.estimation.bayes.importance import resample
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.priors import LEARNED, MEANINGS, Priors
from allee.estimation.census.reader import read_census
from allee.models.populations.learned.model import FITTED

PASSES, CANDIDATES, DRAWS = 6, 2500, 600
OWN_PAST = 0.25  # the share of the marginal likelihood
PENALTY, CAUTION = 3.0, 6.0  # on squared log distance from `START`, and from the last pass
STATED = ("noise", "turnover", *LEARNED.shared)  # spreads
LEAST_SPREADS = {"trend": 0.9, "fading": 0.8}
STEADY, STEADY_WEIGHT = {"noise": 0.07, "error": 1.0, "trend": 0.09}, 0.2

START = Priors(
    weights=dict.fromkeys(LEARNED.weights, 0.2),
    medians={
        "random walk": {"noise": 0.15, "error": 0.6},
        "steady trend": {"noise": 0.1, "error": 0.8, "trend": 0.05},
        "fading trend": {"noise": 0.1, "error": 0.8, "trend": 0.09, "fading": 0.12},
        "regulated": {"noise": 0.3, "error": 0.4, "wander": 0.3, "return": 0.5},
        "cycling": {"noise": 0.3, "error": 0.4, "wander": 0.4, "return": 0.15, "period": 6.0},
    },
    shared={**LEARNED.shared, "dispersion": 0.3},
    spreads=dict.fromkeys(MEANINGS, 0.8) | {name: LEARNED.spreads[name] for name in STATED},
    tails=LEARNED.tails,
)
MODELS, NAMES = list(START.weights), list(MEANINGS)
HAS = np.array([[name in START.of(model) for name in NAMES] for model in MODELS])


class Drawn(NamedTuple):
    """Each window's posterior draws."""

    models: np.ndarray  # (windows, draws)
    logs: np.ndarray  # (windows, draws, quantities); 0 for one that the model lacks
    densities: np.ndarray  # (windows, draws, leads), of the later count; 1 if it was missed


def from_priors(priors: Priors, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Draws from the priors: the model of each, its logs, and its parameter vector."""
    models = resample(np.array(list(priors.weights.values())), CANDIDATES, rng)
    logs, params = np.zeros((CANDIDATES, len(NAMES))), np.empty((CANDIDATES, len(FITTED)))
    for index, model in enumerate(MODELS):
        scores = rng.standard_normal((np.sum(models == index), priors.size(model)))
        params[models == index] = priors.parameters(model, scores)
        for name, values in priors.logs(model, scores).items():
            logs[models == index, NAMES.index(name)] = values
    return models, logs, params


def draw(
    window: Window, likelihood: LearnedLikelihood, priors: Priors, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """One window's row of `Drawn`. So few counts need no better proposal than the prior."""
    models, logs, params = from_priors(priors, rng)
    isolated = rng.random((len(params), 1)) < priors.isolated
    own, wider = likelihood.with_values(params), likelihood.with_values(params, **priors.wider)
    candidates = models, logs, np.where(isolated, own, wider)
    fits = likelihood.log_likelihood(candidates[2], likelihood.response[None])
    rows = resample(np.exp(fits - fits.max()), DRAWS, rng)
    models, logs, params = (values[rows] for values in candidates)
    # Each draw's density is a narrow logistic kernel about each of three simulated futures.
    futures = np.log1p(likelihood.future_counts(params.repeat(3, axis=0), LEADS, rng))
    width = 0.06 * np.ptp(np.quantile(futures, [0.25, 0.75], axis=0), axis=0) + 0.01
    miss = (np.log1p(window.later) - futures) / width
    kernel = (special.expit(miss) * special.expit(-miss) / width + 1e-4).reshape(DRAWS, 3, -1)
    return models, logs, np.nan_to_num(kernel.mean(axis=1), nan=1.0)


def pack(priors: Priors) -> np.ndarray:
    """The figures that are learned, as logs."""
    medians = [value for own in priors.medians.values() for value in own.values()]
    spreads = [priors.spreads[name] for name in NAMES if name not in STATED]
    return np.log([*priors.weights.values(), *medians, priors.shared["dispersion"], *spreads])


def unpack(figures: np.ndarray) -> Priors:
    weights, rest = special.softmax(figures[: len(MODELS)]), iter(np.exp(figures[len(MODELS) :]))
    return dataclasses.replace(
        START,
        weights=dict(zip(MODELS, weights, strict=True)),
        medians={model: {name: next(rest) for name in own} for model, own in START.medians.items()},
        shared={**START.shared, "dispersion": next(rest)},
        spreads={name: START.spreads[name] if name in STATED else next(rest) for name in NAMES},
    )


def coefficients(figures: np.ndarray) -> np.ndarray:
    """Each model's log prior density, as a linear function of 1, the logs and their squares."""
    priors = unpack(figures)
    centre = np.log([[priors.of(model).get(name, 1.0) for name in NAMES] for model in MODELS])
    precision = HAS / np.array([priors.spreads[name] for name in NAMES]) ** 2
    constant = 0.5 * (np.log(np.where(HAS, precision, 1)) - precision * centre**2).sum(axis=1)
    constant += np.log(list(priors.weights.values()))
    return np.column_stack([constant, precision * centre, -precision / 2])


def improve(priors: Priors, drawn: Drawn, importance: np.ndarray) -> Priors:
    """One pass of the search."""
    now, start, shape = pack(priors), pack(START), drawn.models.shape
    logs = drawn.logs.reshape(-1, len(NAMES))
    members = [np.flatnonzero(drawn.models.ravel() == index) for index in range(len(MODELS))]
    terms = [np.column_stack([np.ones(len(m)), logs[m], logs[m] ** 2]) for m in members]

    def cost(figures: np.ndarray) -> tuple[float, np.ndarray]:
        here, ratios = coefficients(figures), np.empty(len(logs))
        for rows, own, change in zip(members, terms, here - coefficients(now), strict=True):
            ratios[rows] = np.exp(np.minimum(own @ change, 30))
        total = ratios.reshape(shape).sum(axis=1)
        weights = ratios.reshape(shape) / total[:, None]
        density = np.einsum("wd,wdl->wl", weights, drawn.densities)
        gain = importance @ (np.log(density).sum(axis=1) + OWN_PAST * np.log(total))
        pull = np.einsum("wdl,wl->wd", drawn.densities, 1 / density) - len(LEADS) + OWN_PAST
        pull = (importance[:, None] * weights * pull).ravel()
        slope = np.array([pull[rows] @ own for rows, own in zip(members, terms, strict=True)])
        gradient = optimize.approx_fprime(figures, lambda x: np.sum(slope * coefficients(x)))
        penalty = PENALTY * np.sum((figures - start) ** 2) + CAUTION * np.sum((figures - now) ** 2)
        push = 2 * PENALTY * (figures - start) + 2 * CAUTION * (figures - now)
        return penalty - gain, push - gradient

    bounds = optimize.Bounds(now - 0.35, now + 0.35)
    found = optimize.minimize(cost, now, jac=True, bounds=bounds, options={"maxiter": 25})
    return unpack(found.x)


def importance_of(runs: list[Window]) -> np.ndarray:
    """Weights that keep one large study, such as the fur returns, from deciding everything."""
    studies = [(window.series // BLOCK, window.taxon) for window in runs]
    sizes = Counter(studies)
    weights = np.array([sizes[study] ** -0.5 for study in studies])
    return weights / weights.mean()


def show(priors: Priors) -> None:
    def rounded(figures: dict) -> dict:
        return {name: float(f"{value:.2g}") for name, value in figures.items()}

    print(f"weights={rounded(priors.weights)},")
    print(f"medians={ {model: rounded(own) for model, own in priors.medians.items()} },")
    print(f"shared={rounded(priors.shared)},\nspreads={rounded(priors.spreads)},", flush=True)


def allowing_steady_falls(priors: Priors) -> Priors:
    """The priors with a stated steady trend, and wider spreads for every trend.

    Few of these series are counted well and fall steadily, so the priors as learned let such a fall
    fade within years. Their steady trend is next to a random walk, which takes over its weight.
    """
    weights = {model: (1 - STEADY_WEIGHT) * weight for model, weight in priors.weights.items()}
    weights["random walk"] += weights["steady trend"]
    wider = {name: max(priors.spreads[name], least) for name, least in LEAST_SPREADS.items()}
    return dataclasses.replace(
        priors,
        weights=weights | {"steady trend": STEADY_WEIGHT},
        medians={**priors.medians, "steady trend": STEADY},
        spreads={**priors.spreads, **wider},
    )


def learn(runs: list[Window], priors: Priors = START, passes: int = PASSES) -> Priors:
    rng, importance = np.random.default_rng(1), importance_of(runs)
    tables = (read_census({"year": w.times - w.times[0] + 1900, "count": w.counts}) for w in runs)
    pairs = list(zip(runs, map(LearnedLikelihood, tables), strict=True))
    for _ in range(passes):
        each = [draw(window, likelihood, priors, rng) for window, likelihood in pairs]
        drawn = Drawn(*map(np.array, zip(*each, strict=True)))
        score = np.average(np.log(drawn.densities.mean(axis=1)).sum(axis=1), weights=importance)
        print(f"# log score {score:.4f}", flush=True)
        priors = improve(priors, drawn, importance)
    return allowing_steady_falls(priors)


if __name__ == "__main__":
    show(learn(windows(split()[0])))
