"""The band among parameter draws, and the Monte Carlo error of a mean over them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from allee.models.simulator import Array

BAND = (0.025, 0.975)
_GRID = 300
_EM_STEPS = 30


def error_of_mean(values: Array | NDArray[np.integer]) -> Array:
    """Standard error of each column's mean, for rows that may be an autocorrelated chain.

    By Geyer's (1992) initial positive sequence, and never below that of independent rows.
    One row has none: it is a fixed set of parameters.
    """
    count = len(values)
    errors = np.zeros(values.shape[1])
    for j, column in enumerate(values.T):
        if np.ptp(column) == 0:
            continue
        spectrum = np.fft.rfft(column - column.mean(), 2 * count)
        covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:count] / (count - 1)
        pairs = covariance[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
        total = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - covariance[0]
        errors[j] = np.sqrt(max(total, covariance[0]) / count)
    return errors


def risk_table(times: Array, risks: Array) -> pd.DataFrame:
    """`Forecast.table` from each draw's exact probabilities, (draws, times)."""
    lower, upper = np.quantile(risks, BAND, axis=0)
    columns = {"probability": risks.mean(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame({"time": times, **columns, "mc_error": error_of_mean(risks)})


def _mixing_band(counts: NDArray[np.integer], repeats: int) -> Array:
    shares = counts / repeats
    mean = shares.mean()
    most = mean * (1 - mean)
    # Var(share) = Var(p) + (mean (1 - mean) - Var(p)) / repeats.
    variance = (repeats * shares.var(ddof=1) - most) / (repeats - 1)
    if variance <= 1e-9 * most:
        return np.array([mean, mean])
    weight = max(most / variance - 1, 1e-3)
    # Binomial noise has the same width everywhere on the arcsine scale.
    angles, margin = np.arcsin(np.sqrt([shares.min(), shares.max()])), 2 / np.sqrt(repeats)
    ends = max(angles[0] - margin, 0.0), min(angles[1] + margin, np.pi / 2)
    edges = np.sin(np.linspace(*ends, _GRID + 1)) ** 2
    mass = np.diff(special.betainc(mean * weight, (1 - mean) * weight, edges)) + 1e-12
    centres = (edges[:-1] + edges[1:]) / 2
    seen, frequency = np.unique(counts, return_counts=True)
    log = np.outer(seen, np.log(centres)) + np.outer(repeats - seen, np.log1p(-centres))
    likelihood = np.exp(log - log.max(axis=1, keepdims=True))
    for _ in range(_EM_STEPS):
        mass *= (frequency / (likelihood @ mass)) @ likelihood / len(counts)
    return np.interp(BAND, np.concatenate([[0.0], np.cumsum(mass)]), edges)


def rising(values: Array) -> Array:
    """The non-decreasing values nearest to these, by least squares (isotonic regression).

    SciPy has it, but in a module that takes a quarter of a second to import.
    """
    sums, places = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    lengths = places - places[:, None] + 1
    means = (sums[1:] - sums[:-1, None]) / np.maximum(lengths, 1)  # from each first to each last
    np.fill_diagonal(means, values)
    least = np.minimum.accumulate(np.where(lengths > 0, means, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return np.where(lengths > 0, least, -np.inf).max(axis=0)


def deconvolved_band(counts: NDArray[np.integer], repeats: int) -> tuple[Array, Array]:
    """The band of the per-draw probability, from each draw's count of events, (draws, times).

    Raw shares would add binomial noise to the band. So the distribution of the probability is
    estimated as a binomial mixture: a beta distribution with the unbiased variance, then a few
    EM steps, which change its shape only as far as the counts can resolve.
    """
    if len(counts) == 1:
        return counts[0] / repeats, counts[0] / repeats
    bands = np.array([_mixing_band(column, repeats) for column in counts.T])
    # Each draw's risk rises with time, so each quantile does.
    lower, upper = (rising(side) for side in bands.T)
    return lower, upper
