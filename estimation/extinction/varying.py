"""Quick refits of the extinction curves to which the compiled search of `search` does not apply.

The general search serves them all, but under the null hypothesis half its answers lie at
theta = 0, which it approaches a step at a time. In the coordinates here such a limit is an
ordinary maximum, and one search from a good start is enough.
"""

import numpy as np

from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.extinction.releases import Releases
from allee.estimation.search.surface import Search, maximise_each

_TOLERANCE = 1e-6
# Each parameter as a power of a coordinate.
_POWERS = {"theta": 2.0, "beta": -2.0, "cluster_sd": 1.0}


def _parameters(likelihood: Releases, z: Array) -> Array:
    """Parameters from the coordinates of the search.

    The first is the log of the mean of the distribution whose tail is the curve. For NE and RH the
    second is an angle, from BC at 0 to SL at a right angle. ``cluster_sd`` may take either sign.
    """
    params, mean = likelihood.space.natural(z), np.exp(np.clip(z[:, 0], -100, 30))
    if likelihood.births.bends:
        shape = np.clip(np.sin(z[:, 1]) ** 2, 1e-10, 1 - 1e-10)
        rho = -np.expm1(-shape * np.log1p(mean))
        theta = np.maximum(mean * (1 - rho) / rho - 1, 1e-15)
        # Near BC this has the same critical size. Near SL, exp(-beta) goes to 0 as theta does.
        beta = np.log1p(-np.log1p(-rho) * (1 - rho) / (rho * theta))
        params[:, 0], params[:, 1] = rho, theta if likelihood.births.hyperbolic else beta
    if likelihood.cluster:
        params[:, -1] = np.abs(z[:, -1])
    return params


def _climb(likelihood: Releases, responses: Array, start: Array) -> tuple[Array, Array]:
    def height(z: Array, response: Array) -> Array:
        return likelihood.log_likelihood(_parameters(likelihood, z), response)

    return maximise_each(height, start[:, None], responses, _TOLERANCE)[:2]


def refit_ultimate(likelihood: Releases, responses: Array) -> tuple[Array, Array]:
    """Maximisers and maxima of SL, NE or RH. The last two are sought from the best SL."""
    linear = likelihood.as_linear() if likelihood.births.bends else likelihood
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
    found = maximise_each(
        lambda z, y: likelihood.log_likelihood(parameters(z), y), starts, responses, _TOLERANCE
    )
    return parameters(found.z), found.value
