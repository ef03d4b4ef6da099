"""The windows and thresholds of Red List criteria A, C, D and E (IUCN 2012, section V)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import Array

CATEGORIES = ("CR", "EN", "VU", "none")
"""From the most threatened. "none" says only that a criterion is not met."""
NAMES = {
    "CR": "Critically Endangered",
    "EN": "Endangered",
    "VU": "Vulnerable",
    "none": "no threatened category",
}
REDUCTIONS = (0.8, 0.5, 0.3)
"""For CR, EN and VU under A2, A3 and A4."""
A1_REDUCTIONS = (0.9, 0.7, 0.5)
SMALL = (250, 2500, 10_000)
"""Criterion C is for fewer mature individuals than these."""
DECLINES = (0.25, 0.2, 0.1)
"""Under C1, each over its own one of `decline_windows`."""
LARGEST_SITE, IN_ONE_SITE = (50, 250, 1000), (0.9, 0.95, 1.0)
"""Under C2a: the most mature individuals in any subpopulation, or the least share in one."""
VERY_SMALL = (50, 250, 1000)
"""Criterion D is met by fewer mature individuals than these."""
RISKS = (0.5, 0.2, 0.1)
"""For CR, EN and VU under E, each within its own one of `risk_horizons`."""
FURTHEST = 100.0
"""No window reaches more years than this into the future."""
_ROUNDING = 1e-12  # a fall from 100 to 20 is a reduction of 80%, whatever its last bit


def reduction_window(generation_time: float) -> float:
    """The years over which criterion A measures a reduction."""
    return max(10.0, 3 * generation_time)


def decline_windows(generation_time: float) -> Array:
    """The years over which C1 measures a decline, for CR, EN and VU."""
    return np.maximum([3.0, 5.0, 10.0], generation_time * np.arange(1, 4))


def risk_horizons(generation_time: float) -> Array:
    """The years within which criterion E measures the risk, for CR, EN and VU."""
    years = [max(10.0, 3 * generation_time), max(20.0, 5 * generation_time), FURTHEST]
    return np.minimum(years, FURTHEST)


def reaches(values: ArrayLike, thresholds: ArrayLike) -> np.ndarray:
    """Whether each value is at least its threshold."""
    return np.asarray(values) >= np.asarray(thresholds) - _ROUNDING


def first_met(met: np.ndarray) -> np.ndarray:
    """The place in `CATEGORIES` of the first of CR, EN and VU that is met along the last axis."""
    return np.where(met.any(axis=-1), met.argmax(axis=-1), len(CATEGORIES) - 1)


def highest_met(values: ArrayLike, thresholds: ArrayLike) -> np.ndarray:
    """The place in `CATEGORIES` of the first threshold reached along the last axis."""
    return first_met(reaches(values, thresholds))


def category(values: ArrayLike, thresholds: ArrayLike) -> str:
    """The category of one reduction, or of one population's three risks."""
    return CATEGORIES[int(highest_met(values, thresholds))]


def shares(places: np.ndarray) -> pd.Series:
    """The share of draws in each category, from each draw's place in `CATEGORIES`."""
    return pd.Series(np.bincount(places, minlength=len(CATEGORIES)) / len(places), CATEGORIES)


def chances(values: Array, thresholds: ArrayLike) -> pd.Series:
    """The share of draws in each category, from a column of reductions or three of risks."""
    return shares(highest_met(values.reshape(len(values), -1), thresholds))
