"""Fisher scoring on many responses at once, which is what makes a bootstrap affordable.

Left to itself the search takes finite differences, at a cost that grows with the square of the
number of parameters. A regression's expected information needs only the slopes of its curve.
"""

import itertools

import numpy as np

from allee.estimation.birth_rate.errors import Pooled
from allee.estimation.birth_rate.regression import BirthRegression
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import Index, maximise_from_best

_DIFFERENCE = 1e-6
_CELLS = 30_000  # responses x cells searched together, few enough to stay in the cache
_TOLERANCE = 2e-8


def rough_fits(model: BirthRegression, pooled: Pooled) -> Array:
    """Starting values for each response: (candidates, batch, parameters).

    Each candidate has its own bend and crowding, with the level and scatter that suit the data.
    """
    low, high = model.density.min(), model.density.max()
    bends = np.geomspace(low / 5, high * 2, 5 if model.curved else 1)
    crowdings = np.array([0.3, 1.0, 3.0] if model.crowded else [0.0]) / high
    errors, found = model.errors, []
    for bend, crowding in itertools.product(bends, crowdings):
        values = {"theta": bend, "beta": 1 / bend, "crowding": crowding, "onset": 2.0}
        values |= {"birth_rate": 1.0, "cluster_sd": model.parameters[-1].scale / 2}
        unit = np.array([[values.get(name, 0.0) for name in model.names]])
        shape = model.predict(unit, model.designs)
        if model.net:
            rate, growth = _rough_line(pooled.average, shape[0], errors.count * errors.size)
        else:
            rate, growth = errors.rough_level(pooled, shape), np.zeros(1)
        rate = np.maximum(rate, 1e-3 * model.parameters[0].scale)
        scatter = errors.rough_scatter(pooled, rate[:, None] * shape + growth[:, None])
        fitted = {"birth_rate": rate, "typical_growth": growth, errors.parameter: scatter + 1e-100}
        params = np.repeat(unit, len(rate), axis=0)
        for name in fitted.keys() & model.position.keys():
            params[:, model.position[name]] = fitted[name]
        found.append(params)
    return np.array(found)


def _rough_line(values: Array, x: Array, weights: Array) -> tuple[Array, Array]:
    """The slope, not below 0, and the intercept of each row of `values` against `x`."""
    share = weights / weights.sum()
    centred = x - x @ share
    slope = np.maximum(values @ (share * centred) / max(centred**2 @ share, 1e-300), 0.0)
    return slope, values @ share - slope * (x @ share)


def _slopes(model: BirthRegression, z: Array, pooled: Pooled) -> tuple[Array, Array]:
    """The gradient of the log-likelihood at coordinates `z`, and the expected information."""
    errors, size = model.errors, z.shape[1]
    of_scatter = [model.position.get(name) for name in (errors.parameter, "scatter_power")]
    params = model.space.natural(z)
    mean, scatter = model.predict(params, model.designs), model.scatter(params)
    centre, variance = errors.moments(mean, scatter)
    curve = model.curve_part(pooled.average, mean, scatter, params).sum(axis=1)
    rest = errors.scatter_part(pooled, scatter).sum(axis=1)
    gradient, by_centre = np.empty_like(z), np.empty((len(z), size, mean.shape[1]))
    by_scatter = {}
    for j in range(size):
        moved = model.space.natural(z + _DIFFERENCE * np.eye(size)[j])
        new_mean, new_scatter, gain = mean, scatter, np.zeros(len(z))
        if j in of_scatter:
            new_scatter = model.scatter(moved)
            gain = errors.scatter_part(pooled, new_scatter).sum(axis=1) - rest
            by_scatter[j] = np.log(new_scatter / scatter) / _DIFFERENCE
        else:
            new_mean = model.predict(moved, model.designs)
        gain += model.curve_part(pooled.average, new_mean, new_scatter, moved).sum(axis=1) - curve
        gradient[:, j] = gain / _DIFFERENCE
        by_centre[:, j] = (errors.moments(new_mean, new_scatter)[0] - centre) / _DIFFERENCE
    weight = np.broadcast_to(errors.count / variance, mean.shape)
    weighted = by_centre * weight[:, None]
    information = weighted @ by_centre.transpose(0, 2, 1)
    on_scatter = errors.count * errors.scatter_information(mean, scatter)
    for i, j in itertools.product(by_scatter, repeat=2):
        information[:, i, j] += (on_scatter * by_scatter[i] * by_scatter[j]).sum(axis=1)
    if model.cluster:  # as in a linear mixed model, the shifts absorb part of the information
        totals, sd = model.clusters.totals, params[:, -1:]
        shift = sd * errors.slope(centre)
        precision = totals(weight * shift**2)
        shared = np.stack([totals(weighted[:, j] * shift) for j in range(size)], axis=1)
        information -= shared / (1 + precision[:, None]) @ shared.transpose(0, 2, 1)
        information[:, -1, -1] += 2 * ((precision / (1 + precision)) ** 2).sum(axis=1)
    return gradient, information


def _search(model: BirthRegression, pooled: Pooled, searches: int) -> tuple[Array, Array]:
    """For each response, the best of several searches from the most likely starts."""

    def height(z: Array, which: Index) -> Array:
        values = model.pooled_log_likelihood(model.space.natural(z), pooled[which])
        return np.where(np.isnan(values), -np.inf, values)

    starts = model.space.free(rough_fits(model, pooled)).swapaxes(0, 1)
    found = maximise_from_best(
        height, starts, _TOLERANCE, searches, lambda z, which: _slopes(model, z, pooled[which])
    )
    return model.space.natural(found.z), found.value


def best_fits(model: BirthRegression, responses: Array, searches: int = 1) -> tuple[Array, Array]:
    """Maximisers (batch, parameters) and maxima (batch,) for many responses."""
    size = max(1, _CELLS // len(model.cells))
    with np.errstate(all="ignore"):
        parts = [
            _search(model, model.pool(responses[first : first + size]), searches)
            for first in range(0, len(responses), size)
        ]
    return np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
