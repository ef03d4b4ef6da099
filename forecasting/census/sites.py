"""What a forecast of several sites' total means for each of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from allee.common.draws import evenly, median_and_interval
from allee.common.notes import Note, doubt
from allee.common.streams import Stream, stream
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.past import Index
from allee.forecasting.result import Forecast
from allee.forecasting.uncertainty import error_of_mean
from allee.models.process import Process, run_paths
from allee.models.simulator import Paths

_PATHS, _CHECKS = 4000, 21
_FALLEN, _RISING = -0.3, 1.3


def site_table(census: LearnedLikelihood, process: Process, risk: Forecast) -> pd.DataFrame:
    """`CensusForecast.sites`; empty for a single series."""
    sites = len(census.sites)
    if sites == 1:
        return pd.DataFrame()
    simulator: Any = process.simulator
    draws, times = process.simulated_draws, np.array([0.0, risk.horizon])
    if process.threshold:
        times = np.unique([0.0, *risk.table["time"].iloc[evenly(len(risk.table), _CHECKS)], *times])
    repeats = -(-_PATHS // len(draws["trend"]))

    def run(**changes: Any) -> Paths:
        each = replace(simulator, each_site=True, **changes)
        rng = stream(risk.seed, Stream.EACH_SITE)
        return run_paths(each, draws, process.start, times, rng, repeats)

    sizes = run(threshold=-1.0, lasting=1).sizes.reshape(-1, sites, len(times))
    if process.threshold:  # which is for the total, so each site has its share of it
        shares = sizes[:, :, 0] / np.maximum(sizes[:, :, 0].sum(axis=1, keepdims=True), 1e-300)
        fallen = sizes.min(axis=2) <= shares * process.threshold
    else:
        fallen = np.isfinite(run().extinction_time)
    lost = fallen.reshape(-1, repeats, sites).mean(axis=1)
    median, lower, upper = median_and_interval(sizes)
    columns = {
        "last_counted": [site.times[-1] for site in census.sites.values()],
        "last_count": [site.counts[-1] for site in census.sites.values()],
        "size_now": median[:, 0],
        "probability": lost.mean(axis=0),
        "mc_error": error_of_mean(lost),
        "lower": lower[:, -1],
        "median": median[:, -1],
        "upper": upper[:, -1],
    }
    return pd.DataFrame(columns, pd.Index(list(census.sites), name="series"))


def outgrowing(census: LearnedLikelihood, risk: Forecast) -> list[Note]:
    """A doubt if a total that has fallen is forecast to rise, as when its best sites take over."""
    if len(census.sites) == 1 or risk.sizes.empty:
        return []
    past = np.expm1(Index.of(census.sites).logs(census.times[-1:])[0])
    now, then = risk.per_draw.get("n0", pd.Series([np.inf])).median(), risk.sizes["median"].iloc[-1]
    if past > _FALLEN or then < _RISING * now:
        return []
    text = (
        f"The total has changed by {past:+.0%} since the first count, yet is forecast to rise, "
        "since sites that do well come to outweigh the rest. If they grow "
        "at the others' expense, this is too hopeful: forecast the sum of the counts as one "
        "series too."
    )
    return [doubt(text, code="sites-outgrow")]
