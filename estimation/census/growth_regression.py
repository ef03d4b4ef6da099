"""Does growth rise with size, once something else may explain it? One regression for every census.

A step from the count N to N', over a time ``gap``, has the expected ratio

    log E[N' / N] = gap (level + covariates - crowding + rival + effect N / (theta + N))

and the test is of ``effect = 0`` against ``effect > 0``, for any theta. It models the mean ratio,
not the mean log, so a zero is data, and chance births and deaths (which lower the mean log of a
small population) do not pass for an Allee effect. The ratio's variance is a fitted mixture of
environmental noise, which is the same at all sizes, and demographic noise, which falls as 1 / N.

The model is linearised once, about the fit with neither rival nor effect. Every further fit is
then generalised least squares, and the normal likelihood is maximised over grids of the rest.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from allee.estimation.census.steps import Steps
from allee.estimation.core.parameters import Array

_DEMOGRAPHIC_SHARES = np.array([0.0, 0.1, 0.3, 0.6, 0.9, 1.0])  # of the variance at a median size
# Variances of a series' own growth rate, in units of the variance of the mean of its steps.
_OWN_VARIANCES = np.append(0.0, np.geomspace(0.25, 4096, 15))
_RIDGE = 1e-10  # lets a term that repeats another add nothing, without a singular matrix


def _noise(steps: Steps) -> Array:
    """Each step's variance under each mixture of the two noises: (mixtures, steps)."""
    size = np.sqrt(steps.before * steps.linearised[1])
    share = _DEMOGRAPHIC_SHARES[:, None]
    return (1 - share + share * np.median(size) / size) * steps.gaps / np.median(steps.gaps)


def _whitened(
    steps: Steps, columns: Array, differing: bool, wandering: bool
) -> tuple[Array, Array]:
    """The columns' cross-products under each covariance of the steps, and its log determinant.

    A series' own growth rate is a hidden state. It starts with some variance if the series are
    `differing`, and is a random walk if it is `wandering`. A Kalman filter turns the columns into
    independent innovations, for all series and covariances at once.
    """
    noise = _noise(steps)
    if not (differing or wandering):
        products = np.array([columns.T @ (columns / each[:, None]) for each in noise])
        return products, np.log(noise).sum(axis=1)
    _, first, lengths = np.unique(steps.series, return_index=True, return_counts=True)
    spans, length = steps.gaps / np.median(steps.gaps), lengths.mean()
    own = np.tile(_OWN_VARIANCES, len(noise))[:, None] / length
    noise = np.repeat(noise, len(_OWN_VARIANCES), axis=0)
    state = np.zeros((len(noise), len(first), columns.shape[1]))
    spread = np.tile(own if differing else 0 * own, (1, len(first)))
    products = np.zeros((len(noise), columns.shape[1], columns.shape[1]))
    log_determinant = np.zeros(len(noise))
    for position in range(lengths.max()):
        going = lengths > position
        rows = first[going] + position
        if wandering:
            spread[:, going] += own * spans[rows] / length
        variance = spans[rows] ** 2 * spread[:, going] + noise[:, rows]
        surprise = columns[rows] - spans[rows, None] * state[:, going]
        gain = spans[rows] * spread[:, going] / variance
        state[:, going] += gain[..., None] * surprise
        spread[:, going] *= noise[:, rows] / variance
        products += surprise.transpose(0, 2, 1) @ (surprise / variance[..., None])
        log_determinant += np.log(variance).sum(axis=1)
    return products, log_determinant


def _least_squares(products: Array, models: NDArray[np.intp], signs: Array) -> Array:
    """Residual sums of squares of column 0 on each model's columns: (covariances, models).

    It is infinite where a coefficient does not have the sign that `signs` gives its column.
    """
    inner = products[:, models[:, :, None], models[:, None, :]]
    cross = products[:, models, 0]
    ridge = _RIDGE * (inner + 1e-20) * np.eye(models.shape[1])
    coefficients = np.linalg.solve(inner + ridge, cross[..., None])[..., 0]
    squares = products[:, :1, 0] - (coefficients * cross).sum(axis=-1)
    allowed = (coefficients * signs[models] >= 0).all(axis=-1)
    return np.where(allowed, np.maximum(squares, 1e-9 * products[:, :1, 0] + 1e-300), np.inf)


