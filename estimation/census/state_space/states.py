"""The true sizes behind the counts: through the census, and at its end."""

import numpy as np
import pandas as pd
from scipy import special

from allee.estimation.census.state_space import filter as traced
from allee.estimation.census.state_space.design import StateSpaceDesign
from allee.estimation.census.state_space.scale import to_size, value_at, variance_of
from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel


@kernel
def _sizes_at(laws: Array, balances: Array, scores: Array) -> Array:
    """The size at a normal score of each law; 0 beyond extinction."""
    sizes = np.zeros(len(scores))
    for i in range(len(scores)):
        w = value_at((laws[i, 0], laws[i, 1], laws[i, 2]), scores[i])
        if balances[i] == 0 or w > 0:
            sizes[i] = to_size(w, balances[i])
    return sizes


def _quantiles(laws: Array, balances: Array, extinct: Array, levels: Array | float) -> Array:
    """Quantiles of size, where each law holds unless the population is `extinct`."""
    among_living = (levels - extinct) / np.maximum(1 - extinct, 1e-300)
    scores = special.ndtri(np.clip(among_living, 1e-15, 1 - 1e-15))
    sizes = _sizes_at(np.ascontiguousarray(laws), balances, scores)
    return np.where(among_living > 0, sizes, 0.0)


def smoothed_states(likelihood: StateSpaceDesign, params: Array, alpha: float) -> pd.DataFrame:
    """The size at each node given all the counts, at one parameter vector.

    Means and variances come from the backward pass of Rauch, Tung and Striebel, on the filter's
    scale. A law loses its bend as later counts narrow it.
    """
    layout, full = likelihood.layout, likelihood.to_full(params[None])
    [terms], [trace] = likelihood.filtered(params[None], np.arange(len(layout.counts)))
    laws, extinct = trace[:, : traced.BEND + 1].copy(), -np.expm1(trace[:, traced.LOG_ALIVE])
    filtered = np.array([variance_of(tuple(law)) for law in laws])
    variances = filtered.copy()
    evidence = 0.0  # the log of how much better an empty site explains the later counts
    for i in range(len(laws) - 2, -1, -1):
        place, after = layout.counts[i + 1], trace[i + 1]
        if place == traced.OPENS:
            evidence = 0.0
            continue
        if layout.nodes[i + 1, traced.ADDED] > 0:
            evidence = 0.0
        elif place != traced.NO_COUNT:
            evidence += -np.inf if likelihood.response[place] > 0 else -terms[place]
        extinct[i] = min(extinct[i] * np.exp(min(evidence, 700.0)), 1.0)
        if filtered[i] > 0 and after[traced.PREDICTED_VARIANCE] > 0:
            gain = after[traced.COVARIANCE] / after[traced.PREDICTED_VARIANCE]
            narrowing = variances[i + 1] - after[traced.PREDICTED_VARIANCE]
            variances[i] = max(filtered[i] + gain**2 * narrowing, 0.0)
            ratio = np.sqrt(variances[i] / filtered[i])
            laws[i, 0] += gain * (laws[i + 1, 0] - after[traced.PREDICTED])
            laws[i, 1:] *= ratio, min(ratio, 1.0)
    balances = np.full(len(laws), traced.balance_of(full[0], likelihood.demographic))
    levels = {"estimate": 0.5, "lower": alpha / 2, "upper": 1 - alpha / 2}
    states = pd.DataFrame({"series": layout.series, "time": layout.times})
    for name, level in levels.items():
        states[name] = _quantiles(laws, balances, extinct, level)
    if likelihood.demographic:
        states["extinct"] = extinct + 0.0  # never minus zero
    states = states.drop_duplicates(["series", "time"], keep="last").reset_index(drop=True)
    return states if "series" in likelihood.table else states.drop(columns="series")


def last_sizes(
    likelihood: StateSpaceDesign, params: Array, series: str, rng: np.random.Generator
) -> Array:
    """A draw of one series' size for each parameter vector, at its last count.

    Individuals are rounded up or down at random, which keeps the mean.
    """
    last = np.flatnonzero(likelihood.layout.series == series)[-1:]
    trace = likelihood.filtered(params, last)[1][:, 0]
    balances = [traced.balance_of(f, likelihood.demographic) for f in likelihood.to_full(params)]
    extinct = -np.expm1(trace[:, traced.LOG_ALIVE])
    sizes = _quantiles(trace[:, :3], np.array(balances), extinct, rng.random(len(params)))
    if not likelihood.demographic:
        return sizes
    sizes = np.floor(sizes + rng.random(len(params)))
    return np.where(extinct == 0, np.maximum(sizes, 1.0), sizes)
