"""A Kalman filter for the model of `dynamics`, made robust to shocks, bad counts and zeros.

Each count is explained in five ways: as ordinary, bad or wild, or as following a shock or a
crash. The updates are merged into the normal law with their mean and covariance (the first-order
pseudo-Bayes filter). A count of individuals is Poisson, in units of the dispersion, and enters by
Laplace's method. A zero of an index says only that it fell below a limit, and updates the state by
the moments of a truncated normal law. For an index with none of these the filter is exact.

Where sites share their years, the shared path joins the state as further coordinates. The sites are
filtered one after another, and each hands on what it has shown of that path.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from allee.common.workers import in_parallel
from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import hot_loop, kernel
from allee.models.populations.learned.dynamics import (
    LEVEL,
    SWING,
    SWING_AHEAD,
    TREND,
    Step,
    Tails,
    step_law,
    swing_spread,
)

_FIRST_LEVEL = 9.0  # the variance of the level about the first count, which is next to flat
_ORDINARY, _BAD, _WILD, _SHOCK, _CRASH = range(_WAYS := 5)
# An explanation of a count: its chance, the means of jumps in the level and in the swing, their
# variances, and that of counting error.
_WAY = np.dtype([(n, float) for n in ("chance", "jump", "swing_jump", "level", "swing", "error")])
_BLANK_SD = 30.0
_LEAST_GROUP = 0.7  # however exact the count, half an individual is as likely seen as not
_WORTH_A_THREAD = 10_000  # parameter vectors x counts


class Record(NamedTuple):
    """A census as the filter reads it. Each member has a value for each count.

    Attributes
    ----------
    logs, zero
        The log count or, where `zero` is 1, the limit that it fell below.
    known_error
        The variance of the log count's error, besides ``observation_variance`` and sampling.
    sampling
        1 over the count, or over the limit, if it is of individuals; 0 for an index.
    gaps
        The years of the step that led to it.
    before, released, removed
        The count that began that step, and the numbers then added and taken.
    least
        What a size of zero is taken for in a ratio.
    exposed
        The years in which the step met chance births and deaths: none for an index.
    """

    logs: Array
    zero: Array
    known_error: Array
    sampling: Array
    gaps: Array
    before: Array
    released: Array
    removed: Array
    least: Array
    exposed: Array


class Forces(NamedTuple):
    """What each step does to log size besides the environment: each (batch, counts).

    Attributes
    ----------
    level, swing
        The mean changes. Releases and removals move the level. So do chance, a shortage of mates
        and immigrants, unless the population rebounds from them.
    level_noise, swing_noise
        The variance of chance births and deaths, likewise.
    """

    level: Array
    swing: Array
    level_noise: Array
    swing_noise: Array


class Shared(NamedTuple):
    """The normal law of what several sites share, for each parameter vector.

    Its coordinates are the shared part of log size in each year, and then the four of the shared
    state in the last of them.
    """

    means: Array  # (batch, years + 4)
    covariances: Array


def forces(record: Record, params: Mapping[str, Array], followed: Array | None = None) -> Forces:
    """The forces of each step, at the size that was counted at its start.

    `followed` is a known path of log size (batch, counts), whose changes the level takes on.
    """
    own = {name: values[:, None] for name, values in params.items()}
    left = record.before + own["release_survival"] * record.released - record.removed
    moved = np.log(np.maximum(left, record.least) / np.maximum(record.before, record.least))
    size, exposed = np.maximum(left, 1), own["isolated"] * record.exposed
    events = own["turnover"] * exposed
    noise, unmated = events / size, events / 2 * own["theta"] / (own["theta"] + size)
    drift = np.log1p(own["arrivals"] * exposed / size) - unmated - noise / 2
    rebound = own["rebound"]
    if followed is not None:
        moved = moved + np.diff(followed, prepend=followed[:, :1])
    return Forces(
        moved + (1 - rebound) * drift, rebound * drift, (1 - rebound) * noise, rebound * noise
    )


class Filtered(NamedTuple):
    """Each count's log-likelihood and standardised surprise, and the law of the states kept."""

    terms: Array  # (batch, counts)
    surprises: Array
    means: Array  # (batch, states kept, 4)
    covariances: Array


