"""What is measured along paths besides their loss: extremes, recovery, and the fate of each site.

A measure may be undefined (NaN) on some paths, as gene diversity is once a population is lost. Its
mean is then over the others.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.forecasting.uncertainty import BAND, deconvolved_band, error_of_mean
from allee.models.simulator import HIGHEST, LOWEST, Paths

EXPECTED_MINIMUM, RECOVERY, RECOVERED = "expected_minimum", "recovery", "recovery_at_horizon"
_WHOLE = ""
Key = tuple[str, str]  # a site, or `_WHOLE`; and the name of a measure


class Watch(NamedTuple):
    """How paths are measured.

    Attributes
    ----------
    counts
        The times whose sizes give a path's extremes, unless its simulator follows them itself.
        None for the times that are reported.
    target
        The size that counts as recovery.
    final
        Whether a path that has been lost can no longer count as recovered.
    """

    counts: Array | None = None
    target: float | None = None
    final: bool = True


def at_target(paths: Paths, target: float, final: bool) -> Array:
    """1 for each path that ends with `target` or more."""
    standing = np.isinf(paths.extinction_time) | (not final)
    return (standing & (paths.sizes[:, -1].sum(axis=1) >= target)).astype(float)


def _counts(paths: Paths, times: Array, watch: Watch) -> tuple[Array, Array]:
    """The times at which extremes are read, and each path's size then."""
    read = np.isin(times, times if watch.counts is None else watch.counts)
    return times[read], paths.sizes.sum(axis=2)[:, read]


def _lowest(paths: Paths, times: Array, threshold: float, watch: Watch) -> Array:
    """Each path's lowest size, once it has been above the threshold."""
    if LOWEST in paths.statistics:
        return paths.statistics[LOWEST]
    sizes = _counts(paths, times, watch)[1]
    founded = np.logical_or.accumulate(sizes > threshold, axis=1)
    founded[:, -1] = True
    lowest = sizes.min(axis=1, where=founded, initial=np.inf)
    # A fall between two counts is still a fall.
    fallen = (paths.extinction_time <= times[-1]) & (paths.sizes.shape[2] == 1)
    return np.where(fallen, np.minimum(lowest, threshold), lowest)


def _highest(paths: Paths, times: Array, watch: Watch) -> Array:
    """Each path's highest size, before any loss that is final."""
    if HIGHEST in paths.statistics:
        return paths.statistics[HIGHEST]
    counts, sizes = _counts(paths, times, watch)
    standing = (counts < paths.extinction_time[:, None]) | (not watch.final)
    return sizes.max(axis=1, where=standing, initial=0.0)


def measured(paths: Paths, times: Array, threshold: float, watch: Watch) -> dict[Key, Array]:
    """Every measure of these paths, each (paths,) or (paths, times)."""
    found: dict[Key, Array] = {}
    for site, own in {_WHOLE: paths, **paths.sites}.items():
        lowest = _lowest(own, times, threshold, watch)
        values = {EXPECTED_MINIMUM: np.where(np.isfinite(lowest), lowest, np.nan)}
        if site != _WHOLE:
            values["probability"] = (own.extinction_time <= times[-1]).astype(float)
            values["size"] = own.sizes.sum(axis=2)
        elif watch.target is not None:
            values[RECOVERY] = (_highest(own, times, watch) >= watch.target).astype(float)
            values[RECOVERED] = at_target(own, watch.target, watch.final)
        values |= {k: v for k, v in own.statistics.items() if k not in (LOWEST, HIGHEST)}
        found |= {(site, name): each for name, each in values.items()}
    return found


def sums_by_draw(values: Array, repeats: int) -> Array:
    """The number of each draw's defined values, their sum and that of squares: (3, draws, ...)."""
    values = values.reshape(-1, repeats, *values.shape[1:])
    defined = ~np.isnan(values)
    known = np.where(defined, values, 0.0)
    return np.array([defined.sum(axis=1), known.sum(axis=1), (known**2).sum(axis=1)])


@np.errstate(all="ignore")
def _mean(sums: Array) -> Array:
    return sums[1].sum(axis=0) / sums[0].sum(axis=0)


@np.errstate(all="ignore")
def _spread(sums: Array) -> dict[str, Array]:
    """The mean of each column of `sums_by_draw`, its Monte Carlo error, and the paths' own sd."""
    (counts, totals, squares), mean = sums, _mean(sums)
    sd = np.sqrt(np.maximum(squares.sum(axis=0) / counts.sum(axis=0) - mean**2, 0))
    error = sd / np.sqrt(counts.sum(axis=0))
    if len(counts) > 1:  # that of a ratio, by the delta method
        error = error_of_mean(np.nan_to_num(totals - mean * counts)) / counts.mean(axis=0)
    return {"mean": mean, "mc_error": error, "sd": sd}


def _band(sums: Array) -> Array:
    """The central 95% of the draws' own means, shrunk by the variance that few paths add."""
    counts, totals, squares = sums[:, sums[0] > 0]
    if not counts.size:
        return np.full(2, np.nan)
    means, centre = totals / counts, totals.sum() / counts.sum()
    within = np.sum(squares - totals * means) / max(counts.sum() - len(counts), 1)
    noise, real = max(within, 0.0) / counts, means.var(ddof=len(means) > 1)
    real = max(real - noise.mean(), 0.0)
    return np.quantile(centre + (means - centre) * np.sqrt(real / (real + noise + 1e-300)), BAND)


def _site_row(own: Mapping[str, Array], repeats: int) -> dict[str, float]:
    lost = own["probability"][:, :, None]
    risk, paths = _spread(lost), lost[0].sum()
    lower, upper = deconvolved_band(lost[1].astype(int), repeats) if repeats > 1 else ([0], [1])
    return {
        "probability": risk["mean"][0],
        "lower": lower[0],
        "upper": upper[0],
        "mc_error": max(risk["mc_error"][0], 1 / paths),
        "mean_size": _mean(own["size"])[-1],
        **{k: _mean(v) for k, v in own.items() if v.ndim == 2 and k != "probability"},
    }


def tables(sums: Mapping[Key, Array], times: Array, repeats: int) -> dict[str, pd.DataFrame]:
    """The fields of a `Forecast` that hold measures, from the `sums_by_draw` of all its paths."""
    by_site: dict[str, dict[str, Array]] = {}
    for (site, name), each in sums.items():
        by_site.setdefault(site, {})[name] = each
    rows, courses = {}, []
    for name, each in by_site.pop(_WHOLE).items():
        if each.ndim == 2:
            rows[name] = [_spread(each[:, :, None])[key][0] for key in ("mean", "mc_error")]
            continue
        lower, upper = np.transpose([_band(each[:, :, k]) for k in range(len(times))])
        spread = _spread(each)
        band = {"mean": spread.pop("mean"), "lower": lower, "upper": upper}
        courses.append(pd.DataFrame({"statistic": name, "time": times, **band, **spread}))
    found = {"statistics": pd.DataFrame.from_dict(rows, "index", columns=["mean", "mc_error"])}
    if courses:
        found["courses"] = pd.concat(courses, ignore_index=True)
    if by_site:
        each_site = {site: _site_row(own, repeats) for site, own in by_site.items()}
        found["sites"] = pd.DataFrame.from_dict(each_site, "index").rename_axis("site")
        sizes = {site: _mean(own["size"]) for site, own in by_site.items()}
        found["site_sizes"] = pd.DataFrame(sizes, pd.Index(times, name="time"))
    return found
