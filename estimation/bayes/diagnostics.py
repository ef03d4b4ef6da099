"""How far to trust draws: from chains of any sampler, or from importance weights."""

import numpy as np
import scipy
from scipy import special

from allee.common.checks import Array
from allee.estimation.bayes import arviz_bridge

COLUMNS = ["rhat", "ess_bulk", "ess_tail"]
RHAT_BELOW, ESS_ABOVE = 1.01, 1000
LEAST_STEPS = 60  # in a shorter run, R-hat and ESS are noisy enough to pass by luck


def ess_wanted(draws: int) -> float:
    """The effective sample size to exceed: 1,000, or half of the draws if that is less."""
    return min(ESS_ABOVE, draws / 2)


def converged(diagnostics: Array, draws: int) -> bool:
    """Whether every R-hat and every ESS passes."""
    enough = ess_wanted(draws)
    return bool(np.all(diagnostics[:, 0] < RHAT_BELOW) and np.all(diagnostics[:, 1:] > enough))


def _effective_size(values: Array) -> float:
    """ESS of (ensemble, step, walker) values, from the series of each ensemble's mean.

    Walkers of one ensemble move by each other, so they are not counted as separate chains.
    """
    means = values.mean(axis=2)
    if not means.var() > 0:
        return 0.0
    return float(arviz_bridge.ess_of_mean(means) * values.var() / means.var())


def diagnose(chain: Array) -> Array:
    """R-hat, bulk ESS and tail ESS for each parameter of (chain, step, parameter) draws.

    Where a chain is an ensemble, they are (chain, step, walker, parameter).
    """
    rows, chain = [], chain.reshape(*chain.shape[:2], -1, chain.shape[-1])
    for values in np.moveaxis(chain, -1, 0):
        ranks = (scipy.stats.rankdata(values).reshape(values.shape) - 0.5) / values.size
        tails = [_effective_size((tail).astype(float)) for tail in (ranks < 0.05, ranks > 0.95)]
        rhat = arviz_bridge.rhat(values.reshape(len(values), -1))
        rows.append((rhat, _effective_size(special.ndtri(ranks)), min(tails)))
    return np.array(rows)


def effective(log_weights: Array) -> float:
    """Kish's effective number of draws."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())