@kernel
def _explain(error: float, variance: float, zero: bool) -> tuple[float, float, float]:
    """A count's likelihood, and the slope and negated curvature of its log in the prediction."""
    sd = math.sqrt(variance)
    score = error / sd
    density = math.exp(-0.5 * score * score) * 0.3989422804014327
    if not zero:
        return density / sd, score / sd, 1 / variance
    below = 0.5 * math.erfc(-score * 0.7071067811865476)
    ratio = density / below if score > -30 else -score - 1 / score
    return below, -ratio / sd, min(ratio * (ratio + score), 1.0) / variance


@kernel
def _explain_sampled(
    error: float, variance: float, groups: float, zero: bool
) -> tuple[float, float, float]:
    """`_explain` for a Poisson count of so many `groups`, or for none where so many were due.

    With u the log of the expected count over `groups`, the log-likelihood is seen * u - groups *
    exp(u), plus a constant. A normal law for the log count will not do in its place: it would let
    a population of hundreds be counted as 5, or as 0.
    """
    seen, centre = 0.0 if zero else groups, -error
    # Newton's method falls to the mode from above, and each of these lies above it.
    u = centre if zero else centre / (1 + variance * groups)
    if centre > 0:
        u = min(u, math.log1p(centre / (variance * groups)))
    due = groups * math.exp(u)
    for _ in range(50):
        step = (u - centre + variance * (due - seen)) / (1 + variance * due)
        u -= step
        due = groups * math.exp(u)
        if abs(step) < 1e-3:
            break
    narrowing = 1 + variance * due
    height = -0.5 * (u - centre) ** 2 / variance
    if zero:
        fit = math.exp(height - due)
    else:  # per unit of log count, with Stirling's formula for the factorial
        height += seen * (u - math.expm1(u))
        fit = math.exp(height) * seen / math.sqrt(2 * math.pi * (seen + 1 / 6))
    skew = 0.5 * due * variance / narrowing**2  # the mean lies below the mode
    return fit / math.sqrt(narrowing), (u - centre) / variance - skew, due / narrowing


@hot_loop
def _predict(mean: Array, cov: Array, law: Any) -> None:
    """Carry the state over an ordinary step whose law is a record of `Step`'s members."""
    carry, kept, cosine, sine = law.carry, law.trend_kept, law.cosine, law.sine
    mean[0] += carry * mean[1]
    mean[1] *= kept
    mean[2], mean[3] = cosine * mean[2] + sine * mean[3], cosine * mean[3] - sine * mean[2]
    for j in range(len(mean)):
        cov[0, j] += carry * cov[1, j]
        cov[1, j] *= kept
        first, second = cov[2, j], cov[3, j]
        cov[2, j], cov[3, j] = cosine * first + sine * second, cosine * second - sine * first
    for j in range(len(mean)):
        cov[j, 0] += carry * cov[j, 1]
        cov[j, 1] *= kept
        first, second = cov[j, 2], cov[j, 3]
        cov[j, 2], cov[j, 3] = cosine * first + sine * second, cosine * second - sine * first
    cov[0, 0] += law.level_noise
    cov[0, 1] += law.shared_noise
    cov[1, 0] += law.shared_noise
    cov[1, 1] += law.trend_noise
    cov[2, 2] += law.swing_noise
    cov[3, 3] += law.swing_noise


@hot_loop
def _add(mean: Array, cov: Array, to: int, first: int, second: int, sign: float) -> None:
    """Add to one coordinate of the state the `first`, and the `second` times `sign`."""
    mean[to] += mean[first] + sign * mean[second]
    for j in range(len(mean)):
        cov[to, j] += cov[first, j] + sign * cov[second, j]
    for j in range(len(mean)):
        cov[j, to] += cov[j, first] + sign * cov[j, second]


