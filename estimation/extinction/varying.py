"""Quick refits of the extinction curves to which the compiled search of `search` does not apply.

The general search serves them all, but under the null hypothesis half its answers lie at
theta = 0, which it approaches a step at a time. In the coordinates here such a limit is an
ordinary maximum, and one search from a good start is enough.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.extinction.releases import ReleaseLikelihood
from allee.estimation.search.climb import Index, Objective, maximise
from allee.estimation.search.surface import Search, in_batches
from allee.models.numerics.compiled import kernel
from allee.models.theory.extinction_curves import katz_log_first, katz_tails

_LONGEST_SUM = 100  # founders, beyond which a continued fraction is quicker
_TOLERANCE = 1e-6
_POWERS = {
    "theta": 2.0,
    "beta": -2.0,
    "cluster_sd": 1.0,
}  # each parameter as a power of a coordinate


@kernel
def rectangular_hyperbola(founders: Array, rho: Array, theta: Array) -> Array:
    """RH's log chances of extinction and establishment, (2, batch, rows), for a rho in each row."""
    tails = np.empty((2, *rho.shape))
    for i in range(len(rho)):
        for j in range(len(founders)):
            ratio, c, established = rho[i, j], rho[i, j] * theta[i], 0.0
            if founders[j] <= _LONGEST_SUM and ratio < 1:
                mass = math.exp(katz_log_first(ratio, c))
                for x in range(1, int(founders[j]) + 1):
                    established += mass
                    mass *= ratio + c / x
            if 1e-200 < established < 0.9999:
                tails[0, i, j], tails[1, i, j] = math.log1p(-established), math.log(established)
            else:
                tails[0, i, j], tails[1, i, j] = katz_tails(founders[j], ratio, c)
    return tails


def _parameters(likelihood: ReleaseLikelihood, z: Array) -> Array:
    """Parameters from the coordinates of the search.

    The first is the log of the mean of the distribution whose tail is the curve. For NE and RH the
    second is an angle, from BC at 0 to SL at a right angle. ``cluster_sd`` may take either sign.
    """
    params, mean = likelihood.space.natural(z), np.exp(np.clip(z[:, 0], -100, 30))
    if likelihood.model != "SL":
        shape = np.clip(np.sin(z[:, 1]) ** 2, 1e-10, 1 - 1e-10)
        rho = -np.expm1(-shape * np.log1p(mean))
        theta = np.maximum(mean * (1 - rho) / rho - 1, 1e-15)
        # Near BC this has the same critical size. Near SL, exp(-beta) goes to 0 as theta does.
        beta = np.log1p(-np.log1p(-rho) * (1 - rho) / (rho * theta))
        params[:, 0], params[:, 1] = rho, theta if likelihood.model == "RH" else beta
    if likelihood.cluster:
        params[:, -1] = np.abs(z[:, -1])
    return params


def _heights(
    likelihood: Likelihood, parameters: Callable[[Array], Array], responses: Array
) -> Objective:
    """The log-likelihood of each response, at coordinates that `parameters` translates."""

    def height(z: Array, owner: Index) -> Array:
        def batch(rows: slice) -> Array:
            return likelihood.log_likelihood(parameters(z[rows]), responses[owner[rows]])

        return in_batches(batch, len(z), responses.shape[1])

    return height


def _climb(likelihood: ReleaseLikelihood, responses: Array, start: Array) -> tuple[Array, Array]:
    height = _heights(likelihood, partial(_parameters, likelihood), responses)
    return maximise(height, start, _TOLERANCE)[:2]


def refit_ultimate(likelihood: ReleaseLikelihood, responses: Array) -> tuple[Array, Array]:
    """Maximisers and maxima of SL, NE or RH. The last two are sought from the best SL."""
    linear = likelihood if likelihood.model == "SL" else likelihood.as_linear()
    start = np.zeros((len(responses), len(linear.names)))
    lost = (responses.sum(axis=1) + 0.5) / (likelihood.trials.sum() + 1)
    rho = lost ** (1 / np.average(likelihood.rows["founders"], weights=likelihood.trials))
    start[:, 0] = np.log(rho / (1 - rho))
    if likelihood.cluster:
        start[:, -1] = 0.5
    z, maxima = _climb(linear, responses, start)
    if likelihood is not linear:
        if likelihood.cluster:  # 0 is a stationary point, from which a search could not move
            z[:, -1] = np.maximum(np.abs(z[:, -1]), 0.2)
        z, maxima = _climb(likelihood, responses, np.insert(z, 1, 1.0, axis=1))
    with np.errstate(all="ignore"):
        return _parameters(likelihood, z), maxima


def refit_rates(likelihood: Likelihood, responses: Array) -> tuple[Array, Array]:
    """Maximisers and maxima of a model with rates, each sought from the best of its starts.

    The coordinate of theta, or under NE of the odds that a lone female stays unmated, is its
    square root, so that SL lies at 0.
    """
    space, names = likelihood.space, likelihood.names
    rooted = [j for j, name in enumerate(names) if name in _POWERS]
    exponents = np.array([_POWERS[names[j]] for j in rooted])
    betas = [j for j in rooted if names[j] == "beta"]

    def parameters(z: Array) -> Array:
        z = z.copy()
        z[:, rooted] = exponents * np.log(np.abs(z[:, rooted]) + 1e-10)
        params = space.natural(z)
        params[:, betas] = np.log1p(params[:, betas])
        return params

    starts = Search.of(likelihood).starts()
    starts[:, betas] = np.expm1(starts[:, betas])
    starts = space.free(starts)
    starts[:, rooted] = np.exp(starts[:, rooted] / exponents)
    height, count = _heights(likelihood, parameters, responses), len(responses)
    screened = height(np.tile(starts, (count, 1)), np.repeat(np.arange(count), len(starts)))
    found = maximise(height, starts[screened.reshape(count, -1).argmax(axis=1)], _TOLERANCE)
    return parameters(found.z), found.value
