"""Simulated sites whose truth is known."""

import numpy as np
import pandas as pd


def simulated_sites(sites, years, correlation=0.5, sd=0.15, trend=0.0, size=300, seed=0):
    """Random walks that share their years, with Poisson counts."""
    rng = np.random.default_rng(seed)
    shared, own = rng.standard_normal(years), rng.standard_normal((sites, years))
    steps = trend + sd * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)
    logs = np.log(size) + rng.normal(0, 0.5, (sites, 1)) + steps.cumsum(axis=1)
    return pd.DataFrame(
        {
            "series": np.repeat([f"s{k}" for k in range(sites)], years),
            "time": np.tile(1991 + np.arange(years), sites),
            "count": rng.poisson(np.exp(logs)).ravel(),
        }
    )