@hot_loop
def _update_shared(
    mean: Array, cov: Array, link: Array, slope: float, bend: float, cross: Array
) -> None:
    """The part of `_update` for the shared path, which moves along its `link` with log size.

    `slope` and `bend` are those of the merged explanations, and `cross` is the covariance that
    the site's own four coordinates gain with a unit of that movement.
    """
    link, moved = link[4:], mean[4:]
    for j in range(len(link)):
        moved[j] += slope * link[j]
        row, weight = cov[4 + j, 4:], bend * link[j]
        for k in range(len(link)):
            row[k] -= weight * link[k]
        for k in range(4):
            cov[k, 4 + j] += cross[k] * link[j]
            cov[4 + j, k] = cov[k, 4 + j]


@hot_loop
def _update(
    mean: Array,
    cov: Array,
    error: float,
    groups: float,
    zero: bool,
    ways: Any,
    luck: float,
    work: Array,
) -> float:
    """Condition the state on a count, and return that count's likelihood.

    `error` is the log count less its prediction, and `groups` is infinite if it is not sampled.
    Each of `ways` is one explanation, as `_WAY` describes it. `work` is overwritten.

    The updates are merged unless `luck`, from 0 to 1, is given to pick one by its probability.
    """
    link, shift, cross = work[0, : len(mean)], work[1, :4], work[2, :4]
    weights, slopes, bends = work[3, :_WAYS], work[4, :_WAYS], work[5, :_WAYS]
    for j in range(len(mean)):
        link[j] = cov[j, 0] + cov[j, 2]  # the covariance with true log size
    shift[:], cross[:], mean_slope, mean_bend = 0.0, 0.0, 0.0, 0.0
    for way in range(_WAYS):
        variance = link[0] + link[2] + ways[way].level + ways[way].swing + ways[way].error
        miss = error - ways[way].jump - ways[way].swing_jump
        if groups < math.inf:
            fit, slopes[way], bends[way] = _explain_sampled(miss, variance, groups, zero)
        else:
            fit, slopes[way], bends[way] = _explain(miss, variance, zero)
        weights[way] = ways[way].chance * fit
    weights[_SHOCK] += 1e-300  # what nothing explains is taken for a shock
    total = weights.sum()
    if luck >= 0:
        picked, passed = 0, weights[0]
        while passed < luck * total and picked < _WAYS - 1:
            picked += 1
            passed += weights[picked]
        weights[:] = 0.0
        weights[picked] = total
    for way in range(_WAYS):
        weight = weights[way] / total
        jump = ways[way].jump
        level = ways[way].level
        swing = ways[way].swing
        if weight < 1e-12:
            continue
        gain = (link[0] + level, link[1], link[2] + swing, link[3])
        slope = slopes[way]
        swing_moved = ways[way].swing_jump + slope * gain[2]
        moved = (jump + slope * gain[0], slope * gain[1], swing_moved, slope * gain[3])
        mean_slope += weight * slope
        mean_bend += weight * (bends[way] - slope * slope)
        for j in range(4):
            shift[j] += weight * moved[j]
            cross[j] += weight * (moved[j] * slope - bends[way] * gain[j])
            for k in range(4):
                cov[j, k] += weight * (moved[j] * moved[k] - bends[way] * gain[j] * gain[k])
        cov[0, 0] += weight * level
        cov[2, 2] += weight * swing
        if way == _SHOCK:  # a crash moves the swing alone, and not where it is heading
            cov[3, 3] += weight * swing
    for j in range(4):
        mean[j] += shift[j]
        cross[j] -= shift[j] * mean_slope
        for k in range(4):
            cov[j, k] -= shift[j] * shift[k]
    if len(mean) > 4:
        _update_shared(mean, cov, link, mean_slope, mean_bend + mean_slope**2, cross)
    return total


class _Rare(NamedTuple):
    """The members of `Tails` that bear on a count."""

    miscount_chance: float
    miscount_factor: float
    wild_chance: float
    wild_sd: float
    blank_chance: float
    crash_mean: float
    crash_sd: float


class _Places(NamedTuple):
    """For each count, the position of its step's law, and that of its year on the shared path."""

    law: np.ndarray
    year: np.ndarray


class _Own(NamedTuple):
    """What the filter takes of each parameter vector besides its steps' laws.

    `trend` and `swing` are their variances at the first count. `luck` is as in `_update`.
    """

    error: Array
    dispersion: Array
    rebound: Array
    trend: Array
    swing: Array
    luck: Array


