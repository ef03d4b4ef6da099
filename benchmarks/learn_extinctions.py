"""Learn what kills small populations, from those of `extinctions`.

    ALLEE_REFERENCE_DATA=folder python benchmarks/learn_extinctions.py

It prints three medians for estimation/census/learned/priors.py, and the same learned without each
study in turn, which `score_extinctions` uses.

They maximise the log score of whether each case was lost, plus a share of the log marginal
likelihood of its own counts, less a penalty for leaving `START`. Each study counts alike, and for
no more than a few dozen cases: its populations share a species and a laboratory, so they say less
about the next species than their number suggests. Every case's posterior and paths are drawn once,
under `START`. Other medians only reweight those draws.

The spreads, the size of a catastrophe, the chance of shelter and the arrivals at an open site are
stated, not searched for.
"""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
from extinctions import OPTIONS, Case, cases, log_scores
from scipy import optimize

from allee.common.errors import AlleeWarning
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.learned.priors import LEARNED, USUAL_NOISE, Priors
from allee.estimation.census.reader import read_census
from allee.forecasting.draws.inputs import resolve

# Between the variance of Poisson young (1) and of births and deaths in continuous time (2); half
# the births lost in a population of one; a catastrophe in fifty generations.
START = {"demographic": 1.5, "theta": 1.0, "catastrophes": 0.02}
DOUBT = 0.7  # the sd of the log of each of those
CASES_PER_STUDY = 50
OWN_PAST = 0.25  # the share of the marginal likelihood, as in `learn_priors`
DRAWS, REPEATS = 1000, 2


class Drawn(NamedTuple):
    """Each case's posterior draws under `START`, and what happened."""

    logs: np.ndarray  # (cases, draws, figures); NaN where a draw has no catastrophes
    risks: np.ndarray  # (cases, draws)
    study: np.ndarray
    lost: np.ndarray


def with_medians(medians: dict[str, float]) -> Priors:
    return dataclasses.replace(LEARNED, shared={**LEARNED.shared, **medians})


def _draw(case: Case, seed: int) -> tuple[np.ndarray, np.ndarray]:
    table, priors = read_census(case.counts), with_medians(START)
    posterior = census_posterior(table, seed, draws=DRAWS, priors=priors, **OPTIONS[case.study])
    process = resolve(posterior, {}, horizon=case.horizon, seed=seed).process()
    paths = process.run(np.array([case.horizon]), np.random.default_rng(seed), REPEATS)
    draws = posterior.draws
    noise = np.sqrt(draws["swing_variance"].where(draws["rebound"] > 0, draws["variance"]))
    figures = np.column_stack(
        [
            draws["turnover"] * draws["generation"],
            draws["theta"],
            (draws["catastrophe_rate"] * draws["generation"] * USUAL_NOISE / noise).replace(
                0, np.nan
            ),
        ]
    )
    return np.log(figures), np.isfinite(paths.extinction_time).reshape(-1, REPEATS).mean(axis=1)


def draw(every: list[Case]) -> Drawn:
    logs, risks = map(np.array, zip(*(_draw(c, seed) for seed, c in enumerate(every)), strict=True))
    return Drawn(logs, risks, np.array([c.study for c in every]), np.array([c.lost for c in every]))


def reweighted(drawn: Drawn, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each case's risk, and marginal likelihood over that under `START`, at these log medians."""
    start, spreads = np.log(list(START.values())), np.array([LEARNED.spreads[k] for k in START])
    gain = ((drawn.logs - start) ** 2 - (drawn.logs - centre) ** 2) / (2 * spreads**2)
    weights = np.exp(np.nansum(gain, axis=2))
    return np.average(drawn.risks, axis=1, weights=weights), weights.mean(axis=1)


def learn(drawn: Drawn, without: str = "") -> dict[str, float]:
    own = Drawn(*(each[drawn.study != without] for each in drawn))
    _, which, sizes = np.unique(own.study, return_inverse=True, return_counts=True)
    importance, start = CASES_PER_STUDY / sizes[which], np.log(list(START.values()))

    def cost(centre: np.ndarray) -> float:
        risks, evidence = reweighted(own, centre)
        gain = importance @ (log_scores(risks, own.lost) + OWN_PAST * np.log(evidence))
        return float(np.sum((centre - start) ** 2) / (2 * DOUBT**2) - gain)

    found = np.exp(optimize.minimize(cost, start).x)
    return {name: float(f"{value:.2g}") for name, value in zip(START, found, strict=True)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", AlleeWarning)
    drawn = draw(cases())
    print(f"from all: {learn(drawn)}")
    print(f"WITHOUT = { {study: learn(drawn, study) for study in OPTIONS} }")
