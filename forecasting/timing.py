"""Quantiles of the time to extinction, from an exact risk curve."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from allee.common.checks import Array
from allee.forecasting.engine import time_table
from allee.forecasting.result import LEVELS
from allee.models.numerics.bisection import bisect

_RESOLVED = 1e-9  # a smaller risk is too near its error bound to be split into quantiles
_MOST_LOOKS = 20


def first_look(horizon: float) -> Array:
    """Times that resolve most risk curves: evenly spread, and closer near the beginning."""
    return np.union1d(np.linspace(0.0, horizon, 101), horizon * np.geomspace(1e-6, 0.1, 64))


def _closer_look(times: Array, risk: Array, targets: Array) -> Array:
    """More times around the `targets`, if the curve leaps past any of them."""
    after = np.searchsorted(risk, targets).clip(1, len(risk) - 1)
    low, high = risk[after - 1], risk[after]
    if not ((high - low > 0.2 * risk[-1]) | (low < targets / 3)).any():
        return np.empty(0)
    spans = [
        np.linspace(times[i - 1], times[i], 17)[1:-1]
        if i > 1
        else times[1] * np.geomspace(1e-6, 0.87, 100)
        for i in np.unique(after)
    ]
    return np.setdiff1d(np.concatenate(spans), times)


def time_quantiles(
    times: Array, risk: Array, solve: Callable[[Array], Array], in_steps: bool = False
) -> pd.DataFrame:
    """`Forecast.time_quantiles` from the `risk` at `times`; `solve` gives it at any others."""
    levels, total = np.array(list(LEVELS.values())), risk[-1]
    if total <= _RESOLVED:
        return time_table(levels * np.inf, levels * np.nan)
    targets = np.concatenate([levels, levels * total])
    for _ in range(_MOST_LOOKS):
        more = _closer_look(times, risk, targets[targets <= total])
        more = np.setdiff1d(np.floor(more), times) if in_steps else more
        if not more.size:
            break
        order = np.argsort(joined := np.append(times, more))
        times, risk = joined[order], np.maximum.accumulate(np.append(risk, solve(more))[order])
    # Slopes near the smallest floats would overflow the interpolation's harmonic means.
    curve = scipy.interpolate.PchipInterpolator(
        times / times[-1], np.where(risk > 1e-100, risk, 0.0)
    )
    after = np.searchsorted(risk, targets).clip(1, len(risk) - 1)
    low, high = times[after - 1] / times[-1], times[after] / times[-1]
    high, low = bisect(lambda share: curve(share) >= targets, high, low, 40)
    overall, given = np.split(np.ceil(low * times[-1]) if in_steps else high * times[-1], 2)
    return time_table(np.where(levels <= total, overall, np.inf), given)