@hot_loop
def _set_ways(
    ways: Any, law: Any, rare: _Rare, rebound: float, error: float, known: float, zero: bool
) -> None:
    """Describe the explanations of one count, whose error has these two variances."""
    calm = max(1 - law.shock_chance - law.crash_chance, 0.0)
    wild, spread = rare.wild_chance, rare.wild_sd
    if zero and rare.blank_chance > 0:  # so wide that the zero says nothing of the size
        wild, spread = rare.blank_chance, _BLANK_SD
    for way in range(_WAYS):
        ways[way].error = error + known
    ordinary, bad, shock, crash = ways[_ORDINARY], ways[_BAD], ways[_SHOCK], ways[_CRASH]
    ordinary.chance = calm * (1 - rare.miscount_chance - wild)
    bad.chance = calm * rare.miscount_chance
    bad.error += (rare.miscount_factor - 1) * error
    ways[_WILD].chance = calm * wild
    ways[_WILD].error += spread**2
    shock.chance, shock.level, shock.swing = law.shock_chance, law.level_shock, law.swing_shock
    crash.chance = law.crash_chance
    crash.jump, crash.level = (1 - rebound) * rare.crash_mean, (1 - rebound) * rare.crash_sd**2
    crash.swing_jump, crash.swing = rebound * rare.crash_mean, rebound * rare.crash_sd**2


@hot_loop
def _copy(mean: Array, cov: Array, to_mean: Array, to_cov: Array) -> None:
    """Copy as much of a normal law as there is room for."""
    for j in range(len(to_mean)):
        to_mean[j] = mean[j]
        for k in range(len(to_mean)):
            to_cov[j, k] = cov[j, k]


@kernel
def _filter(
    record: Record,
    places: _Places,
    pushed: Forces,
    laws: Any,
    own: _Own,
    rare: _Rare,
    shared: Shared,
    found: Filtered,
) -> None:
    """Fill `found`. `laws` holds a record for each parameter vector and each distinct gap."""
    size = 4 + shared.means.shape[1]
    mean, cov, work = np.empty(size), np.empty((size, size)), np.empty((6, size + _WAYS))
    ways, length = np.zeros(_WAYS, _WAY), len(record.logs)
    skipped, years = length - found.means.shape[1], places.year
    for i in range(len(laws)):
        mean[:], cov[:] = 0.0, 0.0
        mean[LEVEL], cov[LEVEL, LEVEL] = record.logs[0], _FIRST_LEVEL
        cov[TREND, TREND] = own.trend[i]
        cov[SWING, SWING] = cov[SWING_AHEAD, SWING_AHEAD] = own.swing[i]
        _copy(shared.means[i], shared.covariances[i], mean[4:], cov[4:, 4:])
        for t in range(length):
            law, zero = laws[i, places.law[t]], record.zero[t] > 0
            _predict(mean, cov, law)
            if t > 0 and years[t] > years[t - 1]:
                _add(mean, cov, LEVEL, 4 + years[t], 4 + years[t - 1], -1.0)
            mean[LEVEL] += pushed.level[i, t]
            mean[SWING] += pushed.swing[i, t]
            cov[LEVEL, LEVEL] += pushed.level_noise[i, t]
            cov[SWING, SWING] += pushed.swing_noise[i, t]
            error = record.logs[t] - mean[LEVEL] - mean[SWING]
            dispersion = max(own.dispersion[i], _LEAST_GROUP) if zero else own.dispersion[i]
            sampling = record.sampling[t] * dispersion
            _set_ways(ways, law, rare, own.rebound[i], own.error[i], record.known_error[t], zero)
            usual = cov[LEVEL, LEVEL] + 2 * cov[LEVEL, SWING] + cov[SWING, SWING]
            found.surprises[i, t] = error / math.sqrt(usual + ways[_ORDINARY].error + sampling)
            luck = own.luck[i] if t == length - 1 else -1.0
            fit = _update(mean, cov, error, 1 / sampling, zero, ways, luck, work)
            found.terms[i, t] = math.log(fit)
            if t >= skipped:
                _copy(mean, cov, found.means[i, t - skipped], found.covariances[i, t - skipped])
        _copy(mean[4:], cov[4:, 4:], shared.means[i], shared.covariances[i])