def _arc_length(products: Array, others: NDArray[np.intp], allee: NDArray[np.intp]) -> float:
    """The angle through which the Allee term turns as theta varies, given the other terms."""
    cross = products[np.ix_(others, allee)]
    explained = cross.T @ np.linalg.pinv(products[np.ix_(others, others)]) @ cross
    left = products[np.ix_(allee, allee)] - explained
    lengths = np.sqrt(np.maximum(np.diag(left), 1e-300))
    return float(np.arccos(np.clip(np.diag(left, 1) / lengths[1:] / lengths[:-1], -1, 1)).sum())


def allee_pvalue(
    steps: Steps, one_of: Array | None = None, *, differing: bool = False, wandering: bool = False
) -> float:
    """The p-value for growth that rises with size, with a rival in both models.

    The likelihood ratio is read as a one-sided t statistic. Since theta is fitted only under the
    alternative, the tail is that of the largest t along a curve (Hotelling's tube formula).

    Parameters
    ----------
    steps
        The census.
    one_of
        (steps, candidates): both models take the one of these terms that best explains the data
        without an Allee effect. Were the larger model to choose again, it could let the effect
        stand in for the rival and spend its choice on noise.
    differing, wandering
        Whether each series has a growth rate of its own from the start, or drifts into one.

    Returns
    -------
    float
        NaN if the steps are too few to hold the rival as well as the effect.
    """
    count = len(steps.gaps)
    one_of = np.empty((count, 0)) if one_of is None else one_of
    lowering = steps.lowering * steps.gaps[:, None]
    rival_size = min(one_of.shape[1], 2) + int(differing or wandering)  # a break has a time too
    spare = count - steps.free_terms.shape[1] - lowering.shape[1] - rival_size - 1
    if spare < 2:
        return np.nan
    parts = [steps.linearised[0][:, None], steps.free_terms, lowering, one_of, steps.allee_terms]
    columns = np.hstack(parts)
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    edges = np.cumsum([part.shape[1] for part in parts])
    _, free, lowers, rival, allee = np.split(np.arange(edges[-1]), edges[:-1])
    signs = np.zeros(edges[-1])
    signs[lowers], signs[allee] = -1, 1
    products, log_determinant = _whitened(steps, columns, differing, wandering)
    # Restricted likelihood, with the same terms in both models: plain maximum likelihood would
    # understate how much a few series differ.
    fixed = np.concatenate([free, lowers, allee[[steps.allee_terms.shape[1] // 2]]])
    information = products[:, fixed[:, None], fixed] + _RIDGE * np.eye(len(fixed))
    log_determinant = log_determinant + np.linalg.slogdet(information)[1]
    count -= len(fixed)

    def best(*choices: NDArray[np.intp]) -> tuple[float, int, NDArray[np.intp]]:
        """The least deviance with one column from each choice, its covariance and its columns."""
        found = []
        for size in range(len(lowers) + 1):
            for kept in itertools.combinations(lowers, size):
                picks = itertools.product(*(choice for choice in choices if len(choice)))
                models = np.array([[*free, *kept, *pick] for pick in picks])
                squares = _least_squares(products, models, signs)
                deviance = count * np.log(squares) + log_determinant[:, None]
                covariance, model = np.unravel_index(deviance.argmin(), deviance.shape)
                found.append((float(deviance.min()), int(covariance), models[model]))
        return min(found, key=lambda fit: fit[0])

    without, _, model = best(rival)
    with_effect, covariance, model = best(np.intersect1d(rival, model), allee)
    if not without - with_effect > 1e-6:
        return 1.0
    ratio = np.expm1((without - with_effect) / count)  # t squared over its degrees of freedom
    turning = _arc_length(products[covariance], model[:-1], allee)
    tail = stats.t.sf(np.sqrt(spare * ratio), spare)
    return float(min(tail + turning / (2 * np.pi) * (1 + ratio) ** ((1 - spare) / 2), 1.0))