@kernel
def _shared_prior(laws: Any, trend: Array, swing: Array, shared: Shared) -> None:
    """Fill `shared`, given the law of a year and the variances of the first trend and swing."""
    size = 4 + shared.means.shape[1]
    mean, cov = np.zeros(size), np.empty((size, size))
    for i in range(len(laws)):
        cov[:] = 0.0
        cov[TREND, TREND] = trend[i]
        cov[SWING, SWING] = cov[SWING_AHEAD, SWING_AHEAD] = swing[i]
        for year in range(4, size - 4):
            if year > 4:
                _predict(mean, cov, laws[i, 0])
            _add(mean, cov, year, LEVEL, SWING, 1.0)
        for j in range(4):
            _add(mean, cov, size - 4 + j, j, j, 0.0)
        _copy(mean[4:], cov[4:, 4:], shared.means[i], shared.covariances[i])


def _laws(params: Mapping[str, Array], gaps: Array, tails: Tails) -> Any:
    """`step_law` as a record for each parameter vector and gap."""
    law = step_law({name: values[:, None] for name, values in params.items()}, gaps, tails)
    return np.stack(law, axis=-1).view([(name, float) for name in Step._fields])[:, :, 0]


def shared_prior(params: Mapping[str, Array], tails: Tails, years: int) -> Shared:
    """The law of a path of so many years under `params`, with no shocks, from a level of 0."""
    batch, size = len(params["variance"]), years + 4
    shared = Shared(np.empty((batch, size)), np.empty((batch, size, size)))
    laws = _laws(params, np.ones(1), tails)
    _shared_prior(laws, params["trend_sd"] ** 2, swing_spread(params), shared)
    return shared


def run_filter(
    record: Record,
    params: Mapping[str, Array],
    tails: Tails,
    keep: int = 0,
    rng: np.random.Generator | None = None,
    *,
    followed: Array | None = None,
    shared: Shared | None = None,
    years: np.ndarray | None = None,
) -> Filtered:
    """Filter one census under each parameter vector, keeping the last `keep` states.

    With `rng`, the last state is given one explanation of its count, drawn by their probabilities.
    No later count will decide among them, and their merger might lie where none of them does.

    A site's level also takes on the changes of a path that is either known and `followed`, or
    `shared` and unknown. `years` then places each count along it, and `shared` is updated in place.
    """
    batch, length = len(params["variance"]), len(record.logs)
    if shared is None or years is None:
        shared, years = Shared(np.empty((batch, 0)), np.empty((batch, 0, 0))), np.zeros(length, int)
    gaps, which = np.unique(record.gaps, return_inverse=True)
    places = _Places(which, years)
    found = Filtered(
        np.empty((batch, length)),
        np.empty((batch, length)),
        np.empty((batch, keep, 4)),
        np.empty((batch, keep, 4, 4)),
    )
    noises = [params["observation_variance"], params["dispersion"], params["rebound"]]
    luck = np.full(batch, -1.0) if rng is None else rng.random(batch)
    own = np.array([*noises, params["trend_sd"] ** 2, swing_spread(params), luck])
    rare = _Rare(*(float(getattr(tails, name)) for name in _Rare._fields))
    if not np.any(np.diff(record.zero) < 0):  # it never came back from zero
        rare = rare._replace(blank_chance=0.0)
    together = max(_WORTH_A_THREAD // length, 1)

    def fill(rows: slice) -> None:
        some = {name: values[rows] for name, values in params.items()}
        pushed = forces(record, some, None if followed is None else followed[rows])
        laws, common = _laws(some, gaps, tails), Shared(*(values[rows] for values in shared))
        part = Filtered(*(values[rows] for values in found))
        _filter(record, places, pushed, laws, _Own(*own[:, rows]), rare, common, part)

    tasks = [(slice(first, first + together),) for first in range(0, batch, together)]
    list(in_parallel(fill, tasks, None))
    return found
